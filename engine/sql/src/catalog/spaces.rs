//! The views of tablespaces and their files.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use ringspace_format::SpaceId;
use ringspace_format::schema::RowFormat;
use ringspace_format::space::growth_bytes;
use ringspace_storage::{Engine, TablespaceInfo, TablespaceKind, TablespaceUsage, UndoState};
use rustc_hash::{FxHashMap, FxHashSet};

use super::innodb::{file_format_name, is_antelope, row_format_name, space_type, zip_page_size};
use super::listing::push_named;
use super::{Listing, Need, Request};
use crate::SERVER_VERSION;
use crate::error::Result;

pub(super) const TABLESPACES: &str = "SPACE#, NAME=, FLAG#!, ROW_FORMAT, PAGE_SIZE#, ZIP_PAGE_SIZE#, SPACE_TYPE, \
    FS_BLOCK_SIZE#!, FILE_SIZE#!, ALLOCATED_SIZE#!, AUTOEXTEND_SIZE#, SERVER_VERSION, SPACE_VERSION#, ENCRYPTION, STATE!";

pub(super) const SYS_TABLESPACES: &str = "SPACE#, NAME=, FLAG#!, FILE_FORMAT, ROW_FORMAT, PAGE_SIZE#, ZIP_PAGE_SIZE#, \
    SPACE_TYPE, FS_BLOCK_SIZE#!, FILE_SIZE#!, ALLOCATED_SIZE#!";

pub(super) const TABLESPACES_BRIEF: &str = "SPACE#, NAME=, PATH=, FLAG#!, SPACE_TYPE";

pub(super) const DATAFILES: &str = "SPACE#, PATH=";

pub(super) const FILES: &str = "FILE_ID#, FILE_NAME=, FILE_TYPE, TABLESPACE_NAME=, TABLE_CATALOG, TABLE_SCHEMA=, \
    TABLE_NAME=, LOGFILE_GROUP_NAME, LOGFILE_GROUP_NUMBER#, ENGINE, FULLTEXT_KEYS, DELETED_ROWS#, UPDATE_COUNT#, \
    FREE_EXTENTS#!, TOTAL_EXTENTS#!, EXTENT_SIZE#, INITIAL_SIZE#, MAXIMUM_SIZE#, AUTOEXTEND_SIZE#!, CREATION_TIME, \
    LAST_UPDATE_TIME, LAST_ACCESS_TIME, RECOVER_TIME#, TRANSACTION_COUNTER#, VERSION#, ROW_FORMAT, TABLE_ROWS#, \
    AVG_ROW_LENGTH#, DATA_LENGTH#, MAX_DATA_LENGTH#, INDEX_LENGTH#, DATA_FREE#!, CREATE_TIME, UPDATE_TIME, CHECK_TIME, \
    CHECKSUM#, STATUS, EXTRA";

/// The unit of `st_blocks`.
const SECTOR_BYTES: u64 = 512;

/// What the file system says of a tablespace's files.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allocation {
    block_bytes: u64,
    allocated_bytes: u64,
}

/// Leaves out the tablespaces that no file system knows.
pub(super) async fn allocations(engine: &Engine, ids: Vec<SpaceId>) -> Result<Vec<(SpaceId, Allocation)>> {
    if engine.config().simulated_disk.is_some() {
        return Ok(Vec::new());
    }
    let spaces: Vec<_> = ids.into_iter().map(|id| (id, engine.data_files(id))).collect();
    let measured = engine.spawn_blocking(move || {
        let measure = |(id, files): (SpaceId, Vec<ringspace_storage::DataFile>)| {
            let total = files.iter().try_fold(Allocation::default(), |total, file| {
                let found = file.path.metadata().ok().filter(|_| !file.is_raw)?;
                let allocated_bytes = total.allocated_bytes + found.blocks() * SECTOR_BYTES;
                Some(Allocation { block_bytes: found.blksize(), allocated_bytes })
            });
            Some((id, total?))
        };
        Ok(spaces.into_iter().filter_map(measure).collect())
    });
    measured.await
}

impl Request<'_> {
    /// Those that the filter can accept, which spares the others' files from being opened.
    fn narrowed(&self, mut spaces: Vec<TablespaceInfo>) -> Vec<TablespaceInfo> {
        if let Some(name) = self.required("NAME").or_else(|| self.required("TABLESPACE_NAME")) {
            spaces.retain(|space| space.name.trim_end_matches(' ') == name);
        }
        spaces
    }

    fn shown_path(&self, path: &Path) -> String {
        match path.strip_prefix(self.engine.datadir()) {
            Ok(inside) => format!("./{}", inside.display()),
            Err(_) => path.display().to_string(),
        }
    }
}

fn sizes_of(spaces: &[TablespaceInfo]) -> Option<Need> {
    Some(Need::Tablespaces(spaces.iter().map(|space| space.id).collect()))
}

