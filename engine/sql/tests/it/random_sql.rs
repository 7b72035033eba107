//! Makes random statements whose results the standard or the manual fixes, whatever plan runs them.

use fastrand::Rng;

pub const TABLE: &str = "CREATE TABLE t (id INT PRIMARY KEY, i SMALLINT, u BIGINT UNSIGNED, n TINYINT NOT NULL DEFAULT 1, \
    d DECIMAL(12,3), f DOUBLE, s VARCHAR(8), l CHAR(6) CHARACTER SET latin1, b VARBINARY(6), x TEXT COLLATE utf8mb4_bin, \
    e ENUM('low','mid','high'), day DATE, at DATETIME(2), clock TIME, k SMALLINT, UNIQUE (k), KEY (i, d), KEY (s), \
    KEY (n, u DESC), KEY (l(2), n), KEY (b), KEY (x(3)), KEY (e, day), KEY (at), KEY (f), KEY (clock))";

const INTEGERS: &[&str] = &["0", "1", "2", "3", "-1", "-7", "5", "17", "100", "127"];
const DECIMALS: &[&str] = &["0.5", "1.25", "-2.5", "3.000", "17.125", "0.0005", "99.9995", "-0.001"];
const DOUBLES: &[&str] = &["1e0", "2.5e0", "-1.25e1", "1e3", "5e-1"];
const TEXTS: &[&str] = &[
    "''", "'a'", "'A'", "'a '", "'ab'", "'abc'", "'Abcd'", "'ä'", "'äb'", "'b'", "'a\\t'", "'Z'", "'a%'",
    "' b'", "'é_x'",
];
const PATTERNS: &[&str] =
    &["'a%'", "'%b%'", "'A_'", "'ab%'", "'ä%'", "'a'", "'_'", "'a\\%'", "'abc_%'", "'%'", "'a %'"];
const DATES: &[&str] = &["'2020-02-29'", "'2020-03-01'", "'1999-12-31'", "'2024-01-31'", "'2021-06-15'"];
const MOMENTS: &[&str] = &[
    "'2020-02-29 00:00:00'",
    "'2020-02-29 12:30:45.25'",
    "'1999-12-31 23:59:59.99'",
    "'2024-01-31 06:00:00'",
];
const CLOCKS: &[&str] = &["'00:00:00'", "'12:30:45'", "'-01:02:03'", "'100:00:00'"];
const LABELS: &[&str] = &["'low'", "'mid'", "'HIGH'"];
const COLUMNS: &[&str] = &["i", "u", "n", "d", "f", "s", "l", "b", "x", "e", "day", "at", "clock", "k"];
const COMPARISONS: &[&str] = &["=", "=", "<", "<=", ">", ">=", "<>", "<=>"];

pub struct Generator(pub Rng);

impl Generator {
    fn pick(&mut self, choices: &[&str]) -> String {
        choices[self.0.usize(..choices.len())].to_owned()
    }

    /// Picks a template, and fills each `{kind}` in it. Below `depth` 0, only columns and constants are left.
    fn expand(&mut self, templates: &[&str], depth: i32) -> String {
        let template = self.pick(templates);
        let mut parts = template.split(['{', '}']);
        let mut text = parts.next().unwrap_or_default().to_owned();
        while let (Some(kind), Some(after)) = (parts.next(), parts.next()) {
            text += &self.make(kind, depth - 1);
            text += after;
        }
        text
    }

    fn make(&mut self, kind: &str, depth: i32) -> String {
        let is_leaf = depth <= 0 || self.0.u8(..4) == 0;
        let templates: &[&str] = match kind {
            "1" => INTEGERS,
            "1.5" => DECIMALS,
            "'" => TEXTS,
            "%" => PATTERNS,
            "=" => COMPARISONS,
            "id" => return self.0.u8(..60).to_string(),
            "int" if is_leaf => &["i", "n", "id", "k", "{1}", "{1}"],
            "int" => INTEGER_FORMS,
            "exact" if is_leaf => &["d", "d", "{1.5}", "{int}"],
            "exact" => EXACT_FORMS,
            "double" => &[
                "f",
                "f + {int}",
                "f * {int}",
                "ABS(f)",
                "FLOOR(f)",
                "-f",
                "COALESCE(f, {1})",
                "f / 4",
                "ROUND(f / 3)",
            ],
            "text" if is_leaf => &["s", "s", "{'}"],
            "text" => TEXT_FORMS,
            "date" if is_leaf => &["day", "at"],
            "date" => DATE_FORMS,
            "test" if is_leaf || self.0.bool() => return self.restriction(),
            "test" => TEST_FORMS,
            "any" => ANY_FORMS,
            _ => unreachable!("{kind}"),
        };
        self.expand(templates, depth)
    }

