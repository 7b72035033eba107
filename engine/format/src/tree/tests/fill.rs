//! How full pages end up, and how many bytes a change writes.

use super::*;
use crate::index_page;

fn load(file: &mut File, tree: Tree<'_>, keys: impl IntoIterator<Item = u32>, value_len: usize) {
    let value = vec![7; value_len];
    for key in keys {
        file.run(|pages| put(pages, tree, &[Some(&key.to_be_bytes()), Some(&value)], 1));
    }
}

fn percent_full(summary: &Summary, page_size: PageSize) -> u64 {
    100 * summary.record_bytes / (summary.leaf_pages * index_page::capacity(page_size, true) as u64)
}

fn fill_after(keys: impl IntoIterator<Item = u32>) -> u64 {
    let layout = simple_layout(SMALL_PAGES, RowFormat::Dynamic);
    let mut file = File::new(SMALL_PAGES, RowFormat::Dynamic);
    let tree = file.create(&layout, 1);
    load(&mut file, tree, keys, 40);
    percent_full(&file.verify(tree), SMALL_PAGES)
}

#[test]
fn sequential_inserts_leave_pages_fifteen_sixteenths_full() {
    let runs = |key: u32| (key % 5) << 24 | (key / 5);
    let into_a_gap = |keys: Vec<u32>| (0..75).chain(1 << 20..(1 << 20) + 75).chain(keys);
    let fills = [
        fill_after(0..30_000),
        fill_after((0..30_000).rev()),
        fill_after((0..30_000).map(runs)),
        fill_after((0..30_000).rev().map(runs)),
        fill_after(into_a_gap((100..30_000).collect())),
        fill_after(into_a_gap((100..30_000).rev().collect())),
    ];
    assert!(fills.iter().all(|fill| (89..=93).contains(fill)), "{fills:?}");
}

#[test]
fn random_inserts_and_short_runs_leave_pages_two_thirds_full() {
    let mut rng = fastrand::Rng::with_seed(1);
    let random = fill_after((0..30_000).map(|_| rng.u32(..)));
    let short_runs = fill_after((0..6000).map(|_| rng.u32(..) >> 1).flat_map(|start| start..start + 5));
    assert!(random >= 64 && short_runs >= 62, "{random} {short_runs}");
}

#[test]
fn sparse_pages_merge_and_freed_pages_are_reused() {
    let layout = simple_layout(SMALL_PAGES, RowFormat::Dynamic);
    let mut file = File::new(SMALL_PAGES, RowFormat::Dynamic);
    let tree = file.create(&layout, 1);
    load(&mut file, tree, 0..20_000, 200);
    let size = file.pages.len();
    let mut keys: Vec<u32> = (0..20_000).collect();
    fastrand::Rng::with_seed(2).shuffle(&mut keys);
    for key in &keys[..18_000] {
        assert!(file.run(|pages| remove(pages, tree, &[Some(&key.to_be_bytes())])));
    }
    assert!(percent_full(&file.verify(tree), SMALL_PAGES) >= 50);
    load(&mut file, tree, keys[18_000..].iter().copied(), 1);
    assert!(percent_full(&file.verify(tree), SMALL_PAGES) >= 50, "shortened rows merge too");
    load(&mut file, tree, 20_000..39_000, 200);
    assert_eq!(file.pages.len(), size);
}

#[test]
fn a_large_page_runs_out_of_heap_numbers_before_room() {
    let page_size = PageSize::ALL[4];
    let key = vec![FieldLayout::fixed(Source::Column(0), 2)];
    let layout = IndexLayout::secondary("tiny", key, 1, RowFormat::Dynamic, page_size);
    let mut file = File::new(page_size, RowFormat::Dynamic);
    let tree = file.create(&layout, 1);
    for key in 0..=index_page::MAX_RECORDS as u16 {
        file.run(|pages| put(pages, tree, &[Some(&key.to_be_bytes())], 0));
    }
    assert_eq!(file.verify(tree).leaf_pages, 2);
}

#[test]
fn the_root_keeps_its_auto_increment_value_as_it_rises_and_falls() {
    let layout = simple_layout(SMALL_PAGES, RowFormat::Dynamic);
    let mut file = File::new(SMALL_PAGES, RowFormat::Dynamic);
    let tree = file.create(&layout, 1);
    index_page::set_auto_increment(&mut PageMut::new(&mut file.pages[3]), 77);
    load(&mut file, tree, 0..100, 200);
    assert_eq!(file.run(|pages| tree.height(pages)), 2);
    assert_eq!([3, 4].map(|page| index_page::auto_increment(&file.pages[page])), [77, 0]);
    for key in 0..100u32 {
        file.run(|pages| remove(pages, tree, &[Some(&key.to_be_bytes())]));
    }
    assert_eq!(index_page::auto_increment(&file.pages[3]), 77);
    assert_eq!(TreeRoot::of_page(&file.pages[3]), tree.root);
}

#[test]
fn changes_write_little_more_than_what_differs() {
    let layout = simple_layout(PageSize::DEFAULT, RowFormat::Dynamic);
    let mut file = File::new(PageSize::DEFAULT, RowFormat::Dynamic);
    let tree = file.create(&layout, 1);
    let mut value = [7; 200];
    let mut written = |key: u32, value: &[u8]| {
        let mut step = file.step();
        put(&mut step, tree, &[Some(&key.to_be_bytes()), Some(value)], 1).unwrap();
        step.written_bytes()
    };
    let total: usize = (0..10_000).map(|key| written(key, &value)).sum();
    assert!(total / 10_000 < 245, "{total}");
    (value[3], value[150], value[151]) = (1, 2, 3);
    assert_eq!(written(500, &value), 3);
}

#[test]
fn reorganizing_keeps_the_records_and_drops_the_garbage() {
    let layout = simple_layout(SMALL_PAGES, RowFormat::Redundant);
    let mut file = File::new(SMALL_PAGES, RowFormat::Redundant);
    let tree = file.create(&layout, 1);
    load(&mut file, tree, (0..50).rev(), 40);
    load(&mut file, tree, 10..30, 5);
    let before = file.verify(tree);
    index_page::reorganize(&mut PageMut::new(&mut file.pages[3]), layout.leaf()).unwrap();
    assert_eq!((file.verify(tree), index_page::garbage(&file.pages[3])), (before, 0));
}
