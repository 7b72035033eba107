use ringspace_sql::{Outcome, Parameter};
use ringspace_storage::block_on;

use crate::instance::{Client, Instance};

/// A table `n` of the numbers below `2^doublings`, with a scattered `k` and 100 bytes of text.
fn numbers(client: &mut Client, doublings: u32) {
    client.sql(
        "CREATE TABLE n (id INT PRIMARY KEY, k INT, pad CHAR(100), KEY (k)); INSERT INTO n VALUES (0, 0, '')",
    );
    for count in (0..doublings).map(|power| 1 << power) {
        client.sql(&format!("INSERT INTO n SELECT id + {count}, (id + {count}) * 7919 % 1000, LPAD(id + {count}, 100, 'x') FROM n"));
    }
}

#[test]
fn expressions_follow_mysql() {
    let instance = Instance::start();
    let mut client = instance.client();
    for (expression, expected) in [
        ("1 + 2 * 3 ^ 1, 1 OR 0 XOR 1, NOT 1 = 2, 5 - -3, 1<-1, !!2", "5\t1\t1\t8\t0\t1"),
        ("1/3, 1/3*3, 7 DIV 2, -7 % 3, 0.1 + 0.2 = 0.3, 1e0/4, 1/0", "0.3333\t1.0000\t3\t-1\t1\t0.25\tNULL"),
        ("18446744073709551615 > -1, CAST(-1 AS UNSIGNED), 0x41 + 0, 0x41", "1\t18446744073709551615\t65\tA"),
        ("NULL AND 0, NULL OR 0, 1 IN (2, NULL), 1 NOT IN (2), NULL <=> NULL", "0\tNULL\tNULL\t1\t1"),
        (
            "'a' = 'Ä ', 'a' = BINARY 'A', 'a' COLLATE utf8mb4_bin < 'B', '10' < 9, '10' < '9'",
            "1\t0\t0\t0\t1",
        ),
        ("DATE '2020-01-31' + INTERVAL 1 MONTH, DATE '2020-01-01' = '2020-1-1 0:0:0'", "2020-02-29\t1"),
        ("-1e0 * 0", "0"),
        ("ROUND(2.5), ROUND(2.5e0), ROUND(-1234, -2), CAST(99.99 AS DECIMAL(3,1))", "3\t2\t-1200\t99.9"),
    ] {
        assert_eq!(client.sql(&format!("SELECT {expression}")), expected, "{expression}");
    }
    assert_eq!(client.error("SELECT 9223372036854775807 + 1"), 1690);
    assert_eq!(client.error("SELECT CAST(0 AS UNSIGNED) - 1"), 1690);
    assert_eq!(
        client.sql("SELECT '1x' + 1; SHOW WARNINGS"),
        "Warning\t1292\tTruncated incorrect double value: '1x'"
    );
}

#[test]
fn conditions_and_orders_use_indexes() {
    let instance = Instance::start();
    let mut client = instance.client();
    numbers(&mut client, 12);
    let rows_read = || {
        block_on(instance.engine.status())
            .unwrap()
            .cores
            .iter()
            .map(|core| core.counters.rows_read)
            .sum::<u64>()
    };
    for (query, expected, most_read) in [
        ("SELECT k FROM n WHERE id = '7'", "433", 1),
        (
            "SELECT id FROM n WHERE id IN (9, 3, 3, 1e9) OR id BETWEEN 4.5 AND 6 ORDER BY id DESC",
            "9\n6\n5\n3",
            5,
        ),
        ("SELECT id FROM n WHERE k = 433 ORDER BY id DESC LIMIT 2", "4007\n3007", 2),
        ("SELECT k FROM n WHERE k > 990 ORDER BY k LIMIT 1, 1", "991", 2),
        ("SELECT MAX(k) FROM n", "999", 1),
        ("SELECT id FROM n WHERE id > 4000 AND k < 30 ORDER BY id LIMIT 2", "4012\n4037", 200),
    ] {
        let before = rows_read();
        assert_eq!(client.sql(query), expected, "{query}");
        assert!(rows_read() - before <= most_read, "{query} read {} rows", rows_read() - before);
    }
    assert_eq!(
        client.sql("EXPLAIN SELECT * FROM n IGNORE INDEX (k) WHERE k = 1 ORDER BY pad"),
        "n\tNULL\tALL\tNULL\tUsing where; Using filesort"
    );
}

