//! Stock MySQL clients and tools against the service.

use std::io::{Seek, Write};
use std::process::{Command, Output};

use ringspace_referee::MariaDb;

use crate::harness::Server;

fn tool(program: &str, server: &Server) -> Command {
    let mut command = Command::new(program);
    command.args(["--no-defaults", "--host=127.0.0.1", "--user=root", "--default-character-set=utf8mb4"]);
    command.arg(format!("--port={}", server.mysql_address().port())).env("MYSQL_PWD", &server.token);
    command
}

fn feed(command: &mut Command, input: &[u8]) -> Output {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).and_then(|()| file.rewind()).unwrap();
    command
        .stdin(file)
        .output()
        .unwrap_or_else(|cause| panic!("cannot run {:?}: {cause}", command.get_program()))
}

#[track_caller]
fn succeed(command: &mut Command, input: &[u8]) -> Vec<u8> {
    let output = feed(command, input);
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{out:.3000}\n{err:.3000}");
    output.stdout
}

#[track_caller]
fn sql(server: &Server, statements: impl AsRef<[u8]>) -> Vec<u8> {
    let flags = [
        "--batch",
        "--skip-column-names",
        "--local-infile",
        "--binary-mode",
        "--max-allowed-packet=64M",
        "test",
    ];
    succeed(tool("mariadb", server).args(flags), statements.as_ref())
}

#[test]
#[ignore = "needs the mariadb client"]
fn the_mariadb_client_works() {
    let server = Server::start(&[]);
    let file = server.home().join("rows.tsv");
    std::fs::write(&file, "1\tone\n2\t\\N\n").unwrap();
    let script = format!(
        "CREATE TABLE t (id INT PRIMARY KEY, v LONGTEXT); LOAD DATA LOCAL INFILE '{}' INTO TABLE t;
         BEGIN; DELETE FROM t; ROLLBACK; USE test; SELECT *, DATABASE() FROM t ORDER BY id DESC; SHOW TABLES;",
        file.display()
    );
    assert_eq!(sql(&server, script), b"2\tNULL\ttest\n1\tone\ttest\nt\n");

    // Longer than one packet, in both directions.
    let long = "é".repeat(9 << 20);
    assert!(
        sql(&server, format!("INSERT INTO t VALUES (3, '{long}'); SELECT v FROM t WHERE id = 3"))
            == (long + "\n").as_bytes()
    );
    let refused = feed(tool("mariadb", &server).arg("test"), b"INSERT INTO t VALUES (1, '')");
    assert!(String::from_utf8_lossy(&refused.stderr).contains("ERROR 1062 (23000)"), "{refused:?}");
    assert!(
        String::from_utf8(succeed(tool("mariadb", &server).arg("test"), b"status"))
            .unwrap()
            .contains("Ringspace")
    );
}

const PYMYSQL: &str = r#"
import datetime as dt, decimal, os, pymysql
from pymysql.constants import CLIENT
def connect(**options):
    return pymysql.connect(host="127.0.0.1", port=int(os.environ["PORT"]), user="root",
                           password=os.environ["TOKEN"], database="test", **options)
first, second = connect(), connect(autocommit=True, client_flag=CLIENT.MULTI_STATEMENTS)
one, two = first.cursor(), second.cursor()
one.execute("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, d DECIMAL(8,3), f DOUBLE, s VARCHAR(20), b BLOB,"
            " day DATE, at DATETIME(6), span TIME, e ENUM('a','b'), n INT)")
row = (decimal.Decimal("-0.050"), 0.1, "it's \U0001F600\\", b"\x00\xff'", dt.date(2024, 2, 29),
       dt.datetime(2024, 1, 2, 3, 4, 5, 60), dt.timedelta(hours=30), "b", None)
assert one.executemany("INSERT INTO t (d, f, s, b, day, at, span, e, n) VALUES (" + ",".join(["%s"] * 9) + ")", [row, row]) == 2
assert one.lastrowid == 1 and two.execute("SELECT * FROM t") == 0
first.commit()
two.execute("SELECT * FROM t; SELECT COUNT(*), CONCAT('x', MAX(id)) FROM t")
assert two.fetchall() == ((1,) + row, (2,) + row)
assert two.nextset() and two.fetchall() == ((2, "x2"),) and not two.nextset()
assert one.execute("UPDATE t SET n = 5") == 2
try:
    two.execute("SET innodb_lock_wait_timeout = 1")
    two.execute("DELETE FROM t")
    raise AssertionError("the rows were not locked")
except pymysql.OperationalError as error:
    assert error.args[0] == 1205
first.rollback()
first.ping(reconnect=False)
assert connect(client_flag=CLIENT.FOUND_ROWS).cursor().execute("UPDATE t SET n = NULL") == 2
print("done")
"#;

