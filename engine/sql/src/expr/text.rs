//! The functions of strings. Binding has turned their text into UTF-8, unless it is binary.

use memchr::memmem;
use ringspace_format::collation::{Charset, Collation};
use ringspace_format::types::{append_hex, parse_hex};

use super::like::locate;
use super::{Context, Frame};
use crate::error::{Result, code};
use crate::syntax::MAX_STATEMENT_BYTES;
use crate::value::{Type, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TextFunction {
    Concat,
    /// `CONCAT_WS`, the one function here that sees NULL.
    Join,
    ByteLength,
    CharacterLength,
    FirstByte,
    Case {
        upper: bool,
    },
    Substring,
    Left,
    Right,
    Trim {
        start: bool,
        end: bool,
    },
    Replace,
    Repeat,
    Reverse,
    Pad {
        left: bool,
    },
    /// The needle, the haystack, and perhaps the start; these keep their character set.
    Locate,
    Compare,
    Hex,
    HexOfNumber,
    Unhex,
    Crc32,
    /// For `CAST(... AS BINARY(n))`.
    PadWithZeros,
}

pub(super) fn too_long(context: &Context) -> Result<Value<'static>> {
    let message = "The result of a function was larger than max_allowed_packet (64 MiB)";
    context.complain(code::WARN_ALLOWED_PACKET_OVERFLOWED, message).map(|()| Value::Null)
}

/// A count of characters; a negative one is none.
fn count(value: &Value) -> usize {
    value.integer().clamp(0, i32::MAX.into()) as usize
}

impl TextFunction {
    /// `first_type` is the type of the first argument.
    pub(super) fn apply(self, values: &[Value], first_type: Type, frame: &Frame) -> Result<Value<'static>> {
        let collation = first_type.collation().unwrap_or(Collation::BINARY);
        let (text, charset) = (values[0].bytes(), collation.charset());
        let number = match self {
            Self::ByteLength => text.len() as i128,
            Self::CharacterLength => charset.count_chars(text) as i128,
            Self::FirstByte => text.first().copied().unwrap_or(0).into(),
            Self::Compare => collation.order().compare(text, values[1].bytes()) as i128,
            Self::Locate => {
                locate(collation, text, values[1].bytes(), values.get(2).map_or(1, count), frame)? as i128
            }
            Self::Crc32 => crc32fast::hash(text).into(),
            _ if self.most_bytes(values) > MAX_STATEMENT_BYTES => return too_long(frame.context),
            _ => return Ok(self.build(values, charset).map_or(Value::Null, Value::text)),
        };
        Ok(Value::Integer(number))
    }

    /// Roughly how long the result will be, where it can be longer than the arguments.
    fn most_bytes(self, values: &[Value]) -> usize {
        let length = |position: usize| values[position].bytes().len();
        let all = || (0..values.len()).map(length).sum::<usize>();
        match self {
            Self::Concat => all(),
            Self::Join => all() + length(0) * values.len(),
            Self::Repeat => length(0) * count(&values[1]),
            Self::Pad { .. } | Self::PadWithZeros => count(&values[1]),
            Self::Replace if length(2) > length(1) && length(1) > 0 => {
                length(0)
                    + memmem::find_iter(values[0].bytes(), values[1].bytes()).count()
                        * (length(2) - length(1))
            }
            Self::Hex => 2 * length(0),
            _ => 0,
        }
    }

    fn build(self, values: &[Value], charset: Charset) -> Option<Vec<u8>> {
        let text = values[0].bytes();
        let mut out = Vec::new();
        match self {
            Self::Concat => values.iter().for_each(|value| out.extend_from_slice(value.bytes())),
            Self::Join if values[0].is_null() => return None,
            Self::Join => {
                out = values[1..]
                    .iter()
                    .filter(|value| !value.is_null())
                    .map(Value::bytes)
                    .collect::<Vec<_>>()
                    .join(text);
            }
            Self::Case { upper } => out = change_case(text, upper, charset),
            Self::Substring => out.extend(substring(
                text,
                values[1].integer(),
                values.get(2).map_or(usize::MAX, count),
                charset,
            )),
            Self::Left => out.extend(&text[..charset.prefix_len(text, count(&values[1]))]),
            Self::Right => {
                out.extend(
                    &text[charset
                        .prefix_len(text, charset.count_chars(text).saturating_sub(count(&values[1])))..],
                );
            }
            Self::Trim { start, end } => {
                out.extend(trim(text, values.get(1).map_or(b" ", Value::bytes), start, end))
            }
            Self::Replace => out = replace(text, values[1].bytes(), values[2].bytes()),
            Self::Repeat => out = text.repeat(count(&values[1])),
            Self::Reverse => match str::from_utf8(text) {
                Ok(text) if charset != Charset::Binary => out = text.chars().rev().collect::<String>().into(),
                _ => out.extend(text.iter().rev()),
            },
            Self::Pad { .. } if values[1].integer() < 0 => return None,
            Self::Pad { left } => {
                return pad(text, count(&values[1]), values.get(2).map_or(b" ", Value::bytes), left, charset);
            }
            Self::PadWithZeros => return pad(text, count(&values[1]), &[0], false, charset),
            Self::Hex => append_hex(text, &mut out),
            Self::HexOfNumber => out = format!("{:X}", values[0].integer() as u64).into(),
            Self::Unhex if !text.iter().all(u8::is_ascii_hexdigit) => return None,
            Self::Unhex => parse_hex(&[&b"0"[..text.len() % 2], text].concat(), &mut out).ok()?,
            _ => unreachable!("{self:?} gives a number"),
        }
        Some(out)
    }
}

