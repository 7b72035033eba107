use std::fs;
use std::io::Read;

use ringspace_format::blob::{self, BlobRef};
use ringspace_format::cfg::Cfg;
use ringspace_format::collation::Collation;
use ringspace_format::layout::TableLayout;
use ringspace_format::record::Record;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Column, Index, IndexKind, RowFormat, TableDef};
use ringspace_format::space::{self, Owner};
use ringspace_format::tree::verify::{Observer, Summary};
use ringspace_format::tree::{Tree, TreeRoot};
use ringspace_format::types::ColumnType;
use ringspace_format::{Damage, PageId, PageNo, PageSize, ReadPages, SpaceId, checksum, fil};

use super::*;
use crate::{Code, Result};

const SMALL: PageSize = PageSize::ALL[0];

type Values = Vec<Option<Vec<u8>>>;

/// `id` is the primary key, `name` is unique, `k` has a plain index, and `body` may be long.
fn table() -> TableDef {
    let collation = Collation::UTF8MB4_GENERAL_CI;
    let columns = vec![
        Column::new("id", ColumnType::INT).not_null(),
        Column::new("k", ColumnType::INT).not_null(),
        Column::new("name", ColumnType::VarChar { chars: 150, collation }),
        Column::new("body", ColumnType::Text { length_bytes: 3, collation: Collation::BINARY }),
    ];
    let mut by_name = Index::new("name", IndexKind::Unique, [2]);
    by_name.parts[0].descending = true;
    TableDef::new(columns, vec![Index::primary([0]), by_name, Index::new("k", IndexKind::Plain, [1])])
}

fn int(value: i32) -> Option<Vec<u8>> {
    Some((value ^ i32::MIN).to_be_bytes().to_vec())
}

fn row(id: i32) -> Values {
    let name = (id % 5 != 0).then(|| format!("{:>100}", id.wrapping_mul(7919) % 100_003).into_bytes());
    let body_len = if id % 97 == 0 { id.unsigned_abs() as usize % 20_000 } else { 40 };
    vec![int(id), int(id % 13), name, Some((0..body_len).map(|at| (at as i32 ^ id) as u8).collect())]
}

fn options() -> BulkOptions {
    BulkOptions { tag_name: "line", ..BulkOptions::new(0, std::env::temp_dir()) }
}

/// Tags are 10, 11, 13, 14, 16 and so on, as line numbers with gaps would be.
fn build(table: &TableDef, size: PageSize, rows: &[Values], options: &BulkOptions) -> Result<IbdFile> {
    let mut builder = IbdBuilder::create(&options.temp_dir.join("t.ibd"), table, size, options)?;
    let mut tags = (10..).filter(|tag| tag % 3 != 0);
    for rows in rows.chunks(500) {
        let mut batch = RowBatch::new(table.columns.len());
        rows.iter().for_each(|row| batch.push_row(row.iter().map(Option::as_deref)));
        builder.push(&batch, &mut tags)?;
    }
    builder.finish()
}

struct FileBytes(Vec<u8>, PageSize);

impl ReadPages for FileBytes {
    type Error = Damage;

    fn space_id(&self) -> SpaceId {
        fil::space_id(&self.0)
    }

    fn page_size(&self) -> PageSize {
        self.1
    }

    fn read(&mut self, number: PageNo) -> Result<&[u8], Damage> {
        let page = &self.0[self.1.bytes_of(number.0) as usize..][..self.1.bytes()];
        checksum::verify_sealed(page, PageId::new(self.space_id(), number)).map(|()| page)
    }
}

/// Each record's fields, with the references of the off-page ones.
#[derive(Default)]
struct Records(Vec<(Values, Vec<(usize, BlobRef)>)>);

impl Observer for Records {
    fn finding(&mut self, damage: Damage) {
        panic!("{damage}");
    }

    fn record(&mut self, _: PageNo, record: &Record<'_>) {
        let references = record
            .values()
            .enumerate()
            .filter_map(|(at, value)| Some((at, BlobRef::from_bytes(value.reference?))));
        self.0
            .push((record.values().map(|value| value.local.map(Vec::from)).collect(), references.collect()));
    }
}

