//! A core's redo log: appending, group commit and checkpoints.

mod file;
mod gather;
mod hold;
mod reader;
pub(crate) mod record;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use file::{FRAME_HEADER_LEN, frame_bytes};
pub(crate) use file::{LogFile, RING_OFFSET, checkpoint_block, newest_checkpoint};
use gather::Gatherer;
pub(crate) use reader::LogReader;
use ringspace_format::Lsn;

use crate::core::Core;
use crate::error::Result;
use crate::io::{BLOCK_BYTES, Buffer};
use crate::tunable::CommitFlush;

/// A frame this long is written without waiting for a commit. Writers stall at twice the length.
const FULL_FRAME_BYTES: u64 = 1 << 20;

/// One frame is being written while the next, the open one, collects records.
#[derive(Debug)]
pub(crate) struct Log {
    ring_bytes: u64,
    pub(crate) open_records: Vec<u8>,
    open_start: Lsn,
    /// Always the start of a frame.
    durable: Lsn,
    /// Somebody waits for the log to be durable up to here.
    wanted: Lsn,
    /// The same two for frames that have been written, whether or not they are synced.
    written: Lsn,
    wanted_written: Lsn,
    checkpoint: Lsn,
    /// That wait for the open frame, and that were in the one before.
    commits: usize,
    last_commits: usize,
    /// While a backup copies the log.
    hold: Option<hold::Hold>,
}

impl Log {
    pub(crate) fn new(ring_bytes: u64, start: Lsn) -> Self {
        Self {
            ring_bytes,
            open_records: Vec::new(),
            open_start: start,
            durable: start,
            wanted: start,
            written: start,
            wanted_written: start,
            checkpoint: start,
            commits: 0,
            last_commits: 0,
            hold: None,
        }
    }

    /// The end of the last record.
    pub(crate) fn end(&self) -> Lsn {
        match self.open_records.len() {
            0 => self.open_start,
            len => Lsn(self.open_start.0 + (FRAME_HEADER_LEN + len) as u64),
        }
    }

    /// Where recovery would have to start for a change that is made now.
    pub(crate) fn open_start(&self) -> Lsn {
        self.open_start
    }

    pub(crate) fn durable(&self) -> Lsn {
        self.durable
    }

    pub(crate) fn checkpoint(&self) -> Lsn {
        self.checkpoint
    }

    pub(crate) fn ring_bytes(&self) -> u64 {
        self.ring_bytes
    }

    /// The most that one mini-transaction may log.
    pub(crate) fn max_step_bytes(&self) -> usize {
        (self.ring_bytes / 4) as usize
    }

    fn full_frame_bytes(&self) -> usize {
        FULL_FRAME_BYTES.min(self.ring_bytes / 16) as usize
    }

    /// Whether `len` more bytes would leave the frame short enough, and unharmed what recovery or a backup needs.
    pub(crate) fn has_room(&self, len: usize) -> bool {
        let frame_end = self.open_start.0 + frame_bytes(self.open_records.len() + len) as u64;
        self.open_records.len() < 2 * self.full_frame_bytes()
            && frame_end - self.checkpoint.0 <= self.ring_bytes
            && self.hold.is_none_or(|hold| !hold.is_frozen && frame_end - hold.from.0 <= self.ring_bytes)
    }

    pub(crate) fn should_write(&self) -> bool {
        self.wanted.max(self.wanted_written) > self.open_start || self.is_frame_full()
    }

    fn is_frame_full(&self) -> bool {
        self.open_records.len() >= self.full_frame_bytes()
    }

    /// A lone client and a long transaction have nobody to share a sync with.
    fn expects_more_commits(&self) -> bool {
        self.commits.max(self.last_commits) > 1 && !self.is_frame_full()
    }

    fn has_work(&self) -> bool {
        self.should_write() || self.wanted > self.durable
    }

    /// Pages changed before this must be flushed, to keep half of the ring free.
    pub(crate) fn flush_line(&self) -> Lsn {
        Lsn(self.end().0.saturating_sub(self.ring_bytes / 2))
    }
}

impl Core {
    /// Has everything logged so far written, without waiting for it.
    pub(crate) fn request_log_write(&self) -> Lsn {
        let end = self.log.borrow().end();
        self.request_durability(end);
        end
    }

    fn request_durability(&self, lsn: Lsn) {
        let mut log = self.log.borrow_mut();
        log.wanted = log.wanted.max(lsn.min(log.end()));
        if log.has_work() {
            self.signals.log_work.notify_one();
        }
    }

    /// Waits until the log is durable up to `lsn`.
    pub(crate) async fn log_durable_to(&self, lsn: Lsn) -> Result<()> {
        self.request_durability(lsn);
        self.wait_until(&self.signals.log_progress, || self.log.borrow().durable >= lsn).await
    }

