//! The accounting of a shrink: taking pages at chosen places, moving inodes, and cutting off the end.
//!
//! Ordinary allocation takes from the front of the lists, which [`requeue`] sorts, and passes over the extents
//! that [are being emptied](Pages::is_being_vacated).

use super::extent::{BITMAP_OFFSET, BOOKKEEPING_PAGES, Extent, State};
use super::header::{self, FREE_INODE_PAGES, FREE_LIMIT_OFFSET, INITIAL_SIZE_PAGES, SIZE_OFFSET};
use super::inode::{self, Inode};
use super::list::List;
use super::{Direction, Geometry, Header, Segment, segment, supply};
use crate::fil::PageType;
use crate::{Damage, PageNo, Pages, ReadPages};

/// Readers of the format look for the first inodes here.
const FIRST_INODE_PAGE: PageNo = PageNo(2);

const EXTENTS_CUT_PER_STEP: usize = 64;
const EXTENTS_PASSED_PER_ALLOCATION: u32 = 8;

/// Whose an extent is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Holder {
    Nobody,
    /// Its pages are handed out singly.
    Fragments,
    /// The segment with this id.
    Segment(u64),
}

/// An extent, and the number of its pages that are in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occupancy {
    pub holder: Holder,
    pub used_pages: u32,
}

/// Where a page is to be taken: in the extent that starts at the given page, which may still be free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Home {
    /// An extent of the segment's own.
    Extent(PageNo),
    Fragments(PageNo),
}

/// What the inode of a segment says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holdings {
    pub id: u64,
    pub fragments: Vec<PageNo>,
    pub empty_slots: u32,
}

fn holder(extent: &Extent) -> Holder {
    match extent.state {
        State::FREE => Holder::Nobody,
        State::FREE_FRAGMENT | State::FULL_FRAGMENT => Holder::Fragments,
        _ => Holder::Segment(extent.segment_id),
    }
}

/// The extent that holds `page`, unless that lies past the free limit.
fn described<P: ReadPages>(pages: &mut P, page: PageNo) -> Result<Option<Extent>, P::Error> {
    let header = Header::read(pages)?;
    (page < header.free_limit).then(|| Extent::of(pages, header.geometry(), page)).transpose()
}

/// The extent that holds `page`. `None` past the free limit.
pub fn occupancy<P: ReadPages>(pages: &mut P, page: PageNo) -> Result<Option<Occupancy>, P::Error> {
    Ok(described(pages, page)?.map(|extent| Occupancy { holder: holder(&extent), used_pages: extent.used() }))
}

/// Puts a free or partly used fragment extent last in line. Done in ascending order, that makes ordinary
/// allocation take the lowest first.
pub fn requeue<P: Pages>(pages: &mut P, page: PageNo) -> Result<(), P::Error> {
    let geometry = Header::read(pages)?.geometry();
    let Some(extent) = described(pages, page)? else { return Ok(()) };
    let list = match extent.state {
        State::FREE => header::free_extents(geometry),
        State::FREE_FRAGMENT => header::free_fragments(geometry),
        _ => return Ok(()),
    };
    extent.move_between(pages, list, list)
}

/// The first extent of a list of partly used ones. While a shrink empties that, it is another or else a free
/// one, which `claim` makes the list's. The file never grows for this.
pub(super) fn first_to_fill<P: Pages>(
    pages: &mut P,
    geometry: Geometry,
    list: List,
    claim: impl FnOnce(&mut P, &mut Extent) -> Result<(), P::Error>,
) -> Result<Option<Extent>, P::Error> {
    let mut first = Extent::first_in(pages, geometry, list)?;
    for passed in 0.. {
        let Some(extent) = first.as_ref().filter(|extent| pages.is_being_vacated(extent.first_page)) else {
            break;
        };
        if passed < list.len(pages)?.min(EXTENTS_PASSED_PER_ALLOCATION) {
            extent.move_between(pages, list, list)?;
            first = Extent::first_in(pages, geometry, list)?;
            continue;
        }
        let free = Extent::first_in(pages, geometry, header::free_extents(geometry))?;
        let Some(mut free) = free.filter(|free| free.first_page < extent.first_page) else { break };
        free.expect_state(State::FREE)?;
        header::free_extents(geometry).remove(pages, free.node())?;
        claim(pages, &mut free)?;
        list.push_front(pages, free.node())?;
        return Ok(Some(free));
    }
    Ok(first)
}

