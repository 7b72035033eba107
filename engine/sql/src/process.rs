//! The clients of a service and what they are doing, for `SHOW PROCESSLIST` and `KILL`.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use ringspace_storage::{JobError, Requester};
use tokio::sync::Notify;

use crate::error::{Code, Error, Result};

/// As much of a statement as lists and logs show.
const MAX_TEXT_BYTES: usize = 1024;

/// What a client may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    Admin,
    /// It sees names, definitions, sizes and counters, but no row, and it changes nothing.
    Monitor,
}

impl Role {
    /// The name under which it logs in.
    pub fn user(self) -> &'static str {
        match self {
            Self::Admin => "root",
            Self::Monitor => "monitor",
        }
    }

    /// A message may quote a row, as that of a duplicate key does, so a monitor is told only the error's name.
    pub fn view_of_job_error(self, error: &JobError) -> String {
        if self == Self::Admin { error.message.clone() } else { error.name.to_owned() }
    }
}

/// What `KILL` ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kill {
    Query,
    Connection,
}

/// Clients that can see each other. Clones share the list.
#[derive(Clone, Debug, Default)]
pub struct ProcessList(Arc<Mutex<BTreeMap<u64, Weak<Entry>>>>);

/// A client's place in a list, which lasts as long as any clone of it.
#[derive(Clone, Debug)]
pub struct Process(Arc<Entry>);

#[derive(Debug)]
struct Entry {
    id: u64,
    host: String,
    list: ProcessList,
    state: Mutex<State>,
    interrupted: AtomicBool,
    killed: AtomicBool,
    changed: Notify,
}

#[derive(Debug)]
struct State {
    role: Option<Role>,
    database: Option<String>,
    in_transaction: bool,
    statement: Option<Arc<str>>,
    /// Only for the report; it decides nothing.
    since: Instant,
    requester: Option<Requester>,
}

/// One row of the list.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProcessInfo {
    pub id: u64,
    pub user: &'static str,
    pub host: String,
    pub database: Option<String>,
    /// `Connect`, `Query`, `Sleep` or `Killed`.
    pub command: &'static str,
    /// How long it has been running or idle.
    pub time: Duration,
    pub in_transaction: bool,
    /// The start of what is running.
    pub statement: Option<Arc<str>>,
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.list.0.lock().remove(&self.id);
    }
}

impl ProcessList {
    /// A client without a role has yet to log in.
    pub fn enlist(&self, host: impl Into<String>, role: Option<Role>) -> Process {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let since = Instant::now();
        let state =
            State { role, database: None, in_transaction: false, statement: None, since, requester: None };
        let entry = Arc::new(Entry {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            host: host.into(),
            list: self.clone(),
            state: Mutex::new(state),
            interrupted: AtomicBool::new(false),
            killed: AtomicBool::new(false),
            changed: Notify::new(),
        });
        self.0.lock().insert(entry.id, Arc::downgrade(&entry));
        Process(entry)
    }

    /// In the order of their ids. Statements hold users' values, so only an administrator is shown them.
    pub fn list(&self, viewer: Role) -> Vec<ProcessInfo> {
        // An entry may end here, which takes the lock.
        let entries: Vec<_> = self.0.lock().values().filter_map(Weak::upgrade).collect();
        entries.into_iter().map(|entry| Process(entry).info(viewer)).collect()
    }

    /// Does not wait for the effect. Error 1094 if there is no such client.
    pub fn kill(&self, id: u64, what: Kill) -> Result<()> {
        let entry = self.0.lock().get(&id).and_then(Weak::upgrade);
        let entry =
            entry.ok_or_else(|| Error::new(Code::NO_SUCH_THREAD, format!("Unknown thread id: {id}")))?;
        let state = entry.state.lock();
        entry.killed.fetch_or(what == Kill::Connection, Ordering::SeqCst);
        entry.interrupted.store(true, Ordering::SeqCst);
        state.requester.iter().for_each(Requester::interrupt);
        entry.changed.notify_waiters();
        Ok(())
    }
}

