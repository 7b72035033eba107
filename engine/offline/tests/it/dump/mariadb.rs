//! Files that MariaDB writes, against what it selects from them.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::Stdio;

use ringspace_format::collation::Charset;
use ringspace_offline::dump::Options;
use ringspace_referee::MariaDb;
use ringspace_sql::rowtext::{Format, WriteOptions};
use ringspace_sql::schema::find_table;

use super::{client_form, refusal, rows_of, try_dump};

/// Copies the table's file, and saves its definition beside it as the client prints it.
pub(super) fn export(server: &MariaDb, table: &str) -> PathBuf {
    let path = server.export(table, server.scratch_dir()).ibd;
    fs::write(path.with_extension("sql"), server.sql(&format!("SHOW CREATE TABLE {table}"))).unwrap();
    path
}

fn select(server: &MariaDb, table: &str, rest: &str) -> String {
    let definition = find_table(server.sql(&format!("SHOW CREATE TABLE {table}")), None).unwrap().definition;
    let columns = definition.columns.iter().filter(|column| !column.is_virtual());
    let columns: Vec<_> = columns
        .map(
            |column| {
                if column.ty.is_binary() { format!("HEX({})", column.name) } else { column.name.clone() }
            },
        )
        .collect();
    server.sql(&format!("SELECT {} FROM {table} {rest}", columns.join(", ")))
}

#[track_caller]
fn assert_same(found: &str, expected: &str, label: &str) {
    for (found, expected) in found.split('\n').zip(expected.split('\n')) {
        assert!(found == expected, "{label}: {found:.300} is not {expected:.300}");
    }
    assert_eq!(found.len(), expected.len(), "{label}");
}

/// The table must have a column `id` that orders its clustered index.
#[track_caller]
fn expect_rows(server: &MariaDb, table: &str) -> PathBuf {
    let (path, expected) = (export(server, table), select(server, table, "ORDER BY id"));
    let mut options = client_form();
    assert_same(&rows_of(&path, &options), &expected, table);
    options.salvage = true;
    assert_same(&rows_of(&path, &options), &expected, table);
    path
}

fn expect_salvage_without_page_0(server: &MariaDb, table: &str) {
    let (path, mut options) = (server.scratch_dir().join(format!("{table}.ibd")), client_form());
    options.salvage = true;
    let mut bytes = fs::read(&path).unwrap();
    bytes[..1024].fill(0);
    fs::write(&path, bytes).unwrap();
    let (text, outcome) = try_dump(&path, &options);
    assert!(!outcome.unwrap().is_complete());
    assert_same(&text, &select(server, table, "ORDER BY id"), table);
}

/// Rows in random order with short, long and missing values, then updates and deletes among them.
pub(super) fn churn(server: &MariaDb, table: &str, key_len: usize, rows: usize, options: &str) {
    server.sql(&format!(
        "SET innodb_strict_mode = 0;
         CREATE TABLE {table} (id VARCHAR({key_len}) CHARSET latin1 PRIMARY KEY, n INT, c CHAR(9), v VARCHAR(300),
                               t MEDIUMTEXT, b MEDIUMBLOB, d DECIMAL(12,3) NOT NULL, KEY (n)) {options};
         SET group_concat_max_len = 1000000, @long = (SELECT GROUP_CONCAT(SHA1(seq)) FROM seq_1_to_4000);
         INSERT INTO {table} SELECT RPAD(MD5(seq), {key_len} - seq % 3, 'k'), NULLIF(seq, seq DIV 7 * 7), 'é',
                REPEAT('x€', seq % 70), IF(seq % 97 = 0, LEFT(@long, seq * 331 % 160000), NULL),
                IF(seq % 101 = 0, UNHEX(LEFT(@long, 40000)), ''), -seq / 8 FROM seq_1_to_{rows};
         DELETE FROM {table} WHERE n % 5 = 0 OR id LIKE '7%' OR id LIKE '8%';
         UPDATE {table} SET v = REPEAT('y', n % 200), c = NULL WHERE n % 3 = 0;
         UPDATE {table} SET t = REVERSE(t), d = -d WHERE n % 2 = 0;
         SET GLOBAL innodb_max_purge_lag_wait = 0;
         INSERT INTO {table} (id, n, d) SELECT SHA1(seq), seq, 0 FROM seq_1_to_{};
         DELETE FROM {table} WHERE n % 11 = 0",
        rows / 10
    ));
}

