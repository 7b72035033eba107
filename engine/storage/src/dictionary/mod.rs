//! The dictionary: which databases, tablespaces and tables exist, and what interrupted DDL has left to do.
//!
//! It is a B+tree in the system tablespace, and a copy in memory. All changes of one DDL commit are a single
//! step, so the tree needs no undo and is consistent as soon as its redo has been applied.

mod audit;
mod catalog;
mod entry;
mod load;
mod locks;
mod partition;
pub(crate) mod store;
mod table;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use audit::log_altered_tablespace;
pub(crate) use catalog::Catalog;
pub(crate) use entry::{Counters, Entry, EntryId, Intent, SpaceRecord, TableRecord};
pub use entry::{TableName, TablespaceKind};
pub(crate) use locks::{Exclusive, Lease, TableLocks};
pub(crate) use partition::{Partitions, PieceRecord, unpartitioned};
use ringspace_format::collation::Collation;
use ringspace_format::space::{self, SpaceFlags};
use ringspace_format::{Lsn, MemoryPages, Pages, SpaceId};
pub use table::Table;
pub(crate) use table::TableMeta;

use crate::core::Core;
use crate::datafile::Growth;
use crate::error::Result;
use crate::io::{Disk, Slice};
use crate::recovery::on_each_core;
use crate::shared::Shared;
use store::Store;

const SYSTEM_SPACE_NAME: &str = "innodb_system";
const FIRST_DATABASE: &str = "test";

/// The settings say where its files are, whatever the stored entry does.
fn system_record(shared: &Shared) -> SpaceRecord {
    let first = shared.system_files.first();
    let file = first.strip_prefix(&shared.paths.datadir).unwrap_or(first).to_string_lossy().into_owned();
    SpaceRecord {
        id: SpaceId::SYSTEM,
        name: SYSTEM_SPACE_NAME.into(),
        kind: TablespaceKind::System,
        spelled: file.clone(),
        file,
        block_size: None,
        undo_slot: None,
        growth: Growth::AsNeeded,
    }
}

/// Fills the new files of the system tablespace with a dictionary that knows it and the database `test`.
pub(crate) async fn create_system_space(shared: &Shared, disk: &Disk) -> Result<()> {
    let mut counters = Counters::default();
    let entries = [
        (counters.entry_id(), Entry::Tablespace(system_record(shared))),
        (counters.entry_id(), Entry::Database { name: FIRST_DATABASE.into(), collation: Collation::DEFAULT }),
        (EntryId::COUNTERS, Entry::Counters(counters)),
    ];
    let mut pages = MemoryPages::new(SpaceId::SYSTEM, shared.page_size);
    space::init(&mut pages, SpaceFlags::system(shared.page_size))?;
    let store = Store::new(shared.page_size);
    store.create(&mut pages)?;
    for (id, entry) in entries {
        store.set(&mut pages, id, &entry.to_bytes())?;
    }
    disk.with(&shared.paths.data_file(FIRST_DATABASE), crate::instance::create_dirs).await?;
    shared.mark.put_on(&mut pages)?;
    let file = shared.system_files.open(disk).await?;
    file.write(Slice::copy_of(&pages.to_file(Lsn(1))), 0).await?;
    file.sync().await
}

/// Changes to the dictionary that take effect together.
#[derive(Default)]
pub(crate) struct Commit {
    changes: Vec<(EntryId, Option<Entry>)>,
    /// The in-memory side of the table entries among the changes.
    tables: Vec<Arc<TableMeta>>,
}

impl Commit {
    pub(crate) fn put(&mut self, id: EntryId, entry: Entry) -> &mut Self {
        self.changes.push((id, Some(entry)));
        self
    }

    pub(crate) fn put_table(&mut self, table: &Arc<TableMeta>) -> &mut Self {
        self.tables.push(Arc::clone(table));
        self.put(table.id().into(), Entry::Table(Box::new(table.record.clone())))
    }

    pub(crate) fn remove(&mut self, id: EntryId) -> &mut Self {
        self.changes.push((id, None));
        self
    }
}

impl Core {
    async fn log_dictionary(&self, commit: &Commit) -> Result<()> {
        let store = Store::new(self.page_size);
        let counters = Entry::Counters(self.shared.catalog.read().counters);
        let mut changes: BTreeMap<_, _> =
            commit.changes.iter().map(|(id, entry)| (*id, entry.as_ref())).collect();
        changes.insert(EntryId::COUNTERS, Some(&counters));
        let mut values: Vec<_> = changes
            .into_iter()
            .map(|(id, entry)| (id, entry.map(Entry::to_bytes).unwrap_or_default()))
            .collect();
        // Removals first and then by key: new entries go to the tree's very end, which leaves its pages full.
        values.sort_by_key(|(_, bytes)| !bytes.is_empty());
        let only_removes =
            commit.changes.iter().all(|(_, entry)| matches!(entry, None | Some(Entry::Intent(_))));
        self.step(|mtr| {
            mtr.space(SpaceId::SYSTEM).uses_reserve = only_removes;
            if !only_removes {
                // Nothing is added until as much is free again as removals have taken of the reserve.
                let free = space::free_space(mtr)?;
                mtr.grow(
                    free.size_pages.saturating_sub(free.free_extents.saturating_mul(free.extent_pages)),
                )?;
            }
            values.iter().try_for_each(|(id, bytes)| store.set(mtr.space(SpaceId::SYSTEM), *id, bytes))
        })
        .await
    }

    /// One commit is about temporary tables, or else about lasting things.
    fn is_fleeting(&self, commit: &Commit) -> bool {
        let catalog = self.shared.catalog.read();
        commit.changes.iter().any(|(id, entry)| catalog.is_fleeting(*id, entry.as_ref()))
    }

    async fn store_dictionary(&self, commit: &Commit) -> Result<()> {
        if self.shared.tunables.has_been_lax() {
            // A rebuilt table must not keep its part of a transaction whose other changes a crash takes back.
            on_each_core(
                &self.shared,
                std::iter::repeat(()),
                |core, ()| async move { core.sync_log().await },
            )
            .await?;
        }
        self.log_dictionary(commit).await?;
        self.sync_log().await
    }

    /// Makes the changes durable, and then visible.
    pub(crate) async fn commit_dictionary(&self, commit: Commit) -> Result<()> {
        if !self.is_fleeting(&commit) {
            self.store_dictionary(&commit).await?;
        }
        let effects = audit::Effects::of(&commit, &self.shared.catalog.read());
        effects.log();
        let mut catalog = self.shared.catalog.write();
        commit.changes.iter().for_each(|(id, _)| catalog.remove(*id));
        commit
            .changes
            .into_iter()
            .for_each(|(id, entry)| entry.into_iter().for_each(|entry| catalog.add(id, entry)));
        commit.tables.into_iter().for_each(|table| catalog.add_table(table));
        Ok(())
    }

    /// Forgets an intent that has been carried out. That need not be durable: doing it again is harmless
    /// until the next DDL, whose commit makes this durable too.
    pub(crate) async fn forget_intent(&self, id: EntryId) -> Result<()> {
        let mut commit = Commit::default();
        if !self.is_fleeting(commit.remove(id)) {
            self.log_dictionary(&commit).await?;
        }
        self.shared.catalog.write().remove(id);
        Ok(())
    }
}
