//! Extent descriptors (XDES).
//!
//! ```text
//!  0  8  id of the owning segment
//!  8 12  list node
//! 20  4  state
//! 24     two bits for each page, lowest bits first: "free", and "clean", which is always set
//! ```

use std::fmt;

use serde::Serialize;

use super::list::List;
use super::{Direction, Geometry};
use crate::{Damage, FileAddress, PageNo, Pages, ReadBytes, ReadPages};

const SEGMENT_ID_OFFSET: usize = 0;
pub(super) const NODE_OFFSET: usize = 8;
const STATE_OFFSET: usize = 20;
pub(super) const BITMAP_OFFSET: usize = 24;

pub(super) const PAGES_PER_BITMAP_BYTE: u32 = 4;
const FREE_BITS: u8 = 0b0101_0101;
const LONGEST_BITMAP: usize = 64;

/// The descriptor page and the insert-buffer bitmap, which open some extents.
pub(super) const BOOKKEEPING_PAGES: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct State(u32);

impl State {
    pub const FREE: Self = Self(1);
    pub const FREE_FRAGMENT: Self = Self(2);
    pub const FULL_FRAGMENT: Self = Self(3);
    pub const SEGMENT: Self = Self(4);
    /// MySQL 8 lends a segment an extent that opens with bookkeeping pages.
    pub const LEASED: Self = Self(5);
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::FREE => f.write_str("FREE"),
            Self::FREE_FRAGMENT => f.write_str("FREE_FRAG"),
            Self::FULL_FRAGMENT => f.write_str("FULL_FRAG"),
            Self::SEGMENT => f.write_str("FSEG"),
            Self::LEASED => f.write_str("FSEG_FRAG"),
            Self(other) => other.fmt(f),
        }
    }
}

/// Whether the bitmap has `page` in use. Reads its descriptor page only, so it works without page 0.
pub fn is_used<P: ReadPages>(pages: &mut P, geometry: Geometry, page: PageNo) -> Result<bool, P::Error> {
    let extent = Extent::of(pages, geometry, page)?;
    // An extent past the free limit has no descriptor yet.
    Ok(extent.state != State(0) && !extent.is_free(page))
}

/// One descriptor, for people to read.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExtentInfo {
    pub first_page: PageNo,
    pub state: String,
    pub segment_id: Option<u64>,
    pub used_pages: u32,
}

/// The extents that the descriptor page `number` describes so far.
pub fn extents_on(page: &[u8], number: PageNo, geometry: Geometry) -> Vec<ExtentInfo> {
    let start = geometry.descriptor_page(number).0;
    let firsts = (0..geometry.physical_size() as u32).step_by(geometry.extent_pages() as usize);
    let extents = firsts.map(|offset| Extent::parse(page, geometry, PageNo(start + offset)));
    let infos = extents.filter(|extent| extent.state != State(0)).map(|extent| ExtentInfo {
        first_page: extent.first_page,
        state: extent.state.to_string(),
        segment_id: matches!(extent.state, State::SEGMENT | State::LEASED).then_some(extent.segment_id),
        used_pages: extent.used(),
    });
    infos.collect()
}

/// A copy of one descriptor. Its setters change the page as well.
#[derive(Clone, Debug)]
pub(super) struct Extent {
    pub first_page: PageNo,
    pub len: u32,
    pub state: State,
    pub segment_id: u64,
    address: FileAddress,
    bitmap: [u8; LONGEST_BITMAP],
}

impl Extent {
    /// The extent that contains `page`, which must lie below the free limit.
    pub fn of<P: ReadPages>(pages: &mut P, geometry: Geometry, page: PageNo) -> Result<Self, P::Error> {
        Ok(Self::parse(pages.read(geometry.descriptor_page(page))?, geometry, page))
    }

    fn parse(descriptors: &[u8], geometry: Geometry, page: PageNo) -> Self {
        let address = geometry.descriptor_of(page);
        let bytes = &descriptors[address.offset.into()..];
        let mut bitmap = [0; LONGEST_BITMAP];
        bitmap[..geometry.bitmap_len()].copy_from_slice(&bytes[BITMAP_OFFSET..][..geometry.bitmap_len()]);
        Self {
            first_page: PageNo(page.0 - page.0 % geometry.extent_pages()),
            len: geometry.extent_pages(),
            state: State(bytes.u32_at(STATE_OFFSET)),
            segment_id: bytes.u64_at(SEGMENT_ID_OFFSET),
            address,
            bitmap,
        }
    }

    /// The extent of a node that a [`List`] gave.
    pub fn at<P: ReadPages>(pages: &mut P, geometry: Geometry, node: FileAddress) -> Result<Self, P::Error> {
        Self::of(pages, geometry, geometry.extent_at(node).expect("a list checks the nodes that it gives"))
    }

