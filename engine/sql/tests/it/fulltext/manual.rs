//! What MySQL's manual shows of InnoDB's FULLTEXT indexes, with tables and texts of our own.

use super::check;
use crate::instance::{Client, Instance};

const COLUMNS: &str =
    "id INT UNSIGNED AUTO_INCREMENT NOT NULL PRIMARY KEY, line TEXT(500), author VARCHAR(200)";

fn auxiliary_names(client: &mut Client) -> String {
    client.sql(
        "SELECT NAME FROM information_schema.INNODB_SYS_TABLES WHERE NAME LIKE 'test/FTS%' ORDER BY NAME",
    )
}

fn count(client: &mut Client, word: &str) -> String {
    client.sql(&format!("SELECT COUNT(*) FROM t WHERE MATCH (line) AGAINST ('{word}')"))
}

#[test]
fn auxiliary_tables_are_named_after_the_ids_of_table_and_index() {
    let instance = Instance::start();
    let client = &mut instance.client();
    client.sql(&format!("CREATE TABLE t ({COLUMNS}, FULLTEXT idx (line)) ENGINE=InnoDB"));
    let ids = client
        .sql("SELECT TABLE_ID, INDEX_ID, TYPE FROM information_schema.INNODB_SYS_INDEXES WHERE NAME = 'idx'");
    let [table, index, 32] = ids.split('\t').map(|id| id.parse::<u64>().unwrap()).collect::<Vec<_>>()[..]
    else {
        panic!("{ids}")
    };
    let common =
        ["BEING_DELETED", "BEING_DELETED_CACHE", "CONFIG", "DELETED", "DELETED_CACHE"].map(String::from);
    let names = (1..=6).map(|part| format!("{index:016x}_INDEX_{part}")).chain(common);
    let names: Vec<_> = names.map(|name| format!("test/FTS_{table:016x}_{name}")).collect();
    assert_eq!(auxiliary_names(client), names.join("\n"));
    let named =
        format!("SELECT NAME, N_COLS FROM information_schema.INNODB_SYS_TABLES WHERE TABLE_ID = {table}");
    assert_eq!(client.sql(&named), "test/t\t7");
    let kind = "SELECT INDEX_TYPE, COLLATION FROM information_schema.STATISTICS WHERE INDEX_NAME = 'idx'";
    assert_eq!(client.sql(kind), "FULLTEXT\tNULL");
}

#[test]
fn the_hidden_column_comes_with_a_warning_and_outlasts_the_index() {
    let instance = Instance::start();
    let client = &mut instance.client();
    client.sql(&format!("CREATE TABLE t ({COLUMNS}); INSERT INTO t (line) VALUES ('Fog on the quay')"));
    let warnings = client.sql("CREATE FULLTEXT INDEX idx ON t (line); SHOW WARNINGS");
    assert_eq!(warnings, "Warning\t124\tInnoDB rebuilding table to add column FTS_DOC_ID");
    assert_eq!(client.sql("SELECT * FROM t WHERE MATCH (line) AGAINST ('quay')"), "1\tFog on the quay\tNULL");
    assert!(!client.sql("SHOW CREATE TABLE t").contains("FTS_DOC_ID"));
    client.sql("DROP INDEX idx ON t; INSERT INTO t (line) VALUES ('Rain on the quay')");
    check(client);
    assert_eq!(auxiliary_names(client).lines().count(), 5);
    let hidden = "SELECT TYPE FROM information_schema.INNODB_INDEXES WHERE NAME = 'FTS_DOC_ID_INDEX'";
    assert_eq!(client.sql(hidden), "2");
    assert_eq!(client.sql("ALTER TABLE t ADD FULLTEXT idx (line); SHOW WARNINGS"), "");
    assert_eq!(count(client, "quay"), "2");
    client.sql("DROP INDEX idx ON t; ALTER TABLE t FORCE");
    assert_eq!(auxiliary_names(client) + &client.sql(hidden), "");
    assert_eq!(client.sql(&format!("CREATE TABLE u ({COLUMNS}, FULLTEXT (line)); SHOW WARNINGS")), "");
}

