//! Snapshots, row locks, and commits across cores.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ringspace_storage::format::PageSize;
use ringspace_storage::{
    Alteration, AutoIncrementLockMode, Code, Engine, InsertOptions, Isolation, Result, Scan, SimulatedDisk,
    Status, Table, Transaction, UndoState, block_on,
};

use crate::support::*;

fn add(transaction: &mut Transaction, table: &Table, id: i32, amount: i32) -> Result<u64> {
    update(transaction, table, Scan::range(between(id, id)), move |item| item.k += amount)
}

fn commit_add(engine: &Engine, table: &Table, id: i32, amount: i32) {
    let mut transaction = engine.begin(Isolation::default());
    assert_eq!(add(&mut transaction, table, id, amount), Ok(1));
    block_on(transaction.commit()).unwrap();
}

fn wait_until(engine: &Engine, reached: impl Fn(&Status) -> bool) {
    for _ in 0..6000 {
        if reached(&block_on(engine.status()).unwrap()) {
            return;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    panic!(
        "{:?}",
        block_on(engine.status())
            .unwrap()
            .cores
            .iter()
            .map(|core| (core.undo_bytes, &core.counters))
            .collect::<Vec<_>>()
    );
}

fn wait_for_lock_waits(engine: &Engine, count: u64) {
    wait_until(engine, |status| {
        status.cores.iter().map(|core| core.counters.lock_waits).sum::<u64>() >= count
    });
}

fn tables_on_two_cores(engine: &Engine, rows: i32) -> [Table; 2] {
    let tables = ["a", "b"].map(|name| create(engine, name));
    assert_ne!(tables[0].core(), tables[1].core());
    tables
        .iter()
        .for_each(|table| insert(engine, table, &(0..rows).map(|id| item(id, 100)).collect::<Vec<_>>()));
    tables
}

#[test]
fn each_level_sees_what_it_should_through_every_index() {
    let (engine, _disk) = simulated();
    let [table, _] = tables_on_two_cores(&engine, 1);
    let (mut repeatable, mut committed) =
        (engine.begin(Isolation::RepeatableRead), engine.begin(Isolation::ReadCommitted));
    let by_k = |transaction: &mut Transaction, k| {
        read(transaction, &table, index_scan(&table, "k", between(k, k))).unwrap()
    };
    assert_eq!([by_k(&mut repeatable, 100), by_k(&mut committed, 100)], [[item(0, 100)], [item(0, 100)]]);
    commit_add(&engine, &table, 0, 1);
    let mut writer = engine.begin(Isolation::default());
    add(&mut writer, &table, 0, 1).unwrap();
    assert_eq!([100, 101, 102].map(|k| by_k(&mut repeatable, k).len()), [1, 0, 0]);
    assert_eq!([100, 101, 102].map(|k| by_k(&mut committed, k).len()), [0, 1, 0]);
    assert_eq!([100, 101, 102].map(|k| by_k(&mut writer, k).len()), [0, 0, 1]);
}

#[test]
fn a_writer_waits_for_a_row_and_then_sees_its_newest_value() {
    let (engine, _disk) = simulated();
    let [table, _] = tables_on_two_cores(&engine, 2);
    let mut holder = engine.begin(Isolation::default());
    let mut cursor =
        block_on(holder.scan_for_update(&table, Scan::default(), |row| Ok(parse(row).id == 1))).unwrap();
    assert_eq!(block_on(cursor.next(&mut holder)).unwrap().unwrap().len(), 1);
    commit_add(&engine, &table, 0, 1);

    let mut impatient = engine.begin(Isolation::default());
    impatient.set_lock_wait_timeout(Duration::from_millis(20));
    assert_eq!(
        update(&mut impatient, &table, Scan::default(), |item| item.k = 0).unwrap_err().code(),
        Code::LOCK_WAIT_TIMEOUT
    );
    assert!(impatient.is_active());
    block_on(impatient.commit()).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| commit_add(&engine, &table, 1, 5));
        wait_for_lock_waits(&engine, 2);
        add(&mut holder, &table, 1, 20).unwrap();
        block_on(holder.commit()).unwrap();
    });
    assert_eq!(read_all(&engine, &table), [item(0, 101), item(1, 125)]);
}

