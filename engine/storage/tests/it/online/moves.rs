//! Moves and other rebuilds.

use ringspace_storage::format::schema::{Index, IndexKind, RowFormat};
use ringspace_storage::{
    Access, Alteration, Code, Isolation, JobId, JobKind, JobState, Scan, Started, Table, Writers,
};

use super::load::{Load, by_id};
use super::*;

fn to(tablespace: &str) -> Alteration {
    let mut alteration = Alteration::default();
    alteration.tablespace = Some(tablespace.into());
    alteration
}

fn defined_as(definition: TableDef) -> Alteration {
    let mut alteration = Alteration::default();
    alteration.definition = Some(definition);
    alteration
}

/// Starts a job that has its snapshot, and gets no further until its rate limit is lifted.
fn start_held(engine: &Engine, alteration: Alteration) -> Started<(Table, u64)> {
    let started = engine.start_alter_table(name("t"), alteration, at_rate(1)).unwrap();
    await_job(started.job(), |job| job.done_bytes > 0);
    started
}

fn release(started: Started<(Table, u64)>) -> ringspace_storage::Result<(Table, u64)> {
    started.job().set_rate_limit(0);
    block_on(started)
}

/// The tablespaces `left` and `right` are on different cores, and the table `t` is in the first.
fn prepared(definition: TableDef, rows: i32) -> (Engine, SimulatedDisk, Vec<Item>) {
    let ((engine, disk), items) = (simulated(), items(rows, |id| if id % 50 == 0 { 6000 } else { 80 }));
    ["left", "right"].into_iter().for_each(|name| create_tablespace(&engine, name, None));
    assert_ne!(engine.tablespace("left").unwrap().core, engine.tablespace("right").unwrap().core);
    create_filled(&engine, ("t", "left"), definition, &items);
    (engine, disk, items)
}

#[test]
fn moves_under_writers_equal_a_model() {
    let (mut without_key, mut compressed) = (definition(), definition());
    without_key.indexes[0] = Index::new("id", IndexKind::Plain, [0]);
    (compressed.row_format, compressed.key_block_size) = (RowFormat::Compressed, Some(2));
    for (definition, last) in [(definition(), defined_as(compressed)), (without_key, Alteration::default())] {
        let (engine, disk, items) = prepared(definition, 900);
        let load = Load::start(&engine, "t", &items);
        for alteration in
            ["right", "right", "innodb_system", "innodb_file_per_table"].map(to).into_iter().chain([last])
        {
            let started = start_held(&engine, alteration);
            load.await_commits(60);
            release(started).unwrap();
        }
        load.await_commits(20);
        load.stop().verify(&engine, "t");
        shut_down_and_verify(&engine, &disk).unwrap();
    }
}

