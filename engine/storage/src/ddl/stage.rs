//! New trees for a table: made out of sight, perhaps filled, and then published or thrown away.
//!
//! Call everything here with the lock on names held.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ringspace_format::layout::TableLayout;
use ringspace_format::schema::TableDef;
use ringspace_format::space::{self, SpaceFlags};
use ringspace_format::tree::TreeRoot;
use ringspace_format::{IndexId, MemoryPages, SpaceId};

use super::intent::Pending;
use super::names::FILE_PER_TABLE;
use super::own_file::OwnFile;
use crate::core::Core;
use crate::dictionary::{
    Commit, Entry, Intent, SpaceRecord, Table, TableMeta, TableName, TableRecord, TablespaceKind,
};
use crate::error::{Code, Error, Result};
use crate::jobs::Progress;
use crate::temporary;

/// Where a table is to be.
#[derive(Clone, Copy, Debug)]
pub(super) struct Placement {
    /// `None` for a file of its own.
    shared: Option<SpaceId>,
    by_name: bool,
}

impl Placement {
    pub(super) const TEMPORARY: Self = Self { shared: Some(temporary::SPACE), by_name: false };

    pub(super) fn own_file(by_name: bool) -> Self {
        Self { shared: None, by_name }
    }

    pub(super) fn is_shared(self) -> bool {
        self.shared.is_some()
    }
}

/// What a table is to be.
pub(super) struct Plan {
    name: TableName,
    def: TableDef,
    layout: TableLayout,
    auto_increment: u64,
    /// Unless the table has a file already, whose place and growth its successor inherits.
    pub(super) own_file: OwnFile,
    /// Its file is to replace one that is being imported.
    pub(super) imports: bool,
}

impl Plan {
    pub(super) fn layout(&self) -> &TableLayout {
        &self.layout
    }
}

pub(super) struct Staged {
    pub(super) record: TableRecord,
    pub(super) layout: TableLayout,
    /// The job whose work filling it is.
    pub(super) progress: Option<Progress>,
    /// Rows come with the hidden row ids that they are to have, if the table has those.
    pub(super) keeps_row_ids: bool,
    /// The file that was made for it, and the tablespace that this is to become.
    own_file: Option<(String, SpaceRecord)>,
    undo: Pending,
}

impl Staged {
    /// Whether no page of the tablespace has ever been used for something else.
    pub(super) fn is_in_new_file(&self) -> bool {
        self.own_file.is_some()
    }
}

impl Core {
    pub(super) fn plan(&self, name: TableName, mut def: TableDef, auto_increment: u64) -> Result<Plan> {
        if def.partitioning.is_some() {
            return Err(Error::new(
                Code::NOT_SUPPORTED_YET,
                format_args!("{name} is partitioned, which this cannot do"),
            ));
        }
        def.normalize();
        def.validate_writable(self.page_size)?;
        let layout = TableLayout::new(&def, self.page_size)?;
        if def.allows_oversized_rows { layout.check_key_size() } else { layout.check_row_size() }?;
        crate::fulltext::check_word_room(&def, &layout)?;
        Ok(Plan {
            name,
            def,
            layout,
            auto_increment: auto_increment.max(1),
            own_file: OwnFile::default(),
            imports: false,
        })
    }

    /// Where a table is now.
    pub(super) fn present_placement(&self, table: &TableMeta) -> Placement {
        let own_file = self
            .shared
            .catalog
            .read()
            .space(table.space())
            .is_some_and(|(_, space)| space.kind == TablespaceKind::FilePerTable);
        Placement { shared: (!own_file).then_some(table.space()), by_name: table.record.placed_by_name }
    }

    /// Where a new or rebuilt table goes. Without a name it follows `innodb_file_per_table`, but that never
    /// moves a table into the system tablespace, nor one that was placed by name.
    pub(super) fn place(&self, tablespace: Option<&str>, existing: Option<&TableMeta>) -> Result<Placement> {
        if let Some(table) = existing.filter(|table| table.record.name.is_temporary()) {
            return table
                .record
                .name
                .check_suits(&table.record.def, tablespace)
                .map(|()| Placement::TEMPORARY);
        }
        let by_default = Placement {
            shared: (!self.shared.file_per_table.load(Ordering::Relaxed)).then_some(SpaceId::SYSTEM),
            by_name: false,
        };
        Ok(match (tablespace, existing.map(|table| self.present_placement(table))) {
            (Some(FILE_PER_TABLE), _) => Placement { shared: None, by_name: true },
            (Some(name), _) => Placement {
                shared: Some(self.shared.catalog.read().space_for_table(name)?.id),
                by_name: true,
            },
            (None, None | Some(Placement { shared: Some(_), by_name: false })) => by_default,
            (None, Some(present)) => present,
        })
    }

