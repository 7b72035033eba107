//! Reading rows as a snapshot sees them. Readers take no locks and never wait for a writer.

use std::rc::Rc;
use std::sync::Arc;

use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::record::{Record, RecordBuf};
use ringspace_format::row::RowBatch;
use ringspace_format::tree::{self, Cursor};
use ringspace_format::{Damage, PageNo};

use super::scan::{Limit, Places, Scan, Walk};
use super::version::View;
use super::{Course, Steering};
use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::error::Result;
use crate::mtr::{Mtr, Step};

/// A batch ends with the row that passes this size.
pub(crate) const BATCH_BYTES: usize = 256 << 10;
pub(crate) const BATCH_ROWS: usize = 8192;

const READ_AHEAD_LEAVES: usize = 64;

/// A cursor's state, which travels to the table's core for each batch.
pub(crate) struct Reader {
    pub(crate) table: Arc<TableMeta>,
    pub(super) walk: Walk,
    covered: Option<Places>,
    leaves: usize,
    batch_bytes: usize,
    /// For a merge of partitions: how many ranges were left at each row of the last batch.
    ranges_left: Option<Vec<usize>>,
    pub(crate) steering: Option<Box<Steering>>,
}

/// The records of the row that is being worked on.
#[derive(Default)]
struct Copies {
    entry: RecordBuf,
    version: RecordBuf,
    derived: RecordBuf,
}

/// Why a step left a leaf.
enum Pause {
    RangeEnded,
    /// The leaf has ended or the batch is full.
    Later,
    /// The row in `Copies` needs more pages than one step should hold: old versions or long values.
    Deferred,
}

/// What one batch's steps share.
struct Pass<'a> {
    table: &'a TableMeta,
    view: View,
    walk: &'a Walk,
    covered: Option<&'a [usize]>,
    out: &'a mut RowBatch,
    most_rows: usize,
    most_bytes: usize,
    copies: &'a mut Copies,
    /// The last record on this leaf that has been dealt with.
    done: Option<usize>,
}

impl Reader {
    pub(crate) fn new(table: Arc<TableMeta>, scan: Scan) -> Result<Self> {
        let walk = Walk::new(&table, scan)?;
        Ok(Self {
            covered: (walk.index > 0).then(|| walk.covered(&table)).flatten(),
            table,
            walk,
            leaves: 0,
            batch_bytes: BATCH_BYTES,
            ranges_left: None,
            steering: None,
        })
    }

    pub(crate) fn prepare_for_merge(&mut self, batch_bytes: usize) {
        (self.batch_bytes, self.ranges_left) = (batch_bytes.min(BATCH_BYTES), Some(Vec::new()));
    }

    pub(crate) fn ranges_left_at(&self, row: usize) -> usize {
        self.ranges_left.as_ref().map_or(0, |left| left[row])
    }

