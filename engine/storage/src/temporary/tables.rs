//! Whose a temporary table is, and its end with its owner.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use crate::core::Core;
use crate::dictionary::{Catalog, Table, TableName};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::shared::Shared;

const MAX_TABLES_PER_OWNER: usize = 4096;

/// The part of a temporary table's name that tells its owner from others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ScopeId(u64);

impl ScopeId {
    /// Precedes every scope in use.
    const LEAST: Self = Self(0);
}

/// The scopes whose owners still exist.
#[derive(Default)]
pub(crate) struct Scopes {
    open: BTreeSet<ScopeId>,
    last: u64,
}

/// The temporary tables of one owner, such as a session. Dropping it drops them.
///
/// A temporary table is made, used and changed like any other, under the name that [`name`](Self::name) gives.
/// Nobody else can spell that name, and the engine's lists of tables leave it out.
pub struct TemporaryTables {
    shared: Arc<Shared>,
    /// Taken with the first name, so that an owner without tables costs nothing.
    scope: OnceLock<ScopeId>,
}

impl std::fmt::Debug for TemporaryTables {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TemporaryTables").field("scope", &self.scope).finish_non_exhaustive()
    }
}

impl Engine {
    pub fn new_temporary_tables(&self) -> TemporaryTables {
        TemporaryTables { shared: Arc::clone(&self.shared), scope: OnceLock::new() }
    }

    /// Those of every owner.
    pub fn all_temporary_tables(&self) -> Vec<Table> {
        self.shared.catalog.read().tables_from_scope(ScopeId::LEAST).cloned().map(Table).collect()
    }
}

impl TableName {
    pub fn is_temporary(&self) -> bool {
        self.scope.is_some()
    }
}

impl TemporaryTables {
    /// The name of this owner's temporary table `name`, whether that exists or not.
    pub fn name(&self, mut name: TableName) -> TableName {
        let scope = self.scope.get_or_init(|| {
            let scopes = &mut self.shared.catalog.write().scopes;
            scopes.last += 1;
            scopes.open.insert(ScopeId(scopes.last));
            ScopeId(scopes.last)
        });
        name.scope = Some(*scope);
        name
    }

    /// The temporary table of this name, if there is one to hide the ordinary table; otherwise `name` itself.
    pub fn resolve(&self, mut name: TableName) -> TableName {
        if let Some(&scope) = self.scope.get() {
            name.scope = Some(scope);
            let exists = self.shared.catalog.read().table(&name).is_some();
            name.scope = exists.then_some(scope);
        }
        name
    }

    /// In the order of their names.
    pub fn tables(&self) -> Vec<Table> {
        self.scope.get().map(|&scope| self.shared.catalog.read().tables_of(scope)).unwrap_or_default()
    }
}

impl Drop for TemporaryTables {
    fn drop(&mut self) {
        let Some(&scope) = self.scope.get() else { return };
        self.shared.catalog.write().scopes.open.remove(&scope);
        drop(self.shared.run_ddl(move |core| async move {
            if let (Err(error), Ok(())) = (core.drop_scope(scope).await, core.shared.serving()) {
                tracing::warn!("temporary tables keep their room until the next start: {error}");
            }
            Ok(())
        }));
    }
}

impl Catalog {
    fn tables_of(&self, scope: ScopeId) -> Vec<Table> {
        self.tables_from_scope(scope)
            .take_while(|table| table.record.name.scope == Some(scope))
            .map(|table| Table(Arc::clone(table)))
            .collect()
    }

    /// Refuses a new name to an owner who has gone or has too many.
    pub(crate) fn check_scope(&self, name: &TableName) -> Result<()> {
        let Some(scope) = name.scope else { return Ok(()) };
        let own = self.tables_from_scope(scope).take_while(|table| table.record.name.scope == Some(scope));
        if !self.scopes.open.contains(&scope) {
            Err(Error::new(
                Code::WRONG_ARGUMENTS,
                format_args!("the owner of the temporary table {name} has ended"),
            ))
        } else if own.count() >= MAX_TABLES_PER_OWNER {
            let message = format!("a session has {MAX_TABLES_PER_OWNER} temporary tables at most; drop some");
            Err(Error::new(Code::OUT_OF_RESOURCES, message))
        } else {
            Ok(())
        }
    }
}

impl Core {
    async fn drop_scope(&self, scope: ScopeId) -> Result<()> {
        // A statement that was admitted before the scope closed is through once the lock is ours.
        let names = self.shared.ddl.names.lock().await;
        let tables = self.shared.catalog.read().tables_of(scope);
        drop(names);
        for table in tables {
            match self.drop_table(table.name().clone()).await {
                Err(error) if error.code() == Code::BAD_TABLE_ERROR => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }
}
