//! MySQL's error numbers, so that every layer and front end reports an error alike.

/// A kind of error: MySQL's number, symbol and SQLSTATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Code {
    pub number: u16,
    pub name: &'static str,
    pub sqlstate: &'static str,
}

/// Defines a [`Code`] constant for each `NAME = number "SQLSTATE",`; MySQL's symbol is `ER_NAME`.
#[doc(hidden)]
#[macro_export]
macro_rules! error_codes {
    ($($name:ident = $number:literal $sqlstate:literal,)*) => {
        $(pub const $name: $crate::Code = $crate::Code::new($number, concat!("ER_", stringify!($name)), $sqlstate);)*
    };
}

impl Code {
    error_codes! {
        DB_CREATE_EXISTS = 1007 "HY000",
        DB_DROP_EXISTS = 1008 "HY000",
        DB_DROP_RMDIR = 1010 "HY000",
        CANT_LOCK = 1015 "HY000",
        FILE_NOT_FOUND = 1017 "HY000",
        DISK_FULL = 1021 "HY000",
        GET_ERRNO = 1030 "HY000",
        ILLEGAL_HA = 1031 "HY000",
        OUT_OF_RESOURCES = 1041 "HY000",
        BAD_NULL_ERROR = 1048 "23000",
        BAD_DB_ERROR = 1049 "42000",
        TABLE_EXISTS_ERROR = 1050 "42S01",
        BAD_TABLE_ERROR = 1051 "42S02",
        SERVER_SHUTDOWN = 1053 "08S01",
        TOO_LONG_IDENT = 1059 "42000",
        DUP_ENTRY = 1062 "23000",
        NO_SUCH_THREAD = 1094 "HY000",
        WRONG_DB_NAME = 1102 "42000",
        WRONG_TABLE_NAME = 1103 "42000",
        UNKNOWN_ERROR = 1105 "HY000",
        RECORD_FILE_FULL = 1114 "HY000",
        TOO_BIG_ROWSIZE = 1118 "42000",
        NO_SUCH_TABLE = 1146 "42S02",
        NOT_ALLOWED_COMMAND = 1148 "42000",
        LOCK_WAIT_TIMEOUT = 1205 "HY000",
        WRONG_ARGUMENTS = 1210 "HY000",
        LOCK_DEADLOCK = 1213 "40001",
        WRONG_VALUE_FOR_VAR = 1231 "42000",
        NOT_SUPPORTED_YET = 1235 "42000",
        WARN_DATA_OUT_OF_RANGE = 1264 "22003",
        QUERY_INTERRUPTED = 1317 "70100",
        DATA_TOO_LONG = 1406 "22001",
        TABLE_DEF_CHANGED = 1412 "HY000",
        ILLEGAL_HA_CREATE_OPTION = 1478 "HY000",
        WRONG_VALUE = 1525 "HY000",
        DROP_FILEGROUP_FAILED = 1529 "HY000",
        PARTITION_NO_TEMPORARY = 1562 "HY000",
        INNODB_NO_FT_TEMP_TABLE = 1796 "HY000",
        TABLE_SCHEMA_MISMATCH = 1808 "HY000",
        TABLE_IN_SYSTEM_TABLESPACE = 1809 "HY000",
        TABLESPACE_MISSING = 1812 "HY000",
        TABLESPACE_EXISTS = 1813 "HY000",
        TABLESPACE_DISCARDED = 1814 "HY000",
        ALTER_OPERATION_NOT_SUPPORTED_REASON = 1846 "0A000",
        TABLE_CORRUPT = 1877 "HY000",
        CANNOT_DISCARD_TEMPORARY_TABLE = 3007 "HY000",
        WRONG_TABLESPACE_NAME = 3119 "42000",
        TABLESPACE_IS_NOT_EMPTY = 3120 "HY000",
        WRONG_FILE_NAME = 3121 "HY000",
        UNSUPPORT_COMPRESSED_TEMPORARY_TABLE = 3500 "HY000",
        TABLESPACE_MISSING_WITH_NAME = 3510 "HY000",
        LOCK_NOWAIT = 3572 "HY000",
        TABLESPACE_DUP_FILENAME = 3606 "HY000",
        DISALLOWED_OPERATION = 3655 "HY000",
        SCHEMA_DIR_EXISTS = 3678 "HY000",
        RESERVED_TABLESPACE_NAME = 3723 "HY000",
        INNODB_INVALID_AUTOEXTEND_SIZE_VALUE = 4023 "HY000",
        INNODB_INCOMPATIBLE_WITH_TABLESPACE = 4024 "HY000",
        INNODB_AUTOEXTEND_SIZE_OUT_OF_RANGE = 4025 "HY000",
    }

    pub const fn new(number: u16, name: &'static str, sqlstate: &'static str) -> Self {
        Self { number, name, sqlstate }
    }
}
