//! Tables that are found without a selection, and read as batches of rows.

use std::sync::Arc;

use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
use ringspace_format::sdi;
use ringspace_storage::datadir::StoredTable;

use super::roots::{self, Tree};
use super::{Mode, Render, Table, fit};
use crate::file::{Error, Tablespace};

/// Leaves rows of this width as they are.
#[derive(Clone)]
struct Unchanged(usize);

impl Render for Unchanged {
    type Output = RowBatch;

    fn new_output(&self) -> RowBatch {
        RowBatch::new(self.0)
    }

    fn size_bytes(output: &RowBatch) -> usize {
        output.size_bytes()
    }

    fn render(&mut self, rows: &RowBatch, output: &mut RowBatch) -> Result<(), Error> {
        rows.iter().for_each(|row| output.push_row(row.fields()));
        Ok(())
    }
}

impl Table {
    /// A table as our own dictionary has it.
    pub(crate) fn of_stored(space: &Tablespace, table: &StoredTable) -> Result<Self, Error> {
        let names = (&*table.name.database, &*table.name.table);
        let roots = table.trees.iter().map(|tree| (tree.index_id, tree.root));
        let found = sdi::StoredTable::unchanged(names, table.definition.clone(), space.page_size(), roots)?;
        let tree = Tree { index: found.trees[0].id, root: Some(found.trees[0].root) };
        Ok(Self::new(&found.name, found.definition, found.shapes, tree))
    }

    /// Every tree that has records, and whose records fit `definition`.
    pub(crate) fn all_that_fit(space: &Tablespace, definition: &TableDef) -> Result<Vec<Self>, Error> {
        let fitting = roots::by_inodes(space)?.into_iter().filter_map(|tree| {
            let fitted = fit::fit(space, None, tree, definition).ok().filter(|fitted| fitted.has_records)?;
            Some(Self::new("", Arc::new(fitted.definition), fitted.shapes, tree))
        });
        Ok(fitting.collect())
    }

    /// Whether a tree with records is not that of `known`.
    pub(crate) fn has_others_than(space: &Tablespace, known: Option<&Self>) -> Result<bool, Error> {
        let is_other =
            |tree: Tree| known.is_none_or(|known| known.index != tree.index) && !roots::is_empty(space, tree);
        Ok(roots::by_inodes(space)?.into_iter().any(is_other))
    }

    /// Gives `sink` the stored columns in key order, in batches that are not empty. Damage ends it.
    pub(crate) fn read<E: From<Error>>(
        &self,
        space: &Tablespace,
        mut sink: impl FnMut(&RowBatch) -> Result<(), E>,
    ) -> Result<(), E> {
        let scanned = self.scan(space, None, Mode::default(), &Unchanged(self.columns.len()), |rows| {
            let taken = if rows.is_empty() { Ok(()) } else { sink(rows) };
            rows.clear();
            taken
        });
        scanned.map(drop)
    }
}
