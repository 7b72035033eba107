//! Transparent page compression: a page of any type, compressed whole and followed by a hole.
//!
//! ```text
//! MySQL, type 14          26 version   27 algorithm   28 original type   30 original length
//!                         32 stored length   38 the page from its byte 38 on
//! MariaDB, type 34354     26 algorithm (8 bytes)   38 stored length   40 the whole page
//! MariaDB, full_crc32     24 0x8000 + stored size / 256   26 the whole page
//!                         size - 5  low byte of the exact size (not with zlib)   size - 4  CRC-32C
//! ```
//!
//! With `full_crc32` the algorithm is in the tablespace's flags.

use flate2::{Decompress, FlushDecompress, Status};

use crate::fil::{self, HEADER_LEN, TYPE_OFFSET};
use crate::{Damage, ReadBytes};

const MYSQL_TYPE: u16 = 14;
const MYSQL_ALGORITHM_OFFSET: usize = 27;
const MYSQL_ORIGINAL_TYPE_OFFSET: usize = 28;
const MYSQL_ORIGINAL_LEN_OFFSET: usize = 30;
const MYSQL_STORED_LEN_OFFSET: usize = 32;

const MARIADB_TYPE: u16 = 34354;
const MARIADB_ALGORITHM_OFFSET: usize = 33;
const MARIADB_STORED_LEN_OFFSET: usize = 38;
const MARIADB_DATA_OFFSET: usize = 40;

const FULL_CRC32_MARKER: u16 = 0x8000;
const FULL_CRC32_DATA_OFFSET: usize = 26;

const ZLIB: u8 = 1;
const LZ4: u8 = 2;

/// Why a compressed page was not expanded.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Damage(#[from] Damage),
    #[error("page compression with {0}")]
    Unsupported(&'static str),
}

/// Whether `page` is stored compressed. `full_crc32` is the format of its tablespace.
pub fn is_compressed(page: &[u8], full_crc32: bool) -> bool {
    let page_type = fil::page_type(page).0;
    if full_crc32 {
        page_type & FULL_CRC32_MARKER != 0
    } else {
        matches!(page_type, MYSQL_TYPE | MARIADB_TYPE)
    }
}

/// Whether `page` is compressed in MariaDB's format from before `full_crc32`.
pub fn is_mariadb(page: &[u8]) -> bool {
    fil::page_type(page).0 == MARIADB_TYPE
}

/// Restores the page that was compressed. In MySQL's format it has a checksum, for the caller to verify.
///
/// `full_crc32_algorithm` is given for a tablespace of that format, from its flags; zero if they are lost.
pub fn expand(stored: &[u8], full_crc32_algorithm: Option<u8>, page: &mut [u8]) -> Result<(), Error> {
    let part = |start: usize, end: usize| {
        let found =
            || Damage::new("length of a compressed page", "less than a page", end).on(fil::page_no(stored));
        stored.get(start..end).ok_or_else(found)
    };
    let page_type = fil::page_type(stored).0;
    let (algorithm, data, target) = if let Some(algorithm) = full_crc32_algorithm {
        let size = usize::from(page_type & !FULL_CRC32_MARKER) << 8;
        let data = part(FULL_CRC32_DATA_OFFSET, size)?;
        let algorithm = if algorithm == 0 { guess_algorithm(data) } else { algorithm };
        let padding = if algorithm == ZLIB { 0 } else { 5 + usize::from(stored[size - 5].wrapping_neg()) };
        (algorithm, part(FULL_CRC32_DATA_OFFSET, size.saturating_sub(padding))?, page)
    } else if page_type == MYSQL_TYPE {
        let original_len = usize::from(stored.u16_at(MYSQL_ORIGINAL_LEN_OFFSET));
        if HEADER_LEN + original_len != page.len() {
            return Err(
                Damage::new("length before compression", page.len() - HEADER_LEN, original_len).into()
            );
        }
        let (header, body) = page.split_at_mut(HEADER_LEN);
        header.copy_from_slice(&stored[..HEADER_LEN]);
        header.copy_within(MYSQL_ORIGINAL_TYPE_OFFSET..MYSQL_ORIGINAL_LEN_OFFSET, TYPE_OFFSET);
        header[fil::FLUSH_LSN_OFFSET..fil::SPACE_ID_OFFSET].fill(0);
        let len = usize::from(stored.u16_at(MYSQL_STORED_LEN_OFFSET));
        (stored[MYSQL_ALGORITHM_OFFSET], part(HEADER_LEN, HEADER_LEN + len)?, body)
    } else {
        let len = usize::from(stored.u16_at(MARIADB_STORED_LEN_OFFSET));
        (stored[MARIADB_ALGORITHM_OFFSET], part(MARIADB_DATA_OFFSET, MARIADB_DATA_OFFSET + len)?, page)
    };
    let is_whole = match algorithm {
        ZLIB => {
            let mut zlib = Decompress::new(true);
            let status = zlib.decompress(data, target, FlushDecompress::Finish);
            matches!(status, Ok(Status::StreamEnd)) && zlib.total_out() == target.len() as u64
        }
        LZ4 => lz4_flex::block::decompress_into(data, target).is_ok_and(|len| len == target.len()),
        3 => return Err(Error::Unsupported("LZO")),
        4 => return Err(Error::Unsupported("LZMA")),
        5 => return Err(Error::Unsupported("bzip2")),
        6 => return Err(Error::Unsupported("Snappy")),
        _ => false,
    };
    if is_whole {
        return Ok(());
    }
    Err(Damage::new("compressed page", "data that expands to one page", "other data")
        .on(fil::page_no(stored))
        .into())
}

/// A zlib stream opens with the method 8 and two bytes that are a multiple of 31.
fn guess_algorithm(data: &[u8]) -> u8 {
    if data[0] & 0x0f == 8 && data.u16_at(0).is_multiple_of(31) { ZLIB } else { LZ4 }
}
