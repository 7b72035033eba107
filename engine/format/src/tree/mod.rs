//! B+trees of index pages.
//!
//! What holds between operations, because InnoDB relies on it:
//!
//! - The root keeps its page number and belongs to the non-leaf segment. No other page is empty.
//! - The pages of each level are linked both ways in key order.
//! - The first node pointer of each level has the minimum flag, and its key means nothing.
//! - Any other node pointer's key equals the first key of a non-leaf child, is at most that of a leaf,
//!   and is above every key to the left of the child.
//! - A secondary leaf with records has a non-zero `PAGE_MAX_TRX_ID`.
//!
//! A [`Cursor`] or [`Gap`] is good until the tree next changes, unless that change says otherwise.

mod change;
mod compressed;
mod key;
mod merge;
mod packer;
mod relocate;
mod seek;
mod split;
#[cfg(test)]
mod tests;
pub mod verify;

pub use packer::{Packer, PackerStep};
pub use relocate::Handover;
pub use seek::{Cursor, Found, Gap, Located, Scan, Seek};

use serde::{Deserialize, Serialize};

use crate::fil::PageType;
use crate::index_page::{self, INTERNAL_SEGMENT_OFFSET, IndexPage, LEAF_SEGMENT_OFFSET};
use crate::layout::IndexLayout;
use crate::space::{Direction, Segment};
use crate::{Damage, IndexId, PageMut, PageNo, Pages, ReadPages, fil, zip};

/// InnoDB's bound on a page's level. It also bounds our recursion.
const MAX_LEVEL: u16 = 50;

/// Where a tree is. Only a shrink changes any of it while the tree exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TreeRoot {
    pub index_id: IndexId,
    pub root: PageNo,
    pub leaf: Segment,
    pub internal: Segment,
}

impl TreeRoot {
    /// Makes an empty tree. The first in a new file has its root on page 3.
    pub fn create<P: Pages>(
        pages: &mut P,
        index_id: IndexId,
        layout: &IndexLayout,
    ) -> Result<Self, P::Error> {
        assert_eq!(layout.page_size(), pages.page_size(), "a layout is for one page size");
        let internal = Segment::create(pages)?;
        let root = internal.allocate(pages, None, Direction::None)?;
        let mut page = pages.create(root, PageType::INDEX)?;
        if layout.block_size().is_some() {
            compressed::store(pages, root, &zip::pack(layout, (index_id, 0), &[], None)?.stored, None)?;
        } else {
            index_page::init(&mut page, index_id, 0, layout.is_compact());
        }
        let (leaf, space) = (Segment::create(pages)?, pages.space_id());
        let mut page = pages.edit(root)?;
        leaf.write_header(&mut page, LEAF_SEGMENT_OFFSET, space);
        internal.write_header(&mut page, INTERNAL_SEGMENT_OFFSET, space);
        Ok(Self { index_id, root, leaf, internal })
    }

    /// The tree whose root page is `page`.
    pub fn of_page(page: &[u8]) -> Self {
        Self {
            index_id: index_page::index_id(page),
            root: fil::page_no(page),
            leaf: Segment::read_header(page, LEAF_SEGMENT_OFFSET),
            internal: Segment::read_header(page, INTERNAL_SEGMENT_OFFSET),
        }
    }

    /// The segment of the pages of `level`, other than the root.
    pub fn segment(&self, level: u16) -> Segment {
        if level == 0 { self.leaf } else { self.internal }
    }
}

/// The operations on one tree.
#[derive(Clone, Copy, Debug)]
pub struct Tree<'a> {
    pub root: TreeRoot,
    pub layout: &'a IndexLayout,
}

/// Checks that `page` belongs where a link led to it. `None` accepts anything.
#[inline]
fn check_identity(
    page: &[u8],
    index_id: Option<IndexId>,
    level: Option<u16>,
    compact: Option<bool>,
) -> Result<(), Damage> {
    if !index_page::has_tree_type(page) {
        return Err(Damage::new("page type", PageType::INDEX.0, fil::page_type(page).0));
    }
    if let Some(expected) = index_id.filter(|&id| id != index_page::index_id(page)) {
        return Err(Damage::new("index id", expected, index_page::index_id(page)));
    }
    match (level, index_page::level(page)) {
        (Some(expected), found) if expected != found => return Err(Damage::new("level", expected, found)),
        (None, found) if found > MAX_LEVEL => {
            return Err(Damage::new("level", format_args!("at most {MAX_LEVEL}"), found));
        }
        _ => {}
    }
    if let Some(expected) = compact.filter(|&compact| compact != index_page::is_compact(page)) {
        let name = |compact| if compact { "compact" } else { "REDUNDANT" };
        return Err(Damage::new("record format", name(expected), name(!expected)));
    }
    Ok(())
}

impl<'a> Tree<'a> {
    #[inline]
    pub fn new(root: TreeRoot, layout: &'a IndexLayout) -> Self {
        Self { root, layout }
    }

    /// The number of levels; one if the root is a leaf.
    pub fn height<P: ReadPages>(&self, pages: &mut P) -> Result<u16, P::Error> {
        Ok(self.open(pages.read(self.root.root)?, self.root.root, None)?.level() + 1)
    }

    /// A leaf of this tree, to read its records.
    #[inline]
    pub fn leaf<'p, P: ReadPages>(&self, pages: &'p mut P, page: PageNo) -> Result<IndexPage<'p>, P::Error> {
        self.read(pages, page, 0)
    }

    #[inline]
    fn check(&self, bytes: &[u8], level: Option<u16>) -> Result<(), Damage> {
        check_identity(bytes, Some(self.root.index_id), level, Some(self.layout.is_compact()))
    }

    #[inline]
    fn open<'p>(&self, bytes: &'p [u8], page: PageNo, level: Option<u16>) -> Result<IndexPage<'p>, Damage> {
        self.check(bytes, level).map_err(|damage| damage.on(page))?;
        IndexPage::open(bytes)
    }

    #[inline]
    fn read<'p, P: ReadPages>(
        &self,
        pages: &'p mut P,
        page: PageNo,
        level: u16,
    ) -> Result<IndexPage<'p>, P::Error> {
        Ok(self.open(pages.read(page)?, page, Some(level))?)
    }

    #[inline]
    fn edit<'p, P: Pages>(
        &self,
        pages: &'p mut P,
        page: PageNo,
        level: u16,
    ) -> Result<PageMut<'p>, P::Error> {
        let bytes = pages.edit(page)?;
        self.check(&bytes, Some(level)).map_err(|damage| damage.on(page))?;
        Ok(bytes)
    }

    #[inline]
    fn is_compressed(&self) -> bool {
        self.layout.block_size().is_some()
    }

    /// Whether pages of `level` keep `PAGE_MAX_TRX_ID`.
    #[inline]
    fn tracks_transactions(&self, level: u16) -> bool {
        level == 0 && !self.layout.is_clustered()
    }

    /// The room that sequential inserts and merges leave for records to grow.
    #[inline]
    fn reserve(&self) -> usize {
        self.layout.page_size().bytes() / 16
    }
}
