//! Removing what no reader can see any more: delete-marked records, their entries and their BLOB chains.

use std::rc::Rc;

use ringspace_format::TableId;
use ringspace_format::record::RecordBuf;
use ringspace_format::tree::Scan;
use rustc_hash::FxHashSet;

use super::prefetch::Lookahead;
use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::error::{Code, Result};
use crate::mtr::{Mtr, Step};
use crate::trx::Time;
use crate::undo::{Change, Next, Stream, UndoPtr};

/// A fault may pass, so a record is tried this often, once a turn, before its table is given up. If it is the undo
/// log that cannot be read, the engine stops then.
const MAX_FAILURES: u32 = 50;

/// Purge waits for a file that is offline until the undo log has grown to this.
const MAX_HELD_UNDO_BYTES: u64 = 1 << 30;

/// What keeps purge from going on.
#[derive(Default)]
pub(crate) struct Setbacks {
    /// At the oldest record.
    failures: u32,
    /// Rounds in a row that could not read the undo log.
    failed_rounds: u32,
    given_up: FxHashSet<TableId>,
}

#[derive(Default)]
struct Copies {
    old: RecordBuf,
    newest: RecordBuf,
    entry: RecordBuf,
}

/// Where passing over the records that need no work came to a stop.
enum Stop {
    /// At a record with work, and the place after it.
    Work(TableId, UndoPtr, UndoPtr),
    PageEnd,
    /// At a record that somebody may still need.
    Needed,
    FileEnd,
}

impl Core {
    /// Follows the oldest snapshot through the undo log for as long as the core runs.
    pub(crate) async fn purge(self: Rc<Self>) -> Result<()> {
        while self.shared.serving().is_ok() {
            self.purge_now().await?;
            self.signals.purge_work.notified().await;
        }
        Ok(())
    }

    /// For a shutdown, when no reader is left. False if a full disk or an offline file is in the way.
    pub(crate) async fn purge_everything(self: &Rc<Self>) -> Result<bool> {
        let setbacks = &mut *self.undo.purging.lock().await;
        loop {
            self.purge_up_to(setbacks, Time(u64::MAX)).await?;
            if setbacks.failures == 0 || setbacks.failures > MAX_FAILURES {
                return Ok(setbacks.failures == 0);
            }
        }
    }

    /// One round.
    pub(crate) async fn purge_now(self: &Rc<Self>) -> Result<()> {
        let setbacks = &mut *self.undo.purging.lock().await;
        self.purge_up_to(setbacks, self.shared.clock.horizon()).await
    }

    async fn purge_up_to(self: &Rc<Self>, setbacks: &mut Setbacks, horizon: Time) -> Result<()> {
        self.history.write().set_horizon(horizon);
        match self.purge_streams(setbacks).await {
            Ok(()) => setbacks.failed_rounds = 0,
            Err(error) if setbacks.failed_rounds >= MAX_FAILURES => return Err(error),
            Err(_) => {
                self.shared.health()?;
                setbacks.failed_rounds += 1;
                setbacks.failures = setbacks.failures.max(1);
            }
        }
        Ok(())
    }

    /// After an error that has not stopped the engine, it can be run again.
    async fn purge_streams(self: &Rc<Self>, setbacks: &mut Setbacks) -> Result<()> {
        self.purge_stream(Stream::Lasting, setbacks).await?;
        // A shutdown removes the temporary files as they are, and one count of failures serves both streams.
        if self.shared.serving().is_ok()
            && setbacks.failures == 0
            && !self.undo.turns(Stream::Temporary).is_empty()
        {
            self.purge_stream(Stream::Temporary, setbacks).await?;
        }
        Ok(())
    }

    async fn purge_stream(self: &Rc<Self>, stream: Stream, setbacks: &mut Setbacks) -> Result<()> {
        self.rotate_undo(stream).await?;
        let turns = self.undo.turns(stream);
        for (position, &(slot, _)) in turns.iter().enumerate() {
            if !self.purge_file(slot, setbacks).await? || position + 1 == turns.len() {
                break;
            }
            self.recycle_undo(slot).await?;
        }
        Ok(())
    }

