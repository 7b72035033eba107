//! Reading the postings of words from the word tables and the cache together.

use super::Documents;
use super::auxiliary::{LIST_FIELD, Records, WORD_FIELD};
use super::cache::CachedWords;
use super::postings::{Posting, Postings};
use super::words::{Token, WordIndex};
use crate::core::Core;
use crate::error::Result;

/// Gives each posting once, those of documents that are gone too.
///
/// A flush may move postings meanwhile. So the cache is copied first, and of a word that the copy has, the
/// tables are asked only for what precedes it.
pub(super) struct Lists<'a> {
    documents: Documents<'a>,
    index: &'a WordIndex,
    /// What the keys of the wanted words start with.
    stem: &'a [u8],
    cached: CachedWords,
    /// The current one is last.
    tables: Vec<Records<'a>>,
}

impl<'a> Lists<'a> {
    fn new(documents: Documents<'a>, index: &'a WordIndex, stem: &'a [u8], tables: Vec<Records<'a>>) -> Self {
        let cached = documents.fulltext.state.lock().cache.starting_with(index.number, stem);
        Self { documents, index, stem, cached, tables }
    }

    /// Of one word, or of all that start with it.
    pub fn of_word(
        documents: Documents<'a>,
        index: &'a WordIndex,
        token: &'a Token,
        is_prefix: bool,
    ) -> Self {
        let table = Records::new(documents, index.tree_for(&token.key), [&token.spelling[..]]);
        Self::new(documents, index, if is_prefix { token.stem() } else { &token.key }, vec![table])
    }

    pub fn of_index(documents: Documents<'a>, index: &'a WordIndex) -> Self {
        Self::new(
            documents,
            index,
            &[],
            index.trees().rev().map(|tree| Records::new(documents, tree, [])).collect(),
        )
    }

    /// Passes some more postings to `each`, with the keys of their words. False at the end.
    pub async fn advance(&mut self, core: &Core, mut each: impl FnMut(&[u8], Posting)) -> Result<bool> {
        let (tokenizer, mut key) = (&self.index.tokenizer, Vec::new());
        let Some(table) = self.tables.last_mut() else {
            let Some((key, word)) = self.cached.pop_first() else { return Ok(false) };
            word.list.iter().for_each(|posting| each(&key, posting));
            core.pace_by((word.list.bytes().len() / 512) as u32 + 1).await;
            return Ok(true);
        };
        let read = table.next(core, |node| {
            tokenizer.set_key(node.get(WORD_FIELD).unwrap_or_default(), &mut key);
            key.starts_with(self.stem)
        });
        let Some(nodes) = read.await? else {
            self.tables.pop();
            return Ok(true);
        };
        for node in nodes.iter() {
            tokenizer.set_key(node.get(WORD_FIELD).unwrap_or_default(), &mut key);
            let first_cached = self.cached.get(&key[..]).and_then(|word| word.list.iter().next());
            for posting in Postings::new(node.get(LIST_FIELD).unwrap_or_default()) {
                let posting = posting.map_err(|damage| self.documents.table.damaged(&damage))?;
                if first_cached.is_none_or(|first| posting < first) {
                    each(&key, posting);
                }
            }
        }
        Ok(true)
    }
}
