//! Partitioned tables and transportable tablespaces through the library.

use std::path::Path;

use ringspace_storage::format::PageSize;
use ringspace_storage::format::partition::{
    Expression, Method, MethodKind, Operand, Partition, PartitionChange, Partitioning, Value, code,
};
use ringspace_storage::format::row::RowBatch;
use ringspace_storage::format::schema::TableDef;
use ringspace_storage::{
    Alteration, Code, Engine, FileFindings, Isolation, KeyRange, Result, Scan, SimulatedDisk, Table,
    TableOptions, TablespaceReader, block_on,
};

use crate::support::*;

/// Without the unique key that would rule out partitions.
fn plain() -> TableDef {
    let mut plain = definition();
    plain.indexes.retain(|index| index.name != "tag");
    plain
}

fn by_id(kind: MethodKind, partitions: Vec<Partition>) -> TableDef {
    let method = Method { kind, operand: Operand::Expression(Expression::Column(0)) };
    TableDef { partitioning: Some(Partitioning::new(method, partitions)), ..plain() }
}

fn hashed(count: usize) -> TableDef {
    by_id(MethodKind::Hash, (0..count).map(Partition::numbered).collect())
}

fn below(bound: i128) -> Partition {
    Partition::new(format!("below{bound}"), vec![vec![Value::Integer(bound)]])
}

fn ranged() -> TableDef {
    by_id(MethodKind::Range, vec![below(10), below(20)])
}

fn create_as(engine: &Engine, table: &str, definition: TableDef) -> Table {
    block_on(engine.create_table(name(table), definition, TableOptions::default())).unwrap()
}

fn items(ids: impl IntoIterator<Item = i32>) -> Vec<Item> {
    ids.into_iter().map(|id| item(id, id % 7)).collect()
}

