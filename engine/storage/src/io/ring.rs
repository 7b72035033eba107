//! A core's io_uring, driven by one task of its runtime.
//!
//! That task goes to the back of the queue when an entry is added, so all that the tasks before it ask for is
//! submitted by one system call.
#![allow(unsafe_code)]

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::rc::Rc;
use std::task::{Poll, Waker};

use io_uring::{IoUring, opcode, squeue};
use slab::Slab;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::disk::MAX_IN_FLIGHT;

/// A full queue is submitted at once, which keeps the disk busy while the core is. With 16, cold reads lose a sixth.
const SUBMISSION_ENTRIES: u32 = 4;
const COMPLETION_ENTRIES: u32 = 2 * MAX_IN_FLIGHT as u32;

thread_local! {
    static RING: RefCell<Option<Rc<Ring>>> = const { RefCell::new(None) };
}

enum Slot {
    Awaited(Waker),
    Done(i32),
    /// Its future is gone, but the kernel may still use what that held.
    Abandoned {
        _held: Box<dyn Any>,
    },
}

pub(crate) struct Ring {
    queues: RefCell<IoUring>,
    slots: RefCell<Slab<Slot>>,
    unfinished: Cell<usize>,
    /// Taken by the first entry that needs submitting.
    driver: Cell<Option<Waker>>,
}

pub(crate) struct Attached(());

impl Drop for Attached {
    fn drop(&mut self) {
        RING.set(None);
    }
}

/// A busy core would otherwise learn of them a turn later.
pub(crate) fn collect_completions() {
    RING.with_borrow(|ring| ring.as_ref().map(|ring| ring.submit()));
}

impl Ring {
    fn new() -> io::Result<Self> {
        let mut plain = IoUring::builder();
        plain.setup_cqsize(COMPLETION_ENTRIES);
        // From Linux 5.19 on, a completion need not interrupt a core that is busy.
        let queues = plain
            .clone()
            .setup_coop_taskrun()
            .build(SUBMISSION_ENTRIES)
            .or_else(|_| plain.build(SUBMISSION_ENTRIES))?;
        Ok(Self {
            queues: queues.into(),
            slots: RefCell::default(),
            unfinished: Cell::new(0),
            driver: Cell::new(None),
        })
    }

    /// That of the calling thread.
    pub(super) fn current() -> Option<Rc<Self>> {
        RING.with_borrow(Clone::clone)
    }

    /// Gives the thread a ring, which lasts until its runtime and the result have been dropped.
    pub(crate) fn attach() -> io::Result<Attached> {
        let ring = Rc::new(Self::new()?);
        // SAFETY: the ring keeps its one descriptor open for as long as it lives.
        let completions = unsafe { AsyncFd::register_with_interest(Rc::clone(&ring), Interest::READABLE) }?;
        RING.set(Some(Rc::clone(&ring)));
        crate::core::spawn(async move {
            poll_fn(|context| {
                while let Poll::Ready(Ok(mut ready)) = completions.poll_read_ready(context) {
                    ready.clear_ready();
                }
                if ring.submit() {
                    ring.driver.set(Some(context.waker().clone()));
                } else {
                    context.waker().wake_by_ref();
                }
                Poll::<()>::Pending
            })
            .await;
        });
        Ok(Attached(()))
    }

    /// Also wakes those whose work is done. False if the kernel has to be asked again.
    fn submit(&self) -> bool {
        let queues = &mut *self.queues.borrow_mut();
        if !queues.submission().is_empty()
            && let Err(cause) = queues.submit()
        {
            let passes = [
                ErrorKind::Interrupted,
                ErrorKind::WouldBlock,
                ErrorKind::ResourceBusy,
                ErrorKind::OutOfMemory,
            ];
            assert!(passes.contains(&cause.kind()), "the ring takes entries: {cause}");
        }
        let mut slots = self.slots.borrow_mut();
        for completion in queues.completion() {
            let key = completion.user_data() as usize;
            self.unfinished.set(self.unfinished.get() - 1);
            match std::mem::replace(&mut slots[key], Slot::Done(completion.result())) {
                Slot::Awaited(waker) => waker.wake(),
                _ => drop(slots.remove(key)),
            }
        }
        queues.submission().is_empty()
    }

    /// Has the kernel carry out `entry`, and gives its result and `held` back.
    ///
    /// # Safety
    /// `held` must own the descriptor and the memory that `entry` names, and moving it must not move those.
    pub(super) async unsafe fn run<T: 'static>(
        &self,
        entry: squeue::Entry,
        held: T,
    ) -> (io::Result<usize>, T) {
        let waker = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
        let key = self.slots.borrow_mut().insert(Slot::Awaited(waker));
        let (mut loan, entry) = (Loan { ring: self, key, held: Some(held) }, entry.user_data(key as u64));
        // SAFETY: the loan keeps `held` until the entry has completed, even if this future is dropped.
        while unsafe { self.queues.borrow_mut().submission().push(&entry) }.is_err() {
            self.submit();
        }
        self.unfinished.set(self.unfinished.get() + 1);
        self.driver.take().into_iter().for_each(Waker::wake);
        let result = poll_fn(|context| match &mut self.slots.borrow_mut()[key] {
            Slot::Done(result) => Poll::Ready(*result),
            Slot::Awaited(waker) => {
                waker.clone_from(context.waker());
                Poll::Pending
            }
            Slot::Abandoned { .. } => unreachable!("only dropping the loan abandons it"),
        })
        .await;
        let held = loan.held.take().expect("nothing else takes it");
        (usize::try_from(result).map_err(|_| io::Error::from_raw_os_error(-result)), held)
    }

    /// Fails where io_uring is absent or denied.
    pub(crate) fn probe() -> io::Result<()> {
        let mut queues = IoUring::new(1)?;
        // SAFETY: it names no descriptor and no memory.
        unsafe { queues.submission().push(&opcode::Nop::new().build()) }.map_err(io::Error::other)?;
        queues.submit_and_wait(1).map(drop)
    }
}

impl AsRawFd for Ring {
    fn as_raw_fd(&self) -> RawFd {
        self.queues.borrow().as_raw_fd()
    }
}

/// Once the files are closed another engine may open them, so no write may land after that.
impl Drop for Ring {
    fn drop(&mut self) {
        while self.unfinished.get() > 0 {
            let _ = self.queues.get_mut().submit_and_wait(1);
            self.submit();
        }
    }
}

struct Loan<'a, T: 'static> {
    ring: &'a Ring,
    key: usize,
    held: Option<T>,
}

impl<T> Drop for Loan<'_, T> {
    fn drop(&mut self) {
        let mut slots = self.ring.slots.borrow_mut();
        match (&slots[self.key], self.held.take()) {
            (Slot::Awaited(_), Some(held)) => slots[self.key] = Slot::Abandoned { _held: Box::new(held) },
            _ => drop(slots.remove(self.key)),
        }
    }
}
