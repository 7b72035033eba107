//! Checks that descriptors, lists, inodes and counters all tell the same story.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use super::extent::{Extent, State};
use super::header::{self, FREE_INODE_PAGES, FULL_INODE_PAGES};
use super::inode::{self, Inode};
use super::list::List;
use super::map::{Owner, PageMap, PageSet, SegmentSummary};
use super::{Geometry, Header, Segment, Usage};
use crate::fil::{self, PageType};
use crate::{Damage, PageNo, ReadPages};

/// Verifies the accounting of a tablespace, up to the first damage. Reads descriptor and inode pages only.
pub fn verify<P: ReadPages>(pages: &mut P) -> Result<PageMap, P::Error> {
    let header = Header::read(pages)?;
    verify_header(&header, pages)?;
    let mut audit = Audit::new(pages, header)?;
    audit.space_lists(pages)?;
    for segment in audit.inode_pages(pages)? {
        audit.segment(pages, segment)?;
    }
    audit.finish(pages)
}

fn verify_header(header: &Header, pages: &impl ReadPages) -> Result<(), Damage> {
    let (extent, limit) = (header.geometry().extent_pages(), header.free_limit.0);
    let highest = header.size_pages.max(extent);
    let damage = if header.space_id != pages.space_id() {
        Damage::new("space id in the tablespace header", pages.space_id(), header.space_id)
    } else if limit == 0 || limit > highest || !limit.is_multiple_of(extent) {
        Damage::new("free limit", format_args!("a multiple of {extent} up to {highest}"), limit)
    } else {
        return Ok(());
    };
    Err(damage.on(header::PAGE))
}

fn expect_type<P: ReadPages>(pages: &mut P, page: PageNo, expected: PageType) -> Result<(), P::Error> {
    let found = fil::page_type(pages.read(page)?);
    // A newer server that rewrites page 0 of an old file leaves the other pages without a type.
    if found == expected || found == PageType::ALLOCATED || header::predates_page_types(pages)? {
        return Ok(());
    }
    Err(Damage::new("page type", expected.0, found.0).on(page).into())
}

struct Audit {
    map: PageMap,
    geometry: Geometry,
    /// For each extent, whether a list has claimed it.
    listed: Vec<bool>,
    segment_ids: BTreeSet<u64>,
}

impl Audit {
    /// Reads every bitmap. Memory grows with the descriptor pages found, not with what the header claims.
    fn new<P: ReadPages>(pages: &mut P, header: Header) -> Result<Self, P::Error> {
        let geometry = header.geometry();
        let (mut used, mut extent_owners) = (PageSet::default(), Vec::new());
        for first in (0..header.free_limit.0).step_by(geometry.extent_pages() as usize).map(PageNo) {
            if geometry.is_bookkeeping(first) {
                expect_type(
                    pages,
                    first,
                    if first == header::PAGE { PageType::FSP_HDR } else { PageType::XDES },
                )?;
            }
            let extent = Extent::of(pages, geometry, first)?;
            for page in extent.pages() {
                if extent.is_free(page) {
                    if geometry.is_bookkeeping(page) {
                        return Err(extent
                            .damage("bitmap", format_args!("page {page} in use"), "it free")
                            .into());
                    }
                } else if page.0 < header.size_pages {
                    used.insert(page);
                } else {
                    let expected = format_args!("used pages below the size {}", header.size_pages);
                    return Err(extent.damage("bitmap", expected, format_args!("page {page}")).into());
                }
            }
            extent_owners.push(None);
        }
        let listed = vec![false; extent_owners.len()];
        let map =
            PageMap { header, used, extent_owners, fragment_owners: BTreeMap::new(), segments: Vec::new() };
        Ok(Self { map, geometry, listed, segment_ids: BTreeSet::new() })
    }

    fn extent_index(&self, page: PageNo) -> usize {
        (page.0 / self.geometry.extent_pages()) as usize
    }

    /// Walks a list of extents that each have `used` pages in use, and gives the sum of those.
    fn extent_list<P: ReadPages>(
        &mut self,
        pages: &mut P,
        list: List,
        holder: Holder,
        used: RangeInclusive<u32>,
    ) -> Result<u32, P::Error> {
        let mut total = 0;
        list.walk(pages, |pages, node| {
            let extent = Extent::at(pages, self.geometry, node)?;
            let index = self.extent_index(extent.first_page);
            match self.listed.get_mut(index) {
                Some(listed) if !*listed => *listed = true,
                Some(_) => return Err(extent.damage("place", "one list", "two").into()),
                None => return Err(extent.damage("place", "below the free limit", list.name).into()),
            }
            match holder {
                Holder::Space(state) => extent.expect_state(state)?,
                Holder::Segment(inode) => {
                    let leased = extent.state == State::LEASED && extent.segment_id == inode.id;
                    if !leased {
                        extent.expect_owner(inode.id)?;
                    }
                    self.map.extent_owners[index] = Some(Segment(inode.address));
                }
            }
            if !used.contains(&extent.used()) {
                let expected =
                    format_args!("{} to {} in the list of {}", used.start(), used.end(), list.name);
                return Err(extent.damage("used pages", expected, extent.used()).into());
            }
            total += extent.used();
            Ok(())
        })?;
        Ok(total)
    }

