//! Finding the live leaves of a damaged file by reading all of it.
//!
//! Freed pages keep their checksums and their rows, so an intact leaf is not yet a live one. Leaves that
//! link to each other form a run, and a run is live if the extent bitmap or the tree says so. Where both are
//! lost, a run is judged by its ends: the neighbours of a freed page no longer link back to it.

use std::collections::BTreeMap;

use ringspace_format::record::{Record, compare_records};
use ringspace_format::{Damage, IndexId, Lsn, PageNo, fil, index_page, space};
use rustc_hash::{FxHashMap, FxHashSet};

use super::leaves::{self, Leaves};
use super::{Outcome, Table};
use crate::file::{Error, Reader, SDI_TYPE, Tablespace, is_tree_page};

/// An intact leaf.
#[derive(Clone, Copy, Debug)]
struct Found {
    page: PageNo,
    previous: Option<PageNo>,
    next: Option<PageNo>,
    lsn: Lsn,
    /// What the extent bitmap says, if it is intact.
    is_used: Option<bool>,
}

/// The intact leaves of every index, by page number. It takes 32 bytes for each.
pub(crate) struct Survey {
    indexes: BTreeMap<IndexId, Vec<Found>>,
    dictionary: Option<IndexId>,
    /// Pages that cannot be read, though the bitmap has them in use.
    unreadable: u64,
}

impl Survey {
    pub(crate) fn take(space: &Tablespace) -> Result<Self, Error> {
        let mut survey = Self { indexes: BTreeMap::new(), dictionary: None, unreadable: 0 };
        let (mut reader, mut bitmaps, geometry) = (space.reader(), space.reader(), space.geometry());
        let (mut has_bitmap, mut refusal) = (false, None);
        for page in (0..space.size_pages()).map(PageNo) {
            if geometry.descriptor_page(page) == page {
                has_bitmap = bitmaps.page(page).is_ok();
            }
            let is_used = has_bitmap.then(|| space::is_used(&mut bitmaps, geometry, page).ok()).flatten();
            match reader.page(page) {
                Ok(bytes) if is_tree_page(bytes) && index_page::level(bytes) == 0 => {
                    let index = index_page::index_id(bytes);
                    if fil::page_type(bytes) == SDI_TYPE {
                        survey.dictionary = Some(index);
                    }
                    let (previous, next, lsn) = (fil::prev(bytes), fil::next(bytes), fil::lsn(bytes));
                    survey.indexes.entry(index).or_default().push(Found {
                        page,
                        previous,
                        next,
                        lsn,
                        is_used,
                    });
                }
                Ok(_) => {}
                Err(error @ Error::Unsupported(_)) => refusal = Some(error),
                Err(_) => {
                    survey.unreadable += u64::from(is_used == Some(true) && !is_doublewrite(space, page))
                }
            }
        }
        refusal.filter(|_| survey.indexes.is_empty()).map_or(Ok(survey), Err)
    }

    /// The indexes that have an intact leaf that is not known to be free, oldest first, without the SDI.
    pub(super) fn indexes(&self) -> impl Iterator<Item = IndexId> {
        self.indexes
            .keys()
            .copied()
            .filter(|&index| Some(index) != self.dictionary && !self.sample(index).is_empty())
    }

    /// The leaves of `index` that are not known to be free: first leaves first, and then the newest.
    pub(super) fn sample(&self, index: IndexId) -> Vec<PageNo> {
        let mut found: Vec<_> =
            self.leaves(index).iter().filter(|leaf| leaf.is_used != Some(false)).collect();
        found.sort_by_key(|leaf| (leaf.previous.is_some(), std::cmp::Reverse(leaf.lsn)));
        found.into_iter().map(|leaf| leaf.page).collect()
    }

    pub(super) fn dictionary_leaves(&self) -> Vec<PageNo> {
        self.dictionary.map(|index| self.sample(index)).unwrap_or_default()
    }

    fn leaves(&self, index: IndexId) -> &[Found] {
        self.indexes.get(&index).map_or(&[], Vec::as_slice)
    }

