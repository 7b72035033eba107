//! The settings that can change while the engine runs. Each start takes them from the [`Config`] again.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use ringspace_format::schema::RowFormat;

use crate::config::Config;
use crate::datafile::MEGABYTE;
use crate::engine::Engine;
use crate::error::{Code, Error, Result};

/// In megabytes.
pub(crate) const AUTOEXTEND_INCREMENTS: RangeInclusive<u64> = 1..=1000;

/// What a commit waits for: `innodb_flush_log_at_trx_commit`, whose values are the discriminants.
///
/// Whatever is chosen, a transaction is whole or absent after a crash, the log is synced ten times a second,
/// and DDL and transactions that wrote on several cores are durable when they return.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CommitFlush {
    /// Any crash can lose the latest commits.
    Nothing = 0,
    /// No crash loses a commit.
    #[default]
    Sync = 1,
    /// The death of the process loses no commit; a power cut can lose the latest.
    Write = 2,
}

impl CommitFlush {
    /// In the order of their numbers.
    pub const ALL: [Self; 3] = [Self::Nothing, Self::Sync, Self::Write];
}

pub(crate) struct Tunables {
    commit_flush: AtomicU8,
    /// Whether any commit can have returned before it was durable.
    has_been_lax: AtomicBool,
    autoextend_bytes: AtomicU64,
    undo_log_truncate: AtomicBool,
    max_undo_log_bytes: AtomicU64,
    default_row_format: Mutex<RowFormat>,
    fill_percent: AtomicU8,
}

impl Tunables {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            commit_flush: AtomicU8::new(config.commit_flush as u8),
            has_been_lax: AtomicBool::new(config.commit_flush != CommitFlush::Sync),
            autoextend_bytes: AtomicU64::new(config.autoextend_increment_bytes),
            undo_log_truncate: AtomicBool::new(config.undo_log_truncate),
            fill_percent: AtomicU8::new(config.fill_percent),
            default_row_format: Mutex::new(config.default_row_format),
            max_undo_log_bytes: AtomicU64::new(config.max_undo_log_bytes),
        }
    }

    #[inline]
    pub(crate) fn commit_flush(&self) -> CommitFlush {
        CommitFlush::ALL[usize::from(self.commit_flush.load(std::sync::atomic::Ordering::Acquire))]
    }

    pub(crate) fn has_been_lax(&self) -> bool {
        self.has_been_lax.load(Relaxed)
    }

    pub(crate) fn autoextend_bytes(&self) -> u64 {
        self.autoextend_bytes.load(Relaxed)
    }

    pub(crate) fn fill_percent(&self) -> u8 {
        self.fill_percent.load(Relaxed)
    }

    /// Whether an emptied undo file of this size is to be cut back.
    pub(crate) fn is_oversized_undo(&self, bytes: u64) -> bool {
        self.undo_log_truncate.load(Relaxed) && bytes > self.max_undo_log_bytes.load(Relaxed)
    }
}

pub(crate) fn check_autoextend_increment(bytes: u64) -> Result<()> {
    if bytes.is_multiple_of(MEGABYTE) && AUTOEXTEND_INCREMENTS.contains(&(bytes / MEGABYTE)) {
        return Ok(());
    }
    Err(Error::new(
        Code::WRONG_VALUE_FOR_VAR,
        "innodb_autoextend_increment is from 1 to 1000 whole megabytes",
    ))
}

pub(crate) fn check_default_row_format(format: RowFormat) -> Result<()> {
    if format == RowFormat::Compressed {
        let message =
            "innodb_default_row_format is DYNAMIC, COMPACT or REDUNDANT; name COMPRESSED for each table";
        return Err(Error::new(Code::WRONG_VALUE_FOR_VAR, message));
    }
    Ok(())
}

impl Engine {
    pub fn default_row_format(&self) -> RowFormat {
        *self.shared.tunables.default_row_format.lock()
    }

    /// Changes [`Config::default_row_format`] until the next start.
    pub fn set_default_row_format(&self, format: RowFormat) -> Result<()> {
        check_default_row_format(format).map(|()| *self.shared.tunables.default_row_format.lock() = format)
    }

    pub fn fill_percent(&self) -> u8 {
        self.shared.tunables.fill_percent()
    }

    /// Changes [`Config::fill_percent`] until the next start.
    pub fn set_fill_percent(&self, percent: u8) -> Result<()> {
        if !(10..=100).contains(&percent) {
            return Err(Error::new(Code::WRONG_VALUE_FOR_VAR, "innodb_fill_factor is from 10 to 100"));
        }
        self.shared.tunables.fill_percent.store(percent, Relaxed);
        Ok(())
    }

    pub fn commit_flush(&self) -> CommitFlush {
        self.shared.tunables.commit_flush()
    }

    /// Changes [`Config::commit_flush`] until the next start.
    pub fn set_commit_flush(&self, flush: CommitFlush) {
        self.shared.tunables.has_been_lax.fetch_or(flush != CommitFlush::Sync, Relaxed);
        self.shared.tunables.commit_flush.store(flush as u8, std::sync::atomic::Ordering::Release);
    }

    pub fn autoextend_increment_bytes(&self) -> u64 {
        self.shared.tunables.autoextend_bytes()
    }

    /// Changes [`Config::autoextend_increment_bytes`] until the next start.
    pub fn set_autoextend_increment_bytes(&self, bytes: u64) -> Result<()> {
        check_autoextend_increment(bytes)
            .map(|()| self.shared.tunables.autoextend_bytes.store(bytes, Relaxed))
    }

    pub fn undo_log_truncate(&self) -> bool {
        self.shared.tunables.undo_log_truncate.load(Relaxed)
    }

    /// Changes [`Config::undo_log_truncate`] until the next start.
    pub fn set_undo_log_truncate(&self, enabled: bool) {
        self.shared.tunables.undo_log_truncate.store(enabled, Relaxed);
    }

    pub fn max_undo_log_bytes(&self) -> u64 {
        self.shared.tunables.max_undo_log_bytes.load(Relaxed)
    }

    /// Changes [`Config::max_undo_log_bytes`] until the next start.
    pub fn set_max_undo_log_bytes(&self, bytes: u64) {
        self.shared.tunables.max_undo_log_bytes.store(bytes, Relaxed);
    }
}
