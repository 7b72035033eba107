//! What DDL and maintenance do about FULLTEXT indexes.

use ringspace_format::schema::{DOCUMENT_COLUMN, FulltextRules, IndexKind};
use ringspace_storage::{Engine, Table, TableName};

use super::Definer;
use crate::error::{Code, Result};
use crate::syntax::ast::TableChanges;

/// The handler's error 124, which InnoDB borrows for this warning.
const REBUILDING: Code = Code::new(124, "HA_ERR_WRONG_INDEX", "HY000");

impl Definer<'_> {
    /// The rules that a table gets from a statement that adds a FULLTEXT index to it.
    pub(super) async fn rules_for_added(
        &self,
        table: &Table,
        changes: &TableChanges,
    ) -> Result<Option<FulltextRules>> {
        if changes.add_indexes.iter().all(|index| index.kind != IndexKind::Fulltext) {
            return Ok(None);
        }
        if table.document_column().or(table.definition().column_position(DOCUMENT_COLUMN)).is_none() {
            self.context
                .warn(REBUILDING, format_args!("InnoDB rebuilding table to add column {DOCUMENT_COLUMN}"));
        }
        self.session.fulltext_rules().await.map(Some)
    }
}

/// `OPTIMIZE TABLE` under `innodb_optimize_fulltext_only`, which leaves other tables as they are.
pub(super) async fn optimize(engine: &Engine, name: &TableName) -> Result<()> {
    if engine.table(name)?.document_column().is_some() {
        engine.optimize_fulltext(name).await?;
    }
    Ok(())
}
