//! Finding data files that were moved while the engine was down.
//!
//! A start lists the known directories, and opens only files whose names the dictionary does not have.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringspace_format::SpaceId;

use super::Identity;
use crate::core::Core;
use crate::dictionary::{Commit, Entry, EntryId, SpaceRecord, TablespaceKind};
use crate::error::{Code, Error, Result};
use crate::io::FileSystem;
use crate::manifest::Paths;
use crate::shared::Shared;

/// Directory entries that one start looks at.
const MAX_ENTRIES: usize = 4_000_000;

/// The most files that an error lists.
const SHOWN_FILES: usize = 8;

#[derive(Default)]
pub(crate) struct Discovery {
    moved: Vec<(EntryId, SpaceRecord)>,
    /// Tablespaces that several files claim to be.
    pub(crate) ambiguous: Vec<(SpaceId, Error)>,
}

struct Search<'a> {
    shared: &'a Shared,
    files: &'a dyn FileSystem,
    /// For each tablespace, the files other than its own that say they are it.
    claims: BTreeMap<SpaceId, Vec<String>>,
}

impl Search<'_> {
    fn identity(&self, path: &Path) -> Option<Identity> {
        let start = self.files.first_block(path);
        Identity::of(
            &start.inspect_err(|cause| tracing::warn!("cannot read {}: {cause}", path.display())).ok()??,
        )
    }

    fn note_file(&mut self, path: &Path) {
        let Some(file) = path.strip_prefix(&self.shared.paths.datadir).unwrap_or(path).to_str() else {
            return;
        };
        if !self.shared.catalog.read().knows_file(file)
            && let Some(found) =
                self.identity(path).filter(|found| found.is_surely(found.space, self.shared.mark))
        {
            self.claims.entry(found.space).or_default().push(file.to_owned());
        }
    }

    /// Nothing for another instance's data directory, which may well be a copy of this one.
    fn entries_of(&self, directory: &Path) -> io::Result<Vec<PathBuf>> {
        let paths = &self.shared.paths;
        let manifest = Paths { datadir: directory.to_owned(), ..paths.clone() }.manifest();
        if directory != paths.datadir && self.files.exists(&manifest).unwrap_or(false) {
            return Ok(Vec::new());
        }
        self.files.list_dir(directory)
    }

    fn walk(&mut self) -> Result<()> {
        let (config, datadir) = (&self.shared.config, &self.shared.paths.datadir);
        let roots: BTreeSet<_> =
            config.known_directories().chain([datadir]).chain(&config.undo_directory).cloned().collect();
        let (mut pending, mut entered, mut seen) = (roots.clone(), BTreeSet::new(), 0);
        while let Some(directory) = pending.pop_first() {
            let entries = match self.entries_of(&directory) {
                Ok(entries) => entries,
                // Such as lost+found.
                Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => Vec::new(),
                Err(cause) => {
                    tracing::warn!("cannot search {} for data files: {cause}", directory.display());
                    Vec::new()
                }
            };
            seen += entries.len();
            for path in entries {
                // The engine's own directories start with `#`, and hold copies at most.
                let is_private = directory == *datadir
                    && path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"#"));
                if path.extension().is_some_and(|extension| extension == "ibd" || extension == "ibu") {
                    self.note_file(&path);
                } else if !is_private
                    && let Ok(below) = self.files.resolve_dir(&path)
                    && below != directory
                    && !entered.contains(&below)
                    && roots.iter().any(|root| below.starts_with(root))
                {
                    pending.insert(below);
                }
            }
            entered.insert(directory);
            if seen > MAX_ENTRIES {
                let message =
                    "the known directories have over four million entries; narrow innodb_directories";
                return Err(Error::new(Code::WRONG_VALUE_FOR_VAR, message));
            }
        }
        Ok(())
    }

    /// Whether the file that the dictionary names is another one than `others`, and may be the tablespace too.
    fn is_at_home(&self, space: &SpaceRecord, others: &[String]) -> bool {
        let path = self.shared.paths.data_file(&space.file);
        // A database's directory may have become a link to where the file is now.
        let real =
            path.parent().and_then(|directory| self.files.resolve_dir(directory).ok()).zip(path.file_name());
        let real = real.map(|(directory, name)| directory.join(name));
        others.iter().all(|other| Some(self.shared.paths.data_file(other)) != real)
            && self.identity(&path).is_some_and(|found| found.may_be(space.id, self.shared.mark))
    }

    fn conclude(mut self) -> Discovery {
        let mut discovery = Discovery::default();
        for (id, mut claims) in std::mem::take(&mut self.claims) {
            let space = self.shared.catalog.read().space(id).map(|(entry, space)| (entry, space.clone()));
            let Some((entry, space)) = space else { continue };
            if space.kind == TablespaceKind::System || space.is_device() {
                continue;
            }
            claims.sort_unstable();
            if self.is_at_home(&space, &claims) {
                claims.insert(0, space.file.clone());
            }
            if let [file] = &claims[..] {
                tracing::info!("tablespace {} has moved from {} to {file}", space.name, space.file);
                discovery
                    .moved
                    .push((entry, SpaceRecord { file: file.clone(), spelled: file.clone(), ..space }));
                continue;
            }
            let shown = claims.iter().take(SHOWN_FILES).map(|file| self.shared.paths.data_file(file));
            let message = format!(
                "{} files hold tablespace {} with space id {id}: {}; keep the right one, move the others out of the \
                 known directories, and restart",
                claims.len(),
                space.name,
                shown.map(|path| path.display().to_string()).collect::<Vec<_>>().join(", "),
            );
            tracing::error!("{message}");
            discovery.ambiguous.push((id, Error::new(Code::TABLESPACE_MISSING, message)));
        }
        discovery
    }
}

impl Core {
    /// Corrects the dictionary in memory, before any file but the system tablespace is opened.
    pub(crate) async fn find_moved_files(&self) -> Result<Discovery> {
        let shared = Arc::clone(&self.shared);
        let search = self.disk.with(&self.shared.paths.datadir, move |files, _| {
            let mut search = Search { shared: &shared, files, claims: BTreeMap::new() };
            search.walk().map(|()| search.conclude())
        });
        let discovery = search.await?;
        for (entry, space) in &discovery.moved {
            self.shared.catalog.write().replace(*entry, Entry::Tablespace(space.clone()));
        }
        Ok(discovery)
    }

    /// Makes the corrections durable, for the offline tools. The next start would find the files again.
    pub(crate) async fn record_moves(&self, discovery: &Discovery) -> Result<()> {
        // Interrupted DDL may have dropped some.
        let is_live = |space: &SpaceRecord| self.shared.catalog.read().space(space.id).is_some();
        for (entry, space) in discovery.moved.iter().filter(|(_, space)| is_live(space)) {
            let mut commit = Commit::default();
            commit.put(*entry, Entry::Tablespace(space.clone()));
            if let Err(error) = self.commit_dictionary(commit).await {
                tracing::warn!("the new place of tablespace {} is not recorded: {error}", space.name);
                break;
            }
        }
        self.shared.health()
    }
}
