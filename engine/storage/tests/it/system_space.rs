//! The system tablespace in several files, at its maximum, and on raw devices.

use std::path::Path;

use ringspace_storage::format::{PageSize, SpaceId};
use ringspace_storage::{
    Code, Config, Engine, Isolation, Result, SimulatedDisk, TablespaceOptions, block_on,
};

use crate::support::*;

const MEGABYTE: usize = 1 << 20;

fn config(disk: &SimulatedDisk, files: &str) -> Config {
    let mut config = simulated_config(disk, PageSize::ALL[0], 2);
    (config.data_file_path, config.file_per_table) = (files.parse().unwrap(), false);
    config.raw_devices = vec!["/dev/a".into()];
    config
}

fn open(disk: &SimulatedDisk, files: &str) -> Result<Engine> {
    Engine::open(config(disk, files))
}

#[track_caller]
fn refused(disk: &SimulatedDisk, files: &str, words: &str) {
    let error = open(disk, files).unwrap_err();
    assert!(error.message().contains(words), "{error}");
}

fn megabytes(disk: &SimulatedDisk, path: &str) -> usize {
    disk.contents(Path::new(path)).unwrap().len() / MEGABYTE
}

fn rows_of(engine: &Engine, table: &str) -> Vec<Item> {
    read_all(engine, &engine.table(&name(table)).unwrap())
}

/// Inserts until it fails, and gives the number of rows with the error.
fn fill(engine: &Engine, table: &str) -> (i32, ringspace_storage::Error) {
    let table = engine.table(&name(table)).unwrap();
    for first in (0..).step_by(20) {
        let mut transaction = engine.begin(Isolation::default());
        if let Err(error) = block_on(transaction.insert(&table, batch(&bulky(first..first + 20)))) {
            return (first, error);
        }
        block_on(transaction.commit()).unwrap();
    }
    unreachable!("the range is endless")
}

/// Its first megabyte is blank, and the rest is an earlier user's.
fn add_device(disk: &SimulatedDisk, path: &str, megabytes: usize) {
    let mut bytes = vec![0xa5; megabytes * MEGABYTE];
    bytes[..MEGABYTE].fill(0);
    disk.add_directory(Path::new("/dev"));
    disk.set_contents(Path::new(path), Some(bytes));
}

