//! Constants.

use ringspace_format::collation::{Charset, Collation};

use super::{Cursor, RawLiteral, Token};
use crate::error::Result;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Literal {
    Null,
    /// Digits, with the sign, point and exponent that they had.
    Number(String),
    /// With the collation that an introducer such as `_latin1` gives it.
    Text(Vec<u8>, Option<Collation>),
    /// `0x1F` or `b'101'`: a binary string, or a number where one is wanted.
    Hex(Vec<u8>),
}

impl Literal {
    /// Takes a constant if one comes next.
    pub fn parse(cursor: &mut Cursor) -> Result<Option<Self>> {
        if let Some(digits) = cursor.number() {
            return Ok(Some(Self::Number(digits)));
        }
        if cursor.sees_string(0) {
            return Ok(Some(Self::Text(cursor.bytes()?, None)));
        }
        if let Some(bytes) = cursor.binary_literal()? {
            return Ok(Some(Self::Hex(bytes)));
        }
        let introducer = match cursor.word(0) {
            Some("N" | "n") if cursor.sees_string(1) && cursor.touches_next(0) => {
                Charset::from_name("utf8mb3")
            }
            word => word.and_then(|word| word.strip_prefix('_')).and_then(Charset::from_name),
        };
        if let Some(charset) = introducer {
            cursor.advance();
            let bytes = cursor.binary_literal()?.map_or_else(|| cursor.bytes(), Ok)?;
            return Ok(Some(Self::Text(bytes, Some(charset.default_collation()))));
        }
        Ok(cursor.eat_any(&["NULL", "TRUE", "FALSE"]).map(|word| match word {
            "NULL" => Self::Null,
            _ => Self::Number(u8::from(word == "TRUE").to_string()),
        }))
    }

    pub fn as_raw(&self) -> RawLiteral<'_> {
        match self {
            Self::Null => RawLiteral::Null,
            Self::Number(digits) => RawLiteral::Number(digits),
            Self::Text(text, _) => RawLiteral::Text(text),
            Self::Hex(bytes) => RawLiteral::Hex(bytes),
        }
    }

    /// As [`Self::parse`], with a sign before a number.
    pub fn parse_signed(cursor: &mut Cursor) -> Result<Option<Self>> {
        if matches!(
            (cursor.peek(), cursor.peek_nth(1)),
            (Token::Minus | Token::Plus, Token::Number(_, false))
        ) {
            let sign = if *cursor.peek() == Token::Minus { "-" } else { "" };
            cursor.advance();
            return Ok(cursor.number().map(|digits| Self::Number(format!("{sign}{digits}"))));
        }
        Self::parse(cursor)
    }
}
