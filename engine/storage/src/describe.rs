//! Facts about tablespaces and tables, and checking a table while the engine runs.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ringspace_format::verify::{Census, Share, TreeSpec, Walk};
use ringspace_format::zip::BlockSize;
use ringspace_format::{Damage, PageNo, PageSize, ReadPages, SpaceId, index_page, space};
use serde::Serialize;
use utoipa::ToSchema;

use crate::core::{Core, block_on, spawn_worker};
use crate::dictionary::{Catalog, SpaceRecord, TableMeta, TableName, TablespaceKind};
use crate::error::{Error, Result};
use crate::fil::{owner_of, shard_of};
use crate::fulltext::{Documents, auxiliary_tables};
use crate::mtr::Mtr;
use crate::shared::Shared;
use crate::undo::UndoState;

const MAX_FINDINGS: usize = 100;

/// What the dictionary says of a tablespace.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct TablespaceInfo {
    pub name: String,
    #[schema(value_type = u32)]
    pub id: SpaceId,
    pub kind: TablespaceKind,
    #[schema(value_type = String)]
    pub path: PathBuf,
    #[schema(value_type = u32)]
    pub page_size: PageSize,
    /// The size of a page in the file, in bytes.
    pub file_block_size: usize,
    /// Whether it is for `ROW_FORMAT=COMPRESSED`.
    pub compressed: bool,
    pub shard: usize,
    pub core: usize,
    /// Tables in it, and any that is being built there.
    pub tables: usize,
}

