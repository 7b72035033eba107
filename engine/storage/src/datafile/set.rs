//! A tablespace whose files a setting lists. Its pages run through them in order, and only the last can grow.

use std::path::{Path, PathBuf};

use ringspace_format::fil::{self, PageType};
use ringspace_format::{Lsn, PageId, PageMut, PageNo, PageSize, SpaceId, checksum};
use serde::{Deserialize, Serialize};

use super::path::Medium;
use super::{DataFilePath, MEGABYTE, device};
use crate::config::Config;
use crate::error::{IoContext, Result};
use crate::io::{Buffer, Disk, File, FileSystem, OpenMode, RawFile, parent_of};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) path: PathBuf,
    /// For a file that grows, its initial size.
    pub(crate) bytes: u64,
    pub(crate) raw: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct FileSet {
    /// At least one, with absolute paths.
    pub(crate) members: Vec<Member>,
    /// Both are about the last member.
    pub(super) autoextend: bool,
    pub(super) max_bytes: Option<u64>,
}

impl DataFilePath {
    /// `config` has absolute paths by now.
    pub(crate) fn resolve(&self, config: &Config) -> FileSet {
        let home = config.data_home_dir.as_ref().unwrap_or(&config.datadir);
        let members = self.entries.iter().map(|entry| Member {
            path: home.join(&entry.name).components().collect(),
            bytes: entry.bytes,
            raw: entry.medium != Medium::File,
        });
        FileSet { members: members.collect(), autoextend: self.autoextend, max_bytes: self.max_bytes }
    }
}

impl FileSet {
    pub(crate) fn first(&self) -> &Path {
        &self.members[0].path
    }

    /// Where in the tablespace a member begins.
    pub(super) fn start_of(&self, position: usize) -> u64 {
        self.members[..position].iter().map(|member| member.bytes).sum()
    }

    pub(crate) fn least_bytes(&self) -> u64 {
        self.start_of(self.members.len())
    }

    pub(crate) fn most_bytes(&self) -> u64 {
        match (self.autoextend, self.max_bytes) {
            (false, _) => self.least_bytes(),
            (true, Some(max)) => self.start_of(self.members.len() - 1) + max,
            (true, None) => u64::MAX,
        }
    }

    /// Makes one member durably, at its size. A regular file must not exist, and a device must be free.
    pub(crate) fn create_member(
        &self,
        position: usize,
        files: &dyn FileSystem,
        space: SpaceId,
        page_size: PageSize,
    ) -> Result<()> {
        let Member { path, bytes, raw } = &self.members[position];
        if *raw {
            // An earlier member may be this very device under another name.
            device::check_blank(files, path, *bytes)?;
        }
        let create = || {
            let file = files.open(path, if *raw { OpenMode::Existing } else { OpenMode::CreateNew })?;
            match if *raw { Err(std::io::ErrorKind::Unsupported.into()) } else { file.allocate(0, *bytes) } {
                Err(cause) if cause.kind() == std::io::ErrorKind::Unsupported => write_zeros(&*file, *bytes)?,
                outcome => outcome?,
            }
            if *raw || position > 0 {
                let first = PageNo((self.start_of(position) / page_size.bytes_of(1)) as u32);
                file.write_all_at(&placeholders(PageId::new(space, first), page_size), 0)?;
            }
            file.sync()?;
            if *raw { Ok(()) } else { files.sync_dir(parent_of(path)) }
        };
        create().doing("create", path)
    }

    pub(crate) async fn open(&self, disk: &Disk) -> Result<File> {
        let mut parts = Vec::new();
        for member in &self.members {
            parts.push((disk.open(&member.path, OpenMode::Existing).await?, member.bytes));
        }
        Ok(disk.chain(self.first(), parts, self.autoextend.then_some(MEGABYTE)))
    }
}

fn write_zeros(file: &dyn RawFile, bytes: u64) -> std::io::Result<()> {
    let zeros = Buffer::new(MEGABYTE as usize);
    (0..bytes).step_by(zeros.len()).try_for_each(|offset| file.write_all_at(&zeros, offset))
}

/// A megabyte of free pages that know their places, so that a member can be recognised before it is used.
fn placeholders(first: PageId, page_size: PageSize) -> Buffer {
    let mut bytes = Buffer::new(MEGABYTE as usize);
    for (number, page) in (first.page.0..).zip(bytes.chunks_mut(page_size.bytes())) {
        fil::init(&mut PageMut::new(page), PageId::new(first.space, PageNo(number)), PageType::ALLOCATED);
        checksum::seal(page, Lsn(1));
    }
    bytes
}
