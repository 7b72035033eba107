//! Finding damaged pages before a query does, and rewriting those that the buffer pool still has.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use ringspace_format::{PageId, PageNo, SpaceId};
use serde::Serialize;
use utoipa::ToSchema;

use crate::core::{Core, CoreId};
use crate::ddl::missing_tablespace;
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::fil::owner_of;
use crate::jobs::{JobKind, JobOptions, Progress, Started};
use crate::redo::record;
use crate::shared::Shared;
use crate::stored::Verdict;

const MAX_LISTED_TABLESPACES: usize = 100;
const MAX_LISTED_PAGES: usize = 20;

/// A tablespace whose damage the scrub could not repair.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct DamagedTablespace {
    pub name: String,
    /// Zero if its file cannot be used at all.
    pub pages: u64,
    /// The first 20 of them, as positions in the file in units of `innodb_page_size`.
    pub first_pages: Vec<u32>,
    /// The first thing that is wrong.
    pub problem: String,
}

/// What one scrub found.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
#[non_exhaustive]
pub struct ScrubReport {
    pub tablespaces: u64,
    pub checked_pages: u64,
    /// Damaged on the disk, and rewritten from memory.
    pub repaired_pages: u64,
    /// Invalid, in a tablespace where a sorted build had pages yet to write.
    pub undecided_pages: u64,
    pub damaged_pages: u64,
    pub damaged_tablespaces: u64,
    /// The first 100.
    pub damaged: Vec<DamagedTablespace>,
}

/// What the scrubs since the start have found. Damage counts until a scrub finds its tablespace whole, or
/// that is dropped.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct ScrubStatus {
    #[serde(flatten)]
    pub found: ScrubReport,
    /// When the last scrub of every tablespace ended, in seconds since 1970.
    pub completed_at: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Scrubs(Mutex<Findings>);

#[derive(Default)]
struct Findings {
    /// Without the damage.
    totals: ScrubReport,
    damaged: BTreeMap<SpaceId, DamagedTablespace>,
    completed_at: Option<u64>,
}

/// What has been found in one tablespace.
#[derive(Default)]
struct Tally {
    checked: u64,
    repaired: u64,
    undecided: u64,
    damaged: Option<DamagedTablespace>,
}

impl ScrubReport {
    fn add_counts(&mut self, tally: &Tally) {
        self.tablespaces += 1;
        self.checked_pages += tally.checked;
        self.repaired_pages += tally.repaired;
        self.undecided_pages += tally.undecided;
    }

    fn add_damage(&mut self, damaged: &DamagedTablespace, name: &str) {
        self.damaged_pages += damaged.pages;
        self.damaged_tablespaces += 1;
        if self.damaged.len() < MAX_LISTED_TABLESPACES {
            self.damaged.push(DamagedTablespace { name: name.to_owned(), ..damaged.clone() });
        }
    }
}

impl Tally {
    fn note_damage(&mut self, page: Option<PageNo>, error: &Error) {
        let damaged = self.damaged.get_or_insert_with(|| DamagedTablespace {
            name: String::new(),
            pages: 0,
            first_pages: Vec::new(),
            problem: error.to_string(),
        });
        damaged.pages += u64::from(page.is_some());
        if damaged.first_pages.len() < MAX_LISTED_PAGES {
            tracing::error!("the scrub found that {error}");
            damaged.first_pages.extend(page.map(|page| page.0));
        }
    }
}

impl Engine {
    /// Starts to verify every page in use of a tablespace, or of all, as the disk has it. Damage does not fail
    /// the job: it is in the report.
    pub fn scrub(&self, tablespace: Option<&str>, options: JobOptions) -> Result<Started<ScrubReport>> {
        let catalog = self.shared.catalog.read();
        let spaces: Vec<_> = match tablespace.map(|name| (name, catalog.space_named(name))) {
            None => catalog.spaces().filter(|space| space.is_durable()).map(|space| space.id).collect(),
            Some((name, None)) => return Err(missing_tablespace(name)),
            Some((_, Some((_, space)))) if space.is_durable() => vec![space.id],
            Some((name, Some(_))) => {
                let message = format!("the tablespace {name} has no lasting file to scrub");
                return Err(Error::new(Code::WRONG_ARGUMENTS, message));
            }
        };
        drop(catalog);
        let (object, is_all) = (tablespace.unwrap_or("every tablespace").to_owned(), tablespace.is_none());
        let progress = self.shared.begin_job(JobKind::Scrub, object, options)?;
        let job = progress.job().clone();
        let outcome = self.shared.call(CoreId::FIRST, move |core| async move {
            let report = scrub(&core.shared, &spaces, &progress).await;
            if is_all && report.is_ok() {
                core.shared.scrubs.0.lock().completed_at = Some(crate::core::host::unix_seconds());
            }
            progress.end(report.as_ref());
            report
        });
        Ok(Started::new(job, outcome))
    }

