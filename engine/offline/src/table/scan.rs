//! Decodes leaves on every core and hands the results over in key order.
//!
//! A worker takes the next run of leaves and queues a channel for it in the same step, so the order of the
//! channels is that of the leaves. Both kinds of queue are short, which bounds the memory.

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use ringspace_format::PageNo;
use ringspace_format::record::Record;
use ringspace_format::row::RowBatch;

use super::leaves::{self, Leaf};
use super::{Outcome, Table, records};
use crate::file::{Error, Reader, Tablespace};

/// The leaves that a worker takes at a time.
const RUN_BYTES: usize = 512 << 10;
/// Long values end a batch, and then a piece of output, when they pass this size.
const PIECE_BYTES: usize = 1 << 20;
/// One thread takes all the output, and more workers than this would only wait for it.
const MAX_THREADS: usize = 16;

/// Turns rows into what the caller wants, on a worker's thread.
pub(crate) trait Render: Send {
    type Output: Send;

    fn new_output(&self) -> Self::Output;

    fn size_bytes(output: &Self::Output) -> usize;

    /// Appends `rows` to `output`, or on an error, nothing.
    fn render(&mut self, rows: &RowBatch, output: &mut Self::Output) -> Result<(), Error>;
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mode {
    /// Deleted rows in place of the others.
    pub(crate) deleted: bool,
    pub(crate) threads: Option<NonZeroUsize>,
}

struct Piece<O> {
    output: O,
    outcome: Outcome,
    failure: Option<Error>,
}

/// The leaves that no worker has taken, and the queue of channels; nothing once the scan has ended.
type Source<L, O> = Mutex<Option<(L, SyncSender<Receiver<Piece<O>>>)>>;

/// Gives `sink` the rendered rows of `leaves` in order. `sink` leaves each output empty, for use again.
pub(super) fn scan<R: Render + Clone, E: From<Error>>(
    (space, table): (&Tablespace, &Table),
    leaves: impl Iterator<Item = Result<Leaf, Error>> + Send,
    (mode, salvage): (Mode, bool),
    render: &R,
    outcome: &mut Outcome,
    mut sink: impl FnMut(&mut R::Output) -> Result<(), E>,
) -> Result<(), E> {
    let runs = (space.len_bytes() / RUN_BYTES as u64) as usize + 1;
    let threads = mode.threads.or_else(|| std::thread::available_parallelism().ok());
    let threads = threads.map_or(1, NonZeroUsize::get).min(MAX_THREADS).min(runs);
    let (queue, channels) = sync_channel(2 * threads);
    let (source, spare) = (Mutex::new(Some((leaves, queue))), Mutex::new(Vec::new()));
    std::thread::scope(|scope| {
        for _ in 0..threads {
            let (source, spare, render) = (&source, &spare, render.clone());
            scope.spawn(move || work((space, table), (mode, salvage), render, source, spare));
        }
        // Returning drops the receivers, which stops the workers.
        for piece in channels.into_iter().flatten() {
            let Piece { mut output, outcome: part, failure }: Piece<R::Output> = piece;
            let is_oversized = R::size_bytes(&output) > 4 * PIECE_BYTES;
            sink(&mut output)?;
            outcome.add(part);
            failure.map_or(Ok(()), Err)?;
            if !is_oversized {
                spare.lock().expect("no holder of the lock panics").push(output);
            }
        }
        Ok(())
    })
}

fn work<R: Render, L: Iterator<Item = Result<Leaf, Error>>>(
    (space, table): (&Tablespace, &Table),
    (mode, salvage): (Mode, bool),
    render: R,
    source: &Source<L, R::Output>,
    spare: &Mutex<Vec<R::Output>>,
) {
    let (mut pages, mut run) = (space.reader(), Vec::new());
    let mut worker = Worker {
        table,
        deleted: mode.deleted,
        salvage,
        values: space.reader(),
        origins: Vec::new(),
        batch: RowBatch::new(table.columns.len()),
        piece: Piece { output: render.new_output(), outcome: Outcome::default(), failure: None },
        render,
        spare,
        sender: None,
    };
    while let Some((sender, failure)) = take_run(source, RUN_BYTES / space.page_size().bytes(), &mut run) {
        worker.sender = Some(sender);
        let failure = worker.run(&mut pages, &run).err().or(failure);
        let has_failed = failure.is_some();
        worker.piece.failure = failure;
        if worker.send().is_err() || has_failed {
            return;
        }
        worker.sender = None;
    }
}

/// Fills `run`, and gives the channel for its output and the error that ended the leaves, if any.
fn take_run<O>(
    source: &Source<impl Iterator<Item = Result<Leaf, Error>>, O>,
    count: usize,
    run: &mut Vec<Leaf>,
) -> Option<(SyncSender<Piece<O>>, Option<Error>)> {
    let mut source = source.lock().expect("no holder of the lock panics");
    let (leaves, queue) = source.as_mut()?;
    run.clear();
    let failure = leaves.take(count).try_for_each(|leaf| leaf.map(|leaf| run.push(leaf))).err();
    let (sender, receiver) = sync_channel(1);
    let is_queued = queue.send(receiver).is_ok();
    if run.len() < count || !is_queued {
        *source = None;
    }
    is_queued.then_some((sender, failure))
}

struct Worker<'a, R: Render> {
    table: &'a Table,
    deleted: bool,
    /// Damage is a loss to report, and not the end.
    salvage: bool,
    /// For off-page values, which are read while a leaf is borrowed from the other reader.
    values: Reader<'a>,
    origins: Vec<usize>,
    batch: RowBatch,
    render: R,
    piece: Piece<R::Output>,
    spare: &'a Mutex<Vec<R::Output>>,
    sender: Option<SyncSender<Piece<R::Output>>>,
}

