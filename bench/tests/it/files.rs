//! The `files` suite at small sizes. It fails by itself if the two sides differ or memory is exceeded.

use std::process::Command;

use serde_json::Value;

fn run(arguments: &str) -> Value {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ringspace-bench"));
    let output = command.args(["--json", "files", "--rounds=1"]).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn build_sorts_more_rows_than_fit_within_its_memory() {
    let facts = &run("--build-only --shuffled --rows=180000 --memory-mib=32")["facts"];
    assert!(facts["input_bytes"].as_u64().unwrap() > 32 << 20);
    assert!(facts["build_memory_peak_mib"].as_u64().unwrap() <= 32);
}

#[test]
#[ignore = "needs MariaDB"]
fn both_sides_do_the_same_work_in_every_comparison() {
    assert_eq!(run("--rows=3000 --buffer-pool=64M")["comparisons"].as_array().unwrap().len(), 5);
}
