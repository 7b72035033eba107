//! Bringing the data files up to the end of a core's redo log.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use futures_util::StreamExt;
use ringspace_format::{Lsn, PageId, PageNo, SpaceId, checksum, space};
use rustc_hash::FxHashMap;

use super::parked::Parked;
use crate::buffer::{FrameNo, Pins};
use crate::core::Core;
use crate::doublewrite::PageCopy;
use crate::error::{Error, Result};
use crate::fil::FIRST_UNDO_SPACE;
use crate::io::Slice;
use crate::redo::record::{Action, Record};
use crate::redo::{Log, LogReader};

/// Redo is sorted by page and applied in portions of this size.
const PORTION_BYTES: usize = 16 << 20;
const PAGES_AT_ONCE: usize = 32;

/// What a first pass over the log found.
pub(super) struct Analysis {
    pub(super) checkpoint: Lsn,
    pub(super) redo_bytes: u64,
    /// Every tablespace that has redo, and from where on all of it is at hand. Parked redo precedes the checkpoint.
    pub(super) spaces: BTreeMap<SpaceId, Lsn>,
    /// The last record that made a page's earlier history void.
    fresh_starts: FxHashMap<PageId, Lsn>,
    /// In a restore, the same for all pages of a tablespace from some page on.
    fresh_ends: BTreeMap<SpaceId, (PageNo, Lsn)>,
    /// The newest doublewrite copy of each page.
    copies: BTreeMap<PageId, PageCopy>,
}

impl Analysis {
    pub(super) fn note(&mut self, lsn: Lsn, record: Record<'_>) {
        let start = self.spaces.entry(record.id.space).or_insert(self.checkpoint);
        *start = lsn.min(*start);
        let pages = match record.action {
            Action::Change(_) | Action::Shift(_) => 0,
            Action::Create(_) => 1,
            Action::Forget(pages) => pages,
        };
        for page in record.id.page.0..record.id.page.0.saturating_add(pages) {
            let start = self.fresh_starts.entry(PageId::new(record.id.space, PageNo(page))).or_default();
            *start = lsn.max(*start);
        }
    }

    fn is_current(&self, id: PageId, lsn: Lsn) -> bool {
        self.fresh_starts.get(&id).is_none_or(|start| lsn >= *start)
            && self.fresh_ends.get(&id.space).is_none_or(|&(first, start)| id.page < first || lsn > start)
    }

    /// The copies that the redo can bring up to date.
    pub(super) fn copies_of(&self, space: SpaceId) -> impl Iterator<Item = &PageCopy> {
        let (all, start) =
            (PageId::new(space, PageNo(0))..PageId::new(space, PageNo::NONE), self.spaces.get(&space));
        let copies = self.copies.range(all).map(|(_, copy)| copy);
        copies.filter(move |copy| {
            start.is_some_and(|start| copy.lsn >= *start) && self.is_current(copy.id, copy.lsn)
        })
    }

    pub(super) fn matters(&self, lsn: Lsn, record: &Record<'_>) -> bool {
        !matches!(record.action, Action::Forget(_)) && self.is_current(record.id, lsn)
    }
}

/// Records waiting to be applied.
#[derive(Default)]
struct Portion {
    bytes: Vec<u8>,
    records: Vec<(PageId, Lsn, Range<usize>)>,
}

impl Portion {
    fn push(&mut self, lsn: Lsn, record: Record<'_>) {
        self.records.push((record.id, lsn, self.bytes.len()..self.bytes.len() + record.bytes.len()));
        self.bytes.extend_from_slice(record.bytes);
    }
}

/// The tablespaces that could not be recovered, and why.
pub(super) type Failures = BTreeMap<SpaceId, Error>;

impl Core {
    /// Reads the whole log without changing a page, and moves the log's end past anything stale.
    pub(super) async fn analyse(&self, stopped_cleanly: bool) -> Result<Analysis> {
        let checkpoint = self.log.borrow().checkpoint();
        let mut analysis = Analysis {
            checkpoint,
            redo_bytes: 0,
            spaces: BTreeMap::new(),
            fresh_starts: FxHashMap::default(),
            fresh_ends: self
                .shared
                .config
                .restoring
                .as_ref()
                .map(|it| it.unsaved.clone())
                .unwrap_or_default(),
            copies: BTreeMap::new(),
        };
        let mut reader = LogReader::new(&self.log_file, checkpoint);
        while reader.next_frame(|lsn, record| analysis.note(lsn, record)).await? {}
        let end = reader.position();
        analysis.redo_bytes = end.0 - checkpoint.0;
        if !stopped_cleanly {
            reader.confirm_end().await?;
            let mut copies = self.doublewrite.copies().await?;
            copies.sort_unstable_by_key(|copy| copy.lsn);
            analysis.copies.extend(copies.into_iter().map(|copy| (copy.id, copy)));
        }
        // A lap further on, no remnant of a torn frame can pass for a new one.
        let ring_bytes = self.log_file.ring_bytes();
        self.log.replace(Log::new(ring_bytes, Lsn(end.0 + ring_bytes)));
        Ok(analysis)
    }

    /// Restores the torn pages of a tablespace, and makes what the file holds durable.
    ///
    /// The sync matters without any torn page too: a killed process leaves writes that we can read but a
    /// power cut can still take back, after their copies and their redo are gone.
    pub(super) async fn repair(&self, space: SpaceId, analysis: &Analysis) -> Result<()> {
        let file = self.data_file(space).await?;
        for copy in analysis.copies_of(space) {
            let id = copy.id;
            let offset = self.page_size.bytes_of(id.page.0);
            if checksum::verify_sealed(&file.read(offset, self.page_size.bytes()).await?, id).is_err() {
                tracing::warn!(
                    "page {} of {} was torn; restoring its doublewrite copy",
                    id.page,
                    file.path().display()
                );
                file.write(Slice::copy_of(&copy.bytes), offset).await?;
                self.stats.borrow_mut().counters.pages_repaired += 1;
            }
        }
        self.must(file.sync().await)
    }

