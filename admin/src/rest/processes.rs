//! `/v1/processes`: who is connected, and how a request takes its place among them.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Request, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use ringspace_sql::process::{Kill, Process, Role, Running, excerpt};
use serde::Serialize;
use utoipa::ToSchema;

use super::error::{ApiError, Result};
use super::parameters::{Name, NoParameters, Parameters};
use super::{Api, Shared, ok};

tokio::task_local! {
    static REQUEST: Arc<Running>;
}

/// Who has sent a request that the gate has admitted.
#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub(super) role: Role,
    pub(super) peer: SocketAddr,
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts.extensions.get().copied().ok_or_else(|| ApiError::internal("a public route has no caller"))
    }
}

impl Caller {
    pub(super) fn enlist(self, api: &Shared) -> Process {
        api.service.processes.enlist(self.peer.to_string(), Some(self.role))
    }
}

/// Serves a request as an entry of the list, which `KILL` ends as if its client had hung up.
pub(super) async fn run_listed(api: &Shared, caller: Caller, request: Request, next: Next) -> Response {
    let text = format!("{} {}", request.method(), request.uri().path());
    let running = Arc::new(caller.enlist(api).begin(excerpt(text.as_bytes())));
    let handler = REQUEST.scope(Arc::clone(&running), running.as_requester(next.run(request)));
    running.unless_killed(handler).await.unwrap_or_else(|error| {
        ApiError::new(error.code(), format_args!("{error}; a commit or DDL that had begun goes on"))
            .into_response()
    })
}

/// For work that outlasts the handler: it keeps the request in the list, and ends when that is killed.
pub(super) fn killed() -> impl Future<Output = ApiError> + Send + 'static {
    let running = REQUEST.try_with(Arc::clone).ok();
    async move {
        let Some(running) = running else { return std::future::pending().await };
        let Err(error) = running.unless_killed(std::future::pending::<std::convert::Infallible>()).await;
        error.into()
    }
}

#[derive(Serialize, ToSchema)]
struct ProcessEntry {
    id: u64,
    user: &'static str,
    host: String,
    database: Option<String>,
    /// `Connect`, `Query`, `Sleep` or `Killed`.
    command: &'static str,
    /// How long it has been running or idle.
    seconds: f64,
    in_transaction: bool,
    /// The start of its statement or request. The monitoring token is not shown it.
    statement: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ProcessList {
    processes: Vec<ProcessEntry>,
}

/// List the MySQL connections, SQL sessions and requests in flight
#[utoipa::path(get, path = "/v1/processes",
    responses((status = 200, description = "All of them, oldest first", body = ProcessList)))]
pub(super) async fn list(State(api): Api, caller: Caller, _: NoParameters) -> Result<Response> {
    let entries = api.service.processes.list(caller.role).into_iter().map(|process| ProcessEntry {
        id: process.id,
        user: process.user,
        host: process.host,
        database: process.database,
        command: process.command,
        seconds: process.time.as_secs_f64(),
        in_transaction: process.in_transaction,
        statement: process.statement.as_deref().map(String::from),
    });
    ok(&ProcessList { processes: entries.collect() })
}

/// End a connection, session or request, and roll it back
#[utoipa::path(delete, path = "/v1/processes/{id}",
    params(("id" = u64, Path),
        ("query" = Option<bool>, Query, description = "End only its present statement, as `KILL QUERY` does")),
    responses((status = 204, description = "It has been told to end")))]
pub(super) async fn kill(State(api): Api, Name(id): Name, mut parameters: Parameters) -> Result<StatusCode> {
    let what = if parameters.switch("query")? { Kill::Query } else { Kill::Connection };
    parameters.finish()?;
    let id = id.parse().map_err(|_| ApiError::bad_request("an id is a number from /v1/processes"))?;
    api.service.processes.kill(id, what)?;
    Ok(StatusCode::NO_CONTENT)
}
