//! Starting, settings, the token, and every way of stopping.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::fs::{CWD, Mode, mkfifoat};
use rustix::process::{Resource, Rlimit, Signal, prlimit};
use tempfile::TempDir;

use crate::harness::*;

#[test]
fn the_token_is_private_lasting_and_needed_everywhere_but_on_the_probes() {
    let mut server = Server::start(&["log_level=debug"]);
    let token = server.token.clone();
    assert_eq!(
        fs::metadata(server.home().join("data/admin.token")).unwrap().permissions().mode() & 0o777,
        0o600
    );
    for wrong in ["", "wrong", &token[1..], &format!("{token}0")] {
        let stranger = server.process.client(wrong);
        stranger.get("/healthz").ok();
        stranger.get("/readyz").ok();
        for path in ["/metrics", "/v1/status", "/v1/tables/test/t/rows", "/v1/sql", "/nowhere", "/healthz/"] {
            let reply = stranger.get(path);
            assert_eq!(reply.headers["www-authenticate"], "Bearer");
            reply.refused(401, 1045, "admin.token");
        }
    }
    server.sql(PLAIN_TABLE);
    server.load("t", "1\tone\n").ok();
    assert_eq!(server.process.signal(Signal::INT).code(), Some(0));
    assert!(!server.process.log().contains(&token[1..]));
    server.start_again(&["io_backend=threads"]);
    assert_eq!((&server.token, server.rows("t").as_str()), (&token, "1\tone\n"));
    assert_eq!(server.get("/v1/status").ok()["io_backend"], "threads");
    run(server.home(), &["--listen", &server.address], b"")
        .failed(1, "another process is using the data directory");
    run(server.home(), &["--listen", &server.address, "--datadir", "other"], b"").failed(1, "cannot listen");
    server.stop();
    run(server.home(), &["--listen", "127.0.0.1:0", "--set", "innodb_page_size=4K"], b"")
        .failed(2, "cannot change");
}

#[test]
fn flags_override_the_environment_and_that_overrides_the_file() {
    let home = TempDir::new().unwrap();
    let file = "datadir = 'here'\nlisten = '127.0.0.1:0'\ninnodb_page_size = '4K'\ninnodb_log_file_size = '2M'\n\
                innodb_doublewrite = 'OFF'\ninnodb_buffer_pool_size = '32M'\ncores = 1";
    fs::write(home.path().join("my.toml"), file).unwrap();
    let environment =
        [("RINGSPACE_INNODB_BUFFER_POOL_SIZE", "8M"), ("RINGSPACE_CORES", "2"), ("RINGSPACE_TOKEN", "mine")];
    let process = Process::spawn(
        command(home.path()).args(["serve", "--config", "my.toml", "--cores", "3"]).envs(environment),
    );
    process.await_log("the token is in RINGSPACE_TOKEN");
    let status = process.client("mine").get("/v1/status").ok();
    assert_eq!((&status["page_size"], &status["doublewrite"]), (&4096.into(), &false.into()));
    assert_eq!((status["cores"].as_array().unwrap().len(), &status["buffer_pool_frames"]), (3, &2048.into()));
    assert!(home.path().join("here/ibdata1").exists() && !home.path().join("here/admin.token").exists());

    run(home.path(), &["--set", "innodb_pagesize=4K"], b"").failed(2, "the nearest is innodb_page_size");
    run(home.path(), &["--set", "innodb_io_capacity=200"], b"").failed(2, "does not have the setting");
    run(home.path(), &["--config", "absent.toml"], b"").failed(2, "absent.toml");
    run(home.path(), &["--cores", "2", "check", "here"], b"").failed(2, "check");
    for (variable, words) in [("RINGSPACE_COERS", "the nearest is cores"), ("RINGSPACE_TOKEN", "1 to 1024")] {
        let mut process = Process::spawn(serve_command(home.path(), &[]).env(variable, ""));
        assert_eq!(process.wait().code(), Some(2));
        assert!(process.log().contains(variable) && process.log().contains(words));
    }
}

/// A pipe in place of the token's file holds the start just before its end.
#[test]
fn the_probes_answer_before_the_service_is_ready() {
    let home = TempDir::new().unwrap();
    let pipe = home.path().join("data/admin.token");
    fs::create_dir(home.path().join("data")).unwrap();
    mkfifoat(CWD, &pipe, Mode::RUSR | Mode::WUSR).unwrap();
    let process = Process::spawn(&mut serve_command(home.path(), &[]));
    let client = process.client("late");
    client.get("/healthz").ok();
    client.get("/readyz").refused(503, 3168, "recovering");
    client.get("/v1/tables").refused(503, 3168, "/readyz");
    fs::write(&pipe, "late").unwrap();
    process.await_log("ready");
    client.get("/readyz").ok();
    client.get("/v1/tables").ok();
}

