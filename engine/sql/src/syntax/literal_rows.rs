//! Reads the rows of `INSERT ... VALUES` without tokens or trees when every value is a plain literal.

use ringspace_format::row::RowBatch;

use super::cursor::decode_hex;
use super::pieces::{is_word_at, is_word_byte, quoted_length, unquote};

/// A constant as written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RawLiteral<'a> {
    Null,
    /// Digits, with the sign, point and exponent that they had.
    Number(&'a str),
    /// In the connection's character set.
    Text(&'a [u8]),
    /// `0x...`: a binary string, or a number where one is wanted.
    Hex(&'a [u8]),
    /// `_binary '...'`
    Binary(&'a [u8]),
}

const NUMBER: u8 = 0;
const TEXT: u8 = 1;
const HEX: u8 = 2;
const BINARY: u8 = 3;

/// Rows of equal width. Each value is a tag byte and its content.
#[derive(Debug)]
pub(crate) struct LiteralRows {
    values: RowBatch,
    width: usize,
}

impl LiteralRows {
    /// The rows that open `text`, and their length; `None` leaves them to the full grammar.
    pub(super) fn scan(text: &[u8]) -> Option<(Self, usize)> {
        let mut rows = Self { values: RowBatch::new(1), width: 0 };
        let mut rest = text;
        loop {
            rest = rest.trim_ascii_start().strip_prefix(b"(")?;
            let before = rows.values.len();
            loop {
                rest = rows.scan_value(rest.trim_ascii_start())?.trim_ascii_start();
                let (separator, after) = rest.split_first()?;
                rest = after;
                match separator {
                    b',' => {}
                    b')' => break,
                    _ => return None,
                }
            }
            if before == 0 {
                rows.width = rows.values.len();
            } else if rows.values.len() - before != rows.width {
                return None;
            }
            match rest.trim_ascii_start() {
                [b',', after @ ..] => rest = after,
                // More rows may follow a comment.
                [b'/' | b'-' | b'#', ..] => return None,
                _ => return Some((rows, text.len() - rest.len())),
            }
        }
    }

    /// Adds the value that opens `text`, and gives the text after it.
    fn scan_value<'a>(&mut self, text: &'a [u8]) -> Option<&'a [u8]> {
        let length = match text {
            [b'\'' | b'"', ..] => self.push_quoted(TEXT, text)?,
            [b'0', b'x', digits @ ..] => {
                let digits = &digits[..digits.iter().take_while(|&&byte| is_word_byte(byte)).count()];
                let bytes = decode_hex(digits).filter(|bytes| !bytes.is_empty())?;
                self.push(HEX, |out| out.extend_from_slice(&bytes));
                digits.len() + 2
            }
            [b'0'..=b'9' | b'-', ..] => {
                let length = number_length(text)?;
                self.push(NUMBER, |out| out.extend_from_slice(&text[..length]));
                length
            }
            _ if is_word_at(text, 0, "NULL") => {
                self.values.push_row([None]);
                4
            }
            _ => {
                let quoted = text.strip_prefix(b"_binary")?.trim_ascii_start();
                (quoted.first() == Some(&b'\'')).then_some(())?;
                text.len() - quoted.len() + self.push_quoted(BINARY, quoted)?
            }
        };
        Some(&text[length..])
    }

    fn push_quoted(&mut self, tag: u8, text: &[u8]) -> Option<usize> {
        let length = quoted_length(text)?;
        self.push(tag, |out| unquote(&text[..length], out));
        Some(length)
    }

    fn push(&mut self, tag: u8, content: impl FnOnce(&mut Vec<u8>)) {
        let Ok(()) = self.values.push_with(|out| {
            out.push(tag);
            content(out);
            Ok::<_, std::convert::Infallible>(())
        });
        self.values.end_row();
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn get(&self, row: usize, column: usize) -> RawLiteral<'_> {
        match self.values.row(row * self.width + column).get(0) {
            Some([NUMBER, digits @ ..]) => {
                RawLiteral::Number(str::from_utf8(digits).expect("numbers are ASCII"))
            }
            Some([TEXT, text @ ..]) => RawLiteral::Text(text),
            Some([HEX, bytes @ ..]) => RawLiteral::Hex(bytes),
            Some([_, bytes @ ..]) => RawLiteral::Binary(bytes),
            _ => RawLiteral::Null,
        }
    }
}

/// The length of the `-123.45e-6` that opens `text`.
fn number_length(text: &[u8]) -> Option<usize> {
    let digits = |from: usize| {
        let count = text[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(from + count)
    };
    let mut end = digits(usize::from(text[0] == b'-'))?;
    if text.get(end) == Some(&b'.') {
        end = digits(end + 1)?;
    }
    if matches!(text.get(end), Some(b'e' | b'E')) {
        end = digits(end + 1 + usize::from(matches!(text.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_plain_literals_and_nothing_else() {
        let text = b" (1,'a\\'b', null),\n(-2.5e3 ,0xff,_binary '\xff') ON";
        let (rows, length) = LiteralRows::scan(text).unwrap();
        assert_eq!((rows.len(), rows.width(), &text[length..]), (2, 3, &b" ON"[..]));
        assert_eq!([rows.get(0, 1), rows.get(0, 2)], [RawLiteral::Text(b"a'b"), RawLiteral::Null]);
        assert_eq!(
            [rows.get(1, 0), rows.get(1, 2)],
            [RawLiteral::Number("-2.5e3"), RawLiteral::Binary(b"\xff")]
        );
        for other in ["(1+1)", "(1),(1,2)", "('a' 'b')", "(1a)", "()", "(?)", "(1) /**/ ,(2)", "(1", "(-)"] {
            assert!(LiteralRows::scan(other.as_bytes()).is_none(), "{other}");
        }
    }
}
