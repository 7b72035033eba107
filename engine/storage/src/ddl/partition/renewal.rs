//! The next incarnation of a partitioned table: some pieces are kept, and the others are made and perhaps filled.

use std::collections::BTreeMap;
use std::sync::Arc;

use ringspace_format::SpaceId;
use ringspace_format::layout::TableLayout;
use ringspace_format::partition::Router;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
use tokio::sync::mpsc;

use super::in_shared_tablespace;
use crate::bulk::{Built, BulkOptions, IndexProgress, PartitionSink, Scatter, TableBuilder};
use crate::core::{Core, spawn_worker};
use crate::ddl::TableOptions;
use crate::ddl::own_file::OwnFile;
use crate::ddl::rebuild::{Feed, Source, drain};
use crate::ddl::sink::EngineSink;
use crate::ddl::stage::{Placement, Staged};
use crate::dictionary::{Commit, Exclusive, Table, TableMeta, TableName, TableRecord, unpartitioned};
use crate::error::Result;
use crate::jobs::Progress;
use crate::shared::Shared;

/// What a partitioned table is to be.
pub(in crate::ddl) struct Design {
    pub(in crate::ddl) name: TableName,
    pub(in crate::ddl) def: TableDef,
    pub(in crate::ddl) auto_increment: u64,
    /// For each leaf the old piece that it is. Those that are `None` or missing are made.
    pub(in crate::ddl) kept: Vec<Option<usize>>,
    pub(in crate::ddl) options: TableOptions,
    /// The pieces that are made take the place of files that are being imported.
    pub(in crate::ddl) imports: bool,
    /// Of the job that fills them.
    pub(in crate::ddl) progress: Option<Progress>,
}

impl Design {
    pub(in crate::ddl) fn new(name: TableName, def: TableDef, auto_increment: u64) -> Self {
        Self {
            name,
            def,
            auto_increment,
            kept: Vec::new(),
            options: TableOptions::default(),
            imports: false,
            progress: None,
        }
    }

    /// The table as it is, but with every piece made anew.
    pub(in crate::ddl) fn like(table: &TableMeta, auto_increment: u64) -> Self {
        Self::new(table.record.name.clone(), table.record.def.clone(), auto_increment)
    }
}

struct Renewal {
    head: TableRecord,
    /// By their leaves.
    staged: BTreeMap<usize, Staged>,
}

/// Builds into the staged pieces. It runs on a worker thread.
struct PieceSink {
    shared: Arc<Shared>,
    layout: TableLayout,
    pieces: BTreeMap<usize, TableRecord>,
    progress: Option<Progress>,
}

impl PartitionSink for PieceSink {
    type Builder = TableBuilder<EngineSink>;

    fn open(&mut self, leaf: usize, options: &BulkOptions) -> Result<Self::Builder> {
        let piece = &self.pieces[&leaf];
        let mut sink = EngineSink::new(Arc::clone(&self.shared), piece.space, false);
        sink.progress.clone_from(&self.progress);
        TableBuilder::new(&piece.def, &self.layout, &piece.trees, sink, options)
    }

    fn push(builder: &mut Self::Builder, rows: &RowBatch, tags: &[u64]) -> Result<()> {
        builder.push(rows, tags.iter().copied())
    }

    fn close(
        &mut self,
        builder: Self::Builder,
        _: Built,
        progress: &mut dyn FnMut(IndexProgress<'_>),
    ) -> Result<()> {
        builder.finish_reporting(progress)?.0.finish()
    }
}

impl Core {
    /// Makes and publishes empty pieces. Call it with the lock on names, and everyone excluded from `old`.
    pub(in crate::ddl) async fn renew_pieces(
        &self,
        design: Design,
        old: Option<&TableMeta>,
    ) -> Result<Table> {
        let Renewal { head, staged } = self.stage_pieces(design, old).await?;
        self.publish_all(head, staged.into_values().collect(), old, Commit::default()).await
    }

    /// Like [`Self::rebuild`], for the pieces that are not kept.
    pub(in crate::ddl) async fn rebuild_pieces(
        &self,
        mut lock: Exclusive,
        design: Design,
        source: Source,
        feed: mpsc::Receiver<Feed>,
    ) -> Result<(Table, u64)> {
        let (progress, names) = (design.progress.clone(), self.shared.ddl.names.lock().await);
        let mut renewal = self.stage_pieces(design, Some(&lock.table)).await?;
        drop(names);
        let mut filled = self.fill_pieces(&mut renewal, progress, source, feed).await;
        if let Ok(rows) = filled {
            filled = lock.exclude_readers(&self.shared).await.map(|()| rows);
        }
        let _names = self.shared.ddl.names.lock().await;
        let staged = renewal.staged.into_values().collect();
        match filled {
            Ok(rows) => Ok((
                self.publish_all(renewal.head, staged, Some(&lock.table), Commit::default()).await?,
                rows,
            )),
            Err(error) => {
                self.throw_all_away(staged).await;
                Err(error)
            }
        }
    }

