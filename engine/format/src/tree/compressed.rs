//! What differs for `ROW_FORMAT=COMPRESSED`.
//!
//! Nobody knows whether records fit a page before they have been compressed, and even fewer records may
//! compress worse. So every new page is compressed before it takes effect, and a page that overflows is cut
//! into as many as it takes.

use std::ops::Range;

use super::key::KeyCopy;
use super::split::Overflow;
use super::{Cursor, Gap, MAX_LEVEL, Tree};
use crate::fil::{self, PageType};
use crate::index_page::{
    self, DATA_OFFSET, IndexPage, LEAF_SEGMENT_OFFSET, LEVEL_OFFSET, MAX_TRX_ID_OFFSET, Run, SLOTS_OFFSET,
};
use crate::record::{Image, RecordBuf};
use crate::space::Direction;
use crate::zip::{self, BlockSize, Editor, MIN_NODE_POINTERS, Packed};
use crate::{Damage, PageMut, PageNo, Pages, TrxId};

// A page is kept whole only if compressing it frees one part in this many. That bounds the compressions for
// each byte written. Inserts ask for more, so that the first update of a full page need not split it.
const INSERT_SLACK: usize = 8;
const UPDATE_SLACK: usize = 32;

/// A merge is tried if it promises to leave one part in this many free.
const MERGE_SLACK: usize = 4;

const BLANK_HEADER: [u8; DATA_OFFSET] = [0; _];

/// Some of the records of a page that overflowed.
struct Share {
    records: Range<usize>,
    /// `None` if they are just what the page holds already.
    packed: Option<Packed>,
}

/// Makes `stored` the page `number`, with the links, `PAGE_MAX_TRX_ID` and segment headers of `header`.
pub(super) fn store<'p, P: Pages>(
    pages: &'p mut P,
    number: PageNo,
    stored: &[u8],
    header: Option<&[u8]>,
) -> Result<PageMut<'p>, P::Error> {
    let mut page = pages.create(number, PageType::INDEX)?;
    index_page::write_changed(&mut page, SLOTS_OFFSET, &stored[SLOTS_OFFSET..]);
    let kept = [
        fil::PREV_OFFSET..fil::LSN_OFFSET,
        MAX_TRX_ID_OFFSET..LEVEL_OFFSET,
        LEAF_SEGMENT_OFFSET..DATA_OFFSET,
    ];
    for range in kept {
        page.write(range.start, &header.unwrap_or(&BLANK_HEADER)[range]);
    }
    if header.is_none() {
        fil::set_prev(&mut page, None);
        fil::set_next(&mut page, None);
    }
    Ok(page)
}

