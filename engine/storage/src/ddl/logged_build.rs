//! A sorted build in a compressed tablespace. Its pages go through the pool and the log, because each shares
//! its bundle with pages that are not the build's, or not ready yet.

use ringspace_format::fil::{self, PageType};
use ringspace_format::space::{Direction, Segment};
use ringspace_format::{PageNo, Pages, SpaceId};

use crate::core::Core;
use crate::error::Result;

/// Blank pages wait in the pool until they are written, so a lot is small.
const LOT_PAGES: usize = 32;
const BYTES_PER_STEP: usize = 128 << 10;

impl Core {
    /// Allocates up to `count` pages, and makes them blank.
    pub(super) async fn allocate_blank(
        &self,
        space: SpaceId,
        segment: Segment,
        last: Option<PageNo>,
        count: usize,
    ) -> Result<Vec<PageNo>> {
        self.step(|mtr| {
            let mut pages: Vec<PageNo> = Vec::new();
            for _ in 0..count.min(LOT_PAGES) {
                let hint = pages.last().copied().or(last).map(|page| PageNo(page.0 + 1));
                let page = segment.allocate(mtr.space(space), hint, Direction::Up)?;
                mtr.create(page, PageType::ALLOCATED)?;
                pages.push(page);
            }
            Ok(pages)
        })
        .await
    }

    /// Writes whole pages, which lie side by side in `bytes`, to the places that they name.
    pub(super) async fn write_logged(&self, space: SpaceId, bytes: &[u8]) -> Result<()> {
        let size = self.bundles(space).physical_size();
        for portion in bytes.chunks(BYTES_PER_STEP) {
            self.step(|mtr| {
                portion.chunks(size).try_for_each(|page| {
                    mtr.space(space).create(fil::page_no(page), fil::page_type(page))?.write(0, page);
                    Ok(())
                })
            })
            .await?;
            self.pace_by(32).await;
        }
        Ok(())
    }
}
