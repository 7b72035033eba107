//! Choosing a table, its definition and its tree.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringspace_format::schema::TableDef;
use ringspace_format::sdi::StoredTable;
use ringspace_format::{PageNo, SpaceId, index_page};
use ringspace_sql::schema::{self, TableOptions};

use super::described::{self, Described};
use super::fit::{self, Fitted};
use super::leaves::{self, Fault};
use super::roots::{self, Tree};
use super::survey::Survey;
use super::{Table, cfg, own};
use crate::file::{Error, Tablespace};

const MAX_SCHEMA_BYTES: u64 = 256 << 20;
/// The most names or pages that a message lists.
const MAX_LISTED: usize = 20;

/// Which table of a file is meant, and where its definition is if the file has none.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selection {
    /// A file of `SHOW CREATE TABLE` or `mysqldump` text.
    pub schema: Option<PathBuf>,
    /// `table`, `database.table`, or for a partition in a shared tablespace, `table#p#partition`.
    pub table: Option<String>,
    /// The root of the clustered index, for tables of a shared tablespace that look alike.
    pub root_page: Option<PageNo>,
}

/// A definition from outside the file.
struct Declared {
    database: Option<String>,
    name: String,
    definition: TableDef,
    options: TableOptions,
    /// The other tables of the same schema.
    others: Vec<TableDef>,
    /// How messages name the source.
    source: String,
    is_given: bool,
}

/// `fallback` is the definition to try if there is no other.
pub(super) fn find(
    space: &Tablespace,
    selection: &Selection,
    survey: Option<&Survey>,
    fallback: Option<&TableDef>,
) -> Result<Table, Error> {
    if let (Err(damage), None) = (space.header(), survey) {
        return Err(damage.clone().into());
    }
    // A file that is to be imported is a stranger, wherever it lies.
    let own = if fallback.is_none() {
        own::described(space, selection.table.as_deref(), survey.is_some())?
    } else {
        None
    };
    let mut described = own.map_or_else(|| described::with_survey(space, survey), Ok)?;
    if let Some(table) = choose_described(space, &described, selection)? {
        return Ok(table);
    }
    let Some(declared) = declared(space, selection, fallback)? else {
        return Err(described.refused.pop().unwrap_or_else(|| no_schema(space, &described, selection)));
    };
    // What we cannot read by the server's own definition, we would only misread by another.
    if let Some(position) = described.refused.iter().position(|error| matches!(error, Error::Unsupported(_)))
        && !is_shared(space)
    {
        return Err(described.refused.swap_remove(position));
    }
    let (tree, fitted) = if let Some(root) = selection.root_page {
        let index = index_page::index_id(space.reader().page(root)?);
        leaves::open(space.reader().page(root)?, index, None)?;
        fit_one(space, survey, Tree { index, root: Some(root) }, &declared)?
    } else if is_shared(space) {
        fit_among_several(space, survey, &declared, &described)?
    } else {
        fit_only_tree(space, survey, &declared)?
    };
    let mut table = Table::new(&declared.name, Arc::new(fitted.definition), fitted.shapes, tree);
    (table.notes, table.faults) = (fitted.notes, described.faults);
    if !declared.is_given {
        table.notes.insert(0, format!("the definition comes from {}", declared.source));
    }
    table.options = declared.options;
    Ok(table)
}

pub(crate) fn is_shared(space: &Tablespace) -> bool {
    space.flags().is_general() || space.space_id() == SpaceId::SYSTEM
}

fn list(items: impl ExactSizeIterator<Item = String>) -> String {
    let rest = if items.len() > MAX_LISTED { ", ..." } else { "" };
    items.take(MAX_LISTED).collect::<Vec<_>>().join(", ") + rest
}

fn full_name(table: &StoredTable) -> String {
    let partition = table.partition.as_ref().map(|name| format!("#p#{name}")).unwrap_or_default();
    format!("{}.{}{partition}", table.database, table.name)
}

