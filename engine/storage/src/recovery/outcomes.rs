//! Deciding the transactions that a crash interrupted.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use ringspace_format::{PageNo, TrxId};

use crate::core::Core;
use crate::error::Result;
use crate::undo::{Change, GlobalId, Next, Stream, UndoPtr, UndoRecord};

const READ_AHEAD_PAGES: u32 = 32;

/// What one core's undo log says.
#[derive(Default)]
pub(super) struct Outcomes {
    /// Transactions with changes and no commit record.
    pub(super) unfinished: BTreeMap<TrxId, Unfinished>,
    pub(super) decisions: Vec<GlobalId>,
    /// Above every id that this log has seen.
    pub(super) next_id: TrxId,
}

#[derive(Default)]
pub(super) struct Unfinished {
    last_undo: Option<UndoPtr>,
    pub(super) coordinator: Option<GlobalId>,
}

impl Core {
    pub(super) async fn read_outcomes(self: &Rc<Self>) -> Result<Outcomes> {
        let mut outcomes = Outcomes { next_id: self.open_undo().await?, ..Outcomes::default() };
        for (file, space) in self.undo.turns(Stream::Lasting) {
            let mut position = Some(self.step(|mtr| mtr.undo_tail(file)).await?);
            while let Some(mut at) = position {
                if at.page.0.is_multiple_of(READ_AHEAD_PAGES) {
                    self.read_ahead(space, (at.page.0..at.page.0 + READ_AHEAD_PAGES).map(PageNo));
                }
                let read_page = self.step(|mtr| {
                    loop {
                        let (record, next) = match mtr.next_undo(at)? {
                            Next::Record(record, next) => (record, next),
                            Next::Page(next) => return Ok(Some(next)),
                            Next::End => return Ok(None),
                        };
                        outcomes.note(self, &record, at);
                        at = next;
                    }
                });
                position = read_page.await?;
            }
        }
        Ok(outcomes)
    }

    /// Commits the prepared transactions that were decided, and starts to roll the others back. Readers
    /// need not wait for that: to them those transactions are still running.
    pub(super) async fn settle_outcomes(
        self: &Rc<Self>,
        outcomes: Outcomes,
        decided: &HashSet<GlobalId>,
    ) -> Result<()> {
        let parts: Vec<_> =
            outcomes.unfinished.into_iter().map(|(id, unfinished)| (self.revive(id), unfinished)).collect();
        self.history.write().advance_to(outcomes.next_id);
        let mut commits = Vec::new();
        for (part, unfinished) in parts {
            part.last_undo.set(unfinished.last_undo);
            if unfinished.coordinator.is_some_and(|coordinator| decided.contains(&coordinator)) {
                commits.push(part);
            } else {
                self.spawn_vital(Rc::clone(self).roll_back_part(part));
            }
        }
        let commits = futures_util::future::join_all(commits.iter().map(|part| self.complete_commit(part)));
        commits.await.into_iter().collect()
    }
}

impl Outcomes {
    fn note(&mut self, core: &Core, &UndoRecord { trx, change, void, .. }: &UndoRecord<'_>, at: UndoPtr) {
        self.next_id = self.next_id.max(TrxId(trx.0 + 1));
        match change {
            _ if void => {}
            Change::Prepare(coordinator) => {
                self.unfinished
                    .insert(trx, Unfinished { last_undo: Some(at), coordinator: Some(coordinator) });
            }
            Change::Commit | Change::Decision => {
                self.unfinished.remove(&trx);
                self.decisions
                    .extend((change == Change::Decision).then_some(GlobalId { core: core.id, trx }));
            }
            _ => self.unfinished.entry(trx).or_default().last_undo = Some(at),
        }
    }
}
