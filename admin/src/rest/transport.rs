//! `…/tablespace/…`: transportable tablespaces, for a client that can reach the service's files.

use std::path::PathBuf;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::error::{ApiError, Result};
use super::parameters::{Parameters, TablePath};
use super::partitions::table_sql;
use super::processes::Caller;
use super::{Api, ok};

#[derive(Serialize, ToSchema)]
struct FlushedFiles {
    /// Each `.ibd` and each `.cfg`.
    #[schema(value_type = Vec<String>)]
    files: Vec<PathBuf>,
}

#[derive(Serialize, ToSchema)]
struct ImportedTablespace {
    rows: u64,
    /// The files that were imported without a check against a `.cfg`.
    #[schema(value_type = Vec<String>)]
    without_cfg: Vec<PathBuf>,
    warnings: Vec<String>,
}

fn chosen_partitions(mut parameters: Parameters) -> Result<Option<Vec<String>>> {
    let names = parameters.all("partition");
    parameters.finish().map(|()| Some(names).filter(|names| !names.is_empty()))
}

/// Hold a table's files still for copying, until a named session ends
#[utoipa::path(post, path = "/v1/tables/{db}/{table}/tablespace/flush",
    params(("session" = String, Query, description = "The session that holds the lock")),
    responses((status = 200, description = "The files can be copied", body = FlushedFiles)))]
pub(super) async fn flush(
    State(api): Api,
    caller: Caller,
    TablePath(name): TablePath,
    mut parameters: Parameters,
) -> Result<Response> {
    let session = parameters.text("session")?;
    parameters.finish()?;
    let session = session.ok_or_else(|| {
        ApiError::bad_request(
            "the parameter session must name who holds the lock; DELETE /v1/sessions/NAME frees it",
        )
    })?;
    let mut lease = api.sessions.lease(&api, caller, &session, false).await?;
    let session = lease.session();
    session.execute(format!("FLUSH TABLES {} FOR EXPORT", table_sql(&name))).await?.finish().await?;
    let files = session.export().into_iter().flat_map(|export| export.files());
    let files: Vec<_> = files.flat_map(|file| [file.tablespace.clone(), file.cfg.clone()]).collect();
    if files.is_empty() {
        session.execute("UNLOCK TABLES").await?.finish().await?;
        return Err(ApiError::bad_request(format_args!("{name} shares a tablespace; use its export route")));
    }
    ok(&FlushedFiles { files })
}

/// Delete the files of a table or of partitions, to make way for an import
#[utoipa::path(post, path = "/v1/tables/{db}/{table}/tablespace/discard",
    params(("partition" = Option<Vec<String>>, Query, description = "Only this one; may be repeated")),
    responses((status = 204, description = "They are gone")))]
pub(super) async fn discard(
    State(api): Api,
    TablePath(name): TablePath,
    parameters: Parameters,
) -> Result<StatusCode> {
    api.engine()?.discard_tablespace(name, chosen_partitions(parameters)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Import the files that have been put in the place of discarded ones
#[utoipa::path(post, path = "/v1/tables/{db}/{table}/tablespace/import",
    params(("partition" = Option<Vec<String>>, Query, description = "Only this one; may be repeated")),
    responses((status = 200, description = "The table has their rows", body = ImportedTablespace)))]
pub(super) async fn import(
    State(api): Api,
    TablePath(name): TablePath,
    parameters: Parameters,
) -> Result<Response> {
    let imported = api.engine()?.import_tablespace(name, chosen_partitions(parameters)?).await?;
    ok(&ImportedTablespace {
        rows: imported.rows,
        without_cfg: imported.without_cfg,
        warnings: imported.warnings,
    })
}
