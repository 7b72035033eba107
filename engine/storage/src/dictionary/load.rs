//! Reading the dictionary at a start. The first core reads the leaves, and all cores share the parsing.

use std::rc::Rc;
use std::sync::Arc;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use ringspace_format::SpaceId;

use super::store::{Store, StoredEntry};
use super::{Catalog, Entry, EntryId, TableMeta, system_record};
use crate::core::{Core, take_turn};
use crate::error::{Error, Result};
use crate::shared::Shared;

const LEAVES_PER_BATCH: usize = 16;
const READ_AHEAD_LEAVES: usize = 8 * LEAVES_PER_BATCH;
const BATCHES_PER_CORE: usize = 4;

#[derive(Default)]
struct Parsed {
    tables: Vec<Arc<TableMeta>>,
    others: Vec<(EntryId, Entry)>,
}

impl Parsed {
    fn of(batch: Vec<StoredEntry>, shared: &Shared) -> Result<Self> {
        let mut parsed = Self::default();
        for (id, bytes) in batch {
            match (Entry::parse(&bytes, shared.system_files.first())?, &shared.config.restoring) {
                (Entry::Table(record), _) => {
                    parsed.tables.push(Arc::new(TableMeta::new(*record, shared, Arc::default())?))
                }
                (entry, Some(restoring)) => {
                    parsed.others.extend(restoring.apply(id, entry).map(|entry| (id, entry)))
                }
                (entry, None) => parsed.others.push((id, entry)),
            }
        }
        Ok(parsed)
    }

    fn add_to(self, catalog: &mut Catalog) {
        self.tables.into_iter().for_each(|table| catalog.add_table(table));
        self.others.into_iter().for_each(|(id, entry)| catalog.add(id, entry));
    }
}

impl Core {
    /// Empty at the end.
    async fn entries_after(
        self: &Rc<Self>,
        store: &Store,
        mut after: Option<EntryId>,
    ) -> Result<Vec<StoredEntry>> {
        let mut batch = Vec::new();
        for number in 0..LEAVES_PER_BATCH {
            let read = self.step(|mtr| store.next_leaf(mtr.space(SpaceId::SYSTEM), after));
            let Some((leaf, entries)) = read.await? else { break };
            batch.extend(entries);
            after = batch.last().map(|(id, _)| *id);
            if number == 0 {
                let coming =
                    self.step(|mtr| store.leaves_after(mtr.space(SpaceId::SYSTEM), leaf, READ_AHEAD_LEAVES));
                self.read_ahead(SpaceId::SYSTEM, coming.await?);
                take_turn().await;
            }
        }
        Ok(batch)
    }

    async fn read_catalog(self: &Rc<Self>) -> Result<Catalog> {
        let (store, mut catalog, mut after) = (Store::new(self.page_size), Catalog::default(), None);
        let helpers: Vec<_> = self.shared.core_ids().filter(|id| *id != self.id).collect();
        let (mut turns, mut away) = (helpers.iter().cycle(), FuturesUnordered::new());
        while let batch = self.entries_after(&store, after).await?
            && let Some(&(last, _)) = batch.last()
        {
            after = Some(last);
            while let Some(Some(parsed)) = away.next().now_or_never() {
                Parsed::add_to(parsed?, &mut catalog);
            }
            match (away.len() < BATCHES_PER_CORE * helpers.len()).then(|| turns.next()).flatten() {
                Some(&helper) => {
                    away.push(self.shared.call(helper, |core| async move { Parsed::of(batch, &core.shared) }))
                }
                None => Parsed::of(batch, &self.shared)?.add_to(&mut catalog),
            }
        }
        while let Some(parsed) = away.next().await {
            parsed?.add_to(&mut catalog);
        }
        Ok(catalog)
    }

    pub(crate) async fn load_dictionary(self: &Rc<Self>) -> Result<()> {
        let (mut catalog, path) = (self.read_catalog().await?, self.shared.system_files.first());
        let (system, _) =
            catalog.space(SpaceId::SYSTEM).ok_or_else(|| Error::damaged(path, "its dictionary is empty"))?;
        catalog.replace(system, Entry::Tablespace(system_record(&self.shared)));
        for space in self.shared.core_ids().flat_map(|core| crate::undo::built_in(core, &self.shared.paths)) {
            catalog.add_built_in(space);
        }
        *self.shared.catalog.write() = catalog;
        Ok(())
    }
}
