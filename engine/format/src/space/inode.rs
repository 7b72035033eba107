//! Segment inodes. An inode page has a list node at offset 38, and an array of these from offset 50:
//!
//! ```text
//!  0  8  segment id; 0 in an unused inode
//!  8  4  pages in use in the partly used extents
//! 12 16  list of free extents
//! 28 16  list of partly used extents
//! 44 16  list of full extents
//! 60  4  magic number
//! 64     a 4-byte page number or FIL_NULL for each fragment slot; there are half an extent's worth
//! ```

use super::header::{self, FREE_INODE_PAGES, FULL_INODE_PAGES, NEXT_SEGMENT_ID_OFFSET};
use super::list::{self, List, Members};
use super::{Geometry, Header, Segment, supply};
use crate::fil::PageType;
use crate::{Damage, FileAddress, PageNo, Pages, ReadBytes, ReadPages};

pub(super) const PAGE_NODE_OFFSET: usize = 38;
pub(super) const ARRAY_OFFSET: usize = 50;
/// Bytes at the end of an inode page that stay unused.
pub(super) const PAGE_RESERVE: usize = 10;

const ID_OFFSET: usize = 0;
const PARTLY_USED_PAGES_OFFSET: usize = 8;
const FREE_OFFSET: usize = 12;
const PARTLY_USED_OFFSET: usize = 28;
const FULL_OFFSET: usize = 44;
const MAGIC_OFFSET: usize = 60;
pub(super) const FRAGMENTS_OFFSET: usize = 64;
pub(super) const FRAGMENT_SLOT_LEN: usize = 4;

const MAGIC: u32 = 97_937_874;
const FREED_MAGIC: u32 = 0xfa05_1ce3;

/// An inode that was found to be in use.
#[derive(Clone, Copy, Debug)]
pub(super) struct Inode {
    pub address: FileAddress,
    pub id: u64,
    pub geometry: Geometry,
}

pub(super) fn page_node(page: PageNo) -> FileAddress {
    FileAddress { page, offset: PAGE_NODE_OFFSET as u16 }
}

fn unused_offsets(page: &[u8], geometry: Geometry) -> impl Iterator<Item = usize> {
    geometry.inode_offsets().filter(|offset| page.u64_at(offset + ID_OFFSET) == 0)
}

/// The segments on one inode page.
pub(super) fn used_on(page: &[u8], number: PageNo, geometry: Geometry) -> impl Iterator<Item = Segment> {
    let used = geometry.inode_offsets().filter(|offset| page.u64_at(offset + ID_OFFSET) != 0);
    used.map(move |offset| Segment(FileAddress { page: number, offset: offset as u16 }))
}

/// Only a shrink frees inode pages. Until then the address of a freed inode stays that of an inode.
pub(super) fn add_page<P: Pages>(pages: &mut P, geometry: Geometry) -> Result<PageNo, P::Error> {
    let page = supply::take_fragment_page(pages, geometry)?;
    pages.create(page, PageType::INODE)?;
    FREE_INODE_PAGES.push_back(pages, page_node(page))?;
    Ok(page)
}

/// Every segment of the tablespace, by address. Reads all inode pages.
pub fn segments<P: ReadPages>(pages: &mut P) -> Result<Vec<Segment>, P::Error> {
    let geometry = Header::read(pages)?.geometry();
    let mut segments = Vec::new();
    for list in [FULL_INODE_PAGES, FREE_INODE_PAGES] {
        list.walk(pages, |pages, node| {
            segments.extend(used_on(pages.read(node.page)?, node.page, geometry));
            Ok(())
        })?;
    }
    segments.sort_unstable();
    Ok(segments)
}

impl Inode {
    /// `page` is an inode page with room; without one, any will do.
    pub fn create_on<P: Pages>(pages: &mut P, page: Option<PageNo>) -> Result<Self, P::Error> {
        let header = Header::read(pages)?;
        let (geometry, id) = (header.geometry(), header.next_segment_id);
        if id == 0 || id == u64::MAX {
            return Err(Damage::new("next segment id", "a positive number", id).on(header::PAGE).into());
        }
        let number = match page.or(FREE_INODE_PAGES.first(pages)?.map(|node| node.page)) {
            Some(page) => page,
            None => add_page(pages, geometry)?,
        };
        pages.edit(header::PAGE)?.set_u64(NEXT_SEGMENT_ID_OFFSET, id + 1);

        let mut page = pages.edit(number)?;
        let start = unused_offsets(&page, geometry).next();
        let start =
            start.ok_or_else(|| Damage::new("inode page", "one with room", "a full one").on(number))?;
        page.set_u64(start + ID_OFFSET, id);
        page.set_u32(start + PARTLY_USED_PAGES_OFFSET, 0);
        for base in [FREE_OFFSET, PARTLY_USED_OFFSET, FULL_OFFSET] {
            list::init(&mut page, start + base);
        }
        page.set_u32(start + MAGIC_OFFSET, MAGIC);
        page.fill(start + FRAGMENTS_OFFSET..start + geometry.inode_len(), 0xff);
        if unused_offsets(&page, geometry).next().is_none() {
            FREE_INODE_PAGES.remove(pages, page_node(number))?;
            FULL_INODE_PAGES.push_back(pages, page_node(number))?;
        }
        Ok(Self { address: FileAddress { page: number, offset: start as u16 }, id, geometry })
    }

