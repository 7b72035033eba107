//! From an SDI document to a definition, its trees and the history of its columns.

use std::sync::Arc;

use super::document::{self, Document, Hidden, Properties};
use super::{Error, column};
use crate::collation::Collation;
use crate::instant::{HistoricField, Shapes};
use crate::layout::{FieldLayout, IndexLayout, Source, TableLayout};
use crate::schema::{Index, IndexKind, KeyPart, RowFormat, TableDef};
use crate::{Damage, IndexId, PageNo, PageSize, SpaceId};

const SYSTEM_COLUMNS: [&str; 3] = ["DB_ROW_ID", "DB_TRX_ID", "DB_ROLL_PTR"];
/// 64 characters of three bytes, and room to spare.
const MAX_NAME_LEN: usize = 512;
/// Each takes memory in proportion to the columns times the row versions.
const MAX_HISTORIES: usize = 64;
const DESCENDING: u8 = 3;
/// For a column whose prefix is in the key, the upper half holds the prefix's position.
const POSITION_MASK: u32 = 0xffff;

/// A table, or one partition of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoredTable {
    pub database: String,
    pub name: String,
    pub partition: Option<String>,
    /// Without InnoDB's hidden columns. The expression of a functional index is an invisible virtual column.
    pub definition: Arc<TableDef>,
    /// The clustered index first. Hidden indexes are here too; FULLTEXT ones have no tree.
    pub trees: Vec<Tree>,
    pub shapes: Arc<Shapes>,
    /// What the table has that a definition has no place for, such as "foreign keys".
    pub omitted: Vec<&'static str>,
}

impl StoredTable {
    /// A table that another dictionary describes, and that has had no instant change.
    /// `roots` has an entry for each index of the definition's layout.
    pub fn unchanged(
        (database, name): (&str, &str),
        definition: TableDef,
        page_size: PageSize,
        roots: impl IntoIterator<Item = (IndexId, PageNo)>,
    ) -> Result<Self, Damage> {
        let layout = lay_out(&definition, page_size)?;
        let trees = layout.indexes().iter().zip(roots);
        let trees: Vec<_> = trees
            .map(|(index, (id, root))| Tree { name: index.name().into(), id, space: None, root })
            .collect();
        if trees.len() != layout.indexes().len() {
            return Err(Damage::new("trees of a table", layout.indexes().len(), trees.len()));
        }
        Ok(Self {
            database: database.into(),
            name: name.into(),
            partition: None,
            shapes: Arc::new(Shapes::plain(layout.clustered(), definition.columns.len())),
            definition: Arc::new(definition),
            trees,
            omitted: Vec::new(),
        })
    }
}

fn lay_out(definition: &TableDef, page_size: PageSize) -> Result<TableLayout, Damage> {
    TableLayout::new(definition, page_size)
        .map_err(|error| Damage::new("definition", "a possible table", error))
}

/// Where the tree of one index is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tree {
    pub name: String,
    pub id: IndexId,
    pub space: Option<SpaceId>,
    pub root: PageNo,
}

/// The table of a document, or each of its partitions, whatever tablespace they are in.
pub fn parse(json: &[u8], page_size: PageSize) -> Result<Vec<StoredTable>, Error> {
    let document: Document =
        serde_json::from_slice(json).map_err(|error| Damage::new("SDI", "the JSON of a table", error))?;
    let source = document.dd_object;
    let names =
        [&source.name, &source.schema_ref].into_iter().chain(source.indexes.iter().map(|index| &index.name));
    if let Some(len) = names.map(String::len).find(|&len| len > MAX_NAME_LEN) {
        return Err(
            Damage::new("length of a name in the SDI", format_args!("at most {MAX_NAME_LEN}"), len).into()
        );
    }
    let unsupported = |what: String| Error::Unsupported { table: source.name.clone(), what };
    let (definition, positions) = definition(&source).map_err(unsupported)?;
    let layout = lay_out(&definition, page_size)?;
    let fields = history(&source, &positions, &definition, layout.clustered()).map_err(unsupported)?;
    let definition = Arc::new(definition);

    // Partitions differ only in how many columns they began with, so most share their shapes.
    let mut known: Vec<(Option<usize>, Arc<Shapes>)> = Vec::new();
    let mut table = |partition: Option<&String>, properties: &Properties, trees| {
        let first_columns = properties.number("instant_col");
        let found = known.iter().find(|(columns, _)| *columns == first_columns);
        let shapes = match found {
            Some((_, shapes)) => shapes.clone(),
            None if known.len() == MAX_HISTORIES => {
                return Err(unsupported(format!(
                    "partitions with over {MAX_HISTORIES} histories of columns"
                )));
            }
            None => {
                let core_len = core_len(&fields, first_columns);
                let shapes =
                    Arc::new(Shapes::new(layout.clustered(), definition.columns.len(), &fields, core_len)?);
                known.push((first_columns, shapes.clone()));
                shapes
            }
        };
        let (database, name) = (source.schema_ref.clone(), source.name.clone());
        Ok(StoredTable {
            database,
            name,
            partition: partition.cloned(),
            definition: definition.clone(),
            trees,
            shapes,
            omitted: omitted(&source),
        })
    };
    if source.partitions.is_empty() {
        let trees = source.indexes.iter().filter_map(|index| tree(index, &index.se_private_data)).collect();
        return Ok(vec![table(None, &source.se_private_data, trees)?]);
    }
    let leaves = source.partitions.iter().flat_map(|partition| match &partition.subpartitions[..] {
        [] => std::slice::from_ref(partition),
        subpartitions => subpartitions,
    });
    leaves
        .map(|partition| {
            let trees = partition.indexes.iter();
            let trees =
                trees.filter_map(|own| tree(source.indexes.get(own.index_opx)?, &own.se_private_data));
            table(Some(&partition.name), &partition.se_private_data, trees.collect())
        })
        .collect()
}

