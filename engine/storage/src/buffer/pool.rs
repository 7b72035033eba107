//! A core's page frames, and the choice of which page to evict.
//!
//! A new page waits in a short probation queue and moves to the main queue, a clock, only if it is used
//! again later. A scan therefore displaces nothing but other new pages.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32};

use ringspace_format::{Lsn, PageId, SpaceId};
use rustc_hash::FxHashMap;

use super::Budget;
use crate::core::CoreId;
use crate::doublewrite::BOOTSTRAP_SLOT;
use crate::io::Buffer;

/// Uses this close together, counted in page loads, are one use.
const LOADS_PER_EPOCH: u32 = 32;
const MAX_USES: u8 = 3;
const MAX_EVICTING: usize = 1024;

/// In place of the start of a change that no checkpoint waits for.
const UNLOGGED: Lsn = Lsn(u64::MAX);

/// Housekeeping rounds without a page access before a core counts as idle.
const IDLE_ROUNDS: u32 = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FrameNo(u32);

#[derive(Debug, Default)]
pub(crate) struct Frame {
    /// `None` once the page has been discarded.
    id: Option<PageId>,
    /// `None` while the kernel is reading into it, or after it was given to another core.
    buffer: Option<Buffer>,
    /// The end of the last change.
    pub(crate) newest: Lsn,
    /// Where recovery must start to redo the changes that no flush has copied. `None` if there are none.
    oldest: Option<Lsn>,
    pub(crate) pins: u32,
    /// Which of the running mini-transaction's edits is to this page.
    pub(crate) edit: Option<u32>,
    /// Guests count too. If two of them race, a use is lost or doubled, which does no harm.
    uses: AtomicU8,
    used_in_epoch: AtomicU32,
    /// A copy is on its way to the disk, so the disk cannot be trusted for this page yet.
    flushing: bool,
    /// In no queue; freed as soon as it has been written.
    evicting: bool,
    /// It holds the expanded form of a compressed page, and `id` is that page's own number.
    expanded: bool,
    /// That form has to be made again.
    pub(crate) outdated: bool,
}

impl Frame {
    pub(crate) fn is_loading(&self) -> bool {
        self.buffer.is_none()
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        self.buffer.as_ref().expect("the page is loaded")
    }

    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        self.buffer.as_mut().expect("the page is loaded")
    }

    fn is_held(&self) -> bool {
        self.pins > 0 || self.edit.is_some()
    }

    pub(crate) fn is_unwritten(&self) -> bool {
        self.flushing || self.oldest.is_some()
    }
}

pub(crate) struct Pool {
    budget: Arc<Budget>,
    frames: Vec<Frame>,
    map: FxHashMap<PageId, FrameNo>,
    expanded: FxHashMap<PageId, FrameNo>,
    free: Vec<FrameNo>,
    /// Frames whose memory went to another core.
    vacant: Vec<FrameNo>,
    probation: VecDeque<FrameNo>,
    main: VecDeque<FrameNo>,
    /// Dirty victims for the flusher. Entries may be stale.
    victims: VecDeque<FrameNo>,
    evicting: usize,
    dirty: BTreeSet<(Lsn, FrameNo)>,
    /// The oldest change in the batch that each doublewrite slot is writing.
    in_flight: [Option<Lsn>; BOOTSTRAP_SLOT + 1],
    budget_spent: bool,
    epoch: u32,
    loads: u32,
    idle_rounds: u32,
    counted: (u64, u64),
    pub(crate) accesses: u64,
    pub(crate) evictions: u64,
}

impl std::ops::Index<FrameNo> for Pool {
    type Output = Frame;

    #[inline]
    fn index(&self, frame: FrameNo) -> &Frame {
        &self.frames[frame.0 as usize]
    }
}

impl std::ops::IndexMut<FrameNo> for Pool {
    #[inline]
    fn index_mut(&mut self, frame: FrameNo) -> &mut Frame {
        &mut self.frames[frame.0 as usize]
    }
}

impl Pool {
    pub(crate) fn new(budget: Arc<Budget>) -> Self {
        let minimum = budget.minimum();
        let mut pool = Self {
            budget,
            frames: Vec::new(),
            map: FxHashMap::default(),
            expanded: FxHashMap::default(),
            free: Vec::new(),
            vacant: Vec::new(),
            probation: VecDeque::new(),
            main: VecDeque::new(),
            victims: VecDeque::new(),
            evicting: 0,
            dirty: BTreeSet::new(),
            in_flight: [None; BOOTSTRAP_SLOT + 1],
            budget_spent: false,
            epoch: 1,
            loads: 0,
            idle_rounds: 0,
            counted: (0, 0),
            accesses: 0,
            evictions: 0,
        };
        pool.adopt(minimum);
        pool
    }

