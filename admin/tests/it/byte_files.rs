//! Byte files over REST and SQL, and `pack` and `extract`.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::harness::{Reply, Server, rest_of, run};

const FILE: &str = "/v1/tablespaces/box/files/logs%2Fa.bin";

fn start() -> Server {
    let server = Server::start(&[]);
    server.sql("CREATE TABLESPACE box ADD DATAFILE 'box.ibd'");
    server
}

fn put(server: &Server, query: &str, headers: &[(&str, &str)], bytes: &[u8]) -> Reply {
    server.send(&format!("PUT {FILE}{query}"), headers, bytes)
}

fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(3).fill(&mut bytes);
    bytes
}

#[test]
fn a_file_is_written_whole_and_read_in_ranges() {
    let mut server = start();
    let bytes = noise(3_000_000);
    server.get(FILE).refused(404, 1017, "logs/a.bin");
    assert_eq!(put(&server, "", &[], &bytes).status, 201);
    let cut_short = server.begin(&format!("PUT {FILE}"), "Content-Length: 9000000", &[7; 2_500_000]);
    cut_short.shutdown(std::net::Shutdown::Write).unwrap();
    assert!(!rest_of(cut_short).contains(" 200 "));
    assert!(server.get(FILE).bytes() == bytes);

    let part = |range| server.send(&format!("GET {FILE}"), &[("Range", range)], ());
    for (range, wanted) in
        [("bytes=5-9", 5..10), ("bytes=-3", 2_999_997..3_000_000), ("bytes=70-", 70..3_000_000)]
    {
        let (reply, told) = (part(range), format!("bytes {}-{}/3000000", wanted.start, wanted.end - 1));
        assert_eq!((reply.status, reply.headers["Content-Range"].to_str().unwrap()), (206, &*told));
        assert!(reply.body == bytes[wanted], "{range}");
    }
    part("bytes=3000000-").refused(416, 1210, "3000000 bytes");
    assert_eq!(part("bytes=0-1,5-6").body.len(), bytes.len());

    let old = put(&server, "", &[], b"abc").headers["ETag"].to_str().unwrap().to_owned();
    put(&server, "?offset=5", &[("If-Match", &old)], b"xy").ok();
    put(&server, "?append", &[("If-Match", &old)], b"z").refused(412, 1210, "If-Match");
    put(&server, "", &[("If-None-Match", "*")], b"z").refused(412, 1210, "exists");
    assert_eq!(put(&server, "?append", &[], b"z!").ok()["size_bytes"], 9);
    server.json(&format!("PATCH {FILE}"), json!({"size_bytes": 8})).ok();
    let outdated = [("Range", "bytes=0-0"), ("If-Range", &old)];
    assert_eq!(server.send(&format!("GET {FILE}"), &outdated, ()).bytes(), b"abc\0\0xyz");

    server.send("PUT /v1/tablespaces/box/files/..%2Fup", &[], "x").refused(400, 3121, "`..`");
    server.send("PUT /v1/tablespaces/box/files/empty", &[], "").ok();
    let page = server.get("/v1/tablespaces/box/files?limit=1").ok();
    assert_eq!((&page["files"][0]["size_bytes"], &page["next"]), (&json!(0), &json!("empty")));
    let hidden = format!("/v1/tables/%23ringspace/files_{}", page["files"][0]["space_id"]);
    server.delete(&hidden).refused(404, 1146, "#ringspace");
    assert_eq!(server.delete(FILE).status, 204);
    server.delete("/v1/tablespaces/box").refused(409, 3120, "holds files");
    assert_eq!(server.delete("/v1/tablespaces/box?including-files").status, 204);
    server.stop_and_check();
}

