use crate::instance::Instance;

#[test]
fn indexes_come_and_go_with_the_rows_intact() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE t (a INT, b VARCHAR(9)); INSERT INTO t VALUES (2, 'x'), (1, 'X'), (3, NULL)");
    assert_eq!(client.error("CREATE UNIQUE INDEX u ON t (b)"), 1062);
    assert_eq!(client.error("DROP INDEX u ON t"), 1091);
    assert_eq!(client.error("ALTER TABLE t ADD PRIMARY KEY (a, b)"), 1048);
    client.sql(
        "CREATE INDEX u ON t (b(2)); ALTER TABLE t ADD PRIMARY KEY (a), RENAME INDEX u TO v, COMMENT 'c'",
    );
    assert_eq!(client.sql("SELECT a FROM t FORCE INDEX (v) WHERE b = 'x'"), "1\n2");
    assert_eq!(
        client.sql("SHOW INDEX FROM t WHERE Key_name = 'v'"),
        "t\t1\tv\t1\tb\tA\tNULL\t2\tNULL\tYES\tBTREE\t\t\tYES\tNULL"
    );
    assert_eq!(client.sql("DESCRIBE t"), "a\tint\tNO\tPRI\tNULL\t\nb\tvarchar(9)\tYES\tMUL\tNULL\t");
    client.sql("CREATE TABLE copy LIKE t; DROP INDEX v ON t; INSERT INTO copy SELECT * FROM t WHERE a > 1");
    assert_eq!(
        client.sql("OPTIMIZE TABLE t; CHECK TABLE t, copy EXTENDED"),
        "test.t\tcheck\tstatus\tOK\ntest.copy\tcheck\tstatus\tOK"
    );
    assert!(client.sql("CHECK TABLE absent").ends_with("status\tOperation failed"));
    assert_eq!(client.sql("RENAME TABLE t TO spare, copy TO t, spare TO copy; SELECT a FROM t"), "2\n3");
    assert_eq!(client.error("RENAME TABLE t TO u, absent TO v"), 1146);
    assert_eq!(client.error("DROP TABLE t, absent"), 1051);
    assert_eq!(client.sql("SHOW TABLES"), "copy\nt");
}

#[test]
fn what_is_not_enforced_is_refused_or_warned_about() {
    let instance = Instance::start();
    let mut client = instance.client();
    let child = "CREATE TABLE c (p INT, FOREIGN KEY (p) REFERENCES parent (id)) STATS_PERSISTENT=1";
    assert_eq!(client.error(child), 1235);
    client.sql(&format!("SET foreign_key_checks = 0; {child}"));
    assert_eq!(client.0.warning_count(), 2);
    let shown = client.sql("ALTER TABLE c FORCE; TRUNCATE c; SHOW CREATE TABLE c");
    assert!(shown.contains("KEY `p` (`p`)") && shown.contains("REFERENCES `parent` (`id`)"), "{shown}");
    assert_eq!(client.error("CREATE TABLE m (a INT) ENGINE=MyISAM"), 1286);
    assert_eq!(client.error("CREATE TABLE information_schema.m (a INT)"), 1044);
    assert_eq!(
        client.sql("CREATE TABLE IF NOT EXISTS c (b INT); SHOW WARNINGS").split('\t').nth(1),
        Some("1050")
    );
}

#[test]
fn a_database_gives_its_collation_to_new_tables() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE DATABASE old CHARACTER SET latin1; USE old; CREATE TABLE t (s TEXT)");
    assert_eq!(
        client.sql("SELECT COLLATION_NAME FROM information_schema.COLUMNS WHERE TABLE_NAME = 't'"),
        "latin1_swedish_ci"
    );
    assert_eq!(client.sql("SHOW DATABASES"), "information_schema\nold\ntest");
    assert_eq!(client.sql("DROP DATABASE old; SELECT DATABASE()"), "NULL");
    assert_eq!(client.error("SHOW TABLES"), 1046);
    assert_eq!(client.error("SHOW TABLES FROM old"), 1049);
}

#[test]
fn information_schema_joins_as_in_the_manual() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLESPACE ts1 ADD DATAFILE 'one.ibd'; CREATE TABLESPACE ts2; CREATE TABLE t3 (c INT);
         CREATE TABLE t1 (c INT AUTO_INCREMENT PRIMARY KEY, d INT, KEY k (d)) TABLESPACE ts1; CREATE TABLE t2 (c INT) TABLESPACE ts1;
         INSERT INTO t1 VALUES (4, 4); USE information_schema",
    );
    for (query, expected) in [
        (
            "SELECT a.NAME AS space_name, b.NAME AS table_name FROM INFORMATION_SCHEMA.INNODB_TABLESPACES a, \
          INFORMATION_SCHEMA.INNODB_TABLES b WHERE a.SPACE=b.SPACE AND a.NAME LIKE 'ts1'",
            "ts1\ttest/t1\nts1\ttest/t2",
        ),
        (
            "SELECT s.name, COUNT(t.name) FROM innodb_sys_tablespaces s LEFT JOIN innodb_sys_tables t ON t.space = s.space \
          WHERE s.space_type = 'General' GROUP BY 1",
            "ts1\t2\nts2\t0",
        ),
        (
            "SELECT i.NAME, i.TYPE FROM INNODB_INDEXES i JOIN INNODB_TABLES t USING (TABLE_ID) WHERE t.NAME < 'test/t3'",
            "PRIMARY\t3\nk\t0\nGEN_CLUST_INDEX\t1",
        ),
        (
            "SELECT PATH FROM INNODB_DATAFILES JOIN INNODB_TABLESPACES USING (SPACE) WHERE NAME IN ('ts1', 'test/t3') ORDER BY 1",
            "./one.ibd\n./test/t3.ibd",
        ),
        (
            "SELECT FILE_TYPE, EXTENT_SIZE, DATA_FREE >= 0 FROM FILES WHERE TABLESPACE_NAME = 'ts1'",
            "TABLESPACE\t1048576\t1",
        ),
        (
            "SELECT TABLE_ROWS, AUTO_INCREMENT, DATA_LENGTH FROM TABLES WHERE TABLE_SCHEMA = 'test' AND TABLE_NAME = 't1'",
            "1\t5\t16384",
        ),
    ] {
        assert_eq!(client.sql(query), expected, "{query}");
    }
    assert_eq!(client.error("SELECT SPACE FROM INNODB_TABLES, INNODB_INDEXES"), 1052);
    assert!(
        client
            .sql("SHOW CREATE TABLE test.t1")
            .contains("/*!50100 TABLESPACE `ts1` */ ENGINE=InnoDB AUTO_INCREMENT=5")
    );
    assert!(client.sql("SHOW ENGINE INNODB STATUS").contains("History list length"));
    for show in [
        "TABLES",
        "TABLE STATUS FROM test",
        "FULL COLUMNS FROM test.t1",
        "COLUMNS FROM files",
        "ENGINES",
        "COLLATION",
        "CHARSET",
        "GLOBAL STATUS",
        "CREATE DATABASE test",
    ] {
        assert!(!client.sql(&format!("SHOW {show}")).is_empty(), "{show}");
    }
}
