//! The global commit clock, and the snapshots that are readings of it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use parking_lot::Mutex;

use crate::shared::Shared;
use crate::status::SnapshotInfo;
use crate::stripes::{Padded, Stripe, Stripes};

/// A reading of the commit clock. Zero is before every commit of this run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub(crate) u64);

#[derive(Default)]
pub(crate) struct Clock {
    now: Padded<AtomicU64>,
    snapshots: Stripes<Mutex<Snapshots>>,
}

#[derive(Default)]
struct Snapshots {
    /// In the order in which they were taken, which is that of their times too.
    open: VecDeque<Holder>,
    taken: u64,
}

#[derive(Clone)]
struct Holder {
    serial: u64,
    time: Time,
    since: Instant,
    owner: Option<Arc<str>>,
}

impl Clock {
    pub(crate) fn now(&self) -> Time {
        Time(self.now.load(Ordering::SeqCst))
    }

    /// A time that no existing snapshot sees and every later one does.
    pub(crate) fn tick(&self) -> Time {
        Time(self.now.fetch_add(1, Ordering::SeqCst) + 1)
    }

    pub(crate) fn oldest_snapshot(&self) -> Option<SnapshotInfo> {
        let oldest = self.snapshots.iter().filter_map(|list| list.lock().open.front().cloned());
        oldest.min_by_key(|holder| (holder.time, holder.since)).map(|holder| SnapshotInfo {
            commit_clock: holder.time.0,
            age_seconds: holder.since.elapsed().as_secs_f64(),
            owner: holder.owner.as_deref().unwrap_or("unnamed").to_owned(),
        })
    }

    /// Every snapshot, present or future, sees what committed up to this time.
    pub(crate) fn horizon(&self) -> Time {
        // Read first: a snapshot that is missed below has yet to read the clock.
        let now = self.now();
        self.snapshots.iter().filter_map(|list| Some(list.lock().open.front()?.time)).fold(now, Time::min)
    }
}

/// Sees the commits up to its time, on every core. Purge keeps what it needs until it is dropped.
pub(crate) struct Snapshot {
    list: Stripe<Mutex<Snapshots>>,
    serial: u64,
    pub(crate) time: Time,
}

impl Snapshot {
    /// For the engine's own work.
    pub(crate) fn take(shared: &Shared) -> Self {
        Self::take_for(shared, Some("the engine".into()))
    }

    pub(super) fn take_for(shared: &Shared, owner: Option<Arc<str>>) -> Self {
        let list = shared.clock.snapshots.own();
        let (since, mut snapshots) = (Instant::now(), list.lock());
        snapshots.taken += 1;
        let (serial, time) = (snapshots.taken, shared.clock.now());
        snapshots.open.push_back(Holder { serial, time, since, owner });
        Self { list: Arc::clone(list), serial, time }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        let open = &mut self.list.lock().open;
        open.remove(open.partition_point(|holder| holder.serial < self.serial));
    }
}
