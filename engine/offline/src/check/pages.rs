//! The pass over pages in file order: all of them, or those that no tree has led to.

use std::collections::BTreeMap;
use std::io;

use ringspace_format::checksum::{self, Algorithm};
use ringspace_format::verify::{Census, Stray};
use ringspace_format::{Damage, PageNo};

use super::{Findings, counted};
use crate::allocation::{Allocation, State};
use crate::file::{Decoder, Error, Reader, Tablespace};
use crate::sweep;

/// Some pages, of which a note names only the first.
#[derive(Clone, Copy, Default)]
struct Group {
    count: u64,
    first: Option<PageNo>,
}

impl Group {
    fn add(&mut self, page: PageNo) {
        self.merge(Self { count: 1, first: Some(page) });
    }

    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.first = self.first.into_iter().chain(other.first).min();
    }

    fn note(self, text: &str) -> Option<String> {
        self.first
            .map(|first| format!("{}, from page {first} on: {text}", counted(self.count, "page", "pages")))
    }
}

#[derive(Default)]
pub(super) struct Tally {
    pub(super) findings: Findings,
    /// Pages that a tree should have reached. They are news only if every tree was sound.
    pub(super) strays: Findings,
    pub(super) checksums: BTreeMap<Algorithm, u64>,
    bad_free_pages: Group,
    loose_values: Group,
}

impl Tally {
    fn merge(mut self, other: Self) -> Self {
        self.findings.merge(other.findings);
        self.strays.merge(other.strays);
        for (algorithm, count) in other.checksums {
            *self.checksums.entry(algorithm).or_default() += count;
        }
        self.bad_free_pages.merge(other.bad_free_pages);
        self.loose_values.merge(other.loose_values);
        self
    }

    pub(super) fn notes(&self, trees_are_sound: bool) -> impl Iterator<Item = String> {
        let free = "free, with a bad checksum or header; no data is affected, but innochecksum will complain";
        let loose = "off-page data that no record leads to; old versions that await purge, or leaked space";
        let loose = self.loose_values.note(loose).filter(|_| trees_are_sound);
        self.bad_free_pages.note(free).into_iter().chain(loose)
    }
}

struct Worker<'a> {
    allocation: &'a Allocation,
    census: Option<&'a Census<'a>>,
    decoder: Decoder,
    bitmaps: Reader<'a>,
    tally: Tally,
}

/// Verifies every page that `census` has not seen.
pub(super) fn check(
    space: &Tablespace,
    allocation: &Allocation,
    census: Option<&Census<'_>>,
    threads: usize,
) -> Tally {
    let wanted = |page| census.is_none_or(|census| !census.was_reached(page));
    let start = || Worker {
        allocation,
        census,
        decoder: space.decoder(),
        bitmaps: space.reader(),
        tally: Tally::default(),
    };
    let workers = sweep::pages(space, threads, wanted, start, Worker::visit);
    workers.into_iter().map(|worker| worker.tally).fold(Tally::default(), Tally::merge)
}

impl Worker<'_> {
    fn visit(&mut self, page: PageNo, stored: io::Result<&[u8]>) {
        let (state, tally) = (self.allocation.state(page, &mut self.bitmaps), &mut self.tally);
        let stored = match stored {
            Ok(stored) => stored,
            Err(error) => return tally.findings.add(Damage::new("read", "a page", error).on(page)),
        };
        if state == State::Doublewrite || state != State::Used && checksum::is_blank(stored) {
            return;
        }
        match (self.decoder.verify(page, stored), state) {
            (Ok(_), State::Free) => {}
            (Err(Error::Damage(_)), State::Free) => tally.bad_free_pages.add(page),
            (Err(error), _) => tally.findings.add_error(&error),
            (Ok(decoded), _) => {
                *tally.checksums.entry(decoded.algorithm).or_default() += 1;
                match self.census.and_then(|census| census.stray(page, decoded.expanded.unwrap_or(stored))) {
                    Some(Stray::ValuePage) => tally.loose_values.add(page),
                    Some(stray) => tally.strays.add(stray.damage(page)),
                    None => {}
                }
            }
        }
    }
}
