//! Starting the cores. Every start is a recovery; after a clean stop it finds nothing to do.
//!
//! 1. Each core reads its log and its doublewrite file.
//! 2. The first core recovers the system tablespace, and reads the dictionary to learn the other files.
//!    Those that have been moved are looked for.
//! 3. Each core repairs torn pages, replays its log, writes a checkpoint and reads its undo log.
//! 4. Prepared transactions are committed or rolled back, by what their coordinators logged.
//! 5. Interrupted DDL is finished or undone, and the temporary tablespace is made anew.

mod outcomes;
mod parked;
mod replay;

use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::{abortable, join_all};
use outcomes::Outcomes;
pub(crate) use parked::parked_space;
use replay::{Analysis, Failures};
use ringspace_format::{SpaceId, TrxId};

use crate::core::{Core, CoreId};
use crate::datafile::Discovery;
use crate::doublewrite::{BOOTSTRAP_SLOT, SLOTS};
use crate::error::{Error, Result};
use crate::fil::{FIRST_UNDO_SPACE, owner_of};
use crate::manifest::{Manifest, State};
use crate::shared::Shared;

/// Runs `work` on every core at once, each with its own input.
pub(crate) async fn on_each_core<I, T, F>(
    shared: &Shared,
    inputs: impl IntoIterator<Item = I>,
    work: impl Fn(Rc<Core>, I) -> F + Copy + Send + 'static,
) -> Result<Vec<T>>
where
    I: Send + 'static,
    T: Send + 'static,
    F: Future<Output = Result<T>> + 'static,
{
    let calls =
        shared.core_ids().zip(inputs).map(|(id, input)| shared.call(id, move |core| work(core, input)));
    join_all(calls).await.into_iter().collect()
}

pub(crate) async fn recover(shared: &Shared, manifest: &Manifest) -> Result<()> {
    let clean = std::iter::repeat(manifest.state != State::Running);
    let analyses = on_each_core(shared, clean, |core, clean| async move {
        crate::core::spawn(Rc::clone(&core).watch_for_failure());
        let analysis = core.analyse(clean).await?;
        if core.id == CoreId::FIRST {
            core.recover_dictionary(&analysis).await?;
        }
        Ok(analysis)
    })
    .await?;
    let redo_bytes: u64 = analyses.iter().map(|analysis| analysis.redo_bytes).sum();

    let found =
        Arc::new(shared.call(CoreId::FIRST, |core| async move { core.find_moved_files().await }).await?);
    let inputs = analyses.into_iter().map(|analysis| (analysis, Arc::clone(&found)));
    let mut outcomes = on_each_core(shared, inputs, |core, (analysis, found)| {
        core.attach_spaces(&found);
        core.recover_pages(analysis)
    })
    .await?;
    shared.call(CoreId::FIRST, |core| async move { core.finish_handovers().await }).await?;
    let decided: Arc<HashSet<_>> =
        Arc::new(outcomes.iter().flat_map(|core| core.decisions.iter().copied()).collect());
    reserve_ids(&mut outcomes, manifest.trx_floor);
    let unfinished: usize = outcomes.iter().map(|core| core.unfinished.len()).sum();
    let inputs = outcomes.into_iter().map(|outcomes| (outcomes, Arc::clone(&decided)));
    on_each_core(shared, inputs, |core, (outcomes, decided)| async move {
        core.settle_outcomes(outcomes, &decided).await
    })
    .await?;

    // Only now may purge drop the decisions.
    on_each_core(shared, std::iter::repeat(()), |core, ()| async move {
        core.spawn_vital(Rc::clone(&core).purge());
        Ok(())
    })
    .await?;
    let finished = shared.call(CoreId::FIRST, |core| async move {
        core.finish_interrupted_ddl().await?;
        core.record_moves(&found).await
    });
    finished.await?;
    let owner = owner_of(crate::temporary::SPACE, shared.shape.cores);
    shared.call(owner, |core| async move { core.start_temporary_space().await }).await?;
    if manifest.state == State::Running {
        tracing::info!(
            "recovered from a crash: {redo_bytes} bytes of redo, {unfinished} unfinished transactions"
        );
    }
    Ok(())
}

/// A coordinator may have lost the id that another core prepared under. Given out again, it could be
/// taken for that transaction's decision after a second crash.
fn reserve_ids(outcomes: &mut [Outcomes], floor: TrxId) {
    let awaited: Vec<_> =
        outcomes.iter().flat_map(|core| core.unfinished.values()).filter_map(|trx| trx.coordinator).collect();
    for (index, core) in outcomes.iter_mut().enumerate() {
        let above = awaited.iter().filter(|id| id.core.index() == index).map(|id| TrxId(id.trx.0 + 1));
        core.next_id = above.fold(core.next_id.max(floor), TrxId::max);
    }
}

