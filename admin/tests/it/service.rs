//! Life under a service manager: notifications, the log, the monitoring token, and the package.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::*;
use crate::wire::{QUERY, Raw, error_number};

#[test]
fn systemd_hears_of_the_start_of_readiness_from_the_watchdog_and_of_the_stop() {
    let home = TempDir::new().unwrap();
    let socket = UnixDatagram::bind(home.path().join("notify")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(600))).unwrap();
    let mut command = serve_command(home.path(), &["shutdown_timeout=5000"]);
    command.env("NOTIFY_SOCKET", home.path().join("notify")).env("WATCHDOG_USEC", "400000");
    let mut process = Process::spawn(&mut command);
    let mut messages = std::iter::repeat_with(|| {
        let mut bytes = [0; 512];
        let len = socket.recv(&mut bytes).unwrap();
        String::from_utf8(bytes[..len].to_vec()).unwrap()
    });
    let starting: Vec<_> =
        messages.by_ref().take_while(|message| !message.starts_with("READY=1\n")).collect();
    assert!(!starting.is_empty() && starting.iter().all(|message| message.contains("EXTEND_TIMEOUT_USEC=")));
    run(home.path(), &["sql", "-e", "SELECT 1"], b"").succeeded();
    assert!(messages.by_ref().take(3).all(|message| message == "WATCHDOG=1\n"));
    rustix::process::kill_process(process.id(), Signal::TERM).unwrap();
    let last = messages.find(|message| message != "WATCHDOG=1\n").unwrap();
    assert!(last.starts_with("STOPPING=1\n") && last.contains("EXTEND_TIMEOUT_USEC=5010000000\n"), "{last}");
    assert!(process.wait().success());
}

/// Runs statements on a service of its own, and gives the lines of its log.
fn log_of(format: &str, script: &str) -> Vec<String> {
    let home = TempDir::new().unwrap();
    let mut process = Process::spawn(&mut serve_command(home.path(), &[&format!("log_format={format}")]));
    process.await_log("ready: ");
    run(home.path(), &["sql"], script.as_bytes()).succeeded();
    process.signal(Signal::TERM);
    process.log().lines().map(String::from).collect()
}

#[test]
fn each_ddl_is_logged_with_its_client_and_its_statement() {
    let steps = [
        ("CREATE DATABASE d", "create database", "`d`"),
        ("CREATE TABLESPACE s ADD DATAFILE 's.ibd'", "create tablespace", "`s`"),
        ("ALTER TABLESPACE s RENAME TO `s``2`", "rename tablespace", "`s` to `s``2`"),
        ("CREATE TABLE d.t (id INT PRIMARY KEY)", "create table", "`d`.`t`"),
        ("ALTER TABLE d.t TABLESPACE `s``2`", "rebuild table", "`d`.`t`"),
        ("TRUNCATE d.t", "rebuild table", "`d`.`t`"),
        ("RENAME TABLE d.t TO d.u", "rename table", "`d`.`t` to `d`.`u`"),
        ("DROP TABLE d.u", "drop table", "`d`.`u`"),
        ("DROP TABLESPACE `s``2`", "drop tablespace", "`s``2`"),
        ("CREATE UNDO TABLESPACE u ADD DATAFILE 'u.ibu'", "create tablespace", "`u`"),
        ("ALTER UNDO TABLESPACE u SET INACTIVE", "alter tablespace", "`u`"),
        ("DROP DATABASE d", "drop database", "`d`"),
    ];
    let lines = log_of("json", &steps.map(|(sql, ..)| sql).join(";"));
    let events: Vec<Value> = lines.iter().map(|line| serde_json::from_str(line).expect(line)).collect();
    assert!(events.iter().all(|event| event["time"].is_string() && event["level"].is_string()));
    let ddl: Vec<_> = events.iter().filter(|event| event["message"] == "DDL").collect();
    let told = ddl.iter().map(|event| json!([event["request"], event["ddl"], event["object"]]));
    assert_eq!(told.collect::<Value>(), json!(steps));
    assert!(ddl.iter().all(|event| event["client"].as_str().unwrap().starts_with("root@127.0.0.1:")));
}

