//! Transportable tablespaces, and partitions over REST and from `build`.

use std::fs;
use std::path::{Path, PathBuf};

use ringspace_referee::MariaDb;
use rustix::process::Signal;
use serde_json::json;

use crate::harness::*;

fn directory(server: &Server) -> PathBuf {
    server.home().join("data/test")
}

fn listing(directory: &Path) -> String {
    let mut names: Vec<_> = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names.join(" ")
}

/// Copies `<stem>.ibd` and `<stem>.cfg`.
fn copy_pair(from: &Path, to: &Path) {
    for extension in ["ibd", "cfg"] {
        fs::copy(from.with_extension(extension), to.with_extension(extension)).unwrap();
    }
}

fn numbers(count: u32) -> String {
    (0..count).map(|number| format!("{number}\n")).collect()
}

#[test]
fn a_table_and_partitions_travel_between_instances() {
    let mut servers = [(); 2].map(|()| Server::start(&[]));
    let [source, destination] = &servers;
    let [from, to] = [source, destination].map(directory);
    let cases: [(_, _, &[&str]); 3] = [
        ("", "", &["t1"]),
        ("PARTITION BY KEY (i) PARTITIONS 3", "", &["t1#p#p0", "t1#p#p1", "t1#p#p2"]),
        ("PARTITION BY KEY (i) PARTITIONS 4", "PARTITION p2, p3", &["t1#p#p2", "t1#p#p3"]),
    ];
    for (partitioning, chosen, stems) in cases {
        for server in &servers {
            server.sql("DROP TABLE IF EXISTS t1");
            server.sql(&format!("CREATE TABLE t1 (i INT) ENGINE = InnoDB {partitioning}"));
        }
        source.load("t1", numbers(100)).ok();
        source.sql("DELETE FROM t1 WHERE i % 3 = 0");
        destination.sql(&format!("ALTER TABLE t1 DISCARD {chosen} TABLESPACE"));
        assert_eq!(listing(&to), if chosen.is_empty() { "" } else { "t1#p#p0.ibd t1#p#p1.ibd" });
        destination.in_session("a", "SELECT * FROM t1").refused(409, 1814, "discarded");
        let before = listing(&from);
        source.in_session("a", "FLUSH TABLES t1 FOR EXPORT").ok();
        stems.iter().for_each(|stem| copy_pair(&from.join(stem), &to.join(stem)));
        source.in_session("a", "UNLOCK TABLES").ok();
        assert_eq!(listing(&from), before);
        assert_eq!(
            destination.sql(&format!("ALTER TABLE t1 IMPORT {chosen} TABLESPACE"))["warnings"][0]["code"],
            1105
        );
        let query = format!(
            "SELECT i FROM t1 {} ORDER BY i",
            if chosen.is_empty() { "" } else { "PARTITION (p2, p3)" }
        );
        assert_eq!((destination.sql(&query), listing(&to)), (source.sql(&query), before));
    }
    servers.iter_mut().for_each(Server::stop_and_check);
}

#[test]
fn an_export_keeps_writers_waiting_and_ends_with_its_session_or_a_restart() {
    let mut server = Server::start(&[]);
    server.sql("CREATE TABLE t (id INT PRIMARY KEY)");
    let flushed = server.post("/v1/tables/test/t/tablespace/flush?session=copy", "").ok();
    assert_eq!(flushed["files"].as_array().unwrap().len(), 2);
    server.in_session("copy", "INSERT INTO t VALUES (1)").refused(400, 1099, "UNLOCK");
    server.in_session("copy", "FLUSH TABLES t FOR EXPORT").refused(400, 1192, "UNLOCK");
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| server.sql("INSERT INTO t VALUES (2)"));
        assert_eq!(listing(&directory(&server)), "t.cfg t.ibd");
        std::thread::sleep(std::time::Duration::from_millis(100));
        assert!(!writer.is_finished() && server.rows("t").is_empty());
        server.delete("/v1/sessions/copy").bytes();
    });
    assert_eq!((listing(&directory(&server)), server.rows("t")), ("t.ibd".into(), "2\n".into()));
    server.in_session("again", "FLUSH TABLES t FOR EXPORT").ok();
    server.process.signal(Signal::KILL);
    server.start_again(&[]);
    assert_eq!(listing(&directory(&server)), "t.ibd");
}

