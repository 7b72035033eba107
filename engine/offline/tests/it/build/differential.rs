//! The same rows through MariaDB and through us, in both directions.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use fastrand::Rng;
use ringspace_format::PageSize;
use ringspace_format::cfg::Cfg;
use ringspace_format::layout::TableLayout;
use ringspace_format::zip::BlockSize;
use ringspace_offline::build::{BuildError, BuildOptions, BuildReport, Input, build};
use ringspace_offline::dump;
use ringspace_referee::MariaDb;
use ringspace_sql::schema::find_table;
use ringspace_storage::Code;

use super::random_table::{Kind, RandomTable, Values};
use super::{assert_clean_log, import};

/// A row's `seq` and its other values.
type Row = (usize, Values);

struct Case<'a> {
    server: &'a MariaDb,
    page_size: PageSize,
    seed: u64,
    table: RandomTable,
}

fn hex(text: &str) -> String {
    text.bytes().map(|byte| format!("{byte:02X}")).collect()
}

fn literal(kind: Kind, value: &Option<String>) -> String {
    match value {
        None => "NULL".into(),
        Some(digits) if kind.is_binary() => format!("X'{digits}'"),
        Some(text) if kind.string().is_some() => format!("_utf8mb4 X'{}'", hex(text)),
        Some(text) => format!("'{text}'"),
    }
}

/// One line of TSV, CSV or JSON Lines.
fn line(extension: &str, (seq, values): &Row) -> String {
    let escaped = |text: &str| {
        text.replace('\\', "\\\\")
            .replace('\t', "\\t")
            .replace('\n', "\\n")
            .replace('\r', "\\r")
            .replace('\0', "\\0")
    };
    let fields = values.iter().enumerate().map(|(at, value)| match (extension, value) {
        ("jsonl", _) => format!(",\"c{at}\":{}", serde_json::to_string(value).unwrap()),
        ("csv", Some(text)) => format!(",\"{}\"", text.replace('"', "\"\"")),
        ("csv", None) => ",\\N".into(),
        (_, Some(text)) => format!("\t{}", escaped(text)),
        (_, None) => "\t\\N".into(),
    });
    let fields: String = fields.collect();
    if extension == "jsonl" { format!("{{\"seq\":{seq}{fields}}}\n") } else { format!("{seq}{fields}\n") }
}

fn assert_same_lines(ours: &[String], theirs: &[String], what: &str) {
    if let Some((ours, theirs)) = ours.iter().zip(theirs).find(|(ours, theirs)| ours != theirs) {
        let (ours, theirs) =
            ours.split('\t').zip(theirs.split('\t')).find(|(ours, theirs)| ours != theirs).unwrap();
        panic!("{what}: we have {ours:.300?} where the server has {theirs:.300?}");
    }
    assert_eq!(ours.len(), theirs.len(), "{what}");
}

