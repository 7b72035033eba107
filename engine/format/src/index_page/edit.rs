//! Changing an index page, in as few bytes and ranges as will do: each one becomes redo.

use super::{
    Appender, COMPACT_FLAG, DATA_OFFSET, DIRECTION_LEFT, DIRECTION_MASK, DIRECTION_NONE, DIRECTION_OFFSET,
    DIRECTION_RIGHT, FIRST_HEAP_NO, FREE_OFFSET, GARBAGE_OFFSET, HEAP_COUNT_OFFSET, HEAP_TOP_OFFSET,
    INDEX_ID_OFFSET, IndexPage, LAST_INSERT_OFFSET, LEVEL_OFFSET, MAX_GROUP, MAX_RECORDS, MAX_TRX_ID_OFFSET,
    MIN_GROUP, RECORDS_OFFSET, RUN_OFFSET, Run, SLOT_LEN, SLOTS_OFFSET, empty_list, garbage, heap_count,
    heap_start, index_id, infimum, is_compact, max_trx_id, room_for, slot_offset, supremum,
};
use crate::record::{CHILD_LEN, Image, Shape, header};
use crate::{Damage, IndexId, PageMut, PageNo, ReadBytes, TrxId, fil};

/// A copy of the header fields that inserts and deletes change, so that they are written as one range.
struct Counters([u8; MAX_TRX_ID_OFFSET - HEAP_TOP_OFFSET]);

impl Counters {
    #[inline]
    fn of(page: &[u8]) -> Self {
        Self(*page[HEAP_TOP_OFFSET..].first_chunk().expect("a page is longer than its header"))
    }

    #[inline]
    fn set(&mut self, offset: usize, value: usize) {
        PageMut::new(&mut self.0).set_u16(offset - HEAP_TOP_OFFSET, value as u16);
    }

    #[inline]
    fn get(&self, offset: usize) -> usize {
        self.0.u16_at(offset - HEAP_TOP_OFFSET).into()
    }

    #[inline]
    fn set_last_insert(&mut self, origin: usize, run: Run) {
        let (direction, len) = match run {
            Run::None => (DIRECTION_NONE, 0),
            Run::Ascending(len) => (DIRECTION_RIGHT, len),
            Run::Descending(len) => (DIRECTION_LEFT, len),
        };
        self.set(LAST_INSERT_OFFSET, origin);
        self.set(DIRECTION_OFFSET, (self.get(DIRECTION_OFFSET) as u16 & !DIRECTION_MASK | direction).into());
        self.set(RUN_OFFSET, len.into());
    }

    #[inline]
    fn write(&self, page: &mut PageMut<'_>) {
        page.write(HEAP_TOP_OFFSET, &self.0);
    }
}

/// Makes `page` an empty index page without siblings. Its segment headers and `PAGE_MAX_TRX_ID` stay.
pub fn init(page: &mut PageMut<'_>, index_id: IndexId, level: u16, compact: bool) {
    fil::set_prev(page, None);
    fil::set_next(page, None);
    page.set_u16(SLOTS_OFFSET, 2);
    let mut counters = Counters(Default::default());
    counters.set(HEAP_TOP_OFFSET, heap_start(compact));
    counters.set(HEAP_COUNT_OFFSET, FIRST_HEAP_NO | usize::from(if compact { COMPACT_FLAG } else { 0 }));
    counters.set_last_insert(0, Run::None);
    counters.write(page);
    page.set_u16(LEVEL_OFFSET, level);
    page.set_u64(INDEX_ID_OFFSET, index_id.0);
    page.write(DATA_OFFSET, empty_list(compact));
    page.set_u32(slot_offset(page.len(), 1), (supremum(compact) << 16 | infimum(compact)) as u32);
}

#[inline]
fn stored_link(from: usize, to: usize, compact: bool) -> u16 {
    if compact && to != 0 { to.wrapping_sub(from) as u16 } else { to as u16 }
}

#[inline]
pub(super) fn link(page: &mut PageMut<'_>, from: usize, to: usize, compact: bool) {
    page.set_u16(from - header::NEXT_BACK, stored_link(from, to, compact));
}

#[inline]
pub(super) fn set_owned(page: &mut PageMut<'_>, origin: usize, owned: u8, compact: bool) {
    page.set_u8(origin - header::len(compact), header::info_bits(page, origin, compact) | owned);
}

