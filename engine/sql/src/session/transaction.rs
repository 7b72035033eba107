//! When a session's transactions begin and end.

use ringspace_format::schema::same_name;
use ringspace_storage::{Access, Isolation, Savepoint, Table, Transaction};

use super::Session;
use crate::error::{Code, Error, Result, code};
use crate::expr::Context;
use crate::syntax::ObjectName;
use crate::syntax::ast::{Control, Statement};

const MAX_SAVEPOINTS: usize = 4096;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Characteristics {
    pub isolation: Option<Isolation>,
    pub read_only: Option<bool>,
}

#[derive(Debug, Default)]
pub(super) struct TransactionState {
    pub open: Option<Transaction>,
    /// Whether the open transaction outlasts a statement.
    pub lasting: bool,
    pub isolation: Isolation,
    read_only: bool,
    /// It stands in for `LOCK TABLES ... READ`.
    for_read_lock: bool,
    savepoints: Vec<(String, Savepoint)>,
    /// Where a statement began that has neither succeeded nor been taken back.
    pub unfinished: Option<Savepoint>,
    /// A failed statement could not be taken back by itself, so its whole transaction was.
    pub is_lost: bool,
    /// From `SET TRANSACTION`.
    pub next: Characteristics,
}

impl Session {
    fn begin(&mut self, lasting: bool, wanted: Characteristics) -> &mut Transaction {
        let next = self.transaction.next;
        let isolation = wanted.isolation.or(next.isolation).unwrap_or(self.settings.isolation);
        let read_only = wanted.read_only.or(next.read_only).unwrap_or(self.settings.read_only);
        self.transaction = TransactionState { lasting, isolation, read_only, ..TransactionState::default() };
        self.transaction.open.insert(self.new_transaction(isolation))
    }

    fn new_transaction(&self, isolation: Isolation) -> Transaction {
        let mut transaction = self.engine.begin(isolation);
        transaction.set_owner(self.owner.clone());
        transaction
    }

    /// The transaction for a statement that uses a table, begun if need be.
    pub(super) fn enter(&mut self, access: Access) -> Result<&mut Transaction> {
        self.enter_checked(access, access == Access::Write)
    }

    /// As in MySQL, a transaction that only reads may still write to temporary tables.
    pub(super) fn enter_on(&mut self, table: &Table, access: Access) -> Result<&mut Transaction> {
        self.enter_checked(access, access == Access::Write && !table.name().is_temporary())
    }

    fn enter_checked(&mut self, access: Access, must_be_writable: bool) -> Result<&mut Transaction> {
        if self.transaction.open.is_none() {
            self.begin(!self.settings.autocommit, Characteristics::default());
        }
        if must_be_writable {
            self.check_writable()?;
        }
        let transaction = self.transaction.open.as_mut().expect("a transaction has just begun");
        transaction.set_lock_wait_timeout(self.settings.lock_wait_timeout);
        self.transaction.unfinished = (access == Access::Write).then(|| transaction.savepoint());
        Ok(transaction)
    }

    pub(super) fn has_table_locks(&self) -> bool {
        self.transaction.for_read_lock || self.locked_for_writing || self.export.is_some()
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        self.check_not_exporting()?;
        let state = &self.transaction;
        if state.for_read_lock {
            Err(Error::new(
                code::TABLE_NOT_LOCKED_FOR_WRITE,
                "The tables were locked with a READ lock; UNLOCK TABLES first",
            ))
        } else if if state.open.is_some() { state.read_only } else { self.settings.read_only } {
            Err(Error::new(
                code::CANT_EXECUTE_IN_READ_ONLY_TRANSACTION,
                "Cannot execute statement in a READ ONLY transaction",
            ))
        } else {
            Ok(())
        }
    }

    /// Commits the statement's own transaction, or keeps its work in a lasting one.
    pub(super) async fn keep_statement(&mut self) -> Result<()> {
        self.transaction.unfinished = None;
        self.transaction.open.iter_mut().for_each(Transaction::end_statement);
        if self.transaction.lasting { Ok(()) } else { self.end_transaction(true).await }
    }

    /// Takes back a statement that failed or was abandoned. True if a lasting transaction has ended with it.
    pub(super) async fn undo_statement(&mut self) -> bool {
        let state = &mut self.transaction;
        let (Some(transaction), lasting) = (&mut state.open, state.lasting) else { return false };
        transaction.end_statement();
        let survives = lasting
            && transaction.is_active()
            && match state.unfinished {
                Some(start) => transaction.rollback_to(start).await.is_ok(),
                None => true,
            };
        state.unfinished = None;
        if !survives {
            // The statement's own error is the one to report; a rollback that fails stops the engine.
            let _ = self.end_transaction(false).await;
        }
        lasting && !survives
    }

    /// Keeps a lasting transaction alive although `KILL QUERY` has dropped its statement in a write.
    pub(super) async fn outlive_kill(&mut self) {
        if let TransactionState { open: Some(transaction), lasting: true, unfinished, .. } =
            &mut self.transaction
        {
            // A locking read has no savepoint, and keeps its locks.
            let savepoint = unfinished.unwrap_or(transaction.savepoint());
            // If this fails, the transaction has ended, which undoing the statement finds.
            let _ = transaction.take_back_dropped_write(savepoint).await;
        }
    }

