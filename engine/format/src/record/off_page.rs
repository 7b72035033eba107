//! Which values leave a record that is too long for a page.

use smallvec::SmallVec;

use super::encode::MAX_SHORT_LEN;
use super::{REFERENCE_LEN, Shape, Value, header};
use crate::layout::{FieldLayout, IndexLayout};

/// The server's error 1118 for one row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RecordTooLarge {
    #[error(
        "row size too large: the record takes {len} bytes with every long value off-page, and {max_len} fit; \
         use shorter values, or TEXT or BLOB columns with ROW_FORMAT=DYNAMIC"
    )]
    Row { len: usize, max_len: usize },
    #[error(
        "row size too large: the key takes {len} bytes, and {max_len} fit half a compressed page; use a \
         shorter key or a larger KEY_BLOCK_SIZE"
    )]
    Key { len: usize, max_len: usize },
}

// The sizes below take REDUNDANT ends as two bytes each. Only records far below any limit have shorter ones.
fn overhead(shape: Shape<'_>) -> usize {
    let variable = if shape.compact { usize::from(shape.null_bytes) } else { 2 * shape.stored_fields() };
    header::len(shape.compact) + variable + shape.child_len()
}

/// What a field of `len` bytes adds to a record.
#[inline]
fn cost(compact: bool, field: &FieldLayout, len: usize, off_page: bool) -> usize {
    if !compact || field.fixed_len != 0 {
        return len;
    }
    len + 1 + usize::from(off_page || field.long && len > MAX_SHORT_LEN)
}

#[inline]
fn value_cost(compact: bool, field: &FieldLayout, value: Value<'_>) -> usize {
    match (value.local, value.reference) {
        (None, _) if compact => 0,
        (None, _) => field.null_len.into(),
        (Some(local), None) => cost(compact, field, local.len().max(field.padded_len.into()), false),
        (Some(local), Some(_)) => cost(compact, field, local.len() + REFERENCE_LEN, true),
    }
}

/// The length up to which a value of field `index` always stays in the record.
fn stays_up_to(layout: &IndexLayout, index: usize) -> usize {
    let field = &layout.fields()[index];
    if index < layout.key_len() || field.fixed_len != 0 || !field.long {
        return usize::MAX;
    }
    (layout.local_prefix_len() + REFERENCE_LEN).max(2 * REFERENCE_LEN)
}

/// The fields that must go off-page for a leaf record of `values` to fit, longest first; usually none.
///
/// Each keeps its first [`IndexLayout::local_prefix_len`] bytes in the record. Values that are off-page
/// already stay so.
#[inline]
pub fn choose_off_page<'v>(
    layout: &IndexLayout,
    values: impl IntoIterator<Item = impl Into<Value<'v>>, IntoIter: Clone>,
) -> Result<SmallVec<[usize; 4]>, RecordTooLarge> {
    let (compact, max_len) = (layout.is_compact(), layout.max_record_len());
    let values = layout.fields().iter().zip(values.into_iter().map(Into::into));
    let mut len = overhead(layout.leaf());
    len += values.clone().map(|(field, value)| value_cost(compact, field, value)).sum::<usize>();
    let mut chosen = SmallVec::new();
    if len <= layout.safe_record_len() {
        return Ok(chosen);
    }
    if layout.block_size().is_some() {
        let key =
            values.clone().take(layout.key_len()).map(|(field, value)| value_cost(compact, field, value));
        let (len, max_len) =
            (overhead(layout.node_pointer()) + key.sum::<usize>(), layout.max_node_pointer_len());
        if len > max_len {
            return Err(RecordTooLarge::Key { len, max_len });
        }
    }
    if len <= max_len {
        return Ok(chosen);
    }

    let mut candidates = SmallVec::<[(usize, usize); 8]>::new();
    for (index, (field, value)) in values.enumerate() {
        if value.reference.is_none() && value.local.is_some_and(|all| all.len() > stays_up_to(layout, index))
        {
            let kept = cost(compact, field, layout.local_prefix_len() + REFERENCE_LEN, true);
            candidates.push((index, value_cost(compact, field, value) - kept));
        }
    }
    candidates.sort_unstable_by_key(|&(index, saving)| (std::cmp::Reverse(saving), index));
    for (index, saving) in candidates {
        chosen.push(index);
        len -= saving;
        if len <= max_len {
            return Ok(chosen);
        }
    }
    Err(RecordTooLarge::Row { len, max_len })
}

/// The lengths of the longest leaf record and node pointer that no choice of off-page values can shorten.
pub(crate) fn worst_lens(layout: &IndexLayout) -> [usize; 2] {
    // The server takes a long key column for a short one here, and refuses the rows whose key is too long.
    let checks_each_key = layout.is_clustered() && layout.block_size().is_some();
    let of_shape = |shape: Shape<'_>| {
        let costs = shape.fields.iter().enumerate().map(|(index, field)| {
            // The server does not know that a TINYBLOB is short, and would refuse a table that we accept.
            let is_tiny_blob =
                field.long && field.max_len <= 255 && field.prefix.is_none() && index >= layout.key_len();
            let longest = if is_tiny_blob { usize::MAX } else { field.max_len as usize };
            let len = match checks_each_key && field.long && field.fixed_len == 0 && field.prefix.is_none() {
                true => longest.min(2 * REFERENCE_LEN),
                false => longest.min(stays_up_to(layout, index)),
            };
            let null_len = if field.nullable && !shape.compact { field.null_len.into() } else { 0 };
            cost(shape.compact, field, len, false).max(null_len)
        });
        overhead(shape) + costs.sum::<usize>()
    };
    [layout.leaf(), layout.node_pointer()].map(of_shape)
}
