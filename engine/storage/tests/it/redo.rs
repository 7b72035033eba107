//! The settings of the redo log and of the doublewrite file.

use std::path::Path;

use ringspace_storage::format::PageSize;
use ringspace_storage::{CommitFlush, Config, Engine, Isolation, Result, SimulatedDisk, Table, block_on};

use crate::support::*;

fn config(disk: &SimulatedDisk) -> Config {
    simulated_config(disk, PageSize::ALL[0], 2)
}

fn commit(engine: &Engine, tables: &[&Table], id: i32) -> Result<()> {
    let mut transaction = engine.begin(Isolation::default());
    for table in tables {
        block_on(transaction.insert(table, batch(&[item(id, id)])))?;
    }
    block_on(transaction.commit())
}

fn ids(engine: &Engine, table: &str) -> Vec<i32> {
    read_all(engine, &engine.table(&name(table)).unwrap()).iter().map(|item| item.id).collect()
}

/// Tables `a` and `b` share a core, and `far` has the other.
fn prepared() -> SimulatedDisk {
    let disk = SimulatedDisk::new(0);
    let engine = Engine::open(config(&disk)).unwrap();
    let [a, far, b] = ["a", "far", "b"].map(|table| create(&engine, table).core());
    assert!(a == b && a != far);
    disk
}

/// Every fifth transaction spans the cores. Gives how many were acknowledged.
fn run_until_cut(disk: &SimulatedDisk, mut config: Config, flush: CommitFlush, calls: u64) -> i32 {
    config.commit_flush = flush;
    let engine = Engine::open(config).unwrap();
    let [a, b, far] = ["a", "b", "far"].map(|table| engine.table(&name(table)).unwrap());
    disk.cut_power_after(calls);
    let tables = [&a, &b, &far];
    let acknowledged =
        (0..24).take_while(|id| commit(&engine, &tables[..2 + usize::from(id % 5 == 4)], *id).is_ok());
    let acknowledged = acknowledged.count() as i32;
    disk.cut_power();
    acknowledged
}

/// Whole transactions survive, in order. Gives how many.
fn survivors(disk: &SimulatedDisk) -> i32 {
    let engine = Engine::open(config(disk)).unwrap();
    let count = ids(&engine, "a").len() as i32;
    assert_eq!([ids(&engine, "a"), ids(&engine, "b")], [(); 2].map(|()| Vec::from_iter(0..count)));
    assert_eq!(ids(&engine, "far"), Vec::from_iter((4..count).step_by(5)));
    shut_down_and_verify(&engine, disk).unwrap();
    count
}

#[test]
fn each_kind_of_commit_loses_no_more_than_it_says() {
    let prepared = prepared();
    for flush in CommitFlush::ALL {
        let mut losses = 0;
        for calls in 0..30 {
            let disk = prepared.fork();
            let acknowledged = run_until_cut(&disk, config(&disk), flush, calls);
            let killed = disk.fork();
            killed.resume();
            disk.restore_power();
            let (after_kill, after_cut) = (survivors(&killed), survivors(&disk));
            assert!(after_cut >= acknowledged - acknowledged % 5, "{flush:?} after {calls} calls");
            assert!(flush == CommitFlush::Nothing || after_kill >= acknowledged, "after {calls} calls");
            losses += i32::from(after_cut < acknowledged);
        }
        assert_eq!(losses == 0, flush == CommitFlush::Sync, "{flush:?}");
    }
}

/// The rebuilt table is synced with the rows that it copied, on another core than the one that logged them.
#[test]
fn a_rebuild_does_not_keep_half_of_an_unsynced_transaction() {
    let disk = prepared();
    let engine = Engine::open(config(&disk)).unwrap();
    engine.set_commit_flush(CommitFlush::Nothing);
    let [a, b] = ["a", "b"].map(|table| engine.table(&name(table)).unwrap());
    commit(&engine, &[&a, &b], 0).unwrap();
    assert_ne!(block_on(engine.alter_table(name("a"), Default::default())).unwrap().0.core(), b.core());
    disk.cut_power();
    drop(engine);
    disk.restore_power();
    assert_eq!(survivors(&disk), 1);
}

#[test]
fn the_logs_change_size_between_starts_after_a_crash_too() {
    let disk = prepared();
    type Change = fn(&mut Config);
    let changes: [(Change, usize); 4] = [
        (|config| config.log_file_bytes = 2 << 20, 2),
        (|config| config.log_files_in_group = 3, 3),
        (|config| (config.redo_log_capacity_bytes, config.log_files_in_group) = (Some(8 << 20), 3), 4),
        (|_| {}, 1),
    ];
    for (round, (change, megabytes)) in (0..).zip(changes) {
        let mut config = config(&disk);
        change(&mut config);
        let engine = Engine::open(config).unwrap();
        assert_eq!(disk.contents(Path::new("/data/#ringspace/redo_1")).unwrap().len(), megabytes << 20);
        assert_eq!(ids(&engine, "a"), Vec::from_iter(0..round));
        commit(&engine, &[&engine.table(&name("a")).unwrap()], round).unwrap();
        disk.cut_power();
        drop(engine);
        disk.restore_power();
    }
    let mut small = config(&disk);
    small.redo_log_capacity_bytes = Some(1 << 20);
    assert!(Engine::open(small).unwrap_err().message().contains("innodb_redo_log_capacity is 1048576"));
}

#[test]
fn without_doublewrite_pages_are_written_once_and_a_killed_process_loses_nothing() {
    let disk = prepared();
    let copies = || [0, 1].map(|core| disk.contents(format!("/data/#ringspace/doublewrite_{core}").as_ref()));
    let (before, mut config) = (copies(), config(&disk));
    config.doublewrite = false;
    let engine = Engine::open(config.clone()).unwrap();
    insert(&engine, &engine.table(&name("a")).unwrap(), &bulky(0..600));
    assert!(block_on(engine.status()).unwrap().cores.iter().any(|core| core.counters.pages_written > 0));
    disk.cut_power();
    drop(engine);
    disk.resume();
    let engine = Engine::open(config).unwrap();
    assert!(ids(&engine, "a") == Vec::from_iter(0..600) && copies() == before);
    shut_down_and_verify(&engine, &disk).unwrap();
}
