//! Partitioned tables.

mod placement;
mod twins;

use crate::instance::{Client, Instance};

const SALES: &str = "CREATE TABLE sale (id INT AUTO_INCREMENT, day DATE NOT NULL, note VARCHAR(20), PRIMARY KEY (id, day))
    PARTITION BY RANGE (YEAR(day)) (PARTITION Old VALUES LESS THAN (2000), PARTITION mid VALUES LESS THAN (2010),
        PARTITION new VALUES LESS THAN (2020));
    INSERT INTO sale (day) VALUES ('2015-03-01'), ('1995-03-01'), ('2005-03-01'), ('2008-03-01')";

fn files(instance: &Instance, directory: &str) -> String {
    let entries = std::fs::read_dir(instance.directory(directory).join("test")).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names.join(" ")
}

fn visited(client: &mut Client, query: &str) -> String {
    client.sql(&format!("EXPLAIN SELECT * FROM {query}")).split('\t').nth(1).unwrap().to_owned()
}

#[test]
fn rows_go_to_their_partitions_and_move_between_them() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(SALES);
    assert_eq!(files(&instance, "data"), "sale#p#mid.ibd sale#p#new.ibd sale#p#old.ibd");
    assert_eq!(client.sql("SELECT id FROM sale"), "2\n3\n4\n1");
    assert_eq!(client.sql("SELECT id FROM sale ORDER BY id DESC LIMIT 3"), "4\n3\n2");
    assert_eq!(client.sql("SELECT id FROM sale PARTITION (NEW, old) s ORDER BY s.id"), "1\n2");
    assert_eq!(client.sql("UPDATE sale SET day = day + INTERVAL 4 YEAR, note = 'later'"), "#4");
    assert_eq!(client.sql("SELECT id, note FROM sale PARTITION (new)"), "1\tlater\n4\tlater");
    for (statement, number) in [
        ("INSERT INTO sale (day) VALUES ('1990-01-01'), ('2020-01-01')", 1526),
        ("UPDATE sale SET day = day + INTERVAL 1 YEAR", 1526),
        ("INSERT INTO sale PARTITION (old) (day) VALUES ('2001-01-01')", 1748),
        ("UPDATE sale PARTITION (old) SET day = '2001-01-01'", 1748),
        ("SELECT * FROM sale PARTITION (none)", 1735),
    ] {
        assert_eq!(client.error(statement), number, "{statement}");
    }
    assert_eq!(
        client.sql("INSERT IGNORE INTO sale VALUES (50, '2030-01-01', ''), (40, '1990-01-01', '')"),
        "#1"
    );
    assert_eq!(client.0.warnings()[0].code.number, 1526);
    client.sql("INSERT INTO sale VALUES (40, '1990-01-01', '') ON DUPLICATE KEY UPDATE day = '2011-01-01'");
    assert_eq!(client.sql("DELETE FROM sale PARTITION (new)"), "#3");
    assert_eq!(client.sql("INSERT INTO sale (day) VALUES ('2001-01-01'); SELECT id FROM sale"), "2\n3\n41");
    client.sql("CREATE TABLE plain (id INT)");
    assert_eq!(client.error("SELECT * FROM plain PARTITION (p0)"), 1747);
}

