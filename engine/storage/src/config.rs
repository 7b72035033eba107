//! What an engine is opened with.

use std::path::PathBuf;
use std::time::Duration;

use ringspace_format::PageSize;
use ringspace_format::schema::RowFormat;

use crate::activity::Activity;
use crate::backup::Restoring;
use crate::datafile::DataFilePath;
use crate::error::{Code, Error, Result};
use crate::fil::DATA_SHARDS;
use crate::fulltext::FulltextConfig;
use crate::io::IoBackend;
use crate::io::simulated::SimulatedDisk;
use crate::rows::AutoIncrementLockMode;
use crate::tunable::{CommitFlush, check_autoextend_increment};

/// A core cannot work with fewer frames, nor with a log that holds fewer pages.
pub(crate) const MIN_PAGES_PER_CORE: u32 = 256;

const MAX_LOG_BYTES: u64 = 2 << 30;

/// Settings of an [`Engine`](crate::Engine). Only `page_size` is fixed for the life of a data directory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Created if it is missing.
    pub datadir: PathBuf,
    /// Engine threads, at most 58. The default is one for each CPU that the process may use, as far as the
    /// buffer pool has 256 pages for each.
    pub cores: Option<usize>,
    /// The default is what the data directory has, and 16K for a new one.
    pub page_size: Option<PageSize>,
    /// For all cores together.
    pub buffer_pool_bytes: u64,
    /// Each core's redo log is one file, of this size times `log_files_in_group`.
    pub log_file_bytes: u64,
    pub log_files_in_group: u8,
    /// The size of all cores' logs together. It overrides the two settings above.
    pub redo_log_capacity_bytes: Option<u64>,
    pub commit_flush: CommitFlush,
    /// Without it a power cut can tear a page beyond repair.
    pub doublewrite: bool,
    /// Reads every write back after its sync, for disks that may lose a write or put it elsewhere.
    pub verify_writes: bool,
    /// Where a table goes when it names no tablespace: its own file, or the system tablespace.
    pub file_per_table: bool,
    /// Directories outside the data directory that may hold data files.
    pub directories: Vec<PathBuf>,
    /// Block devices that may each hold a general tablespace.
    pub raw_devices: Vec<PathBuf>,
    /// Where the relative names in `data_file_path` and `temp_data_file_path` start. The default is the data directory.
    pub data_home_dir: Option<PathBuf>,
    /// The files of the system tablespace. Between starts they can move, and more can be appended.
    pub data_file_path: DataFilePath,
    /// The files of the temporary tablespace. Every start removes them and makes them anew.
    pub temp_data_file_path: DataFilePath,
    /// What SQL gives to a new table that names none. It cannot be `Compressed`.
    pub default_row_format: RowFormat,
    /// What `innodb_strict_mode` is in a new session.
    pub strict_mode: bool,
    /// How much the last of them grows at a time; from 1 to 1000 whole megabytes.
    pub autoextend_increment_bytes: u64,
    /// Data files kept open by all cores together; at most half of the process's descriptor limit is used.
    pub open_files: usize,
    /// How long a transaction waits for a row, or for a second table.
    pub lock_wait_timeout: Duration,
    /// How long DDL waits for the transactions that use a table, and a transaction for its first table.
    pub table_lock_wait_timeout: Duration,
    /// How full a sorted build makes pages, from 10 to 100.
    pub fill_percent: u8,
    /// The memory of one sorted build. Two may run at a time.
    pub sort_buffer_bytes: u64,
    /// The bytes a second that a job may process unless it is given a limit of its own; zero for no limit.
    pub job_rate_limit: u64,
    /// For the cores' own undo files. The default is the engine's directory inside the data directory.
    pub undo_directory: Option<PathBuf>,
    /// Whether an emptied undo file is cut back if it is larger than `max_undo_log_bytes`.
    pub undo_log_truncate: bool,
    pub max_undo_log_bytes: u64,
    pub auto_increment_lock_mode: AutoIncrementLockMode,
    pub fulltext: FulltextConfig,
    /// The default is io_uring, or threads where that is denied.
    pub io_backend: Option<IoBackend>,
    /// Shows the progress of recovery, while [`Engine::open`](crate::Engine::open) has yet to return.
    pub activity: Activity,
    /// Keeps every durable file on this disk and not on the real one.
    pub simulated_disk: Option<SimulatedDisk>,
    /// Set for the starts that a restore makes.
    pub(crate) restoring: Option<std::sync::Arc<Restoring>>,
}

