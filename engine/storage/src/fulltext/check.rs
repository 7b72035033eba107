//! Whether the FULLTEXT indexes hold just the words of the rows.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::Wrapping;
use std::rc::Rc;

use super::Documents;
use super::auxiliary::DOCUMENT_COUNT;
use super::flush::Texts;
use super::lists::Lists;
use super::postings::Posting;
use super::words::{Token, WordIndex};
use crate::core::Core;
use crate::error::Result;
use crate::rows::Scan;
use crate::trx::{Snapshot, Time};

const POSTINGS_PER_BATCH: usize = 1 << 16;

/// The same for the same postings in any order.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Digest {
    postings: u64,
    sum: Wrapping<u64>,
}

impl Digest {
    fn add(&mut self, hash: u64) {
        self.postings += 1;
        self.sum += hash;
    }
}

fn hash(key: &[u8], posting: Posting) -> u64 {
    let mut hasher = DefaultHasher::new();
    (key, posting.document, posting.position).hash(&mut hasher);
    hasher.finish()
}

impl Documents<'_> {
    /// Gives what is wrong. Writers must be kept away.
    pub(crate) async fn check(self, core: &Rc<Core>) -> Result<Vec<String>> {
        const REMEDY: &str = "ALTER TABLE ... FORCE rebuilds it";
        self.load(core).await?;
        let (snapshot, indexes) = (Snapshot::take(&core.shared), &self.fulltext.indexes);
        let (mut texts, mut token) = (self.texts(snapshot.time, Scan::default())?, Token::default());
        let (mut expected, mut row_count, mut findings) =
            (vec![Digest::default(); indexes.len()], 0, Vec::new());
        while let Some(rows) = texts.next(core).await? {
            row_count += rows.len() as u64;
            for row in rows.iter() {
                for (index, digest) in indexes.iter().zip(&mut expected) {
                    for (position, word) in index.words(|place| row.get(place)) {
                        if index.tokenizer.read(word, &mut token) {
                            digest.add(hash(
                                &token.key,
                                Posting { document: Texts::document_of(row), position },
                            ));
                        }
                    }
                }
                core.pace_by((row.size_bytes() / 128) as u32).await;
            }
        }
        let counted = self.step(core, |mtr| self.config(mtr, DOCUMENT_COUNT)).await?;
        if counted != row_count {
            findings.push(format!("it counts {counted} documents and has {row_count} rows; {REMEDY}"));
        }
        for (index, expected) in indexes.iter().zip(expected) {
            let found = self.digest(core, index, snapshot.time).await?;
            if found != expected {
                let name = &self.table.record.def.indexes[index.position].name;
                let (found, expected) = (found.postings, expected.postings);
                findings.push(format!(
                    "index `{name}`: its {found} words are not the {expected} of the rows; {REMEDY}"
                ));
            }
        }
        Ok(findings)
    }

    async fn digest(self, core: &Core, index: &WordIndex, time: Time) -> Result<Digest> {
        let (mut lists, mut batch, mut digest) =
            (Lists::of_index(self, index), Vec::new(), Digest::default());
        let mut more = true;
        while more {
            more = lists
                .advance(core, |key, posting| batch.push((posting.document, hash(key, posting))))
                .await?;
            if !more || batch.len() >= POSTINGS_PER_BATCH {
                batch.sort_unstable();
                self.retain_visible(core, time, &mut batch).await?;
                batch.drain(..).for_each(|(_, hash)| digest.add(hash));
            }
        }
        Ok(digest)
    }
}
