//! `INSERT` and `REPLACE`, from values, from a query or from a file.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use ringspace_format::collation::Collation;
use ringspace_format::partition::code::{
    NO_PARTITION_FOR_GIVEN_VALUE, ROW_DOES_NOT_MATCH_GIVEN_PARTITION_SET,
};
use ringspace_format::row::{Row, RowBatch};
use ringspace_format::schema::{Column, TableDef};
use ringspace_format::types::ColumnType;
use ringspace_storage::{Edit, InsertOptions, KeyRange, Scan, Table, Transaction};

use super::assign::{Assignments, Source, bind_source, push_default, push_null, push_source, push_value};
use crate::Summary;
use crate::error::{Code, Error, Result, code, unsupported};
use crate::expr::{Binder, Context, Expr, Node, ScopeTable};
use crate::query::{BATCH_BYTES, Query, Reader, Relations, SortSpace, named_partitions, plan_select};
use crate::syntax::ast::{self, FileFormat, Insert, InsertRows};
use crate::syntax::{LiteralRows, RawLiteral};
use crate::value::{Type, Value};

/// How often a row is tried again whatever the lock timeout, and at most if its generated value collides.
const FREE_RETRIES: usize = 16;

#[derive(Debug)]
enum Rows {
    Literals(Arc<LiteralRows>, Collation),
    Values(Vec<Vec<Source>>),
    /// With the reading of each result column.
    Query(Arc<Query>, Vec<Source>),
    File(FileFormat),
}

#[derive(Debug)]
enum OnDuplicate {
    Fail,
    Skip,
    Replace,
    Update(Assignments),
}

#[derive(Debug)]
pub(crate) struct InsertPlan {
    pub table: Table,
    /// The column that each given value is for.
    pub(super) targets: Vec<usize>,
    /// The position of each column's value among those given.
    positions: Vec<Option<usize>>,
    rows: Rows,
    on_duplicate: OnDuplicate,
    /// Of a `PARTITION` clause.
    partitions: Option<Vec<usize>>,
}

fn check_count(given: usize, wanted: usize, row: usize) -> Result<()> {
    let message = || {
        format!("Column count doesn't match value count at row {}: {wanted} columns, {given} values", row + 1)
    };
    if given == wanted { Ok(()) } else { Err(Error::new(code::WRONG_VALUE_COUNT_ON_ROW, message())) }
}

impl InsertPlan {
    pub fn new(
        insert: &Insert,
        table: Table,
        binder: &mut Binder,
        relations: &dyn Relations,
    ) -> Result<Self> {
        let columns = &table.definition().columns;
        binder.scope.push_whole(ScopeTable::of_table(&table, None));
        let targets: Vec<usize> = match (&insert.columns, &insert.rows) {
            (Some(names), _) => names
                .iter()
                .map(|name| Ok(binder.scope.require(name, "field list")?.1))
                .collect::<Result<_>>()?,
            (None, InsertRows::Values(rows)) if rows[0].is_empty() => Vec::new(),
            (None, _) => (0..columns.len()).filter(|&column| !columns[column].invisible).collect(),
        };
        let mut positions = vec![None; columns.len()];
        for (position, &column) in targets.iter().enumerate() {
            if positions[column].replace(position).is_some() {
                return Err(Error::new(
                    code::FIELD_SPECIFIED_TWICE,
                    format!("Column '{}' specified twice", columns[column].name),
                ));
            }
        }
        let target_columns: Vec<_> = targets.iter().map(|&column| &columns[column]).collect();
        let changed_table = (insert.replace || !insert.on_duplicate.is_empty()).then_some(&table);
        let rows = bind_rows(&insert.rows, &target_columns, changed_table, binder, relations)?;
        let on_duplicate = match (insert.ignore, &insert.on_duplicate[..]) {
            _ if insert.replace => OnDuplicate::Replace,
            (false, []) => OnDuplicate::Fail,
            (true, []) => OnDuplicate::Skip,
            (true, _) => return Err(unsupported("INSERT IGNORE with ON DUPLICATE KEY UPDATE")),
            (false, assignments) => {
                binder.inserted_row_slot = Some(columns.len());
                OnDuplicate::Update(Assignments::bind(assignments, binder)?)
            }
        };
        let partitions = named_partitions(&table, &insert.partitions)?;
        Ok(Self { targets, positions, rows, on_duplicate, partitions, table })
    }

