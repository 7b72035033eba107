//! Creating, renaming and dropping general tablespaces.

use ringspace_format::space::{self, SpaceFlags};
use ringspace_format::{Lsn, MemoryPages};

use super::intent::Pending;
use super::names::check_general_name;
use crate::core::Core;
use crate::datafile::{Growth, MEGABYTE, device};
use crate::dictionary::{Commit, Entry, SpaceRecord, TablespaceKind};
use crate::error::{Code, Error, Result};

/// The clauses of `CREATE TABLESPACE`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TablespaceOptions {
    /// Absolute, relative to the data directory, or one of [`Config::raw_devices`](crate::Config::raw_devices).
    /// The default is a random name in the data directory.
    pub datafile: Option<String>,
    /// In bytes. Below the page size, the tablespace is for compressed tables of that block size alone.
    pub file_block_size: Option<u64>,
    /// In bytes: the file's first size, and the step in which it grows.
    pub autoextend_size: Option<u64>,
}

impl Core {
    /// Writes a new tablespace and hands it to its core. The intent removes it again.
    pub(super) async fn create_space_file(
        &self,
        space: &SpaceRecord,
        mut pages: MemoryPages,
    ) -> Result<Pending> {
        let (id, growth, path) = (space.id, space.growth, self.shared.paths.data_file(&space.file));
        let block_size = space.block_size;
        self.shared.mark.put_on(&mut pages)?;
        let bytes = pages.to_file(Lsn(1));
        let undo = self.log_intent(space.removal()).await?;
        let mut created = if space.is_device() {
            self.disk.with(&path, move |files, path| device::occupy(files, path, &bytes)).await
        } else {
            self.disk.create_with(&path, &bytes).await
        };
        // That file is somebody else's.
        if !space.is_device() && created.as_ref().is_err_and(|error| error.code() == Code::TABLESPACE_EXISTS)
        {
            self.forget_intent(undo.id).await?;
            return created.map(|()| undo);
        }
        if created.is_ok() {
            let attached = self.on_owner(id, move |core| async move {
                core.spaces.borrow_mut().attach(id, path);
                core.spaces.borrow_mut().set_growth(id, growth);
                core.spaces.borrow_mut().set_block_size(id, block_size);
                let Some(step) = growth.step_bytes() else { return Ok(()) };
                core.grow(id, (step / core.page_size.bytes_of(1)) as u32).await
            });
            created = attached.await;
        }
        if let Err(error) = created {
            self.carry_out(undo).await;
            return Err(error);
        }
        Ok(undo)
    }

    /// Checks the place of a new general tablespace, and gives the path to store.
    async fn place_general(&self, spelled: &str, growth: Growth) -> Result<String> {
        if growth != Growth::Device {
            return self.place_data_file(spelled, TablespaceKind::General).await;
        }
        self.check_spelling_is_free(spelled, spelled)?;
        self.disk.with(spelled.as_ref(), |files, path| device::check_blank(files, path, MEGABYTE)).await?;
        Ok(spelled.to_owned())
    }

    pub(crate) async fn create_tablespace(&self, name: String, options: TablespaceOptions) -> Result<()> {
        check_general_name(&name)?;
        let _names = self.shared.ddl.names.lock().await;
        self.shared.catalog.read().check_name_is_free(&name)?;
        let block_size = self.file_block_size(options.file_block_size)?;
        let spelled = options.datafile.unwrap_or_else(|| format!("{}.ibd", crate::core::new_uuid()));
        let (kind, undo_slot) = (TablespaceKind::General, None);
        let growth = self.general_growth(&spelled, options.autoextend_size)?;
        let file = self.place_general(&spelled, growth).await?;
        let id = self.shared.catalog.write().counters.space_id()?;
        let mut pages = MemoryPages::with_block_size(id, self.page_size, block_size);
        space::init(&mut pages, SpaceFlags::general(self.page_size).with_block_size(block_size))?;
        self.add_space(SpaceRecord { id, name, kind, file, spelled, undo_slot, growth, block_size }, pages)
            .await
    }

    /// Creates the file of a tablespace and commits its entry.
    pub(super) async fn add_space(&self, space: SpaceRecord, pages: MemoryPages) -> Result<()> {
        let undo = self.create_space_file(&space, pages).await?;
        let (entry, mut commit) = (self.shared.catalog.write().counters.entry_id(), Commit::default());
        commit.remove(undo.id).put(entry, Entry::Tablespace(space));
        let committed = self.commit_dictionary(commit).await;
        if committed.is_err() {
            self.carry_out(undo).await;
        }
        committed
    }

    pub(crate) async fn rename_tablespace(&self, from: String, to: String) -> Result<()> {
        let _names = self.shared.ddl.names.lock().await;
        let mut commit = Commit::default();
        {
            let catalog = self.shared.catalog.read();
            let (entry, space) = catalog.space_of_kind(&from, TablespaceKind::General)?;
            catalog.check_name_is_free(&to)?;
            check_general_name(&to)?;
            commit.put(entry, Entry::Tablespace(SpaceRecord { name: to, ..space.clone() }));
        }
        self.commit_dictionary(commit).await
    }

    pub(crate) async fn drop_tablespace(&self, name: String, with_files: bool) -> Result<()> {
        let files = self.lock_files(&name, with_files).await?;
        let _names = self.shared.ddl.names.lock().await;
        let (entry, space) = self
            .shared
            .catalog
            .read()
            .space_of_kind(&name, TablespaceKind::General)
            .map(|(entry, space)| (entry, space.clone()))?;
        let files = files.as_ref().map(|lock| &lock.table).filter(|table| table.space() == space.id);
        let tables = self.shared.catalog.read().tenants(space.id) - usize::from(files.is_some());
        if tables > 0 {
            let message = format!(
                "Tablespace `{name}` is not empty: it holds {tables} table(s); drop or move them first"
            );
            return Err(Error::new(Code::TABLESPACE_IS_NOT_EMPTY, message));
        }
        let mut commit = Commit::default();
        if let Some(files) = files {
            commit.remove(files.id().into());
        }
        let finish = self.intend(commit.remove(entry), space.removal());
        self.commit_dictionary(commit).await?;
        self.carry_out(finish).await;
        Ok(())
    }
}
