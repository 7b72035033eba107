//! One column of a table definition.

use ringspace_format::collation::Collation;
use ringspace_format::schema::{Column, ColumnDefault, Generated, IndexKind};
use ringspace_format::types::ColumnType;

use super::constraint::{Constraint, parse_check, parse_references};
use super::data_type::DeclaredType;
use crate::error::{Error, Result, code, unsupported};
use crate::syntax::{Cursor, Literal, Token};
use crate::value::{Type, Value, store};

const NOW: &[&str] = &["CURRENT_TIMESTAMP", "NOW", "LOCALTIMESTAMP", "LOCALTIME"];

/// The attributes that take one value and have no effect on what InnoDB stores.
const HINTS: &[&str] =
    &["COLUMN_FORMAT", "STORAGE", "SRID", "REF_SYSTEM_ID", "ENGINE_ATTRIBUTE", "SECONDARY_ENGINE_ATTRIBUTE"];

/// The words that may follow a `DEFAULT` expression, which MariaDB prints without parentheses.
const AFTER_DEFAULT: &[&str] = &[
    "NOT NULL",
    "NULL",
    "ON UPDATE",
    "COMMENT",
    "CHECK",
    "INVISIBLE",
    "PRIMARY",
    "UNIQUE",
    "REFERENCES",
    "WITHOUT",
];

#[derive(Clone, Debug)]
enum DeclaredDefault {
    Literal(Literal),
    /// With its precision, if it names one.
    Now(Option<u64>),
    Expression(String),
}

#[derive(Clone, Debug)]
pub(crate) struct ColumnDraft {
    /// Everything but the type and the default, which depend on the table.
    column: Column,
    ty: DeclaredType,
    default: Option<DeclaredDefault>,
    /// The indexes that attributes of the column ask for.
    pub keys: Vec<IndexKind>,
    pub constraints: Vec<Constraint>,
    pub ignored: Vec<String>,
}

impl ColumnDraft {
    pub fn parse(cursor: &mut Cursor) -> Result<Self> {
        let name = cursor.name()?;
        let ty = DeclaredType::parse(cursor)?;
        let mut draft = Self {
            column: Column::new(name, ColumnType::INT),
            ty,
            default: None,
            keys: Vec::new(),
            constraints: Vec::new(),
            ignored: Vec::new(),
        };
        if draft.ty.is_serial() {
            draft.make_serial();
        }
        while draft.parse_attribute(cursor)? {}
        Ok(draft)
    }

    pub fn name(&self) -> &str {
        &self.column.name
    }

    fn make_serial(&mut self) {
        self.column.nullable = false;
        self.column.auto_increment = true;
        self.keys.push(IndexKind::Unique);
    }

    fn parse_attribute(&mut self, cursor: &mut Cursor) -> Result<bool> {
        let keys = [
            ("PRIMARY KEY", IndexKind::Primary),
            ("KEY", IndexKind::Primary),
            ("UNIQUE KEY", IndexKind::Unique),
            ("UNIQUE", IndexKind::Unique),
        ];
        if let Some(nullable) = cursor.choose(&[("NOT NULL", false), ("NULL", true)]) {
            self.column.nullable = nullable;
        } else if cursor.eat("DEFAULT") {
            self.default = Some(parse_default(cursor)?);
        } else if cursor.eat("ON UPDATE") {
            cursor.expect_any(NOW)?;
            parse_precision(cursor)?;
            self.column.on_update_now = true;
        } else if cursor.eat("AUTO_INCREMENT") {
            self.column.auto_increment = true;
            self.column.nullable = false;
        } else if cursor.eat("SERIAL DEFAULT VALUE") {
            self.make_serial();
        } else if let Some(kind) = cursor.choose(&keys) {
            self.keys.push(kind);
        } else if cursor.eat("COMMENT") {
            self.column.comment = cursor.string()?;
        } else if let Some(invisible) = cursor.choose(&[("INVISIBLE", true), ("VISIBLE", false)]) {
            self.column.invisible = invisible;
        } else if cursor.eat("GENERATED ALWAYS AS") || cursor.eat("AS") {
            self.column.generated = Some(parse_generated(cursor)?);
        } else if cursor.sees("CHECK") || cursor.sees("CONSTRAINT") {
            let name = super::constraint::parse_constraint_name(cursor)?;
            self.constraints.push(parse_check(cursor, name)?);
        } else if cursor.sees("REFERENCES") {
            self.constraints.push(parse_references(cursor, None, None, vec![self.column.name.clone()])?);
        } else if let Some(hint) = HINTS.iter().find(|hint| cursor.eat_option(hint)) {
            let value = super::options::parse_value(cursor)?;
            self.ignored.push(format!("{hint} {value}"));
        } else if cursor.eat("NOT SECONDARY") {
            self.ignored.push("NOT SECONDARY".into());
        } else if let Some(feature) = cursor.sees_any(&["COMPRESSED", "WITH SYSTEM VERSIONING"]) {
            return Err(unsupported(format_args!("{feature} columns ({})", self.column.name)));
        } else {
            return self.ty.collation.parse_clause(cursor);
        }
        Ok(true)
    }

