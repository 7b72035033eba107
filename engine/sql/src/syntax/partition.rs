//! The clauses that name partitions, and the statements of transportable tablespaces.

use super::ast::Control;
use super::{Cursor, ObjectName, Token};
use crate::error::Result;

/// An `ALTER TABLE` clause that stands alone. Where there are no names, it is for all partitions.
#[derive(Debug)]
pub(crate) enum PartitionCommand {
    /// With the text of the definitions.
    Add(String),
    AddNumbered(usize),
    Drop(Vec<String>),
    Truncate(Option<Vec<String>>),
    Rebuild(Option<Vec<String>>),
    Coalesce(usize),
    Reorganize {
        from: Vec<String>,
        into: String,
    },
    Exchange {
        partition: String,
        table: ObjectName,
        validate: bool,
    },
    Discard(Option<Vec<String>>),
    Import(Option<Vec<String>>),
}

impl Cursor<'_> {
    /// `PARTITION (a, b)` after the name of a table, if it comes next.
    pub(super) fn chosen_partitions(&mut self) -> Result<Vec<String>> {
        if self.eat("PARTITION") {
            self.parenthesized(|cursor| cursor.list(Self::name))
        } else {
            Ok(Vec::new())
        }
    }

    /// What follows `FLUSH TABLES`, if that is for an export.
    pub(super) fn flush_for_export(&mut self) -> Result<Control> {
        let is_bare = self.at_end() || self.sees("WITH");
        let tables = if is_bare { Vec::new() } else { self.list(Self::object_name)? };
        if !self.eat("FOR EXPORT") {
            return Err(crate::error::unsupported("FLUSH TABLES without FOR EXPORT"));
        }
        Ok(Control::FlushForExport(tables))
    }

    fn names_or_all(&mut self) -> Result<Option<Vec<String>>> {
        (!self.eat("ALL")).then(|| self.list(Self::name)).transpose()
    }

    fn number_of_partitions(&mut self) -> Result<usize> {
        Ok(self.integer()?.try_into().unwrap_or(usize::MAX))
    }

    pub(super) fn partition_command(&mut self) -> Result<Option<PartitionCommand>> {
        if let Some(verb) = self.eat_any(&["DISCARD", "IMPORT"]) {
            let partitions = if self.eat("PARTITION") { self.names_or_all()? } else { None };
            self.expect("TABLESPACE")?;
            let command =
                if verb == "DISCARD" { PartitionCommand::Discard } else { PartitionCommand::Import };
            return Ok(Some(command(partitions)));
        }
        let verbs = [
            "ADD PARTITION",
            "DROP PARTITION",
            "TRUNCATE PARTITION",
            "REBUILD PARTITION",
            "COALESCE PARTITION",
            "REORGANIZE PARTITION",
            "EXCHANGE PARTITION",
        ];
        let Some(verb) = self.eat_any(&verbs) else { return Ok(None) };
        self.refuse(&["IF EXISTS", "IF NOT EXISTS"])?;
        Ok(Some(match verb {
            "ADD PARTITION" if *self.peek() == Token::LParen => {
                PartitionCommand::Add(self.parenthesized_text()?)
            }
            "ADD PARTITION" => {
                self.expect("PARTITIONS")?;
                PartitionCommand::AddNumbered(self.number_of_partitions()?)
            }
            "DROP PARTITION" => PartitionCommand::Drop(self.list(Self::name)?),
            "TRUNCATE PARTITION" => PartitionCommand::Truncate(self.names_or_all()?),
            "REBUILD PARTITION" => PartitionCommand::Rebuild(self.names_or_all()?),
            "COALESCE PARTITION" => PartitionCommand::Coalesce(self.number_of_partitions()?),
            "REORGANIZE PARTITION" => {
                let from = self.list(Self::name)?;
                self.expect("INTO")?;
                PartitionCommand::Reorganize { from, into: self.parenthesized_text()? }
            }
            _ => {
                let partition = self.name()?;
                self.expect("WITH TABLE")?;
                let table = self.object_name()?;
                let validate = self.choose(&[("WITH VALIDATION", true), ("WITHOUT VALIDATION", false)]);
                PartitionCommand::Exchange { partition, table, validate: validate.unwrap_or(true) }
            }
        }))
    }
}
