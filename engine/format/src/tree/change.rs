//! Inserting and changing records. `trx` is what a secondary leaf's `PAGE_MAX_TRX_ID` is raised to.

use super::{Cursor, Gap, Tree};
use crate::index_page::{self, IndexPage};
use crate::record::Image;
use crate::{Damage, PageMut, Pages, TrxId};

impl Tree<'_> {
    /// Inserts `record` at the gap that [`locate`](Self::locate) gave for its key.
    ///
    /// The record is at most `IndexLayout::max_record_len` long: see `record::choose_off_page`.
    #[inline]
    pub fn insert<P: Pages>(
        &self,
        pages: &mut P,
        gap: Gap,
        record: Image<'_>,
        trx: TrxId,
    ) -> Result<Cursor, P::Error> {
        self.insert_on(pages, 0, gap, record, trx)
    }

    /// Puts `record`, with its delete mark, in place of one with an equal key.
    ///
    /// Returns its place, or `None` if pages were merged and it must be sought again. If the lengths of
    /// header and data stay the same, only the bytes that differ are written and all cursors stay good,
    /// unless the tree is compressed.
    pub fn replace<P: Pages>(
        &self,
        pages: &mut P,
        at: Cursor,
        record: Image<'_>,
        trx: TrxId,
    ) -> Result<Option<Cursor>, P::Error> {
        let (cursor, shrank) = self.replace_on(pages, 0, at, record, trx)?;
        let merged = shrank && self.merge_if_sparse(pages, cursor.page(), 0)?;
        Ok((!merged).then_some(cursor))
    }

    /// All cursors stay good.
    pub fn set_delete_mark<P: Pages>(
        &self,
        pages: &mut P,
        at: Cursor,
        marked: bool,
        trx: TrxId,
    ) -> Result<(), P::Error> {
        if self.is_compressed() {
            self.editor(pages, at.page(), 0)?.set_delete_mark(at.origin(), marked)?;
            return self.note_transaction_on(pages, at.page(), 0, trx);
        }
        let mut page = self.edit(pages, at.page(), 0)?;
        let origin = IndexPage::open(&page)?.user_record(at.origin())?;
        index_page::set_delete_mark(&mut page, origin, marked);
        self.note_transaction(&mut page, 0, trx);
        Ok(())
    }

    #[inline]
    pub(super) fn note_transaction(&self, page: &mut PageMut<'_>, level: u16, trx: TrxId) {
        if self.tracks_transactions(level) {
            index_page::raise_max_trx_id(page, trx);
        }
    }

    pub(super) fn insert_on<P: Pages>(
        &self,
        pages: &mut P,
        level: u16,
        gap: Gap,
        record: Image<'_>,
        trx: TrxId,
    ) -> Result<Cursor, P::Error> {
        let (len, max_len) = (record.bytes.len(), self.layout.max_record_len());
        if len > max_len {
            let damage = Damage::new("length of a new record", format_args!("at most {max_len}"), len);
            return Err(damage.on(gap.page).into());
        }
        if self.is_compressed() {
            return self.insert_compressed(pages, level, gap, record, trx);
        }
        let mut page = self.edit(pages, gap.page, level)?;
        if !self.should_keep_reserve(IndexPage::open(&page)?, gap.before, len)?
            && let Some(origin) = index_page::insert(&mut page, self.layout.shape(level), gap.before, record)?
        {
            self.note_transaction(&mut page, level, trx);
            return Ok(Cursor::new(gap.page, origin));
        }
        self.make_room_and_insert(pages, level, gap, record, trx)
    }

    /// Also tells whether the record became shorter.
    pub(super) fn replace_on<P: Pages>(
        &self,
        pages: &mut P,
        level: u16,
        at: Cursor,
        record: Image<'_>,
        trx: TrxId,
    ) -> Result<(Cursor, bool), P::Error> {
        if self.is_compressed() {
            return self.replace_compressed(pages, level, at, record, trx);
        }
        let shape = self.layout.shape(level);
        let mut page = self.edit(pages, at.page(), level)?;
        if index_page::overwrite(&mut page, shape, at.origin(), record)? {
            self.note_transaction(&mut page, level, trx);
            return Ok((at, false));
        }
        let garbage = index_page::garbage(&page);
        let before = index_page::delete(&mut page, shape, at.origin())?;
        let shrank = record.bytes.len() < index_page::garbage(&page) - garbage;
        Ok((self.insert_on(pages, level, Gap { page: at.page(), before }, record, trx)?, shrank))
    }
}
