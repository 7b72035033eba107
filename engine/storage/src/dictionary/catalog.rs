//! The dictionary in memory.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ringspace_format::collation::Collation;
use ringspace_format::{SpaceId, TableId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Counters, Entry, EntryId, Intent, SpaceRecord, Table, TableMeta, TableName};
use crate::error::{Code, Error, Result};
use crate::shared::Shared;
use crate::temporary::{ScopeId, Scopes, is_temporary};

#[derive(Default)]
pub(crate) struct Catalog {
    pub(crate) counters: Counters,
    /// Everything but tables and counters.
    entries: FxHashMap<EntryId, Entry>,
    pub(crate) databases: BTreeMap<String, EntryId>,
    space_names: BTreeMap<String, EntryId>,
    space_ids: FxHashMap<SpaceId, EntryId>,
    space_files: FxHashMap<String, EntryId>,
    tables: BTreeMap<TableName, Arc<TableMeta>>,
    /// With the pieces of partitioned tables.
    table_ids: FxHashMap<TableId, Arc<TableMeta>>,
    /// Tables that an online rebuild writes to and has not published.
    pub(crate) successors: FxHashMap<TableId, Arc<TableMeta>>,
    /// The tablespaces without a file. They are not listed, nor found by name.
    discarded: FxHashSet<SpaceId>,
    /// For each tablespace its tables, and those that are being built in it.
    tenants: FxHashMap<SpaceId, usize>,
    pub(crate) scopes: Scopes,
    pub(crate) intents: BTreeMap<EntryId, Intent>,
}

impl Catalog {
    /// Tables come through [`Self::add_table`].
    pub(super) fn add(&mut self, id: EntryId, entry: Entry) {
        match &entry {
            Entry::Counters(counters) => return self.counters = *counters,
            Entry::Table(_) => return,
            Entry::Intent(intent) => {
                self.intents.insert(id, intent.clone());
            }
            Entry::Database { name, .. } => {
                self.databases.insert(name.clone(), id);
            }
            Entry::Tablespace(space) => {
                self.space_names.insert(space.name.clone(), id);
                self.space_ids.insert(space.id, id);
                self.space_files.insert(space.file.clone(), id);
            }
        }
        self.entries.insert(id, entry);
    }

    /// Adds a tablespace that the settings make, under a key that no stored entry reaches.
    pub(crate) fn add_built_in(&mut self, space: SpaceRecord) {
        self.add(EntryId(u64::MAX - u64::from(space.id.0)), Entry::Tablespace(space));
    }

    /// Changes an entry that is no table, in memory only.
    pub(crate) fn replace(&mut self, id: EntryId, entry: Entry) {
        self.remove(id);
        self.add(id, entry);
    }

    pub(super) fn add_table(&mut self, table: Arc<TableMeta>) {
        self.successors.remove(&table.id());
        for piece in table.pieces() {
            self.add_tenant(piece.space());
            self.discarded.extend(piece.record.discarded.then(|| piece.space()));
            self.table_ids.insert(piece.id(), Arc::clone(piece));
        }
        self.table_ids.insert(table.id(), Arc::clone(&table));
        self.tables.insert(table.record.name.clone(), table);
    }

    pub(super) fn remove(&mut self, id: EntryId) {
        if let Some(table) = self.table_ids.remove(&TableId(id.0)) {
            table.retired.store(true, Ordering::SeqCst);
            self.tables.remove(&table.record.name);
            for piece in table.pieces() {
                piece.retired.store(true, Ordering::SeqCst);
                self.table_ids.remove(&piece.id());
                self.discarded.remove(&piece.space());
                self.remove_tenant(piece.space());
            }
        }
        self.intents.remove(&id);
        match self.entries.remove(&id) {
            Some(Entry::Database { name, .. }) => {
                self.databases.remove(&name);
            }
            Some(Entry::Tablespace(space)) => {
                self.space_names.remove(&space.name);
                self.space_ids.remove(&space.id);
                self.space_files.remove(&space.file);
            }
            _ => {}
        }
    }

    pub(super) fn entry(&self, id: EntryId) -> Option<&Entry> {
        self.entries.get(&id)
    }

    pub(super) fn table_with_key(&self, id: EntryId) -> Option<&Arc<TableMeta>> {
        self.table_ids.get(&TableId(id.0))
    }

    pub(crate) fn add_tenant(&mut self, space: SpaceId) {
        *self.tenants.entry(space).or_default() += 1;
    }

    pub(crate) fn remove_tenant(&mut self, space: SpaceId) {
        if let Some(count @ 2..) = self.tenants.remove(&space) {
            self.tenants.insert(space, count - 1);
        }
    }

    pub(crate) fn tenants(&self, space: SpaceId) -> usize {
        self.tenants.get(&space).copied().unwrap_or(0)
    }

    fn space_at(&self, id: Option<&EntryId>) -> Option<(EntryId, &SpaceRecord)> {
        match self.entries.get(id?)? {
            Entry::Tablespace(space) => Some((*id?, space)),
            _ => None,
        }
    }

