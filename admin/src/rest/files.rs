//! `/v1/tablespaces/{name}/files`: the byte files inside a general tablespace.

use std::ops::Range;

use axum::extract::State;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use ringspace_storage::{FileInfo, FileReader, FileWriter, IfMissing, MAX_FILE_BYTES};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::body::{Json, Upload};
use super::error::{ApiError, Result};
use super::parameters::{FilePath, Name, NoParameters, Page, Parameters};
use super::routes::Binary;
use super::stream::{self, Producer, Sink};
use super::{Api, Shared, ok, reply};
use crate::settings::value;

const READ_BYTES: u64 = 512 << 10;

#[derive(Serialize, ToSchema)]
#[schema(as = ByteFile)]
struct Description {
    name: String,
    space_id: u32,
    file_id: u64,
    size_bytes: u64,
    /// Counts the changes to the file.
    generation: u64,
}

impl From<FileInfo> for Description {
    fn from(FileInfo { name, handle, size_bytes, generation, .. }: FileInfo) -> Self {
        Self { name, space_id: handle.space.0, file_id: handle.file.0, size_bytes, generation }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = ByteFileList)]
struct List {
    files: Vec<Description>,
    next: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[schema(as = ByteFileChange)]
#[serde(deny_unknown_fields)]
pub(super) struct Resizing {
    #[schema(maximum = 70368744177664_u64)]
    size_bytes: u64,
}

fn entity_tag(file: &FileInfo) -> String {
    format!("\"{}-{}-{}\"", file.handle.space, file.handle.file.0, file.generation)
}

/// Whether a header's list of entity tags has the file's; `None` without the header.
fn is_tagged_in(headers: &HeaderMap, name: HeaderName, file: &FileInfo) -> Option<bool> {
    let (own, mut values) = (entity_tag(file), headers.get_all(name).iter().peekable());
    values.peek()?;
    let mut tags = values.flat_map(|value| value.to_str().unwrap_or_default().split(','));
    Some(file.generation > 0 && tags.any(|tag| ["*", &own].contains(&tag.trim())))
}

fn precondition_failed(file: &FileInfo, why: &str) -> ApiError {
    ApiError::bad_request(format_args!("the file '{}' {why}; nothing was changed", file.name))
        .with_status(StatusCode::PRECONDITION_FAILED)
}

fn check_if_match(headers: &HeaderMap, file: &FileInfo) -> Result<()> {
    match is_tagged_in(headers, header::IF_MATCH, file) {
        Some(false) => Err(precondition_failed(file, "is not the version that If-Match names")),
        _ => Ok(()),
    }
}

/// Locks the file, and then holds the request's conditions against it.
async fn lock(
    api: &Shared,
    path: &FilePath,
    headers: &HeaderMap,
    if_missing: IfMissing,
) -> Result<FileWriter> {
    let writer = api.engine()?.file_writer((&*path.tablespace, &*path.file), if_missing).await?;
    check_if_match(headers, writer.info())?;
    match is_tagged_in(headers, header::IF_NONE_MATCH, writer.info()) {
        Some(true) => Err(precondition_failed(writer.info(), "exists, which If-None-Match rules out")),
        _ => Ok(writer),
    }
}

async fn commit(writer: FileWriter) -> Result<Response> {
    let status = if writer.info().generation == 0 { StatusCode::CREATED } else { StatusCode::OK };
    let file = writer.commit().await?;
    Ok(([(header::ETAG, entity_tag(&file))], reply(status, &Description::from(file))?).into_response())
}

/// List the byte files of a general tablespace
#[utoipa::path(get, path = "/v1/tablespaces/{name}/files", params(Page),
    responses((status = 200, description = "One page", body = List)))]
pub(super) async fn list(State(api): Api, Name(name): Name, mut parameters: Parameters) -> Result<Response> {
    let page = parameters.page()?;
    parameters.finish()?;
    let mut files = api.engine()?.list_files(&name, page.after.as_deref(), page.entries_to_fetch()).await?;
    let next = page.cut(&mut files, |last| last.name.clone());
    ok(&List { files: files.into_iter().map(Description::from).collect(), next })
}

/// Write a byte file or a part of it, all or nothing
#[utoipa::path(put, path = "/v1/tablespaces/{name}/files/{file}",
    params(("offset" = Option<u64>, Query, maximum = 70368744177664_u64,
            description = "Write here, and keep the rest of the file"),
        ("append" = Option<bool>, Query, description = "Write at the end of the file")),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 200, description = "It was changed", body = Description),
        (status = 201, description = "It was created", body = Description)))]
pub(super) async fn write(
    State(api): Api,
    path: FilePath,
    headers: HeaderMap,
    mut parameters: Parameters,
    mut upload: Upload,
) -> Result<Response> {
    let offset = parameters.with("offset", |text| value::number(text, 0..=MAX_FILE_BYTES))?;
    let append = parameters.switch("append")?;
    parameters.finish()?;
    if append && offset.is_some() || headers.contains_key(header::CONTENT_RANGE) {
        return Err(ApiError::bad_request(
            "say where to write with either offset or append, and no Content-Range",
        ));
    }
    upload.limit_to(api.settings().max_import_bytes, "raise max_import_size")?;
    let _turn = upload.turn_if_bulk(&api).await?;
    let mut writer = lock(&api, &path, &headers, IfMissing::Create).await?;
    if offset.is_none() && !append {
        writer.truncate(0).await?;
    }
    let mut offset = offset.unwrap_or(writer.info().size_bytes);
    while let Some(bytes) = upload.next().await? {
        writer.write(offset, &bytes).await?;
        offset += bytes.len() as u64;
    }
    commit(writer).await
}