impl Case<'_> {
    fn run(&self, row_count: usize) {
        println!("seed {}, {} pages: {:.3000}", self.seed, self.page_size, self.table.create("theirs"));
        let mut random = Rng::with_seed(self.seed);
        let mut rows: Vec<Row> = (0..row_count).map(|seq| (seq, self.table.row(&mut random))).collect();
        random.shuffle(&mut rows[row_count * (self.seed as usize % 4) / 3..]);
        let directory = tempfile::tempdir().unwrap();

        let accepted = self.insert(&rows);
        if accepted.len() < rows.len() {
            let refused = self.build(directory.path(), &rows).unwrap_err();
            assert!(
                matches!(&refused, BuildError::Row { cause, .. } if cause.code() == Code::DUP_ENTRY),
                "{refused}"
            );
            rows.retain(|(seq, _)| accepted.contains(seq));
        }
        let report = self.build(directory.path(), &rows).unwrap_or_else(|error| panic!("{error}"));
        import(self.server, &report);
        self.compare_tables("after the import");
        self.compare_cfg(&report, directory.path());
        self.server.sql(
            "CREATE TEMPORARY TABLE kept ENGINE=MyISAM SELECT * FROM theirs WHERE seq % 3 = 0;
             DELETE FROM ours WHERE seq % 3 < 2; INSERT INTO ours SELECT * FROM kept;
             DELETE FROM theirs WHERE seq % 3 = 1;
             UPDATE ours SET seq = -seq WHERE seq % 5 = 1; UPDATE theirs SET seq = -seq WHERE seq % 5 = 1",
        );
        self.compare_tables("after more writes");

        self.compare_dump("theirs", directory.path());
        self.compare_dump("ours", directory.path());
        self.compare_compressed_dump(directory.path());
        self.server.sql("DROP TABLE ours, theirs");
    }

    /// The server decides which rows repeat a key. Gives those that it kept.
    fn insert(&self, rows: &[Row]) -> HashSet<usize> {
        let tuple = |(seq, values): &Row| {
            let literals =
                self.table.columns.iter().zip(values).map(|(&(kind, _), value)| literal(kind, value));
            format!("({seq},{})", literals.collect::<Vec<_>>().join(","))
        };
        let tuples = rows.iter().map(tuple).collect::<Vec<_>>().join(",");
        let create = self.table.create("theirs");
        let kept = self
            .server
            .sql(&format!("{create}; INSERT IGNORE INTO theirs VALUES {tuples}; SELECT seq FROM theirs"));
        kept.lines().map(|seq| seq.parse().unwrap()).collect()
    }

    fn build(&self, directory: &Path, rows: &[Row]) -> Result<BuildReport, BuildError> {
        let extension = ["tsv", "csv", "jsonl"][self.seed as usize % 3];
        let (schema, input) =
            (directory.join("schema.sql"), directory.join("rows").with_extension(extension));
        fs::write(&schema, self.table.create("ours")).unwrap();
        fs::write(&input, rows.iter().map(|row| line(extension, row)).collect::<String>()).unwrap();
        let mut options = BuildOptions::new(schema, Input::File(input), directory.join("out"));
        (options.page_size, options.read.hex_binary) = (self.page_size, true);
        options.fill_percent = [100, 100, 100, 60, 10][self.seed as usize % 5];
        build(&options, &mut |_| {})
    }

    /// Sorted lines in the form of a dump, except that a FLOAT is widened to show all of it.
    fn select(&self, from: &str) -> Vec<String> {
        let column = |(at, &(kind, _)): (usize, &(Kind, bool))| match kind {
            Kind::Bit(bits) => format!("LPAD(HEX(c{at}), {}, '0')", bits.div_ceil(8) * 2),
            Kind::Float => format!("c{at} + 0e0"),
            _ if kind.is_binary() => format!("HEX(c{at})"),
            _ => format!("c{at}"),
        };
        let columns: Vec<_> = self.table.columns.iter().enumerate().map(column).collect();
        self.sorted_lines(&self.server.sql(&format!("SELECT seq, {} FROM {from}", columns.join(", "))))
    }

    fn sorted_lines(&self, text: &str) -> Vec<String> {
        let kinds = || [None].into_iter().chain(self.table.columns.iter().map(|&(kind, _)| Some(kind)));
        let field = |(field, kind): (&str, _)| match (kind, field.parse::<f64>()) {
            (Some(Kind::Float), Ok(number)) => format!("{:e}", number as f32),
            _ => field.to_owned(),
        };
        let line = |line: &str| line.split('\t').zip(kinds()).map(field).collect::<Vec<_>>().join("\t");
        let mut lines: Vec<_> = text.split_terminator('\n').map(line).collect();
        lines.sort_unstable();
        lines
    }

    /// `CHECK TABLE` proves that each secondary index is in order and matches the rows.
    fn compare_tables(&self, when: &str) {
        self.server.check_table("ours").unwrap_or_else(|error| panic!("{when}: {error}"));
        assert_same_lines(&self.select("ours"), &self.select("theirs"), when);
    }

    fn compare_cfg(&self, report: &BuildReport, directory: &Path) {
        let read = |path| Cfg::parse(&fs::read(path).unwrap()).unwrap();
        let (ours, mut theirs) =
            (read(report.ibd.with_extension("cfg")), read(self.server.export("theirs", directory).cfg));
        (theirs.host, theirs.table) = (ours.host.clone(), ours.table.clone());
        for (theirs, ours) in theirs.indexes.iter_mut().zip(&ours.indexes) {
            (theirs.id, theirs.space, theirs.root) = (ours.id, ours.space, ours.root);
            assert_eq!(ours, theirs);
        }
        assert_eq!(ours, theirs);
    }

    fn compare_dump(&self, name: &str, directory: &Path) {
        let shown = self.server.sql(&format!("SHOW CREATE TABLE {name}"));
        let schema = shown.split_once('\t').unwrap().1.replace("\\n", "\n");
        let mut options = dump::Options::default();
        fs::write(options.selection.schema.insert(directory.join("shown.sql")), schema).unwrap();
        (options.text.hex_binary, options.text.null) = (true, Some("NULL".into()));
        let mut text = Vec::new();
        dump::dump(&self.server.export(name, directory).ibd, &options, &mut text)
            .unwrap_or_else(|error| panic!("{error}"));
        // The client never escapes a carriage return. No value has the letter r.
        let text = String::from_utf8(text).unwrap().replace("\\r", "\r");
        assert_same_lines(&self.sorted_lines(&text), &self.select(name), "in the dump");
    }

    fn compare_compressed_dump(&self, directory: &Path) {
        let block_kib = self.page_size.bytes() >> (10 + self.seed % 3);
        if self.page_size > PageSize::DEFAULT {
            return;
        }
        match self
            .server
            .try_sql(&format!("ALTER TABLE theirs ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE={block_kib}"))
        {
            // Some rows or keys are too long for so small a page.
            Err(error) => assert!([1071, 1118].contains(&error.code), "{error}"),
            Ok(_) => {
                self.server.sql("DELETE FROM theirs WHERE seq % 7 = 1; UPDATE theirs SET seq = seq + 1000000 WHERE seq % 7 = 2");
                self.compare_dump("theirs", directory);
            }
        }
    }
}

