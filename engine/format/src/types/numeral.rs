//! Numbers as people write them, taken apart without losing a digit.

use super::error::fail;
use super::{Fit, ValueError, ValueErrorKind};

/// `[sign] digits [. digits] [e [sign] digits]`, with white space around it.
pub(super) struct Numeral<'a> {
    pub negative: bool,
    pub whole: &'a [u8],
    pub fraction: &'a [u8],
    exponent: i64,
}

/// Removes the digits that `text` starts with.
#[inline]
pub(super) fn take_digits<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    *text = rest;
    digits
}

/// Removes the first byte if it is one of `choices`.
#[inline]
pub(super) fn take_one_of(text: &mut &[u8], choices: &[u8]) -> Option<u8> {
    let (first, rest) =
        text.split_first().filter(|(first, _)| choices.iter().any(|choice| choice == *first))?;
    *text = rest;
    Some(*first)
}

/// The value of ASCII digits, or `u32::MAX` if it is larger.
#[inline]
pub(super) fn value_of(digits: &[u8]) -> u32 {
    digits.iter().fold(0u32, |value, digit| value.saturating_mul(10).saturating_add(u32::from(digit - b'0')))
}

impl<'a> Numeral<'a> {
    pub fn parse(text: &'a [u8]) -> Result<Self, ValueError> {
        Self::scan(text.trim_ascii()).ok_or_else(|| {
            let cause = match text {
                [] => "it is empty, not a number",
                _ if text.iter().any(u8::is_ascii_digit) => {
                    "it is not a plain number; write it as -1234.5, with no unit or thousands separator"
                }
                _ => "it is not a number",
            };
            ValueError::new(ValueErrorKind::Incorrect, cause)
        })
    }

    fn scan(mut text: &'a [u8]) -> Option<Self> {
        let text = &mut text;
        let negative = take_one_of(text, b"+-") == Some(b'-');
        let whole = take_digits(text);
        let fraction = if take_one_of(text, b".").is_some() { take_digits(text) } else { &[] };
        let mut exponent = 0;
        if take_one_of(text, b"eE").is_some() {
            let sign = if take_one_of(text, b"+-") == Some(b'-') { -1 } else { 1 };
            exponent =
                sign * i64::from(value_of(Some(take_digits(text)).filter(|digits| !digits.is_empty())?));
        }
        (text.is_empty() && whole.len() + fraction.len() > 0).then_some(Self {
            negative,
            whole,
            fraction,
            exponent,
        })
    }

    /// The digits from the left, as values.
    fn digits(&self) -> impl Iterator<Item = u8> {
        self.whole.iter().chain(self.fraction).map(|digit| digit - b'0')
    }

    pub fn is_zero(&self) -> bool {
        self.digits().all(|digit| digit == 0)
    }

    /// How many of the digits lie left of the place that is `scale` digits after the point.
    fn kept(&self, scale: u8) -> i64 {
        self.whole.len() as i64 + self.exponent + i64::from(scale)
    }

    pub fn check_scale(&self, scale: u8) -> Result<(), ValueError> {
        if self.digits().skip(self.kept(scale).max(0) as usize).all(|digit| digit == 0) {
            return Ok(());
        }
        fail(ValueErrorKind::Truncated, format_args!("it has more than {scale} decimals; round it first"))
    }

    /// Fills `places`, which are zero, with the magnitude times 10^`scale`. False if there are too few.
    pub fn place(&self, scale: u8, fit: Fit, places: &mut [u8]) -> Result<bool, ValueError> {
        let first = places.len() as i64 - self.kept(scale);
        let mut carry = false;
        for (at, digit) in (first..).zip(self.digits()).filter(|(_, digit)| *digit != 0) {
            let Ok(at) = usize::try_from(at) else { return Ok(false) };
            if at >= places.len() {
                if fit == Fit::Exact {
                    self.check_scale(scale)?;
                }
                carry = at == places.len() && digit >= 5;
                break;
            }
            places[at] = digit;
        }
        for place in places.iter_mut().rev() {
            if !carry {
                break;
            }
            carry = *place == 9;
            *place = if carry { 0 } else { *place + 1 };
        }
        Ok(!carry)
    }
}

/// Fills `digits` with the lowest decimal digits of `value`, in ASCII.
#[inline]
pub(super) fn fill_digits(digits: &mut [u8], mut value: u32) {
    for digit in digits.iter_mut().rev() {
        *digit = b'0' + (value % 10) as u8;
        value /= 10;
    }
}
