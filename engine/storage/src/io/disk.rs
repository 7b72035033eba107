//! A core's non-blocking view of the file system.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::join;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::chain::Chain;
use super::operations::RingFile;
use super::{
    BLOCK_BYTES, Buffer, FileSystem, IoBackend, OpenMode, RawFile, Ring, Slice, parent_of,
    read_until_two_agree,
};
use crate::activity::Activity;
use crate::core::take_turn;
use crate::error::{Code, Error, IoContext, Result};

/// The most transfers that one core has under way.
pub(super) const MAX_IN_FLIGHT: usize = 1024;

const ZEROS_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Disk(Rc<Inner>);

struct Inner {
    file_system: Arc<dyn FileSystem>,
    backend: IoBackend,
    transfers: Semaphore,
    activity: Activity,
}

impl Disk {
    pub(crate) fn new(file_system: Arc<dyn FileSystem>, backend: IoBackend, activity: Activity) -> Self {
        let transfers = Semaphore::new(MAX_IN_FLIGHT);
        Self(Rc::new(Inner { file_system, backend, transfers, activity }))
    }

    async fn begin_transfer(&self) -> Option<SemaphorePermit<'_>> {
        let place = self.0.transfers.acquire().await.ok();
        self.0.activity.note();
        place
    }

    async fn blocking<T: Send + 'static>(&self, call: impl FnOnce() -> T + Send + 'static) -> T {
        let _place = self.begin_transfer().await;
        if let Some(turns) = self.0.file_system.simulated_delay() {
            for _ in 0..turns {
                take_turn().await;
            }
            return call();
        }
        match tokio::task::spawn_blocking(call).await {
            Ok(value) => value,
            Err(failure) if failure.is_panic() => std::panic::resume_unwind(failure.into_panic()),
            // The runtime is going away, and this task with it.
            Err(_) => std::future::pending().await,
        }
    }

    /// Runs blocking file-system calls off the core.
    pub(crate) async fn with<T: Send + 'static>(
        &self,
        path: &Path,
        call: impl FnOnce(&dyn FileSystem, &Path) -> T + Send + 'static,
    ) -> T {
        let (file_system, path) = (Arc::clone(&self.0.file_system), path.to_owned());
        self.blocking(move || call(&*file_system, &path)).await
    }

    pub(crate) async fn open(&self, path: &Path, mode: OpenMode) -> Result<File> {
        let action = if mode == OpenMode::CreateNew { "create" } else { "open" };
        let raw = self.with(path, move |files, path| files.open(path, mode)).await.doing(action, path)?;
        let driver = match Ring::current().filter(|_| self.0.backend == IoBackend::IoUring) {
            Some(ring) => match raw.into_os() {
                Ok(file) => Driver::Ring(RingFile { ring, file: Arc::new(file) }),
                Err(raw) => Driver::Blocking(raw.into()),
            },
            None => Driver::Blocking(raw.into()),
        };
        Ok(File { disk: self.clone(), path: RefCell::new(path.into()), driver, syncs: true })
    }

    /// Joins files, each with its length, into one that goes by `path`. With a `growth_unit` the last can grow,
    /// and its length counts in whole such units.
    pub(crate) fn chain(&self, path: &Path, files: Vec<(File, u64)>, growth_unit: Option<u64>) -> File {
        let driver = Driver::Chain(Chain::new(files, growth_unit));
        File { disk: self.clone(), path: RefCell::new(path.into()), driver, syncs: true }
    }

    pub(crate) async fn exists(&self, path: &Path) -> Result<bool> {
        self.with(path, |files, path| files.exists(path)).await.doing("look for", path)
    }

    /// See [`FileSystem::first_block`].
    pub(crate) async fn first_block(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        let read =
            || async { self.with(path, |files, path| files.first_block(path)).await.doing("read", path) };
        read_until_two_agree(path, read).await
    }

    /// Creates a file that holds `bytes`, durably. If the name is taken, the error is 1813. A crash meanwhile may
    /// leave the name without them.
    pub(crate) async fn create_with(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        let opened = self.with(path, |files, path| files.open(path, OpenMode::CreateNew)).await;
        let raw: Arc<dyn RawFile> = opened.map(Arc::from).map_err(|cause| match cause.kind() {
            ErrorKind::AlreadyExists => Error::new(
                Code::TABLESPACE_EXISTS,
                format_args!("{} exists; move it out of the way first", path.display()),
            ),
            _ => Error::io("create", path, &cause),
        })?;
        let bytes = Slice::copy_of(bytes);
        let contents = self.blocking(move || raw.write_all_at(&bytes, 0).and_then(|()| raw.sync()));
        let (contents, name) =
            join(contents, self.with(path, |files, path| files.sync_dir(parent_of(path)))).await;
        if contents.is_err() || name.is_err() {
            let _ = self.with(path, |files, path| files.remove(path)).await;
        }
        contents.and(name).doing("create", path)
    }

    /// Renames a file for good, if it has not been renamed already.
    pub(crate) async fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let to = to.to_owned();
        let renaming = self.with(from, move |files, from| {
            if files.exists(from)? {
                files.rename(from, &to)?;
            } else if !files.exists(parent_of(from))? || !files.exists(parent_of(&to))? {
                // It has been moved with its directory since, and is found by its space id.
                return Ok(());
            }
            files.sync_dir(parent_of(&to))?;
            if parent_of(from) == parent_of(&to) { Ok(()) } else { files.sync_dir(parent_of(from)) }
        });
        renaming.await.doing("rename", from)
    }

    /// Removes a file for good, if it exists.
    pub(crate) async fn remove(&self, path: &Path) -> Result<()> {
        self.sync_removal(path, self.unlink(path).await?).await
    }

    /// The first half of [`Self::remove`], which a power cut can take back.
    pub(crate) async fn unlink(&self, path: &Path) -> Result<Unlinked> {
        let unlinked = self.with(path, |files, path| {
            let held = files.hold_if_small(path);
            missing_is_fine(files.remove(path)).map(|()| Unlinked { _held: held })
        });
        unlinked.await.doing("remove", path)
    }

    pub(crate) async fn sync_removal(&self, path: &Path, unlinked: Unlinked) -> Result<()> {
        let synced = self.with(path, |files, path| {
            drop(unlinked);
            files.sync_dir(parent_of(path))
        });
        missing_is_fine(synced.await).doing("remove", path)
    }
}

