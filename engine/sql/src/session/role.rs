//! What a monitoring client may run. Whatever is not named here is refused, so a new statement starts closed.

use super::Session;
use crate::error::{Code, Error, Result};
use crate::process::Role;
use crate::syntax::ast::{Control, Setting, Statement, Variable, VariableScope};

const SPECIFIC_ACCESS_DENIED_ERROR: Code = Code::new(1227, "ER_SPECIFIC_ACCESS_DENIED_ERROR", "42000");

impl Session {
    /// Says who the client is, once it has logged in.
    pub fn set_role(&mut self, role: Role) {
        self.role = role;
        self.process.set_role(role);
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub(crate) fn require_admin(&self) -> Result<()> {
        if self.role == Role::Admin {
            return Ok(());
        }
        let message = "Access denied; the monitoring user may only run SHOW and query information_schema";
        Err(Error::new(SPECIFIC_ACCESS_DENIED_ERROR, message))
    }

    /// A query passes here, and is refused where it names a table.
    pub(super) fn check_role(&self, statement: &Statement) -> Result<()> {
        let is_global = |setting: &Setting| {
            matches!(setting, Setting::Variable(Variable { scope: VariableScope::Global, .. }, _))
        };
        match statement {
            Statement::Empty | Statement::Select(_) | Statement::Show(..) | Statement::Use(_) => Ok(()),
            // Drivers send these unasked. A snapshot would hold back purge.
            Statement::Control(Control::Begin { snapshot: false, .. } | Control::End { .. }) => Ok(()),
            Statement::Set(settings) if !settings.iter().any(is_global) => Ok(()),
            _ => self.require_admin(),
        }
    }
}
