//! `PARTITION BY`, and the lists of partitions in `ALTER TABLE`.
//!
//! A statement keeps them as text, because their values depend on the table's columns, and because a schema that
//! is only read may have clauses that we do not know.

mod expression;
mod print;

pub(super) use print::partitioning_sql;
pub use print::{description_sql, operand_sql};
use ringspace_format::partition::{
    MAX_PARTITIONS, Method, MethodKind, Operand, Partition, Partitioning, Value, code,
};
use ringspace_format::schema::TableDef;

use super::options::parse_value;
use super::{Constraint, ConstraintKind, TableOptions, check_engine};
use crate::error::{Code, Error, Result, unsupported};
use crate::syntax::{Cursor, Token};

/// Reads clauses about the partitions of one table.
struct Clauses<'a> {
    table: &'a TableDef,
    /// Options without an effect.
    ignored: &'a mut Vec<String>,
}

impl TableOptions {
    /// Moves the `PARTITION BY` clause, if there is one, into the definition.
    pub fn apply_partitioning(&mut self, definition: &mut TableDef) -> Result<()> {
        let Some(text) = self.partitioning.take() else { return Ok(()) };
        if self.temporary {
            return Err(Error::new(
                code::PARTITION_NO_TEMPORARY,
                "Cannot create temporary table with partitions",
            ));
        }
        let kept = definition.constraints.iter().map(|text| Constraint::from_text(text).kind);
        if self
            .constraints
            .iter()
            .map(|new| new.kind)
            .chain(kept)
            .any(|kind| kind == ConstraintKind::ForeignKey)
        {
            let message = "Foreign keys are not yet supported in conjunction with partitioning";
            return Err(Error::new(code::FOREIGN_KEY_ON_PARTITIONED, message));
        }
        let mut cursor = Cursor::new(text.as_bytes())?;
        let partitioning =
            Clauses { table: definition, ignored: &mut self.ignored }.partitioning(&mut cursor)?;
        definition.partitioning = Some(partitioning);
        cursor.finish()
    }
}

/// The partitions of `ADD PARTITION (...)` or `INTO (...)`.
pub(crate) fn parse_partitions(
    text: &str,
    table: &TableDef,
    method: &Method,
    ignored: &mut Vec<String>,
) -> Result<Vec<Partition>> {
    let (mut cursor, mut clauses) = (Cursor::new(text.as_bytes())?, Clauses { table, ignored });
    let partitions = cursor.list(|cursor| clauses.partition(cursor, method))?;
    cursor.finish().map(|()| partitions)
}

/// The number after `PARTITIONS` or `SUBPARTITIONS`, if that comes next.
fn parse_count(cursor: &mut Cursor, keyword: &str) -> Result<Option<usize>> {
    match cursor.eat(keyword).then(|| cursor.integer()).transpose()? {
        Some(0) => Err(Error::new(
            code::NO_PARTS_ERROR,
            format!("Number of {} = 0 is not an allowed value", keyword.to_lowercase()),
        )),
        count => count.map(|count| check_count(count.try_into().unwrap_or(usize::MAX))).transpose(),
    }
}

fn check_count(count: usize) -> Result<usize> {
    let message = || {
        format!("Too many partitions (including subpartitions) were defined; the most is {MAX_PARTITIONS}")
    };
    if count <= MAX_PARTITIONS {
        Ok(count)
    } else {
        Err(Error::new(code::TOO_MANY_PARTITIONS_ERROR, message()))
    }
}

fn check_number(stated: Option<usize>, defined: usize, what: &str) -> Result<()> {
    let message = || format!("Wrong number of {what} defined, mismatch with previous setting");
    if stated.is_none_or(|stated| stated == defined) {
        return Ok(());
    }
    Err(Error::new(crate::error::code::PARSE_ERROR, message()))
}

