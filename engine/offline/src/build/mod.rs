//! From rows in a text file to an `.ibd` that a server imports, with its `.cfg` and its `CREATE TABLE`.
//!
//! ```
//! use ringspace_offline::build::{BuildOptions, Input, build};
//!
//! let directory = tempfile::tempdir()?;
//! let [schema, rows, out] = ["schema.sql", "rows.csv", "out"].map(|name| directory.path().join(name));
//! std::fs::write(&schema, "CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(20), KEY (name))")?;
//! std::fs::write(&rows, "id,name\n2,two\n1,one\n")?;
//! let report = build(&BuildOptions::new(schema, Input::File(rows), &out), &mut |_| {})?;
//! assert_eq!((report.rows, &report.ibd), (2, &out.join("t.ibd")));
//! print!("{}", report.import.script());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod budget;
mod import;
mod output;
mod pipeline;

use std::fs::File;
use std::io::{self, Read};
use std::num::NonZero;
use std::path::{Path, PathBuf};

use budget::Budget;
pub use budget::{DEFAULT_MEMORY_BYTES, MIN_MEMORY_BYTES};
pub use import::ImportSteps;
use output::Output;
use ringspace_format::PageSize;
use ringspace_format::builder::FILL_PERCENTS;
use ringspace_sql::rowtext::{Format, ReadError, ReadErrorKind, ReadOptions, RowReader};
use ringspace_sql::schema::{NamedTable, find_table};
use ringspace_storage::Error;
use ringspace_storage::bulk::{BulkOptions, IbdSetBuilder};
use serde::Serialize;

/// Where the rows come from. Either is read once, from start to end.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    File(PathBuf),
    Stdin,
}

/// What to build, and how.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BuildOptions {
    /// A file with the table's `CREATE TABLE`, as `SHOW CREATE TABLE` or `mysqldump --no-data` gives it.
    pub schema: PathBuf,
    /// Which table, if the schema has several.
    pub table: Option<String>,
    pub input: Input,
    /// The directory for the result. It is created if it is missing.
    pub out: PathBuf,
    /// Without a format, the input's extension decides, and then its contents. The block size is ignored.
    pub read: ReadOptions,
    /// A bound on the resident memory of a process that does nothing else.
    pub memory_bytes: usize,
    /// For what does not fit in memory; `out` unless set.
    pub temp_dir: Option<PathBuf>,
    /// 10 to 100, as `innodb_fill_factor`.
    pub fill_percent: u8,
    /// The `innodb_page_size` of the server that is to import the table.
    pub page_size: PageSize,
    /// The most threads that parse at once; one for each core unless set.
    pub threads: Option<NonZero<usize>>,
    /// Whether a zero in the AUTO_INCREMENT column stays zero, as under `NO_AUTO_VALUE_ON_ZERO`.
    pub keep_zero: bool,
    /// Whether to replace the files of an earlier build, once the new ones are complete.
    pub force: bool,
}

impl BuildOptions {
    pub fn new(schema: impl Into<PathBuf>, input: Input, out: impl Into<PathBuf>) -> Self {
        Self {
            schema: schema.into(),
            table: None,
            input,
            out: out.into(),
            read: ReadOptions::default(),
            memory_bytes: DEFAULT_MEMORY_BYTES,
            temp_dir: None,
            fill_percent: 100,
            page_size: PageSize::DEFAULT,
            threads: None,
            keep_zero: false,
            force: false,
        }
    }
}

/// How far a build has come. It reads all input, and then writes each index that had to be sorted.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// The length of a pipe is not known.
    Reading {
        bytes: u64,
        total_bytes: Option<u64>,
        rows: u64,
    },
    Indexing {
        index: &'a str,
        rows: u64,
        total_rows: u64,
    },
}

/// What a build made.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BuildReport {
    pub table: String,
    pub rows: u64,
    /// The `.cfg` and the `.sql` are beside it. For a partitioned table, the first of `partitions`.
    pub ibd: PathBuf,
    /// The file of each partition.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partitions: Vec<PathBuf>,
    pub size_bytes: u64,
    pub import: ImportSteps,
    /// What the user should know of how the schema and the input were taken.
    pub warnings: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// An option has a value that it does not take.
    #[error("{0}")]
    Usage(String),
    #[error("{}: {cause}", path.display())]
    Schema { path: PathBuf, cause: Error },
    /// A row cannot be read.
    #[error("{input}: {cause}")]
    Text { input: String, cause: ReadError },
    /// A row cannot be stored, as when it repeats a key.
    #[error("{input}: {cause}")]
    Row { input: String, cause: Error },
    /// A file cannot be read or written, or is in the way.
    #[error(transparent)]
    File(Error),
}

