//! No change to a file, with its checksums repaired or not, makes a dump panic, loop, hoard memory or write without end.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use ringspace_format::checksum;
use ringspace_offline::dump::{self, Error};
use ringspace_offline::file::Tablespace;
use ringspace_referee::MariaDb;
use tempfile::TempDir;

use super::damage::Sample;
use super::{client_form, corpus, mariadb};
use crate::memory;

/// Discards this many bytes, and then is full.
struct Room(usize);

impl Write for Room {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self.0.checked_sub(bytes.len()).ok_or(io::ErrorKind::StorageFull)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// `RINGSPACE_MUTATIONS` multiplies the rounds, for a longer search.
fn mutate(path: &Path, rounds: u64) {
    let factor = std::env::var("RINGSPACE_MUTATIONS").map_or(1, |factor| factor.parse().unwrap());
    let (intact, flags) = (fs::read(path).unwrap(), Tablespace::open(path).unwrap().flags());
    let size = flags.physical_size();
    let written: Vec<_> =
        intact.chunks(size).enumerate().filter(|(_, page)| !checksum::is_blank(page)).collect();
    let file = File::options().write(true).open(path).unwrap();
    for seed in 0..rounds * factor {
        let mut random = fastrand::Rng::with_seed(seed);
        // The first pages hold the roots and the SDI.
        let limit = if random.bool() { written.len().min(6) } else { written.len() };
        let victims: Vec<_> = (0..random.usize(1..3)).map(|_| written[random.usize(..limit)]).collect();
        for &(number, page) in &victims {
            let mut page = page.to_vec();
            for _ in 0..random.usize(1..4) {
                let offset = match random.u8(..4) {
                    0 => random.usize(8..160),
                    1 => random.usize(94..800),
                    2 => size - random.usize(1..120),
                    _ => random.usize(..size),
                };
                page[offset] =
                    [0, 0xff, page[offset] ^ 1 << random.u8(..8), random.u8(..)][random.usize(..4)];
            }
            if random.u8(..8) != 0 {
                checksum::restamp(&mut page, flags);
            }
            file.write_all_at(&page, (number * size) as u64).unwrap();
        }
        let mut options = client_form();
        (options.salvage, options.deleted) = (random.bool(), random.u8(..4) == 0);
        let run = std::panic::AssertUnwindSafe(|| {
            memory::with_limited_allocations(|| dump::dump(path, &options, Room(200 * intact.len())))
        });
        let result =
            std::panic::catch_unwind(run).unwrap_or_else(|_| panic!("{} with seed {seed}", path.display()));
        assert!(!matches!(result, Err(Error::Output(_))), "{} with seed {seed} has no end", path.display());
        for (number, page) in victims {
            file.write_all_at(page, (number * size) as u64).unwrap();
        }
    }
}

#[test]
fn of_our_own_file() {
    memory::bounded(|| {
        mutate(&Sample::new(600).path, 400);
    });
}

#[test]
#[ignore = "needs the corpus"]
fn of_files_from_mysql() {
    memory::bounded(|| {
        let directory = TempDir::new().unwrap();
        for name in [
            "5.6.17/sakila_staff",
            "5.x/t_date_and_time_types",
            "8.0.23/page_compression_zlib",
            "8.0.24/instant_v1",
            "8.0.40/blob_external",
            "8.0.40/ddl_test",
            "8.0.40/json_partial_large",
            "8.0.42/compressed_8k_40_rows",
            "9.6.0/type_test",
        ] {
            let (name, path) =
                (format!("{name}.ibd.gz"), directory.path().join(name.replace('/', "_") + ".ibd"));
            fs::write(&path, corpus::contents(&name)).unwrap();
            if name.starts_with('5') {
                fs::write(path.with_extension("sql"), fs::read(corpus::schema_of(&name)).unwrap()).unwrap();
            }
            mutate(&path, 200);
        }
    });
}

#[test]
#[ignore = "needs MariaDB"]
fn of_files_from_mariadb() {
    memory::bounded(|| {
        let server = MariaDb::start();
        for (table, options) in [
            ("zip", "KEY_BLOCK_SIZE=2"),
            ("dynamic", ""),
            ("redundant", "ROW_FORMAT=REDUNDANT"),
            ("holes", "PAGE_COMPRESSED=1"),
        ] {
            mariadb::churn(&server, table, 40, 150, options);
            if table != "zip" {
                server.sql(&format!(
                "ALTER TABLE {table} DROP c, ADD e INT DEFAULT 1 FIRST; UPDATE {table} SET e = 2 WHERE n < 50"
            ));
            }
            mutate(&mariadb::export(&server, table), 200);
        }
    });
}
