//! Values in the binary protocol of prepared statements: parameters in, rows out.

use ringspace_format::collation::Charset;
use ringspace_format::row::Row;
use ringspace_format::types::{ColumnType, DateTime, ValueError};
use ringspace_sql::{Parameter, ResultColumn};
use ringspace_storage::{Code, Error};

use super::column::kind;
use super::fields::{Fields, malformed, put_string_with};

const UNSIGNED_PARAMETER: u8 = 0x80;

/// The NULL bitmap of a row starts with two unused bits.
const NULL_BIT_OFFSET: usize = 2;

const MICROS_PER_SECOND: u64 = 1_000_000;

pub(super) fn row(
    columns: &[ResultColumn],
    charset: Option<Charset>,
    row: Row<'_>,
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    out.push(0);
    let bitmap = out.len();
    out.resize(bitmap + (columns.len() + NULL_BIT_OFFSET).div_ceil(8), 0);
    for (bit, (column, value)) in (NULL_BIT_OFFSET..).zip(columns.iter().zip(row.fields())) {
        match value {
            None => out[bitmap + bit / 8] |= 1 << (bit % 8),
            Some(stored)
                if put_fixed(&column.ty, stored, out)
                    .map_err(|cause| Error::new(Code::TABLE_CORRUPT, cause))? => {}
            Some(stored) => put_string_with(out, |out| column.write_text_in(charset, stored, out))?,
        }
    }
    Ok(())
}

/// False for a type that travels as text.
fn put_fixed(ty: &ColumnType, stored: &[u8], out: &mut Vec<u8>) -> Result<bool, ValueError> {
    match *ty {
        ColumnType::Int { bytes, .. } => {
            out.extend(&ty.decode_integer(stored)?.to_le_bytes()[..usize::from(bytes).next_power_of_two()])
        }
        ColumnType::Year => out.extend((ty.decode_integer(stored)? as u16).to_le_bytes()),
        ColumnType::Float { .. } => out.extend((ty.decode_float(stored)? as f32).to_le_bytes()),
        ColumnType::Double { .. } => out.extend(ty.decode_float(stored)?.to_le_bytes()),
        ColumnType::Date | ColumnType::DateTime { .. } | ColumnType::Timestamp { .. } => {
            let DateTime { year, month, day, hour, minute, second, microsecond } =
                ty.decode_date_time(stored)?;
            let ([low, high], [a, b, c, d]) = (year.to_le_bytes(), microsecond.to_le_bytes());
            let len = if *ty == ColumnType::Date {
                4
            } else if microsecond == 0 {
                7
            } else {
                11
            };
            out.extend(&[len, low, high, month, day, hour, minute, second, a, b, c, d][..=usize::from(len)]);
        }
        ColumnType::Time { .. } => {
            let micros = ty.decode_time(stored)?;
            let seconds = micros.unsigned_abs() / MICROS_PER_SECOND;
            out.extend([12, u8::from(micros < 0)]);
            out.extend(((seconds / 86_400) as u32).to_le_bytes());
            out.extend([seconds / 3600 % 24, seconds / 60 % 60, seconds % 60].map(|part| part as u8));
            out.extend(((micros.unsigned_abs() % MICROS_PER_SECOND) as u32).to_le_bytes());
        }
        _ => return Ok(false),
    }
    Ok(true)
}

/// A parameter that came as a string, whole or in pieces.
pub(super) fn string_parameter(kind: u8, bytes: &[u8]) -> Result<Parameter<'_>, Error> {
    match kind {
        kind::DECIMAL | kind::NEW_DECIMAL => {
            str::from_utf8(bytes).map(Parameter::Decimal).map_err(|_| malformed())
        }
        kind::BIT | kind::TINY_BLOB..=kind::BLOB => Ok(Parameter::Binary(bytes)),
        _ => Ok(Parameter::Text(bytes)),
    }
}

/// Reads the value of a parameter that is not NULL.
pub(super) fn parameter<'a>([kind, flags]: [u8; 2], fields: &mut Fields<'a>) -> Result<Parameter<'a>, Error> {
    let mut integer = |len: usize| {
        let (value, unused) = (fields.integer(len)?, 64 - 8 * len);
        Ok(if flags & UNSIGNED_PARAMETER != 0 {
            Parameter::Unsigned(value)
        } else {
            Parameter::Signed((value << unused) as i64 >> unused)
        })
    };
    match kind {
        kind::NULL => Ok(Parameter::Null),
        kind::TINY => integer(1),
        kind::SHORT | kind::YEAR => integer(2),
        kind::LONG | kind::INT24 => integer(4),
        kind::LONGLONG => integer(8),
        kind::FLOAT => Ok(Parameter::Double(f32::from_bits(fields.integer(4)? as u32).into())),
        kind::DOUBLE => Ok(Parameter::Double(f64::from_bits(fields.integer(8)?))),
        kind::DATE => moment(fields.string()?).map(|moment| {
            Parameter::Date(DateTime { hour: 0, minute: 0, second: 0, microsecond: 0, ..moment })
        }),
        kind::DATETIME | kind::TIMESTAMP => moment(fields.string()?).map(Parameter::DateTime),
        kind::TIME => duration(fields.string()?).map(Parameter::Time),
        _ => string_parameter(kind, fields.string()?),
    }
}

/// Trailing parts that are zero are left out.
fn padded<const N: usize>(bytes: &[u8]) -> Result<[u8; N], Error> {
    let mut whole = [0; N];
    whole.get_mut(..bytes.len()).ok_or_else(malformed)?.copy_from_slice(bytes);
    Ok(whole)
}

fn moment(bytes: &[u8]) -> Result<DateTime, Error> {
    let [low, high, month, day, hour, minute, second, micros @ ..] = padded::<11>(bytes)?;
    Ok(DateTime {
        year: u16::from_le_bytes([low, high]),
        month,
        day,
        hour,
        minute,
        second,
        microsecond: u32::from_le_bytes(micros),
    })
}

fn duration(bytes: &[u8]) -> Result<i64, Error> {
    let [negative, a, b, c, d, hours, minutes, seconds, micros @ ..] = padded::<12>(bytes)?;
    let hours = i64::from(u32::from_le_bytes([a, b, c, d])) * 24 + i64::from(hours);
    let seconds = (hours * 60 + i64::from(minutes)) * 60 + i64::from(seconds);
    let micros =
        seconds.saturating_mul(MICROS_PER_SECOND as i64).saturating_add(u32::from_le_bytes(micros).into());
    Ok(if negative == 0 { micros } else { -micros })
}
