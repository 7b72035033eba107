//! Runs every core of an engine on one thread, in an order that a seed decides, on a clock that only it moves.
//!
//! Each core takes its own tasks in order, as the real runtime does. Which core goes next is random.

mod worker;

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;
use ringspace_storage::host::{self, Host, Task};
use tokio::runtime::Runtime;

/// A call that takes longer in simulated time is stuck, and one that takes more turns goes round in circles.
const MAX_WAIT: Duration = Duration::from_secs(1800);
const MAX_TURNS: u64 = 20_000_000;

const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct ThreadId(u64);

/// A thread's first task has the thread's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct TaskId(ThreadId, u64);

/// The future that `block_on` was given.
const CALLER: TaskId = TaskId(ThreadId(0), 0);

#[derive(Default)]
struct Ready {
    /// No queue is empty.
    queues: BTreeMap<ThreadId, VecDeque<Arc<Alarm>>>,
    idle: Option<Waker>,
}

struct Alarm {
    task: TaskId,
    queued: AtomicBool,
    ready: Arc<Mutex<Ready>>,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        if !self.queued.swap(true, Ordering::Relaxed) {
            let mut ready = self.ready.lock();
            ready.queues.entry(self.task.0).or_default().push_back(Arc::clone(&self));
            ready.idle.take().into_iter().for_each(Waker::wake);
        }
    }
}

pub(crate) struct Scheduler {
    runtime: Runtime,
    random: RefCell<Rng>,
    ready: Arc<Mutex<Ready>>,
    tasks: RefCell<BTreeMap<TaskId, Task>>,
    last_id: Cell<u64>,
    running: Cell<Option<ThreadId>>,
    /// The thread that ran last goes on but for one turn in this many.
    switch_one_in: u32,
    last_thread: Cell<ThreadId>,
    turns_per_tick: u32,
}

impl Scheduler {
    /// Calls `body` on a scheduler that hosts every engine which it opens. After an error or a panic those
    /// are left where they stand, for good: ending them could hide the finding behind another.
    pub(crate) fn run<T, E>(mut random: Rng, body: impl FnOnce(&Self) -> Result<T, E>) -> Result<T, E> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        let scheduler = ManuallyDrop::new(Rc::new(Self {
            runtime: runtime.expect("a runtime without threads or I/O can be built"),
            switch_one_in: 1 << random.u32(0..6),
            turns_per_tick: 2 << random.u32(0..6),
            random: RefCell::new(random),
            ready: Arc::default(),
            tasks: RefCell::default(),
            last_id: Cell::new(0),
            running: Cell::new(None),
            last_thread: Cell::new(CALLER.0),
        }));
        let clock = scheduler.runtime.enter();
        host::set(Some(Rc::<Self>::clone(&scheduler)));
        let value = body(&scheduler)?;
        scheduler.await_workers();
        host::set(None);
        // The queued alarms point back at their queues.
        scheduler.ready.lock().queues.clear();
        drop(clock);
        drop(ManuallyDrop::into_inner(scheduler));
        Ok(value)
    }

    /// Lets what is left of a stopped engine run out, as the death of its process would end it.
    pub(crate) fn await_workers(&self) {
        ringspace_storage::block_on(async {
            while !self.tasks.borrow().is_empty() {
                tokio::time::sleep(TICK).await;
            }
        });
    }

    fn next_id(&self) -> u64 {
        self.last_id.update(|id| id + 1);
        self.last_id.get()
    }

    fn wake(&self, task: TaskId) {
        Arc::new(Alarm { task, queued: AtomicBool::new(false), ready: Arc::clone(&self.ready) }).wake();
    }

    fn add(&self, id: TaskId, task: Task) {
        self.tasks.borrow_mut().insert(id, task);
        self.wake(id);
    }

    fn poll_next(&self, context: &Context<'_>) -> Poll<Arc<Alarm>> {
        let (mut ready, mut random) = (self.ready.lock(), self.random.borrow_mut());
        let goes_on =
            random.u32(..self.switch_one_in) > 0 && ready.queues.contains_key(&self.last_thread.get());
        let thread =
            if goes_on { Some(self.last_thread.get()) } else { random.choice(ready.queues.keys()).copied() };
        let Some((thread, queue)) = thread.and_then(|thread| Some((thread, ready.queues.get_mut(&thread)?)))
        else {
            ready.idle = Some(context.waker().clone());
            return Poll::Pending;
        };
        let alarm = queue.pop_front().expect("no queue is empty");
        if queue.is_empty() {
            ready.queues.remove(&thread);
        }
        self.last_thread.set(thread);
        alarm.queued.store(false, Ordering::Relaxed);
        Poll::Ready(alarm)
    }

    fn run_task(&self, id: TaskId, context: &mut Context<'_>) {
        let Some(mut task) = self.tasks.borrow_mut().remove(&id) else { return };
        let TaskId(thread, number) = id;
        self.running.set(Some(thread));
        if task.as_mut().poll(context).is_pending() {
            self.tasks.borrow_mut().insert(id, task);
        } else {
            drop(task);
            if number == thread.0 {
                while let Some(orphan) = self.take_task_of(thread) {
                    drop(orphan);
                }
            }
        }
        self.running.set(None);
    }

    fn take_task_of(&self, thread: ThreadId) -> Option<Task> {
        let mut tasks = self.tasks.borrow_mut();
        let id = *tasks.range(TaskId(thread, 0)..=TaskId(thread, u64::MAX)).next()?.0;
        tasks.remove(&id)
    }

    async fn run_until(&self, mut future: Pin<&mut dyn Future<Output = ()>>) {
        self.wake(CALLER);
        for _ in 0..MAX_TURNS {
            let alarm = poll_fn(|context| self.poll_next(context)).await;
            let (id, waker) = (alarm.task, Waker::from(alarm));
            let context = &mut Context::from_waker(&waker);
            if id != CALLER {
                self.run_task(id, context);
            } else if future.as_mut().poll(context).is_ready() {
                return;
            }
            if self.random.borrow_mut().u32(..self.turns_per_tick) == 0 {
                tokio::time::advance(TICK).await;
            }
        }
        panic!("a call has not ended after {MAX_TURNS} turns");
    }
}

impl Host for Scheduler {
    fn start_core(&self, main: Task) {
        let number = self.next_id();
        self.add(TaskId(ThreadId(number), number), main);
    }

    fn spawn(&self, task: Task) {
        let thread = self.running.get().expect("only a core starts tasks");
        self.add(TaskId(thread, self.next_id()), task);
    }

    fn start_worker(&self, work: Box<dyn FnOnce() + Send>) {
        let random = self.random.borrow_mut().fork();
        self.start_core(worker::as_task(work, self.runtime.handle().clone(), random));
    }

    fn block_on(&self, future: Pin<&mut dyn Future<Output = ()>>) {
        let bounded = tokio::task::unconstrained(tokio::time::timeout(MAX_WAIT, self.run_until(future)));
        self.runtime.block_on(bounded).unwrap_or_else(|_| panic!("a call is stuck for {MAX_WAIT:?}"));
    }

    fn random(&self) -> u64 {
        self.random.borrow_mut().u64(..)
    }
}
