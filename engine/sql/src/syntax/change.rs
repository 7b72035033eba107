//! `INSERT`, `REPLACE`, `LOAD DATA`, `UPDATE` and `DELETE`.

use std::sync::Arc;

use super::ast::*;
use super::{Cursor, Token};
use crate::error::{Error, Result, code, unsupported};
use crate::schema::parse_charset;

/// These order the table locks of other engines, and mean nothing to InnoDB.
const PRIORITIES: &[&str] = &["LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "CONCURRENT", "QUICK"];

impl Cursor<'_> {
    pub(super) fn insert(&mut self, replace: bool) -> Result<Box<Insert>> {
        self.eat_any(PRIORITIES);
        let ignore = !replace && self.eat("IGNORE");
        self.eat("INTO");
        let table = self.object_name()?;
        let partitions = self.chosen_partitions()?;
        let opens_query = self.word(1).is_some_and(|word| word.eq_ignore_ascii_case("SELECT"));
        let mut columns = if opens_query { None } else { self.column_list()? };
        let rows = if self.eat_any(&["VALUES", "VALUE"]).is_some() {
            match self.literal_rows() {
                Some(rows) => InsertRows::Literals(Arc::new(rows)),
                None => InsertRows::Values(self.list(|cursor| cursor.possibly_empty(Self::value))?),
            }
        } else if columns.is_none() && self.eat("SET") {
            let (names, values) = self.list(Self::assignment)?.into_iter().unzip();
            columns = Some(names);
            InsertRows::Values(vec![values])
        } else if *self.peek() == Token::LParen {
            InsertRows::Query(self.parenthesized(Self::select)?)
        } else {
            InsertRows::Query(self.select()?)
        };
        if self.sees("AS") {
            return Err(unsupported("row aliases in INSERT; use VALUES(column)"));
        }
        let updates = !replace && self.eat("ON DUPLICATE KEY UPDATE");
        let on_duplicate = if updates { self.list(Self::assignment)? } else { Vec::new() };
        self.refuse(&["RETURNING"])?;
        Ok(Box::new(Insert { table, partitions, columns, rows, replace, ignore, on_duplicate }))
    }

    fn possibly_empty<T>(&mut self, item: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.parenthesized(
            |cursor| if *cursor.peek() == Token::RParen { Ok(Vec::new()) } else { cursor.list(item) },
        )
    }

    /// An empty list means the same as none.
    fn column_list(&mut self) -> Result<Option<Vec<ColumnName>>> {
        let name = |cursor: &mut Self| match cursor.peek() {
            Token::AtSign => Err(unsupported("variables in a list of columns")),
            _ => cursor.column_name(),
        };
        let names = (*self.peek() == Token::LParen).then(|| self.possibly_empty(name)).transpose()?;
        Ok(names.filter(|names| !names.is_empty()))
    }

    pub(super) fn value(&mut self) -> Result<Expr> {
        if *self.peek_nth(1) != Token::LParen && self.eat("DEFAULT") {
            Ok(Expr::Default)
        } else {
            self.expression()
        }
    }

    fn assignment(&mut self) -> Result<Assignment> {
        let column = self.column_name()?;
        self.assignment_sign()?;
        Ok((column, self.value()?))
    }

    pub(super) fn assignment_sign(&mut self) -> Result<()> {
        if self.take(&Token::Assignment) { Ok(()) } else { self.require(&Token::Eq) }
    }

    pub(super) fn change(&mut self, is_update: bool) -> Result<Box<Change>> {
        while self.eat_any(PRIORITIES).is_some() {}
        let ignore = self.eat("IGNORE");
        let several = || unsupported("UPDATE and DELETE of several tables");
        if !is_update && !self.eat("FROM") {
            return Err(if self.sees_name() { several() } else { self.expected("FROM") });
        }
        let table = self.table_reference()?;
        if *self.peek() == Token::Comma
            || self.sees_any(&["JOIN", "INNER", "LEFT", "CROSS", "USING"]).is_some()
        {
            return Err(several());
        }
        let assignments = if is_update {
            self.expect("SET").and_then(|()| self.list(Self::assignment))?
        } else {
            Vec::new()
        };
        let mut selection = Selection { filter: self.clause("WHERE")?, ..Selection::default() };
        self.order_and_limit(&mut selection)?;
        self.refuse(&["RETURNING"])?;
        Ok(Box::new(Change { table, assignments, selection, ignore }))
    }

    pub(super) fn load_data(&mut self) -> Result<Box<Insert>> {
        self.eat_any(PRIORITIES);
        if !self.eat("LOCAL") {
            return Err(unsupported("LOAD DATA from the server's files; write LOAD DATA LOCAL"));
        }
        self.expect("INFILE")?;
        let mut format = FileFormat {
            name: self.string()?,
            charset: None,
            field_terminator: b"\t".to_vec(),
            enclosure: None,
            escape: Some(b'\\'),
            line_terminator: b"\n".to_vec(),
            skip_lines: 0,
        };
        let (replace, ignore) =
            self.choose(&[("REPLACE", (true, false)), ("IGNORE", (false, true))]).unwrap_or_default();
        self.expect("INTO TABLE")?;
        let table = self.object_name()?;
        let partitions = self.chosen_partitions()?;
        if self.eat_any(&["CHARACTER SET", "CHARSET"]).is_some() {
            format.charset = Some(parse_charset(self)?.default_collation());
        }
        self.file_layout(&mut format)?;
        let columns = self.column_list()?;
        if self.sees("SET") {
            return Err(unsupported("LOAD DATA ... SET"));
        }
        Ok(Box::new(Insert {
            table,
            partitions,
            columns,
            rows: InsertRows::File(format),
            replace,
            ignore,
            on_duplicate: Vec::new(),
        }))
    }

    fn file_layout(&mut self, format: &mut FileFormat) -> Result<()> {
        if self.eat_any(&["FIELDS", "COLUMNS"]).is_some() {
            while let Some(clause) =
                self.eat_any(&["TERMINATED BY", "OPTIONALLY ENCLOSED BY", "ENCLOSED BY", "ESCAPED BY"])
            {
                let text = self.separator()?;
                match clause {
                    "TERMINATED BY" => format.field_terminator = text,
                    _ if text.len() > 1 => {
                        return Err(Error::new(
                            code::WRONG_FIELD_TERMINATORS,
                            format!("{clause} takes one byte at most"),
                        ));
                    }
                    "ESCAPED BY" => format.escape = text.first().copied(),
                    _ => format.enclosure = text.first().copied(),
                }
            }
        }
        if self.eat("LINES") {
            self.refuse(&["STARTING BY"])?;
            self.expect("TERMINATED BY")?;
            format.line_terminator = self.separator()?;
            self.refuse(&["STARTING BY"])?;
        }
        if self.eat("IGNORE") {
            format.skip_lines = self.integer()?;
            self.expect_any(&["LINES", "ROWS"])?;
        }
        Ok(())
    }

    fn separator(&mut self) -> Result<Vec<u8>> {
        self.binary_literal()?.map_or_else(|| self.bytes(), Ok)
    }
}
