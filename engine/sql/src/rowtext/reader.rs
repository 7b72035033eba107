//! The two stages of reading: cutting a stream into blocks of whole rows, and parsing a block.

use std::sync::Arc;

use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;

use super::cut::Cutter;
use super::delimited::Delimited;
use super::detect::Sample;
use super::error::{OptionError, ReadError, ReadErrorKind, fail};
use super::json::JsonLines;
use super::target::Target;
use super::transcode::Transcoder;
use super::{EmptyRows, Header, ReadOptions};

const FIRST_SAMPLE_BYTES: usize = 64 << 10;

const MAX_LAST_BLANK_BYTES: usize = 1024;

/// Padding and defaults can make rows far larger than their text. Blocks shrink to keep that part below this.
const MAX_OVERHEAD_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) enum Syntax {
    Delimited(Delimited),
    Json { newline: u8 },
}

/// What all blocks of a file share.
#[derive(Debug)]
struct Plan {
    syntax: Syntax,
    targets: Arc<[Target]>,
    options: Arc<ReadOptions>,
}

struct Cutting {
    plan: Arc<Plan>,
    cutter: Cutter,
    block_bytes: usize,
}

/// Cuts the bytes of a file into [`Block`]s.
///
/// After each [`push`](Self::push), and after [`finish`](Self::finish), call [`next_block`](Self::next_block)
/// until it gives `None`. The reader then holds no more than a block or the longest row allowed.
pub struct RowReader {
    table: TableDef,
    options: Arc<ReadOptions>,
    transcoder: Transcoder,
    /// UTF-8, of which the part from `start` on is in no block yet.
    buffer: Vec<u8>,
    start: usize,
    /// The line at `start`.
    line: u64,
    is_finished: bool,
    sample_bytes: usize,
    cutting: Option<Cutting>,
    notes: Vec<String>,
}

fn count(byte: u8, text: &[u8]) -> u64 {
    memchr::memchr_iter(byte, text).count() as u64
}

impl RowReader {
    pub fn new(table: &TableDef, options: &ReadOptions) -> Result<Self, OptionError> {
        options.check()?;
        let may_start_with_bytes = options.header == Header::No
            && !options.hex_binary
            && table.columns.first().is_some_and(|column| column.ty.is_string());
        Ok(Self {
            table: table.clone(),
            options: Arc::new(options.clone()),
            transcoder: Transcoder::new(options.encoding.as_deref(), !may_start_with_bytes)?,
            buffer: Vec::new(),
            start: 0,
            line: 1,
            is_finished: false,
            sample_bytes: FIRST_SAMPLE_BYTES,
            cutting: None,
            notes: Vec::new(),
        })
    }

    /// Takes the next bytes of the file.
    pub fn push(&mut self, chunk: &[u8]) -> Result<(), ReadError> {
        self.take(chunk, false)
    }

    /// Says that the file has ended.
    pub fn finish(&mut self) -> Result<(), ReadError> {
        if self.is_finished { Ok(()) } else { self.take(&[], true) }
    }

    fn take(&mut self, chunk: &[u8], is_last: bool) -> Result<(), ReadError> {
        if self.is_finished {
            return fail(ReadErrorKind::Options, "the file has already ended");
        }
        self.buffer.drain(..std::mem::take(&mut self.start));
        let pushed = self.transcoder.push(chunk, is_last, &mut self.buffer, &mut self.notes);
        self.is_finished = is_last;
        pushed.map_err(|error| {
            let newline = self.cutting.as_ref().map_or(b'\n', |cutting| cutting.cutter.newline);
            error.at_line(self.line + count(newline, &self.buffer))
        })
    }

    /// What the user should be told of how the file was read, such as a title that was passed over.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The next whole rows; `None` if more bytes are needed or, after the end, all rows have been given.
    pub fn next_block(&mut self) -> Result<Option<Block>, ReadError> {
        if self.cutting.is_none() {
            self.detect()?;
        }
        let Some(Cutting { plan, cutter, block_bytes }) = &mut self.cutting else { return Ok(None) };
        let rest = plan.without_last_blank_lines(&self.buffer[self.start..]);
        let text = if rest.len() > *block_bytes {
            match cutter.cut(rest, *block_bytes) {
                Some(length) => &rest[..length],
                None if rest.len() > self.options.max_row_bytes => {
                    return Err(ReadError::row_too_long(self.options.max_row_bytes).at_line(self.line));
                }
                None if self.is_finished => rest,
                None => return Ok(None),
            }
        } else if self.is_finished && !rest.is_empty() {
            rest
        } else {
            return Ok(None);
        };
        let newlines = count(cutter.newline, text);
        let block = Block { plan: plan.clone(), text: text.to_vec(), first_line: self.line, newlines };
        self.line += newlines;
        self.start += text.len();
        Ok(Some(block))
    }

