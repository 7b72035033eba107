//! Counts the work of a statement, so that it can share an engine core.
//!
//! A step is an operand, or a byte that a function reads or makes.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::error::{Code, Error, Result};

/// Between rows, others get a turn after this many steps.
const TURN_STEPS: u64 = 1 << 18;

/// No one gets a turn within a row.
const MAX_UNBROKEN_STEPS: u64 = 1 << 30;

/// A statement works on one thread at a time; these are atomic only so that it can move between them.
#[derive(Debug, Default)]
pub(crate) struct Work {
    steps: AtomicU64,
    turn_start: AtomicU64,
    may_block: AtomicBool,
}

impl Work {
    /// Gives the steps so far.
    #[inline]
    pub fn add(&self, steps: usize) -> u64 {
        let total = self.steps.load(Relaxed) + steps as u64;
        self.steps.store(total, Relaxed);
        total
    }

    /// Adds to work that has had no break since `start`.
    pub fn add_since(&self, start: u64, steps: usize) -> Result<()> {
        if self.add(steps) - start > MAX_UNBROKEN_STEPS {
            let message = "The expressions of one row or subquery go through more than 1 GiB; use fewer or shorter values";
            return Err(Error::new(Code::OUT_OF_RESOURCES, message));
        }
        Ok(())
    }

    #[inline]
    pub fn is_turn_over(&self) -> bool {
        self.steps.load(Relaxed) - self.turn_start.load(Relaxed) >= TURN_STEPS
    }

    pub fn start_turn(&self) {
        self.turn_start.store(self.steps.load(Relaxed), Relaxed);
    }

    /// Lets others run if it is their turn.
    pub async fn pause(&self) {
        if self.is_turn_over() {
            Box::pin(ringspace_storage::yield_now()).await;
            self.start_turn();
        }
    }

    /// Ends the turn, since from here on a sort may use its file.
    pub fn expect_blocking(&self) {
        if !self.may_block() {
            self.may_block.store(true, Relaxed);
            self.add(TURN_STEPS as usize);
        }
    }

    pub fn may_block(&self) -> bool {
        self.may_block.load(Relaxed)
    }
}
