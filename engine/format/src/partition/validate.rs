//! The server's rules for a partitioning.

use std::collections::BTreeSet;
use std::fmt::Display;

use super::route::Level;
use super::{
    MAX_PARTITIONS, Method, MethodKind, Operand, Partition, PartitionError, Partitioning, Value, code, fail,
};
use crate::Code;
use crate::schema::{Column, Index, IndexKind, NameKind, SchemaErrorKind, TableDef, check_name};
use crate::types::ColumnType;

type Result<T = ()> = std::result::Result<T, PartitionError>;

const MAX_COLUMNS: usize = 16;
const MAX_COMMENT_CHARS: usize = 1024;

pub(super) fn wrong_type<T>(column: &Column) -> Result<T> {
    let (name, ty) = (&column.name, column.ty.short_name());
    fail(
        code::FIELD_TYPE_NOT_ALLOWED_AS_PARTITION_FIELD,
        format_args!("Field '{name}' is of a not allowed type for this type of partitioning: {ty}"),
    )
}

pub(super) fn not_deterministic<T>(why: impl Display) -> Result<T> {
    let rule =
        "Constant, random or timezone-dependent expressions in (sub)partitioning function are not permitted";
    fail(code::WRONG_EXPR_IN_PARTITION_FUNC_ERROR, format_args!("{rule}: {why}"))
}

/// Refuses more leaves than a table can have, before they are made.
pub(super) fn check_count(leaves: usize) -> Result {
    if leaves > MAX_PARTITIONS {
        let message = format_args!(
            "Too many partitions (including subpartitions) were defined; the most is {MAX_PARTITIONS}"
        );
        return fail(code::TOO_MANY_PARTITIONS_ERROR, message);
    }
    Ok(())
}

/// Everything but the operands and the values.
pub(super) fn check_outline(table: &TableDef, partitioning: &Partitioning) -> Result {
    let Partitioning { method, submethod, partitions } = partitioning;
    if table.indexes.iter().any(|index| index.kind == IndexKind::Fulltext) {
        return fail(code::TABLE_CANT_HANDLE_FT, "A partitioned table doesn't support FULLTEXT indexes");
    }
    if partitions.is_empty() && method.is_hash() {
        return fail(code::NO_PARTS_ERROR, "Number of partitions = 0 is not an allowed value");
    } else if partitions.is_empty() {
        let message = format!("For {} partitions each partition must be defined", method.name());
        return fail(code::PARTITIONS_MUST_BE_DEFINED_ERROR, message);
    }
    let each = partitions[0].subpartitions.len();
    if submethod.as_ref().map_or(each > 0, |inner| method.is_hash() || !inner.is_hash()) {
        let message = "It is only possible to mix RANGE/LIST partitioning with HASH/KEY partitioning for subpartitioning";
        return fail(code::SUBPARTITION_ERROR, message);
    }
    if partitions.iter().any(|partition| partition.subpartitions.len() != each)
        || submethod.is_some() && each == 0
    {
        let message = "Wrong number of subpartitions defined; every partition needs the same";
        return fail(code::PARTITION_WRONG_NO_SUBPART_ERROR, message);
    }
    check_count(partitioning.leaf_count())?;
    let mut names = BTreeSet::new();
    for Partition { name, comment, .. } in
        partitions.iter().flat_map(|outer| outer.subpartitions.iter().chain([outer]))
    {
        if let Err(error) = check_name(NameKind::Table, name) {
            let is_long = error.kind == SchemaErrorKind::NameTooLong;
            let code = if is_long { Code::TOO_LONG_IDENT } else { code::WRONG_PARTITION_NAME };
            return fail(code, error.message.replacen("table", "partition", 1));
        }
        if !names.insert(name.to_lowercase()) {
            return fail(code::SAME_NAME_PARTITION, format_args!("Duplicate partition name {name}"));
        }
        if comment.chars().count() > MAX_COMMENT_CHARS {
            let message =
                format_args!("Comment for table partition '{name}' is too long (max = {MAX_COMMENT_CHARS})");
            return fail(code::TOO_LONG_TABLE_PARTITION_COMMENT, message);
        }
    }
    Ok(())
}

