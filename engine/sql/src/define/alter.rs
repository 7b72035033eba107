//! `ALTER TABLE`, `CREATE INDEX` and `DROP INDEX`.

use ringspace_format::schema::{FulltextRules, IndexKind, TableDef, same_name};
use ringspace_storage::{Alteration, TableName, TablespaceInfo, TablespaceKind};

use super::Definer;
use crate::error::{Code, Error, Result, code};
use crate::schema::{TableOptions, add_indexes};
use crate::syntax::ast::TableChanges;

/// How often other DDL may change the table between reading its definition and rebuilding it.
pub(super) const MAX_ATTEMPTS: usize = 16;

impl Definer<'_> {
    /// Gives the number of rows that were rebuilt.
    pub(super) async fn alter_table(&self, name: TableName, changes: &TableChanges) -> Result<u64> {
        let (mut options, mut definition) =
            (changes.options.options.clone(), self.engine.table(&name)?.definition().clone());
        options.apply_partitioning(&mut definition)?;
        self.check_table_options(&options)?;
        self.check_file_options(&name, &changes.options.options)?;
        let rename = changes
            .rename_to
            .as_ref()
            .map(|to| Ok::<_, Error>((name.clone(), self.name_of_kind(to, name.is_temporary())?)))
            .transpose()?;
        let rename = rename.filter(|(from, to)| from != to);
        self.check_renames(rename.as_slice())?;
        let rules = self.rules_for_added(&self.engine.table(&name)?, changes).await?;
        let mut attempts = 0;
        let rows = loop {
            let Some(alteration) = self.alteration(&name, changes, rules.clone())? else { break 0 };
            match self.engine.alter_table(name.clone(), alteration).await {
                Err(error) if error.code() == Code::TABLE_DEF_CHANGED && attempts < MAX_ATTEMPTS => {
                    attempts += 1
                }
                outcome => break outcome?.1,
            }
        };
        if let Some(bytes) = changes.options.options.autoextend_size {
            for space in self.own_spaces(&name)? {
                self.engine.set_autoextend_size(&space.name, bytes).await?;
            }
        }
        if let Some((from, to)) = rename {
            self.engine.rename_table(from, to).await?;
        }
        Ok(rows)
    }

    fn own_spaces(&self, name: &TableName) -> Result<Vec<TablespaceInfo>> {
        let pieces = self.engine.table(name)?.pieces();
        let spaces = pieces.iter().filter_map(|piece| self.engine.tablespace_by_id(piece.space_id()));
        Ok(spaces.filter(|space| space.kind == TablespaceKind::FilePerTable).collect())
    }

    fn check_file_options(&self, name: &TableName, options: &TableOptions) -> Result<()> {
        // As in MySQL, only CREATE TABLE can choose the directory.
        self.warn_ignored(options.data_directory.as_ref().map(|_| "DATA DIRECTORY in ALTER TABLE"));
        let has_own_file = match &options.tablespace {
            Some(tablespace) => tablespace == "innodb_file_per_table",
            None => !self.own_spaces(name)?.is_empty(),
        };
        if options.autoextend_size.is_some_and(|bytes| bytes > 0) && !has_own_file {
            let message =
                format!("AUTOEXTEND_SIZE is for a table's own file, and {name} shares a tablespace");
            return Err(Error::new(Code::INNODB_INCOMPATIBLE_WITH_TABLESPACE, message));
        }
        Ok(())
    }

    /// `None` if nothing asks for a rebuild.
    fn alteration(
        &self,
        name: &TableName,
        changes: &TableChanges,
        rules: Option<FulltextRules>,
    ) -> Result<Option<Alteration>> {
        let (table, options) = (self.engine.table(name)?, &changes.options.options);
        let mut definition = self.changed_definition(table.definition().clone(), changes)?;
        self.change_format(&table, &mut definition, &changes.options)?;
        definition.fulltext = rules.or(definition.fulltext);
        let is_asked_for = changes.force
            || options.engine.is_some()
            || options.partitioning.is_some()
            || options.tablespace.is_some()
            || options.row_format.is_some();
        let old = table.definition();
        let rebuilds = is_asked_for || definition != *old || options.auto_increment.is_some();
        let primary_key =
            |def: &TableDef| def.indexes.iter().find(|index| index.kind == IndexKind::Primary).cloned();
        let mut alteration = Alteration::default();
        // MySQL makes the other changes without copying the table, so they do not move it.
        alteration.stays_in_place = !is_asked_for
            && primary_key(&definition) == primary_key(old)
            && (definition.row_format, definition.key_block_size) == (old.row_format, old.key_block_size);
        (alteration.tablespace, alteration.auto_increment) =
            (options.tablespace.clone(), options.auto_increment);
        (alteration.definition, alteration.derived_from) = (Some(definition), Some(table));
        alteration.writers = changes.writers;
        Ok(rebuilds.then_some(alteration))
    }

    fn changed_definition(&self, mut definition: TableDef, changes: &TableChanges) -> Result<TableDef> {
        let position = |definition: &TableDef, name: &str| {
            definition.indexes.iter().position(|index| same_name(&index.name, name))
        };
        for name in &changes.drop_indexes {
            let missing = || {
                Error::new(
                    code::CANT_DROP_FIELD_OR_KEY,
                    format!("Can't DROP '{name}'; check that the key exists"),
                )
            };
            definition.indexes.remove(position(&definition, name).ok_or_else(missing)?);
        }
        // All old names are looked up first, so that two indexes can swap theirs.
        let renamed: Vec<_> =
            changes.rename_indexes.iter().map(|(old, _)| position(&definition, old)).collect();
        for (found, (old, new)) in renamed.into_iter().zip(&changes.rename_indexes) {
            let missing =
                || Error::new(code::KEY_DOES_NOT_EXITS, format!("Key '{old}' doesn't exist in the table"));
            let index = &mut definition.indexes[found.ok_or_else(missing)?];
            if index.kind == IndexKind::Primary || new.is_empty() {
                return Err(Error::new(
                    code::WRONG_NAME_FOR_INDEX,
                    format!("Index '{old}' cannot be renamed to '{new}'"),
                ));
            }
            index.name.clone_from(new);
        }
        let mut ignored = Vec::new();
        add_indexes(&mut definition, &changes.add_indexes, &mut ignored)?;
        crate::schema::refuse_parsers(&ignored)?;
        self.warn_ignored(ignored);

        let options = &changes.options;
        if changes.remove_partitioning && definition.partitioning.take().is_none() {
            let message = "Partition management on a not partitioned table is not possible";
            return Err(Error::new(
                ringspace_format::partition::code::PARTITION_MGMT_ON_NONPARTITIONED,
                message,
            ));
        }
        options.options.clone().apply_partitioning(&mut definition)?;
        definition.collation = options.collation.resolve(definition.collation)?;
        definition.comment = options.comment.clone().unwrap_or(definition.comment);
        Ok(definition)
    }
}