    /// Refuses the rest of a lost transaction, so that no part of it is committed and no `COMMIT` seems to succeed.
    pub(super) fn acknowledge_loss(&mut self, statement: &Statement) -> Result<()> {
        self.transaction.is_lost =
            !matches!(statement, Statement::Control(Control::Begin { .. } | Control::End { .. }));
        if matches!(statement, Statement::Control(Control::Begin { .. } | Control::End { commit: false, .. }))
        {
            return Ok(());
        }
        let message =
            "The last error has rolled the whole transaction back; say ROLLBACK, and start it again";
        Err(Error::new(Code::QUERY_INTERRUPTED, message))
    }

    /// Lets go at once of what a dropped statement holds by itself. The next statement sees to the rest.
    pub(super) fn abandon_statement(&mut self) {
        if !self.transaction.lasting {
            self.transaction.open = None;
        }
    }

    pub(super) async fn commit_implicitly(&mut self) -> Result<()> {
        if self.transaction.for_read_lock { Ok(()) } else { self.end_transaction(true).await }
    }

    /// Whether the last statement was dropped before its end.
    pub(super) fn has_leftovers(&self) -> bool {
        let state = &self.transaction;
        state.open.as_ref().is_some_and(|transaction| {
            state.unfinished.is_some() || !state.lasting || !transaction.is_active()
        })
    }

    pub(super) async fn end_transaction(&mut self, commit: bool) -> Result<()> {
        let next = self.transaction.next;
        match std::mem::replace(
            &mut self.transaction,
            TransactionState { next, ..TransactionState::default() },
        )
        .open
        {
            Some(transaction) if commit => transaction.commit().await,
            Some(transaction) => transaction.rollback().await,
            None => Ok(()),
        }
    }

    pub(super) async fn control(
        &mut self,
        control: &Control,
        database: Option<&str>,
        context: &Context,
    ) -> Result<()> {
        match control {
            &Control::Begin { snapshot, read_only } => {
                self.unlock_tables().await?;
                let transaction = self.begin(true, Characteristics { isolation: None, read_only });
                if snapshot {
                    transaction.take_snapshot();
                }
            }
            // Table locks outlast the end of a transaction, but not the start of one.
            Control::End { chain: false, .. } if self.transaction.for_read_lock => {}
            &Control::End { commit, chain } => {
                let TransactionState { isolation, read_only, lasting, .. } = self.transaction;
                self.end_transaction(commit).await?;
                if chain {
                    self.unlock_tables().await?;
                    self.begin(
                        true,
                        Characteristics {
                            isolation: lasting.then_some(isolation),
                            read_only: lasting.then_some(read_only),
                        },
                    );
                }
            }
            Control::Savepoint(name) => self.add_savepoint(name)?,
            Control::RollbackTo(name) | Control::Release(name) => {
                let state = &mut self.transaction;
                let position = state.savepoints.iter().position(|(known, _)| same_name(known, name));
                let position = position.ok_or_else(|| {
                    Error::new(code::SP_DOES_NOT_EXIST, format!("SAVEPOINT {name} does not exist"))
                })?;
                let (savepoint, goes_back) =
                    (state.savepoints[position].1, matches!(control, Control::RollbackTo(_)));
                state.savepoints.truncate(position + usize::from(goes_back));
                if let Some(transaction) = state.open.as_mut().filter(|_| goes_back) {
                    transaction.rollback_to(savepoint).await?;
                }
            }
            Control::LockTables(tables) => self.lock_tables(tables, database, context).await?,
            Control::FlushForExport(tables) => self.flush_for_export(tables, database, context).await?,
            Control::UnlockTables if self.has_table_locks() => {
                self.unlock_tables().await?;
            }
            Control::UnlockTables => {}
        }
        Ok(())
    }

    async fn unlock_tables(&mut self) -> Result<()> {
        self.locked_for_writing = false;
        self.end_export().await?;
        self.end_transaction(true).await
    }

    fn add_savepoint(&mut self, name: &str) -> Result<()> {
        let savepoint = self.enter(Access::Read)?.savepoint();
        let savepoints = &mut self.transaction.savepoints;
        savepoints.retain(|(known, _)| !same_name(known, name));
        if savepoints.len() == MAX_SAVEPOINTS {
            return Err(Error::new(
                Code::OUT_OF_RESOURCES,
                format!("A transaction has {MAX_SAVEPOINTS} savepoints at most; release some"),
            ));
        }
        savepoints.push((name.to_owned(), savepoint));
        Ok(())
    }

    /// The engine has no table locks. What dumps want of `READ` locks, tables that hold still, a snapshot gives.
    async fn lock_tables(
        &mut self,
        tables: &[(ObjectName, bool)],
        database: Option<&str>,
        context: &Context,
    ) -> Result<()> {
        self.unlock_tables().await?;
        let names =
            tables.iter().map(|(name, _)| self.table_name(name, database)).collect::<Result<Vec<_>>>()?;
        let mut transaction = self.new_transaction(Isolation::RepeatableRead);
        for name in &names {
            transaction.open_table(name, Access::Read).await?;
        }
        self.locked_for_writing = tables.iter().any(|(_, writes)| *writes);
        if !self.locked_for_writing {
            transaction.take_snapshot();
            self.transaction = TransactionState {
                open: Some(transaction),
                lasting: true,
                for_read_lock: true,
                ..TransactionState::default()
            };
        }
        let effect =
            if self.locked_for_writing { "" } else { "; this session reads a snapshot until UNLOCK TABLES" };
        context.warn(
            code::WARN_OPTION_IGNORED,
            format_args!("LOCK TABLES does not stop other sessions from writing{effect}"),
        );
        Ok(())
    }
}
