//! The trees that FULLTEXT indexes add to a table: the index of document ids, and the auxiliary tables.
//!
//! ```text
//! DELETED, BEING_DELETED   doc_id, first_doc_id, rolled_back: the ids from first_doc_id to doc_id
//! and their _CACHE twins
//! CONFIG                   key, value
//! INDEX_1 to INDEX_6       word, first_doc_id, first_position, last_doc_id, ilist; six for each index
//! ```
//!
//! The names are InnoDB's. The columns differ where that spares off-page values, or growth during a rollback.

use super::{FieldLayout, IndexLayout, Source, TableLayout};
use crate::collation::Collation;
use crate::schema::{Column, DOCUMENT_COLUMN, DOCUMENT_INDEX, FulltextRules, Index, IndexKind, TableDef};
use crate::types::ColumnType;
use crate::{IndexId, PageSize, TableId};

/// Which of its auxiliary tables a table's tree is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AuxiliaryKind {
    Deleted,
    DeletedCache,
    BeingDeleted,
    BeingDeletedCache,
    Config,
    /// `index` is a position in the definition, and `part` is below [`Auxiliary::WORD_PARTS`].
    Words {
        index: usize,
        part: usize,
    },
}

/// One auxiliary table, which has a clustered index and no other.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Auxiliary {
    pub kind: AuxiliaryKind,
    pub definition: TableDef,
    pub layout: IndexLayout,
}

/// Where a table has the ids of its documents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DocumentIds {
    /// The column, if the table declares it.
    pub column: Option<usize>,
    /// The field of the clustered index.
    pub field: usize,
    /// The position of `FTS_DOC_ID_INDEX` among the trees.
    pub tree: usize,
}

impl Auxiliary {
    pub const WORD_PARTS: usize = 6;
    /// The longest `ilist`.
    pub const LIST_BYTES: u16 = 1024;

    fn new(kind: AuxiliaryKind, table: &TableDef, page_size: PageSize) -> Self {
        let unsigned = |bytes| ColumnType::Int { bytes, unsigned: true };
        let text = |chars, collation| ColumnType::VarChar { chars, collation };
        let (columns, key_len) = match kind {
            AuxiliaryKind::Config => {
                (vec![("key", text(50, Collation::ASCII_BIN)), ("value", text(200, Collation::ASCII_BIN))], 1)
            }
            AuxiliaryKind::Words { index, .. } => {
                let collation = table.fulltext_collation(&table.indexes[index]);
                let columns = vec![
                    ("word", text(FulltextRules::MAX_WORD_CHARS.into(), collation)),
                    ("first_doc_id", unsigned(8)),
                    ("first_position", unsigned(4)),
                    ("last_doc_id", unsigned(8)),
                    ("ilist", text(Self::LIST_BYTES, Collation::BINARY)),
                ];
                (columns, 3)
            }
            _ => (
                vec![("doc_id", unsigned(8)), ("first_doc_id", unsigned(8)), ("rolled_back", unsigned(1))],
                1,
            ),
        };
        let columns = columns.into_iter().map(|(name, ty)| Column::new(name, ty).not_null()).collect();
        let mut definition = TableDef::new(columns, vec![Index::primary(0..key_len)]);
        (definition.row_format, definition.key_block_size) = (table.row_format, table.key_block_size);
        let mut layout = TableLayout::new(&definition, page_size).expect("an auxiliary table is valid");
        Self { kind, definition, layout: layout.indexes.swap_remove(0) }
    }

    /// InnoDB's name for it. `index` is the id of its FULLTEXT index, which the common tables do not use.
    pub fn name(&self, table: TableId, index: IndexId) -> String {
        let suffix = match self.kind {
            AuxiliaryKind::Deleted => "DELETED",
            AuxiliaryKind::DeletedCache => "DELETED_CACHE",
            AuxiliaryKind::BeingDeleted => "BEING_DELETED",
            AuxiliaryKind::BeingDeletedCache => "BEING_DELETED_CACHE",
            AuxiliaryKind::Config => "CONFIG",
            AuxiliaryKind::Words { part, .. } => &format!("{:016x}_INDEX_{}", index.0, part + 1),
        };
        format!("FTS_{:016x}_{suffix}", table.0)
    }
}

/// The last field of the clustered index, if the table needs document ids and declares none.
pub(super) fn hidden_field(table: &TableDef) -> Option<FieldLayout> {
    let is_hidden = table.fulltext.is_some() && table.column_position(DOCUMENT_COLUMN).is_none();
    is_hidden.then(|| FieldLayout::fixed(Source::DocumentId, 8))
}

impl TableLayout {
    /// Adds the trees of a table that has [`TableDef::fulltext`].
    pub(super) fn add_fulltext(&mut self, table: &TableDef) {
        use AuxiliaryKind::*;
        let (column, clustered) = (table.column_position(DOCUMENT_COLUMN), self.clustered());
        let (source, page_size) = (column.map_or(Source::DocumentId, Source::Column), clustered.page_size());
        let Some(field) = clustered.position(source).filter(|_| table.fulltext.is_some()) else { return };
        let declared = self.indexes.iter().position(|index| index.name == DOCUMENT_INDEX);
        let tree = declared.unwrap_or_else(|| {
            let own = vec![self.clustered().fields()[field].clone().with_descending(false)];
            let index = Index::new(DOCUMENT_INDEX, IndexKind::Unique, []);
            self.indexes.push(super::secondary(table, &index, own, self.clustered()));
            self.indexes.len() - 1
        });
        self.document_ids = Some(DocumentIds { column, field, tree });
        let words = table
            .fulltext_indexes()
            .flat_map(|(index, _)| (0..Auxiliary::WORD_PARTS).map(move |part| Words { index, part }));
        let kinds = [Deleted, DeletedCache, BeingDeleted, BeingDeletedCache, Config].into_iter().chain(words);
        self.auxiliary = kinds.map(|kind| Auxiliary::new(kind, table, page_size)).collect();
    }

    /// `None` unless the definition has [`TableDef::fulltext`].
    #[inline]
    pub fn document_ids(&self) -> Option<DocumentIds> {
        self.document_ids
    }

    pub fn auxiliary(&self) -> &[Auxiliary] {
        &self.auxiliary
    }

    /// One of the [`trees`](Self::trees).
    #[inline]
    pub fn tree(&self, position: usize) -> &IndexLayout {
        self.indexes.get(position).unwrap_or_else(|| &self.auxiliary[position - self.indexes.len()].layout)
    }

    /// Every tree of the table: its [`indexes`](Self::indexes), then its [`auxiliary`](Self::auxiliary) tables.
    pub fn trees(&self) -> impl Iterator<Item = &IndexLayout> + Clone {
        self.indexes.iter().chain(self.auxiliary.iter().map(|table| &table.layout))
    }
}
