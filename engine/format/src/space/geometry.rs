//! The sizes and positions that follow from a tablespace's page sizes.

use super::{SpaceFlags, extent, header, inode};
use crate::{FileAddress, PageNo};

/// Extents follow the page size in memory; what fits on a page follows the size in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    physical_size: u32,
    extent_pages: u32,
}

impl Geometry {
    pub fn new(flags: SpaceFlags) -> Self {
        Self { physical_size: flags.physical_size() as u32, extent_pages: flags.page_size().extent_pages() }
    }

    pub fn physical_size(self) -> usize {
        self.physical_size as usize
    }

    pub fn extent_pages(self) -> u32 {
        self.extent_pages
    }

    /// The page that holds the descriptor of `page`.
    pub fn descriptor_page(self, page: PageNo) -> PageNo {
        PageNo(page.0 - page.0 % self.physical_size)
    }

    /// Whether `page` is a descriptor page or the insert-buffer bitmap after one.
    pub fn is_bookkeeping(self, page: PageNo) -> bool {
        page.0 % self.physical_size < extent::BOOKKEEPING_PAGES
    }

    /// Where the encryption information and the SDI root follow the descriptors on page 0.
    pub fn descriptors_end(self) -> usize {
        header::END + (self.physical_size / self.extent_pages) as usize * self.descriptor_len()
    }

    pub(super) fn bitmap_len(self) -> usize {
        (self.extent_pages / extent::PAGES_PER_BITMAP_BYTE) as usize
    }

    fn descriptor_len(self) -> usize {
        extent::BITMAP_OFFSET + self.bitmap_len()
    }

    pub(super) fn descriptor_of(self, page: PageNo) -> FileAddress {
        let index = (page.0 % self.physical_size / self.extent_pages) as usize;
        let offset = (header::END + index * self.descriptor_len()) as u16;
        FileAddress { page: self.descriptor_page(page), offset }
    }

    /// The first page of the extent whose list node is at `node`, if one is there.
    pub(super) fn extent_at(self, node: FileAddress) -> Option<PageNo> {
        let relative = usize::from(node.offset).checked_sub(header::END + extent::NODE_OFFSET)?;
        let pages_before = (relative / self.descriptor_len()) as u32 * self.extent_pages;
        let valid = node.page.0.is_multiple_of(self.physical_size)
            && relative.is_multiple_of(self.descriptor_len())
            && pages_before < self.physical_size;
        valid.then(|| PageNo(node.page.0 + pages_before))
    }

    pub(super) fn fragment_slots(self) -> usize {
        self.extent_pages as usize / 2
    }

    pub(super) fn inode_len(self) -> usize {
        inode::FRAGMENTS_OFFSET + self.fragment_slots() * inode::FRAGMENT_SLOT_LEN
    }

    /// The offsets of the inodes on an inode page.
    pub(super) fn inode_offsets(self) -> impl Iterator<Item = usize> {
        let count = (self.physical_size() - inode::ARRAY_OFFSET - inode::PAGE_RESERVE) / self.inode_len();
        (0..count).map(move |index| inode::ARRAY_OFFSET + index * self.inode_len())
    }
}
