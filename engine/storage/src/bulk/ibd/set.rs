//! From rows to the files of a table that may be partitioned.

use std::path::{Path, PathBuf};

use ringspace_format::PageSize;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;

use super::{IbdBuilder, IbdFile};
use crate::Result;
use crate::bulk::scatter::{PartitionSink, Scatter};
use crate::bulk::{Built, BulkOptions, IndexProgress};
use crate::dictionary::unpartitioned;

/// An [`IbdBuilder`] for each partition of a table, or one for all of it.
pub struct IbdSetBuilder(Builders);

enum Builders {
    Whole(Box<IbdBuilder>),
    Partitioned(Box<Scatter<FileSink>>),
}

struct FileSink {
    table: TableDef,
    page_size: PageSize,
    paths: Vec<PathBuf>,
    files: Vec<IbdFile>,
}

impl PartitionSink for FileSink {
    type Builder = IbdBuilder;

    fn open(&mut self, leaf: usize, options: &BulkOptions) -> Result<IbdBuilder> {
        IbdBuilder::create(&self.paths[leaf], &self.table, self.page_size, options)
    }

    fn push(builder: &mut IbdBuilder, rows: &RowBatch, tags: &[u64]) -> Result<()> {
        builder.push(rows, tags.iter().copied())
    }

    fn close(
        &mut self,
        mut builder: IbdBuilder,
        whole: Built,
        progress: &mut dyn FnMut(IndexProgress<'_>),
    ) -> Result<()> {
        if builder.cfg.auto_increment != 0 {
            builder.cfg.auto_increment = whole.next_auto_increment;
        }
        self.files.push(builder.finish_reporting(progress)?);
        Ok(())
    }
}

impl IbdSetBuilder {
    /// The files of a table whose `.ibd` would be at `path` if it had no partitions, as MySQL 8 names them.
    pub fn paths(path: &Path, table: &TableDef) -> Vec<PathBuf> {
        let Some(partitioning) = &table.partitioning else { return vec![path.to_owned()] };
        let stem = path.file_stem().unwrap_or_default().display();
        partitioning
            .leaf_names()
            .map(|leaf| path.with_file_name(format!("{stem}{}.ibd", leaf.file_suffix())))
            .collect()
    }

    pub fn create(path: &Path, table: &TableDef, page_size: PageSize, options: &BulkOptions) -> Result<Self> {
        if table.partitioning.is_none() {
            return Ok(Self(Builders::Whole(Box::new(IbdBuilder::create(path, table, page_size, options)?))));
        }
        let sink = FileSink {
            table: unpartitioned(table),
            page_size,
            paths: Self::paths(path, table),
            files: Vec::new(),
        };
        let scatter = Scatter::new(table, (0..sink.paths.len()).collect(), sink, options)?;
        Ok(Self(Builders::Partitioned(Box::new(scatter))))
    }

    /// See [`TableBuilder::push`](crate::bulk::TableBuilder::push).
    pub fn push(&mut self, batch: &RowBatch, tags: impl IntoIterator<Item = u64>) -> Result<()> {
        match &mut self.0 {
            Builders::Whole(builder) => builder.push(batch, tags),
            Builders::Partitioned(scatter) => scatter.push(batch, tags),
        }
    }

    /// Writes and syncs every file; [`IbdFile::publish_all`] names them.
    pub fn finish_reporting(self, progress: &mut dyn FnMut(IndexProgress<'_>)) -> Result<Vec<IbdFile>> {
        match self.0 {
            Builders::Whole(builder) => Ok(vec![builder.finish_reporting(progress)?]),
            Builders::Partitioned(scatter) => Ok(scatter.finish(progress)?.0.files),
        }
    }
}
