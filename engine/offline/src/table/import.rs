//! A foreign file as the rows of a table that exists already.

use std::path::Path;

use ringspace_format::collation::Charset;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Column, TableDef};
use ringspace_format::types::{ColumnType, TextStyle, ValueError, ValueErrorKind};
use ringspace_format::{PageNo, space};

use super::{Mode, Outcome, Render, Selection, Table, bad_value, cfg, find, survey};
use crate::file::{Error, Tablespace};

/// A file whose columns are known to be those of a table, ready to be read.
///
/// The file may differ in page size, row format, indexes and the collation of a character set, and may have
/// older encodings of times. Its JSON goes into UTF-8 TEXT, and its geometry and VECTOR into BLOB.
#[derive(Debug)]
pub struct Import {
    space: Tablespace,
    table: Table,
    target: Vec<Column>,
}

impl Import {
    /// Compares `target` with the file's SDI, or with the `.sql` or `.cfg` of the same name beside it, and
    /// with the records. A difference is an [`Error::Schema`] that says what it is.
    pub fn open(path: &Path, selection: &Selection, target: &TableDef) -> Result<Self, Error> {
        let space = Tablespace::open(path)?;
        let refuse = |differences: Vec<String>| match differences.is_empty() {
            true => Ok(()),
            false => Err(Error::Schema(format!("the file is not of this table: {}", differences.join("; ")))),
        };
        let has_definition =
            space.flags().has_sdi() || selection.schema.is_some() || find::beside(&space, "sql").is_some();
        if let Some(cfg) = find::beside(&space, "cfg").filter(|_| !has_definition) {
            refuse(cfg::differences(&cfg, target)?)?;
        }
        let mut table = find::find(&space, selection, None, Some(target))?;
        refuse(differences(target, &table.definition))?;
        if !has_definition {
            let doubt = "no CREATE TABLE came with the file, so a column of the same width but another type, \
                         scale or list of labels would not be noticed";
            table.notes.push(doubt.into());
        }
        Ok(Self { space, table, target: target.columns.clone() })
    }

    /// Where the `.cfg` or the `.sql` says that the AUTO_INCREMENT counter stood; zero if neither does.
    pub fn next_auto_increment(&self) -> u64 {
        let exported = find::beside(&self.space, "cfg").and_then(|path| cfg::read(&path).ok());
        exported.map(|cfg| cfg.auto_increment).max(self.table.options.auto_increment).unwrap_or(0)
    }

    /// Verifies every page in use, then gives `sink` batches of about a megabyte in the file's key order.
    /// Each value is in the stored form of the target's column; a virtual column is NULL.
    pub fn read<E: From<Error>>(
        &self,
        mut sink: impl FnMut(RowBatch) -> Result<(), E>,
    ) -> Result<Outcome, E> {
        self.verify_pages()?;
        let sources = self.table.columns.iter().map(|&column| &self.table.definition.columns[column].ty);
        let convert = Convert { target: &self.target, sources: sources.collect(), text: Vec::new() };
        self.table.scan(&self.space, None, Mode::default(), &convert, |batch| match batch.is_empty() {
            true => Ok(()),
            false => sink(std::mem::replace(batch, RowBatch::new(self.target.len()))),
        })
    }

    fn verify_pages(&self) -> Result<(), Error> {
        let (mut reader, mut bitmaps, geometry) =
            (self.space.reader(), self.space.reader(), self.space.geometry());
        let header = self.space.header().map_err(|damage| damage.clone())?;
        for page in (0..header.size_pages.min(header.free_limit.0)).map(PageNo) {
            // A server need not have written the insert-buffer bitmaps.
            let is_optional = geometry.is_bookkeeping(page) || survey::is_doublewrite(&self.space, page);
            if space::is_used(&mut bitmaps, geometry, page)? && !is_optional {
                reader.page(page)?;
            }
        }
        Ok(())
    }
}

/// The type that has the same values in today's encoding.
pub(super) fn modern(ty: ColumnType) -> ColumnType {
    match ty {
        ColumnType::OldTime => ColumnType::Time { fraction: 0 },
        ColumnType::OldDateTime => ColumnType::DateTime { fraction: 0 },
        ColumnType::OldTimestamp => ColumnType::Timestamp { fraction: 0 },
        other => other,
    }
}

