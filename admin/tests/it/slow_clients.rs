//! MySQL clients that idle, stall, trickle or crowd in, and what the DBA can do about any client.

use std::io::{Read, Write};

use serde_json::Value;

use crate::harness::*;
use crate::wire::{CLOSE, PREPARE, QUERY, Raw, error_number};

fn with_rows(settings: &[&str]) -> Server {
    let mut server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    server.load("t", plain_rows(0..12_000)).ok();
    server.stop();
    server.start_again(settings);
    server
}

fn in_transaction(server: &Server, id: u32) -> Raw {
    let mut raw = Raw::root(server);
    raw.command(QUERY, "BEGIN");
    assert_eq!(raw.command(QUERY, format!("DELETE FROM t WHERE id = {id}"))[..2], [0, 1]);
    raw
}

/// Waits for a process whose `field` starts with `text`, and gives its id.
fn find(server: &Server, field: &str, text: &str) -> Value {
    eventually(|| {
        let list = server.get("/v1/processes").ok();
        let matches = |process: &&Value| process[field].as_str().is_some_and(|found| found.starts_with(text));
        Some(list["processes"].as_array()?.iter().find(matches)?["id"].clone())
    })
}

#[test]
fn an_idle_transaction_ends_long_before_an_idle_connection() {
    let server = Server::start(&["idle_transaction_timeout=1"]);
    server.sql(PLAIN_TABLE);
    server.load("t", plain_rows(0..2)).ok();
    let mut outside = Raw::root(&server);
    server.in_session("outside", "SET @a = 1").ok();
    server.in_session("inside", "SET autocommit = 0").ok();
    server.in_session("inside", "DELETE FROM t WHERE id = 0").ok();
    let mut inside = Raw::root(&server);
    inside.command(QUERY, "SET autocommit = 0");
    inside.command(QUERY, "DELETE FROM t WHERE id = 1");
    assert_eq!(server.sql("DELETE FROM t")["affected_rows"], 2);
    assert!(inside.is_closed());
    server.in_session("inside", "COMMIT").refused(410, 4031, "rolled back");
    assert_eq!(outside.command(QUERY, "SET @a = 1")[0], 0);
    assert_eq!(server.in_session("outside", "SELECT @a").ok()["rows"][0][0], 1);
}

#[test]
fn a_client_that_stalls_or_trickles_loses_its_locks_and_its_snapshot() {
    let server = with_rows(&["net_write_timeout=1", "max_transfer_time=2"]);
    let [mut unread, mut command, mut file] = [1, 2, 3].map(|id| in_transaction(&server, id));
    unread.start(QUERY, "SELECT v, v, v FROM t");
    command.stream.write_all(&[0, 0, 1, 0]).unwrap();
    file.command(QUERY, "LOAD DATA LOCAL INFILE 'rows' INTO TABLE t");
    file.stream.write_all(&[0, 0, 1, 2]).unwrap();
    eventually(|| {
        [&mut command, &mut file]
            .map(|raw| raw.stream.write_all(b" ").is_err())
            .iter()
            .all(|&cut| cut)
            .then_some(())
    });
    eventually(|| server.get("/v1/status").ok()["oldest_snapshot"].is_null().then_some(()));
    eventually(|| (server.total("/active_transactions") == 0).then_some(()));
    assert_eq!(server.rows("t?limit=5"), plain_rows(0..5));
    server.process.await_log("took longer than max_transfer_time");
}

#[test]
fn kill_frees_what_a_client_of_either_protocol_holds() {
    let server = with_rows(&["net_read_timeout=9999", "net_write_timeout=9999"]);
    let (mut idle, mut unread) = (in_transaction(&server, 1), in_transaction(&server, 2));
    let mut waiting = in_transaction(&server, 3);
    unread.start(QUERY, "SELECT v, v, v FROM t");
    waiting.start(QUERY, "DELETE FROM t WHERE id = 1");
    let id = find(&server, "statement", "DELETE FROM t WHERE id = 1");
    server.delete(&format!("/v1/processes/{id}?query=true")).bytes();
    assert_eq!(error_number(&waiting.receive()), Some(1317));
    assert_eq!(waiting.command(QUERY, "COMMIT")[0], 0);

    server.in_session("named", "BEGIN").ok();
    server.in_session("named", "DELETE FROM t WHERE id = 4").ok();
    let download = server.begin("GET /v1/tables/test/t/rows", "Accept: */*", b"");
    let upload = server.begin("POST /v1/tables/test/t/rows", "Content-Length: 99", b"");
    let sql = br#"{"sql": "SELECT v, v FROM t"}"#;
    let _query = server.begin("POST /v1/sql", &format!("Content-Length: {}", sql.len()), sql);
    for id in [
        find(&server, "host", &idle.stream.local_addr().unwrap().to_string()),
        find(&server, "statement", "SELECT v, v, v"),
        find(&server, "statement", "SELECT v, v FROM"),
        find(&server, "statement", "GET /v1/tables"),
        find(&server, "statement", "POST /v1/tables"),
        server.in_session("named", "SELECT CONNECTION_ID()").ok()["rows"][0][0].clone(),
    ] {
        assert_eq!(waiting.command(QUERY, format!("KILL {id}"))[0], 0);
    }
    assert!(idle.is_closed());
    let mut status = [0; 12];
    (&upload).read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 409");
    // This waits for every holder of the table.
    server.sql("RENAME TABLE t TO u");
    assert_eq!(server.rows("u?limit=4"), plain_rows(0..3) + &plain_rows(4..5));
    server.in_session("named", "COMMIT").refused(410, 4031, "KILL");
    server.delete("/v1/processes/99999").refused(404, 1094, "99999");
    drop(download);
}

#[test]
fn all_connections_share_the_memory_for_packets_and_for_prepared_statements() {
    let server =
        Server::start(&["max_packet_memory=65M", "max_prepared_memory=1M", "bulk_wait_timeout=0.05"]);
    let (mut hog, mut other) = (Raw::root(&server), Raw::root(&server));
    let statement = format!("SET @a = 1 IN (1{})", ",1".repeat(1200));
    assert_eq!(error_number(&hog.command(PREPARE, &statement)), None);
    assert_eq!(error_number(&other.command(PREPARE, &statement)), Some(1461));
    hog.start(CLOSE, [1, 0, 0, 0]);
    hog.command(QUERY, "SET @a = 1");
    assert_eq!(error_number(&other.command(PREPARE, &statement)), None);

    hog.stream.write_all(&[0xff, 0xff, 0xff, 0]).unwrap();
    let large = format!("SET @a = '{}'", "x".repeat(2 << 20));
    assert_eq!(eventually(|| error_number(&Raw::root(&server).command(QUERY, &large))), 1041);
    assert_eq!(other.command(QUERY, "SET @a = 1")[0], 0);
    drop(hog);
    eventually(|| (Raw::root(&server).command(QUERY, &large)[0] == 0).then_some(()));
}

#[test]
fn a_packet_over_the_limit_is_refused_at_its_header() {
    let server = Server::start(&[]);
    let (mut raw, full) = (Raw::root(&server), vec![b' '; 0xff_ffff]);
    raw.sequence = 0;
    (0..4).for_each(|_| raw.send(&full));
    raw.stream.write_all(&[0xff, 0xff, 0xff, 4]).unwrap();
    raw.sequence = 5;
    assert_eq!(error_number(&raw.receive()), Some(1153));
}
