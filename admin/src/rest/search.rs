//! Searching a table's FULLTEXT indexes, and clearing deleted rows out of them.

use axum::extract::State;
use axum::http::Version;
use axum::response::Response;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Column, TableDef, same_name};
use ringspace_format::types::ColumnType;
use ringspace_sql::rowtext::{Format, RowWriter, WriteOptions};
use ringspace_storage::{Access, Engine, Isolation, Search, SearchMode, TableName};
use serde::Serialize;
use utoipa::ToSchema;

use super::error::{ApiError, Result, code};
use super::parameters::{NoParameters, Parameters, TablePath};
use super::rows_out::{respond, take_text_options};
use super::stream::{Producer, Sink};
use super::{Api, ok};
use crate::settings::value;

const MODES: &[(&str, SearchMode)] =
    &[("natural", SearchMode::Natural), ("boolean", SearchMode::Boolean), ("expanded", SearchMode::Expanded)];

struct Hits {
    engine: Engine,
    name: TableName,
    index: Option<String>,
    query: String,
    mode: SearchMode,
    limit: Option<u64>,
    text: WriteOptions,
}

impl Hits {
    fn find_index(&self, table: &TableDef) -> Result<usize> {
        let indexes = || table.fulltext_indexes();
        let meant = indexes()
            .filter(|(_, index)| self.index.as_ref().is_none_or(|name| same_name(name, &index.name)));
        if let [(position, _)] = meant.collect::<Vec<_>>()[..] {
            return Ok(position);
        }
        let message = match indexes().map(|(_, index)| &*index.name).collect::<Vec<_>>().join(", ") {
            known if known.is_empty() => format!("{} has no FULLTEXT index; add one", self.name),
            known => format!("the parameter index must name one FULLTEXT index of {}: {known}", self.name),
        };
        Err(ApiError::new(code::FT_MATCHING_KEY_NOT_FOUND, message))
    }
}

/// The table's columns, and one more under a name that none of them has.
fn with_relevance(table: &TableDef) -> Vec<Column> {
    let mut name = "relevance".to_owned();
    while table.column_position(&name).is_some() {
        name.insert(0, '_');
    }
    let relevance = Column::new(name, ColumnType::Double { digits: None, unsigned: false });
    table.columns.iter().cloned().chain([relevance]).collect()
}

impl Producer for Hits {
    async fn produce(self, sink: &mut Sink) -> Result<()> {
        let mut transaction = self.engine.begin(Isolation::RepeatableRead);
        transaction.set_owner("a REST search".into());
        let table = transaction.open_table(&self.name, Access::Read).await?;
        let (definition, width) = (table.definition(), table.definition().columns.len());
        let search = Search::new(self.find_index(definition)?, self.query, self.mode);
        let writer = RowWriter::new(&self.name.table, &with_relevance(definition), &self.text)?;
        let matches = transaction.search(&table, search).await?;
        let mut scan = matches.rows();
        (scan.columns, scan.limit) = (Some((0..width).chain(table.document_column()).collect()), self.limit);
        let (mut cursor, mut ranked) = (transaction.scan(&table, scan).await?, RowBatch::new(width + 1));
        writer.begin(&mut sink.buffer);
        while let Some(batch) = cursor.next(&mut transaction).await? {
            ranked.clear();
            for row in batch.iter() {
                let relevance = f64::from(matches.relevance(row.get(width))).to_le_bytes();
                ranked.push_row(row.fields().take(width).chain([Some(&relevance[..])]));
            }
            writer.write_rows(ranked.iter(), &mut sink.buffer)?;
            sink.pass_on().await?;
        }
        Ok(())
    }
}

/// Search a FULLTEXT index
///
/// The most relevant rows come first. Each ends with its `relevance`.
#[utoipa::path(get, path = "/v1/tables/{db}/{table}/search",
    params(("query" = String, Query, description = "The text of AGAINST"),
        ("mode" = Option<String>, Query, description = "`natural` (the default), `boolean` or `expanded`"),
        ("index" = Option<String>, Query, description = "The index, if the table has several"),
        ("limit" = Option<u64>, Query, description = "The most rows"),
        ("format" = Option<String>, Query, description = "`tsv` (the default), `csv` or `jsonl`"),
        ("header" = Option<String>, Query, description = "Whether column names come first: yes, no or auto"),
        ("null" = Option<String>, Query, description = "The text for NULL"),
        ("hex-binary" = Option<bool>, Query, description = "Whether binary values are in hex")),
    responses((status = 200, description = "The rows. After an error the last chunk is missing",
        content((String = "text/tab-separated-values"), (String = "text/csv"), (String = "application/x-ndjson")))))]
pub(super) async fn search(
    State(api): Api,
    TablePath(name): TablePath,
    version: Version,
    mut parameters: Parameters,
) -> Result<Response> {
    let text = take_text_options(version, &mut parameters)?;
    let (query, index, limit) =
        (parameters.text("query")?, parameters.text("index")?, parameters.parsed("limit")?);
    let mode = parameters.with("mode", |text| value::choice(text, MODES))?.unwrap_or_default();
    parameters.finish()?;
    let query =
        query.ok_or_else(|| ApiError::bad_request("the parameter query must say what to search for"))?;
    if text.format == Format::Sql {
        return Err(ApiError::bad_request("a search has no format sql; use tsv, csv or jsonl"));
    }
    respond(&api, text.format, Hits { engine: api.engine()?.clone(), name, index, query, mode, limit, text })
        .await
}

#[derive(Serialize, ToSchema)]
struct FulltextOptimized {
    /// Deleted rows whose words were removed.
    removed_rows: u64,
}

/// Remove deleted rows from a table's FULLTEXT indexes
///
/// Reads and writes go on meanwhile.
#[utoipa::path(post, path = "/v1/tables/{db}/{table}/search/optimize",
    responses((status = 200, description = "It is done", body = FulltextOptimized)))]
pub(super) async fn optimize(
    State(api): Api,
    TablePath(name): TablePath,
    _: NoParameters,
) -> Result<Response> {
    ok(&FulltextOptimized { removed_rows: api.engine()?.optimize_fulltext(&name).await? })
}
