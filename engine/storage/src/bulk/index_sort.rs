//! The records of one index, on their way through a sorter and into a tree.
//!
//! The sort key joins a key for each field that orders the tree. The payload is:
//!
//! ```text
//! the record           unless the sort key is all of its data
//! 2  its origin        likewise
//! 8  the row's tag     in a unique index
//! 4  unique length     likewise: how much of the sort key must be unique; zero if that part holds a NULL
//! ```

use ringspace_format::builder::{PageSink, TreeBuilder};
use ringspace_format::collation::Order;
use ringspace_format::layout::{FieldLayout, IndexLayout};
use ringspace_format::record::{Image, Record, RecordBuf};
use ringspace_format::row::Field;
use ringspace_format::schema::TableDef;
use ringspace_format::types::{Excerpt, TextStyle, append_hex};

use super::{BulkOptions, Sorter};
use crate::{Code, Error, Result};

const ROWS_PER_REPORT: u64 = 1 << 16;

/// Bytes that compare as the key of one record does.
#[derive(Debug, Default)]
pub(super) struct SortKey {
    pub bytes: Vec<u8>,
    unique_len: u32,
}

impl SortKey {
    /// `values` start with those of the fields that order the tree.
    #[inline]
    pub fn set<'a>(&mut self, layout: &IndexLayout, values: impl Iterator<Item = Field<'a>>) {
        self.bytes.clear();
        let mut has_null = false;
        for (position, (field, value)) in layout.fields()[..layout.key_len()].iter().zip(values).enumerate() {
            let start = self.bytes.len();
            if field.nullable {
                self.bytes.push(value.is_some().into());
            }
            match value {
                Some(value) if sorts_as_stored(field) => self.bytes.extend_from_slice(value),
                Some(value) => field.order.append_sort_key(value, &mut self.bytes),
                None => has_null = true,
            }
            if field.descending {
                self.bytes[start..].iter_mut().for_each(|byte| *byte = !*byte);
            }
            if position + 1 == layout.unique_len() {
                self.unique_len = if has_null { 0 } else { self.bytes.len() as u32 };
            }
        }
    }
}

#[inline]
fn sorts_as_stored(field: &FieldLayout) -> bool {
    field.fixed_len != 0 && matches!(field.order, Order::Fixed | Order::Bytes)
}

#[derive(Debug)]
pub(super) struct IndexSort {
    sorter: Sorter,
    unique: bool,
    /// Where the sort key is a record's data, every record has this one's header. Integer keys are like that.
    template: Option<RecordBuf>,
    payload: Vec<u8>,
}

impl IndexSort {
    pub fn new(layout: &IndexLayout, memory_bytes: usize, options: &BulkOptions) -> Result<Self> {
        let plain = |field: &FieldLayout| sorts_as_stored(field) && !field.nullable && !field.descending;
        let mut template = None;
        if !layout.is_clustered() && layout.fields().iter().all(plain) {
            let zeros = vec![0; layout.page_size().bytes()];
            let values = layout.fields().iter().map(|field| Some(&zeros[..field.fixed_len.into()]));
            template.insert(RecordBuf::new()).encode(layout, values)?;
        }
        Ok(Self {
            sorter: Sorter::new(memory_bytes, &options.temp_dir, options.threads),
            unique: layout.is_clustered() || layout.unique_len() < layout.key_len(),
            template,
            payload: Vec::new(),
        })
    }

    /// Whether [`push`](Self::push) must be given the record.
    #[inline]
    pub fn needs_record(&self) -> bool {
        self.template.is_none()
    }

    #[inline]
    pub fn push(&mut self, key: &SortKey, record: Option<Image<'_>>, tag: u64) -> Result<()> {
        self.payload.clear();
        if let Some(record) = record {
            self.payload.extend_from_slice(record.bytes);
            self.payload.extend_from_slice(&(record.origin as u16).to_le_bytes());
        }
        if self.unique {
            self.payload.extend_from_slice(&tag.to_le_bytes());
            self.payload.extend_from_slice(&key.unique_len.to_le_bytes());
        }
        self.sorter.push(&key.bytes, &self.payload)
    }

    /// Pushes the records to `tree` in order, and now and then tells `report` how many.
    pub fn write<S: PageSink>(
        mut self,
        index: IndexNames<'_>,
        tree: &mut TreeBuilder,
        sink: &mut S,
        report: &mut dyn FnMut(u64),
    ) -> Result<()>
    where
        Error: From<S::Error>,
    {
        report(0);
        let mut sorted = self.sorter.finish()?;
        let (mut rows, mut last_unique, mut last_tag) = (0, Vec::new(), 0);
        while let Some((key, mut payload)) = sorted.next_entry()? {
            let (unique_len, tag) = match self.unique {
                true => {
                    (u32::from_le_bytes(take_last(&mut payload)), u64::from_le_bytes(take_last(&mut payload)))
                }
                false => (0, 0),
            };
            let record = match &mut self.template {
                Some(template) => {
                    template.data_mut().copy_from_slice(key);
                    template.image()
                }
                None => Image { origin: u16::from_le_bytes(take_last(&mut payload)).into(), bytes: payload },
            };
            if unique_len != 0 {
                let unique = &key[..unique_len as usize];
                if unique == last_unique {
                    return Err(index.duplicate(record, [last_tag, tag]));
                }
                unique.clone_into(&mut last_unique);
                last_tag = tag;
            }
            tree.push(sink, record)?;
            rows += 1;
            if rows % ROWS_PER_REPORT == 0 {
                report(rows);
            }
        }
        report(rows);
        Ok(())
    }
}

#[inline]
fn take_last<const N: usize>(payload: &mut &[u8]) -> [u8; N] {
    let (rest, last) = payload.split_last_chunk().expect("a payload comes back as it went in");
    *payload = rest;
    *last
}

/// What it takes to speak of an index and its rows.
#[derive(Clone, Copy)]
pub(super) struct IndexNames<'a> {
    pub table: &'a TableDef,
    pub layout: &'a IndexLayout,
    pub tag_name: &'a str,
}

impl IndexNames<'_> {
    /// The error for two rows that both have the key of `record`.
    #[cold]
    pub fn duplicate(self, record: Image<'_>, mut tags: [u64; 2]) -> Error {
        let record = match Record::from_image(self.layout.leaf(), record) {
            Ok(record) => record,
            Err(damage) => return damage.into(),
        };
        let text = key_text(self.table, self.layout, record.fields());
        tags.sort_unstable();
        let ([first, second], tag_name, index) = (tags, self.tag_name, self.layout.name());
        let message = format!(
            "{tag_name} {second}: duplicate entry {} for key `{index}`, which {tag_name} {first} has already; \
             remove or change one of them",
            Excerpt(&text)
        );
        Error::new(Code::DUP_ENTRY, message).at_row(second).in_index(self.layout.definition())
    }
}

/// The unique part of a key as messages show it.
pub(crate) fn key_text<'a>(
    table: &TableDef,
    layout: &IndexLayout,
    key: impl Iterator<Item = Field<'a>>,
) -> Vec<u8> {
    let text = |column: usize, stored: &[u8]| {
        let mut text = Vec::new();
        if table.columns.get(column)?.ty.write_text(stored, &TextStyle::HEX, &mut text).is_err() {
            append_hex(stored, &mut text);
        }
        Some(text)
    };
    let fields = layout.fields()[..layout.unique_len()].iter().zip(key);
    fields.filter_map(|(field, value)| text(field.column()?, value?)).collect::<Vec<_>>().join(&b'-')
}
