//! Creating and dropping databases. A database is a name, and a directory for file-per-table tablespaces.

use ringspace_format::collation::Collation;
use ringspace_format::schema::{NameKind, check_name, file_name};

use crate::core::Core;
use crate::dictionary::{Commit, Entry, Intent, TableName};
use crate::error::{Code, Error, Result};
use crate::instance::create_dirs;

/// Clients take these for the server's own, and the last is ours.
const RESERVED: [&str; 4] =
    ["information_schema", "performance_schema", "mysql", TableName::INTERNAL_DATABASE];

impl Core {
    pub(crate) async fn create_database(&self, name: String, collation: Collation) -> Result<()> {
        check_name(NameKind::Database, &name)?;
        if RESERVED.iter().any(|reserved| reserved.eq_ignore_ascii_case(&name)) {
            return Err(Error::new(
                Code::WRONG_DB_NAME,
                format_args!("the database name '{name}' is reserved; choose another"),
            ));
        }
        let _names = self.shared.ddl.names.lock().await;
        {
            let catalog = self.shared.catalog.read();
            if catalog.check_database(&name).is_ok() {
                return Err(Error::new(
                    Code::DB_CREATE_EXISTS,
                    format_args!("Can't create database '{name}'; database exists"),
                ));
            }
            if !catalog.tables_in(&name).is_empty() {
                let message = format!(
                    "dropping the earlier database '{name}' is not finished; the log says why, and each DDL statement tries again"
                );
                return Err(Error::new(Code::SCHEMA_DIR_EXISTS, message));
            }
        }
        let undo = self.log_intent(Intent::RemoveDatabase { name: name.clone() }).await?;
        let created = async {
            self.disk.with(&self.shared.paths.data_file(&file_name(&name)), create_dirs).await?;
            let (id, mut commit) = (self.shared.catalog.write().counters.entry_id(), Commit::default());
            commit.remove(undo.id).put(id, Entry::Database { name, collation });
            self.commit_dictionary(commit).await
        };
        let created = created.await;
        if created.is_err() {
            self.carry_out(undo).await;
        }
        created
    }

    /// Gives the number of tables that went with it.
    pub(crate) async fn drop_database(&self, name: String) -> Result<usize> {
        let tables = || self.shared.catalog.read().tables_in(&name);
        loop {
            let mut locks = Vec::new();
            for table in tables() {
                match self.shared.exclude_everyone(&table.record.name).await {
                    Err(error) if error.code() == Code::NO_SUCH_TABLE => {}
                    lock => locks.push(lock?),
                }
            }
            let _names = self.shared.ddl.names.lock().await;
            let Some(id) = self.shared.catalog.read().databases.get(&name).copied() else {
                return Err(Error::new(
                    Code::DB_DROP_EXISTS,
                    format_args!("Can't drop database '{name}'; database doesn't exist"),
                ));
            };
            // Otherwise a table has been added while we waited for the others.
            if tables().len() == locks.len() {
                let mut commit = Commit::default();
                let finish = self.intend(commit.remove(id), Intent::RemoveDatabase { name: name.clone() });
                self.commit_dictionary(commit).await?;
                self.carry_out(finish).await;
                return Ok(locks.len());
            }
        }
    }
}
