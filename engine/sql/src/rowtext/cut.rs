//! Finds where rows end without taking them apart. This runs on one thread, so it looks at few bytes.

use memchr::{memchr_iter, memrchr, memrchr_iter};

use super::records::Dialect;

/// What can hide a line end.
#[derive(Clone, Copy, Debug)]
enum Shelter {
    Nothing,
    Backslash,
    Quotes { delimiter: u8 },
}

/// A search through text that starts with a row. It resumes where it stopped when the text has grown.
#[derive(Debug)]
pub(super) struct Cutter {
    shelter: Shelter,
    pub newline: u8,
    scanned: usize,
    in_quotes: bool,
    /// The offset after the last closing quote; a quote there is the second of a pair.
    closed_at: usize,
}

impl Cutter {
    pub fn for_lines(newline: u8) -> Self {
        Self { shelter: Shelter::Nothing, newline, scanned: 0, in_quotes: false, closed_at: 0 }
    }

    pub fn for_dialect(Dialect { delimiter, quotes, newline, .. }: Dialect) -> Self {
        let shelter = if quotes { Shelter::Quotes { delimiter } } else { Shelter::Backslash };
        Self { shelter, ..Self::for_lines(newline) }
    }

    /// The length of the whole rows in the first `step` bytes, or in as many steps as it takes to end one.
    pub fn cut(&mut self, text: &[u8], step: usize) -> Option<usize> {
        while self.scanned < text.len() {
            let end = text.len().min(self.scanned + step);
            if let Some(newline) = self.last_row_end(&text[..end]) {
                (self.scanned, self.in_quotes, self.closed_at) = (0, false, 0);
                return Some(newline + 1);
            }
            self.scanned = end;
        }
        None
    }

    fn last_row_end(&mut self, text: &[u8]) -> Option<usize> {
        let start = self.scanned;
        let mut newlines = memrchr_iter(self.newline, &text[start..]).map(|at| start + at);
        match self.shelter {
            Shelter::Nothing => newlines.next(),
            Shelter::Backslash => newlines
                .find(|&at| text[..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 0),
            Shelter::Quotes { delimiter } => self.last_unquoted_newline(text, delimiter),
        }
    }

    fn last_unquoted_newline(&mut self, text: &[u8], delimiter: u8) -> Option<usize> {
        let (start, newline) = (self.scanned, self.newline);
        let last_between = |from: usize, to: usize| memrchr(newline, &text[from..to]).map(|at| from + at);
        let mut found = None;
        for quote in memchr_iter(b'"', &text[start..]).map(|at| start + at) {
            if self.in_quotes {
                (self.in_quotes, self.closed_at) = (false, quote + 1);
                continue;
            }
            // A quote in the middle of an unquoted field, as in 5" disk, is an ordinary character.
            let before = text[..quote].iter().rfind(|&&byte| byte != b' ');
            if quote == self.closed_at || before.is_none_or(|byte| [delimiter, b'\n', b'\r'].contains(byte)) {
                self.in_quotes = true;
                found = last_between(self.closed_at.max(start), quote).or(found);
            }
        }
        if self.in_quotes { found } else { last_between(self.closed_at.max(start), text.len()).or(found) }
    }
}
