//! One core: a thread that alone touches the pages, trees, logs and locks of its tablespaces.

mod handle;
pub mod host;
mod thread;

use std::cell::{Cell, RefCell};
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

pub(crate) use handle::{CoreHandle, Inbox, on_core_thread};
pub use handle::{block_on, yield_now};
pub(crate) use host::{new_uuid, spawn, take_turn};
use parking_lot::RwLock;
use ringspace_format::{Lsn, PageSize};
use serde::{Deserialize, Serialize};
pub(crate) use thread::{CoreThread, spawn_core, spawn_worker};
use tokio::sync::Notify;

use crate::buffer::Pool;
use crate::doublewrite::Doublewrite;
use crate::error::Result;
use crate::fil::Spaces;
use crate::io::Disk;
use crate::mtr::Scratch;
use crate::redo::{Log, LogFile};
use crate::shared::Shared;
use crate::status::Stats;
use crate::trx::{History, Transactions};
use crate::undo::Undo;

/// Long work gives way after this many units, each a row or a page.
const UNITS_PER_TURN: u32 = 128;
const MICROS_PER_UNIT: u128 = 4;

const HOUSEKEEPING_PERIOD: Duration = Duration::from_millis(100);

/// After this many periods without a change everything is flushed, which leaves recovery nothing to do.
const QUIET_PERIODS: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct CoreId(u8);

impl CoreId {
    /// Owns the system tablespace, and so runs DDL.
    pub(crate) const FIRST: Self = Self(0);

    pub(crate) fn new(index: usize) -> Self {
        Self(index as u8)
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    /// This core in a set of cores.
    pub(crate) fn bit(self) -> u64 {
        1 << self.0
    }

    pub(crate) fn in_set(mut set: u64) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let core = (set != 0).then(|| Self(set.trailing_zeros() as u8))?;
            set &= !core.bit();
            Some(core)
        })
    }
}

impl fmt::Display for CoreId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A `_work` signal wakes one background task; the others wake everyone who waits for an outcome.
#[derive(Default)]
pub(crate) struct Signals {
    pub(crate) log_work: Notify,
    pub(crate) flush_work: Notify,
    pub(crate) checkpoint_work: Notify,
    pub(crate) purge_work: Notify,
    pub(crate) log_progress: Notify,
    pub(crate) flush_progress: Notify,
    pub(crate) page_loaded: Notify,
    pub(crate) frame_freed: Notify,
}

/// What other threads may read of a core. Only the core changes the pool and the history, and they never wait for it.
#[repr(align(128))]
pub(crate) struct Window {
    pub(crate) pool: Arc<RwLock<Pool>>,
    pub(crate) history: Arc<RwLock<History>>,
    pub(crate) guest_accesses: AtomicU64,
    pub(crate) guest_rows: AtomicU64,
}

/// No borrow of these cells, and no lock, is held across an await.
pub(crate) struct Core {
    pub(crate) id: CoreId,
    pub(crate) shared: Arc<Shared>,
    pub(crate) page_size: PageSize,
    pub(crate) disk: Disk,
    pub(crate) log_file: LogFile,
    pub(crate) doublewrite: Doublewrite,
    pub(crate) spaces: RefCell<Spaces>,
    pub(crate) pool: Arc<RwLock<Pool>>,
    pub(crate) history: Arc<RwLock<History>>,
    pub(crate) window: Arc<Window>,
    pub(crate) log: RefCell<Log>,
    pub(crate) scratch: RefCell<Scratch>,
    pub(crate) undo: Undo,
    pub(crate) transactions: RefCell<Transactions>,
    pub(crate) stats: RefCell<Stats>,
    pub(crate) signals: Signals,
    /// Changes older than this are flushed even if there is no pressure.
    pub(crate) flush_goal: Cell<Lsn>,
    /// Somebody is waiting for a frame.
    pub(crate) starved: Cell<bool>,
    pub(crate) reading_ahead: Cell<usize>,
    units_this_turn: Cell<u32>,
}

/// The window outlives the core, for as long as somebody keeps an engine that has been shut down.
impl Drop for Core {
    fn drop(&mut self) {
        self.pool.write().release_memory();
    }
}

