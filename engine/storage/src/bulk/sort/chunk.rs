//! Sorting one chunk of entries in memory.

use super::entry::{self, Entry, MAX_HEADER_LEN, RANK_KEY_LEN, ranks_tie};

/// Ties among fewer entries are cheaper to settle by comparing whole keys.
const MIN_RANKED_TIES: usize = 8;
/// Bounds the recursion on keys with a long common start.
const MAX_RANKED_KEY_LEN: usize = 32 * RANK_KEY_LEN;

/// Entries in the order in which they came.
#[derive(Debug, Default)]
pub(super) struct Chunk {
    bytes: Vec<u8>,
    entries: usize,
}

impl Chunk {
    pub fn with_room(len: usize, spares: &mut Spares) -> Self {
        Self { bytes: spares.take(len + MAX_HEADER_LEN), entries: 0 }
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline]
    pub fn has_room(&self, len: usize, chunk_bytes: usize) -> bool {
        self.bytes.len() + len + MAX_HEADER_LEN <= self.capacity()
            && self.entries < chunk_bytes / size_of::<u128>()
    }

    /// The first chunk starts small, because most sorts are. Says whether there is room now.
    pub fn grow(&mut self, len: usize, chunk_bytes: usize) -> bool {
        let wanted = (self.bytes.len() + len + MAX_HEADER_LEN).next_power_of_two();
        if wanted <= chunk_bytes {
            let capacity = if wanted > chunk_bytes / 16 { chunk_bytes } else { wanted };
            self.bytes.reserve_exact(capacity - self.bytes.len());
        }
        self.has_room(len, chunk_bytes)
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], payload: &[u8]) {
        entry::append(&mut self.bytes, key, payload);
        self.entries += 1;
    }

    pub fn into_job(self, spares: &mut Spares) -> Job {
        let output = match self.capacity() == spares.chunk_bytes {
            true => spares.take(0),
            false => Vec::new(),
        };
        let mut ranks = spares.ranks.pop().unwrap_or_default();
        ranks.reserve_exact(self.entries.next_power_of_two());
        Job { ranks, output, input: self.bytes }
    }
}

/// Buffers to use again. Left to the allocator, they would stay resident in one thread's arena while another
/// thread took new ones.
#[derive(Debug)]
pub(super) struct Spares {
    chunk_bytes: usize,
    chunks: Vec<Vec<u8>>,
    ranks: Vec<Vec<u128>>,
}

impl Spares {
    pub fn new(chunk_bytes: usize) -> Self {
        Self { chunk_bytes, chunks: Vec::new(), ranks: Vec::new() }
    }

    fn take(&mut self, len: usize) -> Vec<u8> {
        if len <= self.chunk_bytes {
            return self.chunks.pop().unwrap_or_else(|| Vec::with_capacity(self.chunk_bytes));
        }
        self.chunks.truncate(self.chunks.len().saturating_sub(len.div_ceil(self.chunk_bytes)));
        Vec::with_capacity(len)
    }

    pub fn give(&mut self, mut chunk: Vec<u8>) {
        if chunk.capacity() == self.chunk_bytes {
            chunk.clear();
            self.chunks.push(chunk);
        }
    }
}

pub(super) struct Job {
    input: Vec<u8>,
    ranks: Vec<u128>,
    output: Vec<u8>,
}

impl Job {
    pub fn run(self) -> SortedChunk {
        let Self { input, mut ranks, mut output } = self;
        let mut start = 0;
        while start < input.len() {
            let entry = Entry::at(&input, start);
            ranks.push(entry.rank(&input, 0, start as u32));
            start = entry.end;
        }
        sort(&mut ranks, &input, 0);
        if ranks.is_sorted_by_key(|&rank| position(rank)) {
            let last = ranks.last().map(|&rank| position(rank));
            return SortedChunk { bytes: input, last, spare: output, ranks };
        }
        let mut last = None;
        output.reserve_exact(input.len());
        for start in ranks.iter().copied().map(position) {
            last = Some(output.len());
            output.extend_from_slice(&input[start..Entry::at(&input, start).end]);
        }
        SortedChunk { bytes: output, last, spare: input, ranks }
    }
}

fn position(rank: u128) -> usize {
    rank as u32 as usize
}

/// Sorts entries whose keys agree on their first `skip` bytes, and whose ranks hold the bytes after those.
fn sort(ranks: &mut [u128], bytes: &[u8], skip: usize) {
    ranks.sort_unstable();
    let skip = skip + RANK_KEY_LEN;
    let key = |rank: u128| Entry::at(bytes, position(rank)).key(bytes);
    for ties in ranks.chunk_by_mut(|&left, &right| ranks_tie(left, right)).filter(|ties| ties.len() > 1) {
        if ties.len() >= MIN_RANKED_TIES
            && skip < MAX_RANKED_KEY_LEN
            && ties.iter().any(|&rank| key(rank).len() > skip)
        {
            for rank in ties.iter_mut() {
                *rank = Entry::at(bytes, position(*rank)).rank(bytes, skip, *rank as u32);
            }
            sort(ties, bytes, skip);
        } else {
            ties.sort_unstable_by_key(|&rank| (key(rank), rank));
        }
    }
}

/// Entries in key order.
#[derive(Debug)]
pub(super) struct SortedChunk {
    bytes: Vec<u8>,
    last: Option<usize>,
    spare: Vec<u8>,
    ranks: Vec<u128>,
}

impl SortedChunk {
    /// The lowest and the highest key, unless the chunk is empty.
    pub fn key_range(&self) -> Option<(&[u8], &[u8])> {
        let key = |start| Entry::at(&self.bytes, start).key(&self.bytes);
        self.last.map(|last| (key(0), key(last)))
    }

    pub fn into_bytes(mut self, spares: &mut Spares) -> Vec<u8> {
        spares.give(self.spare);
        self.ranks.clear();
        spares.ranks.push(self.ranks);
        self.bytes
    }
}
