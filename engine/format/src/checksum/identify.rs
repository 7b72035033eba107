//! Every checksum that MySQL and MariaDB have written. One file can mix several.
//!
//! ```text
//! algorithm    bytes 0..4                          bytes -8..-4                bytes -4..
//! crc32        CRC-32C of 4..26 ^ that of 38..-8   the same                    low half of the LSN
//! innodb       fold of 4..26 + that of 38..-8      fold of 0..26               low half of the LSN
//! none         0xDEADBEEF                          0xDEADBEEF                  low half of the LSN
//! full_crc32   encryption key version              low half of the LSN         CRC-32C of all before it
//! ```
//!
//! Pages of `ROW_FORMAT=COMPRESSED` have no trailer. Their checksum covers 4..16, 24..26 and 34 to the end.

use std::fmt;
use std::ops::Range;

use serde::Serialize;

use super::{crc32, crc32c};
use crate::fil::{
    self, CHECKSUM_OFFSET, FLUSH_LSN_OFFSET, HEADER_LEN, LSN_OFFSET, PAGE_NO_OFFSET, SPACE_ID_OFFSET,
    TRAILER_LEN, TYPE_OFFSET,
};
use crate::space::SpaceFlags;
use crate::{Damage, PageMut, ReadBytes};

const NO_CHECKSUM: u32 = 0xdead_beef;
const CHECKSUM_LEN: usize = 4;

/// In a `full_crc32` page's type, this bit says that the others give its compressed length.
const FULL_CRC32_COMPRESSED: u16 = 1 << 15;
const FULL_CRC32_LEN_UNIT: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Algorithm {
    Crc32,
    /// What MySQL 5.6 computed on big-endian machines.
    Crc32BigEndian,
    Innodb,
    None,
    FullCrc32,
    ZipCrc32,
    ZipCrc32BigEndian,
    /// What `innodb` means for compressed pages.
    ZipAdler32,
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Crc32 => "crc32",
            Self::Crc32BigEndian => "crc32_big_endian",
            Self::Innodb => "innodb",
            Self::None => "none",
            Self::FullCrc32 => "full_crc32",
            Self::ZipCrc32 => "zip_crc32",
            Self::ZipCrc32BigEndian => "zip_crc32_big_endian",
            Self::ZipAdler32 => "zip_adler32",
        })
    }
}

/// Whether a page was never written. It has no checksum then.
pub fn is_blank(page: &[u8]) -> bool {
    page.chunks(64).all(|chunk| chunk.iter().fold(0, |any, byte| any | byte) == 0)
}

/// Finds the algorithm under which a page of `flags.physical_size()` bytes is intact.
///
/// Page compression other than `full_crc32`'s wraps a page that has a checksum of its own: unwrap it first.
/// A blank page is damage here, so ask [`is_blank`] where one is allowed. The caller adds the page number.
pub fn identify(page: &[u8], flags: SpaceFlags) -> Result<Algorithm, Damage> {
    if is_blank(page) {
        Err(Damage::new("page", "one in use", "a blank one"))
    } else if flags.is_full_crc32() {
        identify_full_crc32(page, flags)
    } else if flags.zip_size().is_some() {
        identify_zip(page)
    } else {
        identify_classic(page)
    }
}

/// Gives a page that was changed a valid checksum of the kind that is usual for `flags`.
pub fn restamp(page: &mut [u8], flags: SpaceFlags) {
    if flags.is_full_crc32() {
        let end = full_crc32_len(page, flags).unwrap_or(page.len()) - CHECKSUM_LEN;
        let checksum = crc32c(&page[..end]);
        PageMut::new(page).set_u32(end, checksum);
    } else if flags.zip_size().is_some() {
        let checksum = zip_crc32(page);
        PageMut::new(page).set_u32(CHECKSUM_OFFSET, checksum);
    } else {
        super::seal(page, fil::lsn(page));
    }
}

fn mismatch(what: &str, expected: u32, found: u32) -> Damage {
    Damage::new(what, format_args!("{expected:#010x}"), format_args!("{found:#010x}"))
}

fn expect_lsn_at(page: &[u8], offset: usize) -> Result<(), Damage> {
    let (expected, found) = (fil::lsn(page).0 as u32, page.u32_at(offset));
    if expected == found {
        Ok(())
    } else {
        Err(mismatch("LSN in the trailer (a torn write)", expected, found))
    }
}

