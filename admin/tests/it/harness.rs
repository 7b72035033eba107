//! A service in a directory of its own, and a client for it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;
use ureq::http::{HeaderMap, Request, Response};

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(600);

const SMALL: [&str; 3] = ["cores=2", "innodb_buffer_pool_size=16M", "innodb_log_file_size=4M"];

pub fn program() -> PathBuf {
    std::env::var_os("ACCEPTANCE_PROGRAM").map_or(env!("CARGO_BIN_EXE_ringspace").into(), PathBuf::from)
}

/// The program in a directory, with none of our own environment's settings.
pub fn command(directory: &Path) -> Command {
    let mut command = Command::new(program());
    command.env_clear().current_dir(directory).stdin(Stdio::null());
    command
}

#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

pub fn run(directory: &Path, arguments: &[&str], input: &[u8]) -> Ran {
    let stdin = tempfile::tempfile().unwrap();
    stdin.write_all_at(input, 0).unwrap();
    let output = command(directory).args(arguments).stdin(stdin).output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ran { status: output.status.code().unwrap(), out: text(&output.stdout), err: text(&output.stderr) }
}

impl Ran {
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert_eq!(self.status, 0, "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn failed(self, status: i32, words: &str) {
        assert!(self.status == status && self.err.contains(words), "{self:?}");
    }
}

#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn encode(name: &str) -> String {
    name.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

/// A running `ringspace serve`, which a drop kills.
pub struct Process {
    child: Child,
    log: Arc<Mutex<String>>,
    reader: Option<std::thread::JoinHandle<()>>,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (lines, log) =
            (BufReader::new(child.stderr.take().unwrap()).lines(), Arc::<Mutex<String>>::default());
        let kept = Arc::clone(&log);
        let reader = std::thread::spawn(move || {
            lines.map_while(Result::ok).for_each(|line| *kept.lock().unwrap() += &(line + "\n"));
        });
        Self { child, log, reader: Some(reader) }
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// The rest of the first line of the log that has these words.
    pub fn await_log(&self, words: &str) -> String {
        eventually(|| {
            let (has_ended, log) = (self.reader.as_ref().unwrap().is_finished(), self.log());
            let found = log.lines().find_map(|line| Some(line.split_once(words)?.1.to_owned()));
            assert!(found.is_some() || !has_ended, "the service ended without saying {words:?}");
            found
        })
    }

    pub fn client(&self, token: &str) -> Client {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        // A connection that is kept may idle out just as it is used again.
        let agent = config.max_idle_connections(0).timeout_global(Some(PATIENCE * 6)).build().into();
        Client { agent, address: self.await_log("listening on http://"), token: token.trim().into() }
    }

    pub fn id(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn wait(&mut self) -> ExitStatus {
        let status = eventually(|| self.child.try_wait().unwrap());
        self.reader.take().map(|reader| reader.join());
        status
    }

    pub fn signal(&mut self, signal: Signal) -> ExitStatus {
        kill_process(self.id(), signal).unwrap();
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("the service's log:\n{}", self.log());
        }
    }
}

pub struct Server {
    pub process: Process,
    pub client: Client,
    directory: TempDir,
}

pub fn serve_command(directory: &Path, settings: &[&str]) -> Command {
    let mut command = command(directory);
    command.args(["--listen", "127.0.0.1:0", "--mysql-listen", "127.0.0.1:0"]);
    command.args(SMALL.iter().chain(settings).flat_map(|setting| ["--set", setting]));
    command
}

fn launch(directory: &Path, settings: &[&str]) -> (Process, Client) {
    let process = Process::spawn(&mut serve_command(directory, settings));
    let client = process.client(&std::fs::read_to_string(process.await_log("the token is in ")).unwrap());
    (process, client)
}

impl Server {
    pub fn start(settings: &[&str]) -> Self {
        let directory = TempDir::new().unwrap();
        let (process, client) = launch(directory.path(), settings);
        Self { process, client, directory }
    }

    pub fn start_again(&mut self, settings: &[&str]) {
        (self.process, self.client) = launch(self.directory.path(), settings);
    }

    pub fn mysql_address(&self) -> std::net::SocketAddr {
        self.process.await_log("listening on mysql://").parse().unwrap()
    }

    /// The working directory, in which the data directory is `data`.
    pub fn home(&self) -> &Path {
        self.directory.path()
    }

    #[track_caller]
    pub fn stop(&mut self) {
        assert_eq!(self.process.signal(Signal::TERM).code(), Some(0));
    }

    #[track_caller]
    pub fn stop_and_check(&mut self) {
        self.stop();
        run(self.home(), &["check", "data"], b"").succeeded();
    }
}

impl std::ops::Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

