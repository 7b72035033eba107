//! One transaction on the rows of a tablespace's files.

use std::ops::{Bound, Range};

use ringspace_format::row::{Row, RowBatch};

use super::stored::{self, DIRECTORY, StoredRow};
use super::{FileAddress, FileHandle, FileId, FileInfo};
use crate::dictionary::{Table, TableName};
use crate::engine::Engine;
use crate::error::{Code, Result};
use crate::format::{Damage, SpaceId};
use crate::rows::{Edit, InsertOptions, KeyRange, Scan};
use crate::trx::{Access, Isolation, Transaction};

#[derive(Debug)]
pub(super) struct Store {
    pub(super) transaction: Transaction,
    table: Table,
    access: Access,
    pub(super) chunk_bytes: u64,
}

fn key(file: FileId, key: &[u8]) -> RowBatch {
    RowBatch::single([Some(&file.0.to_be_bytes()[..]), Some(key)])
}

fn only(file: FileId, part: &[u8]) -> Scan {
    let key = key(file, part);
    Scan::range(KeyRange::new(Bound::Included(key.clone()), Bound::Included(key)))
}

/// The chunks whose offsets are in `offsets`.
fn chunks(file: FileId, offsets: Range<u64>) -> Scan {
    let [start, end] = [offsets.start, offsets.end].map(|offset| key(file, &offset.to_be_bytes()));
    Scan::range(KeyRange::new(Bound::Included(start), Bound::Excluded(end)))
}

pub(super) fn push_row(rows: &mut RowBatch, file: FileId, key: &[u8], value: &[u8]) {
    rows.push_row([&file.0.to_be_bytes()[..], key, value].map(Some));
}

pub(super) fn no_rows() -> RowBatch {
    RowBatch::new(3)
}

impl Store {
    /// `None` if the tablespace has never had a file.
    pub(super) async fn open(engine: &Engine, space: SpaceId, access: Access) -> Result<Option<Self>> {
        // A writer locks its file first, and must then see the newest of its rows.
        let isolation =
            if access == Access::Read { Isolation::RepeatableRead } else { Isolation::ReadCommitted };
        let mut transaction = engine.begin(isolation);
        transaction.set_owner("the reader of a byte file".into());
        let chunk_bytes = stored::chunk_bytes(engine.page_size());
        match transaction.open_table(&TableName::of_files(space), access).await {
            Err(error) if error.code() == Code::NO_SUCH_TABLE => engine.health().map(|()| None),
            table => Ok(Some(Self { table: table?, transaction, access, chunk_bytes })),
        }
    }

    /// Gives each row of `scan` to `visit`, which says whether it is of the kind that belongs there.
    async fn visit(
        &mut self,
        scan: Scan,
        lock: bool,
        mut visit: impl FnMut(StoredRow<'_>) -> bool,
    ) -> Result<()> {
        let (transaction, table) = (&mut self.transaction, &self.table);
        let mut cursor = match lock {
            true => transaction.scan_for_update(table, scan, |_| Ok(true)).await?,
            false => transaction.scan(table, scan).await?,
        };
        while let Some(rows) = cursor.next(transaction).await? {
            let visit_row = |row: Row<'_>| match visit(StoredRow::parse(table.space_id(), row)?) {
                true => Ok(()),
                false => Err(Damage::new("row of a file", "one that fits its key", "another")),
            };
            rows.iter().try_for_each(visit_row).map_err(|damage| table.0.damaged(&damage))?;
        }
        Ok(())
    }

    async fn read_entries(&mut self, scan: Scan) -> Result<Vec<FileInfo>> {
        let mut entries = Vec::new();
        self.visit(scan, self.access == Access::Write, |row| {
            let StoredRow::Entry(entry) = row else { return false };
            entries.push(entry);
            true
        })
        .await?;
        Ok(entries)
    }

    pub(super) async fn entries(&mut self, from: Bound<&str>, limit: usize) -> Result<Vec<FileInfo>> {
        let whole = || Bound::Included(RowBatch::single([Some(&DIRECTORY.0.to_be_bytes()[..])]));
        let start = match from.map(|name| key(DIRECTORY, name.as_bytes())) {
            Bound::Unbounded => whole(),
            start => start,
        };
        self.read_entries(Scan { limit: Some(limit as u64), ..Scan::range(KeyRange::new(start, whole())) })
            .await
    }

