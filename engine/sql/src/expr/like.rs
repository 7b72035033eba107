//! `LIKE` and `LOCATE`.

use ringspace_format::collation::{Charset, Collation};

use super::Frame;
use crate::error::{Code, Error, Result};

/// How many bytes one search may match and then give up. Without a limit it is the product of the lengths.
const MAX_ABANDONED_BYTES: usize = 1 << 26;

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

/// Counts a partial match that has failed.
fn abandon(total: &mut usize, bytes: usize) -> Result<()> {
    *total += bytes;
    if *total > MAX_ABANDONED_BYTES {
        let message = "The pattern nearly matches at too many places of so long a text; shorten either";
        return Err(Error::new(Code::OUT_OF_RESOURCES, message));
    }
    Ok(())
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

    /// Only the latest `%` is ever tried again.
    pub fn matches(self, mut text: &[u8], mut pattern: &[u8], frame: &Frame) -> Result<bool> {
        let (given_bytes, mut abandoned) = (text.len() + pattern.len(), 0);
        let (charset, order) = (self.collation.charset(), self.collation.order());
        let mut retry: Option<(&[u8], &[u8])> = None;
        let found = loop {
            let next = (!text.is_empty()).then(|| split_character(charset, text));
            (text, pattern) = match (self.split(pattern), next) {
                (None, None) | (Some((Element::AnyText, [])), _) => break true,
                (Some((Element::AnyText, rest)), _) => *retry.insert((text, rest)),
                (Some((Element::AnyCharacter, rest)), Some((_, after))) => (after, rest),
                (Some((Element::Character(wanted), rest)), Some((found, after)))
                    if wanted == found || order.compare(wanted, found).is_eq() =>
                {
                    (after, rest)
                }
                (_, Some(_)) if let Some((start, rest)) = retry => {
                    abandon(&mut abandoned, start.len() - text.len())?;
                    *retry.insert((split_character(charset, start).1, rest))
                }
                _ => break false,
            };
        };
        frame.spend(given_bytes - text.len() + abandoned).map(|()| found)
    }
}

/// The position, from 1, of the first match at or after `start`; 0 if there is none.
pub(super) fn locate(
    collation: Collation,
    needle: &[u8],
    haystack: &[u8],
    start: usize,
    frame: &Frame,
) -> Result<usize> {
    let (charset, order) = (collation.charset(), collation.order());
    let last = (charset.count_chars(haystack) + 1).saturating_sub(charset.count_chars(needle));
    let Some(skipped) = start.checked_sub(1) else { return Ok(0) };
    let (mut rest, mut abandoned) = (&haystack[charset.prefix_len(haystack, skipped)..], 0);
    for position in start..=last {
        let (mut text, mut wanted) = (rest, needle);
        while !text.is_empty() && !wanted.is_empty() {
            let ((a, after_a), (b, after_b)) =
                (split_character(charset, text), split_character(charset, wanted));
            if a != b && order.compare(a, b).is_ne() {
                break;
            }
            (text, wanted) = (after_a, after_b);
        }
        if wanted.is_empty() {
            return frame.spend(abandoned).map(|()| position);
        }
        abandon(&mut abandoned, rest.len() - text.len())?;
        rest = &rest[charset.prefix_len(rest, 1)..];
    }
    frame.spend(abandoned).map(|()| 0)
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
                syntax.matches(text.as_bytes(), pattern.as_bytes(), &crate::expr::Context::default().frame()),
                Ok(expected),
                "{text} LIKE {pattern}"
            );
        }
        assert_eq!(literal_prefix(syntax, br"a\%b_c"), b"a%b");
    }
}
