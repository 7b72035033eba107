//! Folds the rows of one group into its aggregates.

use ringspace_format::row::RowBatch;

use super::sort::{KeyWriter, RowSorter, SortKey, SortSpace};
use crate::error::Result;
use crate::expr::{Accumulator, Aggregate, Context, Frame, Node, Operation};
use crate::value::{Value, load};

#[derive(Debug)]
pub(crate) struct Grouping {
    /// Empty if all rows form one group.
    pub keys: Vec<SortKey>,
    pub aggregates: Vec<Aggregate>,
    /// A key calls `RAND`, so each row takes its draw through the sort, as a last field.
    pub is_random: bool,
    /// The arguments of each aggregate that has `DISTINCT`.
    distinct_keys: Vec<Vec<SortKey>>,
}

impl Grouping {
    pub fn new(keys: Vec<SortKey>, aggregates: Vec<Aggregate>) -> Result<Self> {
        let distinct_keys = |aggregate: &Aggregate| {
            let arguments = aggregate.arguments.iter().filter(|_| aggregate.distinct);
            arguments.map(|argument| SortKey::new(argument.clone(), false)).collect()
        };
        Ok(Self {
            distinct_keys: aggregates.iter().map(distinct_keys).collect::<Result<_>>()?,
            is_random: keys
                .iter()
                .any(|key| key.value.expr.any(&|node| matches!(node, Node::Apply(Operation::Random(_), _)))),
            keys,
            aggregates,
        })
    }
}

pub(super) struct Group {
    /// The first row, which columns outside aggregates are read from.
    first: RowBatch,
    first_draw: u64,
    states: Vec<(Accumulator, Option<RowSorter>)>,
    results: Vec<Value<'static>>,
    writer: KeyWriter,
    space: SortSpace,
}

impl Group {
    pub fn new(grouping: &Grouping, width: usize, space: &SortSpace) -> Self {
        let sorts = grouping.aggregates.iter().filter(|aggregate| aggregate.distinct).count();
        Self {
            first: RowBatch::new(width),
            first_draw: 0,
            states: grouping.aggregates.iter().map(|_| (Accumulator::EMPTY, None)).collect(),
            results: Vec::new(),
            writer: KeyWriter::new(),
            space: SortSpace { memory_bytes: space.memory_bytes / sorts.max(1), ..space.clone() },
        }
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_empty()
    }

    pub fn add(&mut self, grouping: &Grouping, frame: &Frame) -> Result<()> {
        if let Some(row) = frame.row.filter(|_| self.first.is_empty()) {
            self.first.push_row(row.fields());
            self.first_draw = frame.draw;
        }
        for ((aggregate, keys), (accumulator, sorter)) in
            grouping.aggregates.iter().zip(&grouping.distinct_keys).zip(&mut self.states)
        {
            match aggregate.arguments.first() {
                None => accumulator.count_rows(1),
                Some(argument) if keys.is_empty() => accumulator.add(aggregate, argument.eval(frame)?)?,
                Some(_) => {
                    self.writer.write(keys, frame)?;
                    if self.writer.values.iter().all(|value| value.get(0).is_some()) {
                        let sorter = sorter.get_or_insert_with(|| RowSorter::new(&self.space, u64::MAX));
                        sorter.push(&self.writer.key, self.writer.values.row(0).fields(), frame.context)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Hands `emit` the frame of the finished group, and starts the next.
    pub fn close(
        &mut self,
        grouping: &Grouping,
        context: &Context,
        emit: impl FnOnce(&Frame) -> Result<()>,
    ) -> Result<()> {
        self.results.clear();
        for ((aggregate, keys), (accumulator, sorter)) in
            grouping.aggregates.iter().zip(&grouping.distinct_keys).zip(&mut self.states)
        {
            if let Some(sorter) = sorter.take() {
                let (mut sorted, value, batch) = (sorter.finish()?, &keys[0].value, &mut self.writer.values);
                batch.clear();
                while let Some(is_new) = sorted.read_into(batch)? {
                    if let Some(stored) = batch.row(0).get(0).filter(|_| is_new) {
                        accumulator.add(aggregate, load(stored, &value.ty, value.expr.ty)?)?;
                    }
                    batch.clear();
                }
            }
            self.results.push(accumulator.finish(aggregate)?);
        }
        emit(&Frame {
            row: self.first.iter().next(),
            aggregates: &self.results,
            draw: self.first_draw,
            ..context.frame()
        })?;
        self.first.clear();
        Ok(())
    }
}
