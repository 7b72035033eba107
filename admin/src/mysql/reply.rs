//! OK, error and end packets, and result sets.

use std::io;
use std::pin::pin;

use ringspace_format::collation::Charset;
use ringspace_format::row::Row;
use ringspace_sql::{ResultColumn, Rows, Session};
use ringspace_storage::Error;

use super::fields::{put_length, put_string_with};
use super::packet::{Output, Wire};
use super::{binary, column};

const IN_TRANSACTION: u16 = 1;
const AUTOCOMMIT: u16 = 2;
const MORE_RESULTS: u16 = 8;

const NULL: u8 = 0xfb;
const FLUSH_BYTES: usize = 64 << 10;

/// Clients have a buffer of this size for a message.
const MAX_MESSAGE_BYTES: usize = 511;

/// What OK and end packets say of the session.
#[derive(Clone, Copy)]
pub(super) struct Status {
    pub(super) flags: u16,
    warnings: u16,
}

impl Status {
    /// `more` says that another result of the same request follows.
    pub(super) fn of(session: &Session, more: bool) -> Self {
        let flags = [
            (session.in_transaction(), IN_TRANSACTION),
            (session.autocommit(), AUTOCOMMIT),
            (more, MORE_RESULTS),
        ];
        let flags = flags.into_iter().map(|(set, flag)| if set { flag } else { 0 }).sum();
        Self { flags, warnings: session.warning_count().try_into().unwrap_or(u16::MAX) }
    }
}

/// How rows are sent: as text for a query, or in binary for a prepared statement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Encoding {
    Text,
    Binary,
}

impl Output {
    pub(super) fn ok(&mut self, affected_rows: u64, last_insert_id: u64, status: Status) {
        self.packet(|out| {
            out.push(0);
            put_length(out, affected_rows);
            put_length(out, last_insert_id);
            out.extend(status.flags.to_le_bytes());
            out.extend(status.warnings.to_le_bytes());
        });
    }

    pub(super) fn end(&mut self, status: Status) {
        self.packet(|out| {
            out.push(0xfe);
            out.extend(status.warnings.to_le_bytes());
            out.extend(status.flags.to_le_bytes());
        });
    }

    pub(super) fn error(&mut self, error: &Error) {
        let (code, message) = (error.code(), error.message());
        self.packet(|out| {
            out.push(0xff);
            out.extend(code.number.to_le_bytes());
            out.push(b'#');
            out.extend(code.sqlstate.bytes());
            out.extend(message[..message.floor_char_boundary(MAX_MESSAGE_BYTES)].bytes());
        });
    }

    pub(super) fn columns(&mut self, columns: &[ResultColumn], charset: Option<Charset>, status: Status) {
        columns.iter().for_each(|column| self.packet(|out| column::describe(column, charset, out)));
        self.end(status);
    }
}

fn text_row(
    columns: &[ResultColumn],
    charset: Option<Charset>,
    row: Row<'_>,
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    for (column, value) in columns.iter().zip(row.fields()) {
        match value {
            Some(stored) => put_string_with(out, |out| column.write_text_in(charset, stored, out))?,
            None => out.push(NULL),
        }
    }
    Ok(())
}

impl Wire {
    /// Streams a result. The inner error is the statement's, which the caller reports in place of the end.
    pub(super) async fn send_rows(
        &mut self,
        mut rows: Rows<'_>,
        encoding: Encoding,
        more: bool,
    ) -> io::Result<Result<(), Error>> {
        let (columns, charset) = (rows.columns().clone(), rows.session().result_charset());
        self.output.packet(|out| put_length(out, columns.len() as u64));
        self.output.columns(&columns, charset, Status::of(rows.session(), false));
        let write = if encoding == Encoding::Text { text_row } else { binary::row };
        loop {
            let batch = match self.unless_gone(pin!(rows.next_batch())).await? {
                Ok(Some(batch)) => batch,
                Ok(None) => break,
                Err(error) => return Ok(Err(error)),
            };
            if let Err(error) = batch
                .iter()
                .try_for_each(|row| self.output.try_packet(|out| write(&columns, charset, row, out)))
            {
                return Ok(Err(error));
            }
            self.flush_if_full().await?;
        }
        self.output.end(Status::of(rows.session(), more));
        Ok(Ok(()))
    }

    pub(super) async fn flush_if_full(&mut self) -> io::Result<()> {
        if self.output.len() >= FLUSH_BYTES { self.flush().await } else { Ok(()) }
    }
}
