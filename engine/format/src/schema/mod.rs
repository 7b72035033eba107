//! What a table consists of. The dictionary stores these structures as JSON, so field names are format.

use serde::{Deserialize, Serialize};

use crate::collation::Collation;
use crate::types::ColumnType;

/// A table's columns and indexes, without its name or its place.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableDef {
    pub columns: Vec<Column>,
    /// In the order that the server keeps them, which is also the order of the trees.
    pub indexes: Vec<Index>,
    pub row_format: RowFormat,
    /// The default for columns that name none.
    pub collation: Collation,
    /// `KEY_BLOCK_SIZE` in KiB.
    pub key_block_size: Option<u8>,
    pub comment: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum RowFormat {
    Redundant,
    Compact,
    #[default]
    Dynamic,
    Compressed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    pub ty: ColumnType,
    pub nullable: bool,
    pub default: ColumnDefault,
    pub auto_increment: bool,
    /// `ON UPDATE CURRENT_TIMESTAMP`.
    pub on_update_now: bool,
    pub invisible: bool,
    pub generated: Option<Generated>,
    pub comment: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum ColumnDefault {
    /// NULL if the column allows it; otherwise a value must be given.
    #[default]
    None,
    /// A constant in stored form.
    Value(Vec<u8>),
    /// `CURRENT_TIMESTAMP`, at the column's precision.
    Now,
    /// SQL text that we keep but do not evaluate.
    Expression(String),
}

/// A generated column. A virtual one has no field in the clustered index.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Generated {
    pub expression: String,
    pub stored: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Index {
    pub name: String,
    pub kind: IndexKind,
    pub parts: Vec<KeyPart>,
    /// May hold `MERGE_THRESHOLD=n`, as the table's comment may.
    pub comment: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum IndexKind {
    Primary,
    Unique,
    Plain,
    Fulltext,
    Spatial,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyPart {
    /// A position in [`TableDef::columns`].
    pub column: usize,
    /// Index only this many characters (bytes of a binary string).
    pub prefix_chars: Option<u16>,
    pub descending: bool,
}
