//! What a scan asks for, and how far it has come.

use std::cmp::Ordering;
use std::ops::Bound;

use ringspace_format::index_page::IndexPage;
use ringspace_format::layout::{IndexLayout, Source};
use ringspace_format::record::{Record, SearchKey};
use ringspace_format::row::{Field, RowBatch};
use ringspace_format::tree::{self, Cursor, Seek};
use ringspace_format::{Damage, ReadPages};
use smallvec::SmallVec;

use super::Course;
use super::lanes::SharedRanges;
use super::version::Key;
use crate::dictionary::TableMeta;
use crate::error::{Code, Error, Result};
use crate::fulltext::DocumentScan;

/// A stretch of an index, in the index's own order: NULL first, and descending parts reversed.
///
/// A bound is one row of the stored values of the index's leading columns. Where the index holds only a
/// prefix of a column, the scan also gives rows that share that prefix with a bound; filter them afterwards.
/// Two ranges that end and start within one prefix then overlap, so join those first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeyRange {
    pub start: Bound<RowBatch>,
    pub end: Bound<RowBatch>,
}

impl KeyRange {
    pub fn new(start: Bound<RowBatch>, end: Bound<RowBatch>) -> Self {
        Self { start, end }
    }

    pub fn all() -> Self {
        Self::new(Bound::Unbounded, Bound::Unbounded)
    }

    /// The keys that start with these values.
    pub fn equal<'a>(values: impl IntoIterator<Item = Field<'a>>) -> Self {
        let key = RowBatch::single(values);
        Self::new(Bound::Included(key.clone()), Bound::Included(key))
    }

    fn is_equality(&self) -> bool {
        matches!((&self.start, &self.end), (Bound::Included(start), Bound::Included(end)) if start == end)
    }
}

/// Which rows to read or change. The default is every column of every row, in clustered order.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scan {
    /// A position in the definition's indexes; `None` for the clustered index.
    pub index: Option<usize>,
    /// Visited in this order. Rows that lie in two of them come twice. None at all means the whole index.
    pub ranges: Vec<KeyRange>,
    /// Go through each range from its end.
    pub backward: bool,
    /// The columns that each row consists of.
    pub columns: Option<Vec<usize>>,
    pub limit: Option<u64>,
    pub(crate) documents: DocumentScan,
    /// Only these partitions, as positions in [`Table::pieces`](crate::Table::pieces).
    pub partitions: Option<Vec<usize>>,
    /// An update that sends a row to another partition than these is error 1748.
    pub move_within: Option<Vec<usize>>,
    /// Take one partition after another, which is faster than merging them into the order of the index.
    pub unordered: bool,
}

impl Scan {
    /// The rows in one range of the clustered index.
    pub fn range(range: KeyRange) -> Self {
        Self { ranges: vec![range], ..Self::default() }
    }
}

pub(super) type Places = SmallVec<[usize; 8]>;

/// A scan in progress. It remembers a key and not a place, because pages change between steps.
pub(super) struct Walk {
    /// Among the table's trees.
    pub(super) index: usize,
    pub(super) direction: tree::Scan,
    pub(super) columns: Places,
    /// The clustered field of each column.
    pub(super) fields: Places,
    pub(super) rows_left: u64,
    /// The current one is last.
    ranges: Vec<KeyRange>,
    /// In a scan of several partitions, those after the current one.
    later: Option<Box<SharedRanges>>,
    /// Gives further ones, one at a time.
    documents: DocumentScan,
    /// The key of the last record that has been dealt with in the current range, if it has a row.
    passed: RowBatch,
}

fn bad_scan(what: impl std::fmt::Display) -> Error {
    Error::new(Code::WRONG_ARGUMENTS, format_args!("the scan {what}"))
}

