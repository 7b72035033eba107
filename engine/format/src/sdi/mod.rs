//! Serialized dictionary information: MySQL 8 keeps the definition of each table in its tablespace.
//!
//! ```text
//! page 0   after the extent descriptors and 115 bytes for encryption: version (4), root page (4)
//! record   kind (4), id (8), DB_TRX_ID, DB_ROLL_PTR, length (4), compressed length (4), zlib of JSON
//! ```

mod column;
mod document;
mod table;

use std::io::Read;

pub use table::{StoredTable, Tree, parse};

use crate::layout::{FieldLayout, IndexLayout, Source};
use crate::record::Record;
use crate::schema::RowFormat;
use crate::space::Geometry;
use crate::{Damage, PageNo, PageSize, ReadBytes, ReadPages, lob};

const ENCRYPTION_LEN: usize = 115;
const VERSION: u32 = 1;
const KIND_TABLE: u32 = 1;
const KIND_FIELD: usize = 0;
const DATA_FIELD: usize = 6;
/// Enough for 8,192 partitions with dozens of indexes each.
const MAX_DOCUMENT_LEN: usize = 64 << 20;

/// Why a document gives no table.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Damage(#[from] Damage),
    #[error("table `{table}` has {what}")]
    Unsupported { table: String, what: String },
}

/// The root of the SDI tree.
pub fn root(first_page: &[u8], geometry: Geometry) -> Option<PageNo> {
    let header = first_page.get(geometry.descriptors_end() + ENCRYPTION_LEN..)?.get(..8)?;
    (header.u32_at(0) == VERSION).then(|| PageNo(header.u32_at(4)))
}

/// The fields of the SDI tree. `compact` is what its pages say.
pub fn layout(page_size: PageSize, compact: bool) -> IndexLayout {
    let number = |column, len| FieldLayout::fixed(Source::Column(column), len);
    let (trx_id, roll_ptr) = (FieldLayout::trx_id(), FieldLayout::roll_ptr());
    let data = FieldLayout::variable(Source::Column(4), u32::MAX);
    let fields = vec![number(0, 4), number(1, 8), trx_id, roll_ptr, number(2, 4), number(3, 4), data];
    let format = if compact { RowFormat::Dynamic } else { RowFormat::Redundant };
    IndexLayout::clustered("CLUST_IND_SDI", fields, 2, format, page_size)
}

/// The JSON in a record of the SDI tree, if it describes a table that still exists.
pub fn table_document<P: ReadPages>(pages: &mut P, record: &Record<'_>) -> Result<Option<Vec<u8>>, P::Error> {
    if record.is_delete_marked() || record.field(KIND_FIELD) != Some(&KIND_TABLE.to_be_bytes()) {
        return Ok(None);
    }
    let value = record.value(DATA_FIELD);
    let mut stored = value.local.unwrap_or_default().to_vec();
    if let Some(reference) = value.reference {
        lob::read(pages, reference, MAX_DOCUMENT_LEN, &mut stored)?;
    }
    let mut json = Vec::new();
    flate2::bufread::ZlibDecoder::new(&stored[..])
        .take(MAX_DOCUMENT_LEN as u64)
        .read_to_end(&mut json)
        .map_err(|error| Damage::new("SDI record", "a zlib stream", error))?;
    Ok(Some(json))
}
