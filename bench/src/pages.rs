//! Page reads and flushes through the engine, beside fio on the same files.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use ringspace_format::PageSize;
use ringspace_storage::probe::ScratchFiles;
use ringspace_storage::{Config, Counters, Engine, IoBackend, block_on};
use serde_json::Value;

use crate::Result;
use crate::measure::{alternate, timed};
use crate::report::{Report, Side};

const UNIT: &str = "pages/s";
const PAGE_SIZE: PageSize = PageSize::DEFAULT;

/// The most page writes that one core has in flight: four batches of 128.
const WRITE_DEPTH: usize = 512;

#[derive(clap::Args)]
#[command(
    after_help = "It needs fio. All files go under $TMPDIR, which should be on the disk to be measured."
)]
pub struct Arguments {
    /// Engine cores; fio runs as many jobs
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..=58))]
    cores: u8,
    /// The size of each core's file. Reads go through a pool of a sixteenth of that; flushes cache all of it
    #[arg(long, default_value_t = 1024, value_parser = clap::value_parser!(u32).range(256..=1 << 20))]
    file_mib: u32,
    /// Reads in flight on each core
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..=256))]
    depth: u16,
    /// The length of one run
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// How often each side runs; the median counts
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
}

impl Arguments {
    fn open(&self, directory: &Path, pool_mib_per_core: u32) -> Result<Engine> {
        let mut config = Config::new(directory);
        (config.cores, config.io_backend) = (Some(self.cores.into()), Some(IoBackend::IoUring));
        config.buffer_pool_bytes = (u64::from(pool_mib_per_core) * u64::from(self.cores)) << 20;
        Ok(Engine::open(config)?)
    }

    /// fio's rate for `direction`, which is "read" or "write".
    fn fio(&self, files: &ScratchFiles, direction: &str, depth: usize) -> Result<f64> {
        let mut fio = Command::new("fio");
        fio.args([
            "--ioengine=io_uring",
            "--direct=1",
            "--time_based",
            "--group_reporting",
            "--output-format=json",
        ]);
        fio.args([
            "--norandommap",
            "--randrepeat=0",
            "--gtod_reduce=1",
            "--end_fsync=1",
            "--allow_file_create=0",
        ]);
        fio.args([
            format!("--rw=rand{direction}"),
            format!("--bs={}", PAGE_SIZE.bytes()),
            format!("--iodepth={depth}"),
        ]);
        // Page 0 stays whole, so that the engine knows its file again.
        fio.args([format!("--runtime={}", self.seconds), format!("--offset={}", PAGE_SIZE.bytes())]);
        for (job, path) in files.paths.iter().enumerate() {
            let path = path.to_str().ok_or("the path is not UTF-8")?.replace(':', "\\:");
            fio.args([format!("--name=job{job}"), format!("--filename={path}")]);
        }
        let output = fio.output().map_err(|cause| format!("cannot run fio: {cause}"))?;
        if !output.status.success() {
            return Err(format!("fio failed: {}", String::from_utf8_lossy(&output.stderr)).into());
        }
        let result: Value = serde_json::from_slice(&output.stdout)?;
        Ok(result["jobs"][0][direction]["iops"]
            .as_f64()
            .filter(|&rate| rate > 0.0)
            .ok_or("fio reported no rate")?)
    }
}

/// How fast `work` raises a counter. Only pages that reached the disk count, not those found in the pool.
fn rate(
    engine: &Engine,
    counter: fn(&Counters) -> u64,
    work: impl FnOnce() -> ringspace_storage::Result<()>,
) -> Result<f64> {
    let total = || {
        block_on(engine.status())
            .map(|status| status.cores.iter().map(|core| counter(&core.counters)).sum::<u64>())
    };
    let before = total()?;
    let (seconds, ()) = timed(|| Ok(work()?))?;
    Ok((total()? - before) as f64 / seconds)
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let directory = tempfile::Builder::new().prefix("ringspace-bench-").tempdir()?;
    let (duration, depth) = (Duration::from_secs(arguments.seconds), usize::from(arguments.depth));
    let mut report = Report::new("pages");
    report.fact("engine_cores", arguments.cores);
    report.fact("file_mib_per_core", arguments.file_mib);
    report.fact("read_depth_per_core", depth);
    report.fact("fio_write_depth_per_job", WRITE_DEPTH);
    report.fact("seconds", arguments.seconds);
    report.fact("rounds", arguments.rounds);

    let engine = arguments.open(directory.path(), arguments.file_mib / 16)?;
    let files = ScratchFiles::create(
        &engine,
        ((u64::from(arguments.file_mib) << 20) / PAGE_SIZE.bytes_of(1)) as u32,
    )?;
    let ours = || rate(&engine, |counters| counters.pages_read, || files.read(&engine, depth, duration));
    let (ours, theirs) = alternate("reads", arguments.rounds, ours, || arguments.fio(&files, "read", depth))?;
    report.compare(
        UNIT,
        Side::new("cold reads, verified", ours),
        Side::new("fio randread", theirs),
        Some(0.9),
    );
    report.fact("read_latency", serde_json::to_value(block_on(engine.status())?.latencies().page_read)?);
    engine.shutdown()?;

    // fio overwrites the files, so from here on the engine must never have to read them.
    let engine = arguments.open(directory.path(), arguments.file_mib + 32)?;
    files.preload(&engine)?;
    let ours = || rate(&engine, |counters| counters.pages_written, || files.flush(&engine, duration));
    let (ours, theirs) =
        alternate("flushes", arguments.rounds, ours, || arguments.fio(&files, "write", WRITE_DEPTH))?;
    report.compare(
        UNIT,
        Side::new("flushes with doublewrite", ours),
        Side::new("fio randwrite", theirs),
        Some(0.6),
    );
    report.fact(
        "flush_batch_latency",
        serde_json::to_value(block_on(engine.status())?.latencies().flush_batch)?,
    );
    engine.shutdown()?;
    Ok(report)
}
