//! The view of the engine's jobs.

use super::{Listing, Need, Request, push};
use crate::error::Result;

pub(super) const JOBS: &str = "ID#, KIND, OBJECT=, STATE, PHASE, DONE_BYTES#, TOTAL_BYTES#, RATE_LIMIT#, \
    CANCEL_REQUESTED#, STARTED_AT#, ELAPSED_MS#, RESULT, ERROR_CODE#, ERROR_MESSAGE";

pub(super) fn jobs(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for job in request.engine.jobs() {
        let error = job.error.as_ref();
        let role = request.planner.session.role();
        push!(listing;
            job.id.0, job.kind.to_string(), job.object, job.state.to_string(), job.phase, job.done_bytes,
            job.total_bytes, job.rate_limit, job.cancel_requested, job.started_at,
            (job.elapsed_seconds * 1000.0) as u64, job.result.map(|result| result.to_string()),
            error.map(|error| error.code), error.map(|error| role.view_of_job_error(error)),
        )?;
    }
    Ok(None)
}
