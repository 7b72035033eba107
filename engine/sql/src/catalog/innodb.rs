//! The views of tablespaces, files and trees.

use ringspace_format::schema::{IndexKind, RowFormat};
use ringspace_storage::{Table, TablespaceInfo, TablespaceKind, UndoState};
use rustc_hash::FxHashMap;

use super::listing::NULL;
use super::{Listing, Need, Request, push};
use crate::error::Result;

pub(super) const TABLESPACES: &str = "SPACE#, NAME=, FLAG#!, ROW_FORMAT, PAGE_SIZE#, ZIP_PAGE_SIZE#, SPACE_TYPE, FILE_SIZE#!, \
    ALLOCATED_SIZE#!, AUTOEXTEND_SIZE#, ENCRYPTION, STATE!, FILE_FORMAT";

pub(super) const TABLES: &str = "TABLE_ID#, NAME=, FLAG#, N_COLS#, SPACE#, ROW_FORMAT, ZIP_PAGE_SIZE#, SPACE_TYPE, INSTANT_COLS#, FILE_FORMAT";

pub(super) const INDEXES: &str =
    "INDEX_ID#, NAME, TABLE_ID#, TYPE#, N_FIELDS#, PAGE_NO#, SPACE#, MERGE_THRESHOLD#";

pub(super) const DATAFILES: &str = "SPACE#, PATH=";

pub(super) const FILES: &str = "FILE_ID#, FILE_NAME=, FILE_TYPE, TABLESPACE_NAME=, TABLE_CATALOG, TABLE_SCHEMA=, TABLE_NAME=, \
    LOGFILE_GROUP_NAME, LOGFILE_GROUP_NUMBER#, ENGINE, FREE_EXTENTS#!, TOTAL_EXTENTS#!, EXTENT_SIZE#, INITIAL_SIZE#, MAXIMUM_SIZE#, \
    AUTOEXTEND_SIZE#, DATA_FREE#!, STATUS, EXTRA";

/// The bits of a table's `FLAG`.
const COMPACT_FLAG: u32 = 1;
const ZIP_SIZE_SHIFT: u32 = 1;
const ATOMIC_BLOBS_FLAG: u32 = 1 << 5;
const SHARED_SPACE_FLAG: u32 = 1 << 7;

/// The bits of an index's `TYPE`.
const CLUSTERED_TYPE: u8 = 1;
const UNIQUE_TYPE: u8 = 2;

/// `DB_ROW_ID`, `DB_TRX_ID` and `DB_ROLL_PTR`.
const SYSTEM_COLUMNS: usize = 3;

pub(super) fn row_format_name(format: RowFormat) -> &'static str {
    match format {
        RowFormat::Redundant => "Redundant",
        RowFormat::Compact => "Compact",
        RowFormat::Dynamic => "Dynamic",
        RowFormat::Compressed => "Compressed",
    }
}

fn space_type(kind: TablespaceKind) -> &'static str {
    match kind {
        TablespaceKind::System => "System",
        TablespaceKind::FilePerTable => "Single",
        TablespaceKind::Undo => "Undo",
        _ => "General",
    }
}

fn zip_page_size(space: &TablespaceInfo) -> usize {
    if space.compressed { space.file_block_size } else { 0 }
}

fn is_antelope(format: RowFormat) -> bool {
    matches!(format, RowFormat::Redundant | RowFormat::Compact)
}

impl Request<'_> {
    /// To InnoDB each partition is a table.
    fn all_tables(&self) -> Vec<Table> {
        self.engine.tables(None, usize::MAX).iter().flat_map(Table::pieces).collect()
    }

    fn tablespaces(&self) -> Vec<TablespaceInfo> {
        self.engine.tablespaces(None, usize::MAX)
    }

    fn shown_path(&self, space: &TablespaceInfo) -> String {
        match space.path.strip_prefix(self.engine.datadir()) {
            Ok(inside) => format!("./{}", inside.display()),
            Err(_) => space.path.display().to_string(),
        }
    }
}

fn sizes_of(spaces: &[TablespaceInfo]) -> Option<Need> {
    Some(Need::Tablespaces(spaces.iter().map(|space| space.id).collect()))
}

