//! The allocator against a model, and the verifier against each kind of damage.

use std::collections::BTreeMap;

use super::*;
use crate::blob::{self, BlobRef};
use crate::schema::RowFormat;
use crate::{MemoryPages, PageNo, PageSize, Pages, ReadPages, SpaceId};

const SMALL: PageSize = PageSize::ALL[0];

fn new_space(page_size: PageSize) -> MemoryPages {
    let mut pages = MemoryPages::new(SpaceId(9), page_size);
    init(&mut pages, SpaceFlags::file_per_table(page_size, RowFormat::Dynamic)).unwrap();
    pages
}

fn fill(pages: &mut MemoryPages, segment: Segment, count: usize) -> Vec<PageNo> {
    let mut last = None;
    (0..count).map(|_| *last.insert(segment.allocate(pages, last, Direction::Up).unwrap())).collect()
}

fn free_all(pages: &mut MemoryPages, segment: Segment) {
    while !segment.free_step(pages).unwrap() {}
}

#[test]
fn a_segment_grows_past_several_descriptor_pages_and_its_room_is_reused() {
    for page_size in PageSize::ALL {
        let (extent, count) = (page_size.extent_pages(), 2 * page_size.bytes() + 500);
        let mut pages = new_space(page_size);
        assert_eq!(free_space(&mut pages).unwrap().free_pages, INITIAL_SIZE_PAGES - 3);
        let segment = Segment::create(&mut pages).unwrap();
        let allocated = fill(&mut pages, segment, count);
        assert_eq!((allocated[0], allocated[extent as usize / 2]), (PageNo(3), PageNo(extent)));
        let jumps = allocated.windows(2).filter(|pair| pair[1].0 != pair[0].0 + 1).count();
        assert_eq!(jumps, 3, "one from the fragments to extents, and one over each descriptor extent");
        let map = verify(&mut pages).unwrap();
        assert_eq!(map.segments()[0].usage.used_pages as usize, count);
        let grown = size(&mut pages).unwrap();
        assert_eq!(grown, pages.size_pages());

        free_all(&mut pages, segment);
        assert_eq!(verify(&mut pages).unwrap().used_pages().iter().count(), 7);
        assert_eq!(free_space(&mut pages).unwrap().free_pages, grown - 7);
        let segment = Segment::create(&mut pages).unwrap();
        fill(&mut pages, segment, count);
        assert_eq!(size(&mut pages).unwrap(), grown);
    }
}

#[test]
fn descending_allocation_runs_down_an_extent() {
    let mut pages = new_space(PageSize::DEFAULT);
    let segment = Segment::create(&mut pages).unwrap();
    fill(&mut pages, segment, 32);
    let first = segment.allocate(&mut pages, None, Direction::Down).unwrap();
    let second = segment.allocate(&mut pages, Some(first), Direction::Down).unwrap();
    assert_eq!((first, second), (PageNo(127), PageNo(126)));
}

#[test]
fn random_work_agrees_with_a_model() {
    for (seed, page_size) in (0..).zip(PageSize::ALL) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut pages = new_space(page_size);
        let mut model: Vec<(Segment, Vec<PageNo>)> = Vec::new();
        for _ in 0..600 {
            if model.is_empty() || random.u8(..3) == 0 {
                model.push((Segment::create(&mut pages).unwrap(), Vec::new()));
            }
            let index = random.usize(..model.len()).min(random.usize(..model.len()));
            let (segment, held) = &mut model[index];
            match random.u8(..10) {
                0 => free_all(&mut pages, model.swap_remove(index).0),
                1..4 => {
                    random.shuffle(held);
                    let kept = random.usize(..=held.len());
                    held.drain(kept..).for_each(|page| segment.free_page(&mut pages, page).unwrap());
                }
                _ => (0..random.usize(..300)).for_each(|_| {
                    let direction = [Direction::Up, Direction::Down, Direction::None][random.usize(..3)];
                    let hint = random.bool().then(|| PageNo(random.u32(..pages.size_pages() + 99)));
                    held.push(segment.allocate(&mut pages, hint, direction).unwrap());
                }),
            }
        }
        let map = verify(&mut pages).unwrap();
        let found: BTreeMap<_, _> = (map.used_pages().iter())
            .filter_map(
                |page| if let Owner::Segment(owner) = map.owner(page) { Some((page, owner)) } else { None },
            )
            .collect();
        let mut expected: Vec<_> =
            model.iter().flat_map(|(segment, held)| held.iter().map(|page| (*page, *segment))).collect();
        expected.sort();
        assert!(found.into_iter().eq(expected), "seed {seed}");
        assert_eq!(segments(&mut pages).unwrap().len(), model.len());
    }
}

#[test]
fn a_page_that_is_free_or_anothers_cannot_be_freed() {
    let mut pages = new_space(PageSize::DEFAULT);
    let [mine, other] = [(); 2].map(|()| Segment::create(&mut pages).unwrap());
    fill(&mut pages, mine, 40);
    let others = fill(&mut pages, other, 40);
    for page in [0, 1, 2, 100, 5000, u32::MAX].map(PageNo).into_iter().chain([others[0], others[39]]) {
        assert!(mine.free_page(&mut pages.clone(), page).is_err(), "page {page}");
    }
}

