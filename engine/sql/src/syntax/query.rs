//! `SELECT`, and the clauses that it shares with `UPDATE` and `DELETE`.

use super::ast::*;
use super::{Cursor, Literal, ObjectName, Token};
use crate::error::{Result, unsupported};

/// The longest name that an expression lends to its result column.
const MAX_LABEL_CHARS: usize = 255;

/// What a subquery costs of the expression depth, since it takes much more stack than an operator.
const SUBQUERY_DEPTH: u16 = 30;

/// Hints that cannot change a result.
const HINTS: &[&str] = &[
    "ALL",
    "HIGH_PRIORITY",
    "STRAIGHT_JOIN",
    "SQL_SMALL_RESULT",
    "SQL_BIG_RESULT",
    "SQL_BUFFER_RESULT",
    "SQL_NO_CACHE",
    "SQL_CACHE",
];

impl Cursor<'_> {
    /// Fails with the name of the first of these clauses that comes next.
    pub(super) fn refuse(&self, clauses: &[&str]) -> Result<()> {
        self.sees_any(clauses).map_or(Ok(()), |clause| Err(unsupported(clause)))
    }

    pub(super) fn subquery(&mut self) -> Result<Box<Select>> {
        self.nested(SUBQUERY_DEPTH, Self::select)
    }

    pub(super) fn select(&mut self) -> Result<Box<Select>> {
        self.expect("SELECT")?;
        let mut select = Box::<Select>::default();
        while let Some(word) = self.eat_any(&["DISTINCT", "DISTINCTROW"]).or_else(|| self.eat_any(HINTS)) {
            select.distinct |= word.starts_with("DISTINCT");
        }
        self.refuse(&["SQL_CALC_FOUND_ROWS"])?;
        select.items = self.list(Self::select_item)?;
        self.refuse(&["INTO"])?;
        if self.eat("FROM") && !self.eat("DUAL") {
            select.from = self.joined_tables()?;
        }
        select.selection.filter = self.clause("WHERE")?;
        if self.eat("GROUP BY") {
            select.group_by = self.list(Self::expression)?;
            self.refuse(&["WITH ROLLUP"])?;
        }
        select.having = self.clause("HAVING")?;
        self.order_and_limit(&mut select.selection)?;
        if select.selection.limit.is_some() {
            if self.take(&Token::Comma) {
                select.selection.offset = select.selection.limit.replace(self.count()?);
            } else if self.eat("OFFSET") {
                select.selection.offset = Some(self.count()?);
            }
        }
        select.locking = self.eat_any(&["FOR UPDATE", "FOR SHARE", "LOCK IN SHARE MODE"]).is_some();
        self.refuse(&[
            "NOWAIT",
            "SKIP LOCKED",
            "WAIT",
            "OF",
            "UNION",
            "INTERSECT",
            "EXCEPT",
            "INTO",
            "WINDOW",
            "FETCH",
        ])?;
        Ok(select)
    }

    pub(super) fn clause(&mut self, keyword: &str) -> Result<Option<Expr>> {
        self.eat(keyword).then(|| self.expression()).transpose()
    }

    pub(super) fn order_and_limit(&mut self, selection: &mut Selection) -> Result<()> {
        if self.eat("ORDER BY") {
            selection.order_by = self.list(|cursor| {
                let key = cursor.expression()?;
                Ok(Ordered { key, descending: cursor.eat_any(&["ASC", "DESC"]) == Some("DESC") })
            })?;
        }
        selection.limit = self.eat("LIMIT").then(|| self.count()).transpose()?;
        Ok(())
    }

    fn count(&mut self) -> Result<Count> {
        self.parameter()
            .map_or_else(|| self.integer().map(Count::Fixed), |position| Ok(Count::Parameter(position)))
    }

    fn select_item(&mut self) -> Result<SelectItem> {
        if self.take(&Token::Mul) {
            return Ok(SelectItem::All(None));
        }
        let is_star_after = |names: usize| {
            (0..names).all(|name| *self.peek_nth(2 * name + 1) == Token::Period)
                && *self.peek_nth(2 * names) == Token::Mul
        };
        if let Some(names) = [1, 2].into_iter().find(|&names| is_star_after(names)) {
            let table = if names == 2 {
                self.object_name()?
            } else {
                ObjectName { database: None, name: self.identifier()? }
            };
            self.advance();
            self.advance();
            return Ok(SelectItem::All(Some(table)));
        }
        let start = self.position();
        let expr = self.expression()?;
        let label = match &expr {
            Expr::Column(column) => column.name.clone(),
            Expr::Literal(Literal::Text(text, _)) => String::from_utf8_lossy(text).into_owned(),
            _ => self.text_since(start),
        };
        let name = self.alias(true)?.unwrap_or_else(|| label.chars().take(MAX_LABEL_CHARS).collect());
        Ok(SelectItem::One { expr, name })
    }

    pub(super) fn alias(&mut self, may_be_string: bool) -> Result<Option<String>> {
        let announced = self.eat("AS");
        if may_be_string && self.sees_string(0) {
            return self.string().map(Some);
        }
        (announced || self.sees_name() && self.sees_any(&["RETURNING", "WINDOW"]).is_none())
            .then(|| self.identifier())
            .transpose()
    }

    fn joined_tables(&mut self) -> Result<Vec<TableReference>> {
        let joins = [
            ("JOIN", false),
            ("INNER JOIN", false),
            ("CROSS JOIN", false),
            ("STRAIGHT_JOIN", false),
            ("LEFT JOIN", true),
            ("LEFT OUTER JOIN", true),
        ];
        let mut tables = vec![self.table_reference()?];
        loop {
            self.refuse(&["RIGHT JOIN", "RIGHT OUTER JOIN", "NATURAL"])?;
            if self.take(&Token::Comma) {
                tables.push(self.table_reference()?);
                continue;
            }
            let Some(outer) = self.choose(&joins) else { return Ok(tables) };
            let mut table = TableReference { outer, ..self.table_reference()? };
            if self.eat("USING") {
                table.using = self.parenthesized(|cursor| cursor.list(Self::identifier))?;
            } else if outer || self.sees("ON") {
                self.expect("ON")?;
                table.condition = Some(self.expression()?);
            }
            tables.push(table);
        }
    }

    pub(super) fn table_reference(&mut self) -> Result<TableReference> {
        if *self.peek() == Token::LParen {
            return Err(unsupported("derived tables"));
        }
        let mut reference = TableReference::new(self.object_name()?);
        reference.partitions = self.chosen_partitions()?;
        reference.alias = self.alias(false)?;
        while let Some(ignore) = self.choose(&[("USE", false), ("FORCE", false), ("IGNORE", true)]) {
            self.expect_any(&["INDEX", "KEY"])?;
            self.refuse(&["FOR JOIN", "FOR ORDER BY", "FOR GROUP BY"])?;
            let indexes = self.parenthesized(|cursor| match cursor.peek() {
                Token::RParen => Ok(Vec::new()),
                _ => cursor.list(Self::any_word),
            })?;
            reference.hints.push(IndexHint { ignore, indexes });
        }
        Ok(reference)
    }
}

impl TableReference {
    pub fn new(table: ObjectName) -> Self {
        Self {
            table,
            partitions: Vec::new(),
            alias: None,
            hints: Vec::new(),
            outer: false,
            condition: None,
            using: Vec::new(),
        }
    }
}
