//! Random changes, with page accesses failing at random, against a `BTreeMap`.

use std::cmp::Reverse;
use std::ops::Bound::{Excluded, Unbounded};

use super::*;
use crate::index_page;
use crate::record::Record;
use crate::tree::{Scan, Seek};

/// The second field is nullable and descending.
type Key = ([u8; 2], Reverse<Option<Vec<u8>>>);

fn key_fields(key: &Key) -> [Field<'_>; 2] {
    [Some(&key.0), key.1.0.as_deref()]
}

fn key_of(record: &Record<'_>) -> Key {
    (record.field(0).unwrap().try_into().unwrap(), Reverse(record.field(1).map(<[u8]>::to_vec)))
}

struct Row {
    value: Option<Vec<u8>>,
    trx: u64,
}

struct Model<'a> {
    file: File,
    tree: Tree<'a>,
    rows: BTreeMap<Key, Row>,
    rng: fastrand::Rng,
    /// The most that a key's second field and a value may take together.
    room: usize,
    trx: u64,
    hint: Option<PageNo>,
}

impl Model<'_> {
    fn bytes(&mut self, max_len: usize) -> Option<Vec<u8>> {
        let len = match self.rng.u8(..10) {
            0 => return None,
            1 => max_len,
            2..5 => self.rng.usize(..=max_len),
            _ => self.rng.usize(..=max_len.min(140)),
        };
        let mut bytes = vec![self.rng.u8(..); len];
        bytes.iter_mut().take(2).for_each(|byte| *byte = self.rng.u8(..));
        Some(bytes)
    }

    fn new_key(&mut self) -> Key {
        (self.rng.u16(..300).to_be_bytes(), Reverse(self.bytes(self.room)))
    }

    fn old_key(&mut self) -> Key {
        let probe = self.new_key();
        let found = match self.rng.u8(..8) {
            0 => self.rows.first_key_value(),
            1 => self.rows.last_key_value(),
            _ => self.rows.range(&probe..).next(),
        };
        found.map_or(probe.clone(), |(key, _)| key.clone())
    }

    fn put(&mut self, key: Key) {
        let (tree, key_len) = (self.tree, key.1.0.as_ref().map_or(0, Vec::len));
        let value = self.bytes(self.room - key_len).filter(|_| tree.layout.is_clustered());
        let [first, second] = key_fields(&key);
        self.trx += 1;
        let fields = [first, second, value.as_deref()];
        if let Some(at) = self.file.run_failing(&mut self.rng, |pages| put(pages, tree, &fields, self.trx)) {
            assert_eq!(self.key_at(at), key);
            self.hint = Some(at.page());
        }
        self.rows.insert(key, Row { value, trx: self.trx });
    }

    fn remove(&mut self, key: &Key) {
        let removed =
            self.file.run_failing(&mut self.rng, |pages| remove(pages, self.tree, &key_fields(key)));
        assert_eq!(removed, self.rows.remove(key).is_some());
    }

    fn key_at(&mut self, at: Cursor) -> Key {
        self.file.run(|pages| Ok(key_of(&self.tree.record(pages, at)?)))
    }

    fn check_seeks(&mut self) {
        let key = if self.rng.bool() { self.old_key() } else { self.new_key() };
        let (tree, fields) = (self.tree, key_fields(&key));
        let (lowest, highest) = ((key.0, Reverse(Some(vec![255; self.room + 1]))), (key.0, Reverse(None)));
        for (len, low, high) in [(2, &key, &key), (1, &lowest, &highest)] {
            for seek in [Seek::AtLeast, Seek::Above, Seek::AtMost, Seek::Below] {
                let expected = match seek {
                    Seek::AtLeast => self.rows.range(low..).next(),
                    Seek::Above => self.rows.range((Excluded(high), Unbounded)).next(),
                    Seek::AtMost => self.rows.range(..=high).next_back(),
                    Seek::Below => self.rows.range(..low).next_back(),
                };
                let expected = expected.map(|(found, _)| (found.clone(), (low..=high).contains(&found)));
                let found = self.file.run(|pages| tree.seek(pages, &fields[..len], seek));
                assert_eq!(
                    found.map(|found| (self.key_at(found.cursor), found.matched)),
                    expected,
                    "{seek:?}"
                );
            }
        }
        let [hinted, plain] =
            [self.hint, None].map(|hint| self.file.run(|pages| tree.locate_near(pages, hint, &fields)));
        assert_eq!(format!("{hinted:?}"), format!("{plain:?}"));
    }

    fn check_scan(&mut self, scan: Scan) {
        let (tree, pages) = (self.tree, &mut self.file.step());
        let mut expected: Vec<_> = self.rows.iter().collect();
        let mut next = if scan == Scan::Forward { tree.first(pages) } else { tree.last(pages) }.unwrap();
        if scan == Scan::Forward {
            expected.reverse();
        }
        let (mut leaves, mut foreseen) = (Vec::new(), Vec::new());
        while let Some(entry) = next {
            leaves.push(entry.page());
            let leaf = tree.leaf(pages, entry.page()).unwrap();
            let origins: Vec<_> = match scan {
                Scan::Forward => leaf.origins_from(entry.origin()).collect(),
                Scan::Backward => leaf.origins_back_from(entry.origin()).unwrap().collect(),
            };
            let max_trx = index_page::max_trx_id(leaf.bytes()).0;
            for origin in origins {
                let at = next.unwrap();
                assert_eq!((at.page(), Ok(at.origin())), (entry.page(), origin));
                let ((key, row), record) = (expected.pop().unwrap(), tree.record(pages, at).unwrap());
                assert_eq!(&key_of(&record), key);
                if tree.layout.is_clustered() {
                    assert_eq!(record.field(2), row.value.as_deref());
                } else {
                    assert!(max_trx >= row.trx);
                }
                next = tree.step(pages, at, scan).unwrap();
            }
        }
        assert!(expected.is_empty());
        if let Some((&first, rest)) = leaves.split_first() {
            tree.leaves_beyond(pages, first, scan, 40, |page| foreseen.push(page)).unwrap();
            assert_eq!(foreseen, rest[..rest.len().min(40)]);
        }
    }

    /// Makes `count` changes, of which `removals` in 100 remove a row. Returns the greatest height.
    fn churn(&mut self, count: usize, removals: u8) -> u16 {
        let mut height = 0;
        for round in 0..count {
            let (old, new) = (self.old_key(), self.new_key());
            match (self.rng.u8(..100) < removals, self.rng.u8(..4)) {
                (true, _) => self.remove(&old),
                (false, 0) => self.put(old),
                (false, _) => self.put(new),
            }
            if round % 8 == 0 {
                self.check_seeks();
            }
            if round % 100 == 99 {
                let summary = self.file.verify(self.tree);
                assert_eq!(summary.records, self.rows.len() as u64);
                height = height.max(summary.height);
            }
        }
        self.check_scan(Scan::Forward);
        self.check_scan(Scan::Backward);
        height
    }
}

