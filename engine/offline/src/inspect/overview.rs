//! The whole file, from one pass over its pages in use.

use std::collections::BTreeMap;
use std::io;

use ringspace_format::checksum::{self, Algorithm};
use ringspace_format::fil::{self, PageType};
use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::record::header;
use ringspace_format::space::{
    self, ExtentMap, FreeSpace, IndexName, Owner, PageMap, Segment, SpaceFlags, Usage,
};
use ringspace_format::{Damage, IndexId, Lsn, PageNo, ReadBytes, SpaceId};
use serde::Serialize;

use crate::allocation::{self, Allocation, State};
use crate::catalog::{Catalog, Tree};
use crate::check::{Finding, Findings};
use crate::file::{Decoder, Error, Reader, Tablespace, is_tree_page};
use crate::sweep;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Overview {
    pub path: String,
    /// Which servers write this layout.
    pub flavour: String,
    pub space_id: SpaceId,
    pub flags: SpaceFlags,
    pub flag_names: Vec<&'static str>,
    pub page_size: usize,
    /// Smaller than `page_size` for `ROW_FORMAT=COMPRESSED`.
    pub physical_page_size: usize,
    pub file_bytes: u64,
    pub file_pages: u32,
    /// Missing if page 0 is damaged.
    pub free_space: Option<FreeSpace>,
    pub used_pages: u64,
    pub newest_lsn: Lsn,
    /// Of the intact pages in use, as are the next two.
    pub checksums: BTreeMap<Algorithm, u64>,
    pub page_types: BTreeMap<&'static str, u64>,
    pub page_compressed_pages: u64,
    pub indexes: Vec<IndexInfo>,
    pub segments: Vec<SegmentInfo>,
    /// If it was asked for, and page 0 is whole.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub map: Option<ExtentMap>,
    pub findings: Vec<Finding>,
    pub has_more_findings: bool,
    pub errors: Vec<String>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct IndexInfo {
    pub table: Option<String>,
    pub name: Option<String>,
    pub id: IndexId,
    pub root: PageNo,
    pub height: u32,
    pub leaf_pages: u64,
    pub internal_pages: u64,
    /// The other pages in use in the leaf segment.
    pub off_page_pages: u64,
    /// Without the delete-marked ones.
    pub records: u64,
    pub delete_marked: u64,
    pub record_bytes: u64,
    pub garbage_bytes: u64,
    /// How much of the leaves' room the records take, before any compression.
    pub fill_percent: f64,
    #[serde(skip)]
    leaf_capacity_bytes: u64,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SegmentInfo {
    pub id: u64,
    pub inode: Segment,
    pub index: Option<IndexId>,
    /// `leaf`, `non-leaf` or `other`.
    pub role: &'static str,
    #[serde(flatten)]
    pub usage: Usage,
    pub fragment_pages: u32,
    pub extents: u32,
}

#[derive(Default)]
struct Tally {
    used_pages: u64,
    newest_lsn: Lsn,
    checksums: BTreeMap<Algorithm, u64>,
    page_types: BTreeMap<&'static str, u64>,
    page_compressed_pages: u64,
    indexes: BTreeMap<IndexId, IndexInfo>,
    /// The pages of each segment that are not part of a tree.
    other_pages: BTreeMap<Segment, u64>,
    findings: Findings,
}

fn add_counts<K: Ord>(sum: &mut BTreeMap<K, u64>, other: BTreeMap<K, u64>) {
    other.into_iter().for_each(|(key, count)| *sum.entry(key).or_default() += count);
}

impl Tally {
    fn merge(mut self, other: Self) -> Self {
        self.used_pages += other.used_pages;
        self.newest_lsn = self.newest_lsn.max(other.newest_lsn);
        self.page_compressed_pages += other.page_compressed_pages;
        add_counts(&mut self.checksums, other.checksums);
        add_counts(&mut self.page_types, other.page_types);
        add_counts(&mut self.other_pages, other.other_pages);
        other.indexes.into_iter().for_each(|(id, part)| self.indexes.entry(id).or_default().merge(&part));
        self.findings.merge(other.findings);
        self
    }
}

impl IndexInfo {
    fn of_page(page: IndexPage<'_>) -> Result<Self, Damage> {
        let mut info = Self { height: u32::from(page.level()) + 1, ..Self::default() };
        if page.level() > 0 {
            return Ok(Self { internal_pages: 1, ..info });
        }
        for origin in page.origins() {
            let origin = origin?;
            // On a leaf, that flag marks MariaDB's record of instant defaults.
            if !header::is_min_record(page.bytes(), origin, page.is_compact()) {
                *(if page.is_delete_marked(origin) { &mut info.delete_marked } else { &mut info.records }) +=
                    1;
            }
        }
        Ok(Self {
            leaf_pages: 1,
            record_bytes: page.data_len() as u64,
            garbage_bytes: index_page::garbage(page.bytes()) as u64,
            leaf_capacity_bytes: page.capacity() as u64,
            ..info
        })
    }

    fn merge(&mut self, other: &Self) {
        self.height = self.height.max(other.height);
        self.leaf_pages += other.leaf_pages;
        self.internal_pages += other.internal_pages;
        self.records += other.records;
        self.delete_marked += other.delete_marked;
        self.record_bytes += other.record_bytes;
        self.garbage_bytes += other.garbage_bytes;
        self.leaf_capacity_bytes += other.leaf_capacity_bytes;
    }
}

struct Worker<'a> {
    allocation: &'a Allocation,
    /// Sorted. Pages of other indexes are not tallied, since a damaged file could have any number of those.
    index_ids: &'a [IndexId],
    decoder: Decoder,
    bitmaps: Reader<'a>,
    tally: Tally,
}

impl Worker<'_> {
    fn visit(&mut self, page: PageNo, stored: io::Result<&[u8]>) -> Result<(), Error> {
        let stored = stored.map_err(|error| Damage::new("read", "a page", error).on(page))?;
        let (state, tally) = (self.allocation.state(page, &mut self.bitmaps), &mut self.tally);
        if state == State::Free || state == State::Unknown && checksum::is_blank(stored) {
            return Ok(());
        }
        tally.used_pages += 1;
        if state == State::Doublewrite {
            *tally.page_types.entry("DOUBLEWRITE").or_default() += 1;
            return Ok(());
        }
        let decoded = self.decoder.decode(page, stored)?;
        let bytes = decoded.expanded.unwrap_or(stored);
        *tally.checksums.entry(decoded.algorithm).or_default() += 1;
        *tally.page_types.entry(super::kind_of(bytes)).or_default() += 1;
        tally.page_compressed_pages += u64::from(decoded.page_compressed);
        tally.newest_lsn = tally.newest_lsn.max(fil::lsn(bytes));
        let id = index_page::index_id(bytes);
        if is_tree_page(bytes) && self.index_ids.binary_search(&id).is_ok() {
            tally.indexes.entry(id).or_default().merge(&IndexInfo::of_page(IndexPage::open(bytes)?)?);
        } else if let Ok(Owner::Segment(segment)) = self.allocation.map.as_ref().map(|map| map.owner(page)) {
            *tally.other_pages.entry(segment).or_default() += 1;
        }
        Ok(())
    }
}