    pub fn scrub_status(&self) -> ScrubStatus {
        let (catalog, mut findings) = (self.shared.catalog.read(), self.shared.scrubs.0.lock());
        let mut found = findings.totals.clone();
        findings.damaged.retain(|&id, damaged| {
            catalog.present_space(id).inspect(|space| found.add_damage(damaged, &space.name)).is_some()
        });
        ScrubStatus { found, completed_at: findings.completed_at }
    }
}

impl Shared {
    /// The bytes that reading these tablespaces will take. One that cannot be opened counts for nothing.
    pub(crate) async fn bytes_to_read(&self, spaces: &[SpaceId], progress: &Progress) -> Result<u64> {
        let mut bytes = 0;
        for &id in spaces {
            progress.check()?;
            let pages =
                self.call(
                    owner_of(id, self.shape.cores),
                    move |core| async move { core.pages_to_read(id).await },
                );
            bytes += self.page_size.bytes_of(pages.await.unwrap_or(0));
        }
        Ok(bytes)
    }
}

async fn scrub(shared: &Arc<Shared>, spaces: &[SpaceId], progress: &Progress) -> Result<ScrubReport> {
    progress.set_phase("measuring");
    progress.expect(shared.bytes_to_read(spaces, progress).await?);
    progress.set_phase("reading");
    let mut report = ScrubReport::default();
    for &id in spaces {
        let watched = progress.clone();
        let tally = shared.call(owner_of(id, shared.shape.cores), move |core| async move {
            let mut tally = Tally::default();
            let outcome = core.scrub_space(id, &mut tally, &watched).await;
            let is_listed = core.shared.catalog.read().present_space(id).is_some();
            if let (Err(error), Ok(()), true) = (&outcome, watched.check(), is_listed) {
                tally.note_damage(None, error);
            }
            Ok((tally, outcome.is_ok()))
        });
        let (tally, is_complete) = tally.await?;
        let (catalog, mut findings) = (shared.catalog.read(), shared.scrubs.0.lock());
        // It may have been dropped meanwhile.
        if let Some(space) = catalog.present_space(id) {
            report.add_counts(&tally);
            findings.totals.add_counts(&tally);
            if let Some(damaged) = tally.damaged {
                report.add_damage(&damaged, &space.name);
                findings.damaged.insert(id, damaged);
            } else if is_complete && tally.undecided == 0 {
                findings.damaged.remove(&id);
            }
        }
        drop((catalog, findings));
        progress.check()?;
    }
    let ScrubReport { checked_pages, damaged_pages, repaired_pages, .. } = &report;
    tracing::info!("scrubbed {checked_pages} pages: {damaged_pages} damaged, {repaired_pages} repaired");
    Ok(report)
}

impl Core {
    async fn scrub_space(&self, space: SpaceId, tally: &mut Tally, progress: &Progress) -> Result<()> {
        let (mut next, end) = (0, self.pages_to_read(space).await?);
        while next < end {
            let run = self.read_past_pool(PageId::new(space, PageNo(next)), end).await?;
            let mut rewritten = Vec::new();
            for id in run.suspects {
                progress.check()?;
                match self.examine(id).await? {
                    Verdict::Damaged(error) if self.rewrite(id).await? => rewritten.push((id, error)),
                    Verdict::Damaged(error) => tally.note_damage(Some(id.page), &error),
                    Verdict::Building => tally.undecided += 1,
                    Verdict::Whole(_) | Verdict::Unwritten | Verdict::Unused => {}
                }
            }
            if !rewritten.is_empty() {
                progress.unless_cancelled(self.checkpoint()).await??;
            }
            for (id, error) in rewritten {
                if let Verdict::Damaged(error) = self.examine(id).await? {
                    tally.note_damage(Some(id.page), &error);
                } else {
                    tracing::warn!("the scrub found that {error}; the page has been rewritten from memory");
                    tally.repaired += 1;
                }
            }
            let pages = (run.bytes.len() / self.page_size.bytes()) as u32;
            (next, tally.checked) = (next + pages, tally.checked + u64::from(pages));
            progress.advance(run.bytes.len() as u64).await?;
        }
        Ok(())
    }

    /// Logs all of a page and so has it flushed, if the pool has it. Recovery then needs nothing of the disk's copy.
    async fn rewrite(&self, id: PageId) -> Result<bool> {
        let page_bytes = self.page_size.bytes();
        while !self.log.borrow().has_room(2 * page_bytes) {
            self.checkpoint().await?;
        }
        let (mut pool, mut log) = (self.pool.write(), self.log.borrow_mut());
        let Some(frame) = pool.find(id).filter(|&frame| !pool[frame].is_loading()) else { return Ok(false) };
        let all = &mut [std::ops::Range { start: 0, end: page_bytes as u32 }];
        record::append_page(&mut log.open_records, id, true, pool[frame].bytes(), all);
        pool.mark_dirty(frame, log.open_start(), log.end());
        Ok(true)
    }
}
