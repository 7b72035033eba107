//! Changing a compressed page without compressing it again.
//!
//! Each change is made to the expanded page and to the stored one together, so the stored page is always
//! whole. New contents of a record go to the modification log. Everything else has a fixed place, so
//! deleting, marking or restamping a record never needs room.

use std::ops::Range;

use super::pieces::{ENTRY_LEN, Pieces, Trailer};
use super::{DELETE_MARKED, HEAP_START, Notes, ORIGIN_MASK, OWNS_SLOT, STREAM_OFFSET, entries};
use crate::index_page::{self, FIRST_HEAP_NO, IndexPage, write_changed};
use crate::layout::IndexLayout;
use crate::record::{Image, REFERENCE_LEN, header};
use crate::{Damage, PageMut, ReadBytes, fil};

/// Both forms of one index page.
pub(crate) struct Editor<'a> {
    layout: &'a IndexLayout,
    page: PageMut<'a>,
    stored: PageMut<'a>,
}

/// Gives the stored page the links and the index header of its expanded form.
pub fn copy_header(expanded: &[u8], stored: &mut PageMut<'_>) {
    for range in [fil::PREV_OFFSET..fil::LSN_OFFSET, fil::HEADER_LEN..STREAM_OFFSET] {
        write_changed(stored, range.start, &expanded[range]);
    }
}

/// About how many bytes the records of an expanded page would take if they were compressed anew.
pub(crate) fn estimated_len(layout: &IndexLayout, page: IndexPage<'_>) -> usize {
    let notes = Notes::read(page.bytes());
    let body_len = notes.log_end.saturating_sub(STREAM_OFFSET);
    let trailer = Trailer::new(layout, page.level(), 0, page.record_count(), notes.references);
    STREAM_OFFSET + body_len * page.data_len() / (page.heap_top() - HEAP_START).max(1) + trailer.len()
}

/// Brings the dense directory of `stored` up to date, writing only the entries that differ.
pub(super) fn write_directory(page: IndexPage<'_>, stored: &mut PageMut<'_>) -> Result<(), Damage> {
    let count = index_page::heap_count(page.bytes()).saturating_sub(FIRST_HEAP_NO);
    let end = stored.len();
    let mut places = (1..=count).map(|position| end - position * ENTRY_LEN);
    let miscounted = || page.damage("records in the heap", count, "another number on its two lists");
    let mut put = |entry: u16| {
        let place = places.next().ok_or_else(miscounted)?;
        if stored.u16_at(place) != entry {
            stored.set_u16(place, entry);
        }
        Ok::<_, Damage>(())
    };
    for origin in page.origins() {
        let origin = origin?;
        let owns = if header::owned(page.bytes(), origin, true) != 0 { OWNS_SLOT } else { 0 };
        put(origin as u16 | owns | if page.is_delete_marked(origin) { DELETE_MARKED } else { 0 })?;
    }
    let mut free = page.first_free()?;
    while let Some(origin) = free {
        put(origin as u16)?;
        free = page.next_free(origin)?;
    }
    if places.next().is_some() { Err(miscounted()) } else { Ok(()) }
}

impl<'a> Editor<'a> {
    pub fn new(layout: &'a IndexLayout, page: PageMut<'a>, stored: PageMut<'a>) -> Self {
        Self { layout, page, stored }
    }

