//! Inserting into a full page: packing it, splitting it, and raising the root.

use super::key::KeyCopy;
use super::{Cursor, Gap, MAX_LEVEL, Tree};
use crate::fil::{self, PageType};
use crate::index_page::{self, Appender, IndexPage, MAX_RECORDS, Run, room_for};
use crate::record::{Image, RecordBuf};
use crate::space::Direction;
use crate::{Damage, PageMut, PageNo, Pages, TrxId};

/// Up to this many records leave a page by deletion, which writes less than packing the rest would.
const FEW_RECORDS: usize = 4;

/// The records of a full page together with the one that did not fit.
pub(super) struct Overflow<'a> {
    /// A copy of the page.
    pub old: IndexPage<'a>,
    pub records: Vec<Image<'a>>,
    pub new_index: usize,
    pub run: Run,
    /// Whether `run` is likely to go on.
    sequential: bool,
    pub trx: TrxId,
}

/// The run that an insert after `before` continues, and whether it is long enough to plan for.
#[inline]
fn insert_pattern(page: IndexPage<'_>, before: usize) -> Result<(Run, bool), Damage> {
    let (bytes, after) = (page.bytes(), page.next(before)?);
    let (at_start, at_end) = (before == page.infimum(), after == page.supremum());
    // A few neighbours in the middle of a page happen under random inserts too.
    let long = |len: u16| len >= 2 && usize::from(len) >= page.record_count() / 4;
    Ok(match index_page::insert_run(bytes, before, after) {
        run @ Run::Ascending(len) => (run, at_end || long(len)),
        run @ Run::Descending(len) => (run, at_start || long(len)),
        Run::None if at_end && fil::next(bytes).is_none() => (Run::Ascending(0), true),
        Run::None if at_start && fil::prev(bytes).is_none() => (Run::Descending(0), true),
        Run::None => (Run::None, false),
    })
}

impl Overflow<'_> {
    /// How many records from the start of `records` fit one page.
    fn fitting<'r>(&self, records: impl Iterator<Item = &'r Image<'r>>) -> usize {
        let mut bytes = 0;
        let fit = records.zip(1..=MAX_RECORDS).take_while(|&(record, count)| {
            bytes += record.bytes.len();
            room_for(count, bytes) <= self.old.capacity()
        });
        fit.count()
    }

    /// How many records go to the left page.
    pub fn cut(&self) -> Result<usize, Damage> {
        let count = self.records.len();
        let wanted = match self.run {
            // Whatever lies beyond the run is cut off once; from then on the run is at a page's end.
            Run::Ascending(_) if self.sequential => self.new_index + 1,
            // A key is routed to the page of the next lower one, so the run takes that record along.
            Run::Descending(_) if self.sequential && self.new_index > 1 => self.new_index - 1,
            Run::Descending(_) if self.sequential => self.new_index + 1,
            _ => {
                let mut rest = (self.old.data_len() + self.records[self.new_index].bytes.len()) as isize;
                let left = self.records.iter().take_while(|record| {
                    let len = record.bytes.len() as isize;
                    rest -= 2 * len;
                    rest + len > 0
                });
                left.count()
            }
        };
        // No record is over half a page, so some cut lets both sides fit.
        let most = self.fitting(self.records.iter()).min(count - 1);
        let least = (count - self.fitting(self.records.iter().rev())).max(1);
        if least > most {
            return Err(self.old.damage("records", "ones that can be split over two pages", "others"));
        }
        Ok(wanted.clamp(least, most))
    }

    /// Makes `records[range]` the contents of `page`, and returns the new record's origin if it is one.
    fn fill(&self, page: &mut PageMut<'_>, range: std::ops::Range<usize>) -> Result<Option<usize>, Damage> {
        let new = range.contains(&self.new_index).then(|| (self.new_index - range.start, self.run));
        pack(page, self.old, &self.records[range], new)
    }
}

