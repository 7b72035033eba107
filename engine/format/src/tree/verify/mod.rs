//! Checks a whole tree, depth first, one page at a time.
//!
//! It holds one page for each level, and one bit for each page reached.

mod page;

use std::collections::HashMap;

use self::page::{Ends, PageCheck, Scratch};
use super::key::KeyCopy;
use super::{Tree, check_identity};
use crate::index_page::{self, INSTANT_ROOT_TYPE, IndexPage};
use crate::layout::IndexLayout;
use crate::record::{CHILD_LEN, REFERENCE_LEN, Record, Shape, compare_keys, header};
use crate::{Damage, IndexId, PageNo, ReadBytes, ReadPages, fil};

/// Hears what a [`Verifier`] meets. A closure that takes a [`Damage`] is one.
pub trait Observer {
    fn finding(&mut self, damage: Damage);

    /// Called once for each page of the tree. The root is first.
    fn page(&mut self, _page: PageNo, _level: u16) {}

    /// Called for each leaf record in order, delete-marked ones too, if there is a layout.
    fn record(&mut self, _page: PageNo, _record: &Record<'_>) {}

    /// Called for each off-page field of a record on `page`, if there is a layout.
    fn off_page(&mut self, _page: PageNo, _reference: &[u8; REFERENCE_LEN]) {}
}

impl<F: FnMut(Damage)> Observer for F {
    fn finding(&mut self, damage: Damage) {
        self(damage);
    }
}

/// Tells the fields of each leaf record, where they differ because columns were changed instantly.
pub trait LeafShapes {
    /// The record's fixed header lies within `page`.
    fn shape(&self, page: &[u8], origin: usize) -> Result<Shape<'_>, Damage>;
}

/// What a [`Verifier`] has counted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    pub height: u16,
    pub leaf_pages: u64,
    pub internal_pages: u64,
    /// Leaf records, delete-marked ones included.
    pub records: u64,
    pub delete_marked: u64,
    /// The total length of the leaf records.
    pub record_bytes: u64,
    pub findings: u64,
    /// Whether some page was unreadable or too damaged to follow, so that the observer missed something.
    pub incomplete: bool,
}

/// A non-leaf page whose children are being visited.
struct Frame {
    bytes: Vec<u8>,
    /// The node pointers still to follow, last first.
    pointers: Vec<Pointer>,
}

#[derive(Clone, Copy)]
struct Pointer {
    origin: usize,
    /// The record ends here or earlier; exactly here if there is a layout.
    end: usize,
}

/// The last page seen on a level.
#[derive(Default)]
struct Trail {
    /// The page and its link to the next; `None` at the start.
    page: Option<(PageNo, Option<PageNo>)>,
    /// Something was skipped since, so the links tell nothing.
    broken: bool,
    last_key: Option<KeyCopy>,
    /// Whether a live record has the unique fields of `last_key`.
    key_taken: bool,
}

/// A check of one tree that can stop between any two pages. The tree must not change meanwhile.
///
/// Without a layout it still checks the structure of pages, their links and their parents' page numbers.
pub struct Verifier<'a> {
    root: PageNo,
    index_id: Option<IndexId>,
    layout: Option<&'a IndexLayout>,
    leaf_shapes: Option<&'a dyn LeafShapes>,
    compact: Option<bool>,
    /// Whether the root says that MariaDB changed columns instantly.
    instant: bool,
    pending: Option<PageNo>,
    frames: Vec<Frame>,
    trails: Vec<Trail>,
    reached: HashMap<u32, u64>,
    scratch: Scratch,
    summary: Summary,
}

impl<'a> Verifier<'a> {
    /// With no `index_id`, the root's counts.
    pub fn new(root: PageNo, index_id: Option<IndexId>, layout: Option<&'a IndexLayout>) -> Self {
        Self {
            root,
            index_id,
            layout,
            leaf_shapes: None,
            compact: layout.map(IndexLayout::is_compact),
            instant: false,
            pending: Some(root),
            frames: Vec::new(),
            trails: Vec::new(),
            reached: HashMap::new(),
            scratch: Scratch::default(),
            summary: Summary::default(),
        }
    }

    #[must_use]
    pub fn with_leaf_shapes(self, shapes: &'a dyn LeafShapes) -> Self {
        Self { leaf_shapes: Some(shapes), ..self }
    }

