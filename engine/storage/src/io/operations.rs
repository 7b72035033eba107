//! What a core asks of its ring.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, ErrorKind, IoSliceMut};
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::sync::Arc;

use io_uring::opcode::{Fallocate, Fsync, Read, Readv, Send, Write};
use io_uring::types::{Fd, FsyncFlags};
use rustix::io::ReadWriteFlags;
use tokio::net::tcp::OwnedWriteHalf;

use super::{Buffer, Ring, Slice};

/// What one entry may transfer; its result is a signed 32-bit number.
const MAX_TRANSFER_BYTES: usize = 1 << 30;

pub(super) struct RingFile {
    pub(super) ring: Rc<Ring>,
    pub(super) file: Arc<File>,
}

impl RingFile {
    fn descriptor(&self) -> Fd {
        Fd(self.file.as_raw_fd())
    }

    pub(super) async fn read(&self, mut buffers: Vec<Buffer>, offset: u64) -> (io::Result<()>, Vec<Buffer>) {
        let wanted: usize = buffers.iter().map(|buffer| buffer.len()).sum();
        let mut list: Vec<IoSliceMut<'static>> = Vec::new();
        let entry = if let [buffer] = &mut buffers[..] {
            let len = wanted.min(MAX_TRANSFER_BYTES) as u32;
            Read::new(self.descriptor(), buffer.as_mut_ptr(), len).offset(offset).build()
        } else {
            list.extend(buffers.iter_mut().map(|buffer| {
                // SAFETY: a buffer's bytes never move, and only the kernel reads the list, which goes first.
                IoSliceMut::new(unsafe { std::slice::from_raw_parts_mut(buffer.as_mut_ptr(), buffer.len()) })
            }));
            Readv::new(self.descriptor(), list.as_ptr().cast(), list.len() as u32).offset(offset).build()
        };
        // SAFETY: the list, which has the layout of an array of `iovec`, the buffers and the file are all held.
        let (outcome, (_, buffers, _)) =
            unsafe { self.ring.run(entry, (list, buffers, Arc::clone(&self.file))) }.await;
        let short = || io::Error::new(ErrorKind::UnexpectedEof, "the file ends too soon");
        (outcome.and_then(|got| if got == wanted { Ok(()) } else { Err(short()) }), buffers)
    }

    /// If `durably`, it returns when these bytes are as safe as after a sync.
    pub(super) async fn write(&self, mut bytes: Slice, mut offset: u64, durably: bool) -> io::Result<()> {
        let flags = if durably { ReadWriteFlags::DSYNC } else { ReadWriteFlags::empty() };
        while !bytes.is_empty() {
            let entry =
                Write::new(self.descriptor(), bytes.as_ptr(), bytes.len().min(MAX_TRANSFER_BYTES) as u32);
            let entry = entry.offset(offset).rw_flags(flags.bits() as _).build();
            let outcome;
            // SAFETY: a slice keeps its bytes in place and unchanged, and the file is held too.
            (outcome, (bytes, _)) = unsafe { self.ring.run(entry, (bytes, Arc::clone(&self.file))) }.await;
            let written = outcome?;
            if written == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
            bytes.skip(written);
            offset += written as u64;
        }
        Ok(())
    }

    pub(super) async fn sync(&self) -> io::Result<()> {
        let entry = Fsync::new(self.descriptor()).flags(FsyncFlags::DATASYNC).build();
        // SAFETY: the entry names only the file.
        unsafe { self.ring.run(entry, Arc::clone(&self.file)) }.await.0.map(drop)
    }

    pub(super) async fn allocate(&self, offset: u64, len: u64) -> io::Result<()> {
        let entry = Fallocate::new(self.descriptor(), len).offset(offset).build();
        // SAFETY: the entry names only the file.
        unsafe { self.ring.run(entry, Arc::clone(&self.file)) }.await.0.map(drop)
    }
}

/// Sends what the socket takes at once, by the same system call as the other tasks of the core, so that a client
/// that wakes up cannot push the core aside between two replies. It gives the number of bytes sent: none without
/// a ring or on an error, which an ordinary write then meets.
pub async fn send_with_others(socket: OwnedWriteHalf, bytes: Vec<u8>) -> (usize, OwnedWriteHalf, Vec<u8>) {
    let Some(ring) = Ring::current() else { return (0, socket, bytes) };
    let entry = Send::new(
        Fd(socket.as_ref().as_raw_fd()),
        bytes.as_ptr(),
        bytes.len().min(MAX_TRANSFER_BYTES) as u32,
    );
    let entry = entry.flags(libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL).build();
    // SAFETY: the half keeps the socket open, and a vector's contents stay in place when it moves.
    let (sent, (socket, bytes)) = unsafe { ring.run(entry, (socket, bytes)) }.await;
    (sent.unwrap_or(0), socket, bytes)
}