#[test]
fn conditions_prune_partitions() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(SALES);
    client.sql(
        "CREATE TABLE h (a INT) PARTITION BY HASH (a) PARTITIONS 5;
         CREATE TABLE d (t DATETIME) PARTITION BY RANGE (TO_DAYS(t)) (PARTITION none VALUES LESS THAN (0),
            PARTITION jan VALUES LESS THAN (TO_DAYS('2020-02-01')), PARTITION rest VALUES LESS THAN MAXVALUE);
         CREATE TABLE l (s CHAR(3), n INT) PARTITION BY LIST COLUMNS (s) SUBPARTITION BY HASH (n) SUBPARTITIONS 2
            (PARTITION a VALUES IN ('a', NULL), PARTITION b VALUES IN ('b', 'c'))",
    );
    for (query, expected) in [
        ("sale", "Old,mid,new"),
        ("sale WHERE day = '2005-01-01'", "mid"),
        ("sale WHERE day BETWEEN '1990-01-01' AND '2009-12-31'", "Old,mid"),
        ("sale WHERE day >= '2010-01-01' OR day IN ('1980-01-01')", "Old,new"),
        ("sale PARTITION (old, mid) WHERE day > '2003-01-01'", "mid"),
        ("sale WHERE day = '2025-01-01'", "NULL"),
        ("h WHERE a IN (-1, 7)", "p1,p2"),
        ("h WHERE a > 2 AND a < 5", "p3,p4"),
        ("h WHERE a > 2", "p0,p1,p2,p3,p4"),
        ("d WHERE t >= '2020-01-05' AND t < '2020-02-01'", "none,jan"),
        ("l WHERE s IS NULL", "a_asp0,a_asp1"),
        ("l WHERE s > 'A' AND n = 3", "b_bsp1"),
    ] {
        assert_eq!(visited(&mut client, query), expected, "{query}");
    }
    std::fs::remove_file(instance.directory("data").join("test/h#p#p0.ibd")).unwrap();
    assert_eq!(
        client.sql(
            "INSERT INTO h VALUES (1), (2); UPDATE h SET a = 3 WHERE a = 2; SELECT a FROM h WHERE a = 3"
        ),
        "3"
    );
    assert_eq!(client.error("SELECT a FROM h"), 1812);
}

#[test]
fn partitions_are_added_dropped_and_rearranged() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(SALES);
    let known = instance.directory("known").display().to_string();
    let exchanged = "CREATE TABLE one LIKE sale; ALTER TABLE one REMOVE PARTITIONING;
        INSERT INTO one VALUES (70, '2011-01-01', ''); ALTER TABLE sale EXCHANGE PARTITION new WITH TABLE one";
    let steps = [
        (
            &*format!("ADD PARTITION (PARTITION top VALUES LESS THAN MAXVALUE DATA DIRECTORY '{known}')"),
            "Old:2 mid:3,4 new:1 top:",
        ),
        (
            "REORGANIZE PARTITION old, mid INTO (PARTITION a VALUES LESS THAN (2006), PARTITION mid VALUES LESS THAN (2010))",
            "a:2,3 mid:4 new:1 top:",
        ),
        (&format!("REBUILD PARTITION ALL; {exchanged}"), "a:2,3 mid:4 new:70 top:"),
        ("TRUNCATE PARTITION new; INSERT INTO sale (day) VALUES ('2030-01-01')", "a:2,3 mid:4 new: top:71"),
        ("DROP PARTITION mid, new", "a:2,3 top:71"),
        ("ADD KEY (note); RENAME TABLE sale TO moved, moved TO sale", "a:2,3 top:71"),
        ("PARTITION BY HASH (id) PARTITIONS 2", "p0:2 p1:3,71"),
        ("ADD PARTITION PARTITIONS 2", "p0: p1: p2:2 p3:3,71"),
        ("COALESCE PARTITION 1", "p0:3 p1: p2:2,71"),
    ];
    for (change, expected) in steps {
        client.sql(&format!("ALTER TABLE sale {change}"));
        let names =
            client.sql("SELECT PARTITION_NAME FROM information_schema.PARTITIONS WHERE TABLE_NAME = 'sale'");
        let ids = |name| {
            format!(
                "{name}:{}",
                client.sql(&format!("SELECT id FROM sale PARTITION ({name})")).replace('\n', ",")
            )
        };
        assert_eq!(names.lines().map(ids).collect::<Vec<_>>().join(" "), expected, "{change}");
        assert_eq!(files(&instance, "known"), if expected.contains("top") { "sale#p#top.ibd" } else { "" });
    }
    let jobs =
        instance.engine.jobs().into_iter().filter(|job| job.state == ringspace_storage::JobState::Done);
    assert_eq!(jobs.count(), 7);
    assert_eq!(client.sql("SELECT id FROM one"), "1");
    assert_eq!(
        client.sql("ALTER TABLE sale REMOVE PARTITIONING; SELECT id FROM sale ORDER BY id"),
        "2\n3\n71"
    );
    assert_eq!(files(&instance, "data"), "one.ibd sale.ibd");
    assert_eq!(
        client.sql(
            "ALTER TABLE sale PARTITION BY KEY () PARTITIONS 3; TRUNCATE sale; SELECT COUNT(*) FROM sale"
        ),
        "0"
    );
    assert_eq!(client.sql("DROP DATABASE test"), "#2");
    assert!(!instance.directory("data").join("test").exists());
}

