//! No change to a valid file, with or without repaired checksums, makes the tools panic, loop or hoard memory.

use std::os::unix::fs::FileExt;

use ringspace_format::PageNo;
use ringspace_offline::inspect;

use super::*;
use crate::memory;

/// Seeds for each file; `RINGSPACE_TEST_SEEDS` multiplies them for a longer hunt.
fn seeds(usual: u64) -> u64 {
    usual * std::env::var("RINGSPACE_TEST_SEEDS").map_or(1, |factor| factor.parse().expect("a number"))
}

fn scramble(random: &mut fastrand::Rng, page: &mut [u8], page_count: u32) {
    let len = page.len();
    for _ in 0..random.usize(1..4) {
        let at = match random.u8(..6) {
            0 | 1 => random.usize(4..130),
            2 | 3 => random.usize(38..700),
            4 => len - random.usize(4..60),
            _ => random.usize(..len - 4),
        };
        match random.u8(..5) {
            0 => page[at] ^= 1 << random.u8(..8),
            1 => page[at] = random.u8(..),
            2 => page[at..at + random.usize(1..=4)].fill([0, 0xff][random.usize(..2)]),
            3 => PageMut::new(page).set_u32(at, random.u32(..page_count)),
            _ => PageMut::new(page).set_u16(at, random.usize(..len) as u16),
        }
    }
}

/// Gives how many of the mutations were found to be damage. The file is left as it was.
pub(super) fn mutate(path: &Path, usual_seeds: u64) -> u64 {
    let pristine = fs::read(path).unwrap();
    let flags = Header::parse(&pristine).unwrap().flags;
    let pages = pristine.chunks_exact(flags.physical_size()).zip(0u32..);
    let pages: Vec<_> = pages.filter(|(page, _)| !checksum::is_blank(page)).collect();
    let (file, mut damaged) = (fs::File::options().write(true).open(path).unwrap(), 0);
    for seed in 0..seeds(usual_seeds) {
        let mut random = fastrand::Rng::with_seed(seed);
        let among = if random.bool() { pages.len() } else { pages.len().min(7) };
        let (original, number) = pages[random.usize(..among)];
        let (mut page, offset) = (original.to_vec(), u64::from(number) * original.len() as u64);
        scramble(&mut random, &mut page, pages.len() as u32 + 2);
        if random.u8(..8) > 0 {
            checksum::restamp(&mut page, flags);
        }
        file.write_all_at(&page, offset).unwrap();
        let outcome = std::panic::catch_unwind(|| {
            memory::with_limited_allocations(|| {
                let mut options = inspect::Options::default();
                options.map = true;
                for page in [None, Some(PageNo(number))] {
                    options.page = page;
                    inspect::inspect(path, &options).iter().for_each(|report| drop(report.to_string()));
                }
                full_check(path).status
            })
        });
        let status = outcome.unwrap_or_else(|_| panic!("seed {seed}, page {number} of {}", path.display()));
        damaged += u64::from(status == Status::Damaged);
        file.write_all_at(original, offset).unwrap();
    }
    damaged
}

#[test]
fn our_own_files_with_each_source_of_definition() {
    memory::bounded(|| {
        let sample = Sample::new(400);
        for extension in ["cfg", "sql"] {
            assert!(mutate(&sample.path, 100) > 25);
            sample.remove(extension);
        }
        assert!(mutate(&sample.path, 100) > 25);
    });
}
