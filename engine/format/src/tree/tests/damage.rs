//! Damaged trees are reported, and never cause a panic or an endless walk.

use super::*;
use crate::index_page::{self, IndexPage};
use crate::tree::{Scan, Seek};

const KEYS: u32 = 600;

fn layout(format: RowFormat) -> IndexLayout {
    let text = FieldLayout::variable(Source::Column(1), 300).with_nullable(true);
    IndexLayout::secondary(
        "unique",
        vec![FieldLayout::fixed(Source::Column(0), 4), text],
        1,
        format,
        SMALL_PAGES,
    )
}

fn with_key<T>(key: u32, work: impl FnOnce(&[Field<'_>]) -> T) -> T {
    work(&[Some(&key.to_be_bytes()), Some(&[b'x'; 300][..100 + key as usize * 7 % 200])])
}

/// A tree of three levels, with freed records on its leaves.
fn sample(layout: &IndexLayout) -> (File, Tree<'_>) {
    let mut file = File::new(SMALL_PAGES, layout.format());
    let tree = file.create(layout, 5);
    for key in 0..KEYS {
        file.run(|pages| with_key(key * 7 % KEYS, |key| put(pages, tree, key, 1)));
    }
    for key in (0..KEYS).step_by(9) {
        file.run(|pages| with_key(key, |key| remove(pages, tree, key)));
    }
    assert_eq!(file.verify(tree).height, 3);
    (file, tree)
}

#[test]
fn each_kind_of_damage_is_named() {
    use index_page::{FREE_OFFSET, GARBAGE_OFFSET, LEVEL_OFFSET, MAX_TRX_ID_OFFSET, RECORDS_OFFSET};
    let layout = layout(RowFormat::Dynamic);
    let (mut file, tree) = sample(&layout);
    let found = file.run(|pages| tree.seek(pages, &[Some(&300u32.to_be_bytes())], Seek::AtLeast));
    let (leaf, root) = (found.unwrap().cursor.page(), tree.root.root);
    let origins = |page: PageNo| -> Vec<usize> {
        IndexPage::open(&file.pages[page.0 as usize]).unwrap().origins().map(Result::unwrap).collect()
    };
    let (records, pointers) = (origins(leaf), origins(root));
    let first_key = &file.pages[leaf.0 as usize][records[0]..][..4];
    let child_of = |origin| layout.node_pointer().extent(&file.pages[3], origin).unwrap().end - 4;
    let cases: [(PageNo, usize, &[u8], &str); 16] = [
        (leaf, fil::TYPE_OFFSET, &[0], "page type"),
        (leaf, index_page::INDEX_ID_OFFSET, &[1], "index id"),
        (leaf, LEVEL_OFFSET, &[0, 1], "level"),
        (leaf, fil::NEXT_OFFSET, &[0, 0, 0, 3], "next page"),
        (leaf, fil::PREV_OFFSET, &[0, 0, 0, 3], "previous page"),
        (leaf, RECORDS_OFFSET, &[0, 1], "number of records in the list"),
        (leaf, GARBAGE_OFFSET, &[0, 1], "total length of the records"),
        (leaf, FREE_OFFSET, &[0, 0], "number of listed and freed records"),
        (leaf, MAX_TRX_ID_OFFSET, &[0; 8], "PAGE_MAX_TRX_ID"),
        (leaf, 4096 - 12, &[0, 200], "directory slot 1"),
        (leaf, records[1], &[0; 4], "key of the record"),
        (leaf, records[1], first_key, "key of the record"),
        (leaf, records[0], &[0; 4], "key of the node pointer"),
        (root, pointers[0] - 5, &[0], "minimum flag"),
        (root, pointers[1], &[0, 0, 0, 1], "key of the node pointer"),
        (
            root,
            child_of(pointers[1]),
            &file.pages[3][child_of(pointers[0])..][..4],
            "child of the node pointer",
        ),
    ];
    for (page, offset, bytes, what) in cases {
        let mut damaged = file.clone();
        PageMut::new(&mut damaged.pages[page.0 as usize]).write(offset, bytes);
        let (_, findings) = damaged.findings(tree.verifier());
        assert!(findings.iter().any(|damage| damage.what().starts_with(what)), "{what}: {findings:?}");
        assert!(findings.len() <= 2, "one fault does not cascade: {findings:?}");
    }
}

fn scan_to_end(pages: &mut Step<'_>, tree: Tree<'_>, scan: Scan) -> Result<(), Failure> {
    let mut next = if scan == Scan::Forward { tree.first(pages)? } else { tree.last(pages)? };
    while let Some(at) = next {
        tree.record(pages, at)?.values().for_each(drop);
        next = tree.step(pages, at, scan)?;
    }
    Ok(())
}

#[test]
fn a_ring_of_leaves_ends_a_scan() {
    let layout = layout(RowFormat::Dynamic);
    let (mut file, tree) = sample(&layout);
    let (first, last) = file.run(|pages| Ok((tree.first(pages)?.unwrap(), tree.last(pages)?.unwrap())));
    file.run(|pages| tree.link(pages, 0, Some(last.page()), Some(first.page())));
    for scan in [Scan::Forward, Scan::Backward] {
        assert!(matches!(scan_to_end(&mut file.step(), tree, scan), Err(Failure::Damage(_))));
    }
}

#[test]
fn random_damage_never_panics_and_what_passes_the_check_works() {
    for format in [RowFormat::Dynamic, RowFormat::Redundant] {
        let layout = layout(format);
        let (file, tree) = sample(&layout);
        let is_live = |page: &Vec<u8>| !page.is_empty() && index_page::index_id(page) == tree.root.index_id;
        let targets: Vec<_> = (3..file.pages.len()).filter(|&page| is_live(&file.pages[page])).collect();
        for seed in 0..400 {
            let (mut rng, mut file) = (fastrand::Rng::with_seed(seed), file.clone());
            for _ in 0..rng.u8(1..4) {
                let page =
                    &mut file.pages[if rng.u8(..8) == 0 { 3 } else { targets[rng.usize(..targets.len())] }];
                let origins = IndexPage::open(page).into_iter().flat_map(IndexPage::origins).flatten();
                let offset = match rng.u8(..4) {
                    0 => rng.usize(8..16),
                    1 => rng.usize(38..125),
                    2 => rng.usize(4070..4088),
                    _ => rng.choice(origins.collect::<Vec<_>>()).unwrap_or(99) - rng.usize(..12),
                };
                page[offset] = if rng.bool() { rng.u8(..) } else { page[offset] ^ 1 << rng.u8(..8) };
            }
            file.findings(Verifier::new(tree.root.root, None, None));
            let sound = file.findings(tree.verifier()).1.is_empty();
            let mut attempt = |work: &mut dyn FnMut(&mut Step<'_>) -> Result<(), Failure>| {
                let mut step = file.step();
                if let Err(failure) = work(&mut step) {
                    assert!(!sound, "{format:?}, seed {seed}: {failure:?}");
                    step.revert();
                }
            };
            attempt(&mut |pages| scan_to_end(pages, tree, Scan::Forward));
            attempt(&mut |pages| scan_to_end(pages, tree, Scan::Backward));
            for key in (0..KEYS).map(|key| key * 11 % KEYS) {
                attempt(&mut |pages| match seed % 2 {
                    0 => with_key(key, |key| remove(pages, tree, key)).map(drop),
                    _ => put(pages, tree, &[Some(&key.to_be_bytes()), Some(&[b'y'; 250])], 1).map(drop),
                });
            }
        }
    }
}
