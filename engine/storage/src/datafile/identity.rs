//! Whose a data file is. Every instance counts its space ids from 1, so page 0 also carries a mark of the
//! instance, in four bytes that InnoDB leaves unused.
//!
//! ```text
//! 42  4  in a data tablespace
//! 80  4  in an undo tablespace
//! ```

use std::path::Path;

use ringspace_format::fil::{self, PageType};
use ringspace_format::{Damage, MemoryPages, PageNo, Pages, ReadBytes, SpaceId};

use crate::core::Core;
use crate::error::Result;

/// The header repeats the page's space id.
const SECOND_ID_OFFSET: usize = 38;
const DATA_MARK_OFFSET: usize = 42;
const UNDO_MARK_OFFSET: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark(u32);

fn mark_offset(page: &[u8]) -> Option<usize> {
    match fil::page_type(page) {
        PageType::FSP_HDR => Some(DATA_MARK_OFFSET),
        PageType::SYS => Some(UNDO_MARK_OFFSET),
        _ => None,
    }
}

impl Mark {
    /// Of a file that no engine of ours has made.
    const NONE: Self = Self(0);

    pub(crate) fn of_instance(instance: u64) -> Self {
        Self((instance >> 32).max(1) as u32)
    }

    pub(crate) fn put_on(self, pages: &mut MemoryPages) -> Result<(), Damage> {
        let mut first = pages.edit(PageNo(0))?;
        if let Some(offset) = mark_offset(&first) {
            first.set_u32(offset, self.0);
        }
        Ok(())
    }
}

/// What the first sector of a file says. It needs no checksum, so it holds for a torn page too.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Identity {
    pub(crate) space: SpaceId,
    mark: Mark,
}

impl Identity {
    /// `None` if `start`, a sector at least, is not that of a tablespace.
    pub(crate) fn of(start: &[u8]) -> Option<Self> {
        let offset = mark_offset(start).filter(|_| fil::page_no(start) == PageNo(0))?;
        let space = fil::space_id(start);
        let is_consistent = offset != DATA_MARK_OFFSET || start.u32_at(SECOND_ID_OFFSET) == space.0;
        is_consistent.then(|| Self { space, mark: Mark(start.u32_at(offset)) })
    }

    pub(crate) fn is_surely(self, space: SpaceId, mark: Mark) -> bool {
        self.space == space && self.mark == mark
    }

    pub(crate) fn may_be(self, space: SpaceId, mark: Mark) -> bool {
        self.is_surely(space, mark) || self.is_surely(space, Mark::NONE)
    }
}

impl Core {
    /// Whether the file at `path` is some other tablespace than `space`, and so not ours to remove or replace.
    pub(crate) async fn holds_another(&self, path: &Path, space: SpaceId) -> Result<bool> {
        let start = self.disk.first_block(path).await?;
        Ok(start
            .and_then(|start| Identity::of(&start))
            .is_some_and(|found| !found.may_be(space, self.shared.mark)))
    }
}
