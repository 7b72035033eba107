//! Transactions over the MySQL protocol, beside MariaDB.

mod paced;
pub mod sysbench;
mod workload;

use std::num::NonZero;

use hdrhistogram::Histogram;
use serde_json::json;
pub use workload::{BUILT_IN, Workload};

use crate::measure::{Samples, alternate, expect_same};
use crate::report::{MICROSECONDS, Report, Side};
use crate::server::{Program, Server};
use crate::{Result, data};

#[derive(clap::Args, Default)]
pub struct Arguments {
    /// Names of built-in workloads, or workload files [default: all that are built in]
    workloads: Vec<String>,
    /// The length of one run, in place of each workload's own
    #[arg(long)]
    seconds: Option<NonZero<u32>>,
    /// How often each side runs, likewise
    #[arg(long)]
    rounds: Option<NonZero<u32>>,
    /// The rows of each table, likewise
    #[arg(long)]
    rows: Option<NonZero<u32>>,
    /// Without MariaDB
    #[arg(long)]
    alone: bool,
}

/// What the clients saw.
pub struct Run {
    pub operations: u64,
    pub seconds: f64,
    reads: u64,
    /// Statements that changed a row.
    writes: u64,
    /// Transactions that were begun again after a deadlock.
    retries: u64,
    latency_micros: Histogram<u64>,
    per_second: Vec<f64>,
}

impl Run {
    fn new() -> Self {
        let latency_micros = Histogram::new(3).expect("three digits are allowed");
        Self {
            operations: 0,
            seconds: 0.0,
            reads: 0,
            writes: 0,
            retries: 0,
            latency_micros,
            per_second: Vec::new(),
        }
    }

    pub fn rate(&self) -> f64 {
        self.operations as f64 / self.seconds
    }
}

/// One side's runs, each with the server's CPU seconds and bytes written.
struct Series<'a> {
    server: &'a Server,
    runs: Vec<(Run, f64, u64)>,
}

impl Series<'_> {
    fn rows(&self, workload: &Workload) -> Result<u64> {
        // Through the secondary index on both sides, which also leaves the rows' cache as it is.
        let count =
            |table| self.server.number(&format!("SELECT COUNT(k) FROM sbtest{table} FORCE INDEX (k_1)"));
        (1..=workload.tables.get()).map(count).sum()
    }

    fn run(&mut self, workload: &Workload) -> Result<f64> {
        let (rows, before) = (self.rows(workload)?, self.server.usage()?);
        let run = match (&workload.sysbench, &workload.statement, workload.rate) {
            (Some(script), ..) => sysbench::run(self.server, workload, script, None)?,
            (_, Some(statement), Some(rate)) => paced::run(self.server, workload, statement, rate.get())?,
            _ => return Err("the workload has nothing to run".into()),
        };
        let (after, rate) = (self.server.usage()?, run.rate());
        expect_same(
            "the number of rows, beside what it should be,",
            self.rows(workload)?,
            rows + run.operations * workload.rows_added,
        )?;
        self.runs.push((
            run,
            (after.cpu - before.cpu).as_secs_f64(),
            after.written_bytes - before.written_bytes,
        ));
        self.server.settle().map(|()| rate)
    }

    fn samples(&self, figure: impl Fn(&Run, f64, u64) -> f64) -> Samples {
        Samples(self.runs.iter().map(|(run, cpu, bytes)| figure(run, *cpu, *bytes)).collect())
    }

    /// Reads, changes and retries for each operation, to a tenth.
    fn mix(&self) -> [f64; 3] {
        let total = |count: fn(&Run) -> u64| self.runs.iter().map(|(run, ..)| count(run)).sum::<u64>() as f64;
        [total(|run| run.reads), total(|run| run.writes), total(|run| run.retries)]
            .map(|count| (10.0 * count / total(|run| run.operations)).round() / 10.0)
    }

    /// Throughput, CPU for each operation and the 99th percentile; the rest goes into the facts.
    fn summarize(&self, name: &str, report: &mut Report) -> Result<[Samples; 3]> {
        let mut latency = Run::new().latency_micros;
        self.runs.iter().try_for_each(|(run, ..)| latency.add(&run.latency_micros))?;
        let percentiles = [0.5, 0.95, 0.99, 0.999, 1.0].map(|quantile| latency.value_at_quantile(quantile));
        let side = if self.server.is_ours() { "ringspace" } else { "mariadb" };
        report.fact(
            &format!("{name}, {side}"),
            json!({
                "p50_p95_p99_p999_max_micros": percentiles,
                "bytes_written_per_operation": self.samples(|run, _, bytes| bytes as f64 / run.operations as f64).median().round(),
                "peak_memory_mib": self.server.usage()?.peak_memory_bytes >> 20,
            }),
        );
        report.series(
            format!("{name}, {side}"),
            self.runs.iter().map(|(run, ..)| run.per_second.clone()).collect(),
        );
        Ok([
            self.samples(|run, _, _| run.rate()),
            self.samples(|run, cpu, _| cpu * 1e6 / run.operations as f64),
            self.samples(|run, _, _| run.latency_micros.value_at_quantile(0.99) as f64),
        ])
    }
}

