//! Turns JSON Lines into rows. A line is an object with a key for each column that it gives.

use std::borrow::Cow;
use std::fmt;

use ringspace_format::row::RowBatch;
use serde::Deserialize;
use serde::de::{Deserializer, Error as _, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::error::{ReadError, ReadErrorKind, fail};
use super::target::{Class, Named, Target, find_named, truth, unknown_column};
use super::{ParsedRows, ReadOptions};

const REMEMBERED_KEYS: usize = 4096;

pub(super) struct JsonLines<'a> {
    pub targets: &'a [Target],
    pub newline: u8,
    pub options: &'a ReadOptions,
}

impl JsonLines<'_> {
    pub fn parse(&self, text: &[u8], first_line: u64, parsed: &mut ParsedRows) -> Result<(), ReadError> {
        let mut object = Object {
            targets: self.targets,
            options: self.options,
            values: Vec::new(),
            keys: Vec::new(),
            fault: None,
        };
        let (mut start, mut scratch) = (0, Vec::new());
        for (line, end) in (first_line..).zip(memchr::memchr_iter(self.newline, text).chain([text.len()])) {
            let row = text[start.min(end)..end].trim_ascii();
            start = end + 1;
            if row.len() > self.options.max_row_bytes {
                return Err(ReadError::row_too_long(self.options.max_row_bytes).at_line(line));
            }
            if !row.is_empty() {
                let pushed = object.read(row).and_then(|()| object.push(&mut scratch, &mut parsed.rows));
                pushed.map_err(|error| error.at_line(line))?;
                parsed.lines.push(line);
            }
        }
        Ok(())
    }
}

/// The values of one line, by column.
struct Object<'t, 'a> {
    targets: &'t [Target],
    options: &'t ReadOptions,
    values: Vec<Option<&'a str>>,
    /// The keys of the line before, and their columns. Most files keep to one order.
    keys: Vec<(Cow<'a, str>, Named)>,
    fault: Option<ReadError>,
}

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

/// Bytes that are not UTF-8.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Hex<'a> {
    hex: &'a str,
}

impl<'a> Object<'_, 'a> {
    fn read(&mut self, row: &'a [u8]) -> Result<(), ReadError> {
        let Ok(row) = str::from_utf8(row) else {
            return fail(
                ReadErrorKind::Encoding,
                "the line is not UTF-8; set the option encoding to the file's",
            );
        };
        self.values.clear();
        self.values.resize(self.targets.len(), None);
        let mut parser = serde_json::Deserializer::from_str(row);
        parser.deserialize_map(&mut *self).and_then(|()| parser.end()).map_err(|error| {
            self.fault
                .take()
                .unwrap_or_else(|| not_json(&error).with_hint("each line must be one whole object"))
        })
    }

    fn column_of(&mut self, position: usize, key: Cow<'a, str>) -> Result<Named, ReadError> {
        let column = match self.keys.get(position) {
            Some((known, column)) if *known == key => *column,
            _ => {
                let column = find_named(self.targets, self.options, &key)
                    .ok_or_else(|| unknown_column(self.targets, key.as_bytes()))?;
                self.keys.truncate(position);
                if position < REMEMBERED_KEYS {
                    self.keys.push((key, column));
                }
                column
            }
        };
        if let Named::Column(column) = column
            && self.values[column].is_some()
        {
            let error = ReadError::new(ReadErrorKind::DuplicateColumn, "the object has it twice");
            return Err(error.in_column(&self.targets[column].column.name));
        }
        Ok(column)
    }

    fn push(&self, scratch: &mut Vec<u8>, rows: &mut RowBatch) -> Result<(), ReadError> {
        for (target, value) in self.targets.iter().zip(&self.values) {
            match value {
                Some(value) => push_value(target, value, scratch, rows),
                None => target.push_default(rows),
            }
            .map_err(|error| error.in_column(&target.column.name))?;
        }
        rows.end_row();
        Ok(())
    }
}

impl<'a> Visitor<'a> for &mut Object<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<(), A::Error> {
        let mut position = 0;
        while let Some(Key(key)) = map.next_key()? {
            let column = self.column_of(position, key).map_err(|fault| {
                self.fault = Some(fault);
                A::Error::custom("the key names no column")
            })?;
            let value: &RawValue = map.next_value()?;
            if let Named::Column(column) = column {
                self.values[column] = Some(value.get());
            }
            position += 1;
        }
        Ok(())
    }
}

/// Appends a string's value to a buffer.
struct Unescape<'a>(&'a mut Vec<u8>);

impl Visitor<'_> for Unescape<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        self.0.extend_from_slice(text.as_bytes());
        Ok(())
    }
}

#[cold]
fn not_json(error: &serde_json::Error) -> ReadError {
    // The parser sees one line at a time, so its own line number would mislead.
    let message = error.to_string();
    let cause: String = message.split(" at line ").next().unwrap_or_default().chars().take(120).collect();
    ReadError::new(ReadErrorKind::Syntax, format_args!("bad JSON near byte {}: {cause}", error.column()))
}

/// `value` is one whole JSON value.
fn push_value(
    target: &Target,
    value: &str,
    scratch: &mut Vec<u8>,
    rows: &mut RowBatch,
) -> Result<(), ReadError> {
    let text = value.as_bytes();
    match (text, target.class) {
        (b"null", _) => target.push_null(rows),
        ([b'"', inner @ .., b'"'], _) if memchr::memchr(b'\\', inner).is_none() => {
            target.push_text(inner, false, rows)
        }
        ([b'"', ..], _) => {
            scratch.clear();
            let mut parser = serde_json::Deserializer::from_str(value);
            parser.deserialize_str(Unescape(scratch)).map_err(|error| not_json(&error))?;
            target.push_text(scratch, false, rows)
        }
        (_, Class::Bytes) => match serde_json::from_str(value) {
            Ok(Hex { hex }) if text.starts_with(b"{") => target.push_hex(hex.as_bytes(), rows),
            _ => fail(
                ReadErrorKind::Syntax,
                r#"a binary value is a string, or an object such as {"hex":"00FF"}"#,
            ),
        },
        (_, Class::Bit) => target.push_bit_number(text, rows),
        (_, Class::Integer | Class::Fraction) => target.push_text(truth(text).unwrap_or(text), false, rows),
        _ => target.push_text(text, false, rows),
    }
}
