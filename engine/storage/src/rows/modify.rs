//! Updating, deleting and locking the rows that a scan finds. These see the newest committed version of a
//! row, and wait for a transaction that has changed it.

use ringspace_format::record::{Record, RecordBuf};
use ringspace_format::row::{Row, RowBatch};
use ringspace_format::tree::Located;

use super::leaf::is_local;
use super::read::{BATCH_BYTES, BATCH_ROWS, Reader};
use super::scan::{Limit, Walk};
use super::steering::Steering;
use super::write::{Scratch, Values, Writer};
use crate::dictionary::TableMeta;
use crate::error::{Code, Error, Result};
use crate::fulltext::{DocumentChange, Documents};
use crate::mtr::{Mtr, Step};
use crate::trx::{Snapshot, UndoWriter};

/// What to do with one row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Edit {
    /// Leave it, unlocked. It does not count towards the scan's limit.
    Skip,
    /// Keep other transactions from changing it until this one ends.
    Lock,
    /// Give the scanned columns the values of the one row that the editor has pushed.
    Update,
    Delete,
}

/// What [`Transaction::modify`](crate::Transaction::modify) did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Modified {
    /// Rows that were not skipped.
    pub matched: u64,
    /// Rows that were deleted, or updated to different values.
    pub changed: u64,
}

#[derive(Default)]
struct Copies {
    /// The record in the scanned index, if that is a secondary one.
    entry: RecordBuf,
    old: RecordBuf,
    new: RecordBuf,
    marked: RecordBuf,
}

impl Copies {
    /// The row's record in the scanned index.
    fn scanned<'a>(&'a self, table: &'a TableMeta, walk: &Walk) -> Result<Record<'a>> {
        let scanned = if walk.index == 0 { &self.old } else { &self.entry };
        Record::from_image(table.tree(walk.index).layout.leaf(), scanned.image())
            .map_err(|damage| table.damaged(&damage))
    }
}

enum Found {
    RangeEnd,
    /// A record that is no live row, or one that this statement made.
    Nothing,
    Row,
}

