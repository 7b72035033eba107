//! DECIMAL.
//!
//! The digits go in groups of nine outward from the point. A group is a big-endian number of four bytes; the
//! shorter ones at either end take a byte for every two digits. A negative value has all its bits inverted.
//! Last, the top bit of the first byte is inverted, so that the bytes order as the numbers do.

use std::iter;

use super::error::fail;
use super::integer::append_unsigned;
use super::numeral::{Numeral, fill_digits};
use super::{ColumnType, Fit, ValueError, ValueErrorKind};

const MAX_PRECISION: usize = 65;
const GROUP_DIGITS: usize = 9;

/// The digits of a DECIMAL value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DecimalDigits {
    negative: bool,
    digits: [u8; MAX_PRECISION],
    precision: usize,
    scale: usize,
}

impl DecimalDigits {
    pub fn is_negative(&self) -> bool {
        self.negative
    }

    /// The ASCII digits before the point, without leading zeros.
    pub fn whole(&self) -> &[u8] {
        let whole = &self.digits[..self.precision - self.scale];
        &whole[whole.iter().take_while(|&&digit| digit == b'0').count()..]
    }

    /// The ASCII digits after the point, as many as the scale.
    pub fn fraction(&self) -> &[u8] {
        &self.digits[self.precision - self.scale..self.precision]
    }

    pub fn append_text(&self, out: &mut Vec<u8>) {
        if self.negative {
            out.push(b'-');
        }
        match self.whole() {
            [] => out.push(b'0'),
            whole => out.extend_from_slice(whole),
        }
        if self.scale > 0 {
            out.push(b'.');
            out.extend_from_slice(self.fraction());
        }
    }
}

/// The number of digits in each group, from the left.
fn groups(precision: usize, scale: usize) -> impl Iterator<Item = usize> {
    let whole = precision - scale;
    let full = iter::repeat_n(GROUP_DIGITS, whole / GROUP_DIGITS + scale / GROUP_DIGITS);
    iter::once(whole % GROUP_DIGITS).chain(full).chain([scale % GROUP_DIGITS]).filter(|&digits| digits > 0)
}

fn group_bytes(digits: usize) -> usize {
    digits.div_ceil(2).min(4)
}

impl ColumnType {
    /// The precision and scale of a DECIMAL that a server could have declared.
    fn decimal_shape(&self) -> Option<(usize, usize)> {
        let Self::Decimal { precision, scale, .. } = *self else { return None };
        let (precision, scale) = (usize::from(precision), usize::from(scale));
        ((1..=MAX_PRECISION).contains(&precision) && scale <= precision).then_some((precision, scale))
    }

    /// The digits in a DECIMAL value. [`Self::parse_text_with`] goes the other way.
    pub fn decode_decimal(&self, stored: &[u8]) -> Result<DecimalDigits, ValueError> {
        let damaged = || ValueError::damaged(self, stored);
        let (precision, scale) =
            self.decimal_shape().filter(|_| stored.len() as u64 == self.max_len()).ok_or_else(damaged)?;
        let negative = stored[0] & 0x80 == 0;
        let inversion = if negative { 0xFF } else { 0 };
        let mut bytes = iter::once(stored[0] ^ 0x80).chain(stored[1..].iter().copied());
        let (mut digits, mut filled, mut any) = ([b'0'; MAX_PRECISION], 0, 0);
        for count in groups(precision, scale) {
            let group = bytes.by_ref().take(group_bytes(count));
            let group = group.fold(0, |group, byte| group << 8 | u32::from(byte ^ inversion));
            if group >= 10u32.pow(count as u32) {
                return Err(damaged());
            }
            fill_digits(&mut digits[filled..filled + count], group);
            filled += count;
            any |= group;
        }
        Ok(DecimalDigits { negative: negative && any != 0, digits, precision, scale })
    }

    pub(super) fn parse_decimal(&self, text: &[u8], fit: Fit, out: &mut Vec<u8>) -> Result<(), ValueError> {
        let Some((precision, scale)) = self.decimal_shape() else {
            return fail(ValueErrorKind::Unsupported, "there is no such type");
        };
        let numeral = Numeral::parse(text)?;
        let places = &mut [0; MAX_PRECISION][..precision];
        if !numeral.place(scale as u8, fit, places)? {
            return Err(too_many_whole_digits(precision - scale));
        }
        let negative = numeral.negative && places.iter().any(|&digit| digit != 0);
        if negative && matches!(self, Self::Decimal { unsigned: true, .. }) {
            return fail(ValueErrorKind::OutOfRange, "it is negative");
        }
        let (start, mut rest) = (out.len(), &places[..]);
        for count in groups(precision, scale) {
            let group = rest[..count].iter().fold(0, |group, &digit| group * 10 + u64::from(digit));
            append_unsigned(if negative { !group } else { group }, group_bytes(count), out);
            rest = &rest[count..];
        }
        out[start] ^= 0x80;
        Ok(())
    }
}

pub(super) fn too_many_whole_digits(most: usize) -> ValueError {
    ValueError::new(
        ValueErrorKind::OutOfRange,
        format_args!("it has more than {most} digits before the point"),
    )
}
