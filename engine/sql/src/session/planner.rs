//! Plans a statement against the session's state and the dictionary.

use std::cell::RefCell;
use std::sync::Arc;

use ringspace_format::collation::Collation;
use ringspace_storage::{Access, Table, TableName};
use smallvec::SmallVec;

use super::{Prepared, Session};
use crate::catalog::{self, Facts, Need, View};
use crate::error::{Error, Result, code, unsupported};
use crate::expr::{Binder, Environment, Expr};
use crate::query::{Query, Reader, Relation, Relations, SortSpace, plan_select};
use crate::syntax::ObjectName;
use crate::syntax::ast::{self, Select, Statement, Variable};
use crate::value::{Type, load};
use crate::write::{ChangePlan, InsertPlan};

/// What the rows of one subquery may take.
const MAX_LIST_BYTES: usize = 1 << 20;

/// A subquery is run while planning, where its sort cannot spill. This is enough for a whole view.
const LIST_SORT_BYTES: usize = 1 << 30;

pub(super) type Types = SmallVec<[Type; 8]>;

#[derive(Clone, Debug)]
pub(super) enum Plan {
    Query(Arc<Query>),
    Insert(Arc<InsertPlan>),
    Change(Arc<ChangePlan>),
}

#[derive(Debug)]
pub(super) struct CachedPlan {
    pub plan: Plan,
    pub types: Types,
    pub collation: Collation,
    pub shadowings: u64,
}

impl Plan {
    /// The tables that it uses, and how; the first says whether the statement writes.
    pub fn tables(&self) -> [Option<(&Table, Access)>; 2] {
        fn source(query: &Query) -> Option<(&Table, Access)> {
            query
                .access()
                .map(|(access, locking)| (&access.table, if locking { Access::Write } else { Access::Read }))
        }
        match self {
            Self::Query(query) => [source(query), None],
            Self::Insert(insert) => [Some((&insert.table, Access::Write)), insert.query().and_then(source)],
            Self::Change(change) => [Some((change.table(), Access::Write)), None],
        }
    }
}

impl Statement {
    pub(super) fn has_plan(&self) -> bool {
        matches!(
            self,
            Self::Select(_) | Self::Explain(_) | Self::Insert(_) | Self::Change(_) | Self::Show(..)
        )
    }
}

pub(crate) fn database_of<'a>(named: Option<&'a str>, current: Option<&'a str>) -> Result<&'a str> {
    named
        .or(current)
        .ok_or_else(|| Error::new(code::NO_DB_ERROR, "No database selected; name one or say USE"))
}

/// The name of an ordinary table that the engine may have.
pub(crate) fn table_name(name: &ObjectName, current: Option<&str>) -> Result<TableName> {
    let database = database_of(name.database.as_deref(), current)?;
    catalog::check_changeable(database)?;
    Ok(TableName::new(database, &name.name))
}

pub(crate) struct Planner<'a> {
    pub session: &'a Session,
    pub database: Option<&'a str>,
    /// Empty in a first attempt, which notes in `needs` what a second should have.
    pub facts: &'a Facts,
    /// The table whose columns or indexes `SHOW` asks for. The views know of no temporary one otherwise.
    pub shown_table: RefCell<Option<Table>>,
    needs: RefCell<Vec<(Need, Option<Arc<View>>)>>,
}

impl<'a> Planner<'a> {
    pub(super) fn new(session: &'a Session, database: Option<&'a str>, facts: &'a Facts) -> Self {
        Self { session, database, facts, shown_table: RefCell::default(), needs: RefCell::default() }
    }

    /// The need of a view counts only if the statement reads a column that depends on it.
    pub fn note_need(&self, need: Need, view: Option<Arc<View>>) {
        self.needs.borrow_mut().push((need, view));
    }

    pub(super) fn into_needs(self) -> Vec<Need> {
        let needs = self.needs.into_inner().into_iter();
        needs
            .filter(|(_, view)| view.as_ref().is_none_or(|view| view.needs_cores()))
            .map(|(need, _)| need)
            .collect()
    }

