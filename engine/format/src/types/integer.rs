//! The types that hold a whole number.
//!
//! ```text
//! integer    1, 2, 3, 4 or 8 bytes, big-endian; a signed one has its top bit inverted
//! BIT(n)     ceil(n / 8) bytes, big-endian
//! YEAR       1 byte: the year less 1900, or 0 for the year 0000
//! ENUM       1 or 2 bytes, big-endian: the label's position from 1, or 0 for the server's error value ''
//! SET        1 to 4 or 8 bytes, big-endian: bit n for the label at position n
//! ```

use std::ops::RangeInclusive;

use super::error::fail;
use super::numeral::Numeral;
use super::{ColumnType, Fit, ValueError, ValueErrorKind};

/// Up to eight big-endian bytes.
#[inline]
pub(super) fn read_unsigned(bytes: &[u8]) -> u64 {
    match *bytes {
        [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
        [a, b, c, d, e, f, g, h] => u64::from_be_bytes([a, b, c, d, e, f, g, h]),
        _ => bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)),
    }
}

/// One to eight big-endian bytes with the top bit inverted.
#[inline]
pub(super) fn read_signed(bytes: &[u8]) -> i64 {
    read_unsigned(bytes).wrapping_sub(1 << (bytes.len() * 8 - 1)) as i64
}

#[inline]
pub(super) fn append_unsigned(value: u64, bytes: usize, out: &mut Vec<u8>) {
    // A copy of constant length is a single move.
    let end = out.len() + bytes;
    out.extend_from_slice(&value.wrapping_shl(64 - 8 * bytes as u32).to_be_bytes());
    out.truncate(end);
}

#[inline]
pub(super) fn append_signed(value: i64, bytes: usize, out: &mut Vec<u8>) {
    append_unsigned((value as u64).wrapping_add(1 << (bytes * 8 - 1)), bytes, out);
}

impl ColumnType {
    /// The numbers that an integer type, BIT, YEAR, ENUM or SET holds. YEAR also holds 0.
    #[inline]
    pub fn integer_range(&self) -> Option<RangeInclusive<i128>> {
        let all_ones = |bits: usize| (1i128 << bits.min(64)) - 1;
        Some(match self {
            Self::Int { bytes, unsigned: true } => 0..=all_ones(usize::from(*bytes) * 8),
            Self::Int { bytes, unsigned: false } => {
                let highest = all_ones(usize::from(*bytes) * 8) >> 1;
                -highest - 1..=highest
            }
            Self::Bit { bits } => 0..=all_ones((*bits).into()),
            Self::Year => 1901..=2155,
            Self::Enum { labels, .. } => 1..=labels.len() as i128,
            Self::Set { labels, .. } => 0..=all_ones(labels.len()),
            _ => return None,
        })
    }

    /// The number in a value of an integer type, BIT, YEAR, ENUM or SET.
    #[inline]
    pub fn decode_integer(&self, stored: &[u8]) -> Result<i128, ValueError> {
        let value = match self {
            _ if stored.len() as u64 != self.max_len() || !(1..=8).contains(&stored.len()) => None,
            Self::Int { unsigned: false, .. } => Some(read_signed(stored).into()),
            Self::Int { unsigned: true, .. } => Some(read_unsigned(stored).into()),
            Self::Year => Some(if stored[0] == 0 { 0 } else { 1900 + i128::from(stored[0]) }),
            _ => Some(read_unsigned(stored).into())
                .filter(|value| self.integer_range().is_some_and(|range| value <= range.end())),
        };
        value.ok_or_else(|| ValueError::damaged(self, stored))
    }

    /// Appends a number in stored form, converting it as the server converts an integer literal.
    pub fn encode_integer(&self, value: i128, out: &mut Vec<u8>) -> Result<(), ValueError> {
        if self.integer_range().is_none() {
            return self.parse_text_with(itoa::Buffer::new().format(value).as_bytes(), Fit::Round, out);
        }
        let full = if *self == Self::Year && value != 0 { full_year(value) } else { value };
        self.store_integer(full, out).map_err(|error| error.about(value, self))
    }

    #[inline]
    pub(super) fn store_integer(&self, value: i128, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let range = self.integer_range().expect("the type holds whole numbers");
        match self {
            Self::Year if value == 0 => out.push(0),
            _ if !range.contains(&value) => return Err(self.out_of_range(&range)),
            Self::Int { bytes, unsigned: false } => append_signed(value as i64, (*bytes).into(), out),
            Self::Year => out.push((value - 1900) as u8),
            _ => append_unsigned(value as u64, self.max_len() as usize, out),
        }
        Ok(())
    }

    #[cold]
    fn out_of_range(&self, range: &RangeInclusive<i128>) -> ValueError {
        let kind = match self {
            Self::Enum { .. } | Self::Set { .. } => ValueErrorKind::Truncated,
            Self::Bit { .. } => ValueErrorKind::TooLong,
            _ => ValueErrorKind::OutOfRange,
        };
        ValueError::new(kind, format_args!("the range is {} to {}", range.start(), range.end()))
    }

    pub(super) fn parse_year(&self, text: &[u8], fit: Fit, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let year = parse_integer(text, fit)?;
        match fit {
            _ if year == 0 && text.trim_ascii() == b"0000" => self.store_integer(0, out),
            Fit::Exact if (0..100).contains(&year) => {
                fail(ValueErrorKind::Incorrect, "the century is missing; write four digits")
            }
            _ => self.store_integer(full_year(year), out),
        }
    }

    /// BIT from its bytes, which may lack leading zeros or have more.
    pub(super) fn parse_bits(&self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), ValueError> {
        let significant = &bytes[bytes.iter().take_while(|&&byte| byte == 0).count()..];
        let value = if significant.len() > 8 { i128::MAX } else { read_unsigned(significant).into() };
        self.store_integer(value, out).map_err(|error| {
            ValueError::new(error.kind, format_args!("its bytes are taken as one binary number, and {error}"))
        })
    }
}

/// The server's reading of a year of one or two digits.
fn full_year(year: i128) -> i128 {
    match year {
        0..70 => year + 2000,
        70..100 => year + 1900,
        _ => year,
    }
}

/// A whole number; one far beyond 64 bits gives `i128::MAX`.
#[inline]
pub(super) fn parse_integer(text: &[u8], fit: Fit) -> Result<i128, ValueError> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    if (1..=19).contains(&digits.len()) {
        let add_digit =
            |value: u64, byte: &u8| byte.is_ascii_digit().then(|| value * 10 + u64::from(byte - b'0'));
        if let Some(value) = digits.iter().try_fold(0, add_digit).map(i128::from) {
            return Ok(if digits.len() < text.len() { -value } else { value });
        }
    }
    parse_unusual_integer(text, fit)
}

fn parse_unusual_integer(text: &[u8], fit: Fit) -> Result<i128, ValueError> {
    let numeral = Numeral::parse(text)?;
    if fit == Fit::Exact && matches!(numeral.whole, [b'1'..=b'9', ..]) && numeral.fraction == b"000" {
        return fail(ValueErrorKind::Incorrect, "the point may separate decimals or thousands; leave it out");
    }
    let mut places = [0; 24];
    if !numeral.place(0, fit, &mut places)? {
        return Ok(i128::MAX);
    }
    let value = places.iter().fold(0, |value, &digit| value * 10 + i128::from(digit));
    Ok(if numeral.negative { -value } else { value })
}
