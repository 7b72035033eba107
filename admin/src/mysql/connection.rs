//! One client's commands. When the connection ends, its session goes, and so its transaction is rolled back.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use ringspace_sql::{
    FileLoad, MAX_STATEMENT_BYTES, Outcome, Parameter, Prepared, Session, Summary, quote, split_statements,
};
use ringspace_storage::{Code, Engine, Error};

use super::column;
use super::fields::{Fields, malformed};
use super::handshake;
use super::login::{FOUND_ROWS, INTERACTIVE, LOCAL_FILES, Login, MULTI_STATEMENTS};
use super::memory::Budget;
use super::packet::Wire;
use super::prepared::Statements;
use super::reply::{Encoding, Status};
use crate::service::Service;

const QUIT: u8 = 1;
const INIT_DB: u8 = 2;
const QUERY: u8 = 3;
const FIELD_LIST: u8 = 4;
const STATISTICS: u8 = 9;
const PING: u8 = 14;
const STMT_PREPARE: u8 = 22;
const STMT_EXECUTE: u8 = 23;
const STMT_SEND_LONG_DATA: u8 = 24;
const STMT_CLOSE: u8 = 25;
const STMT_RESET: u8 = 26;
const SET_OPTION: u8 = 27;
const RESET_CONNECTION: u8 = 31;

const UNKNOWN_COM_ERROR: Code = Code::new(1047, "ER_UNKNOWN_COM_ERROR", "08S01");

const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);

/// The outer error ends the connection; the inner one is the command's reply.
type Reply<T = ()> = io::Result<Result<T, Error>>;

pub(super) struct Connection {
    wire: Wire,
    service: Arc<Service>,
    engine: Engine,
    peer: SocketAddr,
    session: Session,
    login: Login,
    statements: Statements,
}

fn seconds(session: &Session, variable: &str) -> Duration {
    Duration::from_secs(session.variable(variable).and_then(|value| value.parse().ok()).unwrap_or(1))
}

fn text(bytes: &[u8]) -> Result<&str, Error> {
    str::from_utf8(bytes).map_err(|_| malformed())
}

impl Connection {
    pub(super) fn new(
        mut wire: Wire,
        plans: Budget,
        service: Arc<Service>,
        engine: Engine,
        peer: SocketAddr,
    ) -> Self {
        (wire.read_timeout, wire.write_timeout) = (LOGIN_TIMEOUT, LOGIN_TIMEOUT);
        Self {
            wire,
            session: Session::listed_as(engine.clone(), service.processes.enlist(peer.to_string(), None)),
            service,
            engine,
            peer,
            login: Login::default(),
            statements: Statements::new(&plans),
        }
    }

    /// Gives the session the service's limits, which it may then change for itself.
    fn configure(&mut self) -> Result<(), Error> {
        let settings = &self.service.settings;
        self.session.set_owner(&format!("MySQL connection {} from {}", self.session.id(), self.peer));
        let limits = [
            ("wait_timeout", settings.wait_timeout),
            ("interactive_timeout", settings.wait_timeout),
            ("idle_transaction_timeout", settings.idle_transaction_timeout),
            ("net_read_timeout", settings.net_read_timeout),
            ("net_write_timeout", settings.net_write_timeout),
        ];
        limits.into_iter().try_for_each(|(name, limit)| {
            self.session.set_default(name, &(limit.as_secs_f64().ceil() as u64).to_string())
        })
    }

    pub(super) async fn run(mut self) -> io::Result<()> {
        let process = self.session.process().clone();
        let outcome = tokio::select! {
            biased;
            outcome = self.converse() => outcome,
            error = process.killed() => Err(io::Error::other(error)),
        };
        if let (Err(cause), true) = (&outcome, self.session.in_transaction()) {
            tracing::info!("rolling back MySQL connection {} from {}: {cause}", process.id(), self.peer);
        }
        outcome
    }

