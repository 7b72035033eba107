//! Sending work to a core.

use std::cell::RefCell;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use tokio::sync::{Semaphore, SemaphorePermit, mpsc, oneshot};

use super::host::{self, Task};
use super::{Core, CoreId, spawn, take_turn};
use crate::error::{Error, Result};
use crate::shared::Shared;

/// Requests that may be queued or running on one core. Further callers wait.
const MAX_REQUESTS: usize = 4096;

const JOBS_PER_TURN: usize = 64;

type Job = Box<dyn FnOnce(&Rc<Core>) + Send>;

thread_local! {
    static CURRENT: RefCell<Option<Rc<Core>>> = const { RefCell::new(None) };
}

pub(crate) fn on_core_thread() -> bool {
    CURRENT.with_borrow(Option::is_some)
}

/// Where cores share a thread, each task brings its own idea of the current core.
pub(super) fn keeping_current_core(mut task: Task) -> Task {
    let mut own = CURRENT.with_borrow(Clone::clone);
    Box::pin(std::future::poll_fn(move |context| {
        let outer = CURRENT.replace(own.take());
        let progress = task.as_mut().poll(context);
        own = CURRENT.replace(outer);
        progress
    }))
}

pub(crate) struct CoreHandle {
    /// Unbounded because `Drop` must be able to send. `requests` bounds the rest: what bypasses it is at
    /// most one job for each transaction or DDL statement.
    jobs: mpsc::UnboundedSender<Option<Job>>,
    requests: Semaphore,
}

pub(crate) struct Inbox(mpsc::UnboundedReceiver<Option<Job>>);

impl CoreHandle {
    pub(crate) fn new() -> (Self, Inbox) {
        let (jobs, inbox) = mpsc::unbounded_channel();
        (Self { jobs, requests: Semaphore::new(MAX_REQUESTS) }, Inbox(inbox))
    }

    /// Ends the core's thread, whatever its tasks are doing.
    pub(crate) fn stop(&self) {
        let _ = self.jobs.send(None);
    }
}

impl Inbox {
    /// Starts jobs, a batch at a time, until the core is stopped.
    pub(super) async fn serve(mut self, core: Rc<Core>) {
        CURRENT.set(Some(Rc::clone(&core)));
        let mut batch = Vec::with_capacity(JOBS_PER_TURN);
        'serving: while self.0.recv_many(&mut batch, JOBS_PER_TURN).await > 0 {
            let jobs = batch.len() as u32;
            for job in batch.drain(..) {
                let Some(job) = job else { break 'serving };
                job(&core);
            }
            core.pace_by(jobs).await;
        }
        CURRENT.set(None);
    }
}

impl Shared {
    /// Starts `work` on a core. It runs to its end whatever becomes of the caller, so a client that goes
    /// away never abandons a half-done change.
    pub(crate) fn post<W, F>(&self, id: CoreId, work: W)
    where
        W: FnOnce(Rc<Core>) -> F + Send + 'static,
        F: Future<Output = ()> + 'static,
    {
        let start = move |core: &Rc<Core>| {
            let core = Rc::clone(core);
            spawn(async move {
                let _guard = core.shared.fail_on_panic();
                work(Rc::clone(&core)).await;
            });
        };
        let is_target = |core: &Rc<Core>| core.id == id && std::ptr::eq(&*core.shared, self);
        // The cell is gone when a task is dropped by the thread's exit.
        match CURRENT.try_with(|current| current.borrow().clone()).ok().flatten().filter(is_target) {
            Some(core) => start(&core),
            None => drop(self.cores[id.index()].jobs.send(Some(Box::new(start)))),
        }
    }

    /// Like [`Self::post`], with a future for the result. The work starts without being awaited.
    pub(crate) fn call<T, W, F>(
        &self,
        id: CoreId,
        work: W,
    ) -> impl Future<Output = Result<T>> + Send + use<T, W, F>
    where
        T: Send + 'static,
        W: FnOnce(Rc<Core>) -> F + Send + 'static,
        F: Future<Output = Result<T>> + 'static,
    {
        let (reply, answer) = oneshot::channel();
        self.post(id, move |core| async move { drop(reply.send(work(core).await)) });
        Answer(answer)
    }

    /// Like [`Self::call`], for work from clients: it waits while the core has too much of that.
    pub(crate) async fn request<T, W, F>(&self, id: CoreId, work: W) -> Result<T>
    where
        T: Send + 'static,
        W: FnOnce(Rc<Core>) -> F + Send + 'static,
        F: Future<Output = Result<T>> + 'static,
    {
        self.serving()?;
        self.cores[id.index()].requests.acquire().await.map_err(|_| Error::stopped())?.forget();
        let admitted = move |core: Rc<Core>| async move {
            let outcome = work(Rc::clone(&core)).await;
            core.shared.cores[id.index()].requests.add_permits(1);
            outcome
        };
        self.call(id, admitted).await
    }
}

impl Core {
    /// Awaits `wait` without counting as a request meanwhile. Otherwise those who wait for a row could take
    /// every place, and keep out the one who holds it.
    pub(crate) async fn standing_aside<T>(&self, wait: impl Future<Output = T>) -> T {
        let requests = &self.shared.cores[self.id.index()].requests;
        requests.add_permits(1);
        let outcome = wait.await;
        requests.acquire().await.into_iter().for_each(SemaphorePermit::forget);
        outcome
    }
}

/// A reply that never comes means that the core has stopped.
struct Answer<T>(oneshot::Receiver<Result<T>>);

impl<T> Future for Answer<T> {
    type Output = Result<T>;

    fn poll(mut self: std::pin::Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        pin!(&mut self.0).poll(context).map(|reply| reply.unwrap_or_else(|_| Err(Error::stopped())))
    }
}

/// Gives other tasks a turn during long work. On a core it goes through the ring, because an ordinary yield
/// would keep the core's I/O from being submitted.
pub async fn yield_now() {
    let through_ring = CURRENT.with_borrow(|current| {
        let core = current.as_ref()?;
        Some(core.shared.call(core.id, |core| async move {
            core.disk.yield_now().await;
            Ok(())
        }))
    });
    match through_ring {
        Some(turn) => drop(turn.await),
        None => take_turn().await,
    }
}

/// Runs a future of this crate to its end on the calling thread, for programs that have no async runtime.
///
/// Never call it on one of the engine's own threads.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(std::thread::Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    if let Some(host) = host::get() {
        let mut value = None;
        host.block_on(pin!(async { value = Some(future.await) }));
        return value.expect("the host has run the future to its end");
    }
    let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
    // Inside a runtime, tokio would otherwise ration this future's progress and wait for that runtime.
    let mut future = pin!(tokio::task::unconstrained(future));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => return value,
            Poll::Pending => std::thread::park(),
        }
    }
}
