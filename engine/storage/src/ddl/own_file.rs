//! Where a file-per-table tablespace lies (`DATA DIRECTORY`), and by how much files grow (`AUTOEXTEND_SIZE`).

use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

use ringspace_format::SpaceId;
use ringspace_format::schema::file_name;

use super::TableOptions;
use super::names::{missing, wrong_file};
use crate::core::Core;
use crate::datafile::Growth;
use crate::dictionary::{Commit, Entry, SpaceRecord, Table, TableMeta, TableName, TablespaceKind};
use crate::engine::Engine;
use crate::error::{Code, Error, IoContext, Result};
use crate::instance::create_dirs;
use crate::io::{FileSystem, parent_of};

/// Leaves room in a path for the names of a database and a table.
const MAX_DIRECTORY_BYTES: usize = 3500;

/// What a table's own file keeps through renames, truncations and rebuilds.
#[derive(Clone, Debug, Default)]
pub(crate) struct OwnFile {
    /// Absolute and resolved. It holds a directory for each database.
    directory: Option<String>,
    growth: Growth,
}

impl OwnFile {
    /// The directory follows from the file's path, so it holds for a file that was moved by hand too.
    pub(crate) fn of(space: &SpaceRecord, table: &TableName) -> Self {
        let around = Some(parent_of(space.file.as_ref())).filter(|directory| directory.is_absolute());
        let directory = around.map(|directory| match directory.ends_with(file_name(&table.database)) {
            true => parent_of(directory),
            false => directory,
        });
        Self { directory: directory.and_then(Path::to_str).map(str::to_owned), growth: space.growth }
    }

    pub(crate) fn record(&self, id: SpaceId, table: &TableName) -> SpaceRecord {
        let mut space = SpaceRecord { growth: self.growth, ..SpaceRecord::for_table(id, table) };
        if let Some(directory) = &self.directory {
            space.file = format!("{}/{}", directory.trim_end_matches('/'), space.file);
            space.spelled.clone_from(&space.file);
        }
        space
    }

    pub(crate) fn is_external(&self) -> bool {
        self.directory.is_some()
    }
}

/// Resolves as much of a path as exists. The rest must be plain names.
fn resolve_existing_part(files: &dyn FileSystem, path: &Path) -> std::io::Result<PathBuf> {
    let mut missing = Vec::new();
    for above in path.ancestors() {
        if files.exists(above)? || files.resolve_dir(above).is_ok() {
            return Ok(missing.iter().rev().fold(files.resolve_dir(above)?, |path, name| path.join(name)));
        }
        match above.components().next_back() {
            Some(Component::Normal(name)) => missing.push(name),
            _ => break,
        }
    }
    Err(ErrorKind::NotFound.into())
}

fn no_autoextend(what: &str) -> Error {
    let message = format!("AUTOEXTEND_SIZE is for general and file-per-table tablespaces, not for {what}");
    Error::new(Code::INNODB_INCOMPATIBLE_WITH_TABLESPACE, message)
}

