//! Reading rows as a snapshot sees them. Readers take no locks and never wait for a writer.

use std::rc::Rc;
use std::sync::Arc;

use ringspace_format::record::RecordBuf;
use ringspace_format::row::RowBatch;
use ringspace_format::tree::Cursor;
use ringspace_format::{Damage, PageNo};

use super::leaf::{LeafPass, Pause, is_local};
use super::scan::{Places, Scan, Walk};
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
    pub(super) covered: Option<Places>,
    /// The start of the next batch, which a guest has read.
    pub(super) begun: Option<RowBatch>,
    pub(super) has_started: bool,
    leaves: usize,
    /// The rows and bytes of the last batch.
    last_batch: (usize, usize),
    pub(super) batch_bytes: usize,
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

impl Reader {
    pub(crate) fn new(table: Arc<TableMeta>, scan: Scan) -> Result<Self> {
        let walk = Walk::new(&table, scan)?;
        Ok(Self {
            covered: (walk.index > 0).then(|| walk.covered(&table)).flatten(),
            table,
            walk,
            begun: None,
            has_started: false,
            leaves: 0,
            last_batch: (0, 0),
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

    pub(super) fn most_rows(&self) -> usize {
        self.walk.rows_left.min(BATCH_ROWS as u64) as usize
    }

    /// The next rows; none only when the scan is done.
    pub(crate) async fn next_batch(&mut self, core: &Rc<Core>, view: View) -> Result<RowBatch> {
        let mut out = self.begun.take().unwrap_or_else(|| RowBatch::new(self.width()));
        // After one full batch the next is likely to be full too, and growing it would copy it again and again.
        out.reserve(self.last_batch.0, self.last_batch.1);
        let (mut copies, mut ahead, most_rows) = (Copies::default(), Vec::new(), self.most_rows());
        self.ranges_left.iter_mut().for_each(Vec::clear);
        while !self.walk.is_done() && out.len() < most_rows && out.size_bytes() < self.batch_bytes {
            let ranges_left = self.walk.ranges_left();
            let pause = core.step(|mtr| self.read_leaf(mtr, view, &mut out, &mut copies, &mut ahead)).await?;
            if !ahead.is_empty() {
                core.read_ahead(self.table.space(), ahead.drain(..));
            }
            if matches!(pause, Pause::NotPlain(_)) {
                Box::pin(self.finish_row(core, view, &mut copies, &mut out)).await?;
            }
            self.ranges_left.iter_mut().for_each(|left| left.resize(out.len(), ranges_left));
            if !self.walk.is_done() {
                core.pace_by(8).await;
            }
        }
        self.walk.rows_left -= out.len() as u64;
        self.last_batch = (out.len(), out.size_bytes().min(self.batch_bytes));
        core.stats.borrow_mut().counters.rows_read += out.len() as u64;
        Ok(out)
    }

    /// Reads on to the end of one leaf. What it got before a stall is kept.
    fn read_leaf(
        &mut self,
        mtr: &mut Mtr<'_>,
        view: View,
        out: &mut RowBatch,
        copies: &mut Copies,
        ahead: &mut Vec<PageNo>,
    ) -> Step<Pause> {
        let (table, tree) = (&*self.table, self.table.tree(self.walk.index));
        table.check_readable(mtr.core)?;
        if self.walk.is_done() {
            return Ok(Pause::RangeEnded);
        }
        let Some(start) = self.walk.seek(mtr.space(table.space()), table)? else {
            self.walk.next_range();
            return Ok(Pause::RangeEnded);
        };
        let mut pass = LeafPass::new(self, view, start, out);
        let (pause, done) = (pass.run(mtr, start.page(), copies), pass.done);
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

impl LeafPass<'_> {
    /// [`Pause::NotPlain`] here means that the row in `copies` needs more pages than one step should hold: old
    /// versions or long values.
    fn run(&mut self, mtr: &mut Mtr<'_>, page: PageNo, copies: &mut Copies) -> Step<Pause> {
        let (table, index, core) = (&*self.reader.table, self.reader.walk.index, mtr.core);
        let tree = table.tree(index);
        loop {
            let (leaf, history) = (tree.leaf(mtr.space(table.space()), page)?, core.history.read());
            let origin = match self.copy_plain_rows(leaf, &history)? {
                Pause::NotPlain(origin) => origin,
                pause => return Ok(pause),
            };
            let copy = if index == 0 { &mut copies.version } else { &mut copies.entry };
            copy.copy_from(leaf.image(tree.layout.leaf(), origin)?, tree.layout.is_compact());
            let settled = self.is_settled(leaf, &history);
            drop(history);
            let finished = self.look_further(mtr, settled, copies)?;
            self.done = Some(origin);
            if !finished {
                return Ok(Pause::NotPlain(origin));
            }
        }
    }

    /// Deals with the copied record by way of other pages. False if the rest has to be deferred.
    fn look_further(&mut self, mtr: &mut Mtr<'_>, settled: bool, copies: &mut Copies) -> Step<bool> {
        let (table, index, fields) = (&*self.reader.table, self.reader.walk.index, &self.reader.walk.fields);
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
        let local = is_local(&version, fields);
        if local {
            self.out.push_row(fields.iter().map(|&field| version.field(field)));
        }
        Ok(local)
    }
}
