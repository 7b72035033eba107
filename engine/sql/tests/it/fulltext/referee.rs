//! The same texts and searches here and in MariaDB.

use std::collections::BTreeSet;

use fastrand::Rng;
use ringspace_referee::MariaDb;

use crate::differential::ask_mariadb;
use crate::instance::{Client, Instance};

const COLLATIONS: [&str; 6] = [
    "utf8mb4_general_ci",
    "utf8mb4_bin",
    "utf8mb3_general_ci",
    "latin1_swedish_ci",
    "latin1_bin",
    "ascii_general_ci",
];

const ASCII: &str = "apple Apple apples applet banana BANANA band cherry date dates elder fig under_score 2024 x86 \
                     zebra quince the The with of an xx q";
const LATIN: &str = "café cafe CAFÉ Äpfel äpfel straße strase öl über Über uber naïve ábout ñandú";
const OTHER: &str = "ёжик ЕЖИК Москва москвич λόγος ΛΟΓΟΣ 日本語 日本 東京都 İstanbul ǆungla";
const GAPS: [&str; 12] = [" ", " ", " ", " ", " ", "  ", ", ", ". ", "-", "''", "/", "\\n"];

const SIGNS: [&str; 9] = ["", "", "", "+", "+", "-", ">", "<", "~"];

const ROWS: u32 = 150;
const SEARCHES: usize = 120;

struct Generator {
    random: Rng,
    collation: &'static str,
    words: Vec<&'static str>,
    /// Of the table's rows.
    ids: BTreeSet<u32>,
    /// The words of the search that is being made.
    used: Vec<&'static str>,
    /// Whether MariaDB's ranks for it follow from the formula.
    has_plain_ranks: bool,
}

impl Generator {
    fn new(seed: u64, collation: &'static str) -> Self {
        let lists = [ASCII, LATIN, OTHER];
        let count =
            if collation.starts_with("utf8") { 3 } else { 1 + usize::from(collation.starts_with("latin1")) };
        let words = lists[..count].iter().flat_map(|list| list.split(' ')).collect();
        Self {
            random: Rng::with_seed(seed),
            collation,
            words,
            ids: BTreeSet::new(),
            used: Vec::new(),
            has_plain_ranks: true,
        }
    }

