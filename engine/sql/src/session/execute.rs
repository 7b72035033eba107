//! The life of one statement: its plan, its transaction, its warnings and its end.

use std::sync::Arc;

use ringspace_storage::{Access, Isolation};

use super::planner::{CachedPlan, Plan, Types};
use super::{FileLoad, Outcome, Prepared, Rows, Session};
use crate::error::{Code, Error, Result};
use crate::expr::{Context, Warnings};
use crate::process::Running;
use crate::query::{Query, Reader};
use crate::syntax::JobChange;
use crate::syntax::ast::{Control, Show, Statement};
use crate::write::{FileReader, Inserter};
use crate::{Level, Parameter, Summary};

/// How often DDL may outdate a plan before its statement starts.
const MAX_REPLANS: usize = 16;

enum Started {
    Done(Summary),
    Rows(Reader),
    File(String, Box<FileReader>),
}

impl Session {
    pub(super) async fn run(
        &mut self,
        prepared: &mut Prepared,
        parameters: &[Parameter<'_>],
    ) -> Result<Outcome<'_>> {
        if self.transaction.is_lost {
            self.acknowledge_loss(&prepared.statement).map_err(|error| self.note_error(error))?;
        }
        if self.has_leftovers() && Box::pin(self.undo_statement()).await {
            let message = "The last statement was interrupted, so its transaction has been rolled back; start a new one";
            return Err(self.note_error(Error::new(Code::QUERY_INTERRUPTED, message)));
        }
        let (context, types) = self.context(prepared, parameters).map_err(|error| self.note_error(error))?;
        let running = self.process.begin(prepared.text.clone());
        let started = match prepared.statement.has_plan() {
            true => {
                let started = running.unless_killed(self.start_planned(prepared, types, &context)).await;
                self.after_kill(started).await
            }
            false => Box::pin(self.start_unplanned(prepared, &types, &context, &running)).await,
        };
        match started {
            Ok(Started::Done(mut summary)) => {
                let id = summary.first_generated_id.or(*context.remembered_id.lock());
                summary.last_insert_id = id.unwrap_or(summary.last_insert_id);
                self.conclude(Ok(Some(summary)), &context).await.map(|()| Outcome::Done(summary))
            }
            Ok(Started::Rows(reader)) => {
                let keeps_warnings = matches!(prepared.statement, Statement::Show(Show::Warnings { .. }, _));
                if keeps_warnings {
                    context.warnings.lock().clone_from(&self.warnings);
                }
                Ok(Outcome::Rows(Rows::new(self, reader, context, running)))
            }
            Ok(Started::File(name, reader)) => {
                Ok(Outcome::File(FileLoad::new(self, name, reader, context, running)))
            }
            Err(error) => Err(self.fail(error, &context).await),
        }
    }

    /// Takes what [`Running::unless_killed`] gave.
    pub(super) async fn after_kill<T>(&mut self, outcome: Result<Result<T>>) -> Result<T> {
        if outcome.is_err() {
            Box::pin(self.outlive_kill()).await;
        }
        outcome?
    }

    /// These are never dropped half-way. `KILL` ends only their waits for tables.
    async fn start_unplanned(
        &mut self,
        prepared: &Prepared,
        types: &Types,
        context: &Arc<Context>,
        running: &Running,
    ) -> Result<Started> {
        running.check()?;
        let work = self.start_other(prepared, types, context);
        match prepared.statement {
            Statement::Control(Control::Begin { .. } | Control::End { .. }) => work.await,
            _ => running.as_requester(Box::pin(work)).await,
        }
    }