#[test]
fn a_long_transaction_delays_the_move_and_nobody_else() {
    let (engine, disk, mut items) = prepared(definition(), 3000);
    let (mut long, table) = (engine.begin(Isolation::default()), engine.table(&name("t")).unwrap());
    assert_eq!(update(&mut long, &table, Scan::default(), |item| item.k += 1000), Ok(3000));
    let started = engine.start_alter_table(name("t"), to("right"), at_rate(0)).unwrap();
    await_job(started.job(), |job| job.phase == "waiting for the table");
    for id in 3000..3020 {
        insert(&engine, &table, &[item(id, 0)]);
    }
    assert_eq!(started.job().info().state, JobState::Running);
    block_on(long.commit()).unwrap();

    assert_eq!(block_on(started).unwrap().1, 3020);
    items.iter_mut().for_each(|item| item.k += 1000);
    items.extend((3000..3020).map(|id| item(id, 0)));
    assert!(contents(&engine, "t") == items);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_table_that_is_never_free_makes_the_move_give_up() {
    let disk = SimulatedDisk::new(0);
    let mut config = simulated_config(&disk, PAGE_SIZE, 1);
    config.table_lock_wait_timeout = Duration::from_millis(200);
    let engine = Engine::open(config).unwrap();
    insert(&engine, &create(&engine, "t"), &[item(1, 1)]);
    let mut reader = engine.begin(Isolation::default());
    block_on(reader.open_table(&name("t"), Access::Read)).unwrap();
    let error = block_on(engine.alter_table(name("t"), to("innodb_system"))).unwrap_err();
    assert_eq!((error.code(), engine.jobs()[0].state), (Code::LOCK_WAIT_TIMEOUT, JobState::Failed));
    drop(reader);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_new_unique_index_fails_only_on_a_duplicate_that_is_committed() {
    let (engine, disk) = simulated();
    let items: Vec<_> = (0..2000).map(|id| item(id, id)).collect();
    create_filled(&engine, ("t", "innodb_system"), definition(), &items);
    let (table, mut unique) = (engine.table(&name("t")).unwrap(), definition());
    unique.indexes.push(Index::new("only_k", IndexKind::Unique, [1]));
    let set = |id, k| {
        let mut transaction = engine.begin(Isolation::default());
        update(&mut transaction, &table, by_id(&table, id), move |item| item.k = k).unwrap();
        block_on(transaction.commit()).unwrap();
    };

    let started = start_held(&engine, defined_as(unique.clone()));
    set(1, 2);
    assert_eq!(release(started).unwrap_err().code(), Code::DUP_ENTRY);
    set(1, 1);
    let started = start_held(&engine, defined_as(unique));
    set(1, 2);
    set(2, 1);
    release(started).unwrap();
    assert_eq!(contents(&engine, "t")[1..3], [item(1, 2), item(2, 1)]);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn the_counter_keeps_values_that_were_used_during_the_move() {
    let mut counted = definition();
    counted.columns[0].auto_increment = true;
    let (engine, disk) = simulated();
    create_filled(&engine, ("t", "innodb_system"), counted, &items(2000, |_| 10));
    let (started, mut transaction) =
        (start_held(&engine, to("innodb_file_per_table")), engine.begin(Isolation::default()));
    block_on(transaction.insert(&engine.table(&name("t")).unwrap(), batch(&[item(9000, 0)]))).unwrap();
    block_on(transaction.rollback()).unwrap();
    let (table, _) = release(started).unwrap();
    assert_eq!(block_on(engine.table_usage(&table)).unwrap().next_auto_increment, Some(9001));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_new_primary_key_keeps_writers_out() {
    let (engine, disk, items) = prepared(definition(), 100);
    let mut rekeyed = definition();
    rekeyed.indexes[0] = Index::primary([1, 0]);
    let mut alteration = defined_as(rekeyed);
    alteration.writers = Writers::GoOn;
    assert_eq!(block_on(engine.alter_table(name("t"), alteration.clone())).unwrap_err().code().number, 1846);
    alteration.writers = Writers::GoOnIfPossible;
    assert_eq!(block_on(engine.alter_table(name("t"), alteration)).unwrap().1, 100);
    assert!(contents(&engine, "t") == items);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_move_that_is_cancelled_in_any_phase_leaves_nothing_behind() {
    let (engine, disk, items) = prepared(definition(), 1500);
    let (load, table) = (Load::start(&engine, "t", &items), engine.table(&name("t")).unwrap());
    let mut reader = engine.begin(Isolation::default());
    block_on(reader.open_table(&name("t"), Access::Read)).unwrap();
    for target in ["right", "innodb_file_per_table"] {
        for phase in ["copying", "catching up", "waiting for the table"] {
            let started = start_held(&engine, to(target));
            let job = started.job().clone();
            load.await_commits(30);
            // Each change of the limit ends one wait.
            eventually(|| {
                job.set_rate_limit(if phase == "waiting for the table" { 0 } else { 1 });
                job.info().phase == phase || phase == "copying"
            });
            job.cancel();
            assert_eq!(block_on(started).unwrap_err().code(), Code::QUERY_INTERRUPTED);
            let info = job.info();
            assert_eq!(
                (info.kind, info.state, &*info.object),
                (JobKind::Move, JobState::Cancelled, "test.t")
            );
        }
    }
    drop(reader);
    assert!(table.is_current());
    load.stop().verify(&engine, "t");
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_power_cut_at_any_point_of_a_move_loses_no_write() {
    let (engine, base, items) = prepared(definition(), 150);
    engine.shutdown().unwrap();
    for target in ["right", "innodb_file_per_table"] {
        let run = |engine: &Engine, arm: &dyn Fn()| {
            let started = start_held(engine, to(target));
            let load = Load::start(engine, "t", &items);
            load.await_commits(5);
            let model = load.stop();
            arm();
            let is_moved = release(started).is_ok();
            (is_moved, (model, is_moved))
        };
        cut_power_everywhere(&base, run, |engine, (model, is_moved)| {
            model.verify(engine, "t");
            let stayed =
                engine.table(&name("t")).unwrap().space_id() == engine.tablespace("left").unwrap().id;
            assert!(!(is_moved && stayed));
        });
    }
}

#[test]
fn a_job_keeps_to_its_rate_and_only_the_last_hundred_are_remembered() {
    let (engine, _) = simulated();
    let progress = engine.begin_job(JobKind::Export, "slow", at_rate(1000)).unwrap();
    let began = Instant::now();
    (0..10).for_each(|_| block_on(progress.advance(20)).unwrap());
    assert!(began.elapsed() >= Duration::from_millis(200));
    for _ in 0..150 {
        engine.begin_job(JobKind::Export, "quick", at_rate(0)).unwrap().end(Ok(()));
    }
    let jobs = engine.jobs();
    assert_eq!((jobs.len(), jobs[0].done_bytes, jobs[1].id), (101, 200, JobId(52)));
    assert_eq!(engine.job(JobId(2)).unwrap_err().code().number, 1094);
    drop(progress);
    assert_eq!(engine.jobs()[0].state, JobState::Cancelled);
}
