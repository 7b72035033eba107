//! Files that MySQL 5.0 to 9.6 wrote, against rows that are known independently.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use ringspace_format::schema::{Column, ColumnDefault, TableDef};
use ringspace_format::types::{ColumnType, TextStyle};
use ringspace_offline::dump::Options;
use ringspace_offline::file::Tablespace;
use ringspace_offline::table::{Import, Selection, Table};
use ringspace_referee::MariaDb;
use ringspace_sql::rowtext::{Format, RowWriter, WriteOptions};
use ringspace_sql::schema::find_table;
use tempfile::TempDir;

use super::{client_form, refusal, rows_of, try_dump};

fn corpus() -> PathBuf {
    ringspace_referee::shared_dir().join("corpus")
}

pub(crate) fn contents(name: &str) -> Vec<u8> {
    let (mut file, mut bytes) = (File::open(corpus().join(name)).expect(name), Vec::new());
    match name.ends_with(".gz") {
        true => flate2::read::GzDecoder::new(file).read_to_end(&mut bytes).unwrap(),
        false => file.read_to_end(&mut bytes).unwrap(),
    };
    bytes
}

/// Unpacks `version/name.ibd.gz` into `directory`.
fn unpack(name: &str, directory: &TempDir) -> PathBuf {
    let path = directory.path().join(Path::new(name).file_stem().unwrap());
    fs::write(&path, contents(name)).unwrap();
    path
}

pub(super) fn schema_of(name: &str) -> PathBuf {
    corpus().join(name.replace(".ibd.gz", ".sql"))
}

/// One table with recorded rows.
struct Case {
    file: String,
    has_sdi: bool,
    table: Option<String>,
    expected: String,
}

impl Case {
    fn options(&self) -> Options {
        let mut options = client_form();
        options.selection.table.clone_from(&self.table);
        // Later partitions have an SDI without their table.
        if !self.has_sdi || self.file.contains("_part_") {
            options.selection.schema = Some(schema_of(&self.file));
        }
        options
    }

    fn declared(&self) -> TableDef {
        find_table(fs::read(schema_of(&self.file)).unwrap(), self.table.as_deref()).unwrap().definition
    }

    #[track_caller]
    fn expect(&self, found: &str) {
        let expected = String::from_utf8(contents(&self.expected)).unwrap();
        assert_eq!(found.lines().count(), expected.lines().count(), "{}", self.file);
        let columns: Vec<_> =
            self.declared().columns.into_iter().filter(|column| !column.is_virtual()).collect();
        for (found, expected) in found.split('\n').zip(expected.split_terminator('\n')) {
            assert_eq!(found.split('\t').count(), columns.len(), "{}", self.file);
            for ((found, expected), column) in found.split('\t').zip(expected.split('\t')).zip(&columns) {
                let six_digits = |text: &str| format!("{:.5e}", text.parse::<f64>().unwrap());
                let is_same = found == expected
                    || expected == "\\?"
                    || matches!(column.ty, ColumnType::Float { digits: None, .. })
                        && six_digits(found) == six_digits(expected);
                assert!(is_same, "{} {}: {found:.300} is not {expected:.300}", self.file, column.name);
            }
        }
    }
}

fn cases() -> Vec<Case> {
    let manifest = fs::read_to_string(corpus().join("manifest.tsv")).unwrap();
    let mut cases = Vec::new();
    for line in manifest.lines().skip(1) {
        let cells: Vec<_> = line.split('\t').collect();
        let has_sdi = u32::from_str_radix(&cells[5][2..], 16).unwrap() & 0x4000 != 0;
        for expected in cells[14].split(';').filter(|&name| name != "-" && !name.ends_with(".raw.tsv")) {
            let table = cells[7].contains('=').then(|| expected.rsplit('.').nth(2).unwrap().to_owned());
            cases.push(Case { file: cells[0].into(), has_sdi, table, expected: expected.into() });
        }
    }
    assert!(cases.len() > 150);
    cases
}

#[test]
#[ignore = "needs the corpus"]
fn every_file_dumps_to_its_recorded_rows() {
    for case in cases() {
        let directory = TempDir::new().unwrap();
        let (path, mut options) = (unpack(&case.file, &directory), case.options());
        case.expect(&rows_of(&path, &options));
        options.salvage = true;
        case.expect(&rows_of(&path, &options));
    }
}

/// Freed pages keep old rows, and without page 0 nothing says which pages are free.
#[test]
#[ignore = "needs the corpus"]
fn every_table_is_salvaged_without_page_0_and_its_root() {
    for case in cases().into_iter().filter(|case| case.table.is_none()) {
        let directory = TempDir::new().unwrap();
        let (path, mut options) = (unpack(&case.file, &directory), case.options());
        options.salvage = true;
        let space = Tablespace::open(&path).unwrap();
        let (size, root) = (space.physical_size(), if case.has_sdi { 4 } else { 3 });
        let mut bytes = fs::read(&path).unwrap();
        let is_tall = ringspace_format::index_page::level(&bytes[root * size..]) > 0;
        for page in [0, root].into_iter().take(1 + usize::from(is_tall)) {
            bytes[page * size..][..size].fill(0);
            fs::write(&path, &bytes).unwrap();
            let (text, outcome) = try_dump(&path, &options);
            assert!(!outcome.unwrap_or_else(|error| panic!("{}: {error}", case.file)).is_complete());
            case.expect(&text);
        }
    }
}

