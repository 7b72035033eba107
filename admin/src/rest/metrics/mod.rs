//! `/metrics`. No label holds anything that a client chose, so the number of series is bounded.

mod host;
mod work;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{
    DescriptorEncoder, EncodeCounterValue, EncodeGaugeValue, EncodeLabelSet, EncodeMetric, NoLabelSet, text,
};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use ringspace_storage::{CoreStatus, Counters, Latencies, Latency, Status};

pub(super) use self::host::SpaceCache;
use self::host::{CpuTimes, Space};
use self::work::Work;
use super::Api;
use super::error::{ApiError, Result};
use super::parameters::NoParameters;
use super::status::Process;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PLAIN_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Upper bounds in seconds.
const BUCKETS: [f64; 18] = [
    0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5,
    10.0, 60.0, 600.0,
];

const METHODS: [&str; 6] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"];

/// A name, its help, and where the value is.
type Series<Read> = (&'static str, &'static str, Read);
type Count<T> = fn(&T) -> u64;
type Distribution = fn(&Latencies) -> &Latency;

const COUNTERS: &[Series<Count<Counters>>] = &[
    ("page_accesses", "Pages looked up in the buffer pool", |of| of.page_accesses),
    ("pages_read", "Pages read from data files", |of| of.pages_read),
    ("pages_written", "Pages flushed from the buffer pool", |of| of.pages_written),
    ("pages_built", "Pages written by sorted builds", |of| of.pages_built),
    ("pages_evicted", "Pages evicted from the buffer pool", |of| of.pages_evicted),
    ("pages_repaired", "Torn pages restored from the doublewrite file", |of| of.pages_repaired),
    ("doublewrite_batches", "Batches written to the doublewrite file", |of| of.doublewrite_batches),
    ("redo_bytes", "Bytes of redo written", |of| of.redo_bytes),
    ("log_waits", "Waits for room in the redo log", |of| of.log_waits),
    ("checkpoints", "Checkpoints written", |of| of.checkpoints),
    ("commits", "Transactions committed", |of| of.commits),
    ("rollbacks", "Transactions rolled back", |of| of.rollbacks),
    ("lock_waits", "Waits for a row lock", |of| of.lock_waits),
    ("deadlocks", "Deadlocks found", |of| of.deadlocks),
    ("rows_read", "Rows read", |of| of.rows_read),
    ("rows_inserted", "Rows inserted", |of| of.rows_inserted),
    ("rows_updated", "Rows updated", |of| of.rows_updated),
    ("rows_deleted", "Rows deleted", |of| of.rows_deleted),
    ("undo_records_purged", "Undo records purged", |of| of.undo_records_purged),
    ("undo_records_skipped", "Undo records of offline or damaged tables", |of| of.undo_records_skipped),
];

const GAUGES: &[Series<Count<CoreStatus>>] = &[
    ("open_files", "Open data files", |core| core.open_files as u64),
    ("lsn", "The end of the redo log", |core| core.lsn.0),
    ("durable_lsn", "The end of the synced redo", |core| core.durable_lsn.0),
    ("checkpoint_lsn", "Where recovery would start", |core| core.checkpoint_lsn.0),
    ("checkpoint_age_bytes", "The redo that recovery would read", |core| core.lsn.0 - core.checkpoint_lsn.0),
    ("log_capacity_bytes", "Room in the redo log", |core| core.log_capacity_bytes),
    ("frames", "Buffer pool frames held", |core| core.frames as u64),
    ("cached_pages", "Pages in the buffer pool", |core| core.cached_pages as u64),
    ("dirty_pages", "Pages changed and not yet flushed", |core| core.dirty_pages as u64),
    ("active_transactions", "Transactions that have written and not ended", |core| {
        core.active_transactions as u64
    }),
    ("history_length", "Transactions that some reader may not see", |core| core.history_length as u64),
    ("undo_bytes", "The size of the undo files", |core| core.undo_bytes),
];

const LATENCIES: &[Series<Distribution>] = &[
    ("page_read_seconds", "Reading pages", |of| &of.page_read),
    ("flush_batch_seconds", "Flushing a batch of pages, through to the sync", |of| &of.flush_batch),
    ("redo_sync_seconds", "Writing and syncing a group commit", |of| &of.redo_sync),
    ("commit_seconds", "Committing a transaction", |of| &of.commit),
];

type Labels<const N: usize> = [(&'static str, String); N];

/// The requests that have been answered, by route.
pub(super) struct Requests {
    latencies: Family<Labels<2>, Histogram>,
    totals: Family<Labels<3>, Counter>,
}

impl Default for Requests {
    fn default() -> Self {
        Self {
            latencies: Family::new_with_constructor(|| Histogram::new(BUCKETS)),
            totals: Family::default(),
        }
    }
}

impl Requests {
    pub(super) fn record(&self, route: &str, method: &Method, status: StatusCode, latency: Duration) {
        let method = METHODS.into_iter().find(|&known| method == known).unwrap_or("other");
        tracing::debug!("{method} {route}: {} in {latency:?}", status.as_u16());
        let labels = [("route", route.to_owned()), ("method", method.to_owned())];
        self.latencies.get_or_create(&labels).observe(latency.as_secs_f64());
        let [route, method] = labels;
        self.totals.get_or_create(&[route, method, ("status", status.as_str().to_owned())]).inc();
    }
}

#[derive(Debug)]
struct Reading {
    engine: Status,
    process: Process,
    cpu: CpuTimes,
    space: Arc<Space>,
    work: Work,
}

/// An enum's name in JSON.
fn word_for(value: impl serde::Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().to_owned()
}

fn counters(
    out: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    mut series: impl Iterator<Item = (impl EncodeLabelSet, impl EncodeCounterValue)>,
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, MetricType::Counter)?;
    series.try_for_each(|(labels, value)| ConstCounter::new(value).encode(family.encode_family(&labels)?))
}

fn gauges(
    out: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    mut series: impl Iterator<Item = (impl EncodeLabelSet, u64)>,
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, MetricType::Gauge)?;
    series.try_for_each(|(labels, value)| ConstGauge::new(value).encode(family.encode_family(&labels)?))
}

