//! Building a B+tree from the leaves up, out of records that come in key order.
//!
//! Each level has one open page in memory. A page that is full is written once and never touched again, and
//! its first key goes up a level. The page that is alone on the top level at the end becomes the root.

mod compressed;

use smallvec::SmallVec;

use self::compressed::CompressedLevels;
use crate::blob::BlobRef;
use crate::checksum::Bundles;
use crate::fil::{self, PageType};
use crate::index_page::{self, Appender, IndexPage};
use crate::layout::IndexLayout;
use crate::lob::ChainFormat;
use crate::record::{Image, Record, RecordBuf, Value};
use crate::row::Field;
use crate::space::Segment;
use crate::tree::TreeRoot;
use crate::{Damage, PageId, PageMut, PageNo, SpaceId, TrxId};

/// The fill factors that `innodb_fill_factor` allows.
pub const FILL_PERCENTS: std::ops::RangeInclusive<u8> = 10..=100;

/// With fewer, a level need not be shorter than the one below it.
const MIN_RECORDS: usize = 2;
/// A secondary leaf must name some transaction; this one is older than any that a reader could doubt.
const BUILT_BY: TrxId = TrxId(1);

/// Where the pages of new trees go.
///
/// Unless the build fails, every allocated page is written or freed before it ends. Pages are written in
/// roughly the order of their allocation. They have the size and the form that they have in the file.
pub trait PageSink {
    type Error: From<Damage>;

    fn space_id(&self) -> SpaceId;

    /// Takes a page from `segment`; for speed, the one after the last that it gave.
    fn allocate(&mut self, segment: Segment) -> Result<PageNo, Self::Error>;

    /// Stores an allocated page at the number in its header. The sink adds the LSN and the checksum.
    fn write(&mut self, page: &[u8]) -> Result<(), Self::Error>;

    /// Replaces the root that [`TreeRoot::create`] made. The image has the same segment headers. This is the
    /// last call for a tree, so every page that the root leads to has been written.
    fn write_root(&mut self, page: &[u8]) -> Result<(), Self::Error>;

    /// Reads back a written page. Only [`TreeBuilder::take_back`] does so, in the order of writing.
    fn read(&mut self, number: PageNo, page: &mut [u8]) -> Result<(), Self::Error>;

    /// Gives back an allocated page, which may then be allocated and written again. Only
    /// [`TreeBuilder::take_back`] does so.
    fn free(&mut self, segment: Segment, number: PageNo) -> Result<(), Self::Error>;
}

/// The open page of one level.
#[derive(Debug)]
struct Level {
    page: Box<[u8]>,
    appender: Appender,
    /// How much of the page's capacity to use.
    limit: usize,
    /// The level's first page and the open one. While they are the same, it may yet be the root and so has
    /// no number.
    numbers: Option<(PageNo, PageNo)>,
}

impl Level {
    #[inline]
    fn takes(&self, len: usize) -> bool {
        self.appender.fits(len)
            && (self.appender.used_with(len) <= self.limit || self.appender.record_count() < MIN_RECORDS)
    }
}

/// Fills one empty tree. After an error, drop it and free the tree's segments.
#[derive(Debug)]
pub struct TreeBuilder {
    layout: IndexLayout,
    root: TreeRoot,
    fill_percent: usize,
    levels: Vec<Level>,
    /// Takes the place of `levels` in a compressed tree.
    compressed: Option<Box<CompressedLevels>>,
    /// For BLOB pages and pages that are read back.
    spare_page: Box<[u8]>,
    node_pointer: RecordBuf,
}

impl TreeBuilder {
    /// As in InnoDB, a `fill_percent` of 100 still leaves a sixteenth of each clustered leaf free.
    pub fn new(layout: &IndexLayout, root: TreeRoot, fill_percent: u8) -> Self {
        assert!(FILL_PERCENTS.contains(&fill_percent), "the caller checked the fill factor");
        let mut builder = Self {
            layout: layout.clone(),
            root,
            fill_percent: fill_percent.into(),
            levels: Vec::new(),
            compressed: layout
                .block_size()
                .map(|_| CompressedLevels::new(layout, root, fill_percent.into()).into()),
            spare_page: vec![0; Bundles::new(layout.page_size(), layout.block_size()).physical_size()].into(),
            node_pointer: RecordBuf::new(),
        };
        builder.add_level();
        builder
    }

