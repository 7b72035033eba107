//! `/v1/jobs`, and what the routes that start a job share.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use ringspace_storage::{Code, Job, JobId, JobInfo, JobOptions, Started};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::body::Json;
use super::error::{ApiError, Result};
use super::parameters::{NoParameters, Parameters};
use super::processes::Caller;
use super::{Api, Shared, ok, reply};
use crate::settings::value;

/// The parameter of a route whose job lasts as long as its request.
#[derive(IntoParams)]
#[into_params(parameter_in = Query, rename_all = "kebab-case")]
pub(super) struct Throttle {
    /// Bytes a second, such as `20M`; 0 for no limit. The default is the setting `job_rate_limit`.
    #[param(value_type = Option<String>, pattern = "^[0-9]{1,6}[KMGTkmgt]?$")]
    rate_limit: Option<u64>,
}

impl Throttle {
    pub(super) fn take(parameters: &mut Parameters) -> Result<Self> {
        Ok(Self { rate_limit: parameters.with("rate-limit", value::size)? })
    }

    pub(super) fn options(&self) -> JobOptions {
        let mut options = JobOptions::default();
        options.rate_limit = self.rate_limit;
        options
    }
}

/// The parameter of a route whose job goes on by itself.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Waiting {
    /// If false, the answer is 202 with the job as soon as that has started.
    #[param(required = false, default = true)]
    wait: bool,
}

/// Both parameters. Describe them with `params(Throttle, Waiting)`.
pub(super) struct Launch {
    pub(super) options: JobOptions,
    waiting: Waiting,
}

impl<S: Sync> FromRequestParts<S> for Launch {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let mut parameters = Parameters::from_request_parts(parts, state).await?;
        let options = Throttle::take(&mut parameters)?.options();
        let waiting = Waiting { wait: parameters.with("wait", value::switch)?.unwrap_or(true) };
        parameters.finish().map(|()| Self { options, waiting })
    }
}

impl Launch {
    /// Answers with what `describe` makes of the job's outcome, or at once with the job.
    pub(super) async fn finish<T, F: Future<Output: Serialize>>(
        self,
        started: Started<T>,
        describe: impl FnOnce(T) -> F,
    ) -> Result<Response> {
        if self.waiting.wait {
            let outcome = started.await?;
            return ok(&describe(outcome).await);
        }
        let location = [(header::LOCATION, format!("/v1/jobs/{}", started.job().id()))];
        Ok((location, reply(StatusCode::ACCEPTED, &started.job().info())?).into_response())
    }
}

/// The job that the `{id}` of a route names.
pub(super) struct NamedJob(Job);

impl FromRequestParts<Arc<Shared>> for NamedJob {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Shared>) -> Result<Self> {
        let no_number =
            |_| ApiError::new(Code::NO_SUCH_THREAD, "a job's id is a number; /v1/jobs lists them");
        let Path(id) = Path::from_request_parts(parts, &()).await.map_err(no_number)?;
        Ok(Self(api.engine()?.job(JobId(id))?))
    }
}

#[derive(Serialize, ToSchema)]
struct JobList {
    jobs: Vec<JobInfo>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct JobChange {
    rate_limit: Rate,
}

/// Bytes a second; 0 for no limit.
#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "rate_limit is a number of bytes a second, or text such as \"20M\"")]
enum Rate {
    Bytes(u64),
    /// Such as `20M`.
    Text(String),
}

fn shown_to(caller: Caller, mut job: JobInfo) -> JobInfo {
    job.error.iter_mut().for_each(|error| error.message = caller.role.view_of_job_error(error));
    job
}

/// List the running jobs and the last 100 that have ended
#[utoipa::path(get, path = "/v1/jobs",
    responses((status = 200, description = "The jobs, oldest first", body = JobList)))]
pub(super) async fn list(State(api): Api, caller: Caller, _: NoParameters) -> Result<Response> {
    ok(&JobList { jobs: api.engine()?.jobs().into_iter().map(|job| shown_to(caller, job)).collect() })
}

/// Describe a job
#[utoipa::path(get, path = "/v1/jobs/{id}", params(("id" = u64, Path)),
    responses((status = 200, description = "The job", body = JobInfo)))]
pub(super) async fn describe(NamedJob(job): NamedJob, caller: Caller, _: NoParameters) -> Result<Response> {
    ok(&shown_to(caller, job.info()))
}

/// Give a running job another rate limit
#[utoipa::path(patch, path = "/v1/jobs/{id}", params(("id" = u64, Path)), request_body = JobChange,
    responses((status = 200, description = "The job", body = JobInfo)))]
pub(super) async fn throttle(
    NamedJob(job): NamedJob,
    _: NoParameters,
    Json(change): Json<JobChange>,
) -> Result<Response> {
    job.set_rate_limit(match change.rate_limit {
        Rate::Bytes(bytes) => bytes,
        Rate::Text(text) => value::size(&text)
            .map_err(|expected| ApiError::bad_request(format_args!("rate_limit is {expected}")))?,
    });
    ok(&job.info())
}

/// Cancel a job, and wait until it has stopped
#[utoipa::path(delete, path = "/v1/jobs/{id}", params(("id" = u64, Path)),
    responses((status = 200, description = "The job; its state is `done` if it was too late", body = JobInfo)))]
pub(super) async fn cancel(NamedJob(job): NamedJob, _: NoParameters) -> Result<Response> {
    job.cancel();
    ok(&job.ended().await)
}
