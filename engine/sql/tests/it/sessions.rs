use ringspace_format::collation::{Charset, Collation};
use ringspace_referee::MariaDb;
use ringspace_sql::Outcome;
use ringspace_storage::block_on;

use crate::instance::Instance;

const TABLE: &str = "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 10), (2, 20)";

#[test]
fn a_failed_statement_is_taken_back_and_its_transaction_goes_on() {
    let instance = Instance::start();
    let (mut client, mut other) = (instance.client(), instance.client());
    client.sql(TABLE);
    client.sql("BEGIN; INSERT INTO t VALUES (3, 30); SAVEPOINT s; DELETE FROM t; ROLLBACK TO s");
    assert_eq!(client.error("REPLACE INTO t VALUES (4, 40), (1, 0), (5, 'x')"), 1366);
    assert!(client.0.in_transaction());
    assert_eq!(other.sql("SELECT SUM(n) FROM t"), "30");
    client.sql("COMMIT; SET autocommit = 0; DELETE FROM t; ROLLBACK; UPDATE t SET n = n + 1");
    assert_eq!(other.sql("SELECT SUM(n) FROM t"), "60");
    client.sql("SET autocommit = 1");
    assert_eq!(other.sql("SELECT SUM(n) FROM t"), "63");
    client
        .sql("BEGIN; DELETE FROM t WHERE id = 1; CREATE TABLE implicit_commit (a INT); BEGIN; DELETE FROM t");
    drop(client);
    assert_eq!(other.sql("SELECT id FROM t FOR UPDATE"), "2\n3");
}

#[test]
fn isolation_levels_locks_and_access_modes_hold() {
    let instance = Instance::start();
    let (mut client, mut other) = (instance.client(), instance.client());
    client.sql(TABLE);
    for (level, expected) in [("REPEATABLE READ", "10"), ("READ COMMITTED", "12")] {
        client.sql(&format!(
            "SET TRANSACTION ISOLATION LEVEL {level}; START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY"
        ));
        other.sql("UPDATE t SET n = n + 1");
        assert_eq!(client.sql("SELECT n FROM t WHERE id = 1"), expected);
        assert_eq!(client.error("DELETE FROM t"), 1792);
        client.sql("COMMIT");
    }
    client.sql("BEGIN; SELECT * FROM t WHERE id > 0 AND n > 15 FOR UPDATE");
    other.sql("SET innodb_lock_wait_timeout = 0; BEGIN; UPDATE t SET n = 0 WHERE id = 1");
    assert_eq!(other.error("UPDATE t SET n = 0 WHERE id = 2"), 1205);
    client.sql("ROLLBACK; LOCK TABLES t READ");
    other.sql("COMMIT");
    assert_eq!(client.error("DELETE FROM t"), 1099);
    assert_eq!(client.sql("SELECT n FROM t WHERE id = 1"), "12");
    assert_eq!(client.sql("UNLOCK TABLES; SELECT n FROM t WHERE id = 1"), "0");
}

#[test]
fn an_abandoned_load_leaves_nothing() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(TABLE);
    let file: String = (10..60_000).map(|id| format!("{id}\t{}\n", " ".repeat(30) + "1")).collect();
    for start in ["SET autocommit = 1", "BEGIN; INSERT INTO t VALUES (3, 30)"] {
        client.sql(start);
        block_on(async {
            let Ok(Outcome::File(mut load)) =
                client.0.execute("LOAD DATA LOCAL INFILE 'f' INTO TABLE t").await
            else {
                panic!()
            };
            load.write(file.as_bytes()).await.unwrap();
        });
    }
    assert_eq!(client.sql("COMMIT; SELECT id FROM t"), "1\n2\n3");
}

