//! FULLTEXT indexes through the library: against a model, across power cuts, and beside other writers.

use std::collections::BTreeMap;

use ringspace_storage::format::PageSize;
use ringspace_storage::format::schema::{Index, IndexKind, TableDef};
use ringspace_storage::{
    Alteration, Engine, FulltextListing, Isolation, Result, Search, SearchMode, SimulatedDisk, Table,
    TableOptions, Transaction, block_on,
};

use crate::support::*;

const WORDS: [&str; 12] =
    ["42nd", "alder", "birch", "fir", "hazel", "larch", "maple", "pine", "rowan", "willow", "ясень", "yew"];

type Model = BTreeMap<i32, String>;

fn fulltext_definition() -> TableDef {
    let indexes = vec![Index::primary([0]), Index::new("words", IndexKind::Fulltext, [2, 3])];
    TableDef::new(definition().columns, indexes)
}

/// The cache is so small that every few rows fill it.
fn open(disk: &SimulatedDisk, cache_bytes: u64) -> Engine {
    let mut config = simulated_config(disk, PageSize::ALL[0], 1);
    config.fulltext.cache_bytes = cache_bytes;
    Engine::open(config).unwrap()
}

fn create(engine: &Engine, options: TableOptions) -> Table {
    block_on(engine.create_table(name("t"), fulltext_definition(), options)).unwrap()
}

fn document(id: i32, body: &str) -> Item {
    Item { id, body: Some(body.into()), ..Item::default() }
}

/// Some common words, and some that no other text has.
fn text(random: &mut fastrand::Rng) -> String {
    let word = |_| match random.u8(..3) {
        0 => format!("w{}", random.u32(..)),
        _ => WORDS[random.usize(..WORDS.len())].to_owned(),
    };
    (0..6).map(word).collect::<Vec<_>>().join(" ")
}

fn find_in(transaction: &mut Transaction, table: &Table, text: &str) -> Vec<i32> {
    let matches = block_on(transaction.search(table, Search::new(1, text, SearchMode::Boolean))).unwrap();
    let mut ids: Vec<_> =
        read(transaction, table, matches.rows()).unwrap().iter().map(|item| item.id).collect();
    ids.sort_unstable();
    ids
}

fn find(engine: &Engine, text: &str) -> Vec<i32> {
    find_in(&mut engine.begin(Isolation::default()), &engine.table(&name("t")).unwrap(), text)
}

/// Gives the rows, after seeing that the index has just their words.
#[track_caller]
fn verified_rows(engine: &Engine) -> Model {
    let items = read_all(engine, &engine.table(&name("t")).unwrap());
    let rows: Model = items.into_iter().map(|item| (item.id, item.body.unwrap())).collect();
    for word in WORDS {
        let having = rows.iter().filter(|(_, body)| body.split(' ').any(|found| found == word));
        assert_eq!(find(engine, word), having.map(|(&id, _)| id).collect::<Vec<_>>(), "{word}");
    }
    assert_eq!(block_on(engine.check_table(name("t"))).unwrap(), [""; 0]);
    rows
}

/// One transaction that inserts, rewrites, moves and deletes rows below `first_id + 100`, and takes some back.
fn change(
    engine: &Engine,
    model: &mut Model,
    first_id: i32,
    random: &mut fastrand::Rng,
) -> Result<Transaction> {
    let (table, mut transaction) = (engine.table(&name("t"))?, engine.begin(Isolation::default()));
    for _ in 0..8 {
        let (before, savepoint) = (model.clone(), transaction.savepoint());
        let (id, other, body) = (first_id + random.i32(0..20), first_id + random.i32(0..100), text(random));
        let row = ringspace_storage::Scan::range(between(id, id));
        match random.u8(..3) {
            _ if !model.contains_key(&id) => {
                block_on(transaction.insert(&table, batch([&document(id, &body)])))?;
                model.insert(id, body);
            }
            0 => drop((delete(&mut transaction, &table, row)?, model.remove(&id))),
            1 if !model.contains_key(&other) => {
                update(&mut transaction, &table, row, move |item| item.id = other)?;
                let moved = model.remove(&id).unwrap();
                model.insert(other, moved);
            }
            _ => {
                model.insert(id, body.clone());
                update(&mut transaction, &table, row, move |item| item.body = Some(body.clone()))?;
            }
        }
        if random.u8(..5) == 0 {
            block_on(transaction.rollback_to(savepoint))?;
            *model = before;
        }
    }
    Ok(transaction)
}

