//! Sorted runs in a temporary file. A run is a series of blocks:
//!
//! ```text
//! 0  4  length of the entries, little-endian
//! 4  4  their CRC-32, seeded with the block's place in the file
//! 8     whole entries
//! ```

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::entry::{self, Entry, MAX_HEADER_LEN};
use super::merge::{Sorted, Source};
use crate::{Error, Result};

const CHECKSUM_OFFSET: usize = 4;
const HEADER_LEN: usize = 8;

#[derive(Debug)]
pub(super) struct TempFile {
    pub file: File,
    directory: PathBuf,
}

fn failure(directory: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::io("sort in a temporary file in", directory, &cause)
}

fn checksum(offset: u64, entries: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(offset as u32);
    hasher.update(entries);
    hasher.finalize().to_le_bytes()
}

/// The runs of one sorter, oldest first. They share a file, so a sorter never has more than two open.
#[derive(Debug)]
pub(super) struct Spill {
    directory: PathBuf,
    pub file: Option<Arc<TempFile>>,
    pub runs: Vec<Range<u64>>,
    last_key: Vec<u8>,
    block_bytes: usize,
    longest_block: usize,
}

impl Spill {
    pub fn new(directory: PathBuf, block_bytes: usize) -> Self {
        let longest_block = block_bytes;
        Self { directory, file: None, runs: Vec::new(), last_key: Vec::new(), block_bytes, longest_block }
    }

    /// The memory that merging all runs at once would take.
    pub fn merge_bytes(&self) -> usize {
        self.runs.len() * self.longest_block
    }

    pub fn add_run(&mut self, entries: &mut Sorted) -> Result<()> {
        let mut block = Vec::with_capacity(self.block_bytes);
        block.resize(HEADER_LEN, 0);
        let mut last = None;
        while let Some((key, payload)) = entries.next_entry()? {
            if last.is_none() {
                if self.runs.is_empty() || key < &self.last_key[..] {
                    let end = self.runs.last().map_or(0, |run| run.end);
                    self.runs.push(end..end);
                }
            } else if block.len() + MAX_HEADER_LEN + key.len() + payload.len() > self.block_bytes {
                self.write_block(&mut block)?;
            }
            last = Some(block.len());
            entry::append(&mut block, key, payload);
        }
        let Some(last) = last else { return Ok(()) };
        Entry::at(&block, last).key(&block).clone_into(&mut self.last_key);
        self.write_block(&mut block)
    }

    fn write_block(&mut self, block: &mut Vec<u8>) -> Result<()> {
        let temp = match &self.file {
            Some(temp) => temp,
            None => {
                let file = tempfile::tempfile_in(&self.directory).map_err(failure(&self.directory))?;
                self.file.insert(Arc::new(TempFile { file, directory: self.directory.clone() }))
            }
        };
        let run = self.runs.last_mut().expect("a run was started");
        let (header, entries) = block.split_at_mut(HEADER_LEN);
        header[..CHECKSUM_OFFSET].copy_from_slice(&(entries.len() as u32).to_le_bytes());
        header[CHECKSUM_OFFSET..].copy_from_slice(&checksum(run.end, entries));
        temp.file.write_all_at(block, run.end).map_err(failure(&self.directory))?;
        run.end += block.len() as u64;
        self.longest_block = self.longest_block.max(block.len());
        block.truncate(HEADER_LEN);
        Ok(())
    }

    /// Merges runs into longer ones until a block of each fits in `memory_bytes`, and opens them.
    pub fn into_sources(mut self, memory_bytes: usize) -> Result<Vec<Source>> {
        while self.merge_bytes() > memory_bytes && self.runs.len() > 2 {
            // One block is for the output.
            let ways = (memory_bytes / self.longest_block).max(3) - 1;
            let mut next = Self::new(self.directory.clone(), self.block_bytes);
            for group in self.runs.chunks(ways) {
                next.add_run(&mut Sorted::new(self.open(group))?)?;
            }
            self = next;
        }
        Ok(self.open(&self.runs))
    }

    fn open(&self, runs: &[Range<u64>]) -> Vec<Source> {
        let Some(temp) = &self.file else { return Vec::new() };
        let reader = |run: &Range<u64>| RunReader {
            temp: Arc::clone(temp),
            unread: run.clone(),
            longest_block: self.longest_block,
        };
        runs.iter().map(reader).map(Source::in_file).collect()
    }
}

#[derive(Debug)]
pub(super) struct RunReader {
    temp: Arc<TempFile>,
    unread: Range<u64>,
    longest_block: usize,
}

impl RunReader {
    /// Replaces `entries` with those of the next block; with none at the end of the run.
    pub fn read_block(&mut self, entries: &mut Vec<u8>) -> Result<()> {
        if self.unread.is_empty() {
            *entries = Vec::new();
            return Ok(());
        }
        self.read_checked(entries).map_err(failure(&self.temp.directory))?;
        self.unread.start += (HEADER_LEN + entries.len()) as u64;
        Ok(())
    }

    fn read_checked(&self, entries: &mut Vec<u8>) -> io::Result<()> {
        let offset = self.unread.start;
        let changed = || io::Error::other(format!("the block at byte {offset} changed after it was written"));
        let mut header = [0; HEADER_LEN];
        self.temp.file.read_exact_at(&mut header, offset)?;
        let len = u32::from_le_bytes([header[0], header[1], header[2], header[3]]) as usize;
        if len == 0 || len > self.longest_block {
            return Err(changed());
        }
        entries.reserve_exact(self.longest_block - entries.len());
        entries.resize(len, 0);
        self.temp.file.read_exact_at(entries, offset + HEADER_LEN as u64)?;
        if checksum(offset, entries) == header[CHECKSUM_OFFSET..] { Ok(()) } else { Err(changed()) }
    }
}
