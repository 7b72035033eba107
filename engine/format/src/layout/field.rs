//! One field of an index record.

use crate::collation::{Charset, Collation, Order};
use crate::row::Field;
use crate::schema::{Column, RowFormat};
use crate::types::ColumnType;

pub const ROW_ID_LEN: usize = 6;
pub const TRX_ID_LEN: usize = 6;
pub const ROLL_PTR_LEN: usize = 7;

/// A longer fixed-length column is stored with a length, so that it can go off-page.
const MAX_FIXED_LEN: usize = 768;

/// Where a field's value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// A position in the table's columns. See also [`FieldLayout::prefix`].
    Column(usize),
    /// `DB_ROW_ID`, the key of a table that has no other.
    RowId,
    /// `DB_TRX_ID`.
    TrxId,
    /// `DB_ROLL_PTR`.
    RollPtr,
    /// `FTS_DOC_ID`, where the table does not declare it.
    DocumentId,
}

/// The leading part of a column that a key holds.
#[derive(Clone, Copy, Debug)]
pub struct Prefix {
    pub chars: u16,
    charset: Charset,
}

impl Prefix {
    /// What InnoDB calls `prefix_len`.
    pub fn max_bytes(self) -> usize {
        usize::from(self.chars) * self.charset.max_char_bytes()
    }
}

/// How one field is stored and ordered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FieldLayout {
    pub source: Source,
    pub prefix: Option<Prefix>,
    /// Zero if the length varies.
    pub fixed_len: u16,
    /// No value is longer.
    pub max_len: u32,
    /// The column is a BLOB or can exceed 255 bytes: a length may take two bytes, a value may go off-page.
    pub long: bool,
    pub nullable: bool,
    pub order: Order,
    pub descending: bool,
    /// A shorter CHAR value is filled with spaces.
    pub(crate) padded_len: u16,
    /// One such space.
    pub(crate) space: &'static [u8],
    /// The room that NULL takes in a REDUNDANT record.
    pub(crate) null_len: u16,
}

impl FieldLayout {
    /// Exactly `len` bytes, never NULL, in byte order.
    pub fn fixed(source: Source, len: u16) -> Self {
        Self { fixed_len: len, null_len: len, long: len > 255, ..Self::variable(source, len.into()) }
    }

    /// Up to `max_len` bytes, never NULL, in byte order.
    pub fn variable(source: Source, max_len: u32) -> Self {
        Self {
            source,
            prefix: None,
            fixed_len: 0,
            max_len,
            long: max_len > 255,
            nullable: false,
            order: Order::Bytes,
            descending: false,
            padded_len: 0,
            space: b" ",
            null_len: 0,
        }
    }

    pub fn row_id() -> Self {
        Self::fixed(Source::RowId, ROW_ID_LEN as u16)
    }

    pub fn trx_id() -> Self {
        Self::fixed(Source::TrxId, TRX_ID_LEN as u16)
    }

    pub fn roll_ptr() -> Self {
        Self::fixed(Source::RollPtr, ROLL_PTR_LEN as u16)
    }

    /// The field for `column`, which is at `position` in its table, or for its first `prefix_chars`.
    pub fn of_column(position: usize, column: &Column, prefix_chars: Option<u16>, format: RowFormat) -> Self {
        let ty = &column.ty;
        let max_len = ty.max_len().min(u32::MAX.into()) as usize;
        let charset = ty.collation().unwrap_or(Collation::BINARY).charset();
        // The server drops a prefix that covers the whole column.
        let prefix = prefix_chars
            .map(|chars| Prefix { chars, charset })
            .filter(|prefix| prefix.chars > 0 && (ty.is_blob() || prefix.max_bytes() < max_len));
        let limit = prefix.map_or(max_len, |prefix| prefix.max_bytes().min(max_len));

        let padded_to_max = format == RowFormat::Redundant && matches!(ty, ColumnType::Char { .. });
        let whole_len = if ty.is_fixed_width() || padded_to_max { max_len } else { 0 };
        let space_len = charset.min_char_bytes();
        let padded_len = match (ty, prefix) {
            (ColumnType::Char { collation: Collation::BINARY, .. }, _) => 0,
            (ColumnType::Char { .. }, Some(prefix)) => usize::from(prefix.chars) * space_len,
            (ColumnType::Char { chars, .. }, None) => whole_len.max(usize::from(*chars) * space_len),
            _ => 0,
        };
        let fixed_len = whole_len.min(limit);
        Self {
            source: Source::Column(position),
            prefix,
            fixed_len: if fixed_len > MAX_FIXED_LEN { 0 } else { fixed_len as u16 },
            max_len: limit as u32,
            long: ty.is_blob() || max_len > 255,
            nullable: column.nullable,
            order: ty.order(),
            descending: false,
            padded_len: padded_len as u16,
            space: charset.padding(),
            null_len: whole_len as u16,
        }
    }

    #[must_use]
    pub fn with_nullable(self, nullable: bool) -> Self {
        Self { nullable, ..self }
    }

    #[must_use]
    pub fn with_descending(self, descending: bool) -> Self {
        Self { descending, ..self }
    }

    /// The column that the field holds, whole or in part.
    #[inline]
    pub fn column(&self) -> Option<usize> {
        match self.source {
            Source::Column(column) => Some(column),
            _ => None,
        }
    }

    /// The part of a column's value that this field holds. The encoder adds any padding that CHAR lacks.
    #[inline]
    pub fn cut<'a>(&self, value: Field<'a>) -> Field<'a> {
        let Some(prefix) = self.prefix else { return value };
        value.map(|bytes| {
            let len = prefix.charset.prefix_len(bytes, prefix.chars.into());
            &bytes[..len.min(self.max_len as usize)]
        })
    }

    /// Whether every value has the same length and sorts as its bytes do.
    pub fn is_plain_bytes(&self) -> bool {
        let same_len = self.fixed_len != 0
            && (self.prefix.is_none() || self.padded_len == 0 || self.padded_len == self.fixed_len);
        let bytewise = matches!(self.order, Order::Fixed | Order::Bytes | Order::PaddedBytes);
        same_len && bytewise && !self.nullable && !self.descending
    }
}