/// `ROW_FORMAT` and `FILE_FORMAT`. `own` is the format of a tablespace's only table.
fn format_names(space: &TablespaceInfo, own: Option<RowFormat>) -> (&'static str, &'static str) {
    match (space.kind, own) {
        (TablespaceKind::FilePerTable, Some(format)) if is_antelope(format) => {
            ("Compact or Redundant", "Antelope")
        }
        (TablespaceKind::FilePerTable, Some(format)) => (row_format_name(format), file_format_name(format)),
        (TablespaceKind::Undo, _) => ("Undo", "Any"),
        _ if space.compressed => ("Compressed", "Barracuda"),
        _ => ("Any", "Any"),
    }
}

fn state_name(usage: Option<&TablespaceUsage>) -> &'static str {
    usage.map_or("corrupted", |usage| match usage.undo_state {
        None => "normal",
        Some(UndoState::Active) => "active",
        Some(UndoState::Empty) => "empty",
        Some(_) => "inactive",
    })
}

pub(super) fn tablespaces(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    let pieces = request.all_pieces();
    let formats: FxHashMap<_, _> =
        pieces.iter().map(|table| (table.space_id(), table.definition().row_format)).collect();
    let mut spaces = request.engine.tablespaces(None, usize::MAX);
    let with_files: FxHashSet<_> = spaces.iter().map(|space| space.id).collect();
    let discarded = pieces.iter().filter(|table| !with_files.contains(&table.space_id()));
    spaces.extend(discarded.filter_map(|table| request.engine.tablespace_by_id(table.space_id())));
    let spaces = request.narrowed(spaces);
    for space in &spaces {
        let (row_format, file_format) = format_names(space, formats.get(&space.id).copied());
        let (usage, on_disk) =
            (request.facts.tablespaces.get(&space.id), request.facts.allocations.get(&space.id));
        let size = usage.map(|usage| usage.size_bytes);
        let files = request.engine.data_files(space.id);
        // Only a clause counts here, and no setting.
        let step =
            files.last().filter(|file| file.initial_bytes.is_none()).and_then(|file| file.autoextend_bytes);
        push_named!(listing;
            SPACE: space.id.0, NAME: &space.name, PATH: request.shown_path(&space.path),
            FLAG: usage.map(|usage| usage.flags), FILE_FORMAT: file_format, ROW_FORMAT: row_format,
            PAGE_SIZE: space.page_size.bytes(), ZIP_PAGE_SIZE: zip_page_size(space), SPACE_TYPE: space_type(space.kind),
            FS_BLOCK_SIZE: on_disk.map(|found| found.block_bytes), FILE_SIZE: size,
            ALLOCATED_SIZE: on_disk.map(|found| found.allocated_bytes).or(size), AUTOEXTEND_SIZE: step.unwrap_or(0),
            SERVER_VERSION: SERVER_VERSION.split('-').next(), SPACE_VERSION: 1u8, ENCRYPTION: "N",
            STATE: if with_files.contains(&space.id) { state_name(usage) } else { "discarded" },
        )?;
    }
    Ok(sizes_of(&spaces))
}

/// One row for each file. The free room is that of its whole tablespace.
pub(super) fn files(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    let spaces = request.narrowed(request.engine.tablespaces(None, usize::MAX));
    for space in &spaces {
        let extent_bytes = u64::from(space.page_size.extent_pages()) * space.file_block_size as u64;
        let (usage, files) = (request.facts.tablespaces.get(&space.id), request.engine.data_files(space.id));
        let file_type = match space.kind {
            TablespaceKind::Undo => "UNDO LOG",
            TablespaceKind::Temporary => "TEMPORARY",
            _ => "TABLESPACE",
        };
        let mut bytes_left = usage.map(|usage| usage.size_bytes);
        for (position, file) in files.iter().enumerate() {
            let size = if position + 1 == files.len() { bytes_left } else { file.initial_bytes };
            bytes_left = bytes_left.zip(size).map(|(left, size)| left.saturating_sub(size));
            let grows_as_needed =
                file.max_bytes.is_none() && !file.is_raw && space.kind != TablespaceKind::Undo;
            let next_step = size.filter(|_| grows_as_needed).map(|size| growth_bytes(size, extent_bytes));
            let path = request.shown_path(&file.path);
            push_named!(listing;
                SPACE: space.id.0, PATH: &path, FILE_ID: space.id.0, FILE_NAME: &path, FILE_TYPE: file_type,
                TABLESPACE_NAME: &space.name, TABLE_CATALOG: "", ENGINE: "InnoDB",
                FREE_EXTENTS: usage.map(|usage| usage.free_extents), TOTAL_EXTENTS: size.map(|size| size / extent_bytes),
                EXTENT_SIZE: extent_bytes, INITIAL_SIZE: file.initial_bytes, MAXIMUM_SIZE: file.max_bytes,
                AUTOEXTEND_SIZE: file.autoextend_bytes.or(next_step), DATA_FREE: usage.map(|usage| usage.free_bytes),
                STATUS: "NORMAL",
            )?;
        }
    }
    Ok(sizes_of(&spaces))
}