    pub fn query(&self) -> Option<&Query> {
        if let Rows::Query(query, _) = &self.rows { Some(query) } else { None }
    }

    pub fn file(&self) -> Option<&FileFormat> {
        if let Rows::File(format) = &self.rows { Some(format) } else { None }
    }
}

/// `changed_table` is the target, if the statement may change rows that it has already.
fn bind_rows(
    rows: &InsertRows,
    columns: &[&Column],
    changed_table: Option<&Table>,
    binder: &mut Binder,
    relations: &dyn Relations,
) -> Result<Rows> {
    Ok(match rows {
        InsertRows::File(format) => Rows::File(format.clone()),
        InsertRows::Literals(rows) => {
            check_count(rows.width(), columns.len(), 0)?;
            Rows::Literals(rows.clone(), binder.environment.collation())
        }
        InsertRows::Values(rows) => {
            let bind_row = |(number, row): (usize, &Vec<ast::Expr>)| {
                check_count(row.len(), columns.len(), number)?;
                row.iter().zip(columns).map(|(value, column)| bind_source(value, column, binder)).collect()
            };
            let rows: Vec<Vec<Source>> = rows.iter().enumerate().map(bind_row).collect::<Result<_>>()?;
            if rows
                .iter()
                .flatten()
                .flatten()
                .any(|value| value.any(&|node| matches!(node, Node::Column(..))))
            {
                return Err(unsupported("column names among the VALUES of an INSERT"));
            }
            Rows::Values(rows)
        }
        InsertRows::Query(select) => {
            let mut inner = Binder::new(binder.environment, binder.parameters);
            let mut query = plan_select(select, &mut inner, relations)?;
            // A locking scan would pass over the rows that the statement has changed ahead of it.
            if let Some(((source, true), target)) = query.access().zip(changed_table)
                && source.table.id() == target.id()
            {
                query.read_ahead()?;
            }
            binder.copied_nodes += inner.copied_nodes;
            binder.used_session |= inner.used_session;
            check_count(query.outputs.len(), columns.len(), 0)?;
            let read = query.outputs.iter().zip(columns).enumerate().map(|(slot, (output, column))| {
                let value =
                    Expr { node: Node::Column(slot, output.ty.clone()), ty: Type::of_column(&output.ty) };
                Some(value.facing(Type::of_column(&column.ty)))
            });
            let sources = read.collect();
            Rows::Query(Arc::new(query), sources)
        }
    })
}

/// One execution of an [`InsertPlan`].
pub(crate) struct Inserter {
    pub(super) plan: Arc<InsertPlan>,
    pub(super) context: Arc<Context>,
    options: InsertOptions,
    lock_wait_timeout: Duration,
    batch: RowBatch,
    /// The rows that have been made, sent or not.
    made: u64,
    pub summary: Summary,
}

impl Inserter {
    pub fn new(
        plan: Arc<InsertPlan>,
        context: Arc<Context>,
        mut options: InsertOptions,
        lock_wait_timeout: Duration,
    ) -> Self {
        options.bulk = matches!(plan.rows, Rows::Query(..) | Rows::File(_));
        Self {
            batch: RowBatch::new(plan.positions.len()),
            plan,
            context,
            options,
            lock_wait_timeout,
            made: 0,
            summary: Summary::default(),
        }
    }

    /// Adds a row; `given` pushes the value at a position. True if the batch should now be sent.
    pub(super) fn add_row(
        &mut self,
        mut given: impl FnMut(usize, &Column, &mut RowBatch) -> Result<()>,
    ) -> Result<bool> {
        self.made += 1;
        for (column, position) in self.plan.table.definition().columns.iter().zip(&self.plan.positions) {
            let pushed = match position {
                Some(position) => given(*position, column, &mut self.batch),
                None => push_default(column, &self.context, &mut self.batch),
            };
            if let Err(error) = pushed {
                self.batch.truncate(self.batch.len());
                return Err(Error::new(error.code(), format!("{error} (at row {})", self.made)));
            }
        }
        self.batch.end_row();
        Ok(self.batch.size_bytes() >= BATCH_BYTES)
    }

