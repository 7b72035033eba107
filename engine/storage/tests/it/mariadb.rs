//! MariaDB as the judge of the very files that the engine has changed in place.

use ringspace_referee::{MariaDb, innochecksum};
use ringspace_storage::format::PageSize;
use ringspace_storage::format::cfg::Cfg;
use ringspace_storage::{Engine, Isolation, Scan, block_on};

use crate::support::*;

const CREATE: &str = "CREATE TABLE t (id INT NOT NULL PRIMARY KEY, k INT NOT NULL, tag VARCHAR(60), body MEDIUMTEXT, \
    UNIQUE KEY tag (tag), KEY k (k), KEY body (body(30))) ROW_FORMAT=DYNAMIC COLLATE=utf8mb4_general_ci";

fn churn(engine: &Engine, random: &mut fastrand::Rng) {
    let table = engine.table(&name("t")).unwrap();
    for round in 0..60 {
        let mut body = || {
            Some(format!("{}ß", random.u32(..)).repeat(if random.u8(0..30) == 0 {
                9000
            } else {
                random.usize(0..30)
            }))
        };
        let items: Vec<_> = (0..200)
            .map(|n| n * 60 + round)
            .map(|id| Item { id, k: id % 50, tag: Some(format!("t{id}")), body: body() })
            .collect();
        let (new_body, low) = (body(), random.i32(0..12_000));
        let mut transaction = engine.begin(Isolation::default());
        block_on(transaction.insert(&table, batch(&items))).unwrap();
        update(&mut transaction, &table, Scan::range(between(low, low + 100)), move |item| {
            (item.k, item.body) = (item.k * 3 % 1000, new_body.clone())
        })
        .unwrap();
        delete(&mut transaction, &table, Scan::range(between(low + 200, low + 900))).unwrap();
        if round % 7 != 0 {
            block_on(transaction.commit()).unwrap();
        }
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn mariadb_imports_a_file_after_inserts_updates_deletes_rollbacks_and_a_shrink() {
    let sizes = [PageSize::ALL[0], PageSize::DEFAULT, PageSize::ALL[4], PageSize::DEFAULT];
    for (page_size, shrinks) in sizes.into_iter().zip([false, false, false, true]) {
        let root = tempfile::tempdir().unwrap();
        let engine = Engine::open(small_config(root.path(), page_size, 1)).unwrap();
        let table = create(&engine, "t");
        churn(&engine, &mut fastrand::Rng::with_seed(page_size.bytes() as u64));
        if shrinks {
            let mut transaction = engine.begin(Isolation::default());
            delete(&mut transaction, &table, Scan::range(between(0, 6000))).unwrap();
            block_on(transaction.commit()).unwrap();
            let shrunk = block_on(engine.shrink_tablespace("test/t")).unwrap();
            assert!(
                shrunk.moved_pages > 0 && shrunk.merged_pages > 0 && shrunk.after_bytes < shrunk.before_bytes
            );
        }
        let line =
            |item: Item| format!("{}\t{}\t{}\t{}\n", item.id, item.k, item.tag.unwrap(), item.body.unwrap());
        let expected: String = read_all(&engine, &table).into_iter().map(line).collect();
        engine.shutdown().unwrap();

        let file = root.path().join("test/t.ibd");
        let roots = table.trees().iter().map(|tree| (tree.index_id, tree.root));
        let cfg = Cfg::describe("test/t", table.definition(), table.layout(), table.space_id(), roots, 0);
        std::fs::write(file.with_extension("cfg"), cfg.to_bytes()).unwrap();
        innochecksum(&file).unwrap();
        innochecksum(&root.path().join("ibdata1")).unwrap();
        let server = MariaDb::options().page_size(page_size.bytes()).start();
        server.import("t", CREATE, &file).unwrap();
        server.check_table("t").unwrap();
        assert!(server.sql("SELECT * FROM t ORDER BY id") == expected, "{page_size}");
        server.sql("INSERT INTO t SELECT id + 20000, k, NULL, body FROM t; DELETE FROM t WHERE id % 3 = 0; UPDATE t SET body = REPEAT(k, 3000) WHERE id % 50 = 1");
        server.check_table("t").unwrap();
    }
}
