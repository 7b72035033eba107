//! From a table's definition to the fields of its B+trees, by InnoDB's rules.
//!
//! ```text
//! clustered record   key fields (or DB_ROW_ID), DB_TRX_ID, DB_ROLL_PTR, each column not yet there whole,
//!                    and any hidden FTS_DOC_ID
//! secondary record   the index's own fields, each clustered key field whose column is not yet there whole
//! node pointer       the fields that order the tree, then the child's page number
//! ```

mod field;
mod fulltext;
mod index;
#[cfg(test)]
mod tests;

pub use field::{FieldLayout, Prefix, ROLL_PTR_LEN, ROW_ID_LEN, Source, TRX_ID_LEN};
pub use fulltext::{Auxiliary, AuxiliaryKind, DocumentIds};
pub use index::IndexLayout;

use crate::schema::{Column, Index, IndexKind, TableDef};
use crate::{PageSize, record};

/// The name of the clustered index of a table without a usable key.
pub const HIDDEN_INDEX_NAME: &str = "GEN_CLUST_INDEX";

/// A REDUNDANT header counts fields in ten bits.
const MAX_FIELDS: usize = 1023;

/// Why a definition cannot be laid out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LayoutError {
    #[error("index `{index}` {problem}; correct its list of columns")]
    BadIndex { index: String, problem: &'static str },
    #[error("index `{index}` would have {fields} fields, and {MAX_FIELDS} is the limit; use fewer columns")]
    TooManyFields { index: String, fields: usize },
    /// The server's error 1118.
    #[error(
        "row size too large: a record of index `{index}` can take {len} bytes, and {max_len} fit; use \
         TEXT or BLOB columns with ROW_FORMAT=DYNAMIC, shorter columns, or a larger page or block size"
    )]
    RowTooLarge { index: String, len: usize, max_len: usize },
}

/// The B+trees of one table. A SPATIAL index is none, and a FULLTEXT index has [auxiliary tables](Auxiliary).
#[derive(Clone, Debug)]
pub struct TableLayout {
    indexes: Vec<IndexLayout>,
    column_fields: Vec<Option<usize>>,
    document_ids: Option<DocumentIds>,
    auxiliary: Vec<Auxiliary>,
}

impl TableLayout {
    pub fn new(table: &TableDef, page_size: PageSize) -> Result<Self, LayoutError> {
        let trees = || {
            let is_tree = |index: &Index| !matches!(index.kind, IndexKind::Fulltext | IndexKind::Spatial);
            table.indexes.iter().enumerate().filter(move |(_, index)| is_tree(index))
        };
        trees().try_for_each(|(_, index)| check_parts(table, index))?;
        let primary = trees()
            .find(|(_, index)| index.kind == IndexKind::Primary)
            .or_else(|| trees().find(|(_, index)| can_cluster(table, index)))
            .map(|(position, _)| position);

        let mut indexes = vec![clustered(table, primary, page_size)];
        for (position, index) in trees().filter(|&(position, _)| Some(position) != primary) {
            let mut layout = secondary(table, index, key_fields(table, index), &indexes[0]);
            layout.definition = Some(position);
            indexes.push(layout);
        }
        for index in &mut indexes {
            if index.fields().len() > MAX_FIELDS {
                let fields = index.fields().len();
                return Err(LayoutError::TooManyFields { index: index.name.clone(), fields });
            }
            let own = index.definition.and_then(|at| merge_threshold(&table.indexes[at].comment));
            if let Some(threshold) = own.or_else(|| merge_threshold(&table.comment)) {
                index.merge_threshold = threshold;
            }
        }
        let column_fields =
            (0..table.columns.len()).map(|column| indexes[0].position(Source::Column(column))).collect();
        let mut layout = Self { indexes, column_fields, document_ids: None, auxiliary: Vec::new() };
        layout.add_fulltext(table);
        Ok(layout)
    }

    /// The clustered index, then the others in the order of the definition, then any hidden `FTS_DOC_ID_INDEX`.
    #[inline]
    pub fn indexes(&self) -> &[IndexLayout] {
        &self.indexes
    }

    #[inline]
    pub fn clustered(&self) -> &IndexLayout {
        &self.indexes[0]
    }

    #[inline]
    pub fn secondaries(&self) -> &[IndexLayout] {
        &self.indexes[1..]
    }

    /// For each column, the clustered field that holds it whole; `None` for a virtual column.
    #[inline]
    pub fn column_fields(&self) -> &[Option<usize>] {
        &self.column_fields
    }

    /// Whether the clustered key is the hidden `DB_ROW_ID`.
    pub fn has_row_id(&self) -> bool {
        self.clustered().definition.is_none()
    }

    /// The clustered field `DB_TRX_ID`. `DB_ROLL_PTR` follows it.
    #[inline]
    pub fn trx_id_field(&self) -> usize {
        self.clustered().key_len()
    }

    /// Whether some index cannot be derived from clustered records. Its
    /// [`IndexLayout::clustered_fields`] is then empty.
    pub fn indexes_virtual_column(&self) -> bool {
        self.indexes.iter().any(|index| index.from_clustered.is_empty())
    }

