//! Scans as the client sees them.

use std::sync::Arc;

use ringspace_format::row::{Field, Row, RowBatch};

use super::routed::Routed;
use super::{Access, Snapshot, Transaction};
use crate::dictionary::{Table, TableMeta};
use crate::error::{Code, Error, Result};
use crate::rows::{Edit, KeyRange, Reader, Scan, View};

pub(super) type Filter = Box<dyn FnMut(Row<'_>) -> Result<bool> + Send>;

/// A scan in progress; [`Cursor::next`] gives its rows a batch at a time.
///
/// It sees what its transaction wrote before the scan began, and nothing that it writes afterwards.
pub struct Cursor {
    /// Away while a batch is being read, and for good if that fails or is dropped.
    state: Option<Box<State>>,
    /// In its place, for several partitions.
    routed: Option<Box<Routed>>,
}

struct State {
    reader: Reader,
    first_hidden: u32,
    mode: Mode,
}

enum Mode {
    Snapshot(Arc<Snapshot>),
    Locking(Filter),
}

impl std::fmt::Debug for Cursor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cursor").finish_non_exhaustive()
    }
}

impl Transaction {
    fn cursor(&self, table: &Arc<TableMeta>, scan: Scan, mode: Mode) -> Result<Cursor> {
        let reader = Reader::new(Arc::clone(table), scan)?;
        Ok(Cursor {
            state: Some(Box::new(State { reader, first_hidden: self.statement, mode })),
            routed: None,
        })
    }

    pub(super) fn snapshot_cursor(
        &self,
        table: &Arc<TableMeta>,
        scan: Scan,
        snapshot: Arc<Snapshot>,
    ) -> Result<Cursor> {
        table.check_visible(&snapshot)?;
        self.cursor(table, scan, Mode::Snapshot(snapshot))
    }

    /// Reads from the transaction's snapshot, without locks. Error 1412 if the table was rebuilt or
    /// truncated after that snapshot.
    pub async fn scan(&mut self, table: &Table, scan: Scan) -> Result<Cursor> {
        if table.0.partitions.is_some() {
            return Box::pin(self.scan_routed(table, scan)).await;
        }
        self.use_table(table, Access::Read).await?;
        let snapshot = scan.documents.snapshot.clone().unwrap_or_else(|| self.snapshot());
        self.snapshot_cursor(&table.0, scan, snapshot)
    }

    /// Reads the newest committed rows and locks those that `filter` accepts, as `SELECT ... FOR UPDATE`.
    /// Rows that this transaction writes or locks in other ways before the scan reaches them are left out.
    /// The filter runs on the table's core and must not block.
    pub async fn scan_for_update(
        &mut self,
        table: &Table,
        scan: Scan,
        filter: impl FnMut(Row<'_>) -> Result<bool> + Send + 'static,
    ) -> Result<Cursor> {
        if table.0.partitions.is_some() {
            return Box::pin(self.lock_routed(table, scan, Box::new(filter))).await;
        }
        self.use_table(table, Access::Write).await?;
        self.cursor(&table.0, scan, Mode::Locking(Box::new(filter)))
    }

    /// The row with this clustered key, as a batch of one.
    pub async fn get(&mut self, table: &Table, key: &[Field<'_>]) -> Result<Option<RowBatch>> {
        let scan = Scan { limit: Some(1), ..Scan::range(KeyRange::equal(key.iter().copied())) };
        self.scan(table, scan).await?.next(self).await
    }
}

impl Cursor {
    pub(super) fn routed(routed: Routed) -> Self {
        Self { state: None, routed: Some(Box::new(routed)) }
    }

    /// Whether it is known already that no rows are left.
    pub fn is_done(&self) -> bool {
        self.state.as_ref().is_some_and(|state| state.reader.is_done())
            || self.routed.as_deref().is_some_and(Routed::is_done)
    }

    /// The next rows, about 256 KiB of them or one longer row; `None` at the end. `transaction` is the one
    /// that began the scan.
    pub async fn next(&mut self, transaction: &mut Transaction) -> Result<Option<RowBatch>> {
        if self.is_done() {
            return Ok(None);
        }
        transaction.check_active()?;
        if let Some(mut routed) = self.routed.take() {
            let rows = Box::pin(routed.next(transaction)).await?;
            self.routed = Some(routed);
            return Ok((!rows.is_empty()).then_some(rows));
        }
        let mut state = self
            .state
            .take()
            .ok_or_else(|| Error::new(Code::QUERY_INTERRUPTED, "the scan was interrupted"))?;
        let (state, rows) = if let Mode::Snapshot(snapshot) = &state.mode {
            let time = snapshot.time;
            // A client whose reads never wait must still give way to the other tasks of its thread.
            tokio::task::coop::consume_budget().await;
            if let Some(rows) = state.reader.read_as_guest(&transaction.shared, time) {
                self.state = Some(state);
                return Ok((!rows.is_empty()).then_some(rows));
            }
            let trx = transaction.writes_to(&state.reader.table);
            let hide_from = (transaction.statement > state.first_hidden).then_some(state.first_hidden);
            let read = transaction.shared.request(state.reader.table.core, move |core| async move {
                let own = trx.and_then(|trx| core.transactions.borrow().part(&trx)).map(|part| part.id);
                let rows = state.reader.next_batch(&core, View { time, own, hide_from }).await?;
                Ok((state, rows))
            });
            read.await?
        } else {
            let table = Table(Arc::clone(&state.reader.table));
            let lock = transaction.write(&table, move |writer| async move {
                let State { reader, first_hidden, mode } = &mut *state;
                let mut rows = RowBatch::new(reader.width());
                if let Mode::Locking(filter) = mode {
                    let mut editor = |row: Row<'_>, _: &mut RowBatch| {
                        Ok(if filter(row)? { Edit::Lock } else { Edit::Skip })
                    };
                    writer.modify(reader, *first_hidden, &mut editor, Some(&mut rows)).await?;
                }
                Ok((state, rows))
            });
            lock.await?
        };
        self.state = Some(state);
        Ok((!rows.is_empty()).then_some(rows))
    }
}