#[test]
fn variables_are_honoured_refused_or_warned_about() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("SET @a = 1.50, @B := 'x', NAMES latin1, auto_increment_increment = 10, @@session.auto_increment_offset = 5");
    assert_eq!(
        client.sql("SELECT @A + 1, @b, @none, @@collation_connection, @@global.autocommit"),
        "2.50\tx\tNULL\tlatin1_swedish_ci\t1"
    );
    client.sql("CREATE TABLE t (id INT AUTO_INCREMENT KEY, s VARCHAR(3))");
    client.try_sql(b"INSERT INTO t (s) VALUES ('\xe9'), ('')").unwrap();
    assert_eq!(client.sql("SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO'; SELECT @@warning_count"), "1");
    assert_eq!(client.sql("INSERT INTO t VALUES (0, 'z'); SELECT * FROM t"), "0\tz\n5\té\n15\t");
    for (statement, number) in [
        ("SET nonsense = 1", 1193),
        ("SET autocommit = 0, foreign_key_checks = 7", 1231),
        ("SET innodb_page_size = 4096", 1238),
        ("SET innodb_file_per_table = OFF", 1229),
        ("SET time_zone = '+02:00'", 1235),
        ("SET sql_mode = 'ANSI_QUOTES'", 1235),
        ("SET NAMES sjis", 1235),
        ("SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE", 1235),
    ] {
        assert_eq!(client.error(statement), number, "{statement}");
    }
    assert_eq!(client.sql("SHOW VARIABLES LIKE 'autoc%'"), "autocommit\tON");
}

#[test]
fn a_new_transaction_releases_table_locks() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(TABLE);
    for start in ["WRITE; BEGIN", "READ; BEGIN", "WRITE; COMMIT AND CHAIN", "READ; COMMIT AND CHAIN"] {
        client.sql(&format!("LOCK TABLES t {start}; DELETE FROM t; UNLOCK TABLES; ROLLBACK"));
        assert_eq!(client.sql("SELECT COUNT(*) FROM t"), "2", "{start}");
    }
}

#[test]
fn user_variables_are_counted_as_they_change() {
    let instance = Instance::start();
    let mut client = instance.client();
    let many: String = (0..30_000).map(|number| format!(",@v{number}=1")).collect();
    client.sql(&format!(
        "SET @a = REPEAT('a', 6e7){many}; SET @b = REPEAT('b', 6e7); SET @b = REPEAT('c', 6e7)"
    ));
    assert_eq!(client.error("SET @c = REPEAT('c', 2e7)"), 1041);
    client.sql("SET @a = NULL, @c = REPEAT('c', 2e7)");
}

#[test]
fn the_habits_of_drivers_are_served() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(TABLE);
    for id in [224, 255] {
        client.0.set_names(Collation::from_id(id).unwrap()).unwrap();
        assert_eq!(
            client.sql("SELECT 'a' = 'A', NULLIF('', ''), DATE '2024-01-01' LIKE '2024%'"),
            "1\tNULL\t1"
        );
    }
    for (wanted, used) in [("0900_ai_ci", "general_ci"), ("0900_as_cs", "bin")] {
        client.sql(&format!("SET NAMES utf8mb4 COLLATE utf8mb4_{wanted}"));
        assert_eq!(
            client.sql("SELECT @@warning_count, @@collation_connection"),
            format!("1\tutf8mb4_{used}")
        );
    }
    let asked = "session.auto_increment_increment character_set_client character_set_connection character_set_results \
        character_set_server collation_server collation_connection init_connect interactive_timeout license \
        lower_case_table_names max_allowed_packet net_buffer_length net_write_timeout performance_schema sql_mode \
        system_time_zone time_zone transaction_isolation wait_timeout session.transaction_read_only";
    client.sql(&format!("/* mysql-connector-j */SELECT  @@{}", asked.replace(' ', " AS v, @@")));
    assert_eq!(client.sql("SET character_set_results = NULL; SELECT @@character_set_results"), "NULL");
    // A syntax error would tell the mysql client that dollar signs quote.
    assert_eq!(client.error("select $$"), 1054);

    assert_eq!(client.sql("SET SQL_SELECT_LIMIT=1; SELECT id FROM t ORDER BY n DESC"), "2");
    assert_eq!(client.sql("SELECT id FROM t LIMIT 2"), "1\n2");
    assert_eq!(client.sql("INSERT t SELECT id + 2, n FROM t"), "#2");
    assert_eq!(client.sql("SET SQL_SELECT_LIMIT=DEFAULT; SELECT id FROM t WHERE id > 2"), "3\n4");

    let column = client.prepare("SELECT 'a' AS fruit").columns()[0].clone();
    let error = column.write_text_in(Some(Charset::Latin1), "🍐".as_bytes(), &mut Vec::new()).unwrap_err();
    assert!(
        error.code().number == 1300
            && error.message().contains("'fruit'")
            && error.message().contains("SET NAMES")
    );
}

