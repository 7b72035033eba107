//! Building all partitions of a table from one stream of rows.

use ringspace_format::ReadBytes;
use ringspace_format::partition::Router;
use ringspace_format::row::{Row, RowBatch};
use ringspace_format::schema::TableDef;

use super::auto_increment::AutoIncrement;
use super::{Built, BulkOptions, IndexProgress, Sorter};
use crate::{Code, Error, Result};

/// Up to this many partitions are built side by side. More take turns, and their rows wait in a sorter.
const MAX_OPEN: usize = 16;
const BATCH_BYTES: usize = 256 << 10;
/// In place of a waiting value's length.
const NULL: u32 = u32::MAX;

/// Makes the builder of each partition, and takes it back when it has all its rows.
pub(crate) trait PartitionSink {
    type Builder;

    fn open(&mut self, leaf: usize, options: &BulkOptions) -> Result<Self::Builder>;
    fn push(builder: &mut Self::Builder, rows: &RowBatch, tags: &[u64]) -> Result<()>;
    /// `whole` tells of the table, not of this partition.
    fn close(
        &mut self,
        builder: Self::Builder,
        whole: Built,
        progress: &mut dyn FnMut(IndexProgress<'_>),
    ) -> Result<()>;
}

struct Open<B> {
    builder: B,
    rows: RowBatch,
    tags: Vec<u64>,
}

/// Numbers the rows of a table, and sends each to the builder of its partition.
pub(crate) struct Scatter<S: PartitionSink> {
    sink: S,
    router: Router,
    /// The partitions to build, in ascending order. A row for another is an error.
    leaves: Vec<usize>,
    /// One for each of `leaves`, or none if the rows wait.
    open: Vec<Open<S::Builder>>,
    waiting: Sorter,
    options: BulkOptions,
    auto_increment: AutoIncrement,
    width: usize,
    rows: u64,
    /// The row that has got an AUTO_INCREMENT value, and the one that is about to wait.
    numbered: RowBatch,
    packed: Vec<u8>,
}

impl<B> Open<B> {
    fn flush<S: PartitionSink<Builder = B>>(&mut self) -> Result<()> {
        S::push(&mut self.builder, &self.rows, &self.tags)?;
        self.rows.clear();
        self.tags.clear();
        Ok(())
    }
}

impl<S: PartitionSink> Scatter<S> {
    pub fn new(table: &TableDef, leaves: Vec<usize>, sink: S, options: &BulkOptions) -> Result<Self> {
        let waits = leaves.len() > MAX_OPEN;
        let memory_bytes = options.memory_bytes / if waits { 2 } else { leaves.len().max(1) };
        let width = table.columns.len();
        let mut scatter = Self {
            sink,
            router: Router::new(table, table.partitioning.as_ref().expect("the table is partitioned"))?,
            leaves,
            open: Vec::new(),
            waiting: Sorter::new(if waits { memory_bytes } else { 0 }, &options.temp_dir, options.threads),
            options: BulkOptions { memory_bytes, keep_zero: true, ..options.clone() },
            auto_increment: AutoIncrement::new(table, options),
            width,
            rows: 0,
            numbered: RowBatch::new(width),
            packed: Vec::new(),
        };
        for &leaf in scatter.leaves.iter().filter(|_| !waits) {
            let builder = scatter.sink.open(leaf, &scatter.options)?;
            scatter.open.push(Open { builder, rows: RowBatch::new(width), tags: Vec::new() });
        }
        Ok(scatter)
    }

    /// See [`TableBuilder::push`](super::TableBuilder::push).
    pub fn push(&mut self, batch: &RowBatch, tags: impl IntoIterator<Item = u64>) -> Result<()> {
        if batch.width() != self.width {
            let message =
                format!("the rows have {} values, but the table has {} columns", batch.width(), self.width);
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        for (row, tag) in batch.iter().zip(tags) {
            self.push_row(row, tag)?;
        }
        self.rows += batch.len() as u64;
        self.open.iter_mut().try_for_each(Open::flush::<S>)
    }

    fn push_row(&mut self, row: Row<'_>, tag: u64) -> Result<()> {
        let tag_name = self.options.tag_name;
        let blame =
            |error: Error| Error::new(error.code(), format_args!("{tag_name} {tag}: {error}")).at_row(tag);
        let row = match self.auto_increment.assign(row).map_err(blame)? {
            Some((counter, value)) => {
                let fields = row
                    .fields()
                    .enumerate()
                    .map(|(column, given)| if column == counter { Some(value) } else { given });
                self.numbered.clear();
                self.numbered.push_row(fields);
                self.numbered.row(0)
            }
            None => row,
        };
        let leaf = self.router.locate(row).map_err(|error| blame(error.into()))?;
        let position = self.leaves.binary_search(&leaf).map_err(|_| {
            let code = ringspace_format::partition::code::ROW_DOES_NOT_MATCH_PARTITION;
            blame(Error::new(code, "Found a row that does not match the partition"))
        })?;
        if let Some(open) = self.open.get_mut(position) {
            open.rows.push_row(row.fields());
            open.tags.push(tag);
            return Ok(());
        }
        self.packed.clear();
        self.packed.extend(tag.to_be_bytes());
        for value in row.fields() {
            self.packed.extend(value.map_or(NULL, |value| value.len() as u32).to_be_bytes());
            self.packed.extend_from_slice(value.unwrap_or_default());
        }
        self.waiting.push(&(leaf as u32).to_be_bytes(), &self.packed)
    }

    /// Closes every partition, in order.
    pub fn finish(mut self, progress: &mut dyn FnMut(IndexProgress<'_>)) -> Result<(S, Built)> {
        let whole =
            Built { rows: self.rows, next_auto_increment: self.auto_increment.highest().saturating_add(1) };
        let waiting_leaves = &self.leaves[self.open.len()..];
        for open in self.open {
            self.sink.close(open.builder, whole, progress)?;
        }
        let mut waiting = self.waiting.finish()?;
        let mut entry = waiting.next_entry()?;
        for &leaf in waiting_leaves {
            let builder = self.sink.open(leaf, &self.options)?;
            let mut open = Open { builder, rows: RowBatch::new(self.width), tags: Vec::new() };
            while let Some((_, packed)) = entry.filter(|(key, _)| key.u32_at(0) as usize == leaf) {
                open.tags.push(packed.u64_at(0));
                unpack(&packed[size_of::<u64>()..], &mut open.rows);
                if open.rows.size_bytes() >= BATCH_BYTES {
                    open.flush::<S>()?;
                }
                entry = waiting.next_entry()?;
            }
            open.flush::<S>()?;
            self.sink.close(open.builder, whole, progress)?;
        }
        Ok((self.sink, whole))
    }
}

fn unpack(mut packed: &[u8], rows: &mut RowBatch) {
    while let Some((len, rest)) = packed.split_first_chunk() {
        let len = Some(u32::from_be_bytes(*len)).filter(|&len| len != NULL);
        let (value, rest) = rest.split_at(len.unwrap_or(0) as usize);
        rows.push_field(len.map(|_| value));
        packed = rest;
    }
    rows.end_row();
}
