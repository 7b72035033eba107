//! Creating, deactivating and dropping undo tablespaces.

use super::names::check_general_name;
use crate::core::Core;
use crate::datafile::Growth;
use crate::dictionary::{Commit, Intent, SpaceRecord, TablespaceKind, log_altered_tablespace};
use crate::error::{Code, Error, Result};
use crate::undo::{self, LASTING_SLOTS, UndoState};

impl Core {
    pub(crate) async fn create_undo_tablespace(&self, name: String, spelled: String) -> Result<()> {
        check_general_name(&name)?;
        let _names = self.shared.ddl.names.lock().await;
        self.shared.catalog.read().check_name_is_free(&name)?;
        let file = self.place_data_file(&spelled, TablespaceKind::Undo).await?;
        // Slots are unique over all cores, because the tablespace may change cores.
        let taken: Vec<_> = self.shared.catalog.read().spaces().filter_map(|space| space.undo_slot).collect();
        let too_many = || {
            Error::new(
                Code::OUT_OF_RESOURCES,
                format_args!("{} undo tablespaces can be added at most; drop one", LASTING_SLOTS - 2),
            )
        };
        let slot = (0..LASTING_SLOTS).find(|slot| !taken.contains(slot)).ok_or_else(too_many)?;
        let id = self.shared.catalog.write().counters.undo_space_id()?;
        let space = SpaceRecord {
            id,
            name,
            kind: TablespaceKind::Undo,
            file,
            spelled,
            block_size: None,
            undo_slot: Some(slot),
            growth: Growth::AsNeeded,
        };
        self.add_space(space, undo::new_file(id, self.page_size)?).await?;
        self.on_owner(id, move |core| async move {
            core.undo.add(slot, id);
            Ok(())
        })
        .await
    }

    pub(crate) async fn set_undo_tablespace_active(&self, name: String, active: bool) -> Result<()> {
        let _names = self.shared.ddl.names.lock().await;
        let id = self.shared.catalog.read().space_of_kind(&name, TablespaceKind::Undo)?.1.id;
        self.on_owner(id, move |core| async move { core.set_undo_active(id, active).await }).await?;
        log_altered_tablespace(&name);
        Ok(())
    }

    pub(crate) async fn drop_undo_tablespace(&self, name: String) -> Result<()> {
        let _names = self.shared.ddl.names.lock().await;
        let (entry, space) = self
            .shared
            .catalog
            .read()
            .space_of_kind(&name, TablespaceKind::Undo)
            .map(|(entry, space)| (entry, space.clone()))?;
        check_general_name(&name)?;
        let id = space.id;
        let why = match self.on_owner(id, move |core| async move { Ok(core.undo.state(id)) }).await? {
            Some(UndoState::Active) => "it is active; SET INACTIVE first",
            Some(UndoState::Inactive) => "it is not purged yet; try again when the oldest snapshot has ended",
            _ => {
                let mut commit = Commit::default();
                let finish =
                    self.intend(commit.remove(entry), Intent::RemoveFile { space: id, file: space.file });
                self.commit_dictionary(commit).await?;
                self.carry_out(finish).await;
                return Ok(());
            }
        };
        Err(Error::new(
            Code::DROP_FILEGROUP_FAILED,
            format_args!("Failed to drop UNDO TABLESPACE {name}: {why}"),
        ))
    }
}