fn identify_classic(page: &[u8]) -> Result<Algorithm, Damage> {
    let trailer = page.len() - TRAILER_LEN;
    expect_lsn_at(page, trailer + CHECKSUM_LEN)?;
    let (stored, repeated) = (page.u32_at(CHECKSUM_OFFSET), page.u32_at(trailer));
    let covered = [PAGE_NO_OFFSET..FLUSH_LSN_OFFSET, HEADER_LEN..trailer];
    let crc32 = crc32(page);
    if stored == repeated {
        if stored == crc32 {
            return Ok(Algorithm::Crc32);
        } else if stored == NO_CHECKSUM {
            return Ok(Algorithm::None);
        } else if stored == big_endian_crc32(page, &covered) {
            return Ok(Algorithm::Crc32BigEndian);
        }
    }
    let innodb = covered.into_iter().fold(0u32, |sum, range| sum.wrapping_add(fold(&page[range])));
    let header_fold = fold(&page[..FLUSH_LSN_OFFSET]);
    match (stored == innodb, repeated == header_fold) {
        (true, true) => Ok(Algorithm::Innodb),
        (true, false) => Err(mismatch("checksum in the trailer", header_fold, repeated)),
        (false, true) => Err(mismatch("checksum", innodb, stored)),
        (false, false) if stored == crc32 => Err(mismatch("checksum in the trailer", crc32, repeated)),
        (false, false) => Err(mismatch("checksum", crc32, stored)),
    }
}

/// The bytes that the checksum of a `full_crc32` page closes.
fn full_crc32_len(page: &[u8], flags: SpaceFlags) -> Result<usize, Damage> {
    let page_type = page.u16_at(TYPE_OFFSET);
    if !flags.is_page_compressed() || page_type & FULL_CRC32_COMPRESSED == 0 {
        return Ok(page.len());
    }
    let len = usize::from(page_type & !FULL_CRC32_COMPRESSED) * FULL_CRC32_LEN_UNIT;
    if len == 0 || len >= page.len() {
        return Err(Damage::new(
            "length of a compressed page",
            format_args!("less than {}", page.len()),
            len,
        ));
    }
    Ok(len)
}

fn identify_full_crc32(page: &[u8], flags: SpaceFlags) -> Result<Algorithm, Damage> {
    let len = full_crc32_len(page, flags)?;
    let (expected, found) = (crc32c(&page[..len - CHECKSUM_LEN]), page.u32_at(len - CHECKSUM_LEN));
    if expected != found {
        return Err(mismatch("checksum", expected, found));
    }
    let encrypted = page.u32_at(CHECKSUM_OFFSET) != 0;
    if len == page.len() && !encrypted {
        expect_lsn_at(page, len - TRAILER_LEN)?;
    }
    Ok(Algorithm::FullCrc32)
}

fn zip_ranges(page: &[u8]) -> [Range<usize>; 3] {
    [PAGE_NO_OFFSET..LSN_OFFSET, TYPE_OFFSET..FLUSH_LSN_OFFSET, SPACE_ID_OFFSET..page.len()]
}

pub(super) fn zip_crc32(page: &[u8]) -> u32 {
    zip_ranges(page).into_iter().fold(0, |sum, range| sum ^ crc32c(&page[range]))
}

fn identify_zip(page: &[u8]) -> Result<Algorithm, Damage> {
    let (stored, crc32) = (page.u32_at(CHECKSUM_OFFSET), zip_crc32(page));
    if stored == crc32 {
        Ok(Algorithm::ZipCrc32)
    } else if stored == NO_CHECKSUM {
        Ok(Algorithm::None)
    } else if stored == zip_adler32(page) {
        Ok(Algorithm::ZipAdler32)
    } else if stored == big_endian_crc32(page, &zip_ranges(page)) {
        Ok(Algorithm::ZipCrc32BigEndian)
    } else {
        Err(mismatch("checksum", crc32, stored))
    }
}

/// Adler-32, but started from 0 where the standard starts from 1. 64 bits hold the sums of any page.
fn zip_adler32(page: &[u8]) -> u32 {
    const MODULUS: u64 = 65521;
    let bytes = zip_ranges(page).into_iter().flat_map(|range| &page[range]);
    let (low, high) = bytes.fold((0, 0), |(low, high), &byte| {
        let low = low + u64::from(byte);
        (low, high + low)
    });
    (((high % MODULUS) << 16) | (low % MODULUS)) as u32
}

/// Big-endian servers fed each aligned 8-byte word to the CRC in reverse.
fn big_endian_crc32(page: &[u8], ranges: &[Range<usize>]) -> u32 {
    const WORD: usize = 8;
    ranges.iter().fold(0, |sum, range| {
        let mut bytes = page[range.clone()].to_vec();
        let unaligned = (range.start.next_multiple_of(WORD) - range.start).min(bytes.len());
        bytes[unaligned..].chunks_exact_mut(WORD).for_each(<[u8]>::reverse);
        sum ^ crc32c(&bytes)
    })
}

/// The hash of the `innodb` algorithm.
fn fold(bytes: &[u8]) -> u32 {
    const INNER_MASK: u32 = 1_653_893_711;
    const OUTER_MASK: u32 = 1_463_735_687;
    bytes.iter().map(|&byte| u32::from(byte)).fold(0, |hash, byte| {
        (((hash ^ byte ^ INNER_MASK) << 8).wrapping_add(hash) ^ OUTER_MASK).wrapping_add(byte)
    })
}