/// Cuts a bound to the index's prefixes. Rows that differ only past a prefix are in no particular order, so
/// outside an equality the bound ends there, and is inclusive.
fn fit_bound(bound: &mut Bound<RowBatch>, layout: &IndexLayout, equality: bool) -> Result<()> {
    let (Bound::Included(key) | Bound::Excluded(key)) = bound else { return Ok(()) };
    if key.len() != 1 || !(1..=layout.key_len()).contains(&key.width()) {
        return Err(bad_scan(format_args!("has a bound that is not 1 to {} values", layout.key_len())));
    }
    if let Some(first_cut) = layout.fields()[..key.width()].iter().position(|field| field.prefix.is_some()) {
        let values = layout.fields().iter().zip(key.row(0).fields()).map(|(field, value)| field.cut(value));
        *bound =
            Bound::Included(RowBatch::single(values.take(if equality { usize::MAX } else { first_cut + 1 })));
    }
    Ok(())
}

fn values_of(key: &RowBatch) -> Key<'_> {
    key.row(0).fields().collect()
}

impl Walk {
    pub(super) fn new(table: &TableMeta, scan: Scan) -> Result<Self> {
        let Scan { index, mut ranges, backward, columns, limit, partitions, mut documents, .. } = scan;
        table.check_present()?;
        if partitions.is_some() {
            table.routing()?;
        }
        let position =
            |wanted| table.layout.indexes().iter().position(|tree| tree.definition() == Some(wanted));
        let index = if documents.is_by_id {
            table.layout.document_ids().map(|ids| ids.tree)
        } else {
            index.map_or(Some(0), position)
        };
        let index = index.ok_or_else(|| bad_scan("names an index that the table lacks"))?;
        let layout = &table.layout.indexes()[index];
        let columns: Places =
            columns.map_or_else(|| (0..table.record.def.columns.len()).collect(), Places::from_vec);
        let field_of = |&column| match table.layout.column_fields().get(column) {
            Some(&field) => field,
            None => table
                .layout
                .document_ids()
                .filter(|_| table.document_column() == Some(column))
                .map(|ids| ids.field),
        };
        let fields: Option<Places> = columns.iter().map(field_of).collect();
        let fields = fields.ok_or_else(|| bad_scan("names a column that the table lacks"))?;
        for range in &mut ranges {
            let equality = range.is_equality();
            fit_bound(&mut range.start, layout, equality)?;
            fit_bound(&mut range.end, layout, equality)?;
        }
        if documents.is_listed() {
            ranges = documents.next_range().into_iter().collect();
        } else if ranges.is_empty() {
            ranges.push(KeyRange::all());
        }
        ranges.reverse();
        // Equalities that differ only past a prefix have just become the same.
        if layout.fields().iter().any(|field| field.prefix.is_some()) {
            let same = |left: &RowBatch, right: &RowBatch| {
                left.width() == right.width()
                    && ringspace_format::record::compare_keys(
                        layout.fields(),
                        left.row(0).fields(),
                        right.row(0).fields(),
                    )
                    .is_eq()
            };
            ranges.dedup_by(|left, right| match (&left.start, &right.start) {
                (Bound::Included(first), Bound::Included(second)) => {
                    left.is_equality() && right.is_equality() && same(first, second)
                }
                _ => false,
            });
        }
        let direction = if backward { tree::Scan::Backward } else { tree::Scan::Forward };
        Ok(Self {
            index,
            direction,
            columns,
            fields,
            rows_left: limit.unwrap_or(u64::MAX),
            ranges,
            later: None,
            documents,
            passed: RowBatch::new(layout.key_len()),
        })
    }

    /// Where the scanned index holds each column, if it holds them all whole.
    pub(super) fn covered(&self, table: &TableMeta) -> Option<Places> {
        let layout = table.tree(self.index).layout;
        self.columns.iter().map(|&column| layout.position(Source::Column(column))).collect()
    }

    pub(super) fn ranges_left(&self) -> usize {
        self.ranges.len() + self.later.as_ref().map_or(0, |later| later.left)
    }

    pub(super) fn into_ranges(self) -> Vec<KeyRange> {
        self.ranges
    }

