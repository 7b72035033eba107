//! Finding the fields of a record. Nothing here trusts the bytes.

use std::ops::Range;

use smallvec::SmallVec;

use super::{
    CHILD_LEN, END_MASK, END_NULL, END_OFF_PAGE, Image, LEN_OFF_PAGE, LEN_TWO_BYTES, MAX_LEN, REFERENCE_LEN,
    SHORT_END_NULL, Shape, Value, header,
};
use crate::layout::FieldLayout;
use crate::row::Field;
use crate::{Damage, PageNo, ReadBytes};

#[cold]
fn outside(origin: usize) -> Damage {
    Damage::new(format_args!("record at {origin}"), "one that lies within the page", "one that does not")
}

#[cold]
fn bad_length(origin: usize, field: &FieldLayout, len: usize) -> Damage {
    let expected = match field.fixed_len {
        0 => format!("at most {}", field.max_len),
        fixed => fixed.to_string(),
    };
    Damage::new(format_args!("length of {:?} in the record at {origin}", field.source), expected, len)
}

#[cold]
fn bad_field(origin: usize, field: &FieldLayout, expected: &str, found: &str) -> Damage {
    Damage::new(format_args!("{:?} in the record at {origin}", field.source), expected, found)
}

/// Reads a header backwards, one field at a time.
#[derive(Clone, Debug)]
struct Walk<'a> {
    bytes: &'a [u8],
    origin: usize,
    /// The lowest header byte read so far.
    low: usize,
    /// The NULL bitmap ends here.
    nulls_end: usize,
    nulls_seen: usize,
    null_bits: usize,
    /// The end of the last field, from the origin.
    end: usize,
    compact: bool,
    short_ends: bool,
}

impl<'a> Walk<'a> {
    #[inline(always)]
    fn new(shape: Shape<'_>, bytes: &'a [u8], origin: usize) -> Result<Self, Damage> {
        let compact = shape.compact;
        let null_bytes = if compact { usize::from(shape.null_bytes) } else { 0 };
        let low = origin.checked_sub(header::len(compact) + usize::from(shape.gap) + null_bytes);
        let Some(low) = low.filter(|_| origin <= bytes.len()) else { return Err(outside(origin)) };
        if !compact && header::field_count(bytes, origin) != shape.stored_fields() {
            let what = format_args!("number of fields in the record at {origin}");
            return Err(Damage::new(what, shape.stored_fields(), header::field_count(bytes, origin)));
        }
        Ok(Self {
            bytes,
            origin,
            low,
            nulls_end: low + null_bytes,
            nulls_seen: 0,
            null_bits: null_bytes * 8,
            end: 0,
            compact,
            short_ends: !compact && header::has_short_ends(bytes, origin),
        })
    }

    #[inline(always)]
    fn byte(&mut self) -> Result<u8, Damage> {
        self.low = self.low.wrapping_sub(1);
        self.bytes.get(self.low).copied().ok_or_else(|| outside(self.origin))
    }

    /// Moves `end` past `field` and returns its flags.
    #[inline(always)]
    fn step(&mut self, field: &FieldLayout) -> Result<u16, Damage> {
        if !self.compact {
            return self.step_redundant(field);
        }
        if field.nullable {
            let bit = self.nulls_seen;
            if bit >= self.null_bits {
                return Err(bad_field(self.origin, field, "a bit in the NULL bitmap", "none"));
            }
            self.nulls_seen += 1;
            if self.bytes[self.nulls_end - 1 - bit / 8] >> (bit % 8) & 1 != 0 {
                return Ok(END_NULL);
            }
        }
        if field.fixed_len != 0 {
            self.end += usize::from(field.fixed_len);
            return Ok(0);
        }
        let first = self.byte()?;
        let (mut len, mut flags) = (usize::from(first), 0);
        if field.long && first & LEN_TWO_BYTES != 0 {
            len = (len << 8 | usize::from(self.byte()?)) & MAX_LEN;
            if first & LEN_OFF_PAGE != 0 {
                self.check_off_page(field, len)?;
                flags = END_OFF_PAGE;
            }
        }
        if len > field.max_len as usize {
            return Err(bad_length(self.origin, field, len));
        }
        self.end += len;
        Ok(flags)
    }

    fn check_off_page(&self, field: &FieldLayout, len: usize) -> Result<(), Damage> {
        if len < REFERENCE_LEN || !field.long {
            return Err(bad_field(self.origin, field, "room for an off-page reference", "a shorter field"));
        }
        Ok(())
    }

