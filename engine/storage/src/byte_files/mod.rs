//! Named byte files inside a general tablespace, beside its tables.
//!
//! They are the rows of one hidden table in that tablespace, so each change is a transaction, and whatever
//! checks, copies or shrinks tables does the same for them.

mod reader;
mod store;
pub mod stored;
mod writer;

use std::fmt;
use std::ops::Bound;

pub use reader::FileReader;
use ringspace_format::SpaceId;
use store::Store;
pub use stored::{MAX_FILE_BYTES, MAX_FILE_NAME_BYTES, check_file_name};
pub use writer::FileWriter;

use crate::dictionary::{TableName, TablespaceKind};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::trx::Access;

/// Tells the files of one tablespace apart. No id is given twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId(pub u64);

/// Names a file until it is removed, through restarts and a rename of its tablespace. It holds nothing open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct FileHandle {
    pub space: SpaceId,
    pub file: FileId,
}

impl FileHandle {
    pub fn new(space: SpaceId, file: FileId) -> Self {
        Self { space, file }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileInfo {
    pub name: String,
    pub handle: FileHandle,
    /// With its holes.
    pub size_bytes: u64,
    /// Counts the changes to the file. It is 0 while the file is being created.
    pub generation: u64,
}

/// A file as calls take it: a [`FileHandle`], or the pair of the tablespace's name and the file's.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum FileAddress<'a> {
    Handle(FileHandle),
    Named { tablespace: &'a str, name: &'a str },
}

impl From<FileHandle> for FileAddress<'_> {
    fn from(handle: FileHandle) -> Self {
        Self::Handle(handle)
    }
}

impl<'a> From<(&'a str, &'a str)> for FileAddress<'a> {
    fn from((tablespace, name): (&'a str, &'a str)) -> Self {
        Self::Named { tablespace, name }
    }
}

impl fmt::Display for FileAddress<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Handle(handle) => write!(f, "file {} of tablespace {}", handle.file.0, handle.space),
            Self::Named { tablespace, name } => write!(f, "file '{name}' in tablespace `{tablespace}`"),
        }
    }
}

impl FileAddress<'_> {
    fn not_found(self) -> Error {
        Error::new(Code::FILE_NOT_FOUND, format_args!("there is no {self}; write it first"))
    }
}

/// Whether a file that is missing is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfMissing {
    Fail,
    Create,
}

impl TableName {
    /// The database of the engine's own tables, which no statement can name.
    pub const INTERNAL_DATABASE: &str = "#ringspace";

    /// The hidden table that has the byte files of a tablespace.
    pub fn of_files(space: SpaceId) -> Self {
        Self::new(Self::INTERNAL_DATABASE, format!("files_{space}"))
    }

    pub fn is_internal(&self) -> bool {
        self.database == Self::INTERNAL_DATABASE
    }
}

impl Engine {
    fn space_for_files(&self, tablespace: &str) -> Result<SpaceId> {
        Ok(self.shared.catalog.read().space_of_kind(tablespace, TablespaceKind::General)?.1.id)
    }

    fn space_of_file(&self, file: FileAddress<'_>) -> Result<SpaceId> {
        match file {
            FileAddress::Handle(handle) => Ok(handle.space),
            FileAddress::Named { tablespace, name } => {
                self.space_for_files(tablespace).and_then(|space| check_file_name(name).map(|()| space))
            }
        }
    }

    /// Finds a byte file, for its handle and size.
    pub async fn open_file(
        &self,
        file: impl Into<FileAddress<'_>>,
        if_missing: IfMissing,
    ) -> Result<FileInfo> {
        let file = file.into();
        match self.file_reader(file).await {
            Err(error) if error.code() == Code::FILE_NOT_FOUND && if_missing == IfMissing::Create => {
                self.file_writer(file, if_missing).await?.commit().await
            }
            reader => Ok(reader?.info().clone()),
        }
    }

    /// Up to `limit` files of a general tablespace whose names follow `after`, in the order of their bytes.
    pub async fn list_files(
        &self,
        tablespace: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<FileInfo>> {
        match Store::open(self, self.space_for_files(tablespace)?, Access::Read).await? {
            Some(mut store) => store.entries(after.map_or(Bound::Unbounded, Bound::Excluded), limit).await,
            None => Ok(Vec::new()),
        }
    }

    /// See [`FileReader::read`].
    pub async fn read_file(
        &self,
        file: impl Into<FileAddress<'_>>,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<usize> {
        self.file_reader(file.into()).await?.read(offset, buffer).await
    }

    /// Writes all of `bytes` durably, or none. A file that is given by name is created if it is missing.
    pub async fn write_file(
        &self,
        file: impl Into<FileAddress<'_>>,
        offset: u64,
        bytes: &[u8],
    ) -> Result<FileInfo> {
        let mut writer = self.file_writer(file.into(), IfMissing::Create).await?;
        writer.write(offset, bytes).await?;
        writer.commit().await
    }

    /// See [`FileWriter::truncate`].
    pub async fn truncate_file(&self, file: impl Into<FileAddress<'_>>, size_bytes: u64) -> Result<FileInfo> {
        let mut writer = self.file_writer(file.into(), IfMissing::Fail).await?;
        writer.truncate(size_bytes).await?;
        writer.commit().await
    }

    pub async fn remove_file(&self, file: impl Into<FileAddress<'_>>) -> Result<()> {
        self.file_writer(file.into(), IfMissing::Fail).await?.remove().await
    }

    /// Like [`Self::drop_tablespace`], but its byte files go with it, even if they cannot be read.
    pub async fn drop_tablespace_with_files(&self, name: &str) -> Result<()> {
        let name = name.to_owned();
        self.shared.run_ddl(|core| async move { core.drop_tablespace(name, true).await }).await
    }
}
