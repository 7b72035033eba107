//! The pages of a new file-per-table tablespace that belongs to no engine.

use std::collections::hash_map::Entry;
use std::fs::File;
use std::path::{Path, PathBuf};

use ringspace_format::builder::PageSink;
use ringspace_format::checksum::Bundles;
use ringspace_format::fil::{self, PageType};
use ringspace_format::layout::TableLayout;
use ringspace_format::space::{self, Direction, Segment, SpaceFlags};
use ringspace_format::tree::TreeRoot;
use ringspace_format::{IndexId, Lsn, PageId, PageMut, PageNo, PageSize, Pages, ReadPages, SpaceId};
use rustc_hash::FxHashMap;

use super::page_file::{BUFFERS, PageFile};
use crate::error::IoContext;
use crate::{Error, Result};

// Whoever imports the file replaces these. They avoid the low ids of a server's own spaces and indexes.
pub(super) const SPACE: SpaceId = SpaceId(1000);
const FIRST_INDEX_ID: u64 = 1000;
const LSN: Lsn = Lsn(1);

/// Descriptor pages keep coming as a file grows, so beyond this many they go to the file.
const MAX_HELD_PAGES: usize = 24;
const MIN_BUFFER_BYTES: usize = 128 << 10;
const MAX_BUFFER_BYTES: usize = 4 << 20;

/// A [`PageSink`] that makes a standalone `.ibd` file.
pub struct IbdWriter(Space);

struct Space {
    file: PageFile,
    /// Names the file in messages.
    path: PathBuf,
    sizes: Bundles,
    size_pages: u32,
    /// The bookkeeping pages and empty roots, which change in place.
    held: FxHashMap<PageNo, Box<[u8]>>,
}

impl IbdWriter {
    /// Starts a tablespace in the empty `file`, with a tree for each index. `path` is only for messages.
    pub fn create(
        file: File,
        path: &Path,
        layout: &TableLayout,
        memory_bytes: usize,
    ) -> Result<(Self, Vec<TreeRoot>)> {
        let (page_size, block_size) = (layout.clustered().page_size(), layout.clustered().block_size());
        let sizes = Bundles::new(page_size, block_size);
        let buffer_bytes = (memory_bytes / BUFFERS).clamp(MIN_BUFFER_BYTES, MAX_BUFFER_BYTES);
        let file = PageFile::new(file, sizes, buffer_bytes).doing("start writing", path)?;
        let mut pages = Space { file, path: path.into(), sizes, size_pages: 0, held: FxHashMap::default() };
        space::init(
            &mut pages,
            SpaceFlags::file_per_table(page_size, layout.clustered().format()).with_block_size(block_size),
        )?;
        let mut roots = Vec::new();
        for (id, index) in (FIRST_INDEX_ID..).zip(layout.indexes()) {
            pages.bound_held()?;
            roots.push(TreeRoot::create(&mut pages, IndexId(id), index)?);
        }
        Ok((Self(pages), roots))
    }

    /// The part of a build's memory to give to [`create`](Self::create), and what the writer then takes.
    pub(super) fn memory_share(memory_bytes: usize, page_size: PageSize) -> (usize, usize) {
        let buffers = (memory_bytes / 8).clamp(BUFFERS * MIN_BUFFER_BYTES, BUFFERS * MAX_BUFFER_BYTES);
        (buffers, buffers + MAX_HELD_PAGES * page_size.bytes())
    }

    /// Writes the bookkeeping pages and syncs. Gives the file and its length.
    pub fn finish(self) -> Result<(File, u64)> {
        let Self(mut pages) = self;
        pages.write_held()?;
        let file = pages.file.finish(pages.size_pages).doing("write", &pages.path)?;
        Ok((file, pages.sizes.bytes_of(pages.size_pages)))
    }
}

impl Space {
    fn held(&mut self, number: PageNo) -> Result<&mut [u8]> {
        Ok(match self.held.entry(number) {
            Entry::Occupied(held) => held.into_mut(),
            Entry::Vacant(place) => {
                place.insert(read_back(&mut self.file, &self.path, number, false)?.into())
            }
        })
    }

    fn bound_held(&mut self) -> Result<()> {
        if self.held.len() < MAX_HELD_PAGES { Ok(()) } else { self.write_held() }
    }

    fn write_held(&mut self) -> Result<()> {
        let mut pages: Vec<_> = self.held.drain().collect();
        pages.sort_unstable_by_key(|&(number, _)| number);
        pages
            .iter()
            .try_for_each(|(number, page)| self.file.write(*number, page, LSN))
            .doing("write", &self.path)
    }
}

fn read_back<'a>(file: &'a mut PageFile, path: &Path, number: PageNo, read_ahead: bool) -> Result<&'a [u8]> {
    let sizes = file.sizes();
    let page = file.read(number, read_ahead).doing("write or read back", path)?;
    sizes.verify_page(page, PageId::new(SPACE, number)).map_err(|damage| Error::damaged(path, damage))?;
    Ok(page)
}

impl PageSink for IbdWriter {
    type Error = Error;

    fn space_id(&self) -> SpaceId {
        SPACE
    }

    fn allocate(&mut self, segment: Segment) -> Result<PageNo> {
        self.0.bound_held()?;
        segment.allocate(&mut self.0, None, Direction::Up)
    }

    fn write(&mut self, page: &[u8]) -> Result<()> {
        self.0.file.write(fil::page_no(page), page, LSN).doing("write", &self.0.path)
    }

    fn write_root(&mut self, page: &[u8]) -> Result<()> {
        self.0.held.remove(&fil::page_no(page));
        self.write(page)
    }

    fn read(&mut self, number: PageNo, page: &mut [u8]) -> Result<()> {
        page.copy_from_slice(read_back(&mut self.0.file, &self.0.path, number, true)?);
        Ok(())
    }

    fn free(&mut self, segment: Segment, number: PageNo) -> Result<()> {
        self.0.bound_held()?;
        segment.free_page(&mut self.0, number)
    }
}

impl ReadPages for Space {
    type Error = Error;

    fn space_id(&self) -> SpaceId {
        SPACE
    }

    fn page_size(&self) -> PageSize {
        self.sizes.page_size()
    }

    fn read(&mut self, number: PageNo) -> Result<&[u8]> {
        self.held(number).map(|page| &*page)
    }
}

impl Pages for Space {
    fn edit(&mut self, number: PageNo) -> Result<PageMut<'_>> {
        self.held(number).map(PageMut::new)
    }

    fn create(&mut self, number: PageNo, page_type: PageType) -> Result<PageMut<'_>> {
        let zeroed = vec![0; self.sizes.physical_size()].into();
        let mut page = PageMut::new(self.held.entry(number).insert_entry(zeroed).into_mut());
        fil::init(&mut page, PageId::new(SPACE, number), page_type);
        Ok(page)
    }

    fn grow(&mut self, size_pages: u32) -> Result<()> {
        self.size_pages = self.size_pages.max(size_pages);
        Ok(())
    }
}