#[test]
fn scans_of_partitions_are_merged_into_the_order_of_the_index() {
    let (engine, disk) = simulated();
    let tables = [create_as(&engine, "plain", plain()), create_as(&engine, "hashed", hashed(5))];
    let cores: Vec<_> = tables[1].pieces().iter().map(Table::core).collect();
    assert!(cores.contains(&0) && cores.contains(&1));
    // Enough for each partition to need several batches.
    tables.iter().for_each(|table| insert(&engine, table, &bulky(0..700)));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..40 {
        let mut scan = index_scan(&tables[0], ["PRIMARY", "k", "body"][random.usize(..3)], KeyRange::all());
        if let Some(span) = [Some(700), Some(7), None][scan.index.unwrap()] {
            let range = |_| {
                let low = random.i32(0..span);
                between(low, low + random.i32(0..span / 2) * random.i32(0..2))
            };
            scan.ranges = (0..3).map(range).collect();
        }
        (scan.backward, scan.limit) = (random.bool(), random.bool().then(|| random.u64(..400)));
        let mut transaction = engine.begin(Isolation::default());
        let [expected, found] =
            tables.each_ref().map(|table| read(&mut transaction, table, scan.clone()).unwrap());
        assert!(expected == found, "{scan:?}");
    }
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn an_update_moves_rows_in_the_order_of_its_scan_or_not_at_all() {
    let (engine, disk) = simulated();
    let (hashed, ranged) = (create_as(&engine, "hashed", hashed(3)), create_as(&engine, "ranged", ranged()));
    insert(&engine, &hashed, &bulky(0..50));
    insert(&engine, &ranged, &bulky(0..20));
    let mut transaction = engine.begin(Isolation::default());
    let mut backward = Scan::default();
    let error = update(&mut transaction, &hashed, backward.clone(), |item| item.id += 1).unwrap_err();
    assert_eq!(error.code(), Code::DUP_ENTRY);
    backward.backward = true;
    assert_eq!(update(&mut transaction, &hashed, backward, |item| item.id += 1), Ok(50));
    let error = update(&mut transaction, &ranged, Scan::default(), |item| {
        item.id += if item.id < 10 { -50 } else { 50 }
    });
    assert_eq!(error.unwrap_err().code(), code::NO_PARTITION_FOR_GIVEN_VALUE);
    let error = block_on(transaction.insert(&hashed, batch(&items([60, 5, 61, 3, 4])))).unwrap_err();
    assert_eq!((error.code(), error.row()), (Code::DUP_ENTRY, Some(1)));
    let error = block_on(transaction.insert(&hashed.pieces()[0], batch(&items([61])))).unwrap_err();
    assert_eq!(error.code(), Code::WRONG_ARGUMENTS);
    assert_eq!(read_all(&engine, &hashed), bulky(0..50));
    block_on(transaction.commit()).unwrap();

    let moved: Vec<_> = bulky(0..50).into_iter().map(|item| Item { id: item.id + 1, ..item }).collect();
    assert_eq!((read_all(&engine, &hashed), read_all(&engine, &ranged)), (moved, bulky(0..20)));
    assert_eq!(block_on(engine.check_table(name("hashed"))), Ok(Vec::new()));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_deadlock_is_found_while_an_insert_waits_on_two_cores() {
    let (engine, disk) = simulated();
    let table = create_as(&engine, "t", hashed(2));
    let [mut waiter, mut first, mut second] = [(); 3].map(|()| engine.begin(Isolation::default()));
    for (transaction, id) in [(&mut waiter, 10), (&mut first, 0), (&mut second, 1)] {
        block_on(transaction.insert(&table, batch(&items([id])))).unwrap();
    }
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| block_on(waiter.insert(&table, batch(&items([0, 1])))));
        while block_on(engine.status()).unwrap().cores.iter().any(|core| core.counters.lock_waits == 0) {
            std::thread::yield_now();
        }
        for mut holder in [first, second] {
            let error = block_on(holder.insert(&table, batch(&items([10])))).unwrap_err();
            assert_eq!(error.code(), Code::LOCK_DEADLOCK);
        }
        waiting.join().unwrap().unwrap();
    });
    block_on(waiter.commit()).unwrap();
    assert_eq!(read_all(&engine, &table), items([0, 1, 10]));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_load_builds_few_or_many_partitions_with_one_counter() {
    let (engine, disk) = simulated();
    for count in [3, 20] {
        let mut definition = hashed(count);
        definition.columns[0].auto_increment = true;
        let table = create_as(&engine, &format!("t{count}"), definition).name().clone();
        let mut load = block_on(engine.load_if_empty(table.clone())).unwrap().unwrap();
        let rows: Vec<_> = bulky(1..201).into_iter().map(|item| Item { id: 0, ..item }).collect();
        block_on(load.push(batch(&rows), None)).unwrap();
        assert_eq!(block_on(load.finish()), Ok(200));
        let table = engine.table(&table).unwrap();
        insert(&engine, &table, &[item(0, 201 % 7)]);
        assert_eq!(read_all(&engine, &table), [bulky(1..201), items([201])].concat());
        assert_eq!(block_on(engine.check_table(table.name().clone())), Ok(Vec::new()));
    }
    let inserted: u64 =
        block_on(engine.status()).unwrap().cores.iter().map(|core| core.counters.rows_inserted).sum();
    assert_eq!(inserted, 2);
    shut_down_and_verify(&engine, &disk).unwrap();
}

const GIFT: &str = "/data/test/discarded#p#below10.ibd";

/// Finds the same rows in any file.
struct FixedRows;

impl TablespaceReader for FixedRows {
    fn read(
        &self,
        _: &Path,
        _: &TableDef,
        sink: &mut dyn FnMut(RowBatch) -> Result<()>,
    ) -> Result<FileFindings> {
        sink(batch(&items(3..6))).map(|()| FileFindings::default())
    }
}

fn open(disk: &SimulatedDisk) -> Engine {
    let engine = Engine::open(simulated_config(disk, PageSize::ALL[0], 2)).unwrap();
    engine.set_tablespace_reader(FixedRows);
    engine
}

/// Every piece with its file and its rows, and whether the file that awaits its import is untouched.
fn state(engine: &Engine, disk: &SimulatedDisk) -> impl PartialEq + std::fmt::Debug + use<> {
    let pieces = engine.tables(None, usize::MAX).into_iter().flat_map(|table| table.pieces()).map(|piece| {
        let rows = (!piece.is_discarded()).then(|| read_all(engine, &piece));
        (engine.tablespace_by_id(piece.space_id()).unwrap().path, rows)
    });
    (pieces.collect::<Vec<_>>(), disk.contents(GIFT.as_ref()).is_some_and(|bytes| bytes == [7; 4096]))
}

fn change(engine: &Engine, table: &str, change: PartitionChange) -> Result<()> {
    block_on(engine.change_partitions(&engine.table(&name(table))?, change)).map(drop)
}

fn redefine(engine: &Engine, table: &str, definition: TableDef) -> Result<()> {
    let mut alteration = Alteration::default();
    alteration.definition = Some(definition);
    block_on(engine.alter_table(name(table), alteration)).map(drop)
}

