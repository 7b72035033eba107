//! `LIKE`.

use ringspace_format::collation::{Charset, Collation};

/// How to read a pattern. Its characters are compared one by one, so trailing spaces count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pattern {
    pub collation: Collation,
    pub escape: Option<u8>,
}

enum Element<'a> {
    AnyText,
    AnyCharacter,
    Character(&'a [u8]),
}

fn split_character(charset: Charset, text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(if text[0].is_ascii() { 1 } else { charset.prefix_len(text, 1).max(1) })
}

impl Pattern {
    /// The first element of a pattern, and the rest.
    fn split(self, pattern: &[u8]) -> Option<(Element<'_>, &[u8])> {
        let literal = match pattern {
            [] => return None,
            [byte, rest @ ..] if Some(*byte) == self.escape && !rest.is_empty() => rest,
            [b'%', rest @ ..] => return Some((Element::AnyText, rest)),
            [b'_', rest @ ..] => return Some((Element::AnyCharacter, rest)),
            _ => pattern,
        };
        let (character, rest) = split_character(self.collation.charset(), literal);
        Some((Element::Character(character), rest))
    }

    /// Only the latest `%` is ever tried again, so the work is at most the product of the lengths.
    pub fn matches(self, mut text: &[u8], mut pattern: &[u8]) -> bool {
        let (charset, order) = (self.collation.charset(), self.collation.order());
        let mut retry: Option<(&[u8], &[u8])> = None;
        loop {
            let next = (!text.is_empty()).then(|| split_character(charset, text));
            (text, pattern) = match (self.split(pattern), next) {
                (None, None) | (Some((Element::AnyText, [])), _) => return true,
                (Some((Element::AnyText, rest)), _) => *retry.insert((text, rest)),
                (Some((Element::AnyCharacter, rest)), Some((_, after))) => (after, rest),
                (Some((Element::Character(wanted), rest)), Some((found, after)))
                    if wanted == found || order.compare(wanted, found).is_eq() =>
                {
                    (after, rest)
                }
                (_, Some(_)) if let Some((start, rest)) = retry => {
                    *retry.insert((split_character(charset, start).1, rest))
                }
                _ => return false,
            };
        }
    }
}

/// The characters that every match starts with.
pub(crate) fn literal_prefix(syntax: Pattern, mut pattern: &[u8]) -> Vec<u8> {
    let mut prefix = Vec::new();
    while let Some((Element::Character(character), rest)) = syntax.split(pattern) {
        prefix.extend_from_slice(character);
        pattern = rest;
    }
    prefix
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_escapes_and_collations() {
        let syntax = Pattern { collation: Collation::UTF8MB4_GENERAL_CI, escape: Some(b'\\') };
        let cases = [
            ("Äpfel", "a%L", true),
            ("ä", "_", true),
            ("a ", "a", false),
            ("aXb", r"a\_b", false),
            ("abab", "%ab", true),
            ("", "%%", true),
            ("ab", "%b_", false),
        ];
        for (text, pattern, expected) in cases {
            assert_eq!(
                syntax.matches(text.as_bytes(), pattern.as_bytes()),
                expected,
                "{text} LIKE {pattern}"
            );
        }
        assert_eq!(literal_prefix(syntax, br"a\%b_c"), b"a%b");
    }
}
