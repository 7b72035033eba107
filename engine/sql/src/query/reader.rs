//! Runs a query: reads its source through the engine and drives its pipeline.

use std::sync::Arc;

use ringspace_format::row::{Row, RowBatch};
use ringspace_storage::{Access, Cursor, Engine, Scan, Transaction};

use super::join::JoinCursor;
use super::pipeline::{Pipeline, Step};
use super::{Query, SortSpace, Source};
use crate::error::{Code, Error, Result, code, unsupported};
use crate::expr::Context;
use crate::syntax::ast::Count;
use crate::value::Value;

/// Below this `LIMIT`, a whole batch is much more than the query is likely to need.
const SHORT_SCAN_ROWS: u64 = 1000;

/// A scan was cut short in the hope that all its rows would pass the filter.
struct Guess {
    whole: Scan,
    limit: u64,
    rows_read: u64,
}

enum Input {
    Unopened,
    Table {
        cursor: Cursor,
        /// Rows that an earlier, shorter scan has given already.
        repeated: u64,
        guess: Option<Box<Guess>>,
    },
    Joined(JoinCursor),
    Ended,
}

pub(crate) struct Reader {
    query: Arc<Query>,
    context: Arc<Context>,
    engine: Arc<Engine>,
    pipeline: Pipeline,
    input: Input,
    /// Whether a second scan would see the same rows as the first.
    repeatable: bool,
}

/// The value of a `LIMIT` or an `OFFSET`.
pub(crate) fn count(count: Option<Count>, context: &Context) -> Result<Option<u64>> {
    let value = |count| match count {
        Count::Fixed(count) => Some(count),
        Count::Parameter(position) => match &context.parameters[position] {
            Value::Integer(integer) => (*integer).try_into().ok(),
            // JavaScript has no other numbers.
            &Value::Double(double) => (double >= 0.0 && double.fract() == 0.0).then_some(double as u64),
            other => str::from_utf8(other.bytes()).ok()?.parse().ok(),
        },
    };
    let wrong = || {
        Error::new(Code::WRONG_ARGUMENTS, "Incorrect arguments to LIMIT: it takes whole numbers from 0 on")
    };
    count.map(|count| value(count).ok_or_else(wrong)).transpose()
}

impl Reader {
    pub fn new(
        query: Arc<Query>,
        context: Arc<Context>,
        space: &SortSpace,
        repeatable: bool,
    ) -> Result<Self> {
        let (skip, limit) = (
            count(query.offset, &context)?.unwrap_or(0),
            count(query.limit, &context)?.or(context.select_limit).unwrap_or(u64::MAX),
        );
        let pipeline = Pipeline::new(&query, skip, limit, space);
        let input = match query.source {
            Source::Table { .. } => Input::Unopened,
            Source::Joined(_) => Input::Joined(JoinCursor::new()),
        };
        Ok(Self { query, context, engine: space.engine.clone(), pipeline, input, repeatable })
    }

    pub fn query(&self) -> &Query {
        &self.query
    }

    /// The next rows; never an empty batch. Only a query of a table needs a transaction.
    pub async fn next(&mut self, mut transaction: Option<&mut Transaction>) -> Result<Option<RowBatch>> {
        loop {
            self.context.work.pause().await;
            let step = match self.context.work.may_block() && self.pipeline.has_work() {
                true => Box::pin(self.step_elsewhere()).await?,
                false => self.pipeline.step(&self.query, &self.context)?,
            };
            match step {
                Step::Rows(rows) => return Ok(Some(rows)),
                Step::Done => return Ok(None),
                Step::Busy => {}
                Step::NeedsInput => {
                    let input = match (&mut self.input, &self.query.source, transaction.as_deref_mut()) {
                        (Input::Joined(cursor), Source::Joined(tables), _) => {
                            next_joined(cursor, tables, &self.context).await?
                        }
                        (_, _, Some(transaction)) if self.pipeline.appetite(&self.query) > 0 => {
                            self.read(transaction).await?
                        }
                        _ => None,
                    };
                    self.pipeline.feed(input);
                }
            }
        }
    }