#[test]
fn a_backup_is_restored_without_its_cfg_and_a_failed_import_loses_nothing() {
    let mut server = Server::start(&[]);
    let (file, kept) = (directory(&server).join("t.ibd"), server.home().join("kept"));
    server.sql("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v TEXT, KEY (v(5)))");
    server.sql("CREATE TABLE other (id BIGINT PRIMARY KEY)");
    server.load("t", plain_rows(1..2000)).ok();
    let rows = server.rows("t");
    server.in_session("a", "FLUSH TABLES t FOR EXPORT").ok();
    copy_pair(&file, &kept);
    server.in_session("a", "UNLOCK TABLES").ok();
    server.sql("DELETE FROM t WHERE id > 5");
    let backup = fs::read(kept.with_extension("ibd")).unwrap();

    let other = directory(&server).join("other.ibd");
    server.sql("ALTER TABLE other DISCARD TABLESPACE");
    copy_pair(&kept, &other);
    server.in_session("a", "ALTER TABLE other IMPORT TABLESPACE").refused(409, 1808, "other.ibd");
    // A copy that waits for its import is not taken for the table that it came from.
    server.stop();
    server.start_again(&[]);
    assert_eq!(server.rows("t").lines().count(), 5);
    server.sql("DROP TABLE other");
    assert!(fs::read(&other).unwrap() == backup);
    fs::remove_file(&other).unwrap();

    server.post("/v1/tables/test/t/tablespace/discard", "").bytes();
    let mut damaged = backup.clone();
    damaged[5 * 16384 + 200] ^= 1;
    fs::write(&file, &damaged).unwrap();
    server.post("/v1/tables/test/t/tablespace/import", "").refused(500, 1877, "t.ibd");
    assert!(fs::read(&file).unwrap() == damaged);
    server.in_session("a", "TRUNCATE t").refused(409, 1814, "discarded");
    fs::write(&file, &backup).unwrap();
    assert_eq!(server.sql("ALTER TABLE t IMPORT TABLESPACE")["warnings"][0]["code"], 1810);
    server.sql("INSERT INTO t (v) VALUES ('next')");
    assert_eq!(server.rows("t"), rows + "2000\tnext\n");
    server.stop_and_check();
}

#[test]
fn partitions_are_built_imported_changed_and_exported() {
    let mut server = Server::start(&[]);
    let columns = "(id INT PRIMARY KEY, v TEXT)";
    let create = format!(
        "CREATE TABLE t {columns} PARTITION BY RANGE (id) (PARTITION a VALUES LESS THAN (50), PARTITION b VALUES LESS THAN (100))"
    );
    fs::write(server.home().join("schema.sql"), &create).unwrap();
    let build = ["build", "--schema", "schema.sql", "--input", "-", "--format", "tsv", "--out", "out"];
    run(server.home(), &build, plain_rows(0..101).as_bytes())
        .failed(1, "line 101: Table has no partition for value 100");
    run(server.home(), &build, plain_rows(0..100).as_bytes()).succeeded();
    assert_eq!(listing(&server.home().join("out")), "t#p#a.cfg t#p#a.ibd t#p#b.cfg t#p#b.ibd t.sql");
    assert_eq!(run(server.home(), &["dump", "out/t#p#b.ibd"], b"").succeeded(), plain_rows(50..100));

    server.json("POST /v1/tables", json!({"sql": create})).ok();
    server.post("/v1/tables/test/t/tablespace/discard?partition=b", "").bytes();
    copy_pair(&server.home().join("out/t#p#b"), &directory(&server).join("t#p#b"));
    assert_eq!(server.post("/v1/tables/test/t/tablespace/import?partition=b", "").ok()["rows"], 50);
    let change = |body| server.json("PATCH /v1/tables/test/t/partitions", body);
    change(json!({"add": [{"name": "`c`", "less_than": [null]}]})).ok();
    change(json!({"drop": ["none"]})).refused(400, 1507, "none");
    server.load("t", plain_rows(0..50) + &plain_rows(100..120)).ok();
    let listed = server.get("/v1/tables/test/t/partitions").ok();
    assert_eq!(
        (&listed["partitions"][2]["values"], &listed["partitions"][2]["tablespace"]),
        (&json!("MAXVALUE"), &json!("test/t#p#@0060c@0060"))
    );

    server.sql(&format!("CREATE TABLE copy {columns} PARTITION BY KEY () PARTITIONS 3"));
    server.post("/v1/tables/test/copy/import", server.get("/v1/tables/test/t/export").bytes()).ok();
    assert_eq!(server.rows("copy"), plain_rows(0..120));
    server.stop_and_check();
    assert_eq!(run(server.home(), &["dump", "data/test/t#p#a.ibd"], b"").succeeded(), plain_rows(0..50));
}

