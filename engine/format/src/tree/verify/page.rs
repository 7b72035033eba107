//! The checks within one page.

use std::cmp::Ordering;
use std::ops::Range;

use super::{LeafShapes, Observer, Pointer, Summary, Trail};
use crate::index_page::{
    self, DATA_OFFSET, FIRST_HEAP_NO, IndexPage, LAST_INSERT_OFFSET, MAX_GROUP, MIN_GROUP, heap_start,
};
use crate::layout::IndexLayout;
use crate::record::{Record, Shape, compare_field, header};
use crate::row::Field;
use crate::schema::RowFormat;
use crate::tree::key::KeyCopy;
use crate::{Damage, ReadBytes, TrxId};

/// Memory that is reused from page to page.
#[derive(Default)]
pub(super) struct Scratch {
    /// The listed user records in key order.
    origins: Vec<usize>,
    /// By heap number, the bytes that the record is known to take; empty while unseen.
    extents: Vec<Range<usize>>,
}

/// What the checks across pages need to know of one.
#[derive(Default)]
pub(super) struct Ends {
    pub first_key: Option<KeyCopy>,
    pub last_key: Option<KeyCopy>,
    pub key_taken: bool,
    pub pointers: Vec<Pointer>,
    /// Whether every record was reached and decoded.
    pub complete: bool,
}

pub(super) struct PageCheck<'a> {
    pub page: IndexPage<'a>,
    pub layout: Option<&'a IndexLayout>,
    pub leaf_shapes: Option<&'a dyn LeafShapes>,
    pub is_root: bool,
    pub leftmost: bool,
    pub instant: bool,
}

fn key_of(layout: &IndexLayout, record: &Record<'_>) -> KeyCopy {
    let mut key = KeyCopy::default();
    record.fields().take(layout.key_len()).for_each(|field| key.push(field));
    key
}

/// How `record` sorts against the key before it, and in how many leading fields the two are equal.
#[inline]
fn compare_with<'k>(
    layout: &IndexLayout,
    record: &Record<'_>,
    before: impl Iterator<Item = Field<'k>>,
) -> (Ordering, usize) {
    let pairs = layout.fields()[..layout.key_len()].iter().zip(record.fields().zip(before));
    let mut orders = pairs.map(|(field, (own, other))| compare_field(field, own, other)).zip(0..);
    orders.find(|(order, _)| order.is_ne()).unwrap_or((Ordering::Equal, layout.key_len()))
}

impl<'a> PageCheck<'a> {
    /// Reports the first fault of each kind.
    pub fn run(
        &self,
        trail: &Trail,
        scratch: &mut Scratch,
        summary: &mut Summary,
        observer: &mut impl Observer,
    ) -> Ends {
        let page = self.page;
        let listed = self.list(scratch);
        let mut ends = Ends { complete: listed.is_ok(), ..Ends::default() };
        let mut misordered = Ok(());
        let decoded = self.layout.map_or(Ok(()), |layout| {
            self.decode(layout, trail, scratch, &mut ends, &mut misordered, observer)
        });
        ends.complete &= decoded.is_ok();
        let (directory, heap) = match &listed {
            Ok(()) => (self.directory(&scratch.origins), self.heap(scratch, ends.complete)),
            Err(_) => (Ok(()), Ok(())),
        };
        if page.level() == 0 {
            let user_records = scratch.origins.iter().filter(|&&origin| !self.is_minimum(origin));
            summary.records += user_records.clone().count() as u64;
            summary.delete_marked += user_records.filter(|&&at| page.is_delete_marked(at)).count() as u64;
            summary.record_bytes += page.data_len() as u64;
        } else if self.layout.is_none() {
            ends.pointers = self.loose_pointers(scratch);
        }
        let results =
            [self.header(), listed, self.flags(&scratch.origins), decoded, misordered, directory, heap];
        for damage in results.into_iter().filter_map(Result::err) {
            summary.findings += 1;
            observer.finding(damage.on(page.number()));
        }
        ends
    }

