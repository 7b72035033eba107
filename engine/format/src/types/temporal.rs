//! The stored forms of dates and times.
//!
//! All are big-endian, and all but the timestamps are signed, with the top bit inverted. Widths are in bits:
//!
//! ```text
//! DATE           sign 1, year 14, month 4, day 5
//! DATETIME       sign 1, year * 13 + month 17, day 5, hour 5, minute 6, second 6, fraction
//! TIMESTAMP      seconds since 1970 in UTC 32, fraction; all zero for the zero date
//! TIME           sign 1, hour 11, minute 6, second 6, fraction; a negative one is the two's complement of it all
//! fraction       none, or hundredths 8, ten-thousandths 16 or millionths 24
//!
//! old DATETIME   the decimal number YYYYMMDDhhmmss 64
//! old TIMESTAMP  seconds since 1970 in UTC 32
//! old TIME       the decimal number hhmmss 24
//! ```

use std::time::{SystemTime, UNIX_EPOCH};

use super::calendar::{self, SECOND_MICROS, unit_micros};
use super::error::fail;
use super::integer::{append_signed, append_unsigned, read_signed, read_unsigned};
use super::{ColumnType, DateTime, Fit, ValueError, ValueErrorKind};

const TIME_LIMIT_MICROS: i64 = 839 * 3600 * SECOND_MICROS;
const TIMESTAMP_LIMIT_MICROS: i64 = (1 << 31) * SECOND_MICROS;

impl ColumnType {
    /// The digits of a second that the type keeps; zero for a type without them.
    pub fn fraction_digits(&self) -> u8 {
        match *self {
            Self::Time { fraction } | Self::DateTime { fraction } | Self::Timestamp { fraction } => fraction,
            _ => 0,
        }
    }

    /// The bytes of the stored fraction, and the microseconds in one of its steps.
    fn fraction_shape(&self) -> (usize, i64) {
        let bytes = self.fraction_digits().min(6).div_ceil(2);
        (bytes.into(), unit_micros(bytes * 2))
    }

    /// The parts of a DATE, DATETIME or TIMESTAMP value; a TIMESTAMP is in UTC.
    pub fn decode_date_time(&self, stored: &[u8]) -> Result<DateTime, ValueError> {
        let moment = self.unpack_date_time(stored).filter(|moment| moment.has_valid_parts());
        moment.ok_or_else(|| ValueError::damaged(self, stored))
    }

    fn unpack_date_time(&self, stored: &[u8]) -> Option<DateTime> {
        if stored.len() as u64 != self.max_len() {
            return None;
        }
        let (fraction_bytes, step) = self.fraction_shape();
        let (whole, fraction) = stored.split_at(stored.len() - fraction_bytes);
        let microsecond = (read_unsigned(fraction) as i64 * step) as u32;
        let packed = || u64::try_from(read_signed(whole)).ok();
        let [year, month, day, hour, minute, second] = match self {
            Self::Date => packed().map(|date| [date >> 9, date >> 5 & 15, date & 31, 0, 0, 0])?,
            Self::DateTime { .. } => packed().map(|all| {
                [(all >> 22) / 13, (all >> 22) % 13, all >> 17 & 31, all >> 12 & 31, all >> 6 & 63, all & 63]
            })?,
            Self::OldDateTime => packed().map(|all| {
                let pair = |from_right| all / 100u64.pow(from_right) % 100;
                [all / 100u64.pow(5), pair(4), pair(3), pair(2), pair(1), pair(0)]
            })?,
            Self::Timestamp { .. } | Self::OldTimestamp => match read_unsigned(whole) as i64 {
                0 if microsecond == 0 => [0; 6],
                seconds => {
                    return Some(DateTime {
                        microsecond,
                        ..DateTime::from_unix_micros(seconds * SECOND_MICROS)?
                    });
                }
            },
            _ => return None,
        };
        let [month, day, hour, minute, second] = [month, day, hour, minute, second].map(|part| part as u8);
        Some(DateTime { year: year.try_into().ok()?, month, day, hour, minute, second, microsecond })
    }

    /// Appends a DATE, DATETIME, TIMESTAMP or TIME in stored form, rounded to the type's precision.
    pub fn encode_date_time(&self, moment: DateTime, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let micros = i64::from(moment.microsecond);
        let rounding = if *self == Self::Date { 0 } else { self.round_micros(micros) - micros };
        let stored =
            moment.check().and_then(|moment| self.store_date_time(moment.add_micros(rounding)?, out));
        stored.map_err(|error| error.about("the date", self))
    }

    /// Appends `CURRENT_TIMESTAMP` at the moment `now`, in UTC and cut to the type's precision.
    pub fn encode_now(&self, now: SystemTime, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let micros =
            now.duration_since(UNIX_EPOCH).ok().and_then(|since| i64::try_from(since.as_micros()).ok());
        let cut = micros.map(|micros| micros - micros % unit_micros(self.fraction_digits()));
        match cut.and_then(DateTime::from_unix_micros) {
            Some(moment) => self.encode_date_time(moment, out),
            None => fail(ValueErrorKind::IncorrectTemporal, "the clock is outside the years 1970 to 9999"),
        }
    }

