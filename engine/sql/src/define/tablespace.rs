//! Creating, changing and dropping general and undo tablespaces.

use ringspace_storage::{Engine, TablespaceKind};

use super::Definer;
use crate::error::{Code, Error, Result, code};
use crate::schema::check_engine;
use crate::syntax::ast::{TablespaceOptions, UndoChange};

impl Definer<'_> {
    fn check_tablespace_options(&self, options: &TablespaceOptions) -> Result<()> {
        check_engine(options.engine.as_deref())?;
        self.warn_ignored(&options.ignored);
        options.autoextend_size.map_or(Ok(()), Engine::check_autoextend_size)
    }

    /// For the statements that make or change no file to which AUTOEXTEND_SIZE could apply.
    fn check_options_without_growth(&self, options: &TablespaceOptions) -> Result<()> {
        self.warn_ignored(options.autoextend_size.map(|_| "AUTOEXTEND_SIZE in this statement"));
        self.check_tablespace_options(options)
    }

    pub(super) async fn create_tablespace(&self, name: &str, options: &TablespaceOptions) -> Result<()> {
        self.check_tablespace_options(options)?;
        let mut wanted = ringspace_storage::TablespaceOptions::default();
        (wanted.datafile, wanted.file_block_size) = (options.add_datafile.clone(), options.file_block_size);
        wanted.autoextend_size = options.autoextend_size;
        self.engine.create_tablespace(name, wanted).await
    }

    pub(super) async fn alter_tablespace(&self, name: &str, options: &TablespaceOptions) -> Result<()> {
        if let Some(new_name) = &options.rename_to {
            self.check_options_without_growth(options)?;
            return self.engine.rename_tablespace(name, new_name).await;
        }
        self.check_tablespace_options(options)?;
        let space = self.engine.tablespace(name)?;
        match options.drop_datafile.as_ref().or(options.add_datafile.as_ref()) {
            None if space.kind == TablespaceKind::FilePerTable => Err(Error::new(
                Code::WRONG_TABLESPACE_NAME,
                format!("Incorrect tablespace name `{name}`: it is a table's own; use ALTER TABLE"),
            )),
            None => match options.autoextend_size {
                Some(bytes) => self.engine.set_autoextend_size(name, bytes).await,
                None => Ok(()),
            },
            Some(file)
                if options.drop_datafile.is_some() && self.engine.datadir().join(file) != space.path =>
            {
                Err(Error::new(
                    code::MISSING_TABLESPACE_FILE,
                    format!("Tablespace '{name}' does not have a file named '{file}'"),
                ))
            }
            Some(_) => Err(Error::new(
                code::ALTER_FILEGROUP_FAILED,
                format!("Failed to alter tablespace '{name}': it has exactly one data file"),
            )),
        }
    }

    pub(super) async fn shrink_tablespace(&self, name: &str, rate_limit: Option<u64>) -> Result<()> {
        let mut options = ringspace_storage::JobOptions::default();
        options.rate_limit = rate_limit;
        if self.engine.start_shrink(name, options)?.await?.purge_held_back {
            let message =
                "An open transaction keeps old rows from being purged; shrink again once it has ended";
            self.context.warn(Code::LOCK_WAIT_TIMEOUT, message);
        }
        Ok(())
    }

    pub(super) async fn change_undo_tablespace(
        &self,
        name: &str,
        change: &UndoChange,
        options: &TablespaceOptions,
    ) -> Result<()> {
        self.check_options_without_growth(options)?;
        match change {
            UndoChange::Create(file) => self.engine.create_undo_tablespace(name, file).await,
            &UndoChange::SetActive(active) => self.engine.set_undo_tablespace_active(name, active).await,
            UndoChange::Drop => self.engine.drop_undo_tablespace(name).await,
        }
    }

    pub(super) async fn drop_tablespace(&self, name: &str, options: &TablespaceOptions) -> Result<()> {
        self.check_options_without_growth(options)?;
        match options.including_files {
            true => self.engine.drop_tablespace_with_files(name).await,
            false => self.engine.drop_tablespace(name).await,
        }
    }
}