    /// The inode at `address`, unless it is unused.
    pub fn find<P: ReadPages>(
        pages: &mut P,
        geometry: Geometry,
        address: FileAddress,
    ) -> Result<Option<Self>, P::Error> {
        let start = usize::from(address.offset);
        if !geometry.inode_offsets().any(|offset| offset == start) {
            return Err(Damage::new("segment address", "the offset of an inode", start)
                .on(address.page)
                .into());
        }
        let page = pages.read(address.page)?;
        let (id, magic) = (page.u64_at(start + ID_OFFSET), page.u32_at(start + MAGIC_OFFSET));
        if id != 0 && magic != MAGIC {
            let what = format_args!("magic number of the inode at offset {start}");
            return Err(Damage::new(what, MAGIC, magic).on(address.page).into());
        }
        Ok((id != 0).then_some(Self { address, id, geometry }))
    }

    pub fn open<P: ReadPages>(
        pages: &mut P,
        geometry: Geometry,
        address: FileAddress,
    ) -> Result<Self, P::Error> {
        Self::find(pages, geometry, address)?.ok_or_else(|| {
            let what = format_args!("inode at offset {}", address.offset);
            Damage::new(what, "one in use", "a free one").on(address.page).into()
        })
    }

    /// Gives up an inode that has no pages left.
    pub fn release<P: Pages>(self, pages: &mut P) -> Result<(), P::Error> {
        let mut page = pages.edit(self.address.page)?;
        let was_full = unused_offsets(&page, self.geometry).next().is_none();
        page.set_u64(self.field(ID_OFFSET), 0);
        page.set_u32(self.field(MAGIC_OFFSET), FREED_MAGIC);
        if was_full {
            FULL_INODE_PAGES.remove(pages, page_node(self.address.page))?;
            FREE_INODE_PAGES.push_back(pages, page_node(self.address.page))?;
        }
        Ok(())
    }

    fn field(self, offset: usize) -> usize {
        usize::from(self.address.offset) + offset
    }

    fn list(self, offset: usize, name: &'static str) -> List {
        let base = FileAddress { page: self.address.page, offset: self.field(offset) as u16 };
        List { base, members: Members::Extents(self.geometry), name }
    }

    pub fn free_extents(self) -> List {
        self.list(FREE_OFFSET, "a segment's free extents")
    }

    pub fn partly_used_extents(self) -> List {
        self.list(PARTLY_USED_OFFSET, "a segment's partly used extents")
    }

    pub fn full_extents(self) -> List {
        self.list(FULL_OFFSET, "a segment's full extents")
    }

    pub fn partly_used_pages<P: ReadPages>(self, pages: &mut P) -> Result<u32, P::Error> {
        Ok(pages.read(self.address.page)?.u32_at(self.field(PARTLY_USED_PAGES_OFFSET)))
    }

    pub fn count_partly_used_pages<P: Pages>(self, pages: &mut P, change: i32) -> Result<(), P::Error> {
        header::add_to_count(pages, self.address.page, self.field(PARTLY_USED_PAGES_OFFSET), change)
    }

    /// What each fragment slot holds, given the inode's page.
    pub fn fragments(self, page: &[u8]) -> impl Iterator<Item = Option<PageNo>> {
        let slots = &page[self.field(FRAGMENTS_OFFSET)..self.field(self.geometry.inode_len())];
        slots.chunks_exact(FRAGMENT_SLOT_LEN).map(|slot| PageNo(slot.u32_at(0)).get())
    }

    pub fn set_fragment<P: Pages>(
        self,
        pages: &mut P,
        slot: usize,
        page: Option<PageNo>,
    ) -> Result<(), P::Error> {
        let offset = self.field(FRAGMENTS_OFFSET + slot * FRAGMENT_SLOT_LEN);
        pages.edit(self.address.page)?.set_u32(offset, page.unwrap_or(PageNo::NONE).0);
        Ok(())
    }
}
