//! Tables that cross between the service and real servers.

use std::fs;
use std::io::Read;
use std::path::Path;

use ringspace_format::PageSize;
use ringspace_format::collation::Collation;
use ringspace_format::schema::{Column, TableDef};
use ringspace_format::types::ColumnType;
use ringspace_format::zip::BlockSize;
use ringspace_referee::{MariaDb, innochecksum, shared_dir};
use ringspace_sql::schema::{create_table_sql, find_table};
use tempfile::TempDir;

use crate::harness::*;
use crate::transfer::tar_of;

/// A type, and some values of it at its edges.
const TYPES: &str = "
    TINYINT | -128 | 127 | 0
    SMALLINT UNSIGNED | 0 | 65535
    MEDIUMINT | -8388608 | 8388607 | -1
    INT | -2147483648 | 2147483647
    BIGINT UNSIGNED | 18446744073709551615 | 1
    DECIMAL(65,30) | -0.000000000000000000000000000001 | 99999999999999999999999999999999999.5 | 0
    FLOAT | -1.5 | 3e38 | 1e-30
    DOUBLE | 0.1e0 | -1.7976931348623157e308
    BIT(13) | b'1010101010101' | 0
    DATE | '1000-01-01' | '9999-12-31'
    TIME(3) | '-838:59:59' | '-00:00:00.001' | '12:00:00.5'
    DATETIME(6) | '2024-02-29 23:59:59.000001' | '1000-01-01'
    TIMESTAMP(2) | '1970-01-01 00:00:01' | '2038-01-19 03:14:07.99'
    YEAR | 1901 | 2155
    CHAR(9) | '' | '😀é' | 'a'
    BINARY(3) | X'00' | X'FF0020'
    VARBINARY(300) | '' | X'000A5C' | REPEAT('z', 300)
    ENUM('b','a','é') | 'a' | 'b' | 'é'
    SET('x','y','z') | '' | 'x,z' | 'y'
    TINYTEXT | 'short' | ''
    MEDIUMTEXT | 'é' | REPEAT('é😀', 12000) | REPEAT('m', 900)
    LONGBLOB | X'FF' | REPEAT('b', 9000) | ''";

const COLLATIONS: &str = "binary ascii_bin ascii_general_ci latin1_bin latin1_swedish_ci latin1_general_ci \
                          utf8mb3_bin utf8mb3_general_ci utf8mb4_bin utf8mb4_general_ci";

/// Exports a table of `test`, and has the referee's tools judge the file.
pub fn move_to_mariadb(client: &Client, mariadb: &MariaDb, table: &str) {
    let directory = TempDir::new_in(mariadb.scratch_dir()).unwrap();
    let export = client.open(&format!("GET /v1/tables/test/{table}/export"), &[], ()).unwrap();
    assert_eq!(export.status(), 200);
    tar::Archive::new(export.into_body().into_reader()).unpack(directory.path()).unwrap();
    let ibd = directory.path().join(format!("{table}.ibd"));
    innochecksum(&ibd).unwrap();
    mariadb.import(table, &fs::read_to_string(ibd.with_extension("sql")).unwrap(), &ibd).unwrap();
    mariadb.check_table(table).unwrap();
}

/// Declarations of columns, each with the values that it takes.
fn typed_columns() -> Vec<(String, Vec<String>)> {
    let column = |line: &str| {
        let mut cells = line.split(" | ").map(|cell| cell.trim().to_owned());
        (cells.next().unwrap(), cells.collect())
    };
    TYPES.trim().lines().map(column).collect()
}

fn collated_columns() -> Vec<(String, Vec<String>)> {
    let column = |name: &str| {
        let charset = Collation::from_name(name).unwrap().charset();
        let foreign = if name.starts_with("ascii") { "" } else { "|'ä'|'Ä'|'ß'|'Ö'|'ÿz'" };
        let values = format!("''|'a'|'A'|'a '|'a\\t'|'ab'|'_'|'Z'|'s'{foreign}");
        let ty = format!("VARCHAR(12) CHARACTER SET {charset} COLLATE `{name}`");
        (ty, values.split('|').map(str::to_owned).collect())
    };
    COLLATIONS.split(' ').map(column).collect()
}

