//! The byte files and tables of a general tablespace's file, each as files of its own.

mod files;
mod output;

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

pub use output::{Output, Unfinished};
use ringspace_format::index_page;
use ringspace_sql::schema::{create_table_sql, find_table, parse_tables};
use ringspace_storage::TableName;
use ringspace_storage::bulk::{BulkOptions, IbdBuilder};
use ringspace_storage::datadir::DataDir;

use crate::build::ImportSteps;
use crate::catalog::Instance;
use crate::file::{Error, Tablespace};
use crate::table::{self, Selection, Table};

const SORT_BYTES: usize = 256 << 20;

/// The database of a table whose schema names none.
const DEFAULT_DATABASE: &str = "test";

/// What to extract. Each name is struck off when it is met.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Wanted {
    pub all_files: bool,
    pub all_tables: bool,
    pub files: BTreeSet<String>,
    /// Each as `database.table`.
    pub tables: BTreeSet<String>,
}

impl Wanted {
    pub fn take_file(&mut self, name: &str) -> bool {
        self.files.remove(name) || self.all_files
    }

    pub fn take_table(&mut self, name: &TableName) -> bool {
        self.tables.remove(&name.to_string()) || self.all_tables
    }
}

/// One thing that is copied into or out of a tablespace.
#[derive(Clone, Copy, Debug)]
pub enum Item<'a> {
    File(&'a str),
    Table(&'a TableName),
}

impl fmt::Display for Item<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(name) => write!(f, "file {name}"),
            Self::Table(name) => write!(f, "table {name}"),
        }
    }
}

/// Hears of each item, with the size of its file or the reason why it is missing.
pub type Report<'a> = &'a mut dyn FnMut(Item<'_>, Result<u64, String>);

/// Where the definitions of the tables are, unless the file has them or lies in a data directory.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Definitions<'a> {
    /// The stopped instance that the file belongs to.
    pub datadir: Option<DataDir>,
    /// `SHOW CREATE TABLE` or `mysqldump` text.
    pub schema: Option<&'a Path>,
}

struct Extraction<'a> {
    space: &'a Tablespace,
    wanted: &'a mut Wanted,
    output: &'a Output,
    report: Report<'a>,
}

/// Copies what is wanted, and goes on after an item that fails. The tablespace is only read.
pub fn extract<'a>(
    path: &Path,
    definitions: Definitions<'_>,
    wanted: &mut Wanted,
    output: &Output,
    mut report: impl FnMut(Item<'_>, Result<u64, String>) + 'a,
) -> Result<(), Error> {
    let space = Tablespace::open(path)?;
    space.header().map_err(Clone::clone)?;
    let directory = definitions.datadir.map_or_else(|| DataDir::around(path), |given| Ok(Some(given)));
    let instance = directory.and_then(|found| found.map(Instance::read).transpose()).map_err(schema_error)?;
    if let Some(caveat) = instance.as_ref().and_then(Instance::caveat) {
        return Err(schema_error(caveat));
    }
    let mut extraction = Extraction { space: &space, wanted, output, report: &mut report };
    let Some(stored) = instance.as_ref().and_then(|instance| instance.tablespace(path)) else {
        return extraction.copy_stranger(definitions.schema);
    };
    if let Some(schema) = definitions.schema {
        return Err(schema_error(format_args!(
            "the dictionary has the definitions; leave {} out",
            schema.display()
        )));
    }
    for table in &stored.tables {
        if table.name == TableName::of_files(stored.id) {
            extraction.copy_wanted_files(|| Table::of_stored(&space, table).map(Some))?;
        } else if !table.name.is_internal() {
            extraction.copy_table(&table.name, table.auto_increment, || Table::of_stored(&space, table));
        }
    }
    Ok(())
}

fn schema_error(cause: impl fmt::Display) -> Error {
    Error::Schema(cause.to_string())
}

impl Extraction<'_> {
    fn copy_wanted_files(
        &mut self,
        find: impl FnOnce() -> Result<Option<Table>, Error>,
    ) -> Result<(), Error> {
        let is_wanted = self.wanted.all_files || !self.wanted.files.is_empty();
        let table = is_wanted.then(find).transpose()?.flatten();
        table.map_or(Ok(()), |table| self.copy_files(&table))
    }

    /// For a file that no dictionary of ours describes.
    fn copy_stranger(&mut self, schema: Option<&Path>) -> Result<(), Error> {
        let space = self.space;
        self.copy_wanted_files(|| files::find_table(space))?;
        if !self.wanted.all_tables && self.wanted.tables.is_empty() {
            return Ok(());
        }
        let described = table::described(space)?;
        let mut tables: Vec<_> = described
            .tables
            .iter()
            .map(|table| (Some(table.database.clone()), table.name.clone(), None))
            .collect();
        if let Some(schema) = schema.filter(|_| tables.is_empty()) {
            let declared = parse_tables(table::read_small(schema)?).map_err(schema_error)?.into_iter();
            tables.extend(declared.map(|table| (table.database, table.name, table.options.auto_increment)));
        } else if tables.is_empty() && Table::has_others_than(space, files::find_table(space)?.as_ref())? {
            return Err(schema_error(
                "it holds tables, but not their definitions; give them with --schema, or say --all-files",
            ));
        }
        for (database, table, auto_increment) in tables {
            let chosen =
                database.as_ref().map_or_else(|| table.clone(), |database| format!("{database}.{table}"));
            let selection =
                Selection { schema: schema.map(Into::into), table: Some(chosen), root_page: None };
            let name = TableName::new(database.as_deref().unwrap_or(DEFAULT_DATABASE), table);
            self.copy_table(&name, auto_increment.unwrap_or(1), || Table::find(space, &selection));
        }
        described.refused.into_iter().next().map_or(Ok(()), Err)
    }

    fn copy_table(
        &mut self,
        name: &TableName,
        auto_increment: u64,
        find: impl FnOnce() -> Result<Table, Error>,
    ) {
        if self.wanted.take_table(name) {
            let built = find().map_err(Into::into).and_then(|table| self.build(name, &table, auto_increment));
            (self.report)(Item::Table(name), built.map_err(|cause| cause.to_string()));
        }
    }

    fn build(
        &self,
        name: &TableName,
        table: &Table,
        auto_increment: u64,
    ) -> Result<u64, Box<dyn std::error::Error>> {
        let (path, page_size) = (self.output.table_path(name, "ibd")?, self.space.page_size());
        let mut options = BulkOptions::new(SORT_BYTES, path.with_file_name(""));
        (options.keep_zero, options.next_auto_increment) = (true, auto_increment);
        if let Some(((_, root), _)) = table.clustered_tree().zip(table.definition().auto_increment_column()) {
            let highest = index_page::auto_increment(self.space.reader().page(root)?);
            options.next_auto_increment = auto_increment.max(highest.saturating_add(1));
        }
        let (mut builder, mut rows) =
            (IbdBuilder::create(&path, table.definition(), page_size, &options)?, 0);
        table.read::<Box<dyn std::error::Error>>(self.space, |batch| {
            builder.push(batch, rows + 1..)?;
            rows += batch.len() as u64;
            Ok(())
        })?;
        let ibd = builder.finish()?;
        let mut named = find_table(create_table_sql(&name.table, table.definition()), None)?;
        named.options.auto_increment =
            named.definition.auto_increment_column().map(|_| ibd.built.next_auto_increment);
        let (steps, size_bytes) = (ImportSteps::new(&named, page_size, &mut Vec::new()), ibd.size_bytes);
        ibd.publish(Some(&steps.create), self.output.replace)?;
        Ok(size_bytes)
    }
}
