//! What a dump says about a damaged file, and what a salvage gets out of it.

use std::fs;
use std::path::PathBuf;

use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::row::RowBatch;
use ringspace_format::{PageMut, PageNo, PageSize, checksum, fil};
use ringspace_offline::file::Error;
use ringspace_offline::table::{Import, Outcome, Selection};
use ringspace_sql::schema::find_table;
use ringspace_storage::bulk::{BulkOptions, IbdBuilder};
use tempfile::TempDir;

use super::{client_form, refusal, rows_of, try_dump};

const SCHEMA: &str = "CREATE TABLE t (id VARCHAR(200) PRIMARY KEY, n INT NOT NULL, day DATE, body TEXT, KEY (n)) CHARSET=latin1";
const PAGE: usize = 4096;
const ROOT: usize = 3;

/// A table of three levels, with a few off-page values.
pub(super) struct Sample {
    _directory: TempDir,
    pub(super) path: PathBuf,
    bytes: Vec<u8>,
    rows: Vec<String>,
}

impl Sample {
    pub(super) fn new(rows: usize) -> Self {
        let directory = TempDir::new().unwrap();
        let (path, table) = (directory.path().join("t.ibd"), find_table(SCHEMA, None).unwrap().definition);
        let body = |n: usize| "b".repeat(if n % 200 == 7 { 9000 } else { n % 30 });
        let rows: Vec<_> =
            (0..rows).map(|n| format!("{n:0150}\t{n}\t2024-02-{:02}\t{}", n % 28 + 1, body(n))).collect();
        let mut batch = RowBatch::new(4);
        for row in &rows {
            for (text, column) in row.split('\t').zip(&table.columns) {
                batch.push_with(|out| column.ty.parse_text(text.as_bytes(), out)).unwrap();
            }
            batch.end_row();
        }
        let options = BulkOptions::new(64 << 20, directory.path());
        let mut builder = IbdBuilder::create(&path, &table, PageSize::new(PAGE).unwrap(), &options).unwrap();
        builder.push(&batch, 0..).unwrap();
        builder.finish().unwrap().publish(Some(SCHEMA), false).unwrap();
        Self { bytes: fs::read(&path).unwrap(), _directory: directory, path, rows }
    }

    fn page(&self, number: usize) -> &[u8] {
        &self.bytes[number * PAGE..][..PAGE]
    }

    /// The pages of the clustered index at `level`, in key order.
    fn level(&self, level: u16) -> Vec<usize> {
        let is_first = |&number: &usize| {
            let page = self.page(number);
            fil::page_type(page) == fil::PageType::INDEX
                && (index_page::index_id(page), index_page::level(page))
                    == (index_page::index_id(self.page(ROOT)), level)
                && fil::prev(page).is_none()
        };
        let first = (0..self.bytes.len() / PAGE).find(is_first);
        std::iter::successors(first, |&number| fil::next(self.page(number)).map(|next| next.0 as usize))
            .collect()
    }

    fn destroy(&mut self, number: usize) {
        self.bytes[number * PAGE..][..PAGE].fill(0xa5);
    }

