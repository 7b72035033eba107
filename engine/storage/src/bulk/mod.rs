//! The sorted, bottom-up way to fill an empty table.
//!
//! [`TableBuilder`] turns rows in any order into the pages of all the table's trees, and hands them to a
//! [`PageSink`]. [`IbdBuilder`] does so for a new standalone `.ibd` file.
//!
//! Everything here blocks, so it belongs on ordinary threads and never on a core of the engine.

mod auto_increment;
mod clustered;
mod ibd;
mod index_sort;
mod scatter;
mod sort;
mod table;
#[cfg(test)]
mod tests;

use std::num::NonZero;
use std::path::PathBuf;

pub use ibd::{IbdBuilder, IbdFile, IbdSetBuilder, IbdWriter};
pub(crate) use index_sort::key_text;
pub use ringspace_format::builder::PageSink;
pub(crate) use scatter::{PartitionSink, Scatter};
pub use sort::{MAX_ENTRY_BYTES, MIN_SORT_BYTES, SortEntry, Sorted, Sorter};
pub use table::TableBuilder;

/// What each thread that compresses pages takes.
const COMPRESSION_BYTES: usize = 3 << 20;

/// How to build a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BulkOptions {
    /// For sorting and buffering, apart from the caller's batches. Every index gets [`MIN_SORT_BYTES`] at least.
    pub memory_bytes: usize,
    /// Takes what does not fit in memory, in files that have no name.
    pub temp_dir: PathBuf,
    /// 10 to 100, as `innodb_fill_factor`.
    pub fill_percent: u8,
    /// How many threads may sort or compress one index, the caller's included.
    pub threads: usize,
    /// The first AUTO_INCREMENT value to hand out, unless an earlier row has a higher one.
    pub next_auto_increment: u64,
    /// Whether a zero in the AUTO_INCREMENT column stays zero, as it must when existing rows are copied.
    pub keep_zero: bool,
    /// What the tags of rows count, for messages: "line" or "row".
    pub tag_name: &'static str,
    /// If the table has hidden row ids, each row ends with its own, as one more value.
    pub(crate) keep_row_ids: bool,
}

impl BulkOptions {
    pub fn new(memory_bytes: usize, temp_dir: impl Into<PathBuf>) -> Self {
        Self {
            memory_bytes,
            temp_dir: temp_dir.into(),
            fill_percent: 100,
            threads: std::thread::available_parallelism().map_or(1, NonZero::get),
            next_auto_increment: 1,
            keep_zero: false,
            tag_name: "row",
            keep_row_ids: false,
        }
    }

    /// As many as a quarter of the memory allows.
    fn compression_threads(&self) -> usize {
        self.threads.min(self.memory_bytes / 4 / COMPRESSION_BYTES).max(1)
    }
}

/// What a finished build made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Built {
    /// Hidden row ids, where the table has them, run from 1 to this.
    pub rows: u64,
    pub next_auto_increment: u64,
}

/// How far the writing of one sorted index has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct IndexProgress<'a> {
    pub index: &'a str,
    pub rows_done: u64,
    pub rows: u64,
}
