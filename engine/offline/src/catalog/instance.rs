//! What the dictionary of a Ringspace data directory says about its files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringspace_format::layout::TableLayout;
use ringspace_storage::datadir::{Condition, DataDir, StoredTablespace};

use super::Catalog;
use crate::file::Tablespace;

/// One data directory.
pub(crate) struct Instance {
    pub(crate) directory: DataDir,
    pub(crate) condition: Condition,
    /// By real path. Empty unless the engine was stopped cleanly.
    pub(crate) tablespaces: Result<BTreeMap<PathBuf, StoredTablespace>, ringspace_storage::Error>,
}

/// The path without symbolic links, or as it is if there is no such file.
pub(crate) fn real(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

impl Instance {
    pub(crate) fn read(directory: DataDir) -> Result<Self, ringspace_storage::Error> {
        let condition = directory.condition()?;
        let listed = if condition == Condition::Stopped { directory.tablespaces() } else { Ok(Vec::new()) };
        let tablespaces =
            listed.map(|all| all.into_iter().map(|stored| (real(&stored.path), stored)).collect());
        Ok(Self { directory, condition, tablespaces })
    }

    pub(crate) fn tablespace(&self, file: &Path) -> Option<&StoredTablespace> {
        self.tablespaces.as_ref().ok()?.get(&real(file))
    }

    /// Why the files cannot be taken at face value, and what to do about it.
    pub(crate) fn caveat(&self) -> Option<&'static str> {
        match self.condition {
            Condition::Stopped => None,
            Condition::Running => Some(
                "the service is using this data directory, so its files change and lag behind; stop it first, or \
                 run CHECK TABLE there",
            ),
            _ => Some(
                "the service did not shut down cleanly, so the files lag behind its logs and may have torn pages; \
                 start it and stop it, which repairs both",
            ),
        }
    }
}

impl Catalog {
    /// Takes every definition from our own dictionary.
    pub(crate) fn of_stored(space: &Tablespace, stored: &StoredTablespace, schema: Option<&Path>) -> Self {
        let mut catalog = Self { is_exhaustive: true, ..Self::of_roots(space) };
        catalog.other_segments.clear();
        let auxiliary: Vec<_> =
            stored.tables.iter().flat_map(|table| table.auxiliary_tables(space.page_size())).collect();
        for table in stored.tables.iter().chain(&auxiliary) {
            // If there is no layout, adding the table reports why.
            let layout = TableLayout::new(&table.definition, space.page_size());
            let indexes = layout.iter().flat_map(TableLayout::indexes).zip(&table.trees);
            let trees: Vec<_> =
                indexes.map(|(index, tree)| (index.name(), tree.index_id, tree.root)).collect();
            catalog.add_table(
                space,
                &table.name.to_string(),
                &Arc::new(table.definition.clone()),
                None,
                &trees,
            );
        }
        let unused =
            |path: &Path| format!("{} is not used: the dictionary has the definition", path.display());
        catalog.notes.extend(schema.map(unused));
        catalog
    }
}
