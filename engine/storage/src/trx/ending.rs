//! Commit, in one phase or two, and rollback.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ringspace_format::TableId;

use super::{Part, Trx, UndoWriter};
use crate::core::{Core, CoreId};
use crate::error::{Error, Result};
use crate::undo::{Change, GlobalId, Stream};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Purge is woken early when this many transactions wait for it.
const HISTORY_BATCH: usize = 1024;

impl Trx {
    /// The core that ends the transaction, if it has written at all.
    pub(super) fn coordinator(&self) -> Option<CoreId> {
        CoreId::in_set(self.cores.load(Ordering::SeqCst)).next()
    }
}

/// A transaction that has written, and whose client wants it ended.
pub(super) struct Ending {
    pub(super) coordinator: CoreId,
    trx: Arc<Trx>,
    claimed: bool,
}

impl Ending {
    pub(super) fn claim(trx: Arc<Trx>) -> Option<Self> {
        Some(Self { coordinator: trx.coordinator()?, claimed: trx.claim_end(), trx })
    }
}

impl Core {
    /// Logs a record about the transaction as a whole.
    async fn log_outcome(&self, part: &Part, change: Change<'_>) -> Result<()> {
        let at = self.step(|mtr| UndoWriter::new(part, 0, TableId(0)).append(mtr, change)).await?;
        part.last_undo.set(Some(at));
        Ok(())
    }

    fn close(&self, part: &Part) {
        self.transactions.borrow_mut().close(part, &self.shared.clock);
        if self.history.read().len().is_multiple_of(HISTORY_BATCH) {
            self.signals.purge_work.notify_one();
        }
    }

    /// Runs `work` for the transaction's part on each core in `cores`, all at once.
    async fn on_parts<F>(
        &self,
        trx: &Arc<Trx>,
        cores: u64,
        work: impl Fn(Rc<Core>, Rc<Part>) -> F + Copy + Send + 'static,
    ) -> Result<()>
    where
        F: Future<Output = Result<()>> + 'static,
    {
        let calls = CoreId::in_set(cores).map(|id| {
            let trx = Arc::clone(trx);
            self.shared.call(id, move |core| async move {
                let Some(part) = core.transactions.borrow().part(&trx) else { return Ok(()) };
                work(core, part).await
            })
        });
        join_all(calls).await.into_iter().collect()
    }

    /// Ends a transaction as its coordinator.
    pub(super) async fn end(
        self: &Rc<Self>,
        Ending { trx, claimed, .. }: Ending,
        commit: bool,
    ) -> Result<()> {
        match (claimed, commit) {
            (true, true) => self.commit(&trx).await,
            (true, false) => self.roll_back_everywhere(&trx).await,
            // A shutdown has rolled it back.
            (false, true) => Err(Error::stopped()),
            (false, false) => Ok(()),
        }
    }

    /// Commits as the coordinator. On an error the transaction is rolled back, unless the engine has failed;
    /// then recovery decides.
    async fn commit(self: &Rc<Self>, trx: &Arc<Trx>) -> Result<()> {
        let began = Instant::now();
        let others = trx.cores.load(Ordering::SeqCst) & !self.id.bit();
        let part = self.transactions.borrow_mut().join(trx);
        if let Err(error) = self.decide(&part, others).await {
            self.roll_back_everywhere(trx).await?;
            return Err(error);
        }
        trx.publish(&self.shared.clock);
        let mut stats = self.stats.borrow_mut();
        stats.counters.commits += 1;
        stats.latencies.commit.record(began.elapsed());
        if others == 0 {
            self.close(&part);
        } else {
            // The part stays open, and so the decision unpurged, until no other core can need it.
            let core = Rc::clone(self);
            self.spawn_vital(async move {
                core.on_parts(
                    &part.trx,
                    others,
                    |core, part| async move { core.complete_commit(&part).await },
                )
                .await?;
                core.close(&part);
                Ok(())
            });
        }
        Ok(())
    }

    /// Returns once the commit is durable, or for one on a single core, as far as the setting asks.
    async fn decide(&self, part: &Part, others: u64) -> Result<()> {
        if others != 0 {
            let coordinator = GlobalId { core: self.id, trx: part.id };
            let prepare = move |core: Rc<Core>, part: Rc<Part>| async move {
                core.log_outcome(&part, Change::Prepare(coordinator)).await?;
                core.sync_log().await
            };
            self.on_parts(&part.trx, others, prepare).await?;
        } else if part.last_undo.get().is_none() || part.trx.stream == Stream::Temporary {
            return Ok(());
        }
        self.log_outcome(part, if others == 0 { Change::Commit } else { Change::Decision }).await?;
        // The other cores act on a decision at once, so it must never be lost.
        if others == 0 { self.flush_commit().await } else { self.sync_log().await }
    }

