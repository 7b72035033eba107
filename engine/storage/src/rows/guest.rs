//! Short reads of cached pages by a thread other than the table's core, which spare both a message each way.
//!
//! A step holds its core's pool exclusively, so a guest sees the trees as they are between two steps. It never
//! waits: at the first thing that is not plain, the core takes over where it stopped.

use std::sync::atomic::Ordering::Relaxed;

use ringspace_format::row::RowBatch;
use ringspace_format::tree::Cursor;
use ringspace_format::{Damage, PageId, PageNo, PageSize, ReadPages, SpaceId};

use super::Reader;
use super::leaf::{LeafPass, Pause};
use super::version::View;
use crate::buffer::Pool;
use crate::shared::Shared;
use crate::trx::{History, Time};

/// The core cannot change a page meanwhile, so a visit is short.
const MAX_LEAVES: usize = 4;

/// A page is absent or damaged. The core loads it, or reports that.
struct LeftToCore;

impl From<Damage> for LeftToCore {
    fn from(_: Damage) -> Self {
        Self
    }
}

struct CachedPages<'a> {
    pool: &'a Pool,
    space: SpaceId,
    page_size: PageSize,
    last: Option<(PageNo, &'a [u8])>,
    accesses: u64,
}

impl ReadPages for CachedPages<'_> {
    type Error = LeftToCore;

    fn space_id(&self) -> SpaceId {
        self.space
    }

    fn page_size(&self) -> PageSize {
        self.page_size
    }

    #[inline]
    fn read(&mut self, page: PageNo) -> Result<&[u8], LeftToCore> {
        if let Some((_, bytes)) = self.last.filter(|(last, _)| *last == page) {
            return Ok(bytes);
        }
        let pool = self.pool;
        let frame = pool.use_loaded(PageId::new(self.space, page)).ok_or(LeftToCore)?;
        self.accesses += 1;
        Ok(self.last.insert((page, pool[frame].bytes())).1)
    }
}

impl Reader {
    /// Gives the rows of a new scan if a guest can read them all. Otherwise it keeps those that it got for
    /// [`Self::next_batch`].
    pub(crate) fn read_as_guest(&mut self, shared: &Shared, time: Time) -> Option<RowBatch> {
        let is_plain = self.table.layout.clustered().block_size().is_none()
            && (self.walk.index == 0 || self.covered.is_some());
        if !is_plain || std::mem::replace(&mut self.has_started, true) {
            return None;
        }
        let window = shared.cores[self.table.core.index()].window.get()?;
        let pool = window.pool.try_read()?;
        // After the pool, so that it knows every transaction that has written to a page.
        let history = window.history.try_read()?;
        shared.serving().and_then(|()| self.table.check_current()).ok()?;
        let (space, page_size) = (self.table.space(), shared.page_size);
        let mut pages = CachedPages { pool: &pool, space, page_size, last: None, accesses: 0 };
        let mut out = RowBatch::new(self.width());
        let _ = self.visit_leaves(&mut pages, &history, time, &mut out);
        window.guest_accesses.fetch_add(pages.accesses, Relaxed);
        if !self.walk.is_done() && (out.len() as u64) < self.walk.rows_left {
            self.begun = Some(out);
            return None;
        }
        self.walk.rows_left -= out.len() as u64;
        window.guest_rows.fetch_add(out.len() as u64, Relaxed);
        Some(out)
    }

    fn visit_leaves(
        &mut self,
        pages: &mut CachedPages<'_>,
        history: &History,
        time: Time,
        out: &mut RowBatch,
    ) -> Result<(), LeftToCore> {
        // The reader's own changes count as invisible, and so are left to the core.
        let (view, tree) = (View { time, own: None, hide_from: None }, self.table.tree(self.walk.index));
        for _ in 0..MAX_LEAVES {
            if self.walk.is_done() || out.len() >= self.most_rows() {
                break;
            }
            let Some(start) = self.walk.seek(pages, &self.table)? else {
                self.walk.next_range();
                continue;
            };
            let leaf = tree.leaf(pages, start.page())?;
            let mut pass = LeafPass::new(self, view, start, out);
            let (pause, done) = (pass.copy_plain_rows(leaf, history), pass.done);
            if matches!(pause, Ok(Pause::RangeEnded)) {
                self.walk.next_range();
            } else if let Some(origin) = done {
                self.walk.pass(&tree.record(pages, Cursor::new(start.page(), origin))?);
            }
            if let Pause::NotPlain(_) = pause? {
                break;
            }
        }
        Ok(())
    }
}
