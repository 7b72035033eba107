//! Merging sorted runs with a tournament tree.

use std::collections::VecDeque;
use std::hint::select_unpredictable;

use super::entry::{Entry, ranks_tie};
use super::spill::RunReader;
use crate::Result;

/// A key and its payload.
pub type SortEntry<'a> = (&'a [u8], &'a [u8]);

#[derive(Debug)]
enum Blocks {
    Memory { unread: VecDeque<Vec<u8>>, spent: Vec<Vec<u8>> },
    File(RunReader),
}

/// A position in one run.
#[derive(Debug)]
pub(super) struct Source {
    /// Empty once the run has ended.
    block: Vec<u8>,
    entry: Entry,
    rest: Blocks,
}

impl Source {
    pub fn in_memory(blocks: VecDeque<Vec<u8>>) -> Self {
        Self {
            block: Vec::new(),
            entry: Entry::default(),
            rest: Blocks::Memory { unread: blocks, spent: Vec::new() },
        }
    }

    pub fn in_file(reader: RunReader) -> Self {
        Self { block: Vec::new(), entry: Entry::default(), rest: Blocks::File(reader) }
    }

    /// Steps to the next entry and returns its rank. An ended run ranks last.
    #[inline]
    fn advance(&mut self, number: u32) -> Result<u128> {
        if self.entry.end == self.block.len() && !self.next_block()? {
            return Ok(u128::MAX << u32::BITS | u128::from(number));
        }
        self.entry = Entry::at(&self.block, self.entry.end);
        Ok(self.entry.rank(&self.block, 0, number))
    }

    #[cold]
    fn next_block(&mut self) -> Result<bool> {
        match &mut self.rest {
            Blocks::Memory { unread, spent } => {
                let block = std::mem::replace(&mut self.block, unread.pop_front().unwrap_or_default());
                spent.extend(Some(block).filter(|block| !block.is_empty()));
            }
            Blocks::File(reader) => reader.read_block(&mut self.block)?,
        }
        self.entry = Entry::default();
        Ok(!self.block.is_empty())
    }
}

/// The entries of a [`Sorter`](super::Sorter), in order.
#[derive(Debug)]
pub struct Sorted {
    sources: Vec<Source>,
    /// The rank that lost at each inner node; node 0 holds the winner. Source `n` is leaf `len + n`.
    losers: Vec<u128>,
    started: bool,
}

impl Sorted {
    /// Of equal keys, the one from the earlier source comes first.
    pub(super) fn new(mut sources: Vec<Source>) -> Result<Self> {
        if sources.is_empty() {
            sources.push(Source::in_memory(VecDeque::new()));
        }
        let count = sources.len();
        let mut winners = vec![0; count];
        for (number, source) in (0..).zip(&mut sources) {
            winners.push(source.advance(number)?);
        }
        let mut losers = vec![0; count];
        for node in (1..count).rev() {
            (winners[node], losers[node]) = play(&sources, winners[2 * node], winners[2 * node + 1]);
        }
        losers[0] = winners[1];
        Ok(Self { sources, losers, started: false })
    }

    /// The chunks that have been read to their end.
    pub(super) fn into_spent(self) -> impl Iterator<Item = Vec<u8>> {
        self.sources.into_iter().flat_map(|source| match source.rest {
            Blocks::Memory { spent, .. } => spent,
            Blocks::File(_) => Vec::new(),
        })
    }

    #[inline]
    pub fn next_entry(&mut self) -> Result<Option<SortEntry<'_>>> {
        if self.started {
            let number = self.losers[0] as u32;
            let mut winner = self.sources[number as usize].advance(number)?;
            let mut node = (self.sources.len() + number as usize) / 2;
            while node > 0 {
                (winner, self.losers[node]) = play(&self.sources, winner, self.losers[node]);
                node /= 2;
            }
            self.losers[0] = winner;
        }
        self.started = true;
        let Source { block, entry, .. } = &self.sources[self.losers[0] as u32 as usize];
        Ok((!block.is_empty()).then(|| (entry.key(block), entry.payload(block))))
    }
}

/// Returns the winner and the loser.
#[inline]
fn play(sources: &[Source], left: u128, right: u128) -> (u128, u128) {
    let left_wins = if ranks_tie(left, right) { wins_tie(sources, left, right) } else { left < right };
    let winner = select_unpredictable(left_wins, left, right);
    (winner, left ^ right ^ winner)
}

#[inline(never)]
fn wins_tie(sources: &[Source], left: u128, right: u128) -> bool {
    let order = |rank: u128| {
        let source = &sources[rank as u32 as usize];
        (source.block.is_empty(), source.entry.key(&source.block), rank)
    };
    order(left) < order(right)
}
