//! The tokens of one statement, and the steps that every part of the grammar takes over them.

use std::ops::Range;

use sqlparser::dialect::MySqlDialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::expression::{MAX_DEPTH, too_deep};
use super::literal_rows::LiteralRows;
use super::mask::Masked;
use super::pieces::unquote;
use super::reserved::is_reserved;
use crate::error::{Code, Error, Result, code, syntax_error};

/// The longest name of a database, table, column or index, in characters.
const MAX_NAME_CHARS: usize = 64;

/// A table as a statement names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ObjectName {
    pub database: Option<String>,
    pub name: String,
}

/// How large a statement is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Size {
    pub parameters: usize,
    pub tokens: usize,
    pub text_bytes: usize,
}

pub(crate) struct Cursor<'a> {
    parser: Parser<'static>,
    source: &'a [u8],
    masked: Masked,
    /// Where the last token taken ends in `source`.
    taken_end: usize,
    depth: u16,
    parameters: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(source: &'a [u8]) -> Result<Self> {
        static DIALECT: MySqlDialect = MySqlDialect {};
        let masked = Masked::new(source)?;
        let mut tokens =
            Tokenizer::new(&DIALECT, &masked.text).tokenize_with_location().map_err(|error| {
                let origin = masked.origins.get((error.location.column as usize).saturating_sub(1));
                syntax_error(source, origin.map_or(source.len(), |&at| at as usize), "SQL")
            })?;
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        let parser = Parser::new(&DIALECT).with_tokens_with_locations(tokens);
        Ok(Self { parser, source, masked, taken_end: 0, depth: 0, parameters: 0 })
    }

    fn token(&self, ahead: usize) -> &TokenWithSpan {
        self.parser.token_at(self.parser.index() + ahead)
    }

    pub fn peek_nth(&self, ahead: usize) -> &Token {
        &self.token(ahead).token
    }

    pub fn peek(&self) -> &Token {
        self.peek_nth(0)
    }

    fn range(&self, ahead: usize) -> Range<usize> {
        let TokenWithSpan { token, span } = self.token(ahead);
        if *token == Token::EOF {
            return self.source.len()..self.source.len();
        }
        let origin = |column: u64| self.masked.origins[column as usize - 1] as usize;
        origin(span.start.column)..origin(span.end.column - 1) + 1
    }

    /// The token's bytes as written.
    pub fn written(&self, ahead: usize) -> &'a [u8] {
        &self.source[self.range(ahead)]
    }

    /// Whether the token after this one follows it without a gap.
    pub fn touches_next(&self, ahead: usize) -> bool {
        self.range(ahead).end == self.range(ahead + 1).start
    }

    pub fn advance(&mut self) {
        self.taken_end = self.range(0).end;
        self.parser.advance_token();
    }

    /// Where the next token starts, for [`Self::text_since`].
    pub fn position(&self) -> usize {
        self.range(0).start
    }

    pub fn text_since(&self, position: usize) -> String {
        String::from_utf8_lossy(&self.source[position..self.taken_end.max(position)]).into_owned()
    }

    pub fn at_end(&self) -> bool {
        matches!(self.peek(), Token::EOF | Token::SemiColon)
    }

    /// Refuses anything that the grammar has not taken, so that no clause can be lost.
    pub fn finish(&mut self) -> Result<()> {
        while self.take(&Token::SemiColon) {}
        if self.at_end() { Ok(()) } else { Err(self.expected("the end of the statement")) }
    }

    pub fn expected(&self, what: &str) -> Error {
        syntax_error(self.source, self.position(), what)
    }

    pub fn take(&mut self, token: &Token) -> bool {
        let found = self.peek() == token;
        if found {
            self.advance();
        }
        found
    }

    pub fn require(&mut self, token: &Token) -> Result<()> {
        if self.take(token) { Ok(()) } else { Err(self.expected(&format!("'{token}'"))) }
    }

    /// The unquoted word that lies `ahead` tokens on.
    pub fn word(&self, ahead: usize) -> Option<&str> {
        match self.peek_nth(ahead) {
            Token::Word(word) if word.quote_style.is_none() => Some(&word.value),
            _ => None,
        }
    }

    /// Whether these space-separated keywords come next.
    pub fn sees(&self, phrase: &str) -> bool {
        let mut words = phrase.split(' ').enumerate();
        words.all(|(ahead, wanted)| {
            self.word(ahead).is_some_and(|word| word.eq_ignore_ascii_case(wanted))
                && self.written(ahead).is_ascii()
        })
    }

    pub fn sees_any<'p>(&self, phrases: &[&'p str]) -> Option<&'p str> {
        phrases.iter().copied().find(|phrase| self.sees(phrase))
    }

    /// Takes these space-separated keywords if they all come next.
    pub fn eat(&mut self, phrase: &str) -> bool {
        let found = self.sees(phrase);
        if found {
            phrase.split(' ').for_each(|_| self.advance());
        }
        found
    }

    pub fn eat_any<'p>(&mut self, phrases: &[&'p str]) -> Option<&'p str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    /// Takes the first phrase of `choices` that comes next, and gives its meaning.
    pub fn choose<T: Clone>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(phrase, _)| self.eat(phrase)).map(|(_, meaning)| meaning.clone())
    }

    pub fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) { Ok(()) } else { Err(self.expected(phrase)) }
    }

    pub fn expect_any<'p>(&mut self, phrases: &[&'p str]) -> Result<&'p str> {
        self.eat_any(phrases).ok_or_else(|| self.expected(&phrases.join(" or ")))
    }

    /// Takes an option's name and the `=` that may follow it.
    pub fn eat_option(&mut self, phrase: &str) -> bool {
        let found = self.eat(phrase);
        if found {
            self.take(&Token::Eq);
        }
        found
    }

    pub fn sees_name(&self) -> bool {
        matches!(self.peek(), Token::Word(word) if word.quote_style.is_some() || !is_reserved(&word.value))
    }

    pub fn sees_string(&self, ahead: usize) -> bool {
        matches!(self.peek_nth(ahead), Token::SingleQuotedString(_))
    }

    /// Takes the next token, and gives its text without quotes and escapes.
    fn take_unquoted(&mut self) -> Vec<u8> {
        let written = self.written(0);
        let mut bytes = Vec::new();
        match written.first() {
            Some(b'\'' | b'"' | b'`') => unquote(written, &mut bytes),
            _ => bytes.extend_from_slice(written),
        }
        self.advance();
        bytes
    }

    /// A word, reserved or not, a quoted name or a string: the forms that a setting's value takes.
    pub fn any_word(&mut self) -> Result<String> {
        match self.peek() {
            Token::Word(_) | Token::SingleQuotedString(_) => utf8(self.take_unquoted()),
            _ => Err(self.expected("a name")),
        }
    }

    /// An identifier of any length.
    pub fn identifier(&mut self) -> Result<String> {
        // Dumps made under ANSI_QUOTES put names in double quotes.
        if self.sees_name() || self.written(0).starts_with(b"\"") {
            self.any_word()
        } else {
            Err(self.expected("a name"))
        }
    }

    pub fn name(&mut self) -> Result<String> {
        let name = self.identifier()?;
        if name.chars().count() > MAX_NAME_CHARS {
            let start: String = name.chars().take(100).collect();
            let message =
                format!("Identifier name '{start}' is too long; the limit is {MAX_NAME_CHARS} characters");
            return Err(Error::new(Code::TOO_LONG_IDENT, message));
        }
        Ok(name)
    }

    pub fn object_name(&mut self) -> Result<ObjectName> {
        let first = self.identifier()?;
        Ok(match self.take(&Token::Period) {
            // After a period even a reserved word is a name.
            true => ObjectName { database: Some(first), name: self.any_word()? },
            false => ObjectName { database: None, name: first },
        })
    }

    /// A string literal, joined with those that directly follow it.
    pub fn bytes(&mut self) -> Result<Vec<u8>> {
        if !self.sees_string(0) {
            return Err(self.expected("a quoted string"));
        }
        let mut bytes = self.take_unquoted();
        while self.sees_string(0) {
            bytes.append(&mut self.take_unquoted());
        }
        Ok(bytes)
    }

    pub fn string(&mut self) -> Result<String> {
        utf8(self.bytes()?)
    }

    /// `0x1F`, `X'1F'`, `0b101` or `B'101'`, if one comes next.
    pub fn binary_literal(&mut self) -> Result<Option<Vec<u8>>> {
        let written = self.written(0);
        let (bytes, tokens) = match written {
            [prefix @ (b'x' | b'X' | b'b' | b'B')]
                if self.written(1).starts_with(b"'") && self.touches_next(0) =>
            {
                let quoted = self.written(1);
                let digits = &quoted[1..quoted.len() - 1];
                let bytes = match prefix {
                    b'b' | b'B' => decode_bits(digits),
                    _ => decode_hex(digits).filter(|_| digits.len().is_multiple_of(2)),
                };
                (bytes, 2)
            }
            [b'0', b'x', digits @ ..] => {
                let cut_short = self.word(1).is_some() && self.touches_next(0);
                (decode_hex(digits).filter(|_| !digits.is_empty() && !cut_short), 1)
            }
            [b'0', b'b', digits @ ..] if !digits.is_empty() => (decode_bits(digits), 1),
            _ => return Ok(None),
        };
        let bytes = bytes.ok_or_else(|| self.expected("hexadecimal or binary digits"))?;
        (0..tokens).for_each(|_| self.advance());
        Ok(Some(bytes))
    }

    /// An unsigned number as written, if one comes next.
    pub fn number(&mut self) -> Option<String> {
        let Token::Number(digits, false) = self.peek() else { return None };
        let digits = digits.clone();
        self.advance();
        Some(digits)
    }

    pub fn integer(&mut self) -> Result<u64> {
        let parsed = match self.peek() {
            Token::Number(digits, false) => digits.parse().ok(),
            _ => None,
        };
        let integer = parsed.ok_or_else(|| self.expected("a whole number"))?;
        self.advance();
        Ok(integer)
    }

    /// A number of bytes, such as `8192` or `8K`.
    pub fn size(&mut self) -> Result<u64> {
        let Some(word) = self.word(0) else { return self.integer() };
        let (digits, unit) = word.split_at(word.len() - 1);
        let shift = "KMG".find(&unit.to_ascii_uppercase()).map(|index| 10 * (index + 1));
        let bytes =
            digits.parse::<u64>().ok().zip(shift).and_then(|(count, shift)| count.checked_mul(1 << shift));
        let bytes = bytes.ok_or_else(|| self.expected("a size such as 8192, 8K, 4M or 1G"))?;
        self.advance();
        Ok(bytes)
    }

    /// Takes a `?` if one comes next, and gives its position among the others.
    pub fn parameter(&mut self) -> Option<usize> {
        (self.written(0) == b"?").then(|| {
            self.advance();
            self.parameters += 1;
            self.parameters - 1
        })
    }

    /// For when all tokens have been taken.
    pub fn statement_size(&self) -> Size {
        Size { parameters: self.parameters, tokens: self.parser.index(), text_bytes: self.source.len() }
    }

    /// Every recursion of the grammar passes through here, at a cost of `levels`.
    pub fn nested<T>(&mut self, levels: u16, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.depth += levels;
        let value = if self.depth > MAX_DEPTH { Err(too_deep()) } else { inner(self) };
        self.depth -= levels;
        value
    }

    /// One or more items with commas between them.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn parenthesized<T>(&mut self, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.require(&Token::LParen)?;
        let value = inner(self)?;
        self.require(&Token::RParen)?;
        Ok(value)
    }

    /// Takes tokens up to a `)` that closes nothing, the end of the statement, or a place outside parentheses
    /// where `stop` holds. Gives their text without comments, for clauses that are kept but not evaluated.
    pub fn text_until(&mut self, stop: impl Fn(&Self) -> bool) -> Result<String> {
        let mut text = Vec::new();
        let mut depth = 0usize;
        while depth > 0 || !(self.at_end() || *self.peek() == Token::RParen || stop(self)) {
            match self.peek() {
                Token::RParen => depth -= 1,
                Token::LParen => depth += 1,
                Token::EOF | Token::SemiColon => return Err(self.expected("')'")),
                _ => {}
            }
            if !text.is_empty() && self.position() > self.taken_end {
                text.push(b' ');
            }
            text.extend_from_slice(self.written(0));
            self.advance();
        }
        utf8(text)
    }

    pub fn parenthesized_text(&mut self) -> Result<String> {
        self.parenthesized(|cursor| cursor.text_until(|_| false))
    }

    /// Whether the gap before the next token holds a mark of the old temporal encoding.
    pub fn at_old_format_mark(&self) -> bool {
        let marks = &self.masked.old_format_marks;
        marks
            .get(marks.partition_point(|&mark| mark < self.taken_end))
            .is_some_and(|&mark| mark < self.position())
    }

    /// The rows that [`LiteralRows::scan`] took from this place.
    pub fn literal_rows(&mut self) -> Option<LiteralRows> {
        self.take(&Token::LBracket).then(|| self.masked.rows.take()).flatten()
    }
}

pub(crate) fn utf8(bytes: Vec<u8>) -> Result<String> {
    String::from_utf8(bytes).map_err(|error| {
        let shown = error.as_bytes()[..error.as_bytes().len().min(64)].escape_ascii();
        Error::new(code::INVALID_CHARACTER_STRING, format!("Invalid utf8mb4 character string: '{shown}'"))
    })
}

/// Digits of `bits` bits each as bytes, aligned to the right.
fn decode_digits(digits: &[u8], bits: u32) -> Option<Vec<u8>> {
    let byte = |digits: &[u8]| {
        digits
            .iter()
            .try_fold(0u8, |byte, &digit| Some(byte << bits | (digit as char).to_digit(1 << bits)? as u8))
    };
    digits.rchunks(8 / bits as usize).rev().map(byte).collect()
}

pub(crate) fn decode_hex(digits: &[u8]) -> Option<Vec<u8>> {
    decode_digits(digits, 4)
}

fn decode_bits(digits: &[u8]) -> Option<Vec<u8>> {
    decode_digits(digits, 1)
}
