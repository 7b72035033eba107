//! A core's doublewrite file. A batch of pages is synced here before any of them is written home, so a page
//! that a power cut tears has a whole copy.
//!
//! The file is a row of slots, each a directory block and room for one batch. The directory is sealed and
//! lists space id (4), page number (4) and LSN (8) of each page.

use std::path::Path;
use std::sync::Arc;

use ringspace_format::{Lsn, PageId, PageNo, ReadBytes, SpaceId, checksum, fil};

use crate::error::Result;
use crate::io::{BLOCK_BYTES, Buffer, Disk, File, OpenMode, Slice};
use crate::manifest::Manifest;
use crate::sealed::Envelope;

const ENVELOPE: Envelope = Envelope { name: "doublewrite file", magic: b"RSPDBLWR", version: 1 };
const ENTRY_LEN: usize = 16;

pub(crate) const DIRECTORY_BYTES: usize = BLOCK_BYTES;
pub(crate) const MAX_BATCH_PAGES: usize = 128;

/// Batches in flight at once.
pub(crate) const SLOTS: usize = 4;

/// Used only while the system tablespace is recovered. The other slots may then still hold copies for
/// tablespaces whose files cannot be found until the dictionary is readable.
pub(crate) const BOOTSTRAP_SLOT: usize = SLOTS;

pub(crate) fn file_bytes(manifest: &Manifest) -> u64 {
    ((BOOTSTRAP_SLOT + 1) * (DIRECTORY_BYTES + manifest.shape.batch_pages * manifest.page_size.bytes()))
        as u64
}

pub(crate) struct Doublewrite {
    file: File,
    page_bytes: usize,
    batch_pages: usize,
}

/// A whole page found in the file.
pub(crate) struct PageCopy {
    pub(crate) id: PageId,
    pub(crate) lsn: Lsn,
    pub(crate) bytes: Vec<u8>,
}

impl Doublewrite {
    pub(crate) async fn open(disk: &Disk, path: &Path, mode: OpenMode, manifest: &Manifest) -> Result<Self> {
        let file = disk.open(path, mode).await?;
        let this =
            Self { file, page_bytes: manifest.page_size.bytes(), batch_pages: manifest.shape.batch_pages };
        if mode == OpenMode::CreateNew {
            this.file.write_zeros(0, file_bytes(manifest)).await?;
            this.file.write(Slice::copy_of(&ENVELOPE.seal(&[])), 0).await?;
        }
        this.file.sync().await?;
        Ok(this)
    }

    pub(crate) fn slot_bytes(&self) -> usize {
        DIRECTORY_BYTES + self.batch_pages * self.page_bytes
    }

    fn offset(&self, slot: usize) -> u64 {
        (slot * self.slot_bytes()) as u64
    }

    /// Fills in the directory of a batch whose first pages, `ids`, are sealed.
    pub(crate) fn describe(&self, batch: &mut [u8], ids: impl ExactSizeIterator<Item = PageId>) {
        let (directory, batch) = batch.split_at_mut(DIRECTORY_BYTES);
        let mut entries = Vec::with_capacity(ids.len() * ENTRY_LEN);
        for (id, page) in ids.zip(batch.chunks(self.page_bytes)) {
            entries.extend(id.space.0.to_be_bytes());
            entries.extend(id.page.0.to_be_bytes());
            entries.extend(fil::lsn(page).0.to_be_bytes());
        }
        let sealed = ENVELOPE.seal(&entries);
        directory[..sealed.len()].copy_from_slice(&sealed);
    }

    pub(crate) async fn write(&self, slot: usize, batch: &Arc<Buffer>, pages: usize) -> Result<()> {
        let len = DIRECTORY_BYTES + pages * self.page_bytes;
        self.file.write_durably(Slice::new(batch, 0..len), self.offset(slot)).await
    }

    pub(crate) async fn copies(&self) -> Result<Vec<PageCopy>> {
        let mut copies = Vec::new();
        for slot in 0..=BOOTSTRAP_SLOT {
            let batch = self.file.read_surely(self.offset(slot), self.slot_bytes()).await?;
            let (directory, pages) = batch.split_at(DIRECTORY_BYTES);
            // A torn batch was never synced, so none of its pages went home.
            let Some(entries) = ENVELOPE.open(directory, &self.file.path())? else { continue };
            for (entry, page) in entries.chunks_exact(ENTRY_LEN).zip(pages.chunks(self.page_bytes)) {
                let id = PageId::new(SpaceId(entry.u32_at(0)), PageNo(entry.u32_at(4)));
                let lsn = Lsn(entry.u64_at(8));
                if fil::lsn(page) == lsn && checksum::verify_sealed(page, id).is_ok() {
                    copies.push(PageCopy { id, lsn, bytes: page.to_vec() });
                }
            }
        }
        Ok(copies)
    }
}
