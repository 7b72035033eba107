//! The indexes, foreign keys and checks of a table definition.

use ringspace_format::schema::IndexKind;

use crate::error::{Error, Result, code};
use crate::quote;
use crate::syntax::{Cursor, Token};

/// A rule that a definition keeps as text. Ringspace enforces neither kind.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Constraint {
    pub kind: ConstraintKind,
    /// The element as `CREATE TABLE` takes it.
    pub text: String,
    /// The index that a foreign key needs, by name and columns.
    pub(super) implied_index: Option<(Option<String>, Vec<String>)>,
}

impl Constraint {
    /// From the text that a table's definition has kept.
    pub(crate) fn from_text(text: &str) -> Self {
        let is_check = Cursor::new(text.as_bytes())
            .is_ok_and(|mut cursor| parse_constraint_name(&mut cursor).is_ok() && cursor.sees("CHECK"));
        let kind = if is_check { ConstraintKind::Check } else { ConstraintKind::ForeignKey };
        Self { kind, text: text.to_owned(), implied_index: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConstraintKind {
    ForeignKey,
    Check,
}

#[derive(Clone, Debug)]
pub(crate) enum PartSource {
    Column(String),
    Expression(String),
}

#[derive(Clone, Debug)]
pub(crate) struct PartDraft {
    pub source: PartSource,
    pub prefix_chars: Option<u16>,
    pub descending: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct IndexDraft {
    pub name: Option<String>,
    pub kind: IndexKind,
    pub parts: Vec<PartDraft>,
    pub comment: String,
    /// A foreign key asked for it, so it gives way to any other index that starts with its columns.
    pub implied: bool,
    pub hashed: bool,
    pub ignored: Vec<String>,
}

impl IndexDraft {
    pub fn on_columns(name: Option<String>, kind: IndexKind, columns: &[String]) -> Self {
        let part = |name: &String| PartDraft {
            source: PartSource::Column(name.clone()),
            prefix_chars: None,
            descending: false,
        };
        let parts = columns.iter().map(part).collect();
        Self { name, kind, parts, comment: String::new(), implied: false, hashed: false, ignored: Vec::new() }
    }

    /// Takes `PRIMARY KEY`, `UNIQUE INDEX` and the like, if they come next.
    pub fn parse_kind(cursor: &mut Cursor) -> Option<IndexKind> {
        let kinds = [
            ("PRIMARY KEY", IndexKind::Primary),
            ("UNIQUE", IndexKind::Unique),
            ("FULLTEXT", IndexKind::Fulltext),
            ("SPATIAL", IndexKind::Spatial),
        ];
        let kind = cursor.choose(&kinds);
        let plain = cursor.eat_any(&["KEY", "INDEX"]).map(|_| IndexKind::Plain);
        kind.or(plain)
    }

    /// Takes the name and the options before the columns.
    pub fn parse_head(cursor: &mut Cursor, kind: IndexKind, constraint_name: Option<String>) -> Result<Self> {
        let name = if sees_name(cursor) { Some(cursor.name()?) } else { constraint_name };
        let mut index = Self::on_columns(name, kind, &[]);
        while index.parse_option(cursor)? {}
        Ok(index)
    }

    /// Takes the columns and the options after them.
    pub fn parse_body(&mut self, cursor: &mut Cursor) -> Result<()> {
        self.parts = cursor.parenthesized(|cursor| cursor.list(parse_part))?;
        while self.parse_option(cursor)? {}
        Ok(())
    }

    fn parse_option(&mut self, cursor: &mut Cursor) -> Result<bool> {
        let valued = ["KEY_BLOCK_SIZE", "WITH PARSER", "ENGINE_ATTRIBUTE", "SECONDARY_ENGINE_ATTRIBUTE"];
        if cursor.eat_any(&["USING", "TYPE"]).is_some() {
            self.hashed = cursor.expect_any(&["BTREE", "HASH", "RTREE"])? == "HASH";
        } else if cursor.eat("COMMENT") {
            self.comment = cursor.string()?;
        } else if let Some(option) = valued.iter().find(|option| cursor.eat_option(option)) {
            self.ignored.push(format!("{option} {}", super::options::parse_value(cursor)?));
        } else if let Some(option) = cursor.eat_any(&["INVISIBLE", "IGNORED"]) {
            self.ignored.push(format!("{option} on an index"));
        } else {
            return Ok(cursor.eat_any(&["VISIBLE", "NOT IGNORED"]).is_some());
        }
        Ok(true)
    }
}

fn sees_name(cursor: &Cursor) -> bool {
    cursor.sees_name() || cursor.written(0).starts_with(b"\"")
}

fn parse_part(cursor: &mut Cursor) -> Result<PartDraft> {
    let mut prefix_chars = None;
    let source = if *cursor.peek() == Token::LParen {
        PartSource::Expression(cursor.parenthesized_text()?)
    } else {
        let name = cursor.name()?;
        if *cursor.peek() == Token::LParen {
            let chars = cursor.parenthesized(Cursor::integer)?;
            if chars == 0 {
                return Err(Error::new(code::KEY_PART_0, format!("Key part '{name}' length cannot be 0")));
            }
            prefix_chars = Some(chars.try_into().unwrap_or(u16::MAX));
        }
        PartSource::Column(name)
    };
    let descending = cursor.eat_any(&["ASC", "DESC"]) == Some("DESC");
    Ok(PartDraft { source, prefix_chars, descending })
}

/// Takes `CONSTRAINT [name]`, if it comes next.
pub(crate) fn parse_constraint_name(cursor: &mut Cursor) -> Result<Option<String>> {
    (cursor.eat("CONSTRAINT") && sees_name(cursor)).then(|| cursor.name()).transpose()
}

fn named(name: Option<&str>, body: String) -> String {
    match name {
        Some(name) => format!("CONSTRAINT {} {body}", quote::identifier(name)),
        None => body,
    }
}

fn column_list(columns: &[String]) -> String {
    columns.iter().map(|name| quote::identifier(name)).collect::<Vec<_>>().join(", ")
}

pub(super) fn parse_check(cursor: &mut Cursor, name: Option<String>) -> Result<Constraint> {
    cursor.expect("CHECK")?;
    let mut text = named(name.as_deref(), format!("CHECK ({})", cursor.parenthesized_text()?));
    if cursor.eat_any(&["ENFORCED", "NOT ENFORCED"]) == Some("NOT ENFORCED") {
        text += " NOT ENFORCED";
    }
    Ok(Constraint { kind: ConstraintKind::Check, text, implied_index: None })
}

/// Takes what follows `FOREIGN KEY`.
pub(super) fn parse_foreign_key(cursor: &mut Cursor, name: Option<String>) -> Result<Constraint> {
    let index_name = sees_name(cursor).then(|| cursor.name()).transpose()?;
    let columns = cursor.parenthesized(|cursor| cursor.list(Cursor::name))?;
    let implied_index = Some((name.clone().or(index_name), columns.clone()));
    parse_references(cursor, name, implied_index, columns)
}

pub(super) fn parse_references(
    cursor: &mut Cursor,
    name: Option<String>,
    implied_index: Option<(Option<String>, Vec<String>)>,
    columns: Vec<String>,
) -> Result<Constraint> {
    cursor.expect("REFERENCES")?;
    let parent = cursor.object_name()?;
    let parent = match parent.database {
        Some(database) => quote::qualified(&database, &parent.name),
        None => quote::identifier(&parent.name),
    };
    let mut body = format!("FOREIGN KEY ({}) REFERENCES {parent}", column_list(&columns));
    if *cursor.peek() == Token::LParen {
        body += &format!(" ({})", column_list(&cursor.parenthesized(|cursor| cursor.list(Cursor::name))?));
    }
    if let Some(rule) = cursor.eat_any(&["MATCH FULL", "MATCH PARTIAL", "MATCH SIMPLE"]) {
        body += &format!(" {rule}");
    }
    while let Some(event) = cursor.eat_any(&["ON DELETE", "ON UPDATE"]) {
        let action = cursor.expect_any(&["RESTRICT", "CASCADE", "SET NULL", "NO ACTION", "SET DEFAULT"])?;
        body += &format!(" {event} {action}");
    }
    Ok(Constraint { kind: ConstraintKind::ForeignKey, text: named(name.as_deref(), body), implied_index })
}
