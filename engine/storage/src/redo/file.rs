//! A core's redo log on disk: two header blocks, then a ring of frames.
//!
//! A frame is one group commit. It starts on a block and is padded to whole blocks, so a later write never
//! touches a sector that holds an acknowledged commit. An LSN is a position in the endless unrolled ring.
//!
//! ```text
//! header block (sealed; both are alike)        frame
//!  0  8  instance                                0  4  CRC-32 of the rest, seeded with the instance
//!  8  8  core                                    4  4  length of the records; the top bit is set if the
//!                                                      frames before this one had not all been synced
//! 16  8  checkpoint LSN                          8  8  LSN of this frame
//!                                               16     records
//! ```

use std::path::Path;
use std::sync::Arc;

use ringspace_format::{Lsn, ReadBytes};

use crate::core::CoreId;
use crate::error::{Error, Result};
use crate::io::{BLOCK_BYTES, Buffer, Disk, File, OpenMode, Slice};
use crate::manifest::Manifest;
use crate::sealed::Envelope;

const ENVELOPE: Envelope = Envelope { name: "redo log", magic: b"RSPREDO\0", version: 1 };
pub(crate) const RING_OFFSET: u64 = 2 * BLOCK_BYTES as u64;
const HEADER_BODY_LEN: usize = 24;
const CHECKPOINT_OFFSET: usize = 16;

const FRAME_LEN_OFFSET: usize = 4;
const FOLLOWS_UNSYNCED: u32 = 1 << 31;
const FRAME_LSN_OFFSET: usize = 8;
pub(super) const FRAME_HEADER_LEN: usize = 16;

/// The room that a frame takes in the ring.
pub(super) fn frame_bytes(records_len: usize) -> usize {
    (FRAME_HEADER_LEN + records_len).next_multiple_of(BLOCK_BYTES)
}

/// Whether every frame before this one was durable when it was written.
pub(super) fn follows_synced(frame: &[u8]) -> bool {
    frame.u32_at(FRAME_LEN_OFFSET) & FOLLOWS_UNSYNCED == 0
}

fn identity(instance: u64, core: CoreId) -> Vec<u8> {
    [instance.to_be_bytes(), (core.index() as u64).to_be_bytes()].concat()
}

/// What a header block starts with.
pub(crate) fn checkpoint_block(instance: u64, core: CoreId, checkpoint: Lsn) -> Vec<u8> {
    ENVELOPE.seal(&[identity(instance, core), checkpoint.0.to_be_bytes().to_vec()].concat())
}

/// The later checkpoint in the two header blocks, and the block that has it.
pub(crate) fn newest_checkpoint(
    blocks: &[u8],
    path: &Path,
    core: CoreId,
    manifest: &Manifest,
) -> Result<(Lsn, u64)> {
    let mut newest = None;
    for (slot, block) in (0..).zip(blocks.chunks(BLOCK_BYTES)) {
        let Some(body) = ENVELOPE.open(block, path)? else { continue };
        if body.len() != HEADER_BODY_LEN || body[..CHECKPOINT_OFFSET] != identity(manifest.instance, core) {
            return Err(Error::damaged(path, "it belongs to another data directory or core"));
        }
        newest = newest.max(Some((Lsn(body.u64_at(CHECKPOINT_OFFSET)), slot)));
    }
    newest.ok_or_else(|| Error::damaged(path, "neither header block is valid"))
}

pub(crate) struct LogFile {
    file: File,
    instance: u64,
    core: CoreId,
    ring_bytes: u64,
    /// The header block to write first: the other one is known to be whole and the newest.
    first_header: u64,
}

impl LogFile {
    fn new(file: File, core: CoreId, manifest: &Manifest) -> Self {
        let ring_bytes = manifest.shape.log_bytes - RING_OFFSET;
        Self { file, instance: manifest.instance, core, ring_bytes, first_header: 0 }
    }

    /// Writes the whole file, so that syncing a commit never has metadata to sync.
    pub(crate) async fn create(disk: &Disk, path: &Path, core: CoreId, manifest: &Manifest) -> Result<()> {
        let log = Self::new(disk.open(path, OpenMode::CreateNew).await?, core, manifest);
        log.file.write_zeros(0, manifest.shape.log_bytes).await?;
        log.file.sync().await?;
        log.write_checkpoint(Lsn(manifest.lsn_floor.0.next_multiple_of(BLOCK_BYTES as u64))).await
    }

    /// Also gives the checkpoint.
    pub(crate) async fn open(
        disk: &Disk,
        path: &Path,
        core: CoreId,
        manifest: &Manifest,
    ) -> Result<(Self, Lsn)> {
        let log = Self::new(disk.open(path, OpenMode::Existing).await?, core, manifest);
        // A killed process may have left a frame unsynced, and pages must not get ahead of the log.
        log.file.sync().await?;
        let (checkpoint, slot) =
            newest_checkpoint(&log.file.read_surely(0, RING_OFFSET as usize).await?, path, core, manifest)?;
        Ok((Self { first_header: 1 - slot, ..log }, checkpoint))
    }

