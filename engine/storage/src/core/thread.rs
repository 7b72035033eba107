//! The threads of cores and of bulk work.

use std::rc::Rc;
use std::sync::Arc;
use std::thread::{Builder, JoinHandle};

use tokio::sync::oneshot;

use super::handle::keeping_current_core;
use super::{Core, CoreId, Inbox, block_on, host};
use crate::error::{Code, Error, Result};
use crate::io::{Disk, IoBackend, Ring};
use crate::shared::Shared;

/// Helper threads of one core, for the calls that no ring makes.
const IO_THREADS: usize = 32;

const CORE_STACK_BYTES: usize = 8 << 20;

fn no_thread(cause: std::io::Error) -> Error {
    Error::new(Code::OUT_OF_RESOURCES, format_args!("cannot start an engine thread: {cause}"))
}

pub(crate) enum CoreThread {
    Real(JoinHandle<()>),
    /// Closed when the core ends.
    Hosted(oneshot::Receiver<()>),
}

impl CoreThread {
    /// A thread that panicked has failed the engine, which is what callers see.
    pub(crate) fn join(self) {
        match self {
            Self::Real(thread) => drop(thread.join()),
            Self::Hosted(ended) => drop(block_on(ended)),
        }
    }
}

/// Starts a core's thread. `open` makes the core on it; the receiver tells how that went.
pub(crate) fn spawn_core<F>(
    shared: &Arc<Shared>,
    id: CoreId,
    inbox: Inbox,
    open: impl FnOnce(Disk) -> F + Send + 'static,
) -> Result<(CoreThread, oneshot::Receiver<Result<()>>)>
where
    F: Future<Output = Result<Rc<Core>>> + 'static,
{
    let (report, opened) = oneshot::channel();
    let (files, backend) = (Arc::clone(&shared.files), shared.backend);
    let activity = shared.config.activity.clone();
    let run = move |report: oneshot::Sender<_>| async move {
        match open(Disk::new(files, backend, activity)).await {
            Ok(core) => {
                let _ = report.send(Ok(()));
                inbox.serve(core).await;
            }
            Err(error) => drop(report.send(Err(error))),
        }
    };
    if let Some(host) = host::get() {
        let (running, ended) = oneshot::channel();
        host.start_core(keeping_current_core(Box::pin(async move {
            run(report).await;
            drop(running);
        })));
        return Ok((CoreThread::Hosted(ended), opened));
    }
    let shared = Arc::clone(shared);
    let body = move || {
        let (shared, _guard) = (&shared, shared.fail_on_panic());
        if let Some(cpu) = shared.cpu_of(id)
            && !core_affinity::set_for_current(core_affinity::CoreId { id: cpu })
        {
            tracing::warn!("core {id} could not be pinned to CPU {cpu}");
        }
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime =
            match runtime.enable_all().max_blocking_threads(IO_THREADS).build_local(Default::default()) {
                Ok(runtime) => runtime,
                Err(cause) => return drop(report.send(Err(no_thread(cause)))),
            };
        runtime.block_on(async {
            match (shared.backend == IoBackend::IoUring).then(Ring::attach).transpose() {
                Ok(_ring) => run(report).await,
                Err(cause) => drop(report.send(Err(no_thread(cause)))),
            }
        });
    };
    let thread = Builder::new()
        .name(format!("core-{id}"))
        .stack_size(CORE_STACK_BYTES)
        .spawn(body)
        .map_err(no_thread)?;
    Ok((CoreThread::Real(thread), opened))
}

/// Runs blocking work on a new thread that may use every CPU, although its parent may be pinned.
pub(crate) fn spawn_worker<T, W>(
    shared: &Arc<Shared>,
    work: W,
) -> impl Future<Output = Result<T>> + Send + use<T, W>
where
    T: Send + 'static,
    W: FnOnce() -> Result<T> + Send + 'static,
{
    let (reply, answer) = oneshot::channel();
    let shared = Arc::clone(shared);
    let body = move || {
        let _guard = shared.fail_on_panic();
        shared.unpin_current_thread();
        let _ = reply.send(work());
    };
    let started = match host::get() {
        Some(host) => {
            host.start_worker(Box::new(body));
            Ok(())
        }
        None => Builder::new().name("bulk".into()).spawn(body).map(drop),
    };
    async move {
        started.map_err(no_thread)?;
        answer.await.unwrap_or_else(|_| Err(Error::stopped()))
    }
}