    /// True if it reached the end of the file.
    async fn purge_file(self: &Rc<Self>, file: usize, setbacks: &mut Setbacks) -> Result<bool> {
        let (mut copies, mut lookahead) = (Copies::default(), Lookahead::default());
        let mut failures = std::mem::take(&mut setbacks.failures);
        loop {
            let (stop, passed) = self.step(|mtr| mtr.pass_idle_undo(file)).await?;
            self.stats.borrow_mut().counters.undo_records_purged += passed;
            match stop {
                Stop::Work(table, at, next) => {
                    if lookahead.is_due(self) {
                        self.prefetch_undo(at, Scan::Forward).await;
                    }
                    // The tail moves in the step that does the work, so the work is never done twice.
                    if let Err(error) = self.step(|mtr| mtr.purge_one(at, next, &mut copies)).await {
                        self.shared.health()?;
                        let may_pass = failures < MAX_FAILURES && !setbacks.given_up.contains(&table);
                        if may_pass || Box::pin(self.is_worth_waiting(table, &error)).await {
                            setbacks.failures = failures.saturating_add(1);
                            return Ok(false);
                        }
                        setbacks.given_up.insert(table);
                        self.skip_purge(next, &error).await?;
                    }
                    failures = 0;
                    self.pace().await;
                }
                Stop::PageEnd => self.pace_by(8).await,
                Stop::Needed => return Ok(false),
                Stop::FileEnd => return Ok(true),
            }
        }
    }

    /// Whether somebody can be expected to remove the obstacle, as opposed to a page that stays damaged.
    async fn is_worth_waiting(&self, table: TableId, cause: &crate::Error) -> bool {
        let Some(table) = self.shared.table_by_id(table) else { return true };
        let size_of = |(_, space)| self.page_size.bytes_of(self.spaces.borrow().size_pages(space));
        let undo_bytes: u64 = self.undo.turns(Stream::Lasting).into_iter().map(size_of).sum();
        cause.code() == Code::DISK_FULL
            || (undo_bytes < MAX_HELD_UNDO_BYTES && self.data_file(table.space()).await.is_err())
    }

    /// One table must not hold back the purge of all others for ever. Its garbage stays in it, unseen, until it
    /// is rebuilt.
    async fn skip_purge(&self, next: UndoPtr, cause: &crate::Error) -> Result<()> {
        self.step(|mtr| mtr.set_undo_tail(next)).await?;
        let skipped = {
            let skipped = &mut self.stats.borrow_mut().counters.undo_records_skipped;
            *skipped += 1;
            *skipped
        };
        if skipped.is_power_of_two() {
            tracing::warn!("purge has left {skipped} old versions in place on core {}: {cause}", self.id);
        }
        Ok(())
    }
}

impl Mtr<'_> {
    /// Moves the tail over the records of one page that need no work, and counts them.
    fn pass_idle_undo(&mut self, file: usize) -> Step<(Stop, u64)> {
        let (core, tail) = (self.core, self.undo_tail(file)?);
        let (mut at, mut passed) = (tail, 0);
        let stop = loop {
            match self.next_undo(at)? {
                Next::Record(undo, _) if !core.history.read().is_settled(undo.trx) => {
                    break Stop::Needed;
                }
                Next::Record(undo, _) if core.shared.is_exported(undo.table) => break Stop::Needed,
                Next::Record(undo, next) => {
                    passed += 1;
                    if !undo.void
                        && matches!(
                            undo.change,
                            Change::Update { garbage: true, .. } | Change::BlobDropped(_)
                        )
                    {
                        break Stop::Work(undo.table, at, next);
                    }
                    at = next;
                }
                Next::Page(next) => {
                    at = next;
                    break Stop::PageEnd;
                }
                Next::End => break Stop::FileEnd,
            }
        };
        if at != tail {
            self.set_undo_tail(at)?;
        }
        Ok((stop, passed))
    }

    fn purge_one(&mut self, at: UndoPtr, next: UndoPtr, copies: &mut Copies) -> Step<()> {
        let core = self.core;
        let undo = self.read_undo(at)?;
        let finished = match (core.shared.table_by_id(undo.table), undo.change) {
            (Some(table), Change::Update { old, .. }) => {
                copies.old.copy_from(old, table.layout.clustered().is_compact());
                self.purge_version(&table, copies).map(|()| true)?
            }
            (Some(table), Change::BlobDropped(first)) => self.free_blob(&table, at, first)?,
            _ => true,
        };
        if finished { self.set_undo_tail(next) } else { Ok(()) }
    }

    fn purge_version(&mut self, table: &TableMeta, copies: &mut Copies) -> Step<()> {
        let old = table.parse(copies.old.image())?;
        for index in table.secondaries() {
            index.derive(self, &old, &mut copies.entry)?;
            index.remove_if_garbage(self, &copies.entry)?;
        }
        if let Some(at) = self.newest_version(table, &table.key_of(&old), &mut copies.newest)? {
            let newest = table.parse(copies.newest.image())?;
            if newest.is_delete_marked() && self.core.history.read().is_settled(table.stamp_of(&newest).trx) {
                table.tree(0).remove(self, at)?;
            }
        }
        Ok(())
    }
}
