//! The fixed part of a record's header. These panic unless `len(compact) <= origin <= bytes.len()`.

use crate::ReadBytes;

/// The first node pointer of a level: it sorts before every key, whatever its fields say.
pub const MIN_RECORD: u8 = 0x10;
pub const DELETE_MARK: u8 = 0x20;
pub(crate) const INFO_MASK: u8 = 0xf0;
pub(crate) const OWNED_MASK: u8 = 0x0f;

pub const STATUS_ORDINARY: u8 = 0;
pub const STATUS_NODE_POINTER: u8 = 1;
/// MariaDB: the record has fields that were added instantly.
pub const STATUS_INSTANT: u8 = 4;

/// How far before the origin the pointer to the next record is.
pub(crate) const NEXT_BACK: usize = 2;
/// The heap number shares its two bytes with three other bits.
pub(crate) const HEAP_NO_SHIFT: u32 = 3;

#[inline]
pub const fn len(compact: bool) -> usize {
    if compact { 5 } else { 6 }
}

/// The upper four bits of the first byte.
#[inline]
pub fn info_bits(bytes: &[u8], origin: usize, compact: bool) -> u8 {
    bytes[origin - len(compact)] & INFO_MASK
}

#[inline]
pub fn is_delete_marked(bytes: &[u8], origin: usize, compact: bool) -> bool {
    info_bits(bytes, origin, compact) & DELETE_MARK != 0
}

#[inline]
pub fn is_min_record(bytes: &[u8], origin: usize, compact: bool) -> bool {
    info_bits(bytes, origin, compact) & MIN_RECORD != 0
}

/// The size of the directory group that ends with this record, or zero.
#[inline]
pub fn owned(bytes: &[u8], origin: usize, compact: bool) -> u8 {
    bytes[origin - len(compact)] & OWNED_MASK
}

#[inline]
pub fn heap_no(bytes: &[u8], origin: usize, compact: bool) -> u16 {
    bytes.u16_at(origin - len(compact) + 1) >> HEAP_NO_SHIFT
}

/// Compact records only.
#[inline]
pub fn status(bytes: &[u8], origin: usize) -> u8 {
    bytes[origin - 3] & 7
}

/// REDUNDANT records only.
#[inline]
pub fn field_count(bytes: &[u8], origin: usize) -> usize {
    usize::from(bytes.u16_at(origin - 4) >> 1 & 0x3ff)
}

/// REDUNDANT records only: whether a field's end takes one byte.
#[inline]
pub fn has_short_ends(bytes: &[u8], origin: usize) -> bool {
    bytes[origin - 3] & 1 != 0
}

/// The origin of the next record of the page's list, unchecked; zero at the end.
#[inline]
pub fn next(page: &[u8], origin: usize, compact: bool) -> usize {
    match page.u16_at(origin - NEXT_BACK) {
        // Old servers reduced the difference modulo the page size, newer ones modulo 64 KiB.
        stored if compact && stored != 0 => (origin + usize::from(stored)) & (page.len() - 1),
        stored => stored.into(),
    }
}