    pub(crate) fn course<'a>(&self, head: &'a TableMeta) -> Course<'a> {
        self.walk.course(head)
    }

    pub(crate) fn limit_to(&mut self, rows: u64) {
        self.walk.rows_left = rows;
    }

    pub(crate) fn width(&self) -> usize {
        self.walk.fields.len()
    }

    pub(crate) fn is_done(&self) -> bool {
        self.walk.is_done()
    }

    /// The next rows; none only when the scan is done.
    pub(crate) async fn next_batch(&mut self, core: &Rc<Core>, view: View) -> Result<RowBatch> {
        let (mut out, mut copies, mut ahead) =
            (RowBatch::new(self.walk.fields.len()), Copies::default(), Vec::new());
        let most_rows = self.walk.rows_left.min(BATCH_ROWS as u64) as usize;
        self.ranges_left.iter_mut().for_each(Vec::clear);
        while !self.walk.is_done() && out.len() < most_rows && out.size_bytes() < self.batch_bytes {
            let ranges_left = self.walk.ranges_left();
            let pause = core
                .step(|mtr| self.read_leaf(mtr, view, (&mut out, most_rows), &mut copies, &mut ahead))
                .await?;
            if !ahead.is_empty() {
                core.read_ahead(self.table.space(), ahead.drain(..));
            }
            if matches!(pause, Pause::Deferred) {
                Box::pin(self.finish_row(core, view, &mut copies, &mut out)).await?;
            }
            self.ranges_left.iter_mut().for_each(|left| left.resize(out.len(), ranges_left));
            if !self.walk.is_done() {
                core.pace_by(8).await;
            }
        }
        self.walk.rows_left -= out.len() as u64;
        core.stats.borrow_mut().counters.rows_read += out.len() as u64;
        Ok(out)
    }

    /// Reads on to the end of one leaf. What it got before a stall is kept.
    fn read_leaf(
        &mut self,
        mtr: &mut Mtr<'_>,
        view: View,
        (out, most_rows): (&mut RowBatch, usize),
        copies: &mut Copies,
        ahead: &mut Vec<PageNo>,
    ) -> Step<Pause> {
        let (table, tree) = (&*self.table, self.table.tree(self.walk.index));
        table.check_readable(mtr.core)?;
        if self.walk.is_done() {
            return Ok(Pause::RangeEnded);
        }
        let Some(start) = self.walk.seek(mtr, table)? else {
            self.walk.next_range();
            return Ok(Pause::RangeEnded);
        };
        let mut pass = Pass {
            table,
            view,
            walk: &self.walk,
            covered: self.covered.as_deref(),
            out,
            most_rows,
            most_bytes: self.batch_bytes,
            copies,
            done: None,
        };
        let (pause, done) = (pass.run(mtr, start), pass.done);
        if matches!(pause, Ok(Pause::RangeEnded)) {
            self.walk.next_range();
            self.leaves = 0;
        } else if let Some(origin) = done {
            self.walk.pass(&tree.record(mtr.space(table.space()), Cursor::new(start.page(), origin))?);
        }
        if matches!(pause, Ok(Pause::Later)) {
            self.leaves += 1;
            if self.leaves % (READ_AHEAD_LEAVES / 4) == 3 {
                // It is only a hint, so a parent that is not in memory is not waited for.
                let _ =
                    tree.leaves_beyond(mtr, start.page(), self.walk.direction, READ_AHEAD_LEAVES, |leaf| {
                        ahead.push(leaf)
                    });
            }
        }
        pause
    }

    /// Goes on from a copied version, one step for each older one. The snapshot keeps them all, even if they are
    /// rolled back meanwhile.
    async fn finish_row(
        &self,
        core: &Rc<Core>,
        view: View,
        copies: &mut Copies,
        out: &mut RowBatch,
    ) -> Result<()> {
        let table = &*self.table;
        let mut verdict = None;
        while verdict.is_none() {
            core.pace().await;
            let hop = core.step(|mtr| {
                table.check_readable(core)?;
                let stamp = table.stamp_of(&table.parse(copies.version.image())?);
                if view.sees(mtr, stamp)? {
                    return is_wanted(mtr, table, self.walk.index, copies).map(Some);
                }
                Ok((!mtr.older_version(table, stamp, &mut copies.version)?).then_some(false))
            });
            verdict = hop.await?;
        }
        if verdict == Some(true) {
            let record = table.parse(copies.version.image()).map_err(|damage| table.damaged(&damage))?;
            core.push_whole_row(table, &record, &self.walk.fields, out).await?;
        }
        Ok(())
    }
}

/// Whether the visible version is a live row that belongs at the scanned entry.
fn is_wanted(mtr: &mut Mtr<'_>, table: &TableMeta, index: usize, copies: &mut Copies) -> Step<bool> {
    let version = table.parse(copies.version.image())?;
    if version.is_delete_marked() || index == 0 {
        return Ok(!version.is_delete_marked());
    }
    let index = table.secondary(index);
    index.is_of(mtr, &index.parse(&copies.entry)?, &version, &mut copies.derived)
}

#[inline]
fn neighbour(leaf: IndexPage<'_>, origin: usize, direction: tree::Scan) -> Result<Option<usize>, Damage> {
    let next = match direction {
        tree::Scan::Forward => leaf.next(origin)?,
        tree::Scan::Backward => leaf.previous(origin)?,
    };
    Ok((next != leaf.supremum() && next != leaf.infimum()).then_some(next))
}

