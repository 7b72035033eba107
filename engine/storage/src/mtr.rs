//! Mini-transactions: changes to several pages that reach the log whole or not at all.
//!
//! A mini-transaction is a synchronous closure, a *step*. When it meets something that it would have to wait
//! for, it stalls: its changes are taken back, the wait happens, and the step runs again from the top. So
//! there are no page latches, and a full disk or a damaged page never leaves half a change behind.

mod compressed;

use std::cell::RefMut;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::RwLockWriteGuard;
use ringspace_format::fil::{self, PageType};
use ringspace_format::zip::BlockSize;
use ringspace_format::{Damage, PageId, PageMut, PageNo, PageSize, Pages, ReadPages, Recorder, SpaceId};
use tokio::time::Instant;

use crate::buffer::{FrameNo, Pins, Pool};
use crate::core::Core;
use crate::datafile::reserve_pages;
use crate::error::{Code, Error, Result};
use crate::redo::record;
use crate::temporary::is_temporary;
use crate::trx::Trx;

/// A step that keeps losing the pages it loaded needs more frames than the core has.
const MAX_ATTEMPTS: u32 = 100_000;

/// Why a step cannot go on.
pub(crate) enum Stall {
    Missing(PageId),
    /// The page is to be created, but a read of its old contents is under way.
    Loading(PageId),
    NoFrame,
    Grow(SpaceId, u32),
    /// The log lacks room for this many bytes.
    LogFull(usize),
    /// A row is another transaction's.
    Locked {
        waiter: Arc<Trx>,
        holder: Arc<Trx>,
    },
    /// In the tablespace that was used last.
    Damage(Damage),
    Failed(Error),
}

pub(crate) type Step<T> = std::result::Result<T, Stall>;

impl From<Damage> for Stall {
    fn from(damage: Damage) -> Self {
        Self::Damage(damage)
    }
}

impl From<Error> for Stall {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

struct Edit {
    id: PageId,
    frame: FrameNo,
    recorder: Recorder,
    /// The page was zeroed after this many recorded changes.
    created_at: Option<usize>,
    /// The frame was assigned by this step, so it has no old contents.
    assigned: bool,
}

/// Memory that one step after another reuses.
#[derive(Default)]
pub(crate) struct Scratch {
    edits: Vec<Edit>,
    spare_recorders: Vec<Recorder>,
    ranges: Vec<Range<u32>>,
    records: Vec<u8>,
    expansions: compressed::Expansions,
}

pub(crate) struct Mtr<'a> {
    pub(crate) core: &'a Core,
    pool: RwLockWriteGuard<'a, Pool>,
    scratch: RefMut<'a, Scratch>,
    space: SpaceId,
    /// Of `space`, if it is compressed.
    block_size: Option<BlockSize>,
    last: Option<(PageId, FrameNo)>,
    /// Whether the step may use the end of the system tablespace.
    pub(crate) uses_reserve: bool,
}

