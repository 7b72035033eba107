//! Conversions between types inside expressions, which take what they can of a value and report the rest.

use std::borrow::Cow;

use ringspace_format::collation::Charset;
use ringspace_format::types::{ColumnType, DateTime, Fit, TextStyle, append_double};

use super::{Decimal, MAX_PRECISION, Rounding, Type, Value};
use crate::error::{Error, Result, code, value_error};

const DAY_MICROS: i64 = 86_400_000_000;

/// Whether a conversion had to drop or replace some of its value, which deserves a warning.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Loss {
    None,
    Truncated,
}

fn loss_unless(whole: bool) -> Loss {
    if whole { Loss::None } else { Loss::Truncated }
}

/// `now` gives a TIME its date. Decimals and seconds keep all their digits, whatever the scale of `to`.
pub(crate) fn convert<'a>(
    value: Value<'a>,
    from: Type,
    to: Type,
    now: DateTime,
) -> Result<(Value<'a>, Loss)> {
    Ok(match (value, to) {
        (Value::Null, _) | (_, Type::Null) => (Value::Null, Loss::None),
        (value, Type::Text(collation, _)) => {
            (Value::Text(to_text(value, from, collation.charset())?), Loss::None)
        }
        (Value::Text(text), _) => {
            let charset = from.collation().map_or(Charset::Binary, |collation| collation.charset());
            let text =
                if charset.min_char_bytes() > 1 { recode(text, charset, Charset::Utf8mb4)? } else { text };
            if to.is_temporal() { parse_temporal(&text, to) } else { parse_number(&text, to) }
        }
        (value, _) if to.is_temporal() => to_temporal(value, to, now),
        (value, _) => to_number(temporal_as_number(value, from), to),
    })
}

