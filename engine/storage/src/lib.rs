//! A thread-per-core storage engine whose data files are InnoDB tablespaces.
//!
//! Open an [`Engine`], define tables, and read and write them in [`Transaction`]s. Rows travel as
//! [`RowBatch`](format::row::RowBatch)es of values in stored form, which
//! [`ColumnType`](format::types::ColumnType) makes from text and numbers. `examples/transfer.rs` shows all of it.

pub mod bulk;
pub mod datadir;
#[doc(hidden)]
pub mod fuzz;
#[doc(hidden)]
pub mod probe;

mod activity;
mod backup;
mod buffer;
mod byte_files;
mod config;
mod contents;
mod core;
mod datafile;
mod ddl;
mod describe;
mod dictionary;
mod doublewrite;
mod engine;
mod error;
mod fil;
mod fulltext;
mod instance;
mod io;
mod jobs;
mod manifest;
mod mtr;
mod recovery;
mod redo;
mod rows;
mod scrub;
mod sealed;
mod shared;
mod status;
mod stored;
mod stripes;
mod temporary;
mod trx;
mod tunable;
mod undo;

pub use ringspace_format as format;

pub use self::activity::Activity;
pub use self::backup::{BackupReport, RelocatedFile, RestoreProgress, restore, verify_backup};
#[doc(hidden)]
pub use self::byte_files::stored as stored_files;
pub use self::byte_files::{
    FileAddress, FileHandle, FileId, FileInfo, FileReader, FileWriter, IfMissing, MAX_FILE_BYTES,
    MAX_FILE_NAME_BYTES, check_file_name,
};
pub use self::config::Config;
#[doc(hidden)]
pub use self::core::host;
pub use self::core::{block_on, yield_now};
pub use self::datafile::{DataFile, DataFilePath};
pub use self::ddl::{Alteration, Load, Requester, Shrunk, TableOptions, TablespaceOptions, Writers};
pub use self::ddl::{Export, ExportedFile, FileFindings, Imported, TablespaceReader};
pub use self::describe::{IndexUsage, TableUsage, TablespaceInfo, TablespaceUsage};
pub use self::dictionary::{Table, TableName, TablespaceKind};
pub use self::engine::Engine;
pub use self::error::{Code, Error, Result};
pub use self::fulltext::{AuxiliaryTable, FulltextConfig, FulltextListing, Matches, Search, SearchMode};
pub use self::io::IoBackend;
#[doc(hidden)]
pub use self::io::send_with_others;
pub use self::io::simulated::{DiskFault, IgnoredSync, SimulatedDisk};
pub use self::jobs::{
    Job, JobError, JobId, JobInfo, JobKind, JobOptions, JobState, JobTotal, Progress, Started,
};
pub use self::rows::{AutoIncrementLockMode, Edit, InsertOptions, Inserted, KeyRange, Modified, Scan};
pub use self::scrub::{DamagedTablespace, ScrubReport, ScrubStatus};
pub use self::status::{CoreStatus, Counters, Latencies, Latency, SnapshotInfo, Status};
pub use self::temporary::TemporaryTables;
pub use self::trx::{Access, Cursor, Isolation, Savepoint, Transaction};
pub use self::tunable::CommitFlush;
pub use self::undo::UndoState;
