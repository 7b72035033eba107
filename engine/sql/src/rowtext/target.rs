//! A column as the reader fills it, whatever the format.

use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Column, ColumnDefault, same_name};
use ringspace_format::types::{ColumnType, Excerpt, ValueErrorKind, parse_hex};

use super::ReadOptions;
use super::error::{ReadError, ReadErrorKind, fail};

/// The kinds of type that text treats differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Integer,
    /// DECIMAL, FLOAT and DOUBLE.
    Fraction,
    Temporal,
    Bit,
    Bytes,
    /// Strings, ENUM, SET and JSON.
    Text,
}

impl Class {
    pub fn of(ty: &ColumnType) -> Self {
        match ty {
            ColumnType::Int { .. } => Self::Integer,
            ColumnType::Bit { .. } => Self::Bit,
            ColumnType::Json => Self::Text,
            _ if ty.is_numeric() => Self::Fraction,
            _ if ty.is_binary() => Self::Bytes,
            _ if ty.collation().is_some() => Self::Text,
            _ => Self::Temporal,
        }
    }

    /// Whether a value's text can hold any character, delimiters and line ends too.
    pub fn is_free_text(self) -> bool {
        matches!(self, Self::Bit | Self::Bytes | Self::Text)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Target {
    pub column: Column,
    folded_name: String,
    pub class: Class,
    /// Empty text is a value of the type, as it is of a string or a SET.
    pub takes_empty: bool,
    /// The value of a row that gives none.
    absent: Result<Option<Vec<u8>>, ReadError>,
    hex_binary: bool,
    /// The file was converted to UTF-8, so its original bytes are gone.
    transcoded: bool,
}

impl Target {
    pub fn new(column: &Column, options: &ReadOptions, transcoded: bool) -> Self {
        let class = Class::of(&column.ty);
        let takes_empty = class != Class::Bit && column.ty.parse_text(b"", &mut Vec::new()).is_ok();
        let absent = match &column.default {
            _ if column.auto_increment || column.is_virtual() => Ok(None),
            ColumnDefault::Value(stored) => Ok(Some(stored.clone())),
            ColumnDefault::Now => {
                let mut stored = Vec::new();
                column.ty.encode_now(options.now, &mut stored).map(|()| Some(stored)).map_err(Into::into)
            }
            ColumnDefault::None if column.nullable => Ok(None),
            ColumnDefault::None => fail(
                ReadErrorKind::NoDefault,
                "it is missing, and is NOT NULL without a default; give it a value",
            ),
            ColumnDefault::Expression(_) => fail(
                ReadErrorKind::NoDefault,
                "it is missing, and its default is an expression, which is not evaluated; give it a value",
            ),
        };
        Self {
            column: column.clone(),
            folded_name: fold(&column.name),
            class,
            takes_empty,
            absent,
            hex_binary: options.hex_binary,
            transcoded,
        }
    }

    /// The most memory that a row spends on this column beyond what its text accounts for.
    pub fn overhead_bytes(&self) -> usize {
        let ty = &self.column.ty;
        let padded =
            if ty.is_blob() || matches!(ty, ColumnType::VarChar { .. }) { 0 } else { ty.max_len() as usize };
        4 + padded.max(self.default().ok().flatten().map_or(0, <[u8]>::len))
    }

    pub fn default(&self) -> Result<Option<&[u8]>, ReadError> {
        self.absent.as_ref().map(Option::as_deref).map_err(|error| error.clone().in_column(&self.column.name))
    }

    pub fn push_default(&self, rows: &mut RowBatch) -> Result<(), ReadError> {
        self.default().map(|field| rows.push_field(field))
    }

    pub fn takes_null(&self) -> bool {
        self.column.nullable || self.column.auto_increment
    }

    pub fn push_null(&self, rows: &mut RowBatch) -> Result<(), ReadError> {
        if !self.takes_null() {
            return fail(ReadErrorKind::Null, "it is NOT NULL, so it needs a value");
        }
        rows.push_field(None);
        Ok(())
    }

    /// Adds a value from its text. `raw_bits` says that BIT comes as its bytes, and not as a number.
    #[inline]
    pub fn push_text(&self, text: &[u8], raw_bits: bool, rows: &mut RowBatch) -> Result<(), ReadError> {
        match self.class {
            Class::Bit | Class::Bytes => self.push_binary(text, raw_bits, rows),
            _ => self.push_parsed(text, rows).or_else(|error| self.push_unusual(text, error, rows)),
        }
    }

    #[inline]
    fn push_parsed(&self, text: &[u8], rows: &mut RowBatch) -> Result<(), ReadError> {
        Ok(rows.push_with(|out| self.column.ty.parse_text(text, out))?)
    }

    /// Takes TRUE and FALSE for a BOOLEAN, and otherwise improves on the error.
    #[cold]
    fn push_unusual(&self, text: &[u8], error: ReadError, rows: &mut RowBatch) -> Result<(), ReadError> {
        match (&self.column.ty, truth(text)) {
            (ColumnType::Int { bytes: 1, .. }, Some(digit)) => self.push_parsed(digit, rows),
            _ if str::from_utf8(text).is_err() => {
                let remedy = "set the option encoding to the file's, such as windows-1252";
                fail(ReadErrorKind::Encoding, format_args!("{} is not UTF-8; {remedy}", Excerpt(text)))
            }
            _ => Err(error),
        }
    }

    fn push_binary(&self, text: &[u8], raw_bits: bool, rows: &mut RowBatch) -> Result<(), ReadError> {
        // As a byte, a digit is too large for five bits, so there it can only be meant as a number.
        let is_digits =
            matches!(self.column.ty, ColumnType::Bit { bits: ..=5 }) && text.first() >= Some(&b'0');
        if self.hex_binary {
            self.push_hex(text, rows)
        } else if self.class == Class::Bit && (!raw_bits || is_digits) {
            self.push_bit_number(text, rows)
        } else if self.transcoded && !text.is_ascii() {
            let remedy = "write the value in hex and set the option hex-binary";
            fail(
                ReadErrorKind::Encoding,
                format_args!("bytes do not survive the change of encoding; {remedy}"),
            )
        } else {
            self.push_parsed(text, rows)
        }
    }

    pub fn push_hex(&self, text: &[u8], rows: &mut RowBatch) -> Result<(), ReadError> {
        let mut bytes = smallvec::SmallVec::<[u8; 256]>::new();
        // The end of the batch serves as the scratch space.
        Ok(rows.push_with(|out| {
            let start = out.len();
            parse_hex(text, out)?;
            bytes.extend_from_slice(&out[start..]);
            out.truncate(start);
            self.column.ty.parse_text(&bytes, out)
        })?)
    }

    pub fn push_bit_number(&self, text: &[u8], rows: &mut RowBatch) -> Result<(), ReadError> {
        let digits = str::from_utf8(truth(text).unwrap_or(text).trim_ascii());
        let Some(number) = digits.ok().and_then(|digits| digits.parse().ok()) else {
            let kind = ReadErrorKind::Value(ValueErrorKind::Incorrect);
            return fail(kind, format_args!("{} is not a whole number, which BIT is here", Excerpt(text)));
        };
        Ok(rows.push_with(|out| self.column.ty.encode_integer(number, out))?)
    }
}

/// The digit for TRUE or FALSE.
pub(super) fn truth(text: &[u8]) -> Option<&'static [u8]> {
    let words: [(&[u8], &[u8]); 2] = [(b"true", b"1"), (b"false", b"0")];
    words.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(text.trim_ascii())).map(|(_, digit)| digit)
}