#[test]
fn rows_that_were_exchanged_unchecked_are_found_and_can_be_moved() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE t (a INT) PARTITION BY HASH (a) PARTITIONS 2; CREATE TABLE u (a INT); INSERT INTO u VALUES (1), (2)");
    assert_eq!(client.error("ALTER TABLE t EXCHANGE PARTITION p0 WITH TABLE u"), 1737);
    let report =
        client.sql("ALTER TABLE t EXCHANGE PARTITION p0 WITH TABLE u WITHOUT VALIDATION; CHECK TABLE t");
    assert!(report.contains("partition `p0`: 1 rows belong elsewhere"), "{report}");
    assert_eq!(client.sql("ALTER TABLE t FORCE; SELECT a FROM t PARTITION (p1)"), "1");
}

#[test]
fn a_definition_is_shown_so_that_it_can_be_created_again() {
    let instance = Instance::start();
    let mut client = instance.client();
    let known = instance.directory("known").display().to_string();
    let clauses = [
        "LINEAR KEY () PARTITIONS 3",
        "HASH (-a * 2 - DATEDIFF(d, '2000-01-01') MOD 3 + EXTRACT(YEAR_MONTH FROM d)) (PARTITION `*/` COMMENT 'it''s')",
        "RANGE COLUMNS (s, d) (PARTITION a VALUES LESS THAN ('*/', '2001-01-01'), PARTITION b VALUES LESS THAN (MAXVALUE, MAXVALUE))",
        "LIST COLUMNS (a, s) (PARTITION a VALUES IN ((-1, 'x'), (NULL, 'y')))",
        "LIST (a) SUBPARTITION BY KEY (s) SUBPARTITIONS 2 (PARTITION a VALUES IN (1, NULL))",
        &format!(
            "RANGE (a) SUBPARTITION BY HASH (a) (PARTITION a VALUES LESS THAN MAXVALUE (SUBPARTITION x DATA DIRECTORY '{known}/', SUBPARTITION y))"
        ),
    ];
    let mut shown = String::new();
    for clause in clauses {
        client.sql(&format!(
            "CREATE TABLE t (a INT, d DATE, s CHAR(2), PRIMARY KEY (a, d, s)) PARTITION BY {clause}"
        ));
        let definition = || instance.engine.tables_in("test")[0].definition().clone();
        let (first, text) = (definition(), client.sql("SHOW CREATE TABLE t"));
        shown = client.sql(&format!(
            "DROP TABLE t; {}; SHOW CREATE TABLE t",
            text[2..].replace("\\n", "\n").replace("\\\\", "\\")
        ));
        assert_eq!((&shown, definition()), (&text, first));
        client.sql("DROP TABLE t");
    }
    assert!(shown.contains(&format!("`x` DATA DIRECTORY = '{known}/'")), "{shown}");
    client.sql(SALES);
    assert_eq!(
        client.sql(
            "SELECT PARTITION_NAME, PARTITION_ORDINAL_POSITION, PARTITION_METHOD, PARTITION_EXPRESSION,
             PARTITION_DESCRIPTION, TABLE_ROWS FROM information_schema.PARTITIONS WHERE PARTITION_NAME = 'mid'"
        ),
        "mid\t2\tRANGE\tyear(`day`)\t2010\t2"
    );
    assert_eq!(
        client.sql("SELECT TABLE_ROWS, AUTO_INCREMENT, CREATE_OPTIONS FROM information_schema.TABLES WHERE TABLE_NAME = 'sale'"),
        "4\t5\tpartitioned"
    );
}

