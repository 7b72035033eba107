//! Why a value does not fit its type.

use std::fmt::{self, Display};

use super::ColumnType;
use crate::Code;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ValueErrorKind {
    OutOfRange,
    TooLong,
    /// Not a number, or not text of the character set.
    Incorrect,
    IncorrectTemporal,
    /// Digits would be lost, or the label is none of the ENUM or SET.
    Truncated,
    /// The type or its character set cannot be converted.
    Unsupported,
    /// The stored bytes are no value of the type.
    Damaged,
}

impl ValueErrorKind {
    pub fn code(self) -> Code {
        match self {
            Self::OutOfRange => Code::WARN_DATA_OUT_OF_RANGE,
            Self::TooLong => Code::DATA_TOO_LONG,
            Self::Incorrect => Code::new(1366, "ER_TRUNCATED_WRONG_VALUE_FOR_FIELD", "HY000"),
            Self::IncorrectTemporal => Code::new(1292, "ER_TRUNCATED_WRONG_VALUE", "22007"),
            Self::Truncated => Code::new(1265, "WARN_DATA_TRUNCATED", "01000"),
            Self::Unsupported => Code::NOT_SUPPORTED_YET,
            Self::Damaged => Code::TABLE_CORRUPT,
        }
    }
}

/// The message names the value, the type and the cause; the caller adds the column and the row.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct ValueError {
    pub kind: ValueErrorKind,
    pub message: String,
}

impl ValueError {
    #[cold]
    pub fn new(kind: ValueErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// Puts the value and the type before a bare cause.
    #[cold]
    pub(super) fn about(self, value: impl Display, ty: &ColumnType) -> Self {
        Self::new(self.kind, format_args!("{value} does not fit {}: {}", ty.short_name(), self.message))
    }

    #[cold]
    pub(super) fn damaged(ty: &ColumnType, stored: &[u8]) -> Self {
        let mut hex = Vec::new();
        super::append_hex(&stored[..stored.len().min(32)], &mut hex);
        let (hex, name) = (String::from_utf8_lossy(&hex), ty.short_name());
        let message =
            format!("the stored bytes 0x{hex} are no {name}; the data is damaged or has another type");
        Self { kind: ValueErrorKind::Damaged, message }
    }
}

pub(super) fn fail<T>(kind: ValueErrorKind, cause: impl Display) -> Result<T, ValueError> {
    Err(ValueError::new(kind, cause))
}

/// Shows the start of a user's text in a message: quoted, on one line and of bounded length.
pub struct Excerpt<'a>(pub &'a [u8]);

impl Display for Excerpt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_BYTES: usize = 48;
        let shown = crate::collation::Charset::Utf8mb4.prefix_len(self.0, SHOWN_BYTES);
        f.write_str("'")?;
        for chunk in self.0[..shown].utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    '\'' | '"' | '\\' => write!(f, "{character}")?,
                    _ => write!(f, "{}", character.escape_debug())?,
                }
            }
            write!(f, "{}", chunk.invalid().escape_ascii())?;
        }
        f.write_str(if shown < self.0.len() { "…'" } else { "'" })
    }
}