    /// Lets this many threads compress pages, the caller's included. Each takes about 3 MiB.
    #[must_use]
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.compressed.iter_mut().for_each(|levels| levels.threads = threads);
        self
    }

    /// Adds a leaf record, which sorts after all earlier ones.
    #[inline]
    pub fn push<S: PageSink>(&mut self, sink: &mut S, record: Image<'_>) -> Result<(), S::Error> {
        match &mut self.compressed {
            Some(levels) => levels.push(sink, 0, record),
            None => self.push_at(sink, 0, record),
        }
    }

    /// Makes a leaf record of `values` and writes those at the positions `off_page` to BLOB pages. The record
    /// can be pushed at any later time, so long values need not pass through a sort.
    pub fn encode_with_off_page<S: PageSink>(
        &mut self,
        sink: &mut S,
        values: &[Field<'_>],
        off_page: &[usize],
        record: &mut RecordBuf,
    ) -> Result<(), S::Error> {
        let local_len = self.layout.local_prefix_len();
        let mut moved = SmallVec::<[_; 4]>::new();
        for (position, value) in values.iter().enumerate().filter(|(position, _)| off_page.contains(position))
        {
            let (local, rest) = value.and_then(|all| all.split_at_checked(local_len)).expect("a long value");
            moved.push((position, local, self.write_blob(sink, rest)?.to_bytes()));
        }
        let value = |(position, &value)| match moved.iter().find(|(moved, ..)| *moved == position) {
            Some((_, local, reference)) => Value::off_page(local, reference),
            None => Value::from(value),
        };
        Ok(record.encode(&self.layout, values.iter().enumerate().map(value))?)
    }

    /// Writes the open pages, and last the root. `highest_auto_increment` goes on a clustered root.
    pub fn finish<S: PageSink>(mut self, sink: &mut S, highest_auto_increment: u64) -> Result<(), S::Error> {
        let mut root = match &mut self.compressed {
            Some(levels) => levels.finish(sink)?,
            None => self.close_levels(sink)?,
        };
        let mut page = PageMut::new(&mut root);
        self.root.leaf.write_header(&mut page, index_page::LEAF_SEGMENT_OFFSET, sink.space_id());
        self.root.internal.write_header(&mut page, index_page::INTERNAL_SEGMENT_OFFSET, sink.space_id());
        if self.layout.is_clustered() {
            index_page::set_auto_increment(&mut page, highest_auto_increment);
        }
        sink.write_root(&page)
    }

    /// Writes every open page but the root, and gives that.
    fn close_levels<S: PageSink>(&mut self, sink: &mut S) -> Result<Vec<u8>, S::Error> {
        let mut level = 0;
        while let Some((_, number)) = self.levels[level].numbers {
            self.close_page(sink, level, number, None)?;
            level += 1;
        }
        Ok(complete(&mut self.levels[level], PageId::new(sink.space_id(), self.root.root)).to_vec())
    }

    /// Hands every pushed record to `visit`, in order, frees the tree's pages and starts again. Off-page
    /// values stay where they are. This is for input that turns out not to be sorted after all.
    pub fn take_back<S: PageSink, E: From<S::Error> + From<Damage>>(
        &mut self,
        sink: &mut S,
        mut visit: impl FnMut(&Record<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        if let Some(levels) = &mut self.compressed {
            return levels.take_back(sink, visit);
        }
        for (level, mut open) in std::mem::take(&mut self.levels).into_iter().enumerate() {
            let mut visit_page = |page: &[u8]| {
                let page = IndexPage::open(page)?;
                let mut leaf_records = page.origins().take_while(|_| level == 0);
                leaf_records.try_for_each(|origin| visit(&page.record(self.layout.leaf(), origin?)?))
            };
            let segment = self.root.segment(level as u16);
            take_back_level(sink, segment, open.numbers, &mut self.spare_page, &mut visit_page)?;
            visit_page(&complete(&mut open, PageId::new(sink.space_id(), self.root.root)))?;
        }
        self.add_level();
        Ok(())
    }

    fn add_level(&mut self) {
        let (level, page_bytes) = (self.levels.len(), self.layout.page_size().bytes());
        let mut page: Box<[u8]> = vec![0; page_bytes].into();
        let appender = start_page(&mut page, &self.layout, self.root, level);
        let limit = logical_limit(&self.layout, level, self.fill_percent);
        self.levels.push(Level { page, limit, appender, numbers: None });
    }

    #[inline]
    fn push_at<S: PageSink>(
        &mut self,
        sink: &mut S,
        level: usize,
        record: Image<'_>,
    ) -> Result<(), S::Error> {
        if !self.levels[level].takes(record.bytes.len()) {
            self.turn_page(sink, level, record.bytes.len())?;
        }
        let open = &mut self.levels[level];
        open.appender.push(&mut PageMut::new(&mut open.page), record).expect("the record fits");
        Ok(())
    }

    #[cold]
    fn turn_page<S: PageSink>(&mut self, sink: &mut S, level: usize, len: usize) -> Result<(), S::Error> {
        let Level { ref appender, numbers, .. } = self.levels[level];
        if appender.record_count() < MIN_RECORDS || len > self.layout.max_record_len() {
            let what = format_args!("records of index `{}`", self.layout.name());
            return Err(Damage::new(what, "two to fit in a page", format_args!("one of {len} bytes")).into());
        }
        let (first, number) = match numbers {
            Some(numbers) => numbers,
            None => sink.allocate(self.root.segment(level as u16)).map(|first| (first, first))?,
        };
        let next = sink.allocate(self.root.segment(level as u16))?;
        self.close_page(sink, level, number, Some(next))?;
        let open = &mut self.levels[level];
        open.page.fill(0);
        open.appender = start_page(&mut open.page, &self.layout, self.root, level);
        fil::set_prev(&mut PageMut::new(&mut open.page), Some(number));
        open.numbers = Some((first, next));
        Ok(())
    }

    /// Writes the open page of `level` and points to it from the level above.
    fn close_page<S: PageSink>(
        &mut self,
        sink: &mut S,
        level: usize,
        number: PageNo,
        next: Option<PageNo>,
    ) -> Result<(), S::Error> {
        let mut page = complete(&mut self.levels[level], PageId::new(sink.space_id(), number));
        fil::set_next(&mut page, next);
        sink.write(&page)?;
        let first = IndexPage::open(&page)?.first()?.expect("a closed page has records");
        let mut pointer = std::mem::take(&mut self.node_pointer);
        pointer.point_to(&self.layout, level as u16, &page, first, number)?;
        pointer.set_min_record(fil::prev(&page).is_none());
        if level + 1 == self.levels.len() {
            self.add_level();
        }
        self.push_at(sink, level + 1, pointer.image())?;
        self.node_pointer = pointer;
        Ok(())
    }

    fn write_blob<S: PageSink>(&mut self, sink: &mut S, bytes: &[u8]) -> Result<BlobRef, S::Error> {
        let len = u32::try_from(bytes.len()).map_err(|_| Damage::new("value", "under 4 GiB", bytes.len()))?;
        let mut number = sink.allocate(self.root.leaf)?;
        let (first, format) = (number, ChainFormat::of(&self.layout));
        let mut portions = format.portions(bytes);
        while let Some((mut parts, is_last)) = portions.next_portion() {
            while let Some(part) = parts.next() {
                let next =
                    (parts.len() > 0 || !is_last).then(|| sink.allocate(self.root.leaf)).transpose()?;
                self.spare_page.fill(0);
                let mut page = PageMut::new(&mut self.spare_page);
                fil::init(&mut page, PageId::new(sink.space_id(), number), format.page_type(number == first));
                format.format_page(&mut page, part, next);
                sink.write(&page)?;
                number = next.unwrap_or(number);
            }
        }
        Ok(format.reference(sink.space_id(), first, len))
    }
}

/// How much of the capacity of an uncompressed page of `level` to use.
fn logical_limit(layout: &IndexLayout, level: usize, fill_percent: usize) -> usize {
    let page_bytes = layout.page_size().bytes();
    let reserved = match fill_percent {
        100 if level == 0 && layout.is_clustered() => page_bytes / 16,
        percent => page_bytes * (100 - percent) / 100,
    };
    index_page::capacity(layout.page_size(), layout.is_compact()) - reserved
}

/// Reads back and frees the pages of a level from the first of `numbers` on. The last was not written yet.
fn take_back_level<S: PageSink, E: From<S::Error> + From<Damage>>(
    sink: &mut S,
    segment: Segment,
    numbers: Option<(PageNo, PageNo)>,
    page: &mut [u8],
    visit: &mut impl FnMut(&[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let Some((mut number, last)) = numbers else { return Ok(()) };
    while number != last {
        sink.read(number, page)?;
        visit(page)?;
        // A link that led back would fail here, since no page is freed twice.
        sink.free(segment, number)?;
        let broken = || Damage::new("next page", "one that was written", "none").on(number);
        number = fil::next(page).ok_or_else(broken)?;
    }
    Ok(sink.free(segment, last)?)
}

fn start_page(zeroed: &mut [u8], layout: &IndexLayout, root: TreeRoot, level: usize) -> Appender {
    let mut page = PageMut::new(zeroed);
    index_page::init(&mut page, root.index_id, level as u16, layout.is_compact());
    if level == 0 && !layout.is_clustered() {
        index_page::set_max_trx_id(&mut page, BUILT_BY);
    }
    Appender::new(&page)
}

fn complete(open: &mut Level, id: PageId) -> PageMut<'_> {
    let mut page = PageMut::new(&mut open.page);
    fil::init(&mut page, id, PageType::INDEX);
    open.appender.clone().finish(&mut page);
    page
}
