//! `FSP_SPACE_FLAGS`, in its two layouts.
//!
//! ```text
//! bits   MySQL, and MariaDB with older checksums      bits  MariaDB `full_crc32`
//! 0      newer than Antelope                          0-3   page size, as log2(bytes / 512)
//! 1-4    compressed page size, as log2(bytes / 512)   4     always set
//! 5      long values are stored wholly off-page       5-7   page compression algorithm
//! 6-9    page size, as above; 0 means 16K
//! 10     DATA DIRECTORY
//! 11     general tablespace
//! 12     temporary
//! 13     encrypted (MySQL)
//! 14     has SDI (MySQL 8)
//! 16     page compression (MariaDB)
//! ```

use serde::{Deserialize, Serialize};

use crate::schema::RowFormat;
use crate::zip::BlockSize;
use crate::{Damage, PageNo, PageSize};

const POST_ANTELOPE: u32 = 1;
const ZIP_SIZE_SHIFT: u32 = 1;
const ATOMIC_BLOBS: u32 = 1 << 5;
const PAGE_SIZE_SHIFT: u32 = 6;
const DATA_DIRECTORY: u32 = 1 << 10;
const SHARED: u32 = 1 << 11;
const TEMPORARY: u32 = 1 << 12;
const ENCRYPTED: u32 = 1 << 13;
const SDI: u32 = 1 << 14;
const PAGE_COMPRESSED: u32 = 1 << 16;
const KNOWN_BITS: u32 = 0x7fff | PAGE_COMPRESSED;

const FULL_CRC32: u32 = 1 << 4;
const FULL_CRC32_ALGORITHM_SHIFT: u32 = 5;
const FULL_CRC32_KNOWN_BITS: u32 = 0xff;

const SIZE_MASK: u32 = 0xf;
const SIZE_UNIT: usize = 512;

/// The flags of a tablespace, known to name possible page sizes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct SpaceFlags(u32);

fn size_code(bytes: usize) -> u32 {
    (bytes / SIZE_UNIT).ilog2()
}

impl SpaceFlags {
    pub fn system(page_size: PageSize) -> Self {
        let code = if page_size == PageSize::DEFAULT { 0 } else { size_code(page_size.bytes()) };
        Self(code << PAGE_SIZE_SHIFT)
    }

    pub fn general(page_size: PageSize) -> Self {
        Self(Self::system(page_size).0 | SHARED)
    }

    pub fn temporary(page_size: PageSize) -> Self {
        Self(Self::system(page_size).0 | TEMPORARY)
    }

    /// `Compressed` gets InnoDB's default block size, half a page.
    pub fn file_per_table(page_size: PageSize, row_format: RowFormat) -> Self {
        let format = match row_format {
            RowFormat::Redundant | RowFormat::Compact => 0,
            RowFormat::Dynamic => POST_ANTELOPE | ATOMIC_BLOBS,
            RowFormat::Compressed => {
                let block = (page_size.bytes() / 2).min(PageSize::DEFAULT.bytes());
                POST_ANTELOPE | ATOMIC_BLOBS | size_code(block) << ZIP_SIZE_SHIFT
            }
        };
        Self(Self::system(page_size).0 | format)
    }

    /// For a file-per-table tablespace that is made outside the data directory.
    #[must_use]
    pub fn with_data_directory(self, is_external: bool) -> Self {
        Self(self.0 & !DATA_DIRECTORY | if is_external { DATA_DIRECTORY } else { 0 })
    }

    /// With a size, which must suit the page size, the tablespace is for compressed tables of that size.
    #[must_use]
    pub fn with_block_size(self, block_size: Option<BlockSize>) -> Self {
        let Some(size) = block_size else { return self };
        assert!(size.suits(self.page_size()), "the caller checked the block size");
        let others = self.0 & !(SIZE_MASK << ZIP_SIZE_SHIFT);
        Self(others | POST_ANTELOPE | ATOMIC_BLOBS | size_code(size.bytes()) << ZIP_SIZE_SHIFT)
    }

    pub fn from_bits(bits: u32) -> Result<Self, Damage> {
        let flags = Self(bits);
        let known = if flags.is_full_crc32() { FULL_CRC32_KNOWN_BITS } else { KNOWN_BITS };
        let largest_zip = flags.page_bytes().min(PageSize::DEFAULT.bytes());
        if bits & !known != 0
            || PageSize::new(flags.page_bytes()).is_none()
            || flags.zip_size().is_some_and(|zip| zip > largest_zip)
        {
            let found = format_args!("{bits:#x}");
            return Err(Damage::new("tablespace flags", "those of MySQL or MariaDB", found).on(PageNo(0)));
        }
        Ok(flags)
    }

