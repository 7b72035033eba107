//! `UPDATE` and `DELETE`.

use std::sync::Arc;

use ringspace_format::row::{Row, RowBatch};
use ringspace_storage::{Access, Edit, KeyRange, Scan, Table, Transaction};

use super::assign::Assignments;
use crate::Summary;
use crate::error::{Result, unsupported};
use crate::expr::{Binder, Context, Expr, ScopeTable};
use crate::query::{Query, Reader, SortSpace, Source, Stored, TableAccess, Wishes, count, order_keys};
use crate::syntax::ast::{Change, Count};

#[derive(Debug)]
pub(crate) struct ChangePlan {
    access: TableAccess,
    filter: Option<Expr>,
    /// `None` deletes.
    assignments: Option<Assignments>,
    limit: Option<Count>,
    /// Locks the rows and gives their clustered keys in order, where no index has the order that is asked for.
    ordered_keys: Option<Arc<Query>>,
}

impl ChangePlan {
    pub fn new(change: &Change, table: Table, binder: &mut Binder) -> Result<Self> {
        let is_update = !change.assignments.is_empty();
        if change.ignore && is_update {
            return Err(unsupported("UPDATE IGNORE"));
        }
        binder.scope.tables.push(ScopeTable::of_table(&table, change.table.alias.as_deref()));
        let filter = binder.condition(change.selection.filter.as_ref(), "where clause")?;
        let assignments = is_update.then(|| Assignments::bind(&change.assignments, binder)).transpose()?;
        let limit = change.selection.limit;
        let mut order = order_keys(&change.selection.order_by, binder)?;
        if !is_update && limit.is_none() {
            order.clear();
        }
        let key = if order.is_empty() { Vec::new() } else { unique_key(&table, binder) };
        let wishes = Wishes {
            scope: &binder.scope,
            hints: &change.table.hints,
            partitions: &change.table.partitions,
            filter: filter.as_ref(),
            order: &order,
            limited: true,
        };
        let (access, is_ordered) = TableAccess::choose(table, &wishes)?;
        if is_ordered {
            return Ok(Self { access, filter, assignments, limit, ordered_keys: None });
        }
        if key.is_empty() {
            return Err(unsupported(
                "ORDER BY without an index in UPDATE or DELETE of a table without a primary key",
            ));
        }
        let query = Query::new(
            Source::Table { access: access.clone(), locking: true },
            binder.scope.slots.len(),
            filter,
            key,
        );
        Ok(Self {
            access,
            filter: None,
            assignments,
            limit: None,
            ordered_keys: Some(Arc::new(Query { order, limit, ..query })),
        })
    }

    pub fn table(&self) -> &Table {
        &self.access.table
    }

    pub async fn run(
        self: &Arc<Self>,
        transaction: &mut Transaction,
        context: &Arc<Context>,
        space: &SortSpace,
    ) -> Result<Summary> {
        let mut summary = Summary::default();
        if let Some(query) = &self.ordered_keys {
            Box::pin(self.run_sorted(
                Reader::new(query.clone(), context.clone(), space, false)?,
                transaction,
                context,
                &mut summary,
            ))
            .await?;
        } else if let Some(mut scan) = self.access.open(transaction, context, Access::Write).await? {
            scan.limit = count(self.limit, context)?;
            self.modify(scan, transaction, context, &mut summary).await?;
        }
        Ok(summary)
    }

    async fn run_sorted(
        self: &Arc<Self>,
        mut keys: Reader,
        transaction: &mut Transaction,
        context: &Arc<Context>,
        summary: &mut Summary,
    ) -> Result<()> {
        while let Some(keys) = keys.next(Some(transaction)).await? {
            let ranges = keys.iter().map(|key| KeyRange::equal(key.fields())).collect();
            self.modify(self.access.scan_of(Some(0), ranges), transaction, context, summary).await?;
        }
        Ok(())
    }

    async fn modify(
        self: &Arc<Self>,
        scan: Scan,
        transaction: &mut Transaction,
        context: &Arc<Context>,
        summary: &mut Summary,
    ) -> Result<()> {
        let (plan, context) = (self.clone(), context.clone());
        let editor = move |row: Row<'_>, new: &mut RowBatch| {
            if !plan.filter.as_ref().map_or(Ok(true), |filter| filter.holds(&context.frame().with(row)))? {
                return Ok(Edit::Skip);
            }
            let Some(assignments) = &plan.assignments else { return Ok(Edit::Delete) };
            assignments.apply(plan.table().definition(), row, &context, new).map(|()| Edit::Update)
        };
        let modified = transaction.modify(self.table(), scan, editor).await?;
        summary.matched_rows += modified.matched;
        summary.affected_rows += modified.changed;
        Ok(())
    }
}

/// The columns of the first index, if they identify a row.
fn unique_key(table: &Table, binder: &mut Binder) -> Vec<Stored> {
    let definition = table.definition();
    let index = definition.indexes.first().filter(|index| {
        index.is_unique() && index.parts.iter().all(|part| !definition.columns[part.column].nullable)
    });
    index
        .into_iter()
        .flat_map(|index| &index.parts)
        .map(|part| Stored::new(binder.scope.read((0, part.column))))
        .collect()
}
