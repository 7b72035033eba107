//! The hidden table that has a tablespace's byte files. It comes with the first file and goes with the tablespace.

use ringspace_format::SpaceId;
use ringspace_format::schema::RowFormat;
use ringspace_format::space::SpaceFlags;

use crate::byte_files::stored;
use crate::core::Core;
use crate::dictionary::{Exclusive, TableName, TablespaceKind};
use crate::error::{Code, Error, Result};

impl Core {
    /// Does nothing if the table has been made or the tablespace dropped meanwhile.
    pub(crate) async fn create_file_table(&self, space: SpaceId) -> Result<()> {
        let (name, _names) = (TableName::of_files(space), self.shared.ddl.names.lock().await);
        let tablespace = self.shared.catalog.read().space(space).map(|(_, space)| space.name.clone());
        let Some(tablespace) = tablespace.filter(|_| self.shared.table(&name).is_err()) else {
            return Ok(());
        };
        let usage =
            self.on_owner(space, move |core| async move { core.tablespace_usage(space).await }).await?;
        let mut definition = stored::definition();
        if let Some(block_bytes) = SpaceFlags::from_bits(usage.flags).ok().and_then(SpaceFlags::zip_size) {
            (definition.row_format, definition.key_block_size) =
                (RowFormat::Compressed, Some((block_bytes >> 10) as u8));
        }
        let (plan, placement) = (self.plan(name, definition, 1)?, self.place(Some(&tablespace), None)?);
        self.publish(self.stage(plan, placement, None).await?, None).await.map(drop)
    }

    /// Keeps everyone from the files of a tablespace that is to be dropped. Unless they are to go with it,
    /// there must be none.
    pub(super) async fn lock_files(
        &self,
        tablespace: &str,
        may_hold_files: bool,
    ) -> Result<Option<Exclusive>> {
        let space = self.shared.catalog.read().space_of_kind(tablespace, TablespaceKind::General)?.1.id;
        let name = TableName::of_files(space);
        let check = async |table| {
            let remedy = "DROP TABLESPACE ... INCLUDING FILES drops them too";
            match may_hold_files
                || self.is_empty(&table).await.map_err(|cause| {
                    Error::new(
                        cause.code(),
                        format_args!("the files in `{tablespace}` cannot be read ({cause}); {remedy}"),
                    )
                })? {
                true => Ok(()),
                false => Err(Error::new(
                    Code::TABLESPACE_IS_NOT_EMPTY,
                    format_args!("Tablespace `{tablespace}` is not empty: it holds files; {remedy}"),
                )),
            }
        };
        let Ok(table) = self.shared.table(&name) else { return Ok(None) };
        // Looking first spares the wait for those who use the files.
        check(table.0).await?;
        let lock = match self.shared.exclude_everyone(&name).await {
            Err(error) if error.code() == Code::NO_SUCH_TABLE => return Ok(None),
            lock => lock?,
        };
        check(lock.table.clone()).await.map(|()| Some(lock))
    }
}
