//! What all cores and clients of one running engine have in common.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;
use ringspace_format::PageSize;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tokio::sync::Notify;

use crate::backup::Unlogged;
use crate::buffer::Budget;
use crate::config::Config;
use crate::core::{CoreHandle, CoreId, Inbox};
use crate::datafile::{FileSet, Mark};
use crate::ddl::Gates;
use crate::dictionary::Catalog;
use crate::error::{Code, Error, Result};
use crate::io::{FileSystem, IoBackend};
use crate::jobs::Jobs;
use crate::manifest::{Manifest, Paths, Shape};
use crate::scrub::Scrubs;
use crate::trx::{Clock, WaitGraph};
use crate::tunable::Tunables;

const MAX_BULK_THREADS: usize = 16;

pub(crate) struct Shared {
    pub(crate) config: Config,
    pub(crate) paths: Paths,
    pub(crate) page_size: PageSize,
    pub(crate) shape: Shape,
    pub(crate) files: Arc<dyn FileSystem>,
    pub(crate) backend: IoBackend,
    pub(crate) cores: Vec<CoreHandle>,
    pub(crate) budget: Arc<Budget>,
    pub(crate) catalog: RwLock<Catalog>,
    pub(crate) clock: Clock,
    pub(crate) waits: WaitGraph,
    pub(crate) ddl: Gates,
    pub(crate) jobs: Jobs,
    pub(crate) fulltext: crate::fulltext::Instance,
    pub(crate) scrubs: Scrubs,
    pub(crate) unlogged: Unlogged,
    pub(crate) file_per_table: AtomicBool,
    pub(crate) tunables: Tunables,
    pub(crate) system_files: FileSet,
    pub(crate) mark: Mark,
    /// The CPUs that the process may use, read before any thread was pinned.
    allowed_cpus: Option<CpuSet>,
    stopping: AtomicBool,
    failure: OnceLock<Error>,
    changed: Notify,
}

/// Stops the engine if it is dropped by a panic, in a build that unwinds.
pub(crate) struct PanicGuard<'a>(&'a Shared);

impl Drop for PanicGuard<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.fail(&Error::new(Code::UNKNOWN_ERROR, "an internal invariant was broken"));
        }
    }
}

impl Shared {
    pub(crate) fn new(
        config: Config,
        paths: Paths,
        manifest: &Manifest,
        files: Arc<dyn FileSystem>,
        backend: IoBackend,
    ) -> (Arc<Self>, Vec<Inbox>) {
        let (page_size, shape) = (manifest.page_size, manifest.shape);
        let (cores, inboxes) = (0..shape.cores).map(|_| CoreHandle::new()).unzip();
        let shared = Self {
            budget: Arc::new(Budget::new(config.buffer_pool_bytes, page_size, shape.cores)),
            file_per_table: AtomicBool::new(config.file_per_table),
            tunables: Tunables::new(&config),
            fulltext: crate::fulltext::Instance::new(&config.fulltext),
            system_files: config.data_file_path.resolve(&config),
            mark: Mark::of_instance(manifest.instance),
            config,
            paths,
            page_size,
            shape,
            files,
            backend,
            cores,
            catalog: RwLock::default(),
            clock: Clock::default(),
            waits: WaitGraph::default(),
            ddl: Gates::default(),
            jobs: Jobs::default(),
            scrubs: Scrubs::default(),
            unlogged: Unlogged::default(),
            allowed_cpus: sched_getaffinity(None).ok(),
            stopping: AtomicBool::new(false),
            failure: OnceLock::new(),
            changed: Notify::new(),
        };
        (Arc::new(shared), inboxes)
    }

    pub(crate) fn core_ids(&self) -> impl Iterator<Item = CoreId> + use<> {
        (0..self.shape.cores).map(CoreId::new)
    }

    /// Cores share CPUs when there are more of them. Simulated engines run side by side and are not pinned.
    pub(crate) fn cpu_of(&self, core: CoreId) -> Option<usize> {
        let allowed = self.allowed_cpus.as_ref().filter(|_| self.backend != IoBackend::Simulated)?;
        (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)).cycle().nth(core.index())
    }

    /// How many threads bulk work may keep busy. A core cannot ask the system, which counts only its own CPU.
    pub(crate) fn bulk_threads(&self) -> usize {
        let allowed = self.allowed_cpus.as_ref().filter(|_| self.backend != IoBackend::Simulated);
        allowed.map_or(1, |cpus| cpus.count() as usize).min(MAX_BULK_THREADS)
    }

    pub(crate) fn unpin_current_thread(&self) {
        if let Some(allowed) = &self.allowed_cpus {
            // Only speed depends on it.
            let _ = sched_setaffinity(None, allowed);
        }
    }

    /// Stops all further writing, and gives the error that every call now returns.
    pub(crate) fn fail(&self, cause: &Error) -> Error {
        let failure = self.failure.get_or_init(|| {
            let message = format!("the engine has stopped writing and must be restarted to recover: {cause}");
            tracing::error!("{message}");
            Error::new(Code::SERVER_SHUTDOWN, message)
        });
        self.changed.notify_waiters();
        failure.clone()
    }

    pub(crate) fn fail_on_panic(&self) -> PanicGuard<'_> {
        PanicGuard(self)
    }

    pub(crate) fn begin_stopping(&self) {
        self.stopping.store(true, Ordering::SeqCst);
        self.changed.notify_waiters();
    }

    /// Fails once the engine has failed.
    #[inline]
    pub(crate) fn health(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    /// Also fails once the engine is shutting down.
    #[inline]
    pub(crate) fn serving(&self) -> Result<()> {
        self.health()?;
        if self.stopping.load(Ordering::SeqCst) { Err(Error::stopped()) } else { Ok(()) }
    }

    async fn first_error(&self, check: fn(&Self) -> Result<()>) -> Error {
        loop {
            let changed = self.changed.notified();
            match check(self) {
                Ok(()) => changed.await,
                Err(error) => return error,
            }
        }
    }

    pub(crate) async fn failure(&self) -> Error {
        self.first_error(Self::health).await
    }

    /// Waits for `event`, but not through a shutdown or failure.
    pub(crate) async fn while_serving<T>(&self, event: impl Future<Output = T>) -> Result<T> {
        tokio::select! {
            biased;
            value = event => Ok(value),
            error = self.first_error(Self::serving) => Err(error),
        }
    }
}