impl Mtr<'_> {
    /// Turns to a tablespace. The [`Pages`] methods work on the one that was named last.
    #[inline]
    pub(crate) fn space(&mut self, space: SpaceId) -> &mut Self {
        self.bound_expanded();
        (self.space, self.block_size) = (space, self.core.spaces.borrow().block_size(space));
        self
    }

    /// `page` counts bundles.
    #[inline]
    fn frame(&mut self, page: PageNo) -> Step<FrameNo> {
        let id = PageId::new(self.space, page);
        if let Some((last_id, frame)) = self.last
            && last_id == id
        {
            return Ok(frame);
        }
        let frame = self.pool.use_loaded(id).ok_or(Stall::Missing(id))?;
        self.pool.accesses += 1;
        self.last = Some((id, frame));
        Ok(frame)
    }

    fn edit_of(&mut self, page: PageNo, frame: FrameNo) -> usize {
        let scratch = &mut *self.scratch;
        *self.pool[frame].edit.get_or_insert_with(|| {
            let (id, recorder) =
                (PageId::new(self.space, page), scratch.spare_recorders.pop().unwrap_or_default());
            scratch.edits.push(Edit { id, frame, recorder, created_at: None, assigned: false });
            scratch.edits.len() as u32 - 1
        }) as usize
    }

    #[inline]
    fn edit_frame(&mut self, page: PageNo) -> Step<PageMut<'_>> {
        let frame = self.frame(page)?;
        let edit = self.edit_of(page, frame);
        Ok(PageMut::recorded(self.pool[frame].bytes_mut(), &mut self.scratch.edits[edit].recorder))
    }

    fn zero_frame(&mut self, page: PageNo) -> Step<PageMut<'_>> {
        let id = PageId::new(self.space, page);
        let (frame, assigned) = match self.pool.find(id) {
            Some(frame) if self.pool[frame].is_loading() => return Err(Stall::Loading(id)),
            Some(frame) => (frame, false),
            None => (self.pool.assign(id).ok_or(Stall::NoFrame)?, true),
        };
        // Assigning may have evicted the page that was read last.
        self.last = None;
        let edit = self.edit_of(page, frame);
        let (edit, bytes) = (&mut self.scratch.edits[edit], self.pool[frame].bytes_mut());
        edit.assigned |= assigned;
        let all = 0..bytes.len();
        if edit.assigned {
            bytes.fill(0);
        } else {
            PageMut::recorded(bytes, &mut edit.recorder).fill(all, 0);
        }
        edit.created_at = Some(edit.recorder.ranges().len());
        Ok(PageMut::recorded(bytes, &mut edit.recorder))
    }

    /// What the file must have beyond the size that its header claims.
    fn reserve_pages(&self) -> u32 {
        if self.space == SpaceId::SYSTEM && !self.uses_reserve {
            reserve_pages(self.core.page_size)
        } else {
            0
        }
    }

    pub(crate) fn frame_count(&self) -> usize {
        self.pool.frame_count()
    }

    /// Logs that earlier records for `pages` pages from `first` on are void, as far as they fill bundles.
    pub(crate) fn forget(&mut self, first: PageNo, pages: u32) {
        if is_temporary(self.space) {
            return;
        }
        let bundles = self.bundles();
        let (start, end) =
            (bundles.needed_for(first.0), bundles.holding(PageNo(first.0.saturating_add(pages))).0);
        let first = PageId::new(self.space, PageNo(start));
        record::append_forget(&mut self.scratch.records, first, end.saturating_sub(start));
    }

    fn commit(&mut self) -> Step<()> {
        self.store_headers();
        let scratch = &mut *self.scratch;
        let mut is_unlogged = false;
        for edit in scratch.edits.iter().filter(|edit| !edit.recorder.is_empty()) {
            if is_temporary(edit.id.space) {
                is_unlogged = true;
                continue;
            }
            scratch.ranges.clear();
            if edit.created_at.is_none() && edit.recorder.shifts().len() > 0 {
                record::append_shifts(&mut scratch.records, edit.id, edit.recorder.shifts());
                edit.recorder.ranges_after_shifts(&mut scratch.ranges);
            } else {
                scratch.ranges.extend_from_slice(&edit.recorder.ranges()[edit.created_at.unwrap_or(0)..]);
            }
            let page = self.pool[edit.frame].bytes();
            record::append_page(
                &mut scratch.records,
                edit.id,
                edit.created_at.is_some(),
                page,
                &mut scratch.ranges,
            );
        }
        let len = scratch.records.len();
        if len == 0 && !is_unlogged {
            return Ok(());
        }
        let mut log = self.core.log.borrow_mut();
        if len > log.max_step_bytes() {
            let message = format!("one change needs {len} bytes of redo log; raise innodb_log_file_size");
            return Err(Error::new(Code::OUT_OF_RESOURCES, message).into());
        }
        if len > 0 && !log.has_room(len) {
            return Err(Stall::LogFull(len));
        }
        log.open_records.extend_from_slice(&scratch.records);
        for edit in scratch.edits.iter_mut().filter(|edit| !edit.recorder.is_empty()) {
            match is_temporary(edit.id.space) {
                true => self.pool.mark_dirty_unlogged(edit.frame),
                false => self.pool.mark_dirty(edit.frame, log.open_start(), log.end()),
            }
            edit.recorder.clear();
            if std::mem::take(&mut edit.assigned) {
                self.pool.admit(edit.frame);
            }
        }
        if log.should_write() {
            self.core.signals.log_work.notify_one();
        }
        Ok(())
    }
}

/// Takes back whatever was not committed.
impl Drop for Mtr<'_> {
    fn drop(&mut self) {
        self.release_expanded(false);
        let scratch = &mut *self.scratch;
        scratch.records.clear();
        for mut edit in scratch.edits.drain(..) {
            edit.recorder.revert(self.pool[edit.frame].bytes_mut());
            self.pool[edit.frame].edit = None;
            if edit.assigned {
                self.pool.abandon(edit.frame);
            }
            scratch.spare_recorders.push(edit.recorder);
        }
    }
}

impl ReadPages for Mtr<'_> {
    type Error = Stall;

    fn space_id(&self) -> SpaceId {
        self.space
    }

    fn page_size(&self) -> PageSize {
        self.core.page_size
    }

    #[inline]
    fn read(&mut self, page: PageNo) -> Step<&[u8]> {
        if self.block_size.is_some() {
            return self.read_in_bundle(page);
        }
        let frame = self.frame(page)?;
        Ok(self.pool[frame].bytes())
    }
}