impl Core {
    fn check_is_outside_and_known(&self, directory: &Path, spelled: &str) -> Result<()> {
        if directory.starts_with(&self.shared.paths.datadir) {
            let message =
                format!("Incorrect arguments to DATA DIRECTORY: '{spelled}' is in the data directory");
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        if !self.shared.config.known_directories().any(|known| directory.starts_with(known)) {
            return Err(wrong_file(spelled, "that directory is not known; add it to innodb_directories"));
        }
        Ok(())
    }

    async fn resolve_data_directory(&self, spelled: &str) -> Result<String> {
        if !spelled.starts_with('/')
            || spelled.len() > MAX_DIRECTORY_BYTES
            || spelled.contains(char::is_control)
        {
            let shown = ringspace_format::types::Excerpt(spelled.as_bytes());
            let message = format!("Incorrect path value {shown}: DATA DIRECTORY is an absolute path");
            return Err(Error::new(Code::WRONG_VALUE, message));
        }
        let resolved = self.disk.with(spelled.as_ref(), resolve_existing_part).await;
        let directory =
            resolved.map_err(|cause| wrong_file(spelled, format_args!("it cannot be used: {cause}")))?;
        self.check_is_outside_and_known(&directory, spelled)?;
        directory
            .into_os_string()
            .into_string()
            .map_err(|_| wrong_file(spelled, "its real path is not UTF-8"))
    }

    /// Checks what `CREATE TABLE` says about the table's file. `is_shared` if it is to have none.
    pub(super) async fn own_file_for(&self, options: &TableOptions, is_shared: bool) -> Result<OwnFile> {
        let mut file = OwnFile { directory: None, growth: Growth::by(options.autoextend_size)? };
        if let Some(spelled) = &options.data_directory {
            file.directory = Some(self.resolve_data_directory(spelled).await?);
        }
        match (is_shared, file.is_external(), &options.tablespace) {
            (true, true, Some(tablespace)) => Err(Error::new(
                Code::ILLEGAL_HA_CREATE_OPTION,
                format_args!(
                    "DATA DIRECTORY cannot be used with the tablespace `{tablespace}`; leave one out"
                ),
            )),
            (true, true, None) => Err(Error::new(
                Code::ILLEGAL_HA,
                "DATA DIRECTORY needs innodb_file_per_table; turn that on, or add TABLESPACE innodb_file_per_table",
            )),
            (true, ..) if !file.growth.is_default() => Err(no_autoextend("a table in a shared tablespace")),
            _ => Ok(file),
        }
    }

    /// The tablespace of a table, if it is the table's alone.
    pub(super) fn own_space(&self, table: &TableMeta) -> Option<SpaceRecord> {
        let catalog = self.shared.catalog.read();
        let space = catalog.space(table.space()).map(|(_, space)| space);
        space.filter(|space| space.kind == TablespaceKind::FilePerTable).cloned()
    }

    /// Makes sure that a table's file can be put at `new`: its directory exists, is where its path says, and
    /// holds nothing by that name but the table's present file, `old`.
    pub(super) async fn prepare_place(&self, new: &SpaceRecord, old: Option<&SpaceRecord>) -> Result<()> {
        let path = self.shared.paths.data_file(&new.file);
        let directory = parent_of(&path);
        let stays = old.is_some_and(|old| parent_of(old.file.as_ref()) == parent_of(new.file.as_ref()));
        if Path::new(&new.file).is_absolute() && !stays {
            self.check_is_outside_and_known(directory, &new.file)?;
            if self.disk.with(directory, resolve_existing_part).await.doing("use", directory)? != directory {
                return Err(wrong_file(&new.file, "its directory is a symbolic link; name the real place"));
            }
            self.disk.with(directory, create_dirs).await?;
        }
        let is_taken = match old.filter(|old| old.file == new.file) {
            Some(old) => self.holds_another(&path, old.id).await?,
            None => {
                let is_registered = self.shared.catalog.read().knows_file(&new.file);
                is_registered || self.disk.exists(&path).await?
            }
        };
        if is_taken {
            let message =
                format!("Tablespace '{}' exists: move {} out of the way first", new.name, path.display());
            return Err(Error::new(Code::TABLESPACE_EXISTS, message));
        }
        Ok(())
    }

    async fn set_autoextend_size(&self, name: String, bytes: u64) -> Result<()> {
        let growth = Growth::by(Some(bytes))?;
        let _names = self.shared.ddl.names.lock().await;
        let found =
            self.shared.catalog.read().space_named(&name).map(|(entry, space)| (entry, space.clone()));
        let (entry, space) = found.ok_or_else(|| missing(&name))?;
        if space.is_device() {
            return Err(no_autoextend("a raw device"));
        } else if space.kind != TablespaceKind::FilePerTable {
            self.shared.catalog.read().space_of_kind(&name, TablespaceKind::General)?;
        }
        let (id, mut commit) = (space.id, Commit::default());
        commit.put(entry, Entry::Tablespace(SpaceRecord { growth, ..space }));
        self.commit_dictionary(commit).await?;
        self.on_owner(id, move |core| async move {
            core.spaces.borrow_mut().set_growth(id, growth);
            Ok(())
        })
        .await
    }

    /// The growth of a new general tablespace, and whether `spelled` is one of the listed raw devices.
    pub(super) fn general_growth(&self, spelled: &str, autoextend_size: Option<u64>) -> Result<Growth> {
        let growth = Growth::by(autoextend_size)?;
        if !self.shared.config.raw_devices.iter().any(|device| device == Path::new(spelled)) {
            return Ok(growth);
        }
        if growth.is_default() { Ok(Growth::Device) } else { Err(no_autoextend("a raw device")) }
    }
}

impl Engine {
    /// Checks a value of `AUTOEXTEND_SIZE`: 0, or a multiple of 4 MiB up to 4 GiB.
    pub fn check_autoextend_size(bytes: u64) -> Result<()> {
        Growth::by(Some(bytes)).map(drop)
    }

    /// Has the file of a general or file-per-table tablespace grow to multiples of `bytes` from now on; with
    /// 0, by what is needed. Reads and writes go on.
    pub async fn set_autoextend_size(&self, tablespace: &str, bytes: u64) -> Result<()> {
        let name = tablespace.to_owned();
        self.shared.run_ddl(move |core| async move { core.set_autoextend_size(name, bytes).await }).await
    }

    /// The options that would put a new table where this one is, and have its file grow alike.
    pub fn file_options(&self, table: &Table) -> TableOptions {
        let catalog = self.shared.catalog.read();
        let Some((_, space)) = catalog.space(table.space_id()) else { return TableOptions::default() };
        let (is_own, named) = (space.kind == TablespaceKind::FilePerTable, table.is_placed_by_name());
        let file = if is_own { OwnFile::of(space, table.name()) } else { OwnFile::default() };
        TableOptions {
            tablespace: named
                .then(|| if is_own { super::names::FILE_PER_TABLE } else { &space.name }.to_owned()),
            data_directory: file.directory.filter(|_| table.0.partitions.is_none()),
            autoextend_size: file.growth.step_bytes(),
            ..TableOptions::default()
        }
    }
}
