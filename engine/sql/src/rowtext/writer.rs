//! Writes rows as TSV, CSV, JSON Lines or INSERT statements.

use ringspace_format::row::{Row, RowBatch};
use ringspace_format::schema::Column;
use ringspace_format::types::{ColumnType, TextStyle, ValueError, append_hex};

use super::delimited::DEFAULT_NULL;
use super::records::escaped_byte;
use super::target::Class;
use super::{Format, Header, OptionError, WriteError, WriteOptions};
use crate::quote;

/// An INSERT ends with the row that takes it past this, far below any server's `max_allowed_packet`.
const STATEMENT_BYTES: usize = 512 << 10;

/// The session in which the statements mean what they should. A zero stays a zero in an AUTO_INCREMENT
/// column, and whatever a server could store, it takes back.
const SQL_SESSION: &str = "SET NAMES utf8mb4;\nSET time_zone = '+00:00';\nSET sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES';\n";

/// Many JSON readers hold numbers as doubles, which are exact up to here.
const MAX_JSON_INTEGER: u128 = 1 << 53;

/// Turns batches into text. It keeps no state, so several threads can write the batches of one output.
#[derive(Clone, Debug)]
pub struct RowWriter {
    format: Format,
    style: TextStyle,
    fields: Vec<Field>,
    null: Vec<u8>,
    has_header: bool,
    /// The TSV must be just what the `mariadb --batch` client prints, ambiguities included.
    is_client_form: bool,
    /// `INSERT INTO … VALUES`
    insert: String,
}

#[derive(Clone, Debug)]
struct Field {
    position: usize,
    column: Column,
    class: Class,
    /// The punctuation before the value, and its key in JSON.
    prefix: Vec<u8>,
}

/// Whether any byte passes a test. Whole lanes are tested without an early exit, which takes a few vector
/// instructions; the last lane overlaps the one before it.
#[inline]
fn has_any(text: &[u8], test: impl Fn(u8) -> bool) -> bool {
    let in_lane = |lane: &[u8; 16]| lane.iter().fold(false, |found, &byte| found | test(byte));
    match text.last_chunk() {
        Some(last) => text.as_chunks().0.iter().any(in_lane) || in_lane(last),
        None => text.iter().any(|&byte| test(byte)),
    }
}

/// Moves what follows `start` to `scratch`.
fn take_back<'a>(out: &mut Vec<u8>, start: usize, scratch: &'a mut Vec<u8>) -> &'a [u8] {
    scratch.clear();
    scratch.extend_from_slice(&out[start..]);
    out.truncate(start);
    scratch
}

impl RowWriter {
    /// A writer for rows that have a value for each of `columns`. Virtual columns are left out, and from SQL
    /// all generated ones. `table` is the name in INSERT statements.
    pub fn new(table: &str, columns: &[Column], options: &WriteOptions) -> Result<Self, OptionError> {
        options.check()?;
        let format = options.format;
        let is_written =
            |column: &Column| !column.is_virtual() && (format != Format::Sql || column.generated.is_none());
        let mut fields: Vec<Field> = Vec::new();
        for (position, column) in columns.iter().enumerate().filter(|(_, column)| is_written(column)) {
            let mut prefix = match format {
                _ if fields.is_empty() => Vec::new(),
                Format::Tsv => vec![b'\t'],
                _ => vec![b','],
            };
            if format == Format::Jsonl {
                append_json_string(column.name.as_bytes(), &mut prefix);
                prefix.push(b':');
            }
            let zerofill = column.zerofill && matches!(format, Format::Tsv | Format::Csv);
            fields.push(Field {
                position,
                column: Column { zerofill, ..column.clone() },
                class: Class::of(&column.ty),
                prefix,
            });
        }
        let names: Vec<_> = fields.iter().map(|field| quote::identifier(&field.column.name)).collect();
        let null = match format {
            Format::Tsv | Format::Csv => options.null.as_deref().unwrap_or(DEFAULT_NULL),
            Format::Jsonl => "null",
            Format::Sql => "NULL",
        };
        let has_header =
            options.header == Header::Yes || (options.header == Header::Auto && format == Format::Csv);
        Ok(Self {
            format,
            style: if options.hex_binary { TextStyle::HEX } else { TextStyle::RAW },
            fields,
            null: null.into(),
            has_header,
            is_client_form: options.hex_binary && null == "NULL" && !has_header,
            insert: format!("INSERT INTO {} ({}) VALUES\n", quote::identifier(table), names.join(", ")),
        })
    }

