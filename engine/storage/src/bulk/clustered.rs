//! The clustered index, which is written as the rows come for as long as they come in order.

use std::cmp::Ordering;
use std::mem;
use std::ops::RangeInclusive;

use ringspace_format::ReadBytes;
use ringspace_format::builder::{PageSink, TreeBuilder};
use ringspace_format::layout::IndexLayout;
use ringspace_format::record::Image;
use ringspace_format::tree::TreeRoot;

use super::index_sort::{IndexNames, IndexSort, SortKey};
use super::{BulkOptions, MIN_SORT_BYTES, Sorter};
use crate::{Error, Result};

#[derive(Debug)]
pub(super) struct Clustered {
    pub tree: TreeBuilder,
    /// The key of the record to be pushed.
    pub key: SortKey,
    last_key: SortKey,
    /// Until a key is out of order, the tags of the records in the tree.
    tags: Option<TagLog>,
    /// After that, all records.
    sort: IndexSort,
}

impl Clustered {
    pub fn new(
        layout: &IndexLayout,
        root: TreeRoot,
        memory_bytes: usize,
        options: &BulkOptions,
    ) -> Result<Self> {
        Ok(Self {
            tree: TreeBuilder::new(layout, root, options.fill_percent)
                .with_threads(options.compression_threads()),
            key: SortKey::default(),
            last_key: SortKey::default(),
            tags: Some(TagLog { earlier: Sorter::new(MIN_SORT_BYTES, &options.temp_dir, 1), latest: None }),
            sort: IndexSort::new(layout, memory_bytes, options)?,
        })
    }

    #[inline]
    pub fn push<S: PageSink>(
        &mut self,
        index: IndexNames<'_>,
        sink: &mut S,
        record: Image<'_>,
        tag: u64,
    ) -> Result<()>
    where
        Error: From<S::Error>,
    {
        if let Some(tags) = &mut self.tags {
            match (self.key.bytes.cmp(&self.last_key.bytes), &tags.latest) {
                (Ordering::Greater, _) | (_, None) => {
                    mem::swap(&mut self.key, &mut self.last_key);
                    tags.push(tag)?;
                    return Ok(self.tree.push(sink, record)?);
                }
                (Ordering::Equal, Some(latest)) => return Err(index.duplicate(record, [*latest.end(), tag])),
                (Ordering::Less, _) => self.start_sorting(index.layout, sink)?,
            }
        }
        self.sort.push(&self.key, Some(record), tag)
    }

    #[cold]
    fn start_sorting<S: PageSink>(&mut self, layout: &IndexLayout, sink: &mut S) -> Result<()>
    where
        Error: From<S::Error>,
    {
        let mut next_tag = self.tags.take().expect("sorting starts once").replay()?;
        self.tree.take_back(sink, |record| {
            self.last_key.set(layout, record.fields());
            self.sort.push(&self.last_key, Some(record.image()), next_tag()?)
        })
    }

    pub fn finish<S: PageSink>(
        mut self,
        index: IndexNames<'_>,
        sink: &mut S,
        highest_auto_increment: u64,
        report: &mut dyn FnMut(u64),
    ) -> Result<()>
    where
        Error: From<S::Error>,
    {
        if self.tags.is_none() {
            self.sort.write(index, &mut self.tree, sink, report)?;
        }
        Ok(self.tree.finish(sink, highest_auto_increment)?)
    }
}

/// A series of tags, as ranges. Line numbers mostly make a single one.
#[derive(Debug)]
struct TagLog {
    /// Empty keys keep their order, so this is a list that spills.
    earlier: Sorter,
    latest: Option<RangeInclusive<u64>>,
}

impl TagLog {
    #[inline]
    fn push(&mut self, tag: u64) -> Result<()> {
        match &mut self.latest {
            Some(range) if range.end().checked_add(1) == Some(tag) => *range = *range.start()..=tag,
            _ => {
                self.close_range()?;
                self.latest = Some(tag..=tag);
            }
        }
        Ok(())
    }

    fn close_range(&mut self) -> Result<()> {
        let Some(range) = self.latest.take() else { return Ok(()) };
        self.earlier.push(&[], [range.start().to_be_bytes(), range.end().to_be_bytes()].as_flattened())
    }

    fn replay(mut self) -> Result<impl FnMut() -> Result<u64>> {
        self.close_range()?;
        let mut ranges = self.earlier.finish()?;
        let mut current: Option<RangeInclusive<u64>> = None;
        Ok(move || {
            loop {
                if let Some(tag) = current.as_mut().and_then(Iterator::next) {
                    return Ok(tag);
                }
                let (_, range) = ranges.next_entry()?.expect("every record in the tree has a tag");
                current = Some(range.u64_at(0)..=range.u64_at(8));
            }
        })
    }
}
