//! Attaching definitions to trees.

use std::path::Path;
use std::sync::Arc;

use ringspace_format::cfg::Cfg;
use ringspace_format::instant::{Shapes, mariadb};
use ringspace_format::layout::TableLayout;
use ringspace_format::schema::{TableDef, same_name};
use ringspace_format::{IndexId, PageNo, index_page};

use super::{Catalog, Place, Table};
use crate::file::{Error, Tablespace};
use crate::table::{self, Selection, beside, is_shared, read_small};

/// The name, id and root of one index.
type Located<'a> = (&'a str, IndexId, PageNo);

impl Catalog {
    pub(super) fn define(&mut self, space: &Tablespace, schema: Option<&Path>) {
        match table::described(space) {
            Ok(described) => {
                self.errors
                    .extend(described.refused.iter().map(|error| format!("the SDI is unusable: {error}")));
                for stored in &described.tables {
                    let partition = stored.partition.as_ref().map(|name| format!("#p#{name}"));
                    let name =
                        format!("{}.{}{}", stored.database, stored.name, partition.unwrap_or_default());
                    let trees: Vec<_> =
                        stored.trees.iter().map(|tree| (&*tree.name, tree.id, tree.root)).collect();
                    self.add_table(space, &name, &stored.definition, Some(&stored.shapes), &trees);
                }
            }
            Err(error) => self.errors.push(format!("the SDI is unusable: {error}")),
        }
        if !self.tables.is_empty() {
            let unused = |path: &Path| format!("{} is not used: the SDI has the definition", path.display());
            self.notes.extend(schema.map(unused));
        } else if let Some(path) = schema.map(Path::to_owned).or_else(|| beside(space, "sql")) {
            if let Err(error) = self.define_by_sql(space, &path) {
                self.errors.push(error.to_string());
            }
        } else if let Some(path) = beside(space, "cfg").filter(|_| !space.flags().has_sdi()) {
            match table::Table::find_by_layout(space, &path) {
                Ok(Some(found)) => self.add_found(space, &found),
                Ok(None) => {
                    self.notes.push(format!("{} has a column type that is not known", path.display()))
                }
                Err(error) => self.errors.push(error.to_string()),
            }
        }
    }

    fn define_by_sql(&mut self, space: &Tablespace, path: &Path) -> Result<(), Error> {
        let mut selection = Selection { schema: Some(path.to_owned()), ..Selection::default() };
        if !is_shared(space) {
            self.add_found(space, &table::Table::find(space, &selection)?);
            return Ok(());
        }
        // A schema may well list tables that live elsewhere, and tables that look alike cannot be told apart.
        for name in table_names(path)? {
            selection.table = Some(name.clone());
            match table::Table::find(space, &selection) {
                Ok(found) if has_records(space, &found) => self.add_found(space, &found),
                Ok(_) => {}
                Err(error) => self.notes.push(format!("table `{name}` was not located: {error}")),
            }
        }
        Ok(())
    }

    /// Adds a table of which only the clustered index is located.
    fn add_found(&mut self, space: &Tablespace, found: &table::Table) {
        let Some((id, root)) = found.clustered_tree() else { return };
        let cfg = beside(space, "cfg").and_then(|path| Cfg::parse(&read_small(&path).ok()?).ok());
        let listed =
            cfg.iter().flat_map(|cfg| &cfg.indexes).map(|index| (&*index.name, index.id, index.root));
        let mut trees: Vec<_> = listed.collect();
        let is_here = |&(_, id, root): &Located<'_>| {
            root.get().is_none() || self.trees.iter().any(|tree| (tree.id, tree.root) == (id, root))
        };
        if trees.first().is_none_or(|first| first.2 != root) || !trees.iter().all(is_here) {
            trees = vec![("", id, root)];
        }
        trees.retain(|tree| tree.2.get().is_some());
        let definition = Arc::new(found.definition().clone());
        if self.add_table(space, found.name(), &definition, Some(found.shapes()), &trees) && !is_shared(space)
        {
            self.guess_secondaries(space, self.tables.len() - 1);
        }
    }

    /// `trees` starts with the clustered index. Gives whether the definition could be used.
    pub(super) fn add_table(
        &mut self,
        space: &Tablespace,
        name: &str,
        definition: &Arc<TableDef>,
        shapes: Option<&Arc<Shapes>>,
        trees: &[Located<'_>],
    ) -> bool {
        let layout = match TableLayout::new(definition, space.page_size()) {
            Ok(layout) => layout,
            Err(error) => {
                self.errors.push(format!("table `{name}`: {error}"));
                return false;
            }
        };
        let plain = || Arc::new(Shapes::plain(layout.clustered(), definition.columns.len()));
        let (shapes, table) = (shapes.cloned().unwrap_or_else(plain), self.tables.len());
        for (position, &(name, id, root)) in trees.iter().enumerate() {
            let tree = self.tree_at(root, id);
            let secondary = layout.secondaries().iter().position(|index| same_name(index.name(), name));
            let index = if position == 0 { Some(0) } else { secondary.map(|position| position + 1) };
            tree.place = index.map(|index| Place { table, index });
            tree.name = Some(index.map_or(name, |index| layout.indexes()[index].name()).to_owned());
            tree.layout = index.map(|index| match index {
                0 => match space.reader().page(root) {
                    Ok(root) => mariadb::for_descent(shapes.core(), root),
                    Err(_) => shapes.core().clone(),
                },
                _ => layout.indexes()[index].clone(),
            });
        }
        self.tables.push(Table { name: name.into(), definition: definition.clone(), layout, shapes });
        true
    }
}

/// Any definition fits an empty tree.
fn has_records(space: &Tablespace, found: &table::Table) -> bool {
    let is_filled =
        |(_, root)| space.reader().page(root).is_ok_and(|page| index_page::record_count(page) > 0);
    found.clustered_tree().is_some_and(is_filled)
}

/// The tables that a file of SQL defines.
pub(crate) fn table_names(path: &Path) -> Result<Vec<String>, Error> {
    let tables = ringspace_sql::schema::parse_tables(read_small(path)?);
    let tables = tables.map_err(|error| Error::Schema(format!("{}: {}", path.display(), error.message())))?;
    Ok(tables.into_iter().map(|table| table.name).collect())
}
