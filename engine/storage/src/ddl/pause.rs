//! The brief lock at the end of an online operation.
//!
//! Waiting for the table's transactions stops all new ones, so the wait is short, and is tried again after a
//! longer rest. Only the lock of the table's users is taken: a transaction that has read may still go on to
//! write, and end.

use std::time::Duration;

use tokio::sync::{MutexGuard, OwnedRwLockWriteGuard};
use tokio::time::{Instant, sleep, timeout};

use crate::core::Core;
use crate::dictionary::Exclusive;
use crate::error::{Code, Error, Result};
use crate::jobs::Progress;

const FIRST_WAIT: Duration = Duration::from_millis(50);
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// A rest is this many times as long as the wait before it.
const REST_FACTOR: u32 = 4;

/// No transaction uses the table, and no other DDL is at its commit.
pub(super) struct Pause<'a> {
    pub(super) users: OwnedRwLockWriteGuard<()>,
    pub(super) names: MutexGuard<'a, ()>,
}

/// The attempts of one operation to pause one table.
pub(super) struct Patience<'a> {
    core: &'a Core,
    lock: &'a Exclusive,
    progress: &'a Progress,
    /// How long the table's users may be held up next time.
    pub(super) wait: Duration,
    began: Instant,
}

impl<'a> Patience<'a> {
    pub(super) fn new(core: &'a Core, lock: &'a Exclusive, progress: &'a Progress) -> Self {
        Self { core, lock, progress, wait: FIRST_WAIT, began: Instant::now() }
    }

    pub(super) async fn try_pause(&self) -> Result<Option<Pause<'a>>> {
        self.progress.set_phase("waiting for the table");
        // First, so that the table's users never wait for other DDL.
        let names = self.progress.unless_cancelled(self.core.shared.ddl.names.lock()).await?;
        let users = self.progress.unless_cancelled(timeout(self.wait, self.lock.exclude_users())).await?;
        self.progress.check()?;
        Ok(users.ok().map(|users| Pause { users, names }))
    }

    /// Allows the next attempt more time, unless the operation has tried for `lock_wait_timeout`.
    pub(super) fn extend(&mut self) -> Result<()> {
        self.wait = (self.wait * 2).min(LONGEST_WAIT);
        if self.began.elapsed() < self.core.shared.config.table_lock_wait_timeout {
            return Ok(());
        }
        let name = &self.lock.table.record.name;
        let message = format!(
            "Lock wait timeout exceeded on table {name}: it was never free for a moment; \
             end its long transactions, or slow its writers down, and try again"
        );
        Err(Error::new(Code::LOCK_WAIT_TIMEOUT, message))
    }

    pub(super) async fn rest(&mut self) -> Result<()> {
        self.progress.unless_cancelled(sleep(self.wait * REST_FACTOR)).await?;
        self.extend()
    }
}
