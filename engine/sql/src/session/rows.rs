//! Statements that go on after `execute` has returned.

use std::fmt;
use std::sync::Arc;

use ringspace_format::row::RowBatch;

use super::Session;
use crate::error::{Code, Error, Result, code};
use crate::expr::Context;
use crate::process::Running;
use crate::query::Reader;
use crate::write::FileReader;
use crate::{ResultColumn, Summary};

/// How a statement has begun.
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "a box would cost every query an allocation")]
pub enum Outcome<'s> {
    /// It is over and, under autocommit, durable.
    Done(Summary),
    Rows(Rows<'s>),
    /// `LOAD DATA LOCAL` waits for the client's file.
    File(FileLoad<'s>),
}

impl Outcome<'_> {
    /// Runs the statement to its end without looking at its rows. A file is refused with error 3948.
    pub async fn finish(self) -> Result<Summary> {
        match self {
            Self::Done(summary) => Ok(summary),
            Self::Rows(mut rows) => {
                while rows.next_batch().await?.is_some() {}
                Ok(Summary::default())
            }
            Self::File(load) => Err(load.refuse().await),
        }
    }
}

/// The result of a query, which is computed as it is read. It may be dropped early.
pub struct Rows<'s> {
    session: &'s mut Session,
    reader: Reader,
    context: Arc<Context>,
    running: Running,
    ended: bool,
}

impl<'s> Rows<'s> {
    pub(super) fn new(
        session: &'s mut Session,
        reader: Reader,
        context: Arc<Context>,
        running: Running,
    ) -> Self {
        Self { session, reader, context, running, ended: false }
    }

    pub fn columns(&self) -> &Arc<[ResultColumn]> {
        &self.reader.query().columns
    }

    pub fn session(&self) -> &Session {
        self.session
    }

    /// The next rows, about 256 KiB of them or one longer row, in the stored forms of the columns' types.
    /// `None` or an error ends the statement.
    pub async fn next_batch(&mut self) -> Result<Option<RowBatch>> {
        if self.ended {
            return Ok(None);
        }
        let next = self.running.unless_killed(self.reader.next(self.session.transaction.open.as_mut())).await;
        let outcome = match self.session.after_kill(next).await {
            Ok(Some(rows)) => return Ok(Some(rows)),
            last => last.map(|_| None),
        };
        self.ended = true;
        self.session.conclude(outcome, &self.context).await.map(|()| None)
    }
}

impl Drop for Rows<'_> {
    fn drop(&mut self) {
        if !self.ended {
            self.session.take_warnings(&self.context);
            self.session.abandon_statement();
        }
    }
}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("columns", self.columns()).finish_non_exhaustive()
    }
}

/// A `LOAD DATA LOCAL` that takes its file in pieces of any size. Dropping it takes back what it has loaded.
///
/// The session never opens a file itself: [`name`](Self::name) means something only to the client.
pub struct FileLoad<'s> {
    session: &'s mut Session,
    name: String,
    /// The first error is kept, and given again by every later call.
    reader: Result<Box<FileReader>>,
    context: Arc<Context>,
    running: Running,
}

impl<'s> FileLoad<'s> {
    pub(super) fn new(
        session: &'s mut Session,
        name: String,
        reader: Box<FileReader>,
        context: Arc<Context>,
        running: Running,
    ) -> Self {
        Self { session, name, reader: Ok(reader), context, running }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Loads the next bytes of the file. After an error nothing is loaded, and further bytes are passed over.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.advance(Some(bytes)).await.map(drop)
    }

    /// Ends the file and the statement.
    pub async fn finish(mut self) -> Result<Summary> {
        let summary = self.advance(None).await?;
        self.session.conclude(Ok(Some(summary)), &self.context).await.map(|()| summary)
    }

    /// Ends the statement for a client that cannot send files, and gives the error to report.
    pub async fn refuse(self) -> Error {
        let error = Error::new(
            code::CLIENT_LOCAL_FILES_DISABLED,
            "This client cannot send the file of LOAD DATA LOCAL",
        );
        self.session.fail(error, &self.context).await
    }

    async fn advance(&mut self, bytes: Option<&[u8]>) -> Result<Summary> {
        // If this future is dropped, some of the bytes are lost, so the load must not go on.
        let interrupted = Error::new(Code::QUERY_INTERRUPTED, "The load was interrupted");
        let mut reader = std::mem::replace(&mut self.reader, Err(interrupted))
            .inspect_err(|error| self.reader = Err(error.clone()))?;
        let transaction =
            self.session.transaction.open.as_mut().expect("a load has a transaction until it fails");
        let written = self.running.unless_killed(reader.write(bytes, transaction)).await;
        self.reader = match self.session.after_kill(written).await {
            Ok(()) => Ok(reader),
            Err(error) => Err(self.session.fail(error, &self.context).await),
        };
        self.reader.as_ref().map(|reader| reader.summary()).map_err(Error::clone)
    }
}

impl Drop for FileLoad<'_> {
    fn drop(&mut self) {
        self.session.abandon_statement();
    }
}

impl fmt::Debug for FileLoad<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileLoad").field("name", &self.name).finish_non_exhaustive()
    }
}
