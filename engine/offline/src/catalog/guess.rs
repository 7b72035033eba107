//! SQL text does not say which tree holds which secondary index. The records' shape narrows it down.

use ringspace_format::PageNo;
use ringspace_format::index_page::IndexPage;
use ringspace_format::layout::IndexLayout;
use ringspace_format::schema::IndexKind;

use super::{Catalog, Place};
use crate::file::{Error, Reader, Tablespace};

/// Whether the records on the left edge of a tree have the lengths that `layout` gives them.
pub(crate) fn fits(reader: &mut Reader<'_>, root: PageNo, layout: &IndexLayout) -> bool {
    let mut descend = || -> Result<bool, Error> {
        let (mut number, mut above) = (root, u16::MAX);
        loop {
            let page = IndexPage::open(reader.page(number)?)?;
            let (shape, mut len) = (layout.shape(page.level()), 0);
            if page.level() >= above || page.is_compact() != layout.is_compact() {
                return Ok(false);
            }
            for origin in page.origins() {
                len += page.record(shape, origin?)?.extent().len();
            }
            match page.first()? {
                Some(first) if page.level() > 0 && len == page.data_len() => {
                    (number, above) = (page.child(shape, first)?, page.level());
                }
                _ => return Ok(len == page.data_len()),
            }
        }
    };
    descend().unwrap_or(false)
}

impl Catalog {
    /// The secondary indexes of `table` that have no tree yet, in the order in which a server makes them.
    pub(crate) fn unplaced(&self, table: usize) -> Vec<Place> {
        let places = (1..self.tables[table].layout.indexes().len()).map(|index| Place { table, index });
        let mut places: Vec<_> =
            places.filter(|&place| self.trees.iter().all(|tree| tree.place != Some(place))).collect();
        let indexes = &self.tables[table].definition.indexes;
        places.sort_by_key(|&place| {
            self.layout_of(place)
                .definition()
                .is_none_or(|position| indexes[position].kind == IndexKind::Plain)
        });
        places
    }

    /// Gives each nameless tree, oldest first, the first free index that fits it.
    pub(crate) fn guess_secondaries(&mut self, space: &Tablespace, table: usize) {
        let (mut reader, mut free) = (space.reader(), self.unplaced(table));
        let mut nameless: Vec<_> = (0..self.trees.len()).collect();
        nameless.retain(|&position| self.trees[position].name.is_none() && !self.trees[position].is_spatial);
        nameless.sort_by_key(|&position| self.trees[position].id);
        for position in nameless {
            let root = self.trees[position].root;
            let fitting = free.iter().position(|&place| fits(&mut reader, root, self.layout_of(place)));
            self.guess(position, fitting.map(|at| free.remove(at)));
        }
    }
}
