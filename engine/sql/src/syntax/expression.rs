//! Expressions, with MySQL's precedence and a bound on their depth.

use ringspace_format::collation::Collation;

use super::ast::*;
use super::{Cursor, Literal, ObjectName, Token};
use crate::error::{Code, Error, Result, code, unsupported};
use crate::schema::{parse_charset, parse_collation};

/// The deepest expression. Parsing, binding, evaluating and dropping one all recurse, and stay within a small
/// stack by this. Chains of `AND` or `OR` are flat, so they can be of any length.
pub(crate) const MAX_DEPTH: u16 = 100;

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Lowest,
    Or,
    Xor,
    And,
    Not,
    Comparison,
    Predicate,
    BitOr,
    BitAnd,
    Shift,
    Sum,
    Product,
    BitXor,
    Unary,
}

pub(crate) fn too_deep() -> Error {
    Error::new(
        code::STACK_OVERRUN_NEED_MORE,
        format!("The expression nests more than {MAX_DEPTH} levels deep; simplify it"),
    )
}

impl Expr {
    fn depth(&self) -> u16 {
        match self {
            Self::Apply { depth, .. } => *depth,
            // The expressions inside were bounded on their own, and subqueries nest only a few levels.
            _ => 0,
        }
    }

    pub fn apply(operator: Operator, arguments: Vec<Self>) -> Result<Self> {
        let depth = 1 + arguments.iter().map(Self::depth).max().unwrap_or(0);
        if depth > MAX_DEPTH { Err(too_deep()) } else { Ok(Self::Apply { operator, arguments, depth }) }
    }

    pub fn text(text: impl Into<Vec<u8>>) -> Self {
        Self::Literal(Literal::Text(text.into(), None))
    }

    pub fn column(name: &str) -> Self {
        Self::Column(ColumnName { table: None, name: name.to_owned() })
    }

    fn negated_if(self, negated: bool) -> Result<Self> {
        if negated { Self::apply(Operator::Not, vec![self]) } else { Ok(self) }
    }
}

