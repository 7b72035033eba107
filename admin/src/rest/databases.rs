//! `/v1/databases`

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use ringspace_storage::{Code, Engine};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::body::Json;
use super::error::{ApiError, Result};
use super::parameters::{Name, NoParameters, Page, Parameters};
use super::{Api, ok, reply};

#[derive(Deserialize, ToSchema)]
#[schema(as = NewDatabase)]
#[serde(deny_unknown_fields)]
pub(super) struct Creation {
    name: String,
}

#[derive(Serialize, ToSchema)]
struct Database {
    name: String,
    tables: usize,
}

#[derive(Serialize, ToSchema)]
struct DatabaseList {
    databases: Vec<Database>,
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct DroppedDatabase {
    dropped_tables: usize,
}

pub(super) fn require(engine: &Engine, name: &str) -> Result<()> {
    if engine.has_database(name) {
        return Ok(());
    }
    Err(ApiError::new(
        Code::BAD_DB_ERROR,
        format_args!("there is no database {name:?}; /v1/databases lists them"),
    ))
}

fn summary(engine: &Engine, name: &str) -> Database {
    Database { name: name.into(), tables: engine.tables_in(name).len() }
}

/// List the databases
#[utoipa::path(get, path = "/v1/databases", params(Page),
    responses((status = 200, description = "One page", body = DatabaseList)))]
pub(super) async fn list(State(api): Api, mut parameters: Parameters) -> Result<Response> {
    let (engine, page) = (api.engine()?, parameters.page()?);
    parameters.finish()?;
    let mut names = engine.databases();
    names.retain(|name| Some(name) > page.after.as_ref());
    let next = page.cut(&mut names, String::clone);
    let databases: Vec<_> = names.iter().map(|name| summary(engine, name)).collect();
    ok(&DatabaseList { databases, next })
}

/// Create a database
#[utoipa::path(post, path = "/v1/databases", request_body = Creation,
    responses((status = 201, description = "It was created", body = Database)))]
pub(super) async fn create(State(api): Api, _: NoParameters, Json(new): Json<Creation>) -> Result<Response> {
    let engine = api.engine()?;
    engine.create_database(&new.name).await?;
    reply(StatusCode::CREATED, &summary(engine, &new.name))
}

/// Describe a database
#[utoipa::path(get, path = "/v1/databases/{name}",
    responses((status = 200, description = "The database", body = Database)))]
pub(super) async fn describe(State(api): Api, Name(name): Name, _: NoParameters) -> Result<Response> {
    let engine = api.engine()?;
    require(engine, &name)?;
    ok(&summary(engine, &name))
}

/// Drop a database with all its tables
#[utoipa::path(delete, path = "/v1/databases/{name}",
    responses((status = 200, description = "It was dropped", body = DroppedDatabase)))]
pub(super) async fn remove(State(api): Api, Name(name): Name, _: NoParameters) -> Result<Response> {
    ok(&DroppedDatabase { dropped_tables: api.engine()?.drop_database(&name).await? })
}
