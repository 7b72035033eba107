//! Filling the auxiliary tables in a sorted build. Each occurrence of a word is one entry of the sorter:
//!
//! ```text
//! key       1  the number of the index      the word's key      8  the document
//! payload   4  the offset                   the word's spelling
//! ```

use ringspace_format::builder::{PageSink, TreeBuilder};
use ringspace_format::layout::{AuxiliaryKind, DocumentIds, TableLayout};
use ringspace_format::record::RecordBuf;
use ringspace_format::row::Field;
use ringspace_format::schema::TableDef;
use ringspace_format::tree::TreeRoot;
use ringspace_format::{ReadBytes, TrxId};

use super::auxiliary::{self, DOCUMENT_COUNT, Node, SYNCED_DOCUMENT, list_room};
use super::postings::{List, Posting};
use super::words::{Token, WordIndex, tree_of};
use super::{DocumentId, code};
use crate::bulk::{BulkOptions, Sorter};
use crate::error::{Error, Result};

#[derive(Debug)]
pub(crate) struct WordSort {
    ids: DocumentIds,
    indexes: Vec<WordIndex>,
    /// Of the indexed columns, in the clustered index.
    fields: Vec<usize>,
    /// Of all the table's trees.
    roots: Vec<TreeRoot>,
    fill_percent: u8,
    sorter: Sorter,
    count: u64,
    highest: DocumentId,
    token: Token,
    key: Vec<u8>,
    payload: Vec<u8>,
}

/// The word table that is being written, and its record that is being filled.
struct Open {
    tree: usize,
    builder: TreeBuilder,
    /// The start of the sort keys of the record's word.
    word: Vec<u8>,
    node: Node,
}

impl WordSort {
    /// `None` for a table without document ids.
    pub(crate) fn new(
        table: &TableDef,
        layout: &TableLayout,
        roots: &[TreeRoot],
        memory_bytes: usize,
        options: &BulkOptions,
    ) -> Option<Self> {
        let (indexes, columns) = WordIndex::all_of(table, layout);
        Some(Self {
            ids: layout.document_ids()?,
            indexes,
            fields: columns.iter().filter_map(|&column| layout.column_fields()[column]).collect(),
            roots: roots.into(),
            fill_percent: options.fill_percent,
            sorter: Sorter::new(memory_bytes, &options.temp_dir, options.threads),
            count: 0,
            highest: DocumentId::default(),
            token: Token::default(),
            key: Vec::new(),
            payload: Vec::new(),
        })
    }

    /// `values` are the whole fields of a clustered record.
    pub(crate) fn push(&mut self, values: &[Field<'_>]) -> Result<()> {
        let Self { token, key, payload, .. } = self;
        let document = DocumentId::of(values[self.ids.field]);
        if document.0 == 0 {
            return Err(Error::new(
                code::INVALID_DOCUMENT_ID,
                "Invalid InnoDB FTS Doc ID: FTS_DOC_ID must be above 0",
            ));
        }
        (self.count, self.highest) = (self.count + 1, self.highest.max(document));
        for index in &self.indexes {
            for (position, word) in index.words(|place| values[self.fields[place]]) {
                if !index.tokenizer.read(word, token) {
                    continue;
                }
                key.clear();
                key.push(index.number as u8);
                key.extend_from_slice(&token.key);
                key.extend_from_slice(&document.stored());
                payload.clear();
                payload.extend_from_slice(&position.to_be_bytes());
                payload.extend_from_slice(&token.spelling);
                self.sorter.push(key, payload)?;
            }
        }
        Ok(())
    }

    /// The caller has seen that no two rows have the same id.
    pub(crate) fn finish<S: PageSink>(self, layout: &TableLayout, sink: &mut S) -> Result<()>
    where
        Error: From<S::Error>,
    {
        let builder = |tree: usize| TreeBuilder::new(layout.tree(tree), self.roots[tree], self.fill_percent);
        let mut record = RecordBuf::new();
        let tree = tree_of(layout, AuxiliaryKind::Config);
        let mut config = builder(tree);
        for (key, value) in [(DOCUMENT_COUNT, self.count), (SYNCED_DOCUMENT, self.highest.0)] {
            let values = [key.as_bytes(), &auxiliary::config_value(value)];
            auxiliary::encode(layout.tree(tree), &values, TrxId(0), &mut record)?;
            config.push(sink, record.image())?;
        }
        config.finish(sink, 0)?;

        let mut write = |open: &mut Open, sink: &mut S| {
            open.node.encode(layout.tree(open.tree), &mut record)?;
            open.node.list.clear();
            Ok::<_, Error>(open.builder.push(sink, record.image())?)
        };
        let (mut sorted, mut current) = (self.sorter.finish()?, None::<Open>);
        while let Some((key, payload)) = sorted.next_entry()? {
            let ((word, document), spelling) = (key.split_at(key.len() - 8), &payload[4..]);
            let posting = Posting { document: DocumentId::of(Some(document)), position: payload.u32_at(0) };
            let tree = self.indexes[usize::from(word[0])].tree_for(&word[1..]);
            let goes_on = |open: &Open| {
                let room = list_room(layout.tree(open.tree), open.node.spelling.len());
                open.word == word && room.is_some_and(|room| open.node.list.has_room(room))
            };
            if let Some(open) = current.as_mut().filter(|open| !goes_on(open)) {
                write(open, sink)?;
            }
            if let Some(full) = current.take_if(|open| open.tree != tree) {
                full.builder.finish(sink, 0)?;
            }
            let open = current.get_or_insert_with(|| {
                let node = Node { spelling: Vec::new(), key: posting, list: List::default() };
                Open { tree, builder: builder(tree), word: Vec::new(), node }
            });
            if open.node.list.last().is_none() {
                word.clone_into(&mut open.word);
                spelling.clone_into(&mut open.node.spelling);
                open.node.key = posting;
            }
            open.node.list.push(posting);
        }
        if let Some(mut open) = current {
            write(&mut open, sink)?;
            open.builder.finish(sink, 0)?;
        }
        Ok(())
    }
}
