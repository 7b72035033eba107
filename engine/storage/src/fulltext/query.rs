//! The text of a search. In boolean mode:
//!
//! ```text
//! query  = clause*
//! clause = ["+" | "-" | ">" | "<" | "~"] (term | '"' text '"' ["@" digits] | "(" query ")")
//! term   = "*"* text ["*"]
//! ```
//!
//! In natural-language mode only the quotation marks mean anything.

use std::collections::BTreeSet;

use ringspace_format::types::Excerpt;

use super::code;
use super::words::{Token, Tokenizer};
use crate::error::{Error, Result};

const MAX_DEPTH: usize = 32;
pub(super) const MAX_PHRASE_WORDS: usize = 128;

const OPERATORS: &[u8] = b"+-><~*@()";
const SEPARATORS: &[u8] = b" \t\r\n%";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sign {
    Optional,
    Required,
    Excluded,
    Raised,
    Lowered,
    /// Lowers the documents that the clauses before it have found, and finds none.
    Negated,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Clause {
    pub sign: Sign,
    pub item: Item,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Item {
    Word(Token),
    Prefix(Token),
    Phrase(Phrase),
    Group(Vec<Clause>),
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Phrase {
    /// The words that an index can have, each once.
    pub indexed: Vec<Token>,
    /// All words from the first of those on.
    pub sequence: Vec<Token>,
    /// With this, the indexed words may come in any order among so many words.
    pub within: Option<u64>,
}

struct Parser<'a> {
    tokenizer: &'a Tokenizer,
    rest: &'a [u8],
}

impl<'a> Parser<'a> {
    /// The next byte that means anything. A quotation mark without a partner does not.
    fn peek(&mut self) -> Option<u8> {
        while let Some((&byte, rest)) = self.rest.split_first() {
            if !SEPARATORS.contains(&byte) && (byte != b'"' || rest.contains(&b'"')) {
                return Some(byte);
            }
            self.rest = rest;
        }
        None
    }

    fn eat(&mut self, wanted: u8) -> bool {
        self.peek() == Some(wanted) && self.rest.split_off_first().is_some()
    }

    fn take_until(&mut self, is_end: impl Fn(&u8) -> bool) -> &'a [u8] {
        let taken;
        (taken, self.rest) = self.rest.split_at(self.rest.iter().position(is_end).unwrap_or(self.rest.len()));
        taken
    }

    fn term_text(&mut self) -> &'a [u8] {
        self.peek();
        self.take_until(|byte| OPERATORS.contains(byte) || SEPARATORS.contains(byte) || *byte == b'"')
    }

    /// What is left of a quotation, whose first mark has been taken.
    fn quoted(&mut self) -> &'a [u8] {
        let text = self.take_until(|&byte| byte == b'"');
        self.rest.split_off_first();
        text
    }

    fn expected(&self, what: &str) -> Error {
        let place = if self.rest.is_empty() { "its end".into() } else { Excerpt(self.rest).to_string() };
        let message = format!("syntax error in the boolean search at {place}: expected {what}");
        Error::new(code::PARSE_ERROR, message)
    }

    fn clauses(&mut self, depth: usize) -> Result<Vec<Clause>> {
        use Sign::*;
        if depth > MAX_DEPTH {
            let message = format!("the boolean search has more than {MAX_DEPTH} levels of parentheses");
            return Err(Error::new(code::TOO_DEEP, message));
        }
        let mut clauses = Vec::new();
        while self.peek().is_some_and(|byte| byte != b')') {
            let signs =
                [(b'+', Required), (b'-', Excluded), (b'>', Raised), (b'<', Lowered), (b'~', Negated)];
            let sign = signs.into_iter().find(|&(byte, _)| self.eat(byte)).map_or(Optional, |(_, sign)| sign);
            clauses.extend(self.items(depth)?.into_iter().map(|item| Clause { sign, item }));
        }
        Ok(clauses)
    }

    /// One for each word of a term such as `e.mail`, and none for what has no words.
    fn items(&mut self, depth: usize) -> Result<Vec<Item>> {
        if self.eat(b'(') {
            let group = self.clauses(depth + 1)?;
            if !self.eat(b')') {
                return Err(self.expected("')'"));
            }
            return Ok(Vec::from_iter((!group.is_empty()).then_some(Item::Group(group))));
        }
        if self.eat(b'"') {
            let (text, mut within) = (self.quoted(), None);
            if self.eat(b'@') {
                let digits = str::from_utf8(self.term_text()).ok().and_then(|digits| digits.parse().ok());
                within = Some(digits.ok_or_else(|| self.expected("a number of words after '@'"))?);
            }
            return Ok(Vec::from_iter(phrase(self.tokenizer, text, within.filter(|&words| words > 0))?));
        }
        while self.eat(b'*') {}
        let text = self.term_text();
        if text.is_empty() {
            return Err(self.expected("a word, a \"phrase\" or '('"));
        }
        let is_prefix = self.eat(b'*');
        // As in InnoDB, a first word stays even if no index can have it, so that `+it` finds nothing.
        let words = self.tokenizer.alphabet.words(text).enumerate().filter(|(number, word)| {
            word.chars <= self.tokenizer.max_chars && (*number == 0 || word.chars >= self.tokenizer.min_chars)
        });
        let mut tokens: Vec<_> = words.map(|(_, word)| token(self.tokenizer, word).0).collect();
        let prefix = tokens.pop_if(|_| is_prefix).map(Item::Prefix);
        Ok(tokens.into_iter().map(Item::Word).chain(prefix).collect())
    }
}

