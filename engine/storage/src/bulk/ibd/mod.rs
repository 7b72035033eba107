//! From rows to an `.ibd` and a `.cfg` file that a server imports.

mod page_file;
mod set;
mod staged;
mod writer;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use ringspace_format::PageSize;
use ringspace_format::cfg::Cfg;
use ringspace_format::layout::TableLayout;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
pub use set::IbdSetBuilder;
use staged::Staged;
pub use writer::IbdWriter;

use super::{Built, BulkOptions, IndexProgress, TableBuilder};
use crate::error::IoContext;
use crate::{Code, Error, Result};

/// Builds one table into a file that has no name until it is [published](IbdFile::publish), so a failure or
/// a kill leaves nothing behind. The file takes all rows, whatever partitions the definition has.
pub struct IbdBuilder {
    builder: TableBuilder<IbdWriter>,
    staged: Staged,
    path: PathBuf,
    cfg: Cfg,
}

impl IbdBuilder {
    /// `path` is where the `.ibd` would be published; its directory holds the nameless file.
    /// FULLTEXT indexes are left out, because no server imports them.
    pub fn create(path: &Path, table: &TableDef, page_size: PageSize, options: &BulkOptions) -> Result<Self> {
        table.validate_writable(page_size)?;
        let table = &table.without_fulltext();
        let layout = TableLayout::new(table, page_size)?;
        let staged = Staged::create(directory_of(path)).doing("create", path)?;
        let (buffer_bytes, writer_bytes) = IbdWriter::memory_share(options.memory_bytes, page_size);
        let file = staged.file.try_clone().doing("create", path)?;
        let (writer, roots) = IbdWriter::create(file, path, &layout, buffer_bytes)?;
        let options = BulkOptions {
            memory_bytes: options.memory_bytes.saturating_sub(writer_bytes),
            ..options.clone()
        };
        let builder = TableBuilder::new(table, &layout, &roots, writer, &options)?;
        let label = format!("ringspace/{}", path.file_stem().unwrap_or_default().display());
        let roots = roots.iter().map(|root| (root.index_id, root.root));
        let cfg = Cfg::describe(&label, table, &layout, writer::SPACE, roots, 1);
        Ok(Self { builder, staged, path: path.into(), cfg })
    }

    /// See [`TableBuilder::push`].
    pub fn push(&mut self, batch: &RowBatch, tags: impl IntoIterator<Item = u64>) -> Result<()> {
        self.builder.push(batch, tags)
    }

    /// Writes every index and syncs the file.
    pub fn finish(self) -> Result<IbdFile> {
        self.finish_reporting(&mut |_| {})
    }

    pub fn finish_reporting(self, progress: &mut dyn FnMut(IndexProgress<'_>)) -> Result<IbdFile> {
        let Self { builder, staged, path, mut cfg } = self;
        let (writer, built) = builder.finish_reporting(progress)?;
        let (_, size_bytes) = writer.finish()?;
        if cfg.auto_increment != 0 {
            cfg.auto_increment = cfg.auto_increment.max(built.next_auto_increment);
        }
        Ok(IbdFile { built, size_bytes, cfg: cfg.to_bytes(), staged, path })
    }
}

/// A complete tablespace that has no name yet. Dropping it removes it.
#[derive(Debug)]
pub struct IbdFile {
    pub built: Built,
    pub size_bytes: u64,
    /// The contents of the `.cfg` file.
    pub cfg: Vec<u8>,
    staged: Staged,
    path: PathBuf,
}

impl IbdFile {
    /// The tablespace, positioned at its start, for whoever would rather stream it than publish it.
    pub fn file(&self) -> &File {
        &self.staged.file
    }

    /// Names the `.ibd`, and puts the `.cfg` and any `create_table` as a `.sql` beside it: all of them
    /// durably, or none. Without `replace`, a file that is in the way is an error.
    pub fn publish(self, create_table: Option<&str>, replace: bool) -> Result<()> {
        let path = self.path.clone();
        Self::publish_all(vec![self], &path, create_table, replace)
    }

    /// Likewise for the files of all partitions of the table whose own `.ibd` would be at `path`.
    pub fn publish_all(
        tablespaces: Vec<Self>,
        path: &Path,
        create_table: Option<&str>,
        replace: bool,
    ) -> Result<()> {
        let directory = directory_of(path);
        let mut files = Vec::new();
        let sql = create_table.map(|text| (path.with_extension("sql"), text.as_bytes()));
        let cfgs = tablespaces.iter().map(|file| (file.path.with_extension("cfg"), &file.cfg[..]));
        for (path, contents) in sql.into_iter().chain(cfgs) {
            let mut staged = Staged::create(directory).doing("create", &path)?;
            staged.file.write_all(contents).and_then(|()| staged.file.sync_all()).doing("write", &path)?;
            files.push((path, staged));
        }
        files.extend(tablespaces.into_iter().map(|file| (file.path, file.staged)));
        staged::publish(directory, files, replace).map_err(|(path, cause)| match cause.kind() {
            io::ErrorKind::AlreadyExists => Error::new(
                Code::TABLESPACE_EXISTS,
                format!("{} exists already; move it away", path.display()),
            ),
            _ => Error::io("create", &path, &cause),
        })
    }
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
