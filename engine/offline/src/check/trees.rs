//! Walks all trees of a file on several threads, and compares each table's indexes.

use std::collections::BTreeMap;

use ringspace_format::record::Record;
use ringspace_format::tree::TreeRoot;
use ringspace_format::tree::verify::Observer;
use ringspace_format::verify::{Census, Share, TreeSpec, Walk};
use ringspace_format::{Damage, PageNo, SpaceId, index_page};

use super::digest::{self, Digest, Expectation, Recipe};
use super::{FileReport, Findings, IndexReport};
use crate::catalog::{self, Catalog, Place, Tree};
use crate::file::{Error, Tablespace};
use crate::sweep;

/// A run of leaves this long is read ahead by the reader itself.
const LONG_RUN_PAGES: usize = 16;
/// The most indexes that a note names.
const MAX_NAMED: usize = 8;
/// Four bits for each page, from the data offset of a bitmap page; this one says that changes are buffered.
const BUFFERED_BITS: u8 = 0b0100_0100;

/// What the walk of one tree, or of a share of it, came to.
#[derive(Default)]
struct Outcome {
    findings: Findings,
    height: u16,
    pages: u64,
    records: u64,
    delete_marked: u64,
    /// What a secondary index holds; or for a clustered one, what each secondary index should hold.
    digests: Vec<Digest>,
}

impl Outcome {
    fn merge(&mut self, share: Self) {
        self.findings.merge(share.findings);
        self.height = self.height.max(share.height);
        self.pages += share.pages;
        self.records += share.records;
        self.delete_marked += share.delete_marked;
        self.digests.resize(self.digests.len().max(share.digests.len()), Digest::default());
        self.digests.iter_mut().zip(share.digests).for_each(|(sum, digest)| sum.merge(digest));
    }
}

enum Hashing<'a> {
    None,
    Rows(Box<Expectation<'a>>),
    Entries(Recipe<'a>, Digest),
}

struct Listener<'a> {
    findings: Findings,
    hashing: Hashing<'a>,
}

impl Observer for Listener<'_> {
    fn finding(&mut self, damage: Damage) {
        self.findings.add(damage);
    }

    #[inline]
    fn record(&mut self, page: PageNo, record: &Record<'_>) {
        match &mut self.hashing {
            _ if record.is_delete_marked() => {}
            Hashing::None => {}
            Hashing::Entries(recipe, digest) => recipe.add_entry(record, digest),
            Hashing::Rows(expectation) => match expectation.add_row(record) {
                Ok(()) => {}
                Err(Error::Damage(damage)) => self.findings.add(damage.on(page)),
                Err(error) => self.findings.add_error(&error),
            },
        }
    }
}

fn hashing<'a>(space: &'a Tablespace, catalog: &'a Catalog, place: Option<Place>) -> Hashing<'a> {
    let Some(place) = place else { return Hashing::None };
    let table = &catalog.tables[place.table];
    if place.index == 0 {
        return Hashing::Rows(Box::new(Expectation::new(table, space.reader())));
    }
    Recipe::new(table, catalog.layout_of(place))
        .map_or(Hashing::None, |recipe| Hashing::Entries(recipe, Digest::default()))
}

fn run(space: &Tablespace, mut walk: Walk<'_>, hashing: Hashing<'_>) -> Outcome {
    let (mut reader, mut listener) = (space.reader(), Listener { findings: Findings::default(), hashing });
    let mut ahead = Vec::new();
    while !listener.findings.is_full() {
        match walk.step(&mut reader, &mut listener) {
            Ok(true) => {}
            Ok(false) => break,
            Err(error) => listener.findings.add_error(&error),
        }
        ahead.extend(walk.leaves_ahead());
        for run in ahead.chunk_by(|left, right| right.0.wrapping_sub(left.0) == 1) {
            if run.len() < LONG_RUN_PAGES {
                space.will_read(run[0], run.len() as u32);
            }
        }
        ahead.clear();
    }
    let summary = walk.summary();
    Outcome {
        findings: listener.findings,
        height: summary.height,
        pages: summary.leaf_pages + summary.internal_pages,
        records: summary.records - summary.delete_marked,
        delete_marked: summary.delete_marked,
        digests: match listener.hashing {
            Hashing::None => Vec::new(),
            Hashing::Rows(expectation) => expectation.digests,
            Hashing::Entries(_, digest) => vec![digest],
        },
    }
}

/// The outcome for each tree of a catalog.
pub(super) struct Walked {
    outcomes: Vec<Outcome>,
    /// The position of the clustered index of each table.
    clustered: BTreeMap<usize, usize>,
}

