//! Where a sorted build's pages go inside a running engine.
//!
//! The build runs on a worker thread and asks the tablespace's core for pages and for I/O. Allocation is
//! logged; the pages themselves bypass the pool, the log and the doublewrite file, and are synced at the end.
//! Compressed pages are the exception: see `logged_build`.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use ringspace_format::builder::PageSink;
use ringspace_format::checksum::Bundles;
use ringspace_format::space::{Direction, Segment};
use ringspace_format::{Lsn, PageId, PageNo, Pages, SpaceId, checksum, fil};

use crate::core::{Core, block_on};
use crate::error::{Error, Result};
use crate::fil::owner_of;
use crate::io::Buffer;
use crate::jobs::Progress;
use crate::shared::Shared;

const WRITE_BYTES: usize = 1 << 20;
const WRITES_IN_FLIGHT: usize = 8;

/// Pages are asked for in lots that grow with the segment, up to this size.
const LOT_BYTES: usize = 8 << 20;
const PAGES_PER_STEP: usize = 64;

/// Allocated pages, the log's end after that, and how the tablespace stores pages.
type Lot = ((Vec<PageNo>, Lsn), Bundles);

#[derive(Default)]
struct Supply {
    spare: VecDeque<PageNo>,
    ordered: Option<BoxFuture<'static, Result<Lot>>>,
    last: Option<PageNo>,
    taken: usize,
}

impl Supply {
    /// Waits for the lot that has been ordered, if any.
    fn receive(&mut self) -> Result<Option<(Lsn, Bundles)>> {
        let Some(((pages, lsn), bundles)) = self.ordered.take().map(block_on).transpose()? else {
            return Ok(None);
        };
        self.last = pages.last().copied();
        self.spare.extend(pages);
        Ok(Some((lsn, bundles)))
    }
}

pub(super) struct EngineSink {
    shared: Arc<Shared>,
    space: SpaceId,
    /// Whether pages may have a past in the pool or the log.
    reused_space: bool,
    supplies: BTreeMap<Segment, Supply>,
    /// Of the latest allocation. No earlier record can pass for a change to one of these pages.
    lsn: Lsn,
    /// Known from the first allocation on.
    bundles: Bundles,
    buffer: Buffer,
    buffered: Vec<PageNo>,
    writes: VecDeque<BoxFuture<'static, Result<Option<Buffer>>>>,
    /// Consecutive pages that were read back.
    window: Option<(Range<u32>, Buffer)>,
    /// The job that the pages count for, and that sets their pace.
    pub(super) progress: Option<Progress>,
}

impl EngineSink {
    pub(super) fn new(shared: Arc<Shared>, space: SpaceId, reused_space: bool) -> Self {
        let (buffer, supplies, writes) = (Buffer::new(WRITE_BYTES), BTreeMap::new(), VecDeque::new());
        Self {
            bundles: Bundles::new(shared.page_size, None),
            shared,
            space,
            reused_space,
            supplies,
            lsn: Lsn(0),
            buffer,
            buffered: Vec::new(),
            writes,
            window: None,
            progress: None,
        }
    }

    fn on_core<T, W, F>(&self, work: W) -> BoxFuture<'static, Result<T>>
    where
        T: Send + 'static,
        W: FnOnce(Rc<Core>, SpaceId) -> F + Send + 'static,
        F: Future<Output = Result<T>> + 'static,
    {
        let space = self.space;
        self.shared.call(owner_of(space, self.shared.shape.cores), move |core| work(core, space)).boxed()
    }

