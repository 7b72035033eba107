//! Which partitions a statement has to visit.

use std::ops::Bound;

use ringspace_format::row::Field;
use ringspace_storage::Table;

use super::Wishes;
use super::restriction::{Cut, Interval, KeyColumn, MAX_KEY_BYTES, Restriction};
use crate::error::Result;
use crate::expr::Frame;

#[derive(Clone, Debug)]
pub(crate) struct Pruning {
    /// Those of a `PARTITION` clause, in ascending order.
    pub named: Option<Vec<usize>>,
    /// What the condition says of the columns that decide a row's partition.
    restrictions: Vec<(usize, Restriction)>,
}

/// The partitions of a `PARTITION` clause; `None` if there is no clause.
pub(crate) fn named_partitions(table: &Table, names: &[String]) -> Result<Option<Vec<usize>>> {
    (!names.is_empty()).then(|| table.partitions_named(names)).transpose()
}

fn bound(cut: &Cut, is_upper: bool) -> Bound<Field<'_>> {
    match cut {
        Cut::End => Bound::Unbounded,
        Cut::At { value, after } if *after == is_upper => Bound::Included(value.as_deref()),
        Cut::At { value, .. } => Bound::Excluded(value.as_deref()),
    }
}

impl Pruning {
    /// `None` unless the table is partitioned.
    pub(super) fn new(table: &Table, wishes: &Wishes) -> Result<Option<Box<Self>>> {
        let named = named_partitions(table, wishes.partitions)?;
        let Some(router) = table.router() else { return Ok(None) };
        // A longer value would be cut short, and then have another hash.
        let is_whole =
            |column: &usize| table.definition().columns[*column].ty.max_len() <= MAX_KEY_BYTES as u64;
        let restriction =
            |column: usize| Some((column, Restriction::of(wishes.filter?, wishes.slot_of(column)?)?));
        let restrictions =
            router.deciding_columns().iter().copied().filter(is_whole).filter_map(restriction).collect();
        Ok(Some(Box::new(Self { named, restrictions })))
    }

    /// Their positions in ascending order. Without a frame the condition does not count.
    pub fn partitions(&self, table: &Table, frame: Option<&Frame>) -> Result<Vec<usize>> {
        let mut allowed: Vec<(usize, Vec<Interval>)> = Vec::new();
        for ((column, restriction), frame) in self.restrictions.iter().zip(frame.into_iter().cycle()) {
            let ty = &table.definition().columns[*column].ty;
            allowed.push((*column, restriction.intervals(KeyColumn { ty, prefix_chars: None }, frame)?));
        }
        let intervals = |column| {
            let (_, intervals) = allowed.iter().find(|(restricted, _)| *restricted == column)?;
            Some(
                intervals.iter().map(|Interval { from, to }| (bound(from, false), bound(to, true))).collect(),
            )
        };
        let mut partitions = table.router().map_or(Vec::new(), |router| router.prune(intervals));
        partitions.retain(|partition| {
            self.named.as_ref().is_none_or(|named| named.binary_search(partition).is_ok())
        });
        Ok(partitions)
    }
}
