//! Values to and from text.

use super::error::fail;
use super::integer::parse_integer;
use super::{ColumnType, Excerpt, ValueError, ValueErrorKind, calendar};

/// What becomes of a value with more detail than its type keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fit {
    /// It is refused. This is for files, whose values nobody looks at again.
    #[default]
    Exact,
    /// As in an SQL statement under strict mode: fractions are rounded, excess spaces and a DATE's time of day
    /// are cut, a YEAR may have two digits, and an ENUM or SET may be given by number.
    Round,
}

/// How values are written as text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TextStyle {
    /// Binary strings, BIT, geometry and VECTOR are written in upper-case hex, and not as their bytes.
    pub hex_binary: bool,
}

impl TextStyle {
    pub const RAW: Self = Self { hex_binary: false };
    pub const HEX: Self = Self { hex_binary: true };
}

impl ColumnType {
    /// Appends the stored form of a value given as UTF-8 text or, for a binary string or BIT, as its bytes.
    ///
    /// Nothing is rounded, cut or guessed. On an error, `out` is as it was.
    #[inline]
    pub fn parse_text(&self, text: &[u8], out: &mut Vec<u8>) -> Result<(), ValueError> {
        self.parse_text_with(text, Fit::Exact, out)
    }

    /// Like [`Self::parse_text`], with a choice of what becomes of excess detail.
    pub fn parse_text_with(&self, text: &[u8], fit: Fit, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let start = out.len();
        match self {
            Self::Int { .. } => parse_integer(text, fit).and_then(|value| self.store_integer(value, out)),
            Self::Char { collation, .. } | Self::VarChar { collation, .. } | Self::Text { collation, .. } => {
                self.parse_string(collation.charset(), text, fit, out)
            }
            Self::Decimal { .. } => self.parse_decimal(text, fit, out),
            Self::Float { .. } | Self::Double { .. } => self.parse_float(text, fit, out),
            Self::Bit { .. } => self.parse_bits(text, out),
            Self::Year => self.parse_year(text, fit, out),
            Self::Time { .. } | Self::OldTime => self.parse_time(text, fit, out),
            Self::Date
            | Self::DateTime { .. }
            | Self::Timestamp { .. }
            | Self::OldDateTime
            | Self::OldTimestamp => self.parse_date_time(text, fit, out),
            Self::Enum { labels, collation } | Self::Set { labels, collation } => {
                self.parse_labels((labels, *collation), text, fit, out)
            }
            Self::Json | Self::Geometry { .. } | Self::Vector { .. } => {
                fail(ValueErrorKind::Unsupported, "this type can be read but not written; use TEXT or BLOB")
            }
        }
        .map_err(|error| {
            out.truncate(start);
            error.about(Excerpt(text), self)
        })
    }

    /// Appends a stored value as the server prints it, in UTF-8 and with a TIMESTAMP in UTC. FLOAT has every
    /// digit needed to read it back. On an error, `out` is as it was.
    pub fn write_text(&self, stored: &[u8], style: &TextStyle, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let start = out.len();
        self.append_text(stored, style, out).inspect_err(|_| out.truncate(start))
    }

    #[inline]
    fn append_text(&self, stored: &[u8], style: &TextStyle, out: &mut Vec<u8>) -> Result<(), ValueError> {
        match self {
            Self::Int { unsigned: true, .. } => append_number(self.decode_integer(stored)? as u64, out),
            Self::Int { unsigned: false, .. } => append_number(self.decode_integer(stored)? as i64, out),
            Self::Char { collation, .. } if !collation.is_binary() => {
                let charset = collation.charset();
                charset.append_utf8(charset.trim_padding(stored), out)?;
            }
            Self::VarChar { collation, .. } | Self::Text { collation, .. } if !collation.is_binary() => {
                collation.charset().append_utf8(stored, out)?;
            }
            Self::Char { .. }
            | Self::VarChar { .. }
            | Self::Text { .. }
            | Self::Bit { .. }
            | Self::Geometry { .. }
            | Self::Vector { .. } => match style.hex_binary {
                true => append_hex(stored, out),
                false => out.extend_from_slice(stored),
            },
            Self::Decimal { .. } => self.decode_decimal(stored)?.append_text(out),
            Self::Float { .. } | Self::Double { .. } => self.write_float(stored, out)?,
            Self::Year => match self.decode_integer(stored)? {
                0 => out.extend_from_slice(b"0000"),
                year => append_number(year as u16, out),
            },
            Self::Date => self.decode_date_time(stored)?.append_date(out),
            Self::DateTime { .. } | Self::Timestamp { .. } | Self::OldDateTime | Self::OldTimestamp => {
                self.decode_date_time(stored)?.append_text(self.fraction_digits(), out);
            }
            Self::Time { .. } | Self::OldTime => {
                calendar::append_time(self.decode_time(stored)?, self.fraction_digits(), out);
            }
            Self::Enum { labels, .. } | Self::Set { labels, .. } => self.write_labels(labels, stored, out)?,
            Self::Json => crate::json::to_text(stored, out)
                .map_err(|damage| ValueError::new(ValueErrorKind::Damaged, damage))?,
        }
        Ok(())
    }
}

#[inline]
fn append_number(value: impl itoa::Integer, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// Appends two upper-case hex digits for each byte.
pub fn append_hex(bytes: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + bytes.len() * 2, 0);
    for (pair, byte) in out[start..].as_chunks_mut().0.iter_mut().zip(bytes) {
        *pair = [byte >> 4, byte & 15].map(|half| half + if half < 10 { b'0' } else { b'A' - 10 });
    }
}

/// Appends the bytes that pairs of hex digits stand for. They may follow `0x` or `\x`.
pub fn parse_hex(text: &[u8], out: &mut Vec<u8>) -> Result<(), ValueError> {
    let digits = text.strip_prefix(b"0x").or_else(|| text.strip_prefix(b"\\x")).unwrap_or(text);
    if !digits.len().is_multiple_of(2) || !digits.iter().all(u8::is_ascii_hexdigit) {
        return fail(ValueErrorKind::Incorrect, format_args!("{} is not pairs of hex digits", Excerpt(text)));
    }
    let half = |digit: u8| (digit & 15) + (digit >> 6) * 9;
    out.extend(digits.as_chunks().0.iter().map(|&[high, low]| half(high) << 4 | half(low)));
    Ok(())
}
