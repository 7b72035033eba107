//! The worked examples of MySQL's manual and of WL#6205 for general, file-per-table and undo tablespaces.

use std::fs;

use ringspace_storage::block_on;

use crate::instance::{Client, Instance};

fn space_of(client: &mut Client, table: &str) -> String {
    client
        .sql(&format!("SELECT SPACE_TYPE FROM INFORMATION_SCHEMA.INNODB_TABLES WHERE NAME = 'test/{table}'"))
}

fn flags_of(instance: &Instance, tablespace: &str) -> u32 {
    let id = instance.engine.tablespace(tablespace).unwrap().id;
    block_on(instance.engine.tablespace_usage(id)).unwrap().flags
}

fn megabytes(instance: &Instance, file: &str) -> u64 {
    fs::metadata(instance.directory("data").join(file)).unwrap().len() >> 20
}

#[test]
fn a_general_tablespace_is_created_in_each_of_the_four_ways() {
    let instance = Instance::start();
    let (mut client, known) = (instance.client(), instance.directory("known"));
    for (clause, expected) in [
        ("ADD DATAFILE 'ts1.ibd'".to_owned(), instance.directory("data").join("ts1.ibd")),
        (format!("ADD DATAFILE '{}/ts1.ibd'", known.display()), known.join("ts1.ibd")),
        ("ADD DATAFILE '../known/ts1.ibd'".to_owned(), known.join("ts1.ibd")),
    ] {
        client.sql(&format!("CREATE TABLESPACE `ts1` {clause} Engine=InnoDB"));
        assert!(expected.is_file());
        client.sql("CREATE TABLE t1 (c1 INT PRIMARY KEY) TABLESPACE ts1 Engine=InnoDB; DROP TABLE t1");
        assert!(expected.is_file());
        assert_eq!(client.error("DROP TABLESPACE TS1"), 3510);
        client.sql("DROP TABLESPACE ts1");
        assert!(!expected.exists());
    }
    client.sql("CREATE TABLESPACE `ts1` Engine=InnoDB");
    let path = instance.engine.tablespace("ts1").unwrap().path;
    let name = path.strip_prefix(instance.directory("data")).unwrap().to_str().unwrap();
    let groups = name.strip_suffix(".ibd").unwrap().split('-');
    assert!(groups.clone().all(|group| u64::from_str_radix(group, 16).is_ok()), "{name}");
    assert!(groups.map(str::len).eq([8, 4, 4, 4, 12]), "{name}");
}

#[test]
fn a_general_tablespace_holds_whole_tables_of_any_database_whatever_the_setting() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "SET GLOBAL innodb_file_per_table = OFF; CREATE TABLESPACE s1 ADD DATAFILE 's1.ibd';
         CREATE TABLE t1 (c1 INT PRIMARY KEY, c2 LONGBLOB, KEY (c2(9))) TABLESPACE s1 ROW_FORMAT=COMPACT;
         CREATE TABLE t2 (c1 INT PRIMARY KEY); ALTER TABLE t2 TABLESPACE s1;
         CREATE TABLE t3 (c1 INT PRIMARY KEY) TABLESPACE = s1 ROW_FORMAT=DYNAMIC;
         INSERT INTO t1 VALUES (1, REPEAT('x', 2000000)); ALTER TABLESPACE s1 RENAME TO ts1",
    );
    let tables =
        "SELECT a.NAME AS space_name, b.NAME AS table_name FROM INFORMATION_SCHEMA.INNODB_TABLESPACES a,
        INFORMATION_SCHEMA.INNODB_TABLES b WHERE a.SPACE=b.SPACE AND a.NAME LIKE 'ts1'";
    assert_eq!(client.sql(tables), "ts1\ttest/t1\nts1\ttest/t2\nts1\ttest/t3");
    assert_eq!(fs::read_dir(instance.directory("data").join("test")).unwrap().count(), 0);
    assert_eq!(client.error("DROP TABLESPACE ts1"), 3120);

    let size = megabytes(&instance, "s1.ibd");
    client.sql("TRUNCATE t1; INSERT INTO t1 VALUES (1, REPEAT('y', 2000000)); DROP DATABASE test");
    assert!(size >= 2 && megabytes(&instance, "s1.ibd") == size && client.sql(tables).is_empty());
    client.sql("DROP TABLESPACE ts1");
}

#[test]
fn only_general_tablespaces_and_the_two_special_names_can_take_a_table() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE t (c INT); CREATE TABLESPACE INNODB_mine; CREATE TABLESPACE t");
    for name in ["`test/t`", "innodb_undo_001", "innodb_log", "`innodb_file_per_table.1`"] {
        assert_eq!(client.error(&format!("CREATE TABLE u (c INT) TABLESPACE {name}")), 3119, "{name}");
        assert_eq!(client.error(&format!("CREATE TABLESPACE {name}")), 3119, "{name}");
    }
    assert_eq!(client.error("ALTER TABLE t TABLESPACE innodb_temporary"), 1478);
    assert_eq!(client.error("CREATE TEMPORARY TABLESPACE u"), 1064);
}