/// What `mariadb-dump` and the `mariadb` client ask a server that calls itself MySQL 8.
#[test]
fn the_questions_of_stock_clients_are_answered() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(TABLE);
    let partitions = "TABLESPACE_NAME IN (SELECT DISTINCT TABLESPACE_NAME FROM INFORMATION_SCHEMA.PARTITIONS WHERE TABLE_SCHEMA IN ('test'))";
    for (question, answer) in [
        ("select @@version_comment limit 1", "Ringspace"),
        ("select DATABASE(), USER() limit 1", "test\troot@localhost"),
        (
            "/*!40100 SET @@SQL_MODE='' */; set optimizer_switch='semijoin=off'; set optimizer_switch=default",
            "#0",
        ),
        (
            &format!(
                "SELECT LOGFILE_GROUP_NAME, FILE_NAME, TOTAL_EXTENTS, INITIAL_SIZE, ENGINE, EXTRA FROM INFORMATION_SCHEMA.FILES \
             WHERE FILE_TYPE = 'UNDO LOG' AND LOGFILE_GROUP_NAME IN (SELECT DISTINCT LOGFILE_GROUP_NAME FROM INFORMATION_SCHEMA.FILES \
             WHERE FILE_TYPE = 'DATAFILE' AND {partitions}) GROUP BY LOGFILE_GROUP_NAME, FILE_NAME, EXTENT_SIZE ORDER BY LOGFILE_GROUP_NAME"
            ),
            "",
        ),
        ("SHOW TABLES LIKE '%'", "t"),
        (
            "LOCK TABLES `t` READ /*!32311 LOCAL */; SET SQL_QUOTE_SHOW_CREATE=1; SET SESSION character_set_results = 'binary'",
            "#0",
        ),
        (
            "SELECT engine, table_type FROM INFORMATION_SCHEMA.TABLES WHERE table_schema = DATABASE() AND table_name = 't'",
            "InnoDB\tBASE TABLE",
        ),
        (
            "select column_name, extra, generation_expression, data_type from information_schema.columns \
          where table_schema=database() and table_name='t' order by ordinal_position",
            "id\t\t\tint\nn\t\t\tint",
        ),
        ("SELECT /*!40001 SQL_NO_CACHE */ `id`, `n` FROM `t`", "1\t10\n2\t20"),
        ("select @@collation_database", "utf8mb4_general_ci"),
        (
            "SELECT TRIGGER_NAME FROM INFORMATION_SCHEMA.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE() AND EVENT_OBJECT_TABLE = 't'",
            "",
        ),
        ("UNLOCK TABLES; show events; SHOW FUNCTION STATUS WHERE Db = 'test'", ""),
    ] {
        assert_eq!(client.sql(question), answer, "{question}");
    }
    assert_eq!(client.try_sql("/*M!100100 SET @@MAX_STATEMENT_TIME=0.000000 */").unwrap(), "#0");
}

