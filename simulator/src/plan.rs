//! The settings that a seed chooses.

use std::time::Duration;

use fastrand::Rng;
use ringspace_storage::format::PageSize;
use ringspace_storage::{Config, SimulatedDisk};

pub(crate) const DATA_DIRECTORY: &str = "/data";
pub(crate) const BACKUP_DIRECTORY: &str = "/backup";
pub(crate) const KNOWN_DIRECTORY: &str = "/known";

/// A general tablespace that everyone uses.
pub(crate) const COMMON_TABLESPACE: &str = "common";

/// Each seed leaves some of these out, and so goes deeper into the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Feature {
    Compression,
    Partitions,
    Fulltext,
    TemporaryTables,
    OutsideFiles,
    ByteFiles,
    Transport,
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(crate) datadir: &'static str,
    pub(crate) page_size: PageSize,
    pub(crate) doublewrite: bool,
    pub(crate) verify_writes: bool,
    features: Vec<Feature>,
    cores: usize,
    log_pages: u32,
}

impl Plan {
    pub(crate) fn new(random: &mut Rng) -> Self {
        use Feature::*;
        let features =
            [Compression, Partitions, Fulltext, TemporaryTables, OutsideFiles, ByteFiles, Transport];
        let mut plan = Self {
            datadir: DATA_DIRECTORY,
            // Small pages make deep trees of few rows.
            page_size: PageSize::ALL[match random.u8(0..32) {
                0..2 => 1,
                2..5 => 2,
                5 => random.usize(3..5),
                _ => 0,
            }],
            doublewrite: true,
            verify_writes: false,
            features: features.into_iter().filter(|_| random.u8(0..3) > 0).collect(),
            cores: 0,
            log_pages: 0,
        };
        plan.resize(random);
        plan
    }

    /// Changes what may change between starts.
    pub(crate) fn resize(&mut self, random: &mut Rng) {
        (self.cores, self.log_pages) = (random.usize(1..4), random.u32(256..320));
    }

    pub(crate) fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    /// The least of everything, so that pages are evicted, files closed, the log lapped and undo cut back.
    pub(crate) fn config(&self, disk: &SimulatedDisk) -> Config {
        let mut config = Config::new(self.datadir);
        (config.cores, config.page_size) = (Some(self.cores), Some(self.page_size));
        config.buffer_pool_bytes = self.page_size.bytes_of(256 * self.cores as u32);
        config.log_file_bytes = self.page_size.bytes_of(self.log_pages);
        (config.sort_buffer_bytes, config.open_files, config.max_undo_log_bytes) = (1 << 20, 10, 1 << 18);
        (config.lock_wait_timeout, config.table_lock_wait_timeout) =
            (Duration::from_secs(20), Duration::from_secs(300));
        config.doublewrite = self.doublewrite;
        // A restored instance must not find the original's files beside its own.
        config.directories.extend((self.datadir == DATA_DIRECTORY).then(|| KNOWN_DIRECTORY.into()));
        config.data_file_path = "ibdata1:1M:autoextend".parse().expect("this is the syntax");
        config.temp_data_file_path = "ibtmp1:1M:autoextend".parse().expect("this is the syntax");
        config.autoextend_increment_bytes = 1 << 20;
        config.verify_writes = self.verify_writes;
        config.simulated_disk = Some(disk.clone());
        config
    }
}