impl Clauses<'_> {
    fn partitioning(&mut self, cursor: &mut Cursor) -> Result<Partitioning> {
        cursor.expect("PARTITION BY")?;
        let (method, count) = (self.method(cursor)?, parse_count(cursor, "PARTITIONS")?);
        let submethod = cursor.eat("SUBPARTITION BY").then(|| self.method(cursor)).transpose()?;
        let subcount = if submethod.is_some() { parse_count(cursor, "SUBPARTITIONS")? } else { None };
        let mut partitions = Vec::new();
        if *cursor.peek() == Token::LParen {
            partitions =
                cursor.parenthesized(|cursor| cursor.list(|cursor| self.partition(cursor, &method)))?;
            check_number(count, partitions.len(), "partitions")?;
        } else if method.is_hash() {
            partitions.extend((0..count.unwrap_or(1)).map(Partition::numbered));
        }
        check_count(partitions.len() * subcount.unwrap_or(1))?;
        let are_listed = partitions.iter().any(|partition| !partition.subpartitions.is_empty());
        for partition in partitions.iter_mut().filter(|_| submethod.is_some()) {
            if !are_listed {
                partition.subpartitions = partition.numbered_subpartitions(subcount.unwrap_or(1));
            }
            check_number(subcount, partition.subpartitions.len(), "subpartitions")?;
        }
        let mut partitioning = Partitioning::new(method, partitions);
        partitioning.submethod = submethod;
        Ok(partitioning)
    }

    fn method(&self, cursor: &mut Cursor) -> Result<Method> {
        if cursor.sees("SYSTEM_TIME") {
            return Err(unsupported("PARTITION BY SYSTEM_TIME"));
        }
        let methods = [
            ("HASH", (MethodKind::Hash, false)),
            ("KEY", (MethodKind::Hash, true)),
            ("LINEAR HASH", (MethodKind::LinearHash, false)),
            ("LINEAR KEY", (MethodKind::LinearHash, true)),
            ("RANGE COLUMNS", (MethodKind::Range, true)),
            ("RANGE", (MethodKind::Range, false)),
            ("LIST COLUMNS", (MethodKind::List, true)),
            ("LIST", (MethodKind::List, false)),
        ];
        let (kind, has_columns) =
            cursor.choose(&methods).ok_or_else(|| cursor.expected("HASH, KEY, RANGE or LIST"))?;
        if !has_columns {
            let written = cursor.parenthesized(Cursor::expression)?;
            return Ok(Method {
                kind,
                operand: Operand::Expression(expression::convert(&written, self.table)?),
            });
        }
        let is_key = matches!(kind, MethodKind::Hash | MethodKind::LinearHash);
        if is_key && cursor.eat_option("ALGORITHM") && cursor.integer()? != 2 {
            return Err(unsupported("PARTITION BY KEY with another ALGORITHM than 2"));
        }
        let column = |cursor: &mut Cursor| {
            let name = cursor.identifier()?;
            self.table.column_position(&name).ok_or_else(|| {
                let message =
                    format!("Field '{name}' in list of fields for partition function not found in table");
                Error::new(code::FIELD_NOT_FOUND_PART_ERROR, message)
            })
        };
        let columns = cursor.parenthesized(|cursor| match cursor.peek() {
            Token::RParen if is_key => Ok(Vec::new()),
            _ => cursor.list(column),
        })?;
        Ok(Method { kind, operand: Operand::Columns(columns) })
    }

    fn partition(&mut self, cursor: &mut Cursor, method: &Method) -> Result<Partition> {
        cursor.expect("PARTITION")?;
        let mut partition = Partition::new(cursor.name()?, Vec::new());
        let kinds = [("VALUES LESS THAN", MethodKind::Range), ("VALUES IN", MethodKind::List)];
        match cursor.choose(&kinds) {
            Some(kind) if kind == method.kind => partition.values = self.values(cursor, method)?,
            Some(kind) => {
                let (method, clause) =
                    if kind == MethodKind::Range { ("RANGE", "LESS THAN") } else { ("LIST", "IN") };
                let message =
                    format!("Only {method} PARTITIONING can use VALUES {clause} in partition definition");
                return Err(Error::new(code::PARTITION_WRONG_VALUES_ERROR, message));
            }
            None if cursor.sees("DEFAULT") => return Err(unsupported("DEFAULT partitions")),
            None => {}
        }
        self.options(cursor, &mut partition)?;
        if *cursor.peek() == Token::LParen {
            let subpartition = |cursor: &mut Cursor| {
                cursor.expect("SUBPARTITION")?;
                let mut subpartition = Partition::new(cursor.name()?, Vec::new());
                self.options(cursor, &mut subpartition).map(|()| subpartition)
            };
            partition.subpartitions = cursor.parenthesized(|cursor| cursor.list(subpartition))?;
        }
        Ok(partition)
    }

    fn values(&self, cursor: &mut Cursor, method: &Method) -> Result<Vec<Vec<Value>>> {
        let columns = match &method.operand {
            Operand::Columns(columns) => Some(&columns[..]),
            Operand::Expression(_) => None,
        };
        let value = |cursor: &mut Cursor, position: usize| {
            if cursor.eat("MAXVALUE") {
                return Ok(Value::Max);
            }
            let written = cursor.expression()?;
            match columns.map(|columns| columns.get(position)) {
                None => expression::integer_value(&written),
                Some(Some(&column)) => expression::column_value(&written, &self.table.columns[column]),
                // The tuple is too long, which the engine reports.
                Some(None) => Ok(Value::Max),
            }
        };
        let tuple = |cursor: &mut Cursor| {
            let mut positions = 0..;
            cursor.parenthesized(|cursor| cursor.list(|cursor| value(cursor, positions.next().unwrap_or(0))))
        };
        match method.kind {
            MethodKind::Range if cursor.eat("MAXVALUE") => Ok(vec![vec![Value::Max]]),
            MethodKind::Range => Ok(vec![tuple(cursor)?]),
            _ => cursor.parenthesized(|cursor| {
                cursor.list(|cursor| match columns.is_some() && *cursor.peek() == Token::LParen {
                    true => tuple(cursor),
                    false => Ok(vec![value(cursor, 0)?]),
                })
            }),
        }
    }

    fn options(&mut self, cursor: &mut Cursor, partition: &mut Partition) -> Result<()> {
        loop {
            if cursor.eat_option("ENGINE") || cursor.eat_option("STORAGE ENGINE") {
                check_engine(Some(&cursor.any_word()?))?;
            } else if cursor.eat_option("COMMENT") {
                partition.comment = cursor.string()?;
            } else if cursor.eat_option("DATA DIRECTORY") {
                partition.data_directory = Some(cursor.string()?);
            } else if cursor.eat_option("TABLESPACE") {
                if cursor.name()? != "innodb_file_per_table" {
                    let message = format!(
                        "Partition '{}' is not allowed in a shared tablespace; use innodb_file_per_table",
                        partition.name
                    );
                    return Err(Error::new(Code::ILLEGAL_HA_CREATE_OPTION, message));
                }
            } else if let Some(option) =
                cursor.eat_any(&["MAX_ROWS", "MIN_ROWS", "NODEGROUP", "INDEX DIRECTORY"])
            {
                cursor.take(&Token::Eq);
                parse_value(cursor)?;
                let option = format!("{option} of a partition");
                self.ignored.extend((!self.ignored.contains(&option)).then_some(option));
            } else {
                return Ok(());
            }
        }
    }
}
