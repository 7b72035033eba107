//! Probes, and the state of the service as JSON.

use axum::extract::State;
use axum::response::Response;
use ringspace_storage::{Latencies, ScrubStatus, Status};
use serde::Serialize;
use utoipa::ToSchema;

use super::error::Result;
use super::parameters::NoParameters;
use super::{Api, Shared, ok};

#[derive(Serialize, ToSchema)]
struct Probe {
    status: &'static str,
}

/// Whether the process lives, during recovery too
#[utoipa::path(get, path = "/healthz",
    responses((status = 200, description = "It does", body = Probe)))]
pub(super) async fn health(_: NoParameters) -> Result<Response> {
    ok(&Probe { status: "alive" })
}

/// Whether the engine has recovered and serves
#[utoipa::path(get, path = "/readyz",
    responses((status = 200, description = "It does", body = Probe)))]
pub(super) async fn readiness(State(api): Api, _: NoParameters) -> Result<Response> {
    api.engine()?.health()?;
    ok(&Probe { status: "ready" })
}

/// The process around the engine.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Process {
    pub(super) uptime_seconds: u64,
    pub(super) resident_bytes: Option<u64>,
    pub(super) peak_resident_bytes: Option<u64>,
    pub(super) sessions: usize,
    pub(super) bulk_requests: usize,
}

impl Process {
    pub(super) fn observe(api: &Shared) -> Self {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let bytes = |key: &str| {
            let line = status.lines().find_map(|line| line.strip_prefix(key))?;
            Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
        };
        Self {
            uptime_seconds: api.service.started.elapsed().as_secs(),
            resident_bytes: bytes("VmRSS:"),
            peak_resident_bytes: bytes("VmHWM:"),
            sessions: api.sessions.count(),
            bulk_requests: api.settings().max_bulk_requests - api.bulk.available_permits(),
        }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = ServiceStatus)]
struct Report {
    version: &'static str,
    datadir: String,
    #[serde(flatten)]
    process: Process,
    latencies: Latencies,
    scrub: ScrubStatus,
    #[serde(flatten)]
    engine: Status,
}

/// Cores, shards, log positions, the buffer pool, counters and latencies
#[utoipa::path(get, path = "/v1/status",
    responses((status = 200, description = "The state at about one moment", body = Report)))]
pub(super) async fn status(State(api): Api, _: NoParameters) -> Result<Response> {
    let engine = api.engine()?;
    let status = engine.status().await?;
    ok(&Report {
        version: env!("CARGO_PKG_VERSION"),
        datadir: engine.datadir().display().to_string(),
        process: Process::observe(&api),
        latencies: status.latencies(),
        scrub: engine.scrub_status(),
        engine: status,
    })
}
