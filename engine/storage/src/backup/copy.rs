//! What each core writes into a backup: its log, and its tablespaces.

use std::collections::BTreeMap;
use std::sync::Arc;

use ringspace_format::space::Header;
use ringspace_format::{Lsn, PageId, PageNo, SpaceId};

use super::Backup;
use super::contents::{Digest, log_file, space_file};
use crate::core::Core;
use crate::datafile::reserve_pages;
use crate::dictionary::SpaceRecord;
use crate::error::{Error, Result};
use crate::fil::FIRST_UNDO_SPACE;
use crate::io::{File, OpenMode, Slice};
use crate::redo::record::{Action, Record};
use crate::stored::Verdict;

#[derive(Clone, Copy)]
pub(super) struct CopiedSpace {
    pub(super) saved: Digest,
    pub(super) size_pages: u32,
    pub(super) measured_at: Lsn,
}

#[derive(Default)]
pub(super) struct CopiedLog {
    pub(super) saved: Digest,
    /// How long each undo file must be for this redo. Purge may cut it back at any time, so it cannot be asked.
    pub(super) undo_ends: BTreeMap<SpaceId, u32>,
}

async fn append(file: &File, saved: &mut Digest, bytes: Slice) -> Result<()> {
    let offset = saved.bytes;
    saved.add(&bytes);
    file.write(bytes, offset).await
}

impl Core {
    /// Streams the held log up to the cut. However that ends, the log is free again at once.
    pub(super) async fn copy_log(&self, backup: &Backup) -> Result<CopiedLog> {
        let copying = async {
            let file = self.disk.open(&backup.directory.join(log_file(self.id)), OpenMode::CreateNew).await?;
            let mut copied = CopiedLog::default();
            loop {
                let note = |Record { id, action, .. }: Record<'_>| {
                    if id.space >= FIRST_UNDO_SPACE && !matches!(action, Action::Forget(_)) {
                        let end = copied.undo_ends.entry(id.space).or_default();
                        *end = id.page.0.saturating_add(1).max(*end);
                    }
                };
                let frames = self.held_frames(note).await?;
                if frames.is_empty() {
                    return Ok((file, copied));
                }
                append(&file, &mut copied.saved, Slice::copy_of(&frames)).await?;
            }
        };
        let mut copying = std::pin::pin!(copying);
        // A cancellation frees the writers even if the backup's disk hangs.
        let outcome: Result<Result<_>> = backup.progress.unless_cancelled(&mut copying).await;
        self.release_log();
        let outcome = match outcome {
            Ok(outcome) => outcome,
            Err(cancelled) => copying.await.and(Err(cancelled)),
        };
        let (file, copied) = outcome.map_err(|error| backup.failure.get_or_init(|| error).clone())?;
        file.sync().await.map(|()| copied)
    }

    /// While DDL waits for it, the copy does not keep to the rate limit.
    pub(super) async fn copy_space(
        &self,
        space: SpaceId,
        backup: &Backup,
        replaces: bool,
        holds_ddl: bool,
    ) -> Result<CopiedSpace> {
        let path = backup.directory.join(space_file(space));
        if replaces {
            self.disk.remove(&path).await?;
        }
        self.shared.unlogged.forget(space);
        let (mut next, end) = (0, self.pages_to_read(space).await?);
        let measured_at = self.log.borrow().end();
        let (file, mut saved) = (self.disk.open(&path, OpenMode::CreateNew).await?, Digest::default());
        while next < end {
            let (mut run, page_bytes) =
                (self.read_past_pool(PageId::new(space, PageNo(next)), end).await?, self.page_size.bytes());
            for id in run.suspects {
                self.mend_copy(id, &mut run.bytes[(id.page.0 - next) as usize * page_bytes..][..page_bytes])
                    .await?;
            }
            let len = run.bytes.len();
            append(&file, &mut saved, Slice::new(&Arc::new(run.bytes), 0..len)).await?;
            next += (len / page_bytes) as u32;
            if holds_ddl {
                backup.progress.count(len as u64);
            } else {
                backup.progress.advance(len as u64).await?;
            }
            backup.check()?;
        }
        file.sync().await.map(|()| CopiedSpace { saved, size_pages: end, measured_at })
    }

    /// Puts a usable version in place of a copy that fails its checksum, unless none is needed.
    async fn mend_copy(&self, id: PageId, copy: &mut [u8]) -> Result<()> {
        let verdict = self.examine(id).await?;
        let pool = self.pool.read();
        match (verdict, pool.find(id).filter(|&frame| !pool[frame].is_loading() && self.has_space(id.space)))
        {
            (Verdict::Whole(bytes), _) => copy.copy_from_slice(&bytes),
            (Verdict::Unwritten | Verdict::Damaged(_), Some(frame)) => {
                copy.copy_from_slice(pool[frame].bytes());
                self.bundles(id.space).seal(copy, id, pool[frame].newest);
            }
            (Verdict::Damaged(error), None) => {
                let message =
                    format!("{error}; a backup holds no damaged page, so rebuild or drop its table");
                return Err(Error::new(error.code(), message));
            }
            (Verdict::Building, _) => self.shared.unlogged.note(id.space),
            (Verdict::Unused | Verdict::Unwritten, _) => {}
        }
        Ok(())
    }

    /// The length for a restored file. Of a device or a set of files, that is only the part that has been claimed.
    pub(super) async fn pages_to_restore(&self, space: &SpaceRecord) -> Result<u32> {
        if space.id != SpaceId::SYSTEM && !space.is_device() {
            return Ok(self.spaces.borrow().size_pages(space.id));
        }
        let header = self.step(|mtr| Header::read(mtr.space(space.id))).await?;
        let reserve = if space.id == SpaceId::SYSTEM { reserve_pages(self.page_size) } else { 0 };
        Ok(self.bundles(space.id).needed_for(header.size_pages).saturating_add(reserve))
    }
}
