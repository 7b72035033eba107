//! A private MariaDB server and `innochecksum`, as independent judges of the files that Ringspace writes.
//!
//! This is support for tests and benchmarks, so a failure of the setup panics with its cause. What a test
//! may want to assert on, such as an SQL error, is returned.

mod client;
mod server;

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

pub use client::{Exported, SqlError};
pub use server::{MariaDb, Options};

/// The directory `shared` beside the workspace, which holds the corpus of real files.
pub fn shared_dir() -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    path.canonicalize()
        .unwrap_or_else(|error| panic!("this test needs the directory {}: {error}", path.display()))
}

/// Runs `innochecksum` on a file. The error is what it printed.
pub fn innochecksum(file: &Path) -> Result<(), String> {
    let output = program("innochecksum").arg(file).output().expect("innochecksum starts");
    if output.status.success() {
        return Ok(());
    }
    Err(String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned())
}

/// Finds one of MariaDB's programs. The server lives in `sbin`, which users often lack in their `PATH`.
fn program(name: &str) -> Command {
    let path = env::var_os("PATH").unwrap_or_default();
    let found = env::split_paths(&path)
        .chain(["/usr/sbin", "/usr/local/sbin"].map(PathBuf::from))
        .map(|directory| directory.join(name))
        .find(|candidate| candidate.is_file());
    Command::new(found.unwrap_or_else(|| {
        panic!("`{name}` was not found: install MariaDB 10.11 (on Debian, the package mariadb-server)")
    }))
}
