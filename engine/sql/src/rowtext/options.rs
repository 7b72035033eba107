//! The choices in reading and writing rows.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::time::SystemTime;

use ringspace_format::schema::same_name;
use ringspace_format::types::Excerpt;

use super::OptionError;

fn choose<T: Copy>(option: &str, value: &str, choices: &[(&str, T)]) -> Result<T, OptionError> {
    let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(value));
    found.map(|&(_, choice)| choice).ok_or_else(|| {
        let words: Vec<_> = choices.iter().map(|&(word, _)| word).collect();
        OptionError(format!("{option} is one of {}, not {}", words.join(", "), Excerpt(value.as_bytes())))
    })
}

const SWITCH: &[(&str, bool)] =
    &[("yes", true), ("no", false), ("true", true), ("false", false), ("1", true), ("0", false)];

macro_rules! choices {
    ($(#[$doc:meta])* $name:ident $option:literal {
        $($(#[$meta:meta])* $variant:ident = $word:literal $(| $alias:literal)*,)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$meta])* $variant,)*
        }

        impl FromStr for $name {
            type Err = OptionError;

            fn from_str(value: &str) -> Result<Self, OptionError> {
                choose($option, value, &[$(($word, Self::$variant), $(($alias, Self::$variant),)*)*])
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $word,)* })
            }
        }
    };
}

choices! {
    /// A kind of row text.
    Format "format" {
        /// What `LOAD DATA` reads by default.
        #[default]
        Tsv = "tsv",
        Csv = "csv",
        Jsonl = "jsonl" | "ndjson",
        /// INSERT statements. They are written here, and read by running them.
        Sql = "sql",
    }
}

choices! {
    /// Whether a line of column names comes before the rows.
    Header "header" {
        #[default]
        Auto = "auto",
        Yes = "yes" | "true",
        No = "no" | "false",
    }
}

choices! {
    /// How a field holds delimiters and line ends.
    Quoting "quoting" {
        /// By the format, with an error where a TSV file looks as if a spreadsheet saved it.
        #[default]
        Auto = "auto",
        /// Inside double quotes, as in CSV.
        Quotes = "quotes",
        /// After a backslash, as in `LOAD DATA`.
        Backslash = "backslash",
    }
}

choices! {
    /// What a carriage return before a line feed is under backslash quoting.
    LineEnd "line-end" {
        /// Part of the line end if the first row has one, with an error if another row differs.
        #[default]
        Auto = "auto",
        /// Part of the last value.
        Lf = "lf",
        /// Part of the line end.
        CrLf = "crlf",
    }
}

choices! {
    /// What separates the decimals of a number.
    DecimalMark "decimal-mark" {
        /// A point, with an error for a number such as 1.234 in a file with semicolons.
        #[default]
        Auto = "auto",
        Point = "point",
        Comma = "comma",
    }
}

choices! {
    /// What becomes of a line whose fields are all empty.
    EmptyRows "empty-rows" {
        /// It is skipped if it cannot be a row.
        #[default]
        Auto = "auto",
        Skip = "skip",
        Keep = "keep",
    }
}

impl Format {
    /// The format that a file's extension names.
    pub fn from_path(path: &Path) -> Option<Self> {
        path.extension()?.to_str()?.parse().ok()
    }

    /// The format of a `Content-Type`, whose parameters are not looked at.
    pub fn from_media_type(media_type: &str) -> Option<Self> {
        match media_type.split(';').next()?.trim().to_ascii_lowercase().as_str() {
            "text/tab-separated-values" => Some(Self::Tsv),
            "text/csv" => Some(Self::Csv),
            "application/x-ndjson" | "application/jsonl" => Some(Self::Jsonl),
            _ => None,
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Tsv => "text/tab-separated-values",
            Self::Csv => "text/csv",
            Self::Jsonl => "application/x-ndjson",
            Self::Sql => "application/sql",
        }
    }

    /// Refuses the first of the options that is set.
    fn refuse(self, options: &[(&str, bool)]) -> Result<(), OptionError> {
        match options.iter().find(|(_, is_set)| *is_set) {
            Some((name, _)) => {
                Err(OptionError(format!("the option {name} does not apply to {self}; leave it out")))
            }
            None => Ok(()),
        }
    }
}

