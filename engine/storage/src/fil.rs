//! Which core owns a tablespace, and that core's open files.
//!
//! Here, in the pool and in the log, a page is `innodb_page_size` bytes of a file. In a compressed tablespace
//! that is a [bundle](Bundles) of smaller pages.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringspace_format::checksum::Bundles;
use ringspace_format::zip::BlockSize;
use ringspace_format::{PageId, PageNo, SpaceId, checksum, fil, space};
use rustc_hash::FxHashMap;
use tokio::sync::{Mutex, Semaphore};

use crate::core::{Core, CoreId};
use crate::datafile::{FileSet, Growth, Identity, MEGABYTE, reserve_pages};
use crate::ddl::Doomed;
use crate::doublewrite::SLOTS;
use crate::error::{Code, Error, Result};
use crate::io::{File, OpenMode, open_file_limit};
use crate::temporary;

/// Of the 64 fil shards, the first 58 hold data, 58 to 61 undo and 63 redo.
pub(crate) const DATA_SHARDS: usize = 58;
const UNDO_SHARDS: usize = 4;

/// Data tablespaces have lower ids, but for the temporary one.
pub(crate) const FIRST_UNDO_SPACE: SpaceId = SpaceId(0xffff_0000);

pub(crate) fn shard_of(space: SpaceId) -> usize {
    match space.0.checked_sub(FIRST_UNDO_SPACE.0) {
        _ if temporary::is_temporary(space) => temporary::SPACE.0 as usize % DATA_SHARDS,
        Some(number) => DATA_SHARDS + number as usize % UNDO_SHARDS,
        None => space.0 as usize % DATA_SHARDS,
    }
}

/// Two for each core, from `FIRST_UNDO_SPACE` on. Undo tablespaces that users add have higher ids.
pub(crate) const BUILT_IN_UNDO_SPACES: u32 = 128;

pub(crate) fn owner_of(space: SpaceId, cores: usize) -> CoreId {
    CoreId::new(match space.0.checked_sub(FIRST_UNDO_SPACE.0) {
        Some(number @ ..BUILT_IN_UNDO_SPACES) => number as usize / 2,
        Some(number) if !temporary::is_temporary(space) => number as usize % cores,
        _ => shard_of(space) % cores,
    })
}

/// Files that one core opens at a time. Each takes up to two descriptors meanwhile.
const OPENINGS: usize = 8;

/// While every open file is in use, an opening waits this often for this long, and then exceeds the bound.
const ROOM_WAITS: u32 = 2000;
const ROOM_PAUSE: Duration = Duration::from_millis(1);

struct Space {
    path: PathBuf,
    /// If a setting lists its files; `path` is then the first.
    set: Option<Arc<FileSet>>,
    growth: Growth,
    file: Option<Rc<File>>,
    /// The length of the file; known while it is open.
    size_pages: u32,
    last_used: u64,
    /// Set by recovery when the file lacks changes that were logged for it.
    offline: Option<Error>,
    /// Held while the file is opened, resized or renamed.
    busy: Rc<Mutex<()>>,
}

/// The tablespaces of one core. Files open on first use, and the least recently used close.
pub(crate) struct Spaces {
    all: FxHashMap<SpaceId, Space>,
    /// Of the compressed ones. Every step asks, so this is kept apart and is mostly empty.
    block_sizes: FxHashMap<SpaceId, BlockSize>,
    /// The extents that shrinks are emptying.
    pub(crate) vacating: FxHashMap<SpaceId, Doomed>,
    open: Vec<SpaceId>,
    most_open: usize,
    openings: Rc<Semaphore>,
    clock: u64,
}

impl Spaces {
    pub(crate) fn new(open_files: usize, cores: usize) -> Self {
        let most_open = (open_files.min(open_file_limit() / 2) / cores).max(SLOTS);
        Self {
            all: FxHashMap::default(),
            block_sizes: FxHashMap::default(),
            vacating: FxHashMap::default(),
            open: Vec::new(),
            most_open,
            openings: Rc::new(Semaphore::new(OPENINGS.min(most_open / SLOTS))),
            clock: 0,
        }
    }

