//! Temporary tables and their tablespace.

use std::path::Path;

use ringspace_storage::format::PageSize;
use ringspace_storage::{
    Alteration, Code, Counters, Engine, Isolation, Scan, SimulatedDisk, Table, TableOptions, TemporaryTables,
    block_on,
};

use crate::support::*;

fn create_temporary(engine: &Engine, owner: &TemporaryTables, table: &str) -> Table {
    block_on(engine.create_table(owner.name(name(table)), definition(), TableOptions::default())).unwrap()
}

fn wide(ids: std::ops::Range<i32>) -> Vec<Item> {
    ids.map(|id| Item { body: Some(format!("{id:0>1500}")), ..item(id, id % 7) }).collect()
}

fn total(engine: &Engine, counter: fn(&Counters) -> u64) -> u64 {
    block_on(engine.status()).unwrap().cores.iter().map(|core| counter(&core.counters)).sum()
}

fn eventually(holds: impl Fn() -> bool) {
    let is_seen =
        (0..60_000).any(|_| holds() || (std::thread::sleep(std::time::Duration::from_millis(10)), false).1);
    assert!(is_seen, "it never happened");
}

#[test]
fn temporary_work_writes_no_redo_and_no_doublewrite_copy() {
    let (engine, disk) = simulated();
    block_on(engine.checkpoint()).unwrap();
    let durable = || {
        let lsns: Vec<_> = block_on(engine.status()).unwrap().cores.iter().map(|core| core.lsn).collect();
        (lsns, total(&engine, |counters| counters.doublewrite_batches))
    };
    let (before, owner) = (durable(), engine.new_temporary_tables());
    // Several times the buffer pool, so pages and undo are written out and read back.
    let (table, items) = (create_temporary(&engine, &owner, "t"), wide(0..1500));
    insert(&engine, &table, &items);
    let mut transaction = engine.begin(Isolation::default());
    assert_eq!(update(&mut transaction, &table, Scan::default(), |item| item.k += 1), Ok(1500));
    block_on(transaction.rollback()).unwrap();
    let (table, rows) = block_on(engine.alter_table(table.name().clone(), Alteration::default())).unwrap();
    assert!(rows == 1500 && read_all(&engine, &table) == items);
    assert_eq!(block_on(engine.check_table(table.name().clone())), Ok(Vec::new()));
    let table = block_on(engine.truncate_table(table.name().clone())).unwrap();
    let table = block_on(engine.rename_table(table.name().clone(), owner.name(name("u")))).unwrap();
    block_on(engine.drop_table(table.name().clone())).unwrap();
    assert!(total(&engine, |counters| counters.pages_written) > 500);
    assert_eq!(durable(), before);
    shut_down_and_verify(&engine, &disk).unwrap();
    assert!(
        disk.files()
            .iter()
            .all(|path| !path.to_string_lossy().contains("tmp") && !path.ends_with("temporary_undo_0"))
    );
}

#[test]
fn each_owner_has_its_own_tables_until_it_ends() {
    let (engine, _disk) = simulated();
    let (lasting, [first, second]) = (create(&engine, "t"), [(); 2].map(|()| engine.new_temporary_tables()));
    let space = engine.tablespace("innodb_temporary").unwrap().id;
    let used_bytes =
        || block_on(engine.tablespace_usage(space)).map(|usage| usage.size_bytes - usage.free_bytes).unwrap();
    let (empty, table) = (used_bytes(), create_temporary(&engine, &first, "t"));
    assert_eq!((&first.resolve(name("t")), &second.resolve(name("t"))), (table.name(), lasting.name()));
    assert_eq!((engine.tables(None, 9).len(), engine.all_temporary_tables().len()), (1, 1));
    let renamed = block_on(engine.rename_table(table.name().clone(), name("kept")));
    assert_eq!(renamed.unwrap_err().code(), Code::WRONG_ARGUMENTS);

    let mut open = engine.begin(Isolation::default());
    block_on(open.insert(&table, batch(&wide(0..200)))).unwrap();
    drop((first, open));
    eventually(|| engine.all_temporary_tables().is_empty() && used_bytes() < empty + 50_000);
    let late = block_on(engine.create_table(table.name().clone(), definition(), TableOptions::default()));
    assert_eq!(late.unwrap_err().code(), Code::WRONG_ARGUMENTS);
}

