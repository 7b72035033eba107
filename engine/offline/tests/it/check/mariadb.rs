//! What MariaDB writes must pass, and our accounting must be one that it can go on with.

use ringspace_format::checksum::Algorithm;
use ringspace_referee::MariaDb;

use super::*;
use crate::memory;

/// Deep trees, off-page values under prefix indexes, and the marks of updates, deletes and instant changes.
fn churn(server: &MariaDb, table: &str, options: &str) {
    server.sql(&format!(
        "CREATE TABLE {table} (id INT, pad CHAR(100) CHARSET latin1, a INT, b INT, name CHAR(12), gone INT, body TEXT,
           PRIMARY KEY (id, pad), KEY (b), KEY (a DESC), KEY (name(5), body(20))) {options};
         INSERT INTO {table} SELECT seq * 7919 % 4001, 'x', seq, NULLIF(seq % 9, 0), CONCAT('é', seq % 700), 1,
           IF(seq % 50 = 0, REPEAT(SHA2(seq, 512), 300), MD5(seq)) FROM seq_1_to_4000;
         DELETE FROM {table} WHERE id BETWEEN 1000 AND 1900 OR id % 11 = 0;
         ALTER TABLE {table} ADD COLUMN late VARCHAR(9) DEFAULT 'old', DROP COLUMN gone;
         UPDATE {table} SET id = id + 5000, late = 'new', name = 'É' WHERE a % 20 = 0;
         ALTER TABLE {table} ADD UNIQUE KEY (late, a), DROP KEY b, ADD KEY again (b)"
    ));
}

fn save_schema(server: &MariaDb, table: &str) {
    let shown = server.sql(&format!("SHOW CREATE TABLE {table}"));
    fs::write(server.table_file(table, "sql"), shown.split_once('\t').unwrap().1.replace("\\n", "\n"))
        .unwrap();
}

#[test]
#[ignore = "needs MariaDB"]
fn whole_data_directories_of_each_format_pass() {
    let formats = [
        ("dynamic", ""),
        ("redundant", "ROW_FORMAT=REDUNDANT"),
        ("compact", "ROW_FORMAT=COMPACT"),
        ("punched", "PAGE_COMPRESSED=1"),
        ("zipped", "KEY_BLOCK_SIZE=2"),
    ];
    for (page_size, algorithm) in [(4096, "full_crc32"), (16384, "crc32"), (65536, "full_crc32")] {
        let options = MariaDb::options().page_size(page_size).option("--innodb-undo-tablespaces=2");
        let mut server = options.option(format!("--innodb-checksum-algorithm={algorithm}")).start();
        let formats = &formats[..if page_size > 16384 { 4 } else { 5 }];
        for (table, options) in formats {
            churn(&server, table, options);
            save_schema(&server, table);
        }
        server.sql("SET GLOBAL innodb_file_per_table = 0");
        churn(&server, "in_system", "");
        let rows: u64 = server.sql("SELECT COUNT(*) FROM dynamic").trim().parse().unwrap();
        server.shut_down();

        let report = check(&[server.datadir()], &Options::default());
        assert!(
            report.is_clean() && report.files.iter().any(|file| file.path.ends_with("undo002")),
            "{report}"
        );
        for (table, _) in formats {
            let file =
                report.files.iter().find(|file| file.path.ends_with(&format!("/{table}.ibd"))).unwrap();
            assert!(file.indexes.len() == 5 && file.notes.is_empty(), "{file}");
            assert!(
                file.indexes.iter().all(|index| index.records == rows && index.order_checked),
                "{file:?}"
            );
            assert!(file.indexes[1..].iter().all(|index| index.compared_with_rows));
        }
        let quick = check_with(&server.table_file("dynamic", "ibd"), &checksums_only());
        let expected = if algorithm == "crc32" { Algorithm::Crc32 } else { Algorithm::FullCrc32 };
        assert!(quick.checksums.into_keys().eq([expected]));
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn mutated_files_never_panic_or_loop() {
    memory::bounded(|| {
        let mut server = MariaDb::options().page_size(4096).start();
        let formats =
            [("dynamic", ""), ("redundant", "ROW_FORMAT=REDUNDANT"), ("zipped", "KEY_BLOCK_SIZE=2")];
        for (table, options) in formats {
            churn(&server, table, options);
            save_schema(&server, table);
        }
        server.shut_down();
        for (table, _) in formats {
            assert!(mutation::mutate(&server.table_file(table, "ibd"), 12) > 0);
        }
    });
}

#[test]
#[ignore = "needs MariaDB"]
fn the_server_goes_on_allocating_and_freeing_in_a_file_of_ours() {
    let sample = Sample::new(20_000);
    let server = MariaDb::options().page_size(PAGE).start();
    server.import("t", SCHEMA, &sample.path).unwrap();
    server.sql(
        "DELETE FROM t WHERE id BETWEEN 2000 AND 15000;
         INSERT INTO t SELECT 20000 + seq, seq, seq, 1, REPEAT('x', 20000) FROM seq_1_to_1000;
         ALTER TABLE t DROP KEY by_a, ADD KEY (price)",
    );
    server.check_table("t").unwrap();
    let exported = server.export("t", server.scratch_dir());
    assert!(exported.ibd.metadata().unwrap().len() > (PAGE * PAGE) as u64, "a second descriptor page");
    assert_eq!(expect_ok(&exported.ibd).indexes[0].records, 7999);
}
