//! Finding and ranking the documents of a query, as InnoDB does.
//!
//! A word adds `occurrences * log10(documents / documents with the word)²` to a document's relevance. The
//! operators `>`, `<` and `~` add or subtract one, and together never more.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Weak;

use rustc_hash::FxHashMap;

use super::flush::Texts;
use super::lists::Lists;
use super::query::{Clause, Item, Phrase, Sign};
use super::words::{Token, WordIndex};
use super::{DocumentId, DocumentScan, Documents, code, too_large};
use crate::core::Core;
use crate::error::{Code, Error, Result};
use crate::rows::Scan;
use crate::trx::Time;

/// Stands in for a ratio of one, so that a word that every document has still finds them.
const LEAST_RATIO: f64 = 1.0001;

/// What one document takes in a result, with the spare room of its table.
const HIT_BYTES: usize = 48;
const TOKEN_BYTES: usize = 128;

const HITS_PER_UNIT: usize = 128;
const TEXT_BYTES_PER_UNIT: usize = 256;

#[derive(Clone, Copy, Default)]
pub(super) struct Hit {
    score: f32,
    /// From -1 to 1.
    bias: f32,
}

impl Hit {
    pub fn relevance(self) -> f32 {
        self.score + self.bias
    }

    fn add(&mut self, other: Self, bias: f32) {
        self.score += other.score;
        self.bias = (self.bias + other.bias + bias).clamp(-1.0, 1.0);
    }
}

pub(super) type Hits = FxHashMap<DocumentId, Hit>;

/// The memory that the searches of one statement may still take, for as long as somebody waits for them.
pub(super) struct Allowance {
    limit_bytes: u64,
    held_bytes: Cell<usize>,
    caller: Weak<()>,
}

impl Allowance {
    pub fn new(limit_bytes: u64, caller: Weak<()>) -> Self {
        Self { limit_bytes, held_bytes: Cell::new(0), caller }
    }

    fn check(&self, more_bytes: usize) -> Result<()> {
        if self.caller.strong_count() == 0 {
            return Err(Error::new(Code::QUERY_INTERRUPTED, "the search was abandoned"));
        }
        if (self.held_bytes.get() + more_bytes) as u64 <= self.limit_bytes {
            return Ok(());
        }
        let remedy = "search for rarer words, or raise innodb_ft_result_cache_limit";
        Err(too_large(code::RESULT_TOO_LARGE, "the FULLTEXT search", self.limit_bytes, remedy))
    }

    /// Counts `hits` as held from now on.
    pub fn keep(&self, hits: &Hits) -> Result<()> {
        self.held_bytes.update(|bytes| bytes + hits.len() * HIT_BYTES);
        self.check(0)
    }

    /// Counts `hits` as held while `work` runs.
    async fn beside<T>(&self, hits: &Hits, work: impl Future<Output = Result<T>>) -> Result<T> {
        let before = self.held_bytes.get();
        self.keep(hits)?;
        work.await.inspect(|_| self.held_bytes.set(before))
    }
}

/// One search of one index. Whoever makes it holds a snapshot of `time`.
pub(super) struct Ranking<'a> {
    pub core: &'a Rc<Core>,
    pub documents: Documents<'a>,
    pub index: &'a WordIndex,
    pub time: Time,
    pub document_count: u64,
    pub allowance: &'a Allowance,
}