/// How to read a file. The defaults detect what can be detected, and report what is ambiguous.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReadOptions {
    /// `None` detects it.
    pub format: Option<Format>,
    pub header: Header,
    /// `None` is a tab in TSV, and detects a comma, semicolon, tab or `|` in CSV.
    pub delimiter: Option<u8>,
    pub quoting: Quoting,
    /// A label of the Encoding Standard, or the server's name. `None` is UTF-8, or UTF-16 if the file shows it.
    pub encoding: Option<String>,
    /// The unquoted text for NULL, in place of `\N`.
    pub null: Option<String>,
    /// Binary strings and BIT are in hex.
    pub hex_binary: bool,
    /// Names in the header, or keys in JSON, whose values are left out.
    pub ignore_columns: Vec<String>,
    /// Lines to pass over before anything is looked at.
    pub skip_lines: u64,
    /// Whether spaces around an unquoted field are dropped. `None` keeps them, unless the header has them too.
    pub trim: Option<bool>,
    pub decimal_mark: DecimalMark,
    pub empty_rows: EmptyRows,
    pub line_end: LineEnd,
    /// The most text in one row: 64 MiB unless set, and 256 MiB at most.
    pub max_row_bytes: usize,
    /// The text in a block, unless one row is longer.
    pub block_bytes: usize,
    /// The value of `DEFAULT CURRENT_TIMESTAMP`.
    pub now: SystemTime,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            format: None,
            header: Header::Auto,
            delimiter: None,
            quoting: Quoting::Auto,
            encoding: None,
            null: None,
            hex_binary: false,
            ignore_columns: Vec::new(),
            skip_lines: 0,
            trim: None,
            decimal_mark: DecimalMark::Auto,
            empty_rows: EmptyRows::Auto,
            line_end: LineEnd::Auto,
            max_row_bytes: 64 << 20,
            block_bytes: 1 << 20,
            now: SystemTime::now(),
        }
    }
}

impl ReadOptions {
    /// What [`Self::set`] takes, with a line of help. Errors name these options, so a front end offers them all.
    pub const NAMED: &[(&str, &str)] = &[
        ("format", "tsv, csv or jsonl"),
        ("header", "Whether a line of column names comes first: yes, no or auto"),
        ("delimiter", "comma, semicolon, tab or one other character"),
        ("quoting", "quotes (as in CSV), backslash (as in LOAD DATA) or auto"),
        ("encoding", "The file's encoding, such as windows-1252, if it is not UTF-8 or UTF-16"),
        ("null", "The text for NULL, in place of \\N"),
        ("hex-binary", "Whether binary strings and BIT are in hex: yes or no"),
        ("ignore-columns", "Names in the header, or JSON keys, to leave out, separated by commas"),
        ("skip-lines", "How many lines to pass over at the start"),
        ("trim", "Whether to drop spaces around unquoted fields: yes or no"),
        ("decimal-mark", "point, comma or auto"),
        ("empty-rows", "What to do with a line of empty fields: skip, keep or auto"),
        ("line-end", "Whether a carriage return ending a TSV line is data (lf) or not (crlf), or auto"),
        ("max-row-bytes", "The most text in one row"),
    ];

    /// A row may grow fourfold in stored form, and a batch stays under 2 GiB.
    const ROW_BYTES_LIMIT: usize = 256 << 20;

    pub fn new(format: Format) -> Self {
        Self { format: Some(format), ..Self::default() }
    }