pub(super) fn walk_all(
    space: &Tablespace,
    catalog: &Catalog,
    census: &mut Census<'_>,
    threads: usize,
) -> Walked {
    let mut reader = space.reader();
    let mut outcomes: Vec<_> = catalog.trees.iter().map(|_| Outcome::default()).collect();
    let mut jobs: Vec<(usize, TreeRoot, Share)> = Vec::new();
    for (position, tree) in catalog.trees.iter().enumerate() {
        let findings = &mut outcomes[position].findings;
        if tree.is_spatial {
            let excused = tree.segments.into_iter().flatten().try_for_each(|segment| census.excuse(segment));
            excused.unwrap_or_else(|damage| findings.add(damage.on(tree.root)));
            continue;
        }
        let root = census.adopt(&mut reader, &catalog.spec(tree)).or_else(|error| {
            findings.add_error(&error);
            reader.page(tree.root).map(TreeRoot::of_page)
        });
        let Ok(root) = root else { continue };
        let is_tall = reader.page(tree.root).is_ok_and(|page| index_page::level(page) > 1);
        let count = if is_tall && tree.layout.is_some() { threads } else { 1 };
        jobs.extend((0..count).map(|index| (position, root, Share { index, count })));
    }
    for &segment in &catalog.other_segments {
        // This fails only for a segment that a definition has since shown to be a tree's.
        let _ = census.excuse(segment);
    }
    let shares = sweep::map(threads, &jobs, |&(position, root, share)| {
        let tree = &catalog.trees[position];
        run(space, Walk::new(census, &catalog.spec(tree), root, share), hashing(space, catalog, tree.place))
    });
    jobs.iter().zip(shares).for_each(|(job, share)| outcomes[job.0].merge(share));
    let places =
        catalog.trees.iter().enumerate().filter_map(|(position, tree)| Some((tree.place?, position)));
    let clustered =
        places.filter(|(place, _)| place.index == 0).map(|(place, position)| (place.table, position));
    Walked { outcomes, clustered: clustered.collect() }
}

impl Walked {
    pub(super) fn is_sound(&self) -> bool {
        self.outcomes.iter().all(|outcome| outcome.findings.is_empty())
    }

    /// What the rows give for a secondary index and what `outcome` holds, if both were read in full.
    fn digests(&self, place: Place, outcome: &Outcome) -> Option<(Digest, Digest)> {
        let rows = &self.outcomes[*self.clustered.get(&place.table)?];
        let are_whole = rows.findings.is_empty() && outcome.findings.is_empty();
        Some((*rows.digests.get(place.index.checked_sub(1)?)?, *outcome.digests.first()?))
            .filter(|_| are_whole)
    }

    fn bears_out(&self, place: Place, outcome: &Outcome) -> bool {
        outcome.findings.is_empty() && self.digests(place, outcome).is_none_or(|(rows, own)| rows == own)
    }

    /// Where a guess of which tree is which index went wrong, tries the other indexes that fit the records.
    /// Gives whether that changed anything.
    pub(super) fn revise_guesses(&self, space: &Tablespace, catalog: &mut Catalog, threads: usize) -> bool {
        let before: Vec<_> = catalog.trees.iter().map(|tree| tree.place).collect();
        let is_refuted =
            |at: usize| before[at].is_some_and(|place| !self.bears_out(place, &self.outcomes[at]));
        // An index without a digest proves nothing, so it may have taken another's tree.
        let is_open = |at: usize| is_refuted(at) || self.outcomes[at].digests.is_empty();
        let guessed = || (0..before.len()).filter(|&at| catalog.trees[at].is_guessed);
        let Some(table) =
            guessed().filter(|&at| is_refuted(at)).find_map(|at| before[at]).map(|place| place.table)
        else {
            return false;
        };
        let open: Vec<_> = guessed().filter(|&at| is_open(at)).collect();
        open.iter().for_each(|&at| catalog.guess(at, None));
        for &at in &open {
            let mut free = catalog.unplaced(table);
            free.sort_by_key(|&place| catalog.layout_of(place).clustered_fields().is_empty());
            let verdicts = sweep::map(threads, &free, |&place| {
                try_as(space, catalog, &catalog.trees[at], place)
                    .is_some_and(|found| self.bears_out(place, &found))
            });
            catalog.guess(at, verdicts.iter().position(|&is_right| is_right).map(|right| free[right]));
        }
        catalog.guess_secondaries(space, table);
        !catalog.trees.iter().map(|tree| tree.place).eq(before)
    }

