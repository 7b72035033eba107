//! Searches as the client sees them.

use std::rc::Rc;
use std::sync::Arc;

use ringspace_format::collation::Charset;
use ringspace_format::row::Field;

use super::auxiliary::DOCUMENT_COUNT;
use super::query::{Clause, parse_boolean, parse_natural};
use super::rank::{Allowance, Hits, Ranking};
use super::{DocumentId, Documents, code};
use crate::core::Core;
use crate::dictionary::{Table, TableMeta};
use crate::error::{Code, Error, Result};
use crate::rows::{KeyRange, Scan};
use crate::trx::{Access, Snapshot, Time, Transaction};

/// For all searches of one call together.
const MAX_TEXT_BYTES: usize = 256 << 10;

/// How the text of a [`Search`] is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SearchMode {
    /// Any of its words or "phrases".
    #[default]
    Natural,
    /// With the operators `+ - > < ~ * "" @ ()`.
    Boolean,
    /// Any word of the rows that a natural search finds.
    Expanded,
}

/// What `MATCH ... AGAINST` asks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Search {
    /// The position of a FULLTEXT index in the table's definition.
    pub index: usize,
    pub text: String,
    pub mode: SearchMode,
}

impl Search {
    pub fn new(index: usize, text: impl Into<String>, mode: SearchMode) -> Self {
        Self { index, text: text.into(), mode }
    }

    /// The number of its index among the FULLTEXT ones, and its clauses.
    fn parse(&self, documents: Documents<'_>) -> Result<(usize, Vec<Clause>)> {
        let index = documents.fulltext.indexes.iter().find(|index| index.position == self.index).ok_or_else(
            || {
                let message =
                    format!("index {} of table {} is not FULLTEXT", self.index, documents.table.record.name);
                Error::new(code::FT_MATCHING_KEY_NOT_FOUND, message)
            },
        )?;
        let text = encoded(&self.text, index.tokenizer.collation.charset());
        let parse = if self.mode == SearchMode::Boolean { parse_boolean } else { parse_natural };
        Ok((index.number, parse(&index.tokenizer, &text)?))
    }
}

/// A character that the index cannot hold separates words, as the `?` does that a server makes of it.
fn encoded(text: &str, charset: Charset) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    for character in text.chars() {
        let len = bytes.len();
        if charset.append_encoded(character.encode_utf8(&mut [0; 4]).as_bytes(), &mut bytes).is_err() {
            bytes.truncate(len);
            bytes.push(b'?');
        }
    }
    bytes
}

/// The rows that a search has found. It holds back purge as a snapshot does, until it is dropped.
#[derive(Clone)]
pub struct Matches {
    hits: Arc<Hits>,
    snapshot: Arc<Snapshot>,
}

impl std::fmt::Debug for Matches {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Matches").field("rows", &self.hits.len()).finish_non_exhaustive()
    }
}

impl Matches {
    /// A scan of the rows, the most relevant first. Set its columns and its limit as for any other.
    pub fn rows(&self) -> Scan {
        let mut ranked: Vec<_> =
            self.hits.iter().map(|(&document, hit)| (hit.relevance(), document)).collect();
        ranked.sort_unstable_by(|left, right| right.0.total_cmp(&left.0).then(left.1.cmp(&right.1)));
        let documents = DocumentScan::listed(ranked.into_iter().map(|(_, document)| document).collect());
        self.beside(Scan { documents, ..Scan::default() })
    }

    /// Has another scan see the rows as the search did, which at READ COMMITTED it otherwise might not.
    pub fn beside(&self, mut scan: Scan) -> Scan {
        scan.documents.snapshot = Some(Arc::clone(&self.snapshot));
        scan
    }

    /// For the row that has this value in [`Table::document_column`]; zero if it was not found.
    pub fn relevance(&self, document: Field<'_>) -> f32 {
        self.hits.get(&DocumentId::of(document)).map_or(0.0, |hit| hit.relevance())
    }
}

/// The part of a [`Scan`] that comes from a search.
#[derive(Clone, Default)]
pub(crate) struct DocumentScan {
    /// It goes through `FTS_DOC_ID_INDEX`.
    pub(crate) is_by_id: bool,
    /// The documents that take the place of its ranges, and how many it has begun.
    listed: Option<(Arc<[DocumentId]>, usize)>,
    pub(crate) snapshot: Option<Arc<Snapshot>>,
}

