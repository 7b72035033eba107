//! More work than a core admits.

use futures_util::future::{join_all, select_all};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use ringspace_storage::format::PageSize;
use ringspace_storage::{Code, Engine, Isolation, SimulatedDisk, Table, TableName, TableOptions, block_on};

use crate::support::*;

fn start() -> (Engine, Table) {
    let mut config = simulated_config(&SimulatedDisk::new(0), PageSize::DEFAULT, 1);
    config.lock_wait_timeout = std::time::Duration::from_secs(3600);
    let engine = Engine::open(config).unwrap();
    let table = engine.create_table(TableName::new("test", "t"), definition(), TableOptions::default());
    let table = block_on(table).unwrap();
    (engine, table)
}

#[test]
fn waiters_for_a_row_leave_room_for_its_holder_and_are_bounded() {
    let (engine, table) = start();
    let mut holder = engine.begin(Isolation::default());
    block_on(holder.insert(&table, batch(&[item(1, 0)]))).unwrap();
    let wait = || async { engine.begin(Isolation::default()).insert(&table, batch(&[item(1, 1)])).await };
    let mut waiters: FuturesUnordered<_> = (0..8193).map(|_| wait()).collect();
    let refusal = block_on(waiters.next()).unwrap().unwrap_err();
    assert!(refusal.code() == Code::LOCK_WAIT_TIMEOUT && refusal.message().contains("8192"), "{refusal}");

    block_on(holder.insert(&table, batch(&[item(2, 0)]))).unwrap();
    assert_eq!(read_all(&engine, &table), []);
    block_on(holder.commit()).unwrap();
    assert!(
        block_on(waiters.collect::<Vec<_>>())
            .iter()
            .all(|end| end.as_ref().unwrap_err().code() == Code::DUP_ENTRY)
    );
    assert_eq!(read_all(&engine, &table).len(), 2);
}

#[test]
fn ddl_that_piles_up_behind_a_transaction_is_refused() {
    let (engine, table) = start();
    let mut holder = engine.begin(Isolation::default());
    block_on(holder.insert(&table, batch(&[item(1, 0)]))).unwrap();
    let drops = (0..2049).map(|_| engine.drop_table(table.name().clone()).boxed());
    let (refusal, _, waiting) = block_on(select_all(drops));
    assert_eq!(refusal.unwrap_err().code(), Code::OUT_OF_RESOURCES);
    block_on(holder.commit()).unwrap();
    assert_eq!(block_on(join_all(waiting)).iter().filter(|end| end.is_ok()).count(), 1);
}
