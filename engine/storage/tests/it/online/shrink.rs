//! Giving space back.

use ringspace_storage::format::schema::{Index, IndexKind, RowFormat};
use ringspace_storage::{
    Access, Alteration, Code, Edit, IfMissing, Isolation, JobState, Scan, Search, SearchMode, TableOptions,
};

use super::load::Load;
use super::*;

const MEGABYTE: u64 = 1 << 20;

/// The pages that the indexes of all tables use.
fn live_bytes(engine: &Engine) -> u64 {
    let usages = engine
        .tables(None, usize::MAX)
        .into_iter()
        .map(|table| block_on(engine.table_usage(&table)).unwrap());
    usages.flat_map(|usage| usage.indexes).map(|index| index.used_bytes).sum()
}

fn file_bytes(engine: &Engine, disk: &SimulatedDisk, tablespace: &str) -> u64 {
    let files = engine.data_files(engine.tablespace(tablespace).unwrap().id);
    files.iter().map(|file| disk.contents(&file.path).unwrap().len() as u64).sum()
}

fn with_key_only(mut definition: TableDef) -> TableDef {
    definition.indexes = vec![Index::primary([0])];
    definition
}

fn keep_every(engine: &Engine, table: &str, nth: i32, items: &mut Vec<Item>) {
    let (mut transaction, table) = (engine.begin(Isolation::default()), engine.table(&name(table)).unwrap());
    let mut ids = Scan::default();
    ids.columns = Some(vec![0]);
    let edit = move |id| if id % nth == 0 { Edit::Skip } else { Edit::Delete };
    block_on(transaction.modify(&table, ids, move |row, _| Ok(edit(number(row.get(0)))))).unwrap();
    block_on(transaction.commit()).unwrap();
    items.retain(|item| item.id % nth == 0);
}

/// Leaves the table `t` alone at the end of a tablespace: its roots, inodes, fragments, extents and long values.
fn strand(engine: &Engine, tablespace: &str, definition: &TableDef, items: &[Item]) {
    let fillers = ["a", "b", "c"];
    for filler in fillers {
        let definition = with_key_only(definition.clone());
        create_filled(engine, (filler, tablespace), definition, &super::items(40, |_| 16_000));
    }
    create_filled(engine, ("t", tablespace), definition.clone(), items);
    fillers.into_iter().for_each(|filler| block_on(engine.drop_table(name(filler))).unwrap());
}

fn mixed_items(count: i32) -> Vec<Item> {
    items(count, |id| if id % 20 == 0 { 10_000 } else { 500 })
}

