//! Jobs that run beside reads and writes.

mod load;
mod moves;
mod shrink;

use std::time::{Duration, Instant};

use ringspace_storage::format::PageSize;
use ringspace_storage::format::schema::TableDef;
use ringspace_storage::{Engine, Job, JobInfo, JobOptions, SimulatedDisk, TablespaceOptions, block_on};

use crate::support::*;

const PAGE_SIZE: PageSize = PageSize::ALL[0];

fn open(disk: &SimulatedDisk) -> Engine {
    Engine::open(simulated_config(disk, PAGE_SIZE, 2)).unwrap()
}

fn create_tablespace(engine: &Engine, name: &str, file_block_size: Option<u64>) {
    let mut options = TablespaceOptions::default();
    (options.datafile, options.file_block_size) = (Some(format!("{name}.ibd")), file_block_size);
    block_on(engine.create_tablespace(name, options)).unwrap();
}

/// Words of eight characters, which repeat only in a long text.
fn text(seed: i32, len: usize) -> String {
    let mut random = fastrand::Rng::with_seed(seed as u64);
    let word: String =
        (0..len.min(700)).map(|at| if at % 9 == 8 { ' ' } else { random.alphanumeric() }).collect();
    word.repeat(len.div_ceil(700))[..len].to_owned()
}

fn items(count: i32, body_bytes: impl Fn(i32) -> usize) -> Vec<Item> {
    (0..count).map(|id| Item { body: Some(text(id, body_bytes(id))), ..item(id, id % 97) }).collect()
}

fn create_filled(engine: &Engine, (table, tablespace): (&str, &str), definition: TableDef, items: &[Item]) {
    block_on(engine.create_table(name(table), definition, in_tablespace(tablespace))).unwrap();
    let mut load = block_on(engine.replace_rows(name(table))).unwrap();
    items.chunks(500).for_each(|chunk| block_on(load.push(batch(chunk), None)).unwrap());
    block_on(load.finish()).unwrap();
}

fn contents(engine: &Engine, table: &str) -> Vec<Item> {
    let mut items = read_all(engine, &engine.table(&name(table)).unwrap());
    items.sort_unstable_by_key(|item| item.id);
    items
}

fn at_rate(bytes_per_second: u64) -> JobOptions {
    let mut options = JobOptions::default();
    options.rate_limit = Some(bytes_per_second);
    options
}

fn eventually(mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(120), "it did not happen");
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn await_job(job: &Job, holds: impl Fn(&JobInfo) -> bool) {
    eventually(|| {
        let info = job.info();
        assert!(holds(&info) || info.phase != "ended", "{info:?}");
        holds(&info)
    });
}

/// Runs `operation` on a copy of `base` with the power cut one call later each time, until it gets through.
/// It says whether it did, and what `inspect` needs to judge the engine that has recovered.
fn cut_power_everywhere<T>(
    base: &SimulatedDisk,
    operation: impl Fn(&Engine, &dyn Fn()) -> (bool, T),
    inspect: impl Fn(&Engine, T),
) {
    for calls in 0.. {
        let disk = base.fork();
        let engine = open(&disk);
        let (got_through, expected) = operation(&engine, &|| disk.cut_power_after(calls));
        disk.cut_power();
        drop(engine);
        disk.restore_power();
        let engine = open(&disk);
        inspect(&engine, expected);
        shut_down_and_verify(&engine, &disk).unwrap_or_else(|error| panic!("after {calls} calls: {error}"));
        if got_through {
            return assert!(calls > 10, "{calls} calls cannot have done it");
        }
    }
}
