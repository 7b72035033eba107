//! `POST …/rows`: a body of any size is cut into blocks, parsed on several threads and stored in order.

use std::pin::pin;
use std::sync::LazyLock;

use axum::extract::State;
use axum::response::Response;
use futures_util::{Stream, TryStreamExt, stream};
use ringspace_format::types::Excerpt;
use ringspace_sql::rowtext::{Block, Format, ParsedRows, ReadOptions, RowReader};
use ringspace_storage::{Access, Engine, InsertOptions, Isolation, Load, Table, TableName, Transaction};
use serde::Serialize;
use tokio::sync::{Semaphore, SemaphorePermit};
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::{IntoParams, PartialSchema, ToSchema};

use super::body::Upload;
use super::error::{ApiError, Result};
use super::parameters::{Parameters, TablePath};
use super::{Api, blocking, ok};
use crate::settings::value;

const BLOCK_BYTES: usize = 256 << 10;
/// One thread stores the rows, and more parsers than this would only wait for it.
const MAX_BLOCKS_AHEAD: usize = 8;

/// Asking reads files, which would show in the latency of small requests.
static CPUS: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// What clients send when they have not been told a type. The content decides then.
const VAGUE_MEDIA_TYPES: [&str; 4] =
    ["", "text/plain", "application/octet-stream", "application/x-www-form-urlencoded"];

#[derive(Serialize, ToSchema)]
struct Loaded {
    rows: u64,
    /// `sorted` or `insert`.
    method: &'static str,
    warnings: Vec<String>,
}

/// Describes the reader's options, each of which is a query parameter.
struct ReaderParameters;

impl IntoParams for ReaderParameters {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let describe = |&(name, help): &(&str, &str)| {
            let parameter = ParameterBuilder::new().name(name).parameter_in(ParameterIn::Query);
            parameter.description(Some(help)).schema(Some(String::schema())).build()
        };
        ReadOptions::NAMED.iter().map(describe).collect()
    }
}

enum Destination {
    Sorted(Load),
    Inserts(Transaction, Table),
}

impl Destination {
    async fn open(engine: &Engine, name: TableName, may_sort: bool) -> Result<Self> {
        if may_sort && let Some(load) = engine.load_if_empty(name.clone()).await? {
            return Ok(Self::Sorted(load));
        }
        let mut transaction = engine.begin(Isolation::ReadCommitted);
        let table = transaction.open_table(&name, Access::Write).await?;
        Ok(Self::Inserts(transaction, table))
    }

    fn table(&self) -> &Table {
        match self {
            Self::Sorted(load) => load.table(),
            Self::Inserts(_, table) => table,
        }
    }

    async fn push(&mut self, ParsedRows { rows, lines, .. }: ParsedRows) -> Result<()> {
        match self {
            Self::Sorted(load) => load.push(rows, Some(lines)).await.map_err(load_error),
            Self::Inserts(transaction, table) => {
                let mut options = InsertOptions::default();
                options.bulk = true;
                transaction.insert_with(table, rows, options).await.map(drop).map_err(|error| {
                    match error.row().and_then(|row| lines.get(row as usize)) {
                        Some(&line) => ApiError::new(error.code(), format_args!("line {line}: {error}"))
                            .at_line(Some(line)),
                        None => error.into(),
                    }
                })
            }
        }
    }

    async fn commit(self) -> Result<()> {
        match self {
            Self::Sorted(load) => load.finish().await.map(drop).map_err(load_error),
            Self::Inserts(transaction, _) => Ok(transaction.commit().await?),
        }
    }

    /// Waiting for the rollback spares a client that tries again at once a wait for its own locks.
    async fn abandon(self) {
        match self {
            Self::Sorted(load) => load.abort().await,
            Self::Inserts(transaction, _) => drop(transaction.rollback().await),
        }
    }
}

fn load_error(error: ringspace_storage::Error) -> ApiError {
    let line = error.row();
    ApiError::from(error).at_line(line)
}

