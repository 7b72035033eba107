//! Work that blocks needs a stack of its own. It gets a real thread, which runs only while the scheduler waits for it.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::task::{Context, Poll, Waker};

use fastrand::Rng;
use ringspace_storage::host::{self, Host, Task};
use tokio::runtime::Handle;

enum Report {
    Waiting,
    Starts(Box<dyn FnOnce() + Send>),
}

struct Worker {
    turns: Receiver<Waker>,
    reports: Sender<Report>,
    waker: RefCell<Waker>,
    random: RefCell<Rng>,
}

/// A task whose every poll lets `work` run until it waits or ends.
pub(super) fn as_task(work: Box<dyn FnOnce() + Send>, clock: Handle, random: Rng) -> Task {
    let ((give_turn, turns), (reports, reported)) = (channel(), channel());
    let mut thread = Some(std::thread::spawn(move || {
        let Ok(waker) = turns.recv() else { return };
        let (waker, random) = (RefCell::new(waker), RefCell::new(random));
        let _clock = clock.enter();
        host::set(Some(Rc::new(Worker { turns, reports, waker, random })));
        work();
    }));
    Box::pin(poll_fn(move |context| {
        let _ = give_turn.send(context.waker().clone());
        loop {
            match reported.recv() {
                Ok(Report::Waiting) => return Poll::Pending,
                Ok(Report::Starts(work)) => host::get().expect("a task has a host").start_worker(work),
                Err(_) => break,
            }
        }
        if let Some(Err(panic)) = thread.take().map(std::thread::JoinHandle::join) {
            std::panic::resume_unwind(panic);
        }
        Poll::Ready(())
    }))
}

impl Host for Worker {
    fn start_core(&self, _: Task) {
        panic!("a worker opens no engine");
    }

    fn spawn(&self, _: Task) {
        panic!("a worker has no runtime");
    }

    fn start_worker(&self, work: Box<dyn FnOnce() + Send>) {
        let _ = self.reports.send(Report::Starts(work));
    }

    fn block_on(&self, mut future: Pin<&mut dyn Future<Output = ()>>) {
        while future.as_mut().poll(&mut Context::from_waker(&self.waker.borrow())).is_pending() {
            let _ = self.reports.send(Report::Waiting);
            self.waker.replace(self.turns.recv().expect("the scheduler outlives its workers"));
        }
    }

    fn random(&self) -> u64 {
        self.random.borrow_mut().u64(..)
    }
}