    pub(crate) fn path(&self) -> std::rc::Rc<Path> {
        self.file.path()
    }

    pub(crate) fn ring_bytes(&self) -> u64 {
        self.ring_bytes
    }

    /// Writes both header blocks, one after the other. The ring is reused only then, so either will do.
    pub(crate) async fn write_checkpoint(&self, checkpoint: Lsn) -> Result<()> {
        let block = checkpoint_block(self.instance, self.core, checkpoint);
        for slot in [self.first_header, 1 - self.first_header] {
            self.file.write_durably(Slice::copy_of(&block), slot * BLOCK_BYTES as u64).await?;
        }
        Ok(())
    }

    /// The seed keeps row data, which users choose, from passing for a frame.
    fn crc(&self, frame: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.instance as u32);
        hasher.update(&frame[FRAME_LEN_OFFSET..]);
        hasher.finalize()
    }

    /// Writes `records` as the frame at `lsn`, in a log that is `durable` up to there. `buffer` is scratch that
    /// grows as needed. If `wants_sync`, it may take the chance to make the log durable, and then says so.
    pub(super) async fn write_frame(
        &self,
        lsn: Lsn,
        durable: Lsn,
        records: &[u8],
        buffer: &mut Arc<Buffer>,
        wants_sync: bool,
    ) -> Result<bool> {
        let len = records.len() as u32 | if durable < lsn { FOLLOWS_UNSYNCED } else { 0 };
        let (used, total) = (FRAME_HEADER_LEN + records.len(), frame_bytes(records.len()));
        if buffer.len() < total {
            *buffer = Arc::new(Buffer::new(total.next_power_of_two()));
        }
        let frame = Arc::get_mut(buffer).expect("the previous frame has been written");
        frame[FRAME_LEN_OFFSET..FRAME_LSN_OFFSET].copy_from_slice(&len.to_be_bytes());
        frame[FRAME_LSN_OFFSET..FRAME_HEADER_LEN].copy_from_slice(&lsn.0.to_be_bytes());
        frame[FRAME_HEADER_LEN..used].copy_from_slice(records);
        frame[used..total].fill(0);
        let crc = self.crc(&frame[..used]);
        frame[..FRAME_LEN_OFFSET].copy_from_slice(&crc.to_be_bytes());

        let position = lsn.0 % self.ring_bytes;
        let before_wrap = total.min((self.ring_bytes - position) as usize);
        if wants_sync && durable == lsn && before_wrap == total {
            return self
                .file
                .write_durably(Slice::new(buffer, 0..total), RING_OFFSET + position)
                .await
                .map(|()| true);
        }
        self.file.write(Slice::new(buffer, 0..before_wrap), RING_OFFSET + position).await?;
        if before_wrap < total {
            self.file.write(Slice::new(buffer, before_wrap..total), RING_OFFSET).await?;
        }
        Ok(false)
    }

    pub(super) async fn sync(&self) -> Result<()> {
        self.file.sync().await
    }

    /// Reads from `lsn` on; fewer than `len` bytes where the ring wraps.
    pub(super) async fn read(&self, lsn: Lsn, len: usize) -> Result<Buffer> {
        let position = lsn.0 % self.ring_bytes;
        self.file.read(RING_OFFSET + position, len.min((self.ring_bytes - position) as usize)).await
    }

    /// Like [`Self::read`], for bytes that were found invalid.
    pub(super) async fn read_surely(&self, lsn: Lsn, len: usize) -> Result<Vec<u8>> {
        let position = lsn.0 % self.ring_bytes;
        self.file.read_surely(RING_OFFSET + position, len.min((self.ring_bytes - position) as usize)).await
    }

    /// The LSN and the length of records that a block claims, if a frame at `position` could claim them.
    pub(super) fn claim(&self, block: &[u8], position: Lsn) -> Option<(Lsn, usize)> {
        let (lsn, len) =
            (block.u64_at(FRAME_LSN_OFFSET), u64::from(block.u32_at(FRAME_LEN_OFFSET) & !FOLLOWS_UNSYNCED));
        let fits =
            len > 0 && len < self.ring_bytes / 2 && lsn % self.ring_bytes == position.0 % self.ring_bytes;
        fits.then_some((Lsn(lsn), len as usize))
    }

    /// `frame` ends with its last record.
    pub(super) fn is_whole(&self, frame: &[u8]) -> bool {
        frame.u32_at(0) == self.crc(frame)
    }
}
