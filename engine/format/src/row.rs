//! Rows in stored form: each value is the bytes that a record holds for it, whole and never off-page.

use std::fmt;

/// One value in stored form; `None` is NULL.
pub type Field<'a> = Option<&'a [u8]>;

const NULL_FLAG: u32 = 1 << 31;

/// Rows of equal width in two flat buffers, so that they cross threads without an allocation each.
///
/// A batch holds less than 2 GiB; producers cut theirs at a megabyte or so, or after one longer row.
#[derive(Clone, PartialEq, Eq)]
pub struct RowBatch {
    width: usize,
    data: Vec<u8>,
    /// Where each value ends in `data`, with `NULL_FLAG` for NULL. A leading zero saves a branch.
    ends: Vec<u32>,
    rows: usize,
}

impl RowBatch {
    pub fn new(width: usize) -> Self {
        // Most batches get one row, and growing to that would cost more than the row.
        let mut ends = Vec::with_capacity(width.clamp(3, 63) + 1);
        ends.push(0);
        Self { width, data: Vec::new(), ends, rows: 0 }
    }

    /// A batch of one row.
    pub fn single<'a>(fields: impl IntoIterator<Item = Field<'a>>) -> Self {
        let mut batch = Self::new(0);
        fields.into_iter().for_each(|field| batch.push_field(field));
        batch.width = batch.ends.len() - 1;
        batch.end_row();
        batch
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// The memory that the contents take.
    pub fn size_bytes(&self) -> usize {
        self.data.len() + self.ends.len() * 4
    }

    pub fn reserve(&mut self, rows: usize, data_bytes: usize) {
        self.ends.reserve(rows * self.width);
        self.data.reserve(data_bytes);
    }

    #[inline]
    fn end_field(&mut self, flag: u32) {
        assert!(self.data.len() < NULL_FLAG as usize, "a row batch stays under 2 GiB");
        self.ends.push(self.data.len() as u32 | flag);
    }

    /// Adds the next value of the row under construction.
    #[inline]
    pub fn push_field(&mut self, field: Field<'_>) {
        self.data.extend_from_slice(field.unwrap_or_default());
        self.end_field(if field.is_some() { 0 } else { NULL_FLAG });
    }

    /// Adds the value that `append` writes to the end of the buffer. On an error nothing is added.
    #[inline]
    pub fn push_with<E>(&mut self, append: impl FnOnce(&mut Vec<u8>) -> Result<(), E>) -> Result<(), E> {
        let start = self.data.len();
        append(&mut self.data).inspect_err(|_| self.data.truncate(start))?;
        self.end_field(0);
        Ok(())
    }

    /// Completes the row under construction.
    #[inline]
    pub fn end_row(&mut self) {
        self.rows += 1;
        assert_eq!(self.ends.len(), self.rows * self.width + 1, "a row has one value for each column");
    }

    #[inline]
    pub fn push_row<'a>(&mut self, fields: impl IntoIterator<Item = Field<'a>>) {
        fields.into_iter().for_each(|field| self.push_field(field));
        self.end_row();
    }

    /// Keeps the first `rows` rows, and drops a row under construction.
    pub fn truncate(&mut self, rows: usize) {
        self.rows = self.rows.min(rows);
        let last = self.rows * self.width;
        self.ends.truncate(last + 1);
        self.data.truncate((self.ends[last] & !NULL_FLAG) as usize);
    }

    pub fn clear(&mut self) {
        self.truncate(0);
    }

    #[inline]
    pub fn row(&self, index: usize) -> Row<'_> {
        assert!(index < self.rows, "the row is in the batch");
        Row { data: &self.data, ends: &self.ends[index * self.width..=(index + 1) * self.width] }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Row<'_>> + ExactSizeIterator + Clone {
        (0..self.rows).map(|index| self.row(index))
    }
}

impl fmt::Debug for RowBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// One row of a [`RowBatch`].
#[derive(Clone, Copy)]
pub struct Row<'a> {
    data: &'a [u8],
    ends: &'a [u32],
}

impl<'a> Row<'a> {
    pub fn width(self) -> usize {
        self.ends.len() - 1
    }

    #[inline]
    pub fn get(self, column: usize) -> Field<'a> {
        let (start, end) = (self.ends[column] & !NULL_FLAG, self.ends[column + 1]);
        (end & NULL_FLAG == 0).then(|| &self.data[start as usize..end as usize])
    }

    pub fn fields(self) -> impl ExactSizeIterator<Item = Field<'a>> + Clone {
        (0..self.width()).map(move |column| self.get(column))
    }

    /// The total length of the values.
    pub fn size_bytes(self) -> usize {
        ((self.ends[self.width()] & !NULL_FLAG) - (self.ends[0] & !NULL_FLAG)) as usize
    }
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.fields()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn null_differs_from_empty_and_a_partial_row_can_be_dropped() {
        let mut batch = RowBatch::new(3);
        let fields = [Some(&b"ab"[..]), Some(&b""[..]), None];
        batch.push_row(fields);
        batch.push_field(Some(b"partial"));
        batch.truncate(1);
        batch.push_row([None, Some(&b"x"[..]), Some(&b"y"[..])]);
        assert_eq!(batch.row(0).fields().collect::<Vec<_>>(), fields);
        assert_eq!(batch.row(1).get(1), Some(&b"x"[..]));
        assert_eq!(batch.row(1).size_bytes(), 2);
    }
}
