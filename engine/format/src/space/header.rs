//! The FSP header on page 0.
//!
//! ```text
//!  38  4  space id
//!  42  4  unused
//!  46  4  size in pages
//!  50  4  free limit: the extents from this page on are free and have no descriptor yet
//!  54  4  flags
//!  58  4  pages in use in the partly used fragment extents
//!  62 16  list of free extents
//!  78 16  list of partly used fragment extents
//!  94 16  list of full fragment extents
//! 110  8  next segment id
//! 118 16  list of full inode pages
//! 134 16  list of inode pages with room
//! 150     extent descriptors
//! ```

use serde::Serialize;

use super::list::{self, List, Members};
use super::{Geometry, SpaceFlags, inode, supply};
use crate::fil::{self, PageType};
use crate::{Damage, FileAddress, PageNo, Pages, ReadBytes, ReadPages, SpaceId};

pub(super) const PAGE: PageNo = PageNo(0);

const SPACE_ID_OFFSET: usize = 38;
pub(super) const SIZE_OFFSET: usize = 46;
pub(super) const FREE_LIMIT_OFFSET: usize = 50;
const FLAGS_OFFSET: usize = 54;
pub(super) const FRAGMENT_USED_OFFSET: usize = 58;
const FREE_OFFSET: usize = 62;
const FREE_FRAGMENT_OFFSET: usize = 78;
const FULL_FRAGMENT_OFFSET: usize = 94;
pub(super) const NEXT_SEGMENT_ID_OFFSET: usize = 110;
const FULL_INODES_OFFSET: usize = 118;
const FREE_INODES_OFFSET: usize = 134;
pub(super) const END: usize = 150;

/// The three bookkeeping pages and room for three roots.
pub const INITIAL_SIZE_PAGES: u32 = 6;

/// The plain fields of the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    pub space_id: SpaceId,
    pub size_pages: u32,
    pub free_limit: PageNo,
    pub flags: SpaceFlags,
    pub(super) fragment_pages_used: u32,
    pub(super) next_segment_id: u64,
}

impl Header {
    /// Decodes the start of a file, whose page size need not be known yet.
    pub fn parse(page: &[u8]) -> Result<Self, Damage> {
        if page.len() < END {
            return Err(Damage::new("tablespace header", format_args!("{END} bytes"), page.len()).on(PAGE));
        }
        Ok(Self {
            space_id: SpaceId(page.u32_at(SPACE_ID_OFFSET)),
            size_pages: page.u32_at(SIZE_OFFSET),
            free_limit: PageNo(page.u32_at(FREE_LIMIT_OFFSET)),
            flags: SpaceFlags::from_bits(page.u32_at(FLAGS_OFFSET))?,
            fragment_pages_used: page.u32_at(FRAGMENT_USED_OFFSET),
            next_segment_id: page.u64_at(NEXT_SEGMENT_ID_OFFSET),
        })
    }

    pub fn read<P: ReadPages>(pages: &mut P) -> Result<Self, P::Error> {
        let page_size = pages.page_size();
        let page = pages.read(PAGE)?;
        let header = Self::parse(page)?;
        if header.flags.page_size() != page_size || header.flags.physical_size() > page.len() {
            return Err(Damage::new("page size in the flags", page_size, header.flags.page_size())
                .on(PAGE)
                .into());
        }
        Ok(header)
    }

    pub fn geometry(&self) -> Geometry {
        Geometry::new(self.flags)
    }
}

/// The size of the tablespace in pages. The file may be longer.
pub fn size<P: ReadPages>(pages: &mut P) -> Result<u32, P::Error> {
    Ok(Header::read(pages)?.size_pages)
}

pub fn free_limit<P: ReadPages>(pages: &mut P) -> Result<PageNo, P::Error> {
    Ok(Header::read(pages)?.free_limit)
}

pub fn flags<P: ReadPages>(pages: &mut P) -> Result<SpaceFlags, P::Error> {
    Ok(Header::read(pages)?.flags)
}

const fn list_at(offset: usize, members: Members, name: &'static str) -> List {
    List { base: FileAddress { page: PAGE, offset: offset as u16 }, members, name }
}

pub(super) fn free_extents(geometry: Geometry) -> List {
    list_at(FREE_OFFSET, Members::Extents(geometry), "free extents")
}