#[test]
fn statements_write_list_read_and_drop_files() {
    let mut server = start();
    for statement in [
        "WRITE FILE 'a' IN TABLESPACE box FROM REPEAT('ab', 2)",
        "WRITE FILE 'a' IN TABLESPACE box AT 6 FROM x'ff'",
        "WRITE FILE 'a' IN TABLESPACE box AT END FROM 123",
        "TRUNCATE FILE 'a' IN TABLESPACE box TO 9",
        "WRITE FILE 'b' IN TABLESPACE box AT 1G FROM 'far'",
        "CREATE TABLE file (n INT)",
        "TRUNCATE file",
    ] {
        server.sql(statement);
    }
    assert_eq!(server.get("/v1/tablespaces/box/files/a").bytes(), b"abab\0\0\xff12");
    let listed =
        server.sql("SELECT TABLESPACE_NAME, FILE_NAME, SIZE FROM information_schema.RINGSPACE_FILES");
    assert_eq!(listed["rows"], json!([["box", "a", 9], ["box", "b", (1 << 30) + 3]]));
    assert_eq!(
        server.sql("READ FILE 'a' IN TABLESPACE box AT 1 LENGTH 2")["rows"],
        server.sql("SELECT x'6261'")["rows"]
    );
    let refused = |sql, status, code, words| server.in_session("s", sql).refused(status, code, words);
    refused("READ FILE 'b' IN TABLESPACE box", 413, 1153, "in parts");
    refused("WRITE FILE 'a' IN TABLESPACE box FROM NULL", 400, 1048, "NULL");
    refused("DROP TABLESPACE box", 409, 3120, "INCLUDING FILES");
    refused("DELETE FROM `#ringspace`.files_1", 400, 1044, "#ringspace");
    refused("CREATE DATABASE `#ringspace`", 400, 1102, "reserved");
    server.sql("DROP FILE 'b' IN TABLESPACE box");
    assert_eq!(server.sql("SELECT COUNT(*) FROM information_schema.RINGSPACE_FILES")["rows"], json!([[1]]));
    server.sql("DROP TABLESPACE box INCLUDING FILES");
    server.stop_and_check();
}

/// A service whose tablespace has three files and a table.
fn packed() -> Server {
    let server = start();
    fs::create_dir_all(server.home().join("in/deep")).unwrap();
    for (name, bytes) in sample_files() {
        fs::write(server.home().join("in").join(name), bytes).unwrap();
    }
    let listed = run(server.home(), &["pack", "--tablespace", "box", "in"], b"").succeeded();
    assert_eq!(listed, "file deep/a b.bin\t300000\nfile empty\t0\nfile holes\t400001\n");
    server.sql("CREATE TABLE `t/1` (id INT AUTO_INCREMENT PRIMARY KEY, s TEXT, KEY (s(3))) TABLESPACE box");
    server.sql("INSERT INTO `t/1` VALUES (1, 'one'), (2, REPEAT('x', 20000)), (9, NULL)");
    server.sql("DELETE FROM `t/1` WHERE id = 9");
    server
}