    /// The live leaves of `table` in key order. What is missing or contradictory goes to `outcome`.
    pub(super) fn plan(&self, space: &Tablespace, table: &Table, outcome: &mut Outcome) -> Vec<PageNo> {
        let found = self.leaves(table.index);
        let mut plan = Plan {
            found,
            newest_first: found.iter().filter(|leaf| leaf.previous.is_none()).map(|leaf| leaf.lsn).max(),
            newest_last: found.iter().filter(|leaf| leaf.next.is_none()).map(|leaf| leaf.lsn).max(),
            table,
            reader: space.reader(),
            ranks: FxHashMap::default(),
            is_tree_whole: false,
            reported: FxHashSet::default(),
            outcome,
        };
        plan.walk_tree(space);
        let (mut live, stale): (Vec<_>, Vec<_>) = plan.runs().into_iter().partition(|run| plan.is_live(run));
        let doubtful = stale.iter().flatten().filter(|leaf| leaf.is_used.is_none()).count();
        plan.sort(&mut live);
        plan.report_gaps(&live);
        if doubtful > 0 && !plan.is_tree_whole {
            outcome.lose(format_args!(
                "{doubtful} intact leaves were left out, as their links show that they had been freed"
            ));
        }
        if self.unreadable > 0 {
            outcome.notes.push(format!("{} pages that the file has in use cannot be read", self.unreadable));
        }
        live.into_iter().flatten().map(|leaf| leaf.page).collect()
    }
}

/// The second and third extents of a system tablespace hold copies of other pages.
pub(super) fn is_doublewrite(space: &Tablespace, page: PageNo) -> bool {
    space.space_id().0 == 0 && (1..3).contains(&(page.0 / space.geometry().extent_pages()))
}

type Run = Vec<Found>;

struct Plan<'a> {
    found: &'a [Found],
    /// The latest change among the leaves that claim to be the first, and the last.
    newest_first: Option<Lsn>,
    newest_last: Option<Lsn>,
    table: &'a Table,
    reader: Reader<'a>,
    /// The place of each leaf that the tree leads to.
    ranks: FxHashMap<PageNo, usize>,
    is_tree_whole: bool,
    /// Missing leaves that are listed as lost already.
    reported: FxHashSet<PageNo>,
    outcome: &'a mut Outcome,
}

