//! The time from a start after `kill -9` to the first answer, with the same committed work to recover.

use std::num::NonZero;

use rustix::process::Signal;

use crate::measure::{alternate, expect_same, timed};
use crate::oltp::{Workload, sysbench};
use crate::report::{Report, SECONDS, Side};
use crate::server::{Program, Server};
use crate::{Result, data};

const SCRIPT: &str = "oltp_update_index";

#[derive(clap::Args)]
pub struct Arguments {
    /// Committed updates of an indexed column between a clean start and the kill
    #[arg(long, default_value = "150000")]
    updates: NonZero<u32>,
    /// In each of four tables
    #[arg(long, default_value = "250000")]
    rows: NonZero<u32>,
    /// How often each side runs; the median counts
    #[arg(long, default_value = "3")]
    rounds: NonZero<u32>,
}

/// Each update adds one to it.
fn total(server: &Server, workload: &Workload) -> Result<u64> {
    (1..=workload.tables.get()).map(|table| server.number(&format!("SELECT SUM(k) FROM sbtest{table}"))).sum()
}

fn crash_and_recover(server: &mut Server, workload: &Workload, updates: u32) -> Result<f64> {
    server.stop(Signal::TERM)?;
    server.start_again()?;
    let before = total(server, workload)?;
    sysbench::run(server, workload, SCRIPT, Some(updates))?;
    server.stop(Signal::KILL)?;
    let (seconds, _) =
        timed(|| server.start_again().and_then(|()| server.number("SELECT k FROM sbtest1 WHERE id = 1")))?;
    expect_same(
        "the number of updates, beside those committed,",
        total(server, workload)? - before,
        updates.into(),
    )?;
    server.settle().map(|()| seconds)
}

pub fn run(arguments: &Arguments, program: &Program) -> Result<Report> {
    let (mut report, updates) = (Report::new("recovery"), arguments.updates.get());
    let workload = &Workload { rows: arguments.rows, ..Workload::sysbench(SCRIPT) };
    report.fact(
        "setting",
        format!(
            "{updates} updates of {} tables of {} rows, {:?}",
            workload.tables,
            workload.rows,
            workload.room()
        ),
    );
    let ([mut ours, mut theirs], rows) =
        (Server::pair(program, workload.room(), &mut report)?, data::temporary(workload.rows.get())?);
    [&ours, &theirs].iter().try_for_each(|server| server.prepare(workload.tables.get(), rows.path()))?;
    let (ours, theirs) = alternate(
        "recovery",
        arguments.rounds.get(),
        || crash_and_recover(&mut ours, workload, updates),
        || crash_and_recover(&mut theirs, workload, updates),
    )?;
    report.compare(
        SECONDS,
        Side::new("recovery after kill -9", ours),
        Side::new("MariaDB", theirs),
        Some(2.0),
    );
    Ok(report)
}
