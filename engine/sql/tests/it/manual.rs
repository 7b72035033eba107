//! The worked examples of the manual's sections on tables, indexes and limits.

use ringspace_format::PageSize;
use ringspace_storage::AutoIncrementLockMode;

use crate::instance::{Client, Instance};

fn row_format(client: &mut Client, table: &str) -> String {
    client.sql(&format!("SHOW TABLE STATUS FROM test LIKE '{table}'")).split('\t').nth(3).unwrap().to_owned()
}

/// Doubles the rows of `table (id, v)`, which has the ids 1 to `rows`, until it has `wanted`.
fn multiply(client: &mut Client, table: &str, mut rows: u32, wanted: u32) {
    while rows < wanted {
        client.sql(&format!("INSERT INTO {table} SELECT id + {rows}, v FROM {table}"));
        rows *= 2;
    }
}

#[test]
fn a_table_takes_the_default_row_format_unless_it_names_one() {
    let instance = Instance::start();
    let mut client = instance.client();
    assert_eq!(client.sql("SELECT @@default_storage_engine, @@innodb_default_row_format"), "InnoDB\tdynamic");
    client.sql(
        "CREATE TABLE t1 (a INT, b CHAR (20), PRIMARY KEY (a)) ENGINE=InnoDB;
         CREATE TABLE t4 (a INT, b CHAR (20), PRIMARY KEY (a)) ROW_FORMAT=COMPRESSED;
         SET GLOBAL innodb_default_row_format = COMPACT;
         CREATE TABLE t2 (a INT); CREATE TABLE t3 (a INT, b CHAR (20), PRIMARY KEY (a)) ROW_FORMAT=DYNAMIC;
         CREATE TABLE t5 (id INT AUTO_INCREMENT, b CHAR (20), PRIMARY KEY (id)) ROW_FORMAT=DEFAULT;
         CREATE TABLE t6 (id INT AUTO_INCREMENT, a INT, b CHAR (20), PRIMARY KEY (id,a))",
    );
    let formats = ["t1", "t2", "t3", "t4", "t5"].map(|table| row_format(&mut client, table));
    assert_eq!(formats, ["Dynamic", "Compact", "Dynamic", "Compressed", "Compact"]);
    assert_eq!(client.error("SET GLOBAL innodb_default_row_format = COMPRESSED"), 1231);
    assert!(instance.directory("data/test/t1.ibd").exists());
}

#[test]
fn tables_move_between_databases_and_with_a_cold_copy() {
    let mut instance = Instance::start();
    instance.client().sql(
        "CREATE DATABASE db1; CREATE DATABASE db2; CREATE TABLE db1.t (a INT); INSERT INTO db1.t VALUES (1);
         RENAME TABLE db1.t TO db2.t",
    );
    assert!(instance.directory("data/db2/t.ibd").exists() && !instance.directory("data/db1/t.ibd").exists());
    instance.engine.shutdown().unwrap();
    let moved = instance.directory("moved");
    std::fs::rename(instance.directory("data"), &moved).unwrap();
    instance.config.datadir = moved;
    instance.restart();
    assert_eq!(instance.client().sql("SELECT a FROM db2.t"), "1");
}

#[test]
fn a_table_is_converted_in_place_or_in_pieces() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE oldtable (id INT PRIMARY KEY, v INT); INSERT INTO oldtable VALUES (1, 1)");
    multiply(&mut client, "oldtable", 1, 64);
    client.sql(
        "ALTER TABLE oldtable ENGINE=InnoDB; CREATE TABLE newtable LIKE oldtable; SET unique_checks=0;
         INSERT INTO newtable SELECT * FROM oldtable WHERE id > 0 AND id <= 40;
         INSERT INTO newtable SELECT * FROM oldtable WHERE id > 40 AND id <= 80 ORDER BY id;
         SET unique_checks=1; RENAME TABLE oldtable TO retired, newtable TO oldtable",
    );
    assert_eq!(client.sql("SELECT COUNT(*), SUM(id) FROM oldtable"), "64\t2080");
}

#[test]
fn a_mixed_mode_insert_uses_up_values_as_its_lock_mode_says() {
    use AutoIncrementLockMode::{Consecutive, Interleaved, Traditional};
    for (mode, next) in [(Traditional, "103"), (Consecutive, "105"), (Interleaved, "105")] {
        let instance = Instance::start_with(|config| config.auto_increment_lock_mode = mode);
        let mut client = instance.client();
        client.sql(
            "CREATE TABLE t1 (c1 INT UNSIGNED NOT NULL AUTO_INCREMENT PRIMARY KEY, c2 CHAR(1)) AUTO_INCREMENT=101;
             INSERT INTO t1 (c1,c2) VALUES (1,'a'), (NULL,'b'), (5,'c'), (NULL,'d')",
        );
        assert_eq!(client.sql("SELECT c1, c2 FROM t1 ORDER BY c2"), "1\ta\n101\tb\n5\tc\n102\td");
        assert_eq!(client.sql("INSERT INTO t1 (c2) VALUES ('e'); SELECT LAST_INSERT_ID()"), next, "{mode:?}");
        client.sql("TRUNCATE t1; ALTER TABLE t1 AUTO_INCREMENT=101");
        assert_eq!(
            client.error("INSERT INTO t1 (c1,c2) VALUES (1,'a'), (NULL,'b'), (101,'c'), (NULL,'d')"),
            1062
        );
    }
}