    pub fn view(&self) -> Result<IndexPage<'_>, Damage> {
        IndexPage::open(&self.page)
    }

    pub fn stored(&self) -> &[u8] {
        &self.stored
    }

    fn level(&self) -> u16 {
        index_page::level(&self.page)
    }

    fn trailer(&self) -> Trailer {
        let records = index_page::heap_count(&self.page) - FIRST_HEAP_NO;
        Trailer::new(
            self.layout,
            self.level(),
            self.stored.len(),
            records,
            Notes::read(&self.page).references,
        )
    }

    /// The zeros between the end of the log and the trailer.
    fn free_len(&self) -> usize {
        self.stored.len().saturating_sub(Notes::read(&self.page).log_end + 1 + self.trailer().len())
    }

    fn pieces_at(&self, origin: usize) -> Result<Pieces<'_>, Damage> {
        let view = self.view()?;
        let image = view.image(self.layout.shape(self.level()), view.user_record(origin)?)?;
        Pieces::of(self.layout, self.level(), image)
    }

    fn heap_position(&self, origin: usize) -> usize {
        usize::from(header::heap_no(&self.page, origin, true)) - FIRST_HEAP_NO
    }

    /// How many records come up to and including the user record or infimum `origin`.
    fn rank(&self, origin: usize) -> usize {
        let listed = self.trailer().entries(0..index_page::record_count(&self.page));
        let found =
            entries(&self.stored[listed]).position(|entry| usize::from(entry & ORIGIN_MASK) == origin);
        found.map_or(0, |position| position + 1)
    }

    fn shift_down(&mut self, range: Range<usize>, distance: usize) {
        let destination = range.start - distance;
        self.stored.shift(range, destination);
    }

    /// Like [`index_page::insert`].
    pub fn insert(&mut self, before: usize, record: Image<'_>) -> Result<Option<usize>, Damage> {
        let (pieces, old) = (Pieces::of(self.layout, self.level(), record)?, self.trailer());
        let grown = Trailer { records: 1, references: pieces.references.len(), ..old };
        if pieces.log_len() + grown.len() > self.free_len() {
            return Ok(None);
        }
        let (rank, listed) = (self.rank(before), index_page::record_count(&self.page));
        let shape = self.layout.shape(self.level());
        let Some(origin) = index_page::insert_keeping_origins(&mut self.page, shape, before, record)? else {
            return Ok(None);
        };
        if self.trailer().records == old.records {
            self.shift_down(old.entries(rank..listed), ENTRY_LEN);
        } else {
            self.shift_down(old.reference_area(), ENTRY_LEN + old.column_len);
            self.shift_down(old.reference_area().end..old.entries(0..rank).start, ENTRY_LEN);
        }
        self.store(origin, &pieces, !pieces.references.is_empty())?;
        self.log(origin, &pieces);
        self.finish().map(|()| Some(origin))
    }

    /// Like [`index_page::overwrite`], but also false if the log has no room.
    pub fn overwrite(&mut self, origin: usize, record: Image<'_>) -> Result<bool, Damage> {
        let new = Pieces::of(self.layout, self.level(), record)?;
        let (needs_log, old_references, moves_references) = {
            let old = self.pieces_at(origin)?;
            (
                old.prefix != new.prefix || old.data != new.data,
                old.references.len(),
                old.references != new.references,
            )
        };
        let needed = new.log_len() + new.references.len() * REFERENCE_LEN;
        let shape = self.layout.shape(self.level());
        if needs_log && needed > self.free_len() + old_references * REFERENCE_LEN
            || !index_page::overwrite(&mut self.page, shape, origin, record)?
        {
            return Ok(false);
        }
        self.store(origin, &new, moves_references)?;
        if needs_log {
            self.log(origin, &new);
        }
        self.finish().map(|()| true)
    }

    /// Like [`index_page::delete`].
    pub fn delete(&mut self, origin: usize) -> Result<usize, Damage> {
        let had_references = !self.pieces_at(origin)?.references.is_empty();
        let (trailer, rank, listed) =
            (self.trailer(), self.rank(origin), index_page::record_count(&self.page));
        let (shape, column) = (self.layout.shape(self.level()), trailer.column(self.heap_position(origin)));
        let before = index_page::delete(&mut self.page, shape, origin)?;
        let later = trailer.entries(rank..listed);
        self.stored.shift(later.clone(), later.start + ENTRY_LEN);
        self.stored.fill(column..column + trailer.column_len, 0);
        if had_references {
            self.write_references()?;
        }
        self.finish().map(|()| before)
    }

    pub fn set_delete_mark(&mut self, origin: usize, marked: bool) -> Result<(), Damage> {
        let origin = self.view()?.user_record(origin)?;
        index_page::set_delete_mark(&mut self.page, origin, marked);
        self.finish()
    }

    /// The stored page has no such flag: it is implied by the lack of a previous page.
    pub fn set_min_record(&mut self, origin: usize) {
        index_page::set_min_record(&mut self.page, origin);
    }

    /// Writes what the trailer holds of the record at `origin`.
    fn store(&mut self, origin: usize, pieces: &Pieces<'_>, moves_references: bool) -> Result<(), Damage> {
        let column = self.trailer().column(self.heap_position(origin));
        write_changed(&mut self.stored, column, pieces.column);
        if moves_references { self.write_references() } else { Ok(()) }
    }

    fn log(&mut self, origin: usize, pieces: &Pieces<'_>) {
        let (mut notes, position) = (Notes::read(&self.page), self.heap_position(origin));
        let place = self.stored.slice_mut(notes.log_end..notes.log_end + pieces.log_len());
        notes.log_end += pieces.write_log_entry(position, place);
        notes.write(&mut self.page);
    }

    fn write_references(&mut self) -> Result<(), Damage> {
        let mut origins = self.view()?.origins().collect::<Result<Vec<_>, _>>()?;
        origins.sort_unstable();
        let mut area = Vec::new();
        for &origin in origins.iter().rev() {
            self.pieces_at(origin)?.references.iter().rev().for_each(|bytes| area.extend_from_slice(bytes));
        }
        let old = self.trailer().reference_area();
        let start = old.end - area.len();
        self.stored.fill(old.start..start.max(old.start), 0);
        write_changed(&mut self.stored, start, &area);
        Notes { references: area.len() / REFERENCE_LEN, ..Notes::read(&self.page) }.write(&mut self.page);
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Damage> {
        copy_header(&self.page, &mut self.stored);
        write_directory(IndexPage::open(&self.page)?, &mut self.stored)
    }
}