/// The start of a statement, as [`Process::begin`] takes it.
pub fn excerpt(text: &[u8]) -> Arc<str> {
    let text = text.trim_ascii();
    String::from_utf8_lossy(&text[..text.len().min(MAX_TEXT_BYTES)]).into()
}

impl Process {
    /// `CONNECTION_ID()`
    pub fn id(&self) -> u64 {
        self.0.id
    }

    pub fn is_killed(&self) -> bool {
        self.0.killed.load(Ordering::SeqCst)
    }

    /// Waits for `KILL CONNECTION`. The caller should then drop the client's session, which rolls it back.
    pub async fn killed(&self) -> Error {
        self.until(&self.0.killed).await
    }

    /// Lists the client as running `statement` until the result is dropped.
    pub fn begin(&self, statement: Arc<str>) -> Running {
        let mut state = self.0.state.lock();
        (state.statement, state.since) = (Some(statement), Instant::now());
        self.0.interrupted.store(self.is_killed(), Ordering::Relaxed);
        Running(self.clone())
    }

    pub(crate) fn list(&self) -> &ProcessList {
        &self.0.list
    }

    pub(crate) fn role(&self) -> Option<Role> {
        self.0.state.lock().role
    }

    pub(crate) fn set_role(&self, role: Role) {
        self.0.state.lock().role = Some(role);
    }

    pub(crate) fn set_database(&self, database: Option<String>) {
        self.0.state.lock().database = database;
    }

    pub(crate) fn set_in_transaction(&self, in_transaction: bool) {
        self.0.state.lock().in_transaction = in_transaction;
    }

    async fn until(&self, flag: &AtomicBool) -> Error {
        loop {
            let changed = self.0.changed.notified();
            if flag.load(Ordering::SeqCst) {
                return self.interruption();
            }
            changed.await;
        }
    }

    fn interruption(&self) -> Error {
        let verb = if self.is_killed() { "KILL CONNECTION" } else { "KILL QUERY" };
        Error::new(Code::QUERY_INTERRUPTED, format!("Query execution was interrupted by {verb}"))
    }

    fn info(&self, viewer: Role) -> ProcessInfo {
        let state = self.0.state.lock();
        let command = match (state.role, &state.statement) {
            _ if self.is_killed() => "Killed",
            (None, _) => "Connect",
            (_, Some(_)) => "Query",
            (_, None) => "Sleep",
        };
        ProcessInfo {
            id: self.0.id,
            user: state.role.map_or("unauthenticated user", Role::user),
            host: self.0.host.clone(),
            database: state.database.clone(),
            command,
            time: state.since.elapsed(),
            in_transaction: state.in_transaction,
            statement: state.statement.clone().filter(|_| viewer == Role::Admin),
        }
    }
}

/// A statement or a request in progress.
#[derive(Debug)]
pub struct Running(Process);

impl Running {
    /// Fails once either `KILL` has come.
    pub fn check(&self) -> Result<()> {
        if self.0.0.interrupted.load(Ordering::Relaxed) { Err(self.0.interruption()) } else { Ok(()) }
    }

    /// Drops `work` with error 1317 when either `KILL` comes. Work that never waits pays nothing for that.
    pub async fn unless_killed<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        self.check()?;
        let (mut work, mut interrupted) = (pin!(work), pin!(self.0.until(&self.0.0.interrupted)));
        std::future::poll_fn(|context| match work.as_mut().poll(context) {
            Poll::Ready(value) => Poll::Ready(Ok(value)),
            Poll::Pending => interrupted.as_mut().poll(context).map(Err),
        })
        .await
    }

    /// Has the DDL in `work` logged under this client. `KILL` ends its waits for tables.
    pub fn as_requester<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        let Entry { id, host, state, .. } = &*self.0.0;
        let mut state = state.lock();
        let client = format!("{}@{host} (id {id})", state.role.map_or("", Role::user));
        let requester = Requester::new(client, state.statement.as_deref().unwrap_or_default());
        if self.check().is_err() {
            requester.interrupt();
        }
        state.requester.insert(requester).clone().scope(work)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let mut state = self.0.0.state.lock();
        (state.statement, state.since, state.requester) = (None, Instant::now(), None);
    }
}