    /// A constant that suits the column; it may lie between the column's values or outside their range.
    fn constant(&mut self, column: &str, storable: bool) -> String {
        let choices = match column {
            "id" | "k" => return self.make("id", 0),
            _ if self.0.u8(..12) == 0 => &["NULL"][..],
            "i" | "n" | "u" if !storable && self.0.u8(..4) == 0 => {
                &["2.5", "-0.5", "'3'", "70000", "-70000", "1e0"]
            }
            "u" => &["0", "1", "5", "17", "18446744073709551615", "9223372036854775808"],
            "i" | "n" => INTEGERS,
            "d" => DECIMALS,
            "f" => DOUBLES,
            "e" => LABELS,
            "day" | "at" if !storable && self.0.bool() => [DATES, MOMENTS][self.0.usize(..2)],
            "day" => DATES,
            "at" => MOMENTS,
            "clock" => CLOCKS,
            _ => TEXTS,
        };
        self.pick(choices)
    }

    /// A condition on one column that an index can serve.
    fn restriction(&mut self) -> String {
        let column = if self.0.u8(..6) == 0 { "id".into() } else { self.pick(COLUMNS) };
        let [a, b, c] = [(); 3].map(|()| self.constant(&column, false));
        let (comparison, not) = (self.pick(COMPARISONS), self.pick(&["", "", "", "NOT "]));
        match self.0.u8(..9) {
            _ if column == "e" => format!("e {} {a}", self.pick(&["=", "<>"])),
            0 => format!("{column} {not}BETWEEN {a} AND {b}"),
            1 | 2 => format!("{column} {not}IN ({a}, {b}, {c})"),
            3 => format!("{column} IS {not}NULL"),
            4 | 5 if matches!(&*column, "s" | "l" | "b" | "x") => {
                format!("{column} {not}LIKE {}", self.pick(PATTERNS))
            }
            4 => format!("({column} {comparison} {a} OR {column} = {b})"),
            5 => format!("{a} {comparison} {column}"),
            _ => format!("{column} {comparison} {a}"),
        }
    }

    fn row(&mut self) -> String {
        let mut values = vec![self.make("id", 0)];
        values.extend(COLUMNS.iter().map(|column| self.constant(column, true)));
        if self.0.u8(..12) == 0 {
            let faults = [
                (1, "40000"),
                (2, "-1"),
                (4, "1e10"),
                (6, "'much too long'"),
                (7, "'€→'"),
                (10, "'none'"),
                (11, "'2021-02-30'"),
                (1, "'x'"),
                (1, "'1x'"),
                (1, "1 + 1"),
            ];
            let (position, value) = faults[self.0.usize(..faults.len())];
            values[position] = value.into();
        }
        format!("({})", values.join(", "))
    }

    pub fn statement(&mut self) -> String {
        match self.0.u8(..20) {
            0..3 => {
                let rows = (0..self.0.u8(1..3)).map(|_| self.row()).collect::<Vec<_>>().join(", ");
                self.expand(INSERT_FORMS, 2).replace("ROWS", &rows)
            }
            3..5 => self.expand(CHANGE_FORMS, 2),
            5 => self.expand(OTHER_FORMS, 2),
            _ => self.expand(SELECT_FORMS, 4),
        }
    }
}

