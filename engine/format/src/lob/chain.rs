//! The two kinds of chain that we write, behind one interface: BLOB pages, and ZBLOB pages in a compressed
//! tablespace.
//!
//! ```text
//! ZBLOB page
//! 12  4  next page, or FIL_NULL; the reference names this offset
//! 24  2  type: 11 on the first page, 12 on the others
//! 38     the next bytes of the value's one zlib stream, up to the end of the page
//! ```

use std::collections::HashSet;
use std::slice::Chunks;

use flate2::{Compress, FlushCompress, Status};

use super::{Inflater, SDI_ZBLOB, ZBLOB_FIRST, ZBLOB_REST};
use crate::blob::{self, BlobRef};
use crate::fil::{self, PageType};
use crate::layout::IndexLayout;
use crate::space::{Direction, Segment};
use crate::{Damage, PageMut, PageNo, Pages, ReadPages, SpaceId, zip};

/// How much of a value [`Portions`] takes at a time.
const PORTION_BYTES: usize = 128 << 10;

/// The chains of one table.
#[derive(Clone, Copy, Debug)]
pub struct ChainFormat {
    capacity: usize,
    compressed: bool,
}

impl ChainFormat {
    pub fn of(clustered: &IndexLayout) -> Self {
        match clustered.block_size() {
            Some(size) => Self { capacity: size.bytes() - fil::HEADER_LEN, compressed: true },
            None => Self { capacity: blob::page_capacity(clustered.page_size()), compressed: false },
        }
    }

    /// The most bytes that one page holds.
    pub fn capacity(self) -> usize {
        self.capacity
    }

    /// The reference to a value of `len` bytes, before compression.
    pub fn reference(self, space: SpaceId, first: PageNo, len: u32) -> BlobRef {
        let plain = BlobRef::new(space, first, len);
        if self.compressed { BlobRef { offset: fil::NEXT_OFFSET as u32, ..plain } } else { plain }
    }

    pub fn portions(self, value: &[u8]) -> Portions<'_> {
        let zlib = self.compressed.then(|| Compress::new(zip::LEVEL, true));
        Portions { rest: value, capacity: self.capacity, zlib, deflated: Vec::new(), given: 0 }
    }

    pub(crate) fn page_type(self, is_first: bool) -> PageType {
        match (self.compressed, is_first) {
            (false, _) => PageType::BLOB,
            (true, true) => ZBLOB_FIRST,
            (true, false) => ZBLOB_REST,
        }
    }

    /// Fills a page that was initialised with its [`page_type`](Self::page_type).
    pub(crate) fn format_page(self, page: &mut PageMut<'_>, part: &[u8], next: Option<PageNo>) {
        if !self.compressed {
            return blob::format_page(page, part, next);
        }
        fil::set_prev(page, None);
        fil::set_next(page, next);
        page.write(fil::HEADER_LEN, part);
    }

    /// Like [`blob::append`], for a part that [`Portions`] gave.
    pub fn append<P: Pages>(
        self,
        pages: &mut P,
        segment: Segment,
        last: Option<PageNo>,
        part: &[u8],
    ) -> Result<PageNo, P::Error> {
        if !self.compressed {
            return blob::append(pages, segment, last, part);
        }
        let page = segment.allocate(pages, last, Direction::Up)?;
        self.format_page(&mut pages.create(page, self.page_type(last.is_none()))?, part, None);
        if let Some(last) = last {
            fil::set_next(&mut pages.edit(last)?, Some(page));
        }
        Ok(page)
    }

    /// Like [`blob::free_first`].
    pub fn free_first<P: Pages>(
        self,
        pages: &mut P,
        segment: Segment,
        first: PageNo,
    ) -> Result<Option<PageNo>, P::Error> {
        if !self.compressed {
            return blob::free_first(pages, segment, first);
        }
        let next = fil::next(compressed_page(pages, first)?);
        segment.free_page(pages, first).map(|()| next)
    }

    /// The page that follows `page` in its chain.
    pub fn page_after<P: ReadPages>(self, pages: &mut P, page: PageNo) -> Result<Option<PageNo>, P::Error> {
        Ok(self.part(pages, page)?.1)
    }

    fn part<P: ReadPages>(self, pages: &mut P, page: PageNo) -> Result<(&[u8], Option<PageNo>), P::Error> {
        if !self.compressed {
            return blob::read_part(pages, page);
        }
        compressed_page(pages, page).map(|page| (&page[fil::HEADER_LEN..], fil::next(page)))
    }

    /// Makes `copy`, which has just been allocated, a copy of `page` at the end of the chain that ends at `last`.
    /// Gives the page that follows the original.
    pub fn copy_page<P: Pages>(
        self,
        pages: &mut P,
        page: PageNo,
        copy: PageNo,
        last: Option<PageNo>,
    ) -> Result<Option<PageNo>, P::Error> {
        let (part, next) = self.part(pages, page).map(|(part, next)| (part.to_vec(), next))?;
        self.format_page(&mut pages.create(copy, self.page_type(last.is_none()))?, &part, None);
        if let Some(last) = last {
            let link = if self.compressed { fil::NEXT_OFFSET } else { blob::NEXT_OFFSET };
            pages.edit(last)?.set_u32(link, copy.0);
        }
        Ok(next)
    }

    /// A reader that appends the value to a vector of `start` bytes.
    pub fn reader(self, reference: BlobRef, start: usize) -> ChainReader {
        match self.compressed {
            true => ChainReader::compressed(reference.page, start + reference.len as usize),
            false => ChainReader(Position::Plain(blob::Reader::new(reference))),
        }
    }

    /// Appends the first `limit` bytes of a value to `out`, or all of them if they are fewer.
    pub fn read_prefix<P: ReadPages>(
        self,
        pages: &mut P,
        reference: BlobRef,
        limit: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), P::Error> {
        let (mut reader, enough) = (self.reader(reference, out.len()), out.len().saturating_add(limit));
        while out.len() < enough && reader.next_page().is_some() {
            reader.advance(pages, enough, out)?;
        }
        out.truncate(enough);
        Ok(())
    }
}