/// A key can be unique only within one leaf, so equal keys must have the same leaf.
pub(super) fn check_unique_keys(table: &TableDef, deciding: &[usize]) -> Result {
    for index in table.indexes.iter().filter(|index| index.is_unique()) {
        let has =
            |column| index.parts.iter().any(|part| part.column == column && part.prefix_chars.is_none());
        if let Some(&missing) = deciding.iter().find(|&&column| !has(column)) {
            let kind = if index.kind == IndexKind::Primary { "PRIMARY KEY" } else { "UNIQUE INDEX" };
            let message = format_args!(
                "A {kind} must include all columns in the table's partitioning function; add the whole of `{}` to `{}`",
                table.columns[missing].name, index.name
            );
            return fail(code::UNIQUE_KEY_NEED_ALL_FIELDS_IN_PF, message);
        }
    }
    Ok(())
}

pub(super) fn level(table: &TableDef, method: &Method, partitions: &[Partition]) -> Result<Level> {
    let (mut columns, mut unsigned) = (Vec::new(), false);
    match &method.operand {
        Operand::Expression(expression) => {
            unsigned = expression.check(&table.columns)?;
            expression.add_columns(&mut columns);
            if columns.is_empty() {
                return not_deterministic("it names no column");
            }
        }
        Operand::Columns(listed) => {
            columns = if listed.is_empty() && method.is_hash() { row_key(table) } else { listed.clone() };
            check_columns(table, method, &columns)?;
            if method.is_hash() {
                columns.sort_unstable();
            }
        }
    }
    let (kind, expression) = (method.kind, method.operand.expression().cloned());
    let mut level = Level { kind, expression, columns, count: partitions.len(), tuples: Vec::new() };
    for (position, partition) in partitions.iter().enumerate() {
        level.check_values(&table.columns, partition, unsigned)?;
        level.tuples.extend(partition.values.iter().map(|tuple| (tuple.clone(), position)));
    }
    level.order_tuples(&table.columns, partitions)?;
    Ok(level)
}

/// The columns of `KEY ()`: those of the primary key, or of a unique key that stands in for it.
fn row_key(table: &TableDef) -> Vec<usize> {
    let is_key = |index: &&Index| {
        let is_required = |column: usize| table.columns.get(column).is_some_and(|column| !column.nullable);
        index.is_unique() && index.parts.iter().all(|part| is_required(part.column))
    };
    table
        .indexes
        .first()
        .filter(is_key)
        .iter()
        .flat_map(|index| &index.parts)
        .map(|part| part.column)
        .collect()
}

fn check_columns(table: &TableDef, method: &Method, columns: &[usize]) -> Result {
    if columns.is_empty() || columns.iter().any(|&column| column >= table.columns.len()) {
        let message =
            "Field in list of fields for partition function not found in table; KEY () needs a primary key";
        return fail(code::FIELD_NOT_FOUND_PART_ERROR, message);
    }
    if columns.len() > MAX_COLUMNS {
        let message =
            format_args!("Too many fields in 'list of partition fields'; the most is {MAX_COLUMNS}");
        return fail(code::TOO_MANY_PARTITION_FUNC_FIELDS_ERROR, message);
    }
    for (position, &number) in columns.iter().enumerate() {
        let column @ Column { name, ty, .. } = &table.columns[number];
        let is_comparable = ty.is_string()
            || matches!(
                ty,
                ColumnType::Int { .. }
                    | ColumnType::Date
                    | ColumnType::Time { .. }
                    | ColumnType::DateTime { .. }
            );
        if columns[..position].contains(&number) {
            return fail(
                code::SAME_NAME_PARTITION_FIELD,
                format_args!("Duplicate partition field name '{name}'"),
            );
        } else if ty.is_blob() {
            let message = format_args!("A BLOB field is not allowed in partition function: `{name}`");
            return fail(code::BLOB_FIELD_IN_PART_FUNC_ERROR, message);
        } else if !method.is_hash() && !is_comparable {
            return wrong_type(column);
        } else if !ty.order().is_known() {
            let message = format_args!(
                "cannot partition by `{name}`, whose collation's order is not known; use a _general_ci or _bin one"
            );
            return fail(Code::NOT_SUPPORTED_YET, message);
        }
    }
    Ok(())
}

