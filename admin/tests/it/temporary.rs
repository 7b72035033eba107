//! Temporary tables over both protocols, and their file.

use serde_json::json;

use crate::harness::{Server, eventually};
use crate::wire::{QUERY, Raw, error_number};

const CREATE: &str = "CREATE TEMPORARY TABLE t (v LONGBLOB)";
const RESET_CONNECTION: u8 = 31;

fn await_none(server: &Server) {
    let count = "SELECT COUNT(*) FROM information_schema.INNODB_TEMP_TABLE_INFO";
    eventually(|| (server.sql(count)["rows"] == json!([[0]])).then_some(()));
}

#[test]
fn the_tables_of_a_connection_end_with_it_or_with_a_reset() {
    let server = Server::start(&[]);
    let mut raw = Raw::root(&server);
    assert_eq!(raw.command(QUERY, CREATE)[0], 0);
    assert_eq!(raw.command(RESET_CONNECTION, "")[0], 0);
    assert_eq!(error_number(&raw.command(QUERY, "DELETE FROM t")), Some(1146));
    assert_eq!(raw.command(QUERY, CREATE)[0], 0);
    drop(raw);
    await_none(&server);
}

#[test]
fn a_session_that_idled_out_is_told_that_its_tables_are_gone() {
    let server = Server::start(&["session_idle_timeout=0.1"]);
    server.in_session("a", CREATE).ok();
    await_none(&server);
    server.in_session("a", "SELECT * FROM t").refused(410, 4031, "temporary");
}

#[test]
fn the_file_is_bounded_and_starts_afresh_after_a_kill() {
    let settings = ["innodb_temp_data_file_path=scratch:2M:autoextend:max:4M"];
    let mut server = Server::start(&settings);
    let file = server.home().join("data/scratch");
    server.sql("CREATE TABLE kept (a INT)");
    for statement in [CREATE, "BEGIN", "INSERT INTO kept VALUES (1)", "INSERT INTO t VALUES (SPACE(2000000))"]
    {
        server.in_session("a", statement).ok();
    }
    server.in_session("a", "INSERT INTO t VALUES (SPACE(3000000))").refused(507, 1114, "full");
    server.in_session("a", "COMMIT").ok();
    assert_eq!(file.metadata().unwrap().len(), 4 << 20);

    server.process.signal(rustix::process::Signal::KILL);
    server.start_again(&settings);
    assert_eq!((server.rows("kept").as_str(), file.metadata().unwrap().len()), ("1\n", 2 << 20));
    await_none(&server);
    server.stop_and_check();
    assert!(!file.exists());
}
