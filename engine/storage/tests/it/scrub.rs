//! The scrub, and what a backup does about the same damage.

use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use ringspace_storage::format::PageSize;
use ringspace_storage::{
    Alteration, Code, Engine, Isolation, JobOptions, Scan, ScrubReport, TablespaceOptions, block_on, restore,
};

use crate::support::*;

const PAGE: PageSize = PageSize::ALL[0];

fn scrub(engine: &Engine, tablespace: Option<&str>) -> ScrubReport {
    block_on(engine.scrub(tablespace, JobOptions::default()).unwrap()).unwrap()
}

fn rows(count: i32) -> Vec<Item> {
    (0..count).map(|id| Item { body: Some("x".repeat(900)), ..item(id, id) }).collect()
}

fn overwrite(file: &Path, offset: u64, bytes: &[u8]) {
    std::fs::OpenOptions::new().write(true).open(file).unwrap().write_all_at(bytes, offset).unwrap();
}

#[test]
fn damage_is_repaired_from_memory_or_reported_until_it_is_gone() {
    let home = tempfile::tempdir().unwrap();
    let open = || Engine::open(small_config(&home.path().join("data"), PAGE, 1)).unwrap();
    let (engine, file) = (open(), home.path().join("data/test/t.ibd"));
    let table = create(&engine, "t");
    insert(&engine, &table, &rows(40));
    create(&engine, "lost");
    block_on(engine.checkpoint()).unwrap();
    let [root, other_root] = [0, 1].map(|tree| table.trees()[tree].root.0);
    let spoil = || {
        overwrite(&file, PAGE.bytes_of(root) + 700, b"rot");
        overwrite(&file, PAGE.bytes_of(other_root), &[0; 4096]);
    };

    spoil();
    let backup = |name: &str, engine: &Engine| {
        block_on(engine.backup(&home.path().join(name), JobOptions::default())?)
    };
    backup("mended", &engine).unwrap();
    restore(&home.path().join("mended"), &small_config(&home.path().join("copy"), PAGE, 1), |_| {}).unwrap();
    let report = scrub(&engine, None);
    assert_eq!((report.repaired_pages, report.damaged_pages), (2, 0));
    engine.shutdown().unwrap();
    let engine = open();
    assert!(read_all(&engine, &engine.table(&name("t")).unwrap()) == rows(40));
    engine.shutdown().unwrap();

    let good = std::fs::read(&file).unwrap();
    spoil();
    let engine = open();
    let error = backup("refused", &engine).unwrap_err();
    assert!(error.code() == Code::TABLE_CORRUPT && error.message().contains("t.ibd"), "{error}");
    engine.shutdown().unwrap();
    std::fs::remove_file(home.path().join("data/test/lost.ibd")).unwrap();
    let engine = open();
    let report = scrub(&engine, None);
    let found: Vec<_> =
        report.damaged.iter().map(|space| (&*space.name, space.first_pages.clone())).collect();
    assert_eq!(found, [("test/lost", vec![]), ("test/t", vec![root, other_root])]);
    assert_eq!(engine.scrub_status().found.damaged_tablespaces, 2);
    block_on(engine.drop_table(name("lost"))).unwrap();
    assert_eq!(engine.scrub_status().found.damaged_tablespaces, 1);
    overwrite(&file, 0, &good);
    assert_eq!(scrub(&engine, Some("test/t")).damaged_pages, 0);
    assert_eq!(engine.scrub_status().found.damaged_tablespaces, 0);
}

#[test]
fn writes_builds_and_drops_raise_no_false_alarm() {
    let (engine, disk) = simulated();
    block_on(engine.create_tablespace("shared", TablespaceOptions::default())).unwrap();
    let stop = AtomicBool::new(false);
    let reports = std::thread::scope(|scope| {
        let scrubber = scope.spawn(|| {
            let all = std::iter::repeat_with(|| scrub(&engine, None));
            all.take_while(|_| !stop.load(Ordering::SeqCst)).collect::<Vec<_>>()
        });
        for _ in 0..2 {
            let table = create(&engine, "t");
            insert(&engine, &table, &rows(1200));
            let mut alteration = Alteration::default();
            alteration.tablespace = Some("shared".into());
            let (table, _) = block_on(engine.alter_table(name("t"), alteration)).unwrap();
            let mut transaction = engine.begin(Isolation::default());
            update(&mut transaction, &table, Scan::default(), |item| item.k += 1).unwrap();
            block_on(transaction.commit()).unwrap();
            block_on(engine.drop_table(name("t"))).unwrap();
        }
        stop.store(true, Ordering::SeqCst);
        scrubber.join().unwrap()
    });
    assert!(!reports.is_empty());
    for report in reports {
        assert!(report.damaged.is_empty() && report.repaired_pages == 0, "{report:?}");
    }
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_scrub_leaves_the_buffer_pool_alone_and_can_be_cancelled() {
    let (engine, disk) = simulated();
    insert(&engine, &create(&engine, "t"), &rows(2500));
    engine.shutdown().unwrap();
    let engine = Engine::open(simulated_config(&disk, PAGE, 2)).unwrap();
    let cached =
        || block_on(engine.status()).unwrap().cores.iter().map(|core| core.cached_pages).sum::<usize>();
    let before = cached();
    assert!(scrub(&engine, None).checked_pages > 600);
    assert!(cached() <= before + 2 && engine.scrub_status().completed_at.is_some());

    let mut options = JobOptions::default();
    options.rate_limit = Some(1);
    let slow = engine.scrub(None, options).unwrap();
    slow.job().cancel();
    assert_eq!(block_on(slow).unwrap_err().code(), Code::QUERY_INTERRUPTED);
    assert!(engine.scrub_status().found.damaged.is_empty());
}
