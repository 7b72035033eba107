//! The one seam under every open, read, write, sync, extend, rename and unlink.
//!
//! A [`FileSystem`] is the real one or a simulated one, and blocks. A [`Disk`] is a core's non-blocking view
//! of it, through io_uring or through threads.

mod chain;
mod disk;
mod memory;
mod operations;
mod os;
mod ring;
pub(crate) mod simulated;
mod verified;

use std::fmt::Debug;
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

pub(crate) use disk::{Disk, File};
pub(crate) use memory::{Buffer, Slice};
pub use operations::send_with_others;
pub(crate) use os::{OsFileSystem, open_file_limit};
pub(crate) use ring::{Ring, collect_completions};
use serde::Serialize;

/// Every transfer is a multiple of this, at such an offset and address. It is also the largest sector that
/// we expect a power cut to tear.
pub(crate) const BLOCK_BYTES: usize = 4096;

const MAX_REREADS: usize = 8;

/// How the cores reach the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum IoBackend {
    IoUring,
    /// `pread` and `pwrite` on helper threads.
    Threads,
    Simulated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OpenMode {
    Existing,
    /// It is not locked either.
    ReadOnly,
    /// Fails if anything has that name, so a file is never overwritten.
    CreateNew,
}

/// A new or changed directory entry survives a power cut only after `sync_dir`.
pub(crate) trait FileSystem: Debug + Send + Sync {
    /// Opens a file and locks it against other processes.
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn RawFile>>;
    /// Keeps other processes out of a directory until the result is dropped.
    fn lock_dir(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Replaces `to` if it exists.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    fn remove_dir(&self, path: &Path) -> io::Result<()>;
    fn sync_dir(&self, path: &Path) -> io::Result<()>;
    fn list_dir(&self, path: &Path) -> io::Result<Vec<PathBuf>>;
    /// Whether the name is taken, by a dangling link too.
    fn exists(&self, path: &Path) -> io::Result<bool>;
    /// The absolute path of a directory, with links and `..` resolved.
    fn resolve_dir(&self, path: &Path) -> io::Result<PathBuf>;

    /// The first block of a file, read without locking it. `None` if there is none, or if `path` is a link or
    /// anything else but a regular file.
    fn first_block(&self, path: &Path) -> io::Result<Option<Vec<u8>>> {
        if !self.exists(path)? || self.resolve_dir(path).is_ok() {
            return Ok(None);
        }
        let (file, mut block) = (self.open(path, OpenMode::Existing)?, vec![0; BLOCK_BYTES]);
        if file.size_bytes()? < BLOCK_BYTES as u64 {
            return Ok(None);
        }
        file.read_exact_at(&mut block, 0).map(|()| Some(block))
    }

    /// Keeps a small file's blocks from being freed with its name, until the result is dropped. Freeing can wait for
    /// the disk. A large file is not held, because its room may be needed at once.
    fn hold_if_small(&self, _path: &Path) -> Option<OwnedFd> {
        None
    }

    /// Tells file systems apart, since no rename can cross from one to another.
    fn device_of(&self, path: &Path) -> io::Result<u64>;

    /// How many turns other tasks get before the next call takes effect. `None` means that calls really
    /// block, and so belong on another thread.
    fn simulated_delay(&self) -> Option<u32> {
        None
    }
}

/// Written bytes and a changed size survive a power cut only after `sync`.
pub(crate) trait RawFile: Send + Sync {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    /// Makes these bytes durable, but perhaps not earlier ones.
    fn write_durably_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(bytes, offset).and_then(|()| self.sync())
    }
    /// Reserves `len` bytes at `offset`, so that writing them cannot find the disk full.
    fn allocate(&self, offset: u64, len: u64) -> io::Result<()>;
    fn truncate(&self, size_bytes: u64) -> io::Result<()>;
    fn size_bytes(&self) -> io::Result<u64>;
    /// The descriptor for io_uring to drive; the file itself if it has none.
    fn into_os(self: Box<Self>) -> Result<std::fs::File, Box<dyn RawFile>>;
}

/// For bytes that have no checksum, or whose being invalid is taken for a torn write: a bit that flips on its way
/// from the disk must not decide anything.
pub(crate) async fn read_until_two_agree<T, F>(path: &Path, read: impl Fn() -> F) -> crate::Result<T>
where
    T: PartialEq,
    F: Future<Output = crate::Result<T>>,
{
    let mut last = read().await?;
    for _ in 0..MAX_REREADS {
        let next = read().await?;
        if next == last {
            return Ok(next);
        }
        last = next;
    }
    Err(crate::Error::damaged(path, "it reads differently each time; the disk or its connection is failing"))
}

/// The directory that holds `path`.
pub(crate) fn parent_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}
