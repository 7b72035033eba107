//! Rebuilding a table while it is read and written.
//!
//! A sorted build copies one snapshot. Then rounds of catching up apply what has been committed since, until
//! so little is left that the last round can be done with the table paused.

mod catch_up;
mod changes;

use std::rc::Rc;
use std::sync::Arc;

use catch_up::CatchUp;
use ringspace_format::layout::TableLayout;
use tokio::sync::mpsc;

use super::partition::COPIED;
use super::pause::Pause;
use super::rebuild::{Alteration, FEED_DEPTH, Feed, Writers};
use super::stage::{Placement, Plan, Staged};
use crate::core::Core;
use crate::dictionary::{Commit, Exclusive, Table, TableMeta, TableName};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::jobs::{JobKind, JobOptions, Progress, Started};
use crate::rows::{Reader, Scan, View};
use crate::trx::{Snapshot, Time};

/// The result of a job that has rebuilt a table.
#[derive(serde::Serialize)]
pub(super) struct Rebuilt {
    pub(super) rows: u64,
}

impl Engine {
    /// Like [`alter_table`](Self::alter_table), and gives the job.
    pub fn start_alter_table(
        &self,
        name: TableName,
        alteration: Alteration,
        options: JobOptions,
    ) -> Result<Started<(Table, u64)>> {
        self.table(&name)?;
        let kind = if alteration.tablespace.is_some() { JobKind::Move } else { JobKind::Rebuild };
        let progress = self.shared.begin_job(kind, name.to_string(), options)?;
        let job = progress.job().clone();
        let outcome = self.shared.run_ddl(|core| async move {
            let outcome = core.alter_table(name, alteration, &progress).await;
            progress.end(outcome.as_ref().map(|&(_, rows)| Rebuilt { rows }));
            outcome
        });
        Ok(Started::new(job, outcome))
    }
}

/// A deep queue lets reader and builder run apart, but a batch with a long value can have any size.
fn feed_depth(table: &TableMeta) -> usize {
    let is_short = table.record.def.columns.iter().all(|column| column.ty.max_len() <= u16::MAX.into());
    if is_short { 8 * FEED_DEPTH } else { FEED_DEPTH }
}

/// Why the rows of `new` could not follow the changes to `old`.
fn obstacle(old: &TableMeta, new: &TableLayout) -> Option<&'static str> {
    let key = |layout: &TableLayout| {
        let fields = &layout.clustered().fields()[..layout.clustered().key_len()];
        fields.iter().map(|field| (field.source, field.prefix.is_some(), field.max_len)).collect::<Vec<_>>()
    };
    if old.record.name.is_temporary() {
        return Some("the table is temporary");
    }
    if new.document_ids().is_some_and(|ids| ids.column.is_some()) {
        return Some("the values of FTS_DOC_ID must come in rising order");
    }
    (key(&old.layout) != key(new)).then_some("the primary key changes")
}

/// Whether writers go on, given what stands in the way of that.
pub(super) fn admits_writers(writers: Writers, obstacle: Option<&str>) -> Result<bool> {
    match (writers, obstacle) {
        (Writers::GoOn, Some(reason)) => Err(Error::new(
            Code::ALTER_OPERATION_NOT_SUPPORTED_REASON,
            format_args!("LOCK=NONE is not supported. Reason: {reason}. Try LOCK=SHARED"),
        )),
        _ => Ok(writers != Writers::Wait && obstacle.is_none()),
    }
}

