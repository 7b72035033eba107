//! Removing records: merging sparse pages, discarding empty ones, and lowering the root.
//!
//! A page's node pointer is found by its first key, so each step finds it before it changes the page.

use super::key::KeyCopy;
use super::split::pack;
use super::{Cursor, Scan, Tree};
use crate::index_page::{self, INDEX_ID_OFFSET, IndexPage, MAX_RECORDS};
use crate::record::RecordBuf;
use crate::{PageNo, Pages, TrxId, fil};

impl Tree<'_> {
    /// Removes a record for good. Its off-page values are the caller's to free.
    ///
    /// Returns whether the cursors of other records are still good.
    pub fn remove<P: Pages>(&self, pages: &mut P, at: Cursor) -> Result<bool, P::Error> {
        self.remove_on(pages, 0, at)
    }

    fn remove_on<P: Pages>(&self, pages: &mut P, level: u16, at: Cursor) -> Result<bool, P::Error> {
        let page = self.read(pages, at.page(), level)?;
        let following = page.next(page.user_record(at.origin())?)?;
        let is_first = page.next(page.infimum())? == at.origin();
        if is_first && following == page.supremum() {
            self.empty_page(pages, at.page(), level)?;
            return Ok(false);
        }
        if is_first && level > 0 {
            if fil::prev(page.bytes()).is_some() {
                let key = KeyCopy::on_page(self.layout, page, following)?;
                self.set_pointer_key(pages, at.page(), level, &key)?;
            } else {
                self.set_min_record(pages, at.page(), level, following)?;
            }
        }
        if self.is_compressed() {
            self.editor(pages, at.page(), level)?.delete(at.origin())?;
        } else {
            let mut page = pages.edit(at.page())?;
            index_page::delete(&mut page, self.layout.shape(level), at.origin())?;
            if !self.is_sparse(IndexPage::open(&page)?) && level == 0 {
                return Ok(true);
            }
        }
        Ok(!self.merge_if_sparse(pages, at.page(), level)?)
    }

    fn set_min_record<P: Pages>(
        &self,
        pages: &mut P,
        page: PageNo,
        level: u16,
        origin: usize,
    ) -> Result<(), P::Error> {
        match self.is_compressed() {
            true => self.editor(pages, page, level)?.set_min_record(origin),
            false => index_page::set_min_record(&mut pages.edit(page)?, origin),
        }
        Ok(())
    }

    /// Gives the node pointer to a page the key that is about to be the page's first.
    pub(super) fn set_pointer_key<P: Pages>(
        &self,
        pages: &mut P,
        child: PageNo,
        level: u16,
        key: &KeyCopy,
    ) -> Result<(), P::Error> {
        let parent = self.parent(pages, child, level)?;
        if self.read(pages, parent.page(), level + 1)?.first()? == Some(parent.origin()) {
            self.set_pointer_key(pages, parent.page(), level + 1, key)?;
        }
        let mut pointer = RecordBuf::new();
        pointer.encode_node_pointer(self.layout, key.fields(), child)?;
        self.replace_on(pages, level + 1, parent, pointer.image(), TrxId(0))?;
        Ok(())
    }

    /// Removes the only record of a page.
    fn empty_page<P: Pages>(&self, pages: &mut P, page: PageNo, level: u16) -> Result<(), P::Error> {
        if page == self.root.root && self.is_compressed() {
            return self.restore(pages, page, &self.pack_few(0, &[])?.stored).map(drop);
        } else if page == self.root.root {
            index_page::init(&mut pages.edit(page)?, self.root.index_id, 0, self.layout.is_compact());
            return Ok(());
        }
        let parent = self.parent(pages, page, level)?;
        let bytes = pages.read(page)?;
        if let (1.., None, Some(next)) = (level, fil::prev(bytes), fil::next(bytes)) {
            let first = Scan::Forward.entry(self.read(pages, next, level)?)?;
            self.set_min_record(pages, next, level, first)?;
        }
        self.discard(pages, page, level, parent)
    }

    /// Takes a page out of its level and its parent.
    fn discard<P: Pages>(
        &self,
        pages: &mut P,
        page: PageNo,
        level: u16,
        parent: Cursor,
    ) -> Result<(), P::Error> {
        let bytes = pages.read(page)?;
        let (prev, next) = (fil::prev(bytes), fil::next(bytes));
        self.link(pages, level, prev, next)?;
        self.free(pages, page, level)?;
        self.remove_on(pages, level + 1, parent)?;
        Ok(())
    }

    pub(super) fn free<P: Pages>(&self, pages: &mut P, page: PageNo, level: u16) -> Result<(), P::Error> {
        // Without its index id, no stale hint or link can take the page for part of the tree.
        pages.edit(page)?.set_u64(INDEX_ID_OFFSET, !self.root.index_id.0);
        self.root.segment(level).free_page(pages, page)
    }

    #[inline]
    fn is_sparse(&self, page: IndexPage<'_>) -> bool {
        let percent = usize::from(self.layout.merge_threshold());
        page.data_len() * 100 < page.bytes().len() * percent
            && self
                .layout
                .block_size()
                .is_none_or(|size| self.compressed_len(page) * 100 < size.bytes() * percent)
    }

    /// Returns whether any record moved.
    pub(super) fn merge_if_sparse<P: Pages>(
        &self,
        pages: &mut P,
        number: PageNo,
        level: u16,
    ) -> Result<bool, P::Error> {
        if number == self.root.root {
            return self.lower_root(pages, level);
        }
        let page = self.read(pages, number, level)?;
        if !self.is_sparse(page) {
            return Ok(false);
        }
        let (used, count, compressed_len) = (page.used(), page.record_count(), self.compressed_len(page));
        let (prev, next) = (fil::prev(page.bytes()), fil::next(page.bytes()));
        for sibling in [prev, next].into_iter().flatten() {
            let other = self.read(pages, sibling, level)?;
            // A merged page that is full would be split again by the next insert.
            if used + other.used() + self.reserve() <= other.capacity()
                && count + other.record_count() <= MAX_RECORDS
                && self.may_compress_together(compressed_len + self.compressed_len(other))
            {
                let (left, right) = if Some(sibling) == prev { (sibling, number) } else { (number, sibling) };
                return self.merge(pages, left, right, level);
            }
        }
        Ok(false)
    }

    /// Moves the records of `right` to the end of `left`, whose node pointer then needs no change.
    /// False if they do not compress well enough for that.
    #[cold]
    pub(super) fn merge<P: Pages>(
        &self,
        pages: &mut P,
        left: PageNo,
        right: PageNo,
        level: u16,
    ) -> Result<bool, P::Error> {
        let parent = self.parent(pages, right, level)?;
        let copies = [pages.read(left)?.to_vec(), pages.read(right)?.to_vec()];
        let both = [IndexPage::open(&copies[0])?, IndexPage::open(&copies[1])?];
        if left == right || (fil::next(&copies[0]), fil::prev(&copies[1])) != (Some(right), Some(left)) {
            let expected = format_args!("ones that agree with those of page {right}");
            return Err(both[0].damage("links to the neighbouring pages", expected, "others").into());
        }
        let mut records = Vec::with_capacity(both[0].record_count() + both[1].record_count());
        for page in both {
            for origin in page.origins() {
                records.push(page.image(self.layout.shape(level), origin?)?);
            }
        }
        if !self.is_compressed() {
            pack(&mut pages.edit(left)?, both[0], &records, None)?;
        } else if !self.merge_compressed(pages, left, level, &records)? {
            return Ok(false);
        }
        self.note_transaction_on(pages, left, level, index_page::max_trx_id(&copies[1]))?;
        self.discard(pages, right, level, parent).map(|()| true)
    }

    /// While the root has one child, it takes over that child's records. Returns whether it did.
    fn lower_root<P: Pages>(&self, pages: &mut P, root_level: u16) -> Result<bool, P::Error> {
        let mut level = root_level;
        while level > 0 {
            let root = self.read(pages, self.root.root, level)?;
            if root.record_count() != 1 {
                break;
            }
            let child = root.child(self.layout.node_pointer(), Scan::Forward.entry(root)?)?;
            level -= 1;
            let copy = self.read(pages, child, level)?.bytes().to_vec();
            let source = IndexPage::open(&copy)?;
            if let Some(sibling) = fil::prev(&copy).or(fil::next(&copy)) {
                return Err(source.damage("neighbour of the root's only child", "none", sibling).into());
            }
            if self.is_compressed() {
                let stored = self.editor(pages, child, level)?.stored().to_vec();
                self.restore(pages, self.root.root, &stored)?;
            } else {
                index_page::adopt(&mut pages.edit(self.root.root)?, source);
            }
            self.note_transaction_on(pages, self.root.root, level, index_page::max_trx_id(&copy))?;
            self.free(pages, child, level)?;
        }
        Ok(level != root_level)
    }
}