    /// Checks one more page; returns false when none is left.
    ///
    /// An error is that of reading the [`pending`](Self::pending) page. Call this again once the page can
    /// be read, or report the error and call [`skip`](Self::skip).
    pub fn step<P: ReadPages>(
        &mut self,
        pages: &mut P,
        observer: &mut impl Observer,
    ) -> Result<bool, P::Error> {
        if self.pending.is_none() && !self.advance(pages, observer) {
            return Ok(false);
        }
        if let Some(number) = self.pending {
            let bytes = pages.read(number)?;
            if let Err(damage) = self.visit(number, bytes, observer) {
                self.report(observer, damage.on(number));
                self.skip();
            }
        }
        Ok(true)
    }

    /// The page that [`step`](Self::step) failed to read.
    pub fn pending(&self) -> Option<PageNo> {
        self.pending
    }

    /// Goes on without the pending page and all below it.
    pub fn skip(&mut self) {
        self.pending = None;
        self.summary.incomplete = true;
        if let Some(level) = self.child_level() {
            self.trails[..=usize::from(level)].iter_mut().for_each(|trail| trail.broken = true);
            self.pop_pointer();
        }
    }

    /// Pages that will be read soon, in order, if there is a layout.
    pub fn upcoming(&self) -> impl Iterator<Item = PageNo> {
        let frame = self.frames.last().filter(|_| self.layout.is_some());
        frame.into_iter().flat_map(|frame| {
            frame.pointers.iter().rev().map(|pointer| PageNo(frame.bytes.u32_at(pointer.end - CHILD_LEN)))
        })
    }

    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    fn report(&mut self, observer: &mut impl Observer, damage: Damage) {
        self.summary.findings += 1;
        observer.finding(damage);
    }

    fn child_level(&self) -> Option<u16> {
        self.frames.last().map(|frame| index_page::level(&frame.bytes) - 1)
    }

    fn pop_pointer(&mut self) -> Option<Pointer> {
        self.frames.last_mut()?.pointers.pop()
    }

    fn was_reached(&self, page: PageNo) -> bool {
        self.reached.get(&(page.0 / 64)).is_some_and(|bits| bits >> (page.0 % 64) & 1 != 0)
    }

    /// Chooses the next page, unless its node pointer is bad. Returns false at the end.
    fn advance<P: ReadPages>(&mut self, pages: &mut P, observer: &mut impl Observer) -> bool {
        while self.frames.pop_if(|frame| frame.pointers.is_empty()).is_some() {}
        let Some(frame) = self.frames.last() else {
            for trail in std::mem::take(&mut self.trails) {
                if let (Some((last, Some(next))), false) = (trail.page, trail.broken) {
                    self.report(
                        observer,
                        Damage::new("next page of the last on its level", "none", next).on(last),
                    );
                }
            }
            return false;
        };
        let (parent, origin) = (fil::page_no(&frame.bytes), frame.pointers[frame.pointers.len() - 1].origin);
        let child = if self.layout.is_some() { self.upcoming().next() } else { self.guess_child(pages) };
        self.pending = child.filter(|&child| !self.was_reached(child));
        if self.pending.is_none() {
            let found =
                child.map_or("none".into(), |child| format!("page {child}, which has another parent"));
            let what = format_args!("child of the node pointer at {origin}");
            self.report(observer, Damage::new(what, "a page of the level below", found).on(parent));
            self.skip();
        }
        true
    }

    /// Without a layout, a node pointer's end is not known: any four of its bytes may be the child.
    fn guess_child<P: ReadPages>(&self, pages: &mut P) -> Option<PageNo> {
        let (frame, level) = (self.frames.last()?, self.child_level()?);
        let (pointer, trail) = (frame.pointers.last()?, &self.trails[usize::from(level)]);
        let windows = frame.bytes.get(pointer.origin..pointer.end)?.windows(CHILD_LEN);
        let candidates = windows.rev().map(|bytes| PageNo(bytes.u32_at(0)));
        if let (Some((_, Some(next))), false) = (trail.page, trail.broken)
            && candidates.clone().any(|candidate| candidate == next)
        {
            return Some(next);
        }
        let mut fallback = None;
        for candidate in candidates.filter(|&candidate| !self.was_reached(candidate)) {
            let Ok(bytes) = pages.read(candidate) else { continue };
            if check_identity(bytes, self.index_id, Some(level), self.compact).is_ok() {
                if fil::prev(bytes) == trail.page.map(|(last, _)| last) {
                    return Some(candidate);
                }
                fallback = fallback.or(Some(candidate));
            }
        }
        fallback
    }

