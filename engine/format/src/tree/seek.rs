//! Finding records and moving between them.

use std::cmp::Ordering;

use super::Tree;
use super::key::KeyCopy;
use crate::index_page::{self, IndexPage, MAX_RECORDS};
use crate::record::{Record, SearchKey};
use crate::row::Field;
use crate::{Damage, PageNo, ReadPages, fil};

/// The place of a user record.
#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    page: PageNo,
    origin: u16,
    /// Net steps within the page, which give away a list that loops.
    steps: i16,
}

impl Cursor {
    /// `origin` comes from the page's own iterators or searches.
    #[inline]
    pub fn new(page: PageNo, origin: usize) -> Self {
        Self { page, origin: origin as u16, steps: 0 }
    }

    #[inline]
    pub fn page(self) -> PageNo {
        self.page
    }

    #[inline]
    pub fn origin(self) -> usize {
        self.origin.into()
    }
}

/// The place where an absent key belongs.
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    pub(super) page: PageNo,
    /// A user record or the infimum.
    pub(super) before: usize,
}

impl Gap {
    #[inline]
    pub fn page(self) -> PageNo {
        self.page
    }
}

/// The answer of [`Tree::locate`].
#[derive(Clone, Copy, Debug)]
pub enum Located {
    /// The record with that key, which may be delete-marked.
    Present(Cursor),
    Absent(Gap),
}

/// Which record [`Tree::seek`] looks for, in the tree's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seek {
    /// The first that is `>=` the key.
    AtLeast,
    /// The first that is `>` the key.
    Above,
    /// The last that is `<=` the key.
    AtMost,
    /// The last that is `<` the key.
    Below,
}

/// A direction along the leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scan {
    Forward,
    Backward,
}

impl Scan {
    fn sibling(self, page: &[u8]) -> Option<PageNo> {
        match self {
            Self::Forward => fil::next(page),
            Self::Backward => fil::prev(page),
        }
    }

    fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }

    /// The record at which a scan enters `page`, which must have one.
    pub(super) fn entry(self, page: IndexPage<'_>) -> Result<usize, Damage> {
        let origin = if self == Self::Forward { page.first()? } else { page.last()? };
        origin.ok_or_else(|| page.damage("number of records", "at least one", 0))
    }
}

/// The answer of [`Tree::seek`].
#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub cursor: Cursor,
    /// Whether the record starts with the key.
    pub matched: bool,
}

