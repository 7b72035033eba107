//! Backups under load, and what a restore makes of them.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::time::Duration;

use ringspace_storage::format::PageSize;
use ringspace_storage::{
    Alteration, BackupReport, Code, Config, Engine, Isolation, Job, JobOptions, Result, Scan, SimulatedDisk,
    Started, Table, TableOptions, TablespaceOptions, block_on, restore, verify_backup,
};

use crate::support::*;

const ACCOUNTS: i32 = 40;
const BALANCE: i32 = 1000;

fn config_at(disk: &SimulatedDisk, datadir: &str) -> Config {
    let mut config = simulated_config(disk, PageSize::ALL[0], 2);
    config.datadir = datadir.into();
    config
}

fn start(engine: &Engine, directory: impl AsRef<Path>, rate_limit: u64) -> Started<BackupReport> {
    let mut options = JobOptions::default();
    options.rate_limit = Some(rate_limit);
    engine.backup(directory.as_ref(), options).unwrap()
}

fn restored(backup: impl AsRef<Path>, config: Config) -> Engine {
    restore(backup.as_ref(), &config, |_| {}).unwrap();
    Engine::open(config).unwrap()
}

fn rows_of(engine: &Engine, table: &str) -> Vec<Item> {
    read_all(engine, &engine.table(&name(table)).unwrap())
}

fn items(count: i32, body_bytes: usize) -> Vec<Item> {
    (0..count).map(|id| Item { body: Some("x".repeat(body_bytes)), ..item(id, BALANCE) }).collect()
}

