//! Values between text and stored form, against a table of cases and against MariaDB.

use ringspace_format::schema::{Column, TableDef};
use ringspace_format::types::{ColumnType, DateTime, Fit, TextStyle};
use ringspace_referee::MariaDb;
use ringspace_sql::quote;
use ringspace_sql::schema::find_table;

pub fn table(columns: &str) -> TableDef {
    find_table(format!("CREATE TABLE t ({columns})"), None).unwrap().definition
}

fn column(declaration: &str) -> Column {
    table(&format!("v {declaration}")).columns.remove(0)
}

/// The text that comes back, or the error number.
fn through(column: &Column, text: &str, fit: Fit) -> String {
    let (mut stored, mut back) = (Vec::new(), Vec::new());
    match column.ty.parse_text_with(text.as_bytes(), fit, &mut stored) {
        Ok(()) => column.write_text(&stored, &TextStyle::HEX, &mut back).unwrap(),
        Err(error) => back = format!("error {}{}", error.kind.code().number, stored.escape_ascii()).into(),
    }
    String::from_utf8(back).unwrap()
}

/// A type, a text, and what becomes of it when exact and, if that differs, when rounded.
const CASES: &str = "
    TINYINT | -128 | -128
    TINYINT | 128 | error 1264
    BIGINT UNSIGNED | 18446744073709551615 | 18446744073709551615
    BIGINT UNSIGNED | 18446744073709551616 | error 1264
    BIGINT UNSIGNED | 1e99999999999 | error 1264
    INT UNSIGNED | -1 | error 1264
    INT | +1.50e2 | 150
    INT | -2.5 | error 1265 | -3
    INT | 12.000 | error 1366 | 12
    INT | 12abc | error 1366
    INT |  | error 1366
    INT(5) ZEROFILL | 42 | 00042
    DECIMAL(5,2) ZEROFILL | 1.5 | 001.50
    DECIMAL(5,2) | -.05 | -0.05
    DECIMAL(5,2) | -0.001 | error 1265 | 0.00
    DECIMAL(5,2) | 999.995 | error 1265 | error 1264
    DECIMAL(5,2) | 1000 | error 1264
    DECIMAL(5,2) | 1,5 | error 1366
    FLOAT | 16777216 | 16777216
    FLOAT | 3.4028234e38 | 3.4028234663852886e38
    FLOAT | 1e39 | error 1264
    FLOAT | 1e-50 | error 1264 | 0
    DOUBLE | 1e15 | 1e15
    DOUBLE | nan | error 1366
    DOUBLE(6,2) | -1.256 | error 1265 | -1.26
    DOUBLE(6,2) | 10000 | error 1264
    DATE | 0000-00-00 | 0000-00-00
    DATE | 2024/2/29 | 2024-02-29
    DATE | 2023-02-29 | error 1292
    DATE | 01/02/2024 | error 1292
    DATE | 2024-01-02 03:04:05 | error 1265 | 2024-01-02
    DATETIME(3) | 2024-01-01T00:30:00.007+01:00 | 2023-12-31 23:30:00.007
    DATETIME | 2023-12-31 23:59:59.5 | error 1265 | 2024-01-01 00:00:00
    TIMESTAMP | 2038-01-19 03:14:08 | error 1292
    TIMESTAMP | 1970-01-01 00:00:00 | error 1292
    TIME(2) | -00:00:00.01 | -00:00:00.01
    TIME | 1 2:03 | 26:03:00
    TIME | 839:00:00 | error 1292
    TIME | 1230 | error 1292 | 00:12:30
    YEAR | 0000 | 0000
    YEAR | 69 | error 1366 | 2069
    YEAR | 1900 | error 1264
    BIT(9) | A | 0041
    BIT(6) | A | error 1406
    CHAR(2) | é😀 | é😀
    CHAR(2) | abc | error 1406
    BINARY(3) | a | 610000
    VARCHAR(5) CHARACTER SET latin1 | 中 | error 1366
    ENUM('a','5') | A | a
    ENUM('a','5') | 2 | error 1265 | 5
    SET('a','b','c') | c,a | a,c
    SET('a','b','c') | a,d | error 1265";

#[test]
fn values_are_kept_rounded_or_refused() {
    for case in CASES.lines().skip(1) {
        let parts: Vec<_> = case.split('|').map(str::trim).collect();
        let found = [Fit::Exact, Fit::Round].map(|fit| through(&column(parts[0]), parts[1], fit));
        assert_eq!(found, [parts[2], parts[parts.len() - 1]], "{case}");
    }
    let short = column("VARCHAR(2)");
    assert_eq!([Fit::Exact, Fit::Round].map(|fit| through(&short, "a   ", fit)), ["error 1406", "a "]);
}

