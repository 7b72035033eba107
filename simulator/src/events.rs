//! Counting what happened, since a simulation proves nothing about what it never did.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use ringspace_storage::{Engine, block_on};

/// What a few hundred seeds must all bring about. Those in capitals are words of statements that succeeded.
pub const EVENTS: &[&str] = &[
    "ROLLBACK TO",
    "TRUNCATE TABLE",
    "RENAME TO",
    "DROP DATABASE",
    "DROP TABLESPACE",
    "DROP UNDO",
    "REDUNDANT",
    "COMPRESSED",
    "FILE_BLOCK_SIZE",
    "DATA DIRECTORY",
    "TEMPORARY",
    "PARTITION BY",
    "REORGANIZE",
    "ADD FULLTEXT",
    "MATCH",
    "OPTIMIZE",
    "IMPORT",
    "file shrunk",
    "file written",
    "backup restored",
    "scrub",
    "deadlock",
    "torn page repaired",
    "page evicted",
    "damage reported",
];

#[derive(Clone, Default)]
pub(crate) struct Events(Rc<RefCell<BTreeMap<&'static str, u64>>>);

impl Events {
    pub(crate) fn note(&self, event: &'static str, count: u64) {
        *self.0.borrow_mut().entry(event).or_default() += count;
    }

    pub(crate) fn note_statement(&self, sql: &str) {
        if !sql.starts_with("INSERT") && !sql.starts_with("UPDATE") {
            EVENTS.iter().filter(|words| sql.contains(*words)).for_each(|words| self.note(words, 1));
        }
    }

    /// Call once for each start of the engine, near its end.
    pub(crate) fn note_counters(&self, engine: &Engine) {
        for core in block_on(engine.status()).into_iter().flat_map(|status| status.cores) {
            self.note("deadlock", core.counters.deadlocks);
            self.note("torn page repaired", core.counters.pages_repaired);
            self.note("page evicted", core.counters.pages_evicted);
            self.note("log full", core.counters.log_waits);
        }
    }

    pub(crate) fn take(&self) -> BTreeMap<&'static str, u64> {
        self.0.take()
    }
}