    fn adopt(&mut self, buffers: Vec<Buffer>) {
        for buffer in buffers.into_iter().rev() {
            let frame = self.vacant.pop().unwrap_or_else(|| {
                self.frames.push(Frame::default());
                FrameNo(self.frames.len() as u32 - 1)
            });
            self[frame].buffer = Some(buffer);
            self.free.push(frame);
        }
    }

    pub(crate) fn frame_count(&self) -> usize {
        self.frames.len() - self.vacant.len()
    }

    pub(crate) fn page_count(&self) -> usize {
        self.map.len() + self.expanded.len()
    }

    pub(crate) fn dirty_count(&self) -> usize {
        self.dirty.len()
    }

    #[inline]
    pub(crate) fn find(&self, id: PageId) -> Option<FrameNo> {
        self.map.get(&id).copied()
    }

    #[inline]
    pub(crate) fn note_use(&self, frame: FrameNo) {
        let frame = &self[frame];
        if frame.used_in_epoch.load(Relaxed) != self.epoch {
            frame.used_in_epoch.store(self.epoch, Relaxed);
            frame.uses.store((frame.uses.load(Relaxed) + 1).min(MAX_USES), Relaxed);
        }
    }

    /// The frame of a page that can be read now.
    #[inline]
    pub(crate) fn use_loaded(&self, id: PageId) -> Option<FrameNo> {
        self.find(id).filter(|&frame| !self[frame].is_loading()).inspect(|&frame| self.note_use(frame))
    }

    /// For a core that has ended. No page is found afterwards.
    pub(crate) fn release_memory(&mut self) {
        (self.map, self.expanded, self.frames) = Default::default();
    }

    /// A frame for `id`, which is not in the pool. The caller must `admit` or `abandon` it.
    pub(crate) fn assign(&mut self, id: PageId) -> Option<FrameNo> {
        self.take_frame(id).inspect(|&frame| _ = self.map.insert(id, frame))
    }

    #[inline]
    pub(crate) fn find_expanded(&self, id: PageId) -> Option<FrameNo> {
        self.expanded.get(&id).copied()
    }

    /// A frame, still outdated, for the expanded form of the page `id` in the frame `bundle`.
    pub(crate) fn assign_expanded(&mut self, id: PageId, bundle: FrameNo) -> Option<FrameNo> {
        self[bundle].pins += 1;
        let frame = self.take_frame(id);
        self[bundle].pins -= 1;
        let frame = frame?;
        (self[frame].expanded, self[frame].outdated) = (true, true);
        self.expanded.insert(id, frame);
        self.admit(frame);
        Some(frame)
    }

    pub(crate) fn pair_mut(&mut self, first: FrameNo, second: FrameNo) -> [&mut Frame; 2] {
        self.frames.get_disjoint_mut([first.0 as usize, second.0 as usize]).expect("the frames differ")
    }

    fn take_frame(&mut self, id: PageId) -> Option<FrameNo> {
        if self.free.is_empty() && !self.budget_spent {
            self.adopt(self.budget.claim());
            self.budget_spent = self.free.is_empty();
        }
        let frame = self.free.pop().or_else(|| self.evict())?;
        self[frame] = Frame { id: Some(id), buffer: self[frame].buffer.take(), ..Frame::default() };
        Some(frame)
    }

    /// Like `assign`; the page counts as loading until its memory is taken back.
    pub(super) fn assign_for_read(&mut self, id: PageId) -> Option<(FrameNo, Buffer)> {
        self.assign(id).map(|frame| (frame, self.lend(frame)))
    }

    fn lend(&mut self, frame: FrameNo) -> Buffer {
        self[frame].buffer.take().expect("an assigned frame has its memory")
    }

    pub(super) fn take_back(&mut self, frame: FrameNo, buffer: Buffer) {
        self[frame].buffer = Some(buffer);
    }

    pub(crate) fn admit(&mut self, frame: FrameNo) {
        self.probation.push_back(frame);
        self.loads = self.loads.wrapping_add(1);
        if self.loads.is_multiple_of(LOADS_PER_EPOCH) {
            self.epoch = self.epoch.wrapping_add(1);
        }
    }

    pub(crate) fn abandon(&mut self, frame: FrameNo) {
        self.unmap(frame);
        self.free.push(frame);
    }