    pub async fn run(&mut self, transaction: &mut Transaction, space: &SortSpace) -> Result<()> {
        let (plan, context) = (self.plan.clone(), self.context.clone());
        match &plan.rows {
            Rows::Literals(rows, collation) => {
                for row in 0..rows.len() {
                    let added = self.add_row(|position, column, out| {
                        push_literal(rows.get(row, position), *collation, column, out)
                    });
                    self.proceed(added, transaction).await?;
                }
            }
            Rows::Values(rows) => {
                for row in rows {
                    let added = self.add_row(|position, column, out| {
                        push_source(&row[position], column, &context.frame(), out)
                    });
                    self.proceed(added, transaction).await?;
                }
            }
            Rows::Query(query, sources) => {
                let mut reader = Box::new(Reader::new(query.clone(), context.clone(), space, false)?);
                while let Some(rows) = Box::pin(reader.next(Some(transaction))).await? {
                    for position in 0..rows.len() {
                        let frame = context.frame().with(rows.row(position));
                        let added = self.add_row(|position, column, out| {
                            push_source(&sources[position], column, &frame, out)
                        });
                        self.proceed(added, transaction).await?;
                    }
                }
            }
            Rows::File(_) => {}
        }
        self.send(transaction).await
    }

    /// Acts on the outcome of [`Self::add_row`]. A fault in an earlier row is reported first.
    pub(super) async fn proceed(&mut self, added: Result<bool>, transaction: &mut Transaction) -> Result<()> {
        if added != Ok(false) {
            // The values of several batches are consecutive only under the counter's lock.
            self.options.bulk = true;
            self.send(transaction).await?;
        }
        self.context.work.pause().await;
        added.map(drop)
    }

