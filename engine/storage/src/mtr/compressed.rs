//! The pages of a compressed tablespace in a mini-transaction.
//!
//! The pool, the log and the files hold such pages as they are stored, in bundles. Redo therefore never
//! depends on zlib, and a flush has nothing to compress. An index page that is in use has its expanded form
//! in a frame of its own, which is never dirty: it can be made again from the bundle at any time.

use ringspace_format::checksum::Bundles;
use ringspace_format::fil::{self, PageType};
use ringspace_format::index_page::DATA_OFFSET;
use ringspace_format::space::{self, Geometry, SpaceFlags};
use ringspace_format::zip::{self, Expander};
use ringspace_format::{Damage, PageId, PageMut, PageNo};

use super::{Mtr, Stall, Step};
use crate::buffer::FrameNo;

/// A step's expanded pages may pin about one part in this many of the pool.
const PINNED_SHARE: usize = 16;

/// An expanded page that has changes of the running step. It is pinned until the step ends.
struct Changed {
    frame: FrameNo,
    /// The step's edit of its bundle, and its place there.
    edit: usize,
    range: std::ops::Range<usize>,
}

#[derive(Default)]
pub(super) struct Expansions {
    expander: Option<Box<Expander>>,
    changed: Vec<Changed>,
}

impl Mtr<'_> {
    #[inline]
    pub(super) fn bundles(&self) -> Bundles {
        Bundles::new(self.core.page_size, self.block_size)
    }

    /// A page as the file holds it.
    pub(crate) fn read_stored(&mut self, page: PageNo) -> Step<&[u8]> {
        let bundles = self.bundles();
        let frame = self.frame(bundles.holding(page))?;
        Ok(&self.pool[frame].bytes()[bundles.range_of(page)])
    }

    fn edit_stored(&mut self, page: PageNo) -> Step<PageMut<'_>> {
        let bundles = self.bundles();
        Ok(self.edit_frame(bundles.holding(page))?.into_part(bundles.range_of(page)))
    }

    /// The frame with the expanded form of `page`, if that is an index page.
    fn expanded(&mut self, page: PageNo) -> Step<Option<FrameNo>> {
        let (id, bundles) = (PageId::new(self.space, page), self.bundles());
        let found = self.pool.find_expanded(id);
        if let Some(frame) = found.filter(|&frame| !self.pool[frame].outdated) {
            self.pool.accesses += 1;
            self.pool.note_use(frame);
            return Ok(Some(frame));
        }
        if fil::page_type(self.read_stored(page)?) != PageType::INDEX {
            return Ok(None);
        }
        let bundle = self.frame(bundles.holding(page))?;
        // Assigning may evict the page that was read last.
        self.last = None;
        let frame = found.or_else(|| self.pool.assign_expanded(id, bundle)).ok_or(Stall::NoFrame)?;
        let [stored, expanded] = self.pool.pair_mut(bundle, frame);
        let expander = self.scratch.expansions.expander.get_or_insert_default();
        expander.expand(&stored.bytes()[bundles.range_of(page)], expanded.bytes_mut())?;
        expanded.outdated = false;
        if stored.edit.is_some() {
            self.note_change(page, frame)?;
        }
        Ok(Some(frame))
    }

    /// Gives the step's edit of the page's bundle.
    fn note_change(&mut self, page: PageNo, frame: FrameNo) -> Step<usize> {
        let bundles = self.bundles();
        let bundle = self.frame(bundles.holding(page))?;
        let edit = self.edit_of(bundles.holding(page), bundle);
        let changed = &mut self.scratch.expansions.changed;
        if changed.iter().rev().all(|changed| changed.frame != frame) {
            self.pool[frame].pins += 1;
            changed.push(Changed { frame, edit, range: bundles.range_of(page) });
        }
        Ok(edit)
    }

    pub(super) fn read_in_bundle(&mut self, page: PageNo) -> Step<&[u8]> {
        match self.expanded(page)? {
            Some(frame) => Ok(self.pool[frame].bytes()),
            None => self.read_stored(page),
        }
    }

    pub(super) fn edit_in_bundle(&mut self, page: PageNo) -> Step<PageMut<'_>> {
        let Some(frame) = self.expanded(page)? else { return self.edit_stored(page) };
        self.note_change(page, frame)?;
        Ok(PageMut::new(&mut self.pool[frame].bytes_mut()[..DATA_OFFSET]))
    }

    pub(super) fn edit_both_forms(&mut self, page: PageNo) -> Step<(PageMut<'_>, PageMut<'_>)> {
        let other = || Damage::new("page", "a compressed index page", "another").on(page);
        self.block_size.ok_or_else(other)?;
        let frame = self.expanded(page)?.ok_or_else(other)?;
        let (edit, range) = (self.note_change(page, frame)?, self.bundles().range_of(page));
        let edit = &mut self.scratch.edits[edit];
        let [stored, expanded] = self.pool.pair_mut(edit.frame, frame);
        let stored = PageMut::recorded(stored.bytes_mut(), &mut edit.recorder).into_part(range);
        Ok((PageMut::new(expanded.bytes_mut()), stored))
    }

    /// Whether no other page of its bundle is in use. The file may hold anything there then.
    fn is_alone_in_bundle(&mut self, page: PageNo) -> Step<bool> {
        let bundles = self.bundles();
        let geometry =
            Geometry::new(SpaceFlags::general(self.core.page_size).with_block_size(self.block_size));
        // The descriptors come before every page that they describe.
        if geometry.descriptor_page(page) == page {
            return Ok(true);
        }
        for other in bundles.pages_of(bundles.holding(page)).filter(|&other| other != page) {
            if geometry.is_bookkeeping(other) || space::is_used(self, geometry, other)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn zero_in_bundle(&mut self, page: PageNo) -> Step<PageMut<'_>> {
        let (space, bundles, alone) = (self.space, self.bundles(), self.is_alone_in_bundle(page)?);
        for wiped in bundles.pages_of(bundles.holding(page)).filter(|&other| alone || other == page) {
            if let Some(frame) = self.pool.find_expanded(PageId::new(space, wiped)) {
                self.pool[frame].outdated = true;
            }
        }
        if alone {
            return Ok(self.zero_frame(bundles.holding(page))?.into_part(bundles.range_of(page)));
        }
        let mut old = self.edit_stored(page)?;
        // Only the stretch that is not zero yet has to be logged.
        let used = old.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        old.fill(0..used, 0);
        Ok(old)
    }

    /// Carries changed headers over to the stored pages. Records are changed in both forms at once.
    #[inline]
    pub(super) fn store_headers(&mut self) {
        let scratch = &mut *self.scratch;
        for changed in &scratch.expansions.changed {
            let edit = &mut scratch.edits[changed.edit];
            let [stored, expanded] = self.pool.pair_mut(edit.frame, changed.frame);
            if !expanded.outdated {
                let stored = PageMut::recorded(stored.bytes_mut(), &mut edit.recorder);
                zip::copy_header(expanded.bytes(), &mut stored.into_part(changed.range.clone()));
            }
        }
    }

    /// Lets go of the expanded pages if a step has changed very many, as a row with dozens of indexes can in a
    /// small pool. Call it between operations on trees, when each page can be made again as it is.
    #[inline]
    pub(super) fn bound_expanded(&mut self) {
        let count = self.scratch.expansions.changed.len();
        if count > 0 && count > self.pool.frame_count() / PINNED_SHARE {
            self.store_headers();
            self.release_expanded(false);
        }
    }

    /// The expanded pages of a step that is taken back are made again when they are next needed.
    #[inline]
    pub(super) fn release_expanded(&mut self, committed: bool) {
        for Changed { frame, .. } in self.scratch.expansions.changed.drain(..) {
            self.pool[frame].pins -= 1;
            self.pool[frame].outdated |= !committed;
        }
    }
}
