//! How a table's rows are spread over partitions, exactly as the server spreads them.
//!
//! A [`Partitioning`] is part of a table's definition, so its field names are format. A [`Router`] checks one
//! and finds the place of a row. Rows lie in *leaves*: the subpartitions if there are any, and otherwise the
//! partitions. Leaves are numbered in the order of the definition.

mod change;
mod expression;
mod hash;
mod prune;
mod route;
mod validate;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};

pub use change::{PartitionChange, Rearrangement};
pub use expression::{Expression, Function};
pub use prune::Interval;
pub use route::Router;
use serde::{Deserialize, Serialize};

use crate::Code;
use crate::schema::file_name;

/// The most leaves that a table has.
pub const MAX_PARTITIONS: usize = 8192;

/// `PARTITION BY`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Partitioning {
    pub method: Method,
    /// `SUBPARTITION BY`
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub submethod: Option<Method>,
    pub partitions: Vec<Partition>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Method {
    pub kind: MethodKind,
    pub operand: Operand,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum MethodKind {
    /// `HASH` of an expression, or `KEY` of columns.
    Hash,
    LinearHash,
    Range,
    List,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Operand {
    Expression(Expression),
    /// Positions among the table's columns. For `KEY`, none stands for the primary key.
    Columns(Vec<usize>),
}

/// A partition or a subpartition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Partition {
    pub name: String,
    /// The one tuple of `VALUES LESS THAN`, or those of `VALUES IN`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<Vec<Value>>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub comment: String,
    /// Where a new partition is to have its file. The engine takes it out of the definition.
    #[serde(skip)]
    pub data_directory: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub subpartitions: Vec<Partition>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    Null,
    /// For an expression.
    Integer(i128),
    /// For a column, in its stored form.
    Stored(Vec<u8>),
    /// `MAXVALUE`
    Max,
}

/// The name of a leaf.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct LeafName {
    pub partition: String,
    pub subpartition: Option<String>,
}

impl LeafName {
    /// What MySQL 8 appends to the table's name in the names of the leaf's tablespace and files.
    pub fn file_suffix(&self) -> String {
        self.suffix(["p", "sp"], str::to_lowercase)
    }

    /// What MariaDB and MySQL before 8.0.19 append.
    pub fn older_file_suffix(&self) -> String {
        self.suffix(["P", "SP"], str::to_owned)
    }

    fn suffix(&self, marks: [&str; 2], case: fn(&str) -> String) -> String {
        let names = [&self.partition].into_iter().chain(&self.subpartition);
        names.zip(marks).map(|(name, mark)| format!("#{mark}#{}", file_name(&case(name)))).collect()
    }
}

impl Display for LeafName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.subpartition.as_ref().unwrap_or(&self.partition))
    }
}

impl Method {
    pub fn is_hash(&self) -> bool {
        matches!(self.kind, MethodKind::Hash | MethodKind::LinearHash)
    }

    /// As `INFORMATION_SCHEMA.PARTITIONS` and the statement spell it.
    pub fn name(&self) -> &'static str {
        match (self.kind, matches!(self.operand, Operand::Columns(_))) {
            (MethodKind::Hash, false) => "HASH",
            (MethodKind::Hash, true) => "KEY",
            (MethodKind::LinearHash, false) => "LINEAR HASH",
            (MethodKind::LinearHash, true) => "LINEAR KEY",
            (MethodKind::Range, false) => "RANGE",
            (MethodKind::Range, true) => "RANGE COLUMNS",
            (MethodKind::List, false) => "LIST",
            (MethodKind::List, true) => "LIST COLUMNS",
        }
    }
}

impl Partition {
    pub fn new(name: impl Into<String>, values: Vec<Vec<Value>>) -> Self {
        Self { name: name.into(), values, ..Self::default() }
    }

    /// The partition at `position` of a table that only says how many it has.
    pub fn numbered(position: usize) -> Self {
        Self::new(format!("p{position}"), Vec::new())
    }

    /// The subpartitions that it gets if a statement only says how many.
    pub fn numbered_subpartitions(&self, count: usize) -> Vec<Self> {
        (0..count).map(|position| Self::new(format!("{}sp{position}", self.name), Vec::new())).collect()
    }
}

impl Partitioning {
    pub fn new(method: Method, partitions: Vec<Partition>) -> Self {
        Self { method, submethod: None, partitions }
    }

    pub fn leaves_per_partition(&self) -> usize {
        self.partitions.first().map_or(1, |first| first.subpartitions.len().max(1))
    }

    pub fn leaf_count(&self) -> usize {
        self.partitions.len() * self.leaves_per_partition()
    }

    /// Each leaf as its partition and perhaps its subpartition.
    pub fn leaves(&self) -> impl Iterator<Item = (&Partition, Option<&Partition>)> {
        self.partitions.iter().flat_map(|partition| {
            let whole = partition.subpartitions.is_empty().then_some(None);
            partition.subpartitions.iter().map(Some).chain(whole).map(move |inner| (partition, inner))
        })
    }

    pub fn leaf_names(&self) -> impl Iterator<Item = LeafName> {
        self.leaves().map(|(outer, inner)| LeafName {
            partition: outer.name.clone(),
            subpartition: inner.map(|inner| inner.name.clone()),
        })
    }

    /// The leaves that these partitions and subpartitions consist of, in ascending order.
    pub fn leaves_named(&self, names: &[String]) -> Result<Vec<usize>, PartitionError> {
        let mut known = BTreeMap::<_, Vec<_>>::new();
        for (leaf, (outer, inner)) in self.leaves().enumerate() {
            inner
                .into_iter()
                .chain([outer])
                .for_each(|named| known.entry(named.name.to_lowercase()).or_default().push(leaf));
        }
        let mut found = BTreeSet::new();
        for name in names {
            let Some(leaves) = known.get_mut(&name.to_lowercase()) else {
                return fail(code::UNKNOWN_PARTITION, format_args!("Unknown partition '{name}'"));
            };
            found.extend(leaves.drain(..));
        }
        Ok(found.into_iter().collect())
    }

