//! Matches the pages that trees reach with the pages that segments hold.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use super::TreeSpec;
use crate::index_page::{self, INTERNAL_SEGMENT_OFFSET, LEAF_SEGMENT_OFFSET};
use crate::space::{Owner, PageMap, Segment};
use crate::tree::TreeRoot;
use crate::{Damage, PageNo, ReadBytes, ReadPages, fil};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Internal,
    /// Off-page values share the segment with the leaves, and can be followed only with a layout.
    Leaves {
        follows_values: bool,
    },
    Excused,
}

/// A used page in a tree's segment that nothing leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stray {
    TreePage,
    /// Leaked, or part of an old version of a value that awaits purge.
    ValuePage,
}

impl Stray {
    pub fn damage(self, page: PageNo) -> Damage {
        let expected = match self {
            Self::TreePage => "a node pointer",
            Self::ValuePage => "a record's off-page value",
        };
        Damage::new("reference to a page in use", expected, "none").on(page)
    }
}

/// The pages reached so far, at a bit each. Walks on several threads can share it.
#[derive(Debug)]
pub struct Census<'m> {
    map: Option<&'m PageMap>,
    reached: Vec<AtomicU64>,
    roles: BTreeMap<Segment, Role>,
}

impl<'m> Census<'m> {
    /// Without a map, it only finds pages that are reached twice.
    pub fn new(map: Option<&'m PageMap>, size_pages: u32) -> Self {
        let size_pages = map.map_or(size_pages, |map| size_pages.min(map.header().free_limit.0));
        let reached = (0..size_pages.div_ceil(u64::BITS)).map(|_| AtomicU64::new(0)).collect();
        Self { map, reached, roles: BTreeMap::new() }
    }

    fn assign(&mut self, segment: Segment, role: Role) -> Result<(), Damage> {
        let found = match self.map {
            None => return Ok(()),
            Some(map) if map.segment(segment).is_none() => "no inode in use",
            Some(_) if self.roles.insert(segment, role).is_some() => "one with two owners",
            Some(_) => return Ok(()),
        };
        let what = format_args!("segment at offset {} of page {}", segment.0.offset, segment.0.page);
        Err(Damage::new(what, "an inode in use, with one owner", found))
    }

    /// Accepts a segment, such as an undo log's, whose pages nothing will reach.
    pub fn excuse(&mut self, segment: Segment) -> Result<(), Damage> {
        self.assign(segment, Role::Excused)
    }

    /// Reads the root of a tree that is about to be walked, and takes note of its two segments.
    pub fn adopt<P: ReadPages>(&mut self, pages: &mut P, tree: &TreeSpec<'_>) -> Result<TreeRoot, P::Error> {
        let space = pages.space_id();
        let page = pages.read(tree.root)?;
        if !index_page::has_tree_type(page) {
            let found = format_args!("a page of type {}", fil::page_type(page).0);
            return Err(Damage::new("root of a tree", "an index page", found).on(tree.root).into());
        }
        let root = TreeRoot::of_page(page);
        let leaves = Role::Leaves { follows_values: tree.layout.is_some() };
        for (offset, segment, role) in [
            (LEAF_SEGMENT_OFFSET, root.leaf, leaves),
            (INTERNAL_SEGMENT_OFFSET, root.internal, Role::Internal),
        ] {
            if page.u32_at(offset) != space.0 {
                return Err(Damage::new("space id of a segment", space, page.u32_at(offset))
                    .on(tree.root)
                    .into());
            }
            self.assign(segment, role).map_err(|damage| damage.on(tree.root))?;
        }
        Ok(root)
    }

    fn bit(&self, page: PageNo) -> Option<(&AtomicU64, u64)> {
        Some((self.reached.get((page.0 / u64::BITS) as usize)?, 1 << (page.0 % u64::BITS)))
    }

    /// Records that a walk has read `page`, which should belong to `segment`.
    pub(super) fn claim(&self, page: PageNo, segment: Segment) -> Result<(), Damage> {
        if self.bit(page).is_some_and(|(word, bit)| word.fetch_or(bit, Ordering::Relaxed) & bit != 0) {
            return Err(Damage::new("references to the page", "one", "several").on(page));
        }
        let Some(map) = self.map else { return Ok(()) };
        let name = |owner| match owner {
            Owner::Free => "none: the page is marked free".to_owned(),
            Owner::Space => "the tablespace itself".to_owned(),
            Owner::Segment(segment) => {
                format!("segment {}", map.segment(segment).map_or(0, |found| found.id))
            }
        };
        match (Owner::Segment(segment), map.owner(page)) {
            (expected, found) if expected == found => Ok(()),
            (expected, found) => Err(Damage::new("owner of the page", name(expected), name(found)).on(page)),
        }
    }

    pub fn was_reached(&self, page: PageNo) -> bool {
        self.bit(page).is_some_and(|(word, bit)| word.load(Ordering::Relaxed) & bit != 0)
    }

    fn role_of(&self, page: PageNo) -> Option<Role> {
        match self.map?.owner(page) {
            Owner::Segment(segment) => {
                self.roles.get(&segment).copied().filter(|&role| role != Role::Excused)
            }
            Owner::Free | Owner::Space => None,
        }
    }

    /// Whether `page` is in use in the segment of a tree, and no walk has reached it.
    pub(super) fn is_missed(&self, page: PageNo) -> bool {
        !self.was_reached(page) && self.role_of(page).is_some()
    }

    /// Once all walks are complete: whether one of them should have reached this page.
    pub fn stray(&self, page: PageNo, bytes: &[u8]) -> Option<Stray> {
        let role = self.role_of(page).filter(|_| !self.was_reached(page))?;
        // MySQL's SDI overflow pages have the type of MariaDB's instant roots, and a root is never stray.
        let is_tree_page =
            index_page::has_tree_type(bytes) && fil::page_type(bytes) != index_page::INSTANT_ROOT_TYPE;
        match role {
            Role::Leaves { follows_values } if !is_tree_page => follows_values.then_some(Stray::ValuePage),
            _ => Some(Stray::TreePage),
        }
    }

    /// The segments that were neither adopted nor excused.
    pub fn orphans(&self) -> impl Iterator<Item = Damage> {
        let segments = self.map.into_iter().flat_map(PageMap::segments);
        segments.filter(|summary| !self.roles.contains_key(&summary.segment)).map(|summary| {
            let what =
                format_args!("owner of segment {} with {} pages", summary.id, summary.usage.used_pages);
            Damage::new(what, "an index", "none").on(summary.segment.0.page)
        })
    }
}