#[test]
fn a_shutdown_cuts_off_and_rolls_back_whatever_is_in_flight() {
    let mut server = Server::start(&["shutdown_grace=0.1"]);
    server.sql(PLAIN_TABLE);
    server.sql("CREATE TABLE empty LIKE t");
    server.load("t", plain_rows(0..12_000)).ok();
    server.in_session("open", "BEGIN").ok();
    server.in_session("open", "DELETE FROM t WHERE id = 1").ok();
    let (endless, rows) = ("Content-Length: 999999999", plain_rows(20_000..21_000));
    let _uploads = ["t/rows", "empty/rows", "t/import"]
        .map(|route| server.begin(&format!("POST /v1/tables/test/{route}"), endless, rows.as_bytes()));
    let unread = server.begin("GET /v1/tables/test/t/rows", "Accept: */*", b"");
    unread.peek(&mut [0]).unwrap();
    server.await_bulk_requests(3);
    eventually(|| (server.total("/active_transactions") == 2).then_some(()));

    server.stop_and_check();
    assert!(!rest_of(unread).ends_with("0\r\n\r\n"));
    assert_eq!(fs::read_dir(server.home().join("data/#scratch")).unwrap().count(), 0);
    server.start_again(&[]);
    assert!(server.rows("t") == plain_rows(0..12_000) && server.rows("empty").is_empty());
}

/// A limit on the size of files makes every write to the log fail.
#[test]
fn a_failed_engine_ends_the_process_with_status_1() {
    let mut server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    server.load("t", "1\tkept\n").ok();
    server.stop();
    let serve = serve_command(server.home(), &[]);
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", r#"trap "" XFSZ; exec "$@""#, "sh"]).arg(serve.get_program()).args(serve.get_args());
    let mut process = Process::spawn(shell.env_clear().current_dir(server.home()));
    process.await_log("ready");
    prlimit(Some(process.id()), Resource::Fsize, Rlimit { current: Some(0), maximum: Some(0) }).unwrap();
    let reply = process.client(&server.token).open("POST /v1/tables/test/t/rows", &[], "2\tlost\n");
    assert!(!reply.is_ok_and(|reply| reply.status().is_success()));
    assert_eq!(process.wait().code(), Some(1));
    assert!(process.log().contains("the engine has failed"));
    server.start_again(&[]);
    assert_eq!(server.rows("t"), "1\tkept\n");
}

#[test]
fn status_and_metrics_count_what_happened_under_bounded_labels() {
    let server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    server.load("t?method=insert", plain_rows(0..7)).ok();
    server.get("/v1/tables/test/peculiar").refused(404, 1146, "peculiar");
    server.get("/peculiar").refused(404, 1047, "/peculiar");
    rest_of(server.begin("PECULIAR /v1/status", "Connection: close", b""));
    assert_eq!(server.total("/counters/rows_inserted"), 7);
    let status = server.get("/v1/status").ok();
    assert!(status["latencies"]["commit"]["count"].as_u64() > Some(0));

    let metrics = String::from_utf8(server.get("/metrics").bytes()).unwrap();
    let sum = |start: &str, end: &str| -> u64 {
        let samples = metrics.lines().filter_map(|line| line.rsplit_once(' '));
        let wanted = samples.filter(|(series, _)| series.starts_with(start) && series.ends_with(end));
        wanted.map(|(_, value)| value.parse::<u64>().unwrap()).sum()
    };
    assert_eq!(sum("ringspace_rows_inserted_total{core=", ""), 7);
    assert_eq!(sum(r#"ringspace_http_request_seconds_count{route="/v1/tables/{db}/{table}/rows""#, ""), 1);
    assert_eq!(sum("ringspace_http_requests_total", r#"status="404"}"#), 2);
    assert!(sum("ringspace_commit_seconds_bucket", "}") > sum("ringspace_commit_seconds_count", ""));
    assert!(!metrics.to_lowercase().contains("peculiar") && metrics.ends_with("# EOF\n"));
    for counter in status["cores"][0]["counters"].as_object().unwrap().keys() {
        assert!(metrics.contains(&format!("\nringspace_{counter}_total{{")), "{counter} has no metric");
    }
}
