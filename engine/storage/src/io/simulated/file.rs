//! One file of the simulated disk: what can be read, what is durable, and what lies between.

use std::io::{self, ErrorKind};
use std::ops::Range;

use fastrand::Rng;

use super::faults::{DiskFault, LOG_PREFIX, failure};
use super::{IgnoredSync, SimulatedDisk};
use crate::io::{BLOCK_BYTES, RawFile};

const SECTOR_BYTES: usize = 512;

#[derive(Clone)]
enum Change {
    Write { offset: usize, bytes: Vec<u8> },
    Resize(usize),
}

#[derive(Clone, Default)]
pub(super) struct Contents {
    pub(super) current: Vec<u8>,
    pub(super) durable: Vec<u8>,
    unsynced: Vec<Change>,
    /// In a log: the last frame that was synced, and what has been written since.
    last_frame: Vec<Range<usize>>,
    next_frame: Vec<Range<usize>>,
}

fn write(contents: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    resize(contents, contents.len().max(offset + bytes.len()));
    contents[offset..offset + bytes.len()].copy_from_slice(bytes);
}

/// `Vec::resize` goes byte by byte in a build without optimisation.
fn resize(contents: &mut Vec<u8>, len: usize) {
    match len.checked_sub(contents.len()) {
        Some(more) => contents.append(&mut vec![0; more]),
        None => contents.truncate(len),
    }
}

impl Change {
    fn apply(&self, contents: &mut Vec<u8>) {
        match self {
            Self::Write { offset, bytes } => write(contents, *offset, bytes),
            Self::Resize(len) => resize(contents, *len),
        }
    }
}

impl Contents {
    pub(super) fn durable(bytes: Vec<u8>) -> Self {
        Self { current: bytes.clone(), durable: bytes, ..Self::default() }
    }

    fn change(&mut self, change: Change) {
        change.apply(&mut self.current);
        self.unsynced.push(change);
    }

    fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|change| change.apply(&mut self.durable));
        if !self.next_frame.is_empty() {
            // A sync may have caught a frame between its two halves, or a torn one.
            self.last_frame.drain(..self.last_frame.len().saturating_sub(2));
            self.last_frame.append(&mut self.next_frame);
        }
    }

    /// Leaves earlier writes unsynced, unless one of them could land on top of the last.
    fn sync_last_write(&mut self) {
        let Some((Change::Write { offset: start, bytes: last }, earlier)) = self.unsynced.split_last() else {
            return self.sync();
        };
        let is_apart = |change: &Change| match change {
            Change::Write { offset, bytes } => {
                offset + bytes.len() <= *start || start + last.len() <= *offset
            }
            Change::Resize(_) => false,
        };
        if earlier.is_empty() || !earlier.iter().all(is_apart) {
            return self.sync();
        }
        write(&mut self.durable, *start, last);
        self.unsynced.pop();
    }

    pub(super) fn is_spared(&self, range: Range<usize>) -> bool {
        let mut spared = self.last_frame.iter().chain(&self.next_frame);
        spared.any(|frame| frame.start < range.end && range.start < frame.end)
    }

    /// Keeps, drops or tears each change that was not synced, in any order.
    pub(super) fn lose_unsynced(&mut self, random: &mut Rng) {
        if self.unsynced.is_empty() {
            return;
        }
        random.shuffle(&mut self.unsynced);
        for change in self.unsynced.drain(..) {
            match (random.u8(0..3), &change) {
                (0, _) => {}
                (1, Change::Write { offset, bytes }) => {
                    for (number, sector) in bytes.chunks(SECTOR_BYTES).enumerate() {
                        let mut bytes = sector.to_vec();
                        match random.u8(0..16) {
                            0 => random.fill(&mut bytes),
                            1..8 => continue,
                            _ => {}
                        }
                        write(&mut self.durable, offset + number * SECTOR_BYTES, &bytes);
                    }
                }
                _ => change.apply(&mut self.durable),
            }
        }
        self.current.clone_from(&self.durable);
    }
}

