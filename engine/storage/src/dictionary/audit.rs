//! What a dictionary commit means, for the log. It is read from the commit itself, so no DDL can leave it out.

use std::collections::BTreeMap;

use super::{Catalog, Commit, Entry, EntryId, TableName};
use crate::ddl::Requester;

/// A kind of object, and its name as SQL would quote it.
type Object = (&'static str, String);

/// Each is an action, such as `drop table`, and its object.
pub(super) struct Effects(Vec<(String, String)>);

fn quoted(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// A temporary table is one session's own affair.
fn table(name: &TableName) -> Option<Object> {
    (!name.is_temporary()).then(|| ("table", format!("{}.{}", quoted(&name.database), quoted(&name.table))))
}

/// A table's own tablespace comes and goes with it, and is not told apart.
fn object_of(entry: &Entry) -> Option<Object> {
    match entry {
        Entry::Database { name, .. } => Some(("database", quoted(name))),
        Entry::Tablespace(space) if space.kind == super::TablespaceKind::FilePerTable => None,
        Entry::Tablespace(space) => Some(("tablespace", quoted(&space.name))),
        Entry::Table(record) => table(&record.name),
        Entry::Counters(_) | Entry::Intent(_) => None,
    }
}

impl Effects {
    /// `catalog` does not have the commit yet.
    pub(super) fn of(commit: &Commit, catalog: &Catalog) -> Self {
        let before = |id: EntryId| match catalog.table_with_key(id) {
            Some(meta) => table(&meta.record.name),
            None => object_of(catalog.entry(id)?),
        };
        let last: BTreeMap<_, _> = commit.changes.iter().map(|(id, entry)| (*id, entry.as_ref())).collect();
        // An object that is dropped and created under one name has been rebuilt.
        let (mut effects, mut verbs) = (Vec::new(), BTreeMap::<Object, &str>::new());
        for (id, entry) in last {
            let (object, verb) = match (before(id), entry.and_then(object_of)) {
                (None, None) => continue,
                (Some((kind, old)), Some((_, new))) if old != new => {
                    effects.push((format!("rename {kind}"), format!("{old} to {new}")));
                    continue;
                }
                (Some(object), Some(_)) => (object, "alter"),
                (Some(object), None) => (object, "drop"),
                (None, Some(object)) => (object, "create"),
            };
            verbs.entry(object).and_modify(|earlier| *earlier = "rebuild").or_insert(verb);
        }
        effects.extend(verbs.into_iter().map(|((kind, name), verb)| (format!("{verb} {kind}"), name)));
        Self(effects)
    }

    pub(super) fn log(self) {
        self.0.iter().for_each(|(action, object)| Requester::log(action, object));
    }
}

/// For the few changes of a tablespace that the dictionary does not record.
pub(crate) fn log_altered_tablespace(name: &str) {
    Requester::log("alter tablespace", &quoted(name));
}
