//! Takes the rows of a source through a query's filter, groups, sort and limit, a bounded step at a time.

use ringspace_format::row::RowBatch;

use super::Query;
use super::group::Group;
use super::sort::{KeyWriter, RowSorter, SortSpace, SortedRows};
use crate::error::{Code, Error, Result};
use crate::expr::{Context, Frame};

/// A batch of results ends with the row that passes this size.
pub(crate) const BATCH_BYTES: usize = 256 << 10;

/// The work of reading a sorted row.
const SORTED_ROW_STEPS: usize = 32;

pub(crate) enum Step {
    /// Call [`Pipeline::feed`].
    NeedsInput,
    Rows(RowBatch),
    /// Some work was done, and the turn may be over.
    Busy,
    Done,
}

enum Phase {
    Reading {
        input: RowBatch,
        position: usize,
    },
    Starved,
    InputEnded,
    Grouping(Box<SortedRows>),
    GroupsEnded,
    Ordering(Box<SortedRows>),
    Done,
    /// See [`Pipeline::take`].
    Taken,
}

pub(crate) struct Pipeline {
    phase: Phase,
    grouper: Option<Box<Grouper>>,
    output: Output,
}

struct Grouper {
    group: Group,
    sorter: Option<RowSorter>,
    writer: KeyWriter,
    row: RowBatch,
}

/// Everything after the groups.
struct Output {
    batch: RowBatch,
    sorter: Option<Box<(RowSorter, KeyWriter)>>,
    skip: u64,
    remaining: u64,
}

impl Output {
    fn emit(&mut self, query: &Query, frame: &Frame) -> Result<()> {
        if !query.having.as_ref().map_or(Ok(true), |having| having.holds(frame))? {
            return Ok(());
        }
        for output in &query.outputs {
            output.push_to(frame, &mut self.batch)?;
        }
        self.batch.end_row();
        let Some((sorter, writer)) = self.sorter.as_deref_mut() else {
            self.count_last(true);
            return Ok(());
        };
        writer.write(&query.order, frame)?;
        sorter.push(&writer.key, self.batch.row(0).fields(), frame.context)?;
        self.batch.clear();
        Ok(())
    }

    /// Keeps the last row of the batch if it is `wanted` and inside the limit.
    fn count_last(&mut self, wanted: bool) {
        if wanted && self.skip == 0 && self.remaining > 0 {
            self.remaining -= 1;
        } else {
            self.skip = self.skip.saturating_sub(wanted.into());
            self.batch.truncate(self.batch.len() - 1);
        }
    }

    fn is_full(&self) -> bool {
        self.remaining == 0 || self.batch.size_bytes() >= BATCH_BYTES
    }
}

impl Pipeline {
    pub fn new(query: &Query, skip: u64, limit: u64, space: &SortSpace) -> Self {
        let grouper = query.grouping.as_ref().map(|grouping| {
            let width = query.input_width + usize::from(grouping.is_random);
            Box::new(Grouper {
                group: Group::new(grouping, width, space),
                sorter: (!grouping.keys.is_empty()).then(|| RowSorter::new(space, u64::MAX)),
                writer: KeyWriter::new(),
                row: RowBatch::new(width),
            })
        });
        let wanted = if query.distinct { u64::MAX } else { skip.saturating_add(limit) };
        let sorter =
            (!query.order.is_empty()).then(|| Box::new((RowSorter::new(space, wanted), KeyWriter::new())));
        let output = Output { batch: RowBatch::new(query.outputs.len()), sorter, skip, remaining: limit };
        Self { phase: Phase::Starved, grouper, output }
    }

    /// How many more rows of input would do if all passed the filter.
    pub fn appetite(&self, query: &Query) -> u64 {
        match (&self.grouper, &self.output.sorter) {
            (Some(grouper), _) if query.first_row_decides => grouper.group.is_empty().into(),
            (None, None) => self.output.skip.saturating_add(self.output.remaining),
            _ => u64::MAX,
        }
    }

    /// Moves it out, and leaves one that fails, in case it never comes back.
    pub fn take(&mut self) -> Self {
        let output = Output { batch: RowBatch::new(0), sorter: None, skip: 0, remaining: 0 };
        std::mem::replace(self, Self { phase: Phase::Taken, grouper: None, output })
    }

    /// Whether the next step has anything to do.
    pub fn has_work(&self) -> bool {
        !matches!(self.phase, Phase::Starved | Phase::Done | Phase::Taken)
    }

    pub fn holds_sort(&self) -> bool {
        !matches!(self.phase, Phase::Done | Phase::Taken)
    }

    /// `None` ends the input.
    pub fn feed(&mut self, input: Option<RowBatch>) {
        self.phase = input.map_or(Phase::InputEnded, |input| Phase::Reading { input, position: 0 });
    }

