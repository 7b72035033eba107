//! Making rows of one table equal to those of another that has the same clustered key.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ringspace_format::layout::ROW_ID_LEN;
use ringspace_format::record::Record;
use ringspace_format::row::{Row, RowBatch};
use ringspace_format::{Damage, ReadBytes};

use super::prefetch::{Lookahead, WINDOW_ROWS};
use super::read::BATCH_BYTES;
use super::{Edit, KeyRange, Reader, Scan, View, Writer};
use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::error::Result;
use crate::undo::Change;

/// The values of a clustered key, none of which can be NULL.
pub(crate) type OwnedKey = Vec<Vec<u8>>;

/// Some keys, and the rows that they are to have.
pub(crate) struct Versions {
    /// Each with the position of its row, if it has one.
    keys: Vec<(OwnedKey, Option<usize>)>,
    rows: RowBatch,
    key_bytes: usize,
}

fn reader_of(table: &Arc<TableMeta>, key: &OwnedKey) -> Result<Reader> {
    Reader::new(Arc::clone(table), Scan::range(KeyRange::equal(key.iter().map(|value| Some(&value[..])))))
}

impl TableMeta {
    pub(super) fn owned_key(&self, record: &Record<'_>) -> OwnedKey {
        self.key_of(record).iter().map(|value| value.unwrap_or_default().to_vec()).collect()
    }

    /// The key of the row that an undo record is about.
    pub(crate) fn changed_key(&self, change: Change<'_>) -> Result<Option<OwnedKey>, Damage> {
        let layout = self.layout.clustered();
        let record = match change {
            Change::Insert(key) => Record::from_image(layout.node_pointer(), key)?,
            Change::Update { old, .. } => Record::from_image(layout.leaf(), old)?,
            _ => return Ok(None),
        };
        Ok(Some(self.owned_key(&record)))
    }
}

impl Reader {
    /// Has each row end with its hidden row id, if the table has those.
    pub(crate) fn add_row_ids(&mut self) {
        self.walk.fields.extend(self.table.layout.has_row_id().then_some(0));
    }
}

impl Versions {
    pub(crate) fn new(table: &TableMeta) -> Self {
        Self { keys: Vec::new(), rows: RowBatch::new(table.record.def.columns.len()), key_bytes: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(crate) fn size_bytes(&self) -> usize {
        self.key_bytes + self.rows.size_bytes()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.size_bytes() >= 4 * BATCH_BYTES
    }

    /// Adds a key with the row that `view` sees, or without a view, with none.
    pub(crate) async fn add(
        &mut self,
        core: &Rc<Core>,
        table: &Arc<TableMeta>,
        key: OwnedKey,
        view: Option<View>,
    ) -> Result<()> {
        let position = self.rows.len();
        if let Some(view) = view {
            let found = reader_of(table, &key)?.next_batch(core, view).await?;
            found.iter().for_each(|row| self.rows.push_row(row.fields()));
        }
        self.key_bytes += key.iter().map(Vec::len).sum::<usize>();
        self.keys.push((key, (self.rows.len() > position).then_some(position)));
        Ok(())
    }
}

impl Writer {
    /// Inserts, updates and deletes as needed, and gives the change in the number of rows. No other
    /// transaction may be using the table.
    pub(crate) async fn mirror(&self, Versions { keys, rows, .. }: Versions) -> Result<i64> {
        let (table, mut lookahead, mut growth) = (&self.table, Lookahead::default(), 0);
        self.core.load_counters(table).await?;
        for (key, position) in keys {
            if let Some(first) = position.filter(|_| lookahead.is_due(&self.core)) {
                let window = (first..rows.len().min(first + WINDOW_ROWS)).map(|ahead| rows.row(ahead));
                Box::pin(self.core.prefetch_inserts(table, window)).await;
            }
            let row = position.map(|position| rows.row(position));
            let mut editor = |_: Row<'_>, out: &mut RowBatch| {
                row.iter().for_each(|row| out.push_row(row.fields()));
                Ok(if row.is_some() { Edit::Update } else { Edit::Delete })
            };
            // Two keys may differ in their bytes and yet name one row, so no version is passed over.
            let found =
                self.modify(&mut reader_of(table, &key)?, u32::MAX, &mut editor, None).await?.matched > 0;
            if let Some(row) = row.filter(|_| !found) {
                if table.layout.has_row_id() {
                    table.next_row_id.store(key[0].uint_at(0, ROW_ID_LEN), Ordering::Relaxed);
                }
                self.store(&RowBatch::single(row.fields())).await?;
            }
            growth += i64::from(row.is_some()) - i64::from(found);
        }
        Ok(growth)
    }
}
