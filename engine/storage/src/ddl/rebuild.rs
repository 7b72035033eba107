//! Replacing a table's trees by a sorted bottom-up build. Readers go on until the new trees are published.

use std::sync::Arc;

use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
use tokio::sync::mpsc;

use super::online::admits_writers;
use super::sink::EngineSink;
use super::stage::{Placement, Plan, Staged};
use crate::bulk::{BulkOptions, TableBuilder};
use crate::core::{Core, block_on, spawn_worker};
use crate::dictionary::{Exclusive, Table, TableMeta, TableName};
use crate::error::{Code, Error, Result};
use crate::jobs::Progress;
use crate::shared::Shared;

/// Batches that may wait for the builder.
pub(super) const FEED_DEPTH: usize = 2;

/// What `ALTER TABLE` changes. With nothing set, the table is still rebuilt.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Alteration {
    /// A general tablespace, `innodb_system` or `innodb_file_per_table`.
    pub tablespace: Option<String>,
    /// Other indexes, partitioning, row format, comments, defaults or column names; the columns' types stay as they are.
    pub definition: Option<TableDef>,
    /// The table that `definition` was derived from. If other DDL has changed it since, the error is 1412.
    pub derived_from: Option<Table>,
    /// The next AUTO_INCREMENT value, as far as the rows allow.
    pub auto_increment: Option<u64>,
    /// Keeps a table in the system tablespace that `innodb_file_per_table` would move out, as a change of
    /// secondary indexes does in MySQL.
    pub stays_in_place: bool,
    pub writers: Writers,
}

/// What becomes of a table's writers while it is rebuilt: the `LOCK` clause. Readers always go on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Writers {
    /// They wait only if the change needs that, as a new primary key does.
    #[default]
    GoOnIfPossible,
    /// Error 1846 if they cannot.
    GoOn,
    Wait,
}

/// A build whose feed closes before `End` is abandoned.
pub(super) enum Feed {
    /// Rows, and the number by which errors name each; without those, rows are counted.
    Rows(RowBatch, Option<Vec<u64>>),
    End {
        least_auto_increment: u64,
    },
}

/// How the rows that are fed are to be taken.
#[derive(Clone, Copy)]
pub(super) struct Source {
    /// Whether a zero in an AUTO_INCREMENT column is a value.
    pub(super) keep_zero: bool,
    pub(super) tag_name: &'static str,
}

/// Gives `push` each batch with its tags, and returns the least AUTO_INCREMENT value. It blocks.
pub(super) fn drain(
    shared: &Shared,
    mut feed: mpsc::Receiver<Feed>,
    mut push: impl FnMut(&RowBatch, &mut dyn Iterator<Item = u64>) -> Result<()>,
) -> Result<u64> {
    let mut next_row = 1;
    loop {
        match block_on(shared.while_serving(feed.recv()))? {
            Some(Feed::Rows(rows, tags)) => {
                match tags {
                    Some(tags) => push(&rows, &mut tags.into_iter())?,
                    None => push(&rows, &mut (next_row..))?,
                }
                next_row += rows.len() as u64;
            }
            Some(Feed::End { least_auto_increment }) => return Ok(least_auto_increment),
            None => return Err(Error::new(Code::QUERY_INTERRUPTED, "the load was abandoned")),
        }
    }
}

impl Core {
    pub(super) fn bulk_options(&self, source: Source, next_auto_increment: u64) -> BulkOptions {
        let config = &self.shared.config;
        // The sorter's files are not durable, so they stay on the real disk in a simulation.
        let temp_dir = if config.simulated_disk.is_some() {
            std::env::temp_dir()
        } else {
            self.shared.paths.private_dir()
        };
        let mut options = BulkOptions::new(config.sort_buffer_bytes as usize, temp_dir);
        (options.fill_percent, options.next_auto_increment) =
            (self.shared.tunables.fill_percent(), next_auto_increment);
        options.threads = self.shared.bulk_threads();
        (options.keep_zero, options.tag_name) = (source.keep_zero, source.tag_name);
        options
    }