    /// Some words are far more common than others.
    fn word(&mut self) -> &'static str {
        let step = if self.random.bool() { 5 } else { 1 };
        self.words[self.random.usize(..self.words.len()) / step * step]
    }

    fn text(&mut self) -> String {
        if self.random.u8(..12) == 0 {
            return "NULL".into();
        }
        // Never empty: after a rebuild, MariaDB misses the phrases that follow an empty column.
        let words = (0..self.random.usize(1..12))
            .map(|_| [self.word(), GAPS[self.random.usize(..GAPS.len())]].concat());
        // In a distance, MariaDB does not count a lone letter before an apostrophe.
        format!("'{}'", words.collect::<String>().replace("q''", "q "))
    }

    fn change(&mut self) -> String {
        let id = self.random.u32(..ROWS);
        match self.random.u8(..4) {
            0 => {
                self.ids.remove(&id);
                format!("DELETE FROM t WHERE id = {id}")
            }
            1 => format!("UPDATE t SET b = {} WHERE id = {id}", self.text()),
            _ => {
                self.ids.insert(id);
                format!("REPLACE INTO t VALUES ({id}, {}, {})", self.text(), self.text())
            }
        }
    }

    fn searched_word(&mut self) -> &'static str {
        let word = self.word();
        self.used.push(word);
        word
    }

    fn phrase(&mut self) -> String {
        let words: Vec<_> = (0..self.random.usize(1..4)).map(|_| self.searched_word()).collect();
        format!("\"{}\"", words.join(" "))
    }

    fn boolean(&mut self, depth: u8, signs: &[&str]) -> String {
        let clauses = (0..self.random.usize(1..4)).map(|_| {
            let sign = signs[self.random.usize(..signs.len())];
            let item = match self.random.u8(..10) {
                0 | 1 if depth < 2 => format!("({})", self.boolean(depth + 1, signs)),
                2 => self.phrase(),
                3 => format!("{} @{}", self.phrase(), self.random.u8(1..8)),
                4 => self.word().chars().take(self.random.usize(1..6)).chain(['*']).collect(),
                _ => self.searched_word().into(),
            };
            // MariaDB counts a row once for each word with the prefix.
            self.has_plain_ranks &= !item.ends_with('*') && (depth == 0 || !matches!(sign, ">" | "<" | "~"));
            format!("{sign}{item}")
        });
        let mut clauses: Vec<_> = clauses.collect();
        // MariaDB forgets a `+` or `-` that comes before a group with a weaker sign.
        if clauses.iter().any(|clause| clause.contains('(')) {
            clauses.sort_by_key(|clause| (clause.starts_with('-'), clause.starts_with('+')));
        }
        clauses.join(" ")
    }

    /// A query, which gives ranks too if they can be compared.
    fn search(&mut self, has_statistics: bool) -> String {
        (self.used, self.has_plain_ranks) = (Vec::new(), has_statistics);
        // A lowered row is lost if its relevance is just 0, so that takes counts that agree.
        let signs = &SIGNS[..SIGNS.len() - if has_statistics { 0 } else { 2 }];
        let against = match self.random.u8(..10) {
            0 => format!("'{} {}'", self.phrase(), self.searched_word()),
            1 => format!("'{}' WITH QUERY EXPANSION", self.searched_word()),
            2 | 3 => {
                format!("'{}, +{} {}*'", self.searched_word(), self.searched_word(), self.searched_word())
            }
            _ => format!("'{}' IN BOOLEAN MODE", self.boolean(0, signs)),
        };
        // MariaDB lowers the text in which it looks for a phrase, but under `_bin` not the phrase.
        let misreads_case = self.collation.ends_with("_bin");
        // And after a phrase it takes a prefix for a whole word.
        let has_later_prefix = against.contains('*') && against.ends_with("BOOLEAN MODE");
        if against.contains('"') && (has_later_prefix || misreads_case) {
            return self.search(has_statistics);
        }
        let relevance = format!("MATCH (a, b) AGAINST ({against})");
        let rank = if self.has_plain_ranks && !self.repeats_a_word() { &relevance } else { "1" };
        format!("SELECT id, {rank} FROM t WHERE {relevance} ORDER BY id")
    }

    /// MariaDB counts the rows of a repeated word twice.
    fn repeats_a_word(&self) -> bool {
        let collation = ringspace_format::collation::Collation::from_name(self.collation).unwrap();
        let key = |word: &&str| {
            let (mut encoded, mut key) = (Vec::new(), Vec::new());
            collation.charset().append_encoded(word.as_bytes(), &mut encoded).unwrap();
            collation.order().append_sort_key(&encoded, &mut key);
            key
        };
        self.used.iter().map(key).collect::<BTreeSet<_>>().len() < self.used.len()
    }

    /// MariaDB ranks by estimated counts that include deleted rows, except after a rebuild.
    fn statements(&mut self) -> Vec<String> {
        let table = format!(
            "t (id INT PRIMARY KEY, a VARCHAR(200), b TEXT, FULLTEXT (a, b)) COLLATE {}",
            self.collation
        );
        let mut statements = vec!["DROP TABLE IF EXISTS t".into(), format!("CREATE TABLE {table}")];
        let phases = [(200, None), (60, Some("ON")), (60, None), (0, Some("OFF"))];
        // Its rebuild lowers the words of a `_bin` column, which its inserts and searches do not.
        for (changes, only_fulltext) in
            phases.into_iter().take(4 - usize::from(self.collation.ends_with("_bin")))
        {
            statements.extend((0..changes).map(|_| self.change()));
            // A lowered word in a tenth of the rows has a relevance of just 0, and the two count its rows differently.
            while self.ids.len().is_multiple_of(10) {
                statements.push(self.change());
            }
            if let Some(switch) = only_fulltext {
                statements.extend([
                    format!("SET GLOBAL innodb_optimize_fulltext_only = {switch}"),
                    "OPTIMIZE TABLE t".into(),
                ]);
            }
            statements.extend((0..SEARCHES).map(|_| self.search(only_fulltext == Some("OFF"))));
        }
        statements
    }
}