    /// Goes through these ranges in place of its own.
    pub(super) fn follow(&mut self, mut ranges: SharedRanges) {
        self.ranges = Vec::from_iter(ranges.next());
        self.later = Some(Box::new(ranges));
    }

    /// `table` is the scanned one, or its head.
    pub(super) fn course<'a>(&self, table: &'a TableMeta) -> Course<'a> {
        Course {
            layout: &table.layout.indexes()[self.index],
            backward: self.direction == tree::Scan::Backward,
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.ranges.is_empty() || self.rows_left == 0
    }

    /// The bounds of the current range, in the order in which the scan meets them.
    fn bounds(&self) -> (&Bound<RowBatch>, &Bound<RowBatch>) {
        let range = self.ranges.last().expect("the scan is not done");
        match self.direction {
            tree::Scan::Forward => (&range.start, &range.end),
            tree::Scan::Backward => (&range.end, &range.start),
        }
    }

    /// Whether the current range has room for one record only.
    pub(super) fn is_point(&self) -> bool {
        let whole_key = matches!(self.bounds().0, Bound::Included(key) if key.width() == self.passed.width());
        whole_key && self.ranges.last().is_some_and(KeyRange::is_equality)
    }

    pub(super) fn next_range(&mut self) {
        self.ranges.pop();
        self.ranges.extend(self.later.as_mut().and_then(Iterator::next));
        self.ranges.extend(self.documents.next_range());
        self.passed.clear();
    }

    /// Notes that the scan is past `record`.
    pub(super) fn pass(&mut self, record: &Record<'_>) {
        if self.is_point() {
            return self.next_range();
        }
        self.passed.clear();
        self.passed.push_row(record.fields().take(self.passed.width()));
    }

    /// The next record, which may lie past the end of the range.
    pub(super) fn seek<P: ReadPages>(
        &self,
        pages: &mut P,
        table: &TableMeta,
    ) -> Result<Option<Cursor>, P::Error> {
        let tree = table.tree(self.index);
        let (at_key, past_key) = match self.direction {
            tree::Scan::Forward => (Seek::AtLeast, Seek::Above),
            tree::Scan::Backward => (Seek::AtMost, Seek::Below),
        };
        let (key, seek) = match self.bounds().0 {
            _ if !self.passed.is_empty() => (values_of(&self.passed), past_key),
            Bound::Included(key) => (values_of(key), at_key),
            Bound::Excluded(key) => (values_of(key), past_key),
            Bound::Unbounded => (Key::new(), at_key),
        };
        Ok(tree.seek(pages, &key, seek)?.map(|found| found.cursor))
    }

    /// The far bound's values, for [`Limit::new`].
    pub(super) fn far_key(&self) -> Key<'_> {
        match self.bounds().1 {
            Bound::Included(key) | Bound::Excluded(key) => values_of(key),
            Bound::Unbounded => Key::new(),
        }
    }
}

/// The far end of the current range.
pub(super) struct Limit<'a> {
    layout: &'a IndexLayout,
    key: Option<SearchKey<'a>>,
    inclusive: bool,
    inside: Ordering,
}

impl<'a> Limit<'a> {
    pub(super) fn new(walk: &Walk, layout: &'a IndexLayout, far_key: &'a [Field<'a>]) -> Self {
        Self {
            layout,
            key: (!far_key.is_empty()).then(|| SearchKey::new(layout, far_key)),
            inclusive: matches!(walk.bounds().1, Bound::Included(_)),
            inside: if walk.direction == tree::Scan::Forward { Ordering::Less } else { Ordering::Greater },
        }
    }

    #[inline]
    pub(super) fn admits(&self, leaf: IndexPage<'_>, origin: usize) -> Result<bool, Damage> {
        let Some(key) = &self.key else { return Ok(true) };
        let order = key.compare(self.layout.leaf(), leaf.bytes(), origin)?;
        Ok(order == self.inside || order.is_eq() && self.inclusive)
    }
}
