//! Copying the rows that one leaf answers for alone: visible as they are, and with no long value.

use ringspace_format::Damage;
use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::record::Record;
use ringspace_format::row::RowBatch;
use ringspace_format::tree::{self, Cursor};

use super::Reader;
use super::scan::Limit;
use super::version::View;
use crate::trx::History;

/// Why a pass over a leaf stopped.
pub(super) enum Pause {
    RangeEnded,
    /// The leaf has ended or the batch is full.
    Later,
    /// The record at this origin needs other pages.
    NotPlain(usize),
}

pub(super) struct LeafPass<'a> {
    pub(super) reader: &'a Reader,
    pub(super) view: View,
    pub(super) out: &'a mut RowBatch,
    position: Option<usize>,
    seen: usize,
    /// The last record on this leaf that has been dealt with.
    pub(super) done: Option<usize>,
}

#[inline]
fn neighbour(leaf: IndexPage<'_>, origin: usize, direction: tree::Scan) -> Result<Option<usize>, Damage> {
    let next = match direction {
        tree::Scan::Forward => leaf.next(origin)?,
        tree::Scan::Backward => leaf.previous(origin)?,
    };
    Ok((next != leaf.supremum() && next != leaf.infimum()).then_some(next))
}

#[inline]
pub(super) fn is_local(record: &Record<'_>, fields: &[usize]) -> bool {
    !record.has_off_page() || fields.iter().all(|&field| !record.is_off_page(field))
}

impl<'a> LeafPass<'a> {
    pub(super) fn new(reader: &'a Reader, view: View, start: Cursor, out: &'a mut RowBatch) -> Self {
        Self { reader, view, out, position: Some(start.origin()), seen: 0, done: None }
    }

    /// Whether every reader sees the entries of a secondary leaf as they are.
    pub(super) fn is_settled(&self, leaf: IndexPage<'_>, history: &History) -> bool {
        self.reader.walk.index > 0 && history.is_ancient(index_page::max_trx_id(leaf.bytes()))
    }

    /// After [`Pause::NotPlain`], another call goes on behind that record.
    pub(super) fn copy_plain_rows(
        &mut self,
        leaf: IndexPage<'_>,
        history: &History,
    ) -> Result<Pause, Damage> {
        let (reader, table, walk) = (self.reader, &*self.reader.table, &self.reader.walk);
        let (layout, far_key) = (table.tree(walk.index).layout, walk.far_key());
        let (limit, point, most_rows) =
            (Limit::new(walk, layout, &far_key), walk.is_point(), reader.most_rows());
        let (settled, mut record) = (self.is_settled(leaf, history), Record::empty());
        loop {
            if point && self.done.is_some() {
                return Ok(Pause::RangeEnded);
            }
            let has_room = self.out.len() < most_rows && self.out.size_bytes() < reader.batch_bytes;
            let Some(origin) = self.position.filter(|_| has_room) else { return Ok(Pause::Later) };
            if !limit.admits(leaf, origin)? {
                return Ok(Pause::RangeEnded);
            }
            self.seen += 1;
            if self.seen > leaf.record_count() {
                return Err(Damage::new("list of records", "one that ends", "a loop").on(leaf.number()));
            }
            record.reparse(layout.leaf(), leaf.heap(), origin).map_err(|damage| damage.on(leaf.number()))?;
            self.position = neighbour(leaf, origin, walk.direction)?;
            let current =
                settled || walk.index == 0 && self.view.surely_sees(history, table.stamp_of(&record).trx);
            let places = if walk.index == 0 {
                Some(&walk.fields[..]).filter(|fields| is_local(&record, fields))
            } else {
                reader.covered.as_deref()
            };
            match places {
                _ if current && record.is_delete_marked() => {}
                Some(places) if current => self.out.push_row(places.iter().map(|&place| record.field(place))),
                _ => return Ok(Pause::NotPlain(origin)),
            }
            self.done = Some(origin);
        }
    }
}
