//! Where the parts of a record go on a compressed page.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::RECORD_HEADER_LEN;
use super::fields::SYSTEM_FIELDS_LEN;
use crate::Damage;
use crate::layout::IndexLayout;
use crate::record::{CHILD_LEN, Image, REFERENCE_LEN, Record};

pub(super) const ENTRY_LEN: usize = 2;

/// The most that the number before a record in the modification log takes.
const LOG_NUMBER_LEN: usize = 2;

/// A record without its fixed header.
pub(super) struct Pieces<'a> {
    /// The lengths and NULL flags.
    pub prefix: &'a [u8],
    /// The data around `column` and `references`.
    pub data: SmallVec<[&'a [u8]; 4]>,
    /// `DB_TRX_ID` and `DB_ROLL_PTR`, or the child's page number, or nothing.
    pub column: &'a [u8],
    pub references: SmallVec<[&'a [u8]; 2]>,
}

impl<'a> Pieces<'a> {
    pub fn of(layout: &IndexLayout, level: u16, record: Image<'a>) -> Result<Self, Damage> {
        let (bytes, prefix) = (record.bytes, &record.bytes[..record.origin - RECORD_HEADER_LEN]);
        let mut references = SmallVec::new();
        if level > 0 || !layout.is_clustered() {
            let (key, column) = record.data().split_at(record.data().len() - column_len(layout, level));
            return Ok(Self { prefix, data: smallvec![key], column, references });
        }
        let parsed = Record::from_image(layout.leaf(), record)?;
        let key_end = parsed.range(layout.key_len()).start;
        let mut data: SmallVec<[_; 4]> = smallvec![&bytes[record.origin..key_end]];
        let mut position = key_end + SYSTEM_FIELDS_LEN;
        let column = &bytes[key_end..position];
        if parsed.has_off_page() {
            for field in (layout.key_len()..parsed.field_count()).filter(|&field| parsed.is_off_page(field)) {
                let end = parsed.range(field).end;
                data.push(&bytes[position..end - REFERENCE_LEN]);
                references.push(&bytes[end - REFERENCE_LEN..end]);
                position = end;
            }
        }
        data.push(&bytes[position..]);
        Ok(Self { prefix, data, column, references })
    }

    /// The most that the record takes in the modification log.
    pub fn log_len(&self) -> usize {
        LOG_NUMBER_LEN + self.prefix.len() + self.data.iter().map(|piece| piece.len()).sum::<usize>()
    }

    /// Writes the log entry for the record at `position` in the heap, and gives its length.
    pub fn write_log_entry(&self, position: usize, out: &mut [u8]) -> usize {
        let number = (((position + 1) << 1) as u16).to_be_bytes();
        let mut end = 0;
        let mut put = |piece: &[u8]| {
            out[end..end + piece.len()].copy_from_slice(piece);
            end += piece.len();
        };
        match number {
            [0, low @ ..0x80] => put(&[low]),
            [high, low] => put(&[high | 0x80, low]),
        }
        self.prefix.iter().rev().for_each(|&byte| put(&[byte]));
        self.data.iter().for_each(|piece| put(piece));
        end
    }
}

fn column_len(layout: &IndexLayout, level: u16) -> usize {
    match level {
        0 if layout.is_clustered() => SYSTEM_FIELDS_LEN,
        0 => 0,
        _ => CHILD_LEN,
    }
}

/// The uncompressed end of a page.
#[derive(Clone, Copy)]
pub(super) struct Trailer {
    pub end: usize,
    /// The records in the heap, freed ones included.
    pub records: usize,
    pub column_len: usize,
    pub references: usize,
}

impl Trailer {
    pub fn new(layout: &IndexLayout, level: u16, end: usize, records: usize, references: usize) -> Self {
        Self { end, records, column_len: column_len(layout, level), references }
    }

    pub fn len(self) -> usize {
        self.records * (ENTRY_LEN + self.column_len) + self.references * REFERENCE_LEN
    }

    /// Where the directory entries with these positions in key order are.
    pub fn entries(self, positions: Range<usize>) -> Range<usize> {
        self.end - positions.end * ENTRY_LEN..self.end - positions.start * ENTRY_LEN
    }

    /// Where the column of the record at `position` in the heap is.
    pub fn column(self, position: usize) -> usize {
        self.end - self.records * ENTRY_LEN - (position + 1) * self.column_len
    }

    pub fn reference_area(self) -> Range<usize> {
        let start = self.end - self.len();
        start..start + self.references * REFERENCE_LEN
    }
}