/// Copies `record` to `start`, as one that owns no group, and returns its origin.
#[inline]
pub(super) fn place(
    page: &mut PageMut<'_>,
    start: usize,
    record: Image<'_>,
    heap_no: usize,
    next: usize,
    compact: bool,
) -> usize {
    let origin = start + record.origin;
    let first = record.origin - header::len(compact);
    // Read from the source: loading what was just copied would stall.
    let info = record.bytes[first] & header::INFO_MASK;
    let low_bits = record.bytes.u16_at(first + 1) & ((1 << header::HEAP_NO_SHIFT) - 1);
    let mut copy = PageMut::new(page.slice_mut(start..start + record.bytes.len()));
    copy.write(0, record.bytes);
    copy.set_u8(first, info);
    copy.set_u16(first + 1, (heap_no as u16) << header::HEAP_NO_SHIFT | low_bits);
    copy.set_u16(record.origin - header::NEXT_BACK, stored_link(origin, next, compact));
    origin
}

/// The run that an insert between two neighbours would continue.
#[inline]
pub(crate) fn insert_run(page: &[u8], before: usize, after: usize) -> Run {
    let last = usize::from(page.u16_at(LAST_INSERT_OFFSET));
    let len = page.u16_at(RUN_OFFSET).saturating_add(1);
    match page.u16_at(DIRECTION_OFFSET) & DIRECTION_MASK {
        direction if last == before && direction != DIRECTION_LEFT => Run::Ascending(len),
        direction if last == after && direction != DIRECTION_RIGHT => Run::Descending(len),
        _ => Run::None,
    }
}

pub(crate) fn set_last_insert(page: &mut PageMut<'_>, origin: usize, run: Run) {
    let mut counters = Counters::of(page);
    counters.set_last_insert(origin, run);
    counters.write(page);
}

/// Finds room in the first freed record or on top of the heap. Returns its start and heap number.
#[inline]
fn allocate<const KEEPS_ORIGINS: bool>(
    page: IndexPage<'_>,
    shape: Shape<'_>,
    record: Image<'_>,
    counters: &mut Counters,
) -> Result<Option<(usize, usize)>, Damage> {
    let (bytes, compact, len) = (page.bytes(), page.is_compact(), record.bytes.len());
    if let Some(free) = page.first_free()? {
        let old = page.image(shape, free)?;
        let header_len = if KEEPS_ORIGINS { record.origin } else { old.origin };
        let fits = !KEEPS_ORIGINS || record.origin <= old.origin && record.data().len() <= old.data().len();
        if fits && (len..=garbage(bytes)).contains(&old.bytes.len()) {
            counters.set(FREE_OFFSET, page.next_free(free)?.unwrap_or(0));
            counters.set(GARBAGE_OFFSET, garbage(bytes) - len);
            return Ok(Some((free - header_len, header::heap_no(bytes, free, compact).into())));
        }
    }
    let (heap_no, top) = (heap_count(bytes), page.heap_top());
    let count = heap_no.saturating_sub(FIRST_HEAP_NO) + 1;
    if count > MAX_RECORDS || room_for(count, top - heap_start(compact) + len) > page.capacity() {
        return Ok(None);
    }
    counters.set(HEAP_TOP_OFFSET, top + len);
    counters.set(HEAP_COUNT_OFFSET, counters.get(HEAP_COUNT_OFFSET) + 1);
    Ok(Some((top, heap_no)))
}

/// Inserts `record` after the user record or infimum `before`, and returns its origin.
///
/// Returns `None`, and changes nothing, if the page has no room as it stands.
#[inline]
pub fn insert(
    page: &mut PageMut<'_>,
    shape: Shape<'_>,
    before: usize,
    record: Image<'_>,
) -> Result<Option<usize>, Damage> {
    insert_with::<false>(page, shape, before, record)
}

/// Like [`insert`], but a record that takes the place of a freed one takes its origin too.
pub(crate) fn insert_keeping_origins(
    page: &mut PageMut<'_>,
    shape: Shape<'_>,
    before: usize,
    record: Image<'_>,
) -> Result<Option<usize>, Damage> {
    insert_with::<true>(page, shape, before, record)
}

#[inline]
fn insert_with<const KEEPS_ORIGINS: bool>(
    page: &mut PageMut<'_>,
    shape: Shape<'_>,
    before: usize,
    record: Image<'_>,
) -> Result<Option<usize>, Damage> {
    let view = IndexPage::open(page)?;
    let compact = view.is_compact();
    let mut counters = Counters::of(page);
    let Some((start, heap_no)) = allocate::<KEEPS_ORIGINS>(view, shape, record, &mut counters)? else {
        return Ok(None);
    };
    let after = view.next(before)?;
    let owner = view.owner(after)?;
    let owned = header::owned(page, owner, compact);
    counters.set_last_insert(start + record.origin, insert_run(page, before, after));
    counters.set(RECORDS_OFFSET, view.record_count() + 1);

    counters.write(page);
    let origin = place(page, start, record, heap_no, after, compact);
    link(page, before, origin, compact);
    if owned < MAX_GROUP {
        set_owned(page, owner, owned + 1, compact);
    } else {
        split_group(page, owner)?;
    }
    Ok(Some(origin))
}

