//! Several open files that are read and written as one.

use std::ops::Range;

use futures_util::future::join_all;

use super::{Buffer, File, Slice};
use crate::error::Result;

struct Part {
    file: File,
    /// Its place in the whole. The last part's has no end.
    range: Range<u64>,
}

pub(super) struct Chain {
    parts: Vec<Part>,
    least_bytes: u64,
    /// If the last part can grow: its length counts in whole multiples of this.
    growth_unit: Option<u64>,
}

impl Chain {
    /// Each file comes with its length; there is at least one.
    pub(super) fn new(files: Vec<(File, u64)>, growth_unit: Option<u64>) -> Self {
        let (mut end, last) = (0, files.len() - 1);
        let parts = files.into_iter().enumerate().map(|(position, (file, bytes))| {
            end += bytes;
            // A device may be longer than the part of it that is ours.
            let open_ended = position == last && growth_unit.is_some();
            Part { file, range: end - bytes..if open_ended { u64::MAX } else { end } }
        });
        Self { parts: parts.collect(), least_bytes: end, growth_unit }
    }

    fn last(&self) -> &Part {
        &self.parts[self.parts.len() - 1]
    }

    fn holding(&self, offset: u64, len: usize) -> Option<&Part> {
        self.parts.iter().find(|part| part.range.start <= offset && offset + len as u64 <= part.range.end)
    }

    /// For each part that a transfer touches: its file, the offset there, and which of the bytes.
    fn pieces(&self, offset: u64, len: usize) -> Result<Vec<(&File, u64, Range<usize>)>> {
        let end = offset + len as u64;
        if end > self.last().range.end {
            return Err(crate::Error::damaged(&self.last().file.path(), "a page lies past its end"));
        }
        let pieces = self.parts.iter().filter_map(|part| {
            let (from, to) = (offset.max(part.range.start), end.min(part.range.end));
            (from < to).then(|| {
                (&part.file, from - part.range.start, (from - offset) as usize..(to - offset) as usize)
            })
        });
        Ok(pieces.collect())
    }

    pub(super) async fn read_into(&self, mut buffers: Vec<Buffer>, offset: u64) -> (Result<()>, Vec<Buffer>) {
        if let Some(part) = self.holding(offset, buffers.iter().map(|buffer| buffer.len()).sum()) {
            return part.file.read_into(buffers, offset - part.range.start).await;
        }
        let outcome = async {
            let mut offset = offset;
            for buffer in &mut buffers {
                for (file, at, bytes) in self.pieces(offset, buffer.len())? {
                    buffer[bytes.clone()].copy_from_slice(&file.read(at, bytes.len()).await?);
                }
                offset += buffer.len() as u64;
            }
            Ok(())
        };
        (outcome.await, buffers)
    }

    pub(super) async fn write(&self, bytes: Slice, offset: u64) -> Result<()> {
        if let Some(part) = self.holding(offset, bytes.len()) {
            return part.file.write(bytes, offset - part.range.start).await;
        }
        for (file, at, piece) in self.pieces(offset, bytes.len())? {
            file.write(Slice::copy_of(&bytes[piece]), at).await?;
        }
        Ok(())
    }

    pub(super) async fn sync(&self) -> Result<()> {
        join_all(self.parts.iter().map(|part| part.file.sync())).await.into_iter().collect()
    }

    pub(super) async fn allocate(&self, offset: u64, len: u64) -> Result<()> {
        self.last().file.allocate(offset - self.last().range.start, len).await
    }

    /// Never below the size that the last part began with.
    pub(super) async fn truncate(&self, size_bytes: u64) -> Result<()> {
        if self.growth_unit.is_none() {
            return Ok(());
        }
        self.last().file.truncate(size_bytes.max(self.least_bytes) - self.last().range.start).await
    }

    pub(super) async fn size_bytes(&self) -> Result<u64> {
        let Some(unit) = self.growth_unit else { return Ok(self.least_bytes) };
        let bytes = self.last().file.size_bytes().await?;
        Ok(self.last().range.start + bytes - bytes % unit)
    }
}
