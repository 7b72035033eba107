//! Making a new version of a row.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ringspace_format::layout::{ROLL_PTR_LEN, ROW_ID_LEN, Source, TRX_ID_LEN};
use ringspace_format::record::{Record, RecordBuf, Value, choose_off_page};
use ringspace_format::row::{Row, RowBatch};
use ringspace_format::tree::{Cursor, Located};
use ringspace_format::{PageNo, RollPtr, blob::BlobRef};
use smallvec::SmallVec;

use super::InsertOptions;
use super::blob::chains;
use super::prefetch::{Lookahead, WINDOW_ROWS};
use super::version::Stamp;
use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::error::{Code, Error, Result};
use crate::fulltext::{DocumentChange, Documents};
use crate::mtr::{Mtr, Step};
use crate::trx::{Part, UndoWriter};
use crate::undo::Change;

/// So that any row fits a [`RowBatch`].
const MAX_ROW_BYTES: u64 = 1 << 30;

pub(super) type Values<'a> = SmallVec<[Value<'a>; 16]>;

/// What an insert did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inserted {
    pub rows: u64,
    /// The first AUTO_INCREMENT value that was generated.
    pub first_generated: Option<u64>,
}

/// One statement of a transaction on one table.
pub(crate) struct Writer {
    pub(crate) core: Rc<Core>,
    pub(crate) table: Arc<TableMeta>,
    pub(crate) part: Rc<Part>,
    pub(crate) statement: u32,
}

/// Buffers that one row after another reuses.
#[derive(Default)]
pub(super) struct Scratch {
    replaced: RecordBuf,
    entry: RecordBuf,
    old_entry: RecordBuf,
}

