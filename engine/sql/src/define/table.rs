//! Creating, dropping and renaming tables.

use std::collections::HashMap;

use ringspace_format::schema::{NameKind, TableDef, check_name};
use ringspace_storage::{Engine, TableName};

use super::Definer;
use crate::catalog::database_collation;
use crate::error::{Code, Error, Result, code, unsupported};
use crate::schema::{Constraint, ConstraintKind, TableOptions};
use crate::syntax::ObjectName;
use crate::syntax::ast::TableBody;

impl Definer<'_> {
    pub(super) async fn create_table(&self, name: TableName, body: &TableBody) -> Result<()> {
        let (mut definition, options) = match body {
            TableBody::Elements(draft) => {
                let (mut definition, mut options) =
                    draft.resolve(database_collation(self.engine, &name.database)?)?;
                options.apply_partitioning(&mut definition)?;
                self.check_table_options(&options)?;
                if options.row_format.is_none() && definition.key_block_size.is_none() {
                    definition.row_format = self.engine.default_row_format();
                }
                if name.is_temporary() {
                    self.check_temporary_options(&options)?;
                }
                definition.constraints = self.keep_constraints(&options.constraints)?;
                (definition, options)
            }
            TableBody::Like(model) if name.is_temporary() => {
                (self.copy_of(model)?.0, TableOptions::default())
            }
            TableBody::Like(model) => self.copy_of(model)?,
        };
        self.settle_new_format(&name, &mut definition, &options)?;
        if definition.has_fulltext_index() {
            definition.fulltext = Some(self.session.fulltext_rules().await?);
        }
        let mut placement = ringspace_storage::TableOptions::default();
        (placement.tablespace, placement.auto_increment) = (options.tablespace, options.auto_increment);
        (placement.data_directory, placement.autoextend_size) =
            (options.data_directory, options.autoextend_size);
        self.engine.create_table(name, definition, placement).await.map(drop)
    }

    /// As in MySQL, a copy has no foreign keys and no DATA DIRECTORY, and stays in a shared tablespace that was named.
    fn copy_of(&self, model: &ObjectName) -> Result<(TableDef, TableOptions)> {
        let model = self.engine.table(&self.name(model)?)?;
        let mut definition = model.definition().clone();
        definition.constraints.retain(|text| Constraint::from_text(text).kind != ConstraintKind::ForeignKey);
        let place = self.engine.file_options(&model);
        Ok((
            definition,
            TableOptions {
                row_format: Some(model.definition().row_format),
                autoextend_size: place
                    .autoextend_size
                    .filter(|_| place.tablespace.is_some() || self.engine.file_per_table()),
                tablespace: place.tablespace,
                ..TableOptions::default()
            },
        ))
    }

    fn check_temporary_options(&self, options: &TableOptions) -> Result<()> {
        if options.constraints.iter().any(|constraint| constraint.kind == ConstraintKind::ForeignKey) {
            return Err(Error::new(code::CANNOT_ADD_FOREIGN, "A temporary table cannot have a foreign key"));
        }
        if options.tablespace.is_some() {
            let message = "A temporary table is always in innodb_temporary; leave TABLESPACE out";
            self.context.warn(code::WARN_DEPRECATED_SYNTAX_NO_REPLACEMENT, message);
        }
        Ok(())
    }

    pub(super) fn check_table_options(&self, options: &TableOptions) -> Result<()> {
        options.validate_writable()?;
        options.autoextend_size.map_or(Ok(()), Engine::check_autoextend_size)?;
        self.warn_ignored(&options.ignored);
        Ok(())
    }

    fn keep_constraints(&self, constraints: &[Constraint]) -> Result<Vec<String>> {
        for constraint in constraints.iter().filter(|constraint| !constraint.text.ends_with(" NOT ENFORCED"))
        {
            if self.session.settings.foreign_key_checks {
                let kind = if constraint.kind == ConstraintKind::Check {
                    "CHECK constraints"
                } else {
                    "foreign keys"
                };
                return Err(unsupported(format_args!(
                    "enforced {kind}; SET foreign_key_checks=0 keeps them in the definition"
                )));
            }
            self.context.warn(
                code::WARN_OPTION_IGNORED,
                format_args!("{} is kept in the definition but not enforced", constraint.text),
            );
        }
        Ok(constraints.iter().map(|constraint| constraint.text.clone()).collect())
    }

    /// No table is dropped unless all exist.
    pub(super) async fn drop_tables(
        &self,
        names: &[ObjectName],
        if_exists: bool,
        temporary: bool,
    ) -> Result<()> {
        let names = names
            .iter()
            .map(|name| if temporary { self.name_of_kind(name, true) } else { self.name(name) })
            .collect::<Result<Vec<_>>>()?;
        let mut seen = std::collections::HashSet::new();
        for name in &names {
            if !seen.insert(name) {
                return Err(Error::new(code::NONUNIQ_TABLE, format!("Not unique table/alias: '{name}'")));
            }
            if !if_exists && self.engine.table(name).is_err() {
                return Err(Error::new(Code::BAD_TABLE_ERROR, format!("Unknown table '{name}'")));
            }
        }
        for name in names {
            self.tolerate(self.engine.drop_table(name).await, Code::BAD_TABLE_ERROR, if_exists)?;
        }
        Ok(())
    }

    /// Finds beforehand what would stop a later rename of a list.
    pub(super) fn check_renames(&self, pairs: &[(TableName, TableName)]) -> Result<()> {
        let mut exists = HashMap::new();
        for (from, to) in pairs {
            if !exists.insert(from, false).unwrap_or_else(|| self.engine.table(from).is_ok()) {
                return Err(Error::new(Code::NO_SUCH_TABLE, format!("Table '{from}' doesn't exist")));
            }
            if exists.insert(to, true).unwrap_or_else(|| self.engine.table(to).is_ok()) || from == to {
                return Err(Error::new(Code::TABLE_EXISTS_ERROR, format!("Table '{to}' already exists")));
            }
            database_collation(self.engine, &to.database)?;
            check_name(NameKind::Table, &to.table)?;
        }
        Ok(())
    }

    /// Each rename is atomic by itself; if one fails, those before it are reversed. As in MySQL, temporary
    /// tables are not seen here.
    pub(super) async fn rename_tables(&self, pairs: &[(ObjectName, ObjectName)]) -> Result<()> {
        let pairs = pairs
            .iter()
            .map(|(from, to)| Ok((self.name_of_kind(from, false)?, self.name_of_kind(to, false)?)))
            .collect::<Result<Vec<_>>>()?;
        self.check_renames(&pairs)?;
        for (done, (from, to)) in pairs.iter().enumerate() {
            let Err(error) = self.engine.rename_table(from.clone(), to.clone()).await else { continue };
            for position in (0..done).rev() {
                let (from, to) = pairs[position].clone();
                if let Err(cause) = self.engine.rename_table(to, from).await {
                    let message = format!(
                        "{error}; the first {} renames stand, because reversing them failed: {cause}",
                        position + 1
                    );
                    return Err(Error::new(error.code(), message));
                }
            }
            return Err(error);
        }
        Ok(())
    }
}
