//! Long values, stored off the index page in a chain of BLOB pages.
//!
//! ```text
//! reference, at the end of the field           BLOB page
//!  0  4  space id                              38  4  length of this part
//!  4  4  first page                            42  4  next page, or FIL_NULL
//!  8  4  offset of the part's header: 38       46     the part
//! 12  1  0x80 not the owner, 0x40 inherited
//! 16  4  length of the off-page bytes
//! ```
//!
//! A value can be far larger than one atomic step, so chains are written and freed a page at a time.

use crate::fil::{self, PageType};
use crate::space::{self, Direction, Segment};
use crate::{Damage, PageMut, PageNo, PageSize, Pages, ReadBytes, ReadPages, SpaceId};

const REF_SPACE_OFFSET: usize = 0;
const REF_PAGE_OFFSET: usize = 4;
const REF_HEADER_OFFSET: usize = 8;
const REF_FLAGS_OFFSET: usize = 12;
const REF_LEN_OFFSET: usize = 16;
const NOT_OWNER: u8 = 0x80;
const INHERITED: u8 = 0x40;

const PART_LEN_OFFSET: usize = 38;
pub(crate) const NEXT_OFFSET: usize = 42;
const PART_OFFSET: usize = 46;

/// MySQL 8 gives the chains of its serialized dictionary a page type of their own.
const SDI_BLOB: PageType = PageType(18);

/// Where the off-page bytes of a field are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BlobRef {
    pub space: SpaceId,
    pub page: PageNo,
    /// Always 38 for a chain of uncompressed pages. MySQL 8's LOBs keep a version here.
    pub offset: u32,
    pub len: u32,
    /// Whether removing this record frees the value.
    pub owner: bool,
    /// Whether the value came from an earlier record, so that a rollback must not free it.
    pub inherited: bool,
}

impl BlobRef {
    pub const LEN: usize = 20;

    pub fn new(space: SpaceId, page: PageNo, len: u32) -> Self {
        Self { space, page, offset: PART_LEN_OFFSET as u32, len, owner: true, inherited: false }
    }

    pub fn from_bytes(bytes: &[u8; Self::LEN]) -> Self {
        Self {
            space: SpaceId(bytes.u32_at(REF_SPACE_OFFSET)),
            page: PageNo(bytes.u32_at(REF_PAGE_OFFSET)),
            offset: bytes.u32_at(REF_HEADER_OFFSET),
            len: bytes.u32_at(REF_LEN_OFFSET),
            owner: bytes[REF_FLAGS_OFFSET] & NOT_OWNER == 0,
            inherited: bytes[REF_FLAGS_OFFSET] & INHERITED != 0,
        }
    }

    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        let mut writer = PageMut::new(&mut bytes);
        writer.set_u32(REF_SPACE_OFFSET, self.space.0);
        writer.set_u32(REF_PAGE_OFFSET, self.page.0);
        writer.set_u32(REF_HEADER_OFFSET, self.offset);
        let flags = if self.owner { 0 } else { NOT_OWNER } | if self.inherited { INHERITED } else { 0 };
        writer.set_u8(REF_FLAGS_OFFSET, flags);
        writer.set_u32(REF_LEN_OFFSET, self.len);
        bytes
    }
}

/// The most bytes of a value that one page holds.
pub const fn page_capacity(page_size: PageSize) -> usize {
    page_size.bytes() - PART_OFFSET - fil::TRAILER_LEN
}

/// Fills a page that was initialised with [`PageType::BLOB`].
pub fn format_page(page: &mut PageMut<'_>, part: &[u8], next: Option<PageNo>) {
    let room = page.len() - PART_OFFSET - fil::TRAILER_LEN;
    assert!((1..=room).contains(&part.len()), "a part is not empty and fits its page");
    page.set_u32(PART_LEN_OFFSET, part.len() as u32);
    page.set_u32(NEXT_OFFSET, next.unwrap_or(PageNo::NONE).0);
    page.write(PART_OFFSET, part);
}

/// Adds a page holding `part` to the chain that ends at `last`, or starts a chain. Returns the new end.
pub fn append<P: Pages>(
    pages: &mut P,
    segment: Segment,
    last: Option<PageNo>,
    part: &[u8],
) -> Result<PageNo, P::Error> {
    let page = segment.allocate(pages, last, Direction::Up)?;
    if let Some(last) = last {
        if let (_, Some(next)) = read_part(pages, last)? {
            return Err(Damage::new("page after the end of a BLOB", "none", next).on(last).into());
        }
        pages.edit(last)?.set_u32(NEXT_OFFSET, page.0);
    }
    format_page(&mut pages.create(page, PageType::BLOB)?, part, None);
    Ok(page)
}

