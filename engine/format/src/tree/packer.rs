//! Packing the leaves of a tree from left to right, a step at a time, while others change it.
//!
//! Records move only where a run of leaves would fit in one page fewer, so a full tree is only read.

use super::key::KeyCopy;
use super::split::pack;
use super::{Scan, Seek, Tree};
use crate::index_page::{self, IndexPage, MAX_RECORDS, room_for};
use crate::{PageNo, Pages, ReadPages, fil};

/// The longest such run. Less than one page in this many is left wasted.
const RUN_LEAVES: u32 = 16;

const READ_AHEAD_LEAVES: usize = 48;

/// How far the packing of a tree has come.
#[derive(Clone, Debug)]
pub struct Packer {
    /// The leaf to go on with is the one that has this key.
    key: KeyCopy,
    /// How many leaves from there on are still to be filled, for the next to be freed.
    to_fill: u32,
    /// A tree may grow as fast as it is packed.
    steps_left: u64,
    fill_percent: usize,
}

/// What one step did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PackerStep {
    /// `None` at the end.
    pub next: Option<Packer>,
    /// Left behind or freed.
    pub leaves: u32,
    pub merged: bool,
    /// Leaves that will be needed soon.
    pub coming: Vec<PageNo>,
}

impl Packer {
    /// For a tree with about this many leaves. Each keeps a sixteenth free at least.
    pub fn new(leaves: u32, fill_percent: u8) -> Self {
        Self {
            key: KeyCopy::default(),
            to_fill: 0,
            steps_left: 3 * u64::from(leaves),
            fill_percent: fill_percent.into(),
        }
    }

    /// Compressed trees are left as they are: only compressing would tell what fits.
    pub fn step<P: Pages>(&self, tree: &Tree<'_>, pages: &mut P) -> Result<PackerStep, P::Error> {
        let mut step = PackerStep::default();
        let found = tree.seek(pages, &self.key.fields(), Seek::AtLeast)?;
        let Some(first) = found.filter(|_| self.steps_left > 0 && !tree.is_compressed()) else {
            return Ok(step);
        };
        let (mut leaf, mut to_fill) = (first.cursor.page(), self.to_fill);
        let page = tree.leaf(pages, leaf)?;
        let limit =
            page.capacity() - tree.reserve().max(page.bytes().len() * (100 - self.fill_percent) / 100);
        let Some(right) = fil::next(page.bytes()) else { return Ok(step) };
        if to_fill == 0 {
            tree.leaves_beyond(pages, leaf, Scan::Forward, READ_AHEAD_LEAVES, |leaf| step.coming.push(leaf))?;
            to_fill = tree.leaves_to_fill(pages, leaf, limit)?;
        }
        if to_fill == 0 {
            // Half a run on, so that no short run is missed.
            let passed = &step.coming[..step.coming.len().min(RUN_LEAVES as usize / 2)];
            (leaf, step.leaves) = (passed.last().copied().unwrap_or(right), passed.len() as u32);
        } else if tree.fill_leaf(pages, [leaf, right], limit)? {
            (step.merged, step.leaves) = (true, 1);
            step.next = Some(Self { to_fill: 0, steps_left: self.steps_left - 1, ..self.clone() });
            return Ok(step);
        } else {
            (leaf, to_fill, step.leaves) = (right, to_fill - 1, 1);
        }
        let page = tree.leaf(pages, leaf)?;
        let key = KeyCopy::on_page(tree.layout, page, Scan::Forward.entry(page)?)?;
        step.next = Some(Self { key, to_fill, steps_left: self.steps_left - 1, ..*self });
        Ok(step)
    }
}

impl Tree<'_> {
    /// How many leaves from `first` on could hold the records of one more; zero if no run would.
    fn leaves_to_fill<P: ReadPages>(
        &self,
        pages: &mut P,
        first: PageNo,
        limit: usize,
    ) -> Result<u32, P::Error> {
        let (mut next, mut room) = (Some(first), 0);
        for before in 0..RUN_LEAVES {
            let Some(number) = next else { break };
            let page = self.leaf(pages, number)?;
            if page.used() <= room {
                return Ok(before);
            }
            (next, room) = (fil::next(page.bytes()), room + limit.saturating_sub(page.used()));
        }
        Ok(0)
    }

    /// Moves records from the start of `right` to `left`, up to `limit`. True if those were all, and it is gone.
    fn fill_leaf<P: Pages>(
        &self,
        pages: &mut P,
        [left, right]: [PageNo; 2],
        limit: usize,
    ) -> Result<bool, P::Error> {
        let copies = [self.leaf(pages, left)?.bytes().to_vec(), self.leaf(pages, right)?.bytes().to_vec()];
        let (both, mut records) = ([IndexPage::open(&copies[0])?, IndexPage::open(&copies[1])?], Vec::new());
        for page in both {
            for origin in page.origins() {
                records.push(page.image(self.layout.leaf(), origin?)?);
            }
        }
        let mut bytes = 0;
        let fitting = records.iter().zip(1..=MAX_RECORDS).take_while(|&(record, count)| {
            bytes += record.bytes.len();
            room_for(count, bytes) <= limit
        });
        let (kept, rest) = records.split_at(fitting.count());
        let Some(first) = rest.first() else { return self.merge(pages, left, right, 0) };
        if kept.len() > both[0].record_count() {
            let key = KeyCopy::of(self.layout, self.layout.leaf(), first.bytes, first.origin)?;
            self.set_pointer_key(pages, right, 0, &key)?;
            pack(&mut pages.edit(right)?, both[1], rest, None)?;
            pack(&mut pages.edit(left)?, both[0], kept, None)?;
            self.note_transaction_on(pages, left, 0, index_page::max_trx_id(&copies[1]))?;
        }
        Ok(false)
    }
}