#[test]
fn the_flags_tell_the_kinds_of_tablespace_apart() {
    let instance = Instance::start();
    instance.client().sql(&format!(
        "CREATE TABLESPACE general; CREATE TABLE d (c INT); CREATE TABLE c (c INT) ROW_FORMAT=COMPACT;
         CREATE TABLE far (c INT) DATA DIRECTORY '{}'; CREATE TABLE g (c INT) TABLESPACE general",
        instance.directory("known").display()
    ));
    let flags =
        ["innodb_system", "general", "test/d", "test/c", "test/far"].map(|name| flags_of(&instance, name));
    assert_eq!(flags, [0, 0x800, 0x21, 0, 0x421]);
}

#[test]
fn a_table_moves_by_name_in_every_direction_and_is_rebuilt_each_time() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLESPACE ts; CREATE TABLE t (c INT PRIMARY KEY); INSERT INTO t VALUES (1), (2)");
    let places = [("ts", "General"), ("innodb_system", "System"), ("innodb_file_per_table", "Single")];
    let id = "SELECT TABLE_ID FROM INFORMATION_SCHEMA.INNODB_TABLES WHERE NAME = 'test/t'";
    for setting in ["ON", "OFF"] {
        client.sql(&format!("SET GLOBAL innodb_file_per_table = {setting}"));
        for (name, kind) in places.iter().flat_map(|from| places.iter().flat_map(move |to| [from, to])) {
            let before = client.sql(id);
            client.sql(&format!("ALTER TABLE t TABLESPACE = {name}"));
            assert_ne!(client.sql(id), before);
            client.sql("ALTER TABLE t FORCE");
            assert_eq!(
                (space_of(&mut client, "t"), client.sql("SELECT * FROM t")),
                (kind.to_string(), "1\n2".into())
            );
            assert_eq!(instance.directory("data").join("test/t.ibd").exists(), *kind == "Single");
        }
    }
}

#[test]
fn only_a_copying_change_moves_a_table_out_of_the_system_tablespace() {
    let instance = Instance::start();
    let mut client = instance.client();
    assert_eq!(client.sql("SELECT @@innodb_file_per_table"), "1");
    for (change, kind) in [
        ("ALTER TABLE t ADD INDEX (v)", "System"),
        ("TRUNCATE t", "System"),
        ("ALTER TABLE t ADD PRIMARY KEY (v)", "Single"),
        ("OPTIMIZE TABLE t", "Single"),
    ] {
        client.sql("SET GLOBAL innodb_file_per_table=OFF; CREATE TABLE t (v INT NOT NULL)");
        client.sql(&format!("SET GLOBAL innodb_file_per_table=ON; {change}"));
        assert_eq!(space_of(&mut client, "t"), kind, "{change}");
        client.sql("DROP TABLE t");
    }
}

#[test]
fn a_data_directory_is_chosen_once_and_shown() {
    let instance = Instance::start();
    let (mut client, known) = (instance.client(), instance.directory("known"));
    let clause = format!("DATA DIRECTORY='{}/'", known.display());
    client.sql(&format!(
        "CREATE TABLE t1 (c1 INT PRIMARY KEY) {clause}; CREATE TABLE copy LIKE t1;
         SET GLOBAL innodb_file_per_table = OFF;
         CREATE TABLE t2 (c1 INT PRIMARY KEY) TABLESPACE = innodb_file_per_table {clause};
         TRUNCATE t1; ALTER TABLE t1 ADD KEY (c1), RENAME t3"
    ));
    assert!(known.join("test/t2.ibd").is_file() && known.join("test/t3.ibd").is_file());
    assert!(instance.directory("data").join("test/copy.ibd").is_file());
    let shown = client.sql("SHOW CREATE TABLE t2").replace("\\n", "\n");
    assert!(shown.ends_with(&clause), "{shown}");
    client.sql(&format!("DROP TABLE t2; {}", shown.split_once('\t').unwrap().1));
    assert!(known.join("test/t2.ibd").is_file());

    client.sql(&format!(
        "ALTER TABLE t3 TABLESPACE innodb_system; ALTER TABLE t3 TABLESPACE innodb_file_per_table, {clause}"
    ));
    assert!(client.sql("SHOW WARNINGS").contains("1618\tDATA DIRECTORY"));
    assert!(instance.directory("data").join("test/t3.ibd").is_file());
    client.sql("DROP DATABASE test");
    assert_eq!(fs::read_dir(known.join("test")).unwrap().count(), 0);
}

