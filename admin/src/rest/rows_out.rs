//! `GET …/rows`: one snapshot of a table as text, in the order of an index.

use axum::extract::State;
use axum::http::{StatusCode, Version, header};
use axum::response::{IntoResponse, Response};
use ringspace_sql::rowtext::{Format, RowWriter, WriteOptions};
use ringspace_sql::schema::create_table_sql;
use ringspace_storage::{Access, Engine, Isolation, TableName};

use super::error::{ApiError, Result};
use super::keys::Wanted;
use super::parameters::{Parameters, TablePath};
use super::stream::{self, Producer, Sink};
use super::{Api, Shared};

struct Dump {
    engine: Engine,
    name: TableName,
    wanted: Wanted,
    text: WriteOptions,
}

impl Producer for Dump {
    async fn produce(self, sink: &mut Sink) -> Result<()> {
        let mut transaction = self.engine.begin(Isolation::RepeatableRead);
        transaction.set_owner("a REST download".into());
        let table = transaction.open_table(&self.name, Access::Read).await?;
        let writer = RowWriter::new(&self.name.table, &table.definition().columns, &self.text)?;
        let (scan, filter) = self.wanted.plan(&table, &self.text)?;
        let mut cursor = transaction.scan(&table, scan).await?;
        writer.begin(&mut sink.buffer);
        if self.text.format == Format::Sql {
            sink.buffer.extend((create_table_sql(&self.name.table, table.definition()) + ";\n").bytes());
        }
        let mut rows_left = self.wanted.limit.unwrap_or(u64::MAX);
        while rows_left > 0
            && let Some(batch) = cursor.next(&mut transaction).await?
        {
            let rows = batch.iter().filter(|&row| filter.as_ref().is_none_or(|filter| filter.accepts(row)));
            let rows = rows.take(rows_left.try_into().unwrap_or(usize::MAX)).inspect(|_| rows_left -= 1);
            writer.write_rows(rows, &mut sink.buffer)?;
            sink.pass_on().await?;
        }
        Ok(())
    }
}

/// Read rows from one snapshot, in the order of an index
///
/// A bound is repeated for the leading columns of a composite key.
#[utoipa::path(get, path = "/v1/tables/{db}/{table}/rows",
    params(("format" = Option<String>, Query, description = "`tsv` (the default), `csv`, `jsonl` or `sql`"),
        ("header" = Option<String>, Query, description = "Whether column names come first: yes, no or auto"),
        ("null" = Option<String>, Query, description = "The text for NULL"),
        ("hex-binary" = Option<bool>, Query, description = "Whether binary values are in hex"),
        ("index" = Option<String>, Query, description = "The index; by default the clustered one"),
        ("key" = Option<Vec<String>>, Query, description = "Only the rows with this key"),
        ("from" = Option<Vec<String>>, Query, description = "The start of the range, included"),
        ("after" = Option<Vec<String>>, Query, description = "The start of the range, left out"),
        ("to" = Option<Vec<String>>, Query, description = "The end of the range, included"),
        ("before" = Option<Vec<String>>, Query, description = "The end of the range, left out"),
        ("direction" = Option<String>, Query, description = "`asc` or `desc`"),
        ("limit" = Option<u64>, Query, description = "The most rows")),
    responses((status = 200, description = "The rows. After an error the last chunk is missing",
        content((String = "text/tab-separated-values"), (String = "text/csv"),
            (String = "application/x-ndjson"), (String = "application/sql")))))]
pub(super) async fn read(
    State(api): Api,
    TablePath(name): TablePath,
    version: Version,
    mut parameters: Parameters,
) -> Result<Response> {
    let text = take_text_options(version, &mut parameters)?;
    let wanted = Wanted::take(&mut parameters)?;
    parameters.finish()?;
    respond(&api, text.format, Dump { engine: api.engine()?.clone(), name, wanted, text }).await
}

pub(super) fn take_text_options(version: Version, parameters: &mut Parameters) -> Result<WriteOptions> {
    if version < Version::HTTP_11 {
        let message = "HTTP/1.0 cannot tell a broken stream of rows from a whole one; use HTTP/1.1";
        return Err(ApiError::bad_request(message).with_status(StatusCode::UPGRADE_REQUIRED));
    }
    let mut text = WriteOptions::new(parameters.parsed("format")?.unwrap_or_default());
    text.header = parameters.parsed("header")?.unwrap_or_default();
    (text.null, text.hex_binary) = (parameters.text("null")?, parameters.switch("hex-binary")?);
    Ok(text)
}

pub(super) async fn respond(api: &Shared, format: Format, rows: impl Producer) -> Result<Response> {
    let media_type = format!("{}; charset=utf-8", format.media_type());
    Ok(([(header::CONTENT_TYPE, media_type)], stream::body_of(api, rows).await?).into_response())
}
