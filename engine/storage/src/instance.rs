//! Opening and closing a data directory.

use std::io::ErrorKind;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::join_all;
use ringspace_format::{Lsn, PageSize, TrxId};

use crate::config::Config;
use crate::core::{Core, CoreHandle, CoreId, CoreThread, block_on, new_uuid, spawn_core};
use crate::datafile::system::{self, SystemFiles};
use crate::doublewrite::{Doublewrite, MAX_BATCH_PAGES};
use crate::error::{Code, Error, IoContext, Result};
use crate::io::{BLOCK_BYTES, Disk, FileSystem, IoBackend, OpenMode, OsFileSystem, Ring, parent_of};
use crate::manifest::{Manifest, Paths, Shape, State};
use crate::recovery::{self, on_each_core};
use crate::redo::LogFile;
use crate::shared::Shared;
use crate::undo;

const MAX_BATCH_BYTES: usize = 2 << 20;

/// A data directory whose cores are running.
pub(crate) struct Instance {
    run: Run,
    _lock: Box<dyn Send + Sync>,
}

struct Run {
    shared: Arc<Shared>,
    manifest: Manifest,
    threads: Vec<CoreThread>,
}

pub(crate) fn choose_disk(config: &Config) -> Result<(Arc<dyn FileSystem>, IoBackend)> {
    let refuse = |why: String| Err(Error::new(Code::WRONG_VALUE_FOR_VAR, why));
    let backend = match (&config.simulated_disk, config.io_backend) {
        (Some(disk), None | Some(IoBackend::Simulated)) => {
            disk.verify_writes(config.verify_writes);
            return Ok((Arc::new(disk.clone()), IoBackend::Simulated));
        }
        (Some(_), _) | (_, Some(IoBackend::Simulated)) => {
            return refuse("the simulated back end and a simulated disk go together".into());
        }
        (None, Some(IoBackend::Threads)) => IoBackend::Threads,
        (None, wanted) => match Ring::probe() {
            Ok(()) => IoBackend::IoUring,
            Err(cause) if wanted.is_some() => return refuse(format!("io_uring is not available: {cause}")),
            Err(cause) => {
                tracing::warn!("io_uring is not available ({cause}); using pread and pwrite on threads");
                IoBackend::Threads
            }
        },
    };
    Ok((Arc::new(OsFileSystem::new(config.verify_writes)), backend))
}

/// Creates a directory and those above it, durably.
pub(crate) fn create_dirs(files: &dyn FileSystem, path: &Path) -> Result<()> {
    if !files.exists(parent_of(path)).doing("look for", path)? {
        create_dirs(files, parent_of(path))?;
    }
    match files.create_dir(path) {
        Err(cause) if cause.kind() != ErrorKind::AlreadyExists => {
            return Err(Error::io("create", path, &cause));
        }
        _ => files.resolve_dir(path).doing("use", path)?,
    };
    match files.sync_dir(parent_of(path)) {
        // A directory that was made for us may lie in one that we cannot read.
        Err(cause) if cause.kind() == ErrorKind::PermissionDenied => Ok(()),
        outcome => outcome.doing("sync", parent_of(path)),
    }
}

fn shape_for(config: &Config, page_size: PageSize) -> Result<Shape> {
    let cores = config.validate(page_size)?;
    let frames = config.buffer_pool_bytes as usize / page_size.bytes() / cores;
    // A power of two, so that a small change of the pool's size does not change the files.
    let batch_pages =
        (1 << (frames / 16).ilog2()).min(MAX_BATCH_PAGES).min(MAX_BATCH_BYTES / page_size.bytes());
    Ok(Shape { cores, log_bytes: config.log_bytes(cores).next_multiple_of(BLOCK_BYTES as u64), batch_pages })
}

fn new_manifest(config: &Config, files: &dyn FileSystem, paths: &Paths) -> Result<Manifest> {
    let page_size = config.page_size.unwrap_or(PageSize::DEFAULT);
    let shape = shape_for(config, page_size)?;
    let instance = new_uuid().as_u64_pair();
    create_dirs(files, &paths.private_dir())?;
    Ok(Manifest {
        instance: instance.0 ^ instance.1,
        page_size,
        shape,
        undo_directory: None,
        system: SystemFiles::default(),
        state: State::Creating,
        lsn_floor: Lsn(8192),
        trx_floor: TrxId(2),
    })
}