    #[inline]
    fn is_minimum(&self, origin: usize) -> bool {
        header::is_min_record(self.page.bytes(), origin, self.page.is_compact())
    }

    fn header(&self) -> Result<(), Damage> {
        let (page, bytes) = (self.page, self.page.bytes());
        let empty = page.record_count() == 0;
        if empty && !(self.is_root && page.level() == 0) {
            return Err(Damage::new("number of records", "at least one", 0));
        }
        let is_secondary_leaf = page.level() == 0 && self.layout.is_some_and(|layout| !layout.is_clustered());
        if is_secondary_leaf && !empty && index_page::max_trx_id(bytes) == TrxId(0) {
            return Err(Damage::new("PAGE_MAX_TRX_ID of a secondary leaf", "a transaction id", 0));
        }
        // An instant root keeps other things in place of the two words.
        let pristine = index_page::empty_list(page.is_compact());
        let is_intact = |origin: usize| bytes[origin..origin + 8] == pristine[origin - DATA_OFFSET..][..8];
        if !(self.instant && self.is_root || is_intact(page.infimum()) && is_intact(page.supremum())) {
            return Err(Damage::new("infimum and supremum", "their names", "other bytes"));
        }
        match header::next(bytes, page.supremum(), page.is_compact()) {
            0 => Ok(()),
            next => Err(Damage::new("record after the supremum", "none", next)),
        }
    }

    /// Claims the heap number of the record at `origin`.
    #[inline]
    fn claim(&self, extents: &mut [Range<usize>], origin: usize) -> Result<(), Damage> {
        let compact = self.page.is_compact();
        let heap_no = usize::from(header::heap_no(self.page.bytes(), origin, compact));
        match extents.get_mut(heap_no).filter(|extent| heap_no >= FIRST_HEAP_NO && extent.end == 0) {
            Some(extent) => {
                *extent = origin - header::len(compact)..origin;
                Ok(())
            }
            None => Err(Damage::new(
                format_args!("heap number of the record at {origin}"),
                format_args!("an unused one below {}", index_page::heap_count(self.page.bytes())),
                heap_no,
            )),
        }
    }

    #[inline]
    fn set_extent(&self, extents: &mut [Range<usize>], origin: usize, extent: Range<usize>) {
        extents[usize::from(header::heap_no(self.page.bytes(), origin, self.page.is_compact()))] = extent;
    }

    /// Follows the record list as far as it is sound.
    fn list(&self, scratch: &mut Scratch) -> Result<(), Damage> {
        scratch.origins.clear();
        scratch.extents.clear();
        scratch.extents.resize(index_page::heap_count(self.page.bytes()), 0..0);
        for origin in self.page.origins() {
            let origin = origin?;
            self.claim(&mut scratch.extents, origin)?;
            scratch.origins.push(origin);
        }
        match (scratch.origins.len(), self.page.record_count()) {
            (listed, counted) if listed == counted => Ok(()),
            (listed, counted) => Err(Damage::new("number of records in the list", counted, listed)),
        }
    }

    fn flags(&self, origins: &[usize]) -> Result<(), Damage> {
        let (bytes, compact, is_leaf) = (self.page.bytes(), self.page.is_compact(), self.page.level() == 0);
        let status = if is_leaf { header::STATUS_ORDINARY } else { header::STATUS_NODE_POINTER };
        // MySQL flags instant records in the other two info bits.
        let plain = self.layout.is_some() && self.leaf_shapes.is_none();
        let unknown_bits = if plain { !(header::MIN_RECORD | header::DELETE_MARK) } else { 0 };
        for (index, &origin) in origins.iter().enumerate() {
            // On a leaf, the flag marks MariaDB's record of instant defaults.
            let minimum = index == 0 && self.leftmost && (!is_leaf || self.instant);
            if self.is_minimum(origin) != minimum {
                let what = format_args!("minimum flag of the record at {origin}");
                return Err(Damage::new(what, u8::from(minimum), u8::from(!minimum)));
            }
            let info = header::info_bits(bytes, origin, compact);
            if info & unknown_bits != 0 {
                let what = format_args!("info bits of the record at {origin}");
                return Err(Damage::new(
                    what,
                    "no sign of instantly changed columns",
                    format_args!("{info:#x}"),
                ));
            }
            let found = if compact { header::status(bytes, origin) } else { status };
            if found != status && !(found == header::STATUS_INSTANT && is_leaf && self.instant && !plain) {
                return Err(Damage::new(format_args!("status of the record at {origin}"), status, found));
            }
        }
        Ok(())
    }

