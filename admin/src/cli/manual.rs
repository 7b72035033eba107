//! `ringspace manual` and `ringspace completions`, which are made from the same definitions as `--help`.

use std::path::PathBuf;

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{CommandLine, Failure, print};

#[derive(Args)]
pub(super) struct Manual {
    /// The directory for ringspace.1 and the page of each command; it is created if need be
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

#[derive(Args)]
pub(super) struct Completions {
    /// The shell that is to read them
    shell: Shell,
}

impl Manual {
    pub(super) fn run(self) -> Result<(), Failure> {
        std::fs::create_dir_all(&self.out)
            .and_then(|()| clap_mangen::generate_to(CommandLine::command(), &self.out))
            .map_err(|cause| Failure::work(format_args!("cannot write to {}: {cause}", self.out.display())))
    }
}

impl Completions {
    pub(super) fn run(self) -> Result<(), Failure> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut CommandLine::command(), "ringspace", &mut script);
        print(String::from_utf8_lossy(&script))
    }
}
