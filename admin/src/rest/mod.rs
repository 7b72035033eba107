//! The REST interface. `docs/rest.md` describes it for its users.

mod body;
mod connection;
mod databases;
mod definition;
mod error;
mod export;
mod files;
mod import;
mod jobs;
mod keys;
mod map;
mod metrics;
mod page;
mod parameters;
mod partitions;
mod processes;
mod routes;
mod row_format;
mod rows_in;
mod rows_out;
mod scratch;
mod search;
mod sessions;
mod sql;
mod status;
mod stream;
mod tables;
mod tablespaces;
mod transport;
mod upkeep;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use error::{ApiError, Result, code};
use processes::Caller;
use ringspace_format::types::Excerpt;
use ringspace_sql::process::Role;
use ringspace_storage::Engine;
use routes::{Audience, Directory, Routes};
pub(crate) use scratch::clear_scratch;
use serde::Serialize;
pub(crate) use sessions::SESSION_ENDED;
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use utoipa_axum::routes;

use crate::service::Service;
use crate::settings::Settings;

/// What every handler gets.
type Api = State<Arc<Shared>>;

struct Shared {
    service: Arc<Service>,
    directory: Directory,
    bulk: Arc<Semaphore>,
    sessions: sessions::Sessions,
    requests: metrics::Requests,
    space: metrics::SpaceCache,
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

    fn authorize(&self, headers: &HeaderMap) -> Result<Role> {
        let tokens = &self.service.ready()?.tokens;
        let offered =
            headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let problem = match offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
            Some((_, offered)) => match tokens.role_of(offered.trim().as_bytes()) {
                Some(role) => return Ok(role),
                None => "the token is wrong",
            },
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
    let (router, directory) = all_routes().finish();
    let shared = Arc::new(Shared {
        directory,
        bulk: Arc::new(Semaphore::new(service.settings.max_bulk_requests)),
        sessions: sessions::Sessions::new(&service.settings),
        requests: metrics::Requests::default(),
        space: metrics::SpaceCache::default(),
        service: Arc::clone(&service),
    });
    let router: Router = router
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(middleware::from_fn_with_state(Arc::clone(&shared), gate))
        .with_state(Arc::clone(&shared));
    tokio::select! {
        () = connection::accept(listener, router, service) => {}
        () = shared.sessions.expire_forever() => {}
    }
}

fn all_routes() -> Routes {
    Routes::new()
        .public(routes!(page::index))
        .public(routes!(page::asset))
        .public(routes!(status::health))
        .public(routes!(status::readiness))
        .monitor(routes!(routes::document))
        .monitor(routes!(metrics::scrape))
        .monitor(routes!(status::status))
        .monitor(routes!(databases::list))
        .admin(routes!(databases::create))
        .monitor(routes!(databases::describe))
        .admin(routes!(databases::remove))
        .monitor(routes!(tablespaces::list))
        .admin(routes!(tablespaces::create))
        .monitor(routes!(tablespaces::describe))
        .admin(routes!(tablespaces::rename, tablespaces::remove))
        .monitor(routes!(map::describe))
        .admin(routes!(tablespaces::shrink))
        .monitor(routes!(files::list))
        .admin(routes!(files::read, files::write, files::resize, files::remove))
        .monitor(routes!(tables::list))
        .admin(routes!(tables::create))
        .monitor(routes!(tables::describe))
        .admin(routes!(tables::relocate, tables::remove))
        .admin(routes!(rows_out::read, rows_in::load))
        .admin(routes!(search::search))
        .admin(routes!(search::optimize))
        .admin(routes!(export::export))
        .admin(routes!(import::import))
        .monitor(routes!(partitions::list))
        .admin(routes!(partitions::change))
        .admin(routes!(transport::flush))
        .admin(routes!(transport::discard))
        .admin(routes!(transport::import))
        .monitor(routes!(jobs::list))
        .monitor(routes!(jobs::describe))
        .admin(routes!(jobs::throttle, jobs::cancel))
        // The session refuses what its role may not do.
        .monitor(routes!(sql::execute))
        .monitor(routes!(processes::list))
        .admin(routes!(processes::kill))
        .admin(routes!(upkeep::back_up))
        .admin(routes!(upkeep::scrub))
        .admin(routes!(sessions::end))
}

/// Every request passes here, whether it has a route or not.
async fn gate(State(api): Api, request: Request, next: Next) -> Response {
    let (started, method) = (Instant::now(), request.method().clone());
    let matched = request.extensions().get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("other", MatchedPath::as_str);
    let response = admit(&api, route, request, next).await.unwrap_or_else(IntoResponse::into_response);
    api.requests.record(route, &method, response.status(), started.elapsed());
    response
}

async fn admit(api: &Shared, route: &str, mut request: Request, next: Next) -> Result<Response> {
    let rules = api.directory.rules(route, request.method());
    let audience = rules.map(|rules| rules.audience);
    if let Some(rules) = rules {
        request.extensions_mut().insert(rules.clone());
    }
    if audience == Some(Audience::Public) || api.directory.is_public(route) {
        return Ok(next.run(request).await);
    }
    let peer = *request.extensions().get::<SocketAddr>().expect("the connection has added it");
    let caller = Caller { role: api.authorize(request.headers())?, peer };
    request.extensions_mut().insert(caller);
    match (audience, caller.role) {
        (Some(Audience::Admin), Role::Admin) => Ok(processes::run_listed(api, caller, request, next).await),
        (Some(Audience::Admin), _) => Err(ApiError::forbidden()),
        _ => Ok(next.run(request).await),
    }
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