    fn unmap(&mut self, frame: FrameNo) {
        if let Some(id) = self[frame].id.take() {
            if self[frame].expanded { &mut self.expanded } else { &mut self.map }.remove(&id);
        }
    }

    /// Takes a clean victim out of the queues, passing dirty ones to the flusher on the way.
    fn evict(&mut self) -> Option<FrameNo> {
        let most_evicting = (self.frame_count() / 4).min(MAX_EVICTING);
        let mut held_on_probation = 0;
        for _ in 0..(self.probation.len() + self.main.len()) * (usize::from(MAX_USES) + 2) {
            let unheld = self.probation.len().saturating_sub(held_on_probation);
            let on_probation = self.main.is_empty() || unheld > self.frame_count() / 8;
            let number = if on_probation { self.probation.pop_front() } else { self.main.pop_front() }?;
            let frame = &mut self.frames[number.0 as usize];
            if frame.is_held() && on_probation {
                held_on_probation += 1;
                self.probation.push_back(number);
            } else if frame.is_held() || *frame.uses.get_mut() > u8::from(on_probation) {
                frame.uses = frame.uses.get_mut().saturating_sub(1).into();
                self.main.push_back(number);
            } else if frame.is_unwritten() {
                frame.evicting = true;
                self.evicting += 1;
                self.victims.push_back(number);
                if self.evicting >= most_evicting {
                    return None;
                }
            } else {
                self.unmap(number);
                self.evictions += 1;
                return Some(number);
            }
        }
        None
    }

    pub(crate) fn mark_dirty(&mut self, frame: FrameNo, oldest: Lsn, newest: Lsn) {
        self[frame].newest = newest;
        if self[frame].oldest.is_none() {
            self[frame].oldest = Some(oldest);
            self.dirty.insert((oldest, frame));
        }
    }

    /// For a change that has no redo. The page is written only to free its frame.
    pub(crate) fn mark_dirty_unlogged(&mut self, frame: FrameNo) {
        self.mark_dirty(frame, UNLOGGED, Lsn(1));
    }

    fn mark_clean(&mut self, frame: FrameNo) -> Option<Lsn> {
        let oldest = self[frame].oldest.take()?;
        self.dirty.remove(&(oldest, frame));
        Some(oldest)
    }

    /// Drops a page with its changes. False, and nothing done, while it is being read or written.
    pub(crate) fn discard(&mut self, id: PageId) -> bool {
        let Some(frame) = self.find(id) else { return true };
        if self[frame].flushing || self[frame].is_loading() {
            return false;
        }
        self.mark_clean(frame);
        self.unmap(frame);
        self[frame].uses = 0.into();
        self.finish_eviction(frame);
        true
    }

    /// Drops every page of a tablespace, by looking at all pages. None may be in use.
    pub(crate) fn discard_space(&mut self, space: SpaceId) {
        for id in self.map.keys().copied().filter(|id| id.space == space).collect::<Vec<_>>() {
            self.discard(id);
        }
        for (_, frame) in self.expanded.iter().filter(|(id, _)| id.space == space) {
            self.frames[frame.0 as usize].outdated = true;
        }
    }

    /// The oldest change that is not yet durable in a data file.
    pub(crate) fn oldest_unwritten(&self) -> Option<Lsn> {
        self.in_flight.iter().flatten().copied().chain(self.dirty.first().map(|(oldest, _)| *oldest)).min()
    }

    pub(crate) fn victim_count(&self) -> usize {
        self.victims.len()
    }

    /// Picks up to `most` pages for `slot`: victims first, then the oldest. Nothing is picked unless
    /// `least_victims` are waiting or a change is older than `line`.
    pub(super) fn begin_flush(
        &mut self,
        slot: usize,
        most: usize,
        least_victims: usize,
        line: Lsn,
    ) -> Vec<(PageId, FrameNo)> {
        let flushable = |(_, frame): &&(Lsn, FrameNo)| !self[*frame].flushing;
        let overdue = self.dirty.iter().find(flushable).is_some_and(|(oldest, _)| *oldest < line);
        let mut batch = Vec::new();
        if !overdue && self.victims.len() < least_victims {
            return batch;
        }
        // Neither need may starve the other.
        let victim_places = if overdue { most / 2 } else { most };
        while batch.len() < victim_places
            && let Some(frame) = self.victims.pop_front()
        {
            if self[frame].evicting && !self[frame].flushing {
                self.enlist(slot, frame, &mut batch);
            }
        }
        if overdue {
            let oldest = self
                .dirty
                .range(..(UNLOGGED, FrameNo(0)))
                .filter(|(_, frame)| !self[*frame].flushing)
                .take(most - batch.len());
            for frame in oldest.map(|(_, frame)| *frame).collect::<Vec<_>>() {
                self.enlist(slot, frame, &mut batch);
            }
        }
        batch.sort_unstable();
        batch
    }

