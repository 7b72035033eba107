//! Files of a Ringspace data directory.

use ringspace_format::row::RowBatch;
use ringspace_sql::schema::find_table;
use ringspace_storage::{Config, Engine, Isolation, TableName, TableOptions, block_on};

use super::{client_form, refusal, rows_of};

#[test]
fn the_dictionary_gives_the_definition_once_the_engine_has_stopped() {
    let directory = tempfile::tempdir().unwrap();
    let mut config = Config::new(directory.path());
    (config.cores, config.buffer_pool_bytes, config.log_file_bytes) = (Some(1), 16 << 20, 16 << 20);
    config.file_per_table = false;
    let engine = Engine::open(config).unwrap();
    let definition = find_table("CREATE TABLE t (word VARCHAR(9) PRIMARY KEY)", None).unwrap().definition;
    for name in ["one", "two"] {
        block_on(async {
            let table = engine
                .create_table(TableName::new("test", name), definition.clone(), TableOptions::default())
                .await?;
            let mut transaction = engine.begin(Isolation::default());
            transaction.insert(&table, RowBatch::single([Some(name.as_bytes())])).await?;
            transaction.commit().await
        })
        .unwrap();
    }
    let (path, mut options) = (directory.path().join("ibdata1"), client_form());
    assert!(refusal(&path, &options).contains("the service is running"));
    engine.shutdown().unwrap();
    drop(engine);
    assert!(refusal(&path, &options).contains("test.one, test.two"));
    options.selection.table = Some("two".into());
    assert_eq!(rows_of(&path, &options), "two\n");
}
