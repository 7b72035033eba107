//! `ringspace sql`: runs statements in one named session of a running service.

mod reply;
mod script;

use std::io::{self, IsTerminal, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use clap::Args;
use reply::Ending;
use script::Script;

use super::{Failure, Instance, tell};
use crate::service::address_path;
use crate::settings::{DEFAULT_LISTEN, Settings};
use crate::token::{self, Token};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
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

struct Client {
    agent: ureq::Agent,
    address: SocketAddr,
    token: Token,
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
        let names_address = self.instance.listen.is_some();
        let settings = self.instance.settings(Vec::new())?;
        // The token goes to that address and nowhere else.
        let config = ureq::Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let mut client = Client {
            agent: config.timeout_connect(Some(CONNECT_TIMEOUT)).build().into(),
            address: find_address(&settings, names_address),
            token: find_token(&settings)?,
            session: format!("cli-{:016x}", getrandom::u64().map_err(Failure::work)?),
            database: self.database,
            session_exists: false,
            in_transaction: false,
            column_names: !self.skip_column_names,
            is_interactive: self.execute.is_none() && io::stdin().is_terminal(),
        };
        let outcome = match self.execute {
            Some(text) => client.run_script(text.as_bytes()),
            None => client.run_script(io::stdin().lock()),
        };
        client.end_session();
        outcome
    }
}

fn find_address(settings: &Settings, is_named: bool) -> SocketAddr {
    let is_chosen = (is_named || settings.listen != DEFAULT_LISTEN) && settings.listen.port() != 0;
    let recorded =
        || std::fs::read_to_string(address_path(&settings.engine.datadir)).ok()?.trim().parse().ok();
    let mut address = (!is_chosen).then(recorded).flatten().unwrap_or(settings.listen);
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

fn find_token(settings: &Settings) -> Result<Token, Failure> {
    if let Some(token) = Token::from_environment().map_err(Failure::usage)? {
        return Ok(token);
    }
    let path = Token::path(&settings.engine.datadir);
    Token::read(&path).map_err(|cause| {
        let (path, variable) = (path.display(), token::VARIABLE);
        Failure::work(format_args!(
            "cannot read {path}: {cause}; give the service's --datadir, or set {variable}"
        ))
    })
}

impl Client {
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
        let mut request = self.agent.post(format!("http://{}/v1/sql", self.address));
        request = request.query("session", &self.session).query("resume", self.session_exists.to_string());
        if let Some(database) = &self.database {
            request = request.query("database", database);
        }
        let request = request.header("Authorization", self.authorization()).content_type("application/sql");
        let response = request.send(statement).map_err(|cause| {
            Failure::work(format_args!("no answer from {}: {cause}; is the service running?", self.address))
        })?;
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

    fn authorization(&self) -> String {
        format!("Bearer {}", self.token.reveal())
    }

    /// If this fails, the session idles out.
    fn end_session(&self) {
        if self.in_transaction {
            tell("warning", "the open transaction was not committed");
        }
        let request = self.agent.delete(format!("http://{}/v1/sessions/{}", self.address, self.session));
        let request = request.config().timeout_global(Some(CONNECT_TIMEOUT)).build();
        request.header("Authorization", self.authorization()).call().ok();
    }
}
