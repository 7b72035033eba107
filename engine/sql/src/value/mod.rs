//! The values that expressions compute with, and their types.

mod convert;
mod decimal;
mod stored;

use std::borrow::Cow;
use std::cmp::Ordering;

pub(crate) use convert::{Loss, convert, recode};
pub(crate) use decimal::{DIVISION_SCALE, Decimal, MAX_PRECISION, MAX_SCALE, Rounding};
use ringspace_format::collation::{Collation, Order};
use ringspace_format::types::{ColumnType, DateTime};
pub(crate) use stored::{load, store};

use crate::error::{Error, Result, code};
use crate::syntax::{Literal, RawLiteral};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value<'a> {
    Null,
    /// Wide enough for signed and unsigned alike; the type says which range holds.
    Integer(i128),
    Decimal(Decimal),
    Double(f64),
    /// In the character set of its type.
    Text(Cow<'a, [u8]>),
    /// A DATE is its midnight.
    DateTime(DateTime),
    /// In microseconds.
    Time(i64),
}

/// Known before any row is read. Every value of an expression is NULL or of its type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Type {
    Null,
    Integer {
        unsigned: bool,
    },
    Decimal {
        scale: u8,
    },
    Double,
    Text(Collation, Derivation),
    Date,
    /// With the digits of a second.
    DateTime(u8),
    Time(u8),
}

/// Where a collation comes from. When two meet, the earlier kind wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Derivation {
    Explicit,
    Column,
    System,
    Literal,
    Number,
}

impl Type {
    pub const SIGNED: Self = Self::Integer { unsigned: false };
    pub const UNSIGNED: Self = Self::Integer { unsigned: true };
    pub const BYTES: Self = Self::Text(Collation::BINARY, Derivation::Literal);
    pub const SYSTEM_TEXT: Self = Self::Text(Collation::UTF8MB4_GENERAL_CI, Derivation::System);

    pub fn of_column(ty: &ColumnType) -> Self {
        match *ty {
            ColumnType::Int { unsigned, .. } => Self::Integer { unsigned },
            ColumnType::Bit { .. } | ColumnType::Year => Self::UNSIGNED,
            ColumnType::Decimal { scale, .. } => Self::Decimal { scale },
            ColumnType::Float { .. } | ColumnType::Double { .. } => Self::Double,
            ColumnType::Date => Self::Date,
            ColumnType::Time { .. } | ColumnType::OldTime => Self::Time(ty.fraction_digits()),
            ColumnType::DateTime { .. }
            | ColumnType::Timestamp { .. }
            | ColumnType::OldDateTime
            | ColumnType::OldTimestamp => Self::DateTime(ty.fraction_digits()),
            _ => Self::Text(ty.collation().unwrap_or(Collation::BINARY), Derivation::Column),
        }
    }

    /// A column type that holds every value of this type.
    pub fn column_type(self) -> ColumnType {
        match self {
            Self::Null => ColumnType::VarChar { chars: 0, collation: Collation::BINARY },
            Self::Integer { unsigned } => ColumnType::Int { bytes: 8, unsigned },
            Self::Decimal { scale } => {
                ColumnType::Decimal { precision: MAX_PRECISION, scale, unsigned: false }
            }
            Self::Double => ColumnType::Double { digits: None, unsigned: false },
            Self::Text(collation, _) => ColumnType::Text { length_bytes: 4, collation },
            Self::Date => ColumnType::Date,
            Self::DateTime(fraction) => ColumnType::DateTime { fraction },
            Self::Time(fraction) => ColumnType::Time { fraction },
        }
    }

    pub fn collation(self) -> Option<Collation> {
        if let Self::Text(collation, _) = self { Some(collation) } else { None }
    }

    /// The digits after the point of an exact number or a time.
    pub fn scale(self) -> u8 {
        if let Self::Decimal { scale } | Self::DateTime(scale) | Self::Time(scale) = self { scale } else { 0 }
    }

    pub fn is_date(self) -> bool {
        matches!(self, Self::Date | Self::DateTime(_))
    }

    pub fn is_temporal(self) -> bool {
        self.is_date() || matches!(self, Self::Time(_))
    }

    /// The type that a value takes in arithmetic.
    pub fn as_number(self) -> Self {
        match self {
            Self::Null | Self::Text(..) => Self::Double,
            Self::Date | Self::DateTime(0) | Self::Time(0) => Self::SIGNED,
            Self::DateTime(scale) | Self::Time(scale) => Self::Decimal { scale },
            number => number,
        }
    }

    /// Whether this is an integer type that holds `value`.
    pub fn holds(self, value: i128) -> bool {
        if self == Self::UNSIGNED { u64::try_from(value).is_ok() } else { i64::try_from(value).is_ok() }
    }
}

impl<'a> Value<'a> {
    pub fn text(text: impl Into<Vec<u8>>) -> Self {
        Self::Text(Cow::Owned(text.into()))
    }

