//! One seed's story: rounds of work, each ended by a fault, and then recovery, comparison and a check.

mod backup;

use std::mem::ManuallyDrop;
use std::path::Path;

use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::try_join_all;
use ringspace_storage::{Engine, IgnoredSync, SimulatedDisk, block_on};

use crate::bank::{Bank, TELLERS};
use crate::client::{Client, Reader};
use crate::events::Events;
use crate::plan::{COMMON_TABLESPACE, KNOWN_DIRECTORY, Plan};
use crate::scene::{Outcome, Scene};
use crate::scheduler::Scheduler;
use crate::weather::Weather;
use crate::{Options, Sabotage, Tally, audit, upkeep};

const CLIENTS: usize = 2;

/// Never dropped by itself: that would shut the engine down, also in the middle of a panic.
type Running = ManuallyDrop<Engine>;

pub(crate) struct World<'a> {
    scheduler: &'a Scheduler,
    random: Rng,
    disk: SimulatedDisk,
    plan: Plan,
    clients: Vec<Client>,
    bank: Bank,
    tally: Tally,
    events: Events,
}

impl<'a> World<'a> {
    pub(crate) fn run(scheduler: &'a Scheduler, mut random: Rng, options: &Options) -> Outcome<Tally> {
        let (disk, mut plan) = (SimulatedDisk::new(random.u64(..)), Plan::new(&mut random));
        disk.add_directory(Path::new(KNOWN_DIRECTORY));
        match options.sabotage {
            Some(Sabotage::Doublewrite) => plan.doublewrite = false,
            Some(Sabotage::RedoSync) => disk.ignore_syncs(IgnoredSync::Files("redo".into())),
            Some(Sabotage::DirectorySync) => disk.ignore_syncs(IgnoredSync::Directories),
            None => {}
        }
        tracing::info!("{plan:?}");
        let clients = (0..CLIENTS).map(|number| Client::new(number, random.fork())).collect();
        let mut world = Self {
            scheduler,
            random,
            disk,
            plan,
            clients,
            bank: Bank::default(),
            tally: Tally::default(),
            events: Events::default(),
        };

        let mut engine = world.start(Weather::Calm)?;
        block_on(async {
            let mut connection = world.scene(&engine, Weather::Calm).connect("founder");
            connection.run(format!("CREATE TABLESPACE {COMMON_TABLESPACE}")).await?;
            Bank::found(&mut connection).await
        })?;
        for _ in 0..options.rounds {
            // What a sabotaged engine loses must show without the help of other faults.
            let is_fair = options.sabotage.is_none();
            let weather = if is_fair { Weather::passing(&mut world.random) } else { Weather::Calm };
            world.work_and_crash(engine, weather)?;
            if is_fair && world.random.u8(0..4) == 0 {
                world.in_a_copy(Self::suffer_rot)?;
            }
            engine = world.recover(weather)?;
        }
        world.stop(engine);
        if options.sabotage.is_none() {
            world.suffer_misdirected_writes()?;
        }
        (world.tally.faults, world.tally.history) = (world.disk.faults_struck(), world.disk.history());
        world.tally.events = world.events.take();
        Ok(world.tally)
    }

    fn scene(&self, engine: &Engine, weather: Weather) -> Scene {
        Scene {
            engine: engine.clone(),
            disk: self.disk.clone(),
            weather,
            events: self.events.clone(),
            stamina: 1,
        }
    }

    fn open(&self) -> ringspace_storage::Result<Running> {
        let opened = Engine::open(self.plan.config(&self.disk)).map(ManuallyDrop::new);
        tracing::info!(
            "start: {:?}",
            opened.as_ref().map(|engine| engine.cores()).map_err(|error| error.message())
        );
        match &opened {
            Ok(engine) => engine.set_tablespace_reader(Reader(self.disk.clone())),
            Err(_) => self.scheduler.await_workers(),
        }
        opened
    }

    /// The shutdown fails if the power has, or does meanwhile.
    fn stop(&self, engine: Running) {
        self.events.note_counters(&engine);
        let outcome = ManuallyDrop::into_inner(engine).shutdown();
        tracing::info!("stop: {:?}", outcome.as_ref().map_err(|error| error.message()));
        self.scheduler.await_workers();
    }

    /// Mostly a power cut; sometimes only the process has died, and what it left unsynced is still at risk.
    fn come_back(&mut self) {
        let was_cut = u64::from(!self.disk.has_power());
        if self.random.u8(0..6) == 0 {
            tracing::info!("the process is gone");
            self.tally.kills += was_cut;
            self.disk.resume();
        } else {
            tracing::info!("the power is back");
            self.tally.power_cuts += was_cut;
            self.disk.restore_power();
        }
    }

