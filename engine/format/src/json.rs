//! MySQL's binary JSON, turned into the text that MySQL prints. Integers are little-endian.
//!
//! ```text
//! document   type byte, value
//! object     count, size, count * (key offset, 2-byte key length), count * entry, keys, values
//! array      count, size, count * entry, values
//! entry      type byte, then the value itself if it fits, else its offset from the container's start
//! string     length in groups of 7 bits, UTF-8
//! opaque     MySQL field type, length in groups of 7 bits, bytes
//! ```
//!
//! Counts, sizes and offsets take 2 bytes in a small container and 4 in a large one.

use std::io::Write;

use base64::Engine;

use crate::Damage;
use crate::types::{ColumnType, append_double};

const SMALL_OBJECT: u8 = 0x0;
const LARGE_OBJECT: u8 = 0x1;
const SMALL_ARRAY: u8 = 0x2;
const LARGE_ARRAY: u8 = 0x3;
const LITERAL: u8 = 0x4;
const INT16: u8 = 0x5;
const UINT16: u8 = 0x6;
const INT32: u8 = 0x7;
const UINT32: u8 = 0x8;
const INT64: u8 = 0x9;
const UINT64: u8 = 0xa;
const DOUBLE: u8 = 0xb;
const STRING: u8 = 0xc;
const OPAQUE: u8 = 0xf;

const FIELD_TIMESTAMP: u8 = 7;
const FIELD_DATE: u8 = 10;
const FIELD_TIME: u8 = 11;
const FIELD_DATETIME: u8 = 12;
const FIELD_DECIMAL: u8 = 246;

/// The server refuses deeper documents.
const MAX_DEPTH: usize = 100;
/// A stored byte gives at most six of text (`\u0001`). More means that offsets share a value, by which a
/// small document could describe an enormous one.
const MAX_TEXT_PER_BYTE: usize = 8;
/// MySQL breaks base64 after 76 characters.
const BASE64_LINE_BYTES: usize = 57;

/// Appends the text of a stored document. On an error `out` is left as it was.
pub fn to_text(stored: &[u8], out: &mut Vec<u8>) -> Result<(), Damage> {
    // A NOT NULL column that was added to existing rows holds no bytes, which the server reads as null.
    let Some((&kind, value)) = stored.split_first() else {
        out.extend_from_slice(b"null");
        return Ok(());
    };
    let start = out.len();
    let limit = start + stored.len() * MAX_TEXT_PER_BYTE + 64;
    Printer { out, limit }.value(kind, value, 0).inspect_err(|_| out.truncate(start))
}

struct Printer<'a> {
    out: &'a mut Vec<u8>,
    limit: usize,
}