#[test]
#[ignore = "needs Debian's python3-pymysql"]
fn pymysql_works() {
    let server = Server::start(&[]);
    let mut python = Command::new("/usr/bin/python3");
    python.env("PORT", server.mysql_address().port().to_string()).env("TOKEN", &server.token);
    assert_eq!(succeed(&mut python, PYMYSQL.as_bytes()), b"done\n");
}

const SHOP: &str = r"
CREATE TABLE maker (id INT UNSIGNED AUTO_INCREMENT PRIMARY KEY, name VARCHAR(40) NOT NULL UNIQUE,
  town CHAR(9) CHARACTER SET latin1 DEFAULT 'Zürich', founded YEAR, seen TIMESTAMP(3) NULL) COMMENT 'it''s here';
CREATE TABLE `odd item` (maker INT UNSIGNED, n BIGINT, price DECIMAL(9,2), weight DOUBLE, flags BIT(9), picture BLOB,
  note TEXT, size ENUM('s','m'), uses SET('a','b'), made DATETIME(6), day DATE, span TIME(2),
  PRIMARY KEY (maker, n), KEY (note(10)), FOREIGN KEY (maker) REFERENCES maker (id)) ROW_FORMAT=COMPACT;
SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO';
INSERT INTO maker VALUES (0, 'zero', DEFAULT, 1901, '2038-01-19 03:14:07.999'), (7, 'O''Neil \\ 😀', NULL, NULL, NULL);
INSERT INTO `odd item` SELECT 7, CAST(seq AS SIGNED) - 1500, seq / -7, 1 / (seq * 3e0), seq % 512, UNHEX(SHA2(seq, 512)),
  REPEAT(CONCAT('a\n\t;', seq), IF(seq % 500, 2, 9000)), 1 + seq % 2, seq % 4, '2000-01-01' + INTERVAL seq * 77777777 MICROSECOND,
  IF(seq % 9, '1000-01-01' + INTERVAL seq DAY, '0000-00-00'), SEC_TO_TIME(seq * -1.25) FROM seq_1_to_3000;
";

#[test]
#[ignore = "needs MariaDB"]
fn dumps_restore_in_both_directions() {
    let (server, referee) = (Server::start(&[]), MariaDb::start());
    referee.sql(SHOP);
    let select = "SELECT * FROM maker ORDER BY id; SELECT * FROM `odd item` ORDER BY n;";
    let expected = referee.try_sql_bytes(select.as_bytes()).unwrap();
    let mut dump = Command::new("mariadb-dump");
    dump.args(["--no-defaults", "--user=root", "--socket"])
        .arg(referee.socket())
        .args(["--databases", "test"]);
    sql(&server, succeed(&mut dump, b""));
    assert!(sql(&server, select) == expected);

    for flags in [&["test"][..], &["--single-transaction", "--hex-blob", "--databases", "test"]] {
        referee.sql("DROP TABLE `odd item`, maker");
        referee.try_sql_bytes(&succeed(tool("mariadb-dump", &server).args(flags), b"")).unwrap();
        assert!(referee.try_sql_bytes(select.as_bytes()).unwrap() == expected);
        assert!(referee.sql("SHOW CREATE TABLE `odd item`").contains("FOREIGN KEY"));
    }
}

#[test]
#[ignore = "needs sysbench"]
fn sysbench_prepares_runs_and_cleans_up() {
    let mut server = Server::start(&[]);
    let sysbench = |workload: &str, step: &str| {
        let mut command = Command::new("sysbench");
        command.args([
            workload,
            "--mysql-host=127.0.0.1",
            "--mysql-user=root",
            "--mysql-db=test",
            "--db-ps-mode=auto",
        ]);
        command.args([
            format!("--mysql-port={}", server.mysql_address().port()),
            format!("--mysql-password={}", server.token),
        ]);
        command.args(["--tables=2", "--table-size=1000", "--threads=4", "--time=0", "--events=200", step]);
        String::from_utf8(succeed(&mut command, b"")).unwrap()
    };
    for workload in ["point_select", "read_only", "insert", "update_index", "update_non_index", "read_write"]
    {
        let workload = format!("oltp_{workload}");
        sysbench(&workload, "prepare");
        let report = sysbench(&workload, "run");
        let transactions = report
            .lines()
            .find_map(|line| line.trim().strip_prefix("transactions:")?.split_whitespace().next());
        assert_eq!(transactions, Some("200"), "{report}");
        assert_eq!(sql(&server, "CHECK TABLE sbtest1"), b"test.sbtest1\tcheck\tstatus\tOK\n");
        sysbench(&workload, "cleanup");
        assert_eq!(sql(&server, "SHOW TABLES"), b"");
    }
    server.stop_and_check();
}
