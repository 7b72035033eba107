//! Reading a snapshot of several partitions: merged into the order of the index, or one after another.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use futures_util::future::try_join_all;
use ringspace_format::row::RowBatch;

use super::by_core;
use crate::dictionary::TableMeta;
use crate::error::Result;
use crate::rows::{BATCH_BYTES, BATCH_ROWS, Course, Reader, Scan, View};
use crate::trx::{Snapshot, Transaction};

/// What the batches of all partitions of one merge take together, but for a row of each.
const MERGE_BYTES: usize = 16 << 20;

/// How many partitions are asked at once where order does not matter.
const WINDOW: usize = 16;

/// One partition's part of the scan.
struct Lane {
    /// Decides between equal keys.
    number: usize,
    reader: Reader,
    rows: RowBatch,
    /// How many of `rows` have been given.
    given: usize,
}

pub(in crate::trx) struct Merge {
    head: Arc<TableMeta>,
    /// Those that are not used up; in a merge, in the order of their next rows.
    lanes: VecDeque<Lane>,
    /// Where the lanes' rows have the leading columns of the index. `None` if nothing is merged.
    key_places: Option<Vec<usize>>,
    /// The lanes' rows may have more columns, for the key.
    width: usize,
    rows_left: u64,
    snapshot: Arc<Snapshot>,
    first_hidden: u32,
    is_started: bool,
}

impl Lane {
    fn is_drained(&self) -> bool {
        self.given == self.rows.len()
    }

    fn compare(&self, other: &Self, course: Course<'_>, key_places: &[usize]) -> Ordering {
        let [left, right] = [self, other].map(|lane| {
            let (row, fields) = (lane.rows.row(lane.given), key_places.iter().zip(course.layout.fields()));
            (
                lane.reader.ranges_left_at(lane.given),
                fields.map(move |(&place, field)| field.cut(row.get(place))),
            )
        });
        course.compare(left, right).then(self.number.cmp(&other.number))
    }
}

