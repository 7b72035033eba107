//! Prepares a statement for `sqlparser`'s tokenizer, which takes only UTF-8 and copies every literal.
//!
//! The tokenizer sees one line of ASCII in which each quoted text is a one-letter stand-in and each comment a
//! space. Its tokens then give kinds and positions, and their values are read from the original bytes.

use super::literal_rows::LiteralRows;
use super::pieces::{Piece, Pieces, is_word_at, is_word_byte, starts_with_word};
use crate::error::{Error, Result, code, syntax_error};

/// The longest statement, which is also `max_allowed_packet`.
pub const MAX_STATEMENT_BYTES: usize = 64 << 20;

/// The most text, outside strings and plain `VALUES` rows, that becomes tokens of about 100 bytes each.
const MAX_MASKED_BYTES: usize = 1 << 20;

/// Stands for [`Masked::rows`]; no statement may contain it.
const ROWS_MARK: u8 = b'[';

#[derive(Default)]
pub(super) struct Masked {
    pub text: String,
    /// Where each byte of `text` came from.
    pub origins: Vec<u32>,
    /// Where the comments are with which servers mark the temporal encodings from before MySQL 5.6.4.
    pub old_format_marks: Vec<usize>,
    pub rows: Option<LiteralRows>,
}

impl Masked {
    pub fn new(source: &[u8]) -> Result<Self> {
        if source.len() > MAX_STATEMENT_BYTES {
            return Err(too_large("64 MiB"));
        }
        let mut masked = Self::default();
        let mut pieces = Pieces::new(source);
        pieces.as_mariadb = starts_with_word(source, "CREATE") || starts_with_word(source, "ALTER");
        let mut seek_rows = starts_with_word(source, "INSERT") || starts_with_word(source, "REPLACE");
        while let Some((piece, range)) = pieces.next() {
            let at = range.start;
            match piece {
                Piece::Unterminated => {
                    return Err(syntax_error(source, at, "the end of this quote or comment"));
                }
                Piece::Byte(0..b' ' | b'[' | b']' | b'\\' | 0x7f) => {
                    return Err(syntax_error(source, at, "SQL"));
                }
                Piece::Byte(b'v' | b'V')
                    if seek_rows && masked.at_word_start() && is_word_at(source, at, "VALUES") =>
                {
                    seek_rows = false;
                    "VALUES ".bytes().zip(at..).for_each(|(byte, origin)| masked.push(byte, origin));
                    pieces.at = at + "VALUES".len();
                    if let Some((rows, length)) = LiteralRows::scan(&source[pieces.at..]) {
                        masked.push(ROWS_MARK, pieces.at);
                        masked.rows = Some(rows);
                        pieces.at += length;
                    }
                }
                Piece::Byte(byte) => masked.push_plain(byte, source, at),
                Piece::Quoted => {
                    let quote = if source[at] == b'`' { b'`' } else { b'\'' };
                    masked.space(at);
                    masked.push(quote, at);
                    masked.push(b'z', at);
                    masked.push(quote, range.end - 1);
                    masked.space(at);
                }
                Piece::Gap => {
                    if matches!(&source[range], b"/* 5.5 binary format */" | b"/* mariadb-5.3 */") {
                        masked.old_format_marks.push(at);
                    }
                    masked.space(at);
                }
            }
            if masked.text.len() > MAX_MASKED_BYTES {
                return Err(too_large("1 MiB outside its strings and its rows of plain values"));
            }
        }
        Ok(masked)
    }

    fn at_word_start(&self) -> bool {
        !self.text.bytes().next_back().is_some_and(|byte| is_word_byte(byte) || byte == b'.')
    }

    fn push(&mut self, byte: u8, origin: usize) {
        self.text.push(if byte.is_ascii() { byte as char } else { 'z' });
        self.origins.push(origin as u32);
    }

    fn space(&mut self, origin: usize) {
        if !self.text.ends_with(' ') {
            self.push(b' ', origin);
        }
    }

    /// Keeps apart the symbols that the tokenizer would join into operators of other dialects, as in `a<-1`.
    fn push_plain(&mut self, byte: u8, source: &[u8], at: usize) {
        let previous = at.checked_sub(1).map_or(b' ', |before| source[before]);
        let is_operator = |byte| b"!%&*+-/:<=>?@^|~".contains(&byte);
        let pair = [previous, byte];
        let joined =
            matches!(&pair, b"<=" | b">=" | b"<>" | b"!=" | b"<<" | b">>" | b"&&" | b"||" | b":=" | b"@@")
                || source[..=at].ends_with(b"<=>");
        if !joined
            && (is_operator(previous) && is_operator(byte) || matches!(previous, b'@' | b'?') || byte == b'@')
        {
            self.space(at);
        }
        self.push(byte, at);
    }
}

fn too_large(limit: &str) -> Error {
    Error::new(code::NET_PACKET_TOO_LARGE, format!("The statement is longer than {limit}; send it in parts"))
}
