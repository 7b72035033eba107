//! What the fuzz targets share: their seeds, sample files, and an engine to run statements on.

pub mod instance;
pub mod sample;

use std::fs;
use std::path::{Path, PathBuf};

/// Adds inputs to a target's corpus. Call it from `init`, which runs before the corpus is read.
pub fn seed(target: &str, inputs: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    for (number, input) in inputs.into_iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), input).unwrap();
    }
}

/// An empty directory. libFuzzer ends without running destructors, so it lies where the next run reuses it.
pub fn scratch_dir(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/scratch").join(name);
    let _ = fs::remove_dir_all(&path);
    fs::create_dir_all(&path).unwrap();
    path
}