pub(super) fn tablespaces(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    let formats: FxHashMap<_, _> =
        request.all_tables().iter().map(|table| (table.space_id(), table.definition().row_format)).collect();
    let spaces = request.tablespaces();
    for space in &spaces {
        let (row_format, file_format) =
            match formats.get(&space.id).filter(|_| space.kind == TablespaceKind::FilePerTable) {
                Some(&format) if is_antelope(format) => ("Compact or Redundant", "Antelope"),
                Some(&format) => (row_format_name(format), "Barracuda"),
                None if space.kind == TablespaceKind::Undo => ("Undo", "Any"),
                None if space.compressed => ("Compressed", "Barracuda"),
                None => ("Any", "Any"),
            };
        let usage = request.facts.tablespaces.get(&space.id);
        let size = usage.map(|usage| usage.size_bytes);
        let state = usage.map_or("corrupted", |usage| match usage.undo_state {
            None => "normal",
            Some(UndoState::Active) => "active",
            Some(UndoState::Empty) => "empty",
            Some(_) => "inactive",
        });
        push!(listing;
            space.id.0, &space.name, usage.map(|usage| usage.flags), row_format, space.page_size.bytes(), zip_page_size(space), space_type(space.kind),
            size, size, 0u8, "N", state, file_format,
        )?;
    }
    Ok(sizes_of(&spaces))
}

pub(super) fn tables(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for table in request.all_tables() {
        let Some(space) = request.engine.tablespace_by_id(table.space_id()) else { continue };
        let format = table.definition().row_format;
        let is_shared = space.kind != TablespaceKind::FilePerTable && table.is_placed_by_name();
        let flags = [
            (format != RowFormat::Redundant, COMPACT_FLAG),
            (!is_antelope(format), ATOMIC_BLOBS_FLAG),
            (is_shared, SHARED_SPACE_FLAG),
            (space.compressed, (space.file_block_size / 512).ilog2() << ZIP_SIZE_SHIFT),
        ];
        push!(listing;
            table.id().0, table.name().spelled_as_file(), flags.iter().filter(|(set, _)| *set).map(|(_, flag)| flag).sum::<u32>(),
            table.definition().columns.len() + SYSTEM_COLUMNS, space.id.0, row_format_name(format), zip_page_size(&space), space_type(space.kind), 0u8,
            if is_antelope(format) { "Antelope" } else { "Barracuda" },
        )?;
    }
    Ok(None)
}

pub(super) fn indexes(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for table in request.all_tables() {
        for (layout, tree) in table.layout().indexes().iter().zip(table.trees()) {
            let is_unique = layout
                .definition()
                .is_some_and(|index| table.definition().indexes[index].kind != IndexKind::Plain);
            let kind = u8::from(layout.is_clustered()) * CLUSTERED_TYPE + u8::from(is_unique) * UNIQUE_TYPE;
            push!(listing;
                tree.index_id.0, layout.name(), table.id().0, kind, layout.fields().len(), tree.root.0, table.space_id().0,
                layout.merge_threshold(),
            )?;
        }
    }
    Ok(None)
}

pub(super) fn datafiles(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    request
        .tablespaces()
        .iter()
        .try_for_each(|space| push!(listing; space.id.0, request.shown_path(space)))
        .map(|()| None)
}

pub(super) fn files(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    let spaces = request.tablespaces();
    for space in &spaces {
        let (usage, extent_bytes) = (
            request.facts.tablespaces.get(&space.id),
            space.page_size.bytes_of(space.page_size.extent_pages()),
        );
        push!(listing;
            space.id.0, request.shown_path(space), if space.kind == TablespaceKind::Undo { "UNDO LOG" } else { "TABLESPACE" }, &space.name, "", NULL, NULL, NULL, NULL, "InnoDB",
            usage.map(|usage| usage.free_extents), usage.map(|usage| usage.size_bytes / extent_bytes), extent_bytes, NULL, NULL, NULL,
            usage.map(|usage| usage.free_bytes), "NORMAL",
        )?;
    }
    Ok(sizes_of(&spaces))
}