impl Core {
    /// Gives the table that `lock` keeps other DDL from new trees, and counts its rows.
    pub(super) async fn copy_table(
        &self,
        mut lock: Exclusive,
        plan: Plan,
        placement: impl FnOnce(&TableMeta) -> Result<Placement>,
        alteration: &Alteration,
        progress: &Progress,
    ) -> Result<(Table, u64)> {
        let is_online = admits_writers(alteration.writers, obstacle(&lock.table, plan.layout()))?;
        progress.set_phase("waiting for other builds");
        let _place = progress.unless_cancelled(self.shared.ddl.builds.acquire()).await?;
        if !is_online {
            progress.set_phase("waiting for the table");
            progress.unless_cancelled(lock.exclude_writers(&self.shared)).await??;
        }
        let names = self.shared.ddl.names.lock().await;
        let mut staged = self.stage(plan, placement(&lock.table)?, Some(&lock.table)).await?;
        drop(names);
        let filled = async {
            let copied = self.copy_snapshot(&lock.table, &mut staged, is_online, progress).await?;
            let (pause, rows) = match is_online {
                true => self.catch_up(&lock, &staged, copied, progress).await?,
                false => (self.pause_readers(&lock, progress).await?, copied.1),
            };
            if alteration.auto_increment.is_none() {
                let next = self.shared.load_counter(&lock.table).await?;
                staged.record.auto_increment = staged.record.auto_increment.max(next);
            }
            Ok((pause, rows))
        };
        let filled = filled.await;
        match filled {
            Ok((Pause { users, names: _names }, rows)) => {
                progress.set_phase("switching");
                let (record, old, resume) = (staged.record.clone(), Some(&*lock.table), move || drop(users));
                Ok((self.publish_then(record, vec![staged], old, Commit::default(), resume).await?, rows))
            }
            Err(error) => {
                progress.set_phase("cleaning up");
                let _names = self.shared.ddl.names.lock().await;
                self.throw_away(staged).await;
                Err(error)
            }
        }
    }

    /// Fills the staged trees from a new snapshot, and gives that with its number of rows.
    async fn copy_snapshot(
        &self,
        table: &Arc<TableMeta>,
        staged: &mut Staged,
        keeps_row_ids: bool,
        progress: &Progress,
    ) -> Result<(Snapshot, u64)> {
        progress.set_phase("copying");
        let (measured, read) = (Arc::clone(table), Arc::clone(table));
        let usage =
            self.shared.call(table.core, |core| async move { core.table_usage(&measured).await }).await?;
        progress.expect(usage.indexes.iter().map(|index| index.used_bytes).sum());
        (staged.progress, staged.keeps_row_ids) = (Some(progress.clone()), keeps_row_ids);

        let (snapshot, (sender, feed)) = (Snapshot::take(&self.shared), mpsc::channel(feed_depth(table)));
        let time = snapshot.time;
        let copied =
            self.shared.call(table.core, move |core| core.feed_rows(read, time, keeps_row_ids, sender));
        let filled = self.fill(staged, COPIED, feed).await;
        // A failed read shows as an abandoned build, so its own error comes first.
        Ok((snapshot, copied.await.and(filled)?))
    }

    async fn feed_rows(
        self: Rc<Self>,
        table: Arc<TableMeta>,
        time: Time,
        with_row_ids: bool,
        feed: mpsc::Sender<Feed>,
    ) -> Result<()> {
        let (mut reader, view) =
            (Reader::new(table, Scan::default())?, View { time, own: None, hide_from: None });
        if with_row_ids {
            reader.add_row_ids();
        }
        while !reader.is_done() {
            if feed.send(Feed::Rows(reader.next_batch(&self, view).await?, None)).await.is_err() {
                return Ok(());
            }
        }
        let _ = feed.send(Feed::End { least_auto_increment: 0 }).await;
        Ok(())
    }

    async fn catch_up<'a>(
        &'a self,
        lock: &'a Exclusive,
        staged: &Staged,
        copied: (Snapshot, u64),
        progress: &'a Progress,
    ) -> Result<(Pause<'a>, u64)> {
        let successor = Arc::new(TableMeta::new(staged.record.clone(), &self.shared, Arc::default())?);
        // Purge and rollback must find it, until it is published or thrown away.
        self.shared.catalog.write().successors.insert(successor.id(), Arc::clone(&successor));
        CatchUp::new(self, lock, &successor, copied, progress).run().await
    }

    /// For a table whose writers have been kept out all along.
    async fn pause_readers<'a>(&'a self, lock: &Exclusive, progress: &Progress) -> Result<Pause<'a>> {
        progress.set_phase("waiting for the table");
        let users = progress.unless_cancelled(lock.await_users(&self.shared)).await??;
        Ok(Pause { users, names: self.shared.ddl.names.lock().await })
    }
}