fn compare(name: &str, workload: &Workload, servers: &[Server], report: &mut Report) -> Result {
    let [mut ours, mut theirs] =
        [0, servers.len() - 1].map(|side| Series { server: &servers[side], runs: Vec::new() });
    let target = workload.target;
    if workload.alone {
        (0..workload.rounds.get()).try_for_each(|_| ours.run(workload).map(drop))?;
        let [rate, cpu, _] = ours.summarize(name, report)?;
        report.fact(name, json!({"per_second": rate.median().round(), "cpu_micros": cpu.median()}));
    } else {
        alternate(name, workload.rounds.get(), || ours.run(workload), || theirs.run(workload))?;
        expect_same("the number of reads, changes and retries in an operation", ours.mix(), theirs.mix())?;
        let figures = [
            ("", "/s", target.throughput),
            (", server CPU", MICROSECONDS, target.cpu),
            (", p99", MICROSECONDS, target.p99),
        ];
        let sides = ours.summarize(name, report)?.into_iter().zip(theirs.summarize(name, report)?);
        for ((suffix, unit, target), (ours, theirs)) in figures.into_iter().zip(sides) {
            report.compare(
                unit,
                Side::new(format!("{name}{suffix}"), ours),
                Side::new("MariaDB", theirs),
                target,
            );
        }
    }
    if target.slowest_second.is_some() && ours.runs.iter().all(|(run, ..)| !run.per_second.is_empty()) {
        let slowest = ours.samples(|run, _, _| Samples(run.per_second.clone()).range().0);
        let median = ours.samples(|run, _, _| Samples(run.per_second.clone()).median());
        report.compare(
            "/s",
            Side::new(format!("{name}, slowest second"), slowest),
            Side::new("its median", median),
            target.slowest_second,
        );
    } else if target.slowest_second.is_some() {
        return Err(format!("{name}: slowest_second needs a sysbench run of two seconds or more").into());
    }
    Ok(())
}

pub fn run(arguments: &Arguments, program: &Program) -> Result<Report> {
    let built_in = BUILT_IN.map(|(name, _)| name.to_owned());
    let names = if arguments.workloads.is_empty() { &built_in[..] } else { &arguments.workloads };
    let adjusted = |workload: Workload| Workload {
        seconds: arguments.seconds.unwrap_or(workload.seconds),
        rounds: arguments.rounds.unwrap_or(workload.rounds),
        rows: arguments.rows.unwrap_or(workload.rows),
        alone: arguments.alone || workload.alone,
        ..workload
    };
    let workloads =
        names.iter().map(|name| Ok((name, adjusted(Workload::find(name)?)))).collect::<Result<Vec<_>>>()?;
    let mut report = Report::new("oltp");
    let setting = |workload: &Workload| (workload.room(), workload.tables, workload.rows, workload.alone);
    for group in workloads.chunk_by(|(_, left), (_, right)| setting(left) == setting(right)) {
        let (room, tables, rows, alone) = setting(&group[0].1);
        let (rows, mut servers) = (data::temporary(rows.get())?, vec![Server::ours(program, room)?]);
        servers.extend((!alone).then(|| Server::theirs(room, &mut report)).transpose()?);
        for server in &servers {
            server.prepare(tables.get(), rows.path())?;
            // Brings in what fits.
            (1..=tables.get()).try_for_each(|table| {
                server.number(&format!("SELECT SUM(LENGTH(c)) FROM sbtest{table}")).map(drop)
            })?;
        }
        for (name, workload) in group {
            let Workload { clients, seconds, rounds, rows, .. } = workload;
            report.fact(
                &format!("{name}, setting"),
                format!(
                    "{tables} tables of {rows} rows, {clients} clients, {rounds} x {seconds} s, {room:?}"
                ),
            );
            compare(name, workload, &servers, &mut report)?;
        }
    }
    Ok(report)
}
