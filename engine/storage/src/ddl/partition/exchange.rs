//! `EXCHANGE PARTITION`: a partition and a table swap their files.
//!
//! Two renames that cross cannot be repeated by recovery. So both files first step aside, under intents that
//! bring them back, and the commit replaces those by intents that take each to its new place.

use std::sync::Arc;

use ringspace_format::partition::code;
use ringspace_format::schema::TableDef;

use super::not_partitioned;
use crate::core::Core;
use crate::ddl::intent::Pending;
use crate::ddl::own_file::OwnFile;
use crate::dictionary::{Commit, Entry, Intent, SpaceRecord, Table, TableMeta, TableName, TableRecord};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};

impl Engine {
    /// Swaps the rows of a partition or subpartition with those of a table that is defined alike, by renaming
    /// their files. With `validate`, a row that does not belong in the partition is error 1737; without, queries
    /// may miss it.
    pub async fn exchange_partition(
        &self,
        table: TableName,
        partition: &str,
        other: TableName,
        validate: bool,
    ) -> Result<Table> {
        if other.is_temporary() {
            let message = format!("Table to exchange with partition is temporary: '{other}'");
            return Err(Error::new(code::PARTITION_EXCHANGE_TEMP_TABLE, message));
        }
        let partition = partition.to_owned();
        self.shared
            .run_ddl(
                move |core| async move { core.exchange_partition(table, partition, other, validate).await },
            )
            .await
    }
}

fn check_alike(piece: &TableMeta, other: &TableMeta) -> Result<()> {
    let (ours, theirs, name) = (&piece.record.def, &other.record.def, &other.record.name);
    let index_names =
        |def: &TableDef| def.indexes.iter().map(|index| index.name.to_lowercase()).collect::<Vec<_>>();
    if other.partitions.is_some() {
        let message = format!("Table to exchange with partition is partitioned: '{name}'");
        return Err(Error::new(code::PARTITION_EXCHANGE_PART_TABLE, message));
    }
    if (ours.row_format, ours.key_block_size) != (theirs.row_format, theirs.key_block_size) {
        return Err(different_option("ROW_FORMAT"));
    }
    if other.fulltext.is_some() {
        return Err(different_option(
            "FTS_DOC_ID, which a table keeps from a FULLTEXT index until it is rebuilt",
        ));
    }
    let difference = ours.differences(theirs).into_iter().next().or_else(|| {
        let same = index_names(ours) == index_names(theirs)
            && ours.auto_increment_column() == theirs.auto_increment_column()
            && ours.columns.iter().zip(&theirs.columns).all(|(ours, theirs)| ours.ty == theirs.ty);
        (!same).then(|| "the order of the indexes, a type or AUTO_INCREMENT differs".into())
    });
    let Some(difference) = difference else { return piece.check_present().and(other.check_present()) };
    let difference = difference.replace("the file", &name.to_string());
    Err(Error::new(
        code::TABLES_DIFFERENT_METADATA,
        format_args!("Tables have different definitions: {difference}"),
    ))
}

fn different_option(option: &str) -> Error {
    let message = format!("Non matching attribute '{option}' between partition and table");
    Error::new(code::PARTITION_EXCHANGE_DIFFERENT_OPTION, message)
}