impl Pages for Mtr<'_> {
    #[inline]
    fn edit(&mut self, page: PageNo) -> Step<PageMut<'_>> {
        if self.block_size.is_some() { self.edit_in_bundle(page) } else { self.edit_frame(page) }
    }

    fn edit_compressed(&mut self, page: PageNo) -> Step<(PageMut<'_>, PageMut<'_>)> {
        self.edit_both_forms(page)
    }

    fn create(&mut self, page: PageNo, page_type: PageType) -> Step<PageMut<'_>> {
        let id = PageId::new(self.space, page);
        let mut fresh =
            if self.block_size.is_some() { self.zero_in_bundle(page)? } else { self.zero_frame(page)? };
        fil::init(&mut fresh, id, page_type);
        Ok(fresh)
    }

    fn grow(&mut self, size_pages: u32) -> Step<()> {
        let size_pages = self.bundles().needed_for(size_pages).saturating_add(self.reserve_pages());
        let long_enough = self.core.spaces.borrow().size_pages(self.space) >= size_pages;
        if long_enough { Ok(()) } else { Err(Stall::Grow(self.space, size_pages)) }
    }

    fn most_pages(&self) -> u32 {
        let pages = self.core.most_bytes(self.space) / self.bundles().bytes_of(1);
        u32::try_from(pages).map_or(u32::MAX, |pages| pages.saturating_sub(self.reserve_pages()))
    }

    fn is_being_vacated(&self, page: PageNo) -> bool {
        self.core.spaces.borrow().vacating.get(&self.space).is_some_and(|doomed| doomed.contains(page))
    }
}

impl Core {
    /// Runs `step` once. On a stall, gives the tablespace that it was working on too.
    #[inline]
    fn attempt<T>(&self, step: &mut impl FnMut(&mut Mtr<'_>) -> Step<T>) -> Result<T, (Stall, SpaceId)> {
        let (pool, scratch) = (self.pool.write(), self.scratch.borrow_mut());
        let mut mtr = Mtr {
            core: self,
            pool,
            scratch,
            space: SpaceId::SYSTEM,
            block_size: None,
            last: None,
            uses_reserve: false,
        };
        step(&mut mtr)
            .and_then(|value| mtr.commit().map(|()| mtr.release_expanded(true)).map(|()| value))
            .map_err(|stall| (stall, mtr.space))
    }

    /// Runs `step` until it gets through. Nothing else runs on the core between its last run and the return.
    #[inline]
    pub(crate) async fn step<T>(&self, mut step: impl FnMut(&mut Mtr<'_>) -> Step<T>) -> Result<T> {
        let (mut pins, mut deadline, mut attempts) = (Pins::new(self), None, 0);
        while attempts < MAX_ATTEMPTS {
            self.shared.health()?;
            let (stall, space) = match self.attempt(&mut step) {
                Ok(value) => return Ok(value),
                Err(stalled) => stalled,
            };
            // A wait for a row has its own limit.
            attempts += u32::from(!matches!(stall, Stall::Locked { .. }));
            // Boxed to keep the future of a step that does not stall small.
            Box::pin(self.resolve(stall, space, &mut pins, &mut deadline)).await?;
        }
        Err(Error::new(
            Code::OUT_OF_RESOURCES,
            "the buffer pool is too small for this work; raise innodb_buffer_pool_size",
        ))
    }

    async fn resolve(
        &self,
        stall: Stall,
        space: SpaceId,
        pins: &mut Pins<'_>,
        deadline: &mut Option<Instant>,
    ) -> Result<()> {
        match stall {
            Stall::Missing(id) => self.load(id, pins).await.map(drop),
            Stall::Loading(id) => self.settle(id).await,
            Stall::NoFrame => self.wait_for_frame(pins).await,
            Stall::Grow(space, size_pages) => self.grow(space, size_pages).await,
            Stall::LogFull(len) => {
                self.stats.borrow_mut().counters.log_waits += 1;
                self.request_log_write();
                self.signals.flush_work.notify_one();
                self.signals.checkpoint_work.notify_one();
                self.wait_until(&self.signals.log_progress, || self.log.borrow().has_room(len)).await
            }
            Stall::Locked { waiter, holder } => {
                pins.release();
                self.wait_for_row(&waiter, &holder, deadline).await
            }
            Stall::Damage(damage) => {
                let spaces = self.spaces.borrow();
                Err(Error::damaged(spaces.path(space).unwrap_or("a dropped tablespace".as_ref()), damage))
            }
            Stall::Failed(error) => Err(error),
        }
    }
}
