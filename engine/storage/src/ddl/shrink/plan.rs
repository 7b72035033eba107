//! Which extents a shrink empties, and where their pages go.
//!
//! Every segment needs so many extents for its pages, and so do the fragment pages together. The sum is the
//! *ceiling*. Each holder keeps its fullest extents below the ceiling; its other extents there are *surplus*.
//! A plan is made from descriptors that may have changed since, so each place is checked when it is used.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use ringspace_format::space::{Geometry, Holder, Home, Occupancy, Segment};
use ringspace_format::{PageNo, ReadPages};

/// A descriptor page and its insert-buffer bitmap.
const BOOKKEEPING_PAGES: usize = 2;

/// The state of a tablespace.
pub(super) struct Survey {
    pub(super) geometry: Geometry,
    pub(super) extents: Vec<Occupancy>,
    /// The segments that can be moved, by id, and their empty fragment slots.
    pub(super) empty_slots: BTreeMap<u64, u32>,
    /// The tablespace is not to be shorter.
    pub(super) least_pages: u32,
}

/// Which extents to empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Aim {
    /// The surplus, if the others need its room.
    Surplus,
    AboveCeiling,
}

#[derive(Default)]
struct Share {
    /// Extents that may have room.
    open: VecDeque<usize>,
    /// How many more it is expected to need.
    wanted: usize,
    doomed: Vec<usize>,
}

pub(super) struct Plan {
    extent_pages: u32,
    shares: BTreeMap<Holder, Share>,
    /// Ascending.
    free: VecDeque<usize>,
    pub(super) doomed: Doomed,
    pub(super) doomed_pages: u64,
}

/// The extents that are to be emptied.
#[derive(Clone)]
pub(crate) struct Doomed {
    extent_pages: u32,
    extents: Arc<[bool]>,
}

impl Doomed {
    pub(crate) fn contains(&self, page: PageNo) -> bool {
        self.extents.get((page.0 / self.extent_pages) as usize) == Some(&true)
    }
}

impl Survey {
    fn opens_with_bookkeeping(&self, extent: usize) -> bool {
        self.geometry.is_bookkeeping(PageNo(extent as u32 * self.geometry.extent_pages()))
    }

    fn movable_pages(&self, extent: usize) -> usize {
        let fixed = if self.opens_with_bookkeeping(extent) { BOOKKEEPING_PAGES } else { 0 };
        (self.extents[extent].used_pages as usize).saturating_sub(fixed)
    }

    /// How many extents each holder needs, and the ceiling.
    fn needs(&self, held: &BTreeMap<Holder, Vec<usize>>) -> (BTreeMap<Holder, usize>, usize) {
        let extent_pages = self.geometry.extent_pages() as usize;
        let (mut needs, mut fragments) = (BTreeMap::new(), 0);
        let mut floor = (self.least_pages as usize / extent_pages).max(1);
        for (&holder, extents) in held {
            let pages: usize = extents.iter().map(|&extent| self.movable_pages(extent)).sum();
            let Holder::Segment(id) = holder else {
                fragments += pages;
                continue;
            };
            let need = match self.empty_slots.get(&id) {
                Some(&slots) if pages % extent_pages <= slots as usize => {
                    fragments += pages % extent_pages;
                    pages / extent_pages
                }
                Some(_) => pages.div_ceil(extent_pages),
                None => {
                    floor = extents.iter().fold(floor, |floor, extent| floor.max(extent + 1));
                    extents.len()
                }
            };
            needs.insert(holder, need);
        }
        // An extent with descriptors can hold fragments only, and their number depends on the ceiling.
        let (whole, mut ceiling) = (needs.values().sum::<usize>(), floor);
        loop {
            let described = (ceiling * extent_pages).div_ceil(self.geometry.physical_size());
            let need = (fragments + described * BOOKKEEPING_PAGES).div_ceil(extent_pages).max(described);
            needs.insert(Holder::Fragments, need);
            if whole + need <= ceiling {
                return (needs, ceiling);
            }
            ceiling = whole + need;
        }
    }

    pub(super) fn plan(&self, aim: Aim, least_gain_percent: usize) -> Plan {
        let mut held = BTreeMap::<_, Vec<_>>::new();
        self.extents
            .iter()
            .enumerate()
            .for_each(|(extent, it)| held.entry(it.holder).or_default().push(extent));
        let free = VecDeque::from(held.remove(&Holder::Nobody).unwrap_or_default());
        let ((needs, ceiling), mut shares) = (self.needs(&held), BTreeMap::new());
        for (holder, mut low) in held {
            let high = low.split_off(low.partition_point(|&extent| extent < ceiling));
            low.sort_by_key(|&extent| {
                Reverse((self.opens_with_bookkeeping(extent), self.movable_pages(extent)))
            });
            let mut surplus = low.split_off(low.len().min(needs[&holder]));
            let wanted = needs[&holder] - low.len();
            surplus.sort_unstable();
            low.sort_unstable();
            let doomed = match aim {
                Aim::Surplus => surplus,
                Aim::AboveCeiling => {
                    low.append(&mut surplus);
                    high
                }
            };
            shares.insert(holder, Share { open: low.into(), wanted, doomed });
        }
        let wanted: usize = shares.values().map(|share| share.wanted).sum();
        let is_needless = aim == Aim::Surplus && wanted <= free.partition_point(|&extent| extent < ceiling);
        if is_needless || ceiling + self.extents.len() * least_gain_percent / 100 >= self.extents.len() {
            shares.clear();
        }
        let (mut doomed, mut doomed_pages) = (vec![false; self.extents.len()], 0);
        for &extent in shares.values().flat_map(|share| &share.doomed) {
            doomed[extent] = true;
            doomed_pages += self.movable_pages(extent) as u64;
        }
        let extent_pages = self.geometry.extent_pages();
        Plan {
            extent_pages,
            shares,
            free,
            doomed: Doomed { extent_pages, extents: doomed.into() },
            doomed_pages,
        }
    }
}

