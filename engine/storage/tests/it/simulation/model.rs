//! What one client's part of the instance should hold.

use std::collections::{BTreeMap, BTreeSet};

use ringspace_storage::{Engine, Isolation, KeyRange, Table, TablespaceKind, Transaction};

use crate::support::{Item, index_scan, read};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Model {
    pub has_database: bool,
    /// The client's own general tablespaces.
    pub tablespaces: BTreeSet<String>,
    pub tables: BTreeMap<String, ModelTable>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ModelTable {
    /// `None` for a file of its own.
    pub tablespace: Option<String>,
    pub rows: BTreeMap<i32, Item>,
}

impl ModelTable {
    /// False, with the rows unchanged, if the result would break a unique key.
    pub fn replace(&mut self, old: &[Item], new: &[Item]) -> bool {
        let mut rows = self.rows.clone();
        old.iter().for_each(|item| drop(rows.remove(&item.id)));
        let ids_are_unique = new.iter().all(|item| rows.insert(item.id, item.clone()).is_none());
        let mut tags = BTreeSet::new();
        let fits = ids_are_unique
            && rows.values().flat_map(|item| &item.tag).all(|tag| tags.insert(tag.to_lowercase()));
        if fits {
            self.rows = rows;
        }
        fits
    }
}

/// The rows of a table, if every index gives the same ones.
pub fn observe_rows(
    transaction: &mut Transaction,
    table: &Table,
    backward: bool,
) -> Result<BTreeMap<i32, Item>, String> {
    let mut agreed: Option<Vec<Item>> = None;
    for index in &table.definition().indexes {
        let mut scan = index_scan(table, &index.name, KeyRange::all());
        scan.backward = backward;
        let mut items =
            read(transaction, table, scan).map_err(|error| format!("{}: {error}", table.name()))?;
        items.sort();
        if *agreed.get_or_insert_with(|| items.clone()) != items
            || items.windows(2).any(|pair| pair[0].id == pair[1].id)
        {
            return Err(format!("index {} of {} disagrees with the others", index.name, table.name()));
        }
    }
    Ok(agreed.unwrap().into_iter().map(|item| (item.id, item)).collect())
}

impl Model {
    /// What the engine holds for the client whose database and tablespaces are named after `owner`.
    pub fn observe(engine: &Engine, owner: &str) -> Result<Self, String> {
        let spaces = engine.tablespaces(None, usize::MAX).into_iter();
        let own =
            spaces.filter(|space| space.kind == TablespaceKind::General && space.name.starts_with(owner));
        let mut model = Self {
            has_database: engine.has_database(owner),
            tablespaces: own.map(|space| space.name).collect(),
            ..Self::default()
        };
        for table in engine.tables_in(owner) {
            let space = engine.tablespace_by_id(table.space_id()).ok_or("a table has no tablespace")?;
            let tablespace = (space.kind != TablespaceKind::FilePerTable).then_some(space.name);
            let rows = observe_rows(&mut engine.begin(Isolation::default()), &table, false)?;
            model.tables.insert(table.name().table.clone(), ModelTable { tablespace, rows });
        }
        Ok(model)
    }

    pub fn outline(&self) -> String {
        let tables: Vec<_> =
            self.tables.iter().map(|(name, table)| (name, &table.tablespace, table.rows.len())).collect();
        format!("database: {}, {:?}, {tables:?}", self.has_database, self.tablespaces)
    }
}