    fn end_groups(&mut self, query: &Query, context: &Context) -> Result<Phase> {
        if let (Some(grouper), Some(grouping)) = (&mut self.grouper, &query.grouping)
            && (grouping.keys.is_empty() || !grouper.group.is_empty())
        {
            grouper.group.close(grouping, context, |frame| self.output.emit(query, frame))?;
        }
        Ok(if self.output.sorter.is_some() { Phase::GroupsEnded } else { Phase::Done })
    }

    /// Works until the turn is over at most. No sort blocks unless `context` said before that it may.
    pub fn step(&mut self, query: &Query, context: &Context) -> Result<Step> {
        match self.phase {
            Phase::Reading { .. } => self.read(query, context)?,
            Phase::InputEnded => {
                self.phase = match self.grouper.as_mut().and_then(|grouper| grouper.sorter.take()) {
                    Some(sorter) => Phase::Grouping(Box::new(sorter.finish()?)),
                    None => self.end_groups(query, context)?,
                };
            }
            Phase::Grouping(_) => self.group(query, context)?,
            Phase::GroupsEnded => {
                self.phase = match self.output.sorter.take() {
                    Some(sorter) => Phase::Ordering(Box::new(sorter.0.finish()?)),
                    None => Phase::Done,
                };
            }
            Phase::Ordering(_) => self.order(query, context)?,
            Phase::Starved | Phase::Done => {}
            Phase::Taken => return Err(Error::new(Code::QUERY_INTERRUPTED, "The sort was interrupted")),
        }
        if self.output.remaining == 0 {
            self.phase = Phase::Done;
        }
        Ok(match self.phase {
            _ if !self.output.batch.is_empty() => {
                Step::Rows(std::mem::replace(&mut self.output.batch, RowBatch::new(query.outputs.len())))
            }
            Phase::Starved => Step::NeedsInput,
            Phase::Done => Step::Done,
            _ => Step::Busy,
        })
    }

    fn read(&mut self, query: &Query, context: &Context) -> Result<()> {
        let Phase::Reading { input, position } = &mut self.phase else { return Ok(()) };
        if self.grouper.is_none() && self.output.sorter.is_none() {
            self.output.batch.reserve(input.len() - *position, input.size_bytes().min(BATCH_BYTES));
        }
        // A locking scan has tested its rows already.
        let filter = query.filter.as_ref().filter(|_| !query.access().is_some_and(|(_, locking)| locking));
        while *position < input.len() && !self.output.is_full() && !context.work.is_turn_over() {
            let row = input.row(*position);
            let frame = context.frame().with(row);
            *position += 1;
            if !filter.map_or(Ok(true), |filter| filter.holds(&frame))? {
                continue;
            }
            match self.grouper.as_deref_mut().zip(query.grouping.as_ref()) {
                None => self.output.emit(query, &frame)?,
                Some((Grouper { sorter: Some(sorter), writer, .. }, grouping)) => {
                    writer.write(&grouping.keys, &frame)?;
                    let draw = frame.draw.to_le_bytes();
                    let draw = grouping.is_random.then_some(Some(&draw[..]));
                    sorter.push(&writer.key, row.fields().chain(draw), context)?;
                }
                Some((grouper, grouping)) => grouper.group.add(grouping, &frame)?,
            }
        }
        if *position == input.len() {
            self.phase = Phase::Starved;
        }
        Ok(())
    }

    fn group(&mut self, query: &Query, context: &Context) -> Result<()> {
        let (Phase::Grouping(sorted), Some(grouper), Some(grouping)) =
            (&mut self.phase, &mut self.grouper, &query.grouping)
        else {
            return Ok(());
        };
        while !context.work.is_turn_over() {
            context.work.add(SORTED_ROW_STEPS);
            grouper.row.clear();
            let Some(is_new) = sorted.read_into(&mut grouper.row)? else {
                self.phase = self.end_groups(query, context)?;
                break;
            };
            if is_new && !grouper.group.is_empty() {
                grouper.group.close(grouping, context, |frame| self.output.emit(query, frame))?;
            }
            let row = grouper.row.row(0);
            let mut frame = context.frame().with(row);
            if grouping.is_random
                && let Some(&draw) = row.get(query.input_width).and_then(<[u8]>::first_chunk)
            {
                frame.draw = u64::from_le_bytes(draw);
            }
            grouper.group.add(grouping, &frame)?;
            if self.output.is_full() {
                break;
            }
        }
        Ok(())
    }

    fn order(&mut self, query: &Query, context: &Context) -> Result<()> {
        let Phase::Ordering(sorted) = &mut self.phase else { return Ok(()) };
        while !context.work.is_turn_over() {
            context.work.add(SORTED_ROW_STEPS);
            let Some(is_new) = sorted.read_into(&mut self.output.batch)? else {
                self.phase = Phase::Done;
                break;
            };
            self.output.count_last(is_new || !query.distinct);
            if self.output.is_full() {
                break;
            }
        }
        Ok(())
    }
}
