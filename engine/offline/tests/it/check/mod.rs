//! `check` and `inspect`.

mod corpus;
mod damage;
mod datadir;
mod inspect;
mod mariadb;
mod mutation;

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use ringspace_format::fil::{self, PageType};
use ringspace_format::space::Header;
use ringspace_format::{PageMut, PageSize, checksum, index_page};
use ringspace_offline::build::{BuildOptions, Input, build};
use ringspace_offline::check::{FileReport, Options, Status, check};
use tempfile::TempDir;

const PAGE: usize = 4096;
const SCHEMA: &str = "CREATE TABLE t (id INT PRIMARY KEY, a INT NOT NULL, b INT NOT NULL, price DECIMAL(8,2), \
                      body TEXT, KEY by_a (a), KEY by_b (b), KEY by_body (body(10)))";

/// A table of 4K pages, with its `.sql` and `.cfg`. Every hundredth row has an off-page value.
struct Sample {
    directory: TempDir,
    path: PathBuf,
    pristine: Vec<u8>,
}

impl Sample {
    fn new(rows: u32) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let [schema, input] = ["schema.txt", "rows.csv"].map(|name| directory.path().join(name));
        let mut text = "id,a,b,price,body\n".to_owned();
        for id in 0..rows {
            let body = format!("{id}.").repeat(if id % 100 == 0 { 3000 } else { 20 });
            writeln!(text, "{id},{},{},{id}.5,{body}", id * 2, rows - id).unwrap();
        }
        fs::write(&schema, SCHEMA).unwrap();
        fs::write(&input, text).unwrap();
        let mut options = BuildOptions::new(schema, Input::File(input), directory.path());
        options.page_size = PageSize::new(PAGE).unwrap();
        let path = build(&options, &mut |_| {}).unwrap().ibd;
        Self { pristine: fs::read(&path).unwrap(), directory, path }
    }

    fn pages(&self) -> impl Iterator<Item = (usize, &[u8])> {
        self.pristine.chunks(PAGE).enumerate()
    }

    /// The leaves of the index whose root is on page `root`, in key order.
    fn leaves(&self, root: usize) -> Vec<usize> {
        let id = index_page::index_id(&self.pristine[root * PAGE..]);
        let is_leaf = |page: &[u8]| {
            fil::page_type(page) == PageType::INDEX
                && index_page::index_id(page) == id
                && index_page::level(page) == 0
        };
        let first = self.pages().find(|(_, page)| is_leaf(page) && fil::prev(page).is_none());
        let next = |&page: &usize| fil::next(&self.pristine[page * PAGE..]).map(|next| next.0 as usize);
        std::iter::successors(first.map(|(number, _)| number), next).collect()
    }

    /// Writes the pristine file with one change.
    fn change(&self, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = self.pristine.clone();
        change(&mut bytes);
        fs::write(&self.path, bytes).unwrap();
    }

    /// Like `change`, for one page, whose checksum is repaired.
    fn forge(&self, page: usize, change: impl FnOnce(&mut PageMut<'_>)) {
        self.change(|file| {
            let page = &mut file[page * PAGE..][..PAGE];
            change(&mut PageMut::new(page));
            checksum::restamp(page, Header::parse(&self.pristine).unwrap().flags);
        });
    }

    fn remove(&self, extension: &str) {
        fs::remove_file(self.path.with_extension(extension)).unwrap();
    }
}

fn checksums_only() -> Options {
    let mut options = Options::default();
    options.checksums_only = true;
    options
}

fn check_with(path: &Path, options: &Options) -> FileReport {
    let mut report = check(&[path], options);
    assert_eq!(report.files.len(), 1, "{report}");
    report.files.remove(0)
}

fn full_check(path: &Path) -> FileReport {
    check_with(path, &Options::default())
}

#[track_caller]
fn expect_ok(path: &Path) -> FileReport {
    let report = full_check(path);
    assert_eq!(report.status, Status::Ok, "{report}");
    report
}
