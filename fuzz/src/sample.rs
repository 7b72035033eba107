//! One table of many types, built in each row format.

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

use ringspace_format::PageSize;
use ringspace_format::schema::TableDef;
use ringspace_format::space::{Header, SpaceFlags};
use ringspace_offline::build::{BuildOptions, Input, build};
use ringspace_sql::schema::find_table;

pub const PAGE_SIZE: PageSize = PageSize::ALL[0];

pub const COLUMNS: &str = "id INT PRIMARY KEY, name VARCHAR(40), code CHAR(3) CHARSET latin1, price DECIMAL(12,3), \
    ratio DOUBLE, seen DATETIME(3), span TIME, born DATE, flags SET('a','b'), kind ENUM('x','y'), bits BIT(9), \
    body TEXT, KEY (name), UNIQUE (price DESC, id)";

const FORMATS: [&str; 4] = ["REDUNDANT", "COMPACT", "DYNAMIC", "COMPRESSED KEY_BLOCK_SIZE=2"];

pub fn definition(options: &str) -> TableDef {
    find_table(format!("CREATE TABLE t ({COLUMNS}) {options}"), None).unwrap().definition
}

/// As TSV. Every fortieth row has a value that goes off its page.
pub fn rows(count: u32) -> String {
    (1..=count).fold(String::new(), |mut text, id| {
        let body = if id % 40 == 0 { "long é ".repeat(700) } else { format!("text {}", id * id) };
        let name = if id % 7 == 0 { "\\N".into() } else { format!("näme {}", id % 13) };
        let times = "2024-02-29 23:59:59.5\t-12:30:00\t1999-12-31";
        writeln!(text, "{id}\t{name}\tab\t{id}.25\t1e{}\t{times}\ta,b\ty\t\\N\t{body}", id % 30).unwrap();
        text
    })
}

/// An `.ibd` file, with its `.sql` and `.cfg` beside it.
pub struct Sample {
    pub path: PathBuf,
    pub definition: TableDef,
    pub flags: SpaceFlags,
    pub bytes: Vec<u8>,
}

impl Sample {
    pub fn in_each_format(target: &str) -> Vec<Self> {
        let sample = |(number, format): (usize, &str)| {
            let (directory, options) =
                (crate::scratch_dir(&format!("{target}-{number}")), format!("ROW_FORMAT={format}"));
            let (schema, input) = (directory.join("schema.txt"), directory.join("rows.tsv"));
            fs::write(&schema, format!("CREATE TABLE t ({COLUMNS}) {options}")).unwrap();
            fs::write(&input, rows(90)).unwrap();
            let mut build_options = BuildOptions::new(schema, Input::File(input), directory);
            build_options.page_size = PAGE_SIZE;
            let path = build(&build_options, &mut |_| {}).unwrap().ibd;
            let bytes = fs::read(&path).unwrap();
            Self {
                path,
                definition: definition(&options),
                flags: Header::parse(&bytes).unwrap().flags,
                bytes,
            }
        };
        FORMATS.into_iter().enumerate().map(sample).collect()
    }

    /// The pages that have been written, with their numbers.
    pub fn pages(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let pages = self.bytes.chunks(self.flags.physical_size()).enumerate();
        pages.filter(|(_, page)| !ringspace_format::checksum::is_blank(page))
    }

    /// `bytes`, cut or filled up to the size of a page.
    pub fn page_of(&self, bytes: &[u8]) -> Vec<u8> {
        let mut page = bytes.to_vec();
        page.resize(self.flags.physical_size(), 0);
        page
    }
}
