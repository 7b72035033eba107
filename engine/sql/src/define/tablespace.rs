//! Creating, changing and dropping general and undo tablespaces.

use super::Definer;
use crate::error::{Error, Result, code};
use crate::schema::check_engine;
use crate::syntax::ast::{TablespaceOptions, UndoChange};

const AUTOEXTEND_STEP_BYTES: u64 = 4 << 20;
const MAX_AUTOEXTEND_BYTES: u64 = 4 << 30;

impl Definer<'_> {
    pub(super) fn check_autoextend_size(&self, bytes: Option<u64>) -> Result<()> {
        match bytes {
            None | Some(0) => Ok(()),
            Some(bytes) if !(AUTOEXTEND_STEP_BYTES..=MAX_AUTOEXTEND_BYTES).contains(&bytes) => {
                Err(Error::new(
                    code::INNODB_AUTOEXTEND_SIZE_OUT_OF_RANGE,
                    "AUTOEXTEND_SIZE must be 0, or from 4M to 4G",
                ))
            }
            Some(bytes) if !bytes.is_multiple_of(AUTOEXTEND_STEP_BYTES) => Err(Error::new(
                code::INNODB_INVALID_AUTOEXTEND_SIZE_VALUE,
                "AUTOEXTEND_SIZE must be a multiple of 4M",
            )),
            Some(_) => {
                self.warn_ignored(["AUTOEXTEND_SIZE"]);
                Ok(())
            }
        }
    }

    fn check_tablespace_options(&self, options: &TablespaceOptions) -> Result<()> {
        check_engine(options.engine.as_deref())?;
        self.warn_ignored(&options.ignored);
        self.check_autoextend_size(options.autoextend_size)
    }

    pub(super) async fn create_tablespace(&self, name: &str, options: &TablespaceOptions) -> Result<()> {
        self.check_tablespace_options(options)?;
        let mut wanted = ringspace_storage::TablespaceOptions::default();
        (wanted.datafile, wanted.file_block_size) = (options.add_datafile.clone(), options.file_block_size);
        self.engine.create_tablespace(name, wanted).await
    }

    pub(super) async fn alter_tablespace(&self, name: &str, options: &TablespaceOptions) -> Result<()> {
        self.check_tablespace_options(options)?;
        if let Some(new_name) = &options.rename_to {
            return self.engine.rename_tablespace(name, new_name).await;
        }
        let space = self.engine.tablespace(name)?;
        match options.drop_datafile.as_ref().or(options.add_datafile.as_ref()) {
            None => Ok(()),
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

    pub(super) async fn change_undo_tablespace(
        &self,
        name: &str,
        change: &UndoChange,
        options: &TablespaceOptions,
    ) -> Result<()> {
        self.check_tablespace_options(options)?;
        match change {
            UndoChange::Create(file) => self.engine.create_undo_tablespace(name, file).await,
            &UndoChange::SetActive(active) => self.engine.set_undo_tablespace_active(name, active).await,
            UndoChange::Drop => self.engine.drop_undo_tablespace(name).await,
        }
    }

    pub(super) async fn drop_tablespace(&self, name: &str, options: &TablespaceOptions) -> Result<()> {
        self.check_tablespace_options(options)?;
        self.engine.drop_tablespace(name).await
    }
}
