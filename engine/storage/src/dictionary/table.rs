//! One incarnation of a table.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use ringspace_format::layout::TableLayout;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
use ringspace_format::tree::{Tree, TreeRoot};
use ringspace_format::{Damage, SpaceId, TableId};

use super::{Partitions, TableLocks, TableName, TableRecord};
use crate::core::{Core, CoreId};
use crate::error::{Code, Error, Result};
use crate::fil::owner_of;
use crate::fulltext::Fulltext;
use crate::shared::Shared;
use crate::trx::{Snapshot, Time, Trx};
use crate::undo::Stream;

/// DDL never changes one of these; it retires it and publishes another.
#[derive(Debug)]
pub(crate) struct TableMeta {
    pub(crate) record: TableRecord,
    pub(crate) layout: TableLayout,
    pub(crate) core: CoreId,
    /// Shared by all incarnations.
    pub(crate) locks: Arc<TableLocks>,
    /// Rebuilt rows have no history, so older snapshots cannot read them.
    pub(crate) visible_from: Time,
    pub(super) retired: AtomicBool,
    pub(crate) auto_increment_column: Option<usize>,
    /// Both are zero until they have been read from the table, and then changed by its core alone;
    /// but the pieces of a partitioned table share one AUTO_INCREMENT counter.
    pub(crate) next_auto_increment: Arc<AtomicU64>,
    pub(crate) next_row_id: AtomicU64,
    /// The transaction whose statement has the AUTO_INCREMENT counter to itself, unless that has ended.
    pub(crate) counter_holder: Mutex<Option<Arc<Trx>>>,
    /// Shared by the incarnations that have the same trees.
    pub(crate) fulltext: Option<Arc<Fulltext>>,
    pub(crate) partitions: Option<Box<Partitions>>,
}

impl TableMeta {
    pub(crate) fn new(record: TableRecord, shared: &Shared, locks: Arc<TableLocks>) -> Result<Self> {
        let layout = TableLayout::new(&record.def, shared.page_size)?;
        if record.def.partitioning.is_none() && layout.trees().count() != record.trees.len() {
            return Err(Error::new(
                Code::TABLE_CORRUPT,
                format_args!("the dictionary lacks a tree of table {}", record.name),
            ));
        }
        let mut table = Self {
            fulltext: Fulltext::new(&record.def, &layout, &shared.fulltext),
            layout,
            core: owner_of(record.space, shared.shape.cores),
            locks,
            visible_from: Time(0),
            retired: AtomicBool::new(false),
            auto_increment_column: record.def.auto_increment_column(),
            next_auto_increment: Arc::default(),
            next_row_id: AtomicU64::new(0),
            counter_holder: Mutex::default(),
            partitions: None,
            record,
        };
        table.partitions = Partitions::of(&table, shared, &table.locks)?;
        Ok(table)
    }

    /// The same table with the same rows under another record. Nobody may be using it.
    pub(crate) fn successor(&self, record: TableRecord, shared: &Shared) -> Result<Self> {
        let auto_increment = self.known_auto_increment();
        let mut table = Self::new(TableRecord { auto_increment, ..record }, shared, Arc::clone(&self.locks))?;
        table.visible_from = self.visible_from;
        table.fulltext.clone_from(&self.fulltext);
        table.inherit_visibility(self);
        Ok(table)
    }

    #[inline]
    pub(crate) fn id(&self) -> TableId {
        self.record.id
    }

    #[inline]
    pub(crate) fn space(&self) -> SpaceId {
        self.record.space
    }

    #[inline]
    pub(crate) fn stream(&self) -> Stream {
        if self.record.name.is_temporary() { Stream::Temporary } else { Stream::Lasting }
    }

    /// Tree 0 is the clustered index.
    #[inline]
    pub(crate) fn tree(&self, index: usize) -> Tree<'_> {
        Tree::new(self.record.trees[index], self.layout.tree(index))
    }

    #[inline]
    pub(crate) fn check_current(&self) -> Result<()> {
        if self.retired.load(Ordering::SeqCst) {
            let message = format!("table {} has been changed or dropped; look it up again", self.record.name);
            return Err(Error::new(Code::TABLE_DEF_CHANGED, message));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn check_present(&self) -> Result<()> {
        if self.record.discarded {
            let name = &self.record.name;
            let message =
                format!("Tablespace has been discarded for table {name}; import one, or drop the table");
            return Err(Error::new(Code::TABLESPACE_DISCARDED, message));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn check_visible(&self, snapshot: &Snapshot) -> Result<()> {
        if snapshot.time < self.visible_from {
            let name = &self.record.name;
            let message =
                format!("table {name} was rebuilt after this transaction's snapshot; retry the transaction");
            return Err(Error::new(Code::TABLE_DEF_CHANGED, message));
        }
        Ok(())
    }

    /// The least next AUTO_INCREMENT value, as far as it is known without a look at the trees.
    pub(crate) fn known_auto_increment(&self) -> u64 {
        self.record.auto_increment.max(self.next_auto_increment.load(Ordering::Relaxed))
    }

    /// For each step of a read, which goes on without a lock when its client has gone.
    #[inline]
    pub(crate) fn check_readable(&self, core: &Core) -> Result<()> {
        core.shared.serving().and_then(|()| self.check_current())
    }

    pub(crate) fn check_width(&self, rows: &RowBatch) -> Result<()> {
        let (name, columns, width) = (&self.record.name, self.record.def.columns.len(), rows.width());
        if width != columns {
            return Err(Error::new(
                Code::WRONG_ARGUMENTS,
                format_args!("table {name} has {columns} columns, and the rows have {width}"),
            ));
        }
        Ok(())
    }

    pub(crate) fn damaged(&self, damage: &Damage) -> Error {
        Error::new(Code::TABLE_CORRUPT, format_args!("table {} is damaged: {damage}", self.record.name))
    }
}

/// A table as it was when it was looked up. It is cheap to clone, and locks nothing.
#[derive(Clone, Debug)]
pub struct Table(pub(crate) Arc<TableMeta>);

impl Table {
    pub fn name(&self) -> &TableName {
        &self.0.record.name
    }

    /// A rebuild or truncation gives a table a new id.
    pub fn id(&self) -> TableId {
        self.0.id()
    }

    pub fn definition(&self) -> &TableDef {
        &self.0.record.def
    }

    pub fn layout(&self) -> &TableLayout {
        &self.0.layout
    }

    /// One for each tree of the layout; none if its [pieces](Self::pieces) have them.
    pub fn trees(&self) -> &[TreeRoot] {
        &self.0.record.trees
    }

    /// For a partitioned table, that of the first partition.
    pub fn space_id(&self) -> SpaceId {
        self.0.space()
    }

    /// Whether a statement named the table's tablespace.
    pub fn is_placed_by_name(&self) -> bool {
        self.0.record.placed_by_name
    }

    /// Whether it has no file since `DISCARD TABLESPACE`. Of a partitioned table, ask the pieces.
    pub fn is_discarded(&self) -> bool {
        self.0.record.discarded
    }

    /// The core that serves it.
    pub fn core(&self) -> usize {
        self.0.core.index()
    }

    /// False once DDL has changed, renamed or dropped the table.
    pub fn is_current(&self) -> bool {
        !self.0.retired.load(Ordering::SeqCst)
    }
}
