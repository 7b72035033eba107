//! Giving a table new contents by the sorted path.

use std::rc::Rc;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use ringspace_format::row::RowBatch;
use tokio::sync::{mpsc, oneshot};

use super::partition::Design;
use super::rebuild::{FEED_DEPTH, Feed, Source};
use crate::core::Core;
use crate::dictionary::{Exclusive, Table, TableMeta, TableName};
use crate::error::{Code, Error, Result};
use crate::rows::{Reader, Scan, View};
use crate::shared::Shared;
use crate::trx::Snapshot;

/// Rows on their way to becoming a table's whole contents, in any order.
///
/// Writers wait meanwhile; readers see the old contents. Nothing changes unless [`finish`](Self::finish)
/// succeeds.
pub struct Load {
    table: Table,
    feed: mpsc::Sender<Feed>,
    outcome: Option<BoxFuture<'static, Result<u64>>>,
    least_auto_increment: u64,
}

impl std::fmt::Debug for Load {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Load").field("table", self.table.name()).finish_non_exhaustive()
    }
}

impl Load {
    /// With `replace`, the rows come from another table; without, they are new and this table must be empty.
    pub(crate) async fn begin(shared: &Shared, name: TableName, replace: bool) -> Result<Option<Self>> {
        let ((sender, feed), (ready, started)) = (mpsc::channel(FEED_DEPTH), oneshot::channel());
        let outcome = shared
            .run_ddl(move |core| async move { core.run_load(name, replace, ready, feed).await })
            .boxed();
        match started.await {
            Ok(table) => {
                Ok(Some(Self { table, feed: sender, outcome: Some(outcome), least_auto_increment: 0 }))
            }
            Err(_) => outcome.await.map(|_| None),
        }
    }

    /// The table as it is before the load. Its definition cannot change until the load ends.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// Adds rows that have a value for every column. Errors name a row by its entry in `lines`, or else count
    /// rows from 1. They may come from a later call than the one that gave the row.
    pub async fn push(&mut self, rows: RowBatch, lines: Option<Vec<u64>>) -> Result<()> {
        self.table.0.check_width(&rows)?;
        if lines.as_ref().is_some_and(|lines| lines.len() != rows.len()) {
            return Err(Error::new(Code::WRONG_ARGUMENTS, "a load needs one line number for each row"));
        }
        if self.feed.send(Feed::Rows(rows, lines)).await.is_err() {
            return self.outcome().await.map(drop);
        }
        Ok(())
    }

    /// Has the AUTO_INCREMENT counter go on from `next` at least.
    pub fn raise_auto_increment(&mut self, next: u64) {
        self.least_auto_increment = next;
    }

    /// Sorts, builds and publishes the table, durably, and gives its number of rows.
    pub async fn finish(mut self) -> Result<u64> {
        let _ = self.feed.send(Feed::End { least_auto_increment: self.least_auto_increment }).await;
        self.outcome().await
    }

    /// Like dropping it, but returns only when the table is free again.
    pub async fn abort(self) {
        drop(self.feed);
        if let Some(outcome) = self.outcome {
            let _ = outcome.await;
        }
    }

    async fn outcome(&mut self) -> Result<u64> {
        self.outcome
            .take()
            .ok_or_else(|| Error::new(Code::QUERY_INTERRUPTED, "the load has failed already"))?
            .await
    }
}

impl Core {
    pub(super) async fn is_empty(&self, table: &Arc<TableMeta>) -> Result<bool> {
        for piece in table.pieces() {
            if piece.record.discarded || !self.is_piece_empty(piece).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn is_piece_empty(&self, table: &Arc<TableMeta>) -> Result<bool> {
        let mut reader = Reader::new(
            Arc::clone(table),
            Scan { columns: Some(Vec::new()), limit: Some(1), ..Scan::default() },
        )?;
        let read = self.on_owner(table.space(), |core: Rc<Core>| async move {
            let snapshot = Snapshot::take(&core.shared);
            reader.next_batch(&core, View { time: snapshot.time, own: None, hide_from: None }).await
        });
        match read.await {
            Err(error) if error.code() == Code::TABLE_DEF_CHANGED => Ok(false),
            rows => Ok(rows?.is_empty()),
        }
    }

    /// Locks a table if it is empty and nobody else is using it.
    async fn lock_if_empty(&self, name: &TableName) -> Result<Option<Exclusive>> {
        let table = self.shared.table(name)?.0;
        // Looking first spares the writers of a table that has rows.
        if !self.is_empty(&table).await? {
            return Ok(None);
        }
        let Some(lock) = Exclusive::without_waiting(table) else { return Ok(None) };
        Ok(self.is_empty(&lock.table).await?.then_some(lock))
    }

    async fn run_load(
        &self,
        name: TableName,
        replace: bool,
        ready: oneshot::Sender<Table>,
        feed: mpsc::Receiver<Feed>,
    ) -> Result<u64> {
        let builds = &self.shared.ddl.builds;
        let (lock, _place, auto_increment) = if replace {
            let lock = self.shared.exclude_writers(&name).await?;
            (lock, self.shared.while_serving(builds.acquire()).await?.ok(), 1)
        } else {
            let (Some(lock), Ok(place)) = (self.lock_if_empty(&name).await?, builds.try_acquire()) else {
                return Ok(0);
            };
            let next = self.shared.load_counter(&lock.table).await?;
            (lock, Some(place), next)
        };
        let _ = ready.send(Table(Arc::clone(&lock.table)));
        let source = Source { keep_zero: replace, tag_name: if replace { "row" } else { "line" } };
        let (_, rows) = if lock.table.partitions.is_some() {
            let design = Design::like(&lock.table, auto_increment);
            self.rebuild_pieces(lock, design, source, feed).await?
        } else {
            let plan = self.plan(name, lock.table.record.def.clone(), auto_increment)?;
            self.rebuild(lock, plan, |table| Ok(self.present_placement(table)), source, feed).await?
        };
        Ok(rows)
    }
}
