//! The input is a `.cfg` file.

#![no_main]

use ringspace_format::cfg::Cfg;
use ringspace_fuzz::sample::Sample;

fn seed() {
    let samples = Sample::in_each_format("cfg");
    ringspace_fuzz::seed(
        "cfg",
        samples.iter().map(|sample| std::fs::read(sample.path.with_extension("cfg")).unwrap()),
    );
}

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    let Ok(cfg) = Cfg::parse(input) else { return };
    for column in &cfg.columns {
        column.column_type().into_iter().chain(column.as_binary()).for_each(|ty| drop((ty.to_string(), ty.max_len())));
    }
    let again = Cfg::parse(&cfg.to_bytes()).expect("what was written can be read");
    assert_eq!(again.to_bytes(), cfg.to_bytes());
});
