//! The views of the server itself.

use std::fmt::Write;

use ringspace_format::collation::{Charset, Collation};
use ringspace_storage::{CoreStatus, Status};

use super::{Listing, Need, Request, push};
use crate::error::Result;

pub(super) const CHARACTER_SETS: &str = "CHARACTER_SET_NAME, DEFAULT_COLLATE_NAME, DESCRIPTION, MAXLEN#";
pub(super) const COLLATIONS: &str =
    "COLLATION_NAME, CHARACTER_SET_NAME, ID#, IS_DEFAULT, IS_COMPILED, SORTLEN#, PAD_ATTRIBUTE";
pub(super) const ENGINES: &str = "ENGINE, SUPPORT, COMMENT, TRANSACTIONS, XA, SAVEPOINTS";
pub(super) const VARIABLES: &str = "VARIABLE_NAME, VARIABLE_VALUE";
pub(super) const STATUS: &str = "VARIABLE_NAME, VARIABLE_VALUE!";

type Reading = fn(&CoreStatus) -> u64;

/// Each is the sum over the cores.
const STATUS_VARIABLES: &[(&str, Reading)] = &[
    ("Handler_commit", |core| core.counters.commits),
    ("Handler_rollback", |core| core.counters.rollbacks),
    ("Innodb_buffer_pool_pages_data", |core| core.cached_pages as u64),
    ("Innodb_buffer_pool_pages_dirty", |core| core.dirty_pages as u64),
    ("Innodb_buffer_pool_read_requests", |core| core.counters.page_accesses),
    ("Innodb_dblwr_writes", |core| core.counters.doublewrite_batches),
    ("Innodb_deadlocks", |core| core.counters.deadlocks),
    ("Innodb_history_list_length", |core| core.history_length as u64),
    ("Innodb_log_waits", |core| core.counters.log_waits),
    ("Innodb_num_open_files", |core| core.open_files as u64),
    ("Innodb_os_log_written", |core| core.counters.redo_bytes),
    ("Innodb_pages_read", |core| core.counters.pages_read),
    ("Innodb_pages_written", |core| core.counters.pages_written),
    ("Innodb_row_lock_waits", |core| core.counters.lock_waits),
    ("Innodb_rows_deleted", |core| core.counters.rows_deleted),
    ("Innodb_rows_inserted", |core| core.counters.rows_inserted),
    ("Innodb_rows_read", |core| core.counters.rows_read),
    ("Innodb_rows_updated", |core| core.counters.rows_updated),
];

/// Those that can be compared and indexed.
fn ordered_collations() -> impl Iterator<Item = Collation> {
    Collation::all().filter(|collation| collation.order().is_known())
}

pub(super) fn character_sets(_: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for charset in Charset::ALL.iter().filter(|charset| charset.is_convertible()) {
        push!(listing; charset.name(), charset.default_collation().name(), charset.name(), charset.max_char_bytes())?;
    }
    Ok(None)
}

pub(super) fn collations(_: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for collation in ordered_collations() {
        let is_default = if collation == collation.charset().default_collation() { "Yes" } else { "" };
        let pads = collation.order().compare(b"a", b"a ").is_eq();
        push!(listing; collation.name(), collation.charset().name(), collation.id(), is_default, "Yes", 1u8, if pads { "PAD SPACE" } else { "NO PAD" })?;
    }
    Ok(None)
}

pub(super) fn engines(_: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    push!(listing; "InnoDB", "DEFAULT", "Ringspace, which keeps its tables in InnoDB's files", "YES", "NO", "YES").map(|()| None)
}

pub(super) fn variables(request: &Request, listing: &mut Listing, global: bool) -> Result<Option<Need>> {
    let all = request.planner.session.system_variables(global);
    all.into_iter().try_for_each(|(name, _, value)| push!(listing; name, value)).map(|()| None)
}

pub(super) fn status(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for (name, read) in STATUS_VARIABLES {
        push!(listing; *name, request.facts.status.as_ref().map(|status| status.cores.iter().map(read).sum::<u64>().to_string()))?;
    }
    Ok(Some(Need::Status))
}

/// The text of `SHOW ENGINE INNODB STATUS`.
pub(super) fn engine_report(status: &Status) -> Result<String, std::fmt::Error> {
    let mut text = String::new();
    let history: usize = status.cores.iter().map(|core| core.history_length).sum();
    writeln!(
        text,
        "\nI/O back end {:?}, page size {}, buffer pool size {}",
        status.io_backend, status.page_size, status.buffer_pool_frames
    )?;
    writeln!(text, "Commit clock {}\nHistory list length {history}", status.commit_clock)?;
    if let Some(oldest) = &status.oldest_snapshot {
        writeln!(
            text,
            "Oldest snapshot {}, {:.0} s old, held by {}",
            oldest.commit_clock, oldest.age_seconds, oldest.owner
        )?;
    }
    for core in &status.cores {
        writeln!(text, "------\nCORE {}\n------", core.core)?;
        writeln!(
            text,
            "Log sequence number {}\nLog flushed up to {}\nLast checkpoint at {}",
            core.lsn, core.durable_lsn, core.checkpoint_lsn
        )?;
        writeln!(text, "Writing transactions {}\nUndo bytes {}", core.active_transactions, core.undo_bytes)?;
        STATUS_VARIABLES.iter().try_for_each(|(name, read)| writeln!(text, "{name} {}", read(core)))?;
    }
    Ok(text)
}