    /// Waits until everything logged so far is durable.
    pub(crate) async fn sync_log(&self) -> Result<()> {
        self.log.borrow_mut().commits += 1;
        self.log_durable_to(self.request_log_write()).await
    }

    /// Takes everything logged so far as far as a commit on one core has to wait for.
    pub(crate) async fn flush_commit(&self) -> Result<()> {
        match self.shared.tunables.commit_flush() {
            CommitFlush::Sync => self.sync_log().await,
            CommitFlush::Nothing => Ok(()),
            CommitFlush::Write => {
                let end = self.log.borrow().end();
                self.log.borrow_mut().wanted_written = end;
                self.signals.log_work.notify_one();
                self.wait_until(&self.signals.log_progress, || self.log.borrow().written >= end).await
            }
        }
    }

    async fn write_open_frame(&self, records: &mut Vec<u8>, buffer: &mut Arc<Buffer>) -> Result<()> {
        let (start, end, durable, wants_sync) = {
            let log = &mut *self.log.borrow_mut();
            // The flusher and the checkpoint must be able to follow a long transaction.
            if log.is_frame_full() {
                log.wanted = log.end();
            }
            records.clear();
            log.last_commits = std::mem::take(&mut log.commits);
            std::mem::swap(records, &mut log.open_records);
            let start = log.open_start;
            log.open_start.0 += frame_bytes(records.len()) as u64;
            (start, log.open_start, log.durable, log.wanted > log.durable)
        };
        let is_synced = self.log_file.write_frame(start, durable, records, buffer, wants_sync).await?;
        self.stats.borrow_mut().counters.redo_bytes += end.0 - start.0;
        let mut log = self.log.borrow_mut();
        log.written = end;
        if is_synced {
            log.durable = end;
        }
        if log.wanted_written > start {
            self.signals.log_progress.notify_waiters();
        }
        Ok(())
    }

    /// Writes frames for as long as the core runs. Commits that arrive during one write share the next.
    pub(crate) async fn write_log(self: Rc<Self>) -> Result<()> {
        let mut buffer = Arc::new(Buffer::new(16 * BLOCK_BYTES));
        let (mut records, mut gatherer) = (Vec::new(), Gatherer::default());
        loop {
            while !self.log.borrow().has_work() {
                self.signals.log_work.notified().await;
            }
            self.shared.health()?;
            if self.log.borrow().expects_more_commits() {
                gatherer.gather(&self).await;
                self.shared.health()?;
            }
            let (began, durable) = (Instant::now(), self.log.borrow().durable);
            if self.log.borrow().should_write() {
                self.write_open_frame(&mut records, &mut buffer).await?;
            }
            let (written, wants_sync) = {
                let log = self.log.borrow();
                (log.written, log.wanted > log.durable)
            };
            if wants_sync {
                self.log_file.sync().await?;
                self.log.borrow_mut().durable = written;
            }
            if self.log.borrow().durable > durable {
                self.stats.borrow_mut().latencies.redo_sync.record(began.elapsed());
            }
            self.signals.log_progress.notify_waiters();
            if self
                .pool
                .read()
                .oldest_unwritten()
                .is_some_and(|oldest| oldest < self.log.borrow().flush_line())
            {
                self.signals.flush_work.notify_one();
            }
            if self.due_checkpoint().is_some() {
                self.signals.checkpoint_work.notify_one();
            }
        }
    }

    /// Where a checkpoint could be now, if somebody waits for that or the step is large enough to be worth a sync.
    fn due_checkpoint(&self) -> Option<Lsn> {
        let (log, goal) = (self.log.borrow(), self.flush_goal.get());
        let candidate =
            self.pool.read().oldest_unwritten().map_or(log.durable, |oldest| oldest.min(log.durable));
        let asked = log.checkpoint < goal && candidate >= goal;
        (asked || candidate.0.saturating_sub(log.checkpoint.0) >= log.ring_bytes / 16).then_some(candidate)
    }

    /// Moves the checkpoint after the flusher.
    pub(crate) async fn write_checkpoints(self: Rc<Self>) -> Result<()> {
        loop {
            self.signals.checkpoint_work.notified().await;
            self.shared.health()?;
            if let Some(candidate) = self.due_checkpoint() {
                self.log_file.write_checkpoint(candidate).await?;
                self.log.borrow_mut().checkpoint = candidate;
                self.stats.borrow_mut().counters.checkpoints += 1;
                self.signals.log_progress.notify_waiters();
            }
        }
    }

    /// Starts to flush every change made so far, and gives the LSN that the checkpoint will reach.
    pub(crate) fn request_checkpoint(&self) -> Lsn {
        let goal = self.request_log_write();
        self.flush_goal.set(goal);
        self.signals.flush_work.notify_one();
        self.signals.checkpoint_work.notify_one();
        goal
    }

    /// Waits until every change made so far is in the data files.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        let goal = self.request_checkpoint();
        self.wait_until(&self.signals.log_progress, || self.log.borrow().checkpoint >= goal).await
    }
}
