//! FLOAT and DOUBLE: IEEE 754 numbers of four and eight bytes, little-endian.

use std::io::Write;
use std::iter;

use super::decimal::too_many_whole_digits;
use super::error::fail;
use super::numeral::Numeral;
use super::{ColumnType, Fit, ValueError, ValueErrorKind};

/// The server writes an exponent for numbers beyond this many places from the point.
const PLAIN_PLACES: i32 = 15;

/// The server reads a FLOAT by way of a DOUBLE. For these two, the shortest digits would not come back.
const MISREAD_FLOATS: [f32; 2] = [f32::MAX, f32::from_bits(0x15AE_43FD)];

impl ColumnType {
    /// The number in a FLOAT or DOUBLE value.
    pub fn decode_float(&self, stored: &[u8]) -> Result<f64, ValueError> {
        let value = match self {
            Self::Float { .. } => stored.try_into().ok().map(|bytes| f32::from_le_bytes(bytes).into()),
            Self::Double { .. } => stored.try_into().ok().map(f64::from_le_bytes),
            _ => None,
        };
        value.filter(|value: &f64| value.is_finite()).ok_or_else(|| ValueError::damaged(self, stored))
    }

    /// Appends a number in stored form, rounding it as the server does.
    pub fn encode_float(&self, value: f64, out: &mut Vec<u8>) -> Result<(), ValueError> {
        match self {
            _ if !value.is_finite() => fail(ValueErrorKind::OutOfRange, "the number is not finite"),
            Self::Float { .. } | Self::Double { .. } => {
                self.store_float(value, out).map_err(|error| error.about(format_args!("{value:e}"), self))
            }
            _ if self.integer_range().is_some() => self.encode_integer(value.round_ties_even() as i128, out),
            _ => {
                let mut text = Vec::new();
                append_double(value, &mut text);
                self.parse_text_with(&text, Fit::Round, out)
            }
        }
    }

    fn float_shape(&self) -> (Option<(u8, u8)>, bool) {
        match *self {
            Self::Float { digits, unsigned } | Self::Double { digits, unsigned } => (digits, unsigned),
            _ => (None, false),
        }
    }

    fn store_float(&self, mut value: f64, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let (digits, unsigned) = self.float_shape();
        if unsigned && value < 0.0 {
            return fail(ValueErrorKind::OutOfRange, "it is negative");
        }
        if let Some((precision, scale)) = digits {
            // The server rounds the distance from the floor, which decides the last bits of the result.
            let (unit, whole) = (10f64.powi(scale.into()), precision.saturating_sub(scale));
            value = value.floor() + ((value - value.floor()) * unit).round_ties_even() / unit;
            let limit = 10f64.powi(whole.into()) - 1.0 / unit;
            // A FLOAT at the limit is stored, and so written, a little above it.
            let is_limit = matches!(self, Self::Float { .. }) && value.abs() == f64::from(limit as f32);
            if value.abs() > limit && !is_limit {
                return Err(too_many_whole_digits(whole.into()));
            }
        }
        match self {
            Self::Float { .. } if (value as f32).is_finite() => out.extend((value as f32).to_le_bytes()),
            Self::Double { .. } if value.is_finite() => out.extend(value.to_le_bytes()),
            _ => return fail(ValueErrorKind::OutOfRange, "it is too large"),
        }
        Ok(())
    }

    pub(super) fn parse_float(&self, text: &[u8], fit: Fit, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let numeral = Numeral::parse(text)?;
        let value: Option<f64> = str::from_utf8(text.trim_ascii()).ok().and_then(|text| text.parse().ok());
        let Some(value) = value else { return fail(ValueErrorKind::Incorrect, "it is not a number") };
        if fit == Fit::Exact {
            if let (Some((_, scale)), _) = self.float_shape() {
                numeral.check_scale(scale)?;
            }
            let vanishes =
                if matches!(self, Self::Float { .. }) { value as f32 == 0.0 } else { value == 0.0 };
            if vanishes && !numeral.is_zero() {
                return fail(ValueErrorKind::OutOfRange, "it is so small that it would become 0");
            }
        }
        // Adding zero turns -0 into 0, as MariaDB does. A file's -0 comes from MySQL, which keeps it.
        self.store_float(if fit == Fit::Round { value + 0.0 } else { value }, out)
    }

    pub(super) fn write_float(&self, stored: &[u8], out: &mut Vec<u8>) -> Result<(), ValueError> {
        let value = self.decode_float(stored)?;
        match (self, self.float_shape().0) {
            (_, Some((_, scale))) => append_with_decimals(value, scale.into(), out),
            (Self::Float { .. }, _) if !MISREAD_FLOATS.contains(&(value.abs() as f32)) => {
                Shortest::of(value as f32).append(out);
            }
            _ => append_double(value, out),
        }
        Ok(())
    }
}

/// Appends a finite number as the server spells a DOUBLE: the fewest digits that read back the same.
pub fn append_double(value: f64, out: &mut Vec<u8>) {
    Shortest::of(value).append(out);
}

fn append_with_decimals(value: f64, scale: i32, out: &mut Vec<u8>) {
    let shortest = Shortest::of(value);
    let decimals = (shortest.count as i32 - shortest.point).max(0);
    if decimals > scale {
        return write!(out, "{value:.0$}", scale as usize).expect("a vector takes every write");
    }
    shortest.append_plain(out);
    if decimals == 0 && scale > 0 {
        out.push(b'.');
    }
    append_zeros(scale - decimals, out);
}

fn append_zeros(count: i32, out: &mut Vec<u8>) {
    out.extend(iter::repeat_n(b'0', count as usize));
}

/// The number `0.digits × 10^point`, with no zero at either end of the digits unless it is zero.
struct Shortest {
    negative: bool,
    digits: [u8; 24],
    count: usize,
    point: i32,
}

impl Shortest {
    fn of(value: impl ryu::Float) -> Self {
        let mut buffer = ryu::Buffer::new();
        let text = buffer.format_finite(value);
        let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
        let point = exponent.parse().unwrap_or(0);
        let mut number = Self { negative: false, digits: [b'0'; 24], count: 0, point };
        let mut in_fraction = false;
        for byte in mantissa.bytes() {
            match byte {
                b'-' => number.negative = true,
                b'.' => in_fraction = true,
                b'0' if number.count == 0 => number.point -= i32::from(in_fraction),
                _ => {
                    number.digits[number.count] = byte;
                    number.count += 1;
                    number.point += i32::from(!in_fraction);
                }
            }
        }
        match number.digits.iter().rposition(|&digit| digit != b'0') {
            Some(last) => Self { count: last + 1, ..number },
            None => Self { count: 1, point: 1, ..number },
        }
    }

    fn append(&self, out: &mut Vec<u8>) {
        if self.point > -PLAIN_PLACES && (self.point <= PLAIN_PLACES || self.count as i32 > self.point) {
            return self.append_plain(out);
        }
        Self { point: 1, ..*self }.append_plain(out);
        out.push(b'e');
        out.extend_from_slice(itoa::Buffer::new().format(self.point - 1).as_bytes());
    }

    fn append_plain(&self, out: &mut Vec<u8>) {
        let (whole, fraction) =
            self.digits[..self.count].split_at(self.point.clamp(0, self.count as i32) as usize);
        if self.negative {
            out.push(b'-');
        }
        out.extend_from_slice(whole);
        append_zeros(self.point.max(1) - whole.len() as i32, out);
        if !fraction.is_empty() {
            out.push(b'.');
            append_zeros((-self.point).max(0), out);
            out.extend_from_slice(fraction);
        }
    }
}
