//! Each way in which trees, values and segments can disagree.

use super::*;
use crate::blob::{self, BlobRef};
use crate::fil::{self, PageType};
use crate::layout::{FieldLayout, Source};
use crate::record::{RecordBuf, Value};
use crate::schema::RowFormat;
use crate::space::{Direction, SpaceFlags};
use crate::tree::{Located, TreeRoot};
use crate::{MemoryPages, PageSize, Pages, SpaceId, TrxId, index_page};

const PAGE_SIZE: PageSize = PageSize::ALL[0];
const ROWS: u32 = 3000;

struct Sample {
    pages: MemoryPages,
    layout: IndexLayout,
    root: TreeRoot,
    values: Vec<BlobRef>,
}

impl Sample {
    /// Three levels, and an off-page value of two pages in every hundredth row.
    fn new() -> Self {
        let fields =
            vec![FieldLayout::fixed(Source::Column(0), 200), FieldLayout::variable(Source::Column(1), 9999)];
        let layout = IndexLayout::clustered("PRIMARY", fields, 1, RowFormat::Dynamic, PAGE_SIZE);
        let mut pages = MemoryPages::new(SpaceId(5), PAGE_SIZE);
        space::init(&mut pages, SpaceFlags::general(PAGE_SIZE)).unwrap();
        let root = TreeRoot::create(&mut pages, IndexId(7), &layout).unwrap();
        let mut sample = Self { pages, layout, root, values: Vec::new() };
        for row in 0..ROWS {
            let value = (row % 100 == 0).then(|| sample.write_value());
            sample.values.extend(value);
            sample.insert(row, value, false);
        }
        sample
    }

    fn write_value(&mut self) -> BlobRef {
        let first = blob::append(&mut self.pages, self.root.leaf, None, &[1; 3000]).unwrap();
        blob::append(&mut self.pages, self.root.leaf, Some(first), &[2; 500]).unwrap();
        BlobRef::new(SpaceId(5), first, 3500)
    }

    fn insert(&mut self, row: u32, value: Option<BlobRef>, delete_marked: bool) {
        let (key, reference) = (format!("{row:0200}"), value.map(BlobRef::to_bytes));
        let key = Some(key.as_bytes());
        let value =
            reference.as_ref().map_or(Some(&b"short"[..]).into(), |bytes| Value::off_page(b"", bytes));
        let (tree, mut record) = (Tree::new(self.root, &self.layout), RecordBuf::new());
        record.encode(&self.layout, [key.into(), value]).unwrap();
        record.set_delete_mark(delete_marked);
        let Located::Absent(gap) = tree.locate(&mut self.pages, &[key]).unwrap() else { panic!("a new key") };
        tree.insert(&mut self.pages, gap, record.image(), TrxId(1)).unwrap();
    }

    fn verify(&mut self) -> Result<Vec<Summary>, Damage> {
        verify(&mut self.pages, &[Tree::new(self.root, &self.layout).into()], &[])
    }

    /// Walks in `count` shares, and gives the records counted and the findings.
    fn walk_shares(&mut self, count: usize) -> (u64, Vec<Damage>) {
        let map = space::verify(&mut self.pages).unwrap();
        let (mut census, tree) =
            (Census::new(Some(&map), u32::MAX), Tree::new(self.root, &self.layout).into());
        let root = census.adopt(&mut self.pages, &tree).unwrap();
        let (mut records, mut findings) = (0, Vec::new());
        for index in 0..count {
            let mut walk = Walk::new(&census, &tree, root, Share { index, count });
            while walk.step(&mut self.pages, &mut |damage| findings.push(damage)).unwrap() {}
            records += walk.summary().records;
        }
        assert!(!map.used_pages().iter().any(|page| census.is_missed(page)));
        (records, findings)
    }
}

#[test]
fn a_sound_tablespace_passes_with_and_without_a_layout() {
    let mut sample = Sample::new();
    sample.insert(ROWS, Some(BlobRef { owner: false, ..sample.values[0] }), true);
    let summary = &sample.verify().unwrap()[0];
    assert_eq!((summary.height, summary.records, summary.delete_marked), (3, u64::from(ROWS) + 1, 1));
    let blind = verify(&mut sample.pages, &[TreeSpec::new(sample.root.root, None)], &[]).unwrap();
    assert_eq!(&blind[0], summary);
}

#[test]
fn each_disagreement_is_named() {
    type Harm = fn(&mut Sample);
    let cases: [(Harm, &str); 8] = [
        (|s| _ = Segment::create(&mut s.pages), "owner of segment 3"),
        (|s| _ = s.write_value(), "expected a record's off-page value"),
        (|s| s.insert(ROWS, Some(s.values[0]), false), "expected one, found several"),
        (|s| s.root.leaf.free_page(&mut s.pages, s.values[1].page).unwrap(), "marked free"),
        (|s| s.insert(ROWS, Some(BlobRef::from_bytes(&[0; 20])), false), "a page and a length"),
        (|s| s.pages.edit(s.values[2].page).unwrap().set_u32(38, 2999), "bytes left in a BLOB chain"),
        (
            |s| {
                let page = blob::append(&mut s.pages, s.root.internal, None, b"x").unwrap();
                s.insert(ROWS, Some(BlobRef::new(SpaceId(5), page, 1)), false);
            },
            "expected segment 2, found segment 1",
        ),
        (
            |s| {
                let page = s.root.leaf.allocate(&mut s.pages, None, Direction::None).unwrap();
                s.pages.create(page, PageType::INDEX).unwrap();
            },
            "expected a node pointer",
        ),
    ];
    for (harm, message) in cases {
        let mut sample = Sample::new();
        harm(&mut sample);
        let damage = sample.verify().unwrap_err().to_string();
        assert!(damage.contains(message), "{message}: {damage}");
    }
}

#[test]
fn shares_count_each_record_once_and_miss_no_link() {
    let mut sample = Sample::new();
    for count in 1..=4 {
        assert_eq!(sample.walk_shares(count), (ROWS.into(), Vec::new()));
    }
    for page in (3..sample.pages.size_pages()).map(PageNo) {
        let Ok(bytes) = sample.pages.read(page) else { continue };
        if fil::page_type(bytes) == PageType::INDEX && index_page::level(bytes) == 0 {
            let prev = fil::prev(bytes);
            fil::set_prev(&mut sample.pages.edit(page).unwrap(), Some(PageNo(1)));
            let (_, findings) = sample.walk_shares(3);
            assert!(findings.iter().any(|damage| damage.page() == Some(page)), "page {page}");
            fil::set_prev(&mut sample.pages.edit(page).unwrap(), prev);
        }
    }
}
