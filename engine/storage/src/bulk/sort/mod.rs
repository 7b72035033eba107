//! A stable external merge sort of (key, payload) byte strings within a memory budget.
//!
//! Entries gather in a chunk small enough for the processor's cache. A full chunk is sorted on another thread
//! and stays in memory. When the budget is used up, all sorted chunks are merged into one run in a temporary
//! file. Chunks and runs that follow each other in order are joined, so sorted input is never merged.

mod chunk;
mod entry;
mod merge;
mod spill;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::thread::{self, JoinHandle};
use std::{mem, panic};

use chunk::{Chunk, SortedChunk, Spares};
use merge::Source;
pub use merge::{SortEntry, Sorted};
use spill::Spill;

use crate::{Code, Error, Result};

/// A smaller budget is treated as this one.
pub const MIN_SORT_BYTES: usize = 128 << 10;
/// The most that a key and its payload may take together.
pub const MAX_ENTRY_BYTES: usize = 1 << 31;

const MIN_CHUNK_BYTES: usize = 8 << 10;
const MAX_CHUNK_BYTES: usize = 4 << 20;
/// A smaller chunk is sorted faster than a thread starts.
const MIN_THREADED_CHUNK_BYTES: usize = 128 << 10;
/// A chunk that is being sorted takes its own size again for the slots, and again for the result.
const WORKSPACE_FACTOR: usize = 3;
/// This fraction of the budget is kept for the blocks of runs that are read back.
const MERGE_FRACTION: usize = 8;
/// Blocks are small enough for this many runs to merge in one pass.
const MIN_MERGE_WAYS: usize = 32;
const BLOCK_BYTES: (usize, usize) = (2 << 10, 128 << 10);

/// Sorts entries by the bytes of their keys. Equal keys keep the order in which they came.
///
/// It holds at most its budget, or a few entries where those are larger. Temporary files have no name, so
/// they vanish with the process. After an error, drop the sorter.
#[derive(Debug)]
pub struct Sorter {
    /// For chunks in all their states.
    memory_bytes: usize,
    merge_bytes: usize,
    chunk_bytes: usize,
    workers: usize,
    chunk: Chunk,
    spares: Spares,
    sorting: VecDeque<JoinHandle<SortedChunk>>,
    /// Sorted runs in memory, oldest first; each is a series of chunks.
    resident: Vec<VecDeque<Vec<u8>>>,
    resident_bytes: usize,
    resident_last_key: Vec<u8>,
    spill: Spill,
}

impl Sorter {
    /// `threads` counts the caller's. `temp_dir` is not touched unless memory runs out.
    pub fn new(memory_bytes: usize, temp_dir: impl Into<PathBuf>, threads: usize) -> Self {
        let memory_bytes = memory_bytes.max(MIN_SORT_BYTES);
        // Workspaces get a quarter of the budget.
        let workspace_bytes = memory_bytes / (4 * WORKSPACE_FACTOR);
        let threads = threads.min(workspace_bytes / MIN_THREADED_CHUNK_BYTES).max(1);
        let chunk_bytes = (workspace_bytes / threads).clamp(MIN_CHUNK_BYTES, MAX_CHUNK_BYTES);
        let chunk_bytes = 1 << chunk_bytes.ilog2();
        let merge_bytes = memory_bytes / MERGE_FRACTION;
        Self {
            memory_bytes: memory_bytes - merge_bytes,
            merge_bytes,
            spares: Spares::new(chunk_bytes),
            chunk_bytes,
            workers: threads - 1,
            chunk: Chunk::default(),
            sorting: VecDeque::new(),
            resident: Vec::new(),
            resident_bytes: 0,
            resident_last_key: Vec::new(),
            spill: Spill::new(
                temp_dir.into(),
                (merge_bytes / MIN_MERGE_WAYS).clamp(BLOCK_BYTES.0, BLOCK_BYTES.1),
            ),
        }
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], payload: &[u8]) -> Result<()> {
        let len = key.len() + payload.len();
        if !self.chunk.has_room(len, self.chunk_bytes) {
            self.make_room(len)?;
        }
        self.chunk.push(key, payload);
        Ok(())
    }

    /// Ends the input and returns the entries in order.
    pub fn finish(mut self) -> Result<Sorted> {
        let last = mem::take(&mut self.chunk).into_job(&mut self.spares).run();
        self.collect(0)?;
        self.keep(last)?;
        let mut sources = self.spill.into_sources(self.merge_bytes)?;
        sources.extend(self.resident.into_iter().map(Source::in_memory));
        Sorted::new(sources)
    }

    #[cold]
    fn make_room(&mut self, len: usize) -> Result<()> {
        if len > MAX_ENTRY_BYTES {
            let message = format!("cannot sort an entry of {len} bytes; the limit is {MAX_ENTRY_BYTES}");
            return Err(Error::new(Code::OUT_OF_RESOURCES, message));
        }
        if self.chunk.grow(len, self.chunk_bytes) {
            return Ok(());
        }
        let oversized = self.chunk.capacity() > self.chunk_bytes;
        let job = mem::take(&mut self.chunk).into_job(&mut self.spares);
        if self.workers == 0 || oversized {
            self.collect(0)?;
            self.keep(job.run())?;
        } else {
            self.collect(self.workers - 1)?;
            let worker = thread::Builder::new().name("sort".into()).spawn(|| job.run());
            self.sorting.push_back(worker.map_err(|cause| {
                Error::new(Code::OUT_OF_RESOURCES, format!("cannot start a thread to sort on: {cause}"))
            })?);
        }
        self.chunk = Chunk::with_room(len, &mut self.spares);
        Ok(())
    }

    /// Waits until at most `running` chunks are being sorted.
    fn collect(&mut self, running: usize) -> Result<()> {
        while self.sorting.len() > running
            && let Some(worker) = self.sorting.pop_front()
        {
            self.keep(worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))?;
        }
        Ok(())
    }

    fn keep(&mut self, chunk: SortedChunk) -> Result<()> {
        let Some((first, last)) = chunk.key_range() else { return Ok(()) };
        if self.resident.is_empty() || first < &self.resident_last_key[..] {
            self.resident.push(VecDeque::new());
        }
        last.clone_into(&mut self.resident_last_key);
        let bytes = chunk.into_bytes(&mut self.spares);
        self.resident_bytes += bytes.capacity();
        self.resident.last_mut().expect("a run was started").push_back(bytes);
        // The next chunk to be kept must fit as well.
        let workspaces = ((self.workers + 1) * WORKSPACE_FACTOR + 1) * self.chunk_bytes;
        if self.resident_bytes + workspaces > self.memory_bytes {
            self.spill_resident()?;
        }
        Ok(())
    }

    fn spill_resident(&mut self) -> Result<()> {
        self.resident_bytes = 0;
        let mut merged = Sorted::new(self.resident.drain(..).map(Source::in_memory).collect())?;
        self.spill.add_run(&mut merged)?;
        merged.into_spent().for_each(|chunk| self.spares.give(chunk));
        Ok(())
    }
}
