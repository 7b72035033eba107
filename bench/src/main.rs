//! Benchmarks of Ringspace beside the programs that it is compared with, on the same machine in the same run.

mod chart;
mod data;
mod ddl;
mod files;
mod growth;
mod library;
mod measure;
mod oltp;
mod pages;
mod recovery;
mod report;
mod server;
mod usage;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use report::Report;
use server::Program;

#[global_allocator]
static ALLOCATOR: jemallocator::Jemalloc = jemallocator::Jemalloc;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const SUITES: [&str; 7] = ["pages", "oltp", "ddl", "recovery", "files", "library", "growth"];

#[derive(Parser)]
#[command(name = "ringspace-bench", version, about)]
#[command(
    after_help = "It needs fio, sysbench and MariaDB 10.11. All files go under $TMPDIR, which should be on the disk to be measured."
)]
struct Arguments {
    /// Print the result, with every sample, as JSON: one document for each suite
    #[arg(long, global = true)]
    json: bool,
    /// Also write report.txt, report.json and the chart report.svg into this directory
    #[arg(long, global = true, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    program: Program,
    #[command(subcommand)]
    suite: Suite,
}

#[derive(Subcommand)]
enum Suite {
    /// Every suite with its defaults
    All,
    /// Cold page reads and sustained page flushes through the engine, beside fio
    Pages(pages::Arguments),
    /// sysbench and fixed-rate workloads, beside MariaDB
    Oltp(oltp::Arguments),
    /// Moving, creating and dropping tables, beside MariaDB
    Ddl(ddl::Arguments),
    /// Recovery after kill -9, beside MariaDB
    Recovery(recovery::Arguments),
    /// build, dump and check, beside MariaDB's LOAD DATA, SELECT INTO OUTFILE, innochecksum and CHECK TABLE
    Files(files::Arguments),
    /// The library on cached data: two cores beside one, and one beside LMDB
    Library(library::Arguments),
    /// Ten times the rows, clients and tables; start-up beside MariaDB
    Growth(growth::Arguments),
    /// Runs one offline tool, so that `files` can time a whole process and see its memory
    #[command(hide = true, subcommand)]
    Tool(files::Tool),
}

fn save(reports: &[Report], directory: &Path) -> Result {
    fs::create_dir_all(directory)?;
    fs::write(
        directory.join("report.txt"),
        reports.iter().map(|report| format!("{report}\n\n")).collect::<String>(),
    )?;
    fs::write(directory.join("report.json"), serde_json::to_string_pretty(reports)?)?;
    let comparisons: Vec<_> = reports.iter().flat_map(Report::comparisons).collect();
    Ok(fs::write(directory.join("report.svg"), chart::draw(&comparisons)?)?)
}

fn run_suite(suite: &Suite, arguments: &Arguments, reports: &mut Vec<Report>) -> Result {
    let (program, before) = (&arguments.program, usage::machine_ticks()?);
    let mut report = match suite {
        Suite::All => {
            let mut suites = SUITES.iter().map(|name| Arguments::parse_from(["ringspace-bench", name]).suite);
            return suites.try_for_each(|suite| run_suite(&suite, arguments, reports));
        }
        Suite::Pages(suite) => pages::run(suite)?,
        Suite::Oltp(suite) => oltp::run(suite, program)?,
        Suite::Ddl(suite) => ddl::run(suite, program)?,
        Suite::Recovery(suite) => recovery::run(suite, program)?,
        Suite::Files(suite) => files::run(suite)?,
        Suite::Library(suite) => library::run(suite)?,
        Suite::Growth(suite) => growth::run(suite, program)?,
        Suite::Tool(tool) => return tool.clone().run(),
    };
    let after = usage::machine_ticks()?;
    report.fact("cpu_percent_stolen_by_the_host", 100 * (after.1 - before.1) / (after.0 - before.0).max(1));
    println!(
        "{}\n",
        if arguments.json { serde_json::to_string_pretty(&report)? } else { report.to_string() }
    );
    reports.push(report);
    arguments.out.as_deref().map_or(Ok(()), |directory| save(reports, directory))
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if cfg!(debug_assertions) && !matches!(arguments.suite, Suite::Tool(_)) {
        eprintln!("warning: this is a debug build, so the figures mean nothing; use --release");
    }
    match run_suite(&arguments.suite, &arguments, &mut Vec::new()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("ringspace-bench: {error}");
            ExitCode::FAILURE
        }
    }
}