    pub(crate) fn open_count(&self) -> usize {
        self.open.len()
    }

    pub(crate) fn attach(&mut self, id: SpaceId, path: PathBuf) {
        let space = Space {
            path,
            set: None,
            growth: Growth::AsNeeded,
            file: None,
            size_pages: 0,
            last_used: 0,
            offline: None,
            busy: Rc::default(),
        };
        self.all.entry(id).or_insert(space);
    }

    pub(crate) fn attach_set(&mut self, id: SpaceId, set: &FileSet) {
        self.attach(id, set.first().to_owned());
        self.all.entry(id).and_modify(|space| space.set = Some(Arc::new(set.clone())));
    }

    pub(crate) fn set(&self, id: SpaceId) -> Option<&Arc<FileSet>> {
        self.all.get(&id)?.set.as_ref()
    }

    pub(crate) fn growth(&self, id: SpaceId) -> Growth {
        self.all.get(&id).map_or(Growth::AsNeeded, |space| space.growth)
    }

    pub(crate) fn set_growth(&mut self, id: SpaceId, growth: Growth) {
        self.all.entry(id).and_modify(|space| space.growth = growth);
    }

    #[inline]
    pub(crate) fn block_size(&self, id: SpaceId) -> Option<BlockSize> {
        self.block_sizes.get(&id).copied()
    }

    pub(crate) fn set_block_size(&mut self, id: SpaceId, block_size: Option<BlockSize>) {
        self.block_sizes.extend(block_size.map(|size| (id, size)));
    }

    pub(crate) fn detach(&mut self, id: SpaceId) {
        self.close(id);
        self.all.remove(&id);
        self.block_sizes.remove(&id);
    }

    fn close(&mut self, id: SpaceId) {
        if self.all.get_mut(&id).and_then(|space| space.file.take()).is_some() {
            self.open.retain(|open| *open != id);
        }
    }

    pub(crate) fn path(&self, id: SpaceId) -> Option<&Path> {
        self.all.get(&id).map(|space| &*space.path)
    }

    /// Known only while the file is open.
    pub(crate) fn size_pages(&self, id: SpaceId) -> u32 {
        self.all.get(&id).map_or(0, |space| space.size_pages)
    }

    pub(crate) fn set_offline(&mut self, id: SpaceId, reason: Error) {
        self.close(id);
        if let Some(space) = self.all.get_mut(&id) {
            space.offline = Some(reason);
        }
    }

    fn get(&mut self, id: SpaceId) -> Result<&mut Space> {
        let gone = || Error::new(Code::TABLESPACE_MISSING, format_args!("tablespace {id} has been dropped"));
        self.all.get_mut(&id).ok_or_else(gone)
    }

    /// Closes files until there is room for another. False if too many are in use.
    fn make_room(&mut self) -> bool {
        while self.open.len() >= self.most_open {
            // A file in use stays open: its user still has to sync it.
            let unused =
                |id: &&SpaceId| self.all[*id].file.as_ref().is_some_and(|file| Rc::strong_count(file) == 1);
            let Some(&oldest) = self.open.iter().filter(unused).min_by_key(|id| self.all[*id].last_used)
            else {
                return false;
            };
            self.close(oldest);
        }
        true
    }

    pub(crate) fn install(&mut self, id: SpaceId, file: File, size_pages: u32) -> Result<Rc<File>> {
        self.make_room();
        let (file, clock) = (Rc::new(file.syncing_if(!temporary::is_temporary(id))), self.clock);
        let space = self.get(id)?;
        (space.file, space.size_pages, space.last_used) = (Some(Rc::clone(&file)), size_pages, clock);
        self.open.push(id);
        Ok(file)
    }
}

impl Core {
    pub(crate) fn has_space(&self, id: SpaceId) -> bool {
        self.spaces.borrow().all.contains_key(&id)
    }

    pub(crate) fn bundles(&self, id: SpaceId) -> Bundles {
        Bundles::new(self.page_size, self.spaces.borrow().block_size(id))
    }

