//! Starting and stopping the server.

use std::ffi::OsString;
use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::program;

const START_TIMEOUT: Duration = Duration::from_secs(120);

/// Small and quick rather than durable. A benchmark overrides these with [`Options::option`].
const DEFAULTS: [&str; 12] = [
    "--innodb-buffer-pool-size=64M",
    "--innodb-log-file-size=32M",
    "--innodb-flush-log-at-trx-commit=0",
    "--innodb-stats-persistent=0",
    "--innodb-buffer-pool-load-at-startup=0",
    "--innodb-buffer-pool-dump-at-shutdown=0",
    "--key-buffer-size=1M",
    "--aria-pagecache-buffer-size=8M",
    "--max-allowed-packet=256M",
    "--character-set-server=utf8mb4",
    "--collation-server=utf8mb4_general_ci",
    "--default-time-zone=+00:00",
];

/// How to start a [`MariaDb`].
#[derive(Clone, Debug, Default)]
pub struct Options {
    extra: Vec<String>,
    tcp: bool,
}

impl Options {
    pub fn page_size(self, bytes: usize) -> Self {
        self.option(format!("--innodb-page-size={bytes}"))
    }

    /// Adds a server option such as `--innodb-checksum-algorithm=crc32`. The last mention wins.
    pub fn option(mut self, option: impl Into<String>) -> Self {
        self.extra.push(option.into());
        self
    }

    /// Also listens on a free loopback port.
    pub fn tcp(mut self) -> Self {
        self.tcp = true;
        self
    }

    pub fn start(self) -> MariaDb {
        let directory = tempfile::Builder::new().prefix("referee-").tempdir().expect("a temporary directory");
        let common = self.arguments(directory.path());
        install(&common);
        let port = self.tcp.then(free_port);
        let child = spawn(directory.path(), &common, port);
        let mut server = MariaDb { child, directory, port, common };
        server.wait_until_ready();
        server
    }

    fn arguments(&self, directory: &Path) -> Vec<OsString> {
        let mut arguments = vec![
            "--no-defaults".into(),
            path_option("--datadir=", &directory.join("data")),
            path_option("--tmpdir=", directory),
        ];
        if directory.metadata().is_ok_and(|metadata| metadata.uid() == 0) {
            arguments.push("--user=root".into());
        }
        arguments.extend(DEFAULTS.map(OsString::from));
        arguments.extend(self.extra.iter().map(OsString::from));
        arguments
    }
}

pub(crate) fn path_option(name: &str, path: &Path) -> OsString {
    let mut option = OsString::from(name);
    option.push(path);
    option
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").and_then(|socket| socket.local_addr()).expect("a loopback port").port()
}

fn install(common: &[OsString]) {
    let output = program("mariadb-install-db")
        .args(common)
        .args(["--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve"])
        .arg("--debug-no-sync")
        .output()
        .expect("mariadb-install-db starts");
    let printed = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "mariadb-install-db failed:\n{}", String::from_utf8_lossy(&printed));
}

fn spawn(directory: &Path, common: &[OsString], port: Option<u16>) -> Child {
    fs::create_dir_all(directory.join("data/test")).expect("the database `test` is created");
    let log = File::create(directory.join("error.log")).expect("the error log is created");
    let mut command = program("mariadbd");
    command.args(common).arg(path_option("--socket=", &directory.join("socket")));
    match port {
        Some(port) => command.arg("--bind-address=127.0.0.1").arg(format!("--port={port}")),
        None => command.arg("--skip-networking"),
    };
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log).spawn().expect("mariadbd starts")
}

/// A running server with the empty database `test`, in UTC and `utf8mb4_general_ci`. The user `root` has
/// no password. Dropping it stops the server and removes its files.
#[derive(Debug)]
pub struct MariaDb {
    child: Child,
    directory: TempDir,
    port: Option<u16>,
    common: Vec<OsString>,
}

impl MariaDb {
    pub fn start() -> Self {
        Options::default().start()
    }

    pub fn options() -> Options {
        Options::default()
    }

    /// A directory for the caller's files, removed with the server.
    pub fn scratch_dir(&self) -> &Path {
        self.directory.path()
    }

    pub fn datadir(&self) -> PathBuf {
        self.directory.path().join("data")
    }

    pub fn socket(&self) -> PathBuf {
        self.directory.path().join("socket")
    }

    /// The loopback port, if [`Options::tcp`] asked for one.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    pub fn error_log(&self) -> String {
        let log = fs::read(self.directory.path().join("error.log")).expect("the error log is readable");
        String::from_utf8_lossy(&log).into_owned()
    }

    /// Stops the server cleanly, leaving a consistent [`MariaDb::datadir`] until the drop.
    pub fn shut_down(&mut self) {
        self.sql("SET GLOBAL innodb_fast_shutdown = 0; SHUTDOWN");
        let status = self.child.wait().expect("mariadbd is our child");
        assert!(status.success(), "mariadbd ended with {status}:\n{}", self.error_log());
    }

    /// Of the process.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().expect("mariadbd is our child").is_some()
    }

    /// For a server that has been sent a signal.
    pub fn await_end(&mut self) {
        self.child.wait().expect("mariadbd is our child");
    }

    /// Starts a server that has ended, and does not wait for it to be ready.
    pub fn spawn_again(&mut self) {
        self.child = spawn(self.directory.path(), &self.common, self.port);
    }

    fn wait_until_ready(&mut self) {
        let deadline = Instant::now() + START_TIMEOUT;
        while !(self.socket().exists() && self.try_sql("DO 1").is_ok()) {
            assert!(
                !self.has_ended() && Instant::now() < deadline,
                "mariadbd did not start:\n{}",
                self.error_log()
            );
            thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for MariaDb {
    fn drop(&mut self) {
        // Its files go with it, so a clean shutdown would only cost time. It may have ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