#[test]
#[ignore = "needs MariaDB"]
fn every_page_size_and_row_format() {
    for (size, checksum) in [(4096, "full_crc32"), (8192, "crc32"), (32768, "crc32"), (65536, "full_crc32")] {
        let server = MariaDb::options()
            .page_size(size)
            .option(format!("--innodb-checksum-algorithm={checksum}"))
            .start();
        // Long keys make the trees of small pages four levels deep.
        let key_len = if size == 4096 { 700 } else { 40 };
        let formats = [
            "ROW_FORMAT=REDUNDANT",
            "ROW_FORMAT=COMPACT",
            "ROW_FORMAT=DYNAMIC",
            "PAGE_COMPRESSED=1",
            "KEY_BLOCK_SIZE=4",
        ];
        for (number, format) in formats.iter().enumerate().take(if size == 8192 { 5 } else { 4 }) {
            let table = format!("t{number}");
            churn(&server, &table, if number < 2 { 40 } else { key_len }, 1500, format);
            expect_rows(&server, &table);
            expect_salvage_without_page_0(&server, &table);
        }
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn compressed_rows_of_every_block_size() {
    let server = MariaDb::start();
    for size in [1, 2, 4, 8, 16] {
        let table = format!("t{size}");
        churn(&server, &table, 40, 4000, &format!("ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE={size}"));
        expect_rows(&server, &table);
        expect_salvage_without_page_0(&server, &table);
    }
    server.sql(
        "CREATE TABLE narrow (id INT NOT NULL, c CHAR(200) CHARSET latin1) ROW_FORMAT=COMPRESSED;
         INSERT INTO narrow SELECT seq, NULLIF(seq % 9, 0) FROM seq_1_to_20000; DELETE FROM narrow WHERE id % 4 = 1",
    );
    expect_rows(&server, "narrow");
}

#[test]
#[ignore = "needs MariaDB"]
fn instant_changes_of_columns() {
    let server = MariaDb::start();
    let many: String =
        (0..140).map(|number| format!("ADD m{number} TINYINT DEFAULT {},", number % 100)).collect();
    let changes = [
        "ADD a INT DEFAULT -5, ADD b VARCHAR(300) NOT NULL DEFAULT 'bé'",
        "ALTER a SET DEFAULT 6",
        "ADD long_default TEXT DEFAULT REPEAT('z', 9000), ADD nothing DATE",
        "DROP gone, DROP gone_too",
        "ADD first CHAR(3) DEFAULT 'f' FIRST, MODIFY n INT AFTER b",
        &format!("{many} DROP a"),
        "DROP long_default, DROP fixed",
    ];
    for (table, key, format) in [
        ("dynamic", "id INT PRIMARY KEY", "DYNAMIC"),
        ("compact", "id VARCHAR(20) PRIMARY KEY", "COMPACT"),
        ("redundant", "id CHAR(20) PRIMARY KEY", "REDUNDANT"),
        ("keyless", "id INT", "DYNAMIC"),
    ] {
        server.sql(&format!(
            "CREATE TABLE {table} (gone VARCHAR(10), {key}, v INT AS (n + 1), n INT, gone_too TEXT NOT NULL DEFAULT 'g',
                 fixed BIGINT NOT NULL DEFAULT 1, n1 INT, n2 INT, n3 INT, n4 INT, n5 INT, n6 INT, n7 INT)
             ROW_FORMAT={format}; ALTER TABLE {table} DROP v;
             INSERT INTO {table} (id, gone, n) SELECT seq, 'old', seq FROM seq_1000_to_1999"
        ));
        for (step, change) in changes.iter().enumerate() {
            server.sql(&format!(
                "SET innodb_strict_mode = 0; ALTER TABLE {table} {change}, ALGORITHM=INSTANT;
                 INSERT INTO {table} (id, n) SELECT seq + {step} * 100, seq FROM seq_2000_to_2099;
                 UPDATE {table} SET b = 'new' WHERE n % 17 = {step}"
            ));
            expect_rows(&server, table);
        }
        let path = export(&server, table);
        let sql = fs::read_to_string(path.with_extension("sql")).unwrap();
        fs::write(path.with_extension("sql"), sql.replace("`n1` int(11) DEFAULT NULL,", "")).unwrap();
        assert!(refusal(&path, &client_form()).contains("does not fit"));
        server.sql(&format!("DELETE FROM {table}; SET GLOBAL innodb_max_purge_lag_wait = 0"));
        expect_rows(&server, table);
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn hidden_columns_character_sets_and_sql_that_restores() {
    let server = MariaDb::start();
    let known = server.sql("SELECT character_set_name FROM information_schema.character_sets WHERE character_set_name <> 'binary'");
    let is_readable = |name: &&str| Charset::from_name(name).unwrap().is_convertible();
    let charsets: Vec<_> = known.lines().filter(is_readable).collect();
    assert!(charsets.len() > 20);
    let columns: String = charsets
        .iter()
        .map(|set| format!(", c_{set} CHAR(12) CHARSET {set}, v_{set} VARCHAR(12) CHARSET {set}"))
        .collect();
    let values = ", 'aé\\tЖα日本한 '".repeat(2 * charsets.len());
    for (table, format) in [("sets_dynamic", "DYNAMIC"), ("sets_redundant", "REDUNDANT")] {
        server.sql(&format!("CREATE TABLE {table} (id INT PRIMARY KEY {columns}) ROW_FORMAT={format}; INSERT IGNORE INTO {table} VALUES (1 {values})"));
    }
    server.sql(
        r#"CREATE TABLE parent (id INT PRIMARY KEY); INSERT INTO parent VALUES (0);
           CREATE TABLE mixed (id INT AUTO_INCREMENT, v INT AS (id * 2), s INT AS (z + 1) STORED, secret INT INVISIBLE DEFAULT 7,
               z INT(5) ZEROFILL, t TIME(3), ts TIMESTAMP(2) NULL, e ENUM('it''s', 'b'), f DOUBLE, j JSON, g POINT, x BLOB,
               words TEXT, p INT, PRIMARY KEY (id), FULLTEXT (words), FOREIGN KEY (p) REFERENCES parent (id));
           INSERT INTO mixed (z, t, ts, e, f, j, g, x, words, p) VALUES
               (42, '-00:00:00.05', '2001-02-03 04:05:06.07', 1, 1e-300, '{"a": "\\n"}', POINT(1, 2), 0x00FF5C27, 'a\\b\n''c', 0),
               (NULL, '838:59:59', 0, 2, -0.1, NULL, NULL, '', '', NULL);
           CREATE TABLE unindexed (id INT PRIMARY KEY, words TEXT, FULLTEXT w (words)); INSERT INTO unindexed VALUES (1, 'one');
           ALTER TABLE unindexed DROP INDEX w;
           CREATE TABLE prefixed (id TEXT NOT NULL, n INT, PRIMARY KEY (id(5))); INSERT INTO prefixed VALUES ('abcdefgh', 1), ('b', 2)"#,
    );
    for table in ["sets_dynamic", "sets_redundant", "mixed", "unindexed", "prefixed"] {
        let (path, before) = (expect_rows(&server, table), select(&server, table, "ORDER BY id"));
        let mut options = Options::default();
        options.text = WriteOptions::new(Format::Sql);
        server.sql(&format!("DROP TABLE {table}; {}", rows_of(&path, &options)));
        assert_same(&select(&server, table, "ORDER BY id"), &before, table);
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn deleted_rows_are_recovered_until_they_are_purged() {
    let server = MariaDb::start();
    server.sql("CREATE TABLE t (id INT PRIMARY KEY, v MEDIUMTEXT); INSERT INTO t SELECT seq, REPEAT('v', IF(seq = 500, 30000, 20)) FROM seq_1_to_2000");
    let deleted = select(&server, "t", "WHERE id % 50 = 0");
    let mut snapshot =
        server.client().arg("--unbuffered").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = snapshot.stdin.take().unwrap();
    writeln!(input, "START TRANSACTION WITH CONSISTENT SNAPSHOT; SELECT 1;").unwrap();
    BufReader::new(snapshot.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    server.sql("DELETE FROM t WHERE id % 50 = 0");
    let mut options = client_form();
    options.deleted = true;
    assert_same(&rows_of(&expect_rows(&server, "t"), &options), &deleted, "marked");

    drop(input);
    snapshot.wait().unwrap();
    server.sql("SET GLOBAL innodb_max_purge_lag_wait = 0");
    // MariaDB zeroes what it purges, and zeros must not be taken for rows.
    assert_eq!(rows_of(&expect_rows(&server, "t"), &options), "");
}

#[test]
#[ignore = "needs MariaDB"]
fn tables_in_the_system_tablespace_are_told_apart() {
    let mut server = MariaDb::options().option("--innodb-file-per-table=0").start();
    server.sql(
        "CREATE TABLE b (id INT PRIMARY KEY, v INT, KEY (v)); CREATE TABLE a LIKE b; CREATE TABLE empty LIKE b;
         INSERT INTO a SELECT seq, 1 FROM seq_1_to_3000; INSERT INTO b SELECT seq, 2 FROM seq_1_to_5",
    );
    let schema = server.scratch_dir().join("schema.sql");
    fs::write(&schema, server.sql("SHOW CREATE TABLE a; SHOW CREATE TABLE b; SHOW CREATE TABLE empty"))
        .unwrap();
    let expected = ["a", "b", "empty"].map(|table| (table, select(&server, table, "ORDER BY id")));
    server.shut_down();
    for (table, rows) in expected {
        let mut options = client_form();
        (options.selection.schema, options.selection.table) = (Some(schema.clone()), Some(table.into()));
        assert_same(&rows_of(&server.datadir().join("ibdata1"), &options), &rows, table);
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn lz4_is_read_and_what_cannot_be_is_refused_by_name() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    fs::write(&keys, format!("1;{}\n", "ab".repeat(32))).unwrap();
    let server = MariaDb::options()
        .option("--plugin-load-add=file_key_management")
        .option(format!("--file-key-management-filename={}", keys.path().display()))
        .option("--plugin-load-add=provider_lz4")
        .option("--plugin-load-add=provider_lzma")
        .start();
    let make = |table: &str, columns: &str, options: &str| {
        server.sql(&format!("CREATE TABLE {table} (id INT PRIMARY KEY, {columns}) {options}; INSERT INTO {table} (id, v) SELECT seq, seq FROM seq_1_to_3000"));
        export(&server, table)
    };
    for checksum in ["crc32", "full_crc32"] {
        server.sql(&format!(
            "SET GLOBAL innodb_checksum_algorithm = {checksum}, innodb_compression_algorithm = lz4"
        ));
        make("lz4", "v TEXT", "PAGE_COMPRESSED=1");
        expect_rows(&server, "lz4");
        expect_salvage_without_page_0(&server, "lz4");
        server.sql("SET GLOBAL innodb_compression_algorithm = lzma");
        for (columns, options, cause) in [
            ("v TEXT", "PAGE_COMPRESSED=1", "LZMA"),
            ("v TEXT", "ENCRYPTED=YES", "encrypted"),
            ("v TEXT", "ENCRYPTED=YES PAGE_COMPRESSED=1", "encrypted"),
            ("v TEXT", "ENCRYPTED=YES ROW_FORMAT=COMPRESSED", "encrypted"),
            ("v TEXT COMPRESSED", "", "COMPRESSED"),
            ("v TEXT", "WITH SYSTEM VERSIONING", "system-versioned"),
        ] {
            let message = refusal(&make("t", columns, options), &client_form());
            assert!(message.contains(cause), "{checksum} {options}: {message}");
            server.sql("DROP TABLE t");
        }
        server.sql("DROP TABLE lz4");
    }
}
