//! Random statements must do the same to a partitioned table as to a plain one.

use fastrand::Rng;

use crate::instance::Instance;

const COLUMNS: &str =
    "(id INT, n INT, d DATE, s VARCHAR(5), v INT, KEY (n), KEY (s(1), d), UNIQUE (id, n, d, s))";

const PARTITIONINGS: &[&str] = &[
    "HASH (n) PARTITIONS 4",
    "LINEAR KEY (s, d) PARTITIONS 5",
    "RANGE (n) (PARTITION a VALUES LESS THAN (-3), PARTITION b VALUES LESS THAN (0), PARTITION c VALUES LESS THAN (1), PARTITION d VALUES LESS THAN MAXVALUE)",
    "RANGE (TO_DAYS(d)) SUBPARTITION BY KEY (n) SUBPARTITIONS 2 (PARTITION a VALUES LESS THAN (TO_DAYS('2000-01-01')), PARTITION b VALUES LESS THAN (TO_DAYS('2000-01-02')), PARTITION c VALUES LESS THAN MAXVALUE)",
    "LIST (YEAR(d)) (PARTITION a VALUES IN (2000), PARTITION b VALUES IN (NULL, 2001), PARTITION c VALUES IN (1999))",
    "RANGE COLUMNS (s, n) (PARTITION a VALUES LESS THAN ('b', 0), PARTITION b VALUES LESS THAN ('b', MAXVALUE), PARTITION c VALUES LESS THAN ('c', 2), PARTITION d VALUES LESS THAN (MAXVALUE, 0))",
    "LIST COLUMNS (s) (PARTITION a VALUES IN ('', 'b'), PARTITION b VALUES IN ('ba', NULL), PARTITION c VALUES IN ('a', 'c'))",
];

fn value(random: &mut Rng, column: &str) -> String {
    let days =
        ["1999-12-31", "2000-00-00", "2000-01-01", "2000-01-02", "2000-06-00", "2000-12-31", "2001-01-01"];
    match column {
        _ if random.u8(..10) == 0 => "NULL".into(),
        "d" => format!("'{}'", random.choice(days).unwrap()),
        "s" => format!("'{}'", random.choice(["", "a", "Ä", "b", "B ", "ba", "c"]).unwrap()),
        _ => random.i32(-5..5).to_string(),
    }
}

fn condition(random: &mut Rng, depth: u8) -> String {
    let column = random.choice(["n", "d", "s"]).unwrap();
    let [first, second] = [(); 2].map(|()| value(random, column));
    match random.u8(..if depth > 0 { 8 } else { 5 }) {
        0 => format!("{column} BETWEEN {first} AND {second}"),
        1 => format!("{column} IN ({first}, {second})"),
        2..5 => format!("{column} {} {first}", random.choice(["=", "<", "<=", ">", ">=", "<=>"]).unwrap()),
        kind => {
            let (left, right) = (condition(random, depth - 1), condition(random, depth - 1));
            format!("({left} {} {right})", if kind == 5 { "OR" } else { "AND" })
        }
    }
}

fn statement(random: &mut Rng, next_id: &mut u32) -> String {
    let (filter, column) = (condition(random, 2), random.choice(["n", "d", "s"]).unwrap());
    let (direction, limit) = (random.choice(["", "DESC"]).unwrap(), random.u8(1..6));
    match random.u8(..12) {
        0 | 1 => {
            let row = |_| {
                *next_id += 1;
                format!(
                    "({next_id}, {})",
                    ["n", "d", "s", "v"].map(|column| value(random, column)).join(", ")
                )
            };
            format!("INSERT INTO @ VALUES {}", (0..5).map(row).collect::<Vec<_>>().join(", "))
        }
        2 => format!("UPDATE @ SET {column} = {}, v = v + 1 WHERE {filter}", value(random, column)),
        3 => {
            format!("DELETE FROM @ IGNORE INDEX (n, s) WHERE {filter} ORDER BY id {direction} LIMIT {limit}")
        }
        4 => format!("SELECT n FROM @ WHERE {filter} ORDER BY n {direction} LIMIT {limit}"),
        5 => format!("SELECT * FROM @ WHERE {filter} ORDER BY id {direction} LIMIT {limit} FOR UPDATE"),
        6 => format!("SELECT MAX(n) FROM @ WHERE {filter}"),
        7 => random.choice(["BEGIN", "COMMIT", "ROLLBACK"]).unwrap().into(),
        _ => format!("SELECT * FROM @ WHERE {filter} ORDER BY id"),
    }
}

#[test]
fn a_partitioned_table_answers_as_a_plain_one() {
    let instance = Instance::start();
    for (seed, partitioning) in (0..).zip(PARTITIONINGS) {
        let (mut plain, mut parted) = (instance.client(), instance.client());
        plain.sql(&format!(
            "CREATE TABLE plain {COLUMNS}; CREATE TABLE parted {COLUMNS} PARTITION BY {partitioning}"
        ));
        let (mut random, mut next_id) = (Rng::with_seed(seed), 0);
        for _ in 0..300 {
            let sql = statement(&mut random, &mut next_id);
            assert_eq!(
                parted.sql(&sql.replace('@', "parted")),
                plain.sql(&sql.replace('@', "plain")),
                "{partitioning}: {sql}"
            );
        }
        plain.sql("COMMIT");
        assert!(parted.sql("CHECK TABLE parted").ends_with("OK"));
        parted.sql("DROP TABLE plain, parted");
    }
}