    pub(super) fn report(
        self,
        space: &Tablespace,
        catalog: &Catalog,
        report: &mut FileReport,
        findings: &mut Findings,
    ) {
        let mut gaps: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for (tree, outcome) in catalog.trees.iter().zip(&self.outcomes) {
            let name = tree.name.clone().unwrap_or_else(|| tree.id.to_string());
            let digests = tree.place.and_then(|place| self.digests(place, outcome));
            if let Some(damage) = digests.and_then(|(rows, own)| digest::difference(&name, rows, own)) {
                match has_buffered_changes(space) {
                    true => report.errors.push(format!(
                        "index `{name}` lacks changes that wait in the server's change buffer; copy the file after \
                         FLUSH TABLES ... FOR EXPORT or a slow shutdown"
                    )),
                    false => findings.add(damage.on(tree.root)),
                }
            }
            if catalog.is_exhaustive && tree.place.is_none() {
                findings.add(
                    Damage::new(format_args!("table of index {name}"), "one in the dictionary", "none")
                        .on(tree.root),
                );
            }
            let is_empty = outcome.pages == 1 && outcome.records + outcome.delete_marked == 0;
            if let Some(gap) = gap(catalog, tree).filter(|_| !is_empty) {
                gaps.entry(gap).or_default().push(name);
            }
            if !tree.is_spatial {
                report.indexes.push(IndexReport {
                    table: catalog.table_of(tree).map(|table| table.name.clone()),
                    name: tree.name.clone(),
                    id: tree.id,
                    root: tree.root,
                    height: outcome.height,
                    pages: outcome.pages,
                    records: outcome.records,
                    delete_marked: outcome.delete_marked,
                    order_checked: tree.layout.as_ref().is_some_and(|layout| layout.order_is_known()),
                    compared_with_rows: digests.is_some(),
                });
            }
        }
        for (gap, names) in gaps {
            let more = if names.len() > MAX_NAMED {
                format!(" and {} more", names.len() - MAX_NAMED)
            } else {
                String::new()
            };
            report
                .notes
                .push(format!("index {}{more}: {gap}", names[..names.len().min(MAX_NAMED)].join(", ")));
        }
        if !space.flags().is_general() && space.space_id() != SpaceId::SYSTEM && self.is_sound() {
            for place in (0..catalog.tables.len()).flat_map(|table| catalog.unplaced(table)) {
                let name = catalog.layout_of(place).name();
                report.errors.push(format!(
                    "the definition has the index `{name}`, but no tree in the file fits it; the definition is not \
                     the table's present one, or that tree is damaged"
                ));
            }
        }
        self.outcomes.into_iter().for_each(|outcome| findings.merge(outcome.findings));
    }
}

/// Walks a tree as if it were the secondary index at `place`.
fn try_as(space: &Tablespace, catalog: &Catalog, tree: &Tree, place: Place) -> Option<Outcome> {
    let (layout, mut reader) = (catalog.layout_of(place), space.reader());
    catalog::fits(&mut reader, tree.root, layout).then_some(())?;
    let (spec, mut census) = (TreeSpec::new(tree.root, Some(layout)), Census::new(None, space.size_pages()));
    let root = census.adopt(&mut reader, &spec).ok()?;
    Some(run(space, Walk::new(&census, &spec, root, Share::ALL), hashing(space, catalog, Some(place))))
}

/// What could not be checked in a tree, and why.
fn gap(catalog: &Catalog, tree: &Tree) -> Option<&'static str> {
    Some(match &tree.layout {
        _ if tree.is_spatial => "only checksums were checked, as in every SPATIAL index",
        None if catalog.tables.is_empty() => {
            "key order, off-page values and agreement between indexes were not checked, for want of a table \
             definition; give one with --schema"
        }
        None => "key order was not checked, because no definition describes it",
        Some(layout) if !layout.order_is_known() => {
            "key order was not checked, because its collation is not supported"
        }
        Some(layout) if !layout.is_clustered() && layout.clustered_fields().is_empty() => {
            "not compared with the rows, because it is on a virtual column"
        }
        Some(_) => return None,
    })
}

/// Whether a server has put off changes to some secondary leaf, keeping them in its system tablespace.
fn has_buffered_changes(space: &Tablespace) -> bool {
    let (mut reader, size) = (space.reader(), space.physical_size());
    (1..space.size_pages()).step_by(size).any(|page| {
        let bitmap = reader.page(PageNo(page)).map(|page| &page[index_page::DATA_OFFSET..][..size / 2]);
        bitmap.is_ok_and(|bitmap| bitmap.iter().any(|byte| byte & BUFFERED_BITS != 0))
    })
}
