//! Room in the data directory for the files of imports and exports.

use std::fs;
use std::path::{Path, PathBuf};

use ringspace_storage::Error;
use tempfile::TempDir;

use super::BulkTurn;
use super::error::Result;

/// No database can have this directory, because `#` is escaped in file names.
const DIRECTORY: &str = "#scratch";
const PREFIX: &str = "request-";

/// A directory that goes away with its request, or else at the next start.
pub(super) struct Scratch {
    directory: TempDir,
    _turn: BulkTurn,
}

impl Scratch {
    pub(super) fn create(datadir: &Path, turn: BulkTurn) -> Result<Self> {
        let parent = datadir.join(DIRECTORY);
        let directory = fs::create_dir_all(&parent)
            .and_then(|()| tempfile::Builder::new().prefix(PREFIX).tempdir_in(&parent))
            .map_err(|cause| Error::io("create a directory in", &parent, &cause))?;
        Ok(Self { directory, _turn: turn })
    }

    pub(super) fn path(&self) -> &Path {
        self.directory.path()
    }
}

/// Removes what requests have left. The caller holds the lock on the data directory.
pub(crate) fn clear_scratch(datadir: &Path) {
    let entries = fs::read_dir(datadir.join(DIRECTORY)).into_iter().flatten().flatten();
    let leftovers: Vec<PathBuf> = entries
        .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(PREFIX.as_bytes()))
        .map(|entry| entry.path())
        .collect();
    for path in leftovers {
        match fs::remove_dir_all(&path) {
            Err(cause) if path.exists() => tracing::warn!("{}", Error::io("remove", &path, &cause)),
            _ => {}
        }
    }
}
