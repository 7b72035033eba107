//! Packing the trees of a tablespace, and moving their pages out of the extents that a plan has doomed.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use ringspace_format::fil::{self, PageType};
use ringspace_format::layout::TableLayout;
use ringspace_format::space::{self, Holdings, Segment};
use ringspace_format::tree::{Packer, Tree, TreeRoot};
use ringspace_format::{PageNo, ReadPages, SpaceId};

use super::Shrinker;
use super::plan::{Aim, Plan, Survey};
use crate::dictionary::store::{self, Store};
use crate::dictionary::{Table, TableMeta};
use crate::error::{Code, Result};
use crate::mtr::{Mtr, Step};
use crate::rows::{Destinations, OwnedKey};
use crate::trx::{Isolation, Transaction};

const EXTENTS_SURVEYED_PER_STEP: usize = 256;
const READ_AHEAD_PAGES: usize = 32;

/// A transaction that moves long values ends once it has moved this much, and frees its rows.
const TRANSACTION_BYTES: u64 = 1 << 20;

/// Moving a page is worth this many rows of the core's time.
const UNITS_PER_PAGE: u32 = 8;

/// What became of a page in a doomed extent.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Moved,
    /// It has been freed since, or there is no lower place.
    Left,
    /// It belongs to a long value, and only its row leads to that.
    OffPage,
}

fn segments_of(tree: &TreeRoot) -> [Segment; 2] {
    [tree.internal, tree.leaf]
}

impl Plan {
    /// Whether the dictionary names a doomed page for this tree.
    pub(super) fn dooms_root(&self, tree: &TreeRoot) -> bool {
        [tree.root, tree.leaf.0.page, tree.internal.0.page].into_iter().any(|page| self.is_doomed(page))
    }

    fn doomed_of(&self, holdings: &Holdings) -> impl Iterator<Item = PageNo> + use<> {
        let fragments: Vec<_> =
            holdings.fragments.iter().copied().filter(|&page| self.is_doomed(page)).collect();
        fragments.into_iter().chain(self.doomed_pages_of(holdings.id))
    }
}

impl Destinations for Mutex<Plan> {
    fn is_doomed(&self, page: PageNo) -> bool {
        self.lock().is_doomed(page)
    }

    fn allocate(&self, mtr: &mut Mtr<'_>, segment: Segment, below: PageNo) -> Step<Option<PageNo>> {
        let home = self.lock().home_for(mtr, segment, below, false)?;
        home.map(|home| segment.allocate_at(mtr, home)).transpose()
    }
}

impl Shrinker {
    /// The dictionary's tree, if this is its tablespace.
    async fn dictionary(&self) -> Result<Option<(TreeRoot, TableLayout)>> {
        if self.space != SpaceId::SYSTEM {
            return Ok(None);
        }
        let root = self.core.step(|mtr| Store::root(mtr.space(self.space))).await?;
        Ok(Some((root, TableLayout::new(&store::definition(), self.core.page_size)?)))
    }

    pub(super) async fn pack(&mut self) -> Result<()> {
        let header = self.header().await?;
        let free = self.core.step(|mtr| space::free_space(mtr.space(self.space))).await?;
        self.progress.expect(u64::from(header.size_pages.saturating_sub(free.free_pages)) * self.page_bytes);
        if let Some((root, layout)) = self.dictionary().await? {
            self.pack_tree(Tree::new(root, layout.clustered())).await?;
        }
        for table in self.tables() {
            let Some(_lock) = self.hold(&table).await? else { continue };
            for index in 0..table.record.trees.len() {
                self.pack_tree(table.tree(index)).await?;
            }
        }
        Ok(())
    }

    async fn pack_tree(&mut self, tree: Tree<'_>) -> Result<()> {
        self.progress.set_phase("packing pages");
        let (core, space) = (&self.core, self.space);
        let leaves = core.step(|mtr| tree.root.leaf.usage(mtr.space(space))).await?.used_pages;
        let mut next = Some(Packer::new(leaves, core.shared.tunables.fill_percent()));
        while let Some(packer) = next {
            let packed = core.step(|mtr| packer.step(&tree, mtr.space(space))).await?;
            core.read_ahead(space, packed.coming);
            self.report.merged_pages += u64::from(packed.merged);
            core.pace_by(UNITS_PER_PAGE * packed.leaves).await;
            self.progress.advance(u64::from(packed.leaves) * self.page_bytes).await?;
            next = packed.next;
        }
        Ok(())
    }

