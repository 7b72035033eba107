//! The handle that programs hold.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use ringspace_format::collation::Collation;
use ringspace_format::schema::TableDef;
use ringspace_format::{PageSize, SpaceId};

use crate::config::Config;
use crate::core::{CoreId, on_core_thread, spawn_worker};
use crate::ddl::{Alteration, Load, TableOptions, TablespaceOptions, missing_tablespace};
use crate::describe::{TableUsage, TablespaceInfo, TablespaceUsage};
use crate::dictionary::{Table, TableName};
use crate::error::{Code, Error, Result};
use crate::fil::owner_of;
use crate::instance::Instance;
use crate::recovery::on_each_core;
use crate::shared::Shared;
use crate::status::Status;
use crate::stripes::Stripes;
use crate::trx::{Isolation, Transaction};

/// A running engine. Clones share it; dropping the last shuts it down.
///
/// Its futures are `Send` and need no particular runtime: [`block_on`](crate::block_on) will do. DDL is
/// atomic across a crash and, once begun, goes on even if its future is dropped. It waits for the
/// transactions that use its table, so end your own first.
#[derive(Clone)]
pub struct Engine {
    pub(crate) shared: Arc<Shared>,
    /// The same for transactions, each of which changes a reference count twice.
    striped: Arc<Stripes<Arc<Shared>>>,
    owner: Arc<Owner>,
}

struct Owner(Mutex<Option<Instance>>);

impl Drop for Owner {
    fn drop(&mut self) {
        let Some(instance) = self.0.get_mut().take() else { return };
        let close = move || {
            if let Err(error) = instance.close() {
                tracing::error!("the shutdown was not clean: {error}");
            }
        };
        // A core cannot wait for its own end.
        if on_core_thread() { drop(std::thread::spawn(close)) } else { close() }
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("datadir", &self.datadir()).finish_non_exhaustive()
    }
}

impl Engine {
    /// Creates or recovers the data directory and starts the cores. It blocks until they serve.
    pub fn open(config: Config) -> Result<Self> {
        let instance = Instance::open(config)?;
        let shared = Arc::clone(instance.shared());
        let striped = Arc::new(Stripes::new(|| Arc::clone(&shared)));
        Ok(Self { shared, striped, owner: Arc::new(Owner(Mutex::new(Some(instance)))) })
    }

    /// Rolls back open transactions, writes everything out and stops the cores. It blocks until then.
    /// Afterwards the data files are complete by themselves, and every call fails with error 1053.
    pub fn shutdown(&self) -> Result<()> {
        if on_core_thread() {
            return Err(Error::new(
                Code::WRONG_ARGUMENTS,
                "an engine cannot be shut down from one of its cores",
            ));
        }
        let mut instance = self.owner.0.lock();
        instance.take().map_or(Ok(()), Instance::close)
    }

    /// Fails once the engine is shutting down, or has stopped writing after a failed write or sync.
    pub fn health(&self) -> Result<()> {
        self.shared.serving()
    }

    /// Waits until the engine stops writing because of a fault. It must then be opened again.
    pub async fn failure(&self) -> Error {
        self.shared.failure().await
    }

    /// With paths made absolute.
    pub fn config(&self) -> &Config {
        &self.shared.config
    }

    pub fn datadir(&self) -> &Path {
        &self.shared.paths.datadir
    }

    pub fn page_size(&self) -> PageSize {
        self.shared.page_size
    }

    pub fn cores(&self) -> usize {
        self.shared.shape.cores
    }

    pub fn file_per_table(&self) -> bool {
        self.shared.file_per_table.load(Ordering::Relaxed)
    }

    /// Changes [`Config::file_per_table`] until the next start.
    pub fn set_file_per_table(&self, enabled: bool) {
        self.shared.file_per_table.store(enabled, Ordering::Relaxed);
    }

