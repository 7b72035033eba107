//! A table in the terms of InnoDB's dictionary, as MariaDB derives them from the same definition.

use super::{Cfg, CfgColumn, CfgField, CfgIndex, WRITTEN_VERSION};
use crate::collation::Collation;
use crate::layout::{FieldLayout, IndexLayout, Source, TableLayout};
use crate::schema::{Column, IndexKind, RowFormat, TableDef};
use crate::types::ColumnType;
use crate::{IndexId, PageNo, SpaceId};

/// `mtype`.
pub(super) mod main_type {
    pub const LATIN1_VARCHAR: u32 = 1;
    pub const LATIN1_CHAR: u32 = 2;
    pub const BINARY: u32 = 3;
    pub const VARBINARY: u32 = 4;
    pub const BLOB: u32 = 5;
    pub const INT: u32 = 6;
    pub const SYSTEM: u32 = 8;
    pub const FLOAT: u32 = 9;
    pub const DOUBLE: u32 = 10;
    pub const VARCHAR: u32 = 12;
    pub const CHAR: u32 = 13;
    pub const GEOMETRY: u32 = 14;
}

/// The low byte of `prtype`: the type codes of the client protocol.
pub(super) mod code {
    pub const TINY: u32 = 1;
    pub const SHORT: u32 = 2;
    pub const LONG: u32 = 3;
    pub const FLOAT: u32 = 4;
    pub const DOUBLE: u32 = 5;
    pub const TIMESTAMP: u32 = 7;
    pub const LONGLONG: u32 = 8;
    pub const INT24: u32 = 9;
    pub const DATE: u32 = 10;
    pub const TIME: u32 = 11;
    pub const DATETIME: u32 = 12;
    pub const YEAR: u32 = 13;
    pub const VARCHAR: u32 = 15;
    pub const BIT: u32 = 16;
    pub const VECTOR: u32 = 242;
    pub const JSON: u32 = 245;
    pub const DECIMAL: u32 = 246;
    pub const BLOB: u32 = 252;
    pub const STRING: u32 = 254;
    pub const GEOMETRY: u32 = 255;
}

// The flags of `prtype`.
pub(super) const NOT_NULL: u32 = 1 << 8;
pub(super) const UNSIGNED: u32 = 1 << 9;
const NOT_TEXT: u32 = 1 << 10;
const TWO_LENGTH_BYTES: u32 = 1 << 12;
pub(super) const COLLATION_SHIFT: u32 = 16;

const COMPACT_FLAG: u32 = 1;
const ZIP_SIZE_SHIFT: u32 = 1;
const ATOMIC_BLOBS_FLAG: u32 = 1 << 5;

const CLUSTERED_FLAG: u32 = 1;
const UNIQUE_FLAG: u32 = 2;

/// The server's row holds a BLOB as its length and a pointer.
pub(super) const BLOB_POINTER_LEN: u32 = 8;
const MAX_TRX_ID_OFFSET: u32 = 4095;

impl Cfg {
    /// Describes a file-per-table tablespace. `name` is only a label, `roots` has one entry for each index of
    /// `layout`, and `next_auto_increment` matters only to a table with such a column.
    pub fn describe(
        name: &str,
        table: &TableDef,
        layout: &TableLayout,
        space: SpaceId,
        roots: impl IntoIterator<Item = (IndexId, PageNo)>,
        next_auto_increment: u64,
    ) -> Self {
        let stored = table.columns.iter().enumerate().filter(|(_, column)| !column.is_virtual());
        let system = (0..).zip([FieldLayout::row_id(), FieldLayout::trx_id(), FieldLayout::roll_ptr()]);
        let columns =
            stored.map(|(at, column)| (Source::Column(at), user_column(column))).chain(system.map(
                |(code, field)| (field.source, system_column(code, name_of(table, field.source), &field)),
            ));
        let columns = (0..).zip(columns).map(|(position, (source, column))| {
            let max_prefix = max_prefix(layout, source);
            CfgColumn {
                position,
                orders: max_prefix.is_some(),
                max_prefix: max_prefix.unwrap_or(0),
                ..column
            }
        });
        let indexes: Vec<_> =
            layout.indexes().iter().zip(roots).map(|(tree, root)| index(table, tree, space, root)).collect();
        assert_eq!(indexes.len(), layout.indexes().len(), "every index has a root");
        let counts = table.columns.iter().any(|column| column.auto_increment);
        Self {
            version: WRITTEN_VERSION,
            host: "ringspace".into(),
            table: name.into(),
            auto_increment: if counts { next_auto_increment.max(1) } else { 0 },
            page_size: layout.clustered().page_size(),
            table_flags: table_flags(layout.clustered()),
            columns: columns.collect(),
            indexes,
        }
    }
}

