//! Writing dirty pages: redo first, then the doublewrite file, then their homes.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ringspace_format::{Lsn, PageId, PageNo};

use super::FrameNo;
use crate::core::Core;
use crate::doublewrite::DIRECTORY_BYTES;
use crate::error::{Code, Result};
use crate::io::{Buffer, File, Slice};

const REOPEN_PAUSE: Duration = Duration::from_secs(1);

type Batch = [(PageId, FrameNo)];

/// The pages that a crash must not tear. A batch is in order, so the temporary ones are its last.
fn lasting(batch: &Batch) -> &Batch {
    &batch[..batch.partition_point(|(id, _)| !crate::temporary::is_temporary(id.space))]
}

impl Core {
    /// Wakes the flusher once eviction has found enough dirty pages for a batch.
    pub(crate) fn nudge_flusher(&self) {
        if self.pool.read().victim_count() >= self.shared.shape.batch_pages {
            self.signals.flush_work.notify_one();
        }
    }

    /// Writes batches through one doublewrite slot for as long as the core runs.
    pub(crate) async fn flush_through(self: Rc<Self>, slot: usize) -> Result<()> {
        let most = self.shared.shape.batch_pages;
        let mut copies = Arc::new(Buffer::new(self.doublewrite.slot_bytes()));
        loop {
            self.shared.health()?;
            let line = self.log.borrow().flush_line().max(self.flush_goal.get());
            let least_victims = if self.starved.get() { 1 } else { most };
            let batch = self.pool.write().begin_flush(slot, most, least_victims, line);
            if batch.is_empty() {
                self.signals.flush_work.notified().await;
                continue;
            }
            // There may be work for another slot too.
            self.signals.flush_work.notify_one();
            self.flush(slot, &batch, &mut copies).await?;
            self.pool.write().end_flush(slot, &batch);
            self.wake_starved();
            self.signals.flush_progress.notify_waiters();
            self.signals.checkpoint_work.notify_one();
        }
    }

    /// Copies and seals the pages, so that writers need not wait. Gives the newest LSN among them.
    fn copy_batch(&self, batch: &Batch, copies: &mut [u8]) -> Lsn {
        let pool = self.pool.read();
        let mut newest = Lsn(0);
        for (&(id, frame), copy) in
            batch.iter().zip(copies[DIRECTORY_BYTES..].chunks_mut(self.page_size.bytes()))
        {
            copy.copy_from_slice(pool[frame].bytes());
            self.bundles(id.space).seal(copy, id, pool[frame].newest);
            newest = newest.max(pool[frame].newest);
        }
        self.doublewrite.describe(copies, lasting(batch).iter().map(|(id, _)| *id));
        newest
    }

    async fn flush(&self, slot: usize, batch: &Batch, copies: &mut Arc<Buffer>) -> Result<()> {
        // The pages of a dropped tablespace end here, so that DROP need not look for them.
        let batch: Vec<_> = batch.iter().copied().filter(|(id, _)| self.has_space(id.space)).collect();
        if batch.is_empty() {
            self.pace().await;
            return Ok(());
        }
        let began = Instant::now();
        let newest =
            self.copy_batch(&batch, Arc::get_mut(copies).expect("the slot's last batch has been written"));
        self.log_durable_to(newest).await?;
        let is_doubled = self.shared.config.doublewrite && !lasting(&batch).is_empty();
        if is_doubled {
            self.doublewrite.write(slot, copies, lasting(&batch).len()).await?;
        }

        let mut next = 0;
        let spaces: Vec<_> = batch
            .chunk_by(|(left, _), (right, _)| left.space == right.space)
            .map(|pages| {
                next += pages.len();
                (next - pages.len(), pages)
            })
            .collect();
        for group in spaces.chunks(self.files_per_flush()) {
            let writes = group.iter().map(|(position, pages)| self.write_home(pages, copies, *position));
            join_all(writes).await.into_iter().collect::<Result<()>>()?;
        }

        let mut stats = self.stats.borrow_mut();
        stats.latencies.flush_batch.record(began.elapsed());
        stats.counters.pages_written += batch.len() as u64;
        stats.counters.doublewrite_batches += u64::from(is_doubled);
        Ok(())
    }

    /// Writes pages of one tablespace, whose copies start at `position`, and syncs its file.
    async fn write_home(&self, pages: &Batch, copies: &Arc<Buffer>, position: usize) -> Result<()> {
        let space = pages[0].0.space;
        let file = loop {
            match self.data_file(space).await {
                Err(_) if !self.has_space(space) => return Ok(()),
                // It was closed to save descriptors. No write has failed, so this can still come right.
                Err(error) if [Code::TABLESPACE_MISSING, Code::OUT_OF_RESOURCES].contains(&error.code()) => {
                    tracing::warn!("flushing has to wait: {error}");
                    self.shared.while_serving(tokio::time::sleep(REOPEN_PAUSE)).await.map_err(|_| error)?;
                }
                file => break file?,
            }
        };
        let start = DIRECTORY_BYTES + position * self.page_size.bytes();
        self.write_runs(&file, pages.iter().map(|(id, _)| id.page), copies, start).await?;
        file.sync().await
    }

    /// Writes `pages`, which lie side by side in `bytes` from `start` on; neighbours go in one request.
    pub(crate) async fn write_runs(
        &self,
        file: &File,
        pages: impl Iterator<Item = PageNo>,
        bytes: &Arc<Buffer>,
        start: usize,
    ) -> Result<()> {
        let (pages, mut end) = (pages.collect::<Vec<_>>(), start);
        let writes = pages.chunk_by(|left, right| left.0 + 1 == right.0).map(|run| {
            let start = end;
            end += run.len() * self.page_size.bytes();
            file.write(Slice::new(bytes, start..end), self.page_size.bytes_of(run[0].0))
        });
        join_all(writes).await.into_iter().collect()
    }

    /// Takes a page out of the pool for good, changes and all.
    pub(crate) async fn discard(&self, id: PageId) -> Result<()> {
        loop {
            self.shared.health()?;
            self.settle(id).await?;
            if self.pool.write().discard(id) {
                return Ok(());
            }
            self.signals.flush_progress.notified().await;
        }
    }
}
