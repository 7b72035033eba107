//! A job as the work itself sees it: reporting, keeping to the rate limit, and noticing a cancellation.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;

use super::{Job, JobKind, JobOptions};
use crate::core::CoreId;
use crate::error::{Code, Error, Result};
use crate::shared::Shared;

/// Work is waited for in portions of at least this length.
const PORTION: Duration = Duration::from_millis(20);

/// Bounds the arithmetic on times.
const LONGEST_PAUSE: Duration = Duration::from_secs(86_400);

/// The working end of a job. Clones share it, on any thread; if all go without [`end`](Self::end), the job
/// counts as cancelled.
#[derive(Clone)]
pub struct Progress(Arc<Work>);

struct Work {
    shared: Arc<Shared>,
    job: Job,
}

impl Drop for Work {
    fn drop(&mut self) {
        let abandoned = || Error::new(Code::QUERY_INTERRUPTED, "the job was abandoned");
        self.shared.jobs.end(&self.job, Err(&self.shared.serving().err().unwrap_or_else(abandoned)));
    }
}

impl std::fmt::Debug for Progress {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Progress").field("job", &self.job().id()).finish_non_exhaustive()
    }
}

impl Shared {
    pub(crate) fn begin_job(
        self: &Arc<Self>,
        kind: JobKind,
        object: String,
        options: JobOptions,
    ) -> Result<Progress> {
        self.serving()?;
        let job = self.jobs.add(kind, object, options.rate_limit.unwrap_or(self.config.job_rate_limit))?;
        Ok(Progress(Arc::new(Work { shared: Arc::clone(self), job })))
    }
}

impl Progress {
    pub fn job(&self) -> &Job {
        &self.0.job
    }

    pub fn set_phase(&self, phase: &'static str) {
        self.job().0.state.lock().info.phase = phase;
    }

    /// Estimates the work that is left.
    pub fn expect(&self, more_bytes: u64) {
        let info = &mut self.job().0.state.lock().info;
        info.total_bytes = Some(info.done_bytes.saturating_add(more_bytes));
    }

    /// Fails with error 1317 once the job is cancelled, and with 1053 once the engine stops.
    pub fn check(&self) -> Result<()> {
        self.0.shared.serving()?;
        let info = &self.job().0.state.lock().info;
        if info.cancel_requested {
            let message = format!("job {}, the {} of {}, was cancelled", info.id, info.kind, info.object);
            return Err(Error::new(Code::QUERY_INTERRUPTED, message));
        }
        Ok(())
    }

    /// Counts work that must not wait, because it holds a lock.
    pub fn count(&self, bytes: u64) {
        let info = &mut self.job().0.state.lock().info;
        info.done_bytes += bytes;
        info.total_bytes = info.total_bytes.map(|total| total.max(info.done_bytes));
    }

    /// Counts work, waits as long as the rate limit demands, and then [checks](Self::check).
    pub async fn advance(&self, bytes: u64) -> Result<()> {
        self.count(bytes);
        if let Some(pause) = self.job().owe(bytes) {
            let (job, shared) = (self.job().clone(), &self.0.shared);
            // The caller's thread may have no timer.
            let paid = shared.call(CoreId::FIRST, move |core| async move {
                core.shared.while_serving(job.pay(pause)).await
            });
            paid.await?;
        }
        self.check()
    }

    /// Waits for `event`, unless the job is cancelled or the engine stops first.
    pub async fn unless_cancelled<T>(&self, event: impl Future<Output = T>) -> Result<T> {
        tokio::select! {
            biased;
            value = self.0.shared.while_serving(event) => value,
            () = self.job().until(|info| info.cancel_requested) => Err(self.check().expect_err("it is cancelled")),
        }
    }

    /// Ends the job with what it has to tell, or with its error.
    pub fn end(&self, outcome: Result<impl Serialize, &Error>) {
        let outcome = outcome.map(|result| serde_json::to_value(result).unwrap_or_default());
        self.0.shared.jobs.end(self.job(), outcome);
    }
}

impl Job {
    /// The time that the work so far should take, once that is worth a pause.
    fn owe(&self, bytes: u64) -> Option<Duration> {
        let mut state = self.0.state.lock();
        let rate = state.info.rate_limit?;
        state.owed_bytes += bytes;
        let seconds = (state.owed_bytes as f64 / rate as f64).min(LONGEST_PAUSE.as_secs_f64());
        let pause = Some(Duration::from_secs_f64(seconds)).filter(|pause| *pause >= PORTION)?;
        state.owed_bytes = 0;
        Some(pause)
    }

    /// Pauses count from the end of the last one, so the time that the work itself took is not added to them.
    async fn pay(self, pause: Duration) {
        let (changed, now) = (self.0.changed.notified(), Instant::now());
        let until = {
            let mut state = self.0.state.lock();
            if state.info.cancel_requested || state.info.rate_limit.is_none() {
                return;
            }
            let earliest = now.checked_sub(pause).unwrap_or(now);
            let start = state.paid_until.map_or(now, |paid| paid.max(earliest));
            *state.paid_until.insert(start + pause)
        };
        let _ = tokio::time::timeout_at(until, changed).await;
    }
}
