//! Table definitions from and to SQL text.
//!
//! ```
//! let dump = "DROP TABLE IF EXISTS t; CREATE TABLE t (id INT PRIMARY KEY, note TEXT) CHARSET=latin1;";
//! let table = ringspace_sql::schema::find_table(dump, None)?;
//! assert_eq!((table.name.as_str(), table.definition.columns.len()), ("t", 2));
//! assert!(ringspace_sql::schema::create_table_sql("copy", &table.definition).contains("latin1_swedish_ci"));
//! # Ok::<(), ringspace_storage::Error>(())
//! ```

mod column;
mod constraint;
mod data_type;
mod options;
mod partition;
mod print;
mod script;
mod table;

pub use constraint::{Constraint, ConstraintKind};
pub(crate) use constraint::{IndexDraft, parse_constraint_name};
pub(crate) use data_type::{
    CollationChoice, charset_named, collation_mismatch, collation_named, parse_charset, parse_collation,
};
pub use options::TableOptions;
pub(crate) use options::refuse_parsers;
pub(crate) use options::{OptionsDraft, check_engine};
pub(crate) use partition::parse_partitions;
pub use partition::{description_sql, operand_sql};
pub use print::{create_table_sql, create_table_sql_with, index_sql};
pub(crate) use print::{now_sql, type_sql, zerofill_width};
use ringspace_format::PageSize;
use ringspace_format::schema::TableDef;
pub(crate) use table::{TableDraft, add_indexes};

use crate::error::{Code, Error, Result, code};

/// The most names that an error lists.
const SHOWN_NAMES: usize = 20;

/// A table that a script creates.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NamedTable {
    /// From the statement, or from the last `USE` before it.
    pub database: Option<String>,
    pub name: String,
    /// Normalized, but perhaps with features that can only be read.
    pub definition: TableDef,
    pub options: TableOptions,
}

impl NamedTable {
    /// Refuses a definition or an option that a table written by Ringspace cannot have.
    pub fn validate_writable(&self, page_size: PageSize) -> Result<()> {
        self.options.validate_writable()?;
        self.definition.validate_writable(page_size)?;
        if let Some(partitioning) = &self.definition.partitioning {
            ringspace_format::partition::Router::new(&self.definition, partitioning)?;
        }
        Ok(())
    }
}

/// The tables in a dump, or in `SHOW CREATE TABLE` output as the `mysql` client prints it.
///
/// Statements that define no table are skipped. A table that names no character set gets its database's, and
/// otherwise `utf8mb4_general_ci`.
pub fn parse_tables(text: impl AsRef<[u8]>) -> Result<Vec<NamedTable>> {
    script::read(text.as_ref())?.into_iter().map(script::ScriptTable::resolve).collect()
}

/// Of the tables that [`parse_tables`] finds, the one called `name` or `database.name`, or else the only one.
/// Faults in the other tables do not matter.
pub fn find_table(text: impl AsRef<[u8]>, name: Option<&str>) -> Result<NamedTable> {
    let full_name = |table: &script::ScriptTable| match &table.name.database {
        Some(database) => format!("{database}.{}", table.name.name),
        None => table.name.name.clone(),
    };
    let list = |tables: &[script::ScriptTable]| {
        let names: Vec<_> = tables.iter().take(SHOWN_NAMES).map(full_name).collect();
        names.join(", ") + if tables.len() > SHOWN_NAMES { ", ..." } else { "" }
    };
    let (mut found, others): (Vec<_>, Vec<_>) = script::read(text.as_ref())?
        .into_iter()
        .partition(|table| name.is_none_or(|name| name == table.name.name || name == full_name(table)));
    let missing = |message: &str| Err(Error::new(Code::NO_SUCH_TABLE, message));
    match found.len() {
        1 => found.remove(0).resolve(),
        0 if others.is_empty() => missing("The schema holds no CREATE TABLE statement"),
        0 => missing(&format!(
            "The schema has no table '{}'; it has {}",
            name.unwrap_or_default(),
            list(&others)
        )),
        _ => Err(Error::new(
            code::NON_UNIQ_ERROR,
            format!("The schema has several tables; name one of {}", list(&found)),
        )),
    }
}
