//! Reading a redo log from its checkpoint to its end.

use ringspace_format::Lsn;

use super::file::{FRAME_HEADER_LEN, LogFile, follows_synced, frame_bytes};
use super::record::Record;
use crate::error::{Error, Result};
use crate::io::BLOCK_BYTES;

const READ_BYTES: usize = 1 << 20;

/// How far past an invalid frame we look for a valid one.
const LOOK_AHEAD_BYTES: u64 = 256 << 20;

pub(crate) struct LogReader<'a> {
    file: &'a LogFile,
    position: Lsn,
    /// The log's bytes from `window_start` on.
    window: Vec<u8>,
    window_start: Lsn,
    /// Set while an invalid frame gets its second look.
    doubting: bool,
}

impl<'a> LogReader<'a> {
    pub(crate) fn new(file: &'a LogFile, checkpoint: Lsn) -> Self {
        Self { file, position: checkpoint, window: Vec::new(), window_start: checkpoint, doubting: false }
    }

    /// After the last frame that was read.
    pub(crate) fn position(&self) -> Lsn {
        self.position
    }

    async fn bytes(&mut self, len: usize) -> Result<&[u8]> {
        let mut start = (self.position.0 - self.window_start.0) as usize;
        if start + len > self.window.len() {
            self.window.drain(..start.min(self.window.len()));
            (self.window_start, start) = (self.position, 0);
            while self.window.len() < len {
                let from = Lsn(self.position.0 + self.window.len() as u64);
                if self.doubting {
                    let missing = (len - self.window.len()).next_multiple_of(BLOCK_BYTES);
                    self.window.extend(self.file.read_surely(from, missing).await?);
                } else {
                    self.window.extend_from_slice(&self.file.read(from, READ_BYTES).await?);
                }
            }
        }
        Ok(&self.window[start..start + len])
    }

    /// The LSN and record length of a whole frame here, unless it is from an earlier lap.
    async fn frame_here(&mut self) -> Result<Option<(Lsn, usize)>> {
        let (file, position) = (self.file, self.position);
        let Some((lsn, len)) = file.claim(self.bytes(BLOCK_BYTES).await?, position) else { return Ok(None) };
        let whole = lsn >= position && file.is_whole(self.bytes(FRAME_HEADER_LEN + len).await?);
        Ok(whole.then_some((lsn, len)))
    }

    /// Visits each record of the next frame with the LSN of its end. False at the end of the log.
    pub(crate) async fn next_frame(&mut self, mut visit: impl FnMut(Lsn, Record<'_>)) -> Result<bool> {
        let (file, start) = (self.file, self.position);
        let mut found = self.frame_here().await?;
        if found.is_none() {
            // To take a bad read for the end of the log would lose commits without a word.
            (self.window_start, self.doubting) = (start, true);
            self.window.clear();
            found = self.frame_here().await?;
            self.doubting = false;
        }
        let Some((_, len)) = found.filter(|(lsn, _)| *lsn == start) else { return Ok(false) };
        let frame = self.bytes(FRAME_HEADER_LEN + len).await?;
        let mut offset = FRAME_HEADER_LEN;
        while offset < frame.len() {
            let record =
                Record::parse(&frame[offset..]).map_err(|damage| Error::damaged(&file.path(), damage))?;
            offset += record.bytes.len();
            visit(Lsn(start.0 + offset as u64), record);
        }
        self.position.0 += frame_bytes(len) as u64;
        Ok(true)
    }

    /// Like [`Self::next_frame`], and appends the frame to `out` as the ring has it.
    pub(super) async fn copy_frame(
        &mut self,
        out: &mut Vec<u8>,
        visit: impl FnMut(Lsn, Record<'_>),
    ) -> Result<bool> {
        let start = self.position;
        if !self.next_frame(visit).await? {
            return Ok(false);
        }
        let end = std::mem::replace(&mut self.position, start);
        out.extend_from_slice(self.bytes((end.0 - start.0) as usize).await?);
        self.position = end;
        Ok(true)
    }

    /// Makes sure that reading stopped at the end of the log and not at damage inside it.
    ///
    /// Only frames that were not synced yet can be torn. A valid frame further on, written when all before it
    /// were synced, proves that the invalid one had been durable.
    pub(crate) async fn confirm_end(mut self) -> Result<()> {
        let end = self.position;
        while self.position.0 - end.0 < self.file.ring_bytes().min(LOOK_AHEAD_BYTES) {
            if let Some((later, _)) = self.frame_here().await?
                && follows_synced(self.bytes(BLOCK_BYTES).await?)
            {
                let what = format!(
                    "the frame at LSN {end} is invalid although a later one, at LSN {later}, is valid; \
                     starting would lose committed work, so restore the data directory from a backup"
                );
                return Err(Error::damaged(&self.file.path(), what));
            }
            self.position.0 += BLOCK_BYTES as u64;
        }
        Ok(())
    }
}
