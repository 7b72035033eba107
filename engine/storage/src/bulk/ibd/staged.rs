//! Files that get their names only when they are complete.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use tempfile::TempPath;

/// A file that leaves nothing behind unless it is published.
#[derive(Debug)]
pub(super) struct Staged {
    pub file: File,
    /// Only where the file system has no nameless files. Such a file outlives a killed process.
    hidden_name: Option<TempPath>,
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

impl Staged {
    pub fn create(directory: &Path) -> io::Result<Self> {
        // The server's own files have these permissions too.
        let mode = Mode::from_raw_mode(0o660);
        let nameless = rustix::fs::open(directory, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, mode);
        if let Ok(file) = nameless.map(File::from)
            && descriptor_path(&file).exists()
        {
            return Ok(Self { file, hidden_name: None });
        }
        let (file, name) =
            tempfile::Builder::new().prefix(".ringspace-").tempfile_in(directory)?.into_parts();
        Ok(Self { file, hidden_name: Some(name) })
    }

    /// Fails if `path` exists.
    fn link(self, path: &Path) -> io::Result<()> {
        match self.hidden_name {
            Some(name) => Ok(name.persist_noclobber(path)?),
            None => {
                Ok(rustix::fs::linkat(CWD, descriptor_path(&self.file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
            }
        }
    }
}

/// Names all of the synced `files` in `directory`, or none. The last one stands for the set: it is the first
/// to go and the last to come, so whoever sees it sees the others that belong to it.
pub(super) fn publish(
    directory: &Path,
    files: Vec<(PathBuf, Staged)>,
    replace: bool,
) -> Result<(), (PathBuf, io::Error)> {
    for (path, _) in files.iter().rev().filter(|_| replace) {
        match fs::remove_file(path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err((path.clone(), error)),
            _ => {}
        }
    }
    let mut linked = Vec::new();
    let link = |(path, file): (PathBuf, Staged)| {
        file.link(&path).map_err(|error| (path.clone(), error))?;
        linked.push(path);
        Ok(())
    };
    let sync = |()| {
        File::open(directory).and_then(|file| file.sync_all()).map_err(|error| (directory.into(), error))
    };
    let result = files.into_iter().try_for_each(link).and_then(sync);
    if result.is_err() {
        for path in linked.iter().rev() {
            fs::remove_file(path).ok();
        }
    }
    result
}
