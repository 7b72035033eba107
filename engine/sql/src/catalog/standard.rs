//! The views of databases, tables, columns and indexes.

use std::borrow::Cow;

use ringspace_format::schema::{Column, ColumnDefault, IndexKind, TableDef};
use ringspace_format::types::{ColumnType, TextStyle};
use ringspace_storage::{Table, TableName};

use super::innodb::row_format_name;
use super::listing::{NULL, definition_of};
use super::{INFORMATION_SCHEMA, Listing, Need, Request, VIEWS, database_collation, push};
use crate::error::Result;
use crate::schema::{now_sql, type_sql};

pub(super) const SCHEMATA: &str =
    "CATALOG_NAME, SCHEMA_NAME=, DEFAULT_CHARACTER_SET_NAME, DEFAULT_COLLATION_NAME, SQL_PATH";

pub(super) const TABLES: &str = "TABLE_CATALOG, TABLE_SCHEMA=, TABLE_NAME=, TABLE_TYPE, ENGINE, VERSION#, ROW_FORMAT, \
    TABLE_ROWS#!, AVG_ROW_LENGTH#!, DATA_LENGTH#!, MAX_DATA_LENGTH#, INDEX_LENGTH#!, DATA_FREE#!, AUTO_INCREMENT#!, CREATE_TIME, \
    UPDATE_TIME, CHECK_TIME, TABLE_COLLATION, CHECKSUM#, CREATE_OPTIONS, TABLE_COMMENT";

pub(super) const COLUMNS: &str = "TABLE_CATALOG, TABLE_SCHEMA=, TABLE_NAME=, COLUMN_NAME, ORDINAL_POSITION#, COLUMN_DEFAULT, \
    IS_NULLABLE, DATA_TYPE, CHARACTER_MAXIMUM_LENGTH#, CHARACTER_OCTET_LENGTH#, NUMERIC_PRECISION#, NUMERIC_SCALE#, \
    DATETIME_PRECISION#, CHARACTER_SET_NAME, COLLATION_NAME, COLUMN_TYPE, COLUMN_KEY, EXTRA, PRIVILEGES, COLUMN_COMMENT, \
    GENERATION_EXPRESSION";

pub(super) const STATISTICS: &str = "TABLE_CATALOG, TABLE_SCHEMA=, TABLE_NAME=, NON_UNIQUE#, INDEX_SCHEMA=, INDEX_NAME, \
    SEQ_IN_INDEX#, COLUMN_NAME, COLLATION, CARDINALITY#, SUB_PART#, PACKED, NULLABLE, INDEX_TYPE, COMMENT, INDEX_COMMENT, \
    IS_VISIBLE, EXPRESSION";

pub(super) const TRIGGERS: &str = "TRIGGER_CATALOG, TRIGGER_SCHEMA=, TRIGGER_NAME, EVENT_MANIPULATION, EVENT_OBJECT_SCHEMA=, \
    EVENT_OBJECT_TABLE=, ACTION_ORDER#, ACTION_STATEMENT, ACTION_TIMING";

/// Of a table or a partition. They are NULL while it is offline.
pub(super) struct Sizes {
    pub rows: Option<u64>,
    pub row_bytes: Option<u64>,
    pub data_bytes: Option<u64>,
    pub index_bytes: Option<u64>,
    pub free_bytes: Option<u64>,
}

impl Request<'_> {
    /// The engine's tables that the filter can accept.
    pub(super) fn tables(&self) -> Vec<Table> {
        if let Some(shown) = self.planner.shown_table.borrow().clone() {
            return vec![shown];
        }
        match (self.required("TABLE_SCHEMA"), self.required("TABLE_NAME")) {
            (Some(database), Some(name)) => {
                self.engine.table(&TableName::new(database, name)).into_iter().collect()
            }
            (Some(database), None) => self.engine.tables_in(database),
            (None, _) => self.engine.tables(None, usize::MAX),
        }
    }

    pub(super) fn sizes(&self, table: &Table) -> Sizes {
        let usage = self.facts.tables.get(&table.id());
        let data_bytes = usage.and_then(|usage| usage.indexes.first()).map(|index| index.reserved_bytes);
        let rows = usage.map(|usage| usage.estimated_rows);
        let free_bytes =
            |piece: &Table| self.facts.tablespaces.get(&piece.space_id()).map(|usage| usage.free_bytes);
        Sizes {
            rows,
            row_bytes: data_bytes.zip(rows).map(|(bytes, rows)| bytes.checked_div(rows).unwrap_or(0)),
            data_bytes,
            index_bytes: usage
                .map(|usage| usage.indexes.iter().skip(1).map(|index| index.reserved_bytes).sum()),
            free_bytes: table.pieces().iter().map(free_bytes).sum(),
        }
    }

    /// The name and the columns of each view, unless the filter wants another database.
    fn views(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let wanted = self.required("TABLE_SCHEMA").is_none_or(|database| database == INFORMATION_SCHEMA);
        VIEWS.iter().filter(move |_| wanted).map(|&(name, columns, _)| (name, columns))
    }
}

pub(super) fn schemata(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for name in request.engine.databases().into_iter().chain([INFORMATION_SCHEMA.to_owned()]) {
        if let Ok(collation) = database_collation(request.engine, &name) {
            push!(listing; "def", name, collation.charset().name(), collation.name())?;
        }
    }
    Ok(None)
}

