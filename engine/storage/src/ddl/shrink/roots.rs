//! Moving roots and inodes, whose places the dictionary knows.
//!
//! The dictionary may be on another core, so no one step can change both. While the table is paused:
//!
//! 1. Two new segments and a copy of the root are made. After a crash, a sweep frees them.
//! 2. One dictionary commit makes them the tree's, and logs the intent to hand over.
//! 3. The new segments take over the pages of the old ones. Recovery does that before it uses any tree.

use std::sync::Arc;

use parking_lot::Mutex;
use ringspace_format::space::{self, Holder, Home};
use ringspace_format::tree::{Handover, TreeRoot};
use ringspace_format::{PageNo, SpaceId};

use super::Shrinker;
use super::plan::Plan;
use crate::core::{Core, CoreId};
use crate::ddl::intent::Pending;
use crate::ddl::pause::Patience;
use crate::dictionary::{Commit, Exclusive, Intent, TableMeta, TableRecord};
use crate::error::{Error, Result};

impl Shrinker {
    pub(super) async fn move_roots(
        &mut self,
        table: &Arc<TableMeta>,
        lock: &Exclusive,
        plan: &Mutex<Plan>,
    ) -> Result<()> {
        // In a file of its own, a table's roots and inodes were the first pages to be taken.
        if self.sole_table.is_some() || !table.record.trees.iter().any(|tree| plan.lock().dooms_root(tree)) {
            return Ok(());
        }
        let (core, space) = (&self.core, self.space);
        core.await_recovered_rollbacks().await?;
        let mut patience = Patience::new(core, lock, &self.progress);
        let _alone = loop {
            let no_purge = self.progress.unless_cancelled(core.undo.purging.lock()).await?;
            match patience.try_pause().await? {
                Some(pause) => break (no_purge, pause),
                None => drop(no_purge),
            }
            patience.rest().await?;
        };
        let _words = match &table.fulltext {
            Some(fulltext) => Some(self.progress.unless_cancelled(fulltext.hold_still()).await?),
            None => None,
        };
        let logged = core
            .shared
            .call(CoreId::FIRST, move |core| async move { core.log_intent(Intent::Sweep { space }).await });
        let (undo, mut handovers) = (logged.await?, Vec::new());
        let copied = self.copy_roots(table, plan, &mut handovers).await;
        let (table, moved) = (Arc::clone(table), handovers.len() as u64);
        let switch = move |core: std::rc::Rc<Core>| async move {
            core.switch_roots(&table, handovers, copied, undo).await
        };
        core.shared.call(CoreId::FIRST, switch).await?;
        self.report.moved_pages += moved;
        Ok(())
    }

    async fn copy_roots(
        &self,
        table: &TableMeta,
        plan: &Mutex<Plan>,
        handovers: &mut Vec<Handover>,
    ) -> Result<()> {
        let mut rooms = self.inode_pages().await?;
        rooms.retain(|(page, _)| !plan.lock().is_doomed(*page));
        rooms.sort_unstable();
        let mut inodes: Vec<_> =
            rooms.into_iter().flat_map(|(page, room)| std::iter::repeat_n(page, room)).rev().collect();
        for tree in (0..table.record.trees.len()).map(|index| table.tree(index)) {
            if !plan.lock().dooms_root(&tree.root) {
                continue;
            }
            let highest = tree.root.root.max(tree.root.leaf.0.page).max(tree.root.internal.0.page);
            while inodes.len() < 2 {
                let Some((page, room)) = self.add_inode_page(plan, highest).await? else { break };
                inodes.splice(..0, std::iter::repeat_n(page, room));
            }
            let Some(&places) = inodes.last_chunk() else { continue };
            let copied = self.core.step(|mtr| {
                let extent = plan.lock().extent_for(mtr.space(self.space), Holder::Fragments, highest)?;
                extent.map(|extent| tree.copy_root(mtr, places, Home::Fragments(extent))).transpose()
            });
            if let Some(handover) = copied.await? {
                handovers.push(handover);
                inodes.truncate(inodes.len() - places.len());
            }
        }
        self.core.sync_log_of(self.space).await
    }

    /// Gives it with its number of inodes.
    async fn add_inode_page(&self, plan: &Mutex<Plan>, below: PageNo) -> Result<Option<(PageNo, usize)>> {
        let added = self.core.step(|mtr| {
            let extent = plan.lock().extent_for(mtr.space(self.space), Holder::Fragments, below)?;
            extent.map(|extent| space::add_inode_page(mtr, extent)).transpose()
        });
        added.await
    }
}

impl Core {
    /// Makes the copies the table's roots if `copied` is a success, and otherwise frees them.
    async fn switch_roots(
        &self,
        old: &TableMeta,
        handovers: Vec<Handover>,
        copied: Result<()>,
        undo: Pending,
    ) -> Result<()> {
        let (space, copies) =
            (old.space(), handovers.iter().map(|handover| handover.new).collect::<Vec<_>>());
        if copied.is_err() || copies.is_empty() {
            self.carry_out(Pending { trees: copies, ..undo }).await;
            return copied;
        }
        let new =
            |tree: &TreeRoot| *copies.iter().find(|copy| copy.index_id == tree.index_id).unwrap_or(tree);
        let record = TableRecord { trees: old.record.trees.iter().map(new).collect(), ..old.record.clone() };
        let mut commit = Commit::default();
        let finish = self.intend(commit.remove(undo.id), Intent::HandOver { space, handovers });
        let committed = async {
            commit.put_table(&Arc::new(old.successor(record, &self.shared)?));
            self.commit_dictionary(commit).await
        };
        let committed = committed.await;
        self.carry_out(if committed.is_ok() { finish } else { Pending { trees: copies, ..undo } }).await;
        committed.and(self.shared.health())
    }

    pub(in crate::ddl) async fn hand_over(&self, space: SpaceId, handovers: Vec<Handover>) -> Result<()> {
        self.on_owner(space, move |core| async move {
            for handover in handovers {
                core.step(|mtr| handover.carry_out(mtr.space(space))).await?;
            }
            core.sync_log_of(space).await
        })
        .await
    }

    /// For recovery, before rollback or purge changes a tree. A tablespace in which that fails stays offline
    /// until a start at which it works.
    pub(crate) async fn finish_handovers(&self) -> Result<()> {
        let intents = self.shared.catalog.read().intents.clone();
        for (id, intent) in intents {
            let Intent::HandOver { space, handovers } = intent else { continue };
            let exists = self.shared.catalog.read().space(space).is_some();
            match if exists { self.hand_over(space, handovers).await } else { Ok(()) } {
                Ok(()) => self.forget_intent(id).await?,
                Err(cause) if space == SpaceId::SYSTEM => return Err(cause),
                Err(cause) => {
                    let message =
                        format!("{cause}; a shrink of it is finished at the next start that finds it whole");
                    tracing::error!("tablespace {space} is offline: {message}");
                    let reason = Error::new(cause.code(), message);
                    self.on_owner(space, move |core| async move { core.take_offline(space, reason).await })
                        .await?;
                }
            }
        }
        Ok(())
    }

    async fn take_offline(&self, space: SpaceId, reason: Error) -> Result<()> {
        self.checkpoint().await?;
        self.pool.write().discard_space(space);
        self.spaces.borrow_mut().set_offline(space, reason);
        Ok(())
    }
}