fn is_convertible(from: &ColumnType, to: &ColumnType) -> bool {
    let charset = |ty: &ColumnType| ty.collation().map(|collation| collation.charset());
    match (from, to) {
        (ColumnType::Json, ColumnType::Text { .. }) => charset(to) == Some(Charset::Utf8mb4),
        (ColumnType::Geometry { .. } | ColumnType::Vector { .. }, ColumnType::Text { .. }) => to.is_binary(),
        _ if charset(from).is_some() => charset(from) == charset(to) && from.to_string() == to.to_string(),
        _ => modern(from.clone()) == *to,
    }
}

/// The rows are inserted afresh, so only the stored columns must agree.
fn differences(target: &TableDef, file: &TableDef) -> Vec<String> {
    let stored = |table: &TableDef| {
        TableDef::new(
            table.columns.iter().filter(|column| !column.is_virtual()).cloned().collect(),
            Vec::new(),
        )
    };
    let (target, mut file) = (stored(target), stored(file));
    for column in &mut file.columns {
        let ours = target.column_position(&column.name).map(|position| &target.columns[position].ty);
        if let Some(ours) = ours.filter(|ours| is_convertible(&column.ty, ours)) {
            column.ty = ours.clone();
        }
    }
    target.differences(&file)
}

#[derive(Clone)]
struct Convert<'a> {
    target: &'a [Column],
    /// The type in the file of each column that is not virtual.
    sources: Vec<&'a ColumnType>,
    text: Vec<u8>,
}

impl Render for Convert<'_> {
    type Output = RowBatch;

    fn new_output(&self) -> RowBatch {
        RowBatch::new(self.target.len())
    }

    fn size_bytes(output: &RowBatch) -> usize {
        output.size_bytes()
    }

    fn render(&mut self, rows: &RowBatch, output: &mut RowBatch) -> Result<(), Error> {
        let kept = output.len();
        for row in rows.iter() {
            let mut stored = row.fields().zip(&self.sources);
            for column in self.target {
                let Some((Some(value), from)) = (!column.is_virtual()).then(|| stored.next()).flatten()
                else {
                    output.push_field(None);
                    continue;
                };
                if let Err(error) =
                    output.push_with(|out| convert(from, &column.ty, value, &mut self.text, out))
                {
                    output.truncate(kept);
                    return Err(bad_value(&column.name, error));
                }
            }
            output.end_row();
        }
        Ok(())
    }
}

/// Making the text of a value proves that it is one of its type.
fn convert(
    from: &ColumnType,
    to: &ColumnType,
    value: &[u8],
    text: &mut Vec<u8>,
    out: &mut Vec<u8>,
) -> Result<(), ValueError> {
    text.clear();
    from.write_text(value, &TextStyle::RAW, text)?;
    let too_long =
        || Err(ValueError::new(ValueErrorKind::TooLong, format_args!("the value is too long for {to}")));
    match (from, to) {
        (ColumnType::OldTime | ColumnType::OldDateTime | ColumnType::Json, _) if from != to => {
            to.parse_text(text, out)?
        }
        // A REDUNDANT record pads CHAR to its longest length in bytes, and the others to its shortest.
        (_, ColumnType::Char { chars, collation }) if !to.is_fixed_width() => {
            let (charset, chars) = (collation.charset(), usize::from(*chars));
            let trimmed = charset.trim_padding(value);
            if trimmed.len() > chars && charset.count_chars(trimmed) > chars {
                return too_long();
            }
            out.extend_from_slice(trimmed);
            out.extend(
                charset
                    .padding()
                    .iter()
                    .cycle()
                    .take((chars * charset.min_char_bytes()).saturating_sub(trimmed.len())),
            );
        }
        (_, ColumnType::VarChar { chars, collation })
            if value.len() > usize::from(*chars)
                && collation.charset().count_chars(value) > usize::from(*chars) =>
        {
            return too_long();
        }
        _ if value.len() as u64 > to.max_len() => return too_long(),
        _ => out.extend_from_slice(value),
    }
    Ok(())
}
