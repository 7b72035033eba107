//! The sorted, bottom-up way to fill an empty table.
//!
//! Everything here blocks, so it belongs on ordinary threads and never on a core of the engine.

mod sort;

pub use sort::{MAX_ENTRY_BYTES, MIN_SORT_BYTES, SortEntry, SortError, Sorted, Sorter};
