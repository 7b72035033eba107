//! What a scan of one partition needs in order to change rows as part of a scan of the whole table: it stops
//! where another partition's turn comes, and hands over the rows that an update sends elsewhere.

use std::cmp::Ordering;
use std::sync::Arc;

use ringspace_format::layout::IndexLayout;
use ringspace_format::record::{Record, compare_keys};
use ringspace_format::row::{Field, Row, RowBatch};

use super::read::{BATCH_BYTES, BATCH_ROWS};
use super::scan::{Places, Walk};
use super::{Edit, Writer};
use crate::dictionary::TableMeta;
use crate::error::Result;
use crate::trx::Snapshot;

/// A place in a scan.
#[derive(Clone, Debug)]
pub(crate) struct Position {
    ranges_left: usize,
    key: RowBatch,
}

/// The order in which a scan meets the places of one index, whichever partitions they are in.
#[derive(Clone, Copy)]
pub(crate) struct Course<'a> {
    pub(crate) layout: &'a IndexLayout,
    pub(crate) backward: bool,
}

impl Course<'_> {
    /// A place is the number of ranges that are left, and a key.
    #[inline]
    pub(crate) fn compare<'l, 'r>(
        self,
        left: (usize, impl IntoIterator<Item = Field<'l>>),
        right: (usize, impl IntoIterator<Item = Field<'r>>),
    ) -> Ordering {
        right.0.cmp(&left.0).then_with(|| {
            let order = compare_keys(&self.layout.fields()[..self.layout.key_len()], left.1, right.1);
            if self.backward { order.reverse() } else { order }
        })
    }
}

impl Position {
    /// Before every row.
    pub(crate) fn start() -> Self {
        Self { ranges_left: usize::MAX, key: RowBatch::single([]) }
    }

    pub(crate) fn place(&self) -> (usize, impl Iterator<Item = Field<'_>>) {
        (self.ranges_left, self.key.row(0).fields())
    }
}

pub(crate) struct Steering {
    head: Arc<TableMeta>,
    leaf: usize,
    /// Rows past this are left for a later turn.
    pub(crate) fence: Option<Position>,
    /// The first row that was left so.
    pub(crate) next: Option<Position>,
    /// Whole new rows that have been deleted here, and belong in other partitions.
    pub(crate) departures: RowBatch,
    /// The row that is being changed, if it is to join them.
    departing: RowBatch,
}

impl Steering {
    pub(crate) fn new(head: Arc<TableMeta>, leaf: usize) -> Self {
        let rows = RowBatch::new(head.record.def.columns.len());
        Self { head, leaf, fence: None, next: None, departures: rows.clone(), departing: rows }
    }

    pub(super) fn is_full(&self) -> bool {
        self.departures.len() >= BATCH_ROWS || self.departures.size_bytes() >= BATCH_BYTES
    }

    /// Whether the turn ends before `record`, which is in the scanned index.
    pub(super) fn stops_at(&mut self, walk: &Walk, record: &Record<'_>) -> bool {
        self.departing.clear();
        let course = walk.course(&self.head);
        let is_past =
            |fence: &Position| course.compare((walk.ranges_left(), record.fields()), fence.place()).is_gt();
        let stops = self.fence.as_ref().is_some_and(is_past);
        if stops {
            let key = RowBatch::single(record.fields().take(course.layout.key_len()));
            self.next = Some(Position { ranges_left: walk.ranges_left(), key });
        }
        stops
    }

    /// The change to the row has been made.
    pub(super) fn confirm(&mut self) {
        self.departing.iter().for_each(|row| self.departures.push_row(row.fields()));
    }
}

impl Writer {
    /// What is to be done here for an update of the scanned columns from `row` to `edited`.
    pub(super) async fn redirect(
        &self,
        steering: &mut Steering,
        walk: &Walk,
        old: &Record<'_>,
        (row, edited): (Row<'_>, Row<'_>),
    ) -> Result<Edit> {
        let router = &steering.head.routing()?.router;
        let changed = |column: usize| {
            (0..row.width())
                .rfind(|&place| walk.columns[place] == column && row.get(place) != edited.get(place))
        };
        if router.deciding_columns().iter().all(|&column| changed(column).is_none()) {
            return Ok(Edit::Update);
        }
        let _snapshot = old.has_off_page().then(|| Snapshot::take(&self.core.shared));
        let fields: Places = self.table.layout.column_fields().iter().flatten().copied().collect();
        let mut whole = RowBatch::new(fields.len());
        self.core.push_whole_row(&self.table, old, &fields, &mut whole).await?;
        let value = |column| changed(column).map_or(whole.row(0).get(column), |place| edited.get(place));
        steering.departing.push_row((0..fields.len()).map(value));
        if router.locate(steering.departing.row(0))? != steering.leaf {
            return Ok(Edit::Delete);
        }
        steering.departing.clear();
        Ok(Edit::Update)
    }
}
