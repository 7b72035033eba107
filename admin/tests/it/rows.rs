//! Rows in and out.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::unix::fs::FileExt;

use serde_json::json;

use crate::harness::*;

#[test]
fn every_format_goes_in_and_comes_out() {
    let server = Server::start(&[]);
    server.sql("CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(20), data BLOB)");
    let post = |query: &str, media_type: &str, body: &[u8]| {
        server.send(&format!("POST /v1/tables/test/t/rows?{query}"), &[("Content-Type", media_type)], body)
    };
    assert_eq!(post("", "text/csv", b"").ok()["rows"], 0);
    let first = post("", "text/csv; charset=windows-1252", b"My list\nNAME;id\r\n\"caf\xe9;\";2\r\n").ok();
    assert_eq!((&first["rows"], &first["method"]), (&json!(1), &json!("sorted")));
    assert!(first["warnings"].to_string().contains("line 1"), "{first}");
    assert_eq!(
        post("hex_binary&null=-", "text/tab-separated-values", b"1\t-\t00FF\n").ok()["method"],
        "insert"
    );
    post("ignore-columns=x", "application/x-ndjson", br#"{"id": 3, "name": "a\tb", "x": 1}"#).ok();
    post("", "application/json", b"[]").refused(415, 1235, "application/x-ndjson");
    post("header=maybe", "text/csv", b"").refused(400, 1210, "header is one of");
    server
        .send("POST /v1/tables/test/t/rows", &[("Content-Encoding", "gzip")], "")
        .refused(415, 1235, "gzip");

    assert_eq!(server.rows("t?hex-binary=yes&null=NULL"), "1\tNULL\t00FF\n2\tcafé;\tNULL\n3\ta\\tb\tNULL\n");
    assert_eq!(server.rows("t?format=csv&key=2"), "id,name,data\n2,\"café;\",\\N\n");
    assert_eq!(
        server.rows("t?format=jsonl&limit=1"),
        "{\"id\":1,\"name\":null,\"data\":{\"hex\":\"00FF\"}}\n"
    );
    server.get(&rows_path("t?format=jsonl&null=x")).refused(400, 1210, "does not apply");
    let (before, script) = (server.rows("t?hex-binary"), server.rows("t?format=sql"));
    server.sql("DROP TABLE t");
    run(server.home(), &["sql"], script.as_bytes()).succeeded();
    assert_eq!(server.rows("t?hex-binary"), before);
}

#[test]
fn ranges_indexes_directions_and_limits() {
    let server = Server::start(&[]);
    server.sql(
        "CREATE TABLE t (a INT, b VARBINARY(4), c VARCHAR(9), PRIMARY KEY (a, b), KEY (c), KEY short (c(2)))",
    );
    server.load("t", "2\ty\tabc\n1\tx\tabz\n2\tx\t\\N\n3\tx\tABD\n4\tx\tb c\n").ok();
    for (query, expected) in [
        ("from=2&before=4", "2x 2y 3x"),
        ("after=2&to=4&direction=desc", "4x 3x"),
        ("after=2&after=x&limit=2", "2y 3x"),
        ("key=2&key=79&hex-binary=yes", "279"),
        ("from=3&to=2", ""),
        ("limit=0", ""),
        ("index=C", "2x 2y 3x 1x 4x"),
        ("index=c&key=%5CN", "2x"),
        ("index=c&key=b+c", "4x"),
        ("index=short&key=abd", "3x"),
        ("index=short&after=abc&before=abz&limit=1", "3x"),
        ("index=short&after=abz&after=1&after=x", "2y 3x 4x"),
        ("index=short&after=abc&after=2&after=y", "3x 4x"),
        ("index=short&before=abc&before=2&before=y&direction=desc", "1x 2x"),
        ("index=short&key=abz&key=2", ""),
    ] {
        let rows = server.rows(&format!("t?{query}"));
        let keys: Vec<String> = rows.lines().map(|row| row.split('\t').take(2).collect()).collect();
        assert_eq!(keys.join(" "), expected, "{query}");
    }
    server.get(&rows_path("t?index=absent")).refused(400, 1176, "PRIMARY, c, short");
    server.get(&rows_path("t?from=one")).refused(400, 1210, "`a`");
    server.get(&rows_path("t?key=1&key=x&key=1")).refused(400, 1210, "at most 2");
    server.get(&rows_path("t?from=1&after=1")).refused(400, 1210, "only one");
    server.get(&rows_path("absent")).refused(404, 1146, "absent");
}

#[test]
fn a_faulty_or_cut_body_changes_nothing_by_either_method() {
    let server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    let rows = plain_rows(0..900);
    for method in ["auto", "insert"] {
        let table = format!("t?method={method}");
        // The client sends all of this before it reads, and there is a second fault in it.
        let body = format!("{rows}nine\tv\n{rows}ten\tv\n{}", rows.repeat(20));
        let error = server.load(&table, body).refused(400, 1366, "line 901, column `id`");
        assert_eq!((&error["line"], &error["column"]), (&json!(901), &json!("id")));
        assert_eq!(
            server.load(&table, format!("{rows}\n5\tagain\n")).refused(409, 1062, "line 902")["line"],
            902
        );

        let chunk = format!("{:x}\r\n{rows}\r\n", rows.len());
        let announced = format!("Content-Length: {}", rows.len() + 1);
        for (header, body) in [(announced.as_str(), &rows), ("Transfer-Encoding: chunked", &chunk)] {
            let stream = server.begin(&format!("POST {}", rows_path(&table)), header, body.as_bytes());
            server.await_bulk_requests(1);
            stream.shutdown(Shutdown::Write).unwrap();
            assert!(!rest_of(stream).contains("200 OK"));
            server.await_bulk_requests(0);
        }
        assert_eq!(server.rows("t"), "");
    }
    assert_eq!(server.load("t", &rows).ok()["rows"], 900);
}

#[test]
fn a_reader_keeps_its_snapshot_and_sees_damage_as_a_broken_response() {
    let mut server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    let rows = plain_rows(0..12_000);
    server.load("t", &rows).ok();
    let (reading, mut seen) = (server.open("GET /v1/tables/test/t/rows", &[], ()).unwrap(), String::new());
    server.sql("UPDATE t SET v = 'changed' WHERE id > 11990");
    reading.into_body().into_reader().read_to_string(&mut seen).unwrap();
    assert!(seen == rows);

    let mut old_client = TcpStream::connect(&server.address).unwrap();
    write!(
        old_client,
        "GET /v1/tables/test/t/rows HTTP/1.0\r\nAuthorization: Bearer {}\r\n\r\n",
        server.token
    )
    .unwrap();
    assert!(rest_of(old_client).contains("use HTTP/1.1"));

    server.stop();
    let path = server.home().join("data/test/t.ibd");
    let at = std::fs::read(&path).unwrap().windows(6).position(|bytes| bytes == b"xx2500").unwrap();
    std::fs::File::options().write(true).open(&path).unwrap().write_all_at(b"!", at as u64).unwrap();
    server.start_again(&[]);
    let response = server.open("GET /v1/tables/test/t/rows", &[], ()).unwrap();
    assert_eq!(response.status(), 200);
    response.into_body().into_reader().read_to_end(&mut Vec::new()).unwrap_err();
    server.process.await_log("a response was broken off");
    server.get(&rows_path("t?key=2500")).refused(500, 1877, "t.ibd");
    server.get("/v1/tables/test/t/export").refused(500, 1877, "t.ibd");
    run(server.home(), &["sql", "-e", "SELECT * FROM t"], b"").failed(1, "error: ");
    run(server.home(), &["check", "data/test/t.ibd"], b"").failed(1, "");
}
