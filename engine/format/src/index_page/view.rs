//! Reading an index page. Every offset is checked before use, and every walk has a bound.

use std::fmt::Display;

use super::{
    FREE_OFFSET, HEAP_TOP_OFFSET, MAX_GROUP, SLOT_LEN, SLOTS_OFFSET, capacity_of, garbage, heap_count,
    heap_start, infimum, is_compact, record_count, room_for, slot_offset, supremum,
};
use crate::record::{Image, Record, Shape, header};
use crate::{Damage, PageNo, ReadBytes, fil};

/// An index page whose header is plausible.
#[derive(Clone, Copy, Debug)]
pub struct IndexPage<'a> {
    bytes: &'a [u8],
    compact: bool,
    heap_top: usize,
    slots: usize,
}

impl<'a> IndexPage<'a> {
    /// `bytes` is a whole uncompressed page.
    #[inline]
    pub fn open(bytes: &'a [u8]) -> Result<Self, Damage> {
        let page = Self {
            bytes,
            compact: is_compact(bytes),
            heap_top: bytes.u16_at(HEAP_TOP_OFFSET).into(),
            slots: bytes.u16_at(SLOTS_OFFSET).into(),
        };
        let end = page.heap_top + page.slots * SLOT_LEN + fil::TRAILER_LEN;
        if page.slots < 2 || page.heap_top < heap_start(page.compact) + garbage(bytes) || end > bytes.len() {
            return Err(page.bad_header());
        }
        Ok(page)
    }

    #[cold]
    fn bad_header(self) -> Damage {
        let (top, garbage, slots) = (self.heap_top, garbage(self.bytes), self.slots);
        let found = format_args!("heap top {top}, {garbage} bytes of garbage and {slots} slots");
        self.damage("index page header", "a heap and a directory that fit the page", found)
    }

