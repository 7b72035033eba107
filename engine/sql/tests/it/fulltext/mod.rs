//! FULLTEXT indexes and `MATCH ... AGAINST`.

mod manual;
mod referee;

use ringspace_sql::Parameter;

use crate::instance::{Client, Instance};

const FRUIT: &str = "CREATE TABLE t (id INT PRIMARY KEY, a VARCHAR(80), b TEXT, n INT DEFAULT 0, FULLTEXT ab (a, b));
    INSERT INTO t (id, a, b) VALUES (1, 'apple banana', 'cherry'), (2, 'apple apple', 'the date'),
        (3, 'banana of the cherry', NULL), (4, 'cherry date elder', 'apple'), (5, 'fig', 'grape fig'),
        (6, 'banana apple', 'x'), (7, 'apples, of. banana', ''), (8, 'apple xx banana', 'elder'), (9, 'zed', 'zed'),
        (10, 'apple the banana apple banana', '')";

/// The ids on one line, in the order in which they come.
fn find(client: &mut Client, against: &str) -> String {
    client.sql(&format!("SELECT id FROM t WHERE MATCH (a, b) AGAINST ({against})")).replace('\n', " ")
}

fn check(client: &mut Client) {
    assert_eq!(client.sql("CHECK TABLE t"), "test.t\tcheck\tstatus\tOK");
}

#[test]
fn each_operator_finds_and_orders_rows() {
    let instance = Instance::start();
    let client = &mut instance.client();
    client.sql(FRUIT);
    for (text, ids) in [
        ("+apple +banana", "10 1 6 8"),
        ("apple -banana", "2 4"),
        ("-apple", ""),
        ("+cherry (fig)", "1 3 4"),
        ("-cherry +(apple fig)", "5 2 10 6 8"),
        ("+apple +the", ""),
        ("+apple +(>banana <cherry)", "10 6 8 1 4"),
        ("apple ~cherry", "2 10 6 8 1 4"),
        ("cherry (+apple -banana)", "4 1 3 2"),
        ("appl* -apple", "7"),
        ("\"apple banana\"", "10 1"),
        ("\"the apple the banana\"", "10"),
        ("\"banana cherry\"", ""),
        ("\"banana cherry\" @2", "1"),
        ("\"apple banana\" @3", "10 1 6 8"),
    ] {
        assert_eq!(find(client, &format!("'{text}' IN BOOLEAN MODE")), ids, "{text}");
    }
    assert_eq!(find(client, "'-Élder +FIG the' IN NATURAL LANGUAGE MODE"), "5 4 8");
    assert_eq!(find(client, "'elder' WITH QUERY EXPANSION"), "4 2 8 1 3 10 6 7");
    assert_eq!(find(client, "NULL"), "");
    assert_eq!(client.sql("SELECT MATCH b, a AGAINST ('fig grape') FROM t WHERE id IN (5, 6)"), "3\n0");
    let mut prepared = client.prepare("SELECT id FROM t WHERE MATCH (a, b) AGAINST (?) LIMIT 1");
    for (text, id) in [("zed", "9"), ("cherry", "1")] {
        assert_eq!(client.run(&mut prepared, &[Parameter::Text(text.as_bytes())]).unwrap(), id);
    }
}

