//! Changing a byte file, all or nothing.

use super::store::{Store, no_rows, push_row};
use super::{FileAddress, FileInfo, IfMissing, MAX_FILE_BYTES};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::trx::Access;

/// Consecutive writes are gathered up to this size.
const BATCH_BYTES: usize = 1 << 20;

/// How often other writers may create and remove a file while this one tries to create it.
const MAX_CREATIONS: usize = 64;

/// Changes to one byte file that take effect together at [`commit`](Self::commit), or not at all.
///
/// Other writers of the file wait meanwhile, up to the lock wait timeout; readers see it unchanged.
#[derive(Debug)]
pub struct FileWriter {
    /// Away during a call, and for good if that fails or is dropped.
    store: Option<Store>,
    info: FileInfo,
    is_changed: bool,
    /// No chunk holds a byte from here on.
    stored_end: u64,
    pending: Vec<u8>,
    pending_offset: u64,
}

impl Engine {
    /// Locks a file, for changes of any size. Only one that is given by name can be created.
    pub async fn file_writer(
        &self,
        file: impl Into<FileAddress<'_>>,
        if_missing: IfMissing,
    ) -> Result<FileWriter> {
        let file = file.into();
        let new_name = match file {
            FileAddress::Named { name, .. } if if_missing == IfMissing::Create => Some(name),
            _ => None,
        };
        for _ in 0..MAX_CREATIONS {
            let space = self.space_of_file(file)?;
            let Some(mut store) = Store::open(self, space, Access::Write).await? else {
                new_name.ok_or_else(|| file.not_found())?;
                self.shared.run_ddl(move |core| async move { core.create_file_table(space).await }).await?;
                continue;
            };
            let info = match store.find(file).await? {
                None => store.create(new_name.ok_or_else(|| file.not_found())?).await?,
                found => found,
            };
            if let Some(info) = info {
                let (is_changed, stored_end) = (info.generation == 0, info.size_bytes);
                let (store, pending) = (Some(store), Vec::new());
                return Ok(FileWriter { store, info, is_changed, stored_end, pending, pending_offset: 0 });
            }
        }
        Err(Error::new(
            Code::LOCK_WAIT_TIMEOUT,
            format_args!("others keep creating and removing {file}; try again"),
        ))
    }
}

impl FileWriter {
    /// With the size that the changes so far give it.
    pub fn info(&self) -> &FileInfo {
        &self.info
    }

    fn take_store(&mut self) -> Result<Store> {
        self.store.take().ok_or_else(|| {
            let message = format!("an earlier change to the file '{}' failed; start again", self.info.name);
            Error::new(Code::QUERY_INTERRUPTED, message)
        })
    }

    fn check_end(&self, end: u64) -> Result<()> {
        if end > MAX_FILE_BYTES {
            let message = format!("the file '{}' cannot be longer than 64 TiB", self.info.name);
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        Ok(())
    }

    /// Writes at any offset. What lies between the old end and `offset` is a hole: it reads as zeros and takes
    /// no room. After an error the writer can only be dropped.
    pub async fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut store = self.take_store()?;
        self.check_end(offset.saturating_add(bytes.len() as u64))?;
        if offset != self.pending_end() {
            self.flush(&mut store, self.pending_end()).await?;
            self.pending_offset = offset;
        }
        for piece in bytes.chunks(BATCH_BYTES) {
            self.pending.extend_from_slice(piece);
            let end = self.pending_end();
            (self.info.size_bytes, self.is_changed) = (self.info.size_bytes.max(end), true);
            if self.pending.len() >= BATCH_BYTES {
                let whole_chunks = end - end % store.chunk_bytes;
                self.flush(&mut store, whole_chunks).await?;
            }
        }
        self.store = Some(store);
        Ok(())
    }

    fn pending_end(&self) -> u64 {
        self.pending_offset + self.pending.len() as u64
    }

    /// Stores the pending bytes up to the offset `end`, in new chunks that replace those they touch.
    async fn flush(&mut self, store: &mut Store, end: u64) -> Result<()> {
        let (file, start, chunk_bytes) = (self.info.handle.file, self.pending_offset, store.chunk_bytes);
        if start == end {
            return Ok(());
        }
        let (first, last_end) = (start - start % chunk_bytes, end.next_multiple_of(chunk_bytes));
        let (head_len, new_len) = ((start - first) as usize, (end - start) as usize);
        let mut bytes = vec![0; (last_end.min(self.stored_end).max(end) - first) as usize];
        bytes[head_len..][..new_len].copy_from_slice(&self.pending[..new_len]);
        if first < self.stored_end {
            store.read(file, first, &mut bytes[..head_len]).await?;
            store.read(file, end, &mut bytes[head_len + new_len..]).await?;
            store.delete_chunks(file, first..end).await?;
        }
        let mut rows = no_rows();
        for (offset, chunk) in (first..).step_by(chunk_bytes as usize).zip(bytes.chunks(chunk_bytes as usize))
        {
            if let Some(last) = chunk.iter().rposition(|&byte| byte != 0) {
                push_row(&mut rows, file, &offset.to_be_bytes(), &chunk[..=last]);
            }
        }
        store.insert(rows).await?;
        self.pending.drain(..new_len);
        (self.pending_offset, self.stored_end) = (end, self.stored_end.max(end));
        Ok(())
    }

    /// Gives the file this size: cuts it, or adds a hole.
    pub async fn truncate(&mut self, size_bytes: u64) -> Result<()> {
        let mut store = self.take_store()?;
        self.check_end(size_bytes)?;
        self.flush(&mut store, self.pending_end()).await?;
        if size_bytes < self.stored_end {
            // The start of the chunk that is cut is written again.
            let (file, kept_len) = (self.info.handle.file, size_bytes % store.chunk_bytes);
            let cut = size_bytes - kept_len;
            self.pending.resize(kept_len as usize, 0);
            store.read(file, cut, &mut self.pending).await?;
            store.delete_chunks(file, cut..self.stored_end).await?;
            (self.pending_offset, self.stored_end) = (cut, cut);
        }
        self.is_changed |= size_bytes != self.info.size_bytes;
        (self.info.size_bytes, self.store) = (size_bytes, Some(store));
        Ok(())
    }

    /// Returns when the changes are durable and visible.
    pub async fn commit(mut self) -> Result<FileInfo> {
        let mut store = self.take_store()?;
        self.flush(&mut store, self.pending_end()).await?;
        if self.is_changed {
            self.info.generation += 1;
            store.update_entry(&self.info).await?;
        }
        store.transaction.commit().await.map(|()| self.info)
    }

    /// Removes the file, durably. Its room is free once no reader needs it.
    pub async fn remove(mut self) -> Result<()> {
        let mut store = self.take_store()?;
        store.delete_file(&self.info).await?;
        store.transaction.commit().await
    }
}
