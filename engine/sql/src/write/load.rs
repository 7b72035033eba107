//! `LOAD DATA LOCAL`: respells a file as plain TSV, and reads that as every other load does.

use ringspace_format::collation::Charset;
use ringspace_format::schema::TableDef;
use ringspace_storage::Transaction;

use super::Inserter;
use crate::error::{Code, Error, Result, code, unsupported};
use crate::rowtext::{Format, ReadError, ReadOptions, RowReader};
use crate::syntax::ast::FileFormat;

pub(crate) struct FileReader {
    inserter: Inserter,
    respeller: Option<Respeller>,
    reader: RowReader,
}

fn read_error(error: ReadError) -> Error {
    Error::new(error.kind.code(), error)
}

impl FileReader {
    pub fn new(inserter: Inserter, format: &FileFormat) -> Result<Self> {
        if format.field_terminator.is_empty() || format.line_terminator.is_empty() {
            return Err(unsupported("LOAD DATA with an empty terminator"));
        }
        let encoding = match format.charset.map(|collation| collation.charset()) {
            None | Some(Charset::Utf8mb4 | Charset::Utf8mb3 | Charset::Ascii) => None,
            Some(Charset::Latin1) => Some(("encoding", "latin1")),
            Some(other) => {
                return Err(unsupported(format_args!(
                    "LOAD DATA ... CHARACTER SET {other}; convert the file to UTF-8"
                )));
            }
        };
        let fixed = [
            ("header", "no"),
            ("trim", "no"),
            ("decimal-mark", "point"),
            ("empty-rows", "keep"),
            ("line-end", "lf"),
        ];
        let wrong = |error| Error::new(Code::WRONG_ARGUMENTS, error);
        let mut options = ReadOptions::new(Format::Tsv);
        for (name, value) in fixed.into_iter().chain([("quoting", "backslash")]).chain(encoding) {
            options.set(name, value).map_err(wrong)?;
        }
        (options.skip_lines, options.now) = (format.skip_lines, inserter.context.clock());
        let columns = &inserter.plan.table.definition().columns;
        let listed = inserter
            .plan
            .targets
            .iter()
            .map(|&column| ringspace_format::schema::Column { invisible: false, ..columns[column].clone() });
        let reader = RowReader::new(&TableDef::new(listed.collect(), Vec::new()), &options).map_err(wrong)?;
        let layout =
            (&format.field_terminator[..], &format.line_terminator[..], format.enclosure, format.escape);
        let respeller = (layout != (b"\t", b"\n", None, Some(b'\\'))).then(|| Respeller::new(format.clone()));
        Ok(Self { inserter, respeller, reader })
    }

    /// `None` is the end of the file.
    pub async fn write(&mut self, bytes: Option<&[u8]>, transaction: &mut Transaction) -> Result<()> {
        match &mut self.respeller {
            Some(respeller) => self.reader.push(&respeller.push(bytes)?),
            None => self.reader.push(bytes.unwrap_or_default()),
        }
        .map_err(read_error)?;
        if bytes.is_none() {
            self.reader.finish().map_err(read_error)?;
        }
        while let Some(block) = self.reader.next_block().map_err(read_error)? {
            let rows = block.parse().map_err(read_error)?.rows;
            for position in 0..rows.len() {
                let added = self.inserter.add_row(|value, _, out| {
                    out.push_field(rows.row(position).get(value));
                    Ok(())
                });
                self.inserter.proceed(added, transaction).await?;
            }
        }
        if bytes.is_none() {
            self.reader.notes().iter().for_each(|note| self.inserter.context.warn(Code::UNKNOWN_ERROR, note));
            self.inserter.send(transaction).await?;
        }
        Ok(())
    }

    pub fn summary(&self) -> crate::Summary {
        self.inserter.summary
    }
}

/// Turns a file with any terminators, enclosure and escape into one with tabs, line feeds and backslashes.
struct Respeller {
    format: FileFormat,
    /// The bytes whose meaning depends on those to come.
    pending: Vec<u8>,
    at_field_start: bool,
    enclosed: bool,
}

