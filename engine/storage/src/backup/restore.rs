//! Making a data directory of a backup: as a crash would have left it, then recovered, and then verified.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use super::contents::{Contents, Digest, log_file, space_file};
use super::place::Claim;
use super::{BackupReport, Restoring};
use crate::config::{Config, MIN_PAGES_PER_CORE};
use crate::core::{CoreId, block_on};
use crate::datafile::MEGABYTE;
use crate::datafile::system::SystemFiles;
use crate::dictionary::Table;
use crate::engine::Engine;
use crate::error::{Code, Error, IoContext, Result};
use crate::instance::{choose_disk, create_dirs};
use crate::io::{BLOCK_BYTES, FileSystem, OpenMode, RawFile, Slice, parent_of};
use crate::jobs::JobOptions;
use crate::manifest::{Manifest, Paths, Shape, State};
use crate::redo::{RING_OFFSET, checkpoint_block};

/// The size of a flush during the recovery, which the smallest buffer pool allows.
const BATCH_PAGES: usize = 16;

/// How far a restore has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RestoreProgress {
    /// `reading` counts bytes, `recovering` nothing, and `verifying` tables.
    pub phase: &'static str,
    pub done: u64,
    pub total: u64,
}

/// The files of a backup, read with their checksums.
struct Source<'a> {
    files: &'a dyn FileSystem,
    directory: &'a Path,
    progress: RestoreProgress,
    tell: &'a mut dyn FnMut(RestoreProgress),
}

impl<'a> Source<'a> {
    fn open(
        files: &'a dyn FileSystem,
        directory: &'a Path,
        tell: &'a mut dyn FnMut(RestoreProgress),
    ) -> Result<(Self, Contents)> {
        let contents = Contents::read(files, directory)?;
        let total = contents.files().map(|(_, saved)| saved.bytes).fold(0, u64::saturating_add);
        Ok((
            Self { files, directory, progress: RestoreProgress { phase: "reading", done: 0, total }, tell },
            contents,
        ))
    }

    fn read(
        &mut self,
        name: &str,
        saved: Digest,
        mut take: impl FnMut(&[u8], u64) -> Result<()>,
    ) -> Result<()> {
        saved.read(self.files, &self.directory.join(name), |piece, offset| {
            self.progress.done += piece.len() as u64;
            (self.tell)(self.progress);
            take(piece, offset)
        })
    }
}

/// Checks that a backup is complete, and that each of its files is as it was written. Of `config`, only the choice
/// of the disk counts.
pub fn verify_backup(
    backup: &Path,
    config: &Config,
    mut tell: impl FnMut(RestoreProgress),
) -> Result<BackupReport> {
    let (files, _) = choose_disk(config)?;
    let (mut source, contents) = Source::open(&*files, backup, &mut tell)?;
    contents.files().try_for_each(|(name, saved)| source.read(&name, saved, |_, _| Ok(())))?;
    Ok(contents.report())
}

/// Makes a cleanly stopped instance in `config.datadir`, which must be new or empty, and verifies every page and
/// table of it. It blocks until then. After a failure nothing is left; after a crash the directory refuses to
/// start, and can be restored into again.
///
/// Of the rest of `config`, only the buffer pool, the open files and the choice of the disk count. All files are
/// put into the data directory, and the system tablespace is the one file `ibdata1`.
pub fn restore(
    backup: &Path,
    config: &Config,
    mut tell: impl FnMut(RestoreProgress),
) -> Result<BackupReport> {
    let (files, _) = choose_disk(config)?;
    let (mut source, contents) = Source::open(&*files, backup, &mut tell)?;
    let mut config = recovery_config(config, &contents)?;
    let claim = Claim::for_restore(&*files, &config.datadir, backup)?;
    config.datadir.clone_from(&claim.directory);
    let restored = lay_out(&mut source, &contents, &config)
        .and_then(|()| recover_and_verify(config, source.tell))
        .and_then(|()| claim.finish(&*files));
    restored.map(|()| contents.report()).inspect_err(|_| claim.give_up(&*files))
}

fn recovery_config(given: &Config, contents: &Contents) -> Result<Config> {
    let (Manifest { page_size, shape, .. }, mut config) = (&contents.source, Config::new(&given.datadir));
    let least_pool = page_size.bytes_of(MIN_PAGES_PER_CORE).saturating_mul(shape.cores as u64);
    (config.cores, config.log_file_bytes) = (Some(shape.cores), shape.log_bytes);
    (config.buffer_pool_bytes, config.open_files) =
        (given.buffer_pool_bytes.max(least_pool), given.open_files);
    (config.io_backend, config.simulated_disk) = (given.io_backend, given.simulated_disk.clone());
    config.restoring = Some(Arc::new(Restoring::new(contents)));
    config.validate(*page_size).map(|_| config)
}