    /// Nothing if the table has been changed or dropped.
    async fn holdings(&self, table: Option<&TableMeta>, trees: &[TreeRoot]) -> Result<Vec<Holdings>> {
        self.core.pace().await;
        let read = self.core.step(|mtr| match table.map(TableMeta::check_current) {
            Some(Err(_)) => Ok(Vec::new()),
            _ => trees
                .iter()
                .flat_map(segments_of)
                .map(|segment| segment.holdings(mtr.space(self.space)))
                .collect(),
        });
        read.await
    }

    /// With the holdings of each table.
    async fn survey(&self) -> Result<(Survey, Vec<(Arc<TableMeta>, Vec<Holdings>)>)> {
        self.progress.set_phase("planning");
        let (geometry, mut extents, mut tables) = (self.header().await?.geometry(), Vec::new(), Vec::new());
        loop {
            let numbers = extents.len() as u32..(extents.len() + EXTENTS_SURVEYED_PER_STEP) as u32;
            let pages = numbers.map(|extent| PageNo(extent.saturating_mul(geometry.extent_pages())));
            let read = self.core.step(|mtr| {
                let all =
                    pages.clone().map_while(|page| space::occupancy(mtr.space(self.space), page).transpose());
                all.collect::<Step<Vec<_>>>()
            });
            match read.await? {
                more if more.is_empty() => break,
                more => extents.extend(more),
            }
            self.core.pace_by(32).await;
        }
        for table in self.tables() {
            let holdings = self.holdings(Some(&table), &table.record.trees).await?;
            tables.push((table, holdings));
        }
        let dictionary = self.dictionary().await?.map(|(root, _)| root);
        let dictionary = self.holdings(None, dictionary.as_slice()).await?;
        let all = tables.iter().flat_map(|(_, holdings)| holdings).chain(&dictionary);
        let empty_slots: BTreeMap<_, _> = all.map(|holdings| (holdings.id, holdings.empty_slots)).collect();
        Ok((Survey { geometry, extents, empty_slots, least_pages: self.least_pages() }, tables))
    }

    /// False if there was nothing to move.
    pub(super) async fn vacate(&mut self, aim: Aim, least_gain_percent: usize) -> Result<bool> {
        let (survey, tables) = self.survey().await?;
        let plan = survey.plan(aim, least_gain_percent);
        if plan.doomed_pages == 0 {
            return self.progress.check().map(|()| false);
        }
        self.core.spaces.borrow_mut().vacating.insert(self.space, plan.doomed.clone());
        let done = self.carry_out(plan, tables).await;
        self.core.spaces.borrow_mut().vacating.remove(&self.space);
        done.map(|()| true)
    }

    async fn carry_out(
        &mut self,
        plan: Plan,
        mut tables: Vec<(Arc<TableMeta>, Vec<Holdings>)>,
    ) -> Result<()> {
        self.progress.expect(plan.doomed_pages * self.page_bytes);
        tables.retain(|(table, holdings)| {
            table.record.trees.iter().any(|tree| plan.dooms_root(tree))
                || holdings.iter().any(|holdings| plan.doomed_of(holdings).next().is_some())
        });
        let (plan, mut needs_purge) = (Arc::new(Mutex::new(plan)), false);
        if let Some((root, layout)) = self.dictionary().await? {
            self.vacate_tree(Tree::new(root, layout.clustered()), &plan).await?;
        }
        for (table, _) in tables {
            let Some(lock) = self.hold(&table).await? else { continue };
            for index in 0..table.record.trees.len() {
                if self.vacate_tree(table.tree(index), &plan).await? && index == 0 {
                    self.move_long_values(&table, &plan).await?;
                    needs_purge = true;
                }
            }
            Box::pin(self.move_roots(&table, &lock, &plan)).await?;
        }
        self.free_inode_pages().await?;
        if needs_purge { self.await_purge().await } else { Ok(()) }
    }