/// Makes `records` the contents of `page`, on the level of `like`. If `last_insert` names one of them by
/// position, it is noted as the last insert and its origin is returned.
pub(super) fn pack(
    page: &mut PageMut<'_>,
    like: IndexPage<'_>,
    records: &[Image<'_>],
    last_insert: Option<(usize, Run)>,
) -> Result<Option<usize>, Damage> {
    // Starting from the page's own bytes keeps what is unused equal, and so unwritten.
    let mut scratch = page.to_vec();
    let mut packed = PageMut::new(&mut scratch);
    index_page::init(&mut packed, index_page::index_id(like.bytes()), like.level(), like.is_compact());
    let noted =
        Appender::fill(&mut packed, records, last_insert).map_err(|damage| damage.on(like.number()))?;
    index_page::adopt(page, IndexPage::open(&packed)?);
    Ok(noted)
}

impl Tree<'_> {
    /// Whether a sequential insert should split the page now, to leave its rows room to grow.
    #[inline]
    pub(super) fn should_keep_reserve(
        &self,
        page: IndexPage<'_>,
        before: usize,
        len: usize,
    ) -> Result<bool, Damage> {
        let into_reserve = page.used() + len + self.reserve() > page.capacity()
            && self.layout.is_clustered()
            && page.level() == 0
            && page.record_count() >= 2;
        Ok(into_reserve && insert_pattern(page, before)?.1)
    }

    #[cold]
    pub(super) fn make_room_and_insert<P: Pages>(
        &self,
        pages: &mut P,
        level: u16,
        gap: Gap,
        record: Image<'_>,
        trx: TrxId,
    ) -> Result<Cursor, P::Error> {
        let copy = pages.read(gap.page)?.to_vec();
        let old = IndexPage::open(&copy)?;
        let (mut records, mut new_index) = (Vec::with_capacity(old.record_count() + 1), 0);
        for origin in old.origins() {
            let origin = origin?;
            records.push(old.image(self.layout.shape(level), origin)?);
            if origin == gap.before {
                new_index = records.len();
            }
        }
        records.insert(new_index, record);
        let (run, sequential) = insert_pattern(old, gap.before)?;
        let trx = trx.max(index_page::max_trx_id(&copy));
        let overflow = Overflow { old, records, new_index, run, sequential, trx };

        // Packing a page that stays nearly full would have to be repeated at once.
        let count = overflow.records.len();
        let worth_packing = count <= 2 || old.used() + self.reserve() / 2 <= old.capacity();
        let packs = worth_packing
            && overflow.fitting(overflow.records.iter()) == count
            && !self.should_keep_reserve(old, gap.before, record.bytes.len())?;
        if self.is_compressed() {
            let kept = if packs { self.recompress(pages, gap.page, &overflow)? } else { None };
            return kept.map_or_else(|| self.split_compressed(pages, gap.page, &overflow), Ok);
        }
        if packs {
            let mut page = pages.edit(gap.page)?;
            let origin = overflow.fill(&mut page, 0..count)?.expect("the new record is among all");
            self.note_transaction(&mut page, level, trx);
            return Ok(Cursor::new(gap.page, origin));
        }
        let page = if gap.page == self.root.root { self.raise_root(pages, &overflow)? } else { gap.page };
        self.split(pages, page, &overflow)
    }

    /// Moves the root's records to a new only child, and returns that.
    fn raise_root<P: Pages>(&self, pages: &mut P, overflow: &Overflow<'_>) -> Result<PageNo, P::Error> {
        let (old, level) = (overflow.old, overflow.old.level());
        if level == MAX_LEVEL {
            return Err(old.damage("level of the root", format_args!("less than {MAX_LEVEL}"), level).into());
        }
        let child = self.root.segment(level).allocate(pages, None, Direction::None)?;
        let mut page = pages.create(child, PageType::INDEX)?;
        fil::set_prev(&mut page, None);
        fil::set_next(&mut page, None);
        index_page::adopt(&mut page, old);
        self.note_transaction(&mut page, level, overflow.trx);

        let (first, mut pointer) = (overflow.records[0], RecordBuf::new());
        pointer.point_to(self.layout, level, first.bytes, first.origin, child)?;
        pointer.set_min_record(true);
        let mut root = pages.edit(self.root.root)?;
        index_page::init(&mut root, self.root.index_id, level + 1, old.is_compact());
        if self.tracks_transactions(level) {
            index_page::set_max_trx_id(&mut root, TrxId(0));
        }
        let gap = Gap { page: self.root.root, before: old.infimum() };
        self.insert_on(pages, level + 1, gap, pointer.image(), overflow.trx)?;
        Ok(child)
    }

    fn split<P: Pages>(
        &self,
        pages: &mut P,
        page: PageNo,
        overflow: &Overflow<'_>,
    ) -> Result<Cursor, P::Error> {
        let Overflow { old, ref records, new_index, trx, .. } = *overflow;
        let (level, cut) = (old.level(), overflow.cut()?);
        let (prev, next) = (fil::prev(old.bytes()), fil::next(old.bytes()));
        // The page's own first record may be the very one that is being replaced.
        let first = KeyCopy::of(self.layout, self.layout.shape(level), records[0].bytes, records[0].origin)?;
        let parent = self.parent_by_key(pages, page, level, prev.and(Some(&first)))?;

        let leftward = overflow.sequential && matches!(overflow.run, Run::Descending(_)) && new_index < cut;
        let direction = if leftward { Direction::Down } else { Direction::Up };
        let hint = PageNo(if leftward { page.0.saturating_sub(1) } else { page.0.saturating_add(1) });
        let fresh = self.root.segment(level).allocate(pages, Some(hint), direction)?;
        let (left, right) = if leftward { (fresh, page) } else { (page, fresh) };
        let (lower, upper) = (0..cut, cut..records.len());
        let (moved, kept) = if leftward { (lower, upper) } else { (upper, lower) };

        let mut bytes = pages.create(fresh, PageType::INDEX)?;
        let on_fresh = overflow.fill(&mut bytes, moved.clone())?;
        self.note_transaction(&mut bytes, level, trx);
        let mut bytes = pages.edit(page)?;
        let cursor = match on_fresh {
            Some(origin) if moved.len() <= FEW_RECORDS => {
                self.delete_moved(&mut bytes, moved.len() - 1, leftward)?;
                Cursor::new(fresh, origin)
            }
            _ => match (on_fresh, overflow.fill(&mut bytes, kept)?) {
                (Some(origin), _) => Cursor::new(fresh, origin),
                (None, origin) => Cursor::new(page, origin.expect("the new record is on one side")),
            },
        };
        self.note_transaction(&mut bytes, level, trx);

        self.link(pages, level, Some(left), Some(right))?;
        if leftward {
            self.link(pages, level, prev, Some(fresh))?;
            let mut bytes = pages.edit(parent.page())?;
            index_page::set_child(&mut bytes, self.layout.node_pointer(), parent.origin(), fresh)?;
        } else {
            self.link(pages, level, Some(fresh), next)?;
        }
        let mut pointer = RecordBuf::new();
        pointer.point_to(self.layout, level, records[cut].bytes, records[cut].origin, right)?;
        let gap = Gap { page: parent.page(), before: parent.origin() };
        self.insert_on(pages, level + 1, gap, pointer.image(), trx)?;
        Ok(cursor)
    }

    /// Deletes `count` records from one end of a page whose run has moved on.
    fn delete_moved(&self, page: &mut PageMut<'_>, count: usize, from_start: bool) -> Result<(), Damage> {
        for _ in 0..count {
            let view = IndexPage::open(page)?;
            let origin =
                if from_start { view.next(view.infimum())? } else { view.previous(view.supremum())? };
            let shape = self.layout.shape(view.level());
            index_page::delete(page, shape, origin)?;
        }
        index_page::set_last_insert(page, 0, Run::None);
        Ok(())
    }

    /// Makes two pages of `level` neighbours.
    pub(super) fn link<P: Pages>(
        &self,
        pages: &mut P,
        level: u16,
        left: Option<PageNo>,
        right: Option<PageNo>,
    ) -> Result<(), P::Error> {
        if let Some(left) = left {
            fil::set_next(&mut self.edit(pages, left, level)?, right);
        }
        if let Some(right) = right {
            fil::set_prev(&mut self.edit(pages, right, level)?, left);
        }
        Ok(())
    }
}