    /// Checks that every possible row fits, as `innodb_strict_mode` demands.
    pub fn check_row_size(&self) -> Result<(), LayoutError> {
        let index = self.clustered();
        check_len(index, record::worst_lens(index)[0], index.max_record_len())?;
        self.check_key_size()
    }

    /// Checks the node pointers alone, and with them the entries of secondary indexes, which are shorter.
    pub fn check_key_size(&self) -> Result<(), LayoutError> {
        self.indexes.iter().try_for_each(|index| {
            // The server is a byte stricter with the definition of a compressed index than with its rows.
            let max_len = index.max_node_pointer_len() - usize::from(index.block_size().is_some());
            check_len(index, record::worst_lens(index)[1], max_len)
        })
    }
}

fn check_len(index: &IndexLayout, len: usize, max_len: usize) -> Result<(), LayoutError> {
    if len > max_len {
        Err(LayoutError::RowTooLarge { index: index.name.clone(), len, max_len })
    } else {
        Ok(())
    }
}

fn check_parts(table: &TableDef, index: &Index) -> Result<(), LayoutError> {
    let mut columns = index.parts.iter().map(|part| table.columns.get(part.column));
    let problem = if index.parts.is_empty() {
        "has no columns"
    } else if columns.clone().any(|column| column.is_none()) {
        "names a column that the table lacks"
    } else if index.kind == IndexKind::Primary && columns.any(|column| column.is_some_and(Column::is_virtual))
    {
        "is a primary key on a virtual column"
    } else {
        return Ok(());
    };
    Err(LayoutError::BadIndex { index: index.name.clone(), problem })
}

fn key_fields(table: &TableDef, index: &Index) -> Vec<FieldLayout> {
    let fields = index.parts.iter().map(|part| {
        FieldLayout::of_column(part.column, &table.columns[part.column], part.prefix_chars, table.row_format)
            .with_descending(part.descending)
    });
    fields.collect()
}

fn can_cluster(table: &TableDef, index: &Index) -> bool {
    index.kind == IndexKind::Unique
        && index.parts.iter().all(|part| !table.columns[part.column].is_virtual())
        && key_fields(table, index).iter().all(|field| !field.nullable && field.prefix.is_none())
}

fn whole_position(fields: &[FieldLayout], source: Source) -> Option<usize> {
    fields.iter().position(|field| field.source == source && field.prefix.is_none())
}

fn whole_positions(fields: &[FieldLayout], clustered: &IndexLayout) -> Vec<usize> {
    let positions: Option<_> = fields.iter().map(|field| clustered.position(field.source)).collect();
    positions.unwrap_or_default()
}

fn clustered(table: &TableDef, primary: Option<usize>, page_size: PageSize) -> IndexLayout {
    let (name, mut fields) = match primary.map(|position| &table.indexes[position]) {
        Some(index) => (index.name.as_str(), key_fields(table, index)),
        None => (HIDDEN_INDEX_NAME, vec![FieldLayout::row_id()]),
    };
    let key_len = fields.len();
    fields.extend([FieldLayout::trx_id(), FieldLayout::roll_ptr()]);
    for (position, column) in table.columns.iter().enumerate() {
        if !column.is_virtual() && whole_position(&fields[..key_len], Source::Column(position)).is_none() {
            fields.push(FieldLayout::of_column(position, column, None, table.row_format));
        }
    }
    fields.extend(fulltext::hidden_field(table));
    let mut layout = IndexLayout::clustered(name, fields, key_len, table.row_format, page_size)
        .with_block_size(table.block_size(page_size));
    layout.definition = primary;
    layout.from_clustered = whole_positions(layout.fields(), &layout);
    layout
}

fn secondary(
    table: &TableDef,
    index: &Index,
    mut fields: Vec<FieldLayout>,
    clustered: &IndexLayout,
) -> IndexLayout {
    let own_len = fields.len();
    let mut clustered_key = Vec::new();
    for key_field in &clustered.fields()[..clustered.key_len()] {
        clustered_key.push(whole_position(&fields[..own_len], key_field.source).unwrap_or_else(|| {
            fields.push(key_field.clone());
            fields.len() - 1
        }));
    }
    let unique_len = if index.kind == IndexKind::Plain { fields.len() } else { own_len };
    let mut layout =
        IndexLayout::secondary(&index.name, fields, unique_len, table.row_format, clustered.page_size())
            .with_block_size(clustered.block_size());
    layout.from_clustered = whole_positions(layout.fields(), clustered);
    layout.clustered_key = clustered_key;
    layout
}

/// The `MERGE_THRESHOLD=n` of a comment. Like the server, this takes only 1 to 50.
pub fn merge_threshold(comment: &str) -> Option<u8> {
    let (_, rest) = comment.split_once("MERGE_THRESHOLD=")?;
    let digits = rest.split(|c: char| !c.is_ascii_digit()).next()?;
    digits.parse().ok().filter(|percent| (1..=50).contains(percent))
}
