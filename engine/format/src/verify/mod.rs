//! Checks a whole tablespace: its accounting, its trees, their off-page values, and that these agree.
//!
//! [`verify`] does it all and stops at the first damage. A checker that goes on past damage, or uses
//! several threads, puts a [`Census`] and its [`Walk`]s together itself.

mod census;
#[cfg(test)]
mod tests;
mod walk;

pub use census::{Census, Stray};
pub use walk::{Share, Walk};

use crate::layout::IndexLayout;
use crate::space::{self, Segment};
use crate::tree::Tree;
use crate::tree::verify::{LeafShapes, Summary};
use crate::{Damage, IndexId, PageNo, ReadPages};

/// What is known about a tree. Without a layout, its key order and off-page values are not checked.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct TreeSpec<'a> {
    pub root: PageNo,
    pub index_id: Option<IndexId>,
    pub layout: Option<&'a IndexLayout>,
    pub leaf_shapes: Option<&'a (dyn LeafShapes + Sync)>,
}

impl<'a> TreeSpec<'a> {
    pub fn new(root: PageNo, layout: Option<&'a IndexLayout>) -> Self {
        Self { root, index_id: None, layout, leaf_shapes: None }
    }
}

impl<'a> From<Tree<'a>> for TreeSpec<'a> {
    fn from(tree: Tree<'a>) -> Self {
        Self { index_id: Some(tree.root.index_id), ..Self::new(tree.root.root, Some(tree.layout)) }
    }
}

/// Verifies a tablespace that holds exactly `trees` and `other_segments`, and gives a summary of each tree.
///
/// Every used page outside `other_segments` must be reached exactly once, in the right segment. Old
/// off-page values that only an undo log refers to count as leaked, so purge first.
pub fn verify<P: ReadPages>(
    pages: &mut P,
    trees: &[TreeSpec<'_>],
    other_segments: &[Segment],
) -> Result<Vec<Summary>, P::Error> {
    let map = space::verify(pages)?;
    let mut census = Census::new(Some(&map), map.header().size_pages);
    for &segment in other_segments {
        census.excuse(segment)?;
    }
    let mut summaries = Vec::new();
    for tree in trees {
        let root = census.adopt(pages, tree)?;
        let (mut walk, mut first) = (Walk::new(&census, tree, root, Share::ALL), None);
        while first.is_none()
            && walk.step(pages, &mut |damage: Damage| first = first.take().or(Some(damage)))?
        {}
        if let Some(damage) = first {
            return Err(damage.into());
        }
        summaries.push(walk.summary().clone());
    }
    if let Some(damage) = census.orphans().next() {
        return Err(damage.into());
    }
    for page in map.used_pages().iter().filter(|&page| census.is_missed(page)) {
        if let Some(stray) = census.stray(page, pages.read(page)?) {
            return Err(stray.damage(page).into());
        }
    }
    Ok(summaries)
}
