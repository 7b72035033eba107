//! What a disk does wrong while it has power.

use std::io;
use std::path::PathBuf;

use super::{Node, SimulatedDisk, State};
use crate::io::BLOCK_BYTES;

/// Something that goes wrong with one call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum DiskFault {
    /// A read stops anywhere from its first byte on, with an error.
    FailedRead,
    /// A write stops after any number of sectors, with an error; or a file cannot be extended.
    FailedWrite,
    /// A sync fails, and each write that it should have covered is kept, dropped or torn.
    FailedSync,
    /// A file cannot be created, renamed or removed, or a directory cannot be synced.
    FailedDirectoryChange,
    /// A read succeeds with one bit wrong. The disk still has the right one.
    FlippedRead,
    /// A write succeeds, at another place in its file.
    MisdirectedWrite,
}

/// Damage to the last frame of a log that crashed cannot be told from a torn write, so it is spared.
pub(super) const LOG_PREFIX: &str = "redo";

pub(super) fn failure() -> io::Error {
    io::Error::other("the simulated disk reports an input/output error")
}

impl State {
    pub(super) fn strikes(&mut self, fault: DiskFault) -> bool {
        let Some(&one_in) = self.faults.get(&fault) else { return false };
        let strikes = self.random.u32(..one_in) == 0;
        self.faults_struck += u64::from(strikes);
        strikes
    }

    pub(super) fn used_bytes(&self) -> u64 {
        let sizes = self.entries.values().map(|node| match node {
            Node::File(number) => self.files[*number].current.len() as u64,
            Node::Directory => 0,
        });
        sizes.sum()
    }

    /// How long a file may become.
    pub(super) fn longest(&self, file: usize) -> usize {
        let Some(capacity) = self.capacity_bytes else { return usize::MAX };
        self.files[file].current.len() + capacity.saturating_sub(self.used_bytes()) as usize
    }

    /// A place for `len` bytes inside a file, at a multiple of their length if that is a page's.
    pub(super) fn stray_offset(&mut self, file: usize, len: usize) -> Option<usize> {
        let (contents, unit) = (&self.files[file], if len.is_power_of_two() { len } else { BLOCK_BYTES });
        let offset = self.random.usize(..=contents.current.len().checked_sub(len)? / unit) * unit;
        (!contents.is_spared(offset..offset + len)).then_some(offset)
    }
}

impl SimulatedDisk {
    /// From now on, one in `one_in` of the calls that can have this fault has it.
    pub fn inject(&self, fault: DiskFault, one_in: u32) {
        self.0.lock().faults.insert(fault, one_in.max(1));
    }

    /// Makes the disk full once its files have grown by `free_bytes`.
    pub fn fill_but_for(&self, free_bytes: u64) {
        let mut state = self.0.lock();
        state.capacity_bytes = Some(state.used_bytes() + free_bytes);
    }

    /// Ends all faults, and the limit on space. Damage that they did stays.
    pub fn mend(&self) {
        let mut state = self.0.lock();
        (state.faults, state.capacity_bytes) = Default::default();
    }

    /// How many calls have had a fault, or found the disk full.
    pub fn faults_struck(&self) -> u64 {
        self.0.lock().faults_struck
    }

    /// Flips a bit in a block that has been written, of any file, and says where.
    pub fn flip_a_bit(&self) -> Option<(PathBuf, u64)> {
        let state = &mut *self.0.lock();
        let files = state.entries.iter().filter_map(|(path, node)| match node {
            Node::File(number) => Some((path, *number)),
            Node::Directory => None,
        });
        let (path, number) = state.random.choice(files.collect::<Vec<_>>())?;
        let file = &mut state.files[number];
        let written = file.durable.chunks_exact(BLOCK_BYTES).zip((0..).step_by(BLOCK_BYTES));
        let written = written.filter(|(block, start)| {
            block.iter().any(|&byte| byte != 0) && !file.is_spared(*start..start + BLOCK_BYTES)
        });
        let start = state.random.choice(written.map(|(_, start)| start).collect::<Vec<usize>>())?;
        // Headers are a small part of a block, and the most interesting.
        let span = if state.random.bool() { 128 } else { BLOCK_BYTES };
        let (offset, bit) = (start + state.random.usize(..span), 1 << state.random.u8(..8));
        for bytes in [&mut file.durable, &mut file.current] {
            bytes.get_mut(offset).into_iter().for_each(|byte| *byte ^= bit);
        }
        Some((path.clone(), offset as u64))
    }
}