/// Grows a tree, churns it and empties it. `room` of `None` allows the longest records there are.
fn exercise(
    page_size: PageSize,
    format: RowFormat,
    clustered: bool,
    room: Option<usize>,
    count: usize,
) -> u16 {
    let seed = (page_size.bytes() + count + format as usize * 2 + usize::from(clustered)) as u64;
    println!("{page_size} {format:?}, clustered {clustered}, room {room:?}, seed {seed}");
    let long = |column| FieldLayout::variable(Source::Column(column), 20_000).with_nullable(true);
    let key = vec![FieldLayout::fixed(Source::Column(0), 2), long(1).with_descending(true)];
    let layout = match clustered {
        true => IndexLayout::clustered("PRIMARY", [key, vec![long(2)]].concat(), 2, format, page_size),
        false => IndexLayout::secondary("other", key, 2, format, page_size),
    };
    let mut file = File::new(page_size, format);
    let tree = file.create(&layout, 21);
    assert_eq!(tree.root.root, PageNo(3));
    let (room, rng) = (room.unwrap_or(layout.max_record_len() - 18), fastrand::Rng::with_seed(seed));
    let mut model = Model { file, tree, rows: BTreeMap::new(), rng, room, trx: 0, hint: None };
    let height = model.churn(count, 10).max(model.churn(count, 45));
    while model.rows.len() > 20 {
        model.churn(100, 90);
    }
    while let Some(key) = model.rows.keys().next().cloned() {
        model.remove(&key);
    }
    let empty = model.file.verify(tree);
    assert_eq!((empty.height, empty.records), (1, 0));
    model.churn(100, 10);
    height
}

#[test]
fn records_of_every_length_at_every_page_size() {
    for (page_size, clustered) in PageSize::ALL.into_iter().zip([true, false].into_iter().cycle()) {
        for (format, clustered) in [(RowFormat::Dynamic, clustered), (RowFormat::Redundant, !clustered)] {
            assert!(exercise(page_size, format, clustered, None, 600) >= 3);
        }
    }
}

#[test]
fn deep_trees() {
    for format in [RowFormat::Compact, RowFormat::Redundant] {
        for clustered in [true, false] {
            assert!(exercise(SMALL_PAGES, format, clustered, None, 2000) >= 5);
        }
    }
}

#[test]
fn many_short_records() {
    assert!(exercise(SMALL_PAGES, RowFormat::Dynamic, true, Some(30), 5000) >= 2);
    assert!(exercise(SMALL_PAGES, RowFormat::Redundant, false, Some(200), 4000) >= 3);
}
