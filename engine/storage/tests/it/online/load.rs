//! Writers that keep a model of what they have committed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use fastrand::Rng;
use ringspace_storage::{Access, Code, Engine, Isolation, Result, Scan, Table, Transaction, block_on};

use super::{contents, eventually, text};
use crate::support::*;

const WRITERS: i32 = 3;

type Rows = BTreeMap<i32, Item>;

/// Has the rows whose ids leave `number` as their remainder.
struct Writer {
    number: i32,
    random: Rng,
    ids: i32,
    rows: Rows,
    /// What the open transaction has changed. After a power cut during its commit, that may be there or not.
    changes: BTreeMap<i32, Option<Item>>,
}

pub struct Load {
    stop: Arc<AtomicBool>,
    commits: Arc<AtomicU64>,
    threads: Vec<JoinHandle<Writer>>,
}

/// What the table may hold.
pub struct Model(Vec<Writer>);

/// Through the index on `id`, whether that is the primary key or not.
pub fn by_id(table: &Table, id: i32) -> Scan {
    let mut scan = Scan::range(between(id, id));
    scan.index = table.definition().indexes.iter().position(|index| index.parts[0].column == 0);
    scan
}

impl Writer {
    fn row(&self, id: i32) -> Option<Item> {
        self.changes.get(&id).cloned().unwrap_or_else(|| self.rows.get(&id).cloned())
    }

    fn any_id(&mut self) -> i32 {
        self.random.i32(0..self.ids / WRITERS) * WRITERS + self.number
    }

    fn put(
        &mut self,
        (transaction, table): (&mut Transaction, &Table),
        id: i32,
        new: Option<Item>,
    ) -> Result<()> {
        let matched = match (self.row(id), new.clone()) {
            (Some(_), Some(new)) => {
                update(transaction, table, by_id(table, id), move |item| *item = new.clone())?
            }
            (Some(_), None) => delete(transaction, table, by_id(table, id))?,
            (None, new) => block_on(transaction.insert(table, batch(&new))).map(|_| 1)?,
        };
        assert_eq!(matched, 1, "row {id}");
        self.changes.insert(id, None);
        self.changes.extend(new.map(|new| (new.id, Some(new))));
        Ok(())
    }

    fn change(&mut self, transaction: &mut Transaction, table: &Table) -> Result<()> {
        let (id, other, k) = (self.any_id(), self.any_id(), self.random.i32(0..1000));
        let body = Some(text(k, if self.random.u8(..8) == 0 { 9000 } else { 100 }));
        let Some(old) = self.row(id) else {
            return self.put((transaction, table), id, Some(Item { body, ..item(id, k) }));
        };
        let new = match (self.random.u8(..6), self.row(other)) {
            (0, _) => None,
            (1, None) => Some(Item { id: other, ..old }),
            // A unique value goes from one row to another.
            (1 | 2, Some(giver)) if other != id => {
                self.put((transaction, table), other, Some(Item { tag: None, ..giver.clone() }))?;
                Some(Item { tag: giver.tag.or(Some(format!("{}", self.random.u64(..)))), ..old })
            }
            (3, _) => Some(Item { body, ..old }),
            _ => Some(Item { k, ..old }),
        };
        self.put((transaction, table), id, new)
    }

    /// It reads before it writes, as most do.
    fn transact(&mut self, engine: &Engine, table: &str) -> Result<()> {
        let mut transaction = engine.begin(Isolation::RepeatableRead);
        let (table, id) = (block_on(transaction.open_table(&name(table), Access::Read))?, self.any_id());
        assert_eq!(read(&mut transaction, &table, by_id(&table, id))?.pop(), self.row(id));
        (0..self.random.u8(1..4)).try_for_each(|_| self.change(&mut transaction, &table))?;
        if self.random.u8(..8) == 0 {
            self.changes.clear();
            return block_on(transaction.rollback());
        }
        block_on(transaction.commit()).map(|()| self.keep_changes())
    }

    fn keep_changes(&mut self) {
        for (id, row) in std::mem::take(&mut self.changes) {
            self.rows.remove(&id);
            self.rows.extend(row.map(|row| (id, row)));
        }
    }
}

impl Load {
    /// A writer stops when the engine does. Any other error fails the test.
    pub fn start(engine: &Engine, table: &'static str, items: &[Item]) -> Self {
        let (stop, commits) = (Arc::<AtomicBool>::default(), Arc::<AtomicU64>::default());
        let ids = items.last().map_or(0, |last| last.id) * 21 / 20 + 30;
        let start = |number| {
            let own = items.iter().filter(|item| item.id % WRITERS == number);
            let (random, rows) =
                (Rng::with_seed(number as u64), own.map(|item| (item.id, item.clone())).collect());
            let mut writer = Writer { number, random, ids, rows, changes: BTreeMap::new() };
            let (engine, stop, commits) = (engine.clone(), Arc::clone(&stop), Arc::clone(&commits));
            std::thread::spawn(move || {
                while !stop.load(Ordering::Relaxed) {
                    // Leaves the job and purge their share of a busy machine.
                    std::thread::sleep(Duration::from_millis(2));
                    match writer.transact(&engine, table) {
                        Ok(()) => drop(commits.fetch_add(1, Ordering::Relaxed)),
                        Err(error) if engine.health().is_err() || error.code() == Code::GET_ERRNO => break,
                        Err(error) => panic!("{error}"),
                    }
                }
                writer
            })
        };
        let threads = (0..WRITERS).map(start).collect();
        Self { stop, commits, threads }
    }

    pub fn await_commits(&self, more: u64) {
        let goal = self.commits.load(Ordering::Relaxed) + more;
        eventually(|| {
            self.commits.load(Ordering::Relaxed) >= goal || self.threads.iter().any(JoinHandle::is_finished)
        });
    }

    pub fn stop(self) -> Model {
        self.stop.store(true, Ordering::Relaxed);
        Model(self.threads.into_iter().map(|thread| thread.join().unwrap()).collect())
    }
}

impl Model {
    /// Gives the rows.
    pub fn verify(self, engine: &Engine, table: &str) -> Vec<Item> {
        let items = contents(engine, table);
        for mut writer in self.0 {
            let number = writer.number;
            let found = || items.iter().filter(|item| item.id % WRITERS == number);
            if !found().eq(writer.rows.values()) {
                writer.keep_changes();
                assert!(
                    found().eq(writer.rows.values()),
                    "the rows of writer {number} differ from its model"
                );
            }
        }
        assert_eq!(block_on(engine.check_table(name(table))), Ok(Vec::new()));
        items
    }
}