#[test]
fn pages_run_through_the_files_and_one_can_be_appended_after_a_crash() {
    let disk = SimulatedDisk::new(1);
    let engine = open(&disk, "a:1M;b:1M;c:1M:autoextend").unwrap();
    insert(&engine, &create(&engine, "t"), &bulky(0..300));
    block_on(engine.alter_table(name("t"), Default::default())).unwrap();
    disk.cut_power();
    drop(engine);
    disk.restore_power();

    let grown = megabytes(&disk, "/data/c");
    assert!(grown > 1 && megabytes(&disk, "/data/a") == 1);
    disk.add_directory(Path::new("/disk2"));
    let engine = open(&disk, &format!("a:1M;b:1M;c:{grown}M;/disk2/d:1M:autoextend")).unwrap();
    engine.set_autoextend_increment_bytes(9 << 20).unwrap();
    insert(&engine, &engine.table(&name("t")).unwrap(), &bulky(300..1200));
    assert!(rows_of(&engine, "t") == bulky(0..1200));
    assert_eq!((megabytes(&disk, "/data/c"), megabytes(&disk, "/disk2/d")), (grown, 10));
    let size_bytes = block_on(engine.tablespace_usage(SpaceId::SYSTEM)).unwrap().size_bytes;
    assert_eq!(size_bytes as usize, (12 + grown) * MEGABYTE);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_setting_that_does_not_fit_the_files_is_refused_and_changes_nothing() {
    let (disk, right) = (SimulatedDisk::new(0), "a:2M;b:2M;c:10M:autoextend");
    refused(&disk, "a:3M", "must be able to hold 4M");
    drop(open(&disk, right).unwrap());
    disk.set_contents(Path::new("/data/mine"), Some(b"precious".to_vec()));
    let before = disk.files();
    for (files, words) in [
        ("a:2M;b:2M;c:12M:autoextend", "it has 10M (rounded down) and not 12M"),
        ("a:2M;b:2M;c:8M;d:1M", "it has 10M (rounded down) and not 8M"),
        ("a:2M;b:2M;c:5M:autoextend:max:8M", "has grown to 10M"),
        ("a:3M;b:2M;c:10M:autoextend", "cannot become 3M"),
        ("a:2M;b:2M:autoextend", "cannot leave"),
        ("b:2M;a:2M;c:10M:autoextend", "restore the order"),
        ("a:2M;x:2M;c:10M:autoextend", "it is missing"),
        ("a:2M;b:2M;c:10M;d:1M;mine:1M", "never overwritten"),
        ("a:2M;b:2M;c:10M;d:1M;absent/e:1M", "cannot create"),
    ] {
        refused(&disk, files, words);
    }
    assert_eq!((disk.files(), disk.contents(Path::new("/data/mine")).unwrap()), (before, b"precious".into()));

    let whole = disk.contents(Path::new("/data/b")).unwrap();
    disk.set_contents(Path::new("/data/b"), Some(whole[..MEGABYTE].into()));
    refused(&disk, right, "put the whole file back");
    disk.set_contents(Path::new("/data/b"), Some(whole));
    disk.add_directory(Path::new("/home"));
    for file in ["a", "b", "c"] {
        disk.set_contents(&Path::new("/home").join(file), disk.contents(&Path::new("/data").join(file)));
        disk.set_contents(&Path::new("/data").join(file), None);
    }
    let mut moved = config(&disk, right);
    moved.data_home_dir = Some("/home".into());
    assert_eq!(Engine::open(moved).unwrap().tablespace("innodb_system").unwrap().path, Path::new("/home/a"));
}

#[test]
fn a_power_cut_while_files_are_made_leaves_them_to_be_made_again() {
    let (first, second) = ("a:2M;b:2M", "a:2M;b:2M;c:1M;d:1M:autoextend");
    let filled = SimulatedDisk::new(0);
    let engine = open(&filled, first).unwrap();
    insert(&engine, &create(&engine, "t"), &bulky(0..20));
    drop(engine);
    for calls in 0..24 {
        for (disk, files, has_rows) in
            [(SimulatedDisk::new(calls), first, false), (filled.fork(), second, true)]
        {
            disk.cut_power_after(calls);
            drop(open(&disk, files));
            disk.restore_power();
            let engine = open(&disk, files).unwrap_or_else(|error| panic!("after {calls} calls: {error}"));
            assert!(!has_rows || rows_of(&engine, "t") == bulky(0..20));
            shut_down_and_verify(&engine, &disk).unwrap();
        }
    }
}

#[test]
fn a_full_system_tablespace_still_drops_tables() {
    let disk = SimulatedDisk::new(0);
    let engine = open(&disk, "a:1M:autoextend:max:5M").unwrap();
    create(&engine, "big");
    let (rows, error) = fill(&engine, "big");
    assert!(error.code() == Code::RECORD_FILE_FULL && error.message().contains("beyond 5M"), "{error}");
    assert!(rows_of(&engine, "big") == bulky(0..rows) && megabytes(&disk, "/data/a") == 5);

    // Now the dictionary itself takes what is left to it.
    let databases = (0..).map(|number| format!("{number:064}"));
    let made: Vec<_> = databases.take_while(|name| block_on(engine.create_database(name)).is_ok()).collect();
    assert_eq!(block_on(engine.create_database(&"9".repeat(64))).unwrap_err().code(), Code::RECORD_FILE_FULL);
    assert_eq!(engine.databases().len(), made.len() + 1);
    block_on(engine.drop_table(name("big"))).unwrap();
    insert(&engine, &create(&engine, "next"), &bulky(0..100));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_raw_device_is_initialised_once_and_only_if_it_is_blank() {
    let disk = SimulatedDisk::new(0);
    ["/dev/b", "/dev/c"].into_iter().for_each(|device| add_device(&disk, device, 4));
    disk.set_contents(Path::new("/dev/used"), Some(vec![1; 4 * MEGABYTE]));
    refused(&disk, "/dev/b:3Mnewraw;/dev/used:3Mnewraw", "holds data");
    refused(&disk, "/dev/b:5Mnewraw", "5M are needed");
    refused(&disk, "/dev/b:4Mraw", "write newraw");
    for (files, rows) in
        [("/dev/b:2Mnewraw;/dev/c:4Mnewraw", 0..100), ("/dev/b:2Mnewraw;/dev/c:4Mraw", 100..400)]
    {
        let engine = open(&disk, files).unwrap();
        let table = engine.table(&name("t")).unwrap_or_else(|_| create(&engine, "t"));
        insert(&engine, &table, &bulky(rows));
    }
    refused(&disk, "/dev/b:3Mraw;/dev/c:4Mraw", "cannot become 3M");
    refused(&disk, "/dev/b:2Mraw;/dev/used:4Mraw", "holds no pages");
    assert!(disk.contents(Path::new("/dev/used")).unwrap().iter().all(|&byte| byte == 1));
    assert!(disk.contents(Path::new("/dev/b")).unwrap()[2 * MEGABYTE..].iter().all(|&byte| byte == 0xa5));
    disk.set_contents(Path::new("/dev/used"), None);
    let engine = open(&disk, "/dev/b:2Mraw;/dev/c:4Mraw").unwrap();
    assert!(rows_of(&engine, "t") == bulky(0..400));
    shut_down_and_verify(&engine, &disk).unwrap();
}

fn create_on(engine: &Engine, tablespace: &str, device: &str) -> Result<()> {
    let mut options = TablespaceOptions::default();
    options.datafile = Some(device.into());
    block_on(engine.create_tablespace(tablespace, options))
}

#[test]
fn a_general_tablespace_fills_a_listed_device_and_frees_it_again() {
    let disk = SimulatedDisk::new(0);
    ["/dev/a", "/dev/unlisted"].into_iter().for_each(|device| add_device(&disk, device, 3));
    let engine = open(&disk, "a:1M:autoextend").unwrap();
    assert_eq!(create_on(&engine, "raw", "/dev/unlisted").unwrap_err().code(), Code::WRONG_FILE_NAME);
    disk.set_contents(Path::new("/dev/unlisted"), None);
    create_on(&engine, "raw", "/dev/a").unwrap();
    assert_eq!(create_on(&engine, "again", "/dev/a").unwrap_err().code(), Code::TABLESPACE_DUP_FILENAME);
    block_on(engine.create_table(name("t"), definition(), in_tablespace("raw"))).unwrap();
    let (rows, error) = fill(&engine, "t");
    assert!(error.code() == Code::RECORD_FILE_FULL && rows > 400, "{error} after {rows} rows");
    disk.cut_power();
    drop(engine);
    disk.restore_power();

    let engine = open(&disk, "a:1M:autoextend").unwrap();
    assert!(rows_of(&engine, "t") == bulky(0..rows) && megabytes(&disk, "/dev/a") == 3);
    let mut stranger = config(&disk, "a:1M:autoextend");
    stranger.datadir = "/other".into();
    let error = create_on(&Engine::open(stranger).unwrap(), "raw", "/dev/a").unwrap_err();
    assert!(error.message().contains("holds data"), "{error}");
    block_on(engine.drop_table(name("t"))).unwrap();
    block_on(engine.drop_tablespace("raw")).unwrap();
    create_on(&engine, "next", "/dev/a").unwrap();
}

#[test]
fn a_device_is_a_tablespace_or_free_wherever_the_process_dies() {
    for calls in 0..24 {
        let disk = SimulatedDisk::new(calls);
        add_device(&disk, "/dev/a", 2);
        let engine = open(&disk, "a:1M:autoextend").unwrap();
        disk.cut_power_after(calls);
        let _ = create_on(&engine, "raw", "/dev/a").and_then(|()| block_on(engine.drop_tablespace("raw")));
        disk.cut_power();
        drop(engine);
        disk.resume();
        let engine = open(&disk, "a:1M:autoextend").unwrap();
        if engine.tablespace("raw").is_err() {
            create_on(&engine, "raw", "/dev/a")
                .unwrap_or_else(|error| panic!("after {calls} calls: {error}"));
        }
        shut_down_and_verify(&engine, &disk).unwrap();
    }
}

#[test]
fn a_large_dictionary_fills_its_pages_and_is_read_whole_by_any_number_of_cores() {
    let (engine, disk) = simulated();
    let names: Vec<_> = (0..600).map(|number| name(&format!("t{number:03}"))).collect();
    let defined = |number: usize| {
        // Some entries span several leaves.
        let (mut table, repeats) = (definition(), if number.is_multiple_of(100) { 300 } else { 1 });
        table.columns.iter_mut().for_each(|column| column.comment = number.to_string().repeat(repeats));
        table
    };
    for (number, table) in names.iter().enumerate() {
        block_on(engine.create_table(table.clone(), defined(number), Default::default())).unwrap();
    }
    engine.shutdown().unwrap();
    let (file, size) = (disk.contents(Path::new("/data/ibdata1")).unwrap(), 4096);
    let word = |page: &[u8], at: usize| usize::from(u16::from_be_bytes([page[at], page[at + 1]]));
    // Of each index page: the heap's top, less its garbage.
    let tree = file.chunks(size).filter(|page| word(page, 24) == 17855);
    let used: Vec<_> = tree.map(|page| word(page, 40) - word(page, 46)).collect();
    let percent = 100 * used.iter().sum::<usize>() / (used.len() * size);
    // Pages that split in the middle would be half full.
    assert!(percent > 65, "{} pages are {percent}% full", used.len());
    for cores in 1..=3 {
        let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], cores)).unwrap();
        for (number, table) in names.iter().enumerate() {
            let table = engine.table(table).unwrap();
            assert_eq!(table.definition().columns, defined(number).columns);
            assert_eq!(
                engine.tablespace_by_id(table.space_id()).unwrap().name,
                table.name().spelled_as_file()
            );
        }
        shut_down_and_verify(&engine, &disk).unwrap();
    }
}
