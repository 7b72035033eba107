//! Removing the postings of documents that are gone, while reads and writes go on.

use std::rc::Rc;
use std::sync::Arc;

use ringspace_format::layout::AuxiliaryKind::{BeingDeleted, Deleted};
use ringspace_format::record::RecordBuf;
use ringspace_format::row::Row;
use ringspace_format::tree::Located;

use super::Documents;
use super::auxiliary::{LIST_FIELD, NODE_KEY_FIELDS, Node, Records};
use super::deleted::{Gone, contains};
use super::postings::Postings;
use crate::core::Core;
use crate::dictionary::TableName;
use crate::engine::Engine;
use crate::error::Result;
use crate::mtr::{Mtr, Step};
use crate::trx::Access;

/// One pass over the word tables deals with this many records of DELETED, which it keeps in memory.
const GONE_PER_PASS: usize = 1 << 20;

impl Engine {
    /// `OPTIMIZE TABLE` under `innodb_optimize_fulltext_only`: writes the cache out, and removes from the
    /// FULLTEXT indexes the deleted rows that no snapshot sees. Gives their number. Reads and writes go on.
    pub async fn optimize_fulltext(&self, name: &TableName) -> Result<u64> {
        let table = self.table(name)?.0;
        Documents::required(&table)?;
        let optimized = self.shared.request(table.core, move |core| async move {
            let (shared, documents) = (Arc::clone(&core.shared), Documents::required(&table)?);
            let _alone = documents.fulltext.optimizing.lock().await;
            let _lease = shared.lease(&table, Access::Write, shared.config.table_lock_wait_timeout).await?;
            Box::pin(documents.optimize(&core)).await
        });
        optimized.await
    }
}

impl Documents<'_> {
    async fn optimize(self, core: &Rc<Core>) -> Result<u64> {
        self.load(core).await?;
        let turn = self.fulltext.turn.lock().await;
        let (synced, horizon, mut removed) = (self.flush(core).await?, core.shared.clock.horizon(), 0);
        drop(turn);
        let is_due = |gone: &Gone| gone.last <= synced && core.history.read().committed_by(gone.trx, horizon);
        loop {
            // What an interrupted run has left is still in DELETED too, and is taken up again.
            let due = self.list_gone(core, Deleted, GONE_PER_PASS, is_due).await?;
            for &gone in &due {
                self.step(core, |mtr| self.put_gone(mtr, BeingDeleted, gone)).await?;
            }
            for tree in
                self.fulltext.indexes.iter().flat_map(|index| index.trees()).filter(|_| !due.is_empty())
            {
                self.weed(core, tree, &due).await?;
            }
            for gone in &due {
                let forgotten = self.step(core, |mtr| {
                    self.forget_gone(mtr, Deleted, (gone.first, gone.last))?;
                    self.forget_gone(mtr, BeingDeleted, (gone.first, gone.last))
                });
                forgotten.await?;
                removed += u64::from(!gone.rolled_back);
            }
            if due.len() < GONE_PER_PASS {
                return core.sync_log().await.map(|()| removed);
            }
        }
    }

    async fn weed(self, core: &Core, tree: usize, due: &[Gone]) -> Result<()> {
        let (mut records, mut record) = (Records::new(self, tree, []), RecordBuf::new());
        while let Some(nodes) = records.next(core, |_| true).await? {
            for node in nodes.iter() {
                let mut postings = Postings::new(node.get(LIST_FIELD).unwrap_or_default());
                if postings.any(|posting| posting.ok().is_none_or(|posting| contains(due, posting.document)))
                {
                    self.step(core, |mtr| self.weed_node(mtr, tree, node, due, &mut record)).await?;
                }
            }
        }
        Ok(())
    }

    /// The record keeps its key, so no posting moves past a search that is under way.
    fn weed_node(
        self,
        mtr: &mut Mtr<'_>,
        tree: usize,
        copy: Row<'_>,
        due: &[Gone],
        record: &mut RecordBuf,
    ) -> Step<()> {
        let (words, key) = (self.open(mtr, tree), Vec::from_iter(copy.fields().take(NODE_KEY_FIELDS)));
        let Located::Present(at) = words.locate(mtr, &key)? else { return Ok(()) };
        // A flush may have added to it since it was copied.
        let mut node = Node::of_record(&words.record(mtr, at)?)?;
        node.list = node.list.iter().filter(|posting| !contains(due, posting.document)).collect();
        if node.list.last().is_none() {
            return words.remove(mtr, at).map(drop);
        }
        node.encode(words.layout, record)?;
        self.put(mtr, tree, record)
    }
}
