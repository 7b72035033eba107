//! Rows as text: the reader of CSV, TSV and JSON Lines, and the writer of those and of SQL.
//!
//! Neither does I/O. A [`RowReader`] takes the bytes of a file in chunks of any size and cuts them into
//! [`Block`]s of whole rows, which is cheap. The blocks are then parsed, on any threads and in any order.
//!
//! ```
//! use ringspace_format::schema::{Column, TableDef};
//! use ringspace_format::types::ColumnType;
//! use ringspace_sql::rowtext::{Format, ReadOptions, RowReader, RowWriter, WriteOptions};
//!
//! let table = TableDef::new(vec![Column::new("a", ColumnType::INT), Column::new("b", ColumnType::Date)], vec![]);
//! let mut reader = RowReader::new(&table, &ReadOptions::new(Format::Csv))?;
//! let writer = RowWriter::new("t", &table.columns, &WriteOptions::new(Format::Tsv))?;
//! reader.push(b"B;A\r\n2024-02-29;7\r\n")?;
//! reader.finish()?;
//! let mut text = Vec::new();
//! writer.begin(&mut text);
//! while let Some(block) = reader.next_block()? {
//!     writer.write(&block.parse()?.rows, &mut text)?;
//! }
//! assert_eq!(text, b"7\t2024-02-29\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cut;
mod delimited;
mod detect;
mod error;
mod json;
mod options;
mod reader;
mod records;
mod target;
mod transcode;
mod writer;

pub use error::{OptionError, ReadError, ReadErrorKind, WriteError};
pub use options::{DecimalMark, EmptyRows, Format, Header, LineEnd, Quoting, ReadOptions, WriteOptions};
pub use reader::{Block, ParsedRows, RowReader};
pub use writer::{RowWriter, append_tsv_escaped};
