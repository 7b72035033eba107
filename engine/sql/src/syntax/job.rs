//! `CANCEL JOB` and `ALTER JOB`, which are ours and not MySQL's.

use ringspace_storage::JobId;

use super::Cursor;
use super::ast::Statement;
use crate::error::Result;

#[derive(Clone, Copy, Debug)]
pub(crate) enum JobChange {
    Cancel,
    /// In bytes a second; zero for none.
    RateLimit(u64),
}

impl Cursor<'_> {
    pub(super) fn job_statement(&mut self) -> Result<Option<Statement>> {
        let Some(verb) = self.eat_any(&["CANCEL JOB", "ALTER JOB"]) else { return Ok(None) };
        let id = JobId(self.integer()?);
        let change = match verb {
            "CANCEL JOB" => JobChange::Cancel,
            _ if self.eat_option("RATE_LIMIT") => JobChange::RateLimit(self.size()?),
            _ => return Err(self.expected("RATE_LIMIT")),
        };
        Ok(Some(Statement::Job(id, change)))
    }
}