    /// `connection` is the collation of plain strings.
    pub fn of_raw(literal: RawLiteral<'a>, connection: Collation) -> Result<(Self, Type)> {
        Ok(match literal {
            RawLiteral::Null => (Self::Null, Type::Null),
            RawLiteral::Number(digits) => Value::of_number(digits)?,
            RawLiteral::Text(text) => (Self::Text(text.into()), Type::Text(connection, Derivation::Literal)),
            RawLiteral::Hex(bytes) | RawLiteral::Binary(bytes) => (Self::Text(bytes.into()), Type::BYTES),
        })
    }

    pub fn of_literal(literal: &'a Literal, connection: Collation) -> Result<(Self, Type)> {
        match literal {
            Literal::Text(_, Some(introduced)) => Self::of_raw(literal.as_raw(), *introduced),
            _ => Self::of_raw(literal.as_raw(), connection),
        }
    }

    /// The narrowest of BIGINT, BIGINT UNSIGNED, DECIMAL and DOUBLE that holds a well-formed number.
    pub fn of_number(digits: &str) -> Result<(Self, Type)> {
        if let Ok(integer) = digits.parse::<i64>() {
            return Ok((Self::Integer(integer.into()), Type::SIGNED));
        }
        if let Ok(integer) = digits.parse::<u64>() {
            return Ok((Self::Integer(integer.into()), Type::UNSIGNED));
        }
        if let Some(decimal) = Decimal::parse(digits).filter(|_| !digits.contains(['e', 'E'])) {
            return Ok((Self::Decimal(decimal), Type::Decimal { scale: decimal.scale().min(MAX_SCALE) }));
        }
        let double = digits.parse().ok().filter(|double: &f64| double.is_finite());
        let illegal = || {
            let shown = ringspace_format::types::Excerpt(digits.as_bytes());
            Error::new(
                code::ILLEGAL_VALUE_FOR_TYPE,
                format!("Illegal double {shown} value found during parsing"),
            )
        };
        Ok((Self::Double(double.ok_or_else(illegal)?), Type::Double))
    }

    /// What a hexadecimal literal is worth as a number: its last eight bytes.
    pub fn of_hex(bytes: &[u8]) -> Self {
        Self::Integer(bytes.iter().fold(0u64, |value, &byte| value << 8 | u64::from(byte)).into())
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn borrowed(&self) -> Value<'_> {
        match self {
            Self::Text(text) => Value::Text(Cow::Borrowed(text)),
            other => other.clone(),
        }
    }

    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Integer(integer) => Value::Integer(integer),
            Self::Decimal(decimal) => Value::Decimal(decimal),
            Self::Double(double) => Value::Double(double),
            Self::Text(text) => Value::Text(Cow::Owned(text.into_owned())),
            Self::DateTime(moment) => Value::DateTime(moment),
            Self::Time(micros) => Value::Time(micros),
        }
    }

    // Binding converts each operand to the kind that its operator reads, so these never meet another.

    pub fn bytes(&self) -> &[u8] {
        if let Self::Text(text) = self { text } else { &[] }
    }

    pub fn integer(&self) -> i128 {
        if let Self::Integer(integer) = self { *integer } else { 0 }
    }

    pub fn decimal(&self) -> Decimal {
        if let Self::Decimal(decimal) = self { *decimal } else { self.integer().into() }
    }

    pub fn double(&self) -> f64 {
        match self {
            Self::Double(double) => *double,
            Self::Decimal(decimal) => decimal.to_double(),
            _ => self.integer() as f64,
        }
    }

    /// Of a number; `None` for NULL.
    pub fn truth(&self) -> Option<bool> {
        match self {
            Self::Null => None,
            Self::Decimal(decimal) => Some(!decimal.is_zero()),
            Self::Double(double) => Some(*double != 0.0),
            _ => Some(self.integer() != 0),
        }
    }

    /// Compares two numbers, or two values of one type; `None` if either is NULL. `order` is for text.
    pub fn compare(&self, other: &Value, order: Order) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(a), Value::Integer(b)) => Some(a.cmp(b)),
            (Self::Null, _) | (_, Value::Null) => None,
            (Self::Text(a), Value::Text(b)) => Some(order.compare(a, b)),
            (Self::DateTime(a), Value::DateTime(b)) => Some(a.cmp(b)),
            (Self::Time(a), Value::Time(b)) => Some(a.cmp(b)),
            (Self::Double(_), _) | (_, Value::Double(_)) => self.double().partial_cmp(&other.double()),
            _ => Some(self.decimal().compare(other.decimal())),
        }
    }
}

impl From<Option<bool>> for Value<'_> {
    fn from(truth: Option<bool>) -> Self {
        truth.map_or(Self::Null, |truth| Self::Integer(truth.into()))
    }
}
