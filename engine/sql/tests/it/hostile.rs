//! No text may panic, overflow the stack, or lose a clause.

use crate::instance::Instance;
use crate::random_sql::{Generator, TABLE};

#[test]
fn features_that_are_missing_are_named() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE t (a INT, s TEXT COLLATE utf8mb4_unicode_ci)");
    for (statement, named) in [
        ("SELECT * FROM t JOIN t u", "joins"),
        ("SELECT a FROM t UNION SELECT 1", "UNION"),
        ("SELECT (SELECT 1)", "subqueries"),
        ("SELECT 1 FROM t WHERE a IN (SELECT a FROM t)", "subqueries"),
        ("SELECT SUM(a) OVER () FROM t", "window"),
        ("SELECT a FROM t GROUP BY a WITH ROLLUP", "ROLLUP"),
        ("SELECT a FROM t FOR UPDATE SKIP LOCKED", "SKIP LOCKED"),
        ("SELECT a FROM t INTO OUTFILE 'f'", "INTO"),
        ("SELECT SOUNDEX(s) FROM t", "SOUNDEX"),
        ("SELECT a FROM t ORDER BY s", "utf8mb4_unicode_ci"),
        ("DELETE FROM t RETURNING a", "RETURNING"),
        ("LOAD DATA INFILE 'f' INTO TABLE t", "LOCAL"),
        ("ALTER TABLE t ADD COLUMN b INT", "ADD COLUMN"),
        ("CREATE TABLE u (a INT) SELECT 1", "SELECT"),
        ("CREATE VIEW v AS SELECT 1", "VIEW"),
    ] {
        let error = client.try_sql(statement).unwrap_err();
        assert!(error.code().number == 1235 && error.message().contains(named), "{statement}: {error}");
    }
    assert_eq!(client.error("DELETE FROM t; SELECT 1"), 1064);
}

#[test]
fn deep_and_long_expressions_stay_within_a_small_stack() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql("CREATE TABLE t (a INT PRIMARY KEY); INSERT INTO t VALUES (1)");
    let check = move || {
        let shapes = [
            ("(", ")"),
            ("- ", ""),
            ("NOT ", ""),
            ("ABS(", ")"),
            ("", "+1"),
            ("", " IS NULL"),
            ("CONCAT(1,", ")"),
            ("IF(a,", ",0)"),
            ("1 IN (SELECT ", ")"),
            ("NULLIF(", ",2)"),
        ];
        for (before, after) in shapes {
            let nested = |depth: usize| format!("{}a{}", before.repeat(depth), after.repeat(depth));
            assert_eq!(client.error(&format!("SELECT {} FROM t", nested(20_000))), 1436, "{before}{after}");
            let deepest = client.try_sql(format!("UPDATE t SET a = 1 WHERE {}", nested(98)));
            assert!(
                deepest.is_ok() || matches!(before, "1 IN (SELECT " | "NULLIF("),
                "{before}{after}: {deepest:?}"
            );
        }
        assert_eq!(
            client.sql(&format!("SELECT a FROM t WHERE a = 0{} OR a = 1", " OR a = 2".repeat(20_000))),
            "1"
        );
        assert_eq!(client.error(&format!("SELECT 1{}", ",1".repeat(1 << 20))), 1153);
        assert_eq!(client.sql("SELECT REPEAT('ab', 1e18), LPAD('', 1e9, 'x')"), "NULL\tNULL");
    };
    std::thread::Builder::new().stack_size(1 << 20).spawn(check).unwrap().join().unwrap();
}

#[test]
fn mangled_statements_give_errors_and_leave_a_sound_table() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(TABLE);
    let pieces = [
        "(",
        ")",
        ",",
        "'",
        "`",
        "\\",
        "/*",
        "*/",
        "/*!",
        "--",
        "@",
        "@@",
        "?",
        ".",
        "*",
        "-",
        "~",
        "NULL",
        "0x",
        "x'",
        "é",
        "1e400",
        "18446744073709551615",
        "-9223372036854775808",
        "1e308",
        "99999999999999999999999999999999999999999999999999999999999999999",
        "0.00000000000000000000000000000000000001",
        "''",
        "'0000-00-00'",
        "'9999-12-31 23:59:59.999999'",
        "clock",
        "at",
        "b",
        "e",
        "u",
        "l",
        "0xff",
        "_utf16'ab'",
        "COUNT(*)",
        "DEFAULT",
        "RAND()",
    ];
    let mut generator = Generator(fastrand::Rng::with_seed(1));
    let rounds = std::env::var("SQL_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap());
    for _ in 0..rounds {
        let statement = if generator.0.u8(..20) == 0 {
            TABLE.replace("TABLE t", "TABLE t.t")
        } else {
            generator.statement()
        };
        let mut words: Vec<_> = statement.split_inclusive([' ', '(', ',', ')']).map(str::to_owned).collect();
        for _ in 0..generator.0.u8(..3) {
            let (position, piece) =
                (generator.0.usize(..words.len()), pieces[generator.0.usize(..pieces.len())]);
            let word = &mut words[position];
            word.replace_range(..word.trim_end_matches([' ', '(', ',', ')']).len(), piece);
        }
        let text = words.concat();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| client.try_sql(&text)));
        assert!(outcome.is_ok() && instance.engine.health().is_ok(), "{text}");
    }
    assert_eq!(client.sql("CHECK TABLE t"), "test.t\tcheck\tstatus\tOK");
}