    pub fn table(&self, name: &ObjectName) -> Result<Table> {
        self.session.engine.table(&self.session.table_name(name, self.database)?)
    }

    /// Also says whether the plan may be kept.
    fn plan(&self, prepared: &Prepared, types: &[Type]) -> Result<(Plan, bool)> {
        let mut binder = Binder::new(self, types);
        let plan = match &prepared.statement {
            Statement::Select(select) => Plan::Query(Arc::new(plan_select(select, &mut binder, self)?)),
            Statement::Insert(insert) => Plan::Insert(Arc::new(InsertPlan::new(
                insert,
                self.table(&insert.table)?,
                &mut binder,
                self,
            )?)),
            Statement::Change(change) => Plan::Change(Arc::new(ChangePlan::new(
                change,
                self.table(&change.table.table)?,
                &mut binder,
            )?)),
            Statement::Explain(select) => {
                let query = plan_select(select, &mut binder, self)?;
                return Ok((
                    Plan::Query(Arc::new(catalog::explain(&query, !types.is_empty())?.into_query())),
                    false,
                ));
            }
            Statement::Show(show, filter) => {
                return Ok((
                    Plan::Query(Arc::new(catalog::plan_show(show, filter.as_ref(), self, &mut binder)?)),
                    false,
                ));
            }
            _ => unreachable!("the caller has asked has_plan"),
        };
        // A plan that has grown beyond its statement is not covered by `Prepared::size_bytes`.
        Ok((plan, !binder.used_session && binder.copied_nodes <= prepared.size.tokens))
    }
}

impl Session {
    pub(super) async fn plan(&self, prepared: &Prepared, types: &[Type]) -> Result<(Plan, bool)> {
        let attempt = |facts: &Facts| {
            let planner = Planner::new(self, prepared.database.as_deref(), facts);
            planner.plan(prepared, types).map(|plan| (plan, planner.into_needs()))
        };
        let (plan, needs) = attempt(&Facts::default())?;
        if needs.is_empty() {
            return Ok(plan);
        }
        attempt(&Box::pin(Facts::gather(&self.engine, needs)).await?).map(|(plan, _)| plan)
    }
}

impl Relations for Planner<'_> {
    fn relation(&self, name: &ObjectName, filter: Option<&ast::Expr>) -> Result<Relation> {
        if catalog::is_information_schema(database_of(name.database.as_deref(), self.database)?) {
            return catalog::view(&name.name, filter, self);
        }
        self.session.require_admin()?;
        self.table(name).map(Relation::Table)
    }
}

impl Environment for Planner<'_> {
    fn collation(&self) -> Collation {
        self.session.settings.collation
    }

    fn variable(&self, variable: &Variable) -> Result<Expr> {
        self.session.read_variable(variable)
    }

    fn fact(&self, name: &str) -> Option<Expr> {
        self.session.fact(name)
    }

    fn list(&self, select: &Select, parameter_count: usize) -> Result<Vec<Expr>> {
        if parameter_count > 0 {
            return Err(unsupported("subqueries in a statement with parameters"));
        }
        let query = plan_select(select, &mut Binder::new(self, &[]), self)?;
        let [output] = &query.outputs[..] else {
            return Err(Error::new(code::OPERAND_COLUMNS, "Operand should contain 1 column(s)"));
        };
        let (stored, ty) = (output.ty.clone(), output.expr.ty);
        let space = SortSpace { memory_bytes: LIST_SORT_BYTES, ..self.session.sort_space() };
        let rows = Reader::new(Arc::new(query), Arc::default(), &space, false)?.collect(MAX_LIST_BYTES)?;
        let constant = |field: Option<&[u8]>| {
            let value =
                field.map(|field| load(field, &stored, ty).map(|value| value.into_owned())).transpose()?;
            Ok(Expr::constant(value.unwrap_or(crate::value::Value::Null), ty))
        };
        rows.iter().map(|row| constant(row.get(0))).collect()
    }
}
