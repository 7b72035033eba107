//! `/v1/tables`

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use ringspace_format::schema::{Column, Index, TableDef, name_of_file};
use ringspace_sql::schema::create_table_sql;
use ringspace_storage::{Alteration, Engine, JobInfo, Table, TableName, TableUsage};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::body::Json;
use super::definition::{Creation, PartSpec};
use super::error::{ApiError, Result};
use super::jobs::{Launch, Throttle, Waiting};
use super::parameters::{NoParameters, Page, Parameters, TablePath};
use super::sql::Warning;
use super::{Api, databases, ok, reply, sessions, sql};

#[derive(Deserialize, ToSchema)]
#[schema(as = TableChange)]
#[serde(deny_unknown_fields)]
pub(super) struct Relocation {
    tablespace: Option<String>,
    row_format: Option<String>,
    /// In KiB. Alone, it means COMPRESSED.
    key_block_size: Option<u8>,
}

#[derive(Serialize, ToSchema)]
struct TableSummary {
    database: String,
    name: String,
    id: u64,
    tablespace: Option<String>,
    core: usize,
    row_format: String,
    /// In KiB, if the table is compressed.
    key_block_size: Option<u8>,
}

#[derive(Serialize, ToSchema)]
struct TableList {
    tables: Vec<TableSummary>,
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ColumnDescription {
    name: String,
    #[serde(rename = "type")]
    ty: String,
    collation: Option<&'static str>,
    nullable: bool,
    auto_increment: bool,
}

#[derive(Serialize, ToSchema)]
struct IndexDescription {
    name: String,
    kind: String,
    columns: Vec<PartSpec>,
}

#[derive(Serialize, ToSchema)]
struct TableDescription {
    #[serde(flatten)]
    summary: TableSummary,
    columns: Vec<ColumnDescription>,
    indexes: Vec<IndexDescription>,
    data_directory: Option<String>,
    autoextend_size: Option<u64>,
    /// Its `CREATE TABLE`.
    sql: String,
    /// Why its file cannot be read.
    offline: Option<String>,
    usage: Option<TableUsage>,
}

#[derive(Serialize, ToSchema)]
struct CreatedTable {
    #[serde(flatten)]
    description: TableDescription,
    warnings: Vec<Warning>,
}

fn summary(engine: &Engine, table: &Table) -> TableSummary {
    TableSummary {
        database: table.name().database.clone(),
        name: table.name().table.clone(),
        id: table.id().0,
        tablespace: engine.tablespace_by_id(table.space_id()).map(|space| space.name),
        core: table.core(),
        row_format: format!("{:?}", table.definition().row_format).to_uppercase(),
        key_block_size: table.definition().block_size(engine.page_size()).map(|size| size.kib()),
    }
}

fn describe_column(column: &Column) -> ColumnDescription {
    ColumnDescription {
        name: column.name.clone(),
        ty: column.ty.to_string(),
        collation: column.ty.collation().map(|collation| collation.name()),
        nullable: column.nullable,
        auto_increment: column.auto_increment,
    }
}

fn describe_index(definition: &TableDef, index: &Index) -> IndexDescription {
    let parts = index.parts.iter().map(|part| {
        let name = definition.columns[part.column].name.clone();
        match (part.prefix_chars, part.descending) {
            (None, false) => PartSpec::Whole(name),
            (length, descending) => PartSpec::Detailed { name, length, descending },
        }
    });
    let kind = format!("{:?}", index.kind).to_lowercase();
    IndexDescription { name: index.name.clone(), kind, columns: parts.collect() }
}

async fn description(engine: &Engine, table: &Table) -> TableDescription {
    let (definition, usage) = (table.definition(), engine.table_usage(table).await);
    let place = engine.file_options(table);
    TableDescription {
        summary: summary(engine, table),
        data_directory: place.data_directory,
        autoextend_size: place.autoextend_size,
        columns: definition.columns.iter().map(describe_column).collect(),
        indexes: definition.indexes.iter().map(|index| describe_index(definition, index)).collect(),
        sql: create_table_sql(&table.name().table, definition),
        offline: usage.as_ref().err().map(ToString::to_string),
        usage: usage.ok(),
    }
}

/// Names are spelled as in file names, where neither holds a slash.
fn parse_cursor(cursor: &str) -> Result<TableName> {
    let names =
        cursor.split_once('/').and_then(|(database, table)| name_of_file(database).zip(name_of_file(table)));
    let (database, table) = names
        .ok_or_else(|| ApiError::bad_request("the parameter after must be the `next` of an earlier page"))?;
    Ok(TableName::new(database, table))
}

/// List the tables
#[utoipa::path(get, path = "/v1/tables",
    params(Page, ("database" = Option<String>, Query, description = "Only those of this database"),
        ("tablespace" = Option<String>, Query, description = "Only those in this tablespace")),
    responses((status = 200, description = "One page", body = TableList)))]
