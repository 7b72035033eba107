//! Backup, restore and scrub by the command line, REST and SQL.

use std::os::unix::fs::FileExt;

use serde_json::json;

use crate::harness::*;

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
