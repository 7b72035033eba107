//! `build`, alone and with MariaDB as the judge.

mod differential;
mod random_table;

use std::fmt::Write;
use std::fs;
use std::num::NonZero;
use std::path::Path;

use ringspace_format::PageSize;
use ringspace_format::cfg::Cfg;
use ringspace_offline::build::{BuildOptions, BuildReport, Input, MIN_MEMORY_BYTES, Progress, build};
use ringspace_referee::{MariaDb, innochecksum, shared_dir};

const SCHEMA: &str = "CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(20), UNIQUE KEY by_name (name))";

fn options(directory: &Path, schema: &str, rows: &str) -> BuildOptions {
    let [schema_path, input] = ["schema.sql", "rows.csv"].map(|name| directory.join(name));
    fs::write(&schema_path, schema).unwrap();
    fs::write(&input, rows).unwrap();
    BuildOptions::new(schema_path, Input::File(input), directory.join("new/out"))
}

fn failure(options: &BuildOptions) -> String {
    build(options, &mut |_| {}).unwrap_err().to_string()
}

fn numbered_rows(count: u32) -> String {
    (0..count).map(|id| format!("{id},name {}\n", id ^ 0x5555)).collect()
}

/// Follows the steps that the build printed.
fn import(server: &MariaDb, report: &BuildReport) {
    innochecksum(&report.ibd).unwrap();
    let steps = &report.import;
    server.sql(&format!("{}{}", steps.create, steps.discard));
    for extension in ["ibd", "cfg"] {
        fs::copy(report.ibd.with_extension(extension), server.table_file(&steps.file_stem, extension))
            .unwrap();
    }
    server.sql(&steps.import);
}