/// Cut a byte file, or extend it with a hole
#[utoipa::path(patch, path = "/v1/tablespaces/{name}/files/{file}", request_body = Resizing,
    responses((status = 200, description = "It has that size", body = Description)))]
pub(super) async fn resize(
    State(api): Api,
    path: FilePath,
    headers: HeaderMap,
    _: NoParameters,
    Json(new): Json<Resizing>,
) -> Result<Response> {
    let mut writer = lock(&api, &path, &headers, IfMissing::Fail).await?;
    writer.truncate(new.size_bytes).await?;
    commit(writer).await
}

/// Remove a byte file
#[utoipa::path(delete, path = "/v1/tablespaces/{name}/files/{file}",
    responses((status = 204, description = "It was removed")))]
pub(super) async fn remove(
    State(api): Api,
    path: FilePath,
    headers: HeaderMap,
    _: NoParameters,
) -> Result<StatusCode> {
    lock(&api, &path, &headers, IfMissing::Fail).await?.remove().await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The part of a file that a `Range` header asks for, which is empty if the file has none of it. `None` for
/// what HTTP lets a server answer with the whole file: several ranges, other units, or nonsense.
fn wanted_range(text: &str, size: u64) -> Option<Range<u64>> {
    let number = |digits: &str| {
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| digits.parse().unwrap_or(u64::MAX))
    };
    let (unit, range) = text.split_once('=')?;
    match range.trim().split_once('-').filter(|_| unit.eq_ignore_ascii_case("bytes"))? {
        ("", last_bytes) => Some(size.saturating_sub(number(last_bytes)?)..size),
        (first, "") => Some(number(first)?..size),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then_some(first..last.saturating_add(1).min(size))
        }
    }
}

struct Download {
    reader: FileReader,
    range: Range<u64>,
}

impl Producer for Download {
    async fn produce(mut self, sink: &mut Sink) -> Result<()> {
        for offset in self.range.clone().step_by(READ_BYTES as usize) {
            let filled = sink.buffer.len();
            sink.buffer.resize(filled + (self.range.end - offset).min(READ_BYTES) as usize, 0);
            if let Err(error) = self.reader.read(offset, &mut sink.buffer[filled..]).await {
                // What is in the buffer is still sent, and must not pass for the file's bytes.
                sink.buffer.truncate(filled);
                return Err(error.into());
            }
            sink.pass_on().await?;
        }
        Ok(())
    }
}

/// Read one version of a byte file, or the part that a Range header names
#[utoipa::path(get, path = "/v1/tablespaces/{name}/files/{file}",
    responses((status = 200, description = "The file", body = Binary, content_type = "application/octet-stream"),
        (status = 206, description = "The part", body = Binary, content_type = "application/octet-stream"),
        (status = 304, description = "If-None-Match names this version")))]
pub(super) async fn read(
    State(api): Api,
    path: FilePath,
    headers: HeaderMap,
    _: NoParameters,
) -> Result<Response> {
    let reader = api.engine()?.file_reader((&*path.tablespace, &*path.file)).await?;
    let (file, size) = (reader.info(), reader.info().size_bytes);
    check_if_match(&headers, file)?;
    let mut described = vec![(header::ETAG, entity_tag(file)), (header::ACCEPT_RANGES, "bytes".into())];
    if is_tagged_in(&headers, header::IF_NONE_MATCH, file) == Some(true) {
        return Ok((StatusCode::NOT_MODIFIED, AppendHeaders(described)).into_response());
    }
    let range =
        headers.get(header::RANGE).filter(|_| is_tagged_in(&headers, header::IF_RANGE, file) != Some(false));
    let (status, range) = match range.and_then(|text| wanted_range(text.to_str().ok()?, size)) {
        None => (StatusCode::OK, 0..size),
        Some(range) if range.is_empty() => {
            let message = format!("the file '{}' has {size} bytes, and none is in the Range", file.name);
            let error = ApiError::bad_request(message).with_status(StatusCode::RANGE_NOT_SATISFIABLE);
            return Ok(([(header::CONTENT_RANGE, format!("bytes */{size}"))], error).into_response());
        }
        Some(range) => {
            described
                .push((header::CONTENT_RANGE, format!("bytes {}-{}/{size}", range.start, range.end - 1)));
            (StatusCode::PARTIAL_CONTENT, range)
        }
    };
    described.extend([
        (header::CONTENT_LENGTH, (range.end - range.start).to_string()),
        // A browser must not take a stored file for one of the service's own pages.
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".into()),
    ]);
    let body = stream::body_of(&api, Download { reader, range }).await?;
    Ok((status, AppendHeaders(described), body).into_response())
}
