//! One client's conversation with the engine.

mod execute;
mod export;
mod file;
mod fulltext;
mod globals;
mod planner;
mod role;
mod rows;
mod set;
mod temporary;
mod transaction;
mod variables;

use std::collections::HashMap;
use std::sync::Arc;

pub use fulltext::parse_slashed_name;
pub(crate) use planner::{Planner, database_of, table_name};
use ringspace_format::collation::{Charset, Collation};
use ringspace_storage::{Engine, TemporaryTables};
pub use rows::{FileLoad, Outcome, Rows};
pub use variables::SERVER_VERSION;
use variables::{Settings, Variables};

use crate::error::{Error, Result, code};
use crate::expr::{Expr, Warnings};
use crate::process::{Process, ProcessList, Role, excerpt};
use crate::query::SortSpace;
use crate::syntax::Size;
use crate::syntax::ast::Statement;
use crate::value::Type;
use crate::{Parameter, ResultColumn, Warning};

/// The protocol counts parameters in 16 bits.
const MAX_PARAMETERS: usize = u16::MAX as usize;

/// What a token becomes in the tree and the plan together, and likewise a column and a byte of text.
const TOKEN_BYTES: usize = 256;
const COLUMN_BYTES: usize = 512;
const TEXT_COPIES: usize = 3;

/// A current database, variables, temporary tables, and perhaps an open transaction. Dropping the session drops
/// those tables and rolls the transaction back.
///
/// Its futures are `Send` and need no particular runtime. A statement whose future is dropped is taken back;
/// if it was in the middle of a write, so is its transaction, and the next statement says so with error 1317.
#[derive(Debug)]
pub struct Session {
    pub(crate) engine: Engine,
    process: Process,
    role: Role,
    /// Who holds its snapshots, as the engine's status tells it.
    owner: Arc<str>,
    pub(crate) database: Option<String>,
    variables: Variables,
    pub(crate) settings: Settings,
    user_variables: HashMap<String, Expr>,
    user_bytes: usize,
    transaction: transaction::TransactionState,
    pub(crate) temporary_tables: TemporaryTables,
    /// Counts the statements after which a name may mean a temporary table and not the one in a kept plan.
    shadowings: u64,
    locked_for_writing: bool,
    export: Option<Box<ringspace_storage::Export>>,
    /// Of the last statement.
    pub(crate) warnings: Warnings,
    last_insert_id: u64,
    row_count: i64,
    sort_engine: Arc<Engine>,
}

/// A parsed statement and its latest plan, for the session that prepared it.
#[derive(Debug)]
pub struct Prepared {
    statement: Statement,
    size: Size,
    /// Its start, for the list of processes.
    text: Arc<str>,
    /// The database that was current at the time.
    database: Option<String>,
    columns: Arc<[ResultColumn]>,
    cached: Option<planner::CachedPlan>,
}

impl Prepared {
    pub fn parameter_count(&self) -> usize {
        self.size.parameters
    }

    /// Roughly the memory that it holds once it has a plan.
    pub fn size_bytes(&self) -> usize {
        self.size.tokens * TOKEN_BYTES
            + self.columns.len() * COLUMN_BYTES
            + self.size.text_bytes * TEXT_COPIES
    }

    /// Whether dropping its future leaves all of its work or none. DDL may stop between two tables.
    pub fn is_cancellable(&self) -> bool {
        self.statement.has_plan()
    }

    /// The columns of a query as far as they are known without the parameters. [`Rows::columns`] has the last word.
    pub fn columns(&self) -> &[ResultColumn] {
        &self.columns
    }
}

impl Session {
    /// A session in autocommit mode, with no current database.
    pub fn new(engine: Engine) -> Self {
        Self::listed_as(engine, ProcessList::default().enlist("localhost", Some(Role::Admin)))
    }

    /// A session that the others of a list can see and kill. Without a role it has the monitor's rights.
    pub fn listed_as(engine: Engine, process: Process) -> Self {
        process.set_database(None);
        process.set_in_transaction(false);
        let variables = Variables::new(&engine);
        Self {
            owner: format!("session {}", process.id()).into(),
            role: process.role().unwrap_or(Role::Monitor),
            process,
            database: None,
            settings: variables.settings(&engine),
            variables,
            user_variables: HashMap::new(),
            user_bytes: 0,
            transaction: Default::default(),
            temporary_tables: engine.new_temporary_tables(),
            shadowings: 0,
            locked_for_writing: false,
            export: None,
            warnings: Warnings::default(),
            last_insert_id: 0,
            row_count: -1,
            sort_engine: Arc::new(engine.clone()),
            engine,
        }
    }

