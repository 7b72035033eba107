//! The rows of a table in a tablespace file, as text.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use ringspace_format::collation::Collation;
use ringspace_format::row::RowBatch;
use ringspace_sql::rowtext::{Format, OptionError, RowWriter, WriteOptions};
use ringspace_sql::schema::create_table_sql_with;

use crate::file::{self, Tablespace};
use crate::table::{self, Mode, Outcome, Render, Selection, Survey, Table};

/// What to dump, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    pub selection: Selection,
    pub text: WriteOptions,
    /// The data directory of ours that the file belongs to, if it lies outside that.
    pub datadir: Option<PathBuf>,
    /// Go on past damage, and list it in the outcome.
    pub salvage: bool,
    /// Write the rows that were deleted but are still in the pages, in place of the others.
    pub deleted: bool,
    /// By default, one for each core.
    pub threads: Option<NonZeroUsize>,
}

/// Why a dump stopped. Rows may have been written before it did.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The options contradict each other.
    #[error(transparent)]
    Usage(#[from] OptionError),
    #[error("{}: {cause}{remedy}", path.display())]
    File { path: PathBuf, cause: file::Error, remedy: &'static str },
    #[error("cannot write the rows: {0}")]
    Output(io::Error),
}

enum Stop {
    File(file::Error),
    Other(Error),
}

impl From<file::Error> for Stop {
    fn from(error: file::Error) -> Self {
        Self::File(error)
    }
}

/// Writes the rows of one table to `out` in key order. The file is only read.
///
/// `Ok` means that every row was written, unless `salvage` is set: then ask [`Outcome::is_complete`].
pub fn dump(path: &Path, options: &Options, mut out: impl Write) -> Result<Outcome, Error> {
    // Wrong usage is told before any fault of the file.
    RowWriter::new("", &[], &options.text)?;
    let result = write_table(path, options, &mut out);
    let flushed = out.flush().map_err(Error::Output);
    match result {
        Ok(outcome) => flushed.map(|()| outcome),
        Err(Stop::Other(error)) => Err(error),
        Err(Stop::File(cause)) => {
            let can_salvage = matches!(cause, file::Error::Damage(_)) && !options.salvage;
            let remedy = if can_salvage { "; --salvage reads on past damage" } else { "" };
            Err(Error::File { path: path.to_owned(), cause, remedy })
        }
    }
}

fn write_table(path: &Path, options: &Options, out: &mut impl Write) -> Result<Outcome, Stop> {
    let space = Tablespace::open_in(path, options.datadir.as_deref())?;
    let survey = options.salvage.then(|| Survey::take(&space)).transpose()?;
    let table = match &survey {
        Some(survey) => Table::find_in_damaged(&space, &options.selection, survey)?,
        None => Table::find(&space, &options.selection)?,
    };
    let columns: Vec<_> =
        table.definition().columns.iter().filter(|column| !column.is_virtual()).cloned().collect();
    let writer =
        RowWriter::new(table.name(), &columns, &options.text).map_err(|error| Stop::Other(error.into()))?;
    let mut write = |text: &mut Vec<u8>| {
        out.write_all(text).map_err(|error| Stop::Other(Error::Output(error)))?;
        text.clear();
        Ok::<_, Stop>(())
    };
    let is_sql = options.text.format == Format::Sql;
    let mut preamble = Vec::new();
    writer.begin(&mut preamble);
    if is_sql {
        preamble.extend(create_statement(&table).bytes());
    }
    write(&mut preamble)?;

    let mode = Mode { deleted: options.deleted, threads: options.threads };
    let mut outcome = table.scan(&space, survey.as_ref(), mode, &&writer, write)?;
    if is_sql && !table.omitted().is_empty() {
        outcome
            .notes
            .push(format!("the CREATE TABLE statement lacks the table's {}", table.omitted().join(" and ")));
    }
    let mysql_only = Collation::UTF8MB4_0900_AI_CI;
    if is_sql && table.definition().columns.iter().any(|column| column.ty.collation() == Some(mysql_only)) {
        outcome.notes.push(format!(
            "{mysql_only} is named in a versioned comment; MariaDB and MySQL 5 use their default for utf8mb4 in \
             its place, which sorts and compares differently"
        ));
    }
    Ok(outcome)
}

/// The table's old place and the tables that it refers to need not exist where it is restored.
fn create_statement(table: &Table) -> String {
    let mut options = table.options().clone();
    (options.tablespace, options.data_directory) = (None, None);
    options.portable_collation = true;
    let checks = if options.constraints.is_empty() { "" } else { "SET foreign_key_checks = 0;\n" };
    format!("{checks}{};\n", create_table_sql_with(table.name(), table.definition(), &options))
}

impl Render for &RowWriter {
    type Output = Vec<u8>;

    fn new_output(&self) -> Vec<u8> {
        Vec::new()
    }

    fn size_bytes(output: &Vec<u8>) -> usize {
        output.len()
    }

    fn render(&mut self, rows: &RowBatch, output: &mut Vec<u8>) -> Result<(), file::Error> {
        let start = output.len();
        self.write(rows, output).map_err(|error| {
            output.truncate(start);
            table::bad_value(&error.column, error.cause)
        })
    }
}