pub(super) fn free_fragments(geometry: Geometry) -> List {
    list_at(FREE_FRAGMENT_OFFSET, Members::Extents(geometry), "partly used fragment extents")
}

pub(super) fn full_fragments(geometry: Geometry) -> List {
    list_at(FULL_FRAGMENT_OFFSET, Members::Extents(geometry), "full fragment extents")
}

pub(super) const FULL_INODE_PAGES: List =
    list_at(FULL_INODES_OFFSET, Members::InodePages, "full inode pages");
pub(super) const FREE_INODE_PAGES: List =
    list_at(FREE_INODES_OFFSET, Members::InodePages, "inode pages with room");

/// Formats a new tablespace of [`INITIAL_SIZE_PAGES`]. The first page allocated from it is page 3.
pub fn init<P: Pages>(pages: &mut P, flags: SpaceFlags) -> Result<(), P::Error> {
    let space = pages.space_id();
    pages.grow(INITIAL_SIZE_PAGES)?;
    let mut page = pages.create(PAGE, PageType::FSP_HDR)?;
    assert_eq!(flags.physical_size(), page.len(), "the flags describe these pages");
    page.set_u32(SPACE_ID_OFFSET, space.0);
    page.set_u32(SIZE_OFFSET, INITIAL_SIZE_PAGES);
    page.set_u32(FLAGS_OFFSET, flags.bits());
    page.set_u64(NEXT_SEGMENT_ID_OFFSET, 1);
    for base in
        [FREE_OFFSET, FREE_FRAGMENT_OFFSET, FULL_FRAGMENT_OFFSET, FULL_INODES_OFFSET, FREE_INODES_OFFSET]
    {
        list::init(&mut page, base);
    }
    let geometry = Geometry::new(flags);
    supply::describe_next_extent(pages, geometry)?;
    inode::add_page(pages, geometry).map(drop)
}

/// The room in a tablespace that no segment holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FreeSpace {
    pub size_pages: u32,
    pub extent_pages: u32,
    /// Wholly free extents, those past the free limit included.
    pub free_extents: u32,
    /// The pages of the free extents and the free pages of fragment extents.
    pub free_pages: u32,
}

/// Reads page 0 only.
pub fn free_space<P: ReadPages>(pages: &mut P) -> Result<FreeSpace, P::Error> {
    let header = Header::read(pages)?;
    let geometry = header.geometry();
    let (size_pages, extent_pages) = (header.size_pages, geometry.extent_pages());
    let undescribed = size_pages.saturating_sub(header.free_limit.0);
    let listed = free_extents(geometry).len(pages)?;
    let fragments = free_fragments(geometry).len(pages)?;
    // The first extent of a small file is described in full, though the file ends inside it.
    let absent = header.free_limit.0.saturating_sub(size_pages);
    let free_pages =
        (u64::from(listed) + u64::from(fragments)) * u64::from(extent_pages) + u64::from(undescribed);
    let free_pages = free_pages.saturating_sub(u64::from(header.fragment_pages_used) + u64::from(absent));
    Ok(FreeSpace {
        size_pages,
        extent_pages,
        free_extents: listed.saturating_add(undescribed / extent_pages),
        free_pages: free_pages.min(size_pages.into()) as u32,
    })
}

/// Changes one of the counters of pages in use, which only damage can take out of range.
pub(super) fn add_to_count<P: Pages>(
    pages: &mut P,
    page: PageNo,
    offset: usize,
    change: i32,
) -> Result<(), P::Error> {
    let mut bytes = pages.edit(page)?;
    let count = bytes.u32_at(offset);
    let changed = count.checked_add_signed(change);
    let damage = || Damage::new("count of used pages", "the sum of the extent bitmaps", count).on(page);
    bytes.set_u32(offset, changed.ok_or_else(damage)?);
    Ok(())
}

/// Whether the file is older than MySQL 5.1, which began to set the type of every page.
pub(crate) fn predates_page_types<P: ReadPages>(pages: &mut P) -> Result<bool, P::Error> {
    let page = pages.read(PAGE)?;
    Ok(fil::page_type(page) != PageType::FSP_HDR && page.u32_at(FLAGS_OFFSET) == 0)
}
