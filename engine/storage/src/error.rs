//! Errors, with MySQL's numbers so that every front end reports them alike.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use ringspace_format::layout::LayoutError;
use ringspace_format::schema::SchemaError;
use rustix::io::Errno;

/// The result of an engine call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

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
        DISK_FULL = 1021 "HY000",
        GET_ERRNO = 1030 "HY000",
        OUT_OF_RESOURCES = 1041 "HY000",
        BAD_NULL_ERROR = 1048 "23000",
        BAD_DB_ERROR = 1049 "42000",
        TABLE_EXISTS_ERROR = 1050 "42S01",
        BAD_TABLE_ERROR = 1051 "42S02",
        SERVER_SHUTDOWN = 1053 "08S01",
        TOO_LONG_IDENT = 1059 "42000",
        DUP_ENTRY = 1062 "23000",
        WRONG_DB_NAME = 1102 "42000",
        WRONG_TABLE_NAME = 1103 "42000",
        UNKNOWN_ERROR = 1105 "HY000",
        TOO_BIG_ROWSIZE = 1118 "42000",
        NO_SUCH_TABLE = 1146 "42S02",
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
        DROP_FILEGROUP_FAILED = 1529 "HY000",
        TABLESPACE_MISSING = 1812 "HY000",
        TABLESPACE_EXISTS = 1813 "HY000",
        TABLE_CORRUPT = 1877 "HY000",
        WRONG_TABLESPACE_NAME = 3119 "42000",
        TABLESPACE_IS_NOT_EMPTY = 3120 "HY000",
        WRONG_FILE_NAME = 3121 "HY000",
        TABLESPACE_MISSING_WITH_NAME = 3510 "HY000",
        TABLESPACE_DUP_FILENAME = 3606 "HY000",
        DISALLOWED_OPERATION = 3655 "HY000",
        SCHEMA_DIR_EXISTS = 3678 "HY000",
        RESERVED_TABLESPACE_NAME = 3723 "HY000",
    }

    pub const fn new(number: u16, name: &'static str, sqlstate: &'static str) -> Self {
        Self { number, name, sqlstate }
    }
}

/// What went wrong. The message names the object, the cause and, where there is one, the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    code: Code,
    message: String,
    row: Option<u64>,
    index: Option<usize>,
}

impl Error {
    #[cold]
    pub fn new(code: Code, message: impl Display) -> Self {
        Self(Box::new(Details { code, message: message.to_string(), row: None, index: None }))
    }

    /// `action` is a verb such as "read".
    #[cold]
    pub fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        let message = format!("cannot {action} {}: {cause}", path.display());
        match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::new(Code::DISK_FULL, format_args!("{message}; free some space and try again"))
            }
            _ if matches!(Errno::from_io_error(cause), Some(Errno::MFILE | Errno::NFILE)) => {
                Self::new(Code::OUT_OF_RESOURCES, format_args!("{message}; raise the limit on descriptors"))
            }
            _ => Self::new(Code::GET_ERRNO, message),
        }
    }

    #[cold]
    pub(crate) fn damaged(path: &Path, what: impl Display) -> Self {
        Self::new(Code::TABLE_CORRUPT, format_args!("{} is damaged: {what}", path.display()))
    }

    pub(crate) fn stopped() -> Self {
        Self::new(Code::SERVER_SHUTDOWN, "the engine is shutting down")
    }

    pub fn code(&self) -> Code {
        self.0.code
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The row at fault: its position in the batch of an insert, or its tag in a load.
    pub fn row(&self) -> Option<u64> {
        self.0.row
    }

    /// For a duplicate key, the index's position in the table's definition.
    pub fn index(&self) -> Option<usize> {
        self.0.index
    }

    #[must_use]
    pub fn at_row(mut self, row: u64) -> Self {
        self.0.row = Some(row);
        self
    }

    #[must_use]
    pub(crate) fn in_index(mut self, index: Option<usize>) -> Self {
        self.0.index = index;
        self
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl std::error::Error for Error {}

impl From<SchemaError> for Error {
    fn from(SchemaError { kind, message, .. }: SchemaError) -> Self {
        Self::new(Code::new(kind.code(), kind.symbol(), kind.sqlstate()), message)
    }
}

impl From<LayoutError> for Error {
    fn from(error: LayoutError) -> Self {
        let too_large = matches!(error, LayoutError::RowTooLarge { .. });
        Self::new(if too_large { Code::TOO_BIG_ROWSIZE } else { Code::WRONG_ARGUMENTS }, error)
    }
}

/// Adds the action and the path to an I/O error.
pub(crate) trait IoContext<T> {
    fn doing(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn doing(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(action, path, &cause))
    }
}
