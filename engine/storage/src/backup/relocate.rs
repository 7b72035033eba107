//! A restored instance has all its files in its data directory. The places that its dictionary names may belong
//! to the instance that was backed up, which may well be running, so they are never touched.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use parking_lot::Mutex;
use ringspace_format::{Lsn, PageNo, SpaceId};

use super::contents::{Contents, SavedSpace, is_inside};
use crate::core::Core;
use crate::datafile::Growth;
use crate::dictionary::{Commit, Entry, EntryId, Intent, SpaceRecord, TablespaceKind};
use crate::error::Result;
use crate::fil::{BUILT_IN_UNDO_SPACES, FIRST_UNDO_SPACE};
use crate::manifest::Paths;
use crate::shared::Shared;

/// As the default of `innodb_data_file_path` has it.
const SYSTEM_FILE: &str = "ibdata1";

fn built_in_undo_number(id: SpaceId) -> Option<usize> {
    id.0.checked_sub(FIRST_UNDO_SPACE.0)
        .filter(|number| *number < BUILT_IN_UNDO_SPACES)
        .map(|at| at as usize + 1)
}

/// For each tablespace the file that it is restored to, and where it is now if that differs.
pub(super) fn places<'a>(
    shared: &Shared,
    spaces: impl Iterator<Item = &'a SpaceRecord> + Clone,
) -> Vec<(String, Option<String>)> {
    let mut taken: BTreeSet<_> = spaces.clone().map(|space| space.file.clone()).collect();
    let place = |space: &SpaceRecord| {
        if let Some(number) = built_in_undo_number(space.id) {
            return (
                Paths { datadir: "".into(), undo_directory: None }
                    .undo(number)
                    .to_string_lossy()
                    .into_owned(),
                None,
            );
        }
        if space.id == SpaceId::SYSTEM {
            let paths = shared.system_files.members.iter().map(|member| member.path.display().to_string());
            let now = paths.collect::<Vec<_>>().join(";");
            let has_moved = Path::new(&now) != shared.paths.data_file(SYSTEM_FILE);
            return (SYSTEM_FILE.to_owned(), has_moved.then_some(now));
        }
        if is_inside(&space.file) && !space.is_device() {
            return (space.file.clone(), None);
        }
        let extension = if space.kind == TablespaceKind::Undo { "ibu" } else { "ibd" };
        let natural = match Path::new(&space.file).file_name().and_then(|name| name.to_str()) {
            _ if space.kind == TablespaceKind::FilePerTable => Some(format!("{}.ibd", space.name)),
            name => name.filter(|name| name.ends_with(&format!(".{extension}"))).map(str::to_owned),
        };
        let numbered = (space.id.0.into()..u64::MAX).map(|number| format!("tablespace_{number}.{extension}"));
        let file = natural.into_iter().chain(numbered).find(|file| taken.insert(file.clone()));
        (file.expect("some number is free"), Some(space.file.clone()))
    };
    spaces.map(place).collect()
}

fn reaches_outside(intent: &Intent) -> bool {
    match intent {
        Intent::RemoveFile { file, .. } => !is_inside(file),
        Intent::RenameFile { from, to, .. } => !is_inside(from) || !is_inside(to),
        Intent::ReleaseDevice { .. } => true,
        Intent::Sweep { .. }
        | Intent::EndExport { .. }
        | Intent::HandOver { .. }
        | Intent::RemoveDatabase { .. } => false,
    }
}

/// Marks the starts of an engine that a restore makes.
#[derive(Debug)]
pub(crate) struct Restoring {
    files: BTreeMap<SpaceId, String>,
    /// For each tablespace the first page that was not saved, and up to where redo for such pages is void.
    pub(crate) unsaved: BTreeMap<SpaceId, (PageNo, Lsn)>,
    /// What they have changed in the dictionary, in memory only.
    changes: Mutex<BTreeMap<EntryId, Option<Entry>>>,
}

impl Restoring {
    pub(super) fn new(contents: &Contents) -> Self {
        let (spaces, page_bytes) = (&contents.spaces, contents.source.page_size.bytes_of(1));
        let end_of =
            |space: &SavedSpace| (PageNo((space.saved.bytes / page_bytes) as u32), space.measured_at);
        Self {
            files: spaces.iter().map(|space| (space.id, space.file.clone())).collect(),
            unsaved: spaces.iter().map(|space| (space.id, end_of(space))).collect(),
            changes: Mutex::default(),
        }
    }

    fn change_of(&self, entry: &Entry) -> Option<Option<Entry>> {
        match entry {
            Entry::Tablespace(space) if !is_inside(&space.file) || space.is_device() => {
                // A discarded table has no file, but the place where one is to be imported.
                let file =
                    self.files.get(&space.id).cloned().unwrap_or_else(|| format!("{}.ibd", space.name));
                let growth = if space.is_device() { Growth::AsNeeded } else { space.growth };
                Some(Some(Entry::Tablespace(SpaceRecord {
                    spelled: file.clone(),
                    file,
                    growth,
                    ..space.clone()
                })))
            }
            Entry::Intent(intent) if reaches_outside(intent) => Some(None),
            _ => None,
        }
    }

    /// What the engine is to take for an entry of the dictionary.
    pub(crate) fn apply(&self, id: EntryId, entry: Entry) -> Option<Entry> {
        let Some(changed) = self.change_of(&entry) else { return Some(entry) };
        self.changes.lock().insert(id, changed.clone());
        changed
    }

    pub(super) async fn make_durable(&self, core: &Core) -> Result<()> {
        let changes = std::mem::take(&mut *self.changes.lock());
        for (id, entry) in changes {
            let mut commit = Commit::default();
            match entry {
                // Recovery has finished dropping it.
                Some(Entry::Tablespace(space)) if core.shared.catalog.read().space(space.id).is_none() => {
                    continue;
                }
                Some(entry) => commit.put(id, entry),
                None => commit.remove(id),
            };
            core.commit_dictionary(commit).await?;
        }
        Ok(())
    }
}
