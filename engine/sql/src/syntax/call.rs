//! Function calls, including those whose arguments hold keywords.

use super::ast::*;
use super::{Cursor, Token};
use crate::error::{Result, unsupported};
use crate::schema::parse_charset;

/// Functions that need no parentheses.
const BARE: &[&str] = &[
    "CURRENT_TIMESTAMP",
    "CURRENT_DATE",
    "CURRENT_TIME",
    "CURRENT_USER",
    "LOCALTIME",
    "LOCALTIMESTAMP",
    "UTC_TIMESTAMP",
    "UTC_DATE",
    "UTC_TIME",
];

/// Functions whose names are reserved words.
const RESERVED: &[&str] =
    &["CHAR", "CONVERT", "DEFAULT", "IF", "INSERT", "INTERVAL", "LEFT", "MOD", "REPLACE", "RIGHT", "VALUES"];

fn function(name: &str, arguments: Vec<Expr>) -> Result<Expr> {
    Expr::apply(Operator::Function(name.to_owned()), arguments)
}

impl Cursor<'_> {
    /// Takes a call or a temporal literal, if one comes next.
    pub(super) fn call(&mut self) -> Result<Option<Expr>> {
        let Some(name) = self.word(0).map(str::to_ascii_uppercase) else { return Ok(None) };
        let is_bare = BARE.contains(&&*name);
        if *self.peek_nth(1) == Token::LParen && (is_bare || self.sees_name() || RESERVED.contains(&&*name)) {
            self.advance();
            let call = self.parenthesized(|cursor| cursor.arguments(&name))?;
            return if self.sees("OVER") { Err(unsupported("window functions")) } else { Ok(Some(call)) };
        }
        if is_bare {
            self.advance();
            return function(&name, Vec::new()).map(Some);
        }
        if name == "INTERVAL" {
            return Err(unsupported("INTERVAL before the date that it is added to"));
        }
        if !matches!(&*name, "DATE" | "TIME" | "TIMESTAMP") || !self.sees_string(1) {
            return Ok(None);
        }
        self.advance();
        let text = self.bytes()?;
        let fraction =
            text.iter().rposition(|&byte| byte == b'.').map_or(0, |at| (text.len() - at - 1).min(6) as u8);
        let target = match &*name {
            "DATE" => CastTarget::Date,
            "TIME" => CastTarget::Time(fraction),
            _ => CastTarget::DateTime(fraction),
        };
        Expr::apply(Operator::Cast(target), vec![Expr::text(text)]).map(Some)
    }

    fn arguments(&mut self, name: &str) -> Result<Expr> {
        match name {
            "COUNT" => self.aggregate(AggregateFunction::Count),
            "SUM" => self.aggregate(AggregateFunction::Sum),
            "AVG" => self.aggregate(AggregateFunction::Average),
            "MIN" => self.aggregate(AggregateFunction::Minimum),
            "MAX" => self.aggregate(AggregateFunction::Maximum),
            "BIT_AND" => self.aggregate(AggregateFunction::Bits(Bitwise::And)),
            "BIT_OR" => self.aggregate(AggregateFunction::Bits(Bitwise::Or)),
            "BIT_XOR" => self.aggregate(AggregateFunction::Bits(Bitwise::Xor)),
            "CAST" | "CONVERT" => self.cast(name),
            "TRIM" => self.trim(),
            "MOD" | "POSITION" | "EXTRACT" | "DATE_ADD" | "DATE_SUB" | "ADDDATE" | "SUBDATE" => {
                self.pair(name)
            }
            "GROUP_CONCAT" | "CHAR" | "TIMESTAMPADD" | "TIMESTAMPDIFF" | "WEIGHT_STRING" => {
                Err(unsupported(format_args!("the function {name}")))
            }
            _ if *self.peek() == Token::RParen => function(name, Vec::new()),
            _ => {
                let mut arguments = self.list(Self::expression)?;
                if matches!(name, "SUBSTRING" | "SUBSTR") && arguments.len() == 1 && self.eat("FROM") {
                    arguments.push(self.expression()?);
                    arguments.extend(self.eat("FOR").then(|| self.expression()).transpose()?);
                }
                function(name, arguments)
            }
        }
    }

    fn aggregate(&mut self, function: AggregateFunction) -> Result<Expr> {
        let distinct = self.eat_any(&["DISTINCT", "ALL"]) == Some("DISTINCT");
        let arguments = match function {
            AggregateFunction::Count if distinct => self.list(Self::expression)?,
            AggregateFunction::Count if self.take(&Token::Mul) => Vec::new(),
            _ => vec![self.expression()?],
        };
        Expr::apply(Operator::Aggregate { function, distinct }, arguments)
    }

    fn cast(&mut self, name: &str) -> Result<Expr> {
        let value = self.expression()?;
        let target = if name == "CONVERT" && self.eat("USING") {
            CastTarget::Text { chars: None, collation: Some(parse_charset(self)?.default_collation()) }
        } else {
            if name == "CAST" { self.expect("AS") } else { self.require(&Token::Comma) }?;
            self.cast_target()?
        };
        Expr::apply(Operator::Cast(target), vec![value])
    }

    fn trim(&mut self) -> Result<Expr> {
        let side = self.choose(&[("BOTH", "TRIM"), ("LEADING", "LTRIM"), ("TRAILING", "RTRIM")]);
        let mut arguments =
            if side.is_some() && self.sees("FROM") { Vec::new() } else { vec![self.expression()?] };
        if side.is_some() || self.sees("FROM") {
            self.expect("FROM")?;
            arguments.insert(0, self.expression()?);
        }
        function(side.unwrap_or("TRIM"), arguments)
    }

    /// The functions of two arguments that are another operator or function in disguise.
    fn pair(&mut self, name: &str) -> Result<Expr> {
        if name == "EXTRACT" {
            let units =
                ["YEAR", "YEAR_MONTH", "QUARTER", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND", "MICROSECOND"];
            let unit = self.eat_any(&units).ok_or_else(|| unsupported("this unit of EXTRACT"))?;
            self.expect("FROM")?;
            return function(unit, vec![self.expression()?]);
        }
        if name == "POSITION" {
            let needle = self.operand()?;
            self.expect("IN")?;
            return function("LOCATE", vec![needle, self.expression()?]);
        }
        let first = self.expression()?;
        self.require(&Token::Comma)?;
        let subtract = name.contains("SUB");
        let operator = match name {
            "MOD" => Operator::Arithmetic(Arithmetic::Remainder),
            _ if self.eat("INTERVAL") => return self.interval(first, subtract),
            "ADDDATE" | "SUBDATE" => Operator::AddInterval { unit: IntervalUnit::Days(1), subtract },
            _ => return Err(self.expected("INTERVAL")),
        };
        Expr::apply(operator, vec![first, self.expression()?])
    }
}