#[test]
#[ignore = "needs the corpus"]
fn the_sdi_gives_the_same_definition_as_the_sql() {
    for case in cases().into_iter().filter(|case| case.options().selection.schema.is_none()) {
        let directory = TempDir::new().unwrap();
        let space = Tablespace::open(&unpack(&case.file, &directory)).unwrap();
        let table = Table::find(&space, &case.options().selection).unwrap();
        let (found, declared) = (table.definition(), case.declared());
        let mut differences = declared.differences(found);
        // A statement that names only utf8mb4 leaves the collation to the server.
        differences.retain(|text| {
            !(text.contains("!hidden!") || text.contains("general_ci") && text.contains("0900"))
        });
        assert_eq!(differences, [""; 0], "{}", case.file);
        for (found, declared) in found.columns.iter().zip(&declared.columns) {
            if !matches!(declared.default, ColumnDefault::Expression(_)) {
                assert_eq!(found.default, declared.default, "{} {}", case.file, found.name);
            }
        }
    }
}

#[test]
#[ignore = "needs the corpus"]
fn every_file_is_imported_as_rows_of_a_table_of_today() {
    for case in cases() {
        let directory = TempDir::new().unwrap();
        let path = unpack(&case.file, &directory);
        let cfg = corpus().join(case.file.replace(".ibd.gz", ".cfg"));
        if cfg.exists() {
            fs::write(path.with_extension("cfg"), fs::read(cfg).unwrap()).unwrap();
        }
        let sql = fs::read_to_string(schema_of(&case.file)).unwrap().replace("/* 5.5 binary format */", "");
        let sql = sql.replace("` json", "` longtext CHARSET utf8mb4").replace("` geometry ", "` longblob ");
        let mut target = find_table(sql.replace("SPATIAL KEY", "KEY"), case.table.as_deref());
        // An index on a BLOB needs a prefix, and a spatial one a geometry.
        target =
            target.or_else(|_| find_table(fs::read(schema_of(&case.file)).unwrap(), case.table.as_deref()));
        let target = target.unwrap().definition;
        if case.table.is_some() && !case.has_sdi {
            fs::write(path.with_extension("sql"), &sql).unwrap();
        }
        let mut selection = Selection::default();
        selection.table.clone_from(&case.table);
        let import =
            Import::open(&path, &selection, &target).unwrap_or_else(|error| panic!("{}: {error}", case.file));
        let (writer, mut text) =
            (RowWriter::new("", &target.columns, &client_form().text).unwrap(), Vec::new());
        let read = import.read(|rows| {
            writer.write(&rows, &mut text).unwrap();
            Ok::<_, ringspace_offline::file::Error>(())
        });
        read.unwrap_or_else(|error| panic!("{}: {error}", case.file));
        case.expect(&String::from_utf8(text).unwrap());
    }
}

#[test]
#[ignore = "needs the corpus"]
fn definitions_are_found_beside_the_file() {
    let directory = TempDir::new().unwrap();
    let last = unpack("8.0.27/instant_v1_part_p3.ibd.gz", &directory);
    assert!(refusal(&last, &client_form()).contains("first partition"));
    let mut declared = client_form();
    declared.selection.schema = Some(schema_of("8.0.27/instant_v1_part_p3.ibd.gz"));
    assert!(try_dump(&last, &declared).1.unwrap().notes.iter().any(|note| note.contains("wrong columns")));
    unpack("8.0.27/instant_v1_part_p0.ibd.gz", &directory);
    assert_eq!(rows_of(&last, &client_form()).as_bytes(), contents("8.0.27/instant_v1_part_p3.expected.tsv"));

    let exported = unpack("5.7/export_blob.ibd.gz", &directory);
    assert!(refusal(&exported, &client_form()).contains("--schema"));
    fs::write(exported.with_extension("cfg"), contents("5.7/export_blob.cfg")).unwrap();
    let case = cases().into_iter().find(|case| case.file.contains("export_blob")).unwrap();
    case.expect(&rows_of(&exported, &client_form()));
}

