//! `FLUSH TABLES ... FOR EXPORT`, which lasts until `UNLOCK TABLES`, `BEGIN`, `LOCK TABLES` or the session's end.

use ringspace_storage::Export;

use super::Session;
use crate::error::{Code, Error, Result, code};
use crate::expr::Context;
use crate::syntax::ObjectName;

impl Session {
    /// The files that `FLUSH TABLES ... FOR EXPORT` is holding still.
    pub fn export(&self) -> Option<&Export> {
        self.export.as_deref()
    }

    pub(super) async fn flush_for_export(
        &mut self,
        tables: &[ObjectName],
        database: Option<&str>,
        context: &Context,
    ) -> Result<()> {
        if self.has_table_locks() {
            let message =
                "Can't execute the given command because you have active locked tables; UNLOCK TABLES first";
            return Err(Error::new(code::LOCK_OR_ACTIVE_TRANSACTION, message));
        }
        let names = tables.iter().map(|name| self.table_name(name, database)).collect::<Result<_>>()?;
        self.end_transaction(true).await?;
        let export = self.engine.flush_for_export(names).await?;
        for name in export.skipped() {
            let message = format_args!(
                "FLUSH TABLES FOR EXPORT on table {name} in a shared tablespace is not supported; it has no file of its own"
            );
            context.warn(Code::NOT_SUPPORTED_YET, message);
        }
        self.export = Some(Box::new(export));
        Ok(())
    }

    pub(super) async fn end_export(&mut self) -> Result<()> {
        match self.export.take() {
            Some(export) => export.end().await,
            None => Ok(()),
        }
    }

    /// For statements that would wait for the session's own export.
    pub(super) fn check_not_exporting(&self) -> Result<()> {
        let message =
            "The tables were locked with a READ lock by FLUSH TABLES FOR EXPORT; UNLOCK TABLES first";
        self.export.as_ref().map_or(Ok(()), |_| Err(Error::new(code::TABLE_NOT_LOCKED_FOR_WRITE, message)))
    }
}
