//! The offline tools beside MariaDB, on sysbench-shaped rows with one secondary index.
//!
//! Each comparison ends by checking that both sides did the same work, and the suite fails if they did not.

mod reading;
mod tool;

use std::fs;
use std::path::{Path, PathBuf};

use ringspace_offline::build::DEFAULT_MEMORY_BYTES;
use ringspace_referee::MariaDb;
use ringspace_sql::quote;
pub use tool::Tool;

use crate::measure::{Samples, alternate, expect_same, timed};
use crate::report::{Report, SECONDS, Side};
use crate::{Result, data};

/// The table that MariaDB fills, and the one that it imports from us.
const LOADED: &str = "loaded";
const BUILT: &str = "built";

#[derive(clap::Args)]
#[command(
    after_help = "All files go under $TMPDIR, which should be on the disk to be measured. They take about 1.3 KB a row."
)]
pub struct Arguments {
    #[arg(long, default_value_t = 4_000_000, value_parser = clap::value_parser!(u32).range(1..=i64::from(i32::MAX)))]
    rows: u32,
    /// How often each side runs; the median counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Give the rows in random order, not in that of the primary key
    #[arg(long)]
    shuffled: bool,
    /// The --memory of build, in MiB
    #[arg(long, default_value_t = DEFAULT_MEMORY_BYTES as u32 >> 20)]
    memory_mib: u32,
    /// MariaDB's innodb_buffer_pool_size
    #[arg(long, default_value = "2G")]
    buffer_pool: String,
    /// Run only our build, without MariaDB: for its time and memory on very large inputs
    #[arg(long, conflicts_with = "buffer_pool")]
    build_only: bool,
}

struct Suite<'a> {
    arguments: &'a Arguments,
    directory: &'a Path,
    input: PathBuf,
    schema: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let directory = tempfile::Builder::new().prefix("ringspace-bench-").tempdir()?;
    let directory = directory.path();
    let suite = Suite {
        arguments,
        directory,
        input: directory.join("rows.tsv"),
        schema: directory.join("schema.sql"),
    };
    eprintln!("writing {} rows", arguments.rows);
    data::write(&suite.input, arguments.rows, arguments.shuffled)?;
    fs::write(&suite.schema, data::create_table(BUILT))?;

    let mut report = Report::new("files");
    report.fact("rows", arguments.rows);
    report.fact("rounds", arguments.rounds);
    report.fact("input_order", if arguments.shuffled { "random" } else { "primary key" });
    report.fact("input_bytes", fs::metadata(&suite.input)?.len());
    report.fact("build_memory_limit_mib", arguments.memory_mib);
    let mut peak_bytes = 0;
    if arguments.build_only {
        let samples = (0..arguments.rounds).map(|_| suite.build(&mut peak_bytes)).collect::<Result<_>>()?;
        report.fact("build_seconds", Samples(samples).median());
    } else {
        let server = start_server(arguments, &mut report)?;
        suite.compare_loads(&server, &mut peak_bytes, &mut report)?;
        reading::compare(&suite, &server, &mut report)?;
    }
    report.fact("build_memory_peak_mib", peak_bytes.div_ceil(1 << 20));
    Ok(report)
}

/// As durable as we are, and with room for the whole table, as someone tuning a load would have it.
fn start_server(arguments: &Arguments, report: &mut Report) -> Result<MariaDb> {
    let options = [
        &format!("--innodb-buffer-pool-size={}", arguments.buffer_pool),
        "--innodb-log-file-size=1G",
        "--innodb-flush-log-at-trx-commit=1",
    ];
    let server = options.iter().fold(MariaDb::options(), |all, &option| all.option(option)).start();
    report.fact("mariadb", server.try_sql("SELECT VERSION()")?.trim());
    report.fact("mariadb_options", options.join(" "));
    Ok(server)
}

fn path_literal(path: &Path) -> Result<String> {
    Ok(quote::string(path.to_str().ok_or("$TMPDIR must be UTF-8")?))
}

/// Waits for the server's background writes, which would otherwise slow whatever is measured next.
fn settle(server: &MariaDb, table: &str) -> Result {
    server.try_sql(&format!("FLUSH TABLES {table} FOR EXPORT; UNLOCK TABLES"))?;
    Ok(())
}

impl Suite<'_> {
    fn out(&self) -> PathBuf {
        self.directory.join("out")
    }

    fn build(&self, peak_bytes: &mut u64) -> Result<f64> {
        if self.out().exists() {
            fs::remove_dir_all(self.out())?;
        }
        let memory_bytes = u64::from(self.arguments.memory_mib) << 20;
        let (seconds, work) =
            tool::spawn("build", &[&self.schema, &self.input, &self.out(), &memory_bytes.to_string()])?;
        expect_same("the number of rows", work.count, self.arguments.rows.into())?;
        *peak_bytes = work.peak_memory_bytes.max(*peak_bytes);
        if *peak_bytes > memory_bytes {
            return Err(
                format!("build took {peak_bytes} bytes of memory, over its limit of {memory_bytes}").into()
            );
        }
        Ok(seconds)
    }

    /// The files are moved into place, as they would be after a build on the server's own disk.
    fn import(&self, server: &MariaDb) -> Result<f64> {
        let create = data::create_table(BUILT);
        server.try_sql(&format!("DROP TABLE IF EXISTS {BUILT}; {create}"))?;
        let (seconds, _) = timed(|| {
            server.try_sql(&format!("ALTER TABLE {BUILT} DISCARD TABLESPACE"))?;
            for extension in ["ibd", "cfg"] {
                fs::rename(
                    self.out().join(BUILT).with_extension(extension),
                    server.table_file(BUILT, extension),
                )?;
            }
            Ok(server.try_sql(&format!("ALTER TABLE {BUILT} IMPORT TABLESPACE"))?)
        })?;
        Ok(seconds)
    }

    fn load(&self, server: &MariaDb) -> Result<f64> {
        server.try_sql(&format!("DROP TABLE IF EXISTS {LOADED}; {}", data::create_table(LOADED)))?;
        let load = format!(
            "SET unique_checks = 0, foreign_key_checks = 0; LOAD DATA INFILE {} INTO TABLE {LOADED}",
            path_literal(&self.input)?
        );
        let (seconds, _) = timed(|| Ok(server.try_sql(&load)?))?;
        settle(server, LOADED)?;
        Ok(seconds)
    }

    fn compare_loads(&self, server: &MariaDb, peak_bytes: &mut u64, report: &mut Report) -> Result {
        let mut with_import = Samples::default();
        let ours = || {
            let seconds = self.build(peak_bytes)?;
            with_import.0.push(seconds + self.import(server)?);
            Ok(seconds)
        };
        let (ours, theirs) = alternate("build", self.arguments.rounds, ours, || self.load(server))?;
        report.compare(SECONDS, Side::new("build", ours), Side::new("LOAD DATA", theirs.clone()), Some(10.0));
        report.compare(
            SECONDS,
            Side::new("build and IMPORT", with_import),
            Side::new("LOAD DATA", theirs),
            None,
        );

        let digest = |table| {
            server.try_sql(&format!(
                "SELECT COUNT(*), SUM(CRC32(CONCAT_WS(',', id, k, c, pad))) FROM {table};
                 SELECT COUNT(*), SUM(CRC32(CONCAT_WS(',', id, k))) FROM {table} FORCE INDEX (k_1)"
            ))
        };
        expect_same("the digest of the rows", digest(BUILT)?, digest(LOADED)?)?;
        server.check_table(BUILT)?;
        server.try_sql(&format!("DROP TABLE {BUILT}"))?;
        Ok(())
    }
}
