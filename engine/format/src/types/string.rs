//! Strings, and the labels of ENUM and SET.
//!
//! A string is stored in its column's character set. CHAR(n) is padded with spaces to `n` bytes if a character
//! can be one byte, and otherwise to its greatest length. BINARY(n) is padded with zero bytes.

use super::error::fail;
use super::integer::parse_integer;
use super::{ColumnType, Excerpt, Fit, ValueError, ValueErrorKind};
use crate::collation::{Charset, Collation, ConversionError};
use crate::schema::same_name;

impl From<ConversionError> for ValueError {
    fn from(error: ConversionError) -> Self {
        match error {
            ConversionError::Unsupported(_) => Self::new(ValueErrorKind::Unsupported, error),
            _ => Self::new(ValueErrorKind::Incorrect, error),
        }
    }
}

impl ColumnType {
    #[inline]
    pub(super) fn parse_string(
        &self,
        charset: Charset,
        text: &[u8],
        fit: Fit,
        out: &mut Vec<u8>,
    ) -> Result<(), ValueError> {
        let start = out.len();
        let (text, limit) = match *self {
            Self::Char { chars, .. } => (trim_for(charset, text), usize::from(chars)),
            Self::VarChar { chars, .. } => (text, usize::from(chars)),
            _ => (text, self.max_len() as usize),
        };
        charset.append_encoded(text, out)?;
        if out.len() - start > limit {
            let length = self.fitting_len(charset, &out[start..], limit, fit)?;
            out.truncate(start + length);
        }
        if let Self::Char { .. } = self {
            match charset.padding() {
                &[byte] => out.resize(out.len().max(start + limit), byte),
                space => {
                    let missing = self.max_len() as usize - (out.len() - start);
                    out.extend(space.iter().cycle().take(missing));
                }
            }
        }
        Ok(())
    }

    /// How much of `value` is kept. The server cuts spaces that do not fit, and refuses anything else.
    fn fitting_len(
        &self,
        charset: Charset,
        value: &[u8],
        limit: usize,
        fit: Fit,
    ) -> Result<usize, ValueError> {
        let in_bytes = self.is_blob() || charset == Charset::Binary;
        let kept = if in_bytes {
            limit - limit % charset.min_char_bytes()
        } else {
            charset.prefix_len(value, limit)
        };
        if kept == value.len() || (fit == Fit::Round && charset.trim_padding(value).len() <= kept) {
            return Ok(kept);
        }
        let (length, unit) =
            if in_bytes { (value.len(), "bytes") } else { (charset.count_chars(value), "characters") };
        fail(ValueErrorKind::TooLong, format_args!("it has {length} {unit}, and the most is {limit}"))
    }

    pub(super) fn parse_labels(
        &self,
        (labels, collation): (&[String], Collation),
        text: &[u8],
        fit: Fit,
        out: &mut Vec<u8>,
    ) -> Result<(), ValueError> {
        let position = |label| find_label(labels, collation, label).ok_or(label);
        let number = match self {
            Self::Enum { .. } => position(text).map(|position| position as i128 + 1),
            _ if text.is_empty() => Ok(0),
            _ => text
                .split(|&byte| byte == b',')
                .try_fold(0, |bits, label| Ok(bits | 1 << position(label)?.min(64))),
        };
        let unknown = match number {
            Ok(number) => return self.store_integer(number, out),
            Err(label) => Excerpt(label),
        };
        if fit == Fit::Round && !text.is_empty() && text.iter().all(u8::is_ascii_digit) {
            return self.store_integer(parse_integer(text, fit)?, out);
        }
        let shown: Vec<_> =
            labels.iter().take(8).map(|label| Excerpt(label.as_bytes()).to_string()).collect();
        let more = if labels.len() > shown.len() { ", …" } else { "" };
        fail(ValueErrorKind::Truncated, format_args!("{unknown} is none of {}{more}", shown.join(", ")))
    }

    pub(super) fn write_labels(
        &self,
        labels: &[String],
        stored: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), ValueError> {
        let number = self.decode_integer(stored)? as u64;
        if let Self::Enum { .. } = self {
            out.extend_from_slice(number.checked_sub(1).map_or(&[], |at| labels[at as usize].as_bytes()));
            return Ok(());
        }
        let chosen = labels.iter().zip(0..64).filter(|(_, bit)| number >> bit & 1 == 1);
        for (position, (label, _)) in chosen.enumerate() {
            if position > 0 {
                out.push(b',');
            }
            out.extend_from_slice(label.as_bytes());
        }
        Ok(())
    }
}

/// UTF-8 text without the trailing spaces that a CHAR of this character set does not keep.
#[inline]
fn trim_for(charset: Charset, text: &[u8]) -> &[u8] {
    if charset == Charset::Binary { text } else { Charset::Utf8mb4.trim_padding(text) }
}

/// The label that is exactly `text`, or else the one that differs only in trailing spaces and, if the
/// collation ignores it, in letter case.
fn find_label(labels: &[String], collation: Collation, text: &[u8]) -> Option<usize> {
    labels.iter().position(|label| label.as_bytes() == text).or_else(|| {
        let text = str::from_utf8(trim_for(collation.charset(), text)).ok()?;
        let ignores_case = collation.name().ends_with("_ci");
        labels.iter().position(|label| if ignores_case { same_name(label, text) } else { label == text })
    })
}
