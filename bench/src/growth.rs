//! Ten times the rows, the clients and the tables, each beside our own figure for the smaller size.

use std::num::NonZero;

use rustix::process::Signal;

use crate::ddl::{count_tables, rate_of};
use crate::measure::{Samples, alternate, expect_same, timed};
use crate::oltp::{Workload, sysbench};
use crate::report::{Report, SECONDS, Side};
use crate::server::{Program, Room, Server};
use crate::{Result, data};

const FACTOR: NonZero<u32> = NonZero::new(10).unwrap();
const SCRIPT: &str = "oltp_point_select";

/// Deeper trees and colder caches may cost this much of the rate; anything worse grows faster than it needs to.
const TARGET: Option<f64> = Some(0.7);

#[derive(clap::Args)]
pub struct Arguments {
    /// The smaller number of rows in each of four tables
    #[arg(long, default_value = "100000")]
    rows: NonZero<u32>,
    /// The smaller number of tables. The larger takes about 100 KiB of disk a table on each side
    #[arg(long, default_value = "5000")]
    tables: NonZero<u32>,
    /// The length of one run
    #[arg(long, default_value = "3")]
    seconds: NonZero<u32>,
    /// How often each side runs; the median counts
    #[arg(long, default_value = "3")]
    rounds: NonZero<u32>,
}

fn note_memory(report: &mut Report, when: String, server: &Server) -> Result {
    report.fact(&format!("peak_memory_mib, {when}"), server.usage()?.peak_memory_bytes >> 20);
    Ok(())
}

fn compare(report: &mut Report, what: &str, (tenfold, base): (Samples, Samples)) {
    report.compare("/s", Side::new(what, tenfold), Side::new("a tenth of that", base), TARGET);
}

fn grow_rows_and_clients(arguments: &Arguments, program: &Program, report: &mut Report) -> Result {
    let base = Workload { rows: arguments.rows, seconds: arguments.seconds, ..Workload::sysbench(SCRIPT) };
    let more_rows = Workload { rows: base.rows.saturating_mul(FACTOR), ..base.clone() };
    let more_clients = Workload { clients: base.clients.saturating_mul(FACTOR), ..base.clone() };
    let mut load = |workload: &Workload| {
        let (server, rows) = (
            Server::ours(program, Room { buffer_pool_mib: 2048, ..Room::default() })?,
            data::temporary(workload.rows.get())?,
        );
        let tables = || (1..=workload.tables.get()).map(|table| format!("sbtest{table}"));
        let rates = tables()
            .map(|table| Ok(f64::from(workload.rows.get()) / timed(|| server.load(&table, rows.path()))?.0));
        let rates = Samples(rates.collect::<Result<_>>()?);
        tables()
            .try_for_each(|table| server.number(&format!("SELECT SUM(LENGTH(c)) FROM {table}")).map(drop))?;
        note_memory(report, format!("{} rows a table, cached", workload.rows), &server)?;
        server.settle().map(|()| (server, rates))
    };
    let ((small, small_loads), (large, large_loads)) = (load(&base)?, load(&more_rows)?);
    compare(report, &format!("rows loaded, of {}", more_rows.rows), (large_loads, small_loads));
    let (rounds, rate) = (arguments.rounds.get(), |server, workload| {
        sysbench::run(server, workload, SCRIPT, None).map(|run| run.rate())
    });
    let reads = alternate("rows", rounds, || rate(&large, &more_rows), || rate(&small, &base))?;
    compare(report, &format!("point selects, {} rows", more_rows.rows), reads);
    let reads = alternate("clients", rounds, || rate(&small, &more_clients), || rate(&small, &base))?;
    compare(report, &format!("point selects, {} clients", more_clients.clients), reads);
    note_memory(report, format!("{} clients", more_clients.clients), &small)
}

fn restart(server: &mut Server) -> Result<f64> {
    server.stop(Signal::TERM)?;
    let (seconds, _) =
        timed(|| server.start_again().and_then(|()| server.number("SELECT COUNT(*) FROM made0")))?;
    server.settle().map(|()| seconds)
}

fn grow_tables(arguments: &Arguments, program: &Program, report: &mut Report) -> Result {
    let [mut ours, mut theirs] = Server::pair(program, Room::default(), report)?;
    let (few, many) = (arguments.tables.get(), arguments.tables.saturating_mul(FACTOR).get());
    let mut rates = Vec::new();
    for tables in [0..few, few..many] {
        eprintln!("creating tables up to {}", tables.end);
        rates.push(Samples(vec![rate_of(&ours, tables.clone(), data::create_table)?]));
        rate_of(&theirs, tables.clone(), data::create_table)?;
        let (our_starts, their_starts) =
            alternate("start", arguments.rounds.get(), || restart(&mut ours), || restart(&mut theirs))?;
        let name = format!("start with {} tables", tables.end);
        report.compare(SECONDS, Side::new(name, our_starts), Side::new("MariaDB", their_starts), Some(1.0));
        note_memory(report, format!("{} tables", tables.end), &ours)?;
        note_memory(report, format!("{} tables, mariadb", tables.end), &theirs)?;
        expect_same("the number of tables", count_tables(&ours)?, count_tables(&theirs)?)?;
    }
    compare(report, &format!("CREATE TABLE, up to {many}"), (rates.remove(1), rates.remove(0)));
    Ok(())
}

pub fn run(arguments: &Arguments, program: &Program) -> Result<Report> {
    let mut report = Report::new("growth");
    grow_rows_and_clients(arguments, program, &mut report)?;
    grow_tables(arguments, program, &mut report)?;
    Ok(report)
}