#[test]
fn a_search_drives_selects_updates_and_deletes() {
    let instance = Instance::start();
    let client = &mut instance.client();
    client.sql(FRUIT);
    let date = "MATCH (a, b) AGAINST ('date elder')";
    for (rest, plan, ids) in [
        (format!("WHERE n = 0 AND {date}"), "fulltext\tab\tUsing where", "4 2 8"),
        (format!("WHERE {date} > 0.5"), "fulltext\tab\tUsing where", "4"),
        (format!("WHERE {date} ORDER BY {date} DESC LIMIT 2"), "fulltext\tab\tUsing where", "4 2"),
        (
            format!("WHERE {date} ORDER BY id FOR UPDATE"),
            "fulltext\tab\tUsing where; Using filesort",
            "2 4 8",
        ),
        (format!("WHERE {date} < 0.5 AND id < 5"), "range\tPRIMARY\tUsing where", "1 2 3"),
        (format!("WHERE {date} OR id = 9"), "ALL\tNULL\tUsing where", "2 4 8 9"),
        (format!("ORDER BY {date} DESC, id LIMIT 4"), "ALL\tNULL\tUsing filesort", "4 2 8 1"),
    ] {
        assert_eq!(
            client.sql(&format!("EXPLAIN SELECT id FROM t {rest}")),
            format!("t\tNULL\t{plan}"),
            "{rest}"
        );
        assert_eq!(client.sql(&format!("SELECT id FROM t {rest}")).replace('\n', " "), ids, "{rest}");
    }
    let rows_read = || ringspace_storage::block_on(instance.engine.status()).unwrap().cores;
    let rows_read = || rows_read().iter().map(|core| core.counters.rows_read).sum::<u64>();
    let before = rows_read();
    assert_eq!(client.sql(&format!("SELECT COUNT(*), MIN(id) FROM t WHERE {date}")), "3\t2");
    assert_eq!(rows_read() - before, 3);

    assert_eq!(
        client.sql(&format!("UPDATE t SET b = 'date plum', n = {date} * 100, id = id + 20 WHERE {date}")),
        "#3"
    );
    assert_eq!(
        client.sql("SELECT id, n FROM t WHERE MATCH (a, b) AGAINST ('plum')"),
        "24\t98\n22\t49\n28\t49"
    );
    assert_eq!(client.sql(&format!("DELETE FROM t WHERE {date} ORDER BY id DESC LIMIT 1")), "#1");
    client.sql("REPLACE INTO t (id, a) VALUES (22, 'quince'); INSERT INTO t (id) VALUES (9) ON DUPLICATE KEY UPDATE b = 'plum'");
    assert_eq!(client.sql("DELETE FROM t WHERE MATCH (a, b) AGAINST ('+plum -zed' IN BOOLEAN MODE)"), "#1");
    assert_eq!(find(client, "'plum quince'"), "22 9");
    check(client);
}

#[test]
fn mistakes_get_the_servers_errors() {
    let instance = Instance::start();
    let client = &mut instance.client();
    client.sql(FRUIT);
    for (statement, number) in [
        ("SELECT MATCH (a) AGAINST ('x') FROM t", 1191),
        ("SELECT MATCH (a, a) AGAINST ('x') FROM t", 1191),
        ("SELECT MATCH (TABLE_NAME) AGAINST ('x') FROM information_schema.TABLES", 1191),
        ("SELECT MATCH (a, b) AGAINST (a) FROM t", 1210),
        ("SELECT MATCH (a, b) AGAINST ('x+' IN BOOLEAN MODE) FROM t", 1064),
        ("SELECT FTS_DOC_ID FROM t", 1054),
        ("INSERT INTO t (id) VALUES (1) ON DUPLICATE KEY UPDATE n = MATCH (a, b) AGAINST ('x')", 1235),
        ("CREATE TABLE u (a INT, FULLTEXT (a))", 1283),
        ("CREATE TABLE u (a TEXT, b TEXT CHARSET latin1, FULLTEXT (a, b))", 1283),
        ("CREATE TABLE u (a TEXT, FULLTEXT (a DESC))", 1221),
        ("CREATE TABLE u (a TEXT, FULLTEXT (a) WITH PARSER ngram)", 1235),
        ("CREATE TABLE u (a TEXT, FTS_DOC_ID INT NOT NULL, FULLTEXT (a))", 1797),
        ("CREATE TABLE u (a TEXT, fts_doc_id BIGINT UNSIGNED NOT NULL, FULLTEXT (a))", 1166),
        ("CREATE INDEX FTS_DOC_ID_INDEX ON t (n)", 1798),
        ("CREATE TABLE u (id INT, a TEXT, FULLTEXT (a)) PARTITION BY HASH (id) PARTITIONS 2", 1214),
        ("CREATE TEMPORARY TABLE u (a TEXT, FULLTEXT (a))", 1796),
        ("SET GLOBAL innodb_ft_aux_table = 'test/none'", 1231),
        ("SET innodb_ft_user_stopword_table = 'test/t'", 1231),
        ("SET innodb_ft_aux_table = 'test/t'", 1229),
        ("SET GLOBAL innodb_ft_min_token_size = 1", 1238),
    ] {
        assert_eq!(client.error(statement), number, "{statement}");
    }
}

