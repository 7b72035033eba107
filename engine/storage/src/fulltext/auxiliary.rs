//! The records of the auxiliary tables, whose columns `ringspace_format::layout` lists.
//!
//! They are changed in place and have no undo. `DB_TRX_ID` means something only in DELETED.

use ringspace_format::layout::{Auxiliary, AuxiliaryKind, IndexLayout, ROLL_PTR_LEN, TRX_ID_LEN};
use ringspace_format::record::{Record, RecordBuf};
use ringspace_format::row::{Field, Row, RowBatch};
use ringspace_format::tree::{Cursor, Located, Scan, Seek, Tree};
use ringspace_format::{Damage, RollPtr, TrxId};
use smallvec::SmallVec;

use super::postings::{List, MAX_POSTING_BYTES, Posting};
use super::words::tree_of;
use super::{DocumentId, Documents};
use crate::core::Core;
use crate::error::Result;
use crate::mtr::{Mtr, Step};

/// The keys of CONFIG. Its values are decimal numbers of one width, so that a change never splits a page.
pub(super) const DOCUMENT_COUNT: &str = "document_count";
pub(super) const SYNCED_DOCUMENT: &str = "synced_doc_id";
const VALUE_FIELD: usize = 3;
const VALUE_DIGITS: usize = 20;

/// The fields of a word table. The first three are its key, and none of the postings is below that.
pub(super) const WORD_FIELD: usize = 0;
pub(super) const NODE_KEY_FIELDS: usize = 3;
pub(super) const LIST_FIELD: usize = 6;

/// What a record of a word table takes at most besides its word and its list.
const NODE_OVERHEAD_BYTES: usize = 56;

/// A scan copies this much in one step.
const BATCH_BYTES: usize = 16 << 10;

pub(super) fn number(stored: Field<'_>) -> u64 {
    stored.unwrap_or_default().iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Makes a record of the values of an auxiliary table's columns.
pub(super) fn encode(
    layout: &IndexLayout,
    values: &[&[u8]],
    trx: TrxId,
    out: &mut RecordBuf,
) -> Result<(), Damage> {
    let (key, rest) = values.split_at(layout.key_len());
    let (trx, inserted) = (trx.0.to_be_bytes(), RollPtr::INSERTED.0.to_be_bytes());
    let system = [&trx[8 - TRX_ID_LEN..], &inserted[8 - ROLL_PTR_LEN..]];
    out.encode(layout, key.iter().chain(&system).chain(rest).map(|&value| Some(value)))
}

pub(super) fn config_value(mut value: u64) -> [u8; VALUE_DIGITS] {
    let mut digits = [b'0'; VALUE_DIGITS];
    for digit in digits.iter_mut().rev() {
        (*digit, value) = (b'0' + (value % 10) as u8, value / 10);
    }
    digits
}

/// How long the list in one record may be. `None` if the pages are too small for such a word.
pub(super) fn list_room(layout: &IndexLayout, word_bytes: usize) -> Option<usize> {
    let room = layout.safe_record_len().checked_sub(NODE_OVERHEAD_BYTES + word_bytes)?;
    Some(room.min(Auxiliary::LIST_BYTES.into())).filter(|&room| room >= MAX_POSTING_BYTES)
}

/// One record of a word table.
pub(super) struct Node {
    pub spelling: Vec<u8>,
    pub key: Posting,
    pub list: List,
}

impl Node {
    pub fn read<'a>(field: impl Fn(usize) -> Field<'a>) -> Result<Self, Damage> {
        Ok(Self {
            spelling: field(WORD_FIELD).unwrap_or_default().into(),
            key: Posting { document: DocumentId::of(field(1)), position: number(field(2)) as u32 },
            list: List::decode(field(LIST_FIELD).unwrap_or_default())?,
        })
    }

    pub fn of_record(record: &Record<'_>) -> Result<Self, Damage> {
        Self::read(|field| record.field(field))
    }

    pub fn encode(&self, layout: &IndexLayout, out: &mut RecordBuf) -> Result<(), Damage> {
        let (first, position) = (self.key.document.stored(), self.key.position.to_be_bytes());
        let last = self.list.last().unwrap_or(self.key).document.stored();
        encode(layout, &[&self.spelling, &first, &position, &last, self.list.bytes()], TrxId(0), out)
    }
}

impl<'a> Documents<'a> {
    /// The tree of one of the common tables.
    pub(super) fn common(self, kind: AuxiliaryKind) -> usize {
        tree_of(&self.table.layout, kind)
    }

