//! Walks one tree, or one thread's share of it, together with its off-page values.

use std::collections::{BTreeSet, VecDeque};

use super::{Census, TreeSpec};
use crate::blob::{self, BlobRef};
use crate::index_page::IndexPage;
use crate::instant::mariadb;
use crate::layout::IndexLayout;
use crate::record::{REFERENCE_LEN, Record};
use crate::tree::TreeRoot;
use crate::tree::verify::{Observer, Summary, Verifier};
use crate::{Damage, PageNo, PageSize, ReadPages, SpaceId, fil, lob};

/// One of `count` parts of a tree. The leaves are dealt out in groups, one group for each of their parents.
///
/// Every share reads all non-leaf pages, and the leaf after each of its groups, so that no link or pair of
/// keys goes unchecked. Two shares may thus report the same finding; everything else is told once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const ALL: Self = Self { index: 0, count: 1 };

    fn has_group(self, group: usize) -> bool {
        group % self.count == self.index
    }
}

/// An off-page value that is yet to be followed.
struct Value {
    leaf: PageNo,
    reference: [u8; REFERENCE_LEN],
    delete_marked: bool,
}

/// A check of one tree that reports the pages it reaches to a [`Census`].
pub struct Walk<'a> {
    verifier: Verifier<'a>,
    state: State<'a>,
    /// The layout of a compact index whose columns were changed instantly.
    instant: Option<&'a IndexLayout>,
    summary: Summary,
    /// The leaves to visit before the rest of another share's group is passed over.
    overlap: Option<usize>,
}

struct State<'a> {
    census: &'a Census<'a>,
    root: TreeRoot,
    share: Share,
    groups_seen: usize,
    /// The level of the page of this step, and whether that page belongs to this share.
    visited: Option<(u16, bool)>,
    /// The leftmost leaf, in the step that reads it.
    first_leaf: Option<PageNo>,
    leaves_seen: u64,
    values: VecDeque<Value>,
    findings: u64,
}

impl<'a> Walk<'a> {
    /// `root` is what [`Census::adopt`] gave. Only a tree with a layout can be shared.
    pub fn new(census: &'a Census<'a>, tree: &TreeSpec<'a>, root: TreeRoot, share: Share) -> Self {
        assert!(share.index < share.count && (share.count == 1 || tree.layout.is_some()), "a valid share");
        let mut verifier = Verifier::new(tree.root, tree.index_id, tree.layout);
        if let Some(shapes) = tree.leaf_shapes {
            verifier = verifier.with_leaf_shapes(shapes);
        }
        let state = State {
            census,
            root,
            share,
            groups_seen: 0,
            visited: None,
            first_leaf: None,
            leaves_seen: 0,
            values: VecDeque::new(),
            findings: 0,
        };
        let instant = tree.layout.filter(|layout| layout.is_compact() && tree.leaf_shapes.is_some());
        Self { verifier, state, instant, summary: Summary::default(), overlap: None }
    }

    /// The counts of this share; those of all shares add up to the tree's.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Right after the step that read their parent, the leaves that this share will read next.
    pub fn leaves_ahead(&self) -> impl Iterator<Item = PageNo> {
        let wanted =
            self.state.visited.is_some_and(|(level, _)| level == 1) && self.state.has_current_group();
        wanted.then(|| self.verifier.upcoming()).into_iter().flatten()
    }

    /// Checks one more page or off-page value; returns false when none is left.
    ///
    /// An error is about a page that cannot be read or a value that is broken. The next step goes on past it.
    pub fn step<P: ReadPages>(
        &mut self,
        pages: &mut P,
        observer: &mut impl Observer,
    ) -> Result<bool, P::Error> {
        self.state.visited = None;
        let outcome = match self.state.values.pop_front() {
            Some(value) => self.state.follow(pages, &value).map(|()| true),
            None => self.next_page(pages, observer),
        };
        self.summary.findings = self.state.findings;
        self.summary.incomplete |= outcome.is_err() || self.state.findings > 0;
        outcome
    }

    fn next_page<P: ReadPages>(
        &mut self,
        pages: &mut P,
        observer: &mut impl Observer,
    ) -> Result<bool, P::Error> {
        if self.overlap == Some(0) {
            (0..self.verifier.upcoming().count()).for_each(|_| self.verifier.skip());
        }
        self.overlap = self.overlap.and_then(|leaves| leaves.checked_sub(1));
        let before = self.verifier.summary().clone();
        let more = self.verifier.step(pages, &mut Relay { state: &mut self.state, observer });
        let more = more.inspect_err(|_| self.verifier.skip())?;
        let (now, summary) = (self.verifier.summary(), &mut self.summary);
        summary.height = now.height;
        let Some((level, own)) = self.state.visited else { return Ok(more) };
        if own {
            summary.leaf_pages += now.leaf_pages - before.leaf_pages;
            summary.internal_pages += now.internal_pages - before.internal_pages;
            summary.records += now.records - before.records;
            summary.delete_marked += now.delete_marked - before.delete_marked;
            summary.record_bytes += now.record_bytes - before.record_bytes;
        }
        if let Some((layout, leaf)) = self.instant.zip(self.state.first_leaf.take()) {
            self.state.values.extend(column_map(layout, IndexPage::open(pages.read(leaf)?)?)?);
        }
        // The pointers of a damaged parent may not be the ones that are upcoming, so none are passed over.
        if level == 1 && now.findings == before.findings && !self.state.has_current_group() {
            let previous = self.state.groups_seen.checked_sub(2);
            self.overlap = Some(previous.is_some_and(|group| self.state.share.has_group(group)).into());
        }
        Ok(more)
    }
}

