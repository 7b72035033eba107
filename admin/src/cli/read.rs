//! `check`, `inspect` and `dump`: the commands that only read files.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::num::NonZero;
use std::os::fd::AsFd;
use std::path::PathBuf;

use clap::Args;
use ringspace_format::PageNo;
use ringspace_offline::{check, dump, inspect};
use ringspace_sql::rowtext::{Format, Header};
use serde::Serialize;

use super::{Failure, print, print_json, tell};

#[derive(Args)]
pub(super) struct Check {
    /// Verify pages, but do not look inside the trees
    #[arg(long)]
    checksums_only: bool,
    /// SHOW CREATE TABLE or mysqldump text, to check the records of files that hold no definition
    #[arg(long, value_name = "FILE.sql", conflicts_with = "checksums_only")]
    schema: Option<PathBuf>,
    /// [default: one for each CPU]
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<usize>>,
    /// Report as JSON
    #[arg(long)]
    json: bool,
    /// Files, or directories to search
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
}

#[derive(Args)]
pub(super) struct Inspect {
    /// Describe this page in place of the whole file
    #[arg(long, value_name = "N")]
    page: Option<u32>,
    /// The Ringspace data directory that the file belongs to, if it lies outside that
    #[arg(long, value_name = "DIR")]
    datadir: Option<PathBuf>,
    /// SHOW CREATE TABLE or mysqldump text, to name indexes and decode records
    #[arg(long, value_name = "FILE.sql")]
    schema: Option<PathBuf>,
    /// Report as JSON
    #[arg(long)]
    json: bool,
    /// Report as a web page with a map of the extents, which needs no other file
    #[arg(long, conflicts_with_all = ["json", "page"])]
    html: bool,
    #[arg(value_name = "FILE.ibd")]
    file: PathBuf,
}

#[derive(Args)]
pub(super) struct Dump {
    /// SHOW CREATE TABLE or mysqldump text, for a file that holds no definition
    #[arg(long, value_name = "FILE.sql")]
    schema: Option<PathBuf>,
    /// Which table, if the file or the schema has several
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// The root of the clustered index, for tables of one tablespace that look alike
    #[arg(long, value_name = "N")]
    root_page: Option<u32>,
    /// The Ringspace data directory that the file belongs to, if it lies outside that
    #[arg(long, value_name = "DIR")]
    datadir: Option<PathBuf>,
    /// tsv, csv, jsonl or sql
    #[arg(long, default_value_t)]
    format: Format,
    /// Whether a line of column names comes first: yes, no, or auto (only in csv)
    #[arg(long, default_value_t)]
    header: Header,
    /// Write binary strings and BIT in hex
    #[arg(long)]
    hex_binary: bool,
    /// The text for NULL, in place of \N
    #[arg(long, value_name = "TEXT")]
    null: Option<String>,
    /// Go on past damage and list the losses
    #[arg(long)]
    salvage: bool,
    /// Write the deleted rows that are still in the pages, in place of the others
    #[arg(long)]
    deleted: bool,
    /// [default: one for each CPU]
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<usize>>,
    #[arg(value_name = "FILE.ibd")]
    file: PathBuf,
}

fn conclude(report: &(impl Display + Serialize), json: bool, is_clean: bool) -> Result<(), Failure> {
    if json { print_json(report) } else { print(report) }?;
    if is_clean { Ok(()) } else { Err(Failure::SILENT) }
}

impl Check {
    pub(super) fn run(self) -> Result<(), Failure> {
        let mut options = check::Options::default();
        (options.checksums_only, options.schema, options.threads) =
            (self.checksums_only, self.schema, self.threads);
        let report = check::check(&self.paths, &options);
        conclude(&report, self.json, report.is_clean())
    }
}

impl Inspect {
    pub(super) fn run(self) -> Result<(), Failure> {
        let mut options = inspect::Options::default();
        (options.page, options.schema, options.datadir) = (self.page.map(PageNo), self.schema, self.datadir);
        options.map = self.html;
        let report = inspect::inspect(&self.file, &options)
            .map_err(|cause| Failure::work(format_args!("{}: {cause}", self.file.display())))?;
        if self.html {
            let page = crate::web::report_page(&report, getrandom::u64().map_err(Failure::work)?);
            return conclude(&page.map_err(Failure::work)?, false, report.is_clean());
        }
        conclude(&report, self.json, report.is_clean())
    }
}

impl Dump {
    pub(super) fn run(self) -> Result<(), Failure> {
        let mut options = dump::Options::default();
        options.datadir = self.datadir;
        let (selection, text) = (&mut options.selection, &mut options.text);
        (selection.schema, selection.table) = (self.schema, self.table);
        selection.root_page = self.root_page.map(PageNo);
        (text.format, text.header, text.null, text.hex_binary) =
            (self.format, self.header, self.null, self.hex_binary);
        (options.salvage, options.deleted, options.threads) = (self.salvage, self.deleted, self.threads);

        // `Stdout` would search every block for its last line end.
        let out = File::from(io::stdout().as_fd().try_clone_to_owned().map_err(Failure::output)?);
        let outcome = dump::dump(&self.file, &options, out).map_err(|error| match error {
            dump::Error::Usage(cause) => Failure::usage(cause),
            dump::Error::Output(cause) => Failure::output(cause),
            other => Failure::work(other),
        })?;
        outcome.notes.iter().for_each(|note| tell("note", note));
        outcome.losses.iter().for_each(|loss| tell("loss", loss));
        if outcome.unlisted_losses > 0 {
            tell("loss", format_args!("{} more are not listed", outcome.unlisted_losses));
        }
        if outcome.is_complete() {
            return Ok(());
        }
        let (file, rows) = (self.file.display(), outcome.rows);
        Err(Failure::work(format_args!("{file} is damaged; rows may be missing from the {rows} written")))
    }
}