fn take_tally(space: &Tablespace, allocation: &Allocation, catalog: &Catalog) -> Tally {
    let mut index_ids: Vec<_> = catalog.trees.iter().map(|tree| tree.id).collect();
    index_ids.sort_unstable();
    let wanted = |page| allocation.map.as_ref().ok().is_none_or(|map| map.used_pages().contains(page));
    let start = || Worker {
        allocation,
        index_ids: &index_ids,
        decoder: space.decoder(),
        bitmaps: space.reader(),
        tally: Tally::default(),
    };
    let workers = sweep::pages(space, sweep::thread_count(None), wanted, start, |worker, page, stored| {
        worker.visit(page, stored).unwrap_or_else(|error| worker.tally.findings.add_error(&error));
    });
    workers.into_iter().map(|worker| worker.tally).fold(Tally::default(), Tally::merge)
}

pub(super) fn describe(
    space: &Tablespace,
    allocation: &Allocation,
    mut catalog: Catalog,
    with_map: bool,
) -> Overview {
    let mut tally = take_tally(space, allocation, &catalog);
    allocation::truncation(space).into_iter().for_each(|damage| tally.findings.add(damage));
    allocation.map.as_ref().err().inspect(|error| tally.findings.add_error(error));
    let indexes = catalog.trees.iter().map(|tree| index_info(&catalog, tree, &tally)).collect();
    let segments = allocation.map.as_ref().map(|map| segment_infos(map, &catalog)).unwrap_or_default();
    if catalog.trees.iter().filter(|tree| tree.is_guessed && tree.name.is_some()).count() > 1 {
        let note = "secondary indexes are named by the shape of their records and their age; `check` proves which is which";
        catalog.notes.push(note.into());
    }
    let (findings, has_more_findings, errors) = tally.findings.into_parts();
    catalog.errors.extend(errors);
    Overview {
        path: space.path().display().to_string(),
        flavour: flavour(space),
        space_id: space.space_id(),
        flags: space.flags(),
        flag_names: flag_names(space.flags()),
        page_size: space.page_size().bytes(),
        physical_page_size: space.physical_size(),
        file_bytes: space.len_bytes(),
        file_pages: space.size_pages(),
        free_space: space::free_space(&mut space.reader()).ok(),
        used_pages: tally.used_pages,
        newest_lsn: tally.newest_lsn,
        checksums: tally.checksums,
        page_types: tally.page_types,
        page_compressed_pages: tally.page_compressed_pages,
        indexes,
        segments,
        map: with_map.then(|| extent_map(space, &catalog)).flatten(),
        findings,
        has_more_findings,
        errors: catalog.errors,
        notes: catalog.notes,
    }
}

