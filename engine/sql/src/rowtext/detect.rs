//! Works out from its first lines how a file is laid out.
//!
//! A line is passed over only if it cannot be a row. The one exception is a CSV line that consists of column
//! names: it is the header even in a table of strings, where it could be a row too.

use std::sync::Arc;

use memchr::{memchr, memchr_iter};
use ringspace_format::row::RowBatch;
use ringspace_format::types::Excerpt;

use super::delimited::Delimited;
use super::error::{ReadError, ReadErrorKind, fail};
use super::reader::Syntax;
use super::records::{Cell, Dialect, Ending, Records};
use super::target::{Named, Target, find_named, unknown_column};
use super::{Format, Header, LineEnd, Quoting, ReadOptions};

/// How far down a header is looked for.
const SAMPLE_RECORDS: usize = 32;
const DELIMITERS: [u8; 4] = *b",;\t|";

pub(super) struct Detected {
    pub syntax: Syntax,
    /// The bytes before the first row.
    pub preamble_len: usize,
    pub notes: Vec<String>,
}

/// The start of a file.
#[derive(Clone, Copy)]
pub(super) struct Sample<'a> {
    pub text: &'a [u8],
    /// The file ends here.
    pub is_whole: bool,
    /// No longer sample will be offered.
    pub is_last: bool,
    pub targets: &'a Arc<[Target]>,
    pub options: &'a Arc<ReadOptions>,
}

/// A record that is not blank.
struct Line<'a> {
    cells: Vec<Cell<'a>>,
    number: u64,
    ending: Ending,
    /// The offset after it.
    end: usize,
    /// The column that each cell names.
    named: Vec<Option<Named>>,
}

impl Line<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.text.trim_ascii().is_empty()).count()
    }

    fn names(&self) -> usize {
        self.named.iter().flatten().count()
    }

    fn is_all_names(&self) -> bool {
        self.names() == self.filled()
    }

    fn is_mostly_names(&self) -> bool {
        self.names() * 2 >= self.filled()
    }
}

/// The first lines as one dialect reads them.
struct Reading<'a> {
    /// With a field for each column, in the table's order.
    positional: Delimited,
    lines: Vec<Line<'a>>,
}

impl Reading<'_> {
    /// The line that looks most like a header; the first of them.
    fn best_header(&self) -> Option<usize> {
        let candidates = self
            .lines
            .iter()
            .enumerate()
            .rev()
            .filter(|(_, line)| line.names() > 0 && line.is_mostly_names());
        candidates.max_by_key(|(_, line)| line.names()).map(|(at, _)| at)
    }

    fn starts_with_row(&self) -> bool {
        self.lines.first().is_some_and(|line| self.positional.fits(&line.cells))
    }

    /// The evidence for the dialect, strongest first.
    fn evidence(&self) -> (usize, bool, bool, bool, usize) {
        let heeds_names = self.positional.options.header != Header::No
            && (self.positional.dialect.quotes || !self.starts_with_row());
        let names = self.best_header().filter(|_| heeds_names).map_or(0, |at| self.lines[at].names());
        let width = self.lines.first().map_or(0, |line| line.cells.len());
        let is_as_wide = width == self.positional.width;
        let fits = self.starts_with_row() && width > 1;
        let has_no_stray_quote =
            |line: &Line<'_>| line.cells.iter().all(|cell| cell.quoted || !cell.text.contains(&b'"'));
        let is_clean = fits && (!self.positional.dialect.quotes || has_no_stray_quote(&self.lines[0]));
        // A single name fits every delimiter, and so does a row of a table with one column.
        (names.saturating_sub(1), fits, is_clean, is_as_wide && width > 1, width)
    }
}

