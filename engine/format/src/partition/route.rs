//! Finding the leaf of a row.

use std::cmp::Ordering;

use super::hash::KeyHash;
use super::{Expression, MethodKind, Operand, PartitionError, Partitioning, Value, code, fail, validate};
use crate::row::{Field, Row};
use crate::schema::{Column, TableDef};
use crate::types::ColumnType;

type Result<T> = std::result::Result<T, PartitionError>;

/// A table's partitioning, checked and ready for rows.
#[derive(Debug)]
pub struct Router {
    pub(super) columns: Vec<Column>,
    pub(super) outer: Level,
    pub(super) inner: Option<Level>,
    deciding: Vec<usize>,
}

/// The choice among the partitions, or among the subpartitions of one.
#[derive(Debug)]
pub(super) struct Level {
    pub(super) kind: MethodKind,
    pub(super) expression: Option<Expression>,
    /// Those that are compared or hashed, or that the expression reads.
    pub(super) columns: Vec<usize>,
    pub(super) count: usize,
    /// The tuples of RANGE or LIST in ascending order, each with its partition.
    pub(super) tuples: Vec<(Vec<Value>, usize)>,
}

/// A [`Value`] that borrows.
#[derive(Clone, Copy)]
pub(super) enum Probe<'a> {
    Null,
    Integer(i128),
    Stored(&'a [u8]),
    Max,
}

impl Value {
    pub(super) fn probe(&self) -> Probe<'_> {
        match self {
            Self::Null => Probe::Null,
            Self::Integer(value) => Probe::Integer(*value),
            Self::Stored(stored) => Probe::Stored(stored),
            Self::Max => Probe::Max,
        }
    }
}

impl Level {
    /// The order of two values for the `position`th place of a tuple.
    #[inline]
    pub(super) fn compare(&self, columns: &[Column], position: usize, left: Probe, right: Probe) -> Ordering {
        let rank = |probe| match probe {
            Probe::Null => 0,
            Probe::Integer(_) | Probe::Stored(_) => 1,
            Probe::Max => 2,
        };
        match (left, right) {
            (Probe::Integer(left), Probe::Integer(right)) => left.cmp(&right),
            (Probe::Stored(left), Probe::Stored(right)) => {
                columns[self.columns[position]].ty.order().compare(left, right)
            }
            _ => rank(left).cmp(&rank(right)),
        }
    }

    /// The order of `tuple` against the one that `other` gives. Nothing after a `MAXVALUE` counts.
    #[inline]
    pub(super) fn compare_tuple<'a>(
        &self,
        columns: &[Column],
        tuple: &[Value],
        other: impl Fn(usize) -> Probe<'a>,
    ) -> Ordering {
        for (position, value) in tuple.iter().enumerate() {
            let order = self.compare(columns, position, value.probe(), other(position));
            if order.is_ne() || matches!(value, Value::Max) {
                return order;
            }
        }
        Ordering::Equal
    }

    fn spread(&self, hash: i64) -> usize {
        if self.kind == MethodKind::Hash {
            return (hash % self.count as i64).unsigned_abs() as usize;
        }
        let mask = self.count.next_power_of_two() - 1;
        let position = hash as usize & mask;
        if position < self.count { position } else { position & (mask >> 1) }
    }

    /// `None` if no partition takes the row.
    #[inline]
    pub(super) fn locate<'a>(
        &self,
        columns: &[Column],
        row: &impl Fn(usize) -> Field<'a>,
    ) -> Result<Option<usize>> {
        let value =
            self.expression.as_ref().map(|expression| expression.evaluate(columns, row)).transpose()?;
        let probe = |position: usize| match value {
            Some(value) => value.map_or(Probe::Null, Probe::Integer),
            None => row(self.columns[position]).map_or(Probe::Null, Probe::Stored),
        };
        let order = |(tuple, _): &(Vec<Value>, usize)| self.compare_tuple(columns, tuple, probe);
        Ok(match (self.kind, value) {
            (MethodKind::Range, _) => {
                Some(self.tuples.partition_point(|bound| order(bound).is_le())).filter(|&at| at < self.count)
            }
            (MethodKind::List, _) => self.tuples.binary_search_by(order).ok().map(|at| self.tuples[at].1),
            // The server takes NULL for the least BIGINT, and the bits of an unsigned value for a signed one.
            (_, Some(value)) => Some(self.spread(value.map_or(i64::MIN, |value| value as i64))),
            (_, None) => {
                let mut hash = KeyHash::new();
                self.columns.iter().for_each(|&column| hash.add(&columns[column].ty, row(column)));
                Some(self.spread(hash.finish().into()))
            }
        })
    }

    #[cold]
    fn no_place<T>(&self, columns: &[Column], row: Row<'_>) -> Result<T> {
        let value = match &self.expression {
            Some(expression) => match expression.evaluate(columns, &|column| row.get(column))? {
                Some(value) => value.to_string(),
                None => "NULL".into(),
            },
            None => "from column_list".into(),
        };
        let message = format_args!("Table has no partition for value {value}; add one that takes it");
        fail(code::NO_PARTITION_FOR_GIVEN_VALUE, message)
    }
}

