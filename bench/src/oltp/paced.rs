//! Statements on a fixed schedule. Latency counts from when each fell due, which corrects for coordinated omission.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use fastrand::Rng;
use mysql::prelude::Queryable;

use super::{Run, Workload};
use crate::Result;
use crate::server::Server;

pub fn run(server: &Server, workload: &Workload, statement: &str, rate: u32) -> Result<Run> {
    let connections = (0..workload.clients.get()).map(|_| server.connect()).collect::<Result<Vec<_>>>()?;
    let (total, next, began) =
        (rate.saturating_mul(workload.seconds.get()), AtomicU32::new(0), Instant::now());
    let client = |mut connection: mysql::Conn| {
        let (mut run, mut random) = (Run::new(), Rng::new());
        // Whoever is free takes the next.
        while let Some(number) = Some(next.fetch_add(1, Ordering::Relaxed)).filter(|number| *number < total) {
            let sql = statement
                .replace("{table}", &random.u32(1..=workload.tables.get()).to_string())
                .replace("{id}", &random.u32(1..=workload.rows.get()).to_string())
                .replace("{random}", &random.u64(..).to_string());
            let due = began + Duration::from_secs(number.into()) / rate;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            connection.query_drop(sql)?;
            run.latency_micros.record(due.elapsed().as_micros() as u64)?;
            run.writes += connection.affected_rows();
        }
        Result::Ok(run)
    };
    let mut all = Run::new();
    std::thread::scope(|scope| {
        let clients: Vec<_> =
            connections.into_iter().map(|connection| scope.spawn(|| client(connection))).collect();
        clients.into_iter().try_for_each(|client| {
            let run = client.join().map_err(|_| "a client panicked")??;
            all.writes += run.writes;
            Result::Ok(all.latency_micros.add(run.latency_micros)?)
        })
    })?;
    (all.operations, all.seconds) = (total.into(), began.elapsed().as_secs_f64());
    Ok(all)
}