impl<'a> Sample<'a> {
    /// `None` asks for a longer sample.
    pub fn detect(self) -> Result<Option<Detected>, ReadError> {
        let newline = match memchr(b'\n', self.text) {
            None if !self.is_last => return Ok(None),
            None if self.text.contains(&b'\r') && self.options.line_end == LineEnd::Auto => b'\r',
            _ => b'\n',
        };
        let mut line_starts = std::iter::once(0).chain(memchr_iter(newline, self.text).map(|at| at + 1));
        let skipped = line_starts.nth(self.options.skip_lines.try_into().unwrap_or(usize::MAX));
        let Some(skipped) = skipped.or(self.is_whole.then_some(self.text.len())) else { return Ok(None) };
        let rest = Self { text: &self.text[skipped..], ..self };
        let format = self.options.format.or_else(|| rest.looks_like_json(newline).then_some(Format::Jsonl));
        let detected = if format == Some(Format::Jsonl) {
            self.options.check_for(Format::Jsonl)?;
            Some(Detected { syntax: Syntax::Json { newline }, preamble_len: 0, notes: Vec::new() })
        } else {
            rest.detect_delimited(newline)?
        };
        Ok(detected.map(|detected| Detected { preamble_len: skipped + detected.preamble_len, ..detected }))
    }

    fn looks_like_json(self, newline: u8) -> bool {
        let first = self.text.trim_ascii_start().split(|&byte| byte == newline).next().unwrap_or_default();
        first.starts_with(b"{") && serde_json::from_slice::<serde::de::IgnoredAny>(first).is_ok()
    }

