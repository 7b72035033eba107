//! The directory that a backup or a restore fills. It must be empty, and is so again after a failure.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::contents::is_part_of_backup;
use crate::error::{Code, Error, IoContext, Result};
use crate::instance::create_dirs;
use crate::io::{FileSystem, OpenMode, RawFile, parent_of};

/// In a data directory from before a restore writes anything else, until all is verified. The restore locks it.
const MARKER: &str = "#restoring";

/// The root of a file system has it.
const LOST_AND_FOUND: &str = "lost+found";

const FILE_EXISTS_ERROR: Code = Code::new(1086, "ER_FILE_EXISTS_ERROR", "HY000");

pub(super) struct Claim {
    /// Absolute and resolved.
    pub(super) directory: PathBuf,
    existed: bool,
    lock: Lock,
}

/// What keeps other processes out.
#[expect(dead_code, reason = "a lock is only held")]
enum Lock {
    Backup(Box<dyn Send + Sync>),
    /// The engine takes the lock on the directory itself.
    Restore(Box<dyn RawFile>),
}

pub(crate) fn refuse_unfinished_restore(files: &dyn FileSystem, datadir: &Path) -> Result<()> {
    if files.exists(&datadir.join(MARKER)).doing("look into", datadir)? {
        let message = format!("the restore into {} has not finished; run it again", datadir.display());
        return Err(Error::new(Code::WRONG_VALUE_FOR_VAR, message));
    }
    Ok(())
}

fn entries(files: &dyn FileSystem, directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut entries = files.list_dir(directory)?;
    entries.retain(|entry| !entry.ends_with(LOST_AND_FOUND) && !entry.ends_with(MARKER));
    Ok(entries)
}

/// It follows no link, since those are removed as files.
fn clear(files: &dyn FileSystem, directory: &Path) -> io::Result<()> {
    for entry in entries(files, directory)? {
        if files.resolve_dir(&entry).is_ok_and(|resolved| resolved == entry) {
            clear(files, &entry).and_then(|()| files.remove_dir(&entry))?;
        } else {
            files.remove(&entry)?;
        }
    }
    files.sync_dir(directory)
}

fn occupied(directory: &Path) -> Error {
    let message =
        format!("{} is not empty, and is never overwritten; choose a new directory", directory.display());
    Error::new(FILE_EXISTS_ERROR, message)
}

impl Claim {
    pub(super) fn for_backup(files: &dyn FileSystem, directory: &Path, datadir: &Path) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            let message = format!("cannot back up into {}: {why}", directory.display());
            Error::new(Code::WRONG_FILE_NAME, message)
        };
        let existed = files.exists(directory).map_err(|cause| refuse(&cause))?;
        let resolved = match directory.file_name().filter(|_| !existed) {
            Some(name) => files.resolve_dir(parent_of(directory)).map(|parent| parent.join(name)),
            None => files.resolve_dir(directory),
        };
        let directory =
            resolved.map_err(|cause| refuse(&format_args!("{cause}; its parent must be a directory")))?;
        if directory.starts_with(datadir) {
            return Err(refuse(&"it is inside the data directory; choose another place"));
        }
        if !existed {
            files.create_dir(&directory).map_err(|cause| match cause.kind() {
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Error::io("create", &directory, &cause),
                _ => refuse(&format_args!("{cause}; choose a place that the service may write")),
            })?;
            files.sync_dir(parent_of(&directory)).doing("sync", parent_of(&directory))?;
        }
        if !entries(files, &directory).map_err(|cause| refuse(&cause))?.is_empty() {
            return Err(occupied(&directory));
        }
        let lock = Lock::Backup(files.lock_dir(&directory).map_err(|cause| refuse(&cause))?);
        Ok(Self { directory, existed, lock })
    }

    /// Takes a new or empty directory, or one that an interrupted restore left.
    pub(super) fn for_restore(files: &dyn FileSystem, directory: &Path, backup: &Path) -> Result<Self> {
        let directory = std::path::absolute(directory).doing("use", directory)?;
        let existed = files.exists(&directory).doing("look for", &directory)?;
        create_dirs(files, &directory)?;
        let directory = files.resolve_dir(&directory).doing("use", &directory)?;
        let path = directory.join(MARKER);
        let is_ours = files.exists(&path).doing("look for", &path)?;
        let is_empty =
            || entries(files, &directory).map(|entries| entries.is_empty()).doing("list", &directory);
        let holds_backup = files.resolve_dir(backup).doing("use", backup)?.starts_with(&directory);
        if holds_backup || !is_ours && !is_empty()? {
            return Err(occupied(&directory));
        }
        // An engine may be starting in it just now.
        let _lock = files.lock_dir(&directory).doing("lock", &directory)?;
        if !is_ours && !is_empty()? {
            return Err(occupied(&directory));
        }
        let mode = if is_ours { OpenMode::Existing } else { OpenMode::CreateNew };
        let marker = files.open(&path, mode).doing("open", &path)?;
        marker.sync().and_then(|()| clear(files, &directory)).doing("clear", &directory)?;
        Ok(Self { directory, existed, lock: Lock::Restore(marker) })
    }

    /// Makes a restored directory one that starts.
    pub(super) fn finish(&self, files: &dyn FileSystem) -> Result<()> {
        let path = self.directory.join(MARKER);
        files.remove(&path).and_then(|()| files.sync_dir(&self.directory)).doing("remove", &path)
    }

    pub(super) fn give_up(self, files: &dyn FileSystem) {
        let directory = &self.directory;
        let cleared = match self.lock {
            // Over the hours, others may have put files there.
            Lock::Backup(_) => entries(files, directory).and_then(|entries| {
                entries
                    .iter()
                    .filter(|entry| is_part_of_backup(entry))
                    .try_for_each(|entry| files.remove(entry))
            }),
            Lock::Restore(_) => clear(files, directory).and_then(|()| files.remove(&directory.join(MARKER))),
        };
        let cleared = cleared.and_then(|()| if self.existed { Ok(()) } else { files.remove_dir(directory) });
        if let Err(cause) = cleared {
            tracing::warn!("{}", Error::io("remove the unfinished", directory, &cause));
        }
    }
}
