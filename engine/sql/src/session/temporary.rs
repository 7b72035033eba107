//! A session's temporary tables, which hide ordinary ones of the same names.

use ringspace_storage::TableName;

use super::{Session, table_name};
use crate::error::Result;
use crate::syntax::ObjectName;
use crate::syntax::ast::Definition;

impl Session {
    /// Whether ending the session would lose tables.
    pub fn has_temporary_tables(&self) -> bool {
        !self.temporary_tables.tables().is_empty()
    }

    /// The table that a statement means by `name`.
    pub(crate) fn table_name(&self, name: &ObjectName, current: Option<&str>) -> Result<TableName> {
        table_name(name, current).map(|name| self.temporary_tables.resolve(name))
    }

    /// DDL commits the open transaction, unless it says `TEMPORARY`. Even so, no rollback takes it back.
    pub(super) async fn before_definition(
        &mut self,
        definition: &Definition,
        database: Option<&str>,
    ) -> Result<()> {
        self.check_writable()?;
        match definition {
            Definition::CreateTable { temporary: true, .. } => self.shadowings += 1,
            Definition::DropTables { names, temporary: true, .. } => {
                for name in names {
                    let table = self.engine.table(&self.table_name(name, database)?);
                    if let (Ok(table), Some(transaction)) = (table, &mut self.transaction.open) {
                        transaction.release_temporary(&table);
                    }
                }
            }
            _ => {
                // It may give a temporary table another name.
                self.shadowings += u64::from(matches!(definition, Definition::AlterTable(..)));
                self.end_transaction(true).await?;
            }
        }
        Ok(())
    }
}
