//! The MySQL protocol, byte by byte: what stock clients would not send, and what they would not show.

use std::io::Write;

use crate::harness::{Server, eventually};
use crate::wire::*;

#[test]
fn binary_values_come_back_as_they_were_bound() {
    let server = Server::start(&[]);
    server.sql("CREATE TABLE t (a MEDIUMINT, b BIGINT UNSIGNED, c FLOAT, d DECIMAL(6,2), e DATETIME(6), f TIME(6), g DATE, h BLOB, i INT)");
    let mut raw = Raw::root(&server);
    let values: [&[u8]; 7] = [
        &(-8_000_000_i32).to_le_bytes(),
        &u64::MAX.to_le_bytes(),
        &1.5_f32.to_le_bytes(),
        b"\x06-12.50",
        &[11, 0xe8, 0x07, 2, 29, 23, 59, 58, 1, 0, 0, 0],
        &[12, 1, 34, 0, 0, 0, 22, 59, 58, 7, 0, 0, 0],
        &[4, 0xe8, 0x03, 1, 1],
    ];
    assert_eq!(
        raw.command(PREPARE, "INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")[..9],
        [0, 1, 0, 0, 0, 0, 0, 9, 0]
    );
    raw.until_end();
    raw.start(LONG_DATA, b"\x01\0\0\0\x07\0\xff\x00");
    raw.start(LONG_DATA, b"\x01\0\0\0\x07\0'");
    let types = [3, 0, 8, 0x80, 4, 0, 246, 0, 12, 0, 11, 0, 10, 0, 252, 0, 3, 0];
    let execute = [&[1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 1][..], &types, &values.concat()].concat();
    assert_eq!(raw.command(EXECUTE, &execute)[..2], [0, 1]);
    let text = "-8000000\t18446744073709551615\t1.5\t-12.50\t2024-02-29 23:59:58.000001\t-838:59:58.000007\t1000-01-01\tFF0027\t\\N\n";
    assert_eq!(server.rows("t?hex_binary=true"), text);

    raw.command(PREPARE, "SELECT * FROM t");
    raw.until_end();
    assert_eq!(raw.command(EXECUTE, [2, 0, 0, 0, 0, 1, 0, 0, 0]), [9]);
    raw.until_end();
    assert_eq!(raw.until_end(), [[&[0, 0, 4][..], &values.concat(), b"\x03\xff\x00'"].concat()]);

    // No prefix of a valid command is taken for one, and the connection goes on.
    for len in 0..execute.len() {
        assert_eq!(error_number(&raw.command(EXECUTE, &execute[..len])), Some(1835), "{len}");
    }
    assert_eq!(error_number(&raw.command(EXECUTE, [9, 0, 0, 0, 0, 1, 0, 0, 0])), Some(1243));
    assert_eq!(error_number(&raw.command(200, "")), Some(1047));
    assert_eq!(error_number(&raw.command(QUERY, "SELECT 1; DROP TABLE t")), Some(1064));
    assert!(raw.command(QUERY, "SELECT * FROM absent").starts_with(b"\xff\x7a\x04#42S02"));
}

#[test]
fn strangers_and_excess_are_turned_away() {
    let server = Server::start(&["max_connections=4"]);
    assert_eq!(Raw::connect(&server).log_in("root", "guess"), Some(1045));
    assert_eq!(Raw::connect(&server).log_in("admin", &server.token), Some(1045));
    let mut raw = Raw::connect(&server);
    raw.receive();
    raw.stream.write_all(&[0, 0, 2, 1]).unwrap();
    raw.sequence = 2;
    assert_eq!(error_number(&raw.receive()), Some(1153));
    assert!(raw.is_closed());

    let mut open = Vec::new();
    let refusal = eventually(|| {
        open.push(Raw::connect(&server));
        error_number(&open.last_mut().unwrap().receive())
    });
    assert!(refusal == 1040 && open.len() <= 5);
}

#[test]
fn a_client_that_vanishes_or_idles_is_rolled_back() {
    let mut server = Server::start(&[]);
    server.sql("CREATE TABLE t (id INT PRIMARY KEY)");
    let (mut vanishing, mut idle, mut loading) = (Raw::root(&server), Raw::root(&server), Raw::root(&server));
    for statement in ["BEGIN", "INSERT INTO t VALUES (1)", "SELECT 1 FROM t WHERE id = 9"] {
        vanishing.command(QUERY, statement);
    }
    let holder = server.get("/v1/status").ok()["oldest_snapshot"]["owner"].to_string();
    assert!(holder.contains(&vanishing.stream.local_addr().unwrap().to_string()), "{holder}");
    for statement in ["BEGIN", "INSERT INTO t VALUES (2)", "SET wait_timeout = 1"] {
        assert_eq!(idle.command(QUERY, statement)[0], 0);
    }
    assert_eq!(loading.command(QUERY, "LOAD DATA LOCAL INFILE 'rows' INTO TABLE t"), b"\xfbrows");
    loading.send(b"3\n4\n");
    drop((vanishing, loading));
    assert!(idle.is_closed());
    server.sql("INSERT INTO t VALUES (1), (2), (3)");
    assert_eq!(server.rows("t"), "1\n2\n3\n");

    let mut open = Raw::root(&server);
    for statement in ["BEGIN", "DELETE FROM t"] {
        assert_eq!(open.command(QUERY, statement)[0], 0);
    }
    server.stop_and_check();
    server.start_again(&[]);
    assert_eq!(server.rows("t"), "1\n2\n3\n");
}

#[test]
fn a_statement_stops_when_its_client_goes() {
    let server = Server::start(&["innodb_lock_wait_timeout=3600"]);
    server.sql("CREATE TABLE t (id INT PRIMARY KEY)");
    let [mut holder, mut waiting, mut joining, mut patient] = [(); 4].map(|()| Raw::root(&server));
    for (raw, id) in [(&mut holder, 1), (&mut waiting, 2), (&mut joining, 3)] {
        raw.command(QUERY, "BEGIN");
        assert_eq!(raw.command(QUERY, format!("INSERT INTO t VALUES ({id})"))[0], 0);
    }
    waiting.start(QUERY, "INSERT INTO t VALUES (1)");
    let views = ["a", "b", "c", "d", "e"].map(|alias| format!("information_schema.COLLATIONS {alias}"));
    joining.start(QUERY, format!("SELECT COUNT(*) FROM {}", views.join(" JOIN ")));
    patient.start(QUERY, "INSERT INTO t VALUES (2), (3)");
    eventually(|| (server.total("/counters/lock_waits") >= 2).then_some(()));
    // A command that is sent ahead ends nothing.
    patient.start(QUERY, "DELETE FROM t WHERE id = 2");
    patient.stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    drop((waiting, joining));
    for affected in [2, 1] {
        patient.sequence = 1;
        assert_eq!(patient.receive()[..2], [0, affected]);
    }
    assert_eq!(server.rows("t"), "3\n");
}

#[test]
fn prepared_statements_are_charged_for_their_tokens() {
    let server = Server::start(&[]);
    let mut raw = Raw::root(&server);
    let statement = format!("SET @a = 1 IN (1{})", ",1".repeat(20_000));
    let refusal = (0..40).find_map(|_| error_number(&raw.command(PREPARE, &statement)));
    assert_eq!(refusal, Some(1461));
    raw.start(CLOSE, [1, 0, 0, 0]);
    assert_eq!(error_number(&raw.command(PREPARE, &statement)), None);
}
