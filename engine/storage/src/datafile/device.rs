//! Raw devices. One counts as free if its first megabyte is all zeros, where every file system, partition table
//! and tablespace leaves a trace.

use std::io;
use std::path::Path;

use ringspace_format::SpaceId;

use super::path::Size;
use super::{Identity, MEGABYTE, Mark};
use crate::error::{Code, Error, IoContext, Result};
use crate::io::{BLOCK_BYTES, Buffer, FileSystem, OpenMode, RawFile, Slice};

pub(super) fn read_start(file: &dyn RawFile) -> io::Result<Buffer> {
    let mut start = Buffer::new(MEGABYTE as usize);
    file.read_exact_at(&mut start, 0).map(|()| start)
}

/// The first block goes last, since it says whose the rest is.
pub(super) fn wipe_start(file: &dyn RawFile) -> io::Result<()> {
    let zeros = Buffer::new(MEGABYTE as usize);
    file.write_all_at(&zeros[BLOCK_BYTES..], BLOCK_BYTES as u64)?;
    file.sync()?;
    file.write_all_at(&zeros[..BLOCK_BYTES], 0)?;
    file.sync()
}

/// Fails unless the device is free and has `least_bytes`.
pub(crate) fn check_blank(files: &dyn FileSystem, path: &Path, least_bytes: u64) -> Result<()> {
    let file = files.open(path, OpenMode::Existing).doing("open", path)?;
    let bytes = file.size_bytes().doing("measure", path)?;
    let problem = if bytes < least_bytes.max(MEGABYTE) {
        format!("has {}, and {} are needed", Size(bytes), Size(least_bytes.max(MEGABYTE)))
    } else if read_start(&*file).doing("read", path)?.iter().any(|&byte| byte != 0) {
        "holds data, and is never overwritten; if that is not needed, zero its first megabyte".into()
    } else {
        return Ok(());
    };
    Err(Error::new(Code::WRONG_FILE_NAME, format_args!("the device {} {problem}", path.display())))
}

/// Writes the first pages of a new tablespace to a free device, durably.
pub(crate) fn occupy(files: &dyn FileSystem, path: &Path, pages: &[u8]) -> Result<()> {
    check_blank(files, path, MEGABYTE)?;
    let (file, pages) = (files.open(path, OpenMode::Existing).doing("open", path)?, Slice::copy_of(pages));
    // The first block goes first, so that `release` recognises whatever a crash leaves.
    [0..BLOCK_BYTES, BLOCK_BYTES..pages.len()]
        .into_iter()
        .try_for_each(|part| {
            file.write_all_at(&pages[part.clone()], part.start as u64).and_then(|()| file.sync())
        })
        .doing("write", path)
}

/// Makes a device free again, if it still holds this tablespace.
pub(crate) fn release(files: &dyn FileSystem, path: &Path, space: SpaceId, mark: Mark) -> Result<()> {
    let release = || {
        if !files.exists(path)? {
            return Ok(());
        }
        let file = files.open(path, OpenMode::Existing)?;
        let is_ours = file.size_bytes()? >= MEGABYTE
            && Identity::of(&read_start(&*file)?).is_some_and(|found| found.is_surely(space, mark));
        if is_ours { wipe_start(&*file) } else { Ok(()) }
    };
    release().doing("clear", path)
}
