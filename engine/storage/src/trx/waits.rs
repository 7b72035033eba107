//! Waiting for a row, and finding deadlocks across cores.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use tokio::time::{Instant, timeout_at};

use super::Trx;
use crate::core::{Core, CoreId};
use crate::error::{Code, Error, Result};

/// Transactions that wait for a row at one time. A further one is refused at once.
const MAX_WAITERS: usize = 8192;

/// Who waits for whom. A transaction waits for one other on each core at most.
#[derive(Default)]
pub(crate) struct WaitGraph(Mutex<FxHashMap<usize, SmallVec<[Edge; 1]>>>);

struct Edge {
    core: CoreId,
    holder: Arc<Trx>,
    /// The edge is stale once the holder has released rows again: its waiter is about to wake.
    releases: u64,
}

impl WaitGraph {
    /// False if the wait would close a cycle.
    fn add(&self, core: CoreId, waiter: &Arc<Trx>, holder: &Arc<Trx>) -> bool {
        let mut edges = self.0.lock();
        let (mut ahead, mut seen) = (vec![holder.key()], FxHashSet::default());
        while let Some(current) = ahead.pop() {
            if current == waiter.key() {
                return false;
            }
            let live = edges
                .get(&current)
                .into_iter()
                .flatten()
                .filter(|edge| edge.holder.releases() == edge.releases);
            ahead.extend(live.map(|edge| edge.holder.key()).filter(|&key| seen.insert(key)));
        }
        let edge = Edge { core, holder: Arc::clone(holder), releases: holder.releases() };
        edges.entry(waiter.key()).or_default().push(edge);
        true
    }

    fn remove(&self, core: CoreId, waiter: &Arc<Trx>) {
        let mut edges = self.0.lock();
        let mut left = edges.remove(&waiter.key()).unwrap_or_default();
        left.retain(|edge| edge.core != core);
        edges.extend((!left.is_empty()).then(|| (waiter.key(), left)));
    }
}

impl Core {
    /// Waits until `holder` may have freed a row. Call it straight after the step that found the lock.
    /// The first wait sets `deadline`, so the limit holds however often the row changes hands.
    pub(crate) async fn wait_for_row(
        &self,
        waiter: &Arc<Trx>,
        holder: &Arc<Trx>,
        deadline: &mut Option<Instant>,
    ) -> Result<()> {
        let (released, abandoned) = (holder.released.notified(), waiter.released.notified());
        waiter.check_open()?;
        if holder.commit_time().is_some() {
            return Ok(());
        }
        if self.shared.waits.0.lock().len() >= MAX_WAITERS {
            let message = format!("{MAX_WAITERS} transactions are waiting for rows already; try again later");
            return Err(Error::new(Code::LOCK_WAIT_TIMEOUT, message));
        }
        if !self.shared.waits.add(self.id, waiter, holder) {
            self.stats.borrow_mut().counters.deadlocks += 1;
            return Err(Error::new(
                Code::LOCK_DEADLOCK,
                "Deadlock found when trying to get lock; try restarting transaction",
            ));
        }
        self.stats.borrow_mut().counters.lock_waits += 1;
        let limit = Duration::from_millis(waiter.lock_wait_millis.load(Ordering::Relaxed).into());
        let deadline = *deadline.get_or_insert_with(|| Instant::now() + limit);
        let either = futures_util::future::select(Box::pin(released), Box::pin(abandoned));
        let wait = async {
            let outcome = self.shared.while_serving(timeout_at(deadline, either)).await;
            self.shared.waits.remove(self.id, waiter);
            outcome
        };
        let outcome = self.standing_aside(wait).await;
        outcome?.map(drop).map_err(|_| {
            Error::new(Code::LOCK_WAIT_TIMEOUT, "Lock wait timeout exceeded; try restarting transaction")
        })
    }
}