impl Cursor<'_> {
    pub fn expression(&mut self) -> Result<Expr> {
        self.tighter_than(Level::Lowest)
    }

    /// An expression without comparisons at its top, as before the `IN` of `POSITION`.
    pub(super) fn operand(&mut self) -> Result<Expr> {
        self.tighter_than(Level::Predicate)
    }

    fn tighter_than(&mut self, floor: Level) -> Result<Expr> {
        self.nested(1, |cursor| {
            let mut left = cursor.prefixed(floor)?;
            while let Some((level, operator)) = cursor.next_infix().filter(|(level, _)| *level > floor) {
                left = match operator {
                    Some(operator) => cursor.binary(left, operator, level)?,
                    None => cursor.predicate(left)?,
                };
            }
            Ok(left)
        })
    }

    /// The level of the operator that comes next, and the operator itself if it is a plain binary one.
    fn next_infix(&self) -> Option<(Level, Option<Operator>)> {
        use Operator::{Arithmetic as Math, Bits, Compare};
        let (level, operator) = match self.peek() {
            Token::Eq => (Level::Comparison, Compare(Comparison::Equal)),
            Token::Spaceship => (Level::Comparison, Compare(Comparison::NullSafeEqual)),
            Token::Neq => (Level::Comparison, Compare(Comparison::NotEqual)),
            Token::Lt => (Level::Comparison, Compare(Comparison::Less)),
            Token::LtEq => (Level::Comparison, Compare(Comparison::LessOrEqual)),
            Token::Gt => (Level::Comparison, Compare(Comparison::Greater)),
            Token::GtEq => (Level::Comparison, Compare(Comparison::GreaterOrEqual)),
            Token::Pipe => (Level::BitOr, Bits(Bitwise::Or)),
            Token::Ampersand => (Level::BitAnd, Bits(Bitwise::And)),
            Token::ShiftLeft => (Level::Shift, Bits(Bitwise::ShiftLeft)),
            Token::ShiftRight => (Level::Shift, Bits(Bitwise::ShiftRight)),
            Token::Caret => (Level::BitXor, Bits(Bitwise::Xor)),
            Token::Plus => (Level::Sum, Math(Arithmetic::Add)),
            Token::Minus => (Level::Sum, Math(Arithmetic::Subtract)),
            Token::Mul => (Level::Product, Math(Arithmetic::Multiply)),
            Token::Div => (Level::Product, Math(Arithmetic::Divide)),
            Token::Mod => (Level::Product, Math(Arithmetic::Remainder)),
            Token::StringConcat => (Level::Or, Operator::Or),
            Token::Overlap => (Level::And, Operator::And),
            _ => match &*self.word(0)?.to_ascii_uppercase() {
                "OR" => (Level::Or, Operator::Or),
                "XOR" => (Level::Xor, Operator::Xor),
                "AND" => (Level::And, Operator::And),
                "DIV" => (Level::Product, Math(Arithmetic::IntegerDivide)),
                "MOD" => (Level::Product, Math(Arithmetic::Remainder)),
                "IS" => return Some((Level::Comparison, None)),
                "NOT" | "IN" | "BETWEEN" | "LIKE" | "REGEXP" | "RLIKE" => {
                    return Some((Level::Predicate, None));
                }
                _ => return None,
            },
        };
        Some((level, Some(operator)))
    }

    fn binary(&mut self, left: Expr, operator: Operator, level: Level) -> Result<Expr> {
        self.advance();
        if level == Level::Sum && self.eat("INTERVAL") {
            return self.interval(left, operator == Operator::Arithmetic(Arithmetic::Subtract));
        }
        let right = self.tighter_than(level)?;
        match left {
            Expr::Apply { operator: chained @ (Operator::And | Operator::Or), mut arguments, depth }
                if chained == operator && right.depth() < MAX_DEPTH =>
            {
                let depth = depth.max(right.depth() + 1);
                arguments.push(right);
                Ok(Expr::Apply { operator, arguments, depth })
            }
            left => Expr::apply(operator, vec![left, right]),
        }
    }

    fn predicate(&mut self, left: Expr) -> Result<Expr> {
        let is_test = self.eat("IS");
        let negated = self.eat("NOT");
        let mut arguments = vec![left];
        let operator = if is_test {
            match self.expect_any(&["NULL", "UNKNOWN", "TRUE", "FALSE"])? {
                "NULL" | "UNKNOWN" => Operator::IsNull,
                word => Operator::Is(word == "TRUE"),
            }
        } else if self.eat("IN") {
            arguments.append(&mut self.parenthesized(|cursor| match cursor.sees("SELECT") {
                true => Ok(vec![Expr::Subquery(cursor.subquery()?)]),
                false => cursor.list(Self::expression),
            })?);
            Operator::In
        } else if self.eat("BETWEEN") {
            arguments.push(self.operand()?);
            self.expect("AND")?;
            arguments.push(self.tighter_than(Level::Comparison)?);
            Operator::Between
        } else if self.expect_any(&["LIKE", "REGEXP", "RLIKE"])? == "LIKE" {
            arguments.push(self.operand()?);
            if self.eat("ESCAPE") {
                arguments.push(self.tighter_than(Level::Unary)?);
            }
            Operator::Like
        } else {
            return Err(unsupported("REGEXP"));
        };
        Expr::apply(operator, arguments)?.negated_if(negated)
    }

    fn prefixed(&mut self, floor: Level) -> Result<Expr> {
        if floor <= Level::Not && self.eat("NOT") {
            return self.tighter_than(Level::Not)?.negated_if(true);
        }
        let operator = match self.peek() {
            Token::Minus | Token::Plus if matches!(self.peek_nth(1), Token::Number(_, false)) => {
                return Ok(Expr::Literal(Literal::parse_signed(self)?.expect("a number follows")));
            }
            Token::Plus => None,
            Token::Minus => Some(Operator::Negate),
            Token::Tilde => Some(Operator::Bits(Bitwise::Invert)),
            Token::ExclamationMark => Some(Operator::Not),
            _ if self.sees("BINARY") => {
                Some(Operator::Cast(CastTarget::Text { chars: None, collation: Some(Collation::BINARY) }))
            }
            _ => return self.collated(),
        };
        self.advance();
        let operand = self.tighter_than(Level::Unary)?;
        match operator {
            Some(operator) => Expr::apply(operator, vec![operand]),
            None => Ok(operand),
        }
    }

    fn collated(&mut self) -> Result<Expr> {
        let mut expr = self.primary()?;
        while self.eat("COLLATE") {
            expr = Expr::apply(Operator::Collate(parse_collation(self)?), vec![expr])?;
        }
        match self.peek() {
            Token::Assignment => Err(unsupported("assignments inside expressions")),
            _ => Ok(expr),
        }
    }

    fn primary(&mut self) -> Result<Expr> {
        if let Some(literal) = Literal::parse(self)? {
            return Ok(Expr::Literal(literal));
        }
        if let Some(position) = self.parameter() {
            return Ok(Expr::Parameter(position));
        }
        match self.peek() {
            Token::LParen => self.parenthesized(|cursor| {
                let expr = cursor.expression()?;
                if *cursor.peek() == Token::Comma { Err(unsupported("row constructors")) } else { Ok(expr) }
            }),
            Token::AtSign | Token::AtAt => self.variable().map(Expr::Variable),
            _ if self.sees_any(&["SELECT", "EXISTS"]).is_some() => Err(unsupported("subqueries")),
            _ if self.sees("CASE") => self.case(),
            _ if self.sees("MATCH") => self.search(),
            _ => match self.call()? {
                Some(call) => Ok(call),
                None => self.column_name().map(Expr::Column),
            },
        }
    }

    pub(super) fn column_name(&mut self) -> Result<ColumnName> {
        let mut name = self.identifier()?;
        let mut table: Option<ObjectName> = None;
        while table.as_ref().is_none_or(|table| table.database.is_none()) && self.take(&Token::Period) {
            let outer = std::mem::replace(&mut name, self.any_word()?);
            table = Some(ObjectName { database: table.map(|table| table.name), name: outer });
        }
        Ok(ColumnName { table, name })
    }

    pub(super) fn variable(&mut self) -> Result<Variable> {
        let scope = if self.take(&Token::AtSign) {
            VariableScope::User
        } else {
            self.require(&Token::AtAt)?;
            let scope = (*self.peek_nth(1) == Token::Period).then(|| self.scope()).flatten();
            scope.inspect(|_| self.advance()).unwrap_or(VariableScope::Unstated)
        };
        Ok(Variable { scope, name: self.any_word()?.to_lowercase() })
    }

    pub(super) fn scope(&mut self) -> Option<VariableScope> {
        use VariableScope::{Global, Session};
        self.choose(&[("GLOBAL", Global), ("SESSION", Session), ("LOCAL", Session)])
    }

    fn case(&mut self) -> Result<Expr> {
        self.advance();
        let operator = if self.sees("WHEN") { Operator::Case } else { Operator::CaseOf };
        let mut arguments = if operator == Operator::Case { Vec::new() } else { vec![self.expression()?] };
        self.expect("WHEN")?;
        loop {
            arguments.push(self.expression()?);
            self.expect("THEN")?;
            arguments.push(self.expression()?);
            if !self.eat("WHEN") {
                break;
            }
        }
        arguments.push(if self.eat("ELSE") { self.expression()? } else { Expr::Literal(Literal::Null) });
        self.expect("END")?;
        Expr::apply(operator, arguments)
    }

    /// Takes the amount and the unit that follow `INTERVAL`.
    pub(super) fn interval(&mut self, date: Expr, subtract: bool) -> Result<Expr> {
        use IntervalUnit::{Days, Microseconds, Months};
        let amount = self.expression()?;
        let units = [
            ("MICROSECOND", Microseconds(1)),
            ("SECOND", Microseconds(1_000_000)),
            ("MINUTE", Microseconds(60_000_000)),
            ("HOUR", Microseconds(3_600_000_000)),
            ("DAY", Days(1)),
            ("WEEK", Days(7)),
            ("MONTH", Months(1)),
            ("QUARTER", Months(3)),
            ("YEAR", Months(12)),
        ];
        let unit = self.choose(&units).ok_or_else(|| match self.word(0) {
            Some(word) if word.contains('_') => unsupported(format_args!("the interval unit {word}")),
            _ => self.expected("an interval unit"),
        })?;
        Expr::apply(Operator::AddInterval { unit, subtract }, vec![date, amount])
    }

    pub(super) fn cast_target(&mut self) -> Result<CastTarget> {
        let names =
            ["SIGNED", "UNSIGNED", "INTEGER", "INT", "DECIMAL", "DOUBLE", "REAL", "CHAR", "BINARY", "DATE"];
        let Some(name) = self.eat_any(&names).or_else(|| self.eat_any(&["TIME", "DATETIME"])) else {
            return Err(self
                .word(0)
                .map_or_else(|| self.expected("a type"), |to| unsupported(format!("CAST to {to}"))));
        };
        let most_sizes = if name == "DECIMAL" { 2 } else { 1 };
        let has_sizes = matches!(name, "DECIMAL" | "CHAR" | "BINARY" | "TIME" | "DATETIME")
            && *self.peek() == Token::LParen;
        let sizes =
            if has_sizes { self.parenthesized(|cursor| cursor.list(Self::integer))? } else { Vec::new() };
        if sizes.len() > most_sizes {
            return Err(self.expected("fewer sizes before this"));
        }
        let size = |position: usize, default: u64, most: u64, code: Code| match sizes
            .get(position)
            .unwrap_or(&default)
        {
            &size if size <= most => Ok(size as u8),
            size => {
                Err(Error::new(code, format!("The size {size} is too big for {name}; the maximum is {most}")))
            }
        };
        let chars = sizes.first().map(|&chars| chars as usize);
        Ok(match name {
            "DECIMAL" => {
                let precision =
                    Some(size(0, 10, 65, code::TOO_BIG_PRECISION)?).filter(|&size| size > 0).unwrap_or(10);
                let code = if sizes.get(1) > Some(&38) { code::TOO_BIG_SCALE } else { code::M_BIGGER_THAN_D };
                CastTarget::Decimal { precision, scale: size(1, 0, precision.min(38).into(), code)? }
            }
            "DOUBLE" | "REAL" => CastTarget::Double,
            "BINARY" => CastTarget::Text { chars, collation: Some(Collation::BINARY) },
            "CHAR" => {
                let charset =
                    self.eat_any(&["CHARACTER SET", "CHARSET"]).map(|_| parse_charset(self)).transpose()?;
                CastTarget::Text { chars, collation: charset.map(|charset| charset.default_collation()) }
            }
            "DATE" => CastTarget::Date,
            "TIME" => CastTarget::Time(size(0, 0, 6, code::TOO_BIG_PRECISION)?),
            "DATETIME" => CastTarget::DateTime(size(0, 0, 6, code::TOO_BIG_PRECISION)?),
            _ => {
                self.eat_any(&["INTEGER", "INT"]);
                CastTarget::Integer { unsigned: name == "UNSIGNED" }
            }
        })
    }
}
