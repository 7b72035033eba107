//! Long operations that can be watched, slowed down and cancelled while they run.
//!
//! The operation holds a [`Progress`], and everybody else a [`Job`]. Jobs are kept in memory only: after a
//! crash, recovery finishes or undoes their work like that of any DDL.

mod progress;
mod report;

use std::collections::{BTreeMap, VecDeque};
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
pub use progress::Progress;
pub use report::{JobError, JobId, JobInfo, JobKind, JobOptions, JobState, JobTotal};
use tokio::sync::Notify;

use crate::engine::Engine;
use crate::error::{Code, Error, Result};

const MAX_RUNNING: usize = 1024;

/// Jobs that have ended are remembered up to this number.
const MAX_ENDED: usize = 100;

/// A job that is running or has ended. It is cheap to clone.
#[derive(Clone, Debug)]
pub struct Job(Arc<Record>);

#[derive(Debug)]
struct Record {
    state: Mutex<State>,
    /// Only for the report; it decides nothing.
    began: Instant,
    /// The job was cancelled, got another rate limit, or ended.
    changed: Notify,
}

#[derive(Debug)]
struct State {
    info: JobInfo,
    /// Work that has not been waited for yet.
    owed_bytes: u64,
    /// When the work that has been waited for is paid off.
    paid_until: Option<tokio::time::Instant>,
}

impl Job {
    pub fn id(&self) -> JobId {
        self.0.state.lock().info.id
    }

    pub fn info(&self) -> JobInfo {
        let mut info = self.0.state.lock().info.clone();
        if info.state == JobState::Running {
            info.elapsed_seconds = self.0.began.elapsed().as_secs_f64();
        }
        info
    }

    /// Asks the job to stop, and does not wait for that. One that is past its last step ends as it would have.
    pub fn cancel(&self) {
        self.steer(|state| state.info.cancel_requested = true);
    }

    /// In bytes a second; zero for none. It takes effect at once.
    pub fn set_rate_limit(&self, rate_limit: u64) {
        self.steer(|state| {
            (state.info.rate_limit, state.owed_bytes, state.paid_until) =
                (NonZeroU64::new(rate_limit).map(u64::from), 0, None);
        });
    }

    fn steer(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.0.state.lock();
        if state.info.state == JobState::Running {
            change(&mut state);
            self.0.changed.notify_waiters();
        }
    }

    async fn until(&self, holds: impl Fn(&JobInfo) -> bool) {
        loop {
            let changed = self.0.changed.notified();
            if holds(&self.0.state.lock().info) {
                return;
            }
            changed.await;
        }
    }

    /// Waits for the end of the job, by which time a failed or cancelled one has cleaned up.
    pub async fn ended(&self) -> JobInfo {
        self.until(|info| info.state != JobState::Running).await;
        self.info()
    }
}

/// A job that has just been started. Await it for its outcome; if it is dropped, the job goes on.
pub struct Started<T> {
    job: Job,
    outcome: BoxFuture<'static, Result<T>>,
}

impl<T> Started<T> {
    /// `outcome` must only fetch the result of work that runs by itself.
    pub fn new(job: Job, outcome: impl Future<Output = Result<T>> + Send + 'static) -> Self {
        Self { job, outcome: outcome.boxed() }
    }

    pub fn job(&self) -> &Job {
        &self.job
    }
}

impl<T> Future for Started<T> {
    type Output = Result<T>;

    fn poll(
        mut self: std::pin::Pin<&mut Self>,
        context: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Result<T>> {
        self.outcome.poll_unpin(context)
    }
}

impl<T> std::fmt::Debug for Started<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Started").field("job", &self.job.id()).finish_non_exhaustive()
    }
}

/// The jobs of one engine.
#[derive(Default)]
pub(crate) struct Jobs(Mutex<Table>);

#[derive(Default)]
struct Table {
    all: BTreeMap<JobId, Job>,
    /// In the order of their ends.
    ended: VecDeque<JobId>,
    last_id: u64,
    totals: Vec<JobTotal>,
}