    #[inline]
    fn shape(&self, layout: &'a IndexLayout, origin: usize) -> Result<Shape<'a>, Damage> {
        match (self.page.level(), self.leaf_shapes) {
            (0, Some(shapes)) => shapes.shape(self.page.heap(), origin),
            (level, _) => Ok(layout.shape(level)),
        }
    }

    /// Decodes the listed records, checks their order, and tells the observer of them.
    fn decode(
        &self,
        layout: &'a IndexLayout,
        trail: &Trail,
        scratch: &mut Scratch,
        ends: &mut Ends,
        misordered: &mut Result<(), Damage>,
        observer: &mut impl Observer,
    ) -> Result<(), Damage> {
        let (page, number, is_leaf) = (self.page, self.page.number(), self.page.level() == 0);
        let (ordered, unique_len) = (layout.order_is_known(), layout.unique_len());
        // Most neighbours differ within the plain bytes that their unique fields start with.
        let plain = &layout.fields()[..layout.plain_len().min(unique_len)];
        let head_bits = 8 * plain.iter().map(|field| u32::from(field.fixed_len)).sum::<u32>();
        let head = |origin| page.bytes().u64_at(origin) & !u64::MAX.unbounded_shr(head_bits);
        let (mut one, mut other) = (Record::empty(), Record::empty());
        let (mut record, mut before) = (&mut one, &mut other);
        let (mut seen, mut key_taken) = (false, trail.key_taken);
        for &origin in &scratch.origins {
            record.reparse(self.shape(layout, origin)?, page.heap(), origin)?;
            self.set_extent(&mut scratch.extents, origin, record.extent());
            if !is_leaf {
                ends.pointers.push(Pointer { origin, end: record.extent().end });
            }
            if record.has_off_page() {
                self.off_page(layout, record, observer)?;
            }
            if self.is_minimum(origin) {
                continue;
            }
            let (order, equal_fields) = match &trail.last_key {
                _ if !ordered => (Ordering::Greater, 0),
                _ if seen && head(origin) > head(before.origin()) => (Ordering::Greater, 0),
                _ if seen => compare_with(layout, record, before.fields()),
                Some(key) => compare_with(layout, record, key.fields().into_iter()),
                None => (Ordering::Greater, 0),
            };
            key_taken &= equal_fields >= unique_len;
            let live = is_leaf && !record.is_delete_marked();
            let duplicate =
                key_taken && live && record.fields().take(unique_len).all(|field| field.is_some());
            if (order.is_le() || duplicate) && misordered.is_ok() {
                let found = if order.is_lt() { "a lower one" } else { "a duplicate" };
                let what = format_args!("key of the record at {origin}");
                *misordered = Err(Damage::new(what, "one above the key before it", found));
            }
            key_taken |= live;
            if !seen {
                (ends.first_key, seen) = (Some(key_of(layout, record)), true);
            }
            if is_leaf {
                observer.record(number, record);
            }
            (record, before) = (before, record);
        }
        (ends.last_key, ends.key_taken) = (seen.then(|| key_of(layout, before)), key_taken);
        Ok(())
    }

    fn off_page(
        &self,
        layout: &IndexLayout,
        record: &Record<'_>,
        observer: &mut impl Observer,
    ) -> Result<(), Damage> {
        for (index, value) in record.values().enumerate() {
            let Some(reference) = value.reference else { continue };
            if index < layout.key_len() {
                let what = format_args!("field {index} of the record at {}", record.origin());
                return Err(Damage::new(what, "a key within the record", "an off-page value"));
            }
            observer.off_page(self.page.number(), reference);
        }
        Ok(())
    }

    fn directory(&self, origins: &[usize]) -> Result<(), Damage> {
        let (page, compact) = (self.page, self.page.is_compact());
        let (mut slot, mut group) = (0, 0);
        let all = [page.infimum()].into_iter().chain(origins.iter().copied()).chain([page.supremum()]);
        for origin in all {
            group += 1;
            let owned = header::owned(page.bytes(), origin, compact);
            let is_user_record = page.is_in_heap(origin);
            if owned == 0 && is_user_record && group < MAX_GROUP {
                continue;
            }
            if owned != group || is_user_record && owned < MIN_GROUP {
                let what = format_args!("size of the directory group that ends at {origin}");
                return Err(Damage::new(what, group.max(if is_user_record { MIN_GROUP } else { 1 }), owned));
            }
            if slot < page.slot_count() && page.slot(slot) != origin {
                return Err(Damage::new(format_args!("directory slot {slot}"), origin, page.slot(slot)));
            }
            (slot, group) = (slot + 1, 0);
        }
        if slot != page.slot_count() {
            return Err(Damage::new("number of directory slots", slot, page.slot_count()));
        }
        Ok(())
    }

    /// Checks that listed and freed records account for the heap, and that none overlaps another.
    fn heap(&self, scratch: &mut Scratch, decoded: bool) -> Result<(), Damage> {
        let (page, Scratch { origins, extents }) = (self.page, scratch);
        let layout = self.layout.filter(|_| decoded);
        let listed_len: usize = extents.iter().map(ExactSizeIterator::len).sum();
        if layout.is_some() && listed_len != page.data_len() {
            return Err(Damage::new("total length of the records", page.data_len(), listed_len));
        }
        // An insert measures the first freed record; in other tables, they may be wiped or of another shape.
        let layout = layout.filter(|own| self.leaf_shapes.is_none() && own.format() != RowFormat::Compressed);
        let last_insert = usize::from(page.bytes().u16_at(LAST_INSERT_OFFSET));
        let (mut count, mut free) = (FIRST_HEAP_NO + origins.len(), page.first_free()?);
        while let Some(origin) = free {
            self.claim(extents, origin)?;
            if let Some(layout) = layout {
                self.set_extent(extents, origin, layout.shape(page.level()).extent(page.heap(), origin)?);
            }
            (count, free) = (count + 1, page.next_free(origin)?);
        }
        if count != extents.len() {
            return Err(Damage::new("number of listed and freed records", extents.len(), count));
        }
        if page.is_in_heap(last_insert) && !origins.iter().rev().any(|&origin| origin == last_insert) {
            return Err(Damage::new("last inserted record", "one in the list", last_insert));
        }

        let extents = &mut extents[FIRST_HEAP_NO..];
        // Heap numbers rise with addresses, so this is normally one pass.
        extents.sort_unstable_by_key(|extent| extent.start);
        let mut end = heap_start(page.is_compact());
        for extent in extents {
            if extent.start < end {
                let expected = format_args!("at least {end}, where the one before ends");
                return Err(Damage::new("start of a record", expected, extent.start));
            }
            end = extent.end;
        }
        Ok(())
    }

    /// The node pointers, each taken to reach as far as the next header in the heap.
    fn loose_pointers(&self, scratch: &mut Scratch) -> Vec<Pointer> {
        scratch.extents.sort_unstable_by_key(|extent| extent.start);
        let pointers = scratch.origins.iter().map(|&origin| {
            let following = scratch.extents.partition_point(|extent| extent.start < origin);
            Pointer {
                origin,
                end: scratch.extents.get(following).map_or(self.page.heap_top(), |next| next.start),
            }
        });
        pointers.collect()
    }
}