fn omitted(source: &document::Table) -> Vec<&'static str> {
    let features = [
        ("foreign keys", !source.foreign_keys.is_empty()),
        ("CHECK constraints", !source.check_constraints.is_empty()),
        ("partitioning", !source.partitions.is_empty()),
        ("multi-valued indexes", source.columns.iter().any(is_array)),
    ];
    features.into_iter().filter_map(|(name, is_used)| is_used.then_some(name)).collect()
}

/// The array of a multi-valued index has no type that a column could have.
fn is_array(column: &document::Column) -> bool {
    column.options.text("is_array") == Some("1")
}

fn tree(index: &document::Index, properties: &Properties) -> Option<Tree> {
    Some(Tree {
        name: index.name.clone(),
        id: IndexId(properties.number("id")?),
        space: properties.number("space_id").map(SpaceId),
        root: PageNo(properties.number("root")?).get()?,
    })
}

/// Also gives the position in the definition of each of the document's columns.
fn definition(source: &document::Table) -> Result<(TableDef, Vec<Option<usize>>), String> {
    let (mut columns, mut positions) = (Vec::new(), Vec::new());
    for column in &source.columns {
        let is_shown = column.hidden != Hidden::ByEngine && !is_array(column);
        positions.push(is_shown.then_some(columns.len()));
        if is_shown {
            columns.push(column::convert(column)?);
        }
    }
    let mut table = TableDef::new(columns, Vec::new());
    let indexes = source.indexes.iter().filter(|index| !index.hidden);
    table.indexes = indexes.filter_map(|source| index(source, &positions, &table)).collect();
    table.row_format = match source.row_format {
        3 => RowFormat::Compressed,
        4 => RowFormat::Redundant,
        5 => RowFormat::Compact,
        _ => RowFormat::Dynamic,
    };
    table.collation = Collation::from_id(source.collation_id).unwrap_or(Collation::DEFAULT);
    table.key_block_size = source.options.number("key_block_size").filter(|&size| size != 0);
    table.comment.clone_from(&source.comment);
    Ok((table, positions))
}

fn index(source: &document::Index, positions: &[Option<usize>], table: &TableDef) -> Option<Index> {
    let kind = match source.type_code {
        1 => IndexKind::Primary,
        2 => IndexKind::Unique,
        4 => IndexKind::Fulltext,
        5 => IndexKind::Spatial,
        _ => IndexKind::Plain,
    };
    let mut index = Index::new(&source.name, kind, []);
    for element in source.elements.iter().filter(|element| element.is_declared()) {
        let column = (*positions.get(element.column_opx)?)?;
        let ty = &table.columns[column].ty;
        let is_prefix = !matches!(kind, IndexKind::Fulltext | IndexKind::Spatial)
            && ty.is_string()
            && (ty.is_blob() || u64::from(element.length) < ty.max_len());
        let char_bytes = ty.collation().map_or(1, |collation| collation.charset().max_char_bytes());
        let prefix_chars = is_prefix.then(|| (element.length as usize / char_bytes) as u16);
        index.parts.push(KeyPart { column, prefix_chars, descending: element.order == DESCENDING });
    }
    index.comment.clone_from(&source.comment);
    Some(index)
}

/// Every field that the clustered index has or had, in the order of its records.
fn history(
    source: &document::Table,
    positions: &[Option<usize>],
    table: &TableDef,
    clustered: &IndexLayout,
) -> Result<Vec<HistoricField>, String> {
    let leading = &clustered.fields()[..clustered.key_len() + 2];
    let mut rest = Vec::new();
    for (number, (column, position)) in source.columns.iter().zip(positions).enumerate() {
        let in_key = |position| {
            leading.iter().any(|field| field.source == Source::Column(position) && field.prefix.is_none())
        };
        if column.is_virtual || SYSTEM_COLUMNS.contains(&&*column.name) || position.is_some_and(in_key) {
            continue;
        }
        let position = position.unwrap_or(table.columns.len());
        let properties = &column.se_private_data;
        let default = match properties.text("default") {
            Some(hex) => Some(Some(from_hex(hex).ok_or("an instant default that is not hexadecimal")?)),
            None => properties.text("default_null").map(|_| None),
        };
        let field = HistoricField {
            layout: FieldLayout::of_column(position, &column::convert(column)?, None, table.row_format),
            added: properties.number("version_added").unwrap_or(0),
            dropped: column.version_dropped(),
            default,
        };
        rest.push((
            properties.number::<u32>("physical_pos").map(|place| place & POSITION_MASK),
            number,
            field,
        ));
    }
    rest.sort_by_key(|&(place, number, _)| (place.unwrap_or(u32::MAX), number));
    Ok(leading
        .iter()
        .cloned()
        .map(HistoricField::from)
        .chain(rest.into_iter().map(|(.., field)| field))
        .collect())
}

/// `first_columns` counts the stored columns before the first ADD COLUMN in the manner of 8.0.12.
fn core_len(fields: &[HistoricField], first_columns: Option<usize>) -> usize {
    let oldest = || fields.iter().filter(|field| field.added == 0).map(|field| &field.layout);
    let columns = oldest().filter(|field| field.column().is_some() && field.prefix.is_none()).count();
    oldest().count() - columns + first_columns.unwrap_or(columns).min(columns)
}

fn from_hex(hex: &str) -> Option<Vec<u8>> {
    let pairs = hex.as_bytes().chunks(2);
    pairs.map(|pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok()).collect()
}
