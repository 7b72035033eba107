//! The pages of one tablespace, as the multi-page algorithms see them.

use crate::checksum::Bundles;
use crate::fil::{self, PageType};
use crate::zip::BlockSize;
use crate::{Damage, Lsn, PageId, PageMut, PageNo, PageSize, SpaceId};

/// Read access to one tablespace.
///
/// Any call may fail. The engine fails one when a page is not in memory, takes back every change made so
/// far, loads the page and runs the whole step again. An algorithm therefore only passes errors up; it never
/// cleans up after one, and keeps no state that a repeated run would corrupt.
pub trait ReadPages {
    type Error: From<Damage>;

    fn space_id(&self) -> SpaceId;

    fn page_size(&self) -> PageSize;

    /// In a compressed tablespace, an index page comes expanded and any other at its size in the file.
    fn read(&mut self, page: PageNo) -> Result<&[u8], Self::Error>;
}

/// Write access to one tablespace.
pub trait Pages: ReadPages {
    /// Of a compressed index page, this gives only the header.
    fn edit(&mut self, page: PageNo) -> Result<PageMut<'_>, Self::Error>;

    /// A compressed index page, expanded and as it is stored. The caller keeps the two in step.
    fn edit_compressed(&mut self, page: PageNo) -> Result<(PageMut<'_>, PageMut<'_>), Self::Error> {
        Err(Damage::new("page", "a compressed index page", "another").on(page).into())
    }

    /// Starts a page afresh without reading it: all zeros, then [`fil::init`].
    ///
    /// It has its size in the file. Create a page before allocating the next, since they may share a bundle.
    fn create(&mut self, page: PageNo, page_type: PageType) -> Result<PageMut<'_>, Self::Error>;

    /// Makes the file at least `size_pages` long. Call it before the header claims that size.
    fn grow(&mut self, size_pages: u32) -> Result<(), Self::Error>;

    /// The size past which [`Self::grow`] fails, so that the last step before it can be a short one.
    fn most_pages(&self) -> u32 {
        u32::MAX
    }

    /// Whether a shrink is emptying the extent of `page`, so that allocation should look elsewhere.
    fn is_being_vacated(&self, _page: PageNo) -> bool {
        false
    }
}

/// A whole tablespace in memory, for small new files and for tests. Untouched pages take no room,
/// and compressed ones are not expanded.
#[derive(Clone, Debug)]
pub struct MemoryPages {
    space: SpaceId,
    bundles: Bundles,
    pages: Vec<Option<Box<[u8]>>>,
}

impl MemoryPages {
    pub fn new(space: SpaceId, page_size: PageSize) -> Self {
        Self::with_block_size(space, page_size, None)
    }

    pub fn with_block_size(space: SpaceId, page_size: PageSize, block_size: Option<BlockSize>) -> Self {
        Self { space, bundles: Bundles::new(page_size, block_size), pages: Vec::new() }
    }

    pub fn size_pages(&self) -> u32 {
        self.pages.len() as u32
    }

    /// Every page that was created, in order, stamped with `lsn` and its checksum.
    pub fn sealed(&mut self, lsn: Lsn) -> impl Iterator<Item = (PageNo, &[u8])> {
        let bundles = self.bundles;
        (0..).zip(&mut self.pages).filter_map(move |(number, page)| {
            let page = page.as_deref_mut()?;
            bundles.seal_page(page, lsn);
            Some((PageNo(number), &*page))
        })
    }

    /// The bytes of the file.
    pub fn to_file(&mut self, lsn: Lsn) -> Vec<u8> {
        let (bundles, size) = (self.bundles, self.bundles.physical_size());
        let bundle_len = bundles.page_size().bytes();
        let mut file = vec![0; bundles.needed_for(self.size_pages()) as usize * bundle_len];
        for (number, page) in self.sealed(lsn) {
            file[number.0 as usize * size..][..size].copy_from_slice(page);
        }
        for (number, bundle) in (0..).zip(file.chunks_mut(bundle_len)).filter(|_| size < bundle_len) {
            bundles.seal(bundle, PageId::new(self.space, PageNo(number)), lsn);
        }
        file
    }

    fn slot(&mut self, page: PageNo) -> Result<&mut Option<Box<[u8]>>, Damage> {
        let size = self.pages.len();
        self.pages
            .get_mut(page.0 as usize)
            .ok_or_else(|| Damage::new("page number", format_args!("less than {size}"), page))
    }

    fn existing(&mut self, page: PageNo) -> Result<&mut [u8], Damage> {
        self.slot(page)?
            .as_deref_mut()
            .ok_or_else(|| Damage::new("page", "one in use", "a blank one").on(page))
    }
}

impl ReadPages for MemoryPages {
    type Error = Damage;

    fn space_id(&self) -> SpaceId {
        self.space
    }

    fn page_size(&self) -> PageSize {
        self.bundles.page_size()
    }

    fn read(&mut self, page: PageNo) -> Result<&[u8], Damage> {
        self.existing(page).map(|bytes| &*bytes)
    }
}

impl Pages for MemoryPages {
    fn edit(&mut self, page: PageNo) -> Result<PageMut<'_>, Damage> {
        self.existing(page).map(PageMut::new)
    }

    fn create(&mut self, page: PageNo, page_type: PageType) -> Result<PageMut<'_>, Damage> {
        let (id, size) = (PageId::new(self.space, page), self.bundles.physical_size());
        let mut fresh = PageMut::new(self.slot(page)?.insert(vec![0; size].into()));
        fil::init(&mut fresh, id, page_type);
        Ok(fresh)
    }

    fn grow(&mut self, size_pages: u32) -> Result<(), Damage> {
        self.pages.resize(self.pages.len().max(size_pages as usize), None);
        Ok(())
    }
}
