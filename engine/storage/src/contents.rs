//! What a tablespace holds: its tables, and where their pages lie.

use std::collections::BTreeMap;

use ringspace_format::SpaceId;
use ringspace_format::space::{ExtentMap, IndexName, Segment};

use crate::describe::CopiedPages;
use crate::dictionary::store::Store;
use crate::dictionary::{Table, TableName, TablespaceKind};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};

/// DDL can move an inode page to another list while the map is walking that list.
const MAP_ATTEMPTS: usize = 3;

/// Tables are looked at in lots, so that the dictionary is never held for long.
const TABLES_AT_ONCE: usize = 1024;

impl Engine {
    /// Up to `limit` of the tables in a tablespace whose names follow `after`, in order.
    pub fn tables_in_tablespace(&self, id: SpaceId, after: Option<&TableName>, limit: usize) -> Vec<Table> {
        let (mut found, mut lot) = (Vec::new(), self.tables(after, TABLES_AT_ONCE));
        while let Some(last) = lot.last().cloned().filter(|_| found.len() < limit) {
            found.extend(
                lot.into_iter().filter(|table| table.0.pieces().iter().any(|piece| piece.space() == id)),
            );
            lot = self.tables(Some(last.name()), TABLES_AT_ONCE);
        }
        found.truncate(limit);
        found
    }

    fn segment_names(&self, id: SpaceId) -> BTreeMap<Segment, IndexName> {
        let tables = self.shared.catalog.read().tables_with_trees_in(id);
        let mut names = BTreeMap::new();
        for table in tables {
            let auxiliary = crate::fulltext::auxiliary_tables(table.id(), &table.layout, &table.record.trees);
            let own = table.layout.indexes().iter().map(|layout| layout.name());
            for (tree, name) in
                table.record.trees.iter().zip(own.chain(auxiliary.iter().map(|table| &*table.name)))
            {
                let name = IndexName::new(Some(table.record.name.to_string()), name);
                names.extend([(tree.leaf, name.clone()), (tree.internal, name)]);
            }
        }
        names
    }

    /// Who holds each stretch of a tablespace's file. Writers go on, so it is not of one moment.
    pub async fn extent_map(&self, tablespace: &str) -> Result<ExtentMap> {
        let space = self.tablespace(tablespace)?;
        if space.kind == TablespaceKind::Undo {
            let message = format!("the undo tablespace {tablespace} is one log and has no extents to map");
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        let (mut names, mut pages) = (self.segment_names(space.id), CopiedPages::new(&self.shared, space.id));
        let reading = self.spawn_blocking(move || {
            if space.id == SpaceId::SYSTEM {
                let root = Store::root(&mut pages)?;
                names.extend(
                    [root.leaf, root.internal].map(|part| (part, IndexName::new(None, "dictionary"))),
                );
            }
            let mut map = ExtentMap::read(&mut pages, u32::MAX, &names)?;
            for _ in 1..MAP_ATTEMPTS {
                if map.problem.is_some() {
                    map = ExtentMap::read(&mut pages, u32::MAX, &names)?;
                }
            }
            Ok(map)
        });
        reading.await
    }
}
