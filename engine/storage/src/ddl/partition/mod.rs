//! DDL of partitioned tables. New pieces are staged like tables, and one commit publishes them all.

mod exchange;
mod inspect;
mod renewal;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(super) use renewal::Design;
use ringspace_format::partition::{PartitionChange, code};
use ringspace_format::schema::TableDef;
use tokio::sync::mpsc;

use super::TableOptions;
use super::online::Rebuilt;
use super::rebuild::{FEED_DEPTH, Feed, Source};
use crate::core::Core;
use crate::dictionary::{Exclusive, Table, TableMeta};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::jobs::{JobKind, JobOptions, Progress};
use crate::rows::Scan;
use crate::trx::{Isolation, Transaction};

pub(super) const COPIED: Source = Source { keep_zero: true, tag_name: "row" };

pub(super) fn not_partitioned(table: &TableMeta) -> Error {
    let name = &table.record.name;
    let message = format!("Partition management on a not partitioned table is not possible: {name} has none");
    Error::new(code::PARTITION_MGMT_ON_NONPARTITIONED, message)
}

impl Engine {
    /// Adds, drops, truncates, rebuilds, coalesces or reorganizes partitions, and gives the table with the
    /// number of rows that were copied. A copy is a [job](Self::jobs). The other partitions keep their files. Writers wait meanwhile;
    /// readers only at the end. Error 1412 if other DDL has outdated `table`.
    pub async fn change_partitions(&self, table: &Table, change: PartitionChange) -> Result<(Table, u64)> {
        let table = Arc::clone(&table.0);
        self.shared.run_ddl(|core| async move { core.change_partitions(table, change).await }).await
    }
}

impl Core {
    async fn change_partitions(&self, old: Arc<TableMeta>, change: PartitionChange) -> Result<(Table, u64)> {
        let mut lock = self.shared.exclude_writers(&old.record.name).await?;
        old.check_current()?;
        let partitioning = old.record.def.partitioning.as_ref().ok_or_else(|| not_partitioned(&old))?;
        let rearranged = partitioning.changed(&old.record.def, &change)?;
        if !matches!(change, PartitionChange::Drop(_)) {
            let kept: BTreeSet<_> = rearranged.kept.iter().flatten().copied().collect();
            let mut replaced = old.pieces().iter().enumerate().filter(|(leaf, _)| !kept.contains(leaf));
            replaced.try_for_each(|(_, piece)| piece.check_present())?;
        }
        let counter = self.shared.load_counter(&old).await;
        // A partition whose file is lost must not keep itself from being dropped.
        let auto_increment = counter.unwrap_or_else(|_| old.known_auto_increment());
        let def = TableDef { partitioning: Some(rearranged.partitioning), ..old.record.def.clone() };
        let design =
            Design { kept: rearranged.kept, ..Design::new(old.record.name.clone(), def, auto_increment) };
        if !rearranged.copied.is_empty() {
            let progress = self.shared.begin_job(
                JobKind::Rebuild,
                old.record.name.to_string(),
                JobOptions::default(),
            )?;
            let design = Design { progress: Some(progress.clone()), ..design };
            let build = async |feed| self.rebuild_pieces(lock, design, COPIED, feed).await;
            let outcome = self.copy_rows(&old, Some(rearranged.copied), &progress, build).await;
            progress.end(outcome.as_ref().map(|&(_, rows)| Rebuilt { rows }));
            return outcome;
        }
        lock.exclude_readers(&self.shared).await?;
        let _names = self.shared.ddl.names.lock().await;
        Ok((self.renew_pieces(design, Some(&old)).await?, 0))
    }

    /// `ALTER TABLE` of a table that is partitioned, or is to be.
    pub(super) async fn alter_partitioned(
        &self,
        lock: Exclusive,
        def: TableDef,
        auto_increment: u64,
        tablespace: Option<String>,
        progress: &Progress,
    ) -> Result<(Table, u64)> {
        let (old, name) = (Arc::clone(&lock.table), lock.table.record.name.clone());
        old.pieces().iter().try_for_each(|piece| piece.check_present())?;
        let build = async |feed| match def.partitioning {
            Some(_) => {
                let options = TableOptions { tablespace, ..TableOptions::default() };
                self.rebuild_pieces(
                    lock,
                    Design {
                        options,
                        progress: Some(progress.clone()),
                        ..Design::new(name, def, auto_increment)
                    },
                    COPIED,
                    feed,
                )
                .await
            }
            None => {
                let placement = |table: &TableMeta| self.place(tablespace.as_deref(), Some(table));
                self.rebuild(lock, self.plan(name, def, auto_increment)?, placement, COPIED, feed).await
            }
        };
        self.copy_rows(&old, None, progress, build).await
    }

    /// Runs a build on the rows of a table that has no writers, or of some of its partitions.
    async fn copy_rows(
        &self,
        table: &Arc<TableMeta>,
        partitions: Option<Vec<usize>>,
        progress: &Progress,
        build: impl AsyncFnOnce(mpsc::Receiver<Feed>) -> Result<(Table, u64)>,
    ) -> Result<(Table, u64)> {
        let _place = progress.unless_cancelled(self.shared.ddl.builds.acquire()).await?;
        for leaf in partitions.clone().unwrap_or_else(|| (0..table.pieces().len()).collect()) {
            // The rows are read, and then all indexes are written.
            let indexes = self.shared.table_usage(&table.pieces()[leaf]).await?.indexes;
            progress.expect(indexes.iter().take(1).chain(&indexes).map(|index| index.used_bytes).sum());
        }
        progress.set_phase("copying");
        let (sender, feed) = mpsc::channel(FEED_DEPTH);
        let copy = async move {
            let mut reading = self.begin_reading();
            let mut cursor =
                reading.scan(&Table(Arc::clone(table)), Scan { partitions, ..Scan::default() }).await?;
            while let Some(rows) = cursor.next(&mut reading).await? {
                progress.advance(rows.size_bytes() as u64).await?;
                if sender.send(Feed::Rows(rows, None)).await.is_err() {
                    return Ok(());
                }
            }
            let _ = sender.send(Feed::End { least_auto_increment: 0 }).await;
            Ok(())
        };
        // A failed read shows as an abandoned build, so its own error comes first.
        let (copied, built) = futures_util::future::join(copy, build(feed)).await;
        copied.and(built)
    }

    fn begin_reading(&self) -> Transaction {
        let mut transaction = Transaction::new(Arc::clone(&self.shared), Isolation::RepeatableRead);
        transaction.set_owner("the engine".into());
        transaction
    }
}

fn in_shared_tablespace() -> Error {
    let message = "A partitioned table is not allowed in a shared tablespace; use innodb_file_per_table";
    Error::new(Code::ILLEGAL_HA_CREATE_OPTION, message)
}
