//! Moving, creating and dropping tables, beside MariaDB.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use mysql::prelude::Queryable;

use crate::measure::{Samples, alternate, expect_same, timed};
use crate::report::{MICROSECONDS, Report, SECONDS, Side};
use crate::server::{Program, Room, Server};
use crate::{Result, data};

const SMALL_ROWS: u32 = 1000;
const WATCHED: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Arguments {
    /// Of the table that is moved, and in the end dropped beside a reader
    #[arg(long, default_value_t = 4_000_000, value_parser = clap::value_parser!(u32).range(1..=i64::from(i32::MAX)))]
    rows: u32,
    /// How many tables one client creates and drops in each round
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    tables: u32,
    /// How often each side runs; the median counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
}

pub fn count_tables(server: &Server) -> Result<usize> {
    Ok(server.connect()?.query::<String, _>("SHOW TABLES LIKE 'made%'")?.len())
}

/// Statements a second, one after the other, each on a table of its own.
pub fn rate_of(server: &Server, tables: std::ops::Range<u32>, statement: fn(&str) -> String) -> Result<f64> {
    let (mut connection, count) = (server.connect()?, tables.len());
    let run = |table| connection.query_drop(statement(&format!("made{table}")));
    Ok(count as f64 / timed(|| Ok(tables.into_iter().try_for_each(run)?))?.0)
}

fn compare_creation(servers: &[Server; 2], arguments: &Arguments, report: &mut Report) -> Result {
    let (mut our_drops, mut their_drops) = (Samples::default(), Samples::default());
    let cycle = |server: &Server, drops: &mut Samples| {
        let rate = rate_of(server, 0..arguments.tables, data::create_table)?;
        expect_same("the number of tables", count_tables(server)?, arguments.tables as usize)?;
        server.settle()?;
        drops.0.push(rate_of(server, 0..arguments.tables, |table| format!("DROP TABLE {table}"))?);
        expect_same("the number of tables", count_tables(server)?, 0)?;
        server.settle().map(|()| rate)
    };
    let (ours, theirs) = alternate(
        "create",
        arguments.rounds,
        || cycle(&servers[0], &mut our_drops),
        || cycle(&servers[1], &mut their_drops),
    )?;
    report.compare("/s", Side::new("CREATE TABLE", ours), Side::new("MariaDB", theirs), Some(2.0));
    report.compare("/s", Side::new("DROP TABLE", our_drops), Side::new("MariaDB", their_drops), Some(2.0));
    Ok(())
}

fn digest(server: &Server) -> Result<u64> {
    server.number("SELECT SUM(CRC32(CONCAT_WS(',', id, k, c, pad))) FROM large")
}

fn compare_moves(servers: &[Server; 2], arguments: &Arguments, report: &mut Report) -> Result {
    servers[0].sql("CREATE TABLESPACE general")?;
    let mut places = ["general", "innodb_file_per_table"].into_iter().cycle();
    let rebuild = |server: &Server, how: &str| {
        // Both sides start with the table in their pools.
        let before = digest(server)?;
        let (seconds, ()) = timed(|| server.sql(&format!("ALTER TABLE large {how}")))?;
        expect_same("the digest of the rows, beside that before,", digest(server)?, before)?;
        server.settle().map(|()| seconds)
    };
    let ours = || rebuild(&servers[0], &format!("TABLESPACE {}", places.next().unwrap_or_default()));
    let (ours, theirs) = alternate("move", arguments.rounds, ours, || rebuild(&servers[1], "FORCE"))?;
    expect_same("the digest of the rows", digest(&servers[0])?, digest(&servers[1])?)?;
    report.compare(
        SECONDS,
        Side::new("move a table", ours),
        Side::new("ALTER TABLE FORCE", theirs),
        Some(5.0),
    );
    Ok(())
}

/// The longest that a read of one of the small tables takes, in microseconds, during `work` and for a while after.
fn longest_read(server: &Server, work: impl FnOnce() -> Result) -> Result<f64> {
    let (mut connection, done) = (server.connect()?, AtomicBool::new(false));
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let mut longest = Duration::ZERO;
            while !done.load(Ordering::Relaxed) {
                let (table, id, began) =
                    (fastrand::u32(1..=2), fastrand::u32(1..=SMALL_ROWS), Instant::now());
                connection.query_drop(format!("SELECT c FROM sbtest{table} WHERE id = {id}"))?;
                longest = longest.max(began.elapsed());
            }
            Ok(longest.as_secs_f64() * 1e6)
        });
        let worked = work().inspect(|()| std::thread::sleep(WATCHED));
        done.store(true, Ordering::Relaxed);
        worked.and(reader.join().map_err(|_| "the reader panicked")?)
    })
}

fn compare_stalls(servers: &[Server; 2], report: &mut Report) -> Result {
    servers[0].sql("ALTER TABLE large TABLESPACE innodb_file_per_table")?;
    let rows = data::temporary(SMALL_ROWS)?;
    let stall = |server: &Server, name: &str, report: &mut Report| {
        digest(server)?;
        server.prepare(2, rows.path())?;
        report.fact(
            &format!("longest_undisturbed_read_micros, {name}"),
            longest_read(server, || Ok(()))?.round(),
        );
        longest_read(server, || server.sql("DROP TABLE large")).map(|micros| Samples(vec![micros]))
    };
    let (ours, theirs) = (stall(&servers[0], "ringspace", report)?, stall(&servers[1], "mariadb", report)?);
    report.compare(
        MICROSECONDS,
        Side::new("longest read beside a DROP", ours),
        Side::new("MariaDB", theirs),
        None,
    );
    Ok(())
}

pub fn run(arguments: &Arguments, program: &Program) -> Result<Report> {
    let (mut report, room) = (Report::new("ddl"), Room { buffer_pool_mib: 2048, ..Room::default() });
    report.fact(
        "setting",
        format!(
            "{} rows, {} tables, {} rounds, {room:?}",
            arguments.rows, arguments.tables, arguments.rounds
        ),
    );
    let servers = Server::pair(program, room, &mut report)?;
    compare_creation(&servers, arguments, &mut report)?;
    let rows = data::temporary(arguments.rows)?;
    servers.iter().try_for_each(|server| server.load("large", rows.path()).and_then(|()| server.settle()))?;
    compare_moves(&servers, arguments, &mut report)?;
    compare_stalls(&servers, &mut report)?;
    Ok(report)
}
