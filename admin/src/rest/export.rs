//! `GET …/export`: one snapshot of a table, built into a tablespace of its own and sent as a tar.

use std::fs::File;
use std::io;
use std::time::SystemTime;

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use ringspace_format::row::RowBatch;
use ringspace_offline::build::ImportSteps;
use ringspace_sql::schema::{create_table_sql, find_table};
use ringspace_storage::bulk::{BulkOptions, IbdBuilder, IbdFile};
use ringspace_storage::{Access, Engine, Error, Isolation, JobKind, Progress, Scan, Table, TableName};
use tokio::io::AsyncReadExt;
use tokio::sync::mpsc;

use super::error::{ApiError, Result};
use super::jobs::Throttle;
use super::parameters::{Parameters, TablePath};
use super::routes::Binary;
use super::scratch::Scratch;
use super::stream::{self, Producer, Sink};
use super::{Api, blocking};

const TAR_BLOCK_BYTES: u64 = 512;
const TAR_END_BYTES: u64 = 2 * TAR_BLOCK_BYTES;
const READ_BYTES: usize = 512 << 10;
const BATCHES_AHEAD: usize = 2;

struct Archive {
    /// The `.sql` and `.cfg` members, and the header of the `.ibd`.
    head: Vec<u8>,
    ibd: File,
    ibd_bytes: u64,
    scratch: Scratch,
}

impl Archive {
    fn new(steps: &ImportSteps, ibd: &IbdFile, scratch: Scratch) -> io::Result<Self> {
        let mut tar = tar::Builder::new(Vec::new());
        let mut append = |extension: &str, size: u64, contents: &[u8]| {
            let mut header = tar::Header::new_gnu();
            header.set_size(size);
            header.set_mode(0o640);
            header.set_uid(0);
            header.set_gid(0);
            header.set_mtime(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
            tar.append_data(&mut header, format!("{}.{extension}", steps.file_stem), contents)
        };
        append("sql", steps.create.len() as u64, steps.create.as_bytes())?;
        append("cfg", ibd.cfg.len() as u64, &ibd.cfg)?;
        append("ibd", ibd.size_bytes, &[])?;
        let head = std::mem::take(tar.get_mut());
        Ok(Self { head, ibd: ibd.file().try_clone()?, ibd_bytes: ibd.size_bytes, scratch })
    }

    /// Pages are whole tar blocks, so the `.ibd` needs no padding.
    fn size_bytes(&self) -> u64 {
        self.head.len() as u64 + self.ibd_bytes + TAR_END_BYTES
    }
}

/// The second half of the job.
struct Download(Archive, Progress);

impl Producer for Download {
    async fn produce(self, sink: &mut Sink) -> Result<()> {
        let Self(archive, progress) = self;
        let sent = archive.send(sink, &progress).await;
        progress.end(sent.as_ref().map_err(Error::from).as_ref());
        sent
    }
}

impl Archive {
    async fn send(self, sink: &mut Sink, progress: &Progress) -> Result<()> {
        let Self { head, ibd, ibd_bytes, scratch } = self;
        progress.set_phase("sending");
        progress.expect(ibd_bytes);
        sink.buffer = head;
        let mut file = tokio::fs::File::from_std(ibd).take(ibd_bytes);
        while file.limit() > 0 {
            sink.buffer.reserve(READ_BYTES);
            let read = file.read_buf(&mut sink.buffer).await;
            let len = read
                .and_then(|len| if len == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(len) })
                .map_err(|cause| Error::io("read the export in", scratch.path(), &cause))?;
            progress.advance(len as u64).await?;
            progress.unless_cancelled(sink.pass_on()).await??;
        }
        sink.buffer.extend([0; TAR_END_BYTES as usize]);
        Ok(())
    }
}

