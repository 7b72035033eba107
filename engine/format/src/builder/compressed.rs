//! The levels of a compressed tree that is being built.
//!
//! Records gather in runs of a megabyte. Each run is cut into pages by itself, so that several threads can
//! compress at once and the pages do not depend on how many there are.

use std::{mem, panic, thread};

use super::{BUILT_BY, PageSink, logical_limit};
use crate::fil::{self, PageType};
use crate::index_page::{self, IndexPage, MAX_RECORDS, room_for};
use crate::layout::IndexLayout;
use crate::record::{CHILD_LEN, Image, Record, RecordBuf};
use crate::tree::TreeRoot;
use crate::zip::{self, Expander, MIN_NODE_POINTERS, Packed};
use crate::{Damage, IndexId, PageId, PageMut, PageNo};

const RUN_BYTES: usize = 1 << 20;

/// One part in this many of each block stays free for the modification log.
const LOG_SHARE: usize = 16;

/// A page is full enough within one part in this many of its goal.
const TOLERANCE: usize = 32;

/// After this many estimates have missed, the search halves its range instead.
const ESTIMATES: usize = 3;

#[derive(Debug, Default)]
struct Run {
    bytes: Vec<u8>,
    /// The end of each record, and the length of its header.
    records: Vec<(u32, u16)>,
}

impl Run {
    fn images(&self) -> Vec<Image<'_>> {
        let mut start = 0;
        let images = self.records.iter().map(|&(end, origin)| Image {
            bytes: &self.bytes[mem::replace(&mut start, end as usize)..end as usize],
            origin: origin.into(),
        });
        images.collect()
    }
}

/// A compressed page, and the node pointer that will lead to it.
#[derive(Debug)]
struct Page {
    stored: Vec<u8>,
    pointer: RecordBuf,
}

#[derive(Debug, Default)]
struct Level {
    runs: Vec<Run>,
    /// The latest page, which waits for the number of the next.
    waiting: Option<Page>,
    /// The level's first page and the waiting one. While they are the same, it may yet be the root.
    numbers: Option<(PageNo, PageNo)>,
}

/// How to cut runs into pages.
#[derive(Clone, Copy)]
struct Cutter<'a> {
    layout: &'a IndexLayout,
    index_id: IndexId,
    level: u16,
    fill_percent: usize,
}

