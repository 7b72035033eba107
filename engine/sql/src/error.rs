//! The errors that several parts of this crate raise.

use std::fmt::Display;

use ringspace_format::types::ValueError;
pub(crate) use ringspace_storage::{Code, Error, Result};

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

pub(crate) fn value_error(error: ValueError) -> Error {
    Error::new(error.kind.code(), error)
}

/// MySQL's errors that only SQL can cause; [`Code`] has the engine's.
pub(crate) mod code {
    ringspace_format::error_codes! {
        ILLEGAL_HA = 1031 "HY000",
        DBACCESS_DENIED_ERROR = 1044 "42000",
        NO_DB_ERROR = 1046 "3D000",
        NON_UNIQ_ERROR = 1052 "23000",
        BAD_FIELD_ERROR = 1054 "42S22",
        WRONG_GROUP_FIELD = 1056 "42000",
        WRONG_FIELD_SPEC = 1063 "42000",
        PARSE_ERROR = 1064 "42000",
        EMPTY_QUERY = 1065 "42000",
        NONUNIQ_TABLE = 1066 "42000",
        INVALID_DEFAULT = 1067 "42000",
        KEY_COLUMN_DOES_NOT_EXITS = 1072 "42000",
        TOO_BIG_FIELDLENGTH = 1074 "42000",
        WRONG_FIELD_TERMINATORS = 1083 "42000",
        CANT_DROP_FIELD_OR_KEY = 1091 "42000",
        NO_TABLES_USED = 1096 "HY000",
        TABLE_NOT_LOCKED_FOR_WRITE = 1099 "HY000",
        TOO_BIG_SELECT = 1104 "42000",
        UNKNOWN_TABLE = 1109 "42S02",
        FIELD_SPECIFIED_TWICE = 1110 "42000",
        INVALID_GROUP_FUNC_USE = 1111 "HY000",
        UNKNOWN_CHARACTER_SET = 1115 "42000",
        TOO_MANY_TABLES = 1116 "HY000",
        TOO_MANY_FIELDS = 1117 "HY000",
        WRONG_VALUE_COUNT_ON_ROW = 1136 "21S01",
        NET_PACKET_TOO_LARGE = 1153 "08S01",
        KEY_DOES_NOT_EXITS = 1176 "42000",
        LOCK_OR_ACTIVE_TRANSACTION = 1192 "HY000",
        FT_MATCHING_KEY_NOT_FOUND = 1191 "HY000",
        UNKNOWN_SYSTEM_VARIABLE = 1193 "HY000",
        CANNOT_ADD_FOREIGN = 1215 "HY000",
        GLOBAL_VARIABLE = 1229 "HY000",
        WRONG_TYPE_FOR_VAR = 1232 "42000",
        INCORRECT_GLOBAL_LOCAL_VAR = 1238 "HY000",
        OPERAND_COLUMNS = 1241 "21000",
        COLLATION_CHARSET_MISMATCH = 1253 "42000",
        WARN_DATA_TRUNCATED = 1265 "01000",
        CANT_AGGREGATE_2COLLATIONS = 1267 "HY000",
        UNKNOWN_COLLATION = 1273 "HY000",
        WRONG_NAME_FOR_INDEX = 1280 "42000",
        UNKNOWN_STORAGE_ENGINE = 1286 "42000",
        TRUNCATED_WRONG_VALUE = 1292 "22007",
        INVALID_ON_UPDATE = 1294 "HY000",
        INVALID_CHARACTER_STRING = 1300 "HY000",
        WARN_ALLOWED_PACKET_OVERFLOWED = 1301 "HY000",
        SP_DOES_NOT_EXIST = 1305 "42000",
        NO_DEFAULT_FOR_FIELD = 1364 "HY000",
        DIVISION_BY_ZERO = 1365 "22012",
        TRUNCATED_WRONG_VALUE_FOR_FIELD = 1366 "HY000",
        ILLEGAL_VALUE_FOR_TYPE = 1367 "22007",
        PS_MANY_PARAM = 1390 "HY000",
        KEY_PART_0 = 1391 "HY000",
        TOO_BIG_SCALE = 1425 "42000",
        TOO_BIG_PRECISION = 1426 "42000",
        M_BIGGER_THAN_D = 1427 "42000",
        STACK_OVERRUN_NEED_MORE = 1436 "HY000",
        TOO_BIG_DISPLAYWIDTH = 1439 "42000",
        DATETIME_FUNCTION_OVERFLOW = 1441 "22008",
        FILEGROUP_OPTION_ONLY_ONCE = 1527 "HY000",
        ALTER_FILEGROUP_FAILED = 1533 "HY000",
        CANT_CHANGE_TX_CHARACTERISTICS = 1568 "25001",
        WRONG_PARAMCOUNT_TO_NATIVE_FCT = 1582 "42000",
        WARN_OPTION_IGNORED = 1618 "HY000",
        WARN_DEPRECATED_SYNTAX_NO_REPLACEMENT = 1681 "HY000",
        DATA_OUT_OF_RANGE = 1690 "22003",
        CANT_EXECUTE_IN_READ_ONLY_TRANSACTION = 1792 "25006",
        IO_READ_ERROR = 1810 "HY000",
        FIELD_IN_ORDER_NOT_SELECT = 3065 "HY000",
        MISSING_TABLESPACE_FILE = 3629 "HY000",
        FEATURE_UNSUPPORTED = 3658 "HY000",
        CLIENT_LOCAL_FILES_DISABLED = 3948 "42000",
    }
}