    pub(super) async fn fill(
        &self,
        staged: &mut Staged,
        source: Source,
        feed: mpsc::Receiver<Feed>,
    ) -> Result<u64> {
        let (shared, mut options) =
            (Arc::clone(&self.shared), self.bulk_options(source, staged.record.auto_increment));
        let (record, layout, reused_space) =
            (staged.record.clone(), staged.layout.clone(), !staged.is_in_new_file());
        let (progress, keeps_row_ids) = (staged.progress.clone(), staged.keeps_row_ids);
        let built = spawn_worker(&self.shared, move || {
            options.keep_row_ids = keeps_row_ids;
            let mut sink = EngineSink::new(Arc::clone(&shared), record.space, reused_space);
            sink.progress = progress;
            let mut builder = TableBuilder::new(&record.def, &layout, &record.trees, sink, &options)?;
            let least_auto_increment = drain(&shared, feed, |rows, tags| builder.push(rows, tags))?;
            let (sink, built) = builder.finish()?;
            sink.finish().map(|()| (built, least_auto_increment))
        });
        let (built, least_auto_increment) = built.await?;
        staged.record.auto_increment =
            staged.record.auto_increment.max(built.next_auto_increment).max(least_auto_increment);
        Ok(built.rows)
    }

    /// Builds the table anew from `feed`, and gives it with its number of rows. The caller has a place
    /// among the builds.
    pub(super) async fn rebuild(
        &self,
        mut lock: Exclusive,
        plan: Plan,
        placement: impl FnOnce(&TableMeta) -> Result<Placement>,
        source: Source,
        feed: mpsc::Receiver<Feed>,
    ) -> Result<(Table, u64)> {
        let names = self.shared.ddl.names.lock().await;
        let mut staged = self.stage(plan, placement(&lock.table)?, Some(&lock.table)).await?;
        drop(names);
        let filled = async {
            let rows = self.fill(&mut staged, source, feed).await?;
            lock.exclude_readers(&self.shared).await.map(|()| rows)
        };
        let filled = filled.await;
        let _names = self.shared.ddl.names.lock().await;
        match filled {
            Ok(rows) => Ok((self.publish(staged, Some(&lock.table)).await?, rows)),
            Err(error) => {
                self.throw_away(staged).await;
                Err(error)
            }
        }
    }

    pub(crate) async fn alter_table(
        &self,
        name: TableName,
        mut alteration: Alteration,
        progress: &Progress,
    ) -> Result<(Table, u64)> {
        progress.set_phase("waiting for other DDL");
        let mut lock = progress.unless_cancelled(self.shared.exclude_definers(&name)).await??;
        alteration.derived_from.take().map_or(Ok(()), |table| table.0.check_current())?;
        let old = Arc::clone(&lock.table);
        let mut def = alteration.definition.take().unwrap_or_else(|| old.record.def.clone());
        self.settle_fulltext(&mut def, Some(&old.record.def)).await?;
        if !def.columns.iter().map(|column| &column.ty).eq(old
            .record
            .def
            .columns
            .iter()
            .map(|column| &column.ty))
        {
            return Err(Error::new(
                Code::NOT_SUPPORTED_YET,
                "adding, dropping or retyping columns is not supported; copy the rows to a new table",
            ));
        }
        name.check_suits(&def, alteration.tablespace.as_deref())?;
        let auto_increment = match alteration.auto_increment {
            Some(next) => next,
            None => self.shared.load_counter(&old).await?,
        };
        if def.partitioning.is_some() || old.partitions.is_some() {
            admits_writers(alteration.writers, Some("the table is partitioned"))?;
            progress.unless_cancelled(lock.exclude_writers(&self.shared)).await??;
            // Its last writers may have raised the counter.
            let auto_increment =
                alteration.auto_increment.unwrap_or(auto_increment.max(old.known_auto_increment()));
            return self.alter_partitioned(lock, def, auto_increment, alteration.tablespace, progress).await;
        }
        old.check_present()?;
        let plan = self.plan(name, def, auto_increment)?;
        let placement = |table: &TableMeta| match alteration.tablespace.as_deref() {
            None if alteration.stays_in_place => Ok(self.present_placement(table)),
            tablespace => self.place(tablespace, Some(table)),
        };
        self.copy_table(lock, plan, placement, &alteration, progress).await
    }
}
