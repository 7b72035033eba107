//! A client that does random work on a database and tablespaces of its own, and knows what was acknowledged.

mod files;
mod model;
mod observe;
mod rows;
mod shape;
mod spaces;
mod tables;
mod text;
mod transport;

use fastrand::Rng;
use model::{Model, Table};
use observe::Observed;
use shape::Place;
pub(crate) use transport::Reader;

use crate::plan::{Feature, Plan};
use crate::scene::{Connection, Outcome, Scene, Stop, Verdict, dawdle, ensure};

/// New rows have lower ids; updates move rows to as many above.
const IDS: i32 = 300;
const MAX_TABLES: usize = 3;

#[derive(Clone)]
pub(crate) struct Client {
    owner: String,
    random: Rng,
    acknowledged: Model,
    /// What holds if the operation under way takes effect.
    attempted: Model,
    /// What has held in this round, for a backup.
    history: Vec<Model>,
}

/// One operation. It changes `model` first, and then asks the engine for the same.
struct Turn<'a> {
    scene: &'a Scene,
    plan: &'a Plan,
    connection: &'a mut Connection,
    owner: &'a str,
    random: &'a mut Rng,
    model: &'a mut Model,
    acknowledged: &'a mut Model,
}

impl Client {
    pub(crate) fn new(number: usize, random: Rng) -> Self {
        Self {
            owner: format!("client{number}"),
            random,
            acknowledged: Model::default(),
            attempted: Model::default(),
            history: Vec::new(),
        }
    }

    /// Works for a while, or until the engine goes down.
    pub(crate) async fn work(&mut self, scene: &Scene, plan: &Plan) -> Outcome {
        let Self { owner, random, acknowledged, attempted, history } = self;
        *history = vec![acknowledged.clone()];
        let mut connection = scene.connect(owner);
        for _ in 0..random.u32(1..16) * scene.stamina {
            dawdle(random).await;
            let mut turn = Turn {
                scene,
                plan,
                connection: &mut connection,
                owner,
                random,
                model: attempted,
                acknowledged,
            };
            let verdict = scene.judge(turn.operate().await, &[])?;
            history.push(if verdict == Verdict::Absent { acknowledged.clone() } else { attempted.clone() });
            match verdict {
                Verdict::Done => acknowledged.clone_from(attempted),
                Verdict::Absent => {
                    attempted.clone_from(acknowledged);
                    drop(connection.run("ROLLBACK").await);
                }
                Verdict::InDoubt => break,
            }
        }
        for model in history.iter_mut().chain([acknowledged, attempted]) {
            model.tables.retain(|_, table| table.shape.place != Place::Temporary);
        }
        Ok(())
    }

    /// For a restored backup, which has all files in its data directory.
    pub(crate) async fn compare_with_history(&mut self, scene: &Scene) -> Outcome {
        let found = Observed::read(scene, &self.owner, &mut self.random).await?;
        let tables = self.history.iter_mut().flat_map(|model| model.tables.values_mut());
        tables
            .filter(|table| table.shape.place == Place::Outside)
            .for_each(|table| table.shape.place = Place::OwnFile);
        let differences: Vec<_> = self.history.iter().map_while(|model| found.compare(model).err()).collect();
        ensure(differences.len() < self.history.len(), || {
            format!("a backup has no moment of {}: {differences:#?}", self.owner)
        })
    }

    /// Compares with a restarted engine, and learns what became of the operation in doubt.
    pub(crate) async fn reconcile(&mut self, scene: &Scene) -> Outcome {
        let found = Observed::read(scene, &self.owner, &mut self.random).await?;
        let exports: Vec<_> = self
            .acknowledged
            .tables
            .iter()
            .filter_map(|(name, table)| Some((name.clone(), table.discarded.clone()?)))
            .collect();
        match (found.compare(&self.acknowledged), found.compare(&self.attempted)) {
            (Ok(()), _) => self.attempted.clone_from(&self.acknowledged),
            (_, Ok(())) => self.acknowledged.clone_from(&self.attempted),
            (Err(acknowledged), Err(attempted)) => {
                let owner = &self.owner;
                return Err(Stop::Finding(format!(
                    "{owner} finds, beside what was acknowledged, {acknowledged}\nand beside what was attempted, {attempted}"
                )));
            }
        }
        for (name, copies) in exports {
            transport::clear_away(&scene.disk, &copies, self.acknowledged.tables[&name].discarded.is_none());
        }
        Ok(())
    }
}

impl Turn<'_> {
    async fn operate(&mut self) -> Outcome {
        if !self.model.has_database {
            self.model.has_database = true;
            return self.connection.run(format!("CREATE DATABASE {}", self.owner)).await.map(drop);
        }
        if let Some((name, _)) = self.model.tables.iter().find(|(_, table)| table.discarded.is_some()) {
            return self.import(&name.clone()).await;
        }
        match self.random.u8(0..100) {
            _ if self.model.tables.len() < 2 => self.create_table().await,
            0..55 => self.transact().await,
            55..60 if self.model.tables.len() < MAX_TABLES => self.create_table().await,
            55..85 => self.change_table().await,
            85..92 if self.plan.has(Feature::ByteFiles) => self.change_file().await,
            85..99 => self.change_tablespace().await,
            _ => {
                self.model.has_database = false;
                self.model.tables.retain(|_, table| table.shape.place == Place::Temporary);
                self.connection.run(format!("DROP DATABASE {}", self.owner)).await.map(drop)
            }
        }
    }

    /// For an operation that goes on after a commit.
    fn acknowledge(&mut self) {
        self.acknowledged.clone_from(self.model);
    }

    fn chooses(&mut self, feature: Feature) -> bool {
        self.plan.has(feature) && self.random.u8(0..3) == 0
    }

    fn qualified(&self, table: &str) -> String {
        format!("{}.{table}", self.owner)
    }

    fn table(&mut self, name: &str) -> &mut Table {
        self.model.tables.get_mut(name).expect("the table was chosen from the model")
    }

    fn some_table(&mut self) -> String {
        self.random.choice(self.model.tables.keys()).expect("a client keeps two tables").clone()
    }

    /// Names come back, so that what is left of a dropped table meets its successor.
    fn unused_table_name(&mut self) -> Option<String> {
        Some(format!("t{}", self.random.u8(0..6))).filter(|name| !self.model.tables.contains_key(name))
    }
}