pub(super) async fn list(State(api): Api, mut parameters: Parameters) -> Result<Response> {
    let (engine, page, database) = (api.engine()?, parameters.page()?, parameters.text("database")?);
    let tablespace = parameters.text("tablespace")?;
    parameters.finish()?;
    let mut after = page.after.as_deref().map(parse_cursor).transpose()?;
    if let Some(database) = &database {
        databases::require(engine, database)?;
        after = after.max(Some(TableName::new(database, "")));
    }
    let (after, limit) = (after.as_ref(), page.entries_to_fetch());
    let mut tables = match tablespace {
        Some(name) => engine.tables_in_tablespace(engine.tablespace(&name)?.id, after, limit),
        None => engine.tables(after, limit),
    };
    tables.retain(|table| database.as_ref().is_none_or(|database| table.name().database == *database));
    let next = page.cut(&mut tables, |last| last.name().spelled_as_file());
    ok(&TableList { tables: tables.iter().map(|table| summary(engine, table)).collect(), next })
}

/// Create a table
#[utoipa::path(post, path = "/v1/tables", request_body = Creation,
    responses((status = 201, description = "It was created", body = CreatedTable)))]
pub(super) async fn create(State(api): Api, _: NoParameters, Json(new): Json<Creation>) -> Result<Response> {
    let engine = api.engine()?;
    let (name, statement) = new.into_statement(sessions::DEFAULT_DATABASE)?;
    let mut session = sessions::new_session(engine);
    session.use_database(&name.database)?;
    session.execute(&statement).await?.finish().await?;
    let description = description(engine, &engine.table(&name)?).await;
    reply(StatusCode::CREATED, &CreatedTable { description, warnings: sql::warnings(&session) })
}

/// Describe a table
#[utoipa::path(get, path = "/v1/tables/{db}/{table}",
    responses((status = 200, description = "The table", body = TableDescription)))]
pub(super) async fn describe(
    State(api): Api,
    TablePath(name): TablePath,
    _: NoParameters,
) -> Result<Response> {
    let engine = api.engine()?;
    ok(&description(engine, &engine.table(&name)?).await)
}

/// Move a table to another tablespace, or change its row format
#[utoipa::path(patch, path = "/v1/tables/{db}/{table}", params(Throttle, Waiting), request_body = Relocation,
    responses((status = 200, description = "It was moved", body = TableDescription),
        (status = 202, description = "The job has started", body = JobInfo)))]
pub(super) async fn relocate(
    State(api): Api,
    TablePath(name): TablePath,
    launch: Launch,
    Json(new): Json<Relocation>,
) -> Result<Response> {
    let (engine, mut alteration) = (api.engine()?, Alteration::default());
    super::row_format::change(
        engine.table(&name)?,
        new.row_format.as_deref(),
        new.key_block_size,
        &mut alteration,
    )?;
    if new.tablespace.is_none() && alteration.definition.is_none() {
        return Err(ApiError::bad_request("a change needs `tablespace`, `row_format` or `key_block_size`"));
    }
    alteration.tablespace = new.tablespace;
    let started = engine.start_alter_table(name, alteration, launch.options)?;
    launch.finish(started, async |(table, _)| description(engine, &table).await).await
}

/// Drop a table
#[utoipa::path(delete, path = "/v1/tables/{db}/{table}",
    responses((status = 204, description = "It was dropped")))]
pub(super) async fn remove(
    State(api): Api,
    TablePath(name): TablePath,
    _: NoParameters,
) -> Result<StatusCode> {
    api.engine()?.drop_table(name).await?;
    Ok(StatusCode::NO_CONTENT)
}