#[derive(Clone)]
pub struct Client {
    agent: ureq::Agent,
    pub address: String,
    pub token: String,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Client {
    /// `target` is a method, a space and a path.
    pub fn open(
        &self,
        target: &str,
        headers: &[(&str, &str)],
        body: impl ureq::AsSendBody,
    ) -> Result<Response<ureq::Body>, ureq::Error> {
        let (method, path) = target.split_once(' ').unwrap();
        let mut request = Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        if !self.token.is_empty() {
            request = request.header("Authorization", format!("Bearer {}", self.token));
        }
        let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        self.agent.run(request.body(body)?)
    }

    #[track_caller]
    pub fn send(&self, target: &str, headers: &[(&str, &str)], body: impl ureq::AsSendBody) -> Reply {
        let (parts, reader) = self.open(target, headers, body).unwrap().into_parts();
        let mut body = Vec::new();
        reader.into_reader().read_to_end(&mut body).unwrap();
        Reply { status: parts.status.as_u16(), headers: parts.headers, body }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.send(&format!("GET {path}"), &[], ())
    }

    #[track_caller]
    pub fn delete(&self, path: &str) -> Reply {
        self.send(&format!("DELETE {path}"), &[], ())
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.send(&format!("POST {path}"), &[], body.as_ref())
    }

    #[track_caller]
    pub fn json(&self, target: &str, body: Value) -> Reply {
        self.send(target, &[("Content-Type", "application/json")], body.to_string())
    }

    #[track_caller]
    pub fn sql(&self, sql: &str) -> Value {
        self.json("POST /v1/sql", json!({"sql": sql})).ok()
    }

    #[track_caller]
    pub fn in_session(&self, session: &str, sql: &str) -> Reply {
        self.json("POST /v1/sql", json!({"sql": sql, "session": session}))
    }

    /// `table` is in `test`, and may have `?` and parameters after it.
    #[track_caller]
    pub fn load(&self, table: &str, rows: impl AsRef<[u8]>) -> Reply {
        self.post(&rows_path(table), rows)
    }

    #[track_caller]
    pub fn rows(&self, table: &str) -> String {
        String::from_utf8(self.get(&rows_path(table)).bytes()).unwrap()
    }

    /// Sends the head of a request and some of its body by hand.
    pub fn begin(&self, target: &str, header: &str, body: &[u8]) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let token = &self.token;
        let head =
            format!("{target} HTTP/1.1\r\nHost: here\r\nAuthorization: Bearer {token}\r\n{header}\r\n\r\n");
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        stream
    }

    /// The sum over all cores of a number in `/v1/status`.
    pub fn total(&self, pointer: &str) -> u64 {
        let status = self.get("/v1/status").ok();
        status["cores"]
            .as_array()
            .unwrap()
            .iter()
            .map(|core| core.pointer(pointer).unwrap().as_u64().unwrap())
            .sum()
    }

    pub fn await_bulk_requests(&self, count: u64) {
        eventually(|| (self.get("/v1/status").ok()["bulk_requests"] == count).then_some(()));
    }
}

pub fn rows_path(table: &str) -> String {
    let (table, query) = table.split_once('?').unwrap_or((table, ""));
    format!("/v1/tables/test/{table}/rows?{query}")
}

/// Whatever arrives before the connection ends.
pub fn rest_of(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).ok();
    String::from_utf8_lossy(&bytes).into_owned()
}

pub const PLAIN_TABLE: &str = "CREATE TABLE t (id INT PRIMARY KEY, v TEXT)";

/// Rows for [`PLAIN_TABLE`], of about a kilobyte each.
pub fn plain_rows(ids: std::ops::Range<u32>) -> String {
    let filler = "x".repeat(1000);
    ids.map(|id| format!("{id}\t{filler}{id}\n")).collect()
}

impl Reply {
    #[track_caller]
    pub fn bytes(self) -> Vec<u8> {
        assert!(
            (200..300).contains(&self.status),
            "{}: {}",
            self.status,
            String::from_utf8_lossy(&self.body)
        );
        self.body
    }

    #[track_caller]
    pub fn ok(self) -> Value {
        serde_json::from_slice(&self.bytes()).unwrap()
    }

    /// Checks the documented form of an error, and gives its fields.
    #[track_caller]
    pub fn refused(self, status: u16, code: u16, words: &str) -> Value {
        let text = String::from_utf8_lossy(&self.body);
        let error = serde_json::from_str::<Value>(&text).expect(&text)["error"].take();
        assert_eq!((self.status, &error["code"]), (status, &json!(code)), "{text:.500}");
        assert_eq!(self.headers["content-type"], "application/json");
        assert!(error["message"].as_str().unwrap().contains(words), "{text}");
        assert!(error["name"].as_str().unwrap().contains('_'), "{text}");
        error
    }
}