    fn enlist(&mut self, slot: usize, frame: FrameNo, batch: &mut Vec<(PageId, FrameNo)>) {
        if let (Some(id), Some(oldest)) = (self[frame].id, self.mark_clean(frame)) {
            self[frame].flushing = true;
            self.in_flight[slot] = Some(self.in_flight[slot].map_or(oldest, |other| other.min(oldest)));
            batch.push((id, frame));
        }
    }

    pub(super) fn end_flush(&mut self, slot: usize, batch: &[(PageId, FrameNo)]) {
        self.in_flight[slot] = None;
        for &(_, frame) in batch {
            self[frame].flushing = false;
            self.finish_eviction(frame);
        }
    }

    fn finish_eviction(&mut self, frame: FrameNo) {
        if std::mem::take(&mut self[frame].evicting) {
            self.evicting -= 1;
            if self[frame].is_held() || self[frame].is_unwritten() {
                self.probation.push_back(frame);
            } else {
                self.evictions += 1;
                self.abandon(frame);
            }
        }
    }

    /// Called at a steady pace: ages the pages, and trades memory with the other cores.
    pub(crate) fn housekeep(&mut self, core: CoreId, guest_accesses: u64) {
        self.epoch = self.epoch.wrapping_add(1);
        self.budget_spent = false;
        let (accesses, evictions) = self.counted;
        let all_accesses = self.accesses + guest_accesses;
        self.idle_rounds = if all_accesses == accesses { self.idle_rounds.saturating_add(1) } else { 0 };
        let (evicting, idle) = (self.evictions > evictions, self.idle_rounds >= IDLE_ROUNDS);
        let mut given = Vec::new();
        for _ in 0..self.budget.negotiate(core, self.frame_count(), evicting, idle) {
            let Some(frame) = self.free.pop().or_else(|| self.evict()) else { break };
            given.push(self.lend(frame));
            self.vacant.push(frame);
            self.budget_spent = true;
        }
        self.budget.give_back(given);
        self.counted = (all_accesses, self.evictions);
    }
}

#[cfg(test)]
mod tests {
    use ringspace_format::{PageNo, PageSize};

    use super::*;

    fn page(number: u32) -> PageId {
        PageId::new(SpaceId(1), PageNo(number))
    }

    fn visit(pool: &mut Pool, number: u32) {
        let frame = pool.find(page(number)).unwrap_or_else(|| {
            let frame = pool.assign(page(number)).unwrap();
            pool.admit(frame);
            frame
        });
        pool.accesses += 1;
        pool.note_use(frame);
    }

    fn budget(frames: u64, cores: usize) -> Arc<Budget> {
        Arc::new(Budget::new(frames * 4096, PageSize::ALL[0], cores))
    }

    #[test]
    fn a_long_scan_leaves_the_working_set_alone() {
        let mut pool = Pool::new(budget(512, 1));
        for _ in 0..3 {
            (0..300).for_each(|number| visit(&mut pool, number));
            pool.housekeep(CoreId::FIRST, 0);
        }
        (1000..20_000).for_each(|number| visit(&mut pool, number));
        assert!((0..300).all(|number| pool.find(page(number)).is_some()));
        assert_eq!(pool.frame_count(), 512);
    }

    #[test]
    fn memory_follows_the_work() {
        let budget = budget(2048, 2);
        let (mut first, mut second) = (Pool::new(Arc::clone(&budget)), Pool::new(budget));
        let mut pages = 0..;
        let mut run = |first_busy: bool, second_busy: bool| {
            for _ in 0..200 {
                for (core, pool, busy) in [(0, &mut first, first_busy), (1, &mut second, second_busy)] {
                    pages.by_ref().take(if busy { 300 } else { 0 }).for_each(|number| visit(pool, number));
                    pool.housekeep(CoreId::new(core), 0);
                }
            }
            (first.frame_count(), second.frame_count())
        };
        assert_eq!(run(true, false), (1792, 256));
        let (first_frames, second_frames) = run(true, true);
        assert!(first_frames.abs_diff(second_frames) <= 128, "{first_frames} and {second_frames}");
        assert_eq!(run(false, true), (256, 1792));
    }
}