#[test]
fn a_name_cannot_forge_a_line_of_the_log() {
    let script = format!(
        "CREATE TABLE `a\n<0>forged\r\x1b[2J\u{2028}\" x=\"` (id INT) /* {} */",
        "\n<1>".repeat(20_000)
    );
    for (format, start) in [("text", "2"), ("journal", "<6>"), ("json", "{")] {
        let lines = log_of(format, &script);
        let [line] = &lines.iter().filter(|line| line.contains("forged")).collect::<Vec<_>>()[..] else {
            panic!("{lines:?}");
        };
        assert!(line.starts_with(start) && line.len() < 8000 && line.is_ascii(), "{line}");
        assert!(!line.contains(char::is_control) && !line.contains("\" x=\""), "{line}");
    }
}

#[test]
fn the_monitoring_token_changes_nothing_and_sees_no_row() {
    let mut server = Server::start(&["log_level=debug"]);
    server.json("POST /v1/tables", json!({"sql": PLAIN_TABLE})).ok();
    server.process.await_log("request=\"POST /v1/tables\"");
    server.in_session("mine", "INSERT INTO t VALUES (1, 'secret'), (2, 'secret')").ok();
    server.in_session("mine", "ALTER TABLE t ADD UNIQUE (v(9))").refused(409, 1062, "secret");
    let monitor =
        server.process.client(&fs::read_to_string(server.home().join("data/monitor.token")).unwrap());
    let document = monitor.get("/openapi.json").ok();
    for (path, operations) in document["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let path = path
                .replace("{db}", "test")
                .replace("{table}", "t")
                .replace("{id}", "1")
                .replace(['{', '}'], "");
            let reply = monitor.send(&format!("{} {path}", method.to_uppercase()), &[], ());
            if operation["security"] == json!([{"admin": []}]) {
                reply.refused(403, 1227, "monitoring token");
            } else {
                assert!(method == "get" || path == "/v1/sql", "{method} {path} is open to the monitor");
                assert!(![401, 403].contains(&reply.status), "{path}");
                assert!(!String::from_utf8_lossy(&reply.body).contains("secret"), "{path}");
            }
        }
    }
    assert_eq!(monitor.sql("SHOW TABLES")["rows"], json!([["t"]]));
    assert_eq!(
        monitor.sql("SELECT ERROR_MESSAGE FROM information_schema.RINGSPACE_JOBS")["rows"],
        json!([["ER_DUP_ENTRY"]])
    );
    monitor.json("POST /v1/sql", json!({"sql": "SELECT * FROM t"})).refused(403, 1227, "monitoring");
    monitor.in_session("mine", "SELECT 1").refused(403, 1227, "monitoring");

    assert_eq!(Raw::connect(&server).log_in("root", &monitor.token), Some(1045));
    assert_eq!(Raw::connect(&server).log_in(&server.token, "root"), Some(1045));
    let mut raw = Raw::connect(&server);
    assert_eq!(raw.log_in("monitor", &monitor.token), None);
    assert_eq!(error_number(&raw.command(QUERY, "DELETE FROM t")), Some(1227));
    assert_eq!(raw.command(31, "")[0], 0, "it resets the connection");
    assert_eq!(error_number(&raw.command(QUERY, "DROP TABLE t")), Some(1227));
    server.stop();
    assert!([&server.token, &monitor.token].iter().all(|token| !server.process.log().contains(&token[..16])));

    let mut same = serve_command(server.home(), &[]);
    let mut process = Process::spawn(same.env("RINGSPACE_MONITOR_TOKEN", &server.token));
    assert!(!process.wait().success() && process.log().contains("the same as"));
}

#[track_caller]
fn succeed(command: &mut Command) -> String {
    let output = command.current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("..")).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success(), "{out}\n{err}");
    out
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_unit_is_hardened() {
    let flags = ["security", "--offline=true", "--threshold=20", "systemd/ringspace.service"];
    succeed(Command::new("systemd-analyze").args(flags));
}

#[test]
#[ignore = "needs root, dpkg-dev, systemd and man-db"]
fn the_installed_package_serves_as_its_own_user() {
    let out = TempDir::new().unwrap();
    let mut build = Command::new("bash");
    build.args(["packaging/build-deb", "--binary"]).arg(program()).arg("--out").arg(out.path());
    let package = succeed(build.env("DPKG_DEB_COMPRESSOR_TYPE", "none"));
    succeed(Command::new("bash").args(["packaging/test-deb", package.trim()]));
}
