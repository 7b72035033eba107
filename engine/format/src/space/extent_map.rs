//! A picture of a tablespace: who holds each stretch of its file, and how much of that is in use.
//!
//! Unlike [`verify`](super::verify), this believes what it reads. So it can draw a damaged file, and one that
//! changes between two reads.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Display;

use serde::Serialize;

use super::extent::{Extent, State};
use super::header::{FREE_INODE_PAGES, FULL_INODE_PAGES};
use super::inode::{self, Inode};
use super::{Geometry, Header, Segment};
use crate::{PageNo, ReadPages};

const MAX_CELLS: u32 = 4096;
const MAX_NAMED_OWNERS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OwnerKind {
    Free,
    /// Descriptor, insert-buffer bitmap and inode pages.
    Bookkeeping,
    /// Segments without a name, such as those of an index that is being built or freed.
    Unnamed,
    /// Pages whose descriptor cannot be read.
    Unreadable,
    /// All the indexes that are too small to be listed.
    Others,
    Index,
}

/// What a segment is part of.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct IndexName {
    pub table: Option<String>,
    pub index: String,
}

impl IndexName {
    pub fn new(table: Option<String>, index: impl Into<String>) -> Self {
        Self { table, index: index.into() }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MapOwner {
    pub kind: OwnerKind,
    #[serde(flatten)]
    pub name: Option<IndexName>,
    /// With the unused pages of its extents.
    pub held_pages: u32,
    pub used_pages: u32,
}

/// A run of [`ExtentMap::cell_pages`] pages. The last may be shorter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MapCell {
    /// The position in [`ExtentMap::owners`] of the one that holds most of it. It is free only if all of it is.
    pub owner: usize,
    pub used_pages: u32,
    /// Other owners hold some of it too.
    pub shared: bool,
}

/// At most 4096 cells and 100 indexes, whatever the size of the file.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExtentMap {
    /// Of a page in the file.
    pub page_bytes: usize,
    pub extent_pages: u32,
    pub size_pages: u32,
    /// A power of two: one page in a small file, many extents in a huge one.
    pub cell_pages: u32,
    /// The indexes, largest first, and then the rest.
    pub owners: Vec<MapOwner>,
    pub cells: Vec<MapCell>,
    /// The first thing that could not be read. The map lacks what depends on it.
    pub problem: Option<String>,
}

/// A position in [`Survey::owners`].
type Holder = usize;

const FIXED_OWNERS: [OwnerKind; 5] =
    [OwnerKind::Free, OwnerKind::Bookkeeping, OwnerKind::Unnamed, OwnerKind::Unreadable, OwnerKind::Others];
const FREE: Holder = 0;
const BOOKKEEPING: Holder = 1;
const UNNAMED: Holder = 2;
const UNREADABLE: Holder = 3;
const OTHERS: Holder = 4;

struct Survey {
    geometry: Geometry,
    owners: Vec<MapOwner>,
    by_name: BTreeMap<IndexName, Holder>,
    by_segment_id: BTreeMap<u64, Holder>,
    fragments: BTreeMap<PageNo, Holder>,
    cells: Vec<MapCell>,
    /// The pages of each holder in the cell that is being filled, and how many of them all are in use.
    open_cell: (BTreeMap<Holder, u32>, u32),
    problem: Option<String>,
}

impl ExtentMap {
    /// Reads descriptor and inode pages only, and fails only without page 0. The map ends at `file_pages` if
    /// the header claims more.
    pub fn read<P: ReadPages<Error: Display>>(
        pages: &mut P,
        file_pages: u32,
        names: &BTreeMap<Segment, IndexName>,
    ) -> Result<Self, P::Error> {
        let header = Header::read(pages)?;
        let (geometry, size_pages) = (header.geometry(), header.size_pages.min(file_pages));
        let cell_pages = size_pages.div_ceil(MAX_CELLS).next_power_of_two();
        let mut survey = Survey::new(geometry);
        for list in [FULL_INODE_PAGES, FREE_INODE_PAGES] {
            let walked = list.walk(pages, |pages, node| survey.inode_page(pages, node.page, names));
            survey.tolerate(walked);
        }
        survey.extents(pages, header.free_limit, size_pages, cell_pages);
        let owners = survey.rank_owners();
        Ok(Self {
            page_bytes: geometry.physical_size(),
            extent_pages: geometry.extent_pages(),
            size_pages,
            cell_pages,
            owners,
            cells: survey.cells,
            problem: survey.problem,
        })
    }
}

