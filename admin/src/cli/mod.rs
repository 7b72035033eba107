//! The command line. Results go to standard output, everything else to standard error.

mod backup;
mod build;
mod client;
mod manual;
mod read;
mod sql;
mod transfer;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use serde::Serialize;

use crate::settings::{CONFIG_VARIABLE, Settings};

/// InnoDB's tablespace system as a thread-per-core service, with offline tools for .ibd files
#[derive(Parser)]
#[command(name = "ringspace", version, args_conflicts_with_subcommands = true)]
#[command(after_help = "Exit status: 0 success, 1 damage found or work failed or incomplete, 2 wrong usage.")]
struct CommandLine {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: ServeArguments,
}

#[derive(Subcommand)]
enum Command {
    /// Run the service (the default)
    Serve(ServeArguments),
    /// Run SQL statements on a running service
    Sql(sql::Arguments),
    /// Look for damage in tablespace files or directories
    Check(read::Check),
    /// Describe a tablespace file or one of its pages
    Inspect(read::Inspect),
    /// Write the rows of a tablespace file as text
    Dump(read::Dump),
    /// Make an importable .ibd and .cfg from CSV, TSV or JSON Lines
    Build(build::Arguments),
    /// Copy files and tables into a general tablespace
    Pack(transfer::Pack),
    /// Copy files and tables out of a general tablespace
    Extract(transfer::Extract),
    /// Have a running service write a consistent backup of itself
    Backup(backup::Backup),
    /// Make a new data directory from a backup, and verify it
    Restore(backup::Restore),
    /// Write the manual pages
    Manual(manual::Manual),
    /// Print a shell's completions for this command
    Completions(manual::Completions),
}

/// The flags that say which service is meant.
#[derive(Args, Clone, Default)]
struct Instance {
    /// A TOML file of settings; RINGSPACE_* variables and flags override it
    #[arg(long, value_name = "FILE", env = CONFIG_VARIABLE)]
    config: Option<PathBuf>,
    /// The data directory [default: ./data]
    #[arg(long, value_name = "DIR")]
    datadir: Option<String>,
    /// The address of the REST interface [default: 127.0.0.1:7306]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// For client commands: certificates in PEM, of the service or of those who vouch for it. It turns on TLS
    #[arg(long, value_name = "FILE")]
    ssl_ca: Option<String>,
}

#[derive(Args)]
struct ServeArguments {
    #[command(flatten)]
    instance: Instance,
    /// The address of the MySQL protocol, or `off` [default: 127.0.0.1:7307]
    #[arg(long, value_name = "ADDR")]
    mysql_listen: Option<String>,
    /// Engine threads [default: one for each CPU]
    #[arg(long, value_name = "N")]
    cores: Option<String>,
    /// Any setting, such as innodb_buffer_pool_size=1G; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.trim().into(), value.into()))
}

impl Instance {
    fn settings(self, mut flags: Vec<(String, String)>) -> Result<Settings, Failure> {
        flags.extend(self.datadir.map(|value| ("datadir".into(), value)));
        flags.extend(self.listen.map(|value| ("listen".into(), value)));
        flags.extend(self.ssl_ca.map(|value| ("ssl_ca".into(), value)));
        Settings::load(self.config.as_deref(), std::env::vars_os(), &flags).map_err(Failure::usage)
    }
}

impl ServeArguments {
    fn run(mut self) -> Result<(), Failure> {
        self.set.extend(self.mysql_listen.map(|value| ("mysql_listen".into(), value)));
        self.set.extend(self.cores.map(|value| ("cores".into(), value)));
        crate::serve::run(self.instance.settings(self.set)?)
    }
}

/// Why a command does not end with status 0.
pub(crate) struct Failure {
    status: u8,
    message: Option<String>,
}

impl Failure {
    /// The output has said it, or nobody is reading.
    const SILENT: Self = Self { status: 1, message: None };

    pub(crate) fn work(message: impl Display) -> Self {
        Self { status: 1, message: Some(message.to_string()) }
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self { status: 2, message: Some(message.to_string()) }
    }

    /// Says it in the service's log, and so in the log's format.
    pub(crate) fn logged(self) -> Self {
        self.message.iter().for_each(|message| tracing::error!("{message}"));
        Self { message: None, ..self }
    }

    fn output(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::SILENT,
            _ => Self::work(format_args!("cannot write to standard output: {cause}")),
        }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.message.as_deref().unwrap_or("it failed"))
    }
}

/// Unlike `eprintln!`, this survives a closed pipe.
fn tell(kind: &str, message: impl Display) {
    writeln!(io::stderr().lock(), "{kind}: {message}").ok();
}

fn print(text: impl Display) -> Result<(), Failure> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    write!(out, "{text}").and_then(|()| out.flush()).map_err(Failure::output)
}

fn print_json(report: &impl Serialize) -> Result<(), Failure> {
    print(serde_json::to_string_pretty(report).map_err(Failure::work)? + "\n")
}

pub(crate) fn run() -> ExitCode {
    let CommandLine { command, serve } = CommandLine::parse();
    let outcome = match command.unwrap_or(Command::Serve(serve)) {
        Command::Serve(arguments) => arguments.run(),
        Command::Sql(arguments) => arguments.run(),
        Command::Check(arguments) => arguments.run(),
        Command::Inspect(arguments) => arguments.run(),
        Command::Dump(arguments) => arguments.run(),
        Command::Build(arguments) => arguments.run(),
        Command::Pack(arguments) => arguments.run(),
        Command::Extract(arguments) => arguments.run(),
        Command::Backup(arguments) => arguments.run(),
        Command::Restore(arguments) => arguments.run(),
        Command::Manual(arguments) => arguments.run(),
        Command::Completions(arguments) => arguments.run(),
    };
    let Err(Failure { status, message }) = outcome else { return ExitCode::SUCCESS };
    if let Some(message) = message {
        tell("error", message);
    }
    ExitCode::from(status)
}
