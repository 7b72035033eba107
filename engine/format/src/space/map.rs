//! Who holds each page of a tablespace, in about a byte for each page.

use std::collections::BTreeMap;

use super::{Header, Segment, Usage};
use crate::PageNo;

/// The state of one page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// Not in use, though it may lie in an extent that a segment has reserved.
    Free,
    /// A descriptor, insert-buffer bitmap or inode page.
    Space,
    Segment(Segment),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentSummary {
    pub segment: Segment,
    pub id: u64,
    pub usage: Usage,
    pub fragment_pages: u32,
    pub extents: u32,
}

/// A set of page numbers. It takes a bit for each page up to the highest one inserted.
#[derive(Clone, Debug, Default)]
pub struct PageSet(Vec<u64>);

impl PageSet {
    fn position(page: PageNo) -> (usize, u64) {
        ((page.0 / u64::BITS) as usize, 1 << (page.0 % u64::BITS))
    }

    pub fn contains(&self, page: PageNo) -> bool {
        let (word, bit) = Self::position(page);
        self.0.get(word).is_some_and(|word| word & bit != 0)
    }

    /// False if the page was there already.
    pub fn insert(&mut self, page: PageNo) -> bool {
        let (word, bit) = Self::position(page);
        if self.0.len() <= word {
            self.0.resize(word + 1, 0);
        }
        let new = self.0[word] & bit == 0;
        self.0[word] |= bit;
        new
    }

    pub fn iter(&self) -> impl Iterator<Item = PageNo> {
        (0u32..).zip(&self.0).filter(|(_, word)| **word != 0).flat_map(|(index, &word)| {
            (0..u64::BITS)
                .filter(move |bit| word >> bit & 1 != 0)
                .map(move |bit| PageNo(index * u64::BITS + bit))
        })
    }
}

/// What [`verify`](super::verify) learned about a consistent tablespace.
#[derive(Clone, Debug)]
pub struct PageMap {
    pub(super) header: Header,
    pub(super) used: PageSet,
    pub(super) extent_owners: Vec<Option<Segment>>,
    pub(super) fragment_owners: BTreeMap<PageNo, Owner>,
    /// Ordered by address.
    pub(super) segments: Vec<SegmentSummary>,
}

impl PageMap {
    pub fn header(&self) -> &Header {
        &self.header
    }

    pub fn owner(&self, page: PageNo) -> Owner {
        let geometry = self.header.geometry();
        if !self.used.contains(page) {
            Owner::Free
        } else if geometry.is_bookkeeping(page) {
            Owner::Space
        } else if let Some(segment) = self.extent_owners[(page.0 / geometry.extent_pages()) as usize] {
            Owner::Segment(segment)
        } else {
            self.fragment_owners.get(&page).copied().unwrap_or(Owner::Free)
        }
    }

    pub fn used_pages(&self) -> &PageSet {
        &self.used
    }

    pub fn segments(&self) -> &[SegmentSummary] {
        &self.segments
    }

    pub fn segment(&self, segment: Segment) -> Option<&SegmentSummary> {
        let index = self.segments.binary_search_by_key(&segment, |summary| summary.segment).ok()?;
        Some(&self.segments[index])
    }
}