    async fn converse(&mut self) -> io::Result<()> {
        let service = Arc::clone(&self.service);
        self.configure().map_err(io::Error::other)?;
        let login = handshake::log_in(&mut self.wire, &mut self.session, &service, self.peer.ip());
        self.login = tokio::time::timeout(LOGIN_TIMEOUT, login).await??;
        let idle_variable =
            if self.login.capabilities & INTERACTIVE != 0 { "interactive_timeout" } else { "wait_timeout" };
        let (mut stopping, mut payload) = (pin!(service.stopping()), Vec::new());
        let (mut idle_limit, mut transaction_limit) = (Duration::ZERO, Duration::ZERO);
        loop {
            // Only a statement in text is likely to be SET, and looking costs more than a small query should.
            if payload.first() != Some(&STMT_EXECUTE) {
                idle_limit = seconds(&self.session, idle_variable);
                transaction_limit = seconds(&self.session, "idle_transaction_timeout").min(idle_limit);
                self.wire.read_timeout = seconds(&self.session, "net_read_timeout");
                self.wire.write_timeout = seconds(&self.session, "net_write_timeout");
            }
            if !self.wire.begin_command(&mut payload) {
                let limit = if self.session.in_transaction() { transaction_limit } else { idle_limit };
                tokio::select! {
                    biased;
                    filled = self.wire.fill(limit) => filled?,
                    () = &mut stopping => return Ok(()),
                }
            }
            let _share = self.wire.read(&mut payload, MAX_STATEMENT_BYTES + 1).await?;
            let Some((&command, body)) = payload.split_first().filter(|(command, _)| **command != QUIT)
            else {
                return Ok(());
            };
            if let Err(error) = self.dispatch(command, body).await? {
                self.wire.output.error(&error);
            }
            self.wire.flush().await?;
        }
    }

    async fn dispatch(&mut self, command: u8, body: &[u8]) -> Reply {
        match command {
            QUERY if self.login.capabilities & MULTI_STATEMENTS != 0 => self.run_script(body).await,
            QUERY => self.run_statement(body, false).await,
            STMT_EXECUTE => self.execute(Fields(body)).await,
            STMT_PREPARE => Ok(Box::pin(self.prepare(body)).await),
            FIELD_LIST => Ok(Box::pin(self.list_fields(Fields(body))).await),
            _ => Ok(self.answer_at_once(command, Fields(body))),
        }
    }

    fn answer_at_once(&mut self, command: u8, mut fields: Fields<'_>) -> Result<(), Error> {
        match command {
            PING => self.engine.health()?,
            INIT_DB => self.session.use_database(text(fields.0)?)?,
            STMT_RESET => self.statements.reset(fields.integer(4)? as u32)?,
            // These two have no reply, not even an error.
            STMT_CLOSE | STMT_SEND_LONG_DATA => {
                match fields.integer(4) {
                    Ok(id) if command == STMT_CLOSE => self.statements.close(id as u32),
                    Ok(id) => self.statements.add_piece(id as u32, fields),
                    Err(_) => {}
                }
                return Ok(());
            }
            STATISTICS => {
                let line = format!(
                    "Uptime: {}  Cores: {}",
                    self.service.started.elapsed().as_secs(),
                    self.engine.cores()
                );
                self.wire.output.packet(|out| out.extend(line.bytes()));
                return Ok(());
            }
            SET_OPTION => {
                let enabled = if fields.integer(2)? == 0 { MULTI_STATEMENTS } else { 0 };
                self.login.capabilities = self.login.capabilities & !MULTI_STATEMENTS | enabled;
                self.wire.output.end(Status::of(&self.session, false));
                return Ok(());
            }
            RESET_CONNECTION => {
                let new = Session::listed_as(self.engine.clone(), self.session.process().clone());
                let old = std::mem::replace(&mut self.session, new);
                self.statements.close_all();
                self.configure()?;
                self.login.collation.map_or(Ok(()), |collation| self.session.set_names(collation))?;
                old.database().map_or(Ok(()), |database| self.session.use_database(database))?;
            }
            _ => return Err(Error::new(UNKNOWN_COM_ERROR, format_args!("Unknown command {command}"))),
        }
        self.wire.output.ok(0, 0, Status::of(&self.session, false));
        Ok(())
    }

    /// Stops at the first statement that fails.
    async fn run_script(&mut self, script: &[u8]) -> Reply {
        let mut statements = split_statements(script);
        let mut statement = statements.next().unwrap_or(script);
        loop {
            let next = statements.next();
            match (self.run_statement(statement, next.is_some()).await?, next) {
                (Ok(()), Some(next)) => statement = next,
                (outcome, _) => return Ok(outcome),
            }
            self.wire.flush_if_full().await?;
        }
    }

    async fn run_statement(&mut self, statement: &[u8], more: bool) -> Reply {
        let outcome = match self.session.parse(statement) {
            Ok(mut parsed) => start(&mut self.wire, &mut self.session, &mut parsed, &[]).await?,
            Err(error) => Err(error),
        };
        let summary = deliver(&mut self.wire, &self.login, outcome, Encoding::Text, more).await?;
        Ok(self.conclude(summary, more))
    }

