//! Rows land in the same partitions as in MariaDB.

use fastrand::Rng;
use ringspace_referee::MariaDb;

use crate::instance::Instance;

const COLLATIONS: &[&str] = &[
    "latin1_swedish_ci",
    "latin1_general_ci",
    "latin1_bin",
    "ascii_general_ci",
    "ascii_bin",
    "utf8mb3_general_ci",
    "utf8mb3_bin",
    "utf8mb4_general_ci",
    "utf8mb4_bin",
];

const EXPRESSIONS: &[&str] = &[
    "i8",
    "u8",
    "i1",
    "bits",
    "y",
    "i4 * 3 - i2",
    "i4 DIV i1",
    "i4 MOD i1",
    "ABS(i4)",
    "-i4",
    "u4 + u1",
    "u8 DIV 3",
    "FLOOR(dc)",
    "CEILING(dc)",
    "YEAR(d) * 12 + MONTH(d)",
    "QUARTER(d)",
    "DAY(dt)",
    "DAYOFWEEK(d)",
    "WEEKDAY(d)",
    "DAYOFYEAR(d)",
    "YEARWEEK(d)",
    "TO_DAYS(d)",
    "TO_SECONDS(dt)",
    "DATEDIFF(d, dt)",
    "EXTRACT(YEAR_MONTH FROM d)",
    "HOUR(t)",
    "MINUTE(t3)",
    "SECOND(dt)",
    "MICROSECOND(dt6)",
    "TIME_TO_SEC(t)",
    "UNIX_TIMESTAMP(ts)",
];

/// Each column's name and type.
fn columns() -> Vec<(String, String)> {
    let others = [
        ("dc", "DECIMAL(12,3)"),
        ("wide", "DECIMAL(40,10)"),
        ("f", "FLOAT"),
        ("db", "DOUBLE"),
        ("bits", "BIT(13)"),
        ("y", "YEAR"),
        ("d", "DATE"),
        ("t", "TIME"),
        ("t3", "TIME(3)"),
        ("dt", "DATETIME"),
        ("dt6", "DATETIME(6)"),
        ("ts", "TIMESTAMP"),
        ("ts2", "TIMESTAMP(2)"),
        ("e", "ENUM('a','b','c','d','e')"),
        ("st", "SET('a','b','c','d','e','f','g','h','i','j')"),
        ("bin", "BINARY(8)"),
        ("vbin", "VARBINARY(8)"),
    ];
    let mut columns: Vec<_> = others.map(|(name, ty)| (name.to_owned(), ty.to_owned())).into();
    for (bytes, ty) in [(1, "TINYINT"), (2, "SMALLINT"), (3, "MEDIUMINT"), (4, "INT"), (8, "BIGINT")] {
        columns
            .extend([(format!("i{bytes}"), ty.to_owned()), (format!("u{bytes}"), format!("{ty} UNSIGNED"))]);
    }
    for (collation, ty) in
        COLLATIONS.iter().flat_map(|collation| [(collation, "CHAR"), (collation, "VARCHAR")])
    {
        columns.push((format!("{ty}_{collation}"), format!("{ty}(8) COLLATE {collation}")));
    }
    columns
}

