//! The tablespace's own stock: free extents, single pages from fragment extents, and growth of the file.

use super::extent::{BOOKKEEPING_PAGES, Extent, State};
use super::header::{self, FRAGMENT_USED_OFFSET, FREE_LIMIT_OFFSET, SIZE_OFFSET};
use super::{Direction, Geometry, Header, vacate};
use crate::fil::PageType;
use crate::{Damage, PageNo, Pages};

/// A file grows by single extents up to this many, and by [`LARGE_STEP_BYTES`] from there.
const SMALL_FILE_EXTENTS: u64 = 32;
const LARGE_STEP_BYTES: u64 = 4 << 20;

/// By how much a file of whole extents grows next.
pub fn growth_bytes(file_bytes: u64, extent_bytes: u64) -> u64 {
    if file_bytes < SMALL_FILE_EXTENTS * extent_bytes { extent_bytes } else { LARGE_STEP_BYTES }
}

/// Makes sure that `page` is inside the file.
fn grow_to_hold<P: Pages>(pages: &mut P, geometry: Geometry, page: PageNo) -> Result<(), P::Error> {
    let size = header::size(pages)?;
    if page.0 < size {
        return Ok(());
    }
    let extent = geometry.extent_pages();
    let bytes = |pages: u32| u64::from(pages) * geometry.physical_size() as u64;
    let step = (growth_bytes(bytes(size), bytes(extent)) / bytes(1)) as u32;
    let grown = if page.0 < extent {
        Some((page.0 * 2).clamp(page.0 + 1, extent))
    } else {
        (page.0 - page.0 % extent).checked_add(step)
    };
    let Some(grown) = grown.filter(|_| page.0 - size < 2 * extent) else {
        let expected = "one that can grow to hold the free limit, within 2^32 pages";
        return Err(Damage::new("tablespace size", expected, size).on(header::PAGE).into());
    };
    let grown = grown.min(pages.most_pages()).max(page.0 + 1);
    pages.grow(grown)?;
    pages.edit(header::PAGE)?.set_u32(SIZE_OFFSET, grown);
    Ok(())
}

/// Moves the free limit past one more extent, and puts that on its list.
pub(super) fn describe_next_extent<P: Pages>(pages: &mut P, geometry: Geometry) -> Result<(), P::Error> {
    let first = header::free_limit(pages)?;
    let limit = first.0.checked_add(geometry.extent_pages());
    let Some(limit) = limit.filter(|_| first.0.is_multiple_of(geometry.extent_pages())) else {
        let expected = "the start of an extent, within 2^32 pages";
        return Err(Damage::new("free limit", expected, first).on(header::PAGE).into());
    };
    let opens_with_descriptors = geometry.is_bookkeeping(first);
    // Only the first extent may reach past the end of the file.
    if first != header::PAGE {
        grow_to_hold(pages, geometry, PageNo(limit - 1))?;
        if opens_with_descriptors {
            pages.create(first, PageType::XDES)?;
        }
    }
    pages.edit(header::PAGE)?.set_u32(FREE_LIMIT_OFFSET, limit);
    let mut extent = Extent::of(pages, geometry, first)?;
    if !opens_with_descriptors {
        return release_extent(pages, geometry, &mut extent);
    }
    // An all-zero bitmap tells a server that no page has room for buffered changes, which is always safe.
    pages.create(PageNo(first.0 + 1), PageType::IBUF_BITMAP)?;
    extent.reset(pages)?;
    extent.set_state(pages, State::FREE_FRAGMENT, 0)?;
    for page in extent.pages().take(BOOKKEEPING_PAGES as usize) {
        extent.set_free(pages, page, false)?;
    }
    header::free_fragments(geometry).push_back(pages, extent.node())?;
    count_fragment_pages(pages, BOOKKEEPING_PAGES as i32)
}

pub(super) fn count_fragment_pages<P: Pages>(pages: &mut P, change: i32) -> Result<(), P::Error> {
    header::add_to_count(pages, header::PAGE, FRAGMENT_USED_OFFSET, change)
}