    async fn fill_pieces(
        &self,
        renewal: &mut Renewal,
        progress: Option<Progress>,
        source: Source,
        feed: mpsc::Receiver<Feed>,
    ) -> Result<u64> {
        let Some(layout) = renewal.staged.values().next().map(|staged| staged.layout.clone()) else {
            return Ok(0);
        };
        let pieces = renewal.staged.iter().map(|(&leaf, staged)| (leaf, staged.record.clone())).collect();
        let (shared, def) = (Arc::clone(&self.shared), renewal.head.def.clone());
        let options = self.bulk_options(source, renewal.head.auto_increment);
        let built = spawn_worker(&self.shared, move || {
            let sink = PieceSink { shared: Arc::clone(&shared), layout, pieces, progress };
            let mut scatter = Scatter::new(&def, sink.pieces.keys().copied().collect(), sink, &options)?;
            let least_auto_increment = drain(&shared, feed, |rows, tags| scatter.push(rows, tags))?;
            let (_, built) = scatter.finish(&mut |_| {})?;
            Ok((built.rows, built.next_auto_increment.max(least_auto_increment)))
        });
        let (rows, next) = built.await?;
        renewal.head.auto_increment = renewal.head.auto_increment.max(next);
        Ok(rows)
    }

    async fn stage_pieces(&self, design: Design, old: Option<&TableMeta>) -> Result<Renewal> {
        let mut staged = BTreeMap::new();
        match self.stage_each(design, old, &mut staged).await {
            Ok(head) => Ok(Renewal { head, staged }),
            Err(error) => {
                self.throw_all_away(staged.into_values().collect()).await;
                Err(error)
            }
        }
    }

    async fn stage_each(
        &self,
        Design { name, mut def, auto_increment, kept, options, imports, .. }: Design,
        old: Option<&TableMeta>,
        staged: &mut BTreeMap<usize, Staged>,
    ) -> Result<TableRecord> {
        let by_name = options.tablespace.is_some() || old.is_some_and(|old| old.record.placed_by_name);
        if by_name && self.place(options.tablespace.as_deref(), old)?.is_shared() {
            return Err(in_shared_tablespace());
        }
        let mut partitioning = def.partitioning.take().expect("a design is of a partitioned table");
        def.normalize();
        Router::new(&def, &partitioning)?;
        let old_pieces = old.map_or(&[][..], TableMeta::partition_pieces);
        let namesakes: BTreeMap<_, _> =
            old_pieces.iter().map(|piece| (piece.record.name.spelled_as_file(), &**piece)).collect();
        let (directories, mut pieces) = (partitioning.take_directories(), Vec::new());
        for (leaf, (name, directory)) in
            name.of_pieces(Some(&partitioning)).into_iter().zip(directories).enumerate()
        {
            if let Some(&Some(position)) = kept.get(leaf) {
                pieces.push(old_pieces[position].record.clone());
                continue;
            }
            let names_directory = directory.is_some();
            let own_file = self.own_file_of_piece(directory, &options, old).await?;
            // A piece takes the place of its namesake, unless it is sent elsewhere.
            let stays = |piece: &&TableMeta| {
                let target = own_file.record(SpaceId::SYSTEM, &name).file;
                !names_directory || self.own_space(piece).is_some_and(|space| space.file == target)
            };
            let namesake = namesakes.get(&name.spelled_as_file()).copied().filter(stays);
            let mut plan = self.plan(name, unpartitioned(&def), 1)?;
            (plan.own_file, plan.imports) = (own_file, imports);
            let piece = self.stage(plan, Placement::own_file(by_name), namesake).await?;
            pieces.push(piece.record.clone());
            staged.insert(leaf, piece);
        }
        let def = TableDef { partitioning: Some(partitioning), ..pieces[0].def.clone() };
        Ok(TableRecord { placed_by_name: by_name, ..self.head_of(name, def, auto_increment, &pieces) })
    }

    /// Without a clause of its own, a piece lies and grows as the table does.
    async fn own_file_of_piece(
        &self,
        directory: Option<String>,
        options: &TableOptions,
        old: Option<&TableMeta>,
    ) -> Result<OwnFile> {
        let present = old.and_then(|old| Some((old, self.own_space(old)?)));
        if let Some((old, space)) =
            present.as_ref().filter(|(old, _)| directory.is_none() && old.partitions.is_none())
        {
            return Ok(OwnFile::of(space, &old.record.name));
        }
        let options = TableOptions {
            data_directory: directory.or_else(|| options.data_directory.clone()),
            autoextend_size: present.map_or(options.autoextend_size, |(_, space)| space.growth.step_bytes()),
            ..TableOptions::default()
        };
        self.own_file_for(&options, false).await
    }

    /// The entry of a table that consists of `pieces`: a new head, or else the one piece.
    pub(in crate::ddl) fn head_of(
        &self,
        name: TableName,
        def: TableDef,
        auto_increment: u64,
        pieces: &[TableRecord],
    ) -> TableRecord {
        let first = TableRecord { name, def, auto_increment: auto_increment.max(1), ..pieces[0].clone() };
        if first.def.partitioning.is_none() {
            return first;
        }
        let id = self.shared.catalog.write().counters.table_id();
        TableRecord {
            id,
            trees: Vec::new(),
            discarded: false,
            pieces: pieces.iter().map(Into::into).collect(),
            ..first
        }
    }
}