    /// The second phase on a core that prepared. Nobody waits for it, so it rides on the next group commit.
    pub(crate) async fn complete_commit(&self, part: &Part) -> Result<()> {
        let prepare = part.last_undo.get().expect("a prepared part ends with its prepare record");
        self.step(|mtr| mtr.commit_prepared(prepare)).await?;
        let end = self.log.borrow().end();
        self.wait_until(&self.signals.log_progress, || self.log.borrow().durable() >= end).await?;
        self.close(part);
        Ok(())
    }

    pub(super) async fn roll_back_everywhere(&self, trx: &Arc<Trx>) -> Result<()> {
        // Wakes a statement of its own that waits for a row.
        trx.release_rows();
        self.stats.borrow_mut().counters.rollbacks += 1;
        self.on_parts(trx, trx.cores.load(Ordering::SeqCst), Self::roll_back_part).await
    }

    /// Takes back everything that a transaction did here. What lies in a tablespace that is offline stays
    /// locked and invisible, and is tried again until the file is back or its tables are dropped.
    pub(crate) async fn roll_back_part(self: Rc<Self>, part: Rc<Part>) -> Result<()> {
        let _turn = part.busy.lock().await;
        let Err(error) = self.undo_statements(&part, 0).await else {
            self.close(&part);
            return Ok(());
        };
        self.shared.health()?;
        tracing::warn!("the rollback of transaction {} on core {} has to wait: {error}", part.id, self.id);
        part.stuck.set(true);
        let part = Rc::clone(&part);
        crate::core::spawn(async move {
            while self.shared.while_serving(tokio::time::sleep(RETRY_PAUSE)).await.is_ok() {
                if self.undo_statements(&part, 0).await.is_ok() {
                    return self.close(&part);
                }
            }
        });
        Ok(())
    }

    /// For a shutdown: rolls back what is open and waits for what is ending. False if a rollback is stuck.
    pub(crate) async fn end_all_transactions(&self) -> Result<bool> {
        loop {
            self.shared.health()?;
            let parts: Vec<_> = self.transactions.borrow().parts().cloned().collect();
            if parts.iter().all(|part| part.stuck.get()) {
                return Ok(parts.is_empty());
            }
            for part in parts.iter().filter(|part| part.trx.claim_end()) {
                self.roll_back_everywhere(&part.trx).await?;
            }
            self.request_log_write();
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }

    /// Waits for the rollbacks that recovery started, which hold no lock on their tables.
    pub(crate) async fn await_recovered_rollbacks(&self) -> Result<()> {
        let recovered = |part: &Rc<Part>| part.trx.coordinator().is_none() && !part.stuck.get();
        while self.transactions.borrow().parts().any(recovered) {
            self.shared.while_serving(tokio::time::sleep(Duration::from_millis(10))).await?;
        }
        Ok(())
    }

    /// For work that takes a table's records at face value. A rollback that the disk holds up has no lock on
    /// its tables either, and may have left rows in any of them.
    pub(crate) async fn await_all_rollbacks(&self) -> Result<()> {
        self.await_recovered_rollbacks().await?;
        let deadline = tokio::time::Instant::now() + self.shared.config.lock_wait_timeout;
        while self.transactions.borrow().parts().any(|part| part.stuck.get()) {
            if tokio::time::Instant::now() > deadline {
                let message = format!(
                    "a rollback on core {} waits for a file that the log names; put that back or drop its tables",
                    self.id
                );
                return Err(crate::Error::new(crate::Code::LOCK_WAIT_TIMEOUT, message));
            }
            self.shared.while_serving(tokio::time::sleep(RETRY_PAUSE)).await?;
        }
        Ok(())
    }

    /// Takes over a transaction that a crash interrupted. Its id must not have been passed yet.
    pub(crate) fn revive(&self, id: ringspace_format::TrxId) -> Rc<Part> {
        let trx = Arc::<Trx>::default();
        trx.claim_end();
        self.history.write().advance_to(id);
        self.transactions.borrow_mut().join(&trx)
    }
}
