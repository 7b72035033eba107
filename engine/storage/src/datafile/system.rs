//! Bringing the files of the system tablespace into line with `innodb_data_file_path`, before the cores start.
//!
//! The manifest lists them. New ones enter it as unfinished before they are touched, so that a start after a
//! crash knows them from somebody else's, and makes them again.

use std::path::Path;

use ringspace_format::{PageId, PageSize, SpaceId, checksum, fil};
use serde::{Deserialize, Serialize};

use super::path::{Medium, Size};
use super::{FileSet, MEGABYTE, Member, device, reserve_pages};
use crate::config::Config;
use crate::error::{Code, Error, IoContext, Result};
use crate::io::{FileSystem, OpenMode, RawFile, parent_of};
use crate::manifest::{Manifest, State};

/// What the manifest says. Paths inside the data directory are relative.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SystemFiles {
    pub(crate) members: Vec<Member>,
    unfinished: Vec<Member>,
}

impl SystemFiles {
    /// For files that are complete.
    pub(crate) fn of(set: &FileSet, datadir: &Path) -> Self {
        Self { members: stored(&set.members, datadir), unfinished: Vec::new() }
    }
}

fn refuse<T>(path: &Path, why: impl std::fmt::Display) -> Result<T> {
    let message = format!("innodb_data_file_path does not fit {}: {why}", path.display());
    Err(Error::new(Code::WRONG_VALUE_FOR_VAR, message))
}

fn stored(members: &[Member], datadir: &Path) -> Vec<Member> {
    let relative = |path: &Path| path.strip_prefix(datadir).unwrap_or(path).to_owned();
    members.iter().map(|member| Member { path: relative(&member.path), ..member.clone() }).collect()
}

/// Where the system tablespace's pages at the start of a file say that the file begins. `None` if it has none.
fn claimed_start(file: &dyn RawFile, page_size: PageSize) -> std::io::Result<Option<u64>> {
    let start = device::read_start(file)?;
    Ok((0..).zip(start.chunks(page_size.bytes())).find_map(|(position, page)| {
        let number = fil::page_no(page);
        checksum::verify_sealed(page, PageId::new(SpaceId::SYSTEM, number)).ok()?;
        Some(page_size.bytes_of(number.0.wrapping_sub(position)))
    }))
}

/// Removes what an interrupted start had begun to make. While a directory is being created, that is every file.
pub(crate) fn discard_unfinished(
    files: &dyn FileSystem,
    datadir: &Path,
    manifest: &mut Manifest,
) -> Result<()> {
    let system = &mut manifest.system;
    if manifest.state == State::Creating {
        system.unfinished.append(&mut system.members);
    }
    for member in system.unfinished.drain(..) {
        let path = datadir.join(&member.path);
        let discard = || {
            if !files.exists(&path)? {
                return Ok(());
            }
            if !member.raw {
                return files.remove(&path).and_then(|()| files.sync_dir(parent_of(&path)));
            }
            let file = files.open(&path, OpenMode::Existing)?;
            claimed_start(&*file, manifest.page_size)?.map_or(Ok(()), |_| device::wipe_start(&*file))
        };
        discard().doing("remove", &path)?;
    }
    Ok(())
}

struct Inspection<'a> {
    files: &'a dyn FileSystem,
    set: &'a FileSet,
    manifest: &'a Manifest,
}