    /// Takes out the `DATA DIRECTORY` clauses, and gives the one that holds for each leaf.
    pub fn take_directories(&mut self) -> Vec<Option<String>> {
        let mut directories = Vec::new();
        for partition in &mut self.partitions {
            let (outer, inner) = (partition.data_directory.take(), &mut partition.subpartitions);
            directories.extend(inner.iter_mut().map(|leaf| leaf.data_directory.take().or(outer.clone())));
            directories.extend(inner.is_empty().then_some(outer));
        }
        directories
    }
}

/// Why a partitioning is not valid, or a row has no place in it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct PartitionError {
    pub code: Code,
    pub message: String,
}

#[cold]
fn fail<T>(code: Code, message: impl Display) -> Result<T, PartitionError> {
    Err(PartitionError { code, message: message.to_string() })
}

/// MySQL's errors about partitions.
pub mod code {
    crate::error_codes! {
        TABLE_CANT_HANDLE_FT = 1214 "HY000",
        PARTITION_REQUIRES_VALUES_ERROR = 1479 "HY000",
        PARTITION_WRONG_VALUES_ERROR = 1480 "HY000",
        PARTITION_MAXVALUE_ERROR = 1481 "HY000",
        PARTITION_WRONG_NO_SUBPART_ERROR = 1485 "HY000",
        WRONG_EXPR_IN_PARTITION_FUNC_ERROR = 1486 "HY000",
        FIELD_NOT_FOUND_PART_ERROR = 1488 "HY000",
        PARTITION_FUNC_NOT_ALLOWED_ERROR = 1491 "HY000",
        PARTITIONS_MUST_BE_DEFINED_ERROR = 1492 "HY000",
        RANGE_NOT_INCREASING_ERROR = 1493 "HY000",
        MULTIPLE_DEF_CONST_IN_LIST_PART_ERROR = 1495 "HY000",
        TOO_MANY_PARTITIONS_ERROR = 1499 "HY000",
        SUBPARTITION_ERROR = 1500 "HY000",
        BLOB_FIELD_IN_PART_FUNC_ERROR = 1502 "HY000",
        UNIQUE_KEY_NEED_ALL_FIELDS_IN_PF = 1503 "HY000",
        NO_PARTS_ERROR = 1504 "HY000",
        PARTITION_MGMT_ON_NONPARTITIONED = 1505 "HY000",
        FOREIGN_KEY_ON_PARTITIONED = 1506 "HY000",
        DROP_PARTITION_NON_EXISTENT = 1507 "HY000",
        DROP_LAST_PARTITION = 1508 "HY000",
        COALESCE_ONLY_ON_HASH_PARTITION = 1509 "HY000",
        REORG_HASH_ONLY_ON_SAME_NO = 1510 "HY000",
        REORG_NO_PARAM_ERROR = 1511 "HY000",
        ONLY_ON_RANGE_LIST_PARTITION = 1512 "HY000",
        ADD_PARTITION_NO_NEW_PARTITION = 1514 "HY000",
        COALESCE_PARTITION_NO_PARTITION = 1515 "HY000",
        REORG_PARTITION_NOT_EXIST = 1516 "HY000",
        SAME_NAME_PARTITION = 1517 "HY000",
        CONSECUTIVE_REORG_PARTITIONS = 1519 "HY000",
        REORG_OUTSIDE_RANGE = 1520 "HY000",
        NO_PARTITION_FOR_GIVEN_VALUE = 1526 "HY000",
        PARTITION_NO_TEMPORARY = 1562 "HY000",
        PARTITION_CONST_DOMAIN_ERROR = 1563 "HY000",
        PARTITION_FUNCTION_IS_NOT_ALLOWED = 1564 "HY000",
        NULL_IN_VALUES_LESS_THAN = 1566 "HY000",
        WRONG_PARTITION_NAME = 1567 "HY000",
        SAME_NAME_PARTITION_FIELD = 1652 "HY000",
        PARTITION_COLUMN_LIST_ERROR = 1653 "HY000",
        WRONG_TYPE_COLUMN_VALUE_ERROR = 1654 "HY000",
        TOO_MANY_PARTITION_FUNC_FIELDS_ERROR = 1655 "HY000",
        MAXVALUE_IN_VALUES_IN = 1656 "HY000",
        FIELD_TYPE_NOT_ALLOWED_AS_PARTITION_FIELD = 1659 "HY000",
        DATA_OUT_OF_RANGE = 1690 "22003",
        VALUES_IS_NOT_INT_TYPE_ERROR = 1697 "HY000",
        PARTITION_EXCHANGE_DIFFERENT_OPTION = 1731 "HY000",
        PARTITION_EXCHANGE_PART_TABLE = 1732 "HY000",
        PARTITION_EXCHANGE_TEMP_TABLE = 1733 "HY000",
        PARTITION_INSTEAD_OF_SUBPARTITION = 1734 "HY000",
        UNKNOWN_PARTITION = 1735 "HY000",
        TABLES_DIFFERENT_METADATA = 1736 "HY000",
        ROW_DOES_NOT_MATCH_PARTITION = 1737 "HY000",
        PARTITION_CLAUSE_ON_NONPARTITIONED = 1747 "HY000",
        ROW_DOES_NOT_MATCH_GIVEN_PARTITION_SET = 1748 "HY000",
        TOO_LONG_TABLE_PARTITION_COMMENT = 1793 "HY000",
    }
}
