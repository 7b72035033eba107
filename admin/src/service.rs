//! What the front ends of a running service share.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Instant;

use ringspace_sql::process::ProcessList;
use ringspace_storage::{Code, Engine, Error, Result};
use tokio::sync::watch;

use crate::settings::Settings;
use crate::tls::Identity;
use crate::token::Tokens;

const SERVER_ISNT_AVAILABLE: Code = Code::new(3168, "ER_SERVER_ISNT_AVAILABLE", "HY000");

/// Holds the address that the service listens on, for as long as it does.
pub(crate) fn address_path(datadir: &Path) -> PathBuf {
    datadir.join("admin.address")
}

/// It exists, and answers probes, before the engine has recovered.
pub(crate) struct Service {
    pub(crate) settings: Settings,
    pub(crate) identity: Option<Identity>,
    pub(crate) processes: ProcessList,
    pub(crate) started: Instant,
    ready: OnceLock<Ready>,
    stopping: watch::Sender<bool>,
}

pub(crate) struct Ready {
    pub(crate) engine: Engine,
    pub(crate) tokens: Tokens,
}

impl Service {
    pub(crate) fn new(settings: Settings, identity: Option<Identity>) -> Self {
        Self {
            settings,
            identity,
            processes: ProcessList::default(),
            started: Instant::now(),
            ready: OnceLock::new(),
            stopping: watch::Sender::new(false),
        }
    }

    pub(crate) fn open(&self, ready: Ready) {
        self.ready.get_or_init(|| ready);
    }

    pub(crate) fn ready(&self) -> Result<&Ready> {
        self.ready.get().ok_or_else(|| {
            Error::new(SERVER_ISNT_AVAILABLE, "the engine is starting or recovering; wait for /readyz")
        })
    }

    pub(crate) fn begin_stopping(&self) {
        self.stopping.send_replace(true);
    }

    /// Waits until the service should take no more requests.
    pub(crate) async fn stopping(&self) {
        self.stopping.subscribe().wait_for(|&stopping| stopping).await.ok();
    }
}