#[test]
fn the_counter_follows_updates_skips_rollbacks_and_outlasts_a_restart() {
    let mut instance = Instance::start();
    instance.client().sql(
        "CREATE TABLE t1 (c1 INT NOT NULL AUTO_INCREMENT, PRIMARY KEY (c1));
         INSERT INTO t1 VALUES (0), (0), (3); UPDATE t1 SET c1 = 4 WHERE c1 = 1; INSERT INTO t1 VALUES (0);
         BEGIN; INSERT INTO t1 VALUES (NULL); ROLLBACK; INSERT INTO t1 VALUES (NULL); DELETE FROM t1 WHERE c1 = 7",
    );
    instance.restart();
    let mut client = instance.client();
    assert_eq!(client.sql("INSERT INTO t1 VALUES (0); SELECT c1 FROM t1"), "2\n3\n4\n5\n8");
    client
        .sql("SET auto_increment_increment = 10, auto_increment_offset = 5; INSERT INTO t1 VALUES (0), (0)");
    assert_eq!(client.sql("SELECT c1 FROM t1 WHERE c1 > 8"), "15\n25");
    assert_eq!(client.error("CREATE TABLE t2 (a INT, b INT AUTO_INCREMENT, PRIMARY KEY (a, b))"), 1075);
    client.sql("CREATE TABLE t3 (a TINYINT AUTO_INCREMENT PRIMARY KEY); INSERT INTO t3 VALUES (127)");
    assert!([1062, 1467].contains(&client.error("INSERT INTO t3 VALUES (NULL)")));
}

#[test]
fn the_clustered_index_is_the_primary_key_or_a_unique_one_or_hidden() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLE a (x INT NOT NULL UNIQUE, y INT PRIMARY KEY);
         CREATE TABLE b (x INT UNIQUE, y INT NOT NULL UNIQUE);
         CREATE TABLE c (x INT UNIQUE) COMMENT='MERGE_THRESHOLD=45'",
    );
    let clustered =
        "SELECT NAME, MERGE_THRESHOLD FROM information_schema.INNODB_INDEXES WHERE TYPE IN (1, 3)";
    assert_eq!(client.sql(clustered), "PRIMARY\t50\ny\t50\nGEN_CLUST_INDEX\t45");
}

#[test]
fn a_sorted_build_leaves_the_room_that_the_fill_factor_asks_for() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLE t (id INT PRIMARY KEY, v CHAR(200) CHARSET latin1); INSERT INTO t VALUES (1, 'v')",
    );
    multiply(&mut client, "t", 1, 1024);
    let [full, half] = [100, 50].map(|factor| {
        client.sql(&format!("SET GLOBAL innodb_fill_factor = {factor}; CREATE INDEX by_v ON t (v)"));
        let length = client.sql("SELECT INDEX_LENGTH FROM information_schema.TABLES WHERE TABLE_NAME = 't'");
        client.sql("DROP INDEX by_v ON t");
        length.parse::<f64>().unwrap()
    });
    assert!((1.7..2.3).contains(&(half / full)), "{full} {half}");
}

#[test]
fn tables_reach_each_limit_and_no_further() {
    let list = |count, item: &str| {
        (0..count).map(|n| item.replace('#', &n.to_string())).collect::<Vec<_>>().join(",")
    };
    let columns = |count| format!("({})", list(count, "c# TINYINT"));
    let indexes = |count| format!("({}, {})", list(count, "c# INT"), list(count, "KEY (c#)"));
    let parts = |count| format!("({}, KEY ({}))", list(count, "c# INT"), list(count, "c#"));
    let key = |bytes: u32, format| format!("(a VARBINARY({bytes}) PRIMARY KEY) ROW_FORMAT={format}");
    let row = |bytes: u32| format!("(a VARBINARY(32765) NOT NULL, b VARBINARY({bytes}) NOT NULL)");
    let instance = Instance::start();
    let mut client = instance.client();
    for (fits, exceeds, number) in [
        (columns(1017), columns(1018), 1117),
        (indexes(64), indexes(65), 1069),
        (parts(16), parts(17), 1070),
        (key(3072, "DYNAMIC"), key(3073, "DYNAMIC"), 1071),
        (key(767, "COMPACT"), key(768, "COMPACT"), 1071),
        (row(32766), row(32767), 1118),
        (format!("({})", list(31, "c# BINARY(255)")), format!("({})", list(33, "c# BINARY(255)")), 1118),
    ] {
        client.sql(&format!("CREATE TABLE t {fits}; DROP TABLE t"));
        assert_eq!(client.error(&format!("CREATE TABLE t {exceeds}")), number, "{exceeds}");
    }
    for (page_bytes, most) in [(8192, 1536), (4096, 768)] {
        let instance = Instance::start_with(|config| config.page_size = PageSize::new(page_bytes));
        instance.client().sql(&format!("CREATE TABLE t {}", key(most, "DYNAMIC")));
        assert_eq!(instance.client().error(&format!("CREATE TABLE u {}", key(most + 1, "DYNAMIC"))), 1071);
    }
}
