//! The readers of one scan over several partitions. They have one copy of its ranges among them, and each
//! passes over the keys that can only be in another partition.

use std::ops::Bound;
use std::sync::Arc;

use super::scan::Walk;
use super::{KeyRange, Reader, Scan};
use crate::dictionary::TableMeta;
use crate::error::Result;

/// The ranges that one partition's reader has not reached yet.
pub(super) struct SharedRanges {
    /// The next one is last. Each has its partition, if it lies in one.
    all: Arc<[(KeyRange, Option<usize>)]>,
    pub(super) left: usize,
    leaf: usize,
}

impl Iterator for SharedRanges {
    type Item = KeyRange;

    fn next(&mut self) -> Option<KeyRange> {
        let next =
            self.all[..self.left].iter().rposition(|(_, home)| home.is_none_or(|home| home == self.leaf));
        self.left = next.unwrap_or(0);
        next.map(|position| self.all[position].0.clone())
    }
}

impl TableMeta {
    /// The partition of all rows in a range of an index, if the range is one value of each deciding column.
    pub(crate) fn home_of(&self, index: Option<usize>, range: &KeyRange) -> Option<usize> {
        let (Bound::Included(key), Bound::Included(end)) = (&range.start, &range.end) else { return None };
        let layout =
            self.layout.indexes().iter().find(|tree| index.is_none() || tree.definition() == index)?;
        let key = key.iter().next().filter(|_| key == end)?;
        self.partitions.as_ref()?.router.locate_key(|column| {
            let mut whole =
                layout.fields().iter().zip(key.fields()).filter(|(field, _)| field.prefix.is_none());
            whole.find(|(field, _)| field.column() == Some(column)).map(|(_, value)| value)
        })
    }
}

impl Reader {
    /// One for each of `leaves`.
    pub(crate) fn of_partitions(
        head: &Arc<TableMeta>,
        leaves: &[usize],
        mut scan: Scan,
    ) -> Result<Vec<Self>> {
        let ranges = std::mem::take(&mut scan.ranges);
        let fitted = Walk::new(head, Scan { ranges, ..scan.clone() })?.into_ranges();
        let with_home = |range| {
            let home = head.home_of(scan.index, &range);
            (range, home)
        };
        let all: Arc<[_]> = fitted.into_iter().map(with_home).collect();
        let reader = |&leaf: &usize| {
            let mut reader = Self::new(Arc::clone(&head.pieces()[leaf]), scan.clone())?;
            reader.walk.follow(SharedRanges { all: Arc::clone(&all), left: all.len(), leaf });
            Ok(reader)
        };
        leaves.iter().map(reader).collect()
    }
}
