//! Memory that is aligned for O_DIRECT and can be lent to the kernel.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ops::{Deref, DerefMut, Range};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use rustix::mm::{self, Advice, MapFlags, ProtFlags};

use super::BLOCK_BYTES;

const HUGE_PAGE_BYTES: usize = 2 << 20;

/// An anonymous mapping, or below the size of a huge page a piece of the heap, which costs no system call and no
/// page fault. Nothing is accessed through it; it is only given back when its last buffer is gone.
#[derive(Debug)]
struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: the pointer is used once, by `drop`, and a mapping may be removed from any thread.
unsafe impl Send for Mapping {}
// SAFETY: a shared reference gives access to nothing.
unsafe impl Sync for Mapping {}

fn layout(len: usize) -> Layout {
    Layout::from_size_align(len, BLOCK_BYTES).expect("no buffer is as long as half of all addresses")
}

impl Drop for Mapping {
    fn drop(&mut self) {
        if self.len < HUGE_PAGE_BYTES {
            // SAFETY: it was allocated with this layout, and every buffer in it has been dropped.
            return unsafe { alloc::dealloc(self.start.as_ptr(), layout(self.len)) };
        }
        // SAFETY: this is the range that `mmap` returned, and every buffer in it has been dropped.
        let _ = unsafe { mm::munmap(self.start.as_ptr().cast(), self.len) };
    }
}

/// Zero-initialised bytes at a block-aligned address that never moves.
#[derive(Debug)]
pub(crate) struct Buffer {
    start: NonNull<u8>,
    len: usize,
    mapping: Arc<Mapping>,
}

// SAFETY: a buffer is the only owner of its bytes, like a `Box<[u8]>`.
unsafe impl Send for Buffer {}
// SAFETY: as above; a shared reference only reads.
unsafe impl Sync for Buffer {}

impl Buffer {
    /// `len` is a positive multiple of the block size. Large buffers get huge pages where they are offered.
    pub(crate) fn new(len: usize) -> Self {
        assert!(len > 0 && len.is_multiple_of(BLOCK_BYTES), "buffers are whole blocks");
        if len < HUGE_PAGE_BYTES {
            // SAFETY: `len` is not zero.
            let start = NonNull::new(unsafe { alloc::alloc(layout(len)) });
            let start = start.unwrap_or_else(|| alloc::handle_alloc_error(layout(len)));
            // Hidden from the optimiser, since jemalloc's own zeroing gives the pages back to the kernel.
            // SAFETY: these are the bytes just allocated.
            unsafe { std::hint::black_box(start).write_bytes(0, len) };
            return Self { start, len, mapping: Arc::new(Mapping { start, len }) };
        }
        let mapped_len = len + HUGE_PAGE_BYTES;
        let protection = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: a new anonymous mapping at an address of the kernel's choice overlaps nothing.
        let mapped =
            unsafe { mm::mmap_anonymous(ptr::null_mut(), mapped_len, protection, MapFlags::PRIVATE) };
        let Some(base) = mapped.ok().and_then(|base| NonNull::new(base.cast::<u8>())) else {
            alloc::handle_alloc_error(layout(len))
        };
        let skipped = base.align_offset(HUGE_PAGE_BYTES);
        // SAFETY: `skipped` is less than the slack that was mapped for it.
        let start = unsafe { base.add(skipped) };
        // SAFETY: the range is inside the mapping, and this advice changes no contents.
        let _ = unsafe { mm::madvise(start.as_ptr().cast(), len, Advice::LinuxHugepage) };
        Self { start, len, mapping: Arc::new(Mapping { start: base, len: mapped_len }) }
    }

    /// Cuts the buffer into pieces of `piece_len`, which divides its length.
    pub(crate) fn into_pieces(self, piece_len: usize) -> impl Iterator<Item = Self> {
        (0..self.len / piece_len).map(move |piece| Self {
            // SAFETY: the piece is inside the buffer; pieces do not overlap, and the whole is consumed.
            start: unsafe { self.start.add(piece * piece_len) },
            len: piece_len,
            mapping: Arc::clone(&self.mapping),
        })
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are mapped, initialised and ours; the kernel has them only while we are moved away.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `deref`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

/// Part of a buffer, as the source of a write. Several writes may share one buffer.
#[derive(Clone, Debug)]
pub(crate) struct Slice {
    buffer: Arc<Buffer>,
    range: Range<usize>,
}

impl Slice {
    pub(crate) fn new(buffer: &Arc<Buffer>, range: Range<usize>) -> Self {
        Self { buffer: Arc::clone(buffer), range }
    }

    /// A copy of `bytes`, padded with zeros to whole blocks.
    pub(crate) fn copy_of(bytes: &[u8]) -> Self {
        let mut buffer = Buffer::new(bytes.len().next_multiple_of(BLOCK_BYTES));
        buffer[..bytes.len()].copy_from_slice(bytes);
        Self { range: 0..buffer.len, buffer: Arc::new(buffer) }
    }

    pub(super) fn skip(&mut self, len: usize) {
        self.range.start += len;
    }
}

impl Deref for Slice {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}
