//! A partitioned table in the dictionary.
//!
//! It is one entry, the *head*, which has no trees. Each leaf of its partitioning is a *piece*: a table like any
//! other to the cores, with an id, a tablespace and trees of its own, but with the head's locks and counter.

use std::sync::Arc;

use parking_lot::Mutex;
use ringspace_format::partition::{LeafName, Partitioning, Router};
use ringspace_format::schema::TableDef;
use ringspace_format::tree::TreeRoot;
use ringspace_format::{SpaceId, TableId};
use serde::{Deserialize, Serialize};

use super::{Table, TableLocks, TableMeta, TableName, TableRecord};
use crate::error::{Code, Error, Result};
use crate::shared::Shared;

/// What a piece does not have in common with its head.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PieceRecord {
    id: TableId,
    space: SpaceId,
    trees: Vec<TreeRoot>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    discarded: bool,
}

impl From<&TableRecord> for PieceRecord {
    fn from(piece: &TableRecord) -> Self {
        Self { id: piece.id, space: piece.space, trees: piece.trees.clone(), discarded: piece.discarded }
    }
}

/// A definition as the pieces have it.
pub(crate) fn unpartitioned(definition: &TableDef) -> TableDef {
    TableDef { partitioning: None, ..definition.clone() }
}

impl TableName {
    pub(crate) fn of_leaf(&self, leaf: LeafName) -> Self {
        Self { partition: Some(Box::new(leaf)), ..self.clone() }
    }

    /// The names of the pieces that a table with this partitioning has; its own if it has none.
    pub(crate) fn of_pieces(&self, partitioning: Option<&Partitioning>) -> Vec<Self> {
        match partitioning {
            Some(partitioning) => partitioning.leaf_names().map(|leaf| self.of_leaf(leaf)).collect(),
            None => vec![self.clone()],
        }
    }
}

impl TableRecord {
    /// The records that have trees: those of the partitions, or else this one.
    pub(crate) fn into_pieces(mut self) -> Vec<Self> {
        let Some(partitioning) = self.def.partitioning.take() else { return vec![self] };
        let pieces = std::mem::take(&mut self.pieces).into_iter().zip(partitioning.leaf_names());
        let record = |(PieceRecord { id, space, trees, discarded }, leaf)| Self {
            id,
            name: self.name.of_leaf(leaf),
            space,
            trees,
            discarded,
            ..self.clone()
        };
        pieces.map(record).collect()
    }
}

#[derive(Debug)]
pub(crate) struct Partitions {
    pub(crate) router: Router,
    pub(crate) pieces: Vec<Arc<TableMeta>>,
    /// Held while a batch gets its AUTO_INCREMENT values, which no one core hands out.
    pub(crate) generating: Mutex<()>,
}

impl Partitions {
    /// `None` unless `head` is partitioned.
    pub(super) fn of(
        head: &TableMeta,
        shared: &Shared,
        locks: &Arc<TableLocks>,
    ) -> Result<Option<Box<Self>>> {
        let TableRecord { def, name, pieces, .. } = &head.record;
        let Some(partitioning) = &def.partitioning else { return Ok(None) };
        let router = Router::new(def, partitioning)?;
        if router.leaf_count() != pieces.len() {
            let message = format!("the dictionary lacks a partition of table {name}");
            return Err(Error::new(Code::TABLE_CORRUPT, message));
        }
        let piece = |record| {
            let mut piece = TableMeta::new(record, shared, Arc::clone(locks))?;
            piece.next_auto_increment = Arc::clone(&head.next_auto_increment);
            Ok(Arc::new(piece))
        };
        let pieces = head.record.clone().into_pieces().into_iter().map(piece).collect::<Result<_>>()?;
        Ok(Some(Box::new(Self { router, pieces, generating: Mutex::default() })))
    }
}

impl TableMeta {
    /// Empty unless the table is partitioned.
    pub(crate) fn partition_pieces(&self) -> &[Arc<Self>] {
        self.partitions.as_ref().map_or(&[], |partitions| &partitions.pieces)
    }

    /// What holds the rows: the partitions, or else the table itself.
    pub(crate) fn pieces(self: &Arc<Self>) -> &[Arc<Self>] {
        self.partitions.as_ref().map_or(std::slice::from_ref(self), |partitions| &partitions.pieces)
    }

    pub(crate) fn each_piece(&self) -> impl Iterator<Item = &Self> {
        self.partition_pieces().iter().map(|piece| &**piece).chain(self.partitions.is_none().then_some(self))
    }

    /// Whether a write has to be checked against a partitioning.
    #[inline]
    pub(crate) fn needs_routing(&self) -> bool {
        self.partitions.is_some() || self.record.name.partition.is_some()
    }

    /// The partitions of a table that a write names. A piece cannot tell which rows belong in it.
    pub(crate) fn routing(&self) -> Result<&Partitions> {
        self.partitions.as_deref().ok_or_else(|| {
            let name = &self.record.name;
            match name.partition {
                Some(_) => {
                    Error::new(Code::WRONG_ARGUMENTS, format_args!("{name} is written through its table"))
                }
                None => Error::new(
                    ringspace_format::partition::code::PARTITION_CLAUSE_ON_NONPARTITIONED,
                    format_args!("PARTITION () clause on non partitioned table {name}"),
                ),
            }
        })
    }

    /// Gives each piece that `old` has too its [`Self::visible_from`], and the others this table's.
    pub(crate) fn inherit_visibility(&mut self, old: &Self) {
        let known: rustc_hash::FxHashMap<_, _> =
            old.partition_pieces().iter().map(|piece| (piece.id(), piece.visible_from)).collect();
        for piece in self.partitions.iter_mut().flat_map(|partitions| &mut partitions.pieces) {
            let piece = Arc::get_mut(piece).expect("the table has not been published");
            piece.visible_from = known.get(&piece.id()).copied().unwrap_or(self.visible_from);
        }
    }
}

impl Table {
    /// What has the trees and the tablespaces: the partitions in their order, or else the table itself.
    /// A partition can be described and scanned like a table; it is written through its table.
    pub fn pieces(&self) -> Vec<Self> {
        self.0.pieces().iter().cloned().map(Self).collect()
    }

    /// Finds the partitions of rows and conditions; `None` unless the table is partitioned.
    pub fn router(&self) -> Option<&Router> {
        self.0.partitions.as_ref().map(|partitions| &partitions.router)
    }

    /// The positions in [`Self::pieces`] of these partitions and subpartitions.
    pub fn partitions_named(&self, names: &[String]) -> Result<Vec<usize>> {
        let partitioning = self.0.routing().map(|_| &self.definition().partitioning)?;
        let leaves =
            partitioning.as_ref().map_or(Ok(Vec::new()), |partitioning| partitioning.leaves_named(names));
        leaves.map_err(|error| Error::new(error.code, format_args!("{error} in table '{}'", self.name())))
    }
}

impl From<ringspace_format::partition::PartitionError> for Error {
    fn from(error: ringspace_format::partition::PartitionError) -> Self {
        Self::new(error.code, error)
    }
}
