//! Filling the cache, and writing it to the word tables.

use std::ops::Bound;
use std::rc::Rc;
use std::sync::Arc;

use ringspace_format::Damage;
use ringspace_format::layout::{AuxiliaryKind, TableLayout};
use ringspace_format::record::{Record, RecordBuf};
use ringspace_format::row::{Row, RowBatch};
use ringspace_format::tree::Seek;

use super::auxiliary::{Node, SYNCED_DOCUMENT, list_room};
use super::cache::CachedWord;
use super::postings::{List, Posting};
use super::words::Token;
use super::{DocumentId, DocumentScan, Documents};
use crate::core::Core;
use crate::error::Result;
use crate::mtr::{Mtr, Step};
use crate::rows::{KeyRange, Reader, Scan, View};
use crate::trx::{Snapshot, Time};

/// Words that are added between two looks at the cache's size.
const WORDS_PER_TURN: usize = 256;

/// A cache below this size is not written out on account of other tables' caches.
const SMALL_CACHE_BYTES: u64 = 64 << 10;

/// The copy of a longer row is not kept for the next.
const KEPT_ROW_BYTES: usize = 64 << 10;

/// Buffers that one document after another reuses.
pub(super) struct Workspace {
    /// Of the indexed columns, in the clustered index.
    fields: Vec<usize>,
    row: RowBatch,
    token: Token,
}

impl Workspace {
    pub fn new(columns: &[usize], layout: &TableLayout) -> Self {
        let fields: Vec<_> = columns.iter().filter_map(|&column| layout.column_fields()[column]).collect();
        Self { row: RowBatch::new(fields.len()), fields, token: Token::default() }
    }
}

/// Reads the indexed columns of committed rows, and then their ids.
pub(super) struct Texts {
    reader: Reader,
    view: View,
}

impl Texts {
    pub async fn next(&mut self, core: &Rc<Core>) -> Result<Option<RowBatch>> {
        let rows = self.reader.next_batch(core, self.view).await?;
        Ok((!rows.is_empty()).then_some(rows))
    }

    pub fn document_of(row: Row<'_>) -> DocumentId {
        DocumentId::of(row.get(row.width() - 1))
    }
}

