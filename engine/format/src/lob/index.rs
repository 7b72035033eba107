//! The off-page values of MySQL 8: a list of index entries, each naming one piece of the value.
//!
//! ```text
//! LOB first page    54 data length   64 list of entries   96 ten entries   696 data
//! ZLOB first page   54 data length   88 list of entries   136 entries, fragment entries, data
//! data page         39 data length   49 data
//! fragment page     a directory of 2-byte offsets grows down from byte -12
//! fragment           4 length with this header   8 data
//! list               4 address of the first entry
//! entry              6 address of the next   12 list of older versions, newest first   48 page
//!   of a LOB        56 version
//!   of a ZLOB       52 fragment   54 length   58 compressed length   62 version
//! ```
//!
//! A ZLOB piece is a zlib stream of its own that follows `FIL_PAGE_NEXT` and may end in a fragment.

use std::collections::HashSet;

use super::{Inflater, LOB_DATA, LOB_FIRST, ZLOB_DATA, ZLOB_FIRST, ZLOB_FRAGMENT, part};
use crate::{Damage, FileAddress, PageNo, ReadBytes, ReadPages, fil};

const FIRST_DATA_LEN_OFFSET: usize = 54;
const LOB_LIST_OFFSET: usize = 64;
const LOB_FIRST_DATA_OFFSET: usize = 696;
const ZLOB_LIST_OFFSET: usize = 88;
const ZLOB_ENTRIES_OFFSET: usize = 136;
const DATA_LEN_OFFSET: usize = 39;
const DATA_OFFSET: usize = 49;
const FRAGMENT_DIRECTORY_FROM_END: usize = 12;
const FRAGMENT_LEN_OFFSET: usize = 4;
const FRAGMENT_HEADER_LEN: usize = 8;
const FRAGMENT_ENTRY_LEN: usize = 24;
const LIST_FIRST_OFFSET: usize = 4;
const ENTRY_NEXT_OFFSET: usize = 6;
const ENTRY_VERSIONS_OFFSET: usize = 12;
const ENTRY_PAGE_OFFSET: usize = 48;
const ENTRY_FRAGMENT_OFFSET: usize = 52;
const LOB_ENTRY_LEN: usize = 60;
const ZLOB_ENTRY_LEN: usize = 66;

#[derive(Clone, Copy)]
struct Entry {
    next: Option<FileAddress>,
    older: Option<FileAddress>,
    page: PageNo,
    fragment: u16,
    version: u32,
}

struct Walk<'a, P> {
    pages: &'a mut P,
    entry_len: usize,
    /// Entries and pieces that were used, so that no loop or shared piece multiplies the work.
    seen: HashSet<FileAddress>,
}

/// Appends the value as it was at `version`, stopping with an error once `out` is longer than `end`.
pub(super) fn read<P: ReadPages>(
    pages: &mut P,
    first: PageNo,
    version: u32,
    end: usize,
    out: &mut Vec<u8>,
) -> Result<(), P::Error> {
    let page = pages.read(first)?;
    let is_compressed = fil::page_type(page) == ZLOB_FIRST;
    let (list, entry_len) =
        if is_compressed { (ZLOB_LIST_OFFSET, ZLOB_ENTRY_LEN) } else { (LOB_LIST_OFFSET, LOB_ENTRY_LEN) };
    let mut next = address(page, list + LIST_FIRST_OFFSET);
    let mut walk = Walk { pages, entry_len, seen: HashSet::new() };
    while let Some(place) = next {
        let newest = walk.entry(place)?;
        let entry = walk.as_of(newest, version)?;
        if is_compressed {
            walk.inflate(entry, end, out)?;
        } else {
            out.extend_from_slice(walk.piece(entry.page, 0)?.0);
        }
        next = newest.next.filter(|_| out.len() <= end);
    }
    Ok(())
}

