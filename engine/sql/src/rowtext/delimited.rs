//! Turns the records of CSV and TSV into rows.

use std::sync::Arc;

use ringspace_format::row::RowBatch;
use ringspace_format::types::Excerpt;

use super::error::{ReadError, ReadErrorKind, fail};
use super::records::{Cell, Dialect, Ending, Records};
use super::target::{Class, Named, Target};
use super::{DecimalMark, EmptyRows, ParsedRows, Quoting, ReadOptions};

pub(super) const DEFAULT_NULL: &str = "\\N";

/// All that is known of a delimited file once its first lines have been seen.
#[derive(Clone, Debug)]
pub(super) struct Delimited {
    pub dialect: Dialect,
    pub targets: Arc<[Target]>,
    pub options: Arc<ReadOptions>,
    /// The field of each column.
    fields: Vec<Option<usize>>,
    /// Fields under an empty header cell, which must be empty too.
    unnamed: Vec<usize>,
    pub width: usize,
    pub has_header: bool,
    /// The header has spaces around its names, so those around values may be decoration too.
    pub is_padded: bool,
    /// How every line must end, where a carriage return could as well belong to the last value.
    pub ending: Option<Ending>,
}

fn ambiguous<T>(text: &[u8], doubt: &str) -> Result<T, ReadError> {
    fail(ReadErrorKind::Ambiguous, format_args!("{} {doubt}", Excerpt(text)))
}

impl Delimited {
    /// `columns` has the column of each field.
    pub fn new(
        dialect: Dialect,
        targets: Arc<[Target]>,
        options: Arc<ReadOptions>,
        columns: &[Option<Named>],
    ) -> Self {
        let (mut fields, mut unnamed) = (vec![None; targets.len()], Vec::new());
        for (field, column) in columns.iter().enumerate() {
            match column {
                Some(Named::Column(column)) => fields[*column] = Some(field),
                Some(Named::Ignored) => {}
                None => unnamed.push(field),
            }
        }
        let width = columns.len();
        Self {
            dialect,
            targets,
            options,
            fields,
            unnamed,
            width,
            has_header: false,
            is_padded: false,
            ending: None,
        }
    }

    fn given(&self) -> impl Iterator<Item = (&Target, usize)> {
        self.targets.iter().zip(&self.fields).filter_map(|(target, field)| Some((target, (*field)?)))
    }

    /// Checks that each column that the file lacks has a default.
    pub fn check_absent(&self) -> Result<(), ReadError> {
        let mut absent = self.targets.iter().zip(&self.fields).filter(|(_, field)| field.is_none());
        absent.try_for_each(|(target, _)| target.default().map(drop))
    }

    pub fn ends_with_free_text(&self) -> bool {
        self.given().any(|(target, field)| field + 1 == self.width && target.class.is_free_text())
    }

    /// What a line of empty fields is; `Auto` if that is in doubt.
    pub fn empty_rows(&self) -> EmptyRows {
        let all = |test: &dyn Fn(&Target) -> bool| self.given().all(|(target, _)| test(target));
        let empty_is_null = self.options.null.as_deref() == Some("");
        let fits = all(&|target| target.column.nullable || (target.takes_empty && !empty_is_null));
        match self.options.empty_rows {
            EmptyRows::Auto if !fits => EmptyRows::Skip,
            EmptyRows::Auto if empty_is_null => EmptyRows::Keep,
            EmptyRows::Auto if !self.dialect.quotes && all(&|target| target.takes_empty) => EmptyRows::Keep,
            chosen => chosen,
        }
    }

    pub fn parse(&self, text: &[u8], first_line: u64, parsed: &mut ParsedRows) -> Result<(), ReadError> {
        let mut records = Records::new(text, self.dialect, first_line);
        let (mut cells, mut scratch) = (Vec::new(), Vec::new());
        while !records.is_done() {
            let (line, start) = (records.line, records.offset);
            let mut parse_row = || {
                let ending = records.read(&mut cells)?;
                if records.offset - start > self.options.max_row_bytes {
                    return Err(ReadError::row_too_long(self.options.max_row_bytes));
                }
                if !self.is_skipped(&cells)? {
                    self.check_ending(ending)?;
                    self.push_row(&cells, &mut scratch, &mut parsed.rows)?;
                    parsed.lines.push(line);
                }
                Ok(())
            };
            parse_row().map_err(|error| error.at_line(line))?;
        }
        Ok(())
    }

