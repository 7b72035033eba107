//! The versions of a row: its clustered record, then older images in the undo log.

use ringspace_format::record::{Image, Record, RecordBuf};
use ringspace_format::row::Field;
use ringspace_format::tree::{Cursor, Located};
use ringspace_format::{Damage, PageMut, ReadBytes, RollPtr, TrxId};
use smallvec::SmallVec;

use crate::dictionary::TableMeta;
use crate::mtr::{Mtr, Step};
use crate::trx::{History, Time};
use crate::undo::{Change, UndoPtr};

pub(super) type Key<'a> = SmallVec<[Field<'a>; 8]>;

const TRX_ID_LEN: usize = ringspace_format::layout::TRX_ID_LEN;
const ROLL_PTR_LEN: usize = ringspace_format::layout::ROLL_PTR_LEN;

/// Who wrote a version, and where the one before it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    pub(super) trx: TrxId,
    pub(super) roll_ptr: RollPtr,
}

impl Stamp {
    pub(super) fn is_first_version(self) -> bool {
        self.roll_ptr.0 & RollPtr::INSERTED.0 != 0
    }

    fn undo(self) -> Result<UndoPtr, Damage> {
        UndoPtr::decode(self.roll_ptr)
            .ok_or_else(|| Damage::new("roll pointer", "one into the undo log", self.roll_ptr))
    }
}

/// Which versions a reader sees.
#[derive(Clone, Copy, Debug)]
pub(crate) struct View {
    pub(crate) time: Time,
    /// The reader's own transaction, if it has written on this core.
    pub(crate) own: Option<TrxId>,
    /// Its own statements from this one on are hidden, so that a scan never meets rows made from its output.
    pub(crate) hide_from: Option<u32>,
}

impl View {
    /// True if that can be told without reading a page.
    #[inline]
    pub(super) fn surely_sees(&self, history: &History, trx: TrxId) -> bool {
        if self.own == Some(trx) { self.hide_from.is_none() } else { history.committed_by(trx, self.time) }
    }

    pub(super) fn sees(&self, mtr: &mut Mtr<'_>, stamp: Stamp) -> Step<bool> {
        match self.hide_from {
            Some(first_hidden) if self.own == Some(stamp.trx) => Ok(mtr.statement_of(stamp)? < first_hidden),
            _ => Ok(self.surely_sees(&mtr.core.history.read(), stamp.trx)),
        }
    }
}

impl TableMeta {
    #[inline]
    pub(super) fn parse<'a>(&self, image: Image<'a>) -> Result<Record<'a>, Damage> {
        Record::from_image(self.layout.clustered().leaf(), image)
    }

    #[inline]
    pub(super) fn stamp_of(&self, record: &Record<'_>) -> Stamp {
        let number = |field, len| record.field(field).unwrap_or(&[0; ROLL_PTR_LEN]).uint_at(0, len);
        let field = self.layout.trx_id_field();
        Stamp { trx: TrxId(number(field, TRX_ID_LEN)), roll_ptr: RollPtr(number(field + 1, ROLL_PTR_LEN)) }
    }

    pub(super) fn set_stamp(&self, record: &mut RecordBuf, stamp: Stamp) -> Result<(), Damage> {
        let (image, field, mut parsed) = (record.image(), self.layout.trx_id_field(), Record::empty());
        parsed.reparse_first(self.layout.clustered().leaf(), image.bytes, image.origin, field + 1)?;
        let offset = parsed.range(field).start - image.origin;
        let mut data = PageMut::new(record.data_mut());
        data.set_uint(offset, TRX_ID_LEN, stamp.trx.0);
        data.set_uint(offset + TRX_ID_LEN, ROLL_PTR_LEN, stamp.roll_ptr.0);
        Ok(())
    }

    /// The clustered key of a clustered record.
    pub(super) fn key_of<'a>(&self, record: &Record<'a>) -> Key<'a> {
        (0..self.layout.clustered().key_len()).map(|field| record.field(field)).collect()
    }

    /// The clustered key of the row that an entry of the secondary `index` stands for.
    pub(super) fn key_in_entry<'a>(&self, index: usize, entry: &Record<'a>) -> Key<'a> {
        let places = self.layout.indexes()[index].clustered_key().iter();
        places
            .zip(self.layout.clustered().fields())
            .map(|(&place, field)| field.cut(entry.field(place)))
            .collect()
    }
}

impl Mtr<'_> {
    /// Copies the record at `at` in one of the table's trees.
    pub(super) fn copy_record(
        &mut self,
        table: &TableMeta,
        index: usize,
        at: Cursor,
        out: &mut RecordBuf,
    ) -> Step<()> {
        let tree = table.tree(index);
        let image =
            tree.leaf(self.space(table.space()), at.page())?.image(tree.layout.leaf(), at.origin())?;
        out.copy_from(image, tree.layout.is_compact());
        Ok(())
    }

    /// Copies the newest version of a row, if the clustered index has the key.
    pub(super) fn newest_version(
        &mut self,
        table: &TableMeta,
        key: &[Field<'_>],
        out: &mut RecordBuf,
    ) -> Step<Option<Cursor>> {
        let Located::Present(at) = table.tree(0).locate(self.space(table.space()), key)? else {
            return Ok(None);
        };
        self.copy_record(table, 0, at, out)?;
        Ok(Some(at))
    }

    /// Replaces `version`, which has `stamp`, with the one before it. False if there is none.
    pub(super) fn older_version(
        &mut self,
        table: &TableMeta,
        stamp: Stamp,
        version: &mut RecordBuf,
    ) -> Step<bool> {
        if stamp.is_first_version() {
            return Ok(false);
        }
        let at = stamp.undo()?;
        let undo = self.read_undo(at)?;
        match undo.change {
            Change::Update { old, .. } if undo.trx == stamp.trx && undo.table == table.id() => {
                version.copy_from(old, table.layout.clustered().is_compact());
                Ok(true)
            }
            _ => Err(Damage::new("undo record", format_args!("an update by {}", stamp.trx), "another")
                .on(at.page)
                .into()),
        }
    }

    /// The statement that wrote a version of a transaction that is still running.
    pub(super) fn statement_of(&mut self, stamp: Stamp) -> Step<u32> {
        Ok(self.read_undo(stamp.undo()?)?.statement)
    }
}