#[test]
fn large_results_stream_and_sorts_spill() {
    let instance = Instance::start();
    let mut client = instance.client();
    numbers(&mut client, 13);
    client.sql("SET sort_buffer_size = 131072");
    let sorted = client.sql("SELECT k, id, pad FROM n ORDER BY k + 0 DESC, id");
    let key = |line: &str| {
        line.split('\t').take(2).map(|number| number.parse::<i32>().unwrap()).collect::<Vec<_>>()
    };
    assert!(
        sorted.lines().map(key).map(|key| (-key[0], key[1])).is_sorted() && sorted.lines().count() == 8192
    );
    assert_eq!(
        client.sql("SELECT COUNT(DISTINCT pad), COUNT(DISTINCT k), SUM(id) FROM n"),
        "8192\t1000\t33550336"
    );
    assert_eq!(
        client.sql("SELECT k, COUNT(*), MAX(LENGTH(pad)) FROM n GROUP BY k ORDER BY 2, 1 DESC LIMIT 1"),
        "999\t8\t100"
    );
    block_on(async {
        let Outcome::Rows(mut rows) = client.0.execute("SELECT REPEAT(pad, 1000) FROM n").await.unwrap()
        else {
            panic!()
        };
        assert!(rows.next_batch().await.unwrap().unwrap().size_bytes() < 1 << 20);
    });
    // The dropped result must have let go of the table.
    instance.client().sql("DROP TABLE n");
}

#[test]
fn prepared_statements_survive_ddl_and_changes_of_type() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(9))");
    let mut insert = client.prepare("INSERT INTO t VALUES (?, ?)");
    let mut select = client.prepare("SELECT * FROM t WHERE id >= ? LIMIT ?");
    assert_eq!((select.parameter_count(), select.columns()[1].name.as_str()), (2, "name"));
    client.run(&mut insert, &[Parameter::Signed(1), Parameter::Text(b"'); --")]).unwrap();
    client.run(&mut insert, &[Parameter::Decimal("1.5"), Parameter::Null]).unwrap();
    let from = |first| [first, Parameter::Unsigned(1)];
    assert_eq!(client.run(&mut select, &from(Parameter::Signed(1))).unwrap(), "1\t'); --");
    assert_eq!(client.run(&mut select, &from(Parameter::Text(b"1.2"))).unwrap(), "2\tNULL");
    client.sql("DROP TABLE t; CREATE TABLE t (id INT); INSERT INTO t VALUES (5); USE information_schema");
    assert_eq!(client.run(&mut select, &from(Parameter::Text(b"1"))).unwrap(), "5");
    assert_eq!(client.run(&mut insert, &[Parameter::Null; 2]).unwrap_err().code().number, 1136);
    assert_eq!(client.run(&mut select, &[]).unwrap_err().code().number, 1210);
}

#[test]
fn inserts_count_rows_and_ids_as_mysql_does() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, u CHAR(3) UNIQUE, n INT(3) ZEROFILL DEFAULT 7, at TIMESTAMP NULL ON UPDATE NOW())");
    assert_eq!(
        client.sql("INSERT INTO t (u) VALUES ('a'), ('b'), ('c'); SELECT LAST_INSERT_ID(), ROW_COUNT()"),
        "1\t3"
    );
    assert_eq!(client.sql("INSERT IGNORE t (id, u) VALUES (9, 'A'), (10, 'd')"), "#1");
    assert_eq!(client.sql("REPLACE t SET id = 1, u = 'b'"), "#3");
    assert_eq!(
        client.sql("INSERT t (id, n) VALUES (3, 5) ON DUPLICATE KEY UPDATE n = n + VALUES(n), u = n"),
        "#2"
    );
    assert_eq!(client.sql("UPDATE t SET n = 7 WHERE id <> 3"), "#0");
    assert_eq!(
        client.sql("SELECT id, u, n, at IS NULL FROM t"),
        "1\tb\t007\t1\n3\t12\t012\t0\n10\td\t007\t1"
    );
    assert_eq!(client.error("INSERT t (id, u) VALUES (20, 'x'), (21, 'long')"), 1406);
    assert_eq!(client.sql("SELECT COUNT(*) FROM t"), "3");
}

#[test]
fn an_update_of_a_duplicate_gives_its_id() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, u INT UNIQUE, n INT); INSERT t VALUES (7, 1, 0)",
    );
    for (statement, reported, remembered) in [
        ("INSERT t (u) VALUES (1) ON DUPLICATE KEY UPDATE n = 1", 7, "0"),
        ("INSERT t (u) VALUES (1) ON DUPLICATE KEY UPDATE n = 1", 0, "0"),
        ("INSERT t (u) VALUES (1) ON DUPLICATE KEY UPDATE id = LAST_INSERT_ID(id)", 7, "7"),
        ("UPDATE t SET n = LAST_INSERT_ID(n + 40)", 41, "41"),
    ] {
        let summary = block_on(async { client.0.execute(statement).await?.finish().await }).unwrap();
        assert_eq!(
            (summary.last_insert_id, &*client.sql("SELECT LAST_INSERT_ID()")),
            (reported, remembered),
            "{statement}"
        );
    }
    assert_eq!(client.sql("SELECT LAST_INSERT_ID(), LAST_INSERT_ID(5), LAST_INSERT_ID()"), "41\t5\t5");
}

