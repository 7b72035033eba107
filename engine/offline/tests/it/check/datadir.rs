//! Data directories of our own engine, whose dictionary says what must be there.

use ringspace_format::row::RowBatch;
use ringspace_offline::inspect;
use ringspace_storage::{Config, Engine, Isolation, TableName, TableOptions, TablespaceOptions, block_on};

use super::*;

fn start(datadir: &Path) -> Engine {
    let mut config = Config::new(datadir);
    (config.cores, config.buffer_pool_bytes, config.log_file_bytes) = (Some(1), 32 << 20, 16 << 20);
    Engine::open(config).unwrap()
}

/// The tables `own`, `first` and `second`; the last two share the file `shared.ibd`.
async fn fill(engine: &Engine) {
    let mut options = TablespaceOptions::default();
    options.datafile = Some("shared.ibd".into());
    engine.create_tablespace("shared", options).await.unwrap();
    let sql = "CREATE TABLE t (id INT UNSIGNED PRIMARY KEY, body TEXT, KEY by_body (body(9)))";
    let definition = ringspace_sql::schema::find_table(sql, None).unwrap().definition;
    for (name, tablespace) in [("own", None), ("first", Some("shared")), ("second", Some("shared"))] {
        let mut options = TableOptions::default();
        options.tablespace = tablespace.map(str::to_owned);
        let table =
            engine.create_table(TableName::new("test", name), definition.clone(), options).await.unwrap();
        let mut rows = RowBatch::new(2);
        for id in 0..300u32 {
            let body = id.to_string().repeat(if id % 100 == 0 { 20_000 } else { 30 });
            rows.push_row([Some(&id.to_be_bytes()[..]), Some(body.as_bytes())]);
        }
        let mut transaction = engine.begin(Isolation::default());
        transaction.insert(&table, rows).await.unwrap();
        transaction.commit().await.unwrap();
    }
}

fn copy_directory(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for path in fs::read_dir(from).unwrap().map(|entry| entry.unwrap().path()) {
        let target = to.join(path.file_name().unwrap());
        if path.is_dir() {
            copy_directory(&path, &target);
        } else {
            fs::copy(&path, target).unwrap();
        }
    }
}

#[track_caller]
fn expect(path: &Path, status: Status, message: &str) {
    let report = check(&[path], &Options::default());
    assert!(report.status == status && report.to_string().contains(message), "{report}");
}

#[test]
fn a_data_directory_is_checked_against_its_dictionary() {
    let directory = tempfile::tempdir().unwrap();
    let [datadir, crashed] = ["data", "crashed"].map(|name| directory.path().join(name));
    let [own, shared] = ["test/own.ibd", "shared.ibd"].map(|name| datadir.join(name));
    let engine = start(&datadir);
    block_on(fill(&engine));
    expect(&datadir, Status::Incomplete, "the service is using");
    expect(&own, Status::Incomplete, "the service is using");
    copy_directory(&datadir, &crashed);
    expect(&crashed, Status::Incomplete, "did not shut down cleanly");
    engine.shutdown().unwrap();
    drop(engine);

    let report = check(&[&datadir], &Options::default());
    assert!(report.is_clean() && report.files.iter().all(|file| file.notes.is_empty()), "{report}");
    let indexes = expect_ok(&shared).indexes;
    assert!(indexes.len() == 4 && indexes.iter().all(|index| index.order_checked && index.records == 300));
    assert_eq!(indexes.iter().filter(|index| index.compared_with_rows).count(), 2);
    assert!(
        inspect::inspect(&shared, &inspect::Options::default()).unwrap().to_string().contains("test.second")
    );

    fs::rename(&own, datadir.join("test/moved.ibd")).unwrap();
    expect(&datadir, Status::Damaged, "found no file");
    expect(&datadir.join("test"), Status::Ok, "does not list this file");
    fs::copy(&shared, &own).unwrap();
    expect(&own, Status::Damaged, "found space id");
    let log = report.files.iter().find(|file| file.pages == 0 && file.path.contains("redo")).unwrap();
    fs::File::options().write(true).open(&log.path).unwrap().set_len(1 << 20).unwrap();
    expect(&datadir, Status::Damaged, &format!("{}: DAMAGED", log.path));
}
