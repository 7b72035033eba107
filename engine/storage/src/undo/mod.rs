//! A core's undo log: one append-only sequence of records that all its transactions share.
//!
//! It lives in two tablespaces that take turns. Writers append to one while purge empties the other, which
//! then starts again from its first page. So there is no allocation, and truncation is cutting a file.
//!
//! ```text
//! page 0                                          other pages
//! 38  8  magic                                    38  2  end of the records
//! 46  4  format version                           40     records
//! 50  8  turn; the higher file is appended to
//! 58  4  last page in use; 0 if none
//! 62  4  page of the first record not yet purged
//! 66  2  its offset
//! 68  8  above every transaction id that has been purged
//! ```

mod record;

use std::cell::Cell;
use std::path::Path;

pub(crate) use record::{Change, GlobalId, UndoPtr, UndoRecord};
use ringspace_format::fil::{self, PageType};
use ringspace_format::{
    Damage, Lsn, MemoryPages, PageId, PageMut, PageNo, PageSize, Pages, ReadBytes, ReadPages, SpaceId, TrxId,
};

use crate::core::{Core, CoreId};
use crate::error::{Error, Result};
use crate::fil::FIRST_UNDO_SPACE;
use crate::mtr::{Mtr, Step};
use crate::sealed::Envelope;

const FORMAT: Envelope = Envelope { name: "undo log", magic: b"RSPUNDO\0", version: 1 };

const HEADER: PageNo = PageNo(0);
const MAGIC_OFFSET: usize = 38;
const VERSION_OFFSET: usize = 46;
const TURN_OFFSET: usize = 50;
const HEAD_OFFSET: usize = 58;
const TAIL_PAGE_OFFSET: usize = 62;
const TAIL_OFFSET_OFFSET: usize = 66;
const TRX_FLOOR_OFFSET: usize = 68;

const END_OFFSET: usize = 38;
const RECORDS_OFFSET: usize = 40;

/// The files change roles once this many pages are in use. Short turns keep undo out of the flusher's way.
const TURN_PAGES: u32 = 32;
const INITIAL_PAGES: u32 = 16;
const LARGEST_GROWTH_PAGES: u32 = 512;

pub(crate) struct Undo {
    first_space: SpaceId,
    active: Cell<usize>,
    /// Held by a round of purge, or to keep purge away.
    pub(crate) purging: tokio::sync::Mutex<()>,
}

/// The number in an undo tablespace's name, from 1.
pub(crate) fn undo_number(space: SpaceId) -> usize {
    (space.0 - FIRST_UNDO_SPACE.0) as usize + 1
}

fn clear(header: &mut PageMut<'_>) {
    header.set_u32(HEAD_OFFSET, 0);
    header.set_u32(TAIL_PAGE_OFFSET, 1);
    header.set_u16(TAIL_OFFSET_OFFSET, RECORDS_OFFSET as u16);
}

/// The bytes of a new undo tablespace.
pub(crate) fn new_file(space: SpaceId, page_size: PageSize) -> Result<Vec<u8>, Damage> {
    let mut pages = MemoryPages::new(space, page_size);
    pages.grow(INITIAL_PAGES)?;
    let mut header = pages.create(HEADER, PageType::SYS)?;
    header.write(MAGIC_OFFSET, FORMAT.magic);
    header.set_u32(VERSION_OFFSET, FORMAT.version);
    clear(&mut header);
    Ok(pages.to_file(Lsn(1)))
}

pub(crate) fn check_header(header: &[u8], path: &Path) -> Result<()> {
    if !header[MAGIC_OFFSET..].starts_with(FORMAT.magic) {
        return Err(Error::damaged(path, "it is no undo log"));
    }
    FORMAT.accept_version(header.u32_at(VERSION_OFFSET), path)
}

/// What lies at a place in the log.
pub(crate) enum Next<'a> {
    /// A record, and the place after it.
    Record(UndoRecord<'a>, UndoPtr),
    /// The page has no more; the log goes on here.
    Page(UndoPtr),
    /// The file has no more.
    End,
}

impl Undo {
    pub(crate) fn new(core: CoreId) -> Self {
        Self {
            first_space: SpaceId(FIRST_UNDO_SPACE.0 + 2 * core.index() as u32),
            active: Cell::new(0),
            purging: tokio::sync::Mutex::default(),
        }
    }

    pub(crate) fn spaces(&self) -> [SpaceId; 2] {
        [self.first_space, SpaceId(self.first_space.0 + 1)]
    }

    /// The files, the one with the older records first.
    pub(crate) fn files(&self) -> [usize; 2] {
        [1 - self.active.get(), self.active.get()]
    }
}

