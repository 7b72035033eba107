//! Segments: sets of pages that grow together and are freed together. A tree has two.
//!
//! The owner of a segment stores this header:
//!
//! ```text
//! 0  4  space id
//! 4  4  page of the inode
//! 8  2  offset of the inode
//! ```

use serde::{Deserialize, Serialize};

use super::extent::{Extent, State};
use super::inode::Inode;
use super::{Header, list, supply, vacate};
use crate::{Damage, FileAddress, PageMut, PageNo, Pages, ReadBytes, ReadPages, SpaceId};

const ADDRESS_OFFSET: usize = 4;

/// The way in which the pages that a caller will ask for next follow each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
    None,
}

/// A segment, named by the address of its inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Segment(pub FileAddress);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Usage {
    pub used_pages: u32,
    /// The used pages and the free ones in the segment's extents.
    pub reserved_pages: u32,
}

impl Segment {
    pub const HEADER_LEN: usize = 10;

    /// A new segment with no pages.
    pub fn create<P: Pages>(pages: &mut P) -> Result<Self, P::Error> {
        Ok(Self(Inode::create_on(pages, None)?.address))
    }

    /// The address is checked when the segment is used.
    pub fn read_header(page: &[u8], offset: usize) -> Self {
        let address = offset + ADDRESS_OFFSET;
        Self(FileAddress { page: PageNo(page.u32_at(address)), offset: page.u16_at(address + 4) })
    }

    pub fn write_header(self, page: &mut PageMut<'_>, offset: usize, space: SpaceId) {
        page.set_u32(offset, space.0);
        list::write_address(page, offset + ADDRESS_OFFSET, Some(self.0));
    }

    /// Marks a page as used, without touching it; the caller goes on with [`Pages::create`].
    ///
    /// The page is `hint` or the next free one in `direction`, if the segment has room in that extent.
    /// Otherwise its other extents are filled first, then its fragment slots, and only then a new extent.
    pub fn allocate<P: Pages>(
        self,
        pages: &mut P,
        hint: Option<PageNo>,
        direction: Direction,
    ) -> Result<PageNo, P::Error> {
        let header = Header::read(pages)?;
        let geometry = header.geometry();
        let inode = Inode::open(pages, geometry, self.0)?;
        if let Some(hint) = hint.filter(|&hint| hint < header.free_limit && !pages.is_being_vacated(hint)) {
            let extent = Extent::of(pages, geometry, hint)?;
            if extent.state == State::SEGMENT && extent.segment_id == inode.id && !extent.is_full() {
                return take_page(pages, inode, extent, Some(hint), direction);
            }
        }
        let claim = |pages: &mut P, free: &mut Extent| free.set_state(pages, State::SEGMENT, inode.id);
        if let Some(extent) = vacate::first_to_fill(pages, geometry, inode.partly_used_extents(), claim)? {
            return take_listed_page(pages, inode, extent, None, direction);
        }
        if let Some(extent) = Extent::first_in(pages, geometry, inode.free_extents())? {
            return take_page(pages, inode, extent, None, direction);
        }
        let empty_slot = inode.fragments(pages.read(self.0.page)?).position(|page| page.is_none());
        if let Some(slot) = empty_slot {
            let page = supply::take_fragment_page(pages, geometry)?;
            inode.set_fragment(pages, slot, Some(page))?;
            return Ok(page);
        }
        let mut extent = supply::take_extent(pages, geometry)?;
        extent.set_state(pages, State::SEGMENT, inode.id)?;
        inode.free_extents().push_back(pages, extent.node())?;
        take_page(pages, inode, extent, None, direction)
    }

    /// Marks one of the segment's pages as free, without touching it.
    pub fn free_page<P: Pages>(self, pages: &mut P, page: PageNo) -> Result<(), P::Error> {
        let header = Header::read(pages)?;
        let geometry = header.geometry();
        let inode = Inode::open(pages, geometry, self.0)?;
        supply::expect_data_page(&header, page)?;
        let mut extent = Extent::of(pages, geometry, page)?;
        if extent.state != State::SEGMENT {
            return free_fragment(pages, inode, page);
        }
        extent.expect_owner(inode.id)?;
        if extent.is_full() {
            extent.move_between(pages, inode.full_extents(), inode.partly_used_extents())?;
            inode.count_partly_used_pages(pages, extent.len as i32)?;
        }
        extent.set_free(pages, page, true)?;
        inode.count_partly_used_pages(pages, -1)?;
        if extent.used() == 0 {
            inode.partly_used_extents().remove(pages, extent.node())?;
            supply::release_extent(pages, geometry, &mut extent)?;
        }
        Ok(())
    }

