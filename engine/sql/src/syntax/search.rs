//! `MATCH (column, ...) AGAINST (text [mode])`

use ringspace_storage::SearchMode;

use super::ast::{Expr, Operator};
use super::{Cursor, Token};
use crate::error::Result;

const MODES: [(&str, SearchMode); 4] = [
    ("IN BOOLEAN MODE", SearchMode::Boolean),
    ("IN NATURAL LANGUAGE MODE WITH QUERY EXPANSION", SearchMode::Expanded),
    ("IN NATURAL LANGUAGE MODE", SearchMode::Natural),
    ("WITH QUERY EXPANSION", SearchMode::Expanded),
];

impl Cursor<'_> {
    pub(super) fn search(&mut self) -> Result<Expr> {
        self.expect("MATCH")?;
        let columns = |cursor: &mut Self| cursor.list(|cursor| cursor.column_name().map(Expr::Column));
        let mut arguments =
            if *self.peek() == Token::LParen { self.parenthesized(columns) } else { columns(self) }?;
        self.expect("AGAINST")?;
        let mode = self.parenthesized(|cursor| {
            arguments.push(cursor.operand()?);
            Ok(cursor.choose(&MODES).unwrap_or_default())
        })?;
        Expr::apply(Operator::Match(mode), arguments)
    }
}
