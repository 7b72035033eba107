//! The client's side of a transaction.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join_all;
use ringspace_format::row::{Row, RowBatch};

use super::ending::Ending;
use super::interrupt::InFlight;
use super::{Snapshot, Trx};
use crate::core::CoreId;
use crate::dictionary::{Lease, Table, TableMeta, TableName};
use crate::error::{Code, Error, Result};
use crate::rows::{Edit, InsertOptions, Inserted, Modified, Reader, Scan, Writer};
use crate::shared::Shared;
use crate::stripes::{Padded, Stripe};

/// What a transaction's reads see, besides its own changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Isolation {
    /// What was committed at its first read.
    #[default]
    RepeatableRead,
    /// What was committed when each scan began.
    ReadCommitted,
}

/// What a transaction is going to do with a table. Some DDL keeps writers out, and readers only at its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    Read,
    Write,
}

/// A point in a transaction that it can be rolled back to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Savepoint(u32);

/// A transaction. Dropping it rolls it back.
///
/// Each call that writes is all or nothing. After an error the transaction can go on, unless
/// [`is_active`](Self::is_active) has become false: a deadlock rolls all of it back, and so does dropping
/// the future of a write before it is done.
pub struct Transaction {
    pub(crate) shared: Stripe<Arc<Shared>>,
    isolation: Isolation,
    snapshot: Option<Arc<Snapshot>>,
    /// For each stream; made by the first write to it.
    writes: [Option<Arc<Trx>>; 2],
    leases: Vec<Lease>,
    /// The tables whose AUTO_INCREMENT counters the present statement may have locked.
    counters: Vec<Table>,
    owner: Option<Arc<str>>,
    /// The number of the next statement.
    pub(super) statement: u32,
    lock_wait_timeout: Duration,
    writing: bool,
    active: bool,
}

impl std::fmt::Debug for Transaction {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Transaction")
            .field("isolation", &self.isolation)
            .field("active", &self.active)
            .finish_non_exhaustive()
    }
}

impl Transaction {
    pub(crate) fn new(shared: Arc<Shared>, isolation: Isolation) -> Self {
        Self::on_stripe(Arc::new(Padded(shared)), isolation)
    }

    pub(crate) fn on_stripe(shared: Stripe<Arc<Shared>>, isolation: Isolation) -> Self {
        let lock_wait_timeout = shared.config.lock_wait_timeout;
        Self {
            shared,
            isolation,
            snapshot: None,
            writes: [None, None],
            leases: Vec::new(),
            counters: Vec::new(),
            owner: None,
            statement: 1,
            lock_wait_timeout,
            writing: false,
            active: true,
        }
    }

    pub fn is_active(&self) -> bool {
        self.active && !self.writing
    }

    pub fn set_lock_wait_timeout(&mut self, timeout: Duration) {
        self.lock_wait_timeout = timeout;
    }

    /// Says who this is, for the status that names the holder of the oldest snapshot.
    pub fn set_owner(&mut self, owner: Arc<str>) {
        self.owner = Some(owner);
    }

    /// Fixes what a REPEATABLE READ transaction sees now, and not at its first read.
    pub fn take_snapshot(&mut self) {
        self.snapshot();
    }

    pub(crate) fn snapshot(&mut self) -> Arc<Snapshot> {
        let take = || Arc::new(Snapshot::take_for(&self.shared, self.owner.clone()));
        match self.isolation {
            Isolation::RepeatableRead => Arc::clone(self.snapshot.get_or_insert_with(take)),
            Isolation::ReadCommitted => take(),
        }
    }

    pub(super) fn check_active(&mut self) -> Result<()> {
        if self.is_active() {
            return Ok(());
        }
        drop(self.end(false));
        Err(Error::new(Code::QUERY_INTERRUPTED, "the transaction has been rolled back; start a new one"))
    }

    /// Looks a table up and keeps DDL away from it until the transaction ends.
    pub async fn open_table(&mut self, name: &TableName, access: Access) -> Result<Table> {
        loop {
            let table = self.shared.table(name)?;
            match self.use_table(&table, access).await {
                Err(error) if error.code() == Code::TABLE_DEF_CHANGED => {}
                outcome => return outcome.map(|()| table),
            }
        }
    }

