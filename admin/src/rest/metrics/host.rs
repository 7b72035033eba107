//! What the operating system says of the engine's files and threads.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus_client::encoding::DescriptorEncoder;
use ringspace_storage::Engine;
use tokio::sync::Mutex;

use super::{counters, gauge, gauges, word_for};
use crate::rest::blocking;
use crate::rest::error::Result;

/// Looking at every file takes long when there are many, so it is not done for each scrape.
const SPACE_LIFETIME: Duration = Duration::from_secs(15);
const TABLESPACES_AT_ONCE: usize = 1024;

#[derive(Debug, Default)]
struct Kind {
    tablespaces: u64,
    file_bytes: u64,
}

#[derive(Debug, Default)]
pub(super) struct Space {
    kinds: BTreeMap<String, Kind>,
    missing_files: u64,
    /// For each directory that may hold data files, its label and the bytes that are available and in all.
    file_systems: Vec<(String, u64, u64)>,
}

#[derive(Default)]
pub(in crate::rest) struct SpaceCache(Mutex<Option<(Instant, Arc<Space>)>>);

impl SpaceCache {
    pub(super) async fn get(&self, engine: &Engine) -> Result<Arc<Space>> {
        let mut cached = self.0.lock().await;
        if let Some((_, space)) = cached.as_ref().filter(|(since, _)| since.elapsed() < SPACE_LIFETIME) {
            return Ok(Arc::clone(space));
        }
        let engine = engine.clone();
        let space = blocking(move || Ok(Arc::new(Space::observe(&engine)))).await?;
        *cached = Some((Instant::now(), Arc::clone(&space)));
        Ok(space)
    }
}

impl Space {
    fn observe(engine: &Engine) -> Self {
        let (mut space, mut lot) = (Self::default(), engine.tablespaces(None, TABLESPACES_AT_ONCE));
        while let Some(last) = lot.last().map(|tablespace| tablespace.name.clone()) {
            for tablespace in lot {
                let kind = space.kinds.entry(word_for(tablespace.kind)).or_default();
                kind.tablespaces += 1;
                for file in engine.data_files(tablespace.id) {
                    match std::fs::metadata(&file.path) {
                        Ok(found) => kind.file_bytes += found.len(),
                        Err(_) => space.missing_files += 1,
                    }
                }
            }
            lot = engine.tablespaces(Some(&last), TABLESPACES_AT_ONCE);
        }
        let config = engine.config();
        space.add_file_system("datadir".into(), &config.datadir);
        for (label, directory) in [
            ("innodb_undo_directory", &config.undo_directory),
            ("innodb_data_home_dir", &config.data_home_dir),
        ] {
            directory.iter().for_each(|directory| space.add_file_system(label.into(), directory));
        }
        for (number, directory) in (1..).zip(&config.directories) {
            space.add_file_system(format!("innodb_directories_{number}"), directory);
        }
        space
    }

    fn add_file_system(&mut self, label: String, directory: &Path) {
        if let Ok(found) = rustix::fs::statvfs(directory) {
            let bytes = |blocks: u64| blocks.saturating_mul(found.f_frsize);
            self.file_systems.push((label, bytes(found.f_bavail), bytes(found.f_blocks)));
        }
    }

    pub(super) fn encode(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let kinds =
            |read: fn(&Kind) -> u64| self.kinds.iter().map(move |(kind, of)| ([("kind", &**kind)], read(of)));
        gauges(out, "tablespaces", "Tablespaces", kinds(|of| of.tablespaces))?;
        gauges(out, "data_file_bytes", "The size of the tablespaces' files", kinds(|of| of.file_bytes))?;
        gauge(out, "missing_data_files", "Files of tablespaces that cannot be found", self.missing_files)?;
        let places =
            || self.file_systems.iter().map(|(label, free, all)| ([("directory", &**label)], *free, *all));
        let available = places().map(|(labels, free, _)| (labels, free));
        gauges(out, "filesystem_available_bytes", "Room left in a directory's file system", available)?;
        let sizes = places().map(|(labels, _, all)| (labels, all));
        gauges(out, "filesystem_size_bytes", "The size of a directory's file system", sizes)
    }
}

/// The seconds that each core's thread has run.
#[derive(Debug)]
pub(super) struct CpuTimes(BTreeMap<u64, f64>);

impl CpuTimes {
    pub(super) fn observe() -> Self {
        let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        let mut times = BTreeMap::new();
        for (core, nanos) in threads.filter_map(|thread| {
            let read = |name| std::fs::read_to_string(thread.path().join(name)).ok();
            let core = read("comm")?.trim().strip_prefix("core-")?.parse().ok()?;
            Some((core, read("schedstat")?.split(' ').next()?.parse::<u64>().ok()?))
        }) {
            // A thread that a core has just started still has its name, and comes later in the list.
            times.entry(core).or_insert(Duration::from_nanos(nanos).as_secs_f64());
        }
        Self(times)
    }

    pub(super) fn encode(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let times = self.0.iter().map(|(core, seconds)| ([("core", *core)], *seconds));
        counters(out, "core_cpu_seconds", "CPU time of a core's thread", times)
    }
}