fn value(random: &mut Rng, name: &str, ty: &str) -> String {
    let date = |random: &mut Rng, years| {
        format!("{}-{}-{}", random.u16(years), random.u8(1..=12), random.u8(1..=28))
    };
    let clock =
        |random: &mut Rng, hours| format!("{}:{}:{}", random.i16(hours), random.u8(..60), random.u8(..60));
    // Some bytes are spaces or letters, which the hash of a number treats as text.
    let bytes =
        [0; 8].map(|_| if random.bool() { random.u8(..) } else { random.choice(*b"  aA\0\xff").unwrap() });
    let number = i64::from_le_bytes(bytes);
    match (name, ty.split(['(', ' ']).next().unwrap()) {
        _ if random.u8(..12) == 0 => "NULL".into(),
        (_, "DECIMAL" | "FLOAT" | "DOUBLE") => format!("{}.{}", number >> 40, random.u16(..3) * 25),
        ("bits" | "st", _) => random.u16(..1024).to_string(),
        ("y", _) => random.u16(1901..2155).to_string(),
        ("e", _) => random.u8(1..6).to_string(),
        ("d", _) if random.u8(..8) == 0 => {
            random.choice(["'0000-00-00'", "'2001-00-07'", "'2022-01-01'"]).unwrap().into()
        }
        ("d", _) => format!("'{}'", date(random, 1000..9999)),
        (_, "TIME") => format!("'{}{}'", clock(random, -99..99), if name == "t3" { ".125" } else { "" }),
        (_, "DATETIME" | "TIMESTAMP") => {
            let fraction = if ty.contains('(') { format!(".{}", random.u8(..99)) } else { String::new() };
            format!("'{} {}{fraction}'", date(random, 1971..2037), clock(random, 0..24))
        }
        (_, "BINARY" | "VARBINARY") => format!("0x{:04x}20", number as u16),
        (_, "CHAR" | "VARCHAR") => {
            let letters = ["a", "B", " ", "\t", "_", "ä", "Å", "ß", "Ж", "中", "😀"];
            let known = [("ascii", 5), ("latin1", 8), ("mb3", 10)].iter().find(|(set, _)| name.contains(set));
            let letters = &letters[..known.map_or(letters.len(), |(_, count)| *count)];
            format!("'{}'", (0..random.u8(..6)).map(|_| *random.choice(letters).unwrap()).collect::<String>())
        }
        _ => {
            let unused_bits = 64 - 8 * name[1..].parse::<u32>().unwrap();
            if name.starts_with('u') {
                (number as u64 >> unused_bits).to_string()
            } else {
                (number >> unused_bits).to_string()
            }
        }
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn rows_land_where_mariadb_puts_them() {
    let (instance, server, columns) = (Instance::start(), MariaDb::start(), columns());
    let (mut client, mut random) = (instance.client(), Rng::with_seed(7));
    let row = |id| {
        let values: Vec<_> = columns.iter().map(|(name, ty)| value(&mut random, name, ty)).collect();
        format!("({id}, {})", values.join(", "))
    };
    let rows = (0..150).map(row).collect::<Vec<_>>().join(", ");
    let declared: Vec<_> = columns.iter().map(|(name, ty)| format!("{name} {ty} NULL")).collect();
    let setup = format!("CREATE TABLE t (id INT, {}); INSERT INTO t VALUES {rows}", declared.join(", "));
    client.sql(&setup);
    server.sql(&setup);
    let methods = columns.iter().map(|(name, _)| format!("KEY ({name})"));
    let methods = methods.chain(EXPRESSIONS.iter().map(|expression| format!("HASH ({expression})")));
    let others = [
        "LINEAR HASH (i8)",
        "LINEAR HASH (u8)",
        "LINEAR KEY (i4, d, CHAR_latin1_bin)",
        "KEY (CHAR_ascii_bin, VARCHAR_utf8mb4_general_ci, bits, e)",
    ];
    let mut clauses: Vec<_> =
        methods.chain(others.map(String::from)).map(|method| method + " PARTITIONS 3").collect();
    for (method, first, second) in [
        ("RANGE (u8)", "5", "18000000000000000000"),
        ("RANGE (TO_DAYS(d))", "TO_DAYS('3000-01-01')", "2000000"),
        ("RANGE COLUMNS (VARCHAR_utf8mb4_general_ci, i1)", "'a', 0", "'B', -5"),
    ] {
        let last = vec!["MAXVALUE"; first.split(", ").count()].join(", ");
        let bounds = [first, second, &last].into_iter().enumerate();
        let partitions: Vec<_> =
            bounds.map(|(at, bound)| format!("PARTITION p{at} VALUES LESS THAN ({bound})")).collect();
        clauses.push(format!("{method} ({})", partitions.join(", ")));
    }
    let is_placed_otherwise = |clause: &&String| {
        let alter = format!("ALTER TABLE t PARTITION BY {clause}");
        let queries = [0, 1]
            .map(|partition| format!("SELECT {partition}, id FROM t PARTITION (p{partition}) ORDER BY id"));
        client.sql(&alter);
        let ours = queries.each_ref().map(|query| client.sql(query)).join("\n");
        let theirs = server.sql(&format!("SET sql_mode = ''; {alter}; {}", queries.join("; ")));
        !ours.split_whitespace().eq(theirs.split_whitespace())
    };
    assert_eq!(clauses.iter().filter(is_placed_otherwise).collect::<Vec<_>>(), [""; 0]);
}
