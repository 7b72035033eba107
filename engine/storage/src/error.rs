//! The engine's error: a [`Code`] and a message.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

pub use ringspace_format::Code;
use ringspace_format::layout::LayoutError;
use ringspace_format::schema::SchemaError;
use rustix::io::Errno;

/// The result of an engine call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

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
        Self::new(kind.code(), message)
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