/// A file that has lost its name, but perhaps not yet its blocks.
pub(crate) struct Unlinked {
    _held: Option<OwnedFd>,
}

fn missing_is_fine(outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|cause| if cause.kind() == ErrorKind::NotFound { Ok(()) } else { Err(cause) })
}

enum Driver {
    Ring(RingFile),
    Blocking(Arc<dyn RawFile>),
    Chain(Chain),
}

/// An open file. Offsets and lengths are multiples of [`BLOCK_BYTES`].
pub(crate) struct File {
    disk: Disk,
    /// For messages.
    path: RefCell<Rc<Path>>,
    driver: Driver,
    syncs: bool,
}

impl File {
    /// A file that no crash needs is spared its syncs.
    pub(crate) fn syncing_if(self, syncs: bool) -> Self {
        Self { syncs, ..self }
    }

    pub(crate) fn path(&self) -> Rc<Path> {
        Rc::clone(&self.path.borrow())
    }

    pub(crate) fn set_path(&self, path: &Path) {
        self.path.replace(path.into());
    }

    async fn raw<T: Send + 'static>(
        &self,
        call: impl FnOnce(&dyn RawFile) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let raw: Arc<dyn RawFile> = match &self.driver {
            Driver::Ring(ring) => ring.file.clone(),
            Driver::Blocking(raw) => Arc::clone(raw),
            Driver::Chain(_) => unreachable!("a chain hands every call to its parts"),
        };
        self.disk.blocking(move || call(&*raw)).await
    }

    /// Fills `buffers` from consecutive bytes. They come back whatever happens.
    pub(crate) async fn read_into(&self, mut buffers: Vec<Buffer>, offset: u64) -> (Result<()>, Vec<Buffer>) {
        let (outcome, buffers) = match &self.driver {
            Driver::Chain(chain) => return Box::pin(chain.read_into(buffers, offset)).await,
            Driver::Ring(file) => {
                let _place = self.disk.begin_transfer().await;
                file.read(buffers, offset).await
            }
            Driver::Blocking(raw) => {
                let raw = Arc::clone(raw);
                let read = move || {
                    let outcome = buffers.iter_mut().try_fold(offset, |offset, buffer| {
                        raw.read_exact_at(buffer, offset).map(|()| offset + buffer.len() as u64)
                    });
                    (outcome.map(drop), buffers)
                };
                self.disk.blocking(read).await
            }
        };
        (outcome.doing("read", &self.path()), buffers)
    }

    pub(crate) async fn read(&self, offset: u64, len: usize) -> Result<Buffer> {
        let (outcome, mut buffers) = self.read_into(vec![Buffer::new(len)], offset).await;
        outcome.map(|()| buffers.remove(0))
    }

    /// See [`read_until_two_agree`].
    pub(crate) async fn read_surely(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        read_until_two_agree(&self.path(), || async { Ok(self.read(offset, len).await?.to_vec()) }).await
    }

    pub(crate) async fn write(&self, bytes: Slice, offset: u64) -> Result<()> {
        let outcome = match &self.driver {
            Driver::Chain(chain) => return Box::pin(chain.write(bytes, offset)).await,
            Driver::Ring(file) => {
                let _place = self.disk.begin_transfer().await;
                file.write(bytes, offset, false).await
            }
            Driver::Blocking(_) => self.raw(move |raw| raw.write_all_at(&bytes, offset)).await,
        };
        outcome.doing("write", &self.path())
    }

    /// A write and a sync of these bytes, but perhaps not of earlier ones. It takes one request.
    pub(crate) async fn write_durably(&self, bytes: Slice, offset: u64) -> Result<()> {
        let outcome = match &self.driver {
            Driver::Ring(file) if self.syncs => {
                let _place = self.disk.begin_transfer().await;
                file.write(bytes, offset, true).await
            }
            Driver::Blocking(_) if self.syncs => {
                self.raw(move |raw| raw.write_durably_at(&bytes, offset)).await
            }
            _ => {
                self.write(bytes, offset).await?;
                return self.sync().await;
            }
        };
        outcome.doing("write", &self.path())
    }

    pub(crate) async fn sync(&self) -> Result<()> {
        let outcome = match &self.driver {
            _ if !self.syncs => Ok(()),
            Driver::Chain(chain) => return Box::pin(chain.sync()).await,
            Driver::Ring(file) => {
                let _place = self.disk.begin_transfer().await;
                file.sync().await
            }
            Driver::Blocking(_) => self.raw(|raw| raw.sync()).await,
        };
        outcome.doing("sync", &self.path())
    }

    /// Reserves a range past the end of the file; it reads as zeros.
    pub(crate) async fn allocate(&self, offset: u64, len: u64) -> Result<()> {
        let outcome = match &self.driver {
            Driver::Chain(chain) => return Box::pin(chain.allocate(offset, len)).await,
            Driver::Ring(file) => {
                let _place = self.disk.begin_transfer().await;
                file.allocate(offset, len).await
            }
            Driver::Blocking(_) => self.raw(move |raw| raw.allocate(offset, len)).await,
        };
        match outcome {
            Err(cause) if cause.kind() == ErrorKind::Unsupported => self.write_zeros(offset, len).await,
            other => other.doing("extend", &self.path()),
        }
    }

    /// Unlike reserved blocks, written ones can later be synced without a change to the file's metadata.
    pub(crate) async fn write_zeros(&self, offset: u64, len: u64) -> Result<()> {
        let zeros = Arc::new(Buffer::new(ZEROS_BYTES));
        for done in (0..len).step_by(ZEROS_BYTES) {
            let part = (len - done).min(ZEROS_BYTES as u64) as usize;
            self.write(Slice::new(&zeros, 0..part), offset + done).await?;
        }
        Ok(())
    }

    pub(crate) async fn truncate(&self, size_bytes: u64) -> Result<()> {
        if let Driver::Chain(chain) = &self.driver {
            return Box::pin(chain.truncate(size_bytes)).await;
        }
        self.raw(move |raw| raw.truncate(size_bytes)).await.doing("truncate", &self.path())
    }

    /// The size, without a last partial block.
    pub(crate) async fn size_bytes(&self) -> Result<u64> {
        if let Driver::Chain(chain) = &self.driver {
            return Box::pin(chain.size_bytes()).await;
        }
        let size = self.raw(|raw| raw.size_bytes()).await.doing("measure", &self.path())?;
        Ok(size - size % BLOCK_BYTES as u64)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use futures_util::FutureExt;

    use super::*;
    use crate::io::OsFileSystem;

    fn with_ring(path: &Path, test: impl AsyncFnOnce(File)) {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().build_local(Default::default()).unwrap().block_on(async {
            let _ring = Ring::attach().unwrap();
            let disk = Disk::new(Arc::new(OsFileSystem::default()), IoBackend::IoUring, Activity::default());
            test(disk.open(path, OpenMode::CreateNew).await.unwrap()).await;
        });
    }

    #[test]
    #[ignore = "needs io_uring, which some sandboxes deny"]
    fn io_completes_beside_a_task_that_never_waits() {
        let directory = tempfile::tempdir().unwrap();
        with_ring(&directory.path().join("f"), async |file| {
            let done = Rc::new(Cell::new(false));
            let seen = Rc::clone(&done);
            crate::core::spawn(async move {
                file.write_durably(Slice::copy_of(b"ring"), 0).await.unwrap();
                done.set(file.read(0, BLOCK_BYTES).await.unwrap().starts_with(b"ring"));
            });
            for _ in 0..10_000_000 {
                if seen.get() {
                    return;
                }
                crate::yield_now().await;
            }
            panic!("the busy task starved the reader");
        });
    }

    #[test]
    #[ignore = "needs io_uring, which some sandboxes deny"]
    fn dropped_writes_keep_their_bytes_and_file_and_land_before_the_ring_ends() {
        let (directory, blocks) = (tempfile::tempdir().unwrap(), 1..=100_u8);
        let path = directory.path().join("f");
        with_ring(&path, async |file| {
            for block in blocks.clone() {
                let write = file.write(Slice::copy_of(&[block]), u64::from(block - 1) * BLOCK_BYTES as u64);
                assert!(tokio::task::unconstrained(write).now_or_never().is_none());
            }
        });
        assert!(std::fs::read(path).unwrap().into_iter().step_by(BLOCK_BYTES).eq(blocks));
    }
}
