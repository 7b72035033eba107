//! A sign of life for whoever waits for a long start or stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Tells whether an engine is getting on with its I/O. Keep a clone of [`Config::activity`](crate::Config)
/// to tell a long recovery from one that hangs.
#[derive(Clone, Debug, Default)]
pub struct Activity(Arc<AtomicBool>);

impl Activity {
    /// Whether a core has begun a transfer since the last call.
    pub fn take(&self) -> bool {
        self.0.swap(false, Ordering::Relaxed)
    }

    /// Looking first keeps the cores from fighting over the cache line.
    pub(crate) fn note(&self) {
        if !self.0.load(Ordering::Relaxed) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
}
