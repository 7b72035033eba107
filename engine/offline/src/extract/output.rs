//! The directory that an extraction fills. No name leads out of it, and a file appears only when it is whole.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use ringspace_format::schema::file_name;
use ringspace_storage::{TableName, check_file_name};
use tempfile::NamedTempFile;

const FILES: &str = "files";
const TABLES: &str = "tables";

/// Has byte files as `files/<name>`, and tables as `tables/<database>/<table>.ibd`, `.cfg` and `.sql`.
#[derive(Clone, Debug)]
pub struct Output {
    directory: PathBuf,
    pub(super) replace: bool,
}

/// A file that gets its name from [`finish`](Self::finish), and is removed if it is dropped before.
#[derive(Debug)]
pub struct Unfinished {
    file: NamedTempFile,
    path: PathBuf,
    replace: bool,
}

fn about(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |cause| match cause.kind() {
        ErrorKind::AlreadyExists => {
            io::Error::other(format!("{} exists; choose another directory, or say --replace", path.display()))
        }
        kind => io::Error::new(kind, format!("cannot create {}: {cause}", path.display())),
    }
}

impl Output {
    /// Without `replace`, a file that is in the way is an error.
    pub fn new(directory: impl Into<PathBuf>, replace: bool) -> Self {
        Self { directory: directory.into(), replace }
    }

    /// Makes the directories above a relative path of plain parts, none of which may be a symbolic link.
    fn prepare(&self, relative: &str) -> io::Result<PathBuf> {
        let mut path = self.directory.clone();
        fs::create_dir_all(&path).map_err(about(&path))?;
        let (directories, name) = relative.rsplit_once('/').expect("it is below `files` or `tables`");
        for part in directories.split('/') {
            let parent = File::open(&path)?;
            path.push(part);
            match path.symlink_metadata() {
                Ok(found) if found.is_dir() => {}
                Ok(_) => {
                    return Err(io::Error::other(format!("{} is a link or a file; move it", path.display())));
                }
                Err(_) => fs::create_dir(&path).and_then(|()| parent.sync_all()).map_err(about(&path))?,
            }
        }
        Ok(path.join(name))
    }

    fn begin(&self, path: PathBuf) -> io::Result<Unfinished> {
        if !self.replace && path.symlink_metadata().is_ok() {
            return Err(about(&path)(ErrorKind::AlreadyExists.into()));
        }
        let file =
            NamedTempFile::with_prefix_in(".extract-", path.with_file_name("")).map_err(about(&path))?;
        Ok(Unfinished { file, path, replace: self.replace })
    }

    pub fn byte_file(&self, name: &str) -> io::Result<Unfinished> {
        check_file_name(name).map_err(io::Error::other)?;
        self.begin(self.prepare(&format!("{FILES}/{name}"))?)
    }

    pub(super) fn table_path(&self, table: &TableName, extension: &str) -> io::Result<PathBuf> {
        self.prepare(&format!(
            "{TABLES}/{}/{}.{extension}",
            file_name(&table.database),
            file_name(&table.table)
        ))
    }

    /// One of a table's three files.
    pub fn table_file(&self, table: &TableName, extension: &'static str) -> io::Result<Unfinished> {
        self.begin(self.table_path(table, extension)?)
    }
}

impl Unfinished {
    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Syncs the file and names it.
    pub fn finish(self) -> io::Result<()> {
        let Self { file, path, replace } = self;
        file.as_file().sync_all().map_err(about(&path))?;
        let named = if replace { file.persist(&path) } else { file.persist_noclobber(&path) };
        named.map_err(|failure| about(&path)(failure.error))?;
        File::open(path.with_file_name("")).and_then(|directory| directory.sync_all()).map_err(about(&path))
    }
}
