//! Reading verified pages on one thread: a window for runs of pages, and a small cache for the rest.

use ringspace_format::{Damage, PageNo, PageSize, ReadPages, SpaceId};

use super::{Decoder, Error, Tablespace};

/// Large enough to make the cost of a call vanish, and small enough to stay in the processor's cache.
const WINDOW_BYTES: usize = 512 << 10;
/// A prime, so that descriptor pages, which lie a power of two apart, do not share a slot.
const CACHE_SLOTS: usize = 61;

#[derive(Default)]
struct Slot {
    page: Option<PageNo>,
    bytes: Vec<u8>,
}

/// Gives only pages that are intact, with any compression undone. It notices sequential reading.
pub struct Reader<'a> {
    space: &'a Tablespace,
    decoder: Decoder,
    window: Vec<u8>,
    window_first: u32,
    /// For each page in the window, whether it is known to be intact and usable as it is.
    verified: Vec<bool>,
    cache: Vec<Slot>,
    /// The page after the last one that was read singly.
    expected: Option<u32>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(space: &'a Tablespace) -> Self {
        Self {
            space,
            decoder: space.decoder(),
            window: Vec::new(),
            window_first: 0,
            verified: Vec::new(),
            cache: std::iter::repeat_with(Slot::default).take(CACHE_SLOTS).collect(),
            expected: None,
        }
    }

    pub fn tablespace(&self) -> &'a Tablespace {
        self.space
    }

    /// Reads up to `count` pages with one call, for a caller that knows it will ask for them next.
    pub fn read_ahead(&mut self, first: PageNo, count: usize) {
        let size = self.space.physical_size();
        let left = self.space.size_pages().saturating_sub(first.0) as usize;
        let count = count.min(left).min(WINDOW_BYTES / size);
        if self.window.len() < count * size {
            self.window.resize(count * size, 0);
        }
        self.verified.clear();
        self.window_first = first.0;
        // After a failure the pages are read singly, so that a bad sector costs only its own page.
        if self.space.read_stored(first, &mut self.window[..count * size]).is_ok() {
            self.verified.resize(count, false);
        }
    }

    fn window_index(&self, page: PageNo) -> Option<usize> {
        Some(page.0.wrapping_sub(self.window_first) as usize).filter(|&index| index < self.verified.len())
    }

    pub fn page(&mut self, page: PageNo) -> Result<&[u8], Error> {
        let size_pages = self.space.size_pages();
        if page.0 >= size_pages {
            let found = format_args!("a file of only {size_pages} pages");
            return Err(Damage::new("page", "one within the file", found).on(page).into());
        }
        let slot = page.0 as usize % CACHE_SLOTS;
        if self.cache[slot].page == Some(page) {
            return Ok(&self.cache[slot].bytes);
        }
        if !self.verified.is_empty() && page.0.wrapping_sub(self.window_first) as usize == self.verified.len()
        {
            self.read_ahead(page, 2 * self.verified.len());
        } else if self.expected == Some(page.0) && self.window_index(page).is_none() {
            self.read_ahead(page, 4);
        }

        let (size, index) = (self.space.physical_size(), self.window_index(page));
        let slot = &mut self.cache[slot];
        let expanded = if let Some(index) = index {
            let stored = &self.window[index * size..][..size];
            if self.verified[index] {
                return Ok(stored);
            }
            let expanded = self.decoder.decode(page, stored)?.expanded;
            if expanded.is_none() {
                self.verified[index] = true;
                return Ok(stored);
            }
            expanded
        } else {
            (slot.page, self.expected) = (None, Some(page.0 + 1));
            slot.bytes.resize(size, 0);
            let read = self.space.read_stored(page, &mut slot.bytes);
            read.map_err(|error| Damage::new("read", "a page", error).on(page))?;
            self.decoder.decode(page, &slot.bytes)?.expanded
        };
        if let Some(expanded) = expanded {
            slot.bytes.clear();
            slot.bytes.extend_from_slice(expanded);
        }
        slot.page = Some(page);
        Ok(&slot.bytes)
    }
}

impl ReadPages for Reader<'_> {
    type Error = Error;

    fn space_id(&self) -> SpaceId {
        self.space.space_id()
    }

    fn page_size(&self) -> PageSize {
        self.space.page_size()
    }

    fn read(&mut self, page: PageNo) -> Result<&[u8], Error> {
        self.page(page)
    }
}