impl Plan<'_> {
    fn get(&self, page: PageNo) -> Option<Found> {
        self.found.binary_search_by_key(&page, |leaf| leaf.page).ok().map(|position| self.found[position])
    }

    fn walk_tree(&mut self, space: &Tablespace) {
        let Some(root) = self.table.root else {
            return self.outcome.lose("the root of the clustered index was not found");
        };
        self.is_tree_whole = true;
        for leaf in Leaves::new(space, self.table.shapes.core(), self.table.index, root) {
            match leaf {
                Ok(page) if self.get(page).is_some() => drop(self.ranks.insert(page, self.ranks.len())),
                Ok(page) => self.report_missing(page, "the tree"),
                Err(fault) => {
                    self.is_tree_whole = false;
                    self.outcome.lose(format_args!(
                        "{}; the leaves below it were sought elsewhere",
                        Error::from(fault)
                    ));
                }
            }
        }
    }

    fn report_missing(&mut self, page: PageNo, referrer: impl std::fmt::Display) {
        if !self.reported.insert(page) {
            return;
        }
        let index = self.table.index;
        let read =
            self.reader.page(page).and_then(|bytes| Ok(leaves::open(bytes, index, Some(0)).map(drop)?));
        let cause =
            read.err().unwrap_or_else(|| Damage::new("leaf", "a live one", "a freed one").on(page).into());
        self.outcome.lose(format_args!("{cause}; {referrer} leads to this leaf, and its rows are lost"));
    }

    fn next_of(&self, leaf: Found) -> Option<Found> {
        self.get(leaf.next?).filter(|next| next.previous == Some(leaf.page))
    }

    fn previous_of(&self, leaf: Found) -> Option<Found> {
        self.get(leaf.previous?).filter(|previous| previous.next == Some(leaf.page))
    }

    /// Each leaf is in exactly one run. A ring has no first leaf, so it is cut wherever it is met.
    fn runs(&self) -> Vec<Run> {
        let firsts = self.found.iter().filter(|&&leaf| self.previous_of(leaf).is_none());
        let mut seen = space::PageSet::default();
        let runs = firsts.chain(self.found).map(|&first| {
            let chain = std::iter::successors(Some(first), |&leaf| self.next_of(leaf));
            chain.take_while(|leaf| seen.insert(leaf.page)).collect::<Run>()
        });
        runs.filter(|run| !run.is_empty()).collect()
    }

    fn is_live(&self, run: &Run) -> bool {
        let in_tree = run.iter().filter(|leaf| self.ranks.contains_key(&leaf.page)).count();
        if run.iter().any(|leaf| leaf.is_used == Some(true)) || Some(run[0].page) == self.table.root {
            return true;
        }
        // A damaged node pointer can lead to a freed page, but hardly two of them to neighbours.
        if run.iter().any(|leaf| leaf.is_used == Some(false)) {
            return in_tree > 1;
        }
        in_tree > 0 || !self.is_tree_whole && !self.looks_freed(run)
    }

    fn looks_freed(&self, run: &Run) -> bool {
        // An end is right if it is the newest to claim an end of the index, and wrong if its intact neighbour
        // links elsewhere. A neighbour that cannot be read tells nothing.
        let verdict = |end: Found, link: Option<PageNo>, newest: Option<Lsn>| match link {
            Some(neighbour) => self.get(neighbour).map(|_| false),
            None => Some(Some(end.lsn) == newest),
        };
        let (first, last) = (run[0], run[run.len() - 1]);
        let ends =
            [verdict(first, first.previous, self.newest_first), verdict(last, last.next, self.newest_last)];
        ends.contains(&Some(false)) && !(ends.contains(&Some(true)) && run.len() > 1)
    }

    /// By the tree if it reaches every run, else by the first key of each.
    fn sort(&mut self, runs: &mut Vec<Run>) {
        let rank = |run: &Run| run.iter().find_map(|leaf| self.ranks.get(&leaf.page).copied());
        if runs.iter().all(|run| rank(run).is_some()) {
            return runs.sort_by_cached_key(rank);
        }
        let (shapes, index) = (&self.table.shapes, self.table.index);
        let mut first_record = |run: &Run| {
            let page = leaves::open(self.reader.page(run[0].page).ok()?, index, Some(0)).ok()?;
            let origin = page.first().ok()??;
            let shape = shapes.select(page.heap(), origin).ok()?.shape;
            let image = page.image(shape, origin).ok()?;
            Some((shape, image.bytes.to_vec(), image.origin))
        };
        let images: Vec<_> = runs.iter().map(|run| run[0].previous.and_then(|_| first_record(run))).collect();
        let records = images.iter().map(|image| {
            image.as_ref().and_then(|(shape, bytes, origin)| Record::parse(*shape, bytes, *origin).ok())
        });
        let mut keyed: Vec<_> = records.zip(runs.drain(..)).collect();
        keyed.sort_by(|(left, _), (right, _)| match (left, right) {
            (Some(left), Some(right)) => compare_records(shapes.core(), left, right),
            _ => left.is_some().cmp(&right.is_some()),
        });
        runs.extend(keyed.into_iter().map(|(_, run)| run));
    }

    fn report_gaps(&mut self, runs: &[Run]) {
        let live: FxHashSet<_> = runs.iter().flatten().map(|leaf| leaf.page).collect();
        for (position, run) in runs.iter().enumerate() {
            let (first, last) = (run[0], run[run.len() - 1]);
            let ends =
                [(first, first.previous, position == 0), (last, last.next, position + 1 == runs.len())];
            for (end, link, is_outermost) in ends {
                match link {
                    None if is_outermost => {}
                    Some(page) if !live.contains(&page) => {
                        self.report_missing(page, format_args!("page {}", end.page))
                    }
                    _ => self
                        .outcome
                        .lose(format_args!("page {}: the chain of leaves is broken here", end.page)),
                }
            }
        }
        let unreached = live.iter().filter(|page| !self.ranks.contains_key(page)).count();
        if unreached > 0 && self.is_tree_whole {
            self.outcome.lose(format_args!("{unreached} leaves were read that the tree does not lead to"));
        }
    }
}