    #[cold]
    pub(crate) fn damage(self, what: impl Display, expected: impl Display, found: impl Display) -> Damage {
        Damage::new(what, expected, found).on(self.number())
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub fn number(self) -> PageNo {
        fil::page_no(self.bytes)
    }

    #[inline]
    pub fn is_compact(self) -> bool {
        self.compact
    }

    #[inline]
    pub fn level(self) -> u16 {
        super::level(self.bytes)
    }

    #[inline]
    pub fn record_count(self) -> usize {
        record_count(self.bytes)
    }

    #[inline]
    pub fn heap_top(self) -> usize {
        self.heap_top
    }

    #[inline]
    pub fn slot_count(self) -> usize {
        self.slots
    }

    #[inline]
    pub fn infimum(self) -> usize {
        infimum(self.compact)
    }

    #[inline]
    pub fn supremum(self) -> usize {
        supremum(self.compact)
    }

    /// The total length of the user records.
    #[inline]
    pub fn data_len(self) -> usize {
        self.heap_top - heap_start(self.compact) - garbage(self.bytes)
    }

    #[inline]
    pub fn capacity(self) -> usize {
        capacity_of(self.bytes.len(), self.compact)
    }

    /// How much of the capacity the records would take after reorganizing.
    #[inline]
    pub fn used(self) -> usize {
        room_for(self.record_count(), self.data_len())
    }

    /// Whether a user record can have this origin.
    #[inline]
    pub fn is_in_heap(self, origin: usize) -> bool {
        origin >= heap_start(self.compact) + header::len(self.compact) && origin <= self.heap_top
    }

    /// `origin`, if a user record can have it.
    #[inline]
    pub fn user_record(self, origin: usize) -> Result<usize, Damage> {
        if self.is_in_heap(origin) { Ok(origin) } else { Err(self.bad_origin(origin)) }
    }

    #[cold]
    fn bad_origin(self, origin: usize) -> Damage {
        let expected = format_args!("one from {} to {}", heap_start(self.compact), self.heap_top);
        self.damage("record offset", expected, origin)
    }

    /// The record after the infimum or a user record: a user record or the supremum.
    #[inline]
    pub fn next(self, origin: usize) -> Result<usize, Damage> {
        let next = header::next(self.bytes, origin, self.compact);
        if next == self.supremum() { Ok(next) } else { self.user_record(next) }
    }

    /// The record before the supremum or a user record: a user record or the infimum.
    pub fn previous(self, origin: usize) -> Result<usize, Damage> {
        self.previous_in(self.slot_of(self.owner(origin)?)?, origin)
    }

    pub(super) fn previous_in(self, slot: usize, origin: usize) -> Result<usize, Damage> {
        let mut group = [0; MAX_GROUP as usize];
        let len = self.leading_to(slot, origin, &mut group)?;
        Ok(group[len - 1].into())
    }

    #[inline]
    pub fn first(self) -> Result<Option<usize>, Damage> {
        Ok(Some(self.next(self.infimum())?).filter(|&origin| origin != self.supremum()))
    }

    pub fn last(self) -> Result<Option<usize>, Damage> {
        Ok(Some(self.previous(self.supremum())?).filter(|&origin| origin != self.infimum()))
    }

    /// The origin that a directory slot holds, unchecked.
    #[inline]
    pub fn slot(self, slot: usize) -> usize {
        self.bytes.u16_at(slot_offset(self.bytes.len(), slot)).into()
    }

    /// The last record of any group but the supremum's.
    #[inline]
    pub(super) fn group_end(self, slot: usize) -> Result<usize, Damage> {
        if slot == 0 { Ok(self.infimum()) } else { self.user_record(self.slot(slot)) }
    }

    #[cold]
    pub(super) fn bad_group(self, origin: usize) -> Damage {
        let what = format_args!("directory group of the record at {origin}");
        self.damage(what, "at most 8 records that end at a slot", "no such group")
    }

    /// The last record of the group that `origin` is in.
    #[inline]
    pub(super) fn owner(self, origin: usize) -> Result<usize, Damage> {
        let mut owner = origin;
        for _ in 0..MAX_GROUP {
            if header::owned(self.bytes, owner, self.compact) != 0 {
                return Ok(owner);
            }
            owner = self.next(owner)?;
        }
        Err(self.bad_group(origin))
    }

    /// The slot, other than the infimum's, that holds `owner`.
    pub(super) fn slot_of(self, owner: usize) -> Result<usize, Damage> {
        let len = self.bytes.len();
        let directory = &self.bytes[slot_offset(len, self.slots - 1)..slot_offset(len, 0)];
        let wanted = (owner as u16).to_be_bytes();
        let from_last = directory.as_chunks().0.iter().position(|&slot| slot == wanted);
        from_last.map(|from_last| self.slots - 1 - from_last).ok_or_else(|| self.bad_group(owner))
    }

    /// Lists the records from the end of the group before `slot` to just before `origin`.
    fn leading_to(self, slot: usize, origin: usize, out: &mut Group) -> Result<usize, Damage> {
        let mut at = self.group_end(slot - 1)?;
        for (index, entry) in out.iter_mut().enumerate() {
            *entry = at as u16;
            at = self.next(at)?;
            if at == origin {
                return Ok(index + 1);
            }
            if at == self.supremum() {
                break;
            }
        }
        Err(self.bad_group(origin))
    }

    /// The head of the list of freed records.
    #[inline]
    pub fn first_free(self) -> Result<Option<usize>, Damage> {
        match self.bytes.u16_at(FREE_OFFSET) {
            0 => Ok(None),
            origin => self.user_record(origin.into()).map(Some),
        }
    }

    /// The freed record after the freed record `origin`.
    #[inline]
    pub fn next_free(self, origin: usize) -> Result<Option<usize>, Damage> {
        match header::next(self.bytes, origin, self.compact) {
            0 => Ok(None),
            next => self.user_record(next).map(Some),
        }
    }

    /// The page up to the heap top: the bytes that records may lie in.
    #[inline]
    pub fn heap(self) -> &'a [u8] {
        &self.bytes[..self.heap_top]
    }