fn choose_described(
    space: &Tablespace,
    described: &Described,
    selection: &Selection,
) -> Result<Option<Table>, Error> {
    let is_meant = |table: &&StoredTable| {
        let full = full_name(table);
        let names = [
            &full,
            &full[table.database.len() + 1..],
            &full[..table.database.len() + 1 + table.name.len()],
            &table.name,
        ];
        selection.table.as_deref().is_none_or(|name| names.contains(&name))
            && selection.root_page.is_none_or(|root| root == table.trees[0].root)
    };
    let meant: Vec<_> = described.tables.iter().filter(is_meant).collect();
    let stored = match meant[..] {
        [] if is_shared(space) || described.tables.is_empty() => return Ok(None),
        [] => return Err(no_schema(space, described, selection)),
        [table]
            if selection.table.is_some()
                || selection.root_page.is_some()
                || described.refused.is_empty()
                || !is_shared(space) =>
        {
            table
        }
        _ => {
            let names = list(meant.iter().map(|table| full_name(table)));
            return Err(Error::Schema(format!(
                "the file holds several tables; choose one with --table: {names}"
            )));
        }
    };
    let tree = Tree { index: stored.trees[0].id, root: Some(stored.trees[0].root) };
    let mut table = Table::new(&stored.name, stored.definition.clone(), stored.shapes.clone(), tree);
    table.faults.clone_from(&described.faults);
    table.omitted.clone_from(&stored.omitted);
    table
        .notes
        .extend(described.sibling.iter().map(|path| format!("the definition comes from {}", path.display())));
    table.notes.extend(selection.schema.iter().map(|path| {
        format!("{} is not used, because the server's own definition was found", path.display())
    }));
    Ok(Some(table))
}

fn no_schema(space: &Tablespace, described: &Described, selection: &Selection) -> Error {
    let remedy = "give the table's CREATE TABLE statement with --schema";
    Error::Schema(if !described.tables.is_empty() {
        let wanted = selection.table.as_ref().map_or("at that page".into(), |name| format!("`{name}`"));
        format!("the file has no table {wanted}; it has {}", list(described.tables.iter().map(full_name)))
    } else if let Some(fault) = described.faults.first() {
        format!("{fault}; {remedy}")
    } else if space.flags().has_sdi() && !is_shared(space) {
        format!(
            "the file's SDI describes no table; put the file of the table's first partition beside it, or {remedy}"
        )
    } else {
        format!("the file does not hold the definition of a table; {remedy}")
    })
}

/// The file with this extension beside the tablespace, if there is one. Partitions share their table's `.sql`.
pub(crate) fn beside(space: &Tablespace, extension: &str) -> Option<PathBuf> {
    let name = space.path().file_name().and_then(|name| name.to_str()).filter(|_| extension == "sql");
    let table = name.and_then(|name| name.split_once("#p#").or_else(|| name.split_once("#P#")));
    let shared = table.map(|(table, _)| space.path().with_file_name(format!("{table}.sql")));
    [space.path().with_extension(extension)].into_iter().chain(shared).find(|path| path.is_file())
}

pub(crate) fn read_small(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_SCHEMA_BYTES + 1).read_to_end(&mut bytes));
    match read {
        Ok(len) if len as u64 <= MAX_SCHEMA_BYTES => Ok(bytes),
        Ok(_) => {
            Err(Error::Schema(format!("{} is over 256 MiB; dump the schema with --no-data", path.display())))
        }
        Err(error) => Err(Error::Schema(format!("cannot read {}: {error}", path.display()))),
    }
}

fn declared(
    space: &Tablespace,
    selection: &Selection,
    fallback: Option<&TableDef>,
) -> Result<Option<Declared>, Error> {
    let stem = space.path().file_stem().unwrap_or_default().to_string_lossy();
    let stem = stem.split('#').next().unwrap_or_default();
    let plain = |name: &str, definition, source, is_given| Declared {
        database: None,
        name: name.into(),
        definition,
        options: TableOptions::default(),
        others: Vec::new(),
        source,
        is_given,
    };
    if let Some(path) = selection.schema.clone().or_else(|| beside(space, "sql")) {
        let text = read_small(&path)?;
        let table =
            schema::find_table(&text, selection.table.as_deref()).or_else(|error| match selection.table {
                None => schema::find_table(&text, Some(stem)).or(Err(error)),
                Some(_) => Err(error),
            });
        let table =
            table.map_err(|error| Error::Schema(format!("{}: {}", path.display(), error.message())))?;
        let all = if is_shared(space) { schema::parse_tables(&text).unwrap_or_default() } else { Vec::new() };
        let others = all.into_iter().filter(|other| *other != table).map(|other| other.definition).collect();
        let declared =
            plain(&table.name, table.definition, path.display().to_string(), selection.schema.is_some());
        return Ok(Some(Declared { database: table.database, options: table.options, others, ..declared }));
    }
    if let Some(definition) = fallback {
        let name = selection.table.as_deref().unwrap_or(stem);
        return Ok(Some(plain(name, definition.clone(), "the table".into(), true)));
    }
    // In MySQL 8 only the SDI has the defaults of instantly added columns.
    let Some(path) = beside(space, "cfg").filter(|_| !space.flags().has_sdi()) else { return Ok(None) };
    let (name, definition) = cfg::definition(&path)?;
    if let Some(wanted) = selection.table.as_ref().filter(|&wanted| *wanted != name) {
        return Err(Error::Schema(format!(
            "{} describes the table `{name}`, not `{wanted}`",
            path.display()
        )));
    }
    Ok(Some(plain(&name, definition, path.display().to_string(), false)))
}

