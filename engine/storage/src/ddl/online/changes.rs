//! The rows of a table that were changed between two snapshots.
//!
//! The undo log names them, and the older snapshot keeps it from being purged. So writers do no extra work,
//! and however much they change, only one batch of keys is in memory.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::error::Result;
use crate::mtr::{Mtr, Step};
use crate::rows::{OwnedKey, Versions, View};
use crate::trx::Time;
use crate::undo::{Stream, UndoPlace};

/// A batch ends with the undo page that brings it to this many keys, or after this many pages.
const BATCH_KEYS: usize = 1024;
const BATCH_PAGES: usize = 256;

/// One pass over the undo log. It travels to the table's core for each batch.
pub(super) struct Changes {
    table: Arc<TableMeta>,
    since: Time,
    until: Time,
    at: UndoPlace,
    /// Every transaction that `until` sees has written its records before this.
    end: Option<UndoPlace>,
    has_ended: bool,
    /// The first change to the table that `until` does not see.
    first_unseen: Option<UndoPlace>,
    keys: BTreeSet<OwnedKey>,
}

impl Changes {
    /// The caller holds both snapshots. `start` is the [`resume`](Self::resume) of the pass up to `since`.
    pub(super) fn new(table: &Arc<TableMeta>, [since, until]: [Time; 2], start: UndoPlace) -> Self {
        let (table, keys) = (Arc::clone(table), BTreeSet::new());
        Self { table, since, until, at: start, end: None, has_ended: false, first_unseen: None, keys }
    }

    pub(super) fn is_done(&self) -> bool {
        self.has_ended && self.keys.is_empty()
    }

    /// Where the next pass has to start.
    pub(super) fn resume(&self) -> UndoPlace {
        self.first_unseen.unwrap_or(self.at)
    }

    /// The next keys, with their rows as `until` sees them if those are wanted. A key may come again later.
    pub(super) async fn next_batch(&mut self, core: &Rc<Core>, with_rows: bool) -> Result<Versions> {
        for _ in 0..BATCH_PAGES {
            if self.has_ended || self.keys.len() >= BATCH_KEYS {
                break;
            }
            core.step(|mtr| self.read_page(mtr)).await?;
            core.pace_by(8).await;
        }
        let view = with_rows.then_some(View { time: self.until, own: None, hide_from: None });
        let mut versions = Versions::new(&self.table);
        while !versions.is_full()
            && let Some(key) = self.keys.pop_first()
        {
            versions.add(core, &self.table, key, view).await?;
            core.pace().await;
        }
        Ok(versions)
    }

    fn read_page(&mut self, mtr: &mut Mtr<'_>) -> Step<()> {
        let (core, end) = (mtr.core, self.end.map_or_else(|| mtr.undo_end(Stream::Lasting), Ok)?);
        let (next, goes_on) = mtr.follow_undo(self.at, |place, undo| {
            if undo.table != self.table.id() || undo.void {
                return Ok(());
            }
            let history = core.history.read();
            if !history.committed_by(undo.trx, self.until) {
                self.first_unseen.get_or_insert(place);
            } else if !history.committed_by(undo.trx, self.since) {
                self.keys.extend(self.table.changed_key(undo.change)?);
            }
            Ok(())
        })?;
        (self.at, self.end, self.has_ended) = (next, Some(end), !goes_on || next >= end);
        Ok(())
    }
}
