//! Reading every write back once it is synced, for disks that may lose a write or put it elsewhere.
//!
//! Such a disk leaves an old page with a good checksum, which no later read can tell from the new one. Here the
//! sync fails instead, while the log and the doublewrite copy can still make up for it.

use std::collections::BTreeMap;
use std::io;

use parking_lot::Mutex;

use super::{BLOCK_BYTES, Buffer, RawFile};

/// A file that has this many writes to remember is synced early.
const MAX_PENDING_WRITES: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Written {
    len: usize,
    crc: u32,
}

#[derive(Default)]
struct Pending {
    /// By offset. They do not overlap.
    writes: BTreeMap<u64, Written>,
    /// A mismatch is found by one sync, but fails every later one too: it may be another caller's write.
    mismatch: Option<u64>,
}

impl Pending {
    /// Also when a write would cover only part of an earlier one, whose rest could then not be verified.
    fn must_sync_before(&self, start: u64, end: u64) -> bool {
        let sticks_out = |edge: u64| {
            self.writes
                .range(..edge)
                .next_back()
                .is_some_and(|(offset, written)| offset + written.len as u64 > edge)
        };
        self.writes.len() >= MAX_PENDING_WRITES || sticks_out(start) || sticks_out(end)
    }

    /// Forgets the writes that reach into a range.
    fn forget(&mut self, start: u64, end: u64) {
        while let Some((&offset, written)) = self.writes.range(..end).next_back()
            && offset + written.len as u64 > start
        {
            self.writes.remove(&offset);
        }
    }
}

pub(super) struct VerifiedFile {
    file: Box<dyn RawFile>,
    pending: Mutex<Pending>,
}

impl VerifiedFile {
    pub(super) fn wrap_if(wanted: bool, file: Box<dyn RawFile>) -> Box<dyn RawFile> {
        if wanted { Box::new(Self { file, pending: Mutex::default() }) } else { file }
    }

    fn holds(&self, offset: u64, written: Written) -> io::Result<bool> {
        let mut buffer = Buffer::new(written.len.next_multiple_of(BLOCK_BYTES));
        self.file.read_exact_at(&mut buffer[..written.len], offset)?;
        Ok(crc32fast::hash(&buffer[..written.len]) == written.crc)
    }
}

impl RawFile for VerifiedFile {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let (end, written) =
            (offset + bytes.len() as u64, Written { len: bytes.len(), crc: crc32fast::hash(bytes) });
        if self.pending.lock().must_sync_before(offset, end) {
            self.sync()?;
        }
        self.pending.lock().forget(offset, end);
        self.file.write_all_at(bytes, offset)?;
        self.pending.lock().writes.extend((!bytes.is_empty()).then_some((offset, written)));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let writes = self.pending.lock().writes.clone();
        self.file.sync()?;
        for (offset, written) in writes {
            let holds = self.holds(offset, written)?;
            let pending = &mut *self.pending.lock();
            // Otherwise it has been written over meanwhile, or another sync has dealt with it.
            if pending.writes.get(&offset) == Some(&written) {
                pending.writes.remove(&offset);
                pending.mismatch = pending.mismatch.or((!holds).then_some(offset));
            }
        }
        match self.pending.lock().mismatch {
            Some(offset) => Err(io::Error::other(format!(
                "what was written at byte {offset} is not there; the disk is failing"
            ))),
            None => Ok(()),
        }
    }

    fn allocate(&self, offset: u64, len: u64) -> io::Result<()> {
        self.file.allocate(offset, len)
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.pending.lock().forget(size_bytes, u64::MAX);
        self.file.truncate(size_bytes)
    }

    fn size_bytes(&self) -> io::Result<u64> {
        self.file.size_bytes()
    }

    fn into_os(self: Box<Self>) -> Result<std::fs::File, Box<dyn RawFile>> {
        Err(self)
    }
}
