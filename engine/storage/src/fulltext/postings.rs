//! Where one word occurs, in the encoding of InnoDB's `ilist`. For each document, by rising id:
//!
//! ```text
//! number   its id, less that of the document before it in the list
//! number   for each occurrence, the byte offset, less that of the occurrence before it
//! 00
//! ```
//!
//! A number has seven bits in each byte, highest first, and the top bit set in its last byte.

use ringspace_format::Damage;

use super::DocumentId;

const LAST_BYTE: u8 = 0x80;
const END_OF_DOCUMENT: u8 = 0;

/// The most that one posting adds to a list.
pub(super) const MAX_POSTING_BYTES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Posting {
    pub document: DocumentId,
    pub position: u32,
}

/// Postings in rising order.
#[derive(Clone, Debug, Default)]
pub(super) struct List {
    bytes: Vec<u8>,
    last: Option<Posting>,
}

impl List {
    pub fn decode(bytes: &[u8]) -> Result<Self, Damage> {
        let last = Postings::new(bytes).try_fold(None, |_, posting| posting.map(Some))?;
        Ok(Self { bytes: bytes.into(), last })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    pub fn last(&self) -> Option<Posting> {
        self.last
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.last = None;
    }

    /// Whether it stays within `most_bytes` whatever is pushed next.
    pub fn has_room(&self, most_bytes: usize) -> bool {
        self.bytes.len() + MAX_POSTING_BYTES <= most_bytes
    }

    pub fn push(&mut self, posting: Posting) {
        assert!(self.last < Some(posting), "postings come in order");
        match self.last {
            Some(last) if last.document == posting.document => {
                self.bytes.pop();
                self.push_number((posting.position - last.position).into());
            }
            last => {
                self.push_number(posting.document.0 - last.map_or(0, |last| last.document.0));
                self.push_number(posting.position.into());
            }
        }
        self.bytes.push(END_OF_DOCUMENT);
        self.last = Some(posting);
    }

    fn push_number(&mut self, number: u64) {
        let higher_bytes = number.checked_ilog2().unwrap_or(0) / 7;
        self.bytes.extend((1..=higher_bytes).rev().map(|place| (number >> (7 * place)) as u8 & !LAST_BYTE));
        self.bytes.push(number as u8 | LAST_BYTE);
    }

    pub fn iter(&self) -> impl Iterator<Item = Posting> + Clone {
        Postings::new(&self.bytes).map(|posting| posting.expect("a list is valid"))
    }
}

impl FromIterator<Posting> for List {
    fn from_iter<I: IntoIterator<Item = Posting>>(postings: I) -> Self {
        let mut list = Self::default();
        postings.into_iter().for_each(|posting| list.push(posting));
        list
    }
}

/// Reads a list that may be damaged. It gives rising postings, and ends after an error.
#[derive(Clone)]
pub(super) struct Postings<'a> {
    rest: &'a [u8],
    last: Option<Posting>,
}

impl<'a> Postings<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, last: None }
    }

    #[inline]
    fn number(&mut self) -> Option<u64> {
        let mut number = 0_u64;
        loop {
            let byte = *self.rest.split_off_first()?;
            number = number.checked_mul(1 << 7)? | u64::from(byte & !LAST_BYTE);
            if byte & LAST_BYTE != 0 {
                return Some(number);
            }
        }
    }

    #[inline]
    fn posting(&mut self) -> Option<Posting> {
        let (document, offset) = match self.last {
            Some(last) if self.rest.first() != Some(&END_OF_DOCUMENT) => (last.document.0, last.position),
            Some(last) => {
                self.rest = &self.rest[1..];
                (last.document.0.checked_add(self.number()?)?, 0)
            }
            None => (self.number()?, 0),
        };
        let position = offset.checked_add(self.number()?.try_into().ok()?)?;
        let posting = Posting { document: DocumentId(document), position };
        (self.last < Some(posting) && !self.rest.is_empty()).then_some(posting)
    }
}

impl Iterator for Postings<'_> {
    type Item = Result<Posting, Damage>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() || self.last.is_some() && self.rest == [END_OF_DOCUMENT] {
            return None;
        }
        self.last = self.posting();
        if self.last.is_none() {
            self.rest = &[];
        }
        Some(
            self.last
                .ok_or_else(|| Damage::new("list of a word", "rising documents and offsets", "other bytes")),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(document: u64, position: u32) -> Posting {
        Posting { document: DocumentId(document), position }
    }

    /// As MySQL 5.7 wrote the word "ace" of the Sakila films.
    #[test]
    fn the_encoding_is_innodbs() {
        let list: List = [at(3, 0), at(233, 6), at(579, 8)].into_iter().collect();
        assert_eq!(list.bytes(), b"\x83\x80\x00\x01\xE6\x86\x00\x02\xDA\x88\x00");
    }

    #[test]
    fn extremes_come_back_and_every_cut_is_noticed_or_a_prefix() {
        let postings = [at(1, 0), at(1, 128), at(1, u32::MAX), at(1 << 14, 1 << 21), at(u64::MAX, u32::MAX)];
        let list: List = postings.into_iter().collect();
        assert_eq!(list.iter().collect::<Vec<_>>(), postings);
        assert_eq!(List::from_iter([postings[4]]).bytes().len(), MAX_POSTING_BYTES);
        for len in 1..list.bytes().len() {
            if let Ok(cut) = List::decode(&list.bytes()[..len]) {
                assert!(list.bytes()[len - 1] == 0 && postings.starts_with(&cut.iter().collect::<Vec<_>>()));
            }
        }
        assert!(List::decode(b"\x81\x85\x80\x00").is_err(), "one offset twice");
    }
}
