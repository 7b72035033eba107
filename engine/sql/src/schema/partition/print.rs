//! A partitioning as SQL.

use ringspace_format::partition::{
    Expression, Function, Method, MethodKind, Operand, Partition, Partitioning, Value,
};
use ringspace_format::schema::TableDef;
use ringspace_format::types::DateTime;

use crate::quote;
use crate::schema::print::constant_sql;

fn joined(items: impl Iterator<Item = String>, separator: &str) -> String {
    items.collect::<Vec<_>>().join(separator)
}

fn expression_sql(expression: &Expression, table: &TableDef) -> String {
    let inner = |argument| expression_sql(argument, table);
    match expression {
        Expression::Column(column) => quote::identifier(&table.columns[*column].name),
        Expression::Integer(value) => value.to_string(),
        &Expression::Moment(micros) => {
            let (moment, mut text) = (DateTime::from_unix_micros(micros).unwrap_or_default(), Vec::new());
            moment.append_text(if moment.microsecond == 0 { 0 } else { 6 }, &mut text);
            quote::string(&String::from_utf8_lossy(&text))
        }
        Expression::Call(function, arguments) => match (function, &arguments[..]) {
            (Function::YearMonth, [date]) => format!("extract(year_month from {})", inner(date)),
            (_, [left, right]) if *function != Function::DateDiff => {
                format!("({} {} {})", inner(left), function.name(), inner(right))
            }
            _ => format!("{}({})", function.name(), joined(arguments.iter().map(inner), ",")),
        },
    }
}

/// What stands in parentheses after the method's name.
pub fn operand_sql(method: &Method, table: &TableDef) -> String {
    match &method.operand {
        Operand::Expression(expression) => expression_sql(expression, table),
        Operand::Columns(columns) => {
            joined(columns.iter().map(|&column| quote::identifier(&table.columns[column].name)), ",")
        }
    }
}

/// What stands in parentheses after `VALUES LESS THAN` or `VALUES IN`; `None` for `HASH` and `KEY`.
pub fn description_sql(method: &Method, partition: &Partition, table: &TableDef) -> Option<String> {
    let value_sql = |(position, value): (usize, &Value)| match (value, &method.operand) {
        (Value::Integer(value), _) => value.to_string(),
        (Value::Stored(stored), Operand::Columns(columns)) => {
            let ty = &table.columns[columns[position]].ty;
            let number = ty.is_numeric().then(|| ty.decode_integer(stored).ok()).flatten();
            number.map_or_else(|| constant_sql(ty, stored), |number| number.to_string())
        }
        (Value::Max, _) => "MAXVALUE".into(),
        _ => "NULL".into(),
    };
    let tuple_sql = |tuple: &Vec<Value>| {
        let values = joined(tuple.iter().enumerate().map(value_sql), ",");
        if method.kind == MethodKind::List && tuple.len() > 1 { format!("({values})") } else { values }
    };
    (!method.is_hash()).then(|| joined(partition.values.iter().map(tuple_sql), ","))
}

fn options_sql(partition: &Partition) -> String {
    let comment = Some(&partition.comment).filter(|comment| !comment.is_empty());
    let clauses = [("DATA DIRECTORY", partition.data_directory.as_ref()), ("COMMENT", comment)];
    clauses
        .iter()
        .filter_map(|(clause, text)| Some(format!(" {clause} = {}", quote::string((*text)?))))
        .collect()
}

/// The whole clause, from `PARTITION BY` on.
pub(in crate::schema) fn partitioning_sql(partitioning: &Partitioning, table: &TableDef) -> String {
    let Partitioning { method, submethod, partitions, .. } = partitioning;
    let by = |method: &Method| format!("PARTITION BY {} ({})", method.name(), operand_sql(method, table));
    let each = partitioning.leaves_per_partition();
    let lists_inner = submethod.is_some()
        && partitions
            .iter()
            .any(|partition| partition.subpartitions != partition.numbered_subpartitions(each));
    let partition_sql = |partition: &Partition| {
        let values = match (method.kind, description_sql(method, partition, table)) {
            (_, None) => String::new(),
            (MethodKind::List, Some(values)) => format!(" VALUES IN ({values})"),
            (_, Some(bound)) if bound == "MAXVALUE" && method.name() == "RANGE" => {
                " VALUES LESS THAN MAXVALUE".into()
            }
            (_, Some(bound)) => format!(" VALUES LESS THAN ({bound})"),
        };
        let inner = partition.subpartitions.iter().map(|inner| {
            format!("SUBPARTITION {}{} ENGINE = InnoDB", quote::identifier(&inner.name), options_sql(inner))
        });
        let rest =
            if lists_inner { format!("\n ({})", joined(inner, ",\n  ")) } else { " ENGINE = InnoDB".into() };
        format!("PARTITION {}{values}{}{rest}", quote::identifier(&partition.name), options_sql(partition))
    };
    let is_numbered = partitions
        .iter()
        .enumerate()
        .all(|(position, partition)| *partition == Partition::numbered(position));
    let lines = [
        Some(by(method)),
        submethod.as_ref().map(|inner| format!("SUB{}", by(inner))),
        (submethod.is_some() && !lists_inner).then(|| format!("SUBPARTITIONS {each}")),
        Some(match is_numbered {
            true => format!("PARTITIONS {}", partitions.len()),
            false => format!("({})", joined(partitions.iter().map(partition_sql), ",\n ")),
        }),
    ];
    let text = joined(lines.into_iter().flatten(), "\n");
    if text.contains("*/") { text } else { format!("/*!50100 {text} */") }
}
