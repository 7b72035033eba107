//! Undo records.
//!
//! ```text
//!  0  2  length
//!  2  1  kind in the low five bits; flags: 0x80 rolled back, 0x40 revived, 0x20 garbage
//!  3  6  transaction
//!  9  7  the transaction's previous record on this core; zero for none
//! 16  4  number of the statement within the transaction
//! 20  6  table
//! 26     by kind:  record   origin (2), then the record's bytes
//!                  BLOB     the first page that is not yet freed (4)
//!                  prepare  the coordinator's core (1) and its id for the transaction (6)
//! ```

use ringspace_format::record::Image;
use ringspace_format::{Damage, PageMut, PageNo, ReadBytes, RollPtr, TableId, TrxId};

use crate::core::CoreId;

const KIND_OFFSET: usize = 2;
const TRX_OFFSET: usize = 3;
const PREVIOUS_OFFSET: usize = 9;
const STATEMENT_OFFSET: usize = 16;
const TABLE_OFFSET: usize = 20;
const BODY_OFFSET: usize = 26;

pub(super) const VOID: u8 = 0x80;
pub(super) const REVIVED: u8 = 0x40;
const GARBAGE: u8 = 0x20;
const KIND_MASK: u8 = 0x1f;

const INSERT: u8 = 2;
const UPDATE: u8 = 3;
const BLOB_WRITTEN: u8 = 5;
const BLOB_DROPPED: u8 = 6;
const PREPARE: u8 = 7;
const COMMIT: u8 = 8;
const DECISION: u8 = 9;

/// Where an undo record is: the slot of one of the core's files, the page and the offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UndoPtr {
    pub(crate) file: usize,
    pub(crate) page: PageNo,
    pub(crate) offset: usize,
}

impl UndoPtr {
    /// Page 0 holds no records, so it stands for none.
    pub(crate) fn decode(pointer: RollPtr) -> Option<Self> {
        let page = PageNo((pointer.0 >> 16) as u32);
        (page.0 != 0).then_some(Self {
            file: (pointer.0 >> 48) as usize % super::SLOTS,
            page,
            offset: pointer.0 as u16 as usize,
        })
    }

    pub(crate) fn encode(self) -> RollPtr {
        RollPtr((self.file as u64) << 48 | u64::from(self.page.0) << 16 | self.offset as u64)
    }
}

/// A transaction as its coordinator knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct GlobalId {
    pub(crate) core: CoreId,
    pub(crate) trx: TrxId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change<'a> {
    /// The key of a new clustered record, as a node pointer.
    Insert(Image<'a>),
    /// A whole clustered record as it was. `garbage` says that the change delete-marked something, and
    /// `revived` that it took over an index entry of an older version.
    Update {
        old: Image<'a>,
        garbage: bool,
        revived: bool,
    },
    /// A chain to free on rollback.
    BlobWritten(Option<PageNo>),
    /// A chain to free when no reader can need it.
    BlobDropped(Option<PageNo>),
    /// The transaction commits if and only if its coordinator logged a `Decision`.
    Prepare(GlobalId),
    Commit,
    /// A commit that other cores' `Prepare` records depend on.
    Decision,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UndoRecord<'a> {
    pub(crate) trx: TrxId,
    pub(crate) previous: Option<UndoPtr>,
    pub(crate) statement: u32,
    pub(crate) table: TableId,
    pub(crate) change: Change<'a>,
    /// Rolled back already. Only a reader who was on its way through the row's versions may still use it.
    pub(crate) void: bool,
}

impl<'a> UndoRecord<'a> {
    pub(crate) fn len(&self) -> usize {
        BODY_OFFSET
            + match self.change {
                Change::Insert(image) | Change::Update { old: image, .. } => 2 + image.bytes.len(),
                Change::BlobWritten(_) | Change::BlobDropped(_) => 4,
                Change::Prepare(_) => 7,
                Change::Commit | Change::Decision => 0,
            }
    }

