//! The fields of one B+tree.

use super::{FieldLayout, Source};
use crate::record::{self, Shape};
use crate::schema::RowFormat;
use crate::zip::BlockSize;
use crate::{PageSize, index_page};

const DEFAULT_MERGE_THRESHOLD: u8 = 50;

/// What the records of one tree look like.
#[derive(Clone, Debug)]
pub struct IndexLayout {
    pub(super) name: String,
    pub(super) definition: Option<usize>,
    pub(super) merge_threshold: u8,
    pub(super) from_clustered: Vec<usize>,
    pub(super) clustered_key: Vec<usize>,
    fields: Vec<FieldLayout>,
    clustered: bool,
    key_len: usize,
    unique_len: usize,
    plain_len: usize,
    null_bytes: usize,
    node_null_bytes: usize,
    format: RowFormat,
    page_size: PageSize,
    block_size: Option<BlockSize>,
}

impl IndexLayout {
    /// A tree that is ordered by, and unique in, the first `key_len` of `fields`.
    pub fn clustered(
        name: impl Into<String>,
        fields: Vec<FieldLayout>,
        key_len: usize,
        format: RowFormat,
        page_size: PageSize,
    ) -> Self {
        assert!((1..=fields.len()).contains(&key_len), "a key is some of the fields");
        let null_bytes = fields.iter().filter(|field| field.nullable).count().div_ceil(8);
        Self {
            name: name.into(),
            definition: None,
            merge_threshold: DEFAULT_MERGE_THRESHOLD,
            from_clustered: (0..fields.len()).collect(),
            clustered_key: (0..key_len).collect(),
            clustered: true,
            key_len,
            unique_len: key_len,
            plain_len: fields[..key_len].iter().take_while(|field| field.is_plain_bytes()).count(),
            null_bytes,
            node_null_bytes: null_bytes,
            fields,
            format,
            page_size,
            block_size: None,
        }
    }

    /// A tree that is ordered by all of `fields`, and unique in the first `unique_len`.
    pub fn secondary(
        name: impl Into<String>,
        fields: Vec<FieldLayout>,
        unique_len: usize,
        format: RowFormat,
        page_size: PageSize,
    ) -> Self {
        let key_len = fields.len();
        Self {
            clustered: false,
            unique_len,
            from_clustered: Vec::new(),
            clustered_key: Vec::new(),
            ..Self::clustered(name, fields, key_len, format, page_size)
        }
    }

    /// Node pointers keep the NULL bitmap that the table had before any instant change of columns.
    #[must_use]
    pub fn with_node_null_bytes(self, node_null_bytes: usize) -> Self {
        Self { node_null_bytes, ..self }
    }

    /// With a size, the tree's pages are compressed to it.
    #[must_use]
    pub fn with_block_size(self, block_size: Option<BlockSize>) -> Self {
        Self { block_size, ..self }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The position in `TableDef::indexes`; `None` for `GEN_CLUST_INDEX` and a hidden `FTS_DOC_ID_INDEX`.
    pub fn definition(&self) -> Option<usize> {
        self.definition
    }

    #[inline]
    pub fn fields(&self) -> &[FieldLayout] {
        &self.fields
    }

    #[inline]
    pub fn is_clustered(&self) -> bool {
        self.clustered
    }

    /// How many leading fields order the tree. Node pointers hold these.
    #[inline]
    pub fn key_len(&self) -> usize {
        self.key_len
    }

    /// How many leading fields no two live records share, unless one is NULL.
    /// It is less than [`key_len`](Self::key_len) only in a unique secondary index.
    #[inline]
    pub fn unique_len(&self) -> usize {
        self.unique_len
    }

    /// How many leading fields can be compared as one run of bytes.
    #[inline]
    pub fn plain_len(&self) -> usize {
        self.plain_len
    }

    #[inline]
    pub fn format(&self) -> RowFormat {
        self.format
    }

    /// Every format but REDUNDANT uses the compact record header.
    #[inline]
    pub fn is_compact(&self) -> bool {
        self.format != RowFormat::Redundant
    }

    #[inline]
    pub fn page_size(&self) -> PageSize {
        self.page_size
    }

    #[inline]
    pub fn block_size(&self) -> Option<BlockSize> {
        self.block_size
    }

    /// A page that is less full than this percentage tries to merge.
    pub fn merge_threshold(&self) -> u8 {
        self.merge_threshold
    }

    /// Whether we can tell the order of two keys.
    pub fn order_is_known(&self) -> bool {
        self.fields[..self.key_len].iter().all(|field| field.order.is_known())
    }

    /// The field that holds all of `source`.
    pub fn position(&self, source: Source) -> Option<usize> {
        self.fields.iter().position(|field| field.source == source && field.prefix.is_none())
    }

    /// For each field, the clustered field that holds its whole value; pass that to [`FieldLayout::cut`].
    /// A virtual column has none: see `TableLayout::indexes_virtual_column`.
    #[inline]
    pub fn clustered_fields(&self) -> &[usize] {
        &self.from_clustered
    }

    /// For each key field of the clustered index, our field that holds it. Ours may be the whole column
    /// where the clustered key has a prefix, so pass the value to that field's [`FieldLayout::cut`].
    #[inline]
    pub fn clustered_key(&self) -> &[usize] {
        &self.clustered_key
    }

    #[inline]
    pub fn leaf(&self) -> Shape<'_> {
        Shape::new(self.is_compact(), &self.fields, self.null_bytes)
    }

    #[inline]
    pub fn node_pointer(&self) -> Shape<'_> {
        Shape::new(self.is_compact(), &self.fields[..self.key_len], self.node_null_bytes).with_child()
    }

    /// The shape of the records on pages of `level`.
    #[inline]
    pub fn shape(&self, level: u16) -> Shape<'_> {
        if level == 0 { self.leaf() } else { self.node_pointer() }
    }

    /// The longest record, header included. Two of them fit in a page, and one in a compressed page.
    #[inline]
    pub fn max_record_len(&self) -> usize {
        let half = index_page::capacity(self.page_size, self.is_compact()) / 2;
        let len = half.min(record::MAX_LEN) - 1;
        self.block_size.map_or(len, |size| len.min(size.max_record_len(self.fields.len())))
    }

    /// The longest node pointer, header included. Two of them fit in a page, compressed or not.
    #[inline]
    pub fn max_node_pointer_len(&self) -> usize {
        let len = self.max_record_len();
        self.block_size.map_or(len, |size| len.min(size.max_node_pointer_len(self.fields.len())))
    }

    /// A leaf record up to this long can be stored whatever part of it is the key.
    #[inline]
    pub fn safe_record_len(&self) -> usize {
        match self.block_size {
            Some(_) => self.max_node_pointer_len().saturating_sub(record::CHILD_LEN),
            None => self.max_record_len(),
        }
    }

    /// How many bytes of an off-page value stay in the record, before the reference.
    #[inline]
    pub fn local_prefix_len(&self) -> usize {
        match self.format {
            RowFormat::Redundant | RowFormat::Compact => 768,
            RowFormat::Dynamic | RowFormat::Compressed => 0,
        }
    }
}
