//! A client that does random work on a database of its own, and knows what was acknowledged.

use fastrand::Rng;
use ringspace_storage::format::schema::{IndexKind, RowFormat};
use ringspace_storage::{
    Alteration, Code, Engine, Isolation, SimulatedDisk, Table, TableName, TablespaceOptions, Transaction,
    block_on,
};

use super::COMMON;
use super::model::{Model, ModelTable, observe_rows};
use crate::support::{Item, batch, between, definition, delete, in_tablespace, index_scan, update};

const OPERATIONS_PER_ROUND: usize = 25;
const IDS: i32 = 1500;
const FILE_PER_TABLE: &str = "innodb_file_per_table";

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

pub struct Client {
    owner: String,
    random: Rng,
    acknowledged: Model,
    /// What holds if the operation under way takes effect.
    attempted: Model,
    names: u32,
}

/// Passes a duplicate-key error exactly when the model expects one.
fn expect<T>(outcome: ringspace_storage::Result<T>, fits: bool) -> Outcome<Option<T>> {
    match outcome {
        Err(error) if !fits && error.code() == Code::DUP_ENTRY => Ok(None),
        Ok(_) if !fits => Err("a duplicate key was accepted".into()),
        outcome => Ok(Some(outcome?)),
    }
}

impl Client {
    pub fn new(number: usize, random: Rng) -> Self {
        Self {
            owner: format!("client{number}"),
            random,
            acknowledged: Model::default(),
            attempted: Model::default(),
            names: 0,
        }
    }

    /// Works until the power fails. Any error while it is on is a finding.
    pub fn work(&mut self, engine: &Engine, disk: &SimulatedDisk) -> Result<(), String> {
        for _ in 0..OPERATIONS_PER_ROUND {
            match self.operate(engine) {
                Ok(()) => self.acknowledged = self.attempted.clone(),
                Err(error) if disk.has_power() => return Err(format!("{}: {error}", self.owner)),
                Err(_) => break,
            }
        }
        Ok(())
    }

    pub fn reconcile(&mut self, engine: &Engine) -> Result<(), String> {
        let found = Model::observe(engine, &self.owner)?;
        if found != self.acknowledged && found != self.attempted {
            let [found, acknowledged, attempted] =
                [&found, &self.acknowledged, &self.attempted].map(Model::outline);
            return Err(format!(
                "{}\nfound {found}\nacknowledged {acknowledged}\nattempted {attempted}",
                self.owner
            ));
        }
        (self.acknowledged, self.attempted) = (found.clone(), found);
        Ok(())
    }

    fn fresh_name(&mut self) -> String {
        self.names += 1;
        format!("{}_{}", self.owner, self.names % 12)
    }

    fn table_name(&self, table: &str) -> TableName {
        TableName::new(&self.owner, table)
    }

    fn some_table(&mut self) -> String {
        self.random.choice(self.attempted.tables.keys()).unwrap().clone()
    }

    fn some_place(&mut self) -> (String, Option<String>) {
        let own = self.attempted.tablespaces.iter().map(String::as_str);
        let places: Vec<_> = own.chain([FILE_PER_TABLE, FILE_PER_TABLE, "innodb_system", COMMON]).collect();
        let place = self.random.choice(places).unwrap().to_owned();
        (place.clone(), Some(place).filter(|place| place != FILE_PER_TABLE))
    }

    fn text(&mut self) -> Option<String> {
        let len = match self.random.u8(0..40) {
            0..4 => return None,
            4 => self.random.usize(2000..40_000),
            _ => self.random.usize(0..700),
        };
        let word = format!("{}é{}", self.random.alphabetic(), self.random.u32(..));
        Some(word.repeat(len / word.len()))
    }

    /// New rows, now and then with a key that is taken.
    fn items(&mut self, table: &str, most: usize) -> Vec<Item> {
        let (start, careless, stride) = (
            self.random.i32(0..IDS),
            self.random.u8(0..10) == 0,
            [1, 1, -1, 7, 1009][self.random.usize(0..5)],
        );
        let taken = &self.attempted.tables[table].rows;
        let ids = (0..self.random.i32(1..=most as i32)).map(|step| (start + step * stride).rem_euclid(IDS));
        let ids: Vec<_> = ids.filter(|id| careless || !taken.contains_key(id)).collect();
        let item = |id| {
            let tag = self
                .random
                .bool()
                .then(|| format!("tag{}", self.random.u32(..if careless { 50 } else { u32::MAX })));
            Item { id, k: self.random.i32(0..100), tag, body: self.text() }
        };
        ids.into_iter().map(item).collect()
    }