/// Cuts the power at each operation of `statement` in turn.
fn is_atomic(statement: fn(&Engine) -> Result<()>) {
    let start = SimulatedDisk::new(3);
    let engine = open(&start);
    for (table, definition, ids) in
        [("t", ranged(), 0..20), ("other", plain(), 1..4), ("discarded", ranged(), 0..20)]
    {
        insert(&engine, &create_as(&engine, table, definition), &items(ids));
    }
    block_on(engine.discard_tablespace(name("discarded"), Some(vec!["below10".into()]))).unwrap();
    start.set_contents(GIFT.as_ref(), Some(vec![7; 4096]));
    let before = state(&engine, &start);
    engine.shutdown().unwrap();
    let disk = start.fork();
    let engine = open(&disk);
    statement(&engine).unwrap();
    let after = state(&engine, &disk);
    for calls in 0.. {
        let disk = start.fork();
        let engine = open(&disk);
        disk.cut_power_after(calls);
        let (outcome, is_through) = (statement(&engine), disk.has_power());
        disk.cut_power();
        drop(engine);
        disk.restore_power();
        let engine = open(&disk);
        let found = state(&engine, &disk);
        assert!(
            found == after || found == before && outcome.is_err(),
            "cut after {calls}: {outcome:?} {found:?}"
        );
        if disk.contents(GIFT.as_ref()).is_some_and(|bytes| bytes == [7; 4096]) {
            disk.set_contents(GIFT.as_ref(), None);
        }
        shut_down_and_verify(&engine, &disk).unwrap_or_else(|fault| panic!("cut after {calls}: {fault}"));
        if is_through {
            break;
        }
    }
}

#[test]
fn creating_renaming_and_dropping_are_atomic() {
    is_atomic(|engine| {
        block_on(engine.create_table(name("new"), ranged(), TableOptions::default())).map(drop)
    });
    is_atomic(|engine| block_on(engine.rename_table(name("t"), name("u"))).map(drop));
    is_atomic(|engine| block_on(engine.drop_table(name("t"))));
}

#[test]
fn changes_to_partitions_are_atomic() {
    is_atomic(|engine| change(engine, "t", PartitionChange::Drop(vec!["below10".into()])));
    is_atomic(|engine| {
        change(
            engine,
            "t",
            PartitionChange::Reorganize { from: vec!["below10".into()], into: vec![below(5), below(10)] },
        )
    });
}

#[test]
fn partitioning_and_its_removal_are_atomic() {
    is_atomic(|engine| redefine(engine, "other", ranged()));
    is_atomic(|engine| redefine(engine, "t", plain()));
}

#[test]
fn an_exchange_is_atomic() {
    is_atomic(|engine| {
        block_on(engine.exchange_partition(name("t"), "below10", name("other"), true)).map(drop)
    });
}

#[test]
fn exports_discards_and_imports_are_atomic() {
    is_atomic(|engine| block_on(block_on(engine.flush_for_export(vec![name("t")]))?.end()));
    is_atomic(|engine| block_on(engine.discard_tablespace(name("t"), None)).map(drop));
    is_atomic(|engine| {
        block_on(engine.import_tablespace(name("discarded"), Some(vec!["below10".into()]))).map(drop)
    });
}

#[test]
fn an_exported_file_holds_still_though_purge_has_work_in_it() {
    let (engine, disk) = simulated();
    let table = create(&engine, "t");
    insert(&engine, &table, &bulky(0..40));
    let mut old = engine.begin(Isolation::default());
    old.take_snapshot();
    let mut transaction = engine.begin(Isolation::default());
    delete(&mut transaction, &table, Scan::range(between(0, 29))).unwrap();
    block_on(transaction.commit()).unwrap();

    let export = block_on(engine.flush_for_export(vec![name("t")])).unwrap();
    let files = export.files()[0].clone();
    let copy = disk.contents(&files.tablespace);
    assert_eq!(read(&mut old, &table, Scan::default()), Ok(bulky(0..40)));
    drop(old);
    // Another export purges and flushes all that it may.
    create_as(&engine, "spread", hashed(2));
    block_on(block_on(engine.flush_for_export(vec![name("spread")])).unwrap().end()).unwrap();
    assert!(disk.contents(&files.tablespace) == copy && disk.contents(&files.cfg).is_some());
    block_on(export.end()).unwrap();
    shut_down_and_verify(&engine, &disk).unwrap();
}
