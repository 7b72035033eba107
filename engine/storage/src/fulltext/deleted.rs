//! The documents that are gone, and which of a word's documents a snapshot sees.

use ringspace_format::TrxId;
use ringspace_format::layout::AuxiliaryKind;
use ringspace_format::row::Field;
use ringspace_format::tree::{Cursor, Seek};

use super::auxiliary::{Records, number};
use super::{DocumentId, Documents};
use crate::core::Core;
use crate::error::Result;
use crate::mtr::{Mtr, Step};
use crate::trx::Time;

const SEEKS_PER_STEP: usize = 32;

/// One record of DELETED or BEING_DELETED.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gone {
    pub first: DocumentId,
    pub last: DocumentId,
    /// They are gone for whoever sees this transaction's work.
    pub trx: TrxId,
    /// It added them and took that back. Only such records hold several ids, so that the rollback of a large
    /// insert needs no room on a disk that the insert has filled.
    pub rolled_back: bool,
}

impl Gone {
    fn read<'a>(field: impl Fn(usize) -> Field<'a>) -> Self {
        Self {
            last: DocumentId::of(field(0)),
            trx: TrxId(number(field(1))),
            first: DocumentId::of(field(3)),
            rolled_back: number(field(4)) != 0,
        }
    }
}

/// Whether one of `ranges`, which are in order, has `document`.
pub(super) fn contains(ranges: &[Gone], document: DocumentId) -> bool {
    ranges.get(ranges.partition_point(|gone| gone.last < document)).is_some_and(|gone| gone.first <= document)
}

impl Documents<'_> {
    /// The first record that has `document` or a later one.
    pub(super) fn next_gone(
        self,
        mtr: &mut Mtr<'_>,
        kind: AuxiliaryKind,
        document: DocumentId,
    ) -> Step<Option<(Cursor, Gone)>> {
        let tree = self.open(mtr, self.common(kind));
        let Some(found) = tree.seek(mtr, &[Some(&document.stored())], Seek::AtLeast)? else {
            return Ok(None);
        };
        let record = tree.record(mtr, found.cursor)?;
        Ok(Some((found.cursor, Gone::read(|field| record.field(field)))))
    }

    pub(super) fn put_gone(self, mtr: &mut Mtr<'_>, kind: AuxiliaryKind, gone: Gone) -> Step<()> {
        let values: [&[u8]; 3] = [&gone.last.stored(), &gone.first.stored(), &[gone.rolled_back.into()]];
        self.put_values(mtr, self.common(kind), &values, gone.trx)
    }

    pub(super) fn note_deleted(self, mtr: &mut Mtr<'_>, document: DocumentId, trx: TrxId) -> Step<()> {
        self.put_gone(
            mtr,
            AuxiliaryKind::Deleted,
            Gone { first: document, last: document, trx, rolled_back: false },
        )
    }

    pub(super) fn note_rolled_back(self, mtr: &mut Mtr<'_>, document: DocumentId, trx: TrxId) -> Step<()> {
        let last = match self.next_gone(mtr, AuxiliaryKind::Deleted, document)? {
            Some((_, next)) if next.rolled_back && next.trx == trx && next.first == document.next() => {
                next.last
            }
            _ => document,
        };
        self.put_gone(mtr, AuxiliaryKind::Deleted, Gone { first: document, last, trx, rolled_back: true })
    }

    /// Takes the ids from `first` to `last` out of the first record that has any of them. False if none has.
    pub(super) fn forget_gone(
        self,
        mtr: &mut Mtr<'_>,
        kind: AuxiliaryKind,
        (first, last): (DocumentId, DocumentId),
    ) -> Step<bool> {
        let Some((at, gone)) = self.next_gone(mtr, kind, first)?.filter(|(_, gone)| gone.first <= last)
        else {
            return Ok(false);
        };
        if last < gone.last {
            self.put_gone(mtr, kind, Gone { first: last.next(), ..gone })?;
        } else {
            self.table.tree(self.common(kind)).remove(mtr, at)?;
        }
        if gone.first < first {
            self.put_gone(mtr, kind, Gone { last: first.previous(), ..gone })?;
        }
        Ok(true)
    }

    /// The first `limit` records that are `wanted`.
    pub(super) async fn list_gone(
        self,
        core: &Core,
        kind: AuxiliaryKind,
        limit: usize,
        wanted: impl Fn(&Gone) -> bool,
    ) -> Result<Vec<Gone>> {
        let (mut records, mut found) = (Records::new(self, self.common(kind), []), Vec::new());
        while found.len() < limit
            && let Some(rows) = records.next(core, |_| true).await?
        {
            found.extend(rows.iter().map(|row| Gone::read(|field| row.get(field))).filter(&wanted));
        }
        found.truncate(limit);
        Ok(found)
    }

    /// Whether the transaction that added a document had committed by `time`.
    pub(super) fn committed_by(self, core: &Core, time: Time) -> impl Fn(DocumentId) -> bool {
        let (state, history) = (self.fulltext.state.lock(), core.history.read());
        move |document| {
            let run = state.recent.get(state.recent.partition_point(|run| run.last < document));
            run.is_none_or(|run| document < run.first || history.committed_by(run.trx, time))
        }
    }

    /// Keeps the entries, which are in the order of their documents, that a snapshot of `time` sees.
    pub(super) async fn retain_visible<T>(
        self,
        core: &Core,
        time: Time,
        entries: &mut Vec<(DocumentId, T)>,
    ) -> Result<()> {
        const NONE: DocumentId = DocumentId(0);
        let mut done = 0;
        // Each seek passes over a record and an entry at least, so the shorter side sets the cost.
        while done < entries.len() {
            let sifted = self.step(core, |mtr| {
                for _ in 0..SEEKS_PER_STEP {
                    let rest = &mut entries[done..];
                    let Some(&(document, _)) = rest.first() else { break };
                    let Some((_, gone)) = self.next_gone(mtr, AuxiliaryKind::Deleted, document)? else {
                        done = entries.len();
                        break;
                    };
                    let end = rest.partition_point(|entry| entry.0 <= gone.last).max(1);
                    if core.history.read().committed_by(gone.trx, time) {
                        let inside = rest[..end].iter_mut().rev().take_while(|entry| entry.0 >= gone.first);
                        inside.for_each(|entry| entry.0 = NONE);
                    }
                    done += end;
                }
                Ok(())
            });
            sifted.await?;
        }
        let is_committed = self.committed_by(core, time);
        entries.retain(|entry| entry.0 != NONE && is_committed(entry.0));
        Ok(())
    }
}
