//! The counters of a table: AUTO_INCREMENT and the hidden row id.
//!
//! The highest AUTO_INCREMENT value is kept on the clustered root, in the step that stores its row, so it
//! survives restarts and rollbacks.

use std::num::NonZeroU16;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ringspace_format::layout::ROW_ID_LEN;
use ringspace_format::record::Record;
use ringspace_format::row::RowBatch;
use ringspace_format::{Pages, ReadBytes, ReadPages, index_page};

use super::Writer;
use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::error::{Code, Error, Result};
use crate::mtr::{Mtr, Step};

/// `innodb_autoinc_lock_mode`: which statements keep a table's counter to themselves until they end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AutoIncrementLockMode {
    /// Every insert does, and takes values one at a time.
    Traditional = 0,
    /// Bulk inserts do. Others reserve a value for each of their rows at once.
    Consecutive = 1,
    /// None does, so the values of concurrent bulk inserts interleave.
    #[default]
    Interleaved = 2,
}

impl AutoIncrementLockMode {
    pub(crate) fn locks(self, options: InsertOptions) -> bool {
        self == Self::Traditional || self == Self::Consecutive && options.bulk
    }
}

/// How an insert fills an AUTO_INCREMENT column whose value is NULL or zero.
///
/// The values of one batch are consecutive; those of concurrent batches do not interleave.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct InsertOptions {
    /// Generated values are `offset` plus a multiple of `increment`.
    pub increment: NonZeroU16,
    pub offset: NonZeroU16,
    /// Zero is stored as it is (`NO_AUTO_VALUE_ON_ZERO`).
    pub keep_zero: bool,
    /// The statement's number of rows is not known, and more batches may follow until
    /// [`Transaction::end_statement`](crate::Transaction::end_statement).
    pub bulk: bool,
}

impl Default for InsertOptions {
    fn default() -> Self {
        Self { increment: NonZeroU16::MIN, offset: NonZeroU16::MIN, keep_zero: false, bulk: false }
    }
}

impl InsertOptions {
    fn first_from(self, least: u64) -> u128 {
        let increment = u128::from(self.increment.get());
        // As in the server, an offset above the increment counts for nothing.
        let offset = Some(u128::from(self.offset.get())).filter(|offset| *offset <= increment).unwrap_or(1);
        u128::from(least).saturating_sub(offset).next_multiple_of(increment) + offset
    }
}

impl Core {
    /// Reads the counters from the table on first use.
    pub(crate) async fn load_counters(&self, table: &TableMeta) -> Result<()> {
        if table.next_row_id.load(Ordering::Relaxed) != 0 {
            return Ok(());
        }
        table.check_present()?;
        let read = self.step(|mtr| {
            table.check_readable(self)?;
            let tree = table.tree(0);
            let highest = index_page::auto_increment(mtr.space(table.space()).read(tree.root.root)?);
            let last = if table.layout.has_row_id() { tree.last(mtr)? } else { None };
            let last = last.map(|at| tree.record(mtr, at)).transpose()?;
            Ok((highest, last.and_then(|record| record.field(0)).map_or(0, |id| id.uint_at(0, ROW_ID_LEN))))
        });
        let (highest, last_row_id) = read.await?;
        table
            .next_auto_increment
            .fetch_max(highest.saturating_add(1).max(table.record.auto_increment), Ordering::Relaxed);
        table.next_row_id.fetch_max(last_row_id + 1, Ordering::Relaxed);
        Ok(())
    }
}

impl Writer {
    /// Waits while another statement has the counter, and takes it if the lock mode says so.
    pub(crate) async fn await_counter(&self, options: InsertOptions) -> Result<()> {
        let (trx, mut deadline) = (&self.part.trx, None);
        let other = || {
            self.table
                .counter_holder
                .lock()
                .clone()
                .filter(|holder| !Arc::ptr_eq(holder, trx) && holder.check_open().is_ok())
        };
        while let Some(holder) = other() {
            Box::pin(self.core.wait_for_row(trx, &holder, &mut deadline)).await?;
        }
        if self.core.shared.config.auto_increment_lock_mode.locks(options) || self.table.counts_documents() {
            *self.table.counter_holder.lock() = Some(Arc::clone(trx));
        }
        Ok(())
    }
}