impl Printer<'_> {
    fn value(&mut self, kind: u8, bytes: &[u8], depth: usize) -> Result<(), Damage> {
        if self.out.len() > self.limit {
            return Err(Damage::new("JSON offsets", "one for each value", "values that overlap"));
        }
        match kind {
            SMALL_OBJECT | LARGE_OBJECT | SMALL_ARRAY | LARGE_ARRAY => self.container(kind, bytes, depth)?,
            LITERAL => self.out.extend_from_slice(match little(bytes, 0, 1)? {
                0 => b"null",
                1 => b"true",
                2 => b"false",
                other => return Err(Damage::new("JSON literal", "0 to 2", other)),
            }),
            INT16 => self.integer(little(bytes, 0, 2)? as i16),
            UINT16 => self.integer(little(bytes, 0, 2)?),
            INT32 => self.integer(little(bytes, 0, 4)? as i32),
            UINT32 => self.integer(little(bytes, 0, 4)?),
            INT64 => self.integer(little(bytes, 0, 8)? as i64),
            UINT64 => self.integer(little(bytes, 0, 8)?),
            DOUBLE => self.double(f64::from_bits(little(bytes, 0, 8)?))?,
            STRING => self.string(counted(bytes)?)?,
            OPAQUE => self.opaque(little(bytes, 0, 1)? as u8, counted(&bytes[1..])?)?,
            other => return Err(Damage::new("JSON value type", "a known one", other)),
        }
        Ok(())
    }

    fn container(&mut self, kind: u8, bytes: &[u8], depth: usize) -> Result<(), Damage> {
        if depth > MAX_DEPTH {
            return Err(Damage::new("JSON depth", format_args!("at most {MAX_DEPTH}"), "more"));
        }
        let is_object = matches!(kind, SMALL_OBJECT | LARGE_OBJECT);
        let width = if matches!(kind, LARGE_OBJECT | LARGE_ARRAY) { 4 } else { 2 };
        let count = little(bytes, 0, width)? as usize;
        let bytes = part(bytes, 0, little(bytes, width, width)? as usize)?;
        let key_entry_len = if is_object { width + 2 } else { 0 };
        let entries = 2 * width + count * key_entry_len;
        let header_len = entries + count * (1 + width);
        part(bytes, 0, header_len)?;

        self.out.push(if is_object { b'{' } else { b'[' });
        for item in 0..count {
            if item > 0 {
                self.out.extend_from_slice(b", ");
            }
            if is_object {
                let key = 2 * width + item * key_entry_len;
                let (offset, len) = (little(bytes, key, width)?, little(bytes, key + width, 2)?);
                self.string(part(bytes, offset as usize, len as usize)?)?;
                self.out.extend_from_slice(b": ");
            }
            let entry = entries + item * (1 + width);
            let kind = bytes[entry];
            let is_inline =
                matches!(kind, LITERAL | INT16 | UINT16) || width == 4 && matches!(kind, INT32 | UINT32);
            let offset = if is_inline { entry + 1 } else { little(bytes, entry + 1, width)? as usize };
            if !is_inline && !(header_len..bytes.len()).contains(&offset) {
                let expected = format_args!("{header_len} to {}", bytes.len());
                return Err(Damage::new("JSON value offset", expected, offset));
            }
            self.value(kind, &bytes[offset..], depth + 1)?;
        }
        self.out.push(if is_object { b'}' } else { b']' });
        Ok(())
    }

    fn integer(&mut self, value: impl itoa::Integer) {
        self.out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
    }

    fn double(&mut self, value: f64) -> Result<(), Damage> {
        if !value.is_finite() {
            return Err(Damage::new("JSON number", "a finite one", value));
        }
        let start = self.out.len();
        append_double(value, self.out);
        // Without a fraction the text would be read back as an integer.
        if !self.out[start..].iter().any(|byte| matches!(byte, b'.' | b'e')) {
            self.out.extend_from_slice(b".0");
        }
        Ok(())
    }

    fn string(&mut self, bytes: &[u8]) -> Result<(), Damage> {
        let text = str::from_utf8(bytes).map_err(|error| Damage::new("JSON string", "UTF-8", error))?;
        serde_json::to_writer(&mut *self.out, text).expect("writing to memory cannot fail");
        Ok(())
    }

    fn opaque(&mut self, field_type: u8, bytes: &[u8]) -> Result<(), Damage> {
        match field_type {
            FIELD_DECIMAL => {
                let (precision, scale) = (little(bytes, 0, 1)? as u8, little(bytes, 1, 1)? as u8);
                if !(1..=65).contains(&precision) || scale > precision {
                    let found = format_args!("({precision},{scale})");
                    return Err(Damage::new("digits of a JSON decimal", "those of a DECIMAL", found));
                }
                let digits =
                    ColumnType::Decimal { precision, scale, unsigned: false }.decode_decimal(&bytes[2..]);
                digits.map_err(|error| Damage::new("JSON decimal", "a number", error))?.append_text(self.out);
            }
            FIELD_DATE | FIELD_TIME | FIELD_DATETIME | FIELD_TIMESTAMP => {
                self.temporal(field_type, little(bytes, 0, 8)? as i64).expect("writing to memory cannot fail")
            }
            _ => {
                self.out.extend_from_slice(b"\"base64:type");
                self.integer(field_type);
                self.out.push(b':');
                for (number, line) in bytes.chunks(BASE64_LINE_BYTES).enumerate() {
                    if number > 0 {
                        self.out.extend_from_slice(b"\\n");
                    }
                    let mut text = [0; BASE64_LINE_BYTES / 3 * 4];
                    let len = base64::engine::general_purpose::STANDARD.encode_slice(line, &mut text);
                    self.out.extend_from_slice(&text[..len.expect("a line fits its buffer")]);
                }
                self.out.push(b'"');
            }
        }
        Ok(())
    }

    /// From the top: year * 13 + month, 5 bits of day, 5 of hour, 6, 6, and 24 of microseconds.
    fn temporal(&mut self, field_type: u8, packed: i64) -> std::io::Result<()> {
        let (clock, micros) = (packed.unsigned_abs() >> 24, packed.unsigned_abs() & 0xff_ffff);
        let (minute, second) = (clock >> 6 & 63, clock & 63);
        if field_type == FIELD_TIME {
            let (sign, hour) = (if packed < 0 { "-" } else { "" }, clock >> 12 & 1023);
            return write!(self.out, "\"{sign}{hour:02}:{minute:02}:{second:02}.{micros:06}\"");
        }
        let (months, day, hour) = (clock >> 22, clock >> 17 & 31, clock >> 12 & 31);
        write!(self.out, "\"{:04}-{:02}-{day:02}", months / 13, months % 13)?;
        if field_type != FIELD_DATE {
            write!(self.out, " {hour:02}:{minute:02}:{second:02}.{micros:06}")?;
        }
        write!(self.out, "\"")
    }
}