fn extent_map(space: &Tablespace, catalog: &Catalog) -> Option<ExtentMap> {
    let mut names = BTreeMap::new();
    for tree in &catalog.trees {
        let index = tree.name.clone().unwrap_or_else(|| format!("index {}", tree.id));
        let name = IndexName::new(catalog.table_of(tree).map(|table| table.name.clone()), index);
        names.extend(tree.segments.into_iter().flatten().map(|segment| (segment, name.clone())));
    }
    ExtentMap::read(&mut space.reader(), space.size_pages(), &names).ok()
}

fn index_info(catalog: &Catalog, tree: &Tree, tally: &Tally) -> IndexInfo {
    let counts = tally.indexes.get(&tree.id).cloned().unwrap_or_default();
    let fill = counts.record_bytes as f64 / counts.leaf_capacity_bytes.max(1) as f64;
    IndexInfo {
        table: catalog.table_of(tree).map(|table| table.name.clone()),
        name: tree.name.clone(),
        id: tree.id,
        root: tree.root,
        off_page_pages: tree
            .segments
            .and_then(|[_, leaf]| tally.other_pages.get(&leaf).copied())
            .unwrap_or(0),
        fill_percent: (fill * 1000.0).round() / 10.0,
        ..counts
    }
}

pub(super) fn segment_infos(map: &PageMap, catalog: &Catalog) -> Vec<SegmentInfo> {
    let mut roles = BTreeMap::new();
    for tree in &catalog.trees {
        for (segment, role) in tree.segments.into_iter().flatten().zip(["non-leaf", "leaf"]) {
            roles.insert(segment, (tree.id, role));
        }
    }
    let infos = map.segments().iter().map(|summary| SegmentInfo {
        id: summary.id,
        inode: summary.segment,
        index: roles.get(&summary.segment).map(|(id, _)| *id),
        role: roles.get(&summary.segment).map_or("other", |(_, role)| role),
        usage: summary.usage,
        fragment_pages: summary.fragment_pages,
        extents: summary.extents,
    });
    infos.collect()
}

fn flavour(space: &Tablespace) -> String {
    let (flags, mut reader) = (space.flags(), space.reader());
    match reader.page(PageNo(0)) {
        _ if flags.is_full_crc32() => "MariaDB 10.4 or later (full_crc32)".into(),
        Err(_) => "unknown, since page 0 is damaged".into(),
        _ if flags.is_page_compressed() => "MariaDB 10.1 or later".into(),
        // MySQL 8 keeps the version that made the file where other pages link to their predecessor.
        Ok(page) if flags.has_sdi() => match page.u32_at(fil::PREV_OFFSET) {
            version @ 80_000..1_000_000 => {
                format!("MySQL {}.{}.{}", version / 10_000, version / 100 % 100, version % 100)
            }
            _ => "MySQL 8 or later".into(),
        },
        Ok(page) if fil::page_type(page) != PageType::FSP_HDR => "MySQL 5.0 or earlier".into(),
        Ok(_) if flags.is_general() => "MySQL 5.7 or Ringspace".into(),
        Ok(_) => "MySQL 5.1 to 5.7, MariaDB or Ringspace".into(),
    }
}

pub(super) fn flag_names(flags: SpaceFlags) -> Vec<&'static str> {
    let all = [
        (flags.is_full_crc32(), "full_crc32"),
        (flags.has_atomic_blobs(), "atomic_blobs"),
        (flags.zip_size().is_some(), "compressed"),
        (flags.is_page_compressed(), "page_compressed"),
        (flags.has_data_directory(), "data_directory"),
        (flags.is_general(), "general"),
        (flags.is_temporary(), "temporary"),
        (flags.is_encrypted(), "encrypted"),
        (flags.has_sdi(), "sdi"),
    ];
    all.into_iter().filter_map(|(is_set, name)| is_set.then_some(name)).collect()
}
