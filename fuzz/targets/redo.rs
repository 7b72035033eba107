//! The input is the records of one frame of the redo log.

#![no_main]

use ringspace_fuzz::sample::{PAGE_SIZE, Sample};
use ringspace_storage::fuzz::{apply_redo, sample_redo};

fn seed() {
    let samples = Sample::in_each_format("redo");
    let logs = Vec::from_iter(samples[0].pages().take(5).map(|(_, page)| sample_redo(page)));
    assert_eq!(apply_redo(&logs[0], &mut vec![0; PAGE_SIZE.bytes()]), 4);
    ringspace_fuzz::seed("redo", logs);
}

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    apply_redo(input, &mut vec![0; PAGE_SIZE.bytes()]);
});
