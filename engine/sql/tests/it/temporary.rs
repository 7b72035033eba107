//! `CREATE TEMPORARY TABLE` and what follows from it.

use std::time::{Duration, Instant};

use crate::instance::Instance;

#[test]
fn a_restart_keeps_the_ordinary_half_of_a_transaction() {
    let mut instance = Instance::start();
    instance.client().sql(
        "CREATE TABLE kept (a INT); CREATE TEMPORARY TABLE lost (a INT);
         BEGIN; INSERT INTO lost VALUES (1); INSERT INTO kept SELECT a + 1 FROM lost; COMMIT",
    );
    instance.restart();
    let mut client = instance.client();
    assert_eq!(client.sql("SELECT a FROM kept"), "2");
    assert_eq!(client.error("SELECT a FROM lost"), 1146);
}

#[test]
fn a_temporary_table_hides_an_ordinary_one_from_its_session_alone() {
    let instance = Instance::start();
    let (mut owner, mut other) = (instance.client(), instance.client());
    owner.sql("CREATE TABLE t (a INT); INSERT INTO t VALUES (1)");
    let mut prepared = owner.prepare("SELECT a FROM t");
    assert_eq!(owner.run(&mut prepared, &[]).unwrap(), "1");

    owner.sql("CREATE TEMPORARY TABLE t (b INT, a INT); INSERT INTO t VALUES (0, 2)");
    assert_eq!(owner.run(&mut prepared, &[]).unwrap(), "2");
    assert_eq!(other.sql("SELECT a FROM t"), "1");
    assert!(owner.sql("SHOW CREATE TABLE t").contains("CREATE TEMPORARY TABLE `t`"));
    assert!(owner.sql("SHOW COLUMNS FROM t").starts_with("b\t"));
    assert_eq!(owner.sql("SHOW TABLES"), "t");
    assert_eq!(owner.error("CREATE TEMPORARY TABLE t (a INT)"), 1050);
    assert_eq!(other.error("DROP TEMPORARY TABLE t"), 1051);

    owner.sql("ALTER TABLE t RENAME TO aside");
    assert_eq!(owner.run(&mut prepared, &[]).unwrap(), "1");
    owner.sql("ALTER TABLE aside RENAME TO t");
    assert_eq!(owner.run(&mut prepared, &[]).unwrap(), "2");
    owner.sql("DROP TABLE t");
    assert_eq!(owner.run(&mut prepared, &[]).unwrap(), "1");
}

#[test]
fn rows_roll_back_but_creating_and_dropping_neither_commit_nor_roll_back() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLE kept (a INT); BEGIN; INSERT INTO kept VALUES (1);
         CREATE TEMPORARY TABLE t (a INT PRIMARY KEY); INSERT INTO t VALUES (1);
         CREATE TEMPORARY TABLE gone (a INT); INSERT INTO gone VALUES (1); DROP TEMPORARY TABLE gone;
         SAVEPOINT s; INSERT INTO t VALUES (2); ROLLBACK TO s",
    );
    assert_eq!(client.error("INSERT INTO t VALUES (3), (1)"), 1062);
    assert_eq!(client.sql("SELECT a FROM t"), "1");
    client.sql("ROLLBACK");
    assert_eq!(client.sql("SELECT a FROM t") + &client.sql("SELECT a FROM kept"), "");
    assert_eq!(client.error("SELECT a FROM gone"), 1146);

    client.sql("START TRANSACTION READ ONLY; INSERT INTO t VALUES (5)");
    assert_eq!(client.error("INSERT INTO kept VALUES (5)"), 1792);
    assert_eq!(client.sql("COMMIT; SELECT a FROM t"), "5");
}

#[test]
fn a_temporary_table_is_altered_like_any_other() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLE model (id INT AUTO_INCREMENT PRIMARY KEY, v TEXT, n INT DEFAULT 7) TABLESPACE innodb_system;
         CREATE TEMPORARY TABLE t LIKE model; INSERT INTO t (v) VALUES ('a'), (REPEAT('b', 50000));
         ALTER TABLE t ROW_FORMAT=COMPACT; CREATE INDEX by_n ON t (n); OPTIMIZE TABLE t",
    );
    assert_eq!(client.sql("SELECT id, LENGTH(v) FROM t WHERE n = 7 ORDER BY id"), "1\t1\n2\t50000");
    assert!(client.sql("CHECK TABLE t").ends_with("OK"));
    assert_eq!(
        client.sql("DROP INDEX by_n ON t; TRUNCATE t; INSERT INTO t () VALUES (); SELECT id FROM t"),
        "1"
    );
    assert_eq!(client.sql("CREATE TABLE copy LIKE t; SHOW TABLES"), "copy\nmodel");
    assert!(!instance.directory("data/test/t.ibd").exists());
}

#[test]
fn what_needs_a_file_or_a_dictionary_entry_is_refused() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLESPACE ts; CREATE TEMPORARY TABLE t (a INT PRIMARY KEY);
         CREATE TABLE parts (a INT PRIMARY KEY) PARTITION BY HASH (a) PARTITIONS 2",
    );
    for (statement, number) in [
        ("CREATE TEMPORARY TABLE u (a INT) TABLESPACE ts", 1478),
        ("CREATE TEMPORARY TABLE u (a INT) ROW_FORMAT=COMPRESSED", 3500),
        ("CREATE TEMPORARY TABLE u (a INT) PARTITION BY HASH (a)", 1562),
        ("CREATE TEMPORARY TABLE u LIKE parts", 1562),
        ("CREATE TEMPORARY TABLE u (a TEXT, FULLTEXT (a))", 1796),
        ("CREATE TEMPORARY TABLE u (a INT, FOREIGN KEY (a) REFERENCES parts (a))", 1215),
        ("CREATE TABLE u (a INT) TABLESPACE innodb_temporary", 1478),
        ("ALTER TABLE t TABLESPACE ts", 1478),
        ("ALTER TABLE t PARTITION BY HASH (a)", 1562),
        ("ALTER TABLE t DISCARD TABLESPACE", 3007),
        ("ALTER TABLE parts EXCHANGE PARTITION p0 WITH TABLE t", 1733),
    ] {
        assert_eq!(client.error(statement), number, "{statement}");
    }
}

#[test]
fn the_room_of_a_session_that_has_ended_is_used_again() {
    let instance = Instance::start_with(|config| {
        config.temp_data_file_path = "ibtmp1:12M:autoextend:max:16M".parse().unwrap()
    });
    let (mut first, mut second) = (instance.client(), instance.client());
    let insert = "INSERT INTO t VALUES (REPEAT('x', 1000000))";
    first.sql("CREATE TEMPORARY TABLE t (v LONGBLOB)");
    let error = (0..20).find_map(|_| first.try_sql(insert).err()).unwrap();
    assert_eq!(error.code().number, 1114, "{error}");
    assert!(first.sql("CHECK TABLE t").ends_with("OK"));
    drop(first);

    let deadline = Instant::now() + Duration::from_secs(60);
    while second.sql("SELECT COUNT(*) FROM information_schema.INNODB_TEMP_TABLE_INFO") != "0" {
        assert!(Instant::now() < deadline);
        std::thread::sleep(Duration::from_millis(10));
    }
    second.sql("CREATE TEMPORARY TABLE t (v LONGBLOB)");
    for _ in 0..8 {
        second.sql(insert);
    }
}
