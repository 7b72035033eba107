//! `kill -9` of the real program under load, over and over. `RINGSPACE_KILLS` says how often.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::*;

const WRITERS: u64 = 4;

/// Each transaction adds one entry to every one of these, and counts it in `progress`.
const JOURNALS: [(&str, &str); 4] = [
    ("plain", ""),
    ("squeezed", "ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE=4"),
    ("spread", "PARTITION BY HASH (entry) PARTITIONS 3"),
    ("moving", ""),
];

/// Older entries are deleted, which gives purge its work.
const KEPT_ENTRIES: u64 = 200;

/// A deadlock, a lock wait timeout, a table that has changed.
const CONFLICTS: [u64; 3] = [1213, 1205, 1412];

/// `None` once the service is gone, and otherwise whether the statement met no conflict.
fn attempt(client: &Client, session: &str, sql: &str) -> Option<bool> {
    let request = json!({"sql": sql, "session": session}).to_string();
    let reply = client.open("POST /v1/sql", &[("Content-Type", "application/json")], request).ok()?;
    let reply: Value = serde_json::from_slice(&reply.into_body().read_to_vec().ok()?).ok()?;
    let code = reply["error"]["code"].as_u64();
    assert!(code.is_none_or(|code| CONFLICTS.contains(&code)), "{sql}: {reply}");
    Some(code.is_none())
}

/// An expression for the text of an entry; one in sixteen is stored off its page.
fn text_of(entry: &str) -> String {
    format!("REPEAT(CONCAT(CRC32({entry}), ' '), IF({entry} % 16 = 0, 2000, {entry} % 40))")
}

/// Commits entry after entry until the service dies, and gives the last that was acknowledged.
fn write(client: &Client, writer: u64, mut acknowledged: u64) -> u64 {
    let session = format!("writer {writer}");
    loop {
        let entry = acknowledged + 1;
        let (text, old) = (text_of(&entry.to_string()), entry as i64 - KEPT_ENTRIES as i64);
        let mut statements = vec!["BEGIN".to_owned()];
        for (table, _) in JOURNALS {
            statements.push(format!("INSERT INTO {table} VALUES ({writer}, {entry}, {text})"));
            statements.push(format!("DELETE FROM {table} WHERE writer = {writer} AND entry = {old}"));
        }
        statements.push(format!("UPDATE progress SET entries = entries + 1 WHERE writer = {writer}"));
        statements.push("COMMIT".into());
        match statements
            .iter()
            .map(|sql| attempt(client, &session, sql))
            .find(|outcome| *outcome != Some(true))
        {
            None => acknowledged = entry,
            Some(Some(_)) if attempt(client, &session, "ROLLBACK").is_some() => {}
            Some(_) => return acknowledged,
        }
    }
}

/// Moves a table that is being written, and creates tables. Gives the names whose creation was acknowledged.
fn define(client: &Client, round: u64, mut random: Rng) -> BTreeSet<String> {
    let mut created = BTreeSet::new();
    loop {
        let name = format!("made_{round}_{}", created.len());
        let place = ["innodb_file_per_table", "innodb_system", "general"][random.usize(0..3)];
        if attempt(client, "dba", &format!("CREATE TABLE {name} (id INT PRIMARY KEY) TABLESPACE {place}"))
            .is_none()
        {
            return created;
        }
        created.insert(name);
        attempt(client, "dba", &format!("ALTER TABLE moving TABLESPACE {place}"));
    }
}

fn number(cell: &Value) -> u64 {
    cell.as_u64().or_else(|| cell.as_str()?.parse().ok()).unwrap_or_else(|| panic!("{cell} is no number"))
}

/// Gives the number of entries that a writer has.
fn verify_writer(client: &Client, writer: u64, acknowledged: u64) -> u64 {
    let entries =
        number(&client.sql(&format!("SELECT entries FROM progress WHERE writer = {writer}"))["rows"][0][0]);
    assert!(
        (acknowledged..=acknowledged + 1).contains(&entries),
        "{entries} entries after {acknowledged} commits"
    );
    for (table, _) in JOURNALS {
        let sql = format!(
            "SELECT entry, body = {} FROM {table} WHERE writer = {writer} ORDER BY entry",
            text_of("entry")
        );
        let expected: Vec<_> =
            (entries.saturating_sub(KEPT_ENTRIES) + 1..=entries).map(|entry| [entry, 1]).collect();
        assert_eq!(client.sql(&sql)["rows"], json!(expected), "{table}, writer {writer}");
    }
    entries
}

fn verify_and_drop_tables(client: &Client, created: &BTreeSet<String>) {
    let listed = client.sql("SHOW TABLES LIKE 'made%'");
    let found: BTreeSet<_> =
        listed["rows"].as_array().unwrap().iter().map(|row| row[0].as_str().unwrap().to_owned()).collect();
    assert!(found.is_superset(created) && found.len() <= created.len() + 1, "{found:?} after {created:?}");
    found.iter().for_each(|name| drop(client.sql(&format!("DROP TABLE {name}"))));
}

#[test]
fn what_was_acknowledged_survives_kill_after_kill() {
    let kills: u64 = std::env::var("RINGSPACE_KILLS").map_or(4, |kills| kills.parse().unwrap());
    let (mut server, mut random) = (Server::start(&[]), Rng::with_seed(9));
    server.sql("CREATE TABLESPACE general");
    server.sql("CREATE TABLE progress (writer INT PRIMARY KEY, entries BIGINT)");
    (0..WRITERS).for_each(|writer| drop(server.sql(&format!("INSERT INTO progress VALUES ({writer}, 0)"))));
    for (table, options) in JOURNALS {
        let columns = "writer INT, entry INT, body TEXT, PRIMARY KEY (writer, entry), KEY (body(20))";
        server.sql(&format!("CREATE TABLE {table} ({columns}) {options}"));
    }
    let mut entries = vec![0; WRITERS as usize];
    for round in 0..kills {
        let (client, commits) = (&server.client.clone(), server.total("/counters/commits"));
        let (acknowledged, created): (Vec<_>, _) = std::thread::scope(|scope| {
            let writers: Vec<_> = (0..WRITERS)
                .zip(&entries)
                .map(|(writer, &from)| scope.spawn(move || write(client, writer, from)))
                .collect();
            let fork = random.fork();
            let dba = scope.spawn(move || define(client, round, fork));
            let (enough, has_failed) =
                (commits + random.u64(1..60), || writers.iter().any(|writer| writer.is_finished()));
            eventually(|| (has_failed() || client.total("/counters/commits") >= enough).then_some(()));
            std::thread::sleep(Duration::from_micros(random.u64(0..20_000)));
            server.process.signal(Signal::KILL);
            (writers.into_iter().map(|writer| writer.join().unwrap()).collect(), dba.join().unwrap())
        });
        let cores = format!("cores={}", if random.u8(0..4) == 0 { 3 } else { 2 });
        if random.bool() {
            let mut recovering = Process::spawn(&mut serve_command(server.home(), &[&cores]));
            std::thread::sleep(Duration::from_millis(random.u64(0..100)));
            recovering.signal(Signal::KILL);
        }
        server.start_again(&[&cores]);
        entries = (0..WRITERS)
            .zip(acknowledged)
            .map(|(writer, last)| verify_writer(&server, writer, last))
            .collect();
        verify_and_drop_tables(&server, &created);
        if round % 10 == 9 {
            server.stop_and_check();
            server.start_again(&[&cores]);
        }
    }
    server.stop_and_check();
    println!("{kills} kills under load, {} transactions", entries.iter().sum::<u64>());
}