impl Table {
    fn total(&mut self, kind: JobKind, state: JobState) -> &mut JobTotal {
        let known = self.totals.iter().position(|total| (total.kind, total.state) == (kind, state));
        let position = known.unwrap_or_else(|| {
            self.totals.push(JobTotal { kind, state, count: 0, last_at: None });
            self.totals.len() - 1
        });
        &mut self.totals[position]
    }
}

impl Jobs {
    fn add(&self, kind: JobKind, object: String, rate_limit: u64) -> Result<Job> {
        let mut table = self.0.lock();
        if table.all.len() - table.ended.len() >= MAX_RUNNING {
            let message = format!("{MAX_RUNNING} jobs are running; wait for one to end, or cancel one");
            return Err(Error::new(Code::OUT_OF_RESOURCES, message));
        }
        table.last_id += 1;
        let id = JobId(table.last_id);
        let info = JobInfo {
            id,
            kind,
            object,
            state: JobState::Running,
            phase: "starting",
            done_bytes: 0,
            total_bytes: None,
            rate_limit: NonZeroU64::new(rate_limit).map(u64::from),
            cancel_requested: false,
            started_at: crate::core::host::unix_seconds(),
            elapsed_seconds: 0.0,
            result: None,
            error: None,
        };
        let state = Mutex::new(State { info, owed_bytes: 0, paid_until: None });
        let job = Job(Arc::new(Record { state, began: Instant::now(), changed: Notify::new() }));
        table.all.insert(id, job.clone());
        Ok(job)
    }

    /// Only the first call for a job counts.
    fn end(&self, job: &Job, outcome: Result<serde_json::Value, &Error>) {
        let mut table = self.0.lock();
        job.steer(|State { info, .. }| {
            (info.phase, info.elapsed_seconds) = ("ended", job.0.began.elapsed().as_secs_f64());
            match outcome {
                Ok(result) => {
                    (info.state, info.total_bytes) = (JobState::Done, Some(info.done_bytes));
                    info.result = Some(result).filter(|result| !result.is_null());
                }
                Err(error) => {
                    let cancelled = error.code() == Code::QUERY_INTERRUPTED;
                    info.state = if cancelled { JobState::Cancelled } else { JobState::Failed };
                    info.error = Some(error.into());
                }
            }
            table.ended.push_back(info.id);
            let total = table.total(info.kind, info.state);
            (total.count, total.last_at) =
                (total.count + 1, Some(info.started_at + info.elapsed_seconds as u64));
        });
        if table.ended.len() > MAX_ENDED
            && let Some(oldest) = table.ended.pop_front()
        {
            table.all.remove(&oldest);
        }
    }
}

impl Engine {
    /// The running jobs and the last 100 that have ended, oldest first.
    pub fn jobs(&self) -> Vec<JobInfo> {
        self.shared.jobs.0.lock().all.values().map(Job::info).collect()
    }

    /// For each kind of job and each way to end, how many have since the start.
    pub fn job_totals(&self) -> Vec<JobTotal> {
        let (mut table, ends) =
            (self.shared.jobs.0.lock(), [JobState::Done, JobState::Failed, JobState::Cancelled]);
        JobKind::ALL.iter().flat_map(|&kind| ends.map(|state| *table.total(kind, state))).collect()
    }

    /// Error 1094 if there is no such job, or it has been forgotten.
    pub fn job(&self, id: JobId) -> Result<Job> {
        self.shared.jobs.0.lock().all.get(&id).cloned().ok_or_else(|| {
            let message =
                format!("there is no job {id}; only the last {MAX_ENDED} that ended are remembered");
            Error::new(Code::NO_SUCH_THREAD, message)
        })
    }

    /// Lists work of the caller's own as a job.
    pub fn begin_job(
        &self,
        kind: JobKind,
        object: impl Into<String>,
        options: JobOptions,
    ) -> Result<Progress> {
        self.shared.begin_job(kind, object.into(), options)
    }
}
