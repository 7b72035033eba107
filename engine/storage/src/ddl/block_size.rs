//! Which tablespaces take a table of which block size.

use ringspace_format::SpaceId;
use ringspace_format::schema::{SchemaErrorKind, TableDef};
use ringspace_format::zip::BlockSize;

use crate::core::Core;
use crate::error::{Code, Error, Result};

impl Core {
    /// What `FILE_BLOCK_SIZE` asks for: `None` if the tablespace is not for compressed tables.
    pub(super) fn file_block_size(&self, bytes: Option<u64>) -> Result<Option<BlockSize>> {
        let page_size = self.page_size;
        let Some(bytes) = bytes.filter(|&bytes| bytes != page_size.bytes_of(1)) else { return Ok(None) };
        let smaller = || BlockSize::allowed(page_size).filter(|size| size.bytes() < page_size.bytes());
        if let found @ Some(_) = smaller().find(|size| size.bytes() as u64 == bytes) {
            return Ok(found);
        }
        let others: String = smaller().map(|size| format!("{size}, ")).collect();
        let message =
            format!("FILE_BLOCK_SIZE={bytes} is not valid with {page_size} pages; use {others}{page_size}");
        Err(Error::new(Code::ILLEGAL_HA_CREATE_OPTION, message))
    }

    /// Checks that the pages of a table are the size of those of the shared tablespace `space`.
    pub(super) fn check_block_sizes_agree(
        &self,
        def: &TableDef,
        space: SpaceId,
        by_name: bool,
    ) -> Result<()> {
        let (catalog, wanted) = (self.shared.catalog.read(), def.block_size(self.page_size));
        let offered = catalog.space(space).and_then(|(_, space)| space.block_size);
        if wanted == offered {
            return Ok(());
        } else if !by_name {
            let message = "a COMPRESSED table cannot go to the system tablespace; turn innodb_file_per_table on, \
                           or name a tablespace for it";
            return Err(Error::new(SchemaErrorKind::IllegalOption.code(), message));
        }
        let name = catalog.space(space).map_or("innodb_temporary", |(_, space)| &space.name);
        let message = match (offered, wanted) {
            (Some(offered), _) => format!(
                "Tablespace `{name}` has {offered} blocks and cannot contain a table with other pages; \
                 say ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE={}",
                offered.kib()
            ),
            (None, Some(wanted)) if wanted.bytes() < self.page_size.bytes() => format!(
                "Tablespace `{name}` cannot contain a COMPRESSED table; use one with FILE_BLOCK_SIZE={wanted}, \
                 or innodb_file_per_table"
            ),
            (None, _) => {
                format!("Tablespace `{name}` cannot contain a COMPRESSED table; use innodb_file_per_table")
            }
        };
        Err(Error::new(Code::ILLEGAL_HA_CREATE_OPTION, message))
    }
}
