//! A core's undo log: one append-only sequence of records that all its transactions share.
//!
//! It lives in two or more tablespaces that take turns. Writers append to one while purge empties the oldest,
//! which then starts again from its first page. So there is no allocation, and truncation is cutting a file.
//!
//! ```text
//! page 0                                          other pages
//! 38  8  magic                                    38  2  end of the records
//! 46  4  format version                           40     records
//! 50  8  turn, which orders the files in use
//! 58  4  last page in use; 0 if none
//! 62  4  page of the first record not yet purged
//! 66  2  its offset
//! 68  8  above every transaction id that has been purged
//! 76  1  1 if the file is inactive
//! 80  4  mark of the instance
//! ```

mod files;
mod follow;
mod record;

use std::path::Path;

pub use files::UndoState;
pub(crate) use files::{LASTING_SLOTS, SLOTS, Stream, Undo, built_in};
pub(crate) use follow::UndoPlace;
pub(crate) use record::{Change, GlobalId, UndoPtr, UndoRecord};
use ringspace_format::fil::{self, PageType};
use ringspace_format::{
    Damage, MemoryPages, PageMut, PageNo, PageSize, Pages, ReadBytes, ReadPages, SpaceId,
};

use crate::error::{Error, Result};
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
const INACTIVE_OFFSET: usize = 76;

const END_OFFSET: usize = 38;
const RECORDS_OFFSET: usize = 40;

const INITIAL_PAGES: u32 = 32;
const LARGEST_GROWTH_PAGES: u32 = 512;

fn clear(header: &mut PageMut<'_>) {
    header.set_u32(HEAD_OFFSET, 0);
    header.set_u32(TAIL_PAGE_OFFSET, 1);
    header.set_u16(TAIL_OFFSET_OFFSET, RECORDS_OFFSET as u16);
}

/// A new undo tablespace.
pub(crate) fn new_file(space: SpaceId, page_size: PageSize) -> Result<MemoryPages, Damage> {
    let mut pages = MemoryPages::new(space, page_size);
    pages.grow(INITIAL_PAGES)?;
    let mut header = pages.create(HEADER, PageType::SYS)?;
    header.write(MAGIC_OFFSET, FORMAT.magic);
    header.set_u32(VERSION_OFFSET, FORMAT.version);
    clear(&mut header);
    Ok(pages)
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

impl Mtr<'_> {
    fn undo_file(&mut self, file: usize) -> &mut Self {
        self.space(self.core.undo.space(file))
    }

    fn undo_head(&mut self, file: usize) -> Step<u32> {
        self.undo_file(file).last_undo_page()
    }

    /// The last page in use of the undo tablespace that was named last.
    pub(crate) fn last_undo_page(&mut self) -> Step<u32> {
        Ok(self.read(HEADER)?.u32_at(HEAD_OFFSET))
    }

    pub(crate) fn append_undo(&mut self, stream: Stream, record: &UndoRecord<'_>) -> Step<UndoPtr> {
        let (file, len) = (self.core.undo.appending(stream), record.len());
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
        let floor = self.core.history.read().next_id();
        let mut header = self.undo_file(tail.file).edit(HEADER)?;
        header.set_u32(TAIL_PAGE_OFFSET, tail.page.0);
        header.set_u16(TAIL_OFFSET_OFFSET, tail.offset as u16);
        header.set_u64(TRX_FLOOR_OFFSET, floor.0);
        Ok(())
    }

    fn flag_undo(&mut self, at: UndoPtr, flag: u8) -> Step<()> {
        record::set_flag(&mut self.undo_file(at.file).edit(at.page)?, at.offset, flag);
        Ok(())
    }

    /// Marks a record as rolled back, so that nothing acts on it again, after a crash either.
    pub(crate) fn void_undo(&mut self, at: UndoPtr) -> Step<()> {
        self.flag_undo(at, record::VOID)
    }

    pub(crate) fn note_revival(&mut self, at: UndoPtr) -> Step<()> {
        self.flag_undo(at, record::REVIVED)
    }

    pub(crate) fn commit_prepared(&mut self, at: UndoPtr) -> Step<()> {
        record::set_committed(&mut self.undo_file(at.file).edit(at.page)?, at.offset);
        Ok(())
    }

    /// Notes how far the chain of a BLOB record has been freed.
    pub(crate) fn set_undo_blob(&mut self, at: UndoPtr, first: Option<PageNo>) -> Step<()> {
        record::set_first_blob_page(&mut self.undo_file(at.file).edit(at.page)?, at.offset, first);
        Ok(())
    }
}
