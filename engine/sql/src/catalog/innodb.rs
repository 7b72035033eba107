//! The views of tables and their trees.

use ringspace_format::layout::IndexLayout;
use ringspace_format::schema::{Index, IndexKind, RowFormat};
use ringspace_storage::{Table, TableName, TablespaceInfo, TablespaceKind};

use super::listing::push_named;
use super::{Listing, Need, Request, push};
use crate::error::Result;

pub(super) const TABLES: &str = "TABLE_ID#, NAME=, FLAG#, N_COLS#, SPACE#, ROW_FORMAT, ZIP_PAGE_SIZE#, SPACE_TYPE, INSTANT_COLS#, TOTAL_ROW_VERSIONS#";

pub(super) const SYS_TABLES: &str =
    "TABLE_ID#, NAME=, FLAG#, N_COLS#, SPACE#, FILE_FORMAT, ROW_FORMAT, ZIP_PAGE_SIZE#, SPACE_TYPE";

pub(super) const INDEXES: &str =
    "INDEX_ID#, NAME, TABLE_ID#, TYPE#, N_FIELDS#, PAGE_NO#, SPACE#, MERGE_THRESHOLD#";

pub(super) const TEMP_TABLE_INFO: &str = "TABLE_ID#, NAME=, N_COLS#, SPACE#";

/// The bits of a table's `FLAG`.
const COMPACT_FLAG: u32 = 1;
const ZIP_SIZE_SHIFT: u32 = 1;
const ATOMIC_BLOBS_FLAG: u32 = 1 << 5;
const DATA_DIRECTORY_FLAG: u32 = 1 << 6;
const SHARED_SPACE_FLAG: u32 = 1 << 7;

/// A compressed page's size is told as the logarithm of a number of these.
const ZIP_SIZE_UNIT_BYTES: usize = 512;

/// The bits of an index's `TYPE`.
const CLUSTERED_TYPE: u8 = 1;
const UNIQUE_TYPE: u8 = 2;
const FULLTEXT_TYPE: u8 = 32;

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

pub(super) fn file_format_name(format: RowFormat) -> &'static str {
    if is_antelope(format) { "Antelope" } else { "Barracuda" }
}

pub(super) fn space_type(kind: TablespaceKind) -> &'static str {
    match kind {
        TablespaceKind::System | TablespaceKind::Temporary => "System",
        TablespaceKind::FilePerTable => "Single",
        TablespaceKind::Undo => "Undo",
        _ => "General",
    }
}

pub(super) fn is_antelope(format: RowFormat) -> bool {
    matches!(format, RowFormat::Redundant | RowFormat::Compact)
}

pub(super) fn zip_page_size(space: &TablespaceInfo) -> usize {
    if space.compressed { space.file_block_size } else { 0 }
}

impl Request<'_> {
    /// What InnoDB counts as tables: each partition is one.
    pub(super) fn all_pieces(&self) -> Vec<Table> {
        self.engine.tables(None, usize::MAX).iter().flat_map(Table::pieces).collect()
    }
}

fn column_count(table: &Table) -> usize {
    let declared = table.definition().columns.len();
    declared + usize::from(table.document_column() == Some(declared)) + SYSTEM_COLUMNS
}

pub(super) fn tables(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for table in request.all_pieces() {
        let Some(space) = request.engine.tablespace_by_id(table.space_id()) else { continue };
        let (format, zip_bytes) = (table.definition().row_format, zip_page_size(&space));
        let flags = [
            (format != RowFormat::Redundant, COMPACT_FLAG),
            (space.compressed, (space.file_block_size / ZIP_SIZE_UNIT_BYTES).ilog2() << ZIP_SIZE_SHIFT),
            (!is_antelope(format), ATOMIC_BLOBS_FLAG),
            (request.engine.file_options(&table).data_directory.is_some(), DATA_DIRECTORY_FLAG),
            (space.kind != TablespaceKind::FilePerTable && table.is_placed_by_name(), SHARED_SPACE_FLAG),
        ];
        let auxiliary = table.auxiliary_tables().into_iter().map(|auxiliary| {
            let name = TableName::new(&table.name().database, auxiliary.name);
            (auxiliary.id, name, auxiliary.definition.columns.len() + SYSTEM_COLUMNS)
        });
        for (id, name, columns) in
            [(table.id(), table.name().clone(), column_count(&table))].into_iter().chain(auxiliary)
        {
            push_named!(listing;
                TABLE_ID: id.0, NAME: name.spelled_as_file(),
                FLAG: flags.iter().filter(|(set, _)| *set).map(|(_, flag)| flag).sum::<u32>(), N_COLS: columns,
                SPACE: space.id.0, FILE_FORMAT: file_format_name(format), ROW_FORMAT: row_format_name(format),
                ZIP_PAGE_SIZE: zip_bytes, SPACE_TYPE: space_type(space.kind), INSTANT_COLS: 0u8, TOTAL_ROW_VERSIONS: 0u8,
            )?;
        }
    }
    Ok(None)
}

/// As in MySQL, the names are made up, so no session learns another's.
pub(super) fn temporary_tables(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    for table in request.engine.all_temporary_tables() {
        push!(listing; table.id().0, format!("#sql{:x}", table.id().0), column_count(&table), table.space_id().0)?;
    }
    Ok(None)
}

/// `N_FIELDS` counts the fields of a record.
pub(super) fn indexes(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    list_indexes(request, listing, |layout, _| layout.fields().len())
}

/// In MySQL 5.7, `N_FIELDS` counts only the columns that the definition names.
pub(super) fn sys_indexes(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    list_indexes(request, listing, |layout, index| {
        index.map_or(usize::from(!layout.is_clustered()), |index| index.parts.len())
    })
}

fn list_indexes(
    request: &Request,
    listing: &mut Listing,
    field_count: fn(&IndexLayout, Option<&Index>) -> usize,
) -> Result<Option<Need>> {
    for table in request.all_pieces() {
        for (layout, tree) in table.layout().indexes().iter().zip(table.trees()) {
            let index = layout.definition().map(|position| &table.definition().indexes[position]);
            let is_unique = index.map_or(!layout.is_clustered(), |index| index.kind != IndexKind::Plain);
            let kind = u8::from(layout.is_clustered()) * CLUSTERED_TYPE + u8::from(is_unique) * UNIQUE_TYPE;
            push!(listing;
                tree.index_id.0, layout.name(), table.id().0, kind, field_count(layout, index), tree.root.0,
                table.space_id().0, layout.merge_threshold(),
            )?;
        }
        for (position, id) in table.fulltext_index_ids() {
            let (index, threshold) =
                (&table.definition().indexes[position], table.layout().clustered().merge_threshold());
            push!(listing;
                id.0, &index.name, table.id().0, FULLTEXT_TYPE, index.parts.len(), super::listing::NULL,
                table.space_id().0, threshold,
            )?;
        }
    }
    Ok(None)
}
