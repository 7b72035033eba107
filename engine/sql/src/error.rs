//! The errors that several parts of this crate raise.

use std::fmt::Display;

use ringspace_format::schema::SchemaError;
use ringspace_format::types::{ValueError, ValueErrorKind};
pub(crate) use ringspace_storage::{Code, Error};

pub(crate) type Result<T> = std::result::Result<T, Error>;

pub(crate) fn syntax_error(source: &[u8], at: usize, expected: &str) -> Error {
    let line = 1 + memchr::memchr_iter(b'\n', &source[..at]).count();
    let near = String::from_utf8_lossy(&source[at..source.len().min(at + 80)]);
    let message =
        format!("You have an error in your SQL syntax: expected {expected} near '{near}' at line {line}");
    Error::new(code::PARSE_ERROR, message)
}

pub(crate) fn unsupported(feature: impl Display) -> Error {
    Error::new(Code::NOT_SUPPORTED_YET, format!("This version of Ringspace doesn't yet support '{feature}'"))
}

pub(crate) fn schema_error(error: SchemaError) -> Error {
    Error::new(Code::new(error.kind.code(), error.kind.symbol(), error.kind.sqlstate()), error)
}

pub(crate) fn value_error(error: ValueError) -> Error {
    let code = match error.kind {
        ValueErrorKind::OutOfRange => Code::WARN_DATA_OUT_OF_RANGE,
        ValueErrorKind::TooLong => Code::DATA_TOO_LONG,
        ValueErrorKind::IncorrectTemporal => code::TRUNCATED_WRONG_VALUE,
        ValueErrorKind::Truncated => code::WARN_DATA_TRUNCATED,
        ValueErrorKind::Unsupported => Code::NOT_SUPPORTED_YET,
        ValueErrorKind::Damaged => Code::TABLE_CORRUPT,
        _ => code::TRUNCATED_WRONG_VALUE_FOR_FIELD,
    };
    Error::new(code, error)
}

/// MySQL's errors that only SQL can cause; [`Code`] has the engine's.
pub(crate) mod code {
    use super::Code;

    macro_rules! codes {
        ($($name:ident = $number:literal $sqlstate:literal,)*) => {
            $(pub const $name: Code = Code::new($number, concat!("ER_", stringify!($name)), $sqlstate);)*
        };
    }

    codes! {
        ILLEGAL_HA = 1031 "HY000",
        NON_UNIQ_ERROR = 1052 "23000",
        WRONG_FIELD_SPEC = 1063 "42000",
        PARSE_ERROR = 1064 "42000",
        EMPTY_QUERY = 1065 "42000",
        INVALID_DEFAULT = 1067 "42000",
        KEY_COLUMN_DOES_NOT_EXITS = 1072 "42000",
        TOO_BIG_FIELDLENGTH = 1074 "42000",
        WRONG_FIELD_TERMINATORS = 1083 "42000",
        UNKNOWN_CHARACTER_SET = 1115 "42000",
        TOO_MANY_FIELDS = 1117 "HY000",
        NET_PACKET_TOO_LARGE = 1153 "08S01",
        COLLATION_CHARSET_MISMATCH = 1253 "42000",
        WARN_DATA_TRUNCATED = 1265 "01000",
        UNKNOWN_COLLATION = 1273 "HY000",
        WRONG_NAME_FOR_INDEX = 1280 "42000",
        UNKNOWN_STORAGE_ENGINE = 1286 "42000",
        TRUNCATED_WRONG_VALUE = 1292 "22007",
        INVALID_ON_UPDATE = 1294 "HY000",
        INVALID_CHARACTER_STRING = 1300 "HY000",
        TRUNCATED_WRONG_VALUE_FOR_FIELD = 1366 "HY000",
        KEY_PART_0 = 1391 "HY000",
        TOO_BIG_SCALE = 1425 "42000",
        TOO_BIG_PRECISION = 1426 "42000",
        M_BIGGER_THAN_D = 1427 "42000",
        STACK_OVERRUN_NEED_MORE = 1436 "HY000",
        TOO_BIG_DISPLAYWIDTH = 1439 "42000",
        FILEGROUP_OPTION_ONLY_ONCE = 1527 "HY000",
        FEATURE_UNSUPPORTED = 3658 "HY000",
    }
}
