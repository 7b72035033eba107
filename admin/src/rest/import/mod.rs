//! `POST …/import`: replaces a table's rows with those of an uploaded tablespace.

mod unpack;

use axum::extract::State;
use axum::response::Response;
use ringspace_format::PageNo;
use ringspace_format::row::RowBatch;
use ringspace_offline::file;
use ringspace_offline::table::{Import, Selection};
use ringspace_storage::{Load, Table};
use serde::Serialize;
use tokio::sync::mpsc;
use unpack::Unpacked;
use utoipa::ToSchema;

use super::body::Upload;
use super::error::{ApiError, Result};
use super::parameters::{Parameters, TablePath};
use super::routes::Binary;
use super::scratch::Scratch;
use super::{Api, blocking, ok};

const BATCHES_AHEAD: usize = 2;

#[derive(Serialize, ToSchema)]
struct Imported {
    rows: u64,
    warnings: Vec<String>,
}

/// What a file tells besides its rows.
struct Findings {
    notes: Vec<String>,
    next_auto_increment: u64,
}

/// Runs on a thread of its own.
fn read_rows(
    files: &Unpacked,
    selection: &Selection,
    table: &Table,
    batches: &mpsc::Sender<RowBatch>,
) -> Result<Findings, file::Error> {
    let import = Import::open(&files.tablespace(), selection, table.definition())?;
    let outcome = import.read(|batch| {
        batches.blocking_send(batch).map_err(|_| file::Error::Io(std::io::ErrorKind::BrokenPipe.into()))
    })?;
    let notes = files.notes.iter().chain(&outcome.notes).map(|note| files.in_clients_terms(note)).collect();
    Ok(Findings { notes, next_auto_increment: import.next_auto_increment() })
}

async fn fill(load: &mut Load, files: Unpacked, selection: Selection) -> Result<Vec<String>> {
    let ((sender, mut batches), table) = (mpsc::channel(BATCHES_AHEAD), load.table().clone());
    let reading = blocking(move || {
        read_rows(&files, &selection, &table, &sender).map_err(|error| {
            let cause = files.in_clients_terms(&error.to_string());
            let remedy = match error {
                file::Error::NotTablespace(_) => "; send an .ibd file or a tar, uncompressed",
                _ => "",
            };
            ApiError::of_upload(&error, format_args!("cannot import into {}: {cause}{remedy}", table.name()))
        })
    });
    while let Some(batch) = batches.recv().await {
        load.push(batch, None).await?;
    }
    let findings = reading.await?;
    load.raise_auto_increment(findings.next_auto_increment);
    Ok(findings.notes)
}

/// Replace a table's rows with those of an .ibd file, bare or in a tar
#[utoipa::path(post, path = "/v1/tables/{db}/{table}/import",
    params(("table" = Option<String>, Query, description = "Which table of a shared tablespace, by name"),
        ("root-page" = Option<u32>, Query, description = "Which table, by the root of its clustered index")),
    request_body(content((Binary = "application/octet-stream"), (Binary = "application/x-tar"))),
    responses((status = 200, description = "The rows were replaced", body = Imported)))]
pub(super) async fn import(
    State(api): Api,
    TablePath(name): TablePath,
    mut parameters: Parameters,
    mut upload: Upload,
) -> Result<Response> {
    let mut selection = Selection::default();
    selection.table = parameters.text("table")?;
    selection.root_page = parameters.parsed("root-page")?.map(PageNo);
    parameters.finish()?;
    if upload.media_type.starts_with("multipart/") {
        return Err(ApiError::unsupported_media("send the file itself as the body, not a form"));
    }
    let (engine, limit) = (api.engine()?, api.settings().max_import_bytes);
    engine.table(&name)?;
    upload.limit_to(limit, "raise max_import_size")?;
    let scratch = Scratch::create(engine.datadir(), api.bulk_turn().await?)?;
    // The table is locked only once the whole body is here.
    let files = unpack::receive(upload, scratch).await?;
    selection.schema = files.schema();
    let mut load = engine.replace_rows(name).await?;
    match fill(&mut load, files, selection).await {
        Ok(notes) => ok(&Imported { rows: load.finish().await?, warnings: notes }),
        Err(error) => {
            load.abort().await;
            Err(error)
        }
    }
}
