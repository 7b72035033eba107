//! Clients that stall or crowd in.

use std::io::Write;
use std::net::TcpStream;

use crate::harness::*;

const ENDLESS: &str = "Content-Length: 999999999";

#[test]
fn a_stalled_client_loses_its_locks_and_its_snapshot() {
    let mut server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    server.load("t", plain_rows(0..12_000)).ok();
    server.stop();
    server.start_again(&["net_read_timeout=1", "net_write_timeout=0.2"]);
    let idle = TcpStream::connect(&server.address).unwrap();
    // The service asks for the body once it holds the table.
    let mut upload =
        server.begin("POST /v1/tables/test/t/rows", &format!("{ENDLESS}\r\nExpect: 100-continue"), b"");
    upload.peek(&mut [0]).unwrap();
    upload.write_all(plain_rows(20_000..21_000).as_bytes()).unwrap();
    let unread = server.begin("GET /v1/tables/test/t/rows", "Accept: */*", b"");
    unread.peek(&mut [0]).unwrap();
    server.sql("DROP TABLE t");
    assert!(rest_of(upload).contains("HTTP/1.1 408"));
    assert!(!rest_of(unread).ends_with("0\r\n\r\n"));
    assert_eq!(rest_of(idle), "");
}

#[test]
fn a_client_that_drips_is_cut_off_in_the_end() {
    let mut server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    server.stop();
    server.start_again(&["max_transfer_time=0.3"]);
    let upload = server.begin("POST /v1/tables/test/t/rows", ENDLESS, b"");
    let mut dripping = upload.try_clone().unwrap();
    let reply = std::thread::spawn(|| rest_of(upload));
    eventually(|| (dripping.write_all(b"\n").is_err() || reply.is_finished()).then_some(()));
    assert!(reply.join().unwrap().contains("max_transfer_time"));
}

#[test]
fn bulk_requests_take_turns_and_small_ones_pass() {
    let server = Server::start(&["max_bulk_requests=1", "bulk_wait_timeout=0.05"]);
    server.sql(PLAIN_TABLE);
    let holder = server.begin("POST /v1/tables/test/t/import", ENDLESS, b"");
    server.await_bulk_requests(1);
    server.load("t", plain_rows(0..1000)).refused(503, 1040, "max_bulk_requests");
    server.get("/v1/tables/test/t/export").refused(503, 1040, "max_bulk_requests");
    server.load("t", "1\tsmall\n").ok();
    drop(holder);
    server.await_bulk_requests(0);
    server.load("t", plain_rows(2..1000)).ok();
}

#[test]
fn a_connection_beyond_the_limit_waits_for_its_turn() {
    let server = Server::start(&["max_rest_connections=1"]);
    let first = server.begin("GET /healthz", "Accept: */*", b"");
    first.peek(&mut [0]).unwrap();
    let second = server.begin("GET /metrics", "Connection: close", b"");
    let mut first_writer = &first;
    first_writer.write_all(b"GET /readyz HTTP/1.1\r\nHost: here\r\nConnection: close\r\n\r\n").unwrap();
    rest_of(first);
    assert!(rest_of(second).contains("route=\"/readyz\""));
}
