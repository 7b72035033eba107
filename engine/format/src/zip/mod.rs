//! Index pages of `ROW_FORMAT=COMPRESSED`: expanding, compressing and changing them.
//!
//! ```text
//!  0  94  FIL and index headers, as on an ordinary page
//! 94      zlib stream: a description of the fields, a full flush, then the record heap less the five
//!         fixed header bytes of each record and less everything kept in the trailer
//!         modification log: records written since the page was last compressed; a zero byte ends it
//!         free space
//!         trailer, growing down from the end of the page:
//!           20 each  references to off-page values of the records that are in use, in heap order
//!           13 each  DB_TRX_ID and DB_ROLL_PTR of every record, in heap order (4 each on a node page:
//!                    the child's page number)
//!            2 each  dense directory: record origins in key order, then those of the free list
//! ```
//!
//! The free space is all zeros. The stream is parsed by the origins in the directory, so no origin may move
//! until the page is compressed again.

mod block;
mod compress;
mod edit;
mod fields;
mod pieces;

use std::ops::Range;

use flate2::{Decompress, FlushDecompress, Status};

pub use self::block::BlockSize;
pub(crate) use self::compress::{LEVEL, MIN_NODE_POINTERS, Packed, pack};
pub use self::edit::copy_header;
pub(crate) use self::edit::{Editor, estimated_len};
use self::fields::{Fields, Shape};
use crate::index_page::{self, FIRST_HEAP_NO, HEAP_TOP_OFFSET, LEVEL_OFFSET, RECORDS_OFFSET, SLOTS_OFFSET};
use crate::record::header;
use crate::{Damage, PageMut, ReadBytes, fil};

const STREAM_OFFSET: usize = index_page::DATA_OFFSET;
const INFIMUM: usize = index_page::infimum(true);
const SUPREMUM: usize = index_page::supremum(true);
const HEAP_START: usize = index_page::heap_start(true);
const RECORD_HEADER_LEN: usize = header::len(true);

const ORIGIN_MASK: u16 = 0x3fff;
const OWNS_SLOT: u16 = 0x4000;
const DELETE_MARKED: u16 = 0x8000;

/// The empty stored block with which zlib ends a full flush.
const FLUSH_MARKER: &[u8] = b"\0\0\xff\xff";

/// What only expanding a page reveals. The expanded page keeps it in its FIL trailer, which has no other use.
#[derive(Clone, Copy)]
struct Notes {
    /// The offset of the zero that ends the modification log.
    log_end: usize,
    /// How many references to off-page values the trailer holds.
    references: usize,
}

impl Notes {
    fn read(expanded: &[u8]) -> Self {
        let start = expanded.len() - fil::TRAILER_LEN;
        Self { log_end: expanded.u16_at(start).into(), references: expanded.u16_at(start + 2).into() }
    }

    fn write(self, expanded: &mut PageMut<'_>) {
        let start = expanded.len() - fil::TRAILER_LEN;
        expanded.set_u16(start, self.log_end as u16);
        expanded.set_u16(start + 2, self.references as u16);
    }
}

/// Expands compressed pages, and keeps its buffers from one to the next.
pub struct Expander {
    zlib: Decompress,
    inflated: Vec<u8>,
    /// Record origins in heap order.
    origins: Vec<u16>,
    fields: Fields,
    shape: Shape,
}

impl Default for Expander {
    fn default() -> Self {
        Self {
            zlib: Decompress::new(true),
            inflated: Vec::new(),
            origins: Vec::new(),
            fields: Fields::default(),
            shape: Shape::default(),
        }
    }
}

impl Expander {
    /// Fills `page`, of the logical size, from the compressed index page `zip`. The checksum is not renewed.
    pub fn expand(&mut self, zip: &[u8], page: &mut [u8]) -> Result<(), Damage> {
        self.expand_unnamed(zip, page).map_err(|damage| damage.on(fil::page_no(zip)))
    }

    fn expand_unnamed(&mut self, zip: &[u8], page: &mut [u8]) -> Result<(), Damage> {
        page.fill(0);
        page[..STREAM_OFFSET].copy_from_slice(&zip[..STREAM_OFFSET]);
        page[STREAM_OFFSET..HEAP_START].copy_from_slice(index_page::empty_list(true));
        let directory = self.read_directory(zip, page.len())?;
        let heap_top = usize::from(zip.u16_at(HEAP_TOP_OFFSET));
        let body = &zip[STREAM_OFFSET..zip.len() - directory.len()];

        let (fields_len, stream_len) = self.inflate(body, page.len())?;
        self.fields.parse(&self.inflated[..fields_len], zip.u16_at(LEVEL_OFFSET) == 0)?;
        self.place_heap(fields_len, &mut page[..heap_top])?;
        let log_len = self.apply_log(&body[stream_len..], &mut page[..heap_top])?;
        let trailer = &body[stream_len + log_len..];
        let references = self.restore_trailer(trailer, directory, &mut page[..heap_top])?;
        Notes { log_end: STREAM_OFFSET + stream_len + log_len - 1, references }
            .write(&mut PageMut::new(page));
        self.link_records(directory, page)
    }

