//! Reads that the caller's thread makes itself, and their hand-over to the table's core.

use std::sync::mpsc;

use futures_util::FutureExt;
use ringspace_storage::{Engine, Isolation, Scan, Table, Transaction, block_on};

use crate::support::*;

fn range(low: i32, high: i32) -> Scan {
    Scan::range(between(low, high))
}

/// Keeps the table's core from doing anything until the result is dropped.
fn occupy(engine: &Engine, table: &Table) -> mpsc::Sender<()> {
    let ((release, released), (began, has_begun)) = (mpsc::channel(), mpsc::channel());
    engine.spawn_on_core(table.core(), move || async move {
        began.send(()).unwrap();
        let _ = released.recv();
    });
    has_begun.recv().unwrap();
    release
}

fn read_without_waiting(transaction: &mut Transaction, table: &Table, scan: Scan) -> Option<Vec<Item>> {
    let mut cursor = transaction.scan(table, scan).now_or_never()?.unwrap();
    let rows = cursor.next(transaction).now_or_never()?.unwrap();
    Some(rows.iter().flat_map(|rows| rows.iter().map(parse)).collect())
}

#[test]
fn a_cached_row_is_read_and_counted_while_its_core_is_busy() {
    let (engine, _disk) = simulated();
    let table = create(&engine, "t");
    insert(&engine, &table, &[item(1, 10), item(2, 20)]);
    let mut writer = engine.begin(Isolation::default());
    update(&mut writer, &table, range(2, 2), |item| item.k += 1).unwrap();
    let rows_read = || block_on(engine.status()).unwrap().cores[table.core()].counters.rows_read;
    let (before, busy) = (rows_read(), occupy(&engine, &table));
    let attempt = |id| read_without_waiting(&mut engine.begin(Isolation::default()), &table, range(id, id));
    assert_eq!(attempt(1), Some(vec![item(1, 10)]));
    assert_eq!(attempt(3), Some(vec![]));
    drop(busy);
    assert_eq!(rows_read(), before + 1);
    let _busy = occupy(&engine, &table);
    assert_eq!(attempt(2), None, "only the core may look for the old version");
}

#[test]
fn the_core_goes_on_at_the_row_where_the_caller_stopped() {
    let (engine, _disk) = simulated();
    let table = create(&engine, "t");
    let items: Vec<_> = (0..60).map(|id| Item { body: Some("x".repeat(300)), ..item(id, id) }).collect();
    insert(&engine, &table, &items);
    for changed in 0..60 {
        let mut writer = engine.begin(Isolation::default());
        update(&mut writer, &table, range(changed, changed), |item| item.k = -1).unwrap();
        assert_eq!(read_all(&engine, &table), items);
        let mut own = items.clone();
        own[changed as usize].k = -1;
        assert_eq!(read(&mut writer, &table, Scan::default()).unwrap(), own);
        block_on(writer.rollback()).unwrap();
    }
}
