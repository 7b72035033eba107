//! The offline commands: their flags, streams and exit statuses.

use std::fs;
use std::os::unix::fs::FileExt;

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::*;

const BUILD: [&str; 7] = ["build", "--schema", "schema.sql", "--input", "-", "--out", "out"];

fn home() -> TempDir {
    let home = TempDir::new().unwrap();
    fs::write(home.path().join("schema.sql"), PLAIN_TABLE).unwrap();
    home
}

#[test]
fn build_takes_its_own_flags_and_the_readers() {
    let home = home();
    let build = |flags: &str, input: &[u8]| {
        run(home.path(), &[&BUILD[..], &flags.split_whitespace().collect::<Vec<_>>()].concat(), input)
    };
    let built = build("--encoding latin1 --trim --page-size 4k --memory 32M", b"Title\nv,id\ncaf\xe9 , 2\n");
    assert!(built.err.contains("note: ") && built.err.contains("out/t.ibd"), "{built:?}");
    assert!(built.succeeded().ends_with("ALTER TABLE `t` IMPORT TABLESPACE;\n"));
    let dumped = run(home.path(), &["dump", "--format", "csv", "--header", "no", "out/t.ibd"], b"");
    assert_eq!(dumped.succeeded(), "2,café\n");
    let inspected = run(home.path(), &["inspect", "--json", "out/t.ibd"], b"").succeeded();
    assert_eq!(serde_json::from_str::<Value>(&inspected).unwrap()["page_size"], 4096);

    build("", b"1\ta\n").failed(1, "t.ibd");
    build("--force", b"1\ta\nx\tb\n").failed(1, "line 2, column `id`");
    for wrong in
        ["--header perhaps", "--memory 1M", "--fill-factor 5", "--format jsonl --null x", "--threads 0"]
    {
        build(wrong, b"").failed(2, "error: ");
    }
    let report = build("--force --json --format jsonl", b"{\"id\": 1}\n").succeeded();
    assert_eq!(serde_json::from_str::<Value>(&report).unwrap()["rows"], 1);
    let help = run(home.path(), &["build", "--help"], b"").succeeded();
    assert!(
        ringspace_sql::rowtext::ReadOptions::NAMED
            .iter()
            .all(|(name, _)| help.contains(&format!("--{name}")))
    );
}

#[test]
fn damage_and_closed_pipes_give_status_1_and_wrong_usage_2() {
    let home = home();
    let tool = |line: &str| run(home.path(), &line.split(' ').collect::<Vec<_>>(), b"");
    run(home.path(), &BUILD, plain_rows(0..200).as_bytes()).succeeded();
    for line in [
        "check out",
        "check --json --checksums-only out/t.ibd",
        "inspect --page 3 out/t.ibd",
        "dump out/t.ibd",
    ] {
        assert!(!tool(line).succeeded().is_empty());
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = command(home.path());
        command.args(line.split(' ')).stdout(writer.try_clone().unwrap()).stderr(writer);
        // A process that another test is starting may hold the other end for a moment.
        let status = eventually(|| command.status().ok().filter(|status| !status.success()));
        assert_eq!(status.code(), Some(1), "{line}");
    }
    for line in ["check", "dump --format xml out/t.ibd", "dump --format sql --null x out/t.ibd", "frobnicate"]
    {
        tool(line).failed(2, "error: ");
    }
    tool("inspect absent.ibd").failed(1, "absent.ibd");

    let file = fs::File::options().write(true).open(home.path().join("out/t.ibd")).unwrap();
    file.write_all_at(b"!", (8 << 14) + 999).unwrap();
    let checked = tool("check out");
    assert!(checked.status == 1 && checked.out.contains("page 8"), "{checked:?}");
    tool("dump out/t.ibd").failed(1, "--salvage");
    let salvaged = tool("dump --salvage out/t.ibd");
    assert!(salvaged.out.ends_with("x199\n"));
    salvaged.failed(1, "loss: ");
}
