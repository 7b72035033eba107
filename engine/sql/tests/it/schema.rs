use std::path::{Path, PathBuf};

use ringspace_format::schema::{ColumnDefault, IndexKind};
use ringspace_format::types::ColumnType;
use ringspace_referee::{MariaDb, shared_dir};
use ringspace_sql::schema::{create_table_sql, create_table_sql_with, find_table, parse_tables};

const EVERYTHING: &str = r#"CREATE TABLE `it``s` (
  a SERIAL, b BOOL DEFAULT TRUE, c INT1(3) ZEROFILL, d MIDDLEINT UNSIGNED DEFAULT '7', e NUMERIC(12,4) DEFAULT -1.5,
  f DEC, g FLOAT(30), h REAL(8,2) DEFAULT 1e2, i DOUBLE PRECISION, j BIT(9) DEFAULT b'101', k YEAR(4) DEFAULT 1999,
  l NATIONAL CHAR VARYING(10), m CHARACTER(4) BINARY DEFAULT 'it''s', n CHAR(3) BYTE, o LONG VARBINARY,
  p TEXT(100) CHARSET utf8mb4 DEFAULT 'a\\b\n', q BLOB(70000), r ENUM('x ','y''z') NOT NULL DEFAULT "y'z",
  s SET('a','b') COLLATE latin1_bin DEFAULT 'b,a', t TIMESTAMP(3) NULL DEFAULT NOW(3) ON UPDATE NOW(3),
  u TIMESTAMP NOT NULL DEFAULT 0, v DATETIME(6) DEFAULT '2001-02-03 04:05:06.7' COMMENT 'é; --', w TIME DEFAULT '-1:2:3',
  x VARBINARY(4) DEFAULT 0x00ff, y INT AS (d * 2) PERSISTENT, z INT INVISIBLE DEFAULT 3,
  KEY (l(3), d DESC) COMMENT 'MERGE_THRESHOLD=40', KEY (l), UNIQUE (m), CONSTRAINT k UNIQUE KEY (r, u) USING BTREE
) DEFAULT CHARACTER SET = latin1, ROW_FORMAT COMPACT COMMENT 'a ''table''' STATS_PERSISTENT=0"#;

#[test]
fn a_printed_definition_reads_back_the_same() {
    let table = find_table(EVERYTHING, Some("it`s")).unwrap();
    let names: Vec<_> = table.definition.indexes.iter().map(|index| index.name.as_str()).collect();
    assert_eq!(names, ["a", "k", "m", "l", "l_2"]);
    assert_eq!(table.options.ignored, ["STATS_PERSISTENT=0"]);
    let printed = create_table_sql(&table.name, &table.definition);
    assert_eq!(find_table(&printed, None).unwrap().definition, table.definition, "{printed}");
}