    /// Moves the doomed pages of a tree other than its root. True if pages of long values are among them.
    async fn vacate_tree(&mut self, tree: Tree<'_>, plan: &Mutex<Plan>) -> Result<bool> {
        self.progress.set_phase("moving pages");
        let (core, space, mut has_off_page) = (&self.core, self.space, false);
        for segment in segments_of(&tree.root) {
            let holdings = core.step(|mtr| segment.holdings(mtr.space(space))).await?;
            let mut doomed =
                plan.lock().doomed_of(&holdings).filter(|&page| page != tree.root.root).peekable();
            while doomed.peek().is_some() {
                let pages: Vec<_> = doomed.by_ref().take(READ_AHEAD_PAGES).collect();
                let used = core.step(|mtr| {
                    let held = |&page| segment.holds(mtr.space(space), page).map(|held| held.then_some(page));
                    pages.iter().map(held).filter_map(Step::transpose).collect::<Step<Vec<_>>>()
                });
                let used = used.await?;
                core.read_ahead(space, used.iter().copied());
                core.pace().await;
                for page in used {
                    let fate =
                        core.step(|mtr| move_page(mtr.space(space), (tree, segment), page, plan)).await?;
                    self.report.moved_pages += u64::from(fate == Fate::Moved);
                    has_off_page |= fate == Fate::OffPage;
                    core.pace_by(UNITS_PER_PAGE).await;
                    self.progress.advance(self.page_bytes).await?;
                }
            }
        }
        Ok(has_off_page)
    }

    /// Gives rows new copies of their doomed long values, as updates that change nothing. The old ones stay
    /// for the readers that may need them, until purge frees them.
    async fn move_long_values(&mut self, table: &Arc<TableMeta>, plan: &Arc<Mutex<Plan>>) -> Result<()> {
        self.progress.set_phase("moving long values");
        let (mut next, mut coming) = (Some(OwnedKey::new()), Vec::new());
        while let Some(after) = next {
            let keys;
            (keys, next) =
                self.core.step(|mtr| mtr.keys_with_long_values(table, &after, &mut coming)).await?;
            self.core.read_ahead(self.space, coming.drain(..));
            let mut keys = keys.into_iter().peekable();
            while keys.peek().is_some() {
                let bytes = self.rewrite_rows(&Table(Arc::clone(table)), &mut keys, plan).await?;
                self.progress.advance(bytes).await?;
            }
            self.core.pace_by(UNITS_PER_PAGE).await;
            self.progress.advance(self.page_bytes).await?;
        }
        Ok(())
    }

    /// Takes the keys of one transaction, and gives the bytes that it has read.
    async fn rewrite_rows(
        &mut self,
        table: &Table,
        keys: &mut impl Iterator<Item = OwnedKey>,
        plan: &Arc<Mutex<Plan>>,
    ) -> Result<u64> {
        let (mut transaction, mut bytes) =
            (Transaction::new(Arc::clone(&self.core.shared), Isolation::ReadCommitted), 0);
        // It holds rows, so by waiting it could make a deadlock for somebody else.
        transaction.set_lock_wait_timeout(std::time::Duration::ZERO);
        while bytes < TRANSACTION_BYTES
            && let Some(key) = keys.next()
        {
            let plan = Arc::clone(plan);
            match transaction
                .write(table, |writer| async move { writer.move_long_values(&key, &*plan).await })
                .await
            {
                Ok(pages) => {
                    self.report.moved_pages += pages.moved;
                    bytes += pages.read * self.page_bytes;
                }
                Err(error) if [Code::LOCK_WAIT_TIMEOUT, Code::LOCK_DEADLOCK].contains(&error.code()) => break,
                Err(error) => return transaction.rollback().await.and(Err(error)),
            }
        }
        if transaction.is_active() {
            transaction.commit().await?;
        }
        Ok(bytes)
    }
}

fn move_page(
    mtr: &mut Mtr<'_>,
    (tree, segment): (Tree<'_>, Segment),
    page: PageNo,
    plan: &Mutex<Plan>,
) -> Step<Fate> {
    if !segment.holds(mtr, page)? {
        return Ok(Fate::Left);
    } else if fil::page_type(mtr.read(page)?) != PageType::INDEX {
        return Ok(Fate::OffPage);
    }
    match plan.lock().home_for(mtr, segment, page, true)? {
        Some(home) => tree.move_page(mtr, page, home).map(|()| Fate::Moved),
        None => Ok(Fate::Left),
    }
}