impl Core {
    async fn exchange_partition(
        &self,
        name: TableName,
        partition: String,
        other_name: TableName,
        validate: bool,
    ) -> Result<Table> {
        if name == other_name {
            return Err(Error::new(
                Code::WRONG_ARGUMENTS,
                "a table cannot be exchanged with its own partition",
            ));
        }
        let mut locks = self.shared.exclude_writers_of(&[name.clone(), other_name]).await?;
        let first_is_head = locks[0].table.record.name == name;
        let [head, other] =
            [!first_is_head, first_is_head].map(|second| Arc::clone(&locks[usize::from(second)].table));
        head.partitions.as_ref().ok_or_else(|| not_partitioned(&head))?;
        let [leaf] = Table(Arc::clone(&head)).partitions_named(&[partition])?[..] else {
            let message = "Subpartitioned table, use subpartition instead of partition";
            return Err(Error::new(code::PARTITION_INSTEAD_OF_SUBPARTITION, message));
        };
        let piece = &head.pieces()[leaf];
        check_alike(piece, &other)?;
        if validate && self.count_misplaced(&head, leaf, &other).await? > 0 {
            let message = format!(
                "Found a row that does not match the partition: {} cannot take it",
                piece.record.name
            );
            return Err(Error::new(code::ROW_DOES_NOT_MATCH_PARTITION, message));
        }
        let counters = [self.shared.load_counter(&head).await?, self.shared.load_counter(&other).await?];
        for lock in &mut locks {
            lock.exclude_readers(&self.shared).await?;
        }
        let _names = self.shared.ddl.names.lock().await;
        let in_place_of = |old: &TableMeta, new: &TableMeta| {
            let TableRecord { id, space, trees, .. } = new.record.clone();
            TableRecord { id, space, trees, ..old.record.clone() }
        };
        let mut pieces: Vec<_> = head.pieces().iter().map(|piece| piece.record.clone()).collect();
        pieces[leaf] = in_place_of(piece, &other);
        let new_head = self.head_of(name, head.record.def.clone(), counters[0].max(counters[1]), &pieces);
        let new_other = TableRecord { auto_increment: counters[1], ..in_place_of(&other, piece) };
        let (new_head, new_other) =
            (self.succeed(new_head, Some(&head))?, self.succeed(new_other, Some(&other))?);
        let mut commit = Commit::default();
        commit.remove(head.id().into()).remove(other.id().into()).put_table(&new_head).put_table(&new_other);
        self.swap_files(commit, piece, &other).await.map(|()| Table(new_head))
    }

    async fn swap_files(&self, mut commit: Commit, piece: &TableMeta, other: &TableMeta) -> Result<()> {
        let spaces =
            self.own_space(piece).zip(self.own_space(other)).ok_or_else(|| different_option("TABLESPACE"))?;
        let is_external = |space, table: &TableMeta| OwnFile::of(space, &table.record.name).is_external();
        if is_external(&spaces.0, piece) != is_external(&spaces.1, other) {
            return Err(different_option("DATA DIRECTORY"));
        }
        self.check_same_file_system(&spaces.0.file, &spaces.1.file).await?;
        let (mut back, mut onward) = (Vec::new(), Vec::new());
        let swapped = async {
            for (space, target) in [(&spaces.0, &spaces.1), (&spaces.1, &spaces.0)] {
                let aside = self.step_aside(space, &mut back).await?;
                let renaming = Intent::RenameFile { space: space.id, from: aside, to: target.file.clone() };
                onward.push(self.intend(&mut commit, renaming));
                let entry = self.shared.catalog.read().space(space.id).map(|(entry, _)| entry);
                let renamed = SpaceRecord { id: space.id, growth: space.growth, ..target.clone() };
                commit.put(entry.expect("a locked table keeps its tablespace"), Entry::Tablespace(renamed));
            }
            back.iter().for_each(|undo| _ = commit.remove(undo.id));
            self.commit_dictionary(commit).await
        };
        let swapped = swapped.await;
        for pending in if swapped.is_ok() { onward } else { back } {
            self.carry_out(pending).await;
        }
        swapped
    }

    /// Gives a file a passing name, which is returned. `back` gets the intent that reverses this.
    async fn step_aside(&self, space: &SpaceRecord, back: &mut Vec<Pending>) -> Result<String> {
        let (id, aside) = (space.id, space.passing_file());
        let (from, to) = (self.shared.paths.data_file(&space.file), self.shared.paths.data_file(&aside));
        // A file that is missing or is not ours is found out before anything moves.
        self.on_owner(id, move |core| async move { core.data_file(id).await.map(drop) }).await?;
        back.push(
            self.log_intent(Intent::RenameFile { space: id, from: aside.clone(), to: space.file.clone() })
                .await?,
        );
        self.on_owner(id, move |core| async move { core.rename_file(id, &from, &to).await }).await?;
        Ok(aside)
    }
}
