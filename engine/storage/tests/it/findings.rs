//! What the simulator has found, each without its seed, which means something else after every change.

use ringspace_storage::format::PageSize;
use ringspace_storage::format::schema::RowFormat;
use ringspace_storage::{Code, DiskFault, Engine, Isolation, Scan, TableOptions, block_on};

use crate::support::*;

/// The rename forgot the block size, so the file looked too short at the next start.
#[test]
fn a_renamed_compressed_table_opens_again() {
    let ((engine, disk), mut definition) = (simulated(), definition());
    definition.indexes.truncate(1);
    (definition.row_format, definition.key_block_size) = (RowFormat::Compressed, Some(2));
    let table = block_on(engine.create_table(name("old"), definition, TableOptions::default())).unwrap();
    insert(&engine, &table, &[item(1, 2)]);
    block_on(engine.rename_table(name("old"), name("new"))).unwrap();
    engine.shutdown().unwrap();
    let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], 2)).unwrap();
    assert_eq!(read_all(&engine, &engine.table(&name("new")).unwrap()), [item(1, 2)]);
}

/// A rollback that waited for the disk held no lock, so its rows were exported.
#[test]
fn an_export_waits_for_a_rollback_that_a_failed_read_has_held_up() {
    let (engine, disk) = simulated();
    let (table, mut transaction) = (create(&engine, "t"), engine.begin(Isolation::default()));
    let items: Vec<_> = (0..3000).map(|id| Item { body: Some("x".repeat(700)), ..item(id, id) }).collect();
    block_on(transaction.insert(&table, batch(&items))).unwrap();
    block_on(engine.checkpoint()).unwrap();
    let unfinished = || block_on(engine.status()).unwrap().cores[table.core()].active_transactions;
    disk.inject(DiskFault::FailedRead, 1);
    block_on(transaction.rollback()).unwrap();
    assert_eq!(unfinished(), 1);
    disk.mend();
    let _export = block_on(engine.flush_for_export(vec![name("t")])).unwrap();
    assert_eq!(unfinished(), 0);
}

/// One failed read of the undo log stopped the engine.
#[test]
fn purge_outlasts_an_undo_log_that_cannot_be_read_for_a_while() {
    let (engine, disk) = simulated();
    let table = create(&engine, "t");
    let items: Vec<_> = (0..3000).map(|id| Item { body: Some("x".repeat(700)), ..item(id, id) }).collect();
    insert(&engine, &table, &items);
    let (mut reader, mut writer) = (engine.begin(Isolation::default()), engine.begin(Isolation::default()));
    assert_eq!(read(&mut reader, &table, Scan::default()).unwrap(), items);
    delete(&mut writer, &table, Scan::default()).unwrap();
    block_on(writer.commit()).unwrap();
    block_on(engine.checkpoint()).unwrap();
    disk.inject(DiskFault::FailedRead, 1);
    drop(reader);
    let began = std::time::Instant::now();
    while disk.faults_struck() < 3 {
        assert!(began.elapsed().as_secs() < 60, "purge does not try again");
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    disk.mend();
    insert(&engine, &table, &[item(1, 1)]);
    shut_down_and_verify(&engine, &disk).unwrap();
}

/// The removal was tried again later, when the name was that of the user's copy.
#[test]
fn a_discard_whose_file_stays_is_not_acknowledged() {
    let (engine, disk) = simulated();
    create(&engine, "t");
    disk.inject(DiskFault::FailedDirectoryChange, 1);
    assert_eq!(
        block_on(engine.discard_tablespace(name("t"), None)).unwrap_err().code(),
        Code::SERVER_SHUTDOWN
    );
}
