//! `/v1/databases`

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use ringspace_storage::{Code, Engine};
use serde::Deserialize;
use serde_json::{Value, json};

use super::body::Json;
use super::error::{ApiError, Result};
use super::parameters::{Name, NoParameters, Parameters};
use super::{Api, ok, reply};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Creation {
    name: String,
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

fn summary(engine: &Engine, name: &str) -> Value {
    json!({"name": name, "tables": engine.tables_in(name).len()})
}

pub(super) async fn list(State(api): Api, mut parameters: Parameters) -> Result<Response> {
    let (engine, page) = (api.engine()?, parameters.page()?);
    parameters.finish()?;
    let mut names = engine.databases();
    names.retain(|name| Some(name) > page.after.as_ref());
    let next = page.cut(&mut names, String::clone);
    let databases: Vec<_> = names.iter().map(|name| summary(engine, name)).collect();
    ok(&json!({"databases": databases, "next": next}))
}

pub(super) async fn create(State(api): Api, _: NoParameters, Json(new): Json<Creation>) -> Result<Response> {
    let engine = api.engine()?;
    engine.create_database(&new.name).await?;
    reply(StatusCode::CREATED, &summary(engine, &new.name))
}

pub(super) async fn describe(State(api): Api, Name(name): Name, _: NoParameters) -> Result<Response> {
    let engine = api.engine()?;
    require(engine, &name)?;
    ok(&summary(engine, &name))
}

pub(super) async fn remove(State(api): Api, Name(name): Name, _: NoParameters) -> Result<Response> {
    ok(&json!({"dropped_tables": api.engine()?.drop_database(&name).await?}))
}
