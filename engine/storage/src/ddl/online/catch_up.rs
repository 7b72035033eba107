//! Bringing a table's successor from the snapshot that it was built from up to the present.
//!
//! The successor is written by ordinary transactions, so its indexes, long values and purge need nothing new.
//! After a crash no table has its id, and recovery passes over their undo records.

use std::sync::Arc;

use tokio::time::Instant;

use super::changes::Changes;
use crate::core::Core;
use crate::ddl::pause::{Patience, Pause};
use crate::dictionary::{Exclusive, Table, TableMeta};
use crate::error::{Code, Result};
use crate::jobs::Progress;
use crate::rows::Versions;
use crate::trx::{Isolation, Snapshot, Transaction};
use crate::undo::UndoPlace;

pub(super) struct CatchUp<'a> {
    core: &'a Core,
    lock: &'a Exclusive,
    successor: Table,
    progress: &'a Progress,
    /// What the successor equals.
    snapshot: Snapshot,
    resume: UndoPlace,
    /// The table's pause, and when it has to end.
    pause: Option<(Pause<'a>, Instant)>,
    rows: u64,
}

/// How much work a round was.
#[derive(Clone, Copy, Default)]
struct Round {
    batches: usize,
    keys: usize,
}

impl<'a> CatchUp<'a> {
    pub(super) fn new(
        core: &'a Core,
        lock: &'a Exclusive,
        successor: &Arc<TableMeta>,
        (snapshot, rows): (Snapshot, u64),
        progress: &'a Progress,
    ) -> Self {
        let (successor, resume) = (Table(Arc::clone(successor)), UndoPlace::default());
        Self { core, lock, successor, progress, snapshot, resume, pause: None, rows }
    }

    /// Returns when the table is paused and its successor has every committed change, with its number of rows.
    pub(super) async fn run(mut self) -> Result<(Pause<'a>, u64)> {
        let (mut patience, mut keys_before) =
            (Patience::new(self.core, self.lock, self.progress), usize::MAX);
        loop {
            self.progress.set_phase("catching up");
            let began = Instant::now();
            let round = self.round().await?;
            if round.batches > 1 && began.elapsed() > patience.wait {
                if std::mem::replace(&mut keys_before, round.keys) <= round.keys {
                    patience.extend()?;
                }
                continue;
            }
            if let Some(pause) = patience.try_pause().await? {
                self.pause = Some((pause, Instant::now() + patience.wait));
                self.round().await?;
            }
            match self.pause.take() {
                Some((pause, _)) => return Ok((pause, self.rows)),
                None => patience.rest().await?,
            }
        }
    }

    /// Makes the successor equal to a new snapshot.
    async fn round(&mut self) -> Result<Round> {
        let snapshot = Snapshot::take(&self.core.shared);
        let (round, resume) = match self.pass(&snapshot, true).await {
            // A row may have taken a unique value from one whose turn has not come. With all changed rows
            // removed first, a duplicate is one that the table really has.
            Err(error) if error.code() == Code::DUP_ENTRY => {
                self.pass(&snapshot, false).await?;
                self.pass(&snapshot, true).await?
            }
            outcome => outcome?,
        };
        (self.snapshot, self.resume) = (snapshot, resume);
        Ok(round)
    }

    async fn pass(&mut self, until: &Snapshot, with_rows: bool) -> Result<(Round, UndoPlace)> {
        let (table, mut round) = (&self.lock.table, Round::default());
        let mut changes = Changes::new(table, [self.snapshot.time, until.time], self.resume);
        while !changes.is_done() {
            // A large transaction has ended just before the pause. The others need not wait for all of it.
            self.pause.take_if(|(_, deadline)| round.batches > 0 && Instant::now() > *deadline);
            let read = self.core.shared.call(table.core, move |core| async move {
                let versions = changes.next_batch(&core, with_rows).await?;
                Ok((changes, versions))
            });
            let versions;
            (changes, versions) = read.await?;
            round = Round { batches: round.batches + 1, keys: round.keys + versions.len() };
            let bytes = versions.size_bytes() as u64;
            self.apply(versions).await?;
            match self.pause {
                Some(_) => self.progress.count(bytes),
                None => self.progress.advance(bytes).await?,
            }
        }
        Ok((round, changes.resume()))
    }

    async fn apply(&mut self, versions: Versions) -> Result<()> {
        if versions.len() == 0 {
            return Ok(());
        }
        let mut transaction = Transaction::new(Arc::clone(&self.core.shared), Isolation::ReadCommitted);
        match transaction.write(&self.successor, |writer| async move { writer.mirror(versions).await }).await
        {
            Ok(growth) => {
                transaction.commit().await.map(|()| self.rows = self.rows.saturating_add_signed(growth))
            }
            // Awaited, because the successor's pages may be freed next.
            Err(error) => transaction.rollback().await.and(Err(error)),
        }
    }
}
