//! Reading one version of a byte file.

use super::store::Store;
use super::{FileAddress, FileInfo};
use crate::engine::Engine;
use crate::error::Result;
use crate::trx::Access;

/// A byte file as it was when the reader was made. It holds a snapshot, and keeps no writer waiting.
#[derive(Debug)]
pub struct FileReader {
    store: Store,
    info: FileInfo,
}

impl Engine {
    /// For several reads that must agree with each other.
    pub async fn file_reader(&self, file: impl Into<FileAddress<'_>>) -> Result<FileReader> {
        let file = file.into();
        let store = Store::open(self, self.space_of_file(file)?, Access::Read).await?;
        let mut store = store.ok_or_else(|| file.not_found())?;
        let info = store.find(file).await?.ok_or_else(|| file.not_found())?;
        Ok(FileReader { store, info })
    }
}

impl FileReader {
    pub fn info(&self) -> &FileInfo {
        &self.info
    }

    /// Fills `buffer` from `offset` on, as far as the file goes, and gives the number of bytes. Holes are zeros.
    pub async fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let len = self.info.size_bytes.saturating_sub(offset).min(buffer.len() as u64) as usize;
        self.store.read(self.info.handle.file, offset, &mut buffer[..len]).await.map(|()| len)
    }
}
