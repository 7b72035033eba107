//! `/v1/sql`, its sessions and its command-line client.

use serde_json::json;

use crate::harness::*;

#[test]
fn values_are_exact() {
    let server = Server::start(&[]);
    server.sql("CREATE TABLE t (id BIGINT UNSIGNED AUTO_INCREMENT KEY, d DECIMAL(5,2), f DOUBLE, s TEXT, b BLOB, w DATE)");
    let inserted = server.sql(r#"INSERT INTO t VALUES (NULL, 1.5, 0.1, 'é"\n', X'00FF', '2024-02-29')"#);
    let expected = json!({"columns": [], "types": [], "rows": [], "affected_rows": 1, "last_insert_id": 1,
        "in_transaction": false, "warnings": []});
    assert_eq!(inserted, expected);
    assert_eq!(
        server.sql("INSERT INTO t (id) VALUES (9007199254740993)")["last_insert_id"],
        "9007199254740993"
    );
    let selected = server.sql("SELECT * FROM t;");
    assert_eq!(
        (&selected["columns"], &selected["types"][1]),
        (&json!(["id", "d", "f", "s", "b", "w"]), &json!("decimal(5,2)"))
    );
    let expected = json!([
        [1, "1.50", 0.1, "é\"\n", "00FF", "2024-02-29"],
        ["9007199254740993", null, null, null, null, null]
    ]);
    assert_eq!(selected["rows"], expected);
    assert_eq!(server.sql("CREATE TABLE IF NOT EXISTS t (a INT)")["warnings"][0]["code"], 1050);

    let run = |body| server.json("POST /v1/sql", body);
    run(json!({"sql": "SELEC 1"})).refused(400, 1064, "SELEC");
    run(json!({"sql": "DELETE FROM t; SELECT 1"})).refused(400, 1064, "SELECT");
    run(json!({"sql": "INSERT INTO t (id) VALUES (1)"})).refused(409, 1062, "PRIMARY");
    run(json!({"sql": "SELECT 1", "database": "absent"})).refused(404, 1049, "absent");
    run(json!({"sql": "BEGIN"})).refused(400, 1210, "session");
    run(json!({"sql": "LOAD DATA LOCAL INFILE 'x' INTO TABLE t"})).refused(400, 3948, "");
}

#[test]
fn a_large_result_is_streamed_whole() {
    let server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    server.load("t", plain_rows(0..1500)).ok();
    let reply = server.json("POST /v1/sql", json!({"sql": "SELECT * FROM t"}));
    assert_eq!(reply.headers["transfer-encoding"], "chunked");
    assert_eq!(reply.ok()["rows"].as_array().unwrap().len(), 1500);
    assert!(
        run(server.home(), &["sql", "-N", "-e", "SELECT * FROM t"], b"").succeeded() == plain_rows(0..1500)
    );
}

#[test]
fn a_named_session_keeps_its_transaction_and_takes_one_request_at_a_time() {
    let server = Server::start(&["max_sessions=2"]);
    server.sql(PLAIN_TABLE);
    server.in_session("a", "BEGIN").ok();
    assert_eq!(server.in_session("a", "INSERT INTO t VALUES (1, 'a')").ok()["in_transaction"], true);
    assert_eq!(server.in_session("b", "SELECT * FROM t").ok()["rows"], json!([]));
    server.in_session("c", "SELECT 1").refused(503, 1040, "max_sessions");
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| server.in_session("b", "INSERT INTO t VALUES (1, 'b')").ok());
        eventually(|| (server.total("/counters/lock_waits") > 0).then_some(()));
        server.in_session("b", "SELECT 1").refused(409, 3572, "one at a time");
        assert_eq!(server.delete("/v1/sessions/a").status, 204);
        waiting.join().unwrap();
    });
    assert_eq!(server.rows("t"), "1\tb\n");
    server.delete("/v1/sessions/a").refused(404, 1094, "no session");
    server
        .json("POST /v1/sql", json!({"sql": "COMMIT", "session": "a", "resume": true}))
        .refused(410, 4031, "ended");
    server.in_session("c", "SET @x = 5").ok();
    assert_eq!(server.in_session("c", "SELECT @x").ok()["rows"], json!([[5]]));
}

#[test]
fn a_transaction_that_idled_out_is_not_mistaken_for_an_open_one() {
    let server = Server::start(&["session_idle_timeout=0.1"]);
    server.in_session("a", "BEGIN").ok();
    eventually(|| (server.get("/v1/status").ok()["sessions"] == 0).then_some(()));
    server.in_session("a", "COMMIT").refused(410, 4031, "rolled back");
    server.in_session("a", "BEGIN").ok();
}

#[test]
fn the_client_runs_scripts_and_stops_at_the_first_error() {
    let server = Server::start(&[]);
    let sql = |arguments: &[&str], input: &[u8]| run(server.home(), &[&["sql"], arguments].concat(), input);
    let script = b"CREATE DATABASE d; USE d;\nCREATE TABLE t (id INT KEY, s TEXT, b BLOB);\n\
                   INSERT INTO t VALUES (1, 'a\\tb;', _binary '\xff'), (2, NULL, '');\nSELECT * FROM t";
    assert_eq!(sql(&[], script).succeeded(), "id\ts\tb\n1\ta\\tb;\tFF\n2\tNULL\t\n");
    sql(&["-D", "d"], b"BEGIN;\nDELETE FROM t;\nSELECT x FROM t;\nCOMMIT;").failed(1, "line 3: ");
    assert_eq!(sql(&["-N", "-e", "SELECT COUNT(*) FROM d.t"], b"").succeeded(), "2\n");
    assert_eq!(server.get("/v1/status").ok()["sessions"], 0);

    let elsewhere = ["sql", "--datadir", "absent", "--listen", &server.address, "-e", "SELECT 1"];
    run(server.home(), &elsewhere, b"").failed(1, "RINGSPACE_TOKEN");
    let output =
        command(server.home()).args(elsewhere).env("RINGSPACE_TOKEN", &server.token).output().unwrap();
    assert_eq!(output.stdout, b"1\n1\n");
}