    /// Moves `end` to the next REDUNDANT field end and returns the field's length and flags.
    #[inline]
    fn next_end(&mut self) -> Result<(usize, u16), Damage> {
        let first = self.byte()?;
        let stored = if self.short_ends {
            u16::from(first & SHORT_END_NULL) << 8 | u16::from(first & !SHORT_END_NULL)
        } else {
            u16::from(self.byte()?) << 8 | u16::from(first)
        };
        let end = usize::from(stored & END_MASK);
        let len = end.checked_sub(self.end).ok_or_else(|| {
            let what = format_args!("end of a field in the record at {}", self.origin);
            Damage::new(what, format_args!("at least {}", self.end), end)
        })?;
        self.end = end;
        Ok((len, stored & !END_MASK))
    }

    #[inline]
    fn step_redundant(&mut self, field: &FieldLayout) -> Result<u16, Damage> {
        let (len, flags) = self.next_end()?;
        if flags & END_NULL != 0 {
            if !field.nullable {
                return Err(bad_field(self.origin, field, "a value", "NULL"));
            }
            return Ok(END_NULL);
        }
        if flags & END_OFF_PAGE != 0 {
            self.check_off_page(field, len)?;
        }
        // A prefix counts characters, so even that of a fixed-length column varies in bytes.
        let exact = field.fixed_len != 0 && field.prefix.is_none();
        if len > field.max_len as usize || exact && len != usize::from(field.fixed_len) {
            return Err(bad_length(self.origin, field, len));
        }
        Ok(flags)
    }

    /// Passes the child's page number, if there is one.
    #[inline(always)]
    fn step_child(&mut self, shape: Shape<'_>) -> Result<(), Damage> {
        if self.compact {
            self.end += shape.child_len();
        } else if shape.child && self.next_end()? != (CHILD_LEN, 0) {
            let what = format_args!("last field of the node pointer at {}", self.origin);
            return Err(Damage::new(what, "a page number", "something else"));
        }
        Ok(())
    }

    /// The bytes passed so far.
    #[inline(always)]
    fn extent(&self) -> Result<Range<usize>, Damage> {
        if self.end > MAX_LEN || self.origin + self.end > self.bytes.len() {
            return Err(outside(self.origin));
        }
        Ok(self.low..self.origin + self.end)
    }
}

#[inline(always)]
fn to_value(bytes: &[u8], flags: u16) -> Value<'_> {
    if flags & (END_NULL | END_OFF_PAGE) == 0 {
        return Some(bytes).into();
    }
    match bytes.split_last_chunk() {
        Some((prefix, reference)) if flags & END_NULL == 0 => Value::off_page(prefix, reference),
        _ => Value::default(),
    }
}

impl<'s> Shape<'s> {
    /// Where the record at `origin` starts and ends in `bytes`.
    #[inline]
    pub fn extent(self, bytes: &[u8], origin: usize) -> Result<Range<usize>, Damage> {
        let mut walk = Walk::new(self, bytes, origin)?;
        for field in self.fields {
            walk.step(field)?;
        }
        walk.step_child(self)?;
        walk.extent()
    }

    #[inline]
    pub fn image(self, bytes: &[u8], origin: usize) -> Result<Image<'_>, Damage> {
        let extent = self.extent(bytes, origin)?;
        Ok(Image { origin: origin - extent.start, bytes: &bytes[extent] })
    }

    /// The page that the node pointer at `origin` leads to.
    #[inline]
    pub fn child(self, bytes: &[u8], origin: usize) -> Result<PageNo, Damage> {
        assert!(self.child, "only a node pointer has a child");
        Ok(PageNo(bytes.u32_at(self.extent(bytes, origin)?.end - CHILD_LEN)))
    }

    /// The fields in order, each decoded only when it is asked for.
    #[inline(always)]
    pub fn walk<'a>(self, bytes: &'a [u8], origin: usize) -> Result<Fields<'a, 's>, Damage> {
        Ok(Fields { walk: Walk::new(self, bytes, origin)?, fields: self.fields.iter() })
    }
}

/// See [`Shape::walk`]. Stop at the first error.
#[derive(Clone, Debug)]
pub struct Fields<'a, 's> {
    walk: Walk<'a>,
    fields: std::slice::Iter<'s, FieldLayout>,
}

impl<'a> Iterator for Fields<'a, '_> {
    type Item = Result<Value<'a>, Damage>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let field = self.fields.next()?;
        let walk = &mut self.walk;
        let start = walk.origin + walk.end;
        Some(walk.step(field).and_then(|flags| {
            let bytes = walk.bytes.get(start..walk.origin + walk.end).ok_or_else(|| outside(walk.origin))?;
            Ok(to_value(bytes, flags))
        }))
    }
}

/// A record whose fields have been located, on a page or in a copy.
///
/// One with more than 31 fields allocates; [`reparse`](Self::reparse) reuses that memory.
#[derive(Clone, Debug)]
pub struct Record<'a> {
    bytes: &'a [u8],
    origin: usize,
    extent: Range<usize>,
    compact: bool,
    /// Every flag of `ends`.
    flags: u16,
    /// A zero, then where each field ends, with flags.
    ends: SmallVec<[u16; 32]>,
}