impl Core {
    pub(crate) fn new(
        id: CoreId,
        shared: Arc<Shared>,
        disk: Disk,
        log_file: LogFile,
        doublewrite: Doublewrite,
        log_start: Lsn,
    ) -> Self {
        let (pool, history) = (Arc::new(RwLock::new(Pool::new(Arc::clone(&shared.budget)))), Arc::default());
        let window = Window { pool, history, guest_accesses: 0.into(), guest_rows: 0.into() };
        let window = Arc::clone(shared.cores[id.index()].window.get_or_init(|| Arc::new(window)));
        Self {
            id,
            page_size: shared.page_size,
            disk,
            spaces: RefCell::new(Spaces::new(shared.config.open_files, shared.shape.cores)),
            pool: Arc::clone(&window.pool),
            history: Arc::clone(&window.history),
            log: RefCell::new(Log::new(log_file.ring_bytes(), log_start)),
            log_file,
            doublewrite,
            scratch: RefCell::default(),
            undo: Undo::default(),
            transactions: RefCell::new(Transactions::new(Arc::clone(&window.history))),
            window,
            stats: RefCell::default(),
            signals: Signals::default(),
            flush_goal: Cell::default(),
            starved: Cell::default(),
            reading_ahead: Cell::default(),
            units_this_turn: Cell::default(),
            shared,
        }
    }

    /// Call between units of long work, so that other tasks and the ring get their turn.
    pub(crate) async fn pace(&self) {
        self.pace_by(1).await;
    }

    /// Counts work of unknown size towards the next [`Self::pace`].
    pub(crate) fn charge(&self, spent: Duration) {
        let units = (spent.as_micros() / MICROS_PER_UNIT).min(UNITS_PER_TURN.into()) as u32;
        self.units_this_turn.set(self.units_this_turn.get() + units);
    }

    /// Counts a unit of work, and says whether there was room for it in this turn.
    fn take_unit(&self) -> bool {
        self.units_this_turn.replace(self.units_this_turn.get() + 1) < UNITS_PER_TURN
    }

    pub(crate) async fn pace_by(&self, units: u32) {
        self.units_this_turn.set(self.units_this_turn.get() + units);
        if self.units_this_turn.get() >= UNITS_PER_TURN {
            self.units_this_turn.set(0);
            self.nudge_flusher();
            yield_now().await;
        }
    }

    /// Waits until `ready` holds, looking again at each `signal`, unless the engine fails first.
    pub(crate) async fn wait_until(&self, signal: &Notify, ready: impl Fn() -> bool) -> Result<()> {
        while !ready() {
            self.shared.health()?;
            signal.notified().await;
        }
        Ok(())
    }

    /// Stops the engine if `outcome` is a failure. After a failed sync nobody knows what the disk holds.
    pub(crate) fn must<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| self.shared.fail(&error))
    }

    /// Runs a task without which the engine cannot go on.
    pub(crate) fn spawn_vital(self: &Rc<Self>, task: impl Future<Output = Result<()>> + 'static) {
        let core = Rc::clone(self);
        Rc::clone(self).spawn_guarded(async move { drop(core.must(task.await)) });
    }

    /// Releases every waiter when the engine fails.
    pub(crate) async fn watch_for_failure(self: Rc<Self>) {
        self.shared.failure().await;
        let signals = &self.signals;
        for signal in
            [&signals.log_progress, &signals.flush_progress, &signals.page_loaded, &signals.frame_freed]
        {
            signal.notify_waiters();
        }
    }

    pub(crate) async fn housekeep(self: Rc<Self>) -> Result<()> {
        let (mut last_end, mut quiet_periods) = (Lsn(0), 0_u32);
        loop {
            tokio::time::sleep(HOUSEKEEPING_PERIOD).await;
            self.pool.write().housekeep(self.id, self.window.guest_accesses.load(Ordering::Relaxed));
            self.signals.frame_freed.notify_waiters();
            self.signals.purge_work.notify_one();
            let end = self.request_log_write();
            quiet_periods = if end == last_end { quiet_periods.saturating_add(1) } else { 0 };
            last_end = end;
            if quiet_periods == QUIET_PERIODS {
                self.request_checkpoint();
            }
        }
    }
}