    /// Appends what comes once before all rows: a header, or the SET statements that SQL relies on. A
    /// `CREATE TABLE` goes after this.
    pub fn begin(&self, out: &mut Vec<u8>) {
        if self.format == Format::Sql {
            out.extend_from_slice(SQL_SESSION.as_bytes());
        }
        if self.has_header {
            for field in &self.fields {
                out.extend_from_slice(&field.prefix);
                let start = out.len();
                out.extend_from_slice(field.column.name.as_bytes());
                self.protect(field, out, start, &mut Vec::new());
            }
            out.push(b'\n');
        }
    }

    /// Appends the rows. On an error, `out` ends with the rows before the faulty one.
    pub fn write(&self, rows: &RowBatch, out: &mut Vec<u8>) -> Result<(), WriteError> {
        self.write_rows(rows.iter(), out)
    }

    /// Like [`Self::write`] for some rows of a batch; an error counts from the first of them.
    pub fn write_rows<'a>(
        &self,
        rows: impl IntoIterator<Item = Row<'a>>,
        out: &mut Vec<u8>,
    ) -> Result<(), WriteError> {
        let (open, close): (&[u8], &[u8]) = match self.format {
            Format::Tsv | Format::Csv => (b"", b"\n"),
            Format::Jsonl => (b"{", b"}\n"),
            Format::Sql => (b"(", b");\n"),
        };
        let (mut scratch, mut statement_start) = (Vec::new(), out.len());
        for (index, row) in rows.into_iter().enumerate() {
            let start = out.len();
            let continues =
                self.format == Format::Sql && index > 0 && start - statement_start < STATEMENT_BYTES;
            if self.format == Format::Sql && !continues {
                statement_start = start;
                out.extend_from_slice(self.insert.as_bytes());
            }
            out.extend(open);
            for field in &self.fields {
                match field.prefix[..] {
                    [byte] => out.push(byte),
                    _ => out.extend_from_slice(&field.prefix),
                }
                let Some(stored) = row.get(field.position) else {
                    out.extend_from_slice(&self.null);
                    continue;
                };
                self.write_value(field, stored, out, &mut scratch).map_err(|cause| {
                    out.truncate(start);
                    WriteError { row: index, column: field.column.name.clone(), cause }
                })?;
            }
            out.extend(close);
            if continues {
                out[start - ";\n".len()] = b',';
            }
        }
        Ok(())
    }

    /// Appends each row as a JSON array of the values that `jsonl` has, after a comma unless it is the very
    /// first. On an error, `out` is as it was.
    pub fn write_json_arrays(
        &self,
        rows: &RowBatch,
        is_first: bool,
        out: &mut Vec<u8>,
    ) -> Result<(), WriteError> {
        let (mut scratch, start) = (Vec::new(), out.len());
        for (index, row) in rows.iter().enumerate() {
            out.extend_from_slice(if is_first && index == 0 { b"[" } else { b",[" });
            for (position, field) in self.fields.iter().enumerate() {
                out.extend((position > 0).then_some(b','));
                let Some(stored) = row.get(field.position) else {
                    out.extend_from_slice(b"null");
                    continue;
                };
                self.write_json(field, stored, out, &mut scratch).map_err(|cause| {
                    out.truncate(start);
                    WriteError { row: index, column: field.column.name.clone(), cause }
                })?;
            }
            out.push(b']');
        }
        Ok(())
    }

    #[inline]
    fn write_value(
        &self,
        field: &Field,
        stored: &[u8],
        out: &mut Vec<u8>,
        scratch: &mut Vec<u8>,
    ) -> Result<(), ValueError> {
        let start = out.len();
        match self.format {
            Format::Jsonl => return self.write_json(field, stored, out, scratch),
            Format::Sql => return write_sql(field, stored, out, scratch),
            Format::Csv if field.class == Class::Bit && !self.style.hex_binary => {
                append_integer(field.column.ty.decode_integer(stored)?, out);
            }
            _ => field.column.write_text(stored, &self.style, out)?,
        }
        if field.class.is_free_text() || out[start..] == self.null {
            self.protect(field, out, start, scratch);
        }
        Ok(())
    }

    /// Escapes or quotes the text from `start` on, if it could be taken for anything but a value.
    #[inline]
    fn protect(&self, field: &Field, out: &mut Vec<u8>, start: usize, scratch: &mut Vec<u8>) {
        let text = &out[start..];
        let is_suspect = text == self.null || matches!(text, [] | [b' ' | b'"' | 0xEF | 0xFE | 0xFF, ..]);
        if self.format == Format::Tsv {
            if is_suspect || has_any(text, |byte| byte <= b'\r' || byte == b'\\') {
                self.append_escaped(field, take_back(out, start, scratch), out);
            }
        } else if is_suspect
            || text == b"NULL"
            || has_any(text, |byte| {
                (byte <= b'\r') | (byte == b'"') | (byte == b',') | (byte == b';') | (byte == b'|')
            })
        {
            append_quoted(take_back(out, start, scratch), out);
        }
    }

    fn append_escaped(&self, field: &Field, text: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        append_tsv_escaped(text, out);
        if self.is_client_form {
            return;
        }
        // LOAD DATA drops the backslash before any other byte. That disarms what a reader could take for a
        // byte-order mark, an opening quote or NULL.
        let is_mark = field.prefix.is_empty() && encoding_rs::Encoding::for_bom(text).is_some();
        if is_mark || (self.has_header && text.starts_with(b"\"")) {
            out.insert(start, b'\\');
        } else if out[start..] == self.null && !text.contains(&b'\\') {
            let is_safe =
                |&byte: &u8| byte > b'\r' && escaped_byte(byte).is_none() && (byte != b'N' || text.len() > 1);
            if let Some(at) = text.iter().take_while(|&&byte| byte > b'\r').position(is_safe) {
                out.insert(start + at, b'\\');
            }
        }
        if text.ends_with(b"\r") && self.fields.last().is_some_and(|last| last.position == field.position) {
            out.pop();
            out.extend_from_slice(b"\\r");
        }
    }

    fn write_json(
        &self,
        field: &Field,
        stored: &[u8],
        out: &mut Vec<u8>,
        scratch: &mut Vec<u8>,
    ) -> Result<(), ValueError> {
        let (ty, start) = (&field.column.ty, out.len());
        let is_integer =
            field.class == Class::Integer || (field.class == Class::Bit && !self.style.hex_binary);
        if is_integer || (*ty == ColumnType::Year && stored != [0]) {
            let number = ty.decode_integer(stored)?;
            append_integer(number, out);
            if number.unsigned_abs() <= MAX_JSON_INTEGER {
                return Ok(());
            }
        } else if field.class == Class::Bytes && !self.style.hex_binary && str::from_utf8(stored).is_err() {
            out.extend_from_slice(br#"{"hex":""#);
            append_hex(stored, out);
            out.extend_from_slice(br#""}"#);
            return Ok(());
        } else {
            ty.write_text(stored, &self.style, out)?;
            if matches!(ty, ColumnType::Float { .. } | ColumnType::Double { .. }) {
                return Ok(());
            }
        }
        append_json_string(take_back(out, start, scratch), out);
        Ok(())
    }
}

/// Appends a value with the escapes of `mysql --batch`.
#[inline]
pub fn append_tsv_escaped(text: &[u8], out: &mut Vec<u8>) {
    for &byte in text {
        match byte {
            b'\\' => out.extend_from_slice(b"\\\\"),
            b'\t' => out.extend_from_slice(b"\\t"),
            b'\n' => out.extend_from_slice(b"\\n"),
            0 => out.extend_from_slice(b"\\0"),
            _ => out.push(byte),
        }
    }
}

fn write_sql(
    field: &Field,
    stored: &[u8],
    out: &mut Vec<u8>,
    scratch: &mut Vec<u8>,
) -> Result<(), ValueError> {
    let (ty, start) = (&field.column.ty, out.len());
    if matches!(field.class, Class::Bit | Class::Bytes) {
        out.extend_from_slice(b"X'");
        append_hex(stored, out);
        out.push(b'\'');
        return Ok(());
    }
    ty.write_text(stored, &TextStyle::RAW, out)?;
    match ty {
        // Without an exponent the literal would be a DECIMAL, which has room for fewer digits.
        ColumnType::Float { .. } | ColumnType::Double { .. } if !out[start..].contains(&b'e') => {
            out.extend_from_slice(b"e0")
        }
        _ if ty.is_numeric() => {}
        _ if has_any(&out[start..], |byte| byte < b' ' || byte == b'\'' || byte == b'\\') => {
            quote::push_string(take_back(out, start, scratch), out);
        }
        _ => {
            out.insert(start, b'\'');
            out.push(b'\'');
        }
    }
    Ok(())
}

fn append_integer(number: i128, out: &mut Vec<u8>) {
    let mut digits = itoa::Buffer::new();
    let text = match i64::try_from(number) {
        Ok(small) => digits.format(small),
        Err(_) => digits.format(number),
    };
    out.extend_from_slice(text.as_bytes());
}

fn append_quoted(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    let mut copied = 0;
    for quote in memchr::memchr_iter(b'"', text) {
        out.extend_from_slice(&text[copied..=quote]);
        copied = quote;
    }
    out.extend_from_slice(&text[copied..]);
    out.push(b'"');
}

fn append_json_string(text: &[u8], out: &mut Vec<u8>) {
    if has_any(text, |byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        let text = str::from_utf8(text).expect("text was converted to UTF-8");
        return serde_json::to_writer(out, text).expect("a vector takes every write");
    }
    out.push(b'"');
    out.extend_from_slice(text);
    out.push(b'"');
}
