//! The file that says what a data directory is, and where the engine's own files are.

use std::path::{Path, PathBuf};

use ringspace_format::{Lsn, PageSize, SpaceId, TrxId};
use serde::{Deserialize, Serialize};

use crate::core::CoreId;
use crate::error::{Error, Result};
use crate::io::FileSystem;
use crate::sealed::Envelope;

pub(crate) const ENVELOPE: Envelope = Envelope { name: "manifest", magic: b"RSPMANIF", version: 1 };

/// Where things are. No database can have the directory's name, because `#` is escaped in file names.
#[derive(Clone, Debug)]
pub(crate) struct Paths {
    pub(crate) datadir: PathBuf,
    pub(crate) undo_directory: Option<PathBuf>,
}

impl Paths {
    pub(crate) const SYSTEM_FILE: &str = "ibdata1";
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

    pub(crate) fn parse(body: &[u8], path: &Path) -> Result<Self> {
        serde_json::from_slice(body).map_err(|cause| Error::damaged(path, cause))
    }

    pub(crate) fn read(files: &dyn FileSystem, paths: &Paths) -> Result<Option<Self>> {
        let path = paths.manifest();
        ENVELOPE.read_file(files, &path)?.map(|body| Self::parse(&body, &path)).transpose()
    }

    pub(crate) fn enter(&mut self, state: State, files: &dyn FileSystem, paths: &Paths) -> Result<()> {
        self.state = state;
        let body = serde_json::to_vec(self).expect("a manifest is plain data");
        ENVELOPE.write_file(files, &paths.manifest(), &body)
    }
}
