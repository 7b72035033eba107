//! The library on cached data: two cores beside one, and one beside LMDB as a reference.

use std::path::Path;
use std::time::{Duration, Instant};

use fastrand::Rng;
use heed::types::Bytes;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Column, Index, TableDef};
use ringspace_format::types::ColumnType;
use ringspace_storage::{Config, Engine, Isolation, Scan, Table, TableName, TableOptions, block_on};

use crate::Result;
use crate::measure::{alternate, expect_same};
use crate::report::{Report, Side};

const VALUE_BYTES: usize = 180;

/// Between looks at the clock.
const READS_AT_ONCE: u32 = 256;

#[derive(clap::Args)]
pub struct Arguments {
    /// For each core
    #[arg(long, default_value_t = 500_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    rows: u32,
    /// The length of one run
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..=3_600_000))]
    millis: u64,
    /// How often each side runs; the median counts
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
}

#[derive(Clone, Copy)]
enum Work {
    /// Each in a transaction of its own.
    PointReads,
    Scans,
}

/// The stored form of an INT.
fn key(id: u32) -> [u8; 4] {
    (id | 1 << 31).to_be_bytes()
}

fn value(id: u32) -> [u8; VALUE_BYTES] {
    [id as u8; VALUE_BYTES]
}

/// Counts rows, and makes sure that each has its own value.
#[derive(Default)]
struct Tally {
    rows: u64,
    wrong: u64,
}

impl Tally {
    #[inline]
    fn add(&mut self, key: Option<&[u8]>, value: Option<&[u8]>) {
        self.rows += 1;
        self.wrong +=
            u64::from(value.is_none() || key.and_then(<[u8]>::last) != value.and_then(<[u8]>::last));
    }

    fn rate(&self, began: Instant) -> Result<f64> {
        expect_same("the number of wrong rows", self.wrong, 0)
            .map(|()| self.rows as f64 / began.elapsed().as_secs_f64())
    }
}

struct Ours {
    engine: Engine,
    /// One for each core.
    tables: Vec<Table>,
}

impl Ours {
    fn fill(directory: &Path, cores: usize, rows: u32) -> Result<Self> {
        let mut config = Config::new(directory.join(cores.to_string()));
        (config.cores, config.buffer_pool_bytes) =
            (Some(cores), cores as u64 * (u64::from(rows) * 2 * VALUE_BYTES as u64 + (16 << 20)));
        let (engine, mut tables) = (Engine::open(config)?, Vec::new());
        let body = ColumnType::VarChar {
            chars: VALUE_BYTES as _,
            collation: ringspace_format::collation::Collation::BINARY,
        };
        let columns =
            vec![Column::new("id", ColumnType::INT).not_null(), Column::new("value", body).not_null()];
        let definition = TableDef::new(columns, vec![Index::primary([0])]);
        let names: Vec<_> = (0..cores).map(|core| TableName::new("test", format!("t{core}"))).collect();
        for name in &names {
            block_on(engine.create_table(name.clone(), definition.clone(), TableOptions::default()))?;
        }
        for name in names {
            let (mut load, mut batch) = (block_on(engine.replace_rows(name.clone()))?, RowBatch::new(2));
            (0..rows).for_each(|id| batch.push_row([Some(&key(id)[..]), Some(&value(id)[..])]));
            block_on(load.push(batch, None)).and_then(|()| block_on(load.finish()))?;
            tables.push(engine.table(&name)?);
        }
        tables.sort_by_key(Table::core);
        expect_same(
            "the tables' cores",
            tables.iter().map(Table::core).collect(),
            (0..cores).collect::<Vec<_>>(),
        )?;
        Ok(Self { engine, tables })
    }

