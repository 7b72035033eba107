//! Transactions and loads.

use std::rc::Rc;

use ringspace_storage::format::row::RowBatch;
use ringspace_storage::{Code, TableName};

use super::model::{Item, compare_rows};
use super::observe::{read_rows, search};
use super::shape::Place;
use super::text::{literal, some_body};
use super::{IDS, Turn};
use crate::scene::{Outcome, Stop, dawdle, ensure};

const KS: i32 = 60;

/// Passes a duplicate-key error exactly when the model expects one.
fn expect<T>(outcome: Outcome<T>, fits: bool) -> Outcome<Option<T>> {
    match outcome {
        Err(Stop::Refused(error)) if !fits && error.code() == Code::DUP_ENTRY => Ok(None),
        Ok(_) if !fits => Err(Stop::Finding("a duplicate key was accepted".into())),
        outcome => outcome.map(Some),
    }
}

fn batch(items: &[Item]) -> RowBatch {
    let mut rows = RowBatch::new(4);
    for item in items {
        let [id, k] = [item.id, item.k].map(|value| (value ^ i32::MIN).to_be_bytes());
        let [tag, body] = [&item.tag, &item.body].map(|text| text.as_deref().map(str::as_bytes));
        rows.push_row([Some(&id[..]), Some(&k[..]), tag, body]);
    }
    rows
}

impl Turn<'_> {
    /// New rows, now and then with a key that is taken.
    fn items(&mut self, table: &str, most: i32) -> Vec<Item> {
        let (random, taken) = (&mut *self.random, &self.model.tables[table].rows);
        let (start, careless, stride) =
            (random.i32(0..IDS), random.u8(0..10) == 0, [1, 1, -1, 7, 101][random.usize(0..5)]);
        let ids = (0..random.i32(1..=most)).map(|step| (start + step * stride).rem_euclid(IDS));
        let item = |id| {
            let tag = random
                .bool()
                .then(|| format!("tag{}", random.u32(..if careless { 50 } else { u32::MAX })).into());
            Item { id, k: random.i32(0..KS), tag, body: some_body(random) }
        };
        ids.filter(|id| careless || !taken.contains_key(id)).map(item).collect()
    }

    /// One transaction over several tables, and so often over several cores, beside an older snapshot.
    pub(super) async fn transact(&mut self) -> Outcome {
        let (before, mut bystander) = (self.model.clone(), self.scene.connect("bystander"));
        bystander.run("START TRANSACTION WITH CONSISTENT SNAPSHOT").await?;
        self.connection.run("BEGIN").await?;
        for _ in 0..self.random.u8(1..5) {
            let (name, savepoint) =
                (self.some_table(), (self.random.u8(0..8) == 0).then(|| self.model.clone()));
            if savepoint.is_some() {
                self.connection.run("SAVEPOINT s").await?;
            }
            if self.random.bool() {
                self.insert(&name).await?
            } else {
                self.modify(&name).await?
            }
            if let Some(model) = savepoint {
                *self.model = model;
                self.connection.run("ROLLBACK TO s").await?;
            }
            dawdle(self.random).await;
        }
        let name = self.some_table();
        let table = self.qualified(&name);
        if self.random.u8(0..10) == 0 {
            let rows = read_rows(self.connection, &table, self.random).await?;
            compare_rows(&rows, &self.model.tables[&name].rows)
                .map_err(|difference| Stop::Finding(format!("a transaction sees in {table} {difference}")))?;
        }
        if self.random.u8(0..6) == 0 {
            *self.model = before.clone();
            self.connection.run("ROLLBACK").await?;
        } else {
            self.connection.run("COMMIT").await?;
        }
        self.acknowledge();
        let old = &before.tables[&name];
        if self.random.u8(0..10) == 0 && old.shape.place != Place::Temporary {
            compare_rows(&read_rows(&mut bystander, &table, self.random).await?, &old.rows).map_err(
                |difference| Stop::Finding(format!("an old snapshot sees in {table} {difference}")),
            )?;
        }
        if old.shape.fulltext {
            search(self.connection, &table, &self.model.tables[&name].rows, self.random).await?;
        }
        Ok(())
    }

    async fn insert(&mut self, name: &str) -> Outcome {
        let items = self.items(name, 60);
        if items.is_empty() {
            return Ok(());
        }
        let values = items.iter().map(|Item { id, k, tag, body }| {
            format!("({id}, {k}, {}, {})", literal(tag.as_deref()), literal(body.as_deref()))
        });
        let sql =
            format!("INSERT INTO {} VALUES {}", self.qualified(name), values.collect::<Vec<_>>().join(","));
        let fits = self.table(name).replace(&[], &items);
        expect(self.connection.run(sql).await, fits).map(drop)
    }

    async fn modify(&mut self, name: &str) -> Outcome {
        let (column, keys, span) = if self.random.bool() { ("id", 2 * IDS, 120) } else { ("k", KS, 12) };
        let low = self.random.i32(-span / 2..keys);
        let high = low + self.random.i32(0..span);
        let is_chosen = |item: &&Item| (low..=high).contains(if column == "id" { &item.id } else { &item.k });
        let old: Vec<_> = self.model.tables[name].rows.values().filter(is_chosen).cloned().collect();
        let (mut new, body) =
            (old.clone(), some_body(self.random).filter(|body| body.len() * old.len() < 100_000));
        let assignment = match self.random.u8(0..7) {
            0 => {
                new.iter_mut().for_each(|item| item.k = (item.k + 1) % KS);
                Some(format!("k = (k + 1) % {KS}"))
            }
            1 | 2 => {
                new.iter_mut().for_each(|item| item.body.clone_from(&body));
                Some(format!("body = {}", literal(body.as_deref())))
            }
            3 => {
                new.iter_mut()
                    .for_each(|item| item.tag = item.tag.as_ref().map(|tag| tag.to_uppercase().into()));
                Some("tag = UPPER(tag)".to_owned())
            }
            // Onto keys that no row leaves, so that the order in which rows change does not decide whether they collide.
            4 => {
                new.iter_mut().for_each(|item| item.id = item.id % IDS + IDS);
                Some(format!("id = id % {IDS} + {IDS}"))
            }
            _ => {
                new.clear();
                None
            }
        };
        let (table, fits) = (self.qualified(name), self.table(name).replace(&old, &new));
        let head = assignment
            .map_or_else(|| format!("DELETE FROM {table}"), |set| format!("UPDATE {table} SET {set}"));
        let matched = expect(
            self.connection.run(format!("{head} WHERE {column} BETWEEN {low} AND {high}")).await,
            fits,
        )?;
        ensure(matched.is_none_or(|matched| matched == old.len() as u64), || {
            format!("{matched:?} rows of {table} matched, not {}", old.len())
        })
    }

    /// Replaces all rows by a sorted build, as the import of an uploaded file does.
    pub(super) async fn load(&mut self, name: &str) -> Outcome {
        let old = std::mem::take(&mut self.table(name).rows);
        let items = self.items(name, IDS);
        let fits = self.table(name).replace(&[], &items);
        if !fits {
            self.table(name).rows = Rc::clone(&old);
        }
        tracing::info!("{}: loads {} rows into {name}", self.owner, items.len());
        let loaded = async {
            let mut load = self.scene.engine.replace_rows(TableName::new(self.owner, name)).await?;
            for items in items.chunks(100) {
                load.push(batch(items), None).await?;
            }
            Ok(load.finish().await?)
        };
        expect(loaded.await, fits).map(drop)
    }
}