#[test]
fn declared_document_ids_must_rise_by_less_than_the_gap() {
    let instance = Instance::start();
    let client = &mut instance.client();
    client.sql(
        "CREATE TABLE t (FTS_DOC_ID BIGINT UNSIGNED AUTO_INCREMENT NOT NULL PRIMARY KEY, line TEXT(500))",
    );
    client.sql(
        "INSERT INTO t (line) VALUES ('first tide'); CREATE UNIQUE INDEX FTS_DOC_ID_INDEX ON t (FTS_DOC_ID)",
    );
    assert_eq!(client.sql("CREATE FULLTEXT INDEX idx ON t (line); SHOW WARNINGS"), "");
    client.sql("INSERT INTO t (line) VALUES ('second tide')");
    assert_eq!(count(client, "tide"), "2");

    client.sql("DROP TABLE t; CREATE TABLE t (id INT PRIMARY KEY, FTS_DOC_ID BIGINT UNSIGNED NOT NULL, line TEXT, FULLTEXT (line))");
    client.sql("INSERT INTO t VALUES (1, 100000, 'ebb'), (2, 100002, 'ebb'); DELETE FROM t WHERE id = 2");
    for (statement, number) in [
        ("INSERT INTO t VALUES (3, 0, 'flood')", 182),
        ("INSERT INTO t VALUES (3, 100001, 'flood')", 182),
        ("INSERT INTO t VALUES (3, 100002, 'flood')", 182),
        ("INSERT INTO t VALUES (3, 165538, 'flood')", 182),
        ("INSERT INTO t VALUES (3, 100000, 'flood')", 1062),
        ("UPDATE t SET line = 'flood'", 182),
        ("INSERT INTO t VALUES (3, 100003, 'flood'), (1, 100004, 'flood')", 1062),
    ] {
        assert_eq!(client.error(statement), number, "{statement}");
    }
    client
        .sql("INSERT IGNORE INTO t VALUES (3, 100003, 'slack'), (1, 100004, 'flood'), (4, 165538, 'slack')");
    client.sql(
        "UPDATE t SET id = 9 WHERE id = 3; UPDATE t SET line = 'neap', FTS_DOC_ID = 165539 WHERE id = 1",
    );
    assert_eq!(["ebb", "flood", "slack", "neap"].map(|word| count(client, word)), ["0", "0", "2", "1"]);
    check(client);
}

#[test]
fn a_search_sees_a_row_once_it_is_committed() {
    let instance = Instance::start();
    let (client, other) = (&mut instance.client(), &mut instance.client());
    client.sql(&format!("CREATE TABLE t ({COLUMNS}, FULLTEXT idx (line))"));
    client
        .sql("BEGIN; INSERT INTO t (line, author) VALUES ('Ask for Marguerite.', 'A'), ('Who knocks?', 'B')");
    assert_eq!([count(client, "Marguerite"), count(other, "Marguerite")], ["0", "0"]);
    client.sql("COMMIT");
    assert_eq!([count(client, "Marguerite"), count(other, "Marguerite")], ["1", "1"]);
    client.sql("BEGIN; UPDATE t SET author = 'C'; DELETE FROM t WHERE id = 2");
    assert_eq!(
        [count(client, "Marguerite"), count(client, "knocks"), count(other, "knocks")],
        ["1", "0", "1"]
    );
    client.sql("ROLLBACK");
    assert_eq!(count(client, "knocks"), "1");
}

#[test]
fn the_views_show_the_cache_the_tables_and_deletions_until_optimize() {
    let instance = Instance::start();
    let client = &mut instance.client();
    let view = |client: &mut Client, name: &str| {
        client.sql(&format!("SELECT * FROM information_schema.INNODB_FT_{name}"))
    };
    assert_eq!(view(client, "DEFAULT_STOPWORD").lines().count(), 36);
    client.sql(&format!("CREATE TABLE t ({COLUMNS}, FULLTEXT (line, author))"));
    client
        .sql("INSERT INTO t (line, author) VALUES ('Salt, the SALT', 'Öre'), ('salt', NULL), ('gull', NULL)");
    assert_eq!(view(client, "INDEX_CACHE"), "");
    client.sql(
        "BEGIN; INSERT INTO t (line) VALUES ('never'); ROLLBACK; SET GLOBAL innodb_ft_aux_table = 'test/t'",
    );
    client.sql("DELETE FROM t WHERE id = 2");
    let others = "gull\t3\t3\t1\t3\t0\nöre\t1\t1\t1\t1\t15";
    assert_eq!(
        view(client, "INDEX_CACHE"),
        format!("{others}\nsalt\t1\t2\t2\t1\t0\nsalt\t1\t2\t2\t1\t10\nsalt\t1\t2\t2\t2\t0")
    );
    assert_eq!([view(client, "INDEX_TABLE"), view(client, "DELETED")], ["", "2"]);
    assert!(view(client, "CONFIG").starts_with("synced_doc_id\t0\n"));

    let table_id = "SELECT TABLE_ID FROM information_schema.INNODB_TABLES WHERE NAME = 'test/t'";
    let before = client.sql(table_id);
    let optimized = client.sql("SET GLOBAL innodb_optimize_fulltext_only = ON; OPTIMIZE TABLE t");
    assert_eq!((&*optimized, client.sql(table_id)), ("test.t\toptimize\tstatus\tOK", before));
    assert_eq!(view(client, "INDEX_TABLE"), format!("{others}\nsalt\t1\t1\t1\t1\t0\nsalt\t1\t1\t1\t1\t10"));
    assert_eq!(["INDEX_CACHE", "DELETED", "BEING_DELETED"].map(|name| view(client, name)), [""; 3]);
    assert!(view(client, "CONFIG").starts_with("synced_doc_id\t4\n"));
    assert_eq!(client.sql("SELECT COUNT(*) FROM information_schema.INNODB_FT_INDEX_TABLE"), "4");
}