    async fn work(engine: Engine, table: Table, work: Work, rows: u32, duration: Duration) -> Result<f64> {
        let (began, mut tally, mut random) = (Instant::now(), Tally::default(), Rng::new());
        while tally.rows == 0 || began.elapsed() < duration {
            if let Work::Scans = work {
                let mut transaction = engine.begin(Isolation::default());
                let mut cursor = transaction.scan(&table, Scan::default()).await?;
                while let Some(batch) = cursor.next(&mut transaction).await? {
                    batch.iter().for_each(|row| tally.add(row.get(0), row.get(1)));
                }
                continue;
            }
            for _ in 0..READS_AT_ONCE {
                let key = key(random.u32(..rows));
                let found = engine.begin(Isolation::default()).get(&table, &[Some(&key)]).await?;
                tally.add(Some(&key), found.as_ref().and_then(|found| found.row(0).get(1)));
            }
        }
        tally.rate(began)
    }

    /// Each core reads its own table.
    fn rate(&self, work: Work, rows: u32, duration: Duration) -> Result<f64> {
        let (sender, rates) = std::sync::mpsc::channel();
        for table in self.tables.iter().cloned() {
            let (engine, sender) = (self.engine.clone(), sender.clone());
            self.engine.spawn_on_core(table.core(), move || async move {
                let _ = sender.send(Self::work(engine, table, work, rows, duration).await);
            });
        }
        drop(sender);
        rates.into_iter().sum()
    }
}

struct Lmdb(heed::Env, heed::Database<Bytes, Bytes>);

impl Lmdb {
    fn fill(directory: &Path, rows: u32) -> Result<Self> {
        #[expect(unsafe_code, reason = "LMDB maps its file")]
        // SAFETY: the file is in a directory of our own, and nothing else opens or changes it.
        let environment = unsafe { heed::EnvOpenOptions::new().map_size(8 << 30).open(directory) }?;
        let mut transaction = environment.write_txn()?;
        let database: heed::Database<Bytes, Bytes> = environment.create_database(&mut transaction, None)?;
        (0..rows).try_for_each(|id| {
            database.put_with_flags(&mut transaction, heed::PutFlags::APPEND, &key(id), &value(id))
        })?;
        transaction.commit()?;
        Ok(Self(environment, database))
    }

    fn rate(&self, work: Work, rows: u32, duration: Duration) -> Result<f64> {
        let (began, mut tally, mut random) = (Instant::now(), Tally::default(), Rng::new());
        while tally.rows == 0 || began.elapsed() < duration {
            if let Work::Scans = work {
                self.1
                    .iter(&*self.0.read_txn()?)?
                    .try_for_each(|entry| entry.map(|(key, value)| tally.add(Some(key), Some(value))))?;
                continue;
            }
            for _ in 0..READS_AT_ONCE {
                let key = key(random.u32(..rows));
                tally.add(Some(&key), self.1.get(&*self.0.read_txn()?, &key)?);
            }
        }
        tally.rate(began)
    }
}

pub fn run(&Arguments { rows, millis, rounds }: &Arguments) -> Result<Report> {
    let (mut report, duration) = (Report::new("library"), Duration::from_millis(millis));
    report
        .fact("setting", format!("{rows} rows of {VALUE_BYTES} bytes for each core, {rounds} x {millis} ms"));
    let directory = tempfile::Builder::new().prefix("ringspace-bench-").tempdir()?;
    let (one, two) = (Ours::fill(directory.path(), 1, rows)?, Ours::fill(directory.path(), 2, rows)?);
    let lmdb = Lmdb::fill(directory.path(), rows)?;
    // One scan brings everything in.
    [&one, &two].iter().try_for_each(|ours| ours.rate(Work::Scans, rows, Duration::ZERO).map(drop))?;
    for (name, work) in [("point reads", Work::PointReads), ("rows scanned", Work::Scans)] {
        let (both, single) =
            alternate(name, rounds, || two.rate(work, rows, duration), || one.rate(work, rows, duration))?;
        report.compare(
            "/s",
            Side::new(format!("{name}, two cores"), both),
            Side::new("one core", single),
            Some(1.8),
        );
        let (ours, theirs) =
            alternate(name, rounds, || one.rate(work, rows, duration), || lmdb.rate(work, rows, duration))?;
        report.compare("/s", Side::new(format!("{name}, one core"), ours), Side::new("LMDB", theirs), None);
    }
    Ok(report)
}