impl TableMeta {
    /// `rows` with their AUTO_INCREMENT values, and the first that was generated.
    pub(crate) fn generate(
        &self,
        rows: RowBatch,
        options: InsertOptions,
        mode: AutoIncrementLockMode,
    ) -> Result<(RowBatch, Option<u64>)> {
        let Some(column) = self.auto_increment_column else { return Ok((rows, None)) };
        let ty = &self.record.def.columns[column].ty;
        let invalid = |cause| Error::new(Code::WRONG_ARGUMENTS, cause);
        let given = |value: Option<&[u8]>| {
            let number = value.map(|stored| ty.decode_integer(stored)).transpose().map_err(invalid)?;
            Ok::<_, Error>(number.filter(|&number| number != 0 || options.keep_zero))
        };
        if rows.iter().all(|row| given(row.get(column)).is_ok_and(|number| number.is_some())) {
            return Ok((rows, None));
        }
        let most = ty.integer_range().map_or(0, |range| *range.end());
        let (mut filled, mut first, mut stored) = (RowBatch::new(rows.width()), None, Vec::new());
        for row in rows.iter() {
            let next = self.next_auto_increment.load(Ordering::Relaxed);
            // A counter at its end repeats the last value, which then is a duplicate key.
            let number = given(row.get(column))?.unwrap_or_else(|| {
                let generated = (options.first_from(next) as i128).min(most);
                first.get_or_insert(generated as u64);
                generated
            });
            self.next_auto_increment.fetch_max((number.max(0) as u64).saturating_add(1), Ordering::Relaxed);
            stored.clear();
            ty.encode_integer(number, &mut stored).map_err(invalid)?;
            filled.push_row(
                row.fields()
                    .enumerate()
                    .map(|(at, value)| if at == column { Some(&stored[..]) } else { value }),
            );
        }
        if let Some(first) = first.filter(|_| mode != AutoIncrementLockMode::Traditional && !options.bulk) {
            let last_reserved =
                first.saturating_add((rows.len() as u64 - 1) * u64::from(options.increment.get()));
            self.next_auto_increment.fetch_max(last_reserved.saturating_add(1), Ordering::Relaxed);
        }
        Ok((filled, first))
    }

    /// Raises the counter to the value in a new version.
    pub(super) fn note_auto_increment(&self, mtr: &mut Mtr<'_>, record: &Record<'_>) -> Step<()> {
        let Some(column) = self.auto_increment_column else { return Ok(()) };
        let stored = self.layout.column_fields()[column].and_then(|field| record.field(field));
        let number = stored.and_then(|stored| self.record.def.columns[column].ty.decode_integer(stored).ok());
        let (value, root) = (number.unwrap_or(0).max(0) as u64, self.tree(0).root.root);
        if value > index_page::auto_increment(mtr.space(self.space()).read(root)?) {
            index_page::set_auto_increment(&mut mtr.edit(root)?, value);
            // If the step is taken back this leaves a gap, which is allowed.
            self.next_auto_increment.fetch_max(value.saturating_add(1), Ordering::Relaxed);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generated_values_follow_increment_and_offset() {
        let options = |increment, offset| InsertOptions {
            increment: NonZeroU16::new(increment).unwrap(),
            offset: NonZeroU16::new(offset).unwrap(),
            ..InsertOptions::default()
        };
        assert_eq!([1, 5, 6, 15, 16].map(|least| options(10, 5).first_from(least)), [5, 5, 15, 15, 25]);
        assert_eq!([1, 2, 4].map(|least| options(3, 7).first_from(least)), [1, 4, 4]);
    }
}