#[test]
fn a_dump_gives_its_final_tables() {
    let dump = b"/*M!999999\\- enable the sandbox mode */
        -- it's a dump
        CREATE DATABASE /*!32312 IF NOT EXISTS*/ `shop` /*!40100 DEFAULT CHARACTER SET latin1 */; USE shop;
        CREATE TABLE broken (a NONSENSE);
        /*!50001 CREATE TABLE v (a INT) ENGINE=MyISAM */; /*!50001 DROP TABLE IF EXISTS v*/;
        CREATE TABLE t (id INT NOT NULL, p INT, q INT, at datetime /* mariadb-5.3 */ DEFAULT NULL,
          h INT /*!80023 INVISIBLE */ DEFAULT (p + /* ) */ 1) CHECK (h > 0), KEY pq (p, q),
          CONSTRAINT one FOREIGN KEY (p) REFERENCES u (a) ON DELETE SET NULL, FOREIGN KEY (q) REFERENCES u (b)
        ) /*!50100 TABLESPACE `ts` */ `PAGE_COMPRESSED`='ON' /*!50100 PARTITION BY KEY */ /*!50611 ALGORITHM = 1 */ (id);
        /*!40000 ALTER TABLE t DISABLE KEYS */; INSERT INTO t VALUES ('\xff; CREATE TABLE x (a INT);');
        DELIMITER ;;\n CREATE PROCEDURE p() BEGIN SELECT 1; CREATE TABLE y (a INT); END ;;\n DELIMITER ;
        ALTER TABLE t ADD PRIMARY KEY (id), MODIFY id INT NOT NULL AUTO_INCREMENT, AUTO_INCREMENT=5;";
    let table = find_table(dump, Some("shop.t")).unwrap();
    let definition = &table.definition;
    let indexes: Vec<_> = definition.indexes.iter().map(|index| (index.name.as_str(), index.kind)).collect();
    assert_eq!(indexes, [("PRIMARY", IndexKind::Primary), ("pq", IndexKind::Plain), ("q", IndexKind::Plain)]);
    assert_eq!(definition.collation.name(), "latin1_swedish_ci");
    assert_eq!(definition.columns[3].ty, ColumnType::OldDateTime);
    assert_eq!(definition.columns[4].default, ColumnDefault::Expression("p + 1".into()));
    assert!(definition.columns[0].auto_increment && definition.columns[4].invisible);
    assert_eq!(table.options.partitioning.as_deref(), Some("PARTITION BY KEY ALGORITHM = 1 (id)"));
    assert_eq!((table.options.constraints.len(), table.options.auto_increment), (3, Some(5)));
    assert!(find_table(dump, None).unwrap_err().message().ends_with("shop.broken, shop.t"));
    assert_eq!(parse_tables(dump).unwrap_err().code().number, 1064);
}

#[test]
fn the_clients_frames_are_no_obstacle() {
    let create = "CREATE TABLE `t` (\n  `a` int(11) DEFAULT NULL COMMENT 'it''s'\n) ENGINE=InnoDB";
    let plain = parse_tables(create).unwrap();
    for framed in [
        format!("*** 1. row ***\n       Table: t\nCreate Table: {create}\n1 row in set (0.00 sec)\n"),
        format!(
            "mysql> SHOW CREATE TABLE t;\n+--+\n| Table | Create Table |\n+--+\n| t     | {create} |\n+--+\n"
        ),
        format!("Table\tCreate Table\nt\t{}\n", create.replace('\n', "\\n")),
    ] {
        assert_eq!(parse_tables(&framed).unwrap(), plain, "{framed}");
    }
}

fn scripts(directory: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let paths = paths.flat_map(|path| if path.is_dir() { scripts(&path) } else { vec![path] });
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "sql")).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn every_definition_in_the_corpus_parses_and_prints() {
    let paths = scripts(&shared_dir().join("corpus"));
    assert!(paths.len() > 100);
    for path in paths {
        let tables =
            parse_tables(std::fs::read(&path).unwrap()).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        assert!(!tables.is_empty(), "{path:?}");
        for table in tables {
            let printed = create_table_sql_with(&table.name, &table.definition, &table.options);
            assert_eq!(find_table(printed, None).unwrap().definition, table.definition, "{path:?}");
        }
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn mariadb_makes_the_same_table_of_the_original_and_of_our_text() {
    let server = MariaDb::start();
    let ours = find_table(EVERYTHING, None).unwrap().definition;
    let show = |create: &str| {
        let create = create.replace(" STATS_PERSISTENT=0", "").replace(" USING BTREE", "");
        let script = format!("DROP TABLE IF EXISTS `it``s`; {create}; SHOW CREATE TABLE `it``s`");
        server.try_sql_bytes(script.as_bytes()).unwrap()
    };
    let theirs = show(EVERYTHING);
    assert_eq!(
        show(&create_table_sql("it`s", &ours)).escape_ascii().to_string(),
        theirs.escape_ascii().to_string()
    );
    assert_eq!(find_table(&theirs, None).unwrap().definition.differences(&ours), [""; 0]);
}
