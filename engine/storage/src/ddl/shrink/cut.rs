//! Cutting the unused end off a tablespace, and then off its file.

use ringspace_format::space::{self, Header};
use ringspace_format::{PageNo, SpaceId};

use super::Shrinker;
use crate::datafile::reserve_pages;
use crate::error::Result;
use crate::mtr::Mtr;

/// Each may change the descriptor pages of three extents.
const EXTENTS_REQUEUED_PER_STEP: u32 = 16;

impl Shrinker {
    pub(super) async fn header(&self) -> Result<Header> {
        self.core.step(|mtr| Header::read(mtr.space(self.space))).await
    }

    pub(super) async fn file_bytes(&self) -> Result<u64> {
        self.core.data_file(self.space).await?;
        Ok(self.core.page_size.bytes_of(self.core.spaces.borrow().size_pages(self.space)))
    }

    /// What the tablespace's files hold at their shortest. A device has one length only.
    pub(super) fn least_pages(&self) -> u32 {
        let reserve = if self.space == SpaceId::SYSTEM { reserve_pages(self.core.page_size) } else { 0 };
        let bytes =
            self.core.page_size.bytes_of(self.core.least_pages(self.space, 0).saturating_sub(reserve));
        u32::try_from(bytes / self.page_bytes).unwrap_or(u32::MAX)
    }

    pub(super) async fn cut(&self) -> Result<()> {
        let (core, space) = (&self.core, self.space);
        self.progress.set_phase("cutting the file");
        let (file_bytes, least_pages) = (self.file_bytes().await?, self.least_pages());
        self.free_inode_pages().await?;
        let cut_step = |mtr: &mut Mtr<'_>| {
            core.shared.unlogged.note(space);
            space::cut_step(mtr.space(space), least_pages)
        };
        while !core.step(cut_step).await? {
            core.pace_by(64).await;
            self.progress.check()?;
        }
        self.requeue().await?;
        let needed = core.bundles(space).needed_for(self.header().await?.size_pages);
        if core.page_size.bytes_of(core.least_pages(space, needed)) >= file_bytes {
            return Ok(());
        }
        // Recovery must meet neither redo nor a doublewrite copy of a page that is cut off, so the checkpoint
        // has to lie beyond the last change to one. A record that says nothing takes it there.
        core.step(|mtr| {
            mtr.space(space).forget(PageNo(0), 0);
            Ok(())
        })
        .await?;
        core.checkpoint().await?;
        core.trim(space).await
    }

    /// Has writers take the lowest free pages first.
    async fn requeue(&self) -> Result<()> {
        let header = self.header().await?;
        let extent_pages = header.geometry().extent_pages();
        for first in (0..header.free_limit.0).step_by((EXTENTS_REQUEUED_PER_STEP * extent_pages) as usize) {
            let extents = (first..header.free_limit.0).step_by(extent_pages as usize);
            let extents = extents.take(EXTENTS_REQUEUED_PER_STEP as usize).map(PageNo);
            self.core
                .step(|mtr| extents.clone().try_for_each(|page| space::requeue(mtr.space(self.space), page)))
                .await?;
            self.core.pace_by(EXTENTS_REQUEUED_PER_STEP).await;
            self.progress.check()?;
        }
        Ok(())
    }

    /// The inode pages that have room, and how much. Hold the lock on names, without which no segment is
    /// made or freed.
    pub(super) async fn inode_pages(&self) -> Result<Vec<(PageNo, usize)>> {
        let mut pages = Vec::<(PageNo, usize)>::new();
        loop {
            let after = pages.last().map(|(page, _)| *page);
            match self.core.step(|mtr| space::inode_page_after(mtr.space(self.space), after)).await? {
                Some(next) => pages.push(next),
                None => return Ok(pages),
            }
            self.core.pace().await;
        }
    }

    pub(super) async fn free_inode_pages(&self) -> Result<()> {
        let _names = self.progress.unless_cancelled(self.core.shared.ddl.names.lock()).await?;
        for (page, _) in self.inode_pages().await? {
            self.core.step(|mtr| space::free_inode_page(mtr.space(self.space), page)).await?;
            self.core.pace().await;
        }
        Ok(())
    }
}