    /// Sets one of [`Self::NAMED`] from a user's text. The name may have `_` for `-`.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), OptionError> {
        let shown = Excerpt(value.as_bytes());
        let not_a_number = |_| OptionError(format!("{name} is a whole number, not {shown}"));
        match name.replace('_', "-").as_str() {
            "format" => self.format = Some(value.parse()?),
            "header" => self.header = value.parse()?,
            "delimiter" => self.delimiter = Some(Self::parse_delimiter(value)?),
            "quoting" => self.quoting = value.parse()?,
            "encoding" => self.encoding = Some(value.to_owned()),
            "null" => self.null = Some(value.to_owned()),
            "hex-binary" => self.hex_binary = choose(name, value, SWITCH)?,
            "ignore-columns" => {
                self.ignore_columns = value.split(',').map(|name| name.trim().to_owned()).collect()
            }
            "skip-lines" => self.skip_lines = value.parse().map_err(not_a_number)?,
            "trim" => self.trim = Some(choose(name, value, SWITCH)?),
            "decimal-mark" => self.decimal_mark = value.parse()?,
            "empty-rows" => self.empty_rows = value.parse()?,
            "line-end" => self.line_end = value.parse()?,
            "max-row-bytes" => self.max_row_bytes = value.parse().map_err(not_a_number)?,
            _ => return choose("an option", name, Self::NAMED).map(drop),
        }
        Ok(())
    }

    /// A delimiter by its name or as itself.
    pub fn parse_delimiter(value: &str) -> Result<u8, OptionError> {
        match value.as_bytes() {
            &[byte] => Ok(byte),
            b"\\t" => Ok(b'\t'),
            _ => {
                let names = [("comma", b','), ("semicolon", b';'), ("tab", b'\t'), ("pipe", b'|')];
                choose("a delimiter of several letters", value, &names)
            }
        }
    }

    pub(super) fn ignores(&self, name: &str) -> bool {
        self.ignore_columns.iter().any(|ignored| same_name(ignored, name.trim()))
    }

    pub(super) fn check(&self) -> Result<(), OptionError> {
        let is_unfit =
            |byte: u8| !byte.is_ascii() || byte.is_ascii_alphanumeric() || b"\r\n\"\\ ".contains(&byte);
        if self.delimiter.is_some_and(is_unfit) {
            return Err(OptionError(
                "the delimiter cannot be a letter, digit, space, quote, backslash or line end".into(),
            ));
        }
        if !(1..=Self::ROW_BYTES_LIMIT).contains(&self.max_row_bytes) {
            return Err(OptionError(format!("max-row-bytes is 1 to {}", Self::ROW_BYTES_LIMIT)));
        }
        self.format.map_or(Ok(()), |format| self.check_for(format))
    }

    pub(super) fn check_for(&self, format: Format) -> Result<(), OptionError> {
        match format {
            Format::Sql => {
                Err(OptionError("rows are read from tsv, csv or jsonl; run SQL text as statements".into()))
            }
            Format::Jsonl => format.refuse(&[
                ("header", self.header == Header::Yes),
                ("delimiter", self.delimiter.is_some()),
                ("quoting", self.quoting != Quoting::Auto),
                ("null", self.null.is_some()),
                ("trim", self.trim == Some(true)),
                ("decimal-mark", self.decimal_mark == DecimalMark::Comma),
                ("empty-rows", self.empty_rows == EmptyRows::Keep),
            ]),
            Format::Csv if self.quoting != Quoting::Backslash => {
                format.refuse(&[("line-end", self.line_end == LineEnd::Lf)])
            }
            _ => Ok(()),
        }
    }
}

/// How to write rows.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WriteOptions {
    pub format: Format,
    /// Whether a line of column names comes first. By default CSV has one and TSV has none.
    pub header: Header,
    /// The text for NULL in TSV and CSV, in place of `\N`.
    pub null: Option<String>,
    /// Binary strings, BIT, geometry and VECTOR are in hex. In SQL they always are.
    pub hex_binary: bool,
}

impl WriteOptions {
    pub fn new(format: Format) -> Self {
        Self { format, ..Self::default() }
    }

    pub(super) fn check(&self) -> Result<(), OptionError> {
        let reserved: &[char] = match self.format {
            Format::Tsv => &['\t', '\r', '\n'],
            Format::Csv => &[',', '"', '\r', '\n'],
            format => {
                return format
                    .refuse(&[("null", self.null.is_some()), ("header", self.header == Header::Yes)]);
            }
        };
        match &self.null {
            Some(null) if null.contains(reserved) || null.ends_with('\\') => Err(OptionError(format!(
                "the text for NULL cannot hold any of {reserved:?} or end with a backslash"
            ))),
            _ => Ok(()),
        }
    }
}