    fn operate(&mut self, engine: &Engine) -> Outcome {
        if !self.attempted.has_database {
            self.attempted.has_database = true;
            return Ok(block_on(engine.create_database(&self.owner))?);
        }
        match self.random.u8(0..100) {
            _ if self.attempted.tables.len() < 2 => self.create_table(engine),
            0..70 => self.transact(engine),
            70..74 if self.attempted.tables.len() < 4 => self.create_table(engine),
            70..92 => self.change_table(engine),
            92..95 => self.change_tablespace(engine),
            95..98 => self.change_undo_tablespace(engine),
            98 => Ok(block_on(engine.checkpoint())?),
            _ => {
                (self.attempted.has_database, self.attempted.tables) = Default::default();
                Ok(block_on(engine.drop_database(&self.owner)).map(drop)?)
            }
        }
    }

    fn create_table(&mut self, engine: &Engine) -> Outcome {
        let (name, (place, tablespace)) = (self.fresh_name(), self.some_place());
        if self.attempted.tables.contains_key(&name) {
            return Ok(());
        }
        let mut definition = definition();
        definition.row_format =
            self.random.choice([RowFormat::Dynamic, RowFormat::Compact, RowFormat::Redundant]).unwrap();
        // The same key, so that the rows are clustered by `id`, by (`id`, `k`) or by a hidden row id.
        definition.indexes[0].name = "id".into();
        definition.indexes[0].kind = IndexKind::Unique;
        match self.random.u8(0..3) {
            0 => definition.columns[0].nullable = true,
            1 => definition.indexes.insert(0, ringspace_storage::format::schema::Index::primary([1, 0])),
            _ => {}
        }
        self.attempted.tables.insert(name.clone(), ModelTable { tablespace, ..ModelTable::default() });
        Ok(block_on(engine.create_table(self.table_name(&name), definition, in_tablespace(&place)))
            .map(drop)?)
    }

    fn change_table(&mut self, engine: &Engine) -> Outcome {
        let (table, new_name) = (self.some_table(), self.fresh_name());
        let name = self.table_name(&table);
        match self.random.u8(0..8) {
            0 => {
                self.attempted.tables.remove(&table);
                block_on(engine.drop_table(name))?;
            }
            1 => {
                self.attempted.tables.get_mut(&table).unwrap().rows.clear();
                block_on(engine.truncate_table(name))?;
            }
            2 if !self.attempted.tables.contains_key(&new_name) => {
                let renamed = self.attempted.tables.remove(&table).unwrap();
                self.attempted.tables.insert(new_name.clone(), renamed);
                block_on(engine.rename_table(name, self.table_name(&new_name)))?;
            }
            2..5 => {
                let items = self.items(&table, 900);
                let model = self.attempted.tables.get_mut(&table).unwrap();
                let fits = model.replace(&model.rows.values().cloned().collect::<Vec<_>>(), &items);
                let mut load = block_on(engine.replace_rows(name))?;
                let pushed = items.chunks(200).try_for_each(|items| block_on(load.push(batch(items), None)));
                expect(pushed.and_then(|()| block_on(load.finish())), fits)?;
            }
            _ => {
                let (mut alteration, (place, tablespace)) = (Alteration::default(), self.some_place());
                alteration.tablespace = Some(place);
                self.attempted.tables.get_mut(&table).unwrap().tablespace = tablespace;
                block_on(engine.alter_table(name, alteration))?;
            }
        }
        Ok(())
    }

    fn change_tablespace(&mut self, engine: &Engine) -> Outcome {
        let new = self.fresh_name();
        let model = &mut self.attempted;
        let old = self
            .random
            .choice(&model.tablespaces)
            .cloned()
            .filter(|_| self.random.bool() || model.tablespaces.len() > 1);
        let used = |old: &String| model.tables.values().any(|table| table.tablespace.as_ref() == Some(old));
        match old {
            Some(old) if !used(&old) => {
                model.tablespaces.remove(&old);
                block_on(engine.drop_tablespace(&old))?;
            }
            _ if !model.tablespaces.insert(new.clone()) => {}
            Some(old) => {
                model.tablespaces.remove(&old);
                for table in model.tables.values_mut().filter(|table| table.tablespace.as_ref() == Some(&old))
                {
                    table.tablespace = Some(new.clone());
                }
                block_on(engine.rename_tablespace(&old, &new))?;
            }
            None => block_on(engine.create_tablespace(&new, TablespaceOptions::default()))?,
        }
        Ok(())
    }

