//! What the engine reports about itself.

use std::ops::AddAssign;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hdrhistogram::Histogram;
use ringspace_format::{Lsn, PageSize};
use serde::{Serialize, Serializer};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::core::Core;
use crate::fil::DATA_SHARDS;
use crate::io::IoBackend;

const LONGEST_NANOS: u64 = 3_600_000_000_000;

/// The state of every core at about one moment.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Status {
    pub io_backend: IoBackend,
    #[schema(value_type = u32)]
    pub page_size: PageSize,
    pub buffer_pool_frames: usize,
    pub doublewrite: bool,
    /// Counts commits.
    pub commit_clock: u64,
    pub oldest_snapshot: Option<SnapshotInfo>,
    pub cores: Vec<CoreStatus>,
}

/// The snapshot that purge waits for.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct SnapshotInfo {
    /// Its reading of the commit clock.
    pub commit_clock: u64,
    pub age_seconds: f64,
    /// See [`Transaction::set_owner`](crate::Transaction::set_owner).
    pub owner: String,
}

impl Status {
    /// The latencies of all cores together.
    pub fn latencies(&self) -> Latencies {
        let mut all = Latencies::default();
        self.cores.iter().for_each(|core| all += &core.latencies);
        all
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct CoreStatus {
    pub core: usize,
    /// The CPU that the thread is pinned to.
    pub cpu: Option<usize>,
    /// The fil shards of data tablespaces that this core owns.
    pub shards: Vec<usize>,
    pub open_files: usize,
    #[schema(value_type = u64)]
    pub lsn: Lsn,
    #[schema(value_type = u64)]
    pub durable_lsn: Lsn,
    #[schema(value_type = u64)]
    pub checkpoint_lsn: Lsn,
    pub log_capacity_bytes: u64,
    pub frames: usize,
    pub cached_pages: usize,
    pub dirty_pages: usize,
    /// Transactions that have written here and not ended.
    pub active_transactions: usize,
    /// Transactions from the oldest that some reader cannot see to the newest.
    pub history_length: usize,
    pub undo_bytes: u64,
    pub counters: Counters,
    pub latencies: Latencies,
}

/// Totals since the start.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Counters {
    pub page_accesses: u64,
    pub pages_read: u64,
    pub pages_written: u64,
    /// Written by sorted builds, past the buffer pool.
    pub pages_built: u64,
    pub pages_evicted: u64,
    pub pages_repaired: u64,
    pub doublewrite_batches: u64,
    pub redo_bytes: u64,
    /// Times that a change had to wait for room in the log.
    pub log_waits: u64,
    pub checkpoints: u64,
    pub commits: u64,
    pub rollbacks: u64,
    pub lock_waits: u64,
    pub deadlocks: u64,
    pub rows_read: u64,
    pub rows_inserted: u64,
    pub rows_updated: u64,
    pub rows_deleted: u64,
    pub undo_records_purged: u64,
    /// Passed without their work done, because a table was offline or damaged.
    pub undo_records_skipped: u64,
}

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Latencies {
    pub page_read: Latency,
    /// From copying a batch of pages to the sync of their files.
    pub flush_batch: Latency,
    /// Writing and syncing one group commit.
    pub redo_sync: Latency,
    pub commit: Latency,
}

impl AddAssign<&Self> for Latencies {
    fn add_assign(&mut self, other: &Self) {
        self.page_read += &other.page_read;
        self.flush_batch += &other.flush_batch;
        self.redo_sync += &other.redo_sync;
        self.commit += &other.commit;
    }
}

/// A distribution of durations up to an hour, exact to 1%. It serializes as a summary in microseconds.
#[derive(Clone, Debug)]
pub struct Latency {
    nanos: Histogram<u64>,
    total: Duration,
}

impl Default for Latency {
    fn default() -> Self {
        Self {
            nanos: Histogram::new_with_max(LONGEST_NANOS, 2).expect("the bounds are valid"),
            total: Duration::ZERO,
        }
    }
}

impl Latency {
    pub fn record(&mut self, duration: Duration) {
        self.nanos.saturating_record(duration.as_nanos() as u64);
        self.total += duration;
    }

    pub fn count(&self) -> u64 {
        self.nanos.len()
    }

    pub fn total(&self) -> Duration {
        self.total
    }

    /// `quantile` is from 0 to 1.
    pub fn quantile(&self, quantile: f64) -> Duration {
        Duration::from_nanos(self.nanos.value_at_quantile(quantile))
    }

    pub fn count_up_to(&self, limit: Duration) -> u64 {
        self.nanos.count_between(0, limit.as_nanos() as u64)
    }
}

impl AddAssign<&Self> for Latency {
    fn add_assign(&mut self, other: &Self) {
        self.nanos += &other.nanos;
        self.total += other.total;
    }
}

/// How many there were, and quantiles of their durations in microseconds.
#[derive(Serialize, ToSchema)]
struct LatencySummary {
    count: u64,
    p50_us: u64,
    p90_us: u64,
    p99_us: u64,
    p999_us: u64,
    max_us: u64,
}

impl Serialize for Latency {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let [p50_us, p90_us, p99_us, p999_us, max_us] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| self.quantile(quantile).as_micros() as u64);
        LatencySummary { count: self.count(), p50_us, p90_us, p99_us, p999_us, max_us }.serialize(serializer)
    }
}

impl PartialSchema for Latency {
    fn schema() -> RefOr<Schema> {
        LatencySummary::schema()
    }
}

impl ToSchema for Latency {}

#[derive(Debug, Default)]
pub(crate) struct Stats {
    pub(crate) counters: Counters,
    pub(crate) latencies: Latencies,
}

impl Core {
    pub(crate) fn status(&self) -> CoreStatus {
        let (log, pool, stats) = (self.log.borrow(), self.pool.read(), self.stats.borrow());
        let (spaces, transactions) = (self.spaces.borrow(), self.transactions.borrow());
        CoreStatus {
            core: self.id.index(),
            cpu: self.shared.cpu_of(self.id),
            shards: (self.id.index()..DATA_SHARDS).step_by(self.shared.shape.cores).collect(),
            open_files: spaces.open_count(),
            lsn: log.end(),
            durable_lsn: log.durable(),
            checkpoint_lsn: log.checkpoint(),
            log_capacity_bytes: log.ring_bytes(),
            frames: pool.frame_count(),
            cached_pages: pool.page_count(),
            dirty_pages: pool.dirty_count(),
            active_transactions: transactions.part_count(),
            history_length: self.history.read().len(),
            undo_bytes: self
                .undo
                .spaces()
                .into_iter()
                .map(|id| self.page_size.bytes_of(spaces.size_pages(id)))
                .sum(),
            counters: Counters {
                page_accesses: pool.accesses + self.window.guest_accesses.load(Relaxed),
                rows_read: stats.counters.rows_read + self.window.guest_rows.load(Relaxed),
                pages_evicted: pool.evictions,
                ..stats.counters.clone()
            },
            latencies: stats.latencies.clone(),
        }
    }
}