/// Adds to `states` what the table may hold: before each commit its outcome, and after it that alone.
fn work(engine: &Engine, states: &mut Vec<Model>) -> Result<()> {
    let random = &mut fastrand::Rng::with_seed(5);
    for round in 0..7 {
        let mut model = states[0].clone();
        let transaction = change(engine, &mut model, 0, random)?;
        if round == 2 {
            block_on(transaction.rollback())?;
            continue;
        }
        states.push(model);
        block_on(transaction.commit())?;
        states.remove(0);
        match round {
            3 => drop(block_on(engine.optimize_fulltext(&name("t")))?),
            5 => drop(block_on(engine.alter_table(name("t"), Alteration::default()))?),
            _ => {}
        }
    }
    Ok(())
}

#[test]
fn a_power_cut_at_each_step_leaves_the_index_equal_to_the_rows() {
    let prepared = SimulatedDisk::new(1);
    let engine = open(&prepared, 4096);
    create(&engine, in_tablespace("innodb_system"));
    engine.shutdown().unwrap();
    for calls in 0.. {
        let (disk, mut states) = (prepared.fork(), vec![Model::new()]);
        let engine = open(&disk, 4096);
        disk.cut_power_after(calls);
        let outcome = work(&engine, &mut states);
        disk.cut_power();
        let _ = engine.shutdown();
        disk.restore_power();
        let engine = open(&disk, 4096);
        let mut rows = verified_rows(&engine);
        assert!(states.contains(&rows), "after {calls} calls");
        block_on(change(&engine, &mut rows, 0, &mut fastrand::Rng::with_seed(calls)).unwrap().commit())
            .unwrap();
        block_on(engine.optimize_fulltext(&name("t"))).unwrap();
        assert_eq!(verified_rows(&engine), rows);
        shut_down_and_verify(&engine, &disk).unwrap();
        if outcome.is_ok() {
            return assert!(calls > 10);
        }
    }
}

/// The flush is larger than the log, so part of it is durable when the power goes.
#[test]
fn a_flush_that_a_crash_cut_short_is_finished_without_doubles() {
    let (disk, random) = (SimulatedDisk::new(2), &mut fastrand::Rng::with_seed(2));
    let engine = open(&disk, 64 << 20);
    let items: Vec<_> = (0..1500).map(|id| document(id, &text(random))).collect();
    insert(&engine, &create(&engine, TableOptions::default()), &items);
    engine.shutdown().unwrap();
    let listed =
        |engine: &Engine, listing| block_on(engine.list_fulltext(&name("t"), listing)).unwrap().len();
    let engine = (1..200).find_map(|calls| {
        let engine = open(&disk, 64 << 20);
        assert_eq!(listed(&engine, FulltextListing::IndexCache), 9000);
        if listed(&engine, FulltextListing::IndexTable) > 0 {
            return Some(engine);
        }
        disk.cut_power_after(calls);
        block_on(engine.optimize_fulltext(&name("t"))).unwrap_err();
        let _ = engine.shutdown();
        disk.restore_power();
        None
    });
    let engine = engine.unwrap();
    assert_eq!(verified_rows(&engine).len(), 1500);
    block_on(engine.optimize_fulltext(&name("t"))).unwrap();
    assert_eq!(
        [FulltextListing::IndexCache, FulltextListing::IndexTable].map(|kind| listed(&engine, kind)),
        [0, 9000]
    );
    verified_rows(&engine);
}

