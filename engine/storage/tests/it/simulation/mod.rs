//! Power cuts during writes, DDL and recovery, compared with a model.
//!
//! The seed fixes each client's work and the disk's choices; the interleaving of threads still varies.
//! `RINGSPACE_SEEDS=100..200` runs other seeds.

mod client;
mod model;

use client::Client;
use fastrand::Rng;
use ringspace_storage::format::PageSize;
use ringspace_storage::{Config, Engine, IgnoredSync, SimulatedDisk, TablespaceOptions, block_on};

use crate::support::{shut_down_and_verify, simulated_config};

const CLIENTS: usize = 3;
const ROUNDS: usize = 5;

/// A general tablespace that all clients use.
const COMMON: &str = "common";

struct World {
    random: Rng,
    disk: SimulatedDisk,
    page_size: PageSize,
    cores: usize,
    doublewrite: bool,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let page_size = PageSize::ALL[if random.u8(0..4) == 0 { random.usize(1..5) } else { 0 }];
        Self {
            disk: SimulatedDisk::new(random.u64(..)),
            cores: random.usize(1..4),
            random,
            page_size,
            doublewrite: true,
        }
    }

    fn config(&self) -> Config {
        let mut config = simulated_config(&self.disk, self.page_size, self.cores);
        (config.doublewrite, config.open_files, config.max_undo_log_bytes) = (self.doublewrite, 10, 1 << 18);
        config
    }

    /// Mostly a power cut; sometimes only the process dies, and what it left unsynced is still at risk.
    fn come_back(&mut self) {
        if self.random.u8(0..4) == 0 { self.disk.resume() } else { self.disk.restore_power() }
    }

    /// Starts the engine, perhaps with other cores, and perhaps after cuts during earlier attempts.
    fn start(&mut self) -> Result<Engine, String> {
        loop {
            if self.random.u8(0..4) == 0 {
                self.cores = self.random.usize(1..4);
            }
            if self.random.u8(0..3) > 0 {
                return Engine::open(self.config()).map_err(|error| format!("cannot start: {error}"));
            }
            self.disk.cut_power_after(self.random.u64(0..120));
            match Engine::open(self.config()) {
                Err(error) if self.disk.has_power() => return Err(format!("cannot start: {error}")),
                started => {
                    self.disk.cut_power();
                    drop(started);
                }
            }
            self.come_back();
        }
    }

    fn run(&mut self) -> Result<(), String> {
        let mut clients: Vec<_> =
            (0..CLIENTS).map(|number| Client::new(number, self.random.fork())).collect();
        let mut engine = self.start()?;
        block_on(engine.create_tablespace(COMMON, TablespaceOptions::default()))
            .map_err(|error| error.to_string())?;
        for round in 0..ROUNDS {
            self.disk.cut_power_after(self.random.u64(0..2000));
            let (disk, running) = (&self.disk, &engine);
            std::thread::scope(|scope| {
                let threads: Vec<_> = clients
                    .iter_mut()
                    .map(|client| scope.spawn(move || client.work(running, disk)))
                    .collect();
                threads.into_iter().try_for_each(|thread| thread.join().unwrap())
            })?;
            // With the fuse still burning, this is a cut during the shutdown.
            drop(engine);
            self.come_back();
            engine = self.start()?;
            clients.iter_mut().try_for_each(|client| client.reconcile(&engine))?;
            if round == ROUNDS - 1 || self.random.u8(0..4) == 0 {
                shut_down_and_verify(&engine, &self.disk)?;
                self.disk.restore_power();
                engine = self.start()?;
            }
        }
        clients.iter_mut().try_for_each(|client| client.reconcile(&engine))
    }
}

#[test]
fn acknowledged_work_survives_and_the_rest_is_whole_or_absent() {
    let seeds = std::env::var("RINGSPACE_SEEDS").unwrap_or_else(|_| "0..6".into());
    let (first, end) = seeds.split_once("..").expect("RINGSPACE_SEEDS is like 0..12");
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        World::new(seed).run().unwrap_or_else(|why| panic!("seed {seed}: {why}"));
    }
}

fn finds_a_loss(weaken: impl Fn(&mut World)) -> bool {
    (0..40).any(|seed| {
        let mut world = World::new(seed);
        weaken(&mut world);
        world.run().is_err()
    })
}

#[test]
fn the_simulation_notices_an_unsynced_log() {
    assert!(finds_a_loss(|world| world.disk.ignore_syncs(IgnoredSync::Files("redo".into()))));
}

#[test]
fn the_simulation_notices_unsynced_directories() {
    assert!(finds_a_loss(|world| world.disk.ignore_syncs(IgnoredSync::Directories)));
}

#[test]
fn the_simulation_notices_the_lack_of_a_doublewrite_copy() {
    assert!(finds_a_loss(|world| world.doublewrite = false));
}
