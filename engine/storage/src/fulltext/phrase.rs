//! Whether a document has a phrase. Stopwords and short words count, so this takes the text itself.

use ringspace_format::row::Row;

use super::query::{MAX_PHRASE_WORDS, Phrase};
use super::words::{Token, WordIndex};

const _: () = assert!(MAX_PHRASE_WORDS <= u128::BITS as usize);

impl Phrase {
    /// Whether a document that has all the indexed words may still lack the phrase.
    pub fn needs_text(&self) -> bool {
        if self.within.is_some() { self.indexed.len() > 1 } else { self.sequence.len() > 1 }
    }

    pub fn is_in(&self, index: &WordIndex, texts: Row<'_>, token: &mut Token) -> bool {
        match self.within {
            Some(words) => self.is_within(words, index, texts, token),
            None => index.texts(|place| texts.get(place)).any(|text| self.is_sequence_in(index, text, token)),
        }
    }

    fn is_sequence_in(&self, index: &WordIndex, text: &[u8], token: &mut Token) -> bool {
        // Bit n is set while the latest n + 1 words are the first of the phrase.
        let mut begun = 0_u128;
        index.tokenizer.alphabet.words(text).any(|word| {
            index.tokenizer.read(word, token);
            let equal = self
                .sequence
                .iter()
                .rev()
                .fold(0, |bits, wanted| bits << 1 | u128::from(wanted.key == token.key));
            begun = (begun << 1 | 1) & equal;
            begun >> (self.sequence.len() - 1) != 0
        })
    }

    /// Unlike a sequence, these words may lie in different columns.
    fn is_within(&self, words: u64, index: &WordIndex, texts: Row<'_>, token: &mut Token) -> bool {
        let mut latest = [None; MAX_PHRASE_WORDS];
        let latest = &mut latest[..self.indexed.len()];
        index.words(|place| texts.get(place)).zip(0_u64..).any(|((_, word), number)| {
            index.tokenizer.read(word, token);
            let Some(found) = self.indexed.iter().position(|wanted| wanted.key == token.key) else {
                return false;
            };
            latest[found] = Some(number);
            latest.iter().all(|seen| seen.is_some_and(|seen| number - seen < words))
        })
    }
}