#[test]
fn searches_agree_with_their_snapshot_beside_writers_flushes_and_optimize() {
    let disk = SimulatedDisk::new(3);
    let engine = &open(&disk, 16 << 10);
    let table = create(engine, TableOptions::default());
    let writer = |number: u8| {
        let (mut model, random) = (Model::new(), &mut fastrand::Rng::with_seed(number.into()));
        for round in 0..30 {
            let transaction = change(engine, &mut model, i32::from(number) * 100, random).unwrap();
            block_on(transaction.commit()).unwrap();
            if round % 7 == number {
                block_on(engine.optimize_fulltext(&name("t"))).unwrap();
            }
        }
        model
    };
    let model: Model = std::thread::scope(|scope| {
        let writers = [0, 1, 2].map(|number| scope.spawn(move || writer(number)));
        for word in WORDS.iter().cycle().take_while(|_| !writers.iter().all(|writer| writer.is_finished())) {
            let mut transaction = engine.begin(Isolation::RepeatableRead);
            let mut items = read(&mut transaction, &table, Default::default()).unwrap();
            items.retain(|item| item.body.as_ref().unwrap().contains(word));
            assert_eq!(
                find_in(&mut transaction, &table, word),
                Vec::from_iter(items.iter().map(|item| item.id))
            );
        }
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    assert_eq!(verified_rows(engine), model);
    shut_down_and_verify(engine, &disk).unwrap();
}

#[test]
fn an_old_snapshot_keeps_its_documents_through_optimize_and_rename() {
    let engine = open(&SimulatedDisk::new(4), 1 << 20);
    let table = create(&engine, TableOptions::default());
    insert(&engine, &table, &[document(1, "old oak"), document(2, "old elm")]);
    let mut reader = engine.begin(Isolation::RepeatableRead);
    reader.take_snapshot();
    let mut writer = engine.begin(Isolation::default());
    update(&mut writer, &table, Default::default(), |item| item.body = Some("new ash".into())).unwrap();
    block_on(writer.commit()).unwrap();
    let table = block_on(engine.rename_table(name("t"), name("u"))).unwrap();
    for _ in 0..2 {
        assert_eq!(
            ["old", "\"old elm\"", "new"].map(|text| find_in(&mut reader, &table, text).len()),
            [2, 1, 0]
        );
        assert_eq!(block_on(engine.optimize_fulltext(table.name())).unwrap(), 0);
    }
    drop(reader);
    assert_eq!(block_on(engine.optimize_fulltext(table.name())).unwrap(), 2);
    assert_eq!(block_on(engine.list_fulltext(table.name(), FulltextListing::IndexTable)).unwrap().len(), 4);
}

#[test]
fn a_document_may_be_larger_than_the_cache_and_a_word_than_a_page() {
    let disk = SimulatedDisk::new(5);
    let engine = open(&disk, 4096);
    let long = format!("{}pine {} yew", "fir maple ".repeat(20_000), "日".repeat(84));
    insert(&engine, &create(&engine, TableOptions::default()), &[document(1, &long), document(2, "fir")]);
    for _ in 0..2 {
        assert!(
            block_on(engine.list_fulltext(&name("t"), FulltextListing::IndexCache)).unwrap().len() < 4096
        );
        assert_eq!(verified_rows(&engine).len(), 2);
        assert_eq!(find(&engine, "+\"fir maple pine\" +日*"), [1]);
        block_on(engine.alter_table(name("t"), Alteration::default())).unwrap();
    }
    engine.set_fulltext_config(|config| config.result_bytes = 4096).unwrap();
    let table = engine.table(&name("t")).unwrap();
    insert(&engine, &table, &Vec::from_iter((3..200).map(|id| document(id, "fir"))));
    let too_many = block_on(
        engine.begin(Isolation::default()).search(&table, Search::new(1, "fir", SearchMode::Natural)),
    );
    assert_eq!(too_many.unwrap_err().code().number, 188);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn an_insert_that_fills_the_disk_is_rolled_back_without_needing_room() {
    let (disk, random) = (SimulatedDisk::new(6), &mut fastrand::Rng::with_seed(6));
    let engine = open(&disk, 64 << 10);
    let table = create(&engine, TableOptions::default());
    insert(&engine, &table, &[document(0, "pine")]);
    disk.fill_but_for(300 << 10);
    let (items, mut transaction) = (
        Vec::from_iter((1..20_000).map(|id| document(id, &text(random)))),
        engine.begin(Isolation::default()),
    );
    assert_eq!(block_on(transaction.insert(&table, batch(&items))).unwrap_err().code().number, 1021);
    block_on(transaction.rollback()).unwrap();
    assert_eq!(verified_rows(&engine).len(), 1);
    disk.mend();
    block_on(engine.optimize_fulltext(&name("t"))).unwrap();
    assert_eq!(verified_rows(&engine).len(), 1);
    shut_down_and_verify(&engine, &disk).unwrap();
}