/// What a tablespace's first page says.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct TablespaceUsage {
    pub flags: u32,
    pub size_bytes: u64,
    /// Held by no table.
    pub free_bytes: u64,
    pub free_extents: u32,
    /// `None` unless it is an undo tablespace.
    pub undo_state: Option<UndoState>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct TableUsage {
    /// From the size of the clustered index and a few of its pages.
    pub estimated_rows: u64,
    /// `None` if the table has no such column.
    pub next_auto_increment: Option<u64>,
    /// The clustered index first.
    pub indexes: Vec<IndexUsage>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct IndexUsage {
    pub name: String,
    pub height: u16,
    pub used_bytes: u64,
    /// With the unused pages of its extents.
    pub reserved_bytes: u64,
}

impl Shared {
    pub(crate) fn describe_space(&self, catalog: &Catalog, space: &SpaceRecord) -> TablespaceInfo {
        TablespaceInfo {
            name: space.name.clone(),
            id: space.id,
            kind: space.kind,
            path: self.paths.data_file(&space.file),
            page_size: self.page_size,
            file_block_size: space.block_size.map_or(self.page_size.bytes(), BlockSize::bytes),
            compressed: space.block_size.is_some(),
            shard: shard_of(space.id),
            core: owner_of(space.id, self.shape.cores).index(),
            tables: catalog.tenants(space.id)
                - usize::from(catalog.table(&TableName::of_files(space.id)).is_some()),
        }
    }
}

impl Core {
    pub(crate) async fn tablespace_usage(&self, id: SpaceId) -> Result<TablespaceUsage> {
        if let undo_state @ Some(_) = self.undo.state(id) {
            self.data_file(id).await?;
            let size_bytes = self.page_size.bytes_of(self.spaces.borrow().size_pages(id));
            return Ok(TablespaceUsage { flags: 0, size_bytes, free_bytes: 0, free_extents: 0, undo_state });
        }
        self.data_file(id).await?;
        let (free, flags) =
            self.step(|mtr| Ok((space::free_space(mtr.space(id))?, space::flags(mtr)?))).await?;
        let bytes_of = |pages: u32| u64::from(pages) * flags.physical_size() as u64;
        // A file that grows in large steps is ahead of its header.
        let size_bytes = self.page_size.bytes_of(self.spaces.borrow().size_pages(id));
        let ahead_bytes = size_bytes.saturating_sub(bytes_of(free.size_pages));
        Ok(TablespaceUsage {
            flags: flags.bits(),
            size_bytes,
            free_bytes: bytes_of(free.free_pages) + ahead_bytes,
            free_extents: free
                .free_extents
                .saturating_add((ahead_bytes / bytes_of(free.extent_pages)) as u32),
            undo_state: None,
        })
    }

    pub(crate) async fn table_usage(&self, table: &TableMeta) -> Result<TableUsage> {
        self.load_counters(table).await?;
        let (mut indexes, bundles) = (Vec::new(), self.bundles(table.space()));
        for tree in (0..table.layout.indexes().len()).map(|index| table.tree(index)) {
            let read = self.step(|mtr| {
                table.check_readable(self)?;
                Ok((
                    tree.height(mtr.space(table.space()))?,
                    tree.root.leaf.usage(mtr)?,
                    tree.root.internal.usage(mtr)?,
                ))
            });
            let (height, leaf, internal) = read.await?;
            let used_bytes = bundles.bytes_of(leaf.used_pages + internal.used_pages);
            let reserved_bytes = bundles.bytes_of(leaf.reserved_pages + internal.reserved_pages);
            indexes.push(IndexUsage {
                name: tree.layout.name().to_owned(),
                height,
                used_bytes,
                reserved_bytes,
            });
        }
        let estimated_rows = self.step(|mtr| estimate_rows(mtr, table)).await?;
        let next_auto_increment =
            table.auto_increment_column.map(|_| table.next_auto_increment.load(Ordering::Relaxed));
        Ok(TableUsage { estimated_rows, next_auto_increment, indexes })
    }

    /// Walks every tree of a table, with writers and purge kept away, and gives what is wrong.
    pub(crate) async fn check_table(&self, name: TableName) -> Result<Vec<String>> {
        let lock = self.shared.exclude_writers(&name).await?;
        match lock.table.partitions {
            Some(_) => self.check_partitions(&lock.table, MAX_FINDINGS).await,
            None => self.check_piece(Arc::clone(&lock.table)).await,
        }
    }

    pub(crate) async fn check_piece(&self, table: Arc<TableMeta>) -> Result<Vec<String>> {
        table.check_present()?;
        let check = self.shared.call(table.core, |core| async move {
            core.await_recovered_rollbacks().await?;
            let words = match Documents::of(&table) {
                Some(documents) => Box::pin(documents.check(&core)).await,
                None => Ok(Vec::new()),
            };
            let words = words.or_else(|error| core.shared.serving().map(|()| vec![error.to_string()]))?;
            let _no_purge = core.undo.purging.lock().await;
            let mut pages = CopiedPages::new(&core.shared, table.space());
            let trees = spawn_worker(&core.shared, move || check_trees(&mut pages, &table)).await?;
            Ok(trees.into_iter().chain(words).take(MAX_FINDINGS).collect())
        });
        check.await
    }
}

/// Multiplies the fan-outs along the path to the middle of the tree.
fn estimate_rows(mtr: &mut Mtr<'_>, table: &TableMeta) -> crate::mtr::Step<u64> {
    table.check_readable(mtr.core)?;
    let tree = table.tree(0);
    let (mut number, mut rows) = (tree.root.root, 1_u64);
    for _ in 0..tree.height(mtr.space(table.space()))? {
        let page = index_page::IndexPage::open(mtr.read(number)?)?;
        rows = rows.saturating_mul(page.record_count() as u64);
        if let Some(origin) =
            page.origins().nth(page.record_count().saturating_sub(1) / 2).filter(|_| page.level() > 0)
        {
            number = page.child(tree.layout.node_pointer(), origin?)?;
        }
    }
    Ok(rows)
}

fn check_trees(pages: &mut CopiedPages, table: &TableMeta) -> Result<Vec<String>> {
    let (mut findings, mut rows) = (Vec::new(), None);
    let mut census = Census::new(None, space::size(pages)?);
    let auxiliary = auxiliary_tables(table.id(), &table.layout, &table.record.trees);
    for (position, tree) in (0..table.record.trees.len()).map(|index| (index, table.tree(index))) {
        let auxiliary = position.checked_sub(table.layout.indexes().len()).map(|at| &auxiliary[at]);
        let name = auxiliary.map_or(tree.layout.name(), |table| &table.name);
        let mut note = |what: &dyn std::fmt::Display| {
            findings.extend((findings.len() < MAX_FINDINGS).then(|| format!("index `{name}`: {what}")));
        };
        let spec = TreeSpec::from(tree);
        let root = census.adopt(pages, &spec)?;
        let mut walk = Walk::new(&census, &spec, root, Share::ALL);
        loop {
            match walk.step(pages, &mut |damage: Damage| note(&damage)) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => pages.shared.serving().map(|()| note(&error))?,
            }
        }
        let live = walk.summary().records - walk.summary().delete_marked;
        if auxiliary.is_none() && *rows.get_or_insert(live) != live {
            note(&format_args!("it has {live} live entries, and the table has {} rows", rows.unwrap_or(0)));
        }
    }
    Ok(findings)
}

/// A tablespace as a worker thread reads it: one copied page at a time, so that a walk of any length holds
/// neither the core nor frames.
pub(crate) struct CopiedPages {
    shared: Arc<Shared>,
    space: SpaceId,
    page: Option<(PageNo, Vec<u8>)>,
}

impl CopiedPages {
    pub(crate) fn new(shared: &Arc<Shared>, space: SpaceId) -> Self {
        Self { shared: Arc::clone(shared), space, page: None }
    }
}

impl ReadPages for CopiedPages {
    type Error = Error;

    fn space_id(&self) -> SpaceId {
        self.space
    }

    fn page_size(&self) -> PageSize {
        self.shared.page_size
    }

    fn read(&mut self, page: PageNo) -> Result<&[u8]> {
        let (space, cached) = (self.space, self.page.take().filter(|(number, _)| *number == page));
        let fetch = || {
            block_on(self.shared.request(owner_of(space, self.shared.shape.cores), move |core| async move {
                core.step(|mtr| Ok((page, mtr.space(space).read(page)?.to_vec()))).await
            }))
        };
        let copy = cached.map_or_else(fetch, Ok)?;
        Ok(&self.page.insert(copy).1)
    }
}