    #[inline]
    pub fn is_skipped(&self, cells: &[Cell<'_>]) -> Result<bool, ReadError> {
        if cells.len() != self.width {
            return Ok(cells.iter().all(|cell| !cell.quoted && cell.text.trim_ascii().is_empty()));
        }
        match cells.iter().all(Cell::is_empty).then(|| self.empty_rows()) {
            Some(EmptyRows::Auto) => fail(
                ReadErrorKind::Ambiguous,
                "every field is empty, which may be a gap or a row; set the option empty-rows to skip or keep",
            ),
            choice => Ok(choice == Some(EmptyRows::Skip)),
        }
    }

    #[inline]
    fn check_ending(&self, ending: Ending) -> Result<(), ReadError> {
        if ending == Ending::EndOfText || self.ending.is_none_or(|expected| expected == ending) {
            return Ok(());
        }
        let remedy = "set the option line-end to lf if they belong to the values, or else to crlf";
        fail(ReadErrorKind::Ambiguous, format_args!("only some lines end with a carriage return; {remedy}"))
    }

    /// Whether the cells would make a row.
    pub fn fits(&self, cells: &[Cell<'_>]) -> bool {
        self.push_row(cells, &mut Vec::new(), &mut RowBatch::new(self.targets.len())).is_ok()
    }

    #[inline]
    pub fn push_row(
        &self,
        cells: &[Cell<'_>],
        scratch: &mut Vec<u8>,
        rows: &mut RowBatch,
    ) -> Result<(), ReadError> {
        if cells.len() != self.width {
            return Err(self.wrong_width(cells));
        }
        if let Some(&field) = self.unnamed.iter().find(|&&field| !cells[field].text.trim_ascii().is_empty()) {
            let cause = format!(
                "field {} holds {}, but has no name in the header",
                field + 1,
                Excerpt(cells[field].text)
            );
            return fail(ReadErrorKind::TooManyFields, cause);
        }
        for (target, field) in self.targets.iter().zip(&self.fields) {
            match *field {
                Some(field) => self.push_cell(target, cells[field], scratch, rows),
                None => target.push_default(rows),
            }
            .map_err(|error| error.in_column(&target.column.name))?;
        }
        rows.end_row();
        Ok(())
    }

    #[cold]
    fn wrong_width(&self, cells: &[Cell<'_>]) -> ReadError {
        let (found, width, delimiter) = (cells.len(), self.width, char::from(self.dialect.delimiter));
        let (whose, fields) =
            (if self.has_header { "header" } else { "table" }, if found == 1 { "field" } else { "fields" });
        let cause =
            format!("split at {delimiter:?}, the row has {found} {fields}, but the {whose} has {width}");
        let kind = if found < width { ReadErrorKind::TooFewFields } else { ReadErrorKind::TooManyFields };
        let error = match self.given().find(|&(_, field)| field == found) {
            Some((target, _)) => ReadError::new(kind, cause).in_column(&target.column.name),
            None => ReadError::new(kind, cause),
        };
        match self.dialect.quotes {
            true if found > width => error.with_hint("put quotes around a value that holds the delimiter"),
            false if cells.iter().any(|cell| cell.text.starts_with(b"\"")) => error.with_hint(QUOTES_HINT),
            _ => error,
        }
    }

    #[inline]
    fn push_cell(
        &self,
        target: &Target,
        mut cell: Cell<'_>,
        scratch: &mut Vec<u8>,
        rows: &mut RowBatch,
    ) -> Result<(), ReadError> {
        let options = &*self.options;
        if !cell.quoted {
            if options.trim == Some(true) {
                cell.text = cell.text.trim_ascii();
            }
            if cell.text == options.null.as_deref().unwrap_or(DEFAULT_NULL).as_bytes() {
                return target.push_null(rows);
            }
        }
        // An ENUM can hold the server's error value, which is written as an empty string and is not NULL.
        let may_be_error_value = || target.class == Class::Text && (cell.quoted || !self.dialect.quotes);
        if cell.text.is_empty() && !target.takes_empty && target.takes_null() && !may_be_error_value() {
            return target.push_null(rows);
        }
        if target.class.is_free_text() {
            self.check_free_text(target, cell)?;
        }
        let text = if cell.escaped { self.unescape(cell, scratch)? } else { cell.text };
        match target.class {
            Class::Integer | Class::Fraction if options.decimal_mark == DecimalMark::Comma => {
                push_with_decimal_comma(target, text, rows)
            }
            Class::Fraction
                if self.dialect.delimiter == b';'
                    && options.decimal_mark == DecimalMark::Auto
                    && may_be_thousands(text) =>
            {
                ambiguous(
                    text,
                    "may have a decimal point or a thousands separator; set the option decimal-mark",
                )
            }
            _ => target.push_text(text, !self.dialect.quotes, rows),
        }
        .or_else(|error| self.push_refused(target, cell, error, rows))
    }

    /// Any text fits a string, so a misreading would go unnoticed.
    #[inline]
    fn check_free_text(&self, target: &Target, cell: Cell<'_>) -> Result<(), ReadError> {
        let (options, text) = (&*self.options, cell.text);
        let is_padded =
            cell.padded || (self.is_padded && !cell.quoted && text.trim_ascii().len() < text.len());
        if is_padded && options.trim.is_none() {
            return ambiguous(
                text,
                "has spaces around it; set the option trim to yes to drop them, or to no",
            );
        }
        if cell.padded && options.trim == Some(false) {
            return ambiguous(
                text,
                "has spaces outside its quotes; move them inside, or set the option trim to yes",
            );
        }
        if !self.dialect.quotes {
            if self.has_header && options.quoting == Quoting::Auto && text.starts_with(b"\"") {
                return ambiguous(
                    text,
                    "starts with a quote; set the option quoting to quotes if a spreadsheet saved the file, or else to backslash",
                );
            }
        } else if text == b"NULL" && !cell.quoted && options.null.is_none() && target.column.nullable {
            return ambiguous(
                text,
                "may be a word or no value; set the option null to NULL, or to \\N for the word",
            );
        }
        Ok(())
    }

    fn unescape<'a>(&self, cell: Cell<'_>, scratch: &'a mut Vec<u8>) -> Result<&'a [u8], ReadError> {
        scratch.clear();
        let unknown = cell.unescape(scratch);
        // The writer puts a backslash in a value that is spelled like NULL.
        let is_like_null = self.options.null.as_ref().is_some_and(|null| null.as_bytes() == scratch);
        if let Some(letter) = unknown.filter(|_| self.options.quoting == Quoting::Auto && !is_like_null) {
            let remedy =
                "set the option quoting to quotes to keep backslashes, or to backslash to drop this one";
            return ambiguous(
                cell.text,
                &format!("has \\{}, which is no escape; {remedy}", char::from(letter)),
            );
        }
        Ok(scratch)
    }

    /// Takes the word NULL where it can mean nothing else, and otherwise names an option that may help.
    #[cold]
    fn push_refused(
        &self,
        target: &Target,
        cell: Cell<'_>,
        error: ReadError,
        rows: &mut RowBatch,
    ) -> Result<(), ReadError> {
        let text = cell.text.trim_ascii();
        let is_null_word = text == b"NULL" && !cell.quoted && self.options.null.is_none();
        if is_null_word && self.dialect.quotes && !target.takes_empty {
            return target.push_null(rows);
        }
        let words: [&[u8]; 7] = [b"null", b"na", b"n/a", b"#n/a", b"none", b"nan", b"-"];
        let is_number = matches!(target.class, Class::Integer | Class::Fraction);
        Err(match error.kind {
            ReadErrorKind::Value(_) if words.iter().any(|word| word.eq_ignore_ascii_case(text)) => {
                error.with_hint("if it stands for NULL, give it as the option null")
            }
            ReadErrorKind::Value(_) if !self.dialect.quotes && text.starts_with(b"\"") => {
                error.with_hint(QUOTES_HINT)
            }
            ReadErrorKind::Value(_)
                if is_number && text.contains(&b',') && self.options.decimal_mark == DecimalMark::Auto =>
            {
                error.with_hint("if the comma separates decimals, set the option decimal-mark to comma")
            }
            _ => error,
        })
    }
}

const QUOTES_HINT: &str = "if fields are in quotes, set the option quoting to quotes";

/// Whether a number looks like 12.345, which is twelve thousand where semicolons separate fields.
fn may_be_thousands(text: &[u8]) -> bool {
    let text = text.trim_ascii();
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    matches!(digits, [b'1'..=b'9', .., b'.', _, _, _]) && digits.len() <= 7 && !digits.contains(&b'e')
}

fn push_with_decimal_comma(target: &Target, text: &[u8], rows: &mut RowBatch) -> Result<(), ReadError> {
    if text.contains(&b'.') {
        return ambiguous(
            text,
            "has a point, though the decimal mark is a comma; remove thousands separators",
        );
    }
    let pointed: smallvec::SmallVec<[u8; 96]> =
        text.iter().map(|&byte| if byte == b',' { b'.' } else { byte }).collect();
    target.push_text(&pointed, false, rows)
}