    /// The entry of a file. For a writer it is also the lock on the whole file.
    pub(super) async fn find(&mut self, file: FileAddress<'_>) -> Result<Option<FileInfo>> {
        let (mut name, mut wanted) = (String::new(), None);
        match file {
            FileAddress::Named { name: given, .. } => name.push_str(given),
            FileAddress::Handle(handle) => {
                wanted = Some(handle);
                self.visit(only(handle.file, b""), false, |row| {
                    let StoredRow::Name(stored) = row else { return false };
                    name.push_str(stored);
                    true
                })
                .await?;
            }
        }
        let entry = self.read_entries(only(DIRECTORY, name.as_bytes())).await?.pop();
        Ok(entry.filter(|entry| wanted.is_none_or(|handle| handle == entry.handle)))
    }

    /// Makes an empty file. `None` if another transaction has just made one of that name.
    pub(super) async fn create(&mut self, name: &str) -> Result<Option<FileInfo>> {
        let before = self.transaction.savepoint();
        let naming = RowBatch::single([None, Some(&b""[..]), Some(name.as_bytes())]);
        let generated = self.transaction.insert(&self.table, naming).await?.first_generated;
        let file = FileId(generated.expect("a NULL gets the counter's next value"));
        let handle = FileHandle::new(self.table.space_id(), file);
        let (info, mut rows) =
            (FileInfo { name: name.to_owned(), handle, size_bytes: 0, generation: 0 }, no_rows());
        push_row(&mut rows, DIRECTORY, name.as_bytes(), &stored::entry_bytes(&info));
        match self.insert(rows).await {
            Err(error) if error.code() == Code::DUP_ENTRY => {
                self.transaction.rollback_to(before).await.map(|()| None)
            }
            inserted => inserted.map(|()| Some(info)),
        }
    }

    pub(super) async fn insert(&mut self, rows: RowBatch) -> Result<()> {
        let options = InsertOptions { keep_zero: true, ..InsertOptions::default() };
        self.transaction.insert_with(&self.table, rows, options).await?;
        self.transaction.end_statement();
        Ok(())
    }

    pub(super) async fn update_entry(&mut self, info: &FileInfo) -> Result<()> {
        let (scan, entry) = (only(DIRECTORY, info.name.as_bytes()), stored::entry_bytes(info));
        let editor = move |old: Row<'_>, new: &mut RowBatch| {
            new.push_row([old.get(0), old.get(1), Some(&entry[..])]);
            Ok(Edit::Update)
        };
        self.transaction.modify(&self.table, scan, editor).await.map(drop)
    }

    async fn delete(&mut self, scan: Scan) -> Result<()> {
        let unread = Scan { columns: Some(Vec::new()), ..scan };
        self.transaction.modify(&self.table, unread, |_, _| Ok(Edit::Delete)).await.map(drop)
    }

    pub(super) async fn delete_chunks(&mut self, file: FileId, offsets: Range<u64>) -> Result<()> {
        self.delete(chunks(file, offsets)).await
    }

    pub(super) async fn delete_file(&mut self, info: &FileInfo) -> Result<()> {
        self.delete(Scan::range(KeyRange::equal([Some(&info.handle.file.0.to_be_bytes()[..])]))).await?;
        self.delete(only(DIRECTORY, info.name.as_bytes())).await
    }

    /// Fills `buffer` with the bytes from `start` on, and with zeros where the file has none.
    pub(super) async fn read(&mut self, file: FileId, start: u64, buffer: &mut [u8]) -> Result<()> {
        if buffer.is_empty() {
            return Ok(());
        }
        buffer.fill(0);
        let end = start + buffer.len() as u64;
        self.visit(chunks(file, start - start % self.chunk_bytes..end), false, |row| {
            let StoredRow::Chunk { offset, bytes, .. } = row else { return false };
            let (from, to) = (offset.max(start), (offset + bytes.len() as u64).min(end));
            if from < to {
                buffer[(from - start) as usize..(to - start) as usize]
                    .copy_from_slice(&bytes[(from - offset) as usize..(to - offset) as usize]);
            }
            true
        })
        .await
    }
}
