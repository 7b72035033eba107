//! Dates and times of day, and their text.

use super::error::fail;
use super::numeral::{fill_digits, take_digits, take_one_of, value_of};
use super::{Fit, ValueError, ValueErrorKind};

pub(super) const SECOND_MICROS: i64 = 1_000_000;
const DAY_MICROS: i64 = 86_400 * SECOND_MICROS;
/// The days from 1 March of the year 0 to 1 January 1970.
const EPOCH_DAY: i64 = 719_468;
/// The days in 400 years.
const ERA_DAYS: i64 = 146_097;

/// The parts of a DATE, DATETIME or TIMESTAMP. Month and day may be zero, as in the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DateTime {
    pub year: u16,
    pub month: u8,
    pub day: u8,
    pub hour: u8,
    pub minute: u8,
    pub second: u8,
    pub microsecond: u32,
}

impl DateTime {
    /// The moment in UTC, if its year is 0 to 9999.
    pub fn from_unix_micros(micros: i64) -> Option<Self> {
        // Years are counted from March, so that the leap day comes last.
        let days = micros.div_euclid(DAY_MICROS) + EPOCH_DAY;
        let (era, day_of_era) = (days.div_euclid(ERA_DAYS), days.rem_euclid(ERA_DAYS));
        let year_of_era = (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
        let day_of_year = day_of_era - (year_of_era * 365 + year_of_era / 4 - year_of_era / 100);
        let months = (day_of_year * 5 + 2) / 153;
        let year = era * 400 + year_of_era + i64::from(months >= 10);
        let seconds = micros.rem_euclid(DAY_MICROS) / SECOND_MICROS;
        (0..=9999).contains(&year).then_some(Self {
            year: year as u16,
            month: ((months + 2) % 12 + 1) as u8,
            day: (day_of_year - (months * 153 + 2) / 5 + 1) as u8,
            hour: (seconds / 3600) as u8,
            minute: (seconds / 60 % 60) as u8,
            second: (seconds % 60) as u8,
            microsecond: micros.rem_euclid(SECOND_MICROS) as u32,
        })
    }

    /// The microseconds since 1970 in UTC, unless the month or the day is zero.
    pub fn unix_micros(self) -> Option<i64> {
        let year = i64::from(self.year) - i64::from(self.month <= 2);
        let months = (i64::from(self.month) + 9) % 12;
        let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
        let days = year * 365 + leap_days + (months * 153 + 2) / 5 + i64::from(self.day) - 1 - EPOCH_DAY;
        (self.month != 0 && self.day != 0).then(|| days * DAY_MICROS + self.micros_of_day())
    }

    pub fn micros_of_day(self) -> i64 {
        let seconds = i64::from(self.hour) * 3600 + i64::from(self.minute) * 60 + i64::from(self.second);
        seconds * SECOND_MICROS + i64::from(self.microsecond)
    }

    /// Whether each part is in its own range. A server under ALLOW_INVALID_DATES asks no more.
    pub(super) fn has_valid_parts(self) -> bool {
        (self.year <= 9999 && self.month <= 12 && self.day <= 31)
            && (self.hour < 24 && self.minute < 60 && self.second < 60 && self.microsecond < 1_000_000)
    }

    pub(super) fn check(self) -> Result<Self, ValueError> {
        let divides = |years| self.year.is_multiple_of(years);
        let is_leap = self.year != 0 && divides(4) && (!divides(100) || divides(400));
        let days = match self.month {
            2 => 28 + u8::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        if self.has_valid_parts() && self.day <= days {
            return Ok(self);
        }
        fail(ValueErrorKind::IncorrectTemporal, "there is no such date or time")
    }

    pub(super) fn add_micros(self, micros: i64) -> Result<Self, ValueError> {
        if micros == 0 {
            return Ok(self);
        }
        let moved = self.unix_micros().and_then(|start| Self::from_unix_micros(start + micros));
        moved.map_or_else(|| fail(ValueErrorKind::IncorrectTemporal, "it falls outside the calendar"), Ok)
    }

    /// Reads a date with the year first and an optional time and zone, keeping `fraction` digits of a second.
    pub fn parse(text: &[u8], fraction: u8, fit: Fit) -> Result<Self, ValueError> {
        let Some((whole, digits, zone_minutes)) = scan_date_time(text.trim_ascii()) else {
            let cause = "write it as YYYY-MM-DD or YYYY-MM-DD hh:mm:ss; another order of day and month is not guessed";
            return fail(ValueErrorKind::IncorrectTemporal, cause);
        };
        let micros = fraction_micros(digits, fraction, fit)?;
        let moment = Self { microsecond: (micros % SECOND_MICROS) as u32, ..whole.check()? };
        moment.add_micros((micros / SECOND_MICROS - zone_minutes * 60) * SECOND_MICROS)
    }

    pub fn append_date(self, out: &mut Vec<u8>) {
        let mut text = *b"0000-00-00";
        fill_digits(&mut text[..4], self.year.into());
        fill_digits(&mut text[5..7], self.month.into());
        fill_digits(&mut text[8..], self.day.into());
        out.extend_from_slice(&text);
    }

    /// Appends the date and the time, with `fraction` digits of a second.
    pub fn append_text(self, fraction: u8, out: &mut Vec<u8>) {
        self.append_date(out);
        out.push(b' ');
        append_clock([self.hour, self.minute, self.second].map(u32::from), self.microsecond, fraction, out);
    }
}

fn append_clock([hour, minute, second]: [u32; 3], microsecond: u32, fraction: u8, out: &mut Vec<u8>) {
    let mut text = *b"000:00:00.000000";
    fill_digits(&mut text[..3], hour);
    fill_digits(&mut text[4..6], minute);
    fill_digits(&mut text[7..9], second);
    fill_digits(&mut text[10..], microsecond);
    let end = if fraction == 0 { 9 } else { 10 + usize::from(fraction.min(6)) };
    out.extend_from_slice(&text[usize::from(hour < 100)..end]);
}

/// Appends a TIME of less than 1,000 hours.
pub(super) fn append_time(micros: i64, fraction: u8, out: &mut Vec<u8>) {
    if micros < 0 {
        out.push(b'-');
    }
    let (seconds, microsecond) =
        ((micros.abs() / SECOND_MICROS) as u32, (micros.abs() % SECOND_MICROS) as u32);
    append_clock([seconds / 3600, seconds / 60 % 60, seconds % 60], microsecond, fraction, out);
}

/// The microseconds in the last of `fraction` digits.
pub(super) fn unit_micros(fraction: u8) -> i64 {
    10i64.pow(6 - u32::from(fraction.min(6)))
}

/// The digits after a second's point as microseconds; a whole second if they round up to one.
fn fraction_micros(digits: &[u8], fraction: u8, fit: Fit) -> Result<i64, ValueError> {
    let (kept, excess) = digits.split_at(digits.len().min(fraction.min(6).into()));
    if fit == Fit::Exact && excess.iter().any(|&digit| digit != b'0') {
        let cause = format_args!("it has more than {fraction} decimals of a second; round it first");
        return fail(ValueErrorKind::Truncated, cause);
    }
    let rounds_up = excess.first().is_some_and(|&digit| digit >= b'5');
    Ok((i64::from(value_of(kept)) + i64::from(rounds_up)) * unit_micros(kept.len() as u8))
}

/// Removes a number of one or two digits.
fn take_part(text: &mut &[u8]) -> Option<u8> {
    let digits = take_digits(text);
    (1..=2).contains(&digits.len()).then(|| value_of(digits) as u8)
}

/// Removes `:mm` or `:mm:ss`, and the digits after the seconds' point.
fn take_minutes_on<'a>(text: &mut &'a [u8]) -> Option<(u8, u8, &'a [u8])> {
    take_one_of(text, b":")?;
    let minute = take_part(text)?;
    if take_one_of(text, b":").is_none() {
        return Some((minute, 0, &[]));
    }
    Some((minute, take_part(text)?, take_fraction(text)))
}

fn take_fraction<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    if take_one_of(text, b".").is_some() { take_digits(text) } else { &[] }
}