#[test]
fn bad_definitions_get_mysqls_errors() {
    let instance = Instance::start();
    let mut client = instance.client();
    let clauses = [
        ("RANGE (a)", 1492),
        ("RANGE (a) (PARTITION p)", 1479),
        ("RANGE (a) (PARTITION p VALUES IN (1))", 1480),
        ("RANGE (a) (PARTITION p VALUES LESS THAN MAXVALUE, PARTITION q VALUES LESS THAN (1))", 1481),
        ("RANGE (a) (PARTITION p VALUES LESS THAN (1), PARTITION q VALUES LESS THAN (1))", 1493),
        ("RANGE (a) (PARTITION p VALUES LESS THAN (1), PARTITION P VALUES LESS THAN (2))", 1517),
        ("RANGE (a) (PARTITION p VALUES LESS THAN (NULL))", 1566),
        ("RANGE (a) (PARTITION p VALUES LESS THAN ('1'))", 1697),
        ("RANGE (u) (PARTITION p VALUES LESS THAN (-1))", 1563),
        ("RANGE COLUMNS (a, s) (PARTITION p VALUES LESS THAN (1))", 1653),
        ("RANGE COLUMNS (s) (PARTITION p VALUES LESS THAN (1))", 1654),
        ("RANGE COLUMNS (t) (PARTITION p VALUES LESS THAN (MAXVALUE))", 1659),
        ("LIST (a) (PARTITION p VALUES IN (1), PARTITION q VALUES IN (2, 1))", 1495),
        ("LIST (a) (PARTITION p VALUES IN (MAXVALUE))", 1656),
        ("HASH (s)", 1659),
        ("HASH (a + 0.5)", 1491),
        ("HASH (a / 2)", 1564),
        ("HASH (LENGTH(s))", 1564),
        ("HASH (5)", 1486),
        ("HASH (YEAR(t))", 1486),
        ("HASH (none)", 1054),
        ("HASH (a) PARTITIONS 0", 1504),
        ("HASH (a) PARTITIONS 99999999999", 1499),
        ("HASH (a) PARTITIONS 2 (PARTITION p)", 1064),
        ("HASH (a) SUBPARTITION BY HASH (a)", 1500),
        ("HASH (a) (PARTITION `p `)", 1567),
        ("KEY ()", 1488),
        ("KEY (a, A)", 1652),
        ("KEY (b)", 1502),
        ("KEY ALGORITHM = 1 (a)", 1235),
        (&format!("HASH (a{})", " + 1".repeat(40)), 1564),
    ];
    for (clause, number) in clauses {
        let statement = format!(
            "CREATE TABLE t (a INT, u INT UNSIGNED, s CHAR(3), t TIMESTAMP, b BLOB) PARTITION BY {clause}"
        );
        assert_eq!(client.error(&statement), number, "{clause}");
    }
    client.sql(SALES);
    client.sql("CREATE TEMPORARY TABLE brief (a INT); FLUSH TABLES brief FOR EXPORT; UNLOCK TABLES");
    client.sql("CREATE TABLE plain (a INT); CREATE TABLE h (a INT) PARTITION BY KEY (a) PARTITIONS 2");
    for (change, number) in [
        ("sale ADD UNIQUE (id)", 1503),
        ("sale ADD PARTITION (PARTITION p VALUES LESS THAN (2015))", 1493),
        ("sale ADD PARTITION PARTITIONS 1", 1492),
        ("sale DROP PARTITION none", 1507),
        ("sale DROP PARTITION old, mid, new", 1508),
        ("sale TRUNCATE PARTITION none", 1735),
        ("sale COALESCE PARTITION 1", 1509),
        ("sale REORGANIZE PARTITION old, new INTO (PARTITION p VALUES LESS THAN (2020))", 1519),
        ("sale REORGANIZE PARTITION mid INTO (PARTITION p VALUES LESS THAN (2009))", 1520),
        ("sale PARTITION BY LIST (id) (PARTITION p VALUES IN (1, 2, 3))", 1526),
        ("sale EXCHANGE PARTITION old WITH TABLE h", 1732),
        ("sale EXCHANGE PARTITION old WITH TABLE plain", 1736),
        ("sale TABLESPACE innodb_system", 1478),
        ("sale DROP PARTITION old, FORCE", 1064),
        ("h DROP PARTITION p0", 1512),
        ("h COALESCE PARTITION 2", 1508),
        ("h ADD PARTITION PARTITIONS 18446744073709551615", 1499),
        ("h EXCHANGE PARTITION p0 WITH TABLE brief", 1733),
        ("brief PARTITION BY HASH (a)", 1562),
        ("plain REMOVE PARTITIONING", 1505),
        ("plain DROP PARTITION p0", 1505),
    ] {
        assert_eq!(client.error(&format!("ALTER TABLE {change}")), number, "{change}");
    }
    assert_eq!(
        files(&instance, "data"),
        "h#p#p0.ibd h#p#p1.ibd plain.ibd sale#p#mid.ibd sale#p#new.ibd sale#p#old.ibd"
    );
}