fn agree(ours: &str, theirs: &str) -> bool {
    let numbers =
        |rows: &str| rows.split_whitespace().map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>();
    let (ours, theirs) = (numbers(ours), numbers(theirs));
    ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(ours, theirs)| (ours - theirs).abs() < 1e-4)
}

/// `FULLTEXT_SEEDS=100..200` tries other seeds.
#[test]
#[ignore = "needs MariaDB"]
fn random_searches_find_and_rank_as_in_mariadb() {
    let seeds = std::env::var("FULLTEXT_SEEDS").unwrap_or("0..6".into());
    let (first, end) = seeds.split_once("..").unwrap();
    let (server, instance) = (MariaDb::start(), Instance::start());
    instance.engine.set_fulltext_config(|config| config.cache_bytes = 10 << 10).unwrap();
    let (mut differences, mut found, mut ranked) = (Vec::new(), 0, 0);
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let collation = COLLATIONS[seed as usize % COLLATIONS.len()];
        let (statements, mut client) = (Generator::new(seed, collation).statements(), instance.client());
        for (statement, theirs) in statements.iter().zip(ask_mariadb(&server, &statements)) {
            let (ours, theirs) = (client.sql(statement), theirs.expect(statement));
            if !statement.starts_with("SELECT") {
                continue;
            }
            found += usize::from(!theirs.is_empty());
            ranked += usize::from(theirs.contains('.'));
            if !agree(&ours, &theirs) {
                let [ours, theirs] = [&ours, &theirs].map(|rows| rows.lines().collect::<BTreeSet<_>>());
                let odd = ours.symmetric_difference(&theirs).next().unwrap();
                let row =
                    client.sql(&format!("SELECT a, b FROM t WHERE id = {}", odd.split('\t').next().unwrap()));
                let finder = if ours.contains(odd) { "here" } else { "MariaDB" };
                differences
                    .push(format!("seed {seed}, {collation}: {statement}\n  only {finder}: {odd}\t{row}"));
            }
        }
    }
    assert!(differences.is_empty(), "{} differences:\n{}", differences.len(), differences.join("\n"));
    assert!(
        found > SEARCHES && ranked > SEARCHES / 8,
        "only {found} searches found rows, and {ranked} gave ranks"
    );
}

/// The words of one text that has each character of a set between two letters.
fn words_of_all_characters(client: &mut Client, server: &MariaDb, collation: &str) -> [BTreeSet<String>; 2] {
    let charset = ringspace_format::collation::Collation::from_name(collation).unwrap().charset();
    let characters = ('\u{1}'..'\u{10100}').filter(|character| {
        charset.append_encoded(character.encode_utf8(&mut [0; 4]).as_bytes(), &mut Vec::new()).is_ok()
    });
    let text: String =
        characters.map(|character| format!("{:x}q{character}z ", u32::from(character))).collect();
    let script = format!(
        "DROP TABLE IF EXISTS t; CREATE TABLE t (a LONGTEXT COLLATE {collation}, FULLTEXT (a)); INSERT INTO t VALUES ({});
         SET GLOBAL innodb_ft_aux_table = 'test/t', GLOBAL innodb_optimize_fulltext_only = ON; OPTIMIZE TABLE t;
         SELECT WORD FROM information_schema.INNODB_FT_INDEX_TABLE",
        ringspace_sql::quote::string(&text)
    );
    [client.sql(&script), server.sql(&script)]
        .map(|words| words.lines().filter(|line| !line.contains("optimize")).map(String::from).collect())
}

#[test]
#[ignore = "needs MariaDB"]
fn every_character_is_indexed_as_the_server_does() {
    let (server, instance) = (MariaDb::start(), Instance::start());
    for collation in
        ["utf8mb4_general_ci", "utf8mb3_bin", "latin1_general_ci", "latin1_bin", "ascii_general_ci"]
    {
        let [ours, theirs] = words_of_all_characters(&mut instance.client(), &server, collation);
        let unequal: Vec<_> = ours.symmetric_difference(&theirs).take(20).collect();
        assert!(unequal.is_empty() && ours.len() > 100, "{collation}: {unequal:?}");
    }
}
