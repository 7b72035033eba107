//! Making records.

use super::{
    END_MASK, END_NULL, END_OFF_PAGE, Image, LEN_OFF_PAGE, LEN_TWO_BYTES, MAX_LEN, REFERENCE_LEN,
    SHORT_END_NULL, Shape, Value, header,
};
use crate::blob::BlobRef;
use crate::layout::{FieldLayout, IndexLayout};
use crate::row::Field;
use crate::{Damage, PageNo};

/// The most that a one-byte length of a long column, or a one-byte REDUNDANT end, can say.
pub(super) const MAX_SHORT_LEN: usize = 127;

/// One record in memory of its own. Keep it between records, and it stops allocating.
#[derive(Clone, Debug, Default)]
pub struct RecordBuf {
    /// Room for the longest possible header, so that one pass can write both header and data.
    bytes: Vec<u8>,
    start: usize,
    origin: usize,
    compact: bool,
}

#[cold]
fn misfit(field: &FieldLayout, found: impl std::fmt::Display) -> Damage {
    let expected = match field.fixed_len {
        0 => format!("at most {} bytes", field.max_len),
        fixed => format!("{fixed} bytes"),
    };
    Damage::new(format_args!("value for {:?}", field.source), expected, found)
}

impl RecordBuf {
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes a leaf record from one value for each field. Prefixes must be cut already.
    ///
    /// Fails if a value cannot be that of its field, or the record passes 16 KiB; see
    /// [`choose_off_page`](super::choose_off_page) for what fits a page.
    #[inline]
    pub fn encode<'v>(
        &mut self,
        layout: &IndexLayout,
        values: impl IntoIterator<Item = impl Into<Value<'v>>>,
    ) -> Result<(), Damage> {
        self.encode_shape(layout.leaf(), values.into_iter().map(Into::into), PageNo::NONE)
    }

    /// Makes a node pointer from a key. Fields beyond the key are ignored.
    pub fn encode_node_pointer<'v>(
        &mut self,
        layout: &IndexLayout,
        key: impl IntoIterator<Item = Field<'v>>,
        child: PageNo,
    ) -> Result<(), Damage> {
        self.encode_shape(layout.node_pointer(), key.into_iter().map(Value::from), child)
    }

    /// Makes the node pointer for the page `child` of `level`, whose first record is at `origin` in `bytes`.
    pub fn point_to(
        &mut self,
        layout: &IndexLayout,
        level: u16,
        bytes: &[u8],
        origin: usize,
        child: PageNo,
    ) -> Result<(), Damage> {
        let mut first = super::Record::empty();
        first.reparse_first(layout.shape(level), bytes, origin, layout.key_len())?;
        self.encode_node_pointer(layout, first.fields(), child)
    }

    /// Becomes a copy of `image`.
    #[inline]
    pub fn copy_from(&mut self, image: Image<'_>, compact: bool) {
        self.bytes.clear();
        self.bytes.extend_from_slice(image.bytes);
        (self.start, self.origin, self.compact) = (0, image.origin, compact);
    }

    #[inline]
    pub fn image(&self) -> Image<'_> {
        Image { bytes: &self.bytes[self.start..], origin: self.origin - self.start }
    }

    /// The fields' bytes, for changes that keep every length.
    #[inline]
    pub fn data_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.origin..]
    }

    #[inline]
    pub fn set_delete_mark(&mut self, marked: bool) {
        self.set_info_bit(header::DELETE_MARK, marked);
    }

    /// Marks the off-page values as another record's, so that a server's purge leaves them alone. `parsed` is
    /// the record that this is a copy of.
    pub fn disown_values(&mut self, parsed: &super::Record<'_>) {
        for (field, reference) in
            parsed.values().enumerate().filter_map(|(field, value)| Some((field, value.reference?)))
        {
            let end = parsed.range(field).end - parsed.origin();
            let disowned = BlobRef { owner: false, ..BlobRef::from_bytes(reference) };
            self.data_mut()[end - BlobRef::LEN..end].copy_from_slice(&disowned.to_bytes());
        }
    }

    #[inline]
    pub fn set_min_record(&mut self, minimum: bool) {
        self.set_info_bit(header::MIN_RECORD, minimum);
    }

    #[inline]
    fn set_info_bit(&mut self, bit: u8, on: bool) {
        let info = &mut self.bytes[self.origin - header::len(self.compact)];
        *info = if on { *info | bit } else { *info & !bit };
    }

    #[inline]
    fn encode_shape<'v>(
        &mut self,
        shape: Shape<'_>,
        mut values: impl Iterator<Item = Value<'v>>,
        child: PageNo,
    ) -> Result<(), Damage> {
        let compact = shape.compact;
        let null_bytes = if compact { usize::from(shape.null_bytes) } else { 0 };
        self.start = 2 * shape.stored_fields();
        let nulls_end = self.start + null_bytes;
        (self.origin, self.compact) = (nulls_end + header::len(compact), compact);
        self.bytes.clear();
        self.bytes.resize(self.origin, 0);

        let (mut nullable_seen, mut any_off_page) = (0, false);
        for field in shape.fields {
            let value = values.next().ok_or_else(|| misfit(field, "no value"))?;
            let off_page = value.reference.is_some();
            any_off_page |= off_page;
            match value.local {
                Some(local) => {
                    let len = self.push_data(field, local, value.reference)?;
                    if !compact {
                        self.push_end(if off_page { END_OFF_PAGE } else { 0 });
                    } else if field.fixed_len == 0 {
                        self.push_length(field, len, off_page);
                    }
                }
                None if !field.nullable => return Err(misfit(field, "NULL")),
                None if compact => self.bytes[nulls_end - 1 - nullable_seen / 8] |= 1 << (nullable_seen % 8),
                None => {
                    self.bytes.resize(self.bytes.len() + usize::from(field.null_len), 0);
                    self.push_end(END_NULL);
                }
            }
            nullable_seen += usize::from(field.nullable);
        }
        if shape.child {
            self.bytes.extend_from_slice(&child.0.to_be_bytes());
        }
        if !compact {
            self.finish_redundant(shape, any_off_page);
        } else if shape.child {
            self.bytes[self.origin - 3] = header::STATUS_NODE_POINTER;
        }
        let len = self.bytes.len() - self.start;
        if len > MAX_LEN {
            return Err(Damage::new("length of a new record", format_args!("at most {MAX_LEN}"), len));
        }
        Ok(())
    }

    /// Appends a value and returns its stored length.
    #[inline]
    fn push_data(
        &mut self,
        field: &FieldLayout,
        local: &[u8],
        reference: Option<&[u8; REFERENCE_LEN]>,
    ) -> Result<usize, Damage> {
        let mut len = local.len();
        self.bytes.extend_from_slice(local);
        if let Some(reference) = reference {
            if !field.long || field.fixed_len != 0 {
                return Err(misfit(field, "an off-page value"));
            }
            self.bytes.extend_from_slice(reference);
            len += REFERENCE_LEN;
        } else if len < usize::from(field.padded_len) {
            self.bytes.extend(field.space.iter().cycle().take(usize::from(field.padded_len) - len));
            len = field.padded_len.into();
        }
        let exact = field.fixed_len != 0 && (self.compact || field.prefix.is_none());
        if len > field.max_len as usize || exact && len != usize::from(field.fixed_len) {
            return Err(misfit(field, len));
        }
        Ok(len)
    }

    #[inline]
    fn push_header(&mut self, byte: u8) {
        self.start -= 1;
        self.bytes[self.start] = byte;
    }

    #[inline]
    fn push_length(&mut self, field: &FieldLayout, len: usize, off_page: bool) {
        if off_page || field.long && len > MAX_SHORT_LEN {
            self.push_header((len >> 8) as u8 | LEN_TWO_BYTES | if off_page { LEN_OFF_PAGE } else { 0 });
        }
        self.push_header(len as u8);
    }

    #[inline]
    fn push_end(&mut self, flags: u16) {
        let end = (self.bytes.len() - self.origin) as u16 & END_MASK | flags;
        self.push_header(end as u8);
        self.push_header((end >> 8) as u8);
    }

    fn finish_redundant(&mut self, shape: Shape<'_>, any_off_page: bool) {
        if shape.child {
            self.push_end(0);
        }
        let count = shape.stored_fields();
        let short = !any_off_page && self.bytes.len() - self.origin <= MAX_SHORT_LEN;
        if short {
            for index in (0..count).rev() {
                let null = self.bytes[2 * index] & SHORT_END_NULL;
                self.bytes[count + index] = null | self.bytes[2 * index + 1];
            }
            self.start = count;
        }
        let stored = (count as u16) << 1 | u16::from(short);
        self.bytes[self.origin - 4..self.origin - 2].copy_from_slice(&stored.to_be_bytes());
    }
}