/// MariaDB's map of dropped and moved columns is off-page, though only REDUNDANT marks its field so.
fn column_map(layout: &IndexLayout, leaf: IndexPage<'_>) -> Result<Option<Value>, Damage> {
    let Some(origin) = mariadb::metadata_origin(leaf).filter(|&origin| leaf.is_delete_marked(origin)) else {
        return Ok(None);
    };
    let reference = *mariadb::map_reference(layout, leaf.heap(), origin)?;
    Ok(Some(Value { leaf: leaf.number(), reference, delete_marked: false }))
}

impl State<'_> {
    fn has_current_group(&self) -> bool {
        self.share.has_group(self.groups_seen.saturating_sub(1))
    }

    fn owns_page(&self) -> bool {
        self.visited.is_some_and(|(_, own)| own)
    }

    fn follow<P: ReadPages>(&self, pages: &mut P, value: &Value) -> Result<(), P::Error> {
        let reference = BlobRef::from_bytes(&value.reference);
        // A deleted record may have passed its value on to another, or purge may have begun to free it.
        if value.delete_marked && (!reference.owner || reference.len == 0) {
            return Ok(());
        }
        let what = "reference to an off-page value";
        if reference.len == 0 || reference.page.get().is_none_or(|page| page.0 == 0) {
            let found = format_args!("{} bytes at page {}", reference.len, reference.page);
            return Err(Damage::new(what, "a page and a length", found).on(value.leaf).into());
        } else if reference.space != pages.space_id() {
            let what = format_args!("space id in a {what}");
            return Err(Damage::new(what, pages.space_id(), reference.space).on(value.leaf).into());
        }
        let is_chain = lob::is_plain_chain(fil::page_type(pages.read(reference.page)?));
        self.census.claim(reference.page, self.root.leaf)?;
        if is_chain {
            let mut reader = blob::Reader::new(reference);
            reader.next_part(pages)?;
            while let Some(page) = reader.next_page() {
                reader.next_part(pages)?;
                self.census.claim(page, self.root.leaf)?;
            }
            return Ok(());
        }
        let mut traced = Traced { pages, read: BTreeSet::new() };
        lob::read(&mut traced, &value.reference, lob::MAX_LEN, &mut Vec::new())?;
        traced.read.remove(&reference.page);
        Ok(traced.read.into_iter().try_for_each(|page| self.census.claim(page, self.root.leaf))?)
    }
}

/// Passes on what belongs to this share.
struct Relay<'r, 'a, O> {
    state: &'r mut State<'a>,
    observer: &'r mut O,
}

impl<O: Observer> Observer for Relay<'_, '_, O> {
    fn finding(&mut self, damage: Damage) {
        self.state.findings += 1;
        self.observer.finding(damage);
    }

    fn page(&mut self, page: PageNo, level: u16) {
        let state = &mut *self.state;
        state.groups_seen += usize::from(level == 1);
        let own = if level == 0 { state.has_current_group() } else { state.share.index == 0 };
        state.visited = Some((level, own));
        state.leaves_seen += u64::from(level == 0);
        state.first_leaf = (own && level == 0 && state.leaves_seen == 1).then_some(page);
        if own {
            let segment =
                if page == state.root.root { state.root.internal } else { state.root.segment(level) };
            if let Err(damage) = state.census.claim(page, segment) {
                self.finding(damage);
            }
            self.observer.page(page, level);
        }
    }

    #[inline]
    fn record(&mut self, page: PageNo, record: &Record<'_>) {
        if !self.state.owns_page() {
            return;
        }
        if record.has_off_page() && record.is_delete_marked() {
            let count = record.values().filter(|value| value.reference.is_some()).count();
            self.state.values.iter_mut().rev().take(count).for_each(|value| value.delete_marked = true);
        }
        self.observer.record(page, record);
    }

    fn off_page(&mut self, page: PageNo, reference: &[u8; REFERENCE_LEN]) {
        if self.state.owns_page() {
            self.state.values.push_back(Value { leaf: page, reference: *reference, delete_marked: false });
            self.observer.off_page(page, reference);
        }
    }
}

/// Remembers which pages were read.
struct Traced<'p, P> {
    pages: &'p mut P,
    read: BTreeSet<PageNo>,
}

impl<P: ReadPages> ReadPages for Traced<'_, P> {
    type Error = P::Error;

    fn space_id(&self) -> SpaceId {
        self.pages.space_id()
    }

    fn page_size(&self) -> PageSize {
        self.pages.page_size()
    }

    fn read(&mut self, page: PageNo) -> Result<&[u8], P::Error> {
        self.read.insert(page);
        self.pages.read(page)
    }
}
