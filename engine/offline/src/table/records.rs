//! The rows on one leaf.

use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::instant::Shapes;
use ringspace_format::record::{Record, header};
use ringspace_format::row::RowBatch;
use ringspace_format::{Damage, lob};

use super::{Table, leaves};
use crate::file::{Error, Reader};

/// The most records that one directory slot owns.
const MAX_GROUP: usize = 8;

/// Lists the records of `page` in key order, once they are known to add up to what its header says.
pub(super) fn list(page: IndexPage<'_>, shapes: &Shapes, origins: &mut Vec<usize>) -> Result<(), Damage> {
    origins.clear();
    if page.is_compact() != shapes.core().is_compact() {
        let name = |compact| if compact { "a compact one" } else { "REDUNDANT" };
        return Err(
            Damage::new("row format", name(!page.is_compact()), name(page.is_compact())).on(page.number())
        );
    }
    let mut measure = || {
        let mut len = 0;
        for origin in page.origins() {
            let origin = origin?;
            len += shapes.select(page.heap(), origin)?.shape.extent(page.heap(), origin)?.len();
            origins.push(origin);
        }
        leaves::expect_totals(page, origins.len(), len)
    };
    measure().map_err(|damage| damage.on(page.number()))
}

/// Whether the list of records is broken, as opposed to the records themselves.
pub(super) fn has_broken_list(page: IndexPage<'_>) -> bool {
    page.origins().try_fold(0, |count, origin| origin.map(|_| count + 1)) != Ok(page.record_count())
}

/// Lists what the page's directory vouches for: each record that a slot names, and the others of its group
/// if their links lead from the slot before to this one in as many steps as the group has records.
pub(super) fn list_by_directory(page: IndexPage<'_>, origins: &mut Vec<usize>) {
    origins.clear();
    let is_owner = |origin| page.is_in_heap(origin) || origin == page.infimum() || origin == page.supremum();
    for slot in 1..page.slot_count() {
        let (before, owner) = (page.slot(slot - 1), page.slot(slot));
        if !is_owner(owner) {
            continue;
        }
        let size = usize::from(header::owned(page.bytes(), owner, page.is_compact()));
        if !(1..=MAX_GROUP).contains(&size) {
            continue;
        }
        let (start, mut at) = (origins.len(), Some(before).filter(|&before| is_owner(before)));
        for _ in 0..size {
            at = at.and_then(|origin| page.next(origin).ok());
            origins.extend(at);
        }
        if at != Some(owner) {
            origins.truncate(start);
            origins.push(owner);
        }
    }
    let mut seen = rustc_hash::FxHashSet::default();
    origins.retain(|&origin| page.is_in_heap(origin) && seen.insert(origin));
}

/// Adds the records that were purged but not yet overwritten. Only those with a delete mark were deleted;
/// the others moved to another place.
pub(super) fn add_purged(page: IndexPage<'_>, origins: &mut Vec<usize>) {
    let first = page.first_free().ok().flatten();
    let freed = std::iter::successors(first, |&origin| page.next_free(origin).ok().flatten());
    origins.extend(freed.take(index_page::heap_count(page.bytes()).saturating_sub(page.record_count() + 2)));
}

/// MariaDB zeroes the data of a record that it purges, and leaves the header.
pub(super) fn is_wiped(page: IndexPage<'_>, shapes: &Shapes, origin: usize) -> bool {
    let image = shapes.select(page.heap(), origin).and_then(|shape| page.image(shape.shape, origin));
    image.is_ok_and(|image| image.data().iter().all(|&byte| byte == 0))
}

/// Whether the record is a row, and is deleted or not as `deleted` says.
#[inline]
pub(super) fn is_wanted(page: IndexPage<'_>, origin: usize, deleted: bool) -> bool {
    let marks = header::info_bits(page.bytes(), origin, page.is_compact());
    marks & (header::DELETE_MARK | header::MIN_RECORD) == if deleted { header::DELETE_MARK } else { 0 }
}

/// Adds the stored columns of the record at `origin` to `batch`, or on an error, nothing. Without `values`,
/// a record with an off-page value is an error.
#[inline]
pub(super) fn push_row<'a>(
    table: &Table,
    (heap, origin): (&'a [u8], usize),
    record: &mut Record<'a>,
    values: Option<&mut Reader<'_>>,
    batch: &mut RowBatch,
) -> Result<(), Error> {
    let shape = table.shapes.select(heap, origin)?;
    record.reparse(shape.shape, heap, origin)?;
    if !record.has_off_page() && !table.shapes.is_instant() {
        for &column in &table.columns {
            batch.push_field(shape.position(column).and_then(|position| record.field(position)));
        }
        batch.end_row();
        return Ok(());
    }
    let (mut values, mut room) = (values, lob::MAX_LEN);
    let mut push = |column: usize| {
        let value = match shape.position(column) {
            Some(position) => record.value(position),
            None => table.shapes.default(column)?.into(),
        };
        let Some(local) = value.local else {
            batch.push_field(None);
            return Ok(());
        };
        let too_long = || Damage::new("length of a row", "at most 1 GiB", "more");
        room = room.checked_sub(local.len()).ok_or_else(too_long)?;
        batch.push_with(|out| {
            out.extend_from_slice(local);
            let Some(reference) = value.reference else { return Ok(()) };
            let freed = || Damage::new("off-page value", "one in use", "that of a purged row");
            let (start, max_len) = (out.len(), table.definition.columns[column].ty.max_len() as usize);
            let pages = values.as_deref_mut().ok_or_else(freed)?;
            lob::read(pages, reference, room.min(max_len.saturating_sub(local.len())), out)?;
            room -= out.len() - start;
            Ok::<_, Error>(())
        })
    };
    let pushed = table.columns.iter().try_for_each(|&column| push(column));
    match pushed {
        Ok(()) => batch.end_row(),
        Err(_) => batch.truncate(batch.len()),
    }
    pushed
}
