//! Machines that give the service little: few descriptors, no privileges, no io_uring, a full disk, raw devices.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use serde_json::json;
use tempfile::TempDir;

use crate::harness::*;

const NOBODY: u32 = 65534;

/// The same on every architecture.
const IO_URING_SETUP: i64 = 425;

/// Serves `home/data` by `program`, after the shell has run `limits`.
fn limited(home: &Path, program: &Path, limits: &str, settings: &[&str]) -> Command {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", &format!(r#"{limits} && exec "$@""#), "sh"]).arg(program);
    shell.args(serve_command(home, settings).get_args());
    shell.env_clear().env("RINGSPACE_TOKEN", "secret").current_dir(home);
    shell
}

fn launch(command: &mut Command) -> (Process, Client) {
    let process = Process::spawn(command);
    process.await_log("the token is in ");
    let client = process.client("secret");
    (process, client)
}

fn stop_and_check(mut process: Process, home: &Path) {
    assert_eq!(process.signal(Signal::TERM).code(), Some(0));
    run(home, &["check", "data"], b"").succeeded();
}

fn stores_rows(client: &Client) {
    client.sql(PLAIN_TABLE);
    client.load("t", plain_rows(0..2000)).ok();
    assert!(client.rows("t") == plain_rows(0..2000));
}

#[test]
fn it_starts_unprivileged_and_without_lockable_memory() {
    let home = TempDir::new().unwrap();
    fs::set_permissions(home.path(), fs::Permissions::from_mode(0o777)).unwrap();
    // The build directory may be closed to other users.
    let copy = home.path().join("ringspace");
    assert!(Command::new("cp").arg(program()).arg(&copy).status().unwrap().success());
    let mut command = limited(home.path(), &copy, "ulimit -l 0", &[]);
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    let (process, client) = launch(&mut command);
    stores_rows(&client);
    stop_and_check(process, home.path());
}

#[test]
fn it_falls_back_to_threads_where_io_uring_is_denied() {
    let home = TempDir::new().unwrap();
    // A filter holds for the thread that sets it, and for the processes which that thread starts.
    let start = |settings: &[&str]| {
        let (rules, denied) = (BTreeMap::from([(IO_URING_SETUP, Vec::new())]), SeccompAction::Errno(1));
        let filter = SeccompFilter::new(
            rules,
            SeccompAction::Allow,
            denied,
            std::env::consts::ARCH.try_into().unwrap(),
        );
        let filter = BpfProgram::try_from(filter.unwrap()).unwrap();
        let confined = || {
            seccompiler::apply_filter(&filter).unwrap();
            Process::spawn(&mut limited(home.path(), &program(), "true", settings))
        };
        std::thread::scope(|scope| scope.spawn(confined).join().unwrap())
    };
    let mut insisting = start(&["io_backend=io_uring"]);
    assert!(insisting.wait().code() == Some(2) && insisting.log().contains("io_uring is not available"));
    let process = start(&[]);
    process.await_log("the token is in ");
    assert!(process.await_log("io_uring is not available").contains("Operation not permitted"));
    let client = process.client("secret");
    assert_eq!(client.get("/v1/status").ok()["io_backend"], "threads");
    stores_rows(&client);
    stop_and_check(process, home.path());
}