impl Plan {
    fn first_page(&self, extent: usize) -> PageNo {
        PageNo(extent as u32 * self.extent_pages)
    }

    pub(super) fn is_doomed(&self, page: PageNo) -> bool {
        self.doomed.contains(page)
    }

    /// Every page, used or not, of the doomed extents of a segment.
    pub(super) fn doomed_pages_of(&self, segment_id: u64) -> impl Iterator<Item = PageNo> + use<> {
        let extents = self.shares.get(&Holder::Segment(segment_id)).map(|share| share.doomed.clone());
        let pages = self.extent_pages;
        let all = move |extent: usize| (extent as u32 * pages..).take(pages as usize).map(PageNo);
        extents.into_iter().flatten().flat_map(all)
    }

    /// An extent with room that `holder` has been given. Only what has become unusable is forgotten, so a
    /// step that is taken back may ask again.
    fn open_extent<P: ReadPages>(
        &mut self,
        pages: &mut P,
        holder: Holder,
    ) -> Result<Option<PageNo>, P::Error> {
        let open = &mut self.shares.entry(holder).or_default().open;
        while let Some(first_page) = open.front().map(|&extent| PageNo(extent as u32 * self.extent_pages)) {
            if Home::has_room(pages, first_page, holder)? {
                return Ok(Some(first_page));
            }
            open.pop_front();
        }
        Ok(None)
    }

    /// An extent with room for `holder`: its own, or a free one that is lower than `source`.
    pub(super) fn extent_for<P: ReadPages>(
        &mut self,
        pages: &mut P,
        holder: Holder,
        source: PageNo,
    ) -> Result<Option<PageNo>, P::Error> {
        loop {
            if let Some(found) = self.open_extent(pages, holder)? {
                return Ok(Some(found));
            }
            let Some(&free) = self.free.front().filter(|&&free| self.first_page(free) < source) else {
                return Ok(None);
            };
            self.free.pop_front();
            let share = self.shares.entry(holder).or_default();
            share.wanted = share.wanted.saturating_sub(1);
            share.open.push_back(free);
        }
    }

    /// Where the page `source` of `segment` is to go. With `frees_first`, its slot will be empty by then.
    pub(super) fn home_for<P: ReadPages>(
        &mut self,
        pages: &mut P,
        segment: Segment,
        source: PageNo,
        frees_first: bool,
    ) -> Result<Option<Home>, P::Error> {
        let holdings = segment.holdings(pages)?;
        let (holder, is_fragment) = (Holder::Segment(holdings.id), holdings.fragments.contains(&source));
        let has_slot = holdings.empty_slots > 0 || is_fragment && frees_first;
        let has_its_extents = self.shares.get(&holder).is_none_or(|share| share.wanted == 0);
        if has_slot
            && (is_fragment || has_its_extents && self.open_extent(pages, holder)?.is_none())
            && let Some(extent) = self.extent_for(pages, Holder::Fragments, source)?
        {
            return Ok(Some(Home::Fragments(extent)));
        }
        Ok(self.extent_for(pages, holder, source)?.map(Home::Extent))
    }
}

#[cfg(test)]
mod tests {
    use ringspace_format::PageSize;
    use ringspace_format::space::SpaceFlags;

    use super::*;

    /// Segment 9 cannot be moved.
    fn doomed(extents: &[(Holder, u32)], aim: Aim) -> Vec<usize> {
        let survey = Survey {
            geometry: Geometry::new(SpaceFlags::general(PageSize::DEFAULT)),
            extents: extents.iter().map(|&(holder, used_pages)| Occupancy { holder, used_pages }).collect(),
            empty_slots: [(1, 0), (2, 32)].into(),
            least_pages: 0,
        };
        let plan = survey.plan(aim, 0);
        (0..extents.len()).filter(|&extent| plan.doomed.extents[extent]).collect()
    }

    #[test]
    fn sparse_extents_make_room_for_those_above_the_ceiling() {
        let [one, two] = [1, 2].map(Holder::Segment);
        let extents = [(Holder::Fragments, 40), (one, 5), (one, 50), (one, 5), (two, 64), (two, 10)];
        assert_eq!(doomed(&extents, Aim::Surplus), [1]);
        assert_eq!(doomed(&extents, Aim::AboveCeiling), [3, 4, 5]);
    }

    #[test]
    fn nothing_moves_below_what_cannot_be_moved() {
        let [one, fixed] = [1, 9].map(Holder::Segment);
        let extents =
            [(Holder::Fragments, 40), (Holder::Nobody, 0), (one, 5), (one, 5), (fixed, 1), (one, 5)];
        assert_eq!(doomed(&extents, Aim::Surplus), [0_usize; 0]);
        assert_eq!(doomed(&extents, Aim::AboveCeiling), [5]);
    }
}
