//! DDL and table maintenance. The rules for names, paths and places are the engine's.

mod alter;
mod fulltext;
mod partition;
mod row_format;
mod table;
mod tablespace;
mod upkeep;

use std::fmt::Display;

use ringspace_format::collation::Collation;
use ringspace_storage::{Alteration, Engine, TableName};

pub(crate) use self::upkeep::keep_up;
use crate::catalog::{Listing, check_changeable, push};
use crate::error::{Code, Error, Result, code};
use crate::expr::Context;
use crate::session::{Session, table_name};
use crate::syntax::ObjectName;
use crate::syntax::ast::{Definition, Maintenance};
use crate::{Level, Summary};

/// What every DDL statement works with.
struct Definer<'a> {
    session: &'a Session,
    engine: &'a Engine,
    database: Option<&'a str>,
    context: &'a Context,
}

impl Definer<'_> {
    /// A temporary table hides an ordinary one.
    fn name(&self, name: &ObjectName) -> Result<TableName> {
        self.session.table_name(name, self.database)
    }

    /// For a statement that says itself which kind of table it means.
    fn name_of_kind(&self, name: &ObjectName, temporary: bool) -> Result<TableName> {
        let name = table_name(name, self.database)?;
        Ok(if temporary { self.session.temporary_tables.name(name) } else { name })
    }

    /// Turns the error `code` into a note, if the statement says `IF EXISTS` or `IF NOT EXISTS`.
    fn tolerate<T>(&self, outcome: Result<T>, code: Code, tolerated: bool) -> Result<Option<T>> {
        match outcome {
            Err(error) if tolerated && error.code() == code => {
                if self.session.settings.notes {
                    self.context.warnings.lock().push(Level::Note, code, error);
                }
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    fn warn_ignored(&self, options: impl IntoIterator<Item = impl Display>) {
        for option in options {
            self.context.warn(
                code::WARN_OPTION_IGNORED,
                format_args!("{option} has no effect in Ringspace, and was ignored"),
            );
        }
    }

    /// Gives the number of affected rows.
    async fn run(&self, definition: &Definition) -> Result<u64> {
        match definition {
            Definition::CreateDatabase { name, if_not_exists, collation } => {
                let created =
                    self.engine.create_database_with(name, collation.resolve(Collation::DEFAULT)?).await;
                return Ok(self.tolerate(created, Code::DB_CREATE_EXISTS, *if_not_exists)?.map_or(0, |()| 1));
            }
            Definition::DropDatabase { name, if_exists } => {
                check_changeable(name)?;
                return Ok(self
                    .tolerate(self.engine.drop_database(name).await, Code::DB_DROP_EXISTS, *if_exists)?
                    .unwrap_or(0) as u64);
            }
            Definition::AlterTable(name, changes) => {
                return self.alter_table(self.name(name)?, changes).await;
            }
            Definition::AlterPartitions(name, command) => {
                return self.run_partition_command(self.name(name)?, command).await;
            }
            Definition::CreateTable { name, if_not_exists, temporary, body } => self
                .tolerate(
                    self.create_table(self.name_of_kind(name, *temporary)?, body).await,
                    Code::TABLE_EXISTS_ERROR,
                    *if_not_exists,
                )
                .map(drop),
            Definition::DropTables { names, if_exists, temporary } => {
                self.drop_tables(names, *if_exists, *temporary).await
            }
            Definition::Truncate(name) => self.engine.truncate_table(self.name(name)?).await.map(drop),
            Definition::Rename(pairs) => self.rename_tables(pairs).await,
            Definition::CreateTablespace(name, options) => self.create_tablespace(name, options).await,
            Definition::AlterTablespace(name, options) => self.alter_tablespace(name, options).await,
            Definition::UndoTablespace(name, change, options) => {
                self.change_undo_tablespace(name, change, options).await
            }
            Definition::ShrinkTablespace { name, rate_limit } => {
                self.shrink_tablespace(name, *rate_limit).await
            }
            Definition::DropTablespace(name, options) => self.drop_tablespace(name, options).await,
            Definition::DropAbsentViews(names) => names.iter().try_for_each(|name| {
                let unknown =
                    Error::new(Code::BAD_TABLE_ERROR, format!("Unknown view '{}'", self.name(name)?));
                self.tolerate::<()>(Err(unknown), Code::BAD_TABLE_ERROR, true).map(drop)
            }),
        }
        .map(|()| 0)
    }
}

pub(crate) async fn run(
    definition: &Definition,
    session: &mut Session,
    database: Option<&str>,
    context: &Context,
) -> Result<Summary> {
    let rows = Definer { session, engine: &session.engine, database, context }.run(definition).await?;
    if matches!(definition, Definition::DropDatabase { name, .. } if session.database() == Some(name)) {
        session.database = None;
    }
    Ok(Summary { affected_rows: rows, matched_rows: rows, ..Summary::default() })
}

/// As in MySQL, what goes wrong with a table is a row of the result and no error.
pub(crate) async fn maintain(
    kind: Maintenance,
    tables: &[ObjectName],
    session: &Session,
    database: Option<&str>,
) -> Result<Listing> {
    let engine = &session.engine;
    let mut listing = Listing::new("Table, Op, Msg_type, Msg_text");
    for name in tables {
        let name = session.table_name(name, database)?;
        let (operation, findings) = match kind {
            Maintenance::Check => ("check", engine.check_table(name.clone()).await),
            Maintenance::Optimize if engine.fulltext_config().optimize_only => {
                ("optimize", fulltext::optimize(engine, &name).await.map(|()| Vec::new()))
            }
            Maintenance::Optimize => (
                "optimize",
                engine.alter_table(name.clone(), Alteration::default()).await.map(|_| Vec::new()),
            ),
            // There are no statistics to bring up to date.
            Maintenance::Analyze => ("analyze", engine.table(&name).map(|_| Vec::new())),
        };
        let messages = match &findings {
            Ok(findings) if findings.is_empty() => vec![("status", "OK")],
            Ok(findings) => {
                findings.iter().map(|finding| ("Warning", &**finding)).chain([("error", "Corrupt")]).collect()
            }
            Err(error) => vec![("Error", error.message()), ("status", "Operation failed")],
        };
        messages
            .into_iter()
            .try_for_each(|(level, text)| push!(listing; name.to_string(), operation, level, text))?;
    }
    Ok(listing)
}
