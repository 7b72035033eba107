//! Parsing the input on several threads, and handing on its rows in their order.
//!
//! Each thread cuts a block, parses it, waits for its turn and delivers it, so a block never leaves the cache
//! of one core. Errors wait for their turn too: the one reported is the first in the file.

use std::io::{self, Read};
use std::sync::{Condvar, Mutex, MutexGuard};
use std::thread::{self, ThreadId};

use ringspace_sql::rowtext::{Block, ParsedRows, ReadError, ReadErrorKind, RowReader};

use super::budget::Budget;
use super::{BuildError, Input};

const READ_BYTES: usize = 128 << 10;

/// Takes the next rows, and how many bytes of the input have been read for them.
type Deliver<'a> = dyn FnMut(&ParsedRows, u64) -> Result<(), BuildError> + Send + 'a;

struct Source {
    bytes: Box<dyn Read + Send>,
    bytes_read: u64,
    buffer: Vec<u8>,
    reader: RowReader,
    at_end: bool,
    blocks: u64,
    stopped: bool,
    /// The thread that met a very long row. There is memory for only one to hold such rows.
    sole_thread: Option<ThreadId>,
}

struct Turn<'a> {
    block: u64,
    deliver: &'a mut Deliver<'a>,
    failure: Option<BuildError>,
}

struct Pipeline<'a> {
    input: &'a Input,
    budget: &'a Budget,
    source: Mutex<Source>,
    turn: Mutex<Turn<'a>>,
    turn_passed: Condvar,
}

/// Returns the reader's notes.
pub(super) fn parse_all<'a>(
    input: &'a Input,
    bytes: Box<dyn Read + Send>,
    reader: RowReader,
    budget: &'a Budget,
    deliver: &'a mut Deliver<'a>,
) -> Result<Vec<String>, BuildError> {
    let buffer = vec![0; READ_BYTES];
    let source = Source {
        bytes,
        bytes_read: 0,
        buffer,
        reader,
        at_end: false,
        blocks: 0,
        stopped: false,
        sole_thread: None,
    };
    let pipeline = Pipeline {
        input,
        budget,
        source: Mutex::new(source),
        turn: Mutex::new(Turn { block: 0, deliver, failure: None }),
        turn_passed: Condvar::new(),
    };
    thread::scope(|scope| {
        for _ in 1..budget.threads {
            // Fewer threads do the same work, if the system will start no more.
            thread::Builder::new().name("parse".into()).spawn_scoped(scope, || pipeline.work()).ok();
        }
        pipeline.work();
    });
    let failure = lock(&pipeline.turn).failure.take();
    failure.map_or_else(|| Ok(lock(&pipeline.source).reader.notes().to_vec()), Err)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("no other thread has panicked")
}

/// Where panics unwind, this keeps the other threads from waiting for a turn that never comes.
struct WakeOnPanic<'p, 'a>(&'p Pipeline<'a>);

impl Drop for WakeOnPanic<'_, '_> {
    fn drop(&mut self) {
        if thread::panicking() {
            let mut turn = self.0.turn.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
            turn.block = u64::MAX;
            self.0.turn_passed.notify_all();
        }
    }
}

impl Pipeline<'_> {
    fn work(&self) {
        let _guard = WakeOnPanic(self);
        while let Some((number, bytes_read, block)) = self.take_block() {
            let parsed = block.and_then(|block| block.parse().map_err(|cause| self.text_error(cause)));
            let waited = self.turn_passed.wait_while(lock(&self.turn), |turn| turn.block < number);
            let Some(mut turn) = waited.ok().filter(|turn| turn.block == number) else { return };
            turn.failure = parsed.and_then(|parsed| (turn.deliver)(&parsed, bytes_read)).err();
            turn.block = if turn.failure.is_some() { u64::MAX } else { number + 1 };
            self.turn_passed.notify_all();
            if turn.failure.is_some() {
                return;
            }
        }
    }

    fn take_block(&self) -> Option<(u64, u64, Result<Block, BuildError>)> {
        let mut source = lock(&self.source);
        if source.stopped || source.sole_thread.is_some_and(|sole| sole != thread::current().id()) {
            return None;
        }
        let block = self.cut(&mut source).transpose();
        match &block {
            Some(Ok(block)) if block.size_bytes() <= self.budget.long_block_bytes => {}
            Some(Ok(_)) => source.sole_thread = Some(thread::current().id()),
            _ => source.stopped = true,
        }
        source.blocks += 1;
        Some((source.blocks - 1, source.bytes_read, block?))
    }

    fn cut(&self, source: &mut Source) -> Result<Option<Block>, BuildError> {
        loop {
            let block = source.reader.next_block().map_err(|cause| self.text_error(cause))?;
            if block.is_some() || source.at_end {
                return Ok(block);
            }
            let len = match source.bytes.read(&mut source.buffer) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                result => result.map_err(|cause| BuildError::io("read", self.input.name(), &cause))?,
            };
            source.bytes_read += len as u64;
            source.at_end = len == 0;
            let taken =
                if len == 0 { source.reader.finish() } else { source.reader.push(&source.buffer[..len]) };
            taken.map_err(|cause| self.text_error(cause))?;
        }
    }

    fn text_error(&self, mut cause: ReadError) -> BuildError {
        if cause.kind == ReadErrorKind::RowTooLong && self.budget.memory_limits_rows {
            cause.cause = format!(
                "the row is longer than the {} bytes that the memory allows; look for an unclosed quote, or raise --memory",
                self.budget.max_row_bytes
            );
        }
        BuildError::Text { input: self.input.name().display().to_string(), cause }
    }
}
