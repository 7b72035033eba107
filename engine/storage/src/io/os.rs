//! The operating system's files.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Seek, SeekFrom};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::fs::{Advice, AtFlags, FallocateFlags, Mode, OFlags, StatxFlags};
use rustix::io::Errno;

use super::verified::VerifiedFile;
use super::{BLOCK_BYTES, FileSystem, OpenMode, RawFile};

/// A killed process keeps a file's lock until its last write to that file has landed, so we wait a little.
const LOCK_ATTEMPTS: u32 = 100;
const LOCK_PAUSE: Duration = Duration::from_millis(10);
const SMALL_FILE_BYTES: u64 = 1 << 20;

#[derive(Debug, Default)]
pub(crate) struct OsFileSystem {
    verifies_writes: bool,
    reported_buffering: AtomicBool,
}

impl OsFileSystem {
    pub(crate) fn new(verifies_writes: bool) -> Self {
        Self { verifies_writes, ..Self::default() }
    }
}

/// How many descriptors this process may have open.
pub(crate) fn open_file_limit() -> usize {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    limit.map_or(usize::MAX, |limit| limit as usize)
}

fn lock(file: &File) -> io::Result<()> {
    for _ in 0..LOCK_ATTEMPTS {
        match file.try_lock() {
            Ok(()) => return Ok(()),
            Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
            Err(TryLockError::Error(cause)) => return Err(cause),
        }
    }
    Err(io::Error::new(io::ErrorKind::ResourceBusy, "another process is using it"))
}

fn enable_direct(file: &File) -> io::Result<()> {
    // Kernels before 6.1 do not report the alignment; setting the flag is then the only test.
    if let Ok(facts) = rustix::fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN)
        && facts.stx_mask & StatxFlags::DIOALIGN.bits() != 0
    {
        let alignment = facts.stx_dio_offset_align.max(facts.stx_dio_mem_align) as usize;
        if alignment == 0 || alignment > BLOCK_BYTES {
            return Err(io::Error::other(format!("the file system reports an alignment of {alignment}")));
        }
    }
    Ok(rustix::fs::fcntl_setfl(file, rustix::fs::fcntl_getfl(file)? | OFlags::DIRECT)?)
}

impl FileSystem for OsFileSystem {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn RawFile>> {
        let (create, writes) = (mode == OpenMode::CreateNew, mode != OpenMode::ReadOnly);
        let file = OpenOptions::new().read(true).write(writes).create_new(create).mode(0o640).open(path)?;
        if writes {
            lock(&file)?;
        }
        if let Err(cause) = enable_direct(&file) {
            // After a failed sync the kernel's cache may hold pages that the disk never got.
            let _ = rustix::fs::fadvise(&file, 0, None, Advice::DontNeed);
            if !self.reported_buffering.swap(true, Ordering::Relaxed) {
                tracing::warn!(
                    "{} cannot take O_DIRECT ({cause}); it and files like it are buffered",
                    path.display()
                );
            }
        }
        Ok(VerifiedFile::wrap_if(self.verifies_writes, Box::new(file)))
    }

    fn lock_dir(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        let directory = File::open(path)?;
        lock(&directory)?;
        Ok(Box::new(directory))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn hold_if_small(&self, path: &Path) -> Option<OwnedFd> {
        let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(path, flags, Mode::empty()).ok()?);
        (file.metadata().ok()?.len() <= SMALL_FILE_BYTES).then(|| file.into())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        File::open(path)?.sync_all()
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<PathBuf>> {
        fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect()
    }

    fn exists(&self, path: &Path) -> io::Result<bool> {
        match fs::symlink_metadata(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(false),
            other => other.map(|_| true),
        }
    }

    fn first_block(&self, path: &Path) -> io::Result<Option<Vec<u8>>> {
        let facts = match fs::symlink_metadata(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            facts => facts?,
        };
        if !facts.is_file() || facts.len() < BLOCK_BYTES as u64 {
            return Ok(None);
        }
        let mut block = vec![0; BLOCK_BYTES];
        FileExt::read_exact_at(&File::open(path)?, &mut block, 0).map(|()| Some(block))
    }

    fn device_of(&self, path: &Path) -> io::Result<u64> {
        Ok(fs::metadata(path)?.dev())
    }

    fn resolve_dir(&self, path: &Path) -> io::Result<PathBuf> {
        let resolved = fs::canonicalize(path)?;
        if resolved.is_dir() { Ok(resolved) } else { Err(io::ErrorKind::NotADirectory.into()) }
    }
}

impl RawFile for File {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        FileExt::read_exact_at(self, buffer, offset)
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        FileExt::write_all_at(self, bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn allocate(&self, offset: u64, len: u64) -> io::Result<()> {
        match rustix::fs::fallocate(self, FallocateFlags::empty(), offset, len) {
            Err(Errno::OPNOTSUPP) => Err(io::ErrorKind::Unsupported.into()),
            other => Ok(other?),
        }
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.set_len(size_bytes)
    }

    fn size_bytes(&self) -> io::Result<u64> {
        // The metadata of a block device has no length. No transfer depends on the position.
        (&mut &*self).seek(SeekFrom::End(0))
    }

    fn into_os(self: Box<Self>) -> Result<File, Box<dyn RawFile>> {
        Ok(*self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_small_file_outlasts_its_name() {
        let (directory, files) = (tempfile::tempdir().unwrap(), OsFileSystem::default());
        let path = directory.path().join("t.ibd");
        assert!(files.hold_if_small(&path).is_none());
        let resize = |bytes| File::create(&path).unwrap().set_len(bytes).unwrap();
        resize(SMALL_FILE_BYTES + 1);
        assert!(files.hold_if_small(&path).is_none());
        resize(SMALL_FILE_BYTES);
        let held = File::from(files.hold_if_small(&path).unwrap());
        files.remove(&path).unwrap();
        let left = held.metadata().unwrap();
        assert_eq!((path.exists(), left.nlink(), left.len()), (false, 0, SMALL_FILE_BYTES));
    }
}