impl Documents<'_> {
    /// The caller holds a snapshot of `time`.
    pub(super) fn texts(self, time: Time, scan: Scan) -> Result<Texts> {
        let columns = self.fulltext.columns.iter().copied().chain(self.table.document_column()).collect();
        let reader = Reader::new(Arc::clone(self.table), Scan { columns: Some(columns), ..scan })?;
        Ok(Texts { reader, view: View { time, own: None, hide_from: None } })
    }

    /// Reads the documents that the word tables lack into the cache, on the table's first use.
    pub(crate) async fn load(self, core: &Rc<Core>) -> Result<()> {
        self.table.check_present()?;
        if self.fulltext.state.lock().is_loaded {
            return Ok(());
        }
        Box::pin(self.load_in_turn(core)).await
    }

    async fn load_in_turn(self, core: &Rc<Core>) -> Result<()> {
        let mut workspace = self.fulltext.turn.lock().await;
        if self.fulltext.state.lock().is_loaded {
            return Ok(());
        }
        let read = self.step(core, |mtr| {
            let synced = DocumentId(self.config(mtr, SYNCED_DOCUMENT)?);
            let last_gone = self.last_document(mtr, self.common(AuxiliaryKind::Deleted))?;
            Ok((synced, synced.max(last_gone).max(self.last_document(mtr, self.fulltext.ids.tree)?)))
        });
        let (synced, highest) = read.await?;
        {
            let state = &mut *self.fulltext.state.lock();
            (state.highest, state.written, state.complete) = (highest, highest, synced);
            state.cache.clear();
        }
        let later =
            KeyRange::new(Bound::Excluded(RowBatch::single([Some(&synced.stored()[..])])), Bound::Unbounded);
        let snapshot = Snapshot::take(&core.shared);
        let mut texts =
            self.texts(snapshot.time, Scan { documents: DocumentScan::by_id(), ..Scan::range(later) })?;
        while let Some(rows) = texts.next(core).await? {
            for row in rows.iter() {
                let (document, last) = (Texts::document_of(row), self.fulltext.state.lock().complete);
                if document <= last {
                    let expected = format_args!("one above {}", last.0);
                    return Err(self.table.damaged(&Damage::new("FTS_DOC_ID", expected, document.0)));
                }
                self.add(core, &mut workspace.token, document, row).await?;
            }
        }
        let state = &mut *self.fulltext.state.lock();
        (state.complete, state.is_loaded) = (highest, true);
        Ok(())
    }

    pub(super) async fn add_record(
        self,
        core: &Rc<Core>,
        Workspace { fields, row, token }: &mut Workspace,
        document: DocumentId,
        record: &Record<'_>,
    ) -> Result<()> {
        row.clear();
        core.push_whole_row(self.table, record, fields, row).await?;
        let added = self.add(core, token, document, row.row(0)).await;
        if row.size_bytes() > KEPT_ROW_BYTES {
            (*row, *token) = (RowBatch::new(fields.len()), Token::default());
        }
        added
    }

    /// Adds the words of a document, and writes the cache out whenever it is full. The caller has the turn.
    async fn add(self, core: &Core, token: &mut Token, document: DocumentId, texts: Row<'_>) -> Result<()> {
        for index in &self.fulltext.indexes {
            let mut words = index.words(|place| texts.get(place)).peekable();
            while words.peek().is_some() {
                let (mut count, is_full);
                {
                    let cache = &mut self.fulltext.state.lock().cache;
                    count = 0;
                    for (position, word) in words.by_ref().take(WORDS_PER_TURN) {
                        count += 1;
                        if index.tokenizer.read(word, token) {
                            cache.add(index.number, token, Posting { document, position });
                        }
                    }
                    let limits = core.shared.fulltext.config.read();
                    is_full = cache.report() > limits.total_cache_bytes
                        && cache.size_bytes() > SMALL_CACHE_BYTES
                        || cache.size_bytes() > limits.cache_bytes;
                }
                core.pace_by(count / 16).await;
                if is_full {
                    Box::pin(self.flush(core)).await?;
                }
            }
        }
        self.fulltext.state.lock().complete = document;
        Ok(())
    }

    /// Writes the cache to the word tables, and gives up to which document they are complete. The caller has
    /// the turn. A word leaves the cache only once it is written, so searches go on meanwhile.
    pub(super) async fn flush(self, core: &Core) -> Result<DocumentId> {
        let (state, mut record) = (&self.fulltext.state, RecordBuf::new());
        let complete = {
            let state = &mut *state.lock();
            state.written = state.highest;
            state.complete
        };
        for index in &self.fulltext.indexes {
            let first = || {
                state.lock().cache.first(index.number).map(|(key, word)| (index.tree_for(key), word.clone()))
            };
            while let Some((tree, CachedWord { spelling, list })) = first() {
                let mut rest = list.iter().peekable();
                while rest.peek().is_some() {
                    let written = self.step(core, |mtr| {
                        let mut rest = rest.clone();
                        self.append(mtr, tree, &spelling, &mut rest, &mut record).map(|()| rest)
                    });
                    rest = written.await?;
                }
                state.lock().cache.remove_first(index.number);
            }
        }
        state.lock().cache.report();
        self.step(core, |mtr| self.set_config(mtr, SYNCED_DOCUMENT, complete.0)).await?;
        Ok(complete)
    }

    /// Adds as many postings as fit to the word's last record, or else to a new one.
    fn append(
        self,
        mtr: &mut Mtr<'_>,
        tree: usize,
        spelling: &[u8],
        postings: &mut std::iter::Peekable<impl Iterator<Item = Posting>>,
        record: &mut RecordBuf,
    ) -> Step<()> {
        let words = self.open(mtr, tree);
        let last = match words.seek(mtr, &[Some(spelling)], Seek::AtMost)?.filter(|found| found.matched) {
            Some(found) => Some(Node::of_record(&words.record(mtr, found.cursor)?)?),
            None => None,
        };
        // A crash in the middle of a flush leaves some postings written already.
        let written = last.as_ref().and_then(|node| node.list.last());
        while postings.next_if(|&posting| Some(posting) <= written).is_some() {}
        let Some(&key) = postings.peek() else { return Ok(()) };
        let room = |node: &Node| list_room(words.layout, node.spelling.len()).unwrap_or(0);
        let mut node = last.filter(|node| node.list.has_room(room(node))).unwrap_or_else(|| Node {
            spelling: spelling.into(),
            key,
            list: List::default(),
        });
        let room = room(&node);
        while let Some(posting) = postings.next_if(|_| node.list.last().is_none() || node.list.has_room(room))
        {
            node.list.push(posting);
        }
        node.encode(words.layout, record)?;
        self.put(mtr, tree, record)
    }
}