impl std::fmt::Debug for DocumentScan {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("DocumentScan").field("is_by_id", &self.is_by_id).finish_non_exhaustive()
    }
}

impl DocumentScan {
    pub(super) fn by_id() -> Self {
        Self { is_by_id: true, ..Self::default() }
    }

    pub(super) fn listed(documents: Arc<[DocumentId]>) -> Self {
        Self { listed: Some((documents, 0)), ..Self::by_id() }
    }

    pub(crate) fn is_listed(&self) -> bool {
        self.listed.is_some()
    }

    #[inline]
    pub(crate) fn next_range(&mut self) -> Option<KeyRange> {
        let (documents, begun) = self.listed.as_mut()?;
        let document = documents.get(*begun)?;
        *begun += 1;
        Some(KeyRange::equal([Some(&document.stored()[..])]))
    }
}

impl TableMeta {
    pub(crate) fn document_column(&self) -> Option<usize> {
        self.layout.document_ids().map(|ids| ids.column.unwrap_or(self.record.def.columns.len()))
    }
}

impl Table {
    /// What to name among the columns of a [`Scan`] to get `FTS_DOC_ID`. A hidden one follows the last column.
    pub fn document_column(&self) -> Option<usize> {
        self.0.document_column()
    }
}

impl Transaction {
    /// Searches the rows that the snapshot sees committed, and so none whose text this transaction wrote.
    pub async fn search(&mut self, table: &Table, search: Search) -> Result<Matches> {
        Ok(self.search_together(table, &[search], Access::Read).await?.remove(0))
    }

    /// Runs several searches on the same rows. With [`Access::Write`] those are the newest committed ones, as
    /// [`modify`](Self::modify) and [`scan_for_update`](Self::scan_for_update) see them.
    pub async fn search_together(
        &mut self,
        table: &Table,
        searches: &[Search],
        access: Access,
    ) -> Result<Vec<Matches>> {
        self.use_table(table, access).await?;
        if searches.iter().map(|search| search.text.len()).sum::<usize>() > MAX_TEXT_BYTES {
            let message = format!("the text to search for is longer than {MAX_TEXT_BYTES} bytes; shorten it");
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        let documents = Documents::required(&table.0)?;
        let parse =
            |search: &Search| search.parse(documents).map(|(index, clauses)| (index, clauses, search.mode));
        let queries = searches.iter().map(parse).collect::<Result<Vec<_>>>()?;
        let snapshot = match access {
            Access::Read => self.snapshot(),
            Access::Write => Arc::new(Snapshot::take(&self.shared)),
        };
        table.0.check_visible(&snapshot)?;
        let (table, waiting) = (Arc::clone(&table.0), Arc::new(()));
        let allowance =
            Allowance::new(self.shared.fulltext.config.read().result_bytes, Arc::downgrade(&waiting));
        let found = self.shared.request(table.core, move |core| async move {
            let found =
                Documents::required(&table)?.search(&core, snapshot.time, queries, &allowance).await?;
            Ok(Vec::from_iter(
                found.into_iter().map(|hits| Matches { hits: hits.into(), snapshot: snapshot.clone() }),
            ))
        });
        found.await
    }
}

impl Documents<'_> {
    async fn search(
        self,
        core: &Rc<Core>,
        time: Time,
        queries: Vec<(usize, Vec<Clause>, SearchMode)>,
        allowance: &Allowance,
    ) -> Result<Vec<Hits>> {
        self.load(core).await?;
        let document_count = self.step(core, |mtr| self.config(mtr, DOCUMENT_COUNT)).await?;
        let mut found = Vec::new();
        for (index, clauses, mode) in queries {
            let index = &self.fulltext.indexes[index];
            let ranking = Ranking { core, documents: self, index, time, document_count, allowance };
            let mut hits = Box::pin(ranking.group(&clauses)).await?;
            if mode == SearchMode::Expanded {
                hits = Box::pin(ranking.expand(hits)).await?;
            }
            allowance.keep(&hits)?;
            found.push(hits);
        }
        Ok(found)
    }
}