    #[inline]
    pub fn record(self, shape: Shape<'_>, origin: usize) -> Result<Record<'a>, Damage> {
        Record::parse(shape, self.heap(), origin).map_err(|damage| damage.on(self.number()))
    }

    #[inline]
    pub fn image(self, shape: Shape<'_>, origin: usize) -> Result<Image<'a>, Damage> {
        let image = shape.image(self.heap(), origin).map_err(|damage| damage.on(self.number()))?;
        if origin - image.origin < heap_start(self.compact) {
            return Err(self.bad_origin(origin - image.origin));
        }
        Ok(image)
    }

    /// The page that the node pointer at `origin` leads to.
    #[inline]
    pub fn child(self, shape: Shape<'_>, origin: usize) -> Result<PageNo, Damage> {
        shape.child(self.heap(), origin).map_err(|damage| damage.on(self.number()))
    }

    #[inline]
    pub fn is_delete_marked(self, origin: usize) -> bool {
        header::is_delete_marked(self.bytes, origin, self.compact)
    }

    /// Every user record, in key order.
    #[inline]
    pub fn origins(self) -> Origins<'a> {
        self.origins_from(header::next(self.bytes, self.infimum(), self.compact))
    }

    /// The user record `origin` and those after it.
    #[inline]
    pub fn origins_from(self, origin: usize) -> Origins<'a> {
        Origins { page: self, next: origin, budget: heap_count(self.bytes) }
    }

    /// The user record `origin` and those before it, last first. The supremum gives them all.
    pub fn origins_back_from(self, origin: usize) -> Result<OriginsBack<'a>, Damage> {
        let slot = self.slot_of(self.owner(origin)?)?;
        let mut group = [0; MAX_GROUP as usize];
        let len = self.leading_to(slot, origin, &mut group)?;
        let start = (origin != self.supremum()).then_some(origin);
        Ok(OriginsBack { page: self, start, slot, group, len })
    }
}

type Group = [u16; MAX_GROUP as usize];

/// The origins of user records, forwards. It ends after an error.
#[derive(Clone, Debug)]
pub struct Origins<'a> {
    page: IndexPage<'a>,
    next: usize,
    budget: usize,
}

impl Iterator for Origins<'_> {
    type Item = Result<usize, Damage>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (page, origin) = (self.page, self.next);
        if page.is_in_heap(origin) && self.budget != 0 {
            self.budget -= 1;
            self.next = header::next(page.bytes, origin, page.compact);
            return Some(Ok(origin));
        }
        if origin == page.supremum() {
            return None;
        }
        self.next = page.supremum();
        Some(Err(match self.budget {
            0 => page.damage("record list", "one that ends", "more records than the heap holds"),
            _ => page.bad_origin(origin),
        }))
    }
}

/// The origins of user records, backwards, one directory group at a time. It ends after an error.
#[derive(Clone, Debug)]
pub struct OriginsBack<'a> {
    page: IndexPage<'a>,
    start: Option<usize>,
    slot: usize,
    /// The end of the group before `slot`, then what is left of the group of `slot`.
    group: Group,
    len: usize,
}

impl Iterator for OriginsBack<'_> {
    type Item = Result<usize, Damage>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if let Some(start) = self.start.take() {
            return Some(Ok(start));
        }
        if self.len == 1 && self.slot == 1 {
            return None;
        }
        self.len -= 1;
        let origin = usize::from(self.group[self.len]);
        if self.len == 0 {
            self.slot -= 1;
            match self.page.leading_to(self.slot, origin, &mut self.group) {
                Ok(len) => self.len = len,
                Err(damage) => {
                    (self.slot, self.len) = (1, 1);
                    return Some(Err(damage));
                }
            }
        }
        Some(Ok(origin))
    }
}
