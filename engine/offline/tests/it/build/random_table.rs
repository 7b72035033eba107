//! Seeded table definitions and edge values, as text. None of it goes through the code under test.

use fastrand::Rng;

pub const INDEXABLE_COLLATIONS: [&str; 10] = [
    "binary",
    "ascii_bin",
    "ascii_general_ci",
    "latin1_bin",
    "latin1_swedish_ci",
    "latin1_general_ci",
    "utf8mb3_bin",
    "utf8mb3_general_ci",
    "utf8mb4_bin",
    "utf8mb4_general_ci",
];
const OTHER_COLLATIONS: [&str; 4] =
    ["utf8mb4_unicode_ci", "latin1_german1_ci", "utf16_general_ci", "cp1251_bin"];

const INTEGERS: [(&str, u32); 5] =
    [("TINYINT", 8), ("SMALLINT", 16), ("MEDIUMINT", 24), ("INT", 32), ("BIGINT", 64)];
const TEXTS: [(&str, usize); 4] =
    [("TINYTEXT", 60), ("TEXT", 16_000), ("MEDIUMTEXT", 40_000), ("LONGTEXT", 70_000)];

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Int { size: usize, unsigned: bool },
    Decimal { precision: usize, scale: usize },
    Float,
    Double,
    Bit(u32),
    Date,
    Time(usize),
    DateTime(usize),
    Timestamp(usize),
    Year,
    Enum(usize),
    Set(usize),
    Char(usize, &'static str),
    VarChar(usize, &'static str),
    Text(usize, &'static str),
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

impl Kind {
    /// Every type, each string type in every collation that an index may have.
    pub fn all() -> Vec<Self> {
        let mut all = vec![Self::Float, Self::Double, Self::Date, Self::Year];
        all.extend((0..10).map(|at| Self::Int { size: at / 2, unsigned: at % 2 == 1 }));
        all.extend(
            [(1, 0), (10, 2), (30, 30), (65, 30)]
                .map(|(precision, scale)| Self::Decimal { precision, scale }),
        );
        all.extend([Self::Bit(1), Self::Bit(9), Self::Bit(64), Self::Enum(3), Self::Enum(300)]);
        all.extend([3, 20, 33, 64].map(Self::Set));
        all.extend(
            [0, 1, 4, 6]
                .into_iter()
                .flat_map(|digits| [Self::Time, Self::DateTime, Self::Timestamp].map(|kind| kind(digits))),
        );
        for (at, collation) in INDEXABLE_COLLATIONS.into_iter().enumerate() {
            all.extend([
                Self::Char(12, collation),
                Self::VarChar(130, collation),
                Self::Text(at % 4, collation),
            ]);
        }
        all
    }

    pub fn random(random: &mut Rng) -> Self {
        let collation = if random.u8(..8) == 0 {
            pick(random, &OTHER_COLLATIONS)
        } else {
            pick(random, &INDEXABLE_COLLATIONS)
        };
        let precision = random.usize(1..=65);
        match random.u8(..19) {
            0..3 => Self::Int { size: random.usize(..5), unsigned: random.bool() },
            3 => Self::Decimal { precision, scale: random.usize(..=precision.min(30)) },
            4 => pick(random, &[Self::Float, Self::Double]),
            5 => Self::Bit(random.u32(1..=64)),
            6 => pick(random, &[Self::Date, Self::Year]),
            7..10 => pick(random, &[Self::Time, Self::DateTime, Self::Timestamp])(random.usize(..=6)),
            10 => Self::Enum(pick(random, &[1, 255, 256])),
            11 => Self::Set(random.usize(1..=64)),
            12..14 => Self::Char(pick(random, &[0, 1, 5, 32, 64, 100, 192, 193, 255]), collation),
            14..17 => {
                Self::VarChar(pick(random, &[0, 1, 9, 63, 64, 85, 86, 128, 255, 256, 700, 3000]), collation)
            }
            _ => Self::Text(random.usize(..4), collation),
        }
    }

    pub fn sql(self) -> String {
        let labels = |count| (0..count).map(|at| format!("'l{at}'")).collect::<Vec<_>>().join(",");
        let charset = |collation: &str| {
            format!("CHARACTER SET {} COLLATE `{collation}`", collation.split('_').next().unwrap())
        };
        match self {
            Self::Int { size, unsigned } => {
                format!("{}{}", INTEGERS[size].0, if unsigned { " UNSIGNED" } else { "" })
            }
            Self::Decimal { precision, scale } => format!("DECIMAL({precision},{scale})"),
            Self::Float | Self::Double | Self::Date | Self::Year => format!("{self:?}"),
            Self::Bit(_) | Self::Time(_) | Self::DateTime(_) | Self::Timestamp(_) => format!("{self:?}"),
            Self::Enum(count) => format!("ENUM({})", labels(count)),
            Self::Set(count) => format!("SET({})", labels(count)),
            Self::Char(chars, collation) => format!("CHAR({chars}) {}", charset(collation)),
            Self::VarChar(chars, collation) => format!("VARCHAR({chars}) {}", charset(collation)),
            Self::Text(size, collation) => format!("{} {}", TEXTS[size].0, charset(collation)),
        }
    }

    /// For a string type, the most characters that a value is given, and the collation.
    pub fn string(self) -> Option<(usize, &'static str)> {
        match self {
            Self::Char(chars, collation) | Self::VarChar(chars, collation) => Some((chars, collation)),
            Self::Text(size, collation) => Some((TEXTS[size].1, collation)),
            _ => None,
        }
    }

    /// Such values are written in hex.
    pub fn is_binary(self) -> bool {
        matches!(self, Self::Bit(_)) || self.string().is_some_and(|(_, collation)| collation == "binary")
    }

    pub fn value(self, random: &mut Rng) -> String {
        let edge = random.u8(..4) == 0;
        let either = |random: &mut Rng, edges: &[&str], usual: String| {
            if edge { pick(random, edges).to_owned() } else { usual }
        };
        let date = format!("{:04}-{:02}-{:02}", random.u16(1..=9999), random.u8(1..=12), random.u8(1..=28));
        let clock = format!("{:02}:{:02}", random.u8(..60), random.u8(..60));
        match self {
            Self::Int { size, unsigned } => {
                let count = 1i128 << INTEGERS[size].1;
                let (low, any) = (if unsigned { 0 } else { -count / 2 }, random.i128(0..count));
                if edge { pick(random, &[low, low + count - 1, low + count / 2, 0, 1]) } else { low + any }
                    .to_string()
            }
            Self::Decimal { precision, scale } => {
                let len = random.usize(..=precision);
                let digits =
                    if edge { pick(random, &["0", "9"]).repeat(precision) } else { digits(random, len) };
                let digits = format!("{digits:0>width$}", width = precision + 1);
                let (whole, fraction) = digits.split_at(digits.len() - scale);
                format!("{}{whole}{}{fraction}", pick(random, &["", "-"]), if scale > 0 { "." } else { "" })
            }
            Self::Float => {
                let usual = format!("{:e}", (random.f32() - 0.5) * 10f32.powi(random.i32(-30..30)));
                either(
                    random,
                    &["0", "-1", "3.4028234e38", "-3.4028234e38", "1.17549435e-38", "1e-45", "16777217"],
                    usual,
                )
            }
            Self::Double => {
                let usual = format!("{:e}", (random.f64() - 0.5) * 10f64.powi(random.i32(-300..300)));
                either(
                    random,
                    &["0", "0.1", "1.7976931348623157e308", "-2.2250738585072014e-308", "5e-324", "1e15"],
                    usual,
                )
            }
            Self::Bit(bits) => {
                let value = if edge { pick(random, &[0, u64::MAX]) } else { random.u64(..) } >> (64 - bits);
                format!("{value:0width$X}", width = bits.div_ceil(8) as usize * 2)
            }
            Self::Date => {
                either(random, &["0000-00-00", "2020-00-00", "1000-01-01", "2024-02-29", "9999-12-31"], date)
            }
            Self::Time(digits) => {
                let usual = format!("{}{:02}:{clock}", pick(random, &["", "-"]), random.u16(..838));
                either(random, &["00:00:00", "-00:00:01", "838:59:59", "-838:59:59"], usual)
                    + &fraction(random, digits)
            }
            Self::DateTime(digits) => {
                let usual = format!("{date} {:02}:{clock}", random.u8(..24));
                either(random, &["0000-00-00 00:00:00", "1000-01-01 00:00:00", "9999-12-31 23:59:59"], usual)
                    + &fraction(random, digits)
            }
            Self::Timestamp(_) if random.u8(..20) == 0 => "0000-00-00 00:00:00".into(),
            Self::Timestamp(digits) => {
                let usual =
                    format!("{}{} {:02}:{clock}", random.u16(1971..2038), &date[4..], random.u8(..24));
                either(random, &["1970-01-01 00:00:01", "2038-01-19 03:14:07"], usual)
                    + &fraction(random, digits)
            }
            Self::Year => {
                let usual = random.u16(1901..=2155).to_string();
                either(random, &["0000", "1901", "2155"], usual)
            }
            Self::Enum(count) => format!("l{}", if edge { count - 1 } else { random.usize(..count) }),
            Self::Set(count) => (0..count)
                .filter(|_| edge || random.bool())
                .map(|at| format!("l{at}"))
                .collect::<Vec<_>>()
                .join(","),
            Self::Char(..) | Self::VarChar(..) | Self::Text(..) => {
                let (chars, collation) = self.string().unwrap();
                string(random, chars, collation)
            }
        }
    }
}

fn digits(random: &mut Rng, len: usize) -> String {
    (0..len).map(|_| random.digit(10)).collect()
}

fn fraction(random: &mut Rng, width: usize) -> String {
    let len = random.usize(..=width);
    if width == 0 { String::new() } else { format!(".{:0>width$}", digits(random, len)) }
}

fn string(random: &mut Rng, max_chars: usize, collation: &str) -> String {
    let len = match random.u8(..40) {
        0 => max_chars,
        1 => random.usize(..=max_chars),
        2..5 => pick(random, &[40, 41, 127, 128, 255, 256, 767, 768, 769, 788, 789, 2000]),
        5..20 => random.usize(..30),
        _ => random.usize(..5),
    };
    let more = match collation.split('_').next().unwrap() {
        "binary" => {
            let byte = |_| pick(random, &["00", "00", "20", "09", "41", "61", "5C", "7F", "80", "FF"]);
            return (0..len.min(max_chars)).map(byte).collect();
        }
        "ascii" => "",
        "cp1251" => "жЯ€",
        "latin1" => "äÄåöüÜßéÿ€×",
        "utf8mb3" => "äÄßéİıжЖ€中\u{fffd}\u{ffff}",
        _ => "äÄßéİıжЖ€中\u{fffd}😀𝄞",
    };
    let alphabet: Vec<_> = "aAabBsSyzN0_[~   \t\n\r\0\\\"',;".chars().chain(more.chars()).collect();
    (0..len.min(max_chars)).map(|_| pick(random, &alphabet)).collect()
}

/// Columns `c0`, `c1` and so on, after `seq`, which numbers the rows.
#[derive(Debug)]
pub struct RandomTable {
    /// Each with whether it allows NULL.
    pub columns: Vec<(Kind, bool)>,
    keys: Vec<String>,
    /// With any `KEY_BLOCK_SIZE`.
    pub row_format: String,
}

pub type Values = Vec<Option<String>>;

impl RandomTable {
    /// A plain index on each column.
    pub fn indexing(kinds: &[Kind], row_format: &str) -> Self {
        let key = |(at, kind): (usize, &Kind)| {
            format!("KEY (c{at}{})", if matches!(kind, Kind::Text(..)) { "(20)" } else { "" })
        };
        let keys = kinds.iter().enumerate().map(key).chain(["PRIMARY KEY (seq)".into()]).collect();
        Self {
            columns: kinds.iter().enumerate().map(|(at, &kind)| (kind, at % 3 != 0)).collect(),
            keys,
            row_format: row_format.into(),
        }
    }

    /// It may break a limit, such as that on the length of a key.
    pub fn random(random: &mut Rng) -> Self {
        let count = pick(random, &[1, 2, 3, 5, 9, 18]);
        let columns = (0..count).map(|_| (Kind::random(random), random.bool())).collect();
        let mut table = Self {
            columns,
            keys: Vec::new(),
            row_format: pick(random, &["DYNAMIC", "COMPACT", "REDUNDANT"]).into(),
        };
        let primary = random.u8(..4) != 0;
        for at in 0..random.usize(..5) {
            let kind =
                if primary && at == 0 { "PRIMARY KEY" } else { pick(random, &["KEY", "KEY", "UNIQUE KEY"]) };
            let parts = table.key_parts(random, kind);
            table.keys.push(format!("{kind} ({parts})"));
        }
        table
    }

    fn key_parts(&mut self, random: &mut Rng, key: &str) -> String {
        let count = random.usize(1..=3);
        let mut positions = random.choose_multiple(0..self.columns.len(), count);
        random.shuffle(&mut positions);
        let mut parts = Vec::new();
        for at in positions {
            let (kind, nullable) = &mut self.columns[at];
            let prefix = match kind.string() {
                Some((chars, collation)) if chars == 0 || !INDEXABLE_COLLATIONS.contains(&collation) => {
                    continue;
                }
                Some((chars, _)) if matches!(kind, Kind::Text(..)) || chars > 190 || random.bool() => {
                    format!("({})", pick(random, &[1, 3, 10, 60, 150]).min(chars))
                }
                _ => String::new(),
            };
            *nullable &= key != "PRIMARY KEY";
            parts.push(format!("c{at}{prefix}{}", pick(random, &["", "", " DESC"])));
        }
        // Few rows would be left by a unique key on a narrow type alone.
        if parts.is_empty() || key != "KEY" && random.u8(..3) != 0 {
            parts.push("seq".into());
        }
        parts.join(", ")
    }

    pub fn create(&self, name: &str) -> String {
        let column = |(at, &(kind, nullable)): (usize, &(Kind, bool))| {
            format!("c{at} {} {}", kind.sql(), if nullable { "NULL" } else { "NOT NULL" })
        };
        let elements: Vec<_> =
            self.columns.iter().enumerate().map(column).chain(self.keys.iter().cloned()).collect();
        format!(
            "CREATE TABLE {name} (seq INT NOT NULL, {}) ROW_FORMAT={}",
            elements.join(", "),
            self.row_format
        )
    }

    pub fn row(&self, random: &mut Rng) -> Values {
        self.columns
            .iter()
            .map(|&(kind, nullable)| (!nullable || random.u8(..6) != 0).then(|| kind.value(random)))
            .collect()
    }
}