impl<R: Render> Worker<'_, R> {
    fn run(&mut self, pages: &mut Reader<'_>, run: &[Leaf]) -> Result<(), Error> {
        let adjacent = || run.chunk_by(|left, right| left.page.0.checked_add(1) == Some(right.page.0));
        if adjacent().count() > 2 {
            adjacent().for_each(|leaves| pages.tablespace().will_read(leaves[0].page, leaves.len() as u32));
        }
        for leaves in adjacent() {
            pages.read_ahead(leaves[0].page, leaves.len());
            for &leaf in leaves {
                let read = pages.page(leaf.page).and_then(|bytes| self.leaf(leaf, bytes));
                self.tolerate(read, leaf.page, "its rows are lost")?;
            }
        }
        Ok(())
    }

    fn leaf(&mut self, leaf: Leaf, bytes: &[u8]) -> Result<(), Error> {
        let page = leaves::open(bytes, self.table.index, Some(0))?;
        leaf.expect_links(bytes)?;
        if let Err(damage) = records::list(page, &self.table.shapes, &mut self.origins) {
            if !self.salvage || !records::has_broken_list(page) {
                return Err(damage.into());
            }
            records::list_by_directory(page, &mut self.origins);
            let lost = page.record_count().saturating_sub(self.origins.len());
            self.piece.outcome.lose(format_args!("{damage}; {lost} of its records are lost"));
        }
        let listed = self.origins.len();
        if self.deleted {
            records::add_purged(page, &mut self.origins);
        }
        let mut record = Record::empty();
        for position in 0..self.origins.len() {
            let origin = self.origins[position];
            if position == listed {
                self.render_batch(leaf.page, false)?;
            }
            if !records::is_wanted(page, origin, self.deleted) {
                continue;
            }
            if position >= listed && records::is_wiped(page, &self.table.shapes, origin) {
                self.piece.outcome.unrecovered += 1;
                continue;
            }
            // The off-page values of a purged row were freed, and their pages may hold others now.
            let values = (position < listed).then_some(&mut self.values);
            let pushed =
                records::push_row(self.table, (page.heap(), origin), &mut record, values, &mut self.batch);
            if pushed.is_err() && position >= listed {
                self.piece.outcome.unrecovered += 1;
            } else if pushed.is_err() {
                self.tolerate(
                    pushed,
                    leaf.page,
                    format_args!("the row at byte {origin} of page {} is lost", leaf.page),
                )?;
            }
            if position >= listed || self.batch.size_bytes() > PIECE_BYTES {
                self.render_batch(leaf.page, position >= listed)?;
            }
        }
        self.render_batch(leaf.page, false)
    }

    /// Keeps damage as a loss if we are salvaging.
    fn tolerate(
        &mut self,
        result: Result<(), Error>,
        page: PageNo,
        effect: impl std::fmt::Display,
    ) -> Result<(), Error> {
        match result {
            Err(Error::Damage(damage)) if self.salvage => {
                self.piece.outcome.lose(format_args!("{}; {effect}", damage.on(page)));
                Ok(())
            }
            Err(Error::Damage(damage)) => Err(damage.on(page).into()),
            other => other,
        }
    }

    fn render_batch(&mut self, page: PageNo, is_purged: bool) -> Result<(), Error> {
        match self.render.render(&self.batch, &mut self.piece.output) {
            Ok(()) => self.piece.outcome.rows += self.batch.len() as u64,
            Err(_) if is_purged => self.piece.outcome.unrecovered += self.batch.len() as u64,
            // Row by row, so that one bad value costs only its own row.
            Err(_) => {
                for row in 0..self.batch.len() {
                    let row = RowBatch::single(self.batch.row(row).fields());
                    let rendered = self.render.render(&row, &mut self.piece.output);
                    self.piece.outcome.rows += u64::from(rendered.is_ok());
                    self.tolerate(rendered, page, "the row is lost")?;
                }
            }
        }
        self.batch.clear();
        if R::size_bytes(&self.piece.output) > PIECE_BYTES { self.send() } else { Ok(()) }
    }

    fn send(&mut self) -> Result<(), Error> {
        let output = self.spare.lock().expect("no holder of the lock panics").pop();
        let output = output.unwrap_or_else(|| self.render.new_output());
        let piece =
            std::mem::replace(&mut self.piece, Piece { output, outcome: Outcome::default(), failure: None });
        let sender = self.sender.as_ref().expect("a run has a channel");
        sender.send(piece).map_err(|_| Error::Io(std::io::ErrorKind::BrokenPipe.into()))
    }
}
