//! What `IMPORT TABLESPACE` reads its files with.

use std::path::Path;

use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
use ringspace_storage::{Code, FileFindings, TablespaceReader};

use super::{Import, Selection};
use crate::file::Error;

/// Lets an engine import the files of MySQL, MariaDB and Ringspace: `engine.set_tablespace_reader(FileReader)`.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileReader;

impl Error {
    /// What an import reports it as.
    pub fn code(&self) -> Code {
        match self {
            Self::Io(_) => Code::GET_ERRNO,
            Self::Schema(_) => Code::TABLE_SCHEMA_MISMATCH,
            Self::Unsupported(_) => Code::NOT_SUPPORTED_YET,
            _ => Code::TABLE_CORRUPT,
        }
    }
}

impl From<Error> for ringspace_storage::Error {
    fn from(error: Error) -> Self {
        Self::new(error.code(), error)
    }
}

impl TablespaceReader for FileReader {
    fn read(
        &self,
        path: &Path,
        table: &TableDef,
        sink: &mut dyn FnMut(RowBatch) -> ringspace_storage::Result<()>,
    ) -> ringspace_storage::Result<FileFindings> {
        let import = Import::open(path, &Selection::default(), table)?;
        let mut findings = FileFindings::default();
        findings.warnings = import.read(sink)?.notes;
        findings.next_auto_increment = import.next_auto_increment();
        Ok(findings)
    }
}