    fn read_directory<'a>(&mut self, zip: &'a [u8], page_len: usize) -> Result<&'a [u8], Damage> {
        let count = index_page::heap_count(zip).wrapping_sub(FIRST_HEAP_NO);
        let in_use = usize::from(zip.u16_at(RECORDS_OFFSET));
        if count > (zip.len() - STREAM_OFFSET) / 2 || in_use > count {
            return Err(Damage::new("records on a compressed page", "as many as fit", count.max(in_use)));
        }
        let heap_top = usize::from(zip.u16_at(HEAP_TOP_OFFSET));
        let slots_len = 2 * usize::from(zip.u16_at(SLOTS_OFFSET));
        if heap_top < HEAP_START || heap_top + slots_len + fil::TRAILER_LEN > page_len {
            return Err(Damage::new("heap top", "an offset below the directory", heap_top));
        }
        let directory = &zip[zip.len() - 2 * count..];
        self.origins.clear();
        self.origins.extend(entries(directory).map(|entry| entry & ORIGIN_MASK));
        self.origins.sort_unstable();
        let mut lowest = HEAP_START + RECORD_HEADER_LEN;
        for origin in self.origins.iter().map(|&origin| usize::from(origin)) {
            if !(lowest..=heap_top).contains(&origin) {
                return Err(Damage::new(
                    "dense directory entry",
                    format_args!("{lowest} to {heap_top}"),
                    origin,
                ));
            }
            lowest = origin + RECORD_HEADER_LEN;
        }
        Ok(directory)
    }

    /// Gives the inflated length of the field description, and the stored length of the whole stream.
    fn inflate(&mut self, body: &[u8], page_len: usize) -> Result<(usize, usize), Damage> {
        let bad = |found: &dyn std::fmt::Display| Damage::new("compressed records", "a zlib stream", found);
        let flush = memchr::memmem::find(body, FLUSH_MARKER).ok_or_else(|| bad(&"no list of fields"))?;
        self.zlib.reset(true);
        self.inflated.resize(2 * page_len, 0);
        self.zlib
            .decompress(&body[..flush + FLUSH_MARKER.len()], &mut self.inflated, FlushDecompress::Sync)
            .map_err(|error| bad(&error))?;
        let (taken, fields_len) = (self.zlib.total_in() as usize, self.zlib.total_out() as usize);
        let status = self
            .zlib
            .decompress(&body[taken..], &mut self.inflated[fields_len..], FlushDecompress::Sync)
            .map_err(|error| bad(&error))?;
        if status != Status::StreamEnd {
            return Err(bad(&"no end"));
        }
        self.inflated.truncate(self.zlib.total_out() as usize);
        Ok((fields_len, self.zlib.total_in() as usize))
    }

    /// Spreads the inflated bytes over the heap. They run out before records that only the log has.
    fn place_heap(&mut self, fields_len: usize, heap: &mut [u8]) -> Result<(), Damage> {
        let mut source = &self.inflated[fields_len..];
        let mut position = HEAP_START;
        for origin in self.origins.iter().map(|&origin| usize::from(origin)) {
            let header = origin - RECORD_HEADER_LEN;
            if header >= position + source.len() {
                break;
            }
            copy(&mut source, heap, position..header)?;
            self.fields.measure(heap[HEAP_START..header].iter().rev().copied(), &mut self.shape)?;
            position = self.shape.copy_data(&mut source, heap, origin)?;
        }
        let end = position + source.len();
        copy(&mut source, heap, position..end)
    }

    /// Gives the length of the log. An entry is `(heap number - 1) * 2` in one or two bytes, the lengths and
    /// NULL flags in reading order, and the data; an odd number alone says that the record was freed.
    fn apply_log(&mut self, log: &[u8], heap: &mut [u8]) -> Result<usize, Damage> {
        let mut source = log;
        loop {
            let entry = fields::take_number(&mut source)
                .ok_or_else(|| Damage::new("modification log", "an end", "none"))?;
            if entry == 0 {
                return Ok(log.len() - source.len());
            }
            let origin = self.origins.get((entry >> 1).wrapping_sub(1)).ok_or_else(|| {
                let expected = format_args!("1 to {}", self.origins.len());
                Damage::new("record number in the modification log", expected, entry >> 1)
            })?;
            if entry & 1 == 1 {
                continue;
            }
            let origin = usize::from(*origin);
            let header = origin - RECORD_HEADER_LEN;
            self.fields.measure(source.iter().copied(), &mut self.shape)?;
            let prefix = header.saturating_sub(self.shape.prefix_len).max(HEAP_START)..header;
            if prefix.len() != self.shape.prefix_len {
                return Err(Damage::new("logged record", "one inside the heap", "one before it"));
            }
            copy(&mut source, heap, prefix.clone())?;
            heap[prefix].reverse();
            self.shape.copy_data(&mut source, heap, origin)?;
        }
    }

    /// Gives the number of references.
    fn restore_trailer(
        &mut self,
        trailer: &[u8],
        directory: &[u8],
        heap: &mut [u8],
    ) -> Result<usize, Damage> {
        let width = self.fields.trailer_width();
        if width == 0 {
            return Ok(0);
        }
        let overlap = || Damage::new("trailer of a compressed page", "room after the log", "an overlap");
        let split = trailer.len().checked_sub(width * self.origins.len()).ok_or_else(overlap)?;
        let mut references = trailer[..split].rchunks_exact(crate::record::REFERENCE_LEN);
        let room = references.len();
        let mut in_use = [0u64; (ORIGIN_MASK as usize + 1) / 64];
        for entry in entries(directory).take(heap.u16_at(RECORDS_OFFSET).into()) {
            in_use[usize::from(entry & ORIGIN_MASK) / 64] |= 1 << (entry % 64);
        }
        for (&origin, mut kept) in self.origins.iter().zip(trailer[split..].rchunks_exact(width)) {
            let origin = usize::from(origin);
            if in_use[origin / 64] >> (origin % 64) & 1 == 0 {
                continue;
            }
            let prefix = &heap[HEAP_START..origin - RECORD_HEADER_LEN];
            self.fields.measure(prefix.iter().rev().copied(), &mut self.shape)?;
            for gap in &self.shape.gaps {
                let target = origin + gap.start..origin + gap.end;
                if gap.len() == width {
                    copy(&mut kept, heap, target)?;
                } else {
                    copy(&mut references.next().ok_or_else(overlap)?, heap, target)?;
                }
            }
        }
        Ok(room - references.len())
    }

    /// Writes the fixed record headers and the sparse directory.
    fn link_records(&self, directory: &[u8], page: &mut [u8]) -> Result<(), Damage> {
        let is_node = page.u16_at(LEVEL_OFFSET) != 0;
        let in_use = usize::from(page.u16_at(RECORDS_OFFSET));
        let slot_count = usize::from(page.u16_at(SLOTS_OFFSET));
        let owners = entries(directory).take(in_use).filter(|entry| entry & OWNS_SLOT != 0).count();
        if owners + 2 != slot_count {
            return Err(Damage::new("directory slots", slot_count, owners + 2));
        }
        let mut first_flags = if is_node && fil::prev(page).is_none() { header::MIN_RECORD } else { 0 };
        let mut slot = page.len() - fil::TRAILER_LEN - 2;
        let mut page = PageMut::new(page);
        let link = |page: &mut PageMut<'_>, from: usize, to: usize| {
            page.set_u16(from - 2, to.wrapping_sub(from) as u16);
        };
        for (heap_no, &origin) in (FIRST_HEAP_NO..).zip(&self.origins) {
            page.set_u16(usize::from(origin) - 4, (heap_no << 3) as u16 | u16::from(is_node));
        }
        page.set_u16(slot, INFIMUM as u16);
        let (mut previous, mut group) = (INFIMUM, 0usize);
        for entry in entries(directory).take(in_use) {
            let origin = usize::from(entry & ORIGIN_MASK);
            let mut info = std::mem::take(&mut first_flags);
            info |= if entry & DELETE_MARKED != 0 { header::DELETE_MARK } else { 0 };
            group += 1;
            if entry & OWNS_SLOT != 0 {
                info |= std::mem::take(&mut group).min(15) as u8;
                slot -= 2;
                page.set_u16(slot, origin as u16);
            }
            page.set_u8(origin - RECORD_HEADER_LEN, info);
            link(&mut page, previous, origin);
            previous = origin;
        }
        link(&mut page, previous, SUPREMUM);
        page.set_u8(SUPREMUM - RECORD_HEADER_LEN, (group + 1).min(15) as u8);
        page.set_u16(slot - 2, SUPREMUM as u16);
        let free = entries(directory).skip(in_use).map(|entry| usize::from(entry & ORIGIN_MASK));
        free.clone().zip(free.skip(1)).for_each(|(from, to)| link(&mut page, from, to));
        Ok(())
    }
}

fn entries(directory: &[u8]) -> impl Iterator<Item = u16> + Clone {
    directory.rchunks_exact(2).map(|entry| entry.u16_at(0))
}

/// Moves the next bytes of `source` to `range` of the heap.
fn copy(source: &mut &[u8], heap: &mut [u8], range: Range<usize>) -> Result<(), Damage> {
    let (Some(bytes), Some(target)) = (source.split_off(..range.len()), heap.get_mut(range.clone())) else {
        return Err(Damage::new(
            "compressed record",
            "one that fits its place",
            format_args!("bytes {range:?}"),
        ));
    };
    target.copy_from_slice(bytes);
    Ok(())
}
