//! `IMPORT TABLESPACE`: the rows of the file that lies in a discarded one's place are built into a new file,
//! which replaces it only with the commit. So a failure leaves the file and the table as they were.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
use tokio::sync::mpsc;

use crate::core::{Core, block_on, spawn_worker};
use crate::ddl::partition::{COPIED, Design};
use crate::ddl::rebuild::{FEED_DEPTH, Feed};
use crate::dictionary::{Exclusive, SpaceRecord, Table, TableMeta, TableName, unpartitioned};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};

/// Reads the files that other servers have written. `ringspace_offline::table::FileReader` is one.
pub trait TablespaceReader: Send + Sync {
    /// Gives `sink` all rows of the file at `path` as rows of `table`, or fails if they are not. A `.cfg` may lie
    /// beside it. It runs on a thread of its own, and may block.
    fn read(
        &self,
        path: &Path,
        table: &TableDef,
        sink: &mut dyn FnMut(RowBatch) -> Result<()>,
    ) -> Result<FileFindings>;
}

/// What a file tells besides its rows.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FileFindings {
    /// Zero if it is not known.
    pub next_auto_increment: u64,
    /// What the user should know.
    pub warnings: Vec<String>,
}

/// What an import did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Imported {
    pub table: Table,
    pub rows: u64,
    /// The files that came without a `.cfg`.
    pub without_cfg: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

impl Engine {
    /// Says how [`import_tablespace`](Self::import_tablespace) reads files.
    pub fn set_tablespace_reader(&self, reader: impl TablespaceReader + 'static) {
        *self.shared.ddl.reader.lock() = Some(Arc::new(reader));
    }

    /// Gives a discarded table, or some partitions, the rows of the files that have been put in their places.
    /// The files are used up, with their `.cfg`, but only if it succeeds.
    pub async fn import_tablespace(
        &self,
        name: TableName,
        partitions: Option<Vec<String>>,
    ) -> Result<Imported> {
        self.shared.run_ddl(|core| async move { core.import_tablespace(name, partitions).await }).await
    }
}

/// Runs on a worker thread.
fn read_files(
    reader: &dyn TablespaceReader,
    files: &[PathBuf],
    table: &TableDef,
    feed: &mpsc::Sender<Feed>,
) -> Result<Vec<String>> {
    let (mut least_auto_increment, mut warnings) = (0, Vec::new());
    for path in files {
        let mut is_abandoned = false;
        let read = reader.read(path, table, &mut |rows| {
            is_abandoned = block_on(feed.send(Feed::Rows(rows, None))).is_err();
            if is_abandoned { Err(Error::stopped()) } else { Ok(()) }
        });
        let findings = match read {
            // The build has failed, and knows why.
            Err(_) if is_abandoned => return Ok(warnings),
            Err(error) => {
                return Err(Error::new(
                    error.code(),
                    format_args!("cannot import {}: {error}", path.display()),
                ));
            }
            Ok(findings) => findings,
        };
        least_auto_increment = findings.next_auto_increment.max(least_auto_increment);
        for warning in findings.warnings {
            warnings.extend((!warnings.contains(&warning)).then_some(warning));
        }
    }
    let _ = block_on(feed.send(Feed::End { least_auto_increment }));
    Ok(warnings)
}

impl Core {
    async fn import_tablespace(&self, name: TableName, partitions: Option<Vec<String>>) -> Result<Imported> {
        let lock = self.shared.exclude_writers(&name).await?;
        let (old, mut files, mut without_cfg) = (Arc::clone(&lock.table), Vec::new(), Vec::new());
        let chosen = self.transportable(&old, partitions.as_deref())?;
        for (leaf, space) in &chosen {
            let path = self.find_import(&old.pieces()[*leaf], space).await?;
            without_cfg.extend((!self.disk.exists(&path.with_extension("cfg")).await?).then(|| path.clone()));
            files.push(path);
        }
        let reader = self.shared.ddl.reader.lock().clone().ok_or_else(|| {
            Error::new(
                Code::NOT_SUPPORTED_YET,
                "this engine cannot import; call Engine::set_tablespace_reader first",
            )
        })?;
        let _place = self.shared.while_serving(self.shared.ddl.builds.acquire()).await?;
        let ((sender, feed), def, paths) =
            (mpsc::channel(FEED_DEPTH), unpartitioned(&old.record.def), files.clone());
        let read = spawn_worker(&self.shared, move || read_files(&*reader, &paths, &def, &sender));
        let built = self.build_import(lock, &chosen, feed).await;
        let (warnings, (table, rows)) = (read.await?, built?);
        for (path, (_, space)) in files.iter().zip(&chosen) {
            let is_replaced = *path == self.shared.paths.data_file(&space.file);
            for used in [path.with_extension("cfg")].iter().chain((!is_replaced).then_some(path)) {
                if let Err(error) = self.disk.remove(used).await {
                    tracing::warn!("an imported file stays: {error}");
                }
            }
        }
        Ok(Imported { table, rows, without_cfg, warnings })
    }

    /// The file for a discarded piece. MariaDB and MySQL 5.7 spell a partition's name in their own way.
    async fn find_import(&self, piece: &TableMeta, space: &SpaceRecord) -> Result<PathBuf> {
        let (name, path) = (&piece.record.name, self.shared.paths.data_file(&space.file));
        if !piece.record.discarded {
            let message = format!("Tablespace '{}' exists; DISCARD it before an import", space.name);
            return Err(Error::new(Code::TABLESPACE_EXISTS, message));
        }
        let older = name.partition().map(|leaf| {
            path.with_file_name(
                ringspace_format::schema::file_name(&name.table) + &leaf.older_file_suffix() + ".ibd",
            )
        });
        for candidate in [path.clone()].into_iter().chain(older) {
            if self.disk.exists(&candidate).await? {
                return Ok(candidate);
            }
        }
        let message = format!("Tablespace is missing for table {name}; copy its file to {}", path.display());
        Err(Error::new(Code::TABLESPACE_MISSING, message))
    }

    async fn build_import(
        &self,
        lock: Exclusive,
        chosen: &[(usize, SpaceRecord)],
        feed: mpsc::Receiver<Feed>,
    ) -> Result<(Table, u64)> {
        let old = Arc::clone(&lock.table);
        if old.partitions.is_none() {
            let mut plan = self.plan(old.record.name.clone(), old.record.def.clone(), 1)?;
            plan.imports = true;
            return self.rebuild(lock, plan, |table| Ok(self.present_placement(table)), COPIED, feed).await;
        }
        let mut kept: Vec<_> = (0..old.pieces().len()).map(Some).collect();
        chosen.iter().for_each(|&(leaf, _)| kept[leaf] = None);
        let design = Design { kept, imports: true, ..Design::like(&old, old.known_auto_increment()) };
        self.rebuild_pieces(lock, design, COPIED, feed).await
    }
}
