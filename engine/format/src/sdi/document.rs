//! The parts of an SDI document that we use. Names are MySQL's; a missing one takes its default.

use serde::Deserialize;
use serde::de::IgnoredAny;

#[derive(Deserialize)]
pub(super) struct Document {
    pub(super) dd_object: Table,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Table {
    pub(super) name: String,
    pub(super) schema_ref: String,
    pub(super) comment: String,
    pub(super) options: Properties,
    pub(super) se_private_data: Properties,
    pub(super) row_format: u8,
    pub(super) collation_id: u16,
    pub(super) columns: Vec<Column>,
    pub(super) indexes: Vec<Index>,
    pub(super) partitions: Vec<Partition>,
    pub(super) foreign_keys: Vec<IgnoredAny>,
    pub(super) check_constraints: Vec<IgnoredAny>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Column {
    pub(super) name: String,
    #[serde(rename = "type")]
    pub(super) type_code: u8,
    pub(super) is_nullable: bool,
    pub(super) is_unsigned: bool,
    pub(super) is_zerofill: bool,
    pub(super) is_auto_increment: bool,
    pub(super) is_virtual: bool,
    pub(super) hidden: Hidden,
    pub(super) char_length: u64,
    pub(super) numeric_precision: u32,
    pub(super) numeric_scale: u32,
    pub(super) numeric_scale_null: bool,
    pub(super) datetime_precision: u8,
    pub(super) has_no_default: bool,
    pub(super) default_value_null: bool,
    pub(super) default_value: String,
    pub(super) default_option: String,
    pub(super) update_option: String,
    pub(super) comment: String,
    pub(super) generation_expression_utf8: String,
    pub(super) options: Properties,
    pub(super) se_private_data: Properties,
    pub(super) elements: Vec<Label>,
    pub(super) collation_id: u16,
}

impl Column {
    /// The first row version without the column, if it was dropped instantly.
    pub(super) fn version_dropped(&self) -> Option<u8> {
        self.se_private_data.number("version_dropped").filter(|&version| version != 0)
    }

    pub(super) fn is_dropped(&self) -> bool {
        self.version_dropped().is_some()
    }
}

/// Who hides a column. The first releases of MySQL 8 wrote a boolean.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(from = "serde_json::Value")]
pub(super) enum Hidden {
    #[default]
    No,
    /// System columns, `FTS_DOC_ID` and dropped columns.
    ByEngine,
    /// The expression of a functional index.
    ByServer,
    /// `INVISIBLE`.
    ByUser,
}

impl From<serde_json::Value> for Hidden {
    fn from(value: serde_json::Value) -> Self {
        match (value.as_u64(), value.as_bool()) {
            (Some(2), _) | (_, Some(true)) => Self::ByEngine,
            (Some(3), _) => Self::ByServer,
            (Some(4), _) => Self::ByUser,
            _ => Self::No,
        }
    }
}

#[derive(Deserialize)]
pub(super) struct Label {
    /// Base64 of the label in the column's character set.
    pub(super) name: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Index {
    pub(super) name: String,
    pub(super) hidden: bool,
    #[serde(rename = "type")]
    pub(super) type_code: u8,
    pub(super) comment: String,
    pub(super) se_private_data: Properties,
    pub(super) elements: Vec<Element>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Element {
    /// In bytes; all ones for a field that InnoDB adds.
    pub(super) length: u32,
    pub(super) order: u8,
    pub(super) hidden: bool,
    pub(super) column_opx: usize,
}

impl Element {
    pub(super) fn is_declared(&self) -> bool {
        !self.hidden && self.length != u32::MAX
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Partition {
    pub(super) name: String,
    pub(super) se_private_data: Properties,
    pub(super) indexes: Vec<PartitionIndex>,
    #[serde(alias = "sub_partitions")]
    pub(super) subpartitions: Vec<Partition>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct PartitionIndex {
    pub(super) se_private_data: Properties,
    pub(super) index_opx: usize,
}

/// A list such as `id=157;root=4;`.
#[derive(Default, Deserialize)]
pub(super) struct Properties(String);

impl Properties {
    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.0.split(';').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
    }

    pub(super) fn number<T: std::str::FromStr>(&self, key: &str) -> Option<T> {
        self.text(key)?.parse().ok()
    }
}