impl Respeller {
    fn new(format: FileFormat) -> Self {
        Self { format, pending: Vec::new(), at_field_start: true, enclosed: false }
    }

    fn push(&mut self, bytes: Option<&[u8]>) -> Result<Vec<u8>> {
        let mut text = std::mem::take(&mut self.pending);
        text.extend_from_slice(bytes.unwrap_or_default());
        let longest_terminator = self.format.field_terminator.len().max(self.format.line_terminator.len());
        let lookahead = if bytes.is_some() { "NULL".len() + longest_terminator } else { 0 };
        let (mut at, mut out) = (0, Vec::with_capacity(text.len()));
        while at + lookahead < text.len() {
            at += self.step(&text[at..], &mut out);
        }
        self.pending = text.split_off(at);
        if bytes.is_none() && self.enclosed {
            return Err(Error::new(
                code::WRONG_FIELD_TERMINATORS,
                "The file ends inside an enclosed field; check ENCLOSED BY and ESCAPED BY",
            ));
        }
        Ok(out)
    }

    /// Respells the start of `text`, and says how much of it that was.
    fn step(&mut self, text: &[u8], out: &mut Vec<u8>) -> usize {
        let FileFormat { field_terminator, line_terminator, enclosure, escape, .. } = &self.format;
        let ends_field = |rest: &[u8]| {
            rest.is_empty() || rest.starts_with(field_terminator) || rest.starts_with(line_terminator)
        };
        let at_start = std::mem::take(&mut self.at_field_start);
        let (spelled, length): (&[u8], usize) = match *text {
            [byte, ..] if at_start && Some(byte) == *enclosure => {
                self.enclosed = true;
                (b"", 1)
            }
            [byte, next, ..] if self.enclosed && Some(byte) == *enclosure && next == byte => {
                (spell(&text[..1]), 2)
            }
            [byte, ref rest @ ..] if self.enclosed && Some(byte) == *enclosure && ends_field(rest) => {
                self.enclosed = false;
                (b"", 1)
            }
            [byte, next, ..] if Some(byte) == *escape && escape != enclosure => match next {
                b'0' | b'b' | b'n' | b'r' | b't' | b'Z' | b'N' => (&[b'\\', next], 2),
                _ => (spell(&text[1..2]), 2),
            },
            _ if !self.enclosed && ends_field(text) => {
                self.at_field_start = true;
                if text.starts_with(line_terminator) {
                    (b"\n", line_terminator.len())
                } else {
                    (b"\t", field_terminator.len())
                }
            }
            _ if at_start && enclosure.is_some() && text.strip_prefix(b"NULL").is_some_and(ends_field) => {
                (b"\\N", 4)
            }
            _ => (spell(&text[..1]), 1),
        };
        out.extend_from_slice(spelled);
        length
    }
}

fn spell(byte: &[u8]) -> &[u8] {
    match byte {
        b"\t" => b"\\t",
        b"\n" => b"\\n",
        b"\r" => b"\\r",
        b"\\" => b"\\\\",
        _ => byte,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_cut_of_a_file_is_respelled_alike() {
        let format = FileFormat {
            name: String::new(),
            charset: None,
            field_terminator: b"||".to_vec(),
            enclosure: Some(b'"'),
            escape: Some(b'\\'),
            line_terminator: b"\r\n".to_vec(),
            skip_lines: 0,
        };
        let file = b"1||\"a||\"\"b\\\"\r\n\"||NULL||\"NULL\"\r\n\\N||x\ty||\"\"||\\n";
        for size in 1..file.len() {
            let mut respeller = Respeller::new(format.clone());
            let pieces =
                file.chunks(size).map(Some).chain([None]).map(|piece| respeller.push(piece).unwrap());
            assert_eq!(
                pieces.collect::<Vec<_>>().concat(),
                b"1\ta||\"b\"\\r\\n\t\\N\tNULL\n\\N\tx\\ty\t\t\\n"
            );
        }
    }
}