fn counter(out: &mut DescriptorEncoder<'_>, name: &str, help: &str, value: u64) -> fmt::Result {
    ConstCounter::new(value).encode(out.encode_descriptor(name, help, None, MetricType::Counter)?)
}

fn gauge(
    out: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    value: impl EncodeGaugeValue,
) -> fmt::Result {
    ConstGauge::new(value).encode(out.encode_descriptor(name, help, None, MetricType::Gauge)?)
}

impl Collector for Reading {
    fn encode(&self, mut out: DescriptorEncoder<'_>) -> fmt::Result {
        let cores = || self.engine.cores.iter().map(|core| ([("core", core.core as u64)], core));
        for (name, help, read) in COUNTERS {
            counters(&mut out, name, help, cores().map(|(labels, core)| (labels, read(&core.counters))))?;
        }
        for (name, help, read) in GAUGES {
            gauges(&mut out, name, help, cores().map(|(labels, core)| (labels, read(core))))?;
        }
        for (name, help, read) in LATENCIES {
            let mut family = out.encode_descriptor(name, help, None, MetricType::Histogram)?;
            for (labels, core) in cores() {
                let latency = read(&core.latencies);
                let (sum, count) = (latency.total().as_secs_f64(), latency.count());
                family.encode_family(&labels)?.encode_histogram::<NoLabelSet>(
                    sum,
                    count,
                    &buckets(latency),
                    None,
                )?;
            }
        }
        let process = &self.process;
        for (name, help, value) in [
            (
                "buffer_pool_frames",
                "Frames in the whole buffer pool",
                Some(self.engine.buffer_pool_frames as u64),
            ),
            ("page_size_bytes", "The size of a page and of a frame", Some(self.engine.page_size.bytes_of(1))),
            ("uptime_seconds", "Time since the start", Some(process.uptime_seconds)),
            ("resident_bytes", "Resident memory of the process", process.resident_bytes),
            ("sessions", "Named SQL sessions", Some(process.sessions as u64)),
            ("bulk_requests", "Bulk requests being served", Some(process.bulk_requests as u64)),
        ] {
            value.map_or(Ok(()), |value| gauge(&mut out, name, help, value))?;
        }
        let age = self.engine.oldest_snapshot.as_ref().map_or(0.0, |snapshot| snapshot.age_seconds);
        gauge(&mut out, "oldest_snapshot_seconds", "The age of the snapshot that purge waits for", age)?;
        self.cpu.encode(&mut out)?;
        self.space.encode(&mut out)?;
        self.work.encode(&mut out)
    }
}

/// The count of each bucket by itself, which is how the encoder takes them.
fn buckets(latency: &Latency) -> Vec<(f64, u64)> {
    let totals = BUCKETS.map(|bound| (bound, latency.count_up_to(Duration::from_secs_f64(bound))));
    let totals = totals.into_iter().chain([(f64::INFINITY, latency.count())]);
    totals.scan(0, |below, (bound, total)| Some((bound, total - std::mem::replace(below, total)))).collect()
}

/// Prometheus's own format differs from OpenMetrics in that it declares a counter by the name of its samples.
fn to_plain_text(open_metrics: &str) -> String {
    let (mut plain, mut lines) = (String::new(), open_metrics.split_inclusive('\n').peekable());
    while let Some(line) = lines.next() {
        let declared = line.strip_prefix("# HELP ").and_then(|rest| rest.split_once(' '));
        match declared.zip(lines.next_if(|next| next.ends_with(" counter\n"))) {
            Some(((name, help), _)) => {
                plain += &format!("# HELP {name}_total {help}# TYPE {name}_total counter\n")
            }
            None => plain += line,
        }
    }
    plain
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics",
    responses((status = 200, description = "OpenMetrics if the client accepts it, or else Prometheus's text format",
        content((String = "text/plain"), (String = "application/openmetrics-text")))))]
pub(super) async fn scrape(State(api): Api, _: NoParameters, headers: HeaderMap) -> Result<Response> {
    let engine = api.engine()?;
    let reading = Reading {
        engine: engine.status().await?,
        process: Process::observe(&api),
        cpu: super::blocking(|| Ok(CpuTimes::observe())).await?,
        space: api.space.get(engine).await?,
        work: Work::observe(engine),
    };
    let (mut registry, requests) = (Registry::with_prefix("ringspace"), &api.requests);
    registry.register("http_request_seconds", "Time until a response begins", requests.latencies.clone());
    registry.register("http_requests", "Requests answered", requests.totals.clone());
    registry.register_collector(Box::new(reading));
    let mut body = String::new();
    text::encode(&mut body, &registry).map_err(ApiError::internal)?;
    let accepted = headers.get(header::ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let (media_type, body) = match accepted.contains("application/openmetrics-text") {
        true => (OPEN_METRICS, body),
        false => (PLAIN_TEXT, to_plain_text(&body)),
    };
    Ok(([(header::CONTENT_TYPE, media_type)], body).into_response())
}
