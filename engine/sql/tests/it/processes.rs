//! `SHOW PROCESSLIST`, `KILL`, and the monitoring role.

use std::thread;

use ringspace_sql::Session;
use ringspace_sql::process::{ProcessList, Role};
use ringspace_storage::block_on;

use crate::instance::{Client, Instance};

fn client(instance: &Instance, list: &ProcessList, role: Role) -> Client {
    let mut session = Session::listed_as(instance.engine.clone(), list.enlist("here", Some(role)));
    session.use_database("test").unwrap();
    Client(session)
}

fn until(mut holds: impl FnMut() -> bool) {
    while !holds() {
        thread::sleep(std::time::Duration::from_millis(2));
    }
}

fn lock_waits(instance: &Instance) -> u64 {
    block_on(instance.engine.status()).unwrap().cores.iter().map(|core| core.counters.lock_waits).sum()
}

/// Runs `sql`, which must not end by itself, and kills it once `is_stuck` holds.
fn kill_query(victim: &mut Client, dba: &mut Client, sql: &str, is_stuck: impl Fn() -> bool) {
    let id = victim.0.id();
    thread::scope(|scope| {
        let running = scope.spawn(|| victim.error(sql));
        let query = format!("SELECT INFO FROM information_schema.PROCESSLIST WHERE ID = {id}");
        until(|| is_stuck() && dba.sql(&query) == sql);
        dba.sql(&format!("KILL QUERY {id}"));
        assert_eq!(running.join().unwrap(), 1317, "{sql}");
    });
}

#[test]
fn kill_query_takes_back_the_statement_and_keeps_the_transaction() {
    let (instance, list) = (Instance::start(), ProcessList::default());
    let [mut holder, mut victim, mut dba] = [(); 3].map(|()| client(&instance, &list, Role::Admin));
    holder.sql("CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0), (2, 0), (3, 0)");
    holder.sql("BEGIN; UPDATE t SET v = 9 WHERE id = 3");
    victim.sql("SET innodb_lock_wait_timeout = 100000; BEGIN; UPDATE t SET v = 1 WHERE id = 1");
    for sql in ["UPDATE t SET v = 5", "SELECT * FROM t FOR UPDATE", "INSERT INTO t VALUES (4, 4), (3, 3)"] {
        let before = lock_waits(&instance);
        kill_query(&mut victim, &mut dba, sql, || lock_waits(&instance) > before);
        assert!(victim.0.in_transaction());
        assert_eq!(victim.sql("SELECT v FROM t"), "1\n0\n0");
    }
    let views = ["a", "b", "c", "d", "e", "f"].map(|alias| format!("information_schema.COLLATIONS {alias}"));
    kill_query(&mut victim, &mut dba, &format!("SELECT COUNT(*) FROM {}", views.join(" JOIN ")), || true);
    // One that comes between statements is forgotten.
    dba.sql(&format!("KILL QUERY {}", victim.0.id()));
    victim.sql("COMMIT");
    holder.sql("COMMIT");
    assert_eq!(dba.sql("SELECT v FROM t"), "1\n0\n9");
}

#[test]
fn kill_ends_ddl_that_waits_for_a_table_and_shows_who_holds_it() {
    let (instance, list) = (Instance::start(), ProcessList::default());
    let [mut holder, mut victim, mut dba] = [(); 3].map(|()| client(&instance, &list, Role::Admin));
    holder.sql("CREATE TABLE t (id INT PRIMARY KEY); BEGIN; INSERT INTO t VALUES (1)");
    kill_query(&mut victim, &mut dba, "DROP TABLE t", || true);
    assert_eq!(dba.sql("INSERT INTO t VALUES (2)"), "#1");

    let (id, shown) = (holder.0.id(), dba.sql("SHOW PROCESSLIST"));
    let rows: Vec<Vec<_>> = shown.lines().map(|line| line.split('\t').collect()).collect();
    assert_eq!(rows[0][..5], [&*id.to_string(), "root", "here", "test", "Sleep"]);
    assert_eq!((rows[0][6], rows[2][7], rows.len()), ("in transaction", "SHOW PROCESSLIST", 3));
    dba.sql(&format!("KILL {id}"));
    block_on(holder.0.process().killed());
    assert_eq!(holder.error("COMMIT"), 1317);
    drop(holder);
    assert_eq!(dba.error(&format!("KILL {id}")), 1094);
    assert_eq!(dba.sql("SELECT * FROM t"), "2");
}

#[test]
fn a_monitor_sees_no_row_and_changes_nothing() {
    let (instance, list) = (Instance::start(), ProcessList::default());
    let [mut admin, mut monitor] = [Role::Admin, Role::Monitor].map(|role| client(&instance, &list, role));
    admin.sql("CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)");
    monitor.sql("SET NAMES utf8mb4, autocommit = 0; BEGIN; SHOW GLOBAL STATUS; SHOW CREATE TABLE t; COMMIT");
    assert_eq!(
        monitor.sql("SELECT TABLE_NAME, USER() FROM information_schema.TABLES WHERE TABLE_SCHEMA = 'test'"),
        "t\tmonitor@localhost"
    );
    assert_eq!(monitor.sql("SELECT COUNT(*), COUNT(INFO) FROM information_schema.PROCESSLIST"), "2\t0");
    let refused = "SELECT * FROM t; SELECT 1 IN (SELECT id FROM t); SET @a = 1 IN (SELECT id FROM t);
        SHOW TABLES WHERE 1 IN (SELECT id FROM t); EXPLAIN SELECT * FROM t; INSERT INTO t VALUES (2);
        UPDATE t SET id = 3; DELETE FROM t; DROP TABLE t; CREATE DATABASE d; CHECK TABLE t; OPTIMIZE TABLE t;
        LOCK TABLES t READ; START TRANSACTION WITH CONSISTENT SNAPSHOT; SET GLOBAL innodb_file_per_table = 0;
        KILL 1; CANCEL JOB 1; SCRUB INSTANCE; FLUSH TABLES t FOR EXPORT; CREATE TEMPORARY TABLE u (id INT);
        READ FILE 'f' IN TABLESPACE s; SELECT * FROM information_schema.INNODB_FT_INDEX_TABLE;
        LOAD DATA LOCAL INFILE 'f' INTO TABLE t";
    for sql in refused.split(';') {
        assert_eq!(monitor.error(sql), 1227, "{sql}");
        let prepared = block_on(monitor.0.prepare(sql));
        assert!(prepared.and_then(|mut prepared| monitor.run(&mut prepared, &[])).is_err(), "{sql}");
    }
    assert_eq!(admin.sql("SELECT * FROM t"), "1");
}