#[test]
fn a_table_outside_the_data_directory_is_exported_and_imported_there() {
    let known = tempfile::tempdir().unwrap();
    let mut server = Server::start(&[&format!("innodb_directories={}", known.path().display())]);
    let outside = known.path().join("test");
    for table in ["t1", "t2"] {
        server.sql(&format!(
            "CREATE TABLE {table} (c1 INT PRIMARY KEY) DATA DIRECTORY = '{}'",
            known.path().display()
        ));
    }
    server.load("t1", numbers(10)).ok();
    server.sql("ALTER TABLE t2 DISCARD TABLESPACE");
    server.sql("RENAME TABLE t2 TO t3");
    server.in_session("a", "FLUSH TABLES t1 FOR EXPORT").ok();
    copy_pair(&outside.join("t1"), &outside.join("t3"));
    server.in_session("a", "BEGIN").ok();
    server.sql("ALTER TABLE t3 IMPORT TABLESPACE");
    assert_eq!((server.rows("t3"), listing(&outside)), (numbers(10), "t1.ibd t3.ibd".into()));
    server.stop_and_check();
}

#[test]
fn partitions_are_shrunk_scrubbed_backed_up_and_restored() {
    let mut server = Server::start(&[]);
    server.sql("CREATE TABLE t (id INT PRIMARY KEY, v TEXT) PARTITION BY HASH (id) PARTITIONS 3");
    server.load("t", plain_rows(0..3000)).ok();
    server.sql("DELETE FROM t WHERE id < 2700");
    server.sql("ALTER TABLESPACE `test/t#p#p0` SHRINK");
    server.sql("ALTER TABLE t DISCARD PARTITION p2 TABLESPACE");
    assert_eq!(server.sql("SCRUB INSTANCE")["rows"][0][3], "OK");
    server.sql(&format!("BACKUP INSTANCE TO '{}'", server.home().join("backup").display()));
    server.stop();
    fs::remove_dir_all(server.home().join("data")).unwrap();
    run(server.home(), &["restore", "backup", "--datadir", "data"], b"").succeeded();
    server.start_again(&[]);
    assert_eq!(server.sql("SELECT COUNT(*) FROM t PARTITION (p0, p1)")["rows"], json!([[200]]));
    server.in_session("a", "SELECT * FROM t WHERE id = 2").refused(409, 1814, "partition p2");
    server.stop_and_check();
}

/// Inserts, and updates and deletes that move and remove rows.
fn random_writes(random: &mut fastrand::Rng) -> Vec<String> {
    let write = |id: u32| match (random.u8(..8), random.u32(..=id), random.usize(..12_000)) {
        (0, old, _) => format!("DELETE FROM t WHERE id BETWEEN {old} AND {old} + 2"),
        (1, old, _) => format!(
            "UPDATE t SET name = 'Ä{id}', day = day + INTERVAL 400 DAY WHERE id BETWEEN {old} AND {old} + 5"
        ),
        (_, old, length) => format!(
            "INSERT INTO t VALUES ({id}, 'n{old}', '2000-01-01' + INTERVAL {length} DAY, REPEAT('x', {length}))"
        ),
    };
    (0..250).map(write).collect()
}