#[test]
fn a_random_value_stays_the_same_through_the_clauses() {
    let instance = Instance::start();
    let mut client = instance.client();
    numbers(&mut client, 9);
    let mut values =
        |query| client.sql(query).lines().map(|line| line.parse().unwrap()).collect::<Vec<f64>>();
    let sorted = values("SELECT RAND() r FROM n HAVING r < 0.5 ORDER BY r");
    assert!(sorted.is_sorted_by(|a, b| a < b) && sorted.len() > 100 && sorted[sorted.len() - 1] < 0.5);
    assert_eq!(values("SELECT DISTINCT FLOOR(RAND() * 4) FROM n"), [0.0, 1.0, 2.0, 3.0]);
    assert_eq!(values("SELECT FLOOR(RAND() * 4) r FROM n GROUP BY r"), [0.0, 1.0, 2.0, 3.0]);
    assert_eq!(values("SELECT COUNT(*) FROM n WHERE RAND() = RAND()"), [0.0]);
    assert_eq!(values("SELECT id FROM n WHERE RAND() < 0.5 LIMIT 50 FOR UPDATE").len(), 50);
}

#[test]
fn a_locking_read_gives_the_rows_that_its_own_insert_changes() {
    let instance = Instance::start();
    let mut client = instance.client();
    numbers(&mut client, 12);
    client
        .sql("INSERT INTO n SELECT 4095 - id, 0, pad FROM n FOR UPDATE ON DUPLICATE KEY UPDATE pad = 'seen'");
    assert_eq!(client.sql("SELECT COUNT(*) FROM n WHERE pad = 'seen'"), "4096");
}

#[test]
fn load_data_is_all_or_nothing() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, a TEXT, b INT DEFAULT 4)");
    assert_eq!(client.load("LOAD DATA LOCAL INFILE 'f' INTO TABLE t", b"1\tx\\ty\t\\N\n2\t \t3\n"), Ok(2));
    let csv = "LOAD DATA LOCAL INFILE 'f' INTO TABLE t CHARACTER SET latin1 FIELDS TERMINATED BY ',' ENCLOSED BY '\"' \
               LINES TERMINATED BY '\\r\\n' IGNORE 1 LINES (a)";
    assert_eq!(client.load(csv, b"a\r\n\"\xe9,\"\"\"\r\n\r\nNULL"), Ok(3));
    assert_eq!(client.load("LOAD DATA LOCAL INFILE 'f' REPLACE INTO TABLE t (b, id)", b"9\t2\n"), Ok(2));
    assert_eq!(
        client
            .load("LOAD DATA LOCAL INFILE 'f' INTO TABLE t", b"8\tx\t1\n9\ty\tz\n")
            .unwrap_err()
            .code()
            .number,
        1366
    );
    assert_eq!(client.error("LOAD DATA LOCAL INFILE 'f' INTO TABLE t"), 3948);
    assert_eq!(client.sql("SELECT * FROM t"), "1\tx\\ty\tNULL\n2\tNULL\t9\n3\té,\"\t4\n4\t\t4\n5\tNULL\t4");
}

#[test]
fn the_statements_of_sysbench_run_as_prepared() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLE sbtest1(id INTEGER NOT NULL AUTO_INCREMENT, k INTEGER DEFAULT '0' NOT NULL,
           c CHAR(120) DEFAULT '' NOT NULL, pad CHAR(60) DEFAULT '' NOT NULL, PRIMARY KEY (id)) /*! ENGINE = innodb */;
         INSERT INTO sbtest1(k, c, pad) VALUES(5, 'b', 'x'),(6, 'a', 'y'),(7, 'b', 'z'); CREATE INDEX k_1 ON sbtest1(k)",
    );
    let (one, three, text) = (Parameter::Signed(1), Parameter::Signed(3), Parameter::Text(b"c"));
    for (statement, parameters, expected) in [
        ("BEGIN", &[][..], "#0"),
        ("SELECT c FROM sbtest1 WHERE id=?", &[one], "b"),
        ("SELECT SUM(k) FROM sbtest1 WHERE id BETWEEN ? AND ?", &[one, three], "18"),
        ("SELECT c FROM sbtest1 WHERE id BETWEEN ? AND ? ORDER BY c", &[one, three], "a\nb\nb"),
        ("SELECT DISTINCT c FROM sbtest1 WHERE id BETWEEN ? AND ? ORDER BY c", &[one, three], "a\nb"),
        ("UPDATE sbtest1 SET k=k+1 WHERE id=?", &[one], "#1"),
        ("UPDATE sbtest1 SET c=? WHERE id=?", &[text, one], "#1"),
        ("DELETE FROM sbtest1 WHERE id=?", &[three], "#1"),
        ("INSERT INTO sbtest1 (id, k, c, pad) VALUES (?, ?, ?, ?)", &[three, one, text, text], "#1"),
        ("COMMIT", &[], "#0"),
        ("SELECT id, k, c FROM sbtest1 WHERE k < 7", &[], "3\t1\tc\n1\t6\tc\n2\t6\ta"),
    ] {
        let mut prepared = client.prepare(statement);
        assert_eq!(client.run(&mut prepared, parameters).unwrap(), expected, "{statement}");
    }
}
