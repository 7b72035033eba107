//! Sorts rows by expressions, within a memory budget.

use std::collections::BinaryHeap;
use std::sync::Arc;

use ringspace_format::collation::Order;
use ringspace_format::row::{Field, RowBatch};
use ringspace_format::types::ColumnType;
use ringspace_storage::Engine;
use ringspace_storage::bulk::{MIN_SORT_BYTES, Sorted, Sorter};

use crate::error::Result;
use crate::expr::{Context, Expr, Frame, MAX_ROW_BYTES, Node, known_order, row_too_large};

/// Up to this `LIMIT`, a sort remembers the best keys so far and takes no row that is worse.
const MAX_LEADERS: u64 = 1024;
const MAX_LEADER_BYTES: usize = 1024;

/// A sorter does not spill before it has been given this fraction of its budget, with this much for each entry.
const RESIDENT_FRACTION: usize = 4;
const ENTRY_OVERHEAD_BYTES: usize = 32;

const NULL_LENGTH: u32 = u32::MAX;

/// An expression with the stored form of its values.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub expr: Expr,
    pub ty: Arc<ColumnType>,
}

impl Stored {
    pub fn new(expr: Expr) -> Self {
        let ty = match &expr.node {
            Node::Column(_, ty) if expr.as_column().is_some() => ty.clone(),
            _ => Arc::new(expr.ty.column_type()),
        };
        Self { expr, ty }
    }

    pub fn push_to(&self, frame: &Frame, batch: &mut RowBatch) -> Result<()> {
        self.expr.push_to(frame, &self.ty, batch)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct SortKey {
    pub value: Stored,
    pub descending: bool,
    order: Order,
}

impl SortKey {
    pub fn new(expr: Expr, descending: bool) -> Result<Self> {
        let value = Stored::new(expr.settled());
        if value.ty.is_string() {
            value.ty.collation().map(known_order).transpose()?;
        }
        Ok(Self { order: value.ty.order(), value, descending })
    }
}

/// Builds keys whose bytes compare as rows should be ordered.
pub(crate) struct KeyWriter {
    pub key: Vec<u8>,
    /// The values that the key was made of, each as a row.
    pub values: RowBatch,
}

impl KeyWriter {
    pub fn new() -> Self {
        Self { key: Vec::new(), values: RowBatch::new(1) }
    }

    pub fn write(&mut self, keys: &[SortKey], frame: &Frame) -> Result<()> {
        self.key.clear();
        self.values.clear();
        for (position, key) in keys.iter().enumerate() {
            key.value.push_to(frame, &mut self.values)?;
            self.values.end_row();
            let (start, value) = (self.key.len(), self.values.row(position).get(0));
            self.key.push(value.is_some().into());
            if let Some(value) = value {
                key.order.append_sort_key(value, &mut self.key);
            }
            if key.descending {
                self.key[start..].iter_mut().for_each(|byte| *byte = !*byte);
            }
        }
        if self.key.len() > MAX_ROW_BYTES { Err(row_too_large()) } else { Ok(()) }
    }
}

/// Where and within what a session sorts.
#[derive(Clone, Debug)]
pub(crate) struct SortSpace {
    pub memory_bytes: usize,
    /// The session's own handle, so that cores do not contend for its count.
    pub engine: Arc<Engine>,
}

pub(crate) struct RowSorter {
    sorter: Sorter,
    payload: Vec<u8>,
    /// How much more it is sure to keep in memory.
    room_bytes: usize,
    /// The lowest keys so far, and how many of them are wanted.
    leaders: Option<(BinaryHeap<Vec<u8>>, usize)>,
}

impl RowSorter {
    /// Only the first `wanted` rows will be read.
    pub fn new(space: &SortSpace, wanted: u64) -> Self {
        let leaders = (wanted <= MAX_LEADERS).then(|| (BinaryHeap::new(), wanted as usize));
        Self {
            sorter: Sorter::new(space.memory_bytes, &space.engine.config().datadir, 1),
            payload: Vec::new(),
            room_bytes: space.memory_bytes.max(MIN_SORT_BYTES) / RESIDENT_FRACTION,
            leaders,
        }
    }

    /// Tells `context` once the calls after this one may block.
    pub fn push<'a>(
        &mut self,
        key: &[u8],
        fields: impl Iterator<Item = Field<'a>>,
        context: &Context,
    ) -> Result<()> {
        if let Some((leaders, wanted)) = &mut self.leaders {
            if leaders.len() == *wanted && leaders.peek().is_none_or(|worst| key >= &worst[..]) {
                return Ok(());
            }
            if key.len() <= MAX_LEADER_BYTES {
                let mut reused =
                    if leaders.len() == *wanted { leaders.pop().unwrap_or_default() } else { Vec::new() };
                key.clone_into(&mut reused);
                leaders.push(reused);
            }
        }
        self.payload.clear();
        for field in fields {
            self.payload
                .extend_from_slice(&field.map_or(NULL_LENGTH, |value| value.len() as u32).to_le_bytes());
            self.payload.extend_from_slice(field.unwrap_or_default());
        }
        self.room_bytes =
            self.room_bytes.saturating_sub(key.len() + self.payload.len() + ENTRY_OVERHEAD_BYTES);
        if self.room_bytes == 0 {
            context.work.expect_blocking();
        }
        self.sorter.push(key, &self.payload)
    }

    pub fn finish(self) -> Result<SortedRows> {
        Ok(SortedRows { entries: self.sorter.finish()?, previous_key: None })
    }
}

pub(crate) struct SortedRows {
    entries: Sorted,
    previous_key: Option<Vec<u8>>,
}

impl SortedRows {
    /// Adds the next row to `batch`, and says whether its key differs from the one before.
    pub fn read_into(&mut self, batch: &mut RowBatch) -> Result<Option<bool>> {
        let Some((key, mut payload)) = self.entries.next_entry()? else { return Ok(None) };
        while let Some((&length, rest)) = payload.split_first_chunk() {
            let length = Some(u32::from_le_bytes(length)).filter(|&length| length != NULL_LENGTH);
            let (value, rest) = rest.split_at(length.unwrap_or(0) as usize);
            batch.push_field(length.map(|_| value));
            payload = rest;
        }
        batch.end_row();
        let is_new = self.previous_key.as_deref() != Some(key);
        if is_new {
            key.clone_into(self.previous_key.get_or_insert_default());
        }
        Ok(Some(is_new))
    }
}
