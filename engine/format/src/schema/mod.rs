//! What a table consists of. The dictionary stores these structures as JSON, so field names and defaults are format.

mod block_size;
mod compare;
mod error;
mod fulltext;
mod json;
mod name;
mod normalize;
mod validate;

use serde::{Deserialize, Serialize};

use crate::collation::Collation;
use crate::partition::Partitioning;
use crate::types::{ColumnType, TextStyle, ValueError};
pub use error::{SchemaError, SchemaErrorKind};
pub use fulltext::{DOCUMENT_COLUMN, DOCUMENT_INDEX, FulltextRules, Stopwords};
use json::is_default;
pub use name::{NameKind, check_name, file_name, name_of_file};

/// A table's columns and indexes, without its name or its place.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableDef {
    pub columns: Vec<Column>,
    /// In the order that the server keeps them, which is also the order of the trees.
    pub indexes: Vec<Index>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub row_format: RowFormat,
    /// The default for columns that name none.
    pub collation: Collation,
    /// `KEY_BLOCK_SIZE` in KiB.
    #[serde(default, skip_serializing_if = "is_default")]
    pub key_block_size: Option<u8>,
    /// Whether the table may exist although its longest rows do not fit a page. They are refused one by one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub allows_oversized_rows: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub comment: String,
    /// Foreign keys and checks as SQL text. They are kept for `SHOW CREATE TABLE`, and never enforced.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub constraints: Vec<String>,
    /// Present if rows have document ids, and the table has auxiliary tables. The engine fills it in for a table
    /// with FULLTEXT indexes; those of another server's table have no place in its layout.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fulltext: Option<FulltextRules>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partitioning: Option<Partitioning>,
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
    #[serde(default, skip_serializing_if = "is_default")]
    pub nullable: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub default: ColumnDefault,
    #[serde(default, skip_serializing_if = "is_default")]
    pub auto_increment: bool,
    /// `ON UPDATE CURRENT_TIMESTAMP`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub on_update_now: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub invisible: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub generated: Option<Generated>,
    /// The `(M)` of an integer type. It has no effect on storage.
    #[serde(default, skip_serializing_if = "is_default")]
    pub display_width: Option<u8>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub zerofill: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub comment: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum ColumnDefault {
    /// NULL if the column allows it; otherwise a value must be given.
    #[default]
    None,
    /// A constant in stored form.
    Value(#[serde(with = "json::bytes_as_text")] Vec<u8>),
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
    #[serde(default, skip_serializing_if = "is_default")]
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
    #[serde(default, skip_serializing_if = "is_default")]
    pub prefix_chars: Option<u16>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub descending: bool,
}

impl TableDef {
    /// A DYNAMIC table with the default collation.
    pub fn new(columns: Vec<Column>, indexes: Vec<Index>) -> Self {
        Self {
            columns,
            indexes,
            row_format: RowFormat::Dynamic,
            collation: Collation::DEFAULT,
            key_block_size: None,
            allows_oversized_rows: false,
            constraints: Vec::new(),
            fulltext: None,
            partitioning: None,
            comment: String::new(),
        }
    }

    /// The position of the column with this name, in any letter case.
    pub fn column_position(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| same_name(&column.name, name))
    }

    pub fn auto_increment_column(&self) -> Option<usize> {
        self.columns.iter().position(|column| column.auto_increment)
    }
}

/// Whether two names of columns or indexes are the same to the server, which ignores their case.
pub fn same_name(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

impl Column {
    /// A nullable column with no default, as a bare declaration gives.
    pub fn new(name: impl Into<String>, ty: ColumnType) -> Self {
        Self {
            name: name.into(),
            ty,
            nullable: true,
            default: ColumnDefault::None,
            auto_increment: false,
            on_update_now: false,
            invisible: false,
            generated: None,
            display_width: None,
            zerofill: false,
            comment: String::new(),
        }
    }

    #[must_use]
    pub fn not_null(self) -> Self {
        Self { nullable: false, ..self }
    }

    /// [`ColumnType::write_text`], with the leading zeros of a ZEROFILL column.
    #[inline]
    pub fn write_text(&self, stored: &[u8], style: &TextStyle, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let start = out.len();
        self.ty.write_text(stored, style, out)?;
        if self.zerofill {
            let missing = self.filled_width().saturating_sub(out.len() - start);
            out.splice(start..start, std::iter::repeat_n(b'0', missing));
        }
        Ok(())
    }

    fn filled_width(&self) -> usize {
        usize::from(match self.ty {
            ColumnType::Int { bytes, .. } => {
                self.display_width.unwrap_or(bytes.saturating_mul(5).div_ceil(2))
            }
            ColumnType::Decimal { precision, scale, .. } => precision.saturating_add((scale > 0).into()),
            ColumnType::Float { digits, .. } => digits.map_or(12, |(precision, _)| precision),
            ColumnType::Double { digits, .. } => digits.map_or(22, |(precision, _)| precision),
            _ => 0,
        })
    }

    /// Whether the column is computed when read, so that rows hold nothing for it.
    pub fn is_virtual(&self) -> bool {
        self.generated.as_ref().is_some_and(|generated| !generated.stored)
    }
}

impl Index {
    /// An ascending index on the whole of each column at these positions.
    pub fn new(name: impl Into<String>, kind: IndexKind, columns: impl IntoIterator<Item = usize>) -> Self {
        let parts = columns.into_iter().map(KeyPart::new).collect();
        Self { name: name.into(), kind, parts, comment: String::new() }
    }

    pub fn primary(columns: impl IntoIterator<Item = usize>) -> Self {
        Self::new("PRIMARY", IndexKind::Primary, columns)
    }

    pub fn is_unique(&self) -> bool {
        matches!(self.kind, IndexKind::Primary | IndexKind::Unique)
    }
}

impl KeyPart {
    pub fn new(column: usize) -> Self {
        Self { column, prefix_chars: None, descending: false }
    }
}
