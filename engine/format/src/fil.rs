//! The header and trailer that every page has.
//!
//! ```text
//!  0  4  checksum
//!  4  4  page number
//!  8  4  previous page on the same level of a tree
//! 12  4  next page
//! 16  8  LSN of the last change
//! 24  2  page type
//! 26  8  flush LSN on page 0 of the system tablespace; other uses in compressed and encrypted pages
//! 34  4  space id
//! 38     body
//! -8  4  checksum again
//! -4  4  low half of the LSN
//! ```

use crate::{Lsn, PageId, PageMut, PageNo, ReadBytes, SpaceId};

pub const CHECKSUM_OFFSET: usize = 0;
pub const PAGE_NO_OFFSET: usize = 4;
pub const PREV_OFFSET: usize = 8;
pub const NEXT_OFFSET: usize = 12;
pub const LSN_OFFSET: usize = 16;
pub const TYPE_OFFSET: usize = 24;
pub const FLUSH_LSN_OFFSET: usize = 26;
pub const SPACE_ID_OFFSET: usize = 34;
pub const HEADER_LEN: usize = 38;
pub const TRAILER_LEN: usize = 8;

/// `FIL_PAGE_TYPE`. Not an enum, because files hold values that we have no name for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageType(pub u16);

impl PageType {
    pub const ALLOCATED: Self = Self(0);
    pub const UNDO_LOG: Self = Self(2);
    pub const INODE: Self = Self(3);
    pub const IBUF_BITMAP: Self = Self(5);
    pub const SYS: Self = Self(6);
    pub const FSP_HDR: Self = Self(8);
    pub const XDES: Self = Self(9);
    pub const BLOB: Self = Self(10);
    pub const INDEX: Self = Self(17855);
}

/// Fills in the header of a zeroed page. The links stay zero, as InnoDB leaves them outside trees.
pub fn init(page: &mut PageMut<'_>, id: PageId, page_type: PageType) {
    page.set_u32(PAGE_NO_OFFSET, id.page.0);
    page.set_u16(TYPE_OFFSET, page_type.0);
    page.set_u32(SPACE_ID_OFFSET, id.space.0);
}

#[inline]
pub fn page_no(page: &[u8]) -> PageNo {
    PageNo(page.u32_at(PAGE_NO_OFFSET))
}

#[inline]
pub fn space_id(page: &[u8]) -> SpaceId {
    SpaceId(page.u32_at(SPACE_ID_OFFSET))
}

#[inline]
pub fn page_id(page: &[u8]) -> PageId {
    PageId::new(space_id(page), page_no(page))
}

#[inline]
pub fn page_type(page: &[u8]) -> PageType {
    PageType(page.u16_at(TYPE_OFFSET))
}

#[inline]
pub fn lsn(page: &[u8]) -> Lsn {
    Lsn(page.u64_at(LSN_OFFSET))
}

#[inline]
pub fn prev(page: &[u8]) -> Option<PageNo> {
    PageNo(page.u32_at(PREV_OFFSET)).get()
}

#[inline]
pub fn next(page: &[u8]) -> Option<PageNo> {
    PageNo(page.u32_at(NEXT_OFFSET)).get()
}

pub fn set_prev(page: &mut PageMut<'_>, prev: Option<PageNo>) {
    page.set_u32(PREV_OFFSET, prev.unwrap_or(PageNo::NONE).0);
}

pub fn set_next(page: &mut PageMut<'_>, next: Option<PageNo>) {
    page.set_u32(NEXT_OFFSET, next.unwrap_or(PageNo::NONE).0);
}
