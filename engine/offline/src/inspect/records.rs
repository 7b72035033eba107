//! The records of one index page, with their values if the table's definition is known.

use std::collections::BTreeSet;

use ringspace_format::blob::BlobRef;
use ringspace_format::index_page::IndexPage;
use ringspace_format::layout::{FieldLayout, Source};
use ringspace_format::record::{Value, header};
use ringspace_format::types::{TextStyle, append_hex};
use ringspace_format::{Damage, PageNo, ReadBytes};
use serde::Serialize;

use crate::catalog::{Catalog, Table, Tree};
use crate::check::Findings;

/// Longer values are cut.
const MAX_VALUE_CHARS: usize = 64;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RecordInfo {
    pub offset: usize,
    pub heap_number: u16,
    /// The size of the directory group that the record ends, or 0.
    pub owned: u8,
    pub is_delete_marked: bool,
    pub is_minimum: bool,
    /// This and the rest need the table's definition.
    pub bytes: Option<usize>,
    pub child: Option<PageNo>,
    pub fields: Vec<FieldInfo>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FieldInfo {
    pub name: String,
    /// `None` for NULL. Bytes that are not text are in hex, and a cut value ends with `...`.
    pub value: Option<String>,
    pub off_page_at: Option<PageNo>,
    pub off_page_bytes: Option<u32>,
}

pub(super) fn list(
    catalog: &Catalog,
    tree: Option<&Tree>,
    page: IndexPage<'_>,
    findings: &mut Findings,
) -> Vec<RecordInfo> {
    let (bytes, compact) = (page.bytes(), page.is_compact());
    let (mut records, mut seen) = (Vec::new(), BTreeSet::new());
    for origin in page.origins() {
        let Ok(offset) = origin.map_err(|damage| findings.add(damage)) else { break };
        // The walk goes on to report the cycle.
        if !seen.insert(offset) {
            continue;
        }
        let mut info = RecordInfo {
            offset,
            heap_number: header::heap_no(bytes, offset, compact),
            owned: header::owned(bytes, offset, compact),
            is_delete_marked: page.is_delete_marked(offset),
            is_minimum: header::is_min_record(bytes, offset, compact),
            bytes: None,
            child: None,
            fields: Vec::new(),
        };
        if let Some(Err(damage)) = tree.map(|tree| decode(catalog, tree, page, &mut info)) {
            findings.add(damage.on(page.number()));
        }
        records.push(info);
    }
    records
}

fn decode(catalog: &Catalog, tree: &Tree, page: IndexPage<'_>, info: &mut RecordInfo) -> Result<(), Damage> {
    let Some(layout) = tree.layout.as_ref().filter(|layout| layout.is_compact() == page.is_compact()) else {
        return Ok(());
    };
    let shape = match catalog.spec(tree).leaf_shapes {
        Some(shapes) if page.level() == 0 => shapes.shape(page.heap(), info.offset)?,
        _ => layout.shape(page.level()),
    };
    let record = page.record(shape, info.offset)?;
    info.bytes = Some(record.extent().len());
    info.child = (page.level() > 0).then(|| record.child());
    let table = catalog.table_of(tree);
    info.fields = shape
        .fields()
        .iter()
        .zip(record.values())
        .map(|(field, value)| describe(table, field, value))
        .collect();
    Ok(())
}

fn describe(table: Option<&Table>, field: &FieldLayout, value: Value<'_>) -> FieldInfo {
    let column = field.column().and_then(|column| table?.definition.columns.get(column));
    let name = match field.source {
        Source::Column(number) => {
            column.map_or_else(|| format!("#{}", number + 1), |column| column.name.clone())
        }
        Source::RowId => "DB_ROW_ID".into(),
        Source::TrxId => "DB_TRX_ID".into(),
        Source::RollPtr => "DB_ROLL_PTR".into(),
        Source::DocumentId => ringspace_format::schema::DOCUMENT_COLUMN.into(),
    };
    let reference = value.reference.map(BlobRef::from_bytes);
    let text = value.local.map(|bytes| {
        if matches!(field.source, Source::RowId | Source::TrxId) && bytes.len() <= 8 {
            return bytes.uint_at(0, bytes.len()).to_string();
        }
        let mut text = Vec::new();
        if column.is_none_or(|column| column.ty.write_text(bytes, &TextStyle::HEX, &mut text).is_err()) {
            text.clear();
            append_hex(bytes, &mut text);
        }
        let text = String::from_utf8_lossy(&text);
        let kept = text.char_indices().nth(MAX_VALUE_CHARS).map_or(text.len(), |(end, _)| end);
        format!("{}{}", &text[..kept], if kept < text.len() || reference.is_some() { "..." } else { "" })
    });
    FieldInfo {
        name,
        value: text,
        off_page_at: reference.map(|reference| reference.page),
        off_page_bytes: reference.map(|reference| reference.len),
    }
}
