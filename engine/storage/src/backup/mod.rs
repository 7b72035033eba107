//! A physical backup of a running engine, which is restored as a crash is recovered.
//!
//! 1. Each core holds its redo log from its checkpoint on, and streams it into the backup.
//! 2. The tablespaces are copied while they change. Redo brings each page up to date, whenever it was read.
//! 3. Sorted builds and shrinks bypass redo, so DDL is held off while the tablespaces that they touched, and the
//!    new ones, are copied once more.
//! 4. Every core stops logging until all have. Their logs then end at one moment, which is the cut.

mod contents;
mod copy;
mod place;
mod relocate;
mod restore;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use contents::{Contents, SavedLog, SavedSpace, space_file};
use copy::{CopiedLog, CopiedSpace};
use futures_util::future::join_all;
use parking_lot::Mutex;
use place::Claim;
pub(crate) use place::refuse_unfinished_restore;
pub(crate) use relocate::Restoring;
pub use restore::{RestoreProgress, restore, verify_backup};
use ringspace_format::SpaceId;
use ringspace_format::schema::file_name;
use serde::Serialize;
use tokio::sync::RwLockWriteGuard;
use utoipa::ToSchema;

use crate::core::{Core, CoreId};
use crate::dictionary::SpaceRecord;
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::fil::owner_of;
use crate::jobs::{JobKind, JobOptions, Progress, Started};
use crate::manifest::Manifest;
use crate::recovery::on_each_core;
use crate::shared::Shared;

/// Passes over the tablespaces while DDL goes on. The second leaves little for the time when it cannot.
const OPEN_PASSES: usize = 2;

/// New DDL queues behind a backup that waits for running DDL, so it waits only so long, and then stands back.
const FIRST_PATIENCE: Duration = Duration::from_secs(1);
const MOST_PATIENCE: Duration = Duration::from_secs(16);

/// What a backup holds.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct BackupReport {
    /// The moment whose committed transactions it holds, in seconds since 1970.
    pub taken_at: u64,
    pub tablespaces: usize,
    pub page_bytes: u64,
    pub redo_bytes: u64,
    /// The files that a restore puts elsewhere than they were.
    pub relocated: Vec<RelocatedFile>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct RelocatedFile {
    pub from: String,
    /// Relative to the data directory.
    pub to: String,
}

impl Contents {
    fn report(&self) -> BackupReport {
        let moved = |space: &SavedSpace| {
            Some(RelocatedFile { from: space.moved_from.clone()?, to: space.file.clone() })
        };
        BackupReport {
            taken_at: self.taken_at,
            tablespaces: self.spaces.len(),
            page_bytes: self.spaces.iter().map(|space| space.saved.bytes).fold(0, u64::saturating_add),
            redo_bytes: self.logs.iter().map(|log| log.saved.bytes).fold(0, u64::saturating_add),
            relocated: self.spaces.iter().filter_map(moved).collect(),
        }
    }
}

/// While a backup runs: the tablespaces that have been built in or cut since it began to copy them.
#[derive(Default)]
pub(crate) struct Unlogged(Mutex<Option<BTreeSet<SpaceId>>>);

impl Unlogged {
    pub(crate) fn note(&self, space: SpaceId) {
        if let Some(spaces) = &mut *self.0.lock() {
            spaces.insert(space);
        }
    }

    fn forget(&self, space: SpaceId) {
        if let Some(spaces) = &mut *self.0.lock() {
            spaces.remove(&space);
        }
    }

    fn contains(&self, space: SpaceId) -> bool {
        self.0.lock().as_ref().is_some_and(|spaces| spaces.contains(&space))
    }
}