    /// The length that a tablespace cannot exceed. That of a device is known once it has been opened.
    pub(crate) fn most_bytes(&self, id: SpaceId) -> u64 {
        match self.spaces.borrow().all.get(&id) {
            Some(Space { set: Some(set), .. }) => set.most_bytes(),
            Some(&Space { growth: Growth::Device, size_pages: size_pages @ 1.., .. }) => {
                self.page_size.bytes_of(size_pages)
            }
            _ => u64::MAX,
        }
    }

    /// How many files one batch may hold open.
    pub(crate) fn files_per_flush(&self) -> usize {
        self.spaces.borrow().most_open / SLOTS
    }

    pub(crate) fn open_data_file(&self, id: SpaceId) -> Option<Rc<File>> {
        let spaces = &mut *self.spaces.borrow_mut();
        let space = spaces.all.get_mut(&id)?;
        spaces.clock += 1;
        space.last_used = spaces.clock;
        space.file.clone()
    }

    fn busy(&self, id: SpaceId) -> Result<Rc<Mutex<()>>> {
        Ok(Rc::clone(&self.spaces.borrow_mut().get(id)?.busy))
    }

    /// The file of a tablespace. A failure is not remembered, so a file that is put back works again.
    pub(crate) async fn data_file(&self, id: SpaceId) -> Result<Rc<File>> {
        if let Some(file) = self.open_data_file(id) {
            return Ok(file);
        }
        let busy = self.busy(id)?;
        let _held = busy.lock().await;
        if let Some(file) = self.open_data_file(id) {
            return Ok(file);
        }
        let path = {
            let mut spaces = self.spaces.borrow_mut();
            let space = spaces.get(id)?;
            space.offline.clone().map_or_else(|| Ok(space.path.clone()), Err)?
        };
        let openings = Rc::clone(&self.spaces.borrow().openings);
        let _turn = openings.acquire().await;
        for _ in 0..ROOM_WAITS {
            if self.spaces.borrow_mut().make_room() {
                break;
            }
            Box::pin(tokio::time::sleep(ROOM_PAUSE)).await;
        }
        if !self.disk.exists(&path).await? {
            let message = format!("{} is missing; put the file back, or drop its tables", path.display());
            return Err(Error::new(Code::TABLESPACE_MISSING, message));
        }
        let set = self.spaces.borrow().set(id).cloned();
        let file = match set {
            Some(set) => Box::pin(set.open(&self.disk)).await?,
            None => self.disk.open(&path, OpenMode::Existing).await?,
        };
        let size_pages = self.identify(&file, id).await?;
        self.spaces.borrow_mut().install(id, file, size_pages)
    }

    /// Makes sure that a file is the tablespace `id`, whole, and gives its length in pages.
    async fn identify(&self, file: &File, id: SpaceId) -> Result<u32> {
        let size_pages =
            u32::try_from(file.size_bytes().await? / self.page_size.bytes_of(1)).unwrap_or(u32::MAX);
        let wrong =
            |what: String| Err(Error::damaged(&file.path(), format_args!("{what}; put the right file back")));
        if size_pages == 0 {
            return wrong("it is empty".into());
        }
        let first = file.read(0, self.page_size.bytes()).await?;
        // A torn page 0 proves nothing; recovery repairs it, and otherwise reading it fails later.
        if checksum::verify_sealed(&first, PageId::new(fil::space_id(&first), PageNo(0))).is_err() {
            return Ok(size_pages);
        }
        if fil::space_id(&first) != id {
            return wrong(format!("it holds tablespace {} and not {id}", fil::space_id(&first)));
        }
        if Identity::of(&first).is_some_and(|found| !found.may_be(id, self.shared.mark)) {
            return wrong("it belongs to another data directory".into());
        }
        let whole_pages = size_pages.saturating_mul(self.bundles(id).pages_in_each());
        // No checkpoint writes the header of a temporary tablespace before that is cut.
        let is_up_to_date = !temporary::is_temporary(id);
        match space::Header::parse(&first) {
            Ok(header)
                if fil::page_type(&first) == fil::PageType::FSP_HDR
                    && whole_pages < header.size_pages
                    && is_up_to_date =>
            {
                wrong(format!("it has {whole_pages} of its {} pages", header.size_pages))
            }
            _ => Ok(size_pages),
        }
    }

