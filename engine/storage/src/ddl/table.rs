//! Creating, dropping, truncating and renaming tables.

use std::sync::Arc;

use ringspace_format::schema::{NameKind, TableDef, check_name};

use super::intent::Pending;
use super::own_file::OwnFile;
use super::partition::Design;
use super::stage::Placement;
use crate::core::Core;
use crate::dictionary::{
    Commit, Entry, Intent, SpaceRecord, Table, TableMeta, TableName, TableRecord, TablespaceKind,
};
use crate::error::{Code, Error, IoContext, Result};
use crate::io::parent_of;

/// The clauses of `CREATE TABLE` that are not part of the definition.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TableOptions {
    /// A general tablespace, `innodb_system` or `innodb_file_per_table`. The default follows the setting.
    pub tablespace: Option<String>,
    /// The first AUTO_INCREMENT value.
    pub auto_increment: Option<u64>,
    /// An absolute path in a known directory. The table's own file goes into `<database>/` there.
    pub data_directory: Option<String>,
    /// In bytes: the first size of the table's own file, and the step in which it grows.
    pub autoextend_size: Option<u64>,
}

impl Core {
    fn check_new_table(&self, name: &TableName) -> Result<()> {
        check_name(NameKind::Table, &name.table)?;
        let catalog = self.shared.catalog.read();
        catalog.check_database(&name.database)?;
        catalog.check_scope(name)?;
        match catalog.table(name) {
            Some(_) => {
                Err(Error::new(Code::TABLE_EXISTS_ERROR, format_args!("Table '{name}' already exists")))
            }
            None => Ok(()),
        }
    }

    pub(crate) async fn create_table(
        &self,
        name: TableName,
        mut def: TableDef,
        options: TableOptions,
    ) -> Result<Table> {
        self.settle_fulltext(&mut def, None).await?;
        let _names = self.shared.ddl.names.lock().await;
        self.check_new_table(&name)?;
        name.check_suits(&def, options.tablespace.as_deref())?;
        name.check_options(&options)?;
        if def.partitioning.is_some() {
            let design = Design::new(name, def, options.auto_increment.unwrap_or(1));
            return self.renew_pieces(Design { options, ..design }, None).await;
        }
        let placement = match name.is_temporary() {
            true => Placement::TEMPORARY,
            false => self.place(options.tablespace.as_deref(), None)?,
        };
        let own_file = self.own_file_for(&options, placement.is_shared()).await?;
        let mut plan = self.plan(name, def, options.auto_increment.unwrap_or(1))?;
        plan.own_file = own_file;
        self.publish(self.stage(plan, placement, None).await?, None).await
    }

    pub(super) async fn remove_table(&self, table: &TableMeta) -> Result<()> {
        let mut commit = Commit::default();
        let finish = self.retire_all(&mut commit, table, &[], &[]);
        self.commit_removal(commit, finish).await
    }

    pub(crate) async fn drop_table(&self, name: TableName) -> Result<()> {
        let unknown = |error: Error| match error.code() {
            Code::NO_SUCH_TABLE => Error::new(Code::BAD_TABLE_ERROR, format_args!("Unknown table '{name}'")),
            _ => error,
        };
        let lock = self.shared.exclude_everyone(&name).await.map_err(unknown)?;
        let _names = self.shared.ddl.names.lock().await;
        self.remove_table(&lock.table).await
    }

    pub(crate) async fn truncate_table(&self, name: TableName) -> Result<Table> {
        let lock = self.shared.exclude_everyone(&name).await?;
        let _names = self.shared.ddl.names.lock().await;
        let old = Some(&*lock.table);
        lock.table.each_piece().try_for_each(TableMeta::check_present)?;
        if lock.table.partitions.is_some() {
            return self.renew_pieces(Design::like(&lock.table, 1), old).await;
        }
        let plan = self.plan(name, lock.table.record.def.clone(), 1)?;
        self.publish(self.stage(plan, self.present_placement(&lock.table), old).await?, old).await
    }

    pub(crate) async fn rename_table(&self, from: TableName, to: TableName) -> Result<Table> {
        let lock = self.shared.exclude_everyone(&from).await?;
        let _names = self.shared.ddl.names.lock().await;
        from.check_same_owner(&to)?;
        self.check_new_table(&to)?;
        let (old, mut commit, mut finish) = (&lock.table, Commit::default(), Vec::new());
        for (piece, name) in old.each_piece().zip(to.of_pieces(old.record.def.partitioning.as_ref())) {
            finish.extend(self.rename_own_file(&mut commit, piece, &name).await?);
        }
        let table = Arc::new(old.successor(TableRecord { name: to, ..old.record.clone() }, &self.shared)?);
        commit.put_table(&table);
        self.commit_dictionary(commit).await?;
        for finish in finish {
            self.carry_out(finish).await;
        }
        Ok(Table(table))
    }

    /// Adds to `commit` the new name of a piece's own tablespace, and the intent that renames the file.
    async fn rename_own_file(
        &self,
        commit: &mut Commit,
        piece: &TableMeta,
        to: &TableName,
    ) -> Result<Option<Pending>> {
        let space =
            self.shared.catalog.read().space(piece.space()).map(|(entry, space)| (entry, space.clone()));
        let Some((entry, space)) = space.filter(|(_, space)| space.kind == TablespaceKind::FilePerTable)
        else {
            return Ok(None);
        };
        let SpaceRecord { name, file, spelled, .. } =
            OwnFile::of(&space, &piece.record.name).record(space.id, to);
        let renamed = SpaceRecord { name, file, spelled, ..space.clone() };
        self.prepare_place(&renamed, Some(&space)).await?;
        self.check_same_file_system(&space.file, &renamed.file).await?;
        let renaming = Intent::RenameFile { space: space.id, from: space.file, to: renamed.file.clone() };
        commit.put(entry, Entry::Tablespace(renamed));
        Ok((!piece.record.discarded).then(|| self.intend(commit, renaming)))
    }

    /// A rename that fails after its commit stops the engine, so the foreseeable cause is ruled out before.
    pub(super) async fn check_same_file_system(&self, from: &str, to: &str) -> Result<()> {
        let (from, to) = (self.shared.paths.data_file(from), self.shared.paths.data_file(to));
        let same = self.disk.with(&from, move |files, from| {
            Ok(files.device_of(parent_of(from))? == files.device_of(parent_of(&to))?)
        });
        if same.await.doing("rename", &from)? {
            return Ok(());
        }
        Err(Error::new(
            Code::NOT_SUPPORTED_YET,
            "the two databases are on different file systems; copy the rows instead",
        ))
    }
}