impl Engine {
    /// Starts a backup into `directory`, an absolute path that is new or empty. Reads, writes and DDL go on, but
    /// for a short time at the end. It holds every transaction that committed before it began. One runs at a time.
    pub fn backup(&self, directory: &Path, options: JobOptions) -> Result<Started<BackupReport>> {
        if !directory.is_absolute() {
            let message = format!("the backup directory {} is not an absolute path", directory.display());
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        let mut unlogged = self.shared.unlogged.0.lock();
        if unlogged.is_some() {
            let message = "another backup is running; wait for its end, or cancel it";
            return Err(Error::new(Code::LOCK_NOWAIT, message));
        }
        let progress = self.shared.begin_job(JobKind::Backup, directory.display().to_string(), options)?;
        *unlogged = Some(BTreeSet::new());
        drop(unlogged);
        let (job, directory) = (progress.job().clone(), directory.to_owned());
        let outcome = self.shared.call(CoreId::FIRST, move |core| async move {
            let report = core.back_up(&directory, &progress).await;
            *core.shared.unlogged.0.lock() = None;
            match &report {
                Ok(_) => tracing::info!("the backup in {directory:?} is complete"),
                Err(error) => {
                    tracing::warn!("the backup in {directory:?} was given up: {:?}", error.message())
                }
            }
            progress.end(report.as_ref());
            report
        });
        Ok(Started::new(job, outcome))
    }
}

/// What the cores share during one backup.
struct Backup {
    shared: Arc<Shared>,
    directory: PathBuf,
    progress: Progress,
    /// Why a log could not be copied.
    failure: OnceLock<Error>,
}

/// The tablespaces at the cut.
struct Cut {
    spaces: Vec<(SpaceRecord, CopiedSpace)>,
    directories: Vec<String>,
    taken_at: u64,
}

impl Core {
    async fn back_up(&self, directory: &Path, progress: &Progress) -> Result<BackupReport> {
        let datadir = self.shared.paths.datadir.clone();
        let claim =
            self.disk.with(directory, move |files, path| Claim::for_backup(files, path, &datadir)).await?;
        let (shared, directory) = (Arc::clone(&self.shared), claim.directory.clone());
        let backup =
            Arc::new(Backup { shared, directory, progress: progress.clone(), failure: OnceLock::new() });
        let report = self.fill_backup(&backup).await;
        if report.is_err() {
            self.disk.with(&backup.directory, move |files, _| claim.give_up(files)).await;
        }
        report
    }

    async fn fill_backup(&self, backup: &Arc<Backup>) -> Result<BackupReport> {
        let (shared, everywhere) = (&self.shared, || std::iter::repeat(()));
        let paths = shared.paths.clone();
        let source = self.disk.with(&backup.directory, move |files, _| Manifest::read(files, &paths)).await?;
        let source = source.ok_or_else(|| Error::damaged(&shared.paths.manifest(), "it is missing"))?;
        let starts =
            on_each_core(shared, everywhere(), |core, ()| async move { Ok(core.hold_log()) }).await?;
        let follow = |id| {
            let backup = Arc::clone(backup);
            shared.call(id, move |core| async move { core.copy_log(&backup).await })
        };
        let followers: Vec<_> = shared.core_ids().map(follow).collect();
        let cut = self.copy_spaces_and_cut(backup).await;
        if cut.is_err() {
            shared.core_ids().for_each(|id| shared.post(id, |core| async move { core.release_log() }));
        }
        let logs = join_all(followers).await;
        // A release that came late would take the hold of the next backup.
        on_each_core(shared, everywhere(), |_, ()| async { Ok(()) }).await?;
        let (cut, logs) = (cut?, logs.into_iter().collect::<Result<Vec<CopiedLog>>>()?);

        let undo_ends: BTreeMap<_, _> = logs.iter().flat_map(|log| log.undo_ends.clone()).collect();
        let places = relocate::places(shared, cut.spaces.iter().map(|(space, _)| space));
        let spaces = cut.spaces.iter().zip(places).map(|((space, copied), (file, moved_from))| {
            let size_pages = copied.size_pages.max(undo_ends.get(&space.id).copied().unwrap_or(0));
            SavedSpace {
                id: space.id,
                file,
                moved_from,
                size_pages,
                measured_at: copied.measured_at,
                saved: copied.saved,
            }
        });
        let contents = Contents {
            taken_at: cut.taken_at,
            source,
            spaces: spaces.collect(),
            directories: cut.directories,
            logs: starts
                .into_iter()
                .zip(logs)
                .map(|(start, log)| SavedLog { start, saved: log.saved })
                .collect(),
        };
        backup.check()?;
        let report = contents.report();
        self.disk.with(&backup.directory, move |files, path| contents.write(files, path)).await?;
        Ok(report)
    }