/// The whole seconds, the digits of the fraction, and the minutes east of UTC.
fn scan_date_time(mut text: &[u8]) -> Option<(DateTime, &[u8], i64)> {
    let text = &mut text;
    let first = take_digits(text);
    let mut moment = DateTime { year: value_of(first.get(..4)?) as u16, ..DateTime::default() };
    let pair = |at: usize| value_of(&first[at..at + 2]) as u8;
    match first.len() {
        4 => {
            let separator = take_one_of(text, b"-/.")?;
            moment.month = take_part(text)?;
            take_one_of(text, &[separator])?;
            moment.day = take_part(text)?;
        }
        8 | 14 => (moment.month, moment.day) = (pair(4), pair(6)),
        _ => return None,
    }
    let digits;
    if first.len() == 14 {
        (moment.hour, moment.minute, moment.second, digits) =
            (pair(8), pair(10), pair(12), take_fraction(text));
    } else if take_one_of(text, b" T").is_some() {
        moment.hour = take_part(text)?;
        (moment.minute, moment.second, digits) = take_minutes_on(text)?;
    } else {
        return text.is_empty().then_some((moment, &[], 0));
    }
    Some((moment, digits, scan_zone(text.trim_ascii_start())?))
}

fn scan_zone(mut text: &[u8]) -> Option<i64> {
    if matches!(text, b"" | b"Z" | b"UTC") {
        return Some(0);
    }
    let sign = if take_one_of(&mut text, b"+-")? == b'-' { -1 } else { 1 };
    let digits = match *text {
        [a, b] => [a, b, b'0', b'0'],
        [a, b, c, d] | [a, b, b':', c, d] => [a, b, c, d],
        _ => return None,
    };
    let value = i64::from(digits.iter().all(u8::is_ascii_digit).then(|| value_of(&digits))?);
    (value <= 1400 && value % 100 < 60).then_some(sign * (value / 100 * 60 + value % 100))
}

