//! The place of the result.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use ringspace_format::schema::file_name;
use ringspace_sql::schema::NamedTable;
use ringspace_storage::bulk::{IbdFile, IbdSetBuilder};
use ringspace_storage::{Code, Error};

use super::{BuildError, BuildOptions};

const MAX_NAME_BYTES: usize = 255;

/// Dropping it removes the directories that were made for it, if they are still empty.
pub(super) struct Output {
    pub ibd: PathBuf,
    /// That one, or those of the table's partitions.
    tablespaces: Vec<PathBuf>,
    /// With `--schema t.sql --out .`, the `.sql` file is the user's own.
    sql_is_schema: bool,
    force: bool,
    made_directories: Vec<PathBuf>,
}

impl Output {
    /// Finds what would keep the result from its place now, and not after hours of work.
    pub fn prepare(options: &BuildOptions, table: &NamedTable) -> Result<Self, BuildError> {
        let ibd = options.out.join(format!("{}.ibd", file_name(&table.name)));
        let tablespaces = IbdSetBuilder::paths(&ibd, &table.definition);
        if let Some(name) =
            tablespaces.iter().filter_map(|path| path.file_name()).find(|name| name.len() > MAX_NAME_BYTES)
        {
            let message =
                format!("the file name {} is too long; give the table a shorter name", name.display());
            return Err(BuildError::File(Error::new(Code::WRONG_TABLE_NAME, message)));
        }
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        let sql_is_schema =
            identity(&ibd.with_extension("sql")).is_some_and(|sql| Some(sql) == identity(&options.schema));
        let pairs = tablespaces.iter().flat_map(|path| [path.clone(), path.with_extension("cfg")]);
        let mut paths = pairs.chain((!sql_is_schema).then(|| ibd.with_extension("sql")));
        if let Some(path) = paths.find(|path| !options.force && path.symlink_metadata().is_ok()) {
            let message =
                format!("{} exists already; move it away, or pass --force to replace it", path.display());
            return Err(BuildError::File(Error::new(Code::TABLESPACE_EXISTS, message)));
        }
        if let Some(directory) = &options.temp_dir {
            tempfile::tempfile_in(directory)
                .map_err(|cause| BuildError::io("create a file in", directory, &cause))?;
        }
        let missing = options.out.ancestors().take_while(|directory| directory.symlink_metadata().is_err());
        let output = Self {
            ibd,
            tablespaces,
            sql_is_schema,
            force: options.force,
            made_directories: missing.map(PathBuf::from).collect(),
        };
        fs::create_dir_all(&options.out).map_err(|cause| BuildError::io("create", &options.out, &cause))?;
        Ok(output)
    }

    pub fn publish(
        self,
        files: Vec<IbdFile>,
        sql: &str,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<PathBuf>, BuildError> {
        if self.sql_is_schema {
            warnings.push(format!(
                "{} is the schema, so it was left as it is",
                self.ibd.with_extension("sql").display()
            ));
        }
        for directory in self.made_directories.iter().filter(|directory| directory.is_dir()) {
            let parent = directory.join("..");
            fs::File::open(&parent)
                .and_then(|parent| parent.sync_all())
                .map_err(|cause| BuildError::io("sync", &parent, &cause))?;
        }
        IbdFile::publish_all(files, &self.ibd, (!self.sql_is_schema).then_some(sql), self.force)
            .map_err(BuildError::File)?;
        Ok(self.tablespaces.clone())
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        for directory in &self.made_directories {
            fs::remove_dir(directory).ok();
        }
    }
}