/// Verifies the file, accounts for every used page, and gives the rows and the shape of each tree.
fn read_back(table: &TableDef, file: &IbdFile) -> (Vec<Values>, Vec<Summary>) {
    let cfg = Cfg::parse(&file.cfg).unwrap();
    let layout = TableLayout::new(table, cfg.page_size).unwrap();
    let mut pages = FileBytes(Vec::new(), cfg.page_size);
    file.file().read_to_end(&mut pages.0).unwrap();
    assert_eq!(pages.0.len() as u64, file.size_bytes);
    let (mut rows, mut summaries, mut reached) = (Vec::new(), Vec::new(), 0);
    for (index, described) in layout.indexes().iter().zip(&cfg.indexes) {
        let root = TreeRoot::of_page(pages.read(described.root).unwrap());
        let mut records = Records::default();
        let summary = Tree::new(root, index).verify(&mut pages, &mut records).unwrap();
        assert_eq!(summary.records, file.built.rows);
        reached += (summary.leaf_pages + summary.internal_pages) as usize;
        summaries.push(summary);
        for (mut fields, references) in records.0.into_iter().filter(|_| index.is_clustered()) {
            for (at, reference) in references {
                blob::read(&mut pages, reference, fields[at].as_mut().unwrap()).unwrap();
                reached += (reference.len as usize).div_ceil(blob::page_capacity(cfg.page_size));
            }
            rows.push(layout.column_fields().iter().map(|at| fields[at.unwrap()].take()).collect());
        }
    }
    let map = space::verify(&mut pages).unwrap();
    let owned = map.used_pages().iter().filter(|&page| matches!(map.owner(page), Owner::Segment(_)));
    assert_eq!(owned.count(), reached, "no page is leaked");
    (rows, summaries)
}

#[test]
fn rows_in_any_order_make_the_same_table() {
    let sorted: Vec<_> = (-2000..6000).map(row).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let formats = [RowFormat::Dynamic, RowFormat::Compact, RowFormat::Redundant];
    for (case, in_order) in [8000, 0, 3, 4000, 7990, 7000].into_iter().enumerate() {
        let table = TableDef { row_format: formats[case % 3], ..table() };
        let mut rows = sorted.clone();
        rows.rotate_left(in_order.min(1) * (8000 - in_order));
        random.shuffle(&mut rows[in_order..]);
        let size = if case == 5 { PageSize::ALL[4] } else { SMALL };
        let (read, trees) = read_back(&table, &build(&table, size, &rows, &options()).unwrap());
        assert!(read == sorted, "case {case}");
        assert!(size != SMALL || trees[1].height >= 3);
    }
}

#[test]
fn every_small_count_of_rows_makes_a_valid_tree() {
    for count in (0..60).step_by(3) {
        let rows: Vec<_> = (0..count).map(row).collect();
        assert!(read_back(&table(), &build(&table(), SMALL, &rows, &options()).unwrap()).0 == rows);
    }
}

#[test]
fn the_fill_factor_decides_how_full_leaves_are() {
    let rows: Vec<_> = (0..4000).map(|id| vec![int(id), int(0), None, None]).collect();
    for (fill_percent, expected) in [(100, 88..94), (50, 43..50), (10, 5..10)] {
        let file = build(&table(), SMALL, &rows, &BulkOptions { fill_percent, ..options() }).unwrap();
        let clustered = &read_back(&table(), &file).1[0];
        let percent = 100 * clustered.record_bytes / SMALL.bytes_of(clustered.leaf_pages as u32);
        assert!(expected.contains(&(percent + 2)), "{percent} for {fill_percent}");
    }
    let refused = build(&table(), SMALL, &rows, &BulkOptions { fill_percent: 9, ..options() });
    assert_eq!(refused.unwrap_err().code(), Code::WRONG_ARGUMENTS);
}

