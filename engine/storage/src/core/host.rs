//! The seam under tasks, threads and randomness, which lets a simulation run every core on one thread.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::SystemTime;

use uuid::Uuid;

use super::handle::keeping_current_core;

pub type Task = Pin<Box<dyn Future<Output = ()>>>;

/// Stands in for the operating system's scheduler. Timers are those of the tokio runtime that it has entered.
pub trait Host {
    /// Runs `main` as if on a new thread with a runtime of its own, whose other tasks are dropped when it ends.
    fn start_core(&self, main: Task);
    /// Adds a task to the runtime of the task that is running.
    fn spawn(&self, task: Task);
    /// Runs `work` on a thread that has a host too, and that runs only while nothing else does.
    fn start_worker(&self, work: Box<dyn FnOnce() + Send>);
    fn block_on(&self, future: Pin<&mut dyn Future<Output = ()>>);
    fn random(&self) -> u64;
}

thread_local! {
    static HOST: RefCell<Option<Rc<dyn Host>>> = const { RefCell::new(None) };
}

/// Makes the engines that this thread opens run on `host`.
pub fn set(host: Option<Rc<dyn Host>>) {
    HOST.set(host);
}

#[inline]
pub fn get() -> Option<Rc<dyn Host>> {
    HOST.try_with(|host| host.borrow().clone()).ok().flatten()
}

/// Starts a task on the present core.
#[inline]
pub(crate) fn spawn(task: impl Future<Output = ()> + 'static) {
    match get() {
        Some(host) => host.spawn(keeping_current_core(Box::pin(task))),
        #[expect(clippy::disallowed_methods, reason = "this is the seam")]
        None => drop(tokio::task::spawn_local(task)),
    }
}

/// Goes to the back of the queue.
pub(crate) async fn take_turn() {
    if get().is_none() {
        return tokio::task::yield_now().await;
    }
    let mut passed = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut passed, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// Since 1970. In a simulation it stands still.
pub(crate) fn unix_seconds() -> u64 {
    if get().is_some() { 0 } else { SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() }
}

pub(crate) fn new_uuid() -> Uuid {
    match get() {
        Some(host) => Uuid::from_u64_pair(host.random(), host.random()),
        #[expect(clippy::disallowed_methods, reason = "this is the seam")]
        None => Uuid::new_v4(),
    }
}
