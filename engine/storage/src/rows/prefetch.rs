//! Reading the leaves that coming inserts need side by side, and not one after another.

use ringspace_format::row::Row;

use super::Writer;
use super::version::Key;
use crate::mtr::Stall;

/// How many rows are looked at together.
pub(super) const WINDOW_ROWS: usize = 32;

impl Writer {
    /// Starts to read the first absent page on the way to each row's place in each index.
    pub(super) async fn prefetch<'a>(&self, rows: impl Iterator<Item = Row<'a>> + Clone) {
        let (table, mut absent) = (&*self.table, Vec::new());
        let looked = self.core.step(|mtr| {
            for tree in (0..table.record.trees.len()).map(|index| table.tree(index)) {
                let fields = &tree.layout.fields()[..tree.layout.key_len()];
                for row in rows.clone() {
                    // A hidden row id is not known yet, but it will be the highest.
                    let key: Key<'_> = fields
                        .iter()
                        .map(|field| {
                            field.column().map_or(Some(&[0xff; 6][..]), |column| field.cut(row.get(column)))
                        })
                        .collect();
                    if let Err(Stall::Missing(id)) = tree.locate(mtr.space(table.space()), &key) {
                        absent.push(id.page);
                    }
                }
            }
            Ok(())
        });
        if looked.await.is_ok() {
            self.core.read_ahead(table.space(), absent);
        }
    }
}