    pub(super) async fn send(&mut self, transaction: &mut Transaction) -> Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        let rows = std::mem::replace(&mut self.batch, RowBatch::new(self.plan.positions.len()));
        if matches!(self.plan.on_duplicate, OnDuplicate::Fail) {
            return self.insert(rows, transaction).await;
        }
        // Most batches meet no duplicate. One that generates values is not tried whole, since a failure would waste them.
        let counter = self.plan.table.definition().auto_increment_column();
        if rows.len() > 1 && counter.is_none_or(|column| rows.iter().all(|row| row.get(column).is_some())) {
            match self.insert(rows.clone(), transaction).await {
                Err(error) if self.can_deal_with(&error) => {}
                outcome => return outcome,
            }
        }
        for position in 0..rows.len() {
            Box::pin(self.merge(rows.row(position), transaction)).await?;
        }
        Ok(())
    }

    /// `IGNORE` also skips a row that has no partition.
    fn can_deal_with(&self, error: &Error) -> bool {
        let has_no_place =
            [NO_PARTITION_FOR_GIVEN_VALUE, ROW_DOES_NOT_MATCH_GIVEN_PARTITION_SET].contains(&error.code());
        error.code() == Code::DUP_ENTRY || has_no_place && matches!(self.plan.on_duplicate, OnDuplicate::Skip)
    }

    async fn insert(&mut self, rows: RowBatch, transaction: &mut Transaction) -> Result<()> {
        let last_given = id_in(self.plan.table.definition(), rows.row(rows.len() - 1));
        let inserted = match &self.plan.partitions {
            Some(named) => {
                Box::pin(transaction.insert_within(&self.plan.table, named, rows, self.options)).await?
            }
            None => transaction.insert_with(&self.plan.table, rows, self.options).await?,
        };
        let summary = &mut self.summary;
        summary.affected_rows += inserted.rows;
        summary.matched_rows += inserted.rows;
        summary.first_generated_id = summary.first_generated_id.or(inserted.first_generated);
        summary.last_insert_id = summary.first_generated_id.or(last_given).unwrap_or(0);
        Ok(())
    }

    /// Inserts one row, and deals with each row that stands in its way.
    async fn merge(&mut self, row: Row<'_>, transaction: &mut Transaction) -> Result<()> {
        let (mut retries, started) = (0, Instant::now());
        loop {
            let error = match self.insert(RowBatch::single(row.fields()), transaction).await {
                Err(error) if self.can_deal_with(&error) => error,
                outcome => return outcome,
            };
            if matches!(self.plan.on_duplicate, OnDuplicate::Skip) {
                self.context.warn(error.code(), error);
                return Ok(());
            }
            let Some(index) = error.index() else { return Err(error) };
            let is_generated = self.is_generated(index, row);
            if !is_generated && self.make_way(index, row, transaction).await? {
                if matches!(self.plan.on_duplicate, OnDuplicate::Update(_)) {
                    return Ok(());
                }
                continue;
            }
            retries += 1;
            if retries > FREE_RETRIES && is_generated {
                return Err(error);
            } else if retries > FREE_RETRIES && started.elapsed() > self.lock_wait_timeout {
                let message = "Lock wait timeout exceeded: others keep changing the row with this key; try restarting transaction";
                return Err(Error::new(Code::LOCK_WAIT_TIMEOUT, message));
            }
        }
    }

    /// Whether the row's key in an index has a value that the engine fills in, and so cannot be looked up.
    fn is_generated(&self, index: usize, row: Row<'_>) -> bool {
        let definition = self.plan.table.definition();
        definition.indexes[index].parts.iter().any(|part| definition.columns[part.column].auto_increment)
            && id_in(definition, row).is_none_or(|id| id == 0 && !self.options.keep_zero)
    }

    /// Deletes or updates the row that has the key of `row` in an index. False if it has vanished meanwhile.
    async fn make_way(&mut self, index: usize, row: Row<'_>, transaction: &mut Transaction) -> Result<bool> {
        let parts = &self.plan.table.definition().indexes[index].parts;
        let mut scan = Scan::range(KeyRange::equal(parts.iter().map(|part| row.get(part.column))));
        (scan.index, scan.limit) = (Some(index), Some(1));
        scan.move_within.clone_from(&self.plan.partitions);
        let (plan, context, rejected) =
            (self.plan.clone(), self.context.clone(), RowBatch::single(row.fields()));
        let updated_id = Arc::new(AtomicU64::new(0));
        let noted_id = updated_id.clone();
        let editor = move |old: Row<'_>, new: &mut RowBatch| {
            let OnDuplicate::Update(assignments) = &plan.on_duplicate else { return Ok(Edit::Delete) };
            let both = RowBatch::single(old.fields().chain(rejected.row(0).fields()));
            let mut updated = RowBatch::new(both.width());
            assignments.apply(plan.table.definition(), both.row(0), &context, &mut updated)?;
            new.push_row(updated.row(0).fields().take(old.width()));
            noted_id.store(id_in(plan.table.definition(), new.row(0)).unwrap_or(0), Ordering::Relaxed);
            Ok(Edit::Update)
        };
        let modified = transaction.modify(&self.plan.table, scan, editor).await?;
        let (summary, is_update) =
            (&mut self.summary, matches!(self.plan.on_duplicate, OnDuplicate::Update(_)));
        let affected = modified.changed * (1 + u64::from(is_update));
        summary.affected_rows += affected;
        summary.matched_rows += affected.max(modified.matched);
        if is_update && affected > 0 {
            summary.last_insert_id = summary.first_generated_id.unwrap_or(updated_id.load(Ordering::Relaxed));
        }
        Ok(modified.matched > 0)
    }
}

/// The value of the AUTO_INCREMENT column.
fn id_in(definition: &TableDef, row: Row<'_>) -> Option<u64> {
    let column = definition.auto_increment_column()?;
    definition.columns[column].ty.decode_integer(row.get(column)?).ok().map(|id| id as u64)
}

fn push_literal(
    literal: RawLiteral,
    collation: Collation,
    column: &Column,
    out: &mut RowBatch,
) -> Result<()> {
    match literal {
        RawLiteral::Null => push_null(column, out),
        RawLiteral::Hex(bytes) if column.ty.is_numeric() || column.ty == ColumnType::Year => {
            push_value(&Value::of_hex(bytes), Type::UNSIGNED, column, out)
        }
        _ => {
            let (value, ty) = Value::of_raw(literal, collation)?;
            push_value(&value, ty, column, out)
        }
    }
}