fn is_writable(table: &RandomTable, page_size: PageSize) -> bool {
    let table = find_table(table.create("t"), None).unwrap();
    table.validate_writable(page_size).is_ok() && {
        let layout = TableLayout::new(&table.definition, page_size).unwrap();
        let (index, header_len) = (layout.clustered(), 16);
        let key_len: usize =
            index.fields()[..index.key_len()].iter().map(|field| field.max_len as usize + 2).sum();
        layout.check_row_size().is_ok() && header_len + key_len <= index.max_node_pointer_len()
    }
}

/// `RINGSPACE_TEST_SEEDS=1000..2000` tries other schemas. A failure prints its seed.
fn seeds() -> std::ops::Range<u64> {
    let range = std::env::var("RINGSPACE_TEST_SEEDS").unwrap_or("0..35".into());
    let (start, end) = range.split_once("..").expect("RINGSPACE_TEST_SEEDS is a range");
    start.parse().unwrap()..end.parse().unwrap()
}

fn run_all(size_number: usize) {
    let page_size = PageSize::ALL[size_number];
    let checksums = ["crc32", "full_crc32"][size_number % 2];
    let server = MariaDb::options()
        .page_size(page_size.bytes())
        .option(format!("--innodb-checksum-algorithm={checksums}"))
        .option("--debug-no-sync")
        .start();

    let kinds = Kind::all();
    let groups = kinds.len().div_ceil(18);
    for group in 0..groups {
        let kinds: Vec<_> = kinds.iter().copied().skip(group).step_by(groups).collect();
        let formats = ["DYNAMIC", "COMPACT", "REDUNDANT"].into_iter().cycle().skip(group + size_number);
        let tables = formats.take(3).map(|format| RandomTable::indexing(&kinds, format));
        let table = tables.into_iter().find(|table| is_writable(table, page_size)).expect("DYNAMIC rows fit");
        Case { server: &server, page_size, seed: (size_number * groups + group) as u64, table }.run(80);
    }
    for seed in seeds().filter(|seed| seed / 7 % 5 == size_number as u64) {
        let mut random = Rng::with_seed(seed);
        let mut tables = std::iter::repeat_with(|| RandomTable::random(&mut random));
        let table = tables.find(|table| is_writable(table, page_size)).unwrap();
        Case { server: &server, page_size, seed, table }
            .run([1, 30, 100, 200, 300, 500, 1500][seed as usize % 7]);
    }
    let block_sizes: Vec<_> = BlockSize::allowed(page_size).collect();
    for (seed, block_size) in
        seeds().filter(|seed| seed % 7 == size_number as u64).zip(block_sizes.iter().cycle())
    {
        let mut random = Rng::with_seed(!seed);
        let mut tables = std::iter::repeat_with(|| {
            let mut table = RandomTable::random(&mut random);
            table.row_format = format!("COMPRESSED KEY_BLOCK_SIZE={}", block_size.kib());
            table
        });
        let table = tables.find(|table| is_writable(table, page_size)).unwrap();
        Case { server: &server, page_size, seed, table }.run(200);
    }
    assert_clean_log(&server);
}

macro_rules! tests {
    ($($name:ident = $size_number:literal,)*) => {$(
        #[test]
        #[ignore = "needs MariaDB"]
        fn $name() {
            run_all($size_number);
        }
    )*};
}

tests! {
    every_type_and_random_schemas_agree_with_4k_pages = 0,
    every_type_and_random_schemas_agree_with_8k_pages = 1,
    every_type_and_random_schemas_agree_with_16k_pages = 2,
    every_type_and_random_schemas_agree_with_32k_pages = 3,
    every_type_and_random_schemas_agree_with_64k_pages = 4,
}
