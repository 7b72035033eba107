//! The input is a line of options such as `format=csv trim=yes`, and then the text of some rows.

#![no_main]

use std::sync::LazyLock;

use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
use ringspace_fuzz::sample;
use ringspace_sql::rowtext::{Format, Header, ReadError, ReadOptions, RowReader, RowWriter, WriteOptions};

static TABLE: LazyLock<TableDef> = LazyLock::new(|| sample::definition(""));

const OPTIONS: [&str; 4] = [
    "",
    "header=yes trim=yes empty-rows=skip",
    "delimiter=; decimal-mark=comma null=NULL",
    "encoding=latin1 skip-lines=1 hex-binary=yes",
];

fn read(options: &ReadOptions, text: &[u8], chunk_bytes: usize) -> Result<RowBatch, ReadError> {
    let (mut reader, mut rows) = (RowReader::new(&TABLE, options)?, RowBatch::new(TABLE.columns.len()));
    for chunk in text.chunks(chunk_bytes).map(Some).chain([None]) {
        match chunk {
            Some(chunk) => reader.push(chunk)?,
            None => reader.finish()?,
        }
        while let Some(block) = reader.next_block()? {
            block.parse()?.rows.iter().for_each(|row| rows.push_row(row.fields()));
        }
    }
    Ok(rows)
}

fn write(format: Format, rows: &RowBatch) -> Vec<u8> {
    let (mut options, mut text) = (WriteOptions::new(format), Vec::new());
    options.header = Header::Auto;
    let writer = RowWriter::new("t", &TABLE.columns, &options).unwrap();
    writer.begin(&mut text);
    writer.write(rows, &mut text).expect("rows that were read can be written");
    text
}

fn seed() {
    let rows = read(&ReadOptions::new(Format::Tsv), sample::rows(3).as_bytes(), usize::MAX).unwrap();
    let texts = ["tsv", "csv", "jsonl"].map(|name| (name, write(name.parse().unwrap(), &rows)));
    let inputs = texts.iter().flat_map(|(name, text)| {
        OPTIONS.map(|options| [format!("{options} format={name}\n").as_bytes(), text].concat())
    });
    ringspace_fuzz::seed("row_text", inputs);
}

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    let (first_line, text) = input.split_at(input.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1));
    let mut options = ReadOptions::default();
    for (name, value) in String::from_utf8_lossy(first_line).split_whitespace().filter_map(|word| word.split_once('=')) {
        let _ = options.set(name, value);
    }
    let whole = read(&options, text, usize::MAX).ok();
    options.block_bytes = 16;
    assert_eq!(read(&options, text, 5).ok(), whole, "the size of chunks and blocks makes no difference");
    whole.iter().for_each(|rows| drop([Format::Csv, Format::Sql].map(|format| write(format, rows))));
});