    fn start_write(&mut self) -> Result<()> {
        if self.buffered.is_empty() {
            return Ok(());
        }
        self.shared.serving()?;
        if let Some(progress) = &self.progress {
            block_on(progress.advance((self.buffered.len() * self.bundles.physical_size()) as u64))?;
        }
        let oldest = (self.writes.len() >= WRITES_IN_FLIGHT).then(|| self.writes.pop_front()).flatten();
        let empty = oldest.map(block_on).transpose()?.flatten().unwrap_or_else(|| Buffer::new(WRITE_BYTES));
        let (full, pages) = (std::mem::replace(&mut self.buffer, empty), std::mem::take(&mut self.buffered));
        self.writes.push_back(
            self.on_core(|core, space| async move { core.write_built(space, &pages, full).await }),
        );
        Ok(())
    }

    fn finish_writes(&mut self) -> Result<()> {
        self.start_write()?;
        while let Some(write) = self.writes.pop_front() {
            block_on(write)?;
        }
        Ok(())
    }

    /// Gives back the pages that were not needed, and makes the trees durable.
    pub(super) fn finish(mut self) -> Result<()> {
        self.finish_writes()?;
        self.supplies.values_mut().try_for_each(|supply| supply.receive().map(drop))?;
        let supplies = std::mem::take(&mut self.supplies);
        block_on(self.on_core(|core, space| async move {
            for (segment, supply) in supplies {
                for page in supply.spare {
                    core.step(|mtr| segment.free_page(mtr.space(space), page)).await?;
                    core.pace().await;
                }
            }
            core.must(core.data_file(space).await?.sync().await)?;
            core.sync_log_of(space).await
        }))
    }
}

/// The pages of a failed build are freed next, so no write or allocation may still be under way.
impl Drop for EngineSink {
    fn drop(&mut self) {
        self.writes.drain(..).for_each(|write| drop(block_on(write)));
        self.supplies.values_mut().for_each(|supply| drop(supply.receive()));
    }
}

impl PageSink for EngineSink {
    type Error = Error;

    fn space_id(&self) -> SpaceId {
        self.space
    }

    fn allocate(&mut self, segment: Segment) -> Result<PageNo> {
        let most = LOT_BYTES / self.shared.page_size.bytes();
        let supply = self.supplies.entry(segment).or_default();
        supply.taken += 1;
        let count = (supply.taken / 4).clamp(1, most);
        // Growing the file takes a sync, which a large build does not wait for.
        let runs_low = count == most && supply.spare.len() <= most * 3 / 4;
        if supply.ordered.is_none() && (runs_low || supply.spare.is_empty()) {
            let (last, reused) = (supply.last, self.reused_space);
            let lot = self.on_core(move |core, space| async move {
                Ok((core.allocate_lot(space, segment, last, count, reused).await?, core.bundles(space)))
            });
            self.supplies.entry(segment).or_default().ordered = Some(lot);
        }
        let supply = self.supplies.entry(segment).or_default();
        if supply.spare.is_empty()
            && let Some((lsn, bundles)) = supply.receive()?
        {
            (self.lsn, self.bundles) = (self.lsn.max(lsn), bundles);
        }
        Ok(supply.spare.pop_front().expect("no lot is empty"))
    }

    fn write(&mut self, page: &[u8]) -> Result<()> {
        let copy = &mut self.buffer[self.buffered.len() * page.len()..][..page.len()];
        copy.copy_from_slice(page);
        if self.bundles.block_size().is_none() {
            checksum::seal(copy, self.lsn);
        }
        self.buffered.push(fil::page_no(page));
        self.window = None;
        if self.buffered.len() * page.len() == WRITE_BYTES { self.start_write() } else { Ok(()) }
    }

    fn write_root(&mut self, page: &[u8]) -> Result<()> {
        let page = page.to_vec();
        block_on(self.on_core(|core, space| async move {
            if core.bundles(space).block_size().is_some() {
                return core.write_logged(space, &page).await;
            }
            core.step(|mtr| mtr.space(space).edit(fil::page_no(&page)).map(|mut root| root.write(0, &page)))
                .await
        }))
    }

