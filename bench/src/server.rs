//! Ringspace and MariaDB as processes of their own, equally durable and with equal room.

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use mysql::prelude::Queryable;
use mysql::{Conn, LocalInfileHandler, OptsBuilder};
use ringspace_referee::MariaDb;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::report::Report;
use crate::usage::{self, Usage};
use crate::{Result, data};

const PASSWORD: &str = "benchmark";
const START_TIMEOUT: Duration = Duration::from_secs(900);
const MAX_CONNECTIONS: u32 = 2000;

const MARIADB_OPTIONS: [&str; 9] = [
    "--innodb-flush-method=O_DIRECT",
    "--innodb-doublewrite=1",
    "--innodb-flush-log-at-trx-commit=1",
    "--skip-log-bin",
    "--innodb-io-capacity=20000",
    "--innodb-io-capacity-max=40000",
    "--table-open-cache=4000",
    "--max-prepared-stmt-count=1000000",
    "--local-infile=1",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Room {
    pub buffer_pool_mib: u32,
    /// For all of Ringspace's cores together.
    pub log_mib: u32,
}

impl Default for Room {
    fn default() -> Self {
        Self { buffer_pool_mib: 1024, log_mib: 1024 }
    }
}

#[derive(clap::Args, Clone, Default)]
pub struct Program {
    /// The ringspace binary [default: the one beside this program, which `cargo run` builds first]
    #[arg(long, global = true)]
    program: Option<PathBuf>,
}

impl Program {
    fn path(&self) -> Result<PathBuf> {
        if let Some(path) = &self.program {
            return Ok(path.clone());
        }
        if let Some(cargo) = std::env::var_os("CARGO") {
            let profile = if cfg!(debug_assertions) { "dev" } else { "release" };
            // With this package too, so that features resolve as before and nothing is built twice.
            let packages = ["-p", "ringspace", "-p", env!("CARGO_PKG_NAME"), "--bin", "ringspace"];
            if !Command::new(cargo)
                .args(["build", "--quiet", "--profile", profile])
                .args(packages)
                .status()?
                .success()
            {
                return Err("cannot build ringspace; build it yourself and name it with --program".into());
            }
        }
        Ok(std::env::current_exe()?.with_file_name("ringspace"))
    }
}

enum Process {
    Ours { command: Command, child: Child, home: TempDir },
    Theirs(MariaDb),
}

pub struct Server {
    process: Process,
    pub port: u16,
}

impl Server {
    pub fn ours(program: &Program, room: Room) -> Result<Self> {
        let home = tempfile::Builder::new().prefix("ringspace-bench-").tempdir()?;
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let cores = std::thread::available_parallelism()?.get() as u32;
        let mut command = Command::new(program.path()?);
        command.env_clear().env("RINGSPACE_TOKEN", PASSWORD).current_dir(home.path()).stdin(Stdio::null());
        command.args(["--listen", "127.0.0.1:0", "--mysql-listen", &format!("127.0.0.1:{port}")]);
        for setting in [
            format!("innodb_buffer_pool_size={}M", room.buffer_pool_mib),
            format!("innodb_log_file_size={}K", (room.log_mib << 10) / cores),
            format!("max_connections={MAX_CONNECTIONS}"),
        ] {
            command.args(["--set", &setting]);
        }
        let child = command.stderr(File::create(home.path().join("log"))?).spawn()?;
        let mut server = Self { process: Process::Ours { command, child, home }, port };
        server.await_connection().map(|()| server)
    }

    pub fn theirs(room: Room, report: &mut Report) -> Result<Self> {
        let sizes = [
            format!("--innodb-buffer-pool-size={}M", room.buffer_pool_mib),
            format!("--innodb-log-file-size={}M", room.log_mib),
            format!("--max-connections={MAX_CONNECTIONS}"),
        ];
        let options = MARIADB_OPTIONS.map(String::from).into_iter().chain(sizes);
        let server = options.fold(MariaDb::options().tcp(), |all, option| all.option(option)).start();
        report.fact("mariadb", server.try_sql("SELECT VERSION()")?.trim());
        report.fact("mariadb_options", MARIADB_OPTIONS.join(" "));
        Ok(Self { port: server.port().ok_or("MariaDB has no port")?, process: Process::Theirs(server) })
    }

    pub fn pair(program: &Program, room: Room, report: &mut Report) -> Result<[Self; 2]> {
        Ok([Self::ours(program, room)?, Self::theirs(room, report)?])
    }

    pub fn is_ours(&self) -> bool {
        matches!(self.process, Process::Ours { .. })
    }

    pub fn password(&self) -> &'static str {
        if self.is_ours() { PASSWORD } else { "" }
    }

    pub fn id(&self) -> u32 {
        match &self.process {
            Process::Ours { child, .. } => child.id(),
            Process::Theirs(server) => server.id(),
        }
    }

    pub fn usage(&self) -> Result<Usage> {
        Usage::of(self.id())
    }

    pub fn settle(&self) -> Result {
        usage::settle(self.id())
    }

    pub fn connect(&self) -> Result<Conn> {
        let options =
            OptsBuilder::new().ip_or_hostname(Some("127.0.0.1")).tcp_port(self.port).prefer_socket(false);
        Ok(Conn::new(options.user(Some("root")).pass(Some(self.password())).db_name(Some("test")))?)
    }

    pub fn sql(&self, statement: &str) -> Result {
        Ok(self.connect()?.query_drop(statement)?)
    }

    pub fn number(&self, query: &str) -> Result<u64> {
        Ok(self.connect()?.query_first(query)?.ok_or("a query gave no row")?)
    }

    /// Makes a table of the rows that [`data::write`] wrote.
    pub fn load(&self, table: &str, rows: &Path) -> Result {
        let (mut connection, rows) = (self.connect()?, rows.to_owned());
        let send = move |_: &[u8], out: &mut mysql::LocalInfile<'_>| {
            std::io::copy(&mut File::open(&rows)?, out).map(drop)
        };
        connection.set_local_infile_handler(Some(LocalInfileHandler::new(send)));
        connection.query_drop(data::create_table(table))?;
        connection.query_drop("SET unique_checks = 0, foreign_key_checks = 0")?;
        Ok(connection.query_drop(format!("LOAD DATA LOCAL INFILE 'rows' INTO TABLE {table}"))?)
    }

    /// Makes the tables that sysbench expects.
    pub fn prepare(&self, tables: u32, rows: &Path) -> Result {
        (1..=tables).try_for_each(|table| self.load(&format!("sbtest{table}"), rows))?;
        self.settle()
    }

    /// With `TERM` it shuts down; with `KILL` it has no chance to.
    pub fn stop(&mut self, signal: Signal) -> Result {
        kill_process(Pid::from_raw(self.id() as i32).ok_or("the server has no id")?, signal)?;
        match &mut self.process {
            Process::Ours { child, .. } => drop(child.wait()?),
            Process::Theirs(server) => server.await_end(),
        }
        Ok(())
    }

    /// Returns as soon as it lets a client in.
    pub fn start_again(&mut self) -> Result {
        match &mut self.process {
            Process::Ours { command, child, .. } => *child = command.spawn()?,
            Process::Theirs(server) => server.spawn_again(),
        }
        self.await_connection()
    }

    fn await_connection(&mut self) -> Result {
        let began = Instant::now();
        while let Err(cause) = self.connect() {
            let (has_ended, log) = match &mut self.process {
                Process::Ours { child, home, .. } => {
                    (child.try_wait()?.is_some(), fs::read_to_string(home.path().join("log"))?)
                }
                Process::Theirs(server) => (server.has_ended(), server.error_log()),
            };
            if has_ended || began.elapsed() > START_TIMEOUT {
                return Err(format!("the server did not start: {cause}\n{log}").into());
            }
            std::thread::sleep(Duration::from_millis(3));
        }
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Process::Ours { child, .. } = &mut self.process {
            // Its files go with it. It may have ended already.
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}
