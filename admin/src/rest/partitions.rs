//! `…/partitions`. A change becomes an `ALTER TABLE`, so both forms follow the same rules.

use axum::extract::State;
use axum::response::Response;
use ringspace_sql::quote;
use ringspace_sql::schema::{description_sql, operand_sql};
use ringspace_storage::{Engine, Table, TableName, TableUsage};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::body::Json;
use super::error::{ApiError, Result};
use super::parameters::{NoParameters, TablePath};
use super::{Api, ok, sessions};

#[derive(Serialize, ToSchema)]
struct PartitionList {
    /// Such as `RANGE` or `LINEAR KEY`; null, with no partitions, unless the table has some.
    method: Option<&'static str>,
    expression: Option<String>,
    partitions: Vec<PartitionDescription>,
}

#[derive(Serialize, ToSchema)]
struct PartitionDescription {
    name: String,
    subpartition: Option<String>,
    /// Its bound or its list, as SQL.
    values: Option<String>,
    tablespace: String,
    core: usize,
    /// Why its file cannot be read.
    offline: Option<String>,
    usage: Option<TableUsage>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewPartition {
    name: String,
    /// For `RANGE`: a value for the expression or for each column. Null is `MAXVALUE`.
    less_than: Option<Vec<Value>>,
    /// For `LIST`: values, or arrays of a value for each column.
    #[serde(rename = "in")]
    among: Option<Vec<Value>>,
    data_directory: Option<String>,
    comment: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[schema(as = PartitionChange)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Change {
    Add(Vec<NewPartition>),
    /// For `HASH` and `KEY`: this many more.
    AddNumbered(u32),
    Drop(Vec<String>),
    Truncate(Vec<String>),
    Rebuild(Vec<String>),
    /// For `HASH` and `KEY`: this many fewer.
    Coalesce(u32),
    Reorganize {
        from: Vec<String>,
        into: Vec<NewPartition>,
    },
    /// Swaps a partition with a table, which is in the same database unless one is given.
    Exchange {
        partition: String,
        database: Option<String>,
        table: String,
        validate: Option<bool>,
    },
}

pub(super) fn table_sql(name: &TableName) -> String {
    format!("{}.{}", quote::identifier(&name.database), quote::identifier(&name.table))
}

fn list_sql<T>(items: &[T], item_sql: impl Fn(&T) -> Result<String>) -> Result<String> {
    if items.is_empty() {
        return Err(ApiError::bad_request("a list of partitions or of values must not be empty"));
    }
    Ok(items.iter().map(item_sql).collect::<Result<Vec<_>>>()?.join(", "))
}

fn values_sql(values: &[Value], null: &str) -> Result<String> {
    let list = list_sql(values, |value| match value {
        Value::Null => Ok(null.into()),
        Value::Number(number) => Ok(number.to_string()),
        Value::String(text) => Ok(quote::string(text)),
        Value::Array(tuple) => values_sql(tuple, null),
        _ => Err(ApiError::bad_request("a partition's value is a number, a string or null")),
    })?;
    Ok(format!("({list})"))
}

impl NewPartition {
    fn to_sql(&self) -> Result<String> {
        let clauses = [
            (
                "VALUES LESS THAN",
                self.less_than.as_ref().map(|bound| values_sql(bound, "MAXVALUE")).transpose()?,
            ),
            ("VALUES IN", self.among.as_ref().map(|values| values_sql(values, "NULL")).transpose()?),
            ("DATA DIRECTORY", self.data_directory.as_deref().map(quote::string)),
            ("COMMENT", self.comment.as_deref().map(quote::string)),
        ];
        let clauses =
            clauses.into_iter().filter_map(|(keyword, value)| Some(format!(" {keyword} {}", value?)));
        Ok(format!("PARTITION {}{}", quote::identifier(&self.name), clauses.collect::<String>()))
    }
}

impl Change {
    fn to_sql(&self, table: &TableName) -> Result<String> {
        let names = |names: &[String]| list_sql(names, |name| Ok(quote::identifier(name)));
        let defined = |partitions: &[NewPartition]| list_sql(partitions, NewPartition::to_sql);
        let clause = match self {
            Self::Add(added) => format!("ADD PARTITION ({})", defined(added)?),
            Self::AddNumbered(count) => format!("ADD PARTITION PARTITIONS {count}"),
            Self::Drop(dropped) => format!("DROP PARTITION {}", names(dropped)?),
            Self::Truncate(emptied) => format!("TRUNCATE PARTITION {}", names(emptied)?),
            Self::Rebuild(rebuilt) => format!("REBUILD PARTITION {}", names(rebuilt)?),
            Self::Coalesce(count) => format!("COALESCE PARTITION {count}"),
            Self::Reorganize { from, into } => {
                format!("REORGANIZE PARTITION {} INTO ({})", names(from)?, defined(into)?)
            }
            Self::Exchange { partition, database, table: other, validate } => format!(
                "EXCHANGE PARTITION {} WITH TABLE {} {} VALIDATION",
                quote::identifier(partition),
                table_sql(&TableName::new(database.as_ref().unwrap_or(&table.database), other)),
                if validate.unwrap_or(true) { "WITH" } else { "WITHOUT" }
            ),
        };
        Ok(format!("ALTER TABLE {} {clause}", table_sql(table)))
    }
}

async fn describe(engine: &Engine, table: &Table) -> PartitionList {
    let definition = table.definition();
    let Some(partitioning) = &definition.partitioning else {
        return PartitionList { method: None, expression: None, partitions: Vec::new() };
    };
    let (method, mut partitions) = (&partitioning.method, Vec::new());
    for ((outer, inner), piece) in partitioning.leaves().collect::<Vec<_>>().into_iter().zip(table.pieces()) {
        let usage = engine.table_usage(&piece).await;
        partitions.push(PartitionDescription {
            name: outer.name.clone(),
            subpartition: inner.map(|inner| inner.name.clone()),
            values: description_sql(method, outer, definition),
            tablespace: piece.name().spelled_as_file(),
            core: piece.core(),
            offline: usage.as_ref().err().map(ToString::to_string),
            usage: usage.ok(),
        });
    }
    PartitionList {
        method: Some(method.name()),
        expression: Some(operand_sql(method, definition)),
        partitions,
    }
}

/// List a table's partitions, with their cores and sizes
#[utoipa::path(get, path = "/v1/tables/{db}/{table}/partitions",
    responses((status = 200, description = "All of them, in order", body = PartitionList)))]
pub(super) async fn list(State(api): Api, TablePath(name): TablePath, _: NoParameters) -> Result<Response> {
    let engine = api.engine()?;
    ok(&describe(engine, &engine.table(&name)?).await)
}

/// Add, drop, truncate, rebuild, coalesce, reorganize or exchange partitions
#[utoipa::path(patch, path = "/v1/tables/{db}/{table}/partitions", request_body = Change,
    responses((status = 200, description = "The partitions as they are now", body = PartitionList)))]
pub(super) async fn change(
    State(api): Api,
    TablePath(name): TablePath,
    _: NoParameters,
    Json(change): Json<Change>,
) -> Result<Response> {
    let engine = api.engine()?;
    sessions::new_session(engine).execute(change.to_sql(&name)?).await?.finish().await?;
    ok(&describe(engine, &engine.table(&name)?).await)
}
