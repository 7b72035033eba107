//! A writing transaction as all cores see it, and each core's table of those that wrote there.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

use parking_lot::RwLock;
use ringspace_format::{TableId, TrxId};
use rustc_hash::FxHashMap;
use tokio::sync::{Mutex, Notify};

use super::{Clock, History, Time};
use crate::error::{Code, Error, Result};
use crate::mtr::{Mtr, Step};
use crate::undo::{Change, Stream, UndoPtr, UndoRecord};

const UNCOMMITTED: u64 = 0;

/// Held for the few instructions between taking a commit time and publishing it.
const STAMPING: u64 = u64::MAX;

#[derive(Debug, Default)]
pub(crate) struct Trx {
    /// What a client changes in temporary tables is a transaction of its own, which is never logged.
    pub(super) stream: Stream,
    commit_time: AtomicU64,
    /// Whoever sets this is the one who commits or rolls back.
    ending: AtomicBool,
    /// The cores that it has sent writes to.
    pub(crate) cores: AtomicU64,
    /// Counts the times that it gave up row locks.
    releases: AtomicU64,
    pub(super) released: Notify,
    pub(super) lock_wait_millis: AtomicU32,
    pub(super) writes_in_flight: AtomicU32,
    /// The writes in flight are to stop.
    pub(super) interrupted: AtomicBool,
}

impl Trx {
    pub(super) fn new(stream: Stream) -> Self {
        Self { stream, ..Self::default() }
    }

    /// Tells transactions apart for as long as they exist.
    pub(super) fn key(self: &Arc<Self>) -> usize {
        Arc::as_ptr(self).addr()
    }

    pub(crate) fn commit_time(&self) -> Option<Time> {
        loop {
            match self.commit_time.load(Ordering::SeqCst) {
                UNCOMMITTED => return None,
                STAMPING => std::thread::yield_now(),
                time => return Some(Time(time)),
            }
        }
    }

    /// Makes the changes visible on every core at once, and frees every row.
    pub(super) fn publish(&self, clock: &Clock) {
        self.commit_time.store(STAMPING, Ordering::SeqCst);
        self.commit_time.store(clock.tick().0, Ordering::SeqCst);
        self.release_rows();
    }

    pub(crate) fn release_rows(&self) {
        self.releases.fetch_add(1, Ordering::SeqCst);
        self.released.notify_waiters();
    }

    pub(super) fn releases(&self) -> u64 {
        self.releases.load(Ordering::SeqCst)
    }

    /// True for the one caller who may end the transaction.
    pub(super) fn claim_end(&self) -> bool {
        !self.ending.swap(true, Ordering::SeqCst)
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        if self.ending.load(Ordering::SeqCst) {
            return Err(Error::new(Code::QUERY_INTERRUPTED, "the transaction has been rolled back"));
        }
        if self.interrupted.load(Ordering::SeqCst) {
            return Err(Error::new(Code::QUERY_INTERRUPTED, "the write was interrupted"));
        }
        Ok(())
    }
}

/// What a transaction has done on one core.
pub(crate) struct Part {
    pub(crate) trx: Arc<Trx>,
    /// Ids are the core's own, so they are consecutive and index its table.
    pub(crate) id: TrxId,
    pub(crate) last_undo: Cell<Option<UndoPtr>>,
    /// Held by a running statement, so that a rollback waits for it.
    pub(crate) busy: Mutex<()>,
    /// Its rollback waits for a tablespace that is offline.
    pub(super) stuck: Cell<bool>,
}

/// One statement's changes to one table. Inside a step it chains the undo records; they count only once
/// the step is through and [`Self::keep`] has been called.
#[derive(Clone, Copy)]
pub(crate) struct UndoWriter<'a> {
    pub(crate) part: &'a Part,
    pub(crate) statement: u32,
    table: TableId,
    last: Option<UndoPtr>,
}

impl<'a> UndoWriter<'a> {
    pub(crate) fn new(part: &'a Part, statement: u32, table: TableId) -> Self {
        Self { part, statement, table, last: part.last_undo.get() }
    }

    pub(crate) fn append(&mut self, mtr: &mut Mtr<'_>, change: Change<'_>) -> Step<UndoPtr> {
        let Self { part, statement, table, last: previous } = *self;
        let at = mtr.append_undo(
            part.trx.stream,
            &UndoRecord { trx: part.id, previous, statement, table, change, void: false },
        )?;
        self.last = Some(at);
        Ok(at)
    }

    /// Starts again from what has been kept.
    pub(crate) fn renewed(self) -> Self {
        Self::new(self.part, self.statement, self.table)
    }

    pub(crate) fn keep(self) {
        self.part.last_undo.set(self.last);
    }
}

/// The transactions that have written on one core and not ended.
pub(crate) struct Transactions {
    history: Arc<RwLock<History>>,
    parts: FxHashMap<usize, Rc<Part>>,
}

impl Transactions {
    pub(crate) fn new(history: Arc<RwLock<History>>) -> Self {
        Self { history, parts: FxHashMap::default() }
    }

    pub(crate) fn part(&self, trx: &Arc<Trx>) -> Option<Rc<Part>> {
        self.parts.get(&trx.key()).cloned()
    }

    pub(crate) fn join(&mut self, trx: &Arc<Trx>) -> Rc<Part> {
        self.part(trx).unwrap_or_else(|| {
            let (id, trx) = (self.history.write().open(trx), Arc::clone(trx));
            let part = Rc::new(Part {
                trx,
                id,
                last_undo: Cell::default(),
                busy: Mutex::default(),
                stuck: Cell::default(),
            });
            self.parts.insert(part.trx.key(), Rc::clone(&part));
            part
        })
    }

    pub(super) fn close(&mut self, part: &Part, clock: &Clock) {
        self.history.write().close(part.id, part.trx.commit_time().unwrap_or_else(|| clock.tick()));
        self.parts.remove(&part.trx.key());
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = &Rc<Part>> {
        self.parts.values()
    }

    /// Whether an uncommitted transaction other than `own` has an id up to `newest`.
    pub(crate) fn has_other_writer(&self, own: TrxId, newest: TrxId) -> bool {
        self.parts().any(|part| part.id != own && part.id <= newest && part.trx.commit_time().is_none())
    }

    pub(crate) fn part_count(&self) -> usize {
        self.parts.len()
    }
}