    /// Makes empty trees for a new table, or for the successor of `existing`.
    pub(super) async fn stage(
        &self,
        plan: Plan,
        placement: Placement,
        existing: Option<&TableMeta>,
    ) -> Result<Staged> {
        let Plan { name, def, layout, auto_increment, own_file, imports } = plan;
        if let Some(space) = placement.shared {
            self.check_block_sizes_agree(&def, space, placement.by_name)?;
        }
        let (id, index_ids) = {
            let counters = &mut self.shared.catalog.write().counters;
            (counters.table_id(), layout.trees().map(|_| counters.index_id()).collect::<Vec<_>>())
        };
        let (space, own_file, undo) = match placement.shared {
            Some(space) => (space, None, self.stage_trees(space, &layout, index_ids).await?),
            None => {
                let old = existing.and_then(|table| self.own_space(table));
                let own_file = old.as_ref().map_or(own_file, |old| OwnFile::of(old, &name));
                let space = self.shared.catalog.write().counters.space_id()?;
                let block_size = layout.clustered().block_size();
                let target = SpaceRecord { block_size, ..own_file.record(space, &name) };
                if !imports {
                    self.prepare_place(&target, old.as_ref()).await?;
                }
                let mut made = target.clone();
                if existing.is_some() {
                    made.file = target.passing_file();
                }
                let mut pages = MemoryPages::with_block_size(space, self.page_size, block_size);
                let flags =
                    SpaceFlags::file_per_table(self.page_size, def.row_format).with_block_size(block_size);
                space::init(&mut pages, flags.with_data_directory(own_file.is_external()))?;
                let trees =
                    layout.trees().zip(index_ids).map(|(index, id)| TreeRoot::create(&mut pages, id, index));
                let trees = trees.collect::<Result<_, _>>()?;
                let undo = Pending { trees, ..self.create_space_file(&made, pages).await? };
                (space, Some((made.file, target)), undo)
            }
        };
        self.shared.catalog.write().add_tenant(space);
        let record = TableRecord {
            id,
            name,
            def,
            space,
            placed_by_name: placement.by_name,
            trees: undo.trees.clone(),
            auto_increment,
            discarded: false,
            pieces: Vec::new(),
        };
        Ok(Staged { record, layout, progress: None, keeps_row_ids: false, own_file, undo })
    }

    async fn stage_trees(&self, space: SpaceId, layout: &TableLayout, ids: Vec<IndexId>) -> Result<Pending> {
        if space == temporary::SPACE {
            self.on_owner(space, |core| async move { core.prepare_for_temporary_table().await }).await?;
        }
        let mut undo = self.log_intent(Intent::Sweep { space }).await?;
        let layout = layout.clone();
        let created = self.on_owner(space, move |core| async move {
            let mut trees = Vec::new();
            for (index, id) in layout.trees().zip(ids) {
                match core.step(|mtr| TreeRoot::create(mtr.space(space), id, index)).await {
                    Ok(tree) => trees.push(tree),
                    Err(error) => return Ok((trees, Err(error))),
                }
            }
            Ok((trees, core.sync_log_of(space).await))
        });
        let outcome;
        (undo.trees, outcome) = created.await?;
        match outcome {
            Ok(()) => Ok(undo),
            Err(error) => {
                self.carry_out(undo).await;
                Err(error)
            }
        }
    }

    pub(super) async fn throw_away(&self, staged: Staged) {
        self.shared.catalog.write().successors.remove(&staged.record.id);
        self.carry_out(staged.undo).await;
        self.shared.catalog.write().remove_tenant(staged.record.space);
    }

    pub(super) async fn throw_all_away(&self, staged: Vec<Staged>) {
        for staged in staged {
            self.throw_away(staged).await;
        }
    }