    /// Like [`open_table`](Self::open_table) for a handle that was kept; error 1412 if DDL has outdated it.
    /// Every read and write does this by itself.
    pub async fn use_table(&mut self, table: &Table, access: Access) -> Result<()> {
        self.check_active()?;
        table.0.check_current()?;
        let locks = &table.0.locks;
        match self.leases.iter_mut().find(|lease| lease.is_for(locks)) {
            Some(lease) => {
                if access == Access::Write && !lease.try_upgrade() {
                    // The DDL that keeps writers out is itself going to wait for this reader.
                    self.end(false).await?;
                    return Err(Error::new(
                        Code::LOCK_DEADLOCK,
                        "Deadlock found when trying to get lock; try restarting transaction",
                    ));
                }
            }
            None => {
                // Waits for tables are not searched for cycles, so one who holds a table gives up sooner.
                let timeout = if self.leases.is_empty() {
                    self.shared.config.table_lock_wait_timeout
                } else {
                    self.lock_wait_timeout
                };
                let lease = self.shared.lease(&table.0, access, timeout).await?;
                table.0.check_current()?;
                self.leases.push(lease);
            }
        }
        Ok(())
    }

    /// Runs one statement on the table's core, and takes it back if it fails.
    pub(crate) async fn write<T, F>(
        &mut self,
        table: &Table,
        work: impl FnOnce(Writer) -> F + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + 'static,
    {
        self.use_table(table, Access::Write).await?;
        let (trx, statement) = self.begin_statement(&table.0)?;
        let outcome = run_statement(&self.shared, trx, statement, Arc::clone(&table.0), work).await;
        self.settle(outcome).await?
    }

    /// The transaction that has made this client's changes to tables of the same kind, if there are any.
    pub(super) fn writes_to(&self, table: &TableMeta) -> Option<Arc<Trx>> {
        self.writes[table.stream() as usize].clone()
    }

    /// Lets go of a temporary table, so that it can be dropped while this transaction goes on.
    pub fn release_temporary(&mut self, table: &Table) {
        if table.name().is_temporary() && self.is_active() {
            self.leases.retain(|lease| !lease.is_for(&table.0.locks));
        }
    }

    /// Gives the number of a write, which [`Self::settle`] must end.
    pub(super) fn begin_statement(&mut self, table: &TableMeta) -> Result<(Arc<Trx>, u32)> {
        let statement = self.statement;
        let too_long = || Error::new(Code::OUT_OF_RESOURCES, "a transaction has fewer than 2^32 statements");
        self.statement = statement.checked_add(1).ok_or_else(too_long)?;
        let trx = Arc::clone(
            self.writes[table.stream() as usize].get_or_insert_with(|| Arc::new(Trx::new(table.stream()))),
        );
        trx.lock_wait_millis
            .store(self.lock_wait_timeout.as_millis().try_into().unwrap_or(u32::MAX), Ordering::Relaxed);
        self.writing = true;
        Ok((trx, statement))
    }

    /// After the future of a write was dropped, this stops that write and goes back to a `savepoint` from before
    /// it, so that the transaction can go on. Otherwise it does nothing.
    pub async fn take_back_dropped_write(&mut self, savepoint: Savepoint) -> Result<()> {
        if !(self.active && self.writing) {
            return Ok(());
        }
        join_all(self.writes.iter().flatten().map(|trx| trx.interrupt_writes())).await;
        self.writing = false;
        self.rollback_to(savepoint).await
    }

    /// Ends a write. If it left the transaction in an unknown state, all of that is rolled back.
    pub(super) async fn settle<T>(&mut self, outcome: Result<T>) -> Result<T> {
        self.writing = false;
        if outcome.is_err() {
            let _ = self.end(false).await;
        }
        outcome
    }

    /// Inserts rows that have a value in stored form for every column. An error names its row.
    pub async fn insert(&mut self, table: &Table, rows: RowBatch) -> Result<Inserted> {
        self.insert_with(table, rows, InsertOptions::default()).await
    }

    pub async fn insert_with(
        &mut self,
        table: &Table,
        rows: RowBatch,
        options: InsertOptions,
    ) -> Result<Inserted> {
        if table.0.needs_routing() {
            return Box::pin(self.insert_routed(table, None, rows, options)).await;
        }
        self.note_counter(table, options);
        self.write(table, move |writer| async move { writer.insert(rows, options).await }).await
    }

    pub(super) fn note_counter(&mut self, table: &Table, options: InsertOptions) {
        let locks = self.shared.config.auto_increment_lock_mode.locks(options)
            && table.0.auto_increment_column.is_some()
            || table.0.counts_documents();
        if locks && self.counters.iter().all(|other| other.id() != table.id()) {
            self.counters.push(table.clone());
        }
    }

    /// Frees the AUTO_INCREMENT counters that inserts have locked. The end of the transaction does that too,
    /// and in the default lock mode there are none.
    pub fn end_statement(&mut self) {
        while let Some(table) = self.counters.pop() {
            let Some(trx) = self.writes_to(&table.0) else { continue };
            // On the table's core, so that a waiter cannot miss it.
            self.shared.post(table.0.core, |_| async move {
                table.0.counter_holder.lock().take_if(|holder| Arc::ptr_eq(holder, &trx));
                trx.release_rows();
            });
        }
    }

    /// Updates, deletes or locks the rows that `scan` finds, as `editor` decides for each.
    ///
    /// The editor runs on the table's core and must not block. It gets the newest committed values of the
    /// scan's columns and an empty batch for new ones. If another transaction changes the row meanwhile, it
    /// is asked again. It never gets a row that this call has written. An update moves a row to its partition.
    pub async fn modify(
        &mut self,
        table: &Table,
        scan: Scan,
        mut editor: impl FnMut(Row<'_>, &mut RowBatch) -> Result<Edit> + Send + 'static,
    ) -> Result<Modified> {
        if table.0.needs_routing() {
            return Box::pin(self.modify_routed(table, scan, Box::new(editor))).await;
        }
        let mut reader = Reader::new(Arc::clone(&table.0), scan)?;
        self.write(table, move |writer| async move {
            writer.modify(&mut reader, writer.statement, &mut editor, None).await
        })
        .await
    }

    /// Costs nothing.
    pub fn savepoint(&self) -> Savepoint {
        Savepoint(self.statement)
    }

    /// Takes back what was written since `savepoint`, and frees those rows.
    pub async fn rollback_to(&mut self, savepoint: Savepoint) -> Result<()> {
        self.check_active()?;
        if savepoint.0 >= self.statement {
            return Ok(());
        }
        self.writing = true;
        let parts =
            self.writes.iter().flatten().flat_map(|trx| {
                CoreId::in_set(trx.cores.load(Ordering::SeqCst)).map(|id| (id, Arc::clone(trx)))
            });
        let calls = parts.map(|(id, trx)| {
            self.shared.call(id, move |core| async move {
                let Some(part) = core.transactions.borrow().part(&trx) else { return trx.check_open() };
                let _turn = part.busy.lock().await;
                trx.check_open()?;
                core.undo_statements(&part, savepoint.0).await
            })
        });
        let calls = join_all(calls);
        let outcome = calls.await.into_iter().collect();
        self.settle(outcome).await
    }

    /// Returns when the changes are durable and visible. Once polled, it goes on even if it is dropped.
    ///
    /// An error means that nothing was committed, unless the engine has failed; then the next start decides.
    pub async fn commit(mut self) -> Result<()> {
        self.check_active()?;
        self.end(true).await
    }

    /// Returns when the changes are gone and the rows are free.
    pub async fn rollback(mut self) -> Result<()> {
        self.end(false).await
    }

    /// Starts the commit or rollback; awaiting it is optional.
    fn end(&mut self, commit: bool) -> impl Future<Output = Result<()>> + Send + use<> {
        (self.active, self.snapshot) = (false, None);
        let leases = std::mem::take(&mut self.leases);
        let mut endings = std::mem::take(&mut self.writes).into_iter().flatten().filter_map(Ending::claim);
        let (first, second) = (endings.next(), endings.next());
        let ending = first.map(|first| {
            self.shared.call(first.coordinator, move |core| async move {
                let _until_ended = leases;
                let outcome = core.end(first, commit).await;
                // Changes to temporary tables follow the fate of the others.
                let Some(second) = second else { return outcome };
                let commit = commit && outcome.is_ok();
                let ended = core
                    .shared
                    .call(second.coordinator, move |core| async move { core.end(second, commit).await });
                outcome.and(ended.await)
            })
        });
        async move {
            match ending {
                Some(ending) => ending.await,
                None => Ok(()),
            }
        }
    }
}

/// A statement's work on one core. The inner error has been taken back; the outer one leaves the transaction in
/// an unknown state.
pub(super) fn run_statement<T, F>(
    shared: &Shared,
    trx: Arc<Trx>,
    statement: u32,
    table: Arc<TableMeta>,
    work: impl FnOnce(Writer) -> F + Send + 'static,
) -> impl Future<Output = Result<Result<T>>> + Send
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + 'static,
{
    trx.cores.fetch_or(table.core.bit(), Ordering::SeqCst);
    let trx = InFlight::new(trx);
    shared.request(table.core, move |core| async move {
        core.shared.serving()?;
        trx.check_open()?;
        let part = core.transactions.borrow_mut().join(&trx);
        let _turn = part.busy.lock().await;
        trx.check_open()?;
        let outcome = work(Writer { core: core.clone(), table, part: part.clone(), statement }).await;
        match &outcome {
            Err(error) if error.code() == Code::LOCK_DEADLOCK => return Err(error.clone()),
            Err(_) => core.undo_statements(&part, statement).await?,
            Ok(_) => {}
        }
        Ok(outcome)
    })
}

impl Drop for Transaction {
    fn drop(&mut self) {
        drop(self.end(false));
    }
}
