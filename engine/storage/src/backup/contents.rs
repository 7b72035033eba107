//! What a backup directory holds.
//!
//! ```text
//! space_<id>   the pages of a tablespace up to the last that may be in use, each as of some moment of the backup
//! redo_<core>  whole frames of a core's log, from a checkpoint before the first page was read to the cut
//! manifest     sealed JSON with the length and the CRC-32 of each of them; it is written last
//! ```
//!
//! The manifest's version covers the other files, and must rise with that of pages, dictionary, redo or undo.

use std::path::{Component, Path};

use ringspace_format::{Lsn, SpaceId};
use serde::{Deserialize, Serialize};

use crate::core::CoreId;
use crate::error::{Code, Error, IoContext, Result};
use crate::io::{BLOCK_BYTES, Buffer, FileSystem, OpenMode};
use crate::manifest::Manifest;
use crate::sealed::Envelope;

const ENVELOPE: Envelope = Envelope { name: "backup manifest", magic: b"RSPBACKP", version: 1 };
const MANIFEST_FILE: &str = "manifest";

/// Room for two million tablespaces.
const MAX_MANIFEST_BYTES: u64 = 1 << 30;
const READ_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Digest {
    pub(super) bytes: u64,
    crc32: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SavedSpace {
    pub(super) id: SpaceId,
    /// Where it is restored to, relative to the data directory.
    pub(super) file: String,
    /// Where it was, if not there.
    pub(super) moved_from: Option<String>,
    /// The length of the restored file, which goes on with free pages after the saved ones.
    pub(super) size_pages: u32,
    /// When the pages after the saved ones were all free. Earlier redo for them is void: a shrink may have cut them off.
    pub(super) measured_at: Lsn,
    pub(super) saved: Digest,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SavedLog {
    pub(super) start: Lsn,
    pub(super) saved: Digest,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Contents {
    /// When the cut was made, in seconds since 1970.
    pub(super) taken_at: u64,
    pub(super) source: Manifest,
    /// The directories of the databases.
    pub(super) directories: Vec<String>,
    pub(super) spaces: Vec<SavedSpace>,
    /// One for each core.
    pub(super) logs: Vec<SavedLog>,
}

pub(super) fn space_file(id: SpaceId) -> String {
    format!("space_{id}")
}

pub(super) fn log_file(core: CoreId) -> String {
    format!("redo_{core}")
}

pub(super) fn is_part_of_backup(path: &Path) -> bool {
    let name = path.file_stem().and_then(|name| name.to_str()).unwrap_or_default();
    matches!(
        name.trim_end_matches(|character: char| character.is_ascii_digit()),
        "space_" | "redo_" | MANIFEST_FILE
    )
}

/// Whether a stored path stays inside the data directory.
pub(super) fn is_inside(path: &str) -> bool {
    !path.is_empty() && Path::new(path).components().all(|part| matches!(part, Component::Normal(_)))
}

fn unusable(path: &Path, why: impl std::fmt::Display) -> Error {
    Error::damaged(path, format_args!("{why}; use another backup"))
}

impl Digest {
    pub(super) fn add(&mut self, bytes: &[u8]) {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.crc32);
        hasher.update(bytes);
        (self.bytes, self.crc32) = (self.bytes + bytes.len() as u64, hasher.finalize());
    }

    /// Passes a file on in pieces with their offsets, and fails unless all of it was as it was written.
    pub(super) fn read(
        self,
        files: &dyn FileSystem,
        path: &Path,
        mut take: impl FnMut(&[u8], u64) -> Result<()>,
    ) -> Result<()> {
        if !files.exists(path).doing("look for", path)? {
            return Err(unusable(path, "it is missing"));
        }
        let file = files.open(path, OpenMode::ReadOnly).doing("open", path)?;
        let size = file.size_bytes().doing("measure", path)?;
        if size != self.bytes || !size.is_multiple_of(BLOCK_BYTES as u64) {
            return Err(unusable(path, format_args!("it has {size} bytes and not {}", self.bytes)));
        }
        let (mut buffer, mut found) = (Buffer::new(READ_BYTES), Self::default());
        while found.bytes < size {
            let piece = &mut buffer[..(size - found.bytes).min(READ_BYTES as u64) as usize];
            file.read_exact_at(piece, found.bytes).doing("read", path)?;
            take(piece, found.bytes)?;
            found.add(piece);
        }
        if found.crc32 != self.crc32 {
            return Err(unusable(path, "its checksum is not the one in the manifest"));
        }
        Ok(())
    }
}

impl Contents {
    pub(super) fn write(&self, files: &dyn FileSystem, directory: &Path) -> Result<()> {
        let path = directory.join(MANIFEST_FILE);
        let body = serde_json::to_vec(self).map_err(std::io::Error::other).doing("write", &path)?;
        files.sync_dir(directory).doing("sync", directory)?;
        ENVELOPE.write_file(files, &path, &body)
    }

    pub(super) fn read(files: &dyn FileSystem, directory: &Path) -> Result<Self> {
        let path = files.resolve_dir(directory).doing("read the backup", directory)?.join(MANIFEST_FILE);
        if !files.exists(&path).doing("look for", &path)? {
            let message =
                format!("{} is missing, so this is an unfinished backup or none at all", path.display());
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        let file = files.open(&path, OpenMode::ReadOnly).doing("open", &path)?;
        let size = file.size_bytes().doing("measure", &path)?;
        if !(1..=MAX_MANIFEST_BYTES).contains(&size) || !size.is_multiple_of(BLOCK_BYTES as u64) {
            return Err(unusable(&path, format_args!("no manifest has {size} bytes")));
        }
        let mut bytes = Buffer::new(size as usize);
        file.read_exact_at(&mut bytes, 0).doing("read", &path)?;
        let contents: Self = serde_json::from_slice(ENVELOPE.open_whole(&bytes, &path)?)
            .map_err(|cause| unusable(&path, cause))?;
        let mut places = contents.spaces.iter().map(|space| &space.file).chain(&contents.directories);
        let is_aligned =
            |log: &SavedLog| log.start.0.is_multiple_of(BLOCK_BYTES as u64) && log.start.0 < 1 << 62;
        if !places.all(|place| is_inside(place)) || !contents.logs.iter().all(is_aligned) {
            return Err(unusable(&path, "it names an impossible place"));
        }
        if contents.logs.len() != contents.source.shape.cores {
            return Err(unusable(&path, "it lacks the log of a core"));
        }
        Ok(contents)
    }

    /// The name and the digest of each file but the manifest.
    pub(super) fn files(&self) -> impl Iterator<Item = (String, Digest)> {
        let logs = self.logs.iter().enumerate().map(|(core, log)| (log_file(CoreId::new(core)), log.saved));
        self.spaces.iter().map(|space| (space_file(space.id), space.saved)).chain(logs)
    }
}
