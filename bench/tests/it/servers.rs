//! The suites that start servers, at small sizes. Each fails by itself if the two sides do different work.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

const BENCH: &str = env!("CARGO_BIN_EXE_ringspace-bench");

/// Gives the ratios, from the report that `--out` writes.
fn run(arguments: &str) -> Vec<f64> {
    let (out, mut command) = (tempfile::tempdir().unwrap(), Command::new(BENCH));
    command.args(arguments.split(' ')).arg("--rounds=1").arg("--out").arg(out.path());
    let output = command.arg("--program").arg(Path::new(BENCH).with_file_name("ringspace")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let read = |name| std::fs::read_to_string(out.path().join(name)).unwrap();
    let report: Value = serde_json::from_str(&read("report.json")).unwrap();
    let ratios =
        report[0]["comparisons"].as_array().unwrap().iter().map(|row| row["ratio"].as_f64().unwrap());
    let ratios: Vec<_> = ratios.collect();
    assert_eq!(read("report.svg").matches("height='14'").count(), ratios.len());
    ratios
}

#[test]
fn the_library_and_lmdb_read_the_right_rows() {
    assert_eq!(run("library --rows=2000 --millis=20").len(), 4);
}

#[test]
#[ignore = "needs MariaDB, sysbench and the built workspace"]
fn transactions_are_the_same_on_both_sides() {
    assert_eq!(run("oltp insert fixed_rate --rows=2000 --seconds=1").len(), 6);
}

#[test]
#[ignore = "needs MariaDB, sysbench and the built workspace"]
fn ddl_and_recovery_are_the_same_on_both_sides() {
    assert_eq!(run("ddl --rows=2000 --tables=10").len(), 4);
    assert_eq!(run("recovery --rows=2000 --updates=200").len(), 1);
}
