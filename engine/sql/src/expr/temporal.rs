//! The functions of dates and times. The time zone is always UTC.

use ringspace_format::partition::Function as DateFunction;
use ringspace_format::types::DateTime;

use super::Context;
use crate::error::{Result, code};
use crate::syntax::ast::IntervalUnit;
use crate::value::{Decimal, Rounding, Type, Value};

const SECOND_MICROS: i64 = 1_000_000;
const DAY_MICROS: i64 = 86_400 * SECOND_MICROS;
const TIME_LIMIT_MICROS: i64 = 839 * 3600 * SECOND_MICROS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TemporalFunction {
    /// One that a table can be partitioned by, so that both agree.
    OfDate(DateFunction),
    DateDifference,
    Hour,
    Minute,
    Second,
    Microsecond,
    UnixTimestamp,
    FromUnixTime,
    LastDay,
    /// Drops the digits of a second that the type does not have.
    Cut,
}

fn moment(value: &Value) -> DateTime {
    if let Value::DateTime(moment) = value { *moment } else { DateTime::default() }
}

fn days(moment: DateTime) -> Option<i64> {
    moment.unix_micros().map(|micros| micros.div_euclid(DAY_MICROS))
}

fn days_in_month(year: u16, month: u8) -> u8 {
    let is_leap =
        year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400)) && year != 0;
    match month {
        2 => 28 + u8::from(is_leap),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

impl TemporalFunction {
    pub(super) fn apply(self, values: &[Value], ty: Type) -> Value<'static> {
        self.compute(values, ty).unwrap_or(Value::Null)
    }

    fn compute(self, values: &[Value], ty: Type) -> Option<Value<'static>> {
        let date = moment(&values[0]);
        let clock = if let Value::Time(micros) = values[0] { micros } else { date.micros_of_day() };
        let unit = 10i64.pow(6 - u32::from(ty.scale().min(6)));
        let number = match self {
            Self::OfDate(function) => function.of_date(date)?,
            Self::DateDifference => days(date)? - days(moment(&values[1]))?,
            Self::Hour => clock.abs() / (3600 * SECOND_MICROS),
            Self::Minute => clock.abs() / (60 * SECOND_MICROS) % 60,
            Self::Second => clock.abs() / SECOND_MICROS % 60,
            Self::Microsecond => clock.abs() % SECOND_MICROS,
            Self::UnixTimestamp => match date.unix_micros().filter(|&micros| micros >= 0)? / unit {
                units if ty.scale() > 0 => {
                    return Some(Value::Decimal(Decimal::new(units.into(), ty.scale())));
                }
                seconds => seconds,
            },
            Self::FromUnixTime => {
                let micros = scaled(&values[0], SECOND_MICROS).filter(|&micros| micros >= 0)?;
                return DateTime::from_unix_micros(micros).map(Value::DateTime);
            }
            Self::LastDay => {
                let last = DateTime { day: days_in_month(date.year, date.month), ..date };
                return (date.month > 0).then_some(Value::DateTime(last));
            }
            Self::Cut if ty.is_date() => {
                return Some(Value::DateTime(DateTime {
                    microsecond: date.microsecond / unit as u32 * unit as u32,
                    ..date
                }));
            }
            Self::Cut => return Some(Value::Time(clock / unit * unit)),
        };
        Some(Value::Integer(number.into()))
    }
}

fn scaled(amount: &Value, factor: i64) -> Option<i64> {
    amount.decimal().checked_mul(i128::from(factor).into())?.to_integer(Rounding::TowardZero).try_into().ok()
}

pub(super) fn add_interval(
    values: &[Value],
    unit: IntervalUnit,
    subtract: bool,
    context: &Context,
) -> Result<Value<'static>> {
    let sign = if subtract { -1 } else { 1 };
    let date = moment(&values[0]);
    let shift = |factor: i64| {
        let micros = scaled(&values[1], sign * factor)?;
        match values[0] {
            Value::Time(time) => time
                .checked_add(micros)
                .filter(|sum| sum.unsigned_abs() < TIME_LIMIT_MICROS as u64)
                .map(Value::Time),
            _ => DateTime::from_unix_micros(date.unix_micros()?.checked_add(micros)?).map(Value::DateTime),
        }
    };
    let add_months = |factor: i64| {
        date.unix_micros()?;
        let months = scaled(&values[1], sign * factor)?
            .checked_add(i64::from(date.year) * 12 + i64::from(date.month) - 1)?;
        let (year, month) =
            ((0..120_000).contains(&months).then_some((months / 12) as u16)?, (months % 12) as u8 + 1);
        Some(Value::DateTime(DateTime { year, month, day: date.day.min(days_in_month(year, month)), ..date }))
    };
    let sum = match unit {
        IntervalUnit::Microseconds(factor) => shift(factor),
        IntervalUnit::Days(factor) => shift(factor * DAY_MICROS),
        IntervalUnit::Months(factor) => add_months(factor),
    };
    match sum {
        Some(sum) => Ok(sum),
        None => context
            .complain(code::DATETIME_FUNCTION_OVERFLOW, "Datetime function: field overflow")
            .map(|()| Value::Null),
    }
}
