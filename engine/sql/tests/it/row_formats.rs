//! `ROW_FORMAT`, `KEY_BLOCK_SIZE` and `FILE_BLOCK_SIZE`: which go together, and what becomes of those that do not.

use ringspace_format::PageSize;
use ringspace_referee::MariaDb;
use ringspace_sql::Session;
use ringspace_storage::{Config, Engine, SimulatedDisk};

use crate::instance::Client;

fn client(page_size: PageSize) -> Client {
    let mut config = Config::new("/data");
    (config.cores, config.page_size, config.simulated_disk) =
        (Some(1), Some(page_size), Some(SimulatedDisk::new(0)));
    (config.buffer_pool_bytes, config.log_file_bytes) = (page_size.bytes_of(256), page_size.bytes_of(256));
    config.temp_data_file_path = "ibtmp1:1M:autoextend".parse().unwrap();
    let mut session = Session::new(Engine::open(config).unwrap());
    session.use_database("test").unwrap();
    Client(session)
}

fn format_of(client: &mut Client, table: &str) -> String {
    let columns = "ROW_FORMAT, ZIP_PAGE_SIZE, SPACE_TYPE";
    let found = client
        .sql(&format!("SELECT {columns} FROM information_schema.innodb_tables WHERE name = 'test/{table}'"));
    found.replace('\t', " ")
}

/// Zero for success.
fn error_of(client: &mut Client, sql: &str) -> u16 {
    client.try_sql(sql).map_or_else(|error| error.code().number, |_| 0)
}

#[test]
fn only_the_combinations_in_the_manuals_table_are_permitted() {
    for page_size in PageSize::ALL {
        let (mut client, page_kib) = (client(page_size), page_size.bytes() / 1024);
        for file_kib in [1, 2, 3, 4, 8, 16, 32, 64] {
            client.sql(&format!("SET innodb_strict_mode = {}", file_kib / 2 % 2));
            let compressed = file_kib != 3 && file_kib < page_kib && page_kib <= 16;
            let outcome =
                error_of(&mut client, &format!("CREATE TABLESPACE s FILE_BLOCK_SIZE = {file_kib}K"));
            assert_eq!(
                outcome,
                if compressed || file_kib == page_kib { 0 } else { 1478 },
                "{page_size}, {file_kib}"
            );
            if outcome != 0 {
                continue;
            }
            let size_code = |kib: usize| kib.ilog2() + 1;
            let flags = 1 << 11
                | if page_kib == 16 { 0 } else { size_code(page_kib) << 6 }
                | if compressed { 0x21 | size_code(file_kib) << 1 } else { 0 };
            let shown = client.sql("SELECT flag FROM information_schema.innodb_tablespaces WHERE name = 's'");
            assert_eq!(shown, flags.to_string());
            for key_kib in [0, 1, 2, 3, 4, 8, 16] {
                let create =
                    format!("CREATE TABLE t (a INT PRIMARY KEY) TABLESPACE s KEY_BLOCK_SIZE = {key_kib}");
                let suits = key_kib == if compressed { file_kib } else { 0 };
                assert_eq!(
                    error_of(&mut client, &create),
                    if suits { 0 } else { 1478 },
                    "{page_size}, {file_kib}: {create}"
                );
                client.sql("DROP TABLE IF EXISTS t");
            }
            client.sql("DROP TABLESPACE s");
        }
        client.sql("SET innodb_strict_mode = ON");
        for key_kib in [1, 3, 4, 8, 16, 32, 300] {
            let outcome =
                error_of(&mut client, &format!("CREATE TABLE k{key_kib} (a INT) KEY_BLOCK_SIZE = {key_kib}"));
            assert_eq!(outcome, if key_kib != 3 && key_kib <= page_kib && page_kib <= 16 { 0 } else { 1031 });
        }
        match error_of(&mut client, "CREATE TABLE half (a INT) ROW_FORMAT=COMPRESSED") {
            0 => assert_eq!(format_of(&mut client, "half"), format!("Compressed {} Single", page_kib * 512)),
            number => assert!(number == 1031 && page_kib > 16),
        }
    }
}

