//! Reads and writes of a partitioned table, which the client's side of a transaction turns into those of its
//! pieces.

mod insert;
mod merge;
mod sweep;

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use merge::Merge;
use ringspace_format::partition::code;
use ringspace_format::row::{Row, RowBatch};
use sweep::Sweep;

use super::cursor::Filter;
use super::{Access, Cursor, Transaction};
use crate::core::CoreId;
use crate::dictionary::{Table, TableMeta};
use crate::error::{Code, Error, Result};
use crate::rows::{Edit, KeyRange, Scan};

/// A scan of several partitions in progress.
pub(super) enum Routed {
    Snapshot(Merge),
    Locking(Sweep),
}

impl Routed {
    pub(super) fn is_done(&self) -> bool {
        match self {
            Self::Snapshot(merge) => merge.is_done(),
            Self::Locking(sweep) => sweep.is_done(),
        }
    }

    /// The next rows; none only at the end.
    pub(super) async fn next(&mut self, transaction: &mut Transaction) -> Result<RowBatch> {
        match self {
            Self::Snapshot(merge) => merge.next(transaction).await,
            Self::Locking(sweep) => sweep.lock_next(transaction).await,
        }
    }
}

impl Transaction {
    pub(super) async fn scan_routed(&mut self, table: &Table, mut scan: Scan) -> Result<Cursor> {
        self.use_table(table, Access::Read).await?;
        let (leaves, snapshot) = (choose_leaves(&table.0, &mut scan)?, self.snapshot());
        let pieces: Vec<_> = leaves.iter().map(|&leaf| &table.0.pieces()[leaf]).collect();
        pieces.iter().try_for_each(|piece| piece.check_visible(&snapshot))?;
        match pieces[..] {
            [only] => self.snapshot_cursor(only, scan, snapshot),
            _ => Ok(Cursor::routed(Routed::Snapshot(Merge::new(
                &table.0,
                &pieces,
                scan,
                snapshot,
                self.statement,
            )?))),
        }
    }

    pub(super) async fn lock_routed(
        &mut self,
        table: &Table,
        scan: Scan,
        mut filter: Filter,
    ) -> Result<Cursor> {
        self.use_table(table, Access::Write).await?;
        let editor =
            move |row: Row<'_>, _: &mut RowBatch| Ok(if filter(row)? { Edit::Lock } else { Edit::Skip });
        Ok(Cursor::routed(Routed::Locking(Sweep::new(table, scan, Box::new(editor), self.statement)?)))
    }
}

/// Takes the choice of partitions out of a scan, and narrows it if all ranges are whole values of the
/// partitioning's columns.
fn choose_leaves(head: &TableMeta, scan: &mut Scan) -> Result<Vec<usize>> {
    let router = &head.routing()?.router;
    let index =
        head.layout.indexes().iter().find(|index| scan.index.is_none() || index.definition() == scan.index);
    let allowed = |column: usize| {
        let fields = index?.fields().iter();
        let place =
            fields.into_iter().position(|field| field.column() == Some(column) && field.prefix.is_none())?;
        scan.ranges.first()?;
        scan.ranges.iter().map(|range| point_of(range, place).map(|point| (point, point))).collect()
    };
    let mut leaves = match scan.partitions.take() {
        Some(chosen) if chosen.len() <= 1 => chosen,
        Some(mut chosen) => {
            chosen.sort_unstable();
            let possible = router.prune(allowed);
            chosen.retain(|leaf| *leaf >= router.leaf_count() || possible.binary_search(leaf).is_ok());
            chosen
        }
        None => router.prune(allowed),
    };
    leaves.dedup();
    match leaves.last() {
        Some(&last) if last >= router.leaf_count() => {
            let message = format!("table {} has no partition at position {last}", head.record.name);
            Err(Error::new(Code::WRONG_ARGUMENTS, message))
        }
        _ => Ok(leaves),
    }
}

/// The value that all keys of a range have at `place`, if it is an equality.
fn point_of(range: &KeyRange, place: usize) -> Option<Bound<Option<&[u8]>>> {
    match (&range.start, &range.end) {
        (Bound::Included(start), Bound::Included(end)) if start == end && place < start.width() => {
            Some(Bound::Included(start.iter().next()?.get(place)))
        }
        _ => None,
    }
}

/// Sorts work for pieces by the cores that do it.
fn by_core<T>(
    work: impl IntoIterator<Item = (Arc<TableMeta>, T)>,
) -> BTreeMap<CoreId, Vec<(Arc<TableMeta>, T)>> {
    let mut cores = BTreeMap::<_, Vec<_>>::new();
    work.into_iter().for_each(|(piece, item)| cores.entry(piece.core).or_default().push((piece, item)));
    cores
}

fn outside_of_set(piece: &TableMeta) -> Error {
    let message =
        format!("Found a row not matching the given partition set: it belongs in {}", piece.record.name);
    Error::new(code::ROW_DOES_NOT_MATCH_GIVEN_PARTITION_SET, message)
}
