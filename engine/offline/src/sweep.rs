//! Work on several threads: lists of jobs, and passes over all pages of a file.

use std::io;
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use ringspace_format::PageNo;

use crate::file::Tablespace;

/// One read: large enough to hide the cost of the call, small enough to stay in the processor's cache.
const READ_BYTES: usize = 512 << 10;
/// What a thread takes at a time.
const STRIPE_BYTES: usize = 8 << 20;

pub(crate) fn thread_count(wanted: Option<NonZero<usize>>) -> usize {
    wanted.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZero::get)
}

/// Runs the jobs numbered `0..count`, and gives the state of each thread that took part.
fn run<S: Send>(
    threads: usize,
    count: usize,
    start: impl Fn() -> S + Sync,
    job: impl Fn(&mut S, usize) + Sync,
) -> Vec<S> {
    let next = AtomicUsize::new(0);
    let work = || {
        let mut state = start();
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        numbers.take_while(|&number| number < count).for_each(|number| job(&mut state, number));
        state
    };
    thread::scope(|scope| {
        // Where no more threads can be had, the ones that there are do all the work.
        let helpers: Vec<_> = (1..threads.min(count))
            .map_while(|_| thread::Builder::new().spawn_scoped(scope, work).ok())
            .collect();
        let own = work();
        let others = helpers.into_iter().map(|helper| helper.join());
        others
            .map(|state| state.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .chain([own])
            .collect()
    })
}

/// The result of `job` for each item, in their order.
pub(crate) fn map<T: Sync, R: Send>(threads: usize, items: &[T], job: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let parts = run(threads, items.len(), Vec::new, |results, at| results.push((at, job(&items[at]))));
    let mut results: Vec<_> = parts.into_iter().flatten().collect();
    results.sort_unstable_by_key(|(at, _)| *at);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Shows `visit` each `wanted` page as the file holds it, and gives the state of each thread.
pub(crate) fn pages<S: Send>(
    space: &Tablespace,
    threads: usize,
    wanted: impl Fn(PageNo) -> bool + Sync,
    start: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, PageNo, io::Result<&[u8]>) + Sync,
) -> Vec<S> {
    let (size, total) = (space.physical_size(), space.size_pages() as usize);
    let (stripe_pages, read_pages) = (STRIPE_BYTES / size, READ_BYTES / size);
    let job = |(state, buffer): &mut (S, Vec<u8>), stripe: usize| {
        let (mut first, end) = (stripe * stripe_pages, total.min((stripe + 1) * stripe_pages));
        while first < end {
            let run = (first..end).take(read_pages).take_while(|&page| wanted(PageNo(page as u32))).count();
            if buffer.len() < run * size {
                buffer.resize(run * size, 0);
            }
            let bytes = &mut buffer[..run * size];
            let is_read = space.read_stored(PageNo(first as u32), bytes).is_ok();
            for (number, page) in
                (first..).map(|number| PageNo(number as u32)).zip(bytes.chunks_exact_mut(size))
            {
                // Read singly after a failure, so that a bad sector costs only its own page.
                let read = if is_read { Ok(()) } else { space.read_stored(number, page) };
                visit(state, number, read.map(|()| &*page));
            }
            first += run.max(1);
        }
    };
    let states = run(threads, total.div_ceil(stripe_pages), || (start(), Vec::new()), job);
    states.into_iter().map(|(state, _)| state).collect()
}