/// The part on one page of a chain, and the next page.
pub fn read_part<P: ReadPages>(pages: &mut P, page: PageNo) -> Result<(&[u8], Option<PageNo>), P::Error> {
    let found = fil::page_type(pages.read(page)?);
    // Before MySQL 5.1 only index pages had a type. The others have zero or whatever was there before.
    if !matches!(found, PageType::BLOB | SDI_BLOB | PageType::ALLOCATED)
        && !space::predates_page_types(pages)?
    {
        return Err(Damage::new("type of a BLOB page", PageType::BLOB.0, found.0).on(page).into());
    }
    Ok(parse_page(pages.read(page)?).map_err(|damage| damage.on(page))?)
}

/// Like [`read_part`], for a page that is known to be a BLOB page.
pub fn parse_page(page: &[u8]) -> Result<(&[u8], Option<PageNo>), Damage> {
    let room = &page[PART_OFFSET..page.len() - fil::TRAILER_LEN];
    let len = page.u32_at(PART_LEN_OFFSET) as usize;
    if !(1..=room.len()).contains(&len) {
        return Err(Damage::new("length of a BLOB part", format_args!("1 to {}", room.len()), len));
    }
    Ok((&room[..len], PageNo(page.u32_at(NEXT_OFFSET)).get()))
}

/// Frees the first page of a chain, and returns the page that is first now.
pub fn free_first<P: Pages>(
    pages: &mut P,
    segment: Segment,
    first: PageNo,
) -> Result<Option<PageNo>, P::Error> {
    let (_, next) = read_part(pages, first)?;
    segment.free_page(pages, first)?;
    Ok(next)
}

/// A position in a chain. It moves only when a read succeeds, so a failed read can be repeated.
#[derive(Clone, Copy, Debug)]
pub struct Reader {
    next: PageNo,
    remaining: u32,
    parts_read: u32,
    /// A page passed earlier, renewed at doubling distances: meeting it again shows a cycle.
    landmark: Option<PageNo>,
}

impl Reader {
    pub fn new(reference: BlobRef) -> Self {
        Self { next: reference.page, remaining: reference.len, parts_read: 0, landmark: None }
    }

    /// The page that the next read needs, unless the value is complete.
    pub fn next_page(&self) -> Option<PageNo> {
        (self.remaining > 0).then_some(self.next)
    }

    /// The next part. The chain must end exactly where the reference's length does.
    pub fn next_part<'p, P: ReadPages>(&mut self, pages: &'p mut P) -> Result<Option<&'p [u8]>, P::Error> {
        let Some(page) = self.next_page() else { return Ok(None) };
        if self.landmark == Some(page) {
            return Err(Damage::new("BLOB chain", "an end", "a cycle").on(page).into());
        }
        let (part, next) = read_part(pages, page)?;
        let len = part.len() as u32;
        if len > self.remaining || next.is_some() != (len < self.remaining) {
            let found =
                format_args!("{len} and {} page", if next.is_some() { "a further" } else { "no further" });
            return Err(Damage::new("bytes left in a BLOB chain", self.remaining, found).on(page).into());
        }
        self.parts_read += 1;
        if self.parts_read.is_power_of_two() {
            self.landmark = Some(page);
        }
        (self.next, self.remaining) = (next.unwrap_or(PageNo::NONE), self.remaining - len);
        Ok(Some(part))
    }
}

/// Appends the first `limit` off-page bytes of a value to `out`, or all of them if they are fewer.
pub fn read_prefix<P: ReadPages>(
    pages: &mut P,
    reference: BlobRef,
    limit: usize,
    out: &mut Vec<u8>,
) -> Result<(), P::Error> {
    let (mut reader, mut wanted) = (Reader::new(reference), limit);
    while wanted > 0
        && let Some(part) = reader.next_part(pages)?
    {
        let taken = part.len().min(wanted);
        out.extend_from_slice(&part[..taken]);
        wanted -= taken;
    }
    Ok(())
}

/// Appends all off-page bytes of a value to `out`. It grows with the pages read, not with the claimed length.
pub fn read<P: ReadPages>(pages: &mut P, reference: BlobRef, out: &mut Vec<u8>) -> Result<(), P::Error> {
    read_prefix(pages, reference, usize::MAX, out)
}