    /// Rounds half away from zero.
    fn round_micros(&self, micros: i64) -> i64 {
        let unit = unit_micros(self.fraction_digits());
        micros.saturating_add(micros.signum() * (unit / 2)) / unit * unit
    }

    fn store_date_time(&self, moment: DateTime, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let [month, day, hour, minute, second] =
            [moment.month, moment.day, moment.hour, moment.minute, moment.second].map(i64::from);
        let year = i64::from(moment.year);
        match self {
            Self::Date => append_signed(year << 9 | month << 5 | day, 3, out),
            Self::DateTime { .. } => {
                append_signed(
                    (year * 13 + month) << 22 | day << 17 | hour << 12 | minute << 6 | second,
                    5,
                    out,
                );
            }
            Self::OldDateTime => {
                let digits =
                    [month, day, hour, minute, second].iter().fold(year, |all, part| all * 100 + part);
                append_signed(digits, 8, out);
            }
            Self::Timestamp { .. } | Self::OldTimestamp => match moment.unix_micros() {
                Some(micros @ 1..TIMESTAMP_LIMIT_MICROS) => {
                    append_unsigned((micros / SECOND_MICROS) as u64, 4, out)
                }
                None if moment == DateTime::default() => append_unsigned(0, 4, out),
                _ => {
                    let cause =
                        "the range is 1970-01-01 00:00:01 to 2038-01-19 03:14:07 in UTC; use DATETIME";
                    return fail(ValueErrorKind::IncorrectTemporal, cause);
                }
            },
            _ => return self.store_time(moment.micros_of_day(), out),
        }
        let (bytes, step) = self.fraction_shape();
        append_unsigned(u64::from(moment.microsecond) / step as u64, bytes, out);
        Ok(())
    }

    pub(super) fn parse_date_time(&self, text: &[u8], fit: Fit, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let is_date = matches!(self, Self::Date);
        let moment = DateTime::parse(text, if is_date { 6 } else { self.fraction_digits() }, fit)?;
        if is_date && fit == Fit::Exact && moment.micros_of_day() != 0 {
            return fail(ValueErrorKind::Truncated, "its time of day would be lost; use DATETIME");
        }
        self.store_date_time(moment, out)
    }

    /// The signed microseconds in a TIME value.
    pub fn decode_time(&self, stored: &[u8]) -> Result<i64, ValueError> {
        let damaged = || ValueError::damaged(self, stored);
        if !matches!(self, Self::Time { fraction: ..=6 } | Self::OldTime)
            || stored.len() as u64 != self.max_len()
        {
            return Err(damaged());
        }
        let (packed, (bytes, step)) = (read_signed(stored), self.fraction_shape());
        let (whole, microsecond) = (packed.abs() >> (8 * bytes), packed.abs() % (1 << (8 * bytes)) * step);
        let base = if matches!(self, Self::OldTime) { 100 } else { 64 };
        let (hour, minute, second) = (whole / base / base, whole / base % base, whole % base);
        if hour > 838 || minute >= 60 || second >= 60 || microsecond >= SECOND_MICROS {
            return Err(damaged());
        }
        Ok(packed.signum() * ((hour * 3600 + minute * 60 + second) * SECOND_MICROS + microsecond))
    }

    /// Appends a TIME in stored form, rounded to the type's precision.
    pub fn encode_time(&self, micros: i64, out: &mut Vec<u8>) -> Result<(), ValueError> {
        self.store_time(self.round_micros(micros), out).map_err(|error| error.about("the time", self))
    }

    fn store_time(&self, micros: i64, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let base = match self {
            Self::Time { .. } => 64,
            Self::OldTime => 100,
            _ => return fail(ValueErrorKind::IncorrectTemporal, "the type holds no date or time"),
        };
        if micros.saturating_abs() >= TIME_LIMIT_MICROS {
            return fail(ValueErrorKind::IncorrectTemporal, "the range is -838:59:59 to 838:59:59");
        }
        let (seconds, (bytes, step)) = (micros.abs() / SECOND_MICROS, self.fraction_shape());
        let whole = (seconds / 3600 * base + seconds / 60 % 60) * base + seconds % 60;
        let packed = (whole << (8 * bytes)) + micros.abs() % SECOND_MICROS / step;
        append_signed(micros.signum() * packed, 3 + bytes, out);
        Ok(())
    }

    pub(super) fn parse_time(&self, text: &[u8], fit: Fit, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let fraction = self.fraction_digits();
        let micros = calendar::parse_time(text, fraction, fit).or_else(|error| match fit {
            Fit::Round => DateTime::parse(text, fraction, fit).map(DateTime::micros_of_day).or(Err(error)),
            Fit::Exact => Err(error),
        })?;
        self.store_time(micros, out)
    }
}