impl Config {
    /// The defaults, which are fully durable.
    pub fn new(datadir: impl Into<PathBuf>) -> Self {
        Self {
            datadir: datadir.into(),
            cores: None,
            page_size: None,
            buffer_pool_bytes: 128 << 20,
            log_file_bytes: 96 << 20,
            log_files_in_group: 1,
            redo_log_capacity_bytes: None,
            commit_flush: CommitFlush::default(),
            doublewrite: true,
            verify_writes: false,
            file_per_table: true,
            directories: Vec::new(),
            raw_devices: Vec::new(),
            data_home_dir: None,
            temp_data_file_path: crate::temporary::default_path(),
            default_row_format: RowFormat::default(),
            strict_mode: true,
            data_file_path: DataFilePath::growing("ibdata1", 12),
            autoextend_increment_bytes: 64 << 20,
            open_files: 2000,
            lock_wait_timeout: Duration::from_secs(50),
            table_lock_wait_timeout: Duration::from_secs(86_400),
            fill_percent: 100,
            sort_buffer_bytes: 32 << 20,
            job_rate_limit: 0,
            undo_directory: None,
            undo_log_truncate: true,
            max_undo_log_bytes: 64 << 20,
            auto_increment_lock_mode: AutoIncrementLockMode::default(),
            fulltext: FulltextConfig::default(),
            io_backend: None,
            activity: Activity::default(),
            simulated_disk: None,
            restoring: None,
        }
    }

    /// The size of each redo log with that many cores.
    pub(crate) fn log_bytes(&self, cores: usize) -> u64 {
        match self.redo_log_capacity_bytes {
            Some(capacity) => capacity / cores as u64,
            None => self.log_file_bytes.saturating_mul(self.log_files_in_group.into()),
        }
    }

    /// Where data files may lie outside the data directory, at any depth.
    pub(crate) fn known_directories(&self) -> impl Iterator<Item = &PathBuf> {
        self.directories.iter().chain(&self.data_home_dir)
    }

    /// Checks the settings against each other, and gives the number of cores.
    pub(crate) fn validate(&self, page_size: PageSize) -> Result<usize> {
        crate::tunable::check_default_row_format(self.default_row_format)?;
        let least_bytes = page_size.bytes_of(MIN_PAGES_PER_CORE);
        let affordable = (self.buffer_pool_bytes / least_bytes) as usize;
        let cpus = std::thread::available_parallelism().map_or(1, usize::from);
        let cores = self.cores.unwrap_or_else(|| cpus.min(affordable).clamp(1, DATA_SHARDS));
        check_autoextend_increment(self.autoextend_increment_bytes)?;
        let (log_setting, log_bytes, logs) = match (self.redo_log_capacity_bytes, self.log_files_in_group) {
            (Some(capacity), _) => ("innodb_redo_log_capacity", capacity, cores.min(DATA_SHARDS) as u64),
            (None, 1) => ("innodb_log_file_size", self.log_file_bytes, 1),
            (None, _) => ("innodb_log_file_size times innodb_log_files_in_group", self.log_bytes(1), 1),
        };
        let ranges = [
            ("cores", cores as u64, 1, DATA_SHARDS as u64),
            (
                "innodb_buffer_pool_size",
                self.buffer_pool_bytes,
                least_bytes.saturating_mul(cores as u64),
                1 << 44,
            ),
            (log_setting, log_bytes, least_bytes * logs, MAX_LOG_BYTES * logs),
            ("innodb_open_files", self.open_files as u64, 10, 1 << 31),
            ("innodb_fill_factor", self.fill_percent.into(), 10, 100),
            ("innodb_sort_buffer_size", self.sort_buffer_bytes, 1 << 20, 1 << 40),
        ];
        check_ranges(ranges).and_then(|()| self.fulltext.validate()).map(|()| cores)
    }
}

/// Each is the name of a setting, its value, the least and the most.
pub(crate) fn check_ranges<const N: usize>(ranges: [(&str, u64, u64, u64); N]) -> Result<()> {
    match ranges.into_iter().find(|(_, value, least, most)| !(least..=most).contains(&value)) {
        Some((name, value, least, most)) => Err(Error::new(
            Code::WRONG_VALUE_FOR_VAR,
            format_args!("{name} is {value}; with these settings it must be from {least} to {most}"),
        )),
        None => Ok(()),
    }
}
