//! What goes into a statement and what comes out of it.

use ringspace_format::collation::{Charset, Collation};
use ringspace_format::types::{ColumnType, DateTime, TextStyle};

use crate::error::{Code, Error, Result, value_error};
use crate::value::{Derivation, Type, Value};

/// The value of a `?`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Parameter<'a> {
    Null,
    Signed(i64),
    Unsigned(u64),
    Double(f64),
    /// An exact number in digits, such as `-12.50`.
    Decimal(&'a str),
    /// In the client's character set. A binary column takes the bytes as they are.
    Text(&'a [u8]),
    Binary(&'a [u8]),
    Date(DateTime),
    DateTime(DateTime),
    /// In microseconds.
    Time(i64),
}

impl Parameter<'_> {
    pub(crate) fn value(self, client: Collation) -> Result<(Value<'static>, Type)> {
        let fraction = |micros: i64| if micros % 1_000_000 == 0 { 0 } else { 6 };
        let checked = |value: Value<'static>, ty: Type| {
            let (stored_type, mut stored) = (ty.column_type(), Vec::new());
            crate::value::store(&value, ty, &stored_type, &mut stored)?;
            Ok((crate::value::load(&stored, &stored_type, ty)?.into_owned(), ty))
        };
        match self {
            Self::Null => Ok((Value::Null, Type::Null)),
            Self::Signed(integer) => Ok((Value::Integer(integer.into()), Type::SIGNED)),
            Self::Unsigned(integer) => Ok((Value::Integer(integer.into()), Type::UNSIGNED)),
            Self::Double(double) => checked(Value::Double(double), Type::Double),
            Self::Decimal(digits) if digits.parse::<f64>().is_ok_and(f64::is_finite) => {
                Value::of_number(digits)
            }
            Self::Decimal(_) => Err(Error::new(Code::WRONG_ARGUMENTS, "A DECIMAL parameter is not a number")),
            Self::Text(text) => Ok((Value::text(text), Type::Text(client, Derivation::Literal))),
            Self::Binary(bytes) => Ok((Value::text(bytes), Type::BYTES)),
            Self::Date(date) => checked(Value::DateTime(date), Type::Date),
            Self::DateTime(moment) => {
                checked(Value::DateTime(moment), Type::DateTime(fraction(moment.microsecond.into())))
            }
            Self::Time(micros) => checked(Value::Time(micros), Type::Time(fraction(micros))),
        }
    }
}

/// One column of a result. Its values come in the stored form of `ty`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ResultColumn {
    pub name: String,
    /// A computed column has the widest type of its kind: BIGINT, DECIMAL(65, s), DOUBLE, LONGTEXT or LONGBLOB.
    pub ty: ColumnType,
    pub nullable: bool,
    /// The width that `ZEROFILL` pads the text to.
    pub zerofill_width: Option<u8>,
    /// `None` for a computed column.
    pub origin: Option<ColumnOrigin>,
}

/// The column of a table that a result column shows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnOrigin {
    pub database: String,
    pub table: String,
    pub table_alias: String,
    pub column: String,
    pub primary_key: bool,
    pub auto_increment: bool,
}

impl ResultColumn {
    pub(crate) fn new(name: String, ty: ColumnType) -> Self {
        Self { name, ty, nullable: true, zerofill_width: None, origin: None }
    }

    /// Appends a value as a MySQL server would send it: text in UTF-8, and binary strings and BIT as their bytes.
    pub fn write_text(&self, stored: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.ty.write_text(stored, &TextStyle::RAW, out).map_err(value_error)?;
        if let Some(missing) =
            self.zerofill_width.and_then(|width| usize::from(width).checked_sub(out.len() - start))
        {
            out.splice(start..start, std::iter::repeat_n(b'0', missing));
        }
        Ok(())
    }

    /// As [`Self::write_text`], in `charset`; `None` leaves text in the column's own character set.
    pub fn write_text_in(&self, charset: Option<Charset>, stored: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.write_text(stored, out)?;
        let own = self.ty.collation().map(Collation::charset).filter(|&own| own != Charset::Binary);
        let Some(target) = own.map(|own| charset.unwrap_or(own)) else { return Ok(()) };
        if target != Charset::Utf8mb4 && (target.min_char_bytes() > 1 || !out[start..].is_ascii()) {
            let text = out.split_off(start);
            let lacking = |error: Error| {
                let remedy = "connect with utf8mb4, or say SET NAMES utf8mb4";
                Error::new(
                    error.code(),
                    format!("Column '{:.64}' cannot be sent in {target}; {remedy}. {error}", self.name),
                )
            };
            out.extend_from_slice(
                &crate::value::recode(text.into(), Charset::Utf8mb4, target).map_err(lacking)?,
            );
        }
        Ok(())
    }
}

/// What a statement without rows did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Rows inserted, deleted or changed. A row that `REPLACE` or `ON DUPLICATE KEY` changes counts twice.
    pub affected_rows: u64,
    /// As `affected_rows`, with the rows that an update left as they were (`CLIENT_FOUND_ROWS`).
    pub matched_rows: u64,
    /// The first AUTO_INCREMENT value that was generated, or else the argument of `LAST_INSERT_ID`, or else the
    /// value in the last row that was written, or else 0.
    pub last_insert_id: u64,
    pub(crate) first_generated_id: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    pub level: Level,
    pub code: Code,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Note,
    Warning,
    Error,
}

impl Level {
    /// As `SHOW WARNINGS` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Note => "Note",
            Self::Warning => "Warning",
            Self::Error => "Error",
        }
    }
}