impl Pass<'_> {
    fn is_full(&self) -> bool {
        self.out.len() >= self.most_rows || self.out.size_bytes() >= self.most_bytes
    }

    fn run(&mut self, mtr: &mut Mtr<'_>, start: Cursor) -> Step<Pause> {
        let (table, walk, core) = (self.table, self.walk, mtr.core);
        let tree = table.tree(walk.index);
        let far_key = walk.far_key();
        let (limit, point) = (Limit::new(walk, tree.layout, &far_key), walk.is_point());
        let (mut position, mut seen) = (Some(start.origin()), 0);
        loop {
            // Rows that this leaf answers for alone are copied without letting go of it.
            let leaf = tree.leaf(mtr.space(table.space()), start.page())?;
            let transactions = core.transactions.borrow();
            let settled = walk.index > 0 && transactions.is_ancient(index_page::max_trx_id(leaf.bytes()));
            let mut record = Record::empty();
            let origin = loop {
                if point && self.done.is_some() {
                    return Ok(Pause::RangeEnded);
                }
                let Some(origin) = position.filter(|_| !self.is_full()) else { return Ok(Pause::Later) };
                if !limit.admits(leaf, origin)? {
                    return Ok(Pause::RangeEnded);
                }
                seen += 1;
                if seen > leaf.record_count() {
                    return Err(Damage::new("list of records", "one that ends", "a loop")
                        .on(start.page())
                        .into());
                }
                record
                    .reparse(tree.layout.leaf(), leaf.heap(), origin)
                    .map_err(|damage| damage.on(start.page()))?;
                position = neighbour(leaf, origin, walk.direction)?;
                let current = settled
                    || walk.index == 0 && self.view.surely_sees(&transactions, table.stamp_of(&record).trx);
                let places = if walk.index == 0 {
                    Some(&walk.fields[..]).filter(|fields| is_local(&record, fields))
                } else {
                    self.covered
                };
                match places {
                    _ if current && record.is_delete_marked() => {}
                    Some(places) if current => {
                        self.out.push_row(places.iter().map(|&place| record.field(place)))
                    }
                    _ => break origin,
                }
                self.done = Some(origin);
            };
            let copy = if walk.index == 0 { &mut self.copies.version } else { &mut self.copies.entry };
            copy.copy_from(record.image(), tree.layout.is_compact());
            drop((record, transactions));
            let finished = self.look_further(mtr, settled)?;
            self.done = Some(origin);
            if !finished {
                return Ok(Pause::Deferred);
            }
        }
    }

    /// Deals with the copied record by way of other pages. False if the rest has to be deferred.
    fn look_further(&mut self, mtr: &mut Mtr<'_>, settled: bool) -> Step<bool> {
        let (table, index, copies) = (self.table, self.walk.index, &mut *self.copies);
        if index > 0 {
            let entry = table.secondary(index).parse(&copies.entry)?;
            if mtr.newest_version(table, &table.key_in_entry(index, &entry), &mut copies.version)?.is_none() {
                let orphan =
                    || Damage::new("secondary index", "a row for each entry", "an entry without one").into();
                return if entry.is_delete_marked() { Ok(true) } else { Err(orphan()) };
            }
        }
        let stamp = table.stamp_of(&table.parse(copies.version.image())?);
        if !self.view.sees(mtr, stamp)? {
            return Ok(stamp.is_first_version());
        }
        if !settled && !is_wanted(mtr, table, index, copies)? {
            return Ok(true);
        }
        let version = table.parse(copies.version.image())?;
        let local = is_local(&version, &self.walk.fields);
        if local {
            self.out.push_row(self.walk.fields.iter().map(|&field| version.field(field)));
        }
        Ok(local)
    }
}

#[inline]
pub(super) fn is_local(record: &Record<'_>, fields: &[usize]) -> bool {
    !record.has_off_page() || fields.iter().all(|&field| !record.is_off_page(field))
}