impl Tree<'_> {
    pub(super) fn editor<'p, P: Pages>(
        &'p self,
        pages: &'p mut P,
        page: PageNo,
        level: u16,
    ) -> Result<Editor<'p>, P::Error> {
        let (expanded, stored) = pages.edit_compressed(page)?;
        self.check(&expanded, Some(level)).map_err(|damage| damage.on(page))?;
        Ok(Editor::new(self.layout, expanded, stored))
    }

    fn block_len(&self) -> usize {
        self.layout.block_size().map_or(0, BlockSize::bytes)
    }

    /// Compresses records that are few enough to fit for certain.
    pub(super) fn pack_few(&self, level: u16, records: &[Image<'_>]) -> Result<Packed, Damage> {
        let packed = zip::pack(self.layout, (self.root.index_id, level), records, Some((0, Run::None)))?;
        if packed.leaves_free(0) { Ok(packed) } else { Err(self.misfit(&packed)) }
    }

    #[cold]
    fn misfit(&self, packed: &Packed) -> Damage {
        let what = format_args!("a record of index `{}`", self.layout.name());
        Damage::new(what, format_args!("one that fits {} bytes", self.block_len()), packed.len)
    }

    /// Replaces the records of a page that stays where it is.
    pub(super) fn restore<'p, P: Pages>(
        &self,
        pages: &'p mut P,
        number: PageNo,
        stored: &[u8],
    ) -> Result<PageMut<'p>, P::Error> {
        let header: [u8; DATA_OFFSET] = *pages.read(number)?.first_chunk().expect("a page has a header");
        store(pages, number, stored, Some(&header))
    }

    pub(super) fn insert_compressed<P: Pages>(
        &self,
        pages: &mut P,
        level: u16,
        gap: Gap,
        record: Image<'_>,
        trx: TrxId,
    ) -> Result<Cursor, P::Error> {
        let mut editor = self.editor(pages, gap.page, level)?;
        if !self.should_keep_reserve(editor.view()?, gap.before, record.bytes.len())?
            && let Some(origin) = editor.insert(gap.before, record)?
        {
            self.note_transaction_on(pages, gap.page, level, trx)?;
            return Ok(Cursor::new(gap.page, origin));
        }
        self.make_room_and_insert(pages, level, gap, record, trx)
    }

    /// Like [`replace_on`](Self::replace_on).
    pub(super) fn replace_compressed<P: Pages>(
        &self,
        pages: &mut P,
        level: u16,
        at: Cursor,
        record: Image<'_>,
        trx: TrxId,
    ) -> Result<(Cursor, bool), P::Error> {
        let mut editor = self.editor(pages, at.page(), level)?;
        if editor.overwrite(at.origin(), record)? {
            self.note_transaction_on(pages, at.page(), level, trx)?;
            return Ok((at, false));
        }
        let shrank =
            record.bytes.len() < editor.view()?.image(self.layout.shape(level), at.origin())?.bytes.len();
        let gap = Gap { page: at.page(), before: editor.delete(at.origin())? };
        Ok((self.insert_on(pages, level, gap, record, trx)?, shrank))
    }

    pub(super) fn note_transaction_on<P: Pages>(
        &self,
        pages: &mut P,
        page: PageNo,
        level: u16,
        trx: TrxId,
    ) -> Result<(), P::Error> {
        if self.tracks_transactions(level) {
            self.note_transaction(&mut pages.edit(page)?, level, trx);
        }
        Ok(())
    }

    fn pack_share(&self, overflow: &Overflow<'_>, records: Range<usize>) -> Result<Packed, Damage> {
        let Overflow { old, new_index, run, .. } = *overflow;
        let new = records.contains(&new_index).then(|| (new_index - records.start, run));
        zip::pack(self.layout, (self.root.index_id, old.level()), &overflow.records[records], new)
    }

    /// Compresses a page anew with one more record, unless that would leave it nearly full.
    pub(super) fn recompress<P: Pages>(
        &self,
        pages: &mut P,
        page: PageNo,
        overflow: &Overflow<'_>,
    ) -> Result<Option<Cursor>, P::Error> {
        let slack = match overflow.records.len() {
            ..=MIN_NODE_POINTERS => 0,
            _ if overflow.old.first_free()?.is_some() => self.block_len() / UPDATE_SLACK,
            _ => self.block_len() / INSERT_SLACK,
        };
        let packed = self.pack_share(overflow, 0..overflow.records.len())?;
        if !packed.leaves_free(slack) {
            return if overflow.records.len() > 1 { Ok(None) } else { Err(self.misfit(&packed).into()) };
        }
        let mut stored = self.restore(pages, page, &packed.stored)?;
        self.note_transaction(&mut stored, overflow.old.level(), overflow.trx);
        Ok(packed.last_insert.map(|origin| Cursor::new(page, origin)))
    }

    /// Halves `records` until every part fits.
    fn share_out(
        &self,
        overflow: &Overflow<'_>,
        records: Range<usize>,
        out: &mut Vec<Share>,
    ) -> Result<(), Damage> {
        let packed = self.pack_share(overflow, records.clone())?;
        if packed.leaves_free(0) {
            out.push(Share { records, packed: Some(packed) });
            return Ok(());
        } else if records.len() == 1 {
            return Err(self.misfit(&packed));
        }
        let middle = records.start.midpoint(records.end);
        self.share_out(overflow, records.start..middle, out)?;
        self.share_out(overflow, middle..records.end, out)
    }

    fn shares(&self, page: PageNo, overflow: &Overflow<'_>) -> Result<Vec<Share>, Damage> {
        let (count, cut, mut shares) = (overflow.records.len(), overflow.cut()?, Vec::new());
        if page != self.root.root && (cut, overflow.new_index) == (count - 1, count - 1) {
            shares.push(Share { records: 0..cut, packed: None });
        } else {
            self.share_out(overflow, 0..cut, &mut shares)?;
        }
        self.share_out(overflow, cut..count, &mut shares)?;
        Ok(shares)
    }

    /// Spreads the records over `page` and new pages after it, or if it is the root, over new pages below it.
    pub(super) fn split_compressed<P: Pages>(
        &self,
        pages: &mut P,
        page: PageNo,
        overflow: &Overflow<'_>,
    ) -> Result<Cursor, P::Error> {
        let Overflow { old, ref records, trx, .. } = *overflow;
        let (level, shares) = (old.level(), self.shares(page, overflow)?);
        let (prev, next) = (fil::prev(old.bytes()), fil::next(old.bytes()));
        let mut numbers = Vec::from_iter((page != self.root.root).then_some(page));
        while numbers.len() < shares.len() {
            let hint = numbers.last().map(|last| PageNo(last.0.saturating_add(1)));
            let fresh = self.root.segment(level).allocate(pages, hint, Direction::Up)?;
            pages.create(fresh, PageType::INDEX)?;
            numbers.push(fresh);
        }
        let mut parent = if page == self.root.root {
            self.point_root_at(pages, numbers[0], overflow)?
        } else {
            // The page's own first record may be the very one that is being replaced.
            let first =
                KeyCopy::of(self.layout, self.layout.shape(level), records[0].bytes, records[0].origin)?;
            self.parent_by_key(pages, page, level, prev.and(Some(&first)))?
        };

        let mut cursor = None;
        for (position, (share, &number)) in shares.iter().zip(&numbers).enumerate() {
            let mut bytes = match &share.packed {
                Some(packed) => {
                    cursor = cursor.or(packed.last_insert.map(|origin| Cursor::new(number, origin)));
                    store(pages, number, &packed.stored, None)?
                }
                None => pages.edit(number)?,
            };
            fil::set_prev(&mut bytes, numbers[..position].last().copied().or(prev));
            fil::set_next(&mut bytes, numbers.get(position + 1).copied().or(next));
            self.note_transaction(&mut bytes, level, trx);
        }
        if let Some(next) = next {
            fil::set_prev(&mut self.edit(pages, next, level)?, numbers.last().copied());
        }

        let mut pointer = RecordBuf::new();
        for (share, &number) in shares.iter().zip(&numbers).skip(1) {
            let first = records[share.records.start];
            pointer.point_to(self.layout, level, first.bytes, first.origin, number)?;
            let gap = Gap { page: parent.page(), before: parent.origin() };
            parent = self.insert_on(pages, level + 1, gap, pointer.image(), trx)?;
        }
        Ok(cursor.expect("the new record is on one of the pages"))
    }

    /// Raises the root by a level, with `child` as its only one. Gives the place of that node pointer.
    fn point_root_at<P: Pages>(
        &self,
        pages: &mut P,
        child: PageNo,
        overflow: &Overflow<'_>,
    ) -> Result<Cursor, P::Error> {
        let (old, level, first) = (overflow.old, overflow.old.level(), overflow.records[0]);
        if level == MAX_LEVEL {
            return Err(old.damage("level of the root", format_args!("less than {MAX_LEVEL}"), level).into());
        }
        let mut pointer = RecordBuf::new();
        pointer.point_to(self.layout, level, first.bytes, first.origin, child)?;
        let packed = self.pack_few(level + 1, &[pointer.image()])?;
        let mut root = self.restore(pages, self.root.root, &packed.stored)?;
        if self.tracks_transactions(level) {
            index_page::set_max_trx_id(&mut root, TrxId(0));
        }
        Ok(Cursor::new(self.root.root, packed.last_insert.expect("the root has a record")))
    }

    /// About how much of its block a page needs; nothing if the tree is not compressed.
    pub(super) fn compressed_len(&self, page: IndexPage<'_>) -> usize {
        self.layout.block_size().map_or(0, |_| zip::estimated_len(self.layout, page))
    }

    /// Whether two pages that need `len` bytes of their blocks are worth compressing as one.
    pub(super) fn may_compress_together(&self, len: usize) -> bool {
        len <= self.block_len() - self.block_len() / MERGE_SLACK
    }

    /// Makes `records` the contents of `page`. False, and nothing done, if it would soon be split again.
    pub(super) fn merge_compressed<P: Pages>(
        &self,
        pages: &mut P,
        page: PageNo,
        level: u16,
        records: &[Image<'_>],
    ) -> Result<bool, P::Error> {
        let packed = zip::pack(self.layout, (self.root.index_id, level), records, None)?;
        let fits = packed.leaves_free(self.block_len() / INSERT_SLACK);
        if fits {
            self.restore(pages, page, &packed.stored)?;
        }
        Ok(fits)
    }
}