impl Tree<'_> {
    /// The node pointer that leads towards `key`.
    #[inline]
    fn pointer_for(
        &self,
        page: IndexPage<'_>,
        key: &SearchKey<'_>,
        past_equal: bool,
    ) -> Result<usize, Damage> {
        let before = page.search(self.layout.node_pointer(), key, past_equal)?.before;
        if before == page.infimum() {
            return Err(page.damage("first node pointer", "one that covers the key sought", "a higher one"));
        }
        Ok(before)
    }

    /// The page of `target` level that `key` belongs to. It has been read only if it is the root.
    #[inline]
    fn descend<P: ReadPages>(
        &self,
        pages: &mut P,
        key: &SearchKey<'_>,
        past_equal: bool,
        target: u16,
    ) -> Result<PageNo, P::Error> {
        let (mut number, mut level) = (self.root.root, None);
        while level != Some(target) {
            let page = self.open(pages.read(number)?, number, level)?;
            // The caller finds out if the root is lower than `target`.
            if page.level() <= target {
                break;
            }
            level = Some(page.level() - 1);
            number = page.child(self.layout.node_pointer(), self.pointer_for(page, key, past_equal)?)?;
        }
        Ok(number)
    }

    /// Finds the record with a whole key, or the place to insert it. This reads one leaf only.
    #[inline]
    pub fn locate<P: ReadPages>(&self, pages: &mut P, key: &[Field<'_>]) -> Result<Located, P::Error> {
        self.locate_near(pages, None, key)
    }

    /// Like [`locate`](Self::locate), but first tries `hint`, which saves the descent for keys that
    /// come in order. Any readable page will do, however old, provided that no dropped tree had this
    /// tree's index id.
    pub fn locate_near<P: ReadPages>(
        &self,
        pages: &mut P,
        hint: Option<PageNo>,
        key: &[Field<'_>],
    ) -> Result<Located, P::Error> {
        assert!(key.len() >= self.layout.key_len(), "only a whole key has one place");
        let key = SearchKey::new(self.layout, key);
        let located = |page, boundary: index_page::Boundary| match boundary.matched {
            true => Located::Present(Cursor::new(page, boundary.before)),
            false => Located::Absent(Gap { page, before: boundary.before }),
        };
        // A page that leaves the tree loses its index id, so one that has it is current.
        if let Some(hint) = hint
            && let bytes = pages.read(hint)?
            && self.is_own_leaf(bytes)
        {
            let page = IndexPage::open(bytes)?;
            let boundary = page.search(self.layout.leaf(), &key, true)?;
            let from_start = boundary.before != page.infimum() || fil::prev(bytes).is_none();
            let to_end = boundary.matched || boundary.after != page.supremum() || fil::next(bytes).is_none();
            if from_start && to_end {
                return Ok(located(hint, boundary));
            }
        }
        let leaf = self.descend(pages, &key, true, 0)?;
        Ok(located(leaf, self.leaf(pages, leaf)?.search(self.layout.leaf(), &key, true)?))
    }

    #[inline]
    fn is_own_leaf(&self, page: &[u8]) -> bool {
        fil::page_type(page) == fil::PageType::INDEX
            && index_page::index_id(page) == self.root.index_id
            && index_page::level(page) == 0
            && index_page::is_compact(page) == self.layout.is_compact()
    }

    /// Finds a record by a whole or partial key. `None` means that the tree has none on that side.
    pub fn seek<P: ReadPages>(
        &self,
        pages: &mut P,
        key: &[Field<'_>],
        seek: Seek,
    ) -> Result<Option<Found>, P::Error> {
        let (whole, shape) = (key.len() >= self.layout.key_len(), self.layout.leaf());
        let key = SearchKey::new(self.layout, key);
        let past_equal = matches!(seek, Seek::Above | Seek::AtMost);
        let inclusive = matches!(seek, Seek::AtLeast | Seek::AtMost);
        // Nothing to the left of an equal node pointer can equal a whole key.
        let leaf = self.descend(pages, &key, past_equal || whole && inclusive, 0)?;
        let page = self.leaf(pages, leaf)?;
        let boundary = page.search(shape, &key, past_equal)?;
        let (origin, scan) = match seek {
            Seek::AtLeast | Seek::Above => (boundary.after, Scan::Forward),
            Seek::AtMost | Seek::Below => (boundary.before, Scan::Backward),
        };
        if page.is_in_heap(origin) {
            return Ok(Some(Found {
                cursor: Cursor::new(leaf, origin),
                matched: inclusive && boundary.matched,
            }));
        }
        let Some(cursor) = self.next_leaf(pages, leaf, scan)? else { return Ok(None) };
        let page = self.leaf(pages, cursor.page)?;
        let order = key.compare(shape, page.bytes(), cursor.origin()).map_err(|bad| bad.on(cursor.page))?;
        Ok(Some(Found { cursor, matched: order.is_eq() }))
    }

    pub fn first<P: ReadPages>(&self, pages: &mut P) -> Result<Option<Cursor>, P::Error> {
        Ok(self.seek(pages, &[], Seek::AtLeast)?.map(|found| found.cursor))
    }

    pub fn last<P: ReadPages>(&self, pages: &mut P) -> Result<Option<Cursor>, P::Error> {
        Ok(self.seek(pages, &[], Seek::AtMost)?.map(|found| found.cursor))
    }

    #[inline]
    pub fn record<'p, P: ReadPages>(&self, pages: &'p mut P, at: Cursor) -> Result<Record<'p>, P::Error> {
        let page = self.leaf(pages, at.page)?;
        Ok(page.record(self.layout.leaf(), page.user_record(at.origin())?)?)
    }

    /// The neighbouring record. A long scan is cheaper with [`leaf`](Self::leaf), the iterators of
    /// [`IndexPage`] and [`next_leaf`](Self::next_leaf).
    pub fn step<P: ReadPages>(
        &self,
        pages: &mut P,
        at: Cursor,
        scan: Scan,
    ) -> Result<Option<Cursor>, P::Error> {
        let page = self.leaf(pages, at.page)?;
        let from = page.user_record(at.origin())?;
        let (origin, steps) = match scan {
            Scan::Forward => (page.next(from)?, at.steps + 1),
            Scan::Backward => (page.previous(from)?, at.steps - 1),
        };
        if usize::from(steps.unsigned_abs()) > MAX_RECORDS {
            return Err(page.damage("record list", "one that ends", "a loop").into());
        }
        if page.is_in_heap(origin) {
            return Ok(Some(Cursor { steps, ..Cursor::new(at.page, origin) }));
        }
        self.next_leaf(pages, at.page, scan)
    }

    /// The nearest record of the leaf beside `leaf`.
    ///
    /// The links must agree and the keys must advance, so that no damage can make a scan endless.
    pub fn next_leaf<P: ReadPages>(
        &self,
        pages: &mut P,
        leaf: PageNo,
        scan: Scan,
    ) -> Result<Option<Cursor>, P::Error> {
        let page = self.leaf(pages, leaf)?;
        let Some(sibling) = scan.sibling(page.bytes()) else { return Ok(None) };
        // Comparing entries with each other makes a ring impossible even if a page is out of order.
        let entered = KeyCopy::on_page(self.layout, page, scan.entry(page)?)?;

        let page = self.leaf(pages, sibling)?;
        let back = scan.reversed().sibling(page.bytes()).unwrap_or(PageNo::NONE);
        if back != leaf {
            return Err(page.damage("link to the neighbouring page", leaf, back).into());
        }
        let origin = scan.entry(page)?;
        let order =
            SearchKey::new(self.layout, &entered.fields()).compare(self.layout.leaf(), page.heap(), origin);
        let advanced = if scan == Scan::Forward { Ordering::Greater } else { Ordering::Less };
        if order.map_err(|bad| bad.on(sibling))? != advanced {
            return Err(page.damage("keys", format_args!("to continue from page {leaf}"), "disorder").into());
        }
        Ok(Some(Cursor::new(sibling, origin)))
    }

    /// Passes up to `limit` of the leaves beyond `leaf` to `each`, nearest first, without reading them.
    pub fn leaves_beyond<P: ReadPages>(
        &self,
        pages: &mut P,
        leaf: PageNo,
        scan: Scan,
        mut limit: usize,
        mut each: impl FnMut(PageNo),
    ) -> Result<(), P::Error> {
        if leaf == self.root.root {
            return Ok(());
        }
        let parent = self.parent(pages, leaf, 0)?;
        let (mut next, mut start) = (Some(parent.page), Some(parent.origin()));
        while let Some(number) = next.filter(|_| limit > 0) {
            let page = self.read(pages, number, 1)?;
            let skipped = usize::from(start.is_some());
            let from = start.take().map_or_else(|| scan.entry(page), Ok)?;
            let origins: &mut dyn Iterator<Item = _> = match scan {
                Scan::Forward => &mut page.origins_from(from),
                Scan::Backward => &mut page.origins_back_from(from)?,
            };
            for origin in origins.skip(skipped).take(limit) {
                each(page.child(self.layout.node_pointer(), origin?)?);
                limit -= 1;
            }
            next = scan.sibling(page.bytes());
        }
        Ok(())
    }

    /// The node pointer to the page `child` of `level`, which is not the root.
    pub(super) fn parent<P: ReadPages>(
        &self,
        pages: &mut P,
        child: PageNo,
        level: u16,
    ) -> Result<Cursor, P::Error> {
        let page = self.read(pages, child, level)?;
        let key = match fil::prev(page.bytes()) {
            Some(_) => Some(KeyCopy::on_page(self.layout, page, Scan::Forward.entry(page)?)?),
            None => None,
        };
        self.parent_by_key(pages, child, level, key.as_ref())
    }

    /// Like [`parent`](Self::parent), given a key that belongs to `child`, or none if it is the leftmost.
    pub(super) fn parent_by_key<P: ReadPages>(
        &self,
        pages: &mut P,
        child: PageNo,
        level: u16,
        key: Option<&KeyCopy>,
    ) -> Result<Cursor, P::Error> {
        let fields = key.map(KeyCopy::fields).unwrap_or_default();
        let (past_equal, key) = (key.is_some(), SearchKey::new(self.layout, &fields));
        let number = self.descend(pages, &key, past_equal, level + 1)?;
        let page = self.read(pages, number, level + 1)?;
        let origin = self.pointer_for(page, &key, past_equal)?;
        match page.child(self.layout.node_pointer(), origin)? {
            found if found == child => Ok(Cursor::new(number, origin)),
            found => {
                Err(page.damage(format_args!("child of the node pointer at {origin}"), child, found).into())
            }
        }
    }
}
