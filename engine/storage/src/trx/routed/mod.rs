//! Reads and writes of a partitioned table, which the client's side of a transaction turns into those of its
//! pieces.

mod insert;
mod merge;
mod sweep;

use std::collections::BTreeMap;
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
use crate::rows::{Edit, Scan};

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
                &leaves,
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

/// Takes the choice of partitions out of a scan, and narrows it if each range lies in one partition.
fn choose_leaves(head: &TableMeta, scan: &mut Scan) -> Result<Vec<usize>> {
    let count = head.routing()?.pieces.len();
    let chosen = scan.partitions.take().map(ascending);
    if let Some(last) = chosen.as_ref().and_then(|chosen| chosen.last()).filter(|&&last| last >= count) {
        let message = format!("table {} has no partition at position {last}", head.record.name);
        return Err(Error::new(Code::WRONG_ARGUMENTS, message));
    }
    let homes: Option<_> = scan.ranges.iter().map(|range| head.home_of(scan.index, range)).collect();
    let Some(mut homes) = homes.map(ascending).filter(|homes| !homes.is_empty()) else {
        return Ok(chosen.unwrap_or_else(|| (0..count).collect()));
    };
    homes.retain(|home| chosen.as_ref().is_none_or(|chosen| chosen.binary_search(home).is_ok()));
    Ok(homes)
}

fn ascending(mut leaves: Vec<usize>) -> Vec<usize> {
    leaves.sort_unstable();
    leaves.dedup();
    leaves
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
