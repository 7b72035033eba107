//! The auxiliary tables, and what they hold, for INFORMATION_SCHEMA.

use std::rc::Rc;

use ringspace_format::layout::{Auxiliary, AuxiliaryKind, TableLayout};
use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Stopwords, TableDef};
use ringspace_format::tree::TreeRoot;
use ringspace_format::{IndexId, TableId};

use super::auxiliary::{Node, Records, SYNCED_DOCUMENT};
use super::deleted::{Gone, contains};
use super::postings::List;
use super::words::{WordIndex, tree_of};
use super::{Documents, code, too_large};
use crate::core::Core;
use crate::dictionary::{Table, TableName};
use crate::engine::Engine;
use crate::error::Result;
use crate::trx::Access;

const MAX_LISTING_BYTES: usize = 256 << 20;

/// One auxiliary table of a table's FULLTEXT indexes. It lies in that table's tablespace.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AuxiliaryTable {
    pub id: TableId,
    /// As InnoDB names it, such as `FTS_0000000000000147_CONFIG`.
    pub name: String,
    pub definition: TableDef,
    pub tree: TreeRoot,
}

/// A FULLTEXT index has no tree of its own, and goes by the id of its first word table's.
fn index_id(layout: &TableLayout, trees: &[TreeRoot], index: usize) -> IndexId {
    trees[tree_of(layout, AuxiliaryKind::Words { index, part: 0 })].index_id
}

/// `trees` has one for each of the layout's.
pub(crate) fn auxiliary_tables(
    table: TableId,
    layout: &TableLayout,
    trees: &[TreeRoot],
) -> Vec<AuxiliaryTable> {
    let describe = |(auxiliary, &tree): (&Auxiliary, &TreeRoot)| {
        let index = match auxiliary.kind {
            AuxiliaryKind::Words { index, .. } => index_id(layout, trees, index),
            _ => tree.index_id,
        };
        // Tables and trees draw their ids from one counter.
        let (id, name) = (TableId(tree.index_id.0), auxiliary.name(table, index));
        AuxiliaryTable { id, name, definition: auxiliary.definition.clone(), tree }
    };
    layout.auxiliary().iter().zip(trees.iter().skip(layout.indexes().len())).map(describe).collect()
}

impl Table {
    pub fn auxiliary_tables(&self) -> Vec<AuxiliaryTable> {
        auxiliary_tables(self.id(), self.layout(), &self.0.record.trees)
    }

    /// Each FULLTEXT index's position in the definition, and its id.
    pub fn fulltext_index_ids(&self) -> Vec<(usize, IndexId)> {
        let indexes = self.0.fulltext.iter().flat_map(|fulltext| &fulltext.indexes);
        indexes
            .map(|index| (index.position, index_id(self.layout(), &self.0.record.trees, index.position)))
            .collect()
    }
}

/// One of the `INNODB_FT_` tables. Its rows have text in UTF-8, and numbers as BIGINT UNSIGNED stores them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FulltextListing {
    /// Key and value.
    Config,
    /// The id of each document that is deleted and still in the index.
    Deleted,
    /// Those of them that an OPTIMIZE is removing.
    BeingDeleted,
    /// For each occurrence: the word; the first and last document of its record, and their number; the document
    /// and the offset.
    IndexTable,
    /// The same of the cache.
    IndexCache,
}

impl Engine {
    /// Leaves out what is not committed. A listing of more than 256 MiB is an error.
    pub async fn list_fulltext(&self, name: &TableName, listing: FulltextListing) -> Result<RowBatch> {
        let table = self.table(name)?.0;
        let listed = self.shared.request(table.core, move |core| async move {
            let _lease =
                core.shared.lease(&table, Access::Read, core.shared.config.table_lock_wait_timeout).await?;
            Box::pin(Documents::required(&table)?.list(&core, listing)).await
        });
        listed.await
    }
}

fn check_size(bytes: usize) -> Result<()> {
    if bytes <= MAX_LISTING_BYTES {
        return Ok(());
    }
    let remedy = "`ringspace dump` reads the auxiliary tables of a stopped instance";
    Err(too_large(
        code::TOO_BIG_SELECT,
        "the listing of the FULLTEXT index",
        MAX_LISTING_BYTES as u64,
        remedy,
    ))
}

