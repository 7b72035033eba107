//! Memory that all MySQL connections draw on together, so that their own limits do not multiply.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A semaphore counts in 32 bits.
const UNIT_BYTES: usize = 1 << 10;

#[derive(Clone)]
pub(super) struct Budget(Arc<Semaphore>);

/// Given back when it is dropped.
pub(super) type Share = OwnedSemaphorePermit;

fn units(bytes: usize) -> u32 {
    bytes.div_ceil(UNIT_BYTES).try_into().unwrap_or(u32::MAX)
}

impl Budget {
    pub(super) fn new(bytes: usize) -> Self {
        Self(Arc::new(Semaphore::new(bytes / UNIT_BYTES)))
    }

    pub(super) fn empty_share(&self) -> Share {
        Arc::clone(&self.0).try_acquire_many_owned(0).expect("the semaphore is never closed")
    }

    /// Those who wait are served in order. One who has a share must not wait for another.
    pub(super) async fn take(&self, bytes: usize, patience: Duration) -> Option<Share> {
        tokio::time::timeout(patience, Arc::clone(&self.0).acquire_many_owned(units(bytes))).await.ok()?.ok()
    }
}

/// False if the budget cannot let the share grow that far now.
pub(super) fn resize(share: &mut Share, bytes: usize) -> bool {
    match units(bytes).checked_sub(share.num_permits() as u32) {
        Some(0) => true,
        Some(more) => {
            Arc::clone(share.semaphore()).try_acquire_many_owned(more).map(|more| share.merge(more)).is_ok()
        }
        None => share.split(share.num_permits() - units(bytes) as usize).is_some(),
    }
}