impl BuildError {
    /// Whether the options are at fault, and not the files.
    pub fn is_usage(&self) -> bool {
        matches!(
            self,
            Self::Usage(_) | Self::Text { cause: ReadError { kind: ReadErrorKind::Options, .. }, .. }
        )
    }

    fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        Self::File(Error::io(action, path, cause))
    }
}

impl Input {
    fn name(&self) -> &Path {
        match self {
            Self::File(path) => path,
            Self::Stdin => Path::new("standard input"),
        }
    }

    fn open(&self) -> io::Result<(Box<dyn Read + Send>, Option<u64>)> {
        let Self::File(path) = self else { return Ok((Box::new(io::stdin()), None)) };
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
    }

    fn blame(&self, cause: Error) -> BuildError {
        match cause.row() {
            Some(_) => BuildError::Row { input: self.name().display().to_string(), cause },
            None => BuildError::File(cause),
        }
    }
}

/// Writes `<table>.ibd`, `.cfg` and `.sql`, spelled as the server spells the table's files, or an `.ibd` and
/// a `.cfg` for each partition. They appear only
/// when all are complete and synced. `progress` is called often, from several threads in turn.
pub fn build(
    options: &BuildOptions,
    progress: &mut (dyn FnMut(Progress<'_>) + Send),
) -> Result<BuildReport, BuildError> {
    budget::check_memory(options.memory_bytes)?;
    if !FILL_PERCENTS.contains(&options.fill_percent) {
        return Err(BuildError::Usage(format!("the fill factor is 10 to 100, not {}", options.fill_percent)));
    }
    let table =
        read_schema(options).map_err(|cause| BuildError::Schema { path: options.schema.clone(), cause })?;
    let budget = Budget::new(options, &table.definition)?;
    let mut read = options.read.clone();
    read.format = read.format.or_else(|| Format::from_path(options.input.name()));
    (read.block_bytes, read.max_row_bytes) = (budget.block_bytes, budget.max_row_bytes);
    let reader =
        RowReader::new(&table.definition, &read).map_err(|cause| BuildError::Usage(cause.to_string()))?;
    let (input, total_bytes) =
        options.input.open().map_err(|cause| BuildError::io("read", options.input.name(), &cause))?;

    let output = Output::prepare(options, &table)?;
    let mut bulk = BulkOptions::new(budget.bulk_bytes, options.temp_dir.as_ref().unwrap_or(&options.out));
    (bulk.fill_percent, bulk.keep_zero, bulk.threads) =
        (options.fill_percent, options.keep_zero, budget.threads);
    bulk.next_auto_increment = table.options.auto_increment.unwrap_or(1);
    bulk.tag_name = "line";
    let mut builder = IbdSetBuilder::create(&output.ibd, &table.definition, options.page_size, &bulk)
        .map_err(BuildError::File)?;

    let mut rows = 0;
    let mut warnings = pipeline::parse_all(&options.input, input, reader, &budget, &mut |parsed, bytes| {
        builder
            .push(&parsed.rows, parsed.lines.iter().copied())
            .map_err(|cause| options.input.blame(cause))?;
        rows += parsed.rows.len() as u64;
        progress(Progress::Reading { bytes, total_bytes, rows });
        Ok(())
    })?;
    let files = builder
        .finish_reporting(&mut |at| {
            progress(Progress::Indexing { index: at.index, rows: at.rows_done, total_rows: at.rows })
        })
        .map_err(|cause| options.input.blame(cause))?;

    let import = ImportSteps::new(&table, options.page_size, &mut warnings);
    let size_bytes = files.iter().map(|file| file.size_bytes).sum();
    let mut partitions = output.publish(files, &import.create, &mut warnings)?;
    let ibd =
        if table.definition.partitioning.is_some() { partitions[0].clone() } else { partitions.remove(0) };
    Ok(BuildReport { table: table.name, rows, ibd, partitions, size_bytes, import, warnings })
}

fn read_schema(options: &BuildOptions) -> Result<NamedTable, Error> {
    let limit = budget::max_schema_bytes(options.memory_bytes);
    let mut text = Vec::new();
    File::open(&options.schema)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut text))
        .and_then(|len| match len > limit {
            true => Err(io::Error::other(format!(
                "it is over {limit} bytes; dump with --no-data, or raise --memory"
            ))),
            false => Ok(()),
        })
        .map_err(|cause| Error::io("read", Path::new("the schema"), &cause))?;
    let mut table = find_table(text, options.table.as_deref())?;
    table.options.apply_partitioning(&mut table.definition)?;
    table.validate_writable(options.page_size)?;
    Ok(table)
}
