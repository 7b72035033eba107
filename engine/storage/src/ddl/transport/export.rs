//! `FLUSH TABLES ... FOR EXPORT`

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::join_all;
use ringspace_format::cfg::Cfg;
use ringspace_format::{SpaceId, TableId};

use crate::core::{Core, CoreId};
use crate::ddl::intent::Pending;
use crate::dictionary::{Commit, EntryId, Exclusive, Intent, TableMeta, TableName};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::io::OpenMode;
use crate::shared::Shared;

/// The files of one table or partition, which can be copied as they are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ExportedFile {
    pub table: TableName,
    pub tablespace: PathBuf,
    pub cfg: PathBuf,
}

/// Tables whose files hold still: readers go on, while writers and DDL wait. Dropping it ends that.
pub struct Export {
    shared: Arc<Shared>,
    /// Gone once it has ended.
    held: Option<Held>,
    files: Vec<ExportedFile>,
    skipped: Vec<TableName>,
}

#[derive(Default)]
struct Held {
    locks: Vec<Exclusive>,
    /// The pieces that purge leaves alone.
    frozen: Vec<TableId>,
    /// The intents that remove the `.cfg` files.
    intents: Vec<(EntryId, SpaceId)>,
}

impl std::fmt::Debug for Export {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Export").field("files", &self.files).finish_non_exhaustive()
    }
}

impl Export {
    pub fn files(&self) -> &[ExportedFile] {
        &self.files
    }

    /// The tables that are locked, but have no file of their own to copy.
    pub fn skipped(&self) -> &[TableName] {
        &self.skipped
    }

    /// Like dropping it, but returns only when the `.cfg` files are gone and the tables are free.
    pub async fn end(mut self) -> Result<()> {
        self.start_ending().await
    }

    fn start_ending(&mut self) -> impl Future<Output = Result<()>> + Send + use<> {
        let Held { locks, frozen, intents } = self.held.take().unwrap_or_default();
        self.shared.run_ddl(|core| async move {
            for (id, space) in intents {
                core.carry_out(Pending { id, intent: Intent::EndExport { space }, trees: Vec::new() }).await;
            }
            core.shared.ddl.exported.lock().retain(|table| !frozen.contains(table));
            core.shared.ddl.exports.fetch_sub(frozen.len(), Ordering::SeqCst);
            drop(locks);
            Ok(())
        })
    }
}

impl Drop for Export {
    fn drop(&mut self) {
        if self.held.is_some() {
            drop(self.start_ending());
        }
    }
}

impl Engine {
    /// Waits for the writers of these tables, writes all their changes to their files, and puts a `.cfg` beside
    /// each. The files then stay as they are until the result is dropped.
    pub async fn flush_for_export(&self, tables: Vec<TableName>) -> Result<Export> {
        self.shared.run_ddl(|core| core.flush_for_export(tables)).await
    }
}

impl Shared {
    /// Whether purge must keep out of a table. It may finish at a shutdown, which ends every export.
    #[inline]
    pub(crate) fn is_exported(&self, table: TableId) -> bool {
        self.ddl.exports.load(Ordering::SeqCst) > 0
            && self.ddl.exported.lock().contains(&table)
            && self.serving().is_ok()
    }
}

impl Core {
    pub(in crate::ddl) async fn remove_cfg(&self, space: SpaceId) -> Result<()> {
        let file = self
            .shared
            .catalog
            .read()
            .space(space)
            .map(|(_, space)| self.shared.paths.data_file(&space.file));
        match file {
            Some(file) => self.disk.remove(&file.with_extension("cfg")).await,
            None => Ok(()),
        }
    }

    async fn flush_for_export(self: Rc<Self>, names: Vec<TableName>) -> Result<Export> {
        let mut held = Held { locks: self.shared.exclude_writers_of(&names).await?, ..Held::default() };
        let (mut pieces, mut skipped) = (Vec::new(), Vec::new());
        for table in held.locks.iter().map(|lock| &lock.table) {
            let name = &table.record.name;
            if table.fulltext.is_some() {
                let message = format!(
                    "FLUSH TABLES FOR EXPORT is not supported on {name}; drop its FULLTEXT indexes and rebuild it first"
                );
                return Err(Error::new(Code::NOT_SUPPORTED_YET, message));
            } else if self.own_space(table).is_none() {
                skipped.push(name.clone());
                continue;
            }
            table.pieces().iter().try_for_each(|piece| piece.check_present())?;
            let next = self.shared.load_counter(table).await?;
            pieces.extend(table.pieces().iter().map(|piece| (Arc::clone(piece), next)));
        }
        let mut commit = Commit::default();
        for space in pieces.iter().map(|(piece, _)| piece.space()) {
            held.intents.push((self.intend(&mut commit, Intent::EndExport { space }).id, space));
        }
        self.commit_dictionary(commit).await?;
        // From here on, an error drops the export, which takes everything back.
        let mut export =
            Export { shared: Arc::clone(&self.shared), held: Some(held), files: Vec::new(), skipped };
        self.quiesce(&pieces, export.held.get_or_insert_default()).await?;
        for (piece, next_auto_increment) in pieces {
            export.files.push(self.write_cfg(&piece, next_auto_increment).await?);
        }
        Ok(export)
    }

    /// Purges what no reader needs any more, keeps purge away from then on, and flushes.
    async fn quiesce(&self, pieces: &[(Arc<TableMeta>, u64)], held: &mut Held) -> Result<()> {
        let cores = pieces.iter().fold(0, |cores, (piece, _)| cores | piece.core.bit());
        let purges = CoreId::in_set(cores).map(|id| {
            self.shared.call(id, |core| async move {
                core.await_all_rollbacks().await?;
                core.purge_now().await
            })
        });
        join_all(purges).await.into_iter().collect::<Result<()>>()?;
        held.frozen.extend(pieces.iter().map(|(piece, _)| piece.id()));
        self.shared.ddl.exported.lock().extend(&held.frozen);
        self.shared.ddl.exports.fetch_add(held.frozen.len(), Ordering::SeqCst);
        let flushes = CoreId::in_set(cores).map(|id| {
            self.shared.call(id, |core| async move {
                // A round of purge that began earlier may still be at work on them.
                drop(core.undo.purging.lock().await);
                core.checkpoint().await
            })
        });
        join_all(flushes).await.into_iter().collect()
    }

    async fn write_cfg(&self, piece: &TableMeta, next_auto_increment: u64) -> Result<ExportedFile> {
        let (record, space) = (&piece.record, piece.space());
        let tablespace =
            self.on_owner(
                space,
                move |core| async move { Ok(core.data_file(space).await?.path().to_path_buf()) },
            );
        let tablespace = tablespace.await?;
        let roots = record.trees.iter().map(|tree| (tree.index_id, tree.root));
        let label = record.name.spelled_as_file();
        let bytes =
            Cfg::describe(&label, &record.def, &piece.layout, space, roots, next_auto_increment).to_bytes();
        let cfg = tablespace.with_extension("cfg");
        self.disk.remove(&cfg).await?;
        self.disk.create_with(&cfg, &bytes).await?;
        // It was written in whole blocks.
        let file = self.disk.open(&cfg, OpenMode::Existing).await?;
        file.truncate(bytes.len() as u64).await?;
        file.sync().await?;
        Ok(ExportedFile { table: record.name.clone(), tablespace, cfg })
    }
}
