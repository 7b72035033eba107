//! Page I/O without trees on top, for benchmarks. This is not part of the supported interface.
//!
//! The pages take the same way as those of tables: steps, buffer pool, redo, doublewrite file.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ringspace_format::fil::{self, PageType};
use ringspace_format::{Lsn, PageId, PageMut, PageNo, Pages, ReadPages, SpaceId, checksum};

use crate::core::Core;
use crate::doublewrite::SLOTS;
use crate::error::Result;
use crate::fil::FIRST_UNDO_SPACE;
use crate::io::{Buffer, OpenMode};
use crate::recovery::on_each_core;
use crate::{Engine, block_on};

const PAGES_PER_WRITE: u32 = 64;

/// The size of one change, as for a short row.
const CHANGE_BYTES: usize = 100;

/// One file of random pages for each core. The dictionary does not know them, so recovery ignores them.
#[derive(Clone, Debug)]
pub struct ScratchFiles {
    pub paths: Vec<PathBuf>,
    pub pages: u32,
}

impl Core {
    fn scratch_space(&self, path: PathBuf) -> SpaceId {
        let space = SpaceId(FIRST_UNDO_SPACE.0 - 1 - self.id.index() as u32);
        self.spaces.borrow_mut().attach(space, path);
        space
    }

    async fn fill_scratch(&self, space: SpaceId, pages: u32) -> Result<()> {
        self.grow(space, pages).await?;
        let (file, page_bytes) = (self.data_file(space).await?, self.page_size.bytes());
        for first in (0..pages).step_by(PAGES_PER_WRITE as usize) {
            let mut bytes = Buffer::new(PAGES_PER_WRITE as usize * page_bytes);
            let numbers = (first..pages.min(first + PAGES_PER_WRITE)).map(PageNo);
            for (number, page) in numbers.clone().zip(bytes.chunks_mut(page_bytes)) {
                fastrand::fill(page);
                fil::init(&mut PageMut::new(page), PageId::new(space, number), PageType::ALLOCATED);
                checksum::seal(page, Lsn(1));
            }
            self.write_runs(&file, numbers, &Arc::new(bytes), 0).await?;
        }
        file.sync().await
    }

    async fn touch(&self, space: SpaceId, page: u32) -> Result<()> {
        self.step(|mtr| mtr.space(space).read(PageNo(page)).map(drop)).await
    }

    async fn read_at_random(self: Rc<Self>, space: SpaceId, pages: u32, until: Instant) -> Result<()> {
        while Instant::now() < until {
            self.touch(space, fastrand::u32(..pages)).await?;
        }
        Ok(())
    }

    async fn dirty_at_random(&self, space: SpaceId, pages: u32, until: Instant) -> Result<()> {
        let backlog = 2 * SLOTS * self.shared.shape.batch_pages;
        self.flush_goal.set(Lsn(u64::MAX));
        while Instant::now() < until {
            while self.pool.read().dirty_count() < backlog {
                let (page, byte) = (PageNo(fastrand::u32(1..pages)), fastrand::u8(..));
                let changed = fil::HEADER_LEN..fil::HEADER_LEN + CHANGE_BYTES;
                self.step(|mtr| mtr.space(space).edit(page).map(|mut page| page.fill(changed.clone(), byte)))
                    .await?;
            }
            self.signals.flush_work.notify_one();
            self.wait_until(&self.signals.flush_progress, || self.pool.read().dirty_count() < backlog)
                .await?;
        }
        self.checkpoint().await
    }
}

impl ScratchFiles {
    fn on_cores<F>(
        &self,
        engine: &Engine,
        work: impl Fn(Rc<Core>, SpaceId, u32) -> F + Copy + Send + 'static,
    ) -> Result<()>
    where
        F: Future<Output = Result<()>> + 'static,
    {
        let pages = self.pages;
        let run = move |core: Rc<Core>, path| work(Rc::clone(&core), core.scratch_space(path), pages);
        block_on(on_each_core(&engine.shared, self.paths.clone(), run)).map(drop)
    }

    /// Writes the files into the data directory.
    pub fn create(engine: &Engine, pages: u32) -> Result<Self> {
        let paths =
            (0..engine.cores()).map(|core| engine.datadir().join(format!("scratch_{core}"))).collect();
        let files = Self { paths, pages };
        block_on(on_each_core(&engine.shared, files.paths.clone(), move |core, path| async move {
            let file = core.disk.open(&path, OpenMode::CreateNew).await?;
            file.allocate(0, core.page_size.bytes_of(1)).await?;
            drop(file);
            core.fill_scratch(core.scratch_space(path), pages).await
        }))?;
        Ok(files)
    }

    /// Keeps `depth` reads of random pages going on each core.
    pub fn read(&self, engine: &Engine, depth: usize, duration: Duration) -> Result<()> {
        self.on_cores(engine, move |core, space, pages| async move {
            let until = Instant::now() + duration;
            let readers = (0..depth)
                .map(|_| core.shared.call(core.id, move |core| core.read_at_random(space, pages, until)));
            join_all(readers).await.into_iter().collect()
        })
    }

    /// Brings every page into the pool.
    pub fn preload(&self, engine: &Engine) -> Result<()> {
        self.on_cores(engine, |core, space, pages| async move {
            for page in 0..pages {
                core.touch(space, page).await?;
                core.read_ahead(space, (page..pages.min(page + PAGES_PER_WRITE)).map(PageNo));
            }
            Ok(())
        })
    }

    /// Changes random cached pages as fast as they can be flushed, and returns when all are written.
    pub fn flush(&self, engine: &Engine, duration: Duration) -> Result<()> {
        self.on_cores(engine, move |core, space, pages| async move {
            core.dirty_at_random(space, pages, Instant::now() + duration).await
        })
    }
}
