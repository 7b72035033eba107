//! The order of keys. NULL sorts first, or last in a descending field.

use std::cmp::Ordering;

use super::{Record, Shape};
use crate::Damage;
use crate::layout::{FieldLayout, IndexLayout};
use crate::row::Field;

const WORD_LEN: usize = size_of::<u128>();

/// The order of two values in a tree.
#[inline]
pub fn compare_field(field: &FieldLayout, left: Field<'_>, right: Field<'_>) -> Ordering {
    let order = match (left, right) {
        (Some(left), Some(right)) => field.order.compare(left, right),
        _ => left.is_some().cmp(&right.is_some()),
    };
    if field.descending { order.reverse() } else { order }
}

/// The order of two keys, over as many of `fields` as both have.
#[inline]
pub fn compare_keys<'l, 'r>(
    fields: &[FieldLayout],
    left: impl IntoIterator<Item = Field<'l>>,
    right: impl IntoIterator<Item = Field<'r>>,
) -> Ordering {
    let pairs = fields.iter().zip(left.into_iter().zip(right));
    let mut orders = pairs.map(|(field, (left, right))| compare_field(field, left, right));
    orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

/// The order of two records or node pointers of one tree. The minimum flag is not looked at.
#[inline]
pub fn compare_records(layout: &IndexLayout, left: &Record<'_>, right: &Record<'_>) -> Ordering {
    compare_keys(&layout.fields()[..layout.key_len()], left.fields(), right.fields())
}

/// A full or partial key, prepared for comparison with many records.
#[derive(Clone, Copy, Debug)]
pub struct SearchKey<'a> {
    values: &'a [Field<'a>],
    /// The leading plain fields as one number. They lie right at a record's origin, so most comparisons
    /// never read a header.
    word: u128,
    /// The bits of `word` that count; zero if there are no such fields.
    mask: u128,
    /// Whether `word` is the whole key.
    complete: bool,
}

impl<'a> SearchKey<'a> {
    /// Values beyond the fields that order the tree are ignored. An empty key equals every record.
    #[inline]
    pub fn new(layout: &IndexLayout, values: &'a [Field<'a>]) -> Self {
        let values = &values[..values.len().min(layout.key_len())];
        let (mut word, mut bits, mut packed) = (0, 0, 0);
        for (field, value) in layout.fields()[..layout.plain_len()].iter().zip(values) {
            let Some(bytes) = value.filter(|bytes| bytes.len() == usize::from(field.fixed_len)) else {
                break;
            };
            let room = WORD_LEN - bits / 8;
            word = bytes.iter().take(room).fold(word, |word, &byte| word << 8 | u128::from(byte));
            bits += 8 * bytes.len().min(room);
            if bytes.len() > room {
                break;
            }
            packed += 1;
        }
        let align = |value: u128| value.unbounded_shl(u128::BITS - bits as u32);
        Self { values, word: align(word), mask: align(u128::MAX), complete: packed == values.len() }
    }

    #[inline]
    pub fn values(&self) -> &'a [Field<'a>] {
        self.values
    }

    /// How the record at `origin` sorts against this key. The minimum flag is not looked at.
    #[inline(always)]
    pub fn compare(&self, shape: Shape<'_>, bytes: &[u8], origin: usize) -> Result<Ordering, Damage> {
        if let Some(word) = bytes.get(origin..).and_then(<[u8]>::first_chunk) {
            let order = (u128::from_be_bytes(*word) & self.mask).cmp(&self.word);
            if self.complete || order.is_ne() {
                return Ok(order);
            }
        }
        self.compare_fields(shape, bytes, origin)
    }

    fn compare_fields(&self, shape: Shape<'_>, bytes: &[u8], origin: usize) -> Result<Ordering, Damage> {
        let stored = shape.walk(bytes, origin)?;
        for ((&value, field), stored) in self.values.iter().zip(shape.fields).zip(stored) {
            let order = compare_field(field, stored?.local, value);
            if order.is_ne() {
                return Ok(order);
            }
        }
        Ok(Ordering::Equal)
    }
}
