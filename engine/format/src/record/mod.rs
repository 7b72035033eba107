//! Index records. A record is named by its *origin*: the data follows it, the header runs backwards from it.
//!
//! ```text
//! COMPACT, DYNAMIC, COMPRESSED                      REDUNDANT
//!     lengths of variable fields, last first            end of each field, last first; 1 or 2 bytes each,
//!     NULL bitmap, last byte first                      with flags for NULL and off-page
//! -5  info bits (4), records owned (4)              -6  info bits (4), records owned (4)
//! -4  heap number (13), status (3)                  -5  heap number (13), fields (10), 1-byte ends (1)
//! -2  next origin, relative                         -2  next origin
//!  0  the fields that are not NULL                   0  all fields
//! ```
//!
//! A compact length takes two bytes (`1`, off-page flag, 14 bits) if the column is long and the value is
//! off-page or has at least 128 bytes. An off-page field ends with a 20-byte reference.

mod compare;
mod decode;
mod encode;
pub mod header;
mod off_page;
#[cfg(test)]
mod tests;

pub use compare::{SearchKey, compare_field, compare_keys, compare_records};
pub use decode::{Fields, Record};
pub use encode::RecordBuf;
pub(crate) use off_page::worst_lens;
pub use off_page::{RecordTooLarge, choose_off_page};

use crate::layout::FieldLayout;
use crate::row::Field;

/// Offsets within a record have 14 bits.
pub(crate) const MAX_LEN: usize = 0x3fff;

/// The length of the reference at the end of an off-page field.
pub const REFERENCE_LEN: usize = 20;

/// The length of the page number at the end of a node pointer.
pub const CHILD_LEN: usize = 4;

// The flags of a two-byte REDUNDANT field end, which `Record` uses for every format.
const END_NULL: u16 = 0x8000;
const END_OFF_PAGE: u16 = 0x4000;
const END_MASK: u16 = 0x3fff;
const SHORT_END_NULL: u8 = 0x80;

// The flags in the first byte of a compact length.
const LEN_TWO_BYTES: u8 = 0x80;
const LEN_OFF_PAGE: u8 = 0x40;

/// All that the codec must know about a record. An `IndexLayout` gives the usual ones.
#[derive(Clone, Copy, Debug)]
pub struct Shape<'a> {
    fields: &'a [FieldLayout],
    null_bytes: u16,
    gap: u8,
    compact: bool,
    child: bool,
}

impl<'a> Shape<'a> {
    /// A leaf record that holds just `fields`, and if compact, a NULL bitmap of `null_bytes`.
    #[inline]
    pub fn new(compact: bool, fields: &'a [FieldLayout], null_bytes: usize) -> Self {
        Self { fields, null_bytes: null_bytes as u16, gap: 0, compact, child: false }
    }

    /// The fields are followed by a child's page number.
    #[inline]
    #[must_use]
    pub fn with_child(self) -> Self {
        Self { child: true, ..self }
    }

    /// For decoding: `gap` bytes (an instant field count or row version) lie between the fixed header
    /// and the NULL bitmap or field ends.
    #[inline]
    #[must_use]
    pub fn with_gap(self, gap: u8) -> Self {
        Self { gap, ..self }
    }

    #[inline]
    pub fn fields(self) -> &'a [FieldLayout] {
        self.fields
    }

    #[inline]
    pub fn is_compact(self) -> bool {
        self.compact
    }

    #[inline]
    fn child_len(self) -> usize {
        if self.child { CHILD_LEN } else { 0 }
    }

    /// The number of fields as a REDUNDANT header counts them.
    #[inline]
    fn stored_fields(self) -> usize {
        self.fields.len() + usize::from(self.child)
    }
}

/// One field as a record holds it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Value<'a> {
    /// The value, or with a `reference`, its first bytes.
    pub local: Field<'a>,
    /// Where the rest of the value is.
    pub reference: Option<&'a [u8; REFERENCE_LEN]>,
}

impl<'a> Value<'a> {
    #[inline]
    pub fn off_page(prefix: &'a [u8], reference: &'a [u8; REFERENCE_LEN]) -> Self {
        Self { local: Some(prefix), reference: Some(reference) }
    }
}

impl<'a> From<Field<'a>> for Value<'a> {
    #[inline]
    fn from(local: Field<'a>) -> Self {
        Self { local, reference: None }
    }
}

/// The bytes of one whole record, wherever they are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Image<'a> {
    /// The header, then the data.
    pub bytes: &'a [u8],
    /// The length of the header.
    pub origin: usize,
}

impl<'a> Image<'a> {
    #[inline]
    pub fn data(self) -> &'a [u8] {
        &self.bytes[self.origin..]
    }
}