/// Two segments on 16K pages. The first has pages 3 to 34, a full extent at 64 and 10 pages at 128.
fn sample() -> (MemoryPages, Segment) {
    let mut pages = new_space(PageSize::DEFAULT);
    let [first, second] = [(); 2].map(|()| Segment::create(&mut pages).unwrap());
    fill(&mut pages, first, 106);
    fill(&mut pages, second, 2);
    (pages, first)
}

#[test]
fn each_kind_of_wrong_accounting_is_named() {
    let (descriptor, inode) = (|index: usize| 150 + 40 * index, 50);
    let cases: [(u32, usize, u32, &str); 13] = [
        (0, 38, 8, "space id"),
        (0, 50, 65, "free limit"),
        (0, 58, 1, "count of used fragment pages"),
        (0, 62, 1, "length in the list of free extents"),
        (0, 114, 2, "segment id"),
        (0, descriptor(1) + 4, 2, "segment of the extent at page 64"),
        (0, descriptor(1) + 14, 0, "link in the list"),
        (0, descriptor(1) + 20, 1, "state of the extent at page 64"),
        (0, descriptor(1) + 24, u32::MAX, "used pages of the extent at page 64"),
        (2, inode + 8, 11, "count of used pages"),
        (2, inode + 60, 0, "magic number"),
        (2, inode + 64, 35, "fragment page"),
        (2, inode + 64, u32::MAX, "owner of a used page"),
    ];
    for (page, offset, value, what) in cases {
        let (mut pages, _) = sample();
        pages.edit(PageNo(page)).unwrap().set_u32(offset, value);
        let damage = verify(&mut pages).unwrap_err();
        assert!(damage.what().starts_with(what), "{what}: {damage}");
    }
}

#[test]
fn damaged_bookkeeping_never_panics_or_loops() {
    let (sample, segment) = sample();
    let mut refused = 0;
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut pages = sample.clone();
        for _ in 0..random.usize(1..4) {
            let value = [0, 0xff, 1, random.u8(..)][random.usize(..4)];
            let offset = random.usize(38..300);
            pages.edit(PageNo(2 * random.u32(..2))).unwrap().fill(offset..offset + random.usize(1..5), value);
        }
        let sound = verify(&mut pages).is_ok();
        let mut work = || {
            free_space(&mut pages)?;
            segment.usage(&mut pages)?;
            let other = Segment::create(&mut pages)?;
            (0..100).try_for_each(|_| other.allocate(&mut pages, None, Direction::Up).map(drop))?;
            (0..60)
                .try_for_each(|_| segment.allocate(&mut pages, Some(PageNo(130)), Direction::Up).map(drop))?;
            segment.free_page(&mut pages, PageNo(70))?;
            (0..100).try_for_each(|_| segment.free_step(&mut pages).map(drop))?;
            verify(&mut pages)
        };
        let outcome = work();
        assert!(!sound || outcome.is_ok(), "seed {seed}: verified, yet {outcome:?}");
        refused += usize::from(!sound);
    }
    assert!(refused > 2000);
}

fn write_blob(pages: &mut MemoryPages, segment: Segment, value: &[u8]) -> BlobRef {
    let (mut first, mut last) = (None, None);
    for part in value.chunks(blob::page_capacity(pages.page_size())) {
        last = Some(blob::append(pages, segment, last, part).unwrap());
        first = first.or(last);
    }
    BlobRef::new(pages.space_id(), first.unwrap(), value.len() as u32)
}

#[test]
fn a_blob_is_written_read_and_freed_by_pages() {
    let mut pages = new_space(SMALL);
    let segment = Segment::create(&mut pages).unwrap();
    let capacity = blob::page_capacity(SMALL);
    for len in [1, capacity, capacity + 1, 1_000_000] {
        let value: Vec<u8> = (0..len).map(|index| (index % 251) as u8).collect();
        let reference = BlobRef { owner: false, inherited: true, ..write_blob(&mut pages, segment, &value) };
        assert_eq!(BlobRef::from_bytes(&reference.to_bytes()), reference);
        let (mut whole, mut prefix) = (Vec::new(), Vec::new());
        blob::read(&mut pages, reference, &mut whole).unwrap();
        blob::read_prefix(&mut pages, reference, 5000, &mut prefix).unwrap();
        assert!(whole == value && prefix == value[..len.min(5000)]);
        let mut next = Some(reference.page);
        while let Some(page) = next {
            next = blob::free_first(&mut pages, segment, page).unwrap();
        }
        assert_eq!(segment.usage(&mut pages).unwrap(), Usage::default());
    }
}

#[test]
fn a_blob_chain_of_the_wrong_length_or_with_a_cycle_is_damage() {
    let mut pages = new_space(SMALL);
    let segment = Segment::create(&mut pages).unwrap();
    let reference = write_blob(&mut pages, segment, &[7; 20_000]);
    for len in [19_999, 20_001, blob::page_capacity(SMALL) as u32] {
        assert!(blob::read(&mut pages, BlobRef { len, ..reference }, &mut Vec::new()).is_err());
    }
    assert!(blob::read(&mut pages, BlobRef { page: PageNo(2), ..reference }, &mut Vec::new()).is_err());
    pages.edit(PageNo(7)).unwrap().set_u32(42, 4);
    let mut out = Vec::new();
    let damage = blob::read(&mut pages, BlobRef { len: u32::MAX, ..reference }, &mut out).unwrap_err();
    assert!(damage.found() == "a cycle" && out.len() < 60_000);
}