/// Statements that create a table `@` with an index on every column, fill it and change it.
fn history(columns: &[(String, Vec<String>)], row_format: &str, random: &mut fastrand::Rng) -> Vec<String> {
    let declarations = columns.iter().enumerate().map(|(at, (ty, _))| {
        let prefix = if ty.ends_with("TEXT") || ty.ends_with("BLOB") { "(20)" } else { "" };
        format!(", c{at} {ty} NULL, KEY (c{at}{prefix})")
    });
    let declarations: String = declarations.collect();
    let mut statements =
        vec![format!("CREATE TABLE @ (id INT PRIMARY KEY{declarations}) ROW_FORMAT={row_format}")];
    let value = |at: usize, random: &mut fastrand::Rng| {
        columns[at].1.get(random.usize(..=columns[at].1.len())).map_or("NULL", String::as_str)
    };
    let rows = (0..150).map(|id| {
        let values: Vec<_> = (0..columns.len()).map(|at| value(at, random)).collect();
        format!("({}, {})", id * 37 % 150, values.join(", "))
    });
    statements.push(format!("INSERT INTO @ VALUES {}", rows.collect::<Vec<_>>().join(", ")));
    for at in 0..columns.len() {
        let first = random.u8(..150);
        statements.push(format!(
            "UPDATE @ SET c{at} = {} WHERE id BETWEEN {first} AND {first} + 9",
            value(at, random)
        ));
        statements.push(format!("DELETE FROM @ WHERE id = {}", random.u8(..150)));
    }
    statements
}

/// MariaDB runs the same statements on a twin, which is then the measure in both directions.
fn cross_both_ways(server: &Server, mariadb: &MariaDb, table: &str, history: &[String]) {
    let twin = format!("{table}_twin");
    for statement in history {
        server.sql(&statement.replace('@', table));
    }
    mariadb.sql(&history.join(";\n").replace('@', &twin));
    move_to_mariadb(server, mariadb, table);
    let compare = || {
        let rows = |table: &str| {
            mariadb.try_sql_bytes(format!("SELECT * FROM {table} ORDER BY id").as_bytes()).unwrap()
        };
        assert!(rows(table) == rows(&twin), "{table} differs from its twin");
    };
    compare();

    let (ours, theirs) =
        (server.rows(&format!("{table}?hex-binary")), mariadb.export(&twin, mariadb.scratch_dir()));
    let tar = tar_of(&[("t.ibd", &fs::read(theirs.ibd).unwrap()), ("t.cfg", &fs::read(theirs.cfg).unwrap())]);
    server.sql(&format!("TRUNCATE TABLE {table}"));
    server.post(&format!("/v1/tables/test/{table}/import"), tar).ok();
    assert!(server.rows(&format!("{table}?hex-binary")) == ours, "{table} differs from its twin's file");

    let further =
        format!("UPDATE @ SET id = id + 1000 WHERE id % 2; DELETE FROM @ WHERE id < 1000; {}", history[1]);
    mariadb.sql(&format!("{}; {}", further.replace('@', table), further.replace('@', &twin)));
    compare();
    mariadb.check_table(table).unwrap();
}