impl Home {
    fn first_page(self) -> PageNo {
        let (Self::Extent(page) | Self::Fragments(page)) = self;
        page
    }

    /// Whether a page can be taken there now. `holder` is the segment, or [`Holder::Fragments`].
    pub fn has_room<P: ReadPages>(
        pages: &mut P,
        first_page: PageNo,
        holder: Holder,
    ) -> Result<bool, P::Error> {
        let fits = |extent: Extent| {
            extent.state == State::FREE || self::holder(&extent) == holder && !extent.is_full()
        };
        Ok(described(pages, first_page)?.is_some_and(fits))
    }

    /// The extent, which is taken off the free list if it was there.
    fn open<P: Pages>(
        self,
        pages: &mut P,
        geometry: Geometry,
        inode: Option<Inode>,
    ) -> Result<Extent, P::Error> {
        let absent = || Damage::new("extent", "one below the free limit", self.first_page());
        let mut extent = described(pages, self.first_page())?.ok_or_else(absent)?;
        if extent.state == State::FREE {
            let (state, id, list) = match inode {
                Some(inode) => (State::SEGMENT, inode.id, inode.free_extents()),
                None => (State::FREE_FRAGMENT, 0, header::free_fragments(geometry)),
            };
            extent.set_state(pages, state, id)?;
            extent.move_between(pages, header::free_extents(geometry), list)?;
        }
        Ok(extent)
    }
}

impl Segment {
    fn inode<P: ReadPages>(self, pages: &mut P) -> Result<Inode, P::Error> {
        let geometry = Header::read(pages)?.geometry();
        Inode::open(pages, geometry, self.0)
    }

    pub fn holdings<P: ReadPages>(self, pages: &mut P) -> Result<Holdings, P::Error> {
        let inode = self.inode(pages)?;
        let fragments: Vec<_> = inode.fragments(pages.read(self.0.page)?).flatten().collect();
        let empty_slots = (inode.geometry.fragment_slots() - fragments.len()) as u32;
        Ok(Holdings { id: inode.id, fragments, empty_slots })
    }

    /// Whether `page` is in use, and the segment's.
    pub fn holds<P: ReadPages>(self, pages: &mut P, page: PageNo) -> Result<bool, P::Error> {
        let inode = self.inode(pages)?;
        Ok(match described(pages, page)?.filter(|extent| !extent.is_free(page)).as_ref().map(holder) {
            Some(Holder::Fragments) => {
                inode.fragments(pages.read(self.0.page)?).any(|held| held == Some(page))
            }
            holder => holder == Some(Holder::Segment(inode.id)),
        })
    }

    /// Like [`allocate`](Self::allocate), at a home that [has room](Home::has_room). A fragment needs an
    /// empty slot.
    pub fn allocate_at<P: Pages>(self, pages: &mut P, home: Home) -> Result<PageNo, P::Error> {
        let inode = self.inode(pages)?;
        if let Home::Extent(_) = home {
            let extent = home.open(pages, inode.geometry, Some(inode))?;
            return segment::take_page(pages, inode, extent, None, Direction::Up);
        }
        let slot = inode.fragments(pages.read(self.0.page)?).position(|page| page.is_none());
        let slot =
            slot.ok_or_else(|| Damage::new("inode", "an empty fragment slot", "none").on(self.0.page))?;
        let extent = home.open(pages, inode.geometry, None)?;
        let page = supply::take_fragment_from(pages, inode.geometry, extent)?;
        inode.set_fragment(pages, slot, Some(page)).map(|()| page)
    }

    /// Like [`create`](Self::create), on an inode page that has room.
    pub(crate) fn create_on<P: Pages>(pages: &mut P, inode_page: PageNo) -> Result<Self, P::Error> {
        Ok(Self(Inode::create_on(pages, Some(inode_page))?.address))
    }

    /// Takes over all that `old` has, and frees its inode. This segment is new; if it has one page, that takes
    /// the place of the first of `old`, which is freed.
    pub(crate) fn take_over<P: Pages>(self, pages: &mut P, old: Self, old_id: u64) -> Result<(), P::Error> {
        let (new, old) = (self.inode(pages)?, old.inode(pages)?);
        if old.id != old_id {
            return Err(Damage::new("segment id", old_id, old.id).on(old.address.page).into());
        }
        let (kept, replaced) = (self.first_page(pages)?, Self(old.address).first_page(pages)?);
        let bytes =
            pages.read(old.address.page)?[old.address.offset.into()..][..new.geometry.inode_len()].to_vec();
        pages.edit(self.0.page)?.write(self.0.offset.into(), &bytes);
        if let (Some(kept), Some(replaced)) = (kept, replaced) {
            new.set_fragment(pages, 0, Some(kept))?;
            supply::release_fragment_page(pages, new.geometry, replaced)?;
        }
        old.release(pages)
    }
}