pub(super) struct SimulatedFile {
    pub(super) disk: SimulatedDisk,
    pub(super) number: usize,
    pub(super) name: String,
}

impl SimulatedFile {
    fn sync_by(&self, sync: fn(&mut Contents)) -> io::Result<()> {
        let state = &mut *self.disk.changing()?;
        state.note(&[self.number as u64]);
        if state.strikes(DiskFault::FailedSync) {
            state.files[self.number].lose_unsynced(&mut state.random);
            return Err(failure());
        }
        if !matches!(&state.ignored, Some(IgnoredSync::Files(prefix)) if self.name.starts_with(prefix)) {
            sync(&mut state.files[self.number]);
        }
        Ok(())
    }
}

impl RawFile for SimulatedFile {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let state = &mut *self.disk.reading()?;
        let (fails, flips) = (state.strikes(DiskFault::FailedRead), state.strikes(DiskFault::FlippedRead));
        let range = offset as usize..offset as usize + buffer.len();
        let bytes = state.files[self.number].current.get(range).ok_or(ErrorKind::UnexpectedEof)?;
        let len = if fails { state.random.usize(..=bytes.len()) } else { bytes.len() };
        buffer[..len].copy_from_slice(&bytes[..len]);
        if flips && !buffer.is_empty() {
            // Most of a long read is often unused.
            let span = buffer.len().min(64 << state.random.u32(0..16));
            buffer[state.random.usize(..span)] ^= 1 << state.random.u8(..8);
        }
        if fails { Err(failure()) } else { Ok(()) }
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let state = &mut *self.disk.changing()?;
        let (mut offset, mut len, mut outcome) = (offset as usize, bytes.len(), Ok(()));
        state.note(&[self.number as u64, offset as u64, crc32fast::hash(bytes).into()]);
        let room = state.longest(self.number).saturating_sub(offset);
        if len > room {
            state.faults_struck += 1;
            (len, outcome) = (room - room % BLOCK_BYTES, Err(ErrorKind::StorageFull.into()));
        } else if state.strikes(DiskFault::FailedWrite) {
            (len, outcome) = (state.random.usize(..=len / SECTOR_BYTES) * SECTOR_BYTES, Err(failure()));
        } else if state.strikes(DiskFault::MisdirectedWrite) {
            offset = state.stray_offset(self.number, len).unwrap_or(offset);
        }
        let file = &mut state.files[self.number];
        if self.name.starts_with(LOG_PREFIX) && offset >= 2 * BLOCK_BYTES {
            file.next_frame.push(offset..offset + len);
        }
        if len > 0 {
            file.change(Change::Write { offset, bytes: bytes[..len].to_vec() });
        }
        outcome
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_by(Contents::sync)
    }

    fn write_durably_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(bytes, offset)?;
        self.sync_by(Contents::sync_last_write)
    }

    fn allocate(&self, offset: u64, len: u64) -> io::Result<()> {
        let state = &mut *self.disk.changing()?;
        if state.strikes(DiskFault::FailedWrite) {
            return Err(failure());
        }
        let wanted = state.files[self.number].current.len().max((offset + len) as usize);
        let longest = state.longest(self.number);
        // As on ext4, what could be had stays allocated.
        let size = if wanted > longest { longest - longest % BLOCK_BYTES } else { wanted };
        let file = &mut state.files[self.number];
        file.change(Change::Resize(size.max(file.current.len())));
        state.faults_struck += u64::from(size < wanted);
        if size < wanted { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.disk.changing()?.files[self.number].change(Change::Resize(size_bytes as usize));
        Ok(())
    }

    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.disk.reading()?.files[self.number].current.len() as u64)
    }

    fn into_os(self: Box<Self>) -> Result<std::fs::File, Box<dyn RawFile>> {
        Err(self)
    }
}
