//! What one client's part of the instance should hold.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::files::Files;
use super::shape::Shape;
use super::transport::Copies;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Item {
    pub(super) id: i32,
    pub(super) k: i32,
    pub(super) tag: Option<Rc<str>>,
    pub(super) body: Option<Rc<str>>,
}

pub(super) type Rows = BTreeMap<i32, Item>;

#[derive(Clone, Debug, Default)]
pub(super) struct Model {
    pub(super) has_database: bool,
    /// The client's own general tablespaces.
    pub(super) tablespaces: BTreeMap<String, Tablespace>,
    pub(super) tables: BTreeMap<String, Table>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Tablespace {
    /// For compressed tables.
    pub(super) block_kib: Option<u32>,
    pub(super) files: Files,
}

#[derive(Clone, Debug)]
pub(super) struct Table {
    pub(super) shape: Shape,
    pub(super) rows: Rc<Rows>,
    /// What to import, while its tablespace is discarded.
    pub(super) discarded: Option<Copies>,
}

impl Table {
    /// False, with the rows unchanged, if the result would break a unique key.
    pub(super) fn replace(&mut self, old: &[Item], new: &[Item]) -> bool {
        let mut rows = Rows::clone(&self.rows);
        old.iter().for_each(|item| drop(rows.remove(&item.id)));
        let mut tags = BTreeSet::new();
        let fits = new.iter().all(|item| rows.insert(item.id, item.clone()).is_none())
            && (!self.shape.unique_tag
                || rows.values().flat_map(|item| &item.tag).all(|tag| tags.insert(tag.to_lowercase())));
        if fits {
            self.rows = Rc::new(rows);
        }
        fits
    }
}

pub(super) fn compare_rows(found: &Rows, expected: &Rows) -> Result<(), String> {
    let mut ids = found.keys().chain(expected.keys());
    let Some(id) = ids.find(|id| found.get(id) != expected.get(id)) else { return Ok(()) };
    let [row, wanted] = [found, expected].map(|rows| format!("{:?}", rows.get(id)));
    Err(format!(
        "{} rows and not {}; row {id} is {row:.200} and not {wanted:.200}",
        found.len(),
        expected.len()
    ))
}
