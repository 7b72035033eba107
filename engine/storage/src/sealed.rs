//! The envelope of our own small structures: manifest, log headers, doublewrite directories, parked redo.
//!
//! ```text
//!  0  8  magic
//!  8  4  format version
//! 12  4  length of the body
//! 16  4  CRC-32 of the 16 bytes above and the body
//! 20     body
//! ```

use std::path::Path;

use ringspace_format::ReadBytes;

use crate::error::{Code, Error, IoContext, Result};
use crate::io::{FileSystem, OpenMode, Slice, parent_of};

const VERSION_OFFSET: usize = 8;
const LEN_OFFSET: usize = 12;
const CRC_OFFSET: usize = 16;
const BODY_OFFSET: usize = 20;

/// One kind of structure, and the newest version of it that we know.
pub(crate) struct Envelope {
    pub(crate) name: &'static str,
    pub(crate) magic: &'static [u8; 8],
    pub(crate) version: u32,
}

fn crc(header: &[u8], body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&header[..CRC_OFFSET]);
    hasher.update(body);
    hasher.finalize()
}

impl Envelope {
    pub(crate) fn seal(&self, body: &[u8]) -> Vec<u8> {
        let len = u32::try_from(body.len()).expect("a sealed structure is under 4 GiB");
        let mut bytes = [&self.magic[..], &self.version.to_be_bytes(), &len.to_be_bytes()].concat();
        bytes.extend(crc(&bytes, body).to_be_bytes());
        bytes.extend(body);
        bytes
    }

    /// The body; `None` if the bytes are torn or something else. A newer version is an error.
    pub(crate) fn open<'a>(&self, bytes: &'a [u8], path: &Path) -> Result<Option<&'a [u8]>> {
        if bytes.len() < BODY_OFFSET || !bytes.starts_with(self.magic) {
            return Ok(None);
        }
        let body = bytes[BODY_OFFSET..].get(..bytes.u32_at(LEN_OFFSET) as usize);
        let Some(body) = body.filter(|body| crc(bytes, body) == bytes.u32_at(CRC_OFFSET)) else {
            return Ok(None);
        };
        self.accept_version(bytes.u32_at(VERSION_OFFSET), path)?;
        Ok(Some(body))
    }

    pub(crate) fn accept_version(&self, version: u32, path: &Path) -> Result<()> {
        if version <= self.version {
            return Ok(());
        }
        let (path, name, known) = (path.display(), self.name, self.version);
        let message = format!(
            "{path} has version {version} of the {name} format and this release reads up to {known}; \
             use a newer release"
        );
        Err(Error::new(Code::NOT_SUPPORTED_YET, message))
    }

    /// The body of a file that holds one structure, which must be whole.
    pub(crate) fn open_whole<'a>(&self, bytes: &'a [u8], path: &Path) -> Result<&'a [u8]> {
        self.open(bytes, path)?
            .ok_or_else(|| Error::damaged(path, format_args!("it is no valid {}", self.name)))
    }

    /// Reads a file that [`Self::write_file`] wrote, if it exists.
    pub(crate) fn read_file(&self, files: &dyn FileSystem, path: &Path) -> Result<Option<Vec<u8>>> {
        if !files.exists(path).doing("look for", path)? {
            return Ok(None);
        }
        let file = files.open(path, OpenMode::Existing).doing("open", path)?;
        let size = file.size_bytes().doing("measure", path)? as usize;
        let mut bytes = crate::io::Buffer::new(size.max(1).next_multiple_of(crate::io::BLOCK_BYTES));
        file.read_exact_at(&mut bytes, 0).doing("read", path)?;
        Ok(Some(self.open_whole(&bytes, path)?.to_vec()))
    }

    pub(crate) fn write_file(&self, files: &dyn FileSystem, path: &Path, body: &[u8]) -> Result<()> {
        replace_file(files, path, &self.seal(body))
    }
}

/// Creates or replaces a file atomically and durably.
pub(crate) fn replace_file(files: &dyn FileSystem, path: &Path, bytes: &[u8]) -> Result<()> {
    let next = path.with_extension("next");
    let replace = || {
        if files.exists(&next)? {
            files.remove(&next)?;
        }
        let file = files.open(&next, OpenMode::CreateNew)?;
        file.write_all_at(&Slice::copy_of(bytes), 0)?;
        file.sync()?;
        files.rename(&next, path)?;
        files.sync_dir(parent_of(path))
    };
    replace().doing("write", path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_is_told_from_a_newer_version() {
        let envelope = Envelope { name: "sample", magic: b"RSPSAMPL", version: 1 };
        let path = Path::new("f");
        let mut bytes = envelope.seal(b"body");
        assert_eq!(envelope.open(&bytes, path), Ok(Some(&b"body"[..])));
        bytes[VERSION_OFFSET] ^= 1;
        assert_eq!(envelope.open(&bytes, path), Ok(None));
        let newer = Envelope { version: 2, ..envelope }.seal(b"body");
        assert!(
            envelope.open(&newer, path).unwrap_err().message().contains("version 2 of the sample format")
        );
    }
}
