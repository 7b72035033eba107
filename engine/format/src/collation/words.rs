//! Where the words of a text are, as a FULLTEXT index sees it: runs of letters, digits and `_`.

use std::sync::LazyLock;

use super::{Charset, Collation, Order, facts};

/// For each code its lower case, or zero if it is no part of a word.
fn load_letters(section: &str, codes: usize) -> Box<[u16]> {
    let mut letters = vec![0; codes];
    for (code, lower) in facts::pairs(include_str!("words.txt"), section) {
        letters[code as usize] = lower as u16;
    }
    letters.into()
}

static LATIN1: LazyLock<Box<[u16]>> = LazyLock::new(|| load_letters("latin1", 1 << 8));
static UNICODE: LazyLock<Box<[u16]>> = LazyLock::new(|| load_letters("unicode", 1 << 16));

/// The letters of a collation whose [`Order`] is known. Any bytes may be given; invalid ones separate words.
#[derive(Clone, Copy)]
pub struct Alphabet {
    letters: &'static [u16],
    is_utf8: bool,
    keeps_case: bool,
}

impl std::fmt::Debug for Alphabet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Alphabet").field("is_utf8", &self.is_utf8).finish_non_exhaustive()
    }
}

/// One word of a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Word<'a> {
    pub text: &'a [u8],
    /// In bytes, from the start of the text.
    pub offset: usize,
    pub chars: usize,
}

impl Alphabet {
    pub fn of(collation: Collation) -> Self {
        let (letters, is_utf8) = match collation.charset() {
            Charset::Utf8mb3 | Charset::Utf8mb4 => (&UNICODE[..], true),
            Charset::Latin1 => (&LATIN1[..], false),
            _ => (&LATIN1[..0x80], false),
        };
        Self { letters, is_utf8, keeps_case: collation.order() == Order::PaddedBytes }
    }

    /// The lower case of the first character, or zero if that is no letter, and its length.
    #[inline]
    fn first(self, text: &[u8]) -> (u16, usize) {
        let low = |byte: u8| usize::from(byte & 0x3F);
        let (code, len) = match *text {
            [byte, ..] if byte < 0x80 || !self.is_utf8 => (byte.into(), 1),
            [a @ 0xC2..=0xDF, b @ 0x80..=0xBF, ..] => (low(a) << 6 | low(b), 2),
            [a @ 0xE0..=0xEF, b @ 0x80..=0xBF, c @ 0x80..=0xBF, ..] if a > 0xE0 || b >= 0xA0 => {
                (low(a & 0x0F) << 12 | low(b) << 6 | low(c), 3)
            }
            _ => (0, 1),
        };
        (self.letters.get(code).copied().unwrap_or(0), len)
    }

    pub fn words(self, text: &[u8]) -> impl Iterator<Item = Word<'_>> {
        let mut at = 0;
        std::iter::from_fn(move || {
            let (mut offset, mut chars) = (at, 0);
            while at < text.len() {
                match self.first(&text[at..]) {
                    (0, _) if chars > 0 => break,
                    (0, len) => (at, offset) = (at + len, at + len),
                    (_, len) => (at, chars) = (at + len, chars + 1),
                }
            }
            (chars > 0).then(|| Word { text: &text[offset..at], offset, chars })
        })
    }

    /// Appends a word as an index spells it: in lower case, unless the collation is a `_bin` one.
    pub fn append_spelling(self, word: Word<'_>, out: &mut Vec<u8>) {
        let mut rest = word.text;
        if self.keeps_case {
            return out.extend_from_slice(rest);
        }
        while !rest.is_empty() {
            let (lower, len) = self.first(rest);
            match char::from_u32(lower.into()).filter(|letter| self.is_utf8 && !letter.is_ascii()) {
                Some(letter) => out.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes()),
                None => out.push(lower as u8),
            }
            rest = &rest[len..];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn punctuation_emoji_and_invalid_bytes_separate_words() {
        let alphabet = Alphabet::of(Collation::UTF8MB4_GENERAL_CI);
        let text = ["It's Ёж_2😀日本".as_bytes(), b"\xC3 x"].concat();
        let spelled = alphabet.words(&text).map(|word| {
            let mut spelling = Vec::new();
            alphabet.append_spelling(word, &mut spelling);
            format!("{}@{}+{}", String::from_utf8(spelling).unwrap(), word.offset, word.chars)
        });
        assert_eq!(spelled.collect::<Vec<_>>(), ["it@0+2", "s@3+1", "ёж_2@5+4", "日本@15+2", "x@23+1"]);
    }
}