    /// The calling thread may be an engine core, which must not wait for a sort's file.
    async fn step_elsewhere(&mut self) -> Result<Step> {
        let (mut pipeline, query, context) = (self.pipeline.take(), self.query.clone(), self.context.clone());
        let stepped = self.engine.spawn_blocking(move || Ok((pipeline.step(&query, &context)?, pipeline)));
        let (step, pipeline) = stepped.await?;
        self.pipeline = pipeline;
        self.context.work.start_turn();
        Ok(step)
    }

    /// All rows of a query that reads no table, up to `most_bytes`, without a break and without a file.
    pub fn collect(mut self, most_bytes: usize) -> Result<RowBatch> {
        let mut all = RowBatch::new(self.query.outputs.len());
        let (Input::Joined(cursor), Source::Joined(tables)) = (&mut self.input, &self.query.source) else {
            return Err(unsupported("subqueries outside INFORMATION_SCHEMA"));
        };
        if tables.len() > 1 {
            return Err(unsupported("joins in subqueries"));
        }
        let work = &self.context.work;
        while all.size_bytes() <= most_bytes && !work.may_block() {
            work.add_since(0, 0)?;
            work.start_turn();
            match self.pipeline.step(&self.query, &self.context)? {
                Step::Rows(rows) => rows.iter().for_each(|row| all.push_row(row.fields())),
                Step::Done => return Ok(all),
                Step::Busy => {}
                Step::NeedsInput => self.pipeline.feed(cursor.next(tables, &self.context)?),
            }
        }
        Err(Error::new(code::TOO_BIG_SELECT, "The subquery gives too many rows; narrow it"))
    }

    async fn open(&mut self, transaction: &mut Transaction) -> Result<Input> {
        let Some((access, locking)) = self.query.access() else { return Ok(Input::Ended) };
        let purpose = if locking { Access::Write } else { Access::Read };
        let Some(mut scan) = access.open(transaction, &self.context, purpose).await? else {
            return Ok(Input::Ended);
        };
        let appetite = self.pipeline.appetite(&self.query);
        let mut guess = None;
        if (locking || self.query.filter.is_none()) && self.query.having.is_none() {
            scan.limit = Some(appetite);
        } else if appetite < SHORT_SCAN_ROWS && self.repeatable && !locking {
            guess = Some(Box::new(Guess { whole: scan.clone(), limit: appetite, rows_read: 0 }));
            scan.limit = Some(appetite);
        }
        let cursor = if locking {
            let (query, context) = (self.query.clone(), self.context.clone());
            let filter = move |row: Row<'_>| {
                query.filter.as_ref().map_or(Ok(true), |filter| filter.holds(&context.frame().with(row)))
            };
            transaction.scan_for_update(&access.table, scan, filter).await?
        } else {
            transaction.scan(&access.table, scan).await?
        };
        Ok(Input::Table { cursor, repeated: 0, guess })
    }

    async fn read(&mut self, transaction: &mut Transaction) -> Result<Option<RowBatch>> {
        if matches!(self.input, Input::Unopened) {
            self.input = self.open(transaction).await?;
        }
        let (Input::Table { cursor, repeated, guess }, Some((access, _))) =
            (&mut self.input, self.query.access())
        else {
            return Ok(None);
        };
        loop {
            let Some(rows) = cursor.next(transaction).await? else {
                let Some(guess) = guess.take().filter(|guess| guess.rows_read == guess.limit) else {
                    return Ok(None);
                };
                (*cursor, *repeated) = (transaction.scan(&access.table, guess.whole).await?, guess.limit);
                continue;
            };
            if let Some(guess) = guess {
                guess.rows_read += rows.len() as u64;
            }
            if *repeated == 0 {
                return Ok(Some(rows));
            }
            let mut fresh = RowBatch::new(rows.width());
            rows.iter().skip(*repeated as usize).for_each(|row| fresh.push_row(row.fields()));
            *repeated -= (rows.len() - fresh.len()) as u64;
            return Ok(Some(fresh));
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // Closing a large file takes time too.
        if self.context.work.may_block() && self.pipeline.holds_sort() {
            let pipeline = self.pipeline.take();
            drop(self.engine.spawn_blocking(move || {
                drop(pipeline);
                Ok(())
            }));
        }
    }
}

async fn next_joined(
    cursor: &mut JoinCursor,
    tables: &[super::join::Joined],
    context: &Context,
) -> Result<Option<RowBatch>> {
    if tables.len() > 1 {
        ringspace_storage::yield_now().await;
    }
    cursor.next(tables, context)
}
