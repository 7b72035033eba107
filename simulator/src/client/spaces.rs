//! DDL on the client's own general tablespaces.

use super::Turn;
use super::model::Tablespace;
use super::shape::Place;
use crate::plan::{Feature, KNOWN_DIRECTORY};
use crate::scene::Outcome;

impl Turn<'_> {
    pub(super) async fn change_tablespace(&mut self) -> Outcome {
        let new = format!("{}_s{}", self.owner, self.random.u8(0..6));
        let keeps = self.model.tablespaces.len() < 2 && self.random.u8(0..3) > 0;
        let old = self.random.choice(self.model.tablespaces.keys()).filter(|_| !keeps).cloned();
        let is_empty = |old: &String| {
            self.model.tablespaces[old].files.is_empty()
                && self.model.tables.values().all(|table| table.shape.place != Place::Shared(old.clone()))
        };
        let sql = match old {
            Some(old) if is_empty(&old) => {
                self.model.tablespaces.remove(&old);
                format!("DROP TABLESPACE {old}")
            }
            _ if self.model.tablespaces.contains_key(&new) => return Ok(()),
            Some(old) => {
                let space = self.model.tablespaces.remove(&old).unwrap_or_default();
                self.model.tablespaces.insert(new.clone(), space);
                for table in self.model.tables.values_mut() {
                    if table.shape.place == Place::Shared(old.clone()) {
                        table.shape.place = Place::Shared(new.clone());
                    }
                }
                format!("ALTER TABLESPACE {old} RENAME TO {new}")
            }
            None => {
                // A block of the page's own size means no compression.
                let block_kib =
                    self.some_block_kib().filter(|kib| *kib as usize * 1024 < self.plan.page_size.bytes());
                let mut sql = format!("CREATE TABLESPACE {new}");
                if self.chooses(Feature::OutsideFiles) {
                    sql += &format!(" ADD DATAFILE '{KNOWN_DIRECTORY}/{}.ibd'", self.random.u64(..));
                }
                sql.extend(block_kib.map(|kib| format!(" FILE_BLOCK_SIZE={kib}K")));
                self.model.tablespaces.insert(new, Tablespace { block_kib, ..Tablespace::default() });
                sql
            }
        };
        self.connection.run(sql).await.map(drop)
    }
}