/// What a header cell or a key stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Named {
    Column(usize),
    Ignored,
}

pub(super) fn find_named(targets: &[Target], options: &ReadOptions, name: &str) -> Option<Named> {
    if options.ignores(name) { Some(Named::Ignored) } else { find_target(targets, name).map(Named::Column) }
}

/// The column that a header or a key names: exactly, or else in any case, or else with spaces or hyphens for
/// underscores.
fn find_target(targets: &[Target], name: &str) -> Option<usize> {
    let stored = || targets.iter().enumerate().filter(|(_, target)| !target.column.is_virtual());
    if let Some((at, _)) = stored().find(|(_, target)| target.column.name == name) {
        return Some(at);
    }
    let folded = fold(name);
    let similar: Vec<_> = stored().filter(|(_, target)| target.folded_name == folded).collect();
    match similar[..] {
        [(at, _)] => Some(at),
        _ => similar.iter().find(|(_, target)| same_name(&target.column.name, name)).map(|&(at, _)| at),
    }
}

fn fold(name: &str) -> String {
    let join = |letter: char| if letter == '-' || letter.is_whitespace() { '_' } else { letter };
    name.trim().chars().map(join).flat_map(char::to_lowercase).collect()
}

#[cold]
pub(super) fn unknown_column(targets: &[Target], name: &[u8]) -> ReadError {
    let names: Vec<_> = targets.iter().take(20).map(|target| format!("`{}`", target.column.name)).collect();
    let more = if targets.len() > names.len() { ", …" } else { "" };
    let cause = format!("the table has no column {}; it has {}{more}", Excerpt(name), names.join(", "));
    ReadError::new(ReadErrorKind::UnknownColumn, cause)
        .with_hint("rename it, or name it in the option ignore-columns")
}
