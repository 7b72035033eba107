//! `BACKUP INSTANCE` and `SCRUB`, which are ours and not MySQL's.

use ringspace_storage::JobOptions;

use super::Cursor;
use super::ast::Statement;
use crate::error::Result;

#[derive(Clone, Debug)]
pub(crate) enum Upkeep {
    Backup { directory: String },
    Scrub { tablespace: Option<String> },
}

impl Cursor<'_> {
    pub(super) fn upkeep_statement(&mut self) -> Result<Option<Statement>> {
        let upkeep = if self.eat("BACKUP INSTANCE") {
            self.expect("TO")?;
            Upkeep::Backup { directory: self.string()? }
        } else if self.eat("SCRUB") {
            let is_one = self.expect_any(&["INSTANCE", "TABLESPACE"])? == "TABLESPACE";
            Upkeep::Scrub { tablespace: is_one.then(|| self.identifier()).transpose()? }
        } else {
            return Ok(None);
        };
        let mut options = JobOptions::default();
        options.rate_limit = self.eat_option("RATE_LIMIT").then(|| self.size()).transpose()?;
        Ok(Some(Statement::Upkeep(upkeep, options)))
    }
}
