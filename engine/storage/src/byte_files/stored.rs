//! The rows in which a tablespace keeps its byte files. Numbers are big-endian.
//!
//! ```text
//! file   key          value
//! 0      the name     the directory entry
//! id     empty        the name
//! id     offset (8)   the bytes from there on; what no row holds is zeros
//!
//! directory entry:  0  4  magic       5  8  file id       21  8  generation
//!                   4  1  version    13  8  size in bytes
//! ```

use ringspace_format::collation::Collation;
use ringspace_format::row::Row;
use ringspace_format::schema::{Column, Index, TableDef};
use ringspace_format::types::{ColumnType, Excerpt};
use ringspace_format::{Damage, PageSize, ReadBytes, SpaceId};

use super::{FileHandle, FileId, FileInfo};
use crate::error::{Code, Error, Result};

const MAGIC: &[u8] = b"RSPF";
const VERSION: u8 = 1;

const VERSION_OFFSET: usize = 4;
const ID_OFFSET: usize = 5;
const SIZE_OFFSET: usize = 13;
const GENERATION_OFFSET: usize = 21;
const ENTRY_LEN: usize = 29;

/// The `file` of the directory's rows.
pub(super) const DIRECTORY: FileId = FileId(0);

/// The longest name, in bytes of UTF-8.
pub const MAX_FILE_NAME_BYTES: usize = 255;

/// The largest size of a file, holes included.
pub const MAX_FILE_BYTES: u64 = 64 << 40;

/// A chunk is as many whole BLOB pages as take this much room.
const CHUNK_ROOM_BYTES: usize = 64 << 10;
const BLOB_PAGE_OVERHEAD_BYTES: usize = 54;

/// Every offset in a key is a multiple of this.
pub(super) fn chunk_bytes(page_size: PageSize) -> u64 {
    (CHUNK_ROOM_BYTES - CHUNK_ROOM_BYTES / page_size.bytes() * BLOB_PAGE_OVERHEAD_BYTES) as u64
}

/// The table of a tablespace's files. Its AUTO_INCREMENT counter gives the file ids.
pub fn definition() -> TableDef {
    let collation = Collation::BINARY;
    let file = Column::new("file", ColumnType::Int { bytes: 8, unsigned: true }).not_null();
    let columns = vec![
        Column { auto_increment: true, ..file },
        Column::new("key", ColumnType::VarChar { chars: MAX_FILE_NAME_BYTES as u16, collation }).not_null(),
        Column::new("value", ColumnType::Text { length_bytes: 3, collation }).not_null(),
    ];
    TableDef::new(columns, vec![Index::primary([0, 1])])
}

/// Accepts only names that are plain relative paths, so that any of them can be extracted into a directory.
pub fn check_file_name(name: &str) -> Result<()> {
    let problem = if name.len() > MAX_FILE_NAME_BYTES {
        "it is longer than 255 bytes"
    } else if name.contains(char::is_control) {
        "it has a control character"
    } else if name.split('/').any(|part| matches!(part, "" | "." | "..")) {
        "it is empty, `.` or `..`, or has such a part before or after a `/`"
    } else {
        return Ok(());
    };
    let name = Excerpt(name.as_bytes());
    Err(Error::new(
        Code::WRONG_FILE_NAME,
        format_args!("Incorrect file name {name}: {problem}; choose another"),
    ))
}

pub(super) fn entry_bytes(info: &FileInfo) -> Vec<u8> {
    let numbers = [info.handle.file.0, info.size_bytes, info.generation].map(u64::to_be_bytes);
    [MAGIC, &[VERSION], numbers.as_flattened()].concat()
}

/// What one row says.
#[derive(Debug)]
#[non_exhaustive]
pub enum StoredRow<'a> {
    /// These come first in key order.
    Entry(FileInfo),
    Name(&'a str),
    Chunk {
        file: FileId,
        offset: u64,
        bytes: &'a [u8],
    },
}

impl<'a> StoredRow<'a> {
    pub fn parse(space: SpaceId, row: Row<'a>) -> Result<Self, Damage> {
        let invalid = |what| Damage::new(what, "a valid one", "other bytes");
        let name = |bytes: &'a [u8]| {
            let name = str::from_utf8(bytes).ok().filter(|name| check_file_name(name).is_ok());
            name.ok_or_else(|| Damage::new("name of a file", "a plain relative path", Excerpt(bytes)))
        };
        let (Some(file @ [_, _, _, _, _, _, _, _]), Some(key), Some(value)) =
            (row.get(0), row.get(1), row.get(2))
        else {
            return Err(invalid("row of a file"));
        };
        match (FileId(file.u64_at(0)), key.len()) {
            (DIRECTORY, _) => match value.get(VERSION_OFFSET).filter(|_| value.starts_with(MAGIC)) {
                Some(&VERSION) if value.len() == ENTRY_LEN && value.u64_at(SIZE_OFFSET) <= MAX_FILE_BYTES => {
                    Ok(Self::Entry(FileInfo {
                        name: name(key)?.to_owned(),
                        handle: FileHandle::new(space, FileId(value.u64_at(ID_OFFSET))),
                        size_bytes: value.u64_at(SIZE_OFFSET),
                        generation: value.u64_at(GENERATION_OFFSET),
                    }))
                }
                Some(&newer) if newer > VERSION => {
                    Err(Damage::new("version of a file's entry", VERSION, newer))
                }
                _ => Err(invalid("entry of a file")),
            },
            (_, 0) => name(value).map(Self::Name),
            (file, 8) if key.u64_at(0) < MAX_FILE_BYTES => {
                Ok(Self::Chunk { file, offset: key.u64_at(0), bytes: value })
            }
            _ => Err(invalid("key of a file's chunk")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chunk_fills_its_pages() {
        for size in PageSize::ALL {
            let capacity = ringspace_format::blob::page_capacity(size);
            assert_eq!(chunk_bytes(size) as usize, capacity * (CHUNK_ROOM_BYTES / size.bytes()));
        }
    }
}