impl Documents<'_> {
    async fn list(self, core: &Rc<Core>, listing: FulltextListing) -> Result<RowBatch> {
        self.load(core).await?;
        let kind = match listing {
            FulltextListing::Config => return self.list_config(core).await,
            FulltextListing::IndexTable => return self.list_words(core, false).await,
            FulltextListing::IndexCache => return self.list_words(core, true).await,
            FulltextListing::Deleted => AuxiliaryKind::Deleted,
            FulltextListing::BeingDeleted => AuxiliaryKind::BeingDeleted,
        };
        let (now, mut rows) = (core.shared.clock.now(), RowBatch::new(1));
        let is_deleted = |gone: &Gone| !gone.rolled_back && core.history.read().committed_by(gone.trx, now);
        for gone in self.list_all_gone(core, kind, is_deleted).await? {
            rows.push_row([Some(&gone.last.stored()[..])]);
        }
        Ok(rows)
    }

    async fn list_all_gone(
        self,
        core: &Core,
        kind: AuxiliaryKind,
        wanted: impl Fn(&Gone) -> bool,
    ) -> Result<Vec<Gone>> {
        let found = self.list_gone(core, kind, MAX_LISTING_BYTES / size_of::<Gone>() + 1, wanted).await?;
        check_size(size_of_val(&found[..])).map(|()| found)
    }

    async fn list_config(self, core: &Core) -> Result<RowBatch> {
        let synced = self.step(core, |mtr| self.config(mtr, SYNCED_DOCUMENT)).await?;
        let (rules, mut rows) =
            (self.table.record.def.fulltext.clone().unwrap_or_default(), RowBatch::new(2));
        let stopword_table = if let Stopwords::Listed { table, .. } = &rules.stopwords { table } else { "" };
        for (key, value) in [
            (SYNCED_DOCUMENT, synced.to_string()),
            ("stopword_table_name", stopword_table.into()),
            ("use_stopword", u8::from(rules.stopwords != Stopwords::None).to_string()),
            ("min_token_size", rules.min_word_chars.to_string()),
            ("max_token_size", rules.max_word_chars.to_string()),
        ] {
            rows.push_row([Some(key.as_bytes()), Some(value.as_bytes())]);
        }
        Ok(rows)
    }

    async fn list_words(self, core: &Core, of_cache: bool) -> Result<RowBatch> {
        let rolled_back = self.list_all_gone(core, AuxiliaryKind::Deleted, |gone| gone.rolled_back).await?;
        let (now, mut rows) = (core.shared.clock.now(), RowBatch::new(6));
        let mut push = |index: &WordIndex, spelling: &[u8], list: &List| -> Result<()> {
            let is_committed = self.committed_by(core, now);
            let shown =
                list.iter().filter(|at| is_committed(at.document) && !contains(&rolled_back, at.document));
            let (postings, mut word) = (Vec::from_iter(shown), Vec::new());
            // A word that cannot be converted is damage, and is shown as far as it goes.
            let _ = index.tokenizer.collation.charset().append_utf8(spelling, &mut word);
            let count = postings.chunk_by(|left, right| left.document == right.document).count() as u64;
            for posting in &postings {
                let (first, last) = (postings[0].document.0, postings[postings.len() - 1].document.0);
                let numbers =
                    [first, last, count, posting.document.0, posting.position.into()].map(u64::to_be_bytes);
                rows.push_row(
                    [Some(&word[..])].into_iter().chain(numbers.iter().map(|number| Some(&number[..]))),
                );
                check_size(rows.size_bytes())?;
            }
            Ok(())
        };
        for index in &self.fulltext.indexes {
            if of_cache {
                let cached = self.fulltext.state.lock().cache.starting_with(index.number, &[]);
                for word in cached.values() {
                    push(index, &word.spelling, &word.list)?;
                    core.pace().await;
                }
                continue;
            }
            for mut records in index.trees().map(|tree| Records::new(self, tree, [])) {
                while let Some(nodes) = records.next(core, |_| true).await? {
                    for node in nodes.iter() {
                        let node = Node::read(|field| node.get(field))
                            .map_err(|damage| self.table.damaged(&damage))?;
                        push(index, &node.spelling, &node.list)?;
                    }
                }
            }
        }
        Ok(rows)
    }
}
