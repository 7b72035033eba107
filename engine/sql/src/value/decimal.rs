//! Exact decimal arithmetic.

use std::cmp::Ordering;
use std::fmt;
use std::sync::LazyLock;

use bnum::cast::As;
use bnum::types::I512;

/// The most digits before the point, and the most in all that a DECIMAL column has.
pub(crate) const MAX_PRECISION: u8 = 65;

/// The most digits after the point that a result has.
pub(crate) const MAX_SCALE: u8 = 38;

/// Intermediate results keep this many digits, so that the product of two fits 512 bits.
const WORKING_DIGITS: usize = 76;
const WORKING_SCALE: u8 = 45;

/// `div_precision_increment`: how many more decimals a quotient shows than its dividend.
pub(crate) const DIVISION_SCALE: u8 = 4;

static POWERS: LazyLock<Vec<I512>> =
    LazyLock::new(|| std::iter::successors(Some(wide(1)), |power| power.checked_mul(wide(10))).collect());

fn wide(value: i128) -> I512 {
    value.as_()
}

/// `units / 10^scale`
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decimal {
    units: I512,
    scale: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rounding {
    HalfAway,
    TowardZero,
    Floor,
    Ceiling,
}

impl From<i128> for Decimal {
    fn from(value: i128) -> Self {
        Self::new(value, 0)
    }
}

impl Decimal {
    pub fn new(units: i128, scale: u8) -> Self {
        Self { units: wide(units), scale }
    }

    /// The greatest number with these digits.
    pub fn largest(precision: u8, scale: u8) -> Self {
        Self { units: POWERS[usize::from(precision)] - wide(1), scale }
    }

    /// From at most 76 ASCII digits.
    pub fn from_digits(negative: bool, digits: impl Iterator<Item = u8>, scale: u8) -> Self {
        let (mut high, mut low, mut low_digits) = (None, 0i128, 0);
        for digit in digits {
            if low_digits == 38 {
                (high, low, low_digits) = (Some(wide(low)), 0, 0);
            }
            (low, low_digits) = (low * 10 + i128::from(digit - b'0'), low_digits + 1);
        }
        let units = high.map_or(wide(low), |high| high * POWERS[low_digits] + wide(low));
        Self { units: if negative { -units } else { units }, scale }
    }

    /// From a well-formed `-12.5e3`; `None` if it is too large. Decimals beyond the working scale are cut.
    pub fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let overflow = if exponent.starts_with('-') { i32::MIN } else { i32::MAX };
        let exponent = i64::from(exponent.parse().unwrap_or(overflow));
        let unsigned = mantissa.trim_start_matches(['+', '-']);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let all = || whole.bytes().chain(fraction.bytes());
        let zeros = all().take_while(|&digit| digit == b'0').count();
        let is_zero = zeros == whole.len() + fraction.len();
        let whole_digits = if is_zero { 0 } else { whole.len() as i64 + exponent - zeros as i64 };
        if whole_digits > MAX_PRECISION.into() {
            return None;
        }
        let most_scale = i64::from(WORKING_SCALE).min(WORKING_DIGITS as i64 - whole_digits);
        let scale = (fraction.len() as i64 - exponent).clamp(0, most_scale);
        let digits =
            all().skip(zeros).chain(std::iter::repeat(b'0')).take((whole_digits + scale).max(0) as usize);
        Some(Self::from_digits(mantissa.starts_with('-'), digits, scale as u8))
    }

    pub fn scale(self) -> u8 {
        self.scale
    }

    pub fn is_zero(self) -> bool {
        self.units.is_zero()
    }

    pub fn is_negative(self) -> bool {
        self.units.is_negative()
    }

    pub fn negate(self) -> Self {
        Self { units: -self.units, ..self }
    }

    fn units_at(self, scale: u8) -> I512 {
        if scale == self.scale { self.units } else { self.units * POWERS[usize::from(scale - self.scale)] }
    }

    /// With exactly `places` decimals; a negative number of them rounds to tens, hundreds and so on.
    pub fn round(self, places: i32, rounding: Rounding) -> Self {
        let places = places.clamp(-i32::from(MAX_PRECISION) - 1, WORKING_SCALE.into());
        let scale = places.max(0) as u8;
        if places >= self.scale.into() {
            return Self { units: self.units_at(scale), scale };
        }
        let unit = POWERS[(i32::from(self.scale) - places) as usize];
        let (quotient, rest) = (self.units / unit, (self.units % unit).abs());
        let away = match rounding {
            Rounding::HalfAway => rest + rest >= unit,
            Rounding::TowardZero => false,
            Rounding::Floor => !rest.is_zero() && self.is_negative(),
            Rounding::Ceiling => !rest.is_zero() && !self.is_negative(),
        };
        let units = if away { quotient + self.units.signum() } else { quotient };
        Self { units: units * POWERS[(-places).max(0) as usize], scale }
    }

    /// Cuts decimals beyond the working precision; `None` if the whole part is too large.
    fn limited(self) -> Option<Self> {
        let magnitude = self.units.abs();
        if magnitude < POWERS[usize::from(MAX_PRECISION)] && self.scale <= WORKING_SCALE {
            return Some(self);
        }
        let whole_digits =
            POWERS.partition_point(|power| *power <= magnitude).saturating_sub(self.scale.into());
        (whole_digits <= MAX_PRECISION.into()).then(|| {
            let scale = self.scale.min(WORKING_SCALE).min((WORKING_DIGITS - whole_digits) as u8);
            self.round(scale.into(), Rounding::TowardZero)
        })
    }

    pub fn checked_add(self, other: Self) -> Option<Self> {
        let scale = self.scale.max(other.scale);
        Self { units: self.units_at(scale) + other.units_at(scale), scale }.limited()
    }

    pub fn checked_mul(self, other: Self) -> Option<Self> {
        Self { units: self.units.checked_mul(other.units)?, scale: self.scale + other.scale }.limited()
    }

    /// The server divides in groups of nine digits, and further arithmetic sees them all: `1/3*3` is `1.0000`.
    pub fn checked_div(self, other: Self) -> Option<Self> {
        let groups = |digits: u8| digits.next_multiple_of(9);
        let scale =
            groups(self.scale + other.scale + DIVISION_SCALE).max(groups(self.scale) + groups(other.scale));
        let scale = scale.min(WORKING_SCALE);
        let dividend = self.units.checked_mul(POWERS[usize::from(scale + other.scale - self.scale)])?;
        Self { units: dividend.checked_div(other.units)?, scale }.limited()
    }

    pub fn checked_rem(self, other: Self) -> Option<Self> {
        let scale = self.scale.max(other.scale);
        Self { units: self.units_at(scale).checked_rem(other.units_at(scale))?, scale }.limited()
    }

    pub fn compare(self, other: Self) -> Ordering {
        let scale = self.scale.max(other.scale);
        self.units_at(scale).cmp(&other.units_at(scale))
    }

    /// Far beyond 64 bits, the result saturates.
    pub fn to_integer(self, rounding: Rounding) -> i128 {
        self.round(0, rounding).units.clamp(wide(-(1 << 100)), wide(1 << 100)).as_()
    }

    pub fn to_double(self) -> f64 {
        self.to_string().parse().expect("a decimal is written as a number")
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (magnitude, scale) = (self.units.abs(), usize::from(self.scale));
        let digits = match magnitude < POWERS[38] {
            true => format!("{:01$}", magnitude.as_::<i128>(), scale + 1),
            false => format!("{:0>1$}", magnitude.to_string(), scale + 1),
        };
        let (whole, fraction) = digits.split_at(digits.len() - scale);
        write!(
            f,
            "{}{whole}{}{fraction}",
            if self.is_negative() { "-" } else { "" },
            if scale > 0 { "." } else { "" }
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(text: &str) -> Decimal {
        Decimal::parse(text).unwrap()
    }

    #[test]
    fn text_survives_and_exponents_are_applied() {
        let widest = format!("-{}.{}", "9".repeat(35), "1".repeat(30));
        for (text, shown) in
            [(&*widest, &*widest), ("00.050", "0.050"), ("1.5e3", "1500"), ("15e-3", "0.015")]
        {
            assert_eq!(number(text).to_string(), shown);
        }
        assert!(number("1e-99999999999").is_zero() && number("0e99999999999").is_zero());
        assert_eq!(Decimal::parse("1e65"), None);
    }

    #[test]
    fn arithmetic_is_exact_to_the_widest_column() {
        let large = number(&format!("{}.{}", "9".repeat(30), "0".repeat(30)));
        let square = large.checked_mul(large).unwrap();
        assert_eq!(square.checked_div(large).unwrap().compare(large), Ordering::Equal);
        assert_eq!(square.checked_mul(large), None);
        assert_eq!(number("1").checked_div(number("3")).unwrap().to_string(), "0.333333333");
        assert_eq!(number("-7.5").checked_rem(number("2")).unwrap().to_string(), "-1.5");
    }

    #[test]
    fn rounds_in_each_direction() {
        use Rounding::*;
        let rounded =
            [HalfAway, TowardZero, Floor, Ceiling].map(|way| number("-2.45").round(1, way).to_string());
        assert_eq!(rounded, ["-2.5", "-2.4", "-2.5", "-2.4"]);
        assert_eq!(number("150.2").round(-2, HalfAway).to_string(), "200");
    }
}