pub(super) fn tables(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for (name, _) in request.views() {
        push!(listing; "def", INFORMATION_SCHEMA, name, "SYSTEM VIEW")?;
    }
    let tables = request.tables();
    for table in &tables {
        let (definition, usage) = (table.definition(), request.facts.tables.get(&table.id()));
        let Sizes { rows, row_bytes, data_bytes, index_bytes, free_bytes } = request.sizes(table);
        push!(listing;
            "def", &table.name().database, &table.name().table, "BASE TABLE", "InnoDB", 10u8, row_format_name(definition.row_format),
            rows, row_bytes, data_bytes, 0u8, index_bytes, free_bytes, usage.and_then(|usage| usage.next_auto_increment),
            NULL, NULL, NULL, definition.collation.name(), NULL, definition.partitioning.as_ref().map_or("", |_| "partitioned"), &definition.comment,
        )?;
    }
    Ok(Some(Need::Tables(tables)))
}

pub(super) fn columns(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    let tables = request.tables();
    let views =
        request.views().map(|(name, columns)| (INFORMATION_SCHEMA, name, Cow::Owned(definition_of(columns))));
    let tables = tables
        .iter()
        .map(|table| (&*table.name().database, &*table.name().table, Cow::Borrowed(table.definition())));
    for (database, table, definition) in views.chain(tables) {
        for (position, column) in definition.columns.iter().enumerate() {
            let (ty, declared) = (&column.ty, type_sql(column));
            let collation = ty.collation().filter(|collation| !collation.is_binary());
            let bytes = ty.is_string().then(|| ty.max_len());
            let chars = match *ty {
                ColumnType::Char { chars, .. } => Some(chars.into()),
                ColumnType::VarChar { chars, .. } => Some(chars.into()),
                _ => bytes,
            };
            let (precision, scale) = digits(ty);
            let has_clock = matches!(
                ty,
                ColumnType::Time { .. } | ColumnType::DateTime { .. } | ColumnType::Timestamp { .. }
            );
            push!(listing;
                "def", database, table, &column.name, position + 1, default_text(column), if column.nullable { "YES" } else { "NO" },
                declared.split(['(', ' ']).next(), chars, bytes, precision, scale, has_clock.then(|| ty.fraction_digits()),
                collation.map(|collation| collation.charset().name()), collation.map(|collation| collation.name()), &declared,
                key_kind(&definition, position), extra(column), "select,insert,update", &column.comment, "",
            )?;
        }
    }
    Ok(None)
}

fn digits(ty: &ColumnType) -> (Option<u8>, Option<u8>) {
    match *ty {
        ColumnType::Int { .. } => (ty.integer_range().map(|range| range.end().ilog10() as u8 + 1), Some(0)),
        ColumnType::Decimal { precision, scale, .. }
        | ColumnType::Float { digits: Some((precision, scale)), .. }
        | ColumnType::Double { digits: Some((precision, scale)), .. } => (Some(precision), Some(scale)),
        ColumnType::Float { .. } => (Some(12), None),
        ColumnType::Double { .. } => (Some(22), None),
        ColumnType::Bit { bits } => (Some(bits), None),
        _ => (None, None),
    }
}

fn default_text(column: &Column) -> Option<String> {
    match &column.default {
        ColumnDefault::None => None,
        ColumnDefault::Now => Some(now_sql(&column.ty)),
        ColumnDefault::Expression(text) => Some(text.clone()),
        ColumnDefault::Value(stored) => {
            let mut text = if column.ty.is_binary() { b"0x".to_vec() } else { Vec::new() };
            column.ty.write_text(stored, &TextStyle::HEX, &mut text).ok()?;
            String::from_utf8(text).ok()
        }
    }
}

fn key_kind(definition: &TableDef, column: usize) -> &'static str {
    let kinds = definition.indexes.iter().filter_map(|index| match index.kind {
        IndexKind::Primary if index.parts.iter().any(|part| part.column == column) => Some((0, "PRI")),
        _ if index.parts[0].column != column => None,
        IndexKind::Unique if index.parts.len() == 1 => Some((1, "UNI")),
        _ => Some((2, "MUL")),
    });
    kinds.min().map_or("", |(_, kind)| kind)
}

fn extra(column: &Column) -> String {
    let on_update = format!("on update {}", now_sql(&column.ty));
    let words = [
        (column.auto_increment, "auto_increment"),
        (column.on_update_now, &on_update),
        (column.invisible, "INVISIBLE"),
    ];
    words.iter().filter(|(applies, _)| *applies).map(|(_, word)| *word).collect::<Vec<_>>().join(" ")
}

pub(super) fn statistics(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for table in request.tables() {
        let (name, definition) = (table.name(), table.definition());
        for index in &definition.indexes {
            let is_fulltext = index.kind == IndexKind::Fulltext;
            for (position, part) in index.parts.iter().enumerate() {
                let column = &definition.columns[part.column];
                push!(listing;
                    "def", &name.database, &name.table, !index.is_unique(), &name.database, &index.name, position + 1, &column.name,
                    (!is_fulltext).then_some(if part.descending { "D" } else { "A" }), NULL, part.prefix_chars, NULL, if column.nullable { "YES" } else { "" },
                    if is_fulltext { "FULLTEXT" } else { "BTREE" }, "", &index.comment, "YES",
                )?;
            }
        }
    }
    Ok(None)
}
