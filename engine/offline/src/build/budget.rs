//! How `--memory` is shared out.

use std::num::NonZero;
use std::thread;

use ringspace_format::schema::{Column, ColumnDefault, TableDef};
use ringspace_format::types::ColumnType;
use ringspace_sql::rowtext::ReadOptions;

use super::{BuildError, BuildOptions};

pub const DEFAULT_MEMORY_BYTES: usize = 512 << 20;
pub const MIN_MEMORY_BYTES: usize = 32 << 20;

/// Code, stacks and the allocator's own tables.
const PROCESS_BYTES: usize = 12 << 20;
/// The longest row's text may take this fraction of the memory.
const ROW_FRACTION: usize = 32;
/// A row is held by the reader, by its block, unescaped, and in stored form; and growing buffers are copied.
const ROW_COPIES: usize = 8;
/// The threads that parse share this fraction of the memory.
const PARSE_FRACTION: usize = 8;
const MIN_THREAD_BYTES: usize = 2 << 20;
/// Pages are filled by one thread at a time, which more parsers than this would only wait for.
const MAX_THREADS: usize = 16;
/// A block's text and rows should still be in the processor's cache when they go into pages.
const MAX_BLOCK_BYTES: usize = 256 << 10;
/// A header may name just one column, so this much text can make a whole row of defaults.
const SHORTEST_ROW: usize = "1\n".len();

#[derive(Debug)]
pub(super) struct Budget {
    pub threads: usize,
    pub block_bytes: usize,
    /// Once a block is longer than this, only one thread goes on parsing.
    pub long_block_bytes: usize,
    pub max_row_bytes: usize,
    /// Whether it is the memory that limits rows, and not the option.
    pub memory_limits_rows: bool,
    pub bulk_bytes: usize,
}

pub(super) fn check_memory(memory_bytes: usize) -> Result<(), BuildError> {
    if memory_bytes < MIN_MEMORY_BYTES {
        let least = MIN_MEMORY_BYTES >> 20;
        return Err(BuildError::Usage(format!(
            "--memory must be at least {least}M, not {memory_bytes} bytes"
        )));
    }
    Ok(())
}

pub(super) fn max_schema_bytes(memory_bytes: usize) -> usize {
    memory_bytes / ROW_FRACTION
}

impl Budget {
    pub fn new(options: &BuildOptions, table: &TableDef) -> Result<Self, BuildError> {
        let (memory_bytes, wanted_row_bytes) = (options.memory_bytes, options.read.max_row_bytes);
        let max_row_bytes = wanted_row_bytes.min(memory_bytes / ROW_FRACTION);
        let memory_limits_rows = max_row_bytes < wanted_row_bytes;
        if memory_limits_rows && wanted_row_bytes != ReadOptions::default().max_row_bytes {
            return Err(BuildError::Usage(format!(
                "rows of {wanted_row_bytes} bytes need a --memory of {ROW_FRACTION} times that; raise it, or lower --max-row-bytes"
            )));
        }
        let parse_bytes = memory_bytes / PARSE_FRACTION;
        let threads =
            options.threads.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZero::get);
        let threads = threads.min(parse_bytes / MIN_THREAD_BYTES).min(MAX_THREADS);
        let thread_bytes = parse_bytes / threads;
        let row_overhead = table.columns.iter().map(overhead_bytes).sum::<usize>() + size_of::<u64>();
        let growth = ROW_COPIES + 2 * row_overhead / SHORTEST_ROW;
        Ok(Self {
            threads,
            block_bytes: (thread_bytes / growth).clamp(1, MAX_BLOCK_BYTES),
            long_block_bytes: thread_bytes / ROW_COPIES,
            max_row_bytes,
            memory_limits_rows,
            bulk_bytes: memory_bytes - PROCESS_BYTES - parse_bytes - ROW_COPIES * max_row_bytes,
        })
    }
}

/// The room that a value can take in a batch though it has no text.
fn overhead_bytes(column: &Column) -> usize {
    let least = match (&column.ty, &column.default) {
        (ColumnType::VarChar { .. } | ColumnType::Text { .. }, ColumnDefault::Value(default)) => {
            default.len()
        }
        (ColumnType::VarChar { .. } | ColumnType::Text { .. }, _) => 0,
        (ty, _) => ty.max_len() as usize,
    };
    least + size_of::<u32>()
}