    pub fn bits(self) -> u32 {
        self.0
    }

    fn page_bytes(self) -> usize {
        if self.is_full_crc32() {
            return SIZE_UNIT << (self.0 & SIZE_MASK);
        }
        match self.0 >> PAGE_SIZE_SHIFT & SIZE_MASK {
            0 => PageSize::DEFAULT.bytes(),
            code => SIZE_UNIT << code,
        }
    }

    fn has(self, bit: u32) -> bool {
        !self.is_full_crc32() && self.0 & bit != 0
    }

    /// The size of a page in memory.
    pub fn page_size(self) -> PageSize {
        PageSize::new(self.page_bytes()).expect("every constructor checks the page size")
    }

    /// `KEY_BLOCK_SIZE` in bytes, for `ROW_FORMAT=COMPRESSED`.
    pub fn zip_size(self) -> Option<usize> {
        let code = self.0 >> ZIP_SIZE_SHIFT & SIZE_MASK;
        (!self.is_full_crc32() && code != 0).then_some(SIZE_UNIT << code)
    }

    pub fn block_size(self) -> Option<BlockSize> {
        self.zip_size().and_then(BlockSize::new)
    }

    /// The size of a page in the file.
    pub fn physical_size(self) -> usize {
        self.zip_size().unwrap_or(self.page_bytes())
    }

    pub fn is_full_crc32(self) -> bool {
        self.0 & FULL_CRC32 != 0
    }

    /// DYNAMIC or COMPRESSED. General, system and `full_crc32` tablespaces do not tell.
    pub fn has_atomic_blobs(self) -> bool {
        self.has(ATOMIC_BLOBS)
    }

    pub fn has_data_directory(self) -> bool {
        self.has(DATA_DIRECTORY)
    }

    pub fn is_general(self) -> bool {
        self.has(SHARED)
    }

    pub fn is_temporary(self) -> bool {
        self.has(TEMPORARY)
    }

    /// MySQL's encryption. MariaDB marks its own on each page instead.
    pub fn is_encrypted(self) -> bool {
        self.has(ENCRYPTED)
    }

    pub fn has_sdi(self) -> bool {
        self.has(SDI)
    }

    /// MariaDB's `PAGE_COMPRESSED`. MySQL's page compression does not show in the flags.
    pub fn is_page_compressed(self) -> bool {
        self.has(PAGE_COMPRESSED) || self.compression_algorithm().is_some()
    }

    /// For `full_crc32`: 1 zlib, 2 LZ4, 3 LZO, 4 LZMA, 5 bzip2, 6 Snappy.
    pub fn compression_algorithm(self) -> Option<u8> {
        let algorithm = (self.0 >> FULL_CRC32_ALGORITHM_SHIFT & 7) as u8;
        (self.is_full_crc32() && algorithm != 0).then_some(algorithm)
    }
}

impl TryFrom<u32> for SpaceFlags {
    type Error = Damage;

    fn try_from(bits: u32) -> Result<Self, Damage> {
        Self::from_bits(bits)
    }
}

impl From<SpaceFlags> for u32 {
    fn from(flags: SpaceFlags) -> u32 {
        flags.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_match_those_of_real_files() {
        assert_eq!(SpaceFlags::file_per_table(PageSize::DEFAULT, RowFormat::Dynamic).bits(), 0x21);
        assert_eq!(SpaceFlags::file_per_table(PageSize::DEFAULT, RowFormat::Compressed).bits(), 0x29);
        assert_eq!(SpaceFlags::file_per_table(PageSize::ALL[0], RowFormat::Compact).bits(), 0xc0);
        assert_eq!(SpaceFlags::general(PageSize::DEFAULT).bits(), 0x800);
        assert_eq!(
            SpaceFlags::general(PageSize::DEFAULT).with_block_size(BlockSize::new(2048)).bits(),
            0x825
        );

        let mysql = SpaceFlags::from_bits(0x4029).unwrap();
        assert!(mysql.has_sdi() && !mysql.is_full_crc32());
        assert_eq!((mysql.page_size(), mysql.physical_size()), (PageSize::DEFAULT, 8192));
        let mariadb = SpaceFlags::from_bits(0x35).unwrap();
        assert!(mariadb.is_full_crc32() && !mariadb.has_atomic_blobs());
        assert_eq!((mariadb.physical_size(), mariadb.compression_algorithm()), (16384, Some(1)));
    }

    #[test]
    fn impossible_sizes_and_unknown_bits_are_refused() {
        for bits in [0x10, 0x18, 0x2d, 0x40, 0xe9, 0x200, 0x115, 0x8000, u32::MAX] {
            assert!(SpaceFlags::from_bits(bits).is_err(), "{bits:#x}");
        }
    }
}
