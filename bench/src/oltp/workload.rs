//! Workload files.

use std::num::NonZero;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::server::Room;

macro_rules! built_in {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../../configs/workloads/", $name, ".toml")))),*]
    };
}

/// Those with the same tables and room are neighbours, since they share their servers.
pub const BUILT_IN: [(&str, &str); 8] = built_in![
    "point_select",
    "update_non_index",
    "read_write",
    "fixed_rate",
    "insert",
    "cold_point_select",
    "cold_update",
    "steady"
];

/// Each is the least ratio that we aim for; above 1 is better than the peer.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Targets {
    pub throughput: Option<f64>,
    pub cpu: Option<f64>,
    pub p99: Option<f64>,
    /// To our own median second.
    pub slowest_second: Option<f64>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Workload {
    /// The name of a sysbench script, which runs as fast as it can.
    pub sysbench: Option<String>,
    /// Or a statement that runs `rate` times a second. `{table}`, `{id}` and `{random}` become numbers.
    pub statement: Option<String>,
    pub rate: Option<NonZero<u32>>,
    /// By each operation.
    pub rows_added: u64,
    pub tables: NonZero<u32>,
    /// In each table.
    pub rows: NonZero<u32>,
    pub clients: NonZero<u32>,
    pub seconds: NonZero<u32>,
    pub rounds: NonZero<u32>,
    pub buffer_pool_mib: u32,
    pub log_mib: u32,
    /// Without MariaDB.
    pub alone: bool,
    pub target: Targets,
}

impl Default for Workload {
    fn default() -> Self {
        let [tables, rows, clients, seconds, rounds] =
            [4, 250_000, 16, 5, 3].map(|number| NonZero::new(number).expect("none is zero"));
        let Room { buffer_pool_mib, log_mib } = Room::default();
        Self {
            sysbench: None,
            statement: None,
            rate: None,
            rows_added: 0,
            tables,
            rows,
            clients,
            seconds,
            rounds,
            buffer_pool_mib,
            log_mib,
            alone: false,
            target: Targets::default(),
        }
    }
}

impl Workload {
    /// `name` is that of a built-in workload, or the path of a file.
    pub fn find(name: &str) -> Result<Self> {
        let text = match BUILT_IN.iter().find(|(known, _)| *known == name) {
            Some((_, text)) => (*text).to_owned(),
            None => std::fs::read_to_string(name).map_err(|cause| {
                format!(
                    "cannot read {name}: {cause}; the built-in workloads are {}",
                    BUILT_IN.map(|(name, _)| name).join(", ")
                )
            })?,
        };
        let workload: Self = toml::from_str(&text).map_err(|cause| format!("{name}: {cause}"))?;
        if workload.sysbench.is_some() == workload.statement.is_some()
            || workload.statement.is_some() != workload.rate.is_some()
        {
            return Err(format!("{name} needs either sysbench, or statement and rate").into());
        }
        Ok(workload)
    }

    pub fn sysbench(script: &str) -> Self {
        Self { sysbench: Some(script.into()), ..Self::default() }
    }

    pub fn room(&self) -> Room {
        Room { buffer_pool_mib: self.buffer_pool_mib, log_mib: self.log_mib }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_workload_is_valid_and_has_a_target() {
        for (name, _) in BUILT_IN {
            let Targets { throughput, p99, slowest_second, .. } = Workload::find(name).unwrap().target;
            assert!(throughput.or(p99).or(slowest_second).is_some(), "{name}");
        }
    }
}