impl Router {
    /// Checks `partitioning` by the server's rules against the columns and indexes of `table`.
    pub fn new(table: &TableDef, partitioning: &Partitioning) -> Result<Self> {
        validate::check_outline(table, partitioning)?;
        let outer = validate::level(table, &partitioning.method, &partitioning.partitions)?;
        let subpartitions = &partitioning.partitions[0].subpartitions;
        let inner =
            partitioning.submethod.as_ref().map(|method| validate::level(table, method, subpartitions));
        let inner = inner.transpose()?;
        let mut deciding: Vec<_> =
            inner.iter().chain([&outer]).flat_map(|level| level.columns.clone()).collect();
        deciding.sort_unstable();
        deciding.dedup();
        validate::check_unique_keys(table, &deciding)?;
        Ok(Self { columns: table.columns.clone(), outer, inner, deciding })
    }

    /// The columns that a row's place depends on, in ascending order.
    pub fn deciding_columns(&self) -> &[usize] {
        &self.deciding
    }

    pub fn leaf_count(&self) -> usize {
        self.outer.count * self.inner.as_ref().map_or(1, |inner| inner.count)
    }

    /// The leaf of a row that has a value for every column.
    #[inline]
    pub fn locate(&self, row: Row<'_>) -> Result<usize> {
        self.locate_by(&|column| row.get(column))?.map_or_else(|| self.outer.no_place(&self.columns, row), Ok)
    }

    /// The one leaf that can have rows equal to `key`, which gives the value of each column that it has.
    pub fn locate_key<'a>(&self, key: impl Fn(usize) -> Option<Field<'a>>) -> Option<usize> {
        let decides = |&column: &usize| key(column).is_some() && has_one_form(&self.columns[column].ty);
        self.deciding.iter().all(decides).then(|| self.locate_by(&|column| key(column).flatten()).ok())??
    }

    #[inline]
    fn locate_by<'a>(&self, row: &impl Fn(usize) -> Field<'a>) -> Result<Option<usize>> {
        Ok(match (self.outer.locate(&self.columns, row)?, &self.inner) {
            (Some(partition), Some(inner)) => {
                inner.locate(&self.columns, row)?.map(|leaf| partition * inner.count + leaf)
            }
            (partition, _) => partition,
        })
    }
}

/// Whether equal values hash alike. A floating-point zero has two forms.
pub(super) fn has_one_form(ty: &ColumnType) -> bool {
    !matches!(ty, ColumnType::Float { .. } | ColumnType::Double { .. })
}

impl Operand {
    pub(super) fn expression(&self) -> Option<&Expression> {
        match self {
            Self::Expression(expression) => Some(expression),
            Self::Columns(_) => None,
        }
    }
}
