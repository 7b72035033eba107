//! Files outside the data directory, files that have been moved, and how files grow.

use std::fs;
use std::path::{Path, PathBuf};

use ringspace_storage::format::PageSize;
use ringspace_storage::{
    Alteration, Code, Engine, Isolation, Result, Scan, SimulatedDisk, Table, TableName, TableOptions,
    TablespaceOptions, block_on,
};

use crate::support::*;

fn open(disk: &SimulatedDisk) -> Engine {
    let mut config = simulated_config(disk, PageSize::ALL[0], 2);
    ["/far", "/far/deep"].into_iter().for_each(|directory| disk.add_directory(Path::new(directory)));
    config.directories = vec!["/far".into()];
    Engine::open(config).unwrap()
}

fn create_in(engine: &Engine, table: &str, directory: &Path) -> Result<Table> {
    let mut options = TableOptions::default();
    options.data_directory = directory.to_str().map(str::to_owned);
    block_on(engine.create_table(name(table), definition(), options))
}

fn try_read(engine: &Engine, table: &str) -> Result<Vec<Item>> {
    read(&mut engine.begin(Isolation::default()), &engine.table(&name(table))?, Scan::default())
}

fn path_of(engine: &Engine, table: &TableName) -> PathBuf {
    engine.tablespace_by_id(engine.table(table).unwrap().space_id()).unwrap().path
}

fn copy(disk: &SimulatedDisk, from: &str, to: &str) {
    disk.set_contents(Path::new(to), Some(disk.contents(Path::new(from)).unwrap()));
}

fn shift(disk: &SimulatedDisk, from: &str, to: &str) {
    copy(disk, from, to);
    disk.set_contents(Path::new(from), None);
}

fn crash(engine: Engine, disk: &SimulatedDisk) {
    disk.cut_power();
    drop(engine);
    disk.restore_power();
}

#[test]
fn a_table_stays_in_its_directory_wherever_the_power_fails() {
    let (prepared, renamed) = (SimulatedDisk::new(0), TableName::new("shop", "u"));
    block_on(open(&prepared).create_database("shop")).unwrap();
    for calls in 0.. {
        let disk = prepared.fork();
        let engine = open(&disk);
        disk.cut_power_after(calls);
        let statements = || {
            create_in(&engine, "t", Path::new("/far/new"))?;
            block_on(engine.truncate_table(name("t")))?;
            block_on(engine.rename_table(name("t"), renamed.clone()))?;
            block_on(engine.alter_table(renamed.clone(), Alteration::default()))
        };
        let is_done = statements().is_ok() && disk.has_power();
        crash(engine, &disk);
        let engine = open(&disk);
        for table in engine.tables(None, 9) {
            let expected = format!("/far/new/{}.ibd", table.name().spelled_as_file());
            assert_eq!(path_of(&engine, table.name()), Path::new(&expected), "after {calls} calls");
            assert_eq!(block_on(engine.tablespace_usage(table.space_id())).unwrap().flags & 1 << 10, 1 << 10);
        }
        shut_down_and_verify(&engine, &disk).unwrap_or_else(|fault| panic!("after {calls} calls: {fault}"));
        if is_done {
            return assert!(engine.table(&renamed).is_ok());
        }
    }
}

#[test]
fn no_link_or_dots_lead_a_table_out_of_the_known_directories() {
    let root = tempfile::tempdir().unwrap();
    let [known, unknown] = ["known", "unknown"].map(|name| root.path().join(name));
    for directory in [&unknown, &known.join("trap"), &known.join("taken/test")] {
        fs::create_dir_all(directory).unwrap();
    }
    std::os::unix::fs::symlink(&unknown, known.join("escape")).unwrap();
    std::os::unix::fs::symlink(&unknown, known.join("trap/test")).unwrap();
    std::os::unix::fs::symlink(unknown.join("absent"), known.join("dangling")).unwrap();
    fs::write(known.join("taken/test/t.ibd"), "precious").unwrap();
    let mut config = small_config(&root.path().join("data"), PageSize::ALL[0], 1);
    config.directories.push(known.clone());
    let engine = Engine::open(config).unwrap();
    for (directory, number) in [
        ("escape", 3121),
        ("escape/below", 3121),
        ("trap", 3121),
        ("dangling", 3121),
        ("../unknown", 3121),
        ("absent/../../unknown", 3121),
        ("../data/test", 1210),
        ("taken", 1813),
    ] {
        let error = create_in(&engine, "t", &known.join(directory)).unwrap_err();
        assert_eq!(error.code().number, number, "{directory}: {error}");
    }
    assert_eq!(fs::read_dir(&unknown).unwrap().count(), 0);
    assert_eq!(fs::read(known.join("taken/test/t.ibd")).unwrap(), b"precious");
}