#[test]
#[ignore = "needs MariaDB"]
fn mariadb_takes_our_partitions_and_we_take_its() {
    let (mut ours, theirs, mut random) = (Server::start(&[]), MariaDb::start(), fastrand::Rng::with_seed(5));
    let columns = "(id INT, name VARCHAR(9), day DATE, body TEXT, PRIMARY KEY (id, name, day), KEY (day))";
    let query = "SELECT id, name, day, CRC32(body) FROM t ORDER BY id";
    let ranges = "RANGE (YEAR(day)) (PARTITION p0 VALUES LESS THAN (2010), PARTITION p1 VALUES LESS THAN (2020), \
        PARTITION p2 VALUES LESS THAN MAXVALUE)";
    for (format, partitioning) in [("DYNAMIC", "KEY (name, day) PARTITIONS 3"), ("COMPRESSED", ranges)] {
        let plain = format!("{columns} ROW_FORMAT={format}");
        let create = format!("CREATE TABLE t {plain} PARTITION BY {partitioning}");
        ours.sql(&create);
        theirs.sql(&create);
        random_writes(&mut random).iter().for_each(|statement| drop(ours.sql(statement)));
        let our_rows = |server: &Server| {
            let rows = server.sql(query)["rows"].to_string();
            rows.split(['[', ']', ',', '"']).filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join(" ")
        };
        let their_rows = || theirs.sql(query).split_whitespace().collect::<Vec<_>>().join(" ");
        ours.in_session("a", "FLUSH TABLES t FOR EXPORT").ok();
        for partition in ["p0", "p1", "p2"] {
            let file = directory(&ours).join(format!("t#p#{partition}.ibd"));
            ringspace_referee::innochecksum(&file).unwrap();
            theirs.import("one", &format!("CREATE TABLE one {plain}"), &file).unwrap();
            theirs
                .sql(&format!("ALTER TABLE t EXCHANGE PARTITION {partition} WITH TABLE one; DROP TABLE one"));
        }
        ours.in_session("a", "UNLOCK TABLES").ok();
        theirs.check_table("t").unwrap();
        assert_eq!(their_rows(), our_rows(&ours));

        theirs.sql(&format!("TRUNCATE t; {}", random_writes(&mut random).join("; ")));
        ours.sql("ALTER TABLE t DISCARD TABLESPACE");
        theirs.while_flushed("t", || {
            for stem in ["t#P#p0", "t#P#p1", "t#P#p2"] {
                copy_pair(&theirs.datadir().join("test").join(stem), &directory(&ours).join(stem));
            }
        });
        ours.sql("ALTER TABLE t IMPORT TABLESPACE");
        assert_eq!(listing(&directory(&ours)), "t#p#p0.ibd t#p#p1.ibd t#p#p2.ibd");
        assert_eq!((our_rows(&ours), &ours.sql("CHECK TABLE t")["rows"][0][3]), (their_rows(), &json!("OK")));
        ours.sql("DROP TABLE t");
        theirs.sql("DROP TABLE t");
    }
    ours.stop_and_check();
}

#[test]
#[ignore = "needs ../shared"]
fn the_partitions_that_mysql_exported_are_imported() {
    let (mut server, corpus) = (Server::start(&[]), ringspace_referee::shared_dir().join("corpus"));
    for (case, table, stem, count) in
        [("5.7/export_part_hash", "t4", "t4#P#", 2), ("8.0.27/instant_v1_part", "t1", "t1#p#", 4)]
    {
        let read = |partition, extension: &str| {
            fs::read(corpus.join(format!("{case}_p{partition}.{extension}"))).unwrap()
        };
        server.sql(&String::from_utf8(read(0, "sql")).unwrap());
        server.sql(&format!("ALTER TABLE {table} DISCARD TABLESPACE"));
        let mut expected = Vec::new();
        for partition in 0..count {
            let file = directory(&server).join(format!("{stem}p{partition}.ibd"));
            let packed = read(partition, "ibd.gz");
            std::io::copy(
                &mut flate2::read::GzDecoder::new(&packed[..]),
                &mut fs::File::create(&file).unwrap(),
            )
            .unwrap();
            fs::write(file.with_extension("cfg"), read(partition, "cfg")).unwrap();
            expected.extend(
                String::from_utf8(read(partition, "expected.tsv")).unwrap().lines().map(String::from),
            );
        }
        server.sql(&format!("ALTER TABLE {table} IMPORT TABLESPACE"));
        let mut found: Vec<_> = server.rows(table).lines().map(String::from).collect();
        found.sort();
        assert_eq!(found, expected, "{case}");
    }
    server.stop_and_check();
}
