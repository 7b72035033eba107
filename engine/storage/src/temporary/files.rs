//! Making and removing the files that end with the run.

use std::path::{Path, PathBuf};

use ringspace_format::space::{self, SpaceFlags};
use ringspace_format::{Lsn, SpaceId};

use super::{SPACE, SPACE_NAME, UNDO_SPACES};
use crate::core::Core;
use crate::datafile::{DataFilePath, FileSet, Growth, Identity};
use crate::dictionary::{SpaceRecord, TablespaceKind};
use crate::error::{Code, Error, IoContext, Result};
use crate::io::{BLOCK_BYTES, FileSystem, OpenMode};
use crate::shared::Shared;
use crate::undo;

pub(crate) fn default_path() -> DataFilePath {
    DataFilePath::growing("ibtmp1", 12)
}

impl Shared {
    pub(crate) fn temporary_files(&self) -> FileSet {
        self.config.temp_data_file_path.resolve(&self.config)
    }

    fn temporary_undo_files(&self) -> [(SpaceId, PathBuf); 2] {
        [0, 1]
            .map(|turn| (UNDO_SPACES[turn], self.paths.private_dir().join(format!("temporary_undo_{turn}"))))
    }
}

fn refusal(path: &Path, why: &str) -> Error {
    let message = format!("innodb_temp_data_file_path names {}, {why}; choose another file", path.display());
    Error::new(Code::WRONG_VALUE_FOR_VAR, message)
}

/// Every start removes what the setting names, so that must be nothing but a leftover of its own.
fn check_is_disposable(shared: &Shared, files: &dyn FileSystem, path: &Path) -> Result<()> {
    let is_data = path.extension().is_some_and(|extension| extension == "ibd" || extension == "ibu");
    if is_data
        || path.starts_with(shared.paths.private_dir())
        || shared.system_files.members.iter().any(|member| member.path == path)
    {
        return Err(refusal(path, "which is a name for another kind of file"));
    }
    if !files.exists(path).doing("look for", path)? {
        return Ok(());
    }
    let size = files.open(path, OpenMode::Existing).and_then(|file| file.size_bytes()).doing("open", path)?;
    let identity = files.first_block(path).doing("read", path)?.and_then(|start| Identity::of(&start));
    if !size.is_multiple_of(BLOCK_BYTES as u64) || identity.is_some_and(|found| found.space != SPACE) {
        return Err(refusal(path, "which holds something else"));
    }
    Ok(())
}

/// Removes the temporary tablespace and its undo files, as far as they exist.
pub(crate) fn remove_files(shared: &Shared) -> Result<()> {
    let data = shared.temporary_files().members.into_iter().map(|member| member.path);
    for path in data.chain(shared.temporary_undo_files().map(|(_, path)| path)) {
        if shared.files.exists(&path).doing("look for", &path)? {
            shared.files.remove(&path).doing("remove", &path)?;
        }
    }
    Ok(())
}

impl Core {
    /// Replaces what an earlier run has left. A full disk does not stop the start, because only a running engine
    /// can drop tables to make room; the first temporary table tries again.
    pub(crate) async fn start_temporary_space(&self) -> Result<()> {
        let (shared, set) = (self.shared.clone(), self.shared.temporary_files());
        if shared.config.temp_data_file_path.has_raw() {
            return Err(refusal(set.first(), "and temporary tables cannot be on a raw device"));
        }
        let members = set.members.clone();
        let cleared = self.disk.with(set.first(), move |files, _| {
            members.iter().try_for_each(|member| check_is_disposable(&shared, files, &member.path))?;
            remove_files(&shared)
        });
        cleared.await?;
        let file = set.first().to_string_lossy().into_owned();
        let record = SpaceRecord {
            id: SPACE,
            name: SPACE_NAME.into(),
            kind: TablespaceKind::Temporary,
            spelled: file.clone(),
            file,
            undo_slot: None,
            growth: Growth::AsNeeded,
            block_size: None,
        };
        self.shared.catalog.write().add_built_in(record);
        match self.create_temporary_space().await {
            Err(error) if error.code() == Code::DISK_FULL => {
                tracing::warn!("there is no temporary tablespace yet: {error}");
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn create_temporary_space(&self) -> Result<()> {
        let (shared, set, page_size) = (self.shared.clone(), self.shared.temporary_files(), self.page_size);
        let created = self.disk.with(set.first(), move |files, _| {
            remove_files(&shared)?;
            let set = shared.temporary_files();
            (0..set.members.len())
                .try_for_each(|position| set.create_member(position, files, SPACE, page_size))
                .inspect_err(|_| drop(remove_files(&shared)))
        });
        created.await?;
        self.spaces.borrow_mut().attach_set(SPACE, &set);
        let made = self.step(|mtr| space::init(mtr.space(SPACE), SpaceFlags::temporary(page_size))).await;
        made.inspect_err(|_| self.spaces.borrow_mut().detach(SPACE))
    }

    /// Makes the files that a temporary table needs, if they are missing. The caller has the lock on names.
    pub(crate) async fn prepare_for_temporary_table(&self) -> Result<()> {
        if !self.has_space(SPACE) {
            self.create_temporary_space().await?;
        }
        for (space, path) in self.shared.temporary_undo_files() {
            if !self.has_space(space) {
                self.disk.create_with(&path, &undo::new_file(space, self.page_size)?.to_file(Lsn(1))).await?;
                self.spaces.borrow_mut().attach(space, path);
            }
        }
        self.undo.add_temporary_files();
        Ok(())
    }
}
