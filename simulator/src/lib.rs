//! Runs Ringspace on a simulated disk, clock and scheduler, and checks that nothing is lost.
//!
//! One seed decides the settings, the work, the order in which cores run, time and every fault, so a run that
//! finds something can be replayed exactly.

mod audit;
mod bank;
mod client;
mod events;
mod plan;
mod scene;
mod scheduler;
mod upkeep;
mod weather;
mod world;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use events::EVENTS;
use fastrand::Rng;
pub use weather::Weather;

use crate::scheduler::Scheduler;
use crate::world::World;

const STACK_BYTES: usize = 16 << 20;

/// A safeguard to take out, which shows that the simulation can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Sabotage {
    Doublewrite,
    RedoSync,
    DirectorySync,
}

#[derive(Clone, Debug)]
pub struct Options {
    /// How often work is ended by a crash.
    pub rounds: u32,
    pub sabotage: Option<Sabotage>,
}

/// What a run went through.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Only those that met the engine starting, working or stopping.
    pub power_cuts: u64,
    /// Deaths of the process alone.
    pub kills: u64,
    /// Calls that failed, found the disk full, or gave a wrong bit.
    pub faults: u64,
    /// Comparisons with the model, each followed by a check of all files.
    pub checks: u64,
    pub rounds: BTreeMap<Weather, u64>,
    /// How often rare things happened, by name.
    pub events: BTreeMap<&'static str, u64>,
    /// A hash of every write and sync, in their order.
    pub history: u64,
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        self.power_cuts += other.power_cuts;
        self.kills += other.kills;
        self.faults += other.faults;
        self.checks += other.checks;
        other.rounds.iter().for_each(|(weather, count)| *self.rounds.entry(*weather).or_default() += count);
        other.events.iter().for_each(|(event, count)| *self.events.entry(event).or_default() += count);
        self.history ^= other.history;
    }
}

/// Runs one seed. An error says what was found: a loss, damage, a leak, a hang or a panic.
pub fn run(seed: u64, options: &Options) -> Result<Tally, String> {
    let options = options.clone();
    let story = move || {
        let mut random = Rng::with_seed(seed);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            Scheduler::run(random.fork(), |scheduler| {
                World::run(scheduler, random, &options).map_err(|stop| stop.to_string())
            })
        }));
        outcome.unwrap_or_else(|panic| {
            let message =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(format!("panic: {}", message.unwrap_or("no message")))
        })
    };
    // A thread of its own, so that nothing is left over from another seed.
    let thread =
        std::thread::Builder::new().name(format!("seed {seed}")).stack_size(STACK_BYTES).spawn(story);
    thread
        .map_err(|cause| format!("cannot start a thread: {cause}"))?
        .join()
        .map_err(|_| "panic".to_owned())?
}
