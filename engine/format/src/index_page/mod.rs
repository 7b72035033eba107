//! One page of a B+tree: a heap of records, linked in key order, and a sparse directory over that list.
//!
//! ```text
//!  38  2  directory slots
//!  40  2  heap top
//!  42  2  records in the heap, with infimum, supremum and freed ones; the top bit means compact
//!  44  2  first freed record
//!  46  2  garbage: bytes in the heap that no listed record uses
//!  48  2  last inserted record
//!  50  2  direction of the last inserts (3 bits); MariaDB counts core fields in the rest
//!  52  2  inserts in a row in that direction
//!  54  2  user records
//!  56  8  PAGE_MAX_TRX_ID on secondary leaves; AUTO_INCREMENT on a clustered root
//!  64  2  level; leaves are 0
//!  66  8  index id
//!  74 10  leaf segment, on the root
//!  84 10  non-leaf segment, on the root
//!  94     infimum, supremum, then the heap, growing up
//!  -8     the directory, growing down: the origin of the last record of each group of 4 to 8
//! ```
//!
//! The infimum is a group of its own; the supremum's group has 1 to 8 records. Records are named by their
//! origins, as offsets in the page.

mod append;
mod edit;
mod search;
mod view;

pub use append::Appender;
pub(crate) use edit::{adopt, insert_keeping_origins, insert_run, set_child, set_last_insert, write_changed};
pub use edit::{
    delete, init, insert, overwrite, raise_max_trx_id, reorganize, set_auto_increment, set_delete_mark,
    set_max_trx_id, set_min_record,
};
pub use search::Boundary;
pub use view::{IndexPage, Origins, OriginsBack};

use crate::fil::{self, PageType};
use crate::{IndexId, PageSize, ReadBytes, TrxId};

pub const SLOTS_OFFSET: usize = 38;
pub const HEAP_TOP_OFFSET: usize = 40;
pub const HEAP_COUNT_OFFSET: usize = 42;
pub const FREE_OFFSET: usize = 44;
pub const GARBAGE_OFFSET: usize = 46;
pub const LAST_INSERT_OFFSET: usize = 48;
pub const DIRECTION_OFFSET: usize = 50;
pub const RUN_OFFSET: usize = 52;
pub const RECORDS_OFFSET: usize = 54;
pub const MAX_TRX_ID_OFFSET: usize = 56;
pub const LEVEL_OFFSET: usize = 64;
pub const INDEX_ID_OFFSET: usize = 66;
pub const LEAF_SEGMENT_OFFSET: usize = 74;
pub const INTERNAL_SEGMENT_OFFSET: usize = 84;
pub const DATA_OFFSET: usize = 94;

const COMPACT_FLAG: u16 = 0x8000;
const SLOT_LEN: usize = 2;
pub(crate) const MIN_GROUP: u8 = 4;
pub(crate) const MAX_GROUP: u8 = 8;

/// Infimum and supremum have the first two heap numbers.
pub(crate) const FIRST_HEAP_NO: usize = 2;

/// Heap numbers have 13 bits, and InnoDB leaves the last one unused.
pub const MAX_RECORDS: usize = 8191 - FIRST_HEAP_NO;

const DIRECTION_MASK: u16 = 7;
const DIRECTION_LEFT: u16 = 1;
const DIRECTION_RIGHT: u16 = 2;
const DIRECTION_NONE: u16 = 5;

/// The infimum and supremum of an empty page.
pub(crate) const fn empty_list(compact: bool) -> &'static [u8] {
    if compact {
        b"\x01\x00\x02\x00\x0dinfimum\0\x01\x00\x0b\x00\x00supremum"
    } else {
        b"\x08\x01\x00\x00\x03\x00\x74infimum\0\x09\x01\x00\x08\x03\x00\x00supremum\0"
    }
}

/// Inserts that each landed right beside the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Run {
    None,
    Ascending(u16),
    Descending(u16),
}

#[inline]
pub const fn infimum(compact: bool) -> usize {
    if compact { 99 } else { 101 }
}

#[inline]
pub const fn supremum(compact: bool) -> usize {
    if compact { 112 } else { 116 }
}

/// Where user records begin.
#[inline]
pub const fn heap_start(compact: bool) -> usize {
    DATA_OFFSET + empty_list(compact).len()
}

/// The room for records and their directory slots in an empty page.
#[inline]
pub const fn capacity(page_size: PageSize, compact: bool) -> usize {
    capacity_of(page_size.bytes(), compact)
}

#[inline]
const fn capacity_of(page_len: usize, compact: bool) -> usize {
    page_len - heap_start(compact) - fil::TRAILER_LEN - 2 * SLOT_LEN
}

/// The part of [`capacity`] that `count` records of `bytes` in all take, with the most slots they can need.
#[inline]
pub const fn room_for(count: usize, bytes: usize) -> usize {
    bytes + (count * SLOT_LEN).div_ceil(MIN_GROUP as usize)
}

#[inline]
const fn slot_offset(page_len: usize, slot: usize) -> usize {
    page_len - fil::TRAILER_LEN - SLOT_LEN * (slot + 1)
}

/// MariaDB's type for the root of a table with instantly changed columns.
pub(crate) const INSTANT_ROOT_TYPE: PageType = PageType(18);
const SDI_TYPE: PageType = PageType(17853);

/// Whether the page's type is one that B+tree pages have.
#[inline]
pub(crate) fn has_tree_type(page: &[u8]) -> bool {
    matches!(fil::page_type(page), PageType::INDEX | SDI_TYPE | INSTANT_ROOT_TYPE)
}

#[inline]
pub fn is_compact(page: &[u8]) -> bool {
    page.u16_at(HEAP_COUNT_OFFSET) & COMPACT_FLAG != 0
}

#[inline]
pub fn level(page: &[u8]) -> u16 {
    page.u16_at(LEVEL_OFFSET)
}

#[inline]
pub fn index_id(page: &[u8]) -> IndexId {
    IndexId(page.u64_at(INDEX_ID_OFFSET))
}

#[inline]
pub fn record_count(page: &[u8]) -> usize {
    page.u16_at(RECORDS_OFFSET).into()
}

#[inline]
pub fn heap_count(page: &[u8]) -> usize {
    (page.u16_at(HEAP_COUNT_OFFSET) & !COMPACT_FLAG).into()
}

#[inline]
pub fn garbage(page: &[u8]) -> usize {
    page.u16_at(GARBAGE_OFFSET).into()
}

/// No transaction newer than this has changed the secondary leaf.
#[inline]
pub fn max_trx_id(page: &[u8]) -> TrxId {
    TrxId(page.u64_at(MAX_TRX_ID_OFFSET))
}

/// The highest AUTO_INCREMENT value used, which MariaDB keeps on the clustered root.
#[inline]
pub fn auto_increment(root: &[u8]) -> u64 {
    root.u64_at(MAX_TRX_ID_OFFSET)
}