    async fn copy_spaces_and_cut(&self, backup: &Arc<Backup>) -> Result<Cut> {
        let (shared, progress, mut copies) = (&self.shared, &backup.progress, BTreeMap::new());
        for _ in 0..OPEN_PASSES {
            backup.copy_outdated(&mut copies, false).await?;
        }
        progress.set_phase("waiting for DDL");
        let no_ddl = backup.hold_off_ddl().await?;
        backup.copy_outdated(&mut copies, true).await?;

        progress.set_phase("ending");
        let everywhere = || std::iter::repeat(());
        on_each_core(shared, everywhere(), |core, ()| async move { core.freeze_log().await }).await?;
        let cut_log = |core: std::rc::Rc<Core>, ()| async move {
            core.cut_log();
            Ok(())
        };
        on_each_core(shared, everywhere(), cut_log).await?;
        let taken_at = crate::core::host::unix_seconds();
        let directories = shared.catalog.read().databases.keys().map(|name| file_name(name)).collect();
        let records: Vec<_> =
            shared.catalog.read().spaces().filter(|space| space.is_durable()).cloned().collect();
        let mut shares = vec![Vec::new(); shared.shape.cores];
        for space in records {
            let copied = copies.remove(&space.id).flatten().expect("no tablespace is added without DDL");
            shares[owner_of(space.id, shared.shape.cores).index()].push((space, copied));
        }
        // The files may have grown since they were copied.
        let measured = on_each_core(shared, shares, |core, mut spaces| async move {
            for (space, copied) in &mut spaces {
                copied.size_pages = copied.size_pages.max(core.pages_to_restore(space).await?);
                core.pace().await;
            }
            Ok(spaces)
        });
        let spaces = measured.await?.into_iter().flatten().collect();
        drop(no_ddl);
        for dropped in copies.into_keys() {
            self.disk.remove(&backup.directory.join(space_file(dropped))).await?;
        }
        Ok(Cut { spaces, directories, taken_at })
    }
}

impl Backup {
    fn check(&self) -> Result<()> {
        self.failure.get().map_or_else(|| self.progress.check(), |error| Err(error.clone()))
    }

    /// Copies the tablespaces that have no usable copy yet. `None` marks one whose copy DDL has interrupted.
    async fn copy_outdated(
        self: &Arc<Self>,
        copies: &mut BTreeMap<SpaceId, Option<CopiedSpace>>,
        holds_ddl: bool,
    ) -> Result<()> {
        let shared = &self.shared;
        let mut outdated: Vec<_> =
            shared.catalog.read().spaces().filter(|space| space.is_durable()).map(|space| space.id).collect();
        outdated.retain(|id| copies.get(id).is_none_or(Option::is_none) || shared.unlogged.contains(*id));
        self.progress.set_phase(if holds_ddl { "copying while DDL waits" } else { "copying" });
        self.progress.expect(shared.bytes_to_read(&outdated, &self.progress).await?);
        for id in outdated {
            let (backup, replaces) = (Arc::clone(self), copies.contains_key(&id));
            let copied = shared.call(owner_of(id, shared.shape.cores), move |core| async move {
                core.copy_space(id, &backup, replaces, holds_ddl).await
            });
            let copied = copied.await;
            self.check()?;
            let has_changed =
                shared.unlogged.contains(id) || shared.catalog.read().present_space(id).is_none();
            copies.insert(id, if has_changed && !holds_ddl { copied.ok() } else { Some(copied?) });
        }
        Ok(())
    }

    async fn hold_off_ddl(&self) -> Result<RwLockWriteGuard<'_, ()>> {
        let mut patience = FIRST_PATIENCE;
        loop {
            let closing = tokio::time::timeout(patience, self.shared.ddl.close());
            if let Ok(guard) = self.progress.unless_cancelled(closing).await? {
                return Ok(guard);
            }
            self.progress.unless_cancelled(tokio::time::sleep(patience)).await?;
            self.check()?;
            patience = MOST_PATIENCE.min(2 * patience);
        }
    }
}
