//! One statement must not keep a core, or the rows of a table, from the others.

use std::future::poll_fn;
use std::pin::pin;

use ringspace_sql::Parameter::{Double, Null};
use ringspace_storage::block_on;

use crate::instance::{Client, Instance};

#[test]
fn searches_and_rows_have_a_budget() {
    let instance = Instance::start();
    let mut client = instance.client();
    // Wide characters use up the budget in fewer steps.
    client.sql("SET @text = REPEAT('🍐', 131072), @nearly = CONCAT(REPEAT('🍐', 32000), 'b')");
    assert_eq!(client.error("SELECT @text LIKE CONCAT('%', @nearly)"), 1041);
    assert_eq!(
        client.sql("SELECT LOCATE(CONCAT('b', @nearly), @text), @text LIKE CONCAT('%b', @nearly)"),
        "0\t0"
    );
    assert_eq!(
        client.sql("SELECT LOCATE('Äb', 'aaAB', 2), LOCATE('', 'a', 2), LOCATE('a ', 'a')"),
        "3\t2\t0"
    );
    assert_eq!(client.error(&format!("SELECT 0{}", " + LENGTH(REPEAT('a', 6e7))".repeat(20))), 1041);
}

/// How often a statement lets go of its thread.
fn breaks(client: &mut Client, sql: &str) -> usize {
    let (mut polls, mut work) = (0, pin!(async { client.0.execute(sql).await?.finish().await }));
    let counted = poll_fn(|context| {
        polls += 1;
        work.as_mut().poll(context)
    });
    block_on(counted).unwrap();
    polls - 1
}

#[test]
fn costly_rows_are_followed_by_a_break() {
    let instance = Instance::start();
    let mut client = instance.client();
    let query = "SELECT COUNT(*) FROM information_schema.CHARACTER_SETS";
    let rows: usize = client.sql(query).parse().unwrap();
    assert_eq!(breaks(&mut client, query), 0);
    assert!(breaks(&mut client, &format!("{query} WHERE LENGTH(REPEAT('a', 1e6)) > 0")) >= rows);
}

#[test]
fn doubles_and_nulls_find_wide_numbers_through_the_index() {
    let instance = Instance::start();
    let (mut client, mut holder) = (instance.client(), instance.client());
    client.sql("SET innodb_lock_wait_timeout = 0");
    for ty in ["BIGINT", "BIGINT UNSIGNED", "DECIMAL(20,2)", "DECIMAL(20,0) UNSIGNED", "BIT(64)"] {
        client.sql(&format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (id {ty}, n INT, PRIMARY KEY (id, n));
             INSERT INTO t VALUES (0, 0), (1, 1), (5, 5), (9007199254740992, 9), (9007199254740993, 8)"
        ));
        for number in ["0e0", "1e0", "-1e0", "1.004e0", "9007199254740992e0", "1e300", "-1e300", "1e-300"] {
            for comparison in ["=", "<", "<=", ">", ">="] {
                let query =
                    |hint| format!("SELECT n FROM t {hint} WHERE id {comparison} {number} ORDER BY n");
                let expected = client.sql(&query("IGNORE INDEX (PRIMARY)"));
                assert_eq!(client.sql(&query("")), expected, "{ty} {comparison} {number}");
            }
        }
        holder.sql("BEGIN; DELETE FROM t WHERE id = 5");
        let mut update = client.prepare("UPDATE t SET n = n + 1 WHERE id = ?");
        for (parameter, expected) in
            [(Double(0.0), "#1"), (Double(1.0), "#1"), (Double(1e30), "#0"), (Null, "#0")]
        {
            assert_eq!(client.run(&mut update, &[parameter]).unwrap(), expected, "{ty} {parameter:?}");
        }
        assert_eq!(client.sql("DELETE FROM t WHERE id IN (1, NULL)"), "#1");
        holder.sql("ROLLBACK");
    }
}

#[test]
fn contended_replacements_never_report_a_duplicate() {
    let instance = Instance::start();
    instance.client().sql("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, u INT UNIQUE)");
    std::thread::scope(|scope| {
        for mut client in (0..8).map(|_| instance.client()) {
            scope.spawn(move || {
                for _ in 0..25 {
                    let outcome =
                        client.try_sql("REPLACE t (u) VALUES (1)").map_err(|error| error.code().number);
                    assert!(matches!(outcome, Ok(_) | Err(1213)), "{outcome:?}");
                }
            });
        }
    });
    let mut client = instance.client();
    assert_eq!(client.sql("SELECT COUNT(*) FROM t"), "1");
    client.sql("CREATE TABLE spent (id TINYINT AUTO_INCREMENT PRIMARY KEY); INSERT spent VALUES (127)");
    assert_eq!(client.error("REPLACE spent VALUES (NULL)"), 1062);
}
