//! What the `.cfg` file of an export says about its table. It lacks labels, scales and fractions.

use std::path::Path;

use ringspace_format::cfg::{Cfg, CfgColumn, CfgIndex};
use ringspace_format::layout::{HIDDEN_INDEX_NAME, TableLayout};
use ringspace_format::schema::{Column, DOCUMENT_COLUMN, Index, IndexKind, KeyPart, TableDef, same_name};
use ringspace_format::{IndexId, PageNo, PageSize, SpaceId};

use super::find::read_small;
use crate::file::Error;

const HIDDEN_COLUMNS: [&str; 3] = ["DB_ROW_ID", "DB_TRX_ID", "DB_ROLL_PTR"];
/// The type code of a declared `FTS_DOC_ID`, which a hidden one lacks.
const BIGINT: u8 = 8;
const CLUSTERED: u32 = 1;
const UNIQUE: u32 = 2;

pub(super) fn read(path: &Path) -> Result<Cfg, Error> {
    Cfg::parse(&read_small(path)?).map_err(|damage| Error::Schema(format!("{}: {damage}", path.display())))
}

fn own_columns(cfg: &Cfg) -> impl Iterator<Item = &CfgColumn> {
    let is_hidden_id =
        |column: &CfgColumn| column.name == DOCUMENT_COLUMN && column.precise_type as u8 != BIGINT;
    cfg.columns.iter().filter(move |column| !HIDDEN_COLUMNS.contains(&&*column.name) && !is_hidden_id(column))
}

/// The table's name and definition, if the file says enough to print every value exactly.
pub(super) fn definition(path: &Path) -> Result<(String, TableDef), Error> {
    let cfg = read(path)?;
    let columns = own_columns(&cfg).map(|column| match column.column_type() {
        Ok(ty) => Ok(Column { nullable: column.is_nullable(), ..Column::new(&column.name, ty) }),
        Err(vague) => Err(Error::Schema(format!(
            "{} tells only that the column `{}` is {vague}; give the table's CREATE TABLE statement with --schema",
            path.display(),
            column.name
        ))),
    });
    let mut table = TableDef::new(columns.collect::<Result<_, _>>()?, Vec::new());
    table.indexes = cfg.indexes.iter().filter_map(|source| index(source, &table)).collect();
    let name = cfg.table.rsplit('/').next().and_then(|name| name.split('#').next()).unwrap_or_default();
    Ok((name.into(), table))
}

/// Like [`definition`], but a column of vague type becomes BINARY, which is stored and ordered the same way.
pub(super) fn outline(path: &Path) -> Result<Option<TableDef>, Error> {
    let cfg = read(path)?;
    let columns = own_columns(&cfg).map(|column| {
        let ty = column.column_type().ok().or_else(|| column.as_binary())?;
        Some(Column { nullable: column.is_nullable(), ..Column::new(&column.name, ty) })
    });
    Ok(columns.collect::<Option<_>>().map(|columns| {
        let mut table = TableDef::new(columns, Vec::new());
        table.indexes = cfg.indexes.iter().filter_map(|source| index(source, &table)).collect();
        table
    }))
}

/// Only B+trees on the table's own stored columns.
fn index(source: &CfgIndex, table: &TableDef) -> Option<Index> {
    let kind = match source.type_flags {
        _ if source.name == HIDDEN_INDEX_NAME => return None,
        flags if flags & CLUSTERED != 0 => IndexKind::Primary,
        UNIQUE => IndexKind::Unique,
        0 => IndexKind::Plain,
        _ => return None,
    };
    let parts = source.fields.iter().take(source.declared_fields as usize).map(|field| {
        let column = table.column_position(&field.name)?;
        let char_bytes =
            table.columns[column].ty.collation().map_or(1, |collation| collation.charset().max_char_bytes());
        let prefix_chars = (field.prefix_len != 0).then_some((field.prefix_len as usize / char_bytes) as u16);
        Some(KeyPart { column, prefix_chars, descending: field.descending })
    });
    Some(Index { parts: parts.collect::<Option<_>>()?, ..Index::new(&source.name, kind, []) })
}

/// How the columns in the file differ from those of `table`, as far as the file can tell.
pub(super) fn differences(path: &Path, table: &TableDef) -> Result<Vec<String>, Error> {
    let theirs = read(path)?;
    let layout =
        TableLayout::new(table, PageSize::DEFAULT).map_err(|error| Error::Schema(error.to_string()))?;
    let roots = std::iter::repeat((IndexId(0), PageNo(0)));
    let ours = Cfg::describe("", table, &layout, SpaceId(0), roots, 0);
    let describe = |column: &CfgColumn| {
        let ty = column.column_type().map(super::import::modern).map_or_else(
            |vague| vague,
            |ty| {
                let charset = ty
                    .collation()
                    .filter(|_| !ty.is_binary())
                    .map(|collation| format!(" in {}", collation.charset()));
                format!("{ty}{}", charset.unwrap_or_default())
            },
        );
        format!("{ty} {}", if column.is_nullable() { "NULL" } else { "NOT NULL" })
    };
    let mut found = Vec::new();
    let (mut ours, mut theirs) = (own_columns(&ours), own_columns(&theirs));
    for number in 1.. {
        found.extend(match (ours.next(), theirs.next()) {
            (None, None) => break,
            (Some(ours), None) => {
                Some(format!("the table has the column `{}`, which the file lacks", ours.name))
            }
            (None, Some(theirs)) => {
                Some(format!("the file has the column `{}`, which the table lacks", theirs.name))
            }
            (Some(ours), Some(theirs)) if !same_name(&ours.name, &theirs.name) => Some(format!(
                "column {number} is `{}` in the table, but `{}` in the file",
                ours.name, theirs.name
            )),
            (Some(ours), Some(theirs)) => (describe(ours) != describe(theirs)).then(|| {
                format!(
                    "column `{}` is {} in the table, but {} in the file",
                    ours.name,
                    describe(ours),
                    describe(theirs)
                )
            }),
        });
    }
    Ok(found)
}