    /// The model has nothing to say here, but rollback and recovery must go on working, and leave no orphan.
    fn change_undo_tablespace(&mut self, engine: &Engine) -> Outcome {
        let name = format!("undo_{}", self.owner);
        let outcome = match engine.tablespace(&name) {
            Err(_) => block_on(engine.create_undo_tablespace(&name, &format!("{name}.ibu"))),
            Ok(_) => block_on(engine.drop_undo_tablespace(&name)),
        };
        match outcome {
            Err(error) if error.code() == Code::DROP_FILEGROUP_FAILED => {
                Ok(block_on(engine.set_undo_tablespace_active(&name, self.random.u8(0..4) == 0))?)
            }
            outcome => Ok(outcome?),
        }
    }

    /// One transaction over several tables, and so often over several cores, beside an older snapshot.
    fn transact(&mut self, engine: &Engine) -> Outcome {
        let (mut transaction, mut bystander) =
            (engine.begin(Isolation::default()), engine.begin(Isolation::default()));
        bystander.take_snapshot();
        for _ in 0..self.random.u8(1..6) {
            let (before, savepoint, name) =
                (self.attempted.clone(), transaction.savepoint(), self.some_table());
            self.statement(&mut transaction, &engine.table(&self.table_name(&name))?)?;
            if self.random.u8(0..8) == 0 {
                self.attempted = before;
                block_on(transaction.rollback_to(savepoint))?;
            }
        }
        let (name, backward) = (self.some_table(), self.random.bool());
        let table = engine.table(&self.table_name(&name))?;
        if self.random.u8(0..10) == 0
            && observe_rows(&mut transaction, &table, backward)? != self.attempted.tables[&name].rows
        {
            return Err("a transaction does not see its own changes".into());
        }
        if self.random.u8(0..6) == 0 {
            self.attempted = self.acknowledged.clone();
            block_on(transaction.rollback())?;
        } else {
            block_on(transaction.commit())?;
        }
        let before = std::mem::replace(&mut self.acknowledged, self.attempted.clone());
        if self.random.u8(0..10) == 0
            && observe_rows(&mut bystander, &table, backward)? != before.tables[&name].rows
        {
            return Err("a snapshot sees later changes".into());
        }
        Ok(())
    }

    fn statement(&mut self, transaction: &mut Transaction, table: &Table) -> Outcome {
        let name = table.name().table.clone();
        if self.random.bool() {
            let items = self.items(&name, 120);
            let fits = self.attempted.tables.get_mut(&name).unwrap().replace(&[], &items);
            return expect(block_on(transaction.insert(table, batch(&items))), fits).map(drop);
        }
        let by_id = self.random.bool();
        let low = self.random.i32(0..if by_id { IDS } else { 100 });
        let high = low + self.random.i32(0..if by_id { 200 } else { 8 });
        let mut scan = index_scan(table, if by_id { "id" } else { "k" }, between(low, high));
        scan.backward = self.random.bool();
        let (body, kind) = (self.text(), self.random.u8(0..7));
        let change = move |item: &mut Item| match kind {
            0 => item.k += 1,
            1 => item.body.clone_from(&body),
            2 => {
                item.tag = item
                    .tag
                    .as_ref()
                    .map(|tag| if tag.starts_with('t') { tag.to_uppercase() } else { tag.to_lowercase() })
            }
            // Far away, so that the order in which rows change does not decide whether keys collide.
            3 if item.id < IDS => item.id += IDS,
            _ => {}
        };
        let model = self.attempted.tables.get_mut(&name).unwrap();
        let old: Vec<_> = model
            .rows
            .values()
            .filter(|item| (low..=high).contains(if by_id { &item.id } else { &item.k }))
            .cloned()
            .collect();
        let mut new = if kind < 5 { old.clone() } else { Vec::new() };
        new.iter_mut().for_each(&change);
        let fits = model.replace(&old, &new);
        let outcome = if kind < 5 {
            update(transaction, table, scan, change)
        } else {
            delete(transaction, table, scan)
        };
        match expect(outcome, fits)? {
            Some(matched) if matched != old.len() as u64 => {
                Err(format!("{matched} rows matched, not {}", old.len()).into())
            }
            _ => Ok(()),
        }
    }
}