impl Core {
    async fn recover_dictionary(self: &Rc<Self>, analysis: &Analysis) -> Result<()> {
        self.spaces.borrow_mut().attach_set(SpaceId::SYSTEM, &self.shared.system_files);
        self.repair(SpaceId::SYSTEM, analysis).await?;
        let (flushing, flusher) = abortable(Rc::clone(self).flush_through(BOOTSTRAP_SLOT));
        self.spawn_vital(async { flushing.await.unwrap_or(Ok(())) });
        let spaces = analysis.spaces.keys().copied().filter(|space| *space == SpaceId::SYSTEM).collect();
        let mut failures = Failures::new();
        self.replay(analysis, &spaces, &[], &mut failures).await?;
        flusher.abort();
        if let Some((_, error)) = failures.pop_first() {
            return Err(error);
        }
        self.load_dictionary().await?;
        self.finish_renames().await
    }

    fn attach_spaces(&self, found: &Discovery) {
        let (paths, mut spaces) = (&self.shared.paths, self.spaces.borrow_mut());
        for space in self
            .shared
            .catalog
            .read()
            .spaces_in_any_order()
            .filter(|space| owner_of(space.id, self.shared.shape.cores) == self.id)
        {
            spaces.attach(space.id, paths.data_file(&space.file));
            spaces.set_growth(space.id, space.growth);
            spaces.set_block_size(space.id, space.block_size);
        }
        found.ambiguous.iter().for_each(|(space, reason)| spaces.set_offline(*space, reason.clone()));
    }

    async fn recover_pages(self: Rc<Self>, mut analysis: Analysis) -> Result<Outcomes> {
        let parked = self.read_parked().await?;
        parked.iter().flat_map(parked::Parked::records).for_each(|(lsn, record)| analysis.note(lsn, record));
        // Redo for a tablespace that the dictionary lacks is that of a dropped or unfinished one.
        let spaces: BTreeSet<_> = analysis
            .spaces
            .keys()
            .copied()
            .filter(|&id| id != SpaceId::SYSTEM && self.has_space(id))
            .collect();
        let mut failures = Failures::new();
        for &space in &spaces {
            failures.extend(self.repair(space, &analysis).await.err().map(|error| (space, error)));
        }
        // The flusher overwrites the doublewrite copies, so those of failed tablespaces are saved first.
        let mut saved = BTreeSet::new();
        self.park_failures(&failures, &mut saved, &analysis, &parked).await?;
        for slot in 0..SLOTS {
            self.spawn_vital(Rc::clone(&self).flush_through(slot));
        }
        self.replay(&analysis, &spaces, &parked, &mut failures).await?;
        self.park_failures(&failures, &mut saved, &analysis, &parked).await?;
        for applied in parked.iter().filter(|parked| !failures.contains_key(&parked.space)) {
            self.disk.remove(&self.shared.paths.parked_redo(applied.space)).await?;
        }
        for (space, cause) in failures {
            let message = format!(
                "{cause}; its logged changes are kept, and applied at the next start that finds the file whole"
            );
            tracing::error!("tablespace {space} is offline: {message}");
            // What was replayed of it is incomplete, and a cached page is used without a look at its file.
            self.pool.write().discard_space(space);
            self.spaces.borrow_mut().set_offline(space, Error::new(cause.code(), message));
        }

        let start = self.log.borrow().checkpoint();
        self.log_file.write_checkpoint(start).await?;
        self.spawn_vital(Rc::clone(&self).write_log());
        self.spawn_vital(Rc::clone(&self).write_checkpoints());
        self.spawn_vital(Rc::clone(&self).housekeep());
        self.read_outcomes().await
    }

    async fn park_failures(
        &self,
        failures: &Failures,
        saved: &mut BTreeSet<SpaceId>,
        analysis: &Analysis,
        parked: &[parked::Parked],
    ) -> Result<()> {
        self.shared.health()?;
        for (&space, error) in failures {
            // Without its undo log a core cannot tell committed rows from others.
            if space >= FIRST_UNDO_SPACE {
                return Err(error.clone());
            }
            if saved.insert(space) {
                self.park(space, analysis, parked.iter().find(|parked| parked.space == space)).await?;
            }
        }
        Ok(())
    }
}
