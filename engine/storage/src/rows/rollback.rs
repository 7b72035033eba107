//! Taking changes back, newest first. Each undo record is voided in the step that applies it, so a rollback
//! that a crash interrupts simply starts again.

use std::rc::Rc;
use std::sync::Arc;

use ringspace_format::record::{Record, RecordBuf};
use ringspace_format::tree::Scan;
use ringspace_format::{Damage, TableId, TrxId};

use super::prefetch::Lookahead;
use super::version::Key;
use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::error::Result;
use crate::fulltext::Documents;
use crate::mtr::{Mtr, Step};
use crate::trx::Part;
use crate::undo::{Change, UndoPtr};

#[derive(Default)]
struct Copies {
    logged: RecordBuf,
    newest: RecordBuf,
    entry: RecordBuf,
}

impl Core {
    /// Takes back a transaction's statements from `first` on. If a table cannot be reached, the others are
    /// still dealt with, and the error is returned.
    pub(crate) async fn undo_statements(self: &Rc<Self>, part: &Part, first: u32) -> Result<()> {
        let (mut copies, mut unreachable, mut outcome) = (Copies::default(), Vec::<TableId>::new(), Ok(()));
        let (mut position, mut lookahead) = (part.last_undo.get(), Lookahead::default());
        while let Some(at) = position {
            let read =
                self.step(|mtr| mtr.read_undo(at).map(|undo| (undo.statement, undo.table, undo.previous)));
            let (statement, table, previous) = read.await?;
            if statement < first {
                break;
            }
            if lookahead.is_due(self) {
                Box::pin(self.prefetch_undo(at, Scan::Backward)).await;
            }
            while !unreachable.contains(&table) {
                self.pace().await;
                match self.step(|mtr| mtr.undo_one(at, part.id, &mut copies)).await {
                    Ok(true) => break,
                    Ok(false) => {}
                    Err(error) => {
                        self.shared.health()?;
                        unreachable.push(table);
                        outcome = outcome.and(Err(error));
                    }
                }
            }
            position = previous;
        }
        if outcome.is_ok() {
            part.last_undo.set(position);
        }
        part.trx.release_rows();
        outcome
    }
}

impl Mtr<'_> {
    /// True when the record has been dealt with in full.
    fn undo_one(&mut self, at: UndoPtr, trx: TrxId, copies: &mut Copies) -> Step<bool> {
        let core = self.core;
        let undo = self.read_undo(at)?;
        match (core.shared.table_by_id(undo.table), undo.change) {
            _ if undo.void => return Ok(true),
            (Some(table), Change::Insert(key)) => {
                copies.logged.copy_from(key, table.layout.clustered().is_compact());
                self.restore(&table, (false, false), trx, copies)?;
            }
            (Some(table), Change::Update { old, revived, .. }) => {
                copies.logged.copy_from(old, table.layout.clustered().is_compact());
                self.restore(&table, (true, revived), trx, copies)?;
            }
            (Some(table), Change::BlobWritten(first)) => {
                let freed = self.free_blob(&table, at, first)?;
                if !freed {
                    return Ok(false);
                }
            }
            // The table is gone, or nothing is left to take back.
            _ => {}
        }
        self.void_undo(at)?;
        Ok(true)
    }

    /// Puts back the logged version if `existed`; otherwise removes the row with the logged key. Only if
    /// the change `revived` an index entry can an older version share one with it.
    fn restore(
        &mut self,
        table: &Arc<TableMeta>,
        (existed, revived): (bool, bool),
        trx: TrxId,
        copies: &mut Copies,
    ) -> Step<()> {
        let tree = table.tree(0);
        let shape = if existed { tree.layout.leaf() } else { tree.layout.node_pointer() };
        let logged = Record::from_image(shape, copies.logged.image())?;
        let key: Key<'_> = table.key_of(&logged);
        let found = self.newest_version(table, &key, &mut copies.newest)?;
        let at =
            found.ok_or_else(|| Damage::new("row to roll back", "one in the clustered index", "none"))?;
        let newest = table.parse(copies.newest.image())?;
        if table.stamp_of(&newest).trx != trx {
            return Err(Damage::new("transaction of a row to roll back", trx, table.stamp_of(&newest).trx)
                .on(at.page())
                .into());
        }
        // Purge has passed a settled delete, or will find nothing left to do.
        let settled_delete =
            || logged.is_delete_marked() && self.core.history.read().is_settled(table.stamp_of(&logged).trx);
        if !existed || settled_delete() {
            tree.remove(self, at)?;
        } else {
            tree.replace(self, at, logged.image(), trx)?;
        }

        let old = (existed && !logged.is_delete_marked()).then_some(&logged);
        let new = (!newest.is_delete_marked()).then_some(&newest);
        for index in
            table.secondaries().filter(|index| old.zip(new).is_none_or(|(old, new)| index.differs(old, new)))
        {
            if let Some(new) = new {
                index.derive(self, new, &mut copies.entry)?;
                if revived {
                    index.mark_deleted(self, &copies.entry, trx)?;
                    index.remove_if_garbage(self, &copies.entry)?;
                } else {
                    index.remove(self, &copies.entry)?;
                }
            }
            if let Some(old) = old {
                index.derive(self, old, &mut copies.entry)?;
                index.put(self, &copies.entry, trx)?;
            }
        }
        Documents::of(table).map_or(Ok(()), |documents| documents.take_back(self, trx, old, new))
    }
}