    /// `out` has exactly the record's length.
    pub(super) fn write(&self, out: &mut [u8]) {
        let mut out = PageMut::new(out);
        out.set_u16(0, self.len() as u16);
        out.set_uint(TRX_OFFSET, 6, self.trx.0);
        out.set_uint(PREVIOUS_OFFSET, 7, self.previous.map_or(0, |previous| previous.encode().0));
        out.set_u32(STATEMENT_OFFSET, self.statement);
        out.set_uint(TABLE_OFFSET, 6, self.table.0);
        let kind = match self.change {
            Change::Insert(_) => INSERT,
            Change::Update { garbage, revived, .. } => {
                UPDATE | (GARBAGE * u8::from(garbage)) | (REVIVED * u8::from(revived))
            }
            Change::BlobWritten(_) => BLOB_WRITTEN,
            Change::BlobDropped(_) => BLOB_DROPPED,
            Change::Prepare(_) => PREPARE,
            Change::Commit => COMMIT,
            Change::Decision => DECISION,
        };
        out.set_u8(KIND_OFFSET, kind);
        match self.change {
            Change::Insert(image) | Change::Update { old: image, .. } => {
                out.set_u16(BODY_OFFSET, image.origin as u16);
                out.write(BODY_OFFSET + 2, image.bytes);
            }
            Change::BlobWritten(first) | Change::BlobDropped(first) => {
                set_first_blob_page(&mut out, 0, first)
            }
            Change::Prepare(coordinator) => {
                out.set_u8(BODY_OFFSET, coordinator.core.index() as u8);
                out.set_uint(BODY_OFFSET + 1, 6, coordinator.trx.0);
            }
            Change::Commit | Change::Decision => {}
        }
    }

    /// The record at the start of `bytes`, and its stored length.
    pub(super) fn parse(bytes: &'a [u8]) -> Result<(Self, usize), Damage> {
        let invalid = || Damage::new("undo record", "a valid one", "other bytes");
        let len = bytes.get(..2).map_or(0, |len| usize::from(len.u16_at(0)));
        let body = bytes.get(BODY_OFFSET..len).ok_or_else(invalid)?;
        let image = || Image { origin: body.u16_at(0).into(), bytes: &body[2..] };
        let has = |flag| bytes[KIND_OFFSET] & flag != 0;
        let change = match (bytes[KIND_OFFSET] & KIND_MASK, body.len()) {
            (INSERT, 2..) => Change::Insert(image()),
            (UPDATE, 2..) => Change::Update { old: image(), garbage: has(GARBAGE), revived: has(REVIVED) },
            (BLOB_WRITTEN, 4) => Change::BlobWritten(PageNo(body.u32_at(0)).get()),
            (BLOB_DROPPED, 4) => Change::BlobDropped(PageNo(body.u32_at(0)).get()),
            (PREPARE, 7) => Change::Prepare(GlobalId {
                core: CoreId::new(body[0].into()),
                trx: TrxId(body.uint_at(1, 6)),
            }),
            (COMMIT, 0 | 7) => Change::Commit,
            (DECISION, 0) => Change::Decision,
            _ => return Err(invalid()),
        };
        let record = Self {
            trx: TrxId(bytes.uint_at(TRX_OFFSET, 6)),
            previous: UndoPtr::decode(RollPtr(bytes.uint_at(PREVIOUS_OFFSET, 7))),
            statement: bytes.u32_at(STATEMENT_OFFSET),
            table: TableId(bytes.uint_at(TABLE_OFFSET, 6)),
            change,
            void: has(VOID),
        };
        Ok((record, len))
    }
}

pub(super) fn set_flag(page: &mut PageMut<'_>, offset: usize, flag: u8) {
    page.set_u8(offset + KIND_OFFSET, page[offset + KIND_OFFSET] | flag);
}

/// Turns a prepare record into a commit record, which takes no room and so cannot fail on a full disk.
pub(super) fn set_committed(page: &mut PageMut<'_>, offset: usize) {
    page.set_u8(offset + KIND_OFFSET, COMMIT);
}

pub(super) fn set_first_blob_page(page: &mut PageMut<'_>, offset: usize, first: Option<PageNo>) {
    page.set_u32(offset + BODY_OFFSET, first.unwrap_or(PageNo::NONE).0);
}