/// Halves the group of `owner`, which has one record too many.
fn split_group(page: &mut PageMut<'_>, owner: usize) -> Result<(), Damage> {
    let view = IndexPage::open(page)?;
    let (compact, slots, len) = (view.is_compact(), view.slot_count(), page.len());
    let slot = view.slot_of(owner)?;
    let middle = (0..MIN_GROUP).try_fold(view.group_end(slot - 1)?, |origin, _| view.next(origin))?;
    let new_end = slot_offset(len, slots);
    if new_end < view.heap_top() {
        return Err(view.damage("directory", "room for a slot for every 4 records", "none"));
    }
    let mut moved = PageMut::new(page.slice_mut(new_end..slot_offset(len, slot - 1)));
    moved.copy_within(SLOT_LEN..moved.len(), 0);
    moved.set_u16(moved.len() - SLOT_LEN, middle as u16);
    page.set_u16(SLOTS_OFFSET, slots as u16 + 1);
    set_owned(page, middle, MIN_GROUP, compact);
    set_owned(page, owner, MAX_GROUP + 1 - MIN_GROUP, compact);
    Ok(())
}

/// Frees the user record at `origin`, and returns the record that was before it.
pub fn delete(page: &mut PageMut<'_>, shape: Shape<'_>, origin: usize) -> Result<usize, Damage> {
    let view = IndexPage::open(page)?;
    let compact = view.is_compact();
    let len = view.image(shape, view.user_record(origin)?)?.bytes.len();
    let mut owner = view.owner(origin)?;
    let slot = view.slot_of(owner)?;
    let (before, after) = (view.previous_in(slot, origin)?, view.next(origin)?);
    let owned = header::owned(page, owner, compact) - 1;
    if owned == 0 || view.record_count() == 0 || len > view.data_len() {
        return Err(view.damage("record counts", format_args!("to include the one at {origin}"), "too few"));
    }
    let is_last_group = slot + 1 == view.slot_count();
    let mut counters = Counters::of(page);
    let free = counters.get(FREE_OFFSET);
    counters.set(FREE_OFFSET, origin);
    counters.set(GARBAGE_OFFSET, garbage(page) + len);
    counters.set(RECORDS_OFFSET, view.record_count() - 1);
    counters.set_last_insert(0, Run::None);

    counters.write(page);
    link(page, before, after, compact);
    link(page, origin, free, compact);
    if owner == origin {
        owner = before;
        page.set_u16(slot_offset(page.len(), slot), owner as u16);
    }
    set_owned(page, owner, owned, compact);
    if owned < MIN_GROUP && !is_last_group {
        refill_group(page, slot, owner, owned)?;
    }
    Ok(before)
}

/// Takes a record from the next group, or joins it if it has none to spare.
fn refill_group(page: &mut PageMut<'_>, slot: usize, owner: usize, owned: u8) -> Result<(), Damage> {
    let view = IndexPage::open(page)?;
    let (compact, slots, len) = (view.is_compact(), view.slot_count(), page.len());
    let following = view.next(owner)?;
    let next_owner = view.owner(following)?;
    let next_owned = header::owned(page, next_owner, compact);
    set_owned(page, owner, 0, compact);
    if next_owned > MIN_GROUP {
        set_owned(page, following, owned + 1, compact);
        set_owned(page, next_owner, next_owned - 1, compact);
        page.set_u16(slot_offset(len, slot), following as u16);
    } else {
        set_owned(page, next_owner, owned + next_owned, compact);
        page.copy_within(slot_offset(len, slots - 1)..slot_offset(len, slot), slot_offset(len, slots - 2));
        page.set_u16(SLOTS_OFFSET, slots as u16 - 1);
    }
    Ok(())
}

/// Makes the bytes at `offset` equal `new`, skipping the stretches that already are.
pub(crate) fn write_changed(page: &mut PageMut<'_>, offset: usize, new: &[u8]) {
    // A shorter gap costs less to rewrite than another range does.
    const BLOCK: usize = 8;
    let differs = |page: &[u8], at: usize| match (
        new[at..].first_chunk::<BLOCK>(),
        page[offset + at..].first_chunk(),
    ) {
        (Some(new), Some(old)) => new != old,
        _ => new[at..] != page[offset + at..offset + new.len()],
    };
    let mut at = 0;
    while at < new.len() {
        let mut start = at;
        while at < new.len() && differs(page, at) {
            at += BLOCK;
        }
        if start < at {
            let mut end = at.min(new.len());
            while page[offset + start] == new[start] {
                start += 1;
            }
            while page[offset + end - 1] == new[end - 1] {
                end -= 1;
            }
            page.write(offset + start, &new[start..end]);
        }
        at += BLOCK;
    }
}