#[test]
#[ignore = "needs the corpus"]
fn files_without_recorded_rows_are_read_too() {
    let directory = TempDir::new().unwrap();
    assert_eq!(rows_of(&unpack("8.0.23/page_compression_zlib.ibd.gz", &directory), &client_form()), "");
    assert_ne!(rows_of(&unpack("8.0.33/sakila_fts_index_1.ibd.gz", &directory), &client_form()), "");
    let mut options = client_form();
    options.selection.schema = Some(schema_of("5.7.15/json.ibd.gz"));
    let (mut stored, mut expected) = (Vec::new(), Vec::new());
    ringspace_format::types::parse_hex(contents("5.7.15/json.raw.tsv").trim_ascii(), &mut stored).unwrap();
    ColumnType::Json.write_text(&stored, &TextStyle::RAW, &mut expected).unwrap();
    assert_eq!(expected, br#"{"key1": "value1", "key2": "value2"}"#);
    assert_eq!(rows_of(&unpack("5.7.15/json.ibd.gz", &directory), &options).trim_end().as_bytes(), expected);
    assert!(
        refusal(&unpack("8.0.12/general_three_empty.ibd.gz", &directory), &client_form()).contains("i_ts1")
    );
}

/// No file is decoded with the definition of another table.
#[test]
#[ignore = "needs the corpus"]
fn another_tables_schema_is_reported() {
    let is_chosen = |case: &Case| case.file.starts_with("5.7.27/") || case.file.starts_with("5.6.17/");
    let cases: Vec<_> = cases().into_iter().filter(is_chosen).collect();
    let directory = TempDir::new().unwrap();
    for case in &cases {
        let path = unpack(&case.file, &directory);
        let types = |case: &Case| {
            case.declared().columns.iter().map(|column| column.ty.to_string()).collect::<Vec<_>>()
        };
        // Fields of fixed length that add up alike can be told apart only by impossible values.
        let fixed_len = |case: &Case| -> Option<usize> {
            case.declared().columns.iter().map(|column| column.ty.fixed_len()).sum()
        };
        let is_twin = |other: &Case| fixed_len(case).is_some_and(|len| fixed_len(other) == Some(len));
        for other in cases.iter().filter(|other| types(other) != types(case) && !is_twin(other)) {
            let message = refusal(&path, &other.options());
            assert!(
                message.contains("does not fit the records"),
                "{} as {}: {message}",
                case.file,
                other.file
            );
        }
    }
}

/// MySQL leaves purged records on their page's free list.
#[test]
#[ignore = "needs the corpus"]
fn purged_rows_are_recovered() {
    let directory = TempDir::new().unwrap();
    let (path, mut options) = (unpack("8.0.18/tb13.ibd.gz", &directory), client_form());
    let live = rows_of(&path, &options);
    options.deleted = true;
    let id = |row: &str| row.split('\t').next().unwrap().parse::<u32>().unwrap();
    let deleted: Vec<_> = rows_of(&path, &options).lines().map(id).collect();
    assert!(!deleted.is_empty());
    assert!(
        deleted.iter().all(|&gone| gone <= 2000 && live.lines().all(|row| id(row) != gone)),
        "{deleted:?}"
    );
}

#[test]
#[ignore = "needs the corpus"]
fn a_schema_stands_in_for_a_damaged_sdi() {
    let (name, directory) = ("8.0.40/sakila_film.ibd.gz", TempDir::new().unwrap());
    let (path, mut options) = (unpack(name, &directory), client_form());
    let (rows, mut bytes) = (rows_of(&path, &options), contents(name));
    bytes[3 * 16384 + 500] ^= 1;
    fs::write(&path, bytes).unwrap();
    options.salvage = true;
    assert!(refusal(&path, &options).contains("the SDI is damaged; give"));
    options.selection.schema = Some(schema_of(name));
    let (text, outcome) = try_dump(&path, &options);
    assert!(text == rows && outcome.unwrap().losses.len() == 1);
}

#[test]
#[ignore = "needs MariaDB and the corpus"]
fn sql_from_the_sdi_restores_into_mariadb() {
    let (server, mut failures) = (MariaDb::start(), Vec::new());
    for case in cases().into_iter().filter(|case| case.options().selection.schema.is_none()) {
        let directory = TempDir::new().unwrap();
        let (path, mut options) = (unpack(&case.file, &directory), case.options());
        let table = Table::find(&Tablespace::open(&path).unwrap(), &options.selection).unwrap();
        // MariaDB has no VECTOR and no functional indexes, and refuses some of MySQL's virtual columns.
        let is_foreign =
            |column: &Column| matches!(column.ty, ColumnType::Vector { .. }) || column.is_virtual();
        if table.definition().columns.iter().any(is_foreign) {
            continue;
        }
        options.text = WriteOptions::new(Format::Sql);
        let (name, sql) = (table.name(), rows_of(&path, &options));
        let rows = contents(&case.expected).iter().filter(|&&byte| byte == b'\n').count();
        match server.try_sql(&format!("{sql} SELECT COUNT(*) FROM `{name}`; DROP TABLE `{name}`")) {
            Ok(count) => assert_eq!(count.trim(), rows.to_string(), "{}", case.file),
            Err(error) => failures.push(format!("{}: {error}", case.file)),
        }
    }
    assert_eq!(failures, [""; 0]);
}
