//! From texts to the words that an index holds.

use ringspace_format::collation::{Alphabet, Charset, Collation, Order, Word};
use ringspace_format::layout::{Auxiliary, AuxiliaryKind, TableLayout};
use ringspace_format::row::Field;
use ringspace_format::schema::{FulltextRules, Stopwords, TableDef};
use rustc_hash::FxHashSet;

/// Ends the sort key of every string. See `Order::append_sort_key`.
const KEY_END_BYTES: usize = 2;

/// The first weights of the second to sixth word table.
const PART_STARTS: [u8; Auxiliary::WORD_PARTS - 1] = *b"AFKPU";

/// One word, ready to be looked up.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Token {
    /// Words that the collation takes for the same have the same key, and keys sort as words do.
    pub key: Vec<u8>,
    pub spelling: Vec<u8>,
}

impl Token {
    /// What the keys of all words that start with this one start with.
    pub fn stem(&self) -> &[u8] {
        &self.key[..self.key.len() - KEY_END_BYTES]
    }
}

#[derive(Debug)]
pub(super) struct Tokenizer {
    pub collation: Collation,
    pub alphabet: Alphabet,
    pub min_chars: usize,
    pub max_chars: usize,
    /// As in InnoDB, a stopword is one in any letter case, and in UTF-8 an accent makes a default one a word.
    stopword_order: Order,
    stopword_keys: FxHashSet<Vec<u8>>,
}

impl Tokenizer {
    pub fn new(collation: Collation, rules: &FulltextRules) -> Self {
        let stopword_order = match collation.order() {
            order if rules.stopwords != Stopwords::Default && order != Order::PaddedBytes => order,
            _ if collation.charset() == Charset::Latin1 => Order::Latin1Swedish,
            _ => Order::AsciiGeneral,
        };
        let key_of = |stopword: &str| {
            let (mut encoded, mut key) = (Vec::new(), Vec::new());
            // What the character set cannot spell is in no text.
            collation.charset().append_encoded(stopword.as_bytes(), &mut encoded).ok()?;
            stopword_order.append_sort_key(&encoded, &mut key);
            Some(key)
        };
        Self {
            collation,
            alphabet: Alphabet::of(collation),
            min_chars: rules.min_word_chars.into(),
            max_chars: rules.max_word_chars.into(),
            stopword_order,
            stopword_keys: rules.stopwords.words().into_iter().filter_map(key_of).collect(),
        }
    }

    /// Makes `token` that of `word`, and says whether an index holds such a word.
    pub fn read(&self, word: Word<'_>, token: &mut Token) -> bool {
        token.spelling.clear();
        self.alphabet.append_spelling(word, &mut token.spelling);
        token.key.clear();
        self.stopword_order.append_sort_key(&token.spelling, &mut token.key);
        let is_stopword = self.stopword_keys.contains(&token.key);
        if self.stopword_order != self.collation.order() {
            self.set_key(&token.spelling, &mut token.key);
        }
        !is_stopword && (self.min_chars..=self.max_chars).contains(&word.chars)
    }

    pub fn set_key(&self, spelling: &[u8], key: &mut Vec<u8>) {
        key.clear();
        self.collation.order().append_sort_key(spelling, key);
    }
}

/// One FULLTEXT index.
#[derive(Debug)]
pub(super) struct WordIndex {
    /// In the table's definition.
    pub position: usize,
    /// Among the table's FULLTEXT indexes.
    pub number: usize,
    pub tokenizer: Tokenizer,
    /// Where its columns are among those of all FULLTEXT indexes.
    places: Vec<usize>,
    /// The first of its word tables, among the table's trees.
    first_tree: usize,
}

impl WordIndex {
    /// The indexes of a table, and the columns that they read.
    pub fn all_of(table: &TableDef, layout: &TableLayout) -> (Vec<Self>, Vec<usize>) {
        let Some(rules) = &table.fulltext else { return Default::default() };
        let parts = table.fulltext_indexes().flat_map(|(_, index)| &index.parts);
        let mut columns: Vec<_> = parts.map(|part| part.column).collect();
        columns.sort_unstable();
        columns.dedup();
        let place = |wanted| columns.partition_point(|&column| column < wanted);
        let indexes = table.fulltext_indexes().enumerate().map(|(number, (position, index))| Self {
            position,
            number,
            tokenizer: Tokenizer::new(table.fulltext_collation(index), rules),
            places: index.parts.iter().map(|part| place(part.column)).collect(),
            first_tree: tree_of(layout, AuxiliaryKind::Words { index: position, part: 0 }),
        });
        (indexes.collect(), columns)
    }

    /// The tree that holds the words whose keys start as `key` does.
    pub fn tree_for(&self, key: &[u8]) -> usize {
        self.first_tree + PART_STARTS.partition_point(|start| Some(start) <= key.first())
    }

    pub fn trees(&self) -> std::ops::Range<usize> {
        self.first_tree..self.first_tree + Auxiliary::WORD_PARTS
    }

    /// Its columns' values. `value` gives that of a place among the columns of all FULLTEXT indexes.
    pub fn texts<'a>(&self, value: impl Fn(usize) -> Field<'a>) -> impl Iterator<Item = &'a [u8]> {
        self.places.iter().filter_map(move |&place| value(place))
    }

    /// The words of a document, with their offsets in its texts if those were joined by a space.
    pub fn words<'a>(&self, value: impl Fn(usize) -> Field<'a>) -> impl Iterator<Item = (u32, Word<'a>)> {
        let (alphabet, mut next_start) = (self.tokenizer.alphabet, 0);
        self.texts(value).flat_map(move |text| {
            let start = next_start;
            next_start += text.len() + 1;
            alphabet.words(text).map(move |word| ((start + word.offset) as u32, word))
        })
    }
}

/// The position of an auxiliary table among the trees.
pub(super) fn tree_of(layout: &TableLayout, kind: AuxiliaryKind) -> usize {
    let found = layout.auxiliary().iter().position(|table| table.kind == kind);
    layout.indexes().len() + found.expect("a table with documents has every auxiliary table")
}
