//! The input is the text of a FULLTEXT search, and the list of a word's occurrences.

#![no_main]

const SEEDS: [&[u8]; 4] = [
    b"+red -(>wine <\"the quick fox\" @3) ~grey* don't",
    "natural \"phrase of wörds\" 日本語 ёж".as_bytes(),
    b"((+a (b* \"\")) e.mail%x)",
    b"\x83\x80\x00\x01\xE6\x86\x87\x00\x02\xDA\x88\x00",
];

libfuzzer_sys::fuzz_target!(init: ringspace_fuzz::seed("search", SEEDS), |input: &[u8]| {
    ringspace_storage::fuzz::parse_search(input);
});