#[test]
fn the_manuals_examples() {
    let mut client = client(PageSize::DEFAULT);
    client.sql(
        "SET GLOBAL innodb_file_per_table=1;
         CREATE TABLE t3 (a INT, b CHAR (20), PRIMARY KEY (a)) ROW_FORMAT=DYNAMIC;
         CREATE TABLE t5 (a INT, b CHAR (20), PRIMARY KEY (a)) ROW_FORMAT=COMPRESSED;
         CREATE TABLESPACE ts1; CREATE TABLE t1 (c1 INT PRIMARY KEY) TABLESPACE ts1 ROW_FORMAT=DYNAMIC;
         CREATE TABLE t2 (c1 INT PRIMARY KEY) TABLESPACE = innodb_system ROW_FORMAT=DYNAMIC;
         CREATE TABLESPACE `ts2` ADD DATAFILE 'ts2.ibd' FILE_BLOCK_SIZE = 8192 Engine=InnoDB;
         CREATE TABLE t4 (c1 INT PRIMARY KEY) TABLESPACE ts2 ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE=8;
         CREATE TABLE t6 (c1 INT PRIMARY KEY) TABLESPACE ts1 ROW_FORMAT=REDUNDANT;
         CREATE TABLE t7 (c1 INT PRIMARY KEY) TABLESPACE ts1 ROW_FORMAT=COMPACT;
         SET GLOBAL innodb_default_row_format = compact; CREATE TABLE t8 (a INT)",
    );
    let expected = [
        "Dynamic 0 General",
        "Dynamic 0 System",
        "Dynamic 0 Single",
        "Compressed 8192 General",
        "Compressed 8192 Single",
        "Redundant 0 General",
        "Compact 0 General",
        "Compact 0 Single",
    ];
    for (number, expected) in (1..).zip(expected) {
        assert_eq!(format_of(&mut client, &format!("t{number}")), expected);
    }
    assert_eq!(client.sql("SELECT flag FROM information_schema.innodb_tables WHERE name = 'test/t5'"), "41");
    assert_eq!(client.sql("SELECT @@innodb_default_row_format"), "compact");
    assert_eq!(client.error("SET GLOBAL innodb_default_row_format = compressed"), 1231);
}

#[test]
fn without_strict_mode_options_give_way_with_warnings() {
    let mut client = client(PageSize::DEFAULT);
    let cases = [
        (1, "KEY_BLOCK_SIZE=9", "Dynamic 0 Single", 1),
        (1, "ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE=9", "Compressed 8192 Single", 1),
        (1, "ROW_FORMAT=REDUNDANT KEY_BLOCK_SIZE=4", "Redundant 0 Single", 1),
        (0, "KEY_BLOCK_SIZE=4", "Dynamic 0 System", 1),
        (0, "ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE=4", "Dynamic 0 System", 2),
    ];
    for (file_per_table, options, format, warnings) in cases {
        client.sql(&format!(
            "SET GLOBAL innodb_file_per_table = {file_per_table}; SET innodb_strict_mode = ON"
        ));
        assert_eq!(client.error(&format!("CREATE TABLE t (a INT) {options}")), 1031, "{options}");
        client.sql("CREATE TABLE u (a INT)");
        assert_eq!(client.error(&format!("ALTER TABLE u {options}")), 1478, "{options}");
        client.sql("SET innodb_strict_mode = OFF");
        for (table, statement) in [("t", "CREATE TABLE t (a INT)"), ("u", "ALTER TABLE u")] {
            let shown = client.sql(&format!("{statement} {options}; SHOW WARNINGS"));
            assert_eq!(shown.matches("Warning\t1478").count(), warnings, "{options}: {shown}");
            assert_eq!(format_of(&mut client, table), format, "{options}");
        }
        client.sql("DROP TABLE t, u");
    }
    assert!(
        client
            .sql("CREATE TEMPORARY TABLE t (a INT) KEY_BLOCK_SIZE=4; SHOW WARNINGS")
            .starts_with("Warning\t1478")
    );
}

#[test]
fn without_strict_mode_only_the_rows_that_are_too_large_are_refused() {
    let mut client = client(PageSize::DEFAULT);
    let columns = "(a VARBINARY(250), b VARBINARY(250), c VARBINARY(250), d VARBINARY(250)";
    let create = format!("CREATE TABLE t {columns}) KEY_BLOCK_SIZE=1");
    assert_eq!(client.error(&create), 1118);
    assert!(
        client
            .sql(&format!("SET innodb_strict_mode = 0; {create}; SHOW WARNINGS"))
            .starts_with("Warning\t1118")
    );
    assert_eq!(client.error(&format!("CREATE TABLE u {columns}, KEY (a, b)) KEY_BLOCK_SIZE=1")), 1118);
    let row =
        |len: usize| format!("INSERT INTO t VALUES ({})", vec![format!("REPEAT('x', {len})"); 4].join(","));
    client.sql(&format!("SET innodb_strict_mode = 1; TRUNCATE t; {}; ALTER TABLE t FORCE", row(200)));
    assert_eq!(client.error(&row(250)), 1118);
    assert_eq!(client.sql("SELECT COUNT(*) FROM t"), "1");
}

