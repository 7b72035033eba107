//! Backup, restore and scrub by the command line, REST and SQL.

use std::os::unix::fs::FileExt;

use rustix::process::Signal;
use serde_json::json;

use crate::harness::*;

#[test]
fn a_backup_of_the_service_restores_to_one_that_serves() {
    let mut server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    server.load("t", plain_rows(0..500)).ok();
    let home = server.home().to_owned();
    let ran = |arguments: &str| run(&home, &arguments.split(' ').collect::<Vec<_>>(), b"");
    assert!(ran("backup first").succeeded().contains("tablespaces"));
    ran("backup first").failed(1, "is not empty");
    server.json("POST /v1/backups", json!({"directory": "relative"})).refused(400, 1210, "absolute");
    server.json("POST /v1/backups", json!({"directory": home.join("first")})).refused(409, 1086, "not empty");
    let by_sql =
        server.sql(&format!("BACKUP INSTANCE TO '{}' RATE_LIMIT = 1G", home.join("second").display()));
    assert!(by_sql["rows"][0][2].as_u64() > Some(500_000), "{by_sql}");

    let mut slow = Process::spawn(command(&home).args(["backup", "--rate-limit", "1", "third"]));
    eventually(|| home.join("third/space_0").exists().then_some(()));
    ran("restore --verify-only third").failed(1, "unfinished backup");
    assert_eq!(slow.signal(Signal::INT).code(), Some(1));
    assert!(slow.log().contains("cancelled") && !home.join("third").exists());

    ran("restore --verify-only second").succeeded();
    ran("restore first").failed(1, "never overwritten");
    server.sql("DROP TABLE t");
    server.stop();
    std::fs::remove_dir_all(home.join("data")).unwrap();
    assert!(ran("restore first --datadir data").succeeded().starts_with("restored and verified"));
    ran("check data").succeeded();
    server.start_again(&[]);
    assert!(server.rows("t") == plain_rows(0..500));
}

#[test]
fn every_kind_of_table_comes_back_with_what_was_written_during_the_backup() {
    let mut server = Server::start(&[]);
    let kinds = [
        ("zipped", ") KEY_BLOCK_SIZE = 2"),
        ("redundant", ") ROW_FORMAT = REDUNDANT TABLESPACE shared"),
        ("parted", ") PARTITION BY HASH (id) PARTITIONS 3"),
        ("worded", ", FULLTEXT (v))"),
        ("discarded", ")"),
    ];
    server.sql("CREATE TABLESPACE shared");
    for (table, rest) in kinds {
        server.sql(&format!("CREATE TABLE {table} (id INT PRIMARY KEY, v TEXT{rest}"));
        server.load(table, plain_rows(0..200)).ok();
    }
    let (directory, file) = (server.home().join("backup"), "/v1/tablespaces/shared/files/notes");
    let job = server.json("POST /v1/backups?wait=false&rate-limit=1", json!({"directory": directory})).ok();
    let job = format!("/v1/jobs/{}", job["id"]);
    eventually(|| (server.get(&job).ok()["done_bytes"] != 0).then_some(()));
    for (table, _) in kinds {
        server.load(table, plain_rows(200..400)).ok();
        server.sql(&format!("UPDATE {table} SET v = 'needle' WHERE id % 100 = 7"));
    }
    server.send(&format!("PUT {file}"), &[], plain_rows(0..90)).bytes();
    server.sql("ALTER TABLE discarded DISCARD TABLESPACE");
    server.in_session("kept", "CREATE TEMPORARY TABLE fleeting (id INT)").ok();
    server.json(&format!("PATCH {job}"), json!({"rate_limit": 0})).ok();
    let ended = eventually(|| Some(server.get(&job).ok()).filter(|job| job["state"] != "running"));
    assert_eq!(ended["state"], "done", "{ended}");
    assert_eq!(server.sql("SCRUB INSTANCE")["rows"][0][3], "OK");
    let contents =
        |server: &Server| kinds[..4].iter().map(|(table, _)| server.rows(table)).collect::<Vec<_>>();
    let before = contents(&server);
    server.stop();

    std::fs::remove_dir_all(server.home().join("data")).unwrap();
    run(server.home(), &["restore", "backup"], b"").succeeded();
    server.start_again(&[]);
    assert!(contents(&server) == before && server.get(file).bytes() == plain_rows(0..90).as_bytes());
    assert_eq!(server.sql("SELECT COUNT(*) FROM worded WHERE MATCH (v) AGAINST ('needle')")["rows"][0][0], 4);
    server.sql("DROP TABLE discarded");
    server.stop_and_check();
}

#[test]
fn a_scheduled_scrub_tells_of_damage_everywhere_and_again_after_a_restart() {
    let mut server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    assert_eq!(server.sql("SCRUB INSTANCE")["rows"][0][3], "OK");
    server.stop();
    let file = std::fs::OpenOptions::new().write(true).open(server.home().join("data/test/t.ibd")).unwrap();
    file.write_all_at(b"rot", 3 * 16384 + 500).unwrap();

    for interval in ["scrub_interval=1", "scrub_interval=86400"] {
        server.start_again(&[interval]);
        assert!(server.process.await_log("the scrub found").contains("t.ibd"));
        let found = eventually(|| server.get("/v1/status").ok()["scrub"]["damaged"].get(0).cloned());
        assert_eq!((&found["name"], &found["first_pages"]), (&json!("test/t"), &json!([3])));
        let metrics = String::from_utf8(server.get("/metrics").bytes()).unwrap();
        assert!(metrics.contains("\nringspace_scrub_damaged_pages 1\n"));
        assert_eq!(server.json("POST /v1/scrubs", json!({"tablespace": "test/t"})).ok()["damaged_pages"], 1);
        let rows = server.sql("SCRUB TABLESPACE `test/t` RATE_LIMIT = 1G")["rows"].take();
        assert_eq!((&rows[0][1], &rows[1][3]), (&json!("error"), &json!("Corrupt")));
        server.json("POST /v1/scrubs", json!({"tablespace": "none"})).refused(404, 3510, "exist");
        let time = server.home().join("data/scrub.time");
        eventually(|| (std::fs::read_to_string(&time).ok()? == "0\n").then_some(()));
        server.stop();
    }
}