    pub fn resolve(&self, table_collation: Collation, in_primary_key: bool) -> Result<Column> {
        let mut column = self.column.clone();
        column.ty = self.ty.resolve(&column.name, table_collation)?;
        column.display_width = self.ty.display_width();
        column.zerofill = self.ty.zerofill;
        let declared_nullable = column.nullable;
        column.nullable &= !in_primary_key;
        let clock_fraction = match column.ty {
            ColumnType::DateTime { fraction } | ColumnType::Timestamp { fraction } => Some(fraction.into()),
            ColumnType::OldDateTime | ColumnType::OldTimestamp => Some(0),
            _ => None,
        };
        if column.on_update_now && clock_fraction.is_none() {
            let message =
                format!("Invalid ON UPDATE clause for '{}': it needs DATETIME or TIMESTAMP", column.name);
            return Err(Error::new(code::INVALID_ON_UPDATE, message));
        }
        let invalid = |cause: &str| {
            Error::new(code::INVALID_DEFAULT, format!("Invalid default value for '{}': {cause}", column.name))
        };
        column.default = match &self.default {
            None => ColumnDefault::None,
            Some(DeclaredDefault::Literal(Literal::Null)) if declared_nullable || column.auto_increment => {
                ColumnDefault::None
            }
            Some(DeclaredDefault::Literal(Literal::Null)) => return Err(invalid("the column is NOT NULL")),
            Some(_) if column.auto_increment => return Err(invalid("the column is AUTO_INCREMENT")),
            Some(DeclaredDefault::Literal(literal)) => ColumnDefault::Value(
                stored_default(literal, &column).map_err(|error| invalid(error.message()))?,
            ),
            Some(DeclaredDefault::Now(digits)) => match (clock_fraction, *digits) {
                (Some(fraction), digits) if digits.is_none_or(|digits| digits >= fraction) => {
                    ColumnDefault::Now
                }
                (_, digits) => {
                    ColumnDefault::Expression(format!("current_timestamp({})", digits.unwrap_or(0)))
                }
            },
            Some(DeclaredDefault::Expression(text)) => ColumnDefault::Expression(text.clone()),
        };
        Ok(column)
    }
}

fn parse_precision(cursor: &mut Cursor) -> Result<Option<u64>> {
    if *cursor.peek() != Token::LParen {
        return Ok(None);
    }
    cursor.parenthesized(|cursor| (*cursor.peek() != Token::RParen).then(|| cursor.integer()).transpose())
}

fn parse_default(cursor: &mut Cursor) -> Result<DeclaredDefault> {
    if cursor.eat_any(NOW).is_some() {
        return Ok(DeclaredDefault::Now(parse_precision(cursor)?));
    }
    if let Some(literal) = Literal::parse_signed(cursor)? {
        return Ok(DeclaredDefault::Literal(literal));
    }
    let text = match cursor.peek() {
        Token::LParen => cursor.parenthesized_text()?,
        _ => cursor.text_until(|cursor| {
            *cursor.peek() == Token::Comma || cursor.sees_any(AFTER_DEFAULT).is_some()
        })?,
    };
    if text.is_empty() {
        return Err(cursor.expected("a default value"));
    }
    // MySQL wants parentheses around the constant default of a TEXT or BLOB column.
    let mut inner = Cursor::new(text.as_bytes())?;
    Ok(match Literal::parse_signed(&mut inner)? {
        Some(literal) if inner.at_end() => DeclaredDefault::Literal(literal),
        _ => DeclaredDefault::Expression(text.clone()),
    })
}

fn parse_generated(cursor: &mut Cursor) -> Result<Generated> {
    if cursor.sees("ROW") {
        return Err(unsupported("system-versioned tables"));
    }
    let expression = cursor.parenthesized_text()?;
    let stored = cursor.choose(&[("VIRTUAL", false), ("STORED", true), ("PERSISTENT", true)]);
    Ok(Generated { expression, stored: stored.unwrap_or(false) })
}

fn stored_default(literal: &Literal, column: &Column) -> Result<Vec<u8>> {
    let (value, ty) = match literal {
        Literal::Hex(bytes) if column.ty.is_numeric() => (Value::of_hex(bytes), Type::UNSIGNED),
        _ => Value::of_literal(literal, Collation::DEFAULT)?,
    };
    let mut stored = Vec::new();
    store(&value, ty, &column.ty, &mut stored).map(|()| stored)
}
