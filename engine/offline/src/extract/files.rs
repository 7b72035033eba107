//! Byte files from the rows that hold them.

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;

use ringspace_format::row::RowBatch;
use ringspace_storage::stored_files::{self, StoredRow};
use ringspace_storage::{FileId, FileInfo};

use super::{Extraction, Item, Unfinished};
use crate::file::{Error, Tablespace};
use crate::table::Table;

/// The hidden table of a file that has left its data directory, known by its first row.
pub(super) fn find_table(space: &Tablespace) -> Result<Option<Table>, Error> {
    let holds_files = |table: &Table| {
        let mut is_entry = false;
        let _stopped = table.read(space, |rows| {
            is_entry = matches!(StoredRow::parse(space.space_id(), rows.row(0)), Ok(StoredRow::Entry(_)));
            Err(Error::Io(std::io::ErrorKind::Interrupted.into()))
        });
        is_entry
    };
    Ok(Table::all_that_fit(space, &stored_files::definition())?.into_iter().find(holds_files))
}

/// The rows come in key order: all entries, and then one file after another.
struct Copier<'a, 'b> {
    extraction: &'a mut Extraction<'b>,
    waiting: BTreeMap<FileId, FileInfo>,
    current: Option<(FileInfo, std::io::Result<Unfinished>)>,
}

impl Copier<'_, '_> {
    fn take(&mut self, rows: &RowBatch) -> Result<(), Error> {
        for row in rows.iter() {
            match StoredRow::parse(self.extraction.space.space_id(), row)? {
                StoredRow::Entry(info) if self.extraction.wanted.take_file(&info.name) => {
                    self.waiting.insert(info.handle.file, info);
                }
                StoredRow::Chunk { file, offset, bytes } => {
                    if let Some(info) = self.waiting.remove(&file) {
                        self.turn_to(Some(info));
                    }
                    if let Some((_, out)) = self.current.as_mut().filter(|(info, _)| info.handle.file == file)
                        && let Ok(Err(cause)) = out.as_ref().map(|out| out.file().write_all_at(bytes, offset))
                    {
                        *out = Err(cause);
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Completes the current file, and starts another.
    fn turn_to(&mut self, next: Option<FileInfo>) {
        if let Some((info, out)) = self.current.take() {
            let written = out.and_then(|out| out.file().set_len(info.size_bytes).and_then(|()| out.finish()));
            let outcome = written.map(|()| info.size_bytes).map_err(|cause| cause.to_string());
            (self.extraction.report)(Item::File(&info.name), outcome);
        }
        self.current = next
            .map(|info| (self.extraction.output.byte_file(&info.name), info))
            .map(|(out, info)| (info, out));
    }
}

impl Extraction<'_> {
    pub(super) fn copy_files(&mut self, table: &Table) -> Result<(), Error> {
        let space = self.space;
        let mut copier = Copier { extraction: self, waiting: BTreeMap::new(), current: None };
        table.read(space, |rows| copier.take(rows))?;
        // These are empty, or all hole.
        while let Some((_, info)) = copier.waiting.pop_first() {
            copier.turn_to(Some(info));
        }
        copier.turn_to(None);
        Ok(())
    }
}
