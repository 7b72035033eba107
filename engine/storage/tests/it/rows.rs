//! Keys, scans, long values, counters and the use of space.

use std::ops::Bound;

use ringspace_storage::format::PageSize;
use ringspace_storage::format::row::RowBatch;
use ringspace_storage::{Alteration, Code, Engine, Isolation, KeyRange, Scan, Table, TableOptions, block_on};

use crate::support::*;

fn ids(items: &[Item]) -> Vec<i32> {
    items.iter().map(|item| item.id).collect()
}

fn used_bytes(engine: &Engine, table: &Table) -> u64 {
    block_on(engine.table_usage(table)).unwrap().indexes[0].used_bytes
}

#[test]
fn ranges_are_scanned_both_ways_through_any_index() {
    let (engine, _disk) = simulated();
    let table = create(&engine, "t");
    insert(&engine, &table, &(-2000..2000).map(|id| item(id, -id / 2)).collect::<Vec<_>>());
    let mut transaction = engine.begin(Isolation::default());
    let key = |value| RowBatch::single([Some(&int(value)[..])]);
    let mut scan = Scan::range(KeyRange::new(Bound::Excluded(key(-700)), Bound::Excluded(key(900))));
    assert_eq!(ids(&read(&mut transaction, &table, scan.clone()).unwrap()), (-699..900).collect::<Vec<_>>());
    (scan.backward, scan.limit) = (true, Some(1000));
    assert_eq!(ids(&read(&mut transaction, &table, scan).unwrap()), (-100..900).rev().collect::<Vec<_>>());

    let mut scan = index_scan(&table, "k", between(5, 6));
    scan.ranges.extend([between(9000, 9001), KeyRange::equal([Some(&int(-3)[..])])]);
    assert_eq!(ids(&read(&mut transaction, &table, scan.clone()).unwrap()), [-11, -10, -13, -12, 6, 7]);
    scan.columns = Some(vec![1]);
    let covered =
        block_on(block_on(transaction.scan(&table, scan)).unwrap().next(&mut transaction)).unwrap().unwrap();
    assert_eq!(covered.iter().map(|row| number(row.get(0))).collect::<Vec<_>>(), [5, 5, 6, 6, -3, -3]);
    assert!(block_on(transaction.get(&table, &[Some(&int(2000))])).unwrap().is_none());
}

#[test]
fn a_failed_insert_names_its_row_and_leaves_nothing() {
    let (engine, disk) = simulated();
    let table = create(&engine, "t");
    let tagged =
        |id, tag: &str| Item { tag: Some(tag.into()), body: Some("long ".repeat(3000)), ..item(id, 0) };
    let mut transaction = engine.begin(Isolation::default());
    block_on(transaction.insert(&table, batch(&[tagged(1, "Ärger")]))).unwrap();
    let error =
        block_on(transaction.insert(&table, batch(&[tagged(2, "other"), tagged(3, "ARGER ")]))).unwrap_err();
    assert_eq!((error.code(), error.row(), error.index()), (Code::DUP_ENTRY, Some(1), Some(1)));
    assert_eq!(error.message(), "Duplicate entry 'ARGER ' for key 't.tag'");
    let null_key = RowBatch::single([Some(&int(9)[..]), None, None, None]);
    assert_eq!(block_on(transaction.insert(&table, null_key)).unwrap_err().code(), Code::BAD_NULL_ERROR);
    assert_eq!(
        block_on(transaction.insert(&table, RowBatch::single([None]))).unwrap_err().code(),
        Code::WRONG_ARGUMENTS
    );
    block_on(transaction.commit()).unwrap();
    assert_eq!(read_all(&engine, &table), [tagged(1, "Ärger")]);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_transaction_far_larger_than_the_pool_and_the_log_rolls_back() {
    let (engine, disk) = simulated();
    let table = create(&engine, "t");
    let items = |ids: std::ops::Range<i32>| {
        ids.map(|id| Item { body: Some(format!("{id:0900}")), ..item(id, id % 97) }).collect::<Vec<_>>()
    };
    insert(&engine, &table, &items(0..4000));
    let mut transaction = engine.begin(Isolation::default());
    update(&mut transaction, &table, Scan::default(), |item| (item.k, item.body) = (item.k + 1, None))
        .unwrap();
    block_on(transaction.insert(&table, batch(&items(4000..6000)))).unwrap();
    block_on(transaction.insert(&table, batch(&[Item { body: Some("x".repeat(5 << 20)), ..item(-1, 0) }])))
        .unwrap();
    assert!(read_all(&engine, &table) == items(0..4000));
    drop(transaction);
    let status = block_on(engine.status()).unwrap();
    assert!(status.cores[table.core()].counters.pages_evicted > 1000);
    shut_down_and_verify(&engine, &disk).unwrap();
    let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], 1)).unwrap();
    assert!(read_all(&engine, &engine.table(&name("t")).unwrap()) == items(0..4000));
}