    /// Frees the segment's pages in one extent, without reading them. True once the inode is free as well.
    ///
    /// Forget the segment in the same atomic step that returns true: a new one may get its address.
    pub fn free_step<P: Pages>(self, pages: &mut P) -> Result<bool, P::Error> {
        let geometry = Header::read(pages)?.geometry();
        let Some(inode) = Inode::find(pages, geometry, self.0)? else { return Ok(true) };
        for list in [inode.full_extents(), inode.partly_used_extents(), inode.free_extents()] {
            if let Some(mut extent) = Extent::first_in(pages, geometry, list)? {
                extent.expect_owner(inode.id)?;
                list.remove(pages, extent.node())?;
                if !extent.is_full() {
                    inode.count_partly_used_pages(pages, -(extent.used() as i32))?;
                }
                supply::release_extent(pages, geometry, &mut extent)?;
                return Ok(false);
            }
        }
        let fragments: Vec<PageNo> = inode.fragments(pages.read(self.0.page)?).flatten().collect();
        if let Some(&last) = fragments.last() {
            let extent = Extent::of(pages, geometry, last)?;
            for &page in fragments.iter().filter(|&&page| extent.contains(page)) {
                free_fragment(pages, inode, page)?;
            }
            if !fragments.iter().all(|&page| extent.contains(page)) {
                return Ok(false);
            }
        }
        inode.release(pages)?;
        Ok(true)
    }

    /// The page in the first fragment slot. In the non-leaf segment of a tree, that is the root.
    pub fn first_page<P: ReadPages>(self, pages: &mut P) -> Result<Option<PageNo>, P::Error> {
        let geometry = Header::read(pages)?.geometry();
        let inode = Inode::open(pages, geometry, self.0)?;
        Ok(inode.fragments(pages.read(self.0.page)?).next().flatten())
    }

    /// Reads page 0 and the inode only.
    pub fn usage<P: ReadPages>(self, pages: &mut P) -> Result<Usage, P::Error> {
        let geometry = Header::read(pages)?.geometry();
        let inode = Inode::open(pages, geometry, self.0)?;
        let fragments = inode.fragments(pages.read(self.0.page)?).flatten().count() as u32;
        let pages_of = |extents: u32| extents.saturating_mul(geometry.extent_pages());
        let whole = fragments.saturating_add(pages_of(inode.full_extents().len(pages)?));
        let others = inode.partly_used_extents().len(pages)?.saturating_add(inode.free_extents().len(pages)?);
        Ok(Usage {
            used_pages: whole.saturating_add(inode.partly_used_pages(pages)?),
            reserved_pages: whole.saturating_add(pages_of(others)),
        })
    }
}

pub(super) fn take_page<P: Pages>(
    pages: &mut P,
    inode: Inode,
    extent: Extent,
    start: Option<PageNo>,
    direction: Direction,
) -> Result<PageNo, P::Error> {
    if extent.used() == 0 {
        extent.expect_owner(inode.id)?;
        extent.move_between(pages, inode.free_extents(), inode.partly_used_extents())?;
    }
    take_listed_page(pages, inode, extent, start, direction)
}

/// The extent is among the partly used ones.
fn take_listed_page<P: Pages>(
    pages: &mut P,
    inode: Inode,
    mut extent: Extent,
    start: Option<PageNo>,
    direction: Direction,
) -> Result<PageNo, P::Error> {
    extent.expect_owner(inode.id)?;
    let page = extent.find_free(start, direction)?;
    supply::expect_data_page(&Header::read(pages)?, page)?;
    extent.set_free(pages, page, false)?;
    inode.count_partly_used_pages(pages, 1)?;
    if extent.is_full() {
        extent.move_between(pages, inode.partly_used_extents(), inode.full_extents())?;
        inode.count_partly_used_pages(pages, -(extent.len as i32))?;
    }
    Ok(page)
}

fn free_fragment<P: Pages>(pages: &mut P, inode: Inode, page: PageNo) -> Result<(), P::Error> {
    let Some(slot) = inode.fragments(pages.read(inode.address.page)?).position(|held| held == Some(page))
    else {
        let expected = format_args!("a page of segment {}", inode.id);
        return Err(Damage::new("page to free", expected, "one that is free or another's").on(page).into());
    };
    inode.set_fragment(pages, slot, None)?;
    supply::release_fragment_page(pages, inode.geometry, page)
}