/// The same characters in another character set. `binary` bytes are taken as they are, if they are valid.
pub(crate) fn recode(text: Cow<'_, [u8]>, from: Charset, to: Charset) -> Result<Cow<'_, [u8]>> {
    let is_narrow = from.min_char_bytes() == 1 && to.min_char_bytes() == 1;
    if from == to || to == Charset::Binary || is_narrow && text.is_ascii() {
        return Ok(text);
    }
    let failed = |error| {
        Error::new(code::INVALID_CHARACTER_STRING, format!("Cannot convert from {from} to {to}: {error}"))
    };
    let mut utf8 = Vec::with_capacity(text.len());
    if from == Charset::Binary {
        return to.append_utf8(&text, &mut utf8).map(|()| text).map_err(failed);
    }
    from.append_utf8(&text, &mut utf8).map_err(failed)?;
    if to == Charset::Utf8mb4 {
        return Ok(utf8.into());
    }
    let mut encoded = Vec::with_capacity(utf8.len());
    to.append_encoded(&utf8, &mut encoded).map_err(failed)?;
    Ok(encoded.into())
}

fn to_text(value: Value<'_>, from: Type, charset: Charset) -> Result<Cow<'_, [u8]>> {
    let mut text = Vec::new();
    match value {
        Value::Text(text) => {
            return recode(text, from.collation().map_or(charset, |from| from.charset()), charset);
        }
        Value::Null => {}
        Value::Integer(integer) => text.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes()),
        Value::Decimal(decimal) => {
            text = decimal.round(from.scale().into(), Rounding::HalfAway).to_string().into()
        }
        Value::Double(double) => append_double(double, &mut text),
        Value::DateTime(moment) if from == Type::Date => moment.append_date(&mut text),
        Value::DateTime(moment) => moment.append_text(from.scale(), &mut text),
        Value::Time(micros) => {
            let (ty, mut stored) = (from.column_type(), Vec::new());
            ty.encode_time(micros, &mut stored).map_err(value_error)?;
            ty.write_text(&stored, &TextStyle::RAW, &mut text).map_err(value_error)?;
        }
    }
    recode(text.into(), Charset::Utf8mb4, charset)
}

/// The longest start of `text` that is a number, and whether only spaces follow it.
fn number_prefix(text: &[u8], whole_only: bool) -> (&str, bool) {
    let text = text.trim_ascii();
    let digits = |from: usize| from + text[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let sign = |at: usize| at + usize::from(matches!(text.get(at), Some(b'+' | b'-')));
    let mut end = digits(sign(0));
    if !whole_only && text.get(end) == Some(&b'.') {
        end = digits(end + 1);
    }
    if !text[..end].iter().any(u8::is_ascii_digit) {
        return ("0", false);
    }
    if !whole_only && matches!(text.get(end), Some(b'e' | b'E')) && digits(sign(end + 1)) > sign(end + 1) {
        end = digits(sign(end + 1));
    }
    (str::from_utf8(&text[..end]).expect("a number is ASCII"), end == text.len())
}

fn clamped_decimal(digits: &str) -> (Decimal, bool) {
    let largest = Decimal::largest(MAX_PRECISION, 0);
    let limit = if digits.starts_with('-') { largest.negate() } else { largest };
    Decimal::parse(digits).map_or((limit, false), |decimal| (decimal, true))
}

fn parse_number(text: &[u8], to: Type) -> (Value<'static>, Loss) {
    let (digits, complete) = number_prefix(text, matches!(to, Type::Integer { .. }));
    let (value, fits) = match to {
        Type::Double => {
            let double: f64 = digits.parse().unwrap_or_default();
            (Value::Double(double.clamp(f64::MIN, f64::MAX)), double.is_finite())
        }
        Type::Decimal { .. } => {
            let (decimal, fits) = clamped_decimal(digits);
            (Value::Decimal(decimal), fits)
        }
        _ => {
            let integer = clamped_decimal(digits).0.to_integer(Rounding::TowardZero);
            let clamped = integer.clamp(i64::MIN.into(), u64::MAX.into());
            (wrapped(clamped, to), clamped == integer)
        }
    };
    (value, loss_unless(complete && fits))
}

/// The same 64 bits as the integer type `to`.
fn wrapped(integer: i128, to: Type) -> Value<'static> {
    Value::Integer(if to == Type::UNSIGNED { (integer as u64).into() } else { (integer as i64).into() })
}

fn to_number(value: Value<'_>, to: Type) -> (Value<'static>, Loss) {
    match (&value, to) {
        (_, Type::Double) => (Value::Double(value.double()), Loss::None),
        (Value::Double(double), Type::Decimal { .. }) => {
            let (decimal, fits) = clamped_decimal(&format!("{double:e}"));
            (Value::Decimal(decimal), loss_unless(fits))
        }
        (_, Type::Decimal { .. }) => (Value::Decimal(value.decimal()), Loss::None),
        (Value::Integer(integer), _) => (wrapped(*integer, to), Loss::None),
        _ => {
            let integer = match value {
                Value::Double(double) => double.round_ties_even() as i128,
                _ => value.decimal().to_integer(Rounding::HalfAway),
            };
            let highest = if to == Type::UNSIGNED { u64::MAX.into() } else { i64::MAX.into() };
            let clamped = integer.clamp(i64::MIN.into(), highest);
            (wrapped(clamped, to), loss_unless(clamped == integer))
        }
    }
}

/// `YYYYMMDD`, `YYYYMMDDhhmmss` or `hhmmss`, with any fraction. Other values stay as they are.
pub(super) fn temporal_as_number(value: Value<'_>, from: Type) -> Value<'_> {
    let clock = |micros: i64| {
        let seconds = i128::from(micros / 1_000_000);
        (seconds / 3600 * 10_000 + seconds / 60 % 60 * 100 + seconds % 60) * 1_000_000
            + i128::from(micros % 1_000_000)
    };
    let millionths = match value {
        Value::Time(micros) => clock(micros),
        Value::DateTime(moment) => {
            let date =
                i128::from(moment.year) * 10_000 + i128::from(moment.month) * 100 + i128::from(moment.day);
            if from == Type::Date {
                date * 1_000_000
            } else {
                date * 1_000_000_000_000 + clock(moment.micros_of_day())
            }
        }
        other => return other,
    };
    match from.scale() {
        0 => Value::Integer(millionths / 1_000_000),
        scale => Value::Decimal(Decimal::new(millionths / 10i128.pow(6 - u32::from(scale)), scale)),
    }
}

fn parse_temporal(text: &[u8], to: Type) -> (Value<'static>, Loss) {
    let moment = DateTime::parse(text, 6, Fit::Round).ok();
    let value = if to.is_date() {
        moment.map(|moment| Value::DateTime(if to == Type::Date { midnight(moment) } else { moment }))
    } else {
        let (ty, mut stored) = (ColumnType::Time { fraction: 6 }, Vec::new());
        let time = ty.parse_text_with(text, Fit::Round, &mut stored).and_then(|()| ty.decode_time(&stored));
        time.ok().or(moment.filter(|_| text.len() > 10).map(DateTime::micros_of_day)).map(Value::Time)
    };
    value.map_or((Value::Null, Loss::Truncated), |value| (value, Loss::None))
}

fn midnight(moment: DateTime) -> DateTime {
    DateTime { year: moment.year, month: moment.month, day: moment.day, ..DateTime::default() }
}

fn to_temporal(value: Value<'_>, to: Type, now: DateTime) -> (Value<'static>, Loss) {
    let moment = match value {
        Value::Time(micros) if !to.is_date() => return (Value::Time(micros), Loss::None),
        Value::Time(micros) => now
            .unix_micros()
            .and_then(|now| DateTime::from_unix_micros(now - now.rem_euclid(DAY_MICROS) + micros)),
        Value::DateTime(moment) => Some(moment),
        number if to.is_date() && number.truth() == Some(false) => Some(DateTime::default()),
        number => {
            return parse_temporal(
                to_number(number, Type::Decimal { scale: 0 }).0.decimal().to_string().as_bytes(),
                to,
            );
        }
    };
    match (moment, to) {
        (None, _) => (Value::Null, Loss::Truncated),
        (Some(moment), Type::Date) => (Value::DateTime(midnight(moment)), Loss::None),
        (Some(moment), Type::Time(_)) => (Value::Time(moment.micros_of_day()), Loss::None),
        (Some(moment), _) => (Value::DateTime(moment), Loss::None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_as_far_as_it_goes() {
        for (text, digits, complete) in [
            (" -1.5e3 ", "-1.5e3", true),
            ("12abc", "12", false),
            ("1e+", "1", false),
            ("-.", "0", false),
            (".5", ".5", true),
        ] {
            assert_eq!(number_prefix(text.as_bytes(), false), (digits, complete));
        }
        assert_eq!(parse_number(b"-1", Type::UNSIGNED), (Value::Integer(u64::MAX.into()), Loss::None));
    }
}
