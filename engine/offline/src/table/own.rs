//! The tables in a file of a Ringspace data directory, whose dictionary has their definitions.

use ringspace_format::sdi::StoredTable;
use ringspace_storage::datadir::Condition;

use super::Described;
use crate::file::{Error, Tablespace};

/// `None` if the file is in no data directory of ours, or its dictionary does not know the file.
///
/// Whatever makes the answer doubtful is an error, or when `is_tolerant`, one of the result's faults.
/// An auxiliary table is among them only if `wanted` names it.
pub(super) fn described(
    space: &Tablespace,
    wanted: Option<&str>,
    is_tolerant: bool,
) -> Result<Option<Described>, Error> {
    let mut found = Described::default();
    let read = read(space, wanted, &mut found);
    found.faults.extend(read.as_ref().err().map(|error| error.message().to_owned()));
    match found.faults.first() {
        Some(fault) if !is_tolerant => {
            Err(Error::Schema(format!("{fault}; --salvage reads the file as it is")))
        }
        None if matches!(read, Ok(false)) => Ok(None),
        _ => Ok(Some(found)),
    }
}

fn read(space: &Tablespace, wanted: Option<&str>, found: &mut Described) -> ringspace_storage::Result<bool> {
    let Some(directory) = space.directory()? else { return Ok(false) };
    found.faults.extend(match directory.condition()? {
        Condition::Stopped => None,
        Condition::Running => {
            Some("the service is running, so the file lags behind it; stop it, or export the table".into())
        }
        _ => Some("the service did not shut down, so the file lags behind its log; start and stop it".into()),
    });
    let is_this_file = |path: &std::path::Path| path.canonicalize().ok() == space.path().canonicalize().ok();
    let mut spaces = directory.tablespaces()?.into_iter();
    let Some(stored) = spaces.find(|stored| stored.id == space.space_id() && is_this_file(&stored.path))
    else {
        return Ok(false);
    };
    let auxiliary = stored.tables.iter().flat_map(|table| table.auxiliary_tables(directory.page_size()));
    let auxiliary: Vec<_> =
        auxiliary.filter(|table| wanted.is_some_and(|name| name.ends_with(&table.name.table))).collect();
    for table in stored.tables.into_iter().chain(auxiliary) {
        let names = (&*table.name.database, &*table.name.table);
        let roots = table.trees.iter().map(|tree| (tree.index_id, tree.root));
        match StoredTable::unchanged(names, table.definition, directory.page_size(), roots) {
            Ok(table) => found.tables.push(table),
            Err(error) => found.refused.push(Error::Schema(error.to_string())),
        }
    }
    Ok(true)
}