    /// Starts the engine, perhaps with other cores, and perhaps after attempts that the power or the weather spoil.
    fn start(&mut self, weather: Weather) -> Outcome<Running> {
        loop {
            // Other logs may not fit on a full disk.
            if self.random.u8(0..8) == 0 && weather != Weather::FullDisk {
                self.plan.resize(&mut self.random);
            }
            if self.random.u8(0..5) == 0 {
                break;
            }
            let calls = 8 << self.random.u8(0..5);
            self.disk.cut_power_after(self.random.u64(..calls));
            match self.open() {
                Ok(engine) => self.stop(engine),
                Err(error)
                    if !self.disk.has_power()
                        || (weather.may_stop_the_engine() && weather.explains(&error)) => {}
                Err(error) => return Err(error.into()),
            }
            self.come_back();
        }
        if weather != Weather::FullDisk {
            self.disk.mend();
        }
        Ok(self.open()?)
    }

    fn work_and_crash(&mut self, engine: Running, weather: Weather) -> Outcome {
        weather.begin(&self.disk, &mut self.random);
        *self.tally.rounds.entry(weather).or_default() += 1;
        let stamina = if self.random.u8(0..24) == 0 { 12 } else { 1 };
        let calls = if stamina > 1 { 10_000 } else { 50 << self.random.u8(0..5) };
        self.disk.cut_power_after(self.random.u64(..calls));
        let scene = &Scene { stamina, ..self.scene(&engine, weather) };
        let Self { random, clients, bank, plan, .. } = self;
        let mut actors: Vec<_> =
            clients.iter_mut().map(|client| client.work(scene, plan).boxed_local()).collect();
        actors.extend((0..TELLERS).map(|teller| bank.work(scene, teller, random.fork()).boxed_local()));
        let mut backup = None;
        actors.push(upkeep::work(scene, bank, &mut backup, random.fork()).boxed_local());
        block_on(try_join_all(actors))?;
        if self.disk.has_power() {
            // At once, or at some point of the shutdown.
            self.disk.cut_power_after(if self.random.bool() { 0 } else { self.random.u64(0..80) });
        }
        self.stop(engine);
        self.come_back();
        // Damage may have got into it, or may keep it from being restored.
        backup.filter(|_| !weather.does_damage()).map_or(Ok(()), |backup| self.settle_backup(&backup))
    }

    fn reconcile(&mut self, engine: &Engine, weather: Weather) -> Outcome {
        let scene = &self.scene(engine, weather);
        block_on(async {
            for client in &mut self.clients {
                client.reconcile(scene).await?;
            }
            self.bank.reconcile(scene).await
        })
    }

    fn recover(&mut self, weather: Weather) -> Outcome<Running> {
        let engine = self.start(weather)?;
        self.reconcile(&engine, weather)?;
        self.disk.mend();
        self.tally.checks += 1;
        // The check needs a shutdown. On a copy it leaves the engine to work on amid its recovery's rollbacks.
        if weather == Weather::FullDisk || self.random.bool() {
            self.in_a_copy(|copy| copy.check(copy.open()?))?;
            return Ok(engine);
        }
        self.check(engine)?;
        self.disk.restore_power();
        Ok(self.open()?)
    }

    fn check(&self, engine: Running) -> Outcome {
        self.events.note_counters(&engine);
        audit::shut_down_and_check(&ManuallyDrop::into_inner(engine), &self.disk)
    }

    /// Tries something out on a copy of the disk and the models.
    fn in_a_copy(&mut self, experiment: impl FnOnce(&mut Self) -> Outcome) -> Outcome {
        let disk = self.disk.fork();
        disk.mend();
        let (random, tally) = (self.random.fork(), std::mem::take(&mut self.tally));
        let (plan, clients, bank) = (self.plan.clone(), self.clients.clone(), self.bank.clone());
        let mut copy = Self {
            scheduler: self.scheduler,
            random,
            disk,
            plan,
            clients,
            bank,
            tally,
            events: self.events.clone(),
        };
        tracing::info!("in a copy:");
        let outcome = experiment(&mut copy);
        tracing::info!("back from the copy");
        self.tally = copy.tally;
        outcome
    }

    fn suffer_rot(&mut self) -> Outcome {
        Weather::Rot.begin(&self.disk, &mut self.random);
        *self.tally.rounds.entry(Weather::Rot).or_default() += 1;
        self.survey_damage(Weather::Rot)
    }

    /// They leave old pages that look right, so only an engine that reads its writes back can notice.
    fn suffer_misdirected_writes(&mut self) -> Outcome {
        self.plan.verify_writes = true;
        self.work_and_crash(self.open()?, Weather::MisdirectedWrites)?;
        self.disk.mend();
        self.survey_damage(Weather::MisdirectedWrites)
    }

    /// Whatever the engine still serves must be right; the rest it must report.
    fn survey_damage(&mut self, weather: Weather) -> Outcome {
        match self.open() {
            Ok(engine) => {
                self.reconcile(&engine, weather)?;
                self.stop(engine);
                Ok(())
            }
            Err(error) if weather.explains(&error) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