/// The inode page with room that follows `after` in their list, and the number of its unused inodes.
pub fn inode_page_after<P: ReadPages>(
    pages: &mut P,
    after: Option<PageNo>,
) -> Result<Option<(PageNo, usize)>, P::Error> {
    let geometry = Header::read(pages)?.geometry();
    let Some(node) = FREE_INODE_PAGES.after(pages, after.map(inode::page_node))? else { return Ok(None) };
    let used = inode::used_on(pages.read(node.page)?, node.page, geometry).count();
    Ok(Some((node.page, geometry.inode_offsets().count() - used)))
}

/// Adds an inode page in the fragment or free extent at `first_page`, which has room. Gives it with its
/// number of inodes.
pub fn add_inode_page<P: Pages>(pages: &mut P, first_page: PageNo) -> Result<(PageNo, usize), P::Error> {
    let geometry = Header::read(pages)?.geometry();
    let extent = Home::Fragments(first_page).open(pages, geometry, None)?;
    let page = supply::take_fragment_from(pages, geometry, extent)?;
    pages.create(page, PageType::INODE)?;
    FREE_INODE_PAGES
        .push_back(pages, inode::page_node(page))
        .map(|()| (page, geometry.inode_offsets().count()))
}

/// Frees an inode page if none of its inodes is in use, and says whether it did.
pub fn free_inode_page<P: Pages>(pages: &mut P, page: PageNo) -> Result<bool, P::Error> {
    let geometry = Header::read(pages)?.geometry();
    if page == FIRST_INODE_PAGE || inode::used_on(pages.read(page)?, page, geometry).next().is_some() {
        return Ok(false);
    }
    FREE_INODE_PAGES.remove(pages, inode::page_node(page))?;
    supply::release_fragment_page(pages, geometry, page).map(|()| true)
}

/// Takes some unused extents off the end of the tablespace. True when it is as short as it can be, but not
/// shorter than `least_pages`. The file is the caller's to cut.
pub fn cut_step<P: Pages>(pages: &mut P, least_pages: u32) -> Result<bool, P::Error> {
    for _ in 0..EXTENTS_CUT_PER_STEP {
        let header = Header::read(pages)?;
        let (geometry, limit) = (header.geometry(), header.free_limit.0);
        let last = Extent::of(pages, geometry, PageNo(limit.saturating_sub(1)))?;
        let is_first = last.first_page == header::PAGE;
        if is_first || limit <= least_pages || !unlist_if_unused(pages, geometry, &last)? {
            // Only the first extent may reach past the end of the file.
            let highest = last.pages().rfind(|&page| !last.is_free(page)).filter(|_| is_first);
            let size = highest.map_or(limit, |page| page.0 + 1).max(INITIAL_SIZE_PAGES).max(least_pages);
            if size < header.size_pages {
                pages.edit(header::PAGE)?.set_u32(SIZE_OFFSET, size);
            }
            return Ok(true);
        }
        let descriptor = geometry.descriptor_of(last.first_page);
        let start = usize::from(descriptor.offset);
        pages.edit(descriptor.page)?.fill(start..start + BITMAP_OFFSET + geometry.bitmap_len(), 0);
        pages.edit(header::PAGE)?.set_u32(FREE_LIMIT_OFFSET, last.first_page.0);
    }
    Ok(false)
}

fn unlist_if_unused<P: Pages>(pages: &mut P, geometry: Geometry, extent: &Extent) -> Result<bool, P::Error> {
    let only_bookkeeping = geometry.is_bookkeeping(extent.first_page) && extent.used() == BOOKKEEPING_PAGES;
    match extent.state {
        State::FREE => header::free_extents(geometry).remove(pages, extent.node())?,
        State::FREE_FRAGMENT if only_bookkeeping => {
            header::free_fragments(geometry).remove(pages, extent.node())?;
            supply::count_fragment_pages(pages, -(BOOKKEEPING_PAGES as i32))?;
        }
        _ => return Ok(false),
    }
    Ok(true)
}