/// Runs on a thread of its own. `None` ends the rows; a channel that just closes abandons the build.
fn build(
    engine: &Engine,
    table: &Table,
    next_auto_increment: Option<u64>,
    mut batches: mpsc::Receiver<Option<RowBatch>>,
    scratch: Scratch,
) -> Result<Archive> {
    let (config, page_size) = (engine.config(), engine.page_size());
    // One file holds the rows of all partitions.
    let mut named = find_table(create_table_sql(&table.name().table, table.pieces()[0].definition()), None)?;
    named.options.auto_increment = next_auto_increment;
    let steps = ImportSteps::new(&named, page_size, &mut Vec::new());

    let mut options = BulkOptions::new(config.sort_buffer_bytes as usize, scratch.path());
    (options.fill_percent, options.keep_zero) = (config.fill_percent, true);
    options.next_auto_increment = next_auto_increment.unwrap_or(1);
    let path = scratch.path().join(&steps.file_stem).with_extension("ibd");
    let (mut builder, mut rows) = (IbdBuilder::create(&path, table.definition(), page_size, &options)?, 0);
    while let Some(batch) = batches.blocking_recv().ok_or_else(ApiError::abandoned)? {
        builder.push(&batch, rows + 1..)?;
        rows += batch.len() as u64;
    }
    Archive::new(&steps, &builder.finish()?, scratch).map_err(|cause| Error::io("pack", &path, &cause).into())
}

async fn prepare(
    engine: &Engine,
    name: &TableName,
    scratch: Scratch,
    progress: &Progress,
) -> Result<Archive> {
    let mut transaction = engine.begin(Isolation::RepeatableRead);
    transaction.set_owner("a REST export".into());
    let table = progress.unless_cancelled(transaction.open_table(name, Access::Read)).await??;
    let mut cursor = transaction.scan(&table, Scan::default()).await?;
    let usage = engine.table_usage(&table).await?;
    let (next_auto_increment, sizes) =
        (usage.next_auto_increment, usage.indexes.iter().map(|index| index.used_bytes));
    progress.set_phase("reading");
    // The rows are read, and then all indexes are sent.
    progress.expect(sizes.clone().take(1).chain(sizes).sum());
    let ((sender, batches), engine) = (mpsc::channel(BATCHES_AHEAD), engine.clone());
    let archive = blocking(move || build(&engine, &table, next_auto_increment, batches, scratch));
    loop {
        let batch = cursor.next(&mut transaction).await?;
        let is_end = batch.is_none();
        progress.advance(batch.as_ref().map_or(0, RowBatch::size_bytes) as u64).await?;
        if sender.send(batch).await.is_err() || is_end {
            break;
        }
    }
    // Sorting and sending need neither the snapshot nor the table.
    drop((cursor, transaction));
    progress.set_phase("sorting");
    progress.unless_cancelled(archive).await?
}

/// Export one snapshot of a table, without blocking writers
#[utoipa::path(get, path = "/v1/tables/{db}/{table}/export", params(Throttle),
    responses((status = 200, description = "A tar of its .sql, .cfg and .ibd",
        body = Binary, content_type = "application/x-tar")))]
pub(super) async fn export(
    State(api): Api,
    TablePath(name): TablePath,
    mut parameters: Parameters,
) -> Result<Response> {
    let (engine, options) = (api.engine()?, Throttle::take(&mut parameters)?.options());
    parameters.finish()?;
    engine.table(&name)?;
    let scratch = Scratch::create(engine.datadir(), api.bulk_turn().await?)?;
    let progress = engine.begin_job(JobKind::Export, name.to_string(), options)?;
    let prepared = prepare(engine, &name, scratch, &progress).await;
    let archive = prepared.inspect_err(|error| progress.end(Err::<(), _>(&error.into())))?;
    let stem = ringspace_format::schema::file_name(&name.table);
    let headers = [
        (header::CONTENT_TYPE, "application/x-tar".to_owned()),
        (header::CONTENT_LENGTH, archive.size_bytes().to_string()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{stem}.tar\"")),
    ];
    Ok((headers, stream::body_of(&api, Download(archive, progress)).await?).into_response())
}
