//! Which undo tablespaces a core has, and their turns.

use std::cell::RefCell;
use std::collections::VecDeque;

use ringspace_format::{PageId, PageNo, Pages, ReadBytes, ReadPages, SpaceId, TrxId};
use serde::Serialize;
use tokio::sync::Mutex;

use super::{
    HEAD_OFFSET, HEADER, INACTIVE_OFFSET, INITIAL_PAGES, TRX_FLOOR_OFFSET, TURN_OFFSET, check_header, clear,
};
use crate::core::{Core, CoreId};
use crate::datafile::Growth;
use crate::dictionary::{SpaceRecord, TablespaceKind};
use crate::error::{Code, Error, Result};
use crate::fil::{FIRST_UNDO_SPACE, owner_of};
use crate::manifest::Paths;
use crate::temporary;

/// A roll pointer has seven bits for the file. Slots 0 and 1 are the core's built-in pair.
pub(crate) const SLOTS: usize = 128;

/// The slots after these are the pair for temporary tables.
pub(crate) const LASTING_SLOTS: usize = SLOTS - temporary::UNDO_SPACES.len();

/// One file can be appended to while another is purged.
const LEAST_ACTIVE: usize = 2;

/// A turn ends once this many pages are in use. Short turns keep undo out of the flusher's way,
/// and even the smallest file reaches its end, so turns go on when the disk is full.
const TURN_PAGES: u32 = INITIAL_PAGES * 3 / 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum UndoState {
    /// It takes turns with the others.
    Active,
    /// It gets no further turn, but some of its records are still needed.
    Inactive,
    /// Inactive and purged, so it can be dropped.
    Empty,
}

/// Which of a core's two sequences of undo records. The one for temporary tables ends with the run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stream {
    #[default]
    Lasting,
    Temporary,
}

impl Stream {
    fn of_slot(slot: usize) -> Self {
        if slot < LASTING_SLOTS { Self::Lasting } else { Self::Temporary }
    }
}

#[derive(Clone, Copy)]
struct File {
    space: SpaceId,
    active: bool,
}

pub(crate) struct Undo {
    files: RefCell<[Option<File>; SLOTS]>,
    /// For each stream the slots that hold records, oldest first. The last is appended to.
    turns: [RefCell<VecDeque<usize>>; 2],
    /// Held by a round of purge, or to keep purge away.
    pub(crate) purging: Mutex<crate::rows::Setbacks>,
}

/// A core's own pair of undo tablespaces. They come and go with the core, so the dictionary does not store them.
pub(crate) fn built_in(core: CoreId, paths: &Paths) -> [SpaceRecord; 2] {
    [0, 1].map(|slot| {
        let number = 2 * core.index() + slot;
        let file = paths.undo(number + 1).to_string_lossy().into_owned();
        let (id, name) =
            (SpaceId(FIRST_UNDO_SPACE.0 + number as u32), format!("innodb_undo_{:03}", number + 1));
        SpaceRecord {
            id,
            name,
            kind: TablespaceKind::Undo,
            spelled: file.clone(),
            file,
            block_size: None,
            undo_slot: Some(slot),
            growth: Growth::AsNeeded,
        }
    })
}

impl Default for Undo {
    fn default() -> Self {
        Self { files: RefCell::new([None; SLOTS]), turns: Default::default(), purging: Mutex::default() }
    }
}

impl Undo {
    /// Only a damaged pointer names an empty slot; it leads to no tablespace.
    #[inline]
    pub(super) fn space(&self, slot: usize) -> SpaceId {
        self.files.borrow()[slot].map_or(SpaceId(u32::MAX), |file| file.space)
    }

    pub(crate) fn spaces(&self) -> Vec<SpaceId> {
        self.files.borrow().iter().flatten().map(|file| file.space).collect()
    }

    #[inline]
    fn queue(&self, stream: Stream) -> &RefCell<VecDeque<usize>> {
        &self.turns[stream as usize]
    }

    fn has_turn(&self, slot: usize) -> bool {
        self.queue(Stream::of_slot(slot)).borrow().contains(&slot)
    }

    #[inline]
    pub(super) fn appending(&self, stream: Stream) -> usize {
        *self.queue(stream).borrow().back().expect("a core has an undo file")
    }

    /// The slots that hold records with their tablespaces, oldest first.
    pub(crate) fn turns(&self, stream: Stream) -> Vec<(usize, SpaceId)> {
        self.queue(stream).borrow().iter().map(|&slot| (slot, self.space(slot))).collect()
    }

    fn slot_of(&self, space: SpaceId) -> Option<usize> {
        self.files.borrow().iter().position(|file| file.is_some_and(|file| file.space == space))
    }

    fn is_active(&self, slot: usize) -> bool {
        self.files.borrow()[slot].is_some_and(|file| file.active)
    }

    pub(crate) fn state(&self, space: SpaceId) -> Option<UndoState> {
        self.slot_of(space).map(|slot| match (self.is_active(slot), self.has_turn(slot)) {
            (true, _) => UndoState::Active,
            (false, true) => UndoState::Inactive,
            (false, false) => UndoState::Empty,
        })
    }

    /// Adds a new, empty file.
    pub(crate) fn add(&self, slot: usize, space: SpaceId) {
        self.files.borrow_mut()[slot] = Some(File { space, active: true });
    }