#[test]
fn a_tablespace_with_nine_tenths_dropped_shrinks_to_its_live_data_under_writers() {
    let ((engine, disk), items) = (simulated(), mixed_items(12_000));
    create_tablespace(&engine, "yard", None);
    let (fillers, filling) = (["a", "b", "c", "d", "e", "f", "g", "h", "i"], super::items(800, |_| 16_000));
    for filler in fillers {
        create_filled(&engine, (filler, "yard"), definition(), &filling);
    }
    create_filled(&engine, ("t", "yard"), definition(), &items);
    fillers.into_iter().for_each(|filler| block_on(engine.drop_table(name(filler))).unwrap());
    let (before, root) =
        (file_bytes(&engine, &disk, "yard"), engine.table(&name("t")).unwrap().trees()[0].root);
    assert!(before > 8 * live_bytes(&engine));

    let load = Load::start(&engine, "t", &items);
    load.await_commits(20);
    let shrunk = block_on(engine.shrink_tablespace("yard")).unwrap();
    let live = live_bytes(&engine);
    load.await_commits(20);
    load.stop().verify(&engine, "t");
    assert!(
        shrunk.before_bytes >= before && shrunk.after_bytes <= live * 6 / 5,
        "{shrunk:?} with {live} live"
    );
    assert!(file_bytes(&engine, &disk, "yard") <= shrunk.after_bytes + 2 * MEGABYTE);
    assert!(engine.table(&name("t")).unwrap().trees()[0].root < root);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn scattered_deletes_leave_a_file_no_larger_than_a_rebuild_would() {
    for (count, body_bytes, nth) in [(12_000, 500, 3), (700, 16_000, 10)] {
        let ((engine, disk), mut items) = (simulated(), items(count, |_| body_bytes));
        create_filled(&engine, ("t", "innodb_file_per_table"), with_key_only(definition()), &items);
        keep_every(&engine, "t", nth, &mut items);
        let shrunk = block_on(engine.shrink_tablespace("test/t")).unwrap();
        assert!(contents(&engine, "t") == items);
        assert_eq!(shrunk.after_bytes, file_bytes(&engine, &disk, "test/t"));
        create_filled(&engine, ("fresh", "innodb_file_per_table"), with_key_only(definition()), &items);
        assert!(shrunk.after_bytes <= file_bytes(&engine, &disk, "test/fresh"), "{shrunk:?}");
        shut_down_and_verify(&engine, &disk).unwrap();
    }
}

#[test]
fn every_row_format_moves_and_the_file_grows_again() {
    let formats =
        [(RowFormat::Redundant, None), (RowFormat::Compact, None), (RowFormat::Compressed, Some(2))];
    for (row_format, key_block_size) in formats {
        let ((engine, disk), items, mut definition) = (simulated(), mixed_items(500), definition());
        (definition.row_format, definition.key_block_size) = (row_format, key_block_size);
        create_tablespace(&engine, "yard", key_block_size.map(|size| u64::from(size) << 10));
        let filling = super::items(if key_block_size.is_some() { 1500 } else { 250 }, |_| 16_000);
        create_filled(&engine, ("filler", "yard"), with_key_only(definition.clone()), &filling);
        strand(&engine, "yard", &definition, &items);
        block_on(engine.drop_table(name("filler"))).unwrap();
        let load = Load::start(&engine, "t", &items);
        let shrunk = block_on(engine.shrink_tablespace("yard")).unwrap();
        assert!(shrunk.moved_pages > 100 && shrunk.after_bytes <= shrunk.before_bytes / 2, "{shrunk:?}");
        create_filled(&engine, ("again", "yard"), with_key_only(definition), &filling[..filling.len() / 2]);
        load.stop().verify(&engine, "t");
        shut_down_and_verify(&engine, &disk).unwrap();
    }
}

#[test]
fn the_system_tablespace_shrinks_with_its_dictionary_and_inode_pages() {
    let (engine, disk) = simulated();
    create_filled(&engine, ("filler", "innodb_system"), definition(), &items(600, |_| 16_000));
    let names: Vec<_> = (0..150).map(|number| format!("t{number}")).collect();
    for (id, table) in (0..).zip(&names) {
        let table =
            block_on(engine.create_table(name(table), definition(), in_tablespace("innodb_system"))).unwrap();
        insert(&engine, &table, &[item(id, id)]);
    }
    let (dropped, kept) = names.split_at(140);
    dropped
        .iter()
        .map(|table| &table[..])
        .chain(["filler"])
        .for_each(|table| block_on(engine.drop_table(name(table))).unwrap());
    let shrunk = block_on(engine.shrink_tablespace("innodb_system")).unwrap();
    assert!(shrunk.before_bytes > 12 * MEGABYTE && shrunk.after_bytes <= 3 * MEGABYTE, "{shrunk:?}");
    disk.cut_power();
    drop(engine);
    disk.restore_power();
    let engine = open(&disk);
    (140..).zip(kept).for_each(|(id, table)| assert_eq!(contents(&engine, table), [item(id, id)]));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn only_the_last_file_of_the_system_tablespace_gets_shorter() {
    let (disk, items) = (SimulatedDisk::new(0), mixed_items(300));
    let mut config = simulated_config(&disk, PAGE_SIZE, 2);
    config.data_file_path = "ibdata1:3M;ibdata2:2M:autoextend".parse().unwrap();
    let engine = Engine::open(config.clone()).unwrap();
    create_filled(&engine, ("filler", "innodb_system"), definition(), &super::items(500, |_| 16_000));
    strand(&engine, "innodb_system", &definition(), &items);
    block_on(engine.drop_table(name("filler"))).unwrap();
    assert!(block_on(engine.shrink_tablespace("innodb_system")).unwrap().before_bytes > 10 * MEGABYTE);
    let lengths = ["/data/ibdata1", "/data/ibdata2"].map(|path| disk.contents(path.as_ref()).unwrap().len());
    assert_eq!(lengths, [3 << 20, 2 << 20]);
    engine.shutdown().unwrap();
    let engine = Engine::open(config).unwrap();
    assert!(contents(&engine, "t") == items);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn the_temporary_tablespace_shrinks_around_a_table_that_stays() {
    let (disk, items) = (SimulatedDisk::new(0), mixed_items(600));
    let mut config = simulated_config(&disk, PAGE_SIZE, 1);
    config.open_files = 10;
    let engine = Engine::open(config).unwrap();
    let owner = engine.new_temporary_tables();
    let [filler, kept] = ["filler", "t"].map(|table| owner.name(name(table)));
    for (table, items) in [(&filler, &super::items(500, |_| 16_000)), (&kept, &items)] {
        let table =
            block_on(engine.create_table(table.clone(), definition(), TableOptions::default())).unwrap();
        insert(&engine, &table, items);
    }
    block_on(engine.drop_table(filler)).unwrap();
    let shrunk = block_on(engine.shrink_tablespace("innodb_temporary")).unwrap();
    assert!(shrunk.before_bytes > 9 * MEGABYTE && shrunk.after_bytes <= 2 * MEGABYTE, "{shrunk:?}");
    // The file is closed and opened again.
    (0..20).for_each(|number| insert(&engine, &create(&engine, &format!("other{number}")), &items[..20]));
    assert!(read_all(&engine, &engine.table(&kept).unwrap()) == items);
    assert_eq!(block_on(engine.check_table(kept)), Ok(Vec::new()));
    assert_eq!(file_bytes(&engine, &disk, "innodb_temporary"), shrunk.after_bytes);
}

#[test]
fn byte_files_move_and_keep_their_handles() {
    let ((engine, disk), bytes) = (simulated(), text(1, 600_000).into_bytes());
    create_tablespace(&engine, "yard", None);
    create_filled(&engine, ("filler", "yard"), definition(), &items(500, |_| 16_000));
    let file = block_on(engine.open_file(("yard", "notes"), IfMissing::Create)).unwrap().handle;
    block_on(engine.write_file(file, 0, &bytes)).unwrap();
    block_on(engine.drop_table(name("filler"))).unwrap();
    assert!(block_on(engine.shrink_tablespace("yard")).unwrap().after_bytes <= 2 * MEGABYTE);
    let mut found = vec![0; bytes.len()];
    assert_eq!(block_on(engine.read_file(file, 0, &mut found)), Ok(bytes.len()));
    assert!(found == bytes);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_fulltext_index_follows_a_move_and_a_shrink_under_writers() {
    let (disk, items, mut definition) =
        (SimulatedDisk::new(0), mixed_items(200), with_key_only(definition()));
    let mut config = simulated_config(&disk, PAGE_SIZE, 2);
    config.fulltext.cache_bytes = 20_000;
    let engine = Engine::open(config).unwrap();
    create_tablespace(&engine, "yard", None);
    for filler in ["a", "b", "c"] {
        create_filled(&engine, (filler, "yard"), definition.clone(), &super::items(100, |_| 16_000));
    }
    definition.indexes.push(Index::new("words", IndexKind::Fulltext, [3]));
    create_filled(&engine, ("t", "innodb_file_per_table"), definition, &items);

    let (load, mut alteration) = (Load::start(&engine, "t", &items), Alteration::default());
    alteration.tablespace = Some("yard".into());
    let moving = engine.start_alter_table(name("t"), alteration, at_rate(1)).unwrap();
    await_job(moving.job(), |job| job.done_bytes > 0);
    load.await_commits(60);
    moving.job().set_rate_limit(0);
    let root = block_on(moving).unwrap().0.trees()[0].root;
    ["a", "b", "c"].into_iter().for_each(|filler| block_on(engine.drop_table(name(filler))).unwrap());
    block_on(engine.shrink_tablespace("yard")).unwrap();
    load.await_commits(20);

    let (items, table) = (load.stop().verify(&engine, "t"), engine.table(&name("t")).unwrap());
    assert!(table.trees()[0].root < root);
    for item in items {
        let (mut transaction, word) = (engine.begin(Isolation::default()), &item.body.as_ref().unwrap()[..8]);
        let matches =
            block_on(transaction.search(&table, Search::new(1, word, SearchMode::Boolean))).unwrap();
        assert!(read(&mut transaction, &table, matches.rows()).unwrap().contains(&item), "row {}", item.id);
    }
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_shrink_makes_room_on_a_disk_that_has_none() {
    let ((engine, disk), items) = (simulated(), mixed_items(2000));
    create_tablespace(&engine, "yard", None);
    strand(&engine, "yard", &definition(), &items);
    disk.fill_but_for(0);
    let shrunk = block_on(engine.shrink_tablespace("yard")).unwrap();
    assert!(shrunk.after_bytes + MEGABYTE <= shrunk.before_bytes, "{shrunk:?}");
    assert!(contents(&engine, "t") == items);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn an_old_snapshot_reads_on_and_a_long_transaction_delays_only_the_roots() {
    let ((engine, disk), items) = (simulated(), mixed_items(300));
    create_tablespace(&engine, "yard", None);
    strand(&engine, "yard", &definition(), &items);
    let (mut early, mut reader) = (engine.begin(Isolation::default()), engine.begin(Isolation::default()));
    let table = block_on(reader.open_table(&name("t"), Access::Read)).unwrap();
    early.take_snapshot();
    let started = engine.start_shrink("yard", at_rate(0)).unwrap();
    await_job(started.job(), |job| job.phase == "waiting for the table");
    assert_eq!(engine.start_shrink("yard", at_rate(0)).unwrap_err().code(), Code::LOCK_NOWAIT);
    assert!(read(&mut reader, &table, Scan::default()).unwrap() == items);
    drop(reader);
    await_job(started.job(), |job| job.phase == "waiting for purge");
    assert!(read(&mut early, &engine.table(&name("t")).unwrap(), Scan::default()).unwrap() == items);
    drop(early);
    assert!(block_on(started).unwrap().after_bytes <= MEGABYTE);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_shrink_that_is_cancelled_again_and_again_leaves_all_whole() {
    let ((engine, disk), items) = (simulated(), mixed_items(1200));
    create_tablespace(&engine, "yard", None);
    strand(&engine, "yard", &definition(), &items);
    let load = Load::start(&engine, "t", &items);
    for phase in ["packing pages", "moving pages", "moving long values"] {
        let started = engine.start_shrink("yard", at_rate(1)).unwrap();
        let job = started.job().clone();
        eventually(|| {
            job.set_rate_limit(1);
            [phase, "ended"].contains(&job.info().phase)
        });
        job.cancel();
        assert_eq!(block_on(started).unwrap_err().code(), Code::QUERY_INTERRUPTED, "{phase}");
        assert_eq!(job.info().state, JobState::Cancelled);
    }
    let started = engine.start_shrink("yard", at_rate(0)).unwrap();
    while started.job().info().state == JobState::Running {
        let scrubbed = block_on(engine.scrub(Some("yard"), at_rate(0)).unwrap()).unwrap();
        assert_eq!((scrubbed.damaged_tablespaces, scrubbed.repaired_pages), (0, 0), "{scrubbed:?}");
    }
    assert!(block_on(started).is_ok_and(|shrunk| shrunk.after_bytes < shrunk.before_bytes));
    load.stop().verify(&engine, "t");
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_power_cut_at_any_point_of_a_shrink_leaves_all_whole() {
    let ((engine, base), mut items) = (simulated(), mixed_items(120));
    create_tablespace(&engine, "yard", None);
    assert_eq!(engine.tablespace("yard").unwrap().core, 1, "the dictionary is on the other core");
    strand(&engine, "yard", &definition(), &items);
    keep_every(&engine, "t", 2, &mut items);
    engine.shutdown().unwrap();
    let run = |engine: &Engine, arm: &dyn Fn()| {
        arm();
        let shrunk = block_on(engine.shrink_tablespace("yard"));
        assert!(shrunk.iter().all(|shrunk| shrunk.after_bytes <= MEGABYTE), "{shrunk:?}");
        (shrunk.is_ok(), ())
    };
    cut_power_everywhere(&base, run, |engine, ()| assert!(contents(engine, "t") == items));
}

#[test]
fn only_tablespaces_with_tables_are_shrunk() {
    let (engine, _) = simulated();
    assert_eq!(
        block_on(engine.shrink_tablespace("gone")).unwrap_err().code(),
        Code::TABLESPACE_MISSING_WITH_NAME
    );
    assert_eq!(
        block_on(engine.shrink_tablespace("innodb_undo_001")).unwrap_err().code(),
        Code::WRONG_TABLESPACE_NAME
    );
    assert!(engine.jobs().is_empty());
}