    fn read(&mut self, number: PageNo, page: &mut [u8]) -> Result<()> {
        if self.bundles.block_size().is_some() {
            self.finish_writes()?;
            let copy = self.on_core(move |core, space| async move {
                core.step(|mtr| mtr.space(space).read_stored(number).map(<[u8]>::to_vec)).await
            });
            return block_on(copy).map(|copy| page.copy_from_slice(&copy));
        }
        let size = self.shared.page_size;
        let (range, bytes) = match self.window.take().filter(|(range, _)| range.contains(&number.0)) {
            Some(window) => window,
            None => {
                self.finish_writes()?;
                block_on(self.on_core(move |core, space| async move {
                    let file = core.data_file(space).await?;
                    let end = core
                        .spaces
                        .borrow()
                        .size_pages(space)
                        .min(number.0 + (WRITE_BYTES / size.bytes()) as u32);
                    let len = size.bytes_of(end.saturating_sub(number.0).max(1)) as usize;
                    Ok((number.0..end, file.read(size.bytes_of(number.0), len).await?))
                }))?
            }
        };
        page.copy_from_slice(&bytes[size.bytes_of(number.0 - range.start) as usize..][..size.bytes()]);
        self.window = Some((range, bytes));
        Ok(checksum::verify_sealed(page, PageId::new(self.space, number))?)
    }

    fn free(&mut self, segment: Segment, number: PageNo) -> Result<()> {
        // The page may be written again, which must not race with its first write.
        self.finish_writes()?;
        self.supplies.entry(segment).or_default().spare.push_back(number);
        Ok(())
    }
}

impl Core {
    /// Allocates pages that the caller will write by itself.
    async fn allocate_lot(
        &self,
        space: SpaceId,
        segment: Segment,
        last: Option<PageNo>,
        count: usize,
        reused: bool,
    ) -> Result<(Vec<PageNo>, Lsn)> {
        if self.bundles(space).block_size().is_some() {
            return Ok((self.allocate_blank(space, segment, last, count).await?, Lsn(0)));
        }
        let mut pages: Vec<PageNo> = Vec::with_capacity(count);
        while pages.len() < count {
            let kept = pages.len();
            self.step(|mtr| {
                pages.truncate(kept);
                for _ in 0..(count - kept).min(PAGES_PER_STEP) {
                    let hint = pages.last().copied().or(last).map(|page| PageNo(page.0 + 1));
                    pages.push(segment.allocate(mtr.space(space), hint, Direction::Up)?);
                }
                for run in pages[kept..].chunk_by(|left, right| left.0 + 1 == right.0).filter(|_| reused) {
                    mtr.forget(run[0], run.len() as u32);
                }
                Ok(())
            })
            .await?;
            self.pace_by(32).await;
        }
        let lsn = self.log.borrow().end();
        if reused {
            // Until the log durably says that these pages were freed and forgotten, a crash needs them as they are.
            self.sync_log_of(space).await?;
            for &page in &pages {
                self.discard(PageId::new(space, page)).await?;
            }
        }
        Ok((pages, lsn))
    }

    /// Writes `pages`, which lie side by side in `bytes`, and gives the buffer back.
    async fn write_built(&self, space: SpaceId, pages: &[PageNo], bytes: Buffer) -> Result<Option<Buffer>> {
        self.shared.health()?;
        let bundles = self.bundles(space);
        if bundles.block_size().is_some() {
            self.write_logged(space, &bytes[..pages.len() * bundles.physical_size()]).await?;
            self.stats.borrow_mut().counters.pages_built += pages.len() as u64;
            return Ok(Some(bytes));
        }
        let (file, bytes) = (self.data_file(space).await?, Arc::new(bytes));
        self.write_runs(&file, pages.iter().copied(), &bytes, 0).await?;
        self.shared.unlogged.note(space);
        // A read-ahead may have guessed its way to what one of them held before.
        for &page in pages {
            self.discard(PageId::new(space, page)).await?;
        }
        self.stats.borrow_mut().counters.pages_built += pages.len() as u64;
        Ok(Arc::into_inner(bytes))
    }
}
