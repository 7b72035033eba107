//! Reading what the engine holds for a client, to compare it with a model.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use fastrand::Rng;
use ringspace_storage::TablespaceKind;

use super::files::{Files, read_files};
use super::model::{Item, Model, Rows, compare_rows};
use super::text::some_word;
use crate::scene::{Connection, Outcome, Scene, Stop, ensure, number};

/// Whatever is `None` was reported as damaged.
pub(super) struct Observed {
    has_database: bool,
    tablespaces: BTreeMap<String, Option<Files>>,
    tables: BTreeMap<String, Option<ObservedTable>>,
}

struct ObservedTable {
    definition: String,
    partitions: usize,
    /// `None` if its tablespace is discarded.
    rows: Option<Rows>,
}

const TABLESPACE_DISCARDED: u16 = 1814;

/// Through any index, in either direction.
pub(super) async fn read_rows(connection: &mut Connection, table: &str, random: &mut Rng) -> Outcome<Rows> {
    let (index, direction) = (["id", "k", "tag"][random.usize(0..3)], ["", "DESC"][random.usize(0..2)]);
    let sql =
        format!("SELECT id, k, tag, body FROM {table} FORCE INDEX ({index}) ORDER BY {index} {direction}");
    let mut rows = Rows::new();
    for row in connection.query(sql).await? {
        let [tag, body] = [&row[2], &row[3]].map(|cell| cell.as_deref().map(Rc::from));
        let item = Item { id: number(&row[0])?, k: number(&row[1])?, tag, body };
        let twin = rows.insert(item.id, item);
        ensure(twin.is_none(), || format!("index {index} of {table} gives row {:?} twice", row[0]))?;
    }
    Ok(rows)
}

/// Makes sure that the full-text index finds the rows that have a word.
pub(super) async fn search(
    connection: &mut Connection,
    table: &str,
    rows: &Rows,
    random: &mut Rng,
) -> Outcome {
    let word = some_word(random);
    let sql = format!("SELECT id FROM {table} WHERE MATCH (body) AGAINST ('+{word}' IN BOOLEAN MODE)");
    let found =
        connection.query(sql).await?.iter().map(|row| number(&row[0])).collect::<Outcome<BTreeSet<i32>>>()?;
    let has_word =
        |item: &&Item| item.body.as_ref().is_some_and(|body| body.split(' ').any(|other| other == word));
    let expected: BTreeSet<_> = rows.values().filter(has_word).map(|item| item.id).collect();
    ensure(found == expected, || format!("in {table}, {word} is found in {found:?} and not {expected:?}"))
}

async fn observe_table(
    connection: &mut Connection,
    owner: &str,
    name: &str,
    random: &mut Rng,
) -> Outcome<ObservedTable> {
    let table = format!("{owner}.{name}");
    let definition =
        connection.query(format!("SHOW CREATE TABLE {table}")).await?.swap_remove(0).swap_remove(1);
    let definition = definition.unwrap_or_default();
    let count = definition.split_once("PARTITIONS ").and_then(|(_, rest)| rest.get(..1)?.parse().ok());
    let partitions = count.unwrap_or(definition.matches("VALUES LESS THAN").count().max(1));
    let rows = match read_rows(connection, &table, random).await {
        Err(Stop::Refused(error)) if error.code().number == TABLESPACE_DISCARDED => None,
        rows => Some(rows?),
    };
    if let Some(rows) = rows.as_ref().filter(|_| definition.contains("FULLTEXT")) {
        search(connection, &table, rows, random).await?;
    }
    Ok(ObservedTable { definition, partitions, rows })
}

fn compare_names<A, B>(found: &BTreeMap<String, A>, expected: &BTreeMap<String, B>) -> Result<(), String> {
    if found.keys().eq(expected.keys()) {
        Ok(())
    } else {
        Err(format!("{:?} and not {:?}", found.keys(), expected.keys()))
    }
}

impl Observed {
    /// Reads the database `owner`, and the tablespaces that are named after it.
    pub(super) async fn read(scene: &Scene, owner: &str, random: &mut Rng) -> Outcome<Self> {
        let (engine, mut connection) = (&scene.engine, scene.connect(owner));
        let (mut tablespaces, mut tables) = (BTreeMap::new(), BTreeMap::new());
        for space in engine.tablespaces(None, usize::MAX) {
            if space.kind == TablespaceKind::General && space.name.starts_with(owner) {
                let files = scene.unless_damaged(read_files(engine, &space.name).await)?;
                tablespaces.insert(space.name, files);
            }
        }
        for table in engine.tables_in(owner) {
            let name = table.name().table.clone();
            let observed =
                scene.unless_damaged(observe_table(&mut connection, owner, &name, random).await)?;
            tables.insert(name, observed);
        }
        Ok(Self { has_database: engine.has_database(owner), tablespaces, tables })
    }

    pub(super) fn compare(&self, model: &Model) -> Result<(), String> {
        if self.has_database != model.has_database {
            return Err(format!("whether the database exists is {}", self.has_database));
        }
        compare_names(&self.tablespaces, &model.tablespaces)?;
        compare_names(&self.tables, &model.tables)?;
        for ((name, files), expected) in self.tablespaces.iter().zip(model.tablespaces.values()) {
            if files.as_ref().is_some_and(|files| *files != expected.files) {
                return Err(format!("the files in {name} differ"));
            }
        }
        for ((name, found), expected) in self.tables.iter().zip(model.tables.values()) {
            let Some(found) = found else { continue };
            let compared = expected.shape.compare(&found.definition).and_then(|()| match &found.rows {
                _ if found.partitions != expected.shape.partition_count() => {
                    Err(format!("{} partitions", found.partitions))
                }
                Some(rows) if expected.discarded.is_none() => compare_rows(rows, &expected.rows),
                None if expected.discarded.is_some() => Ok(()),
                rows => Err(format!("whether it is discarded is {}", rows.is_none())),
            });
            compared.map_err(|difference| format!("table {name}: {difference}"))?;
        }
        Ok(())
    }
}
