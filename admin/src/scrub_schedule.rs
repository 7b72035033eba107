//! Starts a scrub every `scrub_interval`.
//!
//! A file in the data directory has the time from which the interval counts, so that restarts do not put the
//! scrub off for ever. It says 0 while damage is known, which has the next start look for that damage again.

use std::num::NonZeroU64;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ringspace_storage::{Engine, Error, Job, JobOptions, JobState};

use crate::service::Service;

const FILE: &str = "scrub.time";
const TICK: Duration = Duration::from_secs(1);

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

async fn record(path: &Path, time: u64) {
    if let Err(cause) = tokio::fs::write(path, format!("{time}\n")).await {
        tracing::warn!("{}", Error::io("write", path, &cause));
    }
}

async fn keep(engine: &Engine, interval: NonZeroU64, rate_limit: u64) {
    let path = engine.datadir().join(FILE);
    let mut recorded = match tokio::fs::read_to_string(&path).await {
        Ok(text) => Some(text.trim().parse().unwrap_or(0).min(now())),
        Err(_) => None,
    };
    let first = recorded.unwrap_or_else(now);
    let (mut last_end, mut running) = (first, None);
    loop {
        let status = engine.scrub_status();
        let time =
            if status.found.damaged_tablespaces > 0 { 0 } else { status.completed_at.unwrap_or(first) };
        if recorded.replace(time) != Some(time) {
            record(&path, time).await;
        }
        // One that was cancelled is not started again before its time.
        if running.take_if(|job: &mut Job| job.info().state != JobState::Running).is_some() {
            last_end = now();
        }
        if running.is_none() && now().saturating_sub(last_end.max(time)) >= interval.get() {
            let mut options = JobOptions::default();
            options.rate_limit = Some(rate_limit);
            running = engine.scrub(None, options).ok().map(|started| started.job().clone());
        }
        tokio::time::sleep(TICK).await;
    }
}

/// Runs until the service stops.
pub(crate) async fn run(service: Arc<Service>, engine: Engine) {
    let settings = &service.settings;
    let Some(interval) = NonZeroU64::new(settings.scrub_interval_seconds) else { return };
    tokio::select! {
        () = keep(&engine, interval, settings.scrub_rate_limit) => {}
        () = service.stopping() => {}
    }
}
