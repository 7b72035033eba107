//! The command that runs many seeds, or replays one.

use std::num::NonZero;
use std::ops::Range;
use std::process::ExitCode;

use clap::Parser;
use parking_lot::Mutex;
use ringspace_simulator::{Options, Sabotage, Tally, run};

#[global_allocator]
static ALLOCATOR: jemallocator::Jemalloc = jemallocator::Jemalloc;

/// Runs the engine through simulated power cuts and disk faults, and checks that nothing is lost.
#[derive(Parser)]
struct Arguments {
    /// One seed, or a range such as 0..1000
    #[arg(value_parser = seeds)]
    seeds: Range<u64>,
    /// Crashes during work, for each seed
    #[arg(long, default_value_t = 12)]
    rounds: u32,
    /// Seeds that run at once [default: one for each CPU]
    #[arg(long)]
    jobs: Option<NonZero<usize>>,
    /// Take a safeguard out, to see the loss found
    #[arg(long)]
    without: Option<Sabotage>,
    /// Print every statement, fault and log message
    #[arg(long)]
    trace: bool,
}

fn seeds(text: &str) -> Result<Range<u64>, String> {
    let number = |text: &str| text.parse::<u64>().map_err(|cause| cause.to_string());
    let seeds = match text.split_once("..") {
        Some((first, end)) => number(first)?..number(end)?,
        None => number(text)?..number(text)?.saturating_add(1),
    };
    if seeds.is_empty() { Err("the range is empty".into()) } else { Ok(seeds) }
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if arguments.trace {
        tracing_subscriber::fmt().without_time().with_target(false).with_writer(std::io::stderr).init();
    }
    let options = Options { rounds: arguments.rounds, sabotage: arguments.without };
    let jobs = arguments.jobs.or(std::thread::available_parallelism().ok()).map_or(1, NonZero::get);
    let (seeds, totals) = (Mutex::new(arguments.seeds), Mutex::new((Tally::default(), 0, 0)));
    let next_seed = || seeds.lock().next();
    std::thread::scope(|scope| {
        for _ in 0..jobs {
            scope.spawn(|| {
                while let Some(seed) = next_seed() {
                    let outcome = run(seed, &options);
                    let (tally, passed, failed) = &mut *totals.lock();
                    match outcome {
                        Ok(more) => {
                            tally.add(&more);
                            *passed += 1;
                        }
                        Err(finding) => {
                            println!("seed {seed}: {finding}");
                            *failed += 1;
                        }
                    }
                }
            });
        }
    });
    let (Tally { power_cuts, kills, faults, checks, rounds, events, history }, passed, failed) =
        totals.into_inner();
    println!(
        "{power_cuts} power cuts, {kills} deaths of the process, {faults} faulty calls, {checks} checks"
    );
    println!("events: {events:?}");
    println!("rounds: {rounds:?}; history {history:016x}");
    println!("seeds: {passed} passed, {failed} failed");
    if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