fn part(bytes: &[u8], offset: usize, len: usize) -> Result<&[u8], Damage> {
    let end = offset + len;
    bytes.get(offset..end).ok_or_else(|| Damage::new("length of a JSON value", end, bytes.len()))
}

fn little(bytes: &[u8], offset: usize, len: usize) -> Result<u64, Damage> {
    Ok(part(bytes, offset, len)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

/// The bytes after a length.
fn counted(bytes: &[u8]) -> Result<&[u8], Damage> {
    let mut len = 0;
    for (position, &byte) in bytes.iter().take(5).enumerate() {
        len |= usize::from(byte & 0x7f) << (7 * position);
        if byte & 0x80 == 0 {
            return part(bytes, position + 1, len);
        }
    }
    Err(Damage::new("JSON string length", "one to five bytes", "no end"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(stored: &[u8]) -> Result<String, Damage> {
        let mut out = Vec::new();
        to_text(stored, &mut out).map(|()| String::from_utf8(out).unwrap())
    }

    fn opaque(field_type: u8, bytes: &[u8]) -> String {
        text(&[&[OPAQUE, field_type, bytes.len() as u8], bytes].concat()).unwrap()
    }

    #[test]
    fn containers_hold_inline_and_distant_values() {
        let small = b"\0\x02\0\x18\0\x12\0\x01\0\x13\0\x01\0\x05\xfe\xff\x0c\x14\0ab\x03x\"\x01";
        assert_eq!(text(small).unwrap(), r#"{"a": -2, "b": "x\"\u0001"}"#);
        let large = b"\x03\x02\0\0\0\x12\0\0\0\x07\0\0\0\x80\x04\x01\0\0\0";
        assert_eq!(text(large).unwrap(), "[-2147483648, true]");
        assert_eq!(text(b"").unwrap(), "null");
    }

    #[test]
    fn a_double_never_looks_like_an_integer() {
        for (value, expected) in [(3.0f64, "3.0"), (-0.25, "-0.25"), (1e300, "1e300")] {
            assert_eq!(text(&[&[DOUBLE][..], &value.to_le_bytes()].concat()).unwrap(), expected);
        }
    }

    #[test]
    fn opaque_values_print_as_the_server_prints_them() {
        let clock: i64 = 23 << 12 | 24 << 6 | 25;
        let moment = (((2015 * 13 + 1) << 5 | 15) << 17 | clock) << 24 | 42;
        assert_eq!(opaque(FIELD_DATETIME, &moment.to_le_bytes()), "\"2015-01-15 23:24:25.000042\"");
        assert_eq!(opaque(FIELD_DATE, &moment.to_le_bytes()), "\"2015-01-15\"");
        assert_eq!(opaque(FIELD_TIME, &(-(clock << 24)).to_le_bytes()), "\"-23:24:25.000000\"");
        assert_eq!(opaque(FIELD_DECIMAL, &[4, 2, 0x83, 0x05]), "3.05");
        assert_eq!(opaque(15, &[0xca, 0xfe]), "\"base64:type15:yv4=\"");
    }

    #[test]
    fn shared_values_cannot_multiply_the_output() {
        let mut array = vec![0, 0, 4, 0];
        for _ in 0..60 {
            let size = (array.len() as u16 + 10).to_le_bytes();
            array.splice(0..0, [2, 0, size[0], size[1], SMALL_ARRAY, 10, 0, SMALL_ARRAY, 10, 0]);
        }
        array.insert(0, SMALL_ARRAY);
        assert_eq!(text(&array).unwrap_err().what(), "JSON offsets");
    }

    #[test]
    fn random_bytes_give_valid_json_or_an_error() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let stored: Vec<u8> =
                (0..random.usize(1..40)).map(|_| random.u8(..16) * random.u8(..2)).collect();
            if let Ok(text) = text(&stored) {
                serde_json::from_str::<serde_json::Value>(&text).expect(&text);
            }
        }
    }
}