impl Cutter<'_> {
    fn pages(self, run: &Run) -> Result<Vec<Page>, Damage> {
        let (images, mut pages) = (run.images(), Vec::new());
        let (mut rest, mut guess) = (&images[..], self.layout.page_size().bytes());
        while let Some(first) = rest.first() {
            let (count, packed) = self.fill(rest, &mut guess)?;
            let mut pointer = RecordBuf::new();
            pointer.point_to(self.layout, self.level, first.bytes, first.origin, PageNo::NONE)?;
            pages.push(Page { stored: packed.stored, pointer });
            rest = &rest[count..];
        }
        Ok(pages)
    }

    /// The lengths of the first record, the first two, and so on, as far as an expanded page takes them.
    fn running_lens(self, records: &[Image<'_>]) -> Vec<usize> {
        let (limit, mut len) = (logical_limit(self.layout, self.level.into(), self.fill_percent), 0);
        let lens = records.iter().zip(1..=MAX_RECORDS).map_while(|(record, count)| {
            len += record.bytes.len();
            (count <= MIN_NODE_POINTERS || room_for(count, len) <= limit).then_some(len)
        });
        lens.collect()
    }

    /// Compresses about as many of `records` as fill a page. `guess` is their length, carried from page to page.
    fn fill(self, records: &[Image<'_>], guess: &mut usize) -> Result<(usize, Packed), Damage> {
        let block_len = self.layout.block_size().expect("the index is compressed").bytes();
        let goal = (block_len * self.fill_percent / 100).min(block_len - block_len / LOG_SHARE);
        let lens = self.running_lens(records);
        let least = if self.level == 0 { 1 } else { MIN_NODE_POINTERS.min(lens.len()) };
        let (mut low, mut high, mut best) = (least, lens.len(), None);
        for attempt in 0.. {
            if low > high {
                break;
            }
            let count = match attempt {
                ..ESTIMATES => lens.partition_point(|len| len <= guess).clamp(low, high),
                _ => low.midpoint(high),
            };
            let packed = zip::pack(self.layout, (self.index_id, self.level), &records[..count], None)?;
            *guess = lens[count - 1] * (goal - goal / (2 * TOLERANCE)) / packed.len;
            if packed.len <= goal || count <= MIN_NODE_POINTERS && packed.leaves_free(0) {
                low = if packed.len + goal / TOLERANCE >= goal { high + 1 } else { count + 1 };
                best = Some((count, packed));
            } else {
                high = count - 1;
            }
        }
        let what = format_args!("records of index `{}`", self.layout.name());
        best.ok_or_else(|| {
            Damage::new(what, "ones that fit a page", format_args!("one of {} bytes", lens[0]))
        })
    }

    fn pages_of_all(self, runs: &[Run]) -> Result<Vec<Page>, Damage> {
        let Some((first, others)) = runs.split_first() else { return Ok(Vec::new()) };
        thread::scope(|scope| {
            let start = |run| {
                thread::Builder::new().name("compress".into()).spawn_scoped(scope, move || self.pages(run))
            };
            let workers: Vec<_> = others.iter().map(start).collect();
            let mut pages = self.pages(first)?;
            for (run, worker) in others.iter().zip(workers) {
                pages.extend(match worker {
                    Ok(worker) => worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?,
                    Err(_) => self.pages(run)?,
                });
            }
            Ok(pages)
        })
    }
}

/// Like [`TreeBuilder`](super::TreeBuilder), which passes its calls on.
#[derive(Debug)]
pub(super) struct CompressedLevels {
    layout: IndexLayout,
    root: TreeRoot,
    fill_percent: usize,
    pub threads: usize,
    levels: Vec<Level>,
}

impl CompressedLevels {
    pub fn new(layout: &IndexLayout, root: TreeRoot, fill_percent: usize) -> Self {
        Self { layout: layout.clone(), root, fill_percent, threads: 1, levels: vec![Level::default()] }
    }

    pub fn push<S: PageSink>(
        &mut self,
        sink: &mut S,
        level: usize,
        record: Image<'_>,
    ) -> Result<(), S::Error> {
        if level == self.levels.len() {
            self.levels.push(Level::default());
        }
        if self.levels[level].runs.last().is_none_or(|run| run.bytes.len() >= RUN_BYTES) {
            if self.levels[level].runs.len() >= self.threads {
                self.compress_runs(sink, level)?;
            }
            self.levels[level].runs.push(Run::default());
        }
        let run = self.levels[level].runs.last_mut().expect("a run is open");
        run.bytes.extend_from_slice(record.bytes);
        run.records.push((run.bytes.len() as u32, record.origin as u16));
        Ok(())
    }

    fn compress_runs<S: PageSink>(&mut self, sink: &mut S, level: usize) -> Result<(), S::Error> {
        let Self { ref layout, root, fill_percent, .. } = *self;
        let cutter = Cutter { layout, index_id: root.index_id, level: level as u16, fill_percent };
        for mut page in cutter.pages_of_all(&mem::take(&mut self.levels[level].runs))? {
            if let Some(previous) = self.levels[level].waiting.take() {
                let segment = root.segment(level as u16);
                let (first, number) = match self.levels[level].numbers {
                    Some(numbers) => numbers,
                    None => sink.allocate(segment).map(|first| (first, first))?,
                };
                let next = sink.allocate(segment)?;
                self.write(sink, level, previous, number, Some(next))?;
                fil::set_prev(&mut PageMut::new(&mut page.stored), Some(number));
                self.levels[level].numbers = Some((first, next));
            }
            self.levels[level].waiting = Some(page);
        }
        Ok(())
    }

    fn complete<'p>(&self, stored: &'p mut [u8], id: PageId) -> PageMut<'p> {
        let mut page = PageMut::new(stored);
        fil::init(&mut page, id, PageType::INDEX);
        if index_page::level(&page) == 0 && !self.layout.is_clustered() {
            index_page::set_max_trx_id(&mut page, BUILT_BY);
        }
        page
    }

    /// Writes a page of `level` and points to it from the level above.
    fn write<S: PageSink>(
        &mut self,
        sink: &mut S,
        level: usize,
        Page { mut stored, mut pointer }: Page,
        number: PageNo,
        next: Option<PageNo>,
    ) -> Result<(), S::Error> {
        let mut page = self.complete(&mut stored, PageId::new(sink.space_id(), number));
        fil::set_next(&mut page, next);
        sink.write(&page)?;
        let child = pointer.data_mut().last_chunk_mut::<CHILD_LEN>().expect("a node pointer has a child");
        *child = number.0.to_be_bytes();
        self.push(sink, level + 1, pointer.image())
    }

    /// Writes every page but the root, and gives that.
    pub fn finish<S: PageSink>(&mut self, sink: &mut S) -> Result<Vec<u8>, S::Error> {
        let mut level = 0;
        let mut root = loop {
            self.compress_runs(sink, level)?;
            match (self.levels[level].waiting.take(), self.levels[level].numbers) {
                (Some(page), Some((_, number))) => self.write(sink, level, page, number, None)?,
                (Some(page), None) => break page.stored,
                (None, _) => break zip::pack(&self.layout, (self.root.index_id, 0), &[], None)?.stored,
            }
            level += 1;
        };
        self.complete(&mut root, PageId::new(sink.space_id(), self.root.root));
        Ok(root)
    }

    pub fn take_back<S: PageSink, E: From<S::Error> + From<Damage>>(
        &mut self,
        sink: &mut S,
        mut visit: impl FnMut(&Record<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut expander, mut expanded) = (Expander::default(), vec![0; self.layout.page_size().bytes()]);
        let shape = self.layout.leaf();
        for (level, open) in mem::replace(&mut self.levels, vec![Level::default()]).into_iter().enumerate() {
            let mut visit_page = |stored: &[u8]| {
                if level > 0 {
                    return Ok(());
                }
                expander.expand(stored, &mut expanded)?;
                let page = IndexPage::open(&expanded)?;
                page.origins().try_for_each(|origin| visit(&page.record(shape, origin?)?))
            };
            if let Some(waiting) = open.waiting {
                let (segment, mut spare) = (self.root.segment(level as u16), waiting.stored.clone());
                super::take_back_level(sink, segment, open.numbers, &mut spare, &mut visit_page)?;
                visit_page(&waiting.stored)?;
            }
            for image in open.runs.iter().filter(|_| level == 0).flat_map(Run::images) {
                visit(&Record::from_image(shape, image)?)?;
            }
        }
        Ok(())
    }
}