/// Puts `record`, with its info bits, in place of the one at `origin`.
///
/// Returns false, and changes nothing, unless both headers and both data parts have the same length.
#[inline]
pub fn overwrite(
    page: &mut PageMut<'_>,
    shape: Shape<'_>,
    origin: usize,
    record: Image<'_>,
) -> Result<bool, Damage> {
    let view = IndexPage::open(page)?;
    let compact = view.is_compact();
    let old = view.image(shape, view.user_record(origin)?)?;
    if (old.origin, old.bytes.len()) != (record.origin, record.bytes.len()) {
        return Ok(false);
    }
    write_changed(page, origin - record.origin, &record.bytes[..record.origin - header::len(compact)]);
    set_info(page, origin, header::INFO_MASK, header::info_bits(record.bytes, record.origin, compact));
    write_changed(page, origin, record.data());
    Ok(true)
}

#[inline]
fn set_info(page: &mut PageMut<'_>, origin: usize, mask: u8, bits: u8) {
    let offset = origin - header::len(is_compact(page));
    let byte = page[offset] & !mask | bits;
    if byte != page[offset] {
        page.set_u8(offset, byte);
    }
}

#[inline]
pub fn set_delete_mark(page: &mut PageMut<'_>, origin: usize, marked: bool) {
    set_info(page, origin, header::DELETE_MARK, if marked { header::DELETE_MARK } else { 0 });
}

/// Flags the first node pointer of a level.
pub fn set_min_record(page: &mut PageMut<'_>, origin: usize) {
    set_info(page, origin, header::MIN_RECORD, header::MIN_RECORD);
}

/// Makes the node pointer at `origin` lead to `child`.
pub(crate) fn set_child(
    page: &mut PageMut<'_>,
    shape: Shape<'_>,
    origin: usize,
    child: PageNo,
) -> Result<(), Damage> {
    let data_len = IndexPage::open(page)?.image(shape, origin)?.data().len();
    page.set_u32(origin + data_len - CHILD_LEN, child.0);
    Ok(())
}

pub fn set_max_trx_id(page: &mut PageMut<'_>, trx: TrxId) {
    if max_trx_id(page) != trx {
        page.set_u64(MAX_TRX_ID_OFFSET, trx.0);
    }
}

/// For secondary leaves. InnoDB takes zero for damage, so the result is at least one.
#[inline]
pub fn raise_max_trx_id(page: &mut PageMut<'_>, trx: TrxId) {
    set_max_trx_id(page, max_trx_id(page).max(trx).max(TrxId(1)));
}

/// For the clustered root: the highest value used.
pub fn set_auto_increment(root: &mut PageMut<'_>, value: u64) {
    set_max_trx_id(root, TrxId(value));
}

/// Gives `page` the records, directory, level and index id of `source`, at the same offsets.
/// Its links, segment headers and `PAGE_MAX_TRX_ID` stay.
pub(crate) fn adopt(page: &mut PageMut<'_>, source: IndexPage<'_>) {
    let bytes = source.bytes();
    let directory = slot_offset(bytes.len(), source.slot_count() - 1)..bytes.len() - fil::TRAILER_LEN;
    let header = [SLOTS_OFFSET..MAX_TRX_ID_OFFSET, LEVEL_OFFSET..super::LEAF_SEGMENT_OFFSET];
    for range in header.into_iter().chain([DATA_OFFSET..source.heap_top(), directory]) {
        write_changed(page, range.start, &bytes[range]);
    }
}

/// Packs the records in key order, so that all free room is on top of the heap. Every origin changes.
pub fn reorganize(page: &mut PageMut<'_>, shape: Shape<'_>) -> Result<(), Damage> {
    let view = IndexPage::open(page)?;
    let mut scratch = vec![0; page.len()];
    let mut packed = PageMut::new(&mut scratch);
    init(&mut packed, index_id(page), view.level(), view.is_compact());
    let mut appender = Appender::new(&packed);
    for origin in view.origins() {
        let pushed = appender.push(&mut packed, view.image(shape, origin?)?);
        pushed.ok_or_else(|| view.damage("records", "no more than fit the page", "more"))?;
    }
    appender.finish(&mut packed);
    adopt(page, IndexPage::open(&packed)?);
    Ok(())
}