/// Cuts a value into the parts for its pages, with a bounded amount of work for each call.
pub struct Portions<'a> {
    rest: &'a [u8],
    capacity: usize,
    zlib: Option<Compress>,
    deflated: Vec<u8>,
    /// How much of `deflated` the last portion was.
    given: usize,
}

impl Portions<'_> {
    /// The parts of the next portion, and whether it is the last. Only the last is sure to have any.
    pub fn next_portion(&mut self) -> Option<(Chunks<'_, u8>, bool)> {
        let len = self.rest.len().min(PORTION_BYTES / self.capacity * self.capacity);
        let mut input = self.rest.split_off(..len).filter(|input| !input.is_empty())?;
        let is_last = self.rest.is_empty();
        let Some(zlib) = &mut self.zlib else { return Some((input.chunks(self.capacity), is_last)) };
        self.deflated.drain(..self.given);
        let flush = if is_last { FlushCompress::Finish } else { FlushCompress::None };
        loop {
            self.deflated.reserve(input.len() + self.capacity);
            let taken = zlib.total_in();
            let status = zlib.compress_vec(input, &mut self.deflated, flush).expect("zlib takes any bytes");
            input = &input[(zlib.total_in() - taken) as usize..];
            if status == Status::StreamEnd || input.is_empty() && !is_last {
                break;
            }
        }
        self.given = self.deflated.len() - if is_last { 0 } else { self.deflated.len() % self.capacity };
        Some((self.deflated[..self.given].chunks(self.capacity), is_last))
    }
}

fn compressed_page<P: ReadPages>(pages: &mut P, number: PageNo) -> Result<&[u8], P::Error> {
    let page = pages.read(number)?;
    match fil::page_type(page) {
        ZBLOB_FIRST | ZBLOB_REST | SDI_ZBLOB => Ok(page),
        _ => Err(broken(number, "another kind of page").into()),
    }
}

fn broken(page: PageNo, found: &str) -> Damage {
    Damage::new("chain of compressed BLOB pages", "its next page", found).on(page)
}

/// A position in a chain. A read that fails for want of its page can be repeated.
pub struct ChainReader(Position);

enum Position {
    Plain(blob::Reader),
    Compressed { inflater: Box<Inflater>, next: Option<PageNo>, seen: HashSet<PageNo> },
}

impl ChainReader {
    /// The output is complete when it has `end` bytes.
    pub(super) fn compressed(first: PageNo, end: usize) -> Self {
        Self(Position::Compressed {
            inflater: Inflater::new(end).into(),
            next: Some(first),
            seen: HashSet::new(),
        })
    }

    /// The page that the next read needs, unless the value is complete.
    pub fn next_page(&self) -> Option<PageNo> {
        match &self.0 {
            Position::Plain(reader) => reader.next_page(),
            Position::Compressed { next, .. } => *next,
        }
    }

    /// Appends what the next page holds.
    pub fn read_page<P: ReadPages>(&mut self, pages: &mut P, out: &mut Vec<u8>) -> Result<(), P::Error> {
        self.advance(pages, usize::MAX, out)
    }

    /// May stop for good once `out` has `enough` bytes.
    fn advance<P: ReadPages>(
        &mut self,
        pages: &mut P,
        enough: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), P::Error> {
        match &mut self.0 {
            Position::Plain(reader) => out.extend_from_slice(reader.next_part(pages)?.unwrap_or_default()),
            Position::Compressed { inflater, next, seen } => {
                let Some(number) = *next else { return Ok(()) };
                let page = compressed_page(pages, number)?;
                let ended = inflater.feed_until(&page[fil::HEADER_LEN..], enough, out);
                *next = match ended.map_err(|damage| damage.on(number))? {
                    _ if out.len() >= enough => None,
                    true if out.len() == inflater.end => None,
                    true => {
                        let (what, expected) = ("off-page value", "the length in its reference");
                        return Err(Damage::new(what, expected, "a shorter one").on(number).into());
                    }
                    false if !seen.insert(number) => return Err(broken(number, "a loop").into()),
                    false => Some(fil::next(page).ok_or_else(|| broken(number, "none"))?),
                };
            }
        }
        Ok(())
    }
}