    /// Adds the removal of a piece to `commit`, with the intent that frees its room. A file that another is
    /// about to be renamed over needs none.
    pub(super) fn retire(
        &self,
        commit: &mut Commit,
        table: &TableMeta,
        replaced_by_rename: bool,
    ) -> Option<Pending> {
        commit.remove(table.id().into());
        table.fulltext.iter().for_each(|fulltext| fulltext.unload());
        let (entry, space) =
            self.shared.catalog.read().space(table.space()).map(|(entry, space)| (entry, space.clone()))?;
        if space.kind != TablespaceKind::FilePerTable {
            return Some(Pending {
                trees: table.record.trees.clone(),
                ..self.intend(commit, Intent::Sweep { space: space.id })
            });
        }
        commit.remove(entry);
        (!replaced_by_rename && !table.record.discarded)
            .then(|| self.intend(commit, Intent::RemoveFile { space: space.id, file: space.file }))
    }

    /// Makes the staged trees the table, in place of `existing`, from which everyone has been excluded.
    pub(super) async fn publish(&self, staged: Staged, existing: Option<&TableMeta>) -> Result<Table> {
        self.publish_all(staged.record.clone(), vec![staged], existing, Commit::default()).await
    }

    /// Like [`Self::publish`] for a table whose pieces are staged or are those of `existing`. They take effect
    /// together with what `commit` holds.
    pub(super) async fn publish_all(
        &self,
        record: TableRecord,
        staged: Vec<Staged>,
        existing: Option<&TableMeta>,
        commit: Commit,
    ) -> Result<Table> {
        self.publish_then(record, staged, existing, commit, || {}).await
    }

    /// Calls `published` as soon as the new table can be used, before the room of the old one is freed.
    pub(super) async fn publish_then(
        &self,
        record: TableRecord,
        staged: Vec<Staged>,
        existing: Option<&TableMeta>,
        mut commit: Commit,
        published: impl FnOnce(),
    ) -> Result<Table> {
        let mut finish = Vec::new();
        for (file, space) in staged.iter().filter_map(|staged| staged.own_file.as_ref()) {
            if *file != space.file {
                let renaming =
                    Intent::RenameFile { space: space.id, from: file.clone(), to: space.file.clone() };
                finish.push(self.intend(&mut commit, renaming));
            }
            commit.put(self.shared.catalog.write().counters.entry_id(), Entry::Tablespace(space.clone()));
        }
        let committed = async {
            let table = self.succeed(record, existing)?;
            if let Some(old) = existing {
                finish.extend(self.retire_all(&mut commit, old, table.pieces(), &staged));
            }
            staged.iter().for_each(|staged| _ = commit.remove(staged.undo.id));
            commit.put_table(&table);
            self.commit_dictionary(commit).await.map(|()| Table(table))
        };
        let committed = committed.await;
        if committed.is_err() {
            self.throw_all_away(staged).await;
            return committed;
        }
        staged.iter().for_each(|staged| self.shared.catalog.write().remove_tenant(staged.record.space));
        published();
        for old in existing.into_iter().flat_map(TableMeta::each_piece).map(TableMeta::space) {
            if self.shared.catalog.read().space(old).is_none() {
                self.detach_space(old).await?;
            }
        }
        for pending in finish {
            self.carry_out(pending).await;
        }
        committed
    }

    /// The incarnation that follows `existing`. Older snapshots can read only the pieces that it keeps.
    pub(super) fn succeed(
        &self,
        record: TableRecord,
        existing: Option<&TableMeta>,
    ) -> Result<Arc<TableMeta>> {
        let locks = existing.map(|old| Arc::clone(&old.locks)).unwrap_or_default();
        let mut table = TableMeta::new(record, &self.shared, locks)?;
        if let Some(old) = existing {
            table.visible_from = self.shared.clock.tick();
            table.inherit_visibility(old);
        }
        Ok(Arc::new(table))
    }

    /// Retires a table, and its pieces unless they are among `kept`.
    pub(super) fn retire_all(
        &self,
        commit: &mut Commit,
        table: &TableMeta,
        kept: &[Arc<TableMeta>],
        staged: &[Staged],
    ) -> Vec<Pending> {
        let kept: BTreeSet<_> = kept.iter().map(|piece| piece.id()).collect();
        let files = staged.iter().filter_map(|staged| staged.own_file.as_ref());
        let replaced: BTreeSet<_> = files.map(|(_, space)| &space.file).collect();
        commit.remove(table.id().into());
        let retire = |piece: &TableMeta| {
            self.retire(
                commit,
                piece,
                self.own_space(piece).is_some_and(|space| replaced.contains(&space.file)),
            )
        };
        table.each_piece().filter(|piece| !kept.contains(&piece.id())).filter_map(retire).collect()
    }
}
