//! The input is an SQL script.

#![no_main]

use std::sync::LazyLock;

use ringspace_fuzz::instance::{Instance, finish};
use ringspace_sql::schema::{create_table_sql, parse_tables};
use ringspace_sql::split_script;
use ringspace_storage::block_on;

static INSTANCE: LazyLock<Instance> = LazyLock::new(Instance::start);

/// These are run, since a rollback takes back all that they do. Others are only parsed.
const TRANSACTIONAL: [&str; 7] = ["SELECT", "SHOW", "EXPLAIN", "INSERT", "REPLACE", "UPDATE", "DELETE"];

fn seed() {
    let tables = INSTANCE.engine.tables(None, usize::MAX);
    let printed = tables.iter().map(|table| create_table_sql("copy", table.definition()));
    ringspace_fuzz::seed(
        "statements",
        include_str!("statements.sql").lines().map(String::from).chain(printed),
    );
}

async fn run(script: &[u8]) {
    let (mut session, mut text) = (INSTANCE.session(), Vec::new());
    session.execute("BEGIN").await.unwrap();
    for statement in split_script(script).take(4) {
        let start = statement.trim_ascii_start().to_ascii_uppercase();
        if !TRANSACTIONAL.iter().any(|word| start.starts_with(word.as_bytes())) {
            let _ = session.prepare(statement).await;
            continue;
        }
        let outcome = finish(session.execute(statement).await, |columns, row| {
            text.clear();
            let mut values =
                columns.iter().zip(row.fields()).filter_map(|(column, value)| Some((column, value?)));
            values.try_for_each(|(column, value)| column.write_text(value, &mut text))
        });
        let _ = outcome.await;
    }
    session.execute("ROLLBACK").await.unwrap();
}

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    for table in parse_tables(input).into_iter().flatten() {
        create_table_sql(&table.name, &table.definition);
    }
    block_on(run(input));
    INSTANCE.engine.health().unwrap();
});