#[test]
fn autoextend_size_is_the_first_size_and_the_step() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLESPACE ts ADD DATAFILE 'ts.ibd' AUTOEXTEND_SIZE = 4M;
         CREATE TABLE shared (v LONGBLOB) TABLESPACE ts; CREATE TABLE own (v LONGBLOB) AUTOEXTEND_SIZE = 8M",
    );
    assert_eq!([megabytes(&instance, "ts.ibd"), megabytes(&instance, "test/own.ibd")], [4, 8]);
    client.sql(
        "ALTER TABLESPACE ts AUTOEXTEND_SIZE = 16M; INSERT INTO shared VALUES (REPEAT('x', 5000000));
         ALTER TABLE own AUTOEXTEND_SIZE = 12M; RENAME TABLE own TO kept; TRUNCATE kept",
    );
    assert_eq!([megabytes(&instance, "ts.ibd"), megabytes(&instance, "test/kept.ibd")], [16, 12]);
    assert!(client.sql("SHOW CREATE TABLE kept").contains("AUTOEXTEND_SIZE=12582912"));
    assert!(
        !client.sql("ALTER TABLE kept AUTOEXTEND_SIZE = 0; SHOW CREATE TABLE kept").contains("AUTOEXTEND")
    );
    for (statement, number) in [
        ("CREATE TABLE t (v INT) TABLESPACE ts AUTOEXTEND_SIZE = 4M", 4024),
        ("ALTER TABLE shared AUTOEXTEND_SIZE = 4M", 4024),
        ("ALTER TABLE kept AUTOEXTEND_SIZE = 5M", 4023),
        ("ALTER TABLESPACE ts AUTOEXTEND_SIZE = 1M", 4025),
        ("ALTER TABLESPACE innodb_system AUTOEXTEND_SIZE = 4M", 3119),
        ("ALTER TABLESPACE `test/kept` AUTOEXTEND_SIZE = 4M", 3119),
    ] {
        assert_eq!(client.error(statement), number, "{statement}");
    }
}

#[test]
fn global_variables_change_together_or_not_at_all() {
    let instance = Instance::start();
    let mut client = instance.client();
    let both = "SELECT @@innodb_flush_log_at_trx_commit, @@GLOBAL.innodb_autoextend_increment";
    client.sql("SET GLOBAL innodb_flush_log_at_trx_commit = 2, GLOBAL innodb_autoextend_increment = 5000");
    assert!(client.sql("SHOW WARNINGS").contains("set to 1000"));
    assert_eq!(
        client.error("SET GLOBAL innodb_flush_log_at_trx_commit = 0, GLOBAL innodb_file_per_table = 7"),
        1231
    );
    assert_eq!(client.error("SET innodb_flush_log_at_trx_commit = 0"), 1229);
    assert_eq!(client.error("SET GLOBAL innodb_data_file_path = 'a:1M'"), 1238);
    assert_eq!(client.sql(both), "2\t1000");
    client.sql(
        "SET GLOBAL innodb_flush_log_at_trx_commit = DEFAULT, GLOBAL innodb_autoextend_increment = DEFAULT",
    );
    assert_eq!(client.sql(both), "1\t64");
    assert_eq!(client.sql("SELECT @@innodb_data_file_path"), "ibdata1:12M:autoextend");
}

#[test]
fn undo_tablespaces_are_cut_back_once_that_is_switched_on() {
    let instance = Instance::start();
    let mut client = instance.client();
    assert_eq!(client.sql("SELECT @@innodb_undo_tablespaces, @@innodb_max_undo_log_size"), "4\t67108864");
    client.sql("SET GLOBAL innodb_purge_rseg_truncate_frequency=32");
    assert!(client.sql("SHOW WARNINGS").contains("no effect"));
    client.sql(
        "SET GLOBAL innodb_undo_log_truncate=OFF; SET GLOBAL innodb_max_undo_log_size=1048576;
         CREATE TABLE t (id INT PRIMARY KEY, n INT, v VARCHAR(7000)); INSERT INTO t VALUES (1, 0, REPEAT('x', 7000));
         BEGIN",
    );
    let largest = || (1..=4).map(|number| megabytes(&instance, &format!("#ringspace/undo_00{number}"))).max();
    while largest() < Some(3) {
        client.sql("UPDATE t SET n = n + 1");
    }
    client.sql("COMMIT; SET GLOBAL innodb_undo_log_truncate=ON");
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(300);
    while largest() > Some(1) {
        assert!(std::time::Instant::now() < deadline);
        client.sql("UPDATE t SET n = n + 1");
    }
}

#[test]
fn partitions_and_compressed_tables_keep_their_directory_and_their_step() {
    let instance = Instance::start();
    let (mut client, known) = (instance.client(), instance.directory("known"));
    let place = format!("DATA DIRECTORY = '{}'", known.display());
    let options = format!("AUTOEXTEND_SIZE = 4M {place}");
    client.sql(&format!(
        "CREATE TABLE z (c INT PRIMARY KEY) KEY_BLOCK_SIZE = 2 {options}; INSERT INTO z VALUES (1); OPTIMIZE TABLE z;
         CREATE TABLE t (c INT) {options} PARTITION BY RANGE (c) (PARTITION a VALUES LESS THAN (5));
         ALTER TABLE t ADD PARTITION (PARTITION b VALUES LESS THAN (9) {place}); ALTER TABLE t FORCE; TRUNCATE t;
         RENAME TABLE t TO u"
    ));
    for file in ["z", "u#p#a", "u#p#b"] {
        assert_eq!(megabytes(&instance, &format!("../known/test/{file}.ibd")), 4, "{file}");
    }
    assert_eq!(flags_of(&instance, "test/z"), 0x425);
    assert_eq!(fs::read_dir(known.join("test")).unwrap().count(), 3);
}