    fn present_space_at(&self, id: Option<&EntryId>) -> Option<(EntryId, &SpaceRecord)> {
        self.space_at(id).filter(|(_, space)| !self.discarded.contains(&space.id))
    }

    pub(crate) fn space(&self, id: SpaceId) -> Option<(EntryId, &SpaceRecord)> {
        self.space_at(self.space_ids.get(&id))
    }

    pub(crate) fn space_named(&self, name: &str) -> Option<(EntryId, &SpaceRecord)> {
        self.present_space_at(self.space_names.get(name))
    }

    pub(crate) fn space_in_file(&self, file: &str) -> Option<&SpaceRecord> {
        self.space_at(self.space_files.get(file)).map(|(_, space)| space)
    }

    pub(crate) fn knows_file(&self, file: &str) -> bool {
        self.space_files.contains_key(file)
    }

    /// Whether a tablespace that has not been discarded lies in this file.
    pub(crate) fn is_in_use(&self, file: &str) -> bool {
        self.present_space_at(self.space_files.get(file)).is_some()
    }

    pub(crate) fn spaces(&self) -> impl Iterator<Item = &SpaceRecord> {
        self.spaces_after(None)
    }

    /// Several times quicker than [`Self::spaces`].
    pub(crate) fn spaces_in_any_order(&self) -> impl Iterator<Item = &SpaceRecord> {
        self.entries.values().filter_map(|entry| match entry {
            Entry::Tablespace(space) if !self.discarded.contains(&space.id) => Some(space),
            _ => None,
        })
    }

    /// In the order of their names.
    pub(crate) fn spaces_after(&self, name: Option<&str>) -> impl Iterator<Item = &SpaceRecord> + use<'_> {
        let names = self
            .space_names
            .range::<str, _>((name.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
        names.filter_map(|(_, id)| self.present_space_at(Some(id))).map(|(_, space)| space)
    }

    pub(crate) fn table(&self, name: &TableName) -> Option<&Arc<TableMeta>> {
        self.tables.get(name)
    }

    /// In the order of their names, without the temporary ones.
    pub(crate) fn tables_after(
        &self,
        name: Option<&TableName>,
    ) -> impl Iterator<Item = &Arc<TableMeta>> + use<'_> {
        self.tables
            .range((name.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
            .map(|(_, table)| table)
            .take_while(|table| !table.record.name.is_temporary())
    }

    /// The temporary tables of one owner, and then of those who came later.
    pub(crate) fn tables_from_scope(&self, scope: ScopeId) -> impl Iterator<Item = &Arc<TableMeta>> {
        let mut least = TableName::new("", "");
        least.scope = Some(scope);
        self.tables.range(least..).map(|(_, table)| table)
    }

    /// Whether a change is about the temporary tablespace, and so is made in memory only.
    pub(super) fn is_fleeting(&self, id: EntryId, new: Option<&Entry>) -> bool {
        match new.or_else(|| self.entries.get(&id)) {
            Some(Entry::Table(table)) => is_temporary(table.space),
            Some(Entry::Intent(Intent::Sweep { space } | Intent::HandOver { space, .. })) => {
                is_temporary(*space)
            }
            Some(_) => false,
            None => self.table_ids.get(&TableId(id.0)).is_some_and(|table| is_temporary(table.space())),
        }
    }

    pub(crate) fn tables_in(&self, database: &str) -> Vec<Arc<TableMeta>> {
        let from_first = self.tables_after(Some(&TableName::new(database, "")));
        from_first.take_while(|table| table.record.name.database == database).cloned().collect()
    }

    /// Those that have trees in a tablespace, by id.
    pub(crate) fn tables_with_trees_in(&self, space: SpaceId) -> Vec<Arc<TableMeta>> {
        let is_there = |table: &&Arc<TableMeta>| table.space() == space && !table.record.trees.is_empty();
        let mut tables: Vec<_> = self.table_ids.values().filter(is_there).cloned().collect();
        tables.sort_unstable_by_key(|table| table.id());
        tables
    }

    pub(crate) fn database_collation(&self, name: &str) -> Option<Collation> {
        match self.entries.get(self.databases.get(name)?)? {
            Entry::Database { collation, .. } => Some(*collation),
            _ => None,
        }
    }

    pub(crate) fn check_database(&self, name: &str) -> Result<()> {
        if self.databases.contains_key(name) {
            return Ok(());
        }
        Err(Error::new(Code::BAD_DB_ERROR, format_args!("Unknown database '{name}'; create it first")))
    }
}

impl Shared {
    pub(crate) fn table(&self, name: &TableName) -> Result<Table> {
        let table = self.catalog.read().table(name).cloned();
        table
            .map(Table)
            .ok_or_else(|| Error::new(Code::NO_SUCH_TABLE, format_args!("Table '{name}' doesn't exist")))
    }

    /// For undo records. Use the table within the same step: after a wait its pages may have been freed.
    pub(crate) fn table_by_id(&self, id: TableId) -> Option<Arc<TableMeta>> {
        let catalog = self.catalog.read();
        catalog.table_ids.get(&id).or_else(|| catalog.successors.get(&id)).cloned()
    }
}
