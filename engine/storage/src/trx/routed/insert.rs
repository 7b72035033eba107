//! Inserting into a partitioned table: every core that has rows of a batch takes them at the same time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::try_join_all;
use ringspace_format::row::RowBatch;

use super::{by_core, outside_of_set};
use crate::dictionary::{Table, TableMeta};
use crate::error::{Code, Error, Result};
use crate::rows::{AutoIncrementLockMode, InsertOptions, Inserted, Writer};
use crate::shared::Shared;
use crate::trx::transaction::run_statement;
use crate::trx::{Access, Transaction};

/// The rows of a batch that belong in one partition.
struct Share {
    rows: RowBatch,
    /// Where each was in the batch.
    positions: Vec<u64>,
}

/// Of two failures the one that an insert of one row after another would meet.
fn earlier(known: Option<Error>, other: Error) -> Option<Error> {
    Some(known.filter(|known| known.row() <= other.row()).unwrap_or(other))
}

impl Shared {
    /// Raises the AUTO_INCREMENT counter of a table above the rows of all its pieces, once.
    pub(crate) async fn load_counter(&self, table: &Arc<TableMeta>) -> Result<u64> {
        if table.auto_increment_column.is_some() && table.next_row_id.load(Ordering::Acquire) == 0 {
            let present = table.pieces().iter().filter(|piece| !piece.record.discarded);
            let loads =
                by_core(present.map(|piece| (Arc::clone(piece), ()))).into_iter().map(|(id, pieces)| {
                    self.call(id, |core| async move {
                        for (piece, ()) in pieces {
                            core.load_counters(&piece).await?;
                        }
                        Ok(())
                    })
                });
            try_join_all(loads).await?;
            if table.partitions.is_some() {
                table.next_row_id.store(1, Ordering::Release);
            }
        }
        Ok(table.known_auto_increment())
    }
}

impl Transaction {
    /// Like [`insert_with`](Self::insert_with), but a row that belongs in none of `partitions` is error 1748.
    /// They are positions in [`Table::pieces`].
    pub async fn insert_within(
        &mut self,
        table: &Table,
        partitions: &[usize],
        rows: RowBatch,
        options: InsertOptions,
    ) -> Result<Inserted> {
        self.insert_routed(table, Some(partitions), rows, options).await
    }

    pub(in crate::trx) async fn insert_routed(
        &mut self,
        table: &Table,
        within: Option<&[usize]>,
        rows: RowBatch,
        options: InsertOptions,
    ) -> Result<Inserted> {
        table.0.routing()?;
        table.0.check_width(&rows)?;
        self.use_table(table, Access::Write).await?;
        let (rows, first_generated) = self.generate(table, rows, options).await?;
        self.scatter(table, within, &rows).await?;
        Ok(Inserted { rows: rows.len() as u64, first_generated })
    }

    async fn generate(
        &mut self,
        table: &Table,
        rows: RowBatch,
        options: InsertOptions,
    ) -> Result<(RowBatch, Option<u64>)> {
        if table.0.auto_increment_column.is_none() {
            return Ok((rows, None));
        }
        self.shared.load_counter(&table.0).await?;
        let mode = self.shared.config.auto_increment_lock_mode;
        let generate = move |head: &TableMeta| {
            let _turn = head.routing()?.generating.lock();
            head.generate(rows, options, mode)
        };
        if mode == AutoIncrementLockMode::Interleaved {
            return generate(&table.0);
        }
        self.note_counter(table, options);
        self.write(table, move |writer| async move {
            writer.await_counter(options).await?;
            generate(&writer.table)
        })
        .await
    }

    /// Stores complete rows in their partitions, all or none.
    pub(super) async fn scatter(
        &mut self,
        table: &Table,
        within: Option<&[usize]>,
        rows: &RowBatch,
    ) -> Result<()> {
        let (partitions, mut shares, mut failure) = (table.0.routing()?, BTreeMap::new(), None);
        for (position, row) in (0..).zip(rows.iter()) {
            let leaf = partitions.router.locate(row).map_err(Error::from).and_then(|leaf| {
                let is_new = !shares.contains_key(&leaf);
                match is_new && within.is_some_and(|within| !within.contains(&leaf)) {
                    true => Err(outside_of_set(&partitions.pieces[leaf])),
                    false => Ok(leaf),
                }
            });
            let empty = || Share { rows: RowBatch::new(rows.width()), positions: Vec::new() };
            let share = match leaf {
                Ok(leaf) => shares.entry(leaf).or_insert_with(empty),
                // The rows before it are still tried, because a fault of theirs comes first.
                Err(error) => {
                    failure = Some(error.at_row(position));
                    break;
                }
            };
            share.rows.push_row(row.fields());
            share.positions.push(position);
        }
        let work =
            by_core(shares.into_iter().map(|(leaf, share)| (Arc::clone(&partitions.pieces[leaf]), share)));
        let start = self.savepoint();
        let (trx, statement) = self.begin_statement(&table.0)?;
        let requests = work.into_values().map(|shares| {
            let first = Arc::clone(&shares[0].0);
            run_statement(&self.shared, Arc::clone(&trx), statement, first, |writer| store(writer, shares))
        });
        let outcomes = try_join_all(requests).await;
        let failures = self.settle(outcomes).await?.into_iter().filter_map(Result::err);
        let Some(error) = failures.fold(failure, earlier) else { return Ok(()) };
        self.rollback_to(start).await.and(Err(error))
    }
}

/// Runs on the core that has all these pieces.
async fn store(mut writer: Writer, shares: Vec<(Arc<TableMeta>, Share)>) -> Result<()> {
    let mut failure: Option<Error> = None;
    for (piece, Share { mut rows, positions }) in shares {
        if let Some(failed) = failure.as_ref().and_then(Error::row) {
            rows.truncate(positions.partition_point(|&position| position < failed));
        }
        writer.table = piece;
        writer.core.load_counters(&writer.table).await?;
        let Err(error) = writer.store(&rows).await else { continue };
        match error.row() {
            Some(row) if ![Code::LOCK_DEADLOCK, Code::LOCK_WAIT_TIMEOUT].contains(&error.code()) => {
                failure = Some(error.at_row(positions[row as usize]));
            }
            Some(row) => return Err(error.at_row(positions[row as usize])),
            None => return Err(error),
        }
    }
    failure.map_or(Ok(()), Err)
}