fn table_flags(clustered: &IndexLayout) -> u32 {
    match clustered.format() {
        RowFormat::Redundant => 0,
        RowFormat::Compact => COMPACT_FLAG,
        RowFormat::Dynamic => COMPACT_FLAG | ATOMIC_BLOBS_FLAG,
        RowFormat::Compressed => {
            let zip_size = clustered.block_size().map_or(0, |size| size.kib().trailing_zeros() + 1);
            COMPACT_FLAG | ATOMIC_BLOBS_FLAG | zip_size << ZIP_SIZE_SHIFT
        }
    }
}

fn name_of(table: &TableDef, source: Source) -> &str {
    match source {
        Source::Column(column) => &table.columns[column].name,
        Source::RowId => "DB_ROW_ID",
        Source::TrxId => "DB_TRX_ID",
        Source::RollPtr => "DB_ROLL_PTR",
        Source::DocumentId => crate::schema::DOCUMENT_COLUMN,
    }
}

fn prefix_len(field: &FieldLayout) -> u32 {
    field.prefix.map_or(0, |prefix| prefix.max_bytes() as u32)
}

/// `None` unless `source` is among the unique fields of some index.
fn max_prefix(layout: &TableLayout, source: Source) -> Option<u32> {
    let unique_fields = layout.indexes().iter().flat_map(|index| &index.fields()[..index.unique_len()]);
    let prefixes = unique_fields.filter(|field| field.source == source).map(prefix_len);
    prefixes.reduce(|left, right| if left == 0 || right == 0 { 0 } else { left.max(right) })
}

fn system_column(code: u32, name: &str, field: &FieldLayout) -> CfgColumn {
    CfgColumn {
        name: name.into(),
        precise_type: code | NOT_NULL,
        main_type: main_type::SYSTEM,
        len: field.max_len,
        char_lens: 0,
        position: 0,
        orders: false,
        max_prefix: 0,
    }
}

fn user_column(column: &Column) -> CfgColumn {
    let ty = &column.ty;
    let (main_type, code, collation) = classify(ty);
    let unsigned = match *ty {
        ColumnType::Int { unsigned, .. }
        | ColumnType::Decimal { unsigned, .. }
        | ColumnType::Float { unsigned, .. }
        | ColumnType::Double { unsigned, .. } => unsigned,
        ColumnType::Bit { .. } | ColumnType::Year | ColumnType::Enum { .. } | ColumnType::Set { .. } => true,
        ColumnType::Timestamp { .. } | ColumnType::OldTimestamp => true,
        _ => false,
    };
    let flags = [
        (NOT_NULL, !column.nullable),
        (UNSIGNED, unsigned),
        (NOT_TEXT, ty.collation().is_none_or(Collation::is_binary)),
        (TWO_LENGTH_BYTES, code == code::VARCHAR && ty.max_len() > 255),
    ];
    let flags: u32 = flags.into_iter().filter_map(|(flag, set)| set.then_some(flag)).sum();
    let charset = collation.map(Collation::charset);
    CfgColumn {
        name: column.name.clone(),
        precise_type: code | flags | u32::from(collation.map_or(0, Collation::id)) << COLLATION_SHIFT,
        main_type,
        len: match *ty {
            ColumnType::Text { length_bytes, .. } => u32::from(length_bytes) + BLOB_POINTER_LEN,
            _ if ty.is_blob() => 4 + BLOB_POINTER_LEN,
            _ => ty.max_len() as u32,
        },
        char_lens: charset.map_or(0, |charset| 5 * charset.max_char_bytes() + charset.min_char_bytes())
            as u32,
        position: 0,
        orders: false,
        max_prefix: 0,
    }
}