impl Ranking<'_> {
    pub async fn group(&self, clauses: &[Clause]) -> Result<Hits> {
        let with = |wanted: fn(Sign) -> bool| clauses.iter().filter(move |clause| wanted(clause.sign));
        let mut hits = Hits::default();
        for Clause { sign, item } in with(|sign| !matches!(sign, Sign::Required | Sign::Excluded)) {
            let bias = match sign {
                Sign::Raised => 1.0,
                Sign::Lowered | Sign::Negated => -1.0,
                _ => 0.0,
            };
            for (document, hit) in self.allowance.beside(&hits, self.item(item)).await? {
                if *sign != Sign::Negated || hits.contains_key(&document) {
                    hits.entry(document).or_default().add(hit, bias);
                }
            }
        }
        for (number, Clause { item, .. }) in with(|sign| sign == Sign::Required).enumerate() {
            if number > 0 && hits.is_empty() {
                break;
            }
            let mut found = self.allowance.beside(&hits, self.item(item)).await?;
            found.retain(|document, hit| {
                hits.get(document).map(|&earlier| hit.add(earlier, 0.0)).is_some() || number == 0
            });
            hits = found;
        }
        for Clause { item, .. } in with(|sign| sign == Sign::Excluded) {
            if hits.is_empty() {
                break;
            }
            for document in self.allowance.beside(&hits, self.item(item)).await?.keys() {
                hits.remove(document);
            }
        }
        Ok(hits)
    }

    async fn item(&self, item: &Item) -> Result<Hits> {
        let hits = match item {
            Item::Word(token) => self.word(token, false).await?,
            Item::Prefix(token) => self.word(token, true).await?,
            Item::Phrase(phrase) => self.phrase(phrase).await?,
            Item::Group(clauses) => Box::pin(self.group(clauses)).await?,
        };
        self.core.pace_by((hits.len() / HITS_PER_UNIT) as u32).await;
        Ok(hits)
    }

    /// The words with a prefix count as one word.
    async fn word(&self, token: &Token, is_prefix: bool) -> Result<Hits> {
        let (mut lists, mut counts) =
            (Lists::of_word(self.documents, self.index, token, is_prefix), Vec::new());
        loop {
            let more = lists.advance(self.core, |_, posting| match counts.last_mut() {
                Some((document, count)) if *document == posting.document => *count += 1,
                _ => counts.push((posting.document, 1_u32)),
            });
            if !more.await? {
                break;
            }
            self.allowance.check(counts.len() * HIT_BYTES)?;
        }
        counts.sort_by_key(|entry| entry.0);
        counts.dedup_by(|later, kept| {
            kept.1 += if later.0 == kept.0 { later.1 } else { 0 };
            later.0 == kept.0
        });
        self.documents.retain_visible(self.core, self.time, &mut counts).await?;
        let ratio = self.document_count as f64 / counts.len() as f64;
        let rarity = if ratio > 1.0 { ratio } else { LEAST_RATIO }.log10();
        let hit = |count| Hit { score: (f64::from(count) * rarity * rarity) as f32, bias: 0.0 };
        Ok(counts.into_iter().map(|(document, count)| (document, hit(count))).collect())
    }

    async fn phrase(&self, phrase: &Phrase) -> Result<Hits> {
        let required = |token: &Token| Clause { sign: Sign::Required, item: Item::Word(token.clone()) };
        let mut candidates =
            Box::pin(self.group(&Vec::from_iter(phrase.indexed.iter().map(required)))).await?;
        if !phrase.needs_text() {
            return Ok(candidates);
        }
        let (mut texts, mut token, mut hits) =
            (self.texts_of(&candidates)?, Token::default(), Hits::default());
        while let Some(rows) = texts.next(self.core).await? {
            self.allowance.check(0)?;
            for row in rows.iter() {
                if phrase.is_in(self.index, row, &mut token) {
                    hits.extend(candidates.remove_entry(&Texts::document_of(row)));
                }
                self.core.pace_by((row.size_bytes() / TEXT_BYTES_PER_UNIT) as u32).await;
            }
        }
        Ok(hits)
    }

    fn texts_of(&self, hits: &Hits) -> Result<Texts> {
        let mut listed: Vec<_> = hits.keys().copied().collect();
        listed.sort_unstable();
        self.documents
            .texts(self.time, Scan { documents: DocumentScan::listed(listed.into()), ..Scan::default() })
    }

    /// Searches again, for every word of the documents that a first search has found.
    pub async fn expand(&self, first: Hits) -> Result<Hits> {
        let (mut texts, mut token, mut tokens) = (self.texts_of(&first)?, Token::default(), BTreeSet::new());
        while let Some(rows) = texts.next(self.core).await? {
            for row in rows.iter() {
                for (_, word) in self.index.words(|place| row.get(place)) {
                    if self.index.tokenizer.read(word, &mut token) && !tokens.contains(&token) {
                        tokens.insert(token.clone());
                        self.allowance.check(tokens.len() * TOKEN_BYTES)?;
                    }
                }
                self.core.pace_by((row.size_bytes() / TEXT_BYTES_PER_UNIT) as u32).await;
            }
        }
        let mut tokens = Vec::from_iter(tokens);
        tokens.dedup_by(|left, right| left.key == right.key);
        let optional = |token| Clause { sign: Sign::Optional, item: Item::Word(token) };
        self.group(&Vec::from_iter(tokens.into_iter().map(optional))).await
    }
}