impl Writer {
    /// Applies `editor` to rows until the scan is done or, if there is one, `locked` is full of the rows that
    /// were not skipped. Versions that this transaction made from statement `since` on are passed over.
    pub(crate) async fn modify(
        &self,
        reader: &mut Reader,
        since: u32,
        editor: &mut (dyn FnMut(Row<'_>, &mut RowBatch) -> Result<Edit> + Send),
        mut locked: Option<&mut RowBatch>,
    ) -> Result<Modified> {
        let (table, walk, steering) = (&*self.table, &mut reader.walk, &mut reader.steering);
        self.load().await?;
        let (mut copies, mut scratch, mut modified) =
            (Copies::default(), Scratch::default(), Modified::default());
        let (mut row, mut edited) = (RowBatch::new(walk.fields.len()), RowBatch::new(walk.fields.len()));
        let damaged = |damage| table.damaged(&damage);
        while !walk.is_done()
            && locked.as_ref().is_none_or(|rows| rows.len() < BATCH_ROWS && rows.size_bytes() < BATCH_BYTES)
            && !steering.as_deref().is_some_and(Steering::is_full)
        {
            self.go_on().await?;
            match self.core.step(|mtr| self.find(mtr, walk, since, &mut copies)).await? {
                Found::RangeEnd => {
                    walk.next_range();
                    continue;
                }
                Found::Nothing => {}
                Found::Row => {
                    if let Some(steering) = steering
                        && steering.stops_at(walk, &copies.scanned(table, walk)?)
                    {
                        break;
                    }
                    let old = table.parse(copies.old.image()).map_err(damaged)?;
                    // Keeps the row's long values from being purged while they are read.
                    let _snapshot =
                        (!is_local(&old, &walk.fields)).then(|| Snapshot::take(&self.core.shared));
                    row.clear();
                    edited.clear();
                    self.core.push_whole_row(table, &old, &walk.fields, &mut row).await?;
                    let (began, edit) = (tokio::time::Instant::now(), editor(row.row(0), &mut edited)?);
                    // A costly editor brings the core's next turn forward.
                    self.core.charge(began.elapsed());
                    let edit = match edit {
                        Edit::Update if edited.len() != 1 => {
                            return Err(Error::new(Code::WRONG_ARGUMENTS, "an update needs one new row"));
                        }
                        Edit::Update if edited == row => Edit::Lock,
                        Edit::Update if let Some(steering) = steering => {
                            Box::pin(self.redirect(steering, walk, &old, (row.row(0), edited.row(0)))).await?
                        }
                        edit => edit,
                    };
                    if edit == Edit::Update {
                        self.encode(&self.new_values(walk, &old, row.row(0), edited.row(0)), &mut copies.new)
                            .await?;
                    }
                    if edit != Edit::Skip {
                        let document = self.document_change(edit, walk, &old, (&row, &edited))?;
                        let applied = self.change_row(document, &mut copies.new, |mtr, new| {
                            self.apply(mtr, edit, &old, (new, &mut copies.marked), &mut scratch)
                        });
                        if !applied.await? {
                            continue;
                        }
                        self.count(edit, &mut modified);
                        steering.iter_mut().for_each(|steering| steering.confirm());
                        walk.rows_left -= 1;
                        locked.iter_mut().for_each(|rows| rows.push_row(row.row(0).fields()));
                    }
                }
            }
            walk.pass(&copies.scanned(table, walk)?);
        }
        Ok(modified)
    }

    #[inline]
    fn document_change(
        &self,
        edit: Edit,
        walk: &Walk,
        old: &Record<'_>,
        (row, edited): (&RowBatch, &RowBatch),
    ) -> Result<Option<DocumentChange<'_>>> {
        match (Documents::of(&self.table), edit) {
            (Some(documents), Edit::Delete) => Ok(Some(documents.deleting(old))),
            (Some(documents), Edit::Update) => {
                let changed =
                    (0..row.width()).filter(|&place| row.row(0).get(place) != edited.row(0).get(place));
                documents.updating(old, changed.map(|place| walk.columns[place]))
            }
            _ => Ok(None),
        }
    }

    fn count(&self, edit: Edit, modified: &mut Modified) {
        let counters = &mut self.core.stats.borrow_mut().counters;
        counters.rows_updated += u64::from(edit == Edit::Update);
        counters.rows_deleted += u64::from(edit == Edit::Delete);
        modified.matched += 1;
        modified.changed += u64::from(edit != Edit::Lock);
    }

    /// Copies the scan's next record and the newest version of its row, once no other transaction holds it.
    fn find(&self, mtr: &mut Mtr<'_>, walk: &Walk, since: u32, copies: &mut Copies) -> Step<Found> {
        let (table, tree) = (&*self.table, self.table.tree(walk.index));
        let Some(at) = walk.seek(mtr.space(table.space()), table)? else { return Ok(Found::RangeEnd) };
        if !Limit::new(walk, tree.layout, &walk.far_key()).admits(tree.leaf(mtr, at.page())?, at.origin())? {
            return Ok(Found::RangeEnd);
        }
        let mut stale = false;
        if walk.index == 0 {
            mtr.copy_record(table, 0, at, &mut copies.old)?;
        } else {
            mtr.copy_record(table, walk.index, at, &mut copies.entry)?;
            let entry = table.secondary(walk.index).parse(&copies.entry)?;
            if mtr.newest_version(table, &table.key_in_entry(walk.index, &entry), &mut copies.old)?.is_none()
            {
                return Ok(Found::Nothing);
            }
            stale = entry.is_delete_marked();
        }
        let old = table.parse(copies.old.image())?;
        let stamp = table.stamp_of(&old);
        mtr.await_lock(&self.part, stamp.trx)?;
        let passed_over =
            stale || old.is_delete_marked() || stamp.trx == self.part.id && mtr.statement_of(stamp)? >= since;
        Ok(if passed_over { Found::Nothing } else { Found::Row })
    }

    /// The fields of `old` with the edited columns put in. An unchanged long value keeps its chain.
    fn new_values<'a>(&self, walk: &Walk, old: &Record<'a>, row: Row<'_>, edited: Row<'a>) -> Values<'a> {
        let mut values: Values<'a> = old.values().collect();
        let layout = self.table.layout.clustered();
        for place in (0..row.width()).filter(|&place| row.get(place) != edited.get(place)) {
            values[walk.fields[place]] = edited.get(place).into();
            // A prefix of the column may be in the key as well.
            let keys = layout.fields()[..layout.key_len()].iter().zip(&mut values);
            for (field, value) in keys.filter(|(field, _)| field.column() == Some(walk.columns[place])) {
                *value = field.cut(edited.get(place)).into();
            }
        }
        values
    }

    /// Makes the change, unless the row is no longer `old`; then it has to be read and edited again.
    pub(super) fn apply(
        &self,
        mtr: &mut Mtr<'_>,
        edit: Edit,
        old: &Record<'_>,
        (new, marked): (&mut RecordBuf, &mut RecordBuf),
        scratch: &mut Scratch,
    ) -> Step<(UndoWriter<'_>, bool)> {
        let (table, mut undo) = (&*self.table, self.undo());
        let at = match self.locate(mtr, old)? {
            Located::Present(at)
                if table.stamp_of(&table.tree(0).record(mtr, at)?) == table.stamp_of(old) =>
            {
                at
            }
            _ => {
                if edit == Edit::Update {
                    self.drop_chains(mtr, &mut undo, &table.parse(new.image())?, Some(old))?;
                }
                return Ok((undo, false));
            }
        };
        let same_key = edit == Edit::Update && table.key_of(old) == table.key_of(&table.parse(new.image())?);
        if same_key {
            self.supersede(mtr, &mut undo, (at, old), new, scratch)?;
        } else if edit != Edit::Lock || table.stamp_of(old).trx != self.part.id {
            // A lock is a version that changes nothing, so locks take no memory.
            marked.copy_from(old.image(), table.layout.clustered().is_compact());
            marked.set_delete_mark(edit != Edit::Lock);
            if edit != Edit::Lock && old.has_off_page() {
                // Its chains go to purge by way of the undo log, or to the row under its new key.
                marked.disown_values(old);
            }
            self.supersede(mtr, &mut undo, (at, old), marked, scratch)?;
        }
        match edit {
            Edit::Update => {
                if !same_key {
                    self.add(mtr, &mut undo, new, scratch)?;
                }
                self.drop_chains(mtr, &mut undo, old, Some(&table.parse(new.image())?))?;
            }
            Edit::Delete => self.drop_chains(mtr, &mut undo, old, None)?,
            Edit::Lock | Edit::Skip => {}
        }
        Ok((undo, true))
    }
}
