//! Writing pages to a new file in large pieces, on a thread of its own.

use std::fs::File;
use std::ops::{Deref, DerefMut};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::{io, mem, thread};

use ringspace_format::checksum::Bundles;
use ringspace_format::{Lsn, PageNo};
use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};

const DIRECT_ALIGNMENT: usize = 4096;
/// One is being filled and one written; the others absorb the disk's hiccups.
pub(super) const BUFFERS: usize = 4;

/// Pages in memory that is aligned for direct I/O.
#[derive(Default)]
struct Buffer {
    memory: Vec<u8>,
    start: usize,
    pages: Vec<PageNo>,
}

impl Buffer {
    fn new(bytes: usize) -> Self {
        let mut memory = vec![0; bytes + DIRECT_ALIGNMENT];
        let start = memory.as_ptr().addr().wrapping_neg() % DIRECT_ALIGNMENT;
        memory.truncate(start + bytes);
        Self { memory, start, pages: Vec::new() }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.memory[self.start..]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.memory[self.start..]
    }
}

/// Bypasses the page cache where the file system allows it. Besides sparing a live server's cache, that is
/// several times as fast as filling the cache and syncing it.
pub(super) struct PageFile {
    file: Arc<File>,
    sizes: Bundles,
    filling: Buffer,
    idle: Vec<Buffer>,
    to_writer: SyncSender<Buffer>,
    from_writer: Receiver<io::Result<Buffer>>,
    /// The pages that `filling` holds because they were read ahead, until the next write.
    read_ahead: std::ops::Range<u32>,
    size_pages: u32,
}

impl PageFile {
    pub fn new(file: File, sizes: Bundles, buffer_bytes: usize) -> io::Result<Self> {
        // A file system without direct I/O refuses the flag, and the file stays buffered.
        set_direct(&file, true).ok();
        let file = Arc::new(file);
        let (to_writer, full) = mpsc::sync_channel::<Buffer>(BUFFERS);
        let (written, from_writer) = mpsc::sync_channel(BUFFERS);
        let writer_file = Arc::clone(&file);
        thread::Builder::new().name("ibd-writer".into()).spawn(move || {
            for buffer in full {
                let result = write_buffer(&writer_file, &buffer, sizes);
                let failed = result.is_err();
                if written.send(result.map(|()| buffer)).is_err() || failed {
                    break;
                }
            }
        })?;
        let buffer = || Buffer::new(buffer_bytes.next_multiple_of(sizes.physical_size()));
        let idle = (1..BUFFERS).map(|_| buffer()).collect();
        Ok(Self {
            file,
            sizes,
            filling: buffer(),
            idle,
            to_writer,
            from_writer,
            read_ahead: 0..0,
            size_pages: 0,
        })
    }

    pub fn sizes(&self) -> Bundles {
        self.sizes
    }

    /// Seals a copy of `page` and queues it. A later write of the same page wins.
    pub fn write(&mut self, number: PageNo, page: &[u8], lsn: Lsn) -> io::Result<()> {
        self.read_ahead = 0..0;
        self.size_pages = self.size_pages.max(number.0 + 1);
        let start = self.filling.pages.len() * page.len();
        self.filling.pages.push(number);
        let copy = &mut self.filling[start..start + page.len()];
        copy.copy_from_slice(page);
        self.sizes.seal_page(copy, lsn);
        if start + page.len() == self.filling.len() { self.submit() } else { Ok(()) }
    }

    /// Reads a page that was written, and with `read_ahead` those after it.
    pub fn read(&mut self, number: PageNo, read_ahead: bool) -> io::Result<&[u8]> {
        let page_bytes = self.sizes.physical_size();
        if !self.read_ahead.contains(&number.0) {
            self.flush()?;
            let wanted = if read_ahead { (self.filling.len() / page_bytes) as u32 } else { 1 };
            let count = wanted.min(self.size_pages.saturating_sub(number.0)).max(1);
            let offset = self.sizes.bytes_of(number.0);
            let bytes = &mut self.filling[..count as usize * page_bytes];
            retry_buffered(&self.file, |file| file.read_exact_at(bytes, offset))?;
            self.read_ahead = number.0..number.0 + count;
        }
        Ok(&self.filling[(number.0 - self.read_ahead.start) as usize * page_bytes..][..page_bytes])
    }

    /// Gives the file its final length and syncs it. It is buffered again afterwards.
    pub fn finish(mut self, size_pages: u32) -> io::Result<File> {
        self.flush()?;
        self.file.set_len(self.sizes.bytes_of(size_pages))?;
        self.file.sync_all()?;
        set_direct(&self.file, false)?;
        self.file.try_clone()
    }

    fn submit(&mut self) -> io::Result<()> {
        // If the writer has stopped, its error waits in the other channel.
        self.to_writer.send(mem::take(&mut self.filling)).ok();
        self.filling = match self.idle.pop() {
            Some(buffer) => buffer,
            None => self.take_written()?,
        };
        Ok(())
    }

    fn take_written(&mut self) -> io::Result<Buffer> {
        let mut buffer =
            self.from_writer.recv().map_err(|_| io::Error::other("an earlier write failed"))??;
        buffer.pages.clear();
        Ok(buffer)
    }

    fn flush(&mut self) -> io::Result<()> {
        if !self.filling.pages.is_empty() {
            self.submit()?;
        }
        while self.idle.len() < BUFFERS - 1 {
            let buffer = self.take_written()?;
            self.idle.push(buffer);
        }
        Ok(())
    }
}

fn write_buffer(file: &File, buffer: &Buffer, sizes: Bundles) -> io::Result<()> {
    let mut rest = &buffer[..];
    for run in buffer.pages.chunk_by(|page, next| page.0 + 1 == next.0) {
        let bytes;
        (bytes, rest) = rest.split_at(run.len() * sizes.physical_size());
        retry_buffered(file, |file| file.write_all_at(bytes, sizes.bytes_of(run[0].0)))?;
    }
    Ok(())
}

/// Some devices want a coarser alignment than a page gives.
fn retry_buffered(file: &File, mut transfer: impl FnMut(&File) -> io::Result<()>) -> io::Result<()> {
    match transfer(file) {
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
            set_direct(file, false)?;
            transfer(file)
        }
        result => result,
    }
}

fn set_direct(file: &File, direct: bool) -> io::Result<()> {
    let mut flags = fcntl_getfl(file)?;
    flags.set(OFlags::DIRECT, direct);
    Ok(fcntl_setfl(file, flags)?)
}