impl<'a> Record<'a> {
    /// No record yet: something to call [`reparse`](Self::reparse) on.
    #[inline]
    pub fn empty() -> Self {
        let ends = SmallVec::from_buf_and_len([0; 32], 1);
        Self { bytes: &[0; 6], origin: 6, extent: 0..6, compact: true, flags: 0, ends }
    }

    #[inline]
    pub fn parse(shape: Shape<'_>, bytes: &'a [u8], origin: usize) -> Result<Self, Damage> {
        let mut record = Self::empty();
        record.reparse(shape, bytes, origin)?;
        Ok(record)
    }

    #[inline]
    pub fn from_image(shape: Shape<'_>, image: Image<'a>) -> Result<Self, Damage> {
        Self::parse(shape, image.bytes, image.origin)
    }

    /// Makes this the view of another record. After an error it has no fields.
    #[inline]
    pub fn reparse(&mut self, shape: Shape<'_>, bytes: &'a [u8], origin: usize) -> Result<(), Damage> {
        self.reparse_first(shape, bytes, origin, usize::MAX)
    }

    /// Like [`reparse`](Self::reparse), but stops after `count` fields. If there are more, then
    /// [`extent`](Self::extent), [`image`](Self::image) and [`child`](Self::child) mean nothing.
    #[inline]
    pub fn reparse_first(
        &mut self,
        shape: Shape<'_>,
        bytes: &'a [u8],
        origin: usize,
        count: usize,
    ) -> Result<(), Damage> {
        let fields = &shape.fields[..count.min(shape.fields.len())];
        if self.ends.len() != fields.len() + 1 {
            self.ends.resize(fields.len() + 1, 0);
        }
        let mut locate = || {
            let mut walk = Walk::new(shape, bytes, origin)?;
            let mut all_flags = 0;
            for (field, end) in fields.iter().zip(&mut self.ends[1..]) {
                let flags = walk.step(field)?;
                *end = walk.end as u16 | flags;
                all_flags |= flags;
            }
            if fields.len() == shape.fields.len() {
                walk.step_child(shape)?;
            }
            Ok((walk.extent()?, all_flags))
        };
        (self.extent, self.flags) = locate().inspect_err(|_: &Damage| self.ends.truncate(1))?;
        (self.bytes, self.origin, self.compact) = (bytes, origin, shape.compact);
        Ok(())
    }

    /// The number of fields, without a node pointer's page number.
    #[inline]
    pub fn field_count(&self) -> usize {
        self.ends.len() - 1
    }

    #[inline]
    pub fn origin(&self) -> usize {
        self.origin
    }

    /// Where the record is in the bytes that it was parsed from.
    #[inline]
    pub fn extent(&self) -> Range<usize> {
        self.extent.clone()
    }

    #[inline]
    pub fn image(&self) -> Image<'a> {
        Image { bytes: &self.bytes[self.extent()], origin: self.origin - self.extent.start }
    }

    /// Where a field is in the bytes that the record was parsed from.
    #[inline]
    pub fn range(&self, index: usize) -> Range<usize> {
        let at = |index: usize| self.origin + usize::from(self.ends[index] & END_MASK);
        at(index)..at(index + 1)
    }

    /// The bytes of a field. Those of an off-page field end with the reference: see [`value`](Self::value).
    #[inline]
    pub fn field(&self, index: usize) -> Field<'a> {
        (self.ends[index + 1] & END_NULL == 0).then(|| &self.bytes[self.range(index)])
    }

    #[inline]
    pub fn value(&self, index: usize) -> Value<'a> {
        to_value(&self.bytes[self.range(index)], self.ends[index + 1])
    }

    #[inline]
    pub fn fields(&self) -> impl ExactSizeIterator<Item = Field<'a>> + Clone {
        (0..self.field_count()).map(|index| self.field(index))
    }

    #[inline]
    pub fn values(&self) -> impl ExactSizeIterator<Item = Value<'a>> + Clone {
        (0..self.field_count()).map(|index| self.value(index))
    }

    #[inline]
    pub fn is_off_page(&self, index: usize) -> bool {
        self.ends[index + 1] & END_OFF_PAGE != 0
    }

    #[inline]
    pub fn has_off_page(&self) -> bool {
        self.flags & END_OFF_PAGE != 0
    }

    #[inline]
    pub fn info_bits(&self) -> u8 {
        header::info_bits(self.bytes, self.origin, self.compact)
    }

    #[inline]
    pub fn is_delete_marked(&self) -> bool {
        self.info_bits() & header::DELETE_MARK != 0
    }

    /// The page that a node pointer leads to.
    #[inline]
    pub fn child(&self) -> PageNo {
        PageNo(self.bytes.u32_at(self.extent.end - CHILD_LEN))
    }
}