impl Survey {
    fn new(geometry: Geometry) -> Self {
        Self {
            geometry,
            owners: FIXED_OWNERS
                .map(|kind| MapOwner { kind, name: None, held_pages: 0, used_pages: 0 })
                .into(),
            by_name: BTreeMap::new(),
            by_segment_id: BTreeMap::new(),
            fragments: BTreeMap::new(),
            cells: Vec::new(),
            open_cell: Default::default(),
            problem: None,
        }
    }

    fn tolerate<T>(&mut self, outcome: Result<T, impl Display>) -> Option<T> {
        if let (Err(error), None) = (&outcome, &self.problem) {
            self.problem = Some(error.to_string());
        }
        outcome.ok()
    }

    fn holder_named(&mut self, name: &IndexName) -> Holder {
        *self.by_name.entry(name.clone()).or_insert_with(|| {
            let name = Some(name.clone());
            self.owners.push(MapOwner { kind: OwnerKind::Index, name, held_pages: 0, used_pages: 0 });
            self.owners.len() - 1
        })
    }

    fn inode_page<P: ReadPages>(
        &mut self,
        pages: &mut P,
        page: PageNo,
        names: &BTreeMap<Segment, IndexName>,
    ) -> Result<(), P::Error> {
        self.fragments.insert(page, BOOKKEEPING);
        for segment in inode::used_on(pages.read(page)?, page, self.geometry).collect::<Vec<_>>() {
            let Some(inode) = Inode::find(pages, self.geometry, segment.0)? else { continue };
            let holder = names.get(&segment).map_or(UNNAMED, |name| self.holder_named(name));
            self.by_segment_id.insert(inode.id, holder);
            self.fragments.extend(inode.fragments(pages.read(page)?).flatten().map(|page| (page, holder)));
        }
        Ok(())
    }

    fn holder_of(&self, extent: &Extent, page: PageNo) -> Holder {
        let holder = if self.geometry.is_bookkeeping(page) {
            return BOOKKEEPING;
        } else if matches!(extent.state, State::SEGMENT | State::LEASED) {
            self.by_segment_id.get(&extent.segment_id)
        } else if extent.is_free(page) {
            return FREE;
        } else {
            self.fragments.get(&page)
        };
        holder.copied().unwrap_or(UNNAMED)
    }

    fn extents<P: ReadPages<Error: Display>>(&mut self, pages: &mut P, limit: PageNo, size: u32, cell: u32) {
        let (geometry, mut lost) = (self.geometry, None);
        for first in (0..size).step_by(geometry.extent_pages() as usize).map(PageNo) {
            let (is_described, descriptors) = (first < limit, Some(geometry.descriptor_page(first)));
            let extent = (is_described && lost != descriptors).then(|| Extent::of(pages, geometry, first));
            let extent = extent.and_then(|read| self.tolerate(read));
            if is_described && extent.is_none() {
                lost = descriptors;
            }
            // Most of a large file is extents of one owner, which are counted at once.
            let len = geometry.extent_pages().min(size - first.0);
            let is_mixed = |extent: &Extent| {
                !matches!(extent.state, State::SEGMENT | State::FREE) || len < extent.len || cell < len
            };
            let step = if extent.as_ref().is_some_and(is_mixed) || cell < len { 1 } else { len };
            for page in (first.0..first.0 + len).step_by(step as usize).map(PageNo) {
                let (holder, used) = match &extent {
                    Some(extent) if step == 1 => {
                        (self.holder_of(extent, page), (!extent.is_free(page)).into())
                    }
                    Some(extent) => (self.holder_of(extent, page), extent.used()),
                    None => (if is_described { UNREADABLE } else { FREE }, 0),
                };
                self.count(holder, step, used);
                if (page.0 + step).is_multiple_of(cell) || page.0 + step == size {
                    self.close_cell();
                }
            }
        }
    }

    fn count(&mut self, holder: Holder, held: u32, used: u32) {
        self.owners[holder].held_pages += held;
        self.owners[holder].used_pages += used;
        *self.open_cell.0.entry(holder).or_default() += held;
        self.open_cell.1 += used;
    }

    fn close_cell(&mut self) {
        let (mut holders, used_pages) = std::mem::take(&mut self.open_cell);
        holders.remove(&FREE);
        let owner = holders.iter().max_by_key(|(_, pages)| **pages).map_or(FREE, |(holder, _)| *holder);
        self.cells.push(MapCell { owner, used_pages, shared: holders.len() > 1 });
    }

