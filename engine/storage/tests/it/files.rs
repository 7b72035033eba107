//! The engine on real files, and what it does when they are damaged.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use ringspace_storage::datadir::{Condition, DataDir};
use ringspace_storage::format::PageSize;
use ringspace_storage::{Code, Engine, IoBackend, Isolation, Result, Scan, block_on};

use crate::support::*;

const PAGE_SIZE: PageSize = PageSize::DEFAULT;

fn open(datadir: &Path, cores: usize) -> Result<Engine> {
    Engine::open(small_config(datadir, PAGE_SIZE, cores))
}

fn items(ids: std::ops::Range<i32>) -> Vec<Item> {
    ids.map(|id| Item { body: Some(format!("{id:0500}")), ..item(id, id % 7) }).collect()
}

fn try_read(engine: &Engine, table: &str) -> Result<Vec<Item>> {
    read(&mut engine.begin(Isolation::default()), &engine.table(&name(table))?, Scan::default())
}

fn copy_dir(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_dir(&entry.path(), &target)
        } else {
            fs::copy(entry.path(), target).map(drop).unwrap()
        }
    }
}

/// A data directory as a killed process leaves it: tables `a` and `b` have 100 committed rows each that are
/// only in the log, and an unfinished transaction has changed both.
fn crashed(root: &Path) -> std::path::PathBuf {
    let disk = ringspace_storage::SimulatedDisk::new(0);
    let engine = Engine::open(simulated_config(&disk, PAGE_SIZE, 1)).unwrap();
    let tables = ["a", "b"].map(|table| create(&engine, table));
    let mut unfinished = engine.begin(Isolation::default());
    for table in &tables {
        block_on(unfinished.insert(table, batch(&items(500..510)))).unwrap();
        (0..10).for_each(|tenth| insert(&engine, table, &items(tenth * 10..tenth * 10 + 10)));
    }
    disk.cut_power();
    for file in disk.files() {
        let path = root.join(file.strip_prefix("/").unwrap());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, disk.contents(&file).unwrap()).unwrap();
    }
    root.join("data")
}

fn flip(path: &Path, offset: u64) {
    let file = fs::OpenOptions::new().read(true).write(true).open(path).unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[!byte[0]], offset).unwrap();
}

#[test]
fn rows_written_through_one_back_end_are_read_through_the_other() {
    let root = tempfile::tempdir().unwrap();
    let mut config = small_config(root.path(), PAGE_SIZE, 2);
    config.io_backend = Some(IoBackend::Threads);
    let engine = Engine::open(config).unwrap();
    insert(&engine, &create(&engine, "t"), &items(0..20_000));
    assert_eq!(open(root.path(), 2).unwrap_err().code(), Code::CANT_LOCK);
    assert_eq!(DataDir::open(root.path()).unwrap().unwrap().condition(), Ok(Condition::Running));
    engine.shutdown().unwrap();
    assert_eq!(try_read(&engine, "t").unwrap_err().code(), Code::SERVER_SHUTDOWN);

    let directory = DataDir::open(root.path()).unwrap().unwrap();
    assert_eq!(directory.condition(), Ok(Condition::Stopped));
    assert!(directory.check_own_files().iter().all(|(_, verdict)| verdict.is_ok()));
    assert_eq!(directory.tablespaces().unwrap()[1].tables[0].name, name("t"));
    let moved = tempfile::tempdir().unwrap();
    copy_dir(root.path(), &moved.path().join("data"));
    assert!(try_read(&open(&moved.path().join("data"), 3).unwrap(), "t").unwrap() == items(0..20_000));
}

#[test]
fn a_directory_that_does_not_fit_is_refused_untouched() {
    let root = tempfile::tempdir().unwrap();
    drop(open(&root.path().join("ours"), 1).unwrap());
    let error = Engine::open(small_config(&root.path().join("ours"), PageSize::ALL[0], 1)).unwrap_err();
    assert!(error.message().contains("has 16K pages"), "{error}");
    fs::write(root.path().join("ibdata1"), "another server's").unwrap();
    assert!(open(root.path(), 1).unwrap_err().message().contains("another server"));
    assert_eq!(fs::read(root.path().join("ibdata1")).unwrap(), b"another server's");
}

