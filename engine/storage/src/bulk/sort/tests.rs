use std::os::unix::fs::FileExt;

use super::*;

type Entries = Vec<(Vec<u8>, Vec<u8>)>;

fn filled(entries: &Entries, memory_bytes: usize, threads: usize) -> Sorter {
    let mut sorter = Sorter::new(memory_bytes, std::env::temp_dir(), threads);
    for (key, payload) in entries {
        sorter.push(key, payload).unwrap();
    }
    sorter
}

fn drain(sorter: Sorter) -> Result<Entries> {
    let mut sorted = sorter.finish()?;
    let mut entries = Vec::new();
    while let Some((key, payload)) = sorted.next_entry()? {
        entries.push((key.to_vec(), payload.to_vec()));
    }
    assert!(sorted.next_entry()?.is_none());
    Ok(entries)
}

/// Keys that repeat, share long starts, and hold the bytes that ranks are padded with.
fn awkward_entries(seed: u64, count: u32) -> Entries {
    let mut random = fastrand::Rng::with_seed(seed);
    let entry = |number: u32| {
        let start_len = [0, 0, 11, 12, 30, 255, 500][random.usize(..7)];
        let mut key = vec![[0, 0xff][random.usize(..2)]; start_len];
        key.extend((0..random.usize(..6)).map(|_| [0, 1, 0xff][random.usize(..3)]));
        let mut payload = number.to_be_bytes().to_vec();
        payload.resize(if random.u32(..5000) == 0 { 300_000 } else { random.usize(4..300) }, 7);
        (key, payload)
    };
    (0..count).map(entry).collect()
}

#[test]
fn agrees_with_a_stable_sort_in_memory() {
    let cases = [
        (0, 0, 1),
        (1, 0, 1),
        (300, 1 << 20, 1),
        (20_000, 0, 1),
        (30_000, 5 << 20, 3),
        (30_000, 64 << 20, 2),
    ];
    for (seed, (count, memory_bytes, threads)) in (0..).zip(cases) {
        let mut entries = awkward_entries(seed, count);
        let sorted = drain(filled(&entries, memory_bytes, threads)).unwrap();
        entries.sort_by(|left, right| left.0.cmp(&right.0));
        assert!(sorted == entries, "seed {seed}");
    }
}

fn numbered(keys: impl Iterator<Item = u32>) -> Entries {
    keys.map(|key| (key.to_be_bytes().to_vec(), vec![1; 100])).collect()
}

#[test]
fn more_runs_than_fit_in_memory_take_several_passes() {
    let sorter = filled(&numbered((0..70_000).rev()), 0, 1);
    assert!(sorter.spill.merge_bytes() > 7 * sorter.merge_bytes);
    assert!(drain(sorter).unwrap() == numbered(0..70_000));
}

#[test]
fn sorted_input_makes_one_run() {
    let entries = numbered(0..10_000);
    let sorter = filled(&entries, 0, 1);
    assert_eq!(sorter.spill.runs.len(), 1);
    assert!(drain(sorter).unwrap() == entries);
}

#[test]
fn a_changed_temporary_file_is_an_error() {
    for offset in [2, 5, 100] {
        let sorter = filled(&numbered((0..5000).rev()), 0, 1);
        sorter.spill.file.as_ref().unwrap().file.write_all_at(b"??", offset).unwrap();
        assert!(drain(sorter).unwrap_err().to_string().contains("changed after it was written"));
    }
}

#[test]
fn a_missing_directory_matters_only_once_memory_runs_out() {
    let parent = tempfile::tempdir().unwrap();
    let mut sorter = Sorter::new(0, parent.path().join("missing"), 1);
    let failure = (0..).find_map(|count| Some((count, sorter.push(b"key", &[0; 100]).err()?)));
    let (count, error) = failure.unwrap();
    assert!(count > 500 && error.to_string().contains("missing"), "{count}: {error}");
}
