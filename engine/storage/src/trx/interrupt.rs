//! Stopping a write that is under way, without ending its transaction.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Trx;

/// Lives as long as a write is on its way to a core or running there.
pub(super) struct InFlight(Arc<Trx>);

impl InFlight {
    pub(super) fn new(trx: Arc<Trx>) -> Self {
        trx.writes_in_flight.fetch_add(1, Ordering::SeqCst);
        Self(trx)
    }
}

impl std::ops::Deref for InFlight {
    type Target = Arc<Trx>;

    fn deref(&self) -> &Arc<Trx> {
        &self.0
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.writes_in_flight.fetch_sub(1, Ordering::SeqCst);
        if self.interrupted.load(Ordering::SeqCst) {
            self.release_rows();
        }
    }
}

impl Trx {
    /// Makes the writes in flight fail at their next row or in their lock wait, and waits for their end.
    pub(super) async fn interrupt_writes(&self) {
        self.interrupted.store(true, Ordering::SeqCst);
        self.release_rows();
        loop {
            let released = self.released.notified();
            if self.writes_in_flight.load(Ordering::SeqCst) == 0 {
                return self.interrupted.store(false, Ordering::SeqCst);
            }
            released.await;
        }
    }
}
