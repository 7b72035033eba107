//! Filling an empty page with records that come in key order.

use super::edit::{link, place, set_last_insert, set_owned};
use super::{
    COMPACT_FLAG, FIRST_HEAP_NO, HEAP_COUNT_OFFSET, HEAP_TOP_OFFSET, MAX_RECORDS, MIN_GROUP, RECORDS_OFFSET,
    Run, SLOTS_OFFSET, capacity_of, heap_start, infimum, is_compact, record_count, room_for, slot_offset,
    supremum,
};
use crate::record::Image;
use crate::{Damage, PageMut};

/// Appends to one page, which is not valid until [`finish`](Self::finish).
///
/// It makes many small writes, so give it a page whose changes are not recorded.
#[derive(Clone, Debug)]
pub struct Appender {
    compact: bool,
    capacity: usize,
    heap_top: usize,
    count: usize,
    last: usize,
}

impl Appender {
    /// `page` is as [`init`](super::init) left it.
    #[inline]
    pub fn new(page: &[u8]) -> Self {
        assert_eq!(record_count(page), 0, "an appender starts on an empty page");
        let compact = is_compact(page);
        let capacity = capacity_of(page.len(), compact);
        Self { compact, capacity, heap_top: heap_start(compact), count: 0, last: infimum(compact) }
    }

    #[inline]
    pub fn record_count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How much of the capacity would be used with one more record of `len` bytes.
    #[inline]
    pub fn used_with(&self, len: usize) -> usize {
        room_for(self.count + 1, self.heap_top - heap_start(self.compact) + len)
    }

    #[inline]
    pub fn fits(&self, len: usize) -> bool {
        self.used_with(len) <= self.capacity && self.count < MAX_RECORDS
    }

    /// Adds a record with its info bits and returns its origin, or `None` if it does not fit.
    #[inline]
    pub fn push(&mut self, page: &mut PageMut<'_>, record: Image<'_>) -> Option<usize> {
        if !self.fits(record.bytes.len()) {
            return None;
        }
        let compact = self.compact;
        let origin =
            place(page, self.heap_top, record, FIRST_HEAP_NO + self.count, supremum(compact), compact);
        link(page, self.last, origin, compact);
        self.heap_top += record.bytes.len();
        self.count += 1;
        self.last = origin;
        // The smallest groups make the shortest searches, and their room is reserved anyway.
        if self.count.is_multiple_of(MIN_GROUP.into()) {
            set_owned(page, origin, MIN_GROUP, compact);
            page.set_u16(slot_offset(page.len(), self.count / usize::from(MIN_GROUP)), origin as u16);
        }
        Some(origin)
    }

    /// Makes `records` the contents of a page as [`init`](super::init) left it. If `last_insert` names one of
    /// them by position, it is noted as the last insert and its origin is returned.
    pub(crate) fn fill(
        page: &mut PageMut<'_>,
        records: &[Image<'_>],
        last_insert: Option<(usize, Run)>,
    ) -> Result<Option<usize>, Damage> {
        let (mut appender, mut noted) = (Self::new(page), None);
        for (index, &record) in records.iter().enumerate() {
            let origin = appender.push(page, record);
            let origin = origin.ok_or_else(|| Damage::new("records", "no more than fit a page", "more"))?;
            if let Some((_, run)) = last_insert.filter(|&(position, _)| position == index) {
                set_last_insert(page, origin, run);
                noted = Some(origin);
            }
        }
        appender.finish(page);
        Ok(noted)
    }

    /// Completes the header and the directory.
    pub fn finish(self, page: &mut PageMut<'_>) {
        let (groups, rest) = (self.count / usize::from(MIN_GROUP), self.count % usize::from(MIN_GROUP));
        let supremum = supremum(self.compact);
        set_owned(page, supremum, rest as u8 + 1, self.compact);
        page.set_u16(slot_offset(page.len(), groups + 1), supremum as u16);
        page.set_u16(SLOTS_OFFSET, groups as u16 + 2);
        page.set_u16(HEAP_TOP_OFFSET, self.heap_top as u16);
        let flag = if self.compact { COMPACT_FLAG } else { 0 };
        page.set_u16(HEAP_COUNT_OFFSET, (FIRST_HEAP_NO + self.count) as u16 | flag);
        page.set_u16(RECORDS_OFFSET, self.count as u16);
    }
}