#[test]
fn sequential_inserts_fill_pages_and_freed_pages_are_reused() {
    let (engine, disk) = simulated();
    let table = create(&engine, "t");
    let items: Vec<_> = (0..20_000).map(|id| item(id, 0)).collect();
    insert(&engine, &table, &items);
    // A record has a header of 6 bytes, two numbers and 13 bytes for its version.
    let fill = (20_000 * 27) as f64 / used_bytes(&engine, &table) as f64;
    assert!((0.85..0.9375).contains(&fill), "{fill}");
    let size = block_on(engine.tablespace_usage(table.space_id())).unwrap().size_bytes;

    let mut transaction = engine.begin(Isolation::default());
    block_on(transaction.modify(&table, Scan::default(), |row, _| {
        Ok(if number(row.get(0)) % 20 == 0 {
            ringspace_storage::Edit::Skip
        } else {
            ringspace_storage::Edit::Delete
        })
    }))
    .unwrap();
    block_on(transaction.commit()).unwrap();
    shut_down_and_verify(&engine, &disk).unwrap();
    let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], 2)).unwrap();
    let table = engine.table(&name("t")).unwrap();
    assert!(used_bytes(&engine, &table) < 1000 * 27 * 3, "pages were merged");
    insert(&engine, &table, &(20_000..37_000).map(|id| item(id, 0)).collect::<Vec<_>>());
    assert_eq!(block_on(engine.tablespace_usage(table.space_id())).unwrap().size_bytes, size);
}

#[test]
fn the_auto_increment_counter_survives_deletes_rebuilds_and_crashes() {
    let (engine, disk) = simulated();
    let (mut definition, mut options) = (definition(), TableOptions::default());
    (definition.columns[0].auto_increment, options.auto_increment) = (true, Some(10));
    let table = block_on(engine.create_table(name("t"), definition, options)).unwrap();
    let generate = |engine: &Engine, count: i32| {
        let (table, mut transaction) =
            (engine.table(&name("t")).unwrap(), engine.begin(Isolation::default()));
        let inserted =
            block_on(transaction.insert(&table, batch(&(0..count).map(|k| item(0, k)).collect::<Vec<_>>())))
                .unwrap();
        delete(&mut transaction, &table, Scan::range(between(11, i32::MAX))).unwrap();
        block_on(transaction.commit()).unwrap();
        inserted.first_generated.unwrap()
    };
    assert_eq!(generate(&engine, 5000), 10);
    insert(&engine, &table, &[item(7000, 0)]);
    assert_eq!(generate(&engine, 1), 7001);
    disk.cut_power();
    drop(engine);
    disk.restore_power();
    let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], 1)).unwrap();
    assert_eq!(generate(&engine, 1), 7002);
    block_on(engine.alter_table(name("t"), Alteration::default())).unwrap();
    assert_eq!(generate(&engine, 1), 7003);
    block_on(engine.truncate_table(name("t"))).unwrap();
    assert_eq!(generate(&engine, 1), 1);
}

#[test]
fn a_scan_does_not_meet_the_rows_that_are_made_from_it() {
    let (engine, _disk) = simulated();
    let table = create(&engine, "t");
    let mut transaction = engine.begin(Isolation::default());
    block_on(transaction.insert(&table, batch(&(0..10_000).map(|id| item(id, 0)).collect::<Vec<_>>())))
        .unwrap();
    let (mut cursor, mut copied) = (block_on(transaction.scan(&table, Scan::default())).unwrap(), 0);
    while let Some(rows) = block_on(cursor.next(&mut transaction)).unwrap() {
        let copies: Vec<_> = rows.iter().map(|row| item(parse(row).id + 10_000, 0)).collect();
        copied += block_on(transaction.insert(&table, batch(&copies))).unwrap().rows;
    }
    assert_eq!(copied, 10_000);
    assert_eq!(
        update(&mut transaction, &table, Scan::range(between(19_000, i32::MAX)), |item| item.id += 5000),
        Ok(1000)
    );
}
