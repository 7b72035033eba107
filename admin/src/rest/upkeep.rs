//! `/v1/backups` and `/v1/scrubs`, which start jobs.

use axum::extract::State;
use axum::response::Response;
use ringspace_storage::{BackupReport, JobInfo, ScrubReport};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Api;
use super::body::Json;
use super::error::Result;
use super::jobs::{Launch, Throttle, Waiting};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewBackup {
    /// An absolute path on the service's host, which is new or empty and outside the data directory.
    directory: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewScrub {
    /// Without it, every tablespace.
    tablespace: Option<String>,
}

/// Back up the instance while it serves
#[utoipa::path(post, path = "/v1/backups", params(Throttle, Waiting), request_body = NewBackup,
    responses((status = 200, description = "The backup is complete and durable", body = BackupReport),
        (status = 202, description = "It has started", body = JobInfo)))]
pub(super) async fn back_up(State(api): Api, launch: Launch, Json(new): Json<NewBackup>) -> Result<Response> {
    let started = api.engine()?.backup(new.directory.as_ref(), launch.options)?;
    launch.finish(started, std::future::ready).await
}

/// Look for damaged pages on the disk
#[utoipa::path(post, path = "/v1/scrubs", params(Throttle, Waiting), request_body = NewScrub,
    responses((status = 200, description = "What it found, damage included", body = ScrubReport),
        (status = 202, description = "It has started", body = JobInfo)))]
pub(super) async fn scrub(State(api): Api, launch: Launch, Json(new): Json<NewScrub>) -> Result<Response> {
    let started = api.engine()?.scrub(new.tablespace.as_deref(), launch.options)?;
    launch.finish(started, std::future::ready).await
}