impl Inspection<'_> {
    fn check_capacity(&self) -> Result<()> {
        let least = 2 * self.manifest.page_size.bytes_of(reserve_pages(self.manifest.page_size));
        if self.set.most_bytes() < least {
            return refuse(self.set.first(), format_args!("the files must be able to hold {}", Size(least)));
        }
        match self.manifest.system.members.get(self.set.members.len()) {
            Some(left_out) => {
                refuse(&left_out.path, "a file cannot leave the system tablespace; list it again")
            }
            None => Ok(()),
        }
    }

    fn check_size(&self, position: usize, known: &Member, found: u64) -> Result<()> {
        let Member { path, bytes, raw } = &self.set.members[position];
        let was_last = position + 1 == self.manifest.system.members.len();
        let grows = self.set.autoextend && position + 1 == self.set.members.len();
        let (size, wanted) = (Size(found), Size(*bytes));
        if found < known.bytes {
            let what = format!("it has {size} and had {}; put the whole file back", Size(known.bytes));
            Err(Error::damaged(path, what))
        } else if (known.raw || !was_last) && *bytes != known.bytes {
            refuse(path, format_args!("its size is {} and cannot become {wanted}", Size(known.bytes)))
        } else if *raw != known.raw && found != *bytes {
            refuse(
                path,
                format_args!("it has {size}, so it cannot change between a file and a device of {wanted}"),
            )
        } else if !raw && (found < *bytes || found > *bytes && !grows) {
            let remedy = "a setting cannot resize a file, so give that size, and append a file for more room";
            refuse(path, format_args!("it has {size} (rounded down) and not {wanted}; {remedy}"))
        } else if grows && self.set.max_bytes.is_some_and(|max| found > max) {
            refuse(path, format_args!("it has grown to {size}; make max at least that"))
        } else {
            Ok(())
        }
    }

    fn check_known(&self, position: usize, known: &Member) -> Result<()> {
        let Member { path, raw, .. } = &self.set.members[position];
        if !self.files.exists(path).doing("look for", path)? {
            let last_seen = known.path.display();
            return refuse(path, format_args!("it is missing; it was {last_seen} at the last start"));
        }
        let file = self.files.open(path, OpenMode::Existing).doing("open", path)?;
        let found = file.size_bytes().doing("measure", path)?;
        self.check_size(position, known, found - found % MEGABYTE)?;
        match claimed_start(&*file, self.manifest.page_size).doing("read", path)? {
            Some(start) if start == self.set.start_of(position) => Ok(()),
            Some(_) => {
                refuse(path, "it is another part of the system tablespace; restore the order of the files")
            }
            // A crash can have torn them all. A device gets no such benefit: its name may be another's by now.
            None if self.manifest.state == State::Running && !raw => Ok(()),
            None => refuse(path, "it holds no pages of the system tablespace; name the right file"),
        }
    }

    fn check_new(&self, position: usize, medium: Medium) -> Result<()> {
        let Member { path, bytes, .. } = &self.set.members[position];
        match medium {
            Medium::Raw => refuse(path, "it has not been initialised; write newraw for its first start"),
            Medium::NewRaw => {
                device::check_blank(self.files, path, *bytes).or_else(|error| refuse(path, error))
            }
            Medium::File if self.files.exists(path).doing("look for", path)? => refuse(
                path,
                "it exists, but is another server's or not yet a part of this system tablespace, and is never \
                 overwritten; choose another name or an empty directory",
            ),
            Medium::File => Ok(()),
        }
    }
}

/// Checks the files that the manifest knows, and makes those that the setting adds.
pub(crate) fn prepare(config: &Config, files: &dyn FileSystem, manifest: &mut Manifest) -> Result<()> {
    let (datadir, set) = (&config.datadir, config.data_file_path.resolve(config));
    let (paths, before) = (manifest.paths(datadir), manifest.system.clone());
    discard_unfinished(files, datadir, manifest)?;
    let inspection = Inspection { files, set: &set, manifest };
    inspection.check_capacity()?;
    for (position, entry) in config.data_file_path.entries.iter().enumerate() {
        let Some(known) = manifest.system.members.get(position) else {
            inspection.check_new(position, entry.medium)?;
            continue;
        };
        inspection.check_known(position, known)?;
        if entry.medium == Medium::NewRaw {
            tracing::warn!(
                "{} is initialised already, and is used as it is; change newraw to raw",
                entry.name
            );
        }
    }
    let known = manifest.system.members.len();
    if known < set.members.len() {
        manifest.system.unfinished = stored(&set.members[known..], datadir);
        manifest.enter(manifest.state, files, &paths)?;
        let created = (known..set.members.len())
            .try_for_each(|position| set.create_member(position, files, SpaceId::SYSTEM, manifest.page_size));
        if let Err(error) = created {
            // They may have filled the disk.
            discard_unfinished(files, datadir, manifest)?;
            return manifest.enter(manifest.state, files, &paths).and(Err(error));
        }
    }
    manifest.system = SystemFiles::of(&set, datadir);
    if manifest.system == before && known == set.members.len() {
        return Ok(());
    }
    manifest.enter(manifest.state, files, &paths)
}