fn find_manifest(config: &Config, files: &dyn FileSystem, paths: &Paths) -> Result<Manifest> {
    let system = paths.data_file("ibdata1");
    match Manifest::read(files, paths)? {
        Some(mut manifest) if manifest.state == State::Creating => {
            system::discard_unfinished(files, &paths.datadir, &mut manifest)?;
            clear_core_files(files, &paths.datadir, &manifest)?;
            new_manifest(config, files, paths)
        }
        Some(manifest) => match config.page_size {
            Some(wanted) if wanted != manifest.page_size => {
                let (directory, actual) = (paths.datadir.display(), manifest.page_size);
                let message = format!(
                    "{directory} has {actual} pages, and innodb_page_size={wanted} cannot change that"
                );
                Err(Error::new(Code::WRONG_VALUE_FOR_VAR, message))
            }
            _ => Ok(manifest),
        },
        None if files.exists(&system).doing("look for", &system)? => {
            let (system, manifest) = (system.display(), paths.manifest());
            let message = format!(
                "{system} exists but {} does not, so this is another server's data directory or a damaged one; \
                 choose an empty directory",
                manifest.display()
            );
            Err(Error::new(Code::WRONG_VALUE_FOR_VAR, message))
        }
        None => new_manifest(config, files, paths),
    }
}

/// Removes the files that `manifest` has the cores make. Its state must durably allow that.
fn clear_core_files(files: &dyn FileSystem, datadir: &Path, manifest: &Manifest) -> Result<()> {
    let paths = manifest.paths(datadir);
    for path in paths.core_files(manifest.shape.cores) {
        if files.exists(&path).doing("look for", &path)? {
            files.remove(&path).and_then(|()| files.sync_dir(parent_of(&path))).doing("remove", &path)?;
        }
    }
    Ok(())
}

/// Has the cores' own files made anew, for other settings. The old ones hold nothing that is needed.
fn reshape(manifest: &mut Manifest, shape: Shape, config: &Config, files: &dyn FileSystem) -> Result<()> {
    let (state, old) = (
        if manifest.state == State::Creating { State::Creating } else { State::Reshaping },
        manifest.paths(&config.datadir),
    );
    manifest.enter(state, files, &old)?;
    clear_core_files(files, &config.datadir, manifest)?;
    (manifest.shape, manifest.undo_directory) = (shape, config.undo_directory.clone());
    for path in manifest
        .paths(&config.datadir)
        .core_files(shape.cores)
        .filter(|path| !path.starts_with(old.private_dir()))
    {
        if files.exists(&path).doing("look for", &path)? {
            return Err(Error::new(
                Code::WRONG_VALUE_FOR_VAR,
                format_args!("{} is not ours; choose another innodb_undo_directory", path.display()),
            ));
        }
    }
    manifest.enter(state, files, &old)
}

async fn open_core(shared: Arc<Shared>, id: CoreId, disk: Disk, manifest: Manifest) -> Result<Rc<Core>> {
    let paths = &shared.paths;
    let fresh = matches!(manifest.state, State::Creating | State::Reshaping);
    if fresh {
        LogFile::create(&disk, &paths.redo(id), id, &manifest).await?;
        Doublewrite::open(&disk, &paths.doublewrite(id), OpenMode::CreateNew, &manifest).await?;
        for space in undo::built_in(id, paths) {
            disk.create_with(
                space.file.as_ref(),
                &undo::new_file(space.id, shared.page_size)?.to_file(Lsn(1)),
            )
            .await?;
        }
        disk.with(&paths.private_dir(), |files, path| files.sync_dir(path).doing("sync", path)).await?;
    }
    if manifest.state == State::Creating && id == CoreId::FIRST {
        crate::dictionary::create_system_space(&shared, &disk).await?;
    }
    let (log_file, checkpoint) = LogFile::open(&disk, &paths.redo(id), id, &manifest).await?;
    let doublewrite = Doublewrite::open(&disk, &paths.doublewrite(id), OpenMode::Existing, &manifest).await?;
    Ok(Rc::new(Core::new(id, shared, disk, log_file, doublewrite, checkpoint)))
}

impl Run {
    fn start(
        config: &Config,
        manifest: Manifest,
        files: &Arc<dyn FileSystem>,
        backend: IoBackend,
    ) -> Result<Self> {
        let paths = &manifest.paths(&config.datadir);
        let (shared, inboxes) =
            Shared::new(config.clone(), paths.clone(), &manifest, Arc::clone(files), backend);
        let mut run = Self { shared, manifest: manifest.clone(), threads: Vec::new() };
        let mut opening = Vec::new();
        for (id, inbox) in run.shared.core_ids().zip(inboxes) {
            let (shared, manifest) = (Arc::clone(&run.shared), manifest.clone());
            let (thread, opened) =
                spawn_core(&run.shared, id, inbox, move |disk| open_core(shared, id, disk, manifest))?;
            run.threads.push(thread);
            opening.push(opened);
        }
        for opened in block_on(join_all(opening)) {
            opened.unwrap_or_else(|_| Err(Error::stopped()))?;
        }
        run.manifest.enter(State::Running, &**files, paths)?;
        block_on(recovery::recover(&run.shared, &manifest))?;
        Ok(run)
    }