/// Reads `[-][days ]h:mm[:ss[.fraction]]` as microseconds. Under [`Fit::Round`], `hhmmss` too.
pub(super) fn parse_time(text: &[u8], fraction: u8, fit: Fit) -> Result<i64, ValueError> {
    let mut text = text.trim_ascii();
    let sign = if take_one_of(&mut text, b"+-") == Some(b'-') { -1 } else { 1 };
    let Some((seconds, digits)) = scan_time(text, fit) else {
        return fail(ValueErrorKind::IncorrectTemporal, "write it as hh:mm:ss on the 24-hour clock");
    };
    Ok(sign * (seconds.min(i32::MAX.into()) * SECOND_MICROS + fraction_micros(digits, fraction, fit)?))
}

fn scan_time(mut text: &[u8], fit: Fit) -> Option<(i64, &[u8])> {
    let text = &mut text;
    let mut hours = i64::from(value_of(Some(take_digits(text)).filter(|digits| !digits.is_empty())?));
    if take_one_of(text, b" ").is_some() {
        hours = hours * 24 + i64::from(take_part(text)?);
    } else if fit == Fit::Round && !text.starts_with(b":") {
        let (minute, second, digits) = (hours / 100 % 100, hours % 100, take_fraction(text));
        let seconds = hours / 10_000 * 3600 + minute * 60 + second;
        return (text.is_empty() && minute < 60 && second < 60).then_some((seconds, digits));
    }
    let (minute, second, digits) = take_minutes_on(text)?;
    let seconds = hours * 3600 + i64::from(minute) * 60 + i64::from(second);
    (text.is_empty() && minute < 60 && second < 60).then_some((seconds, digits))
}
