//! What goes wrong with row text.

use std::fmt::{self, Display};

use ringspace_format::types::{ValueError, ValueErrorKind};

use crate::error::{Code, code};

/// An option has a value that it does not take, or does not go with the format.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct OptionError(pub(super) String);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReadErrorKind {
    /// The options do not go with the file's format.
    Options,
    Encoding,
    /// The text is not of the format.
    Syntax,
    /// The text can be read in two ways, and an option must choose.
    Ambiguous,
    UnknownColumn,
    DuplicateColumn,
    TooFewFields,
    TooManyFields,
    RowTooLong,
    /// NULL for a NOT NULL column.
    Null,
    /// No value for a column that has no default.
    NoDefault,
    Value(ValueErrorKind),
}

impl ReadErrorKind {
    pub fn code(self) -> Code {
        match self {
            Self::Options | Self::Syntax | Self::Ambiguous => Code::WRONG_ARGUMENTS,
            Self::Encoding => code::INVALID_CHARACTER_STRING,
            Self::UnknownColumn => code::BAD_FIELD_ERROR,
            Self::DuplicateColumn => code::FIELD_SPECIFIED_TWICE,
            Self::TooFewFields => Code::new(1261, "ER_WARN_TOO_FEW_RECORDS", "01000"),
            Self::TooManyFields => Code::new(1262, "ER_WARN_TOO_MANY_RECORDS", "01000"),
            Self::RowTooLong => Code::TOO_BIG_ROWSIZE,
            Self::Null => Code::BAD_NULL_ERROR,
            Self::NoDefault => code::NO_DEFAULT_FOR_FIELD,
            Self::Value(kind) => kind.code(),
        }
    }
}

/// Where and why a file cannot be read. It displays as ``line 3, column `a`: cause``.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadError {
    pub kind: ReadErrorKind,
    /// Counted from 1; 0 if the fault is in no one line.
    pub line: u64,
    pub column: Option<String>,
    pub cause: String,
}

impl ReadError {
    #[cold]
    pub(super) fn new(kind: ReadErrorKind, cause: impl Display) -> Self {
        Self { kind, line: 0, column: None, cause: cause.to_string() }
    }

    #[cold]
    pub(super) fn row_too_long(max_row_bytes: usize) -> Self {
        let cause = format!(
            "the row is longer than {max_row_bytes} bytes; look for an unclosed quote, or raise the option max-row-bytes"
        );
        Self::new(ReadErrorKind::RowTooLong, cause)
    }

    pub(super) fn at_line(self, line: u64) -> Self {
        Self { line, ..self }
    }

    pub(super) fn in_column(self, name: &str) -> Self {
        Self { column: Some(name.to_owned()), ..self }
    }

    pub(super) fn with_hint(self, hint: impl Display) -> Self {
        Self { cause: format!("{}; {hint}", self.cause), ..self }
    }
}

pub(super) fn fail<T>(kind: ReadErrorKind, cause: impl Display) -> Result<T, ReadError> {
    Err(ReadError::new(kind, cause))
}

impl From<ValueError> for ReadError {
    fn from(error: ValueError) -> Self {
        Self::new(ReadErrorKind::Value(error.kind), error.message)
    }
}

impl From<OptionError> for ReadError {
    fn from(error: OptionError) -> Self {
        Self::new(ReadErrorKind::Options, error)
    }
}

impl Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.line, &self.column) {
            (0, None) => {}
            (0, Some(column)) => write!(f, "column `{column}`: ")?,
            (line, None) => write!(f, "line {line}: ")?,
            (line, Some(column)) => write!(f, "line {line}, column `{column}`: ")?,
        }
        f.write_str(&self.cause)
    }
}

impl std::error::Error for ReadError {}

/// A stored value that has no text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("column `{column}`: {cause}")]
#[non_exhaustive]
pub struct WriteError {
    /// The row's position in its batch.
    pub row: usize,
    pub column: String,
    pub cause: ValueError,
}