fn token(tokenizer: &Tokenizer, word: ringspace_format::collation::Word<'_>) -> (Token, bool) {
    let mut token = Token::default();
    let is_indexed = tokenizer.read(word, &mut token);
    (token, is_indexed)
}

fn phrase(tokenizer: &Tokenizer, text: &[u8], within: Option<u64>) -> Result<Option<Item>> {
    let mut phrase = Phrase { indexed: Vec::new(), sequence: Vec::new(), within };
    for (number, word) in tokenizer.alphabet.words(text).enumerate() {
        if number == MAX_PHRASE_WORDS {
            let message = format!("a phrase of a search has more than {MAX_PHRASE_WORDS} words; shorten it");
            return Err(Error::new(code::PHRASE_TOO_LONG, message));
        }
        let (token, is_indexed) = token(tokenizer, word);
        if is_indexed && phrase.indexed.iter().all(|known| known.key != token.key) {
            phrase.indexed.push(token.clone());
        }
        phrase.sequence.extend((!phrase.indexed.is_empty()).then_some(token));
    }
    Ok((!text.is_empty()).then_some(Item::Phrase(phrase)))
}

pub(super) fn parse_boolean(tokenizer: &Tokenizer, text: &[u8]) -> Result<Vec<Clause>> {
    let mut parser = Parser { tokenizer, rest: text };
    let clauses = parser.clauses(0)?;
    if parser.peek().is_some() { Err(parser.expected("no ')'")) } else { Ok(clauses) }
}

pub(super) fn parse_natural(tokenizer: &Tokenizer, text: &[u8]) -> Result<Vec<Clause>> {
    let (mut parser, mut items, mut keys) = (Parser { tokenizer, rest: text }, Vec::new(), BTreeSet::new());
    while parser.peek().is_some() {
        if parser.eat(b'"') {
            items.extend(phrase(tokenizer, parser.quoted(), None)?);
            continue;
        }
        let words = tokenizer.alphabet.words(parser.take_until(|&byte| byte == b'"'));
        let tokens =
            words.filter(|word| word.chars <= tokenizer.max_chars).map(|word| token(tokenizer, word).0);
        items.extend(tokens.filter(|token| keys.insert(token.key.clone())).map(Item::Word));
    }
    Ok(items.into_iter().map(|item| Clause { sign: Sign::Optional, item }).collect())
}

#[cfg(test)]
mod tests {
    use ringspace_format::collation::Collation;

    use super::*;

    fn show(clauses: &[Clause]) -> String {
        let word = |token: &Token| String::from_utf8(token.spelling.clone()).unwrap();
        let shown = clauses.iter().map(|Clause { sign, item }| {
            let item = match item {
                Item::Word(token) => word(token),
                Item::Prefix(token) => word(token) + "*",
                Item::Phrase(phrase) => {
                    format!(
                        "[{}]{}",
                        Vec::from_iter(phrase.sequence.iter().map(word)).join(" "),
                        phrase.within.unwrap_or(0)
                    )
                }
                Item::Group(group) => format!("({})", show(group)),
            };
            ["", "+", "-", ">", "<", "~"][*sign as usize].to_owned() + &item
        });
        shown.collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn operators_phrases_and_their_mistakes() {
        let tokenizer = Tokenizer::new(Collation::DEFAULT, &Default::default());
        let parse = |text: &str| parse_boolean(&tokenizer, text.as_bytes()).map(|clauses| show(&clauses));
        for (text, parsed) in [
            ("+Apple-pie ~(>one <two*) ()", "+apple -pie ~(>one <two*)"),
            ("\"the Cat of  Oz\" @ 3 \"\" \"open", "[cat of oz]3 open"),
            ("+don't +www.site.or* **x +...", "+don +www +site* x"),
        ] {
            assert_eq!(parse(text).unwrap(), parsed);
        }
        for wrong in ["++a", "a+", "*", "a**", "@3", "(a", "a)", "\"a\"*", "\"a b\"@x", "me@home"] {
            assert_eq!(parse(wrong).unwrap_err().code().number, 1064, "{wrong}");
        }
        assert_eq!(parse(&"(".repeat(100_000)).unwrap_err().code().number, 209);
        assert_eq!(parse(&format!("\"{}\"", "word ".repeat(129))).unwrap_err().code().number, 191);
        let natural = parse_natural(&tokenizer, b"+one -ONE two* the \"a big cat\" \"(").unwrap();
        assert_eq!(show(&natural), "one two the [big cat]0");
    }
}