#[test]
fn a_unique_value_is_free_again_when_its_writer_vanishes() {
    let (engine, _disk) = simulated();
    let table = create(&engine, "t");
    let tagged = |id| Item { tag: Some("same".into()), ..item(id, 0) };
    let mut first = engine.begin(Isolation::default());
    block_on(first.insert(&table, batch(&[tagged(1)]))).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| insert(&engine, &table, &[tagged(2)]));
        wait_for_lock_waits(&engine, 1);
        drop(first);
    });
    assert_eq!(read_all(&engine, &table), [tagged(2)]);
}

#[test]
fn a_deadlock_across_cores_rolls_one_transaction_back() {
    let (engine, _disk) = simulated();
    let [a, b] = tables_on_two_cores(&engine, 1);
    let (mut first, mut second) = (engine.begin(Isolation::default()), engine.begin(Isolation::default()));
    add(&mut first, &a, 0, 1).unwrap();
    add(&mut second, &b, 0, 10).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| add(&mut first, &b, 0, 1).unwrap());
        wait_for_lock_waits(&engine, 1);
        assert_eq!(add(&mut second, &a, 0, 10).unwrap_err().code(), Code::LOCK_DEADLOCK);
    });
    assert!(block_on(second.commit()).is_err());
    block_on(first.commit()).unwrap();
    assert_eq!([read_all(&engine, &a), read_all(&engine, &b)], [[item(0, 101)], [item(0, 101)]]);
}

fn total(engine: &Engine, tables: &[Table; 2]) -> Result<i32> {
    let mut transaction = engine.begin(Isolation::RepeatableRead);
    let by_id = read(&mut transaction, &tables[0], Scan::default())?;
    let by_k = read(&mut transaction, &tables[1], index_scan(&tables[1], "k", between(i32::MIN, i32::MAX)))?;
    Ok(by_id.iter().chain(&by_k).map(|item| item.k).sum())
}

fn transfer(
    engine: &Engine,
    tables: &[Table; 2],
    ids: std::ops::Range<i32>,
    random: &mut fastrand::Rng,
) -> Result<()> {
    let (mut transaction, from, amount) =
        (engine.begin(Isolation::default()), random.usize(0..2), random.i32(1..50));
    add(&mut transaction, &tables[from], random.i32(ids.clone()), -amount)?;
    add(&mut transaction, &tables[1 - from], random.i32(ids.clone()), amount)?;
    block_on(transaction.commit())
}