    async fn execute(&mut self, mut fields: Fields<'_>) -> Reply {
        let Ok(id) = fields.integer(4).map(|id| id as u32) else { return Ok(Err(malformed())) };
        let outcome = match self.statements.bind(id, fields) {
            Ok((prepared, parameters)) => {
                start(&mut self.wire, &mut self.session, prepared, &parameters).await?
            }
            Err(error) => Err(error),
        };
        let summary = deliver(&mut self.wire, &self.login, outcome, Encoding::Binary, false).await?;
        let _ = self.statements.reset(id);
        Ok(self.conclude(summary, false))
    }

    /// Sends the OK packet of a statement that had no rows.
    fn conclude(&mut self, summary: Result<Option<Summary>, Error>, more: bool) -> Result<(), Error> {
        if let Some(summary) = summary? {
            let rows = if self.login.capabilities & FOUND_ROWS != 0 {
                summary.matched_rows
            } else {
                summary.affected_rows
            };
            self.wire.output.ok(rows, summary.last_insert_id, Status::of(&self.session, more));
        }
        Ok(())
    }

    async fn prepare(&mut self, statement: &[u8]) -> Result<(), Error> {
        let (id, prepared) = self.statements.add(self.session.prepare(statement).await?)?;
        let (columns, parameters) = (prepared.columns(), prepared.parameter_count());
        let (output, status) = (&mut self.wire.output, Status::of(&self.session, false));
        let counts = [columns.len(), parameters].map(|count| (count as u16).to_le_bytes());
        output
            .packet(|out| out.extend([&[0][..], &id.to_le_bytes(), counts.as_flattened(), &[0; 3]].concat()));
        if parameters > 0 {
            (0..parameters).for_each(|_| output.packet(column::describe_parameter));
            output.end(status);
        }
        if !columns.is_empty() {
            output.columns(columns, self.session.result_charset(), status);
        }
        Ok(())
    }

    /// The command-line client completes column names with this.
    async fn list_fields(&mut self, mut fields: Fields<'_>) -> Result<(), Error> {
        let table = text(fields.terminated())?;
        if !matches!(fields.terminated(), b"" | b"%") {
            return Err(Error::new(
                Code::NOT_SUPPORTED_YET,
                "A pattern for the columns is not supported; use SHOW COLUMNS",
            ));
        }
        let prepared = self.session.prepare(format!("SELECT * FROM {}", quote::identifier(table))).await?;
        for column in prepared.columns() {
            self.wire.output.packet(|out| {
                column::describe(column, self.session.result_charset(), out);
                // No default value is told.
                out.push(0xfb);
            });
        }
        self.wire.output.end(Status::of(&self.session, false));
        Ok(())
    }
}

/// A query or a change stops when its client goes away. A commit that has begun is finished by the engine.
async fn start<'s>(
    wire: &mut Wire,
    session: &'s mut Session,
    statement: &mut Prepared,
    parameters: &[Parameter<'_>],
) -> Reply<Outcome<'s>> {
    let is_cancellable = statement.is_cancellable();
    let execution = pin!(session.execute_prepared(statement, parameters));
    if is_cancellable { wire.unless_gone(execution).await } else { Ok(execution.await) }
}

/// Takes a statement to its end. A summary means that its OK packet is still to be sent.
async fn deliver(
    wire: &mut Wire,
    login: &Login,
    outcome: Result<Outcome<'_>, Error>,
    encoding: Encoding,
    more: bool,
) -> Reply<Option<Summary>> {
    Ok(match outcome {
        Ok(Outcome::Done(summary)) => Ok(Some(summary)),
        Ok(Outcome::Rows(rows)) => wire.send_rows(rows, encoding, more).await?.map(|()| None),
        Ok(Outcome::File(load)) if login.capabilities & LOCAL_FILES == 0 => {
            Err(Box::pin(load.refuse()).await)
        }
        Ok(Outcome::File(load)) => Box::pin(receive_file(wire, load)).await?.map(Some),
        Err(error) => Err(error),
    })
}

/// The file ends with an empty packet. A connection that breaks before that loads nothing.
async fn receive_file(wire: &mut Wire, mut load: FileLoad<'_>) -> Reply<Summary> {
    wire.output.packet(|out| out.extend([0xfb].into_iter().chain(load.name().bytes())));
    wire.flush().await?;
    let mut piece = Vec::new();
    loop {
        let share = wire.read(&mut piece, MAX_STATEMENT_BYTES).await?;
        if piece.is_empty() {
            return wire.unless_gone(pin!(load.finish())).await;
        }
        // The client cannot be interrupted, so an error is kept until `finish`.
        let _ = wire.unless_gone(pin!(load.write(&piece))).await?;
        if share.is_some() {
            piece = Vec::new();
        }
    }
}
