//! Compares a secondary index with its table without sorting: both sides sum a hash of each live entry.

use std::hash::Hasher;

use ringspace_format::layout::{FieldLayout, IndexLayout, Source};
use ringspace_format::record::{REFERENCE_LEN, Record, Value};
use ringspace_format::row::Field;
use ringspace_format::types::ColumnType;
use ringspace_format::{Damage, lob};
use rustc_hash::FxHasher;

use crate::catalog::Table;
use crate::file::{Error, Reader};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Digest {
    pub(super) entries: u64,
    pub(super) sum: u64,
}

impl Digest {
    pub(super) fn merge(&mut self, other: Self) {
        self.entries += other.entries;
        self.sum = self.sum.wrapping_add(other.sum);
    }

    /// The hasher alone is close to linear, so a sum of its values would not notice swapped fields.
    #[inline]
    fn add(&mut self, entry: &FxHasher) {
        const ODD: u128 = 0x9e37_79b9_7f4a_7c15;
        let mix = |value: u64| {
            let product = u128::from(value) * ODD;
            product as u64 ^ (product >> 64) as u64
        };
        self.merge(Self { entries: 1, sum: mix(mix(entry.finish())) });
    }
}

/// How the entries of one secondary index are hashed.
pub(super) struct Recipe<'a> {
    /// Each field, and whether it is padded: a row and an index may differ in their trailing spaces.
    fields: Vec<(&'a FieldLayout, bool)>,
}

#[inline]
fn hash_field(entry: &mut FxHasher, value: Field<'_>, is_padded: bool) {
    match value {
        None => entry.write_u8(0),
        Some(mut bytes) => {
            while is_padded && let [rest @ .., b' '] = bytes {
                bytes = rest;
            }
            entry.write(bytes);
        }
    }
}

impl<'a> Recipe<'a> {
    /// `None` for an index on a virtual column, whose values the rows lack.
    pub(super) fn new(table: &'a Table, index: &'a IndexLayout) -> Option<Self> {
        let is_char = |column: usize| matches!(table.definition.columns[column].ty, ColumnType::Char { .. });
        let fields = index.fields().iter().map(|field| (field, field.column().is_some_and(is_char)));
        (!index.clustered_fields().is_empty()).then(|| Self { fields: fields.collect() })
    }

    /// Adds a record of the secondary index itself.
    #[inline]
    pub(super) fn add_entry(&self, record: &Record<'_>, digest: &mut Digest) {
        let mut entry = FxHasher::default();
        for (&(_, is_padded), value) in self.fields.iter().zip(record.fields()) {
            hash_field(&mut entry, value, is_padded);
        }
        digest.add(&entry);
    }
}

/// Derives from a table's rows what each of its secondary indexes should hold.
pub(super) struct Expectation<'a> {
    table: &'a Table,
    /// For each secondary index.
    recipes: Vec<Option<Recipe<'a>>>,
    pub(super) digests: Vec<Digest>,
    values: Reader<'a>,
    long_value: Vec<u8>,
}

impl<'a> Expectation<'a> {
    pub(super) fn new(table: &'a Table, values: Reader<'a>) -> Self {
        let recipes: Vec<_> =
            table.layout.secondaries().iter().map(|index| Recipe::new(table, index)).collect();
        Self {
            table,
            digests: vec![Digest::default(); recipes.len()],
            recipes,
            values,
            long_value: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn add_row(&mut self, record: &Record<'_>) -> Result<(), Error> {
        if self.recipes.is_empty() {
            return Ok(());
        }
        let (shapes, image) = (&self.table.shapes, record.image());
        let shape = shapes.select(image.bytes, image.origin)?;
        for (recipe, digest) in self.recipes.iter().zip(&mut self.digests) {
            let Some(recipe) = recipe else { continue };
            let mut entry = FxHasher::default();
            for &(field, is_padded) in &recipe.fields {
                let value = match field.column().map(|column| shape.position(column).ok_or(column)) {
                    None => match self.table.layout.document_ids() {
                        Some(ids) if field.source == Source::DocumentId => record.value(ids.field),
                        // DB_ROW_ID comes first.
                        _ => record.value(0),
                    },
                    Some(Ok(position)) => record.value(position),
                    Some(Err(column)) => Value::from(shapes.default(column)?),
                };
                let whole = match (value.local, value.reference) {
                    (Some(local), Some(reference)) if local.len() < field.max_len as usize => {
                        Some(complete(&mut self.values, (local, reference), field, &mut self.long_value)?)
                    }
                    (local, _) => local,
                };
                hash_field(&mut entry, field.cut(whole), is_padded);
            }
            digest.add(&entry);
        }
        Ok(())
    }
}

/// As much of an off-page value as `field` can hold.
#[cold]
fn complete<'b>(
    values: &mut Reader<'_>,
    (local, reference): (&[u8], &[u8; REFERENCE_LEN]),
    field: &FieldLayout,
    buffer: &'b mut Vec<u8>,
) -> Result<&'b [u8], Error> {
    buffer.clear();
    buffer.extend_from_slice(local);
    lob::read_at_least(values, reference, field.max_len as usize, buffer)?;
    Ok(buffer)
}

/// The damage of an index whose digest is `found` where its table's rows give `expected`.
pub(super) fn difference(index: &str, expected: Digest, found: Digest) -> Option<Damage> {
    let what = format_args!("entries of index `{index}`");
    if expected.entries != found.entries {
        Some(Damage::new(what, format_args!("{}, one for each row", expected.entries), found.entries))
    } else {
        (expected != found)
            .then(|| Damage::new(what, "the values of the rows", "as many entries, with other values"))
    }
}
