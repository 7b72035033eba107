//! `/v1/tablespaces`

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use ringspace_storage::{
    DataFile, Engine, JobInfo, Shrunk, TablespaceInfo, TablespaceOptions, TablespaceUsage,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::body::Json;
use super::error::{ApiError, Result};
use super::jobs::{Launch, Throttle, Waiting};
use super::parameters::{Name, NoParameters, Page, Parameters};
use super::routes::Null;
use super::{Api, ok, reply};
use crate::settings::value;

#[derive(Deserialize, ToSchema)]
#[schema(as = NewTablespace)]
#[serde(deny_unknown_fields)]
pub(super) struct Creation {
    name: String,
    datafile: Option<String>,
    /// A number, or text such as `16K`.
    file_block_size: Option<Value>,
    /// Likewise: the file's first size, and the step in which it grows.
    autoextend_size: Option<Value>,
}

/// One of the two.
#[derive(Deserialize, ToSchema)]
#[schema(as = TablespaceChange)]
#[serde(deny_unknown_fields)]
pub(super) struct Change {
    name: Option<String>,
    /// A number, or text such as `64M`.
    autoextend_size: Option<Value>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = TablespaceList)]
struct List {
    tablespaces: Vec<TablespaceInfo>,
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Tablespace)]
struct Description {
    #[serde(flatten)]
    info: TablespaceInfo,
    files: Vec<DataFile>,
    #[serde(flatten)]
    state: FileState,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum FileState {
    Online {
        #[serde(flatten)]
        usage: TablespaceUsage,
        offline: Null,
    },
    Offline {
        /// Why the file cannot be read.
        offline: String,
    },
}

async fn description(engine: &Engine, name: &str) -> Result<Description> {
    let info = engine.tablespace(name)?;
    let state = match engine.tablespace_usage(info.id).await {
        Ok(usage) => FileState::Online { usage, offline: Null },
        Err(error) => FileState::Offline { offline: error.to_string() },
    };
    Ok(Description { files: engine.data_files(info.id), info, state })
}

/// A field that holds a size, as a number or as text with a unit.
pub(super) fn size_in(field: &str, size: Option<Value>) -> Result<Option<u64>> {
    let bytes = size.map(|size| match size {
        Value::String(text) => value::size(&text),
        other => value::size(&other.to_string()),
    });
    bytes.transpose().map_err(|expected| ApiError::bad_request(format_args!("{field} is {expected}")))
}

/// List the tablespaces
#[utoipa::path(get, path = "/v1/tablespaces", params(Page),
    responses((status = 200, description = "One page", body = List)))]
pub(super) async fn list(State(api): Api, mut parameters: Parameters) -> Result<Response> {
    let page = parameters.page()?;
    parameters.finish()?;
    let mut tablespaces = api.engine()?.tablespaces(page.after.as_deref(), page.entries_to_fetch());
    let next = page.cut(&mut tablespaces, |last| last.name.clone());
    ok(&List { tablespaces, next })
}

/// Create a general tablespace
#[utoipa::path(post, path = "/v1/tablespaces", request_body = Creation,
    responses((status = 201, description = "It was created", body = Description)))]
pub(super) async fn create(State(api): Api, _: NoParameters, Json(new): Json<Creation>) -> Result<Response> {
    let mut options = TablespaceOptions::default();
    options.datafile = new.datafile;
    options.file_block_size = size_in("file_block_size", new.file_block_size)?;
    options.autoextend_size = size_in("autoextend_size", new.autoextend_size)?;
    let engine = api.engine()?;
    engine.create_tablespace(&new.name, options).await?;
    reply(StatusCode::CREATED, &description(engine, &new.name).await?)
}

/// Describe a tablespace
#[utoipa::path(get, path = "/v1/tablespaces/{name}",
    responses((status = 200, description = "The tablespace", body = Description)))]
pub(super) async fn describe(State(api): Api, Name(name): Name, _: NoParameters) -> Result<Response> {
    ok(&description(api.engine()?, &name).await?)
}

/// Rename a tablespace, or change how its file grows
#[utoipa::path(patch, path = "/v1/tablespaces/{name}", request_body = Change,
    responses((status = 200, description = "It was changed", body = Description)))]
pub(super) async fn rename(
    State(api): Api,
    Name(name): Name,
    _: NoParameters,
    Json(new): Json<Change>,
) -> Result<Response> {
    let engine = api.engine()?;
    match (&new.name, size_in("autoextend_size", new.autoextend_size)?) {
        (Some(new_name), None) => engine.rename_tablespace(&name, new_name).await?,
        (None, Some(bytes)) => engine.set_autoextend_size(&name, bytes).await?,
        _ => return Err(ApiError::bad_request("give either name or autoextend_size")),
    }
    ok(&description(engine, &new.name.unwrap_or(name)).await?)
}

/// Give a tablespace's free space back to the file system, while it is in use
#[utoipa::path(post, path = "/v1/tablespaces/{name}/shrink", params(Throttle, Waiting),
    responses((status = 200, description = "What the shrink did", body = Shrunk),
        (status = 202, description = "The job has started", body = JobInfo)))]
pub(super) async fn shrink(State(api): Api, Name(name): Name, launch: Launch) -> Result<Response> {
    let started = api.engine()?.start_shrink(&name, launch.options)?;
    launch.finish(started, async |shrunk| shrunk).await
}

/// Drop an empty tablespace
#[utoipa::path(delete, path = "/v1/tablespaces/{name}",
    params(("including-files" = Option<bool>, Query, description = "Drop its byte files with it")),
    responses((status = 204, description = "It was dropped")))]
pub(super) async fn remove(
    State(api): Api,
    Name(name): Name,
    mut parameters: Parameters,
) -> Result<StatusCode> {
    let including_files = parameters.switch("including-files")?;
    parameters.finish()?;
    match including_files {
        true => api.engine()?.drop_tablespace_with_files(&name).await?,
        false => api.engine()?.drop_tablespace(&name).await?,
    }
    Ok(StatusCode::NO_CONTENT)
}