    /// Ends every transaction, purges and flushes everything, and records that in the manifest.
    fn stop(mut self) -> Result<Manifest> {
        let shared = Arc::clone(&self.shared);
        shared.begin_stopping();
        let everywhere = || std::iter::repeat(());
        let (ended, floors) =
            block_on(async {
                let _no_ddl = shared.ddl.close().await;
                let ended = on_each_core(&shared, everywhere(), |core, ()| async move {
                    core.end_all_transactions().await
                })
                .await?;
                let floors = on_each_core(&shared, everywhere(), |core, ()| async move {
                    let purged = core.purge_everything().await?;
                    core.checkpoint().await?;
                    Ok(purged.then(|| (core.log.borrow().end(), core.history.read().next_id())))
                });
                Ok::<_, Error>((ended, floors.await?))
            })?;
        self.end_threads();
        shared.health()?;
        if let Err(error) = crate::temporary::remove_files(&shared) {
            tracing::warn!("{error}; the next start removes it");
        }
        if ended.into_iter().all(|ended| ended) && floors.iter().all(Option::is_some) {
            for (lsn, trx) in floors.into_iter().flatten() {
                self.manifest.lsn_floor = self.manifest.lsn_floor.max(lsn);
                self.manifest.trx_floor = self.manifest.trx_floor.max(trx);
            }
            self.manifest.enter(State::Stopped, &*shared.files, &shared.paths)?;
        }
        Ok(self.manifest.clone())
    }

    fn end_threads(&mut self) {
        self.shared.begin_stopping();
        self.shared.cores.iter().for_each(CoreHandle::stop);
        self.threads.drain(..).for_each(CoreThread::join);
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.end_threads();
    }
}

/// Makes the other paths in `config` absolute, and its directories free of links.
fn resolve_paths(config: &mut Config, files: &dyn FileSystem) -> Result<()> {
    let listed =
        config.directories.iter_mut().map(|directory| ("use the innodb_directories entry", directory));
    let single = [
        ("use the innodb_undo_directory", config.undo_directory.as_mut()),
        ("use the innodb_data_home_dir", config.data_home_dir.as_mut()),
    ];
    for (action, directory) in
        listed.chain(single.into_iter().filter_map(|(action, set)| Some((action, set?))))
    {
        *directory = files.resolve_dir(&config.datadir.join(&directory)).doing(action, directory)?;
    }
    config.raw_devices.iter_mut().for_each(|device| *device = config.datadir.join(&device));
    let mut stored = [&config.datadir].into_iter().chain(&config.undo_directory).chain(&config.data_home_dir);
    match stored.find(|path| path.to_str().is_none()) {
        Some(path) => Err(Error::new(
            Code::WRONG_VALUE_FOR_VAR,
            format_args!("the path {} is not UTF-8", path.display()),
        )),
        None => Ok(()),
    }
}

impl Instance {
    pub(crate) fn open(mut config: Config) -> Result<Self> {
        let (files, backend) = choose_disk(&config)?;
        let datadir = std::path::absolute(&config.datadir).doing("use", &config.datadir)?;
        create_dirs(&*files, &datadir)?;
        config.datadir = files.resolve_dir(&datadir).doing("use", &datadir)?;
        resolve_paths(&mut config, &*files)?;
        let lock = files.lock_dir(&config.datadir).map_err(|cause| {
            Error::new(
                Code::CANT_LOCK,
                format_args!("cannot lock the data directory {}: {cause}", config.datadir.display()),
            )
        })?;
        if config.restoring.is_none() {
            crate::backup::refuse_unfinished_restore(&*files, &config.datadir)?;
        }
        let mut manifest = find_manifest(
            &config,
            &*files,
            &Paths { datadir: config.datadir.clone(), undo_directory: None },
        )?;
        let shape = shape_for(&config, manifest.page_size)?;
        system::prepare(&config, &*files, &mut manifest)?;
        let changed = manifest.shape != shape || manifest.undo_directory != config.undo_directory;

        if changed && manifest.state == State::Running {
            // Each log and undo file speaks of the tablespaces that its core owned, so the old cores finish first.
            tracing::info!(
                "recovering with the previous {} cores before the settings take effect",
                manifest.shape.cores
            );
            manifest = Run::start(&config, manifest, &files, backend)?.stop()?;
        }
        match manifest.state {
            State::Running if changed => tracing::warn!(
                "keeping the previous cores, logs and undo files until an offline tablespace is back or dropped"
            ),
            State::Running | State::Stopped if !changed => {}
            _ => reshape(&mut manifest, shape, &config, &*files)?,
        }
        Ok(Self { run: Run::start(&config, manifest, &files, backend)?, _lock: lock })
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.run.shared
    }

    pub(crate) fn close(self) -> Result<()> {
        self.run.stop().map(drop)
    }
}
