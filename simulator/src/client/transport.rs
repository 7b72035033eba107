//! Exporting a table's files, discarding its tablespace, and importing the copies again.

use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use ringspace_offline::table::FileReader;
use ringspace_storage::format::row::RowBatch;
use ringspace_storage::format::schema::TableDef;
use ringspace_storage::{Error, FileFindings, SimulatedDisk, TablespaceReader};

use super::Turn;
use crate::audit::scratch_directory;
use crate::plan::DATA_DIRECTORY;
use crate::scene::{Outcome, ensure};
use crate::weather::Weather;

/// The `.ibd` and `.cfg` files of an export.
pub(super) type Copies = Rc<Vec<(PathBuf, Vec<u8>)>>;

/// The real reader, which knows only real files.
pub(crate) struct Reader(pub(crate) SimulatedDisk);

impl TablespaceReader for Reader {
    fn read(
        &self,
        path: &Path,
        table: &TableDef,
        sink: &mut dyn FnMut(RowBatch) -> Result<(), Error>,
    ) -> Result<FileFindings, Error> {
        let copy_out = || {
            let directory = scratch_directory()?;
            for path in [path.to_owned(), path.with_extension("cfg")] {
                let copy = directory.path().join(path.file_name().unwrap_or_default());
                self.0.contents(&path).map_or(Ok(()), |bytes| fs::write(copy, bytes))?;
            }
            Ok(directory)
        };
        let directory = copy_out().map_err(|cause| Error::io("copy", path, &cause))?;
        FileReader.read(&directory.path().join(path.file_name().unwrap_or_default()), table, sink)
    }
}

/// Takes away the copies that an import has not used up. After an import, the `.ibd` files are the table's own.
pub(super) fn clear_away(disk: &SimulatedDisk, copies: &Copies, is_imported: bool) {
    for (path, _) in
        copies.iter().filter(|(path, _)| !is_imported || path.extension() == Some("cfg".as_ref()))
    {
        disk.set_contents(path, None);
    }
}

impl Turn<'_> {
    /// The next operation is then the import.
    pub(super) async fn export_and_discard(&mut self, name: &str) -> Outcome {
        let (table, disk) = (self.qualified(name), &self.scene.disk);
        let mut flushed = self.connection.run(format!("FLUSH TABLES {table} FOR EXPORT")).await;
        let stem = format!("{DATA_DIRECTORY}/{}/{name}", self.owner);
        let files = disk.files().into_iter().filter(|path| path.to_string_lossy().starts_with(&stem));
        let copies: Copies =
            Rc::new(files.filter_map(|path| Some((path.clone(), disk.contents(&path)?))).collect());
        if flushed.is_ok() {
            flushed = self.connection.run("UNLOCK TABLES").await;
        }
        if self.scene.weather != Weather::Calm {
            // A `.cfg` that cannot be removed is named in the log, and left to the user or the next start.
            clear_away(disk, &copies, true);
        }
        flushed?;
        let partitions = self.table(name).shape.partition_count();
        ensure(copies.len() == 2 * partitions, || {
            format!("the export of {table} has {} files", copies.len())
        })?;
        self.table(name).discarded = Some(copies);
        self.connection.run(format!("ALTER TABLE {table} DISCARD TABLESPACE")).await.map(drop)
    }

    pub(super) async fn import(&mut self, name: &str) -> Outcome {
        let (copies, disk) = (self.table(name).discarded.take().unwrap_or_default(), &self.scene.disk);
        let with_cfg = self.random.bool();
        clear_away(disk, &copies, false);
        for (path, bytes) in
            copies.iter().filter(|(path, _)| with_cfg || path.extension() == Some("ibd".as_ref()))
        {
            disk.set_contents(path, Some(bytes.clone()));
        }
        self.connection.run(format!("ALTER TABLE {} IMPORT TABLESPACE", self.qualified(name))).await?;
        clear_away(disk, &copies, true);
        Ok(())
    }
}
