//! `ROW_FORMAT` and `KEY_BLOCK_SIZE` under `innodb_strict_mode`. With it off, what cannot be honoured gives
//! way with a warning, unless a tablespace was named for it.

use ringspace_format::layout::{LayoutError, TableLayout};
use ringspace_format::schema::{RowFormat, TableDef};
use ringspace_storage::{Table, TableName, TablespaceKind};

use super::Definer;
use crate::error::{Code, Error, Result, code};
use crate::schema::{OptionsDraft, TableOptions};

const FILE_PER_TABLE: &str = "innodb_file_per_table";

/// Where a table is about to go.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    OwnFile,
    /// The system tablespace, because `innodb_file_per_table` is off.
    SystemByDefault,
    Named,
    Temporary,
}

impl Definer<'_> {
    pub(super) fn settle_new_format(
        &self,
        name: &TableName,
        definition: &mut TableDef,
        options: &TableOptions,
    ) -> Result<()> {
        let place = match options.tablespace.as_deref() {
            _ if name.is_temporary() => Place::Temporary,
            None if !self.engine.file_per_table() => Place::SystemByDefault,
            None | Some(FILE_PER_TABLE) => Place::OwnFile,
            Some(_) => Place::Named,
        };
        self.settle_format(definition, options.row_format.is_some(), place)
    }

    /// Applies the clauses of `ALTER TABLE` to `definition`, which has the statement's other changes.
    pub(super) fn change_format(
        &self,
        table: &Table,
        definition: &mut TableDef,
        clauses: &OptionsDraft,
    ) -> Result<()> {
        let (old, options) = (table.definition(), &clauses.options);
        definition.key_block_size = clauses.key_block_size.or(old.key_block_size).filter(|&size| size > 0);
        // The default format cannot be told from one that was asked for, so it is taken for the default.
        let is_open = clauses.default_row_format || old.row_format == self.engine.default_row_format();
        definition.row_format = match (options.row_format, definition.key_block_size) {
            (Some(format), _) => format,
            (None, Some(_)) if is_open => RowFormat::Compressed,
            (None, _) if clauses.default_row_format => self.engine.default_row_format(),
            (None, _) => old.row_format,
        };
        if definition == old {
            return Ok(());
        }
        let kind = self.engine.tablespace_by_id(table.space_id()).map(|space| space.kind);
        let place = match options.tablespace.as_deref() {
            _ if kind == Some(TablespaceKind::Temporary) => Place::Temporary,
            Some(FILE_PER_TABLE) => Place::OwnFile,
            None if kind.is_none_or(|kind| kind == TablespaceKind::FilePerTable) => Place::OwnFile,
            None if !table.is_placed_by_name() && self.engine.file_per_table() => Place::OwnFile,
            None if !table.is_placed_by_name() => Place::SystemByDefault,
            _ => Place::Named,
        };
        let is_named = options.row_format.is_some() || !is_open;
        // MySQL gives the refusal another number in this statement.
        self.settle_format(definition, is_named, place).map_err(|error| match error.code() {
            code::ILLEGAL_HA => Error::new(Code::ILLEGAL_HA_CREATE_OPTION, error.message()),
            _ => error,
        })
    }

    fn settle_format(&self, definition: &mut TableDef, is_named: bool, place: Place) -> Result<()> {
        let (page_size, is_strict) = (self.engine.page_size(), self.session.settings.innodb_strict);
        let give_way = |cause: &str, outcome: &str| {
            self.context.warn(Code::ILLEGAL_HA_CREATE_OPTION, format_args!("InnoDB: {outcome}: {cause}"));
        };
        // Once for the block size, and once for the format.
        while let Some(error) = self.objection(definition, place) {
            if is_strict || place == Place::Named {
                return Err(error);
            }
            match definition.key_block_size.take() {
                Some(size) => {
                    give_way(error.message(), &format!("ignoring KEY_BLOCK_SIZE={size}"));
                    if !is_named {
                        definition.row_format = self.engine.default_row_format();
                    }
                }
                None => {
                    give_way(error.message(), "assuming ROW_FORMAT=DYNAMIC");
                    definition.row_format = RowFormat::Dynamic;
                }
            }
        }
        definition.allows_oversized_rows = false;
        if !is_strict
            && let Ok(layout) = TableLayout::new(definition, page_size)
            && let (Ok(()), Err(cause @ LayoutError::RowTooLarge { .. })) =
                (layout.check_key_size(), layout.check_row_size())
        {
            self.context.warn(Code::TOO_BIG_ROWSIZE, cause);
            definition.allows_oversized_rows = true;
        }
        Ok(())
    }

    fn objection(&self, definition: &TableDef, place: Place) -> Option<Error> {
        let invalid = definition.check_block_size(self.engine.page_size()).err().map(Error::from);
        match (place, definition.row_format, invalid) {
            (Place::Temporary, format, _)
                if format == RowFormat::Compressed || definition.key_block_size.is_some() =>
            {
                let message =
                    "a temporary table cannot be compressed; leave ROW_FORMAT and KEY_BLOCK_SIZE out";
                Some(Error::new(Code::UNSUPPORT_COMPRESSED_TEMPORARY_TABLE, message))
            }
            (Place::SystemByDefault, RowFormat::Compressed, None) => Some(Error::new(
                code::ILLEGAL_HA,
                "a COMPRESSED table needs innodb_file_per_table=ON, or a TABLESPACE with its block size",
            )),
            // No tablespace has such blocks, and MySQL looks at that first.
            (Place::Named, RowFormat::Compressed, Some(error)) => {
                Some(Error::new(Code::ILLEGAL_HA_CREATE_OPTION, error.message()))
            }
            (.., invalid) => invalid,
        }
    }
}