#[test]
fn a_missing_file_takes_only_its_table_offline_and_comes_back_whole() {
    let root = tempfile::tempdir().unwrap();
    let datadir = crashed(root.path());
    let (file, hidden) = (datadir.join("test/a.ibd"), root.path().join("hidden"));
    fs::rename(&file, &hidden).unwrap();
    for cores in [1, 2] {
        let engine = open(&datadir, cores).unwrap();
        assert_eq!(try_read(&engine, "a").unwrap_err().code(), Code::TABLESPACE_MISSING);
        assert!(try_read(&engine, "b").unwrap() == items(0..100));
    }
    fs::copy(datadir.join("test/b.ibd"), &file).unwrap();
    assert!(
        try_read(&open(&datadir, 1).unwrap(), "a")
            .unwrap_err()
            .message()
            .contains("it holds tablespace 2 and not 1")
    );
    fs::rename(&hidden, &file).unwrap();
    let engine = open(&datadir, 2).unwrap();
    assert!(try_read(&engine, "a").unwrap() == items(0..100));
    assert_eq!((engine.cores(), block_on(engine.check_table(name("a")))), (2, Ok(Vec::new())));
}

#[test]
fn an_offline_table_can_be_dropped() {
    let root = tempfile::tempdir().unwrap();
    let datadir = crashed(root.path());
    fs::write(datadir.join("test/a.ibd"), "").unwrap();
    let engine = open(&datadir, 1).unwrap();
    block_on(engine.drop_table(name("a"))).unwrap();
    drop(engine);
    drop(open(&datadir, 1).unwrap());
    assert_eq!(DataDir::open(&datadir).unwrap().unwrap().condition(), Ok(Condition::Stopped));
}

#[test]
fn damage_inside_the_log_is_not_taken_for_its_end() {
    let root = tempfile::tempdir().unwrap();
    let datadir = crashed(root.path());
    let log = datadir.join("#ringspace/redo_0");
    let bytes = fs::read(&log).unwrap();
    let used: Vec<_> =
        (2..bytes.len() / 4096).filter(|block| bytes[block * 4096..][..4096] != [0; 4096]).collect();
    flip(&log, used[used.len() - 10] as u64 * 4096 + 20);
    let error = open(&datadir, 1).unwrap_err();
    assert!(error.message().contains("starting would lose committed work"), "{error}");
}

#[test]
fn a_damaged_page_is_reported_and_never_served() {
    let root = tempfile::tempdir().unwrap();
    let engine = open(root.path(), 1).unwrap();
    insert(&engine, &create(&engine, "t"), &items(0..10));
    drop(engine);
    flip(&root.path().join("test/t.ibd"), PAGE_SIZE.bytes_of(3) + 500);
    let engine = open(root.path(), 1).unwrap();
    let error = try_read(&engine, "t").unwrap_err();
    assert!(
        error.code() == Code::TABLE_CORRUPT && error.message().contains("t.ibd is damaged: page 3: checksum"),
        "{error}"
    );
    assert_eq!(engine.health(), Ok(()));
}

#[test]
fn a_tablespace_that_was_replayed_in_part_is_not_served_from_the_pool() {
    let root = tempfile::tempdir().unwrap();
    let datadir = crashed(root.path());
    // The rows' pages can be rebuilt from the log; the page of the segments cannot.
    flip(&datadir.join("test/a.ibd"), PAGE_SIZE.bytes_of(2) + 9000);
    let engine = open(&datadir, 1).unwrap();
    assert_eq!(try_read(&engine, "a").unwrap_err().code(), Code::TABLE_CORRUPT);
    block_on(engine.checkpoint()).unwrap();
    assert!(try_read(&engine, "b").unwrap() == items(0..100));
}

#[test]
fn power_cuts_while_parked_redo_is_applied_lose_nothing() {
    let root = tempfile::tempdir().unwrap();
    let datadir = crashed(root.path());
    let (file, hidden) = (datadir.join("test/a.ibd"), root.path().join("hidden"));
    fs::rename(&file, &hidden).unwrap();
    drop(open(&datadir, 1).unwrap());
    fs::rename(&hidden, &file).unwrap();
    for calls in 0..30 {
        let disk = ringspace_storage::SimulatedDisk::new(calls);
        disk.copy_from(&datadir, Path::new("/data")).unwrap();
        disk.cut_power_after(calls);
        drop(Engine::open(simulated_config(&disk, PAGE_SIZE, 1)));
        disk.restore_power();
        let engine = Engine::open(simulated_config(&disk, PAGE_SIZE, 1)).unwrap();
        assert!(try_read(&engine, "a") == Ok(items(0..100)), "after {calls} calls");
    }
}
