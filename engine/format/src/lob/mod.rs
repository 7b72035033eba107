//! Reading an off-page value in any of its formats. The type of its first page tells which.
//!
//! ```text
//! BLOB    a chain of pages; see `blob`
//! ZBLOB   ROW_FORMAT=COMPRESSED: one zlib stream along a chain of pages; see `chain`
//! LOB     MySQL 8, with an index of its pieces; ZLOB is its compressed twin
//! ```
//!
//! In a compressed tablespace, [`ReadPages::read`] must give these pages at their physical size.

mod chain;
mod index;
#[cfg(test)]
mod tests;

pub use chain::{ChainFormat, ChainReader, Portions};
use flate2::{Decompress, FlushDecompress, Status};

use crate::blob::{self, BlobRef};
use crate::fil::{self, PageType};
use crate::{Damage, ReadPages};

/// The longest value that a server can send or receive, and so the longest that we read.
pub const MAX_LEN: usize = 1 << 30;

const ZBLOB_FIRST: PageType = PageType(11);
const ZBLOB_REST: PageType = PageType(12);
const SDI_ZBLOB: PageType = PageType(19);
const LOB_DATA: PageType = PageType(23);
const LOB_FIRST: PageType = PageType(24);
const ZLOB_FIRST: PageType = PageType(25);
const ZLOB_DATA: PageType = PageType(26);
const ZLOB_FRAGMENT: PageType = PageType(28);

const INFLATE_STEP: usize = 32 << 10;

/// Whether a value whose first page has this type is read by [`blob`].
pub(crate) fn is_plain_chain(first: PageType) -> bool {
    !matches!(first, LOB_FIRST | ZLOB_FIRST | ZBLOB_FIRST | SDI_ZBLOB)
}

/// Appends the bytes that `reference` stands for, if they are no more than `max_len`.
pub fn read<P: ReadPages>(
    pages: &mut P,
    reference: &[u8; BlobRef::LEN],
    max_len: usize,
    out: &mut Vec<u8>,
) -> Result<(), P::Error> {
    let reference = BlobRef::from_bytes(reference);
    let (start, len) = (out.len(), reference.len as usize);
    // The length is zero while the value is being written, and again once it has been freed.
    if !(1..=max_len).contains(&len) {
        return Err(Damage::new("length of an off-page value", format_args!("1 to {max_len}"), len).into());
    }
    match fil::page_type(pages.read(reference.page)?) {
        LOB_FIRST | ZLOB_FIRST => index::read(pages, reference.page, reference.offset, start + len, out)?,
        ZBLOB_FIRST | SDI_ZBLOB => {
            let mut reader = ChainReader::compressed(reference.page, start + len);
            while reader.next_page().is_some() {
                reader.read_page(pages, out)?;
            }
        }
        _ => blob::read(pages, reference, out)?,
    }
    if out.len() - start != len {
        return Err(Damage::new("length of an off-page value", len, out.len() - start)
            .on(reference.page)
            .into());
    }
    Ok(())
}

/// Like [`read`], but may stop once it has appended `wanted` bytes.
pub fn read_at_least<P: ReadPages>(
    pages: &mut P,
    reference: &[u8; BlobRef::LEN],
    wanted: usize,
    out: &mut Vec<u8>,
) -> Result<(), P::Error> {
    let parsed = BlobRef::from_bytes(reference);
    if parsed.len > 0 && is_plain_chain(fil::page_type(pages.read(parsed.page)?)) {
        return blob::read_prefix(pages, parsed, wanted, out);
    }
    read(pages, reference, MAX_LEN, out)
}

/// One zlib stream that arrives in parts.
struct Inflater {
    zlib: Decompress,
    /// The output may not pass this length.
    end: usize,
}

impl Inflater {
    fn new(end: usize) -> Self {
        Self { zlib: Decompress::new(true), end }
    }

    /// Gives whether the stream has ended.
    fn feed(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<bool, Damage> {
        self.feed_until(input, usize::MAX, out)
    }

    /// Like [`feed`](Self::feed), but may leave input unused once `out` has `enough` bytes.
    fn feed_until(&mut self, mut input: &[u8], enough: usize, out: &mut Vec<u8>) -> Result<bool, Damage> {
        loop {
            let (start, taken, given) = (out.len(), self.zlib.total_in(), self.zlib.total_out());
            let room = INFLATE_STEP.min(self.end.min(enough).saturating_sub(start) + 1);
            out.resize(start + room, 0);
            let status = self.zlib.decompress(input, &mut out[start..], FlushDecompress::None);
            out.truncate(start + (self.zlib.total_out() - given) as usize);
            input = &input[(self.zlib.total_in() - taken) as usize..];
            let status = status.map_err(|error| Damage::new("off-page value", "a zlib stream", error))?;
            if out.len() > self.end {
                return Err(Damage::new("off-page value", "the length in its reference", "a longer one"));
            }
            if status == Status::StreamEnd || out.len() < start + room || out.len() >= enough {
                return Ok(status == Status::StreamEnd);
            }
        }
    }
}

fn part(page: &[u8], offset: usize, len: usize) -> Result<&[u8], Damage> {
    page.get(offset..offset + len).ok_or_else(|| {
        let found = format_args!("{len} bytes at {offset}");
        Damage::new("part of an off-page value", "one within its page", found).on(fil::page_no(page))
    })
}