    fn detect_delimited(self, newline: u8) -> Result<Option<Detected>, ReadError> {
        let options = self.options;
        // Excel takes the delimiter from a first line such as `sep=;`.
        let (declared, declaration_len) = match *self.text {
            _ if options.format == Some(Format::Tsv) || self.targets.len() == 1 => (None, 0),
            [b's', b'e', b'p', b'=', byte, b'\r', b'\n', ..] if DELIMITERS.contains(&byte) => (Some(byte), 7),
            [b's', b'e', b'p', b'=', byte, b'\r' | b'\n', ..] if DELIMITERS.contains(&byte) => {
                (Some(byte), 6)
            }
            _ => (None, 0),
        };
        let rest = Self { text: &self.text[declaration_len..], ..self };
        let first_line = options.skip_lines.saturating_add(1 + u64::from(declared.is_some()));
        let fixed = options.delimiter.or(declared).or((options.format == Some(Format::Tsv)).then_some(b'\t'));
        let mut readings = Vec::new();
        for &delimiter in fixed.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref) {
            let is_tsv = options.format.map_or(delimiter == b'\t', |format| format == Format::Tsv);
            let quotes = options.quoting == Quoting::Quotes || (options.quoting == Quoting::Auto && !is_tsv);
            let dialect =
                Dialect { delimiter, quotes, newline, keeps_return: options.line_end == LineEnd::Lf };
            let Some(mut reading) = rest.read(dialect, first_line) else { return Ok(None) };
            if !quotes
                && options.quoting == Quoting::Auto
                && options.header != Header::No
                && !reading.starts_with_row()
            {
                let quoted = rest.read(Dialect { quotes: true, ..dialect }, first_line);
                let has_quoted_header = |reading: &Reading<'_>| {
                    reading
                        .best_header()
                        .is_some_and(|at| reading.lines[at].cells.iter().any(|cell| cell.quoted))
                };
                reading = quoted.filter(has_quoted_header).unwrap_or(reading);
            }
            readings.push(reading);
        }
        let detected = rest.arrange(choose_reading(readings)?)?;
        Ok(Some(Detected { preamble_len: declaration_len + detected.preamble_len, ..detected }))
    }

    /// `None` if the sample ends within the first row.
    fn read(self, dialect: Dialect, first_line: u64) -> Option<Reading<'a>> {
        let (mut records, mut lines) = (Records::new(self.text, dialect, first_line), Vec::new());
        while lines.len() < SAMPLE_RECORDS && !records.is_done() {
            let (number, mut cells) = (records.line, Vec::new());
            let read = records.read(&mut cells).ok();
            let Some(ending) = read.filter(|_| self.is_whole || !records.is_done()) else { break };
            let mut line = Line { cells, number, ending, end: records.offset, named: Vec::new() };
            if line.filled() > 0 {
                line.named = line.cells.iter().map(|cell| self.column_named(cell)).collect();
                lines.push(line);
            }
        }
        let stored = (0..self.targets.len()).filter(|&at| !self.targets[at].column.is_virtual());
        let positional =
            self.delimited(dialect, &stored.map(|at| Some(Named::Column(at))).collect::<Vec<_>>());
        (self.is_last || !lines.is_empty() || !records.is_done()).then_some(Reading { positional, lines })
    }

    fn column_named(self, cell: &Cell<'_>) -> Option<Named> {
        const LONGEST_NAME_BYTES: usize = 1024;
        if cell.text.is_empty() || cell.text.len() > LONGEST_NAME_BYTES {
            return None;
        }
        let mut name = Vec::new();
        match cell.escaped {
            true => drop(cell.unescape(&mut name)),
            false => name.extend_from_slice(cell.text),
        }
        find_named(self.targets, self.options, str::from_utf8(&name).ok()?)
    }

    fn delimited(self, dialect: Dialect, columns: &[Option<Named>]) -> Delimited {
        Delimited::new(dialect, self.targets.clone(), self.options.clone(), columns)
    }

    /// Settles which lines are titles, the header and rows.
    fn arrange(self, reading: Reading<'_>) -> Result<Detected, ReadError> {
        let (mut plan, mut notes, mut preamble_len) = (reading.positional.clone(), Vec::new(), 0);
        let header = self.find_header(&reading)?;
        if let Some(at) = header {
            let line = &reading.lines[at];
            plan = self.plan_for_header(plan.dialect, line).map_err(|error| error.at_line(line.number))?;
            for title in &reading.lines[..at] {
                let is_short = title.filled() < line.filled() || line.filled() == 1;
                if !is_short || plan.fits(&title.cells) || reading.positional.fits(&title.cells) {
                    let doubt = format!(
                        "this may be a row or a title, since line {} looks like a header",
                        line.number
                    );
                    let remedy = format!("set the option skip-lines to {}, or header to no", line.number - 1);
                    return Err(ReadError::new(ReadErrorKind::Ambiguous, doubt)
                        .with_hint(remedy)
                        .at_line(title.number));
                }
                notes.push(format!(
                    "line {} was passed over as a title: {}",
                    title.number,
                    Excerpt(title.cells[0].text)
                ));
            }
            if reading.positional.fits(&line.cells) && self.options.header == Header::Auto {
                notes.push(format!(
                    "line {} was taken as the header; if it is a row, set the option header to no",
                    line.number
                ));
            }
            preamble_len = line.end;
        } else if let Some(first) = reading.lines.first() {
            if !self.options.ignore_columns.is_empty() {
                return fail(
                    ReadErrorKind::Options,
                    "the option ignore-columns needs a header, and the file has none",
                );
            }
            self.check_first_row(&plan, first).map_err(|error| error.at_line(first.number))?;
        }
        if !plan.dialect.quotes && self.options.line_end == LineEnd::Auto && plan.ends_with_free_text() {
            let first = reading.lines.get(header.unwrap_or(0));
            plan.ending = first.map(|line| line.ending).filter(|&ending| ending != Ending::EndOfText);
        }
        Ok(Detected { syntax: Syntax::Delimited(plan), preamble_len, notes })
    }

    fn find_header(self, reading: &Reading<'_>) -> Result<Option<usize>, ReadError> {
        let Some(first) = reading.lines.first() else { return Ok(None) };
        let is_csv = reading.positional.dialect.quotes;
        let doubt = "this line may be a header or a row; set the option header to yes or no";
        match self.options.header {
            Header::No => Ok(None),
            _ if first.is_all_names() && first.filled() > 1 && is_csv => Ok(Some(0)),
            Header::Yes => Ok(reading.best_header().or(Some(0))),
            _ if !reading.starts_with_row() => Ok(reading.best_header()),
            _ if first.is_all_names() && is_csv => Ok(Some(0)),
            _ if (first.is_all_names() && first.filled() == first.cells.len())
                || (is_csv && first.is_mostly_names()) =>
            {
                Err(ReadError::new(ReadErrorKind::Ambiguous, doubt).at_line(first.number))
            }
            _ => Ok(reading.best_header().filter(|&at| is_csv && reading.lines[at].is_all_names())),
        }
    }

    fn plan_for_header(self, dialect: Dialect, header: &Line<'_>) -> Result<Delimited, ReadError> {
        for (field, (cell, column)) in header.cells.iter().zip(&header.named).enumerate() {
            match *column {
                None if cell.text.trim_ascii().is_empty() => {}
                None if str::from_utf8(cell.text).is_err() => {
                    return fail(
                        ReadErrorKind::Encoding,
                        "the header is not UTF-8; set the option encoding to the file's",
                    );
                }
                None => {
                    let remedy =
                        format!("to take the fields by position, set skip-lines to {}", header.number);
                    return Err(unknown_column(self.targets, cell.text).with_hint(remedy));
                }
                Some(named @ Named::Column(column)) if header.named[..field].contains(&Some(named)) => {
                    let error = ReadError::new(ReadErrorKind::DuplicateColumn, "the header names it twice");
                    return Err(error.in_column(&self.targets[column].column.name));
                }
                Some(_) => {}
            }
        }
        let mut plan = self.delimited(dialect, &header.named);
        plan.has_header = true;
        plan.is_padded =
            header.cells.iter().any(|cell| !cell.quoted && cell.text.trim_ascii().len() < cell.text.len());
        plan.check_absent()?;
        Ok(plan)
    }

    /// A fault in the very first row is more often in the options than in the row.
    fn check_first_row(self, plan: &Delimited, first: &Line<'_>) -> Result<(), ReadError> {
        let mut rows = RowBatch::new(self.targets.len());
        let Err(error) = plan.push_row(&first.cells, &mut Vec::new(), &mut rows) else {
            let is_unclear = self.options.format.is_none() && self.options.quoting == Quoting::Auto;
            if is_unclear && plan.width == 1 && plan.ends_with_free_text() {
                return fail(
                    ReadErrorKind::Ambiguous,
                    "one column of text does not show its format; set the option format",
                );
            }
            return Ok(());
        };
        Err(match (self.text, error.kind) {
            ([0x1F, 0x8B, ..] | [b'P', b'K', 3, 4, ..] | [0x28, 0xB5, 0x2F, 0xFD, ..], _) => {
                ReadError::new(ReadErrorKind::Syntax, "the file is compressed or a workbook; unpack it, or save it as CSV")
            }
            (_, ReadErrorKind::TooFewFields | ReadErrorKind::TooManyFields) => {
                error.with_hint("check the options format and delimiter, name the columns in a header, or pass over a title with skip-lines")
            }
            (_, ReadErrorKind::Value(_)) if first.cells.iter().all(|cell| !cell.text.first().is_some_and(u8::is_ascii_digit)) => {
                error.with_hint("if this line is a header, use the table's column names, or pass over it with the option skip-lines")
            }
            _ => error,
        })
    }
}

