//! Bundles: the pages of a tablespace, taken `innodb_page_size` bytes at a time.
//!
//! A compressed page can be smaller than a disk sector, so writing it alone would put its neighbours at risk.
//! The engine therefore reads, logs and writes whole bundles. Every page of a written bundle is sealed, the
//! unused ones too, and all carry one LSN: that is how a torn write shows. Without compression, a bundle is
//! one page.

use std::ops::Range;

use super::identify::zip_crc32;
use crate::fil::{self, CHECKSUM_OFFSET, LSN_OFFSET};
use crate::space::Header;
use crate::zip::BlockSize;
use crate::{Damage, Lsn, PageId, PageMut, PageNo, PageSize, ReadBytes};

/// How one tablespace's pages fall into bundles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bundles {
    page_size: PageSize,
    block_size: Option<BlockSize>,
}

/// Makes one compressed page ready for the disk.
fn seal_compressed(page: &mut [u8], lsn: Lsn) {
    let checksum = zip_crc32(page);
    let mut page = PageMut::new(page);
    page.set_u64(LSN_OFFSET, lsn.0);
    page.set_u32(CHECKSUM_OFFSET, checksum);
}

/// Checks that `page` is what [`seal_compressed`] made, and that it was read from the right place.
fn verify_compressed(page: &[u8], id: PageId) -> Result<(), Damage> {
    super::expect_fields(page, id, [("checksum", zip_crc32(page), page.u32_at(CHECKSUM_OFFSET))])
}

impl Bundles {
    #[inline]
    pub fn new(page_size: PageSize, block_size: Option<BlockSize>) -> Self {
        Self { page_size, block_size }
    }

    /// What the first page of the bundle `id` suggests, if it is one of compressed pages.
    pub(super) fn guess(bytes: &[u8], id: PageId) -> Option<Self> {
        let page_size = PageSize::new(bytes.len())?;
        let block_size = match id.page {
            PageNo(0) => Header::parse(bytes).ok()?.flags.block_size(),
            _ => BlockSize::allowed(page_size).find(|&size| {
                let count = Self::new(page_size, Some(size)).pages_in_each();
                id.page.0.checked_mul(count) == Some(fil::page_no(bytes).0)
                    && (count > 1 || verify_compressed(bytes, id).is_ok())
            }),
        };
        block_size.filter(|size| size.suits(page_size)).map(|size| Self::new(page_size, Some(size)))
    }

    pub fn page_size(self) -> PageSize {
        self.page_size
    }

    #[inline]
    pub fn block_size(self) -> Option<BlockSize> {
        self.block_size
    }

    /// The size of a page in the file.
    #[inline]
    pub fn physical_size(self) -> usize {
        self.block_size.map_or(self.page_size.bytes(), BlockSize::bytes)
    }

    /// The size in the file of `pages` pages.
    pub fn bytes_of(self, pages: u32) -> u64 {
        u64::from(pages) * self.physical_size() as u64
    }

    #[inline]
    pub fn pages_in_each(self) -> u32 {
        1 << (self.page_size.bytes().trailing_zeros() - self.physical_size().trailing_zeros())
    }

    /// The number of the bundle that has `page`.
    #[inline]
    pub fn holding(self, page: PageNo) -> PageNo {
        PageNo(page.0 / self.pages_in_each())
    }

    /// How many bundles the first `size_pages` pages take.
    pub fn needed_for(self, size_pages: u32) -> u32 {
        size_pages.div_ceil(self.pages_in_each())
    }

    pub fn pages_of(self, bundle: PageNo) -> impl Iterator<Item = PageNo> + use<> {
        let count = self.pages_in_each();
        (0..count).map(move |position| PageNo(bundle.0.wrapping_mul(count) + position))
    }

    /// Where `page` is in its bundle.
    #[inline]
    pub fn range_of(self, page: PageNo) -> Range<usize> {
        let start = (page.0 % self.pages_in_each()) as usize * self.physical_size();
        start..start + self.physical_size()
    }

    /// Makes the bundle `id` ready for the disk.
    pub fn seal(self, bytes: &mut [u8], id: PageId, lsn: Lsn) {
        let pages = self.pages_of(id.page).zip(bytes.chunks_exact_mut(self.physical_size()));
        for (number, page) in pages {
            let id = PageId::new(id.space, number);
            if self.block_size.is_some() && fil::page_type(page) == fil::PageType::ALLOCATED {
                fil::init(&mut PageMut::new(page), id, fil::PageType::ALLOCATED);
            }
            assert_eq!(fil::page_id(page), id, "a page knows its own place");
            self.seal_page(page, lsn);
        }
    }

    /// Makes a single page ready for the disk.
    pub fn seal_page(self, page: &mut [u8], lsn: Lsn) {
        if self.block_size.is_some() { seal_compressed(page, lsn) } else { super::seal(page, lsn) }
    }

    /// Checks what [`seal_page`](Self::seal_page) made.
    pub fn verify_page(self, page: &[u8], id: PageId) -> Result<(), Damage> {
        if self.block_size.is_some() { verify_compressed(page, id) } else { super::verify_plain(page, id) }
    }

    /// Checks what [`seal`](Self::seal) made.
    pub fn verify(self, bytes: &[u8], id: PageId) -> Result<(), Damage> {
        for (number, page) in self.pages_of(id.page).zip(bytes.chunks_exact(self.physical_size())) {
            self.verify_page(page, PageId::new(id.space, number))?;
            if fil::lsn(page) != fil::lsn(bytes) {
                let what = "LSN of pages that were written together (a torn write)";
                return Err(Damage::new(what, fil::lsn(bytes), fil::lsn(page)).on(number));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SpaceId;
    use crate::checksum::verify_sealed;

    #[test]
    fn a_bundle_is_recognised_and_every_tear_in_it_is_found() {
        let id = PageId::new(SpaceId(7), PageNo(3));
        for block_size in BlockSize::ALL {
            let bundles = Bundles::new(PageSize::DEFAULT, Some(block_size));
            let sealed = |byte: u8| {
                let mut bytes = vec![0; 16384];
                bytes[600..700].fill(byte);
                bundles.seal(&mut bytes, id, Lsn(byte.into()));
                bytes
            };
            let (old, new) = (sealed(1), sealed(2));
            assert_eq!(verify_sealed(&new, id), Ok(()));
            assert!(verify_sealed(&new, PageId::new(id.space, PageNo(5))).is_err());
            for cut in (512..16384).step_by(512) {
                for rest in [&old[cut..], &vec![0; 16384 - cut]] {
                    let torn = [&new[..cut], rest].concat();
                    assert_eq!(verify_sealed(&torn, id).is_ok(), torn == new, "{block_size} at {cut}");
                }
            }
        }
    }
}