#[test]
#[ignore = "needs MariaDB"]
fn every_type_collation_and_page_size_crosses_to_mariadb_and_back() {
    for page_size in PageSize::ALL {
        let mut random = fastrand::Rng::with_seed(page_size.bytes() as u64);
        let setting = format!("innodb_page_size={page_size}");
        let mut server =
            Server::start(&[&setting, "innodb_buffer_pool_size=32M", "innodb_log_file_size=16M"]);
        let mariadb = MariaDb::options().page_size(page_size.bytes()).start();
        // Three local prefixes of COMPACT do not fit in a small page.
        let formats =
            if page_size < PageSize::DEFAULT { ["DYNAMIC", "COMPACT"] } else { ["COMPACT", "DYNAMIC"] };
        cross_both_ways(&server, &mariadb, "types", &history(&typed_columns(), formats[0], &mut random));
        cross_both_ways(
            &server,
            &mariadb,
            "collations",
            &history(&collated_columns(), formats[1], &mut random),
        );
        server.stop_and_check();
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn every_block_size_crosses_to_mariadb_and_back() {
    let (mut server, mariadb) = (Server::start(&[]), MariaDb::start());
    let (mut columns, mut random) = (typed_columns(), fastrand::Rng::with_seed(1));
    columns.retain(|(ty, _)| ["INT", "CHAR(9)", "MEDIUMTEXT", "LONGBLOB"].contains(&&**ty));
    let compressed = BlockSize::ALL.map(|size| format!("COMPRESSED KEY_BLOCK_SIZE={}", size.kib()));
    for (number, format) in compressed.iter().map(String::as_str).chain(["REDUNDANT"]).enumerate() {
        cross_both_ways(&server, &mariadb, &format!("t{number}"), &history(&columns, format, &mut random));
    }
    server.stop_and_check();
}

fn unzipped(path: &Path) -> Vec<u8> {
    let (bytes, mut plain) = (fs::read(path).unwrap(), Vec::new());
    if path.extension().is_none_or(|extension| extension != "gz") {
        return bytes;
    }
    flate2::read::GzDecoder::new(&bytes[..]).read_to_end(&mut plain).unwrap();
    plain
}

/// A table of ours for the rows of a foreign one, without keys that we might not be able to order.
fn plain_table(schema: &[u8]) -> String {
    let mut table = find_table(schema, None).unwrap().definition;
    table.columns.retain(|column| !column.is_virtual());
    for column in &mut table.columns {
        let ty = match column.ty.clone() {
            ColumnType::OldTime => ColumnType::Time { fraction: 0 },
            ColumnType::OldDateTime => ColumnType::DateTime { fraction: 0 },
            ColumnType::OldTimestamp => ColumnType::Timestamp { fraction: 0 },
            ColumnType::Json => ColumnType::Text { length_bytes: 4, collation: Collation::UTF8MB4_BIN },
            ColumnType::Geometry { .. } | ColumnType::Vector { .. } => {
                ColumnType::Text { length_bytes: 4, collation: Collation::BINARY }
            }
            ty => ty,
        };
        let bare = Column::new(&column.name, ty);
        *column = Column {
            nullable: column.nullable,
            zerofill: column.zerofill,
            display_width: column.display_width,
            ..bare
        };
    }
    create_table_sql("t", &TableDef::new(table.columns, Vec::new()))
}

#[test]
#[ignore = "needs the corpus"]
fn files_of_every_mysql_version_import_to_their_recorded_rows() {
    let (corpus, mut server, mut imported) = (shared_dir().join("corpus"), Server::start(&[]), 0);
    for line in fs::read_to_string(corpus.join("manifest.tsv")).unwrap().lines().skip(1) {
        let cells: Vec<_> = line.split('\t').collect();
        let (file, rows, expected) = (cells[0], cells[7], cells[14]);
        // Only files of one table whose rows are all recorded.
        let Ok(rows) = rows.parse::<u64>() else { continue };
        let Some(expected) = expected.split(';').find(|name| name.contains(".expected.")) else { continue };
        println!("{file}");
        let (ibd, schema) =
            (unzipped(&corpus.join(file)), unzipped(&corpus.join(file.replace(".ibd.gz", ".sql"))));
        let create = plain_table(&schema);
        server.sql(&create);
        let has_sdi =
            u32::from_str_radix(&cells[5][2..], 16).unwrap() & 0x4000 != 0 && !file.contains("_part_");
        let body = if has_sdi { ibd } else { tar_of(&[("t.ibd", &ibd), ("t.sql", &schema)]) };
        assert_eq!(server.post("/v1/tables/test/t/import", body).ok()["rows"], rows);
        let (found, expected) = (server.rows("t?hex-binary&null=NULL"), unzipped(&corpus.join(expected)));
        // FLOAT is recorded to six digits.
        let is_same = |(found, expected): (&str, &str)| {
            let rounded = |text: &str| text.parse::<f64>().ok().map(|number| format!("{number:.5e}"));
            found == expected
                || create.contains(" float")
                    && rounded(found).is_some()
                    && rounded(found) == rounded(expected)
        };
        let expected = String::from_utf8(expected).unwrap();
        assert!(found.split(['\t', '\n']).zip(expected.split(['\t', '\n'])).all(is_same), "{file}");
        server.sql("DROP TABLE t");
        imported += 1;
    }
    assert!(imported > 100, "{imported}");
    server.stop_and_check();
}