    fn context(&self, prepared: &Prepared, parameters: &[Parameter]) -> Result<(Arc<Context>, Types)> {
        if parameters.len() != prepared.parameter_count() {
            let message = format!(
                "The statement takes {} parameters, not {}",
                prepared.parameter_count(),
                parameters.len()
            );
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        let (parameters, types) = parameters
            .iter()
            .map(|parameter| parameter.value(self.settings.collation))
            .collect::<Result<_>>()?;
        let strict = self.settings.strict
            && match &prepared.statement {
                Statement::Insert(insert) => !insert.ignore,
                Statement::Change(change) => !change.ignore,
                _ => false,
            };
        let select_limit =
            matches!(prepared.statement, Statement::Select(_)).then_some(self.settings.select_limit);
        Ok((Arc::new(Context { parameters, strict, select_limit, ..Context::default() }), types))
    }

    /// A plan whose tables the transaction holds.
    async fn current_plan(&mut self, prepared: &mut Prepared, types: Types) -> Result<Plan> {
        let (collation, shadowings) = (self.settings.collation, self.shadowings);
        let mut attempts = 0;
        loop {
            let plan = match &prepared.cached {
                Some(cached)
                    if cached.types == types
                        && (cached.collation, cached.shadowings) == (collation, shadowings) =>
                {
                    cached.plan.clone()
                }
                _ => {
                    let (plan, is_reusable) = self.plan(prepared, &types).await?;
                    prepared.cached = is_reusable.then(|| CachedPlan {
                        plan: plan.clone(),
                        types: types.clone(),
                        collation,
                        shadowings,
                    });
                    plan
                }
            };
            match self.hold_tables(&plan).await {
                Err(error) if error.code() == Code::TABLE_DEF_CHANGED && attempts < MAX_REPLANS => {
                    prepared.cached = None
                }
                held => return held.map(|()| plan),
            }
            attempts += 1;
        }
    }

    async fn hold_tables(&mut self, plan: &Plan) -> Result<()> {
        let [Some((table, access)), source] = plan.tables() else { return Ok(()) };
        if source.is_some_and(|(table, access)| access == Access::Write && !table.name().is_temporary()) {
            self.check_writable()?;
        }
        let transaction = self.enter_on(table, access)?;
        transaction.use_table(table, access).await?;
        match source {
            Some((table, access)) => transaction.use_table(table, access).await,
            None => Ok(()),
        }
    }

    async fn start_planned(
        &mut self,
        prepared: &mut Prepared,
        types: Types,
        context: &Arc<Context>,
    ) -> Result<Started> {
        let plan = self.current_plan(prepared, types).await?;
        let (space, options) = (self.sort_space(), self.settings.insert);
        match (plan, self.transaction.open.as_mut()) {
            (Plan::Query(query), _) => self.read(query, context),
            (Plan::Change(change), Some(transaction)) => {
                Box::pin(change.run(transaction, context, &space)).await.map(Started::Done)
            }
            (Plan::Insert(insert), Some(transaction)) => {
                let mut inserter =
                    Inserter::new(insert.clone(), context.clone(), options, self.settings.lock_wait_timeout);
                if let Some(format) = insert.file() {
                    return Ok(Started::File(
                        format.name.clone(),
                        Box::new(FileReader::new(inserter, format)?),
                    ));
                }
                Box::pin(inserter.run(transaction, &space)).await?;
                Ok(Started::Done(inserter.summary))
            }
            (_, None) => unreachable!("holding a table begins a transaction"),
        }
    }

    fn read(&mut self, query: Arc<Query>, context: &Arc<Context>) -> Result<Started> {
        // Locks stay even if the caller does not read to the end.
        self.transaction.unfinished = None;
        let repeatable = self.transaction.isolation == Isolation::RepeatableRead;
        Reader::new(query, context.clone(), &self.sort_space(), repeatable).map(Started::Rows)
    }

    async fn start_other(
        &mut self,
        prepared: &Prepared,
        types: &Types,
        context: &Arc<Context>,
    ) -> Result<Started> {
        let database = prepared.database.as_deref();
        match &prepared.statement {
            Statement::Control(control) => self.control(control, database, context).await?,
            Statement::Set(settings) => self.set(settings, types, context).await?,
            Statement::File(statement) => {
                if let Some(query) = self.run_on_file(statement, types, context).await? {
                    return self.read(Arc::new(query), context);
                }
            }
            Statement::Use(name) => self.use_database(name)?,
            &Statement::Kill(id, what) => self.process.list().kill(id, what)?,
            &Statement::Job(id, JobChange::Cancel) => self.engine.job(id)?.cancel(),
            &Statement::Job(id, JobChange::RateLimit(rate)) => self.engine.job(id)?.set_rate_limit(rate),
            Statement::Define(definition) => {
                self.before_definition(definition, database).await?;
                return Box::pin(crate::define::run(definition, self, database, context))
                    .await
                    .map(Started::Done);
            }
            Statement::Upkeep(upkeep, options) => {
                // A backup waits for DDL, which may be waiting for this transaction.
                self.commit_implicitly().await?;
                let listing = Box::pin(crate::define::keep_up(upkeep, *options, &self.engine)).await?;
                return self.read(Arc::new(listing.into_query()), context);
            }
            Statement::Maintain(kind, tables) => {
                if *kind == crate::syntax::ast::Maintenance::Optimize {
                    self.check_writable()?;
                }
                self.check_not_exporting()?;
                self.commit_implicitly().await?;
                let listing = Box::pin(crate::define::maintain(*kind, tables, self, database)).await?;
                return self.read(Arc::new(listing.into_query()), context);
            }
            _ => {}
        }
        Ok(Started::Done(Summary::default()))
    }

    /// Ends a statement, which has a summary unless it gave rows.
    pub(super) async fn conclude(
        &mut self,
        outcome: Result<Option<Summary>>,
        context: &Context,
    ) -> Result<()> {
        let kept = match outcome {
            Ok(summary) => self.keep_statement().await.map(|()| summary),
            failed => failed,
        };
        match kept {
            Ok(summary) => {
                self.take_warnings(context);
                self.row_count = summary.map_or(-1, |summary| summary.affected_rows as i64);
                let generated = summary.and_then(|summary| summary.first_generated_id);
                self.last_insert_id =
                    generated.or(*context.remembered_id.lock()).unwrap_or(self.last_insert_id);
                Ok(())
            }
            Err(error) => Err(self.fail(error, context).await),
        }
    }

    pub(super) async fn fail(&mut self, error: Error, context: &Context) -> Error {
        // Clients know that a deadlock ends a transaction; they expect no other error to.
        if Box::pin(self.undo_statement()).await && error.code() != Code::LOCK_DEADLOCK {
            self.transaction.is_lost = true;
        }
        self.take_warnings(context);
        self.warnings.push(Level::Error, error.code(), &error);
        self.row_count = -1;
        error
    }

    /// Every statement that has started ends with this.
    pub(super) fn take_warnings(&mut self, context: &Context) {
        self.process.set_in_transaction(self.in_transaction());
        self.warnings = std::mem::take(&mut context.warnings.lock());
    }

    /// Records the error of a statement that never started.
    pub(super) fn note_error(&mut self, error: Error) -> Error {
        self.warnings = Warnings::default();
        self.warnings.push(Level::Error, error.code(), &error);
        error
    }
}
