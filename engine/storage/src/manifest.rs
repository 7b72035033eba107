//! The file that says what a data directory is, and where the engine's own files are.
//!
//! The manifest is JSON, sealed, and stored twice so that a torn write leaves one copy whole.

use std::path::{Path, PathBuf};

use ringspace_format::{Lsn, PageSize, SpaceId, TrxId};
use serde::{Deserialize, Serialize};

use crate::core::CoreId;
use crate::datafile::system::SystemFiles;
use crate::error::{Code, Error, IoContext, Result};
use crate::io::{BLOCK_BYTES, Buffer, FileSystem, OpenMode, RawFile, Slice};
use crate::sealed::{Envelope, replace_file};

const COPY_BYTES: usize = 2 * BLOCK_BYTES;
pub(crate) const FILE_BYTES: usize = 2 * COPY_BYTES;

const ENVELOPE: Envelope = Envelope { name: "manifest", magic: b"RSPMANIF", version: 1 };

/// Where things are. No database can have the directory's name, because `#` is escaped in file names.
#[derive(Clone, Debug)]
pub(crate) struct Paths {
    pub(crate) datadir: PathBuf,
    pub(crate) undo_directory: Option<PathBuf>,
}

impl Paths {
    pub(crate) const PARKED_PREFIX: &str = "parked_";

    pub(crate) fn private_dir(&self) -> PathBuf {
        self.datadir.join("#ringspace")
    }

    pub(crate) fn manifest(&self) -> PathBuf {
        self.private_dir().join("manifest")
    }

    pub(crate) fn redo(&self, core: CoreId) -> PathBuf {
        self.private_dir().join(format!("redo_{core}"))
    }

    pub(crate) fn doublewrite(&self, core: CoreId) -> PathBuf {
        self.private_dir().join(format!("doublewrite_{core}"))
    }

    pub(crate) fn parked_redo(&self, space: SpaceId) -> PathBuf {
        self.private_dir().join(format!("{}{space}", Self::PARKED_PREFIX))
    }

    /// `number` counts from 1.
    pub(crate) fn undo(&self, number: usize) -> PathBuf {
        self.undo_directory.clone().unwrap_or_else(|| self.private_dir()).join(format!("undo_{number:03}"))
    }

    /// The redo, doublewrite and built-in undo files of `cores` cores.
    pub(crate) fn core_files(&self, cores: usize) -> impl Iterator<Item = PathBuf> {
        let files = |core| {
            [
                self.redo(CoreId::new(core)),
                self.doublewrite(CoreId::new(core)),
                self.undo(2 * core + 1),
                self.undo(2 * core + 2),
            ]
        };
        (0..cores).flat_map(files)
    }

    /// The dictionary keeps paths inside the data directory relative, so that it can be moved.
    pub(crate) fn data_file(&self, stored: &str) -> PathBuf {
        self.datadir.join(stored)
    }
}

/// What each core's own files were made for. They are made anew, empty, to change it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub(crate) cores: usize,
    pub(crate) log_bytes: u64,
    pub(crate) batch_pages: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum State {
    /// Nothing has been acknowledged yet; whatever exists is made again.
    Creating,
    /// The data files are complete, and the cores' own files are being made again.
    Reshaping,
    /// The logs may hold work that the data files lack.
    Running,
    /// The data files are complete: nothing to redo, roll back or purge.
    Stopped,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// Random; ties the logs to this directory.
    pub(crate) instance: u64,
    pub(crate) page_size: PageSize,
    pub(crate) shape: Shape,
    /// Where the built-in undo files are, if not with the logs. It changes as the shape does.
    pub(crate) undo_directory: Option<PathBuf>,
    pub(crate) system: SystemFiles,
    pub(crate) state: State,
    /// Above every LSN and transaction id at the last clean stop. New logs start here, since a tablespace
    /// may come to a core whose own counters were lower.
    pub(crate) lsn_floor: Lsn,
    pub(crate) trx_floor: TrxId,
}

impl Manifest {
    pub(crate) fn paths(&self, datadir: &Path) -> Paths {
        Paths { datadir: datadir.to_owned(), undo_directory: self.undo_directory.clone() }
    }

    /// The first whole copy in the file's bytes.
    pub(crate) fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        let body = match ENVELOPE.open(bytes, path)? {
            Some(body) => body,
            None => ENVELOPE.open_whole(bytes.get(COPY_BYTES..).unwrap_or_default(), path)?,
        };
        serde_json::from_slice(body).map_err(|cause| Error::damaged(path, cause))
    }

    /// Also makes both copies say what was read, durably, whatever a crash left of the last change.
    pub(crate) fn read(files: &dyn FileSystem, paths: &Paths) -> Result<Option<Self>> {
        let path = paths.manifest();
        if !files.exists(&path).doing("look for", &path)? {
            return Ok(None);
        }
        let (file, mut bytes) =
            (files.open(&path, OpenMode::Existing).doing("open", &path)?, Buffer::new(FILE_BYTES));
        let read = files
            .sync_dir(&paths.private_dir())
            .and_then(|()| file.sync())
            .and_then(|()| file.read_exact_at(&mut bytes, 0));
        read.doing("read", &path)?;
        let manifest = Self::parse(&bytes, &path)?;
        if bytes[..COPY_BYTES] != bytes[COPY_BYTES..] {
            let other = if ENVELOPE.open(&bytes, &path)?.is_some() { COPY_BYTES } else { 0 };
            write_copy(&*file, &manifest.to_copy(&path)?, other).doing("write", &path)?;
        }
        Ok(Some(manifest))
    }

    fn to_copy(&self, path: &Path) -> Result<Vec<u8>> {
        let body = serde_json::to_vec(self).map_err(std::io::Error::other).doing("write", path)?;
        let mut copy = ENVELOPE.seal(&body);
        if copy.len() > COPY_BYTES {
            return Err(Error::new(
                Code::WRONG_VALUE_FOR_VAR,
                "the paths in innodb_data_file_path and innodb_undo_directory are too long together",
            ));
        }
        copy.resize(COPY_BYTES, 0);
        Ok(copy)
    }

    /// Overwrites one copy after the other. That needs no free block, so a full disk prevents no start or stop.
    pub(crate) fn enter(&mut self, state: State, files: &dyn FileSystem, paths: &Paths) -> Result<()> {
        self.state = state;
        let path = paths.manifest();
        let copy = self.to_copy(&path)?;
        if !files.exists(&path).doing("look for", &path)? {
            return replace_file(files, &path, &copy.repeat(2));
        }
        let file = files.open(&path, OpenMode::Existing).doing("open", &path)?;
        [0, COPY_BYTES]
            .into_iter()
            .try_for_each(|offset| write_copy(&*file, &copy, offset))
            .doing("write", &path)
    }
}

fn write_copy(file: &dyn RawFile, copy: &[u8], offset: usize) -> std::io::Result<()> {
    file.write_all_at(&Slice::copy_of(copy), offset as u64).and_then(|()| file.sync())
}
