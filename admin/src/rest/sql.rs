//! `POST /v1/sql`: one statement, with its rows streamed as JSON.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use ringspace_format::schema::Column;
use ringspace_sql::process::Role;
use ringspace_sql::rowtext::{Format, RowWriter, WriteOptions};
use ringspace_sql::{Outcome, Rows, Session, Summary};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::body::{Upload, parse_json};
use super::error::{ApiError, Result};
use super::parameters::Parameters;
use super::processes::Caller;
use super::sessions::Lease;
use super::stream::{self, Producer, Sink};
use super::{Api, BulkTurn};

/// Many JSON readers hold numbers as doubles, which are exact up to here.
const MAX_EXACT_INTEGER: u64 = 1 << 53;

#[derive(Deserialize, ToSchema)]
#[schema(as = SqlRequest)]
#[serde(deny_unknown_fields)]
struct Request {
    /// One statement.
    #[serde(deserialize_with = "text_as_bytes")]
    #[schema(value_type = String, examples("SELECT 1"))]
    sql: Vec<u8>,
    /// As `USE`.
    database: Option<String>,
    /// A name of the client's choice. Requests with the same name share variables and the transaction.
    session: Option<String>,
    /// Fail with 410 if that session is gone, in place of starting a new one.
    #[serde(default)]
    resume: bool,
}

fn text_as_bytes<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    String::deserialize(deserializer).map(String::into_bytes)
}

/// The result of a statement. An error after its first 256 KiB leaves it unfinished.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes what `Statement` writes piece by piece")]
struct SqlResult {
    columns: Vec<String>,
    types: Vec<String>,
    /// Values that JSON cannot hold exactly are strings.
    rows: Vec<Vec<Value>>,
    affected_rows: u64,
    /// A number, or a string if it is above 2^53.
    last_insert_id: Value,
    in_transaction: bool,
    warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Warning {
    level: &'static str,
    code: u16,
    name: &'static str,
    message: String,
}

/// A statement that is the body itself may hold bytes that JSON cannot, as dumps of binary columns do.
fn parse_request(body: Vec<u8>, is_sql: bool, mut parameters: Parameters) -> Result<Request> {
    let request = if is_sql {
        let (database, session) = (parameters.text("database")?, parameters.text("session")?);
        Request { sql: body, database, session, resume: parameters.switch("resume")? }
    } else {
        parse_json(&body)?
    };
    parameters.finish().map(|()| request)
}

struct Statement {
    sql: Vec<u8>,
    lease: Lease,
    is_named: bool,
    _turn: Option<BulkTurn>,
}

fn append(out: &mut Vec<u8>, before: &str, value: &impl Serialize) {
    out.extend_from_slice(before.as_bytes());
    serde_json::to_writer(out, value).expect("a vector takes any plain value");
}

pub(super) fn warnings(session: &Session) -> Vec<Warning> {
    let described = session.warnings().iter().map(|warning| Warning {
        level: warning.level.name(),
        code: warning.code.number,
        name: warning.code.name,
        message: warning.message.clone(),
    });
    described.collect()
}

async fn write_rows(mut rows: Rows<'_>, sink: &mut Sink) -> Result<()> {
    let columns: Vec<_> =
        rows.columns().iter().map(|column| Column::new(&column.name, column.ty.clone())).collect();
    append(&mut sink.buffer, "{\"columns\":", &columns.iter().map(|column| &column.name).collect::<Vec<_>>());
    append(
        &mut sink.buffer,
        ",\"types\":",
        &columns.iter().map(|column| column.ty.to_string()).collect::<Vec<_>>(),
    );
    sink.buffer.extend_from_slice(b",\"rows\":[");
    let mut options = WriteOptions::new(Format::Jsonl);
    options.hex_binary = true;
    let (writer, mut is_first) = (RowWriter::new("", &columns, &options)?, true);
    while let Some(batch) = rows.next_batch().await? {
        writer.write_json_arrays(&batch, is_first, &mut sink.buffer)?;
        is_first &= batch.is_empty();
        sink.pass_on().await?;
    }
    Ok(())
}

impl Producer for Statement {
    async fn produce(mut self, sink: &mut Sink) -> Result<()> {
        // The session notices by itself, unless the client is keeping it waiting.
        let process = self.lease.session().process().clone();
        tokio::select! {
            biased;
            outcome = self.run(sink) => outcome,
            error = process.killed() => Err(error.into()),
        }
    }
}

impl Statement {
    async fn run(&mut self, sink: &mut Sink) -> Result<()> {
        let session = self.lease.session();
        let summary = match session.execute(&self.sql).await? {
            Outcome::Rows(rows) => {
                // If rows have gone out already, the error follows them, in a document that never closes.
                let written = write_rows(rows, sink).await;
                written.inspect_err(|error| append(&mut sink.buffer, "],\"error\":", error.details()))?;
                Summary::default()
            }
            other => {
                sink.buffer.extend_from_slice(br#"{"columns":[],"types":[],"rows":["#);
                other.finish().await?
            }
        };
        if !self.is_named && (session.in_transaction() || !session.autocommit()) {
            return Err(ApiError::bad_request("a transaction would end with this request; name a `session`"));
        }
        let out = &mut sink.buffer;
        append(out, "],\"affected_rows\":", &summary.affected_rows);
        match summary.last_insert_id {
            id @ ..=MAX_EXACT_INTEGER => append(out, ",\"last_insert_id\":", &id),
            id => append(out, ",\"last_insert_id\":", &id.to_string()),
        }
        append(out, ",\"in_transaction\":", &session.in_transaction());
        append(out, ",\"warnings\":", &warnings(session));
        out.extend_from_slice(b"}\n");
        Ok(())
    }
}

/// Run one SQL statement
///
/// The query parameters go only with a body of `application/sql`, which is the statement itself.
/// The monitoring token may run `SHOW` and query `information_schema`, without a named session.
#[utoipa::path(post, path = "/v1/sql",
    params(("database" = Option<String>, Query), ("session" = Option<String>, Query),
        ("resume" = Option<bool>, Query)),
    request_body(content((Request = "application/json"), (String = "application/sql"))),
    responses((status = 200, description = "It was run", body = SqlResult)))]
pub(super) async fn execute(
    State(api): Api,
    caller: Caller,
    parameters: Parameters,
    mut upload: Upload,
) -> Result<Response> {
    upload.limit_to(api.settings().max_sql_bytes as u64, "use the rows route, or raise max_sql_size")?;
    let is_sql = upload.media_type == Format::Sql.media_type();
    if let Some(charset) = upload.charset.as_ref().filter(|&charset| is_sql && charset != "utf-8") {
        return Err(ApiError::unsupported_media(format_args!(
            "send the statement in UTF-8, not {charset:?}"
        )));
    }
    let (body, turn) = upload.collect(&api).await?;
    let (request, engine) = (parse_request(body, is_sql, parameters)?, api.engine()?);
    let mut lease = match &request.session {
        // A name is all that it takes to enter a session.
        Some(_) if caller.role != Role::Admin => return Err(ApiError::forbidden()),
        Some(name) => api.sessions.lease(&api, caller, name, request.resume).await?,
        None if request.resume => return Err(ApiError::bad_request("`resume` needs a `session`")),
        None => Lease::unnamed(engine, caller.enlist(&api)),
    };
    if let Some(database) = &request.database {
        lease.session().use_database(database)?;
    }
    let statement = Statement { sql: request.sql, lease, is_named: request.session.is_some(), _turn: turn };
    let body = stream::body_of(&api, statement).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}