#[test]
fn alter_table_changes_the_format_and_keeps_the_rows() {
    let mut client = client(PageSize::DEFAULT);
    client.sql(
        "CREATE TABLESPACE s FILE_BLOCK_SIZE=2K; CREATE TABLE t (a INT PRIMARY KEY, b TEXT, KEY (b(9)));
         INSERT INTO t VALUES (1, REPEAT('long', 9000)), (2, NULL)",
    );
    let steps = [
        ("KEY_BLOCK_SIZE=4", 0, "Compressed 4096 Single"),
        ("ROW_FORMAT=COMPACT", 1478, "Compressed 4096 Single"),
        ("TABLESPACE s", 1478, "Compressed 4096 Single"),
        ("TABLESPACE s KEY_BLOCK_SIZE=2", 0, "Compressed 2048 General"),
        ("ROW_FORMAT=DYNAMIC KEY_BLOCK_SIZE=0", 1478, "Compressed 2048 General"),
        ("TABLESPACE innodb_file_per_table KEY_BLOCK_SIZE=0", 0, "Compressed 8192 Single"),
        ("ROW_FORMAT=REDUNDANT", 0, "Redundant 0 Single"),
        ("KEY_BLOCK_SIZE=4", 1478, "Redundant 0 Single"),
        ("ROW_FORMAT=DEFAULT KEY_BLOCK_SIZE=1", 0, "Compressed 1024 Single"),
        ("ROW_FORMAT=DEFAULT KEY_BLOCK_SIZE=0", 0, "Dynamic 0 Single"),
    ];
    for (change, number, format) in steps {
        assert_eq!(error_of(&mut client, &format!("ALTER TABLE t {change}")), number, "{change}");
        assert_eq!(format_of(&mut client, "t"), format, "{change}");
        assert_eq!(client.sql("SELECT a FROM t WHERE b = REPEAT('long', 9000)"), "1");
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn the_limits_on_rows_and_keys_are_mariadbs_to_the_byte() {
    let (server, mut client) = (MariaDb::start(), client(PageSize::DEFAULT));
    let columns = |bytes: usize| {
        let lens = (0..bytes).step_by(250).map(|start| (bytes - start).min(250));
        (0..).zip(lens).map(|(at, len)| (format!("c{at}"), format!("c{at} BINARY({len}) NOT NULL"))).unzip()
    };
    for (kib, in_key) in [(1, false), (2, false), (4, false), (8, false), (1, true), (2, true), (4, true)] {
        let create = |bytes: usize| {
            let (names, columns): (Vec<String>, Vec<String>) = columns(bytes);
            let key = if in_key { names.join(",") } else { "id".into() };
            format!(
                "CREATE TABLE t (id INT, n INT, {}, PRIMARY KEY ({key})) KEY_BLOCK_SIZE={kib}",
                columns.join(",")
            )
        };
        let lens: Vec<usize> = (1..kib * 1024).collect();
        let most = lens.partition_point(|&bytes| {
            client.try_sql(create(bytes)).and_then(|_| client.try_sql("DROP TABLE t")).is_ok()
        });
        server.sql(&format!("{}; DROP TABLE t", create(most)));
        assert_eq!(
            server.try_sql(&create(most + 1)).map_err(|error| error.code),
            Err(1118),
            "{kib}K: {most}"
        );
    }
    let create = "CREATE TABLE t (a VARBINARY(2000) PRIMARY KEY, b VARBINARY(2000)) KEY_BLOCK_SIZE=1";
    assert_eq!((server.sql(create), client.sql(create)), (String::new(), "#0".into()));
    for len in [400, 438, 439, 2000] {
        let insert = format!("INSERT INTO t VALUES (REPEAT('k', {len}), REPEAT('v', 2000))");
        assert_eq!(server.try_sql(&insert).is_ok(), client.try_sql(&insert).is_ok(), "{len}");
    }
}