    /// Applies parked records and then the log to `spaces`, and flushes the result.
    pub(super) async fn replay(
        &self,
        analysis: &Analysis,
        spaces: &BTreeSet<SpaceId>,
        parked: &[Parked],
        failures: &mut Failures,
    ) -> Result<()> {
        let wanted =
            |lsn, record: &Record<'_>| spaces.contains(&record.id.space) && analysis.matters(lsn, record);
        let mut portion = Portion::default();
        for (lsn, record) in
            parked.iter().flat_map(Parked::records).filter(|(lsn, record)| wanted(*lsn, record))
        {
            portion.push(lsn, record);
        }
        let mut reader = LogReader::new(&self.log_file, analysis.checkpoint);
        let mut more = !spaces.is_empty();
        while more {
            let keep = |lsn, record: Record<'_>| {
                if wanted(lsn, &record) {
                    portion.push(lsn, record);
                }
            };
            more = reader.next_frame(keep).await?;
            if !more || portion.bytes.len() >= PORTION_BYTES {
                self.apply_portion(&mut portion, analysis.checkpoint, failures).await;
            }
        }
        if !spaces.is_empty() && reader.position().0 != analysis.checkpoint.0 + analysis.redo_bytes {
            return Err(Error::damaged(
                &self.log_file.path(),
                "it ended elsewhere when it was read a second time",
            ));
        }
        for &space in spaces.range(..FIRST_UNDO_SPACE) {
            if !failures.contains_key(&space) {
                failures.extend(self.check_length(space).await.err().map(|error| (space, error)));
            }
        }
        // Every recovered page is older than the log's flush line, so the flusher takes them all.
        self.signals.flush_work.notify_one();
        self.wait_until(&self.signals.flush_progress, || self.pool.read().oldest_unwritten().is_none()).await
    }

    /// A file that was cut short can pass for whole until its header has caught up with the log.
    async fn check_length(&self, id: SpaceId) -> Result<()> {
        let path = self.data_file(id).await?.path();
        // A damaged page 0 is reported when it is needed.
        let Ok(header) = self.step(|mtr| space::Header::read(mtr.space(id))).await else { return Ok(()) };
        let pages = self.page_size.bytes_of(self.spaces.borrow().size_pages(id))
            / header.flags.physical_size() as u64;
        if pages < header.size_pages.into() {
            let what = format!("it has {pages} of its {} pages; put the right file back", header.size_pages);
            return Err(Error::damaged(&path, what));
        }
        Ok(())
    }

    async fn apply_portion(&self, portion: &mut Portion, checkpoint: Lsn, failures: &mut Failures) {
        portion.records.retain(|(id, ..)| !failures.contains_key(&id.space));
        portion.records.sort_by_key(|(id, lsn, _)| (*id, *lsn));
        // A crash just after parking leaves the same record both parked and in the log.
        let bytes = &portion.bytes;
        portion
            .records
            .dedup_by(|left, right| left.1 == right.1 && bytes[left.2.clone()] == bytes[right.2.clone()]);
        let pages = portion.records.chunk_by(|left, right| left.0 == right.0).map(|records| async {
            let outcome = self.apply_to_page(records, &portion.bytes, checkpoint).await;
            outcome.map_err(|error| (records[0].0.space, error))
        });
        let mut outcomes = futures_util::stream::iter(pages).buffer_unordered(PAGES_AT_ONCE);
        while let Some(outcome) = outcomes.next().await {
            if let Err((space, error)) = outcome {
                failures.entry(space).or_insert(error);
            }
        }
        drop(outcomes);
        portion.records.clear();
        portion.bytes.clear();
    }

    /// A frame for a page whose old contents do not matter.
    async fn blank_frame(&self, id: PageId, pins: &mut Pins<'_>) -> Result<FrameNo> {
        loop {
            let found = {
                let mut pool = self.pool.write();
                pool.find(id).or_else(|| pool.assign(id).inspect(|&frame| pool.admit(frame)))
            };
            match found {
                Some(frame) => return Ok(frame),
                None => self.wait_for_frame(pins).await?,
            }
        }
    }

    async fn apply_to_page(
        &self,
        records: &[(PageId, Lsn, Range<usize>)],
        bytes: &[u8],
        checkpoint: Lsn,
    ) -> Result<()> {
        let (id, mut pins) = (records[0].0, Pins::new(self));
        let path = self.data_file(id.space).await?.path();
        // Writing it would leave holes, and make the file look whole.
        if id.page.0 >= self.spaces.borrow().size_pages(id.space) {
            return Err(Error::damaged(
                &path,
                format_args!("it ends before page {}; put the right file back", id.page),
            ));
        }
        let parse = |range: &Range<usize>| {
            Record::parse(&bytes[range.clone()]).map_err(|damage| Error::damaged(&path, damage))
        };
        let creates = matches!(parse(&records[0].2)?.action, Action::Create(_));
        let frame =
            if creates { self.blank_frame(id, &mut pins).await? } else { self.load(id, &mut pins).await? };
        let mut pool = self.pool.write();
        let present = if creates { Lsn(0) } else { pool[frame].newest };
        for (_, lsn, range) in records.iter().filter(|(_, lsn, _)| *lsn > present) {
            parse(range)?.apply(pool[frame].bytes_mut()).map_err(|damage| Error::damaged(&path, damage))?;
            pool.mark_dirty(frame, checkpoint, *lsn);
        }
        Ok(())
    }
}
