//! When each of a core's recent transactions became visible.

use std::collections::VecDeque;
use std::sync::Arc;

use ringspace_format::TrxId;

use super::{Time, Trx};

enum Slot {
    /// Running, or committed but still needed by a two-phase commit.
    Open(Arc<Trx>),
    /// A rollback has a time too, because a reader from before it may be holding one of its versions.
    Closed(Time),
}

/// Any transaction that is older than these is visible to every reader.
#[derive(Default)]
pub(crate) struct History {
    first: TrxId,
    slots: VecDeque<Slot>,
    horizon: Time,
}

impl History {
    pub(super) fn open(&mut self, trx: &Arc<Trx>) -> TrxId {
        let id = self.next_id();
        self.slots.push_back(Slot::Open(Arc::clone(trx)));
        id
    }

    pub(super) fn close(&mut self, id: TrxId, time: Time) {
        self.slots[(id.0 - self.first.0) as usize] = Slot::Closed(time);
    }

    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(crate) fn next_id(&self) -> TrxId {
        TrxId(self.first.0 + self.slots.len() as u64)
    }

    /// Skips ids, after a restart.
    pub(crate) fn advance_to(&mut self, next: TrxId) {
        if self.slots.is_empty() {
            self.first = self.first.max(next);
        }
        while self.next_id() < next {
            self.slots.push_back(Slot::Closed(Time(0)));
        }
    }

    /// Forgets the transactions that every reader sees.
    pub(crate) fn set_horizon(&mut self, horizon: Time) {
        self.horizon = horizon;
        while matches!(self.slots.front(), Some(Slot::Closed(time)) if *time <= horizon) {
            self.slots.pop_front();
            self.first.0 += 1;
        }
    }

    #[inline]
    fn slot(&self, id: TrxId) -> Option<&Slot> {
        self.slots.get(id.0.checked_sub(self.first.0)? as usize)
    }

    /// Whether `id` and every transaction before it is visible to every reader.
    #[inline]
    pub(crate) fn is_ancient(&self, id: TrxId) -> bool {
        id < self.first
    }

    #[inline]
    pub(crate) fn committed_by(&self, id: TrxId, time: Time) -> bool {
        match self.slot(id) {
            None => true,
            Some(Slot::Closed(committed)) => *committed <= time,
            Some(Slot::Open(trx)) => trx.commit_time().is_some_and(|committed| committed <= time),
        }
    }

    /// Whether nobody can need the versions that `id` replaced, nor its undo records.
    #[inline]
    pub(crate) fn is_settled(&self, id: TrxId) -> bool {
        self.slot(id).is_none_or(|slot| matches!(slot, Slot::Closed(time) if *time <= self.horizon))
    }

    /// A row is locked by the transaction that last wrote it, until that one ends.
    #[inline]
    pub(crate) fn lock_holder(&self, id: TrxId) -> Option<&Arc<Trx>> {
        match self.slot(id)? {
            Slot::Open(trx) if trx.commit_time().is_none() => Some(trx),
            _ => None,
        }
    }
}
