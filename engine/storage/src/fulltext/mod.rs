//! FULLTEXT indexes.
//!
//! Each row is a *document* with an id. Ids only rise, and a row whose text changes gets a new one, so the words
//! of an id never change. That is why the word tables need neither undo nor versions:
//!
//! - A document's words go to the cache when its row is written, and from there to the word tables.
//! - `synced_doc_id` says up to where the tables are complete. Later documents are read again from their rows
//!   when the table is first used.
//! - The step that deletes a document, or rolls it back, notes that in DELETED with its transaction. A search
//!   leaves out what its snapshot sees deleted or does not see committed; OPTIMIZE removes what all see deleted.

mod auxiliary;
mod build;
mod cache;
mod check;
mod config;
mod deleted;
mod documents;
mod flush;
mod listing;
mod lists;
mod optimize;
mod phrase;
mod postings;
mod query;
mod rank;
mod search;
mod words;

use std::collections::VecDeque;
use std::sync::Arc;

pub(crate) use build::WordSort;
pub use config::FulltextConfig;
pub(crate) use config::{Instance, check_word_room};
pub(crate) use documents::DocumentChange;
pub(crate) use listing::auxiliary_tables;
pub use listing::{AuxiliaryTable, FulltextListing};
use parking_lot::Mutex;
use ringspace_format::TrxId;
use ringspace_format::layout::{DocumentIds, TableLayout};
use ringspace_format::record::RecordBuf;
use ringspace_format::row::Field;
use ringspace_format::schema::TableDef;
pub(crate) use search::DocumentScan;
pub use search::{Matches, Search, SearchMode};

use self::cache::Cache;
use self::flush::Workspace;
use self::words::WordIndex;
use crate::dictionary::TableMeta;
use crate::error::{Code, Error, Result};

mod code {
    use crate::error::Code;

    pub const INVALID_DOCUMENT_ID: Code = Code::new(182, "HA_FTS_INVALID_DOCID", "HY000");
    pub const RESULT_TOO_LARGE: Code = Code::new(188, "HA_ERR_FTS_EXCEED_RESULT_CACHE_LIMIT", "HY000");
    pub const PHRASE_TOO_LONG: Code = Code::new(191, "HA_ERR_FTS_TOO_MANY_WORDS_IN_PHRASE", "HY000");
    pub const TOO_DEEP: Code = Code::new(209, "HA_ERR_FTS_TOO_MANY_NESTED_EXP", "HY000");
    ringspace_format::error_codes! {
        PARSE_ERROR = 1064 "42000",
        TOO_BIG_SELECT = 1104 "42000",
        FT_MATCHING_KEY_NOT_FOUND = 1191 "HY000",
    }
}

/// A row's `FTS_DOC_ID`. No row has zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DocumentId(u64);

impl DocumentId {
    fn of(stored: Field<'_>) -> Self {
        Self(auxiliary::number(stored))
    }

    fn stored(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

/// The FULLTEXT side of one table. Only the table's core uses it.
pub(crate) struct Fulltext {
    ids: DocumentIds,
    indexes: Vec<WordIndex>,
    /// The columns of all indexes, each once.
    columns: Vec<usize>,
    /// Held while the cache changes. It is fair, so documents come in the order of their ids.
    turn: tokio::sync::Mutex<Workspace>,
    optimizing: tokio::sync::Mutex<()>,
    state: Mutex<State>,
}

struct State {
    is_loaded: bool,
    /// No higher id is in use.
    highest: DocumentId,
    /// Every document up to this one is in the cache or in the word tables.
    complete: DocumentId,
    /// The word tables may mention ids up to this one.
    written: DocumentId,
    cache: Cache,
    /// By rising id, the documents that some snapshot may not see.
    recent: VecDeque<Run>,
    /// Room for one record of an auxiliary table.
    record: RecordBuf,
}

/// Documents that one transaction added, with no other's between them.
#[derive(Clone, Copy)]
struct Run {
    first: DocumentId,
    last: DocumentId,
    trx: TrxId,
}

impl std::fmt::Debug for Fulltext {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Fulltext").field("ids", &self.ids).finish_non_exhaustive()
    }
}

impl Fulltext {
    /// Keeps the auxiliary trees as they are. A search whose client has gone changes them without a lock on the table.
    pub(crate) async fn hold_still(&self) -> impl Sized + '_ {
        self.turn.lock().await
    }

    /// `None` for a table without document ids.
    pub(crate) fn new(table: &TableDef, layout: &TableLayout, instance: &Instance) -> Option<Arc<Self>> {
        let ids = layout.document_ids()?;
        let (indexes, columns) = WordIndex::all_of(table, layout);
        let state = State {
            is_loaded: false,
            highest: DocumentId::default(),
            complete: DocumentId::default(),
            written: DocumentId::default(),
            cache: Cache::new(indexes.len(), Arc::clone(&instance.cached_bytes)),
            recent: VecDeque::new(),
            record: RecordBuf::new(),
        };
        Some(Arc::new(Self {
            ids,
            turn: tokio::sync::Mutex::new(Workspace::new(&columns, layout)),
            indexes,
            columns,
            optimizing: tokio::sync::Mutex::default(),
            state: Mutex::new(state),
        }))
    }

    /// Frees the cache of a table that nobody is using. The next use would fill it again.
    pub(crate) fn unload(&self) {
        let mut state = self.state.lock();
        state.is_loaded = false;
        state.cache.clear();
    }
}

/// A table with its FULLTEXT side.
#[derive(Clone, Copy)]
pub(crate) struct Documents<'a> {
    table: &'a Arc<TableMeta>,
    fulltext: &'a Fulltext,
}

impl<'a> Documents<'a> {
    #[inline]
    pub(crate) fn of(table: &'a Arc<TableMeta>) -> Option<Self> {
        table.fulltext.as_deref().map(|fulltext| Self { table, fulltext })
    }

    fn required(table: &'a Arc<TableMeta>) -> Result<Self> {
        Self::of(table).ok_or_else(|| {
            let message = format!("table {} has no FULLTEXT index; add one", table.record.name);
            Error::new(code::FT_MATCHING_KEY_NOT_FOUND, message)
        })
    }
}

fn too_large(code: Code, what: &str, limit_bytes: u64, remedy: &str) -> Error {
    Error::new(code, format_args!("{what} needs more than {limit_bytes} bytes; {remedy}"))
}

/// Parses `text` as a search in each mode and decodes it as a list of postings, for fuzzing.
pub fn parse_for_fuzzing(text: &[u8]) {
    use ringspace_format::collation::Collation;
    for collation in [Collation::DEFAULT, Collation::LATIN1_SWEDISH_CI] {
        let tokenizer = words::Tokenizer::new(collation, &Default::default());
        let _ = (query::parse_boolean(&tokenizer, text), query::parse_natural(&tokenizer, text));
    }
    let _ = postings::List::decode(text);
}