/// The main type, the type code, and the collation if InnoDB takes the type for a string.
fn classify(ty: &ColumnType) -> (u32, u32, Option<Collation>) {
    let int = |code| (main_type::INT, code, None);
    // MariaDB gives numbers and times the collation in which it prints them.
    let packed = |code| (main_type::BINARY, code, Some(Collation::LATIN1_SWEDISH_CI));
    let string = |collation, code, [binary, latin1, other]: [u32; 3]| match collation {
        Collation::BINARY => (binary, code, Some(collation)),
        Collation::LATIN1_SWEDISH_CI => (latin1, code, Some(collation)),
        _ => (other, code, Some(collation)),
    };
    match *ty {
        ColumnType::Int { bytes: 1, .. } => int(code::TINY),
        ColumnType::Int { bytes: 2, .. } => int(code::SHORT),
        ColumnType::Int { bytes: 3, .. } => int(code::INT24),
        ColumnType::Int { bytes: 4, .. } => int(code::LONG),
        ColumnType::Int { .. } => int(code::LONGLONG),
        ColumnType::Date => int(code::DATE),
        ColumnType::Year => int(code::YEAR),
        ColumnType::Enum { .. } | ColumnType::Set { .. } => int(code::STRING),
        ColumnType::OldTime => int(code::TIME),
        ColumnType::OldDateTime => int(code::DATETIME),
        ColumnType::OldTimestamp => int(code::TIMESTAMP),
        ColumnType::Float { .. } => (main_type::FLOAT, code::FLOAT, None),
        ColumnType::Double { .. } => (main_type::DOUBLE, code::DOUBLE, None),
        ColumnType::Decimal { .. } => packed(code::DECIMAL),
        ColumnType::Time { .. } => packed(code::TIME),
        ColumnType::DateTime { .. } => packed(code::DATETIME),
        ColumnType::Timestamp { .. } => packed(code::TIMESTAMP),
        ColumnType::Bit { .. } => (main_type::BINARY, code::BIT, Some(Collation::BINARY)),
        ColumnType::Char { collation, .. } => {
            string(collation, code::STRING, [main_type::BINARY, main_type::LATIN1_CHAR, main_type::CHAR])
        }
        ColumnType::VarChar { collation, .. } => string(
            collation,
            code::VARCHAR,
            [main_type::VARBINARY, main_type::LATIN1_VARCHAR, main_type::VARCHAR],
        ),
        ColumnType::Text { collation, .. } => (main_type::BLOB, code::BLOB, Some(collation)),
        ColumnType::Json => (main_type::BLOB, code::JSON, Some(Collation::UTF8MB4_BIN)),
        ColumnType::Vector { .. } => (main_type::BLOB, code::VECTOR, Some(Collation::BINARY)),
        ColumnType::Geometry { .. } => (main_type::GEOMETRY, code::GEOMETRY, None),
    }
}

fn index(table: &TableDef, layout: &IndexLayout, space: SpaceId, (id, root): (IndexId, PageNo)) -> CfgIndex {
    let definition = layout.definition().map(|position| &table.indexes[position]);
    let unique = definition.is_some_and(|index| index.kind != IndexKind::Plain);
    let key_lens = layout.fields()[..layout.key_len()].iter().map(|field| {
        (layout.is_clustered() && field.prefix.is_none() && field.null_len != 0)
            .then_some(u32::from(field.null_len))
    });
    let field = |field: &FieldLayout| CfgField {
        name: name_of(table, field.source).into(),
        prefix_len: prefix_len(field),
        fixed_len: field.fixed_len.into(),
        descending: field.descending,
    };
    CfgIndex {
        name: layout.name().into(),
        id,
        space,
        root,
        type_flags: if layout.is_clustered() { CLUSTERED_FLAG } else { 0 }
            | if unique { UNIQUE_FLAG } else { 0 },
        trx_id_offset: key_lens.sum::<Option<u32>>().filter(|&len| len <= MAX_TRX_ID_OFFSET).unwrap_or(0),
        declared_fields: definition.map_or(0, |index| index.parts.len() as u32),
        unique_fields: layout.unique_len() as u32,
        nullable_fields: layout.fields().iter().filter(|field| field.nullable).count() as u32,
        fields: layout.fields().iter().map(field).collect(),
    }
}
