//! Looking at the files of a stopped engine as `ringspace check` does, and for whatever has leaked.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use ringspace_offline::check::{self, Options, Report, Status};
use ringspace_storage::{Engine, SimulatedDisk};

use crate::plan::DATA_DIRECTORY;
use crate::scene::{Outcome, Stop, ensure};

/// Of a log, doublewrite or undo file the check reads only the length and the first page.
const OWN_FILE_BYTES: usize = 64 << 10;

fn is_own(path: &Path) -> bool {
    path.starts_with(Path::new(DATA_DIRECTORY).join("#ringspace"))
}

/// In memory, if that can be had.
pub(crate) fn scratch_directory() -> io::Result<tempfile::TempDir> {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())
}

fn copy_out(disk: &SimulatedDisk, root: &Path) -> io::Result<()> {
    for path in disk.files() {
        let (bytes, copy) =
            (disk.contents(&path).unwrap_or_default(), root.join(path.strip_prefix("/").unwrap_or(&path)));
        fs::create_dir_all(copy.parent().unwrap_or(root))?;
        let mut file = File::create(copy)?;
        file.write_all(&bytes[..if is_own(&path) { bytes.len().min(OWN_FILE_BYTES) } else { bytes.len() }])?;
        file.set_len(bytes.len() as u64)?;
    }
    Ok(())
}

fn run_check(disk: &SimulatedDisk) -> io::Result<Report> {
    let root = scratch_directory()?;
    copy_out(disk, root.path())?;
    let mut options = Options::default();
    options.threads = Some(1.try_into().expect("one is not zero"));
    let mut report = check::check(&[root.path()], &options);
    // The dictionary names files outside the data directory by their simulated paths; their copies are checked.
    report.files.retain(|file| Path::new(&file.path).starts_with(root.path()));
    Ok(report)
}

/// Shuts the engine down, and makes sure that no file, segment, page or record is damaged or left over.
pub(crate) fn shut_down_and_check(engine: &Engine, disk: &SimulatedDisk) -> Outcome {
    engine.shutdown()?;
    let spaces = engine.tablespaces(None, usize::MAX);
    let orphan =
        disk.files().into_iter().find(|path| !is_own(path) && spaces.iter().all(|space| space.path != *path));
    ensure(orphan.is_none(), || format!("{orphan:?} is an orphan"))?;
    let report = run_check(disk).map_err(|cause| Stop::Finding(format!("cannot copy the files: {cause}")))?;
    ensure(report.files.iter().any(|file| !file.indexes.is_empty()), || "the check saw no index".into())?;
    for file in report.files {
        ensure(file.status == Status::Ok, || {
            format!("{}: {:?} {:?}", file.path, file.findings.first(), file.errors)
        })?;
        let unpurged = file.indexes.iter().find(|index| index.delete_marked > 0);
        ensure(unpurged.is_none(), || {
            format!("{} has records that were not purged: {unpurged:?}", file.path)
        })?;
    }
    Ok(())
}
