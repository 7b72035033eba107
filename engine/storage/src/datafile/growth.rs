//! How far a tablespace's file grows when its pages run out, and where that ends.
//!
//! The header on page 0 claims room in InnoDB's steps whatever is set here; the file may be ahead of it.

use std::path::PathBuf;

use ringspace_format::space::{Geometry, SpaceFlags};
use ringspace_format::{PageSize, SpaceId};
use serde::{Deserialize, Serialize};

use super::path::Size;
use super::{FileSet, MEGABYTE};
use crate::core::Core;
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::io::File;

const AUTOEXTEND_UNIT_BYTES: u64 = 4 << 20;
const MAX_AUTOEXTEND_BYTES: u64 = 4 << 30;

/// One for each segment of the dictionary.
const RESERVE_EXTENTS: u32 = 2;

/// The end of the system tablespace, which only statements that remove something may use. The file always has
/// it, so neither its maximum nor a full disk can keep a table from being dropped.
pub(crate) fn reserve_pages(page_size: PageSize) -> u32 {
    RESERVE_EXTENTS * Geometry::new(SpaceFlags::system(page_size)).extent_pages()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Growth {
    #[default]
    AsNeeded,
    /// `AUTOEXTEND_SIZE`: the file's length is a multiple of these bytes.
    Steps(u64),
    /// A raw device, which has one size and is never renamed or removed.
    Device,
}

impl Growth {
    /// From an `AUTOEXTEND_SIZE` clause.
    pub(crate) fn by(bytes: Option<u64>) -> Result<Self> {
        match bytes {
            None | Some(0) => Ok(Self::AsNeeded),
            Some(bytes) if !(AUTOEXTEND_UNIT_BYTES..=MAX_AUTOEXTEND_BYTES).contains(&bytes) => {
                Err(Error::new(
                    Code::INNODB_AUTOEXTEND_SIZE_OUT_OF_RANGE,
                    "AUTOEXTEND_SIZE must be 0, or from 4M to 4G",
                ))
            }
            Some(bytes) if !bytes.is_multiple_of(AUTOEXTEND_UNIT_BYTES) => Err(Error::new(
                Code::INNODB_INVALID_AUTOEXTEND_SIZE_VALUE,
                "AUTOEXTEND_SIZE must be a multiple of 4M",
            )),
            Some(bytes) => Ok(Self::Steps(bytes)),
        }
    }

    pub(crate) fn is_default(&self) -> bool {
        *self == Self::AsNeeded
    }

    pub(crate) fn step_bytes(self) -> Option<u64> {
        if let Self::Steps(bytes) = self { Some(bytes) } else { None }
    }
}

/// One file of a tablespace.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct DataFile {
    #[schema(value_type = String)]
    pub path: PathBuf,
    /// The size that a setting gives it.
    pub initial_bytes: Option<u64>,
    /// The size that a setting limits it to.
    pub max_bytes: Option<u64>,
    /// From `AUTOEXTEND_SIZE` or `innodb_autoextend_increment`.
    pub autoextend_bytes: Option<u64>,
    pub is_raw: bool,
}

impl FileSet {
    pub(crate) fn describe(&self, increment_bytes: u64) -> Vec<DataFile> {
        let describe = |(position, member): (usize, &super::Member)| {
            let grows = self.autoextend && position + 1 == self.members.len();
            DataFile {
                path: member.path.clone(),
                initial_bytes: Some(member.bytes),
                max_bytes: if grows { self.max_bytes } else { Some(member.bytes) },
                autoextend_bytes: grows.then_some(increment_bytes),
                is_raw: member.raw,
            }
        };
        self.members.iter().enumerate().map(describe).collect()
    }
}

impl Engine {
    /// The files of a tablespace in the order of its pages; none if it does not exist.
    pub fn data_files(&self, id: SpaceId) -> Vec<DataFile> {
        if id == SpaceId::SYSTEM {
            return self.shared.system_files.describe(self.autoextend_increment_bytes());
        }
        if id == crate::temporary::SPACE {
            return self.shared.temporary_files().describe(self.autoextend_increment_bytes());
        }
        let catalog = self.shared.catalog.read();
        let file = catalog.space(id).map(|(_, space)| DataFile {
            path: self.shared.paths.data_file(&space.file),
            initial_bytes: None,
            max_bytes: None,
            autoextend_bytes: space.growth.step_bytes(),
            is_raw: space.is_device(),
        });
        file.into_iter().collect()
    }
}

impl Core {
    fn full(&self, id: SpaceId, file: &File, most_bytes: u64) -> Error {
        let remedy = match self.spaces.borrow().set(id) {
            Some(_) if id == SpaceId::SYSTEM => "or give innodb_data_file_path a higher max or another file",
            Some(_) => "or give innodb_temp_data_file_path a higher max",
            None => "or move some to another tablespace",
        };
        let (path, most) = (file.path(), Size(most_bytes));
        let message = format!(
            "The table is full: the tablespace in {} cannot grow beyond {most}; drop tables in it, {remedy}",
            path.display()
        );
        Error::new(Code::RECORD_FILE_FULL, message)
    }

    /// Lengthens a file from `current` to at least `needed` bytes, without a sync, and gives its new length.
    pub(crate) async fn extend(&self, id: SpaceId, file: &File, current: u64, needed: u64) -> Result<u64> {
        let (most, least, wanted) = {
            let spaces = self.spaces.borrow();
            let (least, wanted) = match (spaces.set(id), spaces.growth(id)) {
                (Some(_), _) => (
                    needed.next_multiple_of(MEGABYTE),
                    current + (needed - current).next_multiple_of(self.shared.tunables.autoextend_bytes()),
                ),
                (None, Growth::Steps(step)) => (needed, needed.next_multiple_of(step)),
                (None, _) => (needed, needed),
            };
            (self.most_bytes(id), least, wanted)
        };
        if least > most {
            return Err(self.full(id, file, most));
        }
        let mut length = wanted.min(most);
        while let Err(error) = file.allocate(current, length - current).await {
            // Part of the range may have been reserved; others need that space more.
            let _ = file.truncate(current).await;
            if error.code() != Code::DISK_FULL || length == least {
                return Err(error);
            }
            length = least;
        }
        Ok(length)
    }
}
