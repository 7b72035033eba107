//! `SELECT`: from a statement to a plan, and from a plan to batches of rows.

mod access;
mod group;
mod join;
mod pipeline;
mod plan;
mod prune;
mod reader;
mod restriction;
mod sort;

use std::sync::Arc;

pub(crate) use access::{TableAccess, Wishes};
pub(crate) use pipeline::BATCH_BYTES;
pub(crate) use plan::{Relation, Relations, order_keys, plan_select};
pub(crate) use prune::named_partitions;
pub(crate) use reader::{Reader, count};
use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Column, TableDef};
pub(crate) use sort::{SortKey, SortSpace, Stored};

use crate::ResultColumn;
use crate::error::Result;
use crate::expr::{Expr, Node};
use crate::syntax::ast::Count;
use crate::value::{Type, Value};

#[derive(Debug)]
pub(crate) enum Source {
    Table { access: TableAccess, locking: bool },
    Joined(Vec<join::Joined>),
}

/// The stages of a query, in the order in which rows pass them.
#[derive(Debug)]
pub(crate) struct Query {
    pub source: Source,
    pub input_width: usize,
    pub filter: Option<Expr>,
    pub grouping: Option<group::Grouping>,
    /// The source gives first the row that decides the one aggregate, a `MIN` or a `MAX`.
    pub first_row_decides: bool,
    pub having: Option<Expr>,
    pub outputs: Vec<Stored>,
    /// Empty if the rows need no sort.
    pub order: Vec<SortKey>,
    /// Of rows with equal sort keys, only the first counts.
    pub distinct: bool,
    pub offset: Option<Count>,
    pub limit: Option<Count>,
    pub columns: Arc<[ResultColumn]>,
}

impl Query {
    /// The rows of `source` that pass `filter`, with no other stage yet.
    pub fn new(source: Source, input_width: usize, filter: Option<Expr>, outputs: Vec<Stored>) -> Self {
        Self {
            source,
            input_width,
            filter,
            outputs,
            grouping: None,
            first_row_decides: false,
            having: None,
            order: Vec::new(),
            distinct: false,
            offset: None,
            limit: None,
            columns: Arc::default(),
        }
    }

    /// Gives `rows` as they are.
    pub fn of_rows(definition: &TableDef, rows: RowBatch) -> Self {
        let columns = definition.columns.iter();
        let read = |(slot, column): (usize, &Column)| {
            Stored::new(Expr {
                node: Node::Column(slot, Arc::new(column.ty.clone())),
                ty: Type::of_column(&column.ty),
            })
        };
        let (width, outputs) = (rows.width(), columns.clone().enumerate().map(read).collect());
        let query =
            Self::new(Source::Joined(vec![join::Joined::new(rows, false, None)]), width, None, outputs);
        Self {
            columns: columns
                .map(|column| ResultColumn::new(column.name.clone(), column.ty.clone()))
                .collect(),
            ..query
        }
    }

    /// Makes it read its whole source before it gives a row. A sort by a constant does that, and keeps the order.
    pub fn read_ahead(&mut self) -> Result<()> {
        if self.order.is_empty() && self.grouping.is_none() {
            self.order.push(SortKey::new(Expr::constant(Value::Integer(0), Type::SIGNED), false)?);
        }
        Ok(())
    }

    pub fn access(&self) -> Option<(&TableAccess, bool)> {
        match &self.source {
            Source::Table { access, locking } => Some((access, *locking)),
            Source::Joined(_) => None,
        }
    }
}