#[test]
fn old_temporal_types_are_decimal_numbers() {
    for (ty, stored, text) in [
        (
            ColumnType::OldDateTime,
            &(20_240_229_010_203u64 | 1 << 63).to_be_bytes()[..],
            "2024-02-29 01:02:03",
        ),
        (ColumnType::OldTime, &(0x80_0000u32 - 8_385_959).to_be_bytes()[1..], "-838:59:59"),
        (ColumnType::OldTimestamp, &86_401u32.to_be_bytes(), "1970-01-02 00:00:01"),
    ] {
        let mut written = Vec::new();
        ty.write_text(stored, &TextStyle::RAW, &mut written).unwrap();
        assert_eq!(written, text.as_bytes());
    }
}

pub const TYPES: &[&str] = &[
    "TINYINT",
    "SMALLINT UNSIGNED",
    "MEDIUMINT",
    "INT",
    "INT(7) ZEROFILL",
    "BIGINT",
    "BIGINT UNSIGNED",
    "DECIMAL(1,0)",
    "DECIMAL(10,2)",
    "DECIMAL(18,9)",
    "DECIMAL(7,7)",
    "DECIMAL(65,30)",
    "FLOAT",
    "DOUBLE",
    "FLOAT(9,3)",
    "DOUBLE(14,4)",
    "BIT(1)",
    "BIT(8)",
    "BIT(13)",
    "BIT(64)",
    "DATE",
    "YEAR",
    "TIME",
    "TIME(1)",
    "TIME(4)",
    "TIME(6)",
    "DATETIME",
    "DATETIME(2)",
    "DATETIME(3)",
    "DATETIME(6)",
    "TIMESTAMP",
    "TIMESTAMP(5)",
    "CHAR(9)",
    "CHAR(9) CHARACTER SET latin1",
    "CHAR(9) CHARACTER SET utf16",
    "CHAR(9) CHARACTER SET gbk",
    "VARCHAR(20)",
    "VARCHAR(20) CHARACTER SET ucs2",
    "TEXT",
    "BINARY(4)",
    "VARBINARY(20)",
    "BLOB",
    "ENUM('a','b c','NULL','é\"')",
    "SET('a','b c','é','d','x','f','g','h','i')",
];

/// Text for a value of the type, rich in edge cases. It need not fit.
fn random_text(ty: &ColumnType, random: &mut fastrand::Rng) -> Vec<u8> {
    let mut digits = |most: u8| (0..random.u8(1..=most.max(1))).map(|_| random.digit(10)).collect::<String>();
    let (whole, fraction) = match *ty {
        ColumnType::Decimal { precision, scale, .. } => (digits(precision - scale), digits(scale + 2)),
        _ => (digits(5), digits(6)),
    };
    let sign = if random.bool() { "-" } else { "" };
    let clock = format!("{:02}:{:02}.{fraction}", random.u8(..60), random.u8(..60));
    let date = format!(
        "{:04}-{:02}-{:02}",
        [random.u16(..10_000), random.u16(1970..2039)][random.usize(..2)],
        random.u8(..13),
        random.u8(..32)
    );
    match ty {
        ColumnType::Int { .. } | ColumnType::Year => {
            let (low, high) = ty.integer_range().unwrap().into_inner();
            [low, high, 0, random.i128(low..=high)][random.usize(..4)].to_string()
        }
        ColumnType::Bit { bits } => return (random.u64(..) >> (64 - bits)).to_be_bytes().into(),
        ColumnType::Float { digits: None, .. } | ColumnType::Double { digits: None, .. } => match random.u8(..3) {
            0 => format!("{:e}", f64::from_bits(random.u64(..))),
            1 => format!("{:e}", random.f64() * 10f64.powi(random.i32(-20..20))),
            _ => format!("{sign}{whole}e{}", random.i8(-25..25)),
        },
        _ if ty.is_numeric() => format!("{sign}{}.{fraction}", if random.u8(..4) == 0 { "0" } else { &whole }),
        ColumnType::Time { .. } => format!("{sign}{}:{clock}", [0, random.u16(..838)][random.usize(..2)]),
        ColumnType::Date => date,
        ColumnType::DateTime { .. } | ColumnType::Timestamp { .. } => format!("{date} {}:{clock}", random.u8(..24)),
        ColumnType::Enum { labels, .. } => random.choice(labels).unwrap().clone(),
        ColumnType::Set { labels, .. } => labels.iter().filter(|_| random.u8(..4) == 0).cloned().collect::<Vec<_>>().join(","),
        _ => {
            let pieces = b"a|N|NULL|\\|\\N|\"|'|,|;|\t|\n|\r|\r\n| |\0|\x1A|{|\xC3\xA9|\xE4\xB8\xAD|\xF0\x9F\x98\x80|\xEF\xBB\xBF|\xFF\xFE|\x80";
            let pieces: Vec<_> = pieces.split(|&byte| byte == b'|').collect();
            return (0..random.u8(..4)).flat_map(|_| *random.choice(&pieces).unwrap()).copied().collect();
        }
    }
    .into()
}

/// Text that fits the type when rounded, and its stored form.
pub fn random_value(ty: &ColumnType, random: &mut fastrand::Rng) -> (Vec<u8>, Vec<u8>) {
    loop {
        let (text, mut stored) = (random_text(ty, random), Vec::new());
        if ty.parse_text_with(&text, Fit::Round, &mut stored).is_ok() {
            return (text, stored);
        }
    }
}