    fn space_lists<P: ReadPages>(&mut self, pages: &mut P) -> Result<(), P::Error> {
        let (geometry, all) = (self.geometry, self.geometry.extent_pages());
        self.extent_list(pages, header::free_extents(geometry), Holder::Space(State::FREE), 0..=0)?;
        self.extent_list(
            pages,
            header::full_fragments(geometry),
            Holder::Space(State::FULL_FRAGMENT),
            all..=all,
        )?;
        let partly_used = Holder::Space(State::FREE_FRAGMENT);
        let used = self.extent_list(pages, header::free_fragments(geometry), partly_used, 0..=all - 1)?;
        let claimed = self.map.header.fragment_pages_used;
        if used != claimed {
            return Err(Damage::new("count of used fragment pages", used, claimed).on(header::PAGE).into());
        }
        Ok(())
    }

    fn inode_pages<P: ReadPages>(&mut self, pages: &mut P) -> Result<Vec<Segment>, P::Error> {
        let mut segments = Vec::new();
        let capacity = self.geometry.inode_offsets().count();
        for (list, full) in [(FULL_INODE_PAGES, true), (FREE_INODE_PAGES, false)] {
            list.walk(pages, |pages, node| {
                self.claim_fragment(pages, node.page, Owner::Space)?;
                expect_type(pages, node.page, PageType::INODE)?;
                let before = segments.len();
                segments.extend(inode::used_on(pages.read(node.page)?, node.page, self.geometry));
                let used = segments.len() - before;
                if (used == capacity) != full {
                    let found = format_args!("{used} of {capacity} inodes in use");
                    return Err(Damage::new("inode page", format_args!("one of the {}", list.name), found)
                        .on(node.page)
                        .into());
                }
                Ok(())
            })?;
        }
        segments.sort_unstable();
        Ok(segments)
    }

    fn claim_fragment<P: ReadPages>(
        &mut self,
        pages: &mut P,
        page: PageNo,
        owner: Owner,
    ) -> Result<(), P::Error> {
        let found = if !self.map.used.contains(page) {
            "a free page"
        } else if !matches!(
            Extent::of(pages, self.geometry, page)?.state,
            State::FREE_FRAGMENT | State::FULL_FRAGMENT
        ) {
            "a page in a segment's extent"
        } else if self.geometry.is_bookkeeping(page) || self.map.fragment_owners.insert(page, owner).is_some()
        {
            "a page with two owners"
        } else {
            return Ok(());
        };
        Err(Damage::new("fragment page", "a used page with one owner", found).on(page).into())
    }

    fn segment<P: ReadPages>(&mut self, pages: &mut P, segment: Segment) -> Result<(), P::Error> {
        let inode = Inode::open(pages, self.geometry, segment.0)?;
        let next_id = self.map.header.next_segment_id;
        if inode.id >= next_id || !self.segment_ids.insert(inode.id) {
            let expected = format_args!("a unique one below {next_id}");
            return Err(Damage::new("segment id", expected, inode.id).on(segment.0.page).into());
        }
        let (holder, all) = (Holder::Segment(inode), self.geometry.extent_pages());
        self.extent_list(pages, inode.free_extents(), holder, 0..=0)?;
        self.extent_list(pages, inode.full_extents(), holder, all..=all)?;
        let used = self.extent_list(pages, inode.partly_used_extents(), holder, 1..=all - 1)?;
        let claimed = inode.partly_used_pages(pages)?;
        if used != claimed {
            let what = format_args!("count of used pages in the partly used extents of segment {}", inode.id);
            return Err(Damage::new(what, used, claimed).on(segment.0.page).into());
        }
        let fragments: Vec<PageNo> = inode.fragments(pages.read(segment.0.page)?).flatten().collect();
        for &page in &fragments {
            self.claim_fragment(pages, page, Owner::Segment(segment))?;
        }
        let usage: Usage = segment.usage(pages)?;
        let fragment_pages = fragments.len() as u32;
        let extents = (usage.reserved_pages - fragment_pages) / all;
        self.map.segments.push(SegmentSummary { segment, id: inode.id, usage, fragment_pages, extents });
        Ok(())
    }

    fn finish<P: ReadPages>(self, pages: &mut P) -> Result<PageMap, P::Error> {
        if let Some(index) = self.listed.iter().position(|listed| !listed) {
            let extent =
                Extent::of(pages, self.geometry, PageNo(index as u32 * self.geometry.extent_pages()))?;
            return Err(extent.damage("place", "one list", "none").into());
        }
        if let Some(page) = self.map.used.iter().find(|&page| self.map.owner(page) == Owner::Free) {
            return Err(Damage::new("owner of a used page", "a segment", "none").on(page).into());
        }
        Ok(self.map)
    }
}

/// Whose list an extent is on.
#[derive(Clone, Copy)]
enum Holder {
    Space(State),
    Segment(Inode),
}