impl Merge {
    pub(super) fn new(
        head: &Arc<TableMeta>,
        leaves: &[usize],
        mut scan: Scan,
        snapshot: Arc<Snapshot>,
        first_hidden: u32,
    ) -> Result<Self> {
        let layout = head
            .layout
            .indexes()
            .iter()
            .find(|index| scan.index.is_none() || index.definition() == scan.index);
        let columns = scan.columns.get_or_insert_with(|| (0..head.record.def.columns.len()).collect());
        let width = columns.len();
        let key_places = layout.filter(|_| !scan.unordered).map(|layout| {
            let key = layout.fields()[..layout.key_len()].iter().map_while(|field| field.column());
            let place = |column| {
                columns.iter().position(|&known| known == column).unwrap_or_else(|| {
                    columns.push(column);
                    columns.len() - 1
                })
            };
            key.map(place).collect::<Vec<_>>()
        });
        let lane = |(number, mut reader): (usize, Reader)| {
            if key_places.is_some() {
                reader.prepare_for_merge(MERGE_BYTES / leaves.len());
            }
            Lane { number, rows: RowBatch::new(reader.width()), reader, given: 0 }
        };
        let rows_left = scan.limit.unwrap_or(u64::MAX);
        Ok(Self {
            head: Arc::clone(head),
            lanes: Reader::of_partitions(head, leaves, scan)?.into_iter().enumerate().map(lane).collect(),
            key_places,
            width,
            rows_left,
            snapshot,
            first_hidden,
            is_started: false,
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.lanes.is_empty() || self.rows_left == 0
    }

    pub(super) async fn next(&mut self, transaction: &Transaction) -> Result<RowBatch> {
        let mut out = RowBatch::new(self.width);
        while out.is_empty() && !self.is_done() {
            if self.key_places.is_some() {
                self.merge_into(&mut out, transaction).await?;
            } else {
                out = self.next_in_turn(transaction).await?;
            }
        }
        self.rows_left -= out.len() as u64;
        Ok(out)
    }

    async fn next_in_turn(&mut self, transaction: &Transaction) -> Result<RowBatch> {
        if self.lanes[0].is_drained() {
            let window = if self.rows_left < BATCH_ROWS as u64 { 1 } else { WINDOW.min(self.lanes.len()) };
            let lanes = self.lanes.drain(..window).collect();
            self.refill(lanes, transaction)
                .await?
                .into_iter()
                .rev()
                .for_each(|lane| self.lanes.push_front(lane));
        }
        let mut rows = RowBatch::new(self.width);
        if let Some(lane) = self.lanes.front_mut() {
            std::mem::swap(&mut rows, &mut lane.rows);
            rows.truncate(self.rows_left.try_into().unwrap_or(usize::MAX));
            if lane.reader.is_done() {
                self.lanes.pop_front();
            }
        }
        Ok(rows)
    }

    /// Gives rows until a lane has to be refilled, which is then the first.
    async fn merge_into(&mut self, out: &mut RowBatch, transaction: &Transaction) -> Result<()> {
        let drained =
            if self.is_started { usize::from(self.lanes[0].is_drained()) } else { self.lanes.len() };
        self.is_started = true;
        let lanes = self.lanes.drain(..drained).collect();
        let refilled = self.refill(lanes, transaction).await?;
        let Some(course) = refilled.first().or(self.lanes.front()).map(|lane| lane.reader.course(&self.head))
        else {
            return Ok(());
        };
        let key_places = self.key_places.as_deref().unwrap_or_default();
        let enter = |lanes: &mut VecDeque<Lane>, lane: Lane| {
            lanes.insert(
                lanes.partition_point(|other| other.compare(&lane, course, key_places).is_lt()),
                lane,
            );
        };
        refilled.into_iter().for_each(|lane| enter(&mut self.lanes, lane));
        while (out.len() as u64) < self.rows_left.min(BATCH_ROWS as u64) && out.size_bytes() < BATCH_BYTES {
            let Some(lane) = self.lanes.front_mut() else { break };
            out.push_row(lane.rows.row(lane.given).fields().take(self.width));
            lane.given += 1;
            if lane.is_drained() && !lane.reader.is_done() {
                break;
            } else if lane.is_drained() {
                self.lanes.pop_front();
            } else if self
                .lanes
                .get(1)
                .is_some_and(|second| second.compare(&self.lanes[0], course, key_places).is_lt())
                && let Some(overtaken) = self.lanes.pop_front()
            {
                enter(&mut self.lanes, overtaken);
            }
        }
        Ok(())
    }

    /// Reads a batch for each lane that has none, on all their cores at once. Gives the lanes that have rows.
    async fn refill(&self, lanes: Vec<Lane>, transaction: &Transaction) -> Result<Vec<Lane>> {
        let (drained, mut lanes): (Vec<_>, Vec<_>) = lanes.into_iter().partition(Lane::is_drained);
        let hide_from = (transaction.statement > self.first_hidden).then_some(self.first_hidden);
        let work = by_core(drained.into_iter().map(|lane| (Arc::clone(&lane.reader.table), lane)));
        let reads = work.into_iter().map(|(id, mut lanes)| {
            let (time, trx) = (self.snapshot.time, transaction.writes_to(&lanes[0].1.reader.table));
            transaction.shared.request(id, move |core| async move {
                let own = trx.and_then(|trx| core.transactions.borrow().part(&trx)).map(|part| part.id);
                for (_, lane) in &mut lanes {
                    lane.rows = lane.reader.next_batch(&core, View { time, own, hide_from }).await?;
                    lane.given = 0;
                }
                Ok(lanes)
            })
        });
        let read = try_join_all(reads).await?.into_iter().flatten().map(|(_, lane)| lane);
        lanes.extend(read.filter(|lane| !lane.is_drained()));
        lanes.sort_by_key(|lane| lane.number);
        Ok(lanes)
    }
}
