//! The rules for table definitions.

use ringspace_format::PageSize;
use ringspace_format::schema::RowFormat;
use ringspace_referee::MariaDb;

use crate::values::table;

/// Columns and indexes, and the error number; 0 if there is none.
const CASES: &[(&str, u16)] = &[
    ("a INT, A INT", 1060),
    ("a INT, KEY (a, a)", 1060),
    ("a INT, KEY k (a), KEY K (a)", 1061),
    ("a INT PRIMARY KEY, b INT, PRIMARY KEY (b)", 1068),
    ("a VARCHAR(768) PRIMARY KEY", 0),
    ("a VARCHAR(769) PRIMARY KEY", 1071),
    ("a VARCHAR(768), b TINYINT, PRIMARY KEY (a, b)", 1071),
    ("a VARBINARY(65533) NOT NULL", 1074),
    ("a INT AUTO_INCREMENT", 1075),
    ("a INT, b INT AUTO_INCREMENT, KEY (a, b)", 1075),
    ("a INT, KEY (a(2))", 1089),
    ("a CHAR(3), KEY (a(4))", 1089),
    ("a VARBINARY(65532)", 0),
    ("a VARBINARY(65532), b TINYINT", 1118),
    ("a VARBINARY(65522), b BLOB", 0),
    ("a VARBINARY(65523), b BLOB", 1118),
    ("DB_ROW_ID INT", 1166),
    ("a TEXT, PRIMARY KEY (a)", 1170),
    ("a INT, KEY `primary` (a)", 1280),
    ("a ENUM('x', 'X ')", 1291),
    ("a SET('x,y')", 1367),
    ("a VARCHAR(9) COLLATE utf8mb4_unicode_ci, b ENUM('x') COLLATE utf8mb4_unicode_ci, KEY (b)", 0),
];

const KEYS: &str = "a INT, b INT NOT NULL, c VARCHAR(20) NOT NULL, d VARCHAR(20), e INT, KEY plain (a), \
    UNIQUE null_prefix (d(3)), UNIQUE nullable (a), UNIQUE prefix (c(3)), UNIQUE whole (c(20)), UNIQUE (b), \
    KEY (a), KEY (a), PRIMARY KEY (e)";
const KEY_ORDER: [&str; 9] =
    ["PRIMARY", "whole", "b", "prefix", "nullable", "null_prefix", "plain", "a", "a_2"];

#[test]
fn faults_have_mysqls_numbers() {
    let unwritable = [
        ("a VARCHAR(9) COLLATE utf8mb4_unicode_ci, KEY (a)", 1235),
        ("a CHAR(0), KEY (a)", 1167),
        ("a JSON", 1235),
        ("a BLOB, FULLTEXT (a)", 1283),
        ("a INT, b INT AS (a + 1)", 1235),
        ("a CHAR(1) CHARACTER SET swe7", 1235),
    ];
    for (columns, code) in CASES.iter().chain(&unwritable) {
        let found = table(columns).validate_writable(PageSize::DEFAULT).err();
        assert_eq!(found.map_or(0, |error| error.kind.code().number), *code, "{columns}");
    }
}

#[test]
fn key_limits_follow_the_page_size_and_the_row_format() {
    let mut definition = table("a VARCHAR(192) PRIMARY KEY");
    assert_eq!(definition.validate_writable(PageSize::ALL[0]), Ok(()));
    definition.row_format = RowFormat::Compact;
    assert!(definition.validate_writable(PageSize::DEFAULT).unwrap_err().message.contains("over 767"));
    let longer = table("a VARCHAR(193) PRIMARY KEY");
    assert_eq!(
        PageSize::ALL.map(|size| longer.validate_writable(size).is_ok()),
        [false, true, true, true, true]
    );
}

#[test]
fn indexes_take_the_servers_names_and_order() {
    let mut definition = table(KEYS);
    definition.normalize();
    assert_eq!(definition.indexes.iter().map(|index| &index.name).collect::<Vec<_>>(), KEY_ORDER);
    assert!(!definition.columns[4].nullable);
}

#[test]
fn differences_are_told_in_words() {
    let ours = table("id INT PRIMARY KEY, a INT, b DATE DEFAULT '2000-01-01', KEY k (a)");
    assert_eq!(ours.differences(&table("ID INT(3) PRIMARY KEY, a INT, b DATE, KEY K (a)")), [""; 0]);
    assert_eq!(
        ours.differences(&table("id BIGINT PRIMARY KEY, b DATE, a INT, c BLOB")),
        [
            "column `id` is int NOT NULL in the table, but bigint NOT NULL in the file",
            "the file has the column `c`, blob NULL, which the table lacks",
            "column `a` comes before `b` in the table, but after it in the file",
            "the table has the index `k`, KEY (`a`), which the file lacks",
        ]
    );
}

#[test]
#[ignore = "needs MariaDB"]
fn the_server_agrees_on_faults_and_on_the_order_of_indexes() {
    let server = MariaDb::start();
    for (columns, code) in CASES {
        let found = server.try_sql(&format!("CREATE OR REPLACE TABLE t ({columns})")).err();
        assert_eq!(found.map_or(0, |error| error.code), *code, "{columns}");
    }
    let names = server.sql(&format!(
        "CREATE TABLE k ({KEYS}); SELECT i.name FROM information_schema.innodb_sys_indexes i \
         JOIN information_schema.innodb_sys_tables t USING (table_id) WHERE t.name = 'test/k' ORDER BY index_id"
    ));
    assert_eq!(names.lines().collect::<Vec<_>>(), KEY_ORDER);
}