fn assert_clean_log(server: &MariaDb) {
    let log = server.error_log();
    let since_start = log.lines().skip_while(|line| !line.contains("ready for connections"));
    // The tests try compressed pages that are too small for some tables.
    let complaints = since_start.filter(|line| {
        !line.contains("[Note]") && line.contains("InnoDB") && !line.contains("Cannot add field")
    });
    assert_eq!(complaints.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn the_file_is_the_same_whatever_the_threads_and_the_memory() {
    let directory = tempfile::tempdir().unwrap();
    let rows = numbered_rows(60_000);
    let mut options = options(directory.path(), SCHEMA, &rows);
    let mut files = Vec::new();
    for (threads, memory_bytes) in [(1, MIN_MEMORY_BYTES), (5, 1 << 30)] {
        (options.threads, options.memory_bytes, options.force) = (NonZero::new(threads), memory_bytes, true);
        let (mut read, mut indexed) = ((0, None), 0);
        let report = build(&options, &mut |progress| match progress {
            Progress::Reading { bytes, total_bytes, .. } => read = (bytes, total_bytes),
            Progress::Indexing { index: "by_name", rows, .. } => indexed = rows,
            other => panic!("sorted rows need no second pass: {other:?}"),
        });
        assert_eq!((read, indexed), ((rows.len() as u64, Some(rows.len() as u64)), 60_000));
        files.push(fs::read(report.unwrap().ibd).unwrap());
    }
    assert!(files[0] == files[1]);
}

#[test]
fn the_first_fault_is_reported_and_nothing_is_left() {
    let directory = tempfile::tempdir().unwrap();
    let rows = numbered_rows(40_000);
    let cases = [
        (format!("{rows}x,a\n{}", "y,b\n".repeat(200_000)), "rows.csv: line 40001, column `id`"),
        (format!("{rows}7,a\n"), "rows.csv: line 40001: duplicate entry '7' for key `PRIMARY`, which line 8"),
        (format!("{rows}-1,NAME 21845\n"), "for key `by_name`, which line 1 has"),
        (
            format!("{rows}-1,\"{}", "a".repeat(2 << 20)),
            "line 40001: the row is longer than the 1048576 bytes",
        ),
    ];
    for (rows, expected) in cases {
        let mut options = options(directory.path(), SCHEMA, &rows);
        options.memory_bytes = MIN_MEMORY_BYTES;
        let message = failure(&options);
        assert!(message.contains(expected), "{message}");
        assert!(!directory.path().join("new").exists());
    }
}

#[test]
fn nothing_has_a_name_until_the_end_so_a_kill_leaves_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let options = options(directory.path(), SCHEMA, &numbered_rows(1000));
    let count = || fs::read_dir(&options.out).unwrap().count();
    let mut seen = Vec::new();
    build(&options, &mut |_| seen.push(count())).unwrap();
    assert_eq!((seen.iter().max(), count()), (Some(&0), 3));
}

#[test]
fn an_earlier_result_and_the_schema_are_kept() {
    let directory = tempfile::tempdir().unwrap();
    let mut options = options(directory.path(), SCHEMA, "1,a\n");
    let ibd = build(&options, &mut |_| {}).unwrap().ibd;
    assert!(failure(&options).contains("t.ibd exists already"));

    let first = fs::read(&ibd).unwrap();
    options.force = true;
    fs::write(directory.path().join("rows.csv"), "2,b\n2,c\n").unwrap();
    assert!(failure(&options).contains("duplicate") && fs::read(&ibd).unwrap() == first);

    options.schema = ibd.with_extension("sql");
    fs::write(&options.schema, SCHEMA).unwrap();
    fs::write(directory.path().join("rows.csv"), "2,b\n").unwrap();
    assert!(build(&options, &mut |_| {}).unwrap().warnings[0].contains("is the schema"));
    assert!(fs::read_to_string(&options.schema).unwrap() == SCHEMA && fs::read(&ibd).unwrap() != first);
}

#[test]
fn what_cannot_be_built_is_refused_by_name() {
    let directory = tempfile::tempdir().unwrap();
    let schemas = [
        ("(a BLOB, FULLTEXT (a))", "FULLTEXT"),
        ("(a INT) KEY_BLOCK_SIZE=3", "KEY_BLOCK_SIZE"),
        ("(a INT PRIMARY KEY, b INT) PARTITION BY HASH (b)", "partitioning function"),
        ("(a CHAR(5) COLLATE utf8mb4_unicode_ci, KEY (a))", "utf8mb4_unicode_ci"),
    ];
    for (schema, expected) in schemas {
        let message = failure(&options(directory.path(), &format!("CREATE TABLE t {schema}"), "1\n"));
        assert!(message.contains("schema.sql") && message.contains(expected), "{message}");
    }
    let changes: [fn(&mut BuildOptions); 3] = [
        |options| options.memory_bytes = 1 << 20,
        |options| options.fill_percent = 101,
        |options| options.read.max_row_bytes = 200 << 20,
    ];
    for change in changes {
        let mut options = options(directory.path(), SCHEMA, "1,a\n");
        change(&mut options);
        assert!(build(&options, &mut |_| {}).unwrap_err().is_usage());
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn the_printed_steps_import_awkward_tables() {
    let server = MariaDb::options().option("--default-time-zone=+05:00").start();
    let directory = tempfile::tempdir().unwrap();
    let schema = "CREATE TABLE `../ä``b` (id INT AUTO_INCREMENT PRIMARY KEY, parent INT, doc LONGTEXT CHECK (json_valid(doc)), e ENUM('x') CHARSET binary,
        z INT(5) ZEROFILL, f FLOAT(7,2) UNSIGNED, at TIMESTAMP NOT NULL DEFAULT '2020-01-01 00:00:00', h INT INVISIBLE,
        FOREIGN KEY (parent) REFERENCES elsewhere (id)) AUTO_INCREMENT=10 TABLESPACE ts STATS_PERSISTENT=1";
    let report =
        build(&options(directory.path(), schema, "id,parent\n\\N,1\n50,\\N\n0,3\n"), &mut |_| {}).unwrap();
    assert_eq!(report.ibd.parent().unwrap(), directory.path().join("new/out"));
    for word in ["TABLESPACE", "STATS_PERSISTENT", "FOREIGN KEY"] {
        assert!(report.warnings.iter().any(|warning| warning.contains(word)), "{:?}", report.warnings);
    }
    import(&server, &report);
    server.check_table(&report.table).unwrap();
    let rows = server
        .sql("INSERT INTO `../ä``b` () VALUES (); SELECT id, UNIX_TIMESTAMP(at) FROM `../ä``b` ORDER BY id");
    assert_eq!(rows, [10, 50, 51, 52].map(|id| format!("{id}\t1577836800\n")).concat());

    for (name, keys, rows) in
        [("empty", "KEY (a)", ""), ("keyless", "KEY (a)", "5\n3\n5\n"), ("unique", "UNIQUE (a)", "5\n3\n")]
    {
        let schema = format!("CREATE TABLE t_{name} (a INT NOT NULL, {keys})");
        import(&server, &build(&options(directory.path(), &schema, rows), &mut |_| {}).unwrap());
        let count =
            server.sql(&format!("INSERT INTO t_{name} VALUES (1), (2), (4); SELECT COUNT(*) FROM t_{name}"));
        assert_eq!(count, format!("{}\n", rows.lines().count() + 3));
        server.check_table(&format!("t_{name}")).unwrap();
    }
    assert_clean_log(&server);
}

#[test]
#[ignore = "needs MariaDB"]
fn a_file_of_many_descriptor_groups_imports_after_its_order_broke_late() {
    const ROWS: u64 = 140_000;
    let server = MariaDb::options().page_size(4096).option("--innodb-buffer-pool-size=400M").start();
    let directory = tempfile::tempdir().unwrap();
    let mut rows = String::new();
    for id in (100..ROWS).chain(0..100) {
        writeln!(rows, "{id},{},{}", id * 7919 % ROWS, "long".repeat(if id % 1000 == 0 { 5000 } else { 1 }))
            .unwrap();
    }
    let schema = "CREATE TABLE t (id INT PRIMARY KEY, k INT, body TEXT, pad BINARY(255) NOT NULL DEFAULT '', UNIQUE (k))";
    let mut options = options(directory.path(), schema, &format!("id,k,body\n{rows}"));
    (options.page_size, options.memory_bytes, options.fill_percent) =
        (PageSize::ALL[0], MIN_MEMORY_BYTES, 10);
    let report = build(&options, &mut |_| {}).unwrap();
    assert!(report.size_bytes > 256 << 20);
    import(&server, &report);
    server.sql("INSERT INTO t SELECT id + 1000000, NULL, body, pad FROM t WHERE id < 3000; DELETE FROM t WHERE id >= 1000000");
    server.check_table("t").unwrap();
    let sums = server.sql("SELECT COUNT(*), SUM(k = id * 7919 % 140000), SUM(LENGTH(body)) FROM t");
    assert_eq!(sums, format!("{ROWS}\t{ROWS}\t{}\n", 4 * (ROWS + 4999 * ROWS / 1000)));
    assert_clean_log(&server);
}

#[test]
#[ignore = "needs the corpus in ../shared"]
fn every_cfg_file_of_the_corpus_is_read() {
    let versions = fs::read_dir(shared_dir().join("corpus"))
        .unwrap()
        .filter_map(|entry| entry.unwrap().path().read_dir().ok());
    let paths = versions.flatten().map(|entry| entry.unwrap().path());
    let mut seen = Vec::new();
    for path in paths.filter(|path| path.extension().is_some_and(|extension| extension == "cfg")) {
        let bytes = fs::read(&path).unwrap();
        let cfg = Cfg::parse(&bytes).unwrap_or_else(|damage| panic!("{}: {damage}", path.display()));
        assert!(cfg.columns.last().unwrap().name == "DB_ROLL_PTR" && !cfg.indexes.is_empty());
        assert!(cfg.version > 1 || cfg.to_bytes() == bytes);
        seen.push(cfg.version);
    }
    assert!(seen.contains(&1) && seen.contains(&6));
}