fn many_tablespaces_share_few_descriptors(tablespaces: u32, descriptors: u32) {
    let home = TempDir::new().unwrap();
    let settings = ["innodb_page_size=4K", "innodb_flush_log_at_trx_commit=2"];
    let start =
        || launch(&mut limited(home.path(), &program(), &format!("ulimit -n {descriptors}"), &settings));
    let for_each = |client: &Client, statements: &(dyn Fn(u32) -> String + Sync)| {
        std::thread::scope(|scope| {
            for first in 0..4 {
                let numbers = (first..tablespaces).step_by(4);
                scope.spawn(move || {
                    for number in numbers {
                        statements(number).split(';').for_each(|statement| drop(client.sql(statement)));
                    }
                });
            }
        });
    };
    let (mut process, client) = start();
    for_each(&client, &|n| match n % 10 {
        1.. => format!("CREATE TABLE t{n} (v INT); INSERT INTO t{n} VALUES ({n})"),
        0 => format!(
            "CREATE TABLESPACE s{n}; CREATE TABLE t{n} (v INT) TABLESPACE s{n}; INSERT INTO t{n} VALUES ({n})"
        ),
    });
    process.signal(Signal::KILL);
    let (mut process, client) = start();
    for number in 0..tablespaces {
        assert_eq!(client.sql(&format!("SELECT v FROM t{number}"))["rows"], json!([[number]]));
    }
    assert_eq!(process.signal(Signal::TERM).code(), Some(0));
    let mut check = Command::new("/bin/sh");
    check.args(["-c", &format!(r#"ulimit -n {descriptors} && exec "$0" check data"#)]).arg(program());
    let checked = check.current_dir(home.path()).output().unwrap();
    assert!(checked.status.success(), "{}", String::from_utf8_lossy(&checked.stderr));
}

#[test]
fn more_tablespaces_than_descriptors_work() {
    many_tablespaces_share_few_descriptors(200, 96);
}

#[test]
#[ignore = "needs most of a minute"]
fn five_thousand_tablespaces_work_with_256_descriptors() {
    many_tablespaces_share_few_descriptors(5000, 256);
}

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

/// A block device on a new file, perhaps with a mounted file system. A drop takes both away.
struct LoopDevice {
    path: String,
    mounted: Option<PathBuf>,
    directory: TempDir,
}

impl LoopDevice {
    fn new(megabytes: u64) -> Self {
        let directory = TempDir::new().unwrap();
        let image = directory.path().join("image");
        fs::File::create(&image).unwrap().set_len(megabytes << 20).unwrap();
        Self {
            path: output_of(Command::new("losetup").args(["--find", "--show"]).arg(image)),
            mounted: None,
            directory,
        }
    }

    fn format(&self) {
        output_of(Command::new("mkfs.ext4").args(["-q", "-m0", "-b4096", &self.path]));
    }

    fn mount(&mut self) -> PathBuf {
        let place = self.directory.path().join("mounted");
        fs::create_dir(&place).unwrap();
        output_of(Command::new("mount").arg(&self.path).arg(&place));
        self.mounted.insert(place).clone()
    }
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        if let Some(place) = &self.mounted {
            Command::new("umount").arg("--lazy").arg(place).status().ok();
        }
        Command::new("losetup").args(["--detach", &self.path]).status().ok();
    }
}

/// Takes every block that is left.
fn fill_up(directory: &Path) {
    let mut ballast = fs::File::options().create(true).append(true).open(directory.join("ballast")).unwrap();
    for _ in 0..3 {
        while ballast.write_all(&[1; 4096]).is_ok() {}
        rustix::fs::syncfs(&ballast).unwrap();
    }
    assert_eq!(rustix::fs::statvfs(directory).unwrap().f_bavail, 0);
}

#[test]
#[ignore = "needs root, a loop device and mkfs.ext4"]
fn a_full_disk_refuses_writes_and_nothing_else() {
    let mut device = LoopDevice::new(96);
    device.format();
    let home = device.mount();
    let start = || launch(&mut limited(&home, &program(), "true", &[]));
    let (mut process, mut client) = start();
    stores_rows(&client);
    client.sql("CREATE TABLE big LIKE t");
    let is_stored =
        |first: &u32| client.load("big?method=insert", plain_rows(*first..first + 500)).status == 200;
    let stored = (0..).step_by(500).find(|first| !is_stored(first)).unwrap();

    for stop in [Signal::KILL, Signal::TERM] {
        fill_up(&home);
        client.load("big", plain_rows(stored..stored + 9000)).refused(507, 1021, "free some space");
        for statement in ["CREATE TABLE u (v INT)", "CREATE TABLESPACE s", "ALTER TABLE t FORCE"] {
            client.json("POST /v1/sql", json!({"sql": statement})).refused(507, 1021, "free some space");
        }
        assert!(client.rows("big") == plain_rows(0..stored));
        assert_eq!(process.signal(stop).success(), stop == Signal::TERM);
        fill_up(&home);
        (process, client) = start();
        assert!(client.rows("t") == plain_rows(0..2000));
    }
    client.sql("DROP TABLE big");
    client.load("t", plain_rows(2000..9000)).ok();
    client.sql("CREATE TABLE u (v INT)");
    stop_and_check(process, &home);
}

#[test]
#[ignore = "needs root, loop devices and mkfs.ext4"]
fn tablespaces_live_on_raw_devices_and_spare_one_that_is_in_use() {
    let [first, second, general, used] = [3, 16, 16, 16].map(LoopDevice::new);
    used.format();
    let before = fs::read(&used.path).unwrap();
    let listed = format!("raw_devices={};{}", general.path, used.path);
    let files = |second: &LoopDevice, keyword: &str| {
        format!("innodb_data_file_path={}:2M{keyword};{}:12M{keyword}", first.path, second.path)
    };
    let mut server = Server::start(&[&files(&second, "newraw"), "innodb_data_home_dir="]);
    server.stop();
    let alias = server.home().join("alias");
    std::os::unix::fs::symlink(&general.path, &alias).unwrap();
    let twice = format!("{};{}:2Mnewraw;{}:2Mnewraw", files(&second, "raw"), general.path, alias.display());
    let mut doubled = Process::spawn(&mut serve_command(server.home(), &[&twice]));
    assert!(!doubled.wait().success() && doubled.log().contains("holds data"));
    let mut mistaken = Process::spawn(&mut serve_command(server.home(), &[&files(&used, "newraw")]));
    assert!(mistaken.wait().code() == Some(2) && mistaken.log().contains("holds no pages"));

    server.start_again(&[&files(&second, "raw"), &listed]);
    server.json("POST /v1/tablespaces", json!({"name": "s", "datafile": used.path})).refused(
        400,
        3121,
        "holds data",
    );
    server.sql(&format!("CREATE TABLESPACE s ADD DATAFILE '{}'", general.path));
    server.sql(&format!("{PLAIN_TABLE} TABLESPACE s"));
    server.sql("CREATE TABLE u (id INT PRIMARY KEY, v TEXT) TABLESPACE innodb_system");
    for table in ["t", "u"] {
        server.load(table, plain_rows(0..5000)).ok();
        server.load(table, plain_rows(5000..25_000)).refused(507, 1114, "The table is full");
    }
    server.process.signal(Signal::KILL);
    server.start_again(&[&files(&second, "raw"), &listed]);
    server.stop_and_check();
    for (table, device) in [("t", &general), ("u", &first)] {
        let dumped = run(server.home(), &["dump", "--datadir", "data", "--table", table, &device.path], b"");
        assert!(dumped.succeeded() == plain_rows(0..5000), "{table}");
    }
    server.start_again(&[&files(&second, "raw"), &listed]);
    server.sql("DROP TABLE t");
    server.sql("DROP TABLESPACE s");
    server.sql(&format!("CREATE TABLESPACE again ADD DATAFILE '{}'", general.path));
    assert!(fs::read(&used.path).unwrap() == before);
}