#[test]
fn concurrent_transfers_keep_their_total_in_every_snapshot() {
    let (engine, disk) = simulated();
    let (tables, done) = (tables_on_two_cores(&engine, 4), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let auditor = scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                assert_eq!(total(&engine, &tables), Ok(800));
            }
        });
        let work = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            (0..200)
                .filter_map(|_| transfer(&engine, &tables, 0..4, &mut random).err())
                .find(|error| error.code() != Code::LOCK_DEADLOCK)
        };
        let errors =
            [1, 2, 3, 4].map(|seed| scope.spawn(move || work(seed))).map(|thread| thread.join().unwrap());
        done.store(true, Ordering::Relaxed);
        assert_eq!(errors, [None, None, None, None]);
        auditor.join().unwrap();
    });
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_power_cut_at_each_step_of_a_commit_keeps_the_total() {
    let disk = SimulatedDisk::new(7);
    let open = || Engine::open(simulated_config(&disk, PageSize::ALL[0], 2)).unwrap();
    let (mut engine, mut random, mut outcomes) = (open(), fastrand::Rng::with_seed(7), [0, 0]);
    let mut tables = tables_on_two_cores(&engine, 4);
    for round in 0..80 {
        let calls = round % 10;
        let before = read_all(&engine, &tables[0]);
        disk.cut_power_after(calls);
        // In every other round a second transfer, on other rows, is somewhere in its own commit.
        let acknowledged = std::thread::scope(|scope| {
            if round / 10 % 2 == 1 {
                scope.spawn(|| transfer(&engine, &tables, 2..4, &mut fastrand::Rng::with_seed(round)));
            }
            transfer(&engine, &tables, 0..2, &mut random).is_ok()
        });
        drop(engine);
        disk.restore_power();
        engine = open();
        tables = ["a", "b"].map(|table| engine.table(&name(table)).unwrap());
        assert_eq!(total(&engine, &tables), Ok(800), "after {calls} calls");
        assert!(!acknowledged || read_all(&engine, &tables[0])[..2] != before[..2], "after {calls} calls");
        outcomes[usize::from(acknowledged)] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

#[test]
fn undo_grows_under_an_old_snapshot_and_shrinks_after_it() {
    let disk = SimulatedDisk::new(0);
    let mut config = simulated_config(&disk, PageSize::ALL[0], 1);
    config.max_undo_log_bytes = 512 << 10;
    let engine = Engine::open(config).unwrap();
    let table = create(&engine, "t");
    let items: Vec<_> = (0..100).map(|id| Item { body: Some("x".repeat(900)), ..item(id, 0) }).collect();
    insert(&engine, &table, &items);
    let mut old = engine.begin(Isolation::RepeatableRead);
    old.take_snapshot();
    for _ in 0..50 {
        let mut transaction = engine.begin(Isolation::default());
        update(&mut transaction, &table, Scan::default(), |item| item.k += 1).unwrap();
        block_on(transaction.commit()).unwrap();
    }
    assert!(block_on(engine.status()).unwrap().cores[0].undo_bytes > 4 << 20);
    assert!(read(&mut old, &table, index_scan(&table, "k", between(0, 0))).unwrap() == items);
    drop(old);
    wait_until(&engine, |status| {
        status.cores[0].undo_bytes <= 1 << 20 && status.cores[0].history_length == 0
    });
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn ddl_and_transactions_keep_apart() {
    let disk = SimulatedDisk::new(0);
    let mut config = simulated_config(&disk, PageSize::ALL[0], 2);
    config.table_lock_wait_timeout = Duration::from_millis(50);
    let engine = Engine::open(config).unwrap();
    let [a, b] = tables_on_two_cores(&engine, 3);
    let mut reader = engine.begin(Isolation::RepeatableRead);
    assert_eq!(read(&mut reader, &a, Scan::default()).unwrap().len(), 3);
    assert_eq!(block_on(engine.drop_table(name("a"))).unwrap_err().code(), Code::LOCK_WAIT_TIMEOUT);
    assert_eq!(
        block_on(engine.alter_table(name("a"), Alteration::default())).unwrap_err().code(),
        Code::LOCK_WAIT_TIMEOUT
    );
    let (rebuilt, rows) = block_on(engine.alter_table(name("b"), Alteration::default())).unwrap();
    assert!(rows == 3 && !b.is_current());
    assert_eq!(read(&mut reader, &rebuilt, Scan::default()).unwrap_err().code(), Code::TABLE_DEF_CHANGED);
    add(&mut reader, &a, 0, 1).unwrap();
    shut_down_and_verify(&engine, &disk).unwrap();
    assert_eq!(block_on(reader.commit()).unwrap_err().code(), Code::SERVER_SHUTDOWN);
}

#[test]
fn an_undo_tablespace_is_used_emptied_and_dropped() {
    let disk = SimulatedDisk::new(0);
    let mut config = simulated_config(&disk, PageSize::ALL[0], 1);
    let engine = Engine::open(config.clone()).unwrap();
    let table = create(&engine, "t");
    insert(&engine, &table, &[item(0, 0)]);
    let set_active = |engine: &Engine, name, active| {
        block_on(engine.set_undo_tablespace_active(name, active)).map_err(|error| error.code())
    };
    assert_eq!(set_active(&engine, "innodb_undo_001", false), Err(Code::DISALLOWED_OPERATION));
    block_on(engine.create_undo_tablespace("extra", "extra.ibu")).unwrap();
    block_on(engine.create_undo_tablespace("spare", "spare.ibu")).unwrap();
    let state = |engine: &Engine, name| {
        block_on(engine.tablespace_usage(engine.tablespace(name).unwrap().id)).unwrap().undo_state.unwrap()
    };
    for name in ["innodb_undo_002", "innodb_undo_001"] {
        set_active(&engine, name, false).unwrap();
        wait_until(&engine, |_| state(&engine, name) == UndoState::Empty);
    }

    let mut unfinished = engine.begin(Isolation::RepeatableRead);
    unfinished.set_owner("the test".into());
    unfinished.take_snapshot();
    add(&mut unfinished, &table, 0, 1).unwrap();
    assert_eq!(block_on(engine.status()).unwrap().oldest_snapshot.unwrap().owner, "the test");
    set_active(&engine, "innodb_undo_001", true).unwrap();
    set_active(&engine, "extra", false).unwrap();
    assert_eq!(state(&engine, "extra"), UndoState::Inactive);
    assert_eq!(
        block_on(engine.drop_undo_tablespace("extra")).unwrap_err().code(),
        Code::DROP_FILEGROUP_FAILED
    );
    disk.cut_power();
    drop((unfinished, engine));
    disk.restore_power();

    (config.cores, config.buffer_pool_bytes, config.undo_directory) = (Some(2), 2 << 20, Some("/".into()));
    let engine = Engine::open(config).unwrap();
    assert_eq!(read_all(&engine, &engine.table(&name("t")).unwrap()), [item(0, 0)]);
    assert_eq!(engine.tablespace("innodb_undo_004").unwrap().path, std::path::Path::new("/undo_004"));
    wait_until(&engine, |_| state(&engine, "extra") == UndoState::Empty);
    block_on(engine.drop_undo_tablespace("extra")).unwrap();
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn the_lock_modes_differ_in_gaps_and_in_who_waits() {
    use AutoIncrementLockMode::{Consecutive, Interleaved, Traditional};
    for (mode, after_mixed, second_batch) in
        [(Traditional, 103, 104), (Consecutive, 105, 106), (Interleaved, 105, 107)]
    {
        let mut config = simulated_config(&SimulatedDisk::new(0), PageSize::ALL[0], 1);
        config.auto_increment_lock_mode = mode;
        let (engine, mut definition) = (Engine::open(config).unwrap(), definition());
        definition.columns[0].auto_increment = true;
        let table = block_on(engine.create_table(name("t"), definition, Default::default())).unwrap();
        insert(&engine, &table, &[item(100, 0)]);
        insert(&engine, &table, &[1, 0, 5, 0].map(|id| item(id, 0)));

        let (mut loader, mut options) = (engine.begin(Isolation::default()), InsertOptions::default());
        options.bulk = true;
        let mut next =
            || block_on(loader.insert_with(&table, batch(&[item(0, 0)]), options)).unwrap().first_generated;
        assert_eq!(next(), Some(after_mixed));
        std::thread::scope(|scope| {
            let other = scope.spawn(|| insert(&engine, &table, &[item(0, 1)]));
            if mode == Interleaved {
                other.join().unwrap()
            } else {
                wait_for_lock_waits(&engine, 1)
            }
            assert_eq!(
                block_on(loader.insert_with(&table, batch(&[item(0, 0)]), options)).unwrap().first_generated,
                Some(second_batch)
            );
            loader.end_statement();
        });
    }
}

#[test]
fn a_reader_gets_past_more_uncommitted_versions_than_the_pool_holds() {
    let (engine, disk) = simulated();
    let table = create(&engine, "t");
    let original = [Item { body: Some("x".repeat(1500)), ..item(0, 0) }];
    insert(&engine, &table, &original);
    let mut writer = engine.begin(Isolation::default());
    (0..1500).for_each(|_| assert_eq!(add(&mut writer, &table, 0, 1), Ok(1)));
    assert!(read_all(&engine, &table) == original);
    std::thread::scope(|scope| {
        let rollback = scope.spawn(|| block_on(writer.rollback()).unwrap());
        while !rollback.is_finished() {
            assert!(read_all(&engine, &table) == original);
        }
    });
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn undo_levels_off_under_steady_updates() {
    let disk = SimulatedDisk::new(0);
    let mut config = simulated_config(&disk, PageSize::ALL[0], 1);
    config.undo_log_truncate = false;
    let engine = Engine::open(config).unwrap();
    let table = create(&engine, "t");
    insert(
        &engine,
        &table,
        &(0..50).map(|id| Item { body: Some("x".repeat(1500)), ..item(id, 0) }).collect::<Vec<_>>(),
    );
    // Each round writes 100 KiB of undo. Waiting for purge makes the pace the same on any machine.
    for _ in 0..30 {
        let mut transaction = engine.begin(Isolation::default());
        update(&mut transaction, &table, Scan::default(), |item| item.k += 1).unwrap();
        block_on(transaction.commit()).unwrap();
        wait_until(&engine, |status| status.cores[0].history_length == 0);
    }
    let undo_bytes = block_on(engine.status()).unwrap().cores[0].undo_bytes;
    assert!(undo_bytes <= 768 << 10, "{undo_bytes}");
}
