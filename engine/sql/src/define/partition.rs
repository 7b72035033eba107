//! The `ALTER TABLE` clauses for partitions, and for discarding and importing tablespaces.

use ringspace_format::partition::PartitionChange;
use ringspace_storage::{Table, TableName};

use super::Definer;
use super::alter::MAX_ATTEMPTS;
use crate::error::{Code, Error, Result, code};
use crate::schema::parse_partitions;
use crate::syntax::PartitionCommand;

impl Definer<'_> {
    /// Gives the number of rows that were copied.
    pub(super) async fn run_partition_command(
        &self,
        name: TableName,
        command: &PartitionCommand,
    ) -> Result<u64> {
        let mut attempts = 0;
        loop {
            match self.try_partition_command(self.engine.table(&name)?, command).await {
                Err(error) if error.code() == Code::TABLE_DEF_CHANGED && attempts < MAX_ATTEMPTS => {
                    attempts += 1
                }
                outcome => return outcome,
            }
        }
    }

    async fn try_partition_command(&self, table: Table, command: &PartitionCommand) -> Result<u64> {
        let (name, definition, mut ignored) = (table.name().clone(), table.definition(), Vec::new());
        // The engine refuses a table that is not partitioned.
        let mut defined = |text: &str| match &definition.partitioning {
            Some(partitioning) => parse_partitions(text, definition, &partitioning.method, &mut ignored),
            None => Ok(Vec::new()),
        };
        let change = match command {
            PartitionCommand::Discard(_) | PartitionCommand::Import(_) if name.is_temporary() => {
                let message = "Cannot DISCARD/IMPORT tablespace associated with temporary table";
                return Err(Error::new(Code::CANNOT_DISCARD_TEMPORARY_TABLE, message));
            }
            PartitionCommand::Add(text) => PartitionChange::Add(defined(text)?),
            PartitionCommand::AddNumbered(count) => PartitionChange::AddNumbered(*count),
            PartitionCommand::Drop(names) => PartitionChange::Drop(names.clone()),
            PartitionCommand::Truncate(names) => PartitionChange::Truncate(names.clone()),
            PartitionCommand::Rebuild(names) => PartitionChange::Rebuild(names.clone()),
            PartitionCommand::Coalesce(count) => PartitionChange::Coalesce(*count),
            PartitionCommand::Reorganize { from, into } => {
                PartitionChange::Reorganize { from: from.clone(), into: defined(into)? }
            }
            PartitionCommand::Exchange { partition, table, validate } => {
                return self
                    .engine
                    .exchange_partition(name, partition, self.name(table)?, *validate)
                    .await
                    .map(|_| 0);
            }
            PartitionCommand::Discard(names) => {
                return self.engine.discard_tablespace(name, names.clone()).await.map(|_| 0);
            }
            PartitionCommand::Import(names) => return self.import(name, names.clone()).await,
        };
        let (_, rows) = self.engine.change_partitions(&table, change).await?;
        self.warn_ignored(ignored);
        Ok(rows)
    }

    async fn import(&self, name: TableName, partitions: Option<Vec<String>>) -> Result<u64> {
        let imported = self.engine.import_tablespace(name, partitions).await?;
        for cfg in imported.without_cfg.iter().map(|path| path.with_extension("cfg")) {
            let message =
                format_args!("There is no {}, so it was imported without schema verification", cfg.display());
            self.context.warn(code::IO_READ_ERROR, message);
        }
        imported.warnings.iter().for_each(|warning| self.context.warn(Code::UNKNOWN_ERROR, warning));
        Ok(imported.rows)
    }
}
