//! Runs a test in a process of its own, where its memory can be limited and measured.

use std::process::Command;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

const IN_CHILD: &str = "RINGSPACE_TEST_MEASURED";
const MAX_RESIDENT_KIB: u64 = 128 << 10;
/// Catches an allocation that is sized by a damaged length but never touched. Thread stacks count too.
const MAX_ALLOCATED_BYTES: u64 = 512 << 20;

/// Must be the whole body of the calling test, which is started again by its name.
pub(crate) fn bounded(test: impl FnOnce()) {
    if std::env::var_os(IN_CHILD).is_some() {
        test();
        let peak = peak_resident_kib();
        assert!(peak <= MAX_RESIDENT_KIB, "{peak} KiB were resident");
        return;
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args([std::thread::current().name().unwrap(), "--exact", "--include-ignored"])
        .env(IN_CHILD, "1")
        .output()
        .unwrap();
    let [report, errors] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success() && report.contains(" 1 passed"), "{}: {report}{errors}", output.status);
}

/// Apart from [`bounded`], since a server that the test starts would inherit the limit.
pub(crate) fn with_limited_allocations<T>(work: impl FnOnce() -> T) -> T {
    assert!(std::env::var_os(IN_CHILD).is_some(), "the limit would hold for other tests too");
    let usual = getrlimit(Resource::Data);
    setrlimit(Resource::Data, Rlimit { current: Some(MAX_ALLOCATED_BYTES), ..usual }).unwrap();
    let result = work();
    setrlimit(Resource::Data, usual).unwrap();
    result
}

fn peak_resident_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse().unwrap()
}

#[test]
fn memory_that_was_given_back_still_counts() {
    bounded(|| {
        drop(std::hint::black_box(vec![1u8; 64 << 20]));
        assert!(peak_resident_kib() >= 64 << 10);
    });
}

#[test]
fn too_large_an_allocation_fails_even_if_untouched() {
    bounded(|| {
        let mut bytes = Vec::<u8>::new();
        assert!(with_limited_allocations(|| bytes.try_reserve(1 << 30)).is_err());
        std::hint::black_box(bytes);
    });
}
