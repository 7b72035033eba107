//! Giving the free space of a tablespace back to the file system, while it is in use.
//!
//! Sparse leaves are packed, pages near the end of the file move to free places lower down, and the end is cut
//! off. Each page moves in one step of its own, so there is nothing to undo and no extra room is needed.
//! Writers keep out of the extents that are being emptied; what they put high all the same is moved by the
//! next round.
//!
//! It runs on the tablespace's core.

mod cut;
mod plan;
mod roots;
mod vacate;

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use plan::Aim;
pub(crate) use plan::Doomed;
use ringspace_format::SpaceId;
use serde::Serialize;

use super::names::missing;
use crate::core::Core;
use crate::dictionary::{Exclusive, TableMeta, TablespaceKind};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::jobs::{JobKind, JobOptions, Progress, Started};
use crate::shared::Shared;
use crate::temporary::is_temporary;
use crate::undo::Stream;

const MAX_ROUNDS: usize = 8;

/// Writers always leave something, so a further round must promise this much of the file.
const LEAST_GAIN_PERCENT: usize = 1;

/// Purge is waited for until it has stood still for this many pauses.
const PURGE_PAUSE: Duration = Duration::from_millis(10);
const PURGE_PAUSES: usize = 500;

/// What a shrink did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct Shrunk {
    /// The length of the tablespace's files at the start.
    pub before_bytes: u64,
    pub after_bytes: u64,
    pub moved_pages: u64,
    /// Leaves that were freed by filling their neighbours.
    pub merged_pages: u64,
    /// An open transaction kept deleted rows or old long values from being freed, so another shrink may
    /// gain more once it has ended.
    pub purge_held_back: bool,
}

/// The tablespaces that are being shrunk.
#[derive(Default)]
pub(super) struct Shrinking(Mutex<BTreeSet<SpaceId>>);

/// A place among them.
struct Claim(Arc<Shared>, SpaceId);

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.ddl.shrinking.0.lock().remove(&self.1);
    }
}

struct Shrinker {
    core: Rc<Core>,
    space: SpaceId,
    progress: Progress,
    /// Of a page in the file.
    page_bytes: u64,
    /// The one table of a file-per-table tablespace is kept from other DDL throughout, which could
    /// replace the file or hand it out for export.
    sole_table: Option<Rc<Exclusive>>,
    report: Shrunk,
}

impl Engine {
    /// Makes a tablespace's file as short as its contents allow, while reads and writes go on.
    pub async fn shrink_tablespace(&self, name: &str) -> Result<Shrunk> {
        self.start_shrink(name, JobOptions::default())?.await
    }

    /// Like [`shrink_tablespace`](Self::shrink_tablespace), and gives the job.
    pub fn start_shrink(&self, name: &str, options: JobOptions) -> Result<Started<Shrunk>> {
        let (name, shared) = (name.to_owned(), &self.shared);
        let space = self.tablespace(&name)?;
        if space.kind == TablespaceKind::Undo {
            let message =
                format!("`{name}` is an undo tablespace; SET INACTIVE cuts it back once it is purged");
            return Err(Error::new(Code::WRONG_TABLESPACE_NAME, message));
        }
        if !shared.ddl.shrinking.0.lock().insert(space.id) {
            let message =
                format!("tablespace `{name}` is being shrunk already; wait for that job, or cancel it");
            return Err(Error::new(Code::LOCK_NOWAIT, message));
        }
        let claim = Claim(Arc::clone(shared), space.id);
        let progress = shared.begin_job(JobKind::Shrink, name.clone(), options)?;
        let job = progress.job().clone();
        let outcome = shared.run_ddl(move |core| async move {
            let (id, kind, work) = (space.id, space.kind, progress.clone());
            let outcome = core.on_owner(id, move |core| Box::pin(shrink(core, id, kind, work))).await;
            let is_dropped = core.shared.catalog.read().space(id).is_none();
            let outcome = outcome.map_err(|error| if is_dropped { missing(&name) } else { error });
            drop(claim);
            progress.end(outcome.as_ref());
            outcome
        });
        Ok(Started::new(job, outcome))
    }
}

async fn shrink(core: Rc<Core>, space: SpaceId, kind: TablespaceKind, progress: Progress) -> Result<Shrunk> {
    let mut shrinker =
        Shrinker { core, space, progress, page_bytes: 0, sole_table: None, report: Shrunk::default() };
    while let (TablespaceKind::FilePerTable, None, Some(table)) =
        (kind, &shrinker.sole_table, shrinker.tables().first())
    {
        table.check_present()?;
        shrinker.sole_table = shrinker.hold(table).await?;
    }
    shrinker.run().await
}

impl Shrinker {
    async fn run(mut self) -> Result<Shrunk> {
        self.page_bytes = self.header().await?.flags.physical_size() as u64;
        self.report.before_bytes = self.file_bytes().await?;
        // On a full disk, what is free at the end already is needed soonest.
        self.cut().await?;
        if self.least_pages() < self.header().await?.size_pages {
            self.await_purge().await?;
            self.pack().await?;
            let mut idle_rounds = 0;
            self.cut().await?;
            for round in 0..MAX_ROUNDS {
                let least_gain_percent = if round == 0 { 0 } else { LEAST_GAIN_PERCENT };
                let moved_before = self.report.moved_pages;
                self.vacate(Aim::Surplus, least_gain_percent).await?;
                let had_work = self.vacate(Aim::AboveCeiling, least_gain_percent).await?;
                self.cut().await?;
                // Once, nothing may have moved only because some rows were locked.
                idle_rounds += usize::from(self.report.moved_pages == moved_before);
                if !had_work || idle_rounds == 2 {
                    break;
                }
            }
        }
        Ok(Shrunk { after_bytes: self.file_bytes().await?, ..self.report })
    }

    fn tables(&self) -> Vec<Arc<TableMeta>> {
        self.core.shared.catalog.read().tables_with_trees_in(self.space)
    }

    /// Keeps other DDL from a table. `None` if that has changed it already.
    async fn hold(&self, table: &Arc<TableMeta>) -> Result<Option<Rc<Exclusive>>> {
        if self.sole_table.is_some() {
            return Ok(self.sole_table.clone());
        }
        self.progress.set_phase("waiting for other DDL");
        let lock = self.progress.unless_cancelled(self.core.shared.exclude_definers_of(table)).await??;
        Ok(lock.map(Rc::new))
    }

    /// Lets purge free what the transactions so far have left, unless an old one holds it back.
    async fn await_purge(&mut self) -> Result<()> {
        self.progress.set_phase("waiting for purge");
        let core = &self.core;
        let stream = if is_temporary(self.space) { Stream::Temporary } else { Stream::Lasting };
        if core.undo.turns(stream).is_empty() {
            return Ok(());
        }
        let (end, mut reached, mut pauses) = (core.step(|mtr| mtr.undo_end(stream)).await?, None, 0);
        while pauses < if self.report.purge_held_back { 2 } else { PURGE_PAUSES } {
            let purged = core.step(|mtr| mtr.undo_purged(stream)).await?;
            if purged >= end {
                self.report.purge_held_back = false;
                return Ok(());
            }
            pauses = if reached.replace(purged) == Some(purged) { pauses + 1 } else { 0 };
            core.signals.purge_work.notify_one();
            self.progress.unless_cancelled(tokio::time::sleep(PURGE_PAUSE)).await?;
        }
        self.report.purge_held_back = true;
        Ok(())
    }
}
