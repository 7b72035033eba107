//! Sending work to a core.

use std::cell::RefCell;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Wake, Waker};

use futures_util::future::Either;
use tokio::sync::{Semaphore, SemaphorePermit, mpsc, oneshot};

use super::host::{self, Task};
use super::{Core, CoreId, Window, spawn, take_turn};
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

#[repr(align(128))]
pub(crate) struct CoreHandle {
    /// Unbounded because `Drop` must be able to send. `requests` bounds the rest: what bypasses it is at
    /// most one job for each transaction or DDL statement.
    jobs: mpsc::UnboundedSender<Option<Job>>,
    requests: Semaphore,
    /// From the core's start on.
    pub(crate) window: OnceLock<Arc<Window>>,
}

pub(crate) struct Inbox(mpsc::UnboundedReceiver<Option<Job>>);

impl CoreHandle {
    pub(crate) fn new() -> (Self, Inbox) {
        let (jobs, inbox) = mpsc::unbounded_channel();
        (Self { jobs, requests: Semaphore::new(MAX_REQUESTS), window: OnceLock::new() }, Inbox(inbox))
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
        if let Some(core) = self.current(id) {
            // The caller may be in the middle of a step.
            return Rc::clone(&core).spawn_guarded(async move { work(core).await });
        }
        let start = move |core: &Rc<Core>| {
            if let Err(rest) = core.try_at_once(work) {
                Rc::clone(core).spawn_guarded(rest);
            }
        };
        let _ = self.cores[id.index()].jobs.send(Some(Box::new(start)));
    }

    /// The core `id`, if the caller runs on it.
    fn current(&self, id: CoreId) -> Option<Rc<Core>> {
        let is_target = |core: &Rc<Core>| core.id == id && std::ptr::eq(&*core.shared, self);
        // The cell is gone when a task is dropped by the thread's exit.
        CURRENT.try_with(|current| current.borrow().clone()).ok().flatten().filter(is_target)
    }

    /// Like [`Self::call`]. On the core itself, work that has nothing to wait for is done before this returns.
    fn call_at_once<T, W, F>(
        &self,
        id: CoreId,
        work: W,
    ) -> impl Future<Output = Result<T>> + Send + use<T, W, F>
    where
        T: Send + 'static,
        W: FnOnce(Rc<Core>) -> F + Send + 'static,
        F: Future<Output = Result<T>> + 'static,
    {
        let Some(core) = self.current(id).filter(|core| core.take_unit()) else {
            return Either::Left(Either::Left(self.call(id, |core| async move {
                core.pace_by(0).await;
                work(core).await
            })));
        };
        match core.try_at_once(work) {
            Ok(outcome) => Either::Right(std::future::ready(outcome)),
            Err(rest) => {
                let (reply, answer) = oneshot::channel();
                core.spawn_guarded(async move { drop(reply.send(rest.await)) });
                Either::Left(Either::Right(Answer(answer)))
            }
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
        self.call_at_once(id, admitted).await
    }
}

impl Core {
    /// Runs `work` up to its first wait, and gives its result or the rest of it, which must be spawned.
    fn try_at_once<F: Future>(
        self: &Rc<Self>,
        work: impl FnOnce(Rc<Self>) -> F,
    ) -> Result<F::Output, Pin<Box<F>>> {
        let (_guard, mut work) = (self.shared.fail_on_panic(), Box::pin(work(Rc::clone(self))));
        match work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(value) => Ok(value),
            Poll::Pending => Err(work),
        }
    }

    pub(super) fn spawn_guarded(self: Rc<Self>, task: impl Future<Output = ()> + 'static) {
        spawn(async move {
            let _guard = self.shared.fail_on_panic();
            task.await;
        });
    }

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

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        pin!(&mut self.0).poll(context).map(|reply| reply.unwrap_or_else(|_| Err(Error::stopped())))
    }
}

/// Gives other tasks, and on a core its I/O, a turn during long work.
pub async fn yield_now() {
    take_turn().await;
    crate::io::collect_completions();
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