    /// Makes a file at least `size_pages` long, durably, so that no logged change can lie past its end.
    pub(crate) async fn grow(&self, id: SpaceId, size_pages: u32) -> Result<()> {
        let file = self.data_file(id).await?;
        let busy = self.busy(id)?;
        let _held = busy.lock().await;
        let current = self.spaces.borrow_mut().get(id)?.size_pages;
        if size_pages > current {
            let [current, needed] = [current, size_pages].map(|pages| self.page_size.bytes_of(pages));
            let length = self.extend(id, &file, current, needed).await?;
            self.must(file.sync().await)?;
            self.spaces.borrow_mut().get(id)?.size_pages =
                u32::try_from(length / self.page_size.bytes_of(1)).unwrap_or(u32::MAX);
        }
        Ok(())
    }

    /// The length of a file that is cut back as far as it may be while it holds `size_pages`.
    pub(crate) fn least_pages(&self, id: SpaceId, size_pages: u32) -> u32 {
        let spaces = self.spaces.borrow();
        let least = match spaces.set(id) {
            Some(set) => {
                let reserve = if id == SpaceId::SYSTEM { reserve_pages(self.page_size) } else { 0 };
                let bytes =
                    self.page_size.bytes_of(size_pages.saturating_add(reserve)).next_multiple_of(MEGABYTE);
                u32::try_from(bytes.max(set.least_bytes()) / self.page_size.bytes_of(1)).unwrap_or(u32::MAX)
            }
            None if spaces.growth(id) == Growth::Device => u32::MAX,
            None => size_pages,
        };
        least.min(spaces.size_pages(id))
    }

    /// Cuts a file back, as far as its kind allows. The pages past `size_pages` must have been forgotten.
    pub(crate) async fn shrink(&self, id: SpaceId, size_pages: u32) -> Result<()> {
        let file = self.data_file(id).await?;
        let busy = self.busy(id)?;
        let _held = busy.lock().await;
        self.cut_file(id, &file, size_pages).await
    }

    /// Cuts a file back to the size in its header, which writers may raise until then. No redo may be left for
    /// a page past that.
    pub(crate) async fn trim(&self, id: SpaceId) -> Result<()> {
        let file = self.data_file(id).await?;
        let busy = self.busy(id)?;
        let _held = busy.lock().await;
        let size_pages = self.step(|mtr| space::size(mtr.space(id))).await?;
        self.cut_file(id, &file, self.bundles(id).needed_for(size_pages)).await
    }

    /// From its first instant on, a step that needs a page past the end waits for the file to grow again.
    async fn cut_file(&self, id: SpaceId, file: &File, size_pages: u32) -> Result<()> {
        let size_pages = self.least_pages(id, size_pages);
        let before = std::mem::replace(&mut self.spaces.borrow_mut().get(id)?.size_pages, size_pages);
        if size_pages == before {
            return Ok(());
        }
        for page in size_pages..before {
            self.discard(PageId::new(id, PageNo(page))).await?;
            self.pace().await;
        }
        file.truncate(self.page_size.bytes_of(size_pages)).await?;
        self.must(file.sync().await)
    }

    /// Renames a tablespace's file, replacing whatever is at `to`.
    pub(crate) async fn rename_file(&self, id: SpaceId, from: &Path, to: &Path) -> Result<()> {
        let busy = self.busy(id).unwrap_or_default();
        let _held = busy.lock().await;
        self.disk.rename(from, to).await?;
        if let Ok(space) = self.spaces.borrow_mut().get(id) {
            space.path = to.to_owned();
            if let Some(file) = &space.file {
                file.set_path(to);
            }
        }
        Ok(())
    }
}