#[test]
#[ignore = "needs MariaDB"]
fn a_dump_of_mariadb_restores_with_equal_rows() {
    let server = MariaDb::start();
    server.sql(
        "CREATE TABLE a (id INT AUTO_INCREMENT PRIMARY KEY, s VARCHAR(9) CHARACTER SET latin1, b BLOB, t BIT(9), d DECIMAL(30,10),
           f DOUBLE, e ENUM('x','y'), z SET('p','q'), y YEAR, at TIMESTAMP(3) NULL, day DATE);
         CREATE TABLE b (id INT, CONSTRAINT parent FOREIGN KEY (id) REFERENCES a (id) ON DELETE CASCADE);
         INSERT INTO a VALUES (1, 'é''\\\\\\n', 0x00ff275c0a1a, 300, -1.5, 1e-300, 'y', 'q,p', 0, '2020-01-02 03:04:05.678', 0);
         INSERT INTO a () VALUES (); INSERT INTO b VALUES (1)",
    );
    for hex in ["--skip-hex-blob", "--hex-blob"] {
        let mut command = std::process::Command::new("mariadb-dump");
        let dump = command
            .args(["--no-defaults", "-uroot", hex, "--databases", "test", "-S"])
            .arg(server.socket())
            .output()
            .unwrap();
        assert!(dump.status.success());
        let instance = Instance::start();
        let mut client = instance.client();
        for statement in ringspace_sql::split_script(&dump.stdout) {
            client.try_sql(statement).unwrap_or_else(|error| panic!("{}: {error}", statement.escape_ascii()));
        }
        let query = "SELECT id, s, HEX(b), t + 0, d, f, e, z, y, at, day FROM a";
        assert_eq!(client.sql(query), server.sql(query).trim_end());
        assert!(
            client
                .sql("SHOW CREATE TABLE b")
                .contains("CONSTRAINT `parent` FOREIGN KEY (`id`) REFERENCES `a` (`id`) ON DELETE CASCADE")
        );
    }
}

/// A statement's error used to take its transaction along unannounced, and `COMMIT` then found nothing to do.
#[test]
fn a_transaction_that_an_error_has_ended_cannot_seem_to_commit() {
    let (disk, mut config) =
        (ringspace_storage::SimulatedDisk::new(0), ringspace_storage::Config::new("/data"));
    (config.cores, config.log_file_bytes, config.simulated_disk) = (Some(1), 4 << 20, Some(disk.clone()));
    let engine = ringspace_storage::Engine::open(config).unwrap();
    let [mut client, mut other] =
        [(); 2].map(|()| crate::instance::Client(ringspace_sql::Session::new(engine.clone())));
    client.sql("USE test; CREATE TABLE t (id INT PRIMARY KEY); BEGIN; INSERT INTO t VALUES (1)");
    disk.cut_power();
    assert_eq!(other.error("INSERT INTO test.t VALUES (2)"), 1053);
    assert_eq!(client.error("INSERT INTO t VALUES (3)"), 1053);
    assert_eq!([client.error("SELECT 1"), client.error("COMMIT")], [1317, 1317]);
    assert_eq!(client.sql("SELECT 1"), "1");
}

/// Until purge, the row under its old key used to claim the long value too, which a server would then free.
#[test]
fn a_long_value_has_one_owner_when_its_row_changes_its_key() {
    let instance = Instance::start();
    let (mut client, mut reader) = (instance.client(), instance.client());
    for format in ["DYNAMIC", "REDUNDANT", "COMPRESSED"] {
        client.sql(&format!("CREATE TABLE t (id INT PRIMARY KEY, body TEXT) ROW_FORMAT={format}"));
        client.sql("INSERT INTO t VALUES (1, REPEAT('x', 40000))");
        reader.sql("START TRANSACTION WITH CONSISTENT SNAPSHOT");
        client.sql("UPDATE t SET id = 2");
        assert_eq!(client.sql("CHECK TABLE t"), "test.t\tcheck\tstatus\tOK");
        assert_eq!(reader.sql("SELECT id, LENGTH(body) FROM t"), "1\t40000");
        reader.sql("COMMIT");
        client.sql("DROP TABLE t");
    }
}