fn create(files: &dyn FileSystem, path: &Path, fill: impl FnOnce(&dyn RawFile) -> Result<()>) -> Result<()> {
    let file = files.open(path, OpenMode::CreateNew).doing("create", path)?;
    fill(&*file)?;
    file.sync().and_then(|()| files.sync_dir(parent_of(path))).doing("sync", path)
}

fn lay_out(source: &mut Source<'_>, contents: &Contents, config: &Config) -> Result<()> {
    let (files, paths) = (source.files, Paths { datadir: config.datadir.clone(), undo_directory: None });
    let page_size = contents.source.page_size;
    create_dirs(files, &paths.private_dir())?;
    for directory in &contents.directories {
        create_dirs(files, &paths.data_file(directory))?;
    }
    let system = config.data_file_path.resolve(config);
    for space in &contents.spaces {
        let (path, mut size) = (paths.data_file(&space.file), page_size.bytes_of(space.size_pages));
        if path == system.first() {
            size = size.next_multiple_of(MEGABYTE).max(system.least_bytes());
        }
        if !files.exists(parent_of(&path)).doing("look for", &path)? {
            create_dirs(files, parent_of(&path))?;
        }
        create(files, &path, |file| {
            match file.allocate(0, size) {
                Err(cause) if cause.kind() == ErrorKind::Unsupported => file.truncate(size),
                outcome => outcome,
            }
            .doing("extend", &path)?;
            let write = |piece: &[u8], offset| file.write_all_at(piece, offset).doing("write", &path);
            source.read(&space_file(space.id), space.saved, write)
        })?;
    }

    // The rings are longer than any of the settings, so the start replaces them when it has recovered.
    let longest = contents.logs.iter().map(|log| log.saved.bytes).max().unwrap_or(0);
    let log_bytes =
        (config.log_file_bytes.saturating_add(longest).min(1 << 62) + 1).next_multiple_of(BLOCK_BYTES as u64);
    let mut manifest = Manifest {
        shape: Shape { cores: contents.logs.len(), log_bytes, batch_pages: BATCH_PAGES },
        undo_directory: None,
        system: SystemFiles::of(&system, &config.datadir),
        ..contents.source.clone()
    };
    for (core, log) in (0..).map(CoreId::new).zip(&contents.logs) {
        let (path, ring_bytes) = (paths.redo(core), log_bytes - RING_OFFSET);
        create(files, &path, |file| {
            let header = Slice::copy_of(&checkpoint_block(manifest.instance, core, log.start));
            file.truncate(log_bytes).and_then(|()| file.write_all_at(&header, 0)).doing("write", &path)?;
            source.read(&log_file(core), log.saved, |piece, offset| {
                let position = (log.start.0 + offset) % ring_bytes;
                let (before, after) =
                    piece.split_at((ring_bytes - position).min(piece.len() as u64) as usize);
                let written = file.write_all_at(before, RING_OFFSET + position);
                written.and_then(|()| file.write_all_at(after, RING_OFFSET)).doing("write", &path)
            })
        })?;
        let path = paths.doublewrite(core);
        create(files, &path, |file| {
            file.truncate(crate::doublewrite::file_bytes(&manifest)).doing("extend", &path)
        })?;
    }
    manifest.enter(State::Running, files, &paths)
}

fn recover_and_verify(config: Config, tell: &mut dyn FnMut(RestoreProgress)) -> Result<()> {
    tell(RestoreProgress { phase: "recovering", done: 0, total: 0 });
    let engine = Engine::open(config)?;
    let relocated = engine.shared.run_ddl(|core| async move {
        let Some(restoring) = &core.shared.config.restoring else { return Ok(()) };
        restoring.make_durable(&core).await
    });
    let verified = block_on(relocated).and_then(|()| block_on(verify(&engine, tell)));
    let stopped = engine.shutdown();
    verified.and(stopped)
}

async fn verify(engine: &Engine, tell: &mut dyn FnMut(RestoreProgress)) -> Result<()> {
    let unsound = |what: &str, problem: &str| {
        let message = format!("{what} is damaged in the backup: {problem}; use another backup");
        Err(Error::new(Code::TABLE_CORRUPT, message))
    };
    // With the engine's own, such as those of byte files.
    let tables: Vec<_> = engine.shared.catalog.read().tables_after(None).cloned().map(Table).collect();
    let mut progress = RestoreProgress { phase: "verifying", done: 0, total: tables.len() as u64 };
    tell(progress);
    if let Some(damaged) = engine.scrub(None, JobOptions::default())?.await?.damaged.first() {
        return unsound(&format!("the tablespace {}", damaged.name), &damaged.problem);
    }
    for table in tables {
        match engine.check_table(table.name().clone()).await.as_deref() {
            Ok([finding, ..]) => return unsound(&format!("the table {}", table.name()), finding),
            Err(error) if error.code().name != "ER_TABLESPACE_DISCARDED" => return Err(error.clone()),
            _ => progress.done += 1,
        }
        tell(progress);
    }
    Ok(())
}
