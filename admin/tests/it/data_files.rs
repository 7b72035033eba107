//! Data files that are elsewhere, missing, short or somebody else's.

use std::fs;

use rustix::process::Signal;
use serde_json::json;

use crate::harness::*;

const TABLES: [&str; 5] = ["missing", "short", "neighbour", "stranger", "sound"];

fn start_with_tables() -> Server {
    let server = Server::start(&[]);
    for table in TABLES {
        server.sql(&PLAIN_TABLE.replace(" t ", &format!(" {table} ")));
        server.load(&format!("{table}?method=insert"), plain_rows(0..300)).ok();
    }
    server
}

/// Spoils four files, and gives what each table's error must say.
fn spoil(server: &Server, other: &Server) -> [(&'static str, u16, &'static str); 4] {
    let file = |server: &Server, table: &str| server.home().join(format!("data/test/{table}.ibd"));
    fs::remove_file(file(server, "missing")).unwrap();
    fs::File::options().write(true).open(file(server, "short")).unwrap().set_len(8 * 16384).unwrap();
    fs::copy(file(server, "sound"), file(server, "neighbour")).unwrap();
    fs::copy(file(other, "stranger"), file(server, "stranger")).unwrap();
    [
        ("missing", 1812, "missing.ibd is missing"),
        ("short", 1877, "short.ibd is damaged: it "),
        ("neighbour", 1877, "it holds tablespace 5 and not 3"),
        ("stranger", 1877, "another data directory"),
    ]
}

fn a_spoilt_file_takes_only_its_table_offline(stop: Signal) {
    let (mut server, mut other) = (start_with_tables(), start_with_tables());
    other.stop();
    for is_put_back in [true, false] {
        server.sql("DELETE FROM sound WHERE id >= 300");
        server.process.signal(stop);
        let paths = TABLES.map(|table| server.home().join(format!("data/test/{table}.ibd")));
        let originals = paths.clone().map(|path| fs::read(path).unwrap());
        let faults = spoil(&server, &other);
        if stop == Signal::TERM {
            let report = run(server.home(), &["check", "data"], b"");
            assert!(report.status == 1 && report.out.contains("one of another data directory"), "{report:?}");
        }
        server.start_again(&[]);
        for (table, code, words) in faults {
            server.get(&rows_path(table)).refused(500, code, words);
            server.load(table, "999\tnew\n").refused(500, code, words);
            let described = server.get(&format!("/v1/tablespaces/{}", encode(&format!("test/{table}")))).ok();
            assert!(described["offline"].as_str().unwrap().contains(words), "{described}");
        }
        server.load("sound", plain_rows(300..310)).ok();
        assert!(server.rows("sound") == plain_rows(0..310));
        if !is_put_back {
            server.sql("DROP TABLE missing, short, neighbour, stranger");
            assert_eq!(paths.each_ref().map(|path| path.exists()), [false, false, true, true, true]);
            paths[2..4].iter().for_each(|foreign| fs::remove_file(foreign).unwrap());
            return server.stop_and_check();
        }
        paths.iter().zip(originals).take(4).for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
        // Logged changes that a file has missed are applied by a start.
        if stop == Signal::KILL {
            server.process.signal(stop);
            server.start_again(&[]);
        }
        faults.iter().for_each(|(table, ..)| assert!(server.rows(table) == plain_rows(0..300), "{table}"));
    }
}

#[test]
fn a_file_spoilt_after_a_clean_stop_takes_only_its_table_offline() {
    a_spoilt_file_takes_only_its_table_offline(Signal::TERM);
}

#[test]
fn a_file_spoilt_after_a_kill_takes_only_its_table_offline() {
    a_spoilt_file_takes_only_its_table_offline(Signal::KILL);
}

#[test]
fn rest_places_files_and_the_tools_follow_them_when_they_move() {
    let directory = tempfile::tempdir().unwrap();
    let far = directory.path().canonicalize().unwrap();
    let known = format!("innodb_directories={}", far.display());
    let mut server = Server::start(&[&known]);
    let columns = json!([{"name": "id", "type": "int"}, {"name": "v", "type": "text"}]);
    let new = json!({"name": "t", "columns": columns, "data_directory": far, "autoextend_size": "4M"});
    let created = server.json("POST /v1/tables", new).ok();
    assert_eq!((&created["data_directory"], &created["autoextend_size"]), (&json!(far), &json!(4 << 20)));
    let space = server.json("POST /v1/tablespaces", json!({"name": "s", "autoextend_size": "8M"})).ok();
    assert_eq!(space["size_bytes"], 8 << 20);
    let space = server.json("PATCH /v1/tablespaces/s", json!({"autoextend_size": 0})).ok();
    assert!(space["files"][0]["autoextend_bytes"].is_null());
    server.json("PATCH /v1/tablespaces/s", json!({})).refused(400, 1210, "either");
    server.load("t?method=insert", plain_rows(0..50)).ok();

    server.process.signal(Signal::KILL);
    let moved = far.join("moved.ibd");
    fs::rename(far.join("test/t.ibd"), &moved).unwrap();
    server.start_again(&[&known]);
    server.stop_and_check();
    let dumped = run(server.home(), &["dump", "--datadir", "data", moved.to_str().unwrap()], b"");
    assert!(dumped.succeeded() == plain_rows(0..50));
}

/// The manual's procedure for adding a file, and its error for a changed size.
#[test]
fn the_system_tablespace_gains_a_file_and_the_tools_read_them_as_one() {
    let first = ["innodb_data_file_path=ibdata1:4M:autoextend", "innodb_autoextend_increment=1"];
    let mut server = Server::start(&first);
    server.sql(&format!("{PLAIN_TABLE} TABLESPACE innodb_system"));
    server.load("t", plain_rows(0..3000)).ok();
    server.stop();
    let grown = fs::metadata(server.home().join("data/ibdata1")).unwrap().len() >> 20;
    let larger = format!("innodb_data_file_path=ibdata1:{}M:autoextend", grown + 2);
    let mut refused = Process::spawn(&mut serve_command(server.home(), &[&larger]));
    assert!(refused.wait().code() == Some(2) && refused.log().contains(&format!("it has {grown}M")));

    fs::create_dir(server.home().join("disk2")).unwrap();
    let files =
        format!("innodb_data_file_path=ibdata1:{grown}M;ibdata2:1M;../disk2/ibdata3:1M:autoextend:max:7M");
    server.start_again(&[&files]);
    server.load("t", plain_rows(3000..9000)).ok();
    server.load("t", plain_rows(9000..19_000)).refused(507, 1114, "innodb_data_file_path");
    assert_eq!(server.get("/v1/tablespaces/innodb_system").ok()["files"][2]["max_bytes"], 7 << 20);
    server.stop_and_check();
    let tool = |arguments: &[&str]| run(server.home(), arguments, b"");
    assert!(tool(&["dump", "--table", "t", "data/ibdata2"]).succeeded() == plain_rows(0..9000));
    assert!(tool(&["inspect", "--datadir", "data", "disk2/ibdata3"]).succeeded().contains("test.t"));
    fs::remove_file(server.home().join("disk2/ibdata3")).unwrap();
    let report = tool(&["check", "data"]);
    assert!(report.status == 1 && (report.out + &report.err).contains("ibdata3"));
}