fn until(holds: impl Fn() -> bool) {
    for _ in 0..600_000 {
        if holds() {
            return;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    panic!("it never happened");
}

/// A backup that has copied a little, and then stands still until its limit is lifted.
fn stalled(engine: &Engine, directory: &str) -> (Started<BackupReport>, Job) {
    let backup = start(engine, directory, 1);
    let job = backup.job().clone();
    until(|| job.info().done_bytes > 0);
    (backup, job)
}

/// Moves one unit from the first table to the second, and rewrites both rows so that the log goes round.
fn transfer(engine: &Engine, banks: &[Table; 2], account: i32, round: i32) -> Result<()> {
    let mut transaction = engine.begin(Isolation::ReadCommitted);
    for (bank, change) in banks.iter().zip([-1, 1]) {
        update(&mut transaction, bank, Scan::range(between(account, account)), move |item| {
            item.k += change;
            item.body = Some(round.to_string().repeat(300));
        })?;
    }
    block_on(transaction.commit())
}

#[test]
fn a_backup_under_cross_core_transfers_restores_to_a_consistent_total() {
    let (engine, disk) = simulated();
    let banks = ["left", "right"].map(|table| create(&engine, table));
    assert_ne!(banks[0].core(), banks[1].core());
    banks.iter().for_each(|bank| insert(&engine, bank, &items(ACCOUNTS, 600)));
    let (stop, moved) = (AtomicBool::new(false), AtomicI32::new(0));
    let bounds = std::thread::scope(|scope| {
        for writer in 0..4 {
            let (engine, banks, stop, moved) = (&engine, &banks, &stop, &moved);
            scope.spawn(move || {
                for round in (0..).take_while(|_| !stop.load(Ordering::SeqCst)) {
                    transfer(engine, banks, (4 * round + writer) % ACCOUNTS, round).unwrap();
                    moved.fetch_add(1, Ordering::SeqCst);
                }
            });
        }
        let outcomes = [false, true, false, false].iter().enumerate().map(|(number, &is_slow)| {
            let least = moved.load(Ordering::SeqCst);
            let backup = start(&engine, format!("/backup{number}"), is_slow.into());
            if is_slow {
                let logs = || block_on(engine.status()).unwrap().cores.swap_remove(0);
                let goal = logs().lsn.0 + 3 * logs().log_capacity_bytes;
                until(|| logs().lsn.0 > goal);
                backup.job().set_rate_limit(0);
            }
            block_on(backup).map(|report| (least, moved.load(Ordering::SeqCst) + 4, report))
        });
        let outcomes: Vec<_> = outcomes.collect();
        stop.store(true, Ordering::SeqCst);
        outcomes
    });
    for (number, outcome) in bounds.into_iter().enumerate() {
        let (least, most, report) = outcome.unwrap();
        assert!(number != 1 || report.redo_bytes > 3 * engine.config().log_file_bytes, "{report:?}");
        let copy = restored(format!("/backup{number}"), config_at(&disk, &format!("/copy{number}")));
        let [left, right] = ["left", "right"].map(|table| rows_of(&copy, table));
        assert_eq!(left.len(), ACCOUNTS as usize);
        assert!(
            left.iter()
                .zip(&right)
                .all(|(left, right)| left.k + right.k == 2 * BALANCE && left.body == right.body)
        );
        let transfers: i32 = right.iter().map(|item| item.k - BALANCE).sum();
        assert!((least..=most).contains(&transfers), "{transfers} is not from {least} to {most}");
    }
}

#[test]
fn ddl_goes_on_during_a_backup_and_open_transactions_are_left_out() {
    let (engine, disk) = simulated();
    block_on(engine.create_tablespace("a_shared", TablespaceOptions::default())).unwrap();
    let rows = items(300, 900);
    for table in ["dropped", "moved", "renamed", "truncated", "open"] {
        insert(&engine, &create(&engine, table), &rows);
    }
    // The shared tablespace comes first, so its copy is outdated by the build.
    let (backup, job) = stalled(&engine, "/backup");
    let mut alteration = Alteration::default();
    alteration.tablespace = Some("a_shared".into());
    block_on(engine.alter_table(name("moved"), alteration)).unwrap();
    block_on(engine.drop_table(name("dropped"))).unwrap();
    block_on(engine.rename_table(name("renamed"), name("anew"))).unwrap();
    block_on(engine.truncate_table(name("truncated"))).unwrap();
    block_on(engine.create_database("empty")).unwrap();
    insert(&engine, &create(&engine, "created"), &rows);
    let mut open = engine.begin(Isolation::default());
    delete(&mut open, &engine.table(&name("open")).unwrap(), Scan::default()).unwrap();
    job.set_rate_limit(0);
    let report = block_on(backup).unwrap();
    let saved = disk.files().into_iter().filter(|path| path.starts_with("/backup")).count();
    assert_eq!(saved, report.tablespaces + engine.cores() + 1);

    let copy = restored("/backup", config_at(&disk, "/copy"));
    for table in ["moved", "anew", "created", "open"] {
        assert!(rows_of(&copy, table) == rows, "{table}");
    }
    assert_eq!((rows_of(&copy, "truncated").len(), copy.tables(None, 100).len()), (0, 5));
    block_on(copy.create_table(
        ringspace_storage::TableName::new("empty", "t"),
        definition(),
        TableOptions::default(),
    ))
    .unwrap();
}

#[test]
fn redo_of_pages_that_a_shrink_cut_off_does_no_harm() {
    let (engine, disk) = simulated();
    block_on(engine.create_tablespace("a_shared", TablespaceOptions::default())).unwrap();
    let rows = items(1200, 900);
    let tables = ["dropped", "kept"].map(|table| {
        let table =
            block_on(engine.create_table(name(table), definition(), in_tablespace("a_shared"))).unwrap();
        insert(&engine, &table, &rows);
        table
    });
    block_on(engine.checkpoint()).unwrap();
    let (backup, job) = stalled(&engine, "/backup");
    let mut transaction = engine.begin(Isolation::default());
    update(&mut transaction, &tables[1], Scan::default(), |item| item.k += 1).unwrap();
    block_on(transaction.rollback()).unwrap();
    block_on(engine.drop_table(name("dropped"))).unwrap();
    let size = || disk.contents(&engine.tablespace("a_shared").unwrap().path).unwrap().len();
    let before = size();
    block_on(engine.shrink_tablespace("a_shared")).unwrap();
    assert!(size() < before);
    job.set_rate_limit(0);
    block_on(backup).unwrap();
    assert!(rows_of(&restored("/backup", config_at(&disk, "/copy")), "kept") == rows);
}

#[test]
fn a_cancelled_or_failed_backup_leaves_nothing_and_frees_the_log() {
    let (engine, disk) = simulated();
    let table = create(&engine, "t");
    let (backup, job) = stalled(&engine, "/backup");
    let second = engine.backup(Path::new("/second"), JobOptions::default()).unwrap_err();
    assert!(second.message().contains("another backup"), "{second}");
    job.cancel();
    assert_eq!(block_on(backup).unwrap_err().code(), Code::QUERY_INTERRUPTED);
    insert(&engine, &table, &items(1500, 900));

    block_on(engine.checkpoint()).unwrap();
    disk.fill_but_for(300 << 10);
    assert_eq!(block_on(start(&engine, "/backup", 0)).unwrap_err().code(), Code::DISK_FULL);
    assert!(disk.files().iter().all(|path| !path.starts_with("/backup")));
    disk.mend();
    for (place, words) in
        [("/data/inside", "inside the data directory"), ("/no/parent", "parent"), ("/", "not empty")]
    {
        let error = block_on(start(&engine, place, 0)).unwrap_err();
        assert!(error.message().contains(words), "{error}");
    }
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_power_cut_leaves_a_backup_or_a_restore_whole_or_refused() {
    let (engine, disk) = simulated();
    let rows = items(30, 900);
    insert(&engine, &create(&engine, "t"), &rows);
    engine.shutdown().unwrap();
    let mut whole = None;
    for calls in 0.. {
        let disk = disk.fork();
        let engine = Engine::open(config_at(&disk, "/data")).unwrap();
        disk.cut_power_after(calls);
        let outcome = block_on(start(&engine, "/backup", 0));
        disk.cut_power();
        drop(engine);
        disk.restore_power();
        let verified = verify_backup(Path::new("/backup"), &config_at(&disk, "/copy"), |_| {});
        if outcome.is_ok() {
            verified.unwrap();
            whole = Some(disk);
            break;
        }
        assert!(
            verified.as_ref().err().is_none_or(|error| error.code() != Code::TABLE_CORRUPT),
            "{verified:?}"
        );
    }
    let (disk, mut refused) = (whole.unwrap(), 0);
    for calls in (0..).step_by(7) {
        let disk = disk.fork();
        disk.cut_power_after(calls);
        let outcome = restore(Path::new("/backup"), &config_at(&disk, "/copy"), |_| {});
        disk.cut_power();
        disk.restore_power();
        if disk.files().iter().any(|path| path.starts_with("/copy")) {
            let copy = Engine::open(config_at(&disk, "/copy")).unwrap_or_else(|error| {
                assert!(outcome.is_err() && error.message().contains("has not finished"), "{error}");
                refused += 1;
                restored("/backup", config_at(&disk, "/copy"))
            });
            assert!(rows_of(&copy, "t") == rows);
        }
        if outcome.is_ok() {
            break;
        }
    }
    assert!(refused > 3);
}

#[test]
fn outside_files_are_brought_inside_and_damaged_backups_are_refused_by_name() {
    let home = tempfile::tempdir().unwrap();
    let at = |name: &str| home.path().canonicalize().unwrap().join(name);
    std::fs::create_dir(at("outside")).unwrap();
    let mut config = small_config(&at("data"), PageSize::ALL[0], 2);
    (config.directories, config.undo_directory) = (vec![at("outside")], Some(at("outside")));
    config.data_file_path = "first:1M;second:1M:autoextend".parse().unwrap();
    std::fs::File::create(at("device")).unwrap().set_len(16 << 20).unwrap();
    config.raw_devices = vec![at("device")];
    let (engine, rows) = (Engine::open(config).unwrap(), items(1200, 900));
    for (space, file) in
        [("far", at("outside/same.ibd")), ("near", at("data/same.ibd")), ("raw", at("device"))]
    {
        let mut options = TablespaceOptions::default();
        options.datafile = Some(file.display().to_string());
        block_on(engine.create_tablespace(space, options)).unwrap();
    }
    block_on(engine.create_undo_tablespace("more", "more.ibu")).unwrap();
    let mut own_file = TableOptions::default();
    own_file.data_directory = Some(at("outside").display().to_string());
    let tables = [
        ("a", in_tablespace("far")),
        ("b", in_tablespace("innodb_system")),
        ("c", own_file),
        ("d", in_tablespace("raw")),
    ];
    for (table, options) in tables {
        insert(&engine, &block_on(engine.create_table(name(table), definition(), options)).unwrap(), &rows);
    }
    assert_eq!(block_on(start(&engine, at("backup"), 0)).unwrap().relocated.len(), 5);

    let copy = restored(at("backup"), small_config(&at("copy"), PageSize::ALL[0], 1));
    assert!(copy.tablespaces(None, 100).iter().all(|space| space.path.starts_with(at("copy"))));
    for table in ["a", "b", "c", "d"] {
        assert!(rows_of(&copy, table) == rows);
        block_on(copy.drop_table(name(table))).unwrap();
        assert!(rows_of(&engine, table) == rows);
    }
    assert!(at("outside/test/c.ibd").exists());

    let refusal =
        |target: &str| restore(&at("backup"), &Config::new(at(target)), |_| {}).unwrap_err().to_string();
    assert!(refusal("data").contains("never overwritten"));
    for file in ["space_0", "manifest"].map(|file| at("backup").join(file)) {
        let good = std::fs::read(&file).unwrap();
        let mut flipped = good.clone();
        flipped[100] ^= 1;
        for bad in [Some(&flipped[..]), Some(&good[..good.len() - 4096]), Some(&good[..77]), None] {
            bad.map_or_else(|| std::fs::remove_file(&file), |bytes| std::fs::write(&file, bytes)).unwrap();
            assert!(refusal("never").contains(file.to_str().unwrap()), "{}", refusal("never"));
            assert!(!at("never").exists());
        }
        std::fs::write(&file, good).unwrap();
    }
}
