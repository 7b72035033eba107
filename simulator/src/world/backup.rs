//! What becomes of a backup that was begun in a round.

use std::path::Path;

use ringspace_storage::{block_on, restore};

use super::World;
use crate::bank::Books;
use crate::plan::BACKUP_DIRECTORY;
use crate::scene::{Outcome, ensure};
use crate::upkeep::Backup;
use crate::weather::Weather;

impl World<'_> {
    pub(super) fn settle_backup(&mut self, backup: &Backup) -> Outcome {
        self.in_a_copy(|copy| copy.restore(backup))?;
        let made = self.disk.files().into_iter().filter(|path| path.starts_with(BACKUP_DIRECTORY));
        made.chain([BACKUP_DIRECTORY.into()]).for_each(|path| self.disk.set_contents(&path, None));
        Ok(())
    }

    /// One that was not acknowledged may be refused. Otherwise it holds one moment of the round.
    fn restore(&mut self, backup: &Backup) -> Outcome {
        self.plan.datadir = "/restored";
        let config = self.plan.config(&self.disk);
        if self.random.bool() {
            self.disk.cut_power_after(self.random.u64(0..300));
            let is_restored = restore(Path::new(BACKUP_DIRECTORY), &config, |_| {}).is_ok();
            self.scheduler.await_workers();
            self.come_back();
            if is_restored || self.disk.contents(Path::new("/restored/ibdata1")).is_some() && self.opens() {
                return self.compare_restored(backup);
            }
        }
        match restore(Path::new(BACKUP_DIRECTORY), &config, |_| {}) {
            Ok(_) => self.compare_restored(backup),
            Err(error) if backup.is_acknowledged => Err(error.into()),
            Err(_) => Ok(()),
        }
    }

    fn opens(&self) -> bool {
        self.open().map(|engine| self.stop(engine)).is_ok()
    }

    fn compare_restored(&mut self, backup: &Backup) -> Outcome {
        let engine = self.open()?;
        let scene = &self.scene(&engine, Weather::Calm);
        block_on(async {
            for client in &mut self.clients {
                client.compare_with_history(scene).await?;
            }
            let books = Books::read(&mut scene.connect("auditor")).await?;
            ensure(books.has_all(backup.transfers), || {
                format!("a backup lacks some of {:?} transfers", backup.transfers)
            })
        })?;
        self.events.note("backup restored", 1);
        self.stop(engine);
        Ok(())
    }
}
