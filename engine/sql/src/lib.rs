//! SQL statements in, engine calls out; and the text forms of table definitions and rows.

mod error;

pub mod quote;

pub mod rowtext;

pub mod schema;

#[allow(dead_code, unused_imports)]
mod syntax;

pub use syntax::{MAX_STATEMENT_BYTES, Statements, split_script, split_statements};
