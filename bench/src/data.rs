//! Rows shaped like those of sysbench's `sbtest` table.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use fastrand::Rng;

const SEED: u64 = 1;

pub fn create_table(name: &str) -> String {
    format!(
        "CREATE TABLE {name} (id INT NOT NULL AUTO_INCREMENT, k INT NOT NULL DEFAULT 0, c CHAR(120) NOT NULL DEFAULT '', \
         pad CHAR(60) NOT NULL DEFAULT '', PRIMARY KEY (id), KEY k_1 (k)) CHARSET=utf8mb4"
    )
}

/// Writes `rows` rows as TSV, and syncs them so that their write-back disturbs no measurement.
pub fn write(path: &Path, rows: u32, shuffled: bool) -> io::Result<()> {
    let mut random = Rng::with_seed(SEED);
    let mut ids: Vec<u32> = (1..=rows).collect();
    if shuffled {
        random.shuffle(&mut ids);
    }
    let mut out = BufWriter::with_capacity(1 << 20, File::create(path)?);
    for id in ids {
        write!(out, "{id}\t{}", random.u32(1..=rows))?;
        for groups in [10, 5] {
            for group in 0..groups {
                write!(out, "{}{:011}", if group == 0 { '\t' } else { '-' }, random.u64(..100_000_000_000))?;
            }
        }
        out.write_all(b"\n")?;
    }
    out.into_inner()?.sync_all()
}

/// Such rows in key order, in a file that goes when it is dropped.
pub fn temporary(rows: u32) -> io::Result<tempfile::NamedTempFile> {
    let file = tempfile::Builder::new().prefix("ringspace-bench-").tempfile()?;
    write(file.path(), rows, false).map(|()| file)
}