#[test]
fn the_index_follows_its_table_through_ddl() {
    let instance = Instance::start();
    let client = &mut instance.client();
    client.sql(FRUIT);
    client.sql("CREATE TABLESPACE ts; CREATE DATABASE other; CREATE FULLTEXT INDEX b ON t (b)");
    for statement in [
        "ALTER TABLE t TABLESPACE ts",
        "RENAME TABLE t TO other.u, other.u TO t",
        "ALTER TABLE t ROW_FORMAT=REDUNDANT, TABLESPACE innodb_system, ADD KEY (n)",
        "ALTER TABLE t ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE=1, TABLESPACE innodb_file_per_table",
        "ALTER TABLE t ROW_FORMAT=COMPACT KEY_BLOCK_SIZE=0, TABLESPACE ts, DROP PRIMARY KEY",
        "OPTIMIZE TABLE t",
    ] {
        client.sql(statement);
        client.sql("UPDATE t SET b = CONCAT(b, ' fig') WHERE id = 5");
        assert_eq!(find(client, "'zed cherry'"), "9 1 3 4", "{statement}");
        assert_eq!(client.sql("SELECT id FROM t WHERE MATCH (b) AGAINST ('cherry')"), "1");
        let spaces = "SELECT COUNT(*), COUNT(DISTINCT SPACE) FROM information_schema.INNODB_TABLES WHERE NAME LIKE 'test/%'";
        assert_eq!(client.sql(spaces), "18\t1", "{statement}");
        check(client);
    }
    client.sql("CREATE TABLE u LIKE t; TRUNCATE t");
    assert_eq!(find(client, "'zed'"), "");
    client.load("LOAD DATA LOCAL INFILE 'f' INTO TABLE t", b"1\tloaded text\t\\N\t0\n").unwrap();
    client.sql("INSERT INTO u SELECT * FROM t WHERE MATCH (a, b) AGAINST ('loaded')");
    assert_eq!(client.sql("SELECT * FROM u WHERE MATCH (a, b) AGAINST ('text')"), "1\tloaded text\tNULL\t0");
    client.sql("DROP TABLE t, u; DROP TABLESPACE ts");
    assert_eq!(
        client.sql("SELECT COUNT(*) FROM information_schema.INNODB_TABLES WHERE NAME LIKE 'test/%'"),
        "0"
    );
}

#[test]
fn a_table_keeps_the_stopwords_and_sizes_that_it_was_indexed_with() {
    let instance = Instance::start();
    let client = &mut instance.client();
    client.sql("CREATE TABLE stop (value VARCHAR(30)); INSERT INTO stop VALUES ('Apple'), (NULL)");
    client.sql("SET GLOBAL innodb_ft_server_stopword_table = 'test/stop'");
    client.sql(FRUIT);
    client.sql("UPDATE stop SET value = 'fig'; SET GLOBAL innodb_ft_server_stopword_table = NULL; ALTER TABLE t FORCE");
    let found = |client: &mut Client| {
        ["'apple'", "'fig'", "'the'", "'xx'"].map(|word| !find(client, word).is_empty())
    };
    assert_eq!(found(client), [false, true, true, false]);
    let again = "ALTER TABLE t DROP INDEX ab, ADD FULLTEXT ab (a, b)";
    client.sql(&format!("SET innodb_ft_user_stopword_table = 'test/stop'; {again}; DROP TABLE stop"));
    assert_eq!(found(client), [true, false, true, false]);
    instance.engine.set_fulltext_config(|config| config.min_token_chars = 2).unwrap();
    client.sql(&format!("SET innodb_ft_user_stopword_table = DEFAULT; {again}"));
    assert_eq!(found(client), [true, true, false, true]);
    client.sql(&format!("SET innodb_ft_enable_stopword = OFF; {again}"));
    assert_eq!(found(client), [true; 4]);
    let variables =
        "SELECT @@innodb_ft_enable_stopword, @@global.innodb_ft_enable_stopword, @@innodb_ft_aux_table";
    assert_eq!(client.sql(variables), "0\t1\tNULL");
}

#[test]
fn concurrent_inserts_take_declared_ids_from_auto_increment_in_order() {
    let instance = Instance::start();
    instance.client().sql("CREATE TABLE t (FTS_DOC_ID SERIAL, a TEXT, FULLTEXT (a))");
    let insert = format!("INSERT INTO t (a) VALUES {}", ["('word')"; 200].join(", "));
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..3).for_each(|_| drop(instance.client().sql(&insert))));
        }
    });
    assert_eq!(instance.client().sql("SELECT COUNT(*) FROM t WHERE MATCH (a) AGAINST ('word')"), "1800");
}
