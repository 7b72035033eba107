//! Reading what a data file holds, past the buffer pool and while it is being written.
//!
//! A page that fails its checksum need not be damaged. It may be free, new and not yet flushed, waiting for a
//! sorted build, or torn only in the eyes of a read that crossed its write. In a compressed tablespace, a
//! "page" here is a bundle.

use ringspace_format::space::{self, Header};
use ringspace_format::{PageId, PageNo, SpaceId, checksum};

use crate::core::Core;
use crate::dictionary::{Catalog, Intent, SpaceRecord, TablespaceKind};
use crate::error::{Code, Error, Result};
use crate::fil::FIRST_UNDO_SPACE;
use crate::io::Buffer;
use crate::mtr::{Mtr, Step};

const RUN_BYTES: usize = 1 << 20;

/// Each further read needs another write of the same page to cross it.
const MAX_READS: usize = 100;

/// Consecutive pages as one read found them.
pub(crate) struct Run {
    pub(crate) bytes: Buffer,
    /// The pages that need to be [examined](Core::examine).
    pub(crate) suspects: Vec<PageId>,
}

pub(crate) enum Verdict {
    Whole(Buffer),
    /// The pool has a newer version, which is going to be written.
    Unwritten,
    Unused,
    /// A sorted build in the tablespace may have yet to write it.
    Building,
    Damaged(Error),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Unused,
    Building,
    InUse,
}

impl SpaceRecord {
    /// Whether its contents outlast a restart.
    pub(crate) fn is_durable(&self) -> bool {
        use TablespaceKind::{FilePerTable, General, System, Undo};
        [System, General, FilePerTable, Undo].contains(&self.kind)
    }
}

impl Catalog {
    /// A tablespace that has been neither dropped nor discarded.
    pub(crate) fn present_space(&self, id: SpaceId) -> Option<&SpaceRecord> {
        self.space_named(&self.space(id)?.1.name).map(|(_, space)| space)
    }
}

impl Mtr<'_> {
    /// No page of the file from this one on is in use.
    fn end_of_use(&mut self, space: SpaceId) -> Step<u32> {
        if space >= FIRST_UNDO_SPACE {
            return Ok(self.space(space).last_undo_page()?.saturating_add(1));
        }
        let header = Header::read(self.space(space))?;
        Ok(self.core.bundles(space).needed_for(header.size_pages.min(header.free_limit.0)))
    }

    fn is_in_use(&mut self, id: PageId) -> Step<bool> {
        let is_inside = id.page.0 == 0 || id.page.0 < self.end_of_use(id.space)?;
        if !is_inside || id.page.0 == 0 || id.space >= FIRST_UNDO_SPACE {
            return Ok(is_inside);
        }
        let geometry = Header::read(self)?.geometry();
        for page in self.core.bundles(id.space).pages_of(id.page) {
            if geometry.is_bookkeeping(page) || space::is_used(self, geometry, page)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Takes `guess` for the answer where the pages that have it are damaged. They are found in their turn.
fn or_guess<T>(answer: Result<T>, guess: T) -> Result<T> {
    match answer {
        Err(error) if error.code() == Code::TABLE_CORRUPT => Ok(guess),
        other => other,
    }
}

impl Core {
    /// How many of the file's pages, from the first, may be in use.
    pub(crate) async fn pages_to_read(&self, space: SpaceId) -> Result<u32> {
        self.data_file(space).await?;
        let end = or_guess(self.step(|mtr| mtr.end_of_use(space)).await, u32::MAX)?;
        Ok(end.min(self.spaces.borrow().size_pages(space)))
    }

    /// Reads some pages from `first` on and before `end`.
    pub(crate) async fn read_past_pool(&self, first: PageId, end: u32) -> Result<Run> {
        let (page_bytes, bundles) = (self.page_size.bytes(), self.bundles(first.space));
        let len = RUN_BYTES.min((end - first.page.0) as usize * page_bytes);
        let file = self.data_file(first.space).await?;
        let read = file.read(self.page_size.bytes_of(first.page.0), len).await;
        let (has_failed, bytes) = (read.is_err(), read.unwrap_or_else(|_| Buffer::new(len)));
        let mut suspects = Vec::new();
        for (number, page) in (first.page.0..).zip(bytes.chunks(page_bytes)) {
            let id = PageId::new(first.space, PageNo(number));
            let is_suspect = match bundles.verify(page, id) {
                Ok(()) => false,
                Err(_) if has_failed || !checksum::is_blank(page) => true,
                Err(_) => self.standing(id, true).await? != Standing::Unused,
            };
            suspects.extend(is_suspect.then_some(id));
            self.pace_by(2).await;
        }
        Ok(Run { bytes, suspects })
    }

    async fn standing(&self, id: PageId, is_blank: bool) -> Result<Standing> {
        if !or_guess(self.step(|mtr| mtr.is_in_use(id)).await, !is_blank)? {
            return Ok(Standing::Unused);
        }
        let builds = |intent: &Intent| matches!(intent, Intent::Sweep { space } if *space == id.space);
        let is_building = self.shared.catalog.read().intents.values().any(builds);
        Ok(if is_building { Standing::Building } else { Standing::InUse })
    }

    fn is_unwritten(&self, id: PageId) -> bool {
        let pool = self.pool.read();
        pool.find(id).is_some_and(|frame| pool[frame].is_unwritten())
    }

    /// Reads a page until it is whole, or the same twice with no write of it under way in between.
    pub(crate) async fn examine(&self, id: PageId) -> Result<Verdict> {
        let (file, mut last) = (self.data_file(id.space).await?, None);
        for _ in 0..MAX_READS {
            if self.is_unwritten(id) {
                return Ok(Verdict::Unwritten);
            }
            let (bytes, problem) = match file
                .read(self.page_size.bytes_of(id.page.0), self.page_size.bytes())
                .await
            {
                Ok(bytes) => match self.bundles(id.space).verify(&bytes, id) {
                    Ok(()) => return Ok(Verdict::Whole(bytes)),
                    Err(damage) => (Some(bytes.to_vec()), Error::damaged(&file.path(), damage)),
                },
                Err(error) => (None, Error::damaged(&file.path(), format_args!("page {}: {error}", id.page))),
            };
            let standing = self.standing(id, bytes.as_deref().is_some_and(checksum::is_blank)).await?;
            let seen = Some((bytes, standing));
            if seen == last && !self.is_unwritten(id) {
                return Ok(match standing {
                    Standing::Unused => Verdict::Unused,
                    Standing::Building => Verdict::Building,
                    Standing::InUse => Verdict::Damaged(problem),
                });
            }
            last = seen;
        }
        let problem = format_args!("page {} is different each time it is read", id.page);
        Ok(Verdict::Damaged(Error::damaged(&file.path(), problem)))
    }
}
