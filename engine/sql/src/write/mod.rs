//! The statements that change rows.

mod assign;
mod change;
mod insert;
mod load;

pub(crate) use change::ChangePlan;
pub(crate) use insert::{InsertPlan, Inserter};
pub(crate) use load::FileReader;