impl Writer {
    pub(super) fn undo(&self) -> UndoWriter<'_> {
        UndoWriter::new(&self.part, self.statement, self.table.id())
    }

    /// Call between rows: a statement ends early when its transaction or the engine does.
    pub(super) async fn go_on(&self) -> Result<()> {
        self.core.pace().await;
        self.core.shared.serving()?;
        self.part.trx.check_open()
    }

    /// Reads what the table keeps in memory, on its first use.
    pub(super) async fn load(&self) -> Result<()> {
        self.core.load_counters(&self.table).await?;
        match Documents::of(&self.table) {
            Some(documents) => documents.load(&self.core).await,
            None => Ok(()),
        }
    }

    /// Runs the step that changes a row and may make `new` its record, with what that means for a FULLTEXT index.
    /// The step says whether it made the change.
    #[inline]
    pub(super) async fn change_row<'w>(
        &'w self,
        document: Option<DocumentChange<'_>>,
        new: &mut RecordBuf,
        mut step: impl FnMut(&mut Mtr<'_>, &mut RecordBuf) -> Step<(UndoWriter<'w>, bool)>,
    ) -> Result<bool> {
        if let Some(document) = document {
            document.prepare(&self.core, new).await?;
        }
        let changed = self.core.step(|mtr| {
            let Some(document) = document else { return step(mtr, new) };
            document.number(new)?;
            let (undo, applied) = step(mtr, new)?;
            if applied {
                document.log(mtr, self.part.id, new)?;
            }
            Ok((undo, applied))
        });
        let (undo, applied) = changed.await?;
        undo.keep();
        if let Some(document) = document.filter(|_| applied) {
            Box::pin(document.finish(&self.core, self.part.id, new)).await?;
        }
        Ok(applied)
    }

    pub(crate) async fn insert(&self, rows: RowBatch, options: InsertOptions) -> Result<Inserted> {
        let table = &*self.table;
        table.check_width(&rows)?;
        self.load().await?;
        if table.auto_increment_column.is_some() {
            self.await_counter(options).await?;
        }
        let (rows, first_generated) =
            table.generate(rows, options, self.core.shared.config.auto_increment_lock_mode)?;
        self.store(&rows).await?;
        Ok(Inserted { rows: rows.len() as u64, first_generated })
    }

    /// Inserts rows that have their AUTO_INCREMENT values. The table's counters must have been loaded.
    pub(crate) async fn store(&self, rows: &RowBatch) -> Result<()> {
        let table = &*self.table;
        let (mut record, mut scratch) = (RecordBuf::new(), Scratch::default());
        let mut lookahead = Lookahead::default();
        for (number, row) in rows.iter().enumerate() {
            if lookahead.is_due(&self.core) {
                let window = (number..rows.len().min(number + WINDOW_ROWS)).map(|ahead| rows.row(ahead));
                Box::pin(self.core.prefetch_inserts(table, window)).await;
            }
            self.go_on().await?;
            self.insert_row(row, &mut record, &mut scratch)
                .await
                .map_err(|error| error.at_row(number as u64))?;
        }
        self.core.stats.borrow_mut().counters.rows_inserted += rows.len() as u64;
        Ok(())
    }

    async fn insert_row(&self, row: Row<'_>, record: &mut RecordBuf, scratch: &mut Scratch) -> Result<()> {
        let table = &*self.table;
        let row_id =
            if table.layout.has_row_id() { table.next_row_id.fetch_add(1, Ordering::Relaxed) } else { 0 }
                .to_be_bytes();
        let values = table.layout.clustered().fields().iter().map(|field| match field.source {
            Source::Column(column) => field.cut(row.get(column)),
            Source::RowId => Some(&row_id[8 - ROW_ID_LEN..]),
            Source::TrxId => Some(&[0; TRX_ID_LEN][..]),
            Source::RollPtr => Some(&[0; ROLL_PTR_LEN][..]),
            Source::DocumentId => Some(&[0; 8][..]),
        });
        self.encode(&values.map(Value::from).collect(), record).await?;
        let added =
            self.change_row(Documents::of(&self.table).map(Documents::inserting), record, |mtr, record| {
                let mut undo = self.undo();
                self.add(mtr, &mut undo, record, scratch)?;
                Ok((undo, true))
            });
        added.await.map(drop)
    }

    fn check_values(&self, values: &Values<'_>) -> Result<()> {
        let mut total = 0;
        for (field, value) in self.table.layout.clustered().fields().iter().zip(values) {
            let name = || field.column().map_or("", |column| &self.table.record.def.columns[column].name);
            let off_page = value.reference.map_or(0, |reference| BlobRef::from_bytes(reference).len);
            let len = value.local.map_or(0, <[u8]>::len) as u64 + u64::from(off_page);
            if value.local.is_none() && !field.nullable {
                return Err(Error::new(
                    Code::BAD_NULL_ERROR,
                    format_args!("Column '{}' cannot be null", name()),
                ));
            }
            if len > field.max_len.into() {
                return Err(Error::new(
                    Code::DATA_TOO_LONG,
                    format_args!("Data too long for column '{}'", name()),
                ));
            }
            total += len;
        }
        if total > MAX_ROW_BYTES {
            return Err(Error::new(
                Code::TOO_BIG_ROWSIZE,
                format_args!("a row has {total} bytes, and {MAX_ROW_BYTES} is the limit"),
            ));
        }
        Ok(())
    }

    /// Makes a clustered record of `values`, after writing those that must go off-page.
    pub(super) async fn encode(&self, values: &Values<'_>, record: &mut RecordBuf) -> Result<()> {
        self.check_values(values)?;
        let layout = self.table.layout.clustered();
        let long = choose_off_page(layout, values.iter().copied())
            .map_err(|cause| Error::new(Code::TOO_BIG_ROWSIZE, cause))?;
        let split =
            |field: usize| values[field].local.unwrap_or_default().split_at(layout.local_prefix_len());
        let mut references = Vec::new();
        for &field in &long {
            references.push(
                Box::pin(self.core.write_blob(&self.table, self.undo(), split(field).1)).await?.to_bytes(),
            );
        }
        let stored = values.iter().enumerate().map(|(field, value)| {
            match long.iter().position(|&long| long == field) {
                Some(position) => Value::off_page(split(field).0, &references[position]),
                None => *value,
            }
        });
        record.encode(layout, stored).map_err(|cause| {
            Error::new(Code::WRONG_ARGUMENTS, format_args!("the row is not in stored form: {cause}"))
        })
    }

    pub(super) fn locate(&self, mtr: &mut Mtr<'_>, record: &Record<'_>) -> Step<Located> {
        self.table.tree(0).locate(mtr.space(self.table.space()), &self.table.key_of(record))
    }

    /// Adds a row whose key no live row has.
    pub(super) fn add(
        &self,
        mtr: &mut Mtr<'_>,
        undo: &mut UndoWriter<'_>,
        new: &mut RecordBuf,
        scratch: &mut Scratch,
    ) -> Step<()> {
        let (table, tree) = (&*self.table, self.table.tree(0));
        let record = table.parse(new.image())?;
        match self.locate(mtr, &record)? {
            Located::Absent(gap) => {
                scratch.entry.encode_node_pointer(tree.layout, record.fields(), PageNo::NONE)?;
                drop(record);
                let at = undo.append(mtr, Change::Insert(scratch.entry.image()))?;
                table.set_stamp(
                    new,
                    Stamp { trx: self.part.id, roll_ptr: RollPtr(at.encode().0 | RollPtr::INSERTED.0) },
                )?;
                tree.insert(mtr.space(table.space()), gap, new.image(), self.part.id)?;
                self.index(mtr, None, &table.parse(new.image())?, scratch).map(drop)
            }
            Located::Present(at) => {
                let mut replaced = std::mem::take(&mut scratch.replaced);
                mtr.copy_record(table, 0, at, &mut replaced)?;
                let old = table.parse(replaced.image())?;
                mtr.await_lock(&self.part, table.stamp_of(&old).trx)?;
                if !old.is_delete_marked() {
                    return Err(table.duplicate(0, &table.key_of(&record)).into());
                }
                drop(record);
                self.supersede(mtr, undo, (at, &old), new, scratch)?;
                drop(old);
                scratch.replaced = replaced;
                Ok(())
            }
        }
    }

    /// Puts `new` in place of `old`, which has an equal key. Either may be delete-marked.
    pub(super) fn supersede(
        &self,
        mtr: &mut Mtr<'_>,
        undo: &mut UndoWriter<'_>,
        (at, old): (Cursor, &Record<'_>),
        new: &mut RecordBuf,
        scratch: &mut Scratch,
    ) -> Step<()> {
        let table = &*self.table;
        let live = (!old.is_delete_marked()).then_some(old);
        let garbage = {
            let new = table.parse(new.image())?;
            new.is_delete_marked()
                || live.is_some_and(|old| table.secondaries().any(|index| index.differs(old, &new)))
        };
        let logged = undo.append(mtr, Change::Update { old: old.image(), garbage, revived: false })?;
        table.set_stamp(new, Stamp { trx: self.part.id, roll_ptr: logged.encode() })?;
        table.tree(0).replace(mtr.space(table.space()), at, new.image(), self.part.id)?;
        let revived = self.index(mtr, live, &table.parse(new.image())?, scratch)?;
        if revived { mtr.note_revival(logged) } else { Ok(()) }
    }

    /// Brings the secondary indexes from the live version `old`, if there was one, to `new`. True if
    /// an entry of `new` was there already.
    fn index(
        &self,
        mtr: &mut Mtr<'_>,
        old: Option<&Record<'_>>,
        new: &Record<'_>,
        scratch: &mut Scratch,
    ) -> Step<bool> {
        let (new, mut revived) = ((!new.is_delete_marked()).then_some(new), false);
        for index in self.table.secondaries() {
            if old.zip(new).is_some_and(|(old, new)| !index.differs(old, new)) {
                continue;
            }
            if let Some(old) = old {
                index.derive(mtr, old, &mut scratch.old_entry)?;
                index.mark_deleted(mtr, &scratch.old_entry, self.part.id)?;
            }
            if let Some(new) = new {
                index.derive(mtr, new, &mut scratch.entry)?;
                index.check_unique(mtr, &self.part, &scratch.entry)?;
                revived |= index.put(mtr, &scratch.entry, self.part.id)?;
            }
        }
        new.map_or(Ok(()), |new| self.table.note_auto_increment(mtr, new))?;
        Ok(revived)
    }

    /// Hands to purge the chains of `old` that `kept` does not have.
    pub(super) fn drop_chains(
        &self,
        mtr: &mut Mtr<'_>,
        undo: &mut UndoWriter<'_>,
        old: &Record<'_>,
        kept: Option<&Record<'_>>,
    ) -> Step<()> {
        for chain in
            chains(old).filter(|&chain| kept.is_none_or(|kept| chains(kept).all(|other| other != chain)))
        {
            undo.append(mtr, Change::BlobDropped(Some(chain)))?;
        }
        Ok(())
    }
}
