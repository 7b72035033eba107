//! The global commit clock, and the snapshots that are readings of it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::shared::Shared;

/// A reading of the commit clock. Zero is before every commit of this run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub(crate) u64);

#[derive(Default)]
pub(crate) struct Clock {
    now: AtomicU64,
    /// How many snapshots hold each reading, oldest first. The first count is never zero.
    snapshots: Mutex<VecDeque<(Time, usize)>>,
}

impl Clock {
    pub(crate) fn now(&self) -> Time {
        Time(self.now.load(Ordering::SeqCst))
    }

    /// A time that no existing snapshot sees and every later one does.
    pub(crate) fn tick(&self) -> Time {
        Time(self.now.fetch_add(1, Ordering::SeqCst) + 1)
    }

    pub(crate) fn oldest_snapshot(&self) -> Option<Time> {
        self.snapshots.lock().front().map(|(time, _)| *time)
    }

    /// Every snapshot, present or future, sees what committed up to this time.
    pub(crate) fn horizon(&self) -> Time {
        let snapshots = self.snapshots.lock();
        snapshots.front().map_or_else(|| self.now(), |(time, _)| *time)
    }
}

/// Sees the commits up to its time, on every core. Purge keeps what it needs until it is dropped.
pub(crate) struct Snapshot {
    shared: Arc<Shared>,
    pub(crate) time: Time,
}

impl Snapshot {
    pub(crate) fn take(shared: &Arc<Shared>) -> Self {
        let mut snapshots = shared.clock.snapshots.lock();
        let time = shared.clock.now();
        match snapshots.back_mut() {
            Some((last, count)) if *last == time => *count += 1,
            _ => snapshots.push_back((time, 1)),
        }
        Self { shared: Arc::clone(shared), time }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        let mut snapshots = self.shared.clock.snapshots.lock();
        let position = snapshots.partition_point(|(time, _)| *time < self.time);
        snapshots[position].1 -= 1;
        if snapshots[position].1 == 0 {
            snapshots.remove(position);
        }
    }
}