    /// Turns a step to one of the trees. The step must belong to work that ends when the table does.
    pub(super) fn open(self, mtr: &mut Mtr<'_>, tree: usize) -> Tree<'a> {
        mtr.space(self.table.space());
        self.table.tree(tree)
    }

    /// Runs a step of work that DDL may overtake.
    pub(super) async fn step<T>(
        self,
        core: &Core,
        mut step: impl FnMut(&mut Mtr<'_>) -> Step<T>,
    ) -> Result<T> {
        core.pace_by(4).await;
        core.step(|mtr| {
            self.table.check_readable(core)?;
            step(mtr)
        })
        .await
    }

    /// Stores a record, in place of any with its key.
    pub(super) fn put(self, mtr: &mut Mtr<'_>, tree: usize, record: &RecordBuf) -> Step<()> {
        let tree = self.open(mtr, tree);
        let parsed = Record::from_image(tree.layout.leaf(), record.image())?;
        let key: SmallVec<[_; NODE_KEY_FIELDS]> = parsed.fields().take(tree.layout.key_len()).collect();
        match tree.locate(mtr, &key)? {
            Located::Present(at) => tree.replace(mtr, at, record.image(), TrxId(0)).map(drop),
            Located::Absent(gap) => tree.insert(mtr, gap, record.image(), TrxId(0)).map(drop),
        }
    }

    pub(super) fn put_values(self, mtr: &mut Mtr<'_>, tree: usize, values: &[&[u8]], trx: TrxId) -> Step<()> {
        let record = &mut self.fulltext.state.lock().record;
        encode(self.table.tree(tree).layout, values, trx, record)?;
        self.put(mtr, tree, record)
    }

    /// Zero until it has been set.
    pub(super) fn config(self, mtr: &mut Mtr<'_>, key: &str) -> Step<u64> {
        let tree = self.open(mtr, self.common(AuxiliaryKind::Config));
        let Located::Present(at) = tree.locate(mtr, &[Some(key.as_bytes())])? else { return Ok(0) };
        let digits = tree.record(mtr, at)?.field(VALUE_FIELD).unwrap_or_default();
        let value = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
        Ok(value.ok_or_else(|| Damage::new(key, "a number", "other text").on(at.page()))?)
    }

    pub(super) fn set_config(self, mtr: &mut Mtr<'_>, key: &str, value: u64) -> Step<()> {
        self.put_values(
            mtr,
            self.common(AuxiliaryKind::Config),
            &[key.as_bytes(), &config_value(value)],
            TrxId(0),
        )
    }

    /// The first field of a tree's last record, as a document id.
    pub(super) fn last_document(self, mtr: &mut Mtr<'_>, tree: usize) -> Step<DocumentId> {
        let tree = self.open(mtr, tree);
        let Some(at) = tree.last(mtr)? else { return Ok(DocumentId::default()) };
        Ok(DocumentId::of(tree.record(mtr, at)?.field(0)))
    }
}

/// Goes through an auxiliary table. It remembers a key and not a place, because pages change between steps.
pub(super) struct Records<'a> {
    documents: Documents<'a>,
    tree: usize,
    /// `None` at the end.
    next: Option<(RowBatch, Seek)>,
}

impl<'a> Records<'a> {
    /// From the first record whose leading fields are at least `start`.
    pub fn new<'k>(documents: Documents<'a>, tree: usize, start: impl IntoIterator<Item = &'k [u8]>) -> Self {
        Self { documents, tree, next: Some((RowBatch::single(start.into_iter().map(Some)), Seek::AtLeast)) }
    }

    /// All fields of some more records. The first record that is not `wanted` is the end.
    pub async fn next(
        &mut self,
        core: &Core,
        mut wanted: impl FnMut(Row<'_>) -> bool,
    ) -> Result<Option<RowBatch>> {
        let Some((key, seek)) = self.next.take() else { return Ok(None) };
        let (layout, key) =
            (self.documents.table.tree(self.tree).layout, Vec::from_iter(key.row(0).fields()));
        let mut rows = RowBatch::new(layout.fields().len());
        let read = self.documents.step(core, |mtr| {
            rows.clear();
            let tree = self.documents.open(mtr, self.tree);
            let mut position: Option<Cursor> = tree.seek(mtr, &key, seek)?.map(|found| found.cursor);
            while let Some(at) = position.filter(|_| rows.size_bytes() < BATCH_BYTES) {
                rows.push_row(tree.record(mtr, at)?.fields());
                if !wanted(rows.row(rows.len() - 1)) {
                    rows.truncate(rows.len() - 1);
                    return Ok(false);
                }
                position = tree.step(mtr, at, Scan::Forward)?;
            }
            Ok(position.is_some())
        });
        if read.await? {
            let last = rows.row(rows.len() - 1).fields().take(layout.key_len());
            if ringspace_format::record::compare_keys(layout.fields(), last.clone(), key.iter().copied())
                .is_lt()
            {
                return Err(self.documents.table.damaged(&Damage::new("keys", "rising ones", "a lower one")));
            }
            self.next = Some((RowBatch::single(last), Seek::Above));
            core.pace_by(32).await;
        }
        Ok(Some(rows))
    }
}
