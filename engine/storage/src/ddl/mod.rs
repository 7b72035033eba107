//! DDL. It runs on the first core, which owns the dictionary.
//!
//! Every statement has one dictionary commit at which it takes effect. File work before that point is covered
//! by an intent that undoes it, and file work after it by an intent that finishes it. Recovery carries out
//! whatever intents it finds, so a crash leaves the statement whole or absent, and no orphan.

mod block_size;
mod database;
mod file_table;
mod intent;
mod load;
mod logged_build;
mod names;
mod online;
mod own_file;
mod partition;
mod pause;
mod rebuild;
mod requester;
mod shrink;
mod sink;
mod stage;
mod table;
mod tablespace;
mod transport;
mod undo;

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

pub use load::Load;
pub(crate) use names::missing as missing_tablespace;
pub use rebuild::{Alteration, Writers};
pub use requester::Requester;
use ringspace_format::TableId;
use rustc_hash::FxHashSet;
pub(crate) use shrink::Doomed;
pub use shrink::Shrunk;
pub use table::TableOptions;
pub use tablespace::TablespaceOptions;
use tokio::sync::{Mutex, RwLock, RwLockWriteGuard, Semaphore};
pub use transport::{Export, ExportedFile, FileFindings, Imported, TablespaceReader};

use crate::core::{Core, CoreId};
use crate::dictionary::{EntryId, Intent};
use crate::error::{Code, Error, Result};
use crate::shared::Shared;

/// Each takes a sort buffer and threads of its own.
const MAX_BUILDS: usize = 2;

/// Statements outlive their clients, so nothing else bounds those that wait for a table.
const MAX_STATEMENTS: usize = 2048;

/// Each may hold a descriptor.
const MAX_UNSYNCED_REMOVALS: u32 = 16;

pub(crate) struct Gates {
    statements: Semaphore,
    /// Shared by running statements, so that a shutdown can wait for them.
    running: RwLock<()>,
    /// Held while names are checked and changed; never while waiting for a table or building one.
    pub(crate) names: Mutex<()>,
    builds: Semaphore,
    /// A permit is held from the removal of a dropped table's file until that is durable.
    removals: Semaphore,
    shrinking: shrink::Shrinking,
    /// The tables and partitions that hold still for an export, and their number.
    exported: parking_lot::Mutex<FxHashSet<TableId>>,
    exports: AtomicUsize,
    reader: parking_lot::Mutex<Option<Arc<dyn TablespaceReader>>>,
    /// Files that could not be removed. Their names must come free without a restart.
    leftovers: parking_lot::Mutex<Vec<(EntryId, Intent)>>,
}

impl Default for Gates {
    fn default() -> Self {
        Self {
            statements: Semaphore::new(MAX_STATEMENTS),
            running: RwLock::default(),
            names: Mutex::default(),
            builds: Semaphore::new(MAX_BUILDS),
            removals: Semaphore::new(MAX_UNSYNCED_REMOVALS as usize),
            shrinking: shrink::Shrinking::default(),
            exported: Default::default(),
            exports: AtomicUsize::new(0),
            reader: Default::default(),
            leftovers: Default::default(),
        }
    }
}

impl Gates {
    pub(crate) async fn close(&self) -> RwLockWriteGuard<'_, ()> {
        let closed = self.running.write().await;
        self.await_removals().await;
        closed
    }

    async fn await_removals(&self) {
        drop(self.removals.acquire_many(MAX_UNSYNCED_REMOVALS).await);
    }
}

impl Shared {
    /// Starts a statement. It runs to its end even if the future is dropped.
    pub(crate) fn run_ddl<T, W, F>(
        &self,
        statement: W,
    ) -> impl Future<Output = Result<T>> + Send + use<T, W, F>
    where
        T: Send + 'static,
        W: FnOnce(Rc<Core>) -> F + Send + 'static,
        F: Future<Output = Result<T>> + 'static,
    {
        self.run_removal(|core| async move {
            // It may give a name to another file.
            core.shared.ddl.await_removals().await;
            statement(core).await
        })
    }

    /// Like [`Self::run_ddl`], for a statement that only removes things.
    pub(crate) fn run_removal<T, W, F>(
        &self,
        statement: W,
    ) -> impl Future<Output = Result<T>> + Send + use<T, W, F>
    where
        T: Send + 'static,
        W: FnOnce(Rc<Core>) -> F + Send + 'static,
        F: Future<Output = Result<T>> + 'static,
    {
        let requester = Requester::current();
        self.call(CoreId::FIRST, move |core| async move {
            let _place = core.shared.ddl.statements.try_acquire().map_err(|_| {
                let message =
                    format!("{MAX_STATEMENTS} DDL statements are running or waiting; try again later");
                Error::new(Code::OUT_OF_RESOURCES, message)
            })?;
            let _running = core.shared.while_serving(core.shared.ddl.running.read()).await?;
            core.shared.serving()?;
            Box::pin(core.retry_leftovers()).await;
            Requester::resume(requester, Box::pin(statement(Rc::clone(&core)))).await
        })
    }
}
