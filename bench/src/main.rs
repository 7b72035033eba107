//! Benchmarks of Ringspace beside the programs that it is compared with, on the same machine in the same run.

mod files;

mod measure;

mod pages;

mod report;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: jemallocator::Jemalloc = jemallocator::Jemalloc;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
#[command(name = "ringspace-bench", version, about)]
struct Arguments {
    /// Print the result, with every sample, as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    suite: Suite,
}

#[derive(Subcommand)]
enum Suite {
    /// build, dump and check, beside MariaDB's LOAD DATA, SELECT INTO OUTFILE, innochecksum and CHECK TABLE
    Files(files::Arguments),

    /// Cold page reads and sustained page flushes through the engine, beside fio
    Pages(pages::Arguments),

    /// Runs one offline tool, so that `files` can time a whole process and see its memory
    #[command(hide = true, subcommand)]
    Tool(files::Tool),
}

fn run(arguments: Arguments) -> Result {
    if cfg!(debug_assertions) && !matches!(arguments.suite, Suite::Tool(_)) {
        eprintln!("warning: this is a debug build, so the figures mean nothing; use --release");
    }
    let report = match arguments.suite {
        Suite::Files(suite) => files::run(&suite)?,
        Suite::Pages(suite) => pages::run(&suite)?,
        Suite::Tool(tool) => return tool.run(),
    };
    println!("{}", if arguments.json { serde_json::to_string_pretty(&report)? } else { report.to_string() });
    Ok(())
}

fn main() -> ExitCode {
    match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("ringspace-bench: {error}");
            ExitCode::FAILURE
        }
    }
}
