//! The leaves of a tree in key order, found through its node pointers and not through their own links.

use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::layout::IndexLayout;
use ringspace_format::space::PageSet;
use ringspace_format::{Damage, IndexId, PageNo, fil};

use crate::file::{Error, Reader, Tablespace, is_tree_page};

/// No tree of 2^32 pages is taller.
const MAX_LEVEL: u16 = 64;

/// Why part of a tree cannot be walked.
#[derive(Debug)]
pub(super) enum Fault {
    /// The page is damaged whatever the schema.
    Page(Error),
    /// The page is intact, but its records are not those of the layout.
    Misfit(Damage),
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Page(error) => error,
            Fault::Misfit(damage) => damage.into(),
        }
    }
}

/// Reads only the pages above the leaves. After a fault it goes on with the next subtree.
pub(super) struct Leaves<'a> {
    reader: Reader<'a>,
    layout: &'a IndexLayout,
    index: IndexId,
    /// Pages still to visit, the next one last, with the level that each must have.
    pending: Vec<(PageNo, Option<u16>)>,
    seen: PageSet,
}

impl<'a> Leaves<'a> {
    pub(super) fn new(space: &'a Tablespace, layout: &'a IndexLayout, index: IndexId, root: PageNo) -> Self {
        Self { reader: space.reader(), layout, index, pending: vec![(root, None)], seen: PageSet::default() }
    }

    /// Gives whether `number` is a leaf; otherwise its children are pending.
    fn visit(&mut self, number: PageNo, level: Option<u16>) -> Result<bool, Fault> {
        if number.0 < self.reader.tablespace().size_pages() && !self.seen.insert(number) {
            return Err(Fault::Page(
                Damage::new("node pointers to the page", "one", "several").on(number).into(),
            ));
        }
        if level == Some(0) {
            return Ok(true);
        }
        let bytes = self.reader.page(number).map_err(Fault::Page)?;
        let page = open(bytes, self.index, level).map_err(|damage| Fault::Page(damage.into()))?;
        if page.level() == 0 {
            return Ok(true);
        }
        let start = self.pending.len();
        let children = children(page, self.layout, &mut self.pending);
        self.pending[start..].reverse();
        children.map(|()| false).map_err(|damage| {
            self.pending.truncate(start);
            Fault::Misfit(damage.on(number))
        })
    }
}

impl Iterator for Leaves<'_> {
    type Item = Result<PageNo, Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (number, level) = self.pending.pop()?;
            match self.visit(number, level) {
                Ok(true) => return Some(Ok(number)),
                Ok(false) => {}
                Err(fault) => return Some(Err(fault)),
            }
        }
    }
}

fn children(
    page: IndexPage<'_>,
    layout: &IndexLayout,
    out: &mut Vec<(PageNo, Option<u16>)>,
) -> Result<(), Damage> {
    let (shape, mut count, mut len) = (layout.node_pointer(), 0, 0);
    for origin in page.origins() {
        let origin = origin?;
        count += 1;
        len += page.image(shape, origin)?.bytes.len();
        out.push((page.child(shape, origin)?, Some(page.level() - 1)));
    }
    if count == 0 {
        return Err(Damage::new("node pointers", "at least one", "none"));
    }
    expect_totals(page, count, len)
}

/// Opens a page that must belong to `index`, at `level` if that is known.
pub(super) fn open(bytes: &[u8], index: IndexId, level: Option<u16>) -> Result<IndexPage<'_>, Damage> {
    let found_level = index_page::level(bytes);
    let damage = if !is_tree_page(bytes) {
        Damage::new("page type", "that of an index page", fil::page_type(bytes).0)
    } else if index_page::index_id(bytes) != index {
        Damage::new("index id", index, index_page::index_id(bytes))
    } else if level.unwrap_or(found_level.min(MAX_LEVEL)) != found_level {
        Damage::new("level", level.unwrap_or(MAX_LEVEL), found_level)
    } else {
        return IndexPage::open(bytes);
    };
    Err(damage.on(fil::page_no(bytes)))
}

/// The header counts the records and their bytes, so a lost record shows, and so does a wrong field length.
pub(super) fn expect_totals(page: IndexPage<'_>, count: usize, len: usize) -> Result<(), Damage> {
    if count != page.record_count() {
        Err(Damage::new("records in the page's list", page.record_count(), count))
    } else if len != page.data_len() {
        Err(Damage::new("total length of the records", page.data_len(), len))
    } else {
        Ok(())
    }
}

/// A leaf, and the neighbours that the tree gives it. An outer `None` is a neighbour that is not known.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leaf {
    pub(super) page: PageNo,
    previous: Option<Option<PageNo>>,
    next: Option<Option<PageNo>>,
}

impl Leaf {
    pub(super) fn alone(page: PageNo) -> Self {
        Self { page, previous: None, next: None }
    }

    /// If the chain and the tree agree at every leaf, then neither leaves one out.
    pub(super) fn expect_links(self, bytes: &[u8]) -> Result<(), Damage> {
        let name = |page: Option<PageNo>| page.map_or("none".into(), |page| page.to_string());
        for (what, expected, found) in
            [("previous leaf", self.previous, fil::prev(bytes)), ("next leaf", self.next, fil::next(bytes))]
        {
            if let Some(expected) = expected.filter(|&expected| expected != found) {
                let expected = format_args!("{} by the tree", name(expected));
                return Err(Damage::new(what, expected, name(found)).on(self.page));
            }
        }
        Ok(())
    }
}

impl Leaves<'_> {
    pub(super) fn with_neighbours(self) -> impl Iterator<Item = Result<Leaf, Error>> {
        let (mut leaves, mut previous) = (self.peekable(), None);
        std::iter::from_fn(move || {
            let leaf = leaves.next()?.map_err(Error::from).map(|page| {
                let next =
                    leaves.peek().map_or(Some(None), |next| next.as_ref().ok().map(|&next| Some(next)));
                Leaf { page, previous: Some(previous.replace(page)), next }
            });
            Some(leaf)
        })
    }
}

/// Calls `visit` with each leaf of a small tree, after checking the leaf's links.
pub(super) fn for_each(
    space: &Tablespace,
    layout: &IndexLayout,
    root: PageNo,
    mut visit: impl FnMut(IndexPage<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut reader = space.reader();
    let index = index_page::index_id(reader.page(root)?);
    for leaf in Leaves::new(space, layout, index, root).with_neighbours() {
        let leaf = leaf?;
        let page = open(reader.page(leaf.page)?, index, Some(0))?;
        leaf.expect_links(page.bytes())?;
        visit(page)?;
    }
    Ok(())
}