    /// Starts the temporary stream in its new, empty files, unless it has been started.
    pub(crate) fn add_temporary_files(&self) {
        let mut queue = self.queue(Stream::Temporary).borrow_mut();
        if queue.is_empty() {
            (LASTING_SLOTS..).zip(temporary::UNDO_SPACES).for_each(|(slot, space)| self.add(slot, space));
            queue.push_back(LASTING_SLOTS);
        }
    }

    /// The file must be empty.
    pub(crate) fn remove(&self, space: SpaceId) {
        if let Some(slot) = self.slot_of(space) {
            self.files.borrow_mut()[slot] = None;
        }
    }

    /// The next active file after `slot` that holds no records.
    fn idle_after(&self, slot: usize) -> Option<usize> {
        (1..=SLOTS)
            .map(|step| (slot + step) % SLOTS)
            .filter(|&next| Stream::of_slot(next) == Stream::of_slot(slot))
            .find(|&next| self.is_active(next) && !self.has_turn(next))
    }
}

impl Core {
    /// Finds the order of the files, and gives the floor of transaction ids.
    pub(crate) async fn open_undo(&self) -> Result<TrxId> {
        let ours = |space: &&SpaceRecord| owner_of(space.id, self.shared.shape.cores) == self.id;
        let mut spaces: Vec<_> = self
            .shared
            .catalog
            .read()
            .spaces_in_any_order()
            .filter(|space| space.undo_slot.is_some())
            .filter(ours)
            .cloned()
            .collect();
        spaces.sort_unstable_by(|left, right| left.name.cmp(&right.name));
        let (mut turns, mut floor) = (Vec::new(), 0);
        for space in spaces {
            let (slot, path) =
                (space.undo_slot.unwrap_or_default() % SLOTS, self.shared.paths.data_file(&space.file));
            self.step(|mtr| {
                let header = mtr.space(space.id).read(HEADER)?;
                check_header(header, &path)?;
                self.undo.files.borrow_mut()[slot] =
                    Some(File { space: space.id, active: header[INACTIVE_OFFSET] == 0 });
                turns.extend((header.u32_at(HEAD_OFFSET) > 0).then(|| (header.u64_at(TURN_OFFSET), slot)));
                floor = floor.max(header.u64_at(TRX_FLOOR_OFFSET));
                Ok(())
            })
            .await?;
        }
        turns.sort_unstable();
        let first = turns.is_empty().then(|| self.undo.idle_after(LASTING_SLOTS - 1).unwrap_or(0));
        self.undo
            .queue(Stream::Lasting)
            .replace(turns.into_iter().map(|(_, slot)| slot).chain(first).collect());
        Ok(TrxId(floor))
    }

    /// Gives the next file its turn, if one is ready and the present one has grown or is inactive.
    pub(crate) async fn rotate_undo(&self, stream: Stream) -> Result<()> {
        let current = self.undo.appending(stream);
        let rotated = self.step(|mtr| {
            let due = mtr.undo_head(current)? >= TURN_PAGES || !self.undo.is_active(current);
            let Some(next) = due.then(|| self.undo.idle_after(current)).flatten() else { return Ok(None) };
            let (turn, floor) = (mtr.read(HEADER)?.u64_at(TURN_OFFSET), self.history.read().next_id());
            let mut header = mtr.undo_file(next).edit(HEADER)?;
            header.set_u64(TURN_OFFSET, turn + 1);
            // The other file may be dropped, and its floor with it.
            header.set_u64(TRX_FLOOR_OFFSET, floor.0);
            Ok(Some(next))
        });
        let next = rotated.await?;
        self.undo.queue(stream).borrow_mut().extend(next);
        Ok(())
    }

    /// Empties the oldest file, which is purged, without ever writing its dirty pages. A large one is cut back.
    pub(crate) async fn recycle_undo(&self, slot: usize) -> Result<()> {
        let space = self.undo.space(slot);
        let emptied = self.step(|mtr| {
            let head = mtr.undo_head(slot)?;
            clear(&mut mtr.edit(HEADER)?);
            mtr.forget(PageNo(1), head);
            Ok(head)
        });
        let head = emptied.await?;
        // Until the log says so durably, a crash would still need these pages.
        self.sync_log_of(space).await?;
        for page in 1..=head {
            self.discard(PageId::new(space, PageNo(page))).await?;
            self.pace().await;
        }
        let size_pages = self.spaces.borrow().size_pages(space);
        let oversized = self.shared.tunables.is_oversized_undo(self.page_size.bytes_of(size_pages));
        if size_pages > INITIAL_PAGES && (oversized || !self.undo.is_active(slot)) {
            self.must(self.shrink(space, INITIAL_PAGES).await)?;
        }
        self.undo.queue(Stream::of_slot(slot)).borrow_mut().pop_front();
        Ok(())
    }

    pub(crate) async fn set_undo_active(&self, space: SpaceId, active: bool) -> Result<()> {
        let slot = self.undo.slot_of(space).ok_or_else(Error::stopped)?;
        if !active
            && (0..LASTING_SLOTS).filter(|&other| other != slot && self.undo.is_active(other)).count()
                < LEAST_ACTIVE
        {
            let message = format!(
                "core {} must keep {LEAST_ACTIVE} active undo tablespaces; create or activate another first",
                self.id
            );
            return Err(Error::new(Code::DISALLOWED_OPERATION, message));
        }
        self.step(|mtr| {
            mtr.space(space).edit(HEADER).map(|mut header| header.set_u8(INACTIVE_OFFSET, u8::from(!active)))
        })
        .await?;
        self.undo.files.borrow_mut()[slot] = Some(File { space, active });
        self.signals.purge_work.notify_one();
        self.sync_log().await
    }
}
