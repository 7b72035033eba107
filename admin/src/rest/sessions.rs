//! Named SQL sessions, which outlive their requests.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::StatusCode;
use parking_lot::Mutex;
use ringspace_sql::Session;
use ringspace_sql::process::Process;
use ringspace_storage::{Code, Engine};
use tokio::sync::OwnedMutexGuard;

use super::error::{ApiError, Result, code};
use super::parameters::{Name, NoParameters};
use super::processes::Caller;
use super::{Api, Shared};
use crate::settings::Settings;

pub(crate) const SESSION_ENDED: Code = Code::new(4031, "ER_CLIENT_INTERACTION_TIMEOUT", "HY000");
pub(super) const DEFAULT_DATABASE: &str = "test";

const MAX_NAME_BYTES: usize = 128;
const MAX_REMEMBERED_LOSSES: usize = 10_000;
/// A request whose client has hung up takes a moment to let go of its session.
const BUSY_PATIENCE: Duration = Duration::from_millis(500);
const LONGEST_SWEEP_INTERVAL: Duration = Duration::from_secs(1);

pub(super) fn new_session(engine: &Engine) -> Session {
    in_default_database(Session::new(engine.clone()))
}

fn in_default_database(mut session: Session) -> Session {
    // It may have been dropped, and then there is no current database.
    session.use_database(DEFAULT_DATABASE).ok();
    session
}

struct Slot {
    session: Session,
    last_used: Instant,
}

type SharedSlot = Arc<tokio::sync::Mutex<Slot>>;

/// A session that one request has to itself.
pub(super) struct Lease(OwnedMutexGuard<Slot>);

impl Lease {
    pub(super) fn unnamed(engine: &Engine, process: Process) -> Self {
        Self(new_slot(engine, process, "a REST request").try_lock_owned().expect("nobody else has the slot"))
    }

    pub(super) fn session(&mut self) -> &mut Session {
        &mut self.0.session
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.last_used = Instant::now();
    }
}

fn new_slot(engine: &Engine, process: Process, owner: &str) -> SharedSlot {
    let mut session = in_default_database(Session::listed_as(engine.clone(), process));
    session.set_owner(&format!("{owner} (id {})", session.id()));
    Arc::new(Slot { session, last_used: Instant::now() }.into())
}

#[derive(Default)]
struct Registry {
    open: HashMap<String, SharedSlot>,
    /// Sessions that idled out with a transaction or temporary tables. Their clients must not go on as if those
    /// were still there.
    lost: VecDeque<String>,
}

pub(super) struct Sessions {
    registry: Mutex<Registry>,
    most: usize,
    idle_timeout: Duration,
    idle_transaction_timeout: Duration,
}

impl Sessions {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            registry: Mutex::default(),
            most: settings.max_sessions,
            idle_timeout: settings.session_idle_timeout,
            idle_transaction_timeout: settings.idle_transaction_timeout.min(settings.session_idle_timeout),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.registry.lock().open.len()
    }

    /// With `resume`, a session that does not exist is an error, and is not started.
    pub(super) async fn lease(
        &self,
        api: &Shared,
        caller: Caller,
        name: &str,
        resume: bool,
    ) -> Result<Lease> {
        lock(self.find_or_start(api, caller, name, resume)?, name).await
    }

    fn find_or_start(&self, api: &Shared, caller: Caller, name: &str, resume: bool) -> Result<SharedSlot> {
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) {
            return Err(ApiError::bad_request(format_args!(
                "a session's name is 1 to {MAX_NAME_BYTES} bytes"
            )));
        }
        let mut registry = self.registry.lock();
        if let Some(slot) = registry.open.get(name) {
            return Ok(Arc::clone(slot));
        }
        let lost = registry.lost.iter().position(|lost| lost == name).and_then(|at| registry.lost.remove(at));
        if lost.is_some() || resume {
            let message = format!(
                "the session {name:?} has ended, by session_idle_timeout, KILL or a restart, so its temporary \
                 tables are gone and what it had not committed was rolled back; start over"
            );
            return Err(ApiError::new(SESSION_ENDED, message));
        }
        if registry.open.len() >= self.most {
            let message =
                "there are too many sessions; end one with DELETE /v1/sessions/NAME, or raise max_sessions";
            return Err(ApiError::new(code::CON_COUNT_ERROR, message));
        }
        let slot = new_slot(api.engine()?, caller.enlist(api), &format!("REST session {name}"));
        registry.open.insert(name.to_owned(), Arc::clone(&slot));
        Ok(slot)
    }

    pub(super) async fn expire_forever(&self) {
        loop {
            tokio::time::sleep((self.idle_transaction_timeout / 4).min(LONGEST_SWEEP_INTERVAL)).await;
            self.expire();
        }
    }

    fn expire(&self) {
        let Registry { open, lost } = &mut *self.registry.lock();
        open.retain(|name, slot| {
            // A request that runs in the session, or waits for it, holds another reference.
            let Some(Slot { session, last_used }) = Arc::get_mut(slot).map(|slot| slot.get_mut()) else {
                return true;
            };
            let limit =
                if session.in_transaction() { self.idle_transaction_timeout } else { self.idle_timeout };
            let is_alive = last_used.elapsed() < limit && !session.process().is_killed();
            if !is_alive
                && (session.in_transaction()
                    || session.has_temporary_tables()
                    || !session.autocommit()
                    || session.export().is_some())
            {
                lost.push_back(name.clone());
            }
            is_alive
        });
        lost.drain(..lost.len().saturating_sub(MAX_REMEMBERED_LOSSES));
    }
}

async fn lock(slot: SharedSlot, name: &str) -> Result<Lease> {
    tokio::time::timeout(BUSY_PATIENCE, slot.lock_owned()).await.map(Lease).map_err(|_| {
        let message =
            format!("the session {name:?} is running another request; send its requests one at a time");
        ApiError::new(Code::LOCK_NOWAIT, message)
    })
}

/// End a named SQL session and roll back its transaction
#[utoipa::path(delete, path = "/v1/sessions/{name}",
    responses((status = 204, description = "It has ended")))]
pub(super) async fn end(State(api): Api, Name(name): Name, _: NoParameters) -> Result<StatusCode> {
    let registry = &api.sessions.registry;
    let slot = registry.lock().open.get(&name).cloned().ok_or_else(|| {
        ApiError::new(
            Code::NO_SUCH_THREAD,
            format_args!("there is no session {name:?}; it may have idled out"),
        )
    })?;
    let mut lease = lock(slot, &name).await?;
    registry.lock().open.remove(&name);
    for statement in ["ROLLBACK", "UNLOCK TABLES"] {
        lease.session().execute(statement).await?.finish().await?;
    }
    Ok(StatusCode::NO_CONTENT)
}
