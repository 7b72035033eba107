//! Carrying out intents.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::rc::Rc;

use futures_util::future::join;
use ringspace_format::SpaceId;
use ringspace_format::schema::file_name;
use ringspace_format::space::{self, Segment};
use ringspace_format::tree::TreeRoot;

use crate::core::{Core, spawn_worker};
use crate::datafile::device;
use crate::describe::CopiedPages;
use crate::dictionary::store::Store;
use crate::dictionary::{Commit, Entry, EntryId, Intent};
use crate::error::{Error, IoContext, Result};
use crate::fil::owner_of;
use crate::io::parent_of;

/// An intent, and what makes it quicker to carry out than in recovery.
pub(super) struct Pending {
    pub(super) id: EntryId,
    pub(super) intent: Intent,
    /// For a sweep: the trees to free.
    pub(super) trees: Vec<TreeRoot>,
}

fn segments_of(trees: &[TreeRoot]) -> impl Iterator<Item = Segment> {
    trees.iter().flat_map(|tree| [tree.leaf, tree.internal])
}

impl Core {
    /// Adds an intent to a commit.
    pub(super) fn intend(&self, commit: &mut Commit, intent: Intent) -> Pending {
        let id = self.shared.catalog.write().counters.entry_id();
        commit.put(id, Entry::Intent(intent.clone()));
        Pending { id, intent, trees: Vec::new() }
    }

    /// Makes an intent durable before the work that it would undo.
    pub(super) async fn log_intent(&self, intent: Intent) -> Result<Pending> {
        let mut commit = Commit::default();
        let pending = self.intend(&mut commit, intent);
        self.commit_dictionary(commit).await?;
        Ok(pending)
    }

    /// Runs `work` on the core that owns a tablespace.
    pub(super) async fn on_owner<T, F>(
        &self,
        space: SpaceId,
        work: impl FnOnce(Rc<Core>) -> F + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + 'static,
    {
        self.shared.call(owner_of(space, self.shared.shape.cores), work).await
    }

    /// The statement's outcome is settled by now, so what cannot be done is left to the next start.
    pub(super) async fn carry_out(&self, Pending { id, intent, trees }: Pending) {
        // After a failure nobody knows whether the last commit is durable, and so whether to undo its work.
        if self.shared.health().is_err() {
            return;
        }
        let done = match &intent {
            Intent::RemoveFile { space, file } => self.remove_data_file(*space, file).await,
            Intent::ReleaseDevice { space, file } => self.release_device(*space, file).await,
            Intent::RenameFile { space, from, to } => {
                let (space, from, to) =
                    (*space, self.shared.paths.data_file(from), self.shared.paths.data_file(to));
                self.on_owner(space, move |core| async move { core.rename_file(space, &from, &to).await })
                    .await
            }
            Intent::EndExport { space } => self.remove_cfg(*space).await,
            Intent::Sweep { space } => self.free_segments(*space, segments_of(&trees).collect()).await,
            // The trees must not be used without it.
            Intent::HandOver { space, handovers } => {
                self.must(self.hand_over(*space, handovers.clone()).await)
            }
            Intent::RemoveDatabase { name } => Box::pin(self.remove_database(name)).await,
        };
        self.conclude(id, &intent, done).await;
    }

    /// Commits, and carries out `finish`. If that is one file to remove, the file is gone when this returns, but
    /// neither a small file's blocks nor the directory's sync are waited for: the intent stands in until then.
    pub(super) async fn commit_removal(&self, commit: Commit, finish: Vec<Pending>) -> Result<()> {
        if let [Pending { id, intent: intent @ Intent::RemoveFile { space, file }, .. }] = &finish[..] {
            let path = self.shared.paths.data_file(file);
            let (committed, is_another) =
                join(self.commit_dictionary(commit), self.holds_another(&path, *space)).await;
            committed?;
            if is_another == Ok(false)
                && self.detach_space(*space).await.is_ok()
                && let Ok(place) = self.shared.ddl.removals.acquire().await
                && let Ok(unlinked) = self.disk.unlink(&path).await
            {
                place.forget();
                let (id, intent) = (*id, intent.clone());
                self.shared.post(self.id, move |core| async move {
                    core.conclude(id, &intent, core.disk.sync_removal(&path, unlinked).await).await;
                    core.shared.ddl.removals.add_permits(1);
                });
                return Ok(());
            }
        } else {
            self.commit_dictionary(commit).await?;
        }
        for pending in finish {
            self.carry_out(pending).await;
        }
        Ok(())
    }

    async fn conclude(&self, id: EntryId, intent: &Intent, done: Result<()>) {
        let mut outcome = if done.is_ok() { self.forget_intent(id).await } else { done };
        let is_discarded = |file: &str| {
            let catalog = self.shared.catalog.read();
            catalog.knows_file(file) && !catalog.is_in_use(file)
        };
        if matches!(intent, Intent::RenameFile { .. } | Intent::HandOver { .. })
            || matches!(intent, Intent::RemoveFile { file, .. } if is_discarded(file))
        {
            // Later DDL would miss the file under its new name, or reuse a name or an inode and have the
            // intent carried out on that: on the copy that is put there for an import, say.
            outcome = self.must(outcome);
        }
        if let (Err(error), Ok(())) = (outcome, self.shared.health()) {
            tracing::warn!("{intent:?} is left for later: {error}");
            if matches!(intent, Intent::RemoveFile { .. } | Intent::RemoveDatabase { .. }) {
                self.shared.ddl.leftovers.lock().push((id, intent.clone()));
            }
        }
    }

    pub(super) async fn detach_space(&self, space: SpaceId) -> Result<()> {
        self.on_owner(space, move |core| async move {
            core.undo.remove(space);
            core.spaces.borrow_mut().detach(space);
            Ok(())
        })
        .await
    }

    async fn remove_data_file(&self, space: SpaceId, file: &str) -> Result<()> {
        self.detach_space(space).await?;
        let path = self.shared.paths.data_file(file);
        if self.holds_another(&path, space).await? {
            tracing::warn!(
                "{} holds another tablespace than the one that was dropped, and stays",
                path.display()
            );
            return Ok(());
        }
        self.disk.remove(&path).await
    }

    async fn release_device(&self, space: SpaceId, file: &str) -> Result<()> {
        self.detach_space(space).await?;
        let mark = self.shared.mark;
        self.disk.with(file.as_ref(), move |files, path| device::release(files, path, space, mark)).await
    }

    async fn free_segments(&self, space: SpaceId, segments: Vec<Segment>) -> Result<()> {
        self.on_owner(space, move |core| async move {
            for segment in segments {
                while !core.step(|mtr| segment.free_step(mtr.space(space))).await? {
                    core.pace_by(8).await;
                }
            }
            core.sync_log_of(space).await
        })
        .await
    }

    /// Frees every segment that the dictionary does not know. Only safe while no other DDL runs.
    async fn sweep(&self, space: SpaceId) -> Result<()> {
        let mut live: HashSet<Segment> = {
            let catalog = self.shared.catalog.read();
            if catalog.space(space).is_none() {
                return Ok(());
            }
            let tables = catalog.tables_after(None).filter(|table| table.space() == space);
            tables.flat_map(|table| segments_of(&table.record.trees)).collect()
        };
        if space == SpaceId::SYSTEM {
            live.extend(segments_of(&[self.step(|mtr| Store::root(mtr.space(space))).await?]));
        }
        let mut pages = CopiedPages::new(&self.shared, space);
        let mut segments = spawn_worker(&self.shared, move || space::segments(&mut pages)).await?;
        segments.retain(|segment| !live.contains(segment));
        self.free_segments(space, segments).await
    }

    async fn remove_database(&self, name: &str) -> Result<()> {
        if self.shared.catalog.read().check_database(name).is_ok() {
            return Ok(());
        }
        let tables = self.shared.catalog.read().tables_in(name);
        for table in tables {
            self.remove_table(&table).await?;
        }
        self.shared.ddl.await_removals().await;
        let path = self.shared.paths.data_file(&file_name(name));
        let removal = self.disk.with(&path, |files, path| match files.remove_dir(path) {
            Err(cause) if matches!(cause.kind(), ErrorKind::DirectoryNotEmpty | ErrorKind::NotADirectory) => {
                tracing::warn!("{} holds files that are not ours, and stays", path.display());
                Ok(())
            }
            Err(cause) if !matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::InvalidFilename) => {
                Err(Error::io("remove", path, &cause))
            }
            _ => files.sync_dir(parent_of(path)).doing("sync", parent_of(path)),
        });
        removal.await
    }