#[test]
fn a_full_tablespace_refuses_rows_until_room_is_made() {
    let mut config = simulated_config(&SimulatedDisk::new(0), PageSize::ALL[0], 2);
    config.temp_data_file_path = "one:1M;two:1M:autoextend:max:2M".parse().unwrap();
    let engine = Engine::open(config).unwrap();
    let owner = engine.new_temporary_tables();
    let (table, mut transaction) =
        (create_temporary(&engine, &owner, "t"), engine.begin(Isolation::default()));
    block_on(transaction.insert(&table, batch(&wide(0..10)))).unwrap();
    let error = block_on(transaction.insert(&table, batch(&wide(10..3000)))).unwrap_err();
    assert!(
        error.code() == Code::RECORD_FILE_FULL && error.message().contains("innodb_temp_data_file_path"),
        "{error}"
    );
    block_on(transaction.commit()).unwrap();
    assert_eq!(read_all(&engine, &table), wide(0..10));
    block_on(engine.drop_table(table.name().clone())).unwrap();
    insert(&engine, &create_temporary(&engine, &owner, "u"), &wide(0..500));
}

#[test]
fn a_start_removes_only_a_temporary_tablespace() {
    let (engine, disk) = simulated();
    create(&engine, "t");
    engine.shutdown().unwrap();
    for path in ["ibdata1:1M", "test/t.ibd:1M", "#ringspace/redo_0:1M", "device:1Mnewraw", "absent/ibtmp1:1M"]
    {
        let mut config = simulated_config(&disk, PageSize::ALL[0], 2);
        config.temp_data_file_path = path.parse().unwrap();
        assert!(Engine::open(config).is_err(), "{path}");
    }
    // On a full disk the tablespace waits for its first table.
    disk.fill_but_for(100_000);
    let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], 2)).unwrap();
    let owner = engine.new_temporary_tables();
    let refused = block_on(engine.create_table(owner.name(name("t")), definition(), TableOptions::default()));
    assert_eq!(refused.unwrap_err().code(), Code::DISK_FULL);
    disk.mend();
    insert(&engine, &create_temporary(&engine, &owner, "t"), &wide(0..9));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_mixed_transaction_is_whole_or_absent_after_a_power_cut() {
    for calls in 0.. {
        let (engine, disk) = simulated();
        let (owner, tables) = (engine.new_temporary_tables(), [create(&engine, "a"), create(&engine, "b")]);
        let temporary = create_temporary(&engine, &owner, "a");
        disk.cut_power_after(calls);
        let work = async {
            let mut transaction = engine.begin(Isolation::default());
            for ids in [0..20, 20..40, 40..60] {
                let savepoint = transaction.savepoint();
                for table in [&tables[0], &temporary, &tables[1]] {
                    transaction.insert(table, batch(&wide(ids.clone()))).await?;
                }
                if ids.start == 40 {
                    transaction.rollback_to(savepoint).await?;
                }
                engine.checkpoint().await?;
            }
            transaction.commit().await
        };
        let is_committed = block_on(work).is_ok();
        assert!(!is_committed || !disk.has_power() || read_all(&engine, &temporary) == wide(0..40));
        disk.cut_power();
        drop((owner, engine));
        disk.restore_power();

        let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], 2)).unwrap();
        let [a, b] = ["a", "b"].map(|table| read_all(&engine, &engine.table(&name(table)).unwrap()));
        assert!(a == b && (a == wide(0..40) || a.is_empty() && !is_committed), "{calls}");
        assert!(engine.all_temporary_tables().is_empty());
        assert_eq!(disk.contents(Path::new("/data/ibtmp1")).map(|bytes| bytes.len()), Some(1 << 20));
        shut_down_and_verify(&engine, &disk).unwrap();
        if is_committed {
            return;
        }
    }
}
