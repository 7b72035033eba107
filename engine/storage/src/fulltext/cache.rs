//! The words of a table's latest documents.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::DocumentId;
use super::postings::{List, Posting};
use super::words::Token;

/// What a word costs besides its text and its list.
const ENTRY_BYTES: usize = 160;

/// By their keys.
pub(super) type CachedWords = BTreeMap<Box<[u8]>, CachedWord>;

#[derive(Clone)]
pub(super) struct CachedWord {
    pub spelling: Box<[u8]>,
    pub list: List,
}

impl CachedWord {
    fn size_bytes(&self) -> usize {
        ENTRY_BYTES + 2 * self.spelling.len() + self.list.capacity()
    }
}

pub(super) struct Cache {
    indexes: Vec<CachedWords>,
    bytes: usize,
    /// Of all tables. It has `reported_bytes` of this one.
    total_bytes: Arc<AtomicU64>,
    reported_bytes: usize,
}

impl Cache {
    pub fn new(indexes: usize, total_bytes: Arc<AtomicU64>) -> Self {
        Self { indexes: vec![CachedWords::new(); indexes], bytes: 0, total_bytes, reported_bytes: 0 }
    }

    pub fn size_bytes(&self) -> u64 {
        self.bytes as u64
    }

    /// Brings the size of all caches up to date, and gives it.
    pub fn report(&mut self) -> u64 {
        let change = (self.bytes as u64).wrapping_sub(self.reported_bytes as u64);
        self.reported_bytes = self.bytes;
        self.total_bytes.fetch_add(change, Ordering::Relaxed).wrapping_add(change)
    }

    pub fn add(&mut self, index: usize, token: &Token, posting: Posting) {
        let words = &mut self.indexes[index];
        if let Some(CachedWord { list, .. }) = words.get_mut(&token.key[..]) {
            self.bytes -= list.capacity();
            list.push(posting);
            self.bytes += list.capacity();
        } else {
            let word = CachedWord { spelling: token.spelling[..].into(), list: List::from_iter([posting]) };
            self.bytes += word.size_bytes();
            words.insert(token.key[..].into(), word);
        }
    }

    /// A copy of the words whose keys start with `stem`.
    pub fn starting_with(&self, index: usize, stem: &[u8]) -> CachedWords {
        let from_stem = self.indexes[index].range::<[u8], _>((Bound::Included(stem), Bound::Unbounded));
        let words = from_stem.take_while(|(key, _)| key.starts_with(stem));
        words.map(|(key, word)| (key.clone(), word.clone())).collect()
    }

    pub fn first(&self, index: usize) -> Option<(&[u8], &CachedWord)> {
        self.indexes[index].first_key_value().map(|(key, word)| (&**key, word))
    }

    pub fn remove_first(&mut self, index: usize) {
        self.bytes -= self.indexes[index].pop_first().map_or(0, |(_, word)| word.size_bytes());
    }

    /// Forgets the documents from `first` on.
    pub fn truncate(&mut self, first: DocumentId) {
        for words in &mut self.indexes {
            words.retain(|_, word| {
                if word.list.last().is_some_and(|last| last.document >= first) {
                    word.list = word.list.iter().take_while(|posting| posting.document < first).collect();
                }
                word.list.last().is_some()
            });
        }
        self.bytes = self.indexes.iter().flat_map(CachedWords::values).map(CachedWord::size_bytes).sum();
        self.report();
    }

    pub fn clear(&mut self) {
        self.indexes.iter_mut().for_each(CachedWords::clear);
        self.bytes = 0;
        self.report();
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        self.clear();
    }
}