#[test]
fn a_duplicate_names_the_index_the_key_and_both_lines() {
    let named = |id, name: &str| vec![int(id), int(0), Some(name.into()), None];
    let cases = [
        (
            vec![row(1), row(2), row(2)],
            0,
            "line 13: duplicate entry '2' for key `PRIMARY`, which line 11 has",
        ),
        (
            (0..3000).chain([4]).map(row).collect(),
            0,
            "line 4510: duplicate entry '4' for key `PRIMARY`, which line 16 has",
        ),
        (vec![named(3, "Äb"), row(5), named(1, "aB ")], 1, "for key `name`, which line 10 has"),
    ];
    for (rows, index, expected) in cases {
        let error = build(&table(), SMALL, &rows, &options()).unwrap_err();
        assert!(error.message().contains(expected), "{error}");
        assert_eq!((error.code(), error.index()), (Code::DUP_ENTRY, Some(index)));
    }
}

#[test]
fn a_value_that_cannot_be_stored_names_its_line() {
    let cases = [(1, None, Code::BAD_NULL_ERROR), (2, Some(vec![b'x'; 601]), Code::DATA_TOO_LONG)];
    for (column, value, code) in cases {
        let mut rows = [row(1), row(2)];
        rows[1][column] = value;
        let error = build(&table(), SMALL, &rows, &options()).unwrap_err();
        assert_eq!((error.code(), error.row()), (code, Some(11)), "{error}");
    }
}

#[test]
fn auto_increment_and_row_ids_follow_the_input() {
    let counter = Column { auto_increment: true, ..Column::new("id", ColumnType::INT).not_null() };
    let table = TableDef::new(vec![counter], vec![Index::new("id", IndexKind::Plain, [0])]);
    let column =
        |values: &[Option<i32>]| values.iter().map(|value| vec![value.and_then(int)]).collect::<Vec<_>>();
    let given = column(&[None, Some(0), Some(20), Some(-3), None, Some(4)]);
    for (keep_zero, second) in [(false, 6), (true, 0)] {
        let file =
            build(&table, SMALL, &given, &BulkOptions { next_auto_increment: 5, keep_zero, ..options() })
                .unwrap();
        assert_eq!(read_back(&table, &file).0, column(&[5, second, 20, -3, 21, 4].map(Some)));
        assert_eq!(Cfg::parse(&file.cfg).unwrap().auto_increment, 22);
    }
    let error = build(&table, SMALL, &column(&[Some(i32::MAX), None]), &options()).unwrap_err();
    assert_eq!((error.code(), error.row()), (Code::WARN_DATA_OUT_OF_RANGE, Some(11)));
}

#[test]
fn files_appear_together_and_replace_nothing_unasked() {
    let directory = tempfile::tempdir().unwrap();
    let options = BulkOptions::new(0, directory.path());
    let built = || build(&table(), SMALL, &[row(1)], &options).unwrap();
    let count = || fs::read_dir(&directory).unwrap().count();
    let ibd = directory.path().join("t.ibd");
    fs::write(&ibd, "precious").unwrap();
    assert_eq!(built().publish(Some("CREATE"), false).unwrap_err().code(), Code::TABLESPACE_EXISTS);
    assert_eq!((count(), fs::read(&ibd).unwrap()), (1, b"precious".to_vec()));
    built().publish(Some("CREATE"), true).unwrap();
    assert_eq!((count(), fs::metadata(&ibd).unwrap().len()), (3, built().size_bytes));
}

#[test]
fn a_cut_or_changed_cfg_never_panics() {
    let bytes = build(&table(), SMALL, &[], &options()).unwrap().cfg;
    assert_eq!(Cfg::parse(&bytes).unwrap().to_bytes(), bytes);
    for at in 0..bytes.len() {
        assert!(Cfg::parse(&bytes[..at]).is_err());
        let mut changed = bytes.clone();
        changed[at] ^= 0xff;
        assert!(Cfg::parse(&changed).ok().is_none_or(|cfg| (cfg.columns.len(), cfg.indexes.len()) == (7, 3)));
    }
}
