//! Which pages of a file matter, as far as its bookkeeping can still tell.

use std::ops::Range;

use ringspace_format::space::{self, Owner, PageMap, Segment};
use ringspace_format::{Damage, PageNo, ReadBytes, SpaceId};

use crate::file::{Error, Reader, Tablespace};

const TRANSACTION_SYSTEM_PAGE: PageNo = PageNo(5);
/// From the end of that page: the doublewrite buffer's segment, a magic number, and its two extents.
const DOUBLEWRITE_FROM_END: usize = 200;
const DOUBLEWRITE_MAGIC: u32 = 536_853_855;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Used,
    Free,
    /// A server's doublewrite buffer: blank pages, and copies of pages of any tablespace, perhaps torn.
    Doublewrite,
    /// The page's extent descriptor is lost.
    Unknown,
}

struct Doublewrite {
    segment: Segment,
    extents: [Range<u32>; 2],
}

pub(crate) struct Allocation {
    /// The verified accounting, or the first thing wrong with it.
    pub(crate) map: Result<PageMap, Error>,
    doublewrite: Option<Doublewrite>,
}

impl Allocation {
    pub(crate) fn read(space: &Tablespace) -> Self {
        let mut reader = space.reader();
        let map =
            space.header().map_err(|damage| damage.clone().into()).and_then(|_| space::verify(&mut reader));
        Self { map, doublewrite: doublewrite(&mut reader) }
    }

    /// `bitmaps` is used only if the accounting is damaged.
    pub(crate) fn state(&self, page: PageNo, bitmaps: &mut Reader<'_>) -> State {
        let owner = self.map.as_ref().ok().map(|map| map.owner(page));
        if let Some(buffer) = &self.doublewrite
            && (owner == Some(Owner::Segment(buffer.segment))
                || owner.is_none() && buffer.extents.iter().any(|extent| extent.contains(&page.0)))
        {
            return State::Doublewrite;
        }
        let space = bitmaps.tablespace();
        let is_used = match owner {
            Some(owner) => Ok(owner != Owner::Free),
            None => space::is_used(bitmaps, space.geometry(), page),
        };
        is_used.map_or(State::Unknown, |is_used| if is_used { State::Used } else { State::Free })
    }
}

fn doublewrite(reader: &mut Reader<'_>) -> Option<Doublewrite> {
    let space = reader.tablespace();
    (space.space_id() == SpaceId::SYSTEM).then_some(())?;
    let page = reader.page(TRANSACTION_SYSTEM_PAGE).ok()?;
    let start = page.len() - DOUBLEWRITE_FROM_END;
    let [magic, first, second] = [0, 4, 8].map(|offset| page.u32_at(start + Segment::HEADER_LEN + offset));
    let extents = [first, second].map(|page| page..page.saturating_add(space.geometry().extent_pages()));
    (magic == DOUBLEWRITE_MAGIC).then(|| Doublewrite { segment: Segment::read_header(page, start), extents })
}

/// The damage of a file that ends before its header says so.
pub(crate) fn truncation(space: &Tablespace) -> Option<Damage> {
    let claimed = space.header().ok()?.size_pages;
    let expected =
        format_args!("{claimed} pages ({} bytes)", u64::from(claimed) * space.physical_size() as u64);
    let found = format_args!("{} bytes", space.len_bytes());
    (space.size_pages() < claimed).then(|| Damage::new("length of the file", expected, found))
}