    /// `CONNECTION_ID()`
    pub fn id(&self) -> u64 {
        self.process.id()
    }

    pub fn process(&self) -> &Process {
        &self.process
    }

    /// Says who this is, for the status that names the holder of the oldest snapshot.
    pub fn set_owner(&mut self, owner: &str) {
        self.owner = owner.into();
    }

    /// Gives a session variable its first value, such as a limit that the caller is configured with.
    pub fn set_default(&mut self, name: &str, value: &str) -> Result<()> {
        self.variables.set(name, Some(value))?;
        self.settings = self.variables.settings(&self.engine);
        Ok(())
    }

    pub fn database(&self) -> Option<&str> {
        self.database.as_deref()
    }

    /// `USE`
    pub fn use_database(&mut self, name: &str) -> Result<()> {
        self.database = Some(crate::catalog::existing_database(&self.engine, name)?);
        self.process.set_database(self.database.clone());
        Ok(())
    }

    /// `SET NAMES`, for the collation that a client announces. If its order is not known, a similar one stands in.
    pub fn set_names(&mut self, collation: Collation) -> Result<()> {
        set::set_names(&mut self.variables, collation)?;
        self.settings = self.variables.settings(&self.engine);
        Ok(())
    }

    /// `character_set_results`, for [`ResultColumn::write_text_in`].
    pub fn result_charset(&self) -> Option<Charset> {
        self.settings.result_charset
    }

    /// A session variable as `SHOW VARIABLES` spells it. The timeouts for idle and slow clients are for the
    /// caller to honour.
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(|(_, value)| value)
    }

    pub fn autocommit(&self) -> bool {
        self.settings.autocommit
    }

    /// Whether a transaction is open between statements.
    pub fn in_transaction(&self) -> bool {
        self.transaction.lasting
    }

    /// The first 64 warnings of the last statement that ended, and its error.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings.kept
    }

    pub fn warning_count(&self) -> u64 {
        self.warnings.count
    }

    /// Runs one statement; [`split_statements`](crate::split_statements) cuts a request that has several.
    pub async fn execute(&mut self, sql: impl AsRef<[u8]>) -> Result<Outcome<'_>> {
        let mut prepared = self.parse(sql)?;
        self.execute_prepared(&mut prepared, &[]).await
    }

    /// The first half of [`Self::execute`], for a caller that wants to see the statement before it runs.
    pub fn parse(&mut self, sql: impl AsRef<[u8]>) -> Result<Prepared> {
        self.parse_with(sql.as_ref(), 0).map_err(|error| self.note_error(error))
    }

    /// Parses a statement with `?` for values, and checks its names.
    pub async fn prepare(&mut self, sql: impl AsRef<[u8]>) -> Result<Prepared> {
        let mut prepared =
            self.parse_with(sql.as_ref(), MAX_PARAMETERS).map_err(|error| self.note_error(error))?;
        if prepared.statement.has_plan() {
            let plan = self.plan(&prepared, &vec![Type::Null; prepared.parameter_count()]).await;
            if let (planner::Plan::Query(query), _) = plan.map_err(|error| self.note_error(error))? {
                prepared.columns = query.columns.clone();
            }
        }
        Ok(prepared)
    }

    /// Plans again only after DDL on the table, or when the parameters' types change.
    pub async fn execute_prepared(
        &mut self,
        prepared: &mut Prepared,
        parameters: &[Parameter<'_>],
    ) -> Result<Outcome<'_>> {
        self.run(prepared, parameters).await
    }

    fn parse_with(&self, sql: &[u8], most_parameters: usize) -> Result<Prepared> {
        let (statement, size) = crate::syntax::parse(sql)?;
        self.check_role(&statement)?;
        match most_parameters {
            _ if size.parameters <= most_parameters => Ok(Prepared {
                statement,
                size,
                text: excerpt(sql),
                database: self.database.clone(),
                columns: Arc::default(),
                cached: None,
            }),
            0 => Err(Error::new(
                code::PARSE_ERROR,
                "You have an error in your SQL syntax: '?' is for prepared statements",
            )),
            _ => Err(Error::new(
                code::PS_MANY_PARAM,
                format!("A statement has {MAX_PARAMETERS} placeholders at most"),
            )),
        }
    }

    fn sort_space(&self) -> SortSpace {
        SortSpace { memory_bytes: self.settings.sort_bytes, engine: self.sort_engine.clone() }
    }
}
