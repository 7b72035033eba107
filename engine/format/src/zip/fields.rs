//! The description of its index that a compressed page carries, so that it expands without a schema.
//!
//! It is a list of numbers, each of one byte, or of two if the top bit is set. The low bit means NOT NULL.
//!
//! ```text
//! 0, 1       variable length, at most 255 bytes
//! 126, 127   variable length, possibly longer (only when written in one byte)
//! other      twice a fixed length; neighbouring NOT NULL fields are merged
//! last       on a leaf, the entry that starts with DB_TRX_ID, or 0 in a secondary index;
//!            on a node page, the number of nullable fields in the whole index
//! ```

use std::ops::Range;

use crate::Damage;
use crate::layout::{IndexLayout, ROLL_PTR_LEN, TRX_ID_LEN};
use crate::record::{CHILD_LEN, REFERENCE_LEN};

pub(super) const SYSTEM_FIELDS_LEN: usize = TRX_ID_LEN + ROLL_PTR_LEN;

const LONG_CODE: usize = 126;
const NOT_NULL: usize = 1;

/// The longest that InnoDB lets a fixed-length field be, merged or not.
const MAX_MERGED_LEN: usize = 768;

#[derive(Clone, Copy)]
enum Length {
    Fixed(usize),
    Short,
    Long,
}

#[derive(Default)]
pub(super) struct Fields {
    /// Each with whether it may be NULL.
    list: Vec<(Length, bool)>,
    bitmap_len: usize,
    system_field: Option<usize>,
    is_node: bool,
}

/// The extent of one record.
#[derive(Default)]
pub(super) struct Shape {
    /// The NULL flags and lengths.
    pub(super) prefix_len: usize,
    data_len: usize,
    /// The parts of the data that the page's trailer holds, in order.
    pub(super) gaps: Vec<Range<usize>>,
}

pub(super) fn take_number(source: &mut &[u8]) -> Option<usize> {
    let first = usize::from(*source.split_off_first()?);
    Some(if first < 0x80 { first } else { (first & 0x7f) << 8 | usize::from(*source.split_off_first()?) })
}

/// Appends the description for a page of `level`.
pub(super) fn describe(layout: &IndexLayout, level: u16, out: &mut Vec<u8>) {
    let fields = layout.shape(level).fields();
    let system_field = (level == 0 && layout.is_clustered()).then(|| layout.key_len());
    let mut last = if level == 0 { 0 } else { layout.fields().iter().filter(|field| field.nullable).count() };
    let mut put = |number: usize, is_wide: bool| {
        out.extend(is_wide.then_some(0x80 | (number >> 8) as u8));
        out.push(number as u8);
    };
    let (mut position, mut entries) = (0, 0);
    while let Some(field) = fields.get(position) {
        if system_field == Some(position) {
            last = entries;
        }
        let (mut len, flag) = (usize::from(field.fixed_len), if field.nullable { 0 } else { NOT_NULL });
        position += 1;
        while let Some(next) = fields.get(position).filter(|next| next.fixed_len != 0 && !next.nullable)
            && (len != 0 && !field.nullable && system_field != Some(position))
            && len + usize::from(next.fixed_len) <= MAX_MERGED_LEN
        {
            len += usize::from(next.fixed_len);
            position += 1;
        }
        match len {
            0 => put(if field.long { LONG_CODE } else { 0 } | flag, false),
            _ => put(len << 1 | flag, len << 1 >= LONG_CODE),
        }
        entries += 1;
    }
    put(last, last >= 0x80);
}

impl Fields {
    pub(super) fn parse(&mut self, mut source: &[u8], is_leaf: bool) -> Result<(), Damage> {
        let bad = |found| Damage::new("fields of a compressed page", "a description of an index", found);
        self.list.clear();
        let last = loop {
            let is_wide = source.first().is_some_and(|&byte| byte >= 0x80);
            let number = take_number(&mut source).ok_or_else(|| bad("a cut one"))?;
            if source.is_empty() {
                break number;
            }
            let length = match number {
                0 | 1 if !is_wide => Length::Short,
                126 | 127 if !is_wide => Length::Long,
                _ => Length::Fixed(number >> 1),
            };
            self.list.push((length, number & 1 == 0));
        };
        let nullable = self.list.iter().filter(|(_, nullable)| *nullable).count();
        self.is_node = !is_leaf;
        self.bitmap_len = if is_leaf { nullable } else { last.max(nullable) }.div_ceil(8);
        self.system_field = (is_leaf && last != 0).then_some(last);
        match self.system_field.map(|field| self.list.get(field)) {
            None | Some(Some((Length::Fixed(SYSTEM_FIELDS_LEN..), false))) => Ok(()),
            Some(_) => Err(bad("no place for DB_TRX_ID")),
        }
    }

    /// What the trailer holds for every record.
    pub(super) fn trailer_width(&self) -> usize {
        match (self.is_node, self.system_field) {
            (true, _) => CHILD_LEN,
            (false, Some(_)) => SYSTEM_FIELDS_LEN,
            (false, None) => 0,
        }
    }

    /// `prefix` gives the bytes before a record's fixed header, nearest first.
    pub(super) fn measure(
        &self,
        prefix: impl Iterator<Item = u8> + Clone,
        shape: &mut Shape,
    ) -> Result<(), Damage> {
        let cut = || Damage::new("compressed record", "a length for each field", "too few");
        let mut lengths = prefix.clone().skip(self.bitmap_len).map(usize::from);
        let mut nulls = prefix.flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1));
        shape.gaps.clear();
        shape.prefix_len = self.bitmap_len;
        let mut end = 0;
        for (position, &(length, nullable)) in self.list.iter().enumerate() {
            if nullable && nulls.next().ok_or_else(cut)? {
                continue;
            }
            if self.system_field == Some(position) {
                shape.gaps.push(end..end + SYSTEM_FIELDS_LEN);
            }
            if let Length::Fixed(len) = length {
                end += len;
                continue;
            }
            let first = lengths.next().ok_or_else(cut)?;
            if matches!(length, Length::Short) || first < 0x80 {
                shape.prefix_len += 1;
                end += first;
                continue;
            }
            let len = (first & 0x3f) << 8 | lengths.next().ok_or_else(cut)?;
            shape.prefix_len += 2;
            end += len;
            if first & 0x40 != 0 {
                if len < REFERENCE_LEN || self.system_field.is_none() {
                    return Err(Damage::new("off-page field", "a reference in a row", len));
                }
                shape.gaps.push(end - REFERENCE_LEN..end);
            }
        }
        if self.is_node {
            shape.gaps.push(end..end + CHILD_LEN);
            end += CHILD_LEN;
        }
        shape.data_len = end;
        Ok(())
    }
}

impl Shape {
    /// Copies the record's data around its gaps, and gives the offset of its end.
    pub(super) fn copy_data(
        &self,
        source: &mut &[u8],
        heap: &mut [u8],
        origin: usize,
    ) -> Result<usize, Damage> {
        let mut position = origin;
        for gap in &self.gaps {
            super::copy(source, heap, position..origin + gap.start)?;
            position = origin + gap.end;
        }
        super::copy(source, heap, position..origin + self.data_len)?;
        Ok(origin + self.data_len)
    }
}