    /// Runs a task on a core's thread, inside a tokio runtime with network and timers. Its calls for tables of
    /// that core then cross no threads. It must never block, and is dropped at shutdown.
    pub fn spawn_on_core<F>(&self, core: usize, task: impl FnOnce() -> F + Send + 'static)
    where
        F: Future<Output = ()> + 'static,
    {
        self.shared.post(CoreId::new(core % self.cores()), |_| task());
    }

    /// Starts work that may block on a thread of its own, which is not pinned to a core's CPU. It runs to its
    /// end even if the future is dropped.
    pub fn spawn_blocking<T, W>(&self, work: W) -> impl Future<Output = Result<T>> + Send + use<T, W>
    where
        T: Send + 'static,
        W: FnOnce() -> Result<T> + Send + 'static,
    {
        spawn_worker(&self.shared, work)
    }

    pub async fn status(&self) -> Result<Status> {
        let shared = &self.shared;
        Ok(Status {
            io_backend: shared.backend,
            page_size: shared.page_size,
            buffer_pool_frames: shared.budget.total_frames(),
            doublewrite: shared.config.doublewrite,
            commit_clock: shared.clock.now().0,
            oldest_snapshot: shared.clock.oldest_snapshot(),
            cores: on_each_core(shared, std::iter::repeat(()), |core, ()| async move { Ok(core.status()) })
                .await?,
        })
    }

    /// Waits until every change made so far is in the data files.
    pub async fn checkpoint(&self) -> Result<()> {
        on_each_core(&self.shared, std::iter::repeat(()), |core, ()| async move { core.checkpoint().await })
            .await
            .map(drop)
    }

    /// Costs nothing until the transaction is used.
    pub fn begin(&self, isolation: Isolation) -> Transaction {
        Transaction::on_stripe(Arc::clone(self.striped.own()), isolation)
    }

    pub fn databases(&self) -> Vec<String> {
        self.shared.catalog.read().databases.keys().cloned().collect()
    }

    pub fn has_database(&self, name: &str) -> bool {
        self.shared.catalog.read().databases.contains_key(name)
    }

    /// What SQL gives to a new table of the database that names no character set.
    pub fn database_collation(&self, name: &str) -> Option<Collation> {
        self.shared.catalog.read().database_collation(name)
    }

    pub async fn create_database(&self, name: &str) -> Result<()> {
        self.create_database_with(name, Collation::DEFAULT).await
    }

    pub async fn create_database_with(&self, name: &str, collation: Collation) -> Result<()> {
        let name = name.to_owned();
        self.shared.run_ddl(move |core| async move { core.create_database(name, collation).await }).await
    }

    /// Drops its tables too, but no general tablespace, and gives their number.
    pub async fn drop_database(&self, name: &str) -> Result<usize> {
        let name = name.to_owned();
        self.shared.run_ddl(|core| async move { core.drop_database(name).await }).await
    }

    /// Up to `limit` tablespaces whose names follow `after`, in order.
    pub fn tablespaces(&self, after: Option<&str>, limit: usize) -> Vec<TablespaceInfo> {
        let catalog = self.shared.catalog.read();
        catalog
            .spaces_after(after)
            .take(limit)
            .map(|space| self.shared.describe_space(&catalog, space))
            .collect()
    }

    pub fn tablespace(&self, name: &str) -> Result<TablespaceInfo> {
        let catalog = self.shared.catalog.read();
        let (_, space) = catalog.space_named(name).ok_or_else(|| missing_tablespace(name))?;
        Ok(self.shared.describe_space(&catalog, space))
    }

    pub fn tablespace_by_id(&self, id: SpaceId) -> Option<TablespaceInfo> {
        let catalog = self.shared.catalog.read();
        catalog.space(id).map(|(_, space)| self.shared.describe_space(&catalog, space))
    }

    /// Reads the file's first page, so the error tells why a tablespace is offline.
    pub async fn tablespace_usage(&self, id: SpaceId) -> Result<TablespaceUsage> {
        self.shared
            .request(owner_of(id, self.cores()), move |core| async move { core.tablespace_usage(id).await })
            .await
    }

    pub async fn create_tablespace(&self, name: &str, options: TablespaceOptions) -> Result<()> {
        let name = name.to_owned();
        self.shared.run_ddl(|core| async move { core.create_tablespace(name, options).await }).await
    }

    /// The file keeps its name, and reads and writes go on.
    pub async fn rename_tablespace(&self, from: &str, to: &str) -> Result<()> {
        let (from, to) = (from.to_owned(), to.to_owned());
        self.shared.run_ddl(|core| async move { core.rename_tablespace(from, to).await }).await
    }

    pub async fn drop_tablespace(&self, name: &str) -> Result<()> {
        let name = name.to_owned();
        self.shared.run_ddl(|core| async move { core.drop_tablespace(name, false).await }).await
    }

    /// Adds an undo file, named `*.ibu`, to those that one of the cores uses in turn.
    pub async fn create_undo_tablespace(&self, name: &str, datafile: &str) -> Result<()> {
        let (name, datafile) = (name.to_owned(), datafile.to_owned());
        self.shared.run_ddl(|core| async move { core.create_undo_tablespace(name, datafile).await }).await
    }

    /// An inactive one is purged, cut back and not used again. Each core keeps two that are active.
    pub async fn set_undo_tablespace_active(&self, name: &str, active: bool) -> Result<()> {
        let name = name.to_owned();
        self.shared
            .run_ddl(move |core| async move { core.set_undo_tablespace_active(name, active).await })
            .await
    }

    /// It must be [empty](crate::UndoState::Empty).
    pub async fn drop_undo_tablespace(&self, name: &str) -> Result<()> {
        let name = name.to_owned();
        self.shared.run_ddl(|core| async move { core.drop_undo_tablespace(name).await }).await
    }

    /// Up to `limit` tables whose names follow `after`, in order.
    pub fn tables(&self, after: Option<&TableName>, limit: usize) -> Vec<Table> {
        let catalog = self.shared.catalog.read();
        catalog
            .tables_after(after)
            .filter(|table| !table.record.name.is_internal())
            .take(limit)
            .cloned()
            .map(Table)
            .collect()
    }

    /// The tables of one database, in order.
    pub fn tables_in(&self, database: &str) -> Vec<Table> {
        let tables = self.shared.catalog.read().tables_in(database).into_iter();
        tables.filter(|table| !table.record.name.is_internal()).map(Table).collect()
    }

    pub fn table(&self, name: &TableName) -> Result<Table> {
        self.shared.table(name)
    }

    pub async fn table_usage(&self, table: &Table) -> Result<TableUsage> {
        self.shared.table_usage(&table.0).await
    }

    /// The definition is normalized as the server would do it.
    pub async fn create_table(
        &self,
        name: TableName,
        definition: TableDef,
        options: TableOptions,
    ) -> Result<Table> {
        self.shared.run_ddl(|core| async move { core.create_table(name, definition, options).await }).await
    }

    pub async fn drop_table(&self, name: TableName) -> Result<()> {
        self.shared.run_removal(|core| async move { core.drop_table(name).await }).await
    }

    pub async fn truncate_table(&self, name: TableName) -> Result<Table> {
        self.shared.run_ddl(|core| async move { core.truncate_table(name).await }).await
    }

    pub async fn rename_table(&self, from: TableName, to: TableName) -> Result<Table> {
        self.shared.run_ddl(|core| async move { core.rename_table(from, to).await }).await
    }

    /// Rebuilds a table, perhaps elsewhere or with other indexes, and gives it with its number of rows.
    /// Reads and writes go on until a brief pause at the end; see [`Writers`](crate::Writers).
    pub async fn alter_table(&self, name: TableName, alteration: Alteration) -> Result<(Table, u64)> {
        self.start_alter_table(name, alteration, crate::JobOptions::default())?.await
    }

    /// Verifies every index of a table and gives what is wrong, up to 100 findings. Writers wait meanwhile.
    pub async fn check_table(&self, name: TableName) -> Result<Vec<String>> {
        self.shared.run_ddl(|core| async move { core.check_table(name).await }).await
    }

    /// Starts to fill an empty table by a sorted build, which is several times as fast as inserting. `None` if
    /// the table has rows, or the build would have to wait: insert them then.
    pub async fn load_if_empty(&self, name: TableName) -> Result<Option<Load>> {
        Load::begin(&self.shared, name, false).await
    }

    /// Starts to replace all rows of a table with those of another, as an import does.
    pub async fn replace_rows(&self, name: TableName) -> Result<Load> {
        Load::begin(&self.shared, name, true).await?.ok_or_else(Error::stopped)
    }
}
