//! Metadata locks, which keep DDL and transactions apart. The locks are fair, and are taken in the order
//! `definers`, `writers`, `users`. Only DDL takes the first, so online DDL can keep other DDL out and nobody else.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::{Mutex, OwnedMutexGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

use super::{TableMeta, TableName};
use crate::ddl::Requester;
use crate::error::{Code, Error, Result};
use crate::shared::Shared;
use crate::trx::Access;

#[derive(Debug, Default)]
pub(crate) struct TableLocks {
    definers: Arc<Mutex<()>>,
    writers: Arc<RwLock<()>>,
    users: Arc<RwLock<()>>,
}

/// A transaction's hold on a table.
pub(crate) struct Lease {
    locks: Arc<TableLocks>,
    writing: Option<OwnedRwLockReadGuard<()>>,
    _using: OwnedRwLockReadGuard<()>,
}

impl Lease {
    pub(crate) fn is_for(&self, locks: &Arc<TableLocks>) -> bool {
        Arc::ptr_eq(&self.locks, locks)
    }

    pub(crate) fn try_upgrade(&mut self) -> bool {
        if self.writing.is_none() {
            self.writing = Arc::clone(&self.locks.writers).try_read_owned().ok();
        }
        self.writing.is_some()
    }
}

/// DDL's hold on a table: no other DDL and, once it has excluded them, no writers and no readers.
pub(crate) struct Exclusive {
    pub(crate) table: Arc<TableMeta>,
    _definers: OwnedMutexGuard<()>,
    writers: Option<OwnedRwLockWriteGuard<()>>,
    users: Option<OwnedRwLockWriteGuard<()>>,
}

impl Exclusive {
    /// Unless a transaction or other DDL is using the table.
    pub(crate) fn without_waiting(table: Arc<TableMeta>) -> Option<Self> {
        let definers = Arc::clone(&table.locks.definers).try_lock_owned().ok()?;
        let writers = Arc::clone(&table.locks.writers).try_write_owned().ok()?;
        let unused = table.locks.users.try_write().is_ok() && table.check_current().is_ok();
        unused.then_some(Self { table, _definers: definers, writers: Some(writers), users: None })
    }

    pub(crate) async fn exclude_writers(&mut self, shared: &Shared) -> Result<()> {
        let (lock, timeout) =
            (Arc::clone(&self.table.locks.writers).write_owned(), shared.config.table_lock_wait_timeout);
        self.writers = Some(shared.wait_for_table(&self.table, timeout, lock).await?);
        Ok(())
    }

    pub(crate) async fn exclude_readers(&mut self, shared: &Shared) -> Result<()> {
        self.users = Some(self.await_users(shared).await?);
        Ok(())
    }

    /// Waits for the transactions that use the table. New ones wait until the future or the guard is dropped.
    pub(crate) async fn exclude_users(&self) -> OwnedRwLockWriteGuard<()> {
        Arc::clone(&self.table.locks.users).write_owned().await
    }

    /// Like [`Self::exclude_users`], for `lock_wait_timeout` at most.
    pub(crate) async fn await_users(&self, shared: &Shared) -> Result<OwnedRwLockWriteGuard<()>> {
        shared.wait_for_table(&self.table, shared.config.table_lock_wait_timeout, self.exclude_users()).await
    }
}

impl Shared {
    /// The caller's runtime may have no timer, so the table's core keeps the time.
    async fn wait_for_table<T>(
        &self,
        table: &TableMeta,
        timeout: Duration,
        lock: impl Future<Output = T>,
    ) -> Result<T> {
        let mut lock = std::pin::pin!(tokio::task::unconstrained(lock));
        if let Some(guard) = (&mut lock).now_or_never() {
            return Ok(guard);
        }
        let (mut alarm, rung) = tokio::sync::oneshot::channel();
        self.post(table.core, move |_| async move {
            if tokio::time::timeout(timeout, alarm.closed()).await.is_err() {
                let _ = alarm.send(());
            }
        });
        tokio::select! {
            biased;
            guard = self.while_serving(lock) => guard,
            error = Requester::interruption() => Err(error),
            _ = rung => {
                self.serving()?;
                let name = &table.record.name;
                let message = format!("Lock wait timeout exceeded on table {name}; try restarting transaction");
                Err(Error::new(Code::LOCK_WAIT_TIMEOUT, message))
            }
        }
    }

    async fn share(
        &self,
        lock: &Arc<RwLock<()>>,
        table: &TableMeta,
        timeout: Duration,
    ) -> Result<OwnedRwLockReadGuard<()>> {
        match Arc::clone(lock).try_read_owned() {
            Ok(guard) => Ok(guard),
            Err(_) => Box::pin(self.wait_for_table(table, timeout, Arc::clone(lock).read_owned())).await,
        }
    }

    pub(crate) async fn lease(&self, table: &TableMeta, access: Access, timeout: Duration) -> Result<Lease> {
        let locks = Arc::clone(&table.locks);
        let writing = if access == Access::Write {
            Some(self.share(&locks.writers, table, timeout).await?)
        } else {
            None
        };
        Ok(Lease { writing, _using: self.share(&locks.users, table, timeout).await?, locks })
    }

    /// Waits for other DDL on a table, and keeps it out. `None` if that has outdated the table.
    pub(crate) async fn exclude_definers_of(&self, table: &Arc<TableMeta>) -> Result<Option<Exclusive>> {
        let lock = Arc::clone(&table.locks.definers).lock_owned();
        let definers = self.wait_for_table(table, self.config.table_lock_wait_timeout, lock).await?;
        let exclusive =
            Exclusive { table: Arc::clone(table), _definers: definers, writers: None, users: None };
        Ok(table.check_current().is_ok().then_some(exclusive))
    }

    pub(crate) async fn exclude_definers(&self, name: &TableName) -> Result<Exclusive> {
        loop {
            if let Some(exclusive) = self.exclude_definers_of(&self.table(name)?.0).await? {
                return Ok(exclusive);
            }
        }
    }

    /// Waits until the table that has this name has no writers, and keeps them out.
    pub(crate) async fn exclude_writers(&self, name: &TableName) -> Result<Exclusive> {
        let mut exclusive = self.exclude_definers(name).await?;
        exclusive.exclude_writers(self).await?;
        Ok(exclusive)
    }

    /// Takes the tables in the order of their names, so that two such calls never wait for each other.
    pub(crate) async fn exclude_writers_of(&self, names: &[TableName]) -> Result<Vec<Exclusive>> {
        let mut locks = Vec::new();
        for name in names.iter().collect::<std::collections::BTreeSet<_>>() {
            locks.push(self.exclude_writers(name).await?);
        }
        Ok(locks)
    }

    pub(crate) async fn exclude_everyone(&self, name: &TableName) -> Result<Exclusive> {
        let mut exclusive = self.exclude_writers(name).await?;
        exclusive.exclude_readers(self).await?;
        Ok(exclusive)
    }
}