/// The clustered index of a file-per-table tablespace. It is made first, so it has the lowest id.
fn fit_only_tree(
    space: &Tablespace,
    survey: Option<&Survey>,
    declared: &Declared,
) -> Result<(Tree, Fitted), Error> {
    let lost_root = match roots::first(space) {
        Ok(tree) => return fit_one(space, survey, tree, declared),
        Err(error) => error,
    };
    let Some(index) = survey.and_then(|survey| survey.indexes().next()) else { return Err(lost_root) };
    let (tree, mut fitted) =
        fit_one(space, survey, Tree { index, root: None }, declared).map_err(|error| {
            Error::Schema(format!(
                "the root is lost ({lost_root}), perhaps with every row; in the leaves that are left, {error}"
            ))
        })?;
    fitted.notes.push(format!("the root is lost: {lost_root}"));
    Ok((tree, fitted))
}

fn fit_one(
    space: &Tablespace,
    survey: Option<&Survey>,
    tree: Tree,
    declared: &Declared,
) -> Result<(Tree, Fitted), Error> {
    fit::fit(space, survey, tree, &declared.definition).map(|fitted| (tree, fitted)).map_err(|fault| match fault {
        Fault::Page(error) => error,
        Fault::Misfit(damage) => Error::Schema(format!(
            "the definition of `{}` from {} does not fit the records ({damage}); check the columns' types, \
             nullability, character sets and order, and the primary key",
            declared.name, declared.source
        )),
    })
}

/// A shared tablespace from before MySQL 8 does not name its trees. A tree is taken only if nothing else fits.
fn fit_among_several(
    space: &Tablespace,
    survey: Option<&Survey>,
    declared: &Declared,
    described: &Described,
) -> Result<(Tree, Fitted), Error> {
    if let [tree] = roots::by_dictionary(space, declared.database.as_deref(), &declared.name)[..] {
        return fit_one(space, survey, tree, declared);
    }
    let mut trees = roots::by_inodes(space).or_else(|error| survey.map(|_| Vec::new()).ok_or(error))?;
    let rootless = survey.into_iter().flat_map(Survey::indexes).map(|index| Tree { index, root: None });
    trees.extend(
        rootless.filter(|tree| trees.iter().all(|known| known.index != tree.index)).collect::<Vec<_>>(),
    );
    trees.retain(|tree| {
        described.tables.iter().flat_map(|table| &table.trees).all(|known| known.id != tree.index)
    });

    let fits = |tree, definition| fit::fit(space, survey, tree, definition);
    let fits_another = |tree| declared.others.iter().any(|other| fits(tree, other).is_ok());
    let (mut filled, mut empty, mut unexplained) = (Vec::new(), None, Vec::new());
    for tree in trees {
        match fits(tree, &declared.definition) {
            Ok(fitted) if fitted.has_records => filled.push((tree, fitted)),
            Ok(fitted) if roots::is_empty(space, tree) => empty = empty.or(Some((tree, fitted))),
            Err(Fault::Page(error @ (Error::Unsupported(_) | Error::Schema(_)))) => return Err(error),
            _ => unexplained.push(tree),
        }
    }
    unexplained.retain(|&tree| filled.is_empty() && !roots::is_secondary(space, tree) && !fits_another(tree));
    let pages = |trees: Vec<Tree>| {
        list(trees.into_iter().map(|tree| tree.root.map_or("(lost)".into(), |root| root.to_string())))
    };
    let name = &declared.name;
    match (filled.len(), empty) {
        (1, empty) if !fits_another(filled[0].0) => {
            let (tree, mut fitted) = filled.remove(0);
            if empty.is_some() {
                fitted.notes.push(format!(
                    "the tree at page {} is the only one with rows that fit `{name}`, but the file has empty trees too",
                    pages(vec![tree])
                ));
            }
            Ok((tree, fitted))
        }
        (0, Some(empty)) if unexplained.is_empty() => Ok(empty),
        (0, _) if unexplained.is_empty() => {
            Err(Error::Schema(format!("the file holds no tree for `{name}`")))
        }
        (0, _) => Err(Error::Schema(format!(
            "the definition of `{name}` from {} fits none of the trees with rows, at pages {}; correct it, or if \
             the table is empty, add the file's other tables to the schema",
            declared.source,
            pages(unexplained)
        ))),
        _ => Err(Error::Schema(format!(
            "the file does not say which of the look-alike trees is `{name}`; put the server's ibdata1 beside it, \
             or choose with --root-page among {}",
            pages(filled.into_iter().map(|(tree, ..)| tree).collect())
        ))),
    }
}