    pub fn first_in<P: ReadPages>(
        pages: &mut P,
        geometry: Geometry,
        list: List,
    ) -> Result<Option<Self>, P::Error> {
        list.first(pages)?.map(|node| Self::at(pages, geometry, node)).transpose()
    }

    pub fn node(&self) -> FileAddress {
        FileAddress { page: self.address.page, offset: self.address.offset + NODE_OFFSET as u16 }
    }

    pub fn pages(&self) -> impl DoubleEndedIterator<Item = PageNo> + Clone + use<> {
        let first = self.first_page.0;
        (0..self.len).map(move |index| PageNo(first + index))
    }

    pub fn contains(&self, page: PageNo) -> bool {
        page.0.wrapping_sub(self.first_page.0) < self.len
    }

    fn free_bit(&self, page: PageNo) -> (usize, u8) {
        let index = page.0 - self.first_page.0;
        ((index / PAGES_PER_BITMAP_BYTE) as usize, 1 << (index % PAGES_PER_BITMAP_BYTE * 2))
    }

    pub fn is_free(&self, page: PageNo) -> bool {
        let (byte, mask) = self.free_bit(page);
        self.bitmap[byte] & mask != 0
    }

    pub fn used(&self) -> u32 {
        self.len - self.bitmap.iter().map(|byte| (byte & FREE_BITS).count_ones()).sum::<u32>()
    }

    pub fn is_full(&self) -> bool {
        self.used() == self.len
    }

    /// The first free page from `start` on in `direction`, or else the nearest on the other side.
    pub fn find_free(&self, start: Option<PageNo>, direction: Direction) -> Result<PageNo, Damage> {
        let mut free = self.pages().filter(|&page| self.is_free(page));
        let found = if direction == Direction::Down {
            free.clone().rfind(|&page| start.is_none_or(|start| page <= start)).or_else(|| free.next())
        } else {
            free.clone().find(|&page| start.is_none_or(|start| page >= start)).or_else(|| free.next_back())
        };
        found.ok_or_else(|| self.damage("bitmap", "a free page", "none"))
    }

    pub fn damage(&self, part: &str, expected: impl fmt::Display, found: impl fmt::Display) -> Damage {
        let what = format_args!("{part} of the extent at page {}", self.first_page);
        Damage::new(what, expected, found).on(self.address.page)
    }

    pub fn expect_state(&self, state: State) -> Result<(), Damage> {
        if self.state == state { Ok(()) } else { Err(self.damage("state", state, self.state)) }
    }

    pub fn expect_owner(&self, segment_id: u64) -> Result<(), Damage> {
        self.expect_state(State::SEGMENT)?;
        if self.segment_id == segment_id {
            Ok(())
        } else {
            Err(self.damage("segment", segment_id, self.segment_id))
        }
    }

    pub fn set_state<P: Pages>(
        &mut self,
        pages: &mut P,
        state: State,
        segment_id: u64,
    ) -> Result<(), P::Error> {
        let mut page = pages.edit(self.address.page)?;
        let start = usize::from(self.address.offset);
        page.set_u32(start + STATE_OFFSET, state.0);
        if segment_id != self.segment_id {
            page.set_u64(start + SEGMENT_ID_OFFSET, segment_id);
        }
        (self.state, self.segment_id) = (state, segment_id);
        Ok(())
    }

    /// Makes the extent and all its pages free.
    pub fn reset<P: Pages>(&mut self, pages: &mut P) -> Result<(), P::Error> {
        let bitmap = &mut self.bitmap[..(self.len / PAGES_PER_BITMAP_BYTE) as usize];
        bitmap.fill(0xff);
        pages.edit(self.address.page)?.write(usize::from(self.address.offset) + BITMAP_OFFSET, bitmap);
        self.set_state(pages, State::FREE, 0)
    }

    pub fn set_free<P: Pages>(&mut self, pages: &mut P, page: PageNo, free: bool) -> Result<(), P::Error> {
        if self.is_free(page) == free {
            let (expected, found) = if free { ("in use", "free") } else { ("free", "in use") };
            return Err(Damage::new("page in the extent bitmap", expected, found).on(page).into());
        }
        let (byte, mask) = self.free_bit(page);
        self.bitmap[byte] ^= mask;
        let offset = usize::from(self.address.offset) + BITMAP_OFFSET + byte;
        pages.edit(self.address.page)?.set_u8(offset, self.bitmap[byte]);
        Ok(())
    }

    pub fn move_between<P: Pages>(&self, pages: &mut P, from: List, to: List) -> Result<(), P::Error> {
        from.remove(pages, self.node())?;
        to.push_back(pages, self.node())
    }
}