    /// Changes a page and gives it a valid checksum.
    fn edit(&mut self, number: usize, change: impl FnOnce(&mut PageMut<'_>)) {
        let page = &mut self.bytes[number * PAGE..][..PAGE];
        change(&mut PageMut::new(page));
        checksum::seal(page, fil::lsn(page));
    }

    /// A plain dump must fail, and a salvage must give correct rows in order. Gives how many it lacks.
    #[track_caller]
    fn salvage(&self) -> (usize, Outcome) {
        fs::write(&self.path, &self.bytes).unwrap();
        let mut options = client_form();
        let (text, outcome) = try_dump(&self.path, &options);
        assert!(outcome.is_err());
        assert!(text.lines().eq(self.rows[..text.lines().count()].iter()));
        options.salvage = true;
        let (text, outcome) = try_dump(&self.path, &options);
        let (outcome, mut known) = (outcome.unwrap(), self.rows.iter());
        assert!(
            text.lines().all(|row| known.any(|known| known == row)),
            "a row is wrong, repeated or out of order"
        );
        assert!(!outcome.is_complete());
        assert_eq!(outcome.rows as usize, text.lines().count());
        assert_eq!(fs::read(&self.path).unwrap(), self.bytes);
        (self.rows.len() - text.lines().count(), outcome)
    }
}

#[test]
fn any_number_of_threads_gives_the_rows_in_order() {
    let sample = Sample::new(12_000);
    for threads in [1, 2, 5] {
        let mut options = client_form();
        options.threads = threads.try_into().ok();
        assert!(rows_of(&sample.path, &options).lines().eq(&sample.rows));
        let full = ringspace_offline::dump::dump(&sample.path, &options, &mut [0; 100_000][..]);
        assert!(full.unwrap_err().to_string().starts_with("cannot write"));
    }
}

#[test]
fn a_bad_leaf_costs_its_own_rows_whatever_else_is_lost() {
    let mut sample = Sample::new(2000);
    let (leaf, middle) = (sample.level(0)[40], sample.level(1)[1]);
    let count = index_page::record_count(sample.page(leaf));
    for page in [leaf, middle, ROOT, 2, 0] {
        sample.destroy(page);
        let (lost, outcome) = sample.salvage();
        assert_eq!(lost, count);
        assert!(outcome.losses.iter().any(|loss| loss.starts_with(&format!("page {leaf}:"))), "{outcome:?}");
    }
}

#[test]
fn a_chain_that_skips_loops_or_ends_early_loses_nothing() {
    let mut sample = Sample::new(2000);
    let (leaves, intact) = (sample.level(0), sample.bytes.clone());
    for next in [Some(leaves[12]), Some(leaves[3]), Some(1 << 30), None] {
        for lost_pages in [&[][..], &[0, ROOT]] {
            sample.bytes.clone_from(&intact);
            sample.edit(leaves[10], |page| fil::set_next(page, next.map(|next| PageNo(next as u32))));
            lost_pages.iter().for_each(|&page| sample.destroy(page));
            assert_eq!(sample.salvage().0, 0);
        }
    }
}

#[test]
fn a_wrong_node_pointer_loses_nothing() {
    let mut sample = Sample::new(2000);
    let (node, other_leaf) = (sample.level(1)[0], sample.level(0)[50]);
    let heap_top = IndexPage::open(sample.page(node)).unwrap().heap_top();
    sample.edit(node, |page| page.set_u32(heap_top - 4, other_leaf as u32));
    assert_eq!(sample.salvage().0, 0);
}

#[test]
fn an_old_copy_of_a_leaf_is_left_out() {
    let mut sample = Sample::new(2000);
    let (leaves, spare) = (sample.level(0), sample.bytes.len() / PAGE - 1);
    assert!(checksum::is_blank(sample.page(spare)));
    sample.bytes.copy_within(leaves[20] * PAGE..(leaves[20] + 1) * PAGE, spare * PAGE);
    sample.edit(spare, |page| page.set_u32(fil::PAGE_NO_OFFSET, spare as u32));
    for page in [ROOT, 0] {
        sample.destroy(page);
        assert_eq!(sample.salvage().0, 0);
    }
}

#[test]
fn a_broken_list_of_records_costs_one_group() {
    let mut sample = Sample::new(2000);
    let leaf = sample.level(0)[5];
    let origin = IndexPage::open(sample.page(leaf)).unwrap().origins().nth(9).unwrap().unwrap();
    sample.edit(leaf, |page| page.set_u16(origin - 2, 0));
    assert!((1..8).contains(&sample.salvage().0));
}

#[test]
fn a_bad_value_or_blob_page_costs_one_row() {
    let mut sample = Sample::new(2000);
    let leaf = sample.level(0)[30];
    let origin = IndexPage::open(sample.page(leaf)).unwrap().first().unwrap().unwrap();
    // The month of `day`, which follows the key, the system fields and `n`.
    sample.edit(leaf, |page| page.set_u16(origin + 150 + 13 + 4 + 1, 0xffff));
    assert_eq!(sample.salvage().0, 1);
    let blob = (0..).find(|&number| fil::page_type(sample.page(number)) == fil::PageType::BLOB).unwrap();
    sample.destroy(blob);
    assert_eq!(sample.salvage().0, 2);
}

#[test]
fn a_cut_file_gives_the_leaves_that_are_left() {
    let mut sample = Sample::new(2000);
    let leaves = sample.level(0);
    let last = leaves[leaves.len() - 1];
    let count = index_page::record_count(sample.page(last));
    sample.bytes.truncate(last * PAGE + 100);
    assert!((count..200).contains(&sample.salvage().0));
}

#[test]
fn a_wrong_schema_is_reported_before_any_row() {
    let sample = Sample::new(300);
    let target = |sql: &str| find_table(sql, None).unwrap().definition;
    let import = |sql: &str| match Import::open(&sample.path, &Selection::default(), &target(sql)) {
        Err(Error::Schema(message)) => message,
        other => panic!("{sql}: {other:?}"),
    };
    for (right, wrong) in [
        ("n INT", "n BIGINT"),
        ("INT NOT NULL, day DATE, body TEXT", "INT NOT NULL, day DATE"),
        ("body TEXT", "body TEXT, extra INT"),
        ("day DATE", "day DECIMAL(5,0)"),
        ("(200)", "(100)"),
        (" PRIMARY KEY", ""),
    ] {
        let wrong = SCHEMA.replace(right, wrong);
        fs::write(sample.path.with_extension("sql"), &wrong).unwrap();
        assert!(refusal(&sample.path, &client_form()).contains("does not fit the records"), "{wrong}");
    }
    let wider = SCHEMA.replace("n INT", "n BIGINT");
    fs::write(sample.path.with_extension("sql"), SCHEMA).unwrap();
    assert!(
        import(&wider).contains("column `n` is bigint NOT NULL in the table, but int NOT NULL in the file")
    );
    fs::remove_file(sample.path.with_extension("sql")).unwrap();
    assert!(
        import(&wider).contains("column `n` is bigint NOT NULL in the table, but int NOT NULL in the file")
    );
    assert!(rows_of(&sample.path, &client_form()).lines().eq(&sample.rows));
    fs::remove_file(sample.path.with_extension("cfg")).unwrap();
    assert!(import(&wider).contains("does not fit the records"));
}

#[test]
fn an_import_verifies_the_pages_that_it_does_not_need() {
    let mut sample = Sample::new(300);
    sample.destroy(ROOT + 1);
    fs::write(&sample.path, &sample.bytes).unwrap();
    let import =
        Import::open(&sample.path, &Selection::default(), &find_table(SCHEMA, None).unwrap().definition);
    let read = import.unwrap().read::<Error>(|_| panic!("no row comes before the pages are verified"));
    assert!(read.unwrap_err().to_string().starts_with("page 4:"));
}
