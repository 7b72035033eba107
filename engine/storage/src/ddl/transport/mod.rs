//! Transportable tablespaces: holding a table's files still so that they can be copied, discarding them, and
//! importing others in their place.

mod export;
mod import;

use std::sync::Arc;

pub use export::{Export, ExportedFile};
pub use import::{FileFindings, Imported, TablespaceReader};

use super::partition::not_partitioned;
use crate::core::Core;
use crate::dictionary::{Commit, Entry, SpaceRecord, Table, TableMeta, TableName, TableRecord};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};

impl Engine {
    /// Deletes the file of a table, or those of some partitions. The definition stays, and until
    /// [`import_tablespace`](Self::import_tablespace) whatever needs their rows is error 1814.
    pub async fn discard_tablespace(
        &self,
        name: TableName,
        partitions: Option<Vec<String>>,
    ) -> Result<Table> {
        self.shared.run_ddl(|core| async move { core.discard_tablespace(name, partitions).await }).await
    }
}

impl Core {
    /// The pieces that `DISCARD` or `IMPORT` is for, each with its own tablespace.
    fn transportable(
        &self,
        table: &Arc<TableMeta>,
        partitions: Option<&[String]>,
    ) -> Result<Vec<(usize, SpaceRecord)>> {
        let leaves = match partitions {
            Some(_) if table.partitions.is_none() => return Err(not_partitioned(table)),
            Some(names) => Table(Arc::clone(table)).partitions_named(names)?,
            None => (0..table.pieces().len()).collect(),
        };
        let is_shared = || {
            let (name, remedy) = (&table.record.name, "move it with TABLESPACE innodb_file_per_table first");
            match table.space() {
                ringspace_format::SpaceId::SYSTEM => Error::new(
                    Code::TABLE_IN_SYSTEM_TABLESPACE,
                    format_args!("Table '{name}' in system tablespace; {remedy}"),
                ),
                _ => Error::new(
                    Code::NOT_ALLOWED_COMMAND,
                    format_args!("Cannot discard or import table '{name}' in a general tablespace; {remedy}"),
                ),
            }
        };
        leaves
            .into_iter()
            .map(|leaf| Ok((leaf, self.own_space(&table.pieces()[leaf]).ok_or_else(is_shared)?)))
            .collect()
    }

    async fn discard_tablespace(&self, name: TableName, partitions: Option<Vec<String>>) -> Result<Table> {
        let lock = self.shared.exclude_everyone(&name).await?;
        let _names = self.shared.ddl.names.lock().await;
        let (old, mut commit) = (&lock.table, Commit::default());
        let mut pieces: Vec<_> = old.pieces().iter().map(|piece| piece.record.clone()).collect();
        for (leaf, space) in self.transportable(old, partitions.as_deref())? {
            // New ids, so that no undo, redo or cached page can be taken for theirs.
            let counters = &mut self.shared.catalog.write().counters;
            let (id, space_id) = (counters.table_id(), counters.space_id()?);
            pieces[leaf] = TableRecord { id, space: space_id, discarded: true, ..pieces[leaf].clone() };
            commit.put(counters.entry_id(), Entry::Tablespace(SpaceRecord { id: space_id, ..space }));
        }
        // The rows that come will raise the counter again; the partitions that stay keep theirs on their roots.
        let auto_increment = if partitions.is_some() { old.known_auto_increment() } else { 1 };
        let record = self.head_of(name, old.record.def.clone(), auto_increment, &pieces);
        let table = self.publish_all(record, Vec::new(), Some(old), commit).await?;
        // Recovery must not repeat the removal once another file has been put there.
        self.sync_log().await.and(self.shared.health()).map(|()| table)
    }
}