impl Mtr<'_> {
    fn undo_file(&mut self, file: usize) -> &mut Self {
        self.space(self.core.undo.spaces()[file])
    }

    fn undo_head(&mut self, file: usize) -> Step<u32> {
        Ok(self.undo_file(file).read(HEADER)?.u32_at(HEAD_OFFSET))
    }

    pub(crate) fn append_undo(&mut self, record: &UndoRecord<'_>) -> Step<UndoPtr> {
        let (file, len) = (self.core.undo.active.get(), record.len());
        let mut page = PageNo(self.undo_head(file)?);
        let mut offset =
            if page == HEADER { None } else { Some(usize::from(self.read(page)?.u16_at(END_OFFSET))) };
        if offset.is_none_or(|end| end + len > self.page_size().bytes() - fil::TRAILER_LEN) {
            (page, offset) = (PageNo(page.0 + 1), None);
            let growth = (page.0.next_power_of_two() / 4).clamp(INITIAL_PAGES, LARGEST_GROWTH_PAGES);
            self.grow((page.0 + 1).next_multiple_of(growth))?;
            self.create(page, PageType::UNDO_LOG)?;
            self.edit(HEADER)?.set_u32(HEAD_OFFSET, page.0);
        }
        let offset = offset.unwrap_or(RECORDS_OFFSET);
        let mut bytes = self.edit(page)?;
        record.write(bytes.slice_mut(offset..offset + len));
        bytes.set_u16(END_OFFSET, (offset + len) as u16);
        Ok(UndoPtr { file, page, offset })
    }

    fn undo_records(&mut self, at: UndoPtr) -> Step<&[u8]> {
        let page = self.undo_file(at.file).read(at.page)?;
        let records = page.get(at.offset..page.u16_at(END_OFFSET).into());
        Ok(records.ok_or_else(|| Damage::new("undo pointer", "one to a record", at.offset).on(at.page))?)
    }

    pub(crate) fn read_undo(&mut self, at: UndoPtr) -> Step<UndoRecord<'_>> {
        Ok(UndoRecord::parse(self.undo_records(at)?).map_err(|damage| damage.on(at.page))?.0)
    }

    /// Reads the log in order, starting from [`Self::undo_tail`].
    pub(crate) fn next_undo(&mut self, at: UndoPtr) -> Step<Next<'_>> {
        let head = self.undo_head(at.file)?;
        if at.page.0 > head {
            return Ok(Next::End);
        }
        match self.undo_records(at)? {
            [] if at.page.0 == head => Ok(Next::End),
            [] => Ok(Next::Page(UndoPtr { page: PageNo(at.page.0 + 1), offset: RECORDS_OFFSET, ..at })),
            records => {
                let (record, len) = UndoRecord::parse(records).map_err(|damage| damage.on(at.page))?;
                Ok(Next::Record(record, UndoPtr { offset: at.offset + len, ..at }))
            }
        }
    }

    pub(crate) fn undo_tail(&mut self, file: usize) -> Step<UndoPtr> {
        let header = self.undo_file(file).read(HEADER)?;
        Ok(UndoPtr {
            file,
            page: PageNo(header.u32_at(TAIL_PAGE_OFFSET)),
            offset: header.u16_at(TAIL_OFFSET_OFFSET).into(),
        })
    }

    pub(crate) fn set_undo_tail(&mut self, tail: UndoPtr) -> Step<()> {
        let floor = self.core.transactions.borrow().next_id();
        let mut header = self.undo_file(tail.file).edit(HEADER)?;
        header.set_u32(TAIL_PAGE_OFFSET, tail.page.0);
        header.set_u16(TAIL_OFFSET_OFFSET, tail.offset as u16);
        header.set_u64(TRX_FLOOR_OFFSET, floor.0);
        Ok(())
    }

    pub(crate) fn void_undo(&mut self, at: UndoPtr) -> Step<()> {
        record::set_void(&mut self.undo_file(at.file).edit(at.page)?, at.offset);
        Ok(())
    }

    /// Notes how far the chain of a BLOB record has been freed.
    pub(crate) fn set_undo_blob(&mut self, at: UndoPtr, first: Option<PageNo>) -> Step<()> {
        record::set_first_blob_page(&mut self.undo_file(at.file).edit(at.page)?, at.offset, first);
        Ok(())
    }
}

impl Core {
    /// Finds out which file is appended to, and gives the floor of transaction ids.
    pub(crate) async fn open_undo(&self) -> Result<TrxId> {
        let mut found = [(0, 0); 2];
        for (file, space) in self.undo.spaces().into_iter().enumerate() {
            let path = self.shared.paths.undo(undo_number(space));
            let read = self.step(|mtr| {
                let header = mtr.space(space).read(HEADER)?;
                check_header(header, &path)?;
                Ok((header.u64_at(TURN_OFFSET), header.u64_at(TRX_FLOOR_OFFSET)))
            });
            found[file] = read.await?;
        }
        self.undo.active.set(usize::from(found[1].0 > found[0].0));
        Ok(TrxId(found[0].1.max(found[1].1)))
    }

    /// Starts a new turn if the other file is ready and this one has grown. The older file must be purged.
    pub(crate) async fn rotate_undo(&self) -> Result<()> {
        let [older, active] = self.undo.files();
        self.recycle_undo(older).await?;
        let rotated = self.step(|mtr| {
            let due = mtr.undo_head(active)? >= TURN_PAGES;
            if due {
                let turn = mtr.read(HEADER)?.u64_at(TURN_OFFSET);
                mtr.undo_file(older).edit(HEADER)?.set_u64(TURN_OFFSET, turn + 1);
            }
            Ok(due)
        });
        if rotated.await? {
            self.undo.active.set(older);
        }
        Ok(())
    }

    /// Empties a purged file without ever writing its dirty pages, and cuts it back if it is large.
    async fn recycle_undo(&self, file: usize) -> Result<()> {
        let space = self.undo.spaces()[file];
        let emptied = self.step(|mtr| {
            let head = mtr.undo_head(file)?;
            if head > 0 {
                clear(&mut mtr.edit(HEADER)?);
                mtr.forget(PageNo(1), head);
            }
            Ok(head)
        });
        let head = emptied.await?;
        let size_bytes = self.page_size.bytes_of(self.spaces.borrow().size_pages(space));
        let oversized =
            size_bytes > self.shared.config.max_undo_log_bytes.max(self.page_size.bytes_of(INITIAL_PAGES));
        if head > 0 || oversized {
            // Until the log says so durably, a crash would still need these pages.
            self.sync_log().await?;
        }
        for page in 1..=head {
            self.discard(PageId::new(space, PageNo(page))).await?;
            self.pace().await;
        }
        if oversized { self.shrink(space, INITIAL_PAGES).await } else { Ok(()) }
    }
}
