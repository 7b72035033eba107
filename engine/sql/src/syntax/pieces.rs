//! Tells quoted text and comments from the rest of a script.
//!
//! This works on bytes, ahead of the tokenizer, because dumps put raw BLOB bytes in string literals.

use std::ops::Range;

use memchr::{memchr, memchr2, memmem};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Piece {
    /// One byte of ordinary text.
    Byte(u8),
    /// A string or a name with its quotes.
    Quoted,
    /// White space, a comment, or the brackets of a versioned comment whose text counts.
    Gap,
    /// A quote or a comment that never ends.
    Unterminated,
}

pub(super) struct Pieces<'a> {
    text: &'a [u8],
    pub at: usize,
    in_versioned: bool,
    /// Whether comments meant for MariaDB alone count. In a definition they can change the stored form;
    /// elsewhere they set variables that we do not have.
    pub as_mariadb: bool,
}

impl<'a> Pieces<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { text, at: 0, in_versioned: false, as_mariadb: false }
    }

    /// The piece that `rest` opens with `/*`, and its length.
    fn block_comment(&mut self, rest: &[u8]) -> (Piece, usize) {
        let opening = [&b"/*!"[..], b"/*M!"].into_iter().find(|opening| rest.starts_with(opening));
        if let Some(opening) = opening {
            let after = &rest[opening.len()..];
            let digits = after.iter().take(6).take_while(|byte| byte.is_ascii_digit()).count();
            let digits = if digits < 5 { 0 } else { digits };
            let never = after[..digits].starts_with(b"99999");
            let for_mariadb = opening.len() == 4 || digits == 6;
            if !never && (self.as_mariadb || !for_mariadb) {
                self.in_versioned = true;
                return (Piece::Gap, opening.len() + digits);
            }
        }
        match memmem::find(&rest[2..], b"*/") {
            Some(end) => (Piece::Gap, end + 4),
            None => (Piece::Unterminated, rest.len()),
        }
    }
}

impl Iterator for Pieces<'_> {
    type Item = (Piece, Range<usize>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let rest = &self.text[self.at..];
        let line = || (Piece::Gap, memchr(b'\n', rest).unwrap_or(rest.len()));
        let (piece, length) = match rest {
            [] if std::mem::take(&mut self.in_versioned) => (Piece::Unterminated, 0),
            [] => return None,
            [b'\'' | b'"' | b'`', ..] => match quoted_length(rest) {
                Some(length) => (Piece::Quoted, length),
                None => (Piece::Unterminated, rest.len()),
            },
            [b'#', ..] | [b'-', b'-'] | [b'-', b'-', 0..=b' ', ..] => line(),
            [b'/', b'*', ..] => self.block_comment(rest),
            [b'*', b'/', ..] if self.in_versioned => {
                self.in_versioned = false;
                (Piece::Gap, 2)
            }
            [b' ' | b'\t'..=b'\r', ..] => (Piece::Gap, 1),
            [byte, ..] => (Piece::Byte(*byte), 1),
        };
        self.at += length;
        Some((piece, self.at - length..self.at))
    }
}

/// The length, with both quotes, of the quoted text that opens `text`.
pub(super) fn quoted_length(text: &[u8]) -> Option<usize> {
    let quote = text[0];
    let escape = if quote == b'`' { quote } else { b'\\' };
    let mut at = 1;
    loop {
        at += memchr2(quote, escape, text.get(at..)?)?;
        if text[at] == quote && text.get(at + 1) != Some(&quote) {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// Appends what the complete literal `quoted` stands for.
pub(super) fn unquote(quoted: &[u8], out: &mut Vec<u8>) {
    let quote = quoted[0];
    let escape = if quote == b'`' { quote } else { b'\\' };
    let mut rest = &quoted[1..quoted.len() - 1];
    while let Some(at) = memchr2(quote, escape, rest) {
        out.extend_from_slice(&rest[..at]);
        match rest[at + 1] {
            b'0' => out.push(0),
            b'b' => out.push(8),
            b'n' => out.push(b'\n'),
            b'r' => out.push(b'\r'),
            b't' => out.push(b'\t'),
            b'Z' => out.push(0x1a),
            // These keep their backslash for LIKE.
            byte @ (b'%' | b'_') => out.extend_from_slice(&[b'\\', byte]),
            byte => out.push(byte),
        }
        rest = &rest[at + 2..];
    }
    out.extend_from_slice(rest);
}

/// The statements of a script, without their delimiters. Those that hold only comments are left out.
#[derive(Clone, Debug)]
pub struct Statements<'a> {
    rest: &'a [u8],
    delimiter: &'a [u8],
    client_commands: bool,
}

/// Splits a multi-statement request at its semicolons.
pub fn split_statements(text: &[u8]) -> Statements<'_> {
    Statements { rest: text, delimiter: b";", client_commands: false }
}

/// Splits a file meant for the `mysql` client, which may change the delimiter with `DELIMITER`.
pub fn split_script(text: &[u8]) -> Statements<'_> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    Statements { client_commands: true, ..split_statements(text) }
}