fn change_case(text: &[u8], upper: bool, charset: Charset) -> Vec<u8> {
    fn single(original: char, mut changed: impl ExactSizeIterator<Item = char>) -> char {
        // The servers' tables map one character to one, and keep these two within Latin-1.
        let is_simple = changed.len() == 1 && !matches!(original, 'µ' | 'ÿ');
        changed.next().filter(|_| is_simple).unwrap_or(original)
    }
    let change = |c: char| if upper { single(c, c.to_uppercase()) } else { single(c, c.to_lowercase()) };
    match str::from_utf8(text) {
        Ok(text) if charset != Charset::Binary => text.chars().map(change).collect::<String>().into(),
        _ => text.to_vec(),
    }
}

/// `start` counts from 1, or back from the end if it is negative.
fn substring(text: &[u8], start: i128, chars: usize, charset: Charset) -> &[u8] {
    let skipped = if start > 0 { start - 1 } else { charset.count_chars(text) as i128 + start };
    let Ok(skipped) = usize::try_from(skipped) else { return &[] };
    let rest = &text[charset.prefix_len(text, skipped.min(text.len()))..];
    &rest[..charset.prefix_len(rest, chars.min(rest.len()))]
}

fn trim<'a>(mut text: &'a [u8], unwanted: &[u8], start: bool, end: bool) -> &'a [u8] {
    while let Some(rest) = text.strip_prefix(unwanted).filter(|_| start && !unwanted.is_empty()) {
        text = rest;
    }
    while let Some(rest) = text.strip_suffix(unwanted).filter(|_| end && !unwanted.is_empty()) {
        text = rest;
    }
    text
}

fn replace(text: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let (mut out, mut copied) = (Vec::with_capacity(text.len()), 0);
    for at in memmem::find_iter(text, old).take_while(|_| !old.is_empty()) {
        out.extend_from_slice(&text[copied..at]);
        out.extend_from_slice(new);
        copied = at + old.len();
    }
    out.extend_from_slice(&text[copied..]);
    out
}

fn pad(text: &[u8], chars: usize, filler: &[u8], left: bool, charset: Charset) -> Option<Vec<u8>> {
    let missing = chars.saturating_sub(charset.count_chars(text));
    if missing == 0 {
        return Some(text[..charset.prefix_len(text, chars)].to_vec());
    }
    let filler_chars = charset.count_chars(filler);
    let mut padding = filler.repeat(missing.checked_div(filler_chars)?);
    padding.extend_from_slice(&filler[..charset.prefix_len(filler, missing % filler_chars)]);
    Some(if left { [&padding, text].concat() } else { [text, &padding].concat() })
}