/// Takes a free extent off its list, growing the file if there is none.
pub(super) fn take_extent<P: Pages>(pages: &mut P, geometry: Geometry) -> Result<Extent, P::Error> {
    let free = header::free_extents(geometry);
    // Two rounds at most: an extent that opens with descriptors is followed by one that does not.
    loop {
        if let Some(extent) = Extent::first_in(pages, geometry, free)? {
            extent.expect_state(State::FREE)?;
            free.remove(pages, extent.node())?;
            return Ok(extent);
        }
        describe_next_extent(pages, geometry)?;
    }
}

/// Puts an extent that is on no list among the free ones.
pub(super) fn release_extent<P: Pages>(
    pages: &mut P,
    geometry: Geometry,
    extent: &mut Extent,
) -> Result<(), P::Error> {
    extent.reset(pages)?;
    header::free_extents(geometry).push_back(pages, extent.node())
}

pub(super) fn take_fragment_page<P: Pages>(pages: &mut P, geometry: Geometry) -> Result<PageNo, P::Error> {
    let partly_used = header::free_fragments(geometry);
    let claim = |pages: &mut P, free: &mut Extent| free.set_state(pages, State::FREE_FRAGMENT, 0);
    let extent = match vacate::first_to_fill(pages, geometry, partly_used, claim)? {
        Some(extent) => extent,
        None => {
            let mut extent = take_extent(pages, geometry)?;
            extent.set_state(pages, State::FREE_FRAGMENT, 0)?;
            partly_used.push_back(pages, extent.node())?;
            extent
        }
    };
    take_fragment_from(pages, geometry, extent)
}

pub(super) fn take_fragment_from<P: Pages>(
    pages: &mut P,
    geometry: Geometry,
    mut extent: Extent,
) -> Result<PageNo, P::Error> {
    let partly_used = header::free_fragments(geometry);
    extent.expect_state(State::FREE_FRAGMENT)?;
    let page = extent.find_free(None, Direction::Up)?;
    expect_data_page(&Header::read(pages)?, page)?;
    grow_to_hold(pages, geometry, page)?;
    extent.set_free(pages, page, false)?;
    count_fragment_pages(pages, 1)?;
    if extent.is_full() {
        extent.set_state(pages, State::FULL_FRAGMENT, 0)?;
        extent.move_between(pages, partly_used, header::full_fragments(geometry))?;
        count_fragment_pages(pages, -(extent.len as i32))?;
    }
    Ok(page)
}

pub(super) fn release_fragment_page<P: Pages>(
    pages: &mut P,
    geometry: Geometry,
    page: PageNo,
) -> Result<(), P::Error> {
    expect_data_page(&Header::read(pages)?, page)?;
    let partly_used = header::free_fragments(geometry);
    let mut extent = Extent::of(pages, geometry, page)?;
    if extent.state == State::FULL_FRAGMENT {
        extent.set_state(pages, State::FREE_FRAGMENT, 0)?;
        extent.move_between(pages, header::full_fragments(geometry), partly_used)?;
        count_fragment_pages(pages, extent.len as i32)?;
    }
    extent.expect_state(State::FREE_FRAGMENT)?;
    extent.set_free(pages, page, true)?;
    count_fragment_pages(pages, -1)?;
    if extent.used() == 0 {
        partly_used.remove(pages, extent.node())?;
        release_extent(pages, geometry, &mut extent)?;
    }
    Ok(())
}

/// Checks that `page` is one that can be allocated and freed.
pub(super) fn expect_data_page(header: &Header, page: PageNo) -> Result<(), Damage> {
    if page >= header.free_limit || header.geometry().is_bookkeeping(page) {
        let expected = format_args!("a data page below the free limit {}", header.free_limit);
        return Err(Damage::new("page of a segment", expected, page).on(page));
    }
    Ok(())
}