/// The reading with the best evidence; the first of equals, unless they both make a row.
fn choose_reading(readings: Vec<Reading<'_>>) -> Result<Reading<'_>, ReadError> {
    let is_single = |reading: &Reading<'_>| {
        reading.positional.width == 1
            || reading.lines.first().is_some_and(|line| line.cells.len() == 1 && line.is_all_names())
    };
    let mut ranked: Vec<_> = readings.into_iter().map(|reading| (reading.evidence(), reading)).collect();
    if ranked.iter().any(|(evidence, _)| evidence.0 > 0) || !is_single(&ranked[0].1) {
        ranked.sort_by_key(|(evidence, _)| std::cmp::Reverse(*evidence));
    }
    if let [((0, true, best_is_clean, ..), best), ((0, true, next_is_clean, ..), next), ..] = &ranked[..]
        && best_is_clean == next_is_clean
    {
        let [best_mark, next_mark] =
            [best, next].map(|reading| char::from(reading.positional.dialect.delimiter));
        let doubt = format!(
            "both {best_mark:?} and {next_mark:?} split this line into a row; set the option delimiter"
        );
        return Err(ReadError::new(ReadErrorKind::Ambiguous, doubt).at_line(best.lines[0].number));
    }
    Ok(ranked.swap_remove(0).1)
}
