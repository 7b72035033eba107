//! `ringspace sql`: runs statements in one named session of a running service.

mod reply;
mod script;

use std::io::{self, IsTerminal, Read, Write};
use std::time::Duration;

use clap::Args;
use reply::Ending;
use script::Script;
use ureq::http::Method;

use super::client::{Client, encoded};
use super::{Failure, Instance, tell};

const FAREWELL_TIMEOUT: Duration = Duration::from_secs(10);
const READ_BYTES: usize = 1 << 20;

#[derive(Args)]
pub(super) struct Arguments {
    /// Statements to run, separated by semicolons [default: standard input]
    #[arg(short, long, value_name = "STATEMENT", allow_hyphen_values = true)]
    execute: Option<String>,
    /// The current database [default: test]
    #[arg(short = 'D', long, value_name = "NAME")]
    database: Option<String>,
    /// Print no line of column names
    #[arg(short = 'N', long)]
    skip_column_names: bool,
    #[command(flatten)]
    instance: Instance,
}

struct Shell {
    client: Client,
    session: String,
    /// Named only until the session has it, so that `USE` lasts.
    database: Option<String>,
    /// Once it does, a session that was lost must not be replaced without a word.
    session_exists: bool,
    in_transaction: bool,
    column_names: bool,
    is_interactive: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<(), Failure> {
        let mut shell = Shell {
            client: Client::new(self.instance)?,
            session: format!("cli-{:016x}", getrandom::u64().map_err(Failure::work)?),
            database: self.database,
            session_exists: false,
            in_transaction: false,
            column_names: !self.skip_column_names,
            is_interactive: self.execute.is_none() && io::stdin().is_terminal(),
        };
        let outcome = match self.execute {
            Some(text) => shell.run_script(text.as_bytes()),
            None => shell.run_script(io::stdin().lock()),
        };
        shell.end_session();
        outcome
    }
}

impl Shell {
    fn run_script(&mut self, mut input: impl Read) -> Result<(), Failure> {
        let (mut script, mut buffer) = (Script::default(), vec![0; READ_BYTES]);
        loop {
            if self.is_interactive {
                write!(io::stderr(), "{}> ", if script.is_empty() { "ringspace" } else { "        -" }).ok();
            }
            let len = match input.read(&mut buffer) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                read => {
                    read.map_err(|cause| Failure::work(format_args!("cannot read statements: {cause}")))?
                }
            };
            script.feed(&buffer[..len], |statement, line| self.run_statement(statement, line))?;
            if len == 0 {
                return Ok(());
            }
        }
    }

    fn run_statement(&mut self, statement: &[u8], line: u64) -> Result<(), Failure> {
        let mut route = format!("/v1/sql?session={}&resume={}", self.session, self.session_exists);
        if let Some(database) = &self.database {
            route += &format!("&database={}", encoded(database));
        }
        let headers = [("Content-Type", "application/sql")];
        let response = self.client.exchange((Method::POST, &route), &headers, statement, None)?;
        let Ending { error, warnings, affected_rows, in_transaction } =
            reply::print(response.into_body().into_reader(), self.column_names)?;
        warnings.iter().for_each(|warning| tell("warning", format_args!("line {line}: {warning}")));
        match error {
            Some(error) if self.is_interactive && !error.ends_session() => tell("error", error),
            Some(error) => return Err(Failure::work(format_args!("line {line}: {error}"))),
            None => {
                (self.database, self.session_exists, self.in_transaction) = (None, true, in_transaction);
                if self.is_interactive {
                    tell("ok", format_args!("rows affected: {affected_rows}"));
                }
            }
        }
        Ok(())
    }

    /// If this fails, the session idles out.
    fn end_session(&self) {
        if self.in_transaction {
            tell("warning", "the open transaction was not committed");
        }
        let route = format!("/v1/sessions/{}", self.session);
        self.client.exchange((Method::DELETE, &route), &[], (), Some(FAREWELL_TIMEOUT)).ok();
    }
}
