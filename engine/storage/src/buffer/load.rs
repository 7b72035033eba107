//! Reading pages into the pool, on demand and ahead of a scan.

use std::rc::Rc;
use std::time::Instant;

use ringspace_format::{PageId, PageNo, SpaceId, fil};
use smallvec::SmallVec;

use super::FrameNo;
use crate::core::Core;
use crate::error::{Error, Result};
use crate::io::{Buffer, File};

/// Pages that stay in the pool until this is dropped.
pub(crate) struct Pins<'a> {
    core: &'a Core,
    frames: SmallVec<[FrameNo; 4]>,
}

impl<'a> Pins<'a> {
    pub(crate) fn new(core: &'a Core) -> Self {
        Self { core, frames: SmallVec::new() }
    }

    fn add(&mut self, frame: FrameNo) {
        self.core.pool.write()[frame].pins += 1;
        self.frames.push(frame);
    }

    pub(crate) fn release(&mut self) {
        if !self.frames.is_empty() {
            let mut pool = self.core.pool.write();
            self.frames.drain(..).for_each(|frame| pool[frame].pins -= 1);
            self.core.wake_starved();
        }
    }
}

impl Drop for Pins<'_> {
    fn drop(&mut self) {
        self.release();
    }
}

impl Core {
    pub(super) fn wake_starved(&self) {
        if self.starved.take() {
            self.signals.frame_freed.notify_waiters();
        }
    }

    /// Waits until a frame may have become free. The caller's pins go first: they may be what it waits for.
    pub(crate) async fn wait_for_frame(&self, pins: &mut Pins<'_>) -> Result<()> {
        self.shared.health()?;
        pins.release();
        self.starved.set(true);
        self.signals.flush_work.notify_one();
        self.signals.frame_freed.notified().await;
        Ok(())
    }

    /// Waits until no read of `id` is under way.
    pub(crate) async fn settle(&self, id: PageId) -> Result<()> {
        let settled = || {
            let pool = self.pool.read();
            pool.find(id).is_none_or(|frame| !pool[frame].is_loading())
        };
        self.wait_until(&self.signals.page_loaded, settled).await
    }

    /// Brings a page into the pool, verified, and pins it. Must be run to its end, as the kernel has the frame.
    pub(crate) async fn load(&self, id: PageId, pins: &mut Pins<'_>) -> Result<FrameNo> {
        loop {
            let file = self.data_file(id.space).await?;
            self.settle(id).await?;
            let (cached, assigned) = {
                let mut pool = self.pool.write();
                let cached = pool.find(id);
                (cached, cached.is_none().then(|| pool.assign_for_read(id)).flatten())
            };
            let frame = match (cached, assigned) {
                (Some(frame), _) => frame,
                (None, Some((frame, buffer))) => {
                    self.read_run(&file, id, &[frame], vec![buffer]).await.map(|()| frame)?
                }
                (None, None) => {
                    // The flusher may need its descriptor to free a frame.
                    drop(file);
                    self.wait_for_frame(pins).await?;
                    continue;
                }
            };
            pins.add(frame);
            return Ok(frame);
        }
    }

    /// Fills assigned frames with the pages from `first` on. Bad pages are left out, and the first is reported.
    async fn read_run(
        &self,
        file: &File,
        first: PageId,
        frames: &[FrameNo],
        buffers: Vec<Buffer>,
    ) -> Result<()> {
        self.nudge_flusher();
        let (began, bundles) = (Instant::now(), self.bundles(first.space));
        let (read, buffers) = file.read_into(buffers, self.page_size.bytes_of(first.page.0)).await;
        let mut outcome = read.clone();
        let mut pool = self.pool.write();
        for ((number, &frame), buffer) in (first.page.0..).zip(frames).zip(buffers) {
            let verdict = bundles.verify(&buffer, PageId::new(first.space, PageNo(number)));
            pool[frame].newest = fil::lsn(&buffer);
            pool.take_back(frame, buffer);
            match verdict {
                Ok(()) if read.is_ok() => pool.admit(frame),
                _ => pool.abandon(frame),
            }
            outcome = outcome.and(verdict.map_err(|damage| Error::damaged(&file.path(), damage)));
        }
        let mut stats = self.stats.borrow_mut();
        stats.latencies.page_read.record(began.elapsed());
        stats.counters.pages_read += frames.len() as u64;
        self.signals.page_loaded.notify_waiters();
        self.wake_starved();
        outcome
    }

    /// Starts to read those of `pages` that are absent, neighbours in one request. It never waits and never
    /// fails: whoever needs a page that could not be read meets the error then.
    pub(crate) fn read_ahead(self: &Rc<Self>, space: SpaceId, pages: impl IntoIterator<Item = PageNo>) {
        let bundles = self.bundles(space);
        if bundles.block_size().is_none() {
            return self.read_bundles_ahead(space, pages.into_iter());
        }
        // A page that is at hand in its expanded form is read without its bundle.
        let is_absent = |&page: &PageNo| self.pool.read().find_expanded(PageId::new(space, page)).is_none();
        let wanted: Vec<_> = pages.into_iter().filter(is_absent).map(|page| bundles.holding(page)).collect();
        self.read_bundles_ahead(space, wanted.into_iter());
    }

    pub(crate) fn read_bundles_ahead(self: &Rc<Self>, space: SpaceId, pages: impl Iterator<Item = PageNo>) {
        let Some(file) = self.open_data_file(space) else { return };
        let mut assigned = Vec::new();
        {
            let mut pool = self.pool.write();
            // More than probation holds would be evicted before it is used.
            let room = (pool.frame_count() / 8).saturating_sub(self.reading_ahead.get());
            for id in pages.map(|page| PageId::new(space, page)) {
                if assigned.len() < room && pool.find(id).is_none() {
                    assigned.extend(pool.assign_for_read(id).map(|loan| (id, loan)));
                }
            }
        }
        assigned.sort_unstable_by_key(|(id, _)| *id);
        self.reading_ahead.set(self.reading_ahead.get() + assigned.len());
        let mut assigned = assigned.into_iter().peekable();
        while let Some((first, (frame, buffer))) = assigned.next() {
            let (mut frames, mut buffers) = (vec![frame], vec![buffer]);
            while let Some((_, (frame, buffer))) =
                assigned.next_if(|(id, _)| id.page.0 - first.page.0 == frames.len() as u32)
            {
                frames.push(frame);
                buffers.push(buffer);
            }
            let (core, file) = (Rc::clone(self), Rc::clone(&file));
            crate::core::spawn(async move {
                let _ = core.read_run(&file, first, &frames, buffers).await;
                core.reading_ahead.set(core.reading_ahead.get() - frames.len());
            });
        }
    }
}
