//! MariaDB keeps the history of a table's columns in the clustered index itself.
//!
//! ```text
//! root page         has the type 18; the top 13 bits at byte 50 count the core fields. After a DROP or a
//!                   reordering, "infimum" is zeroed and the last byte of "supremum" is the length of the
//!                   core NULL bitmap
//! metadata record   the first of the first leaf, with the minimum flag: the default of every field. After a
//!                   DROP or a reordering it also has the delete mark, and a reference to the column map
//!                   follows DB_ROLL_PTR
//! column map        a 4-byte count, then 2 bytes for each field after DB_ROLL_PTR: 0x8000 dropped,
//!                   0x4000 NOT NULL, and in the low 10 bits the number among the stored columns; for a
//!                   dropped one 0 (short), 1 (long), or its fixed length plus one
//! ```

use super::{HistoricField, Shapes, Version};
use crate::index_page::{self, DIRECTION_OFFSET, INSTANT_ROOT_TYPE, IndexPage};
use crate::layout::{FieldLayout, IndexLayout, ROLL_PTR_LEN, Source, TRX_ID_LEN};
use crate::record::{REFERENCE_LEN, Record, header};
use crate::{Damage, ReadBytes, ReadPages, fil, lob};

const DROPPED: u16 = 0x8000;
const NOT_NULL: u16 = 0x4000;
const NUMBER_MASK: u16 = 0x03ff;
const NULL_BYTES_OFFSET: usize = index_page::heap_start(true) - 1;

/// The number of core fields, if `root` is that of a table with instant changes.
pub fn core_len(root: &[u8]) -> Option<usize> {
    (fil::page_type(root) == INSTANT_ROOT_TYPE).then(|| usize::from(root.u16_at(DIRECTION_OFFSET) >> 3))
}

/// `clustered`, able to read the node pointers under `root`.
pub fn for_descent(clustered: &IndexLayout, root: &[u8]) -> IndexLayout {
    let Some(core_len) = core_len(root) else { return clustered.clone() };
    let null_bytes = if root.u64_at(index_page::infimum(true)) == 0 {
        root[NULL_BYTES_OFFSET].into()
    } else {
        clustered.fields().iter().take(core_len).filter(|field| field.nullable).count().div_ceil(8)
    };
    clustered.clone().with_node_null_bytes(null_bytes)
}

/// The origin of the metadata record, if this leaf starts with one.
pub fn metadata_origin(leaf: IndexPage<'_>) -> Option<usize> {
    leaf.first().ok()?.filter(|&origin| header::is_min_record(leaf.bytes(), origin, leaf.is_compact()))
}

/// The reference to the column map, in the delete-marked metadata record at `origin`.
pub(crate) fn map_reference<'a>(
    clustered: &IndexLayout,
    leaf: &'a [u8],
    origin: usize,
) -> Result<&'a [u8; REFERENCE_LEN], Damage> {
    // Key fields of variable length are empty in this record.
    let key = &clustered.fields()[..clustered.key_len()];
    let key_len: usize = key.iter().map(|field| usize::from(field.fixed_len)).sum();
    leaf.get(origin + key_len + TRX_ID_LEN + ROLL_PTR_LEN..)
        .and_then(<[u8]>::first_chunk)
        .ok_or_else(|| Damage::new("metadata record", "one within the page", origin))
}

/// The shapes of a table of `columns` columns whose present definition gives `clustered`.
///
/// The metadata record is at `origin` in `leaf`. `core_len` is from the root, unless that is lost.
pub fn shapes<P: ReadPages>(
    pages: &mut P,
    clustered: &IndexLayout,
    columns: usize,
    (leaf, origin): (&[u8], usize),
    core_len: Option<usize>,
) -> Result<Shapes, P::Error> {
    let compact = clustered.is_compact();
    let first_free = clustered.key_len() + 2;
    let has_map = header::is_delete_marked(leaf, origin, compact);
    let mut layouts = clustered.fields().to_vec();
    if has_map {
        let reference = map_reference(clustered, leaf, origin)?;
        let mut map = Vec::new();
        lob::read(pages, reference, 4 + 2 * usize::from(NUMBER_MASK), &mut map)?;
        layouts.truncate(first_free);
        layouts.extend(mapped_fields(clustered, columns, &map)?);
    }
    let mut stored = layouts.clone();
    if has_map {
        let reference = FieldLayout::fixed(Source::Column(columns), REFERENCE_LEN as u16);
        stored.insert(first_free, FieldLayout { long: true, ..reference });
    }
    // The metadata record has every field, so its count of added ones tells the core too.
    let core_len = core_len.unwrap_or(match (compact, usize::from(leaf[origin - 6])) {
        (true, added @ ..0x80) => stored.len().saturating_sub(1 + added),
        _ => first_free,
    });
    let fields: Vec<_> = layouts.into_iter().map(HistoricField::from).collect();
    let mut shapes = Shapes::new(clustered, columns, &fields, core_len)?;
    let stored_len = stored.len();
    shapes.metadata = Some(Version::new(stored, columns));

    let shape = shapes.select(leaf, origin)?;
    if shape.shape.fields().len() != stored_len {
        return Err(
            Damage::new("fields of the metadata record", stored_len, shape.shape.fields().len()).into()
        );
    }
    let record = Record::parse(shape.shape, leaf, origin)?;
    let mut defaults = vec![None; columns];
    for (column, default) in defaults.iter_mut().enumerate() {
        let Some(value) = shape.position(column).map(|position| record.value(position)) else { continue };
        let mut bytes = value.local.map(<[u8]>::to_vec);
        if let (Some(bytes), Some(reference)) = (&mut bytes, value.reference) {
            lob::read(pages, reference, lob::MAX_LEN, bytes)?;
        }
        *default = Some(bytes);
    }
    shapes.defaults = defaults;
    Ok(shapes)
}

fn mapped_fields(clustered: &IndexLayout, columns: usize, map: &[u8]) -> Result<Vec<FieldLayout>, Damage> {
    let entries = match map.split_first_chunk() {
        Some((count, entries)) if entries.len() == 2 * u32::from_be_bytes(*count) as usize => entries,
        _ => return Err(Damage::new("column map", "a count and as many entries", map.len())),
    };
    let whole = clustered.fields().iter().filter(|field| field.column().is_some() && field.prefix.is_none());
    let mut stored_columns: Vec<_> = whole.collect();
    stored_columns.sort_by_key(|field| field.column());
    let mut unmapped: Vec<_> =
        clustered.fields()[clustered.key_len() + 2..].iter().map(|field| field.source).collect();
    let mut fields = Vec::new();
    for entry in entries.chunks_exact(2).map(|entry| entry.u16_at(0)) {
        let number = entry & NUMBER_MASK;
        if entry & DROPPED != 0 {
            let source = Source::Column(columns);
            let field = match number {
                _ if !clustered.is_compact() => FieldLayout::variable(source, u32::MAX),
                0 => FieldLayout::variable(source, 255),
                1 => FieldLayout::variable(source, u32::MAX),
                _ => FieldLayout::fixed(source, number - 1),
            };
            fields.push(field.with_nullable(entry & NOT_NULL == 0 || !clustered.is_compact()));
            continue;
        }
        let field = stored_columns.get(usize::from(number)).filter(|field| unmapped.contains(&field.source));
        let field =
            field.ok_or_else(|| Damage::new("column in the column map", "one of the table", number + 1))?;
        unmapped.retain(|&source| source != field.source);
        fields.push((*field).clone());
    }
    if !unmapped.is_empty() {
        return Err(Damage::new("columns that the column map lacks", 0, unmapped.len()));
    }
    Ok(fields)
}
