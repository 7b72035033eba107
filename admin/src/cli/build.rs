//! `ringspace build`

use std::num::NonZero;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgMatches, Args, FromArgMatches};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use ringspace_format::PageSize;
use ringspace_offline::build::{BuildOptions, DEFAULT_MEMORY_BYTES, Input, Progress, build};
use ringspace_sql::rowtext::ReadOptions;

use super::{Failure, print, print_json, tell};
use crate::settings::value;

#[derive(Args)]
pub(super) struct Arguments {
    /// The table's CREATE TABLE, as SHOW CREATE TABLE or mysqldump --no-data gives it
    #[arg(long, value_name = "FILE.sql")]
    schema: PathBuf,
    /// Which table, if the schema has several
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// The rows, in any order; - is standard input
    #[arg(long, value_name = "FILE")]
    input: PathBuf,
    /// The directory for the table's .ibd, .cfg and .sql
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The most memory to use, such as 2G [default: 512M]
    #[arg(long, value_name = "SIZE", value_parser = value::size)]
    memory: Option<u64>,
    /// Where to sort what does not fit in memory [default: the --out directory]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
    /// How full to make pages, 10 to 100, as innodb_fill_factor
    #[arg(long, value_name = "PERCENT", default_value_t = 100)]
    fill_factor: u8,
    /// The innodb_page_size of the server that is to import the table
    #[arg(long, value_name = "SIZE", default_value = "16K", value_parser = value::page_size)]
    page_size: PageSize,
    /// [default: one for each CPU]
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<usize>>,
    /// Keep a zero in the AUTO_INCREMENT column, as under NO_AUTO_VALUE_ON_ZERO
    #[arg(long)]
    keep_zero: bool,
    /// Replace the files of an earlier build, once the new ones are complete
    #[arg(long)]
    force: bool,
    /// Report as JSON, in place of the import statements
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    read: ReadFlags,
}

/// A flag for each option that the reader has.
struct ReadFlags(ReadOptions);

impl Args for ReadFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        command.args(ReadOptions::NAMED.iter().map(|&(name, help)| {
            let flag = Arg::new(name).long(name).help(help).value_name("VALUE").help_heading("Reading rows");
            let is_switch = help.starts_with("Whether") && ReadOptions::default().set(name, "yes").is_ok();
            if is_switch { flag.num_args(0..=1).default_missing_value("yes") } else { flag }
        }))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for ReadFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self(ReadOptions::default());
        flags.update_from_arg_matches(matches).map(|()| flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        for (name, _) in ReadOptions::NAMED {
            if let Some(value) = matches.get_one::<String>(name) {
                let refuse = |cause| clap::Error::raw(clap::error::ErrorKind::InvalidValue, cause);
                self.0.set(name, value).map_err(refuse)?;
            }
        }
        Ok(())
    }
}

impl Arguments {
    pub(super) fn run(self) -> Result<(), Failure> {
        let input = if self.input == Path::new("-") { Input::Stdin } else { Input::File(self.input) };
        let mut options = BuildOptions::new(self.schema, input, self.out);
        options.memory_bytes =
            self.memory.map_or(DEFAULT_MEMORY_BYTES, |bytes| bytes.try_into().unwrap_or(usize::MAX));
        (options.table, options.read, options.temp_dir) = (self.table, self.read.0, self.temp_dir);
        (options.fill_percent, options.page_size) = (self.fill_factor, self.page_size);
        (options.threads, options.keep_zero, options.force) = (self.threads, self.keep_zero, self.force);

        // It draws only on a terminal.
        let bar = ProgressBar::no_length();
        let outcome = build(&options, &mut |progress| show(&bar, progress));
        bar.finish_and_clear();
        let report = outcome
            .map_err(|error| if error.is_usage() { Failure::usage(error) } else { Failure::work(error) })?;
        report.warnings.iter().for_each(|warning| tell("note", warning));
        let (path, size) = (report.ibd.display(), HumanBytes(report.size_bytes));
        let others = match report.partitions.len() {
            0 | 1 => String::new(),
            all => format!(" and {} more partitions", all - 1),
        };
        tell("built", format_args!("{path}{others}, {size}, rows: {}", report.rows));
        if self.json { print_json(&report) } else { print(report.import.script()) }
    }
}

fn show(bar: &ProgressBar, progress: Progress<'_>) {
    let (stage, template, done, total) = match progress {
        Progress::Reading { bytes, total_bytes: total @ Some(_), .. } => {
            ("reading".into(), "{prefix} {wide_bar} {bytes}/{total_bytes}, {eta} left", bytes, total)
        }
        Progress::Reading { rows, .. } => ("reading".into(), "{prefix} {human_pos} rows", rows, None),
        Progress::Indexing { index, rows, total_rows } => {
            let template = "{prefix} {wide_bar} {human_pos}/{human_len} rows, {eta} left";
            (format!("writing index {index:?}"), template, rows, Some(total_rows))
        }
        _ => return,
    };
    if bar.prefix() != stage {
        bar.set_style(ProgressStyle::with_template(template).expect("the templates are well formed"));
        bar.set_length(total.unwrap_or(0));
        bar.reset();
        bar.set_prefix(stage);
    }
    bar.set_position(done);
}
