//! Values from and to the stored form of a column.

use std::borrow::Cow;
use std::time::SystemTime;

use ringspace_format::collation::Charset;
use ringspace_format::types::{ColumnType, DateTime, Fit, TextStyle, ValueError, ValueErrorKind};

use super::convert::temporal_as_number;
use super::{Decimal, Type, Value, convert, recode};
use crate::error::{Error, Result, code, value_error};

/// `wanted` is [`Type::of_column`], or else the other face of an ENUM, a SET, a BIT or a YEAR.
#[inline]
pub(crate) fn load<'a>(stored: &'a [u8], ty: &ColumnType, wanted: Type) -> Result<Value<'a>> {
    match (wanted, ty) {
        (Type::Integer { .. }, _) => ty.decode_integer(stored).map(Value::Integer),
        (Type::Text(collation, _), ColumnType::Char { .. }) => {
            Ok(Value::Text(collation.charset().trim_padding(stored).into()))
        }
        (Type::Text(collation, _), ColumnType::Enum { .. } | ColumnType::Set { .. } | ColumnType::Year) => {
            let mut text = Vec::new();
            ty.write_text(stored, &TextStyle::RAW, &mut text).map_err(value_error)?;
            return recode(text.into(), Charset::Utf8mb4, collation.charset()).map(Value::Text);
        }
        (Type::Text(..) | Type::Null, _) => Ok(Value::Text(stored.into())),
        (Type::Decimal { scale }, _) => ty.decode_decimal(stored).map(|number| {
            let digits = number.whole().iter().chain(number.fraction()).copied();
            Value::Decimal(Decimal::from_digits(number.is_negative(), digits, scale))
        }),
        (Type::Double, _) => ty.decode_float(stored).map(Value::Double),
        (Type::Date | Type::DateTime(_), _) => ty.decode_date_time(stored).map(Value::DateTime),
        (Type::Time(_), _) => ty.decode_time(stored).map(Value::Time),
    }
    .map_err(value_error)
}

/// Appends a value that is not NULL as an assignment in strict mode converts it: what does not fit is an error.
pub(crate) fn store(value: &Value, from: Type, ty: &ColumnType, out: &mut Vec<u8>) -> Result<()> {
    match value {
        Value::Text(text) => return store_text(text, from, ty, out),
        Value::Integer(integer) if ty.is_numeric() => ty.encode_integer(*integer, out),
        _ => return store_converted(value, from, ty, out),
    }
    .map_err(value_error)
}

fn store_text(text: &[u8], from: Type, ty: &ColumnType, out: &mut Vec<u8>) -> Result<()> {
    let source = from.collation().map_or(Charset::Binary, |collation| collation.charset());
    let target = ty.collation().map_or(Charset::Utf8mb4, |collation| collation.charset());
    // Bytes without a character set are taken to be in the column's.
    let source = if source == Charset::Binary { target } else { source };
    let incorrect = |error: Error| Error::new(code::TRUNCATED_WRONG_VALUE_FOR_FIELD, error);
    let text = match ty.is_binary() {
        true => Cow::Borrowed(text),
        false => recode(text.into(), source, Charset::Utf8mb4).map_err(incorrect)?,
    };
    ty.parse_text_with(&text, Fit::Round, out).map_err(|error| match text.trim_ascii() {
        // The server has another number for text that starts as a number.
        [b'0'..=b'9', ..] | [b'-' | b'+' | b'.', b'0'..=b'9', ..]
            if error.kind == ValueErrorKind::Incorrect && !ty.is_string() =>
        {
            value_error(ValueError::new(ValueErrorKind::Truncated, error))
        }
        _ => value_error(error),
    })
}

fn store_converted(value: &Value, from: Type, ty: &ColumnType, out: &mut Vec<u8>) -> Result<()> {
    let to = Type::of_column(ty);
    let has_labels = matches!(ty, ColumnType::Enum { .. } | ColumnType::Set { .. });
    let as_text = |out: &mut Vec<u8>| {
        let (text, _) = convert(value.borrowed(), from, Type::SYSTEM_TEXT, DateTime::default())?;
        ty.parse_text_with(text.bytes(), Fit::Round, out).map_err(value_error)
    };
    if ty.is_string() || has_labels && from.is_temporal() {
        return as_text(out);
    }
    match *value {
        Value::DateTime(moment) if to.is_temporal() => ty.encode_date_time(moment, out),
        Value::DateTime(moment) if *ty == ColumnType::Year => ty.encode_integer(moment.year.into(), out),
        Value::Time(micros) if matches!(to, Type::Time(_)) => ty.encode_time(micros, out),
        Value::Time(_) if to.is_date() => {
            let today = SystemTime::UNIX_EPOCH
                .elapsed()
                .ok()
                .and_then(|since| DateTime::from_unix_micros(since.as_micros() as i64));
            return store(&convert(value.borrowed(), from, to, today.unwrap_or_default())?.0, to, ty, out);
        }
        _ if to.is_date() && value.truth() == Some(false) => ty.encode_date_time(DateTime::default(), out),
        _ if to.is_temporal() => return as_text(out),
        _ => match temporal_as_number(value.borrowed(), from) {
            Value::Double(double) => ty.encode_float(double, out),
            Value::Decimal(decimal) if ty.is_numeric() => {
                ty.parse_text_with(decimal.to_string().as_bytes(), Fit::Round, out)
            }
            number => ty.encode_integer(number.decimal().to_integer(super::Rounding::HalfAway), out),
        },
    }
    .map_err(value_error)
}
