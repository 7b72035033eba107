//! What is told of a job.

use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

use crate::error::Error;

/// Counts from 1 at each start of the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct JobId(pub u64);

impl fmt::Display for JobId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum JobKind {
    /// A rebuild that names a tablespace.
    Move,
    Rebuild,
    Shrink,
    Export,
    Backup,
    Scrub,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum JobState {
    Running,
    Done,
    Failed,
    Cancelled,
}

impl JobKind {
    pub const ALL: &[Self] =
        &[Self::Move, Self::Rebuild, Self::Shrink, Self::Export, Self::Backup, Self::Scrub];
}

/// The jobs of one kind that have ended in one way.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct JobTotal {
    pub kind: JobKind,
    pub state: JobState,
    pub count: u64,
    /// When the last of them ended, in seconds since 1970.
    pub last_at: Option<u64>,
}

/// As in JSON.
impl fmt::Display for JobKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// As in JSON.
impl fmt::Display for JobState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// How a job is to run.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct JobOptions {
    /// In bytes a second; zero for none. The default is the setting `job_rate_limit`.
    pub rate_limit: Option<u64>,
}

/// A job at one moment.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Job)]
#[non_exhaustive]
pub struct JobInfo {
    #[schema(value_type = u64)]
    pub id: JobId,
    pub kind: JobKind,
    /// The table, tablespace or directory that it works on.
    pub object: String,
    pub state: JobState,
    /// What it is doing, in a few words.
    pub phase: &'static str,
    pub done_bytes: u64,
    /// An estimate while the job runs, and never below `done_bytes`.
    pub total_bytes: Option<u64>,
    /// In bytes a second.
    pub rate_limit: Option<u64>,
    pub cancel_requested: bool,
    /// In seconds since 1970.
    pub started_at: u64,
    pub elapsed_seconds: f64,
    /// What a job that is done has to tell; that depends on its kind.
    #[schema(value_type = Option<Object>)]
    pub result: Option<serde_json::Value>,
    pub error: Option<JobError>,
}

/// Why a job failed or stopped.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct JobError {
    pub code: u16,
    pub name: &'static str,
    pub message: String,
}

impl From<&Error> for JobError {
    fn from(error: &Error) -> Self {
        Self { code: error.code().number, name: error.code().name, message: error.message().to_owned() }
    }
}
