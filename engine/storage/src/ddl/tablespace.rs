//! Creating, renaming and dropping general tablespaces.

use ringspace_format::space::{self, SpaceFlags};
use ringspace_format::{Lsn, MemoryPages, ReadPages};

use super::intent::Pending;
use super::names::check_general_name;
use crate::core::Core;
use crate::dictionary::{Commit, Entry, Intent, SpaceRecord, TablespaceKind};
use crate::error::{Code, Error, Result};

const LEAST_BLOCK_BYTES: u64 = 1024;

/// The clauses of `CREATE TABLESPACE`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TablespaceOptions {
    /// Absolute, or relative to the data directory. The default is a random name in the data directory.
    pub datafile: Option<String>,
    /// In bytes.
    pub file_block_size: Option<u64>,
}

impl Core {
    fn check_block_size(&self, bytes: u64) -> Result<()> {
        let page_size = self.page_size;
        if !bytes.is_power_of_two() || !(LEAST_BLOCK_BYTES..=page_size.bytes_of(1)).contains(&bytes) {
            let message = format!(
                "FILE_BLOCK_SIZE={bytes} is not a power of two from 1K to the page size, {page_size}"
            );
            return Err(Error::new(Code::ILLEGAL_HA_CREATE_OPTION, message));
        }
        if bytes < page_size.bytes_of(1) {
            let message = format!(
                "compressed tablespaces are not supported; leave FILE_BLOCK_SIZE out or make it {page_size}"
            );
            return Err(Error::new(Code::NOT_SUPPORTED_YET, message));
        }
        Ok(())
    }

    /// Writes a new tablespace and hands it to its core. The intent removes it again.
    pub(super) async fn create_space_file(&self, file: &str, mut pages: MemoryPages) -> Result<Pending> {
        let (space, path) = (pages.space_id(), self.shared.paths.data_file(file));
        let undo = self.log_intent(Intent::RemoveFile { space, file: file.to_owned() }).await?;
        if let Err(error) = self.disk.create_with(&path, &pages.to_file(Lsn(1))).await {
            // Our attempt has been removed, so a file that is there now is somebody else's.
            match self.disk.exists(&path).await {
                Ok(true) => self.forget_intent(undo.id).await?,
                _ => self.carry_out(undo).await,
            }
            return Err(error);
        }
        self.on_owner(space, move |core| async move {
            core.spaces.borrow_mut().attach(space, path);
            Ok(())
        })
        .await?;
        Ok(undo)
    }

    pub(crate) async fn create_tablespace(&self, name: String, options: TablespaceOptions) -> Result<()> {
        check_general_name(&name)?;
        let _names = self.shared.ddl.names.lock().await;
        self.shared.catalog.read().check_name_is_free(&name)?;
        options.file_block_size.map_or(Ok(()), |bytes| self.check_block_size(bytes))?;
        let spelled = options.datafile.unwrap_or_else(|| format!("{}.ibd", crate::core::new_uuid()));
        let (kind, undo_slot) = (TablespaceKind::General, None);
        let file = self.place_data_file(&spelled, kind).await?;
        let id = self.shared.catalog.write().counters.space_id()?;
        let mut pages = MemoryPages::new(id, self.page_size);
        space::init(&mut pages, SpaceFlags::general(self.page_size))?;
        self.add_space(SpaceRecord { id, name, kind, file, spelled, undo_slot }, pages).await
    }

    /// Creates the file of a tablespace and commits its entry.
    pub(super) async fn add_space(&self, space: SpaceRecord, pages: MemoryPages) -> Result<()> {
        let undo = self.create_space_file(&space.file, pages).await?;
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

    pub(crate) async fn drop_tablespace(&self, name: String) -> Result<()> {
        let _names = self.shared.ddl.names.lock().await;
        let (entry, space) = self
            .shared
            .catalog
            .read()
            .space_of_kind(&name, TablespaceKind::General)
            .map(|(entry, space)| (entry, space.clone()))?;
        let tables = self.shared.catalog.read().tenants(space.id);
        if tables > 0 {
            let message = format!(
                "Tablespace `{name}` is not empty: it holds {tables} table(s); drop or move them first"
            );
            return Err(Error::new(Code::TABLESPACE_IS_NOT_EMPTY, message));
        }
        let mut commit = Commit::default();
        let finish =
            self.intend(commit.remove(entry), Intent::RemoveFile { space: space.id, file: space.file });
        self.commit_dictionary(commit).await?;
        self.carry_out(finish).await;
        Ok(())
    }
}
