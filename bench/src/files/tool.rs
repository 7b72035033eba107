//! The offline tools, each run as a process of its own.

use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use ringspace_offline::build::{BuildOptions, Input, build};
use ringspace_offline::{check, dump};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::measure::timed;
use crate::usage::field;

#[derive(Clone, clap::Subcommand)]
pub enum Tool {
    Build {
        schema: PathBuf,
        input: PathBuf,
        out: PathBuf,
        memory_bytes: usize,
    },
    Dump {
        schema: PathBuf,
        ibd: PathBuf,
        out: PathBuf,
    },
    /// Without a schema, checksums only
    Check {
        ibd: PathBuf,
        schema: Option<PathBuf>,
    },
}

/// What a tool's process tells its parent.
#[derive(Serialize, Deserialize)]
pub struct Work {
    /// Rows; for a check, the records found in order in all indexes, or else the pages.
    pub count: u64,
    pub peak_memory_bytes: u64,
}

impl Tool {
    pub fn run(self) -> Result {
        let count = match self {
            Self::Build { schema, input, out, memory_bytes } => {
                let mut options = BuildOptions::new(schema, Input::File(input), out);
                options.memory_bytes = memory_bytes;
                build(&options, &mut |_| {})?.rows
            }
            Self::Dump { schema, ibd, out } => {
                let mut options = dump::Options::default();
                options.selection.schema = Some(schema);
                dump::dump(&ibd, &options, fs::File::create(out)?)?.rows
            }
            Self::Check { ibd, schema } => {
                let mut options = check::Options::default();
                (options.checksums_only, options.schema) = (schema.is_none(), schema);
                let report = check::check(&[ibd], &options);
                let file = &report.files[0];
                if !file.findings.is_empty() || !file.errors.is_empty() {
                    return Err(format!("the check failed: {file:?}").into());
                }
                let in_order = file.indexes.iter().filter(|index| index.order_checked);
                if options.checksums_only {
                    file.pages.into()
                } else {
                    in_order.map(|index| index.records).sum()
                }
            }
        };
        println!("{}", serde_json::to_string(&Work { count, peak_memory_bytes: peak_memory_bytes()? })?);
        Ok(())
    }
}

fn peak_memory_bytes() -> Result<u64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let kib = |name| field(&status, name);
    // A debug build's code alone can exceed the smallest limit, as the page cache decides how much of it is mapped.
    let code = if cfg!(debug_assertions) { kib("RssFile:")? } else { 0 };
    Ok(kib("VmHWM:")?.saturating_sub(code) << 10)
}

/// Runs a [`Tool`], and gives the seconds from its start to its exit.
pub fn spawn(name: &str, arguments: &[&dyn AsRef<OsStr>]) -> Result<(f64, Work)> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(["tool", name, "--"])
        .args(arguments.iter().map(|argument| argument.as_ref()))
        .stderr(Stdio::inherit());
    let (seconds, output) = timed(|| Ok(command.output()?))?;
    if !output.status.success() {
        return Err(format!("{name} ended with {}", output.status).into());
    }
    Ok((seconds, serde_json::from_slice(&output.stdout)?))
}