fn read_options(parameters: &mut Parameters, upload: &Upload) -> Result<ReadOptions> {
    let mut options = ReadOptions::default();
    options.block_bytes = BLOCK_BYTES;
    options.format = Format::from_media_type(&upload.media_type);
    // Clients add `charset=utf-8` unasked, and a byte-order mark knows better.
    options.encoding = upload.charset.clone().filter(|charset| charset != "utf-8");
    for &(name, _) in ReadOptions::NAMED {
        if let Some(value) = parameters.text(name)? {
            let is_bare_switch = value.is_empty() && ["header", "hex-binary", "trim"].contains(&name);
            options.set(name, if is_bare_switch { "yes" } else { &value })?;
        }
    }
    let is_form = upload.media_type.starts_with("multipart/");
    if is_form || (options.format.is_none() && !VAGUE_MEDIA_TYPES.contains(&&*upload.media_type)) {
        return Err(ApiError::unsupported_media(format_args!(
            "rows cannot be read from {}; send text/csv, text/tab-separated-values or application/x-ndjson",
            Excerpt(upload.media_type.as_bytes())
        )));
    }
    Ok(options)
}

struct Source<'a> {
    upload: Upload,
    reader: &'a mut RowReader,
    at_end: bool,
}

impl Source<'_> {
    async fn next_block(&mut self) -> Result<Option<Block>> {
        loop {
            let block = self.reader.next_block()?;
            if block.is_some() || self.at_end {
                return Ok(block);
            }
            let chunk = self.upload.next().await?;
            self.at_end = chunk.is_none();
            match chunk {
                Some(chunk) => self.reader.push(&chunk)?,
                None => self.reader.finish()?,
            }
        }
    }
}

/// The rows in the order of the body. An error takes its place in that order too, so the first one is told.
///
/// A block takes `room` by its size until it is stored, so very long rows go through one at a time.
fn parse<'a>(
    source: Source<'a>,
    room: &'a Semaphore,
) -> impl Stream<Item = Result<(ParsedRows, SemaphorePermit<'a>)>> + Send {
    let most = room.available_permits();
    let blocks = stream::unfold(Some(source), move |source| async move {
        let mut source = source?;
        let block = source.next_block().await.transpose()?;
        let weight = block.as_ref().map_or(1, |block| (block.size_bytes() / BLOCK_BYTES).clamp(1, most));
        let place = room.acquire_many(weight as u32).await.expect("the semaphore is never closed");
        let source = block.is_ok().then_some(source);
        let parsed = blocking(move || Ok(block?.parse()?));
        Some((Ok(async move { Ok((parsed.await?, place)) }), source))
    });
    blocks.try_buffered(most)
}

async fn store(upload: Upload, reader: &mut RowReader, destination: &mut Destination) -> Result<u64> {
    let room = Semaphore::new((*CPUS + 2).min(MAX_BLOCKS_AHEAD));
    let (mut blocks, mut rows) = (pin!(parse(Source { upload, reader, at_end: false }, &room)), 0);
    while let Some((parsed, _place)) = blocks.try_next().await? {
        if !parsed.rows.is_empty() {
            rows += parsed.rows.len() as u64;
            destination.push(parsed).await?;
        }
    }
    Ok(rows)
}

/// Add rows, all or none
#[utoipa::path(post, path = "/v1/tables/{db}/{table}/rows",
    params(ReaderParameters,
        ("method" = Option<String>, Query, description = "`auto`, or `insert` to rule out a sorted build")),
    request_body(content((String = "text/csv"), (String = "text/tab-separated-values"),
        (String = "application/x-ndjson"))),
    responses((status = 200, description = "The rows are durable", body = Loaded)))]
pub(super) async fn load(
    State(api): Api,
    TablePath(name): TablePath,
    mut parameters: Parameters,
    mut upload: Upload,
) -> Result<Response> {
    let options = read_options(&mut parameters, &upload)?;
    let may_sort =
        parameters.with("method", |text| value::choice(text, &[("auto", true), ("insert", false)]))?;
    parameters.finish()?;
    let engine = api.engine()?;
    // A wrong name or option should not have to wait for a turn.
    RowReader::new(engine.table(&name)?.definition(), &options)?;
    let _turn = upload.turn_if_bulk(&api).await?;

    let mut destination = Destination::open(engine, name, may_sort.unwrap_or(true)).await?;
    let method = if matches!(destination, Destination::Sorted(_)) { "sorted" } else { "insert" };
    let mut reader = RowReader::new(destination.table().definition(), &options)?;
    let stored = store(upload, &mut reader, &mut destination).await;
    match stored {
        Ok(1..) => destination.commit().await?,
        _ => destination.abandon().await,
    }
    ok(&Loaded { rows: stored?, method, warnings: reader.notes().to_vec() })
}