impl<P: ReadPages> Walk<'_, P> {
    fn visit(&mut self, place: FileAddress) -> Result<(), Damage> {
        if self.seen.insert(place) {
            return Ok(());
        }
        Err(Damage::new("parts of an off-page value", "each once", "a loop").on(place.page))
    }

    fn entry(&mut self, place: FileAddress) -> Result<Entry, P::Error> {
        self.visit(place)?;
        let bytes = part(self.pages.read(place.page)?, place.offset.into(), self.entry_len)?;
        Ok(Entry {
            next: address(bytes, ENTRY_NEXT_OFFSET),
            older: address(bytes, ENTRY_VERSIONS_OFFSET + LIST_FIRST_OFFSET),
            page: PageNo(bytes.u32_at(ENTRY_PAGE_OFFSET)),
            fragment: bytes.u16_at(ENTRY_FRAGMENT_OFFSET),
            version: bytes.u32_at(bytes.len() - 4),
        })
    }

    /// A partial update replaces an entry and keeps the old one for the records that still refer to it.
    fn as_of(&mut self, newest: Entry, version: u32) -> Result<Entry, P::Error> {
        let mut older = newest.older.filter(|_| newest.version > version);
        while let Some(place) = older {
            let entry = self.entry(place)?;
            if entry.version <= version {
                return Ok(entry);
            }
            older = entry.next;
        }
        Ok(newest)
    }

    fn inflate(&mut self, entry: Entry, end: usize, out: &mut Vec<u8>) -> Result<(), P::Error> {
        let mut inflater = Inflater::new(end);
        let mut number = entry.page;
        loop {
            let (bytes, next) = self.piece(number, entry.fragment)?;
            if inflater.feed(bytes, out).map_err(|damage| damage.on(number))? {
                return Ok(());
            }
            number = next.ok_or_else(|| Damage::new("off-page value", "more pages", "its end").on(number))?;
        }
    }

    /// The data that a page holds for this value, and the page after it.
    fn piece(&mut self, number: PageNo, fragment: u16) -> Result<(&[u8], Option<PageNo>), P::Error> {
        let page = self.pages.read(number)?;
        let (start, len) = match fil::page_type(page) {
            LOB_FIRST => (LOB_FIRST_DATA_OFFSET, page.u32_at(FIRST_DATA_LEN_OFFSET) as usize),
            ZLOB_FIRST => (zlob_first_data_offset(page.len()), page.u32_at(FIRST_DATA_LEN_OFFSET) as usize),
            LOB_DATA | ZLOB_DATA => (DATA_OFFSET, page.u32_at(DATA_LEN_OFFSET) as usize),
            ZLOB_FRAGMENT => {
                let slot = page.len().saturating_sub(FRAGMENT_DIRECTORY_FROM_END + 2 * usize::from(fragment));
                let start = usize::from(page.u16_at(slot));
                let len = usize::from(part(page, start, FRAGMENT_HEADER_LEN)?.u16_at(FRAGMENT_LEN_OFFSET));
                (start + FRAGMENT_HEADER_LEN, len.saturating_sub(FRAGMENT_HEADER_LEN))
            }
            other => return Err(Damage::new("page type", "that of LOB data", other.0).on(number).into()),
        };
        self.visit(FileAddress { page: number, offset: start as u16 })?;
        let page = self.pages.read(number)?;
        Ok((part(page, start, len)?, fil::next(page).filter(|_| fil::page_type(page) != ZLOB_FRAGMENT)))
    }
}

fn address(bytes: &[u8], offset: usize) -> Option<FileAddress> {
    PageNo(bytes.u32_at(offset)).get().map(|page| FileAddress { page, offset: bytes.u16_at(offset + 4) })
}

fn zlob_first_data_offset(physical_size: usize) -> usize {
    let (entries, fragment_entries) = match physical_size {
        1024 => (5, 5),
        2048 => (20, 20),
        4096 => (40, 40),
        8192 => (80, 100),
        _ => (100, 200),
    };
    ZLOB_ENTRIES_OFFSET + entries * ZLOB_ENTRY_LEN + fragment_entries * FRAGMENT_ENTRY_LEN
}