impl<'a> Statements<'a> {
    /// The text after the last statement given and its delimiter.
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// The delimiter now in force.
    pub fn delimiter(&self) -> &'a [u8] {
        self.delimiter
    }

    /// Obeys a `DELIMITER` line at `start`, if there is one.
    fn change_delimiter(&mut self, start: usize) -> bool {
        const COMMAND: &[u8] = b"delimiter ";
        let text = &self.rest[start..];
        if !self.client_commands
            || !text.get(..COMMAND.len()).is_some_and(|word| word.eq_ignore_ascii_case(COMMAND))
        {
            return false;
        }
        let (line, rest) = text.split_at(memchr(b'\n', text).unwrap_or(text.len()));
        let delimiter = line[COMMAND.len()..].trim_ascii();
        if !delimiter.is_empty() {
            self.delimiter = delimiter;
        }
        self.rest = rest;
        true
    }
}

impl<'a> Iterator for Statements<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        'statement: while !self.rest.is_empty() {
            let text = self.rest;
            let mut empty = true;
            for (piece, range) in Pieces::new(text) {
                if piece == Piece::Byte(self.delimiter[0]) && text[range.start..].starts_with(self.delimiter)
                {
                    self.rest = &text[range.start + self.delimiter.len()..];
                    if empty {
                        continue 'statement;
                    }
                    return Some(text[..range.start].trim_ascii());
                }
                if piece != Piece::Gap && std::mem::take(&mut empty) && self.change_delimiter(range.start) {
                    continue 'statement;
                }
            }
            self.rest = &[];
            return (!empty).then(|| text.trim_ascii());
        }
        None
    }
}

/// Whether the statement opens with this word, which is cheaper to learn than its tokens.
pub(crate) fn starts_with_word(statement: &[u8], word: &str) -> bool {
    let start = Pieces::new(statement).find(|(piece, _)| *piece != Piece::Gap);
    start.is_some_and(|(_, range)| is_word_at(statement, range.start, word))
}

pub(super) fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

pub(super) fn is_word_at(text: &[u8], at: usize, word: &str) -> bool {
    let end = at + word.len();
    text.get(at..end).is_some_and(|found| found.eq_ignore_ascii_case(word.as_bytes()))
        && !text.get(end).is_some_and(|&byte| is_word_byte(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn script(text: &str) -> Vec<&str> {
        split_script(text.as_bytes()).map(|text| str::from_utf8(text).unwrap()).collect()
    }

    #[test]
    fn delimiters_in_quotes_and_comments_do_not_split() {
        assert_eq!(
            script("a ';\\';' `;``;`;; /* ; */ b -- ;\n; # c;\n/*M!999999\\- it's */; d--1;e"),
            ["a ';\\';' `;``;`", "/* ; */ b -- ;", "d--1", "e"]
        );
        assert_eq!(script("DELIMITER ;;\n/*!50003 a; b */;;\ndelimiter ;\nc;"), ["/*!50003 a; b */", "c"]);
        assert_eq!(script("a 'b;\\"), ["a 'b;\\"]);
    }

    #[test]
    fn escapes_follow_mysql() {
        let mut out = Vec::new();
        unquote(br#"'a''"\0\n\%\q\\'"#, &mut out);
        assert_eq!(out, b"a'\"\0\n\\%q\\");
    }
}