    /// An error means that the page is not one of this tree.
    fn visit(&mut self, number: PageNo, bytes: &[u8], observer: &mut impl Observer) -> Result<(), Damage> {
        check_identity(bytes, self.index_id, self.child_level(), self.compact)?;
        let level = index_page::level(bytes);
        if number == self.root {
            self.index_id = Some(index_page::index_id(bytes));
            self.compact = Some(index_page::is_compact(bytes));
            self.instant = fil::page_type(bytes) == INSTANT_ROOT_TYPE;
            self.summary.height = level + 1;
            self.trails.resize_with(usize::from(level) + 1, Trail::default);
        }
        *self.reached.entry(number.0 / 64).or_default() |= 1 << (number.0 % 64);
        *(if level == 0 { &mut self.summary.leaf_pages } else { &mut self.summary.internal_pages }) += 1;
        observer.page(number, level);
        let page = IndexPage::open(bytes)?;
        self.pending = None;
        let pointer = self.pop_pointer();

        let trail = std::mem::take(&mut self.trails[usize::from(level)]);
        let leftmost = trail.page.is_none() && !trail.broken;
        if let Err(damage) = check_links(&trail, number, bytes) {
            self.report(observer, damage);
        }
        let check = PageCheck {
            page,
            layout: self.layout,
            leaf_shapes: self.leaf_shapes,
            is_root: number == self.root,
            leftmost,
            instant: self.instant,
        };
        let mut ends = check.run(&trail, &mut self.scratch, &mut self.summary, observer);
        if let Some(pointer) = pointer
            && let Err(damage) = self.check_pointer(pointer, &trail, page, &ends)
        {
            self.report(observer, damage);
        }
        self.trails[usize::from(level)] = Trail {
            page: Some((number, fil::next(bytes))),
            broken: false,
            last_key: ends.last_key.take(),
            key_taken: ends.key_taken,
        };
        self.summary.incomplete |= !ends.complete;
        if level > 0 {
            if !ends.complete {
                // Its last children are lost. Forgiving the link before the first costs one check only.
                self.trails[..usize::from(level)].iter_mut().for_each(|trail| trail.broken = true);
            }
            ends.pointers.reverse();
            self.frames.push(Frame { bytes: bytes.to_vec(), pointers: ends.pointers });
        }
        Ok(())
    }

    /// Checks the key of the node pointer that led to `child` against the keys on both sides of it.
    fn check_pointer(
        &self,
        pointer: Pointer,
        trail: &Trail,
        child: IndexPage<'_>,
        ends: &Ends,
    ) -> Result<(), Damage> {
        let (Some(layout), Some(frame), Some(first)) = (self.layout, self.frames.last(), &ends.first_key)
        else {
            return Ok(());
        };
        let (parent, origin) = (IndexPage::open(&frame.bytes)?, pointer.origin);
        if header::is_min_record(parent.bytes(), origin, parent.is_compact()) {
            return Ok(());
        }
        let key = KeyCopy::on_page(layout, parent, origin)?;
        let order = |other: &KeyCopy| compare_keys(layout.fields(), key.fields(), other.fields());
        let (known, child_no) = (layout.order_is_known(), child.number());
        let (expected, found) = if known && child.level() > 0 && order(first).is_ne() {
            ("the first key of", "another")
        } else if known && order(first).is_gt() {
            ("at most the first key of", "a higher one")
        } else if known && trail.last_key.as_ref().is_some_and(|last| order(last).is_le()) {
            ("a key above all that come before", "a lower one")
        } else {
            return Ok(());
        };
        let what = format_args!("key of the node pointer at {origin}");
        Err(parent.damage(what, format_args!("{expected} page {child_no}"), found))
    }
}

fn check_links(trail: &Trail, number: PageNo, bytes: &[u8]) -> Result<(), Damage> {
    let name = |page: Option<PageNo>| page.map_or("none".into(), |page| page.to_string());
    let before = trail.page.map(|(last, _)| last);
    match trail.page {
        _ if trail.broken => Ok(()),
        Some((last, next)) if next != Some(number) => {
            Err(Damage::new("next page", number, name(next)).on(last))
        }
        _ if fil::prev(bytes) != before => {
            Err(Damage::new("previous page", name(before), name(fil::prev(bytes))).on(number))
        }
        _ => Ok(()),
    }
}

impl<'a> Tree<'a> {
    pub fn verifier(&self) -> Verifier<'a> {
        Verifier::new(self.root.root, Some(self.root.index_id), Some(self.layout))
    }

    /// Checks the whole tree in one go. An error is that of reading a page.
    pub fn verify<P: ReadPages>(
        &self,
        pages: &mut P,
        observer: &mut impl Observer,
    ) -> Result<Summary, P::Error> {
        let mut verifier = self.verifier();
        while verifier.step(pages, observer)? {}
        Ok(verifier.summary)
    }
}