fn sample_files() -> [(&'static str, Vec<u8>); 3] {
    [("deep/a b.bin", noise(300_000)), ("empty", Vec::new()), ("holes", [&[1][..], &[0; 400_000]].concat())]
}

#[track_caller]
fn assert_has_files(out: &Path) {
    for (name, bytes) in sample_files() {
        assert!(fs::read(out.join("files").join(name)).unwrap() == bytes, "{name}");
    }
}

#[test]
fn what_is_extracted_can_be_packed_again() {
    let mut server = packed();
    let home = server.home().to_owned();
    let ringspace = |words: &str| run(&home, &words.split(' ').collect::<Vec<_>>(), b"");
    ringspace("pack --tablespace box in").failed(1, "3 of the files");
    ringspace("pack --tablespace box in/empty").failed(1, "it exists already; --replace");
    ringspace("pack --tablespace box --replace in/empty").succeeded();
    ringspace("extract --tablespace box --out running").succeeded();
    ringspace("extract --tablespace box --out running").failed(1, "--replace");
    ringspace("extract --tablespace box --out running --replace --file empty --file no")
        .failed(1, "file no:");
    ringspace("extract data/box.ibd --out early").failed(1, "is using this data directory");
    server.stop_and_check();
    ringspace("extract --tablespace box --out stopped").succeeded();
    fs::copy(home.join("data/box.ibd"), home.join("alone.ibd")).unwrap();
    ringspace("extract alone.ibd --out alone").failed(1, "--schema");
    ringspace("extract alone.ibd --out alone --replace --schema stopped/tables/test/t@002f1.sql").succeeded();

    server.start_again(&[]);
    for out in ["running", "stopped", "alone"] {
        assert_has_files(&home.join(out));
        server.sql(&format!("CREATE DATABASE {out}"));
        server.sql(&format!("CREATE TABLESPACE {out}"));
        ringspace(&format!("pack --tablespace {out} {out}/files --table {out}/tables -D {out}")).succeeded();
        assert_eq!(server.get(&format!("/v1/tables/{out}/t%2F1")).ok()["tablespace"], out);
        server.sql(&format!("INSERT INTO {out}.`t/1` (s) VALUES ('next')"));
        let rows = server.sql(&format!("SELECT id, LENGTH(s) FROM {out}.`t/1`"));
        assert_eq!(rows["rows"], json!([[1, 3], [2, 20000], [10, 4]]), "{out}");
    }
    ringspace("pack --tablespace box --table alone/tables").failed(1, "exists already");
    assert_eq!(server.get("/v1/tables").ok()["tables"].as_array().unwrap().len(), 4);
    server.stop_and_check();
}

#[test]
fn extraction_follows_no_link_out_of_its_directory() {
    let server = packed();
    let (out, outside) = (server.home().join("out/files"), server.home().join("outside"));
    [&out, &outside].into_iter().for_each(|directory| fs::create_dir_all(directory).unwrap());
    std::os::unix::fs::symlink(&outside, out.join("deep")).unwrap();
    std::os::unix::fs::symlink(outside.join("target"), out.join("holes")).unwrap();
    let arguments = ["extract", "--tablespace", "box", "--out", "out", "--all-files", "--replace"];
    run(server.home(), &arguments, b"").failed(1, "is a link or a file");
    assert_eq!(outside.read_dir().unwrap().count(), 0);
    assert_eq!(out.join("holes").symlink_metadata().unwrap().len(), 400_001);
}

#[test]
fn files_and_tables_come_out_of_the_backup_of_a_shrunk_tablespace() {
    let mut server = packed();
    let home = server.home().to_owned();
    let ringspace = |words: &str| run(&home, &words.split(' ').collect::<Vec<_>>(), b"").succeeded();
    fs::write(home.join("large"), noise(3 << 20)).unwrap();
    server.sql("CREATE TABLE words (id INT PRIMARY KEY, s TEXT, FULLTEXT (s)) TABLESPACE box");
    server.sql("INSERT INTO words VALUES (1, 'some words')");
    server.sql("CREATE TABLESPACE zipped FILE_BLOCK_SIZE = 2048");
    for space in ["box", "zipped"] {
        ringspace(&format!("pack --tablespace {space} --replace large in"));
        server.sql(&format!("DROP FILE 'large' IN TABLESPACE {space}"));
        server.sql(&format!("ALTER TABLESPACE {space} SHRINK"));
    }
    ringspace(&format!("backup {}", home.join("saved").display()));
    ringspace("restore saved --datadir restored");
    for space in ["box", "zipped"] {
        ringspace(&format!("extract --datadir restored --tablespace {space} --out {space}"));
        assert_has_files(&home.join(space));
    }
    ringspace("extract --tablespace box --out running --table test.words");
    for out in ["box", "running"] {
        server.sql(&format!("CREATE DATABASE {out}"));
        ringspace(&format!("pack --tablespace box --table {out}/tables/test/words.ibd -D {out}"));
        assert_eq!(server.sql(&format!("SELECT * FROM {out}.words"))["rows"], json!([[1, "some words"]]));
    }
    server.stop_and_check();
}
