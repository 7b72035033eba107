//! The input is the number of a sample file, the number of a page, and what that page becomes.

#![no_main]

use std::fs::File;
use std::num::NonZero;
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use ringspace_format::{PageNo, checksum};
use ringspace_fuzz::sample::Sample;
use ringspace_offline::{check, dump, inspect};

static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(|| Sample::in_each_format("pages"));

fn seed() {
    let pages = (0..).zip(&*SAMPLES).flat_map(|(number, sample)| {
        sample.pages().map(move |(page, bytes)| [&[number, page as u8], bytes].concat())
    });
    ringspace_fuzz::seed("pages", pages);
}

fn read(sample: &Sample, page: PageNo) {
    let mut options = check::Options::default();
    options.threads = NonZero::new(1);
    check::check(&[&sample.path], &options);

    let mut options = inspect::Options::default();
    for page in [None, Some(page)] {
        (options.page, options.map) = (page, page.is_none());
        inspect::inspect(&sample.path, &options).iter().for_each(|report| drop(report.to_string()));
    }

    let (mut options, mut room) = (dump::Options::default(), vec![0; 16 * sample.bytes.len()]);
    (options.threads, options.salvage, options.deleted) = (NonZero::new(1), true, page.0.is_multiple_of(5));
    let outcome = dump::dump(&sample.path, &options, &mut room[..]);
    assert!(!matches!(outcome, Err(dump::Error::Output(_))), "the dump has no end");
}

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    let [sample, number, bytes @ ..] = input else { return };
    let sample = &SAMPLES[usize::from(*sample) % SAMPLES.len()];
    let Some((number, original)) = sample.pages().find(|(page, _)| *page == usize::from(*number)) else { return };
    let (mut page, offset) = (sample.page_of(bytes), (number * original.len()) as u64);
    checksum::restamp(&mut page, sample.flags);
    let file = File::options().write(true).open(&sample.path).unwrap();
    file.write_all_at(&page, offset).unwrap();
    read(sample, PageNo(number as u32));
    file.write_all_at(original, offset).unwrap();
});
