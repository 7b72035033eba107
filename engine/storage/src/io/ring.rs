//! File I/O through tokio-uring.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use tokio_uring::fs::File;

use super::disk::MAX_IN_FLIGHT;
use super::{Buffer, Slice};

/// tokio-uring submits when the thread parks or this queue is full, so a short queue keeps the disk busy
/// while the core is.
const SUBMISSION_ENTRIES: u32 = 8;

/// tokio-uring cannot survive an overflow of this queue. Transfers and yields each have `MAX_IN_FLIGHT` places.
const COMPLETION_ENTRIES: u32 = 4 * MAX_IN_FLIGHT as u32;

pub(crate) fn ring_runtime() -> io::Result<tokio_uring::Runtime> {
    let mut ring = tokio_uring::uring_builder();
    ring.setup_cqsize(COMPLETION_ENTRIES);
    tokio_uring::Runtime::new(tokio_uring::builder().entries(SUBMISSION_ENTRIES).uring_builder(&ring))
}

/// Fails where io_uring is absent or denied.
pub(crate) fn probe_ring() -> io::Result<()> {
    // On a thread of its own, because the caller may be inside a runtime.
    let probe = std::thread::spawn(|| ring_runtime()?.block_on(tokio_uring::no_op()));
    probe.join().unwrap_or_else(|_| Err(io::Error::other("the ring could not be driven")))
}

pub(super) async fn read(
    file: &File,
    mut buffers: Vec<Buffer>,
    offset: u64,
) -> (io::Result<()>, Vec<Buffer>) {
    let wanted: usize = buffers.iter().map(|buffer| buffer.len()).sum();
    let outcome;
    if buffers.len() == 1 {
        let (result, buffer) = file.read_at(buffers.remove(0), offset).await;
        buffers.push(buffer);
        outcome = result;
    } else {
        (outcome, buffers) = file.readv_at(buffers, offset).await;
    }
    let short = || io::Error::new(io::ErrorKind::UnexpectedEof, "the file ends too soon");
    (outcome.and_then(|got| if got == wanted { Ok(()) } else { Err(short()) }), buffers)
}

pub(super) async fn write(file: &File, mut bytes: Slice, mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        let outcome;
        (outcome, bytes) = file.write_at(bytes, offset).submit().await;
        let written = outcome?;
        if written == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        bytes.skip(written);
        offset += written as u64;
    }
    Ok(())
}

/// A second descriptor, for the rare calls that the ring lacks.
pub(super) fn duplicate(file: &File) -> io::Result<std::fs::File> {
    // SAFETY: `file` keeps the descriptor open for the whole borrow.
    let descriptor = unsafe { BorrowedFd::borrow_raw(file.as_raw_fd()) };
    Ok(descriptor.try_clone_to_owned()?.into())
}