    /// Samples have set sizes, so the outcome does not depend on how the bytes arrived.
    fn detect(&mut self) -> Result<(), ReadError> {
        while self.is_finished || self.buffer.len() > self.sample_bytes {
            let options = &self.options;
            let transcoded = self.transcoder.converts();
            let targets =
                self.table.columns.iter().map(|column| Target::new(column, options, transcoded)).collect();
            let text = &self.buffer[..self.buffer.len().min(self.sample_bytes)];
            let is_whole = text.len() == self.buffer.len();
            let is_last = is_whole || text.len() >= options.max_row_bytes;
            if let Some(detected) =
                (Sample { text, is_whole, is_last, targets: &targets, options }).detect()?
            {
                let plan = Plan { syntax: detected.syntax, targets, options: options.clone() };
                let cutting = Cutting::new(plan, options.block_bytes);
                self.start = detected.preamble_len;
                self.line += count(cutting.cutter.newline, &text[..self.start]);
                self.notes.extend(detected.notes);
                self.cutting = Some(cutting);
                break;
            }
            if is_last {
                let cause = "the lines to skip take more than max-row-bytes; remove them from the file";
                return fail(ReadErrorKind::RowTooLong, cause);
            }
            self.sample_bytes = (self.sample_bytes * 2).min(options.max_row_bytes);
        }
        Ok(())
    }
}

impl Cutting {
    fn new(plan: Plan, block_bytes: usize) -> Self {
        let (cutter, shortest_row) = match &plan.syntax {
            Syntax::Delimited(delimited) => (Cutter::for_dialect(delimited.dialect), delimited.width),
            Syntax::Json { newline } => (Cutter::for_lines(*newline), "{}\n".len()),
        };
        let overhead = plan.targets.iter().map(Target::overhead_bytes).sum::<usize>() + size_of::<u64>();
        let most = (MAX_OVERHEAD_BYTES / overhead * shortest_row).min(MAX_OVERHEAD_BYTES);
        Self { plan: Arc::new(plan), cutter, block_bytes: block_bytes.min(most).max(1) }
    }
}

impl Plan {
    /// In a file of one column a blank line may be a row, but those at the very end are taken for none.
    fn without_last_blank_lines<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        match &self.syntax {
            Syntax::Delimited(plan) if plan.width == 1 && plan.empty_rows() == EmptyRows::Auto => {
                let blank = text
                    .iter()
                    .rev()
                    .take(MAX_LAST_BLANK_BYTES)
                    .take_while(|byte| matches!(byte, b'\r' | b'\n'))
                    .count();
                let rows = &text[..text.len() - blank];
                // A string may end with an escaped line feed or a carriage return.
                if !plan.dialect.quotes && plan.ends_with_free_text() { text } else { rows }
            }
            _ => text,
        }
    }
}

/// The text of some whole rows, with all that is needed to parse it on any thread.
#[derive(Debug)]
pub struct Block {
    plan: Arc<Plan>,
    text: Vec<u8>,
    first_line: u64,
    newlines: u64,
}

/// Rows with a value for every column of the table. An AUTO_INCREMENT column that was not given is NULL.
#[derive(Debug)]
#[non_exhaustive]
pub struct ParsedRows {
    pub rows: RowBatch,
    /// The line on which each row starts, from 1.
    pub lines: Vec<u64>,
}

impl Block {
    pub fn first_line(&self) -> u64 {
        self.first_line
    }

    pub fn size_bytes(&self) -> usize {
        self.text.len()
    }

    /// The rows in stored form, or the block's first fault. A block of blank lines gives no rows.
    pub fn parse(&self) -> Result<ParsedRows, ReadError> {
        let Plan { syntax, targets, options } = &*self.plan;
        // Line ends inside values and blank lines make no rows, so their count is only a bound.
        let rows = (self.newlines as usize + 1).min(self.text.len() / targets.len().max(1)).min(1 << 16);
        let mut parsed = ParsedRows { rows: RowBatch::new(targets.len()), lines: Vec::with_capacity(rows) };
        parsed.rows.reserve(rows, self.text.len() + self.text.len() / 8);
        match *syntax {
            Syntax::Delimited(ref delimited) => delimited.parse(&self.text, self.first_line, &mut parsed)?,
            Syntax::Json { newline } => {
                let lines = JsonLines { targets, newline, options };
                lines.parse(&self.text, self.first_line, &mut parsed)?;
            }
        }
        Ok(parsed)
    }
}