#[test]
fn typed_values_and_text_give_back_the_stored_bytes() {
    let mut random = fastrand::Rng::with_seed(3);
    for ty in TYPES.iter().map(|declaration| column(declaration).ty) {
        for _ in 0..1000 {
            let (_, stored) = random_value(&ty, &mut random);
            let (mut text, mut parsed, mut encoded) = (Vec::new(), Vec::new(), Vec::new());
            ty.write_text(&stored, &TextStyle::RAW, &mut text).unwrap();
            ty.parse_text(&text, &mut parsed).unwrap();
            assert_eq!(parsed, stored, "{ty} {}", text.escape_ascii());
            let typed = (ty.decode_integer(&stored).and_then(|value| ty.encode_integer(value, &mut encoded)))
                .or_else(|_| ty.encode_float(ty.decode_float(&stored)?, &mut encoded))
                .or_else(|_| ty.encode_time(ty.decode_time(&stored)?, &mut encoded))
                .or_else(|_| ty.encode_date_time(ty.decode_date_time(&stored)?, &mut encoded));
            assert_eq!(typed.is_ok(), !ty.is_string() && ty.decode_decimal(&stored).is_err(), "{ty}");
            assert!(typed.is_err() || encoded == stored, "{ty} {}", text.escape_ascii());
        }
    }
    for days in (-719_000..2_932_000).step_by(97) {
        let micros = days * 86_400_000_000 + 1;
        assert_eq!(DateTime::from_unix_micros(micros).unwrap().unix_micros(), Some(micros));
    }
}

#[test]
fn no_bytes_make_a_type_panic() {
    let mut random = fastrand::Rng::with_seed(4);
    let old = [ColumnType::OldTime, ColumnType::OldDateTime, ColumnType::OldTimestamp];
    for ty in TYPES.iter().map(|declaration| column(declaration).ty).chain(old) {
        for _ in 0..2000 {
            let length = if random.bool() { ty.max_len().min(40) as usize } else { random.usize(..10) };
            let stored: Vec<u8> =
                (0..length).map(|_| [0, 0x80, 0xFF, random.u8(..)][random.usize(..4)]).collect();
            let mut out = Vec::new();
            assert!(ty.write_text(&stored, &TextStyle::RAW, &mut out).is_ok() || out.is_empty());
            let text: Vec<u8> =
                (0..random.u8(..24)).map(|_| *random.choice(b"0001999999-:. eT+Z").unwrap()).collect();
            out.clear();
            assert!(ty.parse_text_with(&text, Fit::Round, &mut out).is_ok() || out.is_empty());
        }
    }
}

/// The server gets the same texts. Its records must hold our bytes, and it must print what we print.
#[test]
#[ignore = "needs MariaDB"]
fn stored_forms_and_texts_are_the_servers() {
    let (server, mut random) = (MariaDb::start(), fastrand::Rng::with_seed(5));
    for (number, declaration) in TYPES.iter().enumerate() {
        let (column, name) = (column(declaration), format!("t{number}"));
        let values: Vec<_> = (0..400).map(|_| random_value(&column.ty, &mut random)).collect();
        let introducer = if column.ty.is_binary() { "" } else { "_utf8mb4" };
        let row = |(id, (text, _)): (usize, &(Vec<u8>, _))| {
            format!("('key{id:05}', {introducer} {})", quote::hex(text))
        };
        let rows: Vec<_> = values.iter().enumerate().map(row).collect();
        let shown = if column.ty.is_numeric() {
            "HEX(CONCAT(v))"
        } else if column.ty.is_binary() {
            "HEX(BINARY v)"
        } else {
            "HEX(CONVERT(v USING utf8mb4))"
        };
        let printed = server.sql(&format!(
            "SET sql_mode = 'STRICT_ALL_TABLES,TIME_ROUND_FRACTIONAL';
             CREATE TABLE {name} (id BINARY(8) PRIMARY KEY, v {declaration} NOT NULL);
             INSERT INTO {name} VALUES {}; SELECT {shown} FROM {name} ORDER BY id",
            rows.join(",")
        ));
        assert_eq!(printed.lines().count(), values.len());
        let file = std::fs::read(server.export(&name, server.scratch_dir()).ibd).unwrap();
        for (id, ((text, stored), printed)) in values.iter().zip(printed.lines()).enumerate() {
            let context = format!("{declaration} {}", text.escape_ascii());
            let key = format!("key{id:05}");
            // DB_TRX_ID and DB_ROLL_PTR lie between the key and the value.
            let mut records = memchr::memmem::find_iter(&file, &key).map(|at| &file[at + key.len() + 13..]);
            assert!(records.any(|record| record.starts_with(stored)), "{context}");
            let mut ours = Vec::new();
            column.write_text(stored, &TextStyle::RAW, &mut ours).unwrap();
            // The server prints only six digits of a FLOAT.
            if *declaration != "FLOAT" {
                assert_eq!(quote::hex(&ours), format!("X'{printed}'"), "{context}");
            }
        }
    }
}
