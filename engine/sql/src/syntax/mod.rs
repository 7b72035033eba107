//! SQL text in, statements out.
//!
//! The grammar stands on `sqlparser`'s tokenizer and `Parser`. It must take every token of a statement, so a
//! clause that it does not know is an error and can never be dropped.

pub(crate) mod ast;
mod call;
mod change;
mod cursor;
mod define;
mod expression;
mod file;
mod job;
mod literal;
mod literal_rows;
mod mask;
mod partition;
mod pieces;
mod query;
mod reserved;
mod search;
mod statement;
mod upkeep;

pub(crate) use cursor::{Cursor, ObjectName, Size, utf8};
pub(crate) use file::{FileAction, FilePlace, FileStatement};
pub(crate) use job::JobChange;
pub(crate) use literal::Literal;
pub(crate) use literal_rows::{LiteralRows, RawLiteral};
pub use mask::MAX_STATEMENT_BYTES;
pub(crate) use partition::PartitionCommand;
pub(crate) use pieces::starts_with_word;
pub use pieces::{Statements, split_script, split_statements};
pub(crate) use sqlparser::tokenizer::Token;
pub(crate) use statement::parse;
pub(crate) use upkeep::Upkeep;
