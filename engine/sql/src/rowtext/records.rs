//! Splits delimited text into records and their cells.

use memchr::{memchr, memchr2, memchr3};

use super::error::{ReadError, ReadErrorKind, fail};

/// More fields than any table has columns, which bounds the memory for a line of delimiters.
const MAX_CELLS: usize = 8192;

/// The punctuation of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// Fields may be in double quotes. Otherwise a backslash takes the meaning from the next byte.
    pub quotes: bool,
    /// The last byte of a line: a line feed, or a carriage return in a file that has none.
    pub newline: u8,
    /// Under backslash quoting, a carriage return before a line feed belongs to the value.
    pub keeps_return: bool,
}

/// One field as the file spells it, less any quotes around it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell<'a> {
    pub text: &'a [u8],
    pub quoted: bool,
    /// Spaces stand between the quotes and the delimiters.
    pub padded: bool,
    /// It holds doubled quotes or backslashes.
    pub escaped: bool,
}

impl<'a> Cell<'a> {
    fn plain(text: &'a [u8], escaped: bool) -> Self {
        Self { text, quoted: false, padded: false, escaped }
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty() && !self.quoted
    }

    /// Appends the value. Gives the first letter or digit that followed a backslash and is no escape.
    pub fn unescape(&self, out: &mut Vec<u8>) -> Option<u8> {
        let (mut rest, mut unknown) = (self.text, None);
        let mark = if self.quoted { b'"' } else { b'\\' };
        while let Some(at) = memchr(mark, rest).filter(|at| at + 1 < rest.len()) {
            out.extend_from_slice(&rest[..at]);
            out.push(escaped_byte(rest[at + 1]).unwrap_or_else(|| {
                unknown = unknown.or(Some(rest[at + 1]).filter(u8::is_ascii_alphanumeric));
                rest[at + 1]
            }));
            rest = &rest[at + 2..];
        }
        out.extend_from_slice(rest);
        unknown
    }
}

/// What `LOAD DATA` reads for a backslash and this byte, if not the byte itself.
pub(super) fn escaped_byte(letter: u8) -> Option<u8> {
    match letter {
        b'0' => Some(0),
        b'b' => Some(8),
        b't' => Some(b'\t'),
        b'n' => Some(b'\n'),
        b'r' => Some(b'\r'),
        b'Z' => Some(26),
        _ => None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Newline,
    ReturnAndNewline,
    EndOfText,
}

/// A position in delimited text.
pub(super) struct Records<'a> {
    text: &'a [u8],
    dialect: Dialect,
    pub offset: usize,
    pub line: u64,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a [u8], dialect: Dialect, line: u64) -> Self {
        Self { text, dialect, offset: 0, line }
    }

    pub fn is_done(&self) -> bool {
        self.offset >= self.text.len()
    }

    /// Replaces `cells` with those of the next record.
    #[inline]
    pub fn read(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<Ending, ReadError> {
        cells.clear();
        while cells.len() < MAX_CELLS {
            cells.push(if self.dialect.quotes { self.quotable_cell()? } else { self.escapable_cell() });
            let (ending, length) = match self.text[self.offset..] {
                [] => return Ok(Ending::EndOfText),
                [byte, ..] if byte == self.dialect.delimiter => {
                    self.offset += 1;
                    continue;
                }
                [b'\r', b'\n', ..] => (Ending::ReturnAndNewline, 2),
                [b'\r' | b'\n', ..] => (Ending::Newline, 1),
                _ => {
                    let cause = format!(
                        "text follows the closing quote of field {}; inside quotes, write a quote twice",
                        cells.len()
                    );
                    return fail(ReadErrorKind::Syntax, cause);
                }
            };
            self.offset += length;
            self.line += u64::from(self.text[self.offset - 1] == self.dialect.newline);
            return Ok(ending);
        }
        fail(ReadErrorKind::TooManyFields, format_args!("the row has more than {MAX_CELLS} fields"))
    }

    fn skip_spaces(&self, from: usize) -> usize {
        from + self.text[from..].iter().take_while(|&&byte| byte == b' ').count()
    }

    #[inline]
    fn quotable_cell(&mut self) -> Result<Cell<'a>, ReadError> {
        let first = self.skip_spaces(self.offset);
        if self.text.get(first) == Some(&b'"') {
            return self.quoted_cell(first + 1);
        }
        let rest = &self.text[self.offset..];
        let length = memchr3(self.dialect.delimiter, b'\n', b'\r', rest).unwrap_or(rest.len());
        self.offset += length;
        Ok(Cell::plain(&rest[..length], false))
    }

    fn quoted_cell(&mut self, start: usize) -> Result<Cell<'a>, ReadError> {
        let (mut at, mut escaped) = (start, false);
        while let Some(distance) = memchr2(b'"', self.dialect.newline, &self.text[at..]) {
            at += distance + 1;
            if self.text[at - 1] != b'"' {
                self.line += 1;
            } else if self.text.get(at) == Some(&b'"') {
                (at, escaped) = (at + 1, true);
            } else {
                let (text, end) = (&self.text[start..at - 1], self.skip_spaces(at));
                let padded = start > self.offset + 1 || end > at;
                self.offset = end;
                return Ok(Cell { text, quoted: true, padded, escaped });
            }
        }
        self.offset = self.text.len();
        fail(ReadErrorKind::Syntax, "a quote opens here and never closes; inside quotes, write a quote twice")
    }

    #[inline]
    fn escapable_cell(&mut self) -> Cell<'a> {
        let Dialect { delimiter, newline, keeps_return, .. } = self.dialect;
        let rest = &self.text[self.offset..];
        let mut escapes_end = 0;
        let mut end = loop {
            match memchr3(delimiter, newline, b'\\', &rest[escapes_end..])
                .map(|distance| escapes_end + distance)
            {
                Some(at) if rest[at] == b'\\' => {
                    self.line += u64::from(rest.get(at + 1) == Some(&newline));
                    escapes_end = rest.len().min(at + 2);
                }
                found => break found.unwrap_or(rest.len()),
            }
        };
        if end > escapes_end && rest[end - 1..].starts_with(b"\r\n") && !keeps_return {
            end -= 1;
        }
        self.offset += end;
        Cell::plain(&rest[..end], escapes_end > 0)
    }
}