const INTEGER_FORMS: &[&str] = &[
    "({int} + {int})",
    "({int} - {int})",
    "({int} * {1})",
    "{int} + {1} * {int}",
    "({int} DIV 3)",
    "({int} % 4)",
    "ABS({int})",
    "- {int}",
    "SIGN({exact})",
    "LENGTH({text})",
    "CHAR_LENGTH(l)",
    "({test})",
    "IF({test}, {int}, {int})",
    "COALESCE({int}, {int})",
    "NULLIF({int}, {int})",
    "GREATEST({int}, {int})",
    "LEAST({int}, {1}, {int})",
    "CASE {int} WHEN 1 THEN {int} WHEN 2 THEN 7 END",
    "YEAR({date})",
    "MONTH({date})",
    "DAYOFWEEK({date})",
    "DAYOFYEAR({date})",
    "DATEDIFF({date}, day)",
    "HOUR(clock)",
    "MINUTE(at)",
    "CAST({exact} AS SIGNED)",
    "LOCATE('b', {text})",
    "STRCMP({text}, {text})",
    "ASCII({text})",
    "(e + 0)",
    "TO_DAYS({date})",
];
const EXACT_FORMS: &[&str] = &[
    "({exact} + {exact})",
    "({exact} - {exact})",
    "({exact} * {1.5})",
    "({exact} / 3)",
    "({int} / {1.5})",
    "(ABS({exact}) % 2.5)",
    "ROUND({exact}, 1)",
    "ROUND({exact})",
    "TRUNCATE({exact}, 2)",
    "ABS({exact})",
    "IFNULL({exact}, {exact})",
    "CASE WHEN {test} THEN {exact} ELSE {int} END",
    "CAST({exact} AS DECIMAL(14,2))",
];
const TEXT_FORMS: &[&str] = &[
    "CONCAT({text}, {text})",
    "CONCAT({text}, {int})",
    "CONCAT_WS('-', {text}, {exact})",
    "UPPER({text})",
    "LOWER({text})",
    "SUBSTRING({text}, {1})",
    "SUBSTRING({text}, {1}, {1})",
    "LEFT({text}, {1})",
    "RIGHT({text}, 2)",
    "TRIM({text})",
    "TRIM(LEADING 'a' FROM {text})",
    "REPLACE({text}, 'a', 'xy')",
    "REVERSE({text})",
    "LPAD({text}, 5, 'éz')",
    "REPEAT({text}, 2)",
    "IF({test}, {text}, {text})",
    "COALESCE({text}, {'})",
    "HEX({text})",
    "CONCAT(s, l)",
    "CONCAT(e, day)",
];
const DATE_FORMS: &[&str] = &[
    "({date} + INTERVAL {1} DAY)",
    "({date} - INTERVAL {1} MONTH)",
    "DATE_ADD({date}, INTERVAL {1} HOUR)",
    "DATE({date})",
    "LAST_DAY({date})",
    "COALESCE({date}, {date})",
    "GREATEST({date}, {date})",
    "CAST({date} AS DATETIME)",
];
const TEST_FORMS: &[&str] = &[
    "{test} AND {test}",
    "{test} AND {test}",
    "({test} OR {test})",
    "{test} OR {test} AND {test}",
    "(NOT {test})",
    "({test} XOR {test})",
    "{exact} {=} {exact}",
    "{text} {=} {text}",
    "{date} {=} {date}",
    "({test}) IS NOT TRUE",
    "{text} LIKE {%}",
    "{int} IN ({int}, {int})",
    "i IN (1, 2, 3) AND d {=} {1.5}",
    "n IN ({1}, {1}) AND u {=} 5",
    "l = {'} AND n {=} {1}",
    "e = 'low' AND day {=} '2020-03-01'",
];
const ANY_FORMS: &[&str] = &[
    "{int}",
    "{exact}",
    "{text}",
    "{date}",
    "{double}",
    "{int} / {int}",
    "u + {1}",
    "u * 2",
    "u DIV {1}",
    "{int} & {int} | 8",
    "{int} ^ 5 << 2",
    "~ {int}",
    "CAST({int} AS UNSIGNED)",
    "day + 0",
    "at + 0",
    "clock",
    "HEX(b)",
    "UPPER(l)",
    "x",
    "e",
    "{text} + 1",
    "UNIX_TIMESTAMP(at)",
    "COALESCE(u, i)",
    "CAST({exact} AS CHAR)",
    "clock + INTERVAL {1} MINUTE",
    "TIME(at)",
    "FLOOR({exact})",
    "CEILING({exact})",
];
const SELECT_FORMS: &[&str] = &[
    "SELECT id, {any}, {any} FROM t ORDER BY id",
    "SELECT id, {any} FROM t WHERE {test} ORDER BY id DESC",
    "SELECT id FROM t WHERE {test} ORDER BY id",
    "SELECT id FROM t WHERE {test} ORDER BY id",
    "SELECT id FROM t WHERE {test} ORDER BY id LIMIT 3",
    "SELECT id FROM t WHERE {test} ORDER BY s, id LIMIT 2, 5",
    "SELECT id FROM t WHERE {test} ORDER BY i DESC, d DESC, id DESC LIMIT 6",
    "SELECT n, u FROM t WHERE {test} ORDER BY n DESC, u LIMIT 7",
    "SELECT id, {exact} AS v FROM t WHERE {test} ORDER BY v DESC, 1 LIMIT 9",
    "SELECT id FROM t ORDER BY {text}, e DESC, f, id",
    "SELECT DISTINCT {int} AS v, e FROM t WHERE {test} ORDER BY e, v DESC",
    "SELECT COUNT(*), COUNT(s), SUM({exact}), AVG({int}), MIN({date}), MAX({exact}), SUM(u), SUM(f) FROM t WHERE {test}",
    "SELECT COUNT(DISTINCT s), SUM(DISTINCT {int}), COUNT(DISTINCT n, e), BIT_OR(i), MAX(e) FROM t WHERE {test}",
    "SELECT MAX(at) FROM t WHERE {test}",
    "SELECT MIN(d) FROM t WHERE i = {1}",
    "SELECT {int} AS g, COUNT(*) AS c, AVG(d) FROM t WHERE {test} GROUP BY g HAVING c > 1 OR SUM(n) > 2 ORDER BY c DESC, g",
    "SELECT MIN(id), COUNT(*) FROM t GROUP BY s, e ORDER BY 1",
];
const INSERT_FORMS: &[&str] = &[
    "INSERT INTO t VALUES ROWS",
    "INSERT INTO t VALUES ROWS",
    "REPLACE INTO t VALUES ROWS",
    "INSERT INTO t VALUES ROWS ON DUPLICATE KEY UPDATE i = VALUES(i), d = d + i",
    "INSERT IGNORE INTO t (id, k) VALUES ({id}, {id}), ({id}, NULL)",
    "INSERT INTO t (id, i, s) SELECT id + 1, n, l FROM t WHERE {test} ORDER BY id LIMIT 2",
];
const CHANGE_FORMS: &[&str] = &[
    "UPDATE t SET i = ({int}) % 1000, d = i + {1.5} WHERE {test}",
    "UPDATE t SET s = LEFT({text}, 8), l = s, at = {date} WHERE {test} ORDER BY f, id LIMIT 3",
    "UPDATE t SET id = id + 1 WHERE {test} ORDER BY id DESC",
    "UPDATE t SET k = {id}, n = DEFAULT WHERE id = {id}",
    "UPDATE t SET n = i, e = 3 WHERE id = {id}",
    "UPDATE t SET i = i DIV n WHERE id = {id}",
    "DELETE FROM t WHERE {test} ORDER BY s DESC, id LIMIT 1",
    "DELETE FROM t WHERE id = {id}",
];
const OTHER_FORMS: &[&str] = &[
    "BEGIN",
    "COMMIT",
    "ROLLBACK",
    "SAVEPOINT a",
    "ROLLBACK TO a",
    "SELECT nothing FROM t",
    "SELECT * FROM nowhere",
    "SELECT FROM t",
    "INSERT INTO t (id) VALUES (1, 2)",
    "INSERT INTO t (i) VALUES (1)",
    "INSERT INTO t (id, id) VALUES (1, 1)",
    "SELECT id FROM t WHERE SUM(i) > 0",
    "SELECT id FROM t ORDER BY 2",
    "SELECT LEFT(s) FROM",
    "SELECT ABS(1, 2)",
    "SELECT id, i, u, n, d, f, s, l, HEX(b), x, e, day, at, clock, k FROM t ORDER BY id",
];