    /// Puts files where the dictionary says they are, before their redo is applied.
    pub(crate) async fn finish_renames(&self) -> Result<()> {
        let intents: Vec<_> = self.shared.catalog.read().intents.values().cloned().collect();
        for intent in intents {
            if let Intent::RenameFile { from, to, .. } = intent {
                self.disk
                    .rename(&self.shared.paths.data_file(&from), &self.shared.paths.data_file(&to))
                    .await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn finish_interrupted_ddl(&self) -> Result<()> {
        let intents = self.shared.catalog.read().intents.clone();
        self.finish(intents.into_iter().collect()).await;
        self.shared.health()
    }

    pub(super) async fn retry_leftovers(&self) {
        if !self.shared.ddl.leftovers.lock().is_empty() {
            let _names = self.shared.ddl.names.lock().await;
            let intents = std::mem::take(&mut *self.shared.ddl.leftovers.lock());
            self.finish(intents).await;
        }
    }

    async fn finish(&self, mut intents: Vec<(EntryId, Intent)>) {
        // A directory can go only after the files in it.
        intents.sort_by_key(|(_, intent)| matches!(intent, Intent::RemoveDatabase { .. }));
        for (id, intent) in intents {
            let done = match &intent {
                // The name has since become another tablespace's.
                Intent::RemoveFile { file, .. } if self.shared.catalog.read().is_in_use(file) => Ok(()),
                Intent::RemoveFile { space, file } => self.remove_data_file(*space, file).await,
                Intent::ReleaseDevice { space, file } => self.release_device(*space, file).await,
                Intent::RenameFile { .. } => Ok(()),
                Intent::EndExport { space } => self.remove_cfg(*space).await,
                // Its tablespace is offline.
                Intent::HandOver { .. } => continue,
                Intent::Sweep { space } => self.sweep(*space).await,
                Intent::RemoveDatabase { name } => self.remove_database(name).await,
            };
            self.conclude(id, &intent, done).await;
        }
    }
}
