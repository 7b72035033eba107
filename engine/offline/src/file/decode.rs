//! From a page as the file holds it to a verified page as the format code expects it.

use ringspace_format::checksum::{self, Algorithm};
use ringspace_format::fil::{self, PageType};
use ringspace_format::{Damage, PageNo, ReadBytes, SpaceId, page_compression, zip};

use super::{Error, Format};

pub(crate) const SDI_TYPE: PageType = PageType(17853);
pub(crate) const RTREE_TYPE: PageType = PageType(17854);
const INSTANT_ROOT_TYPE: PageType = PageType(18);
/// MySQL's three types of encrypted page, and MariaDB's for one that is compressed as well.
const ENCRYPTED_TYPES: [u16; 4] = [15, 16, 17, 37401];
/// MySQL's SDI overflow pages share their type with MariaDB's instant roots. They have a part's length at
/// byte 38, where an index page has its number of slots, which is at least two.
const SLOTS_OFFSET: usize = ringspace_format::index_page::SLOTS_OFFSET;

/// Whether an uncompressed page is part of a B+tree or an R-tree.
pub fn is_tree_page(page: &[u8]) -> bool {
    match fil::page_type(page) {
        PageType::INDEX | SDI_TYPE | RTREE_TYPE => true,
        INSTANT_ROOT_TYPE => page.u16_at(SLOTS_OFFSET) != 0,
        _ => false,
    }
}

/// A page that is intact and was read from the right place.
#[derive(Debug)]
#[non_exhaustive]
pub struct Decoded<'a> {
    pub algorithm: Algorithm,
    /// The page with its compression undone, if it had any. An index page of `ROW_FORMAT=COMPRESSED` grows
    /// to the logical page size; other pages keep their physical size.
    pub expanded: Option<&'a [u8]>,
    /// Whether the page was stored with transparent page compression.
    pub page_compressed: bool,
}

/// Verifies and expands the pages of one tablespace, on one thread.
pub struct Decoder {
    format: Format,
    expander: Option<Box<zip::Expander>>,
    page: Vec<u8>,
}

impl Decoder {
    pub(super) fn new(format: Format) -> Self {
        Self { format, expander: None, page: Vec::new() }
    }

    /// Like [`Self::decode`], but leaves the records of `ROW_FORMAT=COMPRESSED` as they are.
    pub fn verify(&mut self, number: PageNo, stored: &[u8]) -> Result<Decoded<'_>, Error> {
        self.unwrap(number, stored).map_err(|error| match error {
            Error::Damage(damage) => damage.on(number).into(),
            other => other,
        })
    }

    /// A blank page is damage here: ask [`checksum::is_blank`] first where one is allowed.
    pub fn decode(&mut self, number: PageNo, stored: &[u8]) -> Result<Decoded<'_>, Error> {
        let flags = self.format.flags;
        if flags.zip_size().is_none() || !is_tree_page(stored) {
            return self.verify(number, stored);
        }
        let algorithm = self.verify(number, stored)?.algorithm;
        self.page.resize(flags.page_size().bytes(), 0);
        self.expander.get_or_insert_default().expand(stored, &mut self.page)?;
        Ok(Decoded { algorithm, expanded: Some(&self.page), page_compressed: false })
    }

    fn unwrap(&mut self, number: PageNo, stored: &[u8]) -> Result<Decoded<'_>, Error> {
        let Format { flags, space, is_inferred, has_crypt_record } = self.format;
        let full_crc32 = flags.is_full_crc32();
        let page_compressed =
            flags.zip_size().is_none() && page_compression::is_compressed(stored, full_crc32);
        // With full_crc32 the checksum is outside the compression and the encryption; otherwise inside.
        let outer = full_crc32.then(|| checksum::identify(stored, flags)).transpose()?;
        if full_crc32 && stored.u32_at(fil::CHECKSUM_OFFSET) != 0 && (has_crypt_record || is_inferred) {
            return Err(Error::encrypted());
        }
        if page_compressed {
            let algorithm = flags.compression_algorithm().filter(|_| !is_inferred).unwrap_or(0);
            self.page.resize(stored.len(), 0);
            page_compression::expand(stored, full_crc32.then_some(algorithm), &mut self.page)?;
        }
        let page = if page_compressed { &self.page } else { stored };
        let algorithm = match outer.map_or_else(|| checksum::identify(page, flags), Ok) {
            Ok(algorithm) => algorithm,
            // MariaDB gives the page that it compresses no checksum; only the compression can show damage.
            Err(_) if page_compressed && page_compression::is_mariadb(stored) => Algorithm::None,
            Err(_) if has_crypt_record && looks_encrypted(stored) => return Err(Error::encrypted()),
            Err(damage) => return Err(damage.into()),
        };
        if fil::page_no(page) != number {
            return Err(Damage::new("page number", number, fil::page_no(page)).into());
        }
        // Servers before 4.1 kept something else there, and a system tablespace can be that old.
        if fil::space_id(page) != space && space != SpaceId::SYSTEM {
            return Err(Damage::new("space id", space, fil::space_id(page)).into());
        }
        Ok(Decoded { algorithm, expanded: page_compressed.then_some(&self.page), page_compressed })
    }
}

fn looks_encrypted(stored: &[u8]) -> bool {
    let key_version = stored.u32_at(fil::FLUSH_LSN_OFFSET);
    key_version != 0 || has_encrypted_type(stored)
}

pub(super) fn has_encrypted_type(stored: &[u8]) -> bool {
    ENCRYPTED_TYPES.contains(&fil::page_type(stored).0)
}