#[test]
fn moved_files_are_found_by_their_ids_with_their_redo() {
    let disk = SimulatedDisk::new(0);
    let (engine, mut options) = (open(&disk), TablespaceOptions::default());
    options.datafile = Some("shelf.ibd".into());
    block_on(engine.create_tablespace("shelf", options)).unwrap();
    block_on(engine.create_undo_tablespace("extra", "extra.ibu")).unwrap();
    let shared = block_on(engine.create_table(name("shared"), definition(), in_tablespace("shelf"))).unwrap();
    let tables = [shared, create(&engine, "out"), create_in(&engine, "back", Path::new("/far")).unwrap()];
    tables.iter().for_each(|table| insert(&engine, table, &bulky(0..30)));
    crash(engine, &disk);
    shift(&disk, "/data/shelf.ibd", "/far/deep/rack.ibd");
    shift(&disk, "/data/extra.ibu", "/far/extra.ibu");
    shift(&disk, "/data/test/out.ibd", "/far/deep/any.ibd");
    shift(&disk, "/far/test/back.ibd", "/data/test/back.ibd");

    for _ in 0..2 {
        let engine = open(&disk);
        for table in ["shared", "out", "back"] {
            assert!(try_read(&engine, table).unwrap() == bulky(0..30), "{table}");
        }
        assert_eq!(path_of(&engine, &name("shared")), Path::new("/far/deep/rack.ibd"));
        assert_eq!(engine.file_options(&engine.table(&name("back")).unwrap()).data_directory, None);
    }
    let engine = open(&disk);
    block_on(engine.alter_table(name("out"), Alteration::default())).unwrap();
    assert_eq!(path_of(&engine, &name("out")), Path::new("/far/deep/test/out.ibd"));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn two_files_with_one_id_are_reported_and_neither_is_touched() {
    let disk = SimulatedDisk::new(0);
    let engine = open(&disk);
    ["twin", "other"].into_iter().for_each(|table| insert(&engine, &create(&engine, table), &bulky(0..30)));
    crash(engine, &disk);
    copy(&disk, "/data/test/twin.ibd", "/far/copy.ibd");
    let before = disk.contents(Path::new("/far/copy.ibd"));
    for first in ["/data/test/twin.ibd", "/far/deep/twin.ibd"] {
        let engine = open(&disk);
        let error = try_read(&engine, "twin").unwrap_err();
        assert!(error.message().contains(first) && error.message().contains("/far/copy.ibd"), "{error}");
        assert!(try_read(&engine, "other").unwrap() == bulky(0..30));
        drop(engine);
        assert!(
            disk.contents(Path::new(first)) == before && disk.contents(Path::new("/far/copy.ibd")) == before
        );
        disk.set_contents(Path::new(first), None);
        disk.set_contents(
            Path::new("/far/deep/twin.ibd"),
            before.clone().filter(|_| first.starts_with("/data")),
        );
    }
    let engine = open(&disk);
    assert!(try_read(&engine, "twin").unwrap() == bulky(0..30));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn another_instances_file_is_never_adopted_served_or_removed() {
    let (disk, elsewhere) = (SimulatedDisk::new(0), SimulatedDisk::new(1));
    for disk in [&disk, &elsewhere] {
        let engine = open(disk);
        insert(&engine, &create(&engine, "t"), &bulky(0..3));
    }
    let foreign = elsewhere.contents(Path::new("/data/test/t.ibd"));
    disk.set_contents(Path::new("/far/t.ibd"), foreign.clone());
    assert!(try_read(&open(&disk), "t").is_ok());

    disk.set_contents(Path::new("/data/test/t.ibd"), foreign.clone());
    let engine = open(&disk);
    assert!(try_read(&engine, "t").unwrap_err().message().contains("another data directory"));
    assert_eq!(block_on(engine.truncate_table(name("t"))).unwrap_err().code(), Code::TABLESPACE_EXISTS);
    block_on(engine.drop_table(name("t"))).unwrap();
    assert!(disk.contents(Path::new("/data/test/t.ibd")) == foreign);
}

/// The header on disk is as old as the cut, so only the log knows how long the file should be.
#[test]
fn a_file_cut_back_to_an_earlier_length_takes_no_redo() {
    let disk = SimulatedDisk::new(0);
    let engine = open(&disk);
    let table = create(&engine, "t");
    let early = disk.contents(Path::new("/data/test/t.ibd"));
    insert(&engine, &table, &bulky(0..30));
    crash(engine, &disk);
    let whole = disk.contents(Path::new("/data/test/t.ibd"));
    disk.set_contents(Path::new("/data/test/t.ibd"), early);
    for _ in 0..2 {
        assert_eq!(try_read(&open(&disk), "t").unwrap_err().code(), Code::TABLE_CORRUPT);
    }
    disk.set_contents(Path::new("/data/test/t.ibd"), whole);
    let engine = open(&disk);
    assert!(try_read(&engine, "t").unwrap() == bulky(0..30));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_tables_file_grows_by_little_and_then_by_four_megabytes_and_gives_it_back() {
    let disk = SimulatedDisk::new(0);
    let engine = Engine::open(simulated_config(&disk, PageSize::DEFAULT, 1)).unwrap();
    let table = create(&engine, "t");
    let kilobytes = || {
        let space = engine.table(&name("t")).unwrap().space_id();
        block_on(engine.tablespace_usage(space)).unwrap().size_bytes >> 10
    };
    let mut sizes = vec![kilobytes()];
    for id in 0..420 {
        insert(&engine, &table, &[Item { body: Some("x".repeat(100_000)), ..item(id, 0) }]);
        sizes.push(kilobytes());
    }
    sizes.dedup();
    assert!(sizes[0] <= 256 && sizes[1] <= 512 && sizes.last() > Some(&(40 << 10)), "{sizes:?}");
    for pair in sizes.windows(2).filter(|pair| pair[0] >= 1024) {
        assert_eq!(pair[1] - pair[0], if pair[0] < 32 << 10 { 1024 } else { 4096 }, "{sizes:?}");
    }
    block_on(engine.truncate_table(name("t"))).unwrap();
    assert_eq!(disk.contents(Path::new("/data/test/t.ibd")).unwrap().len() as u64, sizes[0] << 10);
}

#[test]
fn autoextend_size_outlasts_a_restart_and_gives_way_on_a_nearly_full_disk() {
    let disk = SimulatedDisk::new(0);
    let length = || disk.contents(Path::new("/data/test/t.ibd")).unwrap().len() >> 20;
    let (engine, mut options) = (open(&disk), TableOptions::default());
    options.autoextend_size = Some(4 << 20);
    block_on(engine.create_table(name("t"), definition(), options)).unwrap();
    assert_eq!(length(), 4);
    block_on(engine.set_autoextend_size("test/t", 12 << 20)).unwrap();
    crash(engine, &disk);

    let engine = open(&disk);
    let table = engine.table(&name("t")).unwrap();
    disk.fill_but_for(6 << 20);
    (0..9).for_each(|ninth| insert(&engine, &table, &bulky(ninth * 100..ninth * 100 + 100)));
    assert!((5..10).contains(&length()), "{}", length());
    disk.mend();
    insert(&engine, &table, &bulky(900..1500));
    assert_eq!(length(), 12);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_tablespace_is_renamed_beside_running_writes() {
    let (engine, disk) = simulated();
    block_on(engine.create_tablespace("s0", TablespaceOptions::default())).unwrap();
    let table = block_on(engine.create_table(name("t"), definition(), in_tablespace("s0"))).unwrap();
    let mut open_throughout = engine.begin(Isolation::default());
    block_on(open_throughout.insert(&table, batch(&bulky(100..101)))).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| (0..100).for_each(|id| insert(&engine, &table, &bulky(id..id + 1))));
        for number in 0..30 {
            block_on(engine.rename_tablespace(&format!("s{number}"), &format!("s{}", number + 1))).unwrap();
        }
    });
    block_on(open_throughout.commit()).unwrap();
    assert!(read_all(&engine, &table) == bulky(0..101));
    assert_eq!(engine.file_options(&table).tablespace.as_deref(), Some("s30"));
    shut_down_and_verify(&engine, &disk).unwrap();
}

/// The rename that ends a TRUNCATE is done again after the crash, when its directory has gone.
#[test]
fn a_whole_directory_can_be_moved_after_a_crash_in_a_statement() {
    let root = tempfile::tempdir().unwrap();
    let disk = SimulatedDisk::new(0);
    let engine = open(&disk);
    create_in(&engine, "t", Path::new("/far")).unwrap();
    block_on(engine.truncate_table(name("t"))).unwrap();
    crash(engine, &disk);
    for file in disk.files() {
        let moved = file.to_str().unwrap().replace("/far/test/", "/near/");
        let path = root.path().join(&moved[1..]);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, disk.contents(&file).unwrap()).unwrap();
    }
    let mut config = small_config(&root.path().join("data"), PageSize::ALL[0], 2);
    config.directories.push(root.path().join("near"));
    assert_eq!(try_read(&Engine::open(config).unwrap(), "t"), Ok(Vec::new()));
}
