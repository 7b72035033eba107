//! Moves, shrinks and exports as jobs, over REST and SQL.

use serde_json::{Value, json};

use crate::harness::*;

fn filled(settings: &[&str]) -> Server {
    let server = Server::start(settings);
    server.sql("CREATE TABLESPACE yard ADD DATAFILE 'yard.ibd'");
    for (table, rows) in [("filler", 6000), ("t", 1500)] {
        server.sql(&format!("CREATE TABLE {table} (id INT PRIMARY KEY, v TEXT) TABLESPACE yard"));
        let rows: String = (0..rows).map(|id| format!("{id}\t{}\n", "x".repeat(1500))).collect();
        server.load(table, rows).ok();
    }
    server
}

fn await_job(server: &Server, id: u64, holds: impl Fn(&Value) -> bool) -> Value {
    eventually(|| {
        let reply = server.get(&format!("/v1/jobs/{id}"));
        (reply.status == 200).then(|| reply.ok()).filter(&holds)
    })
}

fn is_under_way(job: &Value) -> bool {
    job["state"] == "running" && job["done_bytes"] != 0
}

#[test]
fn a_move_is_watched_throttled_and_cancelled() {
    let mut server = filled(&["job_rate_limit=1"]);
    let start =
        || server.json("PATCH /v1/tables/test/t?wait=false", json!({"tablespace": "innodb_file_per_table"}));
    let started = start();
    assert_eq!((started.status, started.headers["location"].to_str().unwrap()), (202, "/v1/jobs/1"));
    let job = await_job(&server, 1, is_under_way);
    assert_eq!(json!([job["kind"], job["object"], job["rate_limit"]]), json!(["move", "test.t", 1]));
    let cancelled = server.delete("/v1/jobs/1").ok();
    assert_eq!(json!([cancelled["state"], cancelled["error"]["code"]]), json!(["cancelled", 1317]));
    assert_eq!(server.get("/v1/tables/test/t").ok()["tablespace"], "yard");

    start().ok();
    await_job(&server, 2, is_under_way);
    server.sql("DELETE FROM t WHERE id >= 1000");
    assert_eq!(server.json("PATCH /v1/jobs/2", json!({"rate_limit": "1G"})).ok()["rate_limit"], 1 << 30);
    assert_eq!(await_job(&server, 2, |job| job["state"] == "done")["result"], json!({"rows": 1000}));
    assert_eq!(server.get("/v1/tables/test/t").ok()["tablespace"], "test/t");

    server.get("/v1/jobs/3").refused(404, 1094, "no job 3");
    server.delete("/v1/jobs/next").refused(404, 1094, "number");
    server.json("PATCH /v1/jobs/2", json!({"rate_limit": "fast"})).refused(400, 1210, "rate_limit");
    server
        .json("PATCH /v1/tables/test/absent?wait=false", json!({"tablespace": "yard"}))
        .refused(404, 1146, "absent");
    server.stop_and_check();
}

#[test]
fn sql_lists_steers_and_starts_jobs() {
    let mut server = filled(&["job_rate_limit=1"]);
    for (id, statement, error) in
        [(1, "CANCEL JOB 1", json!(1317)), (2, "ALTER JOB 2 RATE_LIMIT = 0", json!(null))]
    {
        std::thread::scope(|scope| {
            let client = &*server;
            let alter = scope.spawn(|| client.in_session("dba", "ALTER TABLE t FORCE, LOCK=NONE").body);
            await_job(&server, id, is_under_way);
            server.sql(statement);
            assert_eq!(
                serde_json::from_slice::<Value>(&alter.join().unwrap()).unwrap()["error"]["code"],
                error
            );
        });
    }
    server.sql("DROP TABLE filler");
    server.sql("ALTER TABLESPACE yard SHRINK RATE_LIMIT = 0");
    let jobs = server.sql("SELECT KIND, OBJECT, STATE FROM information_schema.RINGSPACE_JOBS ORDER BY ID");
    let expected = json!([
        ["rebuild", "test.t", "cancelled"],
        ["rebuild", "test.t", "done"],
        ["shrink", "yard", "done"]
    ]);
    assert_eq!(jobs["rows"], expected);
    server.in_session("dba", "ALTER TABLE t DROP PRIMARY KEY, LOCK=NONE").refused(400, 1846, "LOCK=SHARED");
    server.in_session("dba", "CANCEL JOB 99").refused(404, 1094, "no job 99");
    server.stop_and_check();
}

#[test]
fn a_shrink_gives_the_space_back_and_the_file_checks_clean() {
    let mut server = filled(&[]);
    let (rows, file) = (server.rows("t"), server.home().join("data/yard.ibd"));
    server.sql("DROP TABLE filler");
    let before = file.metadata().unwrap().len();
    let shrunk = server.post("/v1/tablespaces/yard/shrink", "").ok();
    let after = file.metadata().unwrap().len();
    assert_eq!(json!([shrunk["before_bytes"], shrunk["after_bytes"]]), json!([before, after]));
    assert!(before > 10 << 20 && after <= 4 << 20, "{shrunk}");
    assert!(server.rows("t") == rows);
    server.post("/v1/tablespaces/absent/shrink", "").refused(404, 3510, "absent");
    server.stop_and_check();
    assert!(run(server.home(), &["dump", "--table", "t", "data/yard.ibd"], b"").succeeded() == rows);
}

#[test]
fn an_export_holds_one_snapshot_and_no_writer() {
    let mut server = filled(&[]);
    let rows = server.rows("t");
    let [cancelled, whole] = [1, 2].map(|id| {
        std::thread::scope(|scope| {
            let client = &*server;
            let export = scope.spawn(|| client.get("/v1/tables/test/t/export?rate-limit=1"));
            assert_eq!(await_job(&server, id, is_under_way)["kind"], "export");
            if id == 1 {
                server.delete("/v1/jobs/1").ok();
            } else {
                assert_eq!(server.sql("UPDATE t SET id = id + 5000, v = 'later'")["affected_rows"], 1500);
                server.json("PATCH /v1/jobs/2", json!({"rate_limit": 0})).ok();
            }
            export.join().unwrap()
        })
    });
    cancelled.refused(409, 1317, "cancelled");
    await_job(&server, 2, |job| job["state"] == "done");
    tar::Archive::new(&whole.bytes()[..]).unpack(server.home().join("out")).unwrap();
    assert!(run(server.home(), &["dump", "out/t.ibd"], b"").succeeded() == rows);
    server.stop_and_check();
}
