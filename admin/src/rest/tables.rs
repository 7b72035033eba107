//! `/v1/tables`

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use ringspace_format::schema::{Column, Index, TableDef, name_of_file};
use ringspace_sql::schema::create_table_sql;
use ringspace_storage::{Alteration, Engine, Table, TableName};
use serde::Deserialize;
use serde_json::{Value, json};

use super::body::Json;
use super::definition::Creation;
use super::error::{ApiError, Result};
use super::parameters::{NoParameters, Parameters, TablePath};
use super::{Api, databases, ok, reply, sessions, sql};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Relocation {
    tablespace: String,
}

fn summary(engine: &Engine, table: &Table) -> Value {
    json!({
        "database": table.name().database,
        "name": table.name().table,
        "id": table.id(),
        "tablespace": engine.tablespace_by_id(table.space_id()).map(|space| space.name),
        "core": table.core(),
        "row_format": format!("{:?}", table.definition().row_format).to_uppercase(),
    })
}

fn describe_column(column: &Column) -> Value {
    json!({
        "name": column.name,
        "type": column.ty.to_string(),
        "collation": column.ty.collation().map(|collation| collation.name()),
        "nullable": column.nullable,
        "auto_increment": column.auto_increment,
    })
}

fn describe_index(definition: &TableDef, index: &Index) -> Value {
    let parts = index.parts.iter().map(|part| {
        let name = &definition.columns[part.column].name;
        match (part.prefix_chars, part.descending) {
            (None, false) => json!(name),
            (length, descending) => json!({"name": name, "length": length, "descending": descending}),
        }
    });
    json!({
        "name": index.name,
        "kind": format!("{:?}", index.kind).to_lowercase(),
        "columns": parts.collect::<Value>(),
    })
}

async fn description(engine: &Engine, table: &Table) -> Value {
    let (mut described, definition) = (summary(engine, table), table.definition());
    described["columns"] = definition.columns.iter().map(describe_column).collect();
    described["indexes"] = definition.indexes.iter().map(|index| describe_index(definition, index)).collect();
    described["sql"] = create_table_sql(&table.name().table, definition).into();
    let usage = engine.table_usage(table).await;
    described["offline"] = usage.as_ref().err().map(ToString::to_string).into();
    described["usage"] = json!(usage.ok());
    described
}

/// Names are spelled as in file names, where neither holds a slash.
fn parse_cursor(cursor: &str) -> Result<TableName> {
    let names =
        cursor.split_once('/').and_then(|(database, table)| name_of_file(database).zip(name_of_file(table)));
    let (database, table) = names
        .ok_or_else(|| ApiError::bad_request("the parameter after must be the `next` of an earlier page"))?;
    Ok(TableName::new(database, table))
}

pub(super) async fn list(State(api): Api, mut parameters: Parameters) -> Result<Response> {
    let (engine, page, database) = (api.engine()?, parameters.page()?, parameters.text("database")?);
    parameters.finish()?;
    let mut after = page.after.as_deref().map(parse_cursor).transpose()?;
    if let Some(database) = &database {
        databases::require(engine, database)?;
        after = after.max(Some(TableName::new(database, "")));
    }
    let mut tables = engine.tables(after.as_ref(), page.entries_to_fetch());
    tables.retain(|table| database.as_ref().is_none_or(|database| table.name().database == *database));
    let next = page.cut(&mut tables, |last| last.name().spelled_as_file());
    ok(&json!({"tables": tables.iter().map(|table| summary(engine, table)).collect::<Value>(), "next": next}))
}

pub(super) async fn create(State(api): Api, _: NoParameters, Json(new): Json<Creation>) -> Result<Response> {
    let engine = api.engine()?;
    let (name, statement) = new.into_statement(sessions::DEFAULT_DATABASE)?;
    let mut session = sessions::new_session(engine);
    session.use_database(&name.database)?;
    session.execute(&statement).await?.finish().await?;
    let mut described = description(engine, &engine.table(&name)?).await;
    described["warnings"] = sql::warnings(&session);
    reply(StatusCode::CREATED, &described)
}

pub(super) async fn describe(
    State(api): Api,
    TablePath(name): TablePath,
    _: NoParameters,
) -> Result<Response> {
    let engine = api.engine()?;
    ok(&description(engine, &engine.table(&name)?).await)
}

pub(super) async fn relocate(
    State(api): Api,
    TablePath(name): TablePath,
    _: NoParameters,
    Json(new): Json<Relocation>,
) -> Result<Response> {
    let (engine, mut alteration) = (api.engine()?, Alteration::default());
    alteration.tablespace = Some(new.tablespace);
    let (table, _) = engine.alter_table(name, alteration).await?;
    ok(&description(engine, &table).await)
}

pub(super) async fn remove(
    State(api): Api,
    TablePath(name): TablePath,
    _: NoParameters,
) -> Result<StatusCode> {
    api.engine()?.drop_table(name).await?;
    Ok(StatusCode::NO_CONTENT)
}
