//! Moving the pages of a tree to chosen places, for a shrink.

use serde::{Deserialize, Serialize};

use super::{Tree, TreeRoot, compressed};
use crate::fil::{self, PageType};
use crate::index_page::{self, INTERNAL_SEGMENT_OFFSET, IndexPage, LEAF_SEGMENT_OFFSET};
use crate::record::RecordBuf;
use crate::space::{Home, Segment};
use crate::{PageNo, Pages, TrxId};

/// A tree that has a second root and two more segments, which are to take the place of the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Handover {
    pub old: TreeRoot,
    pub new: TreeRoot,
    old_leaf_id: u64,
    old_internal_id: u64,
}

impl Handover {
    /// Gives the new segments the tree's pages, and frees the old root and inodes. Doing it again is harmless.
    pub fn carry_out<P: Pages>(&self, pages: &mut P) -> Result<(), P::Error> {
        if self.new.internal.holdings(pages)?.id == self.old_internal_id {
            return Ok(());
        }
        // As on every page that leaves a tree.
        pages.edit(self.old.root)?.set_u64(index_page::INDEX_ID_OFFSET, !self.old.index_id.0);
        self.new.internal.take_over(pages, self.old.internal, self.old_internal_id)?;
        self.new.leaf.take_over(pages, self.old.leaf, self.old_leaf_id)
    }
}

/// What it takes to make a page again.
struct PageCopy {
    bytes: Vec<u8>,
    /// Of a compressed page.
    stored: Option<Vec<u8>>,
}

impl PageCopy {
    fn write<P: Pages>(&self, pages: &mut P, number: PageNo) -> Result<(), P::Error> {
        if let Some(stored) = &self.stored {
            return compressed::store(pages, number, stored, Some(&self.bytes)).map(drop);
        }
        let mut page = pages.create(number, PageType::INDEX)?;
        fil::set_prev(&mut page, fil::prev(&self.bytes));
        fil::set_next(&mut page, fil::next(&self.bytes));
        index_page::set_max_trx_id(&mut page, index_page::max_trx_id(&self.bytes));
        index_page::adopt(&mut page, IndexPage::open(&self.bytes)?);
        Ok(())
    }
}

impl Tree<'_> {
    /// With its level.
    fn copy_of<P: Pages>(&self, pages: &mut P, page: PageNo) -> Result<(PageCopy, u16), P::Error> {
        let view = self.open(pages.read(page)?, page, None)?;
        let (bytes, level) = (view.bytes().to_vec(), view.level());
        let stored = match self.is_compressed() {
            true => Some(self.editor(pages, page, level)?.stored().to_vec()),
            false => None,
        };
        Ok((PageCopy { bytes, stored }, level))
    }

    /// Moves a page other than the root to a home that has room. No cursor stays good.
    pub fn move_page<P: Pages>(&self, pages: &mut P, old: PageNo, home: Home) -> Result<(), P::Error> {
        let (copy, level) = self.copy_of(pages, old)?;
        let parent = self.parent(pages, old, level)?;
        // First, so that a fragment can have its own slot again.
        self.free(pages, old, level)?;
        let new = self.root.segment(level).allocate_at(pages, home)?;
        copy.write(pages, new)?;
        self.link(pages, level, fil::prev(&copy.bytes), Some(new))?;
        self.link(pages, level, Some(new), fil::next(&copy.bytes))?;

        let (mut pointer, child) = (RecordBuf::new(), new.0.to_be_bytes());
        let image =
            self.read(pages, parent.page(), level + 1)?.image(self.layout.node_pointer(), parent.origin())?;
        pointer.copy_from(image, self.layout.is_compact());
        *pointer.data_mut().last_chunk_mut().expect("a node pointer ends with its child") = child;
        self.replace_on(pages, level + 1, parent, pointer.image(), TrxId(0)).map(drop)
    }

    /// Copies the root to `home`, with two new segments on inode pages that have room for them. The tree must
    /// not change until the handover is carried out, or the new segments are freed.
    pub fn copy_root<P: Pages>(
        &self,
        pages: &mut P,
        inode_pages: [PageNo; 2],
        home: Home,
    ) -> Result<Handover, P::Error> {
        let (old, space, (copy, _)) = (self.root, pages.space_id(), self.copy_of(pages, self.root.root)?);
        let (internal, leaf) =
            (Segment::create_on(pages, inode_pages[1])?, Segment::create_on(pages, inode_pages[0])?);
        let root = internal.allocate_at(pages, home)?;
        copy.write(pages, root)?;
        let mut page = pages.edit(root)?;
        leaf.write_header(&mut page, LEAF_SEGMENT_OFFSET, space);
        internal.write_header(&mut page, INTERNAL_SEGMENT_OFFSET, space);
        Ok(Handover {
            old,
            new: TreeRoot { root, leaf, internal, ..old },
            old_leaf_id: old.leaf.holdings(pages)?.id,
            old_internal_id: old.internal.holdings(pages)?.id,
        })
    }
}