impl Level {
    fn check_values(&self, columns: &[Column], partition: &Partition, unsigned: bool) -> Result {
        let name = &partition.name;
        match (self.kind, partition.values.len()) {
            (MethodKind::Range, 1)
            | (MethodKind::List, 1..)
            | (MethodKind::Hash | MethodKind::LinearHash, 0) => {}
            (_, 0) => {
                let message = format_args!("Partition '{name}' requires a definition of VALUES");
                return fail(code::PARTITION_REQUIRES_VALUES_ERROR, message);
            }
            _ => {
                let message =
                    format_args!("Partition '{name}' has VALUES that its kind of partitioning cannot use");
                return fail(code::PARTITION_WRONG_VALUES_ERROR, message);
            }
        }
        let width = if self.expression.is_some() { 1 } else { self.columns.len() };
        if partition.values.iter().any(|tuple| tuple.len() != width) {
            let message = format_args!(
                "Inconsistency in usage of column lists: partition '{name}' needs {width} values"
            );
            return fail(code::PARTITION_COLUMN_LIST_ERROR, message);
        }
        for (position, value) in partition.values.iter().flat_map(|tuple| tuple.iter().enumerate()) {
            let ty = &columns[self.columns[position]].ty;
            let (code, problem) = match (value, self.expression.is_some()) {
                (Value::Null, _) if self.kind == MethodKind::Range => {
                    (code::NULL_IN_VALUES_LESS_THAN, "Not allowed to use NULL value in VALUES LESS THAN")
                }
                (Value::Max, _) if self.kind == MethodKind::List => {
                    (code::MAXVALUE_IN_VALUES_IN, "Cannot use MAXVALUE as value in VALUES IN")
                }
                (&Value::Integer(value), true) if unsigned && value < 0 => (
                    code::PARTITION_CONST_DOMAIN_ERROR,
                    "Partition constant is out of partition function domain",
                ),
                (Value::Null | Value::Max, _) | (Value::Integer(_), true) => continue,
                (Value::Stored(stored), false) if ty.is_string() || stored.len() as u64 == ty.max_len() => {
                    continue;
                }
                (_, true) => (code::VALUES_IS_NOT_INT_TYPE_ERROR, "VALUES value must have type INT"),
                (_, false) => {
                    (code::WRONG_TYPE_COLUMN_VALUE_ERROR, "Partition column values of incorrect type")
                }
            };
            return fail(code, format_args!("{problem}, in partition '{name}'"));
        }
        Ok(())
    }

    /// Sorts the tuples of LIST, and makes sure that all ascend.
    fn order_tuples(&mut self, columns: &[Column], partitions: &[Partition]) -> Result {
        let mut tuples = std::mem::take(&mut self.tuples);
        let order =
            |left: &[Value], right: &[Value]| self.compare_tuple(columns, left, |at| right[at].probe());
        if self.kind == MethodKind::List {
            tuples.sort_by(|left, right| order(&left.0, &right.0));
        }
        if let Some([earlier, later]) = tuples.windows(2).find(|pair| order(&pair[0].0, &pair[1].0).is_ge()) {
            let (code, problem) = match self.kind {
                MethodKind::List => (
                    code::MULTIPLE_DEF_CONST_IN_LIST_PART_ERROR,
                    "Multiple definition of same constant in list partitioning",
                ),
                _ if self.expression.is_some() && earlier.0 == [Value::Max] => {
                    (code::PARTITION_MAXVALUE_ERROR, "MAXVALUE can only be used in last partition definition")
                }
                _ => (
                    code::RANGE_NOT_INCREASING_ERROR,
                    "VALUES LESS THAN value must be strictly increasing for each partition",
                ),
            };
            let (earlier, later) = (&partitions[earlier.1].name, &partitions[later.1].name);
            return fail(code, format_args!("{problem}; see '{earlier}' and '{later}'"));
        }
        self.tuples = tuples;
        Ok(())
    }
}
