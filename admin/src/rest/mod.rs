//! The REST interface. `docs/rest.md` describes it for its users.

mod body;
mod connection;
mod databases;
mod definition;
mod error;
mod export;
mod import;
mod keys;
mod metrics;
mod parameters;
mod rows_in;
mod rows_out;
mod scratch;
mod sessions;
mod sql;
mod status;
mod stream;
mod tables;
mod tablespaces;

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use error::{ApiError, Result, code};
use ringspace_format::types::Excerpt;
use ringspace_storage::Engine;
pub(crate) use scratch::clear_scratch;
use serde::Serialize;
pub(crate) use sessions::SESSION_ENDED;
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::service::Service;
use crate::settings::Settings;

/// The routes that need no token, and answer while the engine recovers.
const PROBES: [&str; 2] = ["/healthz", "/readyz"];

/// What every handler gets.
type Api = State<Arc<Shared>>;

struct Shared {
    service: Arc<Service>,
    bulk: Arc<Semaphore>,
    sessions: sessions::Sessions,
    requests: metrics::Requests,
}

/// One of the `max_bulk_requests` places. It must outlive the memory and the files of its request.
type BulkTurn = Arc<OwnedSemaphorePermit>;

impl Shared {
    fn settings(&self) -> &Settings {
        &self.service.settings
    }

    fn engine(&self) -> Result<&Engine> {
        Ok(&self.service.ready()?.engine)
    }

    async fn bulk_turn(&self) -> Result<BulkTurn> {
        let turn = Arc::clone(&self.bulk).acquire_owned();
        match tokio::time::timeout(self.settings().bulk_wait_timeout, turn).await {
            Ok(Ok(permit)) => Ok(Arc::new(permit)),
            _ => Err(ApiError::new(
                code::CON_COUNT_ERROR,
                "too many bulk requests are running; try again later, or raise max_bulk_requests",
            )),
        }
    }

    fn authorize(&self, headers: &HeaderMap) -> Result<()> {
        let token = &self.service.ready()?.token;
        let offered =
            headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let problem = match offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
            Some((_, offered)) if token.matches(offered.trim().as_bytes()) => return Ok(()),
            Some(_) => "the token is wrong",
            None => "the request lacks the header `Authorization: Bearer TOKEN`",
        };
        Err(ApiError::new(
            code::ACCESS_DENIED_ERROR,
            format_args!(
                "{problem}; use the service's RINGSPACE_TOKEN, or admin.token in its data directory"
            ),
        ))
    }
}

/// Serves until the service stops and its requests have ended or been cut off.
pub(crate) async fn serve(listener: TcpListener, service: Arc<Service>) {
    let shared = Arc::new(Shared {
        bulk: Arc::new(Semaphore::new(service.settings.max_bulk_requests)),
        sessions: sessions::Sessions::new(&service.settings),
        requests: metrics::Requests::default(),
        service: Arc::clone(&service),
    });
    tokio::select! {
        () = connection::accept(listener, router(&shared), service) => {}
        () = shared.sessions.expire_forever() => {}
    }
}

fn router(shared: &Arc<Shared>) -> Router {
    Router::new()
        .route("/healthz", get(status::health))
        .route("/readyz", get(status::readiness))
        .route("/metrics", get(metrics::scrape))
        .route("/v1/status", get(status::status))
        .route("/v1/databases", get(databases::list).post(databases::create))
        .route("/v1/databases/{name}", get(databases::describe).delete(databases::remove))
        .route("/v1/tablespaces", get(tablespaces::list).post(tablespaces::create))
        .route(
            "/v1/tablespaces/{name}",
            get(tablespaces::describe).patch(tablespaces::rename).delete(tablespaces::remove),
        )
        .route("/v1/tables", get(tables::list).post(tables::create))
        .route(
            "/v1/tables/{db}/{table}",
            get(tables::describe).patch(tables::relocate).delete(tables::remove),
        )
        .route("/v1/tables/{db}/{table}/rows", get(rows_out::read).post(rows_in::load))
        .route("/v1/tables/{db}/{table}/export", get(export::export))
        .route("/v1/tables/{db}/{table}/import", post(import::import))
        .route("/v1/sql", post(sql::execute))
        .route("/v1/sessions/{name}", delete(sessions::end))
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(middleware::from_fn_with_state(Arc::clone(shared), gate))
        .with_state(Arc::clone(shared))
}

/// Every request passes here, so a new route is closed until it is named among the probes.
async fn gate(State(api): Api, request: Request, next: Next) -> Response {
    let (started, method) = (Instant::now(), request.method().clone());
    let matched = request.extensions().get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("other", MatchedPath::as_str);
    let admitted = if PROBES.contains(&route) { Ok(()) } else { api.authorize(request.headers()) };
    let response = match admitted {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    };
    api.requests.record(route, &method, response.status(), started.elapsed());
    response
}

async fn no_route(uri: Uri) -> ApiError {
    let path = Excerpt(uri.path().as_bytes());
    ApiError::new(
        code::UNKNOWN_COM_ERROR,
        format_args!("there is no route {path}; write a / in a name as %2F"),
    )
}

async fn wrong_method(method: Method, route: MatchedPath) -> ApiError {
    let (method, route) = (Excerpt(method.as_str().as_bytes()), route.as_str());
    let message = format!("{route} does not take the method {method}; the Allow header lists those it does");
    ApiError::new(code::UNKNOWN_COM_ERROR, message).with_status(StatusCode::METHOD_NOT_ALLOWED)
}

fn reply(status: StatusCode, value: &impl Serialize) -> Result<Response> {
    let mut text = serde_json::to_vec(value).map_err(ApiError::internal)?;
    text.push(b'\n');
    Ok((status, [(header::CONTENT_TYPE, "application/json")], text).into_response())
}

fn ok(value: &impl Serialize) -> Result<Response> {
    reply(StatusCode::OK, value)
}

/// Starts work that blocks, at once, on a thread that may.
fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let task = tokio::task::spawn_blocking(work);
    async { task.await.map_err(ApiError::internal)? }
}