    /// Folds the small indexes into one owner, drops those that hold nothing, and renumbers the cells to match.
    fn rank_owners(&mut self) -> Vec<MapOwner> {
        let mut order: Vec<Holder> = (FIXED_OWNERS.len()..self.owners.len()).collect();
        order.sort_by_key(|&holder| Reverse(self.owners[holder].held_pages));
        let small = order.split_off(order.len().min(MAX_NAMED_OWNERS));
        for &holder in &small {
            self.owners[OTHERS].held_pages += self.owners[holder].held_pages;
            self.owners[OTHERS].used_pages += self.owners[holder].used_pages;
        }
        order.extend((0..FIXED_OWNERS.len()).rev());
        order.retain(|&holder| self.owners[holder].held_pages > 0);
        let positions: BTreeMap<Holder, usize> = order.iter().copied().zip(0..).collect();
        for cell in &mut self.cells {
            cell.owner = *positions.get(&cell.owner).unwrap_or_else(|| &positions[&OTHERS]);
        }
        order.into_iter().map(|holder| self.owners[holder].clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::space::{self, Direction, SpaceFlags};
    use crate::{MemoryPages, PageSize, Pages, SpaceId};

    /// A tablespace with a named segment of each of these sizes.
    fn tablespace(sizes: &[u32]) -> (MemoryPages, BTreeMap<Segment, IndexName>) {
        let mut pages = MemoryPages::new(SpaceId(9), PageSize::ALL[0]);
        space::init(&mut pages, SpaceFlags::general(PageSize::ALL[0])).unwrap();
        let names = sizes.iter().enumerate().map(|(number, &size)| {
            let segment = Segment::create(&mut pages).unwrap();
            for _ in 0..size {
                segment.allocate(&mut pages, None, Direction::Up).unwrap();
            }
            (segment, IndexName::new(None, number.to_string()))
        });
        let names = names.collect();
        (pages, names)
    }

    #[test]
    fn the_map_agrees_with_the_verifier_at_every_scale() {
        for sizes in [vec![1], vec![700, 3], vec![9000, 200, 1], (1..=128).collect()] {
            let (mut pages, names) = tablespace(&sizes);
            let (map, truth) =
                (ExtentMap::read(&mut pages, u32::MAX, &names).unwrap(), space::verify(&mut pages).unwrap());
            assert_eq!(map.problem, None);
            assert!(map.cells.len() <= MAX_CELLS as usize && map.owners.len() <= MAX_NAMED_OWNERS + 3);
            let mut used = vec![0; map.size_pages.div_ceil(map.cell_pages) as usize];
            truth.used_pages().iter().for_each(|page| used[(page.0 / map.cell_pages) as usize] += 1);
            assert_eq!(map.cells.iter().map(|cell| cell.used_pages).collect::<Vec<u32>>(), used);
            assert_eq!(map.owners.iter().map(|owner| owner.held_pages).sum::<u32>(), map.size_pages);
            assert_eq!(Some(&map.owners[0].used_pages), sizes.iter().max());
            for owner in map.owners.iter().filter(|owner| owner.kind == OwnerKind::Index) {
                let (segment, _) = names.iter().find(|(_, name)| Some(*name) == owner.name.as_ref()).unwrap();
                let usage = truth.segment(*segment).unwrap().usage;
                assert_eq!((owner.used_pages, owner.held_pages), (usage.used_pages, usage.reserved_pages));
            }
        }
    }

    #[test]
    fn a_header_that_claims_too_much_gives_a_bounded_map_and_a_problem() {
        let (mut pages, names) = tablespace(&[5]);
        let mut header = pages.edit(PageNo(0)).unwrap();
        header.set_u32(super::super::header::SIZE_OFFSET, u32::MAX);
        header.set_u32(super::super::header::FREE_LIMIT_OFFSET, 1 << 24);
        let map = ExtentMap::read(&mut pages, (1 << 26) + 7, &names).unwrap();
        assert_eq!((map.cells.len(), map.cell_pages), (2049, 32768));
        assert_eq!(map.owners[map.cells[1].owner].kind, OwnerKind::Unreadable);
        assert_eq!(map.owners[map.cells[2048].owner].kind, OwnerKind::Free);
        assert!(map.problem.unwrap().contains("page"));
    }
}
