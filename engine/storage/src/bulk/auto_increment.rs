//! Handing out AUTO_INCREMENT values in the order of the input.

use ringspace_format::row::Row;
use ringspace_format::schema::{Column, TableDef};

use super::BulkOptions;
use crate::{Code, Error, Result};

#[derive(Debug)]
pub(super) struct AutoIncrement {
    column: Option<(usize, Column)>,
    keep_zero: bool,
    highest: u64,
    stored: Vec<u8>,
}

impl AutoIncrement {
    pub fn new(table: &TableDef, options: &BulkOptions) -> Self {
        Self {
            column: table.auto_increment_column().map(|position| (position, table.columns[position].clone())),
            keep_zero: options.keep_zero,
            highest: options.next_auto_increment.saturating_sub(1),
            stored: Vec::new(),
        }
    }

    /// The highest value that is used up.
    pub fn highest(&self) -> u64 {
        self.highest
    }

    /// Takes note of the row's value. If it needs one, gives the column and the value in stored form.
    #[inline]
    pub fn assign(&mut self, row: Row<'_>) -> Result<Option<(usize, &[u8])>> {
        let Some((position, column)) = &self.column else { return Ok(None) };
        if let Some(stored) = row.get(*position) {
            let given = column.ty.decode_integer(stored).map_err(|cause| {
                Error::new(Code::WRONG_ARGUMENTS, format_args!("column `{}`: {cause}", column.name))
            })?;
            if given != 0 || self.keep_zero {
                self.highest = self.highest.max(u64::try_from(given).unwrap_or(0));
                return Ok(None);
            }
        }
        self.stored.clear();
        if column.ty.encode_integer(i128::from(self.highest) + 1, &mut self.stored).is_err() {
            let (name, highest) = (&column.name, self.highest);
            let message =
                format!("column `{name}` has no AUTO_INCREMENT value after {highest}; use a wider type");
            return Err(Error::new(Code::WARN_DATA_OUT_OF_RANGE, message));
        }
        self.highest += 1;
        Ok(Some((*position, &self.stored)))
    }
}
