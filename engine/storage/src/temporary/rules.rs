//! What a temporary table cannot be, and what its DDL need not wait for.

use ringspace_format::SpaceId;
use ringspace_format::schema::{IndexKind, RowFormat, TableDef};

use super::{SPACE_NAME, is_temporary};
use crate::core::Core;
use crate::ddl::TableOptions;
use crate::dictionary::TableName;
use crate::error::{Code, Error, Result};

impl TableName {
    /// Refuses what a temporary table cannot be. `tablespace` is the one that the statement names.
    pub(crate) fn check_suits(&self, definition: &TableDef, tablespace: Option<&str>) -> Result<()> {
        let (code, feature) = if !self.is_temporary() {
            return Ok(());
        } else if definition.partitioning.is_some() {
            (Code::PARTITION_NO_TEMPORARY, "be partitioned; use an ordinary table")
        } else if tablespace.is_some_and(|named| named != SPACE_NAME) {
            (
                Code::ILLEGAL_HA_CREATE_OPTION,
                "be in any tablespace but innodb_temporary; leave TABLESPACE out",
            )
        } else if definition.row_format == RowFormat::Compressed || definition.key_block_size.is_some() {
            (
                Code::UNSUPPORT_COMPRESSED_TEMPORARY_TABLE,
                "be compressed; leave ROW_FORMAT and KEY_BLOCK_SIZE out",
            )
        } else if definition.indexes.iter().any(|index| index.kind == IndexKind::Fulltext) {
            (Code::INNODB_NO_FT_TEMP_TABLE, "have a FULLTEXT index; use an ordinary table")
        } else {
            return Ok(());
        };
        Err(Error::new(code, format_args!("the temporary table {self} cannot {feature}")))
    }

    pub(crate) fn check_options(&self, options: &TableOptions) -> Result<()> {
        let (code, option) = match (&options.data_directory, options.autoextend_size) {
            _ if !self.is_temporary() => return Ok(()),
            (Some(_), _) => (Code::ILLEGAL_HA, "DATA DIRECTORY"),
            (_, Some(1..)) => (Code::INNODB_INCOMPATIBLE_WITH_TABLESPACE, "AUTOEXTEND_SIZE"),
            _ => return Ok(()),
        };
        Err(Error::new(
            code,
            format_args!("the temporary table {self} has no file of its own; leave {option} out"),
        ))
    }

    /// No statement makes a temporary table last, or a lasting one temporary.
    pub(crate) fn check_same_owner(&self, new: &Self) -> Result<()> {
        if self.scope != new.scope {
            let message =
                format!("{self} cannot be renamed to {new}: only one of them is a temporary table's name");
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        Ok(())
    }
}

impl Core {
    /// Waits until what has been done to a tablespace so far is durable, if it is ever to be.
    pub(crate) async fn sync_log_of(&self, space: SpaceId) -> Result<()> {
        if is_temporary(space) { Ok(()) } else { self.sync_log().await }
    }
}
