//! A key that outlives the page it came from.

use smallvec::SmallVec;

use crate::Damage;
use crate::index_page::IndexPage;
use crate::layout::IndexLayout;
use crate::record::Shape;
use crate::row::Field;

#[derive(Clone, Debug, Default)]
pub(super) struct KeyCopy {
    bytes: SmallVec<[u8; 256]>,
    /// `None` for NULL.
    lens: SmallVec<[Option<u16>; 8]>,
}

impl KeyCopy {
    /// The key of the record at `origin` in `bytes`.
    pub fn of(layout: &IndexLayout, shape: Shape<'_>, bytes: &[u8], origin: usize) -> Result<Self, Damage> {
        let mut key = Self::default();
        for value in shape.walk(bytes, origin)?.take(layout.key_len()) {
            key.push(value?.local);
        }
        Ok(key)
    }

    pub fn on_page(layout: &IndexLayout, page: IndexPage<'_>, origin: usize) -> Result<Self, Damage> {
        Self::of(layout, layout.shape(page.level()), page.heap(), origin).map_err(|bad| bad.on(page.number()))
    }

    pub fn push(&mut self, field: Field<'_>) {
        self.bytes.extend_from_slice(field.unwrap_or_default());
        self.lens.push(field.map(|bytes| bytes.len() as u16));
    }

    pub fn fields(&self) -> SmallVec<[Field<'_>; 8]> {
        let mut rest = &self.bytes[..];
        self.lens.iter().map(|&len| rest.split_off(..usize::from(len?))).collect()
    }
}
